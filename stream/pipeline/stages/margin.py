"""Stage 4: how far above or below the expected load to order.

Two linear AsySVR fits of the error give a band: a lower one at the 10% level and an upper one at
the level that the prices ask for. A ladder then learns, online, where in that band each quantile
really falls. It keeps the order and the bands calibrated, and serves any price at once.

Bursty loads are not linear in these inputs. So the upper edge also moves, as far as has paid,
towards two second opinions: the `peaks`, and the latest load where that is above the edge.
"""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from stream.basics.compiled import Array, entry, inlined, kernel
from stream.meters.calendar import Page
from stream.pipeline.arrays.state import SEEN, WINDOW_DAYS, Record, Shape, State, at, clip
from stream.pipeline.stages.base import degrees, year_end

INPUTS = 17
LOWER_LEVEL = 0.1
LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.86, 0.9, 0.95, 0.975, 0.99])
RUNG_P10, RUNG_P90 = 3, 10
_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
_PACE = np.minimum(np.exp(0.5 * (_SCORES**2 - _SCORES[RUNG_P90] ** 2)), 3.0)  # 1 / density


def first_ladder(upper_level: float) -> Array:
    """Where each level would fall in the band if errors were normal."""
    low, high = (NormalDist().inv_cdf(level) for level in (LOWER_LEVEL, upper_level))
    return np.asarray((_SCORES - low) / (high - low))


@lru_cache(maxsize=256)
def first_weights(upper_level: float) -> Array:
    """The band before any refit: normal errors, sized by recent ones."""
    weights = np.zeros((2, INPUTS))
    for side, level in enumerate((LOWER_LEVEL, upper_level)):
        weights[side, :4] = 1.25 * NormalDist().inv_cdf(level) * np.array([0.2, 0.1, 0.3, 0.4])
    return weights


@inlined
def is_special(c: Record) -> bool:
    """Whether a day is one that the calendar makes hard to forecast."""
    return bool(c.holiday or c.holiday_before or year_end(c.year_day) > 0.5)


@inlined
def heat(c: Record) -> int:
    """Quarter degrees above 20 °C."""
    return int(min(max(32.0 * degrees(c.temperature) - 8.0, 0.0), 120.0))


@inlined
def latest_like(newest: float, day_before: float, lead: int, per_day: int) -> float:
    """The load that says most of a target: the newest, or from six hours on, the day before's."""
    return day_before + max(1.0 - 4.0 * (lead - 1) / per_day, 0.0) * (newest - day_before)


@inlined
def target_inputs(
    head: Record,
    waves: Array,
    expected: float,
    latest: float,
    base: float,
    usual: float,
    special: bool,
    quarter_degrees: int,
    x: Array,
) -> None:
    """Write the inputs that all anchors share. They have no unit: each multiplies an error size."""
    per_load = 1.0 / head.scale if head.scale > 0.0 else 0.0
    x[5], x[6] = waves[0], waves[1]
    x[7] = clip((expected - head.centre) * per_load, 5.0)
    x[8] = min(abs(expected - usual) * per_load, 5.0)
    x[9] = min(abs(expected - latest) * per_load, 5.0)
    x[10] = clip((usual - expected) * per_load, 5.0)
    x[11] = clip((base - expected) * per_load, 5.0)
    x[12], x[13] = special, quarter_degrees / 32.0
    x[14] = clip((latest - expected) * per_load, 5.0)
    x[15] = min(max(x[7], -0.5), 0.5) * 2.0
    x[16] = min(max((latest - head.centre) * per_load, -0.5), 0.5) * 2.0


@inlined
def band_edge(weights: Array, spread: Record, by_slot: Record, x: Array) -> float:
    """One AsySVR fit of the error."""
    relative = weights[0]
    for i in range(5, INPUTS):
        relative += weights[i] * x[i]
    recent = weights[1] * spread.fast + weights[2] * spread.slow
    usual = weights[3] * by_slot.absolute + weights[4] * by_slot.upside
    return float(relative * spread.size + recent + usual)


@inlined
def rung(level: float) -> tuple[int, float]:
    """The ladder's rung at or below a level, and the level's share of the way to the next."""
    below = 0
    while below < len(LEVELS) - 2 and LEVELS[below + 1] <= level:
        below += 1
    return below, (level - LEVELS[below]) / (LEVELS[below + 1] - LEVELS[below])


@kernel
def learn_spread(spread: Record, by_slot: Array, slot: int, error: float) -> None:
    """Smooth the size of an anchor's errors: lately, for some days, and at this time of day."""
    per_day = len(by_slot)
    spread.count += 1.0
    young, size = 1.0 / spread.count, abs(error)
    spread.fast += max(9.6 / per_day, young) * (size - spread.fast)
    spread.slow += max(1.44 / per_day, young) * (size - spread.slow)
    spread.size += max(0.1 / per_day, young) * (size - spread.size)
    rate = min(max(0.05, 0.5 * per_day * young), 0.7)
    for step in range(-1, 2):
        near, share = at(by_slot, slot + per_day + step), rate if step == 0 else 0.4 * rate
        near.absolute += share * (size - near.absolute)
        near.upside += share * (max(error, 0.0) - near.upside)


@inlined
def learn_ladder(ladder: Array, band: Record, load: float, rate: float) -> None:
    """One step of gradient descent on the pinball loss of each level."""
    if band.width > 0.0:
        place = (load - band.low) / band.width
        for i in range(len(LEVELS)):
            ladder[i] += rate * _PACE[i] * (LEVELS[i] - (place <= ladder[i]))


@inlined
def learn_trust(trust: Array, band: Record, slope: float, size: float) -> None:
    """One step of gradient descent on how far the upper edge follows each second opinion."""
    for opinion, pull in enumerate((band.to_peak, band.to_latest)):
        kept = trust[opinion]
        kept.power += 0.01 * (pull * pull - kept.power)
        if pull != 0.0:
            step = slope * pull * size / (kept.power + 0.1 * size * size)
            kept.share = min(max(kept.share + step, 0.0), 1.0)


@entry
def margin_rows(m: State, shape: Shape, page: Page, anchor: int) -> tuple[Array, Array]:
    """The window's errors at one anchor, as issued, and their inputs: a column per error."""
    head, lead, issued = m.head[0], shape.anchors[anchor], m.issued[anchor]
    first = max(head.last - WINDOW_DAYS * shape.per_day + 1, head.first)
    size, count = head.last - first + 1, 0
    columns, errors, x = np.empty((INPUTS, size)), np.empty(size), np.empty(INPUTS)
    # Run the smoothers over the window again. They start from today's values, in which the
    # window's first errors have long faded.
    spread, by_slot = m.spread[anchor : anchor + 1].copy(), m.slot_spread[anchor].copy()
    now = spread[0]
    now.fast = now.slow = now.size
    for origin in range(first, head.last - lead + 1):
        newest, target = at(m.window, origin), at(m.window, origin + lead)
        if newest.status == SEEN and not np.isnan(at(issued, origin)):
            slot = page.rows[origin - page.first].slot
            learn_spread(now, by_slot, slot, newest.load - at(issued, origin))
        expected, slot = at(issued, origin + lead), page.rows[origin + lead - page.first].slot
        if target.status != SEEN or np.isnan(expected):
            continue
        before = at(m.window, origin + lead - shape.per_day)
        day_before = before.load if lead <= shape.per_day else before.base
        target_inputs(
            head,
            shape.waves[slot],
            expected,
            latest_like(newest.load, day_before, lead, shape.per_day),
            target.base,
            target.usual,
            target.special,
            target.heat,
            x,
        )
        columns[0, count], columns[1, count], columns[2, count] = now.size, now.fast, now.slow
        columns[3, count], columns[4, count] = by_slot[slot].absolute, by_slot[slot].upside
        for i in range(5, INPUTS):
            columns[i, count] = now.size * x[i]
        errors[count] = target.load - expected
        count += 1
    return columns[:, :count], errors[:count]
