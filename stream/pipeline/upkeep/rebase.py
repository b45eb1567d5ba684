"""Restate a meter's history at a new level, so that a known change is not learned as an error."""

import numpy as np

from stream.basics.compiled import Array
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import State


def ring_indices(length: int, newest: int) -> Array:
    """The interval that each place of a ring holds."""
    return newest - (newest - np.arange(length)) % length


def shift_past(state: State, change: Array, until: int) -> None:
    """Add `change[t % per_day]` to each interval `t` of the window up to `until`."""
    last, per_day = int(state.head[0]["last"]), len(change)
    indices = ring_indices(len(state.window), last)
    for field in ("value", "load", "base", "usual"):
        state.window[field] += change[indices % per_day] * (indices <= until)
    indices = ring_indices(state.issued.shape[1], last + state.bands.shape[1])
    state.issued[:] += change[indices % per_day] * (indices <= until)
    state.head["centre"] += change.mean()
    state.head["low_fence"] += min(change.min(), 0.0)
    state.head["high_fence"] += max(change.max(), 0.0)


def scale_past(state: State, factor: float, until: int) -> None:
    """Multiply each interval of the window up to `until`, and all that measures the load's size."""
    last = int(state.head[0]["last"])
    factors = np.where(ring_indices(len(state.window), last) <= until, factor, 1)
    for field in ("value", "load", "base", "usual"):
        state.window[field] *= factors
    state.issued[:] *= np.where(
        ring_indices(state.issued.shape[1], last + state.bands.shape[1]) <= until, factor, 1
    )
    for field in ("centre", "scale", "noise", "low_fence", "high_fence"):
        state.head[field] *= factor


def shift_level(state: State, calendar: CalendarRows, change: Array) -> None:
    """Add `change[t % per_day]` to the past and to all that is planned, but not to what is owed.

    Published forecasts are still scored as they were issued.
    """
    last, per_day, reach = int(state.head[0]["last"]), len(change), state.bands.shape[1]
    shift_past(state, change, last + reach)
    for depth, ring in enumerate(state.plans):
        indices = ring_indices(len(ring), last + (depth + 1) * per_day)
        for field in ("base", "slotwise", "usual", "day_load", "week_load"):
            ring[field] += change[indices % per_day]
    state.bands["low"] += change[ring_indices(reach, last + reach) % per_day]
    day = np.arange(last + 1, last + 1 + per_day)
    slots = (calendar.rows["slot"][day[0] - calendar.first] + np.arange(per_day)) % per_day
    state.profile["mean"][:, slots] += change[day % per_day]
    state.peaks[slots] += change[day % per_day]
