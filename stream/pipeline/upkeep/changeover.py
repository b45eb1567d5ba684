"""Restate a meter at the level that it has drifted to, so that its learning still applies."""

import numpy as np

from stream.basics.compiled import Array, kernel
from stream.meters.calendar import Page
from stream.pipeline.arrays.state import SEEN, SPIKE, State, at
from stream.pipeline.stages import margin
from stream.pipeline.stages.base import learn_habit
from stream.pipeline.stages.profile import day_type, day_type_of, learn_profile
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


def _restate_window(m: State, per_day: int, onset: int, departures: Array) -> None:
    last = int(m.head[0]["last"])
    indices, since = np.arange(last + 1 - len(departures), last + 1), last + 1 - onset
    if factor := _factor(m.window[indices % len(m.window)], departures, since, per_day):
        scale_past(m, factor, onset - 1)
    else:
        places = indices[-since:] % per_day
        shift_past(m, np.bincount(places, departures[-since:]) / np.bincount(places), onset - 1)
    # The onset is known only to some hours, which so may be at either level.
    unsure = np.arange(onset - per_day // 4, onset + per_day // 4)
    week_before = m.window[(unsure - 7 * per_day) % len(m.window)]
    for field in ("load", "base"):
        m.window[field][unsure % len(m.window)] = week_before["load"]
    status = m.window["status"][unsure % len(m.window)]
    m.window["status"][unsure % len(m.window)] = np.where(status == SEEN, SPIKE, status)


@kernel
def _relearn_profile(m: State, page: Page, onset: int) -> None:
    """From the restated window, with the base's habits from before the onset."""
    last = m.head[0].last
    for _ in range(3):  # The habits move slowly.
        for index in range(last - len(m.window) + 1, last + 1):
            past = at(m.window, index)
            if past.status == SEEN and not past.special:
                row = page.rows[index - page.first]
                learn_profile(m.profile, row, past.load)
                if index < onset:
                    learn_habit(m.habit[row.slot], day_type(row) > 0, past.load - past.base)


def _forget_changeover(m: State, page: Page, per_day: int, onset: int) -> None:
    """Its errors say nothing about those to come."""
    last = int(m.head[0]["last"])
    indices = ring_indices(len(m.window), last)
    for field in ("base", "usual"):
        m.window[field][indices >= onset] = m.window["load"][indices >= onset]
    m.issued[:, ring_indices(m.issued.shape[1], last + m.bands.shape[1]) >= onset - 2] = np.nan
    errors = m.window["load"] - m.issued[:, indices % m.issued.shape[1]]
    slots = page.rows["slot"][indices - page.first]
    for anchor, known in enumerate(~np.isnan(errors) & (m.window["status"] == SEEN)):
        if known.any():
            error, counts = errors[anchor, known], np.bincount(slots[known], None, per_day) + 4
            m.spread[["fast", "slow", "size"]][anchor] = np.abs(error).mean()
            for field, size in (("absolute", np.abs(error)), ("upside", error.clip(0))):
                sums = np.bincount(slots[known], size, per_day) + 4 * size.mean()
                m.slot_spread[field][anchor] = sums / counts
    m.ladder[:] = margin.first_ladder(float(m.head[0]["upper_level"]))
    m.trend[:] = 0
    m.head["learned"] = last + m.bands.shape[1] + per_day  # Until then, inputs are `_replan`'s.


def _replan(m: State, per_day: int) -> None:
    """What was planned during the changeover is between the two levels. The profile replaces it."""
    for depth, ring in enumerate(m.track):
        usual = m.profile["mean"][day_type_of(ring), ring["slot"]]
        week_before = (
            ring_indices(len(ring), int(m.head[0]["last"]) + (depth + 1) * per_day) - 7 * per_day
        )
        ring["base"] = ring["slotwise"] = ring["usual"] = usual
        ring["week_load"] = m.window["load"][week_before % len(m.window)]
        for field in (
            "habit",
            "recent",
            "day_mean",
            "day_departure",
            "day_residual",
            "week_residual",
        ):
            ring[field] = 0


def change_over(m: State, page: Page, per_day: int, onset: int, departures: Array) -> None:
    """`departures` has, up to the newest interval, each load less its usual one."""
    _restate_window(m, per_day, onset, departures)
    m.profile["count"] = 0
    _relearn_profile(m, page, onset)
    _forget_changeover(m, page, per_day, onset)
    _replan(m, per_day)
