"""The daily run: go on from a state folder, learn the new readings, and issue the next schedules.

It does from cron what a worker does all day. Either half may be left out. With no state folder it
starts cold, as `wattcast forecast` does. With no `until` it issues nothing ahead of a gate, and so
plays a long history in several pieces.

A run is *live* if it goes on from a state, and it or an earlier run is about the present: it has
`until` or `as_of`, or the state holds a schedule that was issued ahead of its gate. Two things
follow. Readings with no `received` time were not there before this run. And no run took place at
the gates that closed since the last run, so their schedules are late.

A *closure* is one occurrence of a gate. The *closures to buy* are those that the run's orders and
bids are for. Usually they are the next gate's, of which a Friday may have three. If `until` is a
time, they are all the open closures that are issued by then.
"""

from collections.abc import Iterator
from pathlib import Path

from stream.core import zones
from stream.core.errors import InputError
from stream.engine.engine import Engine
from stream.messages.events import (
    AssumeReadingAge,
    Event,
    FeedPaused,
    GatesUnattended,
    IssueSchedule,
    RewindTick,
)
from stream.messages.outbox import Schedule
from stream.meter_store.challengers import describe_promotions
from stream.meter_store.meter import Meter
from stream.meters.calendar import to_date
from stream.meters.closures import (
    GateClosure,
    closures_after,
    issued_by,
    next_closures,
    next_to_issue,
)
from stream.meters.spec import MeterSpec
from stream.reference.data import ReferenceData
from stream.scheduling.drafting import to_published
from stream.scheduling.gate_state import MAX_USUAL_AGE_S
from wattcast.runs.plan import NEXT_GATE
from wattcast.runs.run import Run
from wattcast.runs.run_time import decide_time_of_run
from wattcast.runs.state_file import (
    FILE_NAME,
    lock_state_folder,
    restore_engine,
    save_engine,
    summarize_state,
)


class DailyRun(Run):
    """A run that has a state folder, or issues schedules ahead of their gates, or both.

    It holds the state folder's lock for as long as its `with` block lasts.
    """

    _is_first_run = True  # Whether there was no stored meter to go on from.
    _previous_run_epoch_s = 0  # The time of the stored state, or 0 if there is none.

    def _start(self) -> None:
        """Restore the state, work out what was known when, and load the reference inputs."""
        plan = self.plan
        self._restore_state()
        self._open_record()
        self.now_epoch_s = decide_time_of_run(plan, self.engine)
        if self._recording and plan.until:
            self._recording.announce_expired_days(self.engine, self.now_epoch_s)
        if self.now_epoch_s < self.engine.now_epoch_s:
            self.engine.process([RewindTick(self.now_epoch_s), FeedPaused()], self._startup_outbox)
        self._previous_run_epoch_s = self.engine.now_epoch_s
        is_live = self._is_live()
        self._select_readings(stamp_undated=is_live)
        self._require_recent_readings()
        if is_live:
            self._mark_gates_unattended(since_epoch_s=self._previous_run_epoch_s + 1)
        elif plan.state and plan.until and plan.as_of_epoch_s:
            # A first run that starts after the gate is as late as any other.
            self._mark_gates_unattended(since_epoch_s=self._first_deadline_epoch_s())
        if not plan.state:  # With a state, the other kind of price may have come in another run.
            plan.reference_inputs.check_prices()
        self.findings.scoreboard.note_restored(self._models)
        inputs = plan.reference_inputs._replace(is_backtest=not plan.until)
        if plan.until:
            in_hand = [forecast.in_hand_at(self.now_epoch_s) for forecast in inputs.forecasts]
            inputs = inputs._replace(forecasts=in_hand)
        self._load_reference_inputs(inputs)

    def _restore_state(self) -> None:
        """Lock the state folder, if the plan has one, and restore the engine if it has a file."""
        folder = self.plan.state
        if folder:
            self._lock_state(folder)
            if (folder / FILE_NAME).exists():
                promoted = restore_engine(folder, self.engine)
                self._further_remarks += describe_promotions(promoted)
        self._is_first_run = not self.engine.meters

    def _lock_state(self, folder: Path) -> None:
        """Hold the state folder until the `with` block ends."""
        self._resources.enter_context(lock_state_folder(folder))

    def _engine_at_start(self) -> Engine:
        """Return a new engine with the stored meters, and this run's reference data."""
        engine = super()._engine_at_start()
        if not self._is_first_run and self.plan.state:
            stored = Engine(self.fleet, ReferenceData())
            restore_engine(self.plan.state, stored)
            for name in stored.meters:
                engine.restore_meter(stored.meter_state(name))
        return engine

    def _is_live(self) -> bool:
        """Return whether this run continues a stored state, and is about the present."""
        if self._is_first_run:
            return False
        if self.plan.until or self.plan.as_of_epoch_s:
            return True
        return any(self.engine.gates_of(name).has_issued_ahead for name in self.engine.meters)

    def _require_recent_readings(self) -> None:
        """Raise `InputError` if `as_of` is too long after the readings to buy from them."""
        plan = self.plan
        has_gates = any(spec.has_gates for spec in self.specs)
        if not (plan.as_of_epoch_s and plan.until and has_gates):
            return
        newest_epoch_s = max(
            [
                *(load.last_epoch_s + 60 * load.interval_minutes for load in self.dataset.loads),
                *(meter.newest_epoch_s for meter in self.engine.meters.values()),
            ]
        )
        if self.now_epoch_s - newest_epoch_s > self.fleet.max_gap_days * zones.SECONDS_PER_DAY:
            raise InputError(
                f"the readings end at {plan.format_time(newest_epoch_s)}, too long before"
                f" {self.local_now} to buy from; leave out {plan.name_of('as_of')} for the day"
                " after them"
            )

    def _mark_gates_unattended(self, since_epoch_s: int) -> None:
        """Tell the engine that no run took place since a time, so later gates were missed."""
        unattended = GatesUnattended(since_epoch_s, self.now_epoch_s)
        self.engine.process([unattended], self._startup_outbox)

    def _first_deadline_epoch_s(self) -> int:
        """Return the earliest deadline of any closure to buy. With no gate, return now."""
        planned = (closure for spec in self.specs for closure in self._plan_closures(spec))
        return min((closure.deadline_epoch_s for closure in planned), default=self.now_epoch_s)

    def _plan_closures(self, spec: MeterSpec) -> list[GateClosure]:
        """Return the closures to buy, as far as a meter's settings and the time decide them."""
        gates = self.plan.select_gates(spec.all_gates)
        return self.plan.closures_to_buy(gates, self.now_epoch_s, self._previous_run_epoch_s)

    def _choose_closures(self, meter: Meter) -> list[GateClosure]:
        """Return a meter's closures to buy, after the clock has reached the time of the run."""
        planned = self._plan_closures(meter.spec)
        if self.plan.until != NEXT_GATE:
            return self._with_earlier_open_closures(meter, planned)
        schedules = self.engine.gates_of(meter.name).schedules
        is_done = all(
            closure.deadline_epoch_s < self.now_epoch_s
            and closure.key in schedules
            and schedules[closure.key].status != "late"
            for closure in planned
        )
        if is_done and self.plan.skips_closed_gate:
            return next_closures(self.plan.select_gates(meter.spec.all_gates), self.now_epoch_s)
        return planned

    def _remark_on_skipped_gates(self, gated: list[Meter]) -> None:
        """Say so if the run has gone on past a gate that closed earlier in the day."""
        for meter in gated:
            planned = self._plan_closures(meter.spec)[-1]
            chosen = self.closures_to_buy(meter)[-1]
            if chosen != planned:
                closed_at = zones.format_iso(planned.deadline_epoch_s, planned.gate.timezone)
                self._further_remarks.append(
                    f"The gate for {to_date(planned.day)} closed at {closed_at}, so this is for"
                    f" the next one, which buys {to_date(chosen.day)}."
                )
                return

    @property
    def _needs_meters_at_end(self) -> bool:
        """Return True, because the meters are saved or issue schedules."""
        return True

    def _select_schedules_to_write(self, published: list[Schedule]) -> list[Schedule]:
        """Return the schedules of all but the closures to buy, which are written at the end."""
        if not self.plan.until:
            return published
        return [item for item in published if item.closure not in self._plan_closures(item.spec)]

    def _finish(self) -> None:
        """Move the clock to the time of the run, then issue the schedules up to `until`."""
        # If another run follows, portfolios go on waiting for their members' readings.
        self._collect(self._playback.finish(self.now_epoch_s, is_final=not self.plan.state))
        self._require_portfolio_members(current_only=bool(self.plan.until))
        if not self.plan.until:
            return
        self._require_no_day_rejected_as_future()
        gated = self._list_gated_meters()
        self._closures_to_buy = {meter.name: self._choose_closures(meter) for meter in gated}
        self._remark_on_skipped_gates(gated)
        self._issue_ahead(gated)
        self._check_for_missing_schedules(gated)

    def _conclude(self) -> None:
        """Write the schedules up to `until`, once the record has numbered them."""
        if not self.plan.until:
            return
        self.commit_record()
        for meter in self._list_gated_meters():
            self._collector.write_schedules(self._current_schedules(meter))

    def _list_gated_meters(self) -> list[Meter]:
        """Return the meters and portfolios that have a gate to trade at, in order of name."""
        meters = (meter for _, meter in sorted(self.engine.meters.items()))
        return [meter for meter in meters if self.plan.select_gates(meter.spec.all_gates)]

    def _require_no_day_rejected_as_future(self) -> None:
        """Raise `InputError` if a day's worth of readings was rejected as too far ahead."""
        count = self.rejections.counts["too_far_ahead"]
        if count >= min(spec.intervals_per_day for spec in self.specs):
            raise InputError(
                f"{count:,} readings were refused, so the orders would be for the wrong days;"
                f" first {self.rejections.examples['too_far_ahead']}"
            )

    def _check_for_missing_schedules(self, gated: list[Meter]) -> None:
        """Remark on meters that lack a schedule to buy. Raise if that is all of them.

        A run up to a stated time may rightly end before any gate, so it is not checked.
        """
        missing = {
            meter.name: closure
            for meter in gated
            for closure in reversed(self.closures_to_buy(meter))
            if closure.key not in self.engine.gates_of(meter.name).schedules
        }
        if self.plan.until != NEXT_GATE or not missing:
            return
        name, closure = next(iter(missing.items()))
        others = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        problem = (
            f"no schedule for {to_date(closure.day)} of {name}{others}, whose readings end at"
            f" {self.plan.format_time(self.engine.meters[name].newest_epoch_s)}"
        )
        if not any(map(self._has_schedule_to_buy, gated)):
            raise InputError(f"there is {problem}")
        self._further_remarks.append(f"There is {problem}.")

    def _has_schedule_to_buy(self, meter: Meter) -> bool:
        """Return whether any of a meter's closures to buy has a schedule."""
        schedules = self.engine.gates_of(meter.name).schedules
        return any(closure.key in schedules for closure in self.closures_to_buy(meter))

    def _closures_to_issue(self, meter: Meter) -> list[GateClosure]:
        """Return a meter's closures to buy, after any earlier ones that are still open."""
        return self._with_earlier_open_closures(meter, self.closures_to_buy(meter))

    def _with_earlier_open_closures(
        self, meter: Meter, to_buy: list[GateClosure]
    ) -> list[GateClosure]:
        """Return `to_buy`, preceded by the open closures with an earlier issue time, in order."""
        state = self.engine.gates_of(meter.name)
        before_epoch_s = min(closure.issue_epoch_s for closure in to_buy) - 1
        earlier = [
            closure
            for gate in self.plan.select_gates(meter.spec.all_gates)
            if (closed := state.progress_of(gate.name).closed)
            for closure in issued_by(before_epoch_s, closures_after(gate, closed))
        ]
        return sorted(earlier, key=lambda closure: closure.issue_epoch_s) + to_buy

    def _issue_ahead(self, gated: list[Meter]) -> None:
        """Issue the schedules whose gates are still to come. The clock stays where it is."""
        events: list[Event] = []
        if self._is_first_run:
            events += self._first_reading_age_events(gated)
        # Sub-portfolios come first, because their schedules add up to their parents'.
        for meter in sorted(gated, key=lambda meter: self.fleet.depth_of(meter.name)):
            events += self._issue_events(meter)
        self._collect_without_writing_schedules(self.engine.process(events))

    def _first_reading_age_events(self, gated: list[Meter]) -> Iterator[AssumeReadingAge]:
        """Yield events that set the usual reading ages which a first run's history cannot show.

        The *reading age* is how old the newest reading is when a schedule is issued. A history with
        no `received` times is replayed as if it had come with no delay, so it says nothing of that
        age. With the setting `delay`, it is replayed as if readings had come right up to each gate.
        A run that is hours before its gate cannot have those, so they must not count as missing.
        """
        newest_epoch_s = max((meter.newest_epoch_s for meter in gated), default=0)
        delay = self.plan.assumed_delay
        if all(load.version_rows is None for load in self.dataset.loads):
            yield from self._reading_age_events(gated, newest_epoch_s)
        elif delay is not None:
            newest_due_epoch_s = self.now_epoch_s - int(delay.total_seconds())
            for event in self._reading_age_events(gated, max(newest_epoch_s, newest_due_epoch_s)):
                progress = self.engine.gates_of(event.meter).progress_of(event.gate_name)
                if event.age_s > progress.usual_reading_age_s:
                    yield event

    def _reading_age_events(
        self, gated: list[Meter], newest_epoch_s: int
    ) -> Iterator[AssumeReadingAge]:
        """Yield an event for each meter and gate that sets the reading age that is usual there.

        That is the age which a reading that ends at `newest_epoch_s` has when the gate's coming
        schedule is made.
        """
        for meter in gated:
            for gate in meter.spec.all_gates:
                to_buy = [item for item in self.closures_to_buy(meter) if item.gate == gate]
                coming = to_buy[-1] if to_buy else next_to_issue(gate, self.now_epoch_s)
                # Without `as_of`, and for a later run's gate, a schedule is made at its gate.
                made_epoch_s = self.plan.as_of_epoch_s if to_buy else None
                age_s = coming.reading_age_s(newest_epoch_s, made_epoch_s or coming.issue_epoch_s)
                if gate.is_rolling:  # It closes all day, but readings may arrive only once a day.
                    age_s += zones.SECONDS_PER_DAY
                yield AssumeReadingAge(meter.name, gate.name, min(age_s, MAX_USUAL_AGE_S))

    def _issue_events(self, meter: Meter) -> Iterator[IssueSchedule]:
        """Yield an event for each schedule to issue, up to `max_gap_days` past the readings."""
        max_gap_s = self.fleet.max_gap_days * zones.SECONDS_PER_DAY
        for closure in self._closures_to_issue(meter):
            due_epoch_s = closure.issue_epoch_s
            if due_epoch_s - meter.newest_epoch_s <= max_gap_s:
                issued_epoch_s = self.plan.as_of_epoch_s or max(due_epoch_s, self.now_epoch_s)
                yield IssueSchedule(meter.name, closure, issued_epoch_s)

    def _current_schedules(self, meter: Meter) -> list[Schedule]:
        """Return the newest version of each of a meter's schedules for `_closures_to_issue`."""
        schedules = self.engine.gates_of(meter.name).schedules
        keys = (closure.key for closure in self._closures_to_issue(meter))
        return [to_published(meter, schedules[key]) for key in keys if key in schedules]

    def _save(self) -> None:
        """Save the engine to the state folder, if the plan has one.

        If `wattcast run` shares the folder, its list of the files that it has read is kept as it
        is.
        """
        if self.plan.state:
            stored = summarize_state(self.plan.state)
            save_engine(self.plan.state, self.engine, stored.inbox if stored else None)
