"""Copy the SQL record into a SQLite file as of one commit, and from there into an empty record.

The copy is itself a record, so a backup of either kind of database restores into either kind. The
tables are read from the database, and are not listed here, so a new one is copied with the rest.

A restore never changes a record that has entries: a revision's number, once given out, must keep
its meaning, and a submission must not be forgotten.

The *ledger* is the tables whose rows never change: schedule revisions, overrides, submissions,
documents and settlement runs. The record's *counters* hold its Kafka offsets and other progress.
"""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from enum import Enum, auto
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from consumers.record import progress, tables
from consumers.record.errors import RecordError
from consumers.record.retention import find_first_kept_day
from consumers.record.settlement.tables import run_heads
from consumers.record.store import RecordStore
from producers.progress import track
from stream.core.errors import InputError, StateError
from stream.core.wording import format_count
from stream.meters.calendar import to_date

_ROWS_PER_BATCH = 5000
_VERSION_TABLE = "alembic_version"
# The tables whose rows never change, each with the columns that, beside its key, tell whether two
# records hold the same fact under that key.
_LEDGER_COLUMNS = {
    tables.schedules: ("issued", "checksum"),
    tables.desk_log: ("action", "override"),
    tables.submissions: ("meter", "day", "version", "time"),
    tables.documents: ("served",),
    run_heads: ("created", "checksum"),
}


class RecordAction(Enum):
    """What a restore does with the record."""

    FILL = auto()  # It is empty, and gets the backup's rows.
    KEEP = auto()  # It has all the backup's entries, and perhaps later ones.


def list_record_files(record: RecordStore) -> list[Path]:
    """Return a SQLite record's file, and those that SQLite keeps beside it. PostgreSQL has none."""
    if record.sqlite_path is None:
        return []
    return [Path(f"{record.sqlite_path}{suffix}") for suffix in ("", "-wal", "-shm", "-journal")]


def save_record(record: RecordStore, path: Path) -> dict[str, int]:
    """Copy a record to a new SQLite file in the format that it has, and return its counters.

    Writers can go on meanwhile, and do not wait.

    Raises
    ------
    InputError
        If the database holds no record.
    RecordError
        If it cannot be read, or is damaged.
    """
    with record.read_transaction() as source:
        stored_format = record.read_format(source)
        if stored_format is None:
            raise InputError(f"{record.name} holds no record; check --store")
        if record.sqlite_path:
            _copy_sqlite_pages(source, path, record.name)
        else:
            with closing(RecordStore(str(path), migrates=False)) as copy:
                copy.migrate(stored_format)
                with copy.write_transaction() as target:
                    _copy_rows(source, target, _reflect_tables(target))
        return progress.read_counters(source)


def _copy_sqlite_pages(source: sa.Connection, path: Path, name: str) -> None:
    """Copy a SQLite database as its open transaction sees it, including its write-ahead log."""
    original = source.connection.driver_connection
    assert isinstance(original, sqlite3.Connection)
    try:
        with closing(sqlite3.connect(path)) as copy:
            original.backup(copy)
            [verdict] = copy.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        raise RecordError(f"cannot copy the record {name}: {error}") from None
    if verdict != "ok":
        raise RecordError(f"the record {name} is damaged: {' '.join(verdict.split())}")


def choose_record_action(copy: RecordStore, record: RecordStore, retain_days: int) -> RecordAction:
    """Return whether a record is to be filled from a backup's copy, or kept as it is.

    An empty record is filled. One that has all the copy's ledger, and ends no earlier, is kept. The
    days that have expired under `retain_days` need not be in it.

    Raises
    ------
    StateError
        If it is neither empty nor a continuation of the copy.
    """
    with copy.read_transaction() as saved, record.read_transaction() as current:
        if _is_empty(current):
            return RecordAction.FILL
        first_kept_day = find_first_kept_day(current, retain_days)
        missing_count = sum(
            len(_read_entries(saved, table, first_kept_day) - _read_entries(current, table, 0))
            for table in _LEDGER_COLUMNS
        )
        if missing_count:
            problem = f"lacks {format_count(missing_count, 'row')} of the backup's ledger"
        elif progress.read_clock_epoch_s(current) < progress.read_clock_epoch_s(saved):
            problem = "ends before the backup's"
        else:
            return RecordAction.KEEP
    raise StateError(
        f"the record {record.name} {problem}, and a restore never overwrites a record; move it"
        " away, give --store an empty database, or keep it with --only state"
    )


def fill_record(copy: RecordStore, record: RecordStore) -> None:
    """Give an empty record all the rows of a backup's copy, in one transaction.

    Raises `StateError` if something has been written to the record since it was found empty.
    """
    with copy.read_transaction() as source, record.write_transaction() as target:
        if not _is_empty(target):
            raise StateError(f"the record {record.name} is in use; stop what writes to it")
        # A SQLite file may hold tables of the user's own too.
        record_tables = [
            table for table in _reflect_tables(source) if table.name in tables.metadata.tables
        ]
        _copy_rows(source, target, record_tables)


def rewind_for_new_topics(copy: RecordStore, record: RecordStore, topics: Iterable[str]) -> None:
    """Reset a record's Kafka offsets, and its count of sent overrides, to suit restored topics.

    The stored offsets refer to the topics that the backup was taken from, so the recorder must read
    the new ones from their start. A record that is newer than the backup has also sent overrides
    that the restored book topic lacks, and must send them again.
    """
    with copy.read_transaction() as saved:
        last_relayed = progress.read_counters(saved).get(progress.LAST_RELAYED_ENTRY, 0)
    with record.write_transaction() as current:
        for topic in topics:
            progress.delete_offsets(current, topic)
        progress.write_counters(current, {progress.LAST_RELAYED_ENTRY: last_relayed})


def _is_empty(connection: sa.Connection) -> bool:
    """Return whether a record has nothing but counters, which an idle recorder writes too."""
    return not any(
        connection.execute(sa.select(1).select_from(table).limit(1)).first()
        for table in tables.metadata.tables.values()
        if table is not tables.progress
    )


def _read_entries(connection: sa.Connection, table: sa.Table, first_day: int) -> set[Any]:
    """Return the key and the identifying columns of each row of a table of the ledger.

    If the table is keyed by day, the days before `first_day`, counted since 1970, are left out.
    """
    query = sa.select(*table.primary_key, *table.c[_LEDGER_COLUMNS[table]])
    if "day" in table.primary_key.columns:
        query = query.where(table.c.day >= to_date(first_day))
    return {tuple(row) for row in connection.execute(query)}


def _reflect_tables(sqlite_connection: sa.Connection) -> list[sa.Table]:
    """Return the tables of a SQLite record, with types that carry values to and from PostgreSQL."""
    metadata = sa.MetaData()
    sa.event.listen(metadata, "column_reflect", _make_type_portable)
    metadata.reflect(sqlite_connection)
    return [table for table in metadata.sorted_tables if table.name != _VERSION_TABLE]


def _make_type_portable(_inspector: Any, _table: sa.Table, column: dict[str, Any]) -> None:
    """Give a column that is being reflected the type by which the record itself writes it."""
    if isinstance(column["type"], sa.DateTime):
        column["type"] = tables.EpochSeconds()
    elif isinstance(column["type"], sa.JSON):
        column["type"] = sa.JSON(none_as_null=True)


def _copy_rows(source: sa.Connection, target: sa.Connection, copied: list[sa.Table]) -> None:
    """Replace the rows of some tables in one database by those in another, a batch at a time."""
    counts = (source.scalar(sa.select(sa.func.count()).select_from(table)) for table in copied)
    with track("Copying the record", sum(filter(None, counts))) as advance:
        for table in copied:
            target.execute(table.delete())
            rows = source.execute(table.select().execution_options(yield_per=_ROWS_PER_BATCH))
            for batch in rows.mappings().partitions():
                target.execute(table.insert(), [dict(row) for row in batch])
                advance(len(batch))
