"""Describe what a revision's gate trades and what is still open, without storing anything.

A *revision* is one numbered version of a gate's schedule. Its *bids* are all that its gate is to
trade. Its *open position* is its order, less the hedges and all that has been traded for it so far.
"""

from functools import cache, partial

import numpy as np
import sqlalchemy as sa

from consumers.record.bookings import Booking, read_day_bookings
from consumers.record.revisions import RevisionHead, ScheduleRevision
from stream.figures.trades import Power, name_side
from wattcast.desk.downloads import read_book_hedges
from wattcast.desk.hedge_file import HedgeFile
from wattcast.desk.preview_models import BidsShown, OpenPosition, SideTotals
from wattcast.settings import Settings
from wattcast.trading.open_positions import find_open_position
from wattcast.trading.recorded_bids import find_bids

_MINUTES_PER_HOUR = 60


class OpenPositionReader:
    """A reader of open positions, which uses the desk's trading settings and current hedges."""

    def __init__(self, settings: Settings) -> None:
        """Keep the settings, and the file of hedges that they may name."""
        self._settings = settings
        self._hedge_file = HedgeFile(settings)

    def describe(
        self, connection: sa.Connection, revision: ScheduleRevision, now_epoch_s: int
    ) -> OpenPosition:
        """Return a revision's bids, and the position and the open volume of its products.

        Once its gate has closed, the hedges are those that were known there, and what stood at the
        gate counts as traded.

        Raises
        ------
        SettingsError, InputError
            If the present hedges are needed, and cannot be read.
        """
        head = revision.head
        is_open = head.gate_epoch_s >= now_epoch_s
        bookings = read_day_bookings(connection, head.meter, head.day, head.intervals)
        read_hedges = cache(
            partial(read_book_hedges, connection, head, self._settings, self._hedge_file)
        )
        hedges = None
        if is_open:
            hedges = read_hedges()
        else:
            own = [_count_as_submitted(booking, head) for booking in bookings.own]
            bookings = bookings._replace(own=own)
        present = find_open_position(revision, bookings, self._settings, hedges)
        bids = find_bids(connection, revision, self._settings, read_hedges, now_epoch_s)

        bid = Power(head.start_epoch_s, bids.trade.product_minutes, bids.open_mw)
        present_minutes = present.bids.trade.product_minutes
        position = Power(head.start_epoch_s, present_minutes, present.position_mw)
        still_open = position._replace(mw=present.open_mw)
        return OpenPosition(
            positive_side=name_side(1, head.spec.kind),
            position_mw=position.resample(head.interval_minutes).mw.tolist(),
            open_mw=still_open.resample(head.interval_minutes).mw.tolist(),
            bid_mw=bid.resample(head.interval_minutes).mw.tolist(),
            position_mwh=float(position.mw.sum()) * position.minutes / _MINUTES_PER_HOUR,
            open_mwh=_sum_sides(still_open, head),
            bid_mwh=_sum_sides(bid, head),
            bids=BidsShown(
                product_minutes=bid.minutes,
                lot_mw=bids.lot_mw,
                times=bid.periods.starts_epoch_s.tolist(),
                order_mw=bids.trade.order_mw.tolist(),
                hedged_mw=bids.hedged_mw.tolist(),
                submitted_mw=bids.submitted_mw.tolist(),
                mw=bid.mw.tolist(),
                lots=np.rint(np.abs(bid.mw) / bids.lot_mw).astype(int).tolist(),
                are_outdated=is_open and bids.terms.volumes != present.bids.terms.volumes,
            ),
        )


def _count_as_submitted(booking: Booking, head: RevisionHead) -> Booking:
    """Return a copy of a booking that is marked as submitted, if it is for a revision's gate.

    Any other booking is returned as it is. The mark makes a closed gate's trade count in the
    position, and is never stored.
    """
    if booking.gate == head.gate and booking.submission is None:
        return booking._replace(submission=0)  # No entry has this number.
    return booking


def _sum_sides(volumes: Power, head: RevisionHead) -> SideTotals:
    """Return the MWh that some of a book's volumes buy, and the MWh that they sell."""
    sides = np.array([name_side(mw, head.spec.kind) for mw in volumes.mw.tolist()])
    sizes_mwh = np.abs(volumes.mw) * volumes.minutes / _MINUTES_PER_HOUR
    return SideTotals(buy=sizes_mwh[sides == "buy"].sum(), sell=sizes_mwh[sides == "sell"].sum())
