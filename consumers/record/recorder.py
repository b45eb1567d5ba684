"""Fill the record from the Kafka topics.

Rows and offsets commit in one database transaction, so each message counts once, however the
recorder is stopped. It is therefore in no consumer group. A second recorder does no harm: it finds
that the first has moved the offsets, and starts again from there.

A failure is either an outage or the fault of one message. An outage, of the database, a broker or
the Schema Registry, is waited out for as long as it lasts, and rejects nothing. Any other error
discards the batch, whose halves are then recorded in turn until the message at fault is alone. That
message is rejected, and all the others are recorded in their order.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

import sqlalchemy as sa
from kafka import KafkaAdminClient, TopicPartition
from kafka import errors as kafka_errors

from consumers.options import RecordOptions
from consumers.record import progress
from consumers.record.errors import RecordError, describe_write_failure, is_outage
from consumers.record.metrics import RecorderHealth
from consumers.record.rejections import Rejection, RejectionPublisher
from consumers.record.relay import Relay, read_desk_origin
from consumers.record.retention import delete_expired_rows
from consumers.record.sender import Sender
from consumers.record.store import RecordStore
from consumers.record.upserts import write_row_by_row
from consumers.record.writer import RECORDED_TOPICS, RecordWriter
from consumers.worker.schema_registry import RegistryUnavailableError, SchemaRegistry
from producers.kafka import failures
from producers.kafka.client_internals.fixes import fetch_offsets
from producers.kafka.connection import Connection
from producers.kafka.topics import ensure_topics, partition_counts
from stream.core.errors import PermanentBrokerError, RejectedError

log = logging.getLogger("wattcast")

_MAX_MESSAGES_PER_POLL = 2000  # And so per database transaction.
_POLL_TIMEOUT_MS = 200
_POSITION_TIMEOUT_MS = 20
_MAINTENANCE_INTERVAL_S = 2.0  # Also about the longest that an override waits to be relayed.
_RETENTION_INTERVAL_S = 3600.0
_WARNING_INTERVAL_S = 30.0  # A long outage is logged no more often than this.
_RESTART_DELAY_S = 0.2
_RETRY_DELAY_S = 1.0

# Users write to these topics. The workers reject a bad message there and say why.
_INPUT_TOPICS = ("prices", "book")

_Offsets = dict[TopicPartition, int]  # For each partition, the next offset to record.


class _RestartNeeded(Exception):
    """The topics' partitions have changed, or another process has moved the record's offsets."""


class Recorder:
    """Follows the topics into the record, and relays the desk's overrides to the workers.

    It recovers from every outage by reconnecting, and seeking to the offsets stored in the record.

    Attributes
    ----------
    stopping
        Set this event, from any thread, to make `run` return.
    on_heartbeat
        Called every few seconds while the recorder works, and never while it waits out an outage.
    health
        Its lag, whether it waits, and how many messages it has rejected.
    """

    def __init__(self, connection: Connection, store: RecordStore, options: RecordOptions) -> None:
        """Make sure that the topics exist. Nothing is read until `run`."""
        self.stopping = threading.Event()
        self.on_heartbeat: Callable[[], object] = lambda: None
        self.health = RecorderHealth()
        self._connection = connection
        self._store = store
        self._options = options
        self._registry = SchemaRegistry(connection)
        self._sender = Sender(connection)
        self._rejections = RejectionPublisher(self._sender)
        self._relay = Relay(store, self._sender, self._rejections, connection)
        # Each topic's name without its prefix, by its full name.
        self._short_names = {connection.topic(name): name for name in RECORDED_TOPICS}
        # The next offset to record of each partition, as the record last had it.
        self._recorded_offsets: _Offsets = {}
        # The offsets after the messages that an outage has held up. The wait ends on reaching them.
        self._held_up_offsets: _Offsets = {}
        self._last_retention_monotonic_s = -math.inf
        self._last_warning_monotonic_s = -math.inf
        ensure_topics(connection, schedules=False)

    def rewind(self) -> None:
        """Reset the stored offsets, so that the topics are read again. Stored rows are kept."""
        with self._store.write_transaction() as database:
            progress.delete_offsets(database)

    def run(self, once: bool = False) -> None:
        """Record messages until `stopping` is set, and retry after transient failures.

        Parameters
        ----------
        once
            Whether to stop on catching up with the topics, and to raise any outage at once.

        Raises
        ------
        PermanentBrokerError
            If waiting cannot help, as when a permission is missing or a topic was recreated.
        """
        while not self.stopping.is_set():
            try:
                self._follow_topics(once=once)
            except _RestartNeeded:
                self.stopping.wait(_RESTART_DELAY_S)
            except (RecordError, *failures.TRANSIENT_ERRORS) as error:
                self._report_waiting()
                if once or failures.as_permanent_error(error):
                    with self._connection.translate_errors("read from"):
                        raise
                self._warn_of_outage(error)
                self.stopping.wait(_RETRY_DELAY_S)

    def _report_waiting(self) -> None:
        """Flag an outage in the health metrics, and in the record too if that can be written."""
        self.health.is_waiting = True
        # A lag of 0 dates from before the outage, and would hide what has arrived since.
        self.health.lag = self.health.lag or None
        counters = {progress.RECORDER_WAITING: 1}
        if self.health.lag is not None:
            counters[progress.RECORDER_LAG] = self.health.lag
        with suppress(RecordError), self._store.write_transaction() as database:
            progress.write_counters(database, counters)

    def _warn_of_outage(self, error: BaseException) -> None:
        """Log an outage, at most once in `_WARNING_INTERVAL_S`."""
        if time.monotonic() > self._last_warning_monotonic_s + _WARNING_INTERVAL_S:
            self._last_warning_monotonic_s = time.monotonic()
            log.warning("waiting: %s", failures.summarize_error(error))

    def _follow_topics(self, *, once: bool) -> None:
        """Connect, and record from the record's offsets on until stopped or anything fails."""
        with (
            closing(self._connection.open(KafkaAdminClient)) as admin,
            closing(self._connection.consumer(max_poll_records=_MAX_MESSAGES_PER_POLL)) as consumer,
            closing(self._sender),
        ):
            counts = partition_counts(admin, self._connection)
            self._assign_partitions(consumer, counts)
            self._seek_recorded_offsets(consumer)
            maintenance_due_monotonic_s = 0.0
            while not self.stopping.is_set():
                batches = consumer.poll(timeout_ms=_POLL_TIMEOUT_MS)
                messages = [message for batch in batches.values() for message in batch]
                # A schedule may need the overrides and members' forecasts that were sent before it.
                messages.sort(key=lambda message: self._short_names[message.topic] == "schedules")
                self._record_poll(consumer, messages)

                may_be_finished = once and not batches
                if may_be_finished or time.monotonic() > maintenance_due_monotonic_s:
                    self._run_maintenance(admin, consumer, counts)
                    maintenance_due_monotonic_s = time.monotonic() + _MAINTENANCE_INTERVAL_S
                    if once and not self.health.lag:
                        self.stopping.set()

    def _assign_partitions(self, consumer: Any, counts: Mapping[str, int]) -> None:
        """Assign every partition of the recorded topics, and load its offset from the record."""
        with self._store.read_transaction() as database:
            counters = progress.read_counters(database)
        partitions = [
            TopicPartition(topic, number)
            for topic, short_name in self._short_names.items()
            for number in range(counts.get(short_name, 0))
        ]
        self._recorded_offsets = _look_up_offsets(counters, partitions)
        self.health.rejected_count = counters.get(progress.RECORDER_REJECTED, 0)
        consumer.assign(partitions)

    def _seek_recorded_offsets(self, consumer: Any) -> None:
        """Move to each partition's recorded offset, or to its oldest message if that is later.

        Raises `PermanentBrokerError` if a partition ends before its recorded offset.
        """
        oldest_offsets = self._fetch_offsets(consumer.beginning_offsets)
        end_offsets = self._fetch_offsets(consumer.end_offsets)
        for partition, offset in self._recorded_offsets.items():
            if offset > end_offsets[partition]:
                raise PermanentBrokerError(
                    f"the record is at offset {offset} of {partition.topic}, which ends at"
                    f" {end_offsets[partition]}, so that was recreated; start once with --rebuild"
                )
            # The book topic is compacted, so what has left it has been replaced, not lost.
            is_compacted = self._short_names[partition.topic] == "book"
            if 0 < offset < oldest_offsets[partition] and not is_compacted:
                log.warning(
                    "offsets %d to %d of %s left retention before they were recorded",
                    offset,
                    oldest_offsets[partition] - 1,
                    partition.topic,
                )
            consumer.seek(partition, max(offset, oldest_offsets[partition]))

    def _fetch_offsets(self, consumer_method: Any) -> dict[TopicPartition, int]:
        """Call a consumer's `beginning_offsets` or `end_offsets` for all assigned partitions."""
        partitions = list(self._recorded_offsets)
        return fetch_offsets(consumer_method, partitions, self._connection.connect_seconds)

    def _record_poll(self, consumer: Any, messages: Sequence[Any]) -> None:
        """Record one poll's messages. In an outage, note which of them are held up."""
        next_offsets = self._find_next_offsets(consumer, messages)
        if next_offsets == self._recorded_offsets:
            return
        try:
            self._record_batch(messages, next_offsets)
        except (RecordError, *failures.TRANSIENT_ERRORS) as error:
            for partition, offset in next_offsets.items():
                held_up_offset = self._held_up_offsets.get(partition, 0)
                self._held_up_offsets[partition] = max(held_up_offset, offset)
            if isinstance(error, RecordError | RegistryUnavailableError):  # Kafka still answers.
                self.health.lag = self._measure_lag(consumer)
            raise

    def _record_batch(self, messages: Sequence[Any], next_offsets: _Offsets) -> None:
        """Record messages and move to `next_offsets`. On an error, bisect and reject bad ones."""
        if self._try_to_record(messages, next_offsets) is None:
            return
        # A database that refuses even a write with no message is at fault itself, and raises here.
        with self._advance_offsets(self._recorded_offsets):
            pass
        if len(messages) > 1:
            first_half = messages[: len(messages) // 2]
            second_half = messages[len(messages) // 2 :]
            self._record_batch(first_half, _find_offsets_after(first_half, self._recorded_offsets))
            if not self.stopping.is_set():
                self._record_batch(second_half, next_offsets)
            return

        # The second attempt confirms the fault, and names the row.
        error = self._try_to_record(messages, next_offsets, row_by_row=True)
        if error is not None:
            self._reject(messages[0], error, next_offsets)

    def _try_to_record(
        self, messages: Sequence[Any], next_offsets: _Offsets, *, row_by_row: bool = False
    ) -> Exception | None:
        """Commit the rows of some messages together with the offsets that follow them.

        Returns
        -------
        Exception or None
            An error that one of the messages may have caused. Nothing has then been written. An
            outage is raised instead.
        """
        try:
            with self._advance_offsets(next_offsets) as database:
                if row_by_row:
                    write_row_by_row(database)
                writer = RecordWriter(database)
                for message in messages:
                    self._write_message(writer, message)
                writer.flush()
        except (_RestartNeeded, *failures.TRANSIENT_ERRORS):
            raise
        except Exception as error:
            if is_outage(error) or not messages:
                raise
            return error
        return None

    def _reject(self, message: Any, error: Exception, next_offsets: _Offsets) -> None:
        """Publish a consumed message to the rejected topic, and move past it to `next_offsets`."""
        rejection = Rejection(
            detail=describe_write_failure(error),
            topic=message.topic,
            partition=message.partition,
            offset=message.offset,
            key=message.key,
            value=message.value,
        )
        self._sender.connect()  # First, since the desk cannot write during the transaction.
        with self._advance_offsets(next_offsets) as database:
            self._rejections.publish(database, rejection)

    @contextmanager
    def _advance_offsets(self, next_offsets: _Offsets) -> Iterator[sa.Connection]:
        """Yield a write transaction that moves the record's offsets to `next_offsets`.

        Raises `_RestartNeeded`, and writes nothing, if another process has moved the offsets.
        """
        with self._store.write_transaction() as database:
            counters = progress.read_counters(database)
            if _look_up_offsets(counters, list(next_offsets)) != self._recorded_offsets:
                raise _RestartNeeded
            progress.write_counters(
                database,
                {_offset_name(partition): offset for partition, offset in next_offsets.items()},
            )
            yield database
        self._recorded_offsets = next_offsets

    def _find_next_offsets(self, consumer: Any, messages: Sequence[Any]) -> _Offsets:
        """Return the offset of each partition that comes after a poll.

        The consumer's position counts too, because transaction markers move it with no message.
        """
        positions = {
            partition: consumer.position(partition, _POSITION_TIMEOUT_MS) or recorded_offset
            for partition, recorded_offset in self._recorded_offsets.items()
        }
        return _find_offsets_after(messages, positions)

    def _write_message(self, writer: RecordWriter, message: Any) -> None:
        """Hand one consumed message to the writer.

        An invalid price or book entry is skipped, since the workers publish its rejection.
        """
        topic = self._short_names[message.topic]
        key = (message.key or b"").decode(errors="replace")
        try:
            value = self._registry.to_json(message.value, message.headers)
            published_epoch_s = max(message.timestamp or 0, 0) // 1000  # From milliseconds.
            writer.add_message(topic, key, value, read_desk_origin(message), published_epoch_s)
        except RejectedError:
            if topic not in _INPUT_TOPICS:
                raise

    def _run_maintenance(self, admin: Any, consumer: Any, counts: Mapping[str, int]) -> None:
        """Relay the desk's new writes, report the health, and now and then delete expired rows.

        Raises `_RestartNeeded` if the topics no longer have the partitions of `counts`.
        """
        if partition_counts(admin, self._connection) != counts:
            raise _RestartNeeded
        self._relay.relay_new_writes(counts)
        lag = self._measure_lag(consumer)
        self._report_health(lag, self._count_workers(admin))
        retention_due_monotonic_s = self._last_retention_monotonic_s + _RETENTION_INTERVAL_S
        if not lag and time.monotonic() > retention_due_monotonic_s:
            self._last_retention_monotonic_s = time.monotonic()
            self._apply_retention()

    def _count_workers(self, admin: Any) -> int:
        """Return how many workers are in their group, or -1 if the broker will not say."""
        group = self._connection.topic("workers")
        try:
            description = admin.describe_groups([group])[group]
        except kafka_errors.BrokerResponseError:  # As without the right to describe the group.
            return -1
        # A group that has never had a member is reported as not found.
        if description["error"] and "GroupIdNotFound" not in description["error"]:
            return -1
        return len(description["members"])

    def _report_health(self, lag: int, worker_count: int) -> None:
        """Store the lag and the worker count, and call the heartbeat unless an outage continues.

        An outage ends only once the messages that it delayed have been recorded. Reconnecting is
        not enough, since the same messages may fail in the same way.
        """
        is_waiting = lag > 0 and any(
            offset < self._held_up_offsets.get(partition, 0)
            for partition, offset in self._recorded_offsets.items()
        )
        counters = {
            progress.RECORDER_LAG: lag,
            progress.RECORDER_WAITING: int(is_waiting),
            progress.WORKER_COUNT: worker_count,
        }
        if not is_waiting:
            counters[progress.RECORDER_SEEN_EPOCH_S] = int(time.time())
        with self._store.write_transaction() as database:
            progress.write_counters(database, counters)
            rejected_count = progress.read_counters(database).get(progress.RECORDER_REJECTED, 0)

        self.health.lag = lag
        self.health.is_waiting = is_waiting
        self.health.rejected_count = rejected_count
        if not is_waiting:
            self._held_up_offsets.clear()
            self.health.last_progress_monotonic_s = time.monotonic()
            self.on_heartbeat()

    def _apply_retention(self) -> None:
        """Delete the expired rows. A failure is only logged, since recording does not need this."""
        try:
            with self._store.write_transaction() as database:
                delete_expired_rows(database, self._options.retain_days)
        except RecordError as error:
            log.warning("expired rows stay for another hour: %s", error)

    def _measure_lag(self, consumer: Any) -> int:
        """Return how many offsets lie between the recorded ones and the ends of the topics."""
        end_offsets = self._fetch_offsets(consumer.end_offsets)
        return sum(
            max(end_offsets[partition] - offset, 0)
            for partition, offset in self._recorded_offsets.items()
        )


def _find_offsets_after(messages: Sequence[Any], offsets: _Offsets) -> _Offsets:
    """Return a copy of some offsets, each advanced past its partition's last message."""
    next_offsets = dict(offsets)
    for message in messages:
        partition = TopicPartition(message.topic, message.partition)
        next_offsets[partition] = max(next_offsets[partition], message.offset + 1)
    return next_offsets


def _offset_name(partition: TopicPartition) -> str:
    """Return the name of a partition's offset among the record's counters."""
    return progress.offset_name(partition.topic, partition.partition)


def _look_up_offsets(
    counters: Mapping[str, int], partitions: Sequence[TopicPartition]
) -> dict[TopicPartition, int]:
    """Return each partition's offset among the record's counters, or 0 if it has none."""
    return {partition: counters.get(_offset_name(partition), 0) for partition in partitions}
