"""The per-reading path: score, clean, learn, plan a day ahead, and forecast."""

from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array, entry, inlined, kernel
from stream.meters.calendar import Page
from stream.pipeline.arrays.state import GAP, SEEN, SPIKE, Record, Shape, State, at, put
from stream.pipeline.stages import base, correction, margin, profile, scoring
from stream.pipeline.stages.forecast import forecast, new_scratch, prices_of

DONE, CHUNK_ENDED, DAY_ENDED = range(3)
YOUNG_FENCE = 4.0  # Until a day has been seen, a spike is this many times the highest load.
_SPIKE_ERRORS = 12.0
_SPIKE_RUN = 2  # More suspects in a row than this are a real change.


class Run(NamedTuple):
    """Consecutive intervals, with all that was known at each. The last three may have no rows."""

    first: int
    published_from: int  # Forecasts from earlier intervals are learned from, but not scored.
    values: Array  # [interval]: NaN is a gap
    temperatures: Array  # [interval]: observed
    weather: Array  # [interval, days ahead, temperature or holiday]
    prices: Array  # [interval, 0 for the interval itself or a lead, over or under]


@inlined
def outside_fences(head: Record, value: float) -> bool:
    """Whether a value is far outside the range of the last four weeks."""
    return not head.low_fence <= value <= head.high_fence


@inlined
def _fill(m: State, per_day: int, c: Record) -> float:
    """A stand-in load: the lead 1 forecast, then the base, fading into the profile within hours."""
    head = m.head[0]
    head.missing += 1
    before, expected = at(m.window, head.last - 1), at(m.issued[0], head.last)
    if head.missing == 1 and not np.isnan(expected):
        return float(expected)
    trust = np.exp(-head.missing / per_day)
    return float(trust * (c.base + before.load - before.base) + (1.0 - trust) * c.usual)


@kernel
def _take(m: State, shape: Shape, value: float) -> None:
    """Put a reading, or a gap, in the window, and learn what needs no chunk."""
    head = m.head[0]
    index = head.last
    past, c = at(m.window, index), at(m.track[0], index)
    past.value, past.base, past.usual = value, c.base, c.usual
    past.special, past.heat = margin.is_special(c), margin.heat(c)
    past.status = GAP
    if not np.isnan(value):
        head.readings += 1
        surprise = abs(value - at(m.window, index - 1).load)
        suspect = outside_fences(head, value) and surprise > _SPIKE_ERRORS * m.spread[0].slow
        suspect &= not 0.0 < value <= 3.0 * m.peaks[c.slot] or not outside_fences(
            head, m.peaks[c.slot]
        )
        head.suspects = head.suspects + 1 if suspect else 0
        past.status = SPIKE if 0 < head.suspects <= _SPIKE_RUN else SEEN
    if past.status == SEEN:
        if head.missing == 1:  # A lone stand-in is better placed now that both its sides are known.
            before, earlier = at(m.window, index - 1), at(m.window, index - 2)
            residual = 0.5 * (value - c.base + earlier.load - earlier.base)
            before.load = 0.5 * (before.load + before.base + residual)
        past.load, head.missing = value, 0
        if head.readings <= shape.per_day:
            head.high_fence = max(head.high_fence, YOUNG_FENCE * value)
        if value < 0.0:
            head.floor = -np.inf
        profile.learn_profile(m.profile, c, value)
        base.learn_habit(m.habit[c.slot], profile.day_type(c) > 0, value - c.base)
        for anchor in range(len(shape.anchors)):
            error = value - at(m.issued[anchor], index)
            if not np.isnan(error):
                margin.learn_spread(m.spread[anchor], m.slot_spread[anchor], c.slot, error)
                band = at(m.bands[anchor], index)
                margin.learn_ladder(m.ladder[anchor], band, value, shape.calibration_rate)
                slope = shape.trust_rate * (head.upper_level - (value <= band.low + band.width))
                margin.learn_trust(m.trust[anchor], band, slope, m.spread[anchor].size)
    else:
        past.load = _fill(m, shape.per_day, c)
    correction.learn_trend(m.trend, shape.per_day, index, past.load - past.base)


@entry
def advance(m: State, shape: Shape, page: Page, run: Run, ledger: Array, out: Array) -> int:
    """Go on through a run until it is done, or a chunk or a local day ends. Say which.

    `out` has a row for each interval from `published_from` on, and at least one.
    """
    head, scratch = m.head[0], new_scratch(shape)
    no_rows, count = np.empty((0, 2), np.float32), len(run.values)
    for i in range(head.last + 1 - run.first, count + 1):
        index = run.first + i
        if page.rows[index - page.first].day > head.day:
            return DAY_ENDED
        if i == count:
            break
        head.last, value = index, run.values[i]
        quoted = run.prices[i] if len(run.prices) else no_rows
        if not np.isnan(value):
            over_price, under_price = prices_of(page, index, quoted, 0)
            scoring.score(m, shape, value, over_price, under_price, ledger)
        _take(m, shape, value)
        observed = run.temperatures[i] if len(run.temperatures) else np.nan
        weather = run.weather[i] if len(run.weather) else no_rows
        base.plan_base(m, shape, page, index, observed, weather, scratch.inputs)
        row, seen = out[max(index - run.published_from, 0)], not np.isnan(value)
        if seen:
            forecast(m, shape, page, quoted, scratch, seen, row)
        else:
            for anchor in range(len(shape.anchors)):
                put(m.issued[anchor], index + shape.anchors[anchor], np.nan)
        scoring.await_readings(m, shape, seen and index >= run.published_from, row)
        if (index + head.stagger) % shape.per_day == 0:
            return CHUNK_ENDED
    return DONE


@kernel
def revise(m: State, index: int, value: float) -> None:
    """Correct the window with a late or revised reading."""
    past = at(m.window, index)
    past.value = value
    if not outside_fences(m.head[0], value):
        past.load, past.status = value, SEEN
    elif past.status == GAP:
        past.status = SPIKE
