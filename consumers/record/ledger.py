"""Make and number the revisions of schedules, and decide which of them count as bought.

A *revision* is one numbered version of a gate's schedule for a day, and its *head* is its metadata,
without the curves. A day's numbers rise across its gates. A *book* is a meter or a portfolio that
has a gate, and to *book* a revision is to make its trade count.

This module is the only writer of revisions. Its functions run in a write transaction, which holds
the lock that all writers share, so a desk, a recorder and a run never give out the same number.

A revision is *in time* if it was made before its gate closed, by the record's clock. A gate's
newest such revision *stands*, and is booked unless someone has submitted another. A later one is
stored, but changes no order. There are two exceptions, and neither changes an order that a desk has
had:

- A worker may publish a schedule in time, and the recorder store it only after the gate.
- A backtest may fill in the history of a book that has not been traded yet.
"""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record import documents, member_forecasts, unsent_revisions
from consumers.record.bookings import Basis, cancel_booking, find_booking, read_day_bookings
from consumers.record.clock import RecordTime, keep_wall_clock
from consumers.record.day_gates import read_day_gate, read_day_gates
from consumers.record.override_effects import apply_overrides_in_force
from consumers.record.revision_trades import book_revision
from consumers.record.revisions import (
    Origin,
    RevisionHead,
    RevisionKey,
    ScheduleRevision,
    find_standing,
    insert_revision,
    read_heads,
    read_revision,
)
from consumers.record.tables import CURVE_COLUMNS, matches, schedules
from stream.core.compiled import Array
from stream.core.zones import SECONDS_PER_DAY
from stream.messages.results import ScheduleMessage
from stream.meters.calendar import to_date

# A schedule that is due at the gate itself is published on the next tick. The engine calls it late
# unless that comes within one interval, which is an hour at most.
_MAX_PUBLISHING_DELAY_S = 3600
# The engine and the record round an override's effect to float32 at different steps.
_ROUNDING_TOLERANCE = 1e-6  # Relative to a revision's largest value.

_LAST_VERSION_OF_DAY = sa.select(sa.func.max(schedules.c.version)).where(
    matches(schedules, "meter", "day")
)


class Arrival(NamedTuple):
    """When one of the engine's schedules reaches the record."""

    time: RecordTime
    published_epoch_s: int | None = None  # When it was put on its topic. None if it is from a run.
    # A cache of the books that had not been traded by `time`. All of a run's schedules share one
    # set, which the ledger keeps up to date, so that it searches each book's history only once.
    untraded_books: set[str] | None = None


def add_schedule(connection: sa.Connection, message: ScheduleMessage, arrival: Arrival) -> bool:
    """Store one of the engine's schedules as its day's next revision, unless it is a repeat.

    If it is in time, it gets the desk's overrides that the engine did not have, and it is booked.
    It keeps the engine's number if that is above all the stored ones.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    message
        The schedule. If it has a `revision`, it is the workers' copy of one of the record's own.
    arrival
        When it reaches the record, and when it was published.

    Returns
    -------
    bool
        Whether it is a new revision that has overrides from the desk. The portfolios that contain
        its book may then need `revise` too.
    """
    issued = ScheduleRevision.from_message(message)
    of_day = read_heads(connection, message.meter, message.date)
    heads = [head for head in of_day if head.gate == issued.head.gate]
    if heads and message.revision is not None and message.revision <= heads[-1].version:
        _send_again_if_overtaken(connection, heads, message.revision, arrival.time)
        return False

    basis = _find_basis(connection, issued.head, heads, of_day, arrival)
    if basis == Basis.GATE and arrival.untraded_books:
        arrival.untraded_books.discard(message.meter)
    if basis is None and any(head.checksum == issued.head.checksum for head in heads):
        return False
    if arrival.published_epoch_s is not None and _is_read_again(connection, issued, heads):
        return False
    if basis is None:
        _store(connection, issued, arrival.time, basis=None)
        return False

    overridden = apply_overrides_in_force(connection, issued, arrival.time.epoch_s)
    lacks_overrides = overridden is not None and not _has_same_order(overridden, issued)
    revision = overridden if overridden and lacks_overrides else issued
    standing = find_standing(heads)
    if standing and _is_repeat(connection, revision, standing, is_overridden=bool(overridden)):
        version = standing.version
        is_new = False
    else:
        version = _store(connection, revision, arrival.time, basis).head.version
        is_new = True
    if lacks_overrides:
        unsent_revisions.add(connection, issued.head._replace(version=version))
    return is_new and overridden is not None


def revise(
    connection: sa.Connection, meter: str, time: RecordTime, desk_entry: int | None = None
) -> None:
    """Make a new revision of each open gate whose order a change of a meter's overrides affects.

    Each keeps the forecast of the revision that stands. Only the meter's own gates are affected,
    and those of the portfolios that contain it.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    meter
        The meter or portfolio whose overrides have changed.
    time
        The time by the record's clock.
    desk_entry
        The entry of the desk's log that made the change, if one did.
    """
    # The meter comes first, because a sub-portfolio's revision gives the change to its parents.
    for name in (meter, *member_forecasts.read_portfolios_of(connection, meter, time.epoch_s)):
        for day in read_open_days(connection, name, time.epoch_s):
            for gate in read_day_gates(connection, name, day):
                if gate.is_open(time.epoch_s):
                    revise_gate(connection, gate.heads, time, desk_entry)


def revise_gate(
    connection: sa.Connection,
    heads: Sequence[RevisionHead],
    time: RecordTime,
    desk_entry: int | None,
    min_version: int = 1,
) -> None:
    """Apply the overrides in force to one gate's day, and store a revision if its order changes.

    `heads` are the gate's revisions so far, and `desk_entry` is as for `revise`. The new revision's
    number is at least `min_version`. A gate that has closed is left alone.
    """
    head = find_standing(heads)
    if head is None or head.gate_epoch_s < time.epoch_s:
        return
    standing = read_revision(connection, head)
    revision = apply_overrides_in_force(connection, standing, time.epoch_s)
    if revision is None or _has_same_order(revision, standing):
        return
    revision = revision.with_head(
        version=min_version,
        origin=Origin.OVERRIDE,
        desk_entry=desk_entry,
        issued_epoch_s=max(head.issued_epoch_s, time.epoch_s),
    )
    stored = _store(connection, revision, time, Basis.GATE)
    unsent_revisions.add(connection, stored.head)


def renew(
    connection: sa.Connection, revision: ScheduleRevision, time: RecordTime
) -> ScheduleRevision:
    """Store a revision's order again under the next number, for bids on other trading terms.

    Returns the new revision, or the same one if it no longer stands or its gate has closed.
    """
    head = revision.head
    if not _stands_at_open_gate(connection, head, time):
        return revision
    issued_epoch_s = max(head.issued_epoch_s, time.epoch_s)
    copy = revision.with_head(origin=Origin.TERMS, issued_epoch_s=issued_epoch_s)
    return _store(connection, copy, time, Basis.GATE)


def fix_terms(
    connection: sa.Connection, revision: ScheduleRevision, terms: dict[str, Any], time: RecordTime
) -> None:
    """Store the trading terms of a revision's bids, and book those bids if the revision stands.

    `terms` are the product, the lot, the hedges and the other inputs of the bids, as plain data.
    A gate that has closed or has a submission keeps the trade that it had.
    """
    documents.store_terms(connection, RevisionKey.of(revision.head), terms)
    if _stands_at_open_gate(connection, revision.head, time):
        book_revision(connection, revision, Basis.GATE, time.epoch_s)


def _stands_at_open_gate(connection: sa.Connection, head: RevisionHead, time: RecordTime) -> bool:
    """Return whether a revision is the newest that was made in time, at a gate that is open."""
    gate = read_day_gate(connection, head.meter, head.day, head.gate)
    if gate is None or gate.standing is None:
        return False
    return gate.standing.version == head.version and gate.is_open(time.epoch_s)


def _store(
    connection: sa.Connection,
    revision: ScheduleRevision,
    time: RecordTime,
    basis: Basis | None,
) -> ScheduleRevision:
    """Store a revision under the day's next number, and book it unless `basis` is None."""
    of_day = {"meter": revision.head.meter, "day": revision.head.day}
    next_version = (connection.scalar(_LAST_VERSION_OF_DAY, of_day) or 0) + 1
    numbered = revision.with_head(
        version=max(revision.head.version, next_version),
        made_epoch_s=time.epoch_s,
        is_wall_time=time.is_wall_time,
        is_in_time=basis is not None,
    )
    insert_revision(connection, numbered)
    if basis is not None:
        # A revision of another origin copies an earlier one's list of gates, which may be outdated.
        if numbered.head.origin == Origin.FORECAST:
            _retire_other_gates(connection, numbered.head, time)
        book_revision(connection, numbered, basis, time.epoch_s)
    if time.is_wall_time and time.epoch_s <= numbered.head.gate_epoch_s:
        keep_wall_clock(connection)
    return numbered


def _retire_other_gates(connection: sa.Connection, new: RevisionHead, time: RecordTime) -> None:
    """Cancel the bookings of a day's open gates that a new revision's settings do not list.

    Otherwise a gate that replaces another in the settings would find the day already bought. A
    booking that has a submission is kept.
    """
    for booking in read_day_bookings(connection, new.meter, new.day, new.intervals).in_order:
        counts_by_default = booking.submission is None and booking.gate_epoch_s >= time.epoch_s
        if counts_by_default and booking.gate.name not in new.gate_names:
            cancel_booking(connection, booking)


def read_open_days(
    connection: sa.Connection, meter: str, now_epoch_s: int, gate_name: str | None = None
) -> list[date]:
    """Return a meter's days that have a revision whose deadline has not passed, in order.

    With `gate_name`, only that gate's revisions count.
    """
    query = (
        sa.select(schedules.c.day)
        .distinct()
        .where(
            schedules.c.meter == meter,
            schedules.c.day >= to_date(now_epoch_s // SECONDS_PER_DAY - 1),
            schedules.c.gate >= now_epoch_s,
        )
    )
    if gate_name is not None:
        query = query.where(schedules.c.gate_name == gate_name)
    return sorted(connection.scalars(query))


# Whether a schedule counts


def _find_basis(
    connection: sa.Connection,
    new: RevisionHead,
    heads: Sequence[RevisionHead],
    of_day: Sequence[RevisionHead],
    arrival: Arrival,
) -> Basis | None:
    """Return why a new schedule counts, or None if it does not.

    `heads` are the revisions of its gate so far, and `of_day` those of all its day's gates.
    """
    if new.status == "late":
        return None
    standing = find_standing(heads)
    # A later gate in the settings does not open a day again.
    gate_epoch_s = min(new.gate_epoch_s, standing.gate_epoch_s) if standing else new.gate_epoch_s
    if arrival.time.epoch_s <= gate_epoch_s:
        return Basis.GATE
    # A gate that closes later can be issued first. While it is open, its trade can still adapt.
    closed = [head for head in of_day if head.gate_epoch_s < arrival.time.epoch_s]
    if _is_next_in_turn(new, closed) and _was_published_in_time(connection, new, heads, arrival):
        return Basis.GATE
    if not _is_next_in_turn(new, of_day):
        return None
    if not heads and not _has_been_traded(connection, new.meter, arrival):
        return Basis.BACKTEST
    return None


def _is_next_in_turn(new: RevisionHead, of_day: Sequence[RevisionHead]) -> bool:
    """Return whether a schedule that arrives after its deadline follows its day's other gates.

    It does if no other gate with a revision in time closes later, and the newest such revision
    lists this gate among the book's. Otherwise the schedule is out of order or comes from a replay
    under other settings, and would change a position that is already closed.
    """
    others = [head for head in of_day if head.gate != new.gate and head.is_in_time]
    if any(head.gate_epoch_s > new.gate_epoch_s for head in others):
        return False
    return not others or new.gate_name in others[-1].gate_names


def _was_published_in_time(
    connection: sa.Connection, new: RevisionHead, heads: Sequence[RevisionHead], arrival: Arrival
) -> bool:
    """Return whether a schedule that is recorded after its gate was put on Kafka in time.

    It counts only if the record had no revision for that gate when it closed.

    A worker that replays its history also marks its schedules as on time. Those do not count, and
    are recognised because they follow later days' schedules, come long after their gates, or reuse
    a version number.
    """
    if arrival.published_epoch_s is None:
        return False
    delay_s = arrival.published_epoch_s - new.gate_epoch_s
    if arrival.time.is_wall_time and delay_s > _MAX_PUBLISHING_DELAY_S:
        return False
    for head in heads:
        was_stored_before_gate = (head.made_epoch_s or 0) <= head.gate_epoch_s
        if was_stored_before_gate or head.engine_version >= new.engine_version:
            return False
    later_day = (
        sa.select(schedules.c.day)
        .filter_by(meter=new.meter, gate_name=new.gate_name)
        .where(schedules.c.day > new.day, schedules.c.gate > new.gate_epoch_s)
    )
    return connection.scalar(later_day.limit(1)) is None


def _has_been_traded(connection: sa.Connection, meter: str, arrival: Arrival) -> bool:
    """Return whether a book has ever had a revision that was made while its gate was still open.

    If the record is now on the wall clock, only revisions made by that clock count. So do migrated
    ones: nothing says when they were made, so they may have been traded.
    """
    if meter in (arrival.untraded_books or ()):
        return False
    was_ahead = schedules.c.made < schedules.c.gate
    if arrival.time.is_wall_time:
        was_ahead = (was_ahead & schedules.c.is_wall_time) | schedules.c.made.is_(None)
    query = sa.select(schedules.c.day).where(
        schedules.c.meter == meter, schedules.c.is_in_time, was_ahead
    )
    if connection.scalar(query.order_by(schedules.c.day.desc()).limit(1)) is not None:
        return True
    if arrival.untraded_books is not None:
        arrival.untraded_books.add(meter)
    return False


# Whether a schedule is new


def _is_repeat(
    connection: sa.Connection,
    revision: ScheduleRevision,
    standing: RevisionHead,
    *,
    is_overridden: bool,
) -> bool:
    """Return whether a schedule has the same content as the revision that stands.

    `is_overridden` says that the record applies this day's overrides itself. The curves then need
    to agree only within rounding.
    """
    head = revision.head
    for field in ("status", "warning_codes", "gate_epoch_s", "unit", "settings", "rules"):
        if getattr(head, field) != getattr(standing, field):
            return False
    if standing.gate_definitions and head.gate_definitions != standing.gate_definitions:
        return False
    if find_booking(connection, head.meter, head.day, head.gate) is None:
        return False  # The gate had been taken out of the settings, and is back.
    if head.checksum == standing.checksum:
        return head.chosen_quantiles.keys() == standing.chosen_quantiles.keys()
    return is_overridden and _has_same_order(revision, read_revision(connection, standing))


def _is_read_again(
    connection: sa.Connection, issued: ScheduleRevision, heads: Sequence[RevisionHead]
) -> bool:
    """Return whether a schedule from Kafka is a redelivery, as when the topic is read again.

    It is one if its gate already has the same forecast, and has a version number and a time of
    issue that are at least as late.
    """
    new = issued.head
    has_had_number = any(head.engine_version >= new.engine_version for head in heads)
    has_had_time = any(head.issued_epoch_s >= new.issued_epoch_s for head in heads)
    if not (has_had_number and has_had_time):
        return False
    forecast = order_without_overrides(issued)
    return any(
        _are_close(forecast, order_without_overrides(read_revision(connection, head)))
        for head in heads
    )


def _send_again_if_overtaken(
    connection: sa.Connection, heads: Sequence[RevisionHead], adopted_version: int, time: RecordTime
) -> None:
    """Queue the standing revision for the workers, if they have just adopted an earlier one."""
    standing = find_standing(heads)
    if standing and standing.version > adopted_version and standing.gate_epoch_s >= time.epoch_s:
        unsent_revisions.add(connection, standing)


def order_without_overrides(revision: ScheduleRevision) -> Array:
    """Return the order that a revision's forecast had before any override."""
    components = revision.components
    adjustments = components.get("members", 0) + components.get("overrides", 0)
    return np.asarray(revision.curves["order"] - adjustments)


def _has_same_order(first: ScheduleRevision, second: ScheduleRevision) -> bool:
    """Return whether two revisions have the same order and band, apart from rounding.

    The expected load is left out. The engine takes a parent's from its sub-portfolios' schedules,
    where the record shifts it with the other curves.
    """
    names = [name for name in CURVE_COLUMNS if name != "expected"]
    return all(_are_close(first.curves[name], second.curves[name]) for name in names)


def _are_close(first: Array, second: Array) -> bool:
    """Return whether two curves differ only by rounding."""
    if first.shape != second.shape:
        return False
    return bool(np.abs(first - second).max() <= _ROUNDING_TOLERANCE * np.abs(first).max())
