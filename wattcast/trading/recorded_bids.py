"""Serve the bids of the record's revisions, so that one number never stands for two sets of bids.

A *revision* is one numbered version of a gate's schedule in the SQL record. Its first bids fix its
*terms*: the product, the lot, the dead band, the hedges, what the earlier gates have traded, and
the parties. Bids on other terms need a new revision. The desk's downloads and a run's `--bids` both
come from here.
"""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np
import sqlalchemy as sa

from consumers.record import documents, ledger
from consumers.record.bookings import Booking, GateKey, GateRank, read_bookings, read_day_bookings
from consumers.record.clock import RecordTime, read_record_time
from consumers.record.revisions import (
    RevisionHead,
    RevisionKey,
    ScheduleRevision,
    read_heads,
    read_revision,
)
from consumers.record.store import RecordStore
from producers.feeds.book_entries import Hedge
from stream.core.errors import InputError
from stream.figures.trades import MW_DECIMALS, GateTrade, Position, Power
from stream.messages.outbox import Schedule
from wattcast.trading.bids import (
    Bids,
    Parties,
    TradingTerms,
    decide_terms,
    require_closure,
)
from wattcast.trading.files import BidsFormat, encode_bids
from wattcast.trading.open_positions import build_bids_after, list_booked_hedges, to_hedges
from wattcast.trading.options import TradingOptions

HedgeSource = Callable[[], Sequence[Hedge]]  # Called only if the present hedges are needed.


def renew_if_terms_changed(
    connection: sa.Connection,
    revision: ScheduleRevision,
    options: TradingOptions,
    read_hedges: HedgeSource,
    time: RecordTime,
) -> ScheduleRevision:
    """Return the revision to make bids from, creating a new one if the trading terms have changed.

    A new revision has the same order. It is created only if this one has been served on other
    terms, is still the current one, and its gate is open. The connection must be a write
    transaction's.
    """
    head = revision.head
    fixed = _find_terms(connection, head)
    if fixed is None or head.gate_epoch_s < time.epoch_s:
        return revision
    earlier = read_day_bookings(connection, head.meter, head.day, head.intervals).before(head.rank)
    present = decide_terms(revision.to_schedule(), options, read_hedges(), earlier.trades)
    if fixed.parties is None or present.parties is None:  # Only a document names the parties.
        present = present._replace(parties=fixed.parties)
    return revision if present == fixed else ledger.renew(connection, revision, time)


def find_bids(
    connection: sa.Connection,
    revision: ScheduleRevision,
    options: TradingOptions,
    read_hedges: HedgeSource,
    now_epoch_s: int,
) -> Bids:
    """Return the bids that a revision is shown, downloaded and submitted with. Nothing is stored.

    They are on the revision's stored terms, if it has any. Otherwise they are on the present terms
    while its gate is open, and afterwards on those that the gate was booked with. The parameters
    are as for `fix_bids`.
    """
    head = revision.head
    schedule = revision.to_schedule()
    bookings = read_day_bookings(connection, head.meter, head.day, head.intervals)
    earlier = bookings.before(head.rank)
    booking = bookings.find(head.gate)
    terms = _find_terms(connection, head)
    if terms is None:
        if booking and head.is_in_time and head.gate_epoch_s < now_epoch_s:
            terms = _recall_terms(schedule, booking, options, read_hedges, earlier.trades)
        else:
            terms = decide_terms(schedule, options, read_hedges(), earlier.trades)
    terms = terms._replace(parties=terms.parties or Parties.from_options(options))
    return build_bids_after(earlier, schedule, terms)


def _recall_terms(
    schedule: Schedule,
    booking: Booking,
    options: TradingOptions,
    read_hedges: HedgeSource,
    earlier_trades: Sequence[GateTrade],
) -> TradingTerms:
    """Return a closed gate's terms as its booking knew them, and the present ones for the rest."""
    knew_hedges = booking.trade.hedged_mw is not None
    hedges = to_hedges(Position([booking.trade]).hedges) if knew_hedges else read_hedges()
    if booking.terms is None:
        return decide_terms(schedule, options, hedges, earlier_trades)
    # One trade stands for all the earlier gates', as they were when this gate was booked.
    traded_mw = np.array(booking.terms.traded_mw)
    was_held = knew_hedges | (traded_mw != 0)
    order_mw = np.where(was_held, booking.trade.order_mw, np.nan)  # NaN stands for no trade.
    earlier = booking.trade._replace(order_mw=order_mw, mw=traded_mw)
    terms = decide_terms(schedule, options, hedges, [earlier])
    carried_mw_minutes = booking.terms.carried_mw * booking.terms.product_minutes
    carried_mw = round(carried_mw_minutes / terms.volumes.product_minutes, MW_DECIMALS)
    return terms._replace(volumes=terms.volumes._replace(carried_mw=carried_mw))


def fix_bids(
    connection: sa.Connection,
    revision: ScheduleRevision,
    options: TradingOptions,
    read_hedges: HedgeSource,
    time: RecordTime,
) -> Bids:
    """Return a revision's bids on its stored terms, first storing any terms that it lacks.

    Parameters
    ----------
    connection
        The connection of a write transaction, which must commit before anyone sees the bids.
    revision
        A stored revision.
    options, read_hedges
        The present terms.
    time
        The time by the record's clock.
    """
    bids = find_bids(connection, revision, options, read_hedges, time.epoch_s)
    if bids.terms != _find_terms(connection, revision.head):
        ledger.fix_terms(connection, revision, bids.terms.to_plain(), time)
    return bids


def serve_file(connection: sa.Connection, all_bids: Sequence[Bids], ending: BidsFormat) -> bytes:
    """Return the content of a file of the bids that `fix_bids` has given.

    The file of a single revision is stored when it is first served, and never changes afterwards. A
    file of several revisions is encoded each time.

    Raises
    ------
    SettingsError
        If the format is XML, and the bids do not allow a schedule document.
    """
    if len(all_bids) != 1:
        return encode_bids(all_bids, ending)
    key = RevisionKey.of_schedule(all_bids[0].schedule)
    content = documents.find_document(connection, key, ending)
    if content is None:
        content = encode_bids(all_bids, ending)
        documents.store_document(connection, key, ending, content)
    return content


def fix_next_bids(
    store: RecordStore,
    schedules: Sequence[Schedule],
    options: TradingOptions,
    hedges: Sequence[Hedge],
    run_epoch_s: int,
) -> list[Bids]:
    """Return the bids of a run's schedules on the present terms, from the record's revisions.

    Parameters
    ----------
    store
        The record, which must already have the schedules.
    schedules
        The schedules, under the record's version numbers. Those of one day must be in order of
        closing, since each gate trades what the earlier ones leave open.
    options, hedges
        The present terms.
    run_epoch_s
        The time of the run.

    Raises
    ------
    InputError
        If the record lacks a schedule, for example because its day is older than the retention.
    """
    all_bids = []
    with store.write_transaction() as connection:
        time = read_record_time(connection, run_epoch_s)
        for schedule in schedules:
            key = RevisionKey.of_schedule(schedule)
            heads = read_heads(
                connection, key.meter, key.day, GateKey.of(require_closure(schedule))
            )
            head = next((head for head in heads if head.version == key.version), None)
            if head is None:
                raise InputError(
                    f"the record {store.name} does not have version {key.version} of {key.meter}"
                    f" for {key.day}, so it cannot give its bids; leave out the store to look back"
                )
            revision = read_revision(connection, head)
            revision = renew_if_terms_changed(connection, revision, options, lambda: hedges, time)
            all_bids.append(fix_bids(connection, revision, options, lambda: hedges, time))
    return all_bids


def read_recorded_hedges(
    connection: sa.Connection, meter: str, day: date, rank: GateRank
) -> list[Hedge]:
    """Return the hedges of a gate's last served bids, or else those stored with the bookings.

    The desk uses these if its settings name no file of hedges, as when runs find the hedges in
    their inbox. `rank` is the gate's deadline and key.
    """
    _, gate = rank
    for head in reversed(read_heads(connection, meter, day, gate)):
        terms = documents.find_bid_terms(connection, RevisionKey.of(head))
        if terms is not None and head.is_in_time:
            hedged_mw = np.array(terms.hedged_mw)
            return to_hedges(Power(head.start_epoch_s, terms.product_minutes, hedged_mw))
    return list_booked_hedges(read_bookings(connection, meter, day), rank)


def _find_terms(connection: sa.Connection, head: RevisionHead) -> TradingTerms | None:
    """Return the terms of a revision's bids, or None if none have been served."""
    stored = documents.find_terms(connection, RevisionKey.of(head))
    return None if stored is None else TradingTerms.from_plain(stored)
