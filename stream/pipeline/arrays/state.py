"""Everything that a meter keeps, as named arrays of fixed size.

Intervals are numbered from 1970. A ring holds interval `t` at `t % length`.
"""

from typing import Any, NamedTuple

import numpy as np

from stream.basics.compiled import Array, inlined

Record = Any  # One element of a structured array. Compiled code reads its fields as attributes.

WINDOW_DAYS = 28
GAP, SEEN, SPIKE = 0, 1, 2
EXPECTED, ORDER, P10, P90 = range(4)  # The rows of a forecast.
POLICIES = ("order", "expected", "last_week")  # The columns of a tally.


def _fields(kind: str, names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


HEAD = np.dtype(
    [
        ("last", "i8"),  # The newest interval.
        ("first", "i8"),  # The first interval after the last gap that outlasted the window.
        ("learned", "i8"),  # The newest interval that the weights have seen.
        ("readings", "i8"),
        ("chunks", "i8"),  # Chunks learned: the age in days.
        ("stagger", "i8"),  # Where in the week this meter's chunks end and its refit falls.
        ("day", "i8"),  # The local date that `today` tallies.
        ("missing", "i8"),  # Intervals in a row without a usable reading.
        ("suspects", "i8"),  # Readings in a row that looked like spikes.
        ("drifts", "i8"),
        ("centre", "f8"),  # Typical load...
        ("scale", "f8"),  # ...and its spread.
        ("noise", "f8"),  # Typical size of the base's residual.
        ("low_fence", "f8"),
        ("high_fence", "f8"),
        ("floor", "f8"),  # No forecast is below this: 0 until the meter exports.
        ("upper_level", "f8"),  # The quantile that the upper AsySVR fits.
    ]
)

# Four weeks of the past. `value` is as reported; `load` has gaps and spikes filled.
WINDOW = np.dtype(
    [*_fields("f4", "value load base usual"), ("status", "i1"), ("special", "?"), ("heat", "i1")]
)

# What is known of an interval when its base load is computed.
PLAN = np.dtype(
    [
        *_fields("f4", "base slotwise usual bias recent_bias"),
        *_fields("f4", "day_load week_load day_mean day_departure day_residual week_residual"),
        *_fields("f4", "temperature warmth slow_warmth day_temperature day_warmth"),
        *_fields("i2", "slot year_day"),
        ("weekday", "i1"),
        *_fields("?", "holiday holiday_before off_before"),
    ]
)

WAVES = np.dtype(_fields("f8", "sine cosine double_sine double_cosine"))  # Of the time of day.
TREND = np.dtype(_fields("f4", "fast medium slow"))  # The base's residual, smoothed.
PROFILE = np.dtype([("mean", "f4"), ("count", "i1")])
SLOT_BIAS = np.dtype(_fields("f4", "working off recent"))  # The residual, by time of day.
SPREAD = np.dtype(_fields("f8", "fast slow size count"))  # Absolute error, smoothed.
BLEND = np.dtype(_fields("f8", "share power"))  # `power` is the mean square of the pull.
SLOT_SPREAD = np.dtype(_fields("f4", "absolute upside"))
BAND = np.dtype(_fields("f4", "low width to_peak to_latest"))
PENDING = np.dtype(_fields("f4", "expected order"))
SCHEDULED = np.dtype([("index", "i8"), *_fields("f4", "expected order")])
DAY_TALLY = np.dtype(
    _fields("i2", "n over nonzero") + _fields("f4", "cost absolute squared relative")
)
LIFE_TALLY = np.dtype([*_fields("i4", "n over"), ("cost", "f8")])
GROUP_TALLY = np.dtype([*_fields("i8", "n over"), ("cost", "f8")])


class State(NamedTuple):
    """The arrays that each reading touches. An anchor is a lead with weights of its own."""

    head: Array  # [1]
    window: Array  # [ring]
    plans: Array  # [days ahead, ring]
    trend: Array  # [ring]
    profile: Array  # [day type, slot]
    slot_bias: Array  # [slot]
    peaks: Array  # [slot]
    base_weights: Array  # [member, node or input]
    slot_weights: Array  # [bin, input]
    lead_weights: Array  # [anchor, bin, input]
    issued: Array  # [anchor, ring]: the expected load, as it was issued
    bands: Array  # [anchor, ring]: the two AsySVR fits, as they were issued
    spread: Array  # [anchor]
    slot_spread: Array  # [anchor, slot]
    margin_weights: Array  # [anchor, lower or upper, input]
    blend: Array  # [anchor, second opinion]
    ladder: Array  # [anchor, level]
    pending: Array  # Published forecasts that await their reading: a ring per lead, end to end
    scheduled: Array  # [ring]: the same for schedules
    today: Array  # [0 for schedules or a lead, policy]
    lifetime: Array  # [0 for schedules or a lead, policy]


class Statistics(NamedTuple):
    """The sufficient statistics, which only the end of a chunk touches."""

    base_statistics: Array  # [member, packed]
    slot_statistics: Array  # [bin, packed]
    lead_statistics: Array  # [anchor, bin, packed]


class Shape(NamedTuple):
    """The constants that all meters of one preset, interval and reach share."""

    per_day: int
    leads: int
    mwh: float
    calibration_rate: float
    blend_rate: float
    anchors: Array  # The lead of each anchor.
    placing: Array  # [lead]: the anchor at or below it, plus its share of the way to the next.
    layers: Array  # [member, input, node]
    waves: Array  # [slot]


@inlined
def at(ring: Array, index: int) -> Record:
    """An interval's place in a ring."""
    return ring[np.uint64(index) % np.uint64(len(ring))]


@inlined
def put(ring: Array, index: int, value: float) -> None:
    """Set an interval's place in a ring of numbers."""
    ring[np.uint64(index) % np.uint64(len(ring))] = value


@inlined
def clip(value: float, limit: float) -> float:
    """The value, kept within ±limit."""
    return min(max(value, -limit), limit)


@inlined
def per_scale(head: Record) -> float:
    """What brings a load to about unit size. 0 until the load has varied."""
    return 1.0 / head.scale if head.scale > 0.0 else 0.0


@inlined
def rate_for(hours: float, per_day: int) -> float:
    """The rate per interval of a running mean that has this time constant."""
    return 24.0 / (hours * per_day)


@inlined
def dot(weights: Array, inputs: Array) -> float:
    """The dot product over the length of `inputs`."""
    total = 0.0
    for i in range(len(inputs)):
        total += weights[i] * inputs[i]
    return total
