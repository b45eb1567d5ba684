"""A restored partition serves at once, and is shown when all its meters are unpacked."""

import gc
import weakref
from types import SimpleNamespace

import pytest

from consumers.monitoring.monitor import WorkerMonitor
from consumers.options import WorkerOptions
from consumers.worker.state_tools import load_partition
from consumers.worker.worker import Worker
from stream.engine import unpacking
from stream.storage.packed_meters import StoredMeter
from tests.support.fake_partition import (
    METER_LIMIT,
    NO_REGISTRY,
    RecordingPublisher,
    process_and_commit_all,
    restore_partition,
)
from tests.support.synthetic import DAY, START, STEP, iso, load

METERS = list("abcde")
HISTORY = [
    {"meter": name, "time": iso(0), "values": list(load(2, seed))}
    for seed, name in enumerate(METERS)
]


def reading(meter, position=2 * DAY):
    """Return a message with one reading."""
    return {"meter": meter, "time": iso(position), "value": 9.5}


@pytest.fixture(autouse=True)
def _steps_of_two_meters(monkeypatch):
    monkeypatch.setattr(unpacking, "STEP_BYTES", 70_000)  # A meter here takes 40 to 60 KB.


def restore_before(messages):
    """Return a partition that is restored after `HISTORY` with a backlog, and its publisher."""
    publisher = RecordingPublisher()
    process_and_commit_all(restore_partition(HISTORY, publisher))
    return restore_partition([*HISTORY, *messages], publisher), publisher


def watch(partition):
    """Return a monitor that has been given a partition, as a worker gives it one."""
    monitor = WorkerMonitor(partition.engine.fleet, WorkerOptions())
    monitor.add_partition(0, partition.engine, partition.take_statistics())
    return monitor


def commit(partition, monitor):
    """Process one batch, commit it, and tell the monitor."""
    partition.process_batch(NO_REGISTRY, METER_LIMIT)
    partition.start_commit()
    monitor.record_commit(0, partition.finish_commit())


def scrape(monitor):
    """Return the metrics of meters and costs, by their names and labels."""
    families = monitor.metrics.registry.collect()
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
        if any(word in sample.name for word in ("meters", "cost", "scored", "mdc", "forecasts"))
        and not sample.name.endswith("_created")
    }


def test_the_first_forecasts_are_committed_before_the_rest_of_the_backlog_is_unpacked():
    partition, publisher = restore_before([reading(name) for name in METERS])
    monitor = watch(partition)
    commit(partition, monitor)
    assert [forecast["meter"] for forecast in publisher.messages("forecasts")[-1]] == ["a", "b"]
    assert list(partition.engine.meters.packed) == ["c", "d", "e"]


def test_a_scrape_and_the_page_unpack_nothing_and_show_no_part_of_a_partition():
    partition, _ = restore_before([reading("a")])
    monitor = watch(partition)
    commit(partition, monitor)

    assert scrape(monitor)[("wattcast_meters",)] == 0
    assert monitor.views.list_meters("", 10)["total"] == 0
    assert monitor.views.describe_meter("b") is None
    report = monitor.health.report()
    assert (report["serving"], report["partitions"]) == ([0], [])
    assert list(partition.engine.meters.packed) == METERS[1:]


def test_once_all_are_unpacked_the_metrics_and_the_page_are_those_of_an_unbroken_worker():
    messages = [reading("a"), reading("a", 2 * DAY + 1), reading("d")]
    unbroken = restore_partition(HISTORY, RecordingPublisher())
    process_and_commit_all(unbroken)
    expected = watch(unbroken)
    partition, _ = restore_before(messages)
    unbroken.receive(list(partition.backlog), partition.fetched_offset)
    commit(unbroken, expected)

    monitor = watch(partition)
    while partition.can_process:
        commit(partition, monitor)
    while partition.can_unpack:
        partition.unpack_next_meters()
    assert partition.needs_commit
    commit(partition, monitor)

    assert scrape(expected)["wattcast_cost_total", "default", "1", "order"] > 0
    assert scrape(monitor) == pytest.approx(scrape(expected))
    assert monitor.views.list_meters("", 10) == expected.views.list_meters("", 10)
    assert monitor.health.report()["partitions"] == [0]


@pytest.mark.parametrize("unpacked", [METERS[:1], METERS])
def test_a_closed_partition_frees_its_meters_without_a_collection_of_garbage(unpacked):
    partition, _ = restore_before([])
    partition.engine.meters.unpack(unpacked)
    engine = weakref.ref(partition.engine)
    gc.disable()
    try:
        partition.close()
        del partition
        assert engine() is None
    finally:
        gc.enable()


def test_an_error_in_unpacking_unused_meters_is_not_blamed_on_an_uncommitted_reading(monkeypatch):
    def fail(_meter):
        raise ZeroDivisionError("injected")

    partition, _ = restore_before([reading("a")])
    partition.process_batch(NO_REGISTRY, METER_LIMIT)
    assert partition.open_span.record_count == 1
    searches = []
    worker = Worker.__new__(Worker)  # Only the step that unpacks is run, so it needs no broker.
    vars(worker).update(
        _partitions=SimpleNamespace(
            owned={0: partition}, drop_after_fault=lambda *fault: searches.append(fault)
        ),
        _monitor=watch(partition),
        _ensure_reference_is_current=lambda: None,
        _last_restore_monotonic_s=0.0,
        _last_unpacking_monotonic_s=0.0,
    )
    monkeypatch.setattr(partition.engine, "restore_meter", fail)

    with pytest.raises(ZeroDivisionError):
        worker._unpack_unused_meters()
    assert searches == []


def fail_to_unpack(monkeypatch, name, times):
    """Make one stored meter raise an unexpected error the first few times that it is opened."""
    open_snapshot = StoredMeter.open_snapshot
    errors = [RuntimeError("injected")] * times

    def open_or_fail(meter):
        if meter.name == name and errors:
            raise errors.pop()
        return open_snapshot(meter)

    monkeypatch.setattr(StoredMeter, "open_snapshot", open_or_fail)


def test_a_meter_that_cannot_be_unpacked_is_set_aside_and_no_message_is_blamed(monkeypatch):
    messages = [reading("a"), reading("b")]
    partition, publisher = restore_before(messages)
    fail_to_unpack(monkeypatch, "a", times=2)
    process_and_commit_all(partition)
    assert list(partition.engine.set_aside) == ["a"]
    assert "could not be unpacked (RuntimeError: injected)" in partition.engine.set_aside["a"]
    assert partition.engine.meters["b"].newest_epoch_s == START + (2 * DAY + 1) * STEP

    restored = restore_partition([*HISTORY, *messages], publisher)
    assert restored.engine.meters["a"].newest_epoch_s == START + 2 * DAY * STEP


def test_an_error_in_unpacking_that_does_not_happen_again_costs_no_reading(monkeypatch):
    partition, _ = restore_before([reading("a")])
    fail_to_unpack(monkeypatch, "a", times=1)
    process_and_commit_all(partition)
    assert partition.engine.meters["a"].newest_epoch_s == START + (2 * DAY + 1) * STEP


def test_a_state_tool_unpacks_only_the_meters_that_it_is_asked_for():
    _, publisher = restore_before([])
    records = (record for records in publisher.transactions for record in records)
    pieces = {record.key: record.value for record in records if record.topic == "state"}
    engine = load_partition(pieces, 0, 1, ["c"]).engine
    assert [meter.name for meter in engine.meters.unpacked()] == ["c"]
