"""Write a run's history to a scratch record ahead of time, and copy that into an empty record.

Turning messages into rows takes about as long as a book's run itself, and copying rows is quick.
So a second process can *stage* the messages while the run goes on, and the record is locked only
for the copy. The same `RecordWriter` makes the rows either way.

A message's rows depend on what the record already holds, so staged rows are valid only for an empty
record. The copy uses SQLite's `ATTACH`, so a record in PostgreSQL is always written directly.
"""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from consumers.record import tables
from consumers.record.clock import read_record_time
from consumers.record.store import RecordStore
from consumers.record.writer import RecordWriter
from stream.messages.outgoing import OutgoingRecord

# Buffered rows are written after this many bytes of messages. Days are costed at each such write,
# so that work keeps pace with the run and is not left until its end.
_MAX_UNWRITTEN_BYTES = 2_000_000


class StagedRows(NamedTuple):
    """A scratch record that has the rows of the first `message_count` messages of a run."""

    path: Path
    message_count: int
    is_wall_time: bool  # Whether its revisions were made by the wall clock.


def can_take_staged_rows(connection: sa.Connection) -> bool:
    """Return whether a record is in SQLite, and has no row in any table and no trigger.

    A copy inserts the rows in another order than the writer, which a user's trigger could notice.
    """
    if connection.dialect.name != "sqlite":
        return False
    if connection.scalar(sa.text("SELECT count(*) FROM sqlite_master WHERE type = 'trigger'")):
        return False
    has_rows = (sa.exists().select_from(table) for table in tables.metadata.sorted_tables)
    return not connection.scalar(sa.select(sa.or_(*has_rows)))


def stage_messages(path: Path, messages: Iterable[OutgoingRecord], now_epoch_s: int) -> StagedRows:
    """Write a run's messages to a new scratch record, up to its first schedule for an open gate.

    Whether such a schedule is in time depends on when the real record gets it.

    Parameters
    ----------
    path
        Where to create the scratch record.
    messages
        The run's messages, in order.
    now_epoch_s
        The time of the run.
    """
    RecordStore(str(path)).close()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = DELETE")  # A log would store every row twice.
    message_count = 0
    unwritten_bytes = 0
    with closing(RecordStore(str(path))) as store, store.write_transaction() as connection:
        is_wall_time = read_record_time(connection, now_epoch_s).is_wall_time
        writer = RecordWriter(connection, now_epoch_s)
        for message in messages:
            writer.add_message(message.topic, message.key or "", message.value)
            if writer.is_holding_schedules:
                break
            message_count += 1
            unwritten_bytes += len(message.value or b"")
            if unwritten_bytes > _MAX_UNWRITTEN_BYTES:
                writer.write_buffered_rows()
                unwritten_bytes = 0
        writer.write_buffered_rows()
    return StagedRows(path, message_count, is_wall_time)


def copy_staged_rows(connection: sa.Connection, staged: StagedRows, now_epoch_s: int) -> bool:
    """Copy all staged rows into a record, within its write transaction, and return whether it did.

    Nothing is copied if the record is no longer empty, if only one of the two records is on the
    wall clock, or if a row is refused. The caller then writes the messages themselves, and an error
    from that names the refused row.

    The scratch record stays attached to the connection, which must therefore be closed after the
    transaction.
    """
    if not can_take_staged_rows(connection):
        return False
    if read_record_time(connection, now_epoch_s).is_wall_time != staged.is_wall_time:
        return False
    connection.exec_driver_sql("SAVEPOINT before_copy")
    try:
        connection.exec_driver_sql("ATTACH DATABASE ? AS staged", (str(staged.path),))
        for name in tables.metadata.tables:
            connection.exec_driver_sql(f'INSERT INTO main."{name}" SELECT * FROM staged."{name}"')
    except sa.exc.DBAPIError as error:
        try:
            connection.exec_driver_sql("ROLLBACK TO before_copy")
        except sa.exc.DBAPIError:  # SQLite has ended the whole transaction, as on a full disk.
            raise error from None
        return False
    return True
