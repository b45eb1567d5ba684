"""Foresee the next tick at which a portfolio needs all its members as they are at that time.

A *tick* is an event that tells the engine the time. A replay lets members *run ahead* of the clock
until a *stop*: a tick at which something looks at the state of every member, as a gate's survey or
a day's settlement does. The ticks before it are *quiet*. They need only the members' logged sums,
and consecutive ones can be taken as one. `stream.engine.long_runs` describes the whole method.

Every rule here errs on the early side, because a needless stop costs time but changes no result.

A *settlement* asks what each member contributed to the cost of a portfolio's day. The *open day* is
the local day whose score is still being added up. A *newcomer* is a member in its first days, which
may be paired with a silent member as its replacement: see `stream.portfolio.exchanges`. A day's
score is *early* if it is published before the day has been read to its end.
"""

from collections.abc import Callable, Set
from dataclasses import dataclass, field

from stream.core import zones
from stream.core.grids import Grid
from stream.meter_store.meter import Meter
from stream.portfolio.aggregator import PortfolioAggregator
from stream.portfolio.allocation_requests import day_start_epoch_s
from stream.portfolio.exchanges import MAX_SILENCE_S
from stream.portfolio.membership import steps_in_force
from stream.portfolio.partition_members import PartitionMembers

_HOURS = Grid(step=3600, phase=0)
_UTC_DAYS = Grid(step=zones.SECONDS_PER_DAY, phase=0)

# A function that is given a time in epoch seconds, and returns the meters that report by then.
HeardBy = Callable[[int], Set[str]]


@dataclass(slots=True)
class RunLimits:
    """The limits of a long run that starts now. Each rule that is applied can only narrow them.

    Attributes
    ----------
    start_epoch_s : int
        The time of the tick before the run.
    stop_epoch_s : int
        The first tick at or after this time is a stop, whatever arrives.
    settled_until_epoch_s : int
        The end of the days that have had a settlement. If a sum from before this time changes, its
        day gets another settlement at the first tick of the next hour.
    has_past_changes : bool
        Whether such a change has come or may come. The first tick of a new hour is then a stop.
    watched : set of str
        The members for which the start or the end of a gap is a stop, and so is a late reading.
    held_back : set of str
        The members that may not run ahead, because every tick looks at them.
    needs_every_tick : bool
        Whether quiet ticks must be taken one at a time.
    grids : set of Grid
        The grids of the portfolios' sums.
    """

    start_epoch_s: int
    stop_epoch_s: int
    settled_until_epoch_s: int = 0
    has_past_changes: bool = False
    watched: set[str] = field(default_factory=set)
    held_back: set[str] = field(default_factory=set)
    needs_every_tick: bool = False
    grids: set[Grid] = field(default_factory=set)

    def stop_by(self, epoch_s: int) -> None:
        """Make the first tick at or after a time a stop, unless there is an earlier one."""
        self.stop_epoch_s = min(self.stop_epoch_s, epoch_s)


class StopFinder:
    """Adds the limits of one portfolio, whose members are all on this partition, to a long run."""

    def __init__(
        self, members: PartitionMembers, aggregator: PortfolioAggregator, limits: RunLimits
    ) -> None:
        """Prepare to look at a portfolio that has just been through a tick."""
        self._members = members
        self._aggregator = aggregator
        self._limits = limits
        self._now_epoch_s = limits.start_epoch_s
        self._with_meters = list(members.with_meters())
        # Whether any member has a reading of the last hour, which is the longest interval.
        self._is_being_read = any(
            meter.newest_epoch_s >= self._now_epoch_s - _HOURS.step
            for meter, _ in self._with_meters
        )

    def add_limits(self, heard_by: HeardBy, *, is_settled: bool) -> None:
        """Narrow the run's limits to what this portfolio allows.

        Parameters
        ----------
        heard_by : callable
            Given a time in epoch seconds, it returns the meters that will have reported by then.
        is_settled : bool
            Whether the portfolio's days get settlements.
        """
        members = self._members
        aggregator = self._aggregator
        limits = self._limits
        now_epoch_s = self._now_epoch_s
        if aggregator.clock_epoch_s != now_epoch_s:  # A restored portfolio may have its own time.
            limits.stop_by(now_epoch_s)
        if members.reports_shapes or not aggregator.has_had_members:
            limits.stop_by(_UTC_DAYS.round_up(now_epoch_s + 1))  # A message is due once a day.
        if not members.members:
            return
        grid = aggregator.grid
        portfolio = aggregator.meter
        is_starting = portfolio is None and any(one.periods for one in members.members.values())
        if grid is None or grid != members.grid or is_starting:
            limits.stop_by(now_epoch_s)
            return

        limits.grids.add(grid)
        limits.stop_by(members.next_review_epoch_s(now_epoch_s))
        limits.watched.update(members.awaiting_a_day)
        if self._is_being_read:
            limits.stop_by(aggregator.skips_gap_from_epoch_s)
        if portfolio is None:
            return
        limits.stop_by(_HOURS.round_up(aggregator.unmetered.unchanged_until_epoch_s))
        limits.needs_every_tick |= aggregator.unmetered.may_change_at_any_tick

        day_end_epoch_s = day_start_epoch_s(portfolio, portfolio.model.open_day + 1)
        if day_end_epoch_s <= now_epoch_s or aggregator.exchanges.has_newcomers:
            self._watch_all_members(grid)
        may_pair = self._follow_exchanges(grid)
        if may_pair:  # A pair can complete the sums that the day waits for.
            limits.stop_by(day_end_epoch_s)
        limits.stop_by(self._next_score_epoch_s(portfolio, day_end_epoch_s, heard_by))
        if is_settled and portfolio.spec.has_gates:
            self._follow_settlements(portfolio, may_pair=may_pair)

    def _watch_all_members(self, grid: Grid) -> None:
        """Make a stop of each tick at which a member starts or ceases to count, or to report."""
        self._limits.watched.update(self._members.members)
        summed_epoch_s = grid.round_up(self._now_epoch_s)
        if summed_epoch_s > self._now_epoch_s:  # Readings may be waiting for their interval's end.
            self._limits.stop_by(summed_epoch_s)
        else:
            periods = (period for _, member in self._with_meters for period in member.periods)
            for edge_epoch_s in {edge for period in periods for edge in period[:2]}:
                if edge_epoch_s >= self._now_epoch_s:
                    self._limits.stop_by(grid.round_up(edge_epoch_s + 1))

    def _follow_exchanges(self, grid: Grid) -> bool:
        """Add a stop where time alone can pair a newcomer with a silent member, or part the two.

        Returns whether the newcomers' readings can also change a pair, at any earlier tick.
        """
        exchanges = self._aggregator.exchanges
        if not exchanges.has_newcomers:
            return False
        read_until_epoch_s = grid.start_of(grid.index_at(self._now_epoch_s))
        silent_since_epoch_s = [
            meter.newest_epoch_s
            for meter, member in self._with_meters
            if read_until_epoch_s - MAX_SILENCE_S <= meter.newest_epoch_s < read_until_epoch_s
            and any(period.until_epoch_s >= read_until_epoch_s for period in member.periods)
        ]
        change_epoch_s = exchanges.next_change_epoch_s(silent_since_epoch_s, read_until_epoch_s)
        self._limits.stop_by(grid.round_up(change_epoch_s))
        new_members = self._members.awaiting_a_day
        may_pair = exchanges.may_change_at_any_tick(new_members, silent_since_epoch_s)
        if may_pair:
            self._limits.needs_every_tick = True
            self._limits.held_back.update(new_members)
        return may_pair

    def _next_score_epoch_s(self, portfolio: Meter, day_end_epoch_s: int, heard_by: HeardBy) -> int:
        """Return the earliest time at which the open day can end, or get an early score.

        A day ends when the portfolio learns its last sum. If a member is sure to stay silent, that
        sum is not released until the wait for missing members is over.
        """
        aggregator = self._aggregator
        early_epoch_s = _HOURS.round_up(day_end_epoch_s) + _HOURS.step
        last_start_epoch_s = day_end_epoch_s - portfolio.calendar.step
        if day_end_epoch_s > self._now_epoch_s:
            waited_epoch_s = min(day_end_epoch_s + aggregator.wait_s, early_epoch_s)
            silent = {
                meter.name
                for meter, member in self._with_meters
                if meter.newest_epoch_s < self._now_epoch_s - _HOURS.step
                and steps_in_force(member.periods, last_start_epoch_s)
            }
            must_wait = silent and not silent <= heard_by(waited_epoch_s)
            is_certain = must_wait and not aggregator.exchanges.has_newcomers
            return waited_epoch_s if is_certain else day_end_epoch_s

        releases = aggregator.coming_releases()
        times = [due_epoch_s for start, due_epoch_s in releases if start >= last_start_epoch_s]
        if releases:  # Each sum that is learned makes an early score due again.
            times.append(max(releases[0][1], early_epoch_s))
        model = portfolio.model
        if not model.has_early_score and model.has_scores_before(zones.LATEST_EPOCH_S):
            times.append(early_epoch_s)
        return min(times, default=zones.LATEST_EPOCH_S)

    def _follow_settlements(self, portfolio: Meter, *, may_pair: bool) -> None:
        """Note which days have been settled, and whether any of them may have to be again."""
        aggregator = self._aggregator
        limits = self._limits
        model = portfolio.model
        open_epoch_s = day_start_epoch_s(portfolio, model.open_day)
        limits.settled_until_epoch_s = max(limits.settled_until_epoch_s, open_epoch_s)
        if model.has_early_score and self._is_being_read:
            # The open day has been settled too, and its sums go on changing.
            day_end_epoch_s = day_start_epoch_s(portfolio, model.open_day + 1)
            limits.has_past_changes |= self._now_epoch_s <= day_end_epoch_s + _HOURS.step
        if may_pair:
            limits.has_past_changes |= (aggregator.exchanges.earliest_epoch_s or 0) < open_epoch_s
        if not limits.has_past_changes:
            limits.has_past_changes = aggregator.settlements.has_changes(portfolio, aggregator.sums)
