"""Join a batch's consecutive readings of one meter, which the engine learns several times as fast.

A backlog has many of them. Joining changes no result, since batch boundaries never do.
"""

from collections.abc import Iterator
from math import isnan

import numpy as np

from stream.engine.engine import Engine
from stream.engine.meter import Meter
from stream.meters.series import Series


def _joinable(meter: Meter | None, readings: list[Series], first: int) -> int:
    """How many readings from `first` on are single, follow on, and would share their fate."""
    if meter is None or not meter.confirmed or meter.held.first or meter.spec.gate is not None:
        return 0
    if meter.parts.minutes or readings[first].hints.interval not in (None, meter.spec.interval):
        return 0
    model, start, count = readings[first], meter.newest, 0
    for each in readings[first : first + meter.spec.per_day]:
        alike = each.hints == model.hints and each.observed.keys() == model.observed.keys()
        alike &= len(each.estimated) == len(model.estimated)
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
            series = series._replace(
                values=np.concatenate([each.values for each in part]),
                observed={
                    name: np.concatenate([each.observed[name] for each in part])
                    for name in series.observed
                },
                estimated=np.concatenate([each.estimated for each in part]),
                separate=True,
            )
        yield series, slice(at, at + count)
        at += count
