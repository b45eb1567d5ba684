"""`wattcast run`: what it writes, what it says, and how it ends."""

import os
import sqlite3
import time
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest

import wattcast
from stream.model.meter_model import MeterModel
from tests.support.commands import read_csv, run
from tests.support.inbox import HISTORY_DAYS, METERS, export_of, morning_after, problem_codes
from tests.support.synthetic import DAY, load, write_csv

NEXT = HISTORY_DAYS  # The first day that the desk has no readings of: Tuesday 16 January.


class Killed(BaseException):
    """Stands for the end of the process, which no handler of errors sees."""


def total_order(rows):
    """Return the sum of the orders in some rows of a schedule."""
    return sum(float(row["order"]) for row in rows)


def test_the_json_has_each_books_day_total_and_checks(desk):
    desk.drop_day(NEXT)
    outcome = desk.morning(NEXT)
    [schedule] = outcome["schedules"]
    assert (outcome["exit"], outcome["outcome"]) == (0, "ok")
    assert (schedule["meter"], schedule["day"], schedule["checks"]) == ("all", "2024-01-18", [])
    assert (schedule["side"], schedule["gate"]) == ("buy", "2024-01-17T12:00:00+00:00")
    assert schedule["total"] == pytest.approx(total_order(desk.sheet("schedules", NEXT + 2)))
    used = sum(values[(NEXT + 2) * DAY : (NEXT + 3) * DAY].sum() for values in METERS.values())
    assert schedule["total"] == pytest.approx(used, rel=0.15)


def test_the_terminal_gets_the_verdict_the_day_the_volume_and_the_gate(desk):
    desk.drop_day(NEXT)
    verdict, book, files = desk.run(morning_after(NEXT)).out.splitlines()
    total = total_order(desk.sheet("schedules", NEXT + 2))
    assert verdict == "Safe to submit."
    assert book.startswith(f"all: buy {total:,.0f} kWh for Thursday 2024-01-18")
    assert "2024-01-17 12:00 UTC" in book
    assert str(Path("bids/2024-01-18.csv")) in files


def test_generation_in_megawatts_is_sold_as_energy(new_desk):
    new_desk.configure(more='kind = "generation"\nunit = "MW"')
    write_csv(new_desk.inbox / "plant.csv", {"plant": load(2)})
    [schedule] = new_desk.morning(1)["schedules"]
    assert (schedule["side"], schedule["unit"]) == ("sell", "MWh")
    assert schedule["total"] == pytest.approx(total_order(new_desk.sheet("schedules", 3)) / 2)


def test_the_job_gives_the_schedule_that_a_daily_replay_of_the_same_files_gives(desk, twin):
    new_file = desk.drop_day(NEXT)
    desk.morning(NEXT)
    flags = ["--config", twin.config, "--state", twin.state_file.parent, "--out", "-"]
    replayed = run("forecast", new_file, *flags, "--as-of", morning_after(NEXT)).rows
    assert desk.sheet("schedules", NEXT + 2) == replayed


def test_with_no_state_and_no_readings_it_fails_and_names_the_bad_file(new_desk):
    new_desk.drop("bad.csv", "nothing")
    outcome = new_desk.morning(0)
    assert (outcome["exit"], outcome["outcome"], outcome["schedules"]) == (1, "failed", [])
    assert "bad.csv" in outcome["err"]
    assert not new_desk.state_file.exists()


def test_advice_on_a_file_names_the_setting_since_run_takes_no_such_flag(desk):
    desk.drop("short.csv", "meter,time,kWh\na,03/04/2024 00:00,1\na,03/04/2024 00:30,1\n")
    assert "set `date_order`" in desk.morning(NEXT)["problems"][0]["message"]


def test_a_portfolio_with_no_members_does_not_stop_the_others(desk):
    desk.configure(tables='[portfolios.none]\nmeters = ["x*"]\n')
    desk.drop_day(NEXT)
    outcome = desk.morning(NEXT)
    assert [schedule["meter"] for schedule in outcome["schedules"]] == ["all"]
    assert problem_codes(outcome) == ["no_schedule"]


def test_bids_that_cannot_be_written_do_not_cost_the_schedule(desk):
    desk.configure(daily='bid_format = "xml"')  # A document needs codes that are not set.
    desk.drop_day(NEXT)
    assert problem_codes(desk.morning(NEXT)) == ["no_bids"]
    assert len(desk.sheet("schedules", NEXT + 2)) == DAY


def test_readings_on_which_the_engine_fails_leave_a_schedule_from_the_state(desk, monkeypatch):
    def fail(*_, **__):
        raise FloatingPointError("a fault")

    desk.drop_day(NEXT)
    with monkeypatch.context() as faulty:
        faulty.setattr(MeterModel, "learn_batches", fail)
        outcome = desk.morning(NEXT)
    assert (outcome["exit"], problem_codes(outcome)[0]) == (3, "inputs_refused")
    assert len(desk.sheet("schedules", NEXT + 2)) == DAY
    assert desk.morning(NEXT, hour=10)["exit"] == 0


def test_without_its_record_the_job_writes_the_schedule_and_saves_nothing(desk):
    desk.configure(daily='store = "record.db"')
    (desk.folder / "record.db").write_text("This is no database, though it has the name of one.")
    desk.drop_day(NEXT)
    state = desk.state_file.read_bytes()
    assert problem_codes(desk.morning(NEXT)) == ["record_unavailable"]
    assert len(desk.sheet("schedules", NEXT + 2)) == DAY
    assert desk.state_file.read_bytes() == state


@pytest.mark.long
@pytest.mark.parametrize("killed_at", ["schedules", "bids", "state"])
def test_a_run_that_is_killed_before_any_of_its_writes_loses_and_repeats_nothing(
    desk, twin, monkeypatch, killed_at
):
    replace = Path.replace

    def replace_or_die(draft, target):
        if Path(target).parent.name == killed_at:
            raise Killed
        return replace(draft, target)

    for each in (desk, twin):
        each.configure(daily='store = "record.db"')
        each.drop_day(NEXT)
    with monkeypatch.context() as dying:
        dying.setattr(Path, "replace", replace_or_die)
        with pytest.raises(Killed):
            desk.morning(NEXT)
    assert desk.morning(NEXT)["schedules"] == twin.morning(NEXT)["schedules"]
    assert read_orders(desk) == read_orders(twin)
    assert len(read_orders(desk)) >= DAY


def test_ctrl_c_during_a_run_leaves_the_state_and_reaches_the_test_runner(desk, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    desk.drop_day(NEXT)
    state = desk.state_file.read_bytes()
    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        desk.morning(NEXT)
    assert desk.state_file.read_bytes() == state


def read_orders(desk):
    """Return the orders in a desk's record."""
    with closing(sqlite3.connect(desk.folder / "record.db")) as record:
        return record.execute("select meter, time, ordered from orders order by time").fetchall()


def test_by_default_the_run_is_for_tomorrow(new_desk):
    today_epoch_s = int(time.time()) // 86_400 * 86_400
    write_csv(new_desk.inbox / "in.csv", {"a": load(2)}, start=today_epoch_s - 3 * 86_400)
    days = {datetime.now(UTC).date() + timedelta(days=1)}
    result = wattcast.run(new_desk.config)
    days.add(datetime.now(UTC).date() + timedelta(days=1))  # In case midnight has passed.
    assert result.schedules[0].date in days
    assert "past_day" not in [problem.code for problem in result.problems]


def test_old_exports_give_the_first_gate_after_them_and_say_that_it_has_passed(new_desk):
    new_desk.drop("old.csv", export_of(range(2)))
    results = [wattcast.run(new_desk.config) for _ in range(2)]
    for result in results:
        assert [schedule.date for schedule in result.schedules] == [date(2024, 1, 4)]
        assert [problem.code for problem in result.problems] == ["past_day"]


def test_python_gives_the_commands_schedule(desk, twin):
    desk.drop_day(NEXT)
    twin.drop_day(NEXT)
    twin.morning(NEXT)
    result = wattcast.run(desk.config, as_of=morning_after(NEXT))
    assert not result.needs_a_look
    assert result.schedules[0].order.sum() == pytest.approx(
        total_order(twin.sheet("schedules", NEXT + 2))
    )
    assert read_csv(result.files[0]) == twin.sheet("schedules", NEXT + 2)


def test_without_settings_it_says_how_to_get_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "wattcast init" in run("run").refusal
    assert os.listdir() == []


def test_a_mistake_in_the_settings_is_in_the_json_too(desk):
    desk.configure(more="under_prize = 100")
    outcome = desk.morning(NEXT)
    assert (outcome["exit"], outcome["outcome"]) == (1, "failed")
    assert "under_prize" in outcome["error"]
