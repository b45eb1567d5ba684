"""Grids of equal intervals, and the resampling of tables from one grid to another.

A grid numbers its intervals from 1970: that number is an interval's *index*. Resampling is what
lets the members of a portfolio have different interval lengths and time zones.
"""

from math import gcd
from typing import NamedTuple, Protocol

import numpy as np

from stream.core.compiled import Array


class HasStepAndPhase(Protocol):
    """An object that can number intervals with `Grid`'s methods, as a meter's calendar does."""

    @property
    def step(self) -> int:
        """Return the length of an interval, in seconds."""

    @property
    def phase(self) -> int:
        """Return the epoch second at which interval 0 starts."""


class Grid(NamedTuple):
    """Consecutive intervals of equal length, where interval `i` starts at `i * step + phase`.

    Attributes
    ----------
    step : int
        The length of an interval, in seconds.
    phase : int
        The epoch second at which interval 0 starts. It is 0 unless the zone's offset from UTC is
        not a whole number of intervals, as with hourly readings in Nepal.

    Examples
    --------
    >>> grid = Grid(step=3600, phase=900)
    >>> grid.index_at(5000), grid.first_index_from(5000), grid.start_of(2)
    (1, 2, 8100)
    """

    step: int
    phase: int

    def index_at(self: HasStepAndPhase, epoch_s: int) -> int:
        """Return the index of the interval that contains a time."""
        return (epoch_s - self.phase) // self.step

    def first_index_from(self, epoch_s: int) -> int:
        """Return the index of the first interval that starts at or after a time."""
        return -((self.phase - epoch_s) // self.step)

    def round_up(self, epoch_s: int) -> int:
        """Return the first start of an interval at or after a time."""
        return epoch_s + (self.phase - epoch_s) % self.step

    def start_of(self: HasStepAndPhase, index: int) -> int:
        """Return the epoch second at which an interval starts."""
        return index * self.step + self.phase

    def resample(
        self, table: Array, start_epoch_s: int, source_step_s: int, count_columns: int = 0
    ) -> tuple[int, Array]:
        """Resample a table from another grid onto this one.

        Parameters
        ----------
        table : ndarray of shape (intervals, columns)
            A row for each consecutive interval of the other grid.
        start_epoch_s : int
            The start of the table's first interval.
        source_step_s : int
            The length of the table's intervals.
        count_columns : int
            How many leading columns hold counts, which are repeated for shorter intervals and
            averaged for longer ones. The other columns hold energy, which is split evenly or added.

        Returns
        -------
        first_index : int
            The first interval of this grid that the table covers completely.
        rows : ndarray
            A row for each completely covered interval. If the grids are the same, this is `table`
            itself and not a copy.
        """
        first_index = self.first_index_from(start_epoch_s)
        first_epoch_s = self.start_of(first_index)
        if source_step_s == self.step and start_epoch_s == first_epoch_s:
            return first_index, table

        # Go through the coarsest grid on which the intervals of both grids start.
        fine_step_s = gcd(source_step_s, self.step, start_epoch_s - self.phase)
        fine_per_source = source_step_s // fine_step_s
        fine_per_target = self.step // fine_step_s
        end_index = self.index_at(start_epoch_s + len(table) * source_step_s)
        row_count = max(end_index - first_index, 0)
        skipped = (first_epoch_s - start_epoch_s) // fine_step_s
        fine_rows = np.repeat(table, fine_per_source, axis=0)
        fine_rows = fine_rows[skipped : skipped + row_count * fine_per_target]

        rows = fine_rows.reshape(row_count, fine_per_target, table.shape[1]).sum(axis=1)
        rows[:, :count_columns] /= fine_per_target
        rows[:, count_columns:] /= fine_per_source
        return first_index, rows
