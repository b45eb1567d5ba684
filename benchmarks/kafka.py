"""A worker through the broker, against a bare kafka-python loop that moves the same messages."""

import time
from contextlib import closing
from threading import Thread

import numpy as np
from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition

from benchmarks import harness
from benchmarks.fleet import WarmFleet, some_homes
from consumers.worker.logs import LogReader
from producers.kafka.connection import Connection

METERS, INTERVALS = 2000, 48
_WARM_UP = 7  # Intervals in which a new worker loads its compiled code.


def bare_rate(connection: Connection, count: int, size: int, tuned: bool) -> float:
    """Consume readings, and produce a message of a forecast's size for each, in transactions.

    The clients have kafka-python's defaults, or are `tuned` as the worker's are.
    """
    reading = {"metrics_enabled": False, "max_poll_records": 8000} if tuned else {}
    writing = {"metrics_enabled": False, "batch_size": 400_000, "linger_ms": 50} if tuned else {}
    consumer = connection.open(
        KafkaConsumer, isolation_level="read_committed", auto_offset_reset="earliest", **reading
    )
    producer = connection.open(KafkaProducer, transactional_id="bare", **writing)
    with closing(consumer), closing(producer):
        consumer.assign(
            [TopicPartition(connection.topic("readings"), n) for n in range(connection.partitions)]
        )
        producer.init_transactions()
        topic, message, done, started = (
            connection.topic("scores"),
            b"x" * size,
            0,
            time.perf_counter(),
        )
        while done < count:
            if batches := consumer.poll(timeout_ms=200):
                producer.begin_transaction()
                for source, records in batches.items():
                    done += len(records)
                    for record in records:
                        producer.send(topic, message, record.key, partition=source.partition)
                producer.flush()
                offsets = {
                    s: OffsetAndMetadata(r[-1].offset + 1, "", -1) for s, r in batches.items()
                }
                producer.send_offsets_to_transaction(offsets, "bare")
                producer.commit_transaction()
        return done / (time.perf_counter() - started)


def latencies(fleet: WarmFleet, forecasts: LogReader, per_second: int) -> list[float]:
    """Milliseconds from sending a reading to seeing its committed forecast, at a steady rate."""
    readings, sent, seen = fleet.next_interval(), {}, []

    def send() -> None:
        for record in readings:
            sent[record.key] = time.perf_counter()
            fleet.sender.send([record])
            time.sleep(1 / per_second)

    Thread(target=send).start()
    while len(seen) < len(readings):
        seen += [
            time.perf_counter() - sent[r.key.decode()]
            for batch in forecasts.to_end()
            for r in batch
        ]
        time.sleep(0.002)
    return list(1000 * np.percentile(seen, [50, 99]))


def main() -> None:
    """Each rate is over a whole day of readings, so that it has every chunk and snapshot in it."""
    with WarmFleet(some_homes(harness.start()), METERS) as fleet:
        [worker] = fleet.workers(1)
        fleet.rate([worker], _WARM_UP)
        one = fleet.rate([worker], INTERVALS)
        state = (
            dict(worker.metrics())["wattcast_state_bytes_total"] / METERS / (_WARM_UP + INTERVALS)
        )
        places = [
            TopicPartition(fleet.connection.topic("forecasts"), n)
            for n in range(fleet.connection.partitions)
        ]
        with closing(LogReader(fleet.connection, places)) as forecasts:
            size = int(
                np.mean([len(record.value) for batch in forecasts.to_end() for record in batch])
            )
            p50, p99 = latencies(fleet, forecasts, 200)
        worker.close()
        bare, tuned = (
            bare_rate(fleet.connection, METERS * INTERVALS, size, t) for t in (False, True)
        )
        fleet.rate(both := fleet.workers(2), _WARM_UP)
        two = fleet.rate(both, INTERVALS)
    rates = {"bare loop": bare, "bare loop, tuned": tuned, "one worker": one, "two workers": two}
    rows = ([name, rate, rate / bare, rate / tuned] for name, rate in rates.items())
    harness.report(
        f"Readings per second, {METERS:,} compact meters",
        ("", "Rate", "Share of bare", "of tuned"),
        rows,
    )
    header = ("Forecast, bytes", "State per reading, bytes", "Latency p50, ms", "p99, ms")
    harness.report(
        "One worker; latency at about 200 readings a second",
        header,
        [[size, state, float(p50), float(p99)]],
    )


if __name__ == "__main__":
    main()
