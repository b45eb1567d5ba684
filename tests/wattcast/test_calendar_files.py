"""Calendars from files and frames, behind the settings file, the flag and the Python interface."""

import pandas as pd
import pytest

import wattcast
from stream.core.errors import InputError
from stream.meters.fleet import SeriesMetadata
from tests.support.commands import run
from tests.support.hourly import HOUR_S, Hours
from tests.support.synthetic import write_csv
from wattcast.settings import load_settings, read_valid_config

HOURS = Hours("2024-01-01", 35)  # The readings end on the eve of the second shutdown.
SHUTDOWNS = "calendar,from,last_day\nworks,2024-01-22,2024-01-26\nworks,2024-02-05,2024-02-09\n"
VALUES = HOURS.noisy(1000 - 900 * HOURS.within("2024-01-22..2024-01-26"))


def calendars_in(tmp_path, text, **flags):
    """Return the calendars that a file with some text gives, as a dict."""
    path = tmp_path / "dates.csv"
    path.write_text(text, encoding="utf-8")
    return dict(load_settings(None, {"calendars": str(path), **flags}).fleet.calendars)


@pytest.mark.parametrize(
    ("text", "calendars"),
    [
        ("calendar,from,last_day\nx,2024-08-05,2024-08-09\n", {"x": ("2024-08-05..2024-08-09",)}),
        ("from,until\n2024-08-05,2024-08-10\n", {"calendar": ("2024-08-05..2024-08-09",)}),
        ("Name;Von;Bis\nSommer;29.07.2024;09.09.2024\n", {"calendar": ("2024-07-29..2024-09-09",)}),
        (
            "date,calendar\n2024-08-05,a\n2024-08-06,b\n",
            {"a": ("2024-08-05",), "b": ("2024-08-06",)},
        ),
    ],
)
def test_a_file_gives_dates_and_ranges_by_name(tmp_path, text, calendars):
    assert calendars_in(tmp_path, text) == calendars


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("from,last_day\n", "has no rows"),
        ("from,until\n2024-08-05,2024-08-05\n", "line 2: the range has no day"),
        ("from,until\n2024-08-05,9999-12-31\n", "line 2: .* needs a last day"),
        ("from,until\n,2024-08-05\n", "line 2: the date is missing"),
        ("meter,from\nm,2024-08-05\n", "set `calendars` in that meter's group"),
        ("from\n2024-08-05 06:00\n", "whole days"),
        ("school\nyes\n", "needs a header"),
        ("date,shut\n2024-08-05,0\n2024-08-06,1\n", '"shut" looks like a flag'),
        ("from,last_day,shut\n2024-08-05,2024-08-06,No\n", '"shut" looks like a flag'),
        ("from,days\n2024-08-05,5\n", '"days" .* each row is read as one day'),
        ("calendar,from\nworks,2024-08-05\n,2024-12-27\n", "line 3: the calendar's name is"),
        ("calendar,from\nworks,2024-08-05\nWorks.,2024-12-27\n", "line 3: .* is 'works' in an"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, problem):
    with pytest.raises(InputError, match=problem):
        calendars_in(tmp_path, text)


def test_two_encodings_of_an_accent_give_one_calendar(tmp_path):
    text = "calendar,from\n\u00e9cole,2024-08-05\ne\u0301cole,2024-08-06\n"
    assert list(calendars_in(tmp_path, text)) == ["\u00e9cole"]


def test_names_in_another_script_stay_apart(tmp_path):
    text = "calendar,from\n学校,2024-08-05\n工厂,2024-08-06\n"
    assert list(calendars_in(tmp_path, text)) == ["学校", "工厂"]


def test_a_command_says_what_it_assumed_about_a_file(tmp_path):
    (tmp_path / "dates.csv").write_text("name,from,to\nWinter,2024-01-02,2024-01-03\n")
    path = write_csv(tmp_path / "m.csv", {"m": VALUES[:72]}, step=HOUR_S, start=HOURS.start)
    said = run("forecast", path, "--preset", "compact", "--calendars", tmp_path / "dates.csv").err
    assert 'the column "name" is not used' in said


def test_python_warns_of_what_it_assumed_about_a_file(tmp_path):
    (tmp_path / "dates.csv").write_text("name,from\nWinter,2024-01-02\n")
    with pytest.warns(UserWarning, match='"name" is not used'):
        wattcast.Forecaster(calendars=tmp_path / "dates.csv")


def test_a_settings_file_has_dates_of_its_own_and_a_groups_file_beside_it(tmp_path):
    (tmp_path / "works.csv").write_text(SHUTDOWNS)
    config = tmp_path / "settings.toml"
    config.write_text(
        "[calendars]\nfair = [2024-05-04, [2024-09-07, 2024-09-08]]\n"
        '[groups.plants]\nmeters = ["plant"]\ncalendars = "works.csv"\n'
    )
    settings = load_settings(config, {})

    def calendars_of(meter):
        """Return a meter's calendars as a dict."""
        return dict(settings.fleet.spec_for(meter, SeriesMetadata()).calendars)

    assert calendars_of("shop") == {"fair": ("2024-05-04", "2024-09-07..2024-09-08")}
    assert calendars_of("plant") == {"works": ("2024-01-22..2024-01-26", "2024-02-05..2024-02-09")}
    assert settings.calendar_files == (tmp_path / "works.csv",)


def test_a_variable_names_a_file(tmp_path, monkeypatch):
    (tmp_path / "works.csv").write_text(SHUTDOWNS)
    monkeypatch.setenv("WATTCAST_CALENDARS", str(tmp_path / "works.csv"))
    assert list(dict(load_settings(None, {}).fleet.calendars)) == ["works"]


@pytest.mark.parametrize("read", [str, pd.read_csv], ids=["path", "frame"])
def test_python_takes_a_file_or_a_frame(tmp_path, read):
    (tmp_path / "works.csv").write_text(SHUTDOWNS)
    times = pd.to_datetime(HOURS.epoch_s, unit="s", utc=True)
    frame = pd.DataFrame({"meter": "m", "time": times, "value": VALUES})
    forecast = wattcast.forecast(frame, calendars=read(tmp_path / "works.csv"), preset="compact")
    assert forecast["expected"].mean() == pytest.approx(100, rel=0.15)


def test_init_writes_the_files_name_and_not_its_dates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "works.csv").write_text(SHUTDOWNS)
    (tmp_path / "in").mkdir()
    write_csv(tmp_path / "in" / "m.csv", {"m": VALUES[:72]}, step=HOUR_S, start=HOURS.start)
    result = run("init", "in", "--calendars", "works.csv", "--timezone", "UTC", "--unit", "kW")
    assert result.status == 0, result.err
    assert 'calendars = "works.csv"' in (tmp_path / "wattcast.toml").read_text()
    assert list(read_valid_config(tmp_path / "wattcast.toml")["calendars"]) == ["works"]


def test_a_backtest_says_which_settings_would_tell_it_more(tmp_path):
    hours = Hours("2024-03-28", 5)
    frame = pd.DataFrame({"time": pd.to_datetime(hours.epoch_s, unit="s", utc=True)})
    frame.assign(value=hours.noisy(5.0), rrp=hours.hour).to_csv(tmp_path / "m.csv", index=False)
    flags = ("--preset", "compact", "--timezone", "Europe/London", "--inputs", "rrp")
    printed = " ".join(run("replay", tmp_path / "m.csv", *flags).err.split())
    assert "--load-clock learned" in printed
    assert "--price-inputs" in printed
