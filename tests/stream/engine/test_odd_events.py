"""Long, seeded sequences of valid but odd events must harm nothing except what they are about.

`make test-odd-events` goes on with further seeds for ten minutes, with bounds checks on.
"""

import itertools
import os
import random
import time

import numpy as np
import pytest

from stream.core.forecast_codes import EXPECTED
from stream.messages.events import ClockTick
from stream.meters.fleet import Fleet
from tests.support.odd_events import DAY_S, HOUR_S, OddEvents
from tests.support.partitions import Partitions
from tests.support.synthetic import DAY, START, load, series


def build_fleet(*, book, odd, side, outer):
    """Return the fleet, given the gate settings of its book, its outsiders and their portfolios."""
    meter = {"preset": "compact", "horizon": 2}
    portfolio = {"preset": "compact", "publish": "gate"}
    return Fleet(
        preset="member",
        groups={
            "bystander": meter | {"meters": ["solo"], "gate": "12:00"},
            "odd": meter | odd | {"meters": ["odd*"], "station": "odd"},
        },
        portfolios={
            "all": portfolio | book | {"meters": ["m*"]},
            "side": portfolio | side | {"meters": ["odd*"]},
            "outer": portfolio | outer | {"meters": ["side"]},
        },
    )


AT_ELEVEN = {"gate": "11:00"}
ONE_GATE = build_fleet(book={"gate": "12:00"}, odd=AT_ELEVEN, side=AT_ELEVEN, outer=AT_ELEVEN)
# The outsiders have every kind of gate: before the day, on the day, for a weekend, and rolling.
WEEKEND = {"name": "sdac", "working_days": "weekdays"}
ROLLING = {"name": "spot", "minutes_before": 5, "product_minutes": 60, "delivery_start": "22:00"}
SEVERAL_GATES = build_fleet(
    book={"gates": [{"name": "early", "closes": "04:00"}, {"name": "noon", "closes": "12:00"}]},
    odd={"gates": [WEEKEND, "ida3", ROLLING]},
    side={"gates": [WEEKEND]},
    outer={"gates": ["sdac", "ida3"]},
)
MEMBERS = ["m0", "m1", "m2", "m3"]
ODD_DAYS = 14
QUIET_DAYS = 12  # Longer than a wrong tick can be ahead without being refused.
DAYS = ODD_DAYS + QUIET_DAYS
LOADS = {name: load(DAYS + 2, seed) for seed, name in enumerate([*MEMBERS, "solo"])}
TRUE_DAILY_TOTALS = sum(LOADS[name] for name in MEMBERS).reshape(-1, DAY).sum(axis=1)


def run_feed(partitions, between_messages):
    """Deliver each day's readings in the next night, and call back at each step of the odd days."""
    for day in range(DAYS):
        midnight_epoch_s = START + (day + 1) * DAY_S
        for hour in (1, 2, 4, 12):
            now_epoch_s = midnight_epoch_s + hour * HOUR_S
            if day < ODD_DAYS:
                between_messages(now_epoch_s)
            partitions.broadcast(ClockTick(now_epoch_s))
            if hour == 1:
                for name, values in LOADS.items():
                    readings = values[day * DAY : (day + 1) * DAY]
                    partitions.send(series(readings, day * DAY, name, separate=False))
    return partitions.results


def bystanders_forecasts(results):
    """Return the start and the curves of each forecast of the meter that nothing is about."""
    return [(f.start_epoch_s, f.curves.tolist()) for f in results.forecasts if f.meter == "solo"]


@pytest.fixture(scope="module")
def undisturbed():
    """Return the results of the feed with no odd event."""
    return run_feed(Partitions(ONE_GATE), lambda now_epoch_s: None)


def check_sequence(fleet, seed, undisturbed):
    """Run one seed's sequence, and assert everything that must hold after it."""
    partitions = Partitions(fleet)
    odd = OddEvents(partitions, seed)
    # These have their own random numbers, so that a seed's other events stay the same.
    odd_members = OddEvents(partitions, f"members {seed}")
    odd_members.log = odd.log
    odd_revisions = OddEvents(partitions, f"revisions {seed}")
    odd_revisions.log = odd.log
    chance = random.Random(seed)
    most_at_a_time = chance.choice([1, 1, 3])

    def send_some(now_epoch_s):
        for _ in range(chance.randint(0, most_at_a_time)):
            odd.send_one(now_epoch_s)
        odd_members.send_change_of_members(now_epoch_s)
        odd_revisions.send_revision(now_epoch_s)

    results = run_feed(partitions, send_some)

    for retraction in results.retractions:
        if retraction.error.reason == "failed":
            raise retraction.error
    assert bystanders_forecasts(results) == bystanders_forecasts(undisturbed)

    newest_versions = {}
    for schedule in results.schedules:
        day = schedule.day - START // DAY_S
        newest_versions[schedule.meter, day] = schedule
        if schedule.meter == "all" and 0 <= day < len(TRUE_DAILY_TOTALS):
            assert schedule.status != "ok" or is_right(schedule, day), (day, odd.log)
        assert schedule.meter not in ("all", "solo") or np.isfinite(schedule.curves).all()

    # Once the feed is quiet, the last gate issues a right schedule in time.
    for name in ("all", "solo"):
        assert (
            newest_versions[name, DAYS + 1].issued_epoch_s == START + DAYS * DAY_S + 12 * HOUR_S
        ), odd.log
        assert newest_versions[name, DAYS + 1].status != "late", odd.log
    assert is_right(newest_versions["all", DAYS + 1], DAYS + 1), odd.log


def is_right(schedule, day):
    """Return whether the book's expected total is nearer the truth than one member more or less."""
    return schedule.curves[EXPECTED].sum() == pytest.approx(TRUE_DAILY_TOTALS[day], rel=0.17)


# Each of these has found a fault. CI runs the slow ones too, with bounds checks on.
@pytest.mark.long
@pytest.mark.parametrize(
    "seed", [34, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (24, 30, 46, 53, 109))]
)
def test_odd_events_raise_nothing_spare_other_meters_and_leave_the_book_right_or_flagged(
    seed, undisturbed
):
    check_sequence(ONE_GATE, seed, undisturbed)


@pytest.mark.long
def test_the_same_holds_with_several_gates(undisturbed):
    check_sequence(SEVERAL_GATES, 0, undisturbed)


@pytest.mark.slow
def test_the_same_holds_for_as_many_further_seeds_as_time_allows(undisturbed):
    deadline = time.monotonic() + float(os.environ.get("WATTCAST_TEST_SECONDS", 600))
    for seed in itertools.count(int(os.environ.get("WATTCAST_TEST_SEED", 5))):
        print("seed", seed)
        check_sequence(ONE_GATE, seed, undisturbed)
        check_sequence(SEVERAL_GATES, seed, undisturbed)
        if time.monotonic() > deadline:
            break
