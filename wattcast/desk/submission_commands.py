"""Validate and store submissions, which record what a trader has traded at a gate.

The desk's page, its API and `wattcast submit` all come through here. Until a gate closes, it may be
submitted again at will. Afterwards, a change of what counts is a correction, and needs a reason.

A *book* is a meter or a portfolio that has a gate, and to *book* volumes is to make them count as
traded. A *revision* is one numbered version of a gate's schedule, and its *head* is its metadata. A
*closure* is one occurrence of a gate, for one delivery day. A *booking* is what counts as traded at
one gate, and a *slot* is a gate and day for which a booking can be made.
"""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record import submissions, tables
from consumers.record.bookings import (
    Basis,
    Booking,
    GateKey,
    GateRank,
    Volumes,
    read_day_bookings,
)
from consumers.record.clock import read_record_time
from consumers.record.day_gates import read_day_gates, read_days_closing_with
from consumers.record.overrides import DeskWrite
from consumers.record.revision_trades import build_booking
from consumers.record.revisions import RevisionHead, read_newest_head, read_revision
from consumers.record.submissions import Submission
from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.grids import Grid
from stream.figures.trades import GateTrade, Position, Power, TradingRules
from stream.meters.closures import closures_from
from wattcast.desk import api_models
from wattcast.desk.downloads import read_book_hedges
from wattcast.desk.errors import ConflictError, NotFoundError
from wattcast.desk.schedule_queries import ANY_GATE, GateChoice, read_book_names, select_revision
from wattcast.settings import Settings
from wattcast.trading.bids import sum_mean_power_mw
from wattcast.trading.recorded_bids import fix_bids, read_recorded_hedges

_MAX_DAYS_AFTER_NEWEST_SCHEDULE = 31  # A later day is taken for a typo.
_SAME_VOLUME_MW = 1e-7  # Less than the smallest lot, and more than the noise of floating point.


class TradingSlot(NamedTuple):
    """One gate of a book's day for which trades can be booked, whether or not it has a revision.

    Attributes
    ----------
    meter, day, gate, gate_epoch_s
        The book, the delivery day, the gate, and when that closes.
    grid
        The intervals that the gate delivers, with volumes of zero.
    product_minutes
        The length of the gate's products, if it states one.
    head
        The head of its current revision, if that was made in time.
    """

    meter: str
    day: date
    gate: GateKey
    gate_epoch_s: int
    grid: Volumes
    product_minutes: int | None
    head: RevisionHead | None

    @property
    def rank(self) -> GateRank:
        """Return the key that sorts a day's gates in the order in which they close."""
        return self.gate_epoch_s, self.gate


def submit_revision(
    connection: sa.Connection,
    meter: str,
    day: date | None,
    version: int | None,
    write: DeskWrite,
    settings: Settings,
    gate: GateChoice = ANY_GATE,
    *,
    shown_mw: Sequence[float] | None = None,
) -> Submission:
    """Mark a revision as submitted, so that its bids count whatever revisions follow.

    These are the bids that the desk shows for it. Like a download, a submission fixes their terms.
    If the gate's latest submission already names this revision, nothing changes, and that entry is
    returned.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    meter, day, version, gate
        The revision, as `select_revision` takes them. A day and a version need no gate.
    write
        Who submits it, when by the desk's clock, and why. The reason may be empty.
    settings
        The hedges, and the product and the lot of a gate that states none.
    shown_mw
        The bids that the trader was shown, in MW for each product, if the caller knows them.

    Raises
    ------
    NotFoundError
        If the record has no such revision.
    ConflictError
        If it was made after its gate, or its bids are not `shown_mw`, or it would correct a closed
        gate and has no reason.
    SettingsError, InputError
        If its bids need the present hedges, and those cannot be read.
    """
    now_epoch_s = write.time_epoch_s
    selected = select_revision(connection, meter, day, version, now_epoch_s, gate)
    head = selected.head
    if not head.is_in_time:
        raise ConflictError(
            f"version {head.version} for {head.day} was made after its gate, so it cannot have been"
            " submitted; import what was traded instead"
        )
    booked = selected.gate.booking
    revision = read_revision(connection, head)
    read_hedges = partial(read_book_hedges, connection, head, settings)
    time = read_record_time(connection)._replace(epoch_s=now_epoch_s)
    bids = fix_bids(connection, revision, settings, read_hedges, time)
    if shown_mw is not None and not _are_same_volumes(np.array(shown_mw), bids.open_mw):
        raise ConflictError(
            f"the bids of version {head.version} for {head.day} have changed since they were shown;"
            " look at them again, and if you have placed the earlier ones, import what was traded"
        )
    booking = build_booking(connection, revision, Basis.SUBMITTED)
    is_closed = selected.gate.gate_epoch_s < now_epoch_s
    replaces_closed = is_closed and (booked is None or booked.version != head.version)
    return _add(connection, booking, booked, write, source=None, replaces_closed=replaces_closed)


def submit_closure(
    connection: sa.Connection,
    meter: str,
    day: date | None,
    version: int | None,
    write: DeskWrite,
    settings: Settings,
    gate: GateChoice = ANY_GATE,
) -> list[Submission]:
    """Submit one revision, or the current revisions of all the days that close together at a gate.

    With a `day` or a `version`, this submits one revision. With neither, it submits each delivery
    day of the gate's deadline, which on a Friday can be three. The parameters are those of
    `submit_revision`, and the result has one log entry for each day.

    Raises
    ------
    InputError
        If the book has several gates, and neither one's name nor a day and a version are given.
        Also if a gate is named with no day, and its coming closure has no schedule yet.
    NotFoundError, ConflictError
        As `submit_revision` does.
    """
    if gate.name is None and (day is None or version is None):
        require_only_gate(require_newest_head(connection, meter))
    head = select_revision(connection, meter, day, version, write.time_epoch_s, gate).head
    if day is None and gate.name is not None:
        _refuse_outdated_closure(head, write.time_epoch_s)
    if day is not None or version is not None:
        return [submit_revision(connection, meter, day, version, write, settings, gate)]
    return [
        submit_revision(connection, meter, each, None, write, settings, GateChoice(*head.gate))
        for each in read_days_closing_with(connection, head)
    ]


def _refuse_outdated_closure(head: RevisionHead, now_epoch_s: int) -> None:
    """Raise `InputError` if the next closure of a revision's gate is nearer in time than its own.

    A user who names only a gate means the closure that has just passed, or the one that is coming.
    If the coming one has not been run yet, the newest revision is of a day that was not meant.
    """
    if head.gate_epoch_s >= now_epoch_s:
        return
    gate = head.closure.gate
    coming_epoch_s = next(closures_from(gate, now_epoch_s)).deadline_epoch_s
    if coming_epoch_s - now_epoch_s < now_epoch_s - head.gate_epoch_s:
        raise InputError(
            f"{head.meter} has no schedule yet for the gate {gate.name} that closes at"
            f" {zones.format_iso(coming_epoch_s, gate.timezone)}; issue one first, or name the day"
            f" {head.day} to submit for the gate that has closed"
        )


def submit_volumes(
    connection: sa.Connection,
    meter: str,
    day: date,
    values: Sequence[float],
    source: str,
    write: DeskWrite,
    settings: Settings,
    gate: GateChoice = ANY_GATE,
) -> Submission:
    """Book the actual position after a gate, replacing the position that a revision would give.

    An auction's results come after its gate, so a gate's first submission needs no reason.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    meter, day
        The book and the delivery day, which need not have a schedule.
    values
        The whole position after the gate, with the hedges and the earlier gates' trades, in the
        book's unit, for each interval that the gate delivers.
    source
        Where the values came from, such as the name of a file.
    write
        Who submits them, when by the desk's clock, and why. The reason may be empty.
    settings
        The file of the hedges that `values` include. With none, they are the day's last known.
    gate
        The gate, which is needed if the book has several, and its product's start if it is rolling.

    Raises
    ------
    NotFoundError
        If the book has never had a schedule, or has no such gate on that day.
    InputError
        If the day is far ahead, the gate is unclear, or there is not one value for each interval.
    ConflictError
        If they would replace a closed gate's submission, and there is no reason.
    """
    of_gate = list_slots(connection, meter, day, gate.name, write.time_epoch_s)
    slots = [slot for slot in of_gate if gate.allows(slot.gate)]
    if len(slots) != 1:
        raise InputError(
            f"give the start of one of the products of {of_gate[0].gate.name} on {day}"
        )
    [slot] = slots
    if len(values) != len(slot.grid.values):
        raise InputError(
            f"{meter} has {len(slot.grid.values)} intervals on {day} at the gate {slot.gate.name},"
            f" and not {len(values)}"
        )
    position = slot.grid._replace(values=list(values))
    after = position.to_power()
    earlier = read_day_bookings(connection, meter, day, slot.grid.intervals).before(slot.rank)
    if settings.hedges:
        head = slot.head or require_newest_head(connection, meter)
        hedges = read_book_hedges(connection, head, settings)
    else:
        hedges = read_recorded_hedges(connection, meter, day, slot.rank)
    hedged_mw = None
    if settings.hedges or hedges or any(other.trade.hedged_mw is not None for other in earlier.own):
        hedged_mw = sum_mean_power_mw(hedges, after.periods)
    traded = after._replace(mw=Position(earlier.trades).trade(after, TradingRules(), hedged_mw).mw)
    return submit_trades(connection, slot, traded, hedged_mw, source, write, position=position)


def submit_trades(
    connection: sa.Connection,
    slot: TradingSlot,
    traded: Power,
    hedged_mw: Array | None,
    source: str,
    write: DeskWrite,
    *,
    position: Volumes | None = None,
) -> Submission:
    """Book a gate's actual trades, replacing the trade that a revision would give.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    slot
        The gate and the day.
    traded
        What was traded there, for periods that cover the slot's intervals.
    hedged_mw
        All the hedges in those periods, or None if they are not known.
    source, write
        As for `submit_volumes`.
    position
        The position after the gate, if the caller knows it. By default it is the sum of `traded`,
        the earlier gates' trades and the hedges.

    Raises
    ------
    ConflictError
        If they would replace a closed gate's submission, and there is no reason.
    """
    bookings = read_day_bookings(connection, slot.meter, slot.day, slot.grid.intervals)
    total = Position(bookings.before(slot.rank).trades)
    trade = GateTrade(traded.start_epoch_s, traded.minutes, traded.mw, hedged_mw, traded.mw)
    total.add(trade)
    aim = total.over(traded.periods)  # With no revision, the position stands for the order.
    if slot.head:
        aim = read_revision(connection, slot.head).order.to_power().resample(traded.minutes)
    booking = Booking(
        meter=slot.meter,
        day=slot.day,
        gate=slot.gate,
        gate_epoch_s=slot.gate_epoch_s,
        version=slot.head.version if slot.head else None,
        basis=Basis.IMPORTED,
        trade=trade._replace(order_mw=aim.mw),
        position=position or slot.grid.with_position(total),
    )
    booked = bookings.find(slot.gate)
    return _add(connection, booking, booked, write, source=source, replaces_closed=False)


def _add(
    connection: sa.Connection,
    booking: Booking,
    booked: Booking | None,
    write: DeskWrite,
    *,
    source: str | None,
    replaces_closed: bool,
) -> Submission:
    """Log and book a submission unless it is a repeat, and return the entry that is in force.

    `booking` is the new booking, and `booked` is the gate's existing one. `source` names the origin
    of imported volumes, and is None for a revision. `replaces_closed` says whether the gate has
    closed and the submission names a different revision from the one that is booked.

    Raises `ConflictError` if the write has no reason and needs one. It needs one with
    `replaces_closed`, and when it replaces imported volumes at a closed gate.
    """
    is_correction = replaces_closed
    needs_reason = replaces_closed
    earlier = submissions.read_gate_submissions(
        connection, booking.meter, booking.day, booking.gate
    )
    if earlier:
        last = earlier[0]
        if booked and _is_repeat(booking, booked):
            return last
        is_correction = True
        is_closed = booking.gate_epoch_s < write.time_epoch_s
        needs_reason = needs_reason or (is_closed and last.source is not None)
    if needs_reason and not write.reason:
        raise ConflictError(
            f"the gate for {booking.day} has closed, so this corrects what counts as bought, and"
            " needs a reason"
        )
    return submissions.add_submission(
        connection, booking, write, source=source, is_correction=is_correction
    )


def _is_repeat(new: Booking, booked: Booking) -> bool:
    """Return whether a booking names the same revision as another, or imports the same volumes."""
    if new.basis != booked.basis:
        return False
    if new.basis == Basis.SUBMITTED:
        return new.version == booked.version
    return new.position == booked.position and _are_same_volumes(new.trade.mw, booked.trade.mw)


def _are_same_volumes(first_mw: Array, second_mw: Array) -> bool:
    """Return whether two series have the same length, and the same MW in each period."""
    if len(first_mw) != len(second_mw):
        return False
    return bool(np.allclose(first_mw, second_mw, rtol=0, atol=_SAME_VOLUME_MW))


def require_newest_head(connection: sa.Connection, meter: str) -> RevisionHead:
    """Return the head of a book's newest revision, or raise `NotFoundError`."""
    head = read_newest_head(connection, meter)
    if head is None:
        raise NotFoundError(f"the record has no schedule of {meter}")
    return head


def list_slots(
    connection: sa.Connection, meter: str, day: date, gate_name: str | None, now_epoch_s: int
) -> list[TradingSlot]:
    """Return the slots of one gate on a book's delivery day, in order of delivery.

    A daily gate has one slot, and a rolling gate has one for each product. If the gate has no
    revision for the day, its times come from the settings that are stored with the day's latest
    revision, or with the book's newest revision if the day has none. `gate_name` may be None if the
    book has only one gate.

    Raises
    ------
    NotFoundError
        If the book has never had a schedule, or has no such gate on that day.
    InputError
        If the day is more than a month after the newest schedule, or if no gate is named although
        the book has several.
    """
    newest = require_newest_head(connection, meter)
    if (day - newest.day).days > _MAX_DAYS_AFTER_NEWEST_SCHEDULE:
        raise InputError(f"{day} is over a month after {meter}'s newest schedule, for {newest.day}")
    gates = read_day_gates(connection, meter, day)
    template = max((gate.heads[-1] for gate in gates), key=lambda h: h.version, default=newest)
    name = gate_name or require_only_gate(template)

    slots = {}
    step_s = 60 * template.interval_minutes
    grid = Grid(step_s, template.start_epoch_s % step_s)
    for closure in template.list_closures(day):
        if closure.gate.name == name and (indices := closure.intervals(grid)):
            start_epoch_s = grid.start_of(indices[0])
            zeros = [0.0] * len(indices)
            key = GateKey.of(closure)
            slots[key] = TradingSlot(
                meter=meter,
                day=day,
                gate=key,
                gate_epoch_s=closure.deadline_epoch_s,
                grid=Volumes(start_epoch_s, template.interval_minutes, template.unit, zeros),
                product_minutes=closure.gate.product_minutes,
                head=None,
            )
    for gate in gates:
        if gate.key.name == name:
            slots[gate.key] = _to_slot(gate.choose_current(now_epoch_s))
    if not slots:
        raise NotFoundError(
            f"{meter} has no gate {name} for {day}; its gates are {', '.join(template.gate_names)}"
        )
    return [slots[key] for key in sorted(slots)]


def _to_slot(head: RevisionHead) -> TradingSlot:
    """Return the slot of a gate's current revision."""
    zeros = [0.0] * head.interval_count
    return TradingSlot(
        meter=head.meter,
        day=head.day,
        gate=head.gate,
        gate_epoch_s=head.gate_epoch_s,
        grid=Volumes(head.start_epoch_s, head.interval_minutes, head.unit, zeros),
        product_minutes=head.rules.product_minutes,
        head=head if head.is_in_time else None,
    )


def require_only_gate(head: RevisionHead) -> str:
    """Return the name of the only gate of a revision's book. Raises `InputError` for several."""
    name, *others = head.gate_names
    if others:
        raise InputError(
            f"{head.meter} has several gates, so name one of {', '.join(head.gate_names)}"
        )
    return name


def require_known_gate(connection: sa.Connection, meter: str | None, gate_name: str) -> None:
    """Raise `NotFoundError` unless a book, or with None any book, has or has had a named gate."""
    for table in (tables.submissions, tables.schedules):
        query = sa.select(table.c.meter).filter_by(gate_name=gate_name).limit(1)
        if connection.scalar(query if meter is None else query.filter_by(meter=meter)):
            return
    if meter is None:
        heads = [read_newest_head(connection, name) for name in read_book_names(connection)]
    else:
        heads = [require_newest_head(connection, meter)]
    names = sorted({name for head in heads if head for name in head.gate_names})
    if names and gate_name not in names:
        raise NotFoundError(f"there is no gate {gate_name}; the gates are {', '.join(names)}")


def describe_submissions(
    connection: sa.Connection, entries: Sequence[Submission]
) -> list[api_models.Submitted]:
    """Describe some submissions for the API, each with its book's time zone."""
    meters = tables.meters
    names = {entry.meter for entry in entries}
    query = sa.select(meters.c.meter, meters.c.timezone).where(meters.c.meter.in_(names))
    timezones = dict(connection.execute(query).all())
    return [
        api_models.Submitted.from_stored(entry, timezones.get(entry.meter) or "UTC")
        for entry in entries
    ]
