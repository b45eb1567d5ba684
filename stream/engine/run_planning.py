"""Decide how far the next long run of a replay goes, and which loads its members have to log.

`stream.engine.long_runs` describes long runs, and defines a *stop*, a *quiet* tick, and to *run
ahead*. The portfolios give the limits that hold whatever arrives: see `stream.portfolio.stops`.
This module adds the gates, and then goes through the coming readings. A reading is *punctual* if it
arrives alone, at the end of its interval. A tick's *reach* is the start of the earliest interval
that it sums again.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stream.core import zones
from stream.core.grids import Grid
from stream.messages.events import ReadingBatch
from stream.messages.recorded_feed import FeedTick, PunctualReadings, RecordedFeed
from stream.meter_store.admission import HOLD_DAYS
from stream.meter_store.meter import Meter
from stream.meter_store.store import MeterStore
from stream.meters.closures import next_issue_epoch_s
from stream.meters.series import Series
from stream.model.runs import LoadLog
from stream.portfolio.replaying import PortfolioReplay
from stream.portfolio.stops import RunLimits

_HOUR_S = 3600
_MAX_RUN_S = zones.SECONDS_PER_DAY + 2 * _HOUR_S  # The longest local day, and an hour's wait.
# A tick that reaches further back is a stop. After a longer gap, a reading's time is also in doubt.
_MAX_REACH_S = HOLD_DAYS * zones.SECONDS_PER_DAY
_MAX_FORECAST_VALUES = 1 << 25  # Of one long run, whose outbox holds them all: 128 MB.


class RunPlan(NamedTuple):
    """The ticks of one long run, and what its meters need to know to run ahead.

    Attributes
    ----------
    ticks_epoch_s : list of int
        The times of the run's ticks. The last is its stop.
    limits : RunLimits
        The limits that the gates and the portfolios set.
    reaches_epoch_s : dict of int to int
        The reach of each tick at which readings come late or after a gap, by its time.
    longest_step_s : int
        The longest interval of any punctual readings, in seconds.
    corrected : set of str
        The members whose changes of membership are being corrected. They may run ahead only to the
        last quiet tick, which catches up on the corrections.
    """

    ticks_epoch_s: list[int]
    limits: RunLimits
    reaches_epoch_s: Mapping[int, int]
    longest_step_s: int
    corrected: set[str]

    def allocate_log(self, grid: Grid, meter_count: int) -> LoadLog:
        """Return an empty log for `meter_count` meters whose intervals are on `grid`.

        The log has an origin for each interval that ends from the run's start to its stop. At each
        origin, it has room for the loads of every interval that a quiet tick may sum then.
        """
        first_origin_index = grid.index_at(self.limits.start_epoch_s) - 1
        origins = np.arange(first_origin_index, grid.index_at(self.ticks_epoch_s[-1]))
        # A reading can change the load of the interval before it too.
        reaches_epoch_s = grid.phase + grid.step * (origins + 1) - 2 * self.longest_step_s
        for epoch_s, reach_epoch_s in self.reaches_epoch_s.items():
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
    limits = RunLimits(now_epoch_s, _next_stop_of_meters_epoch_s(store, now_epoch_s))
    if limits.stop_epoch_s > first.epoch_s:
        portfolios.add_run_limits(limits, feed.meters_heard_by, is_settled=is_settled)
    if limits.stop_epoch_s <= first.epoch_s:
        return None
    plan = _FeedReview(store.meters, portfolios, limits).plan(feed)
    return plan if len(plan.ticks_epoch_s) > 1 else None


def _has_no_ticks_to_save(feed: RecordedFeed) -> bool:
    """Return whether a long run would be too short to be worth planning.

    That is so if the next readings arrive within two ticks, and none of them is punctual.
    """
    for tick, _ in zip(feed.look_ahead(), range(2), strict=False):
        if tick.punctual or tick.others:
            return not tick.punctual
    return False


def _next_stop_of_meters_epoch_s(store: MeterStore, now_epoch_s: int) -> int:
    """Return the time of the next stop that the meters need, at most `_MAX_RUN_S` from now.

    That is the issue time of the next gate, unless a meter has readings that are stamped ahead of
    the clock. A tick may then release those readings, if they are held, or start to sum them.
    """
    stop_epoch_s = now_epoch_s + _MAX_RUN_S
    if store.overruns_confirmed_by(stop_epoch_s):
        return now_epoch_s
    specs = {}
    for meter in store.meters.values():
        model = meter.model
        specs[id(model.spec)] = model.spec
        # Ticks sum a meter's future readings once the clock is within `HOLD_DAYS` of their end.
        if model.newest_epoch_s > now_epoch_s:
            stop_epoch_s = min(stop_epoch_s, model.newest_epoch_s - _MAX_REACH_S)
    for spec in specs.values():
        if spec.has_gates:
            stop_epoch_s = min(stop_epoch_s, next_issue_epoch_s(spec.all_gates, now_epoch_s + 1))
    return stop_epoch_s


class _FeedReview:
    """One pass over the coming ticks and their readings, which ends at the first stop.

    To *follow* readings is to note how far their meter will have been read, and how far back their
    tick will reach. The pass also narrows the `RunLimits` that it is given.
    """

    def __init__(
        self,
        meters: Mapping[str, Meter],
        portfolios: PortfolioReplay,
        limits: RunLimits,
    ) -> None:
        """Start at the tick that has just been taken."""
        self._meters = meters
        self._portfolios = portfolios
        self._limits = limits
        self._now_epoch_s = limits.start_epoch_s
        self._corrected = portfolios.corrected_members()
        self._corrected_runs: list[PunctualReadings] = []
        # By meter: the end of the newest reading that this pass has followed.
        self._newest_epoch_s: dict[str, int] = {}
        self._reaches_epoch_s: dict[int, int] = {}
        self._longest_step_s = 0
        self._ahead_until_epoch_s = 0  # The end of the longest run of punctual readings so far.
        self._forecast_values_per_s = 0.0

    def plan(self, feed: RecordedFeed) -> RunPlan:
        """Return the plan of a long run up to the first stop."""
        limits = self._limits
        ticks_epoch_s: list[int] = []
        previous_epoch_s = self._now_epoch_s
        for tick in feed.look_ahead():
            if tick.epoch_s <= previous_epoch_s:  # A backlog has several ticks at one time.
                break
            if tick.changes_reference:  # No meter may learn its readings before that data comes.
                break
            ticks_epoch_s.append(tick.epoch_s)
            if tick.epoch_s >= limits.stop_epoch_s or not self._may_be_quiet(tick):
                break
            is_new_hour = tick.epoch_s // _HOUR_S > previous_epoch_s // _HOUR_S
            value_count = self._forecast_values_per_s * (tick.epoch_s - self._now_epoch_s)
            if (is_new_hour and limits.has_past_changes) or value_count > _MAX_FORECAST_VALUES:
                break
            if tick.epoch_s >= limits.stop_epoch_s:  # Its own readings have made the tick a stop.
                break
            previous_epoch_s = tick.epoch_s

        for run in self._corrected_runs:
            if len(ticks_epoch_s) > 1 and run.series.start + run.step_s < ticks_epoch_s[-1]:
                series, _ = run.split_at(ticks_epoch_s[-1])
                stop_epoch_s = self._portfolios.next_correction_epoch_s(series)
                ticks_epoch_s = [epoch_s for epoch_s in ticks_epoch_s if epoch_s <= stop_epoch_s]
        return RunPlan(
            ticks_epoch_s,
            limits,
            self._reaches_epoch_s,
            self._longest_step_s,
            self._corrected,
        )

    def _may_be_quiet(self, tick: FeedTick) -> bool:
        """Follow a tick's readings, and return whether they let the tick be quiet."""
        if not all(self._follow_punctual(run, tick.epoch_s) for run in tick.punctual):
            return False
        if tick.others and self._ahead_until_epoch_s <= tick.epoch_s:
            return False  # No member would run past them, so a stop costs nothing.
        return all(self._follow_other(series, tick.epoch_s) for series in _each_meter(tick))

    def _follow_punctual(self, run: PunctualReadings, tick_epoch_s: int) -> bool:
        """Follow punctual readings that start at a tick, and return whether it can be quiet."""
        series = run.series
        name = series.meter
        meter = self._find_ordinary_meter(series)
        if meter is None or meter.calendar.step != run.step_s:
            return False
        model = meter.model
        limits = self._limits
        is_untouched = name not in self._newest_epoch_s
        if is_untouched and series.start == model.newest_epoch_s:
            if series.start - run.step_s < limits.settled_until_epoch_s:
                limits.has_past_changes |= (
                    model.unsettled_from_epoch_s < limits.settled_until_epoch_s
                )
            if name in self._corrected:
                self._corrected_runs.append(run)
        elif not self._follow_irregular(meter, series, tick_epoch_s):
            return False

        end_epoch_s = run.end_epoch_s
        if name in limits.watched:
            # A meter whose intervals do not divide the portfolio's looks silent between readings.
            if not self._portfolios.can_log(meter):
                return False
            limits.stop_by(end_epoch_s)
        self._newest_epoch_s[name] = end_epoch_s
        self._ahead_until_epoch_s = max(self._ahead_until_epoch_s, end_epoch_s)
        self._longest_step_s = max(self._longest_step_s, run.step_s)
        if is_untouched and model.spec.publish_every:
            self._forecast_values_per_s += model.spec.leads * len(model.spec.curves) / run.step_s
        return True

    def _follow_other(self, series: Series, tick_epoch_s: int) -> bool:
        """Follow readings that are not punctual, and return whether their tick can be quiet."""
        meter = self._find_ordinary_meter(series)
        if meter is None or np.isnan(series.values[[0, -1]]).any():
            return False
        end_epoch_s = series.start + len(series.values) * meter.calendar.step
        if end_epoch_s > tick_epoch_s or not self._follow_irregular(meter, series, tick_epoch_s):
            return False
        newest_epoch_s = self._newest_epoch_s.get(meter.name, meter.newest_epoch_s)
        self._newest_epoch_s[meter.name] = max(newest_epoch_s, end_epoch_s)
        return True

    def _follow_irregular(self, meter: Meter, series: Series, tick_epoch_s: int) -> bool:
        """Follow readings that are late or end a gap, and return whether their tick can be quiet.

        The tick is a stop if the meter is watched, is being corrected, or has later readings in
        this run. It is one too if the readings reach too far back, or change a membership.
        """
        name = meter.name
        limits = self._limits
        newest_epoch_s = self._newest_epoch_s.get(name, meter.newest_epoch_s)
        reach_epoch_s = min(series.start, newest_epoch_s - meter.calendar.step)
        if name in limits.watched or name in self._corrected or newest_epoch_s > tick_epoch_s:
            return False
        if reach_epoch_s < tick_epoch_s - _MAX_REACH_S:
            return False
        if self._portfolios.changes_membership(name, series.start):
            return False
        earlier_epoch_s = self._reaches_epoch_s.get(tick_epoch_s, reach_epoch_s)
        self._reaches_epoch_s[tick_epoch_s] = min(earlier_epoch_s, reach_epoch_s)
        limits.has_past_changes |= reach_epoch_s < limits.settled_until_epoch_s
        return True

    def _find_ordinary_meter(self, series: Series) -> Meter | None:
        """Return the meter of some readings, unless it is new or their admission is in doubt."""
        meter = self._meters.get(series.meter)
        if meter is None or not meter.feed.is_settled or not self._portfolios.has_met(meter.name):
            return None
        spec = meter.model.spec
        calendar = meter.model.calendar
        unit, interval_minutes, _ = series.metadata
        fits = unit in (None, spec.unit) and interval_minutes == spec.interval
        return meter if fits and (series.start - calendar.phase) % calendar.step == 0 else None


def _each_meter(tick: FeedTick) -> Iterator[Series]:
    """Yield a tick's readings that are not punctual, as a series for each meter."""
    for event in tick.others:
        if isinstance(event, ReadingBatch):
            for name, values in zip(event.meters, event.values, strict=True):
                yield event.series._replace(meter=name, values=values)
        else:
            yield event
