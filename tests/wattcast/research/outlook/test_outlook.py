"""Tests of `wattcast outlook`, on made-up loads that start on Monday 2024-01-01."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest

import wattcast
from tests.support.commands import run
from tests.support.synthetic import iso, load, write_csv
from wattcast.report import outlook_page

# Three years of an hourly site, whose temperature has seasons and a random offset each day, and
# whose load rises with the temperature above 20 °C.
SITE_DAYS = 1100
SEASONS_C = 15 + 9 * np.sin(2 * np.pi * np.arange(SITE_DAYS * 24) / 8766)
DAILY_OFFSETS_C = np.random.default_rng(0).normal(0, 3, SITE_DAYS)
TEMPERATURES_C = (SEASONS_C + np.repeat(DAILY_OFFSETS_C, 24)).round(1)
SITE_LOADS = (load(SITE_DAYS, per_day=24) + 0.3 * np.maximum(TEMPERATURES_C - 20, 0)).round(3)

FORMULA_NAME = "=1+1"  # A meter's name that a spreadsheet must not take for a formula.


def write_site_history(folder, days, meter="site"):
    """Write the site's first days to a CSV file, and return its path."""
    loads = {meter: SITE_LOADS[: days * 24]}
    return write_csv(folder / "in.csv", loads, step=3600, temperatures=TEMPERATURES_C)


def run_outlook(path, *flags):
    """Return the JSON object of the one outlook that the command makes."""
    [outlook] = run("outlook", path, *flags, "--json").json["outlooks"]
    return outlook


def find_highest_order(path, *flags):
    """Return the highest order in the CSV that the command writes to standard output."""
    return max(float(row["order"]) for row in run("outlook", path, "--out", "-", *flags).rows)


@pytest.fixture(scope="module")
def output_folder(tmp_path_factory):
    """Return the folder in which `interval_outlook` writes its workbook and its chart."""
    return tmp_path_factory.mktemp("outlook")


@pytest.fixture(scope="module")
def interval_outlook(output_folder):
    """Return the outlook for the 14 days after the site's first 300."""
    path = write_site_history(output_folder, days=300, meter=FORMULA_NAME)
    outputs = ("--out", output_folder / "outlook.xlsx", "--chart", output_folder / "outlook.html")
    return run_outlook(path, "--days", "14", *outputs)


@pytest.mark.long
def test_an_interval_outlook_follows_the_load_from_the_next_interval_on(interval_outlook):
    actual = SITE_LOADS[300 * 24 : 314 * 24]
    assert interval_outlook["time"][0] == iso(300 * 24, step=3600)
    assert len(interval_outlook["time"]) == len(actual)
    assert wattcast.mape(actual, interval_outlook["expected"]) < 3
    assert wattcast.over_share(actual, interval_outlook["order"]) > 0.7


def test_an_interval_outlook_uses_the_candidate_with_the_least_error(interval_outlook):
    errors = interval_outlook["evidence"]["values"]
    assert interval_outlook["method"] == min(errors, key=errors.get)


def test_an_outlook_without_a_weather_file_says_that_it_used_normals(interval_outlook):
    assert "normals" in interval_outlook["notes"][0]


def test_an_outlook_is_saved_as_a_workbook_with_its_name_as_text(interval_outlook, output_folder):
    sheet = openpyxl.load_workbook(output_folder / "outlook.xlsx").active
    meter, time, expected = next(sheet.iter_rows(min_row=2))[:3]
    assert (meter.value, meter.data_type) == (FORMULA_NAME, "s")
    assert time.value == datetime(2024, 10, 27)
    assert expected.value == pytest.approx(interval_outlook["expected"][0])


def test_an_outlook_is_drawn_under_its_meters_name(interval_outlook, output_folder, page):
    page.goto((output_folder / "outlook.html").as_uri())
    assert page.locator("canvas").count() == 1
    assert page.locator("h2").first.inner_text() == FORMULA_NAME


@pytest.mark.long
@pytest.mark.parametrize("hours_apart", [1, 24])
def test_a_weather_file_improves_the_daily_outlook(tmp_path, hours_apart):
    weather_path = tmp_path / "weather.csv"
    hours = range(440 * 24, 460 * 24, hours_apart)
    lines = (f"{iso(hour, step=3600)},{TEMPERATURES_C[hour]}\n" for hour in hours)
    weather_path.write_text("time,temperature\n" + "".join(lines))
    path = write_site_history(tmp_path, days=440)

    with_normals = run_outlook(path, "--daily", "--days", "14")
    with_file = run_outlook(path, "--daily", "--days", "14", "--weather", weather_path)

    actual = SITE_LOADS[440 * 24 : 454 * 24].reshape(14, 24).sum(axis=1)
    mape_with_file = wattcast.mape(actual, with_file["expected"])
    assert mape_with_file < 1.5
    assert mape_with_file < 0.7 * wattcast.mape(actual, with_normals["expected"])
    assert with_file["time"][0] == "2025-03-16"
    assert with_file["notes"][0] == "Future weather is from the weather file."
    assert with_file["evidence"]["values"]["day off"] < -0.5


@pytest.mark.long
def test_a_monthly_outlook_gives_each_months_energy(tmp_path):
    path = write_site_history(tmp_path, days=731)
    outlook = run_outlook(path, "--months", "12", "--unit", "kW")
    assert outlook["time"][::11] == ["2026-01", "2026-12"]
    assert outlook["unit"] == "kWh"
    actual_energy = SITE_LOADS[731 * 24 : 1096 * 24].sum()
    assert sum(outlook["expected"]) == pytest.approx(actual_energy, rel=0.01)


@pytest.mark.long
def test_a_monthly_outlook_orders_more_when_a_shortfall_is_dearer(tmp_path):
    path = write_site_history(tmp_path, days=731)
    dear = run_outlook(path, "--months", "12", "--unit", "kW", "--under-price", 600)
    cheap = run_outlook(path, "--months", "12", "--unit", "kW", "--under-price", 10)
    assert sum(dear["order"]) > sum(dear["expected"]) > sum(cheap["order"])


@pytest.fixture(scope="module")
def noisy_months(tmp_path_factory):
    """Return the path of two years of a load whose level jumps at random every 30 days."""
    levels = np.repeat(np.random.default_rng(3).lognormal(0, 0.1, 25), 30 * 24)
    loads = {"site": (SITE_LOADS[: 731 * 24] * levels[: 731 * 24]).round(3)}
    path = tmp_path_factory.mktemp("months") / "in.csv"
    return write_csv(path, loads, step=3600, temperatures=TEMPERATURES_C)


@pytest.mark.long
@pytest.mark.parametrize(("under_price", "side"), [(70, -1), (80, 0), (90, 1)])
def test_each_months_order_is_on_the_side_that_the_prices_ask_for(noisy_months, under_price, side):
    outlook = run_outlook(noisy_months, "--months", "12", "--under-price", under_price)
    margins = np.subtract(outlook["order"], outlook["expected"])
    assert set(np.sign(margins)) <= {0, side}


@pytest.mark.long
def test_the_first_month_counts_the_days_that_have_been_read(tmp_path):
    loads = SITE_LOADS[: 751 * 24].copy()
    loads[731 * 24 :] *= 1.1  # The first 20 days of January 2026.
    path = write_csv(tmp_path / "in.csv", {"site": loads}, step=3600, temperatures=TEMPERATURES_C)
    outlook = run_outlook(path, "--months", "1")
    usual_rest = SITE_LOADS[751 * 24 : 762 * 24].sum()
    assert outlook["expected"][0] == pytest.approx(loads[731 * 24 :].sum() + usual_rest, rel=0.02)
    assert "2026-01 includes the actual energy of 20 days." in outlook["notes"]


def test_a_month_that_the_history_lacks_is_a_gap_in_the_chart(tmp_path, page):
    loads = SITE_LOADS[: 790 * 24].copy()
    loads[425 * 24 : 456 * 24] = np.nan  # March 2025, the 15th month.
    path = write_csv(tmp_path / "in.csv", {"site": loads}, step=3600)
    run_outlook(path, "--months", "1", "--chart", tmp_path / "chart.html")
    page.goto((tmp_path / "chart.html").as_uri())
    past = page.evaluate("document.querySelector('.chart').chart.data[5]")[:-1]
    assert [month for month, value in enumerate(past) if value is None] == [14]


def test_the_terminal_the_page_and_the_json_give_the_same_total_energy(tmp_path, page):
    path = write_csv(tmp_path / "in.csv", {"a": load(42.25)})
    flags = ("--unit", "kW", "--days", 2)
    outlook = run_outlook(path, *flags, "--chart", tmp_path / "chart.html")
    total_kwh = sum(outlook["expected"]) / 2
    first_day_kwh = sum(outlook["expected"][:36]) / 2
    assert outlook["total"]["expected"] == pytest.approx(total_kwh)

    terminal = " ".join(run("outlook", path, *flags).out.split())
    page.goto((tmp_path / "chart.html").as_uri())
    for text in (terminal, " ".join(page.locator("main").inner_text().split())):
        assert f"2024-02-12 18 {first_day_kwh:.1f}" in text
        assert f"Total 48 {total_kwh:.1f}" in text
        assert "a paper's example prices" in text
    assert page.locator("#expected-1").inner_text() == f"{total_kwh:.1f} kWh"


def test_a_portfolio_is_drawn_first_even_if_some_meters_are_left_out(tmp_path, page, monkeypatch):
    monkeypatch.setattr(outlook_page, "_MAX_METERS_DRAWN", 1)
    path = write_csv(tmp_path / "in.csv", {"a": load(71), "b": load(71, 1)})
    flags = ("--daily", "--portfolio", "all", "--over-price", 50)
    result = run("outlook", path, *flags, "--chart", tmp_path / "chart.html")
    page.goto((tmp_path / "chart.html").as_uri())
    assert page.locator("section > h2:first-child").all_inner_texts() == ["all", "a"]
    assert "example" not in result.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--days", "30"], "needs 88 whole days of history, and site has 50"),
        (["--daily"], "needs 70 whole days"),
        (["--months", "12"], "needs 24 whole months"),
    ],
)
def test_too_short_a_history_is_refused_with_the_length_needed(tmp_path, flags, message):
    assert message in run("outlook", write_site_history(tmp_path, days=50), *flags).refusal


@pytest.mark.parametrize("flags", [["--days", "7"], ["--daily"]], ids=" ".join)
@pytest.mark.parametrize("kind", ["zeros", "exports", "gaps", "shortest"])
def test_awkward_loads_get_a_finite_outlook(tmp_path, kind, flags):
    loads = load(100, per_day=24)
    is_every_ninth_day = (np.arange(len(loads)) // 24) % 9 == 4
    shortest_days = 70 if "--daily" in flags else 42
    awkward_loads = {
        "zeros": 0 * loads,
        "exports": loads - 10,
        "gaps": np.where(is_every_ninth_day, np.nan, loads)[:-7],
        "shortest": loads[: 24 * shortest_days],
    }[kind]
    outlook = run_outlook(write_csv(tmp_path / "in.csv", {"m": awkward_loads}, step=3600), *flags)
    curves = np.array([outlook[name] for name in ("expected", "order", "p10", "p90")], float)
    assert np.abs(curves).max() < 400


def test_an_outlook_ignores_a_reading_that_the_engine_sets_aside(tmp_path):
    loads = load(70)
    loads[-100] = 99_999
    assert 12 < find_highest_order(write_csv(tmp_path / "in.csv", {"a": loads})) < 15


@pytest.mark.long
def test_an_outlook_does_not_exceed_the_meters_maximum(tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": np.minimum(load(70), 12.5)})
    assert find_highest_order(path) > 12.5
    assert find_highest_order(path, "--max-value", 12.5) == 12.5


@pytest.mark.long
def test_a_meters_own_station_takes_precedence_over_the_wildcard_station(tmp_path):
    temperatures = 20 + 8 * np.sin(np.arange(70 * 48) / 110)
    loads = {"a": load(70) + temperatures / 2}
    path = write_csv(tmp_path / "in.csv", loads, temperatures=temperatures)

    def find_order_with(celsius_by_station):
        """Return the highest order, given a week of constant temperatures at some stations."""
        lines = (
            f"{iso(70 * 48 + interval)},{station},{celsius}\n"
            for station, celsius in celsius_by_station.items()
            for interval in range(7 * 48)
        )
        weather_path = tmp_path / "weather.csv"
        weather_path.write_text("time,station,temperature\n" + "".join(lines))
        return find_highest_order(path, "--weather", weather_path)

    with_own_station = find_order_with({"a": 14})
    assert find_order_with({"*": 28, "a": 14}) == with_own_station
    assert find_order_with({"*": 28}) > with_own_station + 2
