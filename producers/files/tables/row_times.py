"""Give each row of a table its time on the file's own clock, for load, prices and weather alike.

Rows that are not readings, such as totals, footnotes and repeated headers, are dropped and counted.

A *raw row* is one reading as parsed from a file, held as a record of a NumPy structured array. Its
`clock` is the time as written, in seconds since 1970. An *origin* is the source table or document
that rows were read from, with what is known of its times. A table's *stamp* says whether its times
mark the starts or the ends of their intervals. `raw` collects the counts of skipped rows and the
remarks (*notes*) for the summary that the user is shown. A *block* is a batch of consecutive rows.
A *period* is a numbered interval of the day, and a *range* is a cell such as `09:30 - 10:00`. A
*profile* holds the defaults for a known publisher's tables, such as their time zone. A
*placeholder* is a cell that stands for no value, such as `N/A`.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from producers.files.cells import numbers, timestamps, vocabulary
from producers.files.cells.timestamps import NO_OFFSET, Timestamp
from producers.files.containers.cell_grid import list_values
from producers.files.containers.table import Block, cell_at, clean_cell, quote_cell
from producers.files.options import DateOrder
from producers.files.publishers.profiles import PublisherProfile
from producers.files.raw_data import Origin, RawData
from producers.files.tables.cached_parser import CachedParser
from producers.files.tables.date_order import DATE_ORDER_NAMES, detect_date_order
from producers.files.tables.header import TableHeader
from producers.files.tables.mapped_table import MappedTable
from producers.files.tables.time_columns import PERIOD_NUMBER, TimeColumns, period_number
from stream.core.compiled import Array
from stream.core.zones import SECONDS_PER_DAY

ROW_COUNT_FOOTER = re.compile(r"\d+ [a-z]{3,}[a-z ]*\.?")  # Such as "1440 rows".

_TIMESTAMP_DTYPE = [("clock", "i8"), ("offset", "i4"), ("closes_day", "?")]
_NO_TIME = Timestamp(-(1 << 62), offset=0)  # Marks a row that is no reading.
_NOT_RECEIVED = Timestamp(0, offset=0)  # Marks a row that does not say when it arrived.
_HOUR_S = 3600
_LONGEST_DAY_S = 25 * _HOUR_S
_MAX_INTERVAL_SPAN_S = (
    3 * _HOUR_S
)  # An hour's interval spans less on the clock, even as it changes.
_MAX_INTERVAL_MINUTES = 1440
_MAX_BARE_DATE_LENGTH = len("2024-01-15")
_COLUMNS_SEARCHED_FOR_TOTALS = 4


class TimedBlock(NamedTuple):
    """The rows of a block that have a time."""

    rows: Array  # Raw rows, with their times and lines filled in.
    cells: list[Sequence[str]]  # By column, and then by row.
    lines: Array


class RowTimeReader:
    """Reads the times of one table's rows, a block at a time.

    Attributes
    ----------
    origin
        The table's `Origin`, which has the conventions of its times.
    """

    def __init__(
        self,
        mapped: MappedTable,
        header: TableHeader,
        time_columns: TimeColumns,
        profile: PublisherProfile,
        raw: RawData,
    ) -> None:
        """Decide the order of the table's dates, and add its origin to `raw`."""
        table = mapped.table
        self._header = header
        self._columns = time_columns
        self._raw = raw
        self._date_order = mapped.options.date_order or detect_date_order(
            table,
            time_columns.date,
            header.first_line,
            profile.date_order or raw.usual_date_order,
            must_be_padded=profile.has_padded_dates,
        )
        self.origin = self._create_origin(mapped, profile)
        raw.origins.append(self.origin)
        self._parse_date = partial(_parse_date, order=self._date_order)
        self._dates = CachedParser(table, self._parse_date, _TIMESTAMP_DTYPE, raw.cell_caches)
        self._times_of_day = CachedParser(table, self._parse_time_or_period, _TIMESTAMP_DTYPE)
        self._arrival_times = CachedParser(table, self._parse_arrival_time, _TIMESTAMP_DTYPE)
        self._end_times = CachedParser(table, _parse_end_time_of_day, "i8")
        self._offsets = CachedParser(table, timestamps.parse_zone_abbreviation, "i4")
        self._lengths = CachedParser(table, _parse_length_s, "i4")
        self._table = table
        # Columns of words, in which a row may be marked as a total although it has a time.
        self._label_columns = [
            column
            for column in range(min(len(header.names), _COLUMNS_SEARCHED_FOR_TOTALS))
            if column not in time_columns.claimed
            and not header.is_numeric(column)
            and not header.most_cells_pass(column, vocabulary.mentions_total)
        ]

    def read_block(self, block: Block) -> TimedBlock | None:
        """Return the rows of a block that are readings, with their times, or None if none is.

        Whenever a check finds rows to drop, the block is read again without them, so that the
        later columns of those rows are never parsed. Reading also widens the origin's
        `clock_range`, and sets an unknown `stamp` to `end` if a time is 24:00.

        Raises
        ------
        InputError
            If a reading's date, time or length cannot be parsed.
        """
        lines = block.lines
        cells = self._transpose(block)
        dates = self._dates.parse_column(cells[self._columns.date], lines)
        is_undated = dates["clock"] == _NO_TIME.clock
        if is_undated.any():
            self._count_undated(block, is_undated)
            return self._read_without(block, is_undated)
        if (is_total := self._find_labelled_totals(cells)) is not None:
            return self._skip_rows(block, is_total, "that are totals")

        rows = self._raw.new_rows(len(lines))
        rows["clock"] = dates["clock"]
        rows["offset"] = dates["offset"]
        rows["line"] = lines
        closes_day = dates["closes_day"]
        time_column = self._columns.period if self._columns.time is None else self._columns.time
        if time_column is not None:
            times = self._times_of_day.parse_column(cells[time_column], lines)
            is_total = times["clock"] == _NO_TIME.clock
            if is_total.any():
                return self._skip_rows(block, is_total, "that are totals")
            self._add_times_of_day(rows, times, cells)
            closes_day = times["closes_day"]
        is_long = self._find_long_totals(rows, cells)
        if is_long.any():
            return self._skip_rows(block, is_long, "that are totals over more than an hour")

        self._add_optional_columns(rows, cells)
        self._extend_clock_range(rows)
        if closes_day.any() and self.origin.stamp is None:
            self.origin.stamp = "end"
        return TimedBlock(rows, cells, lines)

    def stated_lengths_s(self, timed: TimedBlock) -> Array:
        """Return each row's length as its period, its end or its range shows, and else 0."""
        columns = self._columns
        if columns.period is not None:
            return np.full(len(timed.rows), columns.period_s)
        if columns.interval_columns:
            steps = np.diff(sorted(columns.interval_columns.values()))
            return np.full(len(timed.rows), min(filter(None, steps)))
        if columns.end is None:
            start_column = columns.date if columns.time is None else columns.time
            end_cells: Sequence[str] = list(map(timestamps.range_end, timed.cells[start_column]))
        else:
            end_cells = timed.cells[columns.end]
        ends = map(self._parse_end_clock, end_cells)
        lengths = [
            0 if end is None else end - start
            for end, start in zip(ends, timed.rows["clock"].tolist(), strict=True)
        ]
        return np.asarray(np.array(lengths) % SECONDS_PER_DAY)  # An end may have no date.

    def _create_origin(self, mapped: MappedTable, profile: PublisherProfile) -> Origin:
        """Describe the table's times. What the table shows takes precedence over its profile."""
        columns = self._columns
        table = mapped.table
        kinds = dict.fromkeys(filter(None, (profile.name, *table.kind.split(", "))))
        if mapped.is_mapped_by_user:
            kinds["by a mapping"] = None
        time_names = [
            self._header.display_name(column)
            for column in (columns.date, columns.time, columns.period)
            if column is not None
        ]
        description = f"{', '.join(kinds)}, time from {' and '.join(time_names)}"
        if self._date_order:
            description += f" ({DATE_ORDER_NAMES[self._date_order]})"
        stamp = columns.stamp if columns.stamp_is_fixed else mapped.options.stamp or columns.stamp
        return Origin(
            name=table.name,
            stem=table.name,
            description=description,
            zone=columns.zone or profile.zone,
            zone_is_fixed=bool(columns.zone) or profile.zone_is_fixed,
            calendar_zone=profile.zone or columns.zone,
            stamp=stamp or profile.stamp,
            fills_missing_hour=profile.fills_missing_hour,
            may_be_register=not columns.interval_columns and not profile.load_pattern,
            block=mapped.mapping.block,
            is_register=mapped.mapping.cumulative,
            date_order=self._date_order,
        )

    def _transpose(self, block: Block) -> list[Sequence[str]]:
        """Return a block's cells by column, padded with empty cells to the header's width."""
        cells = block.to_columns()
        empty_column = ("",) * len(block.lines)
        cells.extend(empty_column for _ in range(len(self._header.names) - len(cells)))
        return cells

    def _count_undated(self, block: Block, is_undated: Array) -> None:
        """Count the rows that have no date as skipped, unless they are wholly blank."""
        undated = np.flatnonzero(is_undated).tolist()
        not_blank = [row for row in undated if any(map(clean_cell, block.rows[row]))]
        self._raw.count_skipped("without a date", self.origin, block.lines[not_blank])

    def _skip_rows(self, block: Block, is_skipped: Array, reason: str) -> TimedBlock | None:
        """Count some rows as skipped, and read the block again without them."""
        self._raw.count_skipped(reason, self.origin, block.lines[is_skipped])
        return self._read_without(block, is_skipped)

    def _read_without(self, block: Block, is_dropped: Array) -> TimedBlock | None:
        """Read a block again without some of its rows. Return None if no row is left."""
        if is_dropped.all():
            return None
        rows = list(compress(block.rows, (~is_dropped).tolist()))
        return self.read_block(Block(block.lines[~is_dropped], rows))

    def _find_labelled_totals(self, cells: list[Sequence[str]]) -> Array | None:
        """Return which rows say "total" in the first column of labels that has any, or None."""
        for column in self._label_columns:
            if total_labels := list(
                filter(vocabulary.is_total_label, set(list_values(cells[column])))
            ):
                return np.isin(cells[column], total_labels)
        return None

    def _find_long_totals(self, rows: Array, cells: list[Sequence[str]]) -> Array:
        """Return which rows span many hours, in a table that also has real intervals."""
        if self._columns.end is not None and self._columns.time is None:
            ends = self._dates.parse_column(cells[self._columns.end], rows["line"])
            is_long = ends["clock"] - rows["clock"] > _MAX_INTERVAL_SPAN_S
            if is_long.any() and self._has_short_interval:
                return np.asarray(is_long)
        return np.zeros(len(rows), bool)

    @cached_property
    def _has_short_interval(self) -> bool:
        """Return whether any row spans a real interval. A year of daily totals may come first."""
        assert self._columns.end is not None
        for line, row in self._table.numbered_rows():
            if line >= self._header.first_line:
                with suppress(ValueError):
                    start = self._parse_date(cell_at(row, self._columns.date))
                    end = self._parse_date(cell_at(row, self._columns.end))
                    if start != _NO_TIME and end.clock - start.clock <= _MAX_INTERVAL_SPAN_S:
                        return True
        return False

    def _add_times_of_day(self, rows: Array, times: Array, cells: list[Sequence[str]]) -> None:
        """Add times of day or periods, in place, to rows that have only their dates.

        Two quirks are corrected first: a start that is written after its own end when the clocks go
        back, and 00:00 written for the end of a day.
        """
        if self._columns.time is not None and self._columns.end is not None:
            ends = self._end_times.parse_column(cells[self._columns.end], rows["line"])
            _correct_start_of_repeated_hour(times["clock"], ends)
        elif self._columns.time is not None:
            _correct_closing_midnights(times, rows["clock"])
        rows[self._columns.time_of_day_field] += times["clock"]
        rows["offset"] = np.minimum(rows["offset"], times["offset"])  # `NO_OFFSET` is the largest.

    def _add_optional_columns(self, rows: Array, cells: list[Sequence[str]]) -> None:
        """Fill in each row's offset, arrival time and length, where columns give those."""
        lines = rows["line"]
        if (column := self._columns.zone_abbreviation) is not None:
            offsets = self._offsets.parse_column(cells[column], lines)
            rows["offset"] = np.minimum(rows["offset"], offsets)
        if (column := self._header.received_column) is not None:
            arrival_times = self._arrival_times.parse_column(cells[column], lines)
            rows["received"] = arrival_times["clock"]
            rows["received_offset"] = arrival_times["offset"]
        if (column := self._columns.minutes) is not None:
            rows["length"] = self._lengths.parse_column(cells[column], lines)

    def _extend_clock_range(self, rows: Array) -> None:
        """Widen the origin's range of times to include these rows."""
        clocks = [int(rows["clock"].min()), int(rows["clock"].max())]
        clocks.extend(self.origin.clock_range or ())
        self.origin.clock_range = (min(clocks), max(clocks))

    def _parse_time_or_period(self, cell: str) -> Timestamp:
        """Parse a time of day or a period as seconds into the day. A total gives `_NO_TIME`."""
        if vocabulary.mentions_total(cell):
            return _NO_TIME
        if self._columns.period is None:
            return timestamps.parse_time_of_day(cell)
        period = clean_cell(cell)
        if not self._columns.counts_elapsed_time:  # The repeated hour may be marked, as 02X.
            period = period.rstrip("Xx*")
        if not PERIOD_NUMBER.fullmatch(period):
            raise ValueError(f"{quote_cell(cell)} is not the number of a period")
        seconds = (period_number(period) - self._columns.first_period) * self._columns.period_s
        if not 0 <= seconds < _LONGEST_DAY_S:
            raise ValueError(f"a day has no period {period}")
        return Timestamp(seconds)

    def _parse_arrival_time(self, cell: str) -> Timestamp:
        """Parse when a row was received. A date with no time of day counts as that day's end."""
        text = clean_cell(cell)
        if numbers.is_placeholder(text):
            return _NOT_RECEIVED
        clock, offset, _ = timestamps.parse_timestamp(text, self._date_order)
        assert self._header.received_column is not None
        name = self._header.names[self._header.received_column]
        if offset == NO_OFFSET and "utc" in name.lower():
            offset = 0
        is_bare_date = len(text) <= _MAX_BARE_DATE_LENGTH and not text.isdigit()
        if is_bare_date and clock % SECONDS_PER_DAY == 0:
            clock += SECONDS_PER_DAY
        return Timestamp(clock, offset)

    def _parse_end_clock(self, cell: str) -> int | None:
        """Parse an interval's end as a time of day or a full timestamp, or else return None."""
        with suppress(ValueError):
            return timestamps.parse_time_of_day(cell).clock
        with suppress(ValueError):
            return timestamps.parse_timestamp(cell, self._date_order).clock
        return None


def _parse_date(cell: str, order: DateOrder | None) -> Timestamp:
    """Parse a cell of the date column. A blank, a total or other text gives `_NO_TIME`."""
    text = clean_cell(cell).lstrip("'")
    if not text[:1].isdigit() and (
        not timestamps.match_written_date(text) or vocabulary.mentions_total(text)
    ):
        return _NO_TIME
    if ROW_COUNT_FOOTER.fullmatch(text):
        return _NO_TIME
    if text[-1].isalpha() and vocabulary.mentions_total(text):  # As in "15/01/2024 Total".
        return _NO_TIME
    return timestamps.parse_timestamp(text, order)


def _correct_start_of_repeated_hour(starts: Array, ends: Array) -> None:
    """Move back by an hour, in place, each start that is less than an hour after its own end.

    Files from Texas begin the repeated hour with the interval "02:00 to 01:15".
    """
    starts[(ends < starts) & (ends > starts - _HOUR_S)] -= _HOUR_S


def _correct_closing_midnights(times: Array, dates: Array) -> None:
    """Read 00:00 as 24:00, in place, where it follows a day's last hour under the same date."""
    clocks = times["clock"]
    is_closing = (clocks[1:] == 0) & (clocks[:-1] >= 23 * _HOUR_S) & (dates[1:] == dates[:-1])
    closing_rows = np.flatnonzero(is_closing) + 1
    clocks[closing_rows] = SECONDS_PER_DAY
    times["closes_day"][closing_rows] = True


def _parse_length_s(cell: str) -> int:
    """Parse an interval's length in minutes into seconds. A placeholder gives 0."""
    minutes = numbers.parse_number(cell, "point")
    if math.isnan(minutes):
        return 0
    if not 1 <= minutes <= _MAX_INTERVAL_MINUTES:
        raise ValueError(
            f"{quote_cell(cell)} is no number of minutes from 1 to {_MAX_INTERVAL_MINUTES}"
        )
    return round(60 * minutes)


def _parse_end_time_of_day(cell: str) -> int:
    """Parse an end as seconds into the day. An unreadable one gives 24:00, which is harmless."""
    try:
        return timestamps.parse_time_of_day(cell).clock
    except ValueError:
        return SECONDS_PER_DAY
