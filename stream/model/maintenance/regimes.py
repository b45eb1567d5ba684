"""Begin to follow a new regime, return from it, or adopt it for good.

A regime is a lasting level or shape of the load. While a new one is followed, `stages.regime`
converts readings to the old level, and nothing is learned. Once it has lasted, it is adopted: all
the meter's arrays are brought to the new level, and learning goes on.

A chunk is a day of readings. The profile is the mean load by day type and time of day, the base
load is the day-ahead forecast, and a residual is a load minus its base load.

The fences are the bounds of a normal reading, and a reading is suspect if validation finds it
unlikely. A reading is believed if the models use its value as an input. Otherwise they use an
imputed load in its place. A flat run is a long run of equal readings. A meter is steady if its
residuals are small beside its mean load, and settled once it has learned `SETTLED_AGE_DAYS` days.
"""

import numpy as np

from stream.core.compiled import entry, inlined
from stream.model import allocation
from stream.model.arrays.declaration import ModelPosition
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import State
from stream.model.inputs.day_types import DAY_TYPE_COUNT
from stream.model.maintenance.change_detection import (
    EXAMINED_DAYS,
    NEW_PANEL_DAYS,
    SETTLED_AGE_DAYS,
    RecentReadings,
    falls_with_the_sun,
    find_change,
)
from stream.model.maintenance.past_editor import PastEditor
from stream.model.reading_status import ACCEPTED, EXCLUDED, FLAT, GAP, IMPOSSIBLE, RESCALED, SUSPECT
from stream.model.stages import (
    calendar_effects,
    expert_trials,
    fences,
    known_effects,
    load_level,
    profile,
    regime,
    temperature,
    validation,
    weather_response,
    window,
)
from stream.model.stages.validation import MIN_RELATIVE_CHANGE, SURPRISING_DAILY_RESIDUALS

ADOPTED_AFTER_DAYS = 15  # Longer than most holidays. A later return is a change like any other.
# A meter that began in a shutdown or a holiday restarts if, within this many days of its end, ...
_DAYS_TO_MEET_ORDINARY_LOAD = 6
_MIN_SUSPECT_DAYS_TO_RESTART = 0.1  # ... its suspect readings add up to this many days.
# A regime is unfounded if the error at the old level is at most this share of the regime's error.
_UNFOUNDED_ERROR_SHARE = 0.5


@entry
def signs_of_change(state: State, per_day: int) -> tuple[bool, bool]:
    """Return, at a chunk's end, whether a regime is being followed, and whether one may begin.

    One may begin if the last day was far from its profile, or had a suspect reading.
    """
    load_statistics = state.load_level[0]
    newest_index = state.progress[0].newest_index
    limit = max(
        MIN_RELATIVE_CHANGE * max(abs(load_statistics.mean), load_statistics.scale),
        0.5 * SURPRISING_DAILY_RESIDUALS * load_statistics.daily_residual_scale,
    )
    last_day_anomaly = ring_get(state.features[0], newest_index + per_day).day_mean_anomaly
    has_suspect = newest_index - state.validation[0].last_suspect_index < per_day
    return state.regime[0].start_index != 0, bool(abs(last_day_anomaly) > limit or has_suspect)


@inlined
def chunk_is_learnable(state: State, per_day: int) -> bool:
    """Return whether to learn the newest chunk, which is not done if it may start a new regime.

    That is the case if a steady, settled meter's recent residuals are unusually large, and neither
    the calendar nor the temperature explains them.
    """
    load_statistics = state.load_level[0]
    newest_index = state.progress[0].newest_index
    limit = max(
        MIN_RELATIVE_CHANGE * max(abs(load_statistics.mean), load_statistics.scale),
        SURPRISING_DAILY_RESIDUALS * load_statistics.daily_residual_scale,
    )
    is_predictable = state.fences[0].is_steady != 0 and load_statistics.age_days >= SETTLED_AGE_DAYS
    if not (is_predictable and abs(ring_get(state.residual_trend, newest_index).medium) > limit):
        return True
    is_atypical_day = ring_get(state.past_features, newest_index).is_atypical_day
    return bool(is_atypical_day or temperature.is_unusual(state, per_day))


@entry
def _weather_is_unusual(state: State, per_day: int) -> bool:
    """Return the result of `temperature.is_unusual`, for Python callers."""
    return temperature.is_unusual(state, per_day)


def review_newest_reading(past: PastEditor) -> None:
    """Act on a reading for which `validation.needs_regime_review` has returned True.

    If a regime has just ended, its last readings are classified again. If the readings have just
    become a flat run, the run's loads are replaced by the profile's. Otherwise, any change that the
    last days show starts to be followed.
    """
    state = past.state
    followed = state.regime[0]
    repeat_count = int(state.validation[0]["repeat_count"])
    is_flat = state.window[past.newest_index % len(state.window)]["status"] == FLAT
    if followed["end_index"] == past.newest_index:
        # The regime's last readings already belonged to the old one.
        past.reclassify(past.indices_since(int(followed["return_start_index"]))[:-1])
    elif is_flat and repeat_count == state.fences[0]["flat_threshold"]:
        # The flat run's first readings were believed.
        indices = past.indices_since(past.newest_index + 1 - repeat_count)
        past.replace_loads(indices, past.features_at(indices)["profile_load"], FLAT)
    else:
        _follow_any_change(past, includes_slow_changes=False)


def review_at_chunk_end(past: PastEditor, *, change_may_begin: bool) -> bool:
    """Look for a new regime, refine the one that is followed, and adopt it if it has lasted.

    `change_may_begin` is the second result of `signs_of_change`. If it is false, no new regime is
    looked for. Returns whether a regime was adopted.
    """
    if change_may_begin:
        _follow_any_change(past, includes_slow_changes=True)
    start_index = past.state.regime[0]["start_index"]
    if not start_index:
        return False
    if changes_shape(past.state):
        _refine_shape(past)
    if past.newest_index - start_index < ADOPTED_AFTER_DAYS * past.layout.per_day:
        return False
    _adopt(past)
    return True


def cancel_if_unfounded(past: PastEditor) -> None:
    """Stop following a regime whose readings have since been excluded, or revised to the old level.

    A portfolio's sums change in this way when a large member's shutdown is reported late, or when
    the member that had the new level leaves.
    """
    state = past.state
    followed = state.regime[0]
    if not followed["start_index"]:
        return
    indices = past.indices_since(int(followed["start_index"]))
    readings = window.readings_at(state, indices)
    is_evidence = ~np.isin(readings["status"], (GAP, EXCLUDED, IMPOSSIBLE))
    values = readings["value"][is_evidence].astype(float)
    values = known_effects.to_ordinary_loads(state, indices[is_evidence], values)
    at_old_level = past.features_at(indices[is_evidence])["profile_load"].astype(float)
    offsets = state.regime_offsets[past.slots_at(indices[is_evidence])]
    error_in_regime = np.abs(values - (followed["factor"] * at_old_level + offsets)).sum()
    if np.abs(values - at_old_level).sum() <= _UNFOUNDED_ERROR_SHARE * error_in_regime:
        regime.cancel(state)
        past.reclassify(indices)


def changes_shape(state: State) -> bool:
    """Return whether the followed regime's offsets differ by time of day."""
    return bool(np.ptp(state.regime_offsets))


def adapt_to_new_panels(past: PastEditor) -> bool:
    """If the load has begun to fall with the sun, accept that as real, and return True.

    A regime cannot describe new solar panels, because its offsets are the same on every day and
    nothing is learned under it. Instead, this lowers the lower fence, raises the residual scales,
    shortens the running means' memories, and classifies the last days' suspect readings again.
    """
    state = past.state
    if state.load_level[0]["age_days"] < SETTLED_AGE_DAYS or not state.past_features["sun"].any():
        return False
    indices = past.indices_since(past.newest_index + 1 - NEW_PANEL_DAYS * past.layout.per_day)
    readings = window.readings_at(state, indices)
    features = past.features_at(indices)
    values = np.where(np.isin(readings["status"], (ACCEPTED, SUSPECT)), readings["value"], np.nan)
    residuals = known_effects.to_ordinary_loads(state, indices, values) - features["base"]
    hardest_slot_error = float(state.slot_error_scale["absolute"][-1].max())
    if not falls_with_the_sun(residuals, features["sun"], hardest_slot_error):
        return False

    fences.make_room_below(state, float(np.nanmin(values)))
    load_level.raise_residual_scales(state, residuals)
    profile.shorten_memory(state.profile)
    weather_response.shorten_memory(state)
    validation.end_suspect_run(state.validation[0])
    window.end_missing_run(state)
    past.reclassify(indices[readings["status"] == SUSPECT])
    return True


def restart_after_marked_start(past: PastEditor) -> bool:
    """If a meter began in a shutdown or a holiday and now refuses its ordinary load, start anew.

    Such a meter has learned the marked days as its ordinary ones: see `stages.calendar_effects`.
    If the true ordinary days then look like faults, it goes through its cold start again, in which
    it believes them. Returns whether that has happened. The caller must then lower its age.
    """
    state = past.state
    first_index = calendar_effects.mistaken_until_index(state)
    if not first_index:
        return False
    if past.newest_index - first_index > _DAYS_TO_MEET_ORDINARY_LOAD * past.layout.per_day:
        calendar_effects.clear_mistake(state)
        return False
    indices = past.indices_since(first_index)
    readings = window.readings_at(state, indices)
    is_suspect = readings["status"] == SUSPECT
    if np.count_nonzero(is_suspect) < _MIN_SUSPECT_DAYS_TO_RESTART * past.layout.per_day:
        return False

    calendar_effects.clear_mistake(state)
    regime.cancel(state)
    fences.make_room_for(state, readings["value"][is_suspect])
    load_level.raise_residual_scales(state, readings["value"] - past.features_at(indices)["base"])
    profile.restart(state.profile)
    validation.end_suspect_run(state.validation[0])
    window.end_missing_run(state)
    past.reclassify(indices)
    return True


def _follow_any_change(past: PastEditor, *, includes_slow_changes: bool) -> None:
    """Begin to follow a change, if the last days show one. See `change_detection.find_change`."""
    state = past.state
    per_day = past.layout.per_day
    examined_start = past.newest_index + 1 - int(EXAMINED_DAYS * per_day)
    indices = past.indices_since(max(examined_start, int(state.regime[0]["start_index"])))
    readings = window.readings_at(state, indices)
    values = readings["value"]
    statuses = readings["status"]

    # Readings that are plainly faults, or fell in an event, are no evidence of a level.
    loads = past.readings_at_learned_level(indices)
    is_suspect = (statuses == SUSPECT) | (statuses == IMPOSSIBLE)
    has_suspects = bool(is_suspect.any())
    if has_suspects:
        is_stuck = (statuses == IMPOSSIBLE) & (values == np.append(values[-1], values[:-1]))
        is_dropout = (statuses == SUSPECT) & (values == 0)
        loads[is_stuck | is_dropout] = np.nan
    loads[(statuses == FLAT) | (statuses == EXCLUDED)] = np.nan

    features = past.features_at(indices)
    may_be_weather = _weather_is_unusual(state, per_day) & ~is_suspect
    recent = RecentReadings(
        loads=loads,
        is_suspect=is_suspect,
        base=features["base"].astype(float),
        profile_load=features["profile_load"].astype(float),
        slots=past.slots_at(indices),
        is_explained=features["is_atypical_day"] | may_be_weather,
        is_steady=bool(state.fences[0]["is_steady"]),
    )
    # A slow change is judged against the profile, which knows nothing of the weather.
    profile_applies = bool(has_suspects or state.unusual_weather_index[0] < indices[0])
    change = find_change(
        recent,
        state.load_level[0],
        per_day,
        includes_slow_changes=includes_slow_changes and profile_applies,
    )
    if change is None:
        return

    changed_indices = indices[-change.length :]
    changed_values = values[-change.length :]
    if past.constants.min_value <= np.nanmedian(changed_values) <= past.constants.max_value:
        regime.begin(state, int(changed_indices[0]), change.factor, change.offsets)
        validation.end_suspect_run(state.validation[0])
        window.end_missing_run(state)
        fences.allow_export_if_negative(state.fences, np.nanmin(changed_values))
        past.reclassify(changed_indices)


def _refine_shape(past: PastEditor) -> None:
    """Refit the regime's offsets to all its days so far, and convert its readings again."""
    state = past.state
    per_day = past.layout.per_day
    indices = past.indices_since(int(state.regime[0]["start_index"]))
    indices = indices[window.readings_at(state, indices)["status"] == RESCALED]
    slots = past.slots_at(indices)
    anomalies = window.loads_at(state, indices) - past.features_at(indices)["profile_load"]
    counts = np.maximum(np.bincount(slots, minlength=per_day), 1)
    regime.add_offsets(state, np.bincount(slots, anomalies, per_day) / counts)
    past.reclassify(indices)


def _adopt(past: PastEditor) -> None:
    """Bring all the meter's arrays to the followed regime's level, and stop following it."""
    state = past.state
    layout = past.layout
    next_index = past.newest_index + 1
    indices = np.arange(next_index - len(state.window), next_index)
    readings = window.readings_at(state, indices)
    is_in_regime = indices >= state.regime[0]["start_index"]

    next_day_offsets = state.regime_offsets[past.slots_at(next_index + np.arange(layout.per_day))]
    past_days = max(layout.past_intervals, len(state.window)) // layout.per_day + 1
    shift = allocation.LoadShift(
        first_index=next_index - past_days * layout.per_day,
        by_interval=np.tile(next_day_offsets, past_days + layout.spec.reach_days),
        by_slot=np.tile(state.regime_offsets, (DAY_TYPE_COUNT, 1)),
    )
    allocation.scale_loads(state, float(state.regime[0]["factor"]))
    allocation.shift_loads(state, ModelPosition(layout, past.newest_index), shift)

    # The regime's own readings were at the new level already, and can now be learned from.
    window.overwrite_readings(state, indices[is_in_regime], value=readings["value"][is_in_regime])
    was_rescaled = readings["status"] == RESCALED
    new_statuses = np.where(is_in_regime[was_rescaled], ACCEPTED, SUSPECT)
    window.overwrite_readings(state, indices[was_rescaled], status=new_statuses)
    expert_trials.discard_all(state)  # Trials were already at the new level before rescaling.
    regime.mark_adopted(state)
