"""Work out which columns give each reading its time.

Every table has a column of dates. If those have no time of day, it comes from one of:

- a column of times, such as `09:30`;
- a column of *periods*, which number the intervals of a day;
- the names of the columns of values, in a table that has *a day per row*.

A table's *stamp* says whether its times mark the starts or the ends of their intervals. A *mapping*
is a setting that says what a table's columns hold. A *profile* holds the defaults for a known
publisher's tables, such as their time zone. The header's *sample* is the first few hundred rows of
readings. *Title rows* are any rows above the column names.
"""

import calendar
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from producers.files.cells import timestamps, vocabulary
from producers.files.containers.table import Table, clean_cell
from producers.files.options import UNANSWERED, Stamp
from producers.files.publishers.profiles import PublisherProfile
from producers.files.tables.header import LEADING_COLUMNS, TableHeader
from producers.files.tables.mapped_table import MappedTable
from stream.core import zones
from stream.core.text_matching import split_words
from stream.core.zones import SECONDS_PER_DAY

PERIOD_NUMBER = re.compile(r"\d{1,3}(\.0)?")  # A data frame may have made 7 into 7.0.

_HOUR_WORDS = {"hour", "he", "hr", "stunde", "hora", "ora", "uur", "godzina", "heure", "hodina"}
_ZONE_COLUMN_KEYS = ("timezone", "tz", "zeitzone", "zeitzonevon")
# The most periods that a day of 25 hours has, by their length in minutes.
_MAX_PERIODS_BY_MINUTES = {60: 25, 30: 50, 15: 100, 10: 150, 5: 300}
# How many columns of values a table with a day per row can have.
_MIN_CLOCK_COLUMNS = 24
_NUMBERED_COLUMN_COUNTS = (24, 25, 48, 50, 96, 100, 288)
_UNNAMED_COLUMN_COUNTS = (24, 48, 96, 288)
_AROUND_INTERVAL_LABEL = re.compile(r"^[^\d]{0,12}|[\])]$")  # As in HH1, T0030 and [00:30].
_MAX_END_COLUMNS_BEFORE_START = 2
_MARCH = 3
_MAX_MINUTES_OF_AN_HOUR = 59  # Times written as HMM jump from 59 to 100; a count does not.
# Periods must reach this far into the day, or else their length has been guessed wrongly.
_MIN_SHARE_OF_DAY = 0.75
_MIN_SHARE_OF_DAY_IN_HOURS = 0.5  # For a column that is named as hours.
_DATE_AND_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")
_ZONE_TITLE_KEYS = ("timezone", "tz", "zeitzone", "tijdzone", "fuseauhoraire", "utcoffset")
_OFFSET_HOURS = re.compile(r"[-+]?(0?\d|1[0-4])([.,](0+|50?|75))?")

_ZONE_BY_WORD = {
    "utc": "UTC",
    "gmt": "UTC",
    "cet": "Europe/Brussels",
    "cest": "Europe/Brussels",
    "eet": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
    "ept": "America/New_York",
    "aest": "+10:00",
}
_UTC_OFFSET = re.compile(r"(?:UTC|GMT) ?([-+]\d\d?(?::\d\d)?)", re.IGNORECASE)
_IANA_ZONE = re.compile(r"[A-Z][a-z]+/[A-Za-z_/-]+")
_TIMES_ARE_IN_UTC = re.compile(
    r"(?i)(?<![a-z_])(?:time(?:stamp)?s?|zeiten|zeitangaben) (?:are |is |sind )?(?:in |\()"
    r"((?:UTC|GMT)(?: ?[-+]\d\d?(?::\d\d)?)?)(?!/|\w|\)?:? *\d)"
)


@dataclass
class TimeColumns:
    """The columns that give a table's times, and what their names say about those times.

    At most one of `time`, `period` and `interval_columns` is set.

    Attributes
    ----------
    date
        The column of dates, with or without a time of day.
    time
        The column of times of day.
    period
        The column of period numbers.
    interval_columns
        For a day per row, each column of values with its seconds into the day.
    end
        The column of interval ends. It has the form of `time` if that is set, and else of `date`.
    minutes
        The column of interval lengths.
    zone_abbreviation
        The column that gives each row's zone, as EDT.
    first_period
        The number of a day's first period, 0 or 1.
    period_s
        The length of a period.
    counts_elapsed_time
        Whether periods or columns count real time from midnight, so that a day of a clock change
        has more or fewer of them. Otherwise they stand for times on the clock.
    stamp
        Which end of its interval a time marks, if the table shows that.
    stamp_is_fixed
        Whether the table leaves no doubt of `stamp`, so that no option can change it.
    zone
        The zone that a column's name or a title states.
    claimed
        Every column that is about time, and so can have no other role.
    """

    date: int
    time: int | None = None
    period: int | None = None
    interval_columns: dict[int, int] = field(default_factory=dict)
    end: int | None = None
    minutes: int | None = None
    zone_abbreviation: int | None = None
    first_period: int = 1
    period_s: int = 0
    counts_elapsed_time: bool = False
    stamp: Stamp | None = None
    stamp_is_fixed: bool = False
    zone: str | None = None
    claimed: set[int] = field(default_factory=set)

    @property
    def time_of_day_field(self) -> str:
        """Return the field of a parsed row to which its seconds into the day are added.

        `clock` is wall-clock time. `elapsed` is real time, added once midnight is converted to UTC.
        """
        return "elapsed" if self.counts_elapsed_time else "clock"

    def fix_stamp_at_start(self) -> None:
        """Record that times are certainly the starts of their intervals."""
        self.stamp = "start"
        self.stamp_is_fixed = True


def period_number(cell: str) -> int:
    """Return the number in a cell that matches `PERIOD_NUMBER`."""
    return int(cell.removesuffix(".0"))


def find_time_columns(
    mapped: MappedTable,
    header: TableHeader,
    profile: PublisherProfile,
    load_column: int | None = None,
) -> TimeColumns:
    """Find the columns that give a table's times. Those that its mapping gives are taken as given.

    Parameters
    ----------
    mapped, header
        The table with its mapping, and its header.
    profile
        The publisher's profile, which may give the length of a period.
    load_column
        The load that the user chose, if several tables stand side by side under the same names.
        The dates are then the nearest on its left.

    Raises
    ------
    UnclearTableError
        If the times would make no sense as they are about to be read.
    """
    columns = _find_date_column(mapped, header, load_column)
    period_minutes = mapped.mapping.period_minutes or profile.period_minutes
    if mapped.mapping.across:
        _use_columns_across(header, columns, min(mapped.quantity_columns), period_minutes)
    elif mapped.time_of_day_column is not None:
        columns.time = mapped.time_of_day_column
        _interpret_names(header, columns, columns.time, [columns.time])
    elif mapped.mapping.period:
        period = mapped.column(mapped.mapping.period[0])
        _use_period_column(mapped.table, header, period_minutes, columns, period)
    else:
        _find_time_of_day(mapped, header, period_minutes, columns)
    columns.end = mapped.label_column("end", columns.end)
    if mapped.mapping.end:
        columns.fix_stamp_at_start()
    parts = (*mapped.mapping.time, *mapped.mapping.time_of_day, *mapped.mapping.period)
    given = (columns.time, columns.end, *map(mapped.column, parts))
    columns.claimed.update(column for column in given if column is not None)
    columns.zone = mapped.mapping.timezone or columns.zone
    return columns


def _find_time_of_day(
    mapped: MappedTable, header: TableHeader, period_minutes: int | None, columns: TimeColumns
) -> None:
    """Fill in where the time of day comes from, in a table whose mapping does not say."""
    leading = range(min(len(header.names), LEADING_COLUMNS))
    taken = {*columns.claimed, *mapped.quantity_columns}
    unclaimed = [column for column in leading if column not in taken]
    times = [
        column for column in unclaimed if header.most_cells_pass(column, timestamps.is_time_of_day)
    ]
    columns.claimed.update(times)
    not_quantities = [column for column in unclaimed if not _is_quantity(header.names[column])]
    periods = [column for column in not_quantities if _is_period_column(header, column)]

    if has_time_of_day(header, columns.date):
        columns.claimed.update(periods)
        _interpret_names(header, columns, columns.date, header.date_columns)
        return
    if not times and _find_interval_columns(header, columns):
        return
    if not times:
        times = [
            column
            for column in not_quantities
            if column not in periods and _is_numeric_time_column(header, column)
        ]
    if times:
        columns.time = _preferred_column(header, times)
        _interpret_names(header, columns, columns.time, times)
    elif periods:
        period = _finest_period_column(header, periods)
        columns.claimed.add(periods[0])
        _use_period_column(mapped.table, header, period_minutes, columns, period)
    else:
        _interpret_names(header, columns, columns.date, header.date_columns)


def _is_quantity(name: str) -> bool:
    """Return whether a column is named as a quantity, even if it has a word of time too."""
    quantities = (vocabulary.LOAD, vocabulary.MONEY, vocabulary.MARKET, vocabulary.IRRADIANCE)
    return any(keywords.found_in(name) for keywords in quantities)


def _find_date_column(
    mapped: MappedTable, header: TableHeader, load_column: int | None
) -> TimeColumns:
    """Start a `TimeColumns` with the column of dates, its zone, and any column of lengths."""
    date = mapped.date_column
    if date is None:
        date = _preferred_column(header, header.date_columns)
        if load_column is not None and (name := header.names[date]):
            namesakes = [column for column in range(load_column) if header.names[column] == name]
            date = max(namesakes, default=date)
    _refuse_hours_as_epoch_seconds(mapped.table, header, date)
    minutes = header.find_column(("intervalminutes",))
    claimed = {*header.date_columns, header.received_column, minutes}
    return TimeColumns(
        date,
        minutes=minutes,
        zone=_zone_in_name(header.names[date]) or _zone_in_titles(header, date),
        claimed={column for column in claimed if column is not None},
    )


def _refuse_hours_as_epoch_seconds(table: Table, header: TableHeader, column: int) -> None:
    """Raise `UnclearTableError` if all dates are as 2024011509, which passes for epoch time."""
    cells = set(header.sample_cells(column))
    if len(cells) > 2 and all(map(_DATE_AND_HOUR.fullmatch, cells)):
        problem = f"{min(cells)} could be epoch seconds, or a year, month, day and hour"
        raise table.question(problem, header.first_line, time_format="%Y%m%d%H")


def _preferred_column(header: TableHeader, candidates: list[int]) -> int:
    """Choose among columns of times: the start before the end, and UTC before local time."""

    def drawbacks(column: int) -> tuple[bool, bool, bool, bool]:
        """Return a column's drawbacks, with the most serious first."""
        name = header.names[column]
        is_about_the_file = len(set(header.sample_cells(column))) == 1 or "revision" in name.lower()
        is_end = vocabulary.END.found_in(name)
        may_repeat_an_hour = "utc" not in split_words(name)
        is_full_start = vocabulary.START.found_in(name) and has_time_of_day(header, column)
        return is_about_the_file, is_end, may_repeat_an_hour, not is_full_start

    return min(candidates, key=drawbacks)


def has_time_of_day(header: TableHeader, column: int) -> bool:
    """Return whether any date in a column's sample has a time other than midnight."""
    for cell in header.sample_cells(column):
        for order in ("dmy", "mdy"):
            with suppress(ValueError):
                if timestamps.parse_timestamp(cell, order).clock % SECONDS_PER_DAY:
                    return True
    return False


def _is_period_column(header: TableHeader, column: int) -> bool:
    """Return whether a column holds small whole numbers that count a day's periods or hours.

    Either it is named as a period, or it is named as a time and its numbers are mostly consecutive,
    which times such as 930 and 1000 are not. Numbers such as 7.0 must step by one under either
    name.
    """
    name = header.names[column]
    is_named_period = vocabulary.PERIOD.found_in(name)
    if not is_named_period and not vocabulary.TIME.found_in(name):
        return False
    if not header.most_cells_pass(column, PERIOD_NUMBER.fullmatch):
        return False
    if is_named_period and not any("." in cell for cell in header.sample_cells(column)):
        return True
    counts = _sampled_periods(header, column)
    steps_by_one = len(counts) > 2 and 2 * len(counts) > max(counts) - min(counts) + 1
    skips_as_a_clock = _MAX_MINUTES_OF_AN_HOUR + 1 not in counts and max(counts) >= 100
    is_about_the_day = vocabulary.DAY_OF_CALENDAR.found_in(name)
    return steps_by_one and not skips_as_a_clock and not is_about_the_day


def _sampled_periods(header: TableHeader, column: int) -> set[int]:
    """Return the numbers of periods that a column has in the sample."""
    return set(map(period_number, filter(PERIOD_NUMBER.fullmatch, header.sample_cells(column))))


def _finest_period_column(header: TableHeader, candidates: list[int]) -> int:
    """Return the first column of periods, unless it has hours and another counts their parts."""
    most_hours = _MAX_PERIODS_BY_MINUTES[60]
    finer = (column for column in candidates if len(_sampled_periods(header, column)) > most_hours)
    return next(finer, candidates[0])


def _is_numeric_time_column(header: TableHeader, column: int) -> bool:
    """Return whether a column is named as a time, and holds times such as 0930 or 0.25 of a day."""
    is_named = vocabulary.TIME.found_in(header.names[column])
    return is_named and header.most_cells_pass(column, _is_whole_minute)


def _is_whole_minute(cell: str) -> bool:
    """Return whether a cell can be read as a time of day that has no seconds."""
    try:
        return timestamps.parse_time_of_day(cell).clock % 60 == 0
    except ValueError:
        return False


def _interpret_names(
    header: TableHeader, columns: TimeColumns, chosen: int, candidates: list[int]
) -> None:
    """Set the stamp, the column of ends and the zone, from the names of the columns of time.

    `chosen` is the column with the time of day, and `candidates` are all columns of its form.
    """
    name = header.names[chosen]
    is_named_end = vocabulary.END.found_in(name)
    end_columns = [
        column
        for column in candidates
        if column != chosen and vocabulary.END.found_in(header.names[column])
    ]
    has_end_column = len(candidates) > 1 and bool(end_columns) and not is_named_end
    if any(map(timestamps.is_range, header.sample_cells(chosen)[:1])) or has_end_column:
        columns.fix_stamp_at_start()
        leftmost = chosen - _MAX_END_COLUMNS_BEFORE_START
        columns.end = next((column for column in end_columns if column >= leftmost), None)
    elif is_named_end != vocabulary.START.found_in(name):
        columns.stamp = "end" if is_named_end else "start"
    columns.zone = _zone_in_name(name) or columns.zone
    columns.zone_abbreviation = header.find_column(_ZONE_COLUMN_KEYS)
    following = chosen + 1
    if following < len(header.names) and set(header.sample_cells(following)) == {"UTC"}:
        columns.zone_abbreviation = following  # Its heading may be in any language.


def _find_interval_columns(header: TableHeader, columns: TimeColumns) -> bool:
    """Fill in `columns` for a table with a day per row, and return whether the table is one."""
    labels = {
        column: label
        for column, name in enumerate(header.names)
        if (label := _AROUND_INTERVAL_LABEL.sub("", name)) and column not in header.date_columns
    }
    clock_labels = {
        column: label
        for column, label in labels.items()
        if timestamps.is_time_of_day(label) or re.fullmatch(r"\d{4}", label)
    }
    if any(header.names):
        period_numbers = {
            column: int(label)
            for column, label in labels.items()
            if label.isdigit() and len(label) <= 3
        }
    else:
        period_numbers = _number_unnamed_columns(header, columns.date)
    if len(clock_labels) >= _MIN_CLOCK_COLUMNS:
        _use_clock_labels(columns, clock_labels)
    elif len(period_numbers) in _NUMBERED_COLUMN_COUNTS:
        _use_period_labels(columns, period_numbers)
    columns.claimed.update(columns.interval_columns)
    return bool(columns.interval_columns)


def _number_unnamed_columns(header: TableHeader, date_column: int) -> dict[int, int]:
    """Number the numeric columns after the date as periods, if there are a whole day's worth."""
    after_date = range(date_column + 1, len(header.names))
    numeric = [column for column in after_date if header.is_numeric(column)]
    if len(numeric) not in _UNNAMED_COLUMN_COUNTS:
        return {}
    return {column: period for period, column in enumerate(numeric, 1)}


def _use_clock_labels(columns: TimeColumns, labels: dict[int, str]) -> None:
    """Set the interval columns from names that are times of day. With 24:00, they are ends."""
    seconds = [timestamps.parse_time_of_day(label).clock for label in labels.values()]
    # In 00:30, 01:00, ... 23:30, 00:00, the last is the end of the day.
    starts_one_interval_in = 2 * seconds[0] == seconds[1]
    if seconds[-1] == 0 and seconds[:-1] == sorted(seconds[:-1]) and starts_one_interval_in:
        seconds[-1] = SECONDS_PER_DAY
    are_ends = SECONDS_PER_DAY in seconds
    columns.stamp = "end" if are_ends else "start"
    columns.stamp_is_fixed = are_ends or timestamps.is_range(next(iter(labels.values())))
    columns.interval_columns = dict(zip(labels, seconds, strict=True))


def _use_period_labels(columns: TimeColumns, period_numbers: dict[int, int]) -> None:
    """Set the interval columns from their period numbers. Spare ones are for a day of 25 hours."""
    period_s = _infer_period_s(len(period_numbers))
    first_period = min(period_numbers.values())
    columns.interval_columns = {
        column: (period - first_period) * period_s for column, period in period_numbers.items()
    }
    columns.counts_elapsed_time = len(period_numbers) * period_s > SECONDS_PER_DAY
    columns.fix_stamp_at_start()


def _use_columns_across(
    header: TableHeader, columns: TimeColumns, first_column: int, period_minutes: int | None
) -> None:
    """Set the interval columns to `first_column` and those after it with headings of its form."""
    first_form = _form_of_heading(header.names[first_column])
    period_columns = []
    for column in range(first_column, len(header.names)):
        if column == columns.date or _form_of_heading(header.names[column]) != first_form:
            break
        period_columns.append(column)
    period_s = 60 * period_minutes if period_minutes else _infer_period_s(len(period_columns))
    columns.interval_columns = {
        column: (column - first_column) * period_s for column in period_columns
    }
    columns.counts_elapsed_time = len(period_columns) * period_s != SECONDS_PER_DAY
    columns.fix_stamp_at_start()
    columns.claimed.update(period_columns)


def _form_of_heading(heading: str) -> tuple[bool, bool]:
    """Return whether a heading has any text, and whether it has a digit, as `Total` has not."""
    return bool(heading), any(map(str.isdigit, heading))


def _infer_period_s(highest_period: int) -> int:
    """Return the seconds in a period, given the highest number that a day's periods reach.

    That is the longest usual length of which a day of 25 hours has enough, or else one minute.
    """
    for minutes, max_periods in _MAX_PERIODS_BY_MINUTES.items():
        if highest_period <= max_periods:
            return 60 * minutes
    return 60


def _use_period_column(
    table: Table, header: TableHeader, period_minutes: int | None, columns: TimeColumns, column: int
) -> None:
    """Set the column of periods, with their length, their first number and how they count.

    Raises `UnclearTableError` if their length is not given, and their numbers do not show it.
    """
    periods = {
        period_number(cell)
        for cells in table.distinct_cells([column], header.first_line)
        for cell in map(clean_cell, cells)
        if PERIOD_NUMBER.fullmatch(cell)
    }
    if not periods:
        raise table.question(f"{header.display_name(column)!r} has no numbers of periods")
    columns.period = column
    columns.first_period = min(*periods, 1)
    columns.period_s = 60 * period_minutes if period_minutes else _infer_period_s(max(periods))
    is_named_hour = not _HOUR_WORDS.isdisjoint(split_words(header.names[column]))
    if not period_minutes:
        _refuse_mostly_gaps(table, header, columns, max(periods), is_named_hour=is_named_hour)
    # Periods count elapsed time, unless they are hours and no day runs 1 to 25 or 1 to 23.
    are_hours = is_named_hour or vocabulary.TIME.found_in(header.names[column])
    columns.counts_elapsed_time = (
        not are_hours
        or columns.period_s != 3600
        or max(periods) > 24
        or (0 not in periods and _has_day_of_23_hours(table, columns.date, column))
    )
    columns.fix_stamp_at_start()
    columns.zone = _zone_in_name(header.names[column]) or columns.zone
    columns.claimed.add(column)


def _refuse_mostly_gaps(
    table: Table, header: TableHeader, columns: TimeColumns, highest: int, *, is_named_hour: bool
) -> None:
    """Raise `UnclearTableError` if periods of the guessed length leave much of every day empty.

    A single day may stop early, if its periods are named as hours and so need no guess.
    """
    assert columns.period is not None
    share_of_day = highest * columns.period_s / SECONDS_PER_DAY
    if is_named_hour:
        has_several_days = len(set(header.sample_cells(columns.date))) > 2
        is_too_little = has_several_days and share_of_day <= _MIN_SHARE_OF_DAY_IN_HOURS
    else:
        is_too_little = share_of_day < _MIN_SHARE_OF_DAY
    if is_too_little:
        raise table.question(
            f"{header.display_name(columns.period)!r} only counts to {highest}, so that as periods"
            f" of {columns.period_s // 60} minutes it would leave gaps in every day",
            period_minutes=UNANSWERED,
        )


def _has_day_of_23_hours(table: Table, date_column: int, hour_column: int) -> bool:
    """Return whether a day has just the hours 1 to 23.

    The last day may only be cut short, so it counts only on a day when clocks may go forward.
    """
    hours_by_date: dict[str, set[str]] = {}
    for _, row in table.numbered_rows():
        if len(row) > max(date_column, hour_column):
            hour = row[hour_column].strip().removesuffix(".0").lstrip("0")
            hours_by_date.setdefault(row[date_column], set()).add(hour)
    short_day = {str(hour) for hour in range(1, 24)}
    short_dates = [date for date, hours in hours_by_date.items() if hours == short_day]
    last_date = next(reversed(hours_by_date), None)
    return any(date != last_date or _may_be_sunday_in_march(date) for date in short_dates)


def _may_be_sunday_in_march(cell: str) -> bool:
    """Return whether a date is a Sunday in March, with either its day or its month first."""
    for order in ("dmy", "mdy"):
        with suppress(ValueError):
            day = datetime.fromtimestamp(timestamps.parse_timestamp(cell, order).clock, UTC)
            if day.month == _MARCH and day.weekday() == calendar.SUNDAY:
                return True
    return False


def _zone_in_name(name: str) -> str | None:
    """Return the zone that a text states as an offset, an IANA name or an abbreviation, or None."""
    if offset := _UTC_OFFSET.search(name):
        return offset[1]
    iana_name = _IANA_ZONE.search(name)
    if iana_name and (zone := zones.zone_names().get(iana_name[0].lower())):
        return zone
    return next((_ZONE_BY_WORD[word] for word in split_words(name) if word in _ZONE_BY_WORD), None)


def _zone_in_titles(header: TableHeader, date_column: int) -> str | None:
    """Return the zone of a title such as "Times are in UTC" or "Time zone: -5", or else None.

    The titles are ignored if the name of the date column has the word "local".
    """
    if "local" in split_words(header.names[date_column]):
        return None
    if statement := _TIMES_ARE_IN_UTC.search("\n".join(" ".join(row) for row in header.title_rows)):
        return _zone_in_name(statement[1])
    stated = header.find_title_value(_ZONE_TITLE_KEYS) or ""
    if _OFFSET_HOURS.fullmatch(stated):
        offset_s = round(3600 * float(stated.replace(",", ".")))
        return zones.format_offset(offset_s) if offset_s else "UTC"
    if re.fullmatch(r"[-+](0\d|1[0-4]):[0-5]\d", stated):
        return stated
    # Windows calls a zone "(UTC+01:00) Amsterdam, Berlin" even in summer, so that gives no offset.
    return _zone_in_name(stated) if len(stated.split()) == 1 else None
