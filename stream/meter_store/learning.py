"""Turn admitted readings into runs, with the weather and prices known at each, and learn them.

New readings are always learned by a batch of meters. A single meter is a batch of one. The
functions that learn them are *tasks*, which `lockstep` carries out for many batches side by side.

A *run* (`ReadingRun`) is consecutive readings with everything needed to learn them, so that the
journal can replay it. A *covariate* is an input that is known ahead, such as sunshine. An *event*
here is an announced shutdown or demand response, whose readings are scored but not learned.

The *journal* is the log of changes to meters, which a restore replays. The *outbox* collects the
engine's results and changes of state, for the caller to publish and store. An *origin* is a reading
from which a forecast is made.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream.core import quality, zones
from stream.core.compiled import Array, kernel_array
from stream.messages.changes import ChallengerChange, ChallengersOwnChange, NewCovariate
from stream.messages.events import ReadingBatch
from stream.messages.outbox import AcceptedReadings, Forecasts, Outbox
from stream.meter_store import weather
from stream.meter_store.lockstep import LearningTask, learn_alone
from stream.meter_store.lookups import RunLookups
from stream.meter_store.meter import Meter, RunToLearn
from stream.meter_store.weather import WeatherCursor
from stream.meters.series import NO_COVARIATES, Series
from stream.model.runs import ReadingRun, Revision
from stream.reference.data import NO_WEATHER, NO_WEATHER_UPDATES, ReferenceData
from stream.reference.timeline import NEVER, ForecastOrigins, knowledge_cutoff_epoch_s


class MeterBatch(NamedTuple):
    """Meters in the same state, each with its own values for the same intervals.

    The first meter is the leader. Whatever is looked up or decided for it holds for all, except
    that meters with their own covariates also have their own weather.
    """

    meters: Sequence[Meter]
    series: Series  # The leader's readings. The others' differ only in the two fields below.
    values: Array  # [meter, interval]
    own_covariates: Mapping[str, Array] = NO_COVARIATES  # Each is [meter, interval].

    @classmethod
    def of_one(cls, meter: Meter, series: Series) -> "MeterBatch":
        """Return the batch of a single meter."""
        return cls((meter,), series, series.values[None])

    @classmethod
    def of_many(cls, meters: Sequence[Meter], readings: ReadingBatch) -> "MeterBatch":
        """Return the batch of the meters that some readings are for, in the same order."""
        return cls(meters, readings.series_of(0), readings.values, readings.own_covariates)

    def to_readings(self) -> ReadingBatch:
        """Return the batch's readings, with the meters' ids in place of the meters."""
        names = [meter.name for meter in self.meters]
        return ReadingBatch(names, self.series, self.values, self.own_covariates)

    def slice_intervals(self, begin: int, end: int) -> "MeterBatch":
        """Return the readings at the positions from `begin` to before `end`."""
        series = self.series.slice_intervals(begin, end, self.meters[0].calendar.step)
        own_covariates = {name: table[:, begin:end] for name, table in self.own_covariates.items()}
        return MeterBatch(self.meters, series, self.values[:, begin:end], own_covariates)


def learn_readings(
    batch: MeterBatch,
    now_epoch_s: int,
    reference: ReferenceData,
    outbox: Outbox,
    *,
    ends_message: bool = True,
) -> list[Forecasts]:
    """Run the task `learn_new_readings` for one batch, outside any round, and return its result."""
    lookups = RunLookups(reference)
    return learn_alone(
        learn_new_readings(batch, now_epoch_s, lookups, outbox, ends_message=ends_message)
    )


def learn_new_readings(
    batch: MeterBatch,
    now_epoch_s: int,
    lookups: RunLookups,
    outbox: Outbox,
    *,
    ends_message: bool = True,
) -> LearningTask[list[Forecasts]]:
    """Learn and journal new readings, and return the forecasts that follow them.

    A meter gains each new covariate at the very reading that first knows of it, so that results do
    not depend on how readings are grouped.

    Parameters
    ----------
    batch : MeterBatch
        The meters and their readings, all of which are later than the newest interval.
    now_epoch_s : int
        When the readings came, or 0 if each came at the end of its interval.
    lookups : RunLookups
        The weather, prices and events.
    outbox : Outbox
        Receives the journal's entries, and the scores of days that end.
    ends_message : bool
        Whether the last reading is the last of its message. A run of readings that came as one
        message yields a forecast only after that one.
    """
    series = batch.series
    names, is_known = _find_new_covariates(batch, now_epoch_s, lookups.reference)
    if not names:
        return (yield from _learn_as_one_run(batch, now_epoch_s, lookups, outbox, ends_message))

    forecasts: list[Forecasts] = []
    # Learn the readings before the first that knows a new covariate. If there are none, add the
    # covariates now. The call at the end then deals with the remaining readings.
    if first_known := int(is_known.any(axis=1).argmax()):
        end = int(np.flatnonzero(~np.isnan(series.values[:first_known]))[-1]) + 1
        earlier = batch.slice_intervals(0, end)
        forecasts = yield from learn_new_readings(
            earlier, now_epoch_s, lookups, outbox, ends_message=False
        )
        batch = batch.slice_intervals(first_known, len(series.values))
    else:
        for name in np.array(names)[is_known[0]].tolist():
            for meter in batch.meters:
                meter.record(NewCovariate(name), outbox)
    forecasts += yield from learn_new_readings(
        batch, now_epoch_s, lookups, outbox, ends_message=ends_message
    )
    return forecasts


def learn_with_challengers(
    batch: MeterBatch,
    now_epoch_s: int,
    lookups: RunLookups,
    outbox: Outbox,
    *,
    ends_message: bool,
) -> LearningTask[None]:
    """Train the challengers of a batch's meters on the readings that the meters just learned.

    A *challenger* is a second model of a meter, under other settings. Its forecasts are scored and
    not published, so `outbox` receives only its changes and its comparisons with its meter. The
    parameters are those of `learn_new_readings`.
    """
    champions = {meter.name: meter for meter in batch.meters}
    groups: dict[Hashable, list[tuple[int, Meter]]] = defaultdict(list)
    for position, meter in enumerate(batch.meters):
        if meter.challenger:
            key = batch_key(meter.challenger, lookups.reference, batch.own_covariates)
            groups[key].append((position, meter.challenger))

    unpublished = Outbox()
    readings = batch.to_readings()
    for group in groups.values():
        positions = [position for position, _ in group]
        challengers = [challenger for _, challenger in group]
        yield from learn_new_readings(
            MeterBatch.of_many(challengers, readings.select(positions)),
            now_epoch_s,
            lookups,
            unpublished,
            ends_message=ends_message,
        )
    for name, change in unpublished.changes():
        assert isinstance(change, ChallengersOwnChange)
        outbox.journal.append((name, ChallengerChange(change)))
    for score in unpublished.scores:
        champions[score.meter].compare_with_challenger([score], outbox)
    outbox.snapshots_due |= unpublished.snapshots_due


def batch_key(meter: Meter, reference: ReferenceData, own_covariates: Collection[str]) -> Hashable:
    """Return a key that is equal for meters that can learn their readings in one batch.

    Such meters have the same layout, calendar and newest interval. Usually they must have the same
    weather too, so a meter that has outside forecasts to blend has a key of its own.

    `own_covariates` names any covariates of which each meter's readings bring their own values.
    Weather and outside forecasts are then looked up for each meter, and need not be the same, as
    long as the meter awaits no reissue of them. A meter that may add a covariate is kept alone.
    """
    if own_covariates:
        model = meter.model
        if weather.offered_covariates(
            model, meter.columns, meter.station, own_covariates, reference
        ):
            return meter.name
        if meter.weather_cursor == (reference.weather_version(meter.source), NEVER):
            return model.batch_key
    source = None
    if meter.model.spec.blend and meter.name in reference.outside_forecasts:
        source = meter.source
    elif reference.stations and reference.has_station(meter.station):
        source = meter.station
    return meter.model.batch_key, source, meter.weather_cursor


_NO_COVARIATES_FOUND: tuple[list[str], Array] = [], np.zeros((0, 0), bool)


def _find_new_covariates(
    batch: MeterBatch, now_epoch_s: int, reference: ReferenceData
) -> tuple[list[str], Array]:
    """Return the covariates that a batch could add, and which readings know each of them.

    The second result is a mask `[reading, name]`. A reading knows a covariate if it has an observed
    value, or if a forecast of it had been issued. Both results are empty if no reading knows any.
    """
    leader = batch.meters[0]
    series = batch.series
    if not (series.covariates or reference.stations):
        return _NO_COVARIATES_FOUND
    station = leader.station
    names = weather.offered_covariates(
        leader.model, leader.columns, station, series.covariates, reference
    )
    if not names:
        return _NO_COVARIATES_FOUND
    origins = ForecastOrigins(
        series.start, leader.calendar.step, now_epoch_s, delay_s=series.delay_s
    )
    count = len(series.values)
    is_known = weather.have_forecasts(leader.model, station, names, origins, count, reference)
    for column, name in enumerate(names):
        is_known[:, column] |= ~np.isnan(series.covariates.get(name, np.nan))
    is_known[np.isnan(series.values)] = False
    return (names, is_known) if is_known.any() else _NO_COVARIATES_FOUND


def _learn_as_one_run(
    batch: MeterBatch,
    now_epoch_s: int,
    lookups: RunLookups,
    outbox: Outbox,
    ends_message: bool,
) -> LearningTask[list[Forecasts]]:
    """Learn and journal readings during which no covariate is added, and return their forecasts."""
    meters = batch.meters
    model = meters[0].model
    run = _build_run(batch, now_epoch_s, lookups, ends_message)
    rows, statuses = yield RunToLearn(meters, run, outbox)
    names = meters[0].name if len(meters) == 1 else [meter.name for meter in meters]
    outbox.journal.append((names, run))
    delay_s = batch.series.delay_s
    # A run holds only its last reading's time of receipt. The others are set here, and need a
    # snapshot because the journal lacks them.
    if delay_s:
        for meter in meters:
            meter.model.set_delay_of_newest(len(batch.series.values), delay_s)
            outbox.snapshots_due.add(meter.name)

    spec = model.spec
    if not spec.publish_every or run.published_from_index > model.last_index:
        return []
    start_epoch_s = model.calendar.start_of(run.published_from_index + 1)
    readings = batch.values[:, -rows.shape[1] :]
    forecasts = [
        Forecasts(
            meter.name,
            spec,
            start_epoch_s,
            readings[position],
            rows[position],
            statuses[position],
            run.received_epoch_s,
            batch.series.completeness,
        )
        for position, meter in enumerate(meters)
    ]
    if delay_s:
        return [single for block in forecasts for single in _issue_separately(block, delay_s)]
    return forecasts


def _issue_separately(forecasts: Forecasts, delay_s: int) -> Iterator[Forecasts]:
    """Split a block of forecasts into single ones, each issued `delay_s` after its own start."""
    for position in range(len(forecasts.statuses)):
        start_epoch_s = forecasts.start_epoch_s + 60 * forecasts.spec.interval * position
        row = slice(position, position + 1)
        yield forecasts._replace(
            start_epoch_s=start_epoch_s,
            readings=forecasts.readings[row],
            curves=forecasts.curves[row],
            statuses=forecasts.statuses[row],
            received_epoch_s=start_epoch_s + delay_s,
        )


def _build_run(
    batch: MeterBatch, now_epoch_s: int, lookups: RunLookups, ends_message: bool
) -> ReadingRun:
    """Return a batch's readings as a run, with the gap before them and all that was known."""
    meters, series, values, own_covariates = batch
    leader = meters[0]
    model = leader.model
    step_s = model.calendar.step
    count = len(series.values)
    first_index = model.calendar.index_at(series.start)

    if len(meters) == 1:
        values = series.values
    qualities = _mark_events(leader, series, lookups.reference)
    actual = series.actual
    gap = 0 if first_index == model.last_index + 1 else model.gap_before(first_index)
    if gap:
        values = _pad_front(values, gap, np.nan)
        qualities = _pad_front(qualities, gap, 0)
        actual = _pad_front(actual, gap, np.nan)

    # A forecast is published after each message. An index past the last reading publishes none.
    if series.is_separate_messages:
        published_from_index = first_index
    else:
        published_from_index = first_index + count - (1 if ends_message else 0)
    received_epoch_s = now_epoch_s if now_epoch_s > series.start + step_s else 0
    start_epoch_s = series.start - gap * step_s
    origins = ForecastOrigins(start_epoch_s, step_s, received_epoch_s, delay_s=series.delay_s)
    if series.delay_s:
        received_epoch_s = series.start + count * step_s + series.delay_s
    days_ahead, updates = _look_up_weather(batch, origins, gap + count, lookups)
    prices = lookups.prices_for_run(model.spec, origins, gap + count)
    return ReadingRun(
        first_index - gap,
        published_from_index,
        received_epoch_s,
        bool(series.received),
        kernel_array(values, np.float64),
        kernel_array(qualities, np.int8),
        kernel_array(actual, np.float64),
        weather.observation_table(leader.columns, own_covariates or series.covariates, gap),
        days_ahead,
        updates,
        prices,
    )


def _pad_front(table: Array, count: int, fill: float) -> Array:
    """Pad the start of a table's last axis with `count` times `fill`, unless it is empty."""
    if not table.size:
        return table
    padding = np.full((*table.shape[:-1], count), fill, table.dtype)
    return np.concatenate([padding, table], axis=-1)


def _look_up_weather(
    batch: MeterBatch, origins: ForecastOrigins, count: int, lookups: RunLookups
) -> tuple[Array, Array]:
    """Return the weather forecast for whole days after each reading, and any reissued values.

    Each meter's `weather_cursor`, which says how far it has been given reissues, is moved on.
    """
    reference = lookups.reference
    meters = batch.meters
    leader = meters[0]
    if not (reference.stations or leader.model.spec.blend):
        return NO_WEATHER, NO_WEATHER_UPDATES
    station = leader.source
    if not reference.timelines_serving(station):
        return NO_WEATHER, NO_WEATHER_UPDATES
    model = leader.model
    columns = leader.columns
    query = columns.forecast, origins, count, model.spec.reach_days
    if batch.own_covariates:
        days_ahead = lookups.weather_days_ahead_of_each([meter.source for meter in meters], *query)
    else:
        days_ahead = lookups.weather_days_ahead(station, *query)

    version = reference.weather_version(station)
    known_by_epoch_s = knowledge_cutoff_epoch_s(origins, count - 1)
    cursor = leader.weather_cursor
    if version == cursor.version and known_by_epoch_s < cursor.valid_until_epoch_s:
        return days_ahead, NO_WEATHER_UPDATES
    cursor = WeatherCursor(version, reference.next_issue_epoch_s(station, known_by_epoch_s))
    for meter in meters:
        meter.weather_cursor = cursor

    follows_on = origins.start_epoch_s == model.newest_epoch_s
    updates = lookups.weather_updates(
        station, columns.forecast, origins, count, model.max_lead, afresh=follows_on
    )
    # Leaving out the updates that a single model already has keeps the journal small.
    if follows_on and len(meters) == 1:
        updates = model.drop_known_updates(updates, model.last_index + 1)
    return days_ahead, updates


def _mark_events(meter: Meter, series: Series, reference: ReferenceData) -> Array:
    """Return the quality codes of a series, with `IN_EVENT` set on readings within an event."""
    if meter.name not in reference.events.by_meter:
        return series.quality
    starts = series.start + meter.calendar.step * np.arange(len(series.values))
    qualities = _explicit_quality(series)
    for _, is_inside in reference.events.covering(meter.name, starts, zones.LATEST_EPOCH_S):
        qualities[is_inside] |= quality.IN_EVENT
    return qualities


def _explicit_quality(series: Series) -> Array:
    """Return a new array with a quality code for each reading, even if all of them are actual."""
    return series.quality.copy() if len(series.quality) else np.zeros(len(series.values), np.int8)


def revise_readings(
    meter: Meter, series: Series, now_epoch_s: int, reference: ReferenceData, outbox: Outbox
) -> None:
    """Learn and journal late or revised readings, which yield no forecast."""
    qualities = _mark_events(meter, series, reference)
    revision = Revision(
        first_index=meter.calendar.index_at(series.start),
        received_epoch_s=now_epoch_s,
        values=kernel_array(series.values, np.float64),
        quality=kernel_array(qualities if len(qualities) else _explicit_quality(series), np.int8),
        actual=kernel_array(series.actual, np.float64),
    )
    meter.record(revision, outbox)


def as_scored(meter: Meter, series: Series, now_epoch_s: int) -> list[AcceptedReadings]:
    """Return readings that a meter has just taken, with the values and quality that it scores.

    A portfolio's values are replaced by its `actual` loads. A reading that the model found
    impossible gets the quality `MISSING`. The result has an entry for each time of receipt.
    """
    model = meter.model
    values = series.values
    if len(series.actual):
        values = np.where(np.isnan(values), np.nan, series.actual)
    qualities = _explicit_quality(series)
    first_index = model.calendar.index_at(series.start)
    in_window = np.arange(max(first_index, model.window_start_index), first_index + len(values))
    impossible = in_window[model.readings_at(in_window).is_impossible]
    qualities[impossible - first_index] = quality.MISSING
    spec = model.spec
    if not series.delay_s:
        return [AcceptedReadings(meter.name, spec, series.start, values, qualities, now_epoch_s)]
    step_s = model.calendar.step
    starts_epoch_s = range(series.start, series.start + len(values) * step_s, step_s)
    return [
        AcceptedReadings(meter.name, spec, start, value, code, start + step_s + series.delay_s)
        for start, value, code in zip(
            starts_epoch_s, values[:, None], qualities[:, None], strict=True
        )
    ]
