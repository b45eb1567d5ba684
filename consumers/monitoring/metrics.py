"""The worker's Prometheus metrics, which `docs/reference/metrics.md` lists.

A figure changes only when a commit has made it true. A scrape shows all or nothing of a commit, and
of a partition that comes or goes. It reads copies, and so never waits for the worker's loop.

The *order* is the amount to buy for an interval, and a *schedule* is the order for every interval
of one delivery day. A *lead* is how many intervals after the newest reading a forecast is for. A
*policy* is a way to choose the amount to buy: the order, the expected load, or last week's reading.
`mdc` is the mean daily cost of the errors. A *chunk* is a day's worth of a meter's readings, after
which its model is updated. The *outbox* holds the results and the counts of one commit.
"""

import collections
import threading
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from consumers.monitoring.challengers import challenger_families
from consumers.monitoring.commit_summary import CommitSummary
from consumers.monitoring.costs import CostTotals, label_lead
from consumers.monitoring.gates import gate_families
from consumers.monitoring.health import WorkerHealth
from consumers.monitoring.partition_statistics import MeterCondition, PartitionStatistics
from consumers.monitoring.silence import SilenceRule
from producers.kafka.topics import TopicReplication
from stream.core.errors import RejectionReason
from stream.core.forecast_codes import DOUBTFUL_STATUSES, NO_FORECAST, STATUSES
from stream.meters.fleet import Fleet
from stream.meters.spec import WEATHER_INPUTS

# What can become of a reading. It is `held` while its time awaits confirmation, and `added_up` if
# it is part of a longer interval. No reading is counted as `left_out`, but dashboards may still ask
# for that series.
_OUTCOMES = ("learned", "repeated", "late", "revised", "held", "rejected", "left_out", "added_up")
_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30)


class WorkerMetrics(Collector):
    """Collects a worker's metrics. The worker's thread writes them, and HTTP threads scrape them.

    Parameters
    ----------
    fleet
        The meters' settings, for the names of their groups.
    health
        The source of the metrics of progress and lag.
    silent_hours
        How far a meter must be behind the worker's newest reading to count as silent.

    Attributes
    ----------
    registry
        The registry to scrape. It has these metrics, and the standard ones of the process.
    replication
        The replication of each topic, by its full name. The worker replaces it whole.
    """

    def __init__(self, fleet: Fleet, health: WorkerHealth, silent_hours: float) -> None:
        """Declare the metrics."""
        self._health = health
        self._silent_hours = silent_hours
        self._lock = threading.Lock()  # Guards the next three attributes, and is held briefly.
        self._activity = _ActivityMetrics(fleet)
        self._costs = CostTotals(to_date={}, increases={}, decreases={})
        self._statistics: dict[int, PartitionStatistics] = {}  # By partition.
        self.replication: dict[str, TopicReplication] = {}
        self.registry = CollectorRegistry(auto_describe=False)
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def add_partition(self, number: int, statistics: PartitionStatistics) -> None:
        """Start to show a restored partition's figures."""
        with self._lock:
            self._costs = self._costs.with_partition(number, statistics.group_tallies)
            self._statistics[number] = statistics

    def remove_partition(self, number: int) -> None:
        """Stop showing a partition's figures, which its next owner will show."""
        with self._lock:
            self._costs = self._costs.without_partition(number)
            self._statistics.pop(number, None)

    def record_commit(self, number: int, summary: CommitSummary) -> None:
        """Count the contents of a partition's transaction, which has just committed."""
        with self._lock:
            self._activity.count_commit(summary)
            if statistics := summary.statistics:
                if number not in self._statistics:  # Its last meter has just been unpacked.
                    self._costs = self._costs.with_partition(number, statistics.restored_tallies)
                self._costs = self._costs.after_commit(number, statistics.group_tallies)
                self._statistics[number] = statistics

    def record_recovery(self) -> None:
        """Count a partition that has failed, and goes back to its last commit."""
        self._activity.recoveries.inc()

    def collect(self) -> Iterator[Metric]:
        """Yield all metrics. Those that commits change are as they stood when the scrape began."""
        with self._lock:
            activity_families = list(self._activity.registry.collect())
            costs = self._costs
            statistics = list(self._statistics.values())
        yield from activity_families
        yield from costs.metric_families()
        yield from _meter_count_families(statistics, self._silent_hours)
        yield _named_meter_family(statistics)
        yield from challenger_families(
            comparison for partition in statistics for comparison in partition.comparisons.values()
        )
        gate_counts = (partition.gate_counts for partition in statistics)
        yield from gate_families(sum(gate_counts, collections.Counter()), int(time.time()))
        yield from _replication_families(self.replication)
        yield GaugeMetricFamily(
            "wattcast_partitions", "Partitions that the worker serves", len(statistics)
        )
        yield from _health_families(self._health)


class _ActivityMetrics:
    """The counters and histograms of what the worker has done since it started."""

    def __init__(self, fleet: Fleet) -> None:
        """Declare the metrics in a registry of their own."""
        self.registry = CollectorRegistry(auto_describe=False)
        self._readings = self._labelled_counter(
            "readings", "Readings, by what became of them", "outcome", _OUTCOMES
        )
        self._rejected = self._labelled_counter(
            "rejected", "Rejected messages, by reason", "reason", get_args(RejectionReason)
        )
        self._dropped_inputs = self._labelled_counter(
            "dropped_inputs",
            "Invalid values that were dropped from good readings",
            "input",
            (*WEATHER_INPUTS, "inputs", "received"),
        )
        self._drifts = self._labelled_counter(
            "drifts",
            "Lasting changes of a meter's level that were adopted",
            "group",
            ("default", *fleet.groups),
        )
        self._schedules = self._labelled_counter(
            "schedules", "Schedules published", "status", (*STATUSES, "stale", "late")
        )
        self._forecasts = self._counter("forecasts", "Forecasts published")
        self._state_bytes = self._counter("state_bytes", "Bytes written to the state topic")
        self.recoveries = self._counter("recoveries", "Partitions taken back to their last commit")
        self._batch_seconds = self._histogram("batch", "Time to learn one partition's messages")
        self._update_seconds = self._histogram(
            "update", "Time to update one meter's weights after a chunk"
        )
        self._refit_seconds = self._histogram(
            "refit", "Time to refit one meter's asymmetric models"
        )
        self._commit_seconds = self._histogram("commit", "Time from a learned batch to its commit")

    def count_commit(self, summary: CommitSummary) -> None:
        """Add the contents and the durations of a transaction that has just committed."""
        outbox = summary.outbox
        _add_by_label(self._readings, outbox.outcomes)
        self._readings.labels("rejected").inc(summary.rejections.total())
        _add_by_label(self._rejected, summary.rejections)
        _add_by_label(self._drifts, outbox.drifts)
        _add_by_label(self._dropped_inputs, outbox.dropped_inputs)
        for schedule in outbox.schedules:
            self._schedules.labels(schedule.status).inc()
        # Each of these arrays is tiny, and a list counts in it faster than NumPy does.
        self._forecasts.inc(
            sum(
                len(forecasts.curves) - forecasts.statuses.tolist().count(NO_FORECAST)
                for forecasts in outbox.forecasts
            )
        )
        self._state_bytes.inc(summary.state_bytes)

        for seconds in outbox.chunk_seconds:
            self._update_seconds.observe(seconds)
        for seconds in outbox.refit_seconds:
            self._refit_seconds.observe(seconds)
        if summary.processing_s:
            self._batch_seconds.observe(summary.processing_s)
        self._commit_seconds.observe(time.perf_counter() - summary.started_perf_counter_s)

    def _counter(self, name: str, description: str) -> Counter:
        """Declare the counter `wattcast_<name>_total`."""
        return Counter(f"wattcast_{name}", description, registry=self.registry)

    def _labelled_counter(
        self, name: str, description: str, label: str, known_values: Iterable[str]
    ) -> Counter:
        """Declare a counter with one label, and start a series at zero for each known value.

        Prometheus would miss the first event of a series that began with that event.
        """
        counter = Counter(f"wattcast_{name}", description, [label], registry=self.registry)
        for value in known_values:
            counter.labels(value)
        return counter

    def _histogram(self, name: str, description: str) -> Histogram:
        """Declare the histogram of durations `wattcast_<name>_seconds`."""
        return Histogram(
            f"wattcast_{name}_seconds",
            description,
            buckets=_BUCKETS_S,
            registry=self.registry,
        )


def _add_by_label(counter: Counter, counts: Mapping[str, int]) -> None:
    """Add counts, by the value of its one label, to a counter."""
    for label_value, count in counts.items():
        counter.labels(label_value).inc(count)


def _meter_count_families(
    statistics: Collection[PartitionStatistics], silent_hours: float
) -> Iterator[Metric]:
    """Yield the gauges that count the worker's meters, and the time of its newest reading."""
    counts: collections.Counter[MeterCondition] = collections.Counter()
    for partition in statistics:
        counts += partition.meter_counts
    newest_epoch_s = max((end_epoch_s or 0 for end_epoch_s, _ in counts), default=0)
    silence = SilenceRule(newest_epoch_s, silent_hours)
    silent_count = 0
    count_by_status: collections.Counter[str] = collections.Counter()
    for (end_epoch_s, status), count in counts.items():
        count_by_status[status] += count
        if silence.is_silent(end_epoch_s):
            silent_count += count
    set_aside_count = sum(partition.set_aside_count for partition in statistics)

    yield GaugeMetricFamily("wattcast_meters", "Meters that the worker holds", counts.total())
    yield GaugeMetricFamily(
        "wattcast_silent_meters",
        "Meters that are silent_hours behind the worker's newest reading",
        silent_count,
    )
    yield GaugeMetricFamily(
        "wattcast_set_aside_meters",
        "Meters whose state is damaged, so that their readings are rejected",
        set_aside_count,
    )
    yield GaugeMetricFamily(
        "wattcast_newest_reading_timestamp_seconds",
        "End of the worker's newest reading, in epoch seconds",
        newest_epoch_s,
    )
    doubtful = GaugeMetricFamily(
        "wattcast_doubtful_meters",
        "Meters whose newest readings are in doubt, by status",
        labels=["status"],
    )
    for status in DOUBTFUL_STATUSES:
        doubtful.add_metric([status], count_by_status[status])
    yield doubtful


def _named_meter_family(statistics: Iterable[PartitionStatistics]) -> Metric:
    """Return the gauge of the mean daily cost of each meter that the settings name."""
    family = GaugeMetricFamily(
        "wattcast_meter_mdc",
        "Mean daily cost of a portfolio, or of a meter that a group lists by id, over its"
        " life with the warm-up",
        labels=["meter", "lead", "policy"],
    )
    for partition in statistics:
        for meter, mdcs in sorted(partition.named_meter_mdcs.items()):
            for (lead, policy), mdc in mdcs.items():
                family.add_metric([meter, label_lead(lead), policy], mdc)
    return family


def _replication_families(replication: Mapping[str, TopicReplication]) -> Iterator[Metric]:
    """Yield the gauges of each topic's replicas, and of its `min.insync.replicas` if known.

    The gauge of replicas is published as `wattcast_topic_copies`.
    """
    replicas = GaugeMetricFamily("wattcast_topic_copies", "Replicas of the topic", labels=["topic"])
    min_in_sync = GaugeMetricFamily(
        "wattcast_topic_min_in_sync", "The topic's min.insync.replicas", labels=["topic"]
    )
    for topic, (replica_count, min_in_sync_count) in replication.items():
        replicas.add_metric([topic], replica_count)
        if min_in_sync_count:
            min_in_sync.add_metric([topic], min_in_sync_count)
    yield replicas
    yield min_in_sync


def _health_families(health: WorkerHealth) -> Iterator[Metric]:
    """Yield the gauges of the worker's progress, lag and restores."""
    yield GaugeMetricFamily(
        "wattcast_seconds_since_progress",
        "Time since the worker last made progress",
        health.seconds_since_progress,
    )
    yield GaugeMetricFamily(
        "wattcast_lag", "Offsets of the readings that are not yet committed", health.lag
    )
    yield GaugeMetricFamily(
        "wattcast_restoring_partitions",
        "Partitions whose state is being restored",
        health.restoring_count,
    )
