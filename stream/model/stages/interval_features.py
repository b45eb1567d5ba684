"""The features of each interval: its calendar, lagged loads, profile load and base load.

An interval is prepared when it comes within reach, again each day as it draws nearer, and again
when its weather is reissued: see `stream.model.lookahead`. Its features are kept apart for each
number of whole `days_ahead`, where 0 stands for leads of up to a day. Further ahead, the day before
has not been read yet, and its base load serves as the lag.

An anomaly is a load less its profile load, and a residual is a load less its base load.

The profile load is the running mean for the day type and the slot, which is the local time of day.
The base load is the day-ahead forecast. A lead is a number of intervals ahead, and the reach is the
furthest lead.

A bias is a moving average of the residual at one time of day. A difficulty is a feature that makes
an interval hard to forecast, such as heat. A special day is an unusually quiet one, such as a
bridge day. A forecast's origin is the newest interval when it is issued, and its target is the
interval that it is for. A learner is one member of the base load's ensemble. A ring is a circular
buffer over consecutive intervals.

Arrays
------
features
    `[days ahead, ring]`: the features of the intervals within reach, and of the recent past.
past_features
    A longer ring of the few features that are needed for weeks.
slot_bias
    By time of day: exponential moving averages of the residual.
"""

from stream.core.compiled import Array, inlined, inner, kernel
from stream.meters.calendar import SUNDAY, CalendarRows
from stream.model.arrays.arithmetic import DAYS_PER_WEEK
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    DAYS_AHEAD,
    FEATURE_RING,
    PAST_RING,
    SLOTS,
    ArrayDeclaration,
    ScalingRule,
    load_guess,
)
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.state import ModelConstants, State
from stream.model.inputs.band import set_difficulties
from stream.model.inputs.day_types import WORKING_DAY, day_type
from stream.model.stages import base, festival_effects, special_days
from stream.model.stages.observation import Observation, RevisedObservation
from stream.model.stages.profile import profile_load

_RECENT_BIAS_DAYS = 10 / 3  # The time constants of `slot_bias`.
_BIAS_DAYS = 10.0

_LOAD_FIELDS = (
    "base",  # The base load: see `base.predict`.
    "slot_base",  # The base load by the slot model alone.
    "short_memory_base",  # The base load by the short-memory linear model alone.
    "profile_load",  # With the effect of a special day.
    "day_lag",  # The load at the same local time a day before.
    "week_lag",  # The load at the same local time a week before.
)
_DIFFERENCE_FIELDS = (
    "bias",  # From `slot_bias`, for this day type.
    "recent_bias",
    "day_mean_anomaly",  # Over the 24 hours that end a day before.
    "day_lag_anomaly",
    "day_lag_residual",  # At the same time on the newest day that has been read.
    "week_lag_residual",
)
# What makes an interval hard to forecast, in a byte each: see `inputs.band.set_difficulties`.
_DIFFICULTY_FIELDS = [
    ("heat", "i1"),
    ("sun", "i1"),
    ("weather_anomaly", "i1"),
    ("disagreement", "i1"),  # Among the three base loads.
]

ARRAYS = (
    ArrayDeclaration(
        "features",
        [
            *((name, "f4") for name in (*_LOAD_FIELDS, *_DIFFERENCE_FIELDS)),
            ("slot", "i2"),
            ("year_day", "i2"),
            ("weekday", "i1"),
            ("special_day", "i1"),  # A kind of `special_days`.
            *_DIFFICULTY_FIELDS,
            ("holiday", "?"),
            ("follows_holiday", "?"),
            ("follows_day_off", "?"),
            ("is_atypical_day", "?"),  # See `inputs.day_types.is_atypical_day`.
        ],
        (DAYS_AHEAD, FEATURE_RING),
        initial=dict.fromkeys(("base", "profile_load", "short_memory_base"), load_guess),
        reset_after_gap=True,
        units={
            **dict.fromkeys(_LOAD_FIELDS, ScalingRule.LOAD),
            **dict.fromkeys(_DIFFERENCE_FIELDS, ScalingRule.DIFFERENCE),
        },
    ),
    ArrayDeclaration(
        "past_features",
        [
            ("base", "f4"),
            ("profile_load", "f4"),
            *_DIFFICULTY_FIELDS,
            ("is_atypical_day", "?"),
        ],
        (PAST_RING,),
        initial={"base": load_guess, "profile_load": load_guess},
        reset_after_gap=True,
        units={"base": ScalingRule.LOAD, "profile_load": ScalingRule.LOAD},
    ),
    ArrayDeclaration(
        "slot_bias",
        [("working", "f4"), ("day_off", "f4"), ("recent", "f4")],  # `recent` is over all days.
        (SLOTS,),
        units=dict.fromkeys(("working", "day_off", "recent"), ScalingRule.DIFFERENCE),
    ),
)


@inlined
def update(state: State, constants: ModelConstants, observation: Observation) -> None:
    """Move the bias at a load's time of day towards the load's residual."""
    bias = state.slot_bias[observation.slot]
    residual = observation.load - ring_get(state.past_features, observation.interval_index).base
    bias.recent += (residual - bias.recent) / _RECENT_BIAS_DAYS
    if observation.day_type == WORKING_DAY:
        bias.working += (residual - bias.working) / _BIAS_DAYS
    else:
        bias.day_off += (residual - bias.day_off) / _BIAS_DAYS


@inlined
def revise(state: State, constants: ModelConstants, revised: RevisedObservation) -> None:
    """Replace a load whose residual the bias has learned."""
    age_days = revised.age_intervals // constants.per_day
    change = revised.load - revised.previous_load
    apply_bias_change(state.slot_bias[revised.slot], revised.day_type, age_days, change)


@kernel
def apply_bias_change(bias: Record, load_day_type: int, age_days: int, change: float) -> None:
    """Correct one record of `slot_bias` for the revision of a load that it has learned.

    The averages move by `change`, the new load minus the old, times the weight that the old load
    still has after `age_days`.
    """
    bias.recent += change * (1.0 - 1.0 / _RECENT_BIAS_DAYS) ** age_days / _RECENT_BIAS_DAYS
    remaining_change = change * (1.0 - 1.0 / _BIAS_DAYS) ** age_days / _BIAS_DAYS
    if load_day_type == WORKING_DAY:
        bias.working += remaining_change
    else:
        bias.day_off += remaining_change


@inlined
def target_features(state: State, per_day: int, origin_index: int, lead: int) -> Record:
    """Return the newest features of a forecast's target that were known at its origin."""
    days_ahead = 0 if lead <= per_day else (lead - 1) // per_day
    return ring_get(state.features[days_ahead], origin_index + lead)


@inlined
def archive(state: State, index: int) -> None:
    """Copy the newest interval's features to `past_features`."""
    past = ring_get(state.past_features, index)
    features = ring_get(state.features[0], index)
    past.base = features.base
    past.profile_load = features.profile_load
    past.heat = features.heat
    past.sun = features.sun
    past.weather_anomaly = features.weather_anomaly
    past.disagreement = features.disagreement
    past.is_atypical_day = features.is_atypical_day


@inlined
def archive_base(state: State, index: int) -> None:
    """Copy a past interval's base load to `past_features`, after it has been recomputed."""
    ring_get(state.past_features, index).base = ring_get(state.features[0], index).base


@inlined
def set_calendar(
    state: State, per_day: int, calendar: CalendarRows, lead: int, is_flagged_holiday: bool
) -> None:
    """Set the calendar features of the interval at a lead.

    `is_flagged_holiday` says whether the weather feed marks it as a holiday.
    """
    index = state.progress[0].newest_index + lead
    days_ahead = (lead - 1) // per_day
    features = ring_get(state.features[days_ahead], index)
    row = calendar.rows[index - calendar.first]
    features.slot = row.slot
    features.year_day = row.year_day
    features.weekday = row.weekday
    features.holiday = row.holiday or is_flagged_holiday
    if row.holiday and festival_effects.is_in_dip(state, row):
        # The festival's factor has all that sets this holiday apart from a plain Sunday.
        features.weekday = SUNDAY
        features.holiday = False
    day_before = ring_get(state.features[max(days_ahead - 1, 0)], index - per_day)
    features.follows_holiday = day_before.holiday
    features.follows_day_off = day_type(day_before) != WORKING_DAY
    features.special_day = special_days.classify_day(calendar, index, per_day, features)


@inner
def set_profile_and_bias(state: State, days_ahead: int, index: int) -> None:
    """Set an interval's profile load and biases from what has been learned so far."""
    features = ring_get(state.features[days_ahead], index)
    special_day_effect = special_days.effect(state, features.special_day, features.slot)
    features.profile_load = profile_load(state.profile, features) + special_day_effect
    bias = state.slot_bias[features.slot]
    features.bias = bias.working if day_type(features) == WORKING_DAY else bias.day_off
    features.recent_bias = bias.recent


@inlined
def _same_local_time(calendar: CalendarRows, per_day: int, index: int, days_back: int) -> int:
    """Return the interval some days earlier by the local clock, which may have changed since."""
    earlier = index - days_back * per_day
    rows = calendar.rows
    slot_shift = rows[index - calendar.first].slot - rows[earlier - calendar.first].slot
    return int(earlier + (slot_shift + per_day // 2) % per_day - per_day // 2)


@inlined
def _set_lags(
    state: State, per_day: int, calendar: CalendarRows, days_ahead: int, index: int
) -> None:
    """Set an interval's lagged loads, from what was known `days_ahead + 1` days before it."""
    features = ring_get(state.features[days_ahead], index)
    loads = state.loads
    past = state.past_features
    known_index = index - (days_ahead + 1) * per_day
    day_lag_index = min(_same_local_time(calendar, per_day, index, 1), index - per_day)
    week_lag_index = min(_same_local_time(calendar, per_day, index, DAYS_PER_WEEK), known_index)
    week = ring_position(loads, week_lag_index)
    day = ring_position(loads, day_lag_index - days_ahead * per_day)
    features.week_lag = loads[week]
    features.week_lag_residual = loads[week] - past[week].base
    features.day_lag_residual = loads[day] - past[day].base

    # In both loops, a negative position counts from the ring's end.
    total_anomaly = 0.0
    if days_ahead == 0:
        features.day_lag = loads[day]
        features.day_lag_anomaly = loads[day] - past[day].profile_load
        end = known_index % len(loads) + 1
        for position in range(end - per_day, end):
            total_anomaly += loads[position] - past[position].profile_load
    else:
        nearer = state.features[days_ahead - 1]
        day_before = ring_get(nearer, day_lag_index)
        features.day_lag = day_before.base
        features.day_lag_anomaly = day_before.base - day_before.profile_load
        end = (index - per_day) % len(nearer) + 1
        for position in range(end - per_day, end):
            total_anomaly += nearer[position].base - nearer[position].profile_load
    features.day_mean_anomaly = total_anomaly / per_day

    # On the day that the clocks go forward, the same local time is less than a day before. The lag
    # then comes from an earlier time of day, so the profile's difference between the two is added.
    lag_slot = calendar.rows[day_lag_index - calendar.first].slot
    if lag_slot != features.slot:
        profile = state.profile[day_type(features)]
        features.day_lag += profile[features.slot].mean - profile[lag_slot].mean

    # Ordinary days' loads would pull a special day's forecast up. So its lags are its own profile
    # load plus the anomalies of those days.
    if features.special_day:
        features.week_lag = features.profile_load + loads[week] - past[week].profile_load
        features.day_lag = features.profile_load + features.day_lag_anomaly


@inner
def set_base_load(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    days_ahead: int,
    index: int,
    design_row: Array,
) -> None:
    """Set an interval's lags, base loads and difficulties. All its other features must be set.

    `design_row` is working space, as long as one learner's weights.
    """
    load_level = state.load_level[0]
    position = ring_position(state.features[0], index)
    features = state.features[days_ahead, position]
    temperatures = state.temperatures[days_ahead, position]
    covariates = state.covariates[days_ahead, position]
    _set_lags(state, constants.per_day, calendar, days_ahead, index)

    inputs = design_row[constants.hidden_layers.shape[2] :]
    base.write_inputs(
        load_level, constants.day_harmonics, features, temperatures, covariates, inputs
    )
    combined, by_slot, short_memory = base.predict(state, constants, features.slot, design_row)
    features.base = features.profile_load + load_level.scale * combined
    features.slot_base = features.profile_load + load_level.scale * by_slot
    features.short_memory_base = features.profile_load + load_level.scale * short_memory
    set_difficulties(load_level, temperatures.celsius, covariates, state.covariate_scales, features)
