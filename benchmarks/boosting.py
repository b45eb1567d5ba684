"""LightGBM as a peer: one model for each lead, refitted every 28 days to all earlier history.

Each model forecasts the change from the newest known load. The *usual load* of an interval is a
running mean of the load at its time of day, on its type of day.
"""

import time
from typing import NamedTuple

import lightgbm
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from benchmarks.costs import lag_values
from stream.core.compiled import Array
from stream.meters.calendar import day_type_of
from wattcast.research.offline.history import History

_REFIT_DAYS = 28
_MARGIN_DAYS = 28
_TREE_COUNT = 300
_SETTINGS = {"learning_rate": 0.05, "num_leaves": 63, "num_threads": 1, "verbose": -1}
_DAY_TYPE_COUNT = 3  # Working days, Saturdays, and Sundays or holidays.
_USUAL_LOAD_RATE = 0.15  # The weight of the newest day in the usual load.
# The rates, per day, at which the weather is smoothed: over about 3 hours, and about 20.
_FAST_RATE_PER_DAY = 8
_SLOW_RATE_PER_DAY = 1.2


class TimedOrders(NamedTuple):
    """One variant's order for each interval of a history, and the time that they took."""

    orders: Array
    processor_s: float


def forecast_orders(history: History, lead: int, first_scored: int) -> list[TimedOrders]:
    """Return the orders of two variants, from position `first_scored` on and NaN before it.

    The first variant is fitted to the quantile that the prices ask for. The second is fitted to
    the mean, and adds that quantile of its own recent errors.
    """
    per_day = history.spec.intervals_per_day
    level = history.order_level
    rows = _build_features(history, lead)
    newest_loads = lag_values(_hold_last_value(history.loads), lead)
    changes = history.loads - newest_loads

    started_s = time.process_time()
    quantile_loss = {"objective": "quantile", "alpha": level}
    quantiles = _forecast_with_refits(rows, changes, lead, per_day, first_scored, quantile_loss)
    by_quantile = TimedOrders(newest_loads + quantiles, time.process_time() - started_s)

    started_s = time.process_time()
    first_forecast = first_scored - _MARGIN_DAYS * per_day  # So that the first margin has errors.
    means = _forecast_with_refits(rows, changes, lead, per_day, first_forecast, {"objective": "l2"})
    margins = compute_rolling_margin(changes - means, level, lead, per_day)
    by_mean = TimedOrders(newest_loads + means + margins, time.process_time() - started_s)
    return [by_quantile, by_mean]


def compute_rolling_margin(errors: Array, level: float, lead: int, per_day: int) -> Array:
    """Return for each interval a quantile of 28 days of errors, updated once a day.

    Only errors that were known `lead` intervals before the day's start count. The margin is NaN
    while there are none.
    """
    window_length = _MARGIN_DAYS * per_day
    padded_errors = np.concatenate([np.full(window_length + lead - 1, np.nan), errors])
    daily_windows = sliding_window_view(padded_errors, window_length)[: len(errors) : per_day]
    daily_margins = [
        np.nanquantile(window, level) if np.isfinite(window).any() else np.nan
        for window in daily_windows
    ]
    return np.repeat(daily_margins, per_day)[: len(errors)]


def _forecast_with_refits(
    rows: Array, targets: Array, lead: int, per_day: int, first: int, loss: dict[str, object]
) -> Array:
    """Forecast from position `first` on, by models that saw only what was known at their start."""
    forecasts = np.full(len(targets), np.nan)
    block_length = _REFIT_DAYS * per_day
    for start in range(first, len(targets), block_length):
        known = np.flatnonzero(~np.isnan(targets[: start - lead + 1]))
        examples = lightgbm.Dataset(rows[known], targets[known])
        model = lightgbm.train(_SETTINGS | loss, examples, _TREE_COUNT)
        block = slice(start, start + block_length)
        forecasts[block] = model.predict(rows[block], num_threads=1)
    return forecasts


def _build_features(history: History, lead: int) -> Array:
    """Return a row for each interval, of its calendar, its weather, and the load known by then."""
    per_day = history.spec.intervals_per_day
    loads = _hold_last_value(history.loads)
    usual_loads = _compute_usual_loads(loads, history.calendar, per_day)
    columns = [
        *_build_calendar_columns(history.calendar, per_day),
        *_build_earlier_day_columns(loads, usual_loads, per_day),
        *_build_temperature_columns(_hold_last_value(history.temperatures), lead, per_day),
        *_build_recent_load_columns(loads, usual_loads, lead, per_day),
    ]
    for name in ("irradiance", "wind"):
        if history.has_input(name):
            values = _hold_last_value(history.inputs[name])
            smoothed = _smooth(values, _FAST_RATE_PER_DAY / per_day)
            columns += [
                values,
                lag_values(values, per_day),
                values - lag_values(values, lead),
                smoothed,
            ]
    return np.column_stack(columns)


def _build_calendar_columns(calendar: Array, per_day: int) -> list[Array]:
    """Return the time of day, the time of year, and whether the day and the one before are off."""
    day_angle = 2 * np.pi * calendar["slot"] / per_day
    year_angle = 2 * np.pi * calendar["year_day"] / 365.25
    angles = (day_angle, 2 * day_angle, year_angle)
    is_day_off = (day_type_of(calendar) > 0).astype(float)
    days_since_july = (calendar["year_day"] + 183) % 366  # It has no jump at the turn of the year.
    return [
        *(wave(angle) for angle in angles for wave in (np.sin, np.cos)),
        calendar["slot"],
        calendar["weekday"],
        calendar["holiday"],
        days_since_july,
        is_day_off,
        lag_values(is_day_off, per_day),
    ]


def _build_earlier_day_columns(loads: Array, usual_loads: Array, per_day: int) -> list[Array]:
    """Return the load a day and a week before, that day's mean, and how usual the load then was."""
    trailing_day_means = np.convolve(loads, np.ones(per_day) / per_day)[: len(loads)]
    return [
        lag_values(loads, per_day),
        lag_values(loads, 7 * per_day),
        lag_values(trailing_day_means, per_day),
        usual_loads,
        lag_values(loads - usual_loads, per_day),
    ]


def _build_temperature_columns(temperatures: Array, lead: int, per_day: int) -> list[Array]:
    """Return the temperature, raw and smoothed: now, a day before, and its change over the lead."""
    fast = _smooth(temperatures, _FAST_RATE_PER_DAY / per_day)
    slow = _smooth(temperatures, _SLOW_RATE_PER_DAY / per_day)
    return [
        temperatures,
        fast,
        slow,
        lag_values(temperatures, per_day),
        lag_values(fast, per_day),
        temperatures - lag_values(temperatures, lead),
        fast - lag_values(fast, lead),
    ]


def _build_recent_load_columns(
    loads: Array, usual_loads: Array, lead: int, per_day: int
) -> list[Array]:
    """Return the newest known load, its trends, and how earlier days changed over the same lead."""
    newest_loads = lag_values(loads, lead)
    departures = loads - usual_loads
    trend_lags = (1, 2, 3, 6, per_day, 7 * per_day)
    earlier_day_lags = (per_day, 2 * per_day, 7 * per_day)
    return [
        newest_loads,
        lag_values(departures, lead),
        usual_loads - lag_values(usual_loads, lead),
        usual_loads - newest_loads,
        *(newest_loads - lag_values(loads, lead + lag) for lag in trend_lags),
        *(lag_values(loads, lag) - lag_values(loads, lag + lead) for lag in earlier_day_lags),
        lag_values(np.diff(departures, prepend=0), lead),
    ]


def _compute_usual_loads(loads: Array, calendar: Array, per_day: int) -> Array:
    """Return each interval's usual load, from the days before it."""
    profile = np.full((_DAY_TYPE_COUNT, per_day), loads[0])
    usual_loads = np.empty(len(loads))
    for position, cell in enumerate(zip(day_type_of(calendar), calendar["slot"], strict=True)):
        usual_loads[position] = profile[cell]
        profile[cell] += _USUAL_LOAD_RATE * (loads[position] - profile[cell])
    return usual_loads


def _smooth(values: Array, rate: float) -> Array:
    """Return an exponential moving average that starts at the first known value."""
    first_value = values[np.isnan(values).argmin()]
    return lfilter([rate], [1, rate - 1], np.nan_to_num(values - first_value)) + first_value


def _hold_last_value(values: Array) -> Array:
    """Fill each gap with the value before it. Gaps at the start stay, so that nothing leaks."""
    known_positions = np.where(np.isnan(values), 0, np.arange(len(values)))
    return values[np.maximum.accumulate(known_positions)]
