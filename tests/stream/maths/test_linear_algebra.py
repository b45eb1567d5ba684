"""The tiled products, the Cholesky factor, the statistics and the sine agree with NumPy's."""

import numpy as np
import pytest

from stream.maths import ridge
from stream.maths.hidden_layer import design_matrix, random_layer


def statistics_of(rows, targets, weights):
    """Return the packed statistics of some weighted rows, as `ridge.add_rows` computes them."""
    statistics = np.zeros(ridge.statistics_size(rows.shape[1]))
    ridge.add_rows(statistics, rows, targets, weights)
    return statistics


@pytest.mark.parametrize("row_count", [1, 4, 5, 49])
@pytest.mark.parametrize("input_count", [1, 3, 4, 6, 41])
def test_the_statistics_are_the_lower_triangle_of_the_weighted_products(row_count, input_count):
    random = np.random.default_rng(0)
    table = random.normal(size=(row_count, input_count + 1))
    weights = random.random(row_count)
    statistics = statistics_of(table[:, :-1].copy(), table[:, -1].copy(), weights)
    products = table.T @ (weights[:, None] * table)
    assert statistics == pytest.approx(products[np.tril_indices(input_count + 1)], abs=1e-12)


@pytest.mark.parametrize("input_count", [1, 2, 3, 4, 5, 7, 8, 10, 41, 205])
def test_a_ridge_regression_of_any_size_solves_its_normal_equations(input_count):
    random = np.random.default_rng(1)
    rows = random.normal(size=(60, input_count))
    targets = random.normal(size=60)
    solved = ridge.solve(statistics_of(rows, targets, np.ones(60)), 0.5, input_count)
    expected = np.linalg.solve(rows.T @ rows + 0.5 * np.eye(input_count), rows.T @ targets)
    assert solved == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("unused_input", [0, 3, 5, 9])
def test_an_input_that_was_always_zero_is_dropped_from_a_fit_without_a_ridge(unused_input):
    random = np.random.default_rng(2)
    rows = random.normal(size=(60, 10))
    rows[:, unused_input] = 0
    targets = random.normal(size=60)
    solved = ridge.solve(statistics_of(rows, targets, np.ones(60)), 0.0, 10)
    assert solved == pytest.approx(np.linalg.lstsq(rows, targets)[0], abs=1e-10)


@pytest.mark.parametrize("input_count", [1, 4, 7])
def test_hidden_nodes_are_the_sines_of_their_weighted_inputs(input_count):
    layer = random_layer(input_count, nodes=37, seed=3)
    rows = np.random.default_rng(3).normal(scale=20, size=(200, input_count))
    nodes = design_matrix(layer, rows, True, np.zeros((200, 0)))
    assert nodes == pytest.approx(np.sin(rows @ layer[:-1] + layer[-1]), abs=1e-13)
