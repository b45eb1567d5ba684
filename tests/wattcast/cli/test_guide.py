"""A desk's day on the command line, and the examples of the guide to Python."""

import re
import shlex

import pytest

from tests.support.commands import ROOT, read_csv, run
from tests.support.synthetic import DAY, iso, load

INIT = (
    "wattcast init exports --timezone Europe/London --holidays GB-ENG --gate 12:00"
    " --over-price 80 --under-price 150"
)
EVENING_BAND = '[[price_bands]]\nstart = "16:00"\nend = "20:00"\nunder_price = 1500\n'
FIRST_RUN = "wattcast run --as-of 2024-01-23T09:00"
MORNING = "wattcast run --as-of 2024-01-24T09:00"
REISSUE = "wattcast run --as-of 2024-01-24T11:30 --json"
REPLAY = "wattcast replay exports --delay 36h --report report.html"
FORECAST = "wattcast forecast exports --delay 36h --as-of 2024-01-18T11:00 --out past.csv"


def code_blocks(page, language):
    """Return the text of each fenced block of one language on a page of the docs."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def write_site_files(folder, suffix, indices, offset=0.0):
    """Write some intervals of two sites' loads, each plus `offset`, as one file for each site."""
    folder.mkdir(exist_ok=True)
    for seed, site in enumerate(("bakery", "shop")):
        values = load(22, seed) + offset
        rows = "".join(f"{iso(index)[:16]},{values[index]}\n" for index in indices)
        (folder / f"{site}{suffix}.csv").write_text("Time,Usage (kWh)\n" + rows)


def write_weather(folder, issued, celsius):
    """Write a forecast of one temperature for 24 to 26 January, issued at a time on the 24th."""
    folder.mkdir(exist_ok=True)
    indices = range(23 * DAY, 26 * DAY)
    rows = "".join(f"{iso(index)},2024-01-24T{issued},{celsius}\n" for index in indices)
    (folder / f"{issued[:2]}.csv").write_text("time,issued,temperature\n" + rows)


def run_line(command):
    """Run a command line, assert that it exits with 0, and return its result."""
    program, *arguments = shlex.split(command)
    assert program == "wattcast"
    result = run(*arguments)
    assert result.status == 0, result.out + result.err
    return result


@pytest.mark.long
def test_a_desks_day_goes_from_exports_to_a_reissued_schedule_and_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exports = tmp_path / "exports"

    write_site_files(exports, "", range(21 * DAY))
    run_line(INIT)
    with (tmp_path / "wattcast.toml").open("a") as settings:
        settings.write(EVENING_BAND)
    assert run_line(FIRST_RUN).out.startswith("Safe to submit.\nall: buy ")

    # The night brings the 22nd, one revised reading of the 20th, and the weather.
    night = [19 * DAY + 8, *range(21 * DAY, 22 * DAY)]
    write_site_files(exports, "-2024-01-24", night, offset=0.01)
    write_weather(exports / "weather", "05:00", celsius=5)
    run_line(MORNING)
    tomorrow = read_csv(tmp_path / "schedules/2024-01-25.csv")
    assert len(tomorrow) == DAY
    assert all(10 < float(row["order"]) < 30 for row in tomorrow)
    margins = [float(row["order"]) - float(row["expected"]) for row in tomorrow]
    assert min(margins[32:40]) > max(margins[:32])  # A shortfall is dear from 16:00 to 20:00.
    assert {(row["status"], row["version"]) for row in tomorrow} == {("ok", "1")}

    write_weather(exports / "weather", "11:00", celsius=12)
    [schedule] = run_line(REISSUE).json["schedules"]
    assert (schedule["day"], schedule["version"]) == ("2024-01-25", 2)

    assert "schedule" in run_line(REPLAY).out
    assert (tmp_path / "report.html").is_file()
    run_line(FORECAST)
    assert {row["time"][:10] for row in read_csv(tmp_path / "past.csv")} == {"2024-01-19"}


@pytest.mark.long
def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{iso(index)},{value}\n" for index, value in enumerate(load(9)))
    (tmp_path / "usage.csv").write_text("time,kWh\n" + rows)
    exec("\n".join(code_blocks("reference/python.md", "python")), {})
    assert "2024-01-10" in capsys.readouterr().out
