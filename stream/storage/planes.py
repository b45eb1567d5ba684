"""A block's bytes in an order that compresses: each array's first bytes, then its second, etc.

Neighbouring numbers share their sign and exponent, so those bytes then come in long runs.
"""

from functools import lru_cache
from math import prod

import numpy as np

from stream.basics.compiled import Array
from stream.pipeline.arrays.block import Block, Places

_LEAST_ITEMS = 100  # A shorter array stays as it is. This is part of the format.


@lru_cache(maxsize=256)
def _spans(places: Places) -> list[tuple[slice, int]]:
    """Where each long array lies, and the size of its items."""
    return [
        (slice(offset, offset + prod(shape) * dtype.itemsize), dtype.itemsize)
        for shape, dtype, offset in places.of.values()
        if prod(shape) >= _LEAST_ITEMS
    ]


def to_planes(block: Block) -> Array:
    """The bytes to store."""
    planes = block.buffer.copy()
    for span, size in _spans(block.places):
        planes[span].reshape(size, -1)[...] = block.buffer[span].reshape(-1, size).T
    return planes


def from_planes(stored: bytes, block: Block) -> None:
    """Fill a block from what `to_planes` gave."""
    planes, block.buffer.data[:] = np.frombuffer(stored, np.uint8), stored
    for span, size in _spans(block.places):
        items, by_byte = block.buffer[span].reshape(-1, size), planes[span].reshape(size, -1)
        items[...] = by_byte.T
