"""The worker's loop: poll, learn, commit; and take over or let go of partitions in between."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from kafka import errors

from consumers.monitoring.metrics import Metrics
from consumers.options import WorkerOptions
from consumers.worker.group import Group
from consumers.worker.partition import Partition
from consumers.worker.recovery import Steps, take_over
from consumers.worker.reference import Reference
from consumers.worker.ticker import Ticker
from producers.kafka.connection import Connection
from producers.kafka.topics import ensure_topics
from stream.basics.errors import BrokerError
from stream.engine.engine import Engine
from stream.meters.fleet import Fleet

log = logging.getLogger("wattcast")
_RESTORE_SLICE = 0.2  # Seconds of restoring between two polls.
_CHORES_EVERY = 2.0
_STARVED_AFTER = 15.0
_TOPICS_EVERY = 300.0
_FATAL = (errors.AuthorizationError, errors.FencedInstanceIdError, errors.UnsupportedVersionError)
_PASSING = (errors.KafkaError, BrokerError, ConnectionError)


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
        self._counts = ensure_topics(connection, schedules=fleet.needs_ticks)
        self.owned: dict[int, Partition] = {}
        self.stopping = threading.Event()
        self._restoring: dict[int, Steps[Partition]] = {}
        self._losses_accepted: set[int] = set()
        self._assigned: set[int] = set()
        self._chores_at = self._topics_at = self._fetched_at = time.monotonic()
        self._clients = ExitStack()
        with connection.explaining("connect to"), ExitStack() as clients:
            self._reference = clients.enter_context(closing(Reference(connection, self._counts)))
            self._ticker = None
            if fleet.needs_ticks and options.wall_clock:
                self._ticker = clients.enter_context(closing(Ticker(connection, self._counts)))
            self._group = Group(connection, options)
            clients.callback(lambda: self._group.close())
            self._clients = clients.pop_all()

    def run(self) -> None:
        """Work until `stopping` is set. Then commit what has been learned."""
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
            self._commit()
        finally:
            for number in [*self.owned, *self._restoring]:
                self._drop(number)
            with suppress(*_PASSING):
                self._clients.close()

    def _round(self) -> None:
        busy = self._restoring or any(partition.staged for partition in self.owned.values())
        batches = self._group.poll(0 if busy else 200)
        if self._follow_assignment():
            self._rewind()
            batches = {}
        batches = {number: records for number, records in batches.items() if number in self.owned}
        if batches:
            self._fetched_at = time.monotonic()
            self._reference.catch_up()  # After the poll: weather sent before a reading is seen.
        # Behind a full batch there is more, which is learned while this one's sends travel.
        self._learn(
            batches, more_to_come=sum(map(len, batches.values())) >= self._options.batch_size
        )
        if self._restoring:
            self._restore_a_while()
        if time.monotonic() - self._chores_at > _CHORES_EVERY:
            self._do_chores()

    def _learn(self, batches: dict[int, list[Any]], more_to_come: bool = False) -> None:
        for number, records in batches.items():
            with self._guarding(number):
                self._take(self.owned[number], records)
        self._commit()  # The round before.
        for number in batches.keys() & self.owned.keys():
            with self._guarding(number):
                self.owned[number].stage()
        if not more_to_come:
            self._commit()

    def _take(self, partition: Partition, records: list[Any]) -> None:
        if not self._follows_on(partition, records):
            self._drop(partition.number)  # Its restore will say what is wrong.
            return
        others = sum(len(p.engine.meters) for p in self.owned.values() if p is not partition)
        partition.engine.room = self._fleet.max_meters - others
        partition.take(
            records, records[-1].offset + 1 if records else self._group.position(partition.number)
        )

    def _commit(self) -> None:
        for number, partition in list(self.owned.items()):
            if partition.staged:
                with self._guarding(number):
                    self._metrics.committed(number, partition.commit())

    def _follows_on(self, partition: Partition, records: list[Any]) -> bool:
        """Whether nothing but transaction markers lies between the state and these records."""
        number, due = partition.number, partition.next_offset
        first = records[0].offset if records else self._group.position(number)
        if first <= due:
            return first == due or self._group.ends([number])[number] >= due
        return self._group.beginning(number) <= due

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

    def _follow_assignment(self) -> bool:
        """Drop what has gone, and start to restore what is not held. True after a rebalance."""
        rebalanced = bool(self._group.news)
        while self._group.news:
            self._assigned = self._group.news.popleft()
            for number in {*self.owned, *self._restoring} - self._assigned:
                self._drop(number)
        new = sorted(self._assigned - self.owned.keys() - self._restoring.keys())
        if rebalanced or new:
            self._group.pause(self._assigned - self.owned.keys())
        if new:
            self._counts = ensure_topics(self._connection, schedules=self._fleet.needs_ticks)
        for number in new:
            engine = Engine(self._fleet, self._reference.books)
            accept = self._options.accept_loss and number not in self._losses_accepted
            self._restoring[number] = take_over(
                self._connection, self._counts, number, engine, accept
            )
        return rebalanced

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
        partition.stage()
        self._metrics.committed(number, partition.commit())
        self._losses_accepted.add(number)
        self._group.read_from(number, partition.next_offset)
        log.info(
            "partition %d: %d meters, from offset %d",
            *(number, len(partition.engine.meters), partition.next_offset),
        )

    def _drop(self, number: int) -> None:
        if steps := self._restoring.pop(number, None):
            steps.close()
        if partition := self.owned.pop(number, None):
            self._metrics.release(partition)
            partition.close()

    def _rewind(self) -> None:
        """Go back to what is learned, since records may have been polled and not learned."""
        for number, partition in list(self.owned.items()):
            with self._guarding(number):
                self._group.read_from(number, partition.next_offset)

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
            {n: [] for n, p in self.owned.items() if self._group.position(n) > p.next_offset}
        )
        ends = self._group.ends(self.owned)
        lags = {number: end - self.owned[number].next_offset for number, end in ends.items()}
        self._metrics.surveyed(lags, len(self._assigned - self.owned.keys()))
        if self._restoring or not any(lag > 0 for lag in lags.values()):
            self._fetched_at = time.monotonic()
        elif time.monotonic() - self._fetched_at > _STARVED_AFTER:
            self._rejoin()
        if self._ticker:
            self._ticker.tick(self.owned.values())

    def _rejoin(self) -> None:
        """Replace a consumer that has stopped fetching."""
        log.warning("readings are waiting, but none arrive; joining the group again")
        stuck, self._group = self._group, Group(self._connection, self._options)
        self._assigned, self._fetched_at = set(), time.monotonic()
        with suppress(*_PASSING):
            stuck.close()
        for number in list(self.owned):
            self._drop(number)


def _brief(error: Exception) -> str:
    return str(error).partition(" Request '")[0][:200] or type(error).__name__
