"""Read partitions from where they were last read to their committed end, outside any group."""

import time
from collections.abc import Iterator
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from consumers.worker.clients import open_consumer
from producers.kafka.connection import Connection

_PATIENCE = 60.0  # Seconds without progress.


class LogReader:
    """A consumer of some partitions, from their beginning."""

    def __init__(self, connection: Connection, partitions: list[TopicPartition]) -> None:
        self._partitions, self._timeout_ms = partitions, int(1000 * connection.connect_seconds)
        self._consumer = open_consumer(
            connection,
            fetch_max_wait_ms=10,  # A fetch that waits for news delays the request behind it.
            max_partition_fetch_bytes=8 << 20,
            max_poll_records=2000,
        )
        self._consumer.assign(partitions)
        self._reached = dict.fromkeys(partitions, 0)

    def beginnings(self) -> dict[TopicPartition, int]:
        """The oldest offsets that the broker still has."""
        return dict(self._consumer.beginning_offsets(self._partitions, self._timeout_ms))

    def to_end(self) -> Iterator[list[Any]]:
        """Lists of records, some of them empty, until all that is now committed has been read."""
        consumer = self._consumer
        ends = consumer.end_offsets(self._partitions, self._timeout_ms)
        deadline = time.monotonic() + _PATIENCE
        while any(self._reached[partition] < end for partition, end in ends.items()):
            yield from consumer.poll(timeout_ms=20).values() or [[]]
            reached = {p: consumer.position(p, self._timeout_ms) or 0 for p in self._partitions}
            if reached != self._reached:
                self._reached, deadline = reached, time.monotonic() + _PATIENCE
            elif time.monotonic() > deadline:
                raise KafkaTimeoutError(f"no progress in reading {self._partitions[0].topic}")

    def close(self) -> None:
        """Disconnect."""
        self._consumer.close(timeout_ms=1000)
