"""Decide how far the next long run of a replay goes, and which loads its members have to log.

`stream.engine.long_runs` describes long runs, and defines a *stop*, a *quiet* tick, and to *run
ahead*. The rules that make a tick a stop are all in `stream.engine.stops`. A reading is *punctual*
if it arrives alone, at the end of its interval.
"""

from typing import NamedTuple

import numpy as np

from stream.core.grids import Grid
from stream.engine.stops import ReadingRules, RunLimits, find_limits
from stream.messages.recorded_feed import RecordedFeed
from stream.meter_store.store import MeterStore
from stream.model.runs import LoadLog
from stream.portfolio.replaying import PortfolioReplay


class RunPlan(NamedTuple):
    """The ticks of one long run, and what its meters need to know to run ahead.

    Attributes
    ----------
    ticks_epoch_s : list of int
        The times of the run's ticks. The last is its stop.
    limits : RunLimits
        The limits that the meters, the portfolios and the coming readings set.
    """

    ticks_epoch_s: list[int]
    limits: RunLimits

    @property
    def may_merge_stop(self) -> bool:
        """Return whether the limits let the stop be merged with the quiet ticks before it."""
        limits = self.limits
        stop_epoch_s = self.ticks_epoch_s[-1]
        is_in_time = stop_epoch_s <= limits.merges_until_epoch_s
        return is_in_time and self.ends_all_intervals(stop_epoch_s) and not limits.follows_members

    @property
    def gate_tick_epoch_s(self) -> int | None:
        """Return the time of the tick that closes the gate which members run past, or None.

        It is None if there is no such gate, or the run stops before it.
        """
        gate = self.limits.passed_gate
        later = (time for time in self.ticks_epoch_s if gate and time >= gate.issue_epoch_s)
        return next(later, None)

    def ends_all_intervals(self, epoch_s: int) -> bool:
        """Return whether an interval of every portfolio ends at a time."""
        return all(grid.round_up(epoch_s) == epoch_s for grid in self.limits.grids)

    def ahead_until_epoch_s(self, name: str) -> int:
        """Return the time up to which a meter may run ahead, or 0 if it may not."""
        if name in self.limits.held_back:
            return 0
        stop_epoch_s = self.ticks_epoch_s[-1]
        return stop_epoch_s - 1 if name in self.limits.corrected else stop_epoch_s

    def allocate_log(self, grid: Grid, meter_count: int) -> LoadLog:
        """Return an empty log for `meter_count` meters whose intervals are on `grid`.

        The log has an origin for each interval that ends from the run's start to its stop. At each
        origin, it has room for the loads of every interval that a quiet tick may sum then.
        """
        first_origin_index = grid.index_at(self.limits.start_epoch_s) - 1
        origins = np.arange(first_origin_index, grid.index_at(self.ticks_epoch_s[-1]))
        # A reading can change the load of the interval before it too.
        reaches_epoch_s = grid.phase + grid.step * (origins + 1) - 2 * self.limits.longest_step_s
        for epoch_s, reach_epoch_s in self.limits.reaches_epoch_s.items():
            position = grid.index_at(epoch_s) - 1 - first_origin_index
            if position < len(origins):
                reaches_epoch_s[position] = min(reaches_epoch_s[position], reach_epoch_s)
        starts_epoch_s = reaches_epoch_s
        for summed in self.limits.grids:  # A portfolio sums whole intervals of its own.
            into_interval_s = (reaches_epoch_s - summed.phase) % summed.step
            starts_epoch_s = np.minimum(starts_epoch_s, reaches_epoch_s - into_interval_s)
        first_indices = (starts_epoch_s - grid.phase) // grid.step
        return LoadLog.allocate(meter_count, first_origin_index, first_indices, origins + 1)


def plan_long_run(
    feed: RecordedFeed,
    store: MeterStore,
    portfolios: PortfolioReplay,
    *,
    is_settled: bool,
) -> RunPlan | None:
    """Return the plan of the next long run, or None if the next tick must be processed alone.

    Planning reads ahead in the feed, but takes no tick from it and changes no meter.

    Parameters
    ----------
    feed : RecordedFeed
        The coming ticks and readings. The last tick taken from it must be the engine's latest.
    store : MeterStore
        The engine's meters.
    portfolios : PortfolioReplay
        The engine's portfolios.
    is_settled : bool
        Whether the engine shares the cost of each portfolio's day among the members.
    """
    now_epoch_s = feed.last_epoch_s or 0
    first = next(feed.look_ahead())
    if first.epoch_s <= now_epoch_s or first.changes_reference or _has_no_ticks_to_save(feed):
        return None
    limits = find_limits(feed, store, portfolios, is_settled=is_settled)
    rules = ReadingRules(store.meters, portfolios, limits)
    ticks_epoch_s: list[int] = []
    previous_epoch_s = now_epoch_s
    for tick in feed.look_ahead():
        if tick.epoch_s <= previous_epoch_s:  # A backlog has several ticks at one time.
            break
        if tick.changes_reference:  # No meter may learn its readings before that data comes.
            break
        ticks_epoch_s.append(tick.epoch_s)
        if rules.is_stop(tick, previous_epoch_s):
            break
        previous_epoch_s = tick.epoch_s
    ticks_epoch_s = rules.cut_at_first_correction(ticks_epoch_s)
    return RunPlan(ticks_epoch_s, limits) if len(ticks_epoch_s) > 1 else None


def _has_no_ticks_to_save(feed: RecordedFeed) -> bool:
    """Return whether a long run would be too short to be worth planning.

    That is so if the next readings arrive within two ticks, and none of them is punctual.
    """
    for tick, _ in zip(feed.look_ahead(), range(2), strict=False):
        if tick.punctual or tick.others:
            return not tick.punctual
    return False
