"""Parse the cells of a book's table into rows of fields, in the same way for files and frames.

The *book* holds the members of portfolios, their loss factors, overrides, events and hedges.
`book_headings` says which column holds which field.

The heading of a table's ends gives its *end rule*: an end is *exclusive*, the first day or moment
*out*, or *inclusive*, the last day *in*, or the heading leaves that *unstated*. An *open end* is a
date far ahead, such as 9999-12-31, that stands for no end. A time's `clock_s` is its seconds since
1970 as written, with no time zone applied. `book_times` parses these.
"""

from collections.abc import Callable, Collection
from datetime import UTC, datetime
from math import isnan
from typing import Any, NamedTuple, TypeVar

import numpy as np

from producers.feeds import book_times
from producers.feeds.book_headings import FIELDS, TableKind, end_rule_of, match_columns
from producers.feeds.book_tables import BookTable
from producers.feeds.book_times import WrittenTime
from producers.files.assembly.clocks import local_to_utc
from producers.files.cells import numbers
from producers.files.cells.timestamps import NO_OFFSET
from producers.files.containers.table import quote_cell
from producers.files.options import DecimalMark
from stream.core import zones
from stream.core.errors import InputError
from stream.core.spellings import Spellings
from stream.core.text_matching import matching_key

ParsedT = TypeVar("ParsedT")

# Where an override, an event or a hedge with no end stops. In every zone, that is still in 2199.
NO_END = datetime.fromtimestamp(zones.LATEST_EPOCH_S - 2 * zones.SECONDS_PER_DAY, UTC)

_DASHES = "-–"  # In a column of numbers, a cell with only these counts as empty.
_TABLES_OF_DAYS = ("members", "losses", "calendars")  # Their rows start and end at midnight.
_SHARE_HEADINGS = ("share", "fraction")  # Above 1, such a weight is probably in percent.


class Row(NamedTuple):
    """One row of a table."""

    place: str  # Where it is, for error messages.
    fields: dict[str, Any]  # The values that it gives, by the field's name.


def parse_rows(
    table: BookTable, kind: TableKind, meter_names: Collection[str], remarks: list[str]
) -> list[Row]:
    """Parse a table's rows.

    Parameters
    ----------
    table
        The cells.
    kind
        What the table holds.
    meter_names
        The known meters and portfolios. A cell that spells one otherwise in Unicode names it too.
    remarks
        Gains a line for the user on each thing that was assumed or left out.

    Returns
    -------
    list of Row
        Empty cells are left out, and `until` is the first day or moment out. Members, losses and
        calendars have dates, and a row with an open end has no `until`. The other tables have
        datetimes in UTC, and an open end is `NO_END`.

    Raises
    ------
    InputError
        If a heading or a cell cannot be understood.
    """
    if not table.rows:
        return []
    spellings = Spellings(meter_names)
    table = table._replace(rows=[list(map(spellings.resolve_or_add, row)) for row in table.rows])
    match = match_columns(kind, table.label, table.headings, table.rows, meter_names)
    remarks += match.remarks
    return _RowParser(table, kind, match.columns, remarks).parse()


class _RowParser:
    """Parses one table, column by column. A parsed column has None for each empty cell."""

    def __init__(
        self, table: BookTable, kind: TableKind, columns: dict[str, int], remarks: list[str]
    ) -> None:
        """Take the position of each field's column, by the field's name."""
        self._table = table
        self._kind = kind
        self._columns = columns
        self._remarks = remarks

    def parse(self) -> list[Row]:
        """Return the table's rows."""
        values: dict[str, list[Any]] = {
            name: self._parse_column(name, str) for name in self._fields_with("text")
        }
        for name in self._fields_with("clock"):
            values[name] = self._parse_column(name, book_times.parse_clock_time)
        values |= self._parse_numbers()
        values |= self._parse_times()
        return [
            Row(
                place,
                {name: cells[row] for name, cells in values.items() if cells[row] is not None},
            )
            for row, place in enumerate(self._table.places)
        ]

    def _fields_with(self, content: str) -> list[str]:
        """Return the names of the fields that have a column, and hold a kind of content."""
        names = (field.name for field in FIELDS[self._kind] if field.content == content)
        return [name for name in names if name in self._columns]

    def _heading(self, name: str) -> str:
        """Return the heading that a field has in this table."""
        return self._table.headings[self._columns[name]]

    def _cells(self, name: str) -> list[str]:
        """Return a field's cells, which are all empty if it has no column."""
        column = self._columns.get(name)
        return ["" if column is None else row[column] for row in self._table.rows]

    def _parse_column(self, name: str, parse: Callable[[str], ParsedT]) -> list[ParsedT | None]:
        """Parse each distinct cell of a field. A `ValueError` becomes an error with its place."""
        cells = self._cells(name)
        parsed: dict[str, ParsedT | None] = {"": None}
        for place, cell in zip(self._table.places, cells, strict=True):
            if cell not in parsed:
                try:
                    parsed[cell] = parse(cell)
                except ValueError as error:
                    raise InputError(f"{place}: {error}") from None
        return [parsed[cell] for cell in cells]

    def _parse_numbers(self) -> dict[str, list[float | None]]:
        """Parse the columns of numbers, which share one decimal mark."""
        names = self._fields_with("number")
        mark = self._table.find_decimal_mark([self._columns[name] for name in names])
        return {name: self._parse_number_column(name, mark) for name in names}

    def _parse_number_column(self, name: str, mark: DecimalMark) -> list[float | None]:
        """Parse a column of numbers.

        An empty cell means a default, so a placeholder such as `n/a` is refused and not guessed at.
        """
        heading = self._heading(name)

        def parse(cell: str) -> float | None:
            """Return a cell's number, or None for a dash."""
            if not cell.strip(_DASHES):
                return None
            value = numbers.parse_number(cell, mark)
            if isnan(value):
                raise ValueError(f"{cell[:40]!r} is no {name}; leave it empty if none")
            if abs(value) > 1 and matching_key(heading) in _SHARE_HEADINGS:
                raise ValueError(f"{quote_cell(cell)} is above 1; write a share of 50% as 0.5")
            if name == "mw" and (numbers.unit_after_number(cell) or "mw").lower() != "mw":
                raise ValueError(f"{quote_cell(cell)} is not in MW")
            return value

        values = self._parse_column(name, parse)
        if name != "mw" and any(map(numbers.unit_after_number, self._cells(name))):
            self._remarks.append(
                f"{self._table.label}: the units in the column {quote_cell(heading)} are not"
                " converted; its numbers must be in the unit of the meter or portfolio."
            )
        return values

    def _parse_times(self) -> dict[str, list[Any]]:
        """Parse the columns of times, which share one order of day and month."""
        names = self._fields_with("time")
        date_order = self._table.date_order or book_times.choose_date_order(
            cell for name in names for cell in self._cells(name)
        )

        def parse(cell: str) -> WrittenTime:
            """Parse a cell as a time, with no special case for an open end."""
            return book_times.parse_time(cell, date_order)

        def parse_end(cell: str) -> WrittenTime | None:
            """Parse an end, or return None for an open one."""
            if book_times.is_shortened_open_end(cell):
                raise ValueError(f"{quote_cell(cell)} could be in 1999 or 9999; write the year out")
            return None if book_times.is_open_end(cell) else parse(cell)

        written = {
            name: self._parse_column(name, parse_end if name == "until" else parse)
            for name in names
        }
        if "until" in written:
            starts = written.get("from") or [None for _ in self._table.rows]
            written["until"] = self._to_exclusive_ends(starts, written["until"])
        if self._kind in _TABLES_OF_DAYS:
            return {name: self._to_days(name, times) for name, times in written.items()}

        moments = {name: self._to_moments(times) for name, times in written.items()}
        for row, cell in enumerate(self._cells("until")):
            if cell and moments["until"][row] is None:
                moments["until"][row] = NO_END
        return moments

    def _to_exclusive_ends(
        self, starts: list[WrittenTime | None], ends: list[WrittenTime | None]
    ) -> list[WrittenTime | None]:
        """Apply the end rule to the ends as they are written, and report an unstated one."""
        heading = self._heading("until")
        rule = end_rule_of(heading)
        has_times = any(time.has_time_of_day for time in (*starts, *ends) if time)
        counts_days = self._kind in _TABLES_OF_DAYS or not has_times
        if rule == "unstated" and any(ends):
            if counts_days:
                self._refuse_ends_that_are_starts(starts, ends)
                reading = "the last day in. If it is the first day out, head it `until`"
            else:
                reading = "the moment at which a row ends, as `until` is"
            self._remarks.append(
                f"{self._table.label}: the column {quote_cell(heading)} is read as {reading}."
            )

        exclusive_ends = []
        for place, cell, end in zip(self._table.places, self._cells("until"), ends, strict=True):
            try:
                exclusive_ends.append(
                    end and book_times.to_exclusive_end(end, rule, counts_days=counts_days)
                )
            except ValueError as error:
                raise InputError(f"{place}: {quote_cell(cell)} {error}") from None
        return exclusive_ends

    def _refuse_ends_that_are_starts(
        self, starts: list[WrittenTime | None], ends: list[WrittenTime | None]
    ) -> None:
        """Raise `InputError` if a row ends on the day on which another row of its meter starts.

        Such a table probably names first days out. Read as last days in, that day would count
        twice. A successor's row counts as another row of the meter that it succeeds.
        """
        rows = list(zip(self._table.places, self._cells("meter"), starts, ends, strict=True))
        place_by_start = {(meter, start.clock_s): place for place, meter, start, _ in rows if start}
        for (place, _, start, _), predecessor in zip(rows, self._cells("succeeds"), strict=True):
            if start and predecessor:
                place_by_start[predecessor, start.clock_s] = place
        for place, meter, start, end in rows:
            if not end or end.is_end_of_day or (start and start.clock_s == end.clock_s):
                continue
            if next_place := place_by_start.get((meter, end.clock_s)):
                raise InputError(
                    f"{place}: it ends on the day that {next_place} starts, so that day could be"
                    f" in or out; in place of {quote_cell(self._heading('until'))}, head the column"
                    " `until` for the first day out, or `last_day` for the last day in"
                )

    def _to_days(self, name: str, times: list[WrittenTime | None]) -> list[Any]:
        """Return the dates as they are written. Raise `InputError` for a time within a day."""
        for place, cell, time in zip(self._table.places, self._cells(name), times, strict=True):
            if time and not time.is_midnight:
                raise InputError(
                    f"{place}: {name} has a time of day in {quote_cell(cell)}, and {self._kind}"
                    " count by whole days"
                )
        return [time and datetime.fromtimestamp(time.clock_s, UTC).date() for time in times]

    def _to_moments(self, times: list[WrittenTime | None]) -> list[datetime | None]:
        """Return times in UTC. Raise `InputError` for a local time that the clocks skipped."""
        zone = self._table.zone
        epoch_s = {row: time.clock_s - time.offset_s for row, time in enumerate(times) if time}
        local = {row: time for row, time in enumerate(times) if time and time.offset_s == NO_OFFSET}
        if local:
            converted = local_to_utc(np.array([time.clock_s for time in local.values()]), zone)
            epoch_s.update(zip(local, converted.epoch_s.tolist(), strict=True))
            for (row, time), exists in zip(local.items(), converted.exists, strict=True):
                # A day has a start and an end even where the clocks skip midnight.
                if not exists and time.has_time_of_day and not time.closes_day:
                    raise InputError(f"{self._table.places[row]}: no such time exists in {zone}")
        return [
            datetime.fromtimestamp(epoch_s[row], UTC) if row in epoch_s else None
            for row in range(len(times))
        ]
