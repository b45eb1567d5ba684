"""`GateScheduler`: close each meter's gates when they are due, and issue its schedules.

A *schedule* gives the amount to buy for every interval that one *closure* of a gate buys: see
`stream.meters.closures`. A closure has two times: the *deadline* by which the schedule must be
placed, and the *issue time* at which it is due, `ready_minutes` earlier. The version of a schedule
that *stands* is the newest one issued for its closure. Versions rise through all the schedules of a
delivery day, whatever their gate.

A *tick* is an event that tells the engine the time. The *outbox* collects the engine's results and
changes of state, for the caller to publish and store. The *journal* is the log of changes to
meters, which a restore replays. The *record* is the SQL database of schedules and costs that
traders work from. A *revision* is a version of a schedule that the record has made, for example by
applying a trader's override.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from stream.core import quality, zones
from stream.core.errors import RejectedError
from stream.core.limits import WINDOW_DAYS
from stream.messages.changes import ChallengerChange, GateChange, GateClosed, IssuedSchedule
from stream.messages.events import TickSource
from stream.messages.findings import warning_codes
from stream.messages.outbox import Outbox, Schedule, ScheduleAttribution
from stream.messages.results import ScheduleMessage
from stream.meter_store.meter import Meter
from stream.meters.closures import GateClosure, first_after, last_issued_before
from stream.meters.fleet import Fleet
from stream.meters.spec import MeterSpec
from stream.reference.data import ReferenceData
from stream.scheduling import adoption, due
from stream.scheduling.challenger_schedules import draft_challenger_schedule
from stream.scheduling.drafting import (
    DeliveryStartedError,
    Draft,
    PortfolioView,
    attribute_schedule,
    draft_schedule,
    mean_expert_weights,
    to_published,
)
from stream.scheduling.gate_state import GateState

_WORKER_TOLERANCE_S = 120  # Workers tick every minute.
_MAX_CATCH_UP_S = WINDOW_DAYS * zones.SECONDS_PER_DAY  # Older missed gates get no schedule.


class GateScheduler:
    """The gates of one engine's meters.

    The scheduler changes each meter's `GateState`. Its only change to a meter itself is to give the
    model each issued schedule to score.
    """

    def __init__(
        self,
        fleet: Fleet,
        reference: ReferenceData,
        portfolios: PortfolioView,
        *,
        adds_attribution: bool,
    ) -> None:
        """Create a scheduler. With `adds_attribution`, schedules carry their components."""
        self._fleet = fleet
        self._max_gap_s = fleet.max_gap_days * zones.SECONDS_PER_DAY
        self._reference = reference
        self._portfolios = portfolios
        self._adds_attribution = adds_attribution
        self._first_attributed_day = 0
        self._states: dict[str, GateState] = {}  # Most meters have no gate, and so no entry.
        self._unattended_epoch_s = range(0)

    # Each meter's state

    def state_of(self, name: str) -> GateState:
        """Return a meter's state at its gates, to read or to store."""
        return self._states.get(name) or GateState()

    def restore(self, name: str, state: GateState) -> None:
        """Take in a meter's stored state, in place of any that it had."""
        if state.progress or state.schedules:
            self._states[name] = state
        else:
            self.forget(name)

    def forget(self, name: str) -> None:
        """Drop a meter's state."""
        self._states.pop(name, None)

    def restart(self, name: str) -> None:
        """Drop the gates and schedules of a meter whose time was wrong. Its usual delay is kept."""
        if state := self._states.get(name):
            self._states[name] = state.with_only_reading_ages()

    def assume_reading_age(self, name: str, gate_name: str, age_s: int) -> None:
        """Take `age_s` as the usual age of a meter's newest reading at one of its gates."""
        self._state_to_change(name).progress_to_change(gate_name).reading_ages_s = [age_s]

    def mark_unattended(self, from_epoch_s: int, until_epoch_s: int) -> None:
        """Treat the gates whose deadlines lie from one time to before another as missed."""
        self._unattended_epoch_s = range(from_epoch_s, until_epoch_s)

    def attribute_only_from(self, day: int) -> None:
        """Give no attribution to the schedules of delivery days before one, in days since 1970."""
        self._first_attributed_day = day

    def _state_to_change(self, name: str) -> GateState:
        """Return a meter's state, creating it on first use."""
        if name not in self._states:
            self._states[name] = GateState()
        return self._states[name]

    def _record(self, meter: Meter, change: GateChange, outbox: Outbox) -> None:
        """Apply a change to a meter's state, and append it to the journal."""
        self._state_to_change(meter.name).apply(change, meter)
        outbox.journal.append((meter.name, change))

    # Opening and closing gates

    def open_gates(self, meter: Meter, clock_epoch_s: int) -> None:
        """Start to follow a meter's gates after its first readings. Later calls do nothing."""
        state = self._state_to_change(meter.name)
        for gate in meter.spec.all_gates:
            progress = state.progress_to_change(gate.name)
            if progress.closed is None:
                progress.closed = due.last_closed_key(gate, meter.last_heard_epoch_s, clock_epoch_s)

    def reopen_gates(self, meter: Meter, now_epoch_s: int, outbox: Outbox) -> None:
        """Reopen the closures after `now_epoch_s`, which a clock that jumped ahead has closed."""
        known_epoch_s = max(now_epoch_s, meter.newest_epoch_s)
        for gate in meter.spec.all_gates:
            closed = self.state_of(meter.name).progress_of(gate.name).closed
            key = last_issued_before(gate, known_epoch_s).key
            if closed is not None and key < closed:
                self._record(meter, GateClosed(key), outbox)

    def closures_due(self, meter: Meter, until_epoch_s: int) -> Sequence[GateClosure]:
        """Return a meter's closures that are due by a time and still open, in order of issue."""
        state = self._states.get(meter.name)
        return due.closures_due(meter, state, until_epoch_s, self._max_gap_s) if state else ()

    def close_gates(
        self,
        meter: Meter,
        until_epoch_s: int,
        outbox: Outbox,
        tick_epoch_s: int = 0,
        tick_source: str = TickSource.REPLAY,
    ) -> None:
        """Issue the schedule of each of a meter's gates that is due by a time, and close the gate.

        A schedule that comes too late uses only the weather, prices and overrides known at its
        gate, and never replaces an earlier version. No schedule is issued for a delivery period
        that has readings, or for a gate that was missed by more than `_MAX_CATCH_UP_S`.

        Parameters
        ----------
        meter : Meter
            The meter or portfolio.
        until_epoch_s : int
            The time by which a gate must be due.
        outbox : Outbox
            Receives the schedules and the journal's entries.
        tick_epoch_s, tick_source
            The tick that closes the gates, which decides whether they are late. Gates that a
            reading closes have no tick, and are on time unless they were marked as unattended.
        """
        for closure in self.closures_due(meter, until_epoch_s):
            state = self._states[meter.name]
            is_late = self._is_late(meter.spec, closure, tick_epoch_s, tick_source)
            newest_epoch_s = meter.newest_epoch_s
            if is_late and closure.key in state.schedules:
                newest_epoch_s = state.schedules[closure.key].newest_reading_end_epoch_s
            elif not is_late or tick_epoch_s - closure.issue_epoch_s <= _MAX_CATCH_UP_S:
                with suppress(DeliveryStartedError):
                    draft = self.draft(meter, closure, closure.issue_epoch_s, is_missed=is_late)
                    self._publish(meter, draft, outbox)
                    newest_epoch_s = draft.schedule.newest_reading_end_epoch_s
            age_s = _age_to_remember_s(meter, state, closure, newest_epoch_s)
            self._record(meter, GateClosed(closure.key, age_s), outbox)

    def _is_late(
        self, spec: MeterSpec, closure: GateClosure, tick_epoch_s: int, tick_source: str
    ) -> bool:
        """Return whether a schedule could not have been submitted before its deadline.

        A gate that was marked as unattended is always late. Otherwise a replay of files is never
        late, and a live tick is late if it passes the deadline by at least the usual time between
        ticks: one interval for a feed, and `_WORKER_TOLERANCE_S` for a worker.
        """
        if closure.deadline_epoch_s in self._unattended_epoch_s:
            return True
        if tick_source == TickSource.REPLAY:
            return False
        is_workers_tick = tick_source == TickSource.WORKER
        tolerance_s = _WORKER_TOLERANCE_S if is_workers_tick else 60 * spec.interval
        return tick_epoch_s - closure.deadline_epoch_s >= tolerance_s

    # Schedules

    def draft(
        self, meter: Meter, closure: GateClosure, as_of_epoch_s: int, *, is_missed: bool = False
    ) -> Draft:
        """Return a meter's schedule for a closure as of a time, without issuing it.

        With `is_missed`, the schedule is late even if that time is before its deadline.

        Raises
        ------
        DeliveryStartedError
            If the meter already has readings of the delivery period.
        """
        return draft_schedule(
            meter,
            self.state_of(meter.name),
            closure,
            as_of_epoch_s,
            self._reference,
            self._portfolios,
            checks=self._fleet.checks_for(meter.name),
            is_missed=is_missed,
        )

    def issue(self, meter: Meter, closure: GateClosure, now_epoch_s: int, outbox: Outbox) -> None:
        """Issue a closure's schedule as of `now_epoch_s`, without closing its gate.

        Nothing is issued if the deadline has passed and a schedule was made in time, if the
        delivery period already has readings, or if the result equals the version that stands.
        """
        standing = self.state_of(meter.name).schedules.get(closure.key)
        was_in_time = standing is not None and standing.status != "late"
        if was_in_time and now_epoch_s > closure.deadline_epoch_s:
            return
        with suppress(DeliveryStartedError):
            self._publish(meter, self.draft(meter, closure, now_epoch_s), outbox)

    def reissue(self, meter: Meter, now_epoch_s: int, outbox: Outbox) -> None:
        """Issue the schedules of the next deadline now, if the meter has a gate."""
        for closure in due.closures_to_reissue(meter, self.state_of(meter.name), now_epoch_s):
            self.issue(meter, closure, now_epoch_s, outbox)

    def adopt(
        self, meter: Meter, revision: ScheduleMessage, outbox: Outbox, *, is_published: bool
    ) -> None:
        """Make one of the record's revisions a meter's schedule, even if its gate has closed.

        A delivery period that already has readings is still scored against the order that it had.

        Parameters
        ----------
        meter
            The meter or portfolio.
        revision
            The revision, as the record has sent it.
        outbox
            Receives the schedule and the journal's entries.
        is_published
            Whether to publish the revision, under a version above its day's last. One that has been
            published already is not published again. With False, it keeps its number.

        Raises
        ------
        RejectedError
            If the revision was made under other settings, or is for a deadline beyond its gate's
            next one and the meter has no schedule for that.
        """
        closure = adoption.find_closure_of(meter, revision)
        schedule = adoption.to_issued(meter, closure, revision)
        state = self.state_of(meter.name)
        standing = state.schedules.get(schedule.key)
        if standing is None and not _has_come_to(closure, state):
            raise RejectedError(
                "too_far_ahead", f"{meter.name!r} has not come to the gate for {revision.date} yet"
            )
        is_unchanged = standing is not None and _has_same_content(standing, schedule)
        if is_published:
            if standing and is_unchanged and standing.version >= schedule.version:
                return
            version = max(schedule.version, state.last_version(schedule.day) + 1)
            schedule = schedule._replace(version=version)
            attribution = adoption.to_attribution(meter, revision)
            published = self._to_published(meter, schedule)
            outbox.schedules.append(published._replace(attribution=attribution))
        if standing and is_unchanged:
            self._record(meter, standing._replace(version=schedule.version), outbox)
        elif meter.model.last_index < schedule.first_index:
            self._record(meter, schedule, outbox)
            self._portfolios.note_schedule(meter, schedule)

    def _publish(self, meter: Meter, draft: Draft, outbox: Outbox) -> None:
        """Publish a draft as its day's next version, unless it equals the version that stands.

        In either case, the meter's challenger drafts its own orders, and a sub-portfolio's schedule
        is passed on to the portfolios that contain it.
        """
        schedule = draft.schedule
        state = self.state_of(meter.name)
        standing = state.schedules.get(schedule.key)
        if standing is None or not _has_same_content(standing, schedule):
            versioned = schedule._replace(version=state.last_version(schedule.day) + 1)
            self._record(meter, versioned, outbox)
            published = self._to_published(meter, versioned)
            if self._adds_attribution and schedule.day >= self._first_attributed_day:
                published = published._replace(attribution=self._attribution_of(meter, draft))
            outbox.schedules.append(published)
        if meter.challenger:
            checks = self._fleet.checks_for(meter.name)
            orders = draft_challenger_schedule(
                meter.challenger, schedule, state, self._reference, self._portfolios, checks
            )
            meter.record(ChallengerChange(orders), outbox)
        self._portfolios.note_schedule(meter, schedule)

    def _to_published(self, meter: Meter, schedule: IssuedSchedule) -> Schedule:
        """Return a schedule in its published form, with the times in which it is not scored."""
        others = self.state_of(meter.name).schedules_superseding(schedule, meter.spec.all_gates)
        start_of = meter.calendar.start_of
        superseded_epoch_s = tuple(
            range(start_of(other.first_index), start_of(other.first_index + other.curves.shape[1]))
            for other in others
        )
        return to_published(meter, schedule)._replace(superseded_epoch_s=superseded_epoch_s)

    def _attribution_of(self, meter: Meter, draft: Draft) -> ScheduleAttribution:
        """Return what the record keeps with a schedule: its components and its completeness."""
        schedule = draft.schedule
        end_index = meter.calendar.index_at(schedule.newest_reading_end_epoch_s)
        first_index = end_index - meter.spec.intervals_per_day
        member_count = None
        if of_portfolio := self._portfolios.completeness(meter.name, first_index, end_index):
            completeness, member_count = of_portfolio
        else:
            readings = meter.model.readings_at(np.arange(first_index, end_index))
            is_actual = ~np.isnan(readings.values) & (readings.quality == quality.ACTUAL)
            completeness = float(is_actual.mean())
        components = attribute_schedule(draft)
        is_overridden = not np.array_equal(draft.adjusted_rows, schedule.curves)
        return ScheduleAttribution(
            completeness=round(completeness, 6),
            members=member_count,
            components={
                name: values.astype(np.float32)
                for name, values in components.items()
                if values.any()
            },
            before_overrides=draft.adjusted_rows if is_overridden else None,
            expert_weights=mean_expert_weights(draft),
        )


def _age_to_remember_s(
    meter: Meter, state: GateState, closure: GateClosure, newest_epoch_s: int
) -> int | None:
    """Return the reading age to add to a gate's recent ages at a closure, or None to add none.

    None is added if no reading has arrived since the gate's previous closure. A rolling gate may
    close many times between two deliveries of readings. It therefore remembers the greatest age,
    which is the age at the last closure before the new readings arrived.
    """
    progress = state.progress_of(closure.gate.name)
    if meter.model.last_index <= progress.last_index_at_gate:
        return None
    if not closure.gate.is_rolling:
        standing = state.schedules.get(closure.key)
        made_epoch_s = standing.issued_epoch_s if standing else closure.issue_epoch_s
        return closure.reading_age_s(newest_epoch_s, made_epoch_s)
    if not progress.last_index_at_gate:  # This is the meter's first closure.
        return None
    previous = last_issued_before(closure.gate, closure.issue_epoch_s)
    return previous.issue_epoch_s - meter.calendar.start_of(progress.last_index_at_gate + 1)


def _has_come_to(closure: GateClosure, state: GateState) -> bool:
    """Return whether a closure's deadline is its gate's next one, or an earlier one."""
    closed = state.progress_of(closure.gate.name).closed
    if closed is None:
        return False
    return closure.deadline_epoch_s <= first_after(closure.gate, closed).deadline_epoch_s


def _has_same_content(first: IssuedSchedule, second: IssuedSchedule) -> bool:
    """Return whether two schedules have the same status, kinds of warning and curves."""
    return (
        first.status == second.status
        and warning_codes(first.checks) == warning_codes(second.checks)
        and np.array_equal(first.curves, second.curves)
    )
