"""Work out what a buyer would order without Wattcast, and what the errors would cost.

A *policy* is a way to choose the amount to buy: Wattcast's order, or a baseline. The baselines rest
on three plain forecasts:

- `last_week`: the load at the same time one week before;
- `like_days`: the mean load at the same time on the same weekday of the last four weeks;
- `against`: the user's own forecast, if there is one.

Each is ordered as it is, and also with a *margin*: the quantile of its own recent errors that costs
least at the prices. Without the margin, much of the saving would come from the prices alone. A
baseline knows only the readings that had been received when Wattcast's order was issued. For a
schedule, it takes the prices as they were known `_SCHEDULE_LEAD_DAYS` ahead, whatever the gate.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream.core import zones
from stream.core.compiled import Array
from stream.core.forecast_codes import EXPECTED, ORDER
from stream.core.tallies import SCHEDULE
from stream.figures.cost import ErrorPrices, error_costs
from stream.maths.cost import order_levels
from stream.meters.calendar import build_calendar_rows
from stream.meters.spec import MeterSpec
from stream.reference.error_prices import fill_with_tariff, scoring_prices
from stream.reference.market import Market
from wattcast.evaluation.traces import TracedReadings

# Every policy but the order, with its name in prose. Results list the baselines in this order.
BASELINE_LABELS = {
    "against_with_margin": "your forecast with a margin",
    "against": "your forecast as it is",
    "last_week_with_margin": "last week's load with a margin",
    "like_days_with_margin": "the last four like days' mean with a margin",
    "expected": "Wattcast's expected load",
    "last_week": "last week's load as it is",
    "like_days": "the last four like days' mean as it is",
}
MARGIN_DAYS = 28  # A margin is a quantile of the errors of this many days.
_LIKE_DAY_LAGS_DAYS = (7, 14, 21, 28)
_SCHEDULE_LEAD_DAYS = 1.5  # From a gate at noon to the end of its delivery day.


class IntervalCosts(NamedTuple):
    """What each policy's errors cost, in the intervals for which every policy has an order."""

    positions: Array  # Of those intervals, on the grid of the meter's readings.
    costs: dict[str, Array]  # By policy. At imbalance prices a cost can be negative.


class _PlainCosts(NamedTuple):
    """What the errors of one plain forecast cost, in each interval of the meter's readings."""

    has_forecast: Array
    as_it_is: Array
    with_margin: Array


class _SortedErrors(NamedTuple):
    """A plain forecast's errors in each day's margin window."""

    errors: Array  # [day, rank]: in ascending order, with NaN last.
    counts: Array  # [day]: how many of them are not NaN.

    @classmethod
    def of_windows(cls, windows: Array) -> "_SortedErrors":
        """Sort and count the errors of `[day, interval]` windows."""
        errors = np.sort(windows)
        is_nan = np.isnan(errors)
        return cls(errors, np.where(is_nan[:, -1], is_nan.argmax(axis=1), errors.shape[1]))


class Baselines:
    """The baselines of one meter, on the grid of its readings.

    Parameters
    ----------
    spec
        The meter's settings.
    readings
        Its readings.
    market
        The quoted prices. The meter's tariff applies where there is no quote.
    against
        The user's forecast of each reading, in the meter's unit, or None.

    Attributes
    ----------
    calendar
        The calendar row of each reading, with its local `day`, its `slot` and the tariff.
    """

    def __init__(
        self, spec: MeterSpec, readings: TracedReadings, market: Market, against: Array | None
    ) -> None:
        """Build the meter's calendar. All else is computed when it is first needed."""
        self._spec = spec
        self._readings = readings
        self._market = market
        self._user_forecast = against
        self._loads = readings.loads
        self._start_epoch_s = int(readings.times[0])
        self.calendar = build_calendar_rows(spec, readings.times)
        self._errors_cache: dict[tuple[str, int], _SortedErrors] = {}  # By name and lag in days.
        self._costs_cache: dict[int, dict[str, _PlainCosts]] = {}  # By lag in days.

    def interval_costs(
        self, lead: int, curves: Array, issued: Array, first_day: int
    ) -> IntervalCosts:
        """Compute the cost of every policy's error in each scored interval.

        Parameters
        ----------
        lead
            The lead at which the orders were made, or `SCHEDULE`.
        curves
            Wattcast's forecast of each reading at that lead, as `[curve, interval]`, or NaN.
        issued
            When each of those forecasts was issued, in epoch seconds.
        first_day
            The first local day to score, in days since 1970.

        Returns
        -------
        IntervalCosts
            The intervals that have a reading of this run, an order, any user's forecast and any
            imbalance prices that they need, with each policy's cost in them.
        """
        is_scored = ~np.isnan(self._loads + curves[ORDER])
        is_scored &= self.calendar["day"] >= first_day
        is_scored &= self._readings.is_new
        if self._market.settles_at_imbalance(self._spec):  # No tariff stands in for these prices.
            is_scored &= self.is_priced
        if self._user_forecast is not None:
            is_scored &= ~np.isnan(self._user_forecast)

        positions = np.flatnonzero(is_scored)
        order_costs = self._costs_of(curves[ORDER])
        expected_costs = self._costs_of(curves[EXPECTED])
        costs = {"order": order_costs, "expected": expected_costs}
        for name, plain in self._plain_costs(lead, issued).items():
            # Where a baseline has no forecast, as in the first week, it is given Wattcast's own.
            has_forecast = plain.has_forecast
            costs[name] = np.where(has_forecast, plain.as_it_is, expected_costs)
            costs[f"{name}_with_margin"] = np.where(has_forecast, plain.with_margin, order_costs)
        return IntervalCosts(positions, {policy: cost[positions] for policy, cost in costs.items()})

    def _costs_of(self, orders: Array) -> Array:
        """Return what the error of each interval's order costs."""
        mwh_per_value = self._spec.mwh_per_value
        orders_mwh = np.multiply(orders, mwh_per_value, dtype=float)
        return error_costs(orders_mwh, self._loads * mwh_per_value, self.error_prices)

    @cached_property
    def is_priced(self) -> Array:
        """Return whether each interval has quoted prices, and so does not need the tariff."""
        return self._market.are_priced(self._spec, self._start_epoch_s, len(self._loads))

    @cached_property
    def error_prices(self) -> ErrorPrices:
        """Return the prices per MWh at which each interval's errors are costed."""
        return scoring_prices(self._spec, self._market, self._readings.times)

    def _order_levels(self, lead: int) -> Array:
        """Return each interval's cost-optimal quantile level, by the prices known at a lead."""
        quoted = None
        if self._market:
            quoted = self._market.ordering_prices_at_lead(
                self._spec, self._start_epoch_s, len(self._loads), lead
            )
        return order_levels(*map(np.asarray, fill_with_tariff(quoted, self.calendar)))

    def _plain_costs(self, lead: int, issued_epoch_s: Array) -> dict[str, _PlainCosts]:
        """Return the costs of each plain forecast by name, for orders that are made at a lead.

        The *lag* is the lead in days, rounded up. Without quoted prices and late readings, all
        rolling leads with the same lag have the same result, which is cached.
        """
        intervals_per_day = self._spec.intervals_per_day
        # A gate can close days ahead, before the last readings of a margin window have come.
        depends_on_receipt = lead == SCHEDULE or self._readings.has_late_readings
        is_shared_by_lag = not (depends_on_receipt or self._market)
        if lead == SCHEDULE:
            lead = int(_SCHEDULE_LEAD_DAYS * intervals_per_day)
        lag_days = math.ceil(lead / intervals_per_day)
        if is_shared_by_lag and lag_days in self._costs_cache:
            return self._costs_cache[lag_days]
        levels = self._order_levels(lead)

        forecasts = self._final_forecasts
        was_received = None
        if depends_on_receipt:
            forecasts = forecasts | self._forecasts_known_at(issued_epoch_s)
            was_received = self._find_received_errors(issued_epoch_s, lag_days)

        costs = {}
        for name, forecast in forecasts.items():
            errors = self._recent_errors(name, lag_days, was_received)
            margins = _margins(errors, levels, intervals_per_day)
            costs[name] = _PlainCosts(
                ~np.isnan(forecast), self._costs_of(forecast), self._costs_of(forecast + margins)
            )
        if is_shared_by_lag:
            self._costs_cache[lag_days] = costs
        return costs

    @cached_property
    def _final_forecasts(self) -> dict[str, Array]:
        """Return each plain forecast by name, as made from the final version of every reading."""
        like_days = []
        for lag_days in _LIKE_DAY_LAGS_DAYS:
            padding = np.full(lag_days * self._spec.intervals_per_day, np.nan)
            like_days.append(np.append(padding, self._loads)[: len(self._loads)])
        forecasts = _forecasts_from_like_days(like_days)
        if self._user_forecast is not None:
            forecasts["against"] = self._user_forecast
        return forecasts

    def _forecasts_known_at(self, issued_epoch_s: Array) -> dict[str, Array]:
        """Return the forecasts from past weeks, using only readings received by each issue time."""
        readings = self._readings
        like_days = [
            readings.loads_known_by(
                readings.times - lag_days * zones.SECONDS_PER_DAY, issued_epoch_s
            )
            for lag_days in _LIKE_DAY_LAGS_DAYS
        ]
        return _forecasts_from_like_days(like_days)

    def _find_received_errors(self, issued_epoch_s: Array, lag_days: int) -> Array:
        """Return a `[day, interval]` mask of the readings that each day's margin may use.

        Those are the readings of its margin window that were received by the day's first order.
        """
        intervals_per_day = self._spec.intervals_per_day
        day_starts = np.arange(0, len(self._loads), intervals_per_day)
        first_issued = np.minimum.reduceat(issued_epoch_s, day_starts)
        received = _margin_windows(self._readings.received_epoch_s, 0, intervals_per_day, lag_days)
        return np.asarray(received <= first_issued[:, None])

    def _recent_errors(self, name: str, lag_days: int, was_received: Array | None) -> _SortedErrors:
        """Return a plain forecast's errors in each day's margin window.

        An error counts only where `was_received` is true. None means that all of them count; the
        result is then the same for every lead with this lag, and is cached.
        """
        if was_received is None and (name, lag_days) in self._errors_cache:
            return self._errors_cache[name, lag_days]
        errors = (self._loads - self._final_forecasts[name]).astype(np.float32)
        windows = _margin_windows(errors, np.nan, self._spec.intervals_per_day, lag_days)
        if was_received is not None:
            return _SortedErrors.of_windows(np.where(was_received, windows, np.nan))
        self._errors_cache[name, lag_days] = _SortedErrors.of_windows(windows)
        return self._errors_cache[name, lag_days]


def _forecasts_from_like_days(like_days: list[Array]) -> dict[str, Array]:
    """Return `last_week` and `like_days`, given the loads of one, two and more weeks before."""
    known_counts = np.count_nonzero(~np.isnan(like_days), axis=0)
    mean = np.nansum(like_days, axis=0) / np.where(known_counts, known_counts, np.nan)
    return {"last_week": like_days[0], "like_days": mean}


def _margin_windows(values: Array, fill: float, intervals_per_day: int, lag_days: int) -> Array:
    """Return each day's *margin window*: the past values from which its margin is estimated.

    That is the `MARGIN_DAYS` that end `lag_days` before the day starts.

    The result is `[day, interval]`. Days count from the first value, and `fill` precedes it.
    """
    padding = np.full((MARGIN_DAYS + lag_days) * intervals_per_day, fill, values.dtype)
    windows = sliding_window_view(
        np.concatenate([padding, values]), MARGIN_DAYS * intervals_per_day
    )
    return np.asarray(windows[: len(values) : intervals_per_day])


def _margins(sorted_errors: _SortedErrors, levels: Array, intervals_per_day: int) -> Array:
    """Return each interval's margin: a quantile of its day's errors, or 0 if there are none."""
    errors, counts = sorted_errors
    days = np.arange(len(counts)).repeat(intervals_per_day)[: len(levels)]
    ranks = np.rint(np.maximum(counts - 1, 0).take(days) * levels).astype(int)
    margins = errors.ravel().take(days * errors.shape[1] + ranks)
    margins[np.isnan(margins)] = 0.0
    return np.asarray(margins)
