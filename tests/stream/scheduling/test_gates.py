"""Which intervals a schedule covers, what it knows, and how it is scored."""

from datetime import UTC, datetime

import numpy as np
import pytest

from stream.core.forecast_codes import EXPECTED, ORDER
from stream.core.tallies import SCHEDULE
from stream.messages.events import ClockTick
from stream.meters.calendar import to_date
from tests.support.synthetic import DAY, START, STEP, load, new_engine, process, series


def noon_of(day):
    """Return a tick at noon on a day of the series."""
    return ClockTick(START + (day * DAY + 24) * STEP)


def joined(schedules, curve):
    """Return one curve of consecutive schedules as a single series."""
    return np.concatenate([schedule.curves[curve] for schedule in schedules])


@pytest.mark.long
def test_schedules_cover_the_next_local_day_across_both_clock_changes():
    outbox = process(new_engine(gate="12:00", timezone="Europe/Berlin"), series(load(310)))
    schedules = {str(to_date(schedule.day)): schedule for schedule in outbox.schedules}
    lengths = {day: schedule.curves.shape[1] for day, schedule in schedules.items()}
    assert {day: n for day, n in lengths.items() if n != 48} == {"2024-03-31": 46, "2024-10-27": 50}
    july = schedules["2024-07-02"]
    times = (
        datetime.fromtimestamp(t, UTC)
        for t in (july.issued_epoch_s, july.newest_reading_end_epoch_s, july.start_epoch_s)
    )
    assert [f"{time:%m-%d %H:%M}" for time in times] == [
        "07-01 10:00",
        "07-01 10:00",
        "07-01 22:00",
    ]


def test_a_schedule_ignores_readings_after_its_gate_and_is_scored_as_issued():
    values = load(12)
    tripled = values.copy()
    tripled[10 * DAY + 24 :] *= 3
    original = process(new_engine(gate="12:00", unit="MWh"), series(values)).schedules[:11]
    engine = new_engine(gate="12:00", unit="MWh")
    schedules = process(engine, series(tripled)).schedules[:11]

    assert all((a.curves == b.curves).all() for a, b in zip(original, schedules, strict=True))
    shortfall = tripled[DAY:] - joined(schedules, ORDER)
    true_mdc = 48 * np.maximum(600 * shortfall, -80 * shortfall).mean()
    assert engine.meters["m"].model.mdc(SCHEDULE) == pytest.approx(true_mdc)


def test_a_silent_meter_gets_its_schedule_at_the_tick_marked_as_stale():
    values = load(50)
    engine = new_engine(gate="12:00")
    process(engine, series(values[: 40 * DAY]))
    assert process(engine, ClockTick(START + (40 * DAY + 23) * STEP)).schedules == []
    schedules = process(engine, *map(noon_of, range(40, 47))).schedules
    assert [schedule.status for schedule in schedules] == ["stale"] * 7
    assert joined(schedules, EXPECTED) == pytest.approx(values[41 * DAY : 48 * DAY], abs=1)


def test_a_meter_that_reports_a_day_late_still_gets_good_schedules():
    values = load(60)
    events = []
    for day in range(58):
        readings = series(values[day * DAY : (day + 1) * DAY], day * DAY, separate=False)
        events += [readings, noon_of(day + 2)]
    schedules = process(new_engine(gate="12:00"), *events).schedules[-20:-1]
    assert {
        (schedule.start_epoch_s - schedule.newest_reading_end_epoch_s) // 3600
        for schedule in schedules
    } == {48}
    assert joined(schedules, EXPECTED) == pytest.approx(values[41 * DAY :], abs=1)
