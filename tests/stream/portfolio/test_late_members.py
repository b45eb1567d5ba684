"""Portfolios whose members report at different times."""

import numpy as np
import pytest

from stream.core import quality
from stream.core.forecast_codes import EXPECTED
from stream.core.tallies import ORDER_POLICY, POLICIES, SCHEDULE
from stream.messages.portfolio import PartialAggregate
from stream.portfolio import tick_barrier
from tests.support.commands import run
from tests.support.desk_feed import HOUR, Arrival, deliver, in_bursts, newest_scores, write_arrivals
from tests.support.synthetic import DAY, START, STEP, load, new_engine

FIRST_DAY = START // 86_400


def engine_with_book(**rules):
    """Return an engine in which only a gated portfolio of all meters publishes."""
    return new_engine(unit="MWh", publish="none", portfolios={"all": {"gate": "12:00"} | rules})


def live(meter, values):
    """Return arrivals in which each reading comes at the end of its interval."""
    return [Arrival(START + (i + 1) * STEP, i, meter, v) for i, v in enumerate(values.tolist())]


def schedule_errors(outbox, total, first_day):
    """Return the absolute errors of the schedules' expected load, from a day on."""
    schedules = [s for s in outbox.schedules if first_day <= s.day - FIRST_DAY < len(total) // DAY]
    return np.abs(
        np.concatenate([s.curves[EXPECTED] for s in schedules]) - total[first_day * DAY :]
    )


@pytest.mark.long
@pytest.mark.parametrize("wait_minutes", [60, 2880])
def test_the_gate_waits_for_nobody_and_a_member_that_reports_sooner_improves_it(wait_minutes):
    daily_levels = np.random.default_rng(0).normal(size=70).cumsum()
    drift = np.interp(np.arange(60 * DAY) / DAY, np.arange(70), daily_levels)
    meters = {"a": load(60) + 30 + drift, "b": load(60, 1)}
    both_late = in_bursts(meters, estimated=0, revised=0)
    one_live = sorted([late for late in both_late if late.meter == "b"] + live("a", meters["a"]))

    def mean_error(arrivals):
        outbox = deliver(engine_with_book(wait_minutes=wait_minutes), arrivals)
        assert {
            schedule.start_epoch_s - schedule.issued_epoch_s for schedule in outbox.schedules
        } == {12 * HOUR}
        return schedule_errors(outbox, sum(meters.values()), 30).mean()

    assert mean_error(one_live) < 0.8 * mean_error(both_late)


@pytest.mark.long
def test_a_sum_with_a_guess_for_a_late_member_is_an_estimate_until_that_member_reports():
    meters = {"a": load(14), "b": load(14, 1)}
    day = slice(12 * DAY, 13 * DAY)
    meters["b"][day] += 2
    of_b = live("b", meters["b"])
    on_time = live("a", meters["a"]) + [arrival for arrival in of_b if arrival.index // DAY != 12]
    missing = [arrival._replace(received=START + 15 * 24 * HOUR) for arrival in of_b[day]]
    engine = engine_with_book()

    def qualities_of_the_day():
        indices = START // STEP + np.arange(day.start, day.stop)
        return set(engine.meters["all"].model.readings_at(indices).quality)

    before = deliver(engine, sorted(on_time))
    guessed = newest_scores(before.scores)["all", FIRST_DAY + 12][SCHEDULE, ORDER_POLICY]
    assert (guessed["n"], guessed["provisional"]) == (0, DAY)
    assert qualities_of_the_day() == {quality.ESTIMATED}

    actual = newest_scores(deliver(engine, missing).scores)["all", FIRST_DAY + 12][SCHEDULE]
    errors = schedule_errors(before, sum(meters.values())[: day.stop], 12)
    assert (actual["n"][ORDER_POLICY], actual["provisional"][ORDER_POLICY]) == (DAY, 0)
    assert actual["absolute"][POLICIES.index("expected")] == pytest.approx(errors.sum(), rel=1e-4)
    assert qualities_of_the_day() == {quality.ACTUAL}


@pytest.mark.long
@pytest.mark.parametrize(("max_missing", "scored"), [(0.05, DAY), (0.0, 0)])
def test_a_sum_that_lacks_little_is_scored_and_called_provisional(max_missing, scored):
    meters = {f"m{n}": load(4, n) for n in range(40)}
    meters["m0"][2 * DAY : 3 * DAY] = np.nan
    arrivals = in_bursts(meters, estimated=0, revised=0, days_late=0)
    outbox = deliver(engine_with_book(max_missing=max_missing), arrivals)
    tally = newest_scores(outbox.scores)["all", FIRST_DAY + 2][SCHEDULE, ORDER_POLICY]
    assert (tally["n"], tally["provisional"]) == (scored, DAY)


def test_a_tiny_silent_member_does_not_keep_a_book_of_few_sites_from_learning():
    meters = {"a": load(4), "b": load(4, 1), "tiny": load(4, 2) / 1000}
    meters["tiny"][2 * DAY :] = np.nan
    engine = engine_with_book()
    deliver(engine, in_bursts(meters, estimated=0, revised=0, days_late=0))
    indices = START // STEP + np.arange(2 * DAY, 3 * DAY)
    assert set(engine.meters["all"].model.readings_at(indices).quality) == {quality.PROVISIONAL}


@pytest.mark.parametrize("sender", ["a", "newcomer"])
def test_one_members_history_from_before_the_book_began_is_not_taken_for_the_books(sender):
    meters = {"a": load(5), "b": load(5, 1)}
    arrivals = in_bursts(meters, estimated=0, revised=0, days_late=0)
    earlier = load(7, 2) / (1000 if sender == "newcomer" else 1)
    received = START + 3 * 24 * HOUR
    arrivals += [Arrival(received, i - 7 * DAY, sender, v) for i, v in enumerate(earlier.tolist())]
    engine = engine_with_book()
    deliver(engine, sorted(arrivals))
    week_before = START // STEP + np.arange(-7 * DAY, 0)
    assert np.isnan(engine.meters["all"].model.readings_at(week_before).values).all()


@pytest.mark.long
def test_a_history_that_comes_all_at_once_is_summed_as_it_goes(tmp_path):
    now = START + 100 * 24 * HOUR
    arrivals = [a._replace(received=now) for meter in "ab" for a in live(meter, load(100))]
    flags = ["--portfolio", "all", "--preset", "compact", "--leads", 1, "--json"]
    scores = run("replay", write_arrivals(tmp_path / "in.csv", arrivals), *flags).json["scores"]
    assert {score["meter"]: score["n"] for score in scores}["all"] == 100 * DAY - 1


def test_partial_aggregates_do_not_pile_up_behind_a_partition_that_has_stopped(monkeypatch):
    monkeypatch.setattr(tick_barrier, "MAX_WAITING_MESSAGES", 10)
    barrier = tick_barrier.TickBarrier(sender_count=2)
    released = []
    for minute in range(50):
        message = PartialAggregate(part_of="all", partition=0, clock=START + 60 * minute)
        released += barrier.add(message, now_epoch_s=0)
    assert len(released) == 40
    assert [len(queue) for queue in barrier.to_stored()] == [10, 0]
