"""Join a batch's consecutive readings of one meter, which the engine learns several times as fast.

A backlog has many of them. Joining changes no result, since batch boundaries never do.
"""

from collections.abc import Iterator
from math import isnan

import numpy as np

from stream.engine.engine import Engine
from stream.engine.meter import WARM_DAYS, Meter
from stream.meters.series import NO_VALUES, Series


def _joinable(meter: Meter | None, readings: list[Series], first: int) -> int:
    """How many readings from `first` on are single, follow on, and would share their fate."""
    if meter is None or not meter.confirmed or meter.held.first or meter.spec.gate is not None:
        return 0
    if meter.status != "ok" and meter.state.head[0]["chunks"] == WARM_DAYS - 1:
        return 0  # Its status may change on the way.
    model, start, count = readings[first], meter.newest, 0
    for each in readings[first : first + meter.spec.per_day]:
        alike = each.hints == model.hints and len(each.temperatures) == len(model.temperatures)
        if not alike or each.start != start or len(each.values) != 1 or isnan(each.values[0]):
            break
        start, count = start + meter.calendar.step, count + 1
    return count


def joined(engine: Engine, readings: list[Series]) -> Iterator[tuple[Series, slice]]:
    """One meter's readings as fewer series, each with the readings that it stands for.

    Give each to the engine before asking for the next.
    """
    at = 0
    while at < len(readings):
        series, count = readings[at], 1
        if at + 1 < len(readings):
            count = max(_joinable(engine.meters.get(series.meter), readings, at), 1)
        if count > 1:
            part = readings[at : at + count]
            heat = (
                np.concatenate([r.temperatures for r in part])
                if len(series.temperatures)
                else NO_VALUES
            )
            values = np.concatenate([r.values for r in part])
            series = Series(series.meter, series.start, values, heat, series.hints, True)
        yield series, slice(at, at + count)
        at += count
