"""Every command reads an inbox as the daily job does, and a plain folder as it always has."""

import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.inbox import METERS, export_of, morning_after
from tests.support.synthetic import DAY, iso

DAYS = 9
MEMBERS = "portfolio,meter,from,until\nall,a,,\nall,b,,\nall,c,,2024-01-05\n"


def series(heading):
    """Return the text of a file with two values, which names no meter."""
    return f"time,{heading}\n{iso(0)},3\n{iso(1)},4\n"


@pytest.fixture
def full_desk(new_desk):
    """Return a desk that has never run, with files of most kinds in its inbox."""
    tomorrow = f"{iso((DAYS + 1) * DAY)},{iso((DAYS + 2) * DAY)}"
    new_desk.configure(more="lot_mw = 0.001")
    new_desk.drop("history.csv", export_of(range(DAYS - 1)))
    new_desk.drop("readings/last.csv", export_of([DAYS - 1]))
    new_desk.drop("members.csv", MEMBERS)
    new_desk.drop("overrides.csv", f"meter,from,until,add\nall,{tomorrow},7\n")
    new_desk.drop("hedges.csv", f"meter,from,until,mw\nall,{tomorrow},0.01\n")
    hours = "".join(f"{iso(index)},{index % 7}\n" for index in range(0, (DAYS + 3) * DAY, 2))
    new_desk.drop("weather/0600.csv", "time,temperature\n" + hours)
    return new_desk


@pytest.mark.long
def test_forecast_on_the_inbox_gives_the_schedule_and_the_bids_of_the_job(full_desk, tmp_path):
    desk = full_desk
    flags = ["--config", desk.config, "--as-of", morning_after(DAYS - 1)]
    outputs = ["--out", tmp_path / "out.csv", "--bids", tmp_path / "bids.csv"]
    result = run("forecast", desk.inbox, *flags, *outputs)
    assert result.status == 0, result.err
    desk.morning(DAYS - 1)
    assert read_csv(tmp_path / "out.csv") == desk.sheet("schedules", DAYS + 1)
    assert read_csv(tmp_path / "bids.csv") == desk.sheet("bids", DAYS + 1)


@pytest.mark.long
@pytest.mark.parametrize("command", ["replay", "explain", "read"])
def test_a_command_takes_an_inbox_that_no_setting_names(full_desk, command):
    flags = [] if command == "read" else ["--preset", "compact", "--gate", "12:00"]
    result = run(command, full_desk.inbox, *flags)
    assert result.status == 0, result.err
    assert "is read as an inbox" in result.err
    assert f"3 meters (a, b, c), {3 * DAYS * DAY:,} readings" in result.err


def test_python_reads_the_readings_of_an_inbox_by_the_desks_patterns(full_desk):
    full_desk.configure(daily='files.ignore = ["last.csv"]')
    with_config = wattcast.read(full_desk.inbox, config=full_desk.config)
    assert [len(meter.values) for meter in with_config] == [(DAYS - 1) * DAY] * len(METERS)
    assert [len(meter.values) for meter in wattcast.read(full_desk.inbox)] == [DAYS * DAY] * 3


def test_a_table_that_only_its_headings_show_makes_a_folder_an_inbox(tmp_path):
    (tmp_path / "crm.csv").write_text(MEMBERS)
    (tmp_path / "history.csv").write_text(export_of([0]))
    assert [meter.meter for meter in wattcast.read(tmp_path)] == list(METERS)


def test_a_file_that_cannot_be_read_stops_a_backtest_of_an_inbox(full_desk):
    full_desk.drop("prices.csv", "no prices today\n")
    result = run("replay", full_desk.inbox, "--config", full_desk.config)
    assert "prices.csv could not be read as prices" in result.refusal


def test_a_plain_folder_keeps_its_meters_and_leaves_its_subfolders(tmp_path):
    (tmp_path / "readings").mkdir()
    (tmp_path / "readings" / "old.csv").write_text(export_of([0]))
    (tmp_path / "grid.csv").write_text(export_of([0], {"x": METERS["a"], "y": METERS["b"]}))
    for name in ("losses", "Hedge End", "Price Street", "load-forecast"):
        (tmp_path / f"{name}.csv").write_text(series("kWh"))
    meters = wattcast.read(tmp_path)
    expected = ["Hedge End", "Price Street", "load-forecast", "losses", "x", "y"]
    assert [meter.meter for meter in meters] == expected
    assert "named like another kind of file: Hedge End.csv" in meters[0].summary
    assert "Only an inbox's subfolders are searched" in meters[0].summary


@pytest.mark.parametrize(
    ("name", "heading", "column"),
    [
        ("expected", "expected kWh", None),
        ("forecast", "forecast", "forecast"),
        ("prices", "price", "price"),
    ],
)
def test_a_plain_folder_may_hold_a_series_of_another_kind_on_purpose(
    tmp_path, name, heading, column
):
    (tmp_path / f"{name}.csv").write_text(series(heading))
    [meter] = wattcast.read(tmp_path, column=column)
    assert (meter.meter, list(meter.values)) == (name, [3, 4])


def test_reading_only_the_readings_of_an_inbox_names_its_other_files(full_desk):
    full_desk.drop("Prognosevej.csv", series("kWh"))
    with pytest.warns(UserWarning, match="Prognosevej.csv is left out: by its name"):
        summary = wattcast.read(full_desk.inbox)[0].summary
    assert "Taken for hedges, and so not read: hedges.csv." in summary
