"""A restore on a thread of its own, which the worker can call off."""

import threading
import time
from concurrent.futures import CancelledError, Future
from contextlib import closing

from consumers.worker.partition import Partition
from consumers.worker.recovery import Steps
from producers.kafka.background import in_background


class Restoring:
    """`outcome` gets the partition, or the reason why there is none."""

    def __init__(self, steps: Steps[Partition], delay_seconds: float) -> None:
        self._cancelled = threading.Event()
        self.stepped_at = 0.0  # When it last made progress, on the monotonic clock.
        self.outcome = in_background(lambda: self._run(steps, delay_seconds))

    def _run(self, steps: Steps[Partition], delay_seconds: float) -> Partition:
        self._cancelled.wait(delay_seconds)
        with closing(steps):
            while not self._cancelled.is_set():
                try:
                    next(steps)
                except StopIteration as done:
                    partition: Partition = done.value
                    return partition
                self.stepped_at = time.monotonic()
        raise CancelledError

    def cancel(self) -> None:
        """Stop at the next step, and let go of the partition if it is already restored."""

        def let_go(outcome: Future[Partition]) -> None:
            if not outcome.exception():
                outcome.result().close()

        self._cancelled.set()
        self.outcome.add_done_callback(let_go)
