"""Everything that a meter keeps, as named arrays of fixed size.

Intervals are numbered from 1970. A ring holds interval `t` at `t % length`.
"""

from typing import Any

import numpy as np

from stream.basics.compiled import Array, inlined, plain
from stream.pipeline.arrays.block import Block

Record = Any  # One element of a structured array. Compiled code reads its fields as attributes.

WINDOW_DAYS = 28

# What became of an interval's reading. Only one that is `SEEN` is learned.
GAP = 0
SEEN = 1
SUSPECT = 2  # Unlikely, so the expected load stands in for it.
ESTIMATED = 3  # It fills the window.
RESTATED = 4  # From a new regime, and brought back to the level that was learned.
FLAT = 5  # One of a long run of equal readings.
IMPOSSIBLE = 6  # Not even scored.

# The status of a forecast. `NO_FORECAST` marks an interval after which none is published.
STATUSES = ("ok", "warming_up", "suspect", "flat", "changing", "suspect")
OK, WARMING_UP, IN_DOUBT, GONE_FLAT, CHANGING, UNSCORED = range(len(STATUSES))
DOUBTFUL_STATUSES = STATUSES[IN_DOUBT:UNSCORED]
NO_FORECAST = -1
WARM_DAYS = 7

EXPECTED, ORDER, P10, P90, CURVES = range(5)  # The rows of a forecast. Chosen quantiles follow.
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
        ("doubts", "i8"),  # Readings in a row that were set aside.
        ("doubted_at", "i8"),  # The newest interval that was.
        ("repeats", "i8"),  # Readings in a row that were equal to `newest`.
        ("flat_after", "i8"),  # So many repeats are no longer this meter's habit.
        ("regime_from", "i8"),  # Where a new regime began, or 0 if there is none.
        ("return_from", "i8"),  # Where the evidence began that the old one is back.
        ("status", "i8"),
        ("is_steady", "i8"),  # Whether its errors are small beside its load.
        ("has_zeros", "i8"),  # Whether a reading of exactly 0 is usual.
        ("half_done", "i8"),  # Whether the newest interval still awaits its forecast.
        ("odd_weather", "i8"),  # Temperatures that were not believed.
        ("drifts", "i8"),
        ("centre", "f8"),  # Typical load...
        ("scale", "f8"),  # ...and its spread.
        ("noise", "f8"),  # Typical size of the base's residual.
        ("day_noise", "f8"),  # Typical size of a day's mean residual.
        ("newest", "f8"),  # The newest reading, as reported.
        ("factor", "f8"),  # In a new regime, a reading is `factor × load + offset`.
        ("evidence", "f8"),  # Log-likelihood that the old regime is back.
        ("lowest", "f8"),  # The extremes that were believed, fading over months.
        ("highest", "f8"),
        ("low_fence", "f8"),
        ("high_fence", "f8"),
        ("floor", "f8"),  # No forecast is below this: 0 until the meter exports.
        ("upper_level", "f8"),  # The quantile that the upper AsySVR fits.
    ]
)

WINDOW = np.dtype([("value", "f4"), ("status", "i1")])  # Four weeks of readings, as reported.

# What makes an interval hard to forecast, in a byte each.
_CONDITIONS = [("special", "?"), *_fields("i1", "heat sun odd_weather dissent")]

# The recent past as the models see it: `load` has gaps and doubtful readings filled.
HISTORY = np.dtype([*_fields("f4", "load base usual"), *_CONDITIONS])

# What is known of an interval when its base load is computed.
PLAN = np.dtype(
    [
        *_fields("f4", "base slotwise quick usual bias recent_bias"),
        *_fields("f4", "day_load week_load day_mean day_departure day_residual week_residual"),
        *_fields("f4", "temperature warmth slow_warmth day_temperature day_warmth"),
        *_fields("i2", "slot year_day"),
        ("weekday", "i1"),
        *_fields("?", "holiday holiday_before off_before"),
        *_CONDITIONS,
    ]
)

# A driver is any input that is known ahead: the sun, the wind, or one of the user's. It has five
# levels: its value, that value bent, two smoothings, and its rise in the hour after.
# A departure is a level less its profile.
_LEVELS = "value bent fast slow rise"
DRIVER = np.dtype(
    [
        *_fields("f4", _LEVELS),
        *_fields("f4", "departure bent_departure fast_departure slow_departure rise_departure"),
        *_fields("f4", "day_rise_departure"),
        *_fields("f4", "day_departure day_bent_departure day_fast_departure day_slow_departure"),
        ("known", "?"),
    ]
)
DRIVER_PROFILE = np.dtype([*_fields("f4", _LEVELS), ("count", "i1"), ("is_borrowed", "?")])
DRIVER_SCALE = np.dtype(
    [*_fields("f8", "mean size count"), *_fields("?", "is_sun is_temperature is_fixed")]
)
THERMOMETER = np.dtype([("last", "f4"), ("doubts", "i4")])  # One stream of temperatures.

WAVES = np.dtype(_fields("f8", "sine cosine double_sine double_cosine"))  # Of the time of day.
TREND = np.dtype(_fields("f4", "fast medium slow"))  # The base's residual, smoothed.
PROFILE = np.dtype([("mean", "f4"), ("count", "i1")])
SLOT_BIAS = np.dtype(_fields("f4", "working off recent"))  # The residual, by time of day.
# Smoothed errors: three of their absolute size, then their mean and their mean positive part.
SPREAD = np.dtype(_fields("f8", "fast slow size count bias upside"))
BLEND = np.dtype(_fields("f8", "share power"))  # `power` is the mean square of the pull.
SLOT_SPREAD = np.dtype(_fields("f4", "absolute upside"))
BAND = np.dtype(_fields("f4", "low width to_peak to_latest"))
PENDING = np.dtype(_fields("f4", "expected order"))
SCHEDULED = np.dtype([("index", "i8"), *_fields("f4", "expected order")])
DAY_TALLY = np.dtype(
    _fields("i2", "n over nonzero")
    + _fields("f4", "cost loss absolute squared relative pinball crps")
)
PRICED = np.dtype([("index", "i8"), *_fields("f4", "over_price under_price"), ("day", "i4")])
LIFE_TALLY = np.dtype([*_fields("i4", "n over"), ("cost", "f8")])
GROUP_TALLY = np.dtype([*_fields("i8", "n over"), ("cost", "f8")])


class State(Block):
    """The arrays that each reading touches. An anchor is a lead with weights of its own."""

    head: Array  # [1]
    window: Array  # [ring]
    history: Array  # [ring]
    plans: Array  # [days ahead, ring]
    trend: Array  # [ring]
    profile: Array  # [day type, slot]
    slot_bias: Array  # [slot]
    peaks: Array  # [slot]
    offsets: Array  # [slot]: see `factor`
    usual_temperature: Array  # [slot]
    thermometers: Array  # [observed, then each day ahead]
    drivers: Array  # [days ahead, ring, driver]
    drivers_now: Array  # [driver]: at the newest interval, as observed if it was
    driver_profiles: Array  # [driver, day type, slot]
    driver_scales: Array  # [driver]
    base_weights: Array  # [member, node or input]
    slot_weights: Array  # [bin, input]
    quick_weights: Array  # [bin, input]
    lead_weights: Array  # [anchor, bin, input]
    issued: Array  # [anchor, ring]: the expected load, as it was issued
    bands: Array  # The two AsySVR fits, as they were issued: a ring per anchor, end to end
    band_starts: Array  # [anchor + 1]: where each of those rings starts. It is as long as its lead.
    spread: Array  # [anchor]
    slot_spread: Array  # [anchor, slot]
    margin_weights: Array  # [anchor, lower or upper, input]
    blend: Array  # [anchor, second opinion]
    ladder: Array  # [anchor, level]


class Accounts(Block):
    """What has been published, and what its errors have cost. Row 0 of a tally is schedules'."""

    pending: Array  # Forecasts that await their reading: a ring per lead, end to end
    pending_quantiles: Array  # [the same, curve from P10 on], if quantiles are chosen
    scheduled: Array  # [ring]: the same for schedules
    today: Array  # [0 or a lead, policy]
    lifetime: Array  # [0 or a lead, policy]
    # The rest are empty until the meter meets quoted prices, which can still be revised.
    priced: Array  # [ring]: the prices at which each interval was scored
    errors: Array  # [ring, 0 or a lead, policy]
    past_days: Array  # [ring of days, 0 or a lead, policy]


class Statistics(Block):
    """The sufficient statistics, which only the end of a chunk touches."""

    base_statistics: Array  # [member, packed]
    slot_statistics: Array  # [bin, packed]
    quick_statistics: Array  # [bin, packed]
    lead_statistics: Array  # [anchor, bin, packed]


class Shape(Block):
    """The constants that all meters of one preset, interval and reach share."""

    per_day: int
    leads: int
    mwh: float
    publish_every: int  # Intervals between two forecasts, or 0 for none.
    min_value: float
    max_value: float
    calibration_rate: float
    blend_rate: float
    anchors: Array  # The lead of each anchor.
    placing: Array  # [lead]: the anchor at or below it, plus its share of the way to the next.
    layers: Array  # [member, input, node]
    driver_layers: Array  # [member, driver, hidden input, node]
    waves: Array  # [slot]
    lead_inputs: Array  # The places of the correction's inputs that are learned.
    lead_priors: Array  # [anchor, learned input]
    levels: Array  # Of the curves from P10 on.
    level_widths: Array  # The share of all levels that each stands for in the CRPS.


@inlined
def place_in(ring: Array, index: int) -> int:
    """Where a ring holds an interval."""
    return int(np.int64(np.uint64(index) % np.uint64(len(ring))))


@inlined
def at(ring: Array, index: int) -> Record:
    """What a ring holds for an interval."""
    return ring[np.uint64(index) % np.uint64(len(ring))]


@inlined
def band_at(state: State, anchor: int, index: int) -> Record:
    """The band that an anchor issued for an interval."""
    start, end = state.band_starts[anchor], state.band_starts[anchor + 1]
    return at(state.bands[start:end], index)


def bands_of(state: State, anchor: int) -> Array:
    """One anchor's ring of bands."""
    return state.bands[state.band_starts[anchor] : state.band_starts[anchor + 1]]


def reach_of(state: State) -> int:
    """The furthest lead that is planned."""
    return len(state.plans) * len(state.peaks)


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


@plain
def rate_for(hours: float, per_day: int) -> float:
    """The rate per interval of a running mean that has this time constant."""
    return 24.0 / (hours * per_day)


@inlined
def intervals_in(hours: float, per_day: int) -> int:
    """So many hours, as whole intervals."""
    return int(hours * per_day / 24.0)


@inlined
def dot(weights: Array, inputs: Array) -> float:
    """The dot product over the length of `inputs`."""
    total = 0.0
    for i in range(len(inputs)):
        total += weights[i] * inputs[i]
    return total
