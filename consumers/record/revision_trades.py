"""Work out what a revision of a gate's schedule trades, and book that.

A *revision* is one numbered version of a gate's schedule, and its *head* is its metadata. To *book*
a revision is to make its trade count. A revision trades what its bids say. If none have been
served, it trades the open position that the day's earlier gates leave, by its gate's own rules.
"""

from collections.abc import Sequence
from datetime import date

import sqlalchemy as sa

from consumers.record import documents
from consumers.record.bookings import (
    Basis,
    Booking,
    GateRank,
    book,
    list_earlier_trades,
    read_bookings,
)
from consumers.record.revisions import RevisionKey, ScheduleRevision, read_head, read_revision
from stream.core.compiled import Array
from stream.figures.trades import Periods, Position, Power, TradingRules, compute_trade


def build_booking(
    connection: sa.Connection,
    revision: ScheduleRevision,
    bookings: Sequence[Booking],
    basis: Basis,
) -> Booking:
    """Return the booking that a stored revision would have. Nothing is written.

    The booking's position is the sum of the trades up to its gate, with one exception. If the gate
    is the first to trade its intervals, and has no product, lot or dead band of its own, the
    position is the unrounded order. The trade still has any lots in which its bids were served.

    Parameters
    ----------
    connection
        A connection to the record, from which the terms of the revision's bids are read.
    revision
        The revision to book.
    bookings
        The present bookings of its book and day.
    basis
        Why the booking counts.
    """
    head = revision.head
    order = revision.order.to_power()
    position = Position(list_earlier_trades(bookings, head.rank))
    is_first = not position.covers_any(order.periods)
    terms = documents.find_bid_terms(connection, RevisionKey.of(head))
    if terms is None:
        products = order.resample(head.rules.product_minutes or order.minutes).periods
        booked = next((booking for booking in bookings if booking.gate == head.gate), None)
        terms = position.find_terms(order, head.rules, _find_booked_hedges(booked, products))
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
    head = revision.head
    bookings = read_bookings(connection, head.meter, head.day)
    booking = build_booking(connection, revision, bookings, basis)
    book(connection, booking)
    if any(other.rank > booking.rank for other in bookings):
        rebook_open_gates(connection, head.meter, head.day, booking.rank, now_epoch_s)


def rebook_open_gates(
    connection: sa.Connection, meter: str, day: date, changed: GateRank, now_epoch_s: int
) -> None:
    """Recompute the trades of the open gates that follow a gate whose trade has changed.

    A gate keeps its trade if it has closed or has a submission. So does one whose bids have been
    served, because those have fixed its terms until it gets a new revision.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    meter, day
        The book and the delivery day.
    changed
        The deadline and key of the gate whose trade has changed.
    now_epoch_s
        The time by the record's clock.
    """
    for booking in read_bookings(connection, meter, day):
        is_open = booking.rank > changed and booking.gate_epoch_s >= now_epoch_s
        if is_open and booking.version and booking.submission is None:
            head = read_head(connection, RevisionKey(meter, day, booking.version))
            bookings = read_bookings(connection, meter, day)
            revision = read_revision(connection, head)
            book(connection, build_booking(connection, revision, bookings, booking.basis))
