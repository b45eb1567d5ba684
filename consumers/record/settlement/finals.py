"""Store and read a day's final volumes and prices, as they stood after each settlement run.

A volume or a price is *final* once a settlement run has given it. A *book* is a meter or a
portfolio that has a gate. Each run's row has all that is final by then, so the newest row alone
describes the day. Whatever no run has given is NaN, and the readings and the record's prices still
apply there.
"""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record.settlement.day_prices import PRICE_ROWS
from consumers.record.settlement.day_settings import DayGrid
from consumers.record.settlement.tables import run_finals
from consumers.record.upserts import insert_rows
from stream.core.compiled import Array

# The element type of the column `numbers`, which is a `[row, interval]` table. Its rows are the
# prices, then the book's volume, and then each member's volume.
_NUMBER_TYPE = np.dtype("<f8")


class Finals(NamedTuple):
    """The final volumes and prices that settlement runs have given a book's day.

    Attributes
    ----------
    run
        The newest of those runs, or None if there is none.
    prices
        A table with the rows that `day_prices` names.
    volume_mwh
        The book's volume in each interval.
    member_mwh
        By id, the volumes of the members that have any, times their factors.
    """

    run: int | None
    prices: Array
    volume_mwh: Array
    member_mwh: Mapping[str, Array]

    def member_table(self, names: Sequence[str]) -> Array:
        """Return some members' final volumes in MWh as `[member, interval]`, with NaN for none."""
        table = np.full((len(names), len(self.volume_mwh)), np.nan)
        for position, name in enumerate(names):
            if name in self.member_mwh:
                table[position] = self.member_mwh[name]
        return table


def write_finals(
    connection: sa.Connection, meter: str, day: date, grid: DayGrid, finals: Finals
) -> None:
    """Store a book's final volumes and prices of a day, as of the run `finals.run`."""
    numbers = np.vstack([finals.prices, finals.volume_mwh, *finals.member_mwh.values()])
    row = {
        "meter": meter,
        "day": day,
        "run": finals.run,
        "start": grid.start_epoch_s,
        "interval_minutes": grid.step_s // 60,
        "members": list(finals.member_mwh),
        "numbers": numbers.astype(_NUMBER_TYPE).tobytes(),
    }
    insert_rows(connection, run_finals, [row])


def find_newest_runs(
    connection: sa.Connection, meter: str, first: date, last: date
) -> dict[date, int]:
    """Return the newest run of each of a book's days from `first` to `last` that has one."""
    query = (
        sa.select(run_finals.c.day, sa.func.max(run_finals.c.run))
        .where(run_finals.c.meter == meter, run_finals.c.day.between(first, last))
        .group_by(run_finals.c.day)
    )
    return dict(connection.execute(query).all())


def read_finals(
    connection: sa.Connection, meter: str, day: date, grid: DayGrid, run: int | None
) -> Finals:
    """Return a day's final volumes and prices as of a run. With no run, all are NaN."""
    if run is None:
        return Finals(None, grid.blank(PRICE_ROWS), grid.blank(), {})
    row = connection.execute(sa.select(run_finals).filter_by(meter=meter, day=day, run=run)).one()
    row_count = PRICE_ROWS + 1 + len(row.members)
    numbers = np.frombuffer(row.numbers, _NUMBER_TYPE).reshape(row_count, -1)
    step_s = 60 * row.interval_minutes
    prices = grid.resample(numbers[:PRICE_ROWS], row.start, step_s, is_energy=False)
    volume_mwh, *member_mwh = grid.resample(numbers[PRICE_ROWS:], row.start, step_s)
    return Finals(run, prices, volume_mwh, dict(zip(row.members, member_mwh, strict=True)))
