"""Read from the record all the inputs from which the cost of a book's day is computed.

A *book* is a meter or a portfolio that has a gate, and its *position* is the volume that counts as
bought. A day's *facts* are those inputs: its settings, position, readings, prices and members, and
its *finals*, which are the volumes and prices that settlement runs have given.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record.positions import (
    GateIntervals,
    IntervalVolumes,
    read_gate_intervals,
    read_position,
)
from consumers.record.settlement.day_members import DayMembers, read_day_members
from consumers.record.settlement.day_prices import DayPrices, RecordedPrices
from consumers.record.settlement.day_settings import (
    CACHED_DAYS,
    DayGrid,
    DaySettings,
    read_days_in_other_units,
)
from consumers.record.settlement.finals import Finals, find_newest_runs, read_finals
from consumers.record.tables import actuals, meters
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.core.units import mwh_per_value
from stream.core.zones import SECONDS_PER_DAY
from stream.figures.gate_gains import GateVolumes

WEEK_S = 7 * SECONDS_PER_DAY
NO_QUALITY = ""  # Of an interval that has no volume.

_MAX_INTERVAL_S = 3600


class DayPosition(NamedTuple):
    """A day's position, its expected load, and its position without overrides. NaN is unknown."""

    volume_mwh: Array
    expected_mwh: Array
    without_overrides_mwh: Array


class GateOfDay(NamedTuple):
    """One gate's volumes in a local day's intervals, and its earliest deadline for any of them."""

    name: str
    gate_epoch_s: int
    volumes: GateVolumes


class DayReadings(NamedTuple):
    """A day's newest readings, with their quality, and the readings of a week before."""

    volume_mwh: Array
    quality: Array
    last_week_mwh: Array


@dataclass(frozen=True)
class BookDay:
    """All the facts of one book's local day. Each array has a value for every interval.

    `prices` are the record's own, without those of `finals`. `members` is None for a single meter,
    and for a portfolio whose members on the day are not known.
    """

    meter: str
    is_portfolio: bool
    settings: DaySettings
    position: DayPosition
    gates: list[GateOfDay]
    readings: DayReadings
    prices: DayPrices
    members: DayMembers | None
    finals: Finals

    @property
    def has_position(self) -> Array:
        """Return whether anything counts as bought for each interval."""
        return ~np.isnan(self.position.volume_mwh)


class BookDayReader:
    """Reads books' days within one transaction, in which the prices must not change."""

    def __init__(self, connection: sa.Connection) -> None:
        """Start with no prices read."""
        self._connection = connection
        self._prices_of_period = lru_cache(maxsize=4)(partial(RecordedPrices, connection))
        self._prices_of_day = lru_cache(CACHED_DAYS)(self._look_up_prices)

    def read(self, meter: str, days: Sequence[DaySettings]) -> Iterator[BookDay]:
        """Yield the facts of a book's days, which must be in order and within about a month."""
        if not days:
            return
        connection = self._connection
        start_epoch_s = days[0].grid.start_epoch_s
        end_epoch_s = days[-1].grid.end_epoch_s
        is_portfolio = connection.scalar(sa.select(meters.c.is_portfolio).filter_by(meter=meter))
        period = (start_epoch_s - _MAX_INTERVAL_S, end_epoch_s)
        position = read_position(connection, meter, *period)
        gate_intervals = read_gate_intervals(connection, meter, *period)
        last_week_end_epoch_s = min(end_epoch_s - WEEK_S, start_epoch_s)
        readings = self._read_readings(meter, start_epoch_s - WEEK_S, last_week_end_epoch_s)
        readings |= self._read_readings(meter, start_epoch_s, end_epoch_s)
        newest_runs = find_newest_runs(connection, meter, days[0].day, days[-1].day)
        unit = days[-1].spec.unit
        in_other_units = read_days_in_other_units(
            connection, meter, unit, start_epoch_s - WEEK_S, end_epoch_s - WEEK_S
        )
        unit_by_day = {other.day: other.spec.unit for other in in_other_units}
        for settings in days:
            day, _, grid = settings
            last_week_unit = unit_by_day.get(day - timedelta(weeks=1), unit)
            yield BookDay(
                meter=meter,
                is_portfolio=bool(is_portfolio),
                settings=settings,
                position=DayPosition(*_place(position, grid)),
                gates=_place_gates(gate_intervals, grid),
                readings=_place_readings(readings, settings, last_week_unit),
                prices=self._prices_of_day(settings, start_epoch_s, end_epoch_s),
                members=read_day_members(connection, meter, day, grid) if is_portfolio else None,
                finals=read_finals(connection, meter, day, grid, newest_runs.get(day)),
            )

    def _look_up_prices(
        self, settings: DaySettings, start_epoch_s: int, end_epoch_s: int
    ) -> DayPrices:
        """Return a day's prices, after reading those of the period around it once."""
        return self._prices_of_period(start_epoch_s, end_epoch_s).for_day(settings)

    def _read_readings(
        self, meter: str, start_epoch_s: int, end_epoch_s: int
    ) -> dict[int, tuple[float, str]]:
        """Return the value and the quality of a period's readings, but none that is impossible."""
        query = sa.select(actuals.c.time, actuals.c.value, actuals.c.quality).where(
            actuals.c.meter == meter,
            actuals.c.time.between(start_epoch_s, end_epoch_s - 1),
            actuals.c.quality != "impossible",
        )
        rows = self._connection.execute(query).all()
        return {time: (value, quality) for time, value, quality in rows}


def _place(volumes: IntervalVolumes, grid: DayGrid) -> Array:
    """Resample the volumes that overlap a day onto its intervals, as `[volume, interval]`.

    The volumes may have intervals of several lengths, so each of their grids is resampled in turn.
    An interval that they do not cover is NaN.
    """
    table = grid.blank(len(volumes.mwh))
    starts_epoch_s, steps_s, mwh = volumes.select(_overlaps(volumes, grid))
    phases_s = starts_epoch_s % steps_s
    for step_s, phase_s in set(zip(steps_s.tolist(), phases_s.tolist(), strict=True)):
        is_on_grid = (steps_s == step_s) & (phases_s == phase_s)
        own_starts_epoch_s = grid.overlapping_starts(Grid(step_s, phase_s))
        first_epoch_s = int(own_starts_epoch_s[0])
        own_table = np.full((len(mwh), len(own_starts_epoch_s)), np.nan)
        own_table[:, (starts_epoch_s[is_on_grid] - first_epoch_s) // step_s] = mwh[:, is_on_grid]
        table = np.fmax(table, grid.resample(own_table, first_epoch_s, step_s))  # Fills the NaN.
    return table


def _overlaps(volumes: IntervalVolumes, grid: DayGrid) -> Array:
    """Return whether each interval of some volumes overlaps a day."""
    ends_epoch_s = volumes.starts_epoch_s + volumes.steps_s
    return np.asarray(
        (grid.start_epoch_s < ends_epoch_s) & (volumes.starts_epoch_s < grid.end_epoch_s)
    )


def _place_gates(gates: dict[str, GateIntervals], grid: DayGrid) -> list[GateOfDay]:
    """Return each gate's volumes on a day's intervals. A rolling gate's products are joined."""
    placed = []
    for name, (deadlines_epoch_s, volumes) in gates.items():
        is_in_day = _overlaps(volumes, grid)
        if is_in_day.any():
            first_epoch_s = int(deadlines_epoch_s[is_in_day].min())
            placed.append(GateOfDay(name, first_epoch_s, GateVolumes(*_place(volumes, grid))))
    return placed


def _place_readings(
    readings: dict[int, tuple[float, str]], settings: DaySettings, last_week_unit: str
) -> DayReadings:
    """Return a day's readings and last week's in MWh, aligned with the day's intervals."""
    unread = np.nan, NO_QUALITY
    starts_epoch_s = settings.grid.starts_epoch_s.tolist()
    values, quality = zip(*(readings.get(start, unread) for start in starts_epoch_s), strict=True)
    last_week = [readings.get(start - WEEK_S, unread)[0] for start in starts_epoch_s]
    values_mwh = settings.spec.mwh_per_value * np.array(values)
    last_week_mwh = mwh_per_value(last_week_unit, settings.spec.interval) * np.array(last_week)
    return DayReadings(values_mwh, np.array(quality), last_week_mwh)
