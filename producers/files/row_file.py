"""Keep rows of a NumPy structured type on disk, so that memory does not grow with a file."""

import mmap
import tempfile
import weakref
from array import array
from collections import defaultdict
from typing import Any

import numpy as np

from stream.core.compiled import Array

COVARIATES_FIELD = "covariates"  # The field of a row that holds its weather, inputs and flags.

_MAX_BUFFERED_ROWS = 250_000


class RowFile:
    """An append-only temporary file of rows of one dtype, addressed by row number."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        """Create an empty file, which is deleted when this object is collected."""
        self._dtype = dtype
        self._row_count = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (the finalizer closes it)
        weakref.finalize(self, self._file.close)

    def write(self, rows: Array) -> int:
        """Append rows, and return the row number of the first."""
        first_row = self._row_count
        self._file.seek(first_row * self._dtype.itemsize)
        self._file.write(np.ascontiguousarray(rows).view(np.uint8).data)
        self._row_count += len(rows)
        return first_row

    def read(self, first_row: int, count: int) -> Array:
        """Return a copy of `count` rows, starting at a row number."""
        rows = np.empty(count, self._dtype)
        if count:
            self._file.flush()
            # A memory map has no file position, so forked processes can share the file.
            mapped = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
            with mapped, memoryview(mapped) as content:  # A slice of the map itself is a copy.
                first_byte = first_row * self._dtype.itemsize
                rows.view(np.uint8).data[:] = content[first_byte : first_byte + rows.nbytes]
        return rows


class Buckets:
    """Rows that arrive interleaved, grouped on disk into numbered buckets.

    Each bucket keeps its rows in the order in which they were added.
    """

    def __init__(self, dtype: np.dtype[Any]) -> None:
        """Start with no rows of the given dtype."""
        self._dtype = dtype
        self._row_file = RowFile(dtype)
        self._buffer: list[tuple[Array, Array]] = []  # Pairs of bucket numbers and rows.
        self._buffered_rows = 0
        # By bucket, where its runs of rows are in the file: first row, count, first row, count...
        self._extents: dict[int, array[int]] = defaultdict(lambda: array("q"))

    def add(self, buckets: Array, rows: Array) -> None:
        """Add each row to the bucket whose number is at the same position in `buckets`."""
        opaque_rows = rows.view(f"V{rows.itemsize}")  # Bytes copy far faster than fields do.
        self._buffer.append((buckets, opaque_rows))
        self._buffered_rows += len(rows)
        if self._buffered_rows >= _MAX_BUFFERED_ROWS:
            self._flush()

    def bucket(self, number: int) -> Array:
        """Return a copy of all rows of one bucket."""
        self._flush()
        extents = self._extents[number]
        runs = [
            self._row_file.read(first_row, count).view(np.uint8)
            for first_row, count in zip(extents[::2], extents[1::2], strict=True)
        ]
        return np.asarray(np.concatenate([np.zeros(0, np.uint8), *runs]).view(self._dtype))

    def _flush(self) -> None:
        """Write the buffered rows to disk sorted by bucket, and record where each bucket's are."""
        if not self._buffer:
            return
        buckets = np.concatenate([numbers for numbers, _ in self._buffer])
        rows = np.concatenate([rows for _, rows in self._buffer])
        self._buffer = []
        self._buffered_rows = 0
        if (buckets[1:] < buckets[:-1]).any():
            order = np.argsort(buckets, kind="stable")
            buckets = buckets[order]
            rows = rows.take(order)
        first_row = self._row_file.write(rows)
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        counts = np.diff(starts, append=len(buckets))
        for number, start, count in np.column_stack([buckets[starts], starts, counts]).tolist():
            self._extents[number].extend((first_row + start, count))
