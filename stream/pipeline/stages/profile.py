"""Stage 1: the running mean load per day type and time of day."""

import numpy as np

from stream.basics.compiled import Array, inlined
from stream.meters.calendar import SATURDAY, SUNDAY
from stream.pipeline.arrays.state import Record

DAY_TYPES = 3
_RATE = 0.1
_SETTLED = 10  # Readings after which a plain mean would move more slowly than the rate.


@inlined
def day_type(interval: Record) -> int:
    """0 for a working day, 1 for a Saturday, 2 for a Sunday or holiday."""
    if interval.holiday or interval.weekday == SUNDAY:
        return 2
    return 1 if interval.weekday == SATURDAY else 0


def day_type_of(rows: Array) -> Array:
    """`day_type` for each of many intervals."""
    return np.where(rows["holiday"] | (rows["weekday"] == SUNDAY), 2, rows["weekday"] == SATURDAY)


@inlined
def usual_load(profile: Array, interval: Record) -> float:
    """The profile's load for an interval."""
    return float(profile[day_type(interval), interval.slot].mean)


@inlined
def learn_profile(profile: Array, interval: Record, load: float) -> None:
    """Move the profile towards a reading. Day types not yet seen follow the one that is."""
    cell = profile[day_type(interval), interval.slot]
    cell.count = min(cell.count + 1, _SETTLED)
    cell.mean += max(1.0 / cell.count, _RATE) * (load - cell.mean)
    for other in range(DAY_TYPES):
        if profile[other, interval.slot].count == 0:
            profile[other, interval.slot].mean = cell.mean
