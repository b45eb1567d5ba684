"""Classify each reading before anything learns from it, and notice a possible change of regime.

A reading is first judged by its size, against the `fences`, and then by the readings before it. A
reading is believed if the models may use its value as an input. One that is not believed stays in
the window, and the models go on as over a gap. If the suspicion lasts, `maintenance.regimes` looks
for a new level. `stream.model.reading_status` lists the verdicts.

A reading's `value` is as reported, and its `load` is that value after `regime.to_learned_level`.
The fences are the bounds of a normal load. The base load is the day-ahead forecast, and a residual
is a load minus its base load. A load is steady if its residuals are small beside its mean. A regime
is a lasting level or shape of the load. The window is the last four weeks of readings.

A suspect run is consecutive readings that are not believed, and a flat run is a long run of equal
readings. An event is a period, such as a shutdown, that the user has announced.

Arrays
------
validation
    One record: the current runs of suspect and of equal readings, and the forecast's status.
"""

import numpy as np

from stream.core import forecast_codes, quality
from stream.core.compiled import inlined, inner, jitable
from stream.model.arrays.arithmetic import intervals_in
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import SINGLE, ArrayDeclaration
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import WARM_UP_DAYS, ModelConstants, State
from stream.model.reading_status import (
    ACCEPTED,
    ESTIMATED,
    EXCLUDED,
    FLAT,
    IMPOSSIBLE,
    RESCALED,
    SUSPECT,
)
from stream.model.stages import availability, known_effects
from stream.model.stages.fences import classify_by_size, is_sentinel, reading_limits
from stream.model.stages.regime import FAR_RESIDUAL_SCALES, to_learned_level

# What counts as a change of regime.
LASTING_HOURS = 26.0  # Longer than any one day, so that a day's fault is never followed.
LONG_LASTING_HOURS = 74.0  # For noisy loads and changes of shape: longer than a long weekend.
MIN_RELATIVE_CHANGE = 0.13  # Of the mean load. Smaller changes are weather, or are simply learned.
# A day is surprising if its mean residual exceeds this multiple of a typical day's.
SURPRISING_DAILY_RESIDUALS = 4.5

_REVIEW_EVERY_HOURS = 1.0
_REVIEW_TREND_SHARE = 0.7  # A trend lags, so this share of the smallest change prompts a review.
# A step between two readings is a jump if it exceeds this multiple of the mean absolute error of
# the forecasts one interval ahead.
_JUMP_ERRORS = 12.0
_ZERO_JUMP_ERRORS = 2.0  # The multiple that applies to a step to exactly zero.
# A suspect run goes on while its residuals exceed this many standard deviations.
_STILL_FAR_RESIDUAL_SCALES = 4.0
# In a meter's first week, a load above this multiple of the largest so far is suspect.
_COLD_START_JUMP_FACTOR = 4.0
# That test starts after this many readings, and rejects at most this many in a row.
_COLD_START_SUSPECTS = 2
_NEAR_CAPACITY_SHARE = 0.9  # Above this share of its highest output, a plant may hold constant.

ARRAYS = (
    ArrayDeclaration(
        "validation",
        [
            ("forecast_status", "i8"),  # Of the newest forecast: see `stream.core.forecast_codes`.
            ("suspect_count", "i8"),  # Readings in a row that were not believed.
            ("last_suspect_index", "i8"),  # The newest interval whose reading was not believed.
            ("repeat_count", "i8"),  # Readings in a row that were equal to `newest_value`.
            ("newest_value", "f8"),  # The newest reading, as reported.
        ],
        (SINGLE,),
        initial={"forecast_status": forecast_codes.STATUS_WARMING_UP},
        reset_after_gap=("suspect_count", "last_suspect_index", "repeat_count"),
    ),
)


@inlined
def is_plausible(state: State, constants: ModelConstants, value: float) -> bool:
    """Return whether a reading that is not believed could be true, so a forecast may follow it."""
    fences = state.fences[0]
    factor = state.regime[0].factor
    lowest = max(min(fences.lower * factor, 0.0), constants.min_value)
    highest = min(fences.upper * factor, constants.max_value)
    return bool(lowest <= value <= highest and not is_sentinel(value))


@inlined
def _classify_in_context(
    state: State, constants: ModelConstants, features: Record, value: float, load: float
) -> int:
    """Return `ACCEPTED` or `SUSPECT` for a reading inside the fences, by the readings before it."""
    suspect_count = state.validation[0].suspect_count
    fences = state.fences[0]
    load_level = state.load_level[0]
    if load_level.age_days < WARM_UP_DAYS:
        can_be_judged = state.progress[0].reading_count >= _COLD_START_SUSPECTS > suspect_count
        is_jump = 0.0 < _COLD_START_JUMP_FACTOR * max(fences.highest, -fences.lowest) < abs(load)
        return SUSPECT if can_be_judged and is_jump else ACCEPTED

    index = state.progress[0].newest_index
    lead_1_error = state.error_scale[0].slow
    step = abs(load - ring_get(state.loads, index - 1))
    if value == 0.0 and not fences.has_zeros:
        return SUSPECT if suspect_count or step > _ZERO_JUMP_ERRORS * lead_1_error else ACCEPTED
    if not fences.is_steady or suspect_count >= intervals_in(LONG_LASTING_HOURS, constants.per_day):
        return ACCEPTED

    residual = abs(load - features.base)
    is_far = residual > FAR_RESIDUAL_SCALES * load_level.residual_scale
    is_still_far = residual > _STILL_FAR_RESIDUAL_SCALES * load_level.residual_scale
    jump_size = _JUMP_ERRORS * lead_1_error
    was_forecast = abs(load - ring_get(state.anchor_forecasts[0], index)) <= jump_size  # A ramp.
    is_jump = step > jump_size and is_far and not was_forecast
    return SUSPECT if is_jump or (suspect_count > 0 and is_still_far) else ACCEPTED


@inner
def classify_newest(
    state: State, constants: ModelConstants, features: Record, value: float, is_estimate: bool
) -> int:
    """Return the status of the newest interval's reading: a code of `reading_status`.

    This also updates the `validation` record's runs of suspect and of equal readings.

    Parameters
    ----------
    features
        The interval's record in `features`.
    value
        The reading as reported.
    is_estimate
        Whether the feed marks the reading as its own estimate.
    """
    validation = state.validation[0]
    fences = state.fences[0]
    load = to_learned_level(state, features.slot, value)
    load = known_effects.to_ordinary(state, state.progress[0].newest_index, load)
    age_days = state.load_level[0].age_days
    share = availability.share_at(state, state.progress[0].newest_index)
    status = classify_by_size(
        fences, age_days, reading_limits(constants), value, load / max(share, 1.0)
    )
    is_generation = len(state.power_curve) > 0  # A plant does jump, stand still, and run flat out.
    if status == ACCEPTED and not is_generation:
        status = _classify_in_context(state, constants, features, value, load)
    if is_estimate and status != ACCEPTED and not validation.suspect_count:
        return status  # An estimate is no evidence of a change, so it starts no suspect run.

    near_capacity = _NEAR_CAPACITY_SHARE * share * fences.highest
    may_be_constant = is_generation and not 0.0 < value < near_capacity
    if np.float32(value) == validation.newest_value and not (is_estimate or may_be_constant):
        validation.repeat_count += 1
    else:
        validation.repeat_count = 1
    validation.newest_value = np.float32(value)
    if validation.repeat_count >= fences.flat_threshold and status != IMPOSSIBLE:
        status = FLAT

    if status != ACCEPTED:
        validation.suspect_count += 1
        validation.last_suspect_index = state.progress[0].newest_index
        return status
    validation.suspect_count = 0
    if is_estimate:
        return ESTIMATED
    return RESCALED if state.regime[0].start_index else ACCEPTED


@inner
def classify_late(
    state: State,
    constants: ModelConstants,
    index: int,
    value: float,
    load: float,
    is_estimate: bool,
) -> int:
    """Return the status of a late or revised reading, by its size alone.

    `load` is the reading's `value` at the level that was learned. The current runs of equal and of
    suspect readings are cut short where this reading interrupts them.
    """
    validation = state.validation[0]
    fences = state.fences[0]
    age_days = state.load_level[0].age_days
    growth = max(availability.share_at(state, index), 1.0)
    status = classify_by_size(fences, age_days, reading_limits(constants), value, load / growth)
    is_unusual_zero = value == 0.0 and age_days >= WARM_UP_DAYS and not fences.has_zeros
    if status == ACCEPTED and is_unusual_zero and not len(state.power_curve):
        status = SUSPECT

    intervals_back = state.progress[0].newest_index - index
    if intervals_back == 0:
        validation.newest_value = np.float32(value)
    validation.repeat_count = min(validation.repeat_count, max(intervals_back, 1))
    if status != ACCEPTED:
        return status
    validation.suspect_count = min(validation.suspect_count, intervals_back)
    if is_estimate:
        return ESTIMATED
    return RESCALED if 0 < state.regime[0].start_index <= index else ACCEPTED


@inner
def classify_in_event(state: State, constants: ModelConstants, value: float) -> int:
    """Return `EXCLUDED` for a reading during an announced event, unless it is `IMPOSSIBLE`.

    This also serves a reading for which `known_effects.is_closed` is true. The runs of suspect and
    of equal readings do not change.
    """
    age_days = state.load_level[0].age_days
    status = classify_by_size(state.fences[0], age_days, reading_limits(constants), value, value)
    return IMPOSSIBLE if status == IMPOSSIBLE else EXCLUDED


@inlined
def is_measurement(
    state: State, constants: ModelConstants, value: float, flagged_quality: int
) -> bool:
    """Return whether a reading is possible, is no estimate, and is outside any announced event."""
    if np.isnan(value) or flagged_quality == quality.ESTIMATED:
        return False
    is_outside_events = flagged_quality < quality.IN_EVENT
    return is_outside_events and classify_in_event(state, constants, value) != IMPOSSIBLE


@jitable
def end_suspect_run(validation: Record) -> None:
    """End the run of suspect readings, because they have been explained."""
    validation["suspect_count"] = 0


def end_doubtful_runs(state: State) -> None:
    """End the runs of suspect and of equal readings, because an event has explained them."""
    end_suspect_run(state.validation[0])
    state.validation["repeat_count"] = 1


@inlined
def needs_regime_review(state: State, per_day: int, status: int) -> bool:
    """Return whether `maintenance.regimes` should look at the newest reading, of a given status.

    This is a cheap test, which spares that slow review the ordinary readings.
    """
    if len(state.power_curve):  # The weather changes a plant's level every day.
        return False
    validation = state.validation[0]
    fences = state.fences[0]
    load_level = state.load_level[0]
    index = state.progress[0].newest_index
    has_just_gone_flat = status == FLAT and validation.repeat_count == fences.flat_threshold
    # The end of a regime and the start of a flat run both call for past readings to be corrected.
    if state.regime[0].end_index == index or has_just_gone_flat:
        return True
    if load_level.age_days < WARM_UP_DAYS or index % intervals_in(_REVIEW_EVERY_HOURS, per_day):
        return False
    # After a suspect reading in the last six hours, review unless the readings are merely flat.
    if index - validation.last_suspect_index < per_day // 4:
        return bool(validation.repeat_count < fences.flat_threshold)
    smallest_change = max(
        MIN_RELATIVE_CHANGE * abs(load_level.mean),
        SURPRISING_DAILY_RESIDUALS * load_level.daily_residual_scale,
    )
    trend = abs(ring_get(state.residual_trend, index).medium)
    return bool(fences.is_steady and trend > _REVIEW_TREND_SHARE * smallest_change)


@inlined
def set_forecast_status(state: State) -> None:
    """Set the status that a forecast from the newest interval is published with."""
    validation = state.validation[0]
    if ring_get(state.window, state.progress[0].newest_index).status == IMPOSSIBLE:
        validation.forecast_status = forecast_codes.STATUS_UNSCORED
    elif validation.repeat_count >= state.fences[0].flat_threshold:
        validation.forecast_status = forecast_codes.STATUS_FLAT
    elif validation.suspect_count:
        validation.forecast_status = forecast_codes.STATUS_SUSPECT
    elif state.regime[0].start_index:
        validation.forecast_status = forecast_codes.STATUS_CHANGING
    elif state.load_level[0].age_days < WARM_UP_DAYS:
        validation.forecast_status = forecast_codes.STATUS_WARMING_UP
    else:
        validation.forecast_status = forecast_codes.STATUS_OK
