"""The metrics say whether the current gate's schedules are pending, missing, flagged or ready."""

import pytest

from consumers.monitoring.gates import describe_gates, gate_families
from consumers.monitoring.partition_statistics import StatisticsTracker
from stream.messages.events import ClockTick, ReissueTick
from tests.support.mornings import epoch_s
from tests.support.synthetic import DAY, load, new_engine, process, series

VALUES = load(12)
NOON = epoch_s(10, 12)


def gauges(tracker, now_epoch_s):
    """Return the gauges that are not zero, by the values of their labels."""
    families = gate_families(tracker.snapshot().gate_counts, now_epoch_s)
    samples = (sample for family in families for sample in family.samples)
    return {tuple(sample.labels.values()): sample.value for sample in samples if sample.value}


@pytest.fixture
def engine():
    """Return an engine at 09:00, with an old meter and a new one, whose schedules are due at 11."""
    engine = new_engine(gate="12:00", ready_minutes=60)
    end = 10 * DAY + 18
    old = series(VALUES[:end], 0, "old", separate=False)
    new = series(VALUES[end - 10 : end], end - 10, "new", separate=False)
    process(engine, old, new, ClockTick(NOON - 3 * 3600))
    return engine


def test_a_schedule_is_missing_by_the_wall_clock_even_if_no_tick_comes(engine):
    tracker = StatisticsTracker(engine)
    assert gauges(tracker, NOON - 3601) == {
        ("default", "day-ahead"): NOON,
        ("default", "day-ahead", "pending"): 2,
    }
    assert gauges(tracker, NOON - 3600) == {
        ("default", "day-ahead"): NOON,
        ("default", "day-ahead", "missing"): 2,
    }


@pytest.mark.parametrize("tick", [ClockTick(NOON - 3600), ReissueTick(NOON - 7200)])
def test_issued_schedules_are_ready_or_flagged_with_their_codes(engine, tick):
    tracker = StatisticsTracker(engine)
    tracker.update(process(engine, tick))
    assert gauges(tracker, tick.epoch_s) == {
        ("default", "day-ahead"): NOON,
        ("default", "day-ahead", "ready"): 1,
        ("default", "day-ahead", "flagged"): 1,
        ("default", "day-ahead", "warming_up"): 1,
    }
    assert tracker.snapshot().gate_counts == StatisticsTracker(engine).snapshot().gate_counts


def test_a_gate_stays_current_for_an_hour_after_it_closes(engine):
    tracker = StatisticsTracker(engine)
    assert gauges(tracker, NOON + 3599)["default", "day-ahead", "missing"] == 2
    assert gauges(tracker, NOON + 3601) == {
        ("default", "day-ahead"): NOON + 86400,
        ("default", "day-ahead", "pending"): 2,
    }


def test_a_portfolio_that_has_had_no_readings_is_missing():
    engine = new_engine(portfolios={"all": {"gate": "12:00"}})
    tracker = StatisticsTracker(engine)
    tracker.update(process(engine, ClockTick(NOON)))
    assert gauges(tracker, NOON) == {
        ("portfolio:all", "day-ahead"): NOON,
        ("portfolio:all", "day-ahead", "missing"): 1,
    }


def test_a_portfolios_schedule_is_ready_although_no_meter_has_a_gate():
    engine = new_engine(portfolios={"all": {"gate": "12:00"}})
    process(engine, series(VALUES[: 10 * DAY + 23], separate=False), ClockTick(NOON - 60))
    tracker = StatisticsTracker(engine)
    tracker.update(process(engine, ClockTick(NOON)))
    assert gauges(tracker, NOON) == {
        ("portfolio:all", "day-ahead"): NOON,
        ("portfolio:all", "day-ahead", "ready"): 1,
    }


def test_meters_with_no_gate_have_no_gauges():
    engine = new_engine()
    process(engine, series(VALUES[:DAY]))
    assert gauges(StatisticsTracker(engine), NOON) == {}


def test_each_gate_has_its_own_gauges_and_a_fridays_counts_three_schedules():
    engine = new_engine(gates=["sdac", "ida3"], working_days="weekdays")
    friday_noon = epoch_s(11, 11)  # 12:00 in Paris on 2024-01-12.
    process(engine, series(VALUES[: 11 * DAY], separate=False), ClockTick(friday_noon - 60))
    assert gauges(StatisticsTracker(engine), friday_noon - 60) == {
        ("default", "sdac"): friday_noon,
        ("default", "sdac", "pending"): 3,
        ("default", "ida3"): epoch_s(14, 9),
        ("default", "ida3", "pending"): 1,
    }


@pytest.mark.long
def test_a_rolling_gate_reports_the_product_that_has_closed_last():
    engine = new_engine(gates=[{"name": "spot", "minutes_before": 60, "product_minutes": 30}])
    process(engine, series(VALUES[: 10 * DAY], separate=False), ClockTick(NOON))
    tracker = StatisticsTracker(engine)
    assert ("default", "spot", "missing") not in gauges(tracker, NOON + 1799)
    assert gauges(tracker, NOON + 1800)["default", "spot", "missing"] == 1


def test_a_meters_view_has_each_gates_next_closing_and_its_schedules():
    engine = new_engine(gates=["sdac", "ida3"])
    process(engine, series(VALUES[: 10 * DAY + 24]))  # Until 13:00 in Paris on 2024-01-11.
    sdac, ida3 = describe_gates(engine, engine.meters["m"])
    assert (sdac["gate"], sdac["closes"]) == ("sdac", epoch_s(11, 11))
    assert [item["date"] for item in sdac["schedules"]] == ["2024-01-11", "2024-01-12"]
    assert ida3["schedules"] == [
        {"date": "2024-01-11", "start": epoch_s(10, 11), "version": 2, "status": "ok"}
    ]
