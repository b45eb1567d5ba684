"""Read the user's own calendars, such as school holidays, from files or data frames.

Such a table has a row for each date or range of dates. It is read as the book's tables are, so it
may have the same headings, formats of dates and kinds of file: see `book_rows`.
"""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

from producers.feeds.book_rows import Row, parse_rows
from producers.feeds.book_tables import BookTable
from producers.feeds.book_times import is_open_end
from stream.core.errors import InputError

UNNAMED_CALENDAR = "calendar"  # The name of the one calendar of a table that names none.
_ONE_DAY = timedelta(days=1)


def parse_calendars(
    tables: Iterable[BookTable], remarks: list[str]
) -> dict[str, list[tuple[date, date]]]:
    """Return the first and the last day of each range in some tables, by the calendar's name.

    Parameters
    ----------
    tables
        Each has the column `from`, and perhaps `calendar` and an end such as `last_day` or `until`.
        A row with no end is a single day.
    remarks
        Gains a line for the user on each thing that was assumed or left out.

    Raises
    ------
    InputError
        If there are no rows, or a row is invalid.
    """
    ranges: dict[str, list[tuple[date, date]]] = {}
    labels = []
    for table in tables:
        labels.append(table.label)
        rows = parse_rows(table, "calendars", meter_names=(), remarks=remarks)
        _check_names(rows)
        for (place, fields), cells in zip(rows, table.rows, strict=True):
            if "meter" in fields:
                raise InputError(
                    f"{place}: a calendar names no meter; set `calendars` in that meter's group"
                )
            if "from" not in fields:
                raise InputError(f"{place}: the date is missing")
            if any(map(is_open_end, cells)):
                raise InputError(f"{place}: a calendar's range needs a last day")
            first_day = fields["from"]
            last_day = fields["until"] - _ONE_DAY if "until" in fields else first_day
            if last_day < first_day:
                raise InputError(
                    f"{place}: the range has no day; `until` is the first day out, and `last_day`"
                    " the last day in"
                )
            ranges.setdefault(_name_of(fields), []).append((first_day, last_day))
    if not ranges:
        raise InputError(f"{', '.join(labels) or 'the table of calendars'} has no rows")
    return ranges


def _name_of(fields: Mapping[str, Any]) -> str:
    """Return the name of a row's calendar, in one of the two ways to encode its accents."""
    return unicodedata.normalize("NFC", fields.get("calendar", UNNAMED_CALENDAR))


def _check_names(rows: Sequence[Row]) -> None:
    """Raise `InputError` if a slip in the column of names would split a calendar in two.

    Each part would then be learned alone. The slips are a name that only some rows have, as merged
    cells leave it, and one that is spelled in two ways.
    """
    is_any_named = any("calendar" in row.fields for row in rows)
    name_by_key: dict[str, str] = {}
    for place, fields in rows:
        if "calendar" not in fields:
            if is_any_named and "from" in fields:
                raise InputError(f"{place}: the calendar's name is missing; repeat it in every row")
            continue
        name = _name_of(fields)
        # `matching_key` would not do, since it drops all scripts but Latin.
        key = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))
        if (earlier := name_by_key.setdefault(key, name)) != name:
            raise InputError(
                f"{place}: the calendar {name!r} is {earlier!r} in an earlier row; spell a"
                " calendar's name in one way"
            )
