"""Whatever fails, a `read_committed` consumer sees each forecast once, as in a run with no fault."""

import itertools
import signal

import pytest

from tests.support.cluster import Cluster, replay_forecasts, wait_for
from tests.support.synthetic import DAY, load, write_csv

METERS = {f"meter-{number}": load(9, number) for number in range(6)}
INTERVAL_COUNT = 9 * DAY
FORECAST_COUNT = INTERVAL_COUNT * len(METERS)
SHORT_HORIZON = ("--horizon", "4")
# Each step of a worker's fourth transaction, as a fault for `tests/support/faulty.py`. Offsets go
# only with a partition's first transaction and then twice a second, so a fourth may come too late.
COMMIT_STEPS = [
    "after:begin_transaction:4",
    "before:flush:4",
    "before:send_offsets_to_transaction:2",
    "before:commit_transaction:4",
    "after:commit_transaction:4",
]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """Return the forecasts that a backtest gives for `METERS`."""
    path = write_csv(tmp_path_factory.mktemp("backtest") / "in.csv", METERS)
    return replay_forecasts(path, *SHORT_HORIZON)


def produce_and_await_forecasts(cluster, begin, end):
    """Send the readings from index `begin` up to `end`, and wait for all forecasts up to there."""
    cluster.produce_readings(METERS, begin, end)
    cluster.messages("forecasts", end * len(METERS))


def test_forecasts_come_once_when_a_worker_is_killed_at_each_step_of_a_commit(cluster, expected):
    cluster.produce_readings(METERS)
    for step in COMMIT_STEPS:
        worker = cluster.worker(*SHORT_HORIZON, fault=step, batch_size=100)
        assert worker.process.wait(60) == -signal.SIGKILL, worker.log
    assert 0 < len(cluster.records("forecasts")) < FORECAST_COUNT
    cluster.worker(*SHORT_HORIZON)
    cluster.assert_publishes("forecasts", expected)


def test_a_worker_unpacks_the_meters_that_get_no_reading_and_then_shows_them(cluster, expected):
    first = cluster.worker(*SHORT_HORIZON)
    produce_and_await_forecasts(cluster, 0, 100)
    first.stop()

    cluster.produce_readings({"meter-0": METERS["meter-0"]}, 100, 110)
    second = cluster.worker(*SHORT_HORIZON, fault="small-steps")
    second.ready(2)
    assert second.metric("wattcast_meters") == len(METERS)
    cluster.produce_readings(METERS, 100, INTERVAL_COUNT)
    cluster.assert_publishes("forecasts", expected)


def test_forecasts_come_once_when_workers_join_and_leave(cluster, expected):
    first = cluster.worker(*SHORT_HORIZON)
    produce_and_await_forecasts(cluster, 0, 100)

    second = cluster.worker(*SHORT_HORIZON, name="b")
    cluster.produce_readings(METERS, 100, 200)
    second.ready(1)
    first.ready(1)
    produce_and_await_forecasts(cluster, 200, 300)

    assert first.stop() == 0
    cluster.evict(first)
    second.ready(2)
    produce_and_await_forecasts(cluster, 300, INTERVAL_COUNT)
    cluster.assert_publishes("forecasts", expected)
    assert second.metric("wattcast_meters") == len(METERS)


def test_forecasts_come_once_when_several_workers_start_on_a_new_cluster(cluster, expected):
    workers = [cluster.worker(*SHORT_HORIZON, name=name) for name in "abc"]
    wait_for(lambda: all(worker.get("/healthz")[0] for worker in workers), "the workers")
    cluster.produce_readings(METERS)
    cluster.assert_publishes("forecasts", expected)
    assert [worker.stop() for worker in workers] == [0, 0, 0]


def test_forecasts_come_once_when_a_paused_worker_wakes_after_losing_its_partitions(
    cluster, expected
):
    paused = cluster.worker(*SHORT_HORIZON, batch_size=20)
    cluster.produce_readings(METERS, 0, 300)
    cluster.messages("forecasts", 100)
    paused.signal(signal.SIGSTOP)
    cluster.evict(paused)
    cluster.worker(*SHORT_HORIZON, name="b").ready(2)
    produce_and_await_forecasts(cluster, 300, 330)

    paused.signal(signal.SIGCONT)
    cluster.produce_readings(METERS, 330, 400)
    paused.ready(1)
    produce_and_await_forecasts(cluster, 400, INTERVAL_COUNT)
    cluster.assert_publishes("forecasts", expected)


@pytest.mark.slow
def test_forecasts_come_once_when_the_only_broker_restarts_at_each_step_of_a_commit(
    new_kafka, expected, tmp_path
):
    with new_kafka() as broker, Cluster(broker.address, "wattcast", tmp_path) as cluster:
        cluster.produce_readings(METERS)
        for step, end_broker in zip(COMMIT_STEPS, itertools.cycle([broker.stop, broker.kill])):
            worker = cluster.worker(*SHORT_HORIZON, fault=f"{step}:SIGSTOP", batch_size=20)
            wait_for(lambda worker=worker: "SIGSTOP" in worker.log, step)
            end_broker()
            broker.start()
            count_before = len(cluster.records("forecasts"))
            worker.signal(signal.SIGCONT)
            cluster.messages("forecasts", min(count_before + 100, FORECAST_COUNT))
            worker.kill()
            # Repeated readings change nothing, but they give the next worker commits to make.
            cluster.produce_readings(METERS)
        worker = cluster.worker(*SHORT_HORIZON, stall_seconds=3)
        cluster.assert_publishes("forecasts", expected)

        wait_for(lambda: worker.get("/healthz")[0] == 200, "the worker to report progress")
        broker.kill()
        wait_for(lambda: worker.get("/healthz")[0] == 503, "the worker to report a stall")
        assert worker.metric("wattcast_seconds_since_progress") >= 3


def group_member_ids(cluster):
    """Return the ids of the members of the workers' consumer group."""
    group = cluster.connection.topic("workers")
    with cluster.admin() as admin:
        members = admin.describe_groups([group])[group]["members"]
    return [member["member_id"] for member in members]


def test_a_restore_that_outlasts_the_poll_interval_keeps_the_group_membership(cluster):
    meters = {f"m{number}": load(0.125, number) for number in range(40)}
    cluster.produce_readings(meters, 0, 3)
    first = cluster.worker(*SHORT_HORIZON)
    cluster.messages("forecasts", 120)
    first.stop()

    slow = cluster.worker(*SHORT_HORIZON, fault="slow-restore", poll_seconds=4, session_seconds=6)
    wait_for(
        lambda: slow.get("/healthz")[0] and slow.metric("wattcast_restoring_partitions"),
        "the restore",
    )
    assert slow.get("/api/meters")[0] == 200
    members_during_restore = group_member_ids(cluster)
    slow.ready(2)
    cluster.produce_readings(meters, 3, 6)

    assert len(cluster.messages("forecasts", 240)) == 240
    assert group_member_ids(cluster) == members_during_restore
    assert slow.log.count("meters, from offset") == 2
    assert "poll timeout" not in slow.log


def test_a_consumer_that_stops_fetching_is_replaced(cluster, expected):
    cluster.produce_readings(METERS)
    worker = cluster.worker(*SHORT_HORIZON, fault="deaf-consumer")
    cluster.assert_publishes("forecasts", expected)
    assert "joining the group again" in worker.log
