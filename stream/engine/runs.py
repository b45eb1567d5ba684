"""Gather all that the pipeline needs to know about some new readings."""

import numpy as np

from stream.engine.meter import Meter
from stream.engine.reference import ReferenceData
from stream.meters.series import Series
from stream.pipeline.stages.step import Run
from stream.pipeline.upkeep.layout import lead_in


def gap_before(meter: Meter, first: int) -> int:
    """Intervals to run empty before `first`: the gap, unless it has outlasted the window."""
    gap = first - meter.last - 1
    return gap if gap < len(meter.state.window) else lead_in(meter.spec)


def run_for(
    meter: Meter, series: Series, first: int, reference: ReferenceData, station: str, publish: bool
) -> Run:
    """The series, which starts at interval `first`, with its gap, its weather and its prices."""
    values = np.ascontiguousarray(series.values, np.float64)  # Compiled code counts on these types.
    temperatures, end = np.ascontiguousarray(series.temperatures, np.float32), first + len(values)
    if gap := gap_before(meter, first):
        values = np.concatenate([np.full(gap, np.nan), values])
        if len(temperatures):
            temperatures = np.concatenate([np.full(gap, np.nan, np.float32), temperatures])
    start = series.start - gap * meter.calendar.step
    return Run(
        first - gap,
        first if series.separate else end - publish,
        values,
        temperatures,
        reference.weather(meter.spec, station, start, len(values)),
        reference.prices(meter.spec, start, len(values)),
    )
