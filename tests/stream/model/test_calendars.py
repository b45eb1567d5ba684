"""The user's calendars and day flags: school holidays and shutdowns that are known ahead."""

import numpy as np
import pytest

from stream.core import quality
from stream.core.forecast_codes import ORDER
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.model.meter_model import MeterModel
from stream.storage.envelope import FORMAT
from tests.support.hourly import HOURS_PER_DAY, Hours, relative_error
from tests.support.synthetic import fingerprint, process

HOURS = Hours("2024-01-01", 112)
FIRST = "2024-01-29..2024-02-04"
SECOND = "2024-02-26..2024-03-10"
THIRD = "2024-04-01..2024-04-07"
WEEK_AFTER = "2024-04-08..2024-04-14"
CALENDARS = {"school": [FIRST, SECOND, THIRD]}
IS_SHUT = HOURS.within(FIRST, SECOND, THIRD)


def school(is_shut=IS_SHUT, shut_load=40):
    """Return a load that is 200 in the lessons of a term's weekdays, and else `shut_load`."""
    has_lessons = HOURS.is_weekday & ~is_shut & (HOURS.hour >= 7) & (HOURS.hour < 16)
    return HOURS.noisy(np.where(has_lessons, 200, shut_load))


def position_of(day):
    """Return the position of a date's first hour."""
    return int(HOURS.within(day).argmax())


def change_calendars(engine, calendars):
    """Give the meter other calendars, as a restart under new settings does."""
    fleet = Fleet(preset="compact", interval=60, calendars=calendars)
    engine.meters["m"].change_settings(fleet.spec_for("m", SeriesMetadata()))


@pytest.mark.parametrize("preset", ["precise", "compact", "member"])
def test_a_calendars_days_and_the_week_after_are_forecast_as_well_as_any(preset):
    values = school()
    told = HOURS.forecast(values, calendars=CALENDARS, preset=preset, publish="all", horizon=24)
    assert relative_error(told, values, HOURS.within(THIRD)) < 0.04
    assert relative_error(told, values, HOURS.within(WEEK_AFTER)) < 0.03


def test_without_its_calendar_a_school_is_far_off_in_its_holidays():
    values = school()
    assert relative_error(HOURS.forecast(values), values, HOURS.within(THIRD)) > 0.3


def test_a_first_shutdown_to_zero_is_followed_from_its_second_day_and_is_no_fault():
    values = HOURS.noisy(np.where(IS_SHUT, 0, 1000 + 100 * HOURS.is_weekday))
    engine = HOURS.engine(calendars=CALENDARS)
    expected = HOURS.day_ahead(engine, values)
    assert expected[HOURS.within("2024-01-30..2024-02-04", SECOND, THIRD)].max() < 60
    assert relative_error(expected, values, HOURS.within("2024-02-05..2024-02-11")) < 0.04
    assert engine.meters["m"].model.drift_count == 0


@pytest.mark.parametrize("factor", [0, 10], ids=["dropout", "spike"])
def test_a_day_of_faulty_readings_does_not_change_what_a_calendar_has_learned(factor):
    values = school() * np.where(HOURS.within("2024-03-08"), factor, 1)  # The last marked Friday.
    expected = HOURS.forecast(values, calendars=CALENDARS)
    assert relative_error(expected, values, HOURS.within("2024-04-01")) < 0.06


def test_a_spike_on_a_calendars_first_day_is_not_learned():
    is_spike = HOURS.within("2024-01-29") & (HOURS.hour == 20)
    expected = HOURS.forecast(school() * np.where(is_spike, 10, 1), calendars=CALENDARS)
    assert expected[position_of("2024-01-30") + 20] < 60


def test_an_effect_that_has_really_changed_is_learned_within_days():
    values = school() * np.where(HOURS.within(SECOND, THIRD), 0.5, 1)
    expected = HOURS.forecast(values, calendars=CALENDARS)
    assert relative_error(expected, values, HOURS.within("2024-03-04..2024-03-08")) < 0.15


def test_a_shutdown_that_stops_happening_is_unlearned_within_days():
    values = HOURS.noisy(np.where(HOURS.within(FIRST), 50, 1000 + 100 * HOURS.is_weekday))
    engine = HOURS.engine(calendars=CALENDARS)
    expected = HOURS.day_ahead(engine, values)
    assert relative_error(expected, values, HOURS.within("2024-02-29..2024-03-01")) < 0.1
    assert relative_error(expected, values, HOURS.within("2024-03-04..2024-03-08")) < 0.05
    assert relative_error(expected, values, HOURS.within("2024-03-11..2024-03-17")) < 0.03
    assert engine.meters["m"].model.drift_count == 0


@pytest.mark.parametrize("first_version", [0, 0.5, 2.5, 10])
def test_revised_readings_replace_what_a_calendar_has_learned(first_version):
    values = school()
    engine = HOURS.engine(calendars=CALENDARS, restate_days=3)
    restart = position_of("2024-03-25")
    for begin in range(0, restart, HOURS_PER_DAY):
        end = begin + HOURS_PER_DAY
        if IS_SHUT[begin]:
            process(engine, HOURS.readings(values * first_version, begin, end))
        process(engine, HOURS.readings(values, begin, end))
    expected = HOURS.day_ahead(engine, values, restart)
    assert relative_error(expected, values, HOURS.within("2024-04-01")) < 0.08


def test_a_first_shutdown_that_deepens_after_a_day_is_not_taken_for_a_new_level():
    shares = np.where(HOURS.within("2024-01-29"), 0.7, np.where(IS_SHUT, 0.1, 1))
    values = HOURS.noisy(shares * (1000 + 100 * HOURS.is_weekday))
    expected = HOURS.forecast(values, calendars=CALENDARS)
    assert relative_error(expected, values, HOURS.within("2024-02-05..2024-02-11")) < 0.04
    assert expected[HOURS.within(THIRD)].max() < 200


def test_the_order_falls_with_the_load_and_still_covers_it():
    values = school(shut_load=80)
    orders = HOURS.day_ahead(HOURS.engine(calendars=CALENDARS), values, curve=ORDER)
    in_holidays = HOURS.within(SECOND, THIRD)
    assert orders[in_holidays].mean() < 1.1 * 80
    assert np.mean(orders[in_holidays] >= values[in_holidays]) > 0.75


def test_a_calendar_that_changes_nothing_costs_little():
    values = school(np.zeros_like(IS_SHUT))
    later = HOURS.within("2024-01-29..2024-04-21")
    told = relative_error(HOURS.forecast(values, calendars=CALENDARS), values, later)
    assert told < 1.05 * relative_error(HOURS.forecast(values), values, later)


@pytest.mark.parametrize("flag", [IS_SHUT, ~IS_SHUT], ids=["shut", "open"])
def test_an_input_that_is_0_or_1_for_whole_days_works_as_a_calendar(flag):
    values = school()
    expected = HOURS.forecast(values, {"flag": flag * 1.0}, inputs=["flag"])
    assert relative_error(expected, values, HOURS.within(THIRD, WEEK_AFTER)) < 0.04


def test_an_input_that_is_0_or_1_for_hours_stays_an_ordinary_input():
    is_on = np.repeat(np.random.default_rng(1).random(len(IS_SHUT) // 3) < 0.3, 3)
    values = HOURS.noisy(500 + 200 * is_on)
    engine = HOURS.engine({"flag": is_on * 1.0}, inputs=["flag"])
    assert relative_error(HOURS.day_ahead(engine, values), values, HOURS.within(THIRD)) < 0.05
    model = engine.meters["m"].model
    components = model.attribute(model.predict(HOURS_PER_DAY))
    assert np.abs(components["calendar"]).max() < 50


def test_a_meter_that_starts_in_the_holidays_learns_its_terms():
    ranges = ["2024-01-01..2024-01-14", SECOND, THIRD]
    values = school(HOURS.within(*ranges))
    expected = HOURS.forecast(values, calendars={"school": ranges})
    assert relative_error(expected, values, HOURS.within("2024-02-12..2024-02-25")) < 0.08
    assert relative_error(expected, values, HOURS.within(THIRD, WEEK_AFTER)) < 0.08


def test_more_dates_and_another_calendar_keep_what_a_calendar_has_taught():
    values = school()
    engine = HOURS.engine(calendars={"school": [FIRST, SECOND]})
    restart = position_of("2024-03-25")
    process(engine, HOURS.readings(values, end=restart))
    change_calendars(engine, {"fair": ["2030-01-01"], **CALENDARS})
    expected = HOURS.day_ahead(engine, values, restart)
    assert relative_error(expected, values, HOURS.within("2024-04-01")) < 0.05


def test_a_calendar_that_is_added_during_its_own_days_learns_from_them():
    values = school(HOURS.within(SECOND, THIRD))
    engine = HOURS.engine()
    restart = position_of("2024-02-26") + 3
    process(engine, HOURS.readings(values, end=restart))
    change_calendars(engine, {"school": [SECOND, THIRD]})
    expected = HOURS.day_ahead(engine, values, restart)
    assert relative_error(expected, values, HOURS.within("2024-02-28", "2024-04-01")) < 0.08


def test_a_calendar_under_a_new_name_starts_with_no_effect():
    values = school()
    engine = HOURS.engine(calendars=CALENDARS)
    restart = position_of("2024-03-25")
    process(engine, HOURS.readings(values, end=restart))
    change_calendars(engine, {"fair": [THIRD]})
    expected = HOURS.day_ahead(engine, values, restart)
    assert expected[position_of("2024-04-01") + 8] == pytest.approx(200, rel=0.1)


def test_actual_readings_that_replace_estimates_teach_a_calendar():
    values = school()
    engine = HOURS.engine(calendars=CALENDARS, restate_days=3)
    restart = position_of("2024-03-25")
    for begin in range(0, restart, HOURS_PER_DAY):
        end = begin + HOURS_PER_DAY
        if IS_SHUT[begin]:
            codes = np.full(HOURS_PER_DAY, quality.ESTIMATED, np.int8)
            process(engine, HOURS.readings(values * 1.1, begin, end)._replace(quality=codes))
        process(engine, HOURS.readings(values, begin, end))
    expected = HOURS.day_ahead(engine, values, restart)
    assert relative_error(expected, values, HOURS.within("2024-04-01")) < 0.08


def test_an_explanation_credits_the_calendar_with_a_holiday():
    engine = HOURS.engine(calendars=CALENDARS)
    process(engine, HOURS.readings(school(), end=position_of("2024-04-01")))
    model = engine.meters["m"].model
    components = model.attribute(model.predict(HOURS_PER_DAY))
    assert components["usual"][10] == pytest.approx(200, rel=0.05)
    assert components["calendar"][10] == pytest.approx(40 - 200, rel=0.05)


def test_how_readings_are_split_changes_nothing():
    values = school()
    whole = HOURS.engine(calendars=CALENDARS)
    process(whole, HOURS.readings(values))
    split = HOURS.engine(calendars=CALENDARS)
    for begin in range(0, len(values), 37):
        process(split, HOURS.readings(values, begin, begin + 37))
    assert fingerprint(split) == fingerprint(whole)


def test_a_stored_meter_keeps_its_calendars_and_their_effects():
    engine = HOURS.engine(calendars=CALENDARS)
    process(engine, HOURS.readings(school(), end=position_of("2024-04-01")))
    snapshot = {"meter": "m", **engine.meters["m"].model.to_stored()}
    restored = MeterModel.from_stored(snapshot, FORMAT)
    assert restored.predict(HOURS_PER_DAY)[0] == pytest.approx(40, rel=0.1)


def test_a_stored_meter_that_names_a_missing_table_is_damaged():
    engine = HOURS.engine(calendars=CALENDARS)
    process(engine, HOURS.readings(school(), end=48))
    model = engine.meters["m"].model
    model._state.past_effects["table"] = 1
    with pytest.raises(ValueError, match="out of range"):
        MeterModel.from_stored({"meter": "m", **model.to_stored()}, FORMAT)
