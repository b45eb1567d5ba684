"""The inputs of the correction. All are differences of loads, so the weights have no unit.

The origin is the newest interval when a forecast is issued, and the target is the interval that is
forecast. A residual is a load less its base load. A gap is another estimate of an interval's load,
such as its profile or the load a day before, less its base load.

The base load is the day-ahead forecast, which `stages.correction` corrects. A trend is a moving
average of the residual, and a bias is such an average at one time of day. The profile is the
running mean load by day type and time of day. The `slot_base` and `short_memory_base` are the
day-ahead forecasts of two linear models alone. `stages.interval_features` describes the fields of
an interval's features. The inputs are computed in float32 throughout: see `stages.forecast`.
"""

from stream.core.compiled import Array, inlined, inner
from stream.model.arrays.arithmetic import clip_magnitude, float32, inverse_scale_float32
from stream.model.arrays.block import Record
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import ModelConstants, State
from stream.model.inputs.band import DIFFICULTY_STEPS
from stream.model.inputs.declaration import Input, InputList, as_record

# Of the base load from origin to target, in units of the meter's scale.
_MAX_SCALED_STEP = float32(2.0)

# Inputs about the origin, which all leads share. "Previous" is the interval before the origin.
ORIGIN = InputList(
    Input("residual", "recent"),
    Input("residual_lag_1", "recent"),
    Input("residual_lag_2", "recent", in_compact=False),
    Input("residual_lag_3", "recent", in_compact=False),
    Input("fast_trend", "recent"),
    Input("medium_trend", "recent", default_weight=0.1, short_lead_weight=0.1),
    Input("slow_trend", "recent", default_weight=0.05, in_compact=False),
    Input("day_lag_residual", "recent"),
    Input("week_lag_residual", "recent", in_compact=False),
    Input("load_step", "recent", in_compact=False),
    Input("residual_times_sine", "recent", default_weight=0.03, short_lead_weight=0.08),
    Input("residual_times_cosine", "recent"),
    Input("previous_day_lag_residual", "recent", in_compact=False),
    Input("previous_week_lag_residual", "recent", in_compact=False),
    Input("profile_gap", "recent", short_lead_weight=-0.1),
    Input("slot_base_gap", "recent", in_compact=False),
    Input("day_lag_gap", "recent", short_lead_weight=-0.1),
    Input("week_lag_gap", "recent", short_lead_weight=-0.08),
    Input("bias", "recent"),
    Input("recent_bias", "recent"),
    Input("previous_profile_gap", "recent"),
    Input("previous_slot_base_gap", "recent", in_compact=False),
    Input("previous_day_lag_gap", "recent"),
    Input("previous_week_lag_gap", "recent"),
    Input("previous_bias", "recent", in_compact=False),
    Input("previous_recent_bias", "recent", in_compact=False),
    Input("short_memory_gap", "recent", short_lead_weight=-0.1, in_compact=False),
    number_type="f4",
)
# Inputs about the target.
TARGET = InputList(
    Input("profile_gap", "recent", short_lead_weight=0.1),
    Input("slot_base_gap", "recent", default_weight=0.25, short_lead_weight=-0.2, in_compact=False),
    Input("day_lag_gap", "recent", short_lead_weight=0.1),
    Input("week_lag_gap", "recent", short_lead_weight=0.08),
    Input("bias", "recent"),
    Input("recent_bias", "recent", default_weight=0.1),
    Input("day_lag_residual", "recent"),
    Input("week_lag_residual", "recent", in_compact=False),
    Input("base_step", "recent", in_compact=False),
    Input(
        "short_memory_gap", "recent", default_weight=0.18, short_lead_weight=-0.08, in_compact=False
    ),
    Input("residual_times_step", "recent", in_compact=False),
    Input("trend_times_step", "recent", in_compact=False),
    Input("trend_times_sun_step", "recent", in_compact=False),
    Input("day_mean_anomaly", "recent"),
    number_type="f4",
)
# Compiled code cannot read the attributes of an `InputList`.
ORIGIN_COUNT = ORIGIN.count
TARGET_COUNT = TARGET.count
COUNT = ORIGIN_COUNT + TARGET_COUNT
_ORIGIN_DTYPE = ORIGIN.dtype
_TARGET_DTYPE = TARGET.dtype


@inlined
def residual_at(state: State, index: int) -> float:
    """Return a past interval's load less its base load."""
    return float(ring_get(state.loads, index) - ring_get(state.past_features, index).base)


@inner
def write_origin(state: State, constants: ModelConstants, origin_index: int, out: Array) -> None:
    """Write the inputs about an origin to the start of `out`."""
    inputs = as_record(out, _ORIGIN_DTYPE)
    inputs.residual = residual_at(state, origin_index)
    inputs.residual_lag_1 = residual_at(state, origin_index - 1)
    inputs.residual_lag_2 = residual_at(state, origin_index - 2)
    inputs.residual_lag_3 = residual_at(state, origin_index - 3)
    inputs.load_step = ring_get(state.loads, origin_index) - ring_get(state.loads, origin_index - 1)

    trend = ring_get(state.residual_trend, origin_index)
    inputs.fast_trend = trend.fast
    inputs.medium_trend = trend.medium
    inputs.slow_trend = trend.slow

    origin = ring_get(state.features[0], origin_index)
    harmonics = constants.day_harmonics[origin.slot]
    inputs.residual_times_sine = inputs.residual * harmonics.sine
    inputs.residual_times_cosine = inputs.residual * harmonics.cosine
    inputs.day_lag_residual = origin.day_lag_residual
    inputs.week_lag_residual = origin.week_lag_residual
    inputs.profile_gap = origin.profile_load - origin.base
    inputs.slot_base_gap = origin.slot_base - origin.base
    inputs.short_memory_gap = origin.short_memory_base - origin.base
    inputs.day_lag_gap = origin.day_lag - origin.base
    inputs.week_lag_gap = origin.week_lag - origin.base
    inputs.bias = origin.bias
    inputs.recent_bias = origin.recent_bias

    previous = ring_get(state.features[0], origin_index - 1)
    inputs.previous_day_lag_residual = previous.day_lag_residual
    inputs.previous_week_lag_residual = previous.week_lag_residual
    inputs.previous_profile_gap = previous.profile_load - previous.base
    inputs.previous_slot_base_gap = previous.slot_base - previous.base
    inputs.previous_day_lag_gap = previous.day_lag - previous.base
    inputs.previous_week_lag_gap = previous.week_lag - previous.base
    inputs.previous_bias = previous.bias
    inputs.previous_recent_bias = previous.recent_bias


@inlined
def write_target(state: State, origin_index: int, target: Record, out: Array) -> None:
    """Write the inputs about a target, given its features, to the start of `out`."""
    inputs = as_record(out, _TARGET_DTYPE)
    inputs.profile_gap = target.profile_load - target.base
    inputs.slot_base_gap = target.slot_base - target.base
    inputs.short_memory_gap = target.short_memory_base - target.base
    inputs.day_lag_gap = target.day_lag - target.base
    inputs.week_lag_gap = target.week_lag - target.base
    inputs.bias = target.bias
    inputs.recent_bias = target.recent_bias
    inputs.day_lag_residual = target.day_lag_residual
    inputs.week_lag_residual = target.week_lag_residual
    inputs.day_mean_anomaly = target.day_mean_anomaly

    # These let a residual count for more or less as the base load or the sun rises or falls.
    origin = ring_get(state.past_features, origin_index)
    fast_trend = ring_get(state.residual_trend, origin_index).fast
    inputs.base_step = target.base - origin.base
    to_unit_size = inverse_scale_float32(state.load_level[0])
    step = clip_magnitude(inputs.base_step * to_unit_size, _MAX_SCALED_STEP)
    inputs.residual_times_step = step * residual_at(state, origin_index)
    inputs.trend_times_step = step * fast_trend
    sun_step = (float32(target.sun) - float32(origin.sun)) / float32(DIFFICULTY_STEPS)
    inputs.trend_times_sun_step = fast_trend * sun_step
