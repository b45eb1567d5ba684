"""The band of each anchor's errors: two linear AsySVR fits (Wu et al.), refitted weekly.

The edges are `e + vᵀa` and `e + vᵀc`, where `e` is the expected load and `v` the inputs of
`inputs.band`. The lower edge is the 10% quantile, and the upper edge the one that the prices ask
for. `a` and `c` minimise the pinball loss of the errors as they were issued, plus a ridge towards
the last refit's weights. A refit reads the newest loads, so a revision needs nothing more.

The band is a lower and an upper quantile of the load, called its edges. An anchor is a lead (a
number of intervals ahead) that has its own weights, and an error is a load minus the anchor's
expected load. AsySVR is asymmetric support vector regression. A "level" here is a quantile's
probability. The inputs are of two kinds. An error size is a running mean of past absolute errors. A
modifier is an interaction term: a property of the interval, such as its time of day, that is
multiplied by the typical error, which is the mean absolute error over ten days. A forecast's origin
is the newest interval when it is issued.

Arrays
------
band_weights
    `[anchor, lower or upper, input]`.
"""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, inlined, long_entry
from stream.maths.asymmetric import filled, minimise_asymmetric_loss
from stream.meters.calendar import CalendarRows
from stream.model.arrays.arithmetic import DAYS_PER_WEEK, HALF_HOURS_PER_DAY, float32
from stream.model.arrays.declaration import ANCHORS, WHOLE_ARRAY, ArrayDeclaration, numbered_axis
from stream.model.arrays.presets import Preset
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import ModelConstants, State
from stream.model.inputs import band as band_inputs
from stream.model.inputs.band import ERROR_SIZE_COUNT
from stream.model.reading_status import ACCEPTED
from stream.model.stages.error_scale import add_error
from stream.model.stages.load_level import DEVIATIONS_PER_MEAN_ERROR

LOWER_LEVEL = 0.1  # The quantile level of the lower edge.
_LOWER_EDGE, _UPPER_EDGE, _EDGE_COUNT = range(3)
_REFIT_TOLERANCE = 1e-2  # The duality gap, as a share of the loss.
_MIN_REFIT_DAYS = 2  # An anchor with fewer days of errors than this is not refitted.
_MIN_MEAN_ERROR = 1e-12  # Keeps errors that are all 0 from being divided by 0.
_FIRST_REFIT_AGE_DAYS = 5
_SETTLED_AGE_DAYS = 56  # After this, the preset says how often to refit.


class _RefitSettings(NamedTuple):
    """A preset's settings for a refit, in a form that compiled code can read: see `Preset`."""

    cost: float
    carry_over: float
    key_stride: int
    other_stride: int


@lru_cache(maxsize=256)
def _initial_weights(upper_level: float) -> Array:
    """Return the `[edge, input]` weights before any refit, which assume normal errors."""
    defaults = np.append(
        band_inputs.ERROR_SIZES.default_weights, band_inputs.MODIFIERS.default_weights
    )
    weights = np.zeros((_EDGE_COUNT, band_inputs.COUNT))
    for edge, level in enumerate((LOWER_LEVEL, upper_level)):
        weights[edge] = DEVIATIONS_PER_MEAN_ERROR * NormalDist().inv_cdf(level) * defaults
    return weights


ARRAYS = (
    ArrayDeclaration(
        "band_weights",
        "f4",
        (
            ANCHORS,
            numbered_axis(_EDGE_COUNT),
            numbered_axis(lambda layout: layout.input_counts.band),
        ),
        initial={WHOLE_ARRAY: lambda position: _initial_weights(position.layout.upper_level)},
    ),
)


@inlined
def predict_edges(weights: Array, typical_error: float, inputs: Array) -> tuple[float, float]:
    """Return the band's lower and upper edge, each as a difference from the expected load.

    `weights` is one anchor's part of `band_weights`. `inputs` has the error sizes and then the
    modifiers, as `inputs.band` writes them. The modifiers are multiplied by `typical_error`.
    """
    lower = float32(0.0)
    upper = float32(0.0)
    for i in range(ERROR_SIZE_COUNT, band_inputs.COUNT):  # Loops of a known length are unrolled.
        lower += weights[_LOWER_EDGE, i] * inputs[i]
        upper += weights[_UPPER_EDGE, i] * inputs[i]
    lower *= float32(typical_error)
    upper *= float32(typical_error)
    for i in range(ERROR_SIZE_COUNT):
        lower += weights[_LOWER_EDGE, i] * inputs[i]
        upper += weights[_UPPER_EDGE, i] * inputs[i]
    return lower, upper


@allocating
def _build_refit_rows(
    state: State, constants: ModelConstants, calendar: CalendarRows, anchor: int
) -> tuple[Array, Array]:
    """Return the inputs `[input, forecast]` and the errors of an anchor's recent forecasts."""
    newest_index = state.progress[0].newest_index
    history_start = newest_index - constants.refit_intervals + 1
    first_index = max(history_start, state.progress[0].first_index)
    lead = constants.anchors[anchor]
    forecasts = state.anchor_forecasts[anchor]
    capacity = newest_index - first_index + 1
    columns = np.empty((band_inputs.COUNT, capacity))
    errors = np.empty(capacity)
    inputs = np.empty(band_inputs.COUNT, np.float32)

    # Past error sizes are not kept, so a copy of the averages goes over the history again. It
    # starts from today's values, in which the history's first errors have long faded.
    scale_copy = state.error_scale[anchor : anchor + 1].copy()
    slot_scales = state.slot_error_scale[anchor].copy()
    scale = scale_copy[0]
    scale.fast = scale.typical
    scale.slow = scale.typical

    count = 0
    for origin_index in range(first_index, newest_index - lead + 1):
        origin_load = ring_get(state.loads, origin_index)
        origin_forecast = ring_get(forecasts, origin_index)
        if ring_get(state.window, origin_index).status == ACCEPTED and not np.isnan(
            origin_forecast
        ):
            origin_slot = calendar.rows[origin_index - calendar.first].slot
            add_error(scale, slot_scales, origin_slot, origin_load - origin_forecast)

        index = origin_index + lead
        expected = ring_get(forecasts, index)
        if ring_get(state.window, index).status != ACCEPTED or np.isnan(expected):
            continue
        day_lag_index = index - constants.per_day
        if day_lag_index < history_start:  # It is not kept, so the history's newest day serves.
            day_lag_index += constants.refit_intervals
        if lead <= constants.per_day:
            day_lag = ring_get(state.loads, day_lag_index)
        else:
            day_lag = ring_get(state.past_features, day_lag_index).base

        slot = calendar.rows[index - calendar.first].slot
        band_inputs.write_error_sizes(scale, slot_scales[slot], inputs)
        band_inputs.write_modifiers(
            state.load_level[0],
            constants.day_harmonics[slot],
            ring_get(state.past_features, index),
            expected,
            band_inputs.recent_load(origin_load, day_lag, lead, constants.per_day),
            inputs[ERROR_SIZE_COUNT:],
        )
        for i in range(band_inputs.COUNT):
            columns[i, count] = inputs[i] if i < ERROR_SIZE_COUNT else scale.typical * inputs[i]
        errors[count] = ring_get(state.loads, index) - expected
        count += 1
    return columns[:, :count], errors[:count]


@inlined
def _days_between_refits(state: State, constants: ModelConstants) -> int:
    """Return how often the band is refitted, at the meter's age."""
    is_settled = state.load_level[0].age_days > _SETTLED_AGE_DAYS
    return constants.refit_days if is_settled else DAYS_PER_WEEK


@inlined
def refit_is_due(state: State, constants: ModelConstants) -> bool:
    """Return whether to refit today: periodically, staggered by meter, and once at five days."""
    load_level = state.load_level[0]
    day = (load_level.learned_index + load_level.chunk_offset) // constants.per_day
    every_days = _days_between_refits(state, constants)
    return bool(day % every_days == 0 or load_level.age_days == _FIRST_REFIT_AGE_DAYS)


def refit(state: State, constants: ModelConstants, preset: Preset, calendar: CalendarRows) -> None:
    """Refit both edges of each anchor on its recent errors, and update `band_weights`.

    The penalty is on the distance from the last refit's weights, moved slightly back towards the
    initial ones. The weights therefore remember more than the errors that are kept. An anchor with
    too few errors keeps its weights.
    """
    settings = _RefitSettings(
        preset.band_cost, preset.band_carry_over, preset.band_key_stride, preset.band_other_stride
    )
    _refit_anchors(state, constants, calendar, settings, _initial_weights(constants.upper_level))


@long_entry
def _refit_anchors(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    settings: _RefitSettings,
    initial_weights: Array,
) -> None:
    """Carry out `refit`, given the `[edge, input]` weights before any refit."""
    per_day = constants.per_day
    intervals_between_refits = _days_between_refits(state, constants) * per_day
    refit_number = state.progress[0].newest_index // intervals_between_refits
    start_weights = np.empty(band_inputs.COUNT)
    for anchor in range(len(constants.anchors)):
        columns, errors = _build_refit_rows(state, constants, calendar, anchor)
        if len(errors) < _MIN_REFIT_DAYS * per_day:
            continue
        is_key_lead = anchor == 0 or constants.anchors[anchor] == per_day
        for edge in range(_EDGE_COUNT):
            level = constants.upper_level if edge == _UPPER_EDGE else LOWER_LEVEL
            is_key_edge = edge == _UPPER_EDGE and is_key_lead
            stride = settings.key_stride if is_key_edge else settings.other_stride
            row_cost = settings.cost * stride * HALF_HOURS_PER_DAY / per_day
            weights = state.band_weights[anchor, edge]
            for i in range(band_inputs.COUNT):
                learned = weights[i] - initial_weights[edge, i]
                start_weights[i] = initial_weights[edge, i] + settings.carry_over * learned
            rows = range(refit_number % stride, len(errors), stride)
            changes = _fit_weight_changes(columns, errors, rows, start_weights, level, row_cost)
            for i in range(band_inputs.COUNT):
                weights[i] = start_weights[i] + changes[i]


@allocating
def _fit_weight_changes(
    columns: Array, errors: Array, rows: range, start_weights: Array, level: float, row_cost: float
) -> Array:
    """Return what to add to `start_weights`, by an AsySVR fit of the errors that they leave.

    Parameters
    ----------
    columns
        `[input, forecast]`: the band's inputs for each past forecast.
    errors
        Each past forecast's load minus its expected load.
    rows
        The forecasts to fit.
    level, row_cost
        The edge's quantile level, and the weight of each forecast's pinball loss. The errors are
        first scaled to unit mean size.
    """
    mean_size = _MIN_MEAN_ERROR
    for row in rows:
        mean_size += abs(errors[row]) / len(rows)
    to_unit_size = 1.0 / mean_size
    scaled_columns = np.empty((len(columns), len(rows)))
    targets = np.empty(len(rows))
    for position, row in enumerate(rows):
        remaining_error = errors[row]
        for i in range(len(columns)):
            scaled_columns[i, position] = to_unit_size * columns[i, row]
            remaining_error -= start_weights[i] * columns[i, row]
        targets[position] = to_unit_size * remaining_error
    under_costs = filled(len(rows), row_cost * level)
    over_costs = filled(len(rows), row_cost * (1.0 - level))
    ridge = filled(len(columns), 1.0)
    return minimise_asymmetric_loss(
        scaled_columns, targets, under_costs, over_costs, ridge, _REFIT_TOLERANCE
    )
