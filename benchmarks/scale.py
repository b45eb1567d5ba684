"""One worker at 20, 2,000 and 20,000 meters: restore, memory, time per reading, and scrapes."""

import time

from benchmarks import harness
from benchmarks.fleet import WarmFleet, some_homes
from wattcast.batch.history import History

_READINGS = 100_000


def _row(homes: list[History], size: int) -> list[object]:
    with WarmFleet(homes, size) as fleet:
        started = time.perf_counter()
        [worker] = fleet.workers(1)
        restore, intervals = time.perf_counter() - started, min(_READINGS // size, 48)
        fleet.rate([worker], 1)  # Loads the compiled code.
        quiet, waits = fleet.rate([worker], intervals), [0.0]

        def watch() -> None:
            """A scrape and an open page, once a second."""
            if time.perf_counter() > watch_at[0]:
                asked = time.perf_counter()
                for path in ("/metrics", "/api/meters", "/api/meters/m0"):
                    worker.get(path)
                waits.append(time.perf_counter() - asked)
                watch_at[0] = asked + 1

        watch_at = [0.0]
        watched = fleet.rate([worker], intervals, watch)
        memory = harness.resident_mb(worker.process.pid)
        return [
            f"{size:,}",
            restore,
            memory,
            1e6 / quiet,
            1e6 / watched,
            1000 * max(waits),
            len(worker.metrics()),
        ]


if __name__ == "__main__":
    warmed = some_homes(harness.start())
    harness.report(
        "One compact worker",
        (
            "Meters",
            "Start and restore, s",
            "MB",
            "µs per reading",
            "…while watched",
            "Slowest look, ms",
            "Series",
        ),
        [_row(warmed, size) for size in (20, 2000, 20_000)],
    )
