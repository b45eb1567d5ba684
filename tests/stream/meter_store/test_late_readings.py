"""Readings that come late, twice, out of order, as estimates, and revised."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.core.forecast_codes import EXPECTED
from stream.core.tallies import POLICIES
from stream.messages.outgoing import encode_forecasts, encode_schedule, encode_score
from stream.messages.results import ScoreMessage
from tests.support.desk_feed import HOUR, Arrival, deliver, newest_scores
from tests.support.synthetic import DAY, START, STEP, by_origin, load, new_engine, process, series

DAYS = 14
LEADS = 6
DESK = {"horizon": LEADS, "unit": "MWh", "gate": "11:00", "portfolios": {"all": {}}}
FIRST_DAY = START // 86_400


def disordered(seed):
    """Return two meters' arrivals, and the true loads of both and of their sum.

    Each meter's first reading is on time, so that both are members from the start.
    """
    random = np.random.default_rng(seed)
    truth = {}
    arrivals = []
    for number, meter in enumerate("ab"):
        truth[meter] = load(DAYS, seed + number).astype("f4").astype(float)
        max_delay_hours = random.choice([2, 40, 120])
        for index, value in enumerate(truth[meter].tolist()):
            hours = random.integers(max_delay_hours) if index and random.random() < 0.7 else 0
            received = START + (index + 1) * STEP + int(hours) * HOUR
            wrong_versions = random.choice(3, p=[0.8, 0.15, 0.05]) if index else 0
            for _ in range(wrong_versions):
                wrong = round(value * random.uniform(0.7, 1.3), 3)
                arrivals.append(Arrival(received, index, meter, wrong, random.random() < 0.6))
                received += int(random.integers(1, 24 * random.choice([2, 12]))) * HOUR
            for _ in range(random.choice([1, 2], p=[0.9, 0.1])):
                arrivals.append(Arrival(received, index, meter, value))
    return sorted(arrivals), truth | {"all": truth["a"] + truth["b"]}


def expected_loads_as_issued(outbox, meter):
    """Return `[row, interval]`, where row 0 has the schedules and each other row its lead."""
    issued = np.full((LEADS + 1, (DAYS + 40) * DAY), np.nan)
    for schedule in outbox.schedules:
        if schedule.meter == meter:
            issued[0, (schedule.start_epoch_s - START) // STEP :][:DAY] = schedule.curves[EXPECTED]
    rows = by_origin(outbox.forecasts, DAYS * DAY, meter)
    for lead in range(1, LEADS + 1):
        issued[lead, lead : lead + len(rows)] = rows[:, EXPECTED, lead - 1]
    return issued[:, : DAYS * DAY]


@pytest.mark.long
@settings(max_examples=8)
@given(st.integers(0, 9999))
def test_once_all_has_come_every_interval_is_scored_once_against_its_last_actual_value(seed):
    arrivals, truth = disordered(seed)
    engine = new_engine(**DESK)
    outbox = deliver(engine, arrivals)
    assert not outbox.retractions
    open_days = [meter.model.score_open_day() for meter in engine.meters.values()]
    scores = newest_scores([*outbox.scores, *open_days])
    for meter, values in truth.items():
        errors = np.abs(values - expected_loads_as_issued(outbox, meter)).reshape(-1, DAYS, DAY)
        days = np.array([scores[meter, FIRST_DAY + day] for day in range(DAYS)])
        tallies = days[:, :, POLICIES.index("expected")].T
        assert tallies["n"].tolist() == (~np.isnan(errors)).sum(axis=2).tolist()
        assert tallies["absolute"] == pytest.approx(np.nansum(errors, axis=2), rel=1e-3, abs=1e-3)
        assert not days["provisional"].any()
        model = engine.meters[meter].model
        lifetime = [model.lifetime_score(row).intervals for row in range(LEADS + 1)]
        assert lifetime == tallies["n"].sum(axis=1).tolist()


def issued_by(arrivals, cutoff, later_temperature):
    """Return the schedules and forecasts issued by a time, after which the weather is reissued."""
    engine = new_engine(**DESK)
    times = START + HOUR * np.arange(40 * 24)
    engine.reference.add_weather("*", times, {"temperature": 10 + np.sin(times / 9e4)})
    later = {"temperature": np.full(len(times), later_temperature)}
    engine.reference.add_weather("*", times, later, cutoff + 1)
    outbox = deliver(engine, arrivals, START + 20 * 24 * HOUR)
    schedules = [
        encode_schedule(made) for made in outbox.schedules if made.issued_epoch_s <= cutoff
    ]
    forecasts = [
        made
        for made in outbox.forecasts
        if max(made.start_epoch_s, made.received_epoch_s) <= cutoff
    ]
    return schedules, [message for made in forecasts for message in encode_forecasts(made)]


@pytest.mark.long
@settings(max_examples=5)
@given(st.integers(0, 9999), st.integers(3 * 24, DAYS * 24))
def test_nothing_that_is_received_after_a_time_changes_what_was_issued_before_it(seed, hours):
    arrivals, _ = disordered(seed)
    cutoff = START + hours * HOUR
    with_another_future = [
        arrival if arrival.received <= cutoff else arrival._replace(value=3 * arrival.value)
        for arrival in arrivals
        if arrival.received <= cutoff or arrival.index % 5
    ]
    schedules, forecasts = issued_by(arrivals, cutoff, later_temperature=10.0)
    assert schedules
    assert forecasts
    assert issued_by(with_another_future, cutoff, later_temperature=19.0) == (schedules, forecasts)


def as_message(score):
    """Return a day's score as a consumer of the topic reads it."""
    return ScoreMessage.model_validate_json(encode_score(score))


def test_an_estimate_is_provisional_until_its_actual_reading_restates_the_day():
    values = load(3)
    engine = new_engine(horizon=1)
    estimated = slice(DAY + 3, DAY + 13)
    qualities = np.zeros(len(values), np.int8)
    qualities[estimated] = 1
    outbox = process(engine, series(values + 5 * qualities)._replace(quality=qualities))
    before = as_message(outbox.scores[1])
    [restated] = map(as_message, process(engine, series(values[estimated], estimated.start)).scores)
    assert (before.n, before.provisional) == ([38], [10])
    assert (restated.n, restated.provisional) == ([48], [0])
    assert restated.date == before.date


def test_a_compact_meter_retains_its_past_only_while_its_feed_is_irregular():
    values = load(70)
    values[20 * DAY] = np.nan
    engine = new_engine()
    retained_days = []
    for day in range(0, 70, 10):
        process(engine, series(values[day * DAY : (day + 10) * DAY], day * DAY))
        retained_days.append(engine.meters["m"].model.retained_days)
    assert retained_days == [0, 0, 28, 28, 0, 0, 0]
