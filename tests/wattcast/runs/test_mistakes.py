"""A typo, a stray reading or an unexpected error ends a run with its cause, and spoils no state."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import wattcast
from stream.meter_store.store import MeterStore
from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, iso, load, write_csv

METERS = {"a": load(12), "b": load(12, 1), "c": load(12, 2)}
BOOK = 'preset = "compact"\n[portfolios.all]\ngate = "12:00"\npublish = "gate"\n'


def write_days(path, days, extra_rows=()):
    """Write the meters' readings of some days, and then further rows of meter, index and value."""
    rows = [
        (name, index, values[index])
        for name, values in METERS.items()
        for index in range(days.start * DAY, days.stop * DAY)
    ]
    lines = [f"{name},{iso(index)},{value}" for name, index, value in [*rows, *extra_rows]]
    path.write_text("\n".join(["meter,time,kWh", *lines]))
    return path


@pytest.fixture
def daily_run(tmp_path):
    """Return a function that makes a book's daily run, after a first one on ten days of history."""
    (tmp_path / "book.toml").write_text(BOOK)

    def run_on(days, *flags, extra_rows=(), state="state"):
        path = write_days(tmp_path / "in.csv", days, extra_rows)
        flags += ("--config", tmp_path / "book.toml", "--state", tmp_path / state)
        return run("forecast", path, *flags, "--out", "-")

    for state in ("state", "undisturbed"):
        assert run_on(range(10), "--as-of", "2024-01-11T09:00", state=state).status == 0
    return run_on


def orders_of_the_book(result):
    """Return the orders of the book's schedule, by time."""
    return {row["time"]: float(row["order"]) for row in result.rows if row["meter"] == "all"}


def assert_next_run_is_undisturbed(daily_run, *flags, tolerance=0.0):
    """Assert that the next day's run orders what it would have with no mistake before."""
    as_of = ("--as-of", "2024-01-12T09:00")
    orders = orders_of_the_book(daily_run(range(10, 11), *as_of, *flags))
    undisturbed = orders_of_the_book(daily_run(range(10, 11), *as_of, state="undisturbed"))
    assert len(orders) == DAY
    assert orders == pytest.approx(undisturbed, rel=tolerance, abs=0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("as_of", "cause"),
    [
        ("2025-01-12T09:00", "366 days after"),
        ("2024-02-12T09:00", "31 days after"),
        ((datetime.now(UTC) + timedelta(days=2)).isoformat(), "in the future"),
    ],
    ids=["year", "month", "future"],
)
def test_an_as_of_that_leaps_is_refused_and_changes_nothing(as_of, cause, daily_run):
    refusal = daily_run(range(10, 11), "--as-of", as_of).refusal
    assert cause in refusal
    assert "--force-time" in refusal
    assert_next_run_is_undisturbed(daily_run)


@pytest.mark.long
def test_a_forced_leap_is_taken_and_can_be_undone(daily_run):
    forced = daily_run(range(9, 10), "--as-of", "2024-03-12T09:00", "--force-time")
    assert min(orders_of_the_book(forced)).startswith("2024-03-13")
    assert "--force-time" in daily_run(range(10, 11), "--as-of", "2024-01-12T09:00").refusal
    # The schedules that the forced run issued have been scored, which moves the margin a little.
    assert_next_run_is_undisturbed(daily_run, "--force-time", tolerance=0.005)


@pytest.mark.long
def test_the_state_is_never_set_back_to_before_what_it_has_learned(daily_run):
    refusal = daily_run(range(5), "--as-of", "2024-01-06T09:00", "--force-time").refusal
    assert "has learned readings up to 2024-01-11" in refusal


@pytest.mark.long
@pytest.mark.parametrize(
    "extra_rows",
    [
        [("new", 380 * DAY, 1.0), ("new", 380 * DAY + 1, 2.0)],
        [("a", 380 * DAY, 10.0)],
        [("a", index, 10.0 + index % 5) for index in range(11 * DAY, 40 * DAY)],
    ],
    ids=["a new meter", "a member", "a long run"],
)
def test_one_meters_readings_do_not_move_the_time_of_a_book(extra_rows, daily_run):
    refusal = daily_run(range(10, 11), extra_rows=extra_rows).refusal
    assert f"only {extra_rows[0][0]} has readings up to" in refusal
    assert_next_run_is_undisturbed(daily_run)


def test_a_lone_meter_may_go_on_after_a_long_gap_with_a_day_of_readings(tmp_path):
    values = load(30)
    values[10 * DAY : 29 * DAY] = np.nan
    path = write_csv(tmp_path / "in.csv", {"m": values})
    rows = run("forecast", path, "--preset", "compact", "--gate", "12:00", "--out", "-").rows
    assert rows[0]["time"].startswith("2024-02-01")


def test_python_names_its_own_arguments_and_can_insist(tmp_path):
    frame = pd.read_csv(write_days(tmp_path / "in.csv", range(10)))
    settings = {"column": "kWh", "preset": "compact", "gate": "12:00", "state": tmp_path / "state"}
    with pytest.raises(wattcast.SettingsError, match=r"^as_of 2024-02-11.* force_time$"):
        wattcast.forecast(frame, as_of="2024-02-11T09:00", **settings)
    orders = wattcast.forecast(frame, as_of="2024-02-11T09:00", force_time=True, **settings)
    assert set(orders["status"]) == {"stale"}


@pytest.mark.parametrize(
    ("config", "flags", "cause"),
    [
        (BOOK, ["--as-of", "2026-01-05T09:00"], "too long before"),
        (
            "max_gap_days = 3\n" + BOOK,
            ["--as-of", "2024-01-08T00:00"],
            "no schedule for 2024-01-09",
        ),
        ('preset = "compact"\npublish = "none"', [], "no meter or portfolio"),
    ],
)
def test_forecast_never_succeeds_with_no_order(config, flags, cause, tmp_path):
    (tmp_path / "book.toml").write_text(config)
    path = write_days(tmp_path / "in.csv", range(4))
    assert cause in run("forecast", path, "--config", tmp_path / "book.toml", *flags).refusal


def test_a_meter_that_is_left_without_a_schedule_is_named(tmp_path):
    (tmp_path / "gates.toml").write_text('preset = "compact"\ngate = "12:00"\nmax_gap_days = 3')
    path = write_days(tmp_path / "in.csv", range(8), [("gone", 0, 1.0), ("gone", 1, 2.0)])
    result = run("forecast", path, "--config", tmp_path / "gates.toml", "--out", tmp_path / "o.csv")
    assert "no schedule for 2024-01-10 of gone" in result.err
    assert {row["meter"] for row in read_csv(tmp_path / "o.csv")} == set(METERS)


@pytest.mark.parametrize(
    "flags", [[], ["--portfolio", "all"]], ids=["meter by meter", "in a batch"]
)
def test_an_unexpected_error_names_the_meter_and_the_line(flags, tmp_path, monkeypatch):
    learn = MeterStore.learn

    def learn_and_fail(store, readings, lookups, outbox):
        yield from learn(store, readings, lookups, outbox)
        if (np.asarray(readings.batch.values) == 13).any():
            raise ZeroDivisionError("injected")

    monkeypatch.setattr(MeterStore, "learn", learn_and_fail)
    path = write_days(tmp_path / "in.csv", range(4))
    lines = path.read_text().splitlines()
    lines[4 * DAY + 101] = f"b,{iso(100)},13"
    path.write_text("\n".join(lines))

    refusal = run("replay", path, "--preset", "compact", *flags).refusal

    assert f"in.csv line {4 * DAY + 102}: the reading of meter 'b' at {iso(100)[:16]}" in refusal
    assert refusal.endswith("ZeroDivisionError: injected")
