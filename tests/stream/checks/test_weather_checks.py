"""A schedule says when its weather is missing or old, and its band widens to match."""

import numpy as np
import pytest

from stream.core.forecast_codes import EXPECTED, ORDER, P10, P90
from stream.reference.data import EVERY_STATION
from tests.support.mornings import (
    GATED,
    Mornings,
    codes,
    day_of,
    epoch_s,
    finding_of,
    solar_plant,
)
from tests.support.synthetic import DAY, load

LAST_DAY = 40
OUTPUT, IRRADIANCE = solar_plant(60)
PLANT = {"plant": OUTPUT}


def plant_before_the_last_morning(**settings):
    """Return the mornings of a solar plant that has had its weather each day so far."""
    mornings = Mornings(kind="generation", capacity=200, **GATED, **settings)
    mornings.play(PLANT, LAST_DAY - 1, irradiance=IRRADIANCE)
    return mornings


def band_width(schedule):
    """Return the energy between a schedule's 10% and 90% quantiles."""
    return (schedule.curves[P90] - schedule.curves[P10]).sum()


@pytest.fixture(scope="module")
def with_weather():
    """Return the last morning's schedule if its weather comes."""
    return plant_before_the_last_morning().play(PLANT, LAST_DAY, irradiance=IRRADIANCE)


@pytest.fixture(scope="module")
def without_weather():
    """Return the last morning's schedule if no weather comes."""
    return plant_before_the_last_morning().play(PLANT, LAST_DAY)


def test_current_weather_gives_no_finding(with_weather):
    assert (with_weather.checks, with_weather.status) == ((), "ok")


def test_missing_weather_is_a_warning_that_names_the_input_and_its_end(without_weather):
    finding = finding_of(without_weather, "weather_missing")
    assert (codes(without_weather), without_weather.status) == (["weather_missing"], "stale")
    assert "The values of irradiance end at 2024-02-10 23:30." in finding.message
    daily_spread = OUTPUT.reshape(-1, DAY).sum(axis=1).std()
    assert daily_spread / 2 < finding.volume < 2 * daily_spread


def test_without_weather_the_band_holds_about_eight_in_ten_of_the_possible_days(
    with_weather, without_weather
):
    possible_noons = OUTPUT.reshape(-1, DAY)[:, DAY // 2]

    def share_inside(schedule):
        """Return the share of all days' noons that lie in a schedule's band at noon."""
        low, high = schedule.curves[[P10, P90], DAY // 2]
        return np.mean((low <= possible_noons) & (possible_noons <= high))

    assert share_inside(with_weather) < 0.5
    assert share_inside(without_weather) > 0.65


def test_a_widened_band_keeps_its_order_inside_and_the_night_at_zero(without_weather):
    curves = without_weather.curves
    assert (curves[P10] <= curves[ORDER]).all()
    assert (curves[ORDER] <= curves[P90]).all()
    assert curves.min() >= 0
    assert curves[:, :8].max() < 1


def test_weather_for_only_part_of_the_day_is_counted_in_intervals():
    irradiance = IRRADIANCE.copy()
    day_of(irradiance, LAST_DAY + 1)[DAY // 2 :] = np.nan
    schedule = plant_before_the_last_morning().play(PLANT, LAST_DAY, irradiance=irradiance)
    finding = finding_of(schedule, "weather_missing")
    assert finding.is_warning
    assert "of the delivery day's 48 intervals" in finding.message


@pytest.mark.parametrize(("age_limit_hours", "expected"), [(36, ["weather_old"]), (120, [])])
def test_an_old_forecast_is_a_warning_and_widens_the_band(age_limit_hours, expected, with_weather):
    mornings = plant_before_the_last_morning(checks={"weather_age_hours": age_limit_hours})
    issued_epoch_s = epoch_s(LAST_DAY - 4, 12)
    mornings.send_weather(LAST_DAY + 1, LAST_DAY + 2, issued_epoch_s, irradiance=IRRADIANCE)
    schedule = mornings.play(PLANT, LAST_DAY)
    assert codes(schedule) == expected
    assert (band_width(schedule) > 1.1 * band_width(with_weather)) == bool(expected)
    assert all("4 days before the schedule" in finding.message for finding in schedule.checks)


def test_weather_that_is_issued_after_the_gate_does_not_count(without_weather):
    mornings = plant_before_the_last_morning()
    mornings.send_weather(LAST_DAY, LAST_DAY + 2, epoch_s(LAST_DAY, 13), irradiance=IRRADIANCE)
    assert mornings.play(PLANT, LAST_DAY).checks == without_weather.checks


def test_a_meter_that_has_never_had_weather_does_not_miss_it():
    assert Mornings(**GATED).play({"shop": load(20)}, 15).checks == ()


@pytest.mark.parametrize("name", ["temperature", "irradiance"])
def test_stray_weather_values_do_not_make_a_meter_wait_for_more(name):
    meters = {"shop": load(30)}
    mornings = Mornings(**GATED)
    mornings.play(meters, 20)
    times_epoch_s = np.array([epoch_s(21, 12), epoch_s(21, 13), epoch_s(24, 12)])
    values = {name: np.array([10.0, 11.0, 8.0])}
    mornings.reference.add_weather(EVERY_STATION, times_epoch_s, values, epoch_s(21))
    assert [mornings.play(meters, day).status for day in range(21, 30)] == ["ok"] * 9


@pytest.mark.parametrize("name", ["temperature", "irradiance"])
def test_a_single_stray_weather_value_gives_no_finding(name):
    meters = {"shop": load(30)}
    mornings = Mornings(**GATED)
    mornings.play(meters, 20)
    times_epoch_s = np.array([epoch_s(21, 12)])
    mornings.reference.add_weather(
        EVERY_STATION, times_epoch_s, {name: np.array([10.3])}, epoch_s(21)
    )
    assert [mornings.play(meters, day).checks for day in range(21, 30)] == [()] * 9


def test_a_feed_that_stops_is_a_warning_even_if_its_weather_has_explained_little():
    meters = {"shop": load(30)}
    mornings = Mornings(**GATED)
    mornings.play(meters, 20)
    assert mornings.play(meters, 23, temperature=load(30, seed=1)).status == "ok"
    assert codes(mornings.play(meters, 24)) == ["weather_missing"]


def test_an_input_that_the_settings_name_is_missed_even_if_it_never_came():
    schedule = Mornings(inputs=["shifts"], **GATED).play({"shop": load(20)}, 15)
    finding = finding_of(schedule, "weather_missing")
    assert finding.is_warning
    assert "shifts" in finding.message


def test_temperatures_that_the_model_rejects_are_missing():
    random = np.random.default_rng(0)
    celsius = 15 + np.repeat(random.normal(0, 2, 40), DAY) + load(40, level=3)
    meters = {"shop": load(40) + 0.2 * celsius}
    mornings = Mornings(**GATED)
    assert mornings.play(meters, 29, temperature=celsius).checks == ()

    mixed = np.where(np.arange(len(celsius)) >= 30 * DAY, 1.8 * celsius + 32, celsius)
    schedule = mornings.play(meters, 30, temperature=mixed)
    assert codes(schedule) == ["weather_missing"]
    true_kwh = day_of(meters["shop"], 31).sum()
    assert schedule.curves[EXPECTED].sum() == pytest.approx(true_kwh, rel=0.1)
