"""Use forked processes to run numbered tasks on every core, or one function in the background.

A forked process inherits the caller's data and compiled code, so only its results are pickled.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from stream.core.errors import WattcastError
from stream.core.threads import count_cores, keep_to_one_core

ResultT = TypeVar("ResultT")

# In a forked process, the function that it runs. It is inherited, and so is never pickled.
_inherited_job: Callable[[int], Any]


def count_forkable_cores() -> int:
    """Count the cores that forked processes could run on.

    That is 1 outside Linux, where forking is unsafe, and in a worker of a `multiprocessing.Pool`,
    which may have no children.
    """
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    return count_cores()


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
    read_end, write_end = os.pipe()
    pool = ProcessPoolExecutor(
        max_workers=min(count_forkable_cores(), task_count),
        mp_context=multiprocessing.get_context("fork"),
        initializer=_start_process,
        initargs=(job, read_end, write_end),
    )
    try:
        yield from pool.map(_run_inherited_job, range(task_count))
    except BrokenProcessPool:
        raise WattcastError(
            "a process of the run was killed, perhaps for lack of memory; nothing was written"
        ) from None
    finally:
        os.close(read_end)
        os.close(write_end)
        pool.shutdown()


@contextmanager
def running_in_background(job: Callable[[], None]) -> Iterator[BaseProcess]:
    """Run a function in a forked process during a block, at whose end the process is killed.

    The process prints no error. Its exit code is 0 only if the function has returned.
    """
    read_end, write_end = os.pipe()

    def run_job() -> None:
        """Run the function, and exit with no clean-up, which is the parent's to do."""
        try:
            _exit_with_parent(read_end, write_end)
            job()
            os._exit(0)
        finally:
            os._exit(1)

    process = multiprocessing.get_context("fork").Process(target=run_job, daemon=True)
    try:
        process.start()
        try:
            yield process
        finally:
            process.kill()
            process.join()
    finally:
        os.close(read_end)
        os.close(write_end)


def _run_inherited_job(task_number: int) -> Any:
    """Run one task in a forked process."""
    return _inherited_job(task_number)


def _start_process(job: Callable[[int], Any], read_end: int, write_end: int) -> None:
    """Prepare a forked process to run a job's tasks, and to end with its parent."""
    global _inherited_job
    _inherited_job = job
    keep_to_one_core()  # Its siblings use the others.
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
