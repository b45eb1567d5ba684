"""Buffer rows in a temporary file until their output table or the SQL record can take them."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from producers.progress import Advance, ignore_progress


class Spool:
    """A stand-in for a sheet or the record, which stores each call to `add` in a file.

    One process can fill it and another empty it. The file holds pickles, so it must be in a folder
    that only this run can write to.
    """

    def __init__(self, path: Path) -> None:
        """Use the file at `path`, which is created by the first call to `add`."""
        self._path = path

    def add(self, *arguments: Any) -> None:
        """Store the arguments of one call."""
        with self._path.open("ab") as file:
            pickle.dump(arguments, file)

    @property
    def size_bytes(self) -> int:
        """Return the size of the stored calls."""
        return self._path.stat().st_size if self._path.exists() else 0

    def drain_into(self, add: Callable[..., object], advance: Advance = ignore_progress) -> None:
        """Repeat each stored call on `add`, in order, and delete the file.

        After each call, `advance` is given the number of bytes that it took in the file.
        """
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            while file.peek(1):
                start = file.tell()
                add(*pickle.load(file))
                advance(file.tell() - start)
        self._path.unlink()
