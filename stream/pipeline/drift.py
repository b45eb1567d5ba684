"""Notice a lasting change of level, such as a new tenant or solar panels, and adapt to it fast.

A change starts with a day that the base, made a day before, did not see coming. While the load
stays at the new level, the weights learn nothing. Once it has stayed for some days, the past is
restated at the new level, so that what was learned still applies.

River's detectors serialise only by pickle, so a fresh one reads the window each time.
"""

from typing import NamedTuple

import numpy as np

from stream.calendar import Page
from stream.compiled import Array, compiled, kernel
from stream.pipeline import margin
from stream.pipeline.base import learn_habit, year_end
from stream.pipeline.profile import day_type, learn_profile
from stream.pipeline.rebase import ring_indices, scale_past, shift_past
from stream.pipeline.state import SEEN, Shape, State, Statistics, at

STEADY, SUSPECTED, DRIFTED = range(3)
_LASTING_DAYS, _LATEST_DAYS = 5, 8
_SURPRISE = 4.5  # The first day's mean residual, in typical ones.
_SMALLEST = 0.15  # Of the level. Smaller changes are weather, or are simply learned.
_KEEP = 0.7  # The share of the statistics that survives.


class Onset(NamedTuple):
    """Where a change began, with the mean residual of the day from there on."""

    start: int
    step: float


@compiled
def _find_onset(m: State, page: Page, per_day: int) -> tuple[int, float]:
    """The sharpest recent rise or fall of the daily mean residual, if it is a surprise."""
    head = m.head[0]
    first = max(head.last - len(m.window) + 1, head.first + per_day)
    count, lookback = head.last + 1 - first, _LATEST_DAYS * per_day
    if count < (_LASTING_DAYS + 9) * per_day:
        return 0, 0.0
    sums = np.zeros(count + 1)
    for i in range(count):
        past = at(m.window, first + i)
        ordinary = (
            past.status == SEEN and year_end(page.rows[first + i - page.first].year_day) < 0.5
        )
        sums[i + 1] = sums[i] + ((past.load - past.base) / per_day if ordinary else 0.0)
    best, sharpest = 0, 0.0
    for i in range(max(count - lookback, 7 * per_day), count - per_day // 2):
        after, before = sums[min(i + per_day, count)] - sums[i], sums[i] - sums[i - per_day]
        sharpness = min(abs(after), abs(after - before)) + 0.5 * abs(after - before)
        if sharpness > sharpest:
            best, sharpest = i, sharpness
    typical, days = 0.0, 0
    for end in range(best, per_day - 1, -per_day):
        if sums[end] != sums[end - per_day]:
            typical, days = typical + abs(sums[end] - sums[end - per_day]), days + 1
    step = sums[min(best + per_day, count)] - sums[best]
    if days < 6 or abs(step) <= max(
        _SURPRISE * typical / days, _SMALLEST * max(abs(head.centre), head.scale)
    ):
        return 0, 0.0
    return first + best, step


def _departures(m: State, per_day: int, onset: int) -> Array:
    """Each interval's load less that of the same time of the week before the onset, in order."""
    last, week = int(m.head[0]["last"]), 7 * per_day
    indices = np.arange(max(last - len(m.window) + 1, int(m.head[0]["first"])), last + 1)
    loads, before = m.window["load"][indices % len(m.window)], indices < onset
    places = indices % week
    usual = np.bincount(places[before], loads[before], week) / np.bincount(
        places[before], None, week
    )
    return np.asarray(loads - usual[places])


def _confirmed_by_river(days: Array) -> bool:
    """Page-Hinkley's test on daily departures, in steps."""
    from river.drift import PageHinkley  # Slow to import, and seldom reached.

    detector = PageHinkley(min_instances=7, delta=0.05, threshold=2.0, alpha=1.0, mode="up")
    for departure in days.tolist():
        detector.update(departure)
        if detector.drift_detected:
            return True
    return False


@kernel
def _relearn_profile(m: State, page: Page, onset: int) -> None:
    """From the restated window, with the base's habits from before the onset."""
    last = m.head[0].last
    for _ in range(3):  # The window has only four Saturdays.
        for index in range(last - len(m.window) + 1, last + 1):
            past = at(m.window, index)
            if past.status == SEEN and not past.special:
                row = page.rows[index - page.first]
                learn_profile(m.profile, row, past.load)
                if index < onset:
                    learn_habit(m.habit[row.slot], day_type(row) > 0, past.load - past.base)


def _restate(m: State, per_day: int, onset: Onset, departures: Array) -> None:
    """Bring the window before the onset to the new level, by a factor or else by a shape."""
    last = int(m.head[0]["last"])
    day = m.window[np.arange(onset.start, onset.start + per_day) % len(m.window)]
    load, base = day["load"].astype(float), day["base"].astype(float)
    factor = load.sum() / base.sum() if base.sum() > 0 else 0.0
    if 0.2 < factor < 5 and np.abs(load - factor * base).mean() < 0.4 * abs(onset.step):
        scale_past(m, factor, onset.start - 1)
    else:
        since = np.arange(onset.start, last + 1) % per_day
        shape = np.bincount(since, departures[-len(since) :]) / np.bincount(since)
        shift_past(m, shape, onset.start - 1)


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
    m.head["learned"] = last + m.bands.shape[1]  # What is already planned has the old level.


def follow_drift(m: State, statistics: Statistics, shape: Shape, page: Page) -> int:
    """At the end of a chunk: `STEADY`, `SUSPECTED`, or `DRIFTED` if the past has been restated."""
    per_day, onset = shape.per_day, Onset(*_find_onset(m, page, shape.per_day))
    if not onset.step:
        return STEADY
    since = int(m.head[0]["last"]) + 1 - onset.start
    departures = _departures(m, per_day, onset.start)
    lasting, today = (departures[-span:].mean() / onset.step for span in (since, per_day))
    if not 0.55 < lasting < 2.0 or today < 0.35:  # Far more than the surprise is a heat wave.
        return STEADY
    days = departures[len(departures) % per_day :].reshape(-1, per_day).mean(axis=1)
    if since < _LASTING_DAYS * per_day or not _confirmed_by_river(days / onset.step):
        return SUSPECTED
    _restate(m, per_day, onset, departures)
    _relearn_profile(m, page, onset.start)
    _forget_changeover(m, page, per_day, onset.start)
    for packed in statistics:
        packed *= _KEEP
    m.head["drifts"] += 1
    return DRIFTED
