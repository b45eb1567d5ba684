"""Learn which of the user's inputs limit a plant's output, at the end of each chunk.

A *limit* turns an input's value into a factor of the output: see `stages.output_limits`. Each input
is tried in two forms, by least squares of the last four weeks' outputs on their potential outputs:

linear
    For a plan, which is an input that mostly keeps its value from hour to hour. The output follows
    it in a straight line, as it does the number of turbines in service.
step
    For any input. The output falls sharply on one side of a threshold, as at a negative price.

An input that only goes with the weather, such as another forecast, fits neither form, and is left
to the load model. A limit stays after its evidence has left the window, until new readings either
contradict it or say more than the old ones did. So one outage teaches the next, months later.

A chunk is a day of readings. The potential output is what the weather says that the whole plant
gives. A fit's *gain* over another is the fall in its squared errors, in units of the noise.
"""

from typing import NamedTuple

import numpy as np

from stream.core import quality
from stream.core.compiled import Array
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_indices
from stream.model.arrays.state import State
from stream.model.reading_status import ACCEPTED, RESCALED
from stream.model.stages import capacity_tracking, output_limits, window
from stream.model.stages.capacity_tracking import UNTRUSTED_DAYS
from stream.model.stages.output_limits import ABOVE, BELOW, LINEAR, NO_LIMIT

_MIN_HOURS = 48  # Of readings with some potential output, before anything is fitted.
_CORRELATED_HOURS = 6.0  # The errors of a weather forecast last about so long.
_MIN_NOISE_SHARE = 0.02  # Of the potential output. No fit counts as closer than this.
_CLEAR_GAIN = 12.0  # The square of about 3.5 standard errors.
_SLIGHT_GAIN = 4.0  # A rounder limit, such as a threshold of 0, is preferred within this.
_EVIDENCE_DECAY = 0.995  # Per day, so that a limit is fitted afresh within a year or so.

_MIN_PLAN_SHARE = 0.6  # A plan keeps its value over this share of the hours.
_MIN_LINEAR_RANGE = 0.1  # The least difference between a linear limit's factors in the window.
_MIN_PIVOT_RATIO = 0.3  # At a linear limit's pivot, at least this share of the plant must run.
_MAX_STEP_FACTOR = 0.7  # A step leaves at most this share of the output.
_STOPPED_FACTOR = 0.05  # Less than this is a full stop.
_SHARP_GAIN = 2.0  # Of a step over a gradual curve, which has more freedom to fit the noise.
_FEW_VALUES = 4  # An input with no more distinct values than this cannot show a gradual curve.
_MIN_STEP_SPAN_HOURS = 18  # From its first reading to its last, so that one trip makes no step.


class _Limit(NamedTuple):
    """A learned limit. `stages.output_limits` describes the fields."""

    form: int = NO_LIMIT
    pivot: float = 0.0
    effect: float = 0.0

    def factors(self, values: Array) -> Array:
        """Return the factor at each value of the input, which is 1 where that is NaN."""
        factors = output_limits.learned_factor(self.form, self.pivot, self.effect, values)
        return np.where(np.isnan(values), 1.0, factors)


class _Sample(NamedTuple):
    """The intervals that one input's limit is fitted to, oldest first."""

    indices: Array
    values: Array  # The input's.
    outputs: Array
    potentials: Array  # With every other input's limit applied. All are positive.
    per_hour: float  # Intervals in an hour.

    def ratio(self, selection: Array) -> float:
        """Return the least-squares ratio of output to potential output in some of the intervals."""
        potentials = self.potentials[selection]
        return float(self.outputs[selection] @ potentials / (potentials @ potentials))

    def squared_error(self, limit: _Limit) -> float:
        """Return the sum of a limit's squared errors, at whatever capacity fits best.

        The capacity is left free, so that an undeclared outage is no evidence for any limit.
        """
        limited = self.potentials * limit.factors(self.values)
        size = limited @ limited
        explained = (self.outputs @ limited) ** 2 / size if size > 0.0 else 0.0
        return float(self.outputs @ self.outputs - explained)

    def gain(self, limit: _Limit, other: _Limit) -> float:
        """Return the gain of one limit over another, which is negative if it fits worse."""
        return self.gain_over(limit, self.squared_error(other))

    def gain_over(self, limit: _Limit, other_error: float) -> float:
        """Return the gain of a limit over a fit that has a given sum of squared errors."""
        error = self.squared_error(limit)
        least_error = _MIN_NOISE_SHARE**2 * float(self.potentials @ self.potentials)
        independent_count = len(self.values) / (_CORRELATED_HOURS * self.per_hour)
        return independent_count * (other_error - error) / max(error, least_error)

    def evidence(self, limit: _Limit) -> float:
        """Return how much information these intervals hold about a limit.

        This is the sum of the squared deviations of the limit's factors from their mean, each
        weighted by the squared potential output. It is 0 if the factor never varies.
        """
        factors = limit.factors(self.values)
        squares = self.potentials**2
        return float(squares @ (factors - np.average(factors, weights=squares)) ** 2)


def refit_limits(state: State, layout: Layout) -> None:
    """Fit the limit of each of a plant's inputs that may have a learned one, in place."""
    numbers = output_limits.learnable_inputs(state, layout)
    for number in numbers:
        sample = _gather_sample(state, layout, number, numbers)
        if len(sample.values) >= _MIN_HOURS * sample.per_hour:
            _refit_limit(state, number, sample)


def _stored_limit(state: State, number: int) -> _Limit:
    """Return the learned limit that an input has now."""
    stored = state.output_limits[number]
    return _Limit(int(stored["form"]), float(stored["pivot"]), float(stored["effect"]))


def _gather_sample(state: State, layout: Layout, number: int, learned: list[int]) -> _Sample:
    """Return the window's measured intervals in which an input was known and the plant could run.

    `learned` has the numbers of all the inputs whose limits are learned.
    """
    length = len(state.plant_history)
    indices = np.sort(ring_indices(length, window.newest_index_of(state)))
    history = state.plant_history[indices % length]
    values = state.input_history[indices % length].astype(float)
    readings = window.readings_at(state, indices)
    potentials = history["potential"].astype(float) * history["declared_share"]
    potentials *= state.capacity_tracker[0]["settled_share"]
    for other in learned:
        if other != number:
            potentials *= _stored_limit(state, other).factors(values[:, other])
    is_usable = np.isin(readings["status"], (ACCEPTED, RESCALED))
    is_usable &= readings["quality"] != quality.ESTIMATED
    is_usable &= (potentials > 0.0) & np.isfinite(values[:, number])
    trusted_count = state.capacity_tracker[0]["reading_count"] - UNTRUSTED_DAYS * layout.per_day
    is_usable &= indices > indices[-1] - trusted_count
    return _Sample(
        indices[is_usable],
        values[is_usable, number],
        readings["value"][is_usable].astype(float),
        potentials[is_usable],
        layout.per_day / 24,
    )


def _refit_limit(state: State, number: int, sample: _Sample) -> None:
    """Keep, replace or drop one input's limit.

    The best fit replaces the current limit if it is clearly better, or if the window holds as much
    evidence as the current limit rests on. In the second case, dropping the limit must also lower
    the error.
    """
    current = _stored_limit(state, number)
    evidence = _EVIDENCE_DECAY * float(state.output_limits[number]["evidence"])
    chosen = current
    if sample.values.min() < sample.values.max():
        knows_more = sample.evidence(current) >= evidence
        best = _best_limit(sample, current)
        if best.form == NO_LIMIT:
            gain = sample.gain(best, current)
            if gain > _CLEAR_GAIN or (knows_more and gain > 0.0):
                chosen = best
        elif knows_more or sample.gain(best, current) > _CLEAR_GAIN:
            chosen = best
    if chosen != current or sample.evidence(current) > evidence:
        evidence = sample.evidence(chosen)
    output_limits.set_learned(state, number, *chosen, evidence)
    if chosen.form != current.form:
        # What had looked like an undeclared change has now been explained, or the reverse.
        capacity_tracking.forget_change(
            state.capacity_tracker[0], state.capacity_beliefs, window.newest_index_of(state)
        )


def _best_limit(sample: _Sample, current: _Limit) -> _Limit:
    """Return the limit that clearly fits best, or no limit. A step must clearly beat a line."""
    best = _Limit()
    for candidate in (_fit_line(sample, current), _fit_step(sample)):
        if candidate and sample.gain(candidate, best) > _CLEAR_GAIN:
            best = candidate
    return best


def _roundest(sample: _Sample, fitted: _Limit, rounder: list[_Limit]) -> _Limit:
    """Return the first of `rounder` that fits about as well as `fitted`, or else `fitted`."""
    return next((limit for limit in rounder if sample.gain(fitted, limit) < _SLIGHT_GAIN), fitted)


def _fit_line(sample: _Sample, current: _Limit) -> _Limit | None:
    """Return the linear limit that fits best, or None if the input is no plan or does little.

    Its pivot is the value at which the plant gives its potential output.
    """
    hour = round(sample.per_hour)
    if np.mean(sample.values[hour:] == sample.values[:-hour]) < _MIN_PLAN_SHARE:
        return None
    centred = sample.values - sample.values.mean()
    rows = np.column_stack([sample.potentials, sample.potentials * centred])
    (mean_ratio, slope), *_ = np.linalg.lstsq(rows, sample.outputs)
    nearest = np.abs(mean_ratio + slope * centred - 1.0).argmin()
    pivot = current.pivot if current.form == LINEAR else float(sample.values[nearest])
    pivot_ratio = mean_ratio + slope * (pivot - sample.values.mean())
    if pivot_ratio < _MIN_PIVOT_RATIO:
        return None
    line = _Limit(LINEAR, pivot, float(slope / pivot_ratio))
    if np.ptp(line.factors(sample.values)) < _MIN_LINEAR_RANGE:
        return None
    # Prefer a line that reaches zero output at a round value: 0 for an input that counts what is in
    # service, or 1 for one that gives the share that is out of service.
    stop = 0.0 if line.effect > 0.0 else 1.0
    rounder = [line._replace(effect=1.0 / (pivot - stop))] if pivot != stop else []
    return _roundest(sample, line, rounder)


def _fit_step(sample: _Sample) -> _Limit | None:
    """Return the step that fits best, or None if it is shallow, gradual or has been seen once."""
    order = np.argsort(sample.values, kind="stable")
    values = sample.values[order]
    products = (sample.outputs * sample.potentials)[order]
    squares = sample.potentials[order] ** 2
    below = products.cumsum()[:-1] ** 2 / squares.cumsum()[:-1]
    above = products[::-1].cumsum()[-2::-1] ** 2 / squares[::-1].cumsum()[-2::-1]
    split = int(np.where(values[1:] > values[:-1], below + above, -np.inf).argmax()) + 1

    # Each side runs from the threshold outwards.
    lower_side = order[:split][::-1]
    upper_side = order[split:]
    if sample.ratio(lower_side) > sample.ratio(upper_side):
        form = ABOVE
        limited = upper_side
        free = lower_side
    else:
        form = BELOW
        limited = lower_side
        free = upper_side
    depth = sample.ratio(free) - sample.ratio(limited)
    if not depth > (1.0 - _MAX_STEP_FACTOR) * abs(sample.ratio(free)) > 0.0:
        return None
    if np.ptp(sample.indices[limited]) < _MIN_STEP_SPAN_HOURS * sample.per_hour:
        return None

    factor = 1.0 - depth / abs(sample.ratio(free))
    effect = -1.0 if factor < _STOPPED_FACTOR else factor - 1.0
    step = _Limit(form, float(values[split - 1 : split + 1].mean()), effect)
    if not _is_sharp(sample, step, limited, free):
        return None
    return _roundest(sample, step, [step._replace(pivot=0.0)])


def _is_sharp(sample: _Sample, step: _Limit, limited: Array, free: Array) -> bool:
    """Return whether a step fits better than a curve that passes its threshold gradually.

    `limited` and `free` are the positions in the sample on each side, from the threshold outwards.
    An input with only a few values can show nothing gradual, so its step counts as sharp.
    """
    values = sample.values
    if len(np.unique(values)) <= _FEW_VALUES:
        return True
    middle = min(len(limited), len(free)) // 2
    knots = np.unique(values[[limited[-1], limited[middle], free[middle], free[-1]]])
    ramps = [np.interp(values, knots, heights) for heights in np.eye(len(knots))]
    rows = np.column_stack(ramps) * sample.potentials[:, None]
    errors = sample.outputs - rows @ np.linalg.lstsq(rows, sample.outputs)[0]
    return sample.gain_over(step, float(errors @ errors)) > _SHARP_GAIN
