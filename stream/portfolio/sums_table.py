"""`SumsTable`: the newest sums that each partition has reported for a portfolio's intervals.

A partition's *sums* are the counts and the total energies of its members, for each interval.
"""

from collections.abc import Iterator

import numpy as np

from stream.core import quality
from stream.core.compiled import Array
from stream.core.sum_columns import (
    ABSOLUTE_MWH,
    ACTUALS,
    BELIEVED_MWH,
    COLUMNS,
    GUESSED_MWH,
    MEMBERS,
)

_RESTATEMENTS = -1  # The position of the restatements on the axis of sources.


class SumsTable:
    """A table `[interval, source, column]` that holds only the days which have been written.

    Each partition is a source. One more source, the last, holds the restatements: the energy that
    was added to the portfolio's past when members joined or left. The columns are those of
    `stream.core.sum_columns`. A day here is a block of `intervals_per_day` interval indices, and
    not a local date. The table is allocated and stored one such block at a time.
    """

    def __init__(self, partition_count: int, intervals_per_day: int) -> None:
        """Create an empty table."""
        self._per_day = intervals_per_day
        self._day_shape = intervals_per_day, partition_count + 1, COLUMNS
        self._days: dict[int, Array] = {}
        self._unstored_days: set[int] = set()
        self._grand_totals: dict[range, list[float]] = {}  # Until one of their days changes.

    def replace(self, partition: int, first_index: int, sums: Array) -> None:
        """Replace what a partition has reported for the intervals from `first_index` on."""
        for day, in_day, in_range in self._split_by_day(first_index, first_index + len(sums)):
            self._day_to_change(day)[in_day, partition] = sums[in_range]

    def restate(self, first_index: int, energies_mwh: Array) -> None:
        """Add to the energy that the portfolio's model learns, but not to the energy it scores."""
        end_index = first_index + len(energies_mwh)
        for day, in_day, in_range in self._split_by_day(first_index, end_index):
            self._day_to_change(day)[in_day, _RESTATEMENTS, BELIEVED_MWH] += energies_mwh[in_range]

    def totals(self, first_index: int, end_index: int) -> Array:
        """Return `[interval, column]`, added up over all sources."""
        totals = np.zeros((max(end_index - first_index, 0), COLUMNS))
        for day, in_day, in_range in self._split_by_day(first_index, end_index):
            if day in self._days:
                totals[in_range] = self._days[day][in_day].sum(axis=1)
        return totals

    def grand_totals(self, indices: range) -> list[float]:
        """Return each column's total over all sources and some intervals.

        The result is cached, because the same four weeks of days are looked at several times a day.
        """
        if indices not in self._grand_totals:
            totals = self.totals(indices.start, indices.stop)
            self._grand_totals[indices] = totals.sum(axis=0).tolist()
        return self._grand_totals[indices]

    def forget_before(self, index: int) -> None:
        """Drop the whole days before an interval."""
        for day in [day for day in self._days if day < index // self._per_day]:
            del self._days[day]
            self._note_change(day)

    def to_stored(self, *, only_changed: bool) -> Iterator[tuple[int, bytes]]:
        """Yield each day with its bytes, and mark all days as stored.

        With `only_changed`, the result has only the days changed or dropped since the last call. A
        dropped day has no bytes.
        """
        days = sorted(self._unstored_days if only_changed else self._days)
        self._unstored_days = set()
        for day in days:
            yield day, self._days[day].tobytes() if day in self._days else b""

    def restore_day(self, day: int, stored: bytes) -> None:
        """Take in one day that `to_stored` gave."""
        self._days[day] = np.frombuffer(stored).reshape(self._day_shape).copy()
        self._grand_totals = {}

    def _day_to_change(self, day: int) -> Array:
        """Return a day's rows, which start as zeros, and note that they change."""
        self._note_change(day)
        if day not in self._days:
            self._days[day] = np.zeros(self._day_shape)
        return self._days[day]

    def _note_change(self, day: int) -> None:
        """Have a day stored again, and drop the cached totals that include it."""
        self._unstored_days.add(day)
        first_index = day * self._per_day
        end_index = first_index + self._per_day
        self._grand_totals = {
            indices: totals
            for indices, totals in self._grand_totals.items()
            if indices.stop <= first_index or end_index <= indices.start
        }

    def _split_by_day(self, first_index: int, end_index: int) -> Iterator[tuple[int, slice, slice]]:
        """Yield each day that a range of intervals touches, with two slices for their overlap.

        The first slice counts from the start of the day, and the second from `first_index`.
        """
        begin = first_index
        while begin < end_index:
            day, offset = divmod(begin, self._per_day)
            count = min(self._per_day - offset, end_index - begin)
            position = begin - first_index
            yield day, slice(offset, offset + count), slice(position, position + count)
            begin += count


def quality_of_totals(totals: Array, max_missing: float) -> Array:
    """Return the quality code of each row of a portfolio's totals.

    A total is actual if every member has an actual reading. Otherwise it is provisional, or an
    estimate if more than the share `max_missing` of its energy is guessed. That share is of energy
    and not of members, so that one tiny, silent meter cannot keep a portfolio of a few large sites
    from learning. The share of members is used only in an interval with no energy at all.
    """
    share_of_members = 1 - totals[:, ACTUALS] / np.maximum(totals[:, MEMBERS], 1)
    guessed_share = np.divide(
        totals[:, GUESSED_MWH],
        totals[:, ABSOLUTE_MWH],
        out=share_of_members.copy(),
        where=totals[:, ABSOLUTE_MWH] > 0,
    )
    codes = np.where(guessed_share <= max_missing, quality.PROVISIONAL, quality.ESTIMATED)
    return np.where(share_of_members > 0, codes, quality.ACTUAL).astype(np.int8)
