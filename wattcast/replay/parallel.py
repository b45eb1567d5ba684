"""Replay independent meters on every core, in processes forked from this one."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from producers.files.loads import Load

_READINGS_PER_TASK = 50_000  # About a second of work.

T = TypeVar("T")
_job: Callable[[int], Any]  # What a forked process does. It is inherited, and never pickled.


def tasks_for(loads: list[Load]) -> list[list[Load]]:
    """Meters in order, in lots that are each worth a process's while."""
    if (
        sys.platform != "linux" or len(os.sched_getaffinity(0)) == 1
    ):  # Elsewhere, forking is unsafe.
        return [loads]
    tasks: list[list[Load]] = [[]]
    count = 0
    for load in loads:
        if count >= _READINGS_PER_TASK:
            tasks.append([])
            count = 0
        tasks[-1].append(load)
        count += load.count
    return tasks


def _do(number: int) -> Any:
    return _job(number)


def on_every_core(job: Callable[[int], T], count: int) -> Iterator[T]:
    """The results of `job(0)`, `job(1)` and so on, in order."""
    global _job
    _job = job
    pool = ProcessPoolExecutor(
        min(len(os.sched_getaffinity(0)), count), multiprocessing.get_context("fork")
    )
    try:
        yield from pool.map(_do, range(count))
    finally:
        pool.shutdown(cancel_futures=True)
