"""`wattcast init`, and the week of mornings that follows it."""

import os
import pty
import subprocess
import tomllib
from pathlib import Path

import pytest

import wattcast
from tests.support.commands import WATTCAST, read_csv, run
from tests.support.inbox import HISTORY_DAYS, METERS, export_of, morning_after
from tests.support.synthetic import DAY, iso
from wattcast.daily.settings_file import format_settings_file
from wattcast.daily.survey import survey_folder
from wattcast.settings import load_settings

LOCAL_TIMES = "time,value\n" + "".join(f"{iso(index)[:16]},{index % 7}\n" for index in range(DAY))


@pytest.fixture
def exports(tmp_path, monkeypatch):
    """Change to an empty folder, and return an empty folder for exports inside it."""
    monkeypatch.chdir(tmp_path)
    Path("exports").mkdir()
    return Path("exports")


def written_settings():
    """Return the keys of the `wattcast.toml` in the current folder."""
    return tomllib.loads(Path("wattcast.toml").read_text())


@pytest.mark.long
def test_a_newcomer_gets_a_week_of_schedules_from_init_and_run_alone(exports):
    (exports / "history.csv").write_text(export_of(range(HISTORY_DAYS)))
    assert run("init", exports).status == 0
    for day in range(HISTORY_DAYS - 1, HISTORY_DAYS + 7):
        if day >= HISTORY_DAYS:
            (exports / f"{iso(day * DAY)[:10]}.csv").write_text(export_of([day]))
        [schedule] = run("run", "--json", "--as-of", morning_after(day)).json["schedules"]
        assert schedule["day"] == iso((day + 2) * DAY)[:10]
        rows = read_csv(Path(f"schedules/{schedule['day']}.csv"))
        used = sum(values[(day + 2) * DAY : (day + 3) * DAY].sum() for values in METERS.values())
        assert sum(float(row["expected"]) for row in rows) == pytest.approx(used, rel=0.15)
        assert len(read_csv(Path(f"bids/{schedule['day']}.csv"))) == DAY
    assert Path("record.db").is_file()


def test_flags_are_written_where_they_apply(exports):
    (exports / "a.csv").write_text(export_of([0]))
    flags = ["--gate", "09:50", "--over-price", 60, "--quantiles", "0.05,0.5", "--delay", "36h"]
    flags += ["--portfolio", 'my "book"', "--store", "desk.db", "--no-prior"]
    assert run("init", exports, *flags).status == 0
    settings = load_settings(None, {})
    book = settings.fleet.explicit_settings_for('my "book"')
    assert (str(book["gate"]), book["over_price"], book["preset"]) == ("09:50:00", 60, "precise")
    assert (book["quantiles"], book["prior"]) == ((0.05, 0.5), False)
    assert (settings.preset, settings.store) == ("member", "desk.db")
    assert settings.delay.total_seconds() == 36 * 3600


def test_with_no_terminal_each_assumption_is_printed_and_marked_in_the_file(exports):
    (exports / "a.csv").write_text(LOCAL_TIMES)
    result = run("init", exports, "--timezone", "Europe/Paris", "--over-price", 60)
    assumed = [line.split(":")[0].strip() for line in result.out.splitlines() if line[0] == " "]
    assert assumed == ["meter", "unit", "gate", "under_price", "holidays"]
    assert Path("wattcast.toml").read_text().count("# ASSUMED") == len(assumed)
    assert "under_price" not in written_settings()  # So reports still call it an example.


def test_with_no_terminal_a_doubt_about_the_files_stops_it_and_names_the_flag(exports):
    (exports / "a.csv").write_text(LOCAL_TIMES)
    assert "--timezone" in run("init", exports).refusal
    assert os.listdir() == ["exports"]


def test_a_site_that_is_readable_only_in_the_assumed_zone_is_a_meter_of_its_own(exports):
    (exports / "hall.csv").write_text(LOCAL_TIMES)
    rows = "".join(f"{iso(index)},{10 + index % 5}\n" for index in range(DAY))
    (exports / "shop.csv").write_text("time,value\n" + rows)
    assert "a book of 2 meters" in run("init", exports).out
    assert "meter" not in written_settings()


@pytest.mark.parametrize(("days", "is_doubted"), [([0], True), (range(88, 93), False)])
def test_a_zone_that_the_files_show_only_as_an_offset_comes_with_a_caution(
    exports, days, is_doubted
):
    indices = range(days[0] * DAY, (days[-1] + 1) * DAY)  # The clocks change on day 90.
    rows = "".join(f"a,{iso(index, 'Europe/Paris')},{index % 7}\n" for index in indices)
    (exports / "a.csv").write_text("meter,time,kWh\n" + rows)
    assert ("no summer time" in run("init", exports).out) == is_doubted


def test_a_user_is_asked_until_each_answer_is_valid(exports):
    (exports / "a.csv").write_text(LOCAL_TIMES)
    answers = iter(["Mars/Olympus", "Europe/Oslo", "hall", "MW", "noon", "10:00", "30", "90", "NO"])
    survey = survey_folder(exports, {}, ask=lambda question, offer: next(answers))
    settings = tomllib.loads(format_settings_file(survey))
    names = ("timezone", "meter", "unit", "gate", "over_price", "under_price", "holidays")
    assert [settings[name] for name in names] == [
        "Europe/Oslo",
        "hall",
        "MW",
        "10:00",
        30,
        90,
        "NO",
    ]
    assert survey.assumptions == {}


def test_the_answer_about_the_gate_may_name_built_in_ones(exports):
    (exports / "a.csv").write_text(export_of([0]))
    answers = iter(["UTC", "sdac, ida3", "", "", ""])
    survey = survey_folder(exports, {}, ask=lambda question, offer: next(answers))
    settings = tomllib.loads(format_settings_file(survey))
    assert (settings.get("gate"), settings["gates"]) == (None, ["sdac", "ida3"])


@pytest.mark.long
def test_on_a_terminal_it_asks_and_enter_accepts_what_it_offers(exports):
    (exports / "a.csv").write_text(export_of([0]))
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"\n11:00\n60\n180\n\n")
    command = [*WATTCAST, "init", exports]
    subprocess.run(command, stdin=terminal, stderr=terminal, check=True, timeout=120)
    os.close(terminal)
    os.close(keyboard)
    settings = written_settings()
    assert (settings["timezone"], settings["gate"], settings["under_price"]) == (
        "UTC",
        "11:00",
        180,
    )


def test_a_file_that_is_there_is_replaced_only_when_that_is_asked_for(exports):
    (exports / "a.csv").write_text(export_of([0]))
    Path("wattcast.toml").write_text("not even TOML")
    assert "--force" in run("init", exports).refusal
    assert Path("wattcast.toml").read_text() == "not even TOML"
    assert run("init", exports, "--force").status == 0
    assert written_settings()["daily"]["inbox"] == "exports"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "is no folder"),
        (["exports"], "has no usable readings"),
        (["exports", "--gate", "noon"], "--gate"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(exports, arguments, cause):
    assert cause in run("init", *arguments).refusal
    assert os.listdir() == ["exports"]


def test_the_job_can_be_run_from_another_folder(exports, tmp_path, monkeypatch):
    (exports / "a.csv").write_text(export_of(range(2)))
    run("init", exports)
    monkeypatch.chdir(exports)
    result = wattcast.run(tmp_path / "wattcast.toml", as_of=morning_after(1))
    assert result.files == [tmp_path / "schedules/2024-01-04.csv", tmp_path / "bids/2024-01-04.csv"]
    assert os.listdir() == ["a.csv"]
