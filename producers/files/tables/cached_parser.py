"""Parse columns of cells, calling the parser only once for each distinct cell."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from producers.files.cells.cell_cache import CellCache, CellCaches, UnparsedCellError
from producers.files.containers.table import Table
from stream.core.compiled import Array


class CachedParser:
    """A parser of one table's columns, whose errors name the line.

    Parameters
    ----------
    table
        The table that error messages name.
    parse
        Converts one cell, or raises `ValueError`.
    dtype
        The NumPy type of the results.
    shared
        The caches that several tables share. If it is given, `parse` must be a `partial` of a pure
        function with only keyword arguments, since the function and those are the cache's key.
    """

    def __init__(
        self,
        table: Table,
        parse: Callable[[Any], Any],
        dtype: Any,
        shared: CellCaches | None = None,
    ) -> None:
        """Start with the shared cache of the same function and keywords, or with an empty one."""
        self._table = table
        self._cache = CellCache(parse, dtype)
        if shared is not None:
            assert isinstance(parse, partial)
            self._cache = shared.setdefault((parse.func, *parse.keywords.items()), self._cache)

    def parse_column(self, cells: Sequence[Any], lines: Array) -> Array:
        """Return a new array with the result for each cell.

        Raises
        ------
        InputError
            If a cell cannot be parsed. The message names its entry in `lines`.
        """
        try:
            return self._cache.parse_cells(cells)
        except UnparsedCellError as error:
            line = lines[cells.index(error.cell)]
            raise self._table.error(line, error) from None
