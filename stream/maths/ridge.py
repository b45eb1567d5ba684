"""Ridge regression from sufficient statistics, which lets a model learn without keeping rows.

For rows `X`, targets `y` and a diagonal matrix `W` of row weights, the coefficients `w` solve

    (ridge·I + XᵀWX)·w = XᵀWy

The *statistics* are the lower triangle of `[X y]ᵀ·W·[X y]`, packed row by row into a vector. With
`n` inputs, rows 0 to `n − 1` of the triangle hold `XᵀWX`, and row `n` holds `XᵀWy` and then `yᵀWy`.
Statistics add up, so rows can be learned in any grouping.

A *binned* model has separate statistics for each bin of a cycle, such as each time of day.
"""

import numpy as np

from stream.core.compiled import Array, allocating, compiled, inlined, inner
from stream.maths.cholesky import factorise, solve_factorised
from stream.maths.products import write_lower_products

# Up to so many rows, adding them one by one is faster than a product of matrices.
_MAX_ROWS_ADDED_SINGLY = 4


def statistics_size(input_count: int) -> int:
    """Return the length of the packed statistics of a model with `input_count` inputs."""
    return (input_count + 1) * (input_count + 2) // 2


@inlined
def _row_start(row: int) -> int:
    """Return the position at which a row of the triangle starts in the packed statistics."""
    return row * (row + 1) // 2


def _packed_positions(selected: Array, input_count: int) -> Array:
    """Return the packed positions of the selected inputs and the target.

    `selected` lists some of the `input_count` inputs, in rising order.
    """
    with_target = np.append(selected, input_count)
    rows, columns = with_target[np.array(np.tril_indices(len(with_target)))]
    return np.asarray(rows * (rows + 1) // 2 + columns)


def select_inputs(statistics: Array, selected: Array, input_count: int) -> Array:
    """Return the statistics that a model with only some of the inputs would have.

    Parameters
    ----------
    statistics : ndarray
        Packed statistics along the last axis.
    selected : ndarray of int
        The positions of the inputs to keep, in rising order.
    input_count : int
        The number of inputs in `statistics`.
    """
    return statistics[..., _packed_positions(selected, input_count)]


def append_inputs(statistics: Array, input_count: int, added_count: int) -> Array:
    """Return statistics of `input_count` inputs, widened by inputs that have always been zero."""
    new_count = input_count + added_count
    widened = np.zeros(statistics_size(new_count))
    widened[_packed_positions(np.arange(input_count), new_count)] = statistics
    return widened


@allocating
def mask_inputs(statistics: Array, is_kept: Array) -> Array:
    """Return statistics as they would be if some of the inputs had always been zero.

    Parameters
    ----------
    statistics : ndarray of shape (bins, size)
        Packed statistics. If every input is kept, this array itself is returned and not a copy.
    is_kept : ndarray of bool
        For each input, whether it keeps its statistics.
    """
    input_count = len(is_kept)
    keeps_all = True
    for j in range(input_count):
        keeps_all &= is_kept[j]
    if keeps_all:
        return statistics
    masked = np.zeros(statistics.shape, statistics.dtype)
    for bin_number in range(len(masked)):
        for j in range(input_count + 1):
            for k in range(j + 1):
                # The last row and column belong to the target, which is always kept.
                if (j == input_count or is_kept[j]) and (k == input_count or is_kept[k]):
                    position = _row_start(j) + k
                    masked[bin_number, position] = statistics[bin_number, position]
    return masked


@compiled
def add_rows(statistics: Array, rows: Array, targets: Array, row_weights: Array) -> None:
    """Add weighted rows to the statistics in place: `S ← S + [X y]ᵀ·W·[X y]`.

    `rows` has the shape (rows, inputs). The weights must not be negative.
    """
    row_count, input_count = rows.shape
    if row_count <= _MAX_ROWS_ADDED_SINGLY:
        for i in range(row_count):
            add_row(statistics, 1.0, rows[i], targets[i], row_weights[i])
        return

    columns = np.empty((input_count + 1, row_count))  # (√W·[X y])ᵀ
    for i in range(row_count):
        root_weight = np.sqrt(row_weights[i])
        for j in range(input_count):
            columns[j, i] = root_weight * rows[i, j]
        columns[input_count, i] = root_weight * targets[i]
    products = np.empty((input_count + 1, input_count + 1))
    write_lower_products(columns, columns, products)
    for j in range(input_count + 1):
        packed_row = statistics[_row_start(j) :]
        product_row = products[j]
        for k in range(j + 1):
            packed_row[k] += product_row[k]


@inlined
def add_row(statistics: Array, decay: float, row: Array, target: float, row_weight: float) -> None:
    """Multiply the statistics by `decay` and add one weighted row, in place and with no copy."""
    input_count = len(row)
    for j in range(input_count + 1):
        packed_row = statistics[_row_start(j) :]
        weighted = row_weight * (row[j] if j < input_count else target)
        for k in range(min(j + 1, input_count)):
            packed_row[k] = decay * packed_row[k] + weighted * row[k]
    last = _row_start(input_count) + input_count
    statistics[last] = decay * statistics[last] + row_weight * target * target


@allocating
def add_rows_binned(
    statistics: Array, bins: Array, rows: Array, targets: Array, row_weights: Array
) -> None:
    """Add each weighted row `i` to `statistics[bins[i]]` in place.

    Adjacent rows of the same bin are added in one matrix product, so it pays to sort them by bin.
    """
    start = 0
    for end in range(1, len(bins) + 1):
        if end == len(bins) or bins[end] != bins[start]:
            bin_statistics = statistics[bins[start]]
            add_rows(bin_statistics, rows[start:end], targets[start:end], row_weights[start:end])
            start = end


@inlined
def revise_target(statistics: Array, row: Array, weighted_change: float) -> None:
    """Change the target of one row that is already in the statistics. See `revise_targets`."""
    target_products = statistics[_row_start(len(row)) :]
    for j in range(len(row)):
        target_products[j] += weighted_change * row[j]


@inner
def revise_targets(statistics: Array, bins: Array, rows: Array, weighted_changes: Array) -> None:
    """Change the targets of rows that are already in their bins' statistics: `XᵀWy += XᵀW·Δy`.

    `weighted_changes` is `W·Δy`, and row `i` is in `statistics[bins[i]]`. `XᵀWX` is not touched, so
    it stays positive semi-definite. Nor is `yᵀWy`, which no solver reads.
    """
    for i in range(len(weighted_changes)):
        if weighted_changes[i] != 0.0:
            revise_target(statistics[bins[i]], rows[i], weighted_changes[i])


def solve(statistics: Array, ridge: float, input_count: int) -> Array:
    """Return the coefficients `w` that solve `(ridge·I + XᵀWX)·w = XᵀWy`."""
    return solve_towards(statistics, ridge, input_count, np.zeros(0))


@allocating
def normal_equations(
    statistics: Array, ridge: float, input_count: int, prior_mean: Array
) -> tuple[Array, Array]:
    """Return both sides of the equations of `solve_towards`. Only the lower triangle is set."""
    matrix = np.empty((input_count, input_count))
    right_side = np.empty(input_count)
    for j in range(input_count):
        packed_row = statistics[_row_start(j) :]
        matrix_row = matrix[j]
        for k in range(j + 1):
            matrix_row[k] = packed_row[k]
        matrix_row[j] += ridge
        right_side[j] = statistics[_row_start(input_count) + j]
    for j in range(len(prior_mean)):
        right_side[j] += ridge * prior_mean[j]
    return matrix, right_side


@compiled
def solve_towards(statistics: Array, ridge: float, input_count: int, prior_mean: Array) -> Array:
    """Return the coefficients of a ridge regression that shrinks them towards `prior_mean`.

        (ridge·I + XᵀWX)·w = XᵀWy + ridge·prior_mean

    `prior_mean` may be shorter than `w`. The remaining coefficients are then shrunk towards zero.
    """
    matrix, coefficients = normal_equations(statistics, ridge, input_count, prior_mean)
    factorise(matrix)
    solve_factorised(matrix, coefficients)
    return coefficients


@allocating
def solve_binned(
    statistics: Array,
    ridge: float,
    neighbour_weight: float,
    global_weight: float,
    prior_mean: Array,
    out: Array,
) -> None:
    """Solve for the coefficients of each bin of a cycle, borrowing rows from the other bins.

    Bin `b` is solved by `solve_towards`, from the pooled statistics

        S[b] + neighbour_weight·(S[b − 1] + S[b + 1]) + global_weight·Σ S

    The first and the last bin are neighbours. The results go to `out`, of shape (bins, inputs).
    """
    bin_count, size = statistics.shape
    from_all_bins = np.zeros(size)
    for b in range(bin_count):
        for k in range(size):
            from_all_bins[k] += global_weight * statistics[b, k]
    pooled = np.empty(size)
    for b in range(bin_count):
        current = statistics[b]
        before = statistics[b - 1]
        after = statistics[(b + 1) % bin_count]
        for k in range(size):
            pooled[k] = current[k] + neighbour_weight * (before[k] + after[k]) + from_all_bins[k]
        coefficients = solve_towards(pooled, ridge, out.shape[1], prior_mean)
        for k in range(len(coefficients)):
            out[b, k] = coefficients[k]
