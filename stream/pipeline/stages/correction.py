"""Stage 3: the expected load at each lead, as the base plus a ridge fit of its residual.

The inputs are loads, so the weights have no unit and outlive any change of scale.
"""

import numpy as np

from stream.basics.compiled import Array, compiled, inlined, kernel
from stream.pipeline.arrays.state import SEEN, Record, Shape, State, at, dot
from stream.pipeline.stages.base import slot_bin

ORIGIN_INPUTS, TARGET_INPUTS = 26, 9
INPUTS = ORIGIN_INPUTS + TARGET_INPUTS


@inlined
def _second_opinions(c: Record, x: Array, start: int) -> None:
    """Other forecasts of one interval, each less the base."""
    x[start], x[start + 1] = c.usual - c.base, c.slotwise - c.base
    x[start + 2], x[start + 3] = c.day_load - c.base, c.week_load - c.base
    x[start + 4], x[start + 5] = c.habit, c.recent


@kernel
def origin_inputs(m: State, shape: Shape, origin: int, x: Array) -> None:
    """Write the inputs that all leads share. The first is the newest residual."""
    now, before, trend = at(m.track[0], origin), at(m.track[0], origin - 1), at(m.trend, origin)
    for lag in range(4):
        past = at(m.window, origin - lag)
        x[lag] = past.load - past.base
    x[4], x[5], x[6] = trend.fast, trend.medium, trend.slow
    x[7], x[8] = now.day_residual, now.week_residual
    x[9] = at(m.window, origin).load - at(m.window, origin - 1).load
    x[10], x[11] = x[0] * shape.waves[now.slot, 0], x[0] * shape.waves[now.slot, 1]
    x[12], x[13] = before.day_residual, before.week_residual
    _second_opinions(now, x, 14)
    _second_opinions(before, x, 20)


@inlined
def target_inputs(c: Record, origin_base: float, x: Array) -> None:
    """Write the inputs that belong to the interval being forecast."""
    _second_opinions(c, x, 0)
    x[6], x[7], x[8] = c.day_residual, c.week_residual, c.base - origin_base


@inlined
def target_of(m: State, per_day: int, origin: int, lead: int) -> Record:
    """What was known of an interval the fewest whole days before it, but by `origin`."""
    return at(m.track[0 if lead <= per_day else (lead - 1) // per_day], origin + lead)


@inlined
def persistence(lead: int, per_day: int) -> float:
    """The weight of the newest residual before anything is learned. The ridge pulls towards it."""
    return float(np.exp(-4.0 * lead / per_day))


@inlined
def learn_trend(trend: Array, per_day: int, index: int, residual: float) -> None:
    """Smooth the base's residual over about 2.5 hours, half a day and 2.5 days."""
    now, before = at(trend, index), at(trend, index - 1)
    now.fast = before.fast + 9.6 / per_day * (residual - before.fast)
    now.medium = before.medium + 1.92 / per_day * (residual - before.medium)
    now.slow = before.slow + 0.384 / per_day * (residual - before.slow)


@kernel
def origin_terms(m: State, shape: Shape, origin: int, x: Array, terms: Array) -> int:
    """Write each anchor's correction from the shared inputs, and return the bin of the day."""
    part = slot_bin(at(m.track[0], origin).slot, m.lead_weights.shape[1], shape.per_day)
    origin_inputs(m, shape, origin, x)
    for anchor in range(len(shape.anchors)):
        prior = persistence(shape.anchors[anchor], shape.per_day) * x[0]
        terms[anchor] = prior + dot(m.lead_weights[anchor, part], x[:ORIGIN_INPUTS])
    return part


@inlined
def anchor_correction(weights: Array, origin_term: float, x: Array) -> float:
    """One anchor's correction, given the inputs of a target."""
    total = origin_term
    for i in range(TARGET_INPUTS):
        total += weights[ORIGIN_INPUTS + i] * x[i]
    return total


@inlined
def _training_lead(anchors: Array, anchor: int, index: int) -> int:
    """The lead at which an anchor learns an interval: its own, or one that it also serves.

    Inputs that coincide at one lead, as today's and yesterday's do a day ahead, would otherwise
    get weights that are wrong at every other.
    """
    lead, draw = anchors[anchor], 2.0 * (index * 0.6180339887498949 % 1.0) - 1.0
    neighbour = anchors[min(anchor + 1, len(anchors) - 1) if draw > 0.0 else max(anchor - 1, 0)]
    return int(lead + int((neighbour - lead) * (1.0 - np.sqrt(abs(draw)))))


@compiled
def correction_rows(
    m: State, shape: Shape, anchor: int, first: int, last: int
) -> tuple[Array, Array, Array, Array]:
    """A chunk's scaled inputs and targets at one anchor, their errors as issued, and their bins."""
    size, count = last - first + 1, 0
    rows, targets = np.empty((size, INPUTS)), np.empty(size)
    errors, bins = np.empty(size), np.empty(size, np.int64)
    per_load, prior = 1.0 / m.head[0].noise, persistence(shape.anchors[anchor], shape.per_day)
    for index in range(first, last + 1):
        past, expected, x = at(m.window, index), at(m.issued[anchor], index), rows[count]
        if past.status != SEEN or np.isnan(expected):
            continue
        lead = _training_lead(shape.anchors, anchor, index)
        origin, c = at(m.track[0], index - lead), target_of(m, shape.per_day, index - lead, lead)
        origin_inputs(m, shape, index - lead, x)
        target_inputs(c, origin.base, x[ORIGIN_INPUTS:])
        for i in range(INPUTS):
            x[i] *= per_load
        targets[count] = (past.load - c.base) * per_load - prior * x[0]
        errors[count] = past.load - expected
        bins[count] = slot_bin(origin.slot, m.lead_weights.shape[1], shape.per_day)
        count += 1
    return rows[:count], targets[:count], errors[:count], bins[:count]
