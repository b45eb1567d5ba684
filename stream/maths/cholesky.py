"""The solution of `A·x = b` for a symmetric positive semi-definite matrix `A`, in compiled code.

`factorise` finds the lower triangular `L` with `L·Lᵀ = A`, and `solve_factorised` then solves for
any `b`. Both work in place and allocate nothing.
"""

import numpy as np

from stream.core.compiled import Array, inlined, inner
from stream.maths.products import TILE_ROWS, tile_products

# A pivot this small, relative to its diagonal element, is only rounding error.
_MIN_RELATIVE_PIVOT = 1e-15
# Dividing by a diagonal element this large makes that component of the solution all but zero.
_DROPPED_DIAGONAL = 1e100


@inlined
def _factorise_diagonal_tile(matrix: Array, first: int) -> None:
    """Compute the tile of `L` that starts at `[first, first]`, given all earlier columns."""
    earlier_sums = tile_products(matrix, first, matrix, first, first)
    for i in range(first, min(first + TILE_ROWS, len(matrix))):
        row = matrix[i]
        for j in range(first, i + 1):
            remainder = row[j] - earlier_sums[i - first][j - first]
            for k in range(first, j):
                remainder -= row[k] * matrix[j, k]
            if j < i:
                row[j] = remainder / matrix[j, j]
            elif remainder > _MIN_RELATIVE_PIVOT * row[j]:
                row[j] = np.sqrt(remainder)
            else:
                row[j] = _DROPPED_DIAGONAL


@inlined
def _factorise_lower_tiles(matrix: Array, first: int) -> None:
    """Compute the four columns of `L` below the whole diagonal tile at `[first, first]`."""
    pivot_0 = matrix[first, first:]
    pivot_1 = matrix[first + 1, first:]
    pivot_2 = matrix[first + 2, first:]
    pivot_3 = matrix[first + 3, first:]
    inverses = (1.0 / pivot_0[0], 1.0 / pivot_1[1], 1.0 / pivot_2[2], 1.0 / pivot_3[3])
    for top in range(first + TILE_ROWS, len(matrix), TILE_ROWS):
        earlier_sums = tile_products(matrix, top, matrix, first, first)
        for i in range(TILE_ROWS):
            if top + i < len(matrix):
                row = matrix[top + i, first:]
                sums = earlier_sums[i]
                row[0] = inverses[0] * (row[0] - sums[0])
                row[1] = inverses[1] * (row[1] - sums[1] - row[0] * pivot_1[0])
                within_tile = row[0] * pivot_2[0] + row[1] * pivot_2[1]
                row[2] = inverses[2] * (row[2] - sums[2] - within_tile)
                within_tile = row[0] * pivot_3[0] + row[1] * pivot_3[1] + row[2] * pivot_3[2]
                row[3] = inverses[3] * (row[3] - sums[3] - within_tile)


@inner
def factorise(matrix: Array) -> None:
    """Overwrite the lower triangle of `A` with its Cholesky factor `L`. The rest is not read.

        L[i, j] = (A[i, j] − Σ L[i, k]·L[j, k]) / L[j, j]    for j < i, summing over k < j
        L[i, i] = √(A[i, i] − Σ L[i, k]²)                    summing over k < i

    The columns are computed four at a time, so that the sums over earlier columns are tiles of
    `stream.maths.products`.

    Where rounding has left a direction with no curvature, LAPACK would fail. Here that direction is
    dropped from the solution.
    """
    for first in range(0, len(matrix), TILE_ROWS):
        _factorise_diagonal_tile(matrix, first)
        if first + TILE_ROWS < len(matrix):
            _factorise_lower_tiles(matrix, first)


@inner
def solve_factorised(lower: Array, vector: Array) -> None:
    """Overwrite the vector `b` with the solution `x` of `L·Lᵀ·x = b`, where `lower` is `L`."""
    # Forward substitution: L·z = b.
    for i in range(len(vector)):
        total = 0.0
        for k in range(i):
            total += lower[i, k] * vector[k]
        vector[i] = (vector[i] - total) / lower[i, i]
    # Back substitution: Lᵀ·x = z.
    for i in range(len(vector) - 1, -1, -1):
        solved = vector[i] / lower[i, i]
        vector[i] = solved
        for k in range(i):
            vector[k] -= lower[i, k] * solved
