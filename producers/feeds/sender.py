"""Send files into Kafka."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError

from producers.feeds.feed import feed
from producers.files.loads import Load
from producers.kafka.connection import Connection
from producers.kafka.publisher import Record
from producers.kafka.topics import ensure_topics, partition_of
from stream.messages.incoming import Prices
from stream.meters.fleet import Fleet

_IN_FLIGHT = 20_000  # kafka-python's buffer has no limit of its own.


class Sender:
    """A producer that checks every send, and holds few at a time."""

    def __init__(self, connection: Connection, counts: dict[str, int]) -> None:
        self._connection, self._counts = connection, counts
        self._topics = {name: connection.topic(name) for name in counts}
        self._sent: deque[Any] = deque()
        self._producer = connection.open(
            KafkaProducer, linger_ms=10, batch_size=200_000, metrics_enabled=False
        )

    def send(self, records: list[Record]) -> None:
        """Queue records, and wait if too many are unconfirmed."""
        for topic, key, value, partition in records:
            place = partition_of(key or "", self._counts[topic]) if partition is None else partition
            keyed = None if key is None else key.encode()
            self._sent.append(
                self._producer.send(self._topics[topic], value, keyed, partition=place)
            )
            if len(self._sent) > _IN_FLIGHT:
                self._sent.popleft().get()

    def confirm(self) -> None:
        """Wait until the broker has everything. Raises if it has refused any."""
        self._producer.flush()
        while self._sent:
            self._sent.popleft().get()

    def close(self) -> None:
        """Drop what is unconfirmed."""
        with suppress(KafkaError):
            self._producer.close(timeout=0)


def send_loads(
    connection: Connection,
    loads: list[Load],
    fleet: Fleet,
    prices: list[Prices],
    pace: Callable[[int], None],
    progress: Callable[[int], None],
) -> None:
    """Send every reading. `pace` waits for an event time, and `progress` is told of readings."""
    counts = ensure_topics(connection, schedules=fleet.needs_ticks)
    tick_partitions = counts["readings"] if "schedules" in counts else 0
    with closing(Sender(connection, counts)) as sender, connection.explaining("send to"):
        for due, records in feed(loads, fleet, prices, tick_partitions):
            if records and records[0].topic == "readings":
                pace(due)
                sender.send(records)
                progress(len(records) - tick_partitions)
            elif records:
                sender.send(records)
                sender.confirm()  # They must be there before any reading that uses them.
        sender.confirm()


def pacer(speed: float | None) -> Callable[[int], None]:
    """Waits so that event time runs at `speed` times real time. With none, it never waits."""
    origin: list[float] = []

    def pace(second: int) -> None:
        if speed:
            due = second / speed
            if not origin:
                origin.append(time.monotonic() - due)
            time.sleep(max(origin[0] + due - time.monotonic(), 0))

    return pace
