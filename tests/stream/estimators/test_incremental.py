"""The incremental estimators agree with their batch forms, and follow river's conventions."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from river import checks
from scipy.special import expit
from sklearn.linear_model import Ridge

import wattcast
from wattcast import ESVR, IESVR, IIESVR, AsySVR, IncrementalAsySVR, InputError

ROW_COUNT = 300
RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(ROW_COUNT, 4))
TARGETS = np.sin(ROWS[:, 0]) + ROWS[:, 1] * ROWS[:, 2] + 0.1 * RANDOM.normal(size=ROW_COUNT)


def learn_row_by_row(model):
    """Teach a model all the rows through `learn_one`."""
    for row, target in zip(ROWS, TARGETS, strict=True):
        model.learn_one(dict(enumerate(row)), target)


@pytest.mark.long
@settings(max_examples=30)
@given(
    chunk_starts=st.sets(st.integers(1, ROW_COUNT - 1), max_size=40),
    activation=st.sampled_from(["sine", "sigmoid"]),
)
def test_iesvr_equals_the_batch_fit_for_any_chunk_sizes(chunk_starts, activation):
    model = IESVR(nodes=40, activation=activation)
    for chunk in np.split(np.arange(ROW_COUNT), sorted(chunk_starts)):
        model.learn_many(ROWS[chunk], TARGETS[chunk])
    batch = ESVR(nodes=40, activation=activation).fit(ROWS, TARGETS)
    assert model.predict_many(ROWS) == pytest.approx(batch.predict(ROWS), abs=1e-7)


@pytest.mark.parametrize(("activation", "function"), [("sine", np.sin), ("sigmoid", expit)])
@pytest.mark.parametrize("half_life", [None, 50])
def test_iesvr_is_ridge_regression_on_its_hidden_layer(activation, function, half_life):
    model = IESVR(nodes=30, C=5, activation=activation, half_life=half_life)
    learn_row_by_row(model)

    node_outputs = function(ROWS @ model._layer[:-1] + model._layer[-1])
    design = np.column_stack([node_outputs, np.ones(ROW_COUNT)])
    ages = np.arange(ROW_COUNT)[::-1]
    row_weights = 0.5 ** (ages / (half_life or np.inf))
    ridge = Ridge(alpha=1 / 5, fit_intercept=False).fit(design, TARGETS, row_weights)
    assert model.predict_many(ROWS) == pytest.approx(ridge.predict(design), abs=1e-7)


@pytest.mark.parametrize("threads", [1, 3])
def test_iiesvr_is_the_mean_of_its_members_on_any_number_of_threads(threads):
    by_member = [ESVR(nodes=20, seed=seed).fit(ROWS, TARGETS).predict(ROWS) for seed in (7, 8, 9)]
    model = IIESVR(members=3, nodes=20, seed=7, threads=threads)
    model.learn_many(ROWS, TARGETS)
    assert model.predict_many(ROWS) == pytest.approx(np.mean(by_member, axis=0))


@pytest.mark.parametrize(
    "untrained", [IESVR(nodes=10), IIESVR(members=2, nodes=10), IncrementalAsySVR()], ids=str
)
class TestEveryIncrementalEstimator:
    """The promises that all the incremental estimators make."""

    @pytest.fixture
    def model(self, untrained):
        """Return a copy of the estimator that has learned all the rows."""
        model = untrained.clone()
        model.learn_many(ROWS, TARGETS)
        return model

    def test_passes_rivers_checks(self, untrained):
        checks.check_estimator(untrained)

    def test_refuses_a_nan_target_and_is_unchanged_by_it(self, model):
        predictions_before = model.predict_many(ROWS)
        with pytest.raises(InputError, match="y has NaN"):
            model.learn_one({0: 1.0}, float("nan"))
        assert (model.predict_many(ROWS) == predictions_before).all()

    def test_does_not_grow_with_the_number_of_rows(self, model):
        bytes_before = len(pickle.dumps(model))
        model.learn_many(np.tile(ROWS, (20, 1)), np.tile(TARGETS, 20))
        counter_bytes = 8  # Pickle needs a little more room for a larger count of rows.
        assert len(pickle.dumps(model)) <= bytes_before + counter_bytes


def test_incremental_asysvr_does_not_depend_on_how_rows_are_cut_into_calls():
    in_one_call = IncrementalAsySVR()
    in_one_call.learn_many(ROWS, TARGETS)
    row_by_row = IncrementalAsySVR()
    learn_row_by_row(row_by_row)
    assert row_by_row.predict_many(ROWS) == pytest.approx(in_one_call.predict_many(ROWS), abs=1e-6)


def lagged_problem(load, lead):
    """Return rows of a day of half-hourly lags and the time of day, and the load `lead` later."""
    lags = np.lib.stride_tricks.sliding_window_view(load[:-lead], 48)
    target_positions = np.arange(47 + lead, len(load))
    angles = 2 * np.pi * target_positions / 48
    return np.column_stack([lags, np.sin(angles), np.cos(angles)]), load[target_positions]


@pytest.mark.parametrize("lead", [1, 6, 48])
def test_incremental_asysvr_costs_within_5_percent_of_the_batch_fit_on_victoria(data, lead):
    [readings] = wattcast.read(data / "series/vic_elec.csv.gz")
    standardised_load = (readings.values - 4500) / 1000
    rows, targets = lagged_problem(standardised_load, lead)
    two_years = 2 * 365 * 48
    train = slice(None, two_years)
    test = slice(two_years, None)

    incremental = IncrementalAsySVR()
    incremental.learn_many(rows[train], targets[train])
    batch = AsySVR().fit(rows[train], targets[train])
    incremental_cost = wattcast.mdc(targets[test], incremental.predict_many(rows[test]))
    batch_cost = wattcast.mdc(targets[test], batch.predict(rows[test]))
    assert incremental_cost < 1.05 * batch_cost
