"""Carry what a meter has learned over to another horizon or reach."""

import numpy as np

from stream.basics.compiled import Array
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import State, Statistics
from stream.pipeline.upkeep.rebase import ring_indices


def _rering(old: Array, old_newest: int, new: Array, new_newest: int, per_day: int) -> Array:
    """Copy a ring into one of another length. Days that the old one lacks repeat its nearest."""
    indices = ring_indices(len(new), new_newest)
    source = indices - per_day * -(-np.maximum(indices - old_newest, 0) // per_day)
    oldest = old_newest - len(old) + 1
    source += per_day * -(-np.maximum(oldest - source, 0) // per_day)
    new[:] = old[source % len(old)]
    return indices


def carry_over(
    old: State,
    old_statistics: Statistics,
    new: State,
    statistics: Statistics,
    calendar: CalendarRows,
) -> None:
    """Fill newly allocated arrays. A new anchor starts as a copy of the furthest old one."""
    last, per_day = int(old.head[0]["last"]), len(old.slot_bias)
    old_reach, reach = old.bands.shape[1], new.bands.shape[1]
    anchors = np.minimum(np.arange(len(new.spread)), len(old.spread) - 1)
    for name in ("head", "window", "profile", "slot_bias", "peaks", "base_weights", "slot_weights"):
        getattr(new, name)[...] = getattr(old, name)
    for name in ("lead_weights", "spread", "slot_spread", "margin_weights", "blend", "ladder"):
        getattr(new, name)[...] = getattr(old, name)[anchors]
    statistics.base_statistics[...] = old_statistics.base_statistics
    statistics.slot_statistics[...] = old_statistics.slot_statistics
    statistics.lead_statistics[...] = old_statistics.lead_statistics[anchors]

    _rering(old.trend, last, new.trend, last, per_day)
    for depth, ring in enumerate(new.plans):
        source = min(depth, len(old.plans) - 1)
        newest, old_newest = last + (depth + 1) * per_day, last + (source + 1) * per_day
        rows = calendar.rows[
            _rering(old.plans[source], old_newest, ring, newest, per_day) - calendar.first
        ]
        for field in ("slot", "year_day", "weekday"):
            ring[field] = rows[field]
    for anchor, source in enumerate(anchors):
        _rering(old.bands[source], last + old_reach, new.bands[anchor], last + reach, per_day)
        issued = new.issued[anchor]
        indices = _rering(old.issued[source], last + old_reach, issued, last + reach, per_day)
        issued[(indices > last + old_reach) | (anchor != source)] = np.nan

    new.pending["order"] = np.nan
    for name in ("pending", "today", "lifetime"):
        shared = min(len(getattr(old, name)), len(getattr(new, name)))
        getattr(new, name)[:shared] = getattr(old, name)[:shared]
    if len(new.scheduled):
        owed = old.scheduled[old.scheduled["index"] > last]
        new.scheduled[owed["index"] % len(new.scheduled)] = owed
