"""The expected load at each lead: the base load, corrected by a ridge fit of its residual.

From origin `t`, the expected load at lead `l` is

    e(t + l) = b(t + l) + exp(−l / 6 h) · r(t) + zᵀw

where `b` is the base load, `r` the load less `b`, and `z` the inputs of `inputs.correction`. Only
the anchor leads have weights `w`, one set for each bin of the origin's time of day. They are
learned a chunk at a time: see `ridge_learning`, which also replaces revised rows.

The origin is the newest interval when a forecast is issued, and the target is the interval that it
is for. A bin is a span of the day, and a chunk is a day of readings. The base load is the day-ahead
forecast: see `base`.

A lead is a number of intervals after the origin, and an anchor is a lead that has its own weights.
Other leads are interpolated. A layout is the settings that size a meter's arrays. A label is an
integer that identifies an input when those arrays are resized. A ring is a circular buffer over
consecutive intervals. The typical error is an anchor's mean absolute error over ten days.

Arrays
------
residual_trend
    A ring of three exponential moving averages of the residual.
correction_weights, correction_statistics
    `[anchor, bin]`: the weights of all inputs, and the sufficient statistics of those learned.
anchor_forecasts
    `[anchor, ring of targets]`: each anchor's expected load as it was issued, or NaN for none.
"""

import numpy as np

from stream.core.compiled import Array, allocating, inlined, inner, jitable, separate_allocating
from stream.model.arrays.arithmetic import dot, smoothing_rate
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    ANCHORS,
    WHOLE_ARRAY,
    ArrayDeclaration,
    Axis,
    ModelPosition,
    ScalingRule,
    numbered_axis,
    ring_axis,
    statistics_axis,
)
from stream.model.arrays.layout import ORIGIN_LAG_INTERVALS, Layout
from stream.model.arrays.presets import RidgeSettings
from stream.model.arrays.rings import ring_get, ring_indices, ring_set
from stream.model.arrays.stack import stack_array_float32
from stream.model.arrays.state import ModelConstants, State, Statistics
from stream.model.inputs import correction as correction_inputs
from stream.model.inputs.correction import ORIGIN_COUNT, TARGET_COUNT, residual_at
from stream.model.stages import ridge_learning
from stream.model.stages.interval_features import target_features
from stream.model.stages.ridge_learning import WeightedRows, bin_of_slot
from stream.model.stages.training_rows import Chunk

_PERSISTENCE_HOURS = 6.0
_FAST_TREND_HOURS = 2.5  # The time constants of `residual_trend`.
_MEDIUM_TREND_HOURS = 12.5
_SLOW_TREND_HOURS = 62.5
_GOLDEN_RATIO = 0.6180339887498949  # Its multiples spread evenly, with no random state to keep.
_MIN_PENALTY_SHARE = 0.1  # The least share of the preset's ridge penalty that an anchor gets.
_KERNEL_UNIT_ERRORS = 1.5  # The unit of the correntropy kernels, in the anchor's typical errors.
_MAX_SQUARED_ROW_LENGTH = 2000.0  # A row with longer scaled inputs is weighed down in proportion.
_FIRST_TARGET_LABEL = 1000


def learned_inputs(layout: Layout) -> Array:
    """Return the positions, among the origin's and the target's inputs, that a preset learns."""
    counts = layout.input_counts
    declared = (
        *correction_inputs.ORIGIN.inputs[: counts.correction_origin],
        *correction_inputs.TARGET.inputs[: counts.correction_target],
    )
    learns_all = layout.preset.corrects_with_all_inputs
    return np.flatnonzero([learns_all or item.in_compact for item in declared])


def _input_labels(position: ModelPosition) -> Array:
    """Label the origin's inputs, and then the target's."""
    counts = position.layout.input_counts
    target_labels = _FIRST_TARGET_LABEL + np.arange(counts.correction_target)
    return np.append(np.arange(counts.correction_origin), target_labels)


def _bin_count(layout: Layout) -> int:
    """Return the number of bins of the day that have their own weights."""
    return min(layout.preset.correction_bins, layout.per_day)


def _trend_length(layout: Layout) -> int:
    """Return the length of `residual_trend`: back to the origin of the oldest row of a chunk."""
    return layout.reach + layout.per_day + ORIGIN_LAG_INTERVALS + layout.retained_intervals


def _forecast_ring_length(layout: Layout) -> int:
    """Return the length of an anchor's ring of forecasts. A refit needs the whole history's."""
    past_intervals = layout.past_intervals if layout.preset.is_refitted else 2 * layout.per_day
    return past_intervals + layout.reach


_LEARNED_BINS = numbered_axis(lambda layout: _bin_count(layout) if layout.preset.is_refitted else 0)
_LEARNED_INPUTS = Axis(lambda position: _input_labels(position)[learned_inputs(position.layout)])

ARRAYS = (
    ArrayDeclaration(
        "residual_trend",
        [("fast", "f4"), ("medium", "f4"), ("slow", "f4")],
        (ring_axis(_trend_length),),
        reset_after_gap=True,
        units=dict.fromkeys(("fast", "medium", "slow"), ScalingRule.DIFFERENCE),
    ),
    ArrayDeclaration(
        "correction_weights", "f4", (ANCHORS, numbered_axis(_bin_count), Axis(_input_labels))
    ),
    ArrayDeclaration(
        "anchor_forecasts",
        "f4",
        (
            ANCHORS._replace(extends=False),
            ring_axis(_forecast_ring_length, ahead=lambda layout: layout.reach),
        ),
        initial={WHOLE_ARRAY: np.nan},
        reset_after_gap=True,
        units={WHOLE_ARRAY: ScalingRule.LOAD},
    ),
    ArrayDeclaration(
        "correction_statistics",
        "f4",
        (ANCHORS, _LEARNED_BINS, statistics_axis(_LEARNED_INPUTS)),
        block=Statistics,
    ),
)


@jitable
def persistence(lead: int, per_day: int) -> float:
    """Return the fixed weight of the newest residual at a lead. The learned weights add to it."""
    return float(np.exp(-lead * smoothing_rate(_PERSISTENCE_HOURS, per_day)))


@inlined
def set_trend(state: State, per_day: int, index: int) -> None:
    """Set an interval's moving averages of the residual, from those of the interval before."""
    trend = ring_get(state.residual_trend, index)
    previous = ring_get(state.residual_trend, index - 1)
    residual = ring_get(state.loads, index) - ring_get(state.past_features, index).base
    fast_rate = smoothing_rate(_FAST_TREND_HOURS, per_day)
    medium_rate = smoothing_rate(_MEDIUM_TREND_HOURS, per_day)
    slow_rate = smoothing_rate(_SLOW_TREND_HOURS, per_day)
    trend.fast = previous.fast + fast_rate * (residual - previous.fast)
    trend.medium = previous.medium + medium_rate * (residual - previous.medium)
    trend.slow = previous.slow + slow_rate * (residual - previous.slow)


@inlined
def write_origin_terms(state: State, constants: ModelConstants, out: Array) -> int:
    """Write, for each anchor, the part of its correction that depends only on the newest interval.

    Returns the bin of that interval's time of day, which selects the weights.
    """
    origin_index = state.progress[0].newest_index
    slot = ring_get(state.features[0], origin_index).slot
    day_bin = bin_of_slot(slot, state.correction_weights.shape[1], constants.per_day)
    inputs = stack_array_float32(ORIGIN_COUNT)
    correction_inputs.write_origin(state, constants, origin_index, inputs)
    residual = residual_at(state, origin_index)
    for anchor in range(len(constants.anchors)):
        persisting = constants.persistence[constants.anchors[anchor]] * residual
        out[anchor] = persisting + dot(state.correction_weights[anchor, day_bin], inputs)
    return day_bin


@inlined
def expected_load(
    state: State, anchor: int, day_bin: int, origin_terms: Array, target: Record
) -> float:
    """Return a target's expected load by one anchor's weights, from the newest interval.

    `day_bin` and `origin_terms` come from `write_origin_terms`, and `target` is a record of
    features.
    """
    inputs = stack_array_float32(TARGET_COUNT)
    correction_inputs.write_target(state, state.progress[0].newest_index, target, inputs)
    weights = state.correction_weights[anchor, day_bin]
    correction = np.float32(origin_terms[anchor])
    for i in range(TARGET_COUNT):
        correction += weights[ORIGIN_COUNT + i] * inputs[i]
    return float(target.base + correction)


@inlined
def store_forecast(state: State, anchor: int, index: int, expected: float) -> None:
    """Store an anchor's forecast of an interval, to learn from. NaN means that there is none."""
    ring_set(state.anchor_forecasts[anchor], index, expected)


@inlined
def stored_forecast(state: State, constants: ModelConstants, anchor: int, index: int) -> float:
    """Return an anchor's forecast of an interval, or NaN if there was none or it is too old."""
    furthest_index = state.progress[0].prepared_index + constants.reach
    if index > furthest_index - state.anchor_forecasts.shape[1]:
        return ring_get(state.anchor_forecasts[anchor], index)  # type: ignore[no-any-return]
    return np.float32(np.nan)  # type: ignore[return-value]


def discard_forecasts_from(state: State, constants: ModelConstants, first_index: int) -> None:
    """Discard every anchor's forecasts of the intervals from one on, so that none is learned."""
    furthest_index = int(state.progress["newest_index"][0]) + constants.reach
    indices = ring_indices(state.anchor_forecasts.shape[1], furthest_index)
    state.anchor_forecasts[:, indices >= first_index] = np.nan


@inlined
def _training_lead(anchors: Array, anchor: int, index: int) -> int:
    """Return the lead at which an anchor learns an interval: its own, or one that it also serves.

    Inputs that coincide at one lead, as today's and yesterday's do a day ahead, would otherwise get
    weights that are wrong at every other. The lead is drawn from a triangular distribution between
    the two neighbouring anchors.
    """
    lead = anchors[anchor]
    draw = 2.0 * (index * _GOLDEN_RATIO % 1.0) - 1.0  # Even from −1 to 1.
    neighbour = min(anchor + 1, len(anchors) - 1) if draw > 0.0 else max(anchor - 1, 0)
    return int(lead + int((anchors[neighbour] - lead) * (1.0 - np.sqrt(abs(draw)))))


@allocating
def _build_rows(
    state: State, constants: ModelConstants, anchor: int, chunk: Chunk
) -> tuple[Array, Array, WeightedRows]:
    """Return one anchor's training data from a chunk: the inputs, the bins and the weighted rows.

    Intervals that the anchor did not forecast are left out. Inputs, and the values to predict, are
    divided by the residuals' standard deviation.
    """
    per_day = constants.per_day
    load_level = state.load_level[0]
    to_unit_size = 1.0 / load_level.residual_scale
    anchor_persistence = persistence(constants.anchors[anchor], per_day)
    capacity = len(chunk.indices)
    all_inputs = np.empty(correction_inputs.COUNT, np.float32)
    inputs = np.empty((capacity, len(constants.correction_inputs)))
    bins = np.empty(capacity, np.int64)
    targets = np.empty(capacity)
    ages_days = np.empty(capacity)
    errors = np.empty(capacity)
    previous_errors = np.empty(capacity)

    count = 0
    for i in range(capacity):
        index = chunk.indices[i]
        expected = ring_get(state.anchor_forecasts[anchor], index)
        if np.isnan(expected):
            continue
        lead = _training_lead(constants.anchors, anchor, index)
        origin_index = index - lead
        target = target_features(state, per_day, origin_index, lead)
        correction_inputs.write_origin(state, constants, origin_index, all_inputs)
        correction_inputs.write_target(state, origin_index, target, all_inputs[ORIGIN_COUNT:])
        for column in range(inputs.shape[1]):
            inputs[count, column] = to_unit_size * all_inputs[constants.correction_inputs[column]]

        load = ring_get(state.loads, index)
        targets[count] = (load - target.base) * to_unit_size
        targets[count] -= anchor_persistence * residual_at(state, origin_index) * to_unit_size
        errors[count] = np.nan if np.isnan(chunk.loads[i]) else (load - expected) * to_unit_size
        previous_errors[count] = (chunk.previous_loads[i] - expected) * to_unit_size
        origin_slot = ring_get(state.features[0], origin_index).slot
        bins[count] = bin_of_slot(origin_slot, state.correction_weights.shape[1], per_day)
        ages_days[count] = (load_level.learned_index - index) // per_day
        count += 1

    typical_error = _KERNEL_UNIT_ERRORS * state.error_scale[anchor].typical * to_unit_size
    weights, target_changes = ridge_learning.weigh_rows(
        errors[:count], previous_errors[:count], typical_error, per_day
    )
    for i in range(count):
        leverage = max(dot(inputs[i], inputs[i]) / _MAX_SQUARED_ROW_LENGTH, 1.0)
        weights[i] /= leverage
        target_changes[i] /= leverage
    rows = WeightedRows(targets[:count], weights, target_changes, ages_days[:count])
    return inputs[:count], bins[:count], rows


@inner
def _store_weights(solved: Array, positions: Array, weights: Array) -> None:
    """Copy each bin's `solved` weights to the learned inputs' `positions`, and zero the others."""
    for day_bin in range(len(weights)):
        for i in range(weights.shape[1]):
            weights[day_bin, i] = 0.0
        for i in range(len(positions)):
            weights[day_bin, positions[i]] = solved[day_bin, i]


@separate_allocating
def learn_chunk(
    state: State,
    constants: ModelConstants,
    statistics: Array,
    settings: RidgeSettings,
    chunk: Chunk,
    solve_every_days: int,
) -> None:
    """Add a chunk to each anchor's `statistics`, and solve for those anchors whose turn it is.

    Solved weights are written to `state.correction_weights`. Each anchor is solved once in
    `solve_every_days`, and the anchors take turns.
    """
    load_level = state.load_level[0]
    for anchor in range(len(constants.anchors)):
        inputs, bins, rows = _build_rows(state, constants, anchor, chunk)
        typical_error = state.error_scale[anchor].typical
        if not (len(bins) and typical_error > 0.0):
            continue
        ridge_learning.add_chunk(statistics[anchor], settings.half_life_days, bins, inputs, rows)
        if (load_level.age_days + anchor) % solve_every_days == 0:
            # The less noise a lead has, the less it needs a ridge.
            relative_error = typical_error / load_level.residual_scale
            penalty_share = min(max(relative_error, _MIN_PENALTY_SHARE), 1.0)
            defaults = constants.correction_defaults[anchor]
            solved = np.empty((statistics.shape[1], len(defaults)), np.float32)
            ridge_learning.solve_by_bin(
                statistics[anchor], settings, load_level.age_days, penalty_share, defaults, solved
            )
            _store_weights(solved, constants.correction_inputs, state.correction_weights[anchor])
