"""Adopt what a change of the clock has done to a load, once some days have shown it.

Until then, the stages go on learning the load as it was on the old clock: see
`stages.clock_change`. To adopt the change is to restate every past and forecast load as if the
load had always had its new shape in local time. A chunk is a day of readings.
"""

import numpy as np

from stream.meters.calendar import CalendarRows, day_type_of
from stream.model import allocation
from stream.model.arrays.declaration import ModelPosition
from stream.model.arrays.layout import Layout
from stream.model.arrays.state import State
from stream.model.inputs.day_types import DAY_TYPE_COUNT
from stream.model.stages import clock_change, expert_trials, known_effects, window

_ADOPTED_AFTER_DAYS = 6  # Clocks change on a day off, so this is a whole working week.


def adopt_if_due(state: State, layout: Layout, calendar: CalendarRows) -> None:
    """Adopt a change of the clock that is at least six days old, at the end of a chunk.

    The pending effect is added, in place, to every load in the meter's state except the reported
    readings and the long-memory expert's offsets. It is then no longer applied as a known effect.
    """
    newest_index = window.newest_index_of(state)
    earlier_index = newest_index - _ADOPTED_AFTER_DAYS * layout.per_day
    if not calendar.rows["clock_shift"][earlier_index - calendar.first]:
        return
    by_slot = np.zeros((DAY_TYPE_COUNT, layout.per_day))
    if not clock_change.write_pending_effects(state, calendar, by_slot):
        return
    if not state.clock_change[0]["common_share"]:
        is_slight = np.abs(by_slot).max(axis=0) == 0.0  # Their evidence was only chance.
        clock_change.forget_slots(state, is_slight)

    past_count = max(len(state.window), layout.past_intervals)
    indices = np.arange(newest_index + 1 - past_count, newest_index + 1 + layout.reach)
    rows = calendar.rows[indices - calendar.first]
    by_interval = by_slot[day_type_of(rows), rows["slot"]]
    window_indices = indices[:past_count][-len(state.window) :]
    reported_values = window.readings_at(state, window_indices)["value"]

    shift = allocation.LoadShift(int(indices[0]), by_interval, by_slot)
    # The long-memory expert has the clock among its inputs, and its years of rows stay true.
    long_memory_offsets = state.long_memory_offsets.copy()
    allocation.shift_loads(state, ModelPosition(layout, newest_index), shift)
    state.long_memory_offsets[:] = long_memory_offsets
    window.overwrite_readings(state, window_indices, value=reported_values)
    known_effects.hand_over(state, indices[:past_count], by_interval[:past_count])
    expert_trials.discard_all(state)  # Trials already had the effect before they were shifted.
    clock_change.mark_adopted(state, newest_index)
