"""Small calculations that the compiled stages share. `per_day` is the intervals in a day."""

from collections.abc import Callable
from typing import cast

import numpy as np

from stream.core.compiled import Array, inlined, jitable
from stream.model.arrays.block import Record

DAYS_PER_WEEK = 7
# Rates and penalties are stated for half-hourly readings, and scaled to other intervals.
HALF_HOURS_PER_DAY = 48
_SMALLEST_FLOAT32 = 1e-45
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)

# Rounds a number to single precision. Annotations call numbers of either precision `float`.
float32 = cast(Callable[[float], float], np.float32)


@jitable
def flush_to_zero(reading: float) -> float:
    """Return 0 for a reading that is too small to be stored, and whose square could underflow."""
    return 0.0 if abs(reading) < _SMALLEST_FLOAT32 else reading


@inlined
def clip_magnitude(value: float, limit: float) -> float:
    """Return a value clipped to the range from `-limit` to `limit`."""
    return min(max(value, -limit), limit)


@inlined
def inverse_scale(load_level: Record) -> float:
    """Return 1 over the load's standard deviation, or 0 until the load has varied.

    `load_level` is the record of the load's running mean and spread: see `stages.load_level`.
    """
    return 1.0 / load_level.scale if load_level.scale > 0.0 else 0.0


@inlined
def inverse_scale_float32(load_level: Record) -> float:
    """Return `inverse_scale` as a float32 that is finite, however small the load is."""
    return float32(min(inverse_scale(load_level), _LARGEST_FLOAT32))


@jitable
def smoothing_rate(hours: float, per_day: int) -> float:
    """Return the newest interval's weight in a moving average whose time constant is `hours`."""
    return 24.0 / (hours * per_day)


@inlined
def intervals_in(hours: float, per_day: int) -> int:
    """Return the number of whole intervals in some hours."""
    return int(hours * per_day / 24.0)


@inlined
def dot(weights: Array, inputs: Array) -> float:
    """Return the dot product over the length of `inputs`. Further weights are ignored."""
    total = 0.0
    for i in range(len(inputs)):
        total += weights[i] * inputs[i]
    return total
