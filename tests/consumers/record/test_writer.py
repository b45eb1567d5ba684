"""The rows that runs on files and frames write to the record, on SQLite and on PostgreSQL."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from stream.core.forecast_codes import ORDER_COMPONENTS
from tests.support.commands import read_csv, run
from tests.support.desk_feed import in_bursts, write_arrivals
from tests.support.record import query, read_all_rows
from tests.support.synthetic import DAY, iso, load, write_csv

pytestmark = pytest.mark.long

BOOK_FLAGS = ("--preset", "compact", "--portfolio", "all", "--gate", "12:00", "--horizon", "4")
MEMBER_LOADS = {"a": load(12, 1), "b": load(12, 2)}
ARRIVALS = in_bursts(MEMBER_LOADS)
TUESDAY = "2024-01-09"  # The ninth day of the loads.
OVER_PRICE_PER_MWH = 80
UNDER_PRICE_PER_MWH = 600


@pytest.fixture
def replayed_store(store, tmp_path):
    """Replay `ARRIVALS` into a record, and into `schedules.csv` and `allocation.csv`."""
    readings_path = write_arrivals(tmp_path / "in.csv", ARRIVALS)
    prices_path = tmp_path / "prices.csv"
    prices_path.write_text(f"time,under_price\n{iso(0)},500\n{iso(1)},400\n")
    flags = [*BOOK_FLAGS, "--prices", prices_path, "--store", store]
    flags += ["--schedules", tmp_path / "schedules.csv"]
    flags += ["--allocation", tmp_path / "allocation.csv"]
    assert run("replay", readings_path, *flags).status == 0
    return store


def query_tuesdays_orders(store, columns):
    """Return an array for each of some columns of the portfolio's `orders` on Tuesday."""
    sql = f"SELECT {columns} FROM orders WHERE meter = 'all' AND day = '{TUESDAY}' ORDER BY time"
    return np.array(query(store, sql)).T


def compute_tuesdays_cost(store):
    """Price the errors of the portfolio's orders on Tuesday, independently of the engine."""
    ordered_kwh, actual_kwh = query_tuesdays_orders(store, "ordered, actual")
    shortfall_mwh = (actual_kwh - ordered_kwh) / 1000
    costs = np.maximum(UNDER_PRICE_PER_MWH * shortfall_mwh, -OVER_PRICE_PER_MWH * shortfall_mwh)
    return costs.sum()


def test_the_orders_view_has_the_schedule_its_attribution_and_the_load(replayed_store, tmp_path):
    ordered, actual, component_sum = query_tuesdays_orders(
        replayed_store, f"ordered, actual, {' + '.join(ORDER_COMPONENTS)}"
    )
    exported = [
        float(row["order"])
        for row in read_csv(tmp_path / "schedules.csv")
        if row["meter"] == "all" and row["time"].startswith(TUESDAY)
    ]
    assert ordered.tolist() == exported
    assert component_sum == pytest.approx(ordered, rel=1e-5)
    assert actual == pytest.approx((MEMBER_LOADS["a"] + MEMBER_LOADS["b"])[8 * DAY : 9 * DAY])


def test_the_daily_cost_is_the_price_of_the_schedules_errors(replayed_store):
    sql = (
        f"SELECT cost, lead, provisional FROM daily_costs WHERE meter = 'all' AND day = '{TUESDAY}'"
    )
    [(cost, lead, provisional_count)] = query(replayed_store, sql)
    assert cost == pytest.approx(compute_tuesdays_cost(replayed_store), rel=1e-4)
    assert lead == 0
    assert provisional_count == 0


def test_the_member_costs_share_out_the_daily_cost_as_the_export_does(replayed_store, tmp_path):
    sql = f"SELECT meter, cost FROM member_costs WHERE portfolio = 'all' AND day = '{TUESDAY}'"
    shares = dict(query(replayed_store, sql))
    assert sum(shares.values()) == pytest.approx(compute_tuesdays_cost(replayed_store), rel=1e-4)
    exported = read_csv(tmp_path / "allocation.csv")
    exported_shares = {
        row["meter"]: float(row["cost"]) for row in exported if row["date"] == TUESDAY
    }
    # The engine costs in float32, and the record in float64.
    assert shares == pytest.approx(exported_shares, rel=1e-6)


def test_every_version_of_a_reading_is_kept_and_the_actuals_view_has_the_last(replayed_store):
    sent = [
        (arrival.value, "estimated" if arrival.is_estimate else "actual")
        for arrival in ARRIVALS
        if arrival.meter == "a"
    ]
    stored = query(replayed_store, "SELECT value, quality FROM readings WHERE meter = 'a'")
    assert sorted(stored) == sorted(sent)
    actuals = query(replayed_store, "SELECT value FROM actuals WHERE meter = 'a' ORDER BY time")
    assert np.ravel(actuals).tolist() == MEMBER_LOADS["a"].tolist()


def test_forecasts_are_kept_at_the_first_and_the_last_lead(replayed_store):
    leads = query(replayed_store, "SELECT DISTINCT lead FROM forecasts ORDER BY lead")
    assert leads == [(1,), (4,)]


def test_prices_are_kept(replayed_store):
    prices = query(replayed_store, "SELECT name, price FROM prices ORDER BY time")
    assert prices == [("under_price", 500), ("under_price", 400)]


def test_a_repeated_run_adds_nothing(store, tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(5)})
    run("forecast", path, *BOOK_FLAGS, "--store", store)
    rows_of_first_run = read_all_rows(store)
    run("forecast", path, *BOOK_FLAGS, "--store", store)
    assert rows_of_first_run["schedules"]
    assert read_all_rows(store) == rows_of_first_run


def test_a_schedule_that_differs_from_the_newest_is_a_new_version(store, tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(5)})
    sql = "SELECT version, total FROM schedules WHERE meter = 'a' AND day = '2024-01-07' ORDER BY version"
    run("forecast", path, *BOOK_FLAGS, "--store", store)
    run("forecast", path, *BOOK_FLAGS, "--store", store, "--under-price", "100")
    totals = dict(query(store, sql))
    assert list(totals) == [1, 2]
    assert totals[1] > totals[2]  # A cheaper shortfall calls for a smaller margin.

    run("forecast", path, *BOOK_FLAGS, "--store", store)
    assert query(store, sql)[2:] == [(3, totals[1])]


def test_the_settings_choose_the_meters_leads_and_days_that_are_kept(store):
    times = pd.date_range("2024-01-01", periods=50 * DAY, freq="30min", tz="UTC")
    frame = pd.concat(
        pd.DataFrame({"meter": meter, "time": times, "value": load(50)})
        for meter in ("home", "shop\0", "mill")
    )
    wattcast.backtest(
        frame,
        preset="compact",
        store=store,
        groups={"big": {"meters": ["mill"], "gate": "12:00"}},
        record_meters=["shop*"],
        record_leads=[2],
        retain_days=35,
    )
    rows = read_all_rows(store)
    expected_meters = {
        "schedules": {"mill"},
        "readings": {"mill", "shop␀"},
        "forecasts": {"mill", "shop␀"},
        "scores": {"mill", "shop␀", "home"},
    }
    for table, meters in expected_meters.items():
        assert {row["meter"] for row in rows[table]} == meters, table
    assert {row["lead"] for row in rows["forecasts"]} == {2}
    assert str(min(row["day"] for row in rows["scores"])) == "2024-01-16"
    assert len(rows["readings"]) == 2 * (35 + 1) * DAY  # With the day before the oldest.


def test_meters_that_are_replayed_on_several_cores_are_all_recorded(tmp_path):
    path = write_csv(tmp_path / "in.csv", {meter: load(600) for meter in ("a", "b", "c")})
    store = str(tmp_path / "record.db")
    result = run("replay", path, "--preset", "compact", "--horizon", "1", "--store", store)
    assert result.status == 0
    assert query(store, "SELECT count(*) FROM scores GROUP BY meter") == [(600,)] * 3


def test_a_run_that_fails_leaves_no_rows(store, tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(3)})
    # A schedule document without the parties' codes fails only after the run has learned.
    result = run("forecast", path, *BOOK_FLAGS, "--store", store, "--bids", tmp_path / "bids.xml")
    assert "sender_eic" in result.refusal
    assert not any(read_all_rows(store).values())
