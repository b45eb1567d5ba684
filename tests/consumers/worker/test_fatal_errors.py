"""A worker stops, or sets one meter aside, rather than lose readings or learning silently."""

import json
import struct
from contextlib import closing

import crc32c
import pytest
from kafka import KafkaProducer, TopicPartition

from consumers.worker.log_reader import LogReader
from producers.kafka.client_internals.fixes import abandon_producer
from producers.kafka.topics import ensure_topics, partition_of
from stream.storage.envelope import FORMAT
from tests.support.cluster import wait_for
from tests.support.synthetic import DAY, iso, load

METERS = {"a": load(3), "b": load(3, 1)}
PARTITION_OF_A = partition_of("a", 2)
SNAPSHOT_KEY_OF_A = "0:meter/a"
ENVELOPE_HEADER = struct.Struct("<4sHI")  # A stored record's magic bytes, format and checksum.


@pytest.fixture
def trained(cluster):
    """Return a cluster whose only worker has learned two days of `METERS`, and has stopped."""
    cluster.produce_readings(METERS, 0, 2 * DAY)
    worker = cluster.worker()
    cluster.messages("forecasts", 4 * DAY)
    assert worker.stop() == 0
    return cluster


def newest_snapshot_of_a(cluster):
    """Return the stored snapshot of the meter `a`."""
    key = SNAPSHOT_KEY_OF_A.encode()
    return [record.value for record in cluster.records("state") if record.key == key][-1]


def test_a_damaged_snapshot_sets_its_meter_aside_until_it_is_forgotten(trained):
    truncated = newest_snapshot_of_a(trained)[:-1]
    trained.produce("state", [(SNAPSHOT_KEY_OF_A, truncated, PARTITION_OF_A)])
    worker = trained.worker()
    trained.produce_readings(METERS, 2 * DAY, 2 * DAY + 1)

    [rejected] = trained.messages("rejected", 1)
    assert rejected["reason"] == "set_aside"
    assert "checksum" in rejected["detail"]
    assert "wattcast state forget" in worker.log
    assert trained.messages("forecasts", 4 * DAY + 1)[-1]["meter"] == "b"
    assert worker.metric("wattcast_set_aside_meters") == 1

    assert trained.run("state", "forget", "a").status == 0
    trained.produce_readings({"a": METERS["a"]}, 2 * DAY + 1, 2 * DAY + 2)
    assert trained.messages("forecasts", 4 * DAY + 2)[-1]["meter"] == "a"


def test_a_snapshot_from_a_later_release_stops_the_worker(trained):
    later_format = 99
    body = newest_snapshot_of_a(trained)[ENVELOPE_HEADER.size :]
    header = ENVELOPE_HEADER.pack(b"WCST", later_format, crc32c.crc32c(body, later_format))
    trained.produce("state", [(SNAPSHOT_KEY_OF_A, header + body, PARTITION_OF_A)])
    refusal = trained.worker("--accept-loss").refusal()
    assert f"has format 99, and this release reads up to {FORMAT}; upgrade" in refusal


def test_offsets_that_left_retention_stop_the_worker_until_the_loss_is_accepted(trained):
    trained.produce_readings({"a": METERS["a"]}, 2 * DAY, 2 * DAY + 10)
    source = TopicPartition(trained.connection.topic("readings"), PARTITION_OF_A)
    records = trained.records("readings")
    newest_offset = max(record.offset for record in records if record.partition == PARTITION_OF_A)
    with trained.admin() as admin:
        admin.delete_records({source: newest_offset})
    refusal = trained.worker().refusal()
    assert f"offsets {newest_offset - 9} to {newest_offset - 1}" in refusal
    assert "--accept-loss" in refusal

    trained.worker("--accept-loss")
    assert len(trained.messages("forecasts", 4 * DAY + 1)) == 4 * DAY + 1
    assert trained.run("state", "inspect", "a").json["readings"] == 2 * DAY + 1


def test_a_changed_partition_count_stops_the_worker(trained):
    with trained.admin() as admin:
        admin.create_partitions({trained.connection.topic("readings"): 3})
        assert "has 3 partitions and" in trained.worker().refusal()
        admin.create_partitions({trained.connection.topic("state"): 3})
        assert "written for 2 partitions, and there are now 3" in trained.worker().refusal()


def test_state_that_has_vanished_stops_the_worker(trained):
    keys = {(record.key.decode(), record.partition) for record in trained.records("state")}
    trained.produce("state", [(key, None, partition) for key, partition in keys])
    assert "the state is missing" in trained.worker().refusal()


def test_a_state_topic_that_is_not_compacted_stops_the_worker(cluster):
    cluster.create("state")
    assert "set cleanup.policy=compact" in cluster.worker().refusal()


def test_a_changed_unit_stops_the_worker_and_changed_prices_keep_the_learning(trained):
    refusal = trained.worker("--unit", "MW").refusal()
    assert "learned with unit kWh, and the settings now say MW" in refusal
    assert "`wattcast state import --replace`" in refusal

    trained.worker("--over-price", "600", "--under-price", "80")
    trained.produce_readings({"a": METERS["a"]}, 2 * DAY, 2 * DAY + 1)
    forecast = trained.messages("forecasts", 4 * DAY + 1)[-1]
    # A surplus is now the dearer error, so the order lies low in the band from p10 to p90.
    band_width = forecast["p90"][0] - forecast["p10"][0]
    assert forecast["order"][0] < forecast["p90"][0] - 0.7 * band_width
    assert trained.run("state", "inspect", "a").json["readings"] == 2 * DAY + 1


def test_a_meter_past_the_workers_limit_is_rejected(cluster):
    ensure_topics(cluster.connection, schedules=False)
    worker = cluster.worker(max_meters=3).ready(2)
    cluster.produce_readings({f"m{number}": [1.0] for number in range(5)})
    assert [message["reason"] for message in cluster.messages("rejected", 2)] == ["too_many"] * 2
    wait_for(lambda: worker.metric("wattcast_meters") == 3, "the count")


def test_a_hanging_transaction_holds_its_partition_back_until_it_is_aborted(cluster):
    ensure_topics(cluster.connection, schedules=False)
    transactional_id = cluster.connection.topic("stranger")
    stranger = cluster.connection.open(KafkaProducer, transactional_id=transactional_id)
    cluster.callback(abandon_producer, stranger)
    stranger.init_transactions()
    stranger.begin_transaction()
    stranger.send(cluster.connection.topic("state"), b"", b"key", partition=1).get(30)

    worker = cluster.worker(connect_seconds=2)
    wait_for(lambda: "a transaction hangs at offset 0" in worker.log, lambda: worker.log)
    assert worker.partitions() == [0]
    wait_for(lambda: worker.metric("wattcast_restoring_partitions") == 1, "the gauge")

    stranger.abort_transaction()
    worker.ready(2)


def test_partitions_added_under_a_running_worker_stop_it_and_nothing_is_rejected(cluster):
    worker = cluster.worker().ready(2)
    with cluster.admin() as admin:
        admin.create_partitions({cluster.connection.topic("readings"): 3})
    moved_meter = next(
        name
        for name in map(str, range(99))
        if partition_of(name, 2) == 0 and partition_of(name, 3) == 1
    )
    with closing(cluster.connection.open(KafkaProducer)) as producer:
        reading = json.dumps({"meter": moved_meter, "time": iso(0), "value": 1}).encode()
        topic = cluster.connection.topic("readings")
        producer.send(topic, reading, moved_meter.encode(), partition=1)

    assert "has 3 partitions and" in worker.refusal()
    rejected = [TopicPartition(cluster.connection.topic("rejected"), number) for number in (0, 1)]
    with closing(LogReader(cluster.connection, rejected)) as reader:
        assert not any(reader.read_to_end())


def test_a_session_timeout_that_the_broker_refuses_stops_the_worker(cluster):
    assert "group.min.session.timeout.ms" in cluster.worker(session_seconds=2).refusal()
