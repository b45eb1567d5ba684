"""What the desk's API shows and writes for the book of conftest.py, on both databases."""

import io
import time

import numpy as np
import openpyxl
import pytest
import urllib3

from tests.support.commands import read_csv, run
from tests.support.record import TOKEN, query, running_desk
from tests.support.refusals import REFUSAL_TEXT, add_refusing_trigger
from tests.support.synthetic import load, write_csv

pytestmark = pytest.mark.long

HOUR_S = 3600
DAY_S = 86_400
OVER_PRICE_PER_KWH = 0.08
UNDER_PRICE_PER_KWH = 0.6
OVERRIDES_HEADER = "meter,from,until,set,reason\n"


def enter_override(desk, **changes):
    """Add 5 kWh to each of tomorrow's first four half hours, unless `changes` say otherwise."""
    start_epoch_s = desk.get("schedule", meter="all")["times"][0]
    fields = {
        "meter": "all",
        "since": start_epoch_s,
        "until": start_epoch_s + 2 * HOUR_S,
        "action": "add",
        "amount": 5,
    }
    return desk.enter_override(**fields | changes)


def download(desk, file_format):
    """Return the bytes of tomorrow's schedule in a format."""
    return desk.request("api/schedule/file", meter="all", format=file_format).data


def test_the_default_schedule_is_tomorrows(desk):
    [book] = desk.get("books")["books"]
    schedule = desk.get("schedule", meter="all")
    now_epoch_s = desk.get("status")["now"]
    assert book["tomorrow"] == schedule["day"] == "2024-03-31"
    assert len(schedule["times"]) == 46
    assert schedule["gate"] - now_epoch_s == 3 * HOUR_S
    assert now_epoch_s - schedule["newest_reading"] == 9 * HOUR_S
    assert schedule["completeness"] == 1
    assert schedule["members"] == 2
    assert sum(schedule["parts"].values()) == pytest.approx(schedule["energy"], rel=1e-5)


def test_the_downloads_equal_the_files_that_the_command_writes(desk, daily_runs):
    schedule_path = daily_runs.folder / "out.csv"
    for bids_format in ("bids.csv", "xml"):
        bids_path = daily_runs.folder / f"command.{bids_format}"
        daily_runs.run("--out", schedule_path, "--bids", bids_path)
        assert download(desk, "csv") == schedule_path.read_bytes()
        assert download(desk, bids_format) == bids_path.read_bytes()


def test_the_workbooks_have_a_header_and_a_row_for_each_interval(desk):
    for file_format in ("xlsx", "bids.xlsx"):
        workbook = openpyxl.load_workbook(io.BytesIO(download(desk, file_format)))
        assert workbook.active.max_row == 1 + 46


def correct_a_typo(desk):
    """Make three writes: enter a wrong override, withdraw it, and enter the right one."""
    wrong_id = enter_override(desk, amount=500).json()["id"]
    assert desk.withdraw_override(wrong_id, reason="A typo").status == 200
    assert desk.get("schedule", meter="all")["version"] == 3
    assert enter_override(desk).status == 201


def test_an_override_shows_at_once_as_a_version_by_the_desk(desk):
    original_order = np.array(desk.get("schedule", meter="all")["curves"]["order"])
    correct_a_typo(desk)
    schedule = desk.get("schedule", meter="all")
    added = schedule["curves"]["order"] - original_order
    assert added == pytest.approx([5] * 4 + [0] * 42, abs=1e-5)
    assert schedule["version"] == 4  # One more for each write.
    assert schedule["by_desk"] is True
    assert schedule["change"]["parts"] == {"overrides": pytest.approx(20)}
    assert desk.get("books")["books"][0]["schedule"]["energy"] == schedule["energy"]


def test_the_log_lists_the_writes_newest_first(desk):
    correct_a_typo(desk)
    writes = [(entry["action"], entry["reason"]) for entry in desk.get("log")]
    assert writes == [("enter", "A test"), ("withdraw", "A typo"), ("enter", "A test")]


def test_the_next_run_issues_and_scores_the_desks_version(desk, daily_runs):
    correct_a_typo(desk)
    submitted = desk.get("schedule", meter="all")
    for _ in range(2):  # Repeating the run changes nothing.
        daily_runs.run(days_read=17, as_of="2024-04-02T09:00")
        issued = desk.get("schedule", meter="all", day="2024-03-31")
        assert issued["version"] == 4
        assert issued["by_desk"] is False
        assert issued["status"] == "ok"
        assert issued["curves"] == submitted["curves"]

    [day] = desk.get("past", meter="all", first="2024-03-31", last="2024-03-31")["days"]
    shortfall_kwh = np.array(issued["actual"]) - submitted["curves"]["order"]
    costs = np.maximum(UNDER_PRICE_PER_KWH * shortfall_kwh, -OVER_PRICE_PER_KWH * shortfall_kwh)
    assert day["cost"] == pytest.approx(costs.sum(), rel=1e-4)
    assert day["cost"] > day["cost_without_overrides"]
    assert day["ordered"] == pytest.approx(issued["energy"])
    assert day["actual"] == pytest.approx(sum(issued["actual"]))


@pytest.fixture
def overrides_path(desk, daily_runs):
    """Enter an override at the desk, then run with a file that has another, and return its path."""
    enter_override(desk)
    path = daily_runs.folder / "overrides.csv"
    path.write_text(OVERRIDES_HEADER + "all,2024-03-31 12:00,2024-03-31 13:00,1,Shut\n")
    schedule_path = daily_runs.folder / "out.csv"
    daily_runs.run("--overrides", path, "--out", schedule_path, as_of="2024-03-30T10:00")
    return path


@pytest.mark.usefixtures("overrides_path")
def test_overrides_from_the_desk_and_from_a_file_both_apply(desk, daily_runs):
    schedule = desk.get("schedule", meter="all")
    sources = [(override["author"], override["reason"]) for override in schedule["overrides"]]
    assert sources == [("Desk 1", "A test"), (None, "Shut")]
    assert schedule["by_desk"] is False
    assert schedule["curves"]["order"][22:24] == [1, 1]
    exported_order = [float(row["order"]) for row in read_csv(daily_runs.folder / "out.csv")]
    assert schedule["curves"]["order"] == pytest.approx(exported_order)


def test_a_files_override_is_withdrawn_in_the_file_alone(desk, daily_runs, overrides_path):
    _, from_file = desk.get("schedule", meter="all")["overrides"]
    assert "withdraw it there" in desk.withdraw_override(from_file["id"]).json()["error"]

    overrides_path.write_text(OVERRIDES_HEADER)
    daily_runs.run("--overrides", overrides_path, as_of="2024-03-30T11:00")
    schedule = desk.get("schedule", meter="all")
    assert [override["is_withdrawn"] for override in schedule["overrides"]] == [False, True]
    assert schedule["parts"]["overrides"] == pytest.approx(20)


def test_an_invalid_write_is_refused_with_its_cause_and_is_not_logged(desk, daily_runs):
    enter_override(desk)
    start_epoch_s = desk.get("schedule", meter="all")["times"][0]
    now_epoch_s = desk.get("status")["now"]
    last_hour_of_today = {"since": start_epoch_s - HOUR_S, "until": start_epoch_s}
    for changes, status, cause in (
        ({}, 409, "overlaps"),
        (last_hour_of_today, 409, "the gate for 2024-03-30 closed"),
        ({"since": now_epoch_s - 60}, 409, "has passed"),
        ({"until": start_epoch_s}, 422, "must be after"),
        ({"until": 2**31}, 422, "400 days"),
        ({"meter": "nobody"}, 404, "no schedule of nobody"),
        ({"reason": " "}, 422, "reason"),
        ({"action": "scale", "amount": -1}, 422, "scale"),
        ({"amount": 1e300}, 422, "amount"),
        ({"amount": True}, 422, "amount"),
        ({"reason": "x" * 20_000}, 413, "16384 bytes"),
    ):
        response = enter_override(desk, **changes)
        assert response.status == status, response.data
        assert cause in response.json()["error"]
    assert desk.withdraw_override("0").status == 404
    assert query(daily_runs.store, "SELECT count(*) FROM desk_log") == [(1,)]


def test_a_body_that_no_json_library_would_write_is_refused(tmp_path):
    fields = b'"author": "a", "meter": "all", "since": 1, "until": 2, "action": "add"'
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    with running_desk(str(tmp_path / "record.db")) as desk:
        for body in (
            b'{%s, "amount": NaN, "reason": "r"}' % fields,
            b'{%s, "amount": %s, "reason": "r"}' % (fields, b"9" * 5000),
            b'{%s, "amount": 1, "reason": "\\ud800"}' % fields,  # Half a surrogate pair.
            b'{%s, "amount": 1, "reason": "r", "\\ud800": 1}' % fields,
            b"[" * 10_000,
            b"\xff",
        ):
            url = f"{desk.url}api/overrides"
            response = urllib3.request("POST", url, body=body, headers=headers, timeout=60)
            assert response.status in (400, 422), body[-60:]
            assert response.json()["error"]


def test_an_override_that_the_database_refuses_is_no_outage_and_is_not_logged(desk, daily_runs):
    add_refusing_trigger(daily_runs.store, "overrides")
    response = enter_override(desk)
    assert response.status == 422
    assert REFUSAL_TEXT in response.json()["error"]
    assert desk.get("log") == []


def test_an_invalid_read_is_refused(desk):
    for route, parameters, status in (
        ("schedule", {"meter": "nobody\0"}, 404),
        ("schedule", {"meter": "all", "day": "2020-01-01"}, 404),
        ("schedule", {"meter": "all", "version": 10**30}, 404),
        ("past", {"meter": "all", "first": "2020-01-01"}, 422),
        ("past", {"meter": "all", "last": "0001-01-01"}, 422),
        ("meters", {"limit": -1}, 422),
    ):
        assert desk.request(f"api/{route}", **parameters).status == status, parameters


def test_the_members_shares_add_up_to_the_last_weeks_cost(desk):
    week = desk.get("past", meter="all")
    assert week["first"] == "2024-03-23"
    assert week["last"] == "2024-03-29"
    shared_cost = sum(share["cost"] for share in week["members"])
    assert shared_cost == pytest.approx(sum(day["cost"] for day in week["days"]), rel=1e-4)
    bakery_shares = [share for share in week["members"] if share["meter"] == "bakery"]
    # The two queries may add the days in different orders.
    assert desk.get("past", meter="bakery")["shares"] == list(map(pytest.approx, bakery_shares))


def test_a_search_matches_every_word_in_any_case_and_has_no_wildcards(desk):
    for words, names in (
        (" SHOP  nor", ["north shop"]),
        ("%", []),
        ("", ["all", "bakery", "north shop"]),
    ):
        result = desk.get("meters", q=words)
        assert [match["meter"] for match in result["meters"]] == names
        assert result["total"] == 3
        assert result["portfolios"] == 1


def test_the_desk_follows_the_wall_clock_if_the_record_ends_within_a_week(tmp_path):
    six_days_ago_epoch_s = (int(time.time()) // DAY_S - 6) * DAY_S
    path = write_csv(tmp_path / "in.csv", {"m": load(3)}, start=six_days_ago_epoch_s)
    store = str(tmp_path / "record.db")
    run("forecast", path, "--preset", "compact", "--gate", "12:00", "--store", store)
    with running_desk(store) as desk:
        status = desk.get("status")
        [book] = desk.get("books")["books"]
    assert status["is_history"] is False
    assert status["now"] == pytest.approx(time.time(), abs=60)
    assert book["schedule"]["day"] < book["tomorrow"]


def test_the_desk_answers_503_only_while_its_database_is_down(new_postgres):
    with new_postgres() as database, running_desk(database.new_database()) as desk:
        database.crash()
        assert desk.request("healthz").status == 503
        response = desk.request("api/books")
        assert response.status == 503
        assert "cannot use the record" in response.json()["error"]

        database.start()
        assert desk.get("books")["total"] == 0
