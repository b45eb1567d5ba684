"""The base load: a forecast of each interval from inputs that are known a day ahead.

Three models fit the load's anomaly, which is the load less its profile, in units of its scale:

- An II-ESVR ensemble (Jiang et al.). Learner `k` predicts `hₖ(x)ᵀβₖ`, where the design row `hₖ(x)`
  is its fixed random hidden nodes followed by the inputs `x`. The ensemble is the learners' mean.
- The *slot model*, a linear one with weights by time of day. The base load averages it with the
  ensemble.
- A second such linear model, with a short memory. Its forecast is an input of later stages.

II-ESVR is integrated incremental extreme support vector regression. All three are ridge models,
learned a chunk at a time: see `ridge_learning`, which also replaces revised rows. The inputs are
those of `inputs.base`, and then those of `inputs.covariates` for each covariate.

The profile is the running mean load by day type and time of day, and the scale is the load's
standard deviation. A chunk is a day of readings that are learned together. A slot is a local time
of day, in intervals, and a bin is a span of slots that share weights.

A covariate is an input that is known ahead, such as the wind. A preset is a named set of model
sizes. A label is an integer that identifies an input, so that its weight is kept when the arrays
are resized.

Arrays
------
base_weights, base_statistics
    By learner: the ensemble's weights and sufficient statistics.
slot_weights, slot_statistics
    By bin of the day: the slot model's. A preset without it has no bins.
short_memory_weights, short_memory_statistics
    By bin of the day: the short-memory model's.
"""

from typing import NamedTuple

import numpy as np

from stream.core.compiled import (
    Array,
    allocating,
    compiled,
    inlined,
    kernel,
    separate_allocating,
)
from stream.maths import ridge
from stream.maths.hidden_layer import add_weighted_inputs, apply_activation, write_preactivations
from stream.model.arrays.arithmetic import clip_magnitude, dot
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    ArrayDeclaration,
    Axis,
    ModelPosition,
    numbered_axis,
    statistics_axis,
)
from stream.model.arrays.presets import RidgeSettings
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.state import ModelConstants, State, Statistics
from stream.model.inputs import base as base_inputs
from stream.model.inputs import covariates as covariate_inputs
from stream.model.stages import calendar_effects, ridge_learning
from stream.model.stages.ridge_learning import WeightedRows, bin_of_slot
from stream.model.stages.training_rows import Chunk

_MAX_TARGET = 12.0  # Anomalies are clipped to this size, in units of the load's scale.
_LABELS_PER_GROUP = 1000  # The hidden nodes, the base's inputs and each covariate's are a group.
_DEFAULT_WEIGHTS = base_inputs.INPUTS.default_weights
_NO_FLOAT64 = np.zeros((0, 0))  # Empty placeholders for the precision that a preset does not use.
_NO_FLOAT32 = np.zeros((0, 0), np.float32)


def _input_labels(position: ModelPosition) -> list[int]:
    """Label the base's inputs, and then each covariate's."""
    counts = position.layout.input_counts
    group_sizes = [counts.base, *(counts.per_covariate for _ in position.layout.covariates)]
    return [
        _LABELS_PER_GROUP * group + number
        for group, size in enumerate(group_sizes, start=1)
        for number in range(size)
    ]


def _design_labels(position: ModelPosition) -> list[int]:
    """Label a learner's hidden nodes, and then the inputs."""
    return [*range(position.layout.preset.hidden_nodes), *_input_labels(position)]


_INPUTS = Axis(_input_labels)
_DESIGN = Axis(_design_labels)
_LEARNERS = numbered_axis(lambda layout: layout.preset.ensemble_size)
_SLOT_BINS = numbered_axis(lambda layout: min(layout.preset.slot_bins, layout.per_day))
_SHORT_MEMORY_BINS = numbered_axis(
    lambda layout: min(layout.preset.short_memory_bins, layout.per_day)
)

ARRAYS = (
    ArrayDeclaration("base_weights", "f8", (_LEARNERS, _DESIGN)),
    ArrayDeclaration("slot_weights", "f4", (_SLOT_BINS, _INPUTS)),
    ArrayDeclaration("short_memory_weights", "f4", (_SHORT_MEMORY_BINS, _INPUTS)),
    ArrayDeclaration(
        "base_statistics",
        lambda layout: layout.preset.ensemble_dtype,
        (_LEARNERS, statistics_axis(_DESIGN)),
        block=Statistics,
    ),
    ArrayDeclaration(
        "slot_statistics", "f4", (_SLOT_BINS, statistics_axis(_INPUTS)), block=Statistics
    ),
    ArrayDeclaration(
        "short_memory_statistics",
        "f4",
        (_SHORT_MEMORY_BINS, statistics_axis(_INPUTS)),
        block=Statistics,
    ),
)


class BaseStatistics(NamedTuple):
    """The three models' sufficient statistics, in types that are the same for every preset.

    The ensemble's are in one of the first two fields, and the other is empty. One compilation of
    `learn_chunk` therefore serves both precisions.
    """

    ensemble_float64: Array
    ensemble_float32: Array
    slot: Array
    short_memory: Array

    @classmethod
    def from_block(cls, statistics: Statistics) -> "BaseStatistics":
        """Return views of one meter's statistics."""
        ensemble = statistics.base_statistics
        is_float64 = ensemble.dtype == np.float64
        return cls(
            ensemble_float64=ensemble if is_float64 else _NO_FLOAT64,
            ensemble_float32=_NO_FLOAT32 if is_float64 else ensemble,
            slot=statistics.slot_statistics,
            short_memory=statistics.short_memory_statistics,
        )


class BaseSettings(NamedTuple):
    """How each of the three models learns."""

    ensemble: RidgeSettings
    slot: RidgeSettings
    short_memory: RidgeSettings


@kernel
def write_inputs(
    load_level: Record,
    day_harmonics: Array,
    features: Record,
    temperatures: Record,
    covariates: Array,
    out: Array,
) -> None:
    """Write one interval's base inputs to `out`, and then each of its covariates' inputs.

    Parameters
    ----------
    load_level
        The meter's record in the array `load_level`.
    day_harmonics
        The table of that name in `ModelConstants`.
    features, temperatures, covariates
        The interval's entries in the arrays with those names.
    """
    base_inputs.write(load_level, day_harmonics, features, temperatures, out)
    for number in range(len(covariates)):
        start = base_inputs.COUNT + number * covariate_inputs.COUNT
        covariate_inputs.write(covariates[number], out, out[start:])


@kernel
def write_hidden_nodes(layer: Array, covariate_layers: Array, inputs: Array, out: Array) -> None:
    """Write one learner's hidden nodes to the start of `out`. The activation is the sine."""
    node_count = layer.shape[1]
    write_preactivations(layer, inputs, out)
    for number in range((len(inputs) - base_inputs.COUNT) // covariate_inputs.COUNT):
        own_inputs = inputs[base_inputs.COUNT + number * covariate_inputs.COUNT :]
        add_weighted_inputs(covariate_layers[number], own_inputs, out)
    uses_sine = True
    apply_activation(out[:node_count], uses_sine)


@inlined
def _predict_by_bin(
    weights: Array, slot: int, per_day: int, inputs: Array, fallback: float
) -> float:
    """Return a linear model's prediction at a time of day, or `fallback` if it has no bins."""
    if len(weights) == 0:
        return fallback
    return dot(weights[bin_of_slot(slot, len(weights), per_day)], inputs)


@inlined
def predict(
    state: State, constants: ModelConstants, slot: int, design_row: Array
) -> tuple[float, float, float]:
    """Predict an interval's load minus its profile load, in units of the load's scale.

    `design_row` has room for one learner's hidden nodes, which this overwrites, followed by the
    inputs from `write_inputs`.

    Returns
    -------
    combined
        The mean of the ensemble's prediction and `by_slot`. This gives the base load.
    by_slot
        The slot model's prediction, or the ensemble's if the preset has no such model.
    short_memory
        The short-memory linear model's prediction, or `combined` if the preset has no such model.
    """
    inputs = design_row[constants.hidden_layers.shape[2] :]
    learner_count = len(constants.hidden_layers)
    ensemble = 0.0
    for learner in range(learner_count):
        layer = constants.hidden_layers[learner]
        write_hidden_nodes(layer, constants.covariate_layers[learner], inputs, design_row)
        ensemble += dot(state.base_weights[learner], design_row) / learner_count
    per_day = constants.per_day
    by_slot = _predict_by_bin(state.slot_weights, slot, per_day, inputs, ensemble)
    combined = 0.5 * (ensemble + by_slot)
    short_memory = _predict_by_bin(state.short_memory_weights, slot, per_day, inputs, combined)
    return combined, by_slot, short_memory


@compiled
def build_rows(
    state: State, constants: ModelConstants, chunk: Chunk
) -> tuple[Array, Array, WeightedRows]:
    """Return a chunk's designs `[learner, row, column]`, its slots, and its weighted rows."""
    learner_count, column_count = state.base_weights.shape
    row_count = len(chunk.indices)
    node_count = constants.hidden_layers.shape[2]
    load_level = state.load_level[0]
    designs = np.empty((learner_count, row_count, column_count))
    slots = np.empty(row_count, np.int64)
    targets = np.empty(row_count)
    ages_days = np.empty(row_count)
    errors = np.empty(row_count)
    previous_errors = np.empty(row_count)
    for i in range(row_count):
        index = chunk.indices[i]
        position = ring_position(state.features[0], index)
        features = state.features[0, position]
        temperatures = state.temperatures[0, position]
        covariates = state.covariates[0, position]
        for learner in range(learner_count):
            row = designs[learner, i]
            inputs = row[node_count:]
            harmonics = constants.day_harmonics
            write_inputs(load_level, harmonics, features, temperatures, covariates, inputs)
            layer = constants.hidden_layers[learner]
            write_hidden_nodes(layer, constants.covariate_layers[learner], inputs, row)

        load = ring_get(state.loads, index)
        base = ring_get(state.past_features, index).base
        targets[i] = clip_magnitude((load - features.profile_load) / load_level.scale, _MAX_TARGET)
        errors[i] = np.nan if np.isnan(chunk.loads[i]) else (load - base) / load_level.scale
        previous_errors[i] = (chunk.previous_loads[i] - base) / load_level.scale
        slots[i] = features.slot
        ages_days[i] = (load_level.learned_index - index) // constants.per_day

    typical_error = load_level.residual_scale / load_level.scale
    weights, target_changes = ridge_learning.weigh_rows(
        errors, previous_errors, typical_error, constants.per_day
    )
    return designs, slots, WeightedRows(targets, weights, target_changes, ages_days)


@allocating
def _columns_in_use(state: State, per_day: int) -> Array:
    """Return which design columns to solve for: all but those of covariates unknown all next day.

    The other weights then make up for such a covariate, as they would have learned to without it.
    Day flags are left out too: see `calendar_effects`.

    The result is a boolean mask over the hidden nodes and the inputs.
    """
    in_use = np.empty(state.base_weights.shape[1], np.bool_)
    covariate_count = len(state.newest_covariates)
    first_covariate_column = len(in_use) - covariate_count * covariate_inputs.COUNT
    for column in range(len(in_use)):
        in_use[column] = column < first_covariate_column
    next_index = state.progress[0].newest_index + 1
    for index in range(next_index, next_index + per_day):
        for number in range(covariate_count):
            covariate = state.covariates[0, ring_position(state.features[0], index), number]
            if covariate.is_known and not calendar_effects.is_day_flag(state, number):
                for i in range(covariate_inputs.COUNT):
                    in_use[first_covariate_column + number * covariate_inputs.COUNT + i] = True
    return in_use


@allocating
def _learn_ensemble(
    state: State,
    statistics: Array,
    settings: RidgeSettings,
    designs: Array,
    rows: WeightedRows,
    in_use: Array,
    solve_every_days: int,
) -> None:
    """Add a chunk to each learner's statistics, and solve for those learners whose turn it is.

    Solved weights are written to `state.base_weights`. Empty `statistics` make this do nothing.

    Parameters
    ----------
    designs, rows
        The chunk's training data, from `build_rows`.
    in_use
        Which columns of the design to solve for, from `_columns_in_use`.
    solve_every_days
        The days between two solves of one learner. The learners take turns.
    """
    age_days = state.load_level[0].age_days
    single_bin = np.zeros(len(rows.targets), np.int64)
    covariate_columns = len(state.newest_covariates) * covariate_inputs.COUNT
    node_count = len(in_use) - base_inputs.COUNT - covariate_columns
    default_weights = np.zeros(node_count + base_inputs.COUNT)
    for i in range(base_inputs.COUNT):
        default_weights[node_count + i] = _DEFAULT_WEIGHTS[i]

    for learner in range(len(statistics)):
        as_one_bin = statistics[learner : learner + 1]
        half_life_days = settings.half_life_days
        ridge_learning.add_chunk(as_one_bin, half_life_days, single_bin, designs[learner], rows)
        if (age_days + learner) % solve_every_days == 0:
            masked = ridge.mask_inputs(as_one_bin, in_use)[0]
            penalty = ridge_learning.ridge_penalty(settings, age_days)
            weights = ridge.solve_towards(masked, penalty, len(in_use), default_weights)
            for i in range(len(weights)):
                state.base_weights[learner, i] = weights[i]


@allocating
def _add_chunk_by_bin(
    statistics: Array,
    settings: RidgeSettings,
    slots: Array,
    per_day: int,
    inputs: Array,
    rows: WeightedRows,
) -> None:
    """Add each row of a chunk to a linear model's statistics for the row's time of day."""
    bins = np.empty(len(slots), np.int64)
    for i in range(len(slots)):
        bins[i] = bin_of_slot(slots[i], len(statistics), per_day)
    ridge_learning.add_chunk(statistics, settings.half_life_days, bins, inputs, rows)


@separate_allocating
def learn_chunk(
    state: State,
    statistics: BaseStatistics,
    constants: ModelConstants,
    settings: BaseSettings,
    chunk: Chunk,
) -> int:
    """Add a chunk to all three models, and solve for the weights that are due.

    Returns the number of days between two solves, which `correction.learn_chunk` also uses.
    """
    designs, slots, rows = build_rows(state, constants, chunk)
    per_day = constants.per_day
    age_days = state.load_level[0].age_days
    node_count = constants.hidden_layers.shape[2]
    in_use = _columns_in_use(state, per_day)
    solve_every_days = ridge_learning.days_between_solves(age_days)
    for column in range(node_count + base_inputs.COUNT, len(in_use), covariate_inputs.COUNT):
        if (state.base_weights[0, column] != 0) != in_use[column]:
            solve_every_days = 1  # A covariate has just stopped, or come back.

    # One of the two precisions has empty statistics, so only one of these calls does anything.
    _learn_ensemble(
        state,
        statistics.ensemble_float64,
        settings.ensemble,
        designs,
        rows,
        in_use,
        solve_every_days,
    )
    _learn_ensemble(
        state,
        statistics.ensemble_float32,
        settings.ensemble,
        designs,
        rows,
        in_use,
        solve_every_days,
    )
    if len(statistics.slot) == 0:
        return solve_every_days

    inputs = np.empty((len(slots), len(in_use) - node_count))
    for i in range(len(inputs)):
        for j in range(inputs.shape[1]):
            inputs[i, j] = designs[0, i, node_count + j]
    _add_chunk_by_bin(statistics.slot, settings.slot, slots, per_day, inputs, rows)
    _add_chunk_by_bin(statistics.short_memory, settings.short_memory, slots, per_day, inputs, rows)

    defaults = _DEFAULT_WEIGHTS.copy()  # A global is read-only, which is another type to compile.
    full_penalty = 1.0
    if age_days % solve_every_days == 0:
        masked = ridge.mask_inputs(statistics.slot, in_use[node_count:])
        ridge_learning.solve_by_bin(
            masked, settings.slot, age_days, full_penalty, defaults, state.slot_weights
        )
    masked = ridge.mask_inputs(statistics.short_memory, in_use[node_count:])
    ridge_learning.solve_by_bin(
        masked, settings.short_memory, age_days, full_penalty, defaults, state.short_memory_weights
    )
    return solve_every_days
