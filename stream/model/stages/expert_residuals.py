"""Moving averages of one expert's residuals, from which its forecasts are corrected.

An expert is one of several forecasts of the same interval, and its residual is the load less that
forecast. `long_memory` and `outside_forecasts` each declare two arrays with the fields given here:
the averages over all times of day, and those by slot, which is the local time of day.

An expert's *row* describes its forecast of one interval to `aggregation`. The row's *terms* are
what may be added to the forecast, and `aggregation` learns how much of each to add at each lead.
"""

import numpy as np

from stream.core.compiled import Array, inlined, inner
from stream.model.arrays.arithmetic import smoothing_rate
from stream.model.arrays.block import Record

# The columns of a row. All are in the meter's unit.
GAP = 0  # The expert's forecast less the own expected load, or NaN if the expert sleeps.
# The standard deviation of an outside forecast's errors. In the long-memory expert's row, this is
# only working space: see `mixing.gather_long_memory`.
SPREAD = 1
FIRST_TERM = 2
_LASTING_TERM = 2  # The lasting (long-run) mean residual. It removes a constant bias.
_SLOT_TERM = 3  # How the mean residual at this time of day differs from the lasting one.
_DAILY_TERM = 4  # How the last days' mean residual differs from the lasting one.
_NEWEST_TERM = 5  # How the last hour's mean residual differs from the last days'.
_LEVEL_TERM = 6  # The forecast less its own lasting mean. It removes a proportional bias.
COLUMN_COUNT = 7
TERM_COUNT = COLUMN_COUNT - FIRST_TERM
DEFAULT_TERM_WEIGHTS = np.array([1.0, 0.5, 0.25, 0.0, 0.0])  # Until the meter has learned its own.

# Time constants.
_LASTING_HOURS = 43 * 24.0  # A half-life of 30 days.
_DAILY_HOURS = 52.0  # A half-life of a day and a half.
_NEWEST_HOURS = 1.0
_RECENT_SIZE_HOURS = 12.0
_SLOT_DAYS = 14.0  # A half-life of ten days.

# `likely_size` is a weighted mean of three mean absolute residuals: that of the time of day, the
# recent one, and the long-run one, which has the remaining weight.
_SLOT_SIZE_SHARE = 0.45
_RECENT_SIZE_SHARE = 0.1
# An expert is failing if its recent errors exceed both of these multiples.
_FAILING_USUAL_SIZES = 4.0  # Of its own lasting size.
_FAILING_OWN_SIZES = 2.0  # Of the own forecast's recent errors.

RESIDUAL_FIELDS = ("lasting", "daily", "newest", "size", "recent_size")
OVERALL_FIELDS = [
    *((name, "f8") for name in RESIDUAL_FIELDS),  # A size is a mean absolute residual, less bias.
    ("mean_forecast", "f8"),
    ("count", "f8"),  # Residuals learned.
    ("newest_index", "i8"),  # The newest interval that has had a residual.
]
SLOT_FIELDS = [("mean", "f4"), ("size", "f4"), ("count", "f4")]


@inlined
def _remaining_weight(overall: Record, hours: float, per_day: int, index: int) -> float:
    """Return the weight that interval `index` has now in an exponential moving average.

    `hours` is the average's time constant. While it has few values, the average is a plain mean.
    """
    rate = min(max(smoothing_rate(hours, per_day), 1.0 / overall.count), 1.0)
    age = overall.newest_index - index
    return float(rate * (1.0 - rate) ** float(age)) if age > 0 else float(rate)


@inlined
def _slot_rate(by_slot: Record) -> float:
    """Return the newest residual's weight in the averages of its time of day."""
    return float(max(1.0 / _SLOT_DAYS, 1.0 / by_slot.count))


@inner
def add(
    overall: Record, by_slot: Record, per_day: int, index: int, forecast: float, residual: float
) -> None:
    """Add an expert's residual in interval `index` to its moving averages, in place.

    `overall` is the expert's record of `OVERALL_FIELDS`, and `by_slot` is its record of
    `SLOT_FIELDS` for the interval's time of day. A late residual is weighted by its age in the
    overall averages. `forecast` and `residual` are in the meter's unit.
    """
    slot_mean = by_slot.mean if by_slot.count else overall.lasting
    size = abs(residual - 0.5 * (overall.lasting + slot_mean))
    overall.count += 1.0
    overall.newest_index = max(overall.newest_index, index)
    by_slot.count += 1.0

    lasting_weight = _remaining_weight(overall, _LASTING_HOURS, per_day, index)
    daily_weight = _remaining_weight(overall, _DAILY_HOURS, per_day, index)
    newest_weight = _remaining_weight(overall, _NEWEST_HOURS, per_day, index)
    recent_weight = _remaining_weight(overall, _RECENT_SIZE_HOURS, per_day, index)
    overall.mean_forecast += lasting_weight * (forecast - overall.mean_forecast)
    overall.lasting += lasting_weight * (residual - overall.lasting)
    overall.size += lasting_weight * (size - overall.size)
    overall.daily += daily_weight * (residual - overall.daily)
    overall.newest += newest_weight * (residual - overall.newest)
    overall.recent_size += recent_weight * (size - overall.recent_size)
    by_slot.mean += _slot_rate(by_slot) * (residual - by_slot.mean)
    by_slot.size += _slot_rate(by_slot) * (size - by_slot.size)


@inner
def replace(
    overall: Record, by_slot: Record, per_day: int, index: int, previous: float, residual: float
) -> None:
    """Replace a residual that `add` has learned, `previous`, with a revised one.

    Each average moves by the difference, times the weight that the interval still has in it. A
    `residual` of NaN withdraws the previous one: the lasting mean residual and the lasting mean
    size then take its place.
    """
    if by_slot.count == 0.0:
        return
    is_withdrawn = np.isnan(residual)
    change = (overall.lasting if is_withdrawn else residual) - previous
    size = overall.size if is_withdrawn else abs(residual - overall.lasting)
    size_change = size - abs(previous - overall.lasting)
    lasting_weight = _remaining_weight(overall, _LASTING_HOURS, per_day, index)
    recent_weight = _remaining_weight(overall, _RECENT_SIZE_HOURS, per_day, index)
    overall.lasting += lasting_weight * change
    overall.daily += _remaining_weight(overall, _DAILY_HOURS, per_day, index) * change
    overall.newest += _remaining_weight(overall, _NEWEST_HOURS, per_day, index) * change
    overall.size = max(overall.size + lasting_weight * size_change, 0.0)
    overall.recent_size = max(overall.recent_size + recent_weight * size_change, 0.0)

    age_days = max(overall.newest_index - index, 0) // per_day
    slot_weight = _slot_rate(by_slot) * (1.0 - _slot_rate(by_slot)) ** float(age_days)
    by_slot.mean += slot_weight * change
    by_slot.size = max(by_slot.size + slot_weight * size_change, 0.0)


@inlined
def freshness(overall: Record, per_day: int, origin_index: int) -> tuple[float, float]:
    """Return how much of the daily and of the newest average still holds, from 0 to 1.

    Both fade while the expert sleeps or readings are missing, up to the interval `origin_index`.
    """
    age = max(origin_index - overall.newest_index, 0)
    return (
        float(np.exp(-age * smoothing_rate(_DAILY_HOURS, per_day))),
        float(np.exp(-age * smoothing_rate(_NEWEST_HOURS, per_day))),
    )


@inlined
def write_terms(
    overall: Record, by_slot: Record, fresh_shares: tuple[float, float], forecast: float, row: Array
) -> None:
    """Write the terms of one forecast to its row. `fresh_shares` is the result of `freshness`."""
    row[_LASTING_TERM] = overall.lasting
    row[_SLOT_TERM] = by_slot.mean - overall.lasting if by_slot.count else 0.0
    row[_DAILY_TERM] = fresh_shares[0] * (overall.daily - overall.lasting)
    row[_NEWEST_TERM] = fresh_shares[1] * (overall.newest - overall.daily)
    row[_LEVEL_TERM] = forecast - overall.mean_forecast if overall.count else 0.0


@inlined
def likely_size(overall: Record, by_slot: Record) -> float:
    """Return the mean absolute error that is to be expected of an expert at a time of day."""
    slot_excess = by_slot.size - overall.size if by_slot.count else 0.0
    recent_excess = overall.recent_size - overall.size
    return float(overall.size + _SLOT_SIZE_SHARE * slot_excess + _RECENT_SIZE_SHARE * recent_excess)


@inlined
def is_failing(overall: Record, own_recent_size: float) -> bool:
    """Return whether an expert has gone wrong more suddenly than its weight could follow.

    `own_recent_size` is the recent mean absolute error of the meter's own forecast.
    """
    limit = max(_FAILING_USUAL_SIZES * overall.size, _FAILING_OWN_SIZES * own_recent_size)
    return bool(overall.recent_size > limit)


@inlined
def end_failure_if_asleep(overall: Record, per_day: int, newest_index: int) -> None:
    """Forget a failing expert's recent errors if it has had no residual for a day."""
    if newest_index - overall.newest_index >= per_day:
        overall.recent_size = overall.size
