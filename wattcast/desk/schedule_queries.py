"""The desk's queries about schedules: a list of tomorrow's, and any one in full.

A book is a portfolio or a meter that has a gate. "Tomorrow" is on the book's own clock. A
*revision* is one numbered version of a gate's schedule, and its *head* is its metadata. A gate's
*current* revision is the newest while the gate is open, and afterwards the one that is *booked*,
which means that it counts as bought.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record import member_forecasts, overrides
from consumers.record.bookings import Booking, GateKey, read_bookings
from consumers.record.day_gates import DayGate, choose_next_gate, list_day_gates, read_day_gates
from consumers.record.ledger import read_open_days
from consumers.record.revisions import (
    RevisionHead,
    ScheduleRevision,
    read_newest_head,
    read_revision,
)
from consumers.record.submissions import read_gate_submissions
from consumers.record.tables import gate_bookings, meters, schedules
from stream.core import zones
from stream.core.forecast_codes import ORDER_COMPONENTS
from stream.core.units import energy_unit_and_factor
from stream.meters.calendar import to_date
from wattcast.desk import api_models
from wattcast.desk.cost_queries import read_actual_loads
from wattcast.desk.errors import NotFoundError

_MAX_MEMBERS_LISTED = 1000

_BookDay = tuple[str, date]


class GateChoice(NamedTuple):
    """Which of a day's gates a request is about. A field of None leaves the choice open."""

    name: str | None = None
    product_epoch_s: int | None = None  # The start of one product of a rolling gate.

    def allows(self, key: GateKey) -> bool:
        """Return whether one gate of a day fits the choice."""
        return self.name in (None, key.name) and self.product_epoch_s in (None, key.product_epoch_s)


ANY_GATE = GateChoice()


class SelectedRevision(NamedTuple):
    """One gate of a book's day, and the position of a revision among that gate's."""

    gate: DayGate
    position: int

    @property
    def heads(self) -> list[RevisionHead]:
        """Return the heads of the gate's revisions, oldest first."""
        return self.gate.heads

    @property
    def head(self) -> RevisionHead:
        """Return the head of the selected revision."""
        return self.heads[self.position]


def list_books(connection: sa.Connection, now_epoch_s: int, limit: int) -> api_models.Books:
    """List up to `limit` books, each with a summary of tomorrow's schedule, or else its newest."""
    is_portfolio = sa.func.coalesce(meters.c.is_portfolio, False)
    query = sa.select(meters.c.meter, meters.c.timezone, is_portfolio).where(meters.c.has_gate)
    total = connection.scalar(sa.select(sa.func.count()).select_from(query.subquery())) or 0
    listed = connection.execute(query.order_by(is_portfolio.desc(), "meter").limit(limit)).all()

    upcoming_gates = _read_upcoming_days(connection, [row.meter for row in listed], now_epoch_s)
    unacknowledged = overrides.read_unacknowledged(connection)
    books = []
    for name, timezone, book_is_portfolio in listed:
        tomorrow = _local_tomorrow(timezone or "UTC", now_epoch_s)
        gates = upcoming_gates.get((name, tomorrow))
        if not gates and (newest := read_newest_head(connection, name)):
            gates = read_day_gates(connection, name, newest.day)
        summary = None
        booking = None
        if gates:
            gate = choose_next_gate(gates, now_epoch_s)
            summary = _summarize(gate.choose_current(now_epoch_s), unacknowledged)
            booking = gate.booking
        books.append(
            api_models.Book(
                meter=name,
                is_portfolio=book_is_portfolio,
                tomorrow=tomorrow,
                schedule=summary,
                booked=api_models.Booked.from_booking(booking),
            )
        )
    return api_models.Books(total=total, books=books)


def _read_upcoming_days(
    connection: sa.Connection, names: Sequence[str], now_epoch_s: int
) -> dict[_BookDay, list[DayGate]]:
    """Return some books' gates for any day that may be tomorrow."""
    utc_today = now_epoch_s // zones.SECONDS_PER_DAY

    def select_upcoming(table: sa.Table) -> sa.Select[tuple[object, ...]]:
        """Select a table's rows. A local date is at most one day from that of UTC."""
        may_be_tomorrow = table.c.day.between(to_date(utc_today), to_date(utc_today + 2))
        return sa.select(table).where(table.c.meter.in_(names), may_be_tomorrow)

    heads = defaultdict(list)
    for row in connection.execute(select_upcoming(schedules).order_by("version")):
        heads[row.meter, row.day].append(RevisionHead.from_row(row))
    bookings = defaultdict(list)
    for row in connection.execute(select_upcoming(gate_bookings)):
        bookings[row.meter, row.day].append(Booking.from_row(row))
    return {key: list_day_gates(of_day, bookings[key]) for key, of_day in heads.items()}


def _local_tomorrow(timezone: str, now_epoch_s: int) -> date:
    """Return the day after the one that a zone's clock shows."""
    local_clock_s = now_epoch_s + zones.utc_offset_at(timezone, now_epoch_s)
    return to_date(local_clock_s // zones.SECONDS_PER_DAY + 1)


def read_book_names(connection: sa.Connection) -> list[str]:
    """Return the name of every portfolio and meter that has a gate."""
    return list(connection.scalars(sa.select(meters.c.meter).where(meters.c.has_gate)))


def select_revision(
    connection: sa.Connection,
    meter: str,
    day: date | None,
    version: int | None,
    now_epoch_s: int,
    gate: GateChoice = ANY_GATE,
) -> SelectedRevision:
    """Find one of a meter's revisions, with the others of its gate and day.

    Parameters
    ----------
    day
        The delivery day. None is tomorrow, or else the latest day that has a schedule. With a
        gate's name, it is the first day for which that gate is still open, if there is one.
    version
        The revision's number, which is unique in its day. None is the gate's current revision.
    now_epoch_s
        The time by the desk's clock.
    gate
        The gate. By default it is that of `version`, or else the day's next to close, or else its
        last. The same rule picks one of a rolling gate's products.

    Raises
    ------
    NotFoundError
        If the record has no schedule of that meter, day, gate or version.
    """
    at_gate = "" if gate.name is None else f" at the gate {gate.name}"
    newest_head = read_newest_head(connection, meter, gate.name)
    if newest_head is None:
        raise NotFoundError(_explain_missing_schedule(connection, meter, gate.name))
    days = [day] if day else _list_default_days(connection, newest_head, gate.name, now_epoch_s)
    for candidate in days:
        of_day = read_day_gates(connection, meter, candidate)
        if gates := [other for other in of_day if gate.allows(other.key)]:
            break
    else:
        raise NotFoundError(f"the record has no schedule of {meter} for {days[0]}{at_gate}")

    if version is None:
        version = choose_next_gate(gates, now_epoch_s).choose_current(now_epoch_s).version
    for other in gates:
        numbers = [head.version for head in other.heads]
        if version in numbers:
            return SelectedRevision(other, numbers.index(version))
    raise NotFoundError(f"that day has no version {version}{at_gate}")


def _explain_missing_schedule(connection: sa.Connection, meter: str, gate_name: str | None) -> str:
    """Say whether a gate has no schedule because the book is unknown, or the gate, or neither."""
    newest_head = read_newest_head(connection, meter)
    if newest_head is None:
        return f"the record has no schedule of {meter}"
    if gate_name not in newest_head.gate_names:
        return f"{meter} has no gate {gate_name}; its gates are {', '.join(newest_head.gate_names)}"
    return f"the record has no schedule of {meter} at the gate {gate_name}"


def _list_default_days(
    connection: sa.Connection, newest_head: RevisionHead, gate_name: str | None, now_epoch_s: int
) -> list[date]:
    """Return the days that a request with no day may mean, with the likeliest first."""
    days = []
    if gate_name is not None:
        days += read_open_days(connection, newest_head.meter, now_epoch_s, gate_name)
    tomorrow = _local_tomorrow(newest_head.spec.timezone, now_epoch_s)
    return [*days, min(tomorrow, newest_head.day), newest_head.day]


def describe_schedule(
    connection: sa.Connection, selected: SelectedRevision, now_epoch_s: int
) -> api_models.ScheduleShown:
    """Describe a revision in full, with its readings, overrides, submissions and other days."""
    gate, position = selected
    heads = gate.heads
    head = selected.head
    revision = read_revision(connection, head)
    starts_epoch_s = list(revision.interval_starts_epoch_s)
    after_last_start_epoch_s = starts_epoch_s[-1] + 1
    actual_loads = read_actual_loads(
        connection, head.meter, head.unit, head.start_epoch_s, after_last_start_epoch_s
    )
    change = None
    if position:
        change = _describe_change(read_revision(connection, heads[position - 1]), revision)

    one_day = sa.select(schedules.c.day).filter_by(meter=head.meter).limit(1)
    later_day = connection.scalar(one_day.where(schedules.c.day > head.day).order_by("day"))
    earlier_day = connection.scalar(
        one_day.where(schedules.c.day < head.day).order_by(sa.desc("day"))
    )

    # An override of a day that has no schedule yet is listed with the newest schedule.
    end_epoch_s = after_last_start_epoch_s if later_day else zones.LATEST_EPOCH_S
    period = (head.start_epoch_s, end_epoch_s)
    own_overrides = overrides.read_overlapping(connection, head.meter, *period)
    member_overrides = member_forecasts.read_member_overrides(
        connection, head.meter, *period, forecast_until_epoch_s=revision.end_epoch_s
    )
    unacknowledged = overrides.read_unacknowledged(connection)
    member_units = member_forecasts.read_member_units(
        connection, head.meter, revision.end_epoch_s, _MAX_MEMBERS_LISTED
    )
    describe_override = api_models.OverrideShown.from_stored
    return api_models.ScheduleShown(
        **_summarize(head, unacknowledged).model_dump(),
        kind=head.spec.kind,
        tomorrow=_local_tomorrow(head.spec.timezone, now_epoch_s),
        gates=_describe_gates(connection, head.meter, head.day, now_epoch_s),
        mw_per_value=head.spec.mwh_per_value * 60 / head.interval_minutes,
        energy_per_value=energy_unit_and_factor(head.unit, head.interval_minutes)[1],
        times=starts_epoch_s,
        is_overridden=_mark_overridden(revision, member_overrides),
        curves={name: curve.tolist() for name, curve in revision.curves.items()},
        actual=[actual_loads.get(epoch_s) for epoch_s in starts_epoch_s],
        parts=_sum_component_energies(revision),
        checks=list(revision.checks),
        versions=[_summarize(sibling, unacknowledged) for sibling in heads],
        change=change,
        booked=api_models.Booked.from_booking(gate.booking),
        submissions=[
            api_models.Submitted.from_stored(submission, head.spec.timezone)
            for submission in read_gate_submissions(connection, head.meter, head.day, head.gate)
        ],
        overrides=[
            describe_override(item, head.unit, unacknowledged.values()) for item in own_overrides
        ],
        member_overrides=[
            describe_override(item, member_units.get(item.meter), unacknowledged.values())
            for item in member_overrides
        ],
        member_units=member_units,
        earlier_day=earlier_day,
        later_day=later_day,
    )


def _describe_gates(
    connection: sa.Connection, meter: str, day: date, now_epoch_s: int
) -> list[api_models.GateShown]:
    """Describe a day's gates that have a revision, and the others that the book's settings give."""
    gates = read_day_gates(connection, meter, day)
    # Trades can be imported for a gate that has no revision.
    booked_keys = {booking.gate for booking in read_bookings(connection, meter, day)}
    newest = max((gate.heads[-1] for gate in gates), key=lambda head: head.version)
    by_key = {
        GateKey.of(closure): api_models.GateShown(
            gate_name=closure.gate.name,
            product_start=closure.key.product_epoch_s or None,
            gate=closure.deadline_epoch_s,
            is_open=closure.deadline_epoch_s >= now_epoch_s,
            version=None,
            is_booked=GateKey.of(closure) in booked_keys,
            is_submitted=GateKey.of(closure) in booked_keys,
        )
        for closure in newest.list_closures(day)
    }
    for gate in gates:
        by_key[gate.key] = api_models.GateShown(
            gate_name=gate.key.name,
            product_start=gate.key.product_epoch_s or None,
            gate=gate.gate_epoch_s,
            is_open=gate.is_open(now_epoch_s),
            version=gate.choose_current(now_epoch_s).version,
            is_booked=gate.booking is not None,
            is_submitted=gate.is_submitted,
        )
    return sorted(by_key.values(), key=lambda shown: shown.gate)


def _mark_overridden(
    revision: ScheduleRevision, member_overrides: Sequence[overrides.StoredOverride]
) -> list[bool]:
    """Return, for each interval, whether an override of the book or of a member has changed it."""
    starts_epoch_s = np.array(revision.interval_starts_epoch_s)
    ends_epoch_s = starts_epoch_s + 60 * revision.head.interval_minutes
    # The component `members` also has the sub-portfolios' own schedules, which are no overrides.
    has_member_override = np.zeros(len(starts_epoch_s), bool)
    for override in member_overrides:
        has_begun = ends_epoch_s > override.since_epoch_s
        has_member_override |= has_begun & (starts_epoch_s < override.until_epoch_s)
    is_changed_by_members = has_member_override & (revision.components.get("members", 0) != 0)
    is_changed_by_own = revision.components.get("overrides", 0) != 0
    marks: list[bool] = (is_changed_by_members | is_changed_by_own).tolist()
    return marks


def _summarize(head: RevisionHead, unacknowledged_entries: Collection[int]) -> api_models.Head:
    """Describe a revision's head, with its total order over its delivery period as energy."""
    energy_unit, energy_per_value = energy_unit_and_factor(head.unit, head.interval_minutes)
    return api_models.Head(
        meter=head.meter,
        day=head.day,
        version=head.version,
        issued=head.issued_epoch_s,
        gate=head.gate_epoch_s,
        gate_name=head.gate_name,
        product_start=head.gate.product_epoch_s or None,
        status=head.status,
        unit=head.unit,
        interval_minutes=head.interval_minutes,
        timezone=zones.canonical_name(head.spec.timezone),
        newest_reading=head.newest_reading_epoch_s,
        completeness=head.completeness,
        members=head.member_count,
        expert_weights=head.expert_weights,
        energy=head.total_order * energy_per_value,
        energy_unit=energy_unit,
        by_desk=head.desk_entry in unacknowledged_entries,
        origin=head.origin,
        made=head.made_epoch_s,
        is_in_time=head.is_in_time,
        needs_a_look=bool(head.warning_codes),
    )


def _energy_per_value(revision: ScheduleRevision) -> float:
    """Return the factor that converts a revision's values to its unit of energy."""
    return energy_unit_and_factor(revision.head.unit, revision.head.interval_minutes)[1]


def _sum_component_energies(revision: ScheduleRevision) -> dict[str, float]:
    """Return the energy that each component adds to a revision's total order."""
    energy_per_value = _energy_per_value(revision)
    return {
        name: energy_per_value * float(values.sum()) for name, values in revision.components.items()
    }


def _describe_change(previous: ScheduleRevision, current: ScheduleRevision) -> api_models.Change:
    """Describe how a revision differs from the one before it."""
    # The book's unit may have been changed between the two.
    to_current_unit = previous.head.spec.mwh_per_value / current.head.spec.mwh_per_value
    to_current_energy = to_current_unit * _energy_per_value(current) / _energy_per_value(previous)
    previous_energies = {
        name: to_current_energy * energy
        for name, energy in _sum_component_energies(previous).items()
    }
    previous_energy = to_current_energy * _summarize(previous.head, ()).energy
    current_energies = _sum_component_energies(current)
    energy_changes = {
        name: current_energies.get(name, 0) - previous_energies.get(name, 0)
        for name in ORDER_COMPONENTS
    }
    newest_reading_epoch_s = current.head.newest_reading_epoch_s
    has_new_readings = newest_reading_epoch_s > previous.head.newest_reading_epoch_s
    return api_models.Change(
        since_version=previous.head.version,
        order=(to_current_unit * previous.curves["order"]).tolist(),
        energy=_summarize(current.head, ()).energy - previous_energy,
        parts={name: change for name, change in energy_changes.items() if change},
        new_readings_until=newest_reading_epoch_s if has_new_readings else None,
    )
