"""A plant's available capacity and curtailment: declared, learned from an input, or undeclared."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from stream.core import quality
from tests.support.hourly import Hours
from tests.support.plants import (
    CAPACITY_KW,
    PLANT,
    during,
    expected_share,
    lasting_noise,
    readings_of,
    schedules_of,
    solar_farm,
    wind_farm,
)
from tests.support.synthetic import process

DAYS = 56
START_DAY = 36  # Of each change.
END_DAY = 46
FARMS = {"wind": wind_farm(DAYS), "solar": solar_farm(DAYS)}


def shares_of(farm, share, first_day=START_DAY, end_day=END_DAY):
    """Return a share between two days, and 1 outside them."""
    return np.where(during(farm, first_day, end_day), share, 1.0)


def share_between(schedules, farm, first_day, end_day):
    """Return the energy that was expected between two days, as a share of the free output."""
    return expected_share(schedules, farm, during(farm, first_day, end_day))


def prices_of(farm):
    """Return prices that fall as the plant's output rises, and are sometimes negative."""
    noise = lasting_noise(np.random.default_rng(1), len(farm), 8)
    return (35 - 0.06 * farm["free"] + 20 * noise).to_numpy()


def mean_error(schedules, farm, mask):
    """Return the mean absolute difference of the expected and the free output in some intervals."""
    return np.abs(schedules["expected"] - farm["free"])[mask].mean()


def explain_day(readings, day, **settings):
    """Return the explanation of one day's schedule, from the readings up to its gate."""
    gate_row = (day - 1) * 24 + 12
    future = readings[gate_row : (day + 1) * 24].drop(columns="value")
    return wattcast.forecast(readings[:gate_row], future, explain=True, **PLANT | settings)


@pytest.mark.long
@pytest.mark.parametrize(
    ("column", "whole", "share", "settings"),
    [
        ("availability", 1, 0.3, {"preset": "precise"}),
        ("availability", 100, 0.0, {"preset": "compact"}),  # In percent.
        ("availability", 1, 5.0, {"preset": "compact"}),  # A farm that grows.
        ("available_capacity", CAPACITY_KW, 0.6, {"preset": "member", "capacity": CAPACITY_KW}),
    ],
)
def test_declared_availability_scales_the_schedule_from_its_first_day_to_its_last(
    column, whole, share, settings
):
    farm = FARMS["wind"]
    shares = shares_of(farm, share)
    schedules = schedules_of(readings_of(farm, shares, **{column: whole * shares}), **settings)
    undisturbed = schedules_of(readings_of(farm), **settings)
    for day, wanted in ((START_DAY, share), (END_DAY - 2, share), (END_DAY, 1)):
        usual = share_between(undisturbed, farm, day, day + 2)
        assert share_between(schedules, farm, day, day + 2) == pytest.approx(
            wanted * usual, rel=0.05
        )


@pytest.mark.long
def test_a_declared_outage_leaves_what_is_learned_as_it_would_have_been():
    farm = FARMS["wind"]
    shares = shares_of(farm, 0.5)
    halved = schedules_of(readings_of(farm, shares, availability=shares), preset="compact")
    whole = schedules_of(readings_of(farm, availability=1.0), preset="compact")
    for curve in ("expected", "order", "p90"):
        np.testing.assert_allclose(halved[curve], shares * whole[curve], atol=0.02 * CAPACITY_KW)


def test_an_outage_counts_only_once_it_has_been_announced():
    farm = FARMS["solar"]
    shares = shares_of(farm, 0.5)
    weather = farm[["time", "irradiance"]].assign(availability=1.0, issued=farm["time"][0])
    announced = farm["time"][0] + pd.Timedelta(days=START_DAY - 1, hours=13)  # Just after a gate.
    update = weather.assign(availability=shares, issued=announced)
    schedules = schedules_of(
        readings_of(farm, shares).drop(columns="irradiance"),
        weather=pd.concat([weather, update]),
        preset="compact",
    )
    by_day = [share_between(schedules, farm, day, day + 1) for day in (START_DAY, START_DAY + 1)]
    assert by_day == pytest.approx([1, 0.5], rel=0.1)


def test_an_impossible_availability_limits_nothing():
    farm = FARMS["solar"]
    wild = np.where(farm["day"] % 2, -1.0, 9999.0)
    availability = np.where(during(farm, START_DAY, END_DAY), wild, 1.0)
    schedules = schedules_of(readings_of(farm, availability=availability), preset="compact")
    assert share_between(schedules, farm, START_DAY, END_DAY) == pytest.approx(1, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "as_input"),
    [("wind", lambda share: 12 * share), ("solar", lambda share: 30 * (1 - share))],
    ids=["turbines in service", "megawatts out"],
)
def test_one_outage_teaches_what_an_input_means_for_the_next(kind, as_input):
    farm = FARMS[kind]
    shares = shares_of(farm, 0.5, 16, 23) * shares_of(farm, 0.25)
    schedules = schedules_of(readings_of(farm, shares, plan=as_input(shares)), inputs=["plan"])
    assert share_between(schedules, farm, START_DAY, START_DAY + 2) == pytest.approx(0.25, abs=0.08)
    assert share_between(schedules, farm, END_DAY, END_DAY + 2) == pytest.approx(1, rel=0.1)


def test_a_learned_limit_outlasts_the_four_weeks_that_are_kept():
    farm = solar_farm(75)
    shares = shares_of(farm, 0.5, 16, 23) * shares_of(farm, 0.0, 70, 75)
    readings = readings_of(farm, shares, inverters=8 * shares)
    schedules = schedules_of(readings, inputs=["inverters"], preset="compact")
    assert share_between(schedules, farm, 70, 72) < 0.05


@pytest.mark.parametrize(
    ("farm", "share", "preset"),
    [
        (FARMS["solar"], 0.02, "precise"),
        (FARMS["solar"], 0.6, "member"),
        (solar_farm(DAYS, minutes=15, seed=1), 0.0, "compact"),
        (FARMS["wind"], 0.5, "precise"),
        (FARMS["wind"], 2.0, "compact"),
        (wind_farm(DAYS, minutes=30, seed=1), 0.0, "compact"),
    ],
    ids=["snow", "dust", "quarter-hours", "half out", "doubled", "all out"],
)
def test_an_undeclared_change_and_its_end_are_followed_within_days(farm, share, preset):
    schedules = schedules_of(readings_of(farm, shares_of(farm, share)), preset=preset)
    followed = share_between(schedules, farm, START_DAY + 3, END_DAY)
    assert followed == pytest.approx(share, rel=0.15, abs=0.03)
    assert share_between(schedules, farm, END_DAY + 2, DAYS) == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize(("first_share", "revised_share"), [(0.4, 1.0), (0.0, 1.0), (1.0, 0.4)])
def test_revised_readings_end_or_begin_an_undeclared_change_at_once(first_share, revised_share):
    farm = FARMS["solar"]
    hours = Hours("2024-02-01", DAYS)
    free = farm["free"].to_numpy(copy=True)
    engine = hours.engine(
        {"irradiance": farm["irradiance"].to_numpy()}, kind="generation", restate_days=7
    )
    begin = START_DAY * 24
    end = begin + 5 * 24
    process(engine, hours.readings(free * shares_of(farm, first_share), end=end))
    process(engine, hours.readings(free * revised_share, begin, end))
    expected = process(engine, hours.readings(free, end, end + 1)).forecasts[-1].curves[0, 0]
    assert expected.sum() / free[end + 1 : end + 25].sum() == pytest.approx(revised_share, rel=0.15)


def test_a_change_that_lasts_becomes_the_usual_capacity():
    farm = solar_farm(80)
    schedules = schedules_of(readings_of(farm, shares_of(farm, 0.4, 25, 65)), preset="compact")
    assert share_between(schedules, farm, 56, 65) == pytest.approx(0.4, rel=0.1)
    assert share_between(schedules, farm, 68, 80) == pytest.approx(1, rel=0.12)


def test_a_trip_on_the_morning_of_the_gate_does_not_reach_the_schedule():
    farm = FARMS["solar"]
    is_tripped = during(farm, START_DAY, START_DAY + 1) & (farm["time"].dt.hour < 14)
    schedules = schedules_of(readings_of(farm, ~is_tripped), preset="compact")
    assert share_between(schedules, farm, START_DAY + 1, START_DAY + 3) > 0.85


@pytest.mark.parametrize(
    ("kind", "threshold", "share", "preset"),
    [("solar", 0, 0.0, "precise"), ("wind", 0, 0.0, "compact"), ("solar", 12, 0.3, "compact")],
)
def test_curtailment_is_learned_from_a_price_and_does_not_spoil_other_hours(
    kind, threshold, share, preset
):
    farm = FARMS[kind]
    prices = prices_of(farm)
    is_curtailed = prices < threshold
    readings = readings_of(farm, np.where(is_curtailed, share, 1), spot=prices)
    schedules = schedules_of(readings, inputs=["spot"], preset=preset)
    is_late = during(farm, START_DAY, DAYS)
    assert expected_share(schedules, farm, is_late & is_curtailed) == pytest.approx(share, abs=0.06)
    assert expected_share(schedules, farm, is_late & ~is_curtailed) == pytest.approx(1, abs=0.1)


def test_declared_curtailment_applies_to_the_very_first_price_below_it():
    farm = FARMS["solar"]
    hours = farm["time"].dt.hour
    is_curtailed = (during(farm, START_DAY, END_DAY) & hours.between(11, 13)).to_numpy()
    prices = np.where(is_curtailed, -5.2, np.where(hours == 14, -5.1, 40))
    readings = readings_of(farm, ~is_curtailed, price=prices)
    schedules = schedules_of(readings, inputs=["price"], curtail_below=-5.1, preset="compact")
    assert not schedules.loc[is_curtailed, ["expected", "order", "p90"]].to_numpy().any()
    at_the_limit = during(farm, START_DAY, DAYS) & (hours == 14)
    assert expected_share(schedules, farm, at_the_limit) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("declared_by", ["availability", "price"])
def test_a_blended_forecast_that_ignores_a_declared_stop_sells_nothing_in_it(declared_by):
    farm = FARMS["wind"]
    is_stopped = during(farm, START_DAY, START_DAY + 4)
    inputs = {declared_by: np.where(is_stopped, 0.0, 1.0), "vendor": farm["free"]}
    settings = {"inputs": ["price"], "curtail_below": 0.5} if declared_by == "price" else {}
    readings = readings_of(farm, ~is_stopped, **inputs)
    schedules = schedules_of(readings, blend="vendor", preset="compact", **settings)
    assert not schedules.loc[is_stopped, ["expected", "order", "p90"]].to_numpy().any()
    assert mean_error(schedules, farm, during(farm, START_DAY + 4, END_DAY)) < 0.01 * CAPACITY_KW


def test_a_blended_forecast_sells_nothing_at_night():
    farm = FARMS["solar"]
    is_night = (farm["time"].dt.hour < 3).to_numpy() & during(farm, START_DAY, DAYS)
    readings = readings_of(farm, vendor=farm["free"] + 20 * is_night)
    schedules = schedules_of(readings, blend="vendor", preset="compact")
    assert not schedules.loc[is_night, ["expected", "order", "p90"]].to_numpy().any()


def test_declared_curtailment_without_its_price_is_an_error():
    with pytest.raises(wattcast.SettingsError, match="`price`; add that to `inputs`"):
        wattcast.Forecaster(kind="generation", curtail_below=0)


@pytest.mark.parametrize("kind", FARMS)
def test_an_input_that_only_goes_with_the_weather_becomes_no_limit(kind):
    farm = FARMS[kind]
    noise = lasting_noise(np.random.default_rng(2), len(farm), 5)
    inputs = {"vendor": farm["free"] * (1 + 0.1 * noise), "weekend": (farm["day"] % 7 > 4) * 1.0}
    schedules = play(readings_of(farm, **inputs), inputs=list(inputs))
    assert not [finding for finding in findings_of(schedules) if finding.code == "output_limited"]


def play(readings, **settings):
    """Feed a `Forecaster` a day at a time, with all inputs known ahead, and return its schedules."""
    forecaster = wattcast.Forecaster(**PLANT | {"preset": "compact", "interval": 60} | settings)
    for row in readings.drop(columns=["meter", "value"]).to_dict("records"):
        weather = {name: row.pop(name, None) for name in ("time", "irradiance", "wind")}
        forecaster.weather("m", **weather, inputs=row)
    schedules = []
    for first in range(12, len(readings) - 24, 24):
        day = readings[first : first + 24]
        forecaster.update("m", day["time"].iloc[0], day["value"].to_numpy())
        schedules += forecaster.tick(day["time"].iloc[-1] + pd.Timedelta(hours=1))
    return schedules


def findings_of(schedules):
    """Return the findings of all of some schedules."""
    return [finding for schedule in schedules for finding in schedule.checks]


def test_an_undeclared_change_is_a_warning_at_first_and_names_the_input_to_give():
    farm = FARMS["solar"]
    findings = findings_of(play(readings_of(farm, shares_of(farm, 0.5))))
    changes = [finding for finding in findings if finding.code == "capacity_changed"]
    assert (changes[0].severity, changes[-1].severity) == ("warning", "notice")
    assert len(changes) <= END_DAY - START_DAY
    assert "50% of what is usual" in changes[-1].message
    assert "`availability`" in changes[-1].message


def test_learned_curtailment_is_a_notice_that_names_the_setting_to_give():
    farm = FARMS["solar"]
    prices = prices_of(farm)
    findings = findings_of(play(readings_of(farm, prices >= 0, price=prices), inputs=["price"]))
    notice = [finding for finding in findings if finding.code == "output_limited"][-1]
    assert notice.severity == "notice"
    assert "falls to 0% while `price` is below 0; the setting `curtail_below`" in notice.message


@pytest.mark.parametrize(("is_declared", "component"), [(True, "inputs"), (False, "recent")])
def test_an_outage_is_attributed_to_its_input_or_else_to_the_recent_readings(
    is_declared, component
):
    farm = FARMS["solar"]
    shares = shares_of(farm, 0.4)
    readings = readings_of(farm, shares, **{"availability": shares} if is_declared else {})
    day = START_DAY + 5
    explanation = explain_day(readings, day, preset="compact")
    lost_kwh = 0.6 * farm["free"][during(farm, day, day + 1)].sum()
    assert explanation[component].sum() == pytest.approx(-lost_kwh, rel=0.2)


@pytest.mark.long
def test_actual_readings_that_replace_estimates_are_learned_at_full_capacity():
    farm = FARMS["solar"]
    shares = shares_of(farm, 0.3)
    actual = readings_of(farm, shares, availability=shares)
    weather = actual[["time", "irradiance", "availability"]]
    actual = actual[["meter", "time", "value"]].assign(
        quality="A", received=farm["time"] + pd.Timedelta(hours=30)
    )
    estimates = actual.assign(quality="E", received=farm["time"] + pd.Timedelta(hours=1))
    schedules = wattcast.backtest(
        pd.concat([estimates, actual]), weather=weather, preset="compact", **PLANT
    ).schedules
    schedules = schedules.set_index("time").reindex(farm["time"]).reset_index()
    assert share_between(schedules, farm, END_DAY - 3, END_DAY) == pytest.approx(0.3, rel=0.05)
    assert share_between(schedules, farm, END_DAY, END_DAY + 3) == pytest.approx(1, rel=0.05)


def test_a_reclassified_reading_is_not_divided_by_a_share_that_it_contradicts():
    farm = FARMS["solar"][: (START_DAY + 1) * 24]
    hours = Hours("2024-02-01", START_DAY + 1)
    known = {"irradiance": farm["irradiance"].to_numpy(), "availability": shares_of(farm, 0.1)}
    engine = hours.engine(known, kind="generation")
    process(engine, hours.readings(farm["free"].to_numpy()))  # The whole plant has run after all.
    model = engine.meters["m"].model
    noon_index = model.last_index - 11
    model.overwrite_readings(noon_index, np.array([500.0]), quality.ACTUAL)
    loads = model._state.loads
    assert 500 <= loads[noon_index % len(loads)] < CAPACITY_KW


@pytest.mark.long
def test_a_plant_that_joins_a_book_of_plants_is_counted_once():
    farm = FARMS["solar"]
    joiner = readings_of(farm).assign(meter="new")
    members = pd.DataFrame(
        {"portfolio": "all", "meter": ["m", "new"], "from": ["2024-02-01", "2024-03-08"]}
    )
    schedules = wattcast.backtest(
        pd.concat([readings_of(farm), joiner]).drop(columns="irradiance"),
        weather=farm[["time", "irradiance"]],
        members=members,
        preset="compact",
        **PLANT,
    ).schedules
    book = schedules[schedules["meter"] == "all"].set_index("time").reindex(farm["time"])
    by_span = [
        share_between(book.reset_index(), farm, day, day + 3) for day in range(START_DAY, 51, 3)
    ]
    assert by_span == pytest.approx([2] * len(by_span), rel=0.12)
