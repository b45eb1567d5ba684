"""Whether a worker is making progress, and how far behind it is.

Progress is a commit, a step of a restore, or an answer from the broker that shows that there is
nothing to do. A worker is *stalled* after `stall_seconds` without progress. Its *lag* is the number
of offsets in its partitions of the readings that it has yet to commit. To *restore* a partition is
to rebuild its meters from the state topic. Each meter is then *packed*, with only its stored
records in memory, until it is first used or the worker has time to unpack it.
"""

import time
from typing import Any


class WorkerHealth:
    """The progress, lag and partitions of a worker, which `/healthz` reports.

    The worker's thread writes them and HTTP threads read them. No lock is needed, because each
    attribute is replaced whole and never changed.

    Attributes
    ----------
    stall_seconds
        How long the worker may go without progress before it counts as stalled.
    serving
        The partitions whose readings the worker is processing.
    partitions
        Those of them that are wholly restored, with every meter unpacked.
    restoring_count
        How many more partitions the group has assigned to the worker.
    """

    def __init__(self, stall_seconds: float) -> None:
        """Start with no partitions. The start itself counts as progress."""
        self.stall_seconds = stall_seconds
        self.serving: frozenset[int] = frozenset()
        self.partitions: frozenset[int] = frozenset()
        self.restoring_count = 0
        self._lag_by_partition: dict[int, int] = {}
        self._last_progress_monotonic_s = time.monotonic()

    @property
    def seconds_since_progress(self) -> float:
        """Return the time since the worker last made progress."""
        return time.monotonic() - self._last_progress_monotonic_s

    @property
    def lag(self) -> int:
        """Return the number of uncommitted offsets in the worker's partitions."""
        # A commit can be ahead of the end offset that was last fetched, which makes a lag negative.
        return sum(
            max(lag, 0) for number, lag in self._lag_by_partition.items() if number in self.serving
        )

    def record_progress(self) -> None:
        """Record that the worker has just got work done."""
        self._last_progress_monotonic_s = time.monotonic()

    def record_lag(
        self, lag_by_partition: dict[int, int], restoring_count: int, answer_monotonic_s: float
    ) -> None:
        """Record how much work is left. If there is none, the broker's answer counts as progress.

        Parameters
        ----------
        lag_by_partition
            Each owned partition's end offset minus its committed offset.
        restoring_count
            How many assigned partitions are not yet wholly restored.
        answer_monotonic_s
            When the broker gave the end offsets.
        """
        self._lag_by_partition = lag_by_partition
        self.restoring_count = restoring_count
        if not restoring_count and not any(lag > 0 for lag in lag_by_partition.values()):
            self._last_progress_monotonic_s = max(
                self._last_progress_monotonic_s, answer_monotonic_s
            )

    def report(self) -> dict[str, Any]:
        """Return the JSON body of `/healthz`."""
        idle_s = self.seconds_since_progress
        return {
            "status": "ok" if idle_s < self.stall_seconds else "stalled",
            "seconds_since_progress": round(idle_s, 1),
            "partitions": sorted(self.partitions),
            "serving": sorted(self.serving),
            "lag": self.lag,
            "restoring": self.restoring_count,
        }
