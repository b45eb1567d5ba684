"""Replay a feed in long runs, with the results that a tick after every delivery would give.

A *tick* is an event that tells the engine the time. On a live feed, one follows each delivery of
readings, and each portfolio then sums its members as they are at that moment. A replay knows the
feed in advance, and does the same work in far fewer steps:

1. It finds the next *stop*: a tick that looks at the state of every member, such as a gate or the
   end of a portfolio's day. A *long run* is the ticks up to a stop, and those before the stop are
   *quiet*. See `stream.engine.run_planning`.
2. Each meter *runs ahead*: it learns all its punctual readings up to the stop in one call, and logs
   the loads that the quiet ticks would have summed. A reading is *punctual* if it arrives alone, at
   the end of its interval. A gap or a late reading interrupts the run of its own meter only.
3. Consecutive quiet ticks that only add the next interval to the sums are *merged*: the engine gets
   only the last of them. A quiet tick that also changes earlier sums starts a new merged group.
4. The stop is processed as an ordinary tick.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from stream.core.grids import Grid
from stream.engine.run_planning import RunPlan
from stream.messages.events import ClockTick, ConcurrentReadings, Event, ReadingBatch, TickSource
from stream.messages.recorded_feed import FeedTick, RecordedFeed
from stream.meter_store.meter import Meter
from stream.meters.series import Series
from stream.model.meter_model import MeterModel
from stream.portfolio.replaying import PortfolioReplay

# Meters run ahead in groups whose logs have at most this many rows in all: 48 MB.
_MAX_LOGGED_ROWS = 1_000_000


def events_of_one_tick(feed: RecordedFeed) -> list[Event]:
    """Remove a feed's next tick, and return its events: any readings, and then the tick itself."""
    tick = feed.take()
    parts = [run.split_at(tick.epoch_s) for run in tick.punctual]
    feed.put_back(later for _, later in parts if later)
    readings = [*tick.others, *_batch_alike([series for series, _ in parts])]
    clock_tick = ClockTick(tick.epoch_s, TickSource.REPLAY)
    return [ConcurrentReadings(readings), clock_tick] if readings else [clock_tick]


class LongRun:
    """The source of one long run's events.

    The events depend on the engine's state, so the engine must process each one before it asks for
    the next.

    Parameters
    ----------
    plan : RunPlan
        The run's ticks and limits.
    feed : RecordedFeed
        The feed that the plan was made for. The run removes its ticks from it.
    meters : mapping of str to Meter
        The engine's live mapping of meters.
    portfolios : PortfolioReplay
        The engine's portfolios, which sum the members that run ahead.
    """

    def __init__(
        self,
        plan: RunPlan,
        feed: RecordedFeed,
        meters: Mapping[str, Meter],
        portfolios: PortfolioReplay,
    ) -> None:
        """Prepare to take a plan's ticks from a feed, for an engine's meters and portfolios."""
        self._plan = plan
        self._feed = feed
        self._meters = meters
        self._portfolios = portfolios
        # The meters that have run ahead, by the epoch second at which their newest reading ends.
        self._ahead_until: dict[int, list[Meter]] = defaultdict(list)
        self._waiting_epoch_s: list[int] = []  # The times of the quiet ticks that will be merged.
        self._single_epoch_s: set[int] = set()  # The times of those that must not be merged.

    def events(self) -> Iterator[Event]:
        """Yield the readings and the ticks of the run, up to its stop."""
        plan = self._plan
        portfolios = self._portfolios
        self._note_unsummed_readings(plan.limits.start_epoch_s)
        for epoch_s in plan.ticks_epoch_s:
            tick = self._feed.take()
            runs, readings = self._sort_readings(tick)
            caught_up = self._ahead_until.pop(epoch_s, [])
            is_stop = epoch_s == plan.ticks_epoch_s[-1]
            if readings or caught_up:
                self._note_unsummed_readings(epoch_s)
            is_single = is_stop or plan.limits.needs_every_tick or epoch_s in self._single_epoch_s
            if is_single or runs or portfolios.changes_earlier_sums(epoch_s):
                yield from self._take_waiting_ticks()

            if readings:
                yield ConcurrentReadings(readings)
            yield from self._run_ahead(runs)
            portfolios.catch_up_with(caught_up)
            if is_stop:
                portfolios.end_long_run(epoch_s)
                yield ClockTick(epoch_s, TickSource.REPLAY)
            else:
                self._waiting_epoch_s.append(epoch_s)
                if is_single:
                    yield from self._take_waiting_ticks()

    def _note_unsummed_readings(self, epoch_s: int) -> None:
        """Keep a tick from being merged, because it may bring readings that are in no log.

        A portfolio sums such readings when its own interval ends, so the ticks at those ends are
        not merged either.
        """
        self._single_epoch_s.add(epoch_s)
        self._single_epoch_s.update(grid.round_up(epoch_s) for grid in self._plan.limits.grids)

    def _take_waiting_ticks(self) -> Iterator[Event]:
        """Yield the waiting quiet ticks as one merged tick, if there are any."""
        if waiting_epoch_s := self._waiting_epoch_s:
            self._waiting_epoch_s = []
            with self._portfolios.quiet_ticks(waiting_epoch_s[0], waiting_epoch_s[-1]):
                yield ClockTick(waiting_epoch_s[-1], TickSource.REPLAY)

    def _sort_readings(self, tick: FeedTick) -> tuple[list[Series], list[Series | ReadingBatch]]:
        """Split a tick's readings into the runs that meters learn ahead, and all the others.

        Punctual readings that may not be learned yet are put back into the feed.
        """
        if not tick.punctual:
            return [], tick.others
        runs: list[Series] = []
        singles: list[Series] = []
        remainders = []
        for punctual in tick.punctual:
            series, later = punctual.split_at(self._ahead_until_epoch_s(punctual.series, tick))
            (runs if len(series.values) > 1 else singles).append(series)
            if later:
                remainders.append(later)
        self._feed.put_back(remainders)
        return runs, [*tick.others, *_batch_alike(singles)]

    def _ahead_until_epoch_s(self, series: Series, tick: FeedTick) -> int:
        """Return the time up to which a meter may learn the punctual readings that start now.

        For a meter that may not run ahead, that is the time of `tick`.
        """
        plan = self._plan
        stop_epoch_s = plan.ticks_epoch_s[-1]
        name = series.meter
        if tick.epoch_s == stop_epoch_s or name in plan.limits.held_back:
            return tick.epoch_s
        meter = self._meters[name]
        if series.start != meter.model.newest_epoch_s or not self._portfolios.can_log(meter):
            return tick.epoch_s
        return stop_epoch_s - 1 if name in plan.corrected else stop_epoch_s

    def _run_ahead(self, runs: list[Series]) -> Iterator[Event]:
        """Yield the events in which meters learn runs that start now, and sum what they log."""
        by_grid: dict[Grid, list[Series]] = defaultdict(list)
        for series in runs:
            by_grid[self._meters[series.meter].calendar.grid].append(series)
        for grid, on_grid in by_grid.items():
            row_count = int(self._plan.allocate_log(grid, 0).first_rows[-1])
            group_size = max(_MAX_LOGGED_ROWS // row_count, 1)
            for begin in range(0, len(on_grid), group_size):
                yield from self._learn_with_log(on_grid[begin : begin + group_size], grid)

    def _learn_with_log(self, runs: list[Series], grid: Grid) -> Iterator[Event]:
        """Yield the event in which some meters on one grid run ahead, and sum what they log."""
        meters = [self._meters[series.meter] for series in runs]
        log = self._plan.allocate_log(grid, len(meters))
        models = [meter.model for meter in meters]
        with self._portfolios.running_ahead(meters, log), MeterModel.logging_loads(models, log):
            yield ConcurrentReadings(_batch_alike(runs))
        for meter, series in zip(meters, runs, strict=True):
            self._ahead_until[series.start + len(series.values) * grid.step].append(meter)


def _batch_alike(runs: Sequence[Series]) -> list[Series | ReadingBatch]:
    """Return different meters' series as events, batching those that differ only in values."""
    groups: dict[Hashable, list[Series]] = defaultdict(list)
    for series in runs:
        key: Hashable = series.meter
        if not (series.covariates or len(series.quality)):
            key = series.start, len(series.values), series.metadata, series.received
        groups[key].append(series)
    events: list[Series | ReadingBatch] = []
    for group in groups.values():
        if len(group) == 1:
            events += group
        else:
            values = np.array([series.values for series in group])
            events.append(ReadingBatch([series.meter for series in group], group[0], values))
    return events
