"""The per-reading path: score, clean, learn, plan a day ahead, and forecast."""

from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array, entry, inlined, kernel
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import GAP, SEEN, SPIKE, Record, Shape, State, at, put
from stream.pipeline.inputs.day_types import day_type, is_special
from stream.pipeline.inputs.margin import heat_steps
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
def _fill(state: State, per_day: int, planned: Record) -> float:
    """A stand-in load: the lead 1 forecast, then the base, fading into the profile within hours."""
    head = state.head[0]
    head.missing += 1
    before, expected = at(state.window, head.last - 1), at(state.issued[0], head.last)
    if head.missing == 1 and not np.isnan(expected):
        return float(expected)
    blend = np.exp(-head.missing / per_day)
    return float(blend * (planned.base + before.load - before.base) + (1.0 - blend) * planned.usual)


@kernel
def _take(state: State, shape: Shape, value: float) -> None:
    """Put a reading, or a gap, in the window, and learn what needs no chunk."""
    head = state.head[0]
    index = head.last
    past, planned = at(state.window, index), at(state.plans[0], index)
    past.value, past.base, past.usual = value, planned.base, planned.usual
    past.special, past.heat = is_special(planned), heat_steps(planned)
    past.status = GAP
    if not np.isnan(value):
        head.readings += 1
        surprise = abs(value - at(state.window, index - 1).load)
        suspect = outside_fences(head, value) and surprise > _SPIKE_ERRORS * state.spread[0].slow
        suspect &= not 0.0 < value <= 3.0 * state.peaks[planned.slot] or not outside_fences(
            head, state.peaks[planned.slot]
        )
        head.suspects = head.suspects + 1 if suspect else 0
        past.status = SPIKE if 0 < head.suspects <= _SPIKE_RUN else SEEN
    if past.status == SEEN:
        if head.missing == 1:  # A lone stand-in is better placed now that both its sides are known.
            before, earlier = at(state.window, index - 1), at(state.window, index - 2)
            residual = 0.5 * (value - planned.base + earlier.load - earlier.base)
            before.load = 0.5 * (before.load + before.base + residual)
        past.load, head.missing = value, 0
        if head.readings <= shape.per_day:
            head.high_fence = max(head.high_fence, YOUNG_FENCE * value)
        if value < 0.0:
            head.floor = -np.inf
        profile.learn_profile(state.profile, planned, value)
        base.learn_slot_bias(
            state.slot_bias[planned.slot], day_type(planned) > 0, value - planned.base
        )
        for anchor in range(len(shape.anchors)):
            error = value - at(state.issued[anchor], index)
            if not np.isnan(error):
                margin.learn_spread(
                    state.spread[anchor], state.slot_spread[anchor], planned.slot, error
                )
                band = at(state.bands[anchor], index)
                margin.learn_ladder(state.ladder[anchor], band, value, shape.calibration_rate)
                slope = shape.blend_rate * (head.upper_level - (value <= band.low + band.width))
                margin.learn_blend(state.blend[anchor], band, slope, state.spread[anchor].size)
    else:
        past.load = _fill(state, shape.per_day, planned)
    correction.learn_trend(state.trend, shape.per_day, index, past.load - past.base)


@entry
def advance(
    state: State, shape: Shape, calendar: CalendarRows, run: Run, ledger: Array, out: Array
) -> int:
    """Go on through a run until it is done, or a chunk or a local day ends. Say which.

    `out` has a row for each interval from `published_from` on, and at least one.
    """
    head, scratch = state.head[0], new_scratch(shape)
    no_rows, count = np.empty((0, 2), np.float32), len(run.values)
    for i in range(head.last + 1 - run.first, count + 1):
        index = run.first + i
        if calendar.rows[index - calendar.first].day > head.day:
            return DAY_ENDED
        if i == count:
            break
        head.last, value = index, run.values[i]
        quoted = run.prices[i] if len(run.prices) else no_rows
        if not np.isnan(value):
            over_price, under_price = prices_of(calendar, index, quoted, 0)
            scoring.score(state, shape, value, over_price, under_price, ledger)
        _take(state, shape, value)
        observed = run.temperatures[i] if len(run.temperatures) else np.nan
        weather = run.weather[i] if len(run.weather) else no_rows
        base.plan_base(state, shape, calendar, index, observed, weather, scratch.inputs)
        row, seen = out[max(index - run.published_from, 0)], not np.isnan(value)
        if seen:
            forecast(state, shape, calendar, quoted, scratch, seen, row)
        else:
            for anchor in range(len(shape.anchors)):
                put(state.issued[anchor], index + shape.anchors[anchor], np.nan)
        scoring.await_readings(state, shape, seen and index >= run.published_from, row)
        if (index + head.stagger) % shape.per_day == 0:
            return CHUNK_ENDED
    return DONE


@kernel
def revise(state: State, index: int, value: float) -> None:
    """Correct the window with a late or revised reading."""
    past = at(state.window, index)
    past.value = value
    if not outside_fences(state.head[0], value):
        past.load, past.status = value, SEEN
    elif past.status == GAP:
        past.status = SPIKE
