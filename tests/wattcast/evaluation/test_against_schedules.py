"""`--against` takes Wattcast's own schedules, of which the last order for an interval counts."""

import pandas as pd
import pytest

import wattcast
from tests.support.commands import run
from tests.support.synthetic import DAY, iso, load, write_csv

FLAGS = ["--preset", "compact", "--gate", "12:00", "--publish", "gate"]
VALUES = load(10)
HEADER = "meter,issued,time,lead,expected,order,p10,p90,unit,status,version,checks,gate\n"


@pytest.fixture
def readings(tmp_path):
    """Return the path of one meter's readings, which are in kWh."""
    return write_csv(tmp_path / "load.csv", {"m": VALUES})


def schedule_rows(day, hours_before, version, gate, surplus_kwh, first=0):
    """Return the rows, in MW, of a schedule that orders too much from an interval of a day on."""
    issued = iso(day * DAY - 2 * hours_before)
    return "".join(
        f"m,{issued},{iso(index)},1,0,{(VALUES[index] + surplus_kwh) / 500},0,0,MW,ok,{version},,{gate}\n"
        for index in range(day * DAY + first, (day + 1) * DAY)
    )


def against_row(savings):
    """Return the row of some savings that is about the given orders as they are."""
    (row,) = (row for row in savings if row["baseline"] == "against")
    return row


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_backtest_saves_nothing_against_its_own_schedules(readings, tmp_path, suffix):
    schedules = tmp_path / f"before.{suffix}"
    assert run("replay", readings, *FLAGS, "--schedules", schedules).status == 0
    result = run("replay", readings, *FLAGS, "--against", schedules, "--json")
    row = against_row(result.json["savings"])
    assert row["baseline_mdc"] == pytest.approx(row["mdc"], rel=1e-4)


def test_the_last_order_counts_whatever_the_order_of_the_rows(readings, tmp_path):
    folder = tmp_path / "schedules"
    folder.mkdir()
    for day in range(1, 10):
        text = (
            schedule_rows(day, hours_before=2, version=1, gate="ida2", surplus_kwh=1, first=24)
            + schedule_rows(day, hours_before=12, version=2, gate="sdac", surplus_kwh=3)
            + schedule_rows(day, hours_before=12, version=1, gate="sdac", surplus_kwh=50)
        )
        (folder / f"{day}.csv").write_text(HEADER + text)
    savings = run("replay", readings, *FLAGS, "--against", folder, "--json").json["savings"]

    surplus_mwh_a_day = (24 * 3 + 24 * 1) / 1000
    assert against_row(savings)["baseline_mdc"] == pytest.approx(80 * surplus_mwh_a_day, rel=1e-4)


def test_a_frame_of_schedules_serves_in_python(readings):
    frame = pd.read_csv(readings)
    settings = {"preset": "compact", "gate": "12:00", "publish": "gate"}
    before = wattcast.backtest(frame, **settings)
    after = wattcast.backtest(frame, against=before.schedules, **settings)
    row = against_row(after.savings.to_dict("records"))
    assert row["baseline_mdc"] == pytest.approx(row["mdc"], rel=1e-4)


def test_the_headline_compares_with_schedules_that_are_not_the_best_baseline(readings, tmp_path):
    rows = (schedule_rows(day, 12, 1, "sdac", surplus_kwh=50) for day in range(1, 10))
    (tmp_path / "before.csv").write_text(HEADER + "".join(rows))
    arguments = ["replay", readings, *FLAGS, "--against", tmp_path / "before.csv"]
    surplus_cost_a_day = 80 * DAY * 50 / 1000
    saving = 1 - against_row(run(*arguments, "--json").json["savings"])["mdc"] / surplus_cost_a_day
    sentence = f"Beside your forecast as it is, the order would have cost {saving:.1%} less."
    assert sentence in " ".join(run(*arguments).out.split())


def test_schedules_of_other_days_are_said_to_have_been_compared_with_nothing(readings, tmp_path):
    rows = schedule_rows(5, 12, 1, "sdac", surplus_kwh=1).replace("2024-", "2025-")
    (tmp_path / "before.csv").write_text(HEADER + rows)
    result = run("replay", readings, *FLAGS, "--against", tmp_path / "before.csv")
    assert "Nothing was compared with --against" in result.err
