"""Weather, prices and the book's tables, as a desk drops them into its inbox."""

import numpy as np
import pytest

from stream.reference.data import ReferenceData
from tests.support.inbox import (
    HISTORY_DAYS,
    METERS,
    as_a_spreadsheet_saves,
    morning_after,
    problem_codes,
)
from tests.support.synthetic import DAY, START, STEP, iso
from wattcast.daily.kinds import kind_of
from wattcast.daily.listing import list_files
from wattcast.runs.state_file import load_meters
from wattcast.settings import load_settings

NEXT = HISTORY_DAYS  # The first day that the desk has no readings of.
HOURS = f"{iso(0)},{{}}\n{iso(2)},{{}}\n"


def weather(days, celsius, issued=None):
    """Return the text of an hourly forecast of one temperature for some days."""
    header = "time,temperature,issued\n" if issued else "time,temperature\n"
    ending = f",{issued}\n" if issued else "\n"
    hours = range(days[0] * DAY, (days[-1] + 1) * DAY + 1, 2)
    return header + "".join(f"{iso(index)},{celsius}{ending}" for index in hours)


def stored_reference(desk):
    """Return the weather, the prices and the book that the desk's state has."""
    reference = ReferenceData()
    reference.restore(load_meters(desk.state_file)[1]["reference"])
    return reference


def stored_temperature(desk, day, station="a"):
    """Return the newest temperature that the state has for a day's noon."""
    times, values = stored_reference(desk).newest_values(station, "temperature")
    return values[times == START + (day * DAY + 24) * STEP].tolist()


def override(day, value):
    """Return a row that sets the book's order for a whole day."""
    return f"all,{iso(day * DAY)},{iso((day + 1) * DAY)},{value}\n"


def orders(desk, day, meter="all"):
    """Return the orders in the desk's file for a delivery day."""
    return [float(row["order"]) for row in desk.sheet("schedules", day) if row["meter"] == meter]


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("weather/x.csv", "", "weather"),
        ("open-meteo-52.5N.csv", "", "weather"),
        ("Prices 2024.csv", "", "prices"),
        ("hedges.csv", "", "hedges"),
        ("ecmwf.dat", "", "weather"),
        ("x.csv", "time,temperature,humidity\n" + HOURS.format("3,80", "4,81"), "weather"),
        ("x.csv", "time,day_ahead,imbalance\n" + HOURS.format("3,80", "4,81"), "prices"),
        ("x.csv", "time,Price (EUR/MWh)\n" + HOURS.format(3, 4), "prices"),
        ("x.csv", "portfolio,meter,from\nall,a,2024-01-01\n", "members"),
        ("loss factors.csv", "", "losses"),
        ("x.csv", "meter,factor,from\n", "losses"),
        ("x.csv", "meter,from,until,reason\n", "events"),
        ("x.csv", "meter,from,until,scale\n", "overrides"),
        ("x.csv", "time,ND,temperature\n" + HOURS.format("3,8", "4,8"), "readings"),
        ("x.csv", "meter,start,end,kWh\n", "readings"),
        ("x.csv", "time,issued,MW\n" + HOURS.format(*["2024-01-01T09:00Z,3"] * 2), "forecasts"),
        ("load.csv", "time,issued,MW\n" + HOURS.format(*["2024-01-01T09:00Z,3"] * 2), "forecasts"),
        (
            "x.csv",
            "time,Forecast (MW),P10 (MW),P90 (MW)\n" + HOURS.format(*["3,2,4"] * 2),
            "forecasts",
        ),
        ("x.csv", "time,expected,temperature\n" + HOURS.format("3,8", "4,8"), "forecasts"),
        ("Load forecast 0900.csv", "time,MW\n" + HOURS.format(3, 4), "forecasts"),
        ("Lastprognose.csv", "time,MW\n" + HOURS.format(3, 4), "forecasts"),
        ("forecasts/x.csv", "time,MW\n" + HOURS.format(3, 4), "forecasts"),
        ("forecasts/x.csv", "time,temperature\n" + HOURS.format(3, 4), "weather"),
        ("forecast.csv", "time,actual,forecast\n" + HOURS.format("3,8", "4,8"), "readings"),
        ("x.csv", "time,kWh,forecast\n" + HOURS.format("3,8", "4,8"), "readings"),
        (
            "actuals.csv",
            "time,issued,MW\n" + HOURS.format(*["2024-01-02T09:00Z,3"] * 2),
            "readings",
        ),
        ("observed.csv", "time,temperature\n" + HOURS.format(3, 4), "weather"),
        ("load_forecasting.csv", "time,MW\n" + HOURS.format(3, 4), "readings"),
        ("readings/forecast.csv", "time,MW\n" + HOURS.format(3, 4), "readings"),
        ("PRICE_AND_DEMAND.csv", "time,DEMAND,RRP\n" + HOURS.format("3,8", "4,8"), "readings"),
        ("eventhall.csv", "time,kWh\n" + HOURS.format(3, 4), "readings"),
    ],
)
def test_a_file_is_known_by_a_setting_its_name_or_its_headings(new_desk, name, text, kind):
    new_desk.configure(daily='files.weather = ["ECMWF*"]')
    new_desk.drop(name, text)
    settings = load_settings(new_desk.config, {})
    [file] = list_files(settings, settings.daily, problems=[])
    assert kind_of(file, settings, settings.daily) == kind


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("vendor-load.csv", "forecasts"),
        ("vendor-readings.csv", "readings"),
        ("vendor actual load.csv", "readings"),
        ("metered-model.csv", "forecasts"),
        ("気象協会-0900.csv", "forecasts"),
        ("実績.csv", "readings"),
    ],
)
def test_a_blended_forecast_claims_the_files_named_after_it_but_no_readings(new_desk, name, kind):
    new_desk.configure(more='blend = ["vendor", "metered-model", "気象協会"]')
    new_desk.drop(name, "time,MW\n" + HOURS.format(3, 4))
    settings = load_settings(new_desk.config, {})
    [file] = list_files(settings, settings.daily, problems=[])
    assert kind_of(file, settings, settings.daily) == kind


def test_weather_still_applies_after_its_file_has_gone(desk):
    desk.drop("weather.csv", weather([NEXT, NEXT + 5], celsius=7))
    desk.morning(NEXT - 1, hour=10)
    (desk.inbox / "weather.csv").unlink()
    desk.drop_day(NEXT)
    outcome = desk.morning(NEXT, hour=10)
    assert stored_temperature(desk, NEXT + 2) == [7]
    assert (outcome["exit"], problem_codes(outcome)) == (3, ["no_new_weather"])
    assert len(orders(desk, NEXT + 2)) == DAY


def test_a_morning_without_the_usual_weather_file_needs_a_look(desk):
    codes = []
    for day in range(NEXT, NEXT + 3):
        desk.drop_day(day)
        if day < NEXT + 2:
            desk.drop(f"weather-{day}.csv", weather([day, day + 7], celsius=day))
        codes.append(problem_codes(desk.morning(day)))
    assert codes == [[], [], ["no_new_weather"]]


def test_the_later_of_two_forecasts_holds(desk):
    desk.drop("weather-2024-01-15.csv", weather([NEXT, NEXT + 3], celsius=7))
    desk.drop("weather-2024-01-16.csv", weather([NEXT, NEXT + 3], celsius=12))
    desk.morning(NEXT - 1, hour=10)
    assert stored_temperature(desk, NEXT + 1) == [12]


def test_a_forecast_issued_after_a_run_is_taken_by_the_next(desk):
    early = weather([NEXT, NEXT + 3], celsius=7, issued=morning_after(NEXT - 1, 6))
    late = weather([NEXT, NEXT + 3], celsius=12, issued=morning_after(NEXT - 1, 11))
    desk.drop("weather.csv", early + late.partition("\n")[2])
    desk.morning(NEXT - 1, hour=10)
    assert stored_temperature(desk, NEXT + 1) == [7]
    desk.morning(NEXT - 1, hour=11.5)
    assert stored_temperature(desk, NEXT + 1) == [12]


def test_a_weather_file_named_after_a_station_serves_that_station(desk):
    desk.configure(more='station = "north+south"')
    desk.drop("weather/north-2024-01-16.csv", weather([NEXT, NEXT + 3], celsius=2))
    desk.drop("weather_South.csv", weather([NEXT, NEXT + 3], celsius=9))
    desk.morning(NEXT - 1, hour=10)
    assert [stored_temperature(desk, NEXT + 1, name) for name in ("north", "south")] == [[2], [9]]


def test_an_imbalance_price_is_taken_by_the_first_run_after_it_is_known(desk):
    day = NEXT - 1
    rows = "".join(f"{iso(day * DAY + index)},50,{100 + index}\n" for index in range(DAY))
    desk.drop("prices.csv", "time,day_ahead,imbalance\n" + rows)
    counts = []
    for morning in (day, day + 1):
        desk.morning(morning, hour=10)
        counts.append(len(stored_reference(desk).market.groups[""]["imbalance_long"].entries))
    assert counts == [20, DAY]  # Each is known a day after its interval.


def test_a_portfolio_of_the_members_table_lasts_after_its_file_has_gone(new_desk):
    new_desk.drop_day(0)
    table = new_desk.drop("members.csv", "portfolio,meter\nnorth,a\n")
    new_desk.morning(0)
    table.unlink()
    new_desk.drop_day(1)
    assert [item["meter"] for item in new_desk.morning(1)["schedules"]] == ["all", "north"]


def test_a_file_of_joiners_adds_to_the_members_of_earlier_files(new_desk):
    new_desk.drop_day(0)
    new_desk.drop("members.csv", "portfolio,meter\nall,a\n")
    new_desk.morning(0)
    new_desk.drop("members-2024-01-02.csv", "portfolio,meter,from\nall,b,2024-01-02\n")
    new_desk.drop_day(1)
    new_desk.morning(1)
    expected = (METERS["a"] + METERS["b"])[DAY : 2 * DAY]
    assert new_desk.stored_readings(1)["all"] == pytest.approx(expected, rel=1e-4)


def test_members_that_make_a_loop_with_an_earlier_files_are_refused_alone(desk):
    desk.drop("members-1.csv", "portfolio,meter\nnorth,a\nsouth,north\n")
    desk.drop("members-2.csv", "portfolio,meter\nnorth,south\n")
    desk.drop_day(NEXT)
    outcome = desk.morning(NEXT)
    assert "members-2.csv" in outcome["problems"][0]["message"]
    assert not np.isnan(desk.stored_readings(NEXT)["a"]).any()


def test_loss_factors_apply_from_their_day_and_after_their_file_has_gone(desk, twin):
    rows = "".join(f"{meter},{iso((NEXT + 3) * DAY)[:10]},1.1\n" for meter in METERS)
    path = desk.drop("losses.csv", "meter,from,factor\n" + rows)
    ratios = []
    for day in (NEXT, NEXT + 1):
        for each in (desk, twin):
            each.drop_day(day)
            assert each.morning(day)["exit"] == 0
        path.unlink(missing_ok=True)
        ratios.append(sum(orders(desk, day + 2)) / sum(orders(twin, day + 2)))
    assert ratios == pytest.approx([1, 1.1], abs=0.01)


def test_an_override_of_an_earlier_morning_stands_beside_a_later_files(desk):
    desk.drop("overrides-1.csv", "meter,from,until,set\n" + override(NEXT + 2, 5))
    desk.morning(NEXT - 1, hour=10)
    (desk.inbox / "overrides-1.csv").unlink()
    desk.drop("overrides-2.csv", "meter,from,until,set\n" + override(NEXT + 3, 6))
    for day in (NEXT, NEXT + 1):
        desk.drop_day(day)
        desk.morning(day)
    assert (set(orders(desk, NEXT + 2)), set(orders(desk, NEXT + 3))) == ({5}, {6})


def test_old_weather_and_overrides_that_are_saved_again_do_not_undo_later_ones(desk):
    for number in (1, 2):
        desk.drop(f"weather-{number}.csv", weather([NEXT + 1], celsius=number))
        desk.drop(f"overrides-{number}.csv", "meter,from,until,set\n" + override(NEXT + 1, number))
    desk.morning(NEXT - 1, hour=10)
    for path in desk.inbox.glob("*-1.csv"):
        path.write_bytes(as_a_spreadsheet_saves(path.read_text()))
    desk.morning(NEXT - 1, hour=11)
    assert stored_temperature(desk, NEXT + 1) == [2]
    assert set(orders(desk, NEXT + 1)) == {2}


def test_replacing_a_file_withdraws_the_rows_that_it_no_longer_has(desk):
    before = orders(desk, NEXT + 1)
    desk.drop("overrides.csv", "meter,from,until,set\n" + override(NEXT + 1, 5))
    desk.morning(NEXT - 1, hour=10)
    assert set(orders(desk, NEXT + 1)) == {5}
    desk.drop("overrides.csv", "meter,from,until,set\n")
    desk.morning(NEXT - 1, hour=11)
    assert orders(desk, NEXT + 1) == before


def test_a_hedge_that_two_files_list_is_taken_off_the_bids_once(desk):
    hedge = f"from,until,mw\n{iso(NEXT * DAY)},{iso((NEXT + 9) * DAY)},0.02\n"
    desk.drop("hedges-1.csv", hedge)
    desk.morning(NEXT - 1, hour=10)
    desk.drop("hedges-2.csv", hedge + f"{iso(0)},{iso(DAY)},1\n")
    desk.drop_day(NEXT)
    desk.morning(NEXT)
    assert {float(row["hedged_mw"]) for row in desk.sheet("bids", NEXT + 2)} == {0.02}


def test_a_hedges_times_are_on_the_gates_clock_and_not_on_the_desks(desk):
    desk.configure(more='market = "epex"')  # The gate keeps Paris's time, and the desk UTC.
    day = iso((NEXT + 2) * DAY)[:10]
    desk.drop("hedges.csv", f"from,until,mw\n{day} 08:00,{day} 08:30,0.02\n")
    desk.drop_day(NEXT)
    desk.morning(NEXT)
    hedged = [row["time"] for row in desk.sheet("bids", NEXT + 2) if float(row["hedged_mw"])]
    assert hedged == [f"{day}T08:00:00+01:00"]


def test_a_table_that_a_setting_names_is_watched_and_missed_when_it_is_gone(desk):
    desk.configure(more='overrides = "changes.csv"')
    path = desk.folder / "changes.csv"
    path.write_text("meter,from,until,set\n" + override(NEXT + 2, 5))
    desk.morning(NEXT - 1, hour=10)
    path.unlink()
    desk.drop_day(NEXT)
    assert problem_codes(desk.morning(NEXT)) == ["unreadable"]
    assert set(orders(desk, NEXT + 2)) == {5}


def test_a_dated_file_corrects_the_undated_one_when_both_are_read_together(new_desk):
    new_desk.drop("members.csv", "portfolio,meter\nall,a\nall,b\n")
    new_desk.drop("members-2024-01-02.csv", "portfolio,meter,until\nall,b,2024-01-02\n")
    new_desk.drop_day(0)
    new_desk.drop_day(1)
    new_desk.morning(1)
    assert new_desk.stored_readings(1)["all"] == pytest.approx(METERS["a"][DAY : 2 * DAY], rel=1e-4)
