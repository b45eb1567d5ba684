"""Read a book's position: the volume that counts as bought for each interval.

A *book* is a meter or a portfolio that has a gate, and a *booking* is what counts as traded at one
gate. A position is the sum of the trades so far, and includes the hedges. An interval's *final*
position is the one after its last gate. `consumers.record.bookings` writes the bookings.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record.tables import gate_positions, matches, positions, schedule_intervals
from stream.core.compiled import Array
from stream.core.units import mwh_per_value
from stream.core.zones import SECONDS_PER_DAY
from stream.meters.calendar import to_date


class IntervalVolumes(NamedTuple):
    """Three volumes in MWh for each of some intervals, which may differ in length.

    `read_position` and `GateIntervals` each say which three volumes they hold.
    """

    starts_epoch_s: Array
    steps_s: Array  # The length of each interval.
    mwh: Array  # `[volume, interval]`. NaN is unknown.

    def select(self, chosen: Array) -> "IntervalVolumes":
        """Return some of the intervals, given their indices or a boolean mask."""
        return IntervalVolumes(
            self.starts_epoch_s[chosen], self.steps_s[chosen], self.mwh[:, chosen]
        )


class GateIntervals(NamedTuple):
    """What the gates of one name did in some intervals.

    The three volumes are the position before the gate, which is NaN if no earlier gate has traded,
    the position after it, and its turnover: what it bought plus what it sold.
    """

    deadlines_epoch_s: Array  # When the gate closed for each interval.
    volumes: IntervalVolumes


def _is_in_period(view: sa.TableClause) -> sa.ColumnElement[bool]:
    """Return the condition for a view's rows of a book whose intervals start within a period."""
    # The days follow from the times, but naming them lets the database use the primary keys.
    return sa.and_(
        matches(view, "meter"),
        view.c.day.between(sa.bindparam("first_day"), sa.bindparam("last_day")),
        view.c.time >= sa.bindparam("start"),
        view.c.time < sa.bindparam("end"),
    )


_GRID_COLUMNS = ("time", "interval_minutes", "unit")
_IS_BOOKED_INTERVAL = sa.and_(
    *(
        schedule_intervals.c[name] == positions.c[name]
        for name in ("meter", "day", "version", "time")
    )
)
_POSITION_IN_PERIOD = (
    sa.select(
        *positions.c[(*_GRID_COLUMNS, "volume")],
        *schedule_intervals.c["expected", "members", "overrides"],
    )
    .outerjoin_from(positions, schedule_intervals, _IS_BOOKED_INTERVAL)
    .where(_is_in_period(positions))
    .order_by(positions.c.time)
)
_GATES_IN_PERIOD = sa.select(
    *gate_positions.c[("gate_name", "gate", *_GRID_COLUMNS, "volume_before", "volume", "turnover")]
).where(_is_in_period(gate_positions))


def read_position(
    connection: sa.Connection, meter: str, start_epoch_s: int, end_epoch_s: int
) -> IntervalVolumes:
    """Return a book's final position in each interval that starts within a period, by time.

    Parameters
    ----------
    connection
        A connection to the record.
    meter
        The name of the book: a meter or a portfolio that has a gate.
    start_epoch_s, end_epoch_s
        The period, which includes its start and excludes its end.

    Returns
    -------
    IntervalVolumes
        The position, the expected load, and the position without the overrides of the book and its
        members. The last two come from the booked revision of the last gate. Trades that were
        imported at a gate with no such revision have no expected load, and count as having had no
        overrides. An interval for which nothing was bought is left out.
    """
    starts, minutes, units, *numbers = _read_columns(
        connection, _POSITION_IN_PERIOD, meter, start_epoch_s, end_epoch_s
    )
    volume, expected, of_members, own = np.array(numbers, float)
    without_overrides = volume - np.nan_to_num(of_members) - np.nan_to_num(own)
    return _to_mwh(starts, minutes, units, np.array([volume, expected, without_overrides]))


def read_gate_intervals(
    connection: sa.Connection, meter: str, start_epoch_s: int, end_epoch_s: int
) -> dict[str, GateIntervals]:
    """Return what each gate of a book did in the intervals that start within a period, by name."""
    names, deadlines, starts, minutes, units, *numbers = _read_columns(
        connection, _GATES_IN_PERIOD, meter, start_epoch_s, end_epoch_s
    )
    volumes = _to_mwh(starts, minutes, units, np.array(numbers, float))
    deadlines_epoch_s = np.array(deadlines, np.int64)
    name_of_interval = np.array(names, object)
    gates = {}
    for name in dict.fromkeys(names):
        is_of_gate = name_of_interval == name
        gates[name] = GateIntervals(deadlines_epoch_s[is_of_gate], volumes.select(is_of_gate))
    return gates


def _read_columns(
    connection: sa.Connection,
    query: sa.Select[Any],
    meter: str,
    start_epoch_s: int,
    end_epoch_s: int,
) -> list[Sequence[Any]]:
    """Run a query on a book's intervals within a period, and return its result by column."""
    period = {
        "meter": meter,
        "first_day": to_date(start_epoch_s // SECONDS_PER_DAY - 1),
        "last_day": to_date(end_epoch_s // SECONDS_PER_DAY + 1),
        "start": start_epoch_s,
        "end": end_epoch_s,
    }
    rows = connection.execute(query, period).all()
    return list(zip(*rows, strict=True)) if rows else [()] * len(query.selected_columns)


def _to_mwh(
    starts_epoch_s: Sequence[int], minutes: Sequence[int], units: Sequence[str], values: Array
) -> IntervalVolumes:
    """Convert `[volume, interval]` values, of which each interval has its own unit and length."""
    grids = list(zip(units, minutes, strict=True))
    factor_by_grid = {grid: mwh_per_value(*grid) for grid in set(grids)}
    factors = np.array([factor_by_grid[grid] for grid in grids], float)
    steps_s = 60 * np.array(minutes, np.int64)
    return IntervalVolumes(np.array(starts_epoch_s, np.int64), steps_s, factors * values)
