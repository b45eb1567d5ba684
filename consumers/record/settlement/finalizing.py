"""Compute the final volumes and prices that a settlement run's files give one book's day.

A *book* is a meter or a portfolio that has a gate. A *remark* tells the user of something that
could not be settled, or had to be assumed.

A book's volume in an interval becomes final by the first of these that applies:

1. The files give the book's own volume.
2. The book is made only of sub-portfolios, and the files give the volume of each.
3. The files give every member's volume. It is then their sum.
4. It was final before. It then changes by as much as the members that the files do give.
5. Every member is final, through this run and earlier ones. It is then their sum.
"""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from consumers.record.settlement.book_days import BookDay
from consumers.record.settlement.day_costs import DayCosts
from consumers.record.settlement.day_members import DayMembers, find_counted_intervals
from consumers.record.settlement.day_prices import DAY_AHEAD, correct_prices
from consumers.record.settlement.finals import Finals
from consumers.record.settlement.given import GivenFiles, overlaps
from consumers.record.settlement.remarks import Remarks
from stream.core.compiled import Array

# The members agree with the book's own volumes if their differences are within this share.
_SUM_TOLERANCE = 0.001


class DayFinalizer:
    """Applies a run's files to one book's day."""

    def __init__(self, before: DayCosts, given: GivenFiles, remarks: Remarks) -> None:
        """Keep the day's costs from before the run, the run's files, and its remarks."""
        self._before = before
        self._facts: BookDay = before.facts
        self._grid = before.facts.settings.grid
        self._given = given
        self._remarks = remarks

    def finalize(self, run: int) -> Finals | None:
        """Return the day's final volumes and prices after a run, and add the day's remarks.

        `run` is the run's number. The result is None if the day has no position, or if the files
        give it neither volumes nor prices. Prices count only for a day that has some volume.
        """
        facts = self._facts
        own_mwh = self._given.take_volumes(facts.meter, self._grid)
        member_mwh = self._take_members(facts.members)
        sub_portfolio_mwh = self._take_sub_portfolios(facts.members)
        has_volumes = any(_has_any(table) for table in (own_mwh, member_mwh, sub_portfolio_mwh))
        if has_volumes and not facts.has_position.all():
            self._remark("no_position")
        if not facts.has_position.any():
            return None

        finals = facts.finals._replace(run=run)
        if has_volumes:
            finals = self._finalize_volumes(finals, own_mwh, member_mwh, sub_portfolio_mwh)
        elif facts.is_portfolio and facts.members is None and self._has_any_meter():
            self._remark("members_unknown")
        has_prices = False
        if self._given.market and (has_volumes or _has_any(self._before.volumes.book_mwh)):
            prices = self._take_prices()
            has_prices = _has_any(prices)
            finals = finals._replace(prices=np.where(np.isnan(prices), finals.prices, prices))
        return finals if has_volumes or has_prices else None

    def _remark(self, code: str, meters: Iterable[str] = ()) -> None:
        """Add the day, and some meters, to one of the book's remarks."""
        self._remarks.add(code, self._facts.meter, [self._facts.settings.day], meters)

    def _has_any_meter(self) -> bool:
        """Return whether the files have any meter's volumes on the day."""
        return any(overlaps(load, self._grid) for load in self._given.loads.values())

    def _take_members(self, members: DayMembers | None) -> Array:
        """Return the files' `[member, interval]` volumes, with NaN outside membership."""
        if members is None:
            return self._grid.blank(0)
        rows = [
            self._given.take_volumes(member.meter, self._grid, member.factors)
            for member in members.members
        ]
        return np.where(members.does_count, rows, np.nan)

    def _take_sub_portfolios(self, members: DayMembers | None) -> Array:
        """Return the files' `[sub-portfolio, interval]` volumes, with NaN outside membership."""
        steps_by_name = members.sub_portfolios if members else {}
        table = self._grid.blank(len(steps_by_name))
        for row, (name, steps) in enumerate(steps_by_name.items()):
            does_count = find_counted_intervals(steps, self._grid)
            table[row, does_count] = self._given.take_volumes(name, self._grid, steps)[does_count]
        return table

    def _finalize_volumes(
        self, finals: Finals, own_mwh: Array, member_mwh: Array, sub_portfolio_mwh: Array
    ) -> Finals:
        """Return `finals` with the files' volumes, by the rules of this module's description."""
        members = self._facts.members
        volume_mwh = finals.volume_mwh
        if members and _has_any(member_mwh):
            self._remark_on_coverage(members.names, member_mwh, members.does_count)
            earlier_mwh = finals.member_table(members.names)
            final_mwh = np.where(np.isnan(member_mwh), earlier_mwh, member_mwh)
            given_sum_mwh = _sum_if_whole(member_mwh, members.does_count)
            change_mwh = np.nansum(member_mwh - self._before.volumes.member_mwh, axis=0)
            volume_mwh = _first_known(
                given_sum_mwh, volume_mwh + change_mwh, _sum_if_whole(final_mwh, members.does_count)
            )
            has_final = _has_any_by_row(final_mwh)
            final_by_name = dict(compress(zip(members.names, final_mwh, strict=True), has_final))
            finals = finals._replace(member_mwh={**finals.member_mwh, **final_by_name})
            difference_mwh = np.nansum(np.abs(own_mwh - given_sum_mwh))
            if difference_mwh > _SUM_TOLERANCE * np.nansum(np.abs(own_mwh)):
                self._remark("members_differ")

        if members and _has_any(sub_portfolio_mwh):
            steps = members.sub_portfolios.values()
            does_count = np.array([find_counted_intervals(factor, self._grid) for factor in steps])
            if not _has_any(member_mwh) and not _has_any(own_mwh):
                self._remark_on_coverage(
                    list(members.sub_portfolios), sub_portfolio_mwh, does_count
                )
            volume_mwh = _first_known(_sum_if_whole(sub_portfolio_mwh, does_count), volume_mwh)

        if _has_any(own_mwh):
            self._remark_on_coverage([self._facts.meter], own_mwh[None], self._facts.has_position)
        return finals._replace(volume_mwh=_first_known(own_mwh, volume_mwh))

    def _remark_on_coverage(self, names: list[str], given_mwh: Array, does_count: Array) -> None:
        """Remark on the meters whose given volumes are missing, incomplete or too coarse."""
        has_any = _has_any_by_row(given_mwh)
        lacks_some = (np.isnan(given_mwh) & does_count & self._facts.has_position).any(axis=1)
        is_coarser = [
            is_given and 60 * self._given.loads[name].interval_minutes > self._grid.step_s
            for name, is_given in zip(names, has_any, strict=True)
        ]
        is_concerned_by_code: dict[str, Array] = {
            "missing_members": lacks_some & ~has_any,
            "part_covered": lacks_some & has_any,
            "split_evenly": np.array(is_coarser),
        }
        for code, is_concerned in is_concerned_by_code.items():
            if concerned := list(compress(names, is_concerned)):
                self._remark(code, concerned)

    def _take_prices(self) -> Array:
        """Return the day's table of the files' final prices, and remark if some are missing."""
        settings = self._facts.settings
        prices = correct_prices(self._before.prices, self._given.market, settings)
        span = settings.spec, self._grid.start_epoch_s, self._grid.interval_count
        files_price_day = _has_any(prices) or _has_any(self._given.market.settlement_prices(*span))
        has_no_price = np.isnan(prices[:DAY_AHEAD]).all(axis=0) & self._facts.has_position
        files_cover_day = files_price_day or self._has_any_meter()
        if files_cover_day and has_no_price.any():
            self._remark("missing_prices")
        return prices


def _has_any(values: Array) -> bool:
    """Return whether any value is not NaN."""
    return not np.isnan(values).all()


def _has_any_by_row(table: Array) -> Array:
    """Return whether each row of a table has any value that is not NaN."""
    return np.asarray(~np.isnan(table).all(axis=1))


def _sum_if_whole(table_mwh: Array, does_count: Array) -> Array:
    """Add up `[meter, interval]` volumes, with NaN where a meter that counts has none."""
    is_whole = does_count.any(axis=0) & ~(np.isnan(table_mwh) & does_count).any(axis=0)
    return np.where(is_whole, np.nansum(np.where(does_count, table_mwh, 0.0), axis=0), np.nan)


def _first_known(first: Array, *others: Array) -> Array:
    """Return each interval's value from the first of some arrays in which it is not NaN."""
    values = first
    for other in others:
        values = np.where(np.isnan(values), other, values)
    return values
