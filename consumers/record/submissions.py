"""Log and book submissions: a trader's statements of what was traded or nominated at a gate.

A submission either names a revision of the schedule, whose trade it takes, or has volumes of its
own. To *book* it is to make those volumes count. The log is append-only. A *correction* is a later
entry for the same gate and day, and takes the place of the earlier one in the bookings.
"""

from datetime import date
from typing import Any, NamedTuple, Self

import sqlalchemy as sa

from consumers.record.bookings import Booking, GateKey, Volumes, book
from consumers.record.overrides import DeskWrite
from consumers.record.revision_trades import rebook_open_gates
from consumers.record.tables import submissions
from consumers.record.upserts import Row, write_rows
from stream.core.units import energy_unit_and_factor


class Submission(NamedTuple):
    """A row of `submissions`."""

    entry_number: int  # Counts from 1, over all books.
    meter: str
    day: date
    gate: GateKey
    version: int | None  # The revision that was submitted, or that stood when volumes were given.
    volumes: Volumes  # The position that it left in its gate's intervals, with the hedges.
    source: str | None  # Where volumes of its own came from. None if it names a revision.
    is_correction: bool  # Whether it replaces a submission, or a closed gate's revision.
    write: DeskWrite

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> Self:
        """Build a submission from a row of `submissions`."""
        return cls(
            entry_number=row.entry,
            meter=row.meter,
            day=row.day,
            gate=GateKey.from_row(row),
            version=row.version,
            volumes=Volumes(unit=row.unit, **row.volumes),
            source=row.source,
            is_correction=row.is_correction,
            write=DeskWrite(row.author, row.address, row.time, row.reason),
        )


def next_entry_number(connection: sa.Connection) -> int:
    """Return the number for the next submission. The connection must hold the writers' lock."""
    return (connection.scalar(sa.select(sa.func.max(submissions.c.entry))) or 0) + 1


def add_submission(
    connection: sa.Connection,
    booking: Booking,
    write: DeskWrite,
    *,
    source: str | None,
    is_correction: bool,
) -> Submission:
    """Log a submission, book it, and return its entry in the log.

    The day's later gates that are still open then trade what this one has left open.

    Parameters
    ----------
    connection
        The connection of a write transaction, which holds the writers' lock.
    booking
        The trade that was submitted, and the position that it leaves.
    write
        Who submitted it, when by the record's clock, and why.
    source
        Where the volumes came from, or None if the submission names a revision.
    is_correction
        Whether it replaces a submission, or the revision that counted at a closed gate.
    """
    submission = Submission(
        entry_number=next_entry_number(connection),
        meter=booking.meter,
        day=booking.day,
        gate=booking.gate,
        version=booking.version,
        volumes=booking.position,
        source=source,
        is_correction=is_correction,
        write=write,
    )
    write_rows(connection, submissions.insert(), [_to_row(submission)])
    book(connection, booking._replace(submission=submission.entry_number))
    rebook_open_gates(connection, booking, write.time_epoch_s)
    return submission


def _to_row(submission: Submission) -> Row:
    """Return a submission as a row of `submissions`."""
    volumes = submission.volumes
    write = submission.write
    _, energy_factor = energy_unit_and_factor(volumes.unit, volumes.interval_minutes)
    return {
        "entry": submission.entry_number,
        "meter": submission.meter,
        "day": submission.day,
        **submission.gate.to_columns(),
        "version": submission.version,
        "time": write.time_epoch_s,
        "author": write.author,
        "address": write.client_address,
        "reason": write.reason,
        "source": submission.source,
        "is_correction": submission.is_correction,
        "unit": volumes.unit,
        "total": energy_factor * sum(volumes.values),
        "volumes": {
            "start_epoch_s": volumes.start_epoch_s,
            "interval_minutes": volumes.interval_minutes,
            "values": list(volumes.values),
        },
    }


def read_gate_submissions(
    connection: sa.Connection, meter: str, day: date, gate: GateKey
) -> list[Submission]:
    """Return the submissions at one gate of a book's day, newest first."""
    return read_submissions(
        connection, meter, day, gate_name=gate.name, product_epoch_s=gate.product_epoch_s
    )


def read_submissions(
    connection: sa.Connection,
    meter: str | None,
    day: date | None,
    limit: int | None = None,
    *,
    gate_name: str | None = None,
    product_epoch_s: int | None = None,
) -> list[Submission]:
    """Return up to `limit` submissions, newest first, of those that match each given argument."""
    query = sa.select(submissions).order_by(submissions.c.entry.desc()).limit(limit)
    if meter is not None:
        query = query.filter_by(meter=meter)
    if day is not None:
        query = query.filter_by(day=day)
    if gate_name is not None:
        query = query.filter_by(gate_name=gate_name)
    if product_epoch_s is not None:
        query = query.filter_by(product_start=product_epoch_s)
    return [Submission.from_row(row) for row in connection.execute(query)]
