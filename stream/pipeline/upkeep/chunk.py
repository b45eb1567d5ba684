"""The end of a chunk: where the weights of stages 2 and 3 change."""

import numpy as np

from stream.basics.compiled import Array, compiled, entry, inner, plain
from stream.maths import ridge
from stream.maths.correntropy import row_weights
from stream.pipeline.arrays.presets import Memory, Preset
from stream.pipeline.arrays.state import SEEN, Shape, State, Statistics, at, dot
from stream.pipeline.inputs import drivers
from stream.pipeline.inputs.base import INPUTS
from stream.pipeline.stages import base, correction

_SCALE_DAYS = 60
_NOISE_DAYS = 14
_POOLING_DAYS = 500  # A meter younger than this leans much more on all times of day.
_ALL_PRESENT = np.ones(INPUTS.size, bool)
_LEAST_RIDGE = 0.1  # As a share of the preset's.
_WILD_ROW = 2000.0  # A squared length of inputs past which a row is weighed down.
_ROWS_PER_DAY = 48.0  # A day of rows is worth this many against the ridge, on any grid.
_NARROW_KERNEL, _WIDE_KERNEL, _NARROW_SHARE = 4.0, 12.0, 0.7  # Correntropy, in typical errors.
_DEVIATIONS_PER_MEAN_ERROR = 1.25
_DAYS_OF_AGE_PER_SOLVE, _MOST_DAYS_PER_SOLVE = 40, 4  # One more day hardly moves old weights.


def learn_chunk(state: State, statistics: Statistics, shape: Shape, preset: Preset) -> bool:
    """Learn the intervals since the last chunk. False if they held nothing to learn."""
    head, per_day = state.head[0], shape.per_day
    last = int(head["last"])
    first = max(int(head["learned"]), last - per_day) + 1
    head["learned"] = last
    if not _rescale(state, per_day, first):
        return False
    designs, targets, residuals, slots = base.base_rows(state, shape, first, last)
    weights, age = _weigh(residuals, float(head["noise"]), per_day), int(head["chunks"])
    every, present = min(1 + age // _DAYS_OF_AGE_PER_SOLVE, _MOST_DAYS_PER_SOLVE), _present(state)
    if len(present) > INPUTS.size:
        has_weights = state.base_weights[0, preset.nodes + INPUTS.size :: drivers.SIZE] != 0
        if (has_weights != present[INPUTS.size :: drivers.SIZE]).any():
            every = 1  # A driver has just stopped, or come back.
    for member, packed in enumerate(statistics.base_statistics):
        packed *= _kept_per_day(preset.base)
        ridge.absorb(packed, designs[member, : len(targets)], targets, weights)
        if (age + member) % every == 0:
            prior = np.append(np.zeros(preset.nodes), INPUTS.priors)
            usable = ridge.only(packed, np.append(np.ones(preset.nodes, bool), present))
            out = state.base_weights[member]
            out[:] = ridge.solve_towards(usable, _penalty(preset.base, age), len(out), prior)
    for packed, memory, out, is_due in (
        (statistics.slot_statistics, preset.slotwise, state.slot_weights, age % every == 0),
        (statistics.quick_statistics, preset.quick, state.quick_weights, True),
    ):
        if len(out):
            rows = np.ascontiguousarray(designs[0, : len(targets), preset.nodes :])
            _absorb(packed, memory, slots * len(out) // per_day, rows, targets, weights)
            if is_due:
                _solve(ridge.only(packed, present), memory, age, 1.0, INPUTS.priors, out)
    _learn_corrections(state, shape, statistics.lead_statistics, preset.correction, first, every)
    return True


def _present(state: State) -> Array:
    """The linear inputs to solve for: not those of a driver that is unknown for all the coming day.

    The other weights then stand in for it, as they would have learned to without it.
    """
    if not len(state.drivers_now):
        return _ALL_PRESENT
    coming = state.head[0]["last"] + 1 + np.arange(len(state.peaks))
    known = state.drivers["known"][0, coming % state.drivers.shape[1]].any(axis=0)
    return np.append(_ALL_PRESENT, np.repeat(known, drivers.SIZE))


@entry
def _rescale(state: State, per_day: int, first: int) -> bool:
    """Follow the meter's level and spread, and count the chunk. False if nothing varied."""
    head = state.head[0]
    count, level, residual, signed, deviation = 0, 0.0, 0.0, 0.0, 0.0
    for index in range(first, head.last + 1):
        past = at(state.history, index)
        if at(state.window, index).status == SEEN:
            count, level = count + 1, level + past.load
            residual, signed = residual + abs(past.load - past.base), signed + past.load - past.base
    if count == 0 or residual <= 1e-6 * max(abs(level), count * head.scale, 1e-6):
        return False
    head.chunks += 1
    share, residual = count / per_day, residual / count
    rate = max(1.0 / head.chunks, share / _SCALE_DAYS)
    head.centre += rate * (level / count - head.centre)
    for index in range(first, head.last + 1):
        if at(state.window, index).status == SEEN:
            deviation += abs(at(state.history, index).load - head.centre) / count
    deviation *= _DEVIATIONS_PER_MEAN_ERROR
    # After a quiet spell, catch up at once: rows learned at too small a scale would swamp the rest.
    head.scale += rate * (deviation - head.scale)
    head.scale = max(head.scale, 0.25 * deviation, 0.25 * residual)
    rate = max(rate, share / _NOISE_DAYS)
    head.noise += rate * (_DEVIATIONS_PER_MEAN_ERROR * residual - head.noise)
    head.noise = max(head.noise, 0.15 * residual)
    head.day_noise += rate * (abs(signed) / count - head.day_noise)
    return True


@compiled
def _weigh(errors: Array, typical: float, per_day: int) -> Array:
    weights = row_weights(errors, _NARROW_KERNEL * typical, _WIDE_KERNEL * typical, _NARROW_SHARE)
    for i in range(len(weights)):
        weights[i] *= _ROWS_PER_DAY / per_day
    return weights


@plain
def _kept_per_day(memory: Memory) -> float:
    """Forgetting fades the data and never the ridge, so nothing can blow up."""
    return float(0.5 ** (1.0 / memory.half_life_days))


@plain
def _penalty(memory: Memory, age: int) -> float:
    return memory.ridge + memory.young_ridge / age


@compiled
def _absorb(
    statistics: Array, memory: Memory, bins: Array, rows: Array, targets: Array, weights: Array
) -> None:
    """Add a chunk to a model that has weights per time of day."""
    kept = _kept_per_day(memory)
    for part in range(len(statistics)):
        for i in range(statistics.shape[1]):
            statistics[part, i] *= kept
    ridge.absorb_binned(statistics, bins, rows, targets, weights)


@compiled
def _solve(
    statistics: Array, memory: Memory, age: int, ease: float, prior: Array, out: Array
) -> None:
    penalty, everyone = ease * _penalty(memory, age), memory.everyone * (1.0 + _POOLING_DAYS / age)
    ridge.solve_binned(statistics, penalty, memory.neighbours, everyone, prior, out)


@entry
def _learn_corrections(
    state: State, shape: Shape, statistics: Array, memory: Memory, first: int, every: int
) -> None:
    head = state.head[0]
    for anchor in range(len(shape.anchors)):
        rows, targets, errors, bins = correction.correction_rows(
            state, shape, anchor, first, head.last
        )
        size = state.spread[anchor].size
        if len(rows) and size > 0.0:
            weights = _weigh(errors, 1.5 * size, shape.per_day)
            for i in range(len(rows)):
                weights[i] /= max(dot(rows[i], rows[i]) / _WILD_ROW, 1.0)
            _absorb(statistics[anchor], memory, bins, rows, targets, weights)
            if (head.chunks + anchor) % every == 0:
                # The less noise a lead has, the less it needs a ridge.
                ease = min(max(size / head.noise, _LEAST_RIDGE), 1.0)
                prior = shape.lead_priors[anchor]
                solved = np.empty((statistics.shape[1], len(prior)), np.float32)
                _solve(statistics[anchor], memory, head.chunks, ease, prior, solved)
                _place(solved, shape.lead_inputs, state.lead_weights[anchor])


@inner
def _place(solved: Array, places: Array, weights: Array) -> None:
    """An input that is not learned gets no weight."""
    for part in range(len(weights)):
        for i in range(weights.shape[1]):
            weights[part, i] = 0.0
        for i in range(len(places)):
            weights[part, places[i]] = solved[part, i]
