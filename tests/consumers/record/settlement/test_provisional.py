"""The record's costs before any settlement run, held to arithmetic on both databases."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import wattcast
from consumers.record.settlement.costing import restate_costs
from consumers.record.store import RecordStore
from consumers.record.writer import RecordWriter
from stream.messages.incoming import Prices
from tests.support import settled_book as book
from tests.support.gated_book import GatedBook
from tests.support.record import query, read_all_rows
from tests.support.settled_book import ESTIMATED_DAY, LONG_DAY, on_days, query_by_key

PERIOD = f"day BETWEEN '{book.FIRST_DAY}' AND '2024-11-05'"
ACTUAL_MWH = book.sum_members_mwh("all", book.READINGS_KWH)[book.DAYS != ESTIMATED_DAY]


def query_day(store, columns, day, meter="all"):
    """Return some columns of one row of `daily_costs`."""
    [row] = query(
        store, f"SELECT {columns} FROM daily_costs WHERE meter = '{meter}' AND day = '{day}'"
    )
    return row


def add_prices(store, prices):
    """Write hourly prices to a record, as the recorder does when they arrive on their topic."""
    with closing(RecordStore(store)) as record, record.write_transaction() as connection:
        writer = RecordWriter(connection)
        for time, row in prices.iterrows():
            message = Prices(time=time.to_pydatetime(), interval_minutes=60, **row.to_dict())
            writer.add_message("prices", "", message.model_dump_json(exclude_none=True).encode())
        writer.flush()


def restate_whole_book(store):
    """Compute the costs of every day of the book `all` afresh."""
    start_epoch_s, end_epoch_s = (int(time.timestamp()) for time in book.HOURS[[0, -1]])
    with closing(RecordStore(store)) as record, record.write_transaction() as connection:
        restate_costs(connection, "all", start_epoch_s, end_epoch_s)


@pytest.mark.parametrize("name", ["all", "north"])
def test_each_day_costs_the_positions_errors_at_the_tariff(book_store, name):
    volume_mwh = book.sum_members_mwh(name, book.READINGS_KWH)[book.DAYS != ESTIMATED_DAY]
    costs = book.compute_costs(book.read_position_mwh(book_store, name), volume_mwh)
    sql = f"SELECT day, cost FROM daily_costs WHERE meter = '{name}' AND cost IS NOT NULL"
    assert query_by_key(book_store, sql) == pytest.approx(book.sum_by_day(costs), rel=1e-5)


def test_every_figure_of_the_day_of_25_hours(book_store):
    sql = f"SELECT expected FROM orders WHERE meter = 'all' AND day = '{LONG_DAY}' ORDER BY time"
    position_mwh = on_days(book.read_position_mwh(book_store, "all"), LONG_DAY)
    expected_mwh = pd.Series(np.ravel(query(book_store, sql)), position_mwh.index) / 1000
    volume_mwh = on_days(ACTUAL_MWH, LONG_DAY)
    error_mwh = volume_mwh - position_mwh
    cost = book.compute_costs(position_mwh, volume_mwh).sum()
    last_week_mwh = ACTUAL_MWH.shift(168, freq="h")
    expected = {
        "n": 25,
        "provisional": 0,
        "estimated": 0,
        "settled": 0,
        "unpriced": 0,
        "cost": cost,
        "losses": cost,
        "cost_with_estimates": cost,
        "cost_without_overrides": cost,
        "expected_cost": book.compute_costs(expected_mwh, volume_mwh).sum(),
        "last_week_cost": book.compute_costs(last_week_mwh, volume_mwh).sum(),
        "over_share": (error_mwh <= 0).mean(),
        "mae": 1000 * (volume_mwh - expected_mwh).abs().mean(),
        "order_mae": 1000 * error_mwh.abs().mean(),
        "position_mwh": position_mwh.sum(),
        "volume_mwh": volume_mwh.sum(),
        "imbalance_mwh": error_mwh.sum(),
        "absolute_error_mwh": error_mwh.abs().sum(),
    }
    row = query_day(book_store, ", ".join(expected), LONG_DAY)
    assert dict(zip(expected, row, strict=True)) == pytest.approx(expected, rel=1e-5)
    labels = query_day(book_store, "cost_status, day_type, run, imbalance_charge", LONG_DAY)
    assert labels == ("read", "sunday", None, None)


def test_an_estimated_day_is_listed_with_what_its_estimates_would_cost(book_store):
    sql = "SELECT value FROM actuals WHERE meter = 'all' ORDER BY time"
    estimates_mwh = pd.Series(np.ravel(query(book_store, sql)), book.HOURS) / 1000
    position_mwh = on_days(book.read_position_mwh(book_store, "all"), ESTIMATED_DAY)
    columns = "cost_status, n, provisional, estimated, cost, cost_with_estimates"
    assert query_day(book_store, columns, ESTIMATED_DAY) == (
        "estimated",
        0,
        24,
        24,
        None,
        pytest.approx(book.compute_costs(position_mwh, estimates_mwh).sum()),
    )


def test_the_hourly_view_adds_both_occurrences_of_the_repeated_hour(book_store):
    costs = book.compute_costs(book.read_position_mwh(book_store, "all"), ACTUAL_MWH)
    sql = f"SELECT hour, sum(cost) FROM hourly_costs WHERE meter = 'all' AND {PERIOD} GROUP BY hour"
    by_hour = costs.groupby(costs.index.hour).sum().to_dict()
    assert query_by_key(book_store, sql) == pytest.approx(by_hour, rel=1e-5)
    sql = f"SELECT hour, n FROM hourly_costs WHERE meter = 'all' AND day = '{LONG_DAY}' AND n > 1"
    assert query(book_store, sql) == [(1, 2)]


@pytest.mark.parametrize("view", ["member_costs", "segment_costs"])
def test_the_shares_add_up_to_each_days_cost(book_store, view):
    shared = f"SELECT day, sum(cost) FROM {view} WHERE portfolio = 'all' GROUP BY day"
    costs = "SELECT day, cost FROM daily_costs WHERE meter = 'all' AND cost IS NOT NULL"
    assert query_by_key(book_store, shared) == pytest.approx(query_by_key(book_store, costs))


def test_a_members_volume_counts_with_its_weight_sign_and_dates(book_store):
    is_costed = (book.DAYS >= book.FIRST_DAY) & (book.DAYS != ESTIMATED_DAY)
    counted_mwh = (book.READINGS_KWH * book.FACTORS["all"])[is_costed].sum() / 1000
    sql = "SELECT meter, sum(volume_mwh) FROM member_errors WHERE portfolio = 'all' GROUP BY meter"
    assert query_by_key(book_store, sql) == pytest.approx(counted_mwh.to_dict(), rel=1e-6)


def test_a_members_segment_is_its_sub_book(book_store):
    sql = "SELECT DISTINCT meter, segment FROM member_errors WHERE portfolio = 'all'"
    segments = {"bakery": "north", "mill": "north", "shop": "south", "roof": "south"}
    assert query_by_key(book_store, sql) == segments


def test_prices_that_arrive_after_the_readings_restate_their_days(book_store):
    prices = on_days(book.make_imbalance_prices(), "2024-10-26", "2024-10-28")
    sql = "SELECT day, cost FROM daily_costs WHERE meter = 'all' AND day < '2024-10-29'"
    at_tariff = query_by_key(book_store, sql)
    add_prices(book_store, prices)
    position_mwh = book.read_position_mwh(book_store, "all")
    costs = book.compute_costs(position_mwh, ACTUAL_MWH[prices.index], book.to_error_prices(prices))
    expected = at_tariff | book.sum_by_day(costs)
    assert query_by_key(book_store, sql) == pytest.approx(expected, rel=1e-4)


def test_a_day_that_awaits_its_imbalance_prices_is_marked(book_store):
    prices = book.make_imbalance_prices()
    add_prices(book_store, on_days(prices, "2024-10-26", LONG_DAY)[["day_ahead"]])
    add_prices(book_store, on_days(prices, "2024-10-26")[["imbalance"]])
    assert query_day(book_store, "unpriced, imbalance_charge", LONG_DAY) == (25, None)
    assert query_day(book_store, "unpriced", "2024-10-26") == (0,)


def cost_far_day(store, steps):
    """Return the row of `daily_costs` of a day with 1 MW too little, after some steps in order.

    A step is "readings", or the age in days of an hour whose shortfall cost 30 per MWh.
    """
    gated = GatedBook(store, gates=["sdac"])
    gated.issue("sdac", 10)
    for step in steps:
        if step == "readings":
            gated.deliver(11)
        else:
            time = pd.Timestamp(gated.day, tz="UTC") - pd.Timedelta(days=step)
            add_prices(store, pd.DataFrame({"day_ahead": 100.0, "imbalance": 130.0}, [time]))
    return query_day(store, "unpriced, cost", gated.day)


@pytest.mark.parametrize("age_days", [5, 200])
def test_a_books_first_imbalance_price_marks_the_later_days_in_either_order(
    store, tmp_path, age_days
):
    unpriced, cost = cost_far_day(store, ["readings", age_days])
    assert unpriced == 24
    in_time = cost_far_day(str(tmp_path / "in_time.db"), [age_days, "readings"])
    assert (unpriced, cost) == pytest.approx(in_time)


def test_an_estimated_day_follows_the_expected_prices(book_store):
    prices = book.make_imbalance_prices()
    add_prices(book_store, on_days(prices, "2024-10-20"))
    add_prices(book_store, on_days(prices, "2024-10-21"))
    costs_sql = "SELECT day, cost_with_estimates FROM daily_costs WHERE meter = 'all'"
    as_they_came = query_by_key(book_store, costs_sql)
    restate_whole_book(book_store)
    assert as_they_came == pytest.approx(query_by_key(book_store, costs_sql))


def test_an_imbalance_price_counts_for_243_days_whichever_days_are_restated_together(book_store):
    time = pd.Timestamp("2024-10-15 12:00", tz=book.ZONE) - pd.Timedelta(days=243)
    add_prices(book_store, pd.DataFrame({"day_ahead": 100.0, "imbalance": 130.0}, [time]))
    sql = "SELECT max(day) FROM daily_costs WHERE meter = 'all' AND unpriced > 0"
    assert str(query(book_store, sql)[0][0]) == "2024-10-15"
    restate_whole_book(book_store)
    assert str(query(book_store, sql)[0][0]) == "2024-10-15"


@pytest.fixture
def plant_readings():
    """Return six days of a generator's hourly output, in MW."""
    times = pd.date_range("2024-01-01", periods=6 * 24, freq="h", tz="UTC")
    output_mw = np.random.default_rng(0).uniform(5, 15, len(times)).round(2)
    return pd.DataFrame({"meter": "plant", "time": times, "value": output_mw})


def test_a_generator_is_charged_for_what_it_sold_and_did_not_deliver(plant_readings, tmp_path):
    store = str(tmp_path / "record.db")
    prices = pd.DataFrame({"time": plant_readings["time"], "day_ahead": 100.0})
    prices = prices.assign(imbalance_short=130.0, imbalance_long=90.0)
    settings = {"preset": "compact", "unit": "MW", "gate": "12:00", "kind": "generation"}
    wattcast.backtest(plant_readings, prices=prices, store=store, **settings)
    sql = "SELECT ordered FROM orders WHERE day = '2024-01-05' ORDER BY time"
    undelivered_mwh = np.ravel(query(store, sql)) - plant_readings["value"].to_numpy()[96:120]
    short_mwh = undelivered_mwh.clip(min=0).sum()
    long_mwh = -undelivered_mwh.clip(max=0).sum()
    assert query_day(store, "cost, imbalance_charge", "2024-01-05", "plant") == pytest.approx(
        (30 * short_mwh + 10 * long_mwh, 130 * short_mwh - 90 * long_mwh)
    )


def test_a_later_change_of_the_tariff_leaves_the_cost_of_the_past(plant_readings, tmp_path):
    store = str(tmp_path / "record.db")
    settings = {"preset": "compact", "gate": "12:00", "store": store}
    wattcast.backtest(plant_readings, under_price=150, **settings)
    costs_sql = "SELECT day, cost FROM daily_costs ORDER BY day"
    costs = query(store, costs_sql)
    wattcast.backtest(plant_readings, under_price=600, **settings)
    assert query(store, "SELECT DISTINCT under_price FROM interval_costs") == [(150,)]
    assert query(store, costs_sql) == costs


def test_a_local_day_in_two_of_a_markets_days_is_costed_whole(plant_readings, tmp_path):
    store = str(tmp_path / "record.db")
    settings = {"preset": "compact", "gate": "09:50", "market": "gb", "timezone": "Europe/London"}
    result = wattcast.backtest(plant_readings, store=store, unit="MW", **settings)
    orders = result.schedules.set_index("time")["order"].loc["2024-01-05"]
    shortfall_mwh = plant_readings.set_index("time")["value"].loc["2024-01-05"] - orders
    cost = np.maximum(600 * shortfall_mwh, -80 * shortfall_mwh).sum()
    assert query_day(store, "n, cost", "2024-01-05", "plant") == (24, pytest.approx(cost, rel=1e-5))


@pytest.mark.long
def test_expired_days_leave_every_table(tmp_path):
    store = str(tmp_path / "record.db")
    times = pd.date_range("2024-01-01", periods=45 * 24, freq="h", tz="UTC")
    readings = pd.DataFrame({"meter": "shop", "time": times, "value": 10.0 + times.hour})
    settings = {"preset": "compact", "portfolios": {"all": {"gate": "12:00"}}, "store": store}
    wattcast.backtest(readings, **settings)
    wattcast.settle(readings[readings["time"] >= "2024-01-03"], store=store)
    wattcast.backtest(readings, retain_days=35, **settings)
    first_days = {
        name: str(min(row["day"] for row in rows))
        for name, rows in read_all_rows(store).items()
        if rows and "day" in rows[0]
    }
    assert {"run_finals", "run_shares", "day_members", "costed_intervals"} < first_days.keys()
    assert set(first_days.values()) == {"2024-01-11"}


@pytest.mark.long
def test_the_oldest_kept_day_is_restated_whole_east_of_utc(tmp_path):
    store = str(tmp_path / "record.db")
    times = pd.date_range("2024-01-01", periods=45 * 24, freq="h", tz="Australia/Sydney")
    readings = pd.DataFrame({"meter": "shop", "time": times, "value": 10.0 + times.hour})
    settings = {"preset": "compact", "gate": "12:00", "timezone": "Australia/Sydney"}
    wattcast.backtest(readings, store=store, retain_days=35, **settings)
    [(oldest_day,)] = query(store, "SELECT min(day) FROM daily_costs")
    noon = pd.Timestamp(f"{oldest_day} 12:00", tz="Australia/Sydney")
    add_prices(store, pd.DataFrame({"under_price": [500.0]}, [noon]))
    day_mwh = sum(10 + hour for hour in range(24)) / 1000
    assert query_day(store, "n, volume_mwh", oldest_day, "shop") == (24, pytest.approx(day_mwh))


def test_the_days_before_a_books_first_schedule_have_no_cost(plant_readings, tmp_path):
    store = str(tmp_path / "record.db")
    wattcast.backtest(plant_readings, preset="compact", gate="12:00", store=store)
    assert query(store, "SELECT 1 FROM scores WHERE lead > 0 AND cost > 0")
    first_bought_day = query(store, "SELECT min(day) FROM orders")
    assert query(store, "SELECT min(day) FROM daily_costs") == first_bought_day
