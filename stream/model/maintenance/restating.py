"""Restate a meter's past as if a known change, such as a new member, had always been there.

This is for a portfolio, whose load is the sum of its member meters. A layout is the settings that
size a meter's arrays. The profile is the running mean load by day type and time of day. A slot is a
local time of day, in intervals.
"""

import numpy as np

from stream.core.compiled import Array
from stream.meters.calendar import CalendarRows, day_type_of
from stream.model import allocation
from stream.model.arrays.arithmetic import DAYS_PER_WEEK
from stream.model.arrays.declaration import ModelPosition
from stream.model.arrays.state import ModelConstants, State
from stream.model.inputs.day_types import DAY_TYPE_COUNT
from stream.model.lookahead import recompute_from
from stream.model.stages import training_rows, window

_RECOMPUTED_DAYS = 2


def restate(
    state: State,
    position: ModelPosition,
    constants: ModelConstants,
    calendar: CalendarRows,
    first_index: int,
    loads: Array,
    usual_loads: Array,
) -> None:
    """Change a meter's state as if some extra load had always been part of its readings.

    An interval that the two arrays do not cover, past or future, takes the values of the same time
    in the nearest week that they do cover. Both arrays are in the meter's unit.

    Parameters
    ----------
    position
        The meter's layout and its newest interval.
    first_index
        The interval at which both arrays start.
    loads
        The actual extra load in each interval, which is added to the past readings.
    usual_loads
        The expected extra load in each interval, which is added to the profile and the forecasts.
    """
    layout = position.layout
    next_index = position.newest_index + 1
    past_count = max(len(state.window), layout.past_intervals)
    indices = np.arange(next_index - past_count, next_index + layout.reach)
    offsets = _fold_into_span(
        indices - first_index, len(usual_loads), DAYS_PER_WEEK * layout.per_day
    )

    by_interval = usual_loads[offsets]
    by_slot = _mean_by_slot(by_interval, calendar.rows[indices - calendar.first], layout.per_day)
    allocation.shift_loads(
        state, position, allocation.LoadShift(int(indices[0]), by_interval, by_slot)
    )

    # The past loads have so far been shifted by the usual loads, like everything else.
    anomalies = (loads - usual_loads)[offsets[:past_count]]
    if anomalies.any():
        window.shift_loads(state, indices[:past_count], anomalies)
        training_rows.shift_learned_loads(state, indices[:past_count], anomalies)
        changed_index = next_index - _RECOMPUTED_DAYS * layout.per_day
        recompute_from(state, constants, calendar, changed_index, keeps_past_profiles=True)


def _fold_into_span(offsets: Array, length: int, per_week: int) -> Array:
    """Return offsets into an array of `length` intervals, moved by whole weeks to lie inside it.

    An offset before the array goes to its first week, and one after it to its last week.
    """
    offsets = np.where(offsets < 0, offsets % per_week, offsets)
    weeks_too_late = (-((length - 1 - offsets) // per_week)).clip(0)
    return np.asarray(offsets - per_week * weeks_too_late)


def _mean_by_slot(values: Array, calendar_rows: Array, per_day: int) -> Array:
    """Return the mean of some intervals' values as `[day type, slot]`, or 0 for none."""
    cells = day_type_of(calendar_rows) * per_day + calendar_rows["slot"]
    cell_count = DAY_TYPE_COUNT * per_day
    sums = np.bincount(cells, values, cell_count)
    counts = np.bincount(cells, minlength=cell_count)
    return np.asarray((sums / np.maximum(counts, 1)).reshape(DAY_TYPE_COUNT, per_day))
