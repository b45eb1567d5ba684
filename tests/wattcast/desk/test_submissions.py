"""Submitting a revision, correcting that, and importing trades, for the book of conftest.py."""

import pytest

from tests.support.commands import read_csv, run
from tests.support.record import query
from tests.support.synthetic import iso

pytestmark = pytest.mark.long

DAY = "2024-03-31"
HOUR_S = 3600
KWH_PER_MW = 500  # In half an hour.
WHOLE_DAY = "2024-03-31 00:00,2024-04-01 00:00"
on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def read_position(store, day=DAY):
    """Return the position of `all` in each interval of a day."""
    sql = f"SELECT volume FROM positions WHERE meter = 'all' AND day = '{day}' ORDER BY time"
    return [volume for (volume,) in query(store, sql)]


@pytest.fixture
def orders(desk):
    """Override tomorrow's first hour, and return the orders of its two revisions by number."""
    first = desk.get("schedule", meter="all")
    since_epoch_s = first["times"][0]
    desk.enter_override(
        meter="all", since=since_epoch_s, until=since_epoch_s + HOUR_S, action="add", amount=5
    )
    return {1: first["curves"]["order"], 2: desk.get("schedule", meter="all")["curves"]["order"]}


@pytest.fixture
def submit(daily_runs):
    """Return a function that runs `wattcast submit` on the record."""
    return lambda *arguments: run("submit", "--store", daily_runs.store, *arguments)


@pytest.fixture
def import_trades(submit, tmp_path):
    """Return a function that imports a file with some text."""

    def import_text(text, *flags):
        """Write the file, and run the command on it."""
        (tmp_path / "trades.csv").write_text(text)
        return submit("--traded", tmp_path / "trades.csv", *flags)

    return import_text


def test_a_submitted_revision_counts_whatever_follows_it(desk, daily_runs, orders):
    response = desk.submit(meter="all", day=DAY, version=1, author="Desk 7")
    assert response.status == 201
    daily_runs.run("--under-price", 200, as_of="2024-03-30T10:00")
    assert desk.get("schedule", meter="all")["version"] == 3
    assert read_position(daily_runs.store) == orders[1]
    sql = f"SELECT basis, version, author FROM booked_days WHERE day = '{DAY}'"
    assert query(daily_runs.store, sql) == [("submitted", 1, "Desk 7")]

    daily_runs.run("--under-price", 200, as_of="2024-03-30T13:00")
    assert desk.get("schedule", meter="all")["version"] == 1


@on_sqlite
def test_submitting_the_same_twice_makes_one_entry(desk):
    entries = [desk.submit(meter="all", day=DAY, version=1).json()["entry"] for _ in range(2)]
    assert entries == [1, 1]
    assert len(desk.get("submissions/log")) == 1


def test_a_correction_after_the_gate_needs_a_reason_and_is_logged(daily_runs, submit, orders):
    assert submit("--author", "Desk 1").status == 0
    daily_runs.run(as_of="2024-03-30T13:00")
    assert "needs a reason" in submit("all", "--day", DAY, "--version", 1).refusal
    assert read_position(daily_runs.store) == orders[2]

    result = submit("--version", 1, "--author", "Desk 2", "--reason", "Sent too early")
    assert result.out.startswith(f"Corrected: all for {DAY}, version 1,")
    assert read_position(daily_runs.store) == orders[1]
    sql = "SELECT version, author, reason, is_correction FROM submission_log ORDER BY entry"
    assert query(daily_runs.store, sql) == [
        (2, "Desk 1", "", False),
        (1, "Desk 2", "Sent too early", True),
    ]


@on_sqlite
def test_a_missed_day_has_no_position_until_its_trades_are_imported(
    desk, daily_runs, submit, import_trades
):
    daily_runs.run(days_read=16, as_of="2024-04-01T09:00")
    missed = desk.get("schedule", meter="all", day="2024-04-01")
    assert (missed["status"], missed["is_in_time"], missed["booked"]) == ("late", False, None)
    assert read_position(daily_runs.store, "2024-04-01") == []
    assert "made after its gate" in submit("--day", "2024-04-01", "--reason", "Why not").refusal

    assert import_trades("from,until,mw\n2024-04-01,2024-04-02,0.05\n").status == 0
    assert read_position(daily_runs.store, "2024-04-01") == [0.05 * KWH_PER_MW] * 48


def test_imported_trades_add_up_with_the_hedges_of_the_settings(
    daily_runs, import_trades, tmp_path
):
    (tmp_path / "hedges.csv").write_text("from,until,mw\n2024-01-01,2025-01-01,0.01\n")
    text = f"from,until,mw\n{WHOLE_DAY},0.04\n2024-03-31 00:00,2024-03-31 00:45,-0.02\n"
    result = import_trades(text, "--hedges", tmp_path / "hedges.csv", "--json")
    expected_kwh = [15, 20, *[25] * 44]  # The clocks go forward, so the day has 46 half hours.
    assert result.json["submissions"][0]["energy"] == sum(expected_kwh)
    assert "are added to the trades" in result.err
    sql = f"SELECT ordered FROM orders WHERE meter = 'all' AND day = '{DAY}' ORDER BY time"
    assert query(daily_runs.store, sql) == [(kwh,) for kwh in expected_kwh]


@on_sqlite
def test_with_no_file_of_hedges_trades_add_up_with_those_of_the_days_bids(
    daily_runs, import_trades, tmp_path
):
    (tmp_path / "hedges.csv").write_text("from,until,mw\n2024-01-01,2025-01-01,0.01\n")
    daily_runs.run("--hedges", tmp_path / "hedges.csv", "--bids", tmp_path / "bids.csv")
    assert "are added to its trades" in import_trades(f"from,until,mw\n{WHOLE_DAY},0.04\n").err
    assert read_position(daily_runs.store) == [0.05 * KWH_PER_MW] * 46


@on_sqlite
@pytest.mark.parametrize("name", ["bids.csv", "bids.xlsx"])
def test_a_file_of_bids_imports_as_its_lots_plus_its_hedges(daily_runs, submit, tmp_path, name):
    (tmp_path / "hedges.csv").write_text("from,until,mw\n2024-01-01,2025-01-01,0.02\n")
    flags = ("--hedges", tmp_path / "hedges.csv", "--lot-mw", 0.01)
    for file_name in {"bids.csv", name}:
        daily_runs.run(*flags, "--bids", tmp_path / file_name)
    assert submit("--traded", tmp_path / name, "--hedges", tmp_path / "hedges.csv").status == 0
    bids_mw = [float(row["mw"]) for row in read_csv(tmp_path / "bids.csv")]
    expected_kwh = [KWH_PER_MW * (mw + 0.02) for mw in bids_mw]
    assert read_position(daily_runs.store) == pytest.approx(expected_kwh)


@on_sqlite
def test_a_doubtful_file_of_trades_is_refused_and_books_nothing(daily_runs, import_trades):
    for text, flags, cause in (
        ("from,until,mw\n2024-03-31T00:00Z,2024-04-01T00:00Z,1\n", (), "2 of the 48 intervals"),
        (f"from,until,mw\n{WHOLE_DAY},1\n", ("--day", "2024-03-30"), "delivers on 2024-03-31"),
        (f"from,until,mw,side\n{WHOLE_DAY},-1,buy\n", (), "minus sign"),
        (f"from,until,mw,side\n{WHOLE_DAY},1,long\n", (), "neither buy nor sell"),
        (f"meter,from,until,mw\nnobody,{WHOLE_DAY},1\n", (), "no schedule of nobody"),
        ("from,until,mw\n2024-03-31,2025-01-01,1\n", (), "list it as a hedge"),
        ("from,until,mw\n2042-03-31,2042-04-01,1\n", (), "over a month after"),
        ("time,mw\n2024-03-31 00:00,1\n", (), "`minutes`"),
        ("from,until,mw\n", (), "has no trade"),
        (f"from,until,mw\n{WHOLE_DAY},1\n", ("--version", 1), "not both"),
    ):
        assert cause in import_trades(text, *flags).refusal
    assert query(daily_runs.store, "SELECT count(*) FROM submission_log") == [(0,)]


@on_sqlite
def test_trades_that_miss_part_of_the_delivery_are_told_its_period(import_trades):
    refusal = import_trades("from,until,mw\n2024-03-31 06:00,2024-04-01 00:00,1\n").refusal
    assert "delivers from 2024-03-31T00:00:00+00:00 until 2024-04-01T00:00:00+01:00" in refusal


@on_sqlite
def test_with_its_day_named_a_file_may_leave_intervals_out(daily_runs, import_trades):
    result = import_trades("time,minutes,mw\n2024-03-31 00:00,60,0.1\n", "--day", DAY)
    assert "cover 2 of the 46 intervals" in result.err
    assert read_position(daily_runs.store) == [50, 50, *[0] * 44]


@on_sqlite
def test_the_api_takes_volumes_in_place_of_a_version(desk, daily_runs):
    assert desk.submit(meter="all", day=DAY, volumes=[7] * 46).status == 201
    assert read_position(daily_runs.store) == [7] * 46
    assert desk.get("books")["books"][0]["booked"] == {"version": 1, "basis": "imported"}


@on_sqlite
def test_an_invalid_submission_is_refused_with_its_cause(desk):
    for fields, status, cause in (
        ({}, 422, "one of `version` and `volumes`"),
        ({"version": 9}, 404, "no version 9"),
        ({"version": 1, "meter": "bakery"}, 404, "no schedule of bakery"),
        ({"version": 1, "day": 1711843200}, 422, "day"),
        ({"version": 1, "author": " "}, 422, "author"),
        ({"volumes": [1] * 48}, 422, "has 46 intervals"),
    ):
        response = desk.submit(**{"meter": "all", "day": DAY} | fields)
        assert response.status == status, response.data
        assert cause in response.json()["error"]
    body = {"meter": "all", "day": DAY, "version": 1, "author": "Desk 1"}
    assert desk.request("api/submissions", body=body).status == 401
    assert desk.get("submissions/log") == []


@pytest.mark.parametrize(("unit", "hours"), [("MW", 0.5), ("MWh", 1)])
def test_the_views_give_a_days_total_as_an_energy(store, tmp_path, unit, hours):
    rows = "".join(f"{iso(index)},4\n" for index in range(3 * 48))
    (tmp_path / "mill.csv").write_text("time,load\n" + rows)
    flags = ("--unit", unit, "--gate", "12:00", "--store", store, "--out", tmp_path / "out.csv")
    assert run("forecast", tmp_path / "mill.csv", *flags).status == 0
    assert run("submit", "--store", store).status == 0

    energy = hours * sum(float(row["order"]) for row in read_csv(tmp_path / "out.csv"))
    for view in ("revisions", "submission_log"):
        newest = query(store, f"SELECT total, unit FROM {view} ORDER BY day DESC")[0]
        assert newest == (pytest.approx(energy), "MWh")
