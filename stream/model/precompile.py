"""Compile a model's daily and weekly maintenance, while another process compiles the rest.

`wattcast.warm_up` runs `python -m stream.model.precompile PRESET` in a second process, which leaves
the compiled code in the cache.
"""

import gc
import sys

import numpy as np

from stream.meters.calendar import calendar_for
from stream.meters.spec import MeterSpec
from stream.model import allocation
from stream.model.arrays.declaration import ModelPosition
from stream.model.arrays.layout import Layout
from stream.model.constants import constants_for
from stream.model.maintenance.chunk import end_chunks
from stream.model.reading_status import ACCEPTED
from stream.model.stages import band, fences, window

_FIRST_DAY = 20_000  # Any day will do.
_READ_DAYS = 3


def compile_maintenance(preset: str) -> None:
    """Call each daily and weekly step, on arrays that are filled with made-up loads."""
    spec = MeterSpec.model_validate({"preset": preset})
    layout = Layout(spec, allocation.INPUT_COUNTS)
    constants = constants_for(layout)
    first_index = _FIRST_DAY * layout.per_day
    arrays = allocation.new_arrays(ModelPosition(layout, first_index, _FIRST_DAY, load_guess=1.0))
    calendar = calendar_for(spec, 0).rows_around(first_index)

    state = arrays.state
    state.progress["newest_index"] += _READ_DAYS * layout.per_day
    indices = np.arange(len(state.window))
    window.overwrite_readings(state, indices, status=ACCEPTED)
    window.overwrite_loads(state, indices, 2 + np.sin(indices))

    end_chunks([arrays], layout, constants, calendar)
    fences.survey(state, layout.per_day)
    band.build_refit_rows(state, constants, calendar, 0)
    band.fit_weight_change(np.eye(4), np.ones(4), np.zeros(4), under_cost=1.0, over_cost=1.0)


if __name__ == "__main__":
    gc.disable()  # Compiling makes millions of objects, and this process ends straight after.
    compile_maintenance(sys.argv[1])
