"""The window's high quantile at each time of day: an alternative to the band's upper edge.

A home's load is mostly quiet, with bursts at recurring hours. That is hard to see in the errors of
a mean, and easy to see in this quantile. It is a weighted quantile of the accepted readings, at the
upper edge's probability, and is computed afresh at the end of each chunk.

A slot is a local time of day, in intervals. The window is the last four weeks of readings, and a
chunk is a day of them. The band's upper edge is a fitted high quantile of the load: see `band`.

A slot's peak is that quantile. A reading is accepted if it has passed validation as a measured
value that may be learned.

Arrays
------
peaks
    By time of day: the quantile, or NaN while there are too few readings.
"""

import numpy as np

from stream.core.compiled import Array, allocating, inlined
from stream.core.limits import WINDOW_DAYS
from stream.meters.calendar import CalendarRows
from stream.model.arrays import vectors
from stream.model.arrays.arithmetic import DAYS_PER_WEEK
from stream.model.arrays.declaration import SLOTS, WHOLE_ARRAY, ArrayDeclaration, ScalingRule
from stream.model.arrays.rings import next_position, ring_position
from stream.model.arrays.state import ModelConstants, State
from stream.model.arrays.vectors import VECTOR_LENGTH
from stream.model.reading_status import ACCEPTED
from stream.model.stages import known_effects

# A reading has a weight of 1, plus these.
_LAST_WEEK_WEIGHT = 2.0
_SAME_WEEKDAY_WEIGHT = 3.0
_SAME_WEEKDAY_DAYS_BACK = 5  # The coming day-ahead forecasts are for this day's weekday.
_OWN_SLOT_FACTOR = 2.0  # The weight of a slot's own readings, relative to the adjacent slots'.
_MIN_TOTAL_WEIGHT = 48.0  # With less weight of readings than this, a slot's peak is NaN.
# Only a slot's highest readings are kept: this multiple of the number that would lie above its
# unweighted quantile.
_TOP_READINGS_FACTOR = 2.5
_MAX_READINGS_PER_SLOT = 2 * WINDOW_DAYS  # A slot comes twice on the day that the clocks go back.

ARRAYS = (
    ArrayDeclaration(
        "peaks",
        "f4",
        (SLOTS,),
        initial={WHOLE_ARRAY: np.nan},
        units={WHOLE_ARRAY: ScalingRule.LOAD},
    ),
)


@inlined
def _insert_readings(
    top_values: Array, top_weights: Array, first_slot: int, values: Array, weights: Array
) -> None:
    """Insert a reading in the column of each of a vector's slots, in place of the lowest.

    A column of `top_values[rank, slot]` is sorted from high to low, and ends with a mark of −∞.
    `values` and `weights` are by slot. A value that is lower than all in its column is dropped.
    """
    new_values = vectors.load(values[first_slot:])
    moving_values = new_values
    moving_weights = vectors.load(weights[first_slot:])
    for rank in range(len(top_values) - 1):
        old_values = vectors.load(top_values[rank, first_slot:])
        old_weights = vectors.load(top_weights[rank, first_slot:])
        kept_weights = vectors.if_greater(new_values, old_values, moving_weights, old_weights)
        moving_weights = vectors.if_greater(new_values, old_values, old_weights, moving_weights)
        vectors.store(top_weights[rank, first_slot:], kept_weights)
        vectors.store(top_values[rank, first_slot:], max(old_values, moving_values))
        moving_values = min(old_values, moving_values)


@inlined
def _merged_quantile(
    top_values: Array, top_weights: Array, total_weights: Array, slot: int, probability: float
) -> float:
    """Return the weighted quantile of the readings of a slot and its two neighbours.

    The three sorted columns are merged from the highest value down. The result is NaN if their
    total weight is below `_MIN_TOTAL_WEIGHT`.

    Parameters
    ----------
    top_values, top_weights
        `[rank, slot]`: each slot's highest readings, and their weights.
    total_weights
        By slot: the weight of all its readings, including those that are not kept.
    """
    before = (slot if slot else len(total_weights)) - 1
    after = next_position(total_weights, slot)
    total = total_weights[before] + _OWN_SLOT_FACTOR * total_weights[slot] + total_weights[after]
    weight_to_pass = (1.0 - probability) * total
    quantile = np.nan
    before_rank = 0
    slot_rank = 0
    after_rank = 0
    while weight_to_pass > 0.0 and total >= _MIN_TOTAL_WEIGHT:
        before_value = top_values[before_rank, before]
        slot_value = top_values[slot_rank, slot]
        highest = max(before_value, slot_value, top_values[after_rank, after])
        if highest == -np.inf:
            break
        quantile = highest
        if highest == slot_value:
            weight_to_pass -= _OWN_SLOT_FACTOR * top_weights[slot_rank, slot]
            slot_rank += 1
        elif highest == before_value:
            weight_to_pass -= top_weights[before_rank, before]
            before_rank += 1
        else:
            weight_to_pass -= top_weights[after_rank, after]
            after_rank += 1
    return quantile


@allocating
def _sort_into_slots(
    state: State, calendar: CalendarRows, values: Array, weights: Array, total_weights: Array
) -> int:
    """List the window's accepted readings and their weights as `[number, slot]`, newest day first.

    This also adds up each slot's `total_weights`. Returns the most readings that any slot has.
    """
    per_day = len(total_weights)
    counts = np.zeros(per_day, np.int64)
    most_readings = 0
    for days_back in range(WINDOW_DAYS):
        weight = 1.0
        if days_back < DAYS_PER_WEEK:
            weight += _LAST_WEEK_WEIGHT
        if days_back % DAYS_PER_WEEK == _SAME_WEEKDAY_DAYS_BACK:
            weight += _SAME_WEEKDAY_WEIGHT
        first_index = state.progress[0].newest_index + 1 - (days_back + 1) * per_day
        position = ring_position(state.window, first_index)
        for index in range(first_index, first_index + per_day):
            # Unsigned positions spare each access the test for a negative one.
            reading = state.window[np.uintp(position)]
            position = next_position(state.window, position)
            if reading.status == ACCEPTED:
                slot = np.uintp(calendar.rows[np.uintp(index - calendar.first)].slot)
                number = np.uintp(counts[slot])
                values[number, slot] = known_effects.to_ordinary(state, index, reading.value)
                weights[number, slot] = weight
                total_weights[slot] += weight
                counts[slot] += 1
                most_readings = max(most_readings, counts[slot])
    return most_readings


@allocating
def recompute(state: State, constants: ModelConstants, calendar: CalendarRows) -> None:
    """Compute every time of day's peak from the window."""
    per_day = constants.per_day
    column_count = per_day + -per_day % VECTOR_LENGTH
    values = np.full((_MAX_READINGS_PER_SLOT, column_count), -np.inf, np.float32)
    weights = np.zeros(values.shape, np.float32)
    total_weights = np.zeros(per_day)
    most_readings = _sort_into_slots(state, calendar, values, weights, total_weights)

    probability = constants.upper_level
    top_count = int(_TOP_READINGS_FACTOR * WINDOW_DAYS * (1.0 - probability)) + 1
    top_values = np.full((top_count + 1, column_count), -np.inf, np.float32)
    top_weights = np.zeros(top_values.shape, np.float32)
    for first_slot in range(0, per_day, VECTOR_LENGTH):
        for number in range(most_readings):
            _insert_readings(top_values, top_weights, first_slot, values[number], weights[number])
    for slot in range(per_day):
        state.peaks[slot] = _merged_quantile(
            top_values, top_weights, total_weights, slot, probability
        )
