"""The end of a chunk: where the weights of stages 2 and 3 change."""

import numpy as np

from stream.basics.compiled import Array, compiled, entry, kernel
from stream.maths import ridge
from stream.maths.correntropy import row_weights
from stream.maths.hidden import expand
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.presets import Memory, Preset
from stream.pipeline.arrays.state import SEEN, Shape, State, Statistics, at, dot
from stream.pipeline.stages import base, correction
from stream.pipeline.stages.peaks import learn_peaks

_SCALE_DAYS = 60
_NOISE_DAYS = 14
_POOLING_DAYS = 500  # A meter younger than this leans much more on all times of day.
_WILD_ROW = 2000.0  # A squared length of inputs past which a row is weighed down.
_FENCES = 0.6, 2.0  # How far below and above the usual range a spike starts, in widths of it.


def survey_window(state: State, shape: Shape, calendar: CalendarRows) -> None:
    """Renew what is read straight from the window."""
    head = state.head[0]
    if head["chunks"] < _NOISE_DAYS or head["suspects"] or head["last"] // shape.per_day % 4 == 0:
        _set_fences(state, shape)
    learn_peaks(state, calendar)


def learn_chunk(state: State, statistics: Statistics, shape: Shape, preset: Preset) -> bool:
    """Learn the intervals since the last chunk. False if they held nothing to learn."""
    head = state.head[0]
    last = int(head["last"])
    first = max(int(head["learned"]), last - shape.per_day) + 1
    head["learned"] = max(last, head["learned"])
    if not _rescale(state, shape, first):
        return False
    rows, targets, residuals, slots = base.base_rows(state, shape, first, last)
    weights, age = _weigh(residuals, head["noise"], shape.per_day), int(head["chunks"])
    for member, packed in enumerate(statistics.base_statistics):
        design = expand(shape.layers[member], rows, True, rows)
        penalty = _forget(packed, preset.base, age)
        ridge.absorb(packed, design, targets, weights)
        state.base_weights[member] = ridge.solve(packed, penalty, design.shape[1])
    if bins := len(state.slot_weights):
        parts, packed = slots * bins // shape.per_day, statistics.slot_statistics
        _update(packed, preset.slotwise, age, parts, rows, targets, weights, state.slot_weights)
    _learn_corrections(state, shape, statistics.lead_statistics, preset.correction, first)
    return True


def _set_fences(state: State, shape: Shape) -> None:
    """Mark out the values that are too far from the window's to be believed at once."""
    values = state.window["value"].copy()
    values.sort()  # Gaps are NaN, which sorts last.
    count = int(values.searchsorted(np.inf))
    if count >= shape.per_day:
        low, high = float(values[count // 40]), float(values[count - 1 - count // 40])
        state.head["low_fence"] = low - _FENCES[0] * (high - low)
        state.head["high_fence"] = high + _FENCES[1] * (high - low)


@entry
def _rescale(state: State, shape: Shape, first: int) -> bool:
    """Follow the meter's level and spread, and count the chunk. False if nothing varied."""
    head = state.head[0]
    count, level, residual, deviation = 0, 0.0, 0.0, 0.0
    for index in range(first, head.last + 1):
        past = at(state.window, index)
        if past.status == SEEN:
            count, level = count + 1, level + past.load
            residual += abs(past.load - past.base)
    if count == 0 or residual <= 1e-6 * max(abs(level), count * head.scale, 1e-6):
        return False
    head.chunks += 1
    share, residual = count / shape.per_day, residual / count
    rate = max(1.0 / head.chunks, share / _SCALE_DAYS)
    head.centre += rate * (level / count - head.centre)
    for index in range(first, head.last + 1):
        if at(state.window, index).status == SEEN:
            deviation += 1.25 * abs(at(state.window, index).load - head.centre) / count
    # After a quiet spell, catch up at once: rows learned at too small a scale would swamp the rest.
    head.scale += rate * (deviation - head.scale)
    head.scale = max(head.scale, 0.25 * deviation, 0.25 * residual)
    head.noise += max(rate, share / _NOISE_DAYS) * (1.25 * residual - head.noise)
    head.noise = max(head.noise, 0.15 * residual)
    return True


@compiled
def _weigh(errors: Array, typical: float, per_day: int) -> Array:
    """Correntropy weights. A day of rows is worth the same against the ridge on any grid."""
    weights = row_weights(errors, 4.0 * typical, 12.0 * typical, 0.7)
    for i in range(len(weights)):
        weights[i] *= 48.0 / per_day
    return weights


@kernel
def _forget(statistics: Array, memory: Memory, age: int) -> float:
    """Fade the data by a day and return the ridge, which never fades: so nothing can blow up."""
    keep = 0.5 ** (1.0 / memory.half_life_days)
    for i in range(len(statistics)):
        statistics[i] *= keep
    return memory.ridge + memory.young_ridge / age


@compiled
def _update(
    statistics: Array,
    memory: Memory,
    age: int,
    bins: Array,
    rows: Array,
    targets: Array,
    weights: Array,
    out: Array,
) -> None:
    """Add a chunk to a model that has weights per time of day."""
    penalty = 0.0
    for part in range(len(statistics)):
        penalty = _forget(statistics[part], memory, age)
    ridge.absorb_binned(statistics, bins, rows, targets, weights)
    everyone = memory.everyone * (1.0 + _POOLING_DAYS / age)
    ridge.solve_binned(statistics, penalty, memory.neighbours, everyone, out)


@entry
def _learn_corrections(
    state: State, shape: Shape, statistics: Array, memory: Memory, first: int
) -> None:
    last, age = state.head[0].last, state.head[0].chunks
    for anchor in range(len(shape.anchors)):
        rows, targets, errors, bins = correction.correction_rows(state, shape, anchor, first, last)
        if len(rows) and state.spread[anchor].size > 0.0:
            weights = _weigh(errors, 1.5 * state.spread[anchor].size, shape.per_day)
            for i in range(len(rows)):
                weights[i] /= max(dot(rows[i], rows[i]) / _WILD_ROW, 1.0)
            out = state.lead_weights[anchor]
            _update(statistics[anchor], memory, age, bins, rows, targets, weights, out)
