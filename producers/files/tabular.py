"""Turn the rows of a table into channels, a block at a time."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import repeat, zip_longest
from typing import Any

import numpy as np

from producers.files import formats, numbers, stamps, vocabulary
from producers.files.columns import LoadColumn, columns_of
from producers.files.date_order import WORDS, date_order_of
from producers.files.heading import heading_of
from producers.files.options import FileOptions
from producers.files.raw import Channel, Origin, RawData
from producers.files.table import Block, Table, clean, quoted
from producers.files.timing import timing_of
from stream.basics.compiled import Array
from stream.basics.units import Unit

_UNDATED = -(1 << 62)
_COUNT = re.compile(r"\d+ [a-z]{3,}[a-z ]*\.?")  # A footer such as "1440 rows".
_NO_FLAG = {"": np.nan, "0": 0, "0.0": 0, "false": 0, "no": 0, "n": 0, "none": 0, "nein": 0, "-": 0}


class Parsed(dict[Hashable, int]):
    """Parses each different cell once: times and values repeat far more often than not."""

    def __init__(self, table: Table, parse: Callable[[Any], Any], dtype: Any) -> None:
        self._table, self._parse = table, parse
        self._results = np.zeros(0, dtype)
        self._new: list[Any] = []

    def __missing__(self, cell: Hashable) -> int:
        self._failed = cell
        self._new.append(self._parse(cell))
        self[cell] = len(self)
        return len(self) - 1

    def column(self, cells: Sequence[Any], lines: Array) -> Array:
        """The result for each cell."""
        if len(self) > 150_000:
            self.clear()
            self._results = self._results[:0]
        try:
            places = np.fromiter(map(self.__getitem__, cells), np.intp, len(cells))
        except ValueError as error:
            line = lines[cells.index(self._failed) % len(lines)]
            raise self._table.error(line, error) from None
        if self._new:
            fresh, self._new = np.array(self._new, self._results.dtype), []
            self._results = np.concatenate([self._results, fresh])
        return self._results[places]


class TableReader:
    """Understands a table from its top, then reads it."""

    def __init__(self, table: Table, stem: str, options: FileOptions, raw: RawData) -> None:
        self._table, self._raw = table, raw
        self._heading = heading = heading_of(table)
        above = [cell.partition(":")[0] for row in heading.preamble for cell in row]
        self._known = known = formats.recognise(heading.names + above)
        self._timing = timing = timing_of(table, heading, known)
        self._columns = columns = columns_of(
            table, heading, known, timing, options.column, raw.own_inputs
        )
        first = heading.first_line
        self._order = options.date_order or date_order_of(
            table, timing.date, first, known.date_order
        )
        numeric = [load.column for load in columns.loads]
        numeric += [each.column for each in columns.inputs.values()]
        decimal = options.decimal or numbers.decimal_of(table, numeric, first)
        stamp = (
            timing.stamp if timing.stamp_is_fixed else options.stamp or timing.stamp or known.stamp
        )
        self._origin = Origin(
            table.name,
            stem,
            self._description(decimal),
            zone=timing.zone or known.zone,
            zone_is_fixed=bool(timing.zone) or known.zone_is_fixed,
            calendar_zone=known.zone or timing.zone,
            stamp=stamp,
            fills_missing_hour=known.fills_missing_hour,
        )
        self._unit = self._preamble_unit() or known.unit
        self._meter = heading.stated(vocabulary.METER[:13]) or known.meter
        moment = [("clock", "i8"), ("offset", "i4"), ("closes_day", "?")]
        self._dates = Parsed(table, self._date, moment)
        self._times = Parsed(table, self._time, moment)
        self._numbers = Parsed(table, lambda cell: numbers.parse_number(cell, decimal), "f8")
        self._flags = Parsed(table, lambda cell: _NO_FLAG.get(clean(cell).lower(), 1), "f4")
        self._buckets = Parsed(table, self._bucket, "i4")

    def read(self) -> None:
        """Add every row to the raw."""
        self._raw.origins.append(self._origin)
        held = None
        for block in self._table.blocks():
            if held:
                self._read_block(held)
            start = int(np.searchsorted(block.lines, self._heading.first_line))
            held = (
                Block(block.lines[start:], block.rows[start:]) if start < len(block.rows) else None
            )
        if held:
            self._refuse_cut_row(held)
            self._read_block(held)

    def _description(self, decimal: str) -> str:
        label, timing, loads = self._heading.label, self._timing, self._columns.loads
        times = [label(c) for c in (timing.date, timing.time, timing.period) if c is not None]
        order = f" ({WORDS[self._order]})" if self._order else ""
        load = "load from " + " less ".join(label(each.column) for each in loads[:2])
        if timing.across:
            load = f"a day per row in {len(loads)} columns"
        elif len(loads) > 1 and loads[0].meter:
            load = f"a meter per column ({label(loads[0].column)} to {label(loads[-1].column)})"
        parts = [
            self._known.name,
            self._table.kind,
            f"time from {' and '.join(times)}{order}",
            load,
        ]
        parts.append("decimal commas" if decimal == "comma" else "")
        for role in ("meter", "channel", "holiday"):
            if (column := getattr(self._columns, role)) is not None:
                parts.append(f"{role} from {label(column)}")
        parts += [
            f"{name} from {label(each.column)}" for name, each in self._columns.inputs.items()
        ]
        return ", ".join(filter(None, parts))

    def _preamble_unit(self) -> Unit | None:
        stated = self._heading.stated(vocabulary.UNIT)
        cells = [stated] if stated else [cell for row in self._heading.preamble for cell in row]
        # A lone W in a title is more often an address than a unit.
        units = {
            u for cell in cells if (u := vocabulary.unit_of(cell)) and (u != "W" or len(cell) < 4)
        }
        return units.pop() if len(units) == 1 else None

    def _date(self, cell: str) -> tuple[int, int, bool]:
        text = clean(cell).lstrip("'")
        if not text[:1].isdigit() and not stamps.date_fields(text):
            return _UNDATED, 0, False  # A blank row, a total, a footnote, or the header again.
        if _COUNT.fullmatch(text):
            return _UNDATED, 0, False
        return stamps.parse_moment(text, self._order)

    def _time(self, cell: str) -> tuple[int, int, bool]:
        timing = self._timing
        if timing.period is None:
            return stamps.parse_time_of_day(cell)
        if not re.fullmatch(r"\d{1,3}", clean(cell)):
            raise ValueError(f"{quoted(cell)} is not the number of a period")
        seconds = (int(clean(cell)) - timing.first_period) * timing.period_seconds
        if not 0 <= seconds < 25 * 3600:
            raise ValueError(f"a day has no period {clean(cell)}")
        return stamps.Moment(seconds)

    def _bucket(self, labels: tuple[LoadColumn, str, str, str]) -> int:
        """The bucket for a load column in rows with these cells, or -1 for another quantity."""
        load, (meter, channel, unit) = labels[0], map(clean, labels[1:])
        if (
            self._columns.meter is not None
            and not meter
            and self._heading.cells(self._columns.meter)
        ):
            return -2
        name = load.channel or channel
        stated = vocabulary.unit_of(unit) or load.unit or vocabulary.unit_of(channel) or self._unit
        direction = vocabulary.direction_of(name)
        if not direction or (unit and not vocabulary.unit_of(unit)):
            return -1
        # An apostrophe keeps a spreadsheet from running an id as a formula.
        owner = re.sub(r"^'(?=[-=+@])", "", meter) or load.meter or self._meter
        return self._raw.number(Channel(self._origin, owner, name, direction, stated))

    def _refuse_cut_row(self, block: Block) -> None:
        if self._table.unfinished and len(block.rows) > 1:
            last, usual = block.rows[-1], min(len(row) for row in block.rows[-20:-1] if row)
            dated = len(last) <= self._timing.date or clean(last[self._timing.date])[:1].isdigit()
            like_others = any(map(str.isdigit, "".join(last))) and " " not in "".join(last[:1])[:8]
            if len(last) < usual and dated and like_others:
                raise self._table.error(block.lines[-1], "the file is cut short in this row")

    def _refuse_surplus(self, columns: list[Sequence[str]], lines: Array) -> None:
        """Cells that the header has no name for mean that the row's cells may have slipped."""
        named = max((i + 1 for i, name in enumerate(self._heading.names) if name), default=0)
        last_load = max(load.column for load in self._columns.loads)
        if self._known.value and last_load < named - 1:
            return
        for cells in columns[max(named or len(self._heading.names), last_load + 1) :]:
            for line, cell in zip(lines.tolist(), cells, strict=True):
                if numbers.is_number(cell):
                    problem = "more cells than the header has; is a comma in a number not quoted?"
                    raise self._table.error(line, problem)

    def _read_block(self, block: Block) -> None:
        timing, lines = self._timing, block.lines
        columns: list[Sequence[str]] = list(zip_longest(*block.rows, fillvalue=""))
        columns += [("",) * len(lines)] * (len(self._heading.names) - len(columns))
        dates = self._dates.column(columns[timing.date], lines)
        if (undated := dates["clock"] == _UNDATED).any():
            worded = [i for i in np.flatnonzero(undated).tolist() if any(map(clean, block.rows[i]))]
            self._raw.skip("without a date", self._origin, lines[worded])
            kept = np.flatnonzero(~undated).tolist()
            if kept:
                self._read_block(Block(lines[kept], [block.rows[i] for i in kept]))
            return
        self._refuse_surplus(columns, lines)
        self._add_loads(self._timed_rows(dates, columns, lines), columns, lines)

    def _timed_rows(self, dates: Array, columns: list[Sequence[str]], lines: Array) -> Array:
        timing, roles, rows = self._timing, self._columns, self._raw.new_rows(len(lines))
        rows["clock"], rows["offset"], rows["line"] = dates["clock"], dates["offset"], lines
        if (column := timing.period if timing.time is None else timing.time) is not None:
            dates = self._times.column(columns[column], lines)
            rows["elapsed" if timing.elapsed else "clock"] += dates["clock"]
            rows["offset"] = np.minimum(rows["offset"], dates["offset"])
        if dates["closes_day"].any():
            self._origin.stamp = self._origin.stamp or "end"
        for name, source in roles.inputs.items():
            cells, seconds = self._numbers.column(columns[source.column], lines), 3600.0
            if source.is_total and len(
                steps := np.diff(np.unique(rows["clock"] + rows["elapsed"]))
            ):
                seconds = float(np.median(steps))
            rows["beside"][:, self._raw.beside.index(name)], wild = source.converted(
                name, cells, seconds
            )
            self._raw.skip(f"with an impossible {name}, left out", self._origin, lines[wild])
        if roles.holiday is not None:
            flags = self._flags.column(columns[roles.holiday], lines)
            rows["beside"][:, self._raw.beside.index("holiday")] = flags
        return rows

    def _add_loads(self, timed: Array, columns: list[Sequence[str]], lines: Array) -> None:
        timing, roles = self._timing, self._columns
        labels: list[Iterable[str]] = [
            repeat("", len(lines)) if column is None else columns[column]
            for column in (roles.meter, roles.channel, roles.unit)
        ]
        owners = list(zip(*labels, strict=True))
        kinds = {owner: number for number, owner in enumerate(dict.fromkeys(owners))}
        kind = np.fromiter(map(kinds.__getitem__, owners), np.intp, len(owners))
        rows = np.repeat(timed, len(roles.loads)).reshape(len(lines), -1)
        buckets = np.empty(rows.shape, np.int32)
        for at, load in enumerate(roles.loads):
            role = load._replace(column=0)
            buckets[:, at] = self._buckets.column([(role, *owner) for owner in kinds], lines)[kind]
            rows["value"][:, at] = self._numbers.column(columns[load.column], lines)
            rows["elapsed" if timing.elapsed else "clock"][:, at] += timing.across.get(
                load.column, 0
            )
        self._raw.skip("of another quantity", self._origin, rows["line"][buckets == -1])
        self._raw.skip("without a meter", self._origin, rows["line"][buckets == -2])
        self._raw.buckets.add(buckets[buckets >= 0], rows[buckets >= 0])
