"""Keep many stored records in a few large mappings of memory, called slabs.

The operating system backs a slab with huge pages, so a restore of many meters meets hundreds of
times fewer page faults than it would with one allocation for each record. A record's pages go back
to the system as soon as nothing refers to it. A partition therefore never holds both its packed and
its unpacked meters, in whatever order they are unpacked.
"""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np

from stream.core.compiled import Array
from stream.storage.envelope import Sealed

_FIRST_SLAB_BYTES = 1 << 20  # Small, so that a few meters do not pay for a huge page.
_LATER_SLAB_BYTES = 64 << 20
# Most of a copy's time goes on page faults. NumPy touches the pages first, because it releases the
# global interpreter lock (GIL) meanwhile. To regain the GIL can take 5 ms, so this is done seldom.
_TOUCHED_AT_ONCE_BYTES = 4 << 20
# Only Linux frees pages at once when it is told to. Elsewhere records stay ordinary objects.
_CAN_FREE_PAGES = hasattr(mmap, "MADV_HUGEPAGE")


class _Lease:
    """Whole pages of a slab. `np.asarray(lease)` gives their bytes, and keeps the lease alive."""

    __slots__ = ("__array_interface__", "_slab", "_span")

    def __init__(self, slab: mmap.mmap, span: range, interface: dict[str, Any]) -> None:
        """Hold the bytes `span` of a slab, which `interface` describes to NumPy."""
        self.__array_interface__ = interface
        self._slab = slab
        self._span = span

    def __del__(self, advice: int = getattr(mmap, "MADV_DONTNEED", 0)) -> None:
        """Return the pages to the system.

        `advice` is a default argument so that it still exists while the interpreter shuts down.
        """
        try:
            self._slab.madvise(advice, self._span.start, len(self._span))
        except OSError:  # The system keeps locked memory until the whole slab is freed.
            return


class Slabs:
    """An allocator that cuts buffers from its current slab, and adds a slab when that is full."""

    def __init__(self) -> None:
        """Create an allocator with one small slab."""
        self._used_bytes = 0
        self._touched_bytes = 0
        self._add_slab(_FIRST_SLAB_BYTES)

    def keep(self, record: bytes) -> Sealed:
        """Return a view of a record's copy in a slab, or the record itself if it is small."""
        size_bytes = len(record)
        if size_bytes < mmap.PAGESIZE or not _CAN_FREE_PAGES:
            return record
        padded_bytes = size_bytes + -size_bytes % mmap.PAGESIZE
        if self._used_bytes + padded_bytes > len(self._slab):
            self._add_slab(max(_LATER_SLAB_BYTES, padded_bytes))
        span = range(self._used_bytes, self._used_bytes + padded_bytes)
        self._used_bytes = span.stop
        if span.stop > self._touched_bytes:
            end = span.stop + _TOUCHED_AT_ONCE_BYTES
            self._bytes[self._touched_bytes : end : mmap.PAGESIZE] = 0
            self._touched_bytes = end
        address = self._address + span.start
        interface = {"shape": (size_bytes,), "typestr": "|u1", "data": (address, False)}
        copy = np.asarray(_Lease(self._slab, span, interface)).data
        copy[:] = record
        return copy

    def _add_slab(self, size_bytes: int) -> None:
        """Continue in a new slab. The system commits its memory only as it is written."""
        self._slab = mmap.mmap(-1, size_bytes, access=mmap.ACCESS_COPY)
        if _CAN_FREE_PAGES:
            with suppress(OSError):  # The kernel may have no huge pages.
                self._slab.madvise(mmap.MADV_HUGEPAGE)
        self._bytes: Array = np.frombuffer(self._slab, np.uint8)
        self._address: int = self._bytes.ctypes.data
        self._used_bytes = 0
        self._touched_bytes = 0
