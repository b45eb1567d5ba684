"""How many cores Wattcast uses, and the threads that learn meters on them.

A process uses every core that it may run on, up to the CPU limit of its container. The environment
variable `WATTCAST_CORES` sets another number. No result depends on that number.

BLAS, the linear algebra library under NumPy and SciPy, is kept to one thread. Wattcast's matrices
are small, so more threads would only spin, and compete with those that learn other meters.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from contextvars import copy_context
from functools import cache
from importlib import import_module
from math import ceil
from pathlib import Path, PurePosixPath
from typing import TypeVar

from threadpoolctl import threadpool_limits

from stream.core.errors import SettingsError

Item = TypeVar("Item")

CORES_VARIABLE = "WATTCAST_CORES"
MAX_CORES = 1024


def count_cores() -> int:
    """Return the number of cores that this process may use.

    That is `WATTCAST_CORES` if it is set, and otherwise the number of cores in the process's CPU
    affinity, or its container's CPU limit if that is lower.

    Raises
    ------
    SettingsError
        If `WATTCAST_CORES` is set to anything but a whole number from 1 to `MAX_CORES`.
    """
    if text := os.environ.get(CORES_VARIABLE, "").strip():
        with suppress(ValueError):
            if 1 <= int(text) <= MAX_CORES:
                return int(text)
        raise SettingsError(
            f"{CORES_VARIABLE} must be a whole number from 1 to {MAX_CORES}, not {text[:20]!r}"
        )
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, read_cpu_limit() or MAX_CORES)


def keep_to_one_core() -> None:
    """Make this process use one core from now on, because other processes use the rest."""
    os.environ[CORES_VARIABLE] = "1"


@cache
def read_cpu_limit(root: Path = Path("/")) -> int | None:
    """Return the CPU limit of this process's container in cores, rounded up, or None without one.

    That is the lowest quota of its Linux control group and of the groups above it, under version 1
    or 2 of their interface. `root` is the root of the file system.
    """
    limits = []
    for folder in _control_group_folders(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # A group with no quota lacks the files, or states "max" or −1.
            with suppress(OSError, ValueError):
                text = " ".join((folder / name).read_text() for name in names)
                quota_us, period_us = map(int, text.split())
                if quota_us > 0 and period_us > 0:
                    limits.append(ceil(quota_us / period_us))
    return min(limits, default=None)


def _control_group_folders(root: Path) -> Iterator[Path]:
    """Yield the folders that may hold a CPU quota for this process."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            mount = root / "sys/fs/cgroup" / ("cpu" if controllers else "")
            path = PurePosixPath(group.lstrip("/"))
            yield from (mount / ancestor for ancestor in (path, *path.parents))


def run_on_every_core(work: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Call a function with each item, on as many threads as there are cores.

    The threads end before this function does, so the process stays safe to fork. If calls fail, the
    error of the earliest such item is raised, and later items may not have been started. After an
    error or a `KeyboardInterrupt`, the calls that have started still run to their ends.

    Parameters
    ----------
    work : callable
        The function. It must be thread-safe, and its result is ignored.
    items : sequence
        The argument of each call. With one item or one core, the calls run on the calling thread.
    """
    thread_count = min(count_cores(), len(items))
    if thread_count <= 1:
        for item in items:
            work(item)
        return
    pool = ThreadPoolExecutor(thread_count, thread_name_prefix="wattcast-learning")
    try:
        # NumPy keeps its floating-point error settings in the context, so each call gets a copy.
        calls = [pool.submit(copy_context().run, work, item) for item in items]
        for call in calls:
            call.result()
    finally:
        pool.shutdown(cancel_futures=True)


def limit_blas_to_one_thread() -> AbstractContextManager[object]:
    """Limit BLAS, and any other native thread pool that is loaded, to one thread.

    The limit applies from this call on. If the result is used in a `with` statement, the limit is
    lifted when the block ends.
    """
    # Compiled code uses SciPy's copy of BLAS, and only a library that is loaded can be limited.
    import_module("scipy.linalg")
    limit: AbstractContextManager[object] = threadpool_limits(1)
    return limit
