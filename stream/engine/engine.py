"""`Engine`: the one implementation behind files, frames, `Forecaster` and the worker.

Events go in through `Engine.process`, in order of arrival, and an `Outbox` comes out: the results
for the caller to publish, and the changes of state for it to store. The engine does no I/O and
never reads the wall clock, and the way events are split into calls never changes a result. A
backtest therefore shows what production would have published.

The rules live in three components, each of which owns its state: the `MeterStore`, the `Portfolios`
and the `GateScheduler`. The engine owns the clock, and decides the order in which they act.

A *tick* is an event that tells the engine the time. A *gate* is a recurring deadline by which a
meter's schedule for a delivery day must be placed. A *portfolio* is a sum of meters that is
forecast as a meter of its own, on the partition that *owns* it. At each tick, every partition sends
that owner a *partial aggregate* with the sums of its own members. A meter's *open day* is the local
day whose score is still being added up.

A *schedule* is the amount to buy for every interval of one delivery day. The *book* is the table of
which meters are in which portfolio on which days. The *record* is the SQL database of schedules and
costs that traders work from. A *retraction* reports readings that are unusable although their
message was not refused as a whole. The *journal* is the log of changes to meters, which a restore
replays.

A *round* is the readings of different meters that are learned together. A restored meter is
*packed* until it is first used, which means that only its stored records are in memory.
"""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from math import inf
from statistics import median_low
from typing import Any, assert_never

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import ProcessingError, RejectedError, describe_failure
from stream.core.threads import count_cores
from stream.engine.clock import Clock
from stream.engine.long_runs import LongRun, events_of_one_tick
from stream.engine.run_planning import plan_long_run
from stream.engine.state import MeterState, SharedState
from stream.engine.unpacking import unpack_for
from stream.messages import events
from stream.messages.changes import Exclusion, Restatement
from stream.messages.desk import Acknowledgement, MemberForecast
from stream.messages.events import Event, TickSource
from stream.messages.outbox import OptionalOutputs, Outbox, Refusal, Retraction, Schedule
from stream.messages.portfolio import PartialAggregate, Settlement
from stream.messages.recorded_feed import RecordedFeed
from stream.meter_store.admission import Arrival, is_next_reading
from stream.meter_store.batching import Batcher, LoneReadings, Round
from stream.meter_store.forecasting import (
    CurrentForecast,
    predict_at_known_prices,
    provisional_model,
)
from stream.meter_store.learning import MeterBatch, as_scored
from stream.meter_store.lockstep import LearningTask, learn_alone, learn_together
from stream.meter_store.lookups import RunLookups
from stream.meter_store.meter import Meter
from stream.meter_store.meter_table import MeterOutline, MeterTable, Unpack
from stream.meter_store.repricing import reprice
from stream.meter_store.store import AdmissionStep, MeterStore, NewReadings, RevisedReadings
from stream.meters.closures import GateClosure
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.meters.series import Series
from stream.meters.spec import MeterSpec
from stream.portfolio.aggregator import PortfolioAggregator, PortfolioUpdate
from stream.portfolio.portfolios import Partitioning, Portfolios, StoredSums, TickFields
from stream.reference.data import ReferenceData
from stream.scheduling.drafting import Draft
from stream.scheduling.gate_state import GateState
from stream.scheduling.scheduler import GateScheduler

_HOUR_S = 3600
_NO_OPTIONAL_OUTPUTS = OptionalOutputs()


class Engine:
    """The meters of one partition, or of one run over files.

    Only `process`, `replay_long_run` and the `restore_` methods change what an engine computes. An
    engine is not safe for threads to share.

    Parameters
    ----------
    fleet : Fleet
        The settings of all meters and portfolios.
    reference : ReferenceData
        The weather, prices and book. The caller keeps it up to date, and engines may share it.
    partition : (int, int), optional
        The engine's partition and the number of partitions. Without it, the engine is standalone:
        it has the whole fleet, and delivers the messages between partitions to itself.
    outputs : OptionalOutputs, optional
        What to produce in addition to forecasts, schedules and scores.
    """

    def __init__(
        self,
        fleet: Fleet,
        reference: ReferenceData,
        partition: tuple[int, int] | None = None,
        outputs: OptionalOutputs = _NO_OPTIONAL_OUTPUTS,
    ) -> None:
        """Create an engine that has no meter and whose clock has not started."""
        count_cores()  # A wrong setting must be reported now, and not blamed on some reading.
        self.fleet = fleet
        self.reference = reference
        self.outputs = outputs
        self.partitioning = Partitioning(*(partition or (0, 1)), is_standalone=partition is None)

        self._clock = Clock()
        self._scored_hour = 0  # The hour of the last completed tick, in hours since 1970.
        # Whether any meter has been packed at some time since the start of the previous event.
        self._had_packed_meters = False
        # The earliest `from_epoch_s` of any `PricesChanged` that came while meters were packed.
        self._missed_prices_from_epoch_s = inf
        # Only a current clock can show that a message runs far into the future. Partitions and
        # portfolios always get ticks, but other callers need not send any.
        self._has_current_clock = partition is not None or bool(fleet.portfolios)
        self._store = MeterStore(fleet, reference)
        self._batcher = Batcher(self._store.meters, fleet, reference)
        self._portfolios = Portfolios(fleet, reference, self._store.meters, self.partitioning)
        self._scheduler = GateScheduler(
            fleet, reference, self._portfolios, adds_attribution=outputs.for_record
        )

    def process(
        self, incoming: Iterable[Event], outbox: Outbox | None = None, max_messages: float = inf
    ) -> Outbox:
        """Process events in order, and return everything that they produce.

        An event that is refused changes nothing, and is listed in `Outbox.refusals`. Before the
        first event, meters unlearn any readings that a newly announced shutdown or demand response
        covers.

        Parameters
        ----------
        incoming : iterable of Event
            The events. See `stream.messages.events`.
        outbox : Outbox, optional
            An outbox to add to, such as that of a transaction. By default a new one is used.
        max_messages : int, optional
            A tick or a change of prices can produce a message for every meter. It stops after about
            this many, and sets `Outbox.is_interrupted`. The caller must then pass that event, and
            those after it, again. If the limit is finite, an event that needs many packed meters is
            also interrupted after each step of unpacking them.

        Raises
        ------
        ProcessingError
            If an unexpected error occurs for some meter. The engine must then be discarded. Where
            no single message is at fault, as at a tick, a partition's engine instead reports the
            error as a retraction with the reason "failed", and goes on with the other meters.
        """
        if outbox is None:
            outbox = Outbox()
        outbox.is_interrupted = False
        self._unlearn_late_events(outbox)
        for event in incoming:
            if self._had_packed_meters and not self._unpack_for(event, outbox, max_messages):
                outbox.is_interrupted = True
                break
            schedule_count = len(outbox.schedules)
            try:
                self._dispatch(event, outbox, max_messages)
            except RejectedError as error:
                outbox.refusals.append(Refusal(event, error))
            for schedule in outbox.schedules[schedule_count:]:
                self._send_sub_portfolio_weights(schedule, outbox)
            if outbox.is_interrupted:
                break
        return outbox

    def _unpack_for(self, event: Event, outbox: Outbox, max_messages: float) -> bool:
        """Unpack the meters that an event needs, and return whether the event can go ahead.

        A meter that was packed when prices changed is scored at the new ones before its first use.
        """
        meters = self.meters
        is_ready = unpack_for(event, meters, self.fleet, self._clock, can_stop=max_messages < inf)
        for meter in meters.take_newly_unpacked():
            if meter.newest_epoch_s > self._missed_prices_from_epoch_s:
                self._reprice_meter(meter, outbox)
        if isinstance(event, events.PricesChanged) and self.needs_repricing:
            earliest_epoch_s = min(self._missed_prices_from_epoch_s, event.from_epoch_s)
            self._missed_prices_from_epoch_s = earliest_epoch_s
        self._had_packed_meters = bool(meters.packed)
        return is_ready

    def replay_long_run(self, feed: RecordedFeed, outbox: Outbox) -> None:
        """Process a recorded feed up to the next tick that needs the state of every member.

        The results are those of processing each tick after the readings that arrive with it, though
        the outbox groups and orders them differently. Where no long run is possible, only the next
        tick is processed. See `stream.engine.long_runs`.

        Parameters
        ----------
        feed : RecordedFeed
            The feed, which must have a tick left. The processed ticks are removed from it.
        outbox : Outbox
            The outbox to add to.

        Raises
        ------
        ProcessingError
            As `process` does.
        """
        portfolios = self._portfolios.replay
        plan = None
        # Planning relies on the state just after a tick, so the last tick must be from this feed.
        if self.partitioning.is_standalone and feed.last_epoch_s == self._clock.running_epoch_s:
            is_settled = self.outputs.member_errors
            plan = plan_long_run(feed, self._store, portfolios, is_settled=is_settled)
        if plan:
            self.process(LongRun(plan, feed, self.meters, portfolios).events(), outbox)
        else:
            self.process(events_of_one_tick(feed), outbox)

    def _dispatch(self, event: Event, outbox: Outbox, max_messages: float) -> None:
        """Route one event. Raises `RejectedError` if it is refused."""
        match event:
            case Series():
                self._take_round([LoneReadings(event, (event,))], outbox)
            case events.DecodedReadings():
                for groups in self._batcher.join_messages(event.by_meter):
                    self._take_round(groups, outbox)
            case events.ReadingBatch() | events.ConcurrentReadings():
                readings = [event] if isinstance(event, events.ReadingBatch) else event.readings
                for groups in self._batcher.form_rounds(readings):
                    self._take_round(groups, outbox)
            case (
                events.ClockTick()
                | events.FinalTick()
                | events.ReissueTick()
                | events.OverrideTick()
                | events.RewindTick()
            ):
                self._tick(event, outbox, max_messages)
            case PartialAggregate():
                self._receive_partial_aggregate(event, outbox)
            case Settlement():
                self._report_member_errors(event, outbox)
            case events.AdoptRevision():
                self._adopt(event, outbox)
            case events.AcknowledgeEntry():
                outbox.desk_details.append(Acknowledgement(meter=event.meter, entry=event.entry))
            case events.PricesChanged():
                self._reprice(event.from_epoch_s, outbox, max_messages)
            case events.FeedPaused():
                self._clock.is_paused = True
            case events.DaysExpired():
                self._scheduler.attribute_only_from(event.first_kept_day)
            case events.GatesUnattended():
                self._scheduler.mark_unattended(event.from_epoch_s, event.until_epoch_s)
            case events.AssumeReadingAge():
                self._scheduler.assume_reading_age(event.meter, event.gate_name, event.age_s)
            case events.IssueSchedule():
                self._scheduler.issue(
                    self.meters[event.meter], event.closure, event.epoch_s, outbox
                )
            case events.SettlePortfolios():
                for aggregator in self._portfolios.aggregators.values():
                    self._settle(aggregator, outbox, is_new_hour=True, is_final=True)
            case events.RetireMeter():
                self._retire(event.meter, event.epoch_s, outbox)
            case events.ForgetMeter():
                self._remove(event.meter)
                outbox.snapshots_due.add(event.meter)
            case events.LimitMeters():
                self._store.limit_meters(event.max_meters)
            case events.UnpackMeters():
                pass  # `_unpack_for` has unpacked the meters already.
            case _:
                assert_never(event)

    # Readings

    def _take_round(self, groups: Round, outbox: Outbox) -> None:
        """Admit and learn one round of readings, with compiled calls that its meters share."""
        lookups = RunLookups(self.reference)
        try:
            learn_together([self._take_group(group, lookups, outbox) for group in groups])
        except ProcessingError:
            raise
        except Exception as error:
            raise _failure_of(groups, error) from error

    def _take_group(
        self, group: MeterBatch | LoneReadings, lookups: RunLookups, outbox: Outbox
    ) -> LearningTask[None]:
        """Admit and learn the readings of a batch or of a lone meter, as one task of a round.

        Refused readings are added to `Outbox.refusals`, and the round's other tasks go on.
        """
        series = group.series
        now_epoch_s = self._clock.receipt_epoch_s(series.received, series.start)
        try:
            batch = group if isinstance(group, MeterBatch) else self._batch_of_one(series)
            if is_next_reading(series, batch.meters[0]):  # Nearly all of a live feed's are.
                yield from self._learn(NewReadings(batch, now_epoch_s), lookups, outbox)
            else:
                yield from self._carry_out(self._admit(batch, now_epoch_s, outbox), lookups, outbox)
        except RejectedError as error:
            assert isinstance(group, LoneReadings)  # A batch has only readings that are new.
            outbox.refusals += [Refusal(source, error) for source in group.sources]
        except Exception as error:
            raise _failure_of([group], error) from error

    def _batch_of_one(self, series: Series) -> MeterBatch:
        """Return readings with their meter. Raises `RejectedError` if they can have none."""
        if series.meter in self.fleet.portfolios:
            raise RejectedError("mismatch", "this is a portfolio's name, so no meter can have it")
        return MeterBatch.of_one(self._store.get_or_create(series), series)

    def _take_batch(self, batch: MeterBatch, now_epoch_s: int, outbox: Outbox) -> None:
        """Admit and learn readings outside a round. Raises `RejectedError` if all are refused."""
        try:
            self._carry_out_alone(self._admit(batch, now_epoch_s, outbox), outbox)
        except RejectedError:
            raise
        except Exception as error:
            raise _failure_of([batch], error) from error

    def _admit(
        self, batch: MeterBatch, now_epoch_s: int, outbox: Outbox
    ) -> Iterator[AdmissionStep]:
        """Return the store's steps for admitting a batch's readings, received at `now_epoch_s`."""
        arrival = Arrival(now_epoch_s, self._has_current_clock, self._clock.live_epoch_s)
        return self._store.admit(batch, arrival, outbox)

    def _carry_out_alone(self, steps: Iterable[AdmissionStep], outbox: Outbox) -> None:
        """Carry out the store's steps for one batch at once, outside any round."""
        learn_alone(self._carry_out(steps, RunLookups(self.reference), outbox))

    def _carry_out(
        self, steps: Iterable[AdmissionStep], lookups: RunLookups, outbox: Outbox
    ) -> LearningTask[None]:
        """Act on each step that the store yields: learn, revise, or reset a meter's gates.

        The store decides on the next step only after the previous one has been carried out.
        """
        for step in steps:
            if isinstance(step, NewReadings):
                yield from self._learn(step, lookups, outbox)
            elif isinstance(step, RevisedReadings):
                self._revise(step, outbox)
            elif step.is_recreated:  # The step is a `MeterRewound`: the meter's time was wrong.
                self._scheduler.forget(step.meter)
            else:
                self._scheduler.restart(step.meter)

    def _learn(
        self, readings: NewReadings, lookups: RunLookups, outbox: Outbox
    ) -> LearningTask[None]:
        """Learn new readings, after closing the gates that were due before they were known."""
        meters, series, _, _ = readings.batch
        model = meters[0].model
        has_gate = model.spec.has_gates
        if has_gate:
            known_epoch_s = max(series.start + model.calendar.step, readings.now_epoch_s)
            for meter in meters:
                self._scheduler.close_gates(meter, known_epoch_s - 1, outbox)
        changed_from_epoch_s = None
        if self.fleet.portfolios and not self._portfolios.replay.is_running_ahead:
            changed_from_epoch_s = [meter.model.unsettled_from_epoch_s for meter in meters]

        yield from self._store.learn(readings, lookups, outbox)

        if has_gate:
            # A portfolio follows its aggregator's clock, so the engine's clock is not passed on.
            is_portfolio = series.meter in self.fleet.portfolios
            for meter in meters:
                self._scheduler.open_gates(
                    meter, 0 if is_portfolio else self._clock.running_epoch_s
                )
        self._announce(readings.batch, readings.now_epoch_s, changed_from_epoch_s, outbox)

    def _revise(self, readings: RevisedReadings, outbox: Outbox) -> None:
        """Learn late or revised readings, after closing the gates that preceded their arrival."""
        batch, now_epoch_s = readings
        self._scheduler.close_gates(batch.meters[0], now_epoch_s - 1, outbox)
        self._store.revise(readings, outbox)
        self._announce(batch, now_epoch_s, [0], outbox)

    def _unlearn_late_events(self, outbox: Outbox) -> None:
        """Make meters unlearn readings that a newly announced shutdown or demand response covers.

        Their portfolios are corrected by the sums that are sent at the next tick.
        """
        for meter, indices in self._store.late_events.search():
            start_epoch_s = meter.calendar.start_of(int(indices[0]))
            try:
                meter.record(Exclusion(indices), outbox)
            except Exception as error:
                self._isolate(meter.name, start_epoch_s, error, outbox)
            self._portfolios.note_exclusion(meter.name, start_epoch_s)

    def _announce(
        self,
        batch: MeterBatch,
        now_epoch_s: int,
        changed_from_epoch_s: list[int] | None,
        outbox: Outbox,
    ) -> None:
        """Tell the portfolios of readings that were taken, and output them if asked to.

        Parameters
        ----------
        batch : MeterBatch
            The meters and the readings that they have just taken.
        now_epoch_s : int
            When the readings came, or 0 if that is unknown.
        changed_from_epoch_s : list of int, or None
            For each meter, the time from which its contribution to a portfolio has changed, or 0
            for the start of the readings. With None, the portfolios are not told.
        outbox : Outbox
            Receives the accepted readings, if `OptionalOutputs` asks for them.
        """
        meters, series, values, _ = batch
        spec = meters[0].model.spec
        is_traced = self.outputs.accepted_readings and spec.publishes
        if is_traced or self.outputs.for_record:
            for position, meter in enumerate(meters):
                if is_traced or self.fleet.is_recorded(meter.name, spec):
                    own = series._replace(values=values[position]) if position else series
                    outbox.readings += as_scored(meter, own, now_epoch_s)
        if changed_from_epoch_s and series.meter not in self.fleet.portfolios:
            end_epoch_s = series.start + len(series.values) * meters[0].calendar.step
            self._portfolios.note_readings(meters, series.start, end_epoch_s, changed_from_epoch_s)

    # Ticks and prices

    def _tick(self, event: events.AnyTick, outbox: Outbox, max_messages: float) -> None:
        """Move the clock: close the gates and days that are due, and report to the portfolios.

        A tick that is earlier than the clock leaves the clock alone, unless it undoes a wrong jump
        or is a `RewindTick`. If the tick is interrupted at `max_messages`, the clock has not moved
        yet, so the same tick can be passed again. Raises `RejectedError` for a tick too far ahead.
        """
        clock = self._clock
        is_final = isinstance(event, events.FinalTick)
        if isinstance(event, events.OverrideTick):
            epoch_s = max(event.epoch_s, clock.now_epoch_s)
            source = clock.source or TickSource.WORKER.value
            is_paused = clock.is_paused
            moves_clock = True
        else:
            epoch_s = event.epoch_s
            source = event.source.value
            is_paused = is_final
            # A feed may tick again at the same time, to have a backlog summed as it goes.
            is_repeat = epoch_s == clock.now_epoch_s and event.source != TickSource.WORKER
            moves_clock = epoch_s > clock.now_epoch_s or is_repeat

        clock.check_leap(epoch_s, source, self._last_heard_epoch_s)
        is_rewind = clock.undoes_jump(epoch_s, self._typical_newest_epoch_s)
        is_rewind |= isinstance(event, events.RewindTick) and epoch_s < clock.now_epoch_s
        moves_clock |= is_rewind
        reissues = moves_clock and isinstance(event, events.ReissueTick | events.OverrideTick)
        tick = TickFields(epoch_s, source, last=is_final, reissue=reissues)

        limit = outbox.daily_count + max_messages
        for _ in self._tick_meters(tick, outbox, moves_clock=moves_clock, is_rewind=is_rewind):
            if outbox.daily_count >= limit:
                outbox.is_interrupted = True
                return
        self._scored_hour = epoch_s // _HOUR_S
        if moves_clock:
            previous_epoch_s = clock.now_epoch_s
            clock.move_to(epoch_s, source, is_paused=is_paused)
            if is_rewind:
                self._portfolios.rewind(epoch_s)
            for name in self.fleet.portfolios:
                self._report_members(name, tick, previous_epoch_s, outbox)
                self._send_member_forecasts(name, tick, previous_epoch_s, outbox)

    def _report_members(
        self, portfolio: str, tick: TickFields, previous_epoch_s: int, outbox: Outbox
    ) -> None:
        """Send this partition's partial aggregates to a portfolio's owner.

        `previous_epoch_s` is the time of the previous tick. If the partial aggregates cannot be
        made, none is sent. The portfolio then waits, which is safer than a sum that silently lacks
        these members.
        """
        try:
            messages = self._portfolios.report(portfolio, tick, previous_epoch_s)
        except Exception as error:
            self._isolate(portfolio, tick.clock, error, outbox)
            return
        for message in messages:
            self._send(message, outbox)

    def _send_member_forecasts(
        self, portfolio: str, tick: TickFields, previous_epoch_s: int, outbox: Outbox
    ) -> None:
        """Output the members' forecasts for the record, if their portfolio's schedule is due.

        A run over files asks for them once, at its end, with `forecast_members`.
        """
        if self.partitioning.is_standalone or not self.outputs.for_record:
            return
        try:
            if self._portfolios.is_schedule_due(portfolio, tick, previous_epoch_s):
                outbox.desk_details += self._portfolios.forecast_members(portfolio, tick.clock)
        except Exception as error:
            self._isolate(portfolio, tick.clock, error, outbox)

    def _send_sub_portfolio_weights(self, schedule: Schedule, outbox: Outbox) -> None:
        """Output the weights of a portfolio's sub-portfolios for the record, with each schedule.

        They cannot go with the tick, at which an owner that is catching up has no portfolio yet.
        """
        if self.partitioning.is_standalone or not self.outputs.for_record:
            return
        name = schedule.meter
        epoch_s = schedule.issued_epoch_s
        try:
            outbox.desk_details += self._portfolios.weigh_sub_portfolios(name, epoch_s)
        except Exception as error:
            self._isolate(name, epoch_s, error, outbox)

    def _isolate(self, name: str, epoch_s: int, error: Exception, outbox: Outbox) -> None:
        """Report an unexpected error for one meter or portfolio, which no message has caused.

        Refusing a tick would stop every meter, so a partition reports the error and goes on. A
        standalone engine has a caller who can see it, and raises it.
        """
        if self.partitioning.is_standalone:
            if isinstance(error, ProcessingError):
                raise error
            raise ProcessingError((name,), epoch_s, describe_failure(error)) from error
        outbox.retractions.append(Retraction.of_failure(name, epoch_s, error))
        if name in self.meters:  # The journal may lack a change that was only partly made.
            outbox.snapshots_due.add(name)

    def _typical_newest_epoch_s(self) -> int:
        """Return the median of the times that the meters have been read to, or 0 with no meter."""
        return median_low([meter.newest_epoch_s for meter in self.meters.values()] or [0])

    def _last_heard_epoch_s(self) -> int:
        """Return the latest time at which any meter reported, or 0 if there is no meter."""
        return max(self.meters.last_heard_times_epoch_s(), default=0)

    def _tick_meters(
        self, tick: TickFields, outbox: Outbox, *, moves_clock: bool, is_rewind: bool
    ) -> Iterator[None]:
        """Take each meter through a tick, yielding before each so that the caller can stop.

        Repeating a tick after such a stop does no harm. Messages that were held back because they
        ran far past the clock are learned first, if the tick confirms their time. Portfolios are
        left out, because their time comes with their partial aggregates.

        Parameters
        ----------
        tick : TickFields
            The tick.
        outbox : Outbox
            Receives the schedules, the scores and the changes of state.
        moves_clock : bool
            Whether the clock will be set to this tick. Only then are gates closed.
        is_rewind : bool
            Whether the tick sets back a clock that was wrongly ahead, which reopens later gates.
        """
        for meter in self._store.overruns_confirmed_by(tick.clock):
            yield
            try:
                self._carry_out_alone(self._store.release_overrun(meter, outbox), outbox)
            except Exception as error:
                self._isolate(meter.name, tick.clock, error, outbox)

        is_new_hour = tick.clock // _HOUR_S > self._scored_hour
        # A later time of arrival than this is wrong. The times in files are taken as they are.
        latest_receipt_epoch_s = zones.LATEST_EPOCH_S
        if moves_clock and tick.source != TickSource.REPLAY:
            latest_receipt_epoch_s = tick.clock + events.REVERSIBLE_JUMP_S
        gates_may_be_due = moves_clock and self.fleet.has_gates
        if not (gates_may_be_due or is_rewind or is_new_hour or tick.last):
            return
        for meter in self.meters.unpacked():  # The tick has nothing to do for those still packed.
            if not (meter.model.spec.publishes or is_rewind) or meter.name in self.fleet.portfolios:
                continue
            yield
            try:
                if is_rewind or meter.feed.received_epoch_s > latest_receipt_epoch_s:
                    self._rewind(meter, tick.clock, outbox)
                if moves_clock:
                    self._scheduler.close_gates(meter, tick.clock, outbox, tick.clock, tick.source)
                if is_new_hour or tick.last or tick.reissue:
                    self._finish_tick(meter, tick, outbox)
            except Exception as error:
                self._isolate(meter.name, tick.clock, error, outbox)

    def _rewind(self, meter: Meter, epoch_s: int, outbox: Outbox) -> None:
        """Reopen a meter's gates after `epoch_s`, and forget any time of arrival after it."""
        self._store.forget_future_receipt(meter, epoch_s, outbox)
        self._scheduler.reopen_gates(meter, epoch_s, outbox)

    def _finish_tick(self, meter: Meter, tick: TickFields, outbox: Outbox) -> None:
        """Score a day that lacks its last readings, and reissue a schedule if the tick asks."""
        if tick.last:
            self._store.score_open_day(meter, outbox)
        else:
            self._store.score_unfinished_day(meter, tick.clock, outbox)
        if tick.reissue:
            self._scheduler.reissue(meter, tick.clock, outbox)

    def _retire(self, name: str, epoch_s: int, outbox: Outbox) -> None:
        """Close a meter's gates up to a time, score its open day, and drop it."""
        meter = self.meters.get(name)
        if meter and meter.spec.publishes:
            self._scheduler.close_gates(meter, epoch_s, outbox, epoch_s)
            self._store.score_open_day(meter, outbox)
        self._remove(name)

    def _remove(self, name: str) -> None:
        """Drop a meter from every component."""
        self._store.remove(name)
        self._scheduler.forget(name)

    def _reprice(self, from_epoch_s: int, outbox: Outbox, max_messages: float) -> None:
        """Score the meters' retained days at the newest prices, as far as the limit allows."""
        limit = outbox.daily_count + len(outbox.journal) + max_messages
        while self._store.needs_repricing:
            if outbox.daily_count + len(outbox.journal) >= limit:
                outbox.is_interrupted = True
                return
            if meter := self._store.next_to_reprice(from_epoch_s):
                self._reprice_meter(meter, outbox)

    def _reprice_meter(self, meter: Meter, outbox: Outbox) -> None:
        """Score one meter's retained days at the newest prices."""
        try:
            if meter.model.retained_days:
                reprice(meter, self.reference.market, outbox)
        except Exception as error:
            self._isolate(meter.name, meter.newest_epoch_s, error, outbox)

    def _adopt(self, event: events.AdoptRevision, outbox: Outbox) -> None:
        """Make a schedule that the record has revised, as for an override, the meter's own.

        Raises `RejectedError` if the meter is not here, or the revision does not fit it.
        """
        name = event.revision.meter
        if name not in self.meters:
            raise RejectedError("mismatch", f"{name!r} has had no reading, so it has no schedule")
        self._scheduler.adopt(
            self.meters[name], event.revision, outbox, is_published=event.is_published
        )

    # Portfolios

    def _send(self, message: PartialAggregate, outbox: Outbox) -> None:
        """Send a partial aggregate to its portfolio's owner."""
        if self.partitioning.is_standalone:
            self._receive_partial_aggregate(message, outbox)
        else:
            outbox.partial_aggregates.append(message)

    def _receive_partial_aggregate(self, message: PartialAggregate, outbox: Outbox) -> None:
        """Take a message for a portfolio owned here, and run each tick that it completes."""
        aggregator = self._portfolios.aggregator_for(message)
        for messages in aggregator.barrier.add(message, aggregator.clock_epoch_s):
            last = messages[-1]
            tick = TickFields(last.clock, last.source, last.last, last.reissue)
            try:
                self._tick_portfolio(aggregator, tick, messages, outbox)
            except Exception as error:
                self._isolate(aggregator.name, tick.clock, error, outbox)
            # The portfolios that contain this one can now pass the tick too.
            for forwarded in self._portfolios.forward_tick(aggregator.name, tick):
                self._send(forwarded, outbox)

    def _tick_portfolio(
        self,
        aggregator: PortfolioAggregator,
        tick: TickFields,
        messages: list[PartialAggregate],
        outbox: Outbox,
    ) -> None:
        """Take a portfolio through one tick, given all its senders' messages for that tick."""
        previous_epoch_s = aggregator.clock_epoch_s

        # 1. Move the portfolio's clock, back if it had jumped ahead wrongly.
        if tick.clock < previous_epoch_s:
            messages = self._rewind_portfolio(aggregator, tick.clock, messages, outbox)
        aggregator.start_tick(messages)

        # 2. Do what was due before the new sums came, take them, and do what is due by now.
        received_epoch_s = 0
        if with_members := [message for message in messages if message.grid]:
            stated_epoch_s = max(message.received for message in with_members)
            received_epoch_s = min(stated_epoch_s or tick.clock, tick.clock)
            self._advance_portfolio(aggregator, received_epoch_s - 1, 0, tick, outbox)
            valid = aggregator.take_membership(with_members, outbox)
            self._inherit_station(aggregator)
            spans_ticks = self._portfolios.replay.spans_ticks
            revisions = aggregator.take_sums(valid, received_epoch_s, spans_ticks=spans_ticks)
            self._update_portfolio(aggregator, revisions, outbox)
        else:
            aggregator.follow_unmetered_members()
        self._advance_portfolio(aggregator, tick.clock, received_epoch_s, tick, outbox)
        if tick.last:
            waiting = aggregator.release(zones.LATEST_EPOCH_S, 0, tick.clock)
            self._update_portfolio(aggregator, waiting, outbox)

        # 3. Score, reissue, and ask for the members' errors. Once a day, report a portfolio that
        # has never had a member.
        is_new_hour = previous_epoch_s // _HOUR_S < tick.clock // _HOUR_S
        previous_day = previous_epoch_s // zones.SECONDS_PER_DAY
        is_new_day = 0 < previous_day < tick.clock // zones.SECONDS_PER_DAY
        if meter := aggregator.meter:
            self._finish_tick(meter, tick, outbox)
            if not self._portfolios.replay.is_quiet:
                self._settle(aggregator, outbox, is_new_hour=is_new_hour, is_final=tick.last)
        elif is_new_day and not aggregator.has_had_members:
            error = RejectedError("mismatch", "this portfolio has no member")
            aggregator.report_refusal(tick.clock, error, outbox)

    def _rewind_portfolio(
        self,
        aggregator: PortfolioAggregator,
        epoch_s: int,
        messages: list[PartialAggregate],
        outbox: Outbox,
    ) -> list[PartialAggregate]:
        """Undo what a wrong clock has done to a portfolio, and return the tick's messages to use.

        The wrong clock may have let in a member's readings that were stamped in the future too.
        Those cannot be unlearned, so the portfolio then starts again from its members' last 28
        days, which the partitions send whole after a rewind. Those sums already allow for changes
        of members.
        """
        if aggregator.has_sums_after(epoch_s + events.REVERSIBLE_JUMP_S):
            aggregator.discard_sums()
            self._remove(aggregator.name)
            outbox.snapshots_due.add(aggregator.name)
            problem = "a wrong clock let in readings from the future, so the portfolio starts again"
            aggregator.report_refusal(epoch_s, RejectedError("too_far_ahead", problem), outbox)
            return [message.model_copy(update={"move": None}) for message in messages]
        aggregator.rewind(epoch_s)
        if meter := aggregator.meter:
            self._rewind(meter, epoch_s, outbox)
        return messages

    def _advance_portfolio(
        self,
        aggregator: PortfolioAggregator,
        until_epoch_s: int,
        received_epoch_s: int,
        tick: TickFields,
        outbox: Outbox,
    ) -> None:
        """Pass a portfolio's due sums to its meter as readings, and close its gates, in time order.

        Parameters
        ----------
        aggregator : PortfolioAggregator
            The portfolio's aggregator.
        until_epoch_s : int
            The time by which a sum or a gate must be due.
        received_epoch_s : int
            When this tick's sums came, or 0 if none has been taken in. No released sum counts as
            received earlier.
        tick : TickFields
            The tick being processed, which decides whether a schedule is late.
        outbox : Outbox
            Receives the results and the changes of state.
        """

        def release(by_epoch_s: int) -> None:
            """Have the portfolio's meter take the sums that are due by a time."""
            updates = aggregator.release(by_epoch_s, received_epoch_s)
            self._update_portfolio(aggregator, updates, outbox)

        if aggregator.meter is None:
            release(until_epoch_s)  # The first sums create the meter, whose gates may then be due.
        if meter := aggregator.meter:
            due = self._scheduler.closures_due(meter, until_epoch_s)
            for issue_epoch_s in sorted({closure.issue_epoch_s for closure in due}):
                release(issue_epoch_s)
                self._scheduler.close_gates(meter, issue_epoch_s, outbox, tick.clock, tick.source)
            release(until_epoch_s)

    def _update_portfolio(
        self, aggregator: PortfolioAggregator, updates: Iterable[PortfolioUpdate], outbox: Outbox
    ) -> None:
        """Apply an aggregator's updates to the portfolio's own meter.

        The first readings create that meter. Readings that it refuses are reported as a retraction.
        """
        for update in updates:
            if isinstance(update, Restatement):
                self.meters[aggregator.name].record(update, outbox)
            elif not np.isnan(update.values).all():
                try:
                    meter = self._store.get_or_create(update)
                    meter.inherited_station = aggregator.station
                    self._take_batch(MeterBatch.of_one(meter, update), update.received, outbox)
                except RejectedError as error:
                    aggregator.report_refusal(update.start, error, outbox)

    @staticmethod
    def _inherit_station(aggregator: PortfolioAggregator) -> None:
        """Give a portfolio's meter, if it has one, the weather station of its members."""
        if meter := aggregator.meter:
            meter.inherited_station = aggregator.station

    def _settle(
        self, aggregator: PortfolioAggregator, outbox: Outbox, *, is_new_hour: bool, is_final: bool
    ) -> None:
        """Ask every partition for its members' errors on the days that have a new score.

        Nothing happens unless `OptionalOutputs.member_errors` is set. The two flags are those of
        `SettlementTracker.take_due_settlements`.
        """
        meter = aggregator.meter
        if meter is None or not self.outputs.member_errors:
            return
        settlements = aggregator.settlements.take_due_settlements(
            meter, aggregator.sums, is_new_hour=is_new_hour, is_final=is_final
        )
        for settlement in settlements:
            if self.partitioning.is_standalone:
                self._report_member_errors(settlement, outbox)
            else:
                for partition in range(self.partitioning.partition_count):
                    outbox.settlements.append((partition, settlement))

    def _report_member_errors(self, settlement: Settlement, outbox: Outbox) -> None:
        """Output what this partition's members contributed to the cost of a portfolio's day."""
        if errors := self._portfolios.errors_for(settlement):
            outbox.member_errors.append(errors)

    # Queries. A query may unpack meters, but changes no result. Callers must not change what a
    # query returns.

    @property
    def meters(self) -> MeterTable:
        """Return the live mapping of meters and owned portfolios, by id."""
        return self._store.meters

    @property
    def set_aside(self) -> Mapping[str, str]:
        """Return the meters whose stored state cannot be used, each with the reason."""
        return self._store.set_aside

    @property
    def group_tallies(self) -> Mapping[MeterSpec, Array]:
        """Return the lifetime scores of all meters that share their settings, as `GROUP_TALLY`."""
        return self._store.group_tallies

    @property
    def restored_tallies(self) -> Mapping[MeterSpec, Array]:
        """Return the part of `group_tallies` that the meters had when they were restored."""
        return self._store.restored_tallies

    @property
    def is_unpacking(self) -> bool:
        """Return whether some restored meters are packed, and so missing from `group_tallies`."""
        return bool(self.meters.packed)

    @property
    def now_epoch_s(self) -> int:
        """Return the time of the latest tick, or 0 before the first."""
        return self._clock.now_epoch_s

    @property
    def tick_source(self) -> str | None:
        """Return the `TickSource` of the latest tick, or None before the first."""
        return self._clock.source

    @property
    def needs_repricing(self) -> bool:
        """Return whether the reference data has prices for which a `PricesChanged` is due."""
        return self._store.needs_repricing

    def without_meters(self) -> "Engine":
        """Return a new, empty engine with this one's settings, reference data and time."""
        partitioning = self.partitioning
        partition = (partitioning.partition, partitioning.partition_count)
        engine = Engine(
            self.fleet,
            self.reference,
            None if partitioning.is_standalone else partition,
            self.outputs,
        )
        engine._clock = copy(self._clock)
        return engine

    def spec_for(self, name: str, metadata: SeriesMetadata) -> MeterSpec:
        """Return the settings that a new meter would get. Raises `RejectedError` if none fit."""
        return self._store.spec_for(name, metadata)

    def gates_of(self, name: str) -> GateState:
        """Return which of a meter's gates have closed, and the schedules that stand."""
        self.meters.unpack([name])
        return self._scheduler.state_of(name)

    def has_members(self, portfolio: str, after_epoch_s: int | None = None) -> bool:
        """Return whether any of this engine's meters has ever been a member of a portfolio.

        With `after_epoch_s`, a membership that the book ends by that time does not count.
        """
        return self._portfolios.has_members(portfolio, after_epoch_s)

    def forecast(
        self, name: str, weather_as_of_epoch_s: int = 0, prices_as_of_epoch_s: int = 0
    ) -> CurrentForecast:
        """Return a meter's forecast from its newest reading, for all its leads.

        By default it has the weather that was issued by the latest time that the engine knows of,
        and the prices that were known at the same time as the weather.
        """
        meter = self.meters[name]
        if not weather_as_of_epoch_s:
            weather_as_of_epoch_s = max(meter.last_heard_epoch_s, self._clock.running_epoch_s)
        model = provisional_model(meter, weather_as_of_epoch_s, self.reference)
        as_of_epoch_s = prices_as_of_epoch_s or weather_as_of_epoch_s
        rows = predict_at_known_prices(model, meter.spec.leads, as_of_epoch_s, self.reference)
        return CurrentForecast(rows, model)

    def draft_schedule(self, name: str, closure: GateClosure, as_of_epoch_s: int) -> Draft:
        """Return a meter's schedule for one closure of a gate, as it would be issued at a time."""
        return self._scheduler.draft(self.meters[name], closure, as_of_epoch_s)

    def forecast_members(self, now_epoch_s: int) -> Iterator[MemberForecast]:
        """Yield what the record needs to override the members of each portfolio that has a gate."""
        for name in self.fleet.portfolios:
            if name in self.meters and self.meters[name].spec.has_gates:
                yield from self._portfolios.forecast_members(name, now_epoch_s)
                yield from self._portfolios.weigh_sub_portfolios(name, now_epoch_s)

    # State. `stream.storage` is the usual caller.

    def meter_state(self, name: str) -> MeterState:
        """Return all that is kept about one meter. It is live, and is not a copy."""
        return MeterState(self.meters[name], self._scheduler.state_of(name))

    def progress_to_stored(self) -> dict[str, Any]:
        """Return `SharedState.progress`: the clock, and what changes at every tick."""
        return {"time": self._clock.to_stored(), **self._portfolios.progress_to_stored()}

    def members_to_stored(self, *, only_changed: bool = False) -> dict[str, Any] | None:
        """Return `SharedState.members`, and mark the members as stored.

        With `only_changed`, return None if no member has changed since the last call.
        """
        if only_changed and not self._portfolios.has_unstored_members:
            return None
        return self._portfolios.members_to_stored()

    def sums_to_stored(self, *, only_changed: bool = False) -> Iterator[StoredSums]:
        """Yield `SharedState.sums`, and mark the sums as stored.

        With `only_changed`, yield only the days that have changed since the last call.
        """
        return self._portfolios.sums_to_stored(only_changed=only_changed)

    def owns(self, portfolio: str) -> bool:
        """Return whether this engine has the aggregator of a portfolio."""
        return portfolio in self._portfolios.aggregators

    def restore_meter(self, state: MeterState) -> None:
        """Take in a stored meter, in place of any with its id."""
        self._store.add(state.meter)
        self._scheduler.restore(state.name, state.gates)

    def restore_packed(self, outlines: Mapping[str, MeterOutline], unpack: Unpack) -> None:
        """Take in stored meters that stay packed until they are used.

        `unpack` must pass each meter that it is asked for to `restore_meter` or to
        `restore_as_set_aside`.
        """
        self.meters.add_packed(outlines, unpack)
        self._had_packed_meters = bool(outlines)

    def restore_as_set_aside(self, name: str, reason: str) -> None:
        """Mark a stored meter as unusable. Its readings are refused with the reason."""
        self._store.put_aside(name, reason)

    def restore_shared(self, state: SharedState) -> None:
        """Take in the stored clock and portfolios. The meters must have been restored first."""
        self._clock = Clock.from_stored(state.progress["time"])
        self._portfolios.restore(
            state.progress, state.members, state.sums, is_migrated=state.is_migrated
        )
        for aggregator in self._portfolios.aggregators.values():
            self._inherit_station(aggregator)


def _failure_of(groups: Round, error: Exception) -> ProcessingError:
    """Wrap an unexpected error, naming all the meters of `groups` and their earliest reading."""
    names: list[str] = []
    for group in groups:
        if isinstance(group, MeterBatch):
            names += [meter.name for meter in group.meters]
        else:
            names.append(group.series.meter)
    start_epoch_s = min(group.series.start for group in groups)
    return ProcessingError(tuple(names), start_epoch_s, describe_failure(error))
