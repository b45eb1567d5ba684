"""The record knows each day's members and their factors, however the book changes later."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.record import query
from tests.support.settled_book import to_long

TIMES = pd.date_range("2024-01-01", periods=10 * 24, freq="h", tz="UTC")
READINGS_KWH = pd.DataFrame(
    np.random.default_rng(0).normal(100, 5, (len(TIMES), 2)).round(2), TIMES, ["mill", "shop"]
)
DAY = "2024-01-08"
FINAL_KWH = READINGS_KWH.loc[DAY] + 3
SETTINGS = {
    "preset": "compact",
    "publish": "none",
    "portfolios": {"all": {"gate": "12:00", "publish": "gate"}},
}


def list_members(*names, **columns):
    """Return a table that puts some meters in the portfolio `all`."""
    return pd.DataFrame({"portfolio": "all", "meter": names, **columns})


def settle_day_kwh(store, final_kwh):
    """Settle some volumes of `DAY`, and return the book's final volume in each hour."""
    assert wattcast.settle(to_long(final_kwh), store=store).remarks == []
    sql = "SELECT volume_mwh FROM settlement_intervals WHERE meter = 'all' ORDER BY time"
    return 1000 * np.ravel(query(store, sql))


@pytest.mark.long
def test_a_member_with_only_an_annual_volume_is_settled_at_its_final_volumes(store):
    members = list_members(
        "mill", "shop", "new", weight=[1, 1, 0.5], annual_volume=[None, None, 80_000]
    )
    wattcast.backtest(to_long(READINGS_KWH), members=members, store=store, **SETTINGS)
    final_kwh = FINAL_KWH.assign(new=20.0 + np.arange(24) % 3)
    expected_kwh = final_kwh["mill"] + final_kwh["shop"] + 0.5 * final_kwh["new"]
    assert settle_day_kwh(store, final_kwh) == pytest.approx(expected_kwh.to_numpy())


@pytest.mark.long
def test_a_member_that_a_later_table_no_longer_lists_still_counts_in_its_old_days(tmp_path):
    store = str(tmp_path / "record.db")
    times = pd.date_range("2024-01-01", periods=45 * 24, freq="h", tz="UTC")
    kwh = pd.DataFrame(
        np.random.default_rng(1).normal(100, 5, (len(times), 2)), times, ["mill", "shop"]
    )
    settings = SETTINGS | {"store": store, "state": tmp_path / "state"}
    wattcast.backtest(to_long(kwh[:-24]), members=list_members("mill", "shop"), **settings)
    wattcast.backtest(to_long(kwh[-24:][["mill"]]), members=list_members("mill"), **settings)
    assert settle_day_kwh(store, FINAL_KWH) == pytest.approx(FINAL_KWH.sum(axis=1).to_numpy())


def test_a_members_segment_is_its_group_if_it_is_in_no_sub_book(tmp_path):
    store = str(tmp_path / "record.db")
    groups = {"industry": {"meters": ["mill"]}}
    wattcast.backtest(to_long(READINGS_KWH), groups=groups, store=store, **SETTINGS)
    sql = f"SELECT segment, members FROM segment_costs WHERE day = '{DAY}' ORDER BY segment"
    assert query(store, sql) == [("", 1), ("industry", 1)]


@pytest.mark.long
def test_a_member_that_shut_as_its_override_said_has_no_share_before_or_after_a_run(tmp_path):
    store = str(tmp_path / "record.db")
    kwh = READINGS_KWH.copy()
    kwh.loc[DAY, "mill"] = 0.0
    kwh.loc[DAY, "shop"] *= 1.3
    span = {"meter": "mill", "from": DAY, "until": "2024-01-09"}
    overrides = pd.DataFrame([span | {"set": 0, "issued": "2024-01-06 08:00"}])
    events = pd.DataFrame([span])
    wattcast.backtest(to_long(kwh), overrides=overrides, events=events, store=store, **SETTINGS)
    shares_sql = f"SELECT meter, cost FROM member_costs WHERE day = '{DAY}'"
    cost_sql = f"SELECT 'shop', cost FROM daily_costs WHERE meter = 'all' AND day = '{DAY}'"

    def assert_that_the_shop_pays_all():
        """Compare the shares with the day's cost."""
        expected = {"mill": 0} | dict(query(store, cost_sql))
        assert expected["shop"] > 100
        assert dict(query(store, shares_sql)) == pytest.approx(expected, abs=1e-4)

    assert_that_the_shop_pays_all()
    settle_day_kwh(store, 1.1 * kwh.loc[DAY])
    assert_that_the_shop_pays_all()
