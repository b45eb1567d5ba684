"""Compile the end of a chunk without the per-reading path, so that two cores can share the work."""

import gc
import sys

import numpy as np

from stream.engine.meter import Meter
from stream.meters.spec import MeterSpec
from stream.pipeline.arrays.presets import PRESETS
from stream.pipeline.arrays.state import SEEN
from stream.pipeline.stages.margin import margin_rows
from stream.pipeline.stages.peaks import learn_peaks
from stream.pipeline.upkeep import layout
from stream.pipeline.upkeep.chunk import learn_chunk
from stream.pipeline.upkeep.refit import fit_change

_FIRST_DAY = 20_000  # Any day will do.


def rehearse_upkeep(preset: str) -> None:
    """Call each daily and weekly step of a meter that holds made-up readings."""
    spec = MeterSpec.model_validate({"preset": preset})
    meter = Meter("rehearsal", layout.Layout(spec), 0)
    layout.restart(meter.arrays, spec, _FIRST_DAY * spec.per_day, _FIRST_DAY)
    state = meter.state
    state.head["last"] += 3 * spec.per_day
    state.window["status"] = SEEN
    state.history["load"] = 2 + np.sin(np.arange(len(state.history)))
    meter.refresh()
    learn_peaks(state, meter.calendar_rows)
    learn_chunk(state, meter.statistics, meter.shape, PRESETS[preset])
    margin_rows(state, meter.shape, meter.calendar_rows, 0)
    fit_change(np.eye(4), np.ones(4), np.zeros(4), 1.0, 1.0)


if __name__ == "__main__":
    gc.disable()
    rehearse_upkeep(sys.argv[1])
