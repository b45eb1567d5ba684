"""A run's bids hold every gate and day that is due, and are the same through every interface."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.inbox import Desk, export_of
from tests.support.record import running_desk
from tests.support.synthetic import load, write_csv
from tests.support.trader import EIC_CODES

HOUR_S = 3600
FLAGS = ("--unit", "MW", "--timezone", "UTC", "--preset", "compact")
FRIDAY_MORNING = "2024-01-12T09:00"
WEEKEND_AND_MONDAY = ["2024-01-13", "2024-01-14", "2024-01-15"]


@pytest.fixture
def readings(tmp_path):
    """Return a file of a mill's hourly load in MW, which ends at 15:00 on Friday 12 January."""
    return write_csv(tmp_path / "in.csv", {"mill": load(11.625, per_day=24)}, step=HOUR_S)


def list_days(rows):
    """Return the distinct dates of some rows, on their own clock."""
    return sorted({row["time"][:10] for row in rows})


@pytest.mark.parametrize("has_record", [False, True])
def test_the_bids_hold_every_day_that_was_issued_ahead(readings, tmp_path, has_record):
    flags = ["--gate", "12:00", "--as-of", FRIDAY_MORNING, "--until", "2024-01-14T12:00"]
    flags += ["--schedules", tmp_path / "schedules.csv", "--bids", tmp_path / "bids.csv"]
    flags += ["--store", tmp_path / "desk.db"] * has_record
    assert run("replay", readings, *FLAGS, *flags).status == 0
    bids = read_csv(tmp_path / "bids.csv")
    assert list_days(bids) == WEEKEND_AND_MONDAY
    orders = [float(row["order"]) for row in read_csv(tmp_path / "schedules.csv")[-72:]]
    assert [float(row["mw"]) for row in bids] == pytest.approx(orders, abs=0.0011)


def test_a_fridays_gate_gives_a_schedule_document_for_each_day(readings, tmp_path):
    (tmp_path / "codes.toml").write_text("".join(f'{k} = "{v}"\n' for k, v in EIC_CODES.items()))
    flags = ["--gates", "sdac", "--working-days", "weekdays", "--as-of", FRIDAY_MORNING]
    flags += ["--config", tmp_path / "codes.toml", "--bids", tmp_path / "bids.xml"]
    assert "bids-2024-01-13.xml" in run("forecast", readings, *FLAGS, *flags).err
    ids = [path.read_text().split("<mRID>")[1][:8] for path in sorted(tmp_path.glob("bids*.xml"))]
    assert ids == ["20240113", "20240114", "20240115"]


@pytest.mark.long
def test_each_books_hedges_are_on_the_clock_of_its_own_gate(tmp_path):
    loads = {"leeds": load(11, per_day=24), "lille": load(11, per_day=24, seed=1)}
    readings = write_csv(tmp_path / "in.csv", loads, step=HOUR_S)
    config = tmp_path / "books.toml"
    config.write_text('gates = ["sdac"]\n[groups.british]\nmeters = ["leeds"]\ngates = ["n2ex"]\n')
    hedges = tmp_path / "hedges.csv"
    rows = "".join(f"{book},2024-01-13 08:00,2024-01-13 09:00,4\n" for book in loads)
    hedges.write_text("meter,from,until,mw\n" + rows)
    flags = ["--config", config, "--as-of", FRIDAY_MORNING, "--hedges", hedges]
    assert run("forecast", readings, *FLAGS, *flags, "--bids", tmp_path / "bids.csv").status == 0
    hedged = [row for row in read_csv(tmp_path / "bids.csv") if float(row["hedged_mw"])]
    assert {(row["meter"], row["time"][11:13], row["time"][-6:]) for row in hedged} == {
        ("leeds", "08", "+00:00"),
        ("lille", "08", "+01:00"),
    }


@pytest.mark.long
def test_files_the_record_the_desk_and_python_give_the_same_open_position(readings, tmp_path):
    hedges = tmp_path / "hedges.csv"
    hedges.write_text("from,until,mw\n2024-01-01,2025-01-01,4\n")
    store = str(tmp_path / "desk.db")
    flags = (*FLAGS, "--gates", "sdac,ida1,ida2,ida3", "--hedges", hedges)
    plain = run("forecast", readings, *flags, "--bids", tmp_path / "plain.csv")
    recorded = run("forecast", readings, *flags, "--bids", tmp_path / "kept.csv", "--store", store)
    with running_desk(store) as desk:
        served = desk.request("api/schedule/file", meter="mill", gate="ida2", format="bids.csv")
    frame = wattcast.bids(
        pd.read_csv(readings),
        hedges=pd.read_csv(hedges),
        gates=["sdac", "ida1", "ida2", "ida3"],
        unit="MW",
        timezone="UTC",
        preset="compact",
    )

    rows = read_csv(tmp_path / "plain.csv")
    assert {row["gate"] for row in rows} == {"ida2"}
    assert {row["side"] for row in rows} > {"none"}
    for row in rows:
        rest_mw = float(row["order_mw"]) - 4 - float(row["submitted_mw"])
        assert float(row["mw"]) == pytest.approx(rest_mw, abs=0.1)
        assert abs(rest_mw) < 2  # The earlier gates have bought most of it.
    assert served.data == (tmp_path / "kept.csv").read_bytes()
    assert read_csv(tmp_path / "kept.csv") == rows
    assert frame["mw"].tolist() == [float(row["mw"]) for row in rows]
    assert "taken to have traded their own bids" in plain.err
    assert "what a backtest would have traded at sdac, ida1" in recorded.err


@pytest.fixture
def desk(tmp_path):
    """Return a desk that trades in two auctions on working days, with readings until Friday."""
    desk = Desk(tmp_path)
    desk.configure(more='store = "desk.db"\nworking_days = "weekdays"')
    settings = desk.config.read_text().replace('gate = "12:00"\n', "")
    desk.config.write_text(settings + 'gates = ["sdac", "ida1"]\n')
    desk.drop("history.csv", export_of(range(11), factor=1000))
    return desk


@pytest.mark.long
def test_the_daily_job_prints_and_writes_each_day_of_the_gate_that_is_due(desk):
    morning = json.loads(desk.run(FRIDAY_MORNING, "--json").out)
    assert [(item["gate_name"], item["day"]) for item in morning["schedules"]] == [
        ("sdac", day) for day in WEEKEND_AND_MONDAY
    ]
    for item in morning["schedules"]:
        rows = read_csv(desk.folder / f"bids/{item['day']}-sdac.csv")
        assert item["buy_mwh"] == pytest.approx(sum(float(row["mw"]) for row in rows) / 4)

    # Half an hour on Saturday is overridden after the first gate, so the second one buys that.
    desk.drop("overrides.csv", "meter,from,until,add\nall,2024-01-13 06:00,2024-01-13 06:30,2000\n")
    afternoon = desk.run("2024-01-12T13:00").out
    assert (
        "all: buy 2.000 MWh for Saturday 2024-01-13 (version 2). Gate ida1: 2024-01-12 15:00"
        in afternoon
    )
    assert "all: nothing to trade for Sunday 2024-01-14" in afternoon
    assert re.search(r"gates and hedges, the order is to buy [\d.,]+ MWh\.", afternoon)
    written = afternoon.splitlines()[-1]
    assert str(Path("bids/2024-01-15-ida1.csv")) in written
    assert written.count(" and ") == 1


@pytest.mark.long
def test_the_daily_job_reports_bids_that_follow_a_gate_which_it_has_missed(desk):
    desk.run("2024-01-11T14:00")
    outcome = json.loads(desk.run("2024-01-12T13:00", "--json").out)
    missed = [item["message"] for item in outcome["problems"] if item["code"] == "gate_missed"]
    assert len(missed) == len(WEEKEND_AND_MONDAY)
    assert "at sdac, so the bids for ida1 are the whole order" in missed[0]
