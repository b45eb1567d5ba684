"""The recorder rejects a message that is at fault, and waits out an outage. On Apache Kafka."""

import json
import math
import random
import threading
import time
from contextlib import ExitStack, closing, contextmanager

import pytest
import urllib3
from prometheus_client.parser import text_string_to_metric_families

from consumers.options import RecordOptions
from consumers.record import overrides
from consumers.record.metrics import serve_metrics
from consumers.record.recorder import Recorder
from consumers.record.store import RecordStore
from consumers.record.writer import RecordWriter
from producers.kafka.topics import ensure_topics
from stream.messages.book import Override
from tests.support.cluster import wait_for
from tests.support.record import query, running_desk
from tests.support.recording import record_and_read_rows
from tests.support.refusals import (
    REFUSAL_TEXT,
    add_refusing_trigger,
    drop_refusing_trigger,
    execute,
)
from tests.support.synthetic import START, iso

HOUR_S = 3600
PRICES_SQL = "SELECT price FROM prices ORDER BY time"


def price_record(number, **changes):
    """Return a record of the prices topic, whose price is the number of its interval."""
    return None, {"time": iso(number), "under_price": number} | changes


def readings_record(meter, **changes):
    """Return a record of the details topic, with two readings."""
    message = {
        "kind": "readings",
        "meter": meter,
        "is_portfolio": False,
        "unit": "kWh",
        "timezone": "UTC",
        "interval_minutes": 30,
        "start": START,
        "received": START + HOUR_S,
        "values": [1, 2],
        "quality": ["actual", "actual"],
    }
    return meter, message | changes


def schedule_record(meter, **changes):
    """Return a record of the schedules topic, with two intervals."""
    message = {
        "meter": meter,
        "date": "2024-01-02",
        "issued": iso(24),
        "start": iso(48),
        "newest_reading": iso(24),
        "interval_minutes": 30,
        "unit": "kWh",
        "status": "ok",
    }
    curves = {name: [1, 2] for name in ("expected", "order", "p10", "p90")}
    return meter, message | curves | changes


def read_rejections(cluster):
    """Return the messages of the rejected topic, by the topic and the offset that they name."""
    messages = cluster.messages("rejected", 0)
    return sorted(messages, key=lambda message: (message["topic"], message["offset"] or 0))


class RunningRecorder:
    """A recorder on a thread of the test's process, with its heartbeats counted."""

    def __init__(self, recorder, metrics_url):
        """Start to count the heartbeats."""
        self.heartbeat_count = 0
        self.health = recorder.health
        self._metrics_url = metrics_url
        recorder.on_heartbeat = self._count_heartbeat

    def _count_heartbeat(self):
        """Count one heartbeat."""
        self.heartbeat_count += 1

    def metric(self, name):
        """Scrape the recorder, and return the value of `wattcast_recorder_NAME`."""
        text = urllib3.request("GET", self._metrics_url, timeout=60).data.decode()
        families = text_string_to_metric_families(text)
        values = {sample.name: sample.value for family in families for sample in family.samples}
        return values[f"wattcast_recorder_{name}"]


@contextmanager
def running_recorder(cluster, store):
    """Run a recorder with its metrics for a `with` block, and yield a `RunningRecorder`."""
    with ExitStack() as stack:
        record = stack.enter_context(closing(RecordStore(store)))
        recorder = Recorder(cluster.connection, record, RecordOptions())
        metrics_url = stack.enter_context(serve_metrics("127.0.0.1:0", recorder.health))
        running = RunningRecorder(recorder, metrics_url)
        thread = threading.Thread(target=recorder.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(recorder.stopping.set)
        yield running
        assert thread.is_alive()


def test_refused_rows_are_rejected_once_by_two_recorders_and_all_others_are_recorded(
    cluster, store
):
    refused_numbers = [0, 13, 14, 39]
    add_refusing_trigger(store, "prices", "NEW.price IN (0, 13, 14, 39)")
    cluster.produce("prices", [price_record(number) for number in range(40)])

    with running_recorder(cluster, store) as first, running_recorder(cluster, store):
        wait_for(lambda: first.health.lag == 0, "the recorder to catch up")
        assert first.metric("rejected_total") == 4
        assert first.metric("waiting") == 0
    record_and_read_rows(
        cluster, store, "--http", "127.0.0.1:0"
    )  # A restart finds nothing more to reject.

    assert query(store, PRICES_SQL) == [(n,) for n in range(40) if n not in refused_numbers]
    rejections = read_rejections(cluster)
    assert [rejection["offset"] for rejection in rejections] == refused_numbers
    rejection = rejections[1]
    assert rejection["reason"] == "failed"
    assert rejection["topic"] == cluster.connection.topic("prices")
    assert json.loads(rejection["value"]) == price_record(13)[1]
    assert "the row of prices with time 2024-01-01T06:30:00+00:00" in rejection["detail"]
    assert REFUSAL_TEXT in rejection["detail"]
    with running_desk(store) as desk:
        assert desk.get("status")["recorder"]["rejected"] == 4


def test_a_rebuild_records_a_rejected_message_once_the_database_takes_it(cluster, store):
    add_refusing_trigger(store, "prices", "NEW.price = 1")
    cluster.produce("prices", [price_record(number) for number in range(3)])
    record_and_read_rows(cluster, store)
    drop_refusing_trigger(store)
    record_and_read_rows(cluster, store, "--rebuild")
    assert query(store, PRICES_SQL) == [(0,), (1,), (2,)]
    assert len(read_rejections(cluster)) == 1


def test_odd_results_are_rejected_whole_and_leave_the_desk_readable(cluster, store):
    ensure_topics(cluster.connection, schedules=True)
    odd_records = {
        "details": [
            readings_record("far future", start=10**15),
            readings_record("far past", start=-(10**12)),
            readings_record("huge value", values=[1, 1e308]),
            readings_record("not a number", values=[1, math.nan]),
            readings_record("huge interval", interval_minutes=10**30),
            readings_record("nul in zone", timezone="Europe/\0"),
            readings_record("short quality", quality=["actual"]),  # Fails after its first row.
        ],
        "schedules": [
            schedule_record("last day", date="9999-12-31"),
            schedule_record("first day", issued="0001-01-01T00:00:00+14:00"),
            schedule_record("huge version", version=2**63),
            schedule_record("huge members", members=10**30),  # Only the database objects.
            schedule_record("infinite", order=[1, math.inf]),
            schedule_record("short curve", p10=[1]),
            schedule_record("text for a quantile", p25=["a\0", "b"]),
        ],
        "scores": [("no json", b"\xff\0"), ("no value", None)],
    }
    cluster.produce("details", [readings_record("before")])
    for topic, records in odd_records.items():
        cluster.produce(topic, records)
    cluster.produce("details", [readings_record("a\0b")])
    cluster.produce("schedules", [schedule_record("a\0b")])
    cluster.produce("prices", [(None, b"the workers reject this"), price_record(7, group="a\0b")])

    rows = record_and_read_rows(cluster, store)

    assert [row["meter"] for row in rows["meters"]] == ["a␀b", "before"]
    assert [row["meter"] for row in rows["readings"]] == ["a␀b", "a␀b", "before", "before"]
    assert [row["meter"] for row in rows["schedule_intervals"]] == ["a␀b", "a␀b"]
    rejections = read_rejections(cluster)
    odd_keys = [key for records in odd_records.values() for key, _ in records]
    assert sorted(rejection["key"] for rejection in rejections) == sorted(odd_keys)
    assert {rejection["reason"] for rejection in rejections} == {"failed"}
    with running_desk(store) as desk:
        assert desk.get("books")["total"] == 1
        assert desk.get("schedule", meter="a\0b")["curves"]["order"] == [1, 2]


def test_a_time_far_ahead_does_not_move_the_records_clock(store):
    year_2190_epoch_s = 6_942_499_200
    with closing(RecordStore(store)) as record, record.write_transaction() as connection:
        writer = RecordWriter(connection)
        for meter, message in (
            readings_record("sound"),
            readings_record("typo", received=year_2190_epoch_s),
        ):
            writer.add_message("details", meter, json.dumps(message).encode())
        writer.flush()
    with running_desk(store) as desk:
        assert desk.get("status")["now"] == START + HOUR_S


def test_postgresqls_index_limit_and_a_constraint_that_fails_at_commit_are_refusals(
    cluster, postgres
):
    store = postgres.new_database()
    execute(store, "ALTER TABLE prices ADD UNIQUE (price) DEFERRABLE INITIALLY DEFERRED")
    incompressible_name = random.Random(0).randbytes(3000).hex()
    ensure_topics(cluster.connection, schedules=True)
    cluster.produce("details", [readings_record(incompressible_name), readings_record("short")])
    cluster.produce("prices", [price_record(1), price_record(2, under_price=1), price_record(3)])

    rows = record_and_read_rows(cluster, store)

    assert [row["meter"] for row in rows["meters"]] == ["short"]
    assert query(store, PRICES_SQL) == [(1,), (3,)]
    too_long, duplicate = read_rejections(cluster)
    assert "index row size" in too_long["detail"]
    assert "Key (price)=(1) already exists" in duplicate["detail"]


def test_a_message_that_makes_the_recorders_own_code_raise_is_rejected(
    cluster, tmp_path, monkeypatch
):
    add_message = RecordWriter.add_message

    def fail_after_adding_the_second_price(writer, topic, key, value, *arguments):
        """Add a message, and then raise if it is that of the price 1."""
        add_message(writer, topic, key, value, *arguments)
        if json.loads(value)["under_price"] == 1:
            raise ZeroDivisionError("a bug")

    monkeypatch.setattr(RecordWriter, "add_message", fail_after_adding_the_second_price)
    store = str(tmp_path / "record.db")
    cluster.produce("prices", [price_record(number) for number in range(3)])
    record_and_read_rows(cluster, store)
    assert query(store, PRICES_SQL) == [(0,), (2,)]
    [rejection] = read_rejections(cluster)
    assert "ZeroDivisionError: a bug" in rejection["detail"]


def test_a_missing_table_rejects_nothing_and_looks_unhealthy_until_it_is_back(cluster, store):
    with running_recorder(cluster, store) as recorder, running_desk(store) as desk:
        wait_for(lambda: recorder.heartbeat_count, "a heartbeat")
        execute(store, "ALTER TABLE prices RENAME TO elsewhere")
        cluster.produce("prices", [price_record(1)])
        wait_for(lambda: desk.get("status")["recorder"]["is_waiting"], "the wait")
        heartbeat_count = recorder.heartbeat_count

        time.sleep(3)  # The recorder connects again, and its other writes succeed.
        status = desk.get("status")["recorder"]
        assert recorder.heartbeat_count == heartbeat_count
        assert status["is_waiting"] is True
        assert status["silent_seconds"] >= 3
        assert status["lag"] == recorder.metric("lag") == 1
        assert recorder.metric("waiting") == 1
        assert recorder.metric("seconds_since_progress") >= 3

        execute(store, "ALTER TABLE elsewhere RENAME TO prices")
        wait_for(lambda: recorder.heartbeat_count > heartbeat_count, "a heartbeat")
        assert desk.get("status")["recorder"]["is_waiting"] is False
    assert query(store, PRICES_SQL) == [(1,)]
    assert read_rejections(cluster) == []


def test_a_crashed_database_rejects_nothing_and_the_metrics_show_the_wait(cluster, new_postgres):
    with new_postgres() as server:
        store = server.new_database()
        with running_recorder(cluster, store) as recorder:
            wait_for(lambda: recorder.heartbeat_count, "a heartbeat")
            server.crash()
            cluster.produce("prices", [price_record(1), price_record(2)])
            wait_for(lambda: recorder.metric("waiting"), "the wait")
            assert recorder.metric("lag") != 0

            server.start()
            wait_for(lambda: recorder.metric("lag") == 0, "the recorder to catch up")
            assert recorder.metric("waiting") == 0
        assert query(store, PRICES_SQL) == [(1,), (2,)]
    assert read_rejections(cluster) == []


def test_a_database_that_refuses_even_the_offsets_has_no_message_rejected(cluster, store):
    add_refusing_trigger(store, "progress", "substr(NEW.name, 1, 7) = 'offset/'")
    cluster.produce("prices", [price_record(1), price_record(2)])
    assert REFUSAL_TEXT in cluster.run("record", "--store", store, "--once").refusal
    assert read_rejections(cluster) == []


def test_a_refusal_to_delete_expired_rows_does_not_stop_the_recorder(cluster, store):
    add_refusing_trigger(store, "prices", event="DELETE")
    ensure_topics(cluster.connection, schedules=True)
    cluster.produce("details", [readings_record("sets the clock")])
    cluster.produce("prices", [price_record(1, time="1999-01-01T00:00:00Z")])
    assert len(record_and_read_rows(cluster, store)["prices"]) == 1


def enter_at_desk(store, reasons):
    """Log an override of one hour for each reason, one after another, as the desk would."""
    with closing(RecordStore(store)) as record, record.write_transaction() as connection:
        for hour, reason in enumerate(reasons):
            fields = {"meter": "all", "from": iso(2 * hour), "until": iso(2 * hour + 2)}
            override = Override.model_validate_json(
                json.dumps(fields | {"add": 1, "reason": reason})
            )
            write = overrides.DeskWrite("Desk 1", "127.0.0.1", START, reason)
            overrides.enter_at_desk(connection, override, write)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("amount = 1e300", "ValidationError"),
        ("until = 'infinity'", "infinity"),
    ],
)
def test_an_override_that_cannot_be_read_is_rejected_and_later_ones_are_relayed(
    cluster, store, damage, cause
):
    enter_at_desk(store, ["first", "odd", "last"])
    execute(store, f"UPDATE overrides SET {damage} WHERE reason = 'odd'")
    for _ in range(2):
        assert cluster.run("record", "--store", store, "--once").status == 0
    assert [message["reason"] for message in cluster.messages("book", 2)] == ["first", "last"]
    [rejection] = read_rejections(cluster)
    assert rejection["reason"] == "failed"
    assert "of the desk's log cannot be relayed" in rejection["detail"]
    assert cause in rejection["detail"]


def test_an_override_that_the_broker_refuses_is_rejected_and_later_ones_are_relayed(
    cluster, tmp_path
):
    cluster.create("book", **{"max.message.bytes": "600", "cleanup.policy": "compact"})
    store = str(tmp_path / "record.db")
    long_reason = random.Random(0).randbytes(500).hex()
    enter_at_desk(store, [long_reason, "last"])
    record_and_read_rows(cluster, store)
    assert [message["reason"] for message in cluster.messages("book", 1)] == ["last"]
    [rejection] = read_rejections(cluster)
    assert json.loads(rejection["value"])["reason"] == long_reason
