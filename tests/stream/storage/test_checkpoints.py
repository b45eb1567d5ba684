"""A partition's stored records rebuild it exactly, stay small, and show any damage."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.core.errors import StateError
from stream.core.forecast_codes import EXPECTED
from stream.messages.events import ClockTick
from stream.messages.outbox import Outbox
from stream.storage.snapshot import pack_meter, unpack_meter
from tests.support.state_topic import commit, load_partition
from tests.support.synthetic import DAY, START, STEP, fingerprint, load, new_engine, process, series

DESK = {"gate": "12:00", "portfolios": {"all": {}}, "horizon": 3}


def restored(topic, accept_loss=False, **options):
    """Return the `Checkpoints` of a new engine that is loaded from a topic."""
    return load_partition(new_engine(**options), topic, accept_loss)


def learn_and_commit(checkpoints, topic, readings):
    """Have the engine learn some readings, and commit."""
    commit(checkpoints, process(checkpoints.engine, readings), topic)


def filled(days=2, **options):
    """Return a topic and its `Checkpoints` after some days, with a commit for each reading."""
    topic = {}
    checkpoints = restored(topic, **options)
    for index, value in enumerate(load(days)):
        learn_and_commit(checkpoints, topic, series(value, index))
    return topic, checkpoints


@pytest.mark.long
@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([{}, DESK]))
def test_a_partition_restored_at_any_commit_goes_on_as_if_unbroken(seed, options):
    chance = random.Random(seed)
    unbroken = new_engine(**options)
    topic = {}
    checkpoints = restored(topic, **options)
    outbox = Outbox()
    position = 0
    for _ in range(250):
        position += chance.choice([0, 0, 1, 1, 1, 2, 9])
        now = START + position * STEP
        shift = chance.choices([0, -7, -2000, 300, 150], [40, 4, 1, 1, 1])[0]
        values = load(1, position)[: chance.choice([1, 1, 1, 5])]
        readings = series(values, position + shift, chance.choice("abc"), separate=False)
        events = [readings._replace(received=chance.choice([0, 0, now])), ClockTick(now)]
        unbroken.process(events)
        checkpoints.engine.process(events, outbox)
        if chance.random() < 0.5:
            commit(checkpoints, outbox, topic)
            outbox = Outbox()
            if chance.random() < 0.1:
                checkpoints = restored(topic, **options)
    assert fingerprint(checkpoints.engine) == fingerprint(unbroken)
    assert checkpoints.engine.progress_to_stored() == unbroken.progress_to_stored()


@pytest.mark.long
@settings(max_examples=10)
@given(st.integers(0, 999))
def test_a_journal_with_weather_estimates_and_gaps_is_replayed_in_runs_to_the_same_state(seed):
    chance = random.Random(seed)
    topic = {}
    checkpoints = restored(topic)
    for index, value in enumerate(load(2.9, seed)):
        reading = series(value, index, separate=False)
        if chance.random() < 0.8:
            reading = reading._replace(covariates={"temperature": np.float32([index % 17])})
        if chance.random() < 0.1:
            reading = reading._replace(quality=np.ones(1, np.int8))
        if chance.random() < 0.9:
            learn_and_commit(checkpoints, topic, reading)
        if index % 20 == 19:
            assert fingerprint(restored(topic).engine) == fingerprint(checkpoints.engine)


def test_the_journal_stays_short_even_behind_a_silent_meter():
    topic, checkpoints = filled(0.1)
    record_counts = []
    for index, value in enumerate(load(45)):
        learn_and_commit(checkpoints, topic, series(value, index, "busy"))
        record_counts.append(len(topic))
    assert max(record_counts) < 1700
    assert record_counts[-1] < DAY + 4
    assert fingerprint(restored(topic).engine) == fingerprint(checkpoints.engine)


def test_a_members_snapshot_is_deferred_until_the_partition_is_idle_or_three_chunks_have_ended():
    checkpoints = restored({}, preset="member")

    def stores_snapshot(*events, is_idle=False):
        outbox = process(checkpoints.engine, *events)
        return "0:meter/m" in dict(checkpoints.records(outbox, is_idle=is_idle))

    days = [series(load(1, day), day * DAY, separate=False) for day in range(6)]
    assert [stores_snapshot(day) for day in days] == [True, False, False, True, False, False]
    assert [stores_snapshot(is_idle=True) for _ in range(2)] == [True, False]
    assert checkpoints.engine.meters["m"].model.size_bytes < 48_000


def test_a_precise_meter_is_split_into_records_that_a_default_broker_accepts():
    topic, checkpoints = filled(4, preset="precise")
    assert max(map(len, topic.values())) <= 512 * 1024 < sum(map(len, topic.values()))
    assert fingerprint(restored(topic, preset="precise").engine) == fingerprint(checkpoints.engine)


@pytest.mark.parametrize(
    ("record", "problem"),
    [
        ("journal", r"journal record \d+ is missing"),
        ("head", "head record"),
        ("meter", "1 of 1 meters are missing"),
    ],
)
def test_a_missing_record_stops_a_restore_unless_the_loss_is_accepted(record, problem):
    topic, _ = filled()
    del topic[next(key for key in topic if record in key)]
    with pytest.raises(StateError, match=problem):
        restored(topic)
    checkpoints = restored(topic, accept_loss=True)
    learn_and_commit(checkpoints, topic, series(1.0, 2 * DAY))
    assert fingerprint(restored(topic).engine) == fingerprint(checkpoints.engine)


@given(st.integers(0, 10**6), st.integers(1, 255))
def test_any_changed_byte_of_a_snapshot_is_noticed(position, mask):
    engine = new_engine()
    process(engine, series(load(1)))
    snapshot = bytearray(pack_meter(engine.meter_state("m")))
    snapshot[position % len(snapshot)] ^= mask
    with pytest.raises(StateError, match="damaged"):
        unpack_meter(bytes(snapshot))


@pytest.mark.parametrize(
    "change",
    [{"under_price": 90}, {"horizon": 100}, {"horizon": 2}, {"gate": "09:00"}, {"holidays": "DE"}],
    ids=str,
)
def test_changed_settings_keep_what_was_learned(change):
    def next_expected_loads(engine):
        forecasts = process(engine, series(load(13)[10 * DAY :], 10 * DAY)).forecasts
        return np.concatenate([made.curves[:, EXPECTED, :2] for made in forecasts])

    topic, checkpoints = filled(10)
    changed = next_expected_loads(restored(topic, **change).engine)
    assert changed == pytest.approx(next_expected_loads(checkpoints.engine), rel=0.01)
