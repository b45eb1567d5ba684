"""Orders and scores at quoted prices, at imbalance prices, and with chosen quantiles."""

from typing import NamedTuple

import numpy as np
import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, forecasts_for, iso, load, write_csv

DAYS = 60
DAY_AHEAD_PRICE = 100


class Settled(NamedTuple):
    """The results of a replay at lead 1."""

    score: dict
    orders: np.ndarray


@pytest.fixture
def settle(tmp_path):
    """Return a function that replays one meter at given imbalance prices."""
    readings = write_csv(tmp_path / "in.csv", {"a": load(DAYS)})
    prices = tmp_path / "prices.csv"
    out = tmp_path / "out.csv"

    def replay(short_prices, long_prices, *flags, issued=""):
        """Replay with each interval's price for a shortfall and for a surplus, or one for all."""
        short_prices = np.broadcast_to(short_prices, DAYS * DAY)
        long_prices = np.broadcast_to(long_prices, DAYS * DAY)
        rows = "".join(
            f"{iso(i)},{DAY_AHEAD_PRICE},{short_prices[i]},{long_prices[i]},{issued}\n"
            for i in range(DAYS * DAY)
        )
        prices.write_text("time,day_ahead,imbalance_short,imbalance_long,issued\n" + rows)
        options = ["--preset", "compact", "--unit", "MWh", "--leads", 1, "--prices", prices]
        result = run("replay", readings, *options, "--out", out, "--json", *flags)
        orders = np.array([float(row["order"]) for row in read_csv(out)])
        return Settled(result.json["scores"][0], orders)

    return replay


def random_imbalance_prices():
    """Return a price for each interval, scattered around the day-ahead price."""
    return DAY_AHEAD_PRICE + 30 * np.random.default_rng(0).normal(size=DAYS * DAY)


@pytest.mark.long
def test_the_order_leans_away_from_the_dearer_side_up_to_max_level(settle):
    second_month = ("--score-from", "2024-02-01")
    symmetric = settle(120.0, 80.0, *second_month)
    dear_shortfall = settle(160.0, 80.0, *second_month)
    capped = settle(900.0, 80.0, *second_month, "--max-level", 0.6)
    assert symmetric.score["over_share"] == pytest.approx(0.5, abs=0.06)
    assert dear_shortfall.score["over_share"] == pytest.approx(0.75, abs=0.07)
    assert capped.score["over_share"] == pytest.approx(0.6, abs=0.06)


@pytest.mark.long
@pytest.mark.parametrize("issued", ["", iso(-DAY)], ids=["a day later", "said to be known ahead"])
def test_later_imbalance_prices_change_no_earlier_order(settle, issued):
    change_index = 40 * DAY
    prices = random_imbalance_prices()
    raised = np.append(prices[:change_index], prices[change_index:] + 500)
    before = settle(prices, prices, issued=issued).orders
    after = settle(raised, raised, issued=issued).orders
    assert (before[:change_index] == after[:change_index]).all()
    assert (before[change_index:] != after[change_index:]).any()


@pytest.mark.long
def test_net_cost_and_losses_are_at_the_imbalance_prices_that_came_later(settle):
    prices = random_imbalance_prices().round(2)
    score, orders = settle(prices, prices)
    costs = (load(DAYS)[1:] - orders[:-1]) * (prices[1:] - DAY_AHEAD_PRICE)
    assert score["mdc"] == pytest.approx(DAY * costs.mean(), abs=0.01)
    assert score["losses"] == pytest.approx(DAY * costs.clip(0).mean(), rel=1e-3)


def test_a_revised_price_reprices_a_scored_interval():
    forecaster = wattcast.Forecaster(preset="compact", unit="MWh")
    values = load(1)
    forecaster.prices(iso(1), 10, 10)
    order = forecaster.update("m", iso(0), values[0]).order[0]
    forecaster.update("m", iso(1), values[1])
    forecaster.prices(iso(1), 30, 30)
    assert forecaster.mdc("m") == pytest.approx(DAY * 30 * abs(values[1] - order), rel=1e-4)


def test_a_file_of_prices_equals_the_same_prices_as_bands(tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(12), "b": load(12, 1)})
    prices = tmp_path / "prices.csv"
    rows = (f"{iso(i)[:16]};{'1.500,0' if 32 <= i % DAY < 40 else ''}\n" for i in range(14 * DAY))
    prices.write_text("Time;Under price\n" + "".join(rows))
    config = tmp_path / "bands.toml"
    config.write_text('[[price_bands]]\nstart = "16:00"\nend = "20:00"\nunder_price = 1500\n')
    command = ["replay", path, "--preset", "compact", "--json"]

    quoted = run(*command, "--prices", prices).json["scores"]
    banded = run(*command, "--config", config).json["scores"]
    flat = run(*command).json["scores"]

    assert quoted == banded != flat


def test_without_prices_the_table_says_that_they_are_an_example(tmp_path):
    result = run("replay", write_csv(tmp_path / "in.csv", {"a": load(9)}), "--preset", "compact")
    assert "paper's example" in result.out


def test_quantiles_are_calibrated_and_cross_neither_each_other_nor_the_order():
    values = load(150)
    levels = [0.02, 0.3, 0.5, 0.89, 0.98]
    forecasts = forecasts_for(values, quantiles=levels)

    chosen_quantiles = forecasts[60 * DAY - 1 : -1, 4:, 0]
    coverage = (values[60 * DAY :, None] <= chosen_quantiles).mean(axis=0)
    assert coverage.tolist() == pytest.approx(levels, abs=0.025)

    order_level = 600 / 680
    curves_by_level = 1 + np.argsort([order_level, 0.1, 0.9, *levels])  # Row 0 is the mean.
    assert (np.diff(forecasts[:, curves_by_level], axis=1) >= 0).all()
