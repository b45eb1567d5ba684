"""Arithmetic on the compiled code's vectors gives what NumPy gives on rows."""

import numba
import numpy as np
import pytest

from stream.model.arrays import vectors
from stream.model.arrays.vectors import VECTOR_LENGTH

FIRST, SECOND = np.random.default_rng(0).normal(size=(2, VECTOR_LENGTH)).astype(np.float32)
FIRST[5] = np.nan
SECOND[9] = np.nan
# In the order in which `write_results` writes them.
EXPECTED = {
    "vectors with each other": (FIRST + SECOND) * FIRST - FIRST / SECOND,
    "vectors with numbers": (2 - FIRST) * 0.5 + 3.0 / SECOND,
    "a sum in place": FIRST + SECOND,
    "the root of a size": np.sqrt(np.abs(FIRST)),
    "min, as in Python": list(map(min, FIRST, SECOND)),
    "max, as in Python": [max(value, 0.0) for value in FIRST],
    "zero for NaN": np.nan_to_num(FIRST),
    "a choice": np.where(FIRST > SECOND, SECOND, 0.0),
    "one number in every place": np.full(VECTOR_LENGTH, 7.0),
}


@numba.njit
def write_results(first_row, second_row, out):
    """Write the result of each kind of operation to a row of `out`."""
    first = vectors.load(first_row)
    second = vectors.load(second_row)
    total = first
    total += second
    vectors.store(out[0], (first + second) * first - first / second)
    vectors.store(out[1], (2 - first) * 0.5 + 3.0 / second)
    vectors.store(out[2], total)
    vectors.store(out[3], np.sqrt(abs(first)))
    vectors.store(out[4], min(first, second))
    vectors.store(out[5], max(first, 0.0))
    vectors.store(out[6], vectors.zero_if_nan(first))
    vectors.store(out[7], vectors.if_greater(first, second, second, vectors.zeros()))
    vectors.store(out[8], 7.0)


@pytest.fixture(scope="module")
def results():
    out = np.empty((len(EXPECTED), VECTOR_LENGTH), np.float32)
    write_results(FIRST, SECOND, out)
    return dict(zip(EXPECTED, out, strict=True))


@pytest.mark.parametrize("operation", EXPECTED)
def test_an_operation_works_place_by_place(results, operation):
    assert results[operation] == pytest.approx(EXPECTED[operation], rel=1e-4, nan_ok=True)


def test_a_row_of_another_type_is_refused():
    with pytest.raises(numba.TypingError):
        write_results(FIRST.astype(float), SECOND, np.empty((9, VECTOR_LENGTH), np.float32))
