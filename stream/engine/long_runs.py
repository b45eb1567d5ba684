"""Replay a feed in long runs, with the results that a tick after every delivery would give.

A *tick* is an event that tells the engine the time. On a live feed, one follows each delivery of
readings, and each portfolio then sums its members as they are at that moment. A replay knows the
feed in advance, and does the same work in far fewer steps:

1. It finds the next *stop*: a tick that looks at the state of every member, such as the end of a
   portfolio's day. A *long run* is the ticks up to a stop, and those before the stop are *quiet*.
   `stream.engine.stops` has the rules.
2. Each meter *runs ahead*: it learns all its punctual readings up to the stop in one call, and logs
   the loads that the quiet ticks would have summed. A reading is *punctual* if it arrives alone, at
   the end of its interval. A gap or a late reading interrupts the run of its own meter only. If the
   run passes a portfolio's gate, the meter's condition at that time is noted for the checks.
3. Consecutive quiet ticks that only add the next interval to the sums are *merged*: the engine gets
   only the last of them. A quiet tick starts a new merged group if it also changes earlier sums,
   or if a meter's run starts or ends with it.
4. A stop that only closes a gate or ends a day joins the last merged group, since by then every
   member has been read exactly to its time. Any other stop is processed as an ordinary tick.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stream.core.grids import Grid
from stream.engine.run_planning import RunPlan
from stream.messages.events import ClockTick, ConcurrentReadings, Event, ReadingBatch, TickSource
from stream.messages.recorded_feed import FeedTick, PunctualReadings, RecordedFeed, to_events
from stream.meter_store.meter import Meter
from stream.meters.series import Series
from stream.model.meter_model import MeterModel, Pause
from stream.portfolio.replaying import PortfolioReplay

# Meters run ahead in groups whose logs have at most this many rows in all: 48 MB.
_MAX_LOGGED_ROWS = 1_000_000


class _RunAhead(NamedTuple):
    """A meter, and the readings that it learns ahead of the clock."""

    meter: Meter
    readings: PunctualReadings


def events_of_one_tick(feed: RecordedFeed) -> list[Event]:
    """Remove a feed's next tick, and return its events: any readings, and then the tick itself."""
    tick = feed.take()
    parts = [run.split_at(tick.epoch_s) for run in tick.punctual]
    feed.put_back(later for _, later in parts if later)
    readings = [*tick.others, *to_events(arrived for arrived, _ in parts)]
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
        self._gate_epoch_s = plan.gate_tick_epoch_s  # A merged group ends with that tick.

    def events(self) -> Iterator[Event]:
        """Yield the readings and the ticks of the run, up to its stop."""
        *quiet_epoch_s, stop_epoch_s = self._plan.ticks_epoch_s
        self._note_unsummed_readings(self._plan.limits.start_epoch_s)
        if self._gate_epoch_s and (gate := self._plan.limits.passed_gate):
            self._portfolios.expect_surveys(self._gate_epoch_s, gate.middays_epoch_s)
            if self._gate_epoch_s > gate.issue_epoch_s:  # The schedule must not see its sums.
                self._single_epoch_s.add(self._gate_epoch_s)
        for epoch_s in quiet_epoch_s:
            yield from self._take_quiet_tick(epoch_s)
        yield from self._take_stop(stop_epoch_s)

    def _take_quiet_tick(self, epoch_s: int) -> Iterator[Event]:
        """Yield the readings of the feed's next tick, which then waits to be merged if it may."""
        runs, readings = self._sort_readings(self._feed.take())
        caught_up = self._ahead_until.pop(epoch_s, [])
        if readings or (caught_up and not self._may_merge_after(caught_up, epoch_s)):
            self._note_unsummed_readings(epoch_s)
        is_single = self._plan.limits.needs_every_tick or epoch_s in self._single_epoch_s
        if is_single or runs or caught_up or self._portfolios.changes_earlier_sums(epoch_s):
            yield from self._take_waiting_ticks()

        if readings:
            yield ConcurrentReadings(readings)
        if runs:
            yield from self._run_ahead(runs)
        if caught_up:
            self._portfolios.catch_up_with(caught_up)
        self._waiting_epoch_s.append(epoch_s)
        if is_single or epoch_s == self._gate_epoch_s:
            yield from self._take_waiting_ticks()

    def _take_stop(self, epoch_s: int) -> Iterator[Event]:
        """Yield the events of the run's stop, merged with the waiting quiet ticks if it may be."""
        portfolios = self._portfolios
        _, readings = self._sort_readings(self._feed.take())
        # The feed's last tick leaves the state that is stored, so it is always an ordinary one.
        is_single = bool(readings) or epoch_s in self._single_epoch_s or not self._feed
        is_merged = self._plan.may_merge_stop and not is_single
        if not is_merged or portfolios.changes_earlier_sums(epoch_s):
            yield from self._take_waiting_ticks()

        if is_merged:
            with portfolios.merged_stop(min(self._waiting_epoch_s, default=epoch_s), epoch_s):
                yield ClockTick(epoch_s, TickSource.REPLAY)
            return
        if readings:
            yield ConcurrentReadings(readings)
        portfolios.catch_up_with(self._ahead_until[epoch_s])
        portfolios.end_long_run(epoch_s)
        yield ClockTick(epoch_s, TickSource.REPLAY)

    def _may_merge_after(self, meters: list[Meter], epoch_s: int) -> bool:
        """Return whether a tick at which some meters' runs end can be merged with later ticks.

        The meters then stay as they are, so a later tick sums the same loads. That holds unless a
        portfolio's interval is still incomplete, or a change of members has to be corrected.
        """
        is_corrected = any(meter.name in self._plan.limits.corrected for meter in meters)
        return self._plan.ends_all_intervals(epoch_s) and not is_corrected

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

    def _sort_readings(self, tick: FeedTick) -> tuple[list[_RunAhead], list[Series | ReadingBatch]]:
        """Split a tick's readings into the runs that meters learn ahead, and all the others.

        Punctual readings that may not be learned yet are put back into the feed.
        """
        if not tick.punctual:
            return [], tick.others
        runs = []
        singles = []
        remainders = []
        for punctual in tick.punctual:
            meter = self._meters.get(punctual.source.meter)
            until_epoch_s = tick.epoch_s
            if meter and punctual.start_epoch_s == meter.model.newest_epoch_s:
                until_epoch_s = max(self._plan.ahead_until_epoch_s(meter.name), until_epoch_s)
            readings, later = punctual.split_at(until_epoch_s)
            if meter and readings.end_epoch_s > tick.epoch_s:
                runs.append(_RunAhead(meter, readings))
            else:
                singles.append(readings)
            if later:
                remainders.append(later)
        self._feed.put_back(remainders)
        return runs, [*tick.others, *to_events(singles)]

    def _run_ahead(self, runs: list[_RunAhead]) -> Iterator[Event]:
        """Yield the events in which meters learn runs that start now, and sum what they log."""
        by_grid: dict[Grid, list[_RunAhead]] = defaultdict(list)
        for run in runs:
            by_grid[run.meter.model.calendar.grid].append(run)
        for grid, on_grid in by_grid.items():
            row_count = int(self._plan.allocate_log(grid, 0).first_rows[-1])
            group_size = max(_MAX_LOGGED_ROWS // row_count, 1)
            for begin in range(0, len(on_grid), group_size):
                yield from self._learn_with_log(on_grid[begin : begin + group_size], grid)

    def _learn_with_log(self, runs: list[_RunAhead], grid: Grid) -> Iterator[Event]:
        """Yield the event in which some meters on one grid run ahead, and sum what they log."""
        meters = [meter for meter, _ in runs]
        log = self._plan.allocate_log(grid, len(meters))
        models = [meter.model for meter in meters]
        pause = None
        if self._gate_epoch_s:
            pause = Pause(grid.index_at(self._gate_epoch_s), self._portfolios.note_conditions)
        with (
            self._portfolios.running_ahead(meters, log),
            MeterModel.logging_loads(models, log, pause),
        ):
            yield ConcurrentReadings(to_events(readings for _, readings in runs))
        for meter, readings in runs:
            self._ahead_until[readings.end_epoch_s].append(meter)
