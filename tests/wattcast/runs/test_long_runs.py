"""A replay in long runs gives what a tick after every delivery gives, in far fewer steps."""

import numpy as np
import pytest

from producers.feeds import timetable
from producers.files.row_file import COVARIATES_FIELD
from tests.support.random_books import (
    TROUBLES,
    draw_book,
    draw_book_with_columns,
    replay_in_long_runs,
    replay_tick_by_tick,
)
from tests.support.synthetic import DAY, START

_DAYS = 10


def assert_same_results(book):
    """Require that both ways of replaying a book give the same results and the same state."""
    expected = replay_tick_by_tick(book)
    results, _ = replay_in_long_runs(book)
    assert results.keys() == expected.keys()
    for key, items in expected.items():
        assert results[key] == items, key


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "troubles"),
    [
        (100, {"gaps", "faults", "movers"}),
        (110, {"gaps", "faults", "dated", "losses"}),
        (3, {"gaps", "late", "columns", "announcements"}),
        (4, {"bursts", "stated", "forecasts"}),
        (5, {"intervals", "faults", "gated_members"}),
        (6, {"nested", "gaps"}),
    ],
    ids=lambda value: "-".join(sorted(value)) if isinstance(value, set) else None,
)
def test_long_runs_change_no_result(seed, troubles):
    assert troubles <= set(TROUBLES)
    assert_same_results(draw_book(seed, troubles, days=_DAYS, meter_count=4))


@pytest.mark.long
def test_a_day_is_settled_when_a_member_with_longer_intervals_completes_it():
    book = draw_book(14)
    assert book.fleet.portfolios["book"].interval < max(one.interval_minutes for one in book.loads)
    assert_same_results(book)


def test_a_portfolio_changes_its_station_at_the_tick_that_brings_a_members_first_weather(
    monkeypatch,
):
    block_length = 10 * DAY + 9  # So the second block is handed out in the middle of a long run.
    monkeypatch.setattr(timetable, "_COVARIATE_BLOCK_INTERVALS", block_length)

    def start_late_and_colder(name, rows):
        if name == "a":
            rows[COVARIATES_FIELD][:, 0] -= 8
            rows[COVARIATES_FIELD][:block_length, 0] = np.nan
        return rows

    assert_same_results(draw_book_with_columns(start_late_and_colder, days=11))


def test_gates_in_a_silence_do_not_see_the_weather_that_comes_with_the_next_readings(monkeypatch):
    monkeypatch.setattr(timetable, "_COVARIATE_BLOCK_INTERVALS", 3 * DAY)

    def fall_silent(_name, rows):
        return np.concatenate([rows[: 3 * DAY], rows[12 * DAY :]])

    assert_same_results(draw_book_with_columns(fall_silent, days=13))


def test_a_gate_is_checked_as_the_members_were_at_its_time_though_they_have_learned_on():
    def stick_until_the_afternoon(name, rows):
        if name == "b":
            rows["value"][3 * DAY + 20 : 4 * DAY + 26] = 7.0  # The gate closes after interval 23.
        return rows

    book = draw_book_with_columns(stick_until_the_afternoon, days=6)
    results, run_count = replay_in_long_runs(book)

    doubted_days = [
        (issued_epoch_s - START) // 86_400
        for issued_epoch_s, _, _, findings, _ in results["schedules", "book"]
        if any(finding.code == "members_doubtful" for finding in findings)
    ]
    assert doubted_days == [4]
    assert run_count < 2 * 6  # So most gates are not stops.
    assert_same_results(book)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_long_runs_change_no_result_of_a_random_book(seed):
    assert_same_results(draw_book(seed))


@pytest.mark.long
@pytest.mark.parametrize(
    ("trouble", "max_runs_per_day"),
    # A late reading of a day that has been settled adds a stop, at which it is settled again.
    [("gaps", 6), ("faults", 6), ("bursts", 6), ("late", 10)],
)
def test_a_troubled_book_still_takes_few_steps_for_its_48_ticks_a_day(trouble, max_runs_per_day):
    _, run_count = replay_in_long_runs(draw_book(1, {trouble}, days=_DAYS))
    assert run_count <= max_runs_per_day * _DAYS
