"""Real prices, honest baselines and chosen quantiles."""

import numpy as np
import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, forecasts_for, iso, load, write_csv

DAYS = 60


@pytest.fixture
def settle(tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(DAYS)})

    def replay(short, long, *flags, issued=""):
        rows = (f"{iso(i)},100,{short[i]},{long[i]},{issued}\n" for i in range(DAYS * DAY))
        header = "time,day_ahead,imbalance_short,imbalance_long,issued\n"
        (prices := tmp_path / "prices.csv").write_text(header + "".join(rows))
        options = ["--preset", "compact", "--unit", "MWh", "--leads", 1, "--prices", prices]
        done = run("replay", path, *options, "--out", tmp_path / "out.csv", "--json", *flags)
        orders = np.array([float(row["order"]) for row in read_csv(tmp_path / "out.csv")])
        return done.json["scores"][0], orders

    return replay


def constant(price):
    return np.full(DAYS * DAY, float(price))


def test_the_order_leans_away_from_the_dearer_side_within_its_limits(settle):
    late = ("--score-from", "2024-02-01")
    even, dear = (settle(constant(short), constant(80), *late)[0] for short in (120, 160))
    held, _ = settle(constant(900), constant(80), *late, "--max-level", 0.6)
    assert even["over_share"] == pytest.approx(0.5, abs=0.06)
    assert dear["over_share"] == pytest.approx(0.75, abs=0.07)
    assert held["over_share"] == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("issued", ["", iso(-DAY)], ids=["a day later", "said to be known ahead"])
def test_later_imbalance_prices_change_no_earlier_order(settle, issued):
    prices, turn = 100 + 30 * np.random.default_rng(0).normal(size=DAYS * DAY), 40 * DAY
    other = np.append(prices[:turn], prices[turn:] + 500)
    before, after = (settle(each, each, issued=issued)[1] for each in (prices, other))
    assert (before[:turn] == after[:turn]).all()
    assert (before[turn:] != after[turn:]).any()


def test_the_net_settlement_and_the_losses_are_those_of_the_late_prices(settle):
    prices = (100 + 30 * np.random.default_rng(0).normal(size=DAYS * DAY)).round(2)
    score, orders = settle(prices, prices)
    each = (load(DAYS)[1:] - orders[:-1]) * (prices[1:] - 100)
    assert score["mdc"] == pytest.approx(DAY * each.mean(), abs=0.01)
    assert score["losses"] == pytest.approx(DAY * each.clip(0).mean(), rel=1e-3)


def test_a_revised_price_restates_the_cost():
    forecaster, values = wattcast.Forecaster(preset="compact", unit="MWh"), load(1)
    forecaster.prices(iso(1), 10, 10)
    order = forecaster.update("m", iso(0), values[0]).order[0]
    forecaster.update("m", iso(1), values[1])
    forecaster.prices(iso(1), 30, 30)
    assert forecaster.mdc("m") == pytest.approx(DAY * 30 * abs(values[1] - order), rel=1e-4)


def test_without_prices_the_table_says_whose_they_are(tmp_path):
    done = run("replay", write_csv(tmp_path / "in.csv", {"a": load(9)}), "--preset", "compact")
    assert "paper's example" in done.out


def test_a_better_forecast_of_the_users_own_is_the_headline_and_shows_as_a_loss(tmp_path):
    values = load(DAYS)
    theirs = values + np.random.default_rng(1).normal(0, 0.01, len(values))
    rows = (f"{iso(i)},{values[i]},{theirs[i]:.4f}\n" for i in range(len(values)))
    (path := tmp_path / "in.csv").write_text("time,value,mine\n" + "".join(rows))
    flags = ["--preset", "compact", "--against", "mine", "--leads", 48, "--json"]
    headline = run("replay", path, *flags).json["savings"][0]
    assert "against" in headline["baseline"]
    assert headline["saving_low"] < headline["saving"] < headline["saving_high"] < 0


def test_quantiles_are_calibrated_and_cross_neither_each_other_nor_the_order():
    values, levels = load(150), [0.02, 0.3, 0.5, 0.89, 0.98]
    rows = forecasts_for(values, quantiles=levels)
    covered = (values[60 * DAY :, None] <= rows[60 * DAY - 1 : -1, 4:, 0]).mean(axis=0)
    assert covered.tolist() == pytest.approx(levels, abs=0.025)
    rising = np.argsort([600 / 680, 0.1, 0.9, *levels]) + 1
    assert (np.diff(rows[:, rising], axis=1) >= 0).all()
