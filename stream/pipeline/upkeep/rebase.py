"""Restate a meter's history at a new level, so that a known change is not learned as an error."""

import numpy as np

from stream.basics.compiled import Array
from stream.meters.calendar import Page
from stream.pipeline.arrays.state import State


def ring_indices(length: int, newest: int) -> Array:
    """The interval that each place of a ring holds."""
    return newest - (newest - np.arange(length)) % length


def shift_past(m: State, change: Array, until: int) -> None:
    """Add `change[t % per_day]` to each interval `t` of the window up to `until`."""
    last, per_day = int(m.head[0]["last"]), len(change)
    indices = ring_indices(len(m.window), last)
    for field in ("value", "load", "base", "usual"):
        m.window[field] += change[indices % per_day] * (indices <= until)
    indices = ring_indices(m.issued.shape[1], last + m.bands.shape[1])
    m.issued[:] += change[indices % per_day] * (indices <= until)
    m.head["centre"] += change.mean()
    m.head["low_fence"] += min(change.min(), 0.0)
    m.head["high_fence"] += max(change.max(), 0.0)


def scale_past(m: State, factor: float, until: int) -> None:
    """Multiply each interval of the window up to `until`, and all that measures the load's size."""
    last = int(m.head[0]["last"])
    factors = np.where(ring_indices(len(m.window), last) <= until, factor, 1)
    for field in ("value", "load", "base", "usual"):
        m.window[field] *= factors
    m.issued[:] *= np.where(
        ring_indices(m.issued.shape[1], last + m.bands.shape[1]) <= until, factor, 1
    )
    for field in ("centre", "scale", "noise", "low_fence", "high_fence"):
        m.head[field] *= factor


def shift_level(m: State, page: Page, change: Array) -> None:
    """Add `change[t % per_day]` to the past and to all that is planned, but not to what is owed.

    Published forecasts are still scored as they were issued.
    """
    last, per_day, reach = int(m.head[0]["last"]), len(change), m.bands.shape[1]
    shift_past(m, change, last + reach)
    for depth, ring in enumerate(m.track):
        indices = ring_indices(len(ring), last + (depth + 1) * per_day)
        for field in ("base", "slotwise", "usual", "day_load", "week_load"):
            ring[field] += change[indices % per_day]
    m.bands["low"] += change[ring_indices(reach, last + reach) % per_day]
    day = np.arange(last + 1, last + 1 + per_day)
    slots = (page.rows["slot"][day[0] - page.first] + np.arange(per_day)) % per_day
    m.profile["mean"][:, slots] += change[day % per_day]
    m.peaks[slots] += change[day % per_day]
