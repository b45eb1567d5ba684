"""Members that move between portfolios, and members that join with only an annual volume."""

import numpy as np
import pytest

from tests.support.member_feed import Mornings, during, fleet_of, row
from tests.support.synthetic import DAY, load

pytestmark = pytest.mark.long

DAYS = 24
CHANGE_DAY = 17
STAYERS = {"a": load(DAYS, 0, 12.0), "b": load(DAYS, 1, 9.0)}
HOURS = np.arange(DAYS * DAY) % DAY / 2
SUNSHINE = np.sin((HOURS - 7) / 10 * np.pi) * ((HOURS > 7) & (HOURS < 17))
INTERVALS_PER_YEAR = 365.25 * DAY


def errors_left_by_a_mover(change_day, last_days_share, **options):
    """Return the old portfolio's errors in the week after half of its load has moved away.

    In its last three days there, the mover draws a share of its usual load. The errors that the
    portfolio would have made had it never had the mover are taken off.
    """
    days = change_day + 7
    stayer = load(days, 0, 12.0)
    mover = load(days, 2, 12.0)
    mover[(change_day - 3) * DAY : change_day * DAY] *= last_days_share
    rows = [
        row("a", "east"),
        row("b", "west"),
        row("c", "east", until=change_day),
        row("c", "west", since=change_day),
    ]
    fleet = fleet_of(("east", "west"))
    mornings = Mornings({"a": stayer, "b": load(days, 1), "c": mover}, {0: rows}, fleet, **options)
    after = range(change_day, days)
    return mornings.errors(stayer, after, "east") - Mornings({"a": stayer}).errors(stayer, after)


@pytest.mark.parametrize("restores", [False, True])
@pytest.mark.parametrize("last_days_share", [0.8, 1.2])
def test_a_movers_last_errors_do_not_stay_in_its_old_portfolio(last_days_share, restores):
    errors = errors_left_by_a_mover(CHANGE_DAY, last_days_share, restores=restores)
    assert np.abs(errors).max() < 0.04


@pytest.mark.parametrize("last_days_share", [0.3, 0.6, 1.6])
def test_a_new_level_that_only_the_mover_had_leaves_with_it(last_days_share):
    assert np.abs(errors_left_by_a_mover(31, last_days_share)).max() < 0.03


@pytest.mark.parametrize("last_days_share", [0.8, 1.2])
def test_a_slight_new_level_that_the_old_portfolio_has_learned_leaves_a_little(last_days_share):
    """The mover follows the level as a regime, and so does not know what the portfolio learned."""
    assert np.abs(errors_left_by_a_mover(31, last_days_share)).mean() < 0.04


def bought_for_a_joiner(loads, name, **options):
    """Return what a joiner with a mean load of 1 adds to the schedule of its first day."""
    fleet = fleet_of(groups={"pv": {"meters": ["solar*"], "kind": "generation"}})
    rows = [row(member) for member in loads]
    joiner = row(name, since=CHANGE_DAY, annual_volume=INTERVALS_PER_YEAR)
    loads = {member: during(values, until=CHANGE_DAY) for member, values in loads.items()}
    with_it = Mornings(loads, {0: rows, CHANGE_DAY - 1: [joiner]}, fleet, **options)
    return with_it.expected(CHANGE_DAY) - Mornings(loads, {0: rows}, fleet).expected(CHANGE_DAY)


@pytest.mark.parametrize("restores", [False, True])
def test_a_solar_joiner_takes_the_shape_of_the_books_solar_plants(restores):
    loads = STAYERS | {"solar1": 4 * SUNSHINE}
    added = bought_for_a_joiner(loads, "solar2", restores=restores)
    assert added == pytest.approx(-SUNSHINE[:DAY] / SUNSHINE.mean(), abs=0.1)


def test_a_load_that_joins_takes_the_shape_of_the_loads_and_not_of_the_net_total():
    added = bought_for_a_joiner({"a": STAYERS["a"], "solar1": 20 * SUNSHINE}, "shop")
    truth = STAYERS["a"][CHANGE_DAY * DAY : (CHANGE_DAY + 1) * DAY] / STAYERS["a"].mean()
    assert added == pytest.approx(truth, abs=0.1)
