"""Use forked processes to run numbered tasks on every core, or one function in the background.

A forked process inherits the caller's data and compiled code, so only its results are pickled.

Each process has a connection of its own to its parent, which closes however either of them ends.
So neither can wait for ever on the other. The pools of the standard library can: their processes
share one pipe and its lock, and they rely on exit statuses, which are lost if SIGCHLD is ignored.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from stream.core.errors import WattcastError, describe_failure
from stream.core.threads import count_cores, keep_to_one_core

ResultT = TypeVar("ResultT")

_WAITING_WORK: ContextVar[Callable[[], None] | None] = ContextVar("waiting_work", default=None)


class ProcessStartError(WattcastError):
    """The system had no room for another process, so none of the work has begun."""


class ProcessLostError(WattcastError):
    """A forked process ended before it had done its work."""


class _Report(NamedTuple):
    """What a forked process tells its parent when a task has ended."""

    task_number: int
    error: Exception | None = None  # With None, the task's result is in its file.
    traceback_text: str = ""


def count_forkable_cores() -> int:
    """Count the cores that forked processes could run on.

    That is 1 outside Linux, where forking is unsafe, and in a worker of a `multiprocessing.Pool`,
    which is meant to have no children.
    """
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    return count_cores()


@contextmanager
def while_waiting(work: Callable[[], None]) -> Iterator[None]:
    """Have `map_on_every_core` call a function before it waits for its processes, during a block.

    The function may be called any number of times or never, so it must only prepare later work.
    """
    token = _WAITING_WORK.set(work)
    try:
        yield
    finally:
        _WAITING_WORK.reset(token)


def map_on_every_core(
    job: Callable[[int], ResultT], task_count: int
) -> Generator[ResultT, None, None]:
    """Run `job(0)` to `job(task_count - 1)` in forked processes, and yield the results in order.

    A process may run several tasks. A result waits for its turn in a temporary file, so a slow
    caller holds only one in memory. A task's error is raised in its turn. Closing the generator
    ends every process at once.

    Raises
    ------
    ProcessStartError
        If no process can be started. If only some can, they run all the tasks.
    ProcessLostError
        If one of the processes is killed.
    """
    with tempfile.TemporaryDirectory(prefix="wattcast-") as folder, ExitStack() as processes:
        paths = [Path(folder, str(number)) for number in range(task_count)]
        run_tasks = partial(_run_unclaimed_tasks, job, paths)
        connections: list[Connection] = []
        try:
            for _ in range(min(count_forkable_cores(), task_count)):
                connections.append(processes.enter_context(running_in_background(run_tasks)))
        except ProcessStartError:
            if not connections:
                raise

        if work := _WAITING_WORK.get():
            work()
        reports: dict[int, _Report] = {}
        for number, path in enumerate(paths):
            while number not in reports:
                _receive_reports(connections, reports)
            yield _take_result(reports.pop(number), path)


@contextmanager
def running_in_background(job: Callable[[Connection], None]) -> Iterator[Connection]:
    """Run a function in a forked process during a block, at whose end the process is killed.

    The function is given a connection on which to send messages, and the block gets the other end,
    for `receive`. The process prints no error.

    Raises
    ------
    ProcessStartError
        If the process cannot be started.
    """
    with ExitStack() as resources:
        try:
            own_end, child_end = multiprocessing.Pipe()
            resources.enter_context(own_end)
            with child_end:  # Only the child may hold it open.
                process_id = os.fork()
                if process_id == 0:
                    _run_as_child(job, child_end, own_end)
                resources.callback(_kill_child, process_id)
            own_end.recv()  # The child says that it is ready.
        except (OSError, EOFError) as error:
            raise ProcessStartError("no further process could be started") from error
        yield own_end


def receive(connection: Connection) -> Any:
    """Wait for the next message of a forked process, and return it.

    Raises
    ------
    ProcessLostError
        If the process has ended without sending a whole message.
    """
    try:
        return connection.recv()
    except (OSError, EOFError):
        raise ProcessLostError(
            "a process of the run was killed, perhaps for lack of memory; nothing was written"
        ) from None


# In the parent.


def _receive_reports(connections: list[Connection], reports: dict[int, _Report]) -> None:
    """Wait for some processes to report, and drop the connections of those that have finished."""
    ready = wait(connections)
    for connection in [connection for connection in connections if connection in ready]:
        if report := receive(connection):
            reports[report.task_number] = report
        else:
            connections.remove(connection)


def _take_result(report: _Report, path: Path) -> Any:
    """Return a finished task's result and empty its file, or raise the task's error."""
    if report.error is not None:
        raise report.error from RuntimeError(f"in a forked process:\n{report.traceback_text}")
    with path.open("rb") as file:
        result = pickle.load(file)
    os.truncate(path, 0)  # If the file were deleted, a process could claim the task again.
    return result


def _kill_child(process_id: int) -> None:
    """Kill a forked process if it is still running, and wait until it is gone."""
    # If SIGCHLD is ignored, a process vanishes as it ends, and another may then get its id.
    with suppress(ChildProcessError, ProcessLookupError):
        if os.waitpid(process_id, os.WNOHANG)[0] == 0:
            os.kill(process_id, signal.SIGKILL)
            os.waitpid(process_id, 0)


# In a forked process.


def _run_as_child(
    job: Callable[[Connection], None], connection: Connection, parent_end: Connection
) -> None:
    """Run a function, and exit with no clean-up, which is the parent's to do."""

    def exit_with_parent() -> None:
        """Exit when the connection closes, as it does however the parent ends, even by SIGKILL."""
        connection.poll(None)
        os._exit(1)

    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # The parent's handler would clean up.
        parent_end.close()
        threading.Thread(target=exit_with_parent, daemon=True).start()
        connection.send(None)
        job(connection)
        os._exit(0)
    finally:
        os._exit(1)


def _run_unclaimed_tasks(
    job: Callable[[int], Any], paths: list[Path], connection: Connection
) -> None:
    """Run and report each task that no other process has claimed, and then send None.

    A process claims a task by creating the file for its result, which only one can do.
    """
    keep_to_one_core()  # Its siblings use the others.
    for number, path in enumerate(paths):
        try:
            if _claim(path):
                with path.open("ab") as file:
                    pickle.dump(job(number), file, pickle.HIGHEST_PROTOCOL)
                connection.send(_Report(number))
        except Exception as error:
            connection.send(_Report(number, _make_portable(error), traceback.format_exc()))
            break  # The parent stops at this task, and the earlier ones have all been claimed.
    connection.send(None)


def _claim(path: Path) -> bool:
    """Create an empty file, and return True, unless it exists already."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _make_portable(error: Exception) -> Exception:
    """Return an error itself if it survives pickling, and otherwise one that describes it."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(describe_failure(error))
    return error
