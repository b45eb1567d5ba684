"""The inputs from which a plant's potential output is fitted: see `potential_output`.

There is one row of inputs for the sun, and one for the wind. All inputs are of about unit size. The
time of day is that of UTC, since neither the sun nor the wind follows a change of the clocks.

The wind's inputs correct the power curve (see `power_curve`). Most are what the curve would
give in another forecast of the wind, less what it gives in the interval's own. Those other
forecasts are the wind context (see `stream.core.wind_context`) and other sites' wind. A preset may
add random hidden nodes, which learn what depends on several things at once, such as a wake that
lasts only in the still air of the night.

The order of the inputs and the seed of the hidden layer are part of the state format.
"""

from typing import NamedTuple

import numpy as np

from stream.core import wind_context
from stream.core.compiled import Array, inlined, inner
from stream.maths.hidden_layer import fast_sine, random_layer
from stream.model.arrays.block import Record
from stream.model.arrays.rings import ring_position
from stream.model.arrays.stack import stack_array
from stream.model.arrays.state import ModelConstants, State
from stream.model.stages.power_curve import curve_output, top_output

# A wind forecast is often early or late by some hours. The speed of the power curve is therefore
# moved by these shares towards the next hour's speed, and towards the mean of the last few hours.
_NEXT_HOUR_SHARE = 0.3
_PAST_HOURS_SHARE = 0.45
_DAYS_TO_KNOW_TOP = 14  # Until then, the highest output stands in for the top of the curve.
_UNIT_PER_TOP = 1.05  # The top is a mean, and so a little below the capacity.
_FULL_SUN_W_PER_M2 = 1000.0
_HARMONIC_COUNT = 4  # The sine and cosine of the time of day, and of twice it.

SUN_INPUT_COUNT = 4 + 2 * _HARMONIC_COUNT

# Where each group of the wind's inputs starts.
_MAX_OTHER_SITES = 8  # Further sites count only in the load model.
_NEIGHBOUR_COUNT = len(wind_context.SPEED_OFFSETS_HOURS)
_FIRST_NEIGHBOUR = 5
_FIRST_HARMONIC = _FIRST_NEIGHBOUR + _NEIGHBOUR_COUNT
_FIRST_SITE = _FIRST_HARMONIC + 3 * _HARMONIC_COUNT
WIND_INPUT_COUNT = _FIRST_SITE + _MAX_OTHER_SITES  # Any hidden nodes follow these.
_PLAIN_HARMONIC_SCALE = 0.3  # The time of day matters less by itself than with the wind.

# The columns of the wind context that the hidden nodes use.
_SPEED_3_HOURS_BEFORE = wind_context.SPEED_OFFSETS_HOURS.index(-3)
_SPEED_3_HOURS_AFTER = wind_context.SPEED_OFFSETS_HOURS.index(3)
_SPEED_2_HOURS_BEFORE = wind_context.SPEED_OFFSETS_HOURS.index(-2)
_SPEED_2_HOURS_AFTER = wind_context.SPEED_OFFSETS_HOURS.index(2)
_DIRECTION_3_HOURS_BEFORE = wind_context.FIRST_DIRECTION_COLUMN
_DIRECTION_3_HOURS_AFTER = wind_context.FIRST_DIRECTION_COLUMN + 1
_EARLIER_ISSUES = wind_context.EARLIER_ISSUES_COLUMN

# The hidden layer. Each scale is the change of an input that turns a typical node by one radian.
MAX_HIDDEN_NODES = 96
_HIDDEN_INPUT_COUNT = 8
_HIDDEN_LAYER_SEED = 2014
_HIDDEN_LAYER = random_layer(
    _HIDDEN_INPUT_COUNT, MAX_HIDDEN_NODES, _HIDDEN_LAYER_SEED, gain=np.sqrt(_HIDDEN_INPUT_COUNT)
)
_NODE_SIZE = 2.0 / np.sqrt(MAX_HIDDEN_NODES)
_TYPICAL_SPEED_M_PER_S = 6.5
_SPEED_SCALE_M_PER_S = 4.5
_DIRECTION_SCALE_RADIANS = 1.0
_TIME_OF_DAY_SCALE_RADIANS = 2.5
_TURN_SCALE_M_PER_S = 18.0
_RISE_SCALE_M_PER_S = 9.0


class PlantWeather(NamedTuple):
    """The forecast weather of one interval. Each value is NaN if it is unknown."""

    speed_m_per_s: float
    smoothed_speed_m_per_s: float  # The speed at which the power curve is read and learned.
    direction_degrees: float
    irradiance_w_per_m2: float
    irradiance_rise_w_per_m2: float  # Over the next hour.


@inner
def weather_at(state: State, days_ahead: int, index: int) -> PlantWeather:
    """Return the forecast weather of interval `index`.

    `days_ahead` says which forecast to read: 0 for that made within a day of the interval, 1 for
    that made a day earlier, and so on.
    """
    speed = np.nan
    smoothed_speed = np.nan
    direction = np.nan
    irradiance = np.nan
    irradiance_rise = np.nan
    position = ring_position(state.features[0], index)
    for number in range(len(state.newest_covariates)):
        covariate = state.covariates[days_ahead, position, number]
        kind = state.covariate_scales[number]
        if not covariate.is_known:
            continue
        if kind.is_wind:
            # `rise` is the change over the next hour, and `fast` a moving average over 3 hours.
            speed = covariate.value
            smoothed_speed = speed + _NEXT_HOUR_SHARE * covariate.rise
            smoothed_speed += _PAST_HOURS_SHARE * (covariate.fast - speed)
        elif kind.is_direction:
            direction = covariate.value
        elif kind.is_sun:
            irradiance = covariate.value
            irradiance_rise = covariate.rise
    return PlantWeather(speed, smoothed_speed, direction, irradiance, irradiance_rise)


@inlined
def _write_times_harmonics(harmonics: Record, factor: float, out: Array) -> None:
    """Write a factor times each of the four harmonics of the time of day to the start of `out`."""
    out[0] = factor * harmonics.sine
    out[1] = factor * harmonics.cosine
    out[2] = factor * harmonics.double_sine
    out[3] = factor * harmonics.double_cosine


@inner
def write_sun_inputs(
    constants: ModelConstants, index: int, weather: PlantWeather, out: Array
) -> None:
    """Write the sun's inputs for an interval whose irradiance is known. All are 0 at night.

    The products with the time of day learn which way the panels face.
    """
    harmonics = constants.day_harmonics[index % constants.per_day]
    sun = max(weather.irradiance_w_per_m2, 0.0) / _FULL_SUN_W_PER_M2
    out[0] = sun
    out[1] = np.sqrt(sun)
    out[2] = sun * sun
    out[3] = weather.irradiance_rise_w_per_m2 / _FULL_SUN_W_PER_M2 if sun > 0.0 else 0.0
    _write_times_harmonics(harmonics, sun, out[4:])
    _write_times_harmonics(harmonics, np.sqrt(sun), out[4 + _HARMONIC_COUNT :])


@inlined
def _known_or(value: float, substitute: float) -> float:
    """Return a value, or its substitute if it is NaN."""
    return float(substitute) if np.isnan(value) else float(value)


@inlined
def _write_hidden_nodes(
    context: Array, weather: PlantWeather, harmonics: Record, size: float, out: Array
) -> None:
    """Fill `out` with the hidden nodes, each of which is `size` times a sine.

    They see the wind's speed and direction, the time of day, how the wind turns over six hours, and
    how it rises over four. What is unknown counts as 0.
    """
    radians = np.radians(weather.direction_degrees)
    radians_before = np.radians(context[_DIRECTION_3_HOURS_BEFORE])
    radians_after = np.radians(context[_DIRECTION_3_HOURS_AFTER])
    before = context[_SPEED_3_HOURS_BEFORE] / _TURN_SCALE_M_PER_S
    after = context[_SPEED_3_HOURS_AFTER] / _TURN_SCALE_M_PER_S
    rise = context[_SPEED_2_HOURS_AFTER] - context[_SPEED_2_HOURS_BEFORE]

    inputs = stack_array(_HIDDEN_INPUT_COUNT)
    inputs[0] = (weather.smoothed_speed_m_per_s - _TYPICAL_SPEED_M_PER_S) / _SPEED_SCALE_M_PER_S
    inputs[1] = np.sin(radians) / _DIRECTION_SCALE_RADIANS
    inputs[2] = np.cos(radians) / _DIRECTION_SCALE_RADIANS
    inputs[3] = harmonics.sine / _TIME_OF_DAY_SCALE_RADIANS
    inputs[4] = harmonics.cosine / _TIME_OF_DAY_SCALE_RADIANS
    inputs[5] = after * np.sin(radians_after) - before * np.sin(radians_before)
    inputs[6] = after * np.cos(radians_after) - before * np.cos(radians_before)
    inputs[7] = rise / _RISE_SCALE_M_PER_S
    for i in range(_HIDDEN_INPUT_COUNT):
        inputs[i] = inputs[i] if np.isfinite(inputs[i]) else 0.0
    for node in range(len(out)):
        phase = _HIDDEN_LAYER[_HIDDEN_INPUT_COUNT, node]
        for i in range(_HIDDEN_INPUT_COUNT):
            phase += inputs[i] * _HIDDEN_LAYER[i, node]
        out[node] = size * fast_sine(phase)


@inner
def write_wind_inputs(
    state: State,
    constants: ModelConstants,
    days_ahead: int,
    index: int,
    weather: PlantWeather,
    out: Array,
) -> float:
    """Write the wind's inputs for an interval whose speed is known, and return the curve's output.

    `weather` is the result of `weather_at`. `out` has `WIND_INPUT_COUNT` elements, and one more for
    each hidden node. The interval's own speed replaces any missing speed of the wind context.
    """
    highest = min(constants.ceiling, state.fences[0].highest)
    capacity = max(highest / state.potential_scale[0], 1e-30)
    curve = state.power_curve
    # The inputs' scale must be stable over time, since the weights were learned at that scale.
    top = top_output(curve)
    is_settled = top > 0.0 and state.load_level[0].age_days >= _DAYS_TO_KNOW_TOP
    unit = _UNIT_PER_TOP * top if is_settled else capacity
    context = state.wind_context[ring_position(state.wind_context, index)]
    harmonics = constants.day_harmonics[index % constants.per_day]
    speed = weather.speed_m_per_s
    direction = weather.direction_degrees
    output = curve_output(curve, weather.smoothed_speed_m_per_s, direction, capacity)
    unsmoothed = curve_output(curve, speed, direction, capacity)
    share = min(max(output / unit, 0.0), 1.0)
    steepness = 4.0 * share * (1.0 - share)  # An error of the wind matters most at half output.
    earlier = curve_output(curve, _known_or(context[_EARLIER_ISSUES], speed), direction, capacity)

    out[0] = 1.0
    out[1] = share
    out[2] = steepness
    out[3] = (unsmoothed - output) / unit
    out[4] = (earlier - unsmoothed) / unit
    for column in range(_NEIGHBOUR_COUNT):
        neighbour = curve_output(curve, _known_or(context[column], speed), direction, capacity)
        out[_FIRST_NEIGHBOUR + column] = (neighbour - output) / unit
    _write_times_harmonics(harmonics, _PLAIN_HARMONIC_SCALE, out[_FIRST_HARMONIC:])
    _write_times_harmonics(harmonics, share, out[_FIRST_HARMONIC + _HARMONIC_COUNT :])
    _write_times_harmonics(harmonics, steepness, out[_FIRST_HARMONIC + 2 * _HARMONIC_COUNT :])

    for site in range(_MAX_OTHER_SITES):
        out[_FIRST_SITE + site] = 0.0
    site = 0
    position = ring_position(state.features[0], index)
    for number in range(len(state.is_other_site)):
        if state.is_other_site[number] and site < _MAX_OTHER_SITES:
            covariate = state.covariates[days_ahead, position, number]
            if covariate.is_known:
                there = curve_output(curve, float(np.float64(covariate.value)), direction, capacity)
                out[_FIRST_SITE + site] = (there - output) / unit
            site += 1

    node_size = _NODE_SIZE * np.sqrt(steepness)
    _write_hidden_nodes(context, weather, harmonics, node_size, out[WIND_INPUT_COUNT:])
    return output
