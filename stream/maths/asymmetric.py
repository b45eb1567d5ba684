"""The exact solver behind asymmetric support vector regression (AsySVR) and quantile regression.

With residuals `r = y − X·w`, it finds the weights `w` that minimise

    ½ Σ ridge·w² + Σ (under·max(r, 0) + over·max(−r, 0))

where `under` and `over` are each row's costs of predicting too little and too much.

Split each residual into two positive parts, `r = shortfall − surplus`. Give each row a multiplier
`a` between `−over` and `under`, whose distances from those bounds are `upper_slack = under − a` and
`lower_slack = a + over`. The optimum is the point at which

    ridge·w = Xᵀa                                       (stationarity)
    y − X·w = shortfall − surplus                       (feasibility)
    shortfall·upper_slack = surplus·lower_slack = 0     (complementarity)

The *duality gap* is the sum of the products in the last line. Mehrotra's predictor-corrector
interior-point method takes Newton steps on these equations, which drive the gap to zero while all
four factors stay positive. Each iteration factorises one matrix in the dimension of `w`, so the
cost is linear in the number of rows.

Throughout, `columns` is `Xᵀ`, of shape (inputs, rows). Products with vectors are written as loops,
which are as fast as BLAS here and compile sooner.
"""

from math import isfinite
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, compiled, inner
from stream.maths.cholesky import factorise, solve_factorised
from stream.maths.products import write_lower_products

_MAX_ITERATIONS = 100
_MAX_INPUTS_WITHOUT_BLAS = 24  # Up to this many, BLAS spends longer packing than multiplying.
_FRACTION_TO_BOUNDARY = 0.995  # A step stops just short of making any variable zero.
_MIN_TARGET_SIZE = 1e-300  # Keeps the starting point positive when every target is zero.
# This share of the first gap is added to the loss, so that a perfect fit also counts as converged.
_LOSS_FLOOR_SHARE = 1e-6


class _Iterate(NamedTuple):
    """The variables that the method keeps positive. Each array has a value for every row."""

    shortfall: Array
    surplus: Array
    upper_slack: Array
    lower_slack: Array


class _Step(NamedTuple):
    """A change to an `_Iterate`. `multiplier` raises the lower slack and lowers the upper slack."""

    shortfall: Array
    surplus: Array
    multiplier: Array


class _NewtonSystem(NamedTuple):
    """The terms of the Newton equations that an iteration's predictor and corrector share."""

    row_scaling: Array  # D = 1 / (shortfall/upper_slack + surplus/lower_slack)
    cholesky_factor: Array  # Of ridge + XᵀDX.
    residuals: Array  # y − X·w
    stationarity_error: Array  # Xᵀa − ridge·w


def fit_asymmetric(
    columns: Array,
    targets: Array,
    under_cost: float,
    over_cost: float,
    ridge: Array,
    epsilon: float = 0.0,
    tolerance: float = 1e-9,
) -> Array:
    """Return the weights that minimise an asymmetric loss which ignores errors of up to `ε`.

        ½ Σ ridge·w² + Σ (under_cost·max(r − ε, 0) + over_cost·max(−r − ε, 0))

    Parameters
    ----------
    columns : ndarray of shape (inputs, rows)
        The transposed design matrix.
    targets : ndarray of shape (rows,)
    under_cost, over_cost : float
        The loss for each unit by which a prediction is too low, or too high.
    ridge : ndarray of shape (inputs,)
        The penalty on each weight. It may be zero.
    epsilon : float
        The half-width `ε` of the tube in which errors cost nothing, in the unit of the targets.
    tolerance : float
        The duality gap at which to stop, relative to the loss.
    """
    under_costs = np.full(len(targets), float(under_cost))
    over_costs = np.full(len(targets), float(over_cost))
    if epsilon > 0:
        # Each row becomes two, one for each edge of the tube, with a cost on its outer side only.
        no_costs = np.zeros(len(targets))
        columns = np.hstack([columns, columns])
        targets = np.concatenate([targets - epsilon, targets + epsilon])
        under_costs = np.concatenate([under_costs, no_costs])
        over_costs = np.concatenate([no_costs, over_costs])
    columns = np.ascontiguousarray(columns, float)
    targets = np.ascontiguousarray(targets, float)
    return minimise_asymmetric_loss(columns, targets, under_costs, over_costs, ridge, tolerance)


@allocating
def filled(length: int, value: float) -> Array:
    """Return a vector filled with a value, as `np.full` would, which takes longer to compile."""
    values = np.empty(length)
    for i in range(length):
        values[i] = value
    return values


@allocating
def _transposed_product(columns: Array, row_values: Array) -> Array:
    """Return `Xᵀv`, for a vector `v` that has a value for every row."""
    products = np.empty(len(columns))
    for j in range(len(columns)):
        column = columns[j]
        total = 0.0
        for i in range(len(row_values)):
            total += column[i] * row_values[i]
        products[j] = total
    return products


@allocating
def _predict(columns: Array, weights: Array) -> Array:
    """Return `X·w`."""
    predictions = filled(columns.shape[1], 0.0)
    for j in range(len(columns)):
        column = columns[j]
        weight = weights[j]
        for i in range(len(predictions)):
            predictions[i] += weight * column[i]
    return predictions


@allocating
def _factorise_normal_matrix(
    columns: Array, row_scaling: Array, ridge: Array, scratch: Array
) -> Array:
    """Return the Cholesky factor of `ridge + XᵀDX`. `scratch` has the shape of `columns`."""
    for j in range(len(columns)):
        for i in range(len(row_scaling)):
            scratch[j, i] = columns[j, i] * row_scaling[i]
    if len(columns) > _MAX_INPUTS_WITHOUT_BLAS:
        matrix: Array = np.dot(scratch, columns.T)
    else:
        matrix = np.empty((len(columns), len(columns)))
        write_lower_products(scratch, columns, matrix)
    for j in range(len(columns)):
        matrix[j, j] += ridge[j]
    factorise(matrix)
    return matrix


@allocating
def _starting_iterate(targets: Array, under_costs: Array, over_costs: Array) -> _Iterate:
    """Return a point for `w = 0` that is feasible, and at which every variable is positive."""
    count = len(targets)
    iterate = _Iterate(np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    mean_size = _MIN_TARGET_SIZE
    for i in range(count):
        mean_size += abs(targets[i]) / count
    for i in range(count):
        iterate.shortfall[i] = max(targets[i], 0.0) + 0.5 * mean_size
        iterate.surplus[i] = max(-targets[i], 0.0) + 0.5 * mean_size
        # This is a multiplier near 0, but strictly inside its bounds even if one cost is 0.
        iterate.upper_slack[i] = 0.9 * under_costs[i] + 0.1 * over_costs[i]
        iterate.lower_slack[i] = 0.1 * under_costs[i] + 0.9 * over_costs[i]
    return iterate


@allocating
def _newton_step(
    columns: Array, system: _NewtonSystem, iterate: _Iterate, target_product: float, step: _Step
) -> Array:
    """Overwrite `step` with a Newton step, and return the matching change `Δw` of the weights.

    The step aims for `shortfall·upper_slack = surplus·lower_slack = μ`, with `μ = target_product`.
    On entry, `step` is zero for the predictor. For the corrector it is the predictor's step, whose
    second-order terms (primed below) are taken into account:

        p = (μ + Δshortfall'·Δa') / upper_slack
        q = (μ − Δsurplus'·Δa') / lower_slack
        (ridge + XᵀDX)·Δw = XᵀD·(r − p + q) + Xᵀa − ridge·w
        Δa = D·(r − p + q − X·Δw)
        Δshortfall = p + shortfall·(Δa/upper_slack − 1)
        Δsurplus = q − surplus·(Δa/lower_slack + 1)
    """
    row_scaling = system.row_scaling
    residuals = system.residuals
    shortfall, surplus, upper_slack, lower_slack = iterate
    d_shortfall, d_surplus, d_multiplier = step
    for i in range(len(row_scaling)):
        d_shortfall[i] = (target_product + d_shortfall[i] * d_multiplier[i]) / upper_slack[i]  # p
        d_surplus[i] = (target_product - d_surplus[i] * d_multiplier[i]) / lower_slack[i]  # q
    for i in range(len(row_scaling)):
        d_multiplier[i] = (residuals[i] - d_shortfall[i] + d_surplus[i]) * row_scaling[i]

    d_weights = _transposed_product(columns, d_multiplier)
    for j in range(len(d_weights)):
        d_weights[j] += system.stationarity_error[j]
    solve_factorised(system.cholesky_factor, d_weights)

    d_predictions = _predict(columns, d_weights)
    for i in range(len(row_scaling)):
        d_multiplier[i] -= d_predictions[i] * row_scaling[i]
    for i in range(len(row_scaling)):
        d_shortfall[i] += shortfall[i] * (d_multiplier[i] / upper_slack[i] - 1.0)
        d_surplus[i] -= surplus[i] * (d_multiplier[i] / lower_slack[i] + 1.0)
    return d_weights


@inner
def _max_step_length(iterate: _Iterate, step: _Step) -> float:
    """Return the largest share of a step, at most 1, that makes no variable negative."""
    worst_ratio = 1.0  # Of a variable's decrease to its value.
    for i in range(len(step.multiplier)):
        # Nearly all rows fail these comparisons, and so cost no division.
        if -step.shortfall[i] > worst_ratio * iterate.shortfall[i]:
            worst_ratio = -step.shortfall[i] / iterate.shortfall[i]
        if -step.surplus[i] > worst_ratio * iterate.surplus[i]:
            worst_ratio = -step.surplus[i] / iterate.surplus[i]
        if step.multiplier[i] > worst_ratio * iterate.upper_slack[i]:
            worst_ratio = step.multiplier[i] / iterate.upper_slack[i]
        if -step.multiplier[i] > worst_ratio * iterate.lower_slack[i]:
            worst_ratio = -step.multiplier[i] / iterate.lower_slack[i]
    return 1.0 / worst_ratio


@inner
def _duality_gap(iterate: _Iterate, step: _Step, length: float) -> float:
    """Return `Σ (shortfall·upper_slack + surplus·lower_slack)` at `iterate + length·step`."""
    total = 0.0
    for i in range(len(step.multiplier)):
        shortfall = iterate.shortfall[i] + length * step.shortfall[i]
        upper_slack = iterate.upper_slack[i] - length * step.multiplier[i]
        total += shortfall * upper_slack
        surplus = iterate.surplus[i] + length * step.surplus[i]
        lower_slack = iterate.lower_slack[i] + length * step.multiplier[i]
        total += surplus * lower_slack
    return total


@inner
def _take_step(iterate: _Iterate, step: _Step, length: float) -> None:
    """Add `length·step` to the iterate in place."""
    for i in range(len(step.multiplier)):
        iterate.shortfall[i] += length * step.shortfall[i]
        iterate.surplus[i] += length * step.surplus[i]
    for i in range(len(step.multiplier)):
        iterate.upper_slack[i] -= length * step.multiplier[i]
        iterate.lower_slack[i] += length * step.multiplier[i]


@inner
def _clear_step(step: _Step) -> None:
    """Set every change in a step to zero."""
    for i in range(len(step.multiplier)):
        step.shortfall[i] = 0.0
        step.surplus[i] = 0.0
        step.multiplier[i] = 0.0


@allocating
def _newton_system(
    columns: Array,
    over_costs: Array,
    ridge: Array,
    iterate: _Iterate,
    weights: Array,
    residuals: Array,
    scratch: Array,
) -> _NewtonSystem:
    """Build the Newton equations at the current iterate and weights."""
    shortfall, surplus, upper_slack, lower_slack = iterate
    row_scaling = np.empty(len(residuals))
    for i in range(len(residuals)):
        row_scaling[i] = 1.0 / (shortfall[i] / upper_slack[i] + surplus[i] / lower_slack[i])
    multipliers = np.empty(len(residuals))
    for i in range(len(residuals)):
        multipliers[i] = lower_slack[i] - over_costs[i]
    stationarity_error = _transposed_product(columns, multipliers)
    for j in range(len(weights)):
        stationarity_error[j] -= ridge[j] * weights[j]
    cholesky_factor = _factorise_normal_matrix(columns, row_scaling, ridge, scratch)
    return _NewtonSystem(row_scaling, cholesky_factor, residuals, stationarity_error)


@compiled
def minimise_asymmetric_loss(
    columns: Array,
    targets: Array,
    under_costs: Array,
    over_costs: Array,
    ridge: Array,
    tolerance: float,
) -> Array:
    """Return the weights that minimise `½ Σ ridge·w² + Σ (under·max(r, 0) + over·max(−r, 0))`.

    Parameters
    ----------
    columns : ndarray of shape (inputs, rows)
        The transposed design matrix, as contiguous float64.
    targets : ndarray of shape (rows,)
    under_costs, over_costs : ndarray of shape (rows,)
        Each row's loss for each unit by which its prediction is too low, or too high.
    ridge : ndarray of shape (inputs,)
        The penalty on each weight. It may be zero.
    tolerance : float
        The duality gap at which to stop, relative to the loss.

    Returns
    -------
    ndarray of shape (inputs,)
        The optimal weights. If the iterations run out, or a step is not finite, these are the last
        weights that were reached.
    """
    input_count, row_count = columns.shape
    weights = filled(input_count, 0.0)
    iterate = _starting_iterate(targets, under_costs, over_costs)
    step = _Step(filled(row_count, 0.0), filled(row_count, 0.0), filled(row_count, 0.0))
    scratch = np.empty((input_count, row_count))
    loss_floor = _LOSS_FLOOR_SHARE * _duality_gap(iterate, step, 0.0)
    infeasibility = 1.0  # The share that remains of the starting error in the linear equations.

    for _ in range(_MAX_ITERATIONS):
        # 1. Stop if the gap is small beside the loss, and the linear equations hold.
        residuals = _predict(columns, weights)
        loss = loss_floor
        for i in range(row_count):
            residuals[i] = targets[i] - residuals[i]
            loss += max(under_costs[i] * residuals[i], -over_costs[i] * residuals[i])
        gap = _duality_gap(iterate, step, 0.0)
        if gap <= tolerance * loss and infeasibility <= tolerance:
            break

        # 2. Predictor: see how far a step that aims for a gap of zero would get.
        system = _newton_system(columns, over_costs, ridge, iterate, weights, residuals, scratch)
        _clear_step(step)
        _newton_step(columns, system, iterate, 0.0, step)
        predicted_gap = _duality_gap(iterate, step, _max_step_length(iterate, step))

        # 3. Corrector: aim for the mean product, reduced by the cube of the predictor's progress.
        target_product = (predicted_gap / gap) ** 3 * gap / (2 * row_count)
        d_weights = _newton_step(columns, system, iterate, target_product, step)
        length = _FRACTION_TO_BOUNDARY * _max_step_length(iterate, step)

        # 4. Take the step, unless it has a NaN or an infinity, either of which shows in its sum.
        step_sum = length
        for j in range(input_count):
            step_sum += d_weights[j]
        if not isfinite(step_sum):
            break
        infeasibility *= 1.0 - length
        for j in range(input_count):
            weights[j] += length * d_weights[j]
        _take_step(iterate, step, length)
    return weights
