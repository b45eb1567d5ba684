"""`WorkerMonitor`: the status that a worker's loop reports, and that its HTTP server serves.

An *engine* holds and forecasts the meters of one partition. To *restore* a partition is to rebuild
its meters from the state topic. The *reference data* are the weather, the prices, the portfolios'
members, and traders' overrides and events.

A restored partition is *served* at once, while most of its meters are still *packed*: only their
stored records are in memory. The gauges and the page show it only once all are unpacked, so they
never unpack a meter or show part of a sum.
"""

from consumers.monitoring.commit_summary import CommitSummary
from consumers.monitoring.engine_lock import EngineLock
from consumers.monitoring.health import WorkerHealth
from consumers.monitoring.metrics import WorkerMetrics
from consumers.monitoring.partition_statistics import PartitionStatistics
from consumers.monitoring.views import Views
from consumers.options import WorkerOptions
from stream.engine.engine import Engine
from stream.meters.fleet import Fleet


class WorkerMonitor:
    """Everything that can be seen of a worker. The worker reports to it, and any thread reads it.

    Attributes
    ----------
    health, metrics
        Figures that the worker has reported. Reading them never waits for the worker, so they are
        served during a long batch, a restore or a broker's outage.
    views
        Descriptions of the live meters. They are read from the engines, between batches.
    engine_lock
        The lock that the worker must hold while it changes an engine or the reference data.
    currency
        The currency of the prices, for the live page to show.
    """

    def __init__(self, fleet: Fleet, options: WorkerOptions) -> None:
        """Create the monitor of a worker that has no partitions yet."""
        self.health = WorkerHealth(options.stall_seconds)
        self.metrics = WorkerMetrics(fleet, self.health, options.silent_hours)
        self.engine_lock = EngineLock()
        self.views = Views(self.engine_lock, options.silent_hours)
        self.currency = options.currency
        self._unpacking_engines: dict[int, Engine] = {}  # By partition.

    def add_partition(
        self, number: int, engine: Engine, statistics: PartitionStatistics | None
    ) -> None:
        """Start to show a restored partition. With no `statistics`, wait for a commit with them."""
        self.health.serving |= {number}
        if statistics is None:
            self._unpacking_engines[number] = engine
        else:
            self.metrics.add_partition(number, statistics)
            self._show(number, engine)

    def remove_partition(self, number: int) -> None:
        """Stop showing a partition that the worker has dropped."""
        self.health.partitions -= {number}
        self.health.serving -= {number}
        self._unpacking_engines.pop(number, None)
        self.views.remove_engine(number)
        self.metrics.remove_partition(number)

    def record_commit(self, number: int, summary: CommitSummary) -> None:
        """Count a partition's transaction, which has just committed."""
        self.metrics.record_commit(number, summary)
        self.health.record_progress()
        if summary.statistics and number in self._unpacking_engines:
            self._show(number, self._unpacking_engines.pop(number))

    def _show(self, number: int, engine: Engine) -> None:
        """Show a partition whose meters are all unpacked on the page, and list it as restored."""
        self.views.add_engine(number, engine)
        self.health.partitions |= {number}
