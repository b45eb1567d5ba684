"""A second opinion on the upper edge of the band: the window's high quantile at each time of day.

A home's load is mostly quiet, with bursts at habitual hours. That is hard to see in errors of a
mean, and easy to see in this quantile. Each anchor learns, online, how far to move towards it.
"""

import numpy as np

from stream.calendar import Page
from stream.compiled import Array, compiled, inlined
from stream.pipeline.state import GAP, WINDOW_DAYS, Record, State, at


@inlined
def _keep_highest(highest: Array, value: float) -> None:
    """Put a value in a row that is sorted from high to low, unless it is below them all."""
    place = len(highest) - 1
    if value > highest[place]:
        while place > 0 and value > highest[place - 1]:
            highest[place] = highest[place - 1]
            place -= 1
        highest[place] = value


@compiled
def learn_peaks(m: State, page: Page) -> None:
    """Take each time of day's quantile, with half weight on the times on either side of it."""
    head, per_day = m.head[0], len(m.peaks)
    depth = int((1.0 - head.upper_level) * 4 * (WINDOW_DAYS + 2)) + 2
    highest, counts = np.full((per_day, depth), -np.inf), np.zeros(per_day)
    for index in range(head.last - len(m.window) + 1, head.last + 1):
        past, slot = at(m.window, index), page.rows[index - page.first].slot
        if past.status != GAP:  # Spikes count: if they are a habit, they are load.
            for near in (slot - 1, slot + 0, slot + 0, slot + 1 - per_day):
                counts[near] += 1.0
                _keep_highest(highest[near], past.value)
    for slot in range(per_day):
        rank = min(int((1.0 - head.upper_level) * counts[slot]), depth - 1)
        m.peaks[slot] = highest[slot, rank] if counts[slot] >= 12 else np.nan


@inlined
def learn_trust(spread: Record, band: Record, load: float, level: float, rate: float) -> None:
    """One step of gradient descent on the upper edge's pinball loss, scaled to the pull's size."""
    spread.pull += 0.01 * (band.pull * band.pull - spread.pull)
    if spread.pull > 0.0:
        slope = (level - (load <= band.low + band.width)) * band.pull
        step = rate * slope * spread.size / (spread.pull + 0.1 * spread.size * spread.size)
        spread.trust = min(max(spread.trust + step, 0.0), 1.0)
