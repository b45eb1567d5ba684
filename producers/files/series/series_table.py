"""A table of prices or weather, held whole, with its times worked out as those of a load are.

A row may say when it was *issued*, which is when its price or forecast became known.

A *raw row* is one reading as parsed from a file, held as a record of a NumPy structured array. Its
`clock` is the time as written, in seconds since 1970 on the file's own clock, until it is converted
to UTC. An *origin* is the source table or document that rows were read from, with what is known of
its times. `raw` collects the counts of skipped rows and the remarks (*notes*) for the summary that
the user is shown. A *mapping* is a setting that says what a table's columns hold. A *profile* holds
the defaults for a known publisher's tables, such as their time zone. A *placeholder* is a cell that
stands for no value, such as `N/A`. The *repeated hour* is the one that comes twice when the clocks
go back.
"""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from producers.files.assembly import clocks
from producers.files.cells import numbers
from producers.files.containers.table import Block, Table, UnclearTableError, clean_label
from producers.files.containers.unpacking import Source, unpack
from producers.files.mapping_advice import MappingAdvice, QuantityGuesser
from producers.files.opening import map_frame, open_mapped_tables
from producers.files.options import QUANTITY_KEYS, FileKind, FileOptions
from producers.files.publishers import naming
from producers.files.publishers.profiles import PublisherProfile
from producers.files.raw_data import RawData
from producers.files.tables.cached_parser import CachedParser
from producers.files.tables.header import NoReadingsError, TableHeader
from producers.files.tables.mapped_rows import RowFilter
from producers.files.tables.mapped_table import MappedTable
from producers.files.tables.row_checks import refuse_surplus_numbers, refuse_truncated_last_row
from producers.files.tables.row_times import RowTimeReader, TimedBlock
from producers.files.tables.time_columns import find_time_columns
from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.text_matching import matching_key, split_words
from stream.reference.timeline import ALWAYS_KNOWN

TableSource = str | Path | Table  # A path, or a data frame that has been made a table.

ISSUED_COLUMN_KEYS = ("issued", "issuedat", "issuedutc", "issuetime")
_PUBLICATION_TIME_KEY = re.compile("creat|publi|updated|modified|version")
_STANDARD_TIME_WORDS = {"standard", "lst"}  # LST is local standard time.
_CELLS_CHECKED_FOR_NUMBERS = 200
_MAX_ORIGINS_DESCRIBED = 5


class SeriesTable:
    """One table of prices or weather.

    Parameters
    ----------
    mapped
        The table, with its mapping and the user's reading options.
    default_zone
        The zone of times that have no offset, unless the table or the user fixes another.
    raw
        Takes the table's origin, notes, and counts of skipped rows.

    Attributes
    ----------
    mapped, table, header, profile, time_columns, origin
        The table, and what was worked out about it.
    other_columns
        The columns that are not about time.
    unused_date_columns
        The columns of dates that give none of a row's start, end and time of issue.
    rows
        A raw row for each row that has a time, on the file's own clock.
    lines
        The line in the file of each of `rows`.
    issued_epoch_s
        When each row was issued, or `ALWAYS_KNOWN` if it does not say.
    zone
        The zone in which times without an offset are read.

    Raises
    ------
    NoReadingsError
        If the table has no row with a time and a number.
    InputError
        If its times cannot be read.
    """

    def __init__(self, mapped: MappedTable, default_zone: str | None, raw: RawData) -> None:
        """Read the whole table, and the time of each row."""
        self.mapped = mapped
        self._options = mapped.options
        self._raw = raw
        self.table = mapped.table
        self.header = mapped.find_header()
        self.profile = mapped.find_profile(self.header.names)
        all_date_columns = self.header.date_columns
        arrival_column = self.header.received_column
        _select_date_columns(mapped, self.header, self.profile)
        self.time_columns = find_time_columns(mapped, self.header, self.profile)
        if self.time_columns.minutes is None:
            self.time_columns.minutes = self.header.find_column(("minutes",))
        about_time = {*self.time_columns.claimed, *all_date_columns, self.time_columns.minutes}
        self.other_columns = [
            column for column in range(len(self.header.names)) if column not in about_time
        ]
        used = (self.time_columns.date, self.time_columns.end, self.header.received_column)
        self.unused_date_columns = [
            column
            for column in (*all_date_columns, arrival_column)
            if column is not None and column not in used
        ]

        self._time_reader = RowTimeReader(mapped, self.header, self.time_columns, self.profile, raw)
        self.origin = self._time_reader.origin
        self.origin.is_load = False
        self._timed = self._read_all_rows()
        self.rows = self._timed.rows
        self.lines = self._timed.lines

        self.zone = self._choose_zone(default_zone)
        clocks.require_zone(self.rows, self.origin, self.zone)
        clocks.convert_arrivals_to_utc(self.rows, self.origin, self.zone)
        received = self.rows["received"]
        self.issued_epoch_s = np.where(received == 0, ALWAYS_KNOWN, received)

    def labels(self, column: int | None) -> Array:
        """Return a column's cells as cleaned names, or empty ones if `column` is None."""
        cells = [""] * len(self.lines) if column is None else self._timed.cells[column]
        label_by_cell = {cell: clean_label(cell) for cell in set(cells)}
        return np.array([label_by_cell[cell] for cell in cells], object)

    def select_rows(self, row_filter: RowFilter | None) -> Array:
        """Return which rows a mapping's filter allows, which is all if there is none."""
        return (
            row_filter.select(self._timed.cells) if row_filter else np.ones(len(self.lines), bool)
        )

    def is_numeric(self, column: int) -> bool:
        """Return whether most of a column's distinct cells are numbers, placeholders aside."""
        distinct = set(self._timed.cells[column])
        cells = [cell for cell in distinct if not numbers.is_placeholder(cell)]
        checked = cells[:_CELLS_CHECKED_FOR_NUMBERS]
        return 2 * sum(map(numbers.is_number, checked)) > len(checked)

    def parse_numbers(self, columns: Sequence[int]) -> list[Array]:
        """Return the numbers of some columns, which share a decimal mark, with NaN for none.

        Where the mapping gives a column's unit, one that is written in its cells is ignored.
        Raises `InputError` if a cell is no number, or a row's cells seem to be shifted into the
        wrong columns.
        """
        refuse_surplus_numbers(self.table, self.header, max(columns), self._timed)
        decimal = self._options.decimal or numbers.detect_decimal_mark(
            self.table, columns, self.lines[0]
        )
        parser = CachedParser(self.table, lambda cell: numbers.parse_number(cell, decimal), "f8")
        with_units = {
            self.mapped.column(quantity.column[0])
            for quantity in self.mapped.mapping.quantities(*QUANTITY_KEYS).values()
            if quantity.unit
        }
        parsed = []
        for column in columns:
            cells = self._timed.cells[column]
            if column in with_units:
                cells = list(map(numbers.strip_unit, cells))
            values = parser.parse_column(cells, self.lines)
            parsed.append(numbers.apply_scale(values, 1.0, self.mapped.mapping.missing))
        return parsed

    def stated_lengths_s(self) -> Array:
        """Return each row's length as its period, its end or its range shows, and else 0."""
        return self._time_reader.stated_lengths_s(self._timed)

    def convert_to_utc(
        self, rows: Array, positions: Array, has_value: Array
    ) -> tuple[Array, Array]:
        """Convert the rows of one series to UTC, and drop those that have no value.

        Parameters
        ----------
        rows
            The series' raw rows, in the file's order. They are overwritten.
        positions
            A number for each row, by which the caller finds the rest of its data.
        has_value
            Which rows have a value. The others still help to resolve the repeated hour.

        Returns
        -------
        positions
            The entries of `positions` for the rows that are kept.
        rows
            The rows that are kept, with `clock` as the start in UTC.
        """
        # `value` carries each position, plus 1, through the conversion. 0 lets a row be dropped if
        # it is in the hour that the clocks skip.
        rows["value"] = np.where(has_value, positions + 1, 0)
        rows = clocks.convert_to_utc(rows, self.origin, self.zone, None, self._raw)
        rows = rows[rows["value"] > 0]
        return rows["value"].astype(int) - 1, rows

    def _read_all_rows(self) -> TimedBlock:
        """Read every row below the header as one block, with its time."""
        numbered = [
            (line, row)
            for line, row in self.table.numbered_rows()
            if line >= self.header.first_line
        ]
        block = Block(np.array([line for line, _ in numbered]), [row for _, row in numbered])
        refuse_truncated_last_row(self.table, self.time_columns.date, block)
        timed = self._time_reader.read_block(block)
        if timed is None:
            raise NoReadingsError(f"{self.table.name} has no row with a time", self.table.name)
        return timed

    def _choose_zone(self, default_zone: str | None) -> str | None:
        """Return the zone of local times, without summer time if the column is named so."""
        zone = self.origin.choose_zone(self._options.file_timezone, default_zone)
        words = split_words(self.header.names[self.time_columns.date])
        if zone and not _STANDARD_TIME_WORDS.isdisjoint(words):
            year_of_months = int(self.rows["clock"][0]) + 30 * zones.SECONDS_PER_DAY * np.arange(12)
            return zones.format_offset(int(zones.utc_offsets(zone, year_of_months).min()))
        return zone


def _select_date_columns(
    mapped: MappedTable, header: TableHeader, profile: PublisherProfile
) -> None:
    """Set the header's column of issue times, and drop publication times from its date columns.

    Raises `InputError` if none is left.
    """
    keys = [matching_key(name) for name in header.names]
    header.received_column = mapped.label_column("issued", header.find_column(ISSUED_COLUMN_KEYS))
    candidates = [
        column
        for column in header.date_columns
        if column == mapped.date_column
        or (column != header.received_column and not _PUBLICATION_TIME_KEY.search(keys[column]))
    ]
    named_by_profile = [column for column in candidates if keys[column] == profile.time_key]
    header.date_columns = named_by_profile or candidates
    if not header.date_columns:
        name = mapped.table.name
        raise UnclearTableError(f"{name} has no column of times", name)


@contextmanager
def open_series_tables(
    sources: Sequence[TableSource],
    kind: FileKind,
    options: FileOptions,
    default_zone: str | None,
    raw: RawData,
    guess_quantities: QuantityGuesser,
) -> Iterator[Iterator[SeriesTable]]:
    """Yield an iterator over the tables of some files, and then those of the data frames.

    A file's empty table is skipped, with a remark in the summary. Within the context, an
    `UnclearTableError` about one of the files gets a suggested mapping added to its message.

    Parameters
    ----------
    sources
        Paths and frames.
    kind, options, guess_quantities
        As for `MappingAdvice`.
    default_zone, raw
        As for `SeriesTable`.

    Raises
    ------
    InputError
        If a table cannot be read, or all are empty.
    """
    frames = [source for source in sources if isinstance(source, Table)]
    paths = [source for source in sources if not isinstance(source, Table)]

    def read_tables(scratch: Path, advice: MappingAdvice) -> Iterator[SeriesTable]:
        """Yield each table that has readings."""
        empty_table_errors = []
        for source in unpack(paths, scratch):
            advice.remember(source)
            for mapped in _open_file(source, kind, options):
                try:
                    yield SeriesTable(mapped, default_zone, raw)
                except NoReadingsError as error:
                    empty_table_errors.append(error)
                    raw.add_note(f"nothing in {mapped.table.name}")
        for frame in frames:
            yield SeriesTable(map_frame(frame, kind, options), default_zone, raw)
        if not raw.origins:
            raise next(iter(empty_table_errors), InputError("there is no table to read"))

    with (
        tempfile.TemporaryDirectory(prefix="wattcast-") as scratch,
        MappingAdvice(kind, options, guess_quantities) as advice,
    ):
        yield read_tables(Path(scratch), advice)


def _open_file(source: Source, kind: FileKind, options: FileOptions) -> list[MappedTable]:
    """Return the tables of a file. Raise `InputError` for XML of an unknown kind."""
    if naming.is_station_metadata(source.stem):
        return []
    tables = open_mapped_tables(source, kind, options, is_forecast=True)
    if not tables:
        raise InputError(f"{source.name} is XML or HTML of a kind that is not read")
    return tables


def display_zone(raw: RawData, default_zone: str | None) -> str:
    """Return the zone in which to show times: the one given, the first table's, or else UTC."""
    return default_zone or raw.origins[0].calendar_zone or "UTC"


def summarise_series(raw: RawData, contents: str) -> list[str]:
    """Return a line on each of the first tables, and one with `contents`, skips and notes."""
    lines = []
    for origin in raw.origins[:_MAX_ORIGINS_DESCRIBED]:
        zone = f", times read as {origin.zone_used}" if origin.zone_used else ""
        lines.append(f"{origin.name}: {origin.description}{zone}")
    skipped = [f"skipped {phrase}" for phrase in raw.describe_skipped()]
    return [*lines, "; ".join([contents, *skipped, *raw.notes])]
