"""Observe this process's children, and imitate systems that make it hard to have any."""

import errno
import signal
from contextlib import contextmanager, suppress
from pathlib import Path


def list_children():
    """Return the ids of this process's children, including those that nobody has waited for."""
    children = set()
    for path in Path("/proc/self/task").glob("*/children"):
        with suppress(OSError):  # The thread may have ended.
            children.update(map(int, path.read_text().split()))
    return children


def refuse_to_fork():
    """Fail as `os.fork` does at the limit of processes."""
    raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")


@contextmanager
def ignoring_child_exits():
    """Ignore SIGCHLD during a block, as some schedulers do, so that no exit status is kept."""
    handler = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGCHLD, handler)
