"""Tests of `wattcast compare` and of the methods that it ranks."""

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.synthetic import load, write_csv
from wattcast.research.compare.methods import build_methods
from wattcast.research.compare.problem import Problem
from wattcast.research.offline.datasets import read_histories

METHODS = build_methods(order_level=0.88)


def write_hourly_loads(folder, loads):
    """Write one meter's hourly loads to a CSV file, and return its path."""
    return write_csv(folder / "in.csv", {"m": loads}, step=3600)


@pytest.fixture(scope="module")
def ranking(tmp_path_factory):
    """Return the rows that `compare` gives for 60 days of hourly loads with a short gap."""
    loads = load(60, per_day=24)
    loads[1200:1204] = np.nan
    path = write_hourly_loads(tmp_path_factory.mktemp("compare"), loads)
    return run("compare", path, "--leads", "2", "--unit", "MW", "--json").json["ranking"]


@pytest.mark.long
def test_every_method_is_ranked_by_cost(ranking):
    assert {row["method"] for row in ranking} > set(METHODS)
    costs = [row["mdc"] for row in ranking]
    assert costs == sorted(costs)


def test_every_method_is_scored_on_the_same_number_of_intervals(ranking):
    assert len({row["n"] for row in ranking}) == 1


def test_methods_that_follow_the_prices_cost_less_than_symmetric_ones(ranking):
    costs = {row["method"]: row["mdc"] for row in ranking}
    dearest_asymmetric = max(costs["Wattcast pipeline"], costs["AsySVR, linear"])
    assert dearest_asymmetric < min(costs["SVR"], costs["Last week"])


def test_too_short_a_history_is_refused_with_the_days_needed(tmp_path):
    path = write_hourly_loads(tmp_path, load(60, per_day=24))
    assert "needs 88 whole days" in run("compare", path, "--days", "60").refusal


@pytest.mark.parametrize("method_name", METHODS)
def test_a_method_does_not_use_a_reading_before_its_time(tmp_path, method_name):
    first_scored = 20 * 24
    first_changed = 21 * 24 + 5
    lead = 3
    loads = load(24, per_day=24)
    loads[first_changed - 2 : first_changed] = np.nan  # A gap must not be filled from later.
    changed_loads = np.append(loads[:first_changed], 2 * loads[first_changed:])

    orders = []
    for values in (loads, changed_loads):
        [history] = read_histories(write_hourly_loads(tmp_path, values))
        orders.append(METHODS[method_name](Problem(history, lead, first_scored)).orders)

    issued_before_the_change = slice(first_scored, first_changed + lead)
    np.testing.assert_allclose(
        orders[0][issued_before_the_change], orders[1][issued_before_the_change], rtol=1e-6
    )
