"""Draw small books with every kind of trouble, and replay them in long runs or tick by tick."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from producers.feeds.reference_inputs import ReferenceInputs
from producers.feeds.timetable import CovariateFeed, idle_ticks, iter_deliveries, tick_step_s
from producers.files.loads import Load, load_row_type
from producers.files.row_file import COVARIATES_FIELD, RowFile
from producers.files.series.weather import StationWeather
from stream.engine.engine import Engine
from stream.messages.book import Event, Losses, LossPeriod, Override
from stream.messages.events import ClockTick, FinalTick, TickSource
from stream.messages.incoming import Prices
from stream.messages.outbox import OptionalOutputs, Outbox
from stream.meters.fleet import Fleet
from stream.reference.data import ReferenceData
from tests.support.member_feed import DAY_S, HOUR_S, row, time_of
from tests.support.synthetic import START, fingerprint, load
from wattcast.runs.playback import Playback, add_reference_inputs
from wattcast.runs.reading_events import delivery_events

_COVARIATES = ("temperature", "estimated")
_ROW = load_row_type(len(_COVARIATES))
_GATES = (
    {"gate": "12:00"},
    {"gate": "09:50"},
    {"gates": ["sdac", "ida3"]},
    {"gate": "12:00", "publish": "all"},
    {"publish": "all"},
)
TROUBLES = (
    "gaps",
    "faults",
    "late",
    "bursts",
    "movers",
    "dated",
    "stated",
    "losses",
    "announcements",
    "columns",
    "forecasts",
    "intervals",
    "nested",
    "gated_members",
)


class Book(NamedTuple):
    """The settings, readings and reference inputs of one replay."""

    fleet: Fleet
    loads: list[Load]
    inputs: ReferenceInputs


def draw_book(seed, troubles=None, *, days=12, meter_count=5):
    """Return a book that has some of `TROUBLES`. By default, the seed picks those too."""
    random = np.random.default_rng(seed)
    if troubles is None:
        troubles = {name for name in TROUBLES if random.random() < 0.35}
    names = [f"m{number}" for number in range(meter_count)]
    zone = str(random.choice(["UTC", "Europe/Berlin", "Australia/Adelaide"]))
    row_file = RowFile(_ROW)
    loads = []
    for number, name in enumerate(names):
        minutes = int(random.choice([15, 30, 30, 60])) if "intervals" in troubles else 30
        rows = _draw_rows(random, troubles, days, minutes, is_steady=number == 0)
        loads.append(_to_load(name, rows, minutes, zone, row_file, troubles))

    portfolio = {
        "preset": "compact",
        "publish": "gate",
        "horizon": 4,
        "wait_minutes": int(random.choice([0, 30, 60, 60, 60, 200])),
        "leave_after_days": int(random.choice([1, 2, 7])),
        **_GATES[random.integers(len(_GATES))],
    }
    if "intervals" in troubles and random.random() < 0.5:
        portfolio["interval"] = int(random.choice([30, 60]))
    portfolios = {"book": portfolio | {"meters": names[:-2] if "dated" in troubles else ["m*"]}}
    if "nested" in troubles:
        portfolios["east"] = portfolio | {"meters": names[:2], "wait_minutes": 60}
        portfolios["west"] = portfolio | {"meters": names[2:4]}
        portfolios["both"] = portfolio | {"meters": ["east", "west"]}
    groups = {}
    if "gated_members" in troubles:
        settings = {"preset": "compact", "publish": "all", "horizon": 4, "gate": "16:00"}
        groups["traded"] = settings | {"meters": names[1:3]}
    fleet = Fleet(preset="member", unit="kWh", timezone=zone, portfolios=portfolios, groups=groups)
    return Book(fleet, loads, _draw_inputs(random, troubles, names, days))


def draw_book_with_columns(edit_rows, *, days):
    """Return a book of two members with temperatures, after `edit_rows(name, rows)` for each."""
    random = np.random.default_rng(0)
    row_file = RowFile(_ROW)
    loads = []
    for name in "ab":
        rows = edit_rows(name, _draw_rows(random, set(), days, 30, is_steady=True))
        loads.append(_to_load(name, rows, 30, "UTC", row_file, {"columns"}))
    portfolio = {"meters": ["a", "b"], "preset": "compact", "horizon": 4, "gate": "12:00"}
    fleet = Fleet(preset="member", unit="kWh", portfolios={"book": portfolio})
    return Book(fleet, loads, _draw_inputs(random, set(), "ab", days))


def _draw_rows(random, troubles, days, minutes, *, is_steady):
    """Return one meter's rows. A steady meter reports on every day."""
    per_day = 24 * 60 // minutes
    values = load(days, int(random.integers(100)), random.uniform(7, 12), per_day)
    rows = np.zeros(len(values), _ROW)
    rows["time"] = START + 60 * minutes * np.arange(len(rows))
    rows["received"] = rows["time"] + 60 * minutes
    rows[COVARIATES_FIELD][:, 0] = values.mean() + 5 * np.sin(rows["time"] / 20_000)
    is_kept = np.ones(len(rows), bool)

    def some_span(max_length):
        """Return up to so many consecutive rows, most often only a few."""
        begin = int(random.integers(len(rows)))
        return slice(begin, begin + int(max_length ** random.random()))

    if "faults" in troubles:
        values[random.integers(len(rows), size=days)] *= random.choice([0, 5, 1e6], days)
        values[some_span(2 * per_day)] = 3.0
        values[int(random.integers(8 * per_day, 16 * per_day)) :] *= random.choice([1, 2])
        rows[COVARIATES_FIELD][some_span(per_day), 1] = 1
    if "gaps" in troubles:
        for max_length in (3, 3, 12, per_day, 4 if is_steady else 4 * per_day):
            is_kept[some_span(max_length)] = False
    if "movers" in troubles and not is_steady:
        moved = per_day * days // 2 + int(random.integers(-per_day, per_day))
        is_kept[[slice(moved), slice(moved, None), slice(0)][random.integers(3)]] = False
    rows["value"] = values

    revisions = rows[:0]
    if "bursts" in troubles and random.random() < 0.7:
        rows["received"] = (rows["time"] // DAY_S + 1) * DAY_S + random.choice([3, 27]) * HOUR_S
    if "late" in troubles:
        for _ in range(4):
            span = some_span(per_day)
            delay_s = int(random.choice([300, 1800, 7 * HOUR_S, 30 * HOUR_S]))
            rows["received"][span] = rows["received"][span].max() + delay_s
        revisions = rows[random.integers(len(rows), size=days // 2)]
        revisions["value"] *= 1.1
        revisions["received"] += 1800 * random.integers(1, 150, len(revisions))
    rows = np.concatenate([rows[is_kept], revisions])
    return rows[np.lexsort((rows["time"], rows["received"]))]


def _to_load(name, rows, minutes, zone, row_file, troubles):
    """Return a meter's rows as the reader would."""
    columns = {"temperature": 0} if "columns" in troubles else {}
    if "faults" in troubles:
        columns["estimated"] = 1
    empty = Load(name, "kWh", minutes, zone, 0, 0, 0, columns, row_file, 0)
    states_arrival_times = bool({"late", "bursts"} & set(troubles))
    return empty.with_arrivals(rows, states_arrival_times=states_arrival_times)


def _draw_inputs(random, troubles, names, days):
    """Return the tables of the book, and the weather forecasts and the prices."""

    def some_day():
        """Return a day that is not among the first or the last."""
        return int(random.integers(2, days - 1))

    members = []
    if "dated" in troubles:
        members.append(row(names[-1], since=some_day(), weight=0.7))
        members.append(row(names[-2], until=some_day()))
    if "stated" in troubles:
        members.append(row("unread", since=some_day(), annual_volume=100_000))
        members.append(row(names[1], since=some_day(), annual_volume=150_000))
        if "movers" in troubles:
            members.append(row(names[2], since=days // 2, succeeds=names[3]))
    losses = []
    if "losses" in troubles:
        losses.append(Losses(meter=names[0], periods=[LossPeriod(factor=1.07)]))
    overrides = []
    events = []
    if "announcements" in troubles:
        day = some_day()
        span = {"since": time_of(day + 0.3), "until": time_of(day + 0.8)}
        overrides.append(Override(meter=names[0], scale=1.5, issued=time_of(day - 1.1), **span))
        events.append(Event(meter=names[1], **span))
    weather = []
    if "forecasts" in troubles:
        issued = np.repeat(START + 5 * HOUR_S + DAY_S // 2 * np.arange(-1, 2 * days), 72)
        times = issued + HOUR_S * (1 + np.arange(len(issued)) % 72)
        celsius = 10 + 5 * np.sin(times / 20_000) + random.normal(0, 1, len(times))
        weather.append(StationWeather("*", times, issued, {"temperature": celsius}))
    prices = []
    if "forecasts" in troubles:
        for day in np.arange(0, days + 2, 0.25).tolist():
            quote = {"time": time_of(day), "interval_minutes": 360, "issued": time_of(day - 0.05)}
            prices.append(Prices(under_price=random.uniform(100, 900), **quote))
    return ReferenceInputs(
        prices=prices,
        weather=weather,
        members=members,
        losses=losses,
        overrides=overrides,
        events=events,
    )


def _start(book):
    """Return an engine that has a book's reference data, and produces every output."""
    outputs = OptionalOutputs(accepted_readings=True, for_record=True, member_errors=True)
    engine = Engine(book.fleet, ReferenceData(), outputs=outputs)
    add_reference_inputs(engine, book.inputs, None)
    return engine


def replay_tick_by_tick(book):
    """Return the results of the feed that `wattcast send` gives a worker."""
    engine = _start(book)
    outbox = Outbox()
    covariates = CovariateFeed(book.loads, book.fleet, book.inputs)
    for delivery in iter_deliveries(book.loads):
        idle = idle_ticks(engine.now_epoch_s, delivery.epoch_s, tick_step_s(book.loads))
        engine.process([ClockTick(epoch_s, TickSource.REPLAY) for epoch_s in idle], outbox)
        for station, times, _, runs in covariates.take_due(delivery.epoch_s):
            engine.reference.add_weather(station, times, runs)
        engine.process(delivery_events(delivery), outbox)
        engine.process([ClockTick(delivery.epoch_s, TickSource.REPLAY)], outbox)
    return _collect_results(engine, outbox)


def replay_in_long_runs(book):
    """Return the results of a replay in long runs, and how many runs it has taken."""
    engine = _start(book)
    outbox = Outbox()
    run_count = 0

    def count_and_replay(feed, _step_outbox):
        """Take a long run, with the output of all of them in one outbox."""
        nonlocal run_count
        run_count += 1
        Engine.replay_long_run(engine, feed, outbox)

    engine.replay_long_run = count_and_replay
    steps = list(Playback(engine, book.loads, book.inputs).play(book.loads))
    assert sum(step.reading_count for step in steps) == sum(one.arrival_count for one in book.loads)
    return _collect_results(engine, outbox), run_count


def _collect_results(engine, outbox):
    """End the feed, and return all results and states by kind and meter, one interval at a time."""
    engine.process([FinalTick(engine.now_epoch_s, TickSource.REPLAY)], outbox)
    results = defaultdict(list)
    for block in outbox.readings:
        step_s = 60 * block.spec.interval
        for position in np.flatnonzero(~np.isnan(block.values)).tolist():
            end_epoch_s = block.start_epoch_s + step_s * (position + 1)
            received_epoch_s = max(block.received_epoch_s, end_epoch_s)
            taken = block.values[position], block.quality[position]
            results["readings", block.meter].append((end_epoch_s, received_epoch_s, *taken))
    for block in outbox.forecasts:
        for position in np.flatnonzero(block.statuses >= 0).tolist():
            start_epoch_s = block.start_epoch_s + 60 * block.spec.interval * position
            issued_epoch_s = max(block.received_epoch_s, start_epoch_s)
            content = block.statuses[position], block.completeness, block.curves[position].tolist()
            results["forecasts", block.meter].append((start_epoch_s, issued_epoch_s, *content))
    for schedule in outbox.schedules:
        content = schedule.status, schedule.checks, schedule.curves.tolist()
        members = schedule.attribution and schedule.attribution[:2]
        results["schedules", schedule.meter].append((schedule.issued_epoch_s, members, *content))
    for score in outbox.scores:
        content = score.is_final, score.is_repeat, score.tally.tobytes()
        results["scores", score.meter].append((score.day, *content))
    for errors in outbox.member_errors:
        results["member errors", errors.portfolio].append(errors)
    for retraction in outbox.retractions:
        results["retractions", retraction.meter].append(retraction.start_epoch_s)
    for name, snapshot in fingerprint(engine).items():
        results["state", name] = [snapshot]
    for sums in engine.sums_to_stored():
        results["sums", sums.portfolio].append(sums)
    results["members", ""] = [engine.members_to_stored()]
    results["outcomes", ""] = [outbox.outcomes, len(outbox.refusals)]
    return dict(results)
