"""The engine's guarantees: no hindsight, no dependence on batching, and true scores."""

import gc
from datetime import datetime
from itertools import pairwise
from types import FunctionType, ModuleType

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.core.forecast_codes import EXPECTED
from stream.messages.events import ClockTick, ForgetMeter, LimitMeters
from stream.messages.outgoing import encode_score
from stream.messages.results import ScoreMessage
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    by_origin,
    costs,
    fingerprint,
    forecasts_for,
    load,
    new_engine,
    process,
    series,
)

VALUES = load(16)
VALUES[[5, 6, 300]] = np.nan
VALUES[400:540] = np.nan


def trained(days=3, **options):
    """Return an engine whose meter has learned some days of load."""
    engine = new_engine(**options)
    process(engine, series(load(days)))
    return engine


def as_message(score):
    """Return a day's score as a consumer of the topic reads it."""
    return ScoreMessage.model_validate_json(encode_score(score))


@pytest.mark.long
@settings(max_examples=15)
@given(st.integers(1, len(VALUES) - 1), st.sampled_from(["compact", "precise"]))
def test_changing_later_readings_changes_no_earlier_forecast(cut, preset):
    original = forecasts_for(VALUES, preset=preset)
    changed = forecasts_for(np.append(VALUES[:cut], 7 * load(16, 5)[cut:]), preset=preset)
    np.testing.assert_array_equal(original[:cut], changed[:cut])
    assert not np.array_equal(original[cut], changed[cut])


@pytest.mark.long
@settings(max_examples=20)
@given(st.sets(st.integers(1, len(VALUES) - 1), max_size=30) | st.just(range(1, len(VALUES))))
def test_the_split_into_calls_and_other_meters_change_no_forecast(cuts):
    engine = new_engine()
    other = load(16, 9)
    forecasts = []
    for begin, end in pairwise([0, *sorted(cuts), len(VALUES)]):
        events = series(other[begin:end], begin, "other"), series(VALUES[begin:end], begin)
        forecasts += process(engine, *events).forecasts
    np.testing.assert_array_equal(by_origin(forecasts, len(VALUES)), forecasts_for(VALUES))


def test_the_mdc_is_the_cost_of_the_forecasts_as_published():
    engine = new_engine(unit="kW", over_price=50, under_price=900)
    outbox = process(engine, series(VALUES))
    rows = by_origin(outbox.forecasts, len(VALUES))
    mwh_per_kw = 0.5 / 1000
    for lead in (1, 13, 48):
        interval_costs = costs(VALUES, rows, lead, 50, 900) * mwh_per_kw
        assert engine.meters["m"].model.mdc(lead) == pytest.approx(np.nanmean(interval_costs) * 48)
    third_day = as_message(outbox.scores[2])
    assert (str(third_day.date), third_day.n[-1]) == ("2024-01-03", 48)
    true_cost = interval_costs[2 * DAY : 3 * DAY].sum()
    assert third_day.order.mdc[-1] == pytest.approx(true_cost, rel=1e-5)
    assert as_message(outbox.scores[7]).last_week.mae[0] > 0


def test_a_repeated_reading_changes_nothing():
    engine = trained()
    before = fingerprint(engine)
    outbox = process(engine, series(load(3)[-1], 3 * DAY - 1), series(load(3)[10:20], 10))
    assert fingerprint(engine) == before
    assert outbox.forecasts == []
    assert outbox.outcomes["repeated"] == 11


def test_a_revised_reading_moves_the_next_forecast_and_asking_for_that_changes_nothing():
    engine = trained()
    earlier = engine.forecast("m").curves[EXPECTED, 0]
    outbox = process(engine, series(load(3)[-1] + 1, 3 * DAY - 1))
    before = fingerprint(engine)
    assert outbox.outcomes["revised"] == 1
    assert engine.forecast("m").curves[EXPECTED, 0] > earlier + 0.3
    assert fingerprint(engine) == before


@pytest.mark.parametrize(
    ("readings", "reason"),
    [
        (series(1.0, DAY), "too_old"),
        (series(1.0, 5 * 365 * DAY), "too_far_ahead"),
        (series(1.0, 30 * DAY, start=START + 60), "off_grid"),
    ],
)
def test_a_reading_at_an_impossible_time_is_refused_with_its_reason(readings, reason):
    engine = trained(30)
    before = fingerprint(engine)
    assert [refusal.error.reason for refusal in engine.process([readings]).refusals] == [reason]
    assert fingerprint(engine) == before


@pytest.mark.parametrize("days_ahead", [3, 200])
def test_a_lone_reading_from_the_future_is_retracted_and_leaves_no_trace(days_ahead):
    engine = trained()
    clean = trained()
    outbox = process(engine, series(99.0, (3 + days_ahead) * DAY), series(10.0, 3 * DAY))
    process(clean, series(10.0, 3 * DAY))
    assert fingerprint(engine) == fingerprint(clean)
    retracted = [(r.error.reason, list(r.values)) for r in outbox.retractions]
    assert retracted == [("too_far_ahead", [99.0])]


def test_a_first_reading_stamped_years_ahead_does_not_block_the_meter():
    engine = new_engine()
    assert len(process(engine, series(99.0, 3650 * DAY)).forecasts) == 1
    forecasts = process(engine, series(VALUES)).forecasts
    np.testing.assert_array_equal(by_origin(forecasts, len(VALUES)), forecasts_for(VALUES))


@pytest.mark.parametrize(
    ("zone", "first", "minutes", "day", "intervals"),
    [
        ("Europe/London", "2024-03-28T00:00Z", 30, "2024-03-31", 46),
        ("Europe/London", "2024-10-24T00:00Z", 30, "2024-10-27", 50),
        ("Australia/Lord_Howe", "2024-04-04T00:00Z", 30, "2024-04-07", 49),
        ("Asia/Kolkata", "2024-01-01T00:00+05:30", 60, "2024-01-03", 24),
        ("Asia/Kathmandu", "2024-01-01T00:00+05:45", 30, "2024-01-03", 48),
        ("America/New_York", "2024-11-01T00:00-04:00", 5, "2024-11-03", 300),
    ],
)
def test_local_days_have_their_true_length(zone, first, minutes, day, intervals):
    start = int(datetime.fromisoformat(first).timestamp())
    readings = series(load(6, per_day=1440 // minutes), step=60 * minutes, start=start)
    scores = map(as_message, process(new_engine(timezone=zone, interval=minutes), readings).scores)
    assert next(score.n[0] for score in scores if str(score.date) == day) == intervals


def test_a_forgotten_meter_starts_afresh_with_its_gates_too():
    engine = trained(gate="12:00")
    fresh = new_engine(gate="12:00")
    outbox = process(engine, ForgetMeter("m"))
    assert (dict(engine.meters), outbox.snapshots_due) == ({}, {"m"})
    process(engine, series(load(1)))
    process(fresh, series(load(1)))
    assert fingerprint(engine) == fingerprint(fresh)


def test_at_its_limit_an_engine_refuses_new_meters_and_goes_on_with_the_others():
    outbox = trained().process([LimitMeters(1), series(1.0, meter="new"), series(9.0, 3 * DAY)])
    assert [refusal.error.reason for refusal in outbox.refusals] == ["too_many"]
    assert [forecasts.meter for forecasts in outbox.forecasts] == ["m"]


def test_no_component_holds_a_reference_to_the_engine():
    engine = trained(gate="12:00", portfolios={"all": {"gate": "12:00"}})
    process(engine, ClockTick(START + 3 * DAY * STEP))
    assert engine.owns("all")
    unvisited = list(vars(engine).values())
    visited = set()
    while unvisited:
        found = unvisited.pop()
        assert found is not engine
        if id(found) not in visited and not isinstance(found, type | ModuleType | FunctionType):
            visited.add(id(found))
            unvisited += gc.get_referents(found)
    assert id(engine.meters["all"]) in visited
