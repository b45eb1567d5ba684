"""A backtest scores the final position and each gate's gain, as the ledger does."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.commands import run
from tests.support.record import query
from tests.support.synthetic import load, write_csv

HOUR_S = 3600
OVER_PRICE = 30
UNDER_PRICE = 90
TRADING_COST = 2
# Products as long as the intervals, and lots so small that each position is the gate's order.
FINE_GATES = [{"name": name, "product_minutes": 60, "lot_mw": 1e-6} for name in ("sdac", "ida3")]
SETTINGS = {"unit": "MW", "timezone": "UTC", "preset": "compact", "trading_cost": TRADING_COST}
SETTINGS |= {"over_price": OVER_PRICE, "under_price": UNDER_PRICE}
FLAGS = [
    text for name, value in SETTINGS.items() for text in (f"--{name.replace('_', '-')}", value)
]


@pytest.fixture(scope="module")
def readings(tmp_path_factory):
    """Return a file of twelve days of a mill's hourly load in MW."""
    path = tmp_path_factory.mktemp("positions") / "in.csv"
    return write_csv(path, {"mill": load(12, per_day=24)}, step=HOUR_S)


def cost_of(position_mwh, actual_mwh):
    """Return what the errors of a position cost."""
    shortfall_mwh = actual_mwh - position_mwh
    return np.maximum(UNDER_PRICE * shortfall_mwh, -OVER_PRICE * shortfall_mwh).sum()


def test_a_gates_gain_is_the_cost_that_it_avoids_less_the_trading_cost(readings):
    frame = pd.read_csv(readings, parse_dates=["time"])
    result = wattcast.backtest(frame, leads=[1], gates=FINE_GATES, **SETTINGS)
    [position] = result.positions.to_dict("records")
    _, ida3 = result.gates.to_dict("records")

    table = result.schedules.pivot(index="time", columns="gate", values="order").astype(float)
    table = table.join(frame.set_index("time")["value"], how="inner")[position["first_date"] :]
    corrected = table.dropna()
    traded_mwh = (corrected["ida3"] - corrected["sdac"]).abs().sum()
    avoided = cost_of(corrected["sdac"], corrected["value"]) - cost_of(
        corrected["ida3"], corrected["value"]
    )
    final_cost = cost_of(table["ida3"].fillna(table["sdac"]), table["value"])
    assert (ida3["gate"], ida3["n"], position["n"]) == ("ida3", len(corrected), len(table))
    assert ida3["traded_mwh"] == pytest.approx(traded_mwh, rel=1e-3)
    assert ida3["gain"] == pytest.approx(avoided - TRADING_COST * traded_mwh, rel=1e-3)
    assert position["cost"] == pytest.approx(final_cost + TRADING_COST * traded_mwh, rel=1e-3)
    assert position["first_gate_cost"] == pytest.approx(
        cost_of(table["sdac"], table["value"]), rel=1e-3
    )


@pytest.mark.long
def test_the_backtest_and_the_ledger_agree_on_every_gate(readings, tmp_path):
    store = str(tmp_path / "desk.db")
    flags = ("--gates", "sdac,ida1,ida2,ida3", "--dead-band-mw", 0.1, "--store", store, "--json")
    results = run("replay", readings, *FLAGS, *flags).json
    [position] = results["positions"]
    since = f"day >= '{position['first_date']}'"
    names = ("n", "traded_mwh", "cost_before", "cost", "trading_cost", "gain")
    sums = ", ".join(f"sum({name})" for name in names)
    assert [row["gate"] for row in results["gates"]] == ["sdac", "ida1", "ida2", "ida3"]
    for row in results["gates"]:
        sql = f"SELECT {sums} FROM gate_gains WHERE gate_name = '{row['gate']}' AND {since}"
        assert query(store, sql) == [pytest.approx(tuple(row[name] for name in names), abs=1e-4)]
    [(error_cost,)] = query(store, f"SELECT sum(cost) FROM daily_costs WHERE {since}")
    assert position["error_cost"] == pytest.approx(error_cost)
    assert position["gain"] == pytest.approx(sum(row["gain"] for row in results["gates"]))


def test_a_gate_that_has_no_newer_readings_trades_nothing_and_the_outputs_say_why(
    readings, tmp_path
):
    late = pd.read_csv(readings, parse_dates=["time"])
    late["received"] = late["time"].dt.normalize() + pd.Timedelta(hours=51)
    late.to_csv(tmp_path / "late.csv", index=False)
    flags = ("--gates", "sdac,ida1", "--report", tmp_path / "report.html")
    printed = " ".join(run("replay", tmp_path / "late.csv", *FLAGS, *flags).out.split())
    assert " ida1 " in printed
    assert printed.split(" ida1 ")[1].split()[1:4] == ["38.0", "h", "0"]
    for text in (printed, (tmp_path / "report.html").read_text()):
        assert "after a trading cost of 2 per MWh" in text
        assert "Later gates gain little when readings come days late" in text


def test_a_book_that_is_small_beside_its_lots_is_told_what_they_cost(readings):
    result = run("replay", readings, "--unit", "kW", "--preset", "compact", "--gates", "sdac")
    assert "Products and lots account for" in result.out


def test_a_single_gate_with_no_lot_has_no_position_beside_its_schedule(readings):
    results = run("replay", readings, *FLAGS, "--gate", "12:00", "--json").json
    assert results["schedules"]
    assert (results["positions"], results["gates"]) == ([], [])
