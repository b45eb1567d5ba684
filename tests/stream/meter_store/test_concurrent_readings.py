"""Learning meters side by side, and on several threads, must change no result."""

import random
import threading

import numpy as np
import pytest

from stream.core.errors import ProcessingError
from stream.messages.events import ClockTick, ConcurrentReadings, ReadingBatch
from stream.messages.outgoing import encode_forecasts, encode_schedule, encode_score
from stream.model import workload
from stream.model.meter_model import MeterModel
from stream.reference.data import ReferenceData
from tests.support.state_topic import commit, load_partition
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    fingerprint,
    load,
    new_engine,
    process,
    series,
)

DAYS = 14
BOOK = {"portfolios": {"all": {"gate": "12:00", "preset": "compact"}}}
SETTINGS = {
    "members": {"preset": "member"} | BOOK,
    "gated": {"horizon": 3, "gate": "11:00"} | BOOK,
    "challenged": {"horizon": 3, "station": "m0", "challenger": {"prior": False}},
}


@pytest.fixture
def tiny_shards(monkeypatch):
    """Make even a few readings worth several threads."""
    monkeypatch.setattr(workload, "_SHARD_US", 100.0)
    monkeypatch.setattr(workload, "MIN_THREADED_US", 10.0)
    monkeypatch.setattr(workload, "MIN_TOTAL_THREADED_US", 10.0)


def add_weather(engine, name, level):
    """Give a station temperatures for all the days, and a revision of them on the sixth."""
    times = START + STEP * np.arange((DAYS + 2) * DAY)
    celsius = level + load(DAYS + 2, level)
    engine.reference.add_weather(name, times, {"temperature": celsius})
    engine.reference.add_weather(name, times, {"temperature": celsius + 2}, times[5 * DAY + 7])


def untidy_deliveries():
    """Yield readings with their time: late starts, gaps, late and revised ones, and a new level."""
    chance = random.Random(2)
    loads = {f"m{number}": load(DAYS + 1, number) for number in range(7)}
    loads["m0"][9 * DAY :] *= 5
    loads["m1"][: 3 * DAY + 5] = np.nan
    loads["m2"][4 * DAY : 7 * DAY] = np.nan
    position = 0
    while position < DAYS * DAY:
        count = chance.choice([1, 11, 24, 48])
        readings = []
        for name, values in loads.items():
            own = values[position : position + count].copy()
            if chance.random() < 0.2:
                own[chance.randrange(count) :][:3] = np.nan
            if np.isnan(own).all():
                continue
            observed = {"temperature": own.astype(np.float32)} if name in ("m3", "m4") else {}
            readings.append(series(own, position, name)._replace(covariates=observed))
            if position > DAY and chance.random() < 0.2:
                readings.append(series([9.0, 11.0], position - chance.randrange(2, DAY), name))
        position += count
        yield readings, ClockTick(START + position * STEP)


def new_engine_with_weather(settings):
    """Return an engine in which three meters have weather of their own, and the rest share some."""
    engine = new_engine(**settings)
    for level, name in enumerate(["*", "m0", "m3", "m4"]):
        add_weather(engine, name, level)
    return engine


def messages_of(outbox):
    """Return what an outbox publishes, in its own order."""
    forecasts = [message for made in outbox.forecasts for message in encode_forecasts(made)]
    return [*forecasts, *map(encode_score, outbox.scores), *map(encode_schedule, outbox.schedules)]


@pytest.mark.long
@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
@pytest.mark.usefixtures("tiny_shards")
def test_concurrent_readings_give_the_messages_state_and_restore_of_one_series_at_a_time(
    settings, monkeypatch
):
    monkeypatch.setenv("WATTCAST_CORES", "3")
    singly = new_engine_with_weather(settings)
    together = new_engine_with_weather(settings)
    topic = {}
    checkpoints = load_partition(together, topic)
    for readings, tick in untidy_deliveries():
        expected = singly.process([*readings, tick])
        outbox = together.process([ConcurrentReadings(readings), tick])
        assert sorted(messages_of(outbox)) == sorted(messages_of(expected))
        assert outbox.outcomes == expected.outcomes
        assert outbox.snapshots_due == expected.snapshots_due
        commit(checkpoints, outbox, topic)

    restored = load_partition(new_engine(**settings), topic).engine
    assert fingerprint(singly) == fingerprint(together) == fingerprint(restored)
    for spec, tally in singly.group_tallies.items():
        assert (together.group_tallies[spec]["n"] == tally["n"]).all()
        assert together.group_tallies[spec]["cost"] == pytest.approx(tally["cost"])


@pytest.mark.long
@pytest.mark.usefixtures("tiny_shards")
def test_the_number_of_threads_changes_neither_a_result_nor_the_order_of_results(monkeypatch):
    def play(cores):
        monkeypatch.setenv("WATTCAST_CORES", cores)
        engine = new_engine_with_weather(SETTINGS["gated"])
        results = []
        for readings, tick in untidy_deliveries():
            outbox = engine.process([ConcurrentReadings(readings), tick])
            results += [messages_of(outbox), [names for names, _ in outbox.journal]]
        tallies = [tally.tobytes() for tally in engine.group_tallies.values()]
        return results, fingerprint(engine), tallies

    assert play("1") == play("4")


def test_precise_meters_are_learned_on_other_threads_as_they_are_on_their_own(monkeypatch):
    monkeypatch.setenv("WATTCAST_CORES", "2")
    thread_names = set()
    learn_shard = MeterModel._learn_shard

    def note_thread_and_learn(shard):
        thread_names.add(threading.current_thread().name.partition("_")[0])
        learn_shard(shard)

    readings = [series(load(2, seed), seed, name) for seed, name in enumerate("abc")]
    singly = new_engine(preset="precise")
    together = new_engine(preset="precise")
    process(singly, *readings)
    monkeypatch.setattr(MeterModel, "_learn_shard", staticmethod(note_thread_and_learn))
    process(together, ConcurrentReadings(readings))

    assert thread_names == {"wattcast-learning"}
    assert fingerprint(together) == fingerprint(singly)


def test_a_meter_takes_its_readings_in_order_from_series_and_batches_alike():
    first = series([1.0, 2.0], 0, "a")
    batch = ReadingBatch(["a", "b"], series([0.0, 0.0], 2), np.array([[3.0, 4.0], [5.0, 6.0]]))
    revision = series([7.0], 3, "a")
    engine = new_engine()

    outbox = process(engine, ConcurrentReadings([first, batch, revision]))

    readings = engine.meters["a"].model.readings_at(START // STEP + np.arange(4))
    assert readings.values.tolist() == [1.0, 2.0, 3.0, 7.0]
    assert outbox.outcomes == {"learned": 6, "revised": 1}


def test_a_refused_series_is_reported_and_the_others_are_learned():
    engine = new_engine(max_meters=2)
    readings = [series(load(0.5), meter=name) for name in "abc"]

    outbox = engine.process([ConcurrentReadings(readings)])

    assert list(engine.meters) == ["a", "b"]
    [(source, error)] = outbox.refusals
    assert (source.meter, error.reason) == ("c", "too_many")


def test_the_weather_of_a_shared_station_is_looked_up_once(monkeypatch):
    engine = new_engine(preset="member", station="s")
    add_weather(engine, "s", 1)
    process(engine, *(series(load(1), meter=name) for name in "abc"))
    stations = []
    look_up = ReferenceData.weather_days_ahead

    def note_and_look_up(reference, station, *arguments):
        stations.append(station)
        return look_up(reference, station, *arguments)

    monkeypatch.setattr(ReferenceData, "weather_days_ahead", note_and_look_up)
    next_day = np.array([load(1), load(1), load(1)])
    next_day[1, :4] = np.nan
    next_day[2, 20:30] = np.nan
    readings = [series(values, DAY, name) for name, values in zip("abc", next_day, strict=True)]
    process(engine, ConcurrentReadings(readings))

    assert stations == ["s"]


@pytest.mark.usefixtures("tiny_shards")
def test_an_error_on_a_thread_is_raised_with_the_meters_that_were_being_learned(monkeypatch):
    def fail(*_):
        raise ZeroDivisionError("injected")

    monkeypatch.setenv("WATTCAST_CORES", "2")
    monkeypatch.setattr(MeterModel, "_end_day", fail)
    readings = [series(load(2), meter=name) for name in "ab"]
    with pytest.raises(ProcessingError, match="ZeroDivisionError: injected") as caught:
        new_engine().process([ConcurrentReadings(readings)])
    assert caught.value.meters == ("a", "b")
