"""The worker's loop: poll, learn, commit; and take over or let go of partitions in between."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition, errors
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor

from consumers.metrics import Metrics
from consumers.options import WorkerOptions
from consumers.partition import Partition
from consumers.recovery import Steps, take_over
from consumers.reference import Reference
from consumers.ticker import Ticker
from producers.connection import Connection
from producers.topics import ensure_topics
from stream.engine import Engine
from stream.errors import BrokerError
from stream.fleet import Fleet

log = logging.getLogger("wattcast")
_RESTORE_SLICE = 0.2  # Seconds of restoring between two polls.
_CHORES_EVERY = 2.0
_TOPICS_EVERY = 300.0
_FATAL = (errors.AuthorizationError, errors.FencedInstanceIdError, errors.UnsupportedVersionError)
_PASSING = (errors.KafkaError, BrokerError, ConnectionError)


class _Departures(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, where it may do no more than take a note."""

    def __init__(self) -> None:
        self.numbers: deque[int] = deque()

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.numbers.extend(partition.partition for partition in revoked)

    on_partitions_lost = on_partitions_revoked

    def on_partitions_assigned(self, assigned: Any) -> None:
        """The loop finds new partitions by itself."""


class Worker:
    """Every failure has one cure: drop the partition, and restore it from its last commit."""

    def __init__(
        self, connection: Connection, fleet: Fleet, options: WorkerOptions, metrics: Metrics
    ) -> None:
        self._connection, self._fleet, self._options, self._metrics = (
            connection,
            fleet,
            options,
            metrics,
        )
        self._readings = connection.topic("readings")
        self._counts = ensure_topics(connection, schedules=fleet.needs_ticks)
        self.owned: dict[int, Partition] = {}
        self.stopping = threading.Event()
        self._restoring: dict[int, Steps[Partition]] = {}
        self._losses_accepted: set[int] = set()
        self._departures = _Departures()
        self._chores_at = self._topics_at = time.monotonic()
        self._clients = ExitStack()
        with connection.explaining("connect to"), ExitStack() as clients:
            self._reference = clients.enter_context(closing(Reference(connection, self._counts)))
            self._ticker = None
            if fleet.needs_ticks and options.wall_clock:
                self._ticker = clients.enter_context(closing(Ticker(connection, self._counts)))
            self._consumer = self._join()
            clients.callback(self._consumer.close, autocommit=False, timeout_ms=3000)
            self._clients = clients.pop_all()

    def _join(self) -> Any:
        options = self._options
        consumer = self._connection.open(
            KafkaConsumer,
            group_id=self._connection.topic("workers"),
            group_instance_id=options.instance_id,
            partition_assignment_strategy=(CooperativeStickyAssignor,),
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            allow_auto_create_topics=False,
            metrics_enabled=False,
            fetch_max_wait_ms=100,
            max_poll_records=options.batch_size,
            max_poll_interval_ms=int(1000 * options.poll_seconds),
            session_timeout_ms=int(1000 * options.session_seconds),
            heartbeat_interval_ms=int(min(1000, 300 * options.session_seconds)),
        )
        consumer.subscribe([self._readings], listener=self._departures)
        return consumer

    def run(self) -> None:
        """Work until `stopping` is set. Each round ends committed, so a stop loses nothing."""
        try:
            while not self.stopping.is_set():
                try:
                    self._round()
                except _FATAL:
                    with self._connection.explaining("work with"):
                        raise
                except _PASSING as error:
                    log.warning("waiting for the broker: %s", _brief(error))
                    self._rewind()
                    self.stopping.wait(1.0)
        finally:
            for number in [*self.owned, *self._restoring]:
                self._drop(number)
            with suppress(*_PASSING):
                self._clients.close()

    def _round(self) -> None:
        batches = self._consumer.poll(timeout_ms=0 if self._restoring else 200)
        self._follow_assignment()
        batches = {
            p.partition: records for p, records in batches.items() if p.partition in self.owned
        }
        if batches:
            self._reference.catch_up()  # After the poll: weather sent before a reading is seen.
            self._learn(batches)
        if self._restoring:
            self._restore_a_while()
        if time.monotonic() - self._chores_at > _CHORES_EVERY:
            self._do_chores()

    def _learn(self, batches: dict[int, list[Any]]) -> None:
        """Sends for one partition travel while the next one is learned."""
        staged = []
        for number, records in batches.items():
            with self._guarding(number):
                partition, started = self.owned[number], time.perf_counter()
                if not self._follows_on(partition, records):
                    self._drop(number)  # Its restore will say what is wrong.
                    continue
                position = records[-1].offset + 1 if records else self._position(number)
                others = sum(
                    len(p.engine.meters) for p in self.owned.values() if p is not partition
                )
                partition.engine.room = self._fleet.max_meters - others
                partition.take(records, position)
                learned = time.perf_counter()
                staged.append((partition, partition.stage(), learned - started, learned))
        for partition, outbox, seconds, learned in staged:
            with self._guarding(partition.number):
                partition.commit()
                self._metrics.committed(partition, outbox, seconds, time.perf_counter() - learned)

    def _follows_on(self, partition: Partition, records: list[Any]) -> bool:
        """Whether nothing but transaction markers lies between the state and these records."""
        due = partition.head.next_offset or 0
        first = records[0].offset if records else self._position(partition.number)
        if first <= due:
            return bool(first == due or self._end_of(partition.number) >= due)
        source = self._source(partition.number)
        return bool(self._consumer.beginning_offsets([source], 10_000)[source] <= due)

    @contextmanager
    def _guarding(self, number: int) -> Iterator[None]:
        try:
            yield
        except _FATAL:
            raise
        except _PASSING as error:
            log.warning("partition %d goes back to its last commit: %s", number, _brief(error))
            self._metrics.recoveries.inc()
            self._drop(number)
            self.stopping.wait(0.2)  # Let the group, or whoever fenced it, have its turn.

    def _follow_assignment(self) -> None:
        while self._departures.numbers:
            self._drop(self._departures.numbers.popleft())
        assigned = {partition.partition for partition in self._consumer.assignment()}
        for number in {*self.owned, *self._restoring} - assigned:
            self._drop(number)
        if new := sorted(assigned - self.owned.keys() - self._restoring.keys()):
            self._consumer.pause(*map(self._source, new))
            self._counts = ensure_topics(self._connection, schedules=self._fleet.needs_ticks)
        for number in new:
            engine = Engine(self._fleet, self._reference.books)
            accept = self._options.accept_loss and number not in self._losses_accepted
            self._restoring[number] = take_over(
                self._connection, self._counts, number, engine, accept
            )

    def _restore_a_while(self) -> None:
        number, steps = next(iter(self._restoring.items()))
        until = time.monotonic() + _RESTORE_SLICE
        with self._guarding(number):
            try:
                while time.monotonic() < until:
                    next(steps)
                self._metrics.progressed()
            except StopIteration as done:
                del self._restoring[number]
                self._start(done.value)

    def _start(self, partition: Partition) -> None:
        number = partition.number
        self.owned[number] = partition
        self._metrics.adopt(partition)
        # This commit stores the starting offset, changed settings and accepted losses.
        outbox = partition.stage()
        partition.commit()
        self._metrics.committed(partition, outbox, None, None)
        self._losses_accepted.add(number)
        self._consumer.seek(self._source(number), partition.head.next_offset)
        self._consumer.resume(self._source(number))
        log.info(
            "partition %d: %d meters, from offset %d",
            *(number, len(partition.engine.meters), partition.head.next_offset),
        )

    def _drop(self, number: int) -> None:
        if steps := self._restoring.pop(number, None):
            steps.close()
        if partition := self.owned.pop(number, None):
            self._metrics.release(partition)
            partition.close()

    def _rewind(self) -> None:
        """Go back to what is committed, since records may have been polled and not learned."""
        for number, partition in list(self.owned.items()):
            with self._guarding(number):
                self._consumer.seek(self._source(number), partition.head.next_offset)

    def _do_chores(self) -> None:
        self._chores_at = time.monotonic()
        if self._chores_at - self._topics_at > _TOPICS_EVERY:
            self._topics_at = self._chores_at
            self._reference.shed_expired()
        self._reference.catch_up()
        if 0 in self.owned and self.owned[0].report(self._reference.refused):
            self._learn({0: []})
        # Markers move the position with no record. Left behind, it could leave retention.
        self._learn(
            {n: [] for n, p in self.owned.items() if self._position(n) > (p.head.next_offset or 0)}
        )
        sources = [self._source(number) for number in self.owned]
        ends = self._consumer.end_offsets(sources, 10_000) if sources else {}
        lags = {n: ends[self._source(n)] - (p.head.next_offset or 0) for n, p in self.owned.items()}
        self._metrics.surveyed(lags, len(self._restoring))
        if self._ticker:
            self._ticker.tick(self.owned.values())

    def _source(self, number: int) -> TopicPartition:
        return TopicPartition(self._readings, number)

    def _position(self, number: int) -> int:
        return int(self._consumer.position(self._source(number), 10_000) or 0)

    def _end_of(self, number: int) -> int:
        return int(self._consumer.end_offsets([self._source(number)], 10_000)[self._source(number)])


def _brief(error: Exception) -> str:
    return str(error).partition(" Request '")[0][:200] or type(error).__name__
