"""Check the weather and the other drivers, and note them for the intervals that are planned."""

import numpy as np

from stream.basics.compiled import Array, inlined, inner
from stream.pipeline.arrays.state import Record, State, at, clip, place_in, rate_for
from stream.pipeline.inputs.day_types import DAY_TYPES, day_type
from stream.pipeline.stages.profile import MEMORY_DAYS

# The columns of the weather ahead. After the drivers come the same again, an hour later. Observed
# weather has only the first of those, and nothing in the column of holidays.
TEMPERATURE, HOLIDAY, FIRST_DRIVER = range(3)

_WARMTH_HOURS, _SLOW_WARMTH_HOURS = 3.0, 20.0  # Time constants, as of a building.
_COLDEST_CELSIUS, _HOTTEST_CELSIUS = -70.0, 57.0
_LEAP_CELSIUS = 14.0  # Air never warms so much in an hour. Fahrenheit does, above −22 °C.
_FAR_CELSIUS = 30.0  # From the usual temperature at that time of day.
_LONGEST_DOUBT_DAYS = 14
_FADE_TO_USUAL = 0.3  # A day, while there is no temperature at all.
_SCALE_DAYS = 60.0
_LARGEST_DEPARTURE = 6.0


@inlined
def _believed(
    head: Record, thermometer: Record, celsius: float, usual: float, per_day: int
) -> float:
    """A temperature, or NaN. One that leaps is in doubt until the stream comes back."""
    rise, thermometer.last = celsius - thermometer.last, celsius
    if np.isnan(celsius):
        return np.nan
    away = abs(celsius - usual)
    leaps = (rise > _LEAP_CELSIUS and away > _LEAP_CELSIUS) or away > _FAR_CELSIUS
    stays = thermometer.doubts > 0 and away > 0.5 * _LEAP_CELSIUS and not rise < -_LEAP_CELSIUS
    thermometer.doubts = thermometer.doubts + 1 if leaps or stays else 0
    in_doubt = 0 < thermometer.doubts <= _LONGEST_DOUBT_DAYS * per_day
    if in_doubt or not _COLDEST_CELSIUS <= celsius <= _HOTTEST_CELSIUS:
        head.odd_weather += 1
        return np.nan
    return celsius


@inlined
def _note_temperature(
    per_day: int, forecast: float, day_before: float, previous: Record, planned: Record
) -> None:
    planned.day_temperature = day_before
    planned.temperature = day_before if np.isnan(forecast) else forecast
    if np.isnan(planned.temperature):
        planned.temperature = previous.temperature
    if np.isnan(previous.warmth):
        planned.warmth = planned.slow_warmth = planned.temperature
    else:
        fast, slow = rate_for(_WARMTH_HOURS, per_day), rate_for(_SLOW_WARMTH_HOURS, per_day)
        planned.warmth = previous.warmth + fast * (planned.temperature - previous.warmth)
        planned.slow_warmth = previous.slow_warmth + slow * (
            planned.temperature - previous.slow_warmth
        )


@inner
def _note_driver(
    value: float,
    rise: float,
    usual: Record,
    scale: Record,
    previous: Record,
    per_day: int,
    driver: Record,
) -> None:
    """`previous` is the interval before, and may be `driver` itself."""
    if np.isnan(value):
        driver.value, driver.bent, driver.known = usual.value, usual.bent, False
        driver.departure = driver.bent_departure = 0.0
        driver.fast_departure = driver.slow_departure = driver.rise_departure = 0.0
        driver.rise = usual.rise
        return
    if previous.known:
        driver.fast = previous.fast + rate_for(_WARMTH_HOURS, per_day) * (value - previous.fast)
        driver.slow = previous.slow + rate_for(_SLOW_WARMTH_HOURS, per_day) * (
            value - previous.slow
        )
    else:
        driver.fast, driver.slow = (usual.fast, usual.slow) if usual.count else (value, value)
    per_size = 1.0 / scale.size if scale.size > 0.0 else 0.0
    bent = (
        np.sqrt(max(value, 0.0) * per_size)
        if scale.is_sun
        else max(value - scale.mean, 0.0) * per_size
    )
    driver.value, driver.bent, driver.known = value, bent, True
    weight = 1.0 if usual.count or usual.is_borrowed else 0.0
    driver.rise = usual.rise if np.isnan(rise) else rise
    driver.rise_departure = clip(weight * per_size * (driver.rise - usual.rise), _LARGEST_DEPARTURE)
    driver.bent_departure = clip(weight * (bent - usual.bent), _LARGEST_DEPARTURE)
    driver.departure = clip(weight * per_size * (value - usual.value), _LARGEST_DEPARTURE)
    driver.fast_departure = clip(weight * per_size * (driver.fast - usual.fast), _LARGEST_DEPARTURE)
    driver.slow_departure = clip(weight * per_size * (driver.slow - usual.slow), _LARGEST_DEPARTURE)


@inlined
def _learn_driver(now: Record, interval: Record, profile: Array, scale: Record) -> None:
    """In step with the load's profile, so that both are means of the same days."""
    own, per_day = profile[day_type(interval), interval.slot], profile.shape[1]
    if not scale.is_fixed:
        scale.count += 1.0
        rate = max(1.0 / scale.count, 1.0 / (_SCALE_DAYS * per_day))
        away = abs(now.value - (own.value if own.count else scale.mean)) if scale.count > 1 else 0.0
        if scale.count > 3 * per_day and scale.size > 0.0:  # A wild value must not set the scale.
            away = min(away, 100.0 * scale.size)
        scale.mean += rate * (now.value - scale.mean)
        scale.size += rate * (2.0 * away - scale.size)
    own.count = min(own.count + 1, MEMORY_DAYS)
    for kind in range(DAY_TYPES):
        cell = profile[kind, interval.slot]
        if kind == day_type(interval) or cell.count == 0:
            cell.is_borrowed = cell.count == 0
            cell.value += (now.value - cell.value) / own.count
            cell.bent += (now.bent - cell.bent) / own.count
            cell.rise += (now.rise - cell.rise) / own.count
            cell.fast += (now.fast - cell.fast) / own.count
            cell.slow += (now.slow - cell.slow) / own.count


@inlined
def _observe(state: State, per_day: int, now: int, observed: Array, learn: bool) -> float:
    """Bring the drivers up to the newest interval, and return its temperature."""
    planned = at(state.plans[0], now)
    usual, celsius = state.usual_temperature[planned.slot], np.nan
    if len(observed):
        celsius = _believed(
            state.head[0], state.thermometers[0], observed[TEMPERATURE], usual, per_day
        )
    for driver in range(len(state.drivers_now)):
        value = observed[FIRST_DRIVER + driver] if len(observed) else np.nan
        if state.driver_scales[driver].is_temperature:
            value = celsius
        forecast, latest = (
            state.drivers[0, place_in(state.plans[0], now), driver],
            state.drivers_now[driver],
        )
        if np.isnan(value) and forecast.known:
            value = forecast.value
        profile, scale = state.driver_profiles[driver], state.driver_scales[driver]
        _note_driver(
            value,
            forecast.rise,
            profile[day_type(planned), planned.slot],
            scale,
            latest,
            per_day,
            latest,
        )
        if learn and latest.known:
            _learn_driver(latest, planned, profile, scale)
    if np.isnan(celsius):
        celsius = planned.temperature
        if celsius == planned.day_temperature and not np.isnan(usual):  # It was no forecast.
            return float(celsius + _FADE_TO_USUAL * (usual - celsius))
    if not np.isnan(celsius):
        change = celsius if np.isnan(usual) else usual + (celsius - usual) / MEMORY_DAYS
        state.usual_temperature[planned.slot] = change
    return celsius


@inner
def note_weather(
    state: State, per_day: int, now: int, observed: Array, ahead: Array, learn: bool
) -> None:
    """For the interval a day after `now`, two days after, and so on.

    `ahead` has a row for each of those days. It and `observed` may be empty.
    """
    day_before = _observe(state, per_day, now, observed, learn)
    for depth in range(len(state.plans)):
        index = now + (depth + 1) * per_day
        planned = at(state.plans[depth], index)
        given = ahead[depth, TEMPERATURE] if len(ahead) else np.nan
        usual = state.usual_temperature[planned.slot]
        celsius = _believed(state.head[0], state.thermometers[depth + 1], given, usual, per_day)
        _note_temperature(per_day, celsius, day_before, at(state.plans[depth], index - 1), planned)
        planned.day_warmth = at(state.plans[max(depth - 1, 0)], index - per_day).warmth
        day_before = planned.temperature
        for number in range(len(state.drivers_now)):
            value = ahead[depth, FIRST_DRIVER + number] if len(ahead) else np.nan
            ring, scale = state.drivers[depth], state.driver_scales[number]
            later = FIRST_DRIVER + len(state.drivers_now) + number
            rise = ahead[depth, later] - value if len(ahead) and later < ahead.shape[1] else np.nan
            value = celsius if scale.is_temperature else value
            driver, before = ring[place_in(ring, index), number], state.drivers_now[number]
            if depth:
                before = state.drivers[depth - 1, place_in(state.plans[0], index - per_day), number]
            usual_levels = state.driver_profiles[number, day_type(planned), planned.slot]
            _note_driver(
                value,
                rise,
                usual_levels,
                scale,
                ring[place_in(ring, index - 1), number],
                per_day,
                driver,
            )
            driver.day_departure, driver.day_bent_departure = (
                before.departure,
                before.bent_departure,
            )
            driver.day_rise_departure = before.rise_departure
            driver.day_fast_departure = before.fast_departure
            driver.day_slow_departure = before.slow_departure
