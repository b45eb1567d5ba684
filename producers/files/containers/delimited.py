"""Read delimited text as a table: CSV with commas, semicolons, tabs or bars.

A spreadsheet that expected another delimiter saves each whole line as one quoted cell. Such a line
is called *wrapped* here, and is unwrapped before it is parsed.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from producers.files.containers.cell_grid import MIN_LINES, split_plain_lines
from producers.files.containers.table import HEAD_ROWS, Block, Table
from producers.files.containers.text import UTF8, open_text, read_line_batches
from producers.files.containers.unpacking import Source

# In order of preference. The comma is last, since it can also be a decimal mark.
_KIND_BY_DELIMITER = {"\t": "TSV", ";": "CSV with semicolons", "|": "CSV with bars", ",": "CSV"}
_SAMPLED_LINES = 400
_HEAD_CHARACTERS = 1 << 15  # About a first block, which is all that most passes over a table need.
_MIN_DELIMITER_SHARE = 0.7  # Of the number of lines that have the commonest delimiter.
_DIGIT = re.compile(r"\d")
_BAR_IN_A_LABEL = re.compile(r"(?<=[A-Za-z])\|(?=[A-Za-z]|\d\d[A-Za-z])")
_WRAPPED_LINE = re.compile(r'"((?:[^"]|"")*+)"\s*')


def read_delimited(source: Source, encoding: str, delimiter: str | None = None) -> Table:
    """Return a delimited text file as a table, which reads the file again on each pass.

    The delimiter is detected unless it is given. A space stands for any number of spaces.
    """
    with open_text(source, encoding) as file:
        first_lines = next(read_line_batches(file, source.name))
    is_wrapped = _are_mostly_wrapped(first_lines[:_SAMPLED_LINES])
    if is_wrapped:
        first_lines = [_unwrap(line) for line in first_lines]
    delimiter = delimiter or _detect_delimiter("".join(first_lines))
    kind = _KIND_BY_DELIMITER.get(delimiter, "CSV")
    if encoding != UTF8:
        kind += f", taken as {encoding}"

    def blocks() -> Iterator[Block]:
        """Open the file and yield its rows in blocks."""
        with open_text(source, encoding) as file:
            lines = chain.from_iterable(read_line_batches(file, source.name, _HEAD_CHARACTERS))
            yield from _parse_blocks(table, map(_unwrap, lines) if is_wrapped else lines)

    table = Table(source.name, kind, blocks, delimiter, _lacks_final_newline(source))
    table.bytes_per_line = sum(map(len, first_lines)) / max(len(first_lines), 1)
    return table


def _are_mostly_wrapped(lines: list[str]) -> bool:
    """Return whether most lines are one quoted cell with escaped quotes inside."""
    wrapped = [line for line in lines if '""' in line and _WRAPPED_LINE.fullmatch(line)]
    return 2 * len(wrapped) > len(lines)


def _unwrap(line: str) -> str:
    """Return the content of a line that is one quoted cell, and any other line unchanged."""
    if wrapped := _WRAPPED_LINE.fullmatch(line):
        return wrapped[1].replace('""', '"') + "\n"
    return line


def _detect_delimiter(start: str) -> str:
    """Return the delimiter that a `sep=` line declares, or else one that most data lines have."""
    if declared := re.match(r'"?sep=(.)"?\n', start, re.IGNORECASE):
        return declared[1]
    lines = start.split("\n")
    # Titles seldom have digits, and readings always do. A table of members may have none at all.
    data_lines: Iterable[str] = filter(_may_be_reading, lines)
    if not any(
        mark in line for line in filter(_may_be_reading, lines) for mark in _KIND_BY_DELIMITER
    ):
        data_lines = lines
    line_counts: Counter[str] = Counter()
    for line in islice(data_lines, _SAMPLED_LINES):
        unquoted = re.sub(r'"[^"]*"', "x", line) if '"' in line else line
        if _has_bar_only_in_a_label(unquoted):
            unquoted = unquoted.replace("|", "")
        for mark in _KIND_BY_DELIMITER:
            line_counts[mark] += mark in unquoted
    threshold = _MIN_DELIMITER_SHARE * max(line_counts.values(), default=0)
    return next((mark for mark in _KIND_BY_DELIMITER if line_counts[mark] > threshold), ",")


def _may_be_reading(line: str) -> bool:
    """Return whether a line has a digit, and is no comment."""
    return bool(_DIGIT.search(line)) and not line.startswith("#")


def _has_bar_only_in_a_label(line: str) -> bool:
    """Return whether a line has more commas than bars, with each bar inside a word, as `BZN|NL`."""
    bar_count = line.count("|")
    return 0 < bar_count < line.count(",") and len(_BAR_IN_A_LABEL.findall(line)) == bar_count


def _lacks_final_newline(source: Source) -> bool:
    """Return whether a file ends in the middle of a line, in any encoding up to UTF-32."""
    with source.path.open("rb") as file:
        file.seek(max(source.path.stat().st_size - 4, 0))
        return not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def _parse_blocks(table: Table, lines: Iterator[str]) -> Iterator[Block]:
    """Parse a table's lines into batches of rows, numbering each by the line where it starts.

    A large batch of plain lines is split by `cell_grid`, and any other batch by `csv.reader`.
    """
    first_line = 1
    row_count = HEAD_ROWS
    while taken := list(islice(lines, row_count)):
        grid = split_plain_lines(taken, table.delimiter) if len(taken) >= MIN_LINES else None
        if grid is not None:
            block = Block(np.arange(first_line, first_line + len(taken)), grid)
            line_count = len(taken)
        else:
            block, line_count = _parse_block(table, chain(taken, lines), first_line, row_count)
        yield block
        first_line += line_count
        row_count = block.next_row_count


def _parse_block(
    table: Table, lines: Iterator[str], first_line: int, row_count: int
) -> tuple[Block, int]:
    """Parse up to `row_count` rows with `csv.reader`. Return them, and the count of lines read."""
    reader = csv.reader(lines, delimiter=table.delimiter, skipinitialspace=True)
    try:
        rows = list(islice(reader, row_count))
    except csv.Error as error:
        line = first_line - 1 + reader.line_num
        raise table.error(line, f"{error}; is a quote left open?") from None
    lines_per_row = np.ones(len(rows), int)
    has_multiline_cell = reader.line_num != len(rows)
    if has_multiline_cell:
        lines_per_row += [sum(cell.count("\n") for cell in row) for row in rows]
    block = Block(first_line + lines_per_row.cumsum() - lines_per_row, rows)
    if has_multiline_cell:
        _refuse_open_quote(table, block)
    return block, reader.line_num


def _refuse_open_quote(table: Table, block: Block) -> None:
    """Raise `InputError` if a stray quote has swallowed later readings into one cell.

    The sign is a line inside a cell that has a full row's delimiters and a time of day.
    """
    for line, row in zip(block.lines.tolist(), block.rows, strict=True):
        delimiters_per_row = max(len(row) - 1, 1)
        inner_lines = (text for cell in row if "\n" in cell for text in cell.split("\n")[1:])
        for text in inner_lines:
            if text.count(table.delimiter) >= delimiters_per_row and re.search(r"\d:\d\d", text):
                raise table.error(line, "a quote is left open, and hides the rows after it")
