"""Restate all of a meter at a new level, so that a known change is not learned as an error.

Published forecasts are still scored as they were issued.
"""

import numpy as np

from stream.basics.compiled import Array
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import State, bands_of, reach_of

_PLANNED_LOADS = ("base", "slotwise", "quick", "usual", "day_load", "week_load")
_PLANNED_DIFFERENCES = (
    "bias",
    "recent_bias",
    "day_mean",
    "day_departure",
    "day_residual",
    "week_residual",
)
_PAST_LOADS = ("load", "base", "usual")


def ring_indices(length: int, newest: int) -> Array:
    """The interval that each place of a ring holds."""
    return newest - (newest - np.arange(length)) % length


def scale_level(state: State, factor: float) -> None:
    """Multiply every load, and all that measures the load's size."""
    for array, fields in (
        (state.head, ("centre", "scale", "noise", "day_noise")),
        (state.head, ("lowest", "highest", "low_fence", "high_fence")),
        (state.window, ("value",)),
        (state.history, _PAST_LOADS),
        (state.plans, _PLANNED_LOADS + _PLANNED_DIFFERENCES),
        (state.profile, ("mean",)),
        (state.spread, ("fast", "slow", "size", "bias", "upside")),
        *(
            (each, each.dtype.names or ())
            for each in (state.trend, state.slot_bias, state.bands, state.slot_spread)
        ),
    ):
        for field in fields:
            array[field] *= factor
    state.peaks[:] *= factor
    state.issued[:] *= factor
    state.blend["power"] *= factor * factor


def shift_level(state: State, calendar: CalendarRows, change: Array) -> None:
    """Add `change[t % per_day]` to each interval `t`, past or planned."""
    last, per_day, reach = int(state.head[0]["last"]), len(change), reach_of(state)

    def by_place(length: int, newest: int) -> Array:
        return np.asarray(change[ring_indices(length, newest) % per_day])

    state.window["value"] += by_place(len(state.window), last)
    for field in _PAST_LOADS:
        state.history[field] += by_place(len(state.history), last)
    for depth, ring in enumerate(state.plans):
        for field in _PLANNED_LOADS:
            ring[field] += by_place(len(ring), last + (depth + 1) * per_day)
    state.issued[:] += by_place(state.issued.shape[1], last + reach)
    for anchor in range(len(state.issued)):
        ring = bands_of(state, anchor)
        ring["low"] += by_place(len(ring), last + len(ring))
    day = np.arange(last + 1, last + 1 + per_day)
    slots = (calendar.rows["slot"][day[0] - calendar.first] + np.arange(per_day)) % per_day
    state.profile["mean"][:, slots] += change[day % per_day]
    state.peaks[slots] += change[day % per_day]
    state.head["centre"] += change.mean()
    for fields, extreme in (
        (("lowest", "low_fence"), change.min(initial=0)),
        (("highest", "high_fence"), change.max(initial=0)),
    ):
        for field in fields:
            state.head[field] += extreme
