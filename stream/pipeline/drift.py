"""Notice a lasting change of level, such as a new tenant or solar panels, and adapt to it fast.

River's detectors serialise only by pickle, so a fresh one reads the window each time.
"""

import numpy as np

from stream.calendar import Page
from stream.compiled import Array, compiled
from stream.pipeline.profile import learn_profile
from stream.pipeline.rebase import ring_indices, shift_past
from stream.pipeline.state import SEEN, WINDOW_DAYS, Shape, State, Statistics, at

_WEEK = 7  # A change is lasting once it has held this many days.
_EVERY_DAY = 2.0  # Each of them must be this many deviations from the same weekday before.
_ALARM = 18.0  # Page-Hinkley's threshold on the summed deviations.
_KEEP = 0.5  # The share of the statistics that survives.


@compiled
def _daily_departures(m: State, per_day: int) -> tuple[Array, float]:
    """Each day's distance from the same weekday of the older weeks, and the week's surprise.

    Both are in deviations of those older days. A day that is mostly a gap, or is a holiday, has 0.
    """
    first = m.head[0].last - WINDOW_DAYS * per_day + 1
    means, usable, surprise = np.zeros(WINDOW_DAYS), np.zeros(WINDOW_DAYS), 0.0
    for day in range(WINDOW_DAYS):
        seen = 0
        for index in range(first + day * per_day, first + (day + 1) * per_day):
            past = at(m.window, index)
            means[day] += past.load / per_day
            seen += past.status == SEEN and not past.special
            if day >= WINDOW_DAYS - _WEEK - 1:
                surprise += (past.load - past.base) / per_day
        usable[day] = 2 * seen > per_day
    older, spread, count = WINDOW_DAYS - _WEEK, 0.0, 0.0
    for weekday in range(_WEEK):
        total = weeks = 0.0
        for day in range(weekday, older, _WEEK):
            total, weeks = total + usable[day] * means[day], weeks + usable[day]
        for day in range(weekday, WINDOW_DAYS, _WEEK):
            means[day] = usable[day] * (means[day] - total / weeks) if weeks else 0.0
            if day < older:
                spread, count = spread + abs(means[day]), count + usable[day]
    deviation = max(1.5 * spread / max(count, 1.0), 0.1 * m.head[0].scale, 1e-9)
    for day in range(WINDOW_DAYS):
        means[day] = means[day] / deviation if count > _WEEK else 0.0
    return means, surprise / deviation


def _has_drifted(m: State, per_day: int) -> bool:
    departures, surprise = _daily_departures(m, per_day)
    week = departures[-_WEEK:].tolist()
    step = sum(week) / _WEEK
    # A heat wave moves the level too, but the base saw that coming.
    if surprise * step < step * step or sum(day * np.sign(step) > _EVERY_DAY for day in week) < 6:
        return False
    from river.drift import PageHinkley  # Slow to import, and seldom reached.

    detector = PageHinkley(min_instances=_WEEK, delta=0.0, threshold=_ALARM, alpha=1.0)
    for departure in departures:
        detector.update(departure)
        if detector.drift_detected:
            return True
    return False


@compiled
def _relearn_profile(m: State, page: Page) -> None:
    last = m.head[0].last
    for _ in range(3):  # The window has only four Saturdays.
        for index in range(last - len(m.window) + 1, last + 1):
            past = at(m.window, index)
            if past.status == SEEN and not past.special:
                learn_profile(m.profile, page.rows[index - page.first], past.load)


def follow_drift(m: State, statistics: Statistics, shape: Shape, page: Page) -> bool:
    """If the last week is a lasting change, restate the weeks before it and forget faster."""
    if not _has_drifted(m, shape.per_day):
        return False
    last, per_day = int(m.head[0]["last"]), shape.per_day
    changed = last - _WEEK * per_day
    indices, seen = ring_indices(len(m.window), last), m.window["status"] == SEEN

    def daily_shape(chosen: Array) -> Array:
        loads, slots = m.window["load"][seen & chosen], indices[seen & chosen] % per_day
        counts = np.bincount(slots, minlength=per_day)
        return np.where(counts, np.bincount(slots, loads, per_day) / counts.clip(1), loads.mean())

    shift_past(m, daily_shape(indices > changed) - daily_shape(indices <= changed), changed)
    _relearn_profile(m, page)
    # The errors of the changeover say nothing about those to come.
    recent = indices > changed - per_day
    m.window["base"][recent] = m.window["load"][recent]
    issued = ring_indices(m.issued.shape[1], last + m.bands.shape[1])
    m.issued[:, issued > changed - per_day] = np.nan
    errors = m.issued[:, indices % m.issued.shape[1]] - m.window["load"]
    known = ~np.isnan(errors) & seen
    sizes = np.abs(np.where(known, errors, 0)).sum(axis=1) / known.sum(axis=1).clip(1)
    shrink = np.where(sizes > 0, sizes / m.spread["size"].clip(1e-12), 1).clip(max=1)
    for field in ("absolute", "upside"):
        m.slot_spread[field] *= shrink[:, None]
    m.spread["size"] *= shrink
    m.habit[:] = 0
    for packed in statistics:
        packed *= _KEEP
    m.head["drifts"] += 1
    return True
