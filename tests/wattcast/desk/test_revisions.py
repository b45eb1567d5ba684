"""What makes a revision, what it changes, and that its files never do."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from consumers.record import clock
from consumers.record.store import RecordStore
from consumers.record.writer import RecordWriter
from stream.messages.desk import Acknowledgement
from stream.portfolio import member_forecasts
from tests.support.commands import read_csv, run
from tests.support.record import query, running_desk
from tests.support.synthetic import load, write_csv
from tests.support.trader import EIC_CODES, FORMATS

pytestmark = pytest.mark.long

DAY = "2024-03-31"
HOUR_S = 3600
DAY_S = 86_400
on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def override_hour(desk, hour=0, meter="all", action="add", amount=5):
    """Override one of tomorrow's hours, counted from its start, and return the response."""
    since_epoch_s = desk.get("schedule", meter="all")["times"][0] + hour * HOUR_S
    return desk.enter_override(
        meter=meter, since=since_epoch_s, until=since_epoch_s + HOUR_S, action=action, amount=amount
    )


def download(desk, file_format, **parameters):
    """Return the bytes of a file of the book `all`."""
    response = desk.request("api/schedule/file", meter="all", format=file_format, **parameters)
    assert response.status == 200, response.data
    return response.data


def read_identity(document):
    """Return a schedule document's id and its revision number."""
    document_id, number = re.findall(r"<(?:mRID|revisionNumber)>(.*)<", document.decode())[:2]
    return document_id, int(number)


@pytest.fixture
def hedges_path(tmp_path):
    """Write a file with one hedge for the whole year."""
    path = tmp_path / "hedges.csv"
    path.write_text("from,until,mw\n2024-01-01,2025-01-01,0.0105\n")
    return path


def test_a_served_file_is_the_same_under_other_settings_and_hedges(desk, daily_runs, hedges_path):
    served = {file_format: download(desk, file_format) for file_format in FORMATS}
    settings = EIC_CODES | {"area_eic": "10YTR-TEIAS----W", "lot_mw": 0.1, "product_minutes": 60}
    with running_desk(daily_runs.store, hedges=hedges_path, **settings) as other_desk:
        for file_format in FORMATS:
            assert download(other_desk, file_format, version=1) == served[file_format]


@on_sqlite
def test_all_formats_of_a_revision_have_the_terms_of_its_first_bids(desk, daily_runs, hedges_path):
    bids_mw = re.findall(rb",([\d.]+),ok,1,", download(desk, "bids.csv"))
    with running_desk(daily_runs.store, hedges=hedges_path, **EIC_CODES) as other_desk:
        document = download(other_desk, "xml", version=1)
    assert re.findall(rb"<quantity>(.*)<", document)[:46] == bids_mw


@on_sqlite
def test_bids_on_new_hedges_are_a_new_revision_until_the_gate(desk, daily_runs, hedges_path):
    document_id, _ = read_identity(download(desk, "xml"))
    with running_desk(daily_runs.store, hedges=hedges_path, **EIC_CODES) as hedged_desk:
        for _ in range(2):
            assert read_identity(download(hedged_desk, "xml")) == (document_id, 2)
        assert b",0.0105," in download(hedged_desk, "bids.csv")
    daily_runs.run(as_of="2024-03-30T13:00")
    assert read_identity(download(desk, "xml")) == (document_id, 2)
    sql = f"SELECT origin FROM revisions WHERE day = '{DAY}' ORDER BY version"
    assert query(daily_runs.store, sql) == [("forecast",), ("terms",)]


@on_sqlite
def test_a_desk_with_no_file_of_hedges_keeps_those_of_the_runs_bids(desk, daily_runs, hedges_path):
    bids_path = daily_runs.folder / "bids.csv"
    daily_runs.run("--hedges", hedges_path, "--bids", bids_path)
    assert download(desk, "bids.csv") == bids_path.read_bytes()

    override_hour(desk)
    bids_path.write_bytes(download(desk, "bids.csv"))
    assert {(row["hedged_mw"], row["version"]) for row in read_csv(bids_path)} == {("0.0105", "2")}


@on_sqlite
def test_a_served_file_outlives_the_retention_of_its_day(desk, daily_runs):
    served = download(desk, "csv", day="2024-03-20")
    later = write_csv(daily_runs.folder / "later.csv", {"x": load(2)}, start=1_717_200_000)
    flags = ("--preset", "compact", "--portfolio", "other", "--retain-days", 35)
    assert run("replay", later, *flags, "--store", daily_runs.store).status == 0
    assert desk.request("api/schedule", meter="all", day="2024-03-20").status == 404
    assert download(desk, "csv", day="2024-03-20", version=1) == served


@on_sqlite
def test_a_runs_document_follows_the_desks_numbers_also_without_a_state(desk, daily_runs, tmp_path):
    override_hour(desk)
    flags = ("--state", tmp_path / "relearned", "--under-price", 200)
    daily_runs.run(*flags, "--bids", tmp_path / "bids.xml", "--out", tmp_path / "out.csv")
    document = (tmp_path / "bids.xml").read_bytes()
    assert read_identity(document)[1] == 3
    assert {row["version"] for row in read_csv(tmp_path / "out.csv")} == {"3"}
    assert download(desk, "xml", version=3) == document


def test_a_repeated_run_that_passes_the_ready_time_adds_no_revision(tmp_path):
    store = str(tmp_path / "record.db")
    path = write_csv(tmp_path / "in.csv", {"m": load(9)})
    flags = ("--preset", "compact", "--timezone", "UTC", "--gate", "12:00", "--store", store)
    flags += ("--ready-minutes", 180, "--as-of", "2024-01-10T10:00")
    for _ in range(2):
        assert run("forecast", path, *flags).status == 0
        assert query(store, "SELECT count(*) FROM revisions WHERE day = '2024-01-11'") == [(1,)]


def test_writers_at_the_same_time_give_out_each_number_once(desk, daily_runs):
    with running_desk(daily_runs.store) as second_desk, ThreadPoolExecutor(4) as threads:
        writes = [
            threads.submit(override_hour, (desk, second_desk)[hour % 2], hour) for hour in range(8)
        ]
        daily_runs.run("--under-price", 200)
        assert [write.result().status for write in writes] == [201] * 8
    schedule = desk.get("schedule", meter="all")
    assert [head["version"] for head in schedule["versions"]] == list(range(1, 11))
    assert schedule["parts"]["overrides"] == pytest.approx(8 * 2 * 5, rel=1e-5)


@on_sqlite
def test_shutting_a_member_takes_its_expected_load_out_of_the_order(desk, daily_runs):
    before = desk.get("schedule", meter="all")
    assert before["member_units"] == {"bakery": "kWh", "north shop": "kWh"}
    assert override_hour(desk, meter="bakery", action="scale", amount=0).status == 201
    after = desk.get("schedule", meter="all")
    removed_kwh = np.subtract(before["curves"]["order"], after["curves"]["order"])
    # The bakery's load at that hour of the last two weekends, which the forecast should be near.
    assert removed_kwh[:2] == pytest.approx(load(18)[7 * 48 : 7 * 48 + 2], rel=0.25)
    assert not removed_kwh[2:].any()
    [shown] = after["member_overrides"]
    assert (shown["meter"], shown["is_acknowledged"]) == ("bakery", False)

    daily_runs.run("--out", daily_runs.folder / "out.csv", as_of="2024-03-30T10:00")
    issued_kwh = [float(row["order"]) for row in read_csv(daily_runs.folder / "out.csv")]
    assert issued_kwh == after["curves"]["order"]
    rerun = desk.get("schedule", meter="all")
    assert (rerun["version"], rerun["member_overrides"][0]["is_acknowledged"]) == (2, True)


def test_the_log_shows_a_members_override_on_its_portfolios_clock(desk):
    assert override_hour(desk, meter="bakery", action="scale", amount=0).status == 201
    [entry] = desk.get("log")
    assert (entry["meter"], entry["timezone"]) == ("bakery", "Europe/London")


@on_sqlite
def test_a_members_override_has_the_effect_that_the_engine_gives_it(desk, daily_runs, tmp_path):
    override_hour(desk, meter="bakery", action="set", amount=3)
    path = tmp_path / "overrides.csv"
    path.write_text("meter,from,until,set\nbakery,2024-03-31T00:00Z,2024-03-31T01:00Z,3\n")
    flags = ("--state", tmp_path / "other", "--store", tmp_path / "other.db", "--overrides", path)
    daily_runs.run(*flags, "--out", tmp_path / "out.csv")
    by_engine_kwh = [float(row["order"]) for row in read_csv(tmp_path / "out.csv")]
    by_desk_kwh = desk.get("schedule", meter="all")["curves"]["order"]
    assert by_desk_kwh == pytest.approx(by_engine_kwh, rel=1e-6)


def test_only_the_largest_members_and_the_recorded_ones_can_be_overridden(
    start_daily_runs, tmp_path, monkeypatch
):
    monkeypatch.setattr(member_forecasts, "MAX_LARGEST_MEMBERS", 1)
    monkeypatch.setenv("WATTCAST_RECORD_METERS", '["named"]')
    daily_runs = start_daily_runs(str(tmp_path / "record.db"), members=("named", "small", "large"))
    with running_desk(daily_runs.store) as desk:
        assert sorted(desk.get("schedule", meter="all")["member_units"]) == ["large", "named"]
        assert "`record_meters`" in override_hour(desk, meter="small").json()["error"]


@on_sqlite
def test_a_later_gate_in_the_settings_does_not_open_a_closed_day(desk, daily_runs, tmp_path):
    order = desk.get("schedule", meter="all")["curves"]["order"]
    config_path = tmp_path / "later.toml"
    config_path.write_text((tmp_path / "desk.toml").read_text().replace("12:00", "15:00"))
    flags = ("--config", config_path, "--state", tmp_path / "new", "--under-price", 200)
    daily_runs.run(*flags, as_of="2024-03-30T13:00")
    assert desk.get("schedule", meter="all")["curves"]["order"] == order
    assert override_hour(desk).status == 409


def test_by_the_wall_clock_a_run_as_of_a_past_morning_books_nothing(tmp_path):
    midnight_epoch_s = int(time.time()) // DAY_S * DAY_S
    store = str(tmp_path / "record.db")

    def run_as_of(days_ago, as_of):
        """Run on readings that end some days before today."""
        start_epoch_s = midnight_epoch_s - (days_ago + 2) * DAY_S
        path = write_csv(tmp_path / "in.csv", {"m": load(2)}, start=start_epoch_s)
        flags = ("--preset", "compact", "--timezone", "UTC", "--gate", "12:00", "--store", store)
        assert run("replay", path, *flags, *as_of).status == 0

    day_after_tomorrow = datetime.fromtimestamp(midnight_epoch_s + 2 * DAY_S, UTC)
    run_as_of(0, ("--until", day_after_tomorrow.isoformat()))  # From now on the book is traded.
    booked_days = query(store, "SELECT day FROM booked_days ORDER BY day")
    morning = datetime.fromtimestamp(midnight_epoch_s - 4 * DAY_S + 9 * HOUR_S, UTC)
    run_as_of(4, ("--until", "next-gate", "--as-of", morning.isoformat()))
    assert query(store, "SELECT count(*) FROM revisions WHERE NOT is_in_time") > [(0,)]
    assert query(store, "SELECT day FROM booked_days ORDER BY day") == booked_days


def test_a_record_that_is_left_alone_for_weeks_does_not_open_its_last_gate_again(
    tmp_path, monkeypatch
):
    midnight_epoch_s = int(time.time()) // DAY_S * DAY_S
    store = str(tmp_path / "record.db")
    path = write_csv(tmp_path / "in.csv", {"m": load(3)}, start=midnight_epoch_s - 3 * DAY_S)
    until = datetime.fromtimestamp(midnight_epoch_s + 2 * DAY_S, UTC).isoformat()
    flags = ("--preset", "compact", "--timezone", "UTC", "--gate", "12:00", "--until", until)
    assert run("replay", path, *flags, "--store", store).status == 0
    orders_sql = "SELECT time, ordered FROM orders ORDER BY time"
    orders = query(store, orders_sql)

    monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: time.time() + 20 * DAY_S))
    assert run("replay", path, *flags, "--store", store, "--under-price", 90).status == 0
    assert query(store, orders_sql) == orders
    with running_desk(store) as desk:
        assert desk.get("status")["is_history"] is False


@on_sqlite
def test_an_acknowledged_withdrawal_ends_the_wait_for_its_entry(desk, daily_runs):
    desk.withdraw_override(override_hour(desk).json()["id"])
    assert desk.get("status")["unacknowledged"] == 2
    withdrawal, _ = desk.get("log")
    detail = Acknowledgement(meter="all", entry=withdrawal["entry"]).model_dump_json().encode()
    with closing(RecordStore(daily_runs.store)) as record, record.write_transaction() as connection:
        RecordWriter(connection).add_message("details", "all", detail)
    assert desk.get("status")["unacknowledged"] == 0


def test_a_revision_keeps_its_findings_in_the_api_and_the_view(desk, daily_runs):
    daily_runs.run(as_of="2024-04-02T09:00")  # No reading has come for three days.
    for _ in range(2):  # The forecast's revision, and then an override's.
        schedule = desk.get("schedule", meter="all")
        assert schedule["needs_a_look"] is True
        assert "stale" in [finding["code"] for finding in schedule["checks"]]
        sql = (
            "SELECT code, message FROM findings"
            f" WHERE day = '{schedule['day']}' AND version = {schedule['version']}"
        )
        shown = [(finding["code"], finding["message"]) for finding in schedule["checks"]]
        assert sorted(query(daily_runs.store, sql)) == sorted(shown)
        override_hour(desk)
