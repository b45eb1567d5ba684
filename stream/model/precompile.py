"""Compile a model's maintenance steps and its rare steps, without learning weeks of readings.

`wattcast.warm_up` calls these functions. They call each step as the model does, with arguments of
the same types, on a meter whose arrays are filled with made-up loads.
"""

from typing import NamedTuple

import numpy as np

from stream.meters.calendar import CalendarRows, calendar_for
from stream.meters.spec import MeterSpec
from stream.model import allocation, step
from stream.model.arrays.declaration import ModelPosition
from stream.model.arrays.layout import Layout
from stream.model.arrays.state import ModelConstants
from stream.model.constants import constants_for
from stream.model.inputs.day_types import DAY_TYPE_COUNT
from stream.model.maintenance.change_detection import RecentReadings, find_change
from stream.model.maintenance.chunk import end_chunks
from stream.model.maintenance.past_editor import PastEditor
from stream.model.reading_status import ACCEPTED
from stream.model.stages import band, clock_change, fences, window

_FIRST_DAY = 20_000  # Any day will do.
_READ_DAYS = 3


class _MadeUpMeter(NamedTuple):
    """The arguments that the model's steps take."""

    arrays: allocation.ModelArrays
    layout: Layout
    constants: ModelConstants
    calendar: CalendarRows


def compile_maintenance(preset: str) -> None:
    """Call each daily and weekly step that a meter with some preset takes."""
    meter = _make_up_meter(preset)
    state = meter.arrays.state
    if meter.layout.preset.is_refitted:
        band.refit(state, meter.constants, meter.layout.preset, meter.calendar)
    fences.survey(state, meter.layout.per_day)
    end_chunks([meter.arrays], meter.layout, meter.constants, meter.calendar)


def compile_rare_steps() -> None:
    """Call the steps that follow suspect readings, a change of the clock, or a changed past."""
    meter = _make_up_meter("precise")
    state = meter.arrays.state
    by_slot = np.zeros((DAY_TYPE_COUNT, meter.layout.per_day))
    clock_change.write_pending_effects(state, meter.calendar, by_slot)
    past = PastEditor(state, meter.layout, meter.constants, meter.calendar)
    indices = past.newest_index + np.arange(-1, 1)
    past.replace_loads(indices, np.zeros(len(indices)), ACCEPTED)
    past.reclassify(indices)
    step.refresh_forecast_status(state)
    loads = np.ones(len(indices))
    is_suspect = np.ones(len(indices), bool)
    slots = past.slots_at(indices)
    recent = RecentReadings(loads, is_suspect, loads, loads, slots, ~is_suspect, is_steady=True)
    find_change(recent, state.load_level[0], meter.layout.per_day, includes_slow_changes=False)


def _make_up_meter(preset: str) -> _MadeUpMeter:
    """Return a meter that seems to have accepted a few days of readings."""
    spec = MeterSpec.model_validate({"preset": preset})
    layout = Layout(spec, allocation.INPUT_COUNTS)
    first_index = _FIRST_DAY * layout.per_day
    arrays = allocation.new_arrays(ModelPosition(layout, first_index, _FIRST_DAY, load_guess=1.0))
    calendar = calendar_for(spec, 0).rows_around(first_index)

    state = arrays.state
    state.progress["newest_index"] += _READ_DAYS * layout.per_day
    indices = np.arange(len(state.window))
    loads = 2 + np.sin(indices)
    window.overwrite_readings(state, indices, value=loads, status=ACCEPTED)
    window.overwrite_loads(state, indices, loads)
    return _MadeUpMeter(arrays, layout, constants_for(layout), calendar)
