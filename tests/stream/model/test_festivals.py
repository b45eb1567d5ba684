"""Long holidays, such as Lunar New Year and Eid, whose dip a meter follows from its second on."""

import numpy as np
import pytest

from stream.core.festivals import FESTIVALS, festivals_of
from tests.support.hourly import HOURS_PER_DAY, Hours, relative_error
from tests.support.synthetic import process

BY_NAME = {festival.name: festival for festival in FESTIVALS}


def days_of(*dates):
    """Return some ISO dates in days since 1970."""
    return np.array(dates, "datetime64[D]").astype(int)


def dipping_load(hours, first_dates, depth, width_days):
    """Return a load with quieter weekends, which dips by `depth` a day after each of some dates."""
    offsets = hours.date.astype(int)[:, None] - days_of(*first_dates) - 1
    dip = 1 - depth * np.exp(-((offsets / width_days) ** 2)).sum(axis=1)
    level = np.minimum(dip, np.where(hours.is_weekday, 1, 0.9))
    return hours.noisy(level * (1000 + 200 * np.sin(2 * np.pi * hours.hour / 24)))


@pytest.mark.parametrize(
    ("name", "country", "first_date"),
    [
        ("Lunar New Year", "VN", "2025-01-29"),
        ("Lunar New Year", "CN", "2013-02-10"),
        ("Eid al-Fitr", "TR", "2024-04-10"),
        ("Eid al-Adha", "SA", "2023-06-28"),
        ("China's Golden Week", "CN", "2020-10-01"),
        ("Japan's Golden Week", "JP", "2024-05-03"),
        ("Chuseok", "KR", "2024-09-17"),
        ("Songkran", "TH", "2023-04-13"),
        ("Nowruz", "IR", "2023-03-21"),
        ("Diwali", "IN", "2023-11-12"),
    ],
)
def test_a_festivals_offsets_count_from_its_first_day(name, country, first_date):
    days = days_of(first_date) + np.array([-5, 0, 20])
    assert BY_NAME[name] in festivals_of(country)
    assert BY_NAME[name].offsets_of(days, country).tolist() == [-5, 0, 20]


def test_every_country_of_a_festival_has_a_date_for_it():
    year = days_of("2024-01-01") + np.arange(366)
    undated = [
        (festival.name, country)
        for festival in FESTIVALS
        for country in festival.countries.split()
        if 0 not in festival.offsets_of(year, country)
    ]
    assert undated == []


@pytest.mark.parametrize(
    ("code", "start", "first_dates", "width_days", "second"),
    [
        ("VN", "2022-11-20", ("2023-01-22", "2024-02-10"), 9, "2024-01-28..2024-02-25"),
        ("TR", "2023-03-01", ("2023-04-21", "2024-04-10"), 3, "2024-04-06..2024-04-17"),
        ("JP", "2022-03-15", ("2022-05-03", "2023-05-03"), 3, "2023-04-30..2023-05-09"),
    ],
)
def test_a_festivals_dip_is_forecast_in_its_second_year(
    code, start, first_dates, width_days, second
):
    hours = Hours(start, 470)
    values = dipping_load(hours, first_dates, 0.65, width_days)
    expected = hours.forecast(values, holidays=code)
    errors = (expected / values - 1)[hours.within(second)].reshape(-1, 24).mean(axis=1)
    assert np.abs(errors).max() < 0.12


def test_a_festival_is_learned_from_its_readings_as_they_were_revised():
    hours = Hours("2023-03-01", 420)
    first_dates = ("2023-04-21", "2024-04-10")
    values = dipping_load(hours, first_dates, 0.65, 3)
    without_dip = dipping_load(hours, first_dates, 0, 3)
    engine = hours.engine(holidays="TR", restate_days=3)
    restart = 70 * HOURS_PER_DAY
    for begin in range(0, restart, HOURS_PER_DAY):
        for version in (without_dip, values):
            process(engine, hours.readings(version, begin, begin + HOURS_PER_DAY))
    expected = hours.day_ahead(engine, values, restart)
    assert relative_error(expected, values, hours.within("2024-04-09..2024-04-13")) < 0.12


def test_a_load_that_does_not_dip_is_forecast_as_on_other_days():
    hours = Hours("2022-11-20", 470)
    values = dipping_load(hours, ["2023-01-22"], 0, 1)
    expected = hours.forecast(values, holidays="SG")
    assert relative_error(expected, values, hours.within("2024-01-20..2024-02-08")) < 0.02


def test_only_a_load_where_a_festival_is_kept_has_arrays_for_it():
    hours = Hours("2024-01-01", 1)

    def size_bytes(**settings):
        """Return the size of a meter after its first day."""
        engine = hours.engine(**settings)
        hours.day_ahead(engine, hours.noisy(1.0))
        return engine.meters["m"].model.size_bytes

    assert size_bytes(holidays="DE") == size_bytes() < size_bytes(holidays="CN")
