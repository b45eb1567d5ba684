"""Restored meters stay packed until they are used, and then go on as if nothing had happened."""

import random

import lz4.block
import msgpack
import numpy as np
import pytest

from stream.engine import unpacking
from stream.messages import events
from stream.messages.incoming import Prices
from stream.messages.outbox import Outbox
from stream.storage import journal_replay
from stream.storage.envelope import FORMAT, checksum_of, seal
from stream.storage.outlines import outline_of
from tests.fuzz.mutation import open_record, seal_body, split_label
from tests.support.state_topic import commit, load_partition
from tests.support.synthetic import DAY, START, STEP, fingerprint, iso, load, new_engine, series

METERS = list("abcd")
LOADS = np.array([load(6, seed) for seed in range(len(METERS))])
STOP = 3 * DAY + 10  # The meters have been read until 05:00 on the fourth day.
GATED = {"gate": "12:00"}


def tick(position):
    """Return the tick at the start of an interval."""
    return events.ClockTick(START + position * STEP)


def readings(position):
    """Return every meter's reading of one interval."""
    values = LOADS[:, position : position + 1]
    return events.ReadingBatch(METERS, series(values[0], position, METERS[0]), values)


def restored(topic, **settings):
    """Return the `Checkpoints` of a partition that is restored from a topic."""
    return load_partition(new_engine((0, 1), horizon=2, **settings), topic)


def stopped_partition(**settings):
    """Return a topic with snapshots and a journal, and the engine that has written it."""
    topic = {}
    checkpoints = restored(topic, **settings)
    engine = checkpoints.engine
    history = [series(LOADS[row, : 3 * DAY], 0, name) for row, name in enumerate(METERS)]
    commit(checkpoints, engine.process(history), topic)
    for position in range(3 * DAY, STOP):
        commit(checkpoints, engine.process([readings(position), tick(position + 1)]), topic)
    return topic, engine


def results(outbox):
    """Return an outbox's results in a form that can be compared, whatever the order of meters."""
    return (
        sorted((made.meter, made.curves.tobytes()) for made in outbox.forecasts),
        sorted((made.meter, made.curves.tobytes(), made.status) for made in outbox.schedules),
        sorted((score.meter, score.day, score.tally.tobytes()) for score in outbox.scores),
        outbox.partial_aggregates,
    )


def test_a_reading_unpacks_only_its_own_meter():
    topic, unbroken = stopped_partition()
    engine = restored(topic).engine
    reading = series(LOADS[1, STOP], STOP, "b")
    assert results(engine.process([reading])) == results(unbroken.process([reading]))
    assert list(engine.meters) == METERS
    assert list(engine.meters.packed) == ["a", "c", "d"]


def test_meters_with_the_same_journal_learn_it_in_one_call(monkeypatch):
    topic, unbroken = stopped_partition(preset="member")
    batch_sizes = []
    learn_runs = journal_replay.learn_runs

    def counting(runs):
        batch_sizes.extend(len(run.meters) for run in runs)
        return learn_runs(runs)

    monkeypatch.setattr(journal_replay, "learn_runs", counting)
    engine = restored(topic, preset="member").engine
    engine.process([events.UnpackMeters(METERS)])
    assert batch_sizes == [len(METERS)]
    assert fingerprint(engine) == fingerprint(unbroken)


@pytest.mark.parametrize(
    ("settings", "event", "stays_packed"),
    [
        (GATED, tick(3 * DAY + 23), True),
        (GATED, tick(3 * DAY + 24), False),  # The gate closes.
        (GATED, events.ReissueTick(START + STOP * STEP + 60), False),
        ({}, tick(4 * DAY - 1), True),
        ({}, tick(4 * DAY + 2), False),  # The day has ended unread, and is scored early.
        ({}, events.FinalTick(START + STOP * STEP), False),
        ({"preset": "member"}, tick(5 * DAY), True),
        ({"preset": "member", "portfolios": {"all": {}}}, tick(STOP + 1), False),
    ],
)
def test_a_tick_unpacks_meters_only_if_it_has_work_for_them(settings, event, stays_packed):
    topic, unbroken = stopped_partition(**settings)
    engine = restored(topic, **settings).engine
    assert results(engine.process([event])) == results(unbroken.process([event]))
    assert list(engine.meters.packed) == (METERS if stays_packed else [])
    assert fingerprint(engine) == fingerprint(unbroken)


def test_a_tick_that_needs_every_member_unpacks_them_in_steps(monkeypatch):
    monkeypatch.setattr(unpacking, "STEP_BYTES", 1)
    topic, unbroken = stopped_partition(portfolios={"all": {}})
    engine = restored(topic, portfolios={"all": {}}).engine
    outbox = Outbox()
    progress = []
    for _ in METERS:
        engine.process([tick(STOP + 1)], outbox, max_messages=1000)
        progress.append((len(engine.meters.packed), outbox.is_interrupted))
    assert progress == [(3, True), (2, True), (1, True), (0, False)]
    assert outbox.partial_aggregates == unbroken.process([tick(STOP + 1)]).partial_aggregates


def test_a_price_change_reaches_a_packed_meter_before_its_next_reading():
    topic, unbroken = stopped_partition(restate_days=3)
    engine = restored(topic, restate_days=3).engine
    prices = {"time": iso(2 * DAY), "interval_minutes": 1440, "over_price": 900.0}
    for each in (engine, unbroken):
        each.reference.add(Prices.model_validate(prices, strict=False))
    expected = unbroken.process([events.PricesChanged(), readings(STOP)])

    outbox = engine.process([events.PricesChanged()])
    assert list(engine.meters.packed) == METERS
    assert results(engine.process([readings(STOP)], outbox)) == results(expected)
    assert len(outbox.scores) == len(METERS)
    assert fingerprint(engine) == fingerprint(unbroken)


def test_commits_leave_meters_packed_and_keep_their_journal():
    topic, unbroken = stopped_partition()
    checkpoints = restored(topic)
    days = series(LOADS[0, STOP:], STOP, "a")
    unbroken.process([days])
    commit(checkpoints, checkpoints.engine.process([days]), topic, is_idle=True)
    assert list(checkpoints.engine.meters.packed) == METERS[1:]
    assert fingerprint(restored(topic).engine) == fingerprint(unbroken)


def test_only_the_meters_whose_settings_change_are_unpacked_by_the_restore():
    topic, _ = stopped_partition()
    engine = restored(topic, groups={"dear": {"meters": ["b", "d"], "under_price": 900}}).engine
    assert list(engine.meters.packed) == ["a", "c"]
    assert engine.meters["d"].spec.under_price == 900


def test_a_packed_meter_can_be_forgotten():
    topic, _ = stopped_partition()
    checkpoints = restored(topic)
    commit(checkpoints, checkpoints.engine.process([events.ForgetMeter("b")]), topic)
    assert list(checkpoints.engine.meters.packed) == ["a", "c", "d"]
    assert list(fingerprint(restored(topic).engine)) == ["a", "c", "d"]


@pytest.mark.parametrize("seed", range(3))
def test_an_outline_follows_gaps_late_readings_gates_and_early_scores(seed):
    chance = random.Random(seed)
    topic = {}
    checkpoints = restored(topic, **GATED)
    engine = checkpoints.engine
    position = 0
    compared_count = 0
    for _ in range(60):
        position += chance.choice([1, 1, 2, 9, 30])
        shift = chance.choices([0, -7, -40, 300], [20, 4, 4, 1])[0]
        reading = series(chance.uniform(9, 11), position + shift, chance.choice("ab"))
        received_epoch_s = chance.choice([0, START + (position + 2) * STEP])
        incoming = [reading._replace(received=received_epoch_s), tick(position + 2)]
        commit(checkpoints, engine.process(incoming), topic)
        for name, outline in restored(topic, **GATED).engine.meters.packed.items():
            assert outline == outline_of(engine.meter_state(name))
            compared_count += 1
    assert compared_count > 50


def test_a_label_with_an_impossible_date_does_not_stop_a_tick():
    topic, unbroken = stopped_partition()
    engine = restored(topic).engine
    engine.meters.packed["b"].last_index = -(2**60)
    assert results(engine.process([tick(STOP + 1)])) == results(unbroken.process([tick(STOP + 1)]))
    assert list(engine.meters.packed) == ["a", "c", "d"]


def damage_snapshot(topic):
    """Cut the arrays of `b` short, and leave its label, its checksum and the head in order."""
    old = topic["0:meter/b"]
    _, data = open_record(old)
    data["arrays"][2] = data["arrays"][2][:-8]
    new = seal_body(split_label(old)[0] + lz4.block.compress(msgpack.packb(data)), FORMAT)
    _, head = open_record(topic["0:head"])
    topic["0:head"] = seal(head | {"digest": head["digest"] + checksum_of(new) - checksum_of(old)})
    topic["0:meter/b"] = new


def damage_journal(topic):
    """End the journal with a change that does not fit the meter `b`."""
    _, head = open_record(topic["0:head"])
    key = f"0:journal/{head['sequence']}"
    topic[key] = seal([*open_record(topic[key])[1], ["b", "Exclusion", b""]])


@pytest.mark.parametrize(
    ("damage", "subject"), [(damage_snapshot, "checkpoint"), (damage_journal, "journal")]
)
def test_damage_that_shows_late_sets_only_its_meter_aside_for_good(damage, subject):
    topic, unbroken = stopped_partition()
    damage(topic)
    snapshot = topic["0:meter/b"]
    checkpoints = restored(topic)
    engine = checkpoints.engine
    assert list(engine.meters.packed) == METERS

    for position in range(STOP, STOP + DAY + 1):  # The old journal is deleted meanwhile.
        unbroken.process([readings(position)])
        outbox = engine.process([readings(position)])
        assert [refusal.error.reason for refusal in outbox.refusals] == ["set_aside"]
        commit(checkpoints, outbox, topic)

    expected = fingerprint(unbroken)
    del expected["b"]
    for each in (engine, restored(topic).engine):
        assert fingerprint(each) == expected
        assert each.set_aside["b"].startswith(f"the {subject} of meter 'b' is damaged")
    assert open_record(topic["0:meter/b"])[1]["snapshot"] == snapshot


def test_a_meter_set_aside_for_its_journal_comes_back_with_every_sound_change():
    topic, unbroken = stopped_partition()
    damage_journal(topic)
    checkpoints = restored(topic)
    others = [series(LOADS[METERS.index(name), STOP:], STOP, name) for name in "acd"]
    commit(checkpoints, checkpoints.engine.process([events.UnpackMeters(["b"]), *others]), topic)
    assert not any("journal" in key for key in topic)

    engine = new_engine((0, 1), horizon=2)
    load_partition(engine, topic, accept_loss=True)
    assert fingerprint(engine)["b"] == fingerprint(unbroken)["b"]
