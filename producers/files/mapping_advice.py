"""Add a suggested mapping to the error for a table that is too ambiguous to read.

A *mapping* is a setting that says what a table's columns hold, and a *draft* is a suggested one, as
a dict of its keys. While it is built, its columns are numbers from 1. They are printed as headings
wherever a heading is unique and can be pasted into a shell.

A *quantity* is a column of load, prices or weather. The *general rules* are the reader's automatic
detection of headers and columns, in `producers.files.tables`.
"""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from types import TracebackType
from typing import Any, Self

from producers.files.cells import numbers, timestamps
from producers.files.containers.table import Table, UnclearTableError, cell_at
from producers.files.containers.unpacking import Source
from producers.files.opening import open_mapped_tables
from producers.files.options import (
    LABEL_KEYS,
    QUANTITY_KEYS,
    UNANSWERED,
    FileKind,
    FileMapping,
    FileOptions,
)
from producers.files.tables.column_names import heading_key
from producers.files.tables.header import TableHeader
from producers.files.tables.mapped_table import MappedTable
from producers.files.tables.time_columns import (
    PERIOD_NUMBER,
    find_time_columns,
    has_time_of_day,
    period_number,
)
from stream.core.errors import InputError

Draft = dict[str, Any]
# Takes a table, its header, and its columns of numbers that are not about time, counted from 0.
QuantityGuesser = Callable[[MappedTable, TableHeader, list[int]], Draft]

_LABEL_BY_KIND = {"load": "meter", "prices": "area", "weather": "station"}
_COLUMN_KEYS = ("time", "time_of_day", "period", "column", *LABEL_KEYS, *QUANTITY_KEYS)
_PASTABLE_HEADING = re.compile(r"""(?!.*--)[^'"\\\x00-\x1f\x7f-\xa0]{1,80}""")
_BARE_KEY = re.compile(r"[A-Za-z0-9_]+")
# The ways to write a time that the general rules do not read, by the length of such a text.
_TIME_FORMATS = {
    "%Y%j": 7,
    "%d%m%Y": 8,
    "%Y%m%d%H": 10,
    "%d%b%Y:%H:%M": 15,
    "%d%b%Y:%H:%M:%S": 18,
}
_TIME_IN_DIGITS = re.compile(r"0|([01]?\d|2[0-4])?([0-5]0|[14]5)")
_YEARS = range(1970, 2200)
_PERIODS_PER_HOUR = (2, 4, 6, 12)
_MIN_LABELS_PER_TIME = 1.5  # A column that tells rows apart has more than this, on average.


class MappingAdvice:
    """A context in which an `UnclearTableError` gets a draft of a mapping added to its message.

    Parameters
    ----------
    kind
        What the files are read for.
    options
        The user's options.
    guess_quantities
        Returns the keys for the quantities of that kind.
    """

    def __init__(
        self, kind: FileKind, options: FileOptions, guess_quantities: QuantityGuesser
    ) -> None:
        """Start with no files."""
        self._kind = kind
        self._options = options
        self._guess_quantities = guess_quantities
        self._sources: list[Source] = []

    def remember(self, source: Source) -> Source:
        """Record and return a file that will be read. It must last until the context ends."""
        self._sources.append(source)
        return source

    def __enter__(self) -> Self:
        """Return this object."""
        return self

    def __exit__(
        self, _type: type | None, error: BaseException | None, _traceback: TracebackType | None
    ) -> None:
        """Add a draft to an `UnclearTableError` about a file, unless none can be made."""
        if not isinstance(error, UnclearTableError):
            return
        for source in reversed(self._sources):
            if error.table_name == source.name or error.table_name.startswith(f"{source.name}["):
                with suppress(InputError):
                    if draft := self._draft(source, error):
                        advice = f"To say what the file holds, check and pass --mapping '{draft}'"
                        stop = "" if str(error).endswith("?") else "."
                        error.args = (f"{error}{stop} {advice}",)
                return

    def _open(self, source: Source, table_name: str, options: FileOptions) -> MappedTable | None:
        """Open a file's table again, or return None if the file has no such table."""
        tables = open_mapped_tables(source, self._kind, options, is_forecast=True)
        return next((mapped for mapped in tables if mapped.table.name == table_name), None)

    def _draft(self, source: Source, error: UnclearTableError) -> str:
        """Return a draft as TOML, or "" if none can be made.

        A table that the reader converted from another format gets no draft, since its columns
        are not those of the file.
        """
        first_try = self._open(source, error.table_name, self._options)
        if first_try is None or first_try.is_rewritten or first_try.written.is_made_from_message:
            return ""
        given = first_try.user_mapping.model_dump(exclude_unset=True)
        for structure in ({}, *_guess_structures(first_try.written)):
            with suppress(ValueError):  # Which both an `InputError` and pydantic's error are.
                mapping = FileMapping.model_validate(given | structure | {"files": ()})
                options = self._options.model_copy(update={"mapping": (mapping,), "mappings": {}})
                if mapped := self._open(source, error.table_name, options):
                    header = mapped.find_header()
                    draft = self._complete(given | structure, mapped, header, error.guesses)
                    return _format_draft(draft, _pastable_headings(mapped.written, header))
        has_numbers = any(map(numbers.is_number, first_try.written.head[-1][1]))
        unanswered = dict.fromkeys(("time", "time_format"), UNANSWERED)
        return _format_draft(given | unanswered, {}) if has_numbers else ""

    def _complete(
        self, given: Draft, mapped: MappedTable, header: TableHeader, guesses: Draft
    ) -> Draft:
        """Return the draft `given`, with guesses for its time, label and quantity columns added.

        The keys of the user's and the publisher's mappings override those guesses, and `guesses`,
        which come from the error, override both.
        """
        known = mapped.mapping.model_dump(exclude_defaults=True) | given
        draft, about_time = _guess_times(mapped, header)
        others = [
            column
            for column in range(len(header.names))
            if column not in about_time and column not in mapped.columns
        ]
        label = _find_label_column(header, about_time, others)
        if label is not None:
            others.remove(label)
            within_hour = _guess_part_of_hour(draft, header, label)
            draft |= within_hour or {_LABEL_BY_KIND[self._kind]: label + 1}
        if not mapped.quantity_columns:
            numeric = [column for column in others if _holds_numbers(header, column)]
            draft |= self._guess_quantities(mapped, header, numeric)
        if "load" in guesses:
            draft.pop("meters", None)
        return draft | known | guesses


def _guess_structures(table: Table) -> Iterator[Draft]:
    """Yield keys that may reveal the readings of a table in which the general rules find none."""
    _, last_row = max(reversed(table.head), key=lambda numbered: len(numbered[1]))
    if len(last_row) == 1 and table.delimiter:
        yield {"delimiter": " "}
    for column, cell in enumerate(last_row, 1):
        if len(cell) == len("20240115") and timestamps.is_numeric_date(cell):
            yield {"time": column}
        for time_format, length in _TIME_FORMATS.items():
            with suppress(ValueError):
                if len(cell) == length and datetime.strptime(cell, time_format).year in _YEARS:
                    yield {"time": column, "time_format": time_format}
        if cell.isdecimal() and len(cell) == 4 and int(cell) in _YEARS:
            yield {"time": [column, column + 1, column + 2]}
    dates = (
        [line, column]
        for line, cells in table.head
        for column, cell in enumerate(cells, 1)
        if timestamps.match_written_date(cell)
    )
    if date_cell := next(dates, None):
        widest = max(len(cells) for _, cells in table.head)
        full_lines = (
            line for line, cells in table.head if line > date_cell[0] and len(cells) == widest
        )
        yield {"date_cell": date_cell, "header_line": next(full_lines, date_cell[0])}


def _guess_times(mapped: MappedTable, header: TableHeader) -> tuple[Draft, set[int]]:
    """Return the keys for a table's times, and all columns that are about time, from 0."""
    draft: Draft = {}
    date = header.date_columns[0]
    about_time = set(header.date_columns)
    has_intervals = False
    with suppress(InputError):
        columns = find_time_columns(mapped, header, mapped.find_profile(header.names))
        date = columns.date
        about_time |= columns.claimed - set(list(columns.interval_columns)[:1])
        has_intervals = bool(columns.interval_columns)
        if columns.time is not None and mapped.time_of_day_column is None:
            draft["time_of_day"] = columns.time + 1
        elif columns.period is not None:
            draft["period"] = columns.period + 1
    is_given = mapped.mapping.period or mapped.mapping.time_of_day or mapped.mapping.across
    if not (draft or has_intervals or is_given or has_time_of_day(header, date)):
        candidates = (
            (key, column)
            for key, fits in (("period", _counts_up), ("time_of_day", _are_times_in_digits))
            for column in range(len(header.names))
            if column not in about_time and fits(header.sample_cells(column))
        )
        if candidate := next(candidates, None):
            key, column = candidate
            draft[key] = column + 1
            about_time.add(column)
    if mapped.has_joined_dates:  # The file has no such column, and the general rules find it again.
        return {}, about_time
    return draft if mapped.mapping.date_cell else {"time": date + 1} | draft, about_time


def _holds_numbers(header: TableHeader, column: int) -> bool:
    """Return whether most of a column's first cells are numbers, with or without a unit."""
    return header.most_cells_pass(column, lambda cell: numbers.is_number(numbers.strip_unit(cell)))


def _guess_part_of_hour(draft: Draft, header: TableHeader, column: int) -> Draft:
    """Return the keys that add a column of minutes, or of periods within an hour, to the hours.

    The result is empty if the draft has no hours, or the column holds something else.
    """
    cells = header.sample_cells(column)
    if "period" not in draft or not all(map(PERIOD_NUMBER.fullmatch, cells)):
        return {}
    counts = sorted(set(map(period_number, cells)))
    if len(counts) not in _PERIODS_PER_HOUR:
        return {}
    minutes = 60 // len(counts)
    if counts == list(range(0, 60, minutes)):
        return {"period": None, "time_of_day": [draft["period"], column + 1]}
    if counts == list(range(1, len(counts) + 1)):
        return {"period": [draft["period"], column + 1], "period_minutes": minutes}
    return {}


def _counts_up(cells: list[str]) -> bool:
    """Return whether cells are small whole numbers that run through 1, 2 and 3 without a hole."""
    if not all(map(PERIOD_NUMBER.fullmatch, cells)):
        return False
    counts = set(map(period_number, cells))
    return {1, 2, 3} <= counts and len(counts) > max(counts) - min(counts)


def _are_times_in_digits(cells: list[str]) -> bool:
    """Return whether cells are several times of day without a colon, as 0930 and 1000 are."""
    return len(set(cells)) > 2 and all(map(_TIME_IN_DIGITS.fullmatch, cells))


def _find_label_column(header: TableHeader, about_time: set[int], others: list[int]) -> int | None:
    """Return the first column of names or ids that tells apart the rows of one time, or None."""
    times = [tuple(row[column] for column in sorted(about_time)) for row in header.sample]
    for column in others:
        labels = [row[column] for row in header.sample]
        has_few_labels = len(set(labels)) <= len(labels) / len(set(times)) + 1
        pair_count = len(set(zip(times, labels, strict=True)))
        tells_apart = pair_count > _MIN_LABELS_PER_TIME * len(set(times))
        if tells_apart and (has_few_labels or not header.is_numeric(column)):
            return column
    return None


def _pastable_headings(written: Table, header: TableHeader) -> dict[int, str]:
    """Return the headings by which a draft can give columns, by their numbers from 1."""
    rows_above = [cells for line, cells in written.head if line < header.first_line]

    def count_names(row: list[str]) -> int:
        """Count the columns whose names start with a row's cells, as they do before a unit."""
        return sum(
            bool(cell) and cell_at(header.names, column).startswith(cell)
            for column, cell in enumerate(row)
        )

    row = max(reversed(rows_above), key=count_names, default=[])
    if 2 * len(row) <= len(header.names):  # It is a title, above readings that have no headings.
        return {}
    keys = list(map(heading_key, row))
    return {
        column + 1: cell
        for column, cell in enumerate(row)
        if cell_at(header.names, column).startswith(cell)
        and _PASTABLE_HEADING.fullmatch(cell)
        and keys[column]
        and keys.count(keys[column]) == 1
    }


def _format_draft(draft: Draft, headings: dict[int, str]) -> str:
    """Write a draft as the keys of a TOML table on one line, in the order of `FileMapping`."""
    ordered = {key: draft[key] for key in FileMapping.model_fields if draft.get(key) is not None}
    return _format_value(ordered, headings, is_column=False)[1:-1]


def _format_value(value: Any, headings: dict[int, str], *, is_column: bool) -> str:
    """Write a value as TOML, in its shortest form. A column is written as its heading, if any."""
    if isinstance(value, dict):
        if is_column and value.keys() == {"column"}:
            return _format_value(value["column"], headings, is_column=True)
        pairs = (
            f"{key if _BARE_KEY.fullmatch(key) else _quote(key)} ="
            f" {_format_value(item, headings, is_column=key in _COLUMN_KEYS)}"
            for key, item in value.items()
            if item is not None
        )
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        items = [_format_value(item, headings, is_column=is_column) for item in value]
        return items[0] if len(items) == 1 else f"[{', '.join(items)}]"
    if is_column and isinstance(value, int):
        value = headings.get(value, value)
    return _quote(value) if isinstance(value, str) else json.dumps(value)


def _quote(text: str) -> str:
    """Write a text as a TOML string that can stand between a shell's single quotes."""
    return json.dumps(text, ensure_ascii=False).replace("'", r"\u0027")
