"""Score each published forecast when its reading arrives."""

import numpy as np

from stream.basics.compiled import Array, inlined, inner
from stream.maths.cost import error_cost
from stream.pipeline.arrays.state import (
    EXPECTED,
    ORDER,
    P10,
    POLICIES,
    Accounts,
    Record,
    Shape,
    at,
    place_in,
)

SCHEDULE = 0  # The row of a tally that holds schedules. Each other row is its lead's.
_POLICY_COUNT, _ORDER_POLICY = len(POLICIES), POLICIES.index("order")


@inlined
def pending_place(lead: int, index: int) -> int:
    """Where the forecast of an interval at a lead waits. A lead's ring is as long as the lead."""
    return int(lead * (lead - 1) // 2 + np.int64(np.uint32(index) % np.uint32(lead)))


@inner
def await_readings(
    accounts: Accounts, leads: int, origin: int, published: bool, out: Array
) -> None:
    """Keep the newest forecast for scoring, or note that none was published."""
    for lead in range(1, leads + 1 if len(accounts.pending) else 0):
        place = pending_place(lead, origin)
        kept = accounts.pending[place]
        kept.expected = out[EXPECTED, lead - 1] if published else np.nan
        kept.order = out[ORDER, lead - 1] if published else np.nan
        for i in range(accounts.pending_quantiles.shape[1] if published else 0):
            accounts.pending_quantiles[place, i] = out[P10 + i, lead - 1]


@inlined
def _count(tally: Record, cost: float, over: bool) -> None:
    tally.n += 1
    tally.cost += cost
    tally.over += over


@inlined
def _score_quantiles(shape: Shape, quantiles: Array, value: float, tally: Record) -> None:
    """The CRPS is twice the integral of the pinball loss over the levels."""
    for i in range(len(quantiles)):
        pinball = error_cost(value - quantiles[i], 1.0 - shape.levels[i], shape.levels[i])
        tally.pinball += pinball / len(quantiles)
        tally.crps += 2.0 * shape.level_widths[i] * pinball


@inner
def score(
    accounts: Accounts,
    shape: Shape,
    head: Record,
    value: float,
    last_week: float,
    prices: tuple[float, float],
    ledger: Array,
) -> None:
    """Tally the forecasts of the newest interval, for the meter and in its group's `ledger`."""
    index, per_value = head.last, 1.0 / abs(value) if abs(value) > 1e-12 else 0.0
    keeps_errors = len(accounts.priced) > 0
    if keeps_errors:
        priced = at(accounts.priced, index)
        priced.index, priced.day, priced.over_price, priced.under_price = (
            index,
            head.day,
            prices[0],
            prices[1],
        )
    for row in range(shape.leads + 1 if len(accounts.pending) else 1):
        order = expected = np.float32(np.nan)
        place = pending_place(max(row, 1), index)
        if row != SCHEDULE:
            order, expected = accounts.pending[place].order, accounts.pending[place].expected
        elif len(accounts.scheduled) and at(accounts.scheduled, index).index == index:
            order, expected = (
                at(accounts.scheduled, index).order,
                at(accounts.scheduled, index).expected,
            )
        # With no reading a week ago, that baseline is given the expected load.
        guesses = (order, expected, expected if np.isnan(last_week) else np.float32(last_week))
        for policy in range(_POLICY_COUNT):
            error = np.nan if np.isnan(order) else value - float(guesses[policy])
            if keeps_errors:
                accounts.errors[place_in(accounts.errors, index), row, policy] = error
            if not np.isnan(error):
                cost, today = (
                    error_cost(error * shape.mwh, prices[0], prices[1]),
                    accounts.today[row, policy],
                )
                _count(today, cost, error <= 0.0)
                _count(accounts.lifetime[row, policy], cost, error <= 0.0)
                _count(ledger[row, policy], cost, error <= 0.0)
                today.loss += max(cost, 0.0)
                today.absolute += abs(error)
                today.squared += error * error
                today.relative += abs(error) * per_value
                today.nonzero += per_value > 0.0
        if row != SCHEDULE and accounts.pending_quantiles.shape[1] and not np.isnan(order):
            quantiles = accounts.pending_quantiles[place]
            _score_quantiles(shape, quantiles, value, accounts.today[row, _ORDER_POLICY])
