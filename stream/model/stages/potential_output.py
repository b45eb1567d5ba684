"""A plant's potential output: what the weather alone says that it gives at full capacity.

The potential output uses no recent reading, so an outage does not move it. That makes it a second
opinion for the forecast (see `generation`), and the yardstick against which a change of capacity
or a curtailment shows (see `availability`).

It has three sources, and the one with the least recent error serves:

wind
    The power curve, plus a ridge regression of its errors on the wind's inputs of `plant_inputs`.
sun
    A ridge regression on the sun's inputs, with a memory of weeks, so that it follows the seasons.
profile
    The mean output by day type and time of day, for a plant that has no weather.

Both regressions learn a chunk, which is a day of readings, at a time. They leave out the intervals
in which the capacity was in doubt. To prepare an interval is to compute its features when it comes
within reach, or when its weather is reissued: see `stream.model.lookahead`.

Arrays
------
potential_outputs
    `[days ahead, ring, source]`: the wind's and the sun's output, as prepared, or NaN.
potential_scale
    What both regressions' results and the power curve are multiplied by: see `scale`.
potential_errors
    `[source]`: the recent mean squared error.
potential_scored_days
    How many days of readings those errors have had.
wind_weights, wind_statistics, sun_weights, sun_statistics
    The weights and the sufficient statistics of the two regressions.
is_other_site
    `[covariate]`: whether it is the wind at a further station.

All are empty for a meter that measures a load, and those of a regression until it has its weather.
"""

import numpy as np

from stream.core.compiled import Array, allocating, inlined, inner, optional, optional_allocating
from stream.maths import ridge
from stream.model.arrays.arithmetic import dot
from stream.model.arrays.declaration import (
    DAYS_AHEAD,
    FEATURE_RING,
    PLANT_COVARIATES,
    WHOLE_ARRAY,
    ArrayDeclaration,
    Axis,
    ModelPosition,
    numbered_axis,
    plant_axis,
    statistics_axis,
)
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.stack import stack_array
from stream.model.arrays.state import ModelConstants, State, Statistics
from stream.model.stages import power_curve
from stream.model.stages.plant_inputs import (
    MAX_HIDDEN_NODES,
    SUN_INPUT_COUNT,
    WIND_INPUT_COUNT,
    PlantWeather,
    weather_at,
    write_sun_inputs,
    write_wind_inputs,
)
from stream.model.stages.training_rows import Chunk

# The sources. Of two with equal errors, the first serves.
_WIND = 0
_SUN = 1
_PROFILE = 2
_SOURCE_COUNT = 3
_ERROR_MEMORY_DAYS = 20.0
_DAYS_TO_PREFER_PROFILE = 3.0  # Over fewer days, the profile can beat the weather by chance.
# A source whose weather is missing is charged this multiple of the profile's error, so that the
# profile takes over once the weather has stopped for good.
_MISSING_ERROR_FACTOR = 1.05
_SOLAR_ERROR_SHARE = 0.8  # A plant is solar if the sun's error is below this share of the wind's.

# A row's weight is its length in hours, so each ridge penalty is in hours too.
_WIND_RIDGE_HOURS = 4.0
_WIND_HALF_LIFE_DAYS = 240.0
_SUN_RIDGE_HOURS = 0.1
_SUN_HALF_LIFE_DAYS = 20.0
# After `_DAYS_BEFORE_BOUNDING` days, an output is clipped before it is learned, to within
# `_MAX_LEARNED_ERRORS` root mean square errors of its potential output.
_DAYS_BEFORE_BOUNDING = 21
_MAX_LEARNED_ERRORS = 4.0
_MAX_INPUT_COUNT = WIND_INPUT_COUNT + MAX_HIDDEN_NODES


def _wind_input_count(layout: Layout) -> int:
    """Return the number of the wind regression's inputs, with its hidden nodes."""
    node_count = MAX_HIDDEN_NODES if layout.preset.has_wind_nodes else 0
    return WIND_INPUT_COUNT + node_count if layout.has_wind_context else 0


def _sun_input_count(layout: Layout) -> int:
    """Return the number of the sun regression's inputs."""
    return SUN_INPUT_COUNT if layout.is_plant and "irradiance" in layout.covariates else 0


def _statistics_size(input_count: int) -> int:
    """Return the length of a regression's statistics, which is 0 if it has no inputs."""
    return ridge.statistics_size(input_count) if input_count else 0


def _find_other_sites(position: ModelPosition) -> list[bool]:
    """Return whether each covariate is the wind at a further station, which is `wind@station`."""
    return [name.startswith("wind@") for name in position.layout.covariates]


def _wind_statistics_labels(position: ModelPosition) -> Array:
    """Label the wind's statistics, so that they keep their meaning when the preset changes."""
    count = _wind_input_count(position.layout)
    return np.asarray(statistics_axis(numbered_axis(count)).labels(position) if count else ())


ARRAYS = (
    ArrayDeclaration(
        "potential_outputs",
        "f4",
        (DAYS_AHEAD, FEATURE_RING, plant_axis(_PROFILE)),
        initial={WHOLE_ARRAY: np.nan},
        reset_after_gap=True,
    ),
    ArrayDeclaration("potential_scale", "f8", (plant_axis(1),), initial={WHOLE_ARRAY: 1.0}),
    ArrayDeclaration("potential_errors", "f8", (plant_axis(_SOURCE_COUNT),)),
    ArrayDeclaration("potential_scored_days", "f8", (plant_axis(1),)),
    ArrayDeclaration("wind_weights", "f8", (numbered_axis(_wind_input_count),)),
    ArrayDeclaration("sun_weights", "f8", (numbered_axis(_sun_input_count),)),
    ArrayDeclaration(
        "is_other_site", "?", (PLANT_COVARIATES,), initial={WHOLE_ARRAY: _find_other_sites}
    ),
    ArrayDeclaration("wind_statistics", "f8", (Axis(_wind_statistics_labels),), block=Statistics),
    ArrayDeclaration(
        "sun_statistics",
        "f8",
        (numbered_axis(lambda layout: _statistics_size(_sun_input_count(layout))),),
        block=Statistics,
    ),
)


@inlined
def full_output(state: State, constants: ModelConstants) -> float:
    """Return the most that the plant gives at the full capacity that it has learned.

    That is the highest output of the last months, or the stated capacity if that is higher.
    """
    highest = float(state.fences[0].highest)
    return float(max(constants.ceiling, highest)) if constants.ceiling < np.inf else highest


@inlined
def _needs_wind(state: State, weather: PlantWeather) -> bool:
    """Return whether an interval has wind, and the plant is not clearly a solar one.

    The wind source is the slowest to compute, and is skipped for a solar plant, which often gets
    the wind with the rest of its weather.
    """
    errors = state.potential_errors
    is_solar = len(state.sun_weights) > 0 and errors[_SUN] < _SOLAR_ERROR_SHARE * errors[_WIND]
    return not (is_solar or np.isnan(weather.speed_m_per_s))


@optional
def _prepare_sources(state: State, constants: ModelConstants, days_ahead: int, index: int) -> None:
    """Compute and store what the wind and the sun each say of a future interval."""
    outputs = state.potential_outputs[days_ahead, ring_position(state.features[0], index)]
    weather = weather_at(state, days_ahead, index)
    inputs = stack_array(_MAX_INPUT_COUNT)
    outputs[_WIND] = np.nan
    outputs[_SUN] = np.nan
    if _needs_wind(state, weather):
        wind_inputs = inputs[: len(state.wind_weights)]
        output = write_wind_inputs(state, constants, days_ahead, index, weather, wind_inputs)
        output += dot(state.wind_weights, wind_inputs)
        outputs[_WIND] = state.potential_scale[0] * max(output, 0.0)
    if not np.isnan(weather.irradiance_w_per_m2):
        sun_inputs = inputs[:SUN_INPUT_COUNT]
        write_sun_inputs(constants, index, weather, sun_inputs)
        outputs[_SUN] = state.potential_scale[0] * max(dot(state.sun_weights, sun_inputs), 0.0)


@inlined
def prepare(state: State, constants: ModelConstants, days_ahead: int, index: int) -> None:
    """Prepare a future interval's potential output from its covariates, if the meter is a plant."""
    if power_curve.is_plant(state):
        _prepare_sources(state, constants, days_ahead, index)


@inner
def potential_at(state: State, days_ahead: int, index: int) -> float:
    """Return an interval's potential output, as it was prepared some whole days ahead.

    The result is in the meter's unit. It is NaN if the source that serves lacks its weather.
    """
    errors = state.potential_errors
    position = ring_position(state.features[0], index)
    is_proven = state.potential_scored_days[0] >= _DAYS_TO_PREFER_PROFILE
    least_error = errors[_PROFILE] if is_proven else np.inf
    potential = float(state.features[days_ahead, position].profile_load)
    if len(state.sun_weights) and errors[_SUN] <= least_error:
        least_error = errors[_SUN]
        potential = float(state.potential_outputs[days_ahead, position, _SUN])
    if len(state.wind_weights) and errors[_WIND] <= least_error:
        potential = float(state.potential_outputs[days_ahead, position, _WIND])
    return potential


@inner
def _score_sources(state: State, per_day: int, index: int, output: float) -> None:
    """Add each source's squared error in an interval to `potential_errors`."""
    outputs = state.potential_outputs[0, ring_position(state.features[0], index)]
    profile_error = (output - ring_get(state.features[0], index).profile_load) ** 2
    errors = state.potential_errors
    # The memory starts short, so that the errors of the first days are soon forgotten.
    state.potential_scored_days[0] += 1.0 / per_day
    rate = 1.0 / (per_day * min(max(0.5 * state.potential_scored_days[0], 1.0), _ERROR_MEMORY_DAYS))
    for source in range(_SOURCE_COUNT):
        error = profile_error if source == _PROFILE else (output - outputs[source]) ** 2
        if np.isnan(error):
            error = _MISSING_ERROR_FACTOR * profile_error
        errors[source] += rate * (error - errors[source])


@allocating
def _bound_outliers(state: State, per_day: int, chunk: Chunk) -> Chunk:
    """Return a copy of a chunk in which each output is clipped to near its potential output.

    The first hours of an outage pass before the capacity is in doubt, and clipping limits what the
    regressions learn from them.
    """
    errors = state.potential_errors
    is_mature = state.capacity_tracker[0].reading_count >= _DAYS_BEFORE_BOUNDING * per_day
    reach = _MAX_LEARNED_ERRORS * np.sqrt(min(errors[_WIND], errors[_SUN], errors[_PROFILE]))
    bounded = Chunk(chunk.indices, chunk.loads.copy(), chunk.previous_loads.copy())
    for i in range(len(chunk.indices) if is_mature and reach > 0.0 else 0):
        potential = ring_get(state.plant_history, chunk.indices[i]).potential
        for outputs in (bounded.loads, bounded.previous_loads):
            if abs(outputs[i] - potential) > reach:  # This is false if either is NaN.
                outputs[i] = potential + np.copysign(reach, outputs[i] - potential)
    return bounded


@allocating
def _learn_rows(
    statistics: Array,
    rows: Array,
    offsets: Array,
    chunk: Chunk,
    per_day: int,
    settings: tuple[float, float],
    weights: Array,
) -> None:
    """Add a chunk to one regression's `statistics`, and solve for its `weights` again.

    Parameters
    ----------
    rows
        `[interval of the chunk, input]`.
    offsets
        What is taken off each interval's output to give the target. NaN leaves the interval out.
    settings
        The half-life in days, and the ridge in hours.
    """
    half_life_days, ridge_hours = settings
    hours = 24.0 / per_day
    count = len(offsets)
    targets = np.zeros(count)
    row_weights = np.zeros(count)
    changes = np.zeros(count)
    for i in range(count):
        if np.isnan(offsets[i]):
            continue
        if np.isnan(chunk.previous_loads[i]):
            targets[i] = chunk.loads[i] - offsets[i]
            row_weights[i] = hours
        else:
            # A row cannot be taken out, so one that is withdrawn is made to agree with the fit.
            output = chunk.loads[i]
            if np.isnan(output):
                output = offsets[i] + dot(weights, rows[i])
            changes[i] = hours * (output - chunk.previous_loads[i])
    decay = 0.5 ** (1.0 / half_life_days)
    for i in range(len(statistics)):
        statistics[i] *= decay
    ridge.add_rows(statistics, rows, targets, row_weights)
    ridge.revise_targets(statistics.reshape(1, -1), np.zeros(count, np.int64), rows, changes)
    solved = ridge.solve_towards(statistics, ridge_hours, len(weights), np.zeros(0))
    for i in range(len(weights)):
        weights[i] = solved[i]


@optional_allocating
def learn_chunk(
    state: State,
    constants: ModelConstants,
    wind_statistics: Array,
    sun_statistics: Array,
    chunk: Chunk,
) -> None:
    """Add a chunk of a plant's readings to the sources' errors, the regressions and the curve.

    The curve learns last, so that the wind's regression sees errors of a curve that did not know
    these readings, as it will when it forecasts.
    """
    count = len(chunk.indices)
    bounded = _bound_outliers(state, constants.per_day, chunk)
    unscaled = Chunk(chunk.indices, np.empty(count), np.empty(count))
    for i in range(count):
        unscaled.loads[i] = bounded.loads[i] / state.potential_scale[0]
        unscaled.previous_loads[i] = bounded.previous_loads[i] / state.potential_scale[0]
    within_a_day = int(np.int64(0))  # A literal 0 would compile the callees a second time.
    wind_rows = np.zeros((count, len(state.wind_weights)))
    sun_rows = np.zeros((count, len(state.sun_weights)))
    curve_outputs = np.full(count, np.nan)
    sun_offsets = np.full(count, np.nan)
    for i in range(count):
        index = chunk.indices[i]
        if ring_get(state.plant_history, index).is_in_doubt:
            continue
        if np.isnan(chunk.previous_loads[i]):
            _score_sources(state, constants.per_day, index, bounded.loads[i])
        weather = weather_at(state, within_a_day, index)
        if _needs_wind(state, weather):
            curve_outputs[i] = write_wind_inputs(
                state, constants, within_a_day, index, weather, wind_rows[i]
            )
        if not np.isnan(weather.irradiance_w_per_m2):
            write_sun_inputs(constants, index, weather, sun_rows[i])
            sun_offsets[i] = 0.0

    per_day = constants.per_day
    if len(state.wind_weights):
        settings = (_WIND_HALF_LIFE_DAYS, _WIND_RIDGE_HOURS)
        weights = state.wind_weights
        _learn_rows(wind_statistics, wind_rows, curve_outputs, unscaled, per_day, settings, weights)
    if len(state.sun_weights):
        settings = (_SUN_HALF_LIFE_DAYS, _SUN_RIDGE_HOURS)
        weights = state.sun_weights
        _learn_rows(sun_statistics, sun_rows, sun_offsets, unscaled, per_day, settings, weights)

    for i in range(count):
        if np.isnan(curve_outputs[i]):
            continue
        weather = weather_at(state, within_a_day, chunk.indices[i])
        speed = weather.smoothed_speed_m_per_s
        for output, sign in ((unscaled.previous_loads[i], -1.0), (unscaled.loads[i], 1.0)):
            if not np.isnan(output):
                power_curve.learn_output(state, speed, weather.direction_degrees, output, sign)


def scale(state: State, factor: float) -> None:
    """Multiply a plant's potential output from now on, as when a member joins its portfolio."""
    for outputs in (
        state.potential_scale,
        state.potential_outputs,
        state.plant_history["potential"],
    ):
        outputs *= factor
