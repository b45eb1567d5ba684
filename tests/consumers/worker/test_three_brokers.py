"""Two workers on three brokers, through the faults that a cluster really has."""

import random
import signal
import time

import pytest

from producers.kafka.topics import copies_of, ensure_topics, partition_of
from tests.support.cluster import Cluster, replayed, wait_for
from tests.support.synthetic import DAY, iso, load, write_csv

SHORT = ("--horizon", "4")
POINTS = ["after:send:50", "before:commit_transaction:3", "after:commit_transaction:3"]
FAULTS = ["kill broker", "kill worker", "stop broker", "pause worker", "point", "stop worker"]


@pytest.fixture(scope="module")
def three(new_kafka):
    with new_kafka(nodes=3) as brokers:
        yield brokers


def survive(brokers, folder, faults, seed, copies=-1):
    meters, chance = {f"meter-{n}": load(len(faults), n) for n in range(12)}, random.Random(seed)
    expected = replayed(write_csv(folder / "in.csv", meters), *SHORT)
    with Cluster(
        brokers.address, f"faults-{seed}", folder, 4, replication_factor=copies
    ) as cluster:
        ensure_topics(cluster.connection, schedules=False)
        cluster.records("forecasts")

        def start(name, fault=None):
            return cluster.worker(*SHORT, name=name, fault=fault, batch_size=10, session_seconds=6)

        def caught_up(days):
            for name, worker in workers.items():
                if (status := worker.process.poll()) is not None:
                    assert status == -signal.SIGKILL, worker.log  # No worker may quit.
                    workers[name] = start(name)
            return len(cluster.records("forecasts")) >= days * DAY * len(meters)

        workers = {name: start(name) for name in "ab"}
        for day, fault in enumerate(faults):
            cluster.produce_readings(meters, day * DAY, (day + 1) * DAY)
            time.sleep(chance.uniform(0, 0.3))
            name, node = chance.choice("ab"), chance.randrange(3)
            if fault.endswith("broker"):
                brokers.kill(node) if fault == "kill broker" else brokers.stop(node)
                time.sleep(chance.uniform(0, 6)), brokers.start(node)
            elif fault == "pause worker":
                workers[name].signal(signal.SIGSTOP), time.sleep(chance.uniform(3, 10))
                workers[name].signal(signal.SIGCONT)
            else:
                workers[name].stop() if fault == "stop worker" else workers[name].kill()
                workers[name] = start(name, chance.choice(POINTS) if fault == "point" else None)
            wait_for(
                lambda day=day: caught_up(day + 1),
                lambda what=(day, fault): (
                    f"{what}, {len(cluster.records('forecasts'))} forecasts\n"
                    + "\n".join(w.get("/healthz")[1] + w.log for w in workers.values())
                ),
                150,
            )
        cluster.assert_publishes("forecasts", expected)
        with cluster.admin() as admin:
            return set(copies_of(admin, cluster.connection).values())


def random_faults(count, seed):
    return random.Random(seed).choices(FAULTS, k=count)


@pytest.mark.xdist_group("three")
def test_one_fault_of_each_kind_loses_repeats_and_changes_nothing(three, tmp_path):
    assert survive(three, tmp_path, FAULTS, 1) == {(3, 2)}


@pytest.mark.slow
def test_a_hundred_random_faults_lose_repeat_and_change_nothing(three, tmp_path):
    assert survive(three, tmp_path, random_faults(100, 100), 100) == {(3, 2)}


@pytest.mark.slow
def test_with_one_copy_no_worker_quits_and_each_forecast_comes_once(three, tmp_path):
    faults = ["kill broker", "stop broker"] * 4 + random_faults(12, 2)
    assert survive(three, tmp_path, faults, 2, copies=1) == {(1, 1)}


@pytest.mark.xdist_group("three")
def test_an_offline_partition_holds_up_no_other_and_offline_weather_is_waited_for(three, tmp_path):
    names = [next(m for m in "abcdef" if partition_of(m, 2) == n) for n in (0, 1)]
    with (
        Cluster(three.address, "partly", tmp_path) as partly,
        Cluster(three.address, "no-weather", tmp_path) as no_weather,
    ):
        for cluster, forecasts, weather in ((partly, [0, 2], [0]), (no_weather, [0, 0], [2])):
            cluster.create("state", [0, 0], **{"cleanup.policy": "compact"})
            for topic in ("readings", "scores", "rejected"):
                cluster.create(topic, [0, 0])
            cluster.create("forecasts", forecasts), cluster.create("weather", weather)
            cluster.create("prices", [0])
        served, waiting = (cluster.worker(*SHORT).ready(2) for cluster in (partly, no_weather))
        wait_for(lambda: "see `Add copies`" in served.log, lambda: served.log)
        wait_for(
            lambda: served.metric("wattcast_topic_copies", topic="partly.state") == 1, "the gauge"
        )
        for cluster in (partly, no_weather):
            cluster.produce("prices", [("p", {"time": iso(0), "over_price": 80})])
        three.stop(2)
        try:
            no_weather.produce_readings({names[0]: load(1)})
            for end in range(1, 6):
                partly.produce_readings({name: load(1) for name in names}, end - 1, end)
                wait_for(
                    lambda n=end: served.metric("wattcast_forecasts_total") == n, "one half", 20
                )
            wait_for(lambda: "waiting for the weather" in waiting.log, lambda: waiting.log)
            assert waiting.metric("wattcast_forecasts_total") == 0
        finally:
            three.start(2)
        assert len(partly.messages("forecasts", 10)) == 10
        assert len(no_weather.messages("forecasts", DAY)) == DAY
