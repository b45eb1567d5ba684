"""Open a `read_committed` consumer that is right on Apache Kafka and on the demo's broker too.

A fetch lists the aborted transactions that it overlaps, and the client skips that producer's
records until it meets the abort marker. noida-db 0.2 also lists those that ended before the fetch,
so the client would skip the producer's later commits. An entry is dropped here only when a marker
proves that it has ended, which changes nothing on Apache Kafka.
"""

from collections.abc import Iterator
from typing import Any

from kafka import KafkaConsumer
from kafka.record import MemoryRecords

from producers.kafka.connection import Connection


def _markers(records: bytes | None) -> Iterator[tuple[int, int, bool]]:
    """The offset and producer of each transaction marker, and whether it is an abort."""
    batches = MemoryRecords(records or b"")
    while batch := batches.next_batch():
        if batch.magic == 2 and batch.is_control_batch:
            for marker in batch:
                yield batch.base_offset, batch.producer_id, marker.abort


def _drop_finished_aborts(consumer: Any) -> None:
    """Filter the list in each of a consumer's fetches."""
    fetcher = consumer._fetcher
    parse = fetcher._parse_fetched_data
    ended_by: dict[tuple[Any, int, int], int] = {}  # By partition, producer and first offset.

    def filtered(fetch: Any) -> Any:
        data, start = fetch.partition_data, fetch.fetched_offset
        if aborted := getattr(data, "aborted_transactions", None):
            markers, current = list(_markers(data.records)), []
            for entry in aborted:
                key = fetch.topic_partition, entry.producer_id, entry.first_offset
                own = (
                    m for m in markers if m[1] == entry.producer_id and m[0] >= entry.first_offset
                )
                if marker := next(own, None):
                    # A commit cannot end an aborted transaction, so that had ended before.
                    end = marker[0] if marker[2] else start - 1
                    ended_by[key] = min(end, ended_by.get(key, end))
                if ended_by.get(key, start) >= start:
                    current.append(entry)
            data.aborted_transactions = current
        return parse(fetch)

    fetcher._parse_fetched_data = filtered


def open_consumer(connection: Connection, **settings: Any) -> Any:
    """It starts from the oldest record, and commits no offsets of its own."""
    consumer = connection.open(
        KafkaConsumer,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        allow_auto_create_topics=False,
        metrics_enabled=False,
        receive_message_max_bytes=2**31 - 1,  # noida-db answers a fetch with all that it has.
        **settings,
    )
    _drop_finished_aborts(consumer)
    return consumer
