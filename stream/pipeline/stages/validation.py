"""Judge each reading before anything learns from it, and notice when the regime may have changed.

A reading in doubt stays in the window, and the models go on as over a gap. If the doubt lasts,
`upkeep.regimes` finds the new level. From then on readings are restated at the old level on their
way in, and forecasts at the new one on their way out. So what was learned is never disturbed.
"""

import numpy as np

from stream.basics.compiled import inlined, inner, kernel, plain
from stream.pipeline.arrays.state import (
    ESTIMATED,
    FLAT,
    IMPOSSIBLE,
    RESTATED,
    SEEN,
    SUSPECT,
    WARM_DAYS,
    Record,
    Shape,
    State,
    at,
    intervals_in,
)

LASTING_HOURS = 26.0  # Longer than any one day, so that a day's fault is never followed.
LONG_LASTING_HOURS = 74.0  # The same for noisy loads, and for a change of shape.
YOUNG_FENCE = 50.0  # Times the largest reading, until the load has been seen to vary for a week.
_IMPOSSIBLE_FENCES = 20.0
_POSSIBLE_MW = 0.05  # Any connection may draw this much, however idle it has been.
_LEAP_ERRORS, _FAR_NOISES, _STILL_FAR_NOISES = 12.0, 8.0, 4.0
_ZERO_ERRORS = 2.0
_ALIKE_NOISES = 2.5
_YOUNG_LEAP, _YOUNG_DOUBTS = (
    4.0,
    2,
)  # A young meter doubts so many times its largest, so often in a row.
_RETURN_EVIDENCE, _SLIGHT_EVIDENCE = 5.0, 2.0  # Log-likelihood ratios.
_SLIGHT_CHANGE = 0.3  # As the logarithm of a factor.
_WORD_LIMITS = (2.0**15 - 1, 2.0**15, 2.0**16 - 1, 2.0**31 - 1, 2.0**31, 2.0**32 - 1)


@plain
def is_sentinel(value: float) -> bool:
    """Whether a value is a system's "none": all nines, or the end of an integer's range."""
    size = abs(value)
    for limit in _WORD_LIMITS:
        if size == limit:
            return True
    return bool(size >= 999.0 and 0.0 < 10.0 ** np.ceil(np.log10(size)) - size <= 1.0)


@kernel
def by_range(head: Record, limits: tuple[float, float, float], value: float, load: float) -> int:
    """Judge a reading by its size alone. `limits` are the least, the most, and MW per unit."""
    if not limits[0] <= value <= limits[1]:
        return IMPOSSIBLE
    reach = max(abs(head.low_fence), abs(head.high_fence))
    if head.low_fence <= load <= head.high_fence:
        is_new = head.chunks < WARM_DAYS and abs(load) > 2.0 * max(head.highest, -head.lowest)
        return IMPOSSIBLE if is_new and is_sentinel(value) else SEEN
    is_far = abs(load) > _IMPOSSIBLE_FENCES * reach and abs(value) * limits[2] > _POSSIBLE_MW
    return IMPOSSIBLE if is_far or is_sentinel(value) else SUSPECT


@plain
def limits_of(shape: Shape) -> tuple[float, float, float]:
    """What `by_range` takes."""
    return shape.min_value, shape.max_value, shape.mwh * shape.per_day / 24.0


@inlined
def restated(state: State, slot: int, value: float) -> float:
    """A reading at the level that was learned."""
    return float((value - state.offsets[slot]) / state.head[0].factor)


@inlined
def could_be_drawn(head: Record, shape: Shape, value: float) -> bool:
    """Whether a forecast may follow a reading that is in doubt."""
    low, high = min(head.low_fence * head.factor, 0.0), head.high_fence * head.factor
    within = max(low, shape.min_value) <= value <= min(high, shape.max_value)
    return bool(within and not is_sentinel(value))


@inner
def has_returned(state: State, planned: Record, value: float) -> bool:
    """Weigh a reading as evidence that the old regime is back: Page's test, on Laplace errors."""
    head = state.head[0]
    is_near = not head.is_steady or abs(value - planned.base) < _FAR_NOISES * head.noise
    if value == 0.0 or not (is_near and head.low_fence <= value <= head.high_fence):
        return False
    if head.factor > _IMPOSSIBLE_FENCES:  # The old level cannot be mistaken for this one.
        head.return_from = head.last
        return True
    size = max(state.slot_spread[-1, planned.slot].absolute, 0.3 * head.noise, 1e-30)
    gain = abs(restated(state, planned.slot, value) - planned.base) - abs(value - planned.base)
    ratio = gain / size + np.log(head.factor)
    if abs(np.log(head.factor)) < _SLIGHT_CHANGE:
        if abs(restated(state, planned.slot, value) - value) < _ALIKE_NOISES * head.noise:
            return False  # Such as at night under new solar panels: it is evidence of neither.
        ratio = min(ratio, _SLIGHT_EVIDENCE)
    if head.evidence == 0.0:
        head.return_from = head.last
    head.evidence = max(head.evidence + ratio, 0.0)
    return bool(head.evidence > _RETURN_EVIDENCE)


@inner
def judge(state: State, shape: Shape, planned: Record, value: float, estimated: bool) -> int:
    """The status of the newest interval's reading."""
    head, load = state.head[0], restated(state, planned.slot, value)
    is_repeat = np.float32(value) == head.newest and not estimated
    head.repeats, head.newest = head.repeats + 1 if is_repeat else 1, np.float32(value)
    status = by_range(head, limits_of(shape), value, load)
    if status == SEEN and head.chunks >= WARM_DAYS:
        error, away = state.spread[0].slow, abs(load - planned.base)
        leap = abs(load - at(state.history, head.last - 1).load)
        if value == 0.0 and not head.has_zeros:
            status = SUSPECT if head.doubts or leap > _ZERO_ERRORS * error else SEEN
        elif head.is_steady and head.doubts < intervals_in(LONG_LASTING_HOURS, shape.per_day):
            stays = head.doubts > 0 and away > _STILL_FAR_NOISES * head.noise
            foreseen = abs(load - at(state.issued[0], head.last)) <= _LEAP_ERRORS * error  # A ramp.
            leaps = leap > _LEAP_ERRORS * error and away > _FAR_NOISES * head.noise and not foreseen
            status = SUSPECT if stays or leaps else SEEN
    elif status == SEEN and head.readings > _YOUNG_DOUBTS and head.doubts < _YOUNG_DOUBTS:
        status = (
            SUSPECT if 0.0 < _YOUNG_LEAP * max(head.highest, -head.lowest) < abs(load) else SEEN
        )
    if head.repeats >= head.flat_after and status != IMPOSSIBLE:
        status = FLAT
    if status != SEEN:
        head.doubts, head.doubted_at = head.doubts + 1, head.last
        return status
    head.doubts = 0
    return ESTIMATED if estimated else RESTATED if head.regime_from else SEEN
