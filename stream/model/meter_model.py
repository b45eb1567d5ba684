"""`MeterModel`: the one interface to a meter's compiled stages.

A model learns one meter's readings, forecasts its load, and scores its own forecasts. It knows
nothing of the clock, of gates or of portfolios, and its caller looks up the weather and prices.
docs/concepts/glossary.md defines gates, portfolios and schedules.

Intervals are identified by their index, which counts them from 1970. The window is the last four
weeks of readings. A chunk is a day's worth of intervals, at whose end the weights are updated.
The open day is the local day whose score is still being added up.

A lead is a number of intervals after the newest reading. A forecast has a row, or curve, for the
expected load, for the order (the amount to buy) and for each quantile. The profile is the mean load
by day type and time of day. The prior is a network that was trained on other meters. A tally is a
table of sums of errors and costs. A layout is the settings that size a model's arrays. A past
interval is retained while its forecasts are kept, so that late readings and prices still count.

A run is the readings of consecutive intervals. The origin of a forecast is the newest interval when
it is issued. A covariate is an input that is known ahead, such as the wind. A policy is a way to
choose the amount to buy. A feed is irregular if it has gaps, estimates, revisions or stated times
of receipt. A regime is a lasting level or shape of the load, which the model follows for a time
before it adopts it. A snapshot is a meter's stored state. A shard is some models of one layout that
share their compiled calls, on one thread.
"""

import copy
import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array, kernel_array
from stream.core.forecast_codes import EXPECTED, ORDER, STATUSES
from stream.core.limits import WINDOW_DAYS
from stream.core.tallies import DAY_TALLY, POLICIES, add_group_tally, new_group_tally
from stream.core.threads import run_on_every_core
from stream.meters.calendar import CalendarRows, calendar_for
from stream.meters.series import ALL_ACTUAL, SCORE_AGAINST_VALUES
from stream.meters.spec import MeterSpec
from stream.model import (
    allocation,
    cold_start,
    contribution,
    lookahead,
    plant_report,
    retention,
    step,
    workload,
)
from stream.model.allocation import ModelArrays
from stream.model.arrays.arithmetic import flush_to_zero
from stream.model.arrays.declaration import ModelPosition
from stream.model.arrays.layout import Layout
from stream.model.arrays.pages import page_table
from stream.model.arrays.state import WARM_UP_DAYS, ModelConstants
from stream.model.attribution import attribute_order, name_expert_weights
from stream.model.constants import constants_for
from stream.model.maintenance.chunk import end_chunks
from stream.model.maintenance.exclusion import exclude_readings
from stream.model.maintenance.past_editor import PastEditor
from stream.model.maintenance.regimes import cancel_if_unfounded, review_newest_reading
from stream.model.maintenance.restating import restate
from stream.model.reading_status import EXCLUDED, IMPOSSIBLE
from stream.model.reports import BatchForecasts, CapacityChange, DayScore, LearnedLimit, ModelReport
from stream.model.run_table import RunTable, join_runs, table_of_one_meter, table_shapes
from stream.model.runs import (
    NO_LOAD_LOG,
    UPDATE_LEAD,
    UPDATE_ORIGIN,
    UPDATE_VALUES,
    LoadLog,
    ReadingRun,
    Revision,
)
from stream.model.stages import (
    known_effects,
    load_level,
    output_limits,
    potential_output,
    regime,
    scoring,
    weather_forecast,
    window,
)
from stream.model.stages.fences import is_sentinel
from stream.model.stages.weather_forecast import TEMPERATURE_COLUMN
from stream.model.stored import codec
from stream.model.training_interface import ADJUSTED_CURVES, PriorExamples, gather_prior_inputs

_NO_READING_INDEX = -(2**40)  # The `last_index` of a model that has had no reading.
_EMPTY_TABLE = np.zeros((0, 2), np.float32)
_EMPTY_CUBE = np.zeros((0, 0, 2), np.float32)
_INT64 = Struct("q")
_MIN_ERROR_TO_TRAIN_ON = 1e-9  # With smaller errors, the prior's inputs have no unit.
# Threads that intern a new layout at once must all get the same object.
_INTERNING_LOCK = threading.Lock()


class WindowReadings(NamedTuple):
    """Readings as they were reported, with one element for each interval that was asked for."""

    values: Array  # float32, in the meter's unit. NaN is a gap.
    quality: Array  # Codes of `stream.core.quality`.
    is_impossible: Array  # Whether the model has refused even to score the reading.
    is_in_event: Array  # Whether the reading is left unlearned because it fell in an event.


class LifetimeScore(NamedTuple):
    """What one policy has cost at one lead, over a meter's life."""

    intervals: int  # The number of intervals that were scored.
    intervals_over: int  # The number in which the amount bought was at least the load.
    cost: float  # The total cost of the errors, in the currency of the meter's prices.


class ModelBatch(NamedTuple):
    """Models that are to learn one run, and where they report what they do."""

    models: "Sequence[MeterModel]"  # They have equal `batch_key`, and are in the same group.
    run: ReadingRun  # Its `values` have a row for each model, with gaps in the same places.
    report: ModelReport  # Receives the scores of days that end, and the maintenance that is done.


class Pause(NamedTuple):
    """A point in a run at which some models are looked at, before they learn on."""

    before_index: int  # The first interval that they have not learned yet.
    look_at: "Callable[[list[MeterModel]], None]"  # It may be called on several threads at once.


@dataclass(slots=True)
class _Learner:
    """One model's progress through the run that it is learning."""

    model: "MeterModel"
    run: ReadingRun
    run_number: int  # The run's position in the `RunTable`.
    position: int  # The model's position in the run's batch.
    first_reading_index: int  # Later than the run's first interval only if the window restarts.
    end_index: int  # The interval after the run.
    irregular: Sequence[int]  # See `MeterModel._plan_segment`.
    stop_index: int  # The interval before which the model next stops for maintenance.


class _Shard(NamedTuple):
    """Models that share their compiled calls, and that one thread takes through their runs."""

    learners: Sequence[_Learner]
    runs: RunTable
    report: ModelReport
    group_tally: Array
    work_us: float  # See `workload.estimate_us`.


@lru_cache(maxsize=256)
def _intern_layout(layout: Layout) -> tuple[Layout, ModelConstants, int]:
    """Return one shared object for all equal layouts, with its constants and its size in bytes."""
    return layout, constants_for(layout), allocation.size_bytes(layout)


def _first_layout(spec: MeterSpec) -> Layout:
    """Return the layout of a new model, which has no covariate yet."""
    days = retention.days_to_retain(spec, is_irregular=False, has_interval_prices=False)
    return Layout(spec, allocation.INPUT_COUNTS, (), days)


class MeterModel:
    """One meter's forecasting model, in a fixed amount of memory.

    Create one with `create` or `from_stored`.

    Attributes
    ----------
    name : str
        The meter's id.
    spec : MeterSpec
        The meter's settings.
    calendar : Calendar
        Converts between the meter's interval indices and times.
    last_index : int
        The newest interval that has been read. It is negative before the first reading.
    chunk_end_index : int
        The first interval of the next chunk.
    size_bytes : int
        The size of the model's arrays, which bounds the size of its snapshot.
    """

    # Where the model logs its loads and pauses. Only `logging_loads` gives a model its own values.
    _log = NO_LOAD_LOG
    _log_row = -1
    _pause: Pause | None = None

    def __init__(self, name: str, layout: Layout, phase_s: int, arrays: ModelArrays) -> None:
        """Wrap existing arrays. `phase_s` is how far the meter's grid is shifted from UTC's."""
        self.name = name
        self._group_tally = _discarded_tally(layout.spec.leads)
        self._irregular_index = 0  # The newest interval at which the feed was irregular.
        self._has_interval_prices = False
        self._early_score_index = 0  # `last_index` when the open day's score was last published.

        # These mirror values in the arrays, which Python reads ten times more slowly.
        self.last_index = _NO_READING_INDEX
        self.chunk_end_index = 0
        self._day_end_index = 0  # The first interval after the open day.
        self._review_index = 0  # The interval before which the first readings are reviewed.
        self._has_pending_revisions = False

        self._set_arrays(layout, phase_s, arrays)

    # Creating, copying and storing

    @classmethod
    def create(cls, name: str, spec: MeterSpec, phase_s: int, first_value: float) -> "MeterModel":
        """Create a model that has learned nothing.

        Parameters
        ----------
        name : str
            The meter's id.
        spec : MeterSpec
            The meter's settings.
        phase_s : int
            How far the meter's interval boundaries are shifted from UTC's, in seconds.
        first_value : float
            A first guess at the load, in the meter's unit. A guess that is outside the meter's
            limits, or that looks like a placeholder such as 9999, is replaced by 0.
        """
        layout = _first_layout(spec)
        constants = constants_for(layout)
        is_in_range = constants.min_value <= first_value <= constants.max_value
        if is_sentinel(first_value) or not is_in_range:
            first_value = 0.0
        position = ModelPosition(layout, load_guess=flush_to_zero(first_value), meter=name)
        arrays = allocation.new_arrays(position)
        return cls(name, layout, phase_s, arrays)

    @staticmethod
    def initial_size_bytes(spec: MeterSpec) -> int:
        """Return the `size_bytes` of a new model with these settings."""
        return allocation.size_bytes(_first_layout(spec))

    @classmethod
    def from_stored(cls, snapshot: dict[str, Any], state_format: int) -> "MeterModel":
        """Read a model from the data of a meter's snapshot, in any state format."""
        layout, arrays, notes = codec.decode_model(snapshot, state_format)
        model = cls(snapshot["meter"], layout, snapshot["phase"], arrays)
        model._irregular_index = notes["irregular_at"]
        model._has_interval_prices = notes["is_quoted"]
        model._early_score_index = notes["scored_through"]
        model._refresh_mirrors()
        return model

    def to_stored(self) -> dict[str, Any]:
        """Return the model's fields of a meter's snapshot, as plain data."""
        notes = {
            "irregular_at": self._irregular_index,
            "is_quoted": self._has_interval_prices,
            "scored_through": self._early_score_index,
        }
        return {
            **codec.encode_layout(self._layout),
            "phase": self.calendar.phase,
            "notes": notes,
            **codec.encode_arrays(self._layout, self._arrays),
        }

    def copy(self, *, statistics: bool = True, name: str | None = None) -> "MeterModel":
        """Return an independent copy, whose scores count in no group's tally.

        With `statistics=False` the copy is quicker to make, because it shares the sufficient
        statistics. It can then forecast and run through silence, but it must not learn.

        With a `name`, the copy is that meter's, and does its daily and weekly maintenance at the
        times that the name picks. A fleet can so be made from one warmed model.
        """
        other = copy.copy(self)
        if self._log_row >= 0:
            del other._log, other._log_row, other._pause
        other._state = self._state.copy()
        other._scores = self._scores.copy()
        if statistics:
            other._statistics = self._statistics.copy()
        if name is not None:
            other.name = name
            load_level.reset_chunk_offset(other._state, other._position)
        other._group_tally = _discarded_tally(self.spec.leads)
        other._refresh_mirrors()
        return other

    def join_group(self, group_tally: Array) -> None:
        """Add the model's lifetime scores to its group's tally, and all its later scores too."""
        self._group_tally = group_tally
        scoring.add_lifetime_to_group(self._scores, group_tally)

    def _set_arrays(self, layout: Layout, phase_s: int, arrays: ModelArrays) -> None:
        """Take over arrays of a layout, and derive everything that depends on the layout."""
        with _INTERNING_LOCK:
            self._layout, self._constants, self.size_bytes = _intern_layout(layout)
        self.spec = self._layout.spec
        self.calendar = calendar_for(layout.spec, phase_s)
        self._state, self._scores, self._statistics = arrays
        self._retains_on_demand = retention.retains_on_demand(layout.spec)
        # Reading these by their byte offset is twenty times as fast as reading a field.
        schema = self._state.schema
        self._status_offset = schema.field_offset("validation", "forecast_status")
        self._missing_offset = schema.field_offset("progress", "missing_count")
        self._reading_count_offset = schema.field_offset("progress", "reading_count")

    def _refresh_mirrors(self) -> None:
        """Update the attributes that cache values of the arrays, such as `last_index`."""
        per_day = self.spec.intervals_per_day
        last_index, revised_from, into_chunk, open_day, first_index, reading_count = (
            step.read_progress(self._state, self._scores, per_day)
        )
        self.last_index = last_index
        self._has_pending_revisions = bool(revised_from)
        self.chunk_end_index = last_index + 1 + per_day - into_chunk
        self._day_end_index = self.calendar.first_index_after_day(open_day, last_index)
        self._review_index = cold_start.review_index(first_index, last_index, reading_count)

    @property
    def _arrays(self) -> ModelArrays:
        """Return the three blocks of arrays together."""
        return ModelArrays(self._state, self._scores, self._statistics)

    @property
    def _calendar_rows(self) -> CalendarRows:
        """Return the calendar's rows for the weeks around the newest interval."""
        return self.calendar.rows_around(self.last_index)

    @property
    def _position(self) -> ModelPosition:
        """Return the layout, place in time and mean load with which new arrays are initialised."""
        last_index = window.newest_index_of(self._state)
        return ModelPosition(self._layout, last_index, self.open_day, self.mean_load, self.name)

    # Settings and sizes

    @property
    def batch_key(self) -> tuple[int, object, int, int]:
        """Return a key that is equal for models which can learn the same run in one batch."""
        return id(self._layout), self.calendar, self.last_index, id(self._log)

    @property
    def covariates(self) -> tuple[str, ...]:
        """Return the names of the covariates that the model has weights for, oldest first."""
        return self._layout.covariates

    @property
    def outside_forecasts(self) -> tuple[str, ...]:
        """Return the names of the outside forecasts that the model mixes in, oldest first."""
        return self._layout.outside_forecasts

    @property
    def experts(self) -> tuple[str, ...]:
        """Return the names of the forecasts that are mixed: `own`, any `long_memory`, and so on."""
        return self._layout.experts

    @property
    def has_temperature_covariate(self) -> bool:
        """Return whether the preset also learns temperature as a covariate, with a profile."""
        return self._layout.preset.temperature_is_covariate

    @property
    def has_wind_context(self) -> bool:
        """Return whether the weather tables end with the columns of `stream.core.wind_context`."""
        return self._layout.has_wind_context

    @property
    def max_lead(self) -> int:
        """Return the furthest lead that `predict` can forecast."""
        return self._layout.reach

    @property
    def retained_days(self) -> int:
        """Return for how many past days late readings and prices are learned and scored."""
        return self._layout.retained_days

    def change_settings(self, spec: MeterSpec) -> None:
        """Continue under other settings, keeping what was learned.

        Later scores count in no group's tally until `join_group` is called again.
        """
        self._resize(replace(self._layout, spec=spec, retained_days=self._days_to_retain(spec)))
        self._group_tally = _discarded_tally(spec.leads)

    def add_covariate(self, name: str) -> None:
        """Give the model weights for one more covariate, starting at zero."""
        self._resize(replace(self._layout, covariates=(*self.covariates, name)))

    def add_outside_forecast(self, name: str) -> None:
        """Give the model one more expert, whose forecasts are the weather tables' last column."""
        self._resize(replace(self._layout, outside_forecasts=(*self.outside_forecasts, name)))

    def _resize(self, layout: Layout) -> None:
        """Move everything that was learned into the arrays of another layout."""
        position = self._position
        arrays = self._arrays
        pairs = zip(arrays, allocation.block_schemas(layout), strict=True)
        has_other_shapes = any(block.schema.spans != schema.spans for block, schema in pairs)
        if has_other_shapes or layout.named_positions != self._layout.named_positions:
            arrays = allocation.carry_over(arrays.by_name(), position, layout)
        if layout.effect_tables != self._layout.effect_tables:
            known_effects.forget_tables(arrays.state)
        self._set_arrays(layout, self.calendar.phase, arrays)
        if layout.reach > position.layout.reach and self.last_index >= 0:
            lookahead.refresh(
                self._state, self._constants, self._calendar_rows, _EMPTY_TABLE, all_leads=True
            )

    def _days_to_retain(self, spec: MeterSpec) -> int:
        """Return how many past days the model needs, given what its feed has been like."""
        intervals_since = self.last_index - self._irregular_index
        is_recent = intervals_since <= WINDOW_DAYS * spec.intervals_per_day
        return retention.days_to_retain(
            spec,
            is_irregular=self._irregular_index > 0 and is_recent,
            has_interval_prices=self._has_interval_prices,
        )

    def _adjust_retention(self) -> None:
        """Resize a model that retains its past on demand, if the demand has changed."""
        if self._retains_on_demand:
            days = self._days_to_retain(self.spec)
            if days != self.retained_days:
                self._resize(replace(self._layout, retained_days=days))

    # What has been read

    @property
    def newest_epoch_s(self) -> int:
        """Return the time at which the newest interval ends."""
        calendar = self.calendar  # Every reading asks several times, so `start_of` is inlined.
        return (self.last_index + 1) * calendar.step + calendar.phase

    @property
    def first_index(self) -> int:
        """Return the first interval that was read since the last gap which outlasted the window."""
        return int(self._state.progress[0]["first_index"])

    @property
    def window_start_index(self) -> int:
        """Return the oldest interval that the window holds."""
        return self.last_index + 1 - WINDOW_DAYS * self.spec.intervals_per_day

    @property
    def unsettled_from_epoch_s(self) -> int:
        """Return the time from which the next reading can change the model's loads.

        That is the end of the newest interval, or its start if it alone is missing, because a lone
        imputed load is interpolated once both its neighbours are known. It is 0 for a new model.
        """
        if self.last_index < 0:
            return 0
        is_lone_gap = self._read_count(self._missing_offset) == 1
        return self.calendar.start_of(self.last_index + 1 - is_lone_gap)

    @property
    def status(self) -> str:
        """Return the status of the newest forecast, which is one of `STATUSES`."""
        return STATUSES[self._state.buffer.item(self._status_offset)]

    @property
    def reading_count(self) -> int:
        """Return how many intervals have had a reading."""
        return self._read_count(self._reading_count_offset)

    def _read_count(self, offset: int) -> int:
        """Return the 64-bit integer at a byte offset in the model's state."""
        count: int = _INT64.unpack_from(self._state.buffer.data, offset)[0]
        return count

    @property
    def chunk_count(self) -> int:
        """Return how many chunks, each a day of readings, have been learned."""
        return int(self._state.load_level[0]["age_days"])

    @property
    def is_warming_up(self) -> bool:
        """Return whether the model has learned less than a week, whatever its `status` is."""
        return self.chunk_count < WARM_UP_DAYS

    @property
    def has_learned_temperature(self) -> bool:
        """Return whether the model has had temperatures since its window last started."""
        return not np.isnan(self._state.temperature_profile).all()

    @property
    def drift_count(self) -> int:
        """Return how many lasting changes of level or shape the model has adopted."""
        return int(self._state.regime[0]["adopted_count"])

    @property
    def mean_load(self) -> float:
        """Return the mean of the meter's profile, in its unit."""
        return float(self._state.profile["mean"].mean())

    @property
    def prior_share(self) -> float:
        """Return how far, from 0 to 1, the forecasts follow the pretrained model."""
        return float(self._state.prior_mix["share"][0]) if self._layout.has_prior else 0.0

    def readings_at(self, indices: Array) -> WindowReadings:
        """Return the readings of some intervals, which must lie within the window."""
        found = window.readings_at(self._state, indices)
        return WindowReadings(
            values=found["value"],
            quality=found["quality"],
            is_impossible=found["status"] == IMPOSSIBLE,
            is_in_event=found["status"] == EXCLUDED,
        )

    def were_received_after(self, indices: Array, epoch_s: int) -> Array:
        """Return a mask of the intervals whose reading is known to have come after a time."""
        return window.were_received_after(self._state, indices, epoch_s)

    def set_delay_of_newest(self, count: int, delay_s: int) -> None:
        """Record that each of the newest `count` readings came `delay_s` after its interval."""
        count = min(count, WINDOW_DAYS * self.spec.intervals_per_day)
        indices = np.arange(self.last_index + 1 - count, self.last_index + 1)
        ends_epoch_s = self.calendar.phase + self.calendar.step * (indices + 1)
        window.overwrite_received_times(self._state, indices, ends_epoch_s + delay_s)

    @property
    def day_profile(self) -> Array:
        """Return a copy of the profile: the mean load as `[day type, time of day]`."""
        return np.array(self._state.profile["mean"], float)

    def add_to_sums(
        self, sums: Array, first_index: int, weight: float, expected_ahead: Array
    ) -> None:
        """Add the meter to a portfolio's sums, with imputed loads where it has no usable reading.

        Parameters
        ----------
        sums : Array
            float64 `[interval, column]`, changed in place. See `stream.core.sum_columns`.
        first_index : int
            The interval of the first row.
        weight : float
            The factor with which the meter counts.
        expected_ahead : Array
            float32: the expected load of the intervals after the newest reading.
        """
        calendar = self.calendar.rows_around(first_index + len(sums) // 2)
        mwh_per_value = weight * self._constants.mwh_per_value
        contribution.add_to_sums(
            self._state, self._constants, calendar, first_index, mwh_per_value, expected_ahead, sums
        )

    @staticmethod
    @contextmanager
    def logging_loads(
        models: "Sequence[MeterModel]", log: LoadLog, pause: Pause | None = None
    ) -> Iterator[None]:
        """Make models write their loads to a log whenever they learn inside a `with` block.

        The models must have the same grid of intervals. Each has the same position in the log as in
        `models`. Their copies log nothing. Those that reach a `pause` are shown to its function, a
        few at a time, after any maintenance that is due there.
        """
        for row, model in enumerate(models):
            model._log = log
            model._log_row = row
            model._pause = pause
        try:
            yield
        finally:
            for model in models:
                del model._log, model._log_row, model._pause

    # Learning

    def gap_before(self, index: int) -> int:
        """Return with how many empty intervals a run must begin if its first reading is at `index`.

        That is the gap since the newest interval. If the window cannot bridge that gap, it is the
        lead-in with which a restarted window prepares its first day.
        """
        gap = index - self.last_index - 1
        is_bridged = 0 <= gap < WINDOW_DAYS * self.spec.intervals_per_day
        return gap if is_bridged else self._layout.lead_in_intervals

    @staticmethod
    def learn_batches(batches: Sequence[ModelBatch]) -> list[BatchForecasts]:
        """Learn and score runs of new readings, and forecast after each published interval.

        No model may be in two of the batches. Models of one layout share their compiled calls,
        whatever their runs are, and enough work is spread over every core. A single meter is a
        batch of one. A run that does not follow on from the newest interval restarts the window.
        After an error or a `KeyboardInterrupt`, any of the models may be partly changed.

        Returns
        -------
        list of BatchForecasts
            The forecasts of each batch, in the order of `batches`.
        """
        if len(batches) == 1 and len(batches[0].models) == 1:
            (model,), run, report = batches[0]
            return [model._learn_alone(run, report)]

        alike: dict[Hashable, list[int]] = defaultdict(list)
        for number, (models, run, report) in enumerate(batches):
            leader = models[0]
            owners = id(leader._layout), id(leader._group_tally), id(leader._log), id(report)
            alike[owners, leader.calendar, table_shapes(run)].append(number)

        forecasts: dict[int, BatchForecasts] = {}
        shards: list[_Shard] = []
        for numbers in alike.values():
            similar = [batches[number] for number in numbers]
            runs, places = join_runs([batch.run for batch in similar], similar[0].models[0].spec)
            forecasts.update(zip(numbers, places, strict=True))
            shards += MeterModel._form_shards(similar, runs)
        MeterModel._learn_shards(shards)
        return [forecasts[number] for number in range(len(batches))]

    def _learn_alone(self, run: ReadingRun, report: ModelReport) -> BatchForecasts:
        """Learn a run for this model alone, with any maintenance due, and return its forecasts.

        This takes the same steps as `_learn_shard`. It exists because sorting models into shards
        takes longer than a lone model needs to learn a reading.
        """
        runs, forecasts = table_of_one_meter(run, self.spec)
        from_index, end_index, irregular = self._plan_run(run)
        learner = _Learner(self, run, 0, 0, from_index, end_index, irregular, 0)
        self._prepare_for(run, from_index, report)
        while learner.stop_index < end_index:
            learner.stop_index = self._plan_segment(end_index, irregular)
            calendar = self.calendar.rows_around(self.last_index)
            self._advance((learner,), runs, calendar, self._group_tally)
            self._maintain((learner,), calendar, report)
        return forecasts

    def _plan_run(self, run: ReadingRun) -> tuple[int, int, Sequence[int]]:
        """Return a run's first interval after any lead-in, its end, and its irregular intervals.

        A run has a lead-in only if it restarts the window: see `gap_before`. Its end is the
        interval after its last. Irregular intervals are listed only if the model retains its past
        on demand.
        """
        from_index = run.first_index
        if from_index != self.last_index + 1:
            from_index += self._layout.lead_in_intervals
        irregular = retention.irregular_indices(run, from_index) if self._retains_on_demand else ()
        return from_index, run.first_index + run.values.shape[-1], irregular

    @staticmethod
    def _form_shards(batches: Sequence[ModelBatch], runs: RunTable) -> list[_Shard]:
        """Divide the models of some batches into shards. `runs` has the batches' runs, in order."""
        learners = []
        for run_number, (models, run, _) in enumerate(batches):
            leader = models[0]
            from_index, end_index, irregular = leader._plan_run(run)
            for position, model in enumerate(models):
                learners.append(
                    _Learner(model, run, run_number, position, from_index, end_index, irregular, 0)
                )
        work_us = workload.estimate_us(leader.spec, len(runs.values))
        parts = workload.cut_into_shards(learners, work_us)
        report = batches[0].report
        return [
            _Shard(part, runs, report, leader._group_tally, work_us / len(parts)) for part in parts
        ]

    @staticmethod
    def _learn_shards(shards: Sequence[_Shard]) -> None:
        """Learn the short shards on this thread, and the long ones on every core if that pays.

        Each shard that goes to a thread gets a report and a tally of its own, and those are added
        up in the shards' order. It therefore makes no difference which thread takes it, or when.
        """
        long_shards = []
        for shard in shards:
            if len(shards) > 1 and shard.work_us >= workload.MIN_THREADED_US:
                long_shards.append(shard)
            else:
                MeterModel._learn_shard(shard)
        if not long_shards:
            return
        if sum(shard.work_us for shard in long_shards) < workload.MIN_TOTAL_THREADED_US:
            for shard in long_shards:
                MeterModel._learn_shard(shard)
            return

        separate = [
            shard._replace(report=ModelReport(), group_tally=np.zeros_like(shard.group_tally))
            for shard in long_shards
        ]
        run_on_every_core(MeterModel._learn_shard, separate)
        for shard, learned in zip(long_shards, separate, strict=True):
            shard.report.add_report(learned.report)
            add_group_tally(shard.group_tally, learned.group_tally)

    @staticmethod
    def _learn_shard(shard: _Shard) -> None:
        """Take a shard's models through their runs, in steps from one maintenance to the next.

        In each step, one compiled call advances every model to its own next stop, and another ends
        the chunks of those that have reached a chunk's end.

        Several threads may run this at once. Whatever it reaches that models share, such as their
        calendar, must therefore be thread-safe.
        """
        learners, runs, report, group_tally, _ = shard
        intervals_per_block = learners[0].model.calendar.intervals_per_block
        for learner in learners:
            learner.model._prepare_for(learner.run, learner.first_reading_index, report)
        while learners:
            # A model changes its layout when it starts or ceases to retain its past.
            alike: dict[tuple[int, int], list[_Learner]] = defaultdict(list)
            for learner in learners:
                model = learner.model
                learner.stop_index = model._plan_segment(learner.end_index, learner.irregular)
                alike[id(model._layout), model.last_index // intervals_per_block].append(learner)
            for similar in alike.values():
                calendar = similar[0].model._calendar_rows
                MeterModel._advance(similar, runs, calendar, group_tally)
                MeterModel._maintain(similar, calendar, report)
            learners = [learner for learner in learners if learner.stop_index < learner.end_index]

    def _prepare_for(self, run: ReadingRun, first_reading_index: int, report: ModelReport) -> None:
        """Apply pending revisions, restart the window if needed, and make room for prices."""
        if self._has_pending_revisions:
            self.apply_pending_revisions()
        if first_reading_index != run.first_index:
            self.restart_window(first_reading_index, report)
        if len(run.prices) and not self._has_interval_prices:
            self._has_interval_prices = True
            self._adjust_retention()

    def _plan_segment(self, end_index: int, irregular: Sequence[int]) -> int:
        """Return the interval before which the model must next stop for maintenance.

        `irregular` lists, in order, the intervals that show the feed to be irregular: see
        `retention`. Retention starts exactly at the first of them, so that results do not depend on
        how a feed is cut into runs. The model therefore stops before that interval. If that
        interval is the next one, this call resizes the model to retain its past.
        """
        stop_index = min(end_index, self.chunk_end_index, self._day_end_index, self._review_index)
        if self._pause and self.last_index + 1 < self._pause.before_index < stop_index:
            stop_index = self._pause.before_index
        if not irregular:
            return stop_index
        next_index = self.last_index + 1
        within = irregular[bisect_left(irregular, next_index) : bisect_left(irregular, stop_index)]
        if within and within[0] > next_index:
            return within[0]
        if within:
            self._irregular_index = within[-1]
            self._adjust_retention()
        return stop_index

    @staticmethod
    def _advance(
        learners: Sequence[_Learner], runs: RunTable, calendar: CalendarRows, group_tally: Array
    ) -> None:
        """Run models of one layout through the compiled stages, each up to its `stop_index`.

        Whenever a reading may have begun or ended a change of the load, that model is reviewed
        before its run goes on.
        """
        leader = learners[0].model
        numbers: list[int] = []
        for learner in learners:
            model = learner.model
            numbers += (
                model._state.row_number,
                model._scores.row_number,
                learner.run_number,
                learner.position,
                learner.stop_index,
                model._log_row,
            )
        meters = np.array(numbers, np.int64)
        finished_count = 0
        while True:
            finished_count += step.learn_batch(
                leader._state,
                leader._scores,
                page_table(),
                meters[finished_count * step.METER_COLUMNS :],
                leader._constants,
                calendar,
                runs,
                group_tally,
                leader._log,
            )
            if finished_count == len(learners):
                break
            state = learners[finished_count].model._state
            review_newest_reading(PastEditor(state, leader._layout, leader._constants, calendar))
        for learner in learners:
            learner.model.last_index = learner.stop_index - 1

    @staticmethod
    def _maintain(
        learners: Sequence[_Learner], calendar: CalendarRows, report: ModelReport
    ) -> None:
        """End the chunk, the day or the cold start of each model that has stopped at its end.

        The models must have one layout and one log. Any that have reached a pause are looked at.
        """
        if due := [one.model for one in learners if one.stop_index == one.model.chunk_end_index]:
            MeterModel._end_chunks(due, calendar, report)
        for learner in learners:
            model = learner.model
            if learner.stop_index == model._day_end_index:
                model._end_day(report)
            if learner.stop_index == model._review_index:
                model._review_cold_start(report)
        pause = learners[0].model._pause
        if pause is None:
            return
        if paused := [one.model for one in learners if one.stop_index == pause.before_index]:
            pause.look_at(paused)

    @staticmethod
    def _end_chunks(
        models: "Sequence[MeterModel]", calendar: CalendarRows, report: ModelReport
    ) -> None:
        """Update the weights of models of one layout with their chunks, and ask for snapshots."""
        leader = models[0]
        spec = leader.spec
        arrays = [model._arrays for model in models]
        results = end_chunks(arrays, leader._layout, leader._constants, calendar)
        for model, result in zip(models, results, strict=True):
            if result.has_drifted:
                report.drifts[spec.group] += 1
            if result.rejected_temperatures:
                report.dropped_inputs["temperature"] += result.rejected_temperatures
            report.chunk_seconds.append(result.seconds)
            if result.refit_seconds is not None:
                report.refit_seconds.append(result.refit_seconds)
            model.chunk_end_index += spec.intervals_per_day
            model._adjust_retention()
            if spec.publishes:
                report.snapshots_due.add(model.name)
            else:
                report.snapshots_deferred.append(model.name)

    def _review_cold_start(self, report: ModelReport) -> None:
        """Learn the first readings again without their outliers, if they have any."""
        self._review_index = cold_start.NO_REVIEW
        next_index = self.last_index + 1
        indices = np.arange(next_index - cold_start.REVIEWED_INTERVALS, next_index)
        readings = window.readings_at(self._state, indices)
        is_outlier = cold_start.find_outliers(readings)
        if is_outlier is None:
            return

        values = np.where(is_outlier, np.nan, readings["value"].astype(float))
        fresh = self.copy(statistics=False)
        position = self._position._replace(load_guess=float(np.nanmedian(values)))
        fresh._state, _, fresh._statistics = allocation.new_arrays(position)
        fresh.skip_to(int(indices[0]))
        lead_in = self._layout.lead_in_intervals, 0
        fresh._run_without_maintenance(
            np.pad(values, lead_in, constant_values=np.nan),
            np.pad(readings["quality"], lead_in),
            _EMPTY_CUBE,
            _EMPTY_TABLE,
        )

        leads = np.arange(1, self.max_lead + 1)
        known_weather = weather_forecast.rows_at(self._state, self.last_index + leads)
        updates = np.column_stack([np.zeros_like(leads), leads, known_weather])
        fresh.update_weather(updates.astype(np.float32))
        outliers = readings["value"][is_outlier]
        window.overwrite_readings(
            fresh._state, indices[is_outlier], value=outliers, status=IMPOSSIBLE
        )
        self._state = fresh._state
        self._statistics = fresh._statistics
        report.snapshots_due.add(self.name)

    def _run_without_maintenance(
        self, values: Array, quality: Array, weather: Array, weather_updates: Array
    ) -> None:
        """Run through the next intervals with no forecast, and without ending a chunk or a day."""
        end_index = self.last_index + 1 + len(values)
        run = ReadingRun(
            first_index=self.last_index + 1,
            published_from_index=end_index,
            received_epoch_s=0,
            has_stated_receipt=False,
            values=values,
            quality=quality,
            actual=SCORE_AGAINST_VALUES,
            covariates=_EMPTY_TABLE,
            weather=weather,
            weather_updates=weather_updates,
            prices=_EMPTY_CUBE,
        )
        learner = _Learner(self, run, 0, 0, run.first_index, end_index, (), stop_index=end_index)
        runs, _ = table_of_one_meter(run, self.spec)
        self._advance([learner], runs, self._calendar_rows, self._group_tally)

    def restart_window(self, index: int, report: ModelReport) -> None:
        """End the chunk and the open day, and empty the window for a reading at `index`.

        `report` receives the day's score, and a request for a snapshot.
        """
        if self.last_index >= 0:
            self._end_chunks([self], self._calendar_rows, report)
            self._end_day(report)
        self.skip_to(index)
        report.snapshots_due.add(self.name)

    def skip_to(self, index: int) -> None:
        """Empty the window for a reading at `index`. The weights and profiles are kept."""
        calendar = self.calendar.rows_around(index)
        day = int(calendar.rows["day"][index - calendar.first])
        newest_index = index - self._layout.lead_in_intervals - 1
        position = self._position._replace(newest_index=newest_index, open_day=day)
        allocation.reset_after_gap(self._arrays, position)
        regime.restart_after_gap(self._state, index)
        self._refresh_mirrors()

    # Revising

    def revise(self, revision: Revision, report: ModelReport) -> None:
        """Learn and score late or revised readings, and add their days' new scores to `report`.

        A model that retains its past only on demand starts to do so. Features that depend on the
        readings are recomputed later, by `apply_pending_revisions`.
        """
        self._irregular_index = self.last_index
        self._adjust_retention()
        indices = revision.first_index + np.flatnonzero(~np.isnan(revision.values))
        with self._restating_scores(indices, report):
            step.revise(
                self._state,
                self._scores,
                self._constants,
                self._calendar_rows,
                revision,
                self._group_tally,
            )
        self._has_pending_revisions = bool(self._state.progress[0]["oldest_revised_index"])
        self._review_regime()

    def _review_regime(self) -> None:
        """Stop following a new regime if changed past readings no longer support it."""
        if self._state.regime[0]["start_index"]:
            self.apply_pending_revisions()
            cancel_if_unfounded(self._past_editor())
            step.refresh_forecast_status(self._state)

    def exclude_readings(self, indices: Array) -> None:
        """Unlearn the readings of some intervals, because they fell in an event. Scores stand.

        `indices` must rise, and name at least one reading, all within the window.
        """
        self.apply_pending_revisions()
        exclude_readings(self._past_editor(), indices)
        step.refresh_forecast_status(self._state)

    def _past_editor(self) -> PastEditor:
        """Return an editor of the model's past, which is valid until the next reading."""
        return PastEditor(self._state, self._layout, self._constants, self._calendar_rows)

    def apply_pending_revisions(self) -> None:
        """Recompute what depends on revised readings, once for all that have come."""
        if self._has_pending_revisions:
            oldest_index = int(self._state.progress[0]["oldest_revised_index"])
            lookahead.recompute_from(
                self._state,
                self._constants,
                self._calendar_rows,
                oldest_index,
                keeps_past_profiles=True,
            )
            self._has_pending_revisions = False

    def overwrite_readings(self, first_index: int, values: Array, quality: int) -> None:
        """Replace consecutive readings in the window from `first_index` on, without scoring them.

        A value of NaN leaves its interval unchanged. `quality` is a code of `stream.core.quality`.
        Recent readings are classified again, and the lagged inputs and running means that rest on
        them are corrected.
        """
        self._past_editor().overwrite_readings(first_index, values, quality)

    def restate_history(self, first_index: int, loads: Array, usual_loads: Array) -> None:
        """Shift the model's past as if a known change, such as a new member, had always applied.

        `loads` is added to the readings from `first_index` on, and `usual_loads` to everything
        that was expected of them. Both are in the meter's unit.
        """
        self.apply_pending_revisions()
        previous_mean = self.mean_load
        restate(
            self._state,
            self._position,
            self._constants,
            self._calendar_rows,
            first_index,
            loads,
            usual_loads,
        )
        if self._layout.is_plant and min(previous_mean, self.mean_load) > 0.0:
            potential_output.scale(self._state, self.mean_load / previous_mean)
        self._review_regime()

    # Forecasting

    def predict(self, lead_count: int, prices: Array = _EMPTY_TABLE) -> Array:
        """Return the forecast from the newest interval, as float32 `[curve, lead − 1]`.

        Parameters
        ----------
        lead_count : int
            The number of leads, at most `max_lead`.
        prices : Array, optional
            `[lead, over or under]` per MWh, where row 1 is for the first lead. The tariff applies
            wherever a price is NaN or absent.
        """
        return self._predict(lead_count, prices, self.prior_share, is_mixed=True)[0]

    def _predict(
        self, lead_count: int, prices: Array, prior_share: float, *, is_mixed: bool
    ) -> tuple[Array, Array]:
        """Return a forecast and its experts' contributions, as `step.predict` gives them."""
        source = self
        if self._has_pending_revisions:
            source = self.copy(statistics=False)
            source.apply_pending_revisions()
        rows = np.empty((len(self.spec.curves), lead_count), np.float32)
        prices = kernel_array(prices, np.float32)
        contributions = step.predict(
            source._state, self._constants, self._calendar_rows, prices, prior_share, is_mixed, rows
        )
        return rows, contributions

    def _predict_own(self, lead_count: int, prior_share: float) -> Array:
        """Return the own forecast at a share of the prior, before the mix and any correction."""
        return self._predict(lead_count, _EMPTY_TABLE, prior_share, is_mixed=False)[0]

    def _expert_contributions(self, leads: range) -> Array:
        """Return each further expert's weight and effect at some leads: see `step.predict`."""
        if not self._layout.expert_count:
            return np.zeros((2, 0, len(leads)))
        _, contributions = self._predict(leads[-1], _EMPTY_TABLE, self.prior_share, is_mixed=True)
        return contributions[:, :, leads.start - 1 : leads.stop - 1]

    def expert_weights(self, lead_count: int, first_lead: int = 1) -> dict[str, Array]:
        """Return each expert's weight in the forecast, for `lead_count` leads from `first_lead` on.

        The keys are `experts`. The weights of a lead add up to 1, and a sleeping expert's is 0.
        """
        contributions = self._expert_contributions(range(first_lead, first_lead + lead_count))
        return name_expert_weights(self._layout, contributions)

    def attribute(self, rows: Array, first_lead: int = 1) -> dict[str, Array]:
        """Split the order of one of this model's forecasts into `MODEL_COMPONENTS`.

        `rows` is the forecast as `[curve, lead − first_lead]`.
        """
        leads = range(first_lead, first_lead + rows.shape[1])
        prior_effect = np.zeros(len(leads))
        if self.prior_share:
            with_prior = self._predict_own(leads[-1], self.prior_share)[EXPECTED].astype(float)
            without_prior = self._predict_own(leads[-1], 0.0)[EXPECTED]
            prior_effect = (with_prior - without_prior)[first_lead - 1 :]
        contributions = self._expert_contributions(leads)
        limits_effect = self.limits_effect(first_lead, rows.shape[1])
        return attribute_order(
            self._state,
            self._layout,
            self._constants,
            self._calendar_rows,
            rows,
            first_lead,
            prior_effect,
            contributions,
            limits_effect,
        )

    def limits_effect(self, first_lead: int, lead_count: int) -> Array:
        """Return what a plant's availability and curtailment by its inputs add to its forecast.

        The result is the change of the expected output at `lead_count` leads from `first_lead` on.
        """
        if not len(self._state.output_limits):
            return np.zeros(lead_count)
        unlimited = self.copy(statistics=False)
        output_limits.remove_all(unlimited._state)
        last_lead = first_lead + lead_count - 1
        effect = self._predict_own(last_lead, 0.0) - unlimited._predict_own(last_lead, 0.0)
        return np.asarray(effect[EXPECTED, first_lead - 1 :], float)

    @property
    def capacity_change(self) -> CapacityChange | None:
        """Return the undeclared change of a plant's capacity that forecasts follow, if any."""
        return plant_report.capacity_change(self._state)

    def learned_limits(self, indices: range) -> list[LearnedLimit]:
        """Return the learned limits of a plant that act in some intervals within `max_lead`."""
        covariates = self._state.covariates[self._cells_of(np.array(indices))]
        return plant_report.learned_limits(self._state, self._layout, covariates)

    def known_inputs(self, indices: range) -> dict[str, Array]:
        """Return, by input, a mask of the coming intervals whose forecast uses a value of it.

        The inputs are "temperature" and the covariates. A temperature that the model has rejected,
        as when a feed turns to Fahrenheit, is not known. The intervals must be within `max_lead`.
        """
        cells = self._cells_of(np.array(indices))
        is_known = self._state.covariates[cells]["is_known"]
        masks = dict(zip(self.covariates, is_known.T, strict=True))
        given = self._state.weather_forecast[np.array(indices) % self.max_lead, TEMPERATURE_COLUMN]
        masks["temperature"] = self._state.temperatures[cells]["celsius"] == given
        return masks

    def has_seen_vary(self, name: str) -> bool:
        """Return whether "temperature" or a covariate has had more than one value.

        If it has not, the model cannot have learned its effect.
        """
        if name == "temperature":
            recent_celsius = self._state.temperatures[0]["celsius"]
            values = np.concatenate([self._state.temperature_profile, recent_celsius])
        else:
            profile = self._state.covariate_profiles[self.covariates.index(name)]
            values = profile["value"][profile["count"] > 0]
        return len(np.unique(values[~np.isnan(values)])) > 1

    def is_holiday(self, index: int) -> bool:
        """Return whether the calendar or the feed makes an interval within `max_lead` a holiday."""
        return bool(self._state.features[self._cells_of(np.array([index]))]["holiday"][0])

    def _cells_of(self, indices: Array) -> tuple[Array, Array]:
        """Return where coming intervals' features are: by whole days ahead, and in the ring."""
        days_ahead = (indices - self.last_index - 1) // self.spec.intervals_per_day
        return days_ahead, indices % self._state.features.shape[1]

    def prior_examples(self, lead_count: int, leads: Array) -> PriorExamples | None:
        """Return what the prior sees at some `leads` of a forecast with `lead_count` leads.

        Returns None if the forecast is unfit to train on: while the newest readings are in doubt or
        a new regime is followed, or if the model's errors are next to nothing.
        """
        is_normal = self.status in ("ok", "warming_up") and not self._state.regime[0]["start_index"]
        if not (is_normal and self._state.error_scale["typical"].min() > _MIN_ERROR_TO_TRAIN_ON):
            return None
        curves = self._predict_own(lead_count, 0.0)
        inputs, candidates = gather_prior_inputs(
            self._state, self._constants, self._calendar_rows, curves, leads
        )
        return PriorExamples(inputs, candidates, curves[list(ADJUSTED_CURVES)][:, leads - 1].T)

    def update_weather(self, weather_updates: Array) -> None:
        """Apply reissued weather forecasts for the intervals ahead, with no new reading."""
        lookahead.refresh(
            self._state, self._constants, self._calendar_rows, weather_updates, all_leads=False
        )

    def drop_known_updates(self, weather_updates: Array, origin_index: int) -> Array:
        """Return `weather_updates` without the rows that would change nothing.

        Only the rows that were issued at the run's first reading are checked against the model's
        stored weather forecast. `origin_index` is that reading's interval, and its updates must
        cover every lead.
        """
        leading = weather_updates[: self.max_lead]
        targets = origin_index + leading[:, UPDATE_LEAD].astype(int)
        given = leading[:, UPDATE_VALUES:]
        known = weather_forecast.rows_at(self._state, targets)
        is_known = ((given == known) | np.isnan(given)).all(axis=1)
        is_redundant = is_known & (leading[:, UPDATE_ORIGIN] == 0)
        return np.delete(weather_updates, np.flatnonzero(is_redundant), axis=0)

    def run_through_silence(self, count: int, weather: Array, weather_updates: Array) -> None:
        """Advance this model over `count` intervals with no reading, so that it forecasts further.

        The model is changed and skips its maintenance, so call this only on a copy. The weather
        tables are those of a `ReadingRun`.
        """
        self._run_without_maintenance(np.full(count, np.nan), ALL_ACTUAL, weather, weather_updates)

    # Scoring

    @property
    def open_day(self) -> int:
        """Return the local day whose score is being added up, in days since 1970."""
        return int(self._scores.open_day[0])

    @property
    def has_early_score(self) -> bool:
        """Return whether the open day's score has been published since the newest reading."""
        return self._early_score_index == self.last_index

    def has_scores_before(self, epoch_s: int) -> bool:
        """Return whether the open day has scores, and is earlier than the local day of a time."""
        local_s = epoch_s + zones.utc_offset_at(self.spec.timezone, epoch_s)
        is_earlier = self.open_day < local_s // zones.SECONDS_PER_DAY
        return bool(is_earlier and self._scores.open_day_tally["n"].any())

    def lifetime_score(self, lead: int, policy: str = "order") -> LifetimeScore:
        """Return what one of `POLICIES` has cost at a lead. Lead 0 is the schedule."""
        return LifetimeScore(*self._scores.lifetime_tally.item(lead, POLICIES.index(policy)))

    def mdc(self, lead: int, policy: str = "order") -> float | None:
        """Return the lifetime mean daily cost (MDC) of one of `POLICIES` at a lead.

        Lead 0 is the schedule. Returns None if nothing has been scored.
        """
        intervals, _, cost = self._scores.lifetime_tally.item(lead, POLICIES.index(policy))
        return float(cost * self.spec.intervals_per_day / intervals) if intervals else None

    def issued_forecasts(self, lead: int, indices: Array) -> Array:
        """Return a row of expected loads and a row of orders as issued at a lead, or NaN.

        Lead 0 is the schedule.
        """
        return scoring.forecasts_at(self._scores, self._constants, self.last_index, lead, indices)

    def scored_outcomes(self, indices: Array) -> Array:
        """Return what each given interval was scored against, omitting any that is not retained.

        The result has the fields `index`, `day`, `value`, `over_price` and `under_price`. The value
        is NaN while an interval has no actual reading.
        """
        return scoring.outcomes_at(self._scores, indices)

    def schedule_costs(self, days: range) -> dict[int, list[float]]:
        """Return `{day: [scored intervals, cost]}` for the schedule, on open or retained days."""
        return dict(scoring.schedule_costs(self._scores, days))

    def score_open_day(self) -> DayScore:
        """Return the open day's score so far. Its unread intervals count as provisional."""
        tally = scoring.copy_day_tally(self._scores, self.open_day)
        unread = np.arange(self.last_index + 1, self._day_end_index)
        for lead in np.flatnonzero(tally["n"][:, 0]).tolist():
            orders = self.issued_forecasts(lead, unread)[ORDER]
            tally["provisional"][lead, 0] += np.count_nonzero(~np.isnan(orders))
        return DayScore(self.name, self.spec, self.open_day, tally, is_final=False)

    def publish_early_score(self, through_index: int, report: ModelReport) -> None:
        """Add the open day's score so far to `report`, before the day has ended.

        `through_index` does not limit the score. It is recorded as the newest interval that the
        score covers, so that the day's final score can be recognised as a repeat.
        """
        self._early_score_index = through_index
        report.day_scores.append(self.score_open_day())

    def continue_scores_of(self, other: "MeterModel") -> None:
        """Take over another model's published forecasts and scores, in place of this model's own.

        Both models must have been read to the same interval. `other` is not changed.
        """
        self._irregular_index = other._irregular_index
        self._has_interval_prices = other._has_interval_prices
        self._early_score_index = other._early_score_index
        self._adjust_retention()
        scores = other._scores.arrays_by_name()
        _, self._scores, _ = allocation.carry_over(scores, other._position, self._layout)
        self._refresh_mirrors()

    def retain_schedule(self, first_index: int, rows: Array, order_before_overrides: Array) -> None:
        """Keep a schedule's `[curve, interval]` rows to score, in place of any earlier version."""
        scoring.store_schedule(
            self._scores, first_index, rows[EXPECTED], rows[ORDER], order_before_overrides
        )

    def reprice(self, indices: Array, prices: Array, report: ModelReport) -> None:
        """Score retained intervals again at `prices[interval, over or under]`, per MWh."""
        with self._restating_scores(indices, report):
            scoring.reprice(self._scores, self._constants, indices, prices, self._group_tally)

    def _end_day(self, report: ModelReport) -> None:
        """Report the score of the day that has been read to its end, and open the next day."""
        tally = np.zeros((self.spec.leads + 2, len(POLICIES)), DAY_TALLY)  # With a spare row.
        day, has_forecasts = scoring.close_day(self._scores, tally)
        if has_forecasts:
            is_repeat = self._has_only_gaps_since(self._early_score_index)
            score = DayScore(self.name, self.spec, day, tally[:-1], is_repeat=is_repeat)
            report.day_scores.append(score)
        self._day_end_index = self.calendar.first_index_after_day(day + 1, self.last_index)

    def _has_only_gaps_since(self, index: int) -> bool:
        """Return whether an interval is within the last two days, and no reading follows it."""
        if not 0 <= self.last_index - index <= 2 * self.spec.intervals_per_day:
            return False
        later = np.arange(index + 1, self.last_index + 1)
        return bool(np.isnan(self.readings_at(later).values).all())

    @contextmanager
    def _restating_scores(self, indices: Array, report: ModelReport) -> Iterator[None]:
        """Wrap a change to the scores of some intervals, and report their days again after it."""
        open_day = self.open_day
        days = sorted(set(self.scored_outcomes(indices)["day"].tolist()))
        before = {day: scoring.copy_day_tally(self._scores, day) for day in days if day != open_day}
        yield
        for day, previous_tally in before.items():
            unpublished = report.restated_scores.get((self.name, day))
            report.restated_scores[self.name, day] = DayScore(
                self.name,
                self.spec,
                day,
                scoring.copy_day_tally(self._scores, day),
                is_final=False,
                previous_tally=unpublished.previous_tally if unpublished else previous_tally,
            )
        if open_day in days and self._early_score_index:
            if self.has_early_score:
                report.day_scores.append(self.score_open_day())
            else:  # The day's final score must not pass for a repeat of its early one.
                self._early_score_index = 0


@lru_cache(maxsize=64)
def _discarded_tally(leads: int) -> Array:
    """Return a tally that nothing reads, for the scores of models that are in no group."""
    return new_group_tally(leads)
