"""Readings for intervals that a meter has passed: repeats, late ones and corrections."""

import numpy as np

from stream.basics import zones
from stream.basics.compiled import Array
from stream.basics.errors import RejectedError
from stream.engine.meter import Meter
from stream.messages.changes import Revision
from stream.messages.outbox import Outbox, Retraction
from stream.meters.series import Series
from stream.pipeline.arrays.state import ESTIMATED, SEEN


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
    known = meter.state.window[(first + np.arange(too_old, count)) % len(window)]
    estimated = (
        series.estimated[too_old:count] if len(series.estimated) else np.zeros(len(values), bool)
    )
    was_estimated = known["status"] == ESTIMATED
    same = (values.astype(np.float32) == known["value"]) & (estimated | ~was_estimated)
    same |= estimated & (known["status"] == SEEN) & ~np.isnan(values)  # The actual one holds.
    outbox.outcomes["repeated"] += int(same.sum())
    for kind in (False, True):
        new = np.where(same | (estimated != kind), np.nan, values)
        if revised := int(np.count_nonzero(~np.isnan(new))):
            outbox.outcomes["revised"] += revised
            meter.change(Revision(first + too_old, new, kind), outbox)
    return series.cut(count, len(series.values), meter.calendar.step)


def retract_since(meter: Meter, first: int, outbox: Outbox) -> None:
    """Give back a meter's readings from an interval on, and any held: their times were wrong."""
    window = meter.state.window["value"]
    indices = np.arange(max(first, meter.last - len(window) + 1), meter.last + 1)
    retract(meter, int(indices[0]), window[indices % len(window)], outbox)
    if meter.held.first:
        retract(meter, meter.held.first, meter.held.values, outbox)


def retract(meter: Meter, first: int, values: Array, outbox: Outbox) -> None:
    """Give back readings that were stamped far ahead."""
    error = RejectedError("too_far_ahead", "the meter's next reading was days earlier than this")
    outbox.retractions.append(Retraction(meter.name, meter.calendar.start_of(first), values, error))
