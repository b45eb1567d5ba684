"""Store and read the settings with which a book's day is costed: its intervals and its tariff.

A *book* is a meter or a portfolio that has a gate. The *tariff* is the pair of prices for errors in
the book's own settings. A day keeps the tariff with which it was first read, so a later change of
the settings does not alter what the past cost.
"""

from collections.abc import Iterable, Mapping
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson
import sqlalchemy as sa

from consumers.record.settlement.tables import day_settings
from consumers.record.tables import matches
from consumers.record.upserts import Row, build_insert, write_rows
from stream.core import zones
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.messages.details import TakenReadings, Tariff
from stream.meters.calendar import to_date
from stream.meters.spec import MeterSpec

# The size of the caches that are keyed by `DaySettings`: a day's prices, type and local hours.
# Books with the same settings share the entries.
CACHED_DAYS = 512

_GRID_COLUMNS = ("timezone", "unit", "interval_minutes", "phase_seconds")
_OF_METER = sa.select(day_settings).where(matches(day_settings, "meter"))
_FIRST_OF_METER = _OF_METER.order_by(day_settings.c.day).limit(1)
_LAST_UP_TO_DAY = (
    _OF_METER.where(day_settings.c.day <= sa.bindparam("day"))
    .order_by(day_settings.c.day.desc())
    .limit(1)
)
_IN_OTHER_UNITS = _OF_METER.where(
    day_settings.c.day.between(sa.bindparam("first"), sa.bindparam("last")),
    day_settings.c.unit != sa.bindparam("unit"),
)


class DayGrid(NamedTuple):
    """The intervals that start within one of a book's local days."""

    start_epoch_s: int
    step_s: int
    interval_count: int

    @property
    def end_epoch_s(self) -> int:
        """Return the end of the last interval."""
        return self.start_epoch_s + self.step_s * self.interval_count

    @property
    def starts_epoch_s(self) -> Array:
        """Return the start of each interval."""
        return np.arange(self.start_epoch_s, self.end_epoch_s, self.step_s)

    def blank(self, *leading_axes: int) -> Array:
        """Return an array of NaN whose last axis has a value for each interval."""
        return np.full((*leading_axes, self.interval_count), np.nan)

    def overlapping_starts(self, other: Grid) -> Array:
        """Return the starts of those intervals of another grid that overlap the day."""
        first_epoch_s = other.start_of(other.index_at(self.start_epoch_s))
        return np.arange(first_epoch_s, self.end_epoch_s, other.step)

    def resample(
        self, table: Array, start_epoch_s: int, step_s: int, *, is_energy: bool = True
    ) -> Array:
        """Convert a `[row, interval]` table of other consecutive intervals to those of the day.

        Energy is added up or split evenly, and any other value is averaged or repeated. The result
        is NaN wherever the table is, and wherever it does not cover a whole interval.
        """
        if (start_epoch_s, step_s, table.shape[1]) == self:
            return table
        grid = Grid(self.step_s, self.start_epoch_s % self.step_s)
        averaged_count = 0 if is_energy else len(table)
        first_index, rows = grid.resample(table.T, start_epoch_s, step_s, averaged_count)
        positions = first_index - grid.index_at(self.start_epoch_s) + np.arange(len(rows))
        is_inside = (positions >= 0) & (positions < self.interval_count)
        resampled = self.blank(len(table))
        resampled[:, positions[is_inside]] = rows[is_inside].T
        return resampled


class DaySettings(NamedTuple):
    """A book's settings on one day, and that day's intervals."""

    day: date
    spec: MeterSpec
    grid: DayGrid


def local_days(timezone: str, start_epoch_s: int, end_epoch_s: int) -> list[date]:
    """List the local dates that a period touches. It includes its start, and excludes its end."""
    first_day, last_day = (
        (epoch_s + zones.utc_offset_at(timezone, epoch_s)) // zones.SECONDS_PER_DAY
        for epoch_s in (start_epoch_s, end_epoch_s - 1)
    )
    return [to_date(day) for day in range(first_day, last_day + 1)]


def local_midnight_epoch_s(timezone: str, day: date) -> int:
    """Return the time at which a day starts on a zone's clock."""
    return zones.local_time_to_epoch_s(timezone, (day - to_date(0)).days, 0)


def build_settings_row(message: TakenReadings, tariff: Tariff) -> Row:
    """Return the columns of `day_settings`, other than the day, that a run of readings gives."""
    return {
        "meter": message.meter,
        "timezone": message.timezone,
        "unit": message.unit,
        "interval_minutes": message.interval_minutes,
        "phase_seconds": message.start % (60 * message.interval_minutes),
        "tariff": tariff.model_dump(mode="json"),
    }


def write_day_settings(connection: sa.Connection, rows: Iterable[Row]) -> None:
    """Store rows of `day_settings`, no two for the same day. A stored day keeps its tariff.

    Its unit and its intervals are replaced, as are the readings that they describe.
    """
    if listed := list(rows):
        insert = build_insert(connection, day_settings)
        statement = insert.on_conflict_do_update(
            index_elements=["meter", "day"],
            set_={name: insert.excluded[name] for name in _GRID_COLUMNS},
        )
        write_rows(connection, statement, listed)


def read_nearest_settings_row(connection: sa.Connection, meter: str, day: date) -> Row | None:
    """Return a book's last row of `day_settings` up to a day, or else its first, if it has any."""
    for query in (_LAST_UP_TO_DAY, _FIRST_OF_METER):
        if row := connection.execute(query, {"meter": meter, "day": day}).mappings().first():
            return dict(row)
    return None


def read_day_settings(
    connection: sa.Connection, meter: str, first: date, last: date
) -> dict[date, DaySettings]:
    """Return a book's settings on those days from `first` to `last` that have their own."""
    query = (
        sa.select(day_settings)
        .filter_by(meter=meter)
        .where(day_settings.c.day.between(first, last))
    )
    return {row["day"]: to_day_settings(dict(row)) for row in connection.execute(query).mappings()}


def read_days_in_other_units(
    connection: sa.Connection, meter: str, unit: str, start_epoch_s: int, end_epoch_s: int
) -> list[DaySettings]:
    """Return the settings of a book's days, in or next to a period, whose unit is not `unit`.

    Such days exist only if the book's unit was changed, and their readings were not sent again.
    """
    period = {
        "meter": meter,
        "unit": unit,
        "first": to_date(start_epoch_s // zones.SECONDS_PER_DAY - 1),
        "last": to_date(end_epoch_s // zones.SECONDS_PER_DAY + 1),
    }
    rows = connection.execute(_IN_OTHER_UNITS, period).mappings()
    return [to_day_settings(dict(row)) for row in rows]


def to_day_settings(row: Mapping[str, Any]) -> DaySettings:
    """Convert a row of `day_settings` to the book's settings and that day's intervals."""
    spec = _build_spec(
        orjson.dumps(row["tariff"]), row["timezone"], row["unit"], row["interval_minutes"]
    )
    grid = Grid(60 * spec.interval, row["phase_seconds"])
    day = (row["day"] - to_date(0)).days
    first_index, end_index = (
        grid.first_index_from(zones.local_time_to_epoch_s(spec.timezone, number, 0))
        for number in (day, day + 1)
    )
    day_grid = DayGrid(grid.start_of(first_index), grid.step, end_index - first_index)
    return DaySettings(row["day"], spec, day_grid)


@lru_cache(maxsize=256)
def _build_spec(tariff_json: bytes, timezone: str, unit: str, interval_minutes: int) -> MeterSpec:
    """Build the meter settings that errors are priced with, from a stored tariff and grid."""
    settings = dict(Tariff.model_validate_json(tariff_json))
    settings |= {"timezone": timezone, "unit": unit, "interval": interval_minutes}
    return MeterSpec(**settings)
