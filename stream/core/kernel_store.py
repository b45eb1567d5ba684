"""The folders that keep compiled code, as files whose names say exactly what they hold.

A file's name has a digest of everything that its content depends on. So a file is never updated,
any folder that has it will do, and installs at different paths can share a folder.

A platform wheel brings the folder `stream/kernels`, which is only read. New files go to a folder
`wattcast-kernels` in the first of these places that can be written. All of them are read.

1. `NUMBA_CACHE_DIR` if that is set. Otherwise `stream/__pycache__`, and then `~/.cache/wattcast`.
2. A temporary folder, which lasts as long as the process.
"""

import atexit
import os
import shutil
import tempfile
import uuid
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
SHIPPED_FOLDER = PACKAGE / "kernels"
CACHE_FOLDER_NAME = "wattcast-kernels"
_CHECKSUM_BYTES = 4


class KernelStore:
    """Reads files from any of some folders, and writes them to the first that allows it."""

    def __init__(self, shipped_folder: Path, cache_folders: list[Path]) -> None:
        """Take a folder that is only read, and the folders to write to, in order of preference."""
        self._cache_folders = cache_folders
        self._readable_folders = [shipped_folder, *cache_folders]
        self._writable_folder: Path | None = None
        self.used_files: set[Path] = set()  # All that this process has found or written.

    def writable_folder(self) -> Path:
        """Return the folder that new files go to, creating it on first use."""
        if self._writable_folder is None:
            folder = next(filter(_create_if_writable, self._cache_folders), None)
            if folder is None:
                folder = Path(tempfile.mkdtemp(prefix="wattcast-"), CACHE_FOLDER_NAME)
                folder.mkdir()
                atexit.register(shutil.rmtree, folder.parent, ignore_errors=True)
                self._readable_folders.append(folder)
            self._writable_folder = folder
        return self._writable_folder

    def has(self, name: str) -> bool:
        """Return whether any folder has a file."""
        return any(os.path.isfile(folder / name) for folder in self._readable_folders)

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if no folder has it undamaged."""
        for folder in self._readable_folders:
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                content = stored[_CHECKSUM_BYTES:]
                if stored[:_CHECKSUM_BYTES] == _checksum(content):
                    self.used_files.add(folder / name)
                    return content
        return None

    def write(self, name: str, content: bytes) -> None:
        """Store a file, so that other processes see all of it or nothing.

        A failure, such as a full disk, is ignored: it only makes the next run compile again.
        """
        path = self.writable_folder() / name
        unfinished = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            unfinished.write_bytes(_checksum(content) + content)
            unfinished.replace(path)
        except OSError:
            with suppress(OSError):
                unfinished.unlink()
        else:
            self.used_files.add(path)


@cache
def kernel_store() -> KernelStore:
    """Return this process's store, whose folders the module's description lists."""
    if configured_parent := os.environ.get("NUMBA_CACHE_DIR"):
        parents = [Path(configured_parent).absolute()]
    else:
        parents = [PACKAGE / "__pycache__"]
        with suppress(RuntimeError):  # A container's user may have no home.
            parents.append(Path.home() / ".cache" / "wattcast")
    return KernelStore(SHIPPED_FOLDER, [parent / CACHE_FOLDER_NAME for parent in parents])


def _checksum(content: bytes) -> bytes:
    """Return the bytes that precede a file's content, by which damage to it is found."""
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def _create_if_writable(folder: Path) -> bool:
    """Create a folder if it is missing, and return whether files can be written in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
