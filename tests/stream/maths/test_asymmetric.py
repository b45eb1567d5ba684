import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from sklearn.linear_model import QuantileRegressor
from sklearn.svm import SVR

from stream.maths.cost import order_level
from wattcast import AsySVR, QuantileRegression, elfe


def problem(seed, count, inputs):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(count, inputs))
    return rows, rows @ random.normal(size=inputs) + random.standard_t(3, count)


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.integers(5, 120),
    st.integers(1, 30),
    st.floats(0.05, 0.95),
    st.sampled_from([1e-4, 1, 1e5]),
)
def test_quantile_regression_reaches_the_linear_programmes_optimum(
    seed, count, inputs, level, scale
):
    rows, targets = problem(seed, count, inputs)
    theirs = QuantileRegressor(quantile=level, alpha=0).fit(rows, targets).predict(rows)
    ours = (
        QuantileRegression(quantile=level).fit(rows * scale, targets * scale).predict(rows * scale)
        / scale
    )
    assert elfe(targets, ours, 1 - level, level) == pytest.approx(
        elfe(targets, theirs, 1 - level, level), rel=1e-6, abs=1e-6
    )


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.sampled_from([0.05, 1, 20]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([1, 7.5, 0.2]),
)
def test_asysvr_closes_the_gap_to_its_dual_as_solved_by_slsqp(seed, c, epsilon, k):
    rows, targets = problem(seed, 25, 3)
    model = AsySVR(c, epsilon, over_price=1, under_price=k).fit(rows, targets)
    errors = targets - model.predict(rows)
    primal = (
        0.5 * model.coef_ @ model.coef_
        + c * (k * (errors - epsilon).clip(0) + (-errors - epsilon).clip(0)).sum()
    )

    signed, linear = np.vstack([rows, -rows]), np.append(targets, -targets) - epsilon
    signs = np.repeat([1.0, -1.0], 25)
    dual = minimize(
        lambda a: (0.5 * np.sum((a @ signed) ** 2) - a @ linear, signed @ (a @ signed) - linear),
        np.zeros(50),
        jac=True,
        method="SLSQP",
        bounds=[(0, c * k)] * 25 + [(0, c)] * 25,
        constraints={"type": "eq", "fun": lambda a: a @ signs, "jac": lambda a: signs},
        options={"ftol": 1e-12, "maxiter": 2000},
    )
    assert primal == pytest.approx(-dual.fun, rel=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("linear", "linear"), ("polynomial", "poly"), ("gaussian", "rbf")]
)
def test_equal_prices_give_libsvms_svr(ours, theirs):
    rows, targets = problem(1, 80, 3)
    model = AsySVR(2, 0.1, 1, 1, kernel=ours, gamma=0.3, degree=2).fit(rows, targets)
    oracle = SVR(kernel=theirs, C=2, epsilon=0.1, gamma=0.3, degree=2, coef0=1, tol=1e-9).fit(
        rows, targets
    )
    assert model.predict(rows / 2) == pytest.approx(oracle.predict(rows / 2), abs=1e-3)


@pytest.mark.parametrize(
    ("over", "under", "level"),
    [
        (80, 600, 15 / 17),
        (0, 600, 0.99),
        (-50, 600, 0.99),
        (80, 0, 0.01),
        (80, -5, 0.01),
        (0, 0, 0.5),
        (-1, -9, 0.5),
    ],
)
def test_the_order_level_is_bounded_at_any_prices(over, under, level):
    assert order_level(float(over), float(under)) == pytest.approx(level)
