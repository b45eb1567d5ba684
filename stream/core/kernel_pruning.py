"""Delete the compiled code that has not been used for weeks, such as that of an earlier release.

A *marker* is a file that says that a whole set of kernels has been compiled. No compiled code
imports this module, so a change to it compiles nothing again.
"""

import os
import shutil
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from stream.core.kernel_store import CACHE_FOLDER_NAME
from stream.core.zones import SECONDS_PER_DAY

MARKER_SUFFIX = ".ready"
# Another install that shares the folder keeps its kernels, even if it runs only once a month.
_MAX_UNUSED_S = 42 * SECONDS_PER_DAY


def record_use(paths: Iterable[Path]) -> None:
    """Set the times of some cached files to now, since not every file system records a read."""
    for path in paths:
        if path.parent.name == CACHE_FOLDER_NAME:  # A wheel's own files are never written to.
            with suppress(OSError):
                os.utime(path)


def prune(folder: Path, in_use: Collection[Path]) -> None:
    """Delete the entries of a cache folder that are long unused. Any failure is ignored.

    If anything is deleted, so is every marker that is not in use, since it may no longer be true.

    Parameters
    ----------
    folder
        The folder, which other processes may be using.
    in_use
        The files to keep whatever their age.
    """
    with suppress(OSError):
        entries = [path for path in folder.iterdir() if path not in in_use]
        unused = list(filter(_is_long_unused, entries))
        markers = [path for path in entries if unused and path.suffix == MARKER_SUFFIX]
        for path in (*markers, *unused):
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)


def _is_long_unused(entry: Path) -> bool:
    """Return whether a file, or all in a folder of numba's, was last read or written long ago."""
    try:
        statuses = [path.stat() for path in (entry.iterdir() if entry.is_dir() else [entry])]
    except OSError:  # Another process has just deleted it.
        return False
    used_epoch_s = (max(status.st_atime, status.st_mtime) for status in statuses or [entry.stat()])
    return max(used_epoch_s) < time.time() - _MAX_UNUSED_S
