"""Every forecast uses the newest weather that was issued by its own time, at every lead."""

import numpy as np
import pytest

from stream.core.forecast_codes import EXPECTED
from stream.messages.events import ClockTick
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    by_origin,
    fingerprint,
    load,
    new_engine,
    process,
    series,
)

DAYS = 80
CELSIUS = 22 + np.interp(
    np.arange((DAYS + 4) * DAY),
    np.arange(0, 90 * DAY, 24),
    np.random.default_rng(0).normal(0, 4, 180),
)
TIMES = START + STEP * np.arange(len(CELSIUS))
VALUES = load(DAYS + 4) + 0.5 * (CELSIUS - 22)
GATE = DAYS * DAY + 24  # The position of noon on the last day.
TOMORROW = slice((DAYS + 1) * DAY, (DAYS + 2) * DAY)


def scheduled_load(preset, reading_count, update_position=None):
    """Return tomorrow's expected load at the gate, perhaps after an update that makes it hotter."""
    engine = new_engine(preset=preset, gate="12:00")
    engine.reference.add_weather("m", TIMES, {"temperature": CELSIUS})
    if update_position is not None:
        hotter = {"temperature": CELSIUS[TOMORROW] + 10}
        engine.reference.add_weather("m", TIMES[TOMORROW], hotter, START + update_position * STEP)
    outbox = process(engine, series(VALUES[:reading_count]), ClockTick(START + GATE * STEP))
    return outbox.schedules[-1].curves[EXPECTED]


@pytest.mark.long
@pytest.mark.parametrize("preset", ["compact", "precise"])
@pytest.mark.parametrize("hours_late", [0, 36, 60])
def test_an_update_an_hour_before_the_gate_moves_the_schedule_as_one_three_days_before(
    preset, hours_late
):
    reading_count = GATE - 2 * hours_late
    without_update = scheduled_load(preset, reading_count)
    early_effect = scheduled_load(preset, reading_count, GATE - 3 * DAY) - without_update
    late_effect = scheduled_load(preset, reading_count, GATE - 2) - without_update
    assert early_effect.mean() > 2
    assert late_effect.mean() == pytest.approx(early_effect.mean(), rel=0.05)
    assert (scheduled_load(preset, reading_count, GATE + 1) == without_update).all()


@pytest.mark.long
def test_an_update_reaches_the_nearest_lead_at_once():
    def last_two_forecasts(rise_celsius):
        """Return the expected loads from just before and just after an update of six hours."""
        engine = new_engine(preset="precise")
        soon = slice(GATE, GATE + 12)
        update = {"temperature": CELSIUS[soon] + rise_celsius}
        engine.reference.add_weather("m", TIMES, {"temperature": CELSIUS})
        engine.reference.add_weather("m", TIMES[soon], update, TIMES[GATE])
        return by_origin(process(engine, series(VALUES[:GATE])).forecasts, GATE)[-2:, EXPECTED]

    unchanged_before, unchanged_after = last_two_forecasts(0)
    hotter_before, hotter_after = last_two_forecasts(8)
    assert (hotter_before == unchanged_before).all()
    assert (hotter_after[:12] > unchanged_after[:12] + 1).all()


def test_it_does_not_matter_whether_updates_are_entered_ahead_or_as_they_come():
    random = np.random.default_rng(1)
    updates = {}  # The arguments of `add_weather`, by the position at which they are issued.
    for position in range(0, 12 * DAY, 7):
        span = slice(
            position + int(random.integers(20)), position + int(random.integers(21, 130)), 2
        )
        quantities = {
            name: CELSIUS[span] / divisor + random.normal(size=len(CELSIUS[span]))
            for name, divisor in (("temperature", 1), ("wind", 3))
        }
        updates[position] = ("m", TIMES[span], quantities, int(TIMES[position]))

    ahead = new_engine(horizon=60)
    for update in updates.values():
        ahead.reference.add_weather(*update)
    process(ahead, series(VALUES[: 12 * DAY]))

    live = new_engine(horizon=60)
    live.reference.add_weather(*updates[0])
    for position in range(12 * DAY):
        if position + 1 in updates:
            live.reference.add_weather(*updates[position + 1])
        process(live, series(VALUES[position], position))
    assert fingerprint(ahead) == fingerprint(live)
