"""Score each published forecast when its reading arrives."""

import numpy as np

from stream.basics.compiled import Array, inlined, kernel
from stream.maths.cost import error_cost
from stream.pipeline.arrays.state import EXPECTED, GAP, ORDER, Record, Shape, State, at

SCHEDULE = 0  # The row of a tally that holds schedules. Each other row is its lead's.


@inlined
def pending_for(pending: Array, lead: int, index: int) -> Record:
    """The forecast of an interval at a lead. A lead's ring is as long as the lead."""
    return pending[lead * (lead - 1) // 2 + np.int64(np.uint64(index) % np.uint64(lead))]


@kernel
def await_readings(state: State, shape: Shape, published: bool, out: Array) -> None:
    """Keep the newest forecast for scoring, or note that none was published."""
    for lead in range(1, shape.leads + 1):
        kept = pending_for(state.pending, lead, state.head[0].last)
        kept.expected = out[EXPECTED, lead - 1] if published else np.nan
        kept.order = out[ORDER, lead - 1] if published else np.nan


@inlined
def _count(tally: Record, cost: float, over: bool) -> None:
    tally.n += 1
    tally.cost += cost
    tally.over += over


@kernel
def score(
    state: State, shape: Shape, value: float, over_price: float, under_price: float, ledger: Array
) -> None:
    """Tally the forecasts of the newest interval, for the meter and in its group's `ledger`."""
    index = state.head[0].last
    last_week = at(state.window, index - 7 * shape.per_day)
    per_value = 1.0 / abs(value) if abs(value) > 1e-12 else 0.0
    for row in range(shape.leads + 1):
        if row != SCHEDULE:
            kept = pending_for(state.pending, row, index)
            order, expected = kept.order, kept.expected
        elif len(state.scheduled) and at(state.scheduled, index).index == index:
            order, expected = at(state.scheduled, index).order, at(state.scheduled, index).expected
        else:
            continue
        if np.isnan(order):
            continue
        # With no reading a week ago, that baseline is given the expected load.
        guesses = (order, expected, expected if last_week.status == GAP else last_week.value)
        for policy in range(3):
            error = value - guesses[policy]
            cost = error_cost(error * shape.mwh, over_price, under_price)
            today = state.today[row, policy]
            _count(today, cost, error <= 0.0)
            _count(state.lifetime[row, policy], cost, error <= 0.0)
            _count(ledger[row, policy], cost, error <= 0.0)
            today.absolute += abs(error)
            today.squared += error * error
            today.relative += abs(error) * per_value
            today.nonzero += per_value > 0.0
