"""Each time of day's peak is a weighted quantile of the last four weeks' readings."""

from datetime import UTC, datetime

import numpy as np
import pytest

from stream.model.reading_status import ACCEPTED
from stream.model.stages import window
from tests.support.synthetic import new_engine, process, series

START = int(datetime(2024, 10, 3, tzinfo=UTC).timestamp())  # London's clocks go back on the 27th.
ORDER_LEVEL = 600 / (80 + 600)  # At the default prices.
KEPT_PER_SLOT = 9  # At that level, only so many of a slot's highest readings can be its peak.


def weighted_peak(values, weights, slots):
    """Return the kept value at which the weight from the top down reaches the order's share."""
    order = np.argsort(-values)
    higher_in_slot = np.tril(slots[order] == slots[order, None], -1).sum(axis=1)
    kept = order[higher_in_slot < KEPT_PER_SLOT]
    has_passed = np.cumsum(weights[kept]) >= (1 - ORDER_LEVEL) * weights.sum()
    return values[kept][has_passed.argmax()]


@pytest.mark.parametrize("interval_minutes", [60, 15])
def test_peaks_are_the_weighted_quantiles_of_adjacent_slots(interval_minutes):
    per_day = 24 * 60 // interval_minutes
    step_s = 60 * interval_minutes
    values = np.random.default_rng(0).gamma(4.0, size=32 * per_day)
    values[20 * per_day : 20 * per_day + 9] = np.nan
    engine = new_engine(interval=interval_minutes, timezone="Europe/London")
    read_count = 30 * per_day
    process(engine, series(values[:read_count], step=step_s, start=START))
    model = engine.meters["m"].model
    rest_of_chunk = values[read_count:][: model.chunk_end_index - model.last_index - 1]
    process(engine, series(rest_of_chunk, read_count, step=step_s, start=START))

    ages = np.arange(28 * per_day)
    readings = window.readings_at(model._state, model.last_index - ages)
    slots = model._past_editor().slots_at(model.last_index - ages)
    days_back = ages // per_day
    weights = (1 + 2 * (days_back < 7) + 3 * (days_back % 7 == 5)) * (
        readings["status"] == ACCEPTED
    )
    expected = []
    for slot in range(per_day):
        is_near = np.isin(slots, np.array([slot - 1, slot, slot + 1]) % per_day) & (weights > 0)
        near_weights = (weights * (1 + (slots == slot)))[is_near]
        expected.append(weighted_peak(readings["value"][is_near], near_weights, slots[is_near]))
    assert model._state.peaks == pytest.approx(expected)
