"""Notice a lasting change of level, such as a new tenant or solar panels, and adapt to it fast.

A change starts with a day that the base, made a day before, did not see coming. While the load
stays at the new level, the weights learn nothing. Once it has stayed for some days, the past is
restated at the new level, so that what was learned still applies.

River's detectors serialise only by pickle, so a fresh one reads the window each time.
"""

from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array, entry
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import SEEN, Shape, State, Statistics, at
from stream.pipeline.inputs.day_types import year_end
from stream.pipeline.upkeep.changeover import change_over

STEADY, SUSPECTED, DRIFTED = range(3)
_LASTING_DAYS, _LATEST_DAYS = 5, 8
_SURPRISE = 4.5  # The first day's mean residual, in typical ones.
_SMALLEST = 0.15  # Of the level. Smaller changes are weather, or are simply learned.
_KEEP = 0.7  # The share of the statistics that survives.


class Onset(NamedTuple):
    """Where a change began, with the mean residual of the day from there on."""

    start: int
    step: float


@entry
def _find_onset(state: State, calendar: CalendarRows, per_day: int) -> tuple[int, float]:
    """The sharpest recent rise or fall of the daily mean residual, if it is a surprise."""
    head = state.head[0]
    first = max(head.last - len(state.window) + 1, head.first + per_day)
    count, lookback = head.last + 1 - first, _LATEST_DAYS * per_day
    if count < (_LASTING_DAYS + 9) * per_day:
        return 0, 0.0
    sums = np.zeros(count + 1)
    for i in range(count):
        past = at(state.window, first + i)
        ordinary = (
            past.status == SEEN
            and year_end(calendar.rows[first + i - calendar.first].year_day) < 0.5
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
        1.3 * head.noise, _SURPRISE * typical / days, _SMALLEST * max(abs(head.centre), head.scale)
    ):
        return 0, 0.0
    return first + best, step


def _departures(state: State, per_day: int, onset: int) -> Array:
    """Each interval's load less that of the same time of the week before the onset, in order."""
    last, week = int(state.head[0]["last"]), 7 * per_day
    indices = np.arange(max(last - len(state.window) + 1, int(state.head[0]["first"])), last + 1)
    loads, before = state.window["load"][indices % len(state.window)], indices < onset
    places = indices % week
    usual = np.bincount(places[before], loads[before], week) / np.bincount(
        places[before], None, week
    )
    return np.asarray(loads - usual[places])


def _confirmed_by_river(days: Array) -> bool:
    """CalendarRows-Hinkley's test on daily departures, in steps."""
    from river.drift import PageHinkley  # Slow to import, and seldom reached.

    detector = PageHinkley(min_instances=7, delta=0.05, threshold=2.0, alpha=1.0, mode="up")
    for departure in days.tolist():
        detector.update(departure)
        if detector.drift_detected:
            return True
    return False


def follow_drift(state: State, statistics: Statistics, shape: Shape, calendar: CalendarRows) -> int:
    """At the end of a chunk: `STEADY`, `SUSPECTED`, or `DRIFTED` if the past has been restated."""
    per_day, onset = shape.per_day, Onset(*_find_onset(state, calendar, shape.per_day))
    if not onset.step:
        return STEADY
    since = int(state.head[0]["last"]) + 1 - onset.start
    departures = _departures(state, per_day, onset.start)
    lasting, today = (departures[-span:].mean() / onset.step for span in (since, per_day))
    if not 0.55 < lasting < 2.0 or today < 0.35:  # Far more than the surprise is a heat wave.
        return STEADY
    days = departures[len(departures) % per_day :].reshape(-1, per_day).mean(axis=1)
    if since < _LASTING_DAYS * per_day or not _confirmed_by_river(days / onset.step):
        return SUSPECTED
    change_over(state, calendar, per_day, onset.start, departures)
    for packed in statistics:
        packed *= _KEEP
    state.head["drifts"] += 1
    return DRIFTED
