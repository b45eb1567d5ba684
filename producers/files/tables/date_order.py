"""Decide from a whole column whether dates such as 03/04/24 have the day or the month first."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from producers.files.cells import timestamps
from producers.files.containers.table import Table, quote_cell
from producers.files.options import UNANSWERED, DateOrder

DATE_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
# So many distinct dates cannot all be on the twelfth or earlier of adjacent months.
_ENOUGH_DATES = 40
# A date that has kept its leading zeros. A spreadsheet drops them, and makes 00:00 into 0:00.
_PADDED_DATE = re.compile(r"\d\d/\d\d/\d{4}(?! \d:)")


class _AmbiguousDate(NamedTuple):
    """A date whose fields need an order, and where it first occurs."""

    match: re.Match[str]
    line: int
    cell: str


def detect_date_order(
    table: Table,
    column: int,
    first_line: int,
    usual: DateOrder | None,
    *,
    must_be_padded: bool = False,
) -> DateOrder | None:
    """Return the order of day, month and year in a column, or None if its dates need none.

    It is the only order in which every date exists, or else the only one in which the days are
    consecutive. Failing that, it is `usual`, or day first for dates written with dots.

    Parameters
    ----------
    table, column
        Where the dates are.
    first_line
        The line of the first row to look at.
    usual
        The order that the publisher or earlier files use. It is a last resort, since a spreadsheet
        may have changed it.
    must_be_padded
        Whether the publisher writes dates as 01/02/2024. Dates in another form were then rewritten
        by a spreadsheet, so no order is assumed for them.

    Raises
    ------
    InputError
        If the order matters and nothing settles it.
    """
    dates = _collect_ambiguous_dates(table, column, first_line)
    if dates is None:
        return None
    days_by_order = _days_by_valid_order(dates)
    if not days_by_order:  # Take the order that most dates fit, so that an error names the outlier.
        return max(_ORDERS, key=lambda order: sum(bool(_days([date], order)) for date in dates))
    if order := _order_with_consecutive_days(days_by_order, len(dates)):
        return order
    if len(days_by_order) > 1:
        days_by_order.pop("ymd", None)  # A two-digit year first is rare enough to need evidence.
    orders_agree = len({tuple(days) for days in days_by_order.values()}) == 1
    if orders_agree:
        return next(iter(days_by_order))
    first = min(dates, key=lambda date: date.line)
    is_rewritten = must_be_padded and not _PADDED_DATE.match(first.match.string)
    if not is_rewritten and (usual or first.match["separator"] == "."):
        return usual or "dmy"
    raise table.question(
        f"{quote_cell(first.cell)} could be day first or month first; pass --date-order dmy or mdy",
        first.line,
        date_order=UNANSWERED,
    )


def _collect_ambiguous_dates(
    table: Table, column: int, first_line: int
) -> list[_AmbiguousDate] | None:
    """Return a column's distinct ambiguous dates, reading no further than it takes to decide.

    The result is None if the column's first block of cells has no such date.
    """
    dates: dict[tuple[str, ...], _AmbiguousDate] = {}
    for line_by_cell in table.distinct_cells([column], first_line):
        for cell in sorted(line_by_cell, key=line_by_cell.__getitem__):
            match = timestamps.match_written_date(cell)
            if match and timestamps.needs_date_order(match):
                fields = match.group("first", "second", "third")
                if fields not in dates:
                    dates[fields] = _AmbiguousDate(match, line_by_cell[cell], cell)
        if not line_by_cell:
            continue
        if not dates:
            return None
        if len(dates) > _ENOUGH_DATES or len(_days_by_valid_order(list(dates.values()))) <= 1:
            break
    return list(dates.values())


def _days_by_valid_order(dates: list[_AmbiguousDate]) -> dict[DateOrder, list[int]]:
    """Return the dates as days since 1970, for each order in which they all exist."""
    return {order: days for order in _ORDERS if (days := _days(dates, order))}


def _days(dates: list[_AmbiguousDate], order: DateOrder) -> list[int] | None:
    """Return the dates as days since 1970, or None if one does not exist in this order."""
    if order == "ymd" and any(len(date.match["third"]) == 4 for date in dates):
        return None
    try:
        return [timestamps.days_since_1970(date.match, order) for date in dates]
    except ValueError:
        return None


def _order_with_consecutive_days(
    days_by_order: dict[DateOrder, list[int]], date_count: int
) -> DateOrder | None:
    """Return the one order that makes the most days consecutive, if that is at least half."""
    counts = {order: _count_consecutive(days) for order, days in days_by_order.items()}
    best = max(counts, key=counts.__getitem__)
    is_unique = list(counts.values()).count(counts[best]) == 1
    return best if is_unique and 2 * counts[best] >= date_count else None


def _count_consecutive(days: Iterable[int]) -> int:
    """Count the days that are followed by the next day."""
    return sum(later - earlier == 1 for earlier, later in pairwise(sorted(days)))
