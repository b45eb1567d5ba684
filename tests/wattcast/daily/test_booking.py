"""What `wattcast run` books in the record, and that its files carry the record's numbers."""

import shutil
import sqlite3
import time
from contextlib import closing
from datetime import datetime

import pytest

from tests.support.commands import read_csv, run
from tests.support.inbox import HISTORY_DAYS, export_of, morning_after, problem_codes
from tests.support.record import running_desk
from tests.support.synthetic import DAY, START, STEP, iso

pytestmark = pytest.mark.long

NEXT = HISTORY_DAYS  # The first day that the desk has no readings of.
BOUGHT = NEXT + 2  # The day that is bought on the morning after that.


@pytest.fixture
def desk(desk):
    """Return a desk with a record, which has bought a day at nine o'clock."""
    desk.configure(daily='store = "record.db"')
    desk.drop_day(NEXT)
    assert desk.morning(NEXT)["exit"] == 0
    return desk


def query(desk, columns, view, day=BOUGHT):
    """Return some columns of one delivery day's rows in a view of the desk's record."""
    with closing(sqlite3.connect(desk.folder / "record.db")) as record:
        sql = f"select {columns} from {view} where day = ? order by 1"
        return record.execute(sql, [iso(day * DAY)[:10]]).fetchall()


def position(desk):
    """Return the volume of each interval that counts as bought."""
    return [volume for _, volume in query(desk, "time, volume", "positions")]


def orders(desk):
    """Return the orders in the desk's file of schedules, to compare with a position."""
    return pytest.approx([float(row["order"]) for row in desk.sheet("schedules", BOUGHT)])


def versions_shown(desk, outcome):
    """Return the versions that a run's JSON, its schedule's file and its bids give."""
    rows = [*outcome["schedules"], *desk.sheet("schedules", BOUGHT), *desk.sheet("bids", BOUGHT)]
    return {int(row["version"]) for row in rows}


def test_the_schedule_is_booked_once_however_often_the_job_runs(desk):
    assert versions_shown(desk, desk.morning(NEXT, hour=10)) == {1}
    assert query(desk, "version, origin", "revisions") == [(1, "forecast")]
    assert position(desk) == orders(desk)


def test_a_correction_before_the_gate_is_the_next_revision_and_counts(desk):
    first = position(desk)
    desk.drop("correction.csv", export_of([NEXT], factor=1.1))
    assert versions_shown(desk, desk.morning(NEXT, hour=11)) == {2}
    assert query(desk, "version, basis", "booked_days") == [(2, "gate")]
    assert first != position(desk) == orders(desk)


def test_new_hedges_give_one_new_version_to_the_bids_and_the_schedule(desk):
    desk.drop("hedges.csv", f"from,until,mw\n{iso(BOUGHT * DAY)},{iso((BOUGHT + 1) * DAY)},0.01\n")
    assert versions_shown(desk, desk.morning(NEXT, hour=11)) == {2}
    assert query(desk, "version, origin", "revisions") == [(1, "forecast"), (2, "terms")]


def test_an_override_from_the_desks_page_is_in_the_next_runs_files_once(desk):
    first, *others = position(desk)
    since_epoch_s = START + BOUGHT * DAY * STEP
    with running_desk(str(desk.folder / "record.db")) as page:
        page.enter_override(
            meter="all", since=since_epoch_s, until=since_epoch_s + STEP, action="add", amount=5
        )
    assert versions_shown(desk, desk.morning(NEXT, hour=10)) == {2}
    assert position(desk) == orders(desk)
    assert position(desk) == pytest.approx([first + 5, *others])


def test_a_submitted_version_counts_whatever_a_later_run_issues(desk):
    submitted = position(desk)
    assert run("submit", "--config", desk.config, "--author", "desk").status == 0
    desk.drop("correction.csv", export_of([NEXT], factor=1.1))
    desk.morning(NEXT, hour=11)
    desk.drop_day(NEXT + 1)
    desk.morning(NEXT + 1)
    assert query(desk, "version, basis", "booked_days") == [(1, "submitted")]
    assert position(desk) == submitted


def test_a_run_says_which_version_is_the_submitted_one(desk):
    assert run("submit", "--config", desk.config, "--author", "desk").status == 0
    remarks = desk.morning(NEXT, hour=10)["err"]
    assert "has been submitted" not in remarks
    assert f"Version 1 of all for {iso(BOUGHT * DAY)[:10]} is already submitted" in remarks
    desk.drop("correction.csv", export_of([NEXT], factor=1.1))
    remarks = desk.morning(NEXT, hour=11)["err"]
    assert f"Version 1 of all for {iso(BOUGHT * DAY)[:10]} has been submitted" in remarks
    assert "If you send version 2" in remarks


def test_learning_everything_again_after_the_gate_writes_the_files_that_were_bought(desk):
    files = [desk.sheet(folder, BOUGHT) for folder in ("schedules", "bids")]
    shutil.rmtree(desk.state_file.parent)
    desk.drop("revised.csv", export_of([NEXT], factor=1.1))
    for hour in (13, 14):
        outcome = desk.morning(NEXT, hour)
        assert problem_codes(outcome) == ["gate_closed"]
        assert versions_shown(desk, outcome) == {1}
        assert [desk.sheet(folder, BOUGHT) for folder in ("schedules", "bids")] == files


def test_a_late_schedule_under_other_settings_keeps_its_own_version(desk):
    shutil.rmtree(desk.state_file.parent)
    desk.configure("quantiles = [0.25]", daily='store = "record.db"')
    assert versions_shown(desk, desk.morning(NEXT, hour=13)) == {2}
    assert query(desk, "version, basis", "booked_days") == [(1, "gate")]


@pytest.mark.parametrize(("day", "hour"), [(NEXT, 13), (NEXT + 1, 9)])
def test_learning_everything_again_after_the_gate_leaves_what_was_bought(desk, day, hour):
    bought = position(desk)
    shutil.rmtree(desk.state_file.parent)
    desk.drop("revised.csv", export_of([NEXT, NEXT + 1], factor=1.1))
    assert desk.morning(day, hour)["exit"] == (3 if day == NEXT else 0)
    assert query(desk, "version, basis", "booked_days") == [(1, "gate")]
    assert position(desk) == bought


@pytest.mark.parametrize(("day", "hour"), [(NEXT + 1, 13), (NEXT + 2, 9)])
def test_a_day_whose_gate_was_missed_is_not_booked(desk, day, hour):
    desk.drop("nights.csv", export_of(range(NEXT + 1, day + 1)))
    desk.morning(day, hour)
    assert set(query(desk, "status, is_in_time", "revisions", BOUGHT + 1)) == {("late", False)}
    assert query(desk, "version", "booked_days", BOUGHT + 1) == []


def test_a_run_that_is_dated_back_to_before_a_closed_gate_is_not_booked(desk, monkeypatch):
    # The first morning is in time by the wall clock. Before one is, a book's days are a backtest.
    for day, wall_clock_hour in ((NEXT + 1, 9), (NEXT + 2, 13)):
        wall_clock = datetime.fromisoformat(morning_after(day, wall_clock_hour))
        monkeypatch.setattr(time, "time", wall_clock.timestamp)
        desk.drop_day(day)
        outcome = desk.morning(day, hour=9)
    assert (outcome["exit"], problem_codes(outcome)) == (3, ["gate_closed"])
    assert query(desk, "basis", "booked_days", BOUGHT + 1) == [("gate",)]
    assert query(desk, "basis", "booked_days", BOUGHT + 2) == []


def test_a_file_of_trades_is_reported_and_not_learned_as_a_meter(desk):
    rows = "".join(f"{iso(index)},{iso(index + 1)},0.06\n" for index in range(DAY))
    desk.drop("trades.csv", "from,until,mw\n" + rows)
    outcome = desk.morning(NEXT, hour=10)
    assert problem_codes(outcome) == ["left_out"]
    assert "wattcast submit --traded" in outcome["problems"][0]["message"]


def test_a_new_gate_whose_day_starts_earlier_does_not_buy_the_shared_hour_again(desk):
    old_bids = desk.sheet("bids", BOUGHT)
    bought_mw = sum(float(row["mw"]) for row in old_bids[-2:]) / 2  # From 23:00 to 24:00.
    assert bought_mw > 0
    desk.config.write_text(desk.config.read_text().replace('gate = "12:00"', 'gates = ["n2ex"]'))
    desk.drop_day(NEXT + 1)
    desk.morning(NEXT + 1)
    [new_file] = (desk.folder / "bids").glob(f"{iso((BOUGHT + 1) * DAY)[:10]}*.csv")
    held_mw = [float(row["submitted_mw"]) for row in read_csv(new_file)]
    assert held_mw == pytest.approx([bought_mw] + [0] * 23)
