"""`wattcast sample` and `wattcast.load_sample`, which give the bundled sample to a newcomer."""

import gzip
from datetime import datetime

import pytest

import wattcast
from tests.support.commands import read_csv, run
from wattcast.demo.homes import SAMPLE


@pytest.mark.long
def test_the_whole_sample_is_written_as_it_is_bundled(tmp_path):
    path = tmp_path / "new" / "folder" / "homes.csv"
    assert run("sample", path).status == 0
    assert (
        path.read_text().splitlines() == gzip.decompress(SAMPLE.read_bytes()).decode().splitlines()
    )


def test_both_the_first_and_the_last_day_are_included():
    days = ("--first-day", "2016-09-30", "--last-day", "2016-10-01")
    rows = run("sample", "-", "--homes", "1,12", *days).rows
    assert len(rows) == 2 * 2 * 24
    assert {row["meter"] for row in rows} == {"Home 1", "Home 12"}
    assert rows[0]["time"] == "2016-09-30T00:00-07:00"
    assert rows[-1]["time"] == "2016-10-01T23:00-07:00"


def test_a_file_that_exists_is_left_alone(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("my readings")
    assert "exists" in run("sample", path).refusal
    assert path.read_text() == "my readings"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--homes", "18"], "from 1 to 17"),
        (["--homes", "1-3"], "commas"),
        (["--first-day", "Monday"], "must be a date"),
        (["--last-day", "2024-01-01"], "outside the sample"),
        (["--first-day", "2016-09-02", "--last-day", "2016-09-01"], "after the last day"),
    ],
)
def test_what_the_sample_lacks_is_refused(tmp_path, flags, cause):
    assert cause in run("sample", tmp_path / "homes.csv", *flags).refusal
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_frame_has_the_readings_of_the_file(tmp_path, library):
    run("sample", tmp_path / "homes.csv", "--homes", "3", "--last-day", "2016-08-02")
    rows = read_csv(tmp_path / "homes.csv")
    frame = wattcast.load_sample([3], last_day="2016-08-02", library=library)
    assert type(frame).__module__.startswith(library)
    assert list(frame["value"]) == [float(row["kWh"]) for row in rows]
    assert list(frame["time"]) == [datetime.fromisoformat(row["time"]) for row in rows]
    assert frame["time"][0].hour == 0


@pytest.mark.parametrize("arguments", [{"homes": 3}, {"homes": []}, {"library": "numpy"}])
def test_a_wrong_argument_raises_a_settings_error(arguments):
    with pytest.raises(wattcast.SettingsError, match="must be"):
        wattcast.load_sample(**arguments)
