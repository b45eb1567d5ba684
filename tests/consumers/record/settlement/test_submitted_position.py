"""Costs and settlement runs are those of what was submitted, and not of the model's order."""

import pandas as pd
import pytest

import wattcast
from tests.support import settled_book as book
from tests.support.commands import run
from tests.support.record import query, read_all_rows
from tests.support.settled_book import FINAL_KWH, LONG_DAY, READINGS_KWH, on_days, sum_members_mwh

FINAL = on_days(FINAL_KWH, LONG_DAY)
TRADED_MW = 1.25
TRADED_MWH = pd.Series(TRADED_MW, FINAL.index)


@pytest.fixture
def import_trades(book_store, tmp_path):
    """Return a function that books a flat trade for the book `all` on the day of 25 hours."""

    def import_flat_trade():
        """Write the file of trades, and run `wattcast submit` on it."""
        path = tmp_path / "trades.csv"
        path.write_text(f"meter,from,until,mw\nall,{LONG_DAY} 00:00,2024-10-28 00:00,{TRADED_MW}\n")
        result = run("submit", "--traded", path, "--store", book_store, "--reason", "The broker's")
        assert result.status == 0, result.err

    return import_flat_trade


def query_cost_and_shares(store):
    """Return the day's cost of the book `all`, and the sum of its members' shares."""
    on_day = f"day = '{LONG_DAY}'"
    [(cost,)] = query(store, f"SELECT cost FROM daily_costs WHERE meter = 'all' AND {on_day}")
    sql = f"SELECT sum(cost) FROM member_costs WHERE portfolio = 'all' AND {on_day}"
    [(shared_cost,)] = query(store, sql)
    return cost, shared_cost


def test_imported_trades_restate_the_cost_and_the_shares(book_store, import_trades):
    import_trades()
    cost = book.compute_costs(TRADED_MWH, sum_members_mwh("all", READINGS_KWH)).sum()
    assert query_cost_and_shares(book_store) == pytest.approx((cost, cost), rel=1e-5)


def test_a_run_settles_against_the_trades(book_store, import_trades):
    import_trades()
    [total, _north] = wattcast.settle(book.to_long(FINAL), store=book_store).books
    assert total.position_mwh == pytest.approx(25 * TRADED_MW)
    cost = book.compute_costs(TRADED_MWH, sum_members_mwh("all", FINAL)).sum()
    assert total.cost == pytest.approx(cost)


@pytest.mark.long
def test_a_correction_after_a_run_is_costed_at_its_volumes_and_leaves_it(book_store, import_trades):
    wattcast.settle(book.to_long(FINAL), store=book_store)
    run_days = read_all_rows(book_store)["run_days"]
    import_trades()
    cost = book.compute_costs(TRADED_MWH, sum_members_mwh("all", FINAL)).sum()
    assert query_cost_and_shares(book_store) == pytest.approx((cost, cost))
    assert read_all_rows(book_store)["run_days"] == run_days
