"""Compare the newest day with each earlier day, and weigh those days as guides to a target.

The comparison uses weather-neutral loads: loads less the effect that `stages.weather_response`
attributes to their weather. Results go in a table `days[statistic, days back]`, whose column 0 is
unused.

The target is the interval that a forecast is for. "Today" is the 24 hours up to the newest reading.
The day types are working day, Saturday, and Sunday or holiday. A lead is a number of intervals
ahead. The typical error is the mean absolute error a day ahead. The prior is the pretrained network
that takes these results as inputs: see `stages.prior`.
"""

from typing import Any

import numpy as np

from stream.core.compiled import Array, inlined, inner
from stream.meters.calendar import SATURDAY, SUNDAY, CalendarRows
from stream.model.arrays.arithmetic import DAYS_PER_WEEK
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.state import ModelConstants, State
from stream.model.inputs.day_types import SUNDAY_TYPE, WORKING_DAY
from stream.model.inputs.exposure import EXPOSURE_STEPS

# Rows of the table. The three from `RECENT_OFFSET` on are inputs of the prior, in this order.
MEAN_WEIGHT = 0  # The day's weight by its type and age. The weights add up to 1.
NEAREST_WEIGHT = 1  # That weight, shifted strongly to the days that have run closest to today.
RECENT_OFFSET = 2  # The mean of today's load less that day's, over the last hours.
RECENT_DISTANCE = 3  # Their mean absolute difference, over the last hours.
DAY_DISTANCE = 4  # Their mean absolute difference, over the last day.
TYPE_MATCH = 5  # How well the day's type matches the target's: 0 if the day is not known.
INTERVALS_BACK = 6  # To the same local time on that day.
FACT_COUNT = 7

_RECENT_SPANS_PER_DAY = 6  # "The last hours" are a sixth of a day.
_OTHER_DAY_OFF_MATCH = 0.4  # The type match between a Saturday and a Sunday.
_MISMATCH = 0.02  # The type match between a working day and a day off.
_SAME_WEEKDAY_FACTOR = 1.5
_DAILY_DECAY = 0.9  # What a day's weight is multiplied by for each day further back.
_MIN_DISTANCE = 0.3  # In typical errors. It keeps one close day from taking all the weight.
_TINY = 1e-30  # Keeps a sum of weights above zero.
float32 = np.float32


@inlined
def day_ahead_error(state: State, constants: ModelConstants) -> float:
    """Return the typical size of the errors a day ahead: the unit of most of the prior's inputs."""
    return float(state.error_scale[int(constants.anchor_positions[constants.per_day])].typical)


@inlined
def _byte_of(word: int, number: int) -> Any:
    """Return one of the bytes of a little-endian word, as a float32."""
    return float32(np.int32(word >> 8 * number & 0xFF))


@inlined
def _write_neutral_loads(state: State, begin: int, end: int, out: Array) -> None:
    """Write the weather-neutral loads of the ring's positions from `begin` to before `end`."""
    per_cold = float32(state.response_slopes[0] / EXPOSURE_STEPS)
    per_heat = float32(state.response_slopes[1] / EXPOSURE_STEPS)
    per_sun = float32(state.response_slopes[2] / EXPOSURE_STEPS)
    loads = state.loads[begin:end]
    # A record's bytes are its cold, heat and sun. Read as one word, they vectorise far better.
    exposures = state.weather_exposure[begin:end].view(np.uint32)
    for i in range(len(loads)):
        word = exposures[i]
        out[i] = loads[i] - (
            per_cold * _byte_of(word, 0)
            + per_heat * _byte_of(word, 1)
            + per_sun * _byte_of(word, 2)
        )


@inner
def compare_days(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    neutral_loads: Array,
    days: Array,
) -> None:
    """Measure how far the last hours, and the last day, have run from those of each earlier day.

    This fills `neutral_loads` with the newest weather-neutral loads, oldest first, and the rows of
    `days` that do not depend on the target.
    """
    newest_index = state.progress[0].newest_index
    per_day = constants.per_day
    count = len(neutral_loads)
    written_count = 0
    while written_count < count:  # The ring may wrap around once.
        begin = ring_position(state.loads, newest_index + 1 - count + written_count)
        end = min(begin + count - written_count, len(state.loads))
        _write_neutral_loads(state, begin, end, neutral_loads[written_count:])
        written_count += end - begin

    today = neutral_loads[count - per_day :]
    recent_count = per_day // _RECENT_SPANS_PER_DAY
    slot = calendar.rows[newest_index - calendar.first].slot
    for day in range(1, days.shape[1]):
        slot_shift = slot - calendar.rows[newest_index - day * per_day - calendar.first].slot
        clock_change = (slot_shift + per_day // 2) % per_day - per_day // 2 if slot_shift else 0
        intervals_back = day * per_day - clock_change
        earlier = neutral_loads[max(count - per_day - intervals_back, 0) :]

        day_distance = float32(0.0)
        for i in range(per_day):
            day_distance += abs(today[i] - earlier[i])
        recent_distance = float32(0.0)
        recent_offset = float32(0.0)
        for i in range(recent_count):
            position = np.uintp(per_day - recent_count + i)  # If unsigned, the loop vectorises.
            recent_distance += abs(today[position] - earlier[position])
            recent_offset += today[position] - earlier[position]

        days[INTERVALS_BACK, day] = intervals_back
        days[DAY_DISTANCE, day] = day_distance / per_day
        days[RECENT_DISTANCE, day] = recent_distance / recent_count
        days[RECENT_OFFSET, day] = recent_offset / recent_count


@inlined
def weigh_days(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    lead: int,
    target_day_type: int,
    days: Array,
) -> float:
    """Fill in each earlier day's type match and its two weights, for the target at a lead.

    `compare_days` must have been called. Returns the sum of the type matches, which is about the
    number of known days of the target's type.
    """
    progress = state.progress[0]
    typical_error = day_ahead_error(state, constants)
    total_match = 0.0
    total_mean_weight = _TINY
    total_nearest_weight = _TINY
    decay = 1.0
    for day in range(1, days.shape[1]):
        index = progress.newest_index + lead - int(days[INTERVALS_BACK, day])
        match = 0.0
        if day > (lead - 1) // constants.per_day and index >= progress.first_index:
            row = calendar.rows[index - calendar.first]
            # The stored day type also knows the holidays that only the weather feed marks.
            stored_type = ring_get(state.weather_exposure, index).day_type
            is_holiday = row.holiday or stored_type == SUNDAY_TYPE
            is_like_sunday = row.weekday == SUNDAY or is_holiday
            # As a day type, True equals `SATURDAY_TYPE` and False equals `WORKING_DAY`.
            earlier_type = SUNDAY_TYPE if is_like_sunday else row.weekday == SATURDAY
            if earlier_type == target_day_type:
                match = 1.0
            elif earlier_type != WORKING_DAY and target_day_type != WORKING_DAY:
                match = _OTHER_DAY_OFF_MATCH
            else:
                match = _MISMATCH

        mean_weight = decay * match * (_SAME_WEEKDAY_FACTOR if day % DAYS_PER_WEEK == 0 else 1.0)
        load_distance = days[RECENT_DISTANCE, day] + 0.5 * days[DAY_DISTANCE, day]
        distance = _MIN_DISTANCE + load_distance / typical_error
        nearest_weight = mean_weight / (distance * distance * distance)
        days[TYPE_MATCH, day] = match
        days[MEAN_WEIGHT, day] = mean_weight
        days[NEAREST_WEIGHT, day] = nearest_weight
        total_match += match
        total_mean_weight += mean_weight
        total_nearest_weight += nearest_weight
        decay *= _DAILY_DECAY

    for day in range(1, days.shape[1]):
        days[MEAN_WEIGHT, day] /= total_mean_weight
        days[NEAREST_WEIGHT, day] /= total_nearest_weight
    return total_match
