"""Write all the messages of a run over files in one transaction, or name the one that fails.

A run has no topic for rejections, and someone reads its exit status. So where the recorder would
reject a message and go on, a run writes nothing and says which row is at fault.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from consumers.record import overrides, unsent_revisions
from consumers.record.clock import advance_record_time
from consumers.record.errors import RowRefusedError, describe_write_failure, is_outage
from consumers.record.retention import delete_expired_rows
from consumers.record.staging import StagedRows, copy_staged_rows
from consumers.record.store import RecordStore
from consumers.record.upserts import write_row_by_row
from consumers.record.writer import RecordWriter
from stream.messages.outgoing import OutgoingRecord

# Buffered rows are written after this many bytes of messages. After a failure, only the messages
# since the last such write are tried row by row.
_MAX_UNFLUSHED_BYTES = 4_000_000


class RunFacts(NamedTuple):
    """The time and the settings of a run that the record needs, besides its messages."""

    now_epoch_s: int  # The time of the run. None of its schedules counts as made earlier.
    retain_days: int  # How long the record keeps a day.
    # For a run that issues the next schedules: the last entry of the desk's log that it has, or 0.
    desk_entry: int | None = None
    # The forecasts of portfolios' members. Schedules may need them, so they are written before
    # every message that was not staged.
    member_forecasts: Sequence[OutgoingRecord] = ()


def write_run(
    store: RecordStore,
    send_messages: Callable[[Callable[..., None]], None],
    run: RunFacts,
    staged: StagedRows | None = None,
) -> None:
    """Write a run's messages and delete the expired rows, in one transaction.

    Parameters
    ----------
    store
        The record to write to.
    send_messages
        A callback that is called once with a writer function. It must pass that function the run's
        `OutgoingRecord`s in order, any number at a time.
    run
        The run's time, the retention, its place in the desk's log, and the members' forecasts.
    staged
        A scratch record with the rows of the run's first messages. If those rows can be copied,
        `send_messages` must still pass the messages, and they are skipped.

    Raises
    ------
    RecordError
        If nothing was written. It is a `RowRefusedError` if a message or a row is at fault.
    """
    unflushed: list[OutgoingRecord] = []
    unflushed_bytes = 0
    count_to_skip = 0

    def write_messages(*messages: OutgoingRecord) -> None:
        """Hand messages to the writer, and remember those whose rows may not be written yet."""
        nonlocal unflushed_bytes, count_to_skip
        skipped_count = min(count_to_skip, len(messages))
        count_to_skip -= skipped_count
        for message in messages[skipped_count:]:
            unflushed.append(message)
            unflushed_bytes += len(message.value or b"")
            writer.add_message(message.topic, message.key or "", message.value)
            if unflushed_bytes > _MAX_UNFLUSHED_BYTES:
                writer.write_buffered_rows()
                unflushed.clear()
                unflushed_bytes = 0

    try:
        with store.write_transaction() as connection:
            writer = RecordWriter(connection, run.now_epoch_s)
            has_staged_rows = staged and copy_staged_rows(connection, staged, run.now_epoch_s)
            write_messages(*run.member_forecasts)
            if staged and has_staged_rows:
                count_to_skip = staged.message_count
            send_messages(write_messages)
            writer.flush()
            unflushed.clear()
            if run.desk_entry is not None:
                _note_daily_run(connection, run.now_epoch_s, run.desk_entry)
            delete_expired_rows(connection, run.retain_days)
    except Exception as error:
        if not is_outage(error) and unflushed:
            _raise_for_first_failure(store, unflushed, run.now_epoch_s)
        raise
    finally:
        if staged:
            store.close()  # Its next transaction gets a connection without the scratch record.


def _note_daily_run(connection: sa.Connection, now_epoch_s: int, desk_entry: int) -> None:
    """Advance the record's clock to a run's time, and mark what the run applied as delivered.

    That is the entries of the desk's log up to `desk_entry`, and all the queued revisions.
    """
    advance_record_time(connection, now_epoch_s)
    waiting = overrides.read_unacknowledged(connection)
    overrides.acknowledge(connection, [entry for entry in waiting if entry <= desk_entry])
    for revision in unsent_revisions.read_all(connection):  # A run takes these from the record.
        unsent_revisions.remove(connection, revision)


def _raise_for_first_failure(
    store: RecordStore, messages: Sequence[OutgoingRecord], now_epoch_s: int
) -> None:
    """Try messages row by row, and raise `RowRefusedError` for the first that fails, if any does.

    Nothing is committed.
    """
    message = messages[0]
    try:
        with store.write_transaction() as connection:
            write_row_by_row(connection)
            writer = RecordWriter(connection, now_epoch_s)
            for message in messages:
                writer.add_message(message.topic, message.key or "", message.value)
                writer.flush()
            connection.rollback()
    except Exception as error:
        if is_outage(error):
            raise
        subject = f"the {message.topic} of {message.key!r}" if message.key else message.topic
        raise RowRefusedError(
            f"nothing was written to {store.name}, because of {subject}:"
            f" {describe_write_failure(error)}"
        ) from error
