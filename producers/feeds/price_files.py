"""Read a table of prices per interval."""

from collections.abc import Iterator
from datetime import UTC, datetime
from math import isnan
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from producers.feeds.timed_tables import TimedTable, timed_tables
from producers.files.options import FileOptions
from stream.basics.compiled import Array
from stream.basics.errors import InputError, explain
from stream.messages.incoming import PRICE_NAMES, Prices

_NEEDED = "time, and over_price or under_price; or time, day_ahead and imbalance"
_HEADERS = {
    "over_price": ("overprice", "over"),
    "under_price": ("underprice", "under"),
    "day_ahead": ("dayahead", "dayaheadprice"),
    "imbalance": ("imbalance", "imbalanceprice"),
}


def read_prices(path: str | Path, options: FileOptions, zone: str) -> list[Prices]:
    """Rows whose columns are named as the fields of a `Prices` message."""
    return [price for table in timed_tables(path, options, zone) for price in _prices(table)]


def _prices(rows: TimedTable) -> Iterator[Prices]:
    find = rows.heading.find
    if (time := find(("time", "start", "timestamp", "datetime"))) is None:
        raise InputError(f"{rows.table.name} needs the columns {_NEEDED}")
    found = {
        name: find(_HEADERS.get(name, (name.replace("_", ""),)))
        for name in (*PRICE_NAMES, "interval_minutes")
    }
    columns = {name: rows.numbers(column) for name, column in found.items() if column is not None}
    columns["issued"] = rows.times(find(("issued",)), required=False)
    return prices_from(
        rows.table.name, rows.times(time), columns, rows.texts(find(("group",))), rows.lines
    )


def prices_from(
    source: str,
    starts: Array,
    columns: dict[str, Array],
    groups: list[str],
    lines: list[int] | None = None,
) -> Iterator[Prices]:
    """`columns` has `issued`, some prices, and perhaps `interval_minutes`. NaN is an empty cell."""
    given = {name: values for name, values in columns.items() if name in PRICE_NAMES}
    if not given or ("day_ahead" in given) != any(name.startswith("imbalance") for name in given):
        raise InputError(f"{source} needs the columns {_NEEDED}")
    steps = np.diff(np.unique(starts))
    usual = min(steps.min() // 60, 1440) if len(steps) else 30
    minutes = np.nan_to_num(
        columns.get("interval_minutes", np.full(len(starts), np.nan)), nan=usual
    )
    table = np.column_stack([starts, columns["issued"], minutes, *given.values()]).tolist()
    for line, group, row in zip(lines or range(len(table)), groups, table, strict=True):
        start, issued, length, *prices = (None if isnan(x) else x for x in row)
        if all(price is None for price in prices):
            continue
        try:
            yield Prices(
                time=datetime.fromtimestamp(start or 0, UTC),
                issued=None if issued is None else datetime.fromtimestamp(issued, UTC),
                interval_minutes=int(length or 0),
                group=group or None,
                **dict(zip(given, prices, strict=True)),
            )
        except ValidationError as error:
            raise InputError(f"{source} line {line}: {explain(error)}") from None
