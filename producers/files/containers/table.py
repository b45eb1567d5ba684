"""A table of text cells, which is the common form into which every file format is read.

A table is streamed in *blocks* of rows, so that a large file is never held whole. Each row keeps
the number of the line on which it starts, for error messages.

A *mapping* is a setting by which the user says what a table's columns hold. The *summary* is the
text that tells the user how the files were read.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from producers.files.containers.cell_grid import CellGrid
from stream.core.compiled import Array
from stream.core.errors import InputError

Row = Sequence[str]
NumberedRow = tuple[int, Row]  # A line number, and the row that starts there.

HEAD_ROWS = 400  # The rows from which a table's structure is worked out.
_CELLS_PER_BLOCK = 100_000
_ROWS_PER_REWRITTEN_BLOCK = 4000
_MAX_QUOTED_LENGTH = 60
_SPECIAL_SPACES = re.compile(r"[\xa0\u2007\u2009\u202f]")  # No-break, figure, thin and narrow.


class UnclearTableError(InputError):
    """A table is ambiguous in a way that a mapping can resolve.

    `mapping_advice` catches this error, and adds a suggested mapping to its message.

    Parameters
    ----------
    message
        The whole message, which starts with the table's name.
    table_name
        The name of the table.
    **guesses
        Keys of a mapping, with the values to suggest for them.
    """

    def __init__(self, message: str, table_name: str = "", **guesses: Any) -> None:
        """Store the table's name and the guesses as attributes."""
        super().__init__(message)
        self.table_name = table_name
        self.guesses = guesses


def clean_cell(cell: str) -> str:
    """Strip a cell of padding, invisible marks, quotes, and the `="…"` that protects an id."""
    cell = cell.strip(" \t\r\n\xa0\ufeff\u200b\x1a\0")
    if len(cell) > 1 and cell[-1] == '"' and cell.startswith(('"', '="')):
        return cell[cell.index('"') + 1 : -1].strip()
    return cell


def clean_label(cell: str) -> str:
    """Clean a cell that is a name, and make every special space in it an ordinary one."""
    return _SPECIAL_SPACES.sub(" ", clean_cell(cell))


def quote_cell(cell: str) -> str:
    """Quote a cell for an error message: shortened, and with control characters escaped."""
    if len(cell) > _MAX_QUOTED_LENGTH:
        cell = cell[:_MAX_QUOTED_LENGTH] + "…"
    return '"' + repr(cell)[1:-1] + '"'


def cell_at(row: Row, column: int) -> str:
    """Return a row's cell in a column, or an empty text if the row is too short."""
    return row[column] if column < len(row) else ""


def fit_to_width(row: Row, width: int) -> list[str]:
    """Return exactly `width` cells of a row, cutting it or padding it with empty cells."""
    return [*row[:width], *[""] * (width - len(row))]


class Block(NamedTuple):
    """Consecutive rows of a table, with the line on which each starts."""

    lines: Array
    rows: Sequence[Row]

    def to_columns(self) -> list[Sequence[str]]:
        """Return the cells by column, and then by row. A short row is padded with empty cells."""
        if isinstance(self.rows, CellGrid):
            return self.rows.to_columns()
        return list(zip_longest(*self.rows, fillvalue=""))

    @property
    def next_row_count(self) -> int:
        """Return how many rows give the following block about `_CELLS_PER_BLOCK` cells."""
        rows = self.rows
        width = rows.width if isinstance(rows, CellGrid) else max(1, *map(len, rows))
        return _CELLS_PER_BLOCK // width + 1


def split_into_blocks(rows: Iterable[Row], first_line: int = 1) -> Iterator[Block]:
    """Yield rows in blocks, numbering them as one line each.

    The first block is small, since many passes need only the top of a table.
    """
    remaining = iter(rows)
    block_size = HEAD_ROWS
    while block_rows := list(islice(remaining, block_size)):
        block = Block(np.arange(first_line, first_line + len(block_rows)), block_rows)
        yield block
        first_line += len(block_rows)
        block_size = block.next_row_count


@dataclass
class Table:
    """Rows of text cells that can be iterated more than once.

    Attributes
    ----------
    name
        What messages call the table.
    kind
        Its format for the summary, as "CSV", or as "DWD, CSV" once a publisher's own format has
        been converted.
    blocks
        A function that starts a new pass over all rows.
    delimiter
        The character between cells, if the table is delimited text.
    lacks_final_newline
        Whether the last line has no line end, which suggests that the file was cut short.
    is_made_from_message
        Whether the reader made the table from a market message, such as MSCONS. Mappings do not
        apply to such a table.
    bytes_per_line
        The approximate size of a line in the file, for showing progress, or 0 if that is unknown.
    """

    name: str
    kind: str
    blocks: Callable[[], Iterator[Block]]
    delimiter: str = ""
    lacks_final_newline: bool = False
    is_made_from_message: bool = False
    bytes_per_line: float = 0.0

    @cached_property
    def head(self) -> list[tuple[int, list[str]]]:
        """Return the first rows that are not blank, with their lines.

        Their cells are cleaned, and empty cells at the end of a row are dropped.
        """
        head = []
        for line, row in self.numbered_rows():
            cells = [clean_cell(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                head.append((line, cells))
            if len(head) == HEAD_ROWS:
                break
        return head

    def numbered_rows(self) -> Iterator[NumberedRow]:
        """Yield every row with its line."""
        for block in self.blocks():
            yield from zip(block.lines.tolist(), block.rows, strict=True)

    def distinct_cells(self, columns: Sequence[int], first_line: int) -> Iterator[dict[str, int]]:
        """Yield, for each block, the distinct cells of some columns, each with its first line.

        Rows above `first_line` are left out.
        """
        for lines, rows in self.blocks():
            last_to_first = list(zip(lines.tolist(), rows, strict=True))[::-1]
            yield {
                row[column]: line
                for line, row in last_to_first
                if line >= first_line
                for column in columns
                if column < len(row)
            }

    def error(self, line: int, problem: object) -> InputError:
        """Return an error, for the caller to raise, that names the table and the line."""
        return InputError(f"{self.name} line {line}: {problem}")

    def question(self, problem: str, line: int | None = None, **guesses: Any) -> UnclearTableError:
        """Return an `UnclearTableError`, for the caller to raise, that names the table.

        `guesses` are the keys and values to put in the suggested mapping.
        """
        location = self.name if line is None else f"{self.name} line {line}"
        return UnclearTableError(f"{location}: {problem}", self.name, **guesses)


def table_from_rows(name: str, kind: str, rows: Sequence[Row], header_line: int = 0) -> Table:
    """Wrap rows that are in memory as a table. The first row gets the number `header_line`."""
    return Table(name, kind, lambda: split_into_blocks(rows, header_line))


def rewrite_rows(
    table: Table,
    rewrite: Callable[[Iterator[NumberedRow]], Iterator[NumberedRow]],
    publisher: str | None = None,
) -> Table:
    """Return a table whose rows are another's, passed lazily through a function.

    Parameters
    ----------
    table
        The table to rewrite.
    rewrite
        Takes all numbered rows and yields the new ones, with the lines that they came from. It is
        called again for each pass.
    publisher
        A name to put in front of the table's `kind`.
    """

    def blocks() -> Iterator[Block]:
        """Yield the rewritten rows in blocks."""
        rewritten = rewrite(table.numbered_rows())
        while numbered := list(islice(rewritten, _ROWS_PER_REWRITTEN_BLOCK)):
            yield Block(np.array([line for line, _ in numbered]), [row for _, row in numbered])

    kind = f"{publisher}, {table.kind}" if publisher else table.kind
    return replace(table, kind=kind, blocks=blocks)
