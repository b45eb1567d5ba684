"""Work out what a revision of a gate's schedule trades, and book that.

A *revision* is one numbered version of a gate's schedule, and its *head* is its metadata. To *book*
a revision is to make its trade count. A revision trades what its bids say. If none have been
served, it trades the open position that the earlier gates leave, by its gate's own rules.
"""

import numpy as np
import sqlalchemy as sa

from consumers.record import documents
from consumers.record.bookings import (
    Basis,
    Booking,
    book,
    has_other_open_booking,
    read_day_bookings,
)
from consumers.record.revisions import RevisionKey, ScheduleRevision, read_head, read_revision
from stream.core.compiled import Array
from stream.figures.trades import BidTerms, Periods, Position, Power, TradingRules, compute_trade


def build_booking(connection: sa.Connection, revision: ScheduleRevision, basis: Basis) -> Booking:
    """Return the booking that a stored revision would have. Nothing is written.

    The booking's position is the sum of the trades up to its gate, with one exception. If the gate
    is the first to trade its intervals, and has no product, lot or dead band of its own, the
    position is the unrounded order. The trade still has any lots in which its bids were served.

    Parameters
    ----------
    connection
        A connection to the record, from which the bookings and the terms of the bids are read.
    revision
        The revision to book.
    basis
        Why the booking counts.
    """
    head = revision.head
    order = revision.order.to_power()
    bookings = read_day_bookings(connection, head.meter, head.day, head.intervals)
    earlier = bookings.before(head.rank)
    position = Position(earlier.trades)
    is_first = not position.covers_any(order.periods)
    terms = documents.find_bid_terms(connection, RevisionKey.of(head))
    if terms is None:
        products = order.resample(head.rules.product_minutes or order.minutes).periods
        hedged_mw = _find_booked_hedges(bookings.find(head.gate), products)
        terms = position.find_terms(order, head.rules, hedged_mw)
        if hedged_mw is None and all(booking.trade.hedged_mw is None for booking in earlier.own):
            terms = _with_unknown_hedges(terms)
    trade = compute_trade(order, terms)
    position.add(trade)
    counts_order = is_first and head.rules == TradingRules()
    return Booking(
        meter=head.meter,
        day=head.day,
        gate=head.gate,
        gate_epoch_s=head.gate_epoch_s,
        version=head.version,
        basis=basis,
        trade=trade,
        position=revision.order if counts_order else revision.order.with_position(position),
        terms=terms,
    )


def _with_unknown_hedges(terms: BidTerms) -> BidTerms:
    """Return terms that give the same trade, with any hedges counted among the earlier trades.

    Another day's gate knows the hedges only of the intervals that it shares with this one. That
    must not be taken to mean that the rest of the day has none.
    """
    if terms.hedged_mw is None:
        return terms
    held_mw = np.add(terms.traded_mw, terms.hedged_mw)
    return terms._replace(hedged_mw=None, traded_mw=held_mw.tolist())


def _find_booked_hedges(booking: Booking | None, products: Periods) -> Array | None:
    """Return the hedges that a booking's trade knew, in MW for each of some products.

    The result is None if there is no booking, it knew no hedges, or it covers another period.
    """
    trade = booking.trade if booking else None
    if trade is None or trade.hedged_mw is None:
        return None
    hedged = Power(trade.start_epoch_s, trade.product_minutes, trade.hedged_mw)
    in_products = hedged.resample(products.minutes)
    return in_products.mw if in_products.periods == products else None


def book_revision(
    connection: sa.Connection, revision: ScheduleRevision, basis: Basis, now_epoch_s: int
) -> None:
    """Book a stored revision, unless its gate has a submission, and update the later open gates.

    `basis` says why the revision counts, and `now_epoch_s` is the time by the record's clock.
    """
    booking = build_booking(connection, revision, basis)
    book(connection, booking)
    rebook_open_gates(connection, booking, now_epoch_s)


def rebook_open_gates(connection: sa.Connection, changed: Booking, now_epoch_s: int) -> None:
    """Recompute the trades of the open gates that follow a gate whose trade has changed.

    A gate keeps its trade if it has closed or has a submission. So does one whose bids have been
    served, because those have fixed its terms until it gets a new revision.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    changed
        The booking of the gate whose trade has changed.
    now_epoch_s
        The time by the record's clock.
    """
    if not has_other_open_booking(connection, changed, now_epoch_s):
        return  # This spares a backtest from reading each day's bookings again.
    meter = changed.meter
    bookings = read_day_bookings(connection, meter, changed.day, changed.position.intervals)
    for booking in bookings.in_order:
        is_open = booking.rank > changed.rank and booking.gate_epoch_s >= now_epoch_s
        if is_open and booking.version and booking.submission is None:
            head = read_head(connection, RevisionKey(meter, booking.day, booking.version))
            revision = read_revision(connection, head)
            book(connection, build_booking(connection, revision, booking.basis))
