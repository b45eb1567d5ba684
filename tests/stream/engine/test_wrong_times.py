"""No single reading or tick with a wrong time may stop a book's schedules, or spoil them."""

import numpy as np
import pytest

from stream.core import zones
from stream.core.forecast_codes import EXPECTED
from stream.messages.events import ClockTick, ReissueTick, RewindTick, TickSource
from stream.meters.fleet import Fleet
from tests.support.partitions import Partitions
from tests.support.synthetic import DAY, START, STEP, fingerprint, load, new_engine, process, series

DAY_S = 86_400
MEMBERS = {f"m{n}": load(60, n) for n in range(4)}
BOOK = Fleet(preset="member", portfolios={"all": {"gate": "12:00", "publish": "gate"}})


def at(day, hour=0):
    """Return the epoch second of an hour on a day of the series."""
    return START + day * DAY_S + hour * 3600


def day_of(name, day):
    """Return one member's readings of a day, as one message."""
    return series(MEMBERS[name][day * DAY : (day + 1) * DAY], day * DAY, name, separate=False)


def feed(partitions, days):
    """Deliver each of some days in the following night, and tick on to that day's noon."""
    for day in days:
        partitions.broadcast(ClockTick(at(day + 1, 1)))
        partitions.send(*(day_of(name, day) for name in MEMBERS))
        partitions.broadcast(*(ClockTick(at(day + 1, hour)) for hour in (2, 4, 12)))


def assert_last_schedule_is_right(partitions, day):
    """Assert that the book's newest schedule is for a day, on time, and of all four members."""
    schedule = partitions.results.schedules[-1]
    true_total = sum(values[day * DAY : (day + 1) * DAY].sum() for values in MEMBERS.values())
    assert (schedule.start_epoch_s, schedule.issued_epoch_s, schedule.status) == (
        at(day),
        at(day - 1, 12),
        "ok",
    )
    assert schedule.curves[EXPECTED].sum() == pytest.approx(true_total, rel=0.06)
    assert schedule.attribution.members >= 4
    assert not [r for r in partitions.results.retractions if r.error.reason == "failed"]


@pytest.mark.parametrize(
    ("start", "reason"),
    [(0, "too_old"), (19 * DAY_S, "too_old"), (zones.LATEST_EPOCH_S - STEP, "too_far_ahead")],
)
def test_a_reading_at_an_end_of_the_range_of_times_is_refused_and_creates_no_meter(start, reason):
    engine = new_engine(portfolios={"all": {}})
    outbox = engine.process([series(1.0, start=start), ClockTick(START)])
    assert [refusal.error.reason for refusal in outbox.refusals] == [reason]
    assert not engine.meters


@pytest.mark.long
@pytest.mark.parametrize("days_off", [-18_000, -366, 40, 366, 9000])
@pytest.mark.parametrize("is_first", [False, True], ids=["later", "first"])
def test_a_new_meter_with_a_wrong_date_leaves_the_other_members_in_the_book(days_off, is_first):
    partitions = Partitions(BOOK)
    stray = series(0.01, days_off * DAY, "x")
    if is_first:
        partitions.send(stray)
    feed(partitions, range(9))
    partitions.send(stray)
    feed(partitions, range(9, 21))
    assert_last_schedule_is_right(partitions, 22)


@pytest.mark.long
def test_a_member_whose_clock_was_years_behind_at_first_joins_the_book_once_it_is_set():
    partitions = Partitions(BOOK)
    for day in (-9000, -8999):
        partitions.send(series(MEMBERS["m0"][:DAY], day * DAY, "m0", separate=False))
    feed(partitions, range(21))
    assert_last_schedule_is_right(partitions, 22)


def test_a_members_run_that_reaches_months_past_the_clock_is_retracted_by_its_next_reading():
    partitions = Partitions(BOOK)
    feed(partitions, range(9))
    partitions.send(series(np.full(9000, 99.0), 9 * DAY, "m0", separate=False))
    partitions.restore(partitions.partition_of("m0"))
    feed(partitions, range(9, 14))
    [retraction] = partitions.results.retractions
    assert (retraction.error.reason, len(retraction.values)) == ("too_far_ahead", 9000)
    assert_last_schedule_is_right(partitions, 15)


@pytest.mark.parametrize("confirmation", [ClockTick(at(31)), series(9.0, 31 * DAY, "m0")])
def test_a_long_run_after_an_outage_is_learned_once_the_clock_or_a_reading_confirms_it(
    confirmation,
):
    engine = new_engine((0, 1))
    run = series(MEMBERS["m0"][DAY : 31 * DAY], DAY, "m0", separate=False)
    process(engine, day_of("m0", 0), ClockTick(at(1)), run)
    assert engine.meters["m0"].newest_epoch_s == at(1)
    outbox = engine.process([ClockTick(at(30, 23)), confirmation])
    assert outbox.outcomes["learned"] >= 30 * DAY
    assert not outbox.retractions


@pytest.mark.parametrize("numbers", [[0, 1], [0], [1]], ids=str)
@pytest.mark.parametrize("wrong_days", [[6575], [30], [6575, 9000, 9001]], ids=str)
def test_first_ticks_far_in_the_future_are_undone_by_the_right_ones(wrong_days, numbers):
    partitions = Partitions(BOOK)
    for day in wrong_days:
        for number in numbers:
            partitions.send_to(number, ClockTick(at(day)))
    feed(partitions, range(14))
    assert_last_schedule_is_right(partitions, 15)


@pytest.mark.long
@pytest.mark.parametrize("order", [(0, 1), (1, 0)], ids=str)
@pytest.mark.parametrize("wrong_days", [[6575], [30], [6575, 6576]], ids=str)
def test_a_wrong_tick_does_not_let_the_book_run_ahead_of_a_partition_that_lags(wrong_days, order):
    partitions = Partitions(BOOK)
    for number in order:  # Each partition works off its whole backlog before the next begins.
        for day in wrong_days:
            partitions.send_to(number, ClockTick(at(day)))
        own = [name for name in MEMBERS if partitions.partition_of(name) == number]
        for day in range(14):
            partitions.send_to(number, ClockTick(at(day + 1, 1)))
            partitions.send(*(day_of(name, day) for name in own))
            for hour in (2, 4, 12):
                partitions.send_to(number, ClockTick(at(day + 1, hour)))
    assert_last_schedule_is_right(partitions, 15)


def test_an_old_tick_that_is_sent_again_does_not_undo_the_first_tick():
    engine = new_engine(gate="12:00")
    process(engine, series(load(10)), ClockTick(at(10, 13)))
    before = fingerprint(engine)
    process(engine, ClockTick(at(1)), ClockTick(at(7)))
    assert engine.now_epoch_s == at(10, 13)
    assert fingerprint(engine) == before


def test_a_wrong_jump_is_undone_even_if_the_right_ticks_return_only_days_later():
    engine = new_engine(gate="12:00")
    wrong = [ClockTick(at(376)), ClockTick(at(376, 1))]
    engine.process([series(load(10)), ClockTick(at(10)), *wrong])
    assert engine.now_epoch_s == at(376, 1)
    process(engine, ClockTick(at(14)))
    assert engine.now_epoch_s == at(14)


def test_gates_that_a_wrong_time_of_arrival_has_closed_are_reopened_by_the_next_tick():
    engine = new_engine(gate="12:00")
    claims_next_month = series(9.0, 10 * DAY)._replace(received=at(30))
    process(engine, series(load(10)), ClockTick(at(10)), claims_next_month)
    [schedule] = process(engine, ClockTick(at(10, 1)), ClockTick(at(10, 12))).schedules
    assert (schedule.start_epoch_s, schedule.issued_epoch_s) == (at(11), at(10, 12))


@pytest.mark.long
def test_the_user_can_take_back_a_replays_clock():
    engine = new_engine(gate="12:00")
    process(engine, series(load(10)), ClockTick(at(376), TickSource.REPLAY), RewindTick(at(10, 9)))
    noon = ClockTick(at(10, 12), TickSource.REPLAY)
    [schedule] = process(engine, noon).schedules
    [undisturbed] = process(new_engine(gate="12:00"), series(load(10)), noon).schedules[-1:]
    assert (schedule.start_epoch_s, schedule.status) == (at(11), undisturbed.status)
    assert schedule.curves.tolist() == undisturbed.curves.tolist()


def test_a_day_that_has_readings_already_is_not_issued_again():
    engine = new_engine(gate="12:00", portfolios={"all": {}})
    process(engine, series(load(10.25)))
    outbox = process(engine, ReissueTick(at(9, 11)))
    assert [schedule for schedule in outbox.schedules if schedule.meter == "m"] == []


@pytest.mark.long
def test_members_do_not_leave_by_a_silence_that_only_a_wrong_clock_has_shown():
    partitions = Partitions(BOOK)
    feed(partitions, range(12))
    partitions.broadcast(ClockTick(at(42)), ClockTick(at(42, 1)), ClockTick(at(42, 2)))
    partitions.broadcast(ClockTick(at(12, 13)), ReissueTick(at(12, 14)))
    true_total = sum(values[14 * DAY : 15 * DAY].sum() for values in MEMBERS.values())
    assert partitions.results.schedules[-1].curves[EXPECTED].sum() == pytest.approx(
        true_total, 0.06
    )
    feed(partitions, [12])
    assert_last_schedule_is_right(partitions, 14)


@pytest.mark.long
def test_a_book_starts_again_if_a_wrong_clock_has_let_in_readings_from_the_future():
    partitions = Partitions(BOOK)
    feed(partitions, range(12))
    partitions.send(series(np.full(2 * DAY, 0.01), 40 * DAY, "stray", separate=False))
    partitions.broadcast(*(ClockTick(at(43, hour)) for hour in range(4)))
    feed(partitions, range(12, 22))
    assert_last_schedule_is_right(partitions, 23)
    assert any("starts again" in str(found.error) for found in partitions.results.retractions)


def test_ticks_that_are_sent_again_do_not_take_a_book_back_through_a_partition_with_no_member():
    partitions = Partitions(BOOK)
    for day in [*range(5), *range(6)]:
        partitions.broadcast(ClockTick(at(day + 1, 1)))
        partitions.send(day_of("m0", day))
        partitions.broadcast(ClockTick(at(day + 1, 12)))
    assert [found.start_epoch_s for found in partitions.results.schedules] == [
        at(d) for d in range(2, 8)
    ]
    assert not partitions.results.retractions
