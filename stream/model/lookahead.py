"""Prepare the features of the intervals ahead: as they come within reach, and when inputs change.

To prepare an interval is to compute its calendar, its weather, its lags and its base load: see
`stages.interval_features`. Each reading prepares the intervals that lie whole days after it. The
others are prepared again only when their weather is reissued, or when past loads change.

A weather update is a row of `ReadingRun.weather_updates`. A `design_row` is working space, as long
as one learner's weights.

A lead is a number of intervals after the newest reading, and the reach is the furthest lead. The
base load is the day-ahead forecast. The profile is the running mean load by day type and time of
day. A trend is a moving average of the load minus its base load. A learner is one member of the
base load's ensemble. A chunk is a day of readings, at whose end the weights are updated. A past
interval is retained while its features and forecasts are kept, so that a late reading can still be
learned.
"""

from typing import cast

import numpy as np

from stream.core.compiled import Array, entry, inlined, optional, separate
from stream.meters.calendar import CalendarRows
from stream.model.arrays.arithmetic import intervals_in
from stream.model.arrays.rings import ring_position
from stream.model.arrays.state import ModelConstants, State
from stream.model.runs import UPDATE_LEAD, UPDATE_ORIGIN, UPDATE_VALUES
from stream.model.stages import (
    availability,
    correction,
    covariates,
    interval_features,
    long_memory,
    potential_output,
    temperature,
    training_rows,
    weather_forecast,
    window,
)

# What was prepared longer ago is not recomputed. Its lags reach six days further back, and an hour
# more if the clocks have changed, which is all of the eight days that every preset keeps.
_RECOMPUTED_HOURS = 47.0
# Moving averages of the weather still show a change for this multiple of the change's own length.
_LINGERING_FACTOR = 3
# A literal True or False would compile its callee once for each value.
_FIRST_PREPARATION = cast(bool, np.False_)
_AFTER_UPDATE = cast(bool, np.True_)


@separate
def _prepare_interval(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    lead: int,
    is_update: bool,
    design_row: Array,
) -> None:
    """Compute all features of the interval at a lead, from its stored weather forecast."""
    per_day = constants.per_day
    index = state.progress[0].newest_index + lead
    days_ahead = (lead - 1) // per_day
    weather = state.weather_forecast[ring_position(state.weather_forecast, index)]
    is_flagged_holiday = weather[weather_forecast.HOLIDAY_COLUMN] > 0.0
    interval_features.set_calendar(state, per_day, calendar, lead, is_flagged_holiday)
    forecast_celsius = weather[weather_forecast.TEMPERATURE_COLUMN]
    celsius = temperature.prepare(state, per_day, lead, forecast_celsius, is_update)
    if len(state.newest_covariates):
        covariates.prepare(state, per_day, lead, weather, celsius)
        availability.prepare(state, days_ahead, index)
        potential_output.prepare(state, constants, days_ahead, index)
    interval_features.set_profile_and_bias(state, days_ahead, index)
    interval_features.set_base_load(state, constants, calendar, days_ahead, index, design_row)
    if len(state.long_memory_level):
        long_memory.prepare(state, per_day, days_ahead, index, design_row)


@inlined
def prepare_days_ahead(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    weather: Array,
    design_row: Array,
) -> None:
    """Prepare the intervals a day after the newest, two days after, and so on.

    `weather` has a row with the forecast for each of them, or no rows.
    """
    newest_index = state.progress[0].newest_index
    weather_forecast.clear(state, newest_index + constants.reach)
    for days_ahead in range(len(state.features)):
        lead = (days_ahead + 1) * constants.per_day
        if days_ahead < len(weather):
            weather_forecast.store(state, newest_index + lead, weather[days_ahead])
        _prepare_interval(state, constants, calendar, lead, _FIRST_PREPARATION, design_row)
    window.mark_prepared(state)


@inlined
def _prepare_again(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    first_lead: int,
    last_lead: int,
    design_row: Array,
) -> None:
    """Prepare the leads from `first_lead` to `last_lead` again, and those that depend on them.

    Those are the leads soon after the span, and the same times on later days. A `first_lead` beyond
    the reach prepares nothing.
    """
    affected_count = _LINGERING_FACTOR * (last_lead + 1 - first_lead)
    has_daily_breaks = affected_count < constants.per_day
    for lead in range(first_lead, constants.reach + 1):
        offset_in_day = (lead - first_lead) % constants.per_day
        if lead == first_lead or (offset_in_day == 0 and has_daily_breaks):
            temperature.begin_update_check(state, constants.per_day, lead)
        if offset_in_day < affected_count:
            _prepare_interval(state, constants, calendar, lead, _AFTER_UPDATE, design_row)


@optional
def apply_weather_updates(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    updates: Array,
    design_row: Array,
) -> None:
    """Store reissued weather forecasts, and prepare again the intervals that they change.

    Only the first rows of `updates` are used: those issued at the same reading as row 0.
    """
    first_lead = constants.reach + 1
    last_lead = 0
    for row in range(len(updates)):
        if updates[row, UPDATE_ORIGIN] != updates[0, UPDATE_ORIGIN]:
            break
        lead = int(updates[row, UPDATE_LEAD])
        index = state.progress[0].newest_index + lead
        if weather_forecast.store(state, index, updates[row, UPDATE_VALUES:]):
            first_lead = min(first_lead, lead)
            last_lead = max(last_lead, lead)
    _prepare_again(state, constants, calendar, first_lead, last_lead, design_row)


@entry
def refresh(
    state: State, constants: ModelConstants, calendar: CalendarRows, updates: Array, all_leads: bool
) -> None:
    """Apply weather updates with no new reading. Then, if `all_leads`, prepare every lead again."""
    design_row = np.empty(state.base_weights.shape[1])
    apply_weather_updates(state, constants, calendar, updates, design_row)
    first_lead = 1 if all_leads else constants.reach + 1
    _prepare_again(state, constants, calendar, first_lead, constants.reach, design_row)


@entry
def recompute_from(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    changed_index: int,
    keeps_past_profiles: bool,
) -> None:
    """Recompute the trends and the features that rest on past loads, after those have changed.

    Parameters
    ----------
    changed_index
        The oldest interval whose load has changed.
    keeps_past_profiles
        True after late readings. A past interval then keeps the profile load that it was prepared
        with, since today's profile has learned its own reading. The trends are then also recomputed
        as far back as intervals are retained, for the next chunk to learn from.
    """
    progress = state.progress[0]
    per_day = constants.per_day
    design_row = np.empty(state.base_weights.shape[1])
    oldest_recomputed = progress.newest_index - intervals_in(_RECOMPUTED_HOURS, per_day) + 1
    if keeps_past_profiles:
        for index in range(changed_index, oldest_recomputed):
            if training_rows.is_retained(state, index):
                correction.set_trend(state, per_day, index)

    for origin_index in range(max(changed_index, oldest_recomputed), progress.newest_index + 1):
        is_in_last_day = origin_index > progress.newest_index - per_day
        if is_in_last_day:
            interval_features.archive_base(state, origin_index)
        correction.set_trend(state, per_day, origin_index)
        if origin_index > progress.prepared_index:
            continue
        for days_ahead in range(len(state.features)):
            index = origin_index + (days_ahead + 1) * per_day
            if is_in_last_day or not keeps_past_profiles:
                interval_features.set_profile_and_bias(state, days_ahead, index)
            interval_features.set_base_load(
                state, constants, calendar, days_ahead, index, design_row
            )
    window.mark_revisions_applied(state)
