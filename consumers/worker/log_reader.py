"""Read Kafka partitions up to their committed end, outside any consumer group."""

import time
from collections.abc import Iterator
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from producers.kafka.client_internals.fixes import fetch_offsets
from producers.kafka.connection import Connection

_DEFAULT_STALL_TIMEOUT_S = 60.0
_POLL_TIMEOUT_MS = 20
_CLOSE_TIMEOUT_MS = 1000
_FETCH_MAX_WAIT_MS = 10  # A fetch that waits for new records delays the request behind it.
_DEFAULT_FETCH_BYTES = 1 << 20
_MAX_RECORDS_PER_POLL = 2000


class LogReader:
    """A consumer that starts at the beginning of some partitions, and remembers its place.

    Parameters
    ----------
    connection
        The broker to read from.
    partitions
        The partitions to read. They may belong to several topics.
    timeout_s
        How long to wait for an answer or for progress before raising `KafkaTimeoutError`. By
        default, that is the connection's `connect_seconds` for an answer and a minute for progress.
    fetch_bytes
        About how much of each partition to ask the broker for at a time.
    """

    def __init__(
        self,
        connection: Connection,
        partitions: list[TopicPartition],
        timeout_s: float | None = None,
        fetch_bytes: int = _DEFAULT_FETCH_BYTES,
    ) -> None:
        """Connect to the broker."""
        self._partitions = partitions
        self._request_timeout_s = timeout_s or connection.connect_seconds
        self._stall_timeout_s = timeout_s or _DEFAULT_STALL_TIMEOUT_S
        self._consumer = connection.consumer(
            fetch_max_wait_ms=_FETCH_MAX_WAIT_MS,
            max_partition_fetch_bytes=fetch_bytes,
            max_poll_records=_MAX_RECORDS_PER_POLL,
        )
        self._consumer.assign(partitions)
        self._positions = dict.fromkeys(partitions, 0)

    def beginning_offsets(self) -> dict[TopicPartition, int]:
        """Ask the broker for the oldest offset that it still has of each partition."""
        return fetch_offsets(
            self._consumer.beginning_offsets, self._partitions, self._request_timeout_s
        )

    def end_offsets(self) -> dict[TopicPartition, int]:
        """Ask the broker for the offset up to which each partition is committed."""
        return fetch_offsets(self._consumer.end_offsets, self._partitions, self._request_timeout_s)

    @property
    def positions(self) -> dict[TopicPartition, int]:
        """Return the offset of each partition at which reading goes on."""
        return dict(self._positions)

    def seek(self, offsets: dict[TopicPartition, int]) -> None:
        """Go on from some offsets, or from a partition's oldest record if that is later."""
        beginning_offsets = self.beginning_offsets()
        for partition, offset in offsets.items():
            self._positions[partition] = max(offset, beginning_offsets[partition])
            self._consumer.seek(partition, self._positions[partition])

    def read_to_end(self) -> Iterator[list[Any]]:
        """Yield the unread records that are committed when the iteration starts, and no later ones.

        Each item is one poll's list of Kafka records, and may be empty. If a partition has only
        one writer, the last record ends a transaction, so no commit is seen in part.

        Raises
        ------
        KafkaTimeoutError
            If the broker does not answer, or reading makes no progress, within the timeout.
        """
        yield from self.read_to(self.end_offsets())

    def read_to(self, end_offsets: dict[TopicPartition, int]) -> Iterator[list[Any]]:
        """Yield the unread records before some offsets, as `read_to_end` does."""
        deadline = time.monotonic() + self._stall_timeout_s
        while any(self._positions[partition] < end for partition, end in end_offsets.items()):
            yield self._poll_before(end_offsets)
            positions = self._current_positions()
            if positions != self._positions:
                self._positions = positions
                deadline = time.monotonic() + self._stall_timeout_s
            elif time.monotonic() > deadline:
                raise KafkaTimeoutError(f"no progress in reading {self._partitions[0].topic}")

    def close(self) -> None:
        """Disconnect from the broker."""
        self._consumer.close(timeout_ms=_CLOSE_TIMEOUT_MS)

    def _poll_before(self, end_offsets: dict[TopicPartition, int]) -> list[Any]:
        """Poll once, and return the records before the given offsets. Later ones stay unread."""
        wanted: list[Any] = []
        for partition, records in self._consumer.poll(timeout_ms=_POLL_TIMEOUT_MS).items():
            end = end_offsets[partition]
            if records[-1].offset < end:
                wanted += records
            else:
                self._consumer.seek(partition, end)
                wanted += [record for record in records if record.offset < end]
        return wanted

    def _current_positions(self) -> dict[TopicPartition, int]:
        """Return each partition's next offset, or the last one known if the client cannot say."""
        return {
            partition: self._consumer.position(partition, _POLL_TIMEOUT_MS) or last_position
            for partition, last_position in self._positions.items()
        }
