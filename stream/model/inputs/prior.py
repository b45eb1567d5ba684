"""The inputs of the prior: how a forecast compares with the same times of earlier days.

There are three kinds, and none depends on the size of the load:

- A candidate is a difference of loads, such as an earlier day's load less the expected load. The
  network sees each candidate, and its outputs are the weights with which they move the forecast.
- A condition describes one lead, such as its time of day.
- A day input is shared by a segment: consecutive leads that lie in one local day, and the same
  number of whole days ahead.

Leads are computed in tiles of `TILE_LEADS`, with a row for each input and a column for each lead.
A segment is computed as whole `vectors`, however short it is. It therefore writes past its own last
column: the next segment overwrites that, and the rows have room for it. The order and the scaling
of the inputs are those that the stored weights were trained with: after any change, train the prior
again.

The prior is a small network that was trained on other meters: see `stages.prior`. A lead is a
number of intervals ahead, and the target is the interval at that lead. The "newest known day" is
the latest day whose reading at the target's time of day has come. A weather-neutral load is a load
minus the weather's estimated effect. The typical error is the mean absolute error a day ahead.

A curve is one row of a forecast, and the band is the range between the curves p10 and p90, which
are the 10% and 90% quantiles. The profile is the running mean load by day type and time of day. The
base is the day-ahead forecast. An anomaly is a load minus its profile, and a residual is a load
minus its base. A slot is a local time of day. A lag day is one of the earlier days that
`prior_lag_days` lists.
"""

from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, inlined, inner, jitable
from stream.core.forecast_codes import EXPECTED, P10, P90
from stream.meters.calendar import CalendarRows
from stream.model.arrays import vectors
from stream.model.arrays.arithmetic import DAYS_PER_WEEK, inverse_scale, inverse_scale_float32
from stream.model.arrays.rings import next_position, ring_get, ring_position
from stream.model.arrays.state import ModelConstants, State
from stream.model.arrays.vectors import Numbers, load, store, zero_if_nan
from stream.model.inputs import similar_days
from stream.model.inputs.band import DIFFICULTY_STEPS
from stream.model.inputs.day_types import (
    SATURDAY_TYPE,
    SUNDAY_TYPE,
    WORKING_DAY,
    day_type,
    year_end_weight,
)
from stream.model.inputs.declaration import as_record
from stream.model.inputs.exposure import (
    EXPOSURE_STEPS,
    MAX_EXPOSURE,
    heating_and_cooling,
    weather_exposure,
)
from stream.model.inputs.similar_days import INTERVALS_BACK, TYPE_MATCH, day_ahead_error

TILE_LEADS = vectors.VECTOR_LENGTH
TILE_COLUMNS = 2 * TILE_LEADS  # A vector fits from the column of any lead on.
_INPUT_MULTIPLE = 4  # The stored weights have the inputs by lead padded to a multiple of this.

# Rows of the candidates. A gap is an earlier day's load at the target's time of day, adjusted to
# today's weather and newest load, less the expected load.
BAND_WIDTH = 0  # p90 less p10.
_GAPS_ABOVE = 1  # The root of the weighted mean square of the positive gaps.
_GAPS_BELOW = 2  # The same for the negative gaps.
PER_CURVE_CANDIDATES = 3  # Each curve has its own weights for those three, and shares the others.
_MEAN_GAP = 3  # The mean gap, by `similar_days.MEAN_WEIGHT`.
_NEAREST_GAP = 4  # The mean gap, by `similar_days.NEAREST_WEIGHT`.
_PROFILE_GAP = 5  # The profile, with the newest anomaly fading, less the expected load.
_SHORT_MEMORY_GAP = 6  # The short-memory base less the base.
_HEATING_CHANGE = 7  # The change in heating degrees since the day before, times the load's scale.
_COOLING_CHANGE = 8  # The same for cooling degrees.
_WEATHER_EFFECT_CHANGE = 9  # The change in the weather's effect since the newest known day.
_FIRST_LAG_GAP = 10  # From here on, the gap of each day in `prior_lag_days`.

# Rows of the conditions, which follow the candidates among the inputs of a lead.
_PERSISTENCE = 0  # The share of the newest residual that is expected to remain.
_SKEW = 1  # How far the expected load lies from the middle between p10 and p90.
_RELATIVE_LOAD = 2  # The expected load, less the mean load.
_DAY_SINE = 3
_DAY_COSINE = 4
_WARMTH = 5  # Cooling degrees less heating degrees.
_CONDITION_COUNT = 6

# A prior with seven or more `prior_lag_days` has these extra candidates, after the lags' gaps.
_BASE_GAP = 0  # The base, with the newest residual fading, less the expected load.
_SLOT_BASE_GAP = 1  # The base of the model by time of day, less the base.
_DAY_LAG_RESIDUAL = 2
_RECENT_BIAS = 3
_PROFILE_SMOOTHING = 4  # The profile's mean at the two adjacent slots, less its value.
_DAY_LAG_SMOOTHING = 5  # The same for the newest known day's load, with four adjacent intervals.
_PROFILE_SLOPE = 6  # The profile's rise per interval at the target's time of day.
_SUN_CHANGE = 7  # The change in sun since the newest known day, times the load's scale.
_EXTRA_CANDIDATE_COUNT = 8
# Such a prior also has these extra conditions, after the others: see `band.set_difficulties`.
_SUN = 0
_WEATHER_ANOMALY = 1
_DISAGREEMENT = 2
_EXTRA_CONDITION_COUNT = 3

# The first day inputs. Errors and residuals are in units of the typical error a day ahead.
_DAY_INPUT_NAMES = (
    "inverse_root_age",
    "inverse_age",
    "days_ahead",
    "starts_at_lead_1",
    "scarcity_of_similar_days",
    "is_saturday",
    "is_like_sunday",
    "holiday",
    "follows_day_off",
    "origin_is_day_off",
    "year_end",
    "fast_error",
    "slow_error",
    "error_bias",
    "lead_1_error",
    "error_per_scale",
    "error_per_load",
    "newest_residual",
    "fast_trend",
    "medium_trend",
    "slow_trend",
    "special_day_share",
)
_DAY_DTYPE = np.dtype([(name, "f4") for name in _DAY_INPUT_NAMES])
_NAMED_DAY_INPUTS = len(_DAY_INPUT_NAMES)
# After the named inputs, each lag day has four: its type match, its recent offset, and its two
# distances. See `similar_days`.
_DAY_INPUTS_PER_LAG = 4

# What is gathered about the targets of a segment, each as a row with a number for every lead.
_TARGET_ROW_NAMES = (
    "expected",  # This and the next two are the curves without the prior.
    "p10",
    "p90",
    "persistence",
    "day_sine",
    "day_cosine",
    "profile_load",
    "short_memory_gap",
    "sun_steps",
    "fast_celsius",
    "slow_celsius",
    "day_lag_fast_celsius",
    "known_day_load",  # On the newest known day.
    "neutral_expected",  # The expected load less its weather's effect.
)
_TARGET_ROWS_DTYPE = np.dtype([(name, "f4", TILE_LEADS) for name in _TARGET_ROW_NAMES])
_TARGET_ROWS_LENGTH = len(_TARGET_ROW_NAMES) * TILE_LEADS

_SQUASH_LIMIT = np.float32(3.0)
_MIN_BAND_WIDTH = 1e-3  # In typical errors.
float32 = np.float32


class InputTile(NamedTuple):
    """Working arrays for the inputs of one tile of leads. All are float32."""

    neutral_loads: Array  # [interval]: past loads less their weather's effect, oldest first.
    target_rows: Array  # One record of `_TARGET_ROWS_DTYPE`, of the segment that was written last.
    days: Array  # [statistic, days back]: see `similar_days`.
    candidates: Array  # [candidate, lead], in the meter's unit.
    lead_inputs: Array  # [input, lead]: the scaled candidates, and then the conditions.
    day_inputs: Array  # [input], of the segment that was written last.


@jitable
def input_counts(lag_count: int) -> tuple[int, int, int]:
    """Return the numbers of candidates, of inputs by lead, and of day inputs."""
    candidate_count = _FIRST_LAG_GAP + lag_count
    condition_count = _CONDITION_COUNT
    if lag_count >= DAYS_PER_WEEK:
        candidate_count += _EXTRA_CANDIDATE_COUNT
        condition_count += _EXTRA_CONDITION_COUNT
    lead_input_count = candidate_count + condition_count
    lead_input_count += -lead_input_count % _INPUT_MULTIPLE
    return candidate_count, lead_input_count, _NAMED_DAY_INPUTS + _DAY_INPUTS_PER_LAG * lag_count


@allocating
def new_tile(state: State, constants: ModelConstants) -> InputTile:
    """Allocate the working arrays. They are empty for a meter without a prior."""
    lag_count = len(constants.prior_lag_days)
    candidate_count, lead_input_count, day_input_count = (
        input_counts(lag_count) if lag_count else (0, 0, 0)
    )
    day_count = constants.prior_lag_days[-1] + 1 if lag_count else 0
    # The compared days, and half a day for a change of the clock.
    load_count = min((2 * day_count + 1) * constants.per_day // 2, len(state.loads))
    return InputTile(
        np.zeros(load_count + TILE_LEADS, float32)[:load_count],  # Vectors are read past its end.
        np.zeros(_TARGET_ROWS_LENGTH, float32),
        np.empty((similar_days.FACT_COUNT, day_count), float32),
        np.zeros((candidate_count, TILE_COLUMNS), float32),
        np.zeros((lead_input_count, TILE_COLUMNS), float32),
        np.empty(day_input_count, float32),
    )


@inlined
def segment_length(
    state: State, constants: ModelConstants, calendar: CalendarRows, lead: int
) -> int:
    """Return how many leads, from `lead` on, share its local day and its number of days ahead."""
    slot = calendar.rows[state.progress[0].newest_index + lead - calendar.first].slot
    return int(constants.per_day - max(slot, (lead - 1) % constants.per_day))


@inlined
def _squash(value: Numbers) -> Numbers:
    """Return about the value while it is small, and never more than `_SQUASH_LIMIT` in size."""
    return value * _SQUASH_LIMIT / (_SQUASH_LIMIT + abs(value))


@inlined
def _lag_day(constants: ModelConstants, lag: int, days_ahead: int) -> int:
    """Return how many days before the target the entry `lag` of `prior_lag_days` is taken.

    Past a day ahead, the nearest days are not known yet, and earlier ones take their places. A lag
    of whole weeks stays as it is.
    """
    days_back = constants.prior_lag_days[lag]
    shifted = min(days_back + days_ahead, constants.prior_lag_days[-1])
    return int(shifted if days_back % DAYS_PER_WEEK else days_back)


@inlined
def _write_day_inputs(
    state: State, constants: ModelConstants, lead: int, similar_day_count: float, tile: InputTile
) -> None:
    """Write the day inputs of the segment that starts at a lead.

    The numeric factors only bring each input to about unit size.
    """
    newest_index = state.progress[0].newest_index
    load_level = state.load_level[0]
    days_ahead = (lead - 1) // constants.per_day
    target = ring_get(state.features[days_ahead], newest_index + lead)
    origin = ring_get(state.features[0], newest_index)
    target_day_type = day_type(target)
    vector = tile.day_inputs

    inputs = as_record(vector, _DAY_DTYPE)
    inputs.inverse_root_age = 3.0 / np.sqrt(load_level.age_days + 1.0)
    inputs.inverse_age = 40.0 / (load_level.age_days + 40.0)
    inputs.days_ahead = min(days_ahead, 2)
    inputs.starts_at_lead_1 = lead == 1
    inputs.scarcity_of_similar_days = 2.0 / (1.0 + similar_day_count)
    inputs.is_saturday = target_day_type == SATURDAY_TYPE
    inputs.is_like_sunday = target_day_type == SUNDAY_TYPE
    inputs.holiday = target.holiday
    inputs.follows_day_off = target.follows_day_off
    inputs.origin_is_day_off = day_type(origin) != WORKING_DAY
    inputs.year_end = year_end_weight(target.year_day)
    inputs.special_day_share = 4.0 * state.special_days[target.special_day].share

    errors = state.error_scale[int(constants.anchor_positions[constants.per_day])]
    per_error = 1.0 / errors.typical
    inputs.fast_error = errors.fast * per_error
    inputs.slow_error = errors.slow * per_error
    inputs.error_bias = 3.0 * errors.bias * per_error
    inputs.lead_1_error = 2.0 * state.error_scale[0].typical * per_error
    inputs.error_per_scale = 3.0 * errors.typical * inverse_scale(load_level)
    inputs.error_per_load = 8.0 * errors.typical / (abs(load_level.mean) + errors.typical)

    trend = ring_get(state.residual_trend, newest_index)
    inputs.newest_residual = (ring_get(state.loads, newest_index) - origin.base) * per_error
    inputs.fast_trend = trend.fast * per_error
    inputs.medium_trend = trend.medium * per_error
    inputs.slow_trend = trend.slow * per_error

    for lag in range(len(constants.prior_lag_days)):
        day = _lag_day(constants, lag, days_ahead)
        start = _NAMED_DAY_INPUTS + _DAY_INPUTS_PER_LAG * lag
        is_known = tile.days[TYPE_MATCH, day] > 0.0
        # The network was trained with a type match of −1 for a day that has no readings yet.
        vector[start] = tile.days[TYPE_MATCH, day] if is_known else -1.0
        for fact in range(_DAY_INPUTS_PER_LAG - 1):
            difference = tile.days[similar_days.RECENT_OFFSET + fact, day]
            vector[start + 1 + fact] = difference * per_error if is_known else 0.0
    for i in range(len(vector)):
        vector[i] = _squash(vector[i])


@inlined
def _gather_targets(
    state: State,
    constants: ModelConstants,
    curves: Array,
    first_lead: int,
    lead_count: int,
    tile: InputTile,
) -> None:
    """Copy what is known of a segment's targets to `tile.target_rows`, to be read as vectors."""
    newest_index = state.progress[0].newest_index
    days_ahead = (first_lead - 1) // constants.per_day
    features = state.features[days_ahead]
    all_temperatures = state.temperatures[days_ahead]
    position = ring_position(features, newest_index + first_lead)
    known_day_index = newest_index + first_lead - (days_ahead + 1) * constants.per_day
    known_day_position = ring_position(state.loads, known_day_index)
    rows = as_record(tile.target_rows, _TARGET_ROWS_DTYPE)
    for i in range(lead_count):
        # Unsigned positions spare each access the test for a negative one.
        column = np.uintp(first_lead + i - 1)
        rows.expected[i] = curves[EXPECTED, column]
        rows.p10[i] = curves[P10, column]
        rows.p90[i] = curves[P90, column]
        rows.persistence[i] = constants.persistence[np.uintp(first_lead + i)]
        rows.known_day_load[i] = state.loads[np.uintp(known_day_position)]

        target = features[np.uintp(position)]
        harmonics = constants.day_harmonics[np.uintp(target.slot)]
        rows.day_sine[i] = harmonics.sine
        rows.day_cosine[i] = harmonics.cosine
        rows.profile_load[i] = target.profile_load
        rows.short_memory_gap[i] = target.short_memory_base - target.base
        rows.sun_steps[i] = target.sun

        temperatures = all_temperatures[np.uintp(position)]
        rows.fast_celsius[i] = temperatures.fast
        rows.slow_celsius[i] = temperatures.slow
        rows.day_lag_fast_celsius[i] = temperatures.day_lag_fast
        position = next_position(features, position)
        known_day_position = next_position(state.loads, known_day_position)


@inlined
def _write_model_inputs(
    state: State, constants: ModelConstants, first_column: int, smoothness: float, tile: InputTile
) -> None:
    """Write the conditions and the candidates that come from the meter's own models.

    `_gather_targets` must have been called. `smoothness`, from 0 to 1, is how much the newest load
    says about the coming ones.
    """
    newest_index = state.progress[0].newest_index
    load_level = state.load_level[0]
    rows = as_record(tile.target_rows, _TARGET_ROWS_DTYPE)
    candidates = tile.candidates
    conditions = tile.lead_inputs[len(candidates) :]
    store(conditions[_PERSISTENCE, first_column:], load(rows.persistence))
    store(conditions[_DAY_SINE, first_column:], load(rows.day_sine))
    store(conditions[_DAY_COSINE, first_column:], load(rows.day_cosine))
    store(candidates[_SHORT_MEMORY_GAP, first_column:], load(rows.short_memory_gap))

    min_width = _MIN_BAND_WIDTH * day_ahead_error(state, constants)
    width = max(load(rows.p90) - load(rows.p10), min_width)
    store(candidates[BAND_WIDTH, first_column:], width)
    skew = 4.0 * (load(rows.p90) - load(rows.expected)) / width - 2.0
    store(conditions[_SKEW, first_column:], _squash(skew))
    relative_load = (load(rows.expected) - load_level.mean) * inverse_scale_float32(load_level)
    store(conditions[_RELATIVE_LOAD, first_column:], _squash(relative_load))

    newest_load = ring_get(state.loads, newest_index)
    newest_anomaly = newest_load - ring_get(state.past_features, newest_index).profile_load
    fading_anomaly = smoothness * newest_anomaly * load(rows.persistence)
    profile_gap = load(rows.profile_load) - load(rows.expected) + fading_anomaly
    store(candidates[_PROFILE_GAP, first_column:], profile_gap)


@inlined
def _write_weather_inputs(
    state: State, per_day: int, first_lead: int, first_column: int, tile: InputTile
) -> None:
    """Write the condition and the candidates that come from the weather, and `neutral_expected`.

    `_gather_targets` must have been called. Whatever needs a temperature that is unknown is 0.
    """
    rows = as_record(tile.target_rows, _TARGET_ROWS_DTYPE)
    candidates = tile.candidates
    slopes = state.response_slopes
    celsius = load(rows.fast_celsius)
    cold, heat, sun = weather_exposure(celsius, load(rows.slow_celsius), load(rows.sun_steps))
    weather_effect = zero_if_nan(slopes[0] * cold + slopes[1] * heat) + slopes[2] * sun
    store(rows.neutral_expected, load(rows.expected) - weather_effect)
    known_day_start = len(tile.neutral_loads) - per_day + (first_lead - 1) % per_day
    known_day_effect = load(rows.known_day_load) - load(tile.neutral_loads[known_day_start:])
    store(candidates[_WEATHER_EFFECT_CHANGE, first_column:], weather_effect - known_day_effect)

    scale = state.load_level[0].scale
    heating, cooling = heating_and_cooling(celsius)
    lag_heating, lag_cooling = heating_and_cooling(load(rows.day_lag_fast_celsius))
    store(candidates[_HEATING_CHANGE, first_column:], zero_if_nan(scale * (heating - lag_heating)))
    store(candidates[_COOLING_CHANGE, first_column:], zero_if_nan(scale * (cooling - lag_cooling)))
    nan_without_lag = 0.0 * lag_heating
    warmth = zero_if_nan(cooling - heating + nan_without_lag)
    store(tile.lead_inputs[len(candidates) + _WARMTH, first_column:], warmth)


@inlined
def _gaps_of_day(
    day: int, first_lead: int, lead_count: int, smoothness: float, tile: InputTile
) -> Numbers:
    """Return the vector of a segment's gaps to the day that lies so many days back."""
    rows = as_record(tile.target_rows, _TARGET_ROWS_DTYPE)
    loads = tile.neutral_loads
    newest = len(loads) - 1
    intervals_back = int(tile.days[INTERVALS_BACK, day])
    earlier = load(loads[min(newest + first_lead - intervals_back, len(loads) - lead_count) :])
    newest_offset = smoothness * (loads[newest] - loads[newest - intervals_back])
    return earlier - load(rows.neutral_expected) + newest_offset * load(rows.persistence)


@inlined
def _write_gaps(
    constants: ModelConstants,
    first_lead: int,
    first_column: int,
    lead_count: int,
    smoothness: float,
    tile: InputTile,
) -> None:
    """Write the candidates that come from earlier days: means of their gaps, and each lag's gap.

    `_write_weather_inputs` must have been called. The rows `_GAPS_ABOVE` and `_GAPS_BELOW` are left
    as mean squares, whose roots `scale_candidates` takes.
    """
    days = tile.days
    candidates = tile.candidates
    mean_gap = vectors.zeros()
    nearest_gap = vectors.zeros()
    squares_above = vectors.zeros()
    squares_below = vectors.zeros()
    for day in range(1, days.shape[1]):
        if days[TYPE_MATCH, day] > 0.0:
            gap = _gaps_of_day(day, first_lead, lead_count, smoothness, tile)
            weighted_gap = days[similar_days.MEAN_WEIGHT, day] * gap
            mean_gap += weighted_gap
            nearest_gap += days[similar_days.NEAREST_WEIGHT, day] * gap
            squares_above += max(gap, 0.0) * weighted_gap
            squares_below += min(gap, 0.0) * weighted_gap
    store(candidates[_MEAN_GAP, first_column:], mean_gap)
    store(candidates[_NEAREST_GAP, first_column:], nearest_gap)
    store(candidates[_GAPS_ABOVE, first_column:], squares_above)
    store(candidates[_GAPS_BELOW, first_column:], squares_below)

    for lag in range(len(constants.prior_lag_days)):
        day = _lag_day(constants, lag, (first_lead - 1) // constants.per_day)
        is_known = float32(days[TYPE_MATCH, day] > 0.0)
        gap = _gaps_of_day(day, first_lead, lead_count, smoothness, tile)
        store(candidates[_FIRST_LAG_GAP + lag, first_column:], is_known * gap)


@inner
def _write_extra_inputs(
    state: State,
    constants: ModelConstants,
    curves: Array,
    first_lead: int,
    first_column: int,
    lead_count: int,
    tile: InputTile,
) -> None:
    """Write the extra candidates and conditions. For the parameters, see `write_segment`."""
    newest_index = state.progress[0].newest_index
    per_day = constants.per_day
    days_ahead = (first_lead - 1) // per_day
    loads = tile.neutral_loads
    newest = len(loads) - 1
    newest_load = ring_get(state.loads, newest_index)
    newest_residual = newest_load - ring_get(state.past_features, newest_index).base
    candidates = tile.candidates[_FIRST_LAG_GAP + len(constants.prior_lag_days) :]
    conditions = tile.lead_inputs[len(tile.candidates) + _CONDITION_COUNT :]

    for i in range(lead_count):
        lead = first_lead + i
        column = first_column + i
        target = ring_get(state.features[days_ahead], newest_index + lead)
        fading_residual = constants.persistence[lead] * newest_residual
        candidates[_BASE_GAP, column] = target.base + fading_residual - curves[EXPECTED, lead - 1]
        candidates[_SLOT_BASE_GAP, column] = target.slot_base - target.base
        candidates[_DAY_LAG_RESIDUAL, column] = target.day_lag_residual
        candidates[_RECENT_BIAS, column] = target.recent_bias

        profile = state.profile[day_type(target)]
        slot = target.slot + per_day  # A day is added, so that the slot before is not negative.
        before = ring_get(profile, slot - 1).mean
        after = ring_get(profile, slot + 1).mean
        candidates[_PROFILE_SMOOTHING, column] = (
            0.5 * (before + after) - ring_get(profile, slot).mean
        )
        candidates[_PROFILE_SLOPE, column] = 0.5 * (after - before)

        known_day_offset = lead - (days_ahead + 1) * per_day  # From the newest interval.
        known_day = newest + known_day_offset
        candidates[_DAY_LAG_SMOOTHING, column] = -loads[known_day]
        for step in (-2, -1, 1, 2):
            candidates[_DAY_LAG_SMOOTHING, column] += 0.25 * loads[min(known_day + step, newest)]

        sun = (target.sun / DIFFICULTY_STEPS) ** 2
        known_day_exposure = ring_get(state.weather_exposure, newest_index + known_day_offset)
        sun_change = min(sun, MAX_EXPOSURE) - known_day_exposure.sun / EXPOSURE_STEPS
        candidates[_SUN_CHANGE, column] = state.load_level[0].scale * sun_change
        conditions[_SUN, column] = _squash(sun)
        conditions[_WEATHER_ANOMALY, column] = _squash(target.weather_anomaly / DIFFICULTY_STEPS)
        conditions[_DISAGREEMENT, column] = _squash(target.disagreement / DIFFICULTY_STEPS)


@inner
def write_segment(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    curves: Array,
    first_lead: int,
    first_column: int,
    lead_count: int,
    tile: InputTile,
) -> None:
    """Write the day inputs, the conditions and the unscaled candidates of one segment.

    Parameters
    ----------
    curves
        `[curve, lead − 1]`: the forecast without the prior.
    first_lead, lead_count
        The segment's leads.
    first_column
        The tile's column for the first of them.
    tile
        Working arrays, on which `similar_days.compare_days` has been called.
    """
    days_ahead = (first_lead - 1) // constants.per_day
    target = ring_get(state.features[days_ahead], state.progress[0].newest_index + first_lead)
    similar_day_count = similar_days.weigh_days(
        state, constants, calendar, first_lead, day_type(target), tile.days
    )
    _write_day_inputs(state, constants, first_lead, similar_day_count, tile)

    # Near 1 if the next interval is far easier to forecast than a day ahead, so that the newest
    # load says much about the coming ones. Near 0 for a load that is mostly noise.
    error_ratio = state.error_scale[0].typical / float32(day_ahead_error(state, constants))
    smoothness = 1.0 - min(error_ratio, 1.0) ** 2
    _gather_targets(state, constants, curves, first_lead, lead_count, tile)
    _write_model_inputs(state, constants, first_column, smoothness, tile)
    _write_weather_inputs(state, constants.per_day, first_lead, first_column, tile)
    _write_gaps(constants, first_lead, first_column, lead_count, smoothness, tile)
    if len(constants.prior_lag_days) >= DAYS_PER_WEEK:
        _write_extra_inputs(state, constants, curves, first_lead, first_column, lead_count, tile)


@inner
def scale_candidates(typical_error: float, tile: InputTile) -> None:
    """Finish a tile whose segments are written, by turning its candidates into inputs.

    Every candidate but the band's width is scaled down in place, most at the nearest leads, where
    the meter's own forecast is hard to beat. Each is then divided by its lead's uncertainty, and
    written to `tile.lead_inputs`.
    """
    candidates = tile.candidates
    inputs = tile.lead_inputs
    for row in range(_GAPS_ABOVE, _GAPS_BELOW + 1):
        store(candidates[row], np.sqrt(load(candidates[row])))

    persistence = load(inputs[len(candidates) + _PERSISTENCE])
    shrinkage = np.sqrt(1.0 - persistence * persistence)
    inverse_unit = 4.0 / (load(candidates[BAND_WIDTH]) + typical_error * shrinkage)
    # The scaled width lies from 0 to 4, and mostly near 3.
    store(inputs[BAND_WIDTH], load(candidates[BAND_WIDTH]) * inverse_unit - 3.0)
    for row in range(BAND_WIDTH + 1, len(candidates)):
        shrunk = load(candidates[row]) * shrinkage
        store(candidates[row], shrunk)
        store(inputs[row], _squash(shrunk * inverse_unit))
