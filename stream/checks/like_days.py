"""`LikeDays`: what a meter's recent days say about a delivery day, with no model.

*Like days* are the days of the same type among a meter's last four weeks of readings. The types
are working day, Saturday, and Sunday or holiday. A *slot* is a local time of day, in intervals.

One type has as few as four days, which is too few to measure a spread. So each day is compared with
the median of the other days of its own type, and those *deviations* are pooled over all types.
"""

from typing import NamedTuple, Self

import numpy as np

from stream.core.compiled import Array
from stream.meters.calendar import day_type_of
from stream.meters.user_calendars import NO_CALENDAR
from stream.model.meter_model import MeterModel

_HOLIDAY_TYPE = 2  # What `day_type_of` gives for a Sunday or a holiday.
_MIN_READ_SHARE = 0.9  # A day counts if this share of its slots have a reading.
_MIN_DAYS_OF_A_TYPE = 2  # A day needs another of its type to deviate from.
_MIN_DEVIATIONS = 7


class LikeDays(NamedTuple):
    """A meter's recent days, on the intervals of a delivery day and in the meter's unit.

    Attributes
    ----------
    days : Array
        `[day, interval]`: the readings of the days of the delivery day's type.
    deviations : Array
        `[day, interval]`: each recent day, of any type, less the median of the others of its type.
    typical : Array
        `[interval]`: the median of `days`.
    """

    days: Array
    deviations: Array
    typical: Array

    @classmethod
    def of(cls, model: MeterModel, delivery: range, *, is_holiday: bool) -> Self | None:
        """Return the like days of some intervals, or None if the model has too few whole days.

        `is_holiday` makes the delivery day a holiday even if the meter's calendar does not.
        """
        readings, day_types = _whole_days(model)
        calendar = model.calendar.rows_around(delivery[0])
        delivery_rows = calendar.rows[delivery[0] - calendar.first :][: len(delivery)]
        delivery_type = day_type_of(delivery_rows)[len(delivery) // 2]
        is_like = day_types == (_HOLIDAY_TYPE if is_holiday else delivery_type)

        readings = readings[:, delivery_rows["slot"]]
        of_each_type = (readings[day_types == day_type] for day_type in np.unique(day_types))
        deviations = [
            days - _medians_of_the_others(days)
            for days in of_each_type
            if len(days) >= _MIN_DAYS_OF_A_TYPE
        ]
        if is_like.sum() < _MIN_DAYS_OF_A_TYPE or sum(map(len, deviations)) < _MIN_DEVIATIONS:
            return None
        like_days = readings[is_like]
        return cls(like_days, np.concatenate(deviations), np.median(like_days, axis=0))


def _whole_days(model: MeterModel) -> tuple[Array, Array]:
    """Return the nearly complete days of the last four weeks as `[day, slot]`, and their types.

    Readings that are impossible, or that fell in an announced event such as a shutdown, count as
    gaps, and so do the days of the user's calendars. The few gaps of a day that is kept are
    interpolated.
    """
    indices = np.arange(max(model.window_start_index, model.first_index), model.last_index + 1)
    slot_count = model.spec.intervals_per_day
    if not len(indices):
        return np.zeros((0, slot_count)), np.zeros(0, int)
    calendar = model.calendar.rows_around(model.last_index)
    rows = calendar.rows[indices - calendar.first]
    readings = model.readings_at(indices)
    is_usable = ~(readings.is_impossible | readings.is_in_event)
    is_usable &= rows["user_calendar"] == NO_CALENDAR

    day_numbers = rows["day"] - rows["day"].min()
    table = np.full((day_numbers.max() + 1, slot_count), np.nan)
    table[day_numbers, rows["slot"]] = np.where(is_usable, readings.values, np.nan)
    day_types = np.zeros(len(table), int)
    day_types[day_numbers] = day_type_of(rows)

    is_whole = np.isfinite(table).mean(axis=1) >= _MIN_READ_SHARE
    table = table[is_whole]
    slots = np.arange(slot_count)
    for position in np.flatnonzero(~np.isfinite(table).all(axis=1)):
        is_read = np.isfinite(table[position])
        table[position] = np.interp(slots, slots[is_read], table[position, is_read])
    return table, day_types[is_whole]


def _medians_of_the_others(days: Array) -> Array:
    """Return, for each row of `[day, interval]`, the median of all the other rows.

    Leaving a value out shifts the middle of the sorted values by at most one place, so one sort
    serves all the rows.
    """
    ordered = np.sort(days, axis=0)
    other_count = len(days) - 1

    def ranked(rank: int) -> Array:
        """Return the value of a rank among the other rows, for each row."""
        return np.asarray(np.where(days <= ordered[rank], ordered[rank + 1], ordered[rank]))

    return np.asarray((ranked((other_count - 1) // 2) + ranked(other_count // 2)) / 2)
