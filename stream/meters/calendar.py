"""The local calendar and the tariff of each interval, as tables that compiled code can read.

An interval's *index* is its number since 1970 on the meter's grid. A `day` is a local date, in days
since 1970. The *tariff* is the pair of prices for errors that the meter's settings give; a market's
prices, where there are any, take its place.
"""

from bisect import bisect_right
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.festivals import country_of, festivals_of
from stream.core.grids import Grid
from stream.core.holiday_calendar import holiday_calendar
from stream.meters.spec import MINUTES_PER_DAY, MeterSpec, PriceBand
from stream.meters.user_calendars import calendar_numbers

MONDAY = 0
THURSDAY = 3
FRIDAY = 4
SATURDAY = 5
SUNDAY = 6

NO_FESTIVAL = -1
CLOCK_CHANGE_DAYS = 10  # For this long after the clock has changed, calendar rows say so.

_HALF_YEAR = np.timedelta64(182, "D")
_BLOCK_DAYS = 256  # A calendar is built and cached a block at a time.
# A block's table goes on this far on both sides. That is more than the window of readings behind an
# interval, and more than the longest forecast ahead of it.
_MARGIN_DAYS = 48
_MAX_CLOCK_CHANGE_S = 3 * 3600  # A larger change is a country's move across the date line.
_CACHED_DAY_ENDS = 2048  # A replay asks for the same years of days again for each meter.
_DAY_SEARCH_DAYS = 3  # How far ahead the end of a local day is searched for.

CALENDAR_ROW = np.dtype(
    [
        ("over_price", "f8"),  # The tariff per MWh by which the order is above the reading.
        ("under_price", "f8"),  # The tariff per MWh by which the order is below the reading.
        ("day", "i4"),  # The local date, in days since 1970.
        ("slot", "i2"),  # The local time of day, in intervals since midnight.
        ("year_day", "i2"),  # 0 on 1 January.
        ("to_new_year", "i2"),  # Days after the nearest 1 January: −1 on New Year's Eve.
        # The day's position among the offsets of all the country's festivals, or `NO_FESTIVAL`.
        ("festival_day", "i2"),
        ("user_calendar", "i1"),  # The user's first calendar with the day, or `NO_CALENDAR`.
        ("clock_shift", "i1"),  # Slots that the clock gained in the last `CLOCK_CHANGE_DAYS`.
        ("weekday", "i1"),  # 0 on Monday.
        ("holiday", "?"),
    ],
    align=True,
)


class CalendarRows(NamedTuple):
    """The `CALENDAR_ROW`s of consecutive intervals. Interval `index` has `rows[index - first]`."""

    first: int
    rows: Array


def day_type_of(rows: Array) -> Array:
    """Return 0 for each calendar row of a working day, 1 for a Saturday, and 2 for any other.

    A holiday is of type 2 even on a Saturday.
    """
    return np.where(rows["holiday"] | (rows["weekday"] == SUNDAY), 2, rows["weekday"] == SATURDAY)


def to_date(day: int) -> date:
    """Convert a number of days since 1970 to a date."""
    return date(1970, 1, 1) + timedelta(days=int(day))


def weekday_of(days: Array) -> Array:
    """Return the weekday of each of some days since 1970, where 0 is Monday."""
    return np.asarray((days + THURSDAY) % 7)  # Day 0 was a Thursday.


def build_calendar_rows(spec: MeterSpec, starts_epoch_s: Array) -> Array:
    """Build a `CALENDAR_ROW` for each of a meter's intervals, given the times when they start."""
    utc_offsets_s = zones.utc_offsets(spec.timezone, starts_epoch_s)
    days, second_of_day = np.divmod(starts_epoch_s + utc_offsets_s, zones.SECONDS_PER_DAY)
    distinct_days, positions = np.unique(days, return_inverse=True)
    rows = _build_day_rows(spec, distinct_days).take(positions)
    rows["slot"] = second_of_day // (60 * spec.interval)
    rows["clock_shift"] = _recent_clock_shifts(spec, starts_epoch_s, utc_offsets_s)
    _write_tariff(spec, rows, minute_of_day=second_of_day // 60)
    return rows


def _build_day_rows(spec: MeterSpec, days: Array) -> Array:
    """Build a `CALENDAR_ROW` for each of some local days, with the fields that last all day."""
    dates = days.astype("datetime64[D]")
    nearest_new_year = (dates + _HALF_YEAR).astype("datetime64[Y]")
    rows = np.zeros(len(days), CALENDAR_ROW)
    rows["day"] = days
    rows["weekday"] = weekday_of(days)
    rows["year_day"] = (dates - dates.astype("datetime64[Y]")).astype(int)
    rows["to_new_year"] = (dates - nearest_new_year).astype(int)
    if spec.holidays:
        holidays = holiday_calendar(spec.holidays)
        rows["holiday"] = [to_date(day) in holidays for day in days]
    rows["festival_day"] = _festival_days(spec.holidays, days)
    calendars = spec.calendars if spec.calendars and spec.kind == "load" else ()
    rows["user_calendar"] = calendar_numbers(calendars, days)
    return rows


def _recent_clock_shifts(spec: MeterSpec, starts_epoch_s: Array, utc_offsets_s: Array) -> Array:
    """Return by how many intervals the clock went forward in the days before each interval."""
    earlier_epoch_s = starts_epoch_s - CLOCK_CHANGE_DAYS * zones.SECONDS_PER_DAY
    shifts_s = utc_offsets_s - zones.utc_offsets(spec.timezone, earlier_epoch_s.clip(0))
    shifts_s[np.abs(shifts_s) > _MAX_CLOCK_CHANGE_S] = 0
    return np.asarray(np.trunc(shifts_s / (60 * spec.interval)))


def _festival_days(holiday_code: str | None, days: Array) -> Array:
    """Return each day's position among the offsets of a country's festivals, or `NO_FESTIVAL`."""
    positions = np.full(len(days), NO_FESTIVAL)
    if not holiday_code:
        return positions
    first_position = 0
    for festival in festivals_of(holiday_code):
        offsets = festival.offsets_of(days, country_of(holiday_code))
        is_claimed = np.isin(offsets, festival.offsets) & (positions == NO_FESTIVAL)
        positions[is_claimed] = first_position + offsets[is_claimed] - festival.offsets.start
        first_position += len(festival.offsets)
    return positions


def _write_tariff(spec: MeterSpec, rows: Array, minute_of_day: Array) -> None:
    """Fill in the prices of calendar rows, from a meter's flat prices and then its price bands."""
    surplus_prices = rows["over_price"]
    shortfall_prices = rows["under_price"]
    if spec.kind == "generation":
        # A seller is short when it generates less than it sold: when the order is over the reading.
        surplus_prices, shortfall_prices = shortfall_prices, surplus_prices
    surplus_prices[:] = spec.over_price
    shortfall_prices[:] = spec.under_price
    for band in spec.price_bands:
        in_band = _is_in_band(band, rows, minute_of_day)
        if band.over_price is not None:
            surplus_prices[in_band] = band.over_price
        if band.under_price is not None:
            shortfall_prices[in_band] = band.under_price


def _is_in_band(band: PriceBand, rows: Array, minute_of_day: Array) -> Array:
    """Return whether each interval starts within a price band's hours, on one of its days."""
    start_minute = 60 * band.start.hour + band.start.minute
    end_minute = 60 * band.end.hour + band.end.minute
    # A band may wrap around midnight. One that ends when it starts lasts all day.
    length_minutes = (end_minute - start_minute) % MINUTES_PER_DAY or MINUTES_PER_DAY
    in_hours = (minute_of_day - start_minute) % MINUTES_PER_DAY < length_minutes

    is_day_off = rows["holiday"] | (rows["weekday"] >= SATURDAY)
    on_days = {
        "all": True,
        "working": ~is_day_off,
        "off": is_day_off,
        "saturday": rows["weekday"] == SATURDAY,
        "sunday": rows["weekday"] == SUNDAY,
        "holiday": rows["holiday"],
    }
    return np.asarray(in_hours & on_days[band.days])


class Calendar:
    """The grid and the cached calendar rows of all the meters that have the same settings.

    Get one from `calendar_for`, so that it is shared.

    Attributes
    ----------
    grid : Grid
        The numbering of the meters' intervals.
    step, phase : int
        The grid's interval length, and its shift from UTC's intervals, both in seconds.
    intervals_per_block : int
        `rows_around` gives the same rows for intervals whose indices have one quotient by this.
    first_index_after_day : callable
        `_find_first_index_after_day`, with its results cached.
    """

    # The grid's own functions serve as methods here. They run for every reading, and forwarding to
    # `self.grid` would cost a second call each time.
    start_of = Grid.start_of
    index_at = Grid.index_at

    def __init__(self, spec: MeterSpec, phase_s: int) -> None:
        """Set up the grid and the caches. Rows are built when they are first needed."""
        self.step = 60 * spec.interval
        self.phase = phase_s
        self.grid = Grid(self.step, self.phase)
        self._spec = spec
        self.intervals_per_block = _BLOCK_DAYS * spec.intervals_per_day
        self._block = lru_cache(maxsize=16)(self._build_block)
        self.first_index_after_day = lru_cache(maxsize=_CACHED_DAY_ENDS)(
            self._find_first_index_after_day
        )

    def rows_around(self, index: int) -> CalendarRows:
        """Return calendar rows that cover an interval and at least 48 days on either side."""
        return self._block(index // self.intervals_per_block)

    def _find_first_index_after_day(self, day: int, from_index: int) -> int:
        """Return the first interval after a local day, searching 3 days on from `from_index`."""
        first_index, rows = self.rows_around(from_index)
        low = from_index - first_index
        high = low + _DAY_SEARCH_DAYS * self._spec.intervals_per_day
        return first_index + bisect_right(rows["day"], day, low, high)

    def _build_block(self, block: int) -> CalendarRows:
        """Build the rows of one block of intervals, with its margins."""
        margin = _MARGIN_DAYS * self._spec.intervals_per_day
        first_index = block * self.intervals_per_block - margin
        indices = np.arange(first_index, first_index + self.intervals_per_block + 2 * margin)
        starts_epoch_s = indices * self.step + self.phase
        return CalendarRows(first_index, build_calendar_rows(self._spec, starts_epoch_s))


@lru_cache(maxsize=256)
def calendar_for(spec: MeterSpec, phase_s: int) -> Calendar:
    """Return the calendar that all meters with these settings and this grid phase share."""
    return Calendar(spec, phase_s)
