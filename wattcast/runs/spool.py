"""Buffer rows in a temporary file until their output table or the SQL record can take them."""

import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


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

    def read_calls(self, start: int, end: int) -> Iterator[tuple[tuple[Any, ...], int]]:
        """Yield the arguments of each call between two byte offsets, and the offset of its end."""
        if start >= end:
            return
        with self._path.open("rb") as file:
            file.seek(start)
            while file.tell() < end:
                yield pickle.load(file), file.tell()

    def drain_into(self, add: Callable[..., object]) -> None:
        """Repeat each stored call on `add`, in order, and delete the file."""
        for arguments, _ in self.read_calls(0, self.size_bytes):
            add(*arguments)
        self._path.unlink(missing_ok=True)
