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

from stream.basics.compiled import Array, entry, inlined, inner
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import SEEN, Record, Shape, State, at, rate_for
from stream.pipeline.inputs import margin as inputs

_FAST_HOURS, _SLOW_HOURS, _USUAL_HOURS = 2.5, 50 / 3, 240.0  # Time constants of an error's size.
_BIAS_HOURS = 40 * 24.0
_CHANCE_BIAS = 0.1  # In mean errors. A mean error much smaller than this is taken for chance.
_SLOT_DAYS = 20.0
_NEIGHBOUR_SHARE = 0.4  # Of an error, that the times of day beside it learn too.
_PULL_READINGS = 100.0
_DEVIATIONS_PER_MEAN_ERROR = 1.25  # In a normal distribution.
LOWER_LEVEL = 0.1
LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.86, 0.9, 0.95, 0.975, 0.99])
_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
_PACE = np.minimum(np.exp(0.5 * (_SCORES**2 - NormalDist().inv_cdf(0.9) ** 2)), 3.0)  # 1 / density


def first_ladder(upper_level: float) -> Array:
    """Where each level would fall in the band if errors were normal."""
    low, high = (NormalDist().inv_cdf(level) for level in (LOWER_LEVEL, upper_level))
    return np.asarray((_SCORES - low) / (high - low))


@lru_cache(maxsize=256)
def first_weights(upper_level: float) -> Array:
    """The band before any refit: normal errors, sized by recent ones."""
    weights = np.zeros((2, inputs.SIZE))
    for side, level in enumerate((LOWER_LEVEL, upper_level)):
        edge = _DEVIATIONS_PER_MEAN_ERROR * NormalDist().inv_cdf(level)
        weights[side] = edge * np.append(inputs.SIZES.priors, inputs.MODIFIERS.priors)
    return weights


@inlined
def band_edges(weights: Array, usual_size: float, x: Array) -> tuple[float, float]:
    """Both AsySVR fits of the error. `x` has the sizes, and then the modifiers."""
    low = high = 0.0
    for i in range(inputs.SIZE_COUNT, inputs.SIZE):  # Loops of a known length are unrolled.
        low, high = low + weights[0, i] * x[i], high + weights[1, i] * x[i]
    low, high = usual_size * low, usual_size * high
    for i in range(inputs.SIZE_COUNT):
        low, high = low + weights[0, i] * x[i], high + weights[1, i] * x[i]
    return low, high


@inlined
def rung(level: float) -> float:
    """The ladder's rung at or below a level, plus the level's share of the way to the next."""
    below = 0
    while below < len(LEVELS) - 2 and LEVELS[below + 1] <= level:
        below += 1
    return float(below + (level - LEVELS[below]) / (LEVELS[below + 1] - LEVELS[below]))


@inlined
def place_in_band(ladder: Array, height: float) -> float:
    """Where a height on the ladder falls: 0 at the band's lower edge, and 1 at its upper."""
    below = min(int(height), len(LEVELS) - 2)
    return float(ladder[below] + (height - below) * (ladder[below + 1] - ladder[below]))


@inner
def learn_spread(spread: Record, by_slot: Array, slot: int, error: float) -> None:
    """Smooth the size of an anchor's errors: lately, for some days, and at this time of day."""
    per_day = len(by_slot)
    spread.count += 1.0
    young, size = 1.0 / spread.count, abs(error)
    spread.fast += max(rate_for(_FAST_HOURS, per_day), young) * (size - spread.fast)
    spread.slow += max(rate_for(_SLOW_HOURS, per_day), young) * (size - spread.slow)
    spread.size += max(rate_for(_USUAL_HOURS, per_day), young) * (size - spread.size)
    lasting = max(rate_for(_BIAS_HOURS, per_day), min(young, rate_for(_USUAL_HOURS, per_day)))
    spread.bias += lasting * (error - spread.bias)
    spread.upside += lasting * (max(error, 0.0) - spread.upside)
    rate = min(max(1.0 / _SLOT_DAYS, 0.5 * per_day * young), 0.7)
    for step in range(-1, 2):
        near, share = (
            at(by_slot, slot + per_day + step),
            rate if step == 0 else _NEIGHBOUR_SHARE * rate,
        )
        near.absolute += share * (size - near.absolute)
        near.upside += share * (max(error, 0.0) - near.upside)


@inlined
def lift_to_mean(spread: Record) -> float:
    """What makes the expected load a mean: a robust fit leaves out part of a bursty load.

    The lasting mean error is shared out as the shortfalls are: this is per unit of a slot's upside.
    """
    if spread.bias <= 0.0 or spread.upside <= 0.0:
        return 0.0
    signal = spread.bias * spread.bias
    belief = signal / (signal + (_CHANCE_BIAS * spread.size) ** 2)
    return float(belief * spread.bias / spread.upside)


@inlined
def learn_ladder(ladder: Array, band: Record, load: float, rate: float) -> None:
    """One step of gradient descent on the pinball loss of each level. Rungs never cross."""
    if band.width > 0.0:
        place = (load - band.low) / band.width
        for i in range(len(LEVELS)):
            ladder[i] += rate * _PACE[i] * (LEVELS[i] - (place <= ladder[i]))
        for i in range(1, len(LEVELS)):
            j = i
            while j > 0 and ladder[j] < ladder[j - 1]:
                ladder[j - 1], ladder[j], j = ladder[j], ladder[j - 1], j - 1


@inlined
def learn_blend(blend: Array, band: Record, slope: float, size: float) -> None:
    """One step of gradient descent on how far the upper edge follows each second opinion."""
    for opinion, pull in enumerate((band.to_peak, band.to_latest)):
        kept = blend[opinion]
        kept.power += (pull * pull - kept.power) / _PULL_READINGS
        if pull != 0.0:
            step = slope * pull * size / (kept.power + 0.1 * size * size)
            kept.share = min(max(kept.share + step, 0.0), 1.0)


@entry
def margin_rows(
    state: State, shape: Shape, calendar: CalendarRows, anchor: int
) -> tuple[Array, Array]:
    """The history's errors at one anchor, as issued, and their inputs: a column per error."""
    head, lead, issued = state.head[0], shape.anchors[anchor], state.issued[anchor]
    first = max(head.last - len(state.history) + 1, head.first)
    size, count = head.last - first + 1, 0
    columns, errors, x = np.empty((inputs.SIZE, size)), np.empty(size), np.empty(inputs.SIZE)
    # Run the smoothers over the window again. They start from today's values, in which the
    # window's first errors have long faded.
    spread, by_slot = state.spread[anchor : anchor + 1].copy(), state.slot_spread[anchor].copy()
    now = spread[0]
    now.fast = now.slow = now.size
    for origin in range(first, head.last - lead + 1):
        newest, target = at(state.history, origin), at(state.history, origin + lead)
        if at(state.window, origin).status == SEEN and not np.isnan(at(issued, origin)):
            slot = calendar.rows[origin - calendar.first].slot
            learn_spread(now, by_slot, slot, newest.load - at(issued, origin))
        expected, slot = (
            at(issued, origin + lead),
            calendar.rows[origin + lead - calendar.first].slot,
        )
        if at(state.window, origin + lead).status != SEEN or np.isnan(expected):
            continue
        before = at(state.history, origin + lead - shape.per_day)
        day_before = before.load if lead <= shape.per_day else before.base
        latest = inputs.latest_like(newest.load, day_before, lead, shape.per_day)
        inputs.write_sizes(now, by_slot[slot], x)
        inputs.write_modifiers(
            head,
            shape.waves[slot],
            target,
            expected,
            latest,
            x[inputs.SIZE_COUNT :],
        )
        for i in range(inputs.SIZE):
            columns[i, count] = x[i] if i < inputs.SIZE_COUNT else now.size * x[i]
        errors[count] = target.load - expected
        count += 1
    return columns[:, :count], errors[:count]
