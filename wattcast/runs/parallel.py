"""Spread independent meters over every core, in processes that are forked from this one.

A forked process inherits the engine, the inputs and the compiled code, so only its results have to
be pickled.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from producers.files.loads import Load
from stream.core.errors import WattcastError
from stream.core.threads import count_cores, keep_to_one_core

_READINGS_PER_TASK = 50_000  # About a second of work.

ResultT = TypeVar("ResultT")

# The function that forked processes run. They inherit it as a global, so it is never pickled.
_inherited_job: Callable[[int], Any]


def split_into_tasks(loads: list[Load]) -> list[list[Load]]:
    """Split meters, in order, into tasks that are each long enough to be worth a process.

    There is a single task on one core, and outside Linux, where forking is unsafe.
    """
    if sys.platform != "linux" or count_cores() == 1:
        return [loads]
    tasks: list[list[Load]] = [[]]
    reading_count = 0
    for load in loads:
        if reading_count >= _READINGS_PER_TASK:
            tasks.append([])
            reading_count = 0
        tasks[-1].append(load)
        reading_count += load.arrival_count
    return tasks


def map_on_every_core(
    job: Callable[[int], ResultT], task_count: int
) -> Generator[ResultT, None, None]:
    """Run `job(0)` to `job(task_count - 1)` in forked processes, and yield the results in order.

    A process may run several tasks. Closing the generator ends every process at once.

    Raises
    ------
    WattcastError
        If one of the processes is killed.
    """
    global _inherited_job
    _inherited_job = job
    read_end, write_end = os.pipe()
    pool = ProcessPoolExecutor(
        max_workers=min(count_cores(), task_count),
        mp_context=multiprocessing.get_context("fork"),
        initializer=_prepare_process,
        initargs=(read_end, write_end),
    )
    try:
        yield from pool.map(_run_inherited_job, range(task_count))
    except BrokenProcessPool:
        raise WattcastError(
            "a process of the replay was killed, perhaps for lack of memory; nothing was written"
        ) from None
    finally:
        os.close(read_end)
        os.close(write_end)
        pool.shutdown()


def _run_inherited_job(task_number: int) -> Any:
    """Run one task in a forked process."""
    return _inherited_job(task_number)


def _prepare_process(read_end: int, write_end: int) -> None:
    """Make a forked process leave the other cores to its siblings, and exit with its parent."""
    keep_to_one_core()
    _exit_with_parent(read_end, write_end)


def _exit_with_parent(read_end: int, write_end: int) -> None:
    """Make a forked process exit as soon as its parent closes the write end of a pipe.

    That end closes however the parent ends, even by SIGKILL.
    """

    def wait_and_exit() -> None:
        """Block until the pipe closes, and then exit with no clean-up."""
        os.read(read_end, 1)
        os._exit(1)

    os.close(write_end)  # Only the parent may hold it open.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # The parent's handler would run its clean-up.
    threading.Thread(target=wait_and_exit, daemon=True).start()
