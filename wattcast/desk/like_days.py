"""Read what a book's load was on its like days, for a trader to compare a schedule with.

*Like days* are the days of the same type in the four weeks before a delivery day. The types are
those of the checks: working day, Saturday, and Sunday or holiday. A like day's readings are matched
to the schedule's intervals by the time on the book's clock, so a change of the clocks shifts none.
"""

from datetime import date, timedelta

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from consumers.record.revisions import ScheduleRevision
from consumers.record.settlement.day_settings import read_nearest_settings_row, to_day_settings
from stream.core import zones
from stream.core.compiled import Array
from stream.meters.calendar import build_calendar_rows, day_type_of
from wattcast.desk.cost_queries import read_actual_loads

_DAYS_BACK = 28
# A day with a smaller share of its readings is left out. The checks ask for the same share.
_MIN_READ_SHARE = 0.9


class LikeDay(BaseModel):
    """The readings of one earlier day of the same type."""

    day: date
    actual: list[float | None] = Field(
        description="For each of the schedule's `times`, the reading at the same time of day."
    )


class LikeDays(BaseModel):
    """The days of the same type as a delivery day, in the four weeks before it."""

    unit: str
    days: list[LikeDay] = Field(description="Those that are at least 90% read, newest first.")
    median: list[float | None] = Field(description="Their median, for each of the `times`.")


def read_like_days(connection: sa.Connection, revision: ScheduleRevision) -> LikeDays:
    """Return the readings of a revision's like days, and their median, on its intervals."""
    head = revision.head
    settings_row = read_nearest_settings_row(connection, head.meter, head.day)
    # The settings that days are costed with have the calendar of holidays. A revision's do not.
    spec = to_day_settings(settings_row).spec if settings_row else head.spec
    starts_epoch_s = np.array(revision.interval_starts_epoch_s)
    clock_s = starts_epoch_s + zones.utc_offsets(spec.timezone, starts_epoch_s)

    # Row 0 is the delivery day, and row n is the day n days before it.
    shifts_s = zones.SECONDS_PER_DAY * np.arange(_DAYS_BACK + 1)
    shifted = zones.local_to_utc(spec.timezone, (clock_s - shifts_s[:, None]).ravel())
    times_epoch_s = shifted.earlier_epoch_s.reshape(len(shifts_s), -1)
    exists = shifted.exists.reshape(times_epoch_s.shape)
    day_types = day_type_of(build_calendar_rows(spec, times_epoch_s[:, len(clock_s) // 2]))

    loads = read_actual_loads(
        connection, head.meter, head.unit, int(times_epoch_s.min()), head.start_epoch_s
    )
    readings_by_day = {}
    for days_back in np.flatnonzero(day_types == day_types[0])[1:].tolist():
        readings = [loads.get(epoch_s, np.nan) for epoch_s in times_epoch_s[days_back].tolist()]
        row = np.where(exists[days_back], readings, np.nan)
        if np.isfinite(row).mean() >= _MIN_READ_SHARE:
            readings_by_day[head.day - timedelta(days=days_back)] = row

    table = np.array(list(readings_by_day.values())).reshape(-1, len(clock_s))
    is_read = np.isfinite(table).any(axis=0)
    median = np.full(len(clock_s), np.nan)
    if is_read.any():
        median[is_read] = np.nanmedian(table[:, is_read], axis=0)
    return LikeDays(
        unit=head.unit,
        days=[LikeDay(day=day, actual=_to_optional(row)) for day, row in readings_by_day.items()],
        median=_to_optional(median),
    )


def _to_optional(values: Array) -> list[float | None]:
    """Convert an array to a list, with None for NaN."""
    return [None if np.isnan(value) else value for value in values.tolist()]
