"""The long-memory expert: a ridge regression of the load on the calendar and the weather alone.

The meter's own forecast uses the last weeks' loads as inputs, so their weather and their one-off
events affect it for days. This expert has no lagged loads. It has weights for each hour of the day
and a memory of years, and its recent residuals correct it: see `expert_residuals`. The errors of
the two forecasts partly cancel when `aggregation` mixes them.

The expert learns a chunk at a time, as the base load does: see `ridge_learning`, which also
replaces revised rows. Its target is `(load − offset) / factor`. When a new level is adopted or the
past is restated, the offset and the factor change with the loads, so the statistics stay valid.

A chunk is a day of readings. A slot is a local time of day, in intervals, and a bin is a span of
slots that share weights. To prepare an interval is to compute its features: see `lookahead`.

Arrays
------
All are empty for a meter without this expert.

long_memory_weights, long_memory_statistics
    By bin of the day: the weights and the sufficient statistics.
long_memory_level, long_memory_offsets
    One record with the factor and the days learned, and the offset by day type and slot.
long_memory_forecasts
    `[days ahead, ring]`: each interval's forecast, beside its `features`, or NaN for none.
long_memory_residuals, long_memory_slot_residuals
    The moving averages of `expert_residuals`.
"""

import numpy as np

from stream.core.compiled import Array, allocating, entry, inlined, inner, separate_allocating
from stream.model.arrays.arithmetic import dot
from stream.model.arrays.declaration import (
    FEATURE_RING,
    SLOTS,
    WHOLE_ARRAY,
    ArrayDeclaration,
    Axis,
    ModelPosition,
    ScalingRule,
    numbered_axis,
    statistics_axis,
)
from stream.model.arrays.layout import Layout
from stream.model.arrays.presets import RidgeSettings
from stream.model.arrays.rings import ring_get, ring_set
from stream.model.arrays.state import ModelConstants, State, Statistics
from stream.model.inputs import long_memory as inputs
from stream.model.inputs.day_types import DAY_TYPE_COUNT, day_type
from stream.model.stages import expert_residuals, ridge_learning, training_rows
from stream.model.stages.observation import Observation, RevisedObservation
from stream.model.stages.ridge_learning import WeightedRows, bin_of_slot
from stream.model.stages.training_rows import Chunk

_MIN_LEARNED_DAYS = 14  # The expert sleeps until it has seen each weekday twice.
_LABELS_PER_GROUP = 1000  # The fixed inputs and each covariate's are a group.


def _input_labels(position: ModelPosition) -> list[int]:
    """Label the fixed inputs, and then each covariate's."""
    group_sizes = [inputs.COUNT, *(inputs.COUNT_PER_COVARIATE for _ in position.layout.covariates)]
    return [
        _LABELS_PER_GROUP * group + number
        for group, size in enumerate(group_sizes)
        for number in range(size)
    ]


def _bin_count(layout: Layout) -> int:
    """Return the number of bins of the day that have their own weights."""
    return layout.preset.long_memory_bins if layout.has_long_memory else 0


_INPUTS = Axis(_input_labels)
_BINS = numbered_axis(_bin_count)
_ONE_IF_PRESENT = numbered_axis(lambda layout: int(layout.has_long_memory))
_SLOTS_IF_PRESENT = numbered_axis(lambda layout: layout.per_day * layout.has_long_memory)
_DAYS_AHEAD = numbered_axis(
    lambda layout: layout.spec.reach_days * layout.has_long_memory, extends=True
)

ARRAYS = (
    ArrayDeclaration("long_memory_weights", "f4", (_BINS, _INPUTS)),
    ArrayDeclaration(
        "long_memory_level",
        [("factor", "f8"), ("learned_days", "i8")],
        (_ONE_IF_PRESENT,),
        initial={"factor": 1.0},
        units={"factor": ScalingRule.DIFFERENCE},
    ),
    ArrayDeclaration(
        "long_memory_offsets",
        "f4",
        (numbered_axis(lambda layout: DAY_TYPE_COUNT * layout.has_long_memory), SLOTS),
        units={WHOLE_ARRAY: ScalingRule.LOAD},
    ),
    ArrayDeclaration(
        "long_memory_forecasts",
        "f4",
        (_DAYS_AHEAD, FEATURE_RING),
        initial={WHOLE_ARRAY: np.nan},
        reset_after_gap=True,
        units={WHOLE_ARRAY: ScalingRule.LOAD},
    ),
    ArrayDeclaration(
        "long_memory_residuals",
        expert_residuals.OVERALL_FIELDS,
        (_ONE_IF_PRESENT,),
        units={
            **dict.fromkeys(expert_residuals.RESIDUAL_FIELDS, ScalingRule.DIFFERENCE),
            "mean_forecast": ScalingRule.LOAD,
        },
    ),
    ArrayDeclaration(
        "long_memory_slot_residuals",
        expert_residuals.SLOT_FIELDS,
        (_SLOTS_IF_PRESENT,),
        units=dict.fromkeys(("mean", "size"), ScalingRule.DIFFERENCE),
    ),
    ArrayDeclaration(
        "long_memory_statistics", "f4", (_BINS, statistics_axis(_INPUTS)), block=Statistics
    ),
)


@inner
def prepare(state: State, per_day: int, days_ahead: int, index: int, design_row: Array) -> None:
    """Forecast an interval whose calendar and weather have been set, and store the result.

    The result is NaN until the expert has learned `_MIN_LEARNED_DAYS` days. `days_ahead` selects
    the version of the interval's features. `design_row` is working space, with at least one element
    for each of the expert's inputs.
    """
    level = state.long_memory_level[0]
    forecast = np.nan
    if level.learned_days >= _MIN_LEARNED_DAYS:
        weights = state.long_memory_weights
        features = ring_get(state.features[days_ahead], index)
        row = design_row[: weights.shape[1]]
        inputs.write(state, per_day, days_ahead, index, row)
        target = dot(weights[bin_of_slot(features.slot, len(weights), per_day)], row)
        offset = state.long_memory_offsets[day_type(features), features.slot]
        forecast = offset + level.factor * target
    ring_set(state.long_memory_forecasts[days_ahead], index, forecast)


@inlined
def _past_forecast(state: State, index: int) -> float:
    """Return the expert's last forecast of a past interval, or NaN if none is retained."""
    if len(state.long_memory_level) and training_rows.is_retained(state, index):
        return float(ring_get(state.long_memory_forecasts[0], index))
    return np.nan


@inlined
def update(state: State, constants: ModelConstants, observation: Observation) -> None:
    """Learn the expert's residual in an interval."""
    forecast = _past_forecast(state, observation.interval_index)
    if not np.isnan(forecast):
        expert_residuals.add(
            state.long_memory_residuals[0],
            state.long_memory_slot_residuals[observation.slot],
            constants.per_day,
            observation.interval_index,
            forecast,
            observation.load - forecast,
        )


@inlined
def _replace_load(
    state: State, per_day: int, index: int, previous_load: float, load: float
) -> None:
    """Replace the residual that the expert has learned for an interval."""
    forecast = _past_forecast(state, index)
    if not np.isnan(forecast):
        expert_residuals.replace(
            state.long_memory_residuals[0],
            state.long_memory_slot_residuals[ring_get(state.features[0], index).slot],
            per_day,
            index,
            previous_load - forecast,
            load - forecast,
        )


@inlined
def revise(state: State, constants: ModelConstants, revised: RevisedObservation) -> None:
    """Replace the expert's residual in an interval whose reading has been revised."""
    index = revised.interval_index
    _replace_load(state, constants.per_day, index, revised.previous_load, revised.load)


@entry
def replace_loads(
    state: State, per_day: int, indices: Array, previous_loads: Array, loads: Array
) -> None:
    """Replace the residuals of learned intervals whose readings have been classified anew.

    `indices` is int64, and the loads are float64.
    """
    for i in range(len(indices)):
        _replace_load(state, per_day, indices[i], previous_loads[i], loads[i])


@allocating
def _build_rows(state: State, per_day: int, chunk: Chunk) -> tuple[Array, Array, WeightedRows]:
    """Return a chunk's inputs, bins and weighted rows.

    The robust weights judge each load by its distance from the base load, which is there even
    before this expert has learned anything.
    """
    bin_count, input_count = state.long_memory_weights.shape
    load_level = state.load_level[0]
    factor = state.long_memory_level[0].factor
    row_count = len(chunk.indices)
    rows = np.empty((row_count, input_count))
    bins = np.empty(row_count, np.int64)
    targets = np.empty(row_count)
    ages_days = np.empty(row_count)
    errors = np.empty(row_count)
    previous_errors = np.empty(row_count)
    for i in range(row_count):
        index = chunk.indices[i]
        features = ring_get(state.features[0], index)
        inputs.write(state, per_day, int(np.int64(0)), index, rows[i])
        offset = state.long_memory_offsets[day_type(features), features.slot]
        base = ring_get(state.past_features, index).base
        bins[i] = bin_of_slot(features.slot, bin_count, per_day)
        targets[i] = (ring_get(state.loads, index) - offset) / factor
        errors[i] = (chunk.loads[i] - base) / factor
        previous_errors[i] = (chunk.previous_loads[i] - base) / factor
        ages_days[i] = (load_level.learned_index - index) // per_day

    weights, target_changes = ridge_learning.weigh_rows(
        errors, previous_errors, load_level.residual_scale / factor, per_day
    )
    return rows, bins, WeightedRows(targets, weights, target_changes, ages_days)


@separate_allocating
def learn_chunk(
    state: State, per_day: int, statistics: Array, settings: RidgeSettings, chunk: Chunk
) -> None:
    """Add a chunk to the expert's `statistics`, and solve for its weights if they are due."""
    level = state.long_memory_level[0]
    load_level = state.load_level[0]
    if level.learned_days == 0:
        # The first chunk fixes the target's scaling. The ridge shrinks the forecast towards the
        # offset, and the factor keeps the single-precision statistics near unit size.
        level.factor = load_level.scale
        for each_day_type in range(DAY_TYPE_COUNT):
            for slot in range(per_day):
                state.long_memory_offsets[each_day_type, slot] = load_level.mean
    level.learned_days += 1
    rows, bins, weighted_rows = _build_rows(state, per_day, chunk)
    ridge_learning.add_chunk(statistics, settings.half_life_days, bins, rows, weighted_rows)

    # A meter from an earlier release is older than its expert. One whose age was lowered after a
    # change of its daily shape is younger.
    age_days = min(level.learned_days, load_level.age_days)
    if age_days % ridge_learning.days_between_solves(age_days) == 0:
        full_penalty = 1.0
        ridge_learning.solve_by_bin(
            statistics, settings, age_days, full_penalty, np.zeros(0), state.long_memory_weights
        )
