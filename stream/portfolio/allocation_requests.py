"""Decide when a portfolio's cost of a day is to be shared among its members, across all partitions.

The work has three steps. The portfolio's *owner*, the partition that adds up and forecasts its
load, sends every partition a `Settlement` with the day's cost and marginal prices. Each partition
answers through `stream.portfolio.member_days`. The receiver of all the answers then applies
`stream.portfolio.cost_allocation`, which defines the terms of the rule.

A *marginal price* is what one more MWh of load would have cost the portfolio in an interval. A
day's *score* is what its schedule's errors cost. A *schedule* is the amount to buy for every
interval of one delivery day. Its *gate* is the deadline for placing it. A *tick* is an event that
tells the engine the time.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stream.core import sum_columns, zones
from stream.core.forecast_codes import ORDER
from stream.core.limits import WINDOW_DAYS
from stream.core.tallies import SCHEDULE
from stream.figures.cost import ErrorPrices
from stream.messages.portfolio import Settlement
from stream.meter_store.meter import Meter
from stream.meters.closures import last_gate_times
from stream.portfolio.cost_allocation import marginal_prices
from stream.portfolio.sums_table import SumsTable

# A change in any member's volume or factor changes one of these, also on a day that is not scored.
# Restating the portfolio's past for a change of members does not.
_WATCHED_COLUMNS = [sum_columns.ACTUALS, sum_columns.ABSOLUTE_MWH]


class SettlementTracker:
    """Remembers what was sent out of each of a portfolio's days, to find the days that change."""

    def __init__(self) -> None:
        """Start with no day sent."""
        # For each day, in days since 1970: the number of scored intervals, their cost, and the
        # day's totals of `_WATCHED_COLUMNS`. State from release 3.0 has only the first two, so its
        # days are sent once more.
        self._settled: dict[int, list[float]] = {}

    def to_stored(self) -> list[tuple[int, list[float]]]:
        """Return the days that were sent as plain data."""
        return list(self._settled.items())

    def restore(self, stored: list[tuple[int, list[float]]]) -> None:
        """Continue from what `to_stored` gave."""
        self._settled = dict(stored)

    def take_due_settlements(
        self, portfolio: Meter, sums: SumsTable, *, is_new_hour: bool, is_final: bool
    ) -> Iterator[Settlement]:
        """Yield a message for each day whose score or volumes have changed, and remember it.

        The days are marked as sent when iteration starts, so the caller must send every result.
        A portfolio that has no gate has no schedules, and yields nothing.

        The *open day* is the local day whose score is still being added up. The day before it is
        sent as soon as it has ended. Earlier days that late readings or prices have changed wait
        for that moment or for a new hour, because each message makes every partition go through
        all its members. The open day itself is included only with `is_final`, or if its score has
        been published early.

        Parameters
        ----------
        portfolio : Meter
            The portfolio's own meter, whose model has the scores.
        sums : SumsTable
            The sums of its members.
        is_new_hour : bool
            Whether this is the portfolio's first tick in a new hour.
        is_final : bool
            Whether the feed or the run has ended, so that no more readings are expected.
        """
        has_day_ended = portfolio.model.open_day - 1 not in self._settled
        if not portfolio.spec.has_gates or not (is_new_hour or is_final or has_day_ended):
            return
        previous = self._settled
        self._settled = _describe_days(portfolio, sums, is_final=is_final)
        for day, state in self._settled.items():
            if any(state) and previous.get(day) != state:
                _, cost, *_ = state
                yield _build_settlement(portfolio, day, cost)

    def has_changes(self, portfolio: Meter, sums: SumsTable) -> bool:
        """Return whether `take_due_settlements` would have anything to note at a new hour."""
        return _describe_days(portfolio, sums, is_final=False) != self._settled


def _describe_days(portfolio: Meter, sums: SumsTable, *, is_final: bool) -> dict[int, list[float]]:
    """Return what `SettlementTracker` remembers of each day that can be settled now."""
    model = portfolio.model
    open_day = model.open_day
    first_day = open_day - min(model.retained_days, WINDOW_DAYS - 1)
    last_day = open_day if is_final or model.has_early_score else open_day - 1
    days = range(first_day, last_day + 1)
    edges = pairwise(_first_index_of(portfolio, day) for day in range(first_day, last_day + 2))
    return {
        day: [count, cost, *_watch_sums(sums, range(*day_edges), count)]
        for (day, (count, cost)), day_edges in zip(
            model.schedule_costs(days).items(), edges, strict=True
        )
    }


def day_start_epoch_s(portfolio: Meter, day: int) -> int:
    """Return the start of the first interval of one of a portfolio's local days."""
    return portfolio.calendar.start_of(_first_index_of(portfolio, day))


def _first_index_of(portfolio: Meter, day: int) -> int:
    """Return the first interval of one of a portfolio's local days."""
    midnight_epoch_s = zones.local_time_to_epoch_s(portfolio.spec.timezone, day, 0)
    return portfolio.calendar.grid.first_index_from(midnight_epoch_s)


def _watch_sums(sums: SumsTable, day_indices: range, scored_count: float) -> list[float]:
    """Return a day's totals of `_WATCHED_COLUMNS`, or zeros if all its intervals were scored."""
    if scored_count == len(day_indices):
        return [0.0] * len(_WATCHED_COLUMNS)
    totals = sums.grand_totals(day_indices)
    return [totals[column] for column in _WATCHED_COLUMNS]


def _build_settlement(portfolio: Meter, day: int, cost: float) -> Settlement:
    """Return a day's cost, with the marginal price per MWh and the gate of each of its intervals.

    The price is None for an interval that was not scored, because it had no reading or no order.
    """
    grid = portfolio.calendar.grid
    day_indices = np.arange(_first_index_of(portfolio, day), _first_index_of(portfolio, day + 1))
    outcomes = portfolio.model.scored_outcomes(day_indices)
    indices = outcomes["index"].astype(int)
    orders = portfolio.model.issued_forecasts(SCHEDULE, indices)[ORDER]
    error_prices = ErrorPrices(outcomes["over_price"], outcomes["under_price"])
    marginal = marginal_prices(orders, outcomes["value"], error_prices)
    is_scored = ~np.isnan(marginal)
    prices = np.full(len(day_indices), None)
    prices[indices[is_scored] - day_indices[0]] = marginal[is_scored]
    starts_epoch_s = grid.phase + grid.step * day_indices
    _, deadlines_epoch_s = last_gate_times(portfolio.spec.all_gates, starts_epoch_s)
    return Settlement(
        settles=portfolio.name,
        day=day,
        cost=cost,
        start=int(starts_epoch_s[0]),
        interval_minutes=portfolio.spec.interval,
        prices=prices.tolist(),
        gates=deadlines_epoch_s.tolist(),
    )
