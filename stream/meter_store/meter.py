"""`Meter`: one meter's model, together with what is known about its feed of readings.

A meter's *feed* is its stream of incoming readings. A *snapshot* is a meter's whole stored state,
and the *journal* logs each *change* to the meter since then. A *run* is the change that learns
consecutive new readings. The *outbox* collects the engine's results and changes of state, for the
caller to publish and store.

A *challenger* is a second model of a meter, under other settings, whose orders are only scored. It
is kept inside its meter and has the same id, so it is stored and moved with it. It is not among an
engine's meters, so it can never count in a portfolio or appear in a file of bids.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, assert_never

import numpy as np

from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER
from stream.core.limits import WINDOW_DAYS
from stream.core.tallies import SCHEDULE
from stream.messages.changes import (
    ChallengerChange,
    ChallengerSchedule,
    EarlyScore,
    Exclusion,
    HeldReadings,
    MeterChange,
    NewCovariate,
    Overwrite,
    Repricing,
    Restatement,
    SubIntervalReadings,
)
from stream.messages.outbox import Outbox
from stream.meter_store.comparison import Comparison
from stream.meter_store.weather import UNKNOWN_WEATHER, CovariateColumns, covariate_columns
from stream.meters.calendar import Calendar, build_calendar_rows
from stream.meters.spec import MeterSpec
from stream.model.meter_model import MeterModel, ModelBatch
from stream.model.reports import BatchForecasts, DayScore
from stream.model.runs import ReadingRun, Revision
from stream.reference.data import BlendedStation, Source
from stream.reference.outside_forecasts import BlendTarget

NOTHING_HELD = HeldReadings(0, np.zeros(0))
NO_SUB_INTERVALS = SubIntervalReadings(0)
_NO_LOADS = np.zeros(0, np.float32)
# These changes say nothing about a model's inputs, so they apply to a challenger as they are.
_SHARED_WITH_CHALLENGER = (Revision, Overwrite, Restatement, Exclusion, EarlyScore, Repricing)


@dataclass(slots=True)
class FeedState:
    """What a meter's feed has shown about its timestamps and its interval.

    Attributes
    ----------
    is_confirmed : bool
        Whether a second reading has confirmed the time of the first.
    jump : pair of int, or None
        The indices of the intervals on either side of the latest gap of several days. If the feed
        returns to the time that it would have reached without the gap, the jump came from a wrong
        clock, and is undone.
    received_epoch_s : int
        When the latest readings came, if that was after the end of their intervals. Otherwise 0.
    held : HeldReadings
        Readings far ahead, which wait for the next one to confirm them.
    sub_intervals : SubIntervalReadings
        Readings of shorter intervals, which wait to make up a whole one.
    """

    is_confirmed: bool = False
    jump: Sequence[int] | None = None
    received_epoch_s: int = 0
    held: HeldReadings = NOTHING_HELD
    sub_intervals: SubIntervalReadings = NO_SUB_INTERVALS

    @property
    def is_settled(self) -> bool:
        """Return whether nothing about the feed's clock or its interval is in question."""
        is_waiting = (
            self.held.first_index or self.sub_intervals.minutes or self.sub_intervals.starts
        )
        return self.is_confirmed and not is_waiting

    def to_stored(self) -> tuple[dict[str, Any], list[MeterChange]]:
        """Return the plain fields for a snapshot, and the changes that restore held readings."""
        notes = {
            "confirmed": self.is_confirmed,
            "jump": self.jump,
            "received": self.received_epoch_s,
        }
        changes: list[MeterChange] = []
        if self.held is not NOTHING_HELD:
            changes.append(self.held)
        if self.sub_intervals != NO_SUB_INTERVALS:
            changes.append(self.sub_intervals)
        return notes, changes

    @classmethod
    def from_stored(cls, notes: dict[str, Any]) -> "FeedState":
        """Read the plain fields that `to_stored` gave. Earlier state formats lack some of them."""
        return cls(notes.get("confirmed", False), notes.get("jump"), notes.get("received", 0))


class Meter:
    """A meter, or a portfolio that is forecast as one.

    Attributes
    ----------
    name : str
        The meter's id.
    model : MeterModel
        What it has learned.
    feed : FeedState
        What its feed has shown.
    challenger : Meter or None
        The same meter under the settings `spec.challenger`.
    comparison : Comparison or None
        What the meter and its challenger have cost since the challenger started.
    station : str
        Its weather station: the stated one, an inherited one, or its own id.
    source : Source
        The key for looking up its weather and any outside forecasts.
    weather_cursor : WeatherCursor
        How far the model has been given the weather. This is a cache, and is not stored.
    expected_ahead : Array
        The expected load of the intervals after the newest reading, as far as portfolios have
        asked for it. This is a cache, and is not stored.
    """

    __slots__ = (
        "_columns",
        "_inherited_station",
        "challenger",
        "comparison",
        "expected_ahead",
        "feed",
        "model",
        "name",
        "source",
        "station",
        "weather_cursor",
    )

    def __init__(self, model: MeterModel, feed: FeedState | None = None) -> None:
        """Wrap a model. By default, nothing is known about its feed."""
        self.name = model.name
        self.model = model
        self.feed = feed or FeedState()
        self.challenger: Meter | None = None
        self.comparison: Comparison | None = None
        self._inherited_station: str | None = None
        self._follow_settings()

    def _follow_settings(self) -> None:
        """Give the model an expert for each outside forecast that its settings newly blend."""
        for name in self.spec.blend:
            if name not in self.model.outside_forecasts:
                self.model.add_outside_forecast(name)
        self._find_source()
        self._clear_caches()

    def _find_source(self) -> None:
        """Set `station` and `source`, which every reading needs."""
        self.station = self.spec.station or self._inherited_station or self.name
        target = self.blend_target
        self.source: Source = BlendedStation(self.station, target) if target else self.station

    def _clear_caches(self) -> None:
        """Forget everything that was derived from the model's settings and covariates."""
        self.weather_cursor = UNKNOWN_WEATHER
        self.expected_ahead: Array = _NO_LOADS
        self._columns: CovariateColumns | None = None

    @property
    def spec(self) -> MeterSpec:
        """Return the meter's settings."""
        return self.model.spec

    @property
    def calendar(self) -> Calendar:
        """Return the calendar that converts between the meter's interval indices and times."""
        return self.model.calendar

    @property
    def newest_epoch_s(self) -> int:
        """Return the time at which the meter's newest interval ends."""
        return self.model.newest_epoch_s

    @property
    def last_heard_epoch_s(self) -> int:
        """Return the time at which the meter last delivered a reading."""
        return max(self.model.newest_epoch_s, self.feed.received_epoch_s)

    @property
    def inherited_station(self) -> str | None:
        """Return the weather station that a portfolio takes over from its members."""
        return self._inherited_station

    @inherited_station.setter
    def inherited_station(self, station: str | None) -> None:
        """Set the inherited weather station of the meter and of its challenger."""
        self._inherited_station = station
        self._find_source()
        if self.challenger:
            self.challenger.inherited_station = station

    @property
    def size_bytes(self) -> int:
        """Return the size of the arrays of the meter's model and of its challenger's."""
        return self.model.size_bytes + (self.challenger.size_bytes if self.challenger else 0)

    @property
    def blend_target(self) -> BlendTarget | None:
        """Return the key for looking up the meter's outside forecasts, or None without any."""
        spec = self.model.spec
        if not spec.blend:
            return None
        calendar = self.model.calendar
        return BlendTarget(self.name, spec.blend, spec.unit, calendar.step, calendar.phase)

    @property
    def columns(self) -> CovariateColumns:
        """Return the columns of the tables in which the model takes its weather."""
        if self._columns is None:
            self._columns = covariate_columns(self.model)
        return self._columns

    def copy(self) -> "Meter":
        """Return an independent copy with no challenger, which can learn without any effect."""
        other = Meter(self.model.copy(), replace(self.feed))
        other.inherited_station = self.inherited_station
        other.weather_cursor = self.weather_cursor
        return other

    def change_settings(self, spec: MeterSpec) -> None:
        """Continue under other settings, with all that was learned."""
        self.model.change_settings(spec)
        self._follow_settings()

    def set_challenger(
        self, model: MeterModel | None, comparison: Comparison | None = None
    ) -> None:
        """Make a model the meter's challenger, or remove the challenger if `model` is None.

        Pass `comparison` to continue a stored one. By default, a new comparison starts on the first
        day for which the champion has published no order.
        """
        if model is None:
            self.challenger = None
            self.comparison = None
            return
        self.challenger = Meter(model)
        self.challenger.inherited_station = self._inherited_station
        self.comparison = comparison or Comparison(self._first_day_without_orders())

    def _first_day_without_orders(self) -> int:
        """Return the first local day for which the model has published no order yet."""
        model = self.model
        if model.last_index < 0:
            return 0
        spec = model.spec
        last_ordered_index = model.last_index + spec.leads
        if spec.has_gates:
            ahead = model.last_index + 1 + np.arange(WINDOW_DAYS * spec.intervals_per_day)
            is_ordered = ~np.isnan(model.issued_forecasts(SCHEDULE, ahead)[ORDER])
            last_ordered_index = int(ahead[is_ordered].max(initial=model.last_index))
        start_epoch_s = np.array([model.calendar.start_of(last_ordered_index)])
        return int(build_calendar_rows(spec, start_epoch_s)["day"][0]) + 1

    def restart_window(self, index: int, outbox: Outbox) -> None:
        """Empty the window for a reading at `index`, in the model and in its challenger's."""
        self.model.restart_window(index, outbox)
        self.weather_cursor = UNKNOWN_WEATHER
        if self.challenger:
            unpublished = Outbox()
            self.challenger.restart_window(index, unpublished)
            self.compare_with_challenger(unpublished.scores, outbox)

    def compare_with_challenger(self, challenger_scores: list[DayScore], outbox: Outbox) -> None:
        """Pair the challenger's new scores with those that the meter has just added to `outbox`."""
        for challenger_score in challenger_scores:
            key = (self.name, challenger_score.day)
            if challenger_score.previous_tally is None:
                newest_first = reversed(outbox.day_scores)
                score = next((one for one in newest_first if (one.meter, one.day) == key), None)
            else:
                score = outbox.restated_scores.get(key)
            if score and self.comparison and (day := self.comparison.add(score, challenger_score)):
                outbox.comparisons.append(day)

    def _apply_to_challenger(self, change: MeterChange, outbox: Outbox) -> None:
        """Apply a change to the challenger, if there is one, and compare any scores that follow."""
        if self.challenger:
            unpublished = Outbox()
            self.challenger.apply(change, unpublished)
            self.compare_with_challenger(unpublished.scores, outbox)

    def record(self, change: MeterChange, outbox: Outbox) -> None:
        """Apply a change, and append it to the journal."""
        self.apply(change, outbox)
        outbox.journal.append((self.name, change))

    def apply(self, change: MeterChange, outbox: Outbox) -> None:
        """Apply a change without journalling it. Scores that follow from it go to `outbox`."""
        match change:
            case ReadingRun():
                learn_runs([RunToLearn([self], change, outbox)])
            case Revision():
                self.feed.jump = None  # A gap that is being filled was real.
                self.feed.received_epoch_s = max(
                    self.feed.received_epoch_s, change.received_epoch_s
                )
                self.expected_ahead = _NO_LOADS
                self.model.revise(change, outbox)
            case Overwrite():
                self.feed.jump = None
                self.model.overwrite_readings(change.first_index, change.values, change.quality)
            case HeldReadings():
                self.feed.held = change
            case SubIntervalReadings():
                self.feed.sub_intervals = change
            case Restatement():
                self.model.restate_history(change.first_index, change.loads, change.profile_loads)
            case Exclusion():
                self.expected_ahead = _NO_LOADS
                self.model.exclude_readings(change.indices)
            case EarlyScore():
                self.model.publish_early_score(change.through_index, outbox)
            case NewCovariate():
                self.model.add_covariate(change.name)
                self._clear_caches()
            case Repricing():
                self.model.reprice(change.indices, change.prices, outbox)
            case ChallengerSchedule():
                self.model.retain_schedule(change.first_index, change.curves, change.curves[ORDER])
            case ChallengerChange():
                self._apply_to_challenger(change.change, outbox)
            case _:
                assert_never(change)
        if isinstance(change, _SHARED_WITH_CHALLENGER):
            self._apply_to_challenger(change, outbox)


class RunToLearn(NamedTuple):
    """A run with a row of values for each meter of a batch, and the outbox for their scores."""

    meters: Sequence[Meter]
    run: ReadingRun
    outbox: Outbox


def learn_runs(runs: Sequence[RunToLearn]) -> list[BatchForecasts]:
    """Have batches of meters learn a run each, on every core, and return each run's forecasts.

    No meter may be in two of the batches. Each meter's `FeedState` is updated too, and its cached
    expected load is dropped. The runs are not journalled here.
    """
    batches = []
    for meters, run, outbox in runs:
        has_earlier_readings = meters[0].model.last_index >= 0
        received_epoch_s = run.received_epoch_s
        for meter in meters:
            feed = meter.feed
            feed.is_confirmed = has_earlier_readings
            if received_epoch_s > feed.received_epoch_s:
                feed.received_epoch_s = received_epoch_s
            meter.expected_ahead = _NO_LOADS
        batches.append(ModelBatch([meter.model for meter in meters], run, outbox))
    return MeterModel.learn_batches(batches)
