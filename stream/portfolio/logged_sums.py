"""`LoggedSums`: what the members that have learned ahead of the clock add to a portfolio's sums.

In a *long run* of a replay, a member *runs ahead*: it learns hours of readings in one call, before
the *ticks* between them tell the engine the time. Its state is then too new for those ticks. Its
model has therefore written a `LoadLog`, with its loads as of each reading, which is called an
*origin*. This module weighs those loads, adds them up, and looks up what a tick would have summed.

The *sums* are a table with a row for each interval and the columns of `stream.core.sum_columns`. A
*grid* is the length and alignment of intervals. A membership *period* is a stretch of time in which
a meter counts with one weight.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stream.core import sum_columns
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.core.sum_columns import ACTUAL_MWH, ACTUALS, COUNT_COLUMNS, MEMBERS
from stream.meter_store.meter import Meter
from stream.model.runs import LoadLog
from stream.portfolio.contributions import CountedMeter, round_energies, sum_members
from stream.portfolio.membership import MembershipPeriod
from stream.reference.data import ReferenceData

# A member that has run ahead: its position in the log, its meter, and the periods when it counts.
LoggedMember = tuple[int, Meter, Sequence[MembershipPeriod]]


class _GridSums(NamedTuple):
    """The sums of the members on one grid, with the rows and the origins of their `LoadLog`."""

    first_origin_index: int
    first_indices: Array
    first_rows: Array
    table: Array  # [row, column]


class LoggedSums:
    """The members of one portfolio that run ahead, and their sums as of each tick of a long run.

    Attributes
    ----------
    ahead : dict of str to Grid
        The members whose state is newer than the clock, each with its grid.
    """

    def __init__(self) -> None:
        """Start with no member ahead."""
        self.ahead: dict[str, Grid] = {}
        self._ahead_counts = Counter[Grid]()
        self._sums: dict[Grid, _GridSums] = {}
        # A reading that ends a gap of one interval changes that interval's imputed load. This has
        # the start of the earliest such interval, by the time of the tick at which it changes.
        self._changed_from_epoch_s: dict[int, int] = {}

    def start(self, names: Collection[str], grid: Grid) -> None:
        """Count some members, whose intervals are on one grid, as ahead of the clock."""
        if names:
            self.ahead |= dict.fromkeys(names, grid)
            self._ahead_counts[grid] += len(names)

    def finish(self, name: str) -> Grid | None:
        """Stop counting a meter as ahead, and return its grid, or None if it was not ahead."""
        if grid := self.ahead.pop(name, None):
            self._ahead_counts[grid] -= 1
            if not self._ahead_counts[grid]:
                del self._ahead_counts[grid]
        return grid

    def add(
        self, members: Sequence[LoggedMember], log: LoadLog, grid: Grid, first_index: int
    ) -> None:
        """Add the loads of members on one grid, which have run ahead from `first_index` on.

        All logs of one grid and one long run must ask for the same intervals.
        """
        if grid not in self._sums:
            table = np.zeros((log.loads.shape[1], sum_columns.COLUMNS))
            self._sums[grid] = _GridSums(
                log.first_origin_index, log.first_indices, log.first_rows, table
            )
        row_counts = np.diff(log.first_rows)
        indices = np.repeat(log.first_indices - log.first_rows[:-1], row_counts)
        indices += np.arange(len(indices))
        # Until their first readings arrive, the members are summed from their own state.
        rows = slice(log.first_rows[first_index - log.first_origin_index], None)
        starts_epoch_s = grid.phase + grid.step * indices[rows]
        if len(starts_epoch_s):
            self._sums[grid].table[rows] += _sum_loads(members, log.loads[:, rows], starts_epoch_s)

        has_lone_gap = log.ends_with_lone_gap[[row for row, _, _ in members]].any(axis=0)
        for index in (log.first_origin_index + np.flatnonzero(has_lone_gap)).tolist():
            tick_epoch_s = grid.start_of(index + 2)  # When the reading after the gap arrives.
            earlier_epoch_s = self._changed_from_epoch_s.get(tick_epoch_s, tick_epoch_s)
            self._changed_from_epoch_s[tick_epoch_s] = min(earlier_epoch_s, grid.start_of(index))

    def add_last_origin(self, members: Iterable[CountedMeter], reference: ReferenceData) -> None:
        """Add the loads of the members that are ahead, as of the logs' last origin.

        A log lacks the loads as of a meter's last reading, so they are taken from its model.
        """
        by_grid: dict[Grid, list[CountedMeter]] = defaultdict(list)
        for member in members:
            by_grid[member[0].model.calendar.grid].append(member)
        for grid, on_grid in by_grid.items():
            _, first_indices, first_rows, table = self._sums[grid]
            rows = table[first_rows[-2] :]
            first_index = int(first_indices[-1])
            rows += sum_members(on_grid, grid, first_index, first_index + len(rows), reference)

    def changed_from_epoch_s(self, tick_epoch_s: int) -> int | None:
        """Return the start of the first earlier load that the readings of a tick change, if any."""
        return self._changed_from_epoch_s.get(tick_epoch_s)

    def first_reading_epoch_s(self, from_epoch_s: int) -> int | None:
        """Return the first time, from `from_epoch_s` on, at which a logged reading arrives.

        The result is None if no member is ahead.
        """
        ends = (grid.round_up(from_epoch_s) for grid in self._ahead_counts)
        return min(ends, default=None)

    def newest_epoch_s(self, clock_epoch_s: int) -> int:
        """Return the end of the newest reading that the members had at a tick, or 0 with none."""
        ends = (grid.start_of(grid.index_at(clock_epoch_s)) for grid in self._ahead_counts)
        return max(ends, default=0)

    def add_to(self, sums: Array, grid: Grid, first_index: int, as_of_epoch_s: int) -> None:
        """Add the members that are ahead to `sums`, whose rows are on `grid` from `first_index` on.

        Each interval is summed as of the tick at `as_of_epoch_s`, or as of its own end if that is
        later. The members' intervals must divide those of `grid`.

        Raises
        ------
        LookupError
            If the log lacks an interval, because the long run was planned wrongly.
        """
        start_epoch_s = grid.start_of(first_index)
        for own_grid in self._ahead_counts:
            logged = self._sums[own_grid]
            per_interval = grid.step // own_grid.step
            own_first_index = own_grid.index_at(start_epoch_s)
            positions = np.arange(len(sums) * per_interval)
            last_positions = positions + per_interval - 1 - positions % per_interval
            origins = np.maximum(
                own_first_index + last_positions, own_grid.index_at(as_of_epoch_s) - 1
            )
            origins -= logged.first_origin_index
            offsets = own_first_index + positions - logged.first_indices[origins]
            if offsets.min() < 0:
                raise LookupError("a tick needs loads that the members have not logged")
            table = logged.table[logged.first_rows[origins] + offsets]
            sums += grid.resample(table, start_epoch_s, own_grid.step, COUNT_COLUMNS)[1]


def _sum_loads(members: Sequence[LoggedMember], loads: Array, starts_epoch_s: Array) -> Array:
    """Return the sums `[row, column]` of some members, exactly as `sum_members` adds them up.

    `loads` is `[meter, row, column]`, from a log. `starts_epoch_s` has each row's interval.
    """
    sums = np.zeros((len(starts_epoch_s), sum_columns.COLUMNS))
    first_epoch_s = int(starts_epoch_s.min())
    last_epoch_s = int(starts_epoch_s.max())
    counted = [
        (row, meter, period)
        for row, meter, periods in members
        for period in periods
        if period.since_epoch_s <= last_epoch_s and first_epoch_s < period.until_epoch_s
    ]
    parts = loads.take([row for row, _, _ in counted], axis=0)
    mwh_per_value = [period.weight * meter.model.spec.mwh_per_value for _, meter, period in counted]
    energies_mwh = parts[:, :, COUNT_COLUMNS:]
    energies_mwh[:] = round_energies(np.array(mwh_per_value)[:, None, None] * energies_mwh)
    for position, (_, _, (since_epoch_s, until_epoch_s, _, _, losses)) in enumerate(counted):
        if losses:
            factors = losses.factors_at(starts_epoch_s)[:, None]
            energies_mwh[position] = round_energies(energies_mwh[position] * factors)
        if first_epoch_s < since_epoch_s or until_epoch_s <= last_epoch_s:
            is_outside = (starts_epoch_s < since_epoch_s) | (until_epoch_s <= starts_epoch_s)
            parts[position, is_outside] = 0.0

    absolute_mwh = np.abs(parts[:, :, ACTUAL_MWH])
    is_guessed = parts[:, :, MEMBERS] - parts[:, :, ACTUALS]
    sums[:, : parts.shape[2]] = parts.sum(axis=0)
    sums[:, sum_columns.GUESSED_MWH] = (absolute_mwh * is_guessed).sum(axis=0)
    sums[:, sum_columns.ABSOLUTE_MWH] = absolute_mwh.sum(axis=0)
    return sums
