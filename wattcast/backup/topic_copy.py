"""Copy a Kafka deployment's topics into a SQLite file, and from there into empty topics.

Messages are copied as they are, with their keys, headers and partitions. The copy has:

- the newest value of each key of the state topic;
- the readings that the workers had not yet learned;
- all the weather, the prices and the book;
- the schedules, scores and details that the record had not yet taken.

Partitions send each other partial aggregates through the readings topic, in the transaction that
also stores their state. If a partition's state were copied before it sends one, and the readings
after, the restored portfolio would get that message twice. So the state is read again, from where
the last pass ended, until a pass goes by in which no worker has sent such a message.

A partition's *head record* is the entry of the state topic that holds the offset of the next
reading to learn.
"""

import logging
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgpack
from kafka import KafkaAdminClient, OffsetSpec, TopicPartition

from consumers.record import progress
from consumers.record.sender import KafkaMessage, Sender
from consumers.record.writer import RECORDED_TOPICS
from consumers.worker import state_tools
from consumers.worker.log_reader import LogReader
from consumers.worker.reference_reader import REFERENCE_TOPICS
from consumers.worker.state_topic import SHORT_PASS_S, fetch_offset, wait_for_open_transactions
from consumers.worker.steps import run_to_completion
from producers.kafka.connection import Connection
from producers.kafka.topics import check_partition_counts, ensure_topics, partition_counts
from stream.core.errors import BrokerError, RejectedError, StateError
from stream.messages.incoming import Tick
from stream.messages.readings import Decoder
from stream.storage.records import HEAD_KEY, rebase_head

log = logging.getLogger("wattcast")

_SCHEMA = """
    CREATE TABLE topics (topic TEXT PRIMARY KEY, partitions INTEGER);
    CREATE TABLE state (part INTEGER, key TEXT, value BLOB, PRIMARY KEY (part, key));
    CREATE TABLE messages (topic TEXT, part INTEGER, key BLOB, value BLOB, headers BLOB);
"""
_RESULT_TOPICS = tuple(name for name in RECORDED_TOPICS if name not in REFERENCE_TOPICS)
_QUIET_PASS_WAIT_S = 120  # For how long passes are repeated after the first.
# A producer can get a larger message past the broker by compressing it. Workers reject it, and a
# restore could not send it.
_MAX_INPUT_MESSAGE_BYTES = 1_000_000

_Offsets = dict[TopicPartition, int]


def save_topics(
    connection: Connection,
    path: Path,
    record_counters: Mapping[str, int] | None,
    *,
    accept_loss: bool,
) -> int:
    """Copy a deployment's topics into a new file, and return the number of meters.

    Workers can keep running, and are not disturbed.

    Parameters
    ----------
    connection
        The broker, and the prefix of the topics.
    path
        The SQLite file to create.
    record_counters
        The counters of the backup's record, which was copied earlier. They say which results it
        lacks. None if the backup has no record.
    accept_loss
        Whether to copy a state of which a part is missing or damaged, with a warning.

    Raises
    ------
    BrokerError
        If the broker cannot be read, has no state topic, or the workers never pause.
    StateError
        If a part of the state is lost, unless that is accepted.
    """
    with (
        closing(sqlite3.connect(path)) as database,
        closing(connection.open(KafkaAdminClient)) as admin,
        connection.translate_errors("read from"),
    ):
        counts = state_tools.require_state_topic(admin, connection)
        check_partition_counts(connection, counts)
        database.executescript(_SCHEMA)
        database.executemany("INSERT INTO topics VALUES (?, ?)", counts.items())
        saver = _TopicSaver(connection, admin, counts, database)

        readings_ends = saver.save_state()
        meter_count = 0
        learned_offsets = {}
        for source in readings_ends:
            stored = saver.check_partition(source.partition, accept_loss=accept_loss)
            meter_count += len(stored.engine.meters)
            learned_offsets[source] = stored.head.next_offset or 0
        saver.save_messages("readings", learned_offsets, readings_ends)
        for name in REFERENCE_TOPICS:
            saver.save_messages(name, dict.fromkeys(saver.partitions_of(name), 0))
        if record_counters is not None:
            for name in _RESULT_TOPICS:
                recorded_offsets = {
                    source: record_counters.get(progress.offset_name(*source), 0)
                    for source in saver.partitions_of(name)
                }
                saver.save_messages(name, recorded_offsets)
        database.commit()
    return meter_count


class _TopicSaver:
    """The steps of `save_topics`, which read topics into an open database."""

    def __init__(
        self,
        connection: Connection,
        admin: Any,
        counts: Mapping[str, int],
        database: sqlite3.Connection,
    ) -> None:
        """Keep the clients. `counts` has each topic's number of partitions, by its short name."""
        self._connection = connection
        self._admin = admin
        self._counts = counts
        self._database = database

    def partitions_of(self, name: str) -> list[TopicPartition]:
        """Return the partitions of the topic that has a short name, or none if it is missing."""
        topic = self._connection.topic(name)
        return [TopicPartition(topic, number) for number in range(self._counts.get(name, 0))]

    def save_state(self) -> _Offsets:
        """Copy all partitions' state as of one moment, and return the readings' end offsets then.

        Passes are repeated until one is short, and no worker has sent another a message during it.
        Raises `BrokerError` if no such pass comes within two minutes.
        """
        state = self.partitions_of("state")
        readings = self.partitions_of("readings")
        with (
            closing(LogReader(self._connection, state)) as state_reader,
            closing(LogReader(self._connection, readings)) as readings_reader,
        ):
            readings_reader.seek(readings_reader.end_offsets())
            deadline_monotonic_s = None
            while True:
                started_monotonic_s = time.monotonic()
                self._wait_for_open_transactions(state)
                for records in state_reader.read_to_end():
                    self._store_state(records)
                # During a long pass, compaction may have replaced a record by one past its end.
                is_short = time.monotonic() - started_monotonic_s < SHORT_PASS_S
                self._wait_for_open_transactions(readings)
                if not _count_workers_messages(readings_reader.read_to_end()) and is_short:
                    return readings_reader.positions
                deadline_monotonic_s = deadline_monotonic_s or time.monotonic() + _QUIET_PASS_WAIT_S
                if time.monotonic() > deadline_monotonic_s:
                    raise BrokerError(
                        "the workers are too busy for a consistent backup; try again when they"
                        " have caught up"
                    )

    def _wait_for_open_transactions(self, sources: list[TopicPartition]) -> None:
        """Wait until each transaction that is open in some partitions has ended."""
        for source in sources:
            run_to_completion(wait_for_open_transactions(self._connection, self._admin, source))

    def _store_state(self, records: list[Any]) -> None:
        """Keep the newest value of each key of some records of the state topic."""
        for record in records:
            key = (record.partition, (record.key or b"").decode(errors="replace"))
            if record.value is None:
                self._database.execute("DELETE FROM state WHERE part = ? AND key = ?", key)
            else:
                self._database.execute("REPLACE INTO state VALUES (?, ?, ?)", (*key, record.value))

    def check_partition(self, number: int, *, accept_loss: bool) -> state_tools.StoredPartition:
        """Restore one partition's copy as a worker would, and raise or warn if a part is lost."""
        rows = self._database.execute("SELECT key, value FROM state WHERE part = ?", (number,))
        stored = state_tools.load_partition(dict(rows), number, self._counts["state"])
        problems = [*stored.losses, *stored.engine.set_aside.values()]
        if problems and not accept_loss:
            raise StateError(
                f"partition {number}: {problems[0]}; pass --accept-loss to back up what is left"
            )
        for problem in problems:
            log.warning("partition %d: %s", number, problem)
        return stored

    def save_messages(self, name: str, starts: _Offsets, ends: _Offsets | None = None) -> None:
        """Copy the topic with a short name from the offsets `starts` to `ends`, or to its end."""
        if not starts:
            return
        with closing(LogReader(self._connection, list(starts))) as reader:
            reader.seek(starts)
            for records in reader.read_to(ends or reader.end_offsets()):
                rows = [
                    (name, record.partition, record.key, record.value, _pack_headers(record))
                    for record in records
                    if name in _RESULT_TOPICS or _can_be_sent_again(record)
                ]
                self._database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?)", rows)


def _count_workers_messages(batches: Iterable[list[Any]]) -> int:
    """Return how many records of the readings topic are messages from one partition to another."""
    decoder = Decoder()
    count = 0
    for records in batches:
        for record in records:
            try:
                message = decoder.decode(record.value)
            except RejectedError:
                continue
            count += not isinstance(message, tuple | Tick)  # A tuple holds readings.
    return count


def _can_be_sent_again(record: Any) -> bool:
    """Return whether a record of an input topic could be produced again in a restore.

    An empty or oversized record could not. Workers reject those anyway.
    """
    if record.key is None and record.value is None:
        return False
    return len(record.key or b"") + len(record.value or b"") <= _MAX_INPUT_MESSAGE_BYTES


def _pack_headers(record: Any) -> bytes:
    """Encode a consumed record's headers."""
    packed: bytes = msgpack.packb([(name, value or b"") for name, value in record.headers or ()])
    return packed


def require_empty_topics(connection: Connection, path: Path) -> None:
    """Raise `StateError` unless each topic is missing, or is empty and suits the copy at `path`.

    The readings and state topics must have as many partitions as the backup's.
    """
    saved_counts = _read_partition_counts(path)
    with (
        closing(connection.open(KafkaAdminClient)) as admin,
        connection.translate_errors("read from"),
    ):
        for name, count in partition_counts(admin, connection).items():
            topic = connection.topic(name)
            if name in ("readings", "state") and count != saved_counts["state"]:
                problem = f"has {count} partitions, and the backup has {saved_counts['state']}"
            elif not _is_empty(admin, topic, count):
                problem = "has messages, and a restore never overwrites a topic"
            else:
                continue
            raise StateError(
                f"{topic} {problem}; restore under a new --topic-prefix, or only the record with"
                " --only record"
            )


def _is_empty(admin: Any, topic: str, partition_count: int) -> bool:
    """Return whether no partition of a topic holds a message."""
    return all(
        fetch_offset(admin, source, OffsetSpec.EARLIEST)
        == fetch_offset(admin, source, OffsetSpec.LATEST)
        for source in (TopicPartition(topic, number) for number in range(partition_count))
    )


def restore_topics(connection: Connection, path: Path) -> None:
    """Create the topics, and fill them from a copy. `require_empty_topics` must have passed.

    Raises
    ------
    BrokerError
        If the broker cannot be written to. The topics may then be partly filled.
    """
    saved_counts = _read_partition_counts(path)
    counts = ensure_topics(
        connection.model_copy(update={"partitions": saved_counts["state"]}),
        schedules="schedules" in saved_counts,
        details="details" in saved_counts,
    )
    with (
        closing(sqlite3.connect(path)) as database,
        closing(connection.open(KafkaAdminClient)) as admin,
        closing(Sender(connection)) as sender,
        connection.translate_errors("write to"),
    ):
        # The heads go last, because a worker refuses a partition that has state and no head.
        heads = list(_rebase_heads(database, admin, connection))
        state = database.execute("SELECT part, key, value FROM state WHERE key != ?", (HEAD_KEY,))
        sender.send_all(
            KafkaMessage("state", key.encode(), value, part) for part, key, value in state
        )
        sender.send_all(_read_messages(database, connection, counts))
        sender.send_all(heads)


def _rebase_heads(
    database: sqlite3.Connection, admin: Any, connection: Connection
) -> Iterator[KafkaMessage]:
    """Yield each partition's head record, with its offset reset for the new, empty topics."""
    for number, value in database.execute(
        "SELECT part, value FROM state WHERE key = ?", (HEAD_KEY,)
    ):
        readings = TopicPartition(connection.topic("readings"), number)
        first_offset = fetch_offset(admin, readings, OffsetSpec.LATEST)
        head = value
        with suppress(StateError):  # Damage that `--accept-loss` let in is the worker's to report.
            head = rebase_head(value, first_offset)
        yield KafkaMessage("state", HEAD_KEY.encode(), head, number)


def _read_messages(
    database: sqlite3.Connection, connection: Connection, counts: Mapping[str, int]
) -> Iterator[KafkaMessage]:
    """Yield a copy's messages in their order, for topics with the given numbers of partitions."""
    rows = database.execute("SELECT * FROM messages ORDER BY rowid")
    for name, number, key, value, packed_headers in rows:
        if name not in counts:
            raise BrokerError(f"the backup needs a topic {connection.topic(name)}; create it")
        headers = [(header, content) for header, content in msgpack.unpackb(packed_headers)]
        yield KafkaMessage(name, key, value, number % counts[name], headers)


def _read_partition_counts(path: Path) -> dict[str, int]:
    """Return the number of partitions that each topic had, by its short name."""
    with closing(sqlite3.connect(path)) as database:
        return dict(database.execute("SELECT topic, partitions FROM topics"))
