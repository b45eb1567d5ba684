"""Mornings that do not go to plan. Each is compared with a twin desk whose morning did."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.commands import spawn
from tests.support.inbox import HISTORY_DAYS, METERS, export_of, morning_after, problem_codes
from tests.support.synthetic import DAY, iso
from wattcast.runs.state_file import lock_state_folder

NEXT = HISTORY_DAYS  # The first day that the desk has no readings of: Tuesday 16 January.


def finding_codes(outcome):
    """Return the codes of the findings on the only schedule in a job's JSON."""
    [schedule] = outcome["schedules"]
    return [finding["code"] for finding in schedule["checks"]]


def orders(desk, day):
    """Return the orders in a desk's file for a delivery day."""
    return [float(row["order"]) for row in desk.sheet("schedules", day)]


@pytest.mark.parametrize("has_bad_file", [False, True])
def test_a_second_run_on_one_morning_says_and_writes_the_same(desk, has_bad_file):
    desk.drop_day(NEXT)
    if has_bad_file:
        desk.drop("bad.csv", "")
    first = desk.run(morning_after(NEXT, 9))
    written = desk.sheet("schedules", NEXT + 2), desk.sheet("bids", NEXT + 2)
    second = desk.run(morning_after(NEXT, 9.5))
    assert (second.status, second.out) == (first.status, first.out)
    assert (desk.sheet("schedules", NEXT + 2), desk.sheet("bids", NEXT + 2)) == written


@pytest.mark.parametrize("lacking", ["new files", "files", "folder"])
def test_an_empty_inbox_still_gives_a_schedule_which_needs_a_look(desk, lacking):
    if lacking != "new files":
        (desk.inbox / "history.csv").unlink()
    if lacking == "folder":
        desk.inbox.rmdir()
    outcome = desk.morning(NEXT)
    assert (outcome["exit"], finding_codes(outcome)) == (3, ["stale"])
    assert "no_new_readings" in problem_codes(outcome)
    assert {row["status"] for row in desk.sheet("schedules", NEXT + 2)} == {"stale"}


@pytest.mark.long
@pytest.mark.parametrize(("days_read", "codes"), [(NEXT, []), (NEXT - 1, ["stale"])])
def test_a_first_run_long_before_its_gate_is_stale_only_beyond_the_delay(
    new_desk, days_read, codes
):
    new_desk.configure('delay = "6h"')
    new_desk.drop("history.csv", export_of(range(days_read)))
    assert finding_codes(new_desk.morning(NEXT - 1, hour=6)) == codes


def test_a_file_that_comes_after_the_first_run_gives_the_usual_schedule_as_version_2(desk, twin):
    desk.morning(NEXT, hour=8)
    for each in (desk, twin):
        each.drop_day(NEXT)
    outcome = desk.morning(NEXT)
    twin.morning(NEXT)
    assert (outcome["exit"], outcome["schedules"][0]["version"]) == (0, 2)
    assert orders(desk, NEXT + 2) == orders(twin, NEXT + 2)


def test_a_file_that_stops_after_a_whole_row_is_flagged_for_the_member_that_it_lacks(desk):
    desk.drop("night.csv", export_of([NEXT], {name: METERS[name] for name in "ab"}))
    desk.morning(NEXT)
    desk.drop("next night.csv", export_of([NEXT + 1], {name: METERS[name] for name in "ab"}))
    outcome = desk.morning(NEXT + 1)
    [finding] = outcome["schedules"][0]["checks"]
    assert (outcome["exit"], finding["meters"]) == (3, ["c"])
    used = sum(values[(NEXT + 3) * DAY : (NEXT + 4) * DAY].sum() for values in METERS.values())
    assert outcome["schedules"][0]["total"] == pytest.approx(used, rel=0.15)


def test_a_book_that_follows_the_weather_is_flagged_until_the_forecast_has_come(new_desk):
    random = np.random.default_rng(0)
    celsius = np.repeat(random.uniform(-5, 12, NEXT + 2), DAY)
    used = METERS["a"][: len(celsius)] + 15 - celsius
    rows = (f"a,{iso(index)},{used[index]},{celsius[index]}\n" for index in range(NEXT * DAY))
    new_desk.drop("history.csv", "meter,time,kWh,temperature\n" + "".join(rows))
    without = new_desk.morning(NEXT - 1)
    assert (without["exit"], finding_codes(without)) == (3, ["weather_missing"])
    assert len(orders(new_desk, NEXT + 1)) == DAY

    rows = (f"{iso(index)},{celsius[index]}\n" for index in range(NEXT * DAY, len(celsius)))
    new_desk.drop("weather/tomorrow.csv", "time,temperature\n" + "".join(rows))
    assert new_desk.morning(NEXT - 1, hour=10)["exit"] == 0


def test_a_schedule_made_after_its_gate_is_late(desk):
    desk.drop_day(NEXT)
    outcome = desk.morning(NEXT, hour=13)
    assert (outcome["exit"], finding_codes(outcome), outcome["problems"]) == (3, ["late"], [])


def test_a_rerun_after_the_gate_keeps_the_schedule_and_is_not_safe_to_submit(desk):
    desk.drop_day(NEXT)
    desk.morning(NEXT)
    in_time = desk.sheet("schedules", NEXT + 2), desk.sheet("bids", NEXT + 2)
    desk.drop("correction.csv", export_of([NEXT], factor=1.1))
    outcome = desk.morning(NEXT, hour=13)
    assert (outcome["exit"], problem_codes(outcome)) == (3, ["gate_closed"])
    assert (desk.sheet("schedules", NEXT + 2), desk.sheet("bids", NEXT + 2)) == in_time


def test_the_run_after_a_skipped_morning_learns_both_days_and_buys_for_tomorrow(desk, twin):
    for day in (NEXT, NEXT + 1):
        desk.drop_day(day)
        twin.drop_day(day)
        twin.morning(day)
    outcome = desk.morning(NEXT + 1)
    assert (outcome["exit"], outcome["schedules"][0]["day"]) == (0, "2024-01-19")
    assert orders(desk, NEXT + 3) == pytest.approx(orders(twin, NEXT + 3), rel=0.01)
    assert not (desk.folder / "bids/2024-01-18.csv").exists()


@pytest.mark.parametrize(
    ("typo", "cause"),
    [
        ("2124-01-17T09:00", "in the future"),
        ("2025-01-17T09:00", "366 days after"),
        ("2024-02-17T09:00", "31 days after"),
        ("2023-01-17T09:00", "the state has gone on to 2024-01-16"),
        ("2024-17-01T09:00", "a time such as"),
    ],
)
def test_a_mistyped_time_is_refused_and_changes_nothing(desk, typo, cause):
    desk.drop_day(NEXT)
    state = desk.state_file.read_bytes()
    result = desk.run(typo, "--json")
    assert result.status == 1
    assert cause in json.loads(result.out)["error"]
    assert "--state" not in result.err  # This command has no such flag.
    assert desk.state_file.read_bytes() == state


def test_a_time_that_is_two_days_ahead_is_flagged_and_can_be_taken_back(desk, twin):
    for each in (desk, twin):
        each.drop_day(NEXT)
    assert finding_codes(desk.morning(NEXT + 2)) == ["stale"]
    assert "--force-time" in desk.run(morning_after(NEXT)).refusal
    assert desk.run(morning_after(NEXT), "--force-time").status == 0
    twin.morning(NEXT)
    assert orders(desk, NEXT + 2) == orders(twin, NEXT + 2)
    # The inbox is quiet from the right time on, and not from the wrong one.
    assert problem_codes(desk.morning(NEXT + 1)) == ["no_new_readings"]


def test_a_run_beside_another_stops_and_reads_nothing(desk):
    desk.drop_day(NEXT)
    with lock_state_folder(desk.state_file.parent):
        outcome = desk.morning(NEXT)
    assert outcome["exit"] == 1
    assert "another run is using" in outcome["error"]
    assert desk.morning(NEXT)["exit"] == 0


@pytest.mark.long
def test_two_processes_that_start_together_leave_what_one_would(desk, twin):
    for each in (desk, twin):
        each.drop_day(NEXT)
    arguments = ("run", "--config", desk.config, "--as-of", morning_after(NEXT))
    with ThreadPoolExecutor() as pool:
        futures = [pool.submit(spawn, *arguments) for _ in range(2)]
    first, second = sorted(future.result() for future in futures)
    assert first.status == 0
    assert second.out == first.out or "another run is using" in second.refusal
    twin.morning(NEXT)
    assert desk.sheet("schedules", NEXT + 2) == twin.sheet("schedules", NEXT + 2)
