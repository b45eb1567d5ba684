"""Read how each gate of a book's delivery day stands: its revisions, and what counts as traded.

A *book* is a meter or a portfolio that has a gate. A *revision* is one numbered version of a gate's
schedule, and its *head* is its metadata. The numbers of a day's revisions rise across all its
gates. A *booking* is what counts as traded at one gate.

Only the functions whose names start with `read` do any I/O.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from consumers.record.bookings import Booking, GateKey, find_booking, read_bookings
from consumers.record.revisions import RevisionHead, find_standing, read_heads
from consumers.record.tables import schedules
from stream.core.limits import MAX_HORIZON_DAYS
from stream.core.zones import SECONDS_PER_DAY
from stream.meters.calendar import to_date


class DayGate(NamedTuple):
    """One gate of a book's day that has a revision.

    Attributes
    ----------
    heads
        The heads of its revisions, oldest first. There is at least one.
    booking
        What counts as traded there, if anything does.
    """

    heads: list[RevisionHead]
    booking: Booking | None

    @property
    def key(self) -> GateKey:
        """Return the gate's name, and its product's start if it is rolling."""
        return self.heads[0].gate

    @property
    def standing(self) -> RevisionHead | None:
        """Return the head of the newest revision that was made in time, if any was."""
        return find_standing(self.heads)

    @property
    def gate_epoch_s(self) -> int:
        """Return the deadline of the standing revision, or else that of the newest."""
        return (self.standing or self.heads[-1]).gate_epoch_s

    @property
    def is_submitted(self) -> bool:
        """Return whether someone has submitted a revision, or imported trades."""
        return self.booking is not None and self.booking.submission is not None

    @property
    def is_retired(self) -> bool:
        """Return whether the gate was taken out of the settings before it closed.

        The ledger cancels such a gate's booking, so it has a revision in time but no booking.
        """
        return self.booking is None and self.standing is not None

    def is_open(self, now_epoch_s: int) -> bool:
        """Return whether a new revision would still count."""
        return self.gate_epoch_s >= now_epoch_s and not self.is_retired

    def choose_current(self, now_epoch_s: int) -> RevisionHead:
        """Return the head of the gate's current revision.

        While the gate is open, that is the newest revision that was made in time. Afterwards it is
        the booked revision, or else the newest that was made in time. If every revision came too
        late, it is the newest of those.
        """
        standing = self.standing
        if standing and standing.gate_epoch_s >= now_epoch_s:
            return standing
        booked_version = self.booking.version if self.booking else None
        booked = (head for head in self.heads if head.version == booked_version)
        return next(booked, standing or self.heads[-1])


def list_day_gates(heads: Iterable[RevisionHead], bookings: Iterable[Booking]) -> list[DayGate]:
    """Group the heads and bookings of one book's day by gate, in order of closing.

    `heads` must be oldest first. A gate that has a booking but no revision is left out.
    """
    heads_by_gate = defaultdict(list)
    for head in heads:
        heads_by_gate[head.gate].append(head)
    booking_by_gate = {booking.gate: booking for booking in bookings}
    gates = (DayGate(of_gate, booking_by_gate.get(key)) for key, of_gate in heads_by_gate.items())
    return sorted(gates, key=lambda gate: (gate.gate_epoch_s, gate.key))


def read_day_gates(connection: sa.Connection, meter: str, day: date) -> list[DayGate]:
    """Return the gates of a book's day that have a revision, in order of closing."""
    heads = read_heads(connection, meter, day)
    return list_day_gates(heads, read_bookings(connection, meter, day)) if heads else []


def read_day_gate(connection: sa.Connection, meter: str, day: date, key: GateKey) -> DayGate | None:
    """Return one gate of a book's day, or None if it has no revision."""
    heads = read_heads(connection, meter, day, key)
    return DayGate(heads, find_booking(connection, meter, day, key)) if heads else None


def read_days_closing_with(connection: sa.Connection, head: RevisionHead) -> list[date]:
    """Return the days that have a revision with the same gate and deadline as `head`, in order.

    For a Friday's gate that buys over the weekend, these are Saturday, Sunday and Monday.
    """
    reach = timedelta(days=MAX_HORIZON_DAYS)
    query = (
        sa.select(schedules.c.day)
        .distinct()
        .filter_by(meter=head.meter, gate_name=head.gate_name, gate=head.gate_epoch_s)
        .where(schedules.c.day.between(head.day - reach, head.day + reach))
    )
    return sorted(connection.scalars(query))


class LastGate(NamedTuple):
    """The last deadline at which a given time of delivery can be traded."""

    day: date  # The delivery day.
    gate_epoch_s: int
    timezone: str  # The book's.


def read_last_gate(connection: sa.Connection, meter: str, delivery_epoch_s: int) -> LastGate | None:
    """Return the last of a book's gates that trades a time, whether or not it has a revision yet.

    The result is None if the time's delivery day has no revision at all, or no gate trades it.
    """
    utc_day = delivery_epoch_s // SECONDS_PER_DAY
    for day in map(to_date, (utc_day - 1, utc_day, utc_day + 1)):  # Its local day is one of these.
        gates = [gate for gate in read_day_gates(connection, meter, day) if not gate.is_retired]
        if not gates:
            continue
        heads = [gate.standing or gate.heads[-1] for gate in gates]
        newest = max(heads, key=lambda head: head.version)
        # A gate that has a revision keeps that one's deadline, whatever the settings now say.
        closures = {GateKey.of(closure): closure for closure in newest.list_closures(day)}
        closures |= {head.gate: head.closure for head in heads}
        deadlines_epoch_s = [
            closure.deadline_epoch_s
            for closure in closures.values()
            if closure.start_epoch_s <= delivery_epoch_s < closure.end_epoch_s
        ]
        if deadlines_epoch_s:
            return LastGate(day, max(deadlines_epoch_s), newest.spec.timezone)
    return None


def choose_next_gate(gates: Sequence[DayGate], now_epoch_s: int) -> DayGate:
    """Return the first of a day's gates that is open, or the last gate if all have closed.

    `gates` must be in order of closing, and not empty. Retired gates are passed over, unless all
    the gates are retired.
    """
    in_use = [gate for gate in gates if not gate.is_retired] or gates
    return next((gate for gate in in_use if gate.is_open(now_epoch_s)), in_use[-1])
