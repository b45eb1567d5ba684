"""All the rules that say which tick of a replay is the next stop.

A *tick* is an event that tells the engine the time. A replay lets members *run ahead* of the clock
until a *stop*: a tick at which something looks at the state of every member, as a day's settlement
does. The ticks before it are *quiet*. They need only the members' logged sums, and at a portfolio's
gate their noted conditions. `stream.engine.long_runs` describes the whole method.

`find_limits` applies the rules that hold whatever arrives: those of the meters, of each portfolio,
and of the gates. `ReadingRules` then goes through the coming readings. Every rule errs on the early
side, because a needless stop costs time but changes no result.

A *settlement* asks what each member contributed to the cost of a portfolio's day. The *open day* is
the local day whose score is still being added up. A *newcomer* is a member in its first days, which
may be paired with a silent member as its replacement: see `stream.portfolio.exchanges`. A day's
score is *early* if it is published before the day has been read to its end. A reading is *punctual*
if it arrives alone, at the end of its interval. A tick's *reach* is the start of the earliest
interval that it sums again. A member is *corrected* while its change of membership is being brought
up to date with its readings.
"""

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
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
from stream.meters.gates import Gate
from stream.meters.series import Series
from stream.portfolio.aggregator import PortfolioAggregator
from stream.portfolio.allocation_requests import day_start_epoch_s
from stream.portfolio.exchanges import MAX_SILENCE_S
from stream.portfolio.member_survey import surveyed_midday_epoch_s
from stream.portfolio.membership import steps_in_force
from stream.portfolio.partition_members import PartitionMembers
from stream.portfolio.replaying import PortfolioReplay

_HOURS = Grid(step=3600, phase=0)
_UTC_DAYS = Grid(step=zones.SECONDS_PER_DAY, phase=0)
_MAX_RUN_S = zones.SECONDS_PER_DAY + 2 * _HOURS.step  # The longest local day, and an hour's wait.
# A tick that reaches further back is a stop. After a longer gap, a reading's time is also in doubt.
_MAX_REACH_S = HOLD_DAYS * zones.SECONDS_PER_DAY
_MAX_FORECAST_VALUES = 1 << 25  # Of one long run, whose outbox holds them all: 128 MB.


class PassedGate(NamedTuple):
    """A gate of portfolios that members run past, so that its tick need not be a stop.

    `middays_epoch_s` has the middle of each delivery day for whose checks the members' condition
    must be noted at `issue_epoch_s`, when the schedules are issued.
    """

    issue_epoch_s: int
    middays_epoch_s: set[int]


@dataclass(slots=True)
class RunLimits:
    """The limits of a long run that starts now. Each rule that is applied can only narrow them.

    Attributes
    ----------
    start_epoch_s : int
        The time of the tick before the run.
    stop_epoch_s : int
        The first tick at or after this time is a stop, whatever arrives.
    merges_until_epoch_s : int
        The stop may be merged with the quiet ticks before it if it comes by this time. It must then
        do nothing new but close a gate at its very time of issue, or score and settle a day.
    passed_gate : PassedGate or None
        The gate that members may run past, noting their condition on the way.
    settled_until_epoch_s : int
        The end of the days that have had a settlement. If a sum from before this time changes, its
        day gets another settlement at the first tick of the next hour.
    has_past_changes : bool
        Whether such a change has come or may come. The first tick of a new hour is then a stop.
    watched : set of str
        The members for which the start or the end of a gap is a stop, and so is a late reading.
    held_back : set of str
        The members that may not run ahead, because every tick looks at them, or because they
        cannot be summed from a log.
    corrected : set of str
        The corrected members. They may run ahead only to the last quiet tick, which catches up on
        the corrections.
    has_overrides : bool
        Whether any member has overrides, whose effect is worked out from its model.
    needs_every_tick : bool
        Whether quiet ticks must be taken one at a time.
    grids : set of Grid
        The grids of the portfolios' sums.
    reaches_epoch_s : dict of int to int
        The reach of each tick at which readings come late or after a gap, by its time.
    longest_step_s : int
        The longest interval of any punctual readings, in seconds.
    """

    start_epoch_s: int
    stop_epoch_s: int = zones.LATEST_EPOCH_S
    merges_until_epoch_s: int = zones.LATEST_EPOCH_S
    passed_gate: PassedGate | None = None
    settled_until_epoch_s: int = 0
    has_past_changes: bool = False
    watched: set[str] = field(default_factory=set)
    held_back: set[str] = field(default_factory=set)
    corrected: set[str] = field(default_factory=set)
    has_overrides: bool = False
    needs_every_tick: bool = False
    grids: set[Grid] = field(default_factory=set)
    reaches_epoch_s: dict[int, int] = field(default_factory=dict)
    longest_step_s: int = 0

    def stop_by(self, epoch_s: int, *, merges_until_epoch_s: int | None = None) -> None:
        """Make the first tick at or after a time a stop, unless there is an earlier one.

        That stop is not merged with the ticks before it, unless it comes by `merges_until_epoch_s`.
        """
        self.stop_epoch_s = min(self.stop_epoch_s, epoch_s)
        self.merges_until_epoch_s = min(
            self.merges_until_epoch_s, merges_until_epoch_s or epoch_s - 1
        )

    def stop_at_gate(self, issue_epoch_s: int) -> None:
        """Make a stop of the tick that closes a gate, unless there is an earlier one."""
        # A tick that is later than the gate brings sums which the schedule must not see.
        self.stop_by(issue_epoch_s, merges_until_epoch_s=issue_epoch_s)

    @property
    def follows_members(self) -> bool:
        """Return whether reports need more of some members than their sums.

        A gate or a settlement then has to come after a report at which no member is ahead.
        """
        return bool(self.watched or self.corrected or self.has_overrides or self.needs_every_tick)


def find_limits(
    feed: RecordedFeed, store: MeterStore, portfolios: PortfolioReplay, *, is_settled: bool
) -> RunLimits:
    """Return the limits that the meters and the portfolios set to a long run, whatever arrives.

    The parameters are those of `stream.engine.run_planning.plan_long_run`.
    """
    now_epoch_s = feed.last_epoch_s or 0
    next_epoch_s = next(feed.look_ahead()).epoch_s
    limits = RunLimits(now_epoch_s)
    each_portfolio = portfolios.each_portfolio()
    own_meters = [meter for _, aggregator in each_portfolio if (meter := aggregator.meter)]
    gate_sets = [meter.spec.all_gates for meter in own_meters if meter.spec.has_gates]
    _apply_rules_of_meters(store, {meter.name for meter in own_meters}, limits)
    if min(limits.stop_epoch_s, _next_issue_epoch_s(gate_sets, now_epoch_s)) <= next_epoch_s:
        limits.stop_by(now_epoch_s)  # No further rule could make the run shorter.
        return limits
    for members, aggregator in each_portfolio:
        _PortfolioRules(members, aggregator, limits).apply(feed, is_settled=is_settled)
    _apply_rules_of_gates(gate_sets, limits)
    return limits


def _apply_rules_of_gates(gate_sets: list[tuple[Gate, ...]], limits: RunLimits) -> None:
    """Make a stop of the portfolios' next gate, or of the one after it if members may pass that.

    `gate_sets` has the gates of each portfolio. The portfolios' own rules must have been applied.
    """
    issue_epoch_s = _next_issue_epoch_s(gate_sets, limits.start_epoch_s)
    if issue_epoch_s < limits.stop_epoch_s and not limits.follows_members:
        middays_epoch_s = {
            surveyed_midday_epoch_s(gates, issue_epoch_s)
            for gates in gate_sets
            if next_issue_epoch_s(gates, issue_epoch_s) == issue_epoch_s
        }
        limits.passed_gate = PassedGate(issue_epoch_s, middays_epoch_s)
        issue_epoch_s = _next_issue_epoch_s(gate_sets, issue_epoch_s)
    limits.stop_at_gate(issue_epoch_s)


def _next_issue_epoch_s(gate_sets: Iterable[tuple[Gate, ...]], after_epoch_s: int) -> int:
    """Return when some meters' gates next issue a schedule, or `LATEST_EPOCH_S` with no gate."""
    issues_epoch_s = (next_issue_epoch_s(gates, after_epoch_s + 1) for gates in gate_sets)
    return min(issues_epoch_s, default=zones.LATEST_EPOCH_S)


def _apply_rules_of_meters(store: MeterStore, portfolios: Set[str], limits: RunLimits) -> None:
    """Narrow a run's limits to `_MAX_RUN_S`, a meter's next gate, and any readings of the future.

    A tick may release readings that are stamped ahead of the clock, if they are held, or else start
    to sum them. The gates of the `portfolios` are left out.
    """
    now_epoch_s = limits.start_epoch_s
    limits.stop_by(now_epoch_s + _MAX_RUN_S)
    if store.overruns_confirmed_by(limits.stop_epoch_s):
        limits.stop_by(now_epoch_s)
    specs = {}
    for meter in store.meters.values():
        model = meter.model
        if meter.name not in portfolios:
            specs[id(model.spec)] = model.spec
        # Ticks sum a meter's future readings once the clock is within `HOLD_DAYS` of their end.
        if model.newest_epoch_s > now_epoch_s:
            limits.stop_by(model.newest_epoch_s - _MAX_REACH_S)
    gate_sets = (spec.all_gates for spec in specs.values() if spec.has_gates)
    limits.stop_at_gate(_next_issue_epoch_s(gate_sets, now_epoch_s))


class _PortfolioRules:
    """Adds the limits of one portfolio, whose members are all on this partition, to a long run."""

    def __init__(
        self, members: PartitionMembers, aggregator: PortfolioAggregator, limits: RunLimits
    ) -> None:
        """Prepare to look at a portfolio that has just been through a tick."""
        self._members = members
        self._aggregator = aggregator
        self._limits = limits
        self._now_epoch_s = limits.start_epoch_s
        self._with_meters = members.with_meters()
        # The members with no reading of the last hour, which is the longest interval.
        self._silent = [
            (meter, member)
            for meter, member in self._with_meters
            if meter.model.newest_epoch_s < self._now_epoch_s - _HOURS.step
        ]
        self._is_being_read = len(self._silent) < len(self._with_meters)

    def apply(self, feed: RecordedFeed, *, is_settled: bool) -> None:
        """Narrow the run's limits to what this portfolio allows. See `find_limits`."""
        members = self._members
        aggregator = self._aggregator
        limits = self._limits
        now_epoch_s = self._now_epoch_s
        limits.corrected.update(members.corrections.meters)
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
        limits.has_overrides |= members.reports_overrides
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
        score_epoch_s = self._next_score_epoch_s(portfolio, day_end_epoch_s, feed)
        limits.stop_by(score_epoch_s, merges_until_epoch_s=zones.LATEST_EPOCH_S)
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

    def _next_score_epoch_s(
        self, portfolio: Meter, day_end_epoch_s: int, feed: RecordedFeed
    ) -> int:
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
                for meter, member in self._silent
                if steps_in_force(member.periods, last_start_epoch_s)
            }
            must_wait = silent and not silent <= feed.meters_heard_by(waited_epoch_s)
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


class ReadingRules:
    """One pass over the coming ticks and their readings, which ends at the first stop.

    To *follow* readings is to note how far their meter will have been read, and how far back their
    tick will reach. The pass also narrows the `RunLimits` that it is given.
    """

    def __init__(
        self, meters: Mapping[str, Meter], portfolios: PortfolioReplay, limits: RunLimits
    ) -> None:
        """Start at the tick that has just been taken."""
        self._meters = meters
        self._portfolios = portfolios
        self._limits = limits
        self._corrected_runs: list[PunctualReadings] = []
        # By meter: the end of the newest reading that this pass has followed.
        self._newest_epoch_s: dict[str, int] = {}
        self._ahead_until_epoch_s = 0  # The end of the longest run of punctual readings so far.
        self._forecast_values_per_s = 0.0

    def is_stop(self, tick: FeedTick, previous_epoch_s: int) -> bool:
        """Follow the next tick's readings, and return whether that tick is a stop."""
        limits = self._limits
        if tick.epoch_s >= limits.stop_epoch_s or not self._may_be_quiet(tick):
            return True
        is_new_hour = _HOURS.index_at(tick.epoch_s) > _HOURS.index_at(previous_epoch_s)
        value_count = self._forecast_values_per_s * (tick.epoch_s - limits.start_epoch_s)
        if (is_new_hour and limits.has_past_changes) or value_count > _MAX_FORECAST_VALUES:
            return True
        return tick.epoch_s >= limits.stop_epoch_s  # Its own readings may have brought that nearer.

    def cut_at_first_correction(self, ticks_epoch_s: list[int]) -> list[int]:
        """Return a run's ticks up to the first at which a corrected member changes earlier sums."""
        for run in self._corrected_runs:
            if len(ticks_epoch_s) > 1 and run.first_arrival_epoch_s < ticks_epoch_s[-1]:
                readings, _ = run.split_at(ticks_epoch_s[-1])
                stop_epoch_s = self._portfolios.next_correction_epoch_s(readings.to_series())
                ticks_epoch_s = [epoch_s for epoch_s in ticks_epoch_s if epoch_s <= stop_epoch_s]
        return ticks_epoch_s

    def _may_be_quiet(self, tick: FeedTick) -> bool:
        """Follow a tick's readings, and return whether they let the tick be quiet."""
        for run in tick.punctual:
            if not self._follow_punctual(run, tick.epoch_s):
                return False
        if not tick.others:
            return True
        if self._ahead_until_epoch_s <= tick.epoch_s:
            return False  # No member would run past them, so a stop costs nothing.
        return all(self._follow_other(series, tick.epoch_s) for series in _each_meter(tick))

    def _follow_punctual(self, run: PunctualReadings, tick_epoch_s: int) -> bool:
        """Follow punctual readings that start at a tick, and return whether it can be quiet."""
        source, step_s, start_epoch_s, end_epoch_s = run
        name = source.meter
        meter = self._find_ordinary_meter(source)
        if meter is None or meter.model.calendar.step != step_s:
            return False
        model = meter.model
        limits = self._limits
        is_untouched = name not in self._newest_epoch_s
        if is_untouched and start_epoch_s == model.newest_epoch_s:
            if start_epoch_s - step_s < limits.settled_until_epoch_s:
                limits.has_past_changes |= (
                    model.unsettled_from_epoch_s < limits.settled_until_epoch_s
                )
            if name in limits.corrected:
                self._corrected_runs.append(run)
        elif not self._follow_irregular(meter, start_epoch_s, tick_epoch_s):
            return False

        if not self._portfolios.can_log(meter):
            # A meter whose intervals do not divide the portfolio's looks silent between readings.
            if name in limits.watched:
                return False
            limits.held_back.add(name)
        elif name in limits.watched:
            limits.stop_by(end_epoch_s)
        self._newest_epoch_s[name] = end_epoch_s
        self._ahead_until_epoch_s = max(self._ahead_until_epoch_s, end_epoch_s)
        limits.longest_step_s = max(limits.longest_step_s, step_s)
        if is_untouched and model.spec.publish_every:
            self._forecast_values_per_s += model.spec.leads * len(model.spec.curves) / step_s
        return True

    def _follow_other(self, series: Series, tick_epoch_s: int) -> bool:
        """Follow readings that are not punctual, and return whether their tick can be quiet."""
        meter = self._find_ordinary_meter(series)
        if meter is None or np.isnan(series.values[[0, -1]]).any():
            return False
        end_epoch_s = series.start + len(series.values) * meter.calendar.step
        if end_epoch_s > tick_epoch_s:
            return False
        if not self._follow_irregular(meter, series.start, tick_epoch_s):
            return False
        newest_epoch_s = self._newest_epoch_s.get(meter.name, meter.newest_epoch_s)
        self._newest_epoch_s[meter.name] = max(newest_epoch_s, end_epoch_s)
        return True

    def _follow_irregular(self, meter: Meter, start_epoch_s: int, tick_epoch_s: int) -> bool:
        """Follow readings that are late or end a gap, and return whether their tick can be quiet.

        The tick is a stop if the meter is watched, is being corrected, or has later readings in
        this run. It is one too if the readings reach too far back, or change a membership.
        """
        name = meter.name
        limits = self._limits
        newest_epoch_s = self._newest_epoch_s.get(name, meter.newest_epoch_s)
        reach_epoch_s = min(start_epoch_s, newest_epoch_s - meter.calendar.step)
        if name in limits.watched or name in limits.corrected or newest_epoch_s > tick_epoch_s:
            return False
        if reach_epoch_s < tick_epoch_s - _MAX_REACH_S:
            return False
        if self._portfolios.changes_membership(name, start_epoch_s):
            return False
        earlier_epoch_s = limits.reaches_epoch_s.get(tick_epoch_s, reach_epoch_s)
        limits.reaches_epoch_s[tick_epoch_s] = min(earlier_epoch_s, reach_epoch_s)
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
            yield from map(event.series_of, range(len(event.meters)))
        else:
            yield event
