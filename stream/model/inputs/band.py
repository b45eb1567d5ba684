"""The inputs of the two linear quantile regressions that give the band around a forecast.

There are two kinds of input. An error size is a moving average of past absolute errors. A modifier
is an interaction term: a unitless property of the interval, such as its time of day, that is
multiplied by the typical error. Some modifiers are "difficulties": properties that make an interval
hard to forecast. A refit needs them for weeks of past intervals, so each is kept in one byte.

The band is a fitted lower and upper quantile of the load: see `stages.band`. A target is the
interval that a forecast is for, and the typical error is the mean absolute error over ten days. An
anchor is a lead (a number of intervals ahead) that has its own weights. A slot is a local time of
day. The meter's scale is the standard deviation of its load. The profile is the running mean load
by day type and time of day. A base load is a day-ahead forecast, and the `disagreement` is how far
the meter's three base loads differ.

The inputs are computed in float32 throughout: see `stages.forecast`.
"""

import numpy as np

from stream.core.compiled import Array, inlined
from stream.model.arrays.arithmetic import clip_magnitude, float32, inverse_scale_float32
from stream.model.arrays.block import Record
from stream.model.inputs.base import MILD_CELSIUS, STEP_CELSIUS, steps_above_mild
from stream.model.inputs.day_types import is_atypical_day
from stream.model.inputs.declaration import Input, InputList, as_record

DIFFICULTY_STEPS = 32.0  # A difficulty of 1 is stored in its byte as this number.
_MAX_BYTE = 127.0
_WARM_CELSIUS = 20.0  # The difficulty `heat` is measured from here.
_MAX_SCALED_LOAD = float32(5.0)  # In units of the meter's scale.
_HIGH_SCALED_LOAD = float32(0.5)  # A load so far from the mean counts as wholly high or low.
_NEWEST_READING_HOURS = 6.0  # From this lead on, the day before says more than the newest reading.

# Smoothed absolute errors at one anchor. Default weights are in multiples of the edge's position in
# a normal distribution.
ERROR_SIZES = InputList(
    Input("typical", "errors", default_weight=0.2),
    Input("fast", "errors", default_weight=0.03),
    Input("slow", "errors", default_weight=0.14),
    Input("slot_absolute", "errors", default_weight=0.52),
    Input("slot_shortfall", "errors"),
    number_type="f4",
)
# These have no unit, and each multiplies the typical error. A gap is a load less the expected load.
MODIFIERS = InputList(
    Input("day_sine", "calendar"),
    Input("day_cosine", "calendar"),
    Input("level", "recent"),  # The scaled expected load minus the scaled mean load.
    Input("distance_to_profile", "recent"),
    Input("distance_to_recent", "recent", default_weight=0.1),
    Input("gap_to_profile", "recent"),
    Input("gap_to_base", "recent"),
    Input("atypical_day", "calendar", default_weight=0.2),
    Input("heat", "temperature", scale=1 / DIFFICULTY_STEPS),
    Input("gap_to_recent", "recent"),
    Input("expected_is_high", "recent", scale=2.0),
    Input("recent_is_high", "recent", scale=2.0),
    Input("sun", "covariate", scale=1 / DIFFICULTY_STEPS),
    Input("weather_anomaly", "covariate", scale=1 / DIFFICULTY_STEPS, default_weight=0.05),
    Input("disagreement", "errors", scale=1 / DIFFICULTY_STEPS, default_weight=0.12),
    number_type="f4",
)
# Compiled code cannot read the attributes of an `InputList`.
ERROR_SIZE_COUNT = ERROR_SIZES.count
MODIFIER_COUNT = MODIFIERS.count
COUNT = ERROR_SIZE_COUNT + MODIFIER_COUNT
_ERROR_SIZES_DTYPE = ERROR_SIZES.dtype
_MODIFIERS_DTYPE = MODIFIERS.dtype
_MODIFIER_SCALES = MODIFIERS.scales


@inlined
def _to_byte(difficulty: float) -> int:
    """Return a difficulty in whole steps, clipped to what a signed byte can hold above zero."""
    return int(min(max(DIFFICULTY_STEPS * difficulty, 0.0), _MAX_BYTE))


@inlined
def set_difficulties(
    load_level: Record, celsius: float, covariates: Array, covariate_scales: Array, features: Record
) -> None:
    """Set the fields of an interval's `features` that say how hard it is to forecast.

    `celsius` and `covariates` are the interval's own. Its base loads must be set already.
    """
    sun = 0.0
    total_anomaly = 0.0
    for number in range(len(covariates)):
        covariate = covariates[number]
        total_anomaly += abs(covariate.anomaly) + abs(covariate.day_lag_anomaly)
        sun += covariate.nonlinear if covariate_scales[number].is_sun else 0.0
    features.sun = _to_byte(sun)
    features.weather_anomaly = _to_byte(total_anomaly / max(len(covariates), 1))

    warm_steps = (_WARM_CELSIUS - MILD_CELSIUS) / STEP_CELSIUS
    features.heat = _to_byte(steps_above_mild(celsius) - warm_steps)
    features.is_atypical_day = is_atypical_day(features)

    base = features.base
    disagreement = abs(features.slot_base - base) + abs(features.short_memory_base - base)
    residual_scale = load_level.residual_scale
    features.disagreement = _to_byte(disagreement / residual_scale if residual_scale > 0.0 else 0.0)


@inlined
def recent_load(newest_load: float, day_lag: float, lead: int, per_day: int) -> float:
    """Return the known load that says most about a target.

    That is the newest load at lead 1, and turns into the load a day before the target as the lead
    grows.
    """
    share_per_lead = float32(24.0 / (per_day * _NEWEST_READING_HOURS))
    lost_share = share_per_lead * float32(np.int32(lead - 1))  # type: ignore[arg-type]
    newest_share = max(float32(1.0) - lost_share, float32(0.0))
    return day_lag + newest_share * (newest_load - day_lag)


@inlined
def write_error_sizes(error_scale: Record, slot_error_scale: Record, out: Array) -> None:
    """Write one anchor's error sizes, overall and at the target's slot, to the start of `out`."""
    inputs = as_record(out, _ERROR_SIZES_DTYPE)
    inputs.typical = error_scale.typical
    inputs.fast = error_scale.fast
    inputs.slow = error_scale.slow
    inputs.slot_absolute = slot_error_scale.absolute
    inputs.slot_shortfall = slot_error_scale.shortfall


@inlined
def write_modifiers(
    load_level: Record,
    harmonics: Record,
    target: Record,
    expected: float,
    recent: float,
    out: Array,
) -> None:
    """Write the modifiers of one forecast to the start of `out`.

    Parameters
    ----------
    harmonics
        The record of `ModelConstants.day_harmonics` for the target's time of day.
    target
        The target's record in `features` or in `past_features`.
    expected, recent
        The target's expected load, and its `recent_load`.
    """
    inputs = as_record(out, _MODIFIERS_DTYPE)
    inputs.day_sine = harmonics.sine
    inputs.day_cosine = harmonics.cosine
    inputs.atypical_day = target.is_atypical_day
    inputs.heat = target.heat
    inputs.sun = target.sun
    inputs.weather_anomaly = target.weather_anomaly
    inputs.disagreement = target.disagreement

    to_unit_size = inverse_scale_float32(load_level)
    mean_load = float32(load_level.mean)
    limit = _MAX_SCALED_LOAD
    inputs.level = clip_magnitude((expected - mean_load) * to_unit_size, limit)
    inputs.gap_to_profile = clip_magnitude((target.profile_load - expected) * to_unit_size, limit)
    inputs.gap_to_base = clip_magnitude((target.base - expected) * to_unit_size, limit)
    inputs.gap_to_recent = clip_magnitude((recent - expected) * to_unit_size, limit)
    inputs.distance_to_profile = abs(inputs.gap_to_profile)
    inputs.distance_to_recent = abs(inputs.gap_to_recent)
    inputs.expected_is_high = clip_magnitude(inputs.level, _HIGH_SCALED_LOAD)
    recent_level = (recent - mean_load) * to_unit_size
    inputs.recent_is_high = clip_magnitude(recent_level, _HIGH_SCALED_LOAD)
    for i in range(MODIFIER_COUNT):
        out[i] *= _MODIFIER_SCALES[i]
