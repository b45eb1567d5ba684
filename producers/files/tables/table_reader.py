"""Read a table of load: work out its structure from its first rows, and then add its readings.

A *channel* is one quantity of one meter, such as its import. A *raw row* is one reading as parsed
from a file, held as a record of a NumPy structured array. `RawData`, passed as `raw`, collects the
parsed rows of all files, with the counts and the remarks (*notes*) for the summary that the user is
shown. A *bucket* is the numbered store on disk of one channel's rows. An *origin* describes the
source table. A *block* is a batch of consecutive rows. A *covariate* is a value that comes with a
reading, such as the temperature. A *mapping* is a setting that says what a table's columns hold. A
*profile* holds the defaults for a known publisher's tables, such as their time zone.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from producers.files.cells import numbers, vocabulary
from producers.files.containers.table import Block, clean_cell, quote_cell
from producers.files.options import DecimalMark
from producers.files.raw_data import ESTIMATED_COLUMN, HOLIDAY_COLUMN, RawData
from producers.files.row_file import COVARIATES_FIELD
from producers.files.tables.cached_parser import CachedParser
from producers.files.tables.channel_router import NO_METER, OTHER_QUANTITY, ChannelRouter
from producers.files.tables.column_names import resolve_column
from producers.files.tables.column_roles import LoadColumn, find_column_roles
from producers.files.tables.covariates import typical_interval_s
from producers.files.tables.mapped_table import MappedTable
from producers.files.tables.row_checks import refuse_surplus_numbers, refuse_truncated_last_row
from producers.files.tables.row_times import RowTimeReader, TimedBlock
from producers.files.tables.time_columns import find_time_columns
from stream.core import quality
from stream.core.compiled import Array
from stream.core.units import Unit
from stream.core.wording import list_first_few

_NOT_READ = -3  # In place of a bucket's number, as `OTHER_QUANTITY` and `NO_METER` are.
_NOT_A_HOLIDAY = {"0", "0.0", "false", "no", "n", "none", "nein", "-"}
MAX_NOTES = 20  # Once the summary has so many notes, it names no more unknown statuses.
_MAX_LEFT_OUT_NAMED = 12
_MAX_LOADS_NAMED = 6


class TableReader:
    """Adds the rows of one table of load to a `RawData`, a block at a time.

    Parameters
    ----------
    mapped
        The table, with its mapping and the user's reading options.
    stem
        The meter's id if the table names none.
    raw
        Where the rows go.

    Raises
    ------
    NoReadingsError
        If the table has no readings.
    InputError
        If its load, date order or decimal mark is unclear.
    """

    def __init__(self, mapped: MappedTable, stem: str, raw: RawData) -> None:
        """Work out the table's structure, and add its origin to `raw`."""
        table = mapped.table
        options = mapped.options
        self._table = table
        self._raw = raw
        self._missing_codes = mapped.mapping.missing
        header = mapped.find_header()
        self._header = header
        title_names = [cell.partition(":")[0] for row in header.title_rows for cell in row]
        profile = mapped.find_profile(header.names + title_names)
        self._profile = profile

        # Repeated names can mean tables side by side, each with its own column of times.
        chosen_column = min(mapped.quantity_columns, default=None)
        has_repeated_names = len(set(header.names)) < len(header.names)
        if chosen_column is None and options.column and has_repeated_names:
            chosen_column = resolve_column(table, header, options.column)
        time_columns = find_time_columns(mapped, header, profile, chosen_column)
        self._time_columns = time_columns
        self._roles = find_column_roles(mapped, header, profile, time_columns, raw)
        self._time_reader = RowTimeReader(mapped, header, time_columns, profile, raw)
        decimal = options.decimal or self._detect_decimal_mark()

        self._origin = self._time_reader.origin
        self._origin.stem = stem
        self._origin.description += f", {self._describe_roles(decimal)}"
        self._router = ChannelRouter(table, header, profile, self._roles, self._origin, raw)
        self._covariate_parser = CachedParser(
            table, partial(numbers.parse_number, decimal=decimal), "f8", raw.cell_caches
        )
        self._holiday_parser = CachedParser(table, _parse_holiday_flag, "f4")
        self._load_parsers = {
            unit: CachedParser(
                table,
                partial(numbers.parse_load, decimal=decimal, column_unit=unit),
                "f8",
                raw.cell_caches,
            )
            for unit in map(_unit_for_cells, self._roles.loads)
        }
        self._quality_parsers = {
            column: CachedParser(table, partial(self._parse_quality, header.names[column]), "i1")
            for load in self._roles.loads
            if (column := load.status_column) is not None
        }

    def read(self, reach_line: Callable[[int], None] | None = None) -> None:
        """Add every reading to its channel. Raise `InputError` at a cell that cannot be read.

        `reach_line` is called from time to time with the line that has been read up to.
        """
        if self._roles.left_out:
            names = map(self._header.display_name, self._roles.left_out)
            self._raw.add_note(
                f"columns of numbers left out: {list_first_few(names, _MAX_LEFT_OUT_NAMED)}"
            )
        # Each block waits until the next is known, since the last needs a check of its own.
        waiting_block = None
        for block in self._table.blocks():
            if waiting_block:
                self._read_block(waiting_block)
                if reach_line:
                    reach_line(int(waiting_block.lines[-1]))
            waiting_block = self._without_header(block)
        if waiting_block:
            refuse_truncated_last_row(self._table, self._time_columns.date, waiting_block)
            self._read_block(waiting_block)

    def _detect_decimal_mark(self) -> DecimalMark:
        """Return the decimal mark that the columns of load and of covariates share."""
        columns = [load.column for load in self._roles.loads]
        columns += [covariate.column for covariate in self._roles.covariates.values()]
        return numbers.detect_decimal_mark(self._table, columns, self._header.first_line)

    def _describe_roles(self, decimal: DecimalMark) -> str:
        """Say for the summary which column has which role."""
        phrases = [self._describe_loads()]
        if decimal == "comma":
            phrases.append("decimal commas")
        roles = [
            ("meter", self._roles.meter),
            ("channel", self._roles.channel),
            ("holiday", self._roles.holiday),
            ("arrival", self._header.received_column),
            *((name, covariate.column) for name, covariate in self._roles.covariates.items()),
        ]
        for role, column in roles:
            if column is not None:
                phrases.append(f"{role} from {self._header.display_name(column)}")
        return ", ".join(phrases)

    def _describe_loads(self) -> str:
        """Say for the summary which columns are the load, as "load from Import less Export"."""
        loads = self._roles.loads
        name_of = self._header.display_name
        if self._time_columns.interval_columns:
            return f"a day per row in {len(loads)} columns"
        if len(loads) > 1 and loads[0].meter:
            return f"a meter per column ({name_of(loads[0].column)} to {name_of(loads[-1].column)})"
        added = [name_of(load.column) for load in loads if not _is_subtracted(load)]
        subtracted = [name_of(load.column) for load in loads if _is_subtracted(load)]
        sides = (" and ".join(names[:_MAX_LOADS_NAMED]) for names in (added, subtracted) if names)
        return "load from " + " less ".join(sides)

    def _parse_quality(self, column_name: str, cell: str) -> int:
        """Parse a status cell into a code of `quality`. An unknown one is named in the summary."""
        status = clean_cell(cell)
        code = quality.parse_quality(status, column_name)
        if code == quality.UNKNOWN and len(self._raw.notes) < MAX_NOTES:
            self._raw.add_note(f"the status {quote_cell(status)} is taken as a true reading")
        return code

    def _without_header(self, block: Block) -> Block | None:
        """Return a block without the rows above the readings, or None if no row is left."""
        start = int(np.searchsorted(block.lines, self._header.first_line))
        if start == len(block.rows):
            return None
        return Block(block.lines[start:], block.rows[start:]) if start else block

    def _read_block(self, block: Block) -> None:
        """Add the readings of one block to their channels."""
        timed = self._time_reader.read_block(block)
        if timed is None:
            return
        last_load = max(load.column for load in self._roles.loads)
        # If a profile fixes the load's column and named columns follow, extra cells are harmless.
        allows_surplus = self._profile.load_pattern and any(self._header.names[last_load + 1 :])
        if not allows_surplus:
            refuse_surplus_numbers(self._table, self._header, last_load, timed)
        self._fill_covariates(timed)
        self._add_loads(timed)

    def _fill_covariates(self, timed: TimedBlock) -> None:
        """Fill in the rows' weather, custom inputs and holiday flags."""
        rows, cells, lines = timed
        for name, covariate in self._roles.covariates.items():
            parsed = self._covariate_parser.parse_column(cells[covariate.column], lines)
            parsed = numbers.apply_scale(parsed, 1.0, self._missing_codes)
            if covariate.row_filter:
                parsed[~covariate.row_filter.select(cells)] = np.nan
            interval_s = typical_interval_s(rows) if covariate.is_accumulated else 0.0
            values, is_impossible = covariate.convert(name, parsed, interval_s)
            rows[COVARIATES_FIELD][:, self._raw.covariate_names.index(name)] = values
            self._raw.count_skipped(
                f"with an impossible {name}, left out", self._origin, lines[is_impossible]
            )
        if self._roles.holiday is not None:
            flags = self._holiday_parser.parse_column(cells[self._roles.holiday], lines)
            rows[COVARIATES_FIELD][:, HOLIDAY_COLUMN] = flags

    def _add_loads(self, timed: TimedBlock) -> None:
        """Make a raw row of each cell of load, and add it to its channel's bucket."""
        loads = self._roles.loads
        # Both have a row for each row of the table, and a column for each column of load.
        repeated = np.repeat(timed.rows, len(loads)) if len(loads) > 1 else timed.rows
        rows = repeated.reshape(len(timed.lines), -1)
        buckets = np.empty(rows.shape, np.int32)
        routed_as = loads
        if self._time_columns.interval_columns:  # A day's columns are all the first one's channel.
            routed_as = [load._replace(column=loads[0].column) for load in loads]
        for position, column_buckets in enumerate(self._router.route(routed_as, timed)):
            buckets[:, position] = column_buckets
            self._read_load_column(loads[position], timed, rows[:, position], buckets[:, position])
        for bucket, factor in self._router.factor_by_bucket.items():
            rows["value"][buckets == bucket] *= factor
        lines = rows["line"]
        self._raw.count_skipped(
            "of another quantity", self._origin, lines[buckets == OTHER_QUANTITY]
        )
        self._raw.count_skipped("without a meter", self._origin, lines[buckets == NO_METER])
        is_read = buckets >= 0
        if is_read.all():  # Selecting rows copies them field by field, which is slow.
            self._raw.buckets.add(buckets.ravel(), rows.ravel())
        else:
            self._raw.buckets.add(buckets[is_read], rows[is_read])

    def _read_load_column(
        self, load: LoadColumn, timed: TimedBlock, rows: Array, buckets: Array
    ) -> None:
        """Fill in `rows` from one column of load, and mark its invalid cells in `buckets`."""
        interval_columns = self._time_columns.interval_columns
        parser = self._load_parsers[_unit_for_cells(load)]
        values = parser.parse_column(timed.cells[load.column], timed.lines)
        rows["value"] = numbers.apply_scale(values, load.scale, self._missing_codes)
        if load.row_filter:
            buckets[~load.row_filter.select(timed.cells)] = _NOT_READ
        if interval_columns:
            rows[self._time_columns.time_of_day_field] += interval_columns[load.column]
        if load.status_column is not None:
            statuses = timed.cells[load.status_column]
            codes = self._quality_parsers[load.status_column].parse_column(statuses, timed.lines)
            rows[COVARIATES_FIELD][codes == quality.ESTIMATED, ESTIMATED_COLUMN] = 1
            is_missing = codes == quality.MISSING
            self._raw.count_skipped(
                "marked as invalid or missing", self._origin, timed.lines[is_missing]
            )
            buckets[is_missing] = _NOT_READ


def _is_subtracted(load: LoadColumn) -> bool:
    """Return whether a column is export, as its mapping or else its name says."""
    return load.direction < 0 if load.direction else vocabulary.is_export(load.channel)


def _unit_for_cells(load: LoadColumn) -> Unit | None:
    """Return the unit to convert a column's cells to if they state their own, or None for none.

    A column in a multiple of a unit, such as 万kW, is scaled as a whole instead.
    """
    return load.unit.unit if load.unit and load.unit.factor == 1 else None


def _parse_holiday_flag(cell: str) -> float:
    """Return NaN for an empty cell, 0 for a way to say no, and 1 for anything else."""
    text = clean_cell(cell).lower()
    if not text:
        return np.nan
    return 0.0 if text in _NOT_A_HOLIDAY else 1.0
