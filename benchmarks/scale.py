"""Measure one worker's restore, memory and speed with up to 100,000 meters.

The restore is from snapshots alone. The failover comes after the readings, so it also has a journal
to replay, and snapshots that are not yet compacted away. Both include starting the process, and
last until every meter is unpacked. `benchmarks.restore` has the time to the first forecast.
"""

import time
from pathlib import Path

from benchmarks import harness
from benchmarks.fleet import WarmFleet, read_fleet_homes
from benchmarks.worker_process import WorkerProcess, start_cluster
from producers.kafka.connection import Connection
from wattcast.research.offline.history import History

_MAX_TIMED_READINGS = 240_000
_VISIT_PERIOD_S = 1
_VISITED_PATHS = ("/metrics", "/api/meters", "/api/meters/m0")  # A scrape, and an open page.
_HEADER = (
    "Meters",
    "Source",
    "Preset",
    "Restore, s",
    "Failover, s",
    "MB, restored",
    "MB, busy",
    "µs per reading",
    "Slowest visit, ms",
    "Series",
)


class _HttpVisitor:
    """Visits a busy worker's HTTP server once a second, and keeps the longest wait."""

    def __init__(self, worker: WorkerProcess) -> None:
        """Make the first visit due at once."""
        self._worker = worker
        self._next_visit_s = 0.0
        self.longest_wait_s = 0.0

    def visit_if_due(self) -> None:
        """Fetch all of `_VISITED_PATHS`, if a second has passed since the last visit began."""
        started_s = time.perf_counter()
        if started_s <= self._next_visit_s:
            return
        for path in _VISITED_PATHS:
            self._worker.fetch(path)
        self.longest_wait_s = max(self.longest_wait_s, time.perf_counter() - started_s)
        self._next_visit_s = started_s + _VISIT_PERIOD_S


def _time_restore(fleet: WarmFleet) -> tuple[WorkerProcess, float]:
    """Start a worker, and return it with the seconds until it had restored every partition."""
    started_s = time.perf_counter()
    [worker] = fleet.start_workers(1)
    return worker, time.perf_counter() - started_s


def measure_fleet(homes: list[History], size: int, source: Path, preset: str) -> list[object]:
    """Return the table's row for one fleet, on a cluster of its own."""
    with (
        start_cluster() as cluster,
        WarmFleet(homes, size, Connection(brokers=cluster.address), source, preset) as fleet,
    ):
        worker, restore_s = _time_restore(fleet)
        restored_mb = worker.read_resident_mb()

        fleet.measure_rate([worker], 1)  # In this interval the worker loads its compiled code.
        visitor = _HttpVisitor(worker)
        interval_count = min(_MAX_TIMED_READINGS // size, harness.HALF_HOURS_PER_DAY)
        rate = fleet.measure_rate([worker], interval_count, on_poll=visitor.visit_if_due)
        busy_mb = worker.read_resident_mb()
        series_count = len(worker.fetch_metrics())

        worker.close()
        _, failover_s = _time_restore(fleet)
    return [
        f"{size:,}",
        harness.name_source(source),
        preset,
        restore_s,
        failover_s,
        restored_mb,
        busy_mb,
        1e6 / rate,
        1000 * visitor.longest_wait_s,
        series_count,
    ]


def main() -> None:
    """Measure one fleet under the reference release, and four under this checkout."""
    homes = read_fleet_homes(harness.start_benchmark(__doc__).data)
    rows = [
        measure_fleet(homes, 20_000, harness.prepare_reference_release(), "compact"),
        measure_fleet(homes, 20_000, harness.CHECKOUT, "compact"),
        measure_fleet(homes, 100_000, harness.CHECKOUT, "compact"),
        measure_fleet(homes, 20_000, harness.CHECKOUT, "member"),
        measure_fleet(homes, 40, harness.CHECKOUT, "member"),  # This shows what any worker takes.
    ]
    harness.print_table("One worker, start-up included", _HEADER, rows)


if __name__ == "__main__":
    main()
