"""Settlement runs, held to arithmetic on both databases."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support import settled_book as book
from tests.support.commands import run
from tests.support.record import approximately, query, read_all_rows
from tests.support.settled_book import (
    ESTIMATED_DAY,
    FINAL_KWH,
    LONG_DAY,
    READINGS_KWH,
    on_days,
    query_by_key,
    sum_members_mwh,
)

# The days of most runs here. They have the clock change, and end before the shop leaves.
FIRST = "2024-10-26"
LAST = "2024-10-28"
FINAL = on_days(FINAL_KWH, FIRST, LAST)
READ = on_days(READINGS_KWH, FIRST, LAST)
PRICES = on_days(book.make_imbalance_prices(), FIRST, LAST)
RUN_TABLES = ("run_heads", "run_finals", "run_days", "run_intervals", "run_shares")

# What is tested with this mark does not depend on the database.
on_sqlite = pytest.mark.parametrize("replayed_book", ["sqlite"], indirect=True)


@pytest.fixture
def settle(book_store, tmp_path):
    """Return a function that runs `wattcast settle --json`, and adds `status` to its result."""

    def settle_files(kwh=None, prices=None, *flags):
        """Settle a table with a column for each meter, a table of prices, or both."""
        arguments = [*flags]
        if kwh is not None:
            arguments.append(book.write_volumes(tmp_path / "final.csv", kwh))
        if prices is not None:
            arguments += ["--prices", book.write_prices(tmp_path / "prices.csv", prices)]
        result = run("settle", *arguments, "--store", book_store, "--json")
        assert result.status in (0, 3), result.err
        return result._replace(status=0).json | {"status": result.status}

    return settle_files


def query_days(store, column, name="all", view="daily_costs", condition="TRUE"):
    """Return one column of a view for the days from `FIRST` to `LAST`, by day."""
    in_period = f"meter = '{name}' AND day BETWEEN '{FIRST}' AND '{LAST}' AND {condition}"
    return query_by_key(store, f"SELECT day, {column} FROM {view} WHERE {in_period}")


def compute_daily_costs(store, volume_mwh, prices=book.TARIFF, name="all"):
    """Return what a book's position costs on each day that some volumes are for."""
    position_mwh = book.read_position_mwh(store, name)
    return book.sum_by_day(book.compute_costs(position_mwh, volume_mwh, prices))


def list_remarks(result, name="all"):
    """Return the code, the days and the meters of a result's remarks on a book or on the files."""
    return [
        (remark["code"], remark["days"], remark["meters"])
        for remark in result["remarks"]
        if remark["book"] in (name, None)
    ]


@pytest.mark.long
def test_members_final_volumes_settle_each_book_that_they_are_in(book_store, settle):
    final_kwh = on_days(FINAL_KWH, book.FIRST_DAY, "2024-11-05").copy()
    final_kwh.loc[book.DAYS[final_kwh.index] >= book.SHOP_LEAVES, "shop"] = np.nan
    result = settle(final_kwh)
    assert (result["status"], result["run"], result["remarks"]) == (0, 1, [])
    for name in ("all", "north"):
        expected = compute_daily_costs(book_store, sum_members_mwh(name, final_kwh), name=name)
        sql = (
            f"SELECT day, cost FROM daily_costs WHERE meter = '{name}' AND cost_status = 'settled'"
        )
        assert query_by_key(book_store, sql) == pytest.approx(expected, rel=1e-9)


def test_a_runs_totals_split_the_change_into_volumes_and_prices(book_store, settle):
    [total, _north] = settle(FINAL, PRICES)["books"]
    position_mwh = book.read_position_mwh(book_store, "all")[FINAL.index]
    read_mwh = sum_members_mwh("all", READ)
    final_mwh = sum_members_mwh("all", FINAL)
    before = book.compute_costs(position_mwh, read_mwh).sum()
    at_old_prices = book.compute_costs(position_mwh, final_mwh).sum()
    after = book.compute_costs(position_mwh, final_mwh, book.to_error_prices(PRICES)).sum()
    expected = {
        "run": 1,
        "book": "all",
        "first": FIRST,
        "last": LAST,
        "days": 3,
        "settled_days": 3,
        "position_mwh": position_mwh.sum(),
        "volume_mwh": final_mwh.sum(),
        "volume_before_mwh": read_mwh.sum(),
        "imbalance_mwh": (final_mwh - position_mwh).sum(),
        "imbalance_charge": ((final_mwh - position_mwh) * PRICES["imbalance"]).sum(),
        "cost": after,
        "cost_before": before,
        "volume_effect": at_old_prices - before,
        "price_effect": after - at_old_prices,
    }
    assert total == pytest.approx(expected, abs=1e-3)


def test_a_runs_intervals_reconcile_with_an_invoice(book_store, settle):
    settle(FINAL, PRICES)
    sql = (
        "SELECT imbalance_mwh, imbalance_price, imbalance_charge FROM settlement_intervals"
        f" WHERE meter = 'all' AND run = 1 AND day = '{LONG_DAY}' ORDER BY time"
    )
    imbalance_mwh = sum_members_mwh("all", FINAL) - book.read_position_mwh(book_store, "all")
    lines = pd.DataFrame({"mwh": imbalance_mwh, "price": PRICES["imbalance"]}).dropna()
    lines["amount"] = lines["mwh"] * lines["price"]
    expected = on_days(lines, LONG_DAY).to_numpy()
    assert expected.shape == (25, 3)
    assert np.array(query(book_store, sql)) == pytest.approx(expected, rel=1e-9)


def test_a_member_whose_volume_rises_is_charged_for_the_rise(book_store, settle):
    # Far more than the book's margin, so that every hour is short in both runs.
    settle(READ.assign(bakery=READ["bakery"] + 1000))
    settle(READ.assign(bakery=READ["bakery"] + 1500))
    sql = (
        "SELECT meter, sum(cost - cost_before) FROM settlement_members"
        " WHERE portfolio = 'all' AND run = 2 GROUP BY meter"
    )
    rise = 0.5 * book.TARIFF["under"][READ.index].sum()
    expected = {"bakery": rise, "mill": 0, "shop": 0, "roof": 0}
    assert query_by_key(book_store, sql) == pytest.approx(expected, abs=1e-6)


@pytest.mark.long
def test_a_later_run_supersedes_an_earlier_one_and_leaves_it_as_it_was(book_store, settle):
    settle(FINAL, PRICES)
    first_rows = read_all_rows(book_store)
    settle(FINAL * 1.1)
    rows = read_all_rows(book_store)
    for table in RUN_TABLES:
        assert [row for row in rows[table] if row["run"] == 1] == first_rows[table], table
    volume_mwh = sum_members_mwh("all", FINAL * 1.1)
    expected = compute_daily_costs(book_store, volume_mwh, book.to_error_prices(PRICES))
    assert query_days(book_store, "cost") == pytest.approx(expected, rel=1e-9)
    assert set(query_days(book_store, "run").values()) == {2}
    second = query_days(book_store, "cost_before", view="settlement_days", condition="run = 2")
    first = query_days(book_store, "cost", view="settlement_days", condition="run = 1")
    assert second == pytest.approx(first)


@pytest.mark.long
def test_the_same_files_add_nothing_even_after_a_later_run(book_store, settle):
    first = settle(FINAL, PRICES)
    settle(FINAL * 1.1)
    rows = read_all_rows(book_store)
    repeat = settle(FINAL[FINAL.columns[::-1]], PRICES)
    assert repeat == approximately(first | {"is_new": False})
    assert read_all_rows(book_store) == rows


@on_sqlite
def test_again_goes_back_to_the_files_of_an_earlier_run(book_store, settle):
    settle(FINAL)
    costs = query_days(book_store, "cost")
    settle(FINAL * 1.1)
    assert settle(FINAL, None, "--again")["run"] == 3
    assert query_days(book_store, "cost") == pytest.approx(costs)


@pytest.mark.long
def test_a_dry_run_stores_nothing(book_store, settle):
    rows = read_all_rows(book_store)
    preview = settle(FINAL, PRICES, "--dry-run")
    assert read_all_rows(book_store) == rows
    assert preview == approximately(settle(FINAL, PRICES))


def test_corrected_prices_restate_the_cost_and_leave_the_orders(book_store, settle):
    orders_sql = "SELECT * FROM orders ORDER BY meter, time"
    orders = query(book_store, orders_sql)
    prices = pd.DataFrame({"over_price": 20.0, "under_price": 310.55}, READ.index)
    [total, _north] = settle(None, prices)["books"]
    quoted = prices.set_axis(["over", "under"], axis=1)
    expected = compute_daily_costs(book_store, sum_members_mwh("all", READ), quoted)
    assert query_days(book_store, "cost") == pytest.approx(expected, rel=1e-5)
    assert (total["volume_effect"], total["settled_days"]) == (0, 0)
    assert query(book_store, orders_sql) == orders


@on_sqlite
def test_corrected_imbalance_prices_keep_the_day_ahead_prices_of_an_earlier_run(book_store, settle):
    settle(FINAL, PRICES)
    corrected = PRICES.assign(imbalance=PRICES["imbalance"] + 12.5)
    assert settle(None, corrected[["imbalance"]])["remarks"] == []
    volume_mwh = sum_members_mwh("all", FINAL)
    expected = compute_daily_costs(book_store, volume_mwh, book.to_error_prices(corrected))
    assert query_days(book_store, "cost") == pytest.approx(expected, rel=1e-9)


@on_sqlite
def test_imbalance_prices_with_no_day_ahead_prices_are_reported_and_not_used(book_store, settle):
    result = settle(FINAL, PRICES[["imbalance"]])
    assert list_remarks(result) == [("missing_prices", [FIRST, LONG_DAY, LAST], [])]
    expected = compute_daily_costs(book_store, sum_members_mwh("all", FINAL))
    assert query_days(book_store, "cost") == pytest.approx(expected, rel=1e-9)


def test_a_books_own_volumes_settle_it_and_its_shares_still_add_up(book_store, settle):
    final_mwh = sum_members_mwh("all", FINAL)
    result = settle(pd.DataFrame({"all": 1000 * final_mwh}))
    assert [total["book"] for total in result["books"]] == ["all"]
    expected = compute_daily_costs(book_store, final_mwh)
    assert query_days(book_store, "cost") == pytest.approx(expected, rel=1e-9)
    sql = f"SELECT sum(cost) FROM member_costs WHERE portfolio = 'all' AND day = '{LONG_DAY}'"
    assert query(book_store, sql) == [(pytest.approx(expected[LONG_DAY]),)]


@on_sqlite
def test_the_sub_books_own_volumes_settle_their_parent(book_store, settle):
    kwh = pd.DataFrame({"north": FINAL["bakery"], "south": FINAL["shop"]})
    assert settle(kwh)["remarks"] == []
    expected = compute_daily_costs(book_store, (kwh["north"] + 0.8 * kwh["south"]) / 1000)
    assert query_days(book_store, "cost") == pytest.approx(expected, rel=1e-9)


@on_sqlite
def test_members_that_do_not_add_up_to_the_books_own_volumes_are_reported(book_store, settle):
    own_mwh = 1.05 * sum_members_mwh("all", FINAL)
    result = settle(FINAL.assign(all=1000 * own_mwh))
    assert list_remarks(result) == [("members_differ", [FIRST, LONG_DAY, LAST], [])]
    assert query_days(book_store, "volume_mwh") == pytest.approx(book.sum_by_day(own_mwh))


def test_a_missing_member_is_reported_and_keeps_its_readings(book_store, settle):
    result = settle(FINAL.drop(columns="shop"))
    assert result["status"] == 3
    assert list_remarks(result) == [("missing_members", [FIRST, LONG_DAY, LAST], ["shop"])]
    volume_mwh = sum_members_mwh("all", FINAL.assign(shop=READ["shop"]))
    expected = compute_daily_costs(book_store, volume_mwh)
    assert query_days(book_store, "cost") == pytest.approx(expected, rel=1e-5)
    assert set(query_days(book_store, "cost_status").values()) == {"read"}
    assert set(query_days(book_store, "cost_status", "north").values()) == {"settled"}


@on_sqlite
def test_a_later_run_with_the_missing_member_completes_the_settlement(book_store, settle):
    settle(FINAL.drop(columns="shop"))
    settle(FINAL[["shop"]])
    expected = compute_daily_costs(book_store, sum_members_mwh("all", FINAL))
    assert query_days(book_store, "cost", condition="cost_status = 'settled'") == pytest.approx(
        expected
    )


@on_sqlite
def test_one_members_revision_changes_a_books_own_final_volume_by_as_much(book_store, settle):
    own_mwh = 1.05 * sum_members_mwh("all", READ)
    settle(pd.DataFrame({"all": 1000 * own_mwh}))
    settle(READ[["mill"]] + 100)
    expected = book.sum_by_day(own_mwh + 0.05)
    assert query_days(book_store, "volume_mwh") == pytest.approx(expected, rel=1e-6)


@on_sqlite
def test_the_one_member_that_was_estimated_gives_its_day_a_cost(book_store, settle):
    kwh = on_days(READINGS_KWH.assign(mill=FINAL_KWH["mill"]), ESTIMATED_DAY)
    settle(kwh[["mill"]])
    sql = f"SELECT day, cost FROM daily_costs WHERE meter = 'all' AND day = '{ESTIMATED_DAY}'"
    expected = compute_daily_costs(book_store, sum_members_mwh("all", kwh))
    assert query_by_key(book_store, sql) == pytest.approx(expected, rel=1e-5)


@on_sqlite
def test_a_day_that_lacks_its_repeated_hour_is_reported_as_part_covered(book_store, settle):
    second_one_am = pd.Timestamp("2024-10-27 01:00", tz="UTC")
    kwh = FINAL.copy()
    kwh.loc[second_one_am, "bakery"] = np.nan
    assert list_remarks(settle(kwh)) == [("part_covered", [LONG_DAY], ["bakery"])]
    assert query_days(book_store, "settled") == {FIRST: 24, LONG_DAY: 24, LAST: 24}
    volume_mwh = sum_members_mwh("all", kwh.fillna(READ))
    assert query_days(book_store, "volume_mwh") == pytest.approx(book.sum_by_day(volume_mwh))


@on_sqlite
def test_an_unknown_meter_and_one_that_has_left_are_reported_and_not_counted(book_store, settle):
    kwh = on_days(FINAL_KWH, book.SHOP_LEAVES)
    result = settle(kwh.assign(stranger=50.0 + np.arange(24) % 5))
    assert list_remarks(result) == [
        ("unknown_meters", [book.SHOP_LEAVES], ["stranger"]),
        ("unused_volumes", [book.SHOP_LEAVES], ["shop"]),
    ]
    assert result["books"][0]["volume_mwh"] == pytest.approx(sum_members_mwh("all", kwh).sum())


@on_sqlite
def test_a_day_with_no_position_is_reported(settle):
    result = settle(on_days(FINAL_KWH, "2024-10-02", book.FIRST_DAY))
    assert list_remarks(result) == [("no_position", ["2024-10-02"], [])]
    assert result["books"][0]["days"] == 1


@on_sqlite
def test_quarter_hours_in_kilowatts_on_the_local_clock_settle_an_hourly_book(book_store, tmp_path):
    quarter_hours = pd.date_range(FIRST, periods=4 * 49, freq="15min", tz=book.ZONE)
    kw = 900.0 + np.arange(len(quarter_hours)) % 7
    path = tmp_path / "north.csv"
    pd.DataFrame({"time": quarter_hours.tz_localize(None), "kW": kw}).to_csv(path, index=False)
    assert run("settle", path, "--store", book_store, "--meter", "north").status == 3
    sql = "SELECT volume_mwh FROM settlement_intervals WHERE meter = 'north' ORDER BY time"
    assert np.ravel(query(book_store, sql)) == pytest.approx(kw.reshape(-1, 4).mean(axis=1) / 1000)


@pytest.mark.long
@on_sqlite
def test_a_replay_of_the_readings_leaves_the_final_volumes(book_store, settle, tmp_path):
    settle(FINAL, PRICES)
    costs = query_days(book_store, "cost")
    book.replay_book(tmp_path, book_store)
    assert query_days(book_store, "cost", condition="cost_status = 'settled'") == pytest.approx(
        costs
    )


@on_sqlite
def test_the_function_takes_frames_and_warns_of_what_is_missing(book_store):
    volumes = book.to_long(FINAL.drop(columns="shop"))
    prices = PRICES.rename_axis("time").reset_index()
    with pytest.warns(UserWarning, match="Book all: The files have no volumes of shop on 3"):
        result = wattcast.settle(volumes, prices=prices, store=book_store, name="SF", author="Ada")
    north_mwh = sum_members_mwh("north", FINAL)
    expected = compute_daily_costs(book_store, north_mwh, book.to_error_prices(PRICES), "north")
    costs = {str(day.first): day.cost for day in result.days if day.book == "north"}
    assert costs == pytest.approx(expected)
    assert result.needs_a_look
    assert query(book_store, "SELECT run, name, author FROM settlement_runs") == [(1, "SF", "Ada")]


@on_sqlite
def test_the_terminal_shows_the_charge_to_the_cent(book_store, tmp_path):
    volumes_path = book.write_volumes(tmp_path / "final.csv", FINAL)
    prices_path = book.write_prices(tmp_path / "prices.csv", PRICES)
    result = run("settle", volumes_path, "--prices", prices_path, "--store", book_store)
    imbalance_mwh = sum_members_mwh("all", FINAL) - book.read_position_mwh(book_store, "all")
    charge = (imbalance_mwh * PRICES["imbalance"]).sum()
    lines = [" ".join(line.split()) for line in result.out.splitlines()]
    assert lines[0] == "Stored as settlement run 1."
    assert f"Book all, {FIRST} to {LAST}: 3 of 3 days at final volumes" in lines
    assert f"Imbalance charge {charge:,.2f}" in lines


@on_sqlite
@pytest.mark.parametrize(
    ("kwh", "cause"),
    [
        (FINAL[["shop"]].set_axis(["nobody"], axis=1), "does not know nobody"),
        (FINAL.shift(-400, freq="D"), "in no book with a position"),
        (FINAL.shift(40_000, freq="D"), "has not been delivered"),
        (FINAL_KWH.tz_convert("UTC").resample("D").sum(), "1440 minutes"),
        (None, "give the final volumes"),
    ],
    ids=["unknown", "before the record", "in the future", "daily totals", "no files"],
)
def test_files_of_which_nothing_can_be_settled_are_refused(book_store, tmp_path, kwh, cause):
    files = [] if kwh is None else [book.write_volumes(tmp_path / "final.csv", kwh)]
    assert cause in run("settle", *files, "--store", book_store).refusal
    assert query(book_store, "SELECT * FROM settlement_runs") == []


def test_a_record_that_does_not_exist_is_not_created(tmp_path):
    path = book.write_volumes(tmp_path / "final.csv", FINAL)
    assert "there is no record" in run("settle", path, "--store", tmp_path / "typo.db").refusal
    assert not (tmp_path / "typo.db").exists()
