"""Work out a revision's bids and what is still open, from its day's bookings, with no I/O.

A *revision* is one numbered version of a gate's schedule in the SQL record. A *booking* is what
counts as traded at one gate. A *hedge* is a volume that has been traded outside the gates.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from consumers.record.bookings import Basis, Booking, DayBookings, GateRank
from consumers.record.revisions import ScheduleRevision
from producers.feeds.book_entries import Hedge
from stream.core.compiled import Array
from stream.figures.trades import MW_DECIMALS, Position, Power
from stream.messages.outbox import Schedule
from wattcast.trading.bids import Bids, TradingTerms, build_bids, decide_terms
from wattcast.trading.options import TradingOptions


class OpenPosition(NamedTuple):
    """A gate's bids, the position so far, and what is still open, in MW for each product.

    A positive volume is bought if the meter is a load, and sold if it is generation.

    Attributes
    ----------
    bids
        What the gate is to trade in all, whether or not that has been submitted.
    position_mw
        The hedges, what the earlier gates have traded, and what has been submitted at this one.
    open_mw
        The order less that position, in whole lots. It equals the bids until a submission.
    """

    bids: Bids
    position_mw: Array
    open_mw: Array


def find_open_position(
    revision: ScheduleRevision,
    bookings: DayBookings,
    options: TradingOptions,
    hedges: Sequence[Hedge] | None,
) -> OpenPosition:
    """Return a revision's bids on the present terms, with the position so far.

    Parameters
    ----------
    revision
        A revision, stored or not. Of its curves, only the order is used.
    bookings
        The bookings that bear on its book's day.
    options
        The product and the lot of a gate that states none.
    hedges
        The present hedges. With None, the hedges that are stored with the bookings are used.
    """
    head = revision.head
    schedule = revision.to_schedule()
    if hedges is None:
        hedges = list_booked_hedges(bookings.own, head.rank)
    earlier = bookings.before(head.rank)
    terms = decide_terms(schedule, options, hedges, earlier.trades)
    bids = build_bids_after(earlier, schedule, terms)
    rest = bids
    booking = bookings.find(head.gate)
    if booking and booking.submission is not None:
        terms = decide_terms(schedule, options, hedges, [*earlier.trades, booking.trade])
        rest = build_bids(schedule, terms)
    position_mw = (rest.hedged_mw + rest.submitted_mw).round(MW_DECIMALS)
    return OpenPosition(bids, position_mw, rest.open_mw)


def build_bids_after(earlier: DayBookings, schedule: Schedule, terms: TradingTerms) -> Bids:
    """Return a schedule's bids on given terms, with what the earlier gates' bookings say."""
    bids = build_bids(schedule, terms, [booking.trade for booking in earlier.own])
    replayed = [booking for booking in earlier.in_order if booking.basis == Basis.BACKTEST]
    return bids._replace(
        replayed_gates=[booking.gate.name for booking in replayed],
        adjoining_trades=[booking.trade for booking in earlier.adjoining],
    )


def list_booked_hedges(bookings: list[Booking], rank: GateRank) -> list[Hedge]:
    """Return the hedges that are stored with a gate's booking, or else with the earlier gates'.

    `bookings` are those of one day's own gates, and `rank` is the gate's deadline and key.
    """
    _, gate = rank
    earlier_trades = DayBookings(bookings, adjoining=[]).before(rank).trades
    own_trades = [booking.trade for booking in bookings if booking.gate == gate]
    return to_hedges(Position([*earlier_trades, *own_trades]).hedges)


def to_hedges(power: Power) -> list[Hedge]:
    """Convert hedged MW to one hedge for each run of periods with the same power, other than 0."""
    hedges = []
    start_epoch_s = power.start_epoch_s
    for mw, periods in groupby(np.asarray(power.mw).tolist()):
        end_epoch_s = start_epoch_s + 60 * power.minutes * len(list(periods))
        if mw:
            since, until = (
                datetime.fromtimestamp(time, UTC) for time in (start_epoch_s, end_epoch_s)
            )
            hedges.append(Hedge.model_validate({"from": since, "until": until, "mw": mw}))
        start_epoch_s = end_epoch_s
    return hedges
