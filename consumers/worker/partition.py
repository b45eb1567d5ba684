"""One partition of the readings in the hands of a worker: decode, process, commit.

Fetched records wait in the *backlog*. A batch of them is decoded, and the engine processes it. A
commit then publishes the results, the changed state and the next offset in one Kafka transaction.
It runs in the background, and the next batch is processed meanwhile.

The offset that counts is the one in the stored state. The consumer group's offset is committed too,
but only for those who watch the lag from outside.

The *engine* holds and forecasts the partition's meters. A *control message* is any message that is
not a reading, such as a *tick*, which tells the engine the time. The *feed* is whatever sends the
readings. The *outbox* holds all that the engine has produced since the last commit. Its *refusals*
are messages that the engine refused whole, and its *retractions* are readings that it refused later
or in part. Both are published as *rejections*. The *budget* limits the size of a transaction.

A *snapshot* is one meter's whole stored state, and the *journal* holds the changes since.
`Checkpoints` works out which of these a commit must write, and its *head* is the stored record that
has the next offset. A *loss* is stored state or readings that a restore has found to be missing.

A restored meter is *packed* until it is first used, or until the worker has time to unpack it.
"""

import logging
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from itertools import chain, islice
from math import inf
from operator import attrgetter
from typing import Any

from consumers.monitoring.commit_summary import CommitSummary
from consumers.monitoring.partition_statistics import PartitionStatistics, StatisticsTracker
from consumers.worker.budget import TransactionBudget
from consumers.worker.decoding import BatchDecoder, DecodedBatch
from consumers.worker.encoding import encode_results
from consumers.worker.fault_search import FaultSearch, RecordSpan
from consumers.worker.rejections import PendingRejections
from consumers.worker.schema_registry import SchemaRegistry
from producers.kafka.background import run_in_background
from producers.kafka.publisher import Publisher
from stream.core.errors import RejectedError
from stream.engine.state import MeterState
from stream.engine.unpacking import take_step
from stream.messages.events import (
    DecodedReadings,
    Event,
    ForgetMeter,
    LimitMeters,
    PricesChanged,
    UnpackMeters,
)
from stream.messages.outbox import Outbox
from stream.messages.outgoing import OutgoingRecord
from stream.messages.readings import DecodedReading
from stream.storage.checkpoints import Checkpoints

log = logging.getLogger("wattcast")

# Committing the group's offset costs two more requests, so it is done at most this often.
_GROUP_OFFSET_INTERVAL_S = 0.5
_NO_RECORDS = RecordSpan(record_count=0, last_offset=-1)


class Partition:
    """A restored partition: its engine, its backlog, and its transactional producer.

    After an unexpected error or a failed commit, this object is ahead of the stored state. It must
    then be closed, and the partition restored again.

    Attributes
    ----------
    backlog
        The Kafka records that are fetched, and not yet processed.
    fetched_offset
        The offset after the backlog, and after any transaction markers that follow it.
    committed_offset
        The offset at which a restore would go on.
    batch_size
        The most messages in a transaction. The worker sets this.
    fault_search
        What is known of the records that have raised errors. The worker sets this.
    open_span
        The records that have been taken since the last commit started.
    pending_commit
        The commit that has been started, until `finish_commit` is called.
    last_commit_monotonic_s
        When the latest commit started.
    last_feed_tick_monotonic_s
        When a tick from the feed was last processed.
    is_worker_idle
        Whether the whole worker has had no backlog for a while, so that there is time to write
        deferred snapshots. The worker sets this.
    """

    def __init__(
        self,
        number: int,
        topic: str,
        checkpoints: Checkpoints,
        publisher: Publisher,
        outbox: Outbox,
    ) -> None:
        """Go on from restored checkpoints.

        `topic` is the full name of the readings topic. `outbox` has the changes that the restore
        itself has made, which go into the first commit.
        """
        self.number = number
        self.engine = checkpoints.engine
        self.budget = TransactionBudget(checkpoints)
        self._statistics: StatisticsTracker | None = None  # Created once all meters are unpacked.
        self._logged_set_aside = set(self.engine.set_aside)
        self._topic = topic
        self._checkpoints = checkpoints
        self._head = checkpoints.head
        self._publisher = publisher
        self._rejections = PendingRejections(self.budget)
        self._decoder = BatchDecoder(self.engine, self.budget, self._rejections)
        self._outbox = outbox  # All that the engine has produced since the last commit.

        self.backlog: deque[Any] = deque()
        self.fetched_offset = self.next_offset
        self.committed_offset = self.next_offset
        self.batch_size = inf
        self.fault_search = FaultSearch()
        self.open_span = _NO_RECORDS
        self.pending_commit: Future[CommitSummary] | None = None
        self.last_commit_monotonic_s = 0.0
        self.last_feed_tick_monotonic_s = -inf
        self.is_worker_idle = False

        self._group_offset = self.next_offset
        self._group_offset_monotonic_s = -inf
        self._group_offset_interval_s = _GROUP_OFFSET_INTERVAL_S
        self._finished_control_events = 0  # Of the message that is first in the backlog.
        self._has_changed = True  # The first commit stores the offset, new settings and losses.
        self._processing_s = 0.0  # Since the last commit.

    @property
    def next_offset(self) -> int:
        """Return the offset of the first record that has not been processed."""
        return self._head.next_offset or 0

    @property
    def is_repairing_state(self) -> bool:
        """Return whether snapshots must be rewritten after a loss. Processing waits for that."""
        return self._checkpoints.owes_snapshots

    @property
    def can_process(self) -> bool:
        """Return whether there is input, and room in the open transaction for its results."""
        has_input = self.fetched_offset > self.next_offset or self.engine.needs_repricing
        return has_input and self.budget.has_room and not self.is_repairing_state

    @property
    def needs_commit(self) -> bool:
        """Return whether there is anything to publish or to store."""
        if self._has_changed or self._rejections or self.is_repairing_state:
            return True
        if self._statistics is None and not self.engine.is_unpacking:
            return True  # The monitor gets the partition's figures with a commit.
        if self.is_worker_idle and self._checkpoints.has_deferred_snapshots:
            return True
        return self._group_offset != self.next_offset and self._is_group_offset_due

    @property
    def _is_group_offset_due(self) -> bool:
        """Return whether it is time to commit the group's offset again."""
        return time.monotonic() > self._group_offset_monotonic_s + self._group_offset_interval_s

    def receive(self, records: list[Any], position: int) -> None:
        """Add fetched records to the backlog, except those that it has had before.

        `position` is the offset after the records, and after any markers that follow them.
        """
        first_new = bisect_left(records, self.fetched_offset, key=attrgetter("offset"))
        self.backlog += records[first_new:]
        self.fetched_offset = max(self.fetched_offset, position)

    def process_batch(self, registry: SchemaRegistry, meter_limit: int) -> None:
        """Decode and process as much of the backlog as the open transaction has room for.

        After any error but the one below, the batch is half done, and must not be committed.

        Parameters
        ----------
        registry
            Converts messages in a Schema Registry's format to JSON.
        meter_limit
            The most meters that this partition may hold. Readings of further meters are rejected.

        Raises
        ------
        RegistryUnavailableError
            If a record must wait for the Schema Registry. Earlier records have been processed.
        """
        started_s = time.perf_counter()
        first_offset = self.next_offset
        self.budget.max_messages = min(
            self.batch_size, self.fault_search.max_messages(first_offset)
        )
        self._reject_known_fault()
        self.engine.process([LimitMeters(meter_limit)], self._outbox)
        if self.engine.needs_repricing:
            self._reprice()
        if self.engine.is_unpacking and self.budget.has_room:
            self._unpack_for_backlog()

        registry_error = None
        while self.backlog and self.budget.has_room and not registry_error:
            batch = self._decoder.decode_batch(self.backlog, registry)
            registry_error = batch.registry_error
            self.open_span = RecordSpan(
                record_count=self.budget.message_count + bool(batch.control_events),
                last_offset=max(batch.last_offset, self.open_span.last_offset),
            )
            self._process_readings(batch)
            if batch.control_events and not self._process_control_message(batch):
                break

        self._head.next_offset = self.backlog[0].offset if self.backlog else self.fetched_offset
        self._has_changed |= self.next_offset > first_offset or self.budget.spent_bytes > 0
        self._processing_s += time.perf_counter() - started_s
        if registry_error:
            raise registry_error

    def _unpack_for_backlog(self) -> None:
        """Unpack one step's worth of the next records' meters, and end the batch after them.

        The meters are taken from the records' keys. A reading whose key is not its meter's id is
        rejected anyway.
        """
        budget = self.budget
        room = int(min(budget.max_messages - budget.message_count, len(self.backlog)))
        records = islice(self.backlog, room)
        keys = ((record.key or b"").decode(errors="replace") for record in records)
        names = take_step(keys, self.engine.meters)
        # `take_step` has used up the iterator as far as the step goes. The rest wait for the next.
        if left_count := sum(1 for _ in records):
            budget.max_messages = budget.message_count + room - left_count
        self._process_within_budget(UnpackMeters(names))

    @property
    def can_unpack(self) -> bool:
        """Return whether meters are packed, and the open transaction has room for their scores."""
        return self.engine.is_unpacking and self.budget.has_room

    def unpack_next_meters(self) -> None:
        """Unpack one step's worth of the meters that have not been used since the restore."""
        journal_length = len(self._outbox.journal)
        meters = self.engine.meters
        self._process_within_budget(UnpackMeters(take_step(meters.packed, meters)))
        has_results = len(self._outbox.journal) > journal_length or bool(self._outbox.retractions)
        self._has_changed |= has_results

    def take_statistics(self) -> PartitionStatistics | None:
        """Return a copy of the meters' figures, or None while some meters are packed."""
        if self.engine.is_unpacking:
            return None
        if self._statistics is None:
            self._statistics = StatisticsTracker(self.engine)
        else:
            self._statistics.update(self._outbox)
        return self._statistics.snapshot()

    def _log_set_aside_meters(self) -> None:
        """Warn once of each meter that has been found damaged since the restore, and set aside."""
        set_aside = self.engine.set_aside
        for name in sorted(set_aside.keys() - self._logged_set_aside):
            log.warning("partition %d: %s", self.number, set_aside[name])
            self._logged_set_aside.add(name)

    def _reject_known_fault(self) -> None:
        """Reject the first record of the backlog unread, if the fault search has singled it out."""
        if self.backlog and (error := self.fault_search.rejection_of(self.backlog[0].offset)):
            record = self.backlog.popleft()
            self._rejections.add_record(record, error)
            self.budget.message_count += 1
            self.open_span = RecordSpan(self.budget.message_count, record.offset)

    def _reprice(self) -> None:
        """Have the engine score its meters' last days at new prices, as far as there is room."""
        journal_length = len(self._outbox.journal)
        self._process_within_budget(PricesChanged())
        self.budget.charge_daily_messages(len(self._outbox.journal) - journal_length)

    def _process_readings(self, batch: DecodedBatch) -> None:
        """Give the engine a batch's readings, and reject the records that it refuses."""
        if not batch.readings:
            return
        self._outbox.dropped_inputs.update(batch.dropped_inputs)
        for meter in sorted(self.fault_search.suspects(batch.readings.keys(), self.next_offset)):
            for reading in batch.readings.pop(meter):
                self._process_after_rehearsal(meter, reading)
        self.engine.process([DecodedReadings(batch.readings)], self._outbox)
        for record, error in self._outbox.refusals:
            self._rejections.add_record(record, error)
        self._outbox.refusals.clear()

    def _process_after_rehearsal(self, meter: str, reading: DecodedReading) -> None:
        """Give the engine one message of readings, or reject it if it fails on a copy first."""
        try:
            self.fault_search.rehearse(self.engine, meter, reading)
        except RejectedError as error:
            _, _, record = reading
            self._rejections.add_record(record, error)
        else:
            self.engine.process([DecodedReadings({meter: [reading]})], self._outbox)

    def _process_control_message(self, batch: DecodedBatch) -> bool:
        """Give the engine the events of a batch's control message, and return whether it finished.

        A tick can fill the transaction before it has reached every meter. Its record then stays
        first in the backlog, and the next batch goes on with the event that was interrupted.
        """
        if batch.has_feed_tick:
            self.last_feed_tick_monotonic_s = time.monotonic()
        for event in batch.control_events[self._finished_control_events :]:
            self._process_within_budget(event)
            if self._outbox.is_interrupted:
                return False
            if self._outbox.refusals:
                self._rejections.add_record(self.backlog[0], self._outbox.refusals.pop().error)
                break
            self._finished_control_events += 1
        self._finished_control_events = 0
        self.backlog.popleft()
        self.budget.message_count += 1
        return True

    def _process_within_budget(self, event: Event) -> None:
        """Give the engine an event that can affect every meter, and charge for its results."""
        daily_count = self._outbox.daily_count
        self.engine.process([event], self._outbox, max_messages=self.budget.max_daily_messages)
        self.budget.charge_daily_messages(self._outbox.daily_count - daily_count)

    def replace_meter(self, name: str, state: MeterState | None) -> None:
        """Replace the meter `name` by `state`, or forget the meter if `state` is None.

        The `wattcast state` commands use this. The new state is charged to the transaction's
        budget.
        """
        self.engine.process([ForgetMeter(name)], self._outbox)
        if state is not None:
            self.engine.restore_meter(state)
            self.budget.spent_bytes += state.meter.size_bytes

    def reject_reference_records(self, rejected: Iterable[tuple[Any, RejectedError]]) -> None:
        """Queue invalid records of the weather, prices and book topics to be rejected, if they fit.

        The stored state says how far each of those topics has been reported, so the same records
        may be passed again and again, also after a restart.
        """
        reported_offsets = self._head.reported
        for record, error in rejected:
            source = f"{record.topic}:{record.partition}"
            if self.budget.remaining_bytes > 0 and record.offset > reported_offsets.get(source, -1):
                reported_offsets[source] = record.offset
                self._rejections.add_record(record, error)

    def prepare_to_stop(self) -> None:
        """Make the last commits bring the group's offset up to date, and defer no work to them."""
        self._group_offset_interval_s = 0.0
        self.is_worker_idle = False

    def start_commit(
        self,
        check_partition_counts: Callable[[], None] | None = None,
        lock_token: str | None = None,
    ) -> Future[CommitSummary]:
        """Start one transaction of the results, the rejections, the state and the offset.

        The background thread gets only what is taken or copied here, and touches no meter.

        Parameters
        ----------
        check_partition_counts
            Raises if partitions have been added. It is called before a message is rejected for
            being on the wrong partition, since its producer may be right and this worker outdated.
        lock_token
            For a `wattcast state` command: the token that renews its lock on the partition, or ""
            to release the lock.

        Returns
        -------
        Future
            The summary of the transaction once it has committed, or the error that it failed with.
        """
        started_s = time.perf_counter()

        # 1. Take the results and the rejections.
        outbox = self._outbox
        for retraction in outbox.retractions:
            self._rejections.add_retraction(retraction, self._topic, self.number)
        rejected_records, rejection_counts = self._rejections.drain()

        # 2. Serialise the changed state, and copy the figures for the metrics.
        stored = self._checkpoints.records(
            outbox, self.budget.remaining_bytes, is_idle=self.is_worker_idle
        )
        state_records = [OutgoingRecord("state", key, value, self.number) for key, value in stored]
        self._log_set_aside_meters()
        summary = CommitSummary(
            outbox=outbox,
            rejections=rejection_counts,
            statistics=self.take_statistics(),
            state_bytes=sum(map(_size_bytes, state_records)),
            next_offset=self.next_offset,
            processing_s=self._processing_s,
            started_perf_counter_s=started_s,
        )
        fleet_if_recorded = self.engine.fleet if self.engine.outputs.for_record else None
        group_offset = self._take_group_offset(force=lock_token is not None)

        # 3. Open the next transaction.
        transaction_bytes = max(self.budget.spent_bytes, summary.state_bytes)
        self._outbox = Outbox()
        self.budget.reset()
        self.open_span = _NO_RECORDS
        self._processing_s = 0.0
        self._has_changed = False
        self.last_commit_monotonic_s = time.monotonic()

        # 4. Encode the results and publish everything, in the background.
        def publish() -> CommitSummary:
            """Run the transaction, and adapt the size of later ones to its duration."""
            if check_partition_counts and rejection_counts["wrong_partition"]:
                check_partition_counts()
            results, failed_count = encode_results(
                outbox, fleet_if_recorded, self._topic, self.number
            )
            rejection_counts["failed"] += failed_count
            records = chain(results, rejected_records, state_records)
            self._publisher.publish(records, group_offset, lock_token or "")
            self.budget.limit.adapt(transaction_bytes, time.perf_counter() - started_s)
            return summary

        self.pending_commit = run_in_background(publish)
        return self.pending_commit

    def finish_commit(self) -> CommitSummary:
        """Wait for the pending commit, and return its summary or raise its error."""
        assert self.pending_commit is not None
        summary = self.pending_commit.result()
        self.pending_commit = None
        self.committed_offset = summary.next_offset
        return summary

    def close(self) -> None:
        """Disconnect at once. The partition's next owner aborts a transaction that is open."""
        self.engine.meters.drop_packed()
        self._publisher.close()

    def _take_group_offset(self, *, force: bool) -> int | None:
        """Return the offset to commit for the consumer group, or None if that is not yet due."""
        if not (force or self._is_group_offset_due):
            return None
        self._group_offset = self.next_offset
        self._group_offset_monotonic_s = time.monotonic()
        return self._group_offset


def _size_bytes(record: OutgoingRecord) -> int:
    """Return the size of a record's key and value."""
    return len(record.key or "") + len(record.value or b"")
