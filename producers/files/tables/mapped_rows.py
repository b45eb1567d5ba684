"""Rewrite a table's rows as its mapping asks, so that the generic table reader can read them.

A *mapping* is a setting that says what a table's columns hold. Its `where` filters the rows, and
its `date_cell` points to a date in a *title*, which is a row above the headings.

No rewrite moves a column, so the mapping's columns stay valid. Columns are counted from 0.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from producers.files.cells import timestamps
from producers.files.containers.table import (
    NumberedRow,
    Row,
    Table,
    cell_at,
    clean_cell,
    clean_label,
    fit_to_width,
    quote_cell,
    rewrite_rows,
)
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.wording import list_first_few

Rows = Iterator[NumberedRow]

_DATE_IN_TEXT = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")
_MAX_CELLS_LISTED = 20


class RowFilter(NamedTuple):
    """A mapping's `where`: some columns, each with the values that a row may have in it.

    Cells are compared without their case and padding.
    """

    conditions: tuple[tuple[int, tuple[str, ...]], ...]

    def allows(self, row: Row) -> bool:
        """Return whether a row meets every condition."""
        return all(_is_among(cell_at(row, column), cells) for column, cells in self.conditions)

    def select(self, cells_by_column: Sequence[Sequence[str]]) -> Array:
        """Return which rows of a block meet every condition."""
        is_allowed = np.ones(len(cells_by_column[0]), bool)
        for column, allowed in self.conditions:
            is_allowed &= [_is_among(cell, allowed) for cell in cells_by_column[column]]
        return is_allowed


@lru_cache(maxsize=4096)
def _is_among(cell: str, allowed: tuple[str, ...]) -> bool:
    """Return whether a cell is one of some texts, apart from its case and padding."""
    return clean_label(cell).casefold() in map(str.casefold, allowed)


def keep_rows(table: Table, last_top_line: int, row_filter: RowFilter) -> Table:
    """Return a table with only the lines up to `last_top_line` and the rows that a filter allows.

    Raises `InputError` if it allows none.
    """

    def rewrite(rows: Rows) -> Rows:
        """Yield the rows that are kept."""
        return (
            (line, row) for line, row in rows if line <= last_top_line or row_filter.allows(row)
        )

    kept = rewrite_rows(table, rewrite)
    if not kept.head or kept.head[-1][0] <= last_top_line:
        found = (
            " ".join(cell_at(cells, column) for column, _ in row_filter.conditions)
            for line, cells in table.head
            if line > last_top_line
        )
        raise InputError(
            f"{table.name} has no row that the mapping's `where` allows; its first rows have:"
            f" {list_first_few(found, _MAX_CELLS_LISTED)}"
        )
    return kept


def add_date_column(
    table: Table, header_line: int | None, date_cell: tuple[int, int], column: int
) -> Table:
    """Return a table that has a title's date in a new last column of each row of readings.

    `date_cell` is the title's line and column, from 1, and `column` is the new column, from 0.
    Raises `InputError` if that cell has no date.
    """
    date_line, date_column = date_cell
    cell = cell_at(dict(table.head).get(date_line, []), date_column - 1)
    if within_text := _DATE_IN_TEXT.search(cell):
        date = within_text[0]
    elif timestamps.match_written_date(cell) or timestamps.is_numeric_date(cell):
        date = cell
    else:
        raise table.error(date_line, f"the mapping's date_cell is {quote_cell(cell)}, and no date")

    def rewrite(rows: Rows) -> Rows:
        """Yield each row, with the date if it is below the title and the headings."""
        for line, row in rows:
            is_dated = line > max(date_line, header_line or 0) and any(map(clean_cell, row))
            yield line, [*fit_to_width(row, column), date] if is_dated else row

    return rewrite_rows(table, rewrite)


def join_hour_and_period(table: Table, hour_column: int, period_column: int, minutes: int) -> Table:
    """Return a table with a time of day in place of an hour and a period in it, both from 1."""

    def rewrite(rows: Rows) -> Rows:
        """Yield each row, with the start of its period if it has the two numbers."""
        for line, row in rows:
            hour = clean_cell(cell_at(row, hour_column)).partition(":")[0]
            period = clean_cell(cell_at(row, period_column))
            cells = list(row)
            if hour.isdecimal() and period.isdecimal():
                if not (1 <= int(hour) <= 24 and 1 <= int(period) <= 60 // minutes):
                    raise table.error(line, f"a day has no hour {hour} with a period {period}")
                cells[hour_column] = f"{int(hour) - 1:02}:{(int(period) - 1) * minutes:02}"
            yield line, cells

    return rewrite_rows(table, rewrite)


def join_hour_and_minute(table: Table, hour_column: int, minute_column: int) -> Table:
    """Return a table with a time of day in place of an hour, whose minute is in another column."""

    def rewrite(rows: Rows) -> Rows:
        """Yield each row, with its time of day if it has the two numbers."""
        for line, row in rows:
            hour = clean_cell(cell_at(row, hour_column))
            minute = clean_cell(cell_at(row, minute_column))
            cells = list(row)
            if hour.isdecimal() and minute.isdecimal():
                cells[hour_column] = f"{hour}:{minute:0>2}"
            yield line, cells

    return rewrite_rows(table, rewrite)


def rewrite_times(
    table: Table, header_line: int | None, columns: list[int], time_format: str | None
) -> Table:
    """Return a table with each row's time in ISO form in the first of its columns of time.

    Parameters
    ----------
    table
        The table.
    header_line
        The line of the headings, if it is known.
    columns
        The columns of time. All but the first are emptied.
    time_format
        The format, as for `strptime`, of their cells joined by spaces. Without it they are the
        year, the month, the day, and any hour and minute.

    Raises
    ------
    InputError
        On a pass over the table, at a time that does not fit. Titles and footnotes are left
        unchanged.
    """

    def rewrite(rows: Rows) -> Rows:
        """Yield each row with its time rewritten."""
        are_readings = False
        for line, row in rows:
            fields = [clean_cell(cell_at(row, column)) for column in columns]
            cells = list(row)
            if line > (header_line or 0) and all(fields) and any(map(str.isdigit, fields[0])):
                try:
                    time = _format_time(tuple(fields), time_format)
                except (ValueError, OverflowError, re.error):
                    if are_readings or (header_line and fields[0][0].isdigit()):
                        form = time_format or "a year, month and day"
                        problem = (
                            f"{quote_cell(' '.join(fields))} is not {form}, as the mapping says"
                        )
                        raise table.error(line, problem) from None
                else:
                    are_readings = True
                    for column in columns:
                        cells[column] = time if column == columns[0] else ""
            yield line, cells

    return rewrite_rows(table, rewrite)


@lru_cache(maxsize=4096)
def _format_time(fields: tuple[str, ...], time_format: str | None) -> str:
    """Return a time's fields as ISO text. Raise `ValueError` if they make no time."""
    if not time_format:
        year, month, day, hour, minute = map(int, [*fields, "0", "0"][:5])
        if not (0 <= hour <= 24 and 0 <= minute <= 60):
            raise ValueError("no time of day")
        return _iso_text(datetime(year, month, day), timedelta(hours=hour, minutes=minute))
    text = " ".join(fields)
    if time_format.endswith("%H") and text.endswith("24"):  # `strptime` knows no hour 24.
        return _iso_text(datetime.strptime(text[:-2] + "00", time_format), timedelta(days=1))
    return datetime.strptime(text, time_format).isoformat()


def _iso_text(midnight: datetime, into_day: timedelta) -> str:
    """Return a time as ISO text. The day's end stays 24:00, which shows that times are ends."""
    if into_day == timedelta(days=1):
        return f"{midnight:%Y-%m-%d} 24:00"
    return (midnight + into_day).isoformat()
