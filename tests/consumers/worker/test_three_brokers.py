"""Two workers and a recorder on three brokers come through the faults that a real cluster has."""

import random
import signal
import time
from bisect import bisect
from itertools import groupby, pairwise
from typing import NamedTuple

import pytest

from producers.feeds.feed import generate_feed
from producers.kafka.topics import describe_replication, ensure_topics, partition_of
from tests.support.cluster import Cluster, read_forecast_file, replay_forecasts, wait_for
from tests.support.desk_feed import in_bursts, write_arrivals
from tests.support.recording import record_and_read_rows, run_recorder, wait_until_workers_are_quiet
from tests.support.synthetic import DAY, START, iso, load
from wattcast.cli.inputs import read_dataset, read_reference_files
from wattcast.settings import load_settings

METER_COUNT = 8
PARTITION_COUNT = 4
BROKER_DEFAULT_REPLICAS = -1
SHORT_HORIZON = ("--horizon", "4")
GATED = (*SHORT_HORIZON, "--gate", "12:00")
# Steps of a worker's third transaction, as faults for `tests/support/faulty.py`.
COMMIT_STEPS = ["after:flush:3", "before:commit_transaction:3", "after:commit_transaction:3"]
FAULTS = [
    "kill broker",
    "kill worker",
    "stop broker",
    "pause worker",
    "kill worker in a commit",
    "stop worker",
]


class Scenario(NamedTuple):
    """The input of a test, and what a backtest makes of it."""

    records_by_day: list  # For each day, the `OutgoingRecord`s that a feed sends.
    forecasts: dict
    schedules: dict


@pytest.fixture(scope="module")
def three_brokers(new_kafka):
    """Yield a cluster of three brokers. A test must start again each one that it stops."""
    with new_kafka(nodes=3) as brokers:
        yield brokers


def write_members(path, meters):
    """Write the members of the portfolio `all`: `meter-0` leaves early, and `meter-1` joins late."""
    periods = dict.fromkeys(meters, ("", ""))
    periods["meter-0"] = ("", iso(3 * DAY))
    periods["meter-1"] = (iso(2 * DAY), "")
    rows = (f"all,{meter},{since},{until}\n" for meter, (since, until) in periods.items())
    path.write_text("portfolio,meter,from,until\n" + "".join(rows))
    return path


def create_scenario(folder, day_count):
    """Return some days of a book whose readings come in daily bursts, and are revised."""
    meters = {f"meter-{number}": load(day_count, number) for number in range(METER_COUNT)}
    path = write_arrivals(folder / "in.csv", in_bursts(meters, days_late=0))
    members = write_members(folder / "members.csv", meters)
    schedules_path = folder / "schedules.csv"
    forecasts = replay_forecasts(path, *GATED, "--members", members, "--schedules", schedules_path)

    settings = load_settings(None, {"members": members})
    dataset = read_dataset([path], settings)
    reference = read_reference_files(settings, dataset, None)
    deliveries = list(
        generate_feed(dataset.loads, settings.fleet, reference, PARTITION_COUNT, True)
    )
    # A day's burst comes at 06:00 on the next day, so the feed is cut at each following noon.
    cut_epochs_s = [START + (day + 1.5) * 86_400 for day in range(day_count - 1)]
    delivery_epochs_s = [epoch_s for epoch_s, _, _ in deliveries]
    cuts = [0, *(bisect(delivery_epochs_s, epoch_s) for epoch_s in cut_epochs_s), None]
    records_by_day = [
        [record for _, records, _ in deliveries[begin:end] for record in records]
        for begin, end in pairwise(cuts)
    ]
    return Scenario(records_by_day, forecasts, read_forecast_file(schedules_path))


class FaultyCluster:
    """Two workers and their brokers, into which a test injects faults."""

    def __init__(self, brokers, cluster, seed):
        """Start the workers. The seed fixes whom each fault strikes, and for how long."""
        self._brokers = brokers
        self._cluster = cluster
        self._random = random.Random(seed)
        self._config = cluster.folder / "wattcast.toml"
        self._config.write_text("wall_clock = false\n[portfolios.all]\nmeters = []\n")
        self.workers = {}
        for name in "ab":
            self._start_worker(name)

    def inject(self, fault):
        """Strike a random worker or broker with one of `FAULTS`, and bring it back."""
        time.sleep(self._random.uniform(0, 0.3))
        name = self._random.choice("ab")
        node = self._random.randrange(3)
        worker = self.workers[name]
        match fault:
            case "kill broker":
                self._brokers.kill(node)
                self._restart_broker_later(node)
            case "stop broker":
                self._brokers.stop(node)
                self._restart_broker_later(node)
            case "pause worker":
                worker.signal(signal.SIGSTOP)
                time.sleep(self._random.uniform(3, 10))
                worker.signal(signal.SIGCONT)
            case "stop worker":
                worker.stop()
                self._start_worker(name)
            case "kill worker":
                worker.kill()
                self._start_worker(name)
            case "kill worker in a commit":
                worker.kill()
                self._start_worker(name, fault=self._random.choice(COMMIT_STEPS))
            case _:
                raise ValueError(f"unknown fault: {fault}")

    def await_forecasts(self, count, context, seconds, with_portfolio):
        """Wait until `count` forecasts are published, and meanwhile restart killed workers."""

        def has_enough():
            """Return whether the forecasts are there."""
            self._restart_killed_workers()
            records = self._cluster.records("forecasts")
            return sum(with_portfolio or record.key != b"all" for record in records) >= count

        def describe_failure():
            """Return how far the test got, and each worker's health and log."""
            reports = (worker.get("/healthz")[1] + worker.log for worker in self.workers.values())
            published = len(self._cluster.records("forecasts"))
            return f"{context}, {published} forecasts\n" + "\n".join(reports)

        wait_for(has_enough, describe_failure, seconds)

    def _start_worker(self, name, fault=None):
        """Start a worker with small batches and a short session."""
        flags = (*GATED, "--config", self._config)
        self.workers[name] = self._cluster.worker(
            *flags, name=name, fault=fault, batch_size=30, session_seconds=6
        )

    def _restart_broker_later(self, node):
        """Start a broker again after a few seconds."""
        time.sleep(self._random.uniform(0, 6))
        self._brokers.start(node)

    def _restart_killed_workers(self):
        """Replace each worker that a fault has killed. No worker may exit by itself."""
        for name, worker in self.workers.items():
            status = worker.process.poll()
            if status is not None:
                assert status == -signal.SIGKILL, worker.log
                self._start_worker(name)


def produce_in_order(cluster, records):
    """Send `OutgoingRecord`s, and finish with each topic's run of them before the next begins."""
    for topic, run_of_records in groupby(records, lambda record: record.topic):
        cluster.produce(topic, [record[1:] for record in run_of_records])


def run_through_faults(brokers, folder, faults, seed, replicas=BROKER_DEFAULT_REPLICAS):
    """Feed one day per fault, and assert that the topics and the record are as with no fault.

    Return the set of the topics' `(replicas, min.insync.replicas)`.
    """
    scenario = create_scenario(folder, len(faults))
    store = str(folder / "record.db")
    with Cluster(
        brokers.address, f"faults-{seed}", folder, PARTITION_COUNT, replication_factor=replicas
    ) as cluster:
        ensure_topics(cluster.connection, schedules=True)
        cluster.records("forecasts")  # Connect the reader while all brokers are up.
        faulty = FaultyCluster(brokers, cluster, seed)
        for day, fault in enumerate(faults):
            with run_recorder(cluster, store):  # So the recorder is killed every day too.
                produce_in_order(cluster, scenario.records_by_day[day])
                faulty.inject(fault)
                due_count = (day + 1) * DAY * METER_COUNT
                faulty.await_forecasts(due_count, (day, fault), seconds=150, with_portfolio=False)

        with run_recorder(cluster, store):
            total_count = sum(map(len, scenario.forecasts.values()))
            faulty.await_forecasts(total_count, "the last", seconds=90, with_portfolio=True)
            cluster.assert_publishes("forecasts", scenario.forecasts)
            cluster.assert_publishes("schedules", scenario.schedules)
            cluster.workers[:] = faulty.workers.values()
            wait_until_workers_are_quiet(cluster)
        assert record_and_read_rows(cluster, store) == record_and_read_rows(
            cluster, str(folder / "clean.db")
        )
        with cluster.admin() as admin:
            return set(describe_replication(admin, cluster.connection).values())


def random_faults(count, seed):
    """Return a random sequence of `FAULTS`."""
    return random.Random(seed).choices(FAULTS, k=count)


@pytest.mark.xdist_group("three")
@pytest.mark.slow
def test_one_fault_of_each_kind_loses_repeats_and_changes_nothing(three_brokers, tmp_path):
    assert run_through_faults(three_brokers, tmp_path, FAULTS, seed=1) == {(3, 2)}


@pytest.mark.slow
def test_a_hundred_random_faults_lose_repeat_and_change_nothing(three_brokers, tmp_path):
    faults = random_faults(100, seed=100)
    assert run_through_faults(three_brokers, tmp_path, faults, seed=100) == {(3, 2)}


@pytest.mark.slow
def test_with_one_replica_no_worker_quits_and_each_forecast_comes_once(three_brokers, tmp_path):
    faults = ["kill broker", "stop broker"] * 4 + random_faults(12, seed=2)
    assert run_through_faults(three_brokers, tmp_path, faults, seed=2, replicas=1) == {(1, 1)}


def create_topics(cluster, forecast_leaders, weather_leaders):
    """Create unreplicated topics on broker 0, except where the arguments name another broker."""
    cluster.create("state", [0, 0], **{"cleanup.policy": "compact"})
    for topic in ("readings", "scores", "rejected"):
        cluster.create(topic, [0, 0])
    cluster.create("forecasts", forecast_leaders)
    cluster.create("weather", weather_leaders)
    cluster.create("prices", [0])


@pytest.mark.xdist_group("three")
def test_an_offline_partition_holds_up_no_other_and_offline_weather_is_waited_for(
    three_brokers, tmp_path
):
    offline_node = 2
    meter_by_partition = [
        next(name for name in "abcdef" if partition_of(name, 2) == number) for number in (0, 1)
    ]
    with (
        Cluster(three_brokers.address, "partly", tmp_path) as partly_offline,
        Cluster(three_brokers.address, "no-weather", tmp_path) as no_weather,
    ):
        create_topics(partly_offline, forecast_leaders=[0, offline_node], weather_leaders=[0])
        create_topics(no_weather, forecast_leaders=[0, 0], weather_leaders=[offline_node])
        working = partly_offline.worker(*SHORT_HORIZON).ready(2)
        waiting = no_weather.worker(*SHORT_HORIZON).ready(2)
        wait_for(lambda: "see `Add replicas`" in working.log, lambda: working.log)
        wait_for(
            lambda: working.metric("wattcast_topic_copies", topic="partly.state") == 1, "the gauge"
        )
        for cluster in (partly_offline, no_weather):
            cluster.produce("prices", [("p", {"time": iso(0), "over_price": 80})])

        three_brokers.stop(offline_node)
        try:
            no_weather.produce_readings({meter_by_partition[0]: load(1)})
            for end in range(1, 6):
                partly_offline.produce_readings(
                    dict.fromkeys(meter_by_partition, load(1)), end - 1, end
                )
                wait_for(
                    lambda end=end: working.metric("wattcast_forecasts_total") == end,
                    "the forecast of the partition that is online",
                    seconds=20,
                )
            wait_for(lambda: "waiting for the weather" in waiting.log, lambda: waiting.log)
            assert waiting.metric("wattcast_forecasts_total") == 0
        finally:
            three_brokers.start(offline_node)
        assert len(partly_offline.messages("forecasts", 10)) == 10
        assert len(no_weather.messages("forecasts", DAY)) == DAY
