"""Read a table of prices per interval."""

from collections.abc import Iterator
from datetime import UTC, datetime
from math import isnan
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from producers.feeds.timed_tables import TimedTable, timed_tables
from producers.files.options import FileOptions
from stream.basics.errors import InputError, explain
from stream.messages.incoming import Prices


def read_prices(path: str | Path, options: FileOptions, zone: str) -> list[Prices]:
    """Rows whose columns are named as the fields of a `Prices` message."""
    return [price for table in timed_tables(path, options, zone) for price in _prices(table)]


def _prices(rows: TimedTable) -> Iterator[Prices]:
    find = rows.heading.find
    time = find(("time", "start", "timestamp", "datetime"))
    over, under = find(("overprice", "over")), find(("underprice", "under"))
    if time is None or (over is None and under is None):
        raise InputError(f"{rows.table.name} needs the columns time, and over_price or under_price")
    starts = rows.times(time)
    steps = np.diff(np.unique(starts))
    usual = min(steps.min() // 60, 1440) if len(steps) else 30
    columns = (
        starts,
        rows.times(find(("issued",)), required=False),
        np.nan_to_num(rows.numbers(find(("intervalminutes",))), nan=usual),
        rows.numbers(over),
        rows.numbers(under),
    )
    numeric = np.column_stack(columns).tolist()
    for line, group, row in zip(rows.lines, rows.texts(find(("group",))), numeric, strict=True):
        start, issued, minutes, over_price, under_price = (None if isnan(x) else x for x in row)
        if over_price is None and under_price is None:
            continue
        try:
            yield Prices(
                time=datetime.fromtimestamp(start or 0, UTC),
                issued=None if issued is None else datetime.fromtimestamp(issued, UTC),
                interval_minutes=int(minutes or 0),
                over_price=over_price,
                under_price=under_price,
                group=group or None,
            )
        except ValidationError as error:
            raise rows.table.error(line, explain(error)) from None
