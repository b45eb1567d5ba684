"""Blocks: named arrays that lie end to end in one buffer, for Python and compiled code alike.

If they were separate, a meter's dozens of arrays would each be an object to allocate, check, copy
and store, and an argument of each compiled function. A block is one object. Its buffer is
leased from a memory pool, as one row of a large two-dimensional byte array called a page (see
`pages`), and compiled code reads it through a table of offsets (see `block_typing`).
"""

from collections import deque
from collections.abc import Iterable
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np

from stream.core.compiled import Array
from stream.model.arrays.pages import pool_for

Record = Any  # One element of a structured array. Compiled code reads its fields as attributes.
ArrayDescription = tuple[str, np.dtype[Any], tuple[int, ...]]  # A name, a type and a shape.

OFFSET_TABLE_COLUMNS = 5  # An array's offset in bytes, and up to four lengths.
_ALIGNMENT_BYTES = 8

# A view takes a microsecond to make, and a whole fleet's views would take too much memory. So only
# this many blocks cache their views, and the oldest cache is cleared to make room for a new one.
_MAX_BLOCKS_WITH_VIEWS = 16
_VIEW_CACHES: deque[dict[str, Any]] = deque()


class ArraySpan(NamedTuple):
    """Where one array lies in a block. With an empty shape, it is a single number."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int  # In bytes.


class BlockSchema:
    """The names, types, shapes and offsets of a block's arrays. Copies of a block share it."""

    def __init__(self, arrays: Iterable[ArrayDescription]) -> None:
        """Lay the arrays end to end, in the given order."""
        self.spans: dict[str, ArraySpan] = {}
        self.size_bytes = 0
        for name, dtype, shape in arrays:
            self.spans[name] = ArraySpan(shape, dtype, self.size_bytes)
            array_bytes = prod(shape) * dtype.itemsize
            padding_bytes = -array_bytes % _ALIGNMENT_BYTES
            self.size_bytes += array_bytes + padding_bytes

        self.offset_table = np.zeros((len(self.spans), OFFSET_TABLE_COLUMNS), np.intp)
        for row, span in zip(self.offset_table, self.spans.values(), strict=True):
            row[: 1 + len(span.shape)] = (span.offset, *span.shape)
        self.table_address: int = self.offset_table.ctypes.data
        self.pool = pool_for(self.size_bytes)
        self.numba_type: Any = None  # Cached here by `block_typing`.

    def field_offset(self, name: str, field: str) -> int:
        """Return the offset in bytes of one field of an array's first record."""
        span = self.spans[name]
        assert span.dtype.fields is not None
        return span.offset + span.dtype.fields[field][1]

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy or pickle the arrays' descriptions alone, since addresses do not carry over."""
        arrays = [(name, span.dtype, span.shape) for name, span in self.spans.items()]
        return BlockSchema, (arrays,)


class Block:
    """Named arrays in one buffer. Each is an attribute, and reading it gives a view.

    Attributes
    ----------
    schema
        Where each array lies.
    buffer
        The block's bytes.
    address, table_address
        The addresses of the buffer and of the schema's offset table, for compiled code.
    row_number
        The process-wide number of the buffer's row, by which compiled code can find the block.
    """

    __slots__ = ("__dict__", "address", "buffer", "row_number", "schema", "table_address")

    def __init__(self, schema: BlockSchema, content: Array | None = None) -> None:
        """Create a block with a copy of some bytes, or with zeros if `content` is None.

        Raises
        ------
        ValueError
            If `content` does not have the schema's size.
        """
        if content is not None and len(content) != schema.size_bytes:
            raise ValueError(f"{len(content)} bytes, where {schema.size_bytes} were expected")
        lease = schema.pool.lease()
        self.schema = schema
        self.table_address = schema.table_address
        self.address = lease.address
        self.row_number = lease.row_number
        self.buffer = np.asarray(lease)
        self.buffer[:] = 0 if content is None else content

    @classmethod
    def from_values(cls, **values: Any) -> Self:
        """Create a block with copies of some named arrays and numbers."""
        arrays = {name: np.asarray(value) for name, value in values.items()}
        block = cls(BlockSchema((name, array.dtype, array.shape) for name, array in arrays.items()))
        for name, span in block.schema.spans.items():
            np.ndarray(span.shape, span.dtype, block.buffer, span.offset)[...] = arrays[name]
        return block

    def __getattr__(self, name: str) -> Any:
        """Return a view of the named array, or its value if it is a single number."""
        span = None if name in Block.__slots__ else self.schema.spans.get(name)
        if span is None:
            raise AttributeError(f"no stage declares an array {name!r}")
        view = np.ndarray(span.shape, span.dtype, self.buffer, span.offset)
        # Python finds a view in `__dict__` without calling this method again. A block's first
        # view enters it in `_VIEW_CACHES`, and evicts the views of the block that entered earliest.
        cached_views = self.__dict__
        if not cached_views:
            _VIEW_CACHES.append(cached_views)
            if len(_VIEW_CACHES) > _MAX_BLOCKS_WITH_VIEWS:
                _VIEW_CACHES.popleft().clear()
        value = view if span.shape else view.item()
        cached_views[name] = value
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy or pickle the schema and the bytes, so that the new block leases its own row."""
        return type(self), (self.schema, self.buffer)

    def copy(self) -> Self:
        """Return an independent block with the same schema and a copy of the values."""
        return type(self)(self.schema, self.buffer)

    def arrays_by_name(self) -> dict[str, Array]:
        """Return a view of every array."""
        return {name: getattr(self, name) for name in self.schema.spans}
