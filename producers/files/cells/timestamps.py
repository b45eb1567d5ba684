"""Parse dates and times as people and spreadsheets write them.

A result is a *clock* time: the seconds since 1970-01-01 00:00 on whatever clock the file uses,
with that clock's UTC offset if the cell states one. Time zones are applied later. A *written date*
has separators or a month's name, and a *numeric date* is digits only. A *range* is a cell such as
`09:30 - 10:00`, of which the start is used.
"""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from producers.files.containers.table import clean_cell, quote_cell
from producers.files.options import DateOrder
from stream.core import zones
from stream.core.text_matching import matching_key
from stream.core.zones import SECONDS_PER_DAY

NO_OFFSET = 1 << 30  # In place of a UTC offset, for local time. It is above every real offset.

_MINUTES_PER_DAY = 1440
_MAX_CELL_LENGTH = 200  # A longer cell is no time, and is kept away from the patterns.
_MAX_CACHED_MATCHES = 8192  # The first rows of a table are looked at several times.
_MAX_OFFSET_S = 14 * 3600
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_CENTURY_PIVOT = 70  # A two-digit year from here on is in the 1900s.
# The margin leaves room to apply any offset to a clock time.
_EARLIEST_CLOCK = zones.EARLIEST_EPOCH_S + 2 * SECONDS_PER_DAY
_LATEST_CLOCK = zones.LATEST_EPOCH_S - 2 * SECONDS_PER_DAY
# The numbers that are taken as times.
_EXCEL_SERIAL_OF_1970 = 25_569
_MAX_EXCEL_SERIAL = 80_000  # In 2119.
_MIN_EPOCH_S = 3e8  # In 1979.
_MAX_EPOCH_S = 4.2e9  # In 2103.

_MONTH_PREFIXES = (  # In English, German, French, Dutch, Spanish, Italian and Portuguese.
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz maa",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
)
_MONTH_BY_PREFIX = {
    prefix: month
    for month, prefixes in enumerate(_MONTH_PREFIXES, 1)
    for prefix in prefixes.split()
}
# Abbreviations that can mean several zones, such as CST and IST, are left out.
_OFFSET_HOURS_BY_ABBREVIATION = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1,
    "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3,
    "awst": 8, "aest": 10, "aedt": 11,
    "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8,
}  # fmt: skip

# `_DATE`, `_TIME` and the ranges match text that `_normalise` has put in lower case.
_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = re.compile(
    # An optional weekday.
    rf"(?:{_WORD},? +(?=\d|{_WORD} )(?!\d\d?(?:st|nd|rd|th)?,? \d{{4}})|[a-z]{{2}}[.,]+ *)?"
    # Three fields in any order...
    rf"(?:(?P<first>\d{{1,4}}|{_WORD})(?:st|nd|rd|th)?(?P<separator>[-/.年 ]) ?"
    rf"(?P<second>\d\d?|{_WORD})(?:st|nd|rd|th)?[-/.月, ] ?"
    r"(?P<third>\d{4}|\d\d?)(?:日|\.(?= |$))?"
    # ...or the compact form 20240301.
    r"|(?P<year>(?:19|2[01])\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d))"
    # The end, or what separates the date from a time of day.
    r"(?:$|[t_:]|/(?=\d\d:)|,? +(?:- )?|(?(year)(?=\d{4}(?:\d\d)?$)|$))"
)
_TIME = re.compile(
    # 9:30:15, 9.30, 9h30, or the 9 of "9 pm"...
    r"(?:(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d|0(?= ?[ap]))"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    # ...or the compact form 093015.
    r"|(?P<compact_hour>\d\d)(?P<compact_minute>\d\d)(?P<compact_second>\d\d)?)"
    r" ?(?:(?P<meridiem>[ap])\.? ?m\.?(?![a-z])|uhr|h\b)?"
    # A mark of the repeated hour. It is ignored, since the order of the rows shows the same.
    r"(?: ?\(?dst\)?|\*)?"
    # A zone's abbreviation, a numeric offset, or both.
    r" ?\(?(?P<zone>[a-z]{1,4})?\)? ?"
    r"(?:(?P<sign>[-+])(?P<offset_hours>\d\d?)(?::?(?P<offset_minutes>\d\d))?)?"
    r"(?:\[[\w/+-]+\]| utc)?"
)
_RANGE_SEPARATOR = re.compile(r" (?:-|–|to|bis) |–| ?[~～〜] ?|(?<=[\dz])/(?=\d{4}-)")
_HYPHENATED_TIMES = re.compile(
    r"(?P<start>(?P<start_hour>\d\d?):(?P<start_minute>\d\d))"
    r"-(?P<end_hour>\d\d?):(?P<end_minute>\d\d)"
)
_ISO_TIMESTAMP = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(Z|[-+](0\d|1[0-3]):\d\d)?")
_SERIAL_OR_EPOCH = re.compile(r"\d{5,13}(?:[.,]\d+)?")
_FRACTION_OF_DAY = re.compile(r"[01]|0[.,](\d|25|75|\d{3,})")  # But 0.30 is half past midnight.


class Timestamp(NamedTuple):
    """A time as a file writes it."""

    clock: int  # Seconds on the file's clock since 1970, or since midnight for a time of day.
    offset: int = NO_OFFSET  # Seconds ahead of UTC.
    closes_day: bool = False  # Written as 24:00, which only the end of an interval can be.


def parse_timestamp(cell: str, order: DateOrder | None) -> Timestamp:
    """Parse a date with or without a time of day, an Excel serial, or epoch time.

    Parameters
    ----------
    cell
        The text. Of a range, the start is parsed.
    order
        How to read a date such as 03/04/24, or None to refuse such a date.

    Raises
    ------
    ValueError
        If the cell is no time in the years 1970 to 2199. The message quotes the cell.
    """
    if _ISO_TIMESTAMP.fullmatch(cell):  # The common case, ten times as fast.
        with suppress(ValueError):
            return _parse_iso(cell)
    text = _range_start(_normalise(cell))
    try:
        if date_match := _DATE.match(text):
            timestamp = _parse_date_and_time(date_match, order)
        elif _SERIAL_OR_EPOCH.fullmatch(text):
            timestamp = _parse_serial_or_epoch(text)
        else:
            raise ValueError("is not a date")
        if not _EARLIEST_CLOCK <= timestamp.clock < _LATEST_CLOCK:
            raise ValueError("is outside the years 1970 to 2199")
    except ValueError as error:
        raise ValueError(f"{quote_cell(cell)} {error}") from None
    return timestamp


def parse_time_of_day(cell: str) -> Timestamp:
    """Parse a time of day, or Excel's fraction of a day, into seconds since midnight.

    Of a range, the start is parsed. Raises `ValueError` if the cell is no such time.
    """
    text = _range_start(_normalise(cell))
    if _FRACTION_OF_DAY.fullmatch(text):
        minutes = round(_MINUTES_PER_DAY * float(text.replace(",", ".")))
        return Timestamp(60 * minutes, closes_day=text == "1")
    try:
        return _parse_time(text.zfill(4) if text.isdigit() else text)  # 930 is 09:30.
    except ValueError as error:
        raise ValueError(f"{quote_cell(cell)} {error}") from None


def parse_zone_abbreviation(cell: str) -> int:
    """Return the UTC offset in seconds of an abbreviation such as EDT, or else `NO_OFFSET`."""
    hours = _OFFSET_HOURS_BY_ABBREVIATION.get(matching_key(_normalise(cell)))
    return NO_OFFSET if hours is None else 3600 * hours


def match_written_date(cell: str) -> re.Match[str] | None:
    """Match the written date with which a cell starts, or return None if it has none.

    The groups `first`, `second` and `third` are the fields in the order written, and `separator`
    is the character after the first. Whether such a date exists is not checked.
    """
    return _match_written_date(cell) if len(cell) < _MAX_CELL_LENGTH else None


@lru_cache(maxsize=_MAX_CACHED_MATCHES)
def _match_written_date(cell: str) -> re.Match[str] | None:
    """Match the written date of a cell that is short enough to be a time, and to be cached."""
    date_match = _DATE.match(_normalise(cell))
    if not date_match or date_match["year"]:
        return None
    names = [field for field in date_match.group("first", "second") if not field.isdigit()]
    return date_match if len(names) < 2 and all(map(_month_number, names)) else None


def needs_date_order(date_match: re.Match[str]) -> bool:
    """Return whether a written date is all digits and does not start with a four-digit year."""
    first = date_match["first"]
    return len(first) <= 2 and first.isdigit() and date_match["second"].isdigit()


def days_since_1970(date_match: re.Match[str], order: DateOrder | None) -> int:
    """Return the day of a matched date, read in `order` unless the date shows its own.

    Raises `ValueError` if there is no such date, or if it needs an order and none is given.
    """
    first, third = date_match.group("first", "third")
    if date_match["year"]:
        year, month, day = date_match.group("year", "month", "day")
    elif not first.isdigit() or (order == "mdy" and needs_date_order(date_match)):
        month, day, year = date_match.group("first", "second", "third")
    elif len(first) == 4 or (order == "ymd" and len(third) <= 2):
        year, month, day = date_match.group("first", "second", "third")
    elif order is None and needs_date_order(date_match):
        raise ValueError("could be day first or month first; pass --date-order")
    else:
        day, month, year = date_match.group("first", "second", "third")
    try:
        month_number = int(month) if month.isdigit() else _month_number(month) or 0
        return date(_full_year(year), month_number, int(day)).toordinal() - _EPOCH_ORDINAL
    except ValueError:
        hint = f" in the file's order, {order}" if needs_date_order(date_match) else ""
        raise ValueError(f"is not a date{hint}") from None


def is_numeric_date(cell: str) -> bool:
    """Return whether a cell can be a date in digits: 20240301, an Excel serial, or epoch time."""
    if match_written_date(cell):
        return False
    try:
        parse_timestamp(cell, None)
    except ValueError:
        return False
    return True


def is_time_of_day(cell: str) -> bool:
    """Return whether a cell is unmistakably a time, as 9:30, 9 PM, 9h30 and 09:30 - 10:00 are."""
    time = _TIME.fullmatch(_range_start(_normalise(cell)))
    return bool(time and time["hour"] and (":" in cell or time["meridiem"] or "h" in cell))


def is_range(cell: str) -> bool:
    """Return whether a cell has both a start and an end."""
    text = _normalise(cell)
    return _range_start(text) != text


def range_end(cell: str) -> str:
    """Return the text of a range's end, or an empty text if the cell is no range."""
    text = _normalise(cell)
    start = _range_start(text)
    if start == text:
        return ""
    return re.sub(rf"^(?:{_RANGE_SEPARATOR.pattern}|[-/])", "", text[len(start) :])


def _normalise(cell: str) -> str:
    """Strip a cell, put it in lower case and collapse its spaces. An overlong one becomes "?"."""
    if len(cell) >= _MAX_CELL_LENGTH:
        return "?"
    return " ".join(clean_cell(cell).lstrip("'").lower().split())


def _range_start(text: str) -> str:
    """Return the start of a range, and any other text unchanged."""
    start, *rest = _RANGE_SEPARATOR.split(text, maxsplit=1)
    if rest and ":" in start:
        return start
    # 00:00-00:30 is a range, but 00:00-05:00 is a time with an offset. They are told apart by
    # length, since an offset within an hour of the time itself is rare.
    if times := _HYPHENATED_TIMES.fullmatch(text):
        start_minutes = 60 * int(times["start_hour"]) + int(times["start_minute"])
        end_minutes = 60 * int(times["end_hour"]) + int(times["end_minute"])
        if 0 < (end_minutes - start_minutes) % _MINUTES_PER_DAY <= 60:
            return times["start"]
    return text


def _month_number(name: str) -> int | None:
    """Return the number, from 1, of a month's name or abbreviation, or None if it is unknown."""
    return _MONTH_BY_PREFIX.get(name[:4]) or _MONTH_BY_PREFIX.get(name[:3])


def _full_year(digits: str) -> int:
    """Return the year that two or four digits stand for. Raise `ValueError` for other lengths."""
    year = int(digits)
    if len(digits) == 4:
        return year
    if len(digits) == 2:
        return year + (1900 if year >= _CENTURY_PIVOT else 2000)
    raise ValueError("a year has two digits or four")


def _parse_iso(cell: str) -> Timestamp:
    """Parse an ISO 8601 timestamp with the standard library."""
    time = datetime.fromisoformat(cell)
    midnight = SECONDS_PER_DAY * (time.toordinal() - _EPOCH_ORDINAL)
    clock = midnight + 3600 * time.hour + 60 * time.minute + time.second
    offset = time.utcoffset()
    return Timestamp(clock, NO_OFFSET if offset is None else int(offset.total_seconds()))


def _parse_date_and_time(date_match: re.Match[str], order: DateOrder | None) -> Timestamp:
    """Combine a matched date with the time of day, if any, in the text after it."""
    time_text = date_match.string[date_match.end() :]
    if len(time_text) == 2 and time_text.isdigit():  # Only an hour, as in 2024-03-01T07.
        time_text += ":00"
    time = _parse_time(time_text) if time_text else Timestamp(0)
    midnight = SECONDS_PER_DAY * days_since_1970(date_match, order)
    return Timestamp(midnight + time.clock, time.offset, time.closes_day)


def _parse_time(text: str) -> Timestamp:
    """Parse a normalised time of day with its offset. Raise `ValueError` if it is none."""
    time = _TIME.fullmatch(text)
    if not time:
        raise ValueError("has no time of day that can be read")
    hour = int(time["hour"] or time["compact_hour"])
    minute = int(time["minute"] or time["compact_minute"] or 0)
    second = round(float((time["second"] or time["compact_second"] or "0").replace(",", ".")))
    if time["meridiem"] and hour <= 12:
        hour = hour % 12 + (12 if time["meridiem"] == "p" else 0)
    clock = 3600 * hour + 60 * minute + second
    if minute > 59 or second > 60 or clock > SECONDS_PER_DAY:
        raise ValueError("has a time of day that does not exist")
    return Timestamp(clock, _parse_offset(time), closes_day=hour == 24)


def _parse_offset(time: re.Match[str]) -> int:
    """Return the UTC offset in seconds that a match of `_TIME` states, or else `NO_OFFSET`."""
    if time["sign"]:
        offset = 3600 * int(time["offset_hours"]) + 60 * int(time["offset_minutes"] or 0)
        if offset > _MAX_OFFSET_S:
            raise ValueError("has an offset that does not exist")
        return -offset if time["sign"] == "-" else offset
    if time["zone"]:
        if time["zone"] not in _OFFSET_HOURS_BY_ABBREVIATION:
            raise ValueError("names a zone that can mean several; write its offset, as +08:00")
        return 3600 * _OFFSET_HOURS_BY_ABBREVIATION[time["zone"]]
    return NO_OFFSET


def _parse_serial_or_epoch(text: str) -> Timestamp:
    """Parse an Excel serial as local time, or epoch seconds or milliseconds as UTC."""
    number = float(text.replace(",", "."))
    if _EXCEL_SERIAL_OF_1970 <= number < _MAX_EXCEL_SERIAL:
        return Timestamp(60 * round(_MINUTES_PER_DAY * (number - _EXCEL_SERIAL_OF_1970)))
    for epoch_s in (number, number / 1000):
        if _MIN_EPOCH_S <= epoch_s < _MAX_EPOCH_S:
            return Timestamp(round(epoch_s), offset=0)
    raise ValueError("is not a date")
