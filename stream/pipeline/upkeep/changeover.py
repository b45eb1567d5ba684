"""Restate a meter at the level that it has drifted to, so that its learning still applies."""

import numpy as np

from stream.basics.compiled import Array, kernel
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import SEEN, SPIKE, State, at
from stream.pipeline.inputs.day_types import day_type, day_type_of
from stream.pipeline.stages import margin
from stream.pipeline.stages.base import learn_slot_bias
from stream.pipeline.stages.profile import learn_profile
from stream.pipeline.upkeep.rebase import ring_indices, scale_past, shift_past


def _factor(window: Array, departures: Array, since: int, per_day: int) -> float | None:
    """How many times larger the load has become, or None if it has changed its shape.

    The first day against its base allows for the weather. All days against the weeks before are
    more data. Each counts by how steady it was before the onset.
    """
    day, earlier = window[-since:][:per_day], slice((len(window) - since) % per_day, -since)
    load, base, after = (
        day["load"].astype(float),
        day["base"].astype(float),
        window["load"][-since:],
    )
    before = (after - departures[-since:]).sum()
    if min(base.sum(), before) <= 0 or not 0.2 < (first := load.sum() / base.sum()) < 5:
        return None
    if np.abs(load - first * base).mean() > 0.4 * abs((load - base).mean()):
        return None
    by_base, by_weeks = (
        errors[earlier].reshape(-1, per_day).mean(axis=1).var() + 1e-30
        for errors in (window["load"] - window["base"], departures)
    )
    return float(first + (after.sum() / before - first) * by_base / (by_base + 0.7 * by_weeks))


def _restate_window(state: State, per_day: int, onset: int, departures: Array) -> None:
    last = int(state.head[0]["last"])
    indices, since = np.arange(last + 1 - len(departures), last + 1), last + 1 - onset
    if factor := _factor(state.window[indices % len(state.window)], departures, since, per_day):
        scale_past(state, factor, onset - 1)
    else:
        places = indices[-since:] % per_day
        shift_past(state, np.bincount(places, departures[-since:]) / np.bincount(places), onset - 1)
    # The onset is known only to some hours, which so may be at either level.
    unsure = np.arange(onset - per_day // 4, onset + per_day // 4)
    week_before = state.window[(unsure - 7 * per_day) % len(state.window)]
    for field in ("load", "base"):
        state.window[field][unsure % len(state.window)] = week_before["load"]
    status = state.window["status"][unsure % len(state.window)]
    state.window["status"][unsure % len(state.window)] = np.where(status == SEEN, SPIKE, status)


@kernel
def _relearn_profile(state: State, calendar: CalendarRows, onset: int) -> None:
    """From the restated window, with the base's biases from before the onset."""
    last = state.head[0].last
    for _ in range(3):  # The biases move slowly.
        for index in range(last - len(state.window) + 1, last + 1):
            past = at(state.window, index)
            if past.status == SEEN and not past.special:
                row = calendar.rows[index - calendar.first]
                learn_profile(state.profile, row, past.load)
                if index < onset:
                    learn_slot_bias(
                        state.slot_bias[row.slot], day_type(row) > 0, past.load - past.base
                    )


def _forget_changeover(state: State, calendar: CalendarRows, per_day: int, onset: int) -> None:
    """Its errors say nothing about those to come."""
    last = int(state.head[0]["last"])
    indices = ring_indices(len(state.window), last)
    for field in ("base", "usual"):
        state.window[field][indices >= onset] = state.window["load"][indices >= onset]
    state.issued[
        :, ring_indices(state.issued.shape[1], last + state.bands.shape[1]) >= onset - 2
    ] = np.nan
    errors = state.window["load"] - state.issued[:, indices % state.issued.shape[1]]
    slots = calendar.rows["slot"][indices - calendar.first]
    for anchor, known in enumerate(~np.isnan(errors) & (state.window["status"] == SEEN)):
        if known.any():
            error, counts = errors[anchor, known], np.bincount(slots[known], None, per_day) + 4
            state.spread[["fast", "slow", "size"]][anchor] = np.abs(error).mean()
            for field, size in (("absolute", np.abs(error)), ("upside", error.clip(0))):
                sums = np.bincount(slots[known], size, per_day) + 4 * size.mean()
                state.slot_spread[field][anchor] = sums / counts
    state.ladder[:] = margin.first_ladder(float(state.head[0]["upper_level"]))
    state.trend[:] = 0
    state.head["learned"] = (
        last + state.bands.shape[1] + per_day
    )  # Until then, inputs are `_replan`'s.


def _replan(state: State, per_day: int) -> None:
    """What was planned during the changeover is between the two levels. The profile replaces it."""
    for depth, ring in enumerate(state.plans):
        usual = state.profile["mean"][day_type_of(ring), ring["slot"]]
        week_before = (
            ring_indices(len(ring), int(state.head[0]["last"]) + (depth + 1) * per_day)
            - 7 * per_day
        )
        ring["base"] = ring["slotwise"] = ring["usual"] = usual
        ring["week_load"] = state.window["load"][week_before % len(state.window)]
        for field in (
            "bias",
            "recent_bias",
            "day_mean",
            "day_departure",
            "day_residual",
            "week_residual",
        ):
            ring[field] = 0


def change_over(
    state: State, calendar: CalendarRows, per_day: int, onset: int, departures: Array
) -> None:
    """`departures` has, up to the newest interval, each load less its usual one."""
    _restate_window(state, per_day, onset, departures)
    state.profile["count"] = 0
    _relearn_profile(state, calendar, onset)
    _forget_changeover(state, calendar, per_day, onset)
    _replan(state, per_day)
