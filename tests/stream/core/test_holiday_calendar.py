"""Threads share the calendars of holidays."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
from holidays import HolidayBase

from stream.core.holiday_calendar import category_calendar, holiday_calendar

_PAUSE_S = 0.2  # Ample for a second thread to get its answer, unless it has to wait.


@pytest.mark.parametrize(
    ("build", "arguments", "holiday"),
    [
        (holiday_calendar, ["DE"], date(2031, 12, 25)),
        (category_calendar, ["DE-BY", "catholic"], date(2031, 8, 15)),
    ],
    ids=["public", "category"],
)
def test_a_holiday_is_found_while_another_thread_works_out_its_year(
    monkeypatch, build, arguments, holiday
):
    calendar = build.__wrapped__(*arguments)  # A new calendar, which has not met that year.
    has_started = threading.Event()
    has_answer = threading.Event()
    populate = HolidayBase._populate

    def populate_after_a_pause(self, year):
        has_started.set()
        has_answer.wait(_PAUSE_S)
        populate(self, year)

    monkeypatch.setattr(HolidayBase, "_populate", populate_after_a_pause)
    with ThreadPoolExecutor(1) as pool:
        first_answer = pool.submit(lambda: holiday in calendar)
        assert has_started.wait(30)
        second_answer = holiday in calendar
        has_answer.set()
    assert (first_answer.result(), second_answer) == (True, True)
