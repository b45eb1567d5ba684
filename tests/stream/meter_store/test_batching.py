"""Joining a meter's messages, and learning meters as a batch, must change no result."""

import json
import random
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.messages.base import parse
from stream.messages.events import ClockTick, DecodedReadings, ReadingBatch
from stream.messages.incoming import Prices
from stream.messages.outgoing import encode_forecasts, encode_schedule, encode_score
from stream.messages.readings import Decoder, parse_input
from stream.model.runs import ReadingRun
from tests.support.state_topic import commit, load_partition
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    fingerprint,
    iso,
    load,
    new_engine,
    process,
    series,
)

BOOK = {"portfolios": {"all": {"gate": "12:00", "preset": "compact"}}}


def published(outbox):
    """Return an outbox's messages in a fixed order, with its counts of outcomes."""
    forecasts = [message for made in outbox.forecasts for message in encode_forecasts(made)]
    scores = map(encode_score, outbox.scores)
    schedules = map(encode_schedule, outbox.schedules)
    return sorted([*forecasts, *scores, *schedules]), outbox.outcomes


def count_batches(outbox):
    """Return how many of the journal's entries are for several meters."""
    return sum(isinstance(names, list) for names, _ in outbox.journal)


def one_by_one(payloads):
    """Return a `Series` for each message."""
    return [parse_input(payload).to_series() for payload in payloads]


def all_together(payloads, decoder):
    """Return the messages as one event, as a worker gives them to its engine."""
    by_meter = defaultdict(list)
    for payload in payloads:
        meter, header, values = decoder.decode(payload)
        by_meter[meter].append((header, values, payload))
    return DecodedReadings(by_meter)


def delivery(chance, loads, position, count, is_run):
    """Yield `count` readings of nearly every meter, a few of them stamped too early."""
    for meter, values in loads.items():
        if chance.random() <= 0.02:
            continue
        shift = chance.choices([0, 5], [50, 1])[0]
        firsts = [position] if is_run else range(position, position + count)
        for first in firsts:
            message = {"meter": meter, "time": iso(first - shift)}
            if is_run:
                message["values"] = values[first : first + count].tolist()
            else:
                message["value"] = values[first]
            if first // 200 % 2:
                message["temperature"] = first % 7
            yield json.dumps(message).encode()


def add_weather_and_price(engine, position, level):
    """Give an engine a new run of weather from a position on, and one price."""
    times = START + STEP * np.arange(position, position + 150)
    weather = level + load(150 / DAY)
    engine.reference.add_weather("s", times, {"temperature": weather, "wind": weather}, times[0])
    quote = {"time": iso(position + 9), "under_price": 900}
    engine.reference.add(parse(Prices, json.dumps(quote).encode()))


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 3},
        {"horizon": 3, "gate": "11:00", "station": "s"},
        {"horizon": 3, "station": "s"} | BOOK,
        {"preset": "member"} | BOOK,
    ],
    ids=["plain", "gated", "book", "members"],
)
def test_batches_give_the_messages_state_and_restore_of_one_message_at_a_time(options):
    chance = random.Random(1)
    loads = {f"m{n}": load(16, n) for n in range(7)}
    loads["m0"][10 * DAY :] *= 5
    singly = new_engine(**options)
    together = new_engine(**options)
    decoder = Decoder()
    topic = {}
    checkpoints = load_partition(together, topic)
    position = 0
    batch_count = 0
    while position < 15 * DAY:
        count = chance.choice([1, 1, 1, 3, 48])
        level = chance.uniform(5, 9)
        if chance.random() < 0.3:
            add_weather_and_price(singly, position, level)
            add_weather_and_price(together, position, level)
        payloads = list(delivery(chance, loads, position, count, is_run=chance.random() < 0.3))
        position += count
        tick = ClockTick(START + position * STEP)
        outbox = together.process([all_together(payloads, decoder), tick])
        assert published(outbox) == published(singly.process([*one_by_one(payloads), tick]))
        batch_count += count_batches(outbox)
        commit(checkpoints, outbox, topic)

    assert batch_count > 20
    restored = load_partition(new_engine(**options), topic).engine
    assert fingerprint(singly) == fingerprint(together) == fingerprint(restored)


def test_a_reading_batch_with_gaps_new_meters_and_refusals_equals_one_series_for_each_meter():
    history = [series(load(2, seed), meter=name) for seed, name in enumerate("abcd")]
    names = ["a", "b", "c", "d", "new", "all"]
    values = np.array([load(0.25, seed) for seed in range(len(names))])
    values[3, 4:6] = np.nan
    separate = [series(row, 2 * DAY, name) for name, row in zip(names, values, strict=True)]
    singly = new_engine(**BOOK)
    together = new_engine(**BOOK)
    process(singly, *history)
    process(together, *history)

    expected = singly.process(separate)
    outbox = together.process([ReadingBatch(names, separate[0], values)])

    assert [names for names, _ in outbox.journal if isinstance(names, list)] == [["a", "b", "c"]]
    assert [refusal.source.meter for refusal in outbox.refusals] == ["all"]
    assert published(outbox) == published(expected)
    assert fingerprint(together) == fingerprint(singly)


def learn_with_own_weather(*, is_batched, reissued=(), windy=()):
    """Return an engine and its outbox after four meters, each with its own weather, learn days.

    The forecasts of the `reissued` meters change on the last day, when the `windy` ones get a new
    covariate.
    """
    names = list("abcd")
    times = START + STEP * np.arange(6 * DAY)
    values = np.array([load(3, seed) for seed in range(len(names))])
    celsius = np.array([load(6, 10 + seed, level=5.0 + 4 * seed) for seed in range(len(names))])
    engine = new_engine(challenger={"prior": False})
    for name, temperatures in zip(names, celsius, strict=True):
        engine.reference.add_weather(name, times, {"temperature": temperatures})
        if name in reissued:
            issued = START + (2 * DAY + 9) * STEP
            engine.reference.add_weather(name, times, {"temperature": temperatures + 3}, issued)

    for day in range(3):
        span = slice(day * DAY, (day + 1) * DAY)
        if day == 2:
            for name in windy:
                engine.reference.add_weather(name, times, {"wind": celsius[0]})
        shared = series(values[0, span], span.start)
        batch = ReadingBatch(names, shared, values[:, span], {"temperature": celsius[:, span]})
        separate = [
            series(row[span], span.start, name)._replace(covariates={"temperature": observed[span]})
            for name, row, observed in zip(names, values, celsius, strict=True)
        ]
        outbox = engine.process([batch] if is_batched else separate)
    return engine, outbox


@pytest.mark.parametrize(
    ("changes", "batched_names"),
    [
        ({}, ["a", "b", "c", "d"]),
        ({"reissued": "b"}, ["a", "c", "d"]),
        ({"windy": "a"}, ["b", "c", "d"]),
    ],
    ids=["steady", "reissued", "new covariate"],
)
def test_meters_with_their_own_weather_learn_as_a_batch_what_each_learns_alone(
    changes, batched_names
):
    singly, expected = learn_with_own_weather(is_batched=False, **changes)
    together, outbox = learn_with_own_weather(is_batched=True, **changes)

    assert [names for names, _ in outbox.journal if isinstance(names, list)] == [batched_names]
    assert published(outbox) == published(expected)
    assert fingerprint(together) == fingerprint(singly)


def test_the_journal_of_a_batch_gives_each_meter_its_own_weather():
    def runs_by_meter(outbox):
        runs = ((name, run) for name, run in outbox.changes() if isinstance(run, ReadingRun))
        return {name: (run.covariates.tobytes(), run.weather.tobytes()) for name, run in runs}

    _, expected = learn_with_own_weather(is_batched=False)
    _, outbox = learn_with_own_weather(is_batched=True)

    assert len(set(runs_by_meter(expected).values())) == 4
    assert runs_by_meter(outbox) == runs_by_meter(expected)


def irregular_messages(seed):
    """Yield one meter's messages, with gaps, repeats, wrong times, estimates and bad weather."""
    chance = random.Random(seed)
    values = load(40, seed)
    position = 0
    for _ in range(600):
        position += chance.choices([1, 0, 4, 130], [200, 3, 3, 0.3])[0]
        shift = chance.choices([0, -5, 400], [100, 1, 0.5])[0]
        run = values[position % 1900 :][: chance.choice([1] * 50 + [3])].tolist()
        message = {"meter": "m", "time": iso(position + shift)}
        message |= {"value": run[0]} if len(run) == 1 else {"values": run}
        if position // 100 % 2:
            message["temperature"] = chance.choices([position % 30, None, -999], [50, 1, 1])[0]
        if position % 70 < 3:
            message["quality"] = "estimated"
        yield json.dumps(message).encode()


@pytest.mark.long
@settings(max_examples=15)
@given(st.integers(0, 999))
def test_joining_a_meters_messages_changes_no_forecast_and_no_state(seed):
    payloads = list(irregular_messages(seed))
    singly = new_engine(horizon=2)
    together = new_engine(horizon=2)
    expected = singly.process(one_by_one(payloads))
    outbox = together.process([all_together(payloads, Decoder())])

    def forecasts_of(result):
        return [message for made in result.forecasts for message in encode_forecasts(made)]

    assert forecasts_of(outbox) == forecasts_of(expected)
    assert fingerprint(together) == fingerprint(singly)
    assert len(outbox.journal) < 400
