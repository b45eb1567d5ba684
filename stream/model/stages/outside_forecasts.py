"""Forecasts of the load that come from outside, such as a vendor's: their checks and residuals.

The forecasts of the intervals ahead are in `weather_forecast`. An outside forecast *sleeps* in an
interval for which it has no usable value, and `aggregation` then mixes the other experts alone.

Everything here is at the level at which readings are reported, whatever level the meter's own
models have learned. So no array is rescaled when a new level is adopted.

The fences are the bounds of a normal reading. A slot is a local time of day, and a ring is a
circular buffer over consecutive intervals.

Arrays
------
past_outside_forecasts
    `[forecast, ring]`: the last usable value of each recent interval, or NaN, for late readings.
outside_residuals, outside_slot_residuals
    By forecast: the moving averages of `expert_residuals`.
"""

import numpy as np

from stream.core.compiled import inlined, inner
from stream.model.arrays.arithmetic import clip_magnitude
from stream.model.arrays.declaration import (
    SLOTS,
    WHOLE_ARRAY,
    ArrayDeclaration,
    numbered_axis,
    ring_axis,
)
from stream.model.arrays.rings import ring_get, ring_set
from stream.model.arrays.state import ModelConstants, State
from stream.model.stages import availability, expert_residuals, weather_forecast
from stream.model.stages.error_scale import reported_deviation
from stream.model.stages.fences import forecast_limits
from stream.model.stages.validation import is_plausible

# A forecast may pass the meter's limits by this many of the own forecast's standard errors, as a
# regression does where the load is near zero.
_MAX_OVERSHOOT_DEVIATIONS = 3.0
# A residual is learned as at most this many typical errors away from the lasting one.
_MAX_RESIDUAL_SIZES = 10.0

_FORECASTS = numbered_axis(lambda layout: len(layout.outside_forecasts))

ARRAYS = (
    ArrayDeclaration(
        "past_outside_forecasts",
        "f4",
        (_FORECASTS, ring_axis(lambda layout: layout.retained_trial_intervals + 1)),
        initial={WHOLE_ARRAY: np.nan},
        reset_after_gap=True,
    ),
    ArrayDeclaration("outside_residuals", expert_residuals.OVERALL_FIELDS, (_FORECASTS,)),
    ArrayDeclaration("outside_slot_residuals", expert_residuals.SLOT_FIELDS, (_FORECASTS, SLOTS)),
)


@inner
def usable_value(state: State, constants: ModelConstants, number: int, index: int) -> float:
    """Return one outside forecast of an interval within reach, or NaN if it sleeps there.

    The forecast sleeps where its value is missing, or would be implausible as a reading: far
    outside the fences, a sentinel such as 9999, or exactly 0 on a meter that never reads 0.
    """
    value = weather_forecast.outside_forecast(state, number, index)
    if np.isnan(value) or (value == 0.0 and not state.fences[0].has_zeros):
        return np.nan
    floor, ceiling = forecast_limits(state, constants)
    within_limits = min(max(value, floor), ceiling)
    max_overshoot = _MAX_OVERSHOOT_DEVIATIONS * reported_deviation(state, -1)
    is_near_limits = abs(value - within_limits) <= max_overshoot
    return value if is_near_limits and is_plausible(state, constants, within_limits) else np.nan


@inlined
def archive(state: State, constants: ModelConstants, index: int) -> None:
    """Keep the forecasts of the newest interval, before `weather_forecast` reuses their row.

    None is kept for a plant's declared stop, whose residual would be mistaken for a bias.
    """
    is_stopped = availability.had_declared_stop(state, index)
    for number in range(len(state.outside_residuals)):
        value = np.nan if is_stopped else usable_value(state, constants, number, index)
        ring_set(state.past_outside_forecasts[number], index, value)


@inlined
def learn_reading(
    state: State, per_day: int, index: int, slot: int, value: float, previous_value: float
) -> None:
    """Learn each forecast's residual in an interval whose forecasts are still kept.

    `value` is the interval's reading, and `previous_value` is any earlier version of it that was
    learned, or NaN. A `value` of NaN withdraws that version, and discards the interval's forecasts.
    """
    for number in range(len(state.outside_residuals)):
        forecast = float(np.float64(ring_get(state.past_outside_forecasts[number], index)))
        if np.isnan(forecast):
            continue
        overall = state.outside_residuals[number]
        by_slot = state.outside_slot_residuals[number, slot]
        limit = np.inf  # The first day's residuals show the bias, however large it is.
        if overall.count >= per_day:
            limit = _MAX_RESIDUAL_SIZES * max(overall.size, reported_deviation(state, -1))
        corrected = forecast + overall.lasting
        residual = overall.lasting + clip_magnitude(value - corrected, limit)
        if np.isnan(value):
            residual = np.nan
            ring_set(state.past_outside_forecasts[number], index, np.nan)
        if np.isnan(previous_value):
            expert_residuals.add(overall, by_slot, per_day, index, forecast, residual)
        else:
            previous = overall.lasting + clip_magnitude(previous_value - corrected, limit)
            expert_residuals.replace(overall, by_slot, per_day, index, previous, residual)
