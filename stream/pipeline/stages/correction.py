"""Stage 3: the expected load at each lead, as the base plus a ridge fit of its residual."""

import numpy as np

from stream.basics.compiled import Array, allocating, inlined, plain
from stream.pipeline.arrays.stack import on_stack
from stream.pipeline.arrays.state import SEEN, Record, Shape, State, at, dot, rate_for
from stream.pipeline.inputs import correction as inputs
from stream.pipeline.inputs.correction import ORIGIN_SIZE
from stream.pipeline.stages.base import slot_bin

_PERSISTENCE_HOURS = 6.0
_FAST_HOURS, _MEDIUM_HOURS, _SLOW_HOURS = 2.5, 12.5, 62.5  # Time constants of the trends.
_GOLDEN_RATIO = 0.6180339887498949  # Its multiples spread evenly, with no random state to keep.


@inlined
def target_of(state: State, per_day: int, origin: int, lead: int) -> Record:
    """What was known of an interval the fewest whole days before it, but by `origin`."""
    return at(state.plans[0 if lead <= per_day else (lead - 1) // per_day], origin + lead)


@plain
def persistence(lead: int, per_day: int) -> float:
    """The weight of the newest residual before anything is learned. The ridge pulls towards it."""
    return float(np.exp(-lead * rate_for(_PERSISTENCE_HOURS, per_day)))


@inlined
def learn_trend(trend: Array, per_day: int, index: int, residual: float) -> None:
    """Smooth the base's residual at three speeds."""
    now, before = at(trend, index), at(trend, index - 1)
    now.fast = before.fast + rate_for(_FAST_HOURS, per_day) * (residual - before.fast)
    now.medium = before.medium + rate_for(_MEDIUM_HOURS, per_day) * (residual - before.medium)
    now.slow = before.slow + rate_for(_SLOW_HOURS, per_day) * (residual - before.slow)


@inlined
def origin_terms(state: State, shape: Shape, terms: Array) -> int:
    """Write each anchor's correction from the shared inputs, and return the bin of the day."""
    origin, x = state.head[0].last, on_stack(ORIGIN_SIZE)
    part = slot_bin(at(state.plans[0], origin).slot, state.lead_weights.shape[1], shape.per_day)
    inputs.write_origin(state, shape, origin, x)
    for anchor in range(len(shape.anchors)):
        prior = persistence(shape.anchors[anchor], shape.per_day) * inputs.residual_at(
            state, origin
        )
        terms[anchor] = prior + dot(state.lead_weights[anchor, part], x)
    return part


@inlined
def anchor_correction(weights: Array, origin_term: float, x: Array) -> float:
    """One anchor's correction, given the inputs of a target."""
    total = origin_term
    for i in range(inputs.TARGET_SIZE):
        total += weights[inputs.ORIGIN_SIZE + i] * x[i]
    return total


@inlined
def _training_lead(anchors: Array, anchor: int, index: int) -> int:
    """The lead at which an anchor learns an interval: its own, or one that it also serves.

    Inputs that coincide at one lead, as today's and yesterday's do a day ahead, would otherwise
    get weights that are wrong at every other.
    """
    lead, draw = anchors[anchor], 2.0 * (index * _GOLDEN_RATIO % 1.0) - 1.0
    neighbour = anchors[min(anchor + 1, len(anchors) - 1) if draw > 0.0 else max(anchor - 1, 0)]
    return int(lead + int((neighbour - lead) * (1.0 - np.sqrt(abs(draw)))))


@allocating
def correction_rows(
    state: State, shape: Shape, anchor: int, first: int, last: int
) -> tuple[Array, Array, Array, Array]:
    """A chunk's scaled inputs and targets at one anchor, their errors as issued, and their bins."""
    size, count = last - first + 1, 0
    rows, targets = np.empty((size, len(shape.lead_inputs))), np.empty(size)
    errors, bins, x = np.empty(size), np.empty(size, np.int64), np.empty(inputs.SIZE)
    per_load, prior = 1.0 / state.head[0].noise, persistence(shape.anchors[anchor], shape.per_day)
    for index in range(first, last + 1):
        past, expected = at(state.history, index), at(state.issued[anchor], index)
        if at(state.window, index).status != SEEN or np.isnan(expected):
            continue
        lead = _training_lead(shape.anchors, anchor, index)
        origin, planned = (
            at(state.plans[0], index - lead),
            target_of(state, shape.per_day, index - lead, lead),
        )
        inputs.write_origin(state, shape, index - lead, x)
        inputs.write_target(state, index - lead, planned, x[inputs.ORIGIN_SIZE :])
        for i in range(rows.shape[1]):
            rows[count, i] = per_load * x[shape.lead_inputs[i]]
        targets[count] = (past.load - planned.base) * per_load
        targets[count] -= prior * inputs.residual_at(state, index - lead) * per_load
        errors[count] = past.load - expected
        bins[count] = slot_bin(origin.slot, state.lead_weights.shape[1], shape.per_day)
        count += 1
    return rows[:count], targets[:count], errors[:count], bins[:count]
