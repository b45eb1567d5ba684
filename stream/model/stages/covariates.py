"""Turn each covariate into anomalies from its own profile, for the base load to learn from.

A covariate is any input that is known ahead: the sun, the wind, a temperature, or one of the
user's. It has five forms: its value, a nonlinear function of that, a fast and a slow moving
average, and its rise over the next hour. Each form has a profile by day type and time of day, which
is learned on the same days as the load's. An anomaly is a form less its profile, at about unit
size.

Two kinds of covariate are special. A price's rank has its learned response as its value: see
`price_response`. A day flag has no anomalies, because `calendar_effects` learns it instead.

A slot is a local time of day, in intervals, and the day types are working day, Saturday, and Sunday
or holiday. A profile is a running mean. A lead is a number of intervals ahead. A ring is a circular
buffer over consecutive intervals. A past interval is retained while its features and forecasts are
kept, so that a late reading can still be learned. The base load is the day-ahead forecast: see
`base`.

Arrays
------
covariates
    `[days ahead, ring, covariate]`: each interval's forms and anomalies, beside its `features`.
newest_covariates
    The newest interval's forms and anomalies: as observed, or else as forecast.
covariate_profiles
    `[covariate, day type, slot]`: the running mean of each form.
covariate_scales
    By covariate: what it is, where its nonlinear form bends, and the size of a notable anomaly.
"""

import numpy as np

from stream.core.compiled import Array, inlined, inner, jitable, optional, separate
from stream.model.arrays.arithmetic import clip_magnitude, smoothing_rate
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    COVARIATES,
    DAYS_AHEAD,
    FEATURE_RING,
    SLOTS,
    WHOLE_ARRAY,
    ArrayDeclaration,
    ModelPosition,
    numbered_axis,
)
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.state import State
from stream.model.inputs.day_types import DAY_TYPE_COUNT, day_type
from stream.model.stages import calendar_effects, price_response
from stream.model.stages.profile import MEMORY_DAYS
from stream.model.stages.temperature import FAST_HOURS, SLOW_HOURS
from stream.model.stages.weather_forecast import FIRST_COVARIATE_COLUMN

_MAX_ANOMALY = 6.0
# The threshold and the scale of each kind of weather, in W/m², m/s and °C. Others learn theirs.
_FIXED_SCALES = {"irradiance": (0.0, 300.0), "wind": (5.0, 4.0), "temperature": (20.0, 6.0)}
_SCALE_MEMORY_DAYS = 60.0
_SCALE_PER_MEAN_DEVIATION = 2.0
# Once a scale has been learned for `_DAYS_BEFORE_OUTLIERS` days, each deviation is capped at this
# multiple of the scale, so that one wild value cannot set the scale.
_OUTLIER_SCALES = 100.0
_DAYS_BEFORE_OUTLIERS = 3

_FORM_FIELDS = [
    ("value", "f4"),  # In the covariate's own unit, as are `fast`, `slow` and `rise`.
    ("nonlinear", "f4"),  # Scaled: the sun's square root, or any other's excess over its threshold.
    ("fast", "f4"),  # The exponential moving average of the value over `FAST_HOURS`.
    ("slow", "f4"),  # The exponential moving average of the value over `SLOW_HOURS`.
    ("rise", "f4"),  # The value an hour later minus the value now.
]
_COVARIATE_FIELDS = [
    *_FORM_FIELDS,
    ("anomaly", "f4"),  # Each anomaly is a form minus its profile, scaled and clipped.
    ("nonlinear_anomaly", "f4"),
    ("fast_anomaly", "f4"),
    ("slow_anomaly", "f4"),
    ("rise_anomaly", "f4"),
    ("day_lag_rise_anomaly", "f4"),  # These five are the anomalies a day before.
    ("day_lag_anomaly", "f4"),
    ("day_lag_nonlinear_anomaly", "f4"),
    ("day_lag_fast_anomaly", "f4"),
    ("day_lag_slow_anomaly", "f4"),
    ("is_known", "?"),  # If not, the value is the profile's, and the anomalies are 0.
]
_SCALE_DTYPE = np.dtype(
    [
        ("threshold", "f8"),  # Where the nonlinear form bends. A learned one is the mean value.
        ("scale", "f8"),  # The size of a notable anomaly, by which anomalies are divided.
        ("count", "f8"),  # The number of values that the threshold and the scale have learned.
        ("is_sun", "?"),
        ("is_temperature", "?"),  # Whether this is the main station's, which `temperature` checks.
        ("is_fixed", "?"),  # Whether the threshold and the scale are fixed.
        ("is_wind", "?"),
        ("is_direction", "?"),
    ]
)


def _initial_scales(position: ModelPosition) -> Array:
    """Return each covariate's first record of `covariate_scales`, from its name."""
    scales = np.zeros(len(position.layout.covariates), _SCALE_DTYPE)
    for record, name in zip(scales, position.layout.covariates, strict=True):
        quantity = name.partition("@")[0]  # A further station's covariate is `quantity@station`.
        if quantity in _FIXED_SCALES:
            record["threshold"], record["scale"] = _FIXED_SCALES[quantity]
            record["is_fixed"] = True
        record["is_sun"] = name == "irradiance"
        record["is_temperature"] = name == "temperature"
        record["is_wind"] = name == "wind"
        record["is_direction"] = name == "wind_direction"
    return scales


ARRAYS = (
    ArrayDeclaration(
        "covariates",
        _COVARIATE_FIELDS,
        (DAYS_AHEAD, FEATURE_RING, COVARIATES),
        reset_after_gap=True,
    ),
    ArrayDeclaration("newest_covariates", _COVARIATE_FIELDS, (COVARIATES,), reset_after_gap=True),
    ArrayDeclaration(
        "covariate_profiles",
        [
            *_FORM_FIELDS,
            ("count", "i1"),  # Days learned, up to `MEMORY_DAYS`.
            ("is_borrowed", "?"),  # Whether it has only followed other day types so far.
        ],
        (COVARIATES, numbered_axis(DAY_TYPE_COUNT), SLOTS),
    ),
    ArrayDeclaration(
        "covariate_scales", _SCALE_DTYPE, (COVARIATES,), initial={WHOLE_ARRAY: _initial_scales}
    ),
)


@jitable
def set_muted(scales: Record, is_muted: bool) -> None:
    """Mute or unmute one of the user's inputs, given its record in `covariate_scales`.

    A muted input has a fixed scale of 0, which makes its anomalies 0, so the base load ignores it.
    An input that is unmuted learns its scale afresh.
    """
    scales["is_fixed"] = is_muted
    scales["scale"] = 0.0
    scales["count"] = 0.0


@inlined
def _clear_anomalies(covariate: Record) -> None:
    """Have the base load take a covariate to be as usual in an interval."""
    covariate.anomaly = 0.0
    covariate.nonlinear_anomaly = 0.0
    covariate.fast_anomaly = 0.0
    covariate.slow_anomaly = 0.0
    covariate.rise_anomaly = 0.0


@inner
def _set_forms(
    value: float,
    rise: float,
    profile_cell: Record,
    scales: Record,
    previous: Record,
    per_day: int,
    covariate: Record,
) -> None:
    """Set one interval's forms and anomalies in the record `covariate`.

    Parameters
    ----------
    value, rise
        The covariate's value, and its rise over the next hour. NaN is unknown.
    profile_cell
        The covariate's profile at the interval's day type and time of day.
    scales
        The covariate's record in `covariate_scales`.
    previous
        The covariate's record for the interval before, which may be `covariate` itself.
    covariate
        The record to write. If `value` is unknown, it takes the profile's value and zero anomalies.
    """
    if np.isnan(value):
        covariate.is_known = False
        covariate.value = profile_cell.value
        covariate.nonlinear = profile_cell.nonlinear
        covariate.rise = profile_cell.rise
        _clear_anomalies(covariate)
        return

    if previous.is_known:
        covariate.fast = previous.fast + smoothing_rate(FAST_HOURS, per_day) * (
            value - previous.fast
        )
        covariate.slow = previous.slow + smoothing_rate(SLOW_HOURS, per_day) * (
            value - previous.slow
        )
    else:
        covariate.fast = profile_cell.fast if profile_cell.count else value
        covariate.slow = profile_cell.slow if profile_cell.count else value
    to_unit_size = 1.0 / scales.scale if scales.scale > 0.0 else 0.0
    if scales.is_sun:
        nonlinear = np.sqrt(max(value, 0.0) * to_unit_size)
    else:
        nonlinear = max(value - scales.threshold, 0.0) * to_unit_size
    covariate.is_known = True
    covariate.value = value
    covariate.nonlinear = nonlinear
    covariate.rise = profile_cell.rise if np.isnan(rise) else rise

    # Without a profile, the anomalies are 0.
    has_profile = 1.0 if profile_cell.count or profile_cell.is_borrowed else 0.0
    factor = has_profile * to_unit_size
    limit = _MAX_ANOMALY
    covariate.anomaly = clip_magnitude(factor * (value - profile_cell.value), limit)
    covariate.nonlinear_anomaly = clip_magnitude(
        has_profile * (nonlinear - profile_cell.nonlinear), limit
    )
    covariate.fast_anomaly = clip_magnitude(factor * (covariate.fast - profile_cell.fast), limit)
    covariate.slow_anomaly = clip_magnitude(factor * (covariate.slow - profile_cell.slow), limit)
    covariate.rise_anomaly = clip_magnitude(factor * (covariate.rise - profile_cell.rise), limit)


@inlined
def _set_day_lags(day_before: Record, covariate: Record) -> None:
    """Copy the anomalies of the interval a day before into a covariate's lags."""
    covariate.day_lag_anomaly = day_before.anomaly
    covariate.day_lag_nonlinear_anomaly = day_before.nonlinear_anomaly
    covariate.day_lag_fast_anomaly = day_before.fast_anomaly
    covariate.day_lag_slow_anomaly = day_before.slow_anomaly
    covariate.day_lag_rise_anomaly = day_before.rise_anomaly


@inlined
def _learn_profile(covariate: Record, features: Record, profile: Array, scales: Record) -> None:
    """Move one covariate's profile towards its forms in an interval, and learn its scale.

    Day types that have had no value at this time of day are moved too. A covariate with a fixed
    threshold and scale keeps them.

    Parameters
    ----------
    covariate, features
        The covariate's record for the interval, and the interval's calendar features.
    profile
        `[day type, slot]`: the covariate's part of `covariate_profiles`.
    scales
        The covariate's record in `covariate_scales`.
    """
    interval_day_type = day_type(features)
    profile_cell = profile[interval_day_type, features.slot]
    if not scales.is_fixed:
        per_day = profile.shape[1]
        scales.count += 1.0
        rate = max(1.0 / scales.count, 1.0 / (_SCALE_MEMORY_DAYS * per_day))
        centre = profile_cell.value if profile_cell.count else scales.threshold
        deviation = abs(covariate.value - centre) if scales.count > 1 else 0.0
        if scales.count > _DAYS_BEFORE_OUTLIERS * per_day and scales.scale > 0.0:
            deviation = min(deviation, _OUTLIER_SCALES * scales.scale)
        scales.threshold += rate * (covariate.value - scales.threshold)
        scales.scale += rate * (_SCALE_PER_MEAN_DEVIATION * deviation - scales.scale)

    profile_cell.count = min(profile_cell.count + 1, MEMORY_DAYS)
    for cell_day_type in range(DAY_TYPE_COUNT):
        cell = profile[cell_day_type, features.slot]
        if cell_day_type == interval_day_type or cell.count == 0:
            cell.is_borrowed = cell.count == 0
            cell.value += (covariate.value - cell.value) / profile_cell.count
            cell.nonlinear += (covariate.nonlinear - cell.nonlinear) / profile_cell.count
            cell.rise += (covariate.rise - cell.rise) / profile_cell.count
            cell.fast += (covariate.fast - cell.fast) / profile_cell.count
            cell.slow += (covariate.slow - cell.slow) / profile_cell.count


@separate
def observe(
    state: State, per_day: int, index: int, observed: Array, celsius: float, learns: bool
) -> None:
    """Set `newest_covariates`, and store their anomalies as the next day's lagged inputs.

    Parameters
    ----------
    observed
        The interval's row of observed weather, which may be empty. Forecasts fill its gaps.
    celsius
        The interval's temperature after `temperature.check_temperature`, or NaN.
    learns
        Whether the covariates' profiles and scales learn from this interval. They learn only the
        intervals that the load's profile learns.
    """
    if len(state.rank_covariates):
        price_response.observe(state, per_day, index)
    features = ring_get(state.features[0], index)
    position = ring_position(state.features[0], index)
    next_day_position = ring_position(state.features[0], index + per_day)
    for number in range(len(state.newest_covariates)):
        forecast = state.covariates[0, position, number]
        newest = state.newest_covariates[number]
        profile = state.covariate_profiles[number]
        scales = state.covariate_scales[number]
        value = observed[FIRST_COVARIATE_COLUMN + number] if len(observed) else np.nan
        if scales.is_temperature:
            value = celsius
        if np.isnan(value) and forecast.is_known:
            value = forecast.value
        profile_cell = profile[day_type(features), features.slot]
        _set_forms(value, forecast.rise, profile_cell, scales, newest, per_day, newest)
        if learns and newest.is_known:
            _learn_profile(newest, features, profile, scales)
        if calendar_effects.is_day_flag(state, number):
            _clear_anomalies(newest)
        _set_day_lags(newest, state.covariates[0, next_day_position, number])


@optional
def learn_late(state: State, index: int) -> None:
    """Learn the forecast covariates of a retained interval whose reading has come late."""
    features = ring_get(state.features[0], index)
    position = ring_position(state.features[0], index)
    for number in range(len(state.newest_covariates)):
        covariate = state.covariates[0, position, number]
        if covariate.is_known:
            profile = state.covariate_profiles[number]
            _learn_profile(covariate, features, profile, state.covariate_scales[number])


@separate
def prepare(state: State, per_day: int, lead: int, forecast: Array, celsius: float) -> None:
    """Compute and store the forms and anomalies of every covariate for a future interval.

    Parameters
    ----------
    lead
        How many intervals after the newest reading the interval is.
    forecast
        The interval's row of `weather_forecast`.
    celsius
        The interval's forecast temperature after `temperature.check_temperature`, or NaN.
    """
    index = state.progress[0].newest_index + lead
    days_ahead = (lead - 1) // per_day
    previous_days_ahead = max(lead - 2, 0) // per_day
    ring = state.features[days_ahead]
    count = len(state.newest_covariates)
    for number in range(count):
        features = ring_get(ring, index)
        given = float(forecast[FIRST_COVARIATE_COLUMN + number])
        given_later = float(forecast[FIRST_COVARIATE_COLUMN + count + number])
        value = price_response.to_covariate_value(state, number, given)
        an_hour_later = price_response.to_covariate_value(state, number, given_later)
        scales = state.covariate_scales[number]
        covariate = state.covariates[days_ahead, ring_position(ring, index), number]
        _set_forms(
            celsius if scales.is_temperature else value,
            an_hour_later - value,
            state.covariate_profiles[number, day_type(features), features.slot],
            scales,
            state.covariates[previous_days_ahead, ring_position(ring, index - 1), number],
            per_day,
            covariate,
        )
        if calendar_effects.is_day_flag(state, number):
            _clear_anomalies(covariate)
        if days_ahead:  # Within a day, `observe` has set the lags.
            day_before_position = ring_position(ring, index - per_day)
            _set_day_lags(state.covariates[days_ahead - 1, day_before_position, number], covariate)
