"""Read a table of prices per interval."""

import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from math import isnan
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from producers.files import numbers, stamps
from producers.files.clocks import place_local
from producers.files.containers import unpack
from producers.files.date_order import date_order_of
from producers.files.heading import heading_of
from producers.files.options import DateOrder, FileOptions
from producers.files.reader import tables_of
from producers.files.table import Table, clean
from stream.compiled import Array
from stream.errors import InputError, explain
from stream.messages import Prices

_NAMES = {
    "time": ("time", "start", "timestamp", "datetime"),
    "issued": ("issued",),
    "over_price": ("overprice", "over", "surplusprice"),
    "under_price": ("underprice", "under", "shortfallprice"),
    "interval_minutes": ("intervalminutes",),
    "group": ("group",),
}


def read_prices(path: str | Path, options: FileOptions, zone: str | None) -> list[Prices]:
    """Rows of `time`, `over_price` and `under_price`, and optionally `issued` and `group`."""
    with tempfile.TemporaryDirectory(prefix="wattcast-") as scratch:
        tables = [t for source in unpack([path], Path(scratch)) for t in tables_of(source, None)]
        if not tables:
            raise InputError(f"{path} is not a table of prices")
        return [price for table in tables for price in _prices(table, options, zone)]


def _seconds(
    table: Table, cells: list[str], lines: list[int], order: DateOrder | None, zone: str | None
) -> Array:
    moments = []
    for line, cell in zip(lines, cells, strict=True):
        try:
            moments.append(stamps.parse_moment(cell, order)[:2])
        except ValueError as error:
            raise table.error(line, error) from None
    clocks, offsets = np.array(moments, np.int64).reshape(-1, 2).T
    seconds, local = clocks - offsets, offsets == stamps.NO_OFFSET
    if local.any():
        if zone is None:
            raise table.error(lines[int(local.argmax())], "the time has no offset; pass --timezone")
        seconds[local], exists, _ = place_local(clocks[local], zone)
        if not exists.all():
            raise table.error(np.array(lines)[local][~exists][0], f"no such time exists in {zone}")
    return np.asarray(seconds)


def _prices(table: Table, options: FileOptions, zone: str | None) -> Iterator[Prices]:
    heading = heading_of(table)
    at = {role: c for role, names in _NAMES.items() if (c := heading.find(names)) is not None}
    sides = [role for role in ("over_price", "under_price") if role in at]
    if "time" not in at or not sides:
        raise InputError(f"{table.name} needs the columns time, and over_price or under_price")
    first = heading.first_line
    order = options.date_order or date_order_of(table, at["time"], first, None)
    decimal = options.decimal or numbers.decimal_of(table, [at[side] for side in sides], first)
    rows = {
        line: {role: clean(row[column]) if column < len(row) else "" for role, column in at.items()}
        for lines, block in table.blocks()
        for line, row in zip(lines.tolist(), block, strict=True)
        if line >= first and any(map(clean, row))
    }
    starts = _seconds(table, [row["time"] for row in rows.values()], list(rows), order, zone)
    dated = [line for line, row in rows.items() if row.get("issued")]
    issues = dict(
        zip(
            dated,
            _seconds(table, [rows[n]["issued"] for n in dated], dated, order, zone),
            strict=True,
        )
    )
    steps = np.diff(np.unique(starts))
    minutes = min(int(steps.min()) // 60, 1440) if len(steps) else 30
    for (line, row), start in zip(rows.items(), starts.tolist(), strict=True):
        try:
            values = {side: numbers.parse_number(row[side], decimal) for side in sides}
            if known := {side: value for side, value in values.items() if not isnan(value)}:
                yield Prices(
                    time=datetime.fromtimestamp(start, UTC),
                    issued=datetime.fromtimestamp(issues[line], UTC) if line in issues else None,
                    interval_minutes=int(row.get("interval_minutes") or minutes),
                    group=row.get("group") or None,
                    **known,
                )
        except ValueError as error:
            raise table.error(
                line, explain(error) if isinstance(error, ValidationError) else error
            ) from None
