"""Dot products between the rows of two matrices, computed a tile at a time.

A *tile* is the sixteen dot products of four rows with four other rows. Computing them in one pass
reads each value once for four multiplications, and keeps the sums in registers. For the matrices of
a meter's models, which have up to a few hundred rows, that is several times as fast as one product
at a time. It is also faster than BLAS, which would compute both halves of a symmetric result.
"""

from stream.core.compiled import Array, inlined, inner

TILE_ROWS = 4

FourSums = tuple[float, float, float, float]


@inlined
def _four_rows(matrix: Array, first: int) -> tuple[Array, Array, Array, Array]:
    """Return four consecutive rows of a matrix. Its last row stands in for any beyond it."""
    last = len(matrix) - 1
    return (
        matrix[first],
        matrix[min(first + 1, last)],
        matrix[min(first + 2, last)],
        matrix[min(first + 3, last)],
    )


@inlined
def _add_multiples(sums: FourSums, factor: float, values: FourSums) -> FourSums:
    """Return `sums + factor·values`."""
    return (
        sums[0] + factor * values[0],
        sums[1] + factor * values[1],
        sums[2] + factor * values[2],
        sums[3] + factor * values[3],
    )


@inlined
def tile_products(
    left: Array, top: int, right: Array, first: int, length: int
) -> tuple[FourSums, FourSums, FourSums, FourSums]:
    """Return a tile whose element `[i][j]` is `left[top + i, :length] · right[first + j, :length]`.

    A row beyond the end of either matrix is read as that matrix's last row, so its products repeat
    those of the last row.
    """
    left_0, left_1, left_2, left_3 = _four_rows(left, top)
    right_0, right_1, right_2, right_3 = _four_rows(right, first)
    sums_0 = (0.0, 0.0, 0.0, 0.0)
    sums_1 = (0.0, 0.0, 0.0, 0.0)
    sums_2 = (0.0, 0.0, 0.0, 0.0)
    sums_3 = (0.0, 0.0, 0.0, 0.0)
    for k in range(length):
        values = (right_0[k], right_1[k], right_2[k], right_3[k])
        sums_0 = _add_multiples(sums_0, left_0[k], values)
        sums_1 = _add_multiples(sums_1, left_1[k], values)
        sums_2 = _add_multiples(sums_2, left_2[k], values)
        sums_3 = _add_multiples(sums_3, left_3[k], values)
    return sums_0, sums_1, sums_2, sums_3


@inner
def write_lower_products(left: Array, right: Array, out: Array) -> None:
    """Write the lower triangle of `left·rightᵀ` to `out`.

    `left` and `right` must have the same shape, and `out` is square, with a row for each of theirs.
    Some cells above the diagonal are written too.
    """
    last = len(left) - 1
    for top in range(0, last + 1, TILE_ROWS):
        for first in range(0, top + 1, TILE_ROWS):
            tile = tile_products(left, top, right, first, left.shape[1])
            for i in range(TILE_ROWS):
                row = out[min(top + i, last)]
                for j in range(TILE_ROWS):
                    row[min(first + j, last)] = tile[i][j]
