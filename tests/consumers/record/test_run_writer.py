"""A run over files writes all of its rows, or names the one that the database refuses."""

import pytest

from consumers.record import run_writer
from tests.support.commands import run
from tests.support.record import read_all_rows
from tests.support.refusals import REFUSAL_TEXT, add_refusing_trigger, execute
from tests.support.synthetic import load, write_csv

BOOK_FLAGS = ("--preset", "compact", "--portfolio", "all", "--gate", "12:00", "--horizon", "4")


@pytest.fixture
def readings_path(tmp_path):
    """Write a file of two meters' readings for the first four days of 2024."""
    return write_csv(tmp_path / "in.csv", {"a": load(4, 1), "b": load(4, 2)})


@pytest.mark.long
@pytest.mark.parametrize(
    ("table", "condition", "row_name"),
    [
        (
            "readings",
            "NEW.meter = 'b' AND NEW.time = '2024-01-03 05:30:00'",
            "the row of readings with meter 'b', time 2024-01-03T05:30:00+00:00",
        ),
        (
            "schedules",
            "NEW.meter = 'all' AND NEW.day = '2024-01-04'",
            "the row of schedules with meter 'all', day 2024-01-04, version 1",
        ),
    ],
    ids=["reading", "schedule"],
)
@pytest.mark.parametrize("max_unflushed_bytes", [2000, pytest.param(10**9, marks=pytest.mark.slow)])
def test_a_run_names_the_refused_row_and_writes_nothing(
    store, readings_path, monkeypatch, table, condition, row_name, max_unflushed_bytes
):
    monkeypatch.setenv("PGTZ", "UTC")  # The condition's time has no offset.
    monkeypatch.setattr(run_writer, "_MAX_UNFLUSHED_BYTES", max_unflushed_bytes)
    add_refusing_trigger(store, table, condition)
    refusal = run("replay", readings_path, *BOOK_FLAGS, "--store", store).refusal
    assert row_name in refusal
    assert REFUSAL_TEXT in refusal
    assert not any(read_all_rows(store).values())


def test_a_run_blames_no_row_for_a_missing_table(store, readings_path):
    execute(store, "ALTER TABLE scores RENAME TO elsewhere")
    refusal = run("replay", readings_path, *BOOK_FLAGS, "--store", store).refusal
    assert "cannot use the record" in refusal
    assert "the row of" not in refusal
