"""Split plain lines of delimited text with array operations, and make a string only once per value.

Making and hashing a string for every cell is most of what a large export costs to read. Most such
exports are *plain*: they have no quotes, and the same number of cells in every line. A block of
plain lines is searched for its delimiters as bytes. Each column is then dictionary-encoded: it
becomes a list of its values, and an index into that list for each row.

A *word* is eight bytes of a cell, read as one integer, with zeros past the cell's end.
"""

import csv
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import overload

import numpy as np

from stream.core.compiled import Array

MIN_LINES = 1000  # For a smaller block, `csv.reader` is quicker than the array operations.

_WORD_TYPE = np.dtype("<u8")
_WORD_BYTES = _WORD_TYPE.itemsize
# Every cell is padded to its column's longest, so a column with a longer cell is not encoded.
_MAX_WORDS = 8
# By the number of a word's bytes that belong to the cell, the mask that keeps just those.
_MASKS = np.array([(1 << 8 * count) - 1 for count in range(_WORD_BYTES + 1)], _WORD_TYPE)


class CodedColumn(Sequence[str]):
    """A dictionary-encoded column, which can also be used as a sequence of its cells.

    Attributes
    ----------
    values
        The values in the order in which they first occur. If any cell is longer than one word, a
        value is listed again for each separate run of rows that have it.
    codes
        For each row, the position of its cell in `values`.
    """

    def __init__(self, values: list[str], codes: Array) -> None:
        """Keep the values and the codes."""
        self.values = values
        self.codes = codes

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.codes)

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> list[str]: ...

    def __getitem__(self, index: int | slice) -> str | list[str]:
        """Return one row's cell, or a list of the cells in a slice of the rows."""
        return self._cells[index] if isinstance(index, slice) else self.values[self.codes[index]]

    def __iter__(self) -> Iterator[str]:
        """Yield each row's cell."""
        return iter(self._cells)

    @cached_property
    def _cells(self) -> list[str]:
        """Return each row's cell."""
        return list(map(self.values.__getitem__, self.codes.tolist()))


def list_values(cells: Sequence[str]) -> Sequence[str]:
    """Return every value that a column has, in order of first occurrence and perhaps repeated."""
    return cells.values if isinstance(cells, CodedColumn) else cells


class CellGrid(Sequence[list[str]]):
    """Rows of equal width, which are split from their lines only when they are asked for.

    Attributes
    ----------
    width
        The number of cells in each row.
    """

    def __init__(self, lines: list[str], delimiter: str, text: bytes, ends: Array) -> None:
        """Keep the lines and their UTF-8 text.

        `ends` is `[row, column]`: the offset in `text` of the delimiter or line end after a cell.
        """
        self._lines = lines
        self._delimiter = delimiter
        self._text = text
        self._ends = ends
        self.width: int = ends.shape[1]

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self._lines)

    @overload
    def __getitem__(self, index: int) -> list[str]: ...

    @overload
    def __getitem__(self, index: slice) -> list[list[str]]: ...

    def __getitem__(self, index: int | slice) -> list[str] | list[list[str]]:
        """Return one row, or some rows."""
        if isinstance(index, slice):
            return list(map(self._split, self._lines[index]))
        return self._split(self._lines[index])

    def __iter__(self) -> Iterator[list[str]]:
        """Yield each row."""
        return map(self._split, self._lines)

    def _split(self, line: str) -> list[str]:
        """Return the cells of a line."""
        return line[:-1].split(self._delimiter)

    def to_columns(self) -> list[Sequence[str]]:
        """Return the cells by column, and then by row."""
        padded = self._text + bytes(_MAX_WORDS * _WORD_BYTES)
        # These words overlap: one starts at each byte.
        word_at = np.ndarray(len(padded) - _WORD_BYTES + 1, _WORD_TYPE, padded, strides=(1,))
        starts = np.append(0, self._ends[:-1, -1] + 1)
        columns: list[Sequence[str]] = []
        for ends in self._ends.T.copy():
            lengths = ends - starts
            word_count = max(-(-int(lengths.max()) // _WORD_BYTES), 1)
            if word_count <= _MAX_WORDS:
                words = [
                    word_at[starts + offset] & _MASKS.take(lengths - offset, mode="clip")
                    for offset in range(0, word_count * _WORD_BYTES, _WORD_BYTES)
                ]
                columns.append(_encode_column(words))
            else:
                spans = zip(starts.tolist(), ends.tolist(), strict=True)
                columns.append([padded[start:end].decode() for start, end in spans])
            starts = ends + 1
        return columns


def _encode_column(words: list[Array]) -> CodedColumn:
    """Dictionary-encode a column. `words[k]` has word `k` of each row's cell.

    Consecutive equal cells always share a value. If every cell fits in one word, all equal ones do.
    """
    starts_run = np.zeros(len(words[0]), bool)
    starts_run[0] = True
    for word in words:
        starts_run[1:] |= word[1:] != word[:-1]
    first_rows = np.flatnonzero(starts_run)
    codes = starts_run.cumsum() - 1
    if len(words) == 1:
        distinct, value_of_run = np.unique(words[0][first_rows], return_inverse=True)
        first_row_of_value = np.full(len(distinct), len(codes))
        np.minimum.at(first_row_of_value, value_of_run, first_rows)
        order = first_row_of_value.argsort()
        first_rows = first_row_of_value[order]
        codes = order.argsort()[value_of_run][codes]

    # Decode all values at once: end each with a newline, drop the padding, and split the text.
    line_ends = np.full(len(first_rows), ord("\n"), _WORD_TYPE)
    table = np.column_stack([*(word[first_rows] for word in words), line_ends])
    text = table.astype(_WORD_TYPE, copy=False).tobytes().translate(None, b"\0").decode()
    return CodedColumn(text[:-1].split("\n"), codes)


def split_plain_lines(lines: list[str], delimiter: str) -> CellGrid | None:
    """Return the rows that `csv.reader` would make of some lines, or None if they are not plain.

    Lines are *plain* if each has a line end and the same number of cells, at least two, and if no
    cell has a quote or a NUL, or starts with a space. No line may be longer than `csv.reader`'s
    limit for one cell, and the delimiter must be an ASCII character other than the space.
    """
    text = "".join(lines).encode()
    width = lines[0].count(delimiter) + 1
    has_plain_delimiter = delimiter.isascii() and delimiter != " "
    if not has_plain_delimiter or width < 2 or b'"' in text or b"\0" in text:
        return None
    characters = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero((characters == ord(delimiter)) | (characters == ord("\n")))
    if len(ends) != width * len(lines):
        return None
    line_ends = ends[width - 1 :: width]
    if (characters[line_ends] != ord("\n")).any():
        return None
    if np.diff(line_ends, prepend=0).max() > csv.field_size_limit():
        return None
    if text.startswith(b" ") or (b" " in text and (characters[ends[:-1] + 1] == ord(" ")).any()):
        return None
    return CellGrid(lines, delimiter, text, ends.reshape(len(lines), width))
