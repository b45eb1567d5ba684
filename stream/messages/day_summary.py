"""Summarize a day's published score in the one row that the SQL database keeps of it.

The row is that of the day's schedule or, for a meter with none, of its furthest lead. Its money is
what the scored intervals cost, and is never scaled to a whole day.

A *score* sums up one meter's forecast errors over one day. The *order* is the amount to buy for an
interval, and a *schedule* is the order for each interval of one delivery day, or of a part of it. A
*lead* is how many intervals after the newest reading a forecast is for. An *override* is a trader's
change to some intervals of a schedule.
"""

from typing import NamedTuple

from stream.core.tallies import SCHEDULE
from stream.messages.details import UnscoredDay
from stream.messages.results import ScoreMessage
from stream.meters.spec import MINUTES_PER_DAY


class DaySummary(NamedTuple):
    """The figures of one meter's local day, which docs/reference/figures.md defines.

    A figure that is not known is None.

    Attributes
    ----------
    lead
        The lead that was scored, or `SCHEDULE`.
    n, provisional
        The intervals that were scored, and those that still lack an actual reading.
    is_whole
        Whether every interval of the day was scored.
    cost, losses
        What the order's errors cost, and what only those that lost money cost.
    expected_cost, last_week_cost, cost_without_overrides
        What the errors would have cost if the amount bought had been the expected load, last week's
        reading, or the order without overrides.
    mdc
        The mean daily cost: `cost`, scaled from the scored intervals to all of the day's.
    over_share
        The share of the scored intervals in which the order was not short.
    mae, order_mae
        The mean absolute errors of the expected load and of the order, in the meter's unit.
    """

    lead: int
    n: int
    provisional: int
    is_whole: bool = False
    cost: float | None = None
    losses: float | None = None
    expected_cost: float | None = None
    last_week_cost: float | None = None
    cost_without_overrides: float | None = None
    mdc: float | None = None
    over_share: float | None = None
    mae: float | None = None
    order_mae: float | None = None


def summarize_day(message: ScoreMessage | UnscoredDay) -> DaySummary:
    """Return the summary of a day, from a message that any release has published about it."""
    if isinstance(message, UnscoredDay):
        return DaySummary(message.lead, n=0, provisional=message.provisional)

    position = message.leads.index("schedule") if "schedule" in message.leads else -1
    lead = message.leads[position]
    scored_count = message.n[position]
    intervals_in_day = _find_intervals_in_day(message)
    order = message.order

    def to_total(mdc: float) -> float | None:
        """Convert a mean daily cost to the cost of the scored intervals."""
        return mdc * scored_count / intervals_in_day if intervals_in_day else None

    mdc_without_overrides = message.mdc_without_overrides
    if mdc_without_overrides is None:
        mdc_without_overrides = order.mdc[position]
    return DaySummary(
        lead=SCHEDULE if lead == "schedule" else lead,
        n=scored_count,
        provisional=message.provisional[position] if message.provisional else 0,
        is_whole=scored_count == intervals_in_day,
        cost=to_total(order.mdc[position]),
        losses=to_total((order.losses or order.mdc)[position]),
        expected_cost=to_total(message.expected.mdc[position]),
        last_week_cost=to_total(message.last_week.mdc[position]),
        cost_without_overrides=to_total(mdc_without_overrides),
        mdc=order.mdc[position],
        over_share=order.over_share[position],
        mae=message.expected.mae[position],
        order_mae=order.mae[position],
    )


def _find_intervals_in_day(message: ScoreMessage) -> float | None:
    """Return the number of intervals that a message's mean daily costs are for, if it tells.

    Until release 3.0, that was always 24 hours' worth. Release 1.0 did not give their length.
    """
    if message.intervals_in_day:
        return message.intervals_in_day
    if message.interval_minutes is None:
        return None
    return MINUTES_PER_DAY / message.interval_minutes
