"""Readings for intervals that a meter has passed: repeats, late ones and corrections."""

import numpy as np

from stream.basics import zones
from stream.basics.errors import RejectedError
from stream.engine.meter import Meter
from stream.messages.changes import Revision
from stream.messages.outbox import Outbox, Retraction
from stream.meters.series import Series


def revise(meter: Meter, series: Series, first: int, outbox: Outbox) -> Series:
    """Correct the window with the part of a series that is not new, and return the rest."""
    window, count = meter.state.window["value"], min(meter.last + 1 - first, len(series.values))
    too_old = max(meter.last - len(window) + 1 - first, 0)
    if too_old:
        newest = zones.iso(meter.newest, meter.spec.timezone)
        error = RejectedError("too_old", f"more than 28 days before the meter's newest, {newest}")
        if too_old >= len(series.values):
            raise error
        lost = Retraction(meter.name, series.start, series.values[:too_old], error)
        outbox.retractions.append(lost)
    values = series.values[too_old:count].copy()
    same = values.astype(np.float32) == window[(first + np.arange(too_old, count)) % len(window)]
    values[same] = np.nan
    outbox.outcomes["repeated"] += int(same.sum())
    if revised := int(np.count_nonzero(~np.isnan(values))):
        outbox.outcomes["revised"] += revised
        meter.change(Revision(first + too_old, values), outbox)
    return series.cut(count, len(series.values), meter.calendar.step)
