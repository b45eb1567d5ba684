"""Ring buffers over time.

An interval's index is its number since 1970. A ring of length `n` holds interval `index` at
offset `index % n`, so it always has `n` consecutive intervals and nothing is ever moved.
The remainder is taken of unsigned numbers, which is faster.
"""

import numpy as np

from stream.core.compiled import Array, inlined
from stream.model.arrays.block import Record


def ring_indices(length: int, newest_index: int) -> Array:
    """Return the index of the interval at each offset of a ring that ends at `newest_index`."""
    return newest_index - (newest_index - np.arange(length)) % length


@inlined
def ring_position(ring: Array, index: int) -> int:
    """Return the offset at which a ring holds interval `index`."""
    return int(np.int64(np.uint64(index) % np.uint64(len(ring))))


@inlined
def next_position(ring: Array, position: int) -> int:
    """Return the offset of the interval after the one at an offset, with no division."""
    return position + 1 if position + 1 < len(ring) else 0


@inlined
def ring_get(ring: Array, index: int) -> Record:
    """Return what a ring holds for interval `index`. A record is a view, and can be written to.

    The caller must know that the ring covers the interval. For any other index, the result belongs
    to an interval that is a whole number of ring lengths away.
    """
    return ring[np.uint64(index) % np.uint64(len(ring))]


@inlined
def ring_set(ring: Array, index: int, value: float) -> None:
    """Set an interval's value in a ring of numbers."""
    ring[np.uint64(index) % np.uint64(len(ring))] = value
