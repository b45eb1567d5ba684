"""A forecast that has neither a name nor headings to show it is still not learned as readings."""

import time

import numpy as np
import pytest

from stream.core import zones
from tests.support.inbox import HISTORY_DAYS, METERS, export_of, problem_codes
from tests.support.synthetic import STEP
from wattcast.daily.inbox import read_inbox
from wattcast.settings import load_settings

NEXT = HISTORY_DAYS


def around_now(values, first, meter="a"):
    """Return CSV rows of a meter's values, which begin some intervals after the present one."""
    start = (int(time.time()) // STEP + first) * STEP
    return "".join(
        f"{meter},{zones.format_iso(start + STEP * step)},{value}\n"
        for step, value in enumerate(values)
    )


def intake_of(desk, rows, as_of=None):
    """Return what a first run takes from a file of some rows, which has just arrived."""
    desk.drop("acme.csv", "meter,time,kWh\n" + rows)
    settings = load_settings(desk.config, {})
    return read_inbox(settings, settings.daily, stored=None, as_of=as_of)


@pytest.mark.parametrize("days_later", [0, 5])
@pytest.mark.parametrize(("first", "count"), [(24, 48), (-480, 520), (2, 2)])
def test_a_file_that_came_with_future_values_is_left_out(new_desk, first, count, days_later):
    as_of = zones.format_iso(int(time.time()) + days_later * 86400)
    intake = intake_of(new_desk, around_now([5] * count, first), as_of)
    [problem] = intake.receipts.problems
    assert (problem.code, intake.dataset.loads) == ("left_out", [])
    assert "it may hold a forecast, because at" in problem.message


@pytest.mark.parametrize(
    "rows",
    [
        lambda: around_now([5] * 48 + [0] * 48, -48),
        lambda: around_now([5] * 51, -48),
        lambda: "".join(around_now([5] * 48, first, f"m{first}") for first in (-49, -48, 48)),
    ],
    ids=["filled with zeros", "an hour off", "one meter's wrong clock"],
)
def test_readings_with_a_few_future_values_are_read(new_desk, rows):
    intake = intake_of(new_desk, rows())
    assert intake.receipts.problems == []
    assert intake.dataset.loads


def test_a_pattern_for_readings_overrules_the_doubt(new_desk):
    new_desk.configure(daily='files.readings = ["acme*"]')
    intake = intake_of(new_desk, around_now([5] * 96, -48))
    assert intake.receipts.problems == []
    assert intake.dataset.loads


def test_tomorrows_values_do_not_replace_readings_once_their_day_has_passed(desk):
    desk.drop_day(NEXT)
    desk.drop("vendor.csv", export_of([NEXT + 2], factor=1.5))
    assert problem_codes(desk.morning(NEXT)) == ["left_out"]

    desk.drop_day(NEXT + 1)
    desk.drop_day(NEXT + 2)
    assert "left_out" in problem_codes(desk.morning(NEXT + 2))
    real = METERS["a"][(NEXT + 2) * 48 : (NEXT + 3) * 48]
    np.testing.assert_allclose(desk.stored_readings(NEXT + 2)["a"], real, rtol=1e-4)


def test_a_file_that_is_named_as_a_forecast_is_reported_with_that_reason(desk):
    desk.drop("load-forecast.csv", export_of([NEXT - 1], factor=1.5))
    [problem] = desk.morning(NEXT - 1, hour=10)["problems"]
    assert problem["code"] == "left_out"
    assert "by its name it holds a forecast" in problem["message"]


def test_a_copy_that_a_pattern_calls_readings_is_read_beside_its_doubted_original(new_desk):
    rows = around_now([5] * 96, -48)
    new_desk.configure(daily='files.readings = ["checked*"]')
    new_desk.drop("checked.csv", "meter,time,kWh\n" + rows)
    intake = intake_of(new_desk, rows)
    [problem] = intake.receipts.problems
    assert "acme.csv is left out" in problem.message
    assert [load.meter for load in intake.dataset.loads] == ["a"]


def test_a_file_that_is_blended_on_a_general_sign_alone_is_named(new_desk):
    new_desk.configure(more='blend = ["vendor"]')
    for name in ("Prognosevej.csv", "vendor.csv"):
        new_desk.drop(name, export_of([1]))
    notes = intake_of(new_desk, around_now([5] * 48, -48)).receipts.notes
    assert any("not for readings: Prognosevej.csv (by its name). Put" in note for note in notes)
