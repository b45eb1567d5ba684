"""Learn what is normal for a meter: its load's range, its zeros, and its runs of equal readings.

The fences are the bounds outside which a reading is suspect. Every few days, a survey of the window
sets them from the accepted readings. They lie outside both the usual range, which is the middle 95%
of those readings, and the extremes of the last months.

The window is the last four weeks of readings, and a residual is a load minus its day-ahead
forecast. A cold start is a meter's first week. An episode is a run of two or more readings beyond a
fence. A sentinel is a value such as 9999 that a metering system sends in place of a reading.

A reading is accepted if it has passed validation as a measured value that may be learned. A chunk
is a day of readings, at whose end the weights are updated. A regime is a lasting level or shape of
the load.

Arrays
------
fences
    One record, whose fields are described below.
"""

import numpy as np

from stream.core.compiled import Array, entry, inlined, jitable, kernel
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import SINGLE, ArrayDeclaration, ScalingRule, load_guess
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import WARM_UP_DAYS, ModelConstants, State
from stream.model.reading_status import ACCEPTED, IMPOSSIBLE, SUSPECT
from stream.model.stages.observation import Observation, RevisedObservation

NO_FLAT_THRESHOLD = 2**40  # A `flat_threshold` that no run of equal readings reaches.
# In a cold start, the fences lie at this multiple of the largest reading's size.
COLD_START_FENCE_FACTOR = 50.0

# Where the fences lie.
_TAIL_DIVISOR = 40  # The usual range leaves out 1/40 of the readings at each end.
_MIN_RANGE_SHARE = 0.1  # Of the mean load: the least width of the usual range.
_RANGES_BELOW = 0.6  # From the usual range to the lower fence, in widths of that range.
_RANGES_ABOVE = 2.0  # The same distance, from the usual range to the upper fence.
_STEADY_MARGIN = 0.25  # From an extreme to its fence, as a share of the extreme.
_BURSTY_MARGIN = 2.0  # The same margin, for a load that is not steady.
_STEADY_RESIDUAL_SHARE = 0.1  # A load is steady if its residuals are below this share of its mean.
_EXTREME_MEMORY_DAYS = 200.0  # The time constant with which an extreme is forgotten.
_SETTLED_SURVEY_DAYS = 4  # Between two surveys of a settled meter.

# When something unusual has recurred often enough to be normal.
_EPISODES_TO_BELIEVE = 3
_IMPOSSIBLE_EPISODES_TO_BELIEVE = 8
_NORMAL_ZEROS_DIVISOR = 200  # Zeros are normal if accepted zeros fill over 1/200 of the window.
_MIN_FLAT_HOURS = 2
_MIN_FLAT_READINGS = 3

# What is impossible.
_IMPOSSIBLE_FENCE_FACTOR = 20.0  # A load beyond this multiple of the outer fence is impossible.
_ALWAYS_POSSIBLE_MW = 0.05  # Any connection may draw this much, however idle it has been.
# In a cold start, a value inside the fences that looks like a sentinel is rejected if it exceeds
# this multiple of the largest reading's size.
_COLD_START_SENTINEL_FACTOR = 2.0
_INTEGER_LIMITS = (2.0**15 - 1, 2.0**15, 2.0**16 - 1, 2.0**31 - 1, 2.0**31, 2.0**32 - 1)
_SMALLEST_ALL_NINES = 999.0

ARRAYS = (
    ArrayDeclaration(
        "fences",
        [
            ("flat_threshold", "i8"),  # A run of equal readings of this length is a fault.
            ("is_steady", "i8"),  # Whether the residuals are small beside the load.
            ("has_zeros", "i8"),  # Whether a reading of exactly 0 is normal.
            ("lowest", "f8"),  # The extremes of the accepted loads, fading over months.
            ("highest", "f8"),
            ("lower", "f8"),  # The fences.
            ("upper", "f8"),
            ("forecast_floor", "f8"),  # No forecast is below this: 0 until the meter exports.
        ],
        (SINGLE,),
        initial={
            "flat_threshold": NO_FLAT_THRESHOLD,
            "lowest": load_guess,
            "highest": load_guess,
            "lower": -np.inf,
            "upper": np.inf,
            "forecast_floor": lambda position: 0.0 if position.load_guess >= 0 else -np.inf,
        },
        units={
            "lowest": ScalingRule.LOWER_BOUND,
            "lower": ScalingRule.LOWER_BOUND,
            "highest": ScalingRule.UPPER_BOUND,
            "upper": ScalingRule.UPPER_BOUND,
        },
    ),
)


@inlined
def _widen_extremes(state: State, load: float) -> None:
    """Widen the extremes to include a load. In a cold start, the fences follow them directly."""
    fences = state.fences[0]
    fences.lowest = min(fences.lowest, load)
    fences.highest = max(fences.highest, load)
    largest = max(fences.highest, -fences.lowest)
    if state.load_level[0].age_days < WARM_UP_DAYS and largest > 0.0:
        fences.upper = COLD_START_FENCE_FACTOR * largest
        fences.lower = -fences.upper


@inlined
def update(state: State, constants: ModelConstants, observation: Observation) -> None:
    """Widen the extremes to an accepted load."""
    _widen_extremes(state, observation.load)


@inlined
def revise(state: State, constants: ModelConstants, revised: RevisedObservation) -> None:
    """Widen the extremes to a revised load. The previous load fades out as any extreme does."""
    _widen_extremes(state, revised.load)


@jitable
def is_sentinel(value: float) -> bool:
    """Return whether a value is a system's mark for "none": all nines, or an integer's limit."""
    size = abs(value)
    for limit in _INTEGER_LIMITS:
        if size == limit:
            return True
    return bool(size >= _SMALLEST_ALL_NINES and 0.0 < 10.0 ** np.ceil(np.log10(size)) - size <= 1.0)


@jitable
def reading_limits(constants: ModelConstants) -> tuple[float, float, float]:
    """Return the least and the most that a reading can be, and the MW that one unit stands for."""
    mw_per_value = constants.mwh_per_value * constants.per_day / 24.0
    return constants.min_value, constants.max_value, mw_per_value


@inlined
def forecast_limits(state: State, constants: ModelConstants) -> tuple[float, float]:
    """Return the least and the most that a published forecast can be."""
    return max(state.fences[0].forecast_floor, constants.floor), constants.ceiling


@kernel
def classify_by_size(
    fences: Record, age_days: int, limits: tuple[float, float, float], value: float, load: float
) -> int:
    """Return `ACCEPTED`, `SUSPECT` or `IMPOSSIBLE` for a reading, by its size alone.

    Parameters
    ----------
    fences, age_days
        The meter's record in `fences`, and the number of days that the meter has learned.
    limits
        The result of `reading_limits`.
    value, load
        The reading as reported, and the same reading with any new regime's factor and offset taken
        out: see `regime.to_learned_level`.
    """
    min_value, max_value, mw_per_value = limits
    if not min_value <= value <= max_value:
        return IMPOSSIBLE
    if fences.lower <= load <= fences.upper:
        largest = max(fences.highest, -fences.lowest)
        is_unproven = age_days < WARM_UP_DAYS and abs(load) > _COLD_START_SENTINEL_FACTOR * largest
        return IMPOSSIBLE if is_unproven and is_sentinel(value) else ACCEPTED
    outer_fence = max(abs(fences.lower), abs(fences.upper))
    is_far = abs(load) > _IMPOSSIBLE_FENCE_FACTOR * outer_fence
    is_too_large = is_far and abs(value) * mw_per_value > _ALWAYS_POSSIBLE_MW
    return IMPOSSIBLE if is_too_large or is_sentinel(value) else SUSPECT


@jitable
def allow_export_if_negative(fences: Array, value: float) -> None:
    """Let forecasts fall below zero from now on, if a trusted reading's `value` is negative."""
    if value < 0.0:
        fences[0]["forecast_floor"] = -np.inf


def make_room_below(state: State, lowest_value: float) -> None:
    """Lower the fence for a load that new solar panels have brought down to `lowest_value`.

    The load will fall further on a clearer day, so the fence leaves room for twice its fall from
    the mean. If `lowest_value` is negative, forecasts may be negative from now on.
    """
    fences = state.fences[0]
    fall = abs(state.load_level[0]["mean"] - lowest_value)
    fences["lowest"] = min(fences["lowest"], lowest_value - fall)
    fences["lower"] = min(fences["lower"], fences["lowest"])
    allow_export_if_negative(state.fences, lowest_value)


def make_room_for(state: State, values: Array) -> None:
    """Widen the extremes and the fences to take in some readings that have proved to be true."""
    fences = state.fences[0]
    fences["lowest"] = min(fences["lowest"], values.min())
    fences["highest"] = max(fences["highest"], values.max())
    fences["lower"] = min(fences["lower"], fences["lowest"])
    fences["upper"] = max(fences["upper"], fences["highest"])


@inlined
def _is_settled(state: State, per_day: int) -> bool:
    """Return whether the meter is well past its cold start, with no suspect reading for a day."""
    is_calm = state.progress[0].newest_index - state.validation[0].last_suspect_index > per_day
    return bool(state.load_level[0].age_days > 2 * WARM_UP_DAYS and is_calm)


@inlined
def survey_is_due(state: State, per_day: int) -> bool:
    """Return, at the end of a chunk, whether to survey. A settled meter skips most days."""
    day = state.progress[0].newest_index // per_day
    skips_today = _is_settled(state, per_day) and day % _SETTLED_SURVEY_DAYS != 0
    return bool(state.load_level[0].age_days >= WARM_UP_DAYS and not skips_today)


def survey(state: State, per_day: int) -> None:
    """Update the fences record from the window.

    This decides whether zeros and runs of equal readings are normal, and moves the extremes out to
    readings that keep recurring. The two fences move only if the window has at least a day of
    accepted readings.
    """
    accepted_values, has_suspects, is_settled = _scan_window(state, per_day)
    if has_suspects:
        window = state.window
        oldest = int(state.progress[0]["newest_index"] + 1) % len(window)
        values = np.append(window["value"][oldest:], window["value"][:oldest])
        statuses = np.append(window["status"][oldest:], window["status"][:oldest])
        _believe_recurring_extremes(state.fences[0], values, statuses)
    if len(accepted_values) >= per_day:
        accepted_values.sort()
        days_since_survey = _SETTLED_SURVEY_DAYS if is_settled else 1
        _place_fences(state, accepted_values, days_since_survey)


@entry
def _scan_window(state: State, per_day: int) -> tuple[Array, bool, bool]:
    """Set `has_zeros` and `flat_threshold` from the window, and gather its accepted readings.

    One long run of equal readings is a fault, but a second makes such runs normal. So the threshold
    follows the second longest run.

    Returns
    -------
    accepted_values
        The accepted readings, oldest first.
    has_suspects
        Whether the window has suspect readings that no regime explains.
    is_settled
        Whether the meter is settled.
    """
    fences = state.fences[0]
    validation = state.validation[0]
    window = state.window
    newest_index = state.progress[0].newest_index
    min_flat_length = max(_MIN_FLAT_HOURS * per_day // 24, _MIN_FLAT_READINGS)

    accepted_values = np.empty(len(window), np.float32)
    accepted_count = 0
    zero_count = 0
    long_zero_runs = 0
    run_count = 0
    longest_run = 0
    second_longest_run = 0
    run_start = newest_index + 1 - len(window)
    for index in range(run_start, newest_index + 1):
        reading = ring_get(window, index)
        if reading.status == ACCEPTED:
            accepted_values[accepted_count] = reading.value
            accepted_count += 1
            zero_count += reading.value == 0
        if index == newest_index or ring_get(window, index + 1).value != reading.value:
            is_impossible = ring_get(window, run_start).status == IMPOSSIBLE
            length = 1 if is_impossible else index + 1 - run_start
            long_zero_runs += reading.value == 0 and length >= min_flat_length
            second_longest_run = max(second_longest_run, min(longest_run, length))
            longest_run = max(longest_run, length)
            run_start = index + 1
            run_count += 1

    has_many_zeros = zero_count > len(window) // _NORMAL_ZEROS_DIVISOR
    fences.has_zeros = long_zero_runs >= _EPISODES_TO_BELIEVE or has_many_zeros
    # The threshold stays as it is during a flat run, so that a stuck meter cannot become normal.
    if validation.repeat_count < fences.flat_threshold and run_count > 1:
        fences.flat_threshold = max(
            min_flat_length, 2 * second_longest_run + 2, validation.repeat_count + 1
        )
    has_suspects = newest_index - validation.last_suspect_index < len(window)
    has_suspects = has_suspects and not state.regime[0].start_index
    return accepted_values[:accepted_count], has_suspects, _is_settled(state, per_day)


def _episode_starts(is_beyond: Array, values: Array) -> list[int]:
    """Return the offset at which each run of two or more true values in `is_beyond` starts.

    A run is left out if its first reading in `values` is a sentinel.
    """
    starts = np.flatnonzero(np.append(True, is_beyond[1:] != is_beyond[:-1]))
    lengths = np.append(starts[1:], len(is_beyond)) - starts
    long_runs = starts[is_beyond[starts] & (lengths > 1)]
    return [start for start in long_runs if not is_sentinel(float(values[start]))]


def _believe_recurring_extremes(fences: Record, values: Array, statuses: Array) -> None:
    """Move an extreme out to readings that keep passing its fence, such as a new electric car's.

    `values` and `statuses` are the window's, oldest first.
    """
    is_changing = np.append(False, values[1:] != values[:-1])
    may_be_load = (statuses == SUSPECT) | ((statuses == IMPOSSIBLE) & is_changing)
    sides = {"highest": values > fences["upper"], "lowest": values < fences["lower"]}
    for extreme, is_outside in sides.items():
        is_beyond = is_outside & may_be_load & (values != 0)
        if not (is_beyond[1:] & is_beyond[:-1]).any():
            continue
        starts = _episode_starts(is_beyond, values)
        suspect_episodes = sum(statuses[start] == SUSPECT for start in starts)
        if (
            suspect_episodes >= _EPISODES_TO_BELIEVE
            or len(starts) >= _IMPOSSIBLE_EPISODES_TO_BELIEVE
        ):
            fences[extreme] = np.median(values[is_beyond])
    if fences["has_zeros"]:
        fences["lowest"] = min(fences["lowest"], 0.0)


@entry
def _place_fences(state: State, sorted_values: Array, days_since_survey: int) -> None:
    """Fade the extremes towards the window's accepted readings, and set both fences.

    This also sets `is_steady`. `sorted_values` are the accepted readings, from low to high.
    """
    fences = state.fences[0]
    load_level = state.load_level[0]
    mean_size = abs(load_level.mean)
    fences.is_steady = load_level.residual_scale < _STEADY_RESIDUAL_SHARE * mean_size

    fading = days_since_survey / _EXTREME_MEMORY_DAYS
    lowest = fences.lowest + fading * max(sorted_values[0] - fences.lowest, 0.0)
    highest = fences.highest - fading * max(fences.highest - sorted_values[-1], 0.0)
    fences.lowest = lowest
    fences.highest = highest

    tail_count = len(sorted_values) // _TAIL_DIVISOR
    usual_low = np.float64(sorted_values[tail_count])
    usual_high = np.float64(sorted_values[-1 - tail_count])
    usual_range = max(usual_high - usual_low, _MIN_RANGE_SHARE * mean_size)
    margin = _STEADY_MARGIN if fences.is_steady else _BURSTY_MARGIN
    lower_margin = margin if lowest < 0 else _STEADY_MARGIN
    fences.lower = min(usual_low - _RANGES_BELOW * usual_range, lowest - lower_margin * abs(lowest))
    fences.upper = max(usual_high + _RANGES_ABOVE * usual_range, highest + margin * abs(highest))
