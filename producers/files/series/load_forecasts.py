"""Read forecasts of meters' loads: outside forecasts to blend, and Wattcast's own schedules.

An *outside forecast* is what a vendor, an operator or the user expects a meter's load to be. Both
kinds of table may have several rows for one interval, each with the time at which it was `issued`.
A *schedule* gives the *order*, the amount to buy, for the intervals that a gate trades. `raw`
collects the counts of skipped rows and the remarks for the summary that the user is shown.
"""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from producers.files.cells import vocabulary
from producers.files.containers.table import Table
from producers.files.containers.unpacking import file_stem, unpack
from producers.files.opening import open_tables
from producers.files.options import FileOptions
from producers.files.raw_data import RawData
from producers.files.series.series_table import (
    SeriesTable,
    TableSource,
    display_zone,
    open_series_tables,
    summarise_series,
)
from producers.files.tables.header import TableHeader
from producers.files.tables.mapped_table import MappedTable
from stream.core import limits, zones
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.spellings import compose
from stream.core.text_matching import matching_key, split_words
from stream.core.units import UNITS, Unit
from stream.core.wording import format_count, list_first_few
from stream.messages.outside_forecasts import MAX_INTERVAL_MINUTES
from stream.reference.outside_forecasts import OutsideSeries, to_entries

UNNAMED_METER = ""  # The meter of a table that has no column for one.

_METER_COLUMN_KEYS = ("meter", "portfolio", "book", *vocabulary.METER_KEYS)
# Every file of schedules has these headings. A file of rolling forecasts lacks the last.
_SCHEDULE_KEYS = frozenset({"meter", "issued", "time", "lead", "expected", "order", "status"})
# If no column has the forecast's name, these headings are tried in turn.
_FORECAST_COLUMN_KEYS = ("expected", "forecast", "value")
# A column of dates whose heading has one of these may say when each forecast became known.
_LIKE_TIME_OF_ISSUE = re.compile(
    "issu|creat|publi|updat|modif|version|receiv|generat|made|sent|asof|run|origin|cutoff|vintage"
    "|forecast|reference|basetime"
)


class ForecastSet(NamedTuple):
    """The forecasts in some files. An entry that states no time of issue has `ALWAYS_KNOWN`."""

    series: list[OutsideSeries]
    summary: list[str]


def read_outside_forecasts(
    sources: Sequence[TableSource], options: FileOptions, zone: str | None, names: Sequence[str]
) -> ForecastSet:
    """Read outside forecasts from files or frames.

    A column holds the forecast that it is named after. In a table with no such column, the forecast
    is the one that the file is named after, or the only one there is.

    Parameters
    ----------
    sources
        Paths and frames. Where they give a value twice, the later one is used.
    options
        The user's reading options, such as the date order.
    zone
        The zone of times that have no offset, unless a file fixes its own.
    names
        The forecasts that the settings blend.

    Raises
    ------
    InputError
        If a file cannot be read, or does not show which forecast it holds or in which column.
    """
    raw = RawData(max_meters=1)
    with _open_forecast_tables(sources, options, zone, raw) as tables:
        found: list[OutsideSeries] = []
        for table in tables:
            _settle_issue_column(table)
            for name, column in _find_forecast_columns(table, names).items():
                found += _read_column(table, name, column)
    if repeats := sum(map(_count_repeats, found)):
        raw.add_note(
            f"{format_count(repeats, 'value')} replaced by a later row with the same time and"
            " `issued`"
        )
    return _summarise(found, raw, zone)


def is_schedule_table(source: TableSource, options: FileOptions) -> bool:
    """Return whether a file, the first file of a folder, or a frame has Wattcast's schedules."""
    if isinstance(source, Table):
        return _has_schedule_headings(source)
    with tempfile.TemporaryDirectory(prefix="wattcast-") as scratch:
        try:
            first = next(unpack([source], Path(scratch)), None)
            return first is not None and any(
                map(_has_schedule_headings, open_tables(first, options))
            )
        except InputError:  # It is then read as something else, which says what is wrong.
            return False


def read_orders(source: TableSource, options: FileOptions, zone: str | None) -> list[OutsideSeries]:
    """Read Wattcast's own schedules, and return the last order for each interval of each meter.

    The last order is the one with the latest time of issue, at any gate. Among orders that were
    issued at the same time, the highest version wins.

    Raises
    ------
    InputError
        If a file cannot be read, or has no schedules.
    """
    versions: dict[tuple[str, Unit | None], list[Array]] = {}
    with _open_forecast_tables([source], options, zone, RawData(max_meters=1)) as tables:
        for table in tables:
            order_column = table.header.find_column(("order",))
            if order_column is None:
                raise InputError(f"{table.table.name} has no column `order`, so it is no schedule")
            version_column = table.header.find_column(("version",))
            ranks = None if version_column is None else table.parse_numbers([version_column])[0]
            for series in _read_column(table, "order", order_column, ranks):
                versions.setdefault((series.meter, series.unit), []).append(series.entries)
    orders = []
    for (meter, unit), pieces in versions.items():
        entries = np.concatenate(pieces)
        entries = entries[np.lexsort((entries["issued"], entries["time"]))]
        is_last = np.append(np.diff(entries["time"]) != 0, True)
        orders.append(OutsideSeries(meter, "order", unit, entries[is_last]))
    return orders


def is_named_after(heading: str, name: str) -> bool:
    """Return whether a heading is a forecast's name, apart from case, punctuation and a unit."""
    without_unit = "".join(word for word in split_words(heading) if word not in UNITS)
    key = matching_key(name)
    return heading == name or (bool(key) and key in (matching_key(heading), without_unit))


def names_in_file_name(file_name: str, names: Sequence[str]) -> list[str]:
    """Return the forecasts whose names are among the words of a file's name.

    A name in a script other than Latin is looked for as it is written, apart from its case.
    """
    stem = file_stem(file_name)
    padded_words = f" {' '.join(split_words(stem))} "

    def is_in_stem(name: str) -> bool:
        """Return whether the file's name has one forecast's name."""
        words = split_words(name)  # This drops the letters of other scripts.
        if words and all(split_words(letter) for letter in name if letter.isalpha()):
            return name == stem or f" {' '.join(words)} " in padded_words
        return compose(name).casefold() in stem.casefold()

    return list(filter(is_in_stem, names))


def _has_schedule_headings(table: Table) -> bool:
    """Return whether a table's first row has the headings of a file of schedules."""
    return bool(table.head) and set(map(matching_key, table.head[0][1])) >= _SCHEDULE_KEYS


@contextmanager
def _open_forecast_tables(
    sources: Sequence[TableSource], options: FileOptions, zone: str | None, raw: RawData
) -> Iterator[Iterator[SeriesTable]]:
    """Yield the tables of some sources. Only a mapping that names its `files` applies to them."""
    for_files = tuple(mapping for mapping in options.mappings_in_use if mapping.files)
    options = options.for_prices_and_weather().model_copy(update={"mapping": for_files})
    with open_series_tables(sources, "weather", options, zone, raw, _guess_no_keys) as tables:
        yield tables


def _guess_no_keys(
    _mapped: MappedTable, _header: TableHeader, _numeric: list[int]
) -> dict[str, Any]:
    """Return no keys for a suggested mapping's quantities. A forecast is found by its name."""
    return {}


def _settle_issue_column(table: SeriesTable) -> None:
    """Name a table's column of issue times in its summary, or refuse one that may be overlooked.

    To ignore such a column would let a backtest use forecasts before they were known. To take it
    could be wrong too, since `created` may be the time of the export.
    """
    header = table.header
    if header.received_column is not None:
        table.origin.description += f", issued from {header.display_name(header.received_column)}"
        return
    if not table.unused_date_columns:  # The only dates are the intervals', whatever their heading.
        return
    for column in (*table.unused_date_columns, table.time_columns.date):
        if _is_like_time_of_issue(table, column):
            raise InputError(
                f"{table.table.name}: the column {header.display_name(column)!r} may say when each"
                " forecast became known. If it does, head it `issued`; if not, remove it, or head"
                " it `time` if it has the intervals"
            )


def _is_like_time_of_issue(table: SeriesTable, column: int) -> bool:
    """Return whether a column's heading suggests times of issue, and no mapping says otherwise."""
    if column == table.mapped.date_column or table.mapped.mapping.issued is not None:
        return False
    return bool(_LIKE_TIME_OF_ISSUE.search(matching_key(table.header.names[column])))


def _count_repeats(series: OutsideSeries) -> int:
    """Count the values of a series that another with the same time and time of issue replaces."""
    return len(series.entries) - len(np.unique(series.entries[["time", "issued"]]))


def _find_forecast_columns(table: SeriesTable, names: Sequence[str]) -> dict[str, int]:
    """Return the column of each forecast in a table. Raise `InputError` if that is not clear."""
    header = table.header
    mapped = table.mapped.mapping.quantities("inputs")
    columns = {
        name: table.mapped.column(mapped[name].column[0]) for name in names if name in mapped
    }
    for name in names:
        named = [c for c in table.other_columns if is_named_after(header.names[c], name)]
        if named:
            columns.setdefault(name, named[0])
    if columns:
        return columns

    file_name = table.table.name
    candidates = names_in_file_name(file_name, names) or names
    if len(candidates) != 1:
        raise InputError(
            f"{file_name} does not say which forecast it holds; name it, or its column, after one"
            f" of {list_first_few(names)}"
        )
    meter_column = _find_meter_column(table)
    numeric = [c for c in table.other_columns if c != meter_column and table.is_numeric(c)]
    for key in _FORECAST_COLUMN_KEYS:
        if named := [c for c in numeric if is_named_after(header.names[c], key)]:
            return {candidates[0]: named[0]}
    if len(numeric) != 1:
        listed = list_first_few(map(header.display_name, numeric)) or "no column of numbers"
        raise InputError(f"{file_name} has {listed}; name the forecast's column {candidates[0]}")
    return {candidates[0]: numeric[0]}


def _find_meter_column(table: SeriesTable) -> int | None:
    """Return the column that names each row's meter or portfolio, if there is one."""
    return table.mapped.label_column("meter", table.header.find_column(_METER_COLUMN_KEYS))


def _read_column(
    table: SeriesTable, name: str, column: int, ranks: Array | None = None
) -> Iterator[OutsideSeries]:
    """Yield a column's values as one series for each meter and unit.

    Each is sorted by time of issue. `ranks` has a number for each row, such as its version, that
    breaks ties.
    """
    (values,) = table.parse_numbers([column])
    if (is_too_large := np.abs(values) > limits.MAX_ABS_VALUE).any():
        problem = f"the forecast is past the limit of {limits.MAX_ABS_VALUE:g}"
        raise table.table.error(table.lines[is_too_large][0], problem)
    table.origin.description += f", {name} from {table.header.display_name(column)}"
    meters = table.labels(_find_meter_column(table))
    unit_cells = table.labels(table.header.find_column(("unit",)))
    rows_by_series: dict[tuple[str, str], list[int]] = {}
    for row, key in enumerate(zip(meters.tolist(), unit_cells.tolist(), strict=True)):
        rows_by_series.setdefault(key, []).append(row)

    stated_lengths_s = table.stated_lengths_s()
    for (meter, unit_cell), row_list in rows_by_series.items():
        rows = np.array(row_list)
        if np.isnan(values[rows]).all():
            continue
        unit, factor = _find_unit(table, column, unit_cell, table.lines[rows[0]])
        if ranks is not None:
            rows = rows[np.argsort(ranks[rows], kind="stable")]
        rows = rows[np.argsort(table.issued_epoch_s[rows], kind="stable")]
        raw_rows = table.rows[rows]
        raw_rows["length"] = np.where(
            raw_rows["length"], raw_rows["length"], stated_lengths_s[rows]
        )
        _require_known_length(table, raw_rows, meter)
        rows, utc_rows = table.convert_to_utc(raw_rows, rows, ~np.isnan(values[rows]))
        _require_usable_intervals(table, utc_rows)
        entries = to_entries(
            utc_rows["clock"], table.issued_epoch_s[rows], utc_rows["length"], factor * values[rows]
        )
        if len(entries):
            yield OutsideSeries(meter[: limits.MAX_ID_LENGTH], name, unit, entries)


def _find_unit(table: SeriesTable, column: int, cell: str, line: int) -> tuple[Unit | None, float]:
    """Return the unit that a row's cell or else the column's heading states, and a factor to it."""
    stated = vocabulary.stated_unit(cell or table.header.names[column])
    if cell and stated is None:
        raise table.table.error(line, f"{cell!r} is none of the units {', '.join(UNITS.values())}")
    if stated is None or (stated.is_guess and not cell):
        return None, 1.0
    return stated.unit, stated.factor


def _require_known_length(table: SeriesTable, rows: Array, meter: str) -> None:
    """Raise `InputError` if a series has only one time, and does not state how long that lasts."""
    has_one_time = len(np.unique(rows["clock"] + rows["elapsed"])) == 1
    if has_one_time and not rows["length"].all():
        problem = "one time alone does not show the interval's length; add a column `minutes`"
        if len(rows) < len(table.rows):
            problem = (
                f"the meter {meter!r} has only this time in this unit; correct its name, or add a"
                " column `minutes` for the interval's length"
            )
        raise table.table.error(rows["line"][0], problem)


def _require_usable_intervals(table: SeriesTable, rows: Array) -> None:
    """Raise `InputError` unless every interval is of whole minutes, and is not too long."""
    is_unusable = (rows["clock"] % 60 != 0) | (rows["length"] % 60 != 0)
    is_unusable |= (rows["length"] <= 0) | (rows["length"] > 60 * MAX_INTERVAL_MINUTES)
    if is_unusable.any():
        problem = f"a forecast's intervals must be of 1 to {MAX_INTERVAL_MINUTES} whole minutes"
        raise table.table.error(rows["line"][is_unusable][0], problem)


def _summarise(found: list[OutsideSeries], raw: RawData, zone: str | None) -> ForecastSet:
    """Return some series with their summary. Raise `InputError` if there are none."""
    if not found:
        raise InputError(f"{raw.origins[0].name} has no forecast: each cell is empty")
    shown_zone = display_zone(raw, zone)
    entries = np.concatenate([series.entries for series in found])
    units = list_first_few(series.unit or "the meter's unit" for series in found)
    minutes = list_first_few(map(str, np.unique(entries["length"] // 60).tolist()))
    stamps = list_first_few(f"{origin.stamp or 'start'}s" for origin in raw.origins)
    contents = (
        f"{format_count(len(entries), 'value')} of {list_first_few(s.name for s in found)} in"
        f" {units}, every {minutes} minutes, stamped at interval {stamps}, from"
        f" {zones.format_iso(int(entries['time'].min()), shown_zone)} to"
        f" {zones.format_iso(int(entries['time'].max()), shown_zone)}"
    )
    return ForecastSet(found, summarise_series(raw, contents))
