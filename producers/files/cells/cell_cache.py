"""Remember the result of parsing each distinct cell, since times and values mostly repeat."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from producers.files.containers.cell_grid import CodedColumn
from stream.core.compiled import Array

_MAX_CACHED_CELLS = 150_000  # Past this the cache is cleared, which bounds its memory.


class UnparsedCellError(ValueError):
    """A cell cannot be parsed. The message is the parser's, and `cell` is the cell."""

    def __init__(self, cause: ValueError, cell: Hashable) -> None:
        """Keep the cell."""
        super().__init__(str(cause))
        self.cell = cell


class CellCache(dict[Hashable, int]):
    """A cache of one parser's results, by cell.

    It is a dict from each cell to the position of its result in an array. Being a dict with
    `__missing__` lets a repeated cell be looked up without running any Python code.

    Parameters
    ----------
    parse
        Converts one cell, or raises `ValueError`.
    dtype
        The NumPy type of the results.
    """

    def __init__(self, parse: Callable[[Any], Any], dtype: Any) -> None:
        """Start with no results."""
        self._parse = parse
        self._results = np.zeros(0, dtype)
        self._new_results: list[Any] = []  # Not yet appended to `_results`.

    def __missing__(self, cell: Hashable) -> int:
        """Parse a cell that is not in the cache, and return the position of its result."""
        try:
            self._new_results.append(self._parse(cell))
        except ValueError as error:
            raise UnparsedCellError(error, cell) from None
        position = len(self)
        self[cell] = position
        return position

    def parse_cells(self, cells: Sequence[Any]) -> Array:
        """Return a new array with the result for each cell, or raise `UnparsedCellError`."""
        if isinstance(cells, CodedColumn):
            return self.parse_cells(cells.values).take(cells.codes)
        if len(self) > _MAX_CACHED_CELLS:
            self.clear()
            self._results = self._results[:0]
            self._new_results = []
        positions = np.fromiter(map(self.__getitem__, cells), np.intp, len(cells))
        if self._new_results:
            new_results = np.array(self._new_results, self._results.dtype)
            self._results = np.concatenate([self._results, new_results])
            self._new_results = []
        return self._results.take(positions)


# Caches that several tables share, by the function and the keywords that parse their cells.
CellCaches = dict[Hashable, CellCache]
