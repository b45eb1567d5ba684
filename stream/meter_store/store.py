"""`MeterStore`: the meters of one engine, and their readings' way from admission to learning.

`stream.meter_store.admission` gives each series of readings a *verdict*, such as new or late, and
the store acts on it. Readings whose time is in doubt are *held* until a later reading or tick
confirms them. An *overrun* is one long message that runs far past the clock. A *stray* is a reading
that starts inside one of its meter's intervals. A meter is *set aside* if its stored state cannot
be used. A *group* is all the meters with the same settings, and its *tally* sums their scores.

A *ruling* is a verdict with the number of readings that it covers. A *retraction* reports readings
as unusable although their message was not refused as a whole. The *outbox* collects the engine's
results and changes of state, for the caller to publish and store. A *gate* is a recurring deadline
for placing a delivery day's purchases. A day's *score* is what its forecast errors cost, and an
*early* score is published before the day has been read to its end.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import RejectedError, SettingsError
from stream.core.tallies import new_group_tally
from stream.messages.changes import EarlyScore, HeldReadings, SubIntervalReadings
from stream.messages.outbox import Outbox, Retraction
from stream.meter_store import retractions
from stream.meter_store.admission import (
    HOLD_DAYS,
    Arrival,
    Ruling,
    Verdict,
    admit,
    grid_phase_s,
    holds_overrun,
)
from stream.meter_store.late_events import LateEvents
from stream.meter_store.learning import (
    MeterBatch,
    learn_new_readings,
    learn_readings,
    learn_with_challengers,
    revise_readings,
)
from stream.meter_store.lockstep import LearningTask
from stream.meter_store.lookups import RunLookups
from stream.meter_store.meter import NO_SUB_INTERVALS, NOTHING_HELD, Meter
from stream.meter_store.meter_table import MeterTable
from stream.meter_store.resampling import to_meter_interval
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.meters.series import Series
from stream.meters.spec import MeterSpec
from stream.model.meter_model import MeterModel
from stream.reference.data import ReferenceData

_HOUR_S = 3600


class NewReadings(NamedTuple):
    """Readings that were admitted as new. The caller passes them to `MeterStore.learn`."""

    batch: MeterBatch
    now_epoch_s: int  # When they came, or 0 if that is unknown.
    ends_message: bool = True  # Whether no other reading of the same message follows.
    was_forecast: bool = False  # Whether their forecast was published while they were held.


class RevisedReadings(NamedTuple):
    """Readings that were admitted as late or revised. The caller passes them to `revise`."""

    batch: MeterBatch  # Always of one meter.
    now_epoch_s: int


class MeterRewound(NamedTuple):
    """A notice that a meter's time was wrong, and has gone back."""

    meter: str
    is_recreated: bool  # Whether the meter has also lost all that it had learned.


AdmissionStep = NewReadings | RevisedReadings | MeterRewound


class MeterStore:
    """The meters of one partition, or of one run over files.

    The store knows nothing of gates or portfolios. Because those have to act just before and after
    readings are learned, `admit` does not learn readings itself, but yields them as steps.
    """

    def __init__(self, fleet: Fleet, reference: ReferenceData) -> None:
        """Create an empty store for meters with a fleet's settings."""
        self._with_overrun: set[str] = set()  # The ids of meters that may hold an overrun.
        self._fleet = fleet
        self._reference = reference
        self._meters = MeterTable()
        self.late_events = LateEvents(self._meters, reference.events)
        self._set_aside: dict[str, str] = {}
        self._group_tallies: dict[MeterSpec, Array] = {}
        self._restored_tallies: dict[MeterSpec, Array] = {}
        self._max_meters = fleet.max_meters
        self._to_reprice: deque[str] = deque()
        self._repriced_revision = 0  # The market's revision when `_to_reprice` was last filled.

    # The collection

    @property
    def meters(self) -> MeterTable:
        """Return the meters by id. The mapping is live, and is not to be changed."""
        return self._meters

    @property
    def set_aside(self) -> Mapping[str, str]:
        """Return the meters whose stored state cannot be used, each with the reason."""
        return self._set_aside

    @property
    def group_tallies(self) -> Mapping[MeterSpec, Array]:
        """Return the lifetime scores of all meters that share their settings, as `GROUP_TALLY`."""
        return self._group_tallies

    @property
    def restored_tallies(self) -> Mapping[MeterSpec, Array]:
        """Return the part of `group_tallies` that the meters had when they joined the store."""
        return self._restored_tallies

    def add(self, meter: Meter) -> None:
        """Take in a meter, and count what it has cost so far in its group's tally."""
        spec = meter.spec
        if spec not in self._group_tallies:
            self._group_tallies[spec] = new_group_tally(spec.leads)
            self._restored_tallies[spec] = new_group_tally(spec.leads)
        # Both tallies get the scores so far. Later scores go only to the tally that is joined last.
        meter.model.join_group(self._restored_tallies[spec])
        meter.model.join_group(self._group_tallies[spec])
        self._meters[meter.name] = meter
        self._set_aside.pop(meter.name, None)
        self.late_events.look_again_at(meter.name)
        if holds_overrun(meter):
            self._with_overrun.add(meter.name)

    def remove(self, name: str) -> None:
        """Drop a meter, whether it is in use or set aside. Its group's tally keeps its cost."""
        if name in self._meters:
            del self._meters[name]
        self._set_aside.pop(name, None)

    def put_aside(self, name: str, reason: str) -> None:
        """Refuse a meter's readings, because its stored state cannot be used."""
        self.remove(name)
        self._set_aside[name] = reason

    def limit_meters(self, max_meters: int) -> None:
        """Refuse new meters while the store has this many."""
        self._max_meters = max_meters

    def spec_for(self, name: str, metadata: SeriesMetadata) -> MeterSpec:
        """Return the settings that a new meter would get. Raises `RejectedError` if none fit."""
        try:
            return self._fleet.spec_for(name, metadata)
        except SettingsError as error:
            raise RejectedError("mismatch", str(error)) from None

    def get_or_create(self, series: Series) -> Meter:
        """Return the meter of some readings. A new one joins the store when it learns its first.

        Raises
        ------
        RejectedError
            If the meter is set aside, the store is full, or the readings cannot start a meter.
        """
        if meter := self._meters.get(series.meter):
            return meter
        if reason := self._set_aside.get(series.meter):
            raise RejectedError("set_aside", reason)
        if len(self._meters) >= self._max_meters:
            detail = f"more than {self._fleet.max_meters} meters; add workers or raise max_meters"
            raise RejectedError("too_many", detail)
        spec = self.spec_for(series.meter, series.metadata)
        values = series.values[~np.isnan(series.values)]
        if not len(values):
            raise RejectedError("invalid", "every value is null")
        phase_s = grid_phase_s(spec, series.start)
        first_value = float(values[0])
        meter = Meter(MeterModel.create(series.meter, spec, phase_s, first_value))
        if spec.challenger:
            meter.set_challenger(
                MeterModel.create(series.meter, spec.challenger, phase_s, first_value)
            )
        return meter

    # Readings

    def admit(self, batch: MeterBatch, arrival: Arrival, outbox: Outbox) -> Iterator[AdmissionStep]:
        """Rule on a batch's readings in order, and yield those that are to be learned.

        The caller must act on each step before it asks for the next, because the next ruling
        depends on it. Readings that are repeated, held or partly refused are dealt with here.

        Parameters
        ----------
        batch : MeterBatch
            One meter with any readings, or a batch that `batching` has formed.
        arrival : Arrival
            When the readings came. If the clock is current, one message that would take a meter far
            past it is held until the next reading or the clock confirms it.
        outbox : Outbox
            Receives the counts of outcomes, retractions, and changes to the meter's feed.

        Raises
        ------
        RejectedError
            If all the readings are refused. Nothing has then changed.
        """
        yield from self._admit_all(batch, arrival, outbox)
        meter = batch.meters[0]
        if (
            meter.feed.sub_intervals.minutes
            and batch.series.metadata.interval == meter.spec.interval
        ):
            # The message states the meter's own interval, so shorter readings have ended.
            meter.record(NO_SUB_INTERVALS, outbox)

    def _admit_all(
        self, batch: MeterBatch, arrival: Arrival, outbox: Outbox
    ) -> Iterator[AdmissionStep]:
        """Get a ruling on the leading readings, act on it, and repeat with the rest.

        A refusal is raised if it covers all the readings, or all that remain for a meter that has
        learned nothing. Any other refused readings are reported as retractions.
        """
        now_epoch_s = arrival.epoch_s
        is_untouched = True
        while True:
            leader = batch.meters[0]
            count = len(batch.series.values)
            ruling = admit(batch.series, leader, arrival, self._fleet.max_gap_days)
            covers_all = ruling.length == count
            if ruling.error and covers_all and (is_untouched or leader.model.last_index < 0):
                raise ruling.error
            if ruling.verdict is Verdict.CONTRADICTS_FIRST:
                batch = self._recreate(leader, batch.series, outbox)
                yield MeterRewound(leader.name, is_recreated=True)
                continue

            covered = batch if covers_all else batch.slice_intervals(0, ruling.length)
            rest = None if covers_all else batch.slice_intervals(ruling.length, count)
            if ruling.verdict is Verdict.NEW:
                ends_message = rest is None or bool(np.isnan(rest.series.values).all())
                yield NewReadings(covered, now_epoch_s, ends_message)
            elif ruling.verdict is Verdict.OVERRUN:
                self._hold_overrun(covered, outbox)
            else:
                yield from self._apply_verdict(ruling, covered, now_epoch_s, outbox)
            if rest is None:
                return
            batch = rest
            is_untouched = False

    def _recreate(self, meter: Meter, series: Series, outbox: Outbox) -> MeterBatch:
        """Retract a meter's only message, and return `series` with a new meter in its place."""
        retractions.retract_from(meter, 0, outbox)
        del self._meters[meter.name]
        metadata = SeriesMetadata.from_spec(meter.spec)
        return MeterBatch.of_one(self.get_or_create(series._replace(metadata=metadata)), series)

    def _apply_verdict(
        self, ruling: Ruling, batch: MeterBatch, now_epoch_s: int, outbox: Outbox
    ) -> Iterator[AdmissionStep]:
        """Act on a verdict that depends on the history of a single meter."""
        (meter,) = batch.meters
        series = batch.series
        first_index = meter.calendar.index_at(series.start)
        match ruling.verdict:
            case Verdict.LATE | Verdict.REVISED:
                # A portfolio's sum changes whenever a member reports late, which corrects nothing.
                if meter.name not in self._fleet.portfolios:
                    outbox.outcomes[ruling.verdict.name.lower()] += _count_readings(series)
                yield RevisedReadings(batch, now_epoch_s)
            case Verdict.REPEATED:
                outbox.outcomes["repeated"] += _count_readings(series)
            case Verdict.FAR_AHEAD:
                self._hold(meter, series, now_epoch_s, outbox)
            case Verdict.CONFIRMS_HELD if holds_overrun(meter):
                yield from self.release_overrun(meter, outbox)
            case Verdict.CONFIRMS_HELD:
                yield _release_held(meter, series.metadata, now_epoch_s, outbox)
            case Verdict.CONTRADICTS_HELD:
                retractions.retract_held(meter, outbox)
            case Verdict.UNDOES_JUMP:
                retractions.undo_jump(meter, first_index, outbox)
                yield MeterRewound(meter.name, is_recreated=False)
            case Verdict.STRAY:
                retractions.retract_stray(meter, outbox)
                outbox.outcomes["held"] += 1
                stray = SubIntervalReadings(0, (series.start,), (float(series.values[0]),))
                meter.record(stray, outbox)
            case Verdict.OTHER_INTERVAL:
                for whole in to_meter_interval(meter, series, ruling.interval_minutes, outbox):
                    whole_batch = MeterBatch.of_one(meter, whole)
                    yield from self._admit_all(whole_batch, Arrival(now_epoch_s), outbox)
            case _ if ruling.error:
                refused = Retraction(meter.name, series.start, series.values, ruling.error)
                outbox.retractions.append(refused)

    def _hold(self, meter: Meter, series: Series, now_epoch_s: int, outbox: Outbox) -> None:
        """Hold readings that are far ahead, and publish their forecast from a copy of the meter."""
        _record_held(meter, series, outbox)
        trial = MeterBatch.of_one(meter.copy(), series)
        outbox.forecasts += learn_readings(trial, now_epoch_s, self._reference, Outbox())

    def _hold_overrun(self, batch: MeterBatch, outbox: Outbox) -> None:
        """Hold each meter's message, which runs far into the future, without a forecast."""
        readings = batch.to_readings()
        for position, meter in enumerate(batch.meters):
            _record_held(meter, readings.series_of(position), outbox)
            self._with_overrun.add(meter.name)

    def overruns_confirmed_by(self, now_epoch_s: int) -> list[Meter]:
        """Return the meters that hold an overrun which ends at most `HOLD_DAYS` after a time."""
        confirmed = []
        for name in sorted(self._with_overrun):
            meter = self._meters.get(name)
            if meter is None or not holds_overrun(meter):
                self._with_overrun.discard(name)
                continue
            held = meter.feed.held
            end_epoch_s = meter.calendar.start_of(held.first_index + len(held.values))
            if end_epoch_s <= now_epoch_s + HOLD_DAYS * zones.SECONDS_PER_DAY:
                confirmed.append(meter)
        return confirmed

    def release_overrun(self, meter: Meter, outbox: Outbox) -> Iterator[AdmissionStep]:
        """Admit a meter's held overrun after all, and yield its steps as `admit` does."""
        series = _stop_holding(meter, SeriesMetadata.from_spec(meter.spec), outbox)
        yield from self._admit_all(
            MeterBatch.of_one(meter, series), Arrival(series.received), outbox
        )

    def learn(
        self, readings: NewReadings, lookups: RunLookups, outbox: Outbox
    ) -> LearningTask[None]:
        """Learn readings that were admitted as new, and publish their forecasts, as a task.

        A new meter joins the store here. Readings that were forecast while they were held are not
        forecast again.
        """
        batch, now_epoch_s, ends_message, was_forecast = readings
        series = batch.series
        leader = batch.meters[0]
        if series.start != leader.model.newest_epoch_s or leader.feed.sub_intervals.starts:
            self._prepare_after_gap(leader, series.start, now_epoch_s, outbox)
        forecasts = yield from learn_new_readings(
            batch, now_epoch_s, lookups, outbox, ends_message=ends_message
        )
        if leader.challenger:
            yield from learn_with_challengers(
                batch, now_epoch_s, lookups, outbox, ends_message=ends_message
            )
        if not was_forecast:
            outbox.forecasts += forecasts
        if series.is_separate_messages and len(series.values) > 1:
            leader.feed.is_confirmed = True  # The meters of a larger batch are confirmed already.
        outbox.outcomes["learned"] += len(batch.meters) * _count_readings(series)

    def _prepare_after_gap(
        self, meter: Meter, start_epoch_s: int, now_epoch_s: int, outbox: Outbox
    ) -> None:
        """Prepare a meter for readings that do not simply follow its newest one.

        A new meter joins the store. A gap of several days that ends after the readings arrived is
        remembered as a jump, so that it can be undone if the meter's clock proves wrong. A stray
        that no second one has confirmed in time is retracted.
        """
        model = meter.model
        first_index = model.calendar.index_at(start_epoch_s)
        is_long_gap = first_index - model.last_index > HOLD_DAYS * model.spec.intervals_per_day
        if model.last_index < 0:
            self.add(meter)
        elif is_long_gap and now_epoch_s < start_epoch_s:
            meter.feed.jump = model.last_index, first_index
            outbox.snapshots_due.add(meter.name)  # The journal does not hold the jump.
        waiting = meter.feed.sub_intervals
        has_stray = waiting.starts and not waiting.minutes
        if has_stray and start_epoch_s > waiting.starts[0] + model.calendar.step:
            retractions.retract_stray(meter, outbox)

    def revise(self, readings: RevisedReadings, outbox: Outbox) -> None:
        """Learn readings that were admitted as late or revised."""
        batch, now_epoch_s = readings
        revise_readings(batch.meters[0], batch.series, now_epoch_s, self._reference, outbox)

    # Time and prices

    @staticmethod
    def score_unfinished_day(meter: Meter, now_epoch_s: int, outbox: Outbox) -> None:
        """Publish an early score of a day that ended over an hour ago without its last reading."""
        cutoff_epoch_s = (now_epoch_s // _HOUR_S - 1) * _HOUR_S
        model = meter.model
        if not model.has_early_score and model.has_scores_before(cutoff_epoch_s):
            meter.record(EarlyScore(model.last_index), outbox)

    @staticmethod
    def score_open_day(meter: Meter, outbox: Outbox) -> None:
        """Publish an early score of a meter's current day, because no more readings will come."""
        MeterStore.score_unfinished_day(meter, zones.LATEST_EPOCH_S, outbox)

    @staticmethod
    def forget_future_receipt(meter: Meter, now_epoch_s: int, outbox: Outbox) -> None:
        """Forget when a meter's readings came, if a wrong clock put that after `now_epoch_s`."""
        if meter.feed.received_epoch_s > now_epoch_s:
            meter.feed.received_epoch_s = 0
            outbox.snapshots_due.add(meter.name)

    @property
    def needs_repricing(self) -> bool:
        """Return whether the market has prices that some meters may not have been scored at."""
        return bool(self._to_reprice) or self._reference.market.revision != self._repriced_revision

    def next_to_reprice(self, from_epoch_s: int) -> Meter | None:
        """Take the next meter to score at new prices from the queue, or return None.

        An empty queue is first filled with every unpacked meter that can be scored again and has
        readings after `from_epoch_s`. None does not mean that the queue is empty, because a queued
        meter may have been removed. Call this for as long as `needs_repricing` is true.
        """
        if not self._to_reprice:
            self._repriced_revision = self._reference.market.revision
            self._to_reprice.extend(
                meter.name
                for meter in self._meters.unpacked()
                if meter.model.retained_days and meter.newest_epoch_s > from_epoch_s
            )
        return self._meters.get(self._to_reprice.popleft()) if self._to_reprice else None


def _count_readings(series: Series) -> int:
    """Return how many readings an admitted series has. Its first value is never a gap."""
    count = len(series.values)
    return 1 if count == 1 else count - int(np.count_nonzero(np.isnan(series.values)))


def _record_held(meter: Meter, series: Series, outbox: Outbox) -> None:
    """Put readings on hold, in place of any that the meter held."""
    outbox.outcomes["held"] += 1
    first_index = meter.calendar.index_at(series.start)
    held = HeldReadings(
        first_index, series.values, series.covariates, series.quality, series.received
    )
    meter.record(held, outbox)


def _stop_holding(meter: Meter, metadata: SeriesMetadata, outbox: Outbox) -> Series:
    """Take a meter's readings off hold, and return them as the one message that they were."""
    held = meter.feed.held
    meter.record(NOTHING_HELD, outbox)
    return Series(
        meter=meter.name,
        start=meter.calendar.start_of(held.first_index),
        values=held.values,
        covariates=held.covariates,
        metadata=metadata,
        is_separate_messages=False,
        quality=held.quality,
        received=held.received_epoch_s,
    )


def _release_held(
    meter: Meter, metadata: SeriesMetadata, now_epoch_s: int, outbox: Outbox
) -> NewReadings:
    """Stop holding readings that were far ahead, and return them to learn without a forecast."""
    series = _stop_holding(meter, metadata, outbox)
    # The readings were held because they arrived before their own start. Their time of arrival is
    # therefore kept before that start, even if it has to be taken from the confirming reading.
    came_epoch_s = min(series.received or now_epoch_s, series.start - 1)
    return NewReadings(MeterBatch.of_one(meter, series), came_epoch_s, was_forecast=True)
