"""Dot products between the rows of two matrices, computed a tile at a time.

A *tile* is the sixteen dot products of four rows with four other rows. Computing several in one
pass reads each value once for all of them, and keeps the sums in registers. For the matrices of a
meter's models, which have up to a few hundred rows, that is several times as fast as one product at
a time. It is also faster than BLAS, which would compute both halves of a symmetric result.

A pass takes half a tile. Sixteen sums would not fit beside their factors in the sixteen vector
registers of an x86 processor, and those that are kept in memory hold up all the others.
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
def _half_tile(
    first_row: Array, second_row: Array, right: Array, first: int, length: int
) -> tuple[FourSums, FourSums]:
    """Return the products of two rows with four rows of `right`, as `tile_products` has them."""
    right_0, right_1, right_2, right_3 = _four_rows(right, first)
    first_sums = (0.0, 0.0, 0.0, 0.0)
    second_sums = (0.0, 0.0, 0.0, 0.0)
    for k in range(length):
        values = (right_0[k], right_1[k], right_2[k], right_3[k])
        first_sums = _add_multiples(first_sums, first_row[k], values)
        second_sums = _add_multiples(second_sums, second_row[k], values)
    return first_sums, second_sums


@inlined
def tile_products(
    left: Array, top: int, right: Array, first: int, length: int
) -> tuple[FourSums, FourSums, FourSums, FourSums]:
    """Return a tile whose element `[i][j]` is `left[top + i, :length] · right[first + j, :length]`.

    A row beyond the end of either matrix is read as that matrix's last row, so its products repeat
    those of the last row.
    """
    left_0, left_1, left_2, left_3 = _four_rows(left, top)
    sums_0, sums_1 = _half_tile(left_0, left_1, right, first, length)
    sums_2, sums_3 = _half_tile(left_2, left_3, right, first, length)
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
