"""The worker's main loop: fetch readings, process them, commit the results, and do housekeeping.

The loop never waits long for a broker. Commits, restores and the watch on the topics run on threads
of their own, so a partition that is slow or offline holds up no other.

Only the loop's thread changes an owned engine or the reference data, and it holds the monitor's
engine lock while it does. HTTP threads take that lock to look at meters between two batches.

An *engine* holds and forecasts the meters of one partition. The *reference data* are the weather,
the prices, the portfolios' members, and traders' overrides and events. A *tick* is a message that
tells the engine the time. To *restore* a partition is to rebuild its meters from the state topic. A
partition's *backlog* is its records that are fetched and not yet processed. A *snapshot* is one
meter's whole stored state. A restored meter is *packed* until it is first used. The loop unpacks
the others a few at a time, so that a gate finds them ready and any damage is soon known.
"""

import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress

from consumers.monitoring.commit_summary import CommitSummary
from consumers.monitoring.monitor import WorkerMonitor
from consumers.options import WorkerOptions
from consumers.worker.fetcher import Fetcher
from consumers.worker.ownership import PartitionOwnership
from consumers.worker.partition import Partition
from consumers.worker.reference_reader import ReferenceReader
from consumers.worker.rejection_log import RejectionLog
from consumers.worker.schema_registry import RegistryUnavailableError, SchemaRegistry
from consumers.worker.ticker import Ticker
from consumers.worker.topic_watcher import TopicWatcher
from consumers.worker.transient_errors import TransientErrorHandler
from producers.kafka import failures
from producers.kafka.connection import Connection
from producers.kafka.topics import ensure_topics
from stream.core.wording import format_count
from stream.meters.fleet import Fleet

log = logging.getLogger("wattcast")

# How long a poll may wait for records: with work in hand, during a restore, and otherwise.
_BUSY_POLL_TIMEOUT_MS = 1
_RESTORING_POLL_TIMEOUT_MS = 50
_IDLE_POLL_TIMEOUT_MS = 200
# The longest that a commit waits for those of all other partitions together.
_COMMIT_ROUND_S = 0.06
# The longest that the loop sleeps while it has nothing to do but wait for a commit.
_COMMIT_WAIT_S = 0.01
# After so long with no backlog, the partitions write the snapshots that they have deferred.
_IDLE_AFTER_S = 1.0
# A busy worker pauses for so long between two steps of unpacking meters that it has not used yet.
_UNPACKING_PAUSE_S = 0.5
# Unused meters stay packed for so long after a restore, so that the first forecasts go out sooner.
_UNPACKING_DELAY_S = 1.0
_HOUSEKEEPING_INTERVAL_S = 1.0
_TRUNCATION_CHECK_INTERVAL_S = 300.0
# Older end offsets do not count as a sign that the consumer has stopped fetching.
_MAX_END_OFFSET_AGE_S = 3.0
# The consumer is replaced after more rounds of housekeeping than this in which readings waited
# unfetched. This is no time limit, since a paused or busy worker has had no chance to fetch.
_MAX_STARVED_CHECKS = 15


class Worker:
    """One member of the consumer group, which runs an engine on each partition that it is given.

    Parameters
    ----------
    connection
        The broker, and the prefix of the topics. Missing topics are created.
    fleet
        The settings of the meters and the portfolios.
    options
        The settings of the worker itself.
    monitor
        Where the worker reports its progress, and shows its engines.

    Attributes
    ----------
    stopping
        Set this, from any thread or from a signal handler, to make `run` return.

    Raises
    ------
    BrokerError
        If the broker cannot be reached, or its topics would lose data.
    """

    def __init__(
        self, connection: Connection, fleet: Fleet, options: WorkerOptions, monitor: WorkerMonitor
    ) -> None:
        """Set up the topics, and connect all clients."""
        self.stopping = threading.Event()
        self._fleet = fleet
        self._monitor = monitor
        self._errors = TransientErrorHandler(self.stopping)
        self._rejection_log = RejectionLog(connection.topic("rejected"))
        self._registry = SchemaRegistry(connection)
        counts = ensure_topics(connection, fleet.needs_ticks, bool(fleet.record_meters))
        self._readings_partition_count = counts["readings"]
        _warn_of_fewer_partitions(connection, counts["readings"])

        self._is_reference_complete = False  # Whether all has been read since the data were empty.
        self._latest_commit: Future[CommitSummary] | None = None
        self._next_commit_due_monotonic_s = 0.0
        self._last_backlog_monotonic_s = time.monotonic()
        self._last_restore_monotonic_s = time.monotonic()
        self._last_unpacking_monotonic_s = time.monotonic()
        self._last_housekeeping_monotonic_s = time.monotonic()
        self._last_truncation_check_monotonic_s = time.monotonic()

        with connection.translate_errors("connect to"), ExitStack() as clients:
            self._watcher = clients.enter_context(closing(TopicWatcher(connection, counts)))
            self._reference = ReferenceReader(
                connection, counts, self._registry, fleet, monitor.engine_lock
            )
            clients.callback(self._reference.close)
            self._ticker: Ticker | None = None
            if fleet.needs_ticks and options.wall_clock:
                self._ticker = clients.enter_context(closing(Ticker(connection, counts)))
            self._partitions = PartitionOwnership(
                connection, counts, fleet, options, self._reference.data, monitor
            )
            self._fetcher = Fetcher(connection, options, self._partitions)
            clients.callback(self._fetcher.close)
            self._clients = clients.pop_all()

    def run(self) -> None:
        """Work until `stopping` is set. Then commit what has been processed, and disconnect.

        Raises
        ------
        PermanentBrokerError
            If the broker or the Schema Registry has a problem that waiting will not cure.
        StateError
            If going on from a partition's stored state would lose readings or learning.
        """
        try:
            while not self.stopping.is_set():
                with self._errors.waiting_for("the readings"):
                    self._fetch()
                    self._advance_restores()
                with self._errors.waiting_for("the weather and prices"):
                    self._process_batches()
                    self._unpack_unused_meters()
                self._advance_commits()
                if (
                    time.monotonic() - self._last_housekeeping_monotonic_s
                    > _HOUSEKEEPING_INTERVAL_S
                ):
                    self._do_housekeeping()
            self._commit_all()
        finally:
            self._partitions.assign(set())
            with suppress(*failures.TRANSIENT_ERRORS):
                self._clients.close()

    def _owned(self) -> list[Partition]:
        """Return the owned partitions as a new list, which stays whole if one is dropped."""
        return list(self._partitions.owned.values())

    def _fetch(self) -> None:
        """Poll for readings, and wait for them only as long as nothing else needs doing."""
        owned = self._owned()
        commits = [partition.pending_commit for partition in owned if partition.pending_commit]
        can_process = any(partition.can_process for partition in owned)
        if commits and not can_process:
            wait(commits, min(_COMMIT_WAIT_S, _COMMIT_ROUND_S / len(owned)), FIRST_COMPLETED)
        if can_process or self._has_uncommitted_work() or self._next_to_unpack():
            self._fetcher.poll(_BUSY_POLL_TIMEOUT_MS)
        elif self._partitions.restores:
            self._fetcher.poll(_RESTORING_POLL_TIMEOUT_MS)
        else:
            self._fetcher.poll(_IDLE_POLL_TIMEOUT_MS)

    def _advance_restores(self) -> None:
        """Start to restore each assigned partition that needs it, and fetch those that are done."""
        unstarted = sorted(self._partitions.not_yet_owned - self._partitions.restores.keys())
        if unstarted:
            self._fetcher.pause_unowned()
        for number in unstarted:
            if number >= self._readings_partition_count:  # Partitions have been added.
                self._watcher.check_partition_counts()
            self._partitions.start_restore(number)
        for partition in self._partitions.finish_restores():
            self._fetcher.seek(partition)
            self._last_restore_monotonic_s = time.monotonic()
        if any(restore.is_working for restore in self._partitions.restores.values()):
            self._last_restore_monotonic_s = time.monotonic()

    def _process_batches(self) -> None:
        """Process one batch of each partition that has input, and keep the commits going."""
        self._mark_idleness()
        for partition in self._owned():
            if partition.number in self._partitions.owned and partition.can_process:
                self._ensure_reference_is_current()
                self._process_batch(partition)
                self._advance_commits()
                self._fetcher.resume_if_room(partition)

    def _next_to_unpack(self) -> Partition | None:
        """Return a partition whose packed meters can be unpacked now, or None.

        There is none within `_UNPACKING_DELAY_S` of any work on a restore.
        """
        if time.monotonic() < self._last_restore_monotonic_s + _UNPACKING_DELAY_S:
            return None
        return next((partition for partition in self._owned() if partition.can_unpack), None)

    def _unpack_unused_meters(self) -> None:
        """Unpack one more step of meters, at most once in `_UNPACKING_PAUSE_S` while busy."""
        partition = self._next_to_unpack()
        if partition is None:
            return
        is_busy = self._has_uncommitted_work() or any(each.can_process for each in self._owned())
        if is_busy and time.monotonic() < self._last_unpacking_monotonic_s + _UNPACKING_PAUSE_S:
            return
        self._ensure_reference_is_current()
        # No message can be at fault for an error here, so a search would reject a sound one.
        with self._monitor.engine_lock.hold():
            partition.unpack_next_meters()
        self._last_unpacking_monotonic_s = time.monotonic()
        self._monitor.health.record_progress()

    def _mark_idleness(self) -> None:
        """Tell the partitions whether the whole worker has had no backlog for a while."""
        owned = self._owned()
        now = time.monotonic()
        if any(partition.backlog for partition in owned):
            self._last_backlog_monotonic_s = now
        for partition in owned:
            partition.is_worker_idle = now > self._last_backlog_monotonic_s + _IDLE_AFTER_S

    def _ensure_reference_is_current(self) -> None:
        """Catch up with the reference topics, unless that was done since the last fetch.

        So a reading is processed with all weather and prices that were published before it.
        """
        if self._fetcher.has_new_records or not self._is_reference_complete:
            self._reference.catch_up()
            self._fetcher.has_new_records = False
            self._is_reference_complete = True

    def _process_batch(self, partition: Partition) -> None:
        """Process as much of a partition's backlog as fits in its next transaction."""
        meters_elsewhere = sum(
            len(other.engine.meters) for other in self._owned() if other is not partition
        )
        meter_limit = self._fleet.max_meters - meters_elsewhere
        try:
            with self._isolating_faults(partition), self._monitor.engine_lock.hold():
                partition.process_batch(self._registry, meter_limit)
        except RegistryUnavailableError as error:
            self._errors.warn_and_pause("the Schema Registry", error)

    @contextmanager
    def _isolating_faults(self, partition: Partition) -> Iterator[None]:
        """Drop a partition if a `with` block raises an unexpected error, and suppress that error.

        The partition is then restored, and searched for the record at fault. The error is raised
        after all if it is the broker's, or if no record can have caused it.
        """
        try:
            yield
        except failures.TRANSIENT_ERRORS:
            raise
        except Exception as error:
            if partition.pending_commit:  # It holds only earlier records, which need no search.
                self._finish_commit(partition)
            self._partitions.drop_after_fault(partition, error)

    def _advance_commits(self) -> None:
        """Finish the commits that have ended, and start that of the partition waiting longest."""
        for partition in self._owned():
            if partition.pending_commit and partition.pending_commit.done():
                self._finish_commit(partition)
        waiting = [
            partition
            for partition in self._owned()
            if partition.needs_commit and not partition.pending_commit
        ]
        if waiting and self._may_start_commit():
            self._start_commit(
                min(waiting, key=lambda candidate: candidate.last_commit_monotonic_s)
            )

    def _may_start_commit(self) -> bool:
        """Return whether the latest commit has ended, or had its part of `_COMMIT_ROUND_S`.

        Small commits end sooner in turn than side by side, since they share Python's global
        interpreter lock. The time limit keeps a slow partition from holding up the others.
        """
        if self._latest_commit is None or self._latest_commit.done():
            return True
        return time.monotonic() > self._next_commit_due_monotonic_s

    def _start_commit(self, partition: Partition) -> None:
        """Start a partition's transaction in the background."""
        with (
            self._partitions.dropping_on_error(partition.number),
            self._isolating_faults(partition),
        ):
            with self._monitor.engine_lock.hold():
                self._latest_commit = partition.start_commit(self._watcher.check_partition_counts)
            turn_s = _COMMIT_ROUND_S / len(self._partitions.owned)
            self._next_commit_due_monotonic_s = time.monotonic() + turn_s

    def _finish_commit(self, partition: Partition) -> None:
        """Report a partition's ended commit to the monitor, or drop the partition if it failed."""
        with self._partitions.dropping_on_error(partition.number):
            summary = partition.finish_commit()
            self._monitor.record_commit(partition.number, summary)
            self._rejection_log.add(summary.rejections)
            if not partition.is_repairing_state:
                self._partitions.stop_accepting_loss(partition.number)

    def _has_uncommitted_work(self) -> bool:
        """Return whether any partition is committing, or has something to commit."""
        return any(
            partition.pending_commit or partition.needs_commit for partition in self._owned()
        )

    def _commit_all(self) -> None:
        """Commit all that has been processed, and wait until that is done."""
        for partition in self._owned():
            partition.prepare_to_stop()
        self._advance_commits()
        while self._has_uncommitted_work():
            time.sleep(_COMMIT_WAIT_S)
            self._advance_commits()

    def _do_housekeeping(self) -> None:
        """Do the tasks that are due about once a second, whether or not readings arrive."""
        self._last_housekeeping_monotonic_s = time.monotonic()
        self._partitions.collect_garbage()
        self._rejection_log.warn_if_due(time.monotonic())
        with self._errors.waiting_for("the topics"):
            self._watcher.raise_if_failed()
        if self._ticker:
            with self._errors.waiting_for("the ticks"):
                self._ticker.send_tick_if_due(self._owned())
        with self._errors.waiting_for("the weather and prices"):
            self._refresh_reference()
        if first_partition := self._partitions.owned.get(0):
            first_partition.reject_reference_records(self._reference.rejected)
        with self._errors.waiting_for("the readings"):
            self._fetcher.skip_transaction_markers()
            self._report_progress()
            self._rejoin_if_starved()

    def _refresh_reference(self) -> None:
        """Catch up with the reference topics, and now and then forget what they have deleted."""
        now = time.monotonic()
        if now - self._last_truncation_check_monotonic_s > _TRUNCATION_CHECK_INTERVAL_S:
            self._last_truncation_check_monotonic_s = now
            self._is_reference_complete = False
            self._reference.reset_if_truncated()
        self._reference.catch_up()

    def _report_progress(self) -> None:
        """Tell the monitor about the lag, the restores and the topics' replication."""
        owned = self._partitions.owned
        health = self._monitor.health
        self._watcher.watched_partitions = frozenset(owned)
        lags = {
            number: end_offset - owned[number].committed_offset
            for number, end_offset in self._watcher.end_offsets.items()
            if number in owned
        }
        restoring_count = len(self._partitions.assigned - health.partitions)
        health.record_lag(lags, restoring_count, self._watcher.last_answer_monotonic_s)
        self._monitor.metrics.replication = self._watcher.replication
        since_monotonic_s = time.monotonic() - _HOUSEKEEPING_INTERVAL_S
        restores = self._partitions.restores.values()
        if any(restore.last_step_monotonic_s > since_monotonic_s for restore in restores):
            health.record_progress()

    def _rejoin_if_starved(self) -> None:
        """Replace the consumer if the broker has readings, but none has come for a long time."""
        answer_age_s = time.monotonic() - self._watcher.last_answer_monotonic_s
        end_offsets = self._watcher.end_offsets if answer_age_s < _MAX_END_OFFSET_AGE_S else {}
        if self._fetcher.count_starved_checks(end_offsets) > _MAX_STARVED_CHECKS:
            self._fetcher.rejoin_group()


def _warn_of_fewer_partitions(connection: Connection, partition_count: int) -> None:
    """Warn if the readings topic has fewer partitions than the settings ask for.

    That happens if a producer starts first, and the broker creates the topic with its own defaults.
    """
    if partition_count < connection.partitions:
        log.warning(
            "%s already exists with %s, which limits the number of workers, so partitions = %d has"
            " no effect; see `Change the partition count` in docs/how-to/manage-state.md",
            connection.topic("readings"),
            format_count(partition_count, "partition"),
            connection.partitions,
        )
