"""The desk's API for past days, the analysis of costs and settlement runs, on both databases."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support import settled_book as book
from tests.support.record import approximately, query, running_desk
from tests.support.settled_book import ESTIMATED_DAY, FINAL_KWH, LONG_DAY, READINGS_KWH, on_days

SETTLED_KWH = on_days(FINAL_KWH, "2024-10-26", "2024-10-28")
PERIOD = {"first": "2024-10-20", "last": "2024-11-03"}


@pytest.fixture
def book_desk(book_store):
    """Yield a client of a desk on the book, of which three days have been settled."""
    wattcast.settle(book.to_long(SETTLED_KWH), store=book_store, name="First")
    with running_desk(book_store) as client:
        yield client


def list_newest_kwh():
    """Return each member's newest volumes in the costed hours of `PERIOD`."""
    newest_kwh = SETTLED_KWH.combine_first(READINGS_KWH)[book.DAYS != ESTIMATED_DAY]
    return on_days(newest_kwh, *PERIOD.values())


def tabulate(groups, *fields):
    """Return some fields of the API's groups as a frame, by name."""
    return pd.DataFrame(groups).set_index("name")[list(fields)]


def name_day_types(times):
    """Return the day type of each time. The book has no holidays."""
    weekend = {5: "saturday", 6: "sunday"}
    return times.day_of_week.map(lambda weekday: weekend.get(weekday, "working"))


def test_cost_and_error_by_month_day_type_and_hour(book_desk, book_store):
    volume_mwh = book.sum_members_mwh("all", list_newest_kwh())
    position_mwh = book.read_position_mwh(book_store, "all")[volume_mwh.index]
    error_kwh = 1000 * (volume_mwh - position_mwh)
    hours = pd.DataFrame(
        {
            "cost": book.compute_costs(position_mwh, volume_mwh),
            "volume": 1000 * volume_mwh,
            "error": error_kwh,
            "absolute_error": error_kwh.abs(),
        }
    )
    analysis = book_desk.get("costs", meter="all", **PERIOD)
    for field, names in (
        ("by_month", hours.index.strftime("%Y-%m")),
        ("by_day_type", name_day_types(hours.index)),
        ("by_hour", hours.index.strftime("%H:00")),
    ):
        expected = hours.groupby(names).sum().stack().to_dict()
        served = tabulate(analysis[field], *hours.columns).stack().to_dict()
        assert served == pytest.approx(expected, abs=0.01), field
    assert analysis["total"] == pytest.approx({"name": "all", **hours.sum()}, abs=0.01)
    assert (analysis["days"], analysis["settled_days"], analysis["provisional"]) == (14, 3, 24)


def test_members_and_segments_divide_the_volume_and_the_cost(book_desk):
    newest_kwh = list_newest_kwh()
    counted_kwh = (newest_kwh * book.FACTORS["all"].loc[newest_kwh.index]).sum()
    analysis = book_desk.get("costs", meter="all", **PERIOD)
    members = tabulate(analysis["by_member"], "cost", "volume", "error", "absolute_error")
    assert members["volume"].to_dict() == pytest.approx(counted_kwh.to_dict(), rel=1e-6)
    assert members["cost"].sum() == pytest.approx(analysis["total"]["cost"])
    assert members["cost"].is_monotonic_decreasing
    segments = members.groupby(
        {"bakery": "north", "mill": "north", "shop": "south", "roof": "south"}
    )
    served = tabulate(analysis["by_segment"], *members.columns)
    assert served.stack().to_dict() == pytest.approx(segments.sum().stack().to_dict())


def test_the_members_that_are_not_listed_make_up_the_rest_of_the_cost(book_desk):
    analysis = book_desk.get("costs", meter="all", limit=1, **PERIOD)
    listed_cost = sum(member["cost"] for member in analysis["by_member"])
    assert len(analysis["by_member"]) < analysis["member_count"] == 4
    assert listed_cost + analysis["unlisted_cost"] == pytest.approx(analysis["total"]["cost"])


def test_past_days_have_the_final_volumes_and_mark_the_estimated_day(book_desk):
    past = book_desk.get("past", meter="all", first=LONG_DAY, last=ESTIMATED_DAY)
    final_kwh = 1000 * book.sum_members_mwh("all", on_days(SETTLED_KWH, LONG_DAY))
    assert past["actual"][:25] == pytest.approx(final_kwh.tolist())
    assert past["days"][0]["actual"] == pytest.approx(final_kwh.sum())
    assert [day["cost_status"] for day in past["days"]] == ["settled", "settled", "estimated"]
    shared_cost = sum(member["cost"] for member in past["members"])
    assert shared_cost == pytest.approx(past["days"][0]["cost"] + past["days"][1]["cost"])
    assert past["unshared_cost"] == 0


def test_the_desk_shows_what_changed_between_two_runs(book_desk, book_store):
    later_kwh = SETTLED_KWH.assign(bakery=SETTLED_KWH["bakery"] + 200)
    wattcast.settle(book.to_long(later_kwh), store=book_store, name="Second")
    position_mwh = book.read_position_mwh(book_store, "all")
    before, after = (
        book.sum_by_day(book.compute_costs(position_mwh, book.sum_members_mwh("all", kwh)))
        for kwh in (SETTLED_KWH, later_kwh)
    )
    runs = book_desk.get("settlements", meter="all")["runs"]
    assert [(run["run"], run["name"]) for run in runs] == [(2, "Second"), (1, "First")]
    shown = book_desk.get("settlement", meter="all", run=2)
    assert shown["total"] == approximately(runs[0]["total"])
    assert {day["first"]: day["cost_before"] for day in shown["days"]} == pytest.approx(before)
    assert {day["first"]: day["cost"] for day in shown["days"]} == pytest.approx(after)
    bakery = shown["members"][0]
    assert bakery["meter"] == "bakery"
    assert bakery["volume_mwh"] - bakery["volume_before_mwh"] == pytest.approx(0.2 * 73)


def test_an_invalid_question_about_costs_is_refused(book_desk):
    for route, parameters, status in (
        ("costs", {"meter": "bakery"}, 404),
        ("costs", {"meter": "all", "first": "2024-11-02", "last": "2024-11-01"}, 422),
        ("settlements", {"meter": "nobody\0"}, 404),
        ("settlement", {"meter": "all", "run": 2}, 404),
        ("settlement", {"meter": "all", "run": 10**30}, 422),
    ):
        assert book_desk.request(f"api/{route}", **parameters).status == status, parameters


@pytest.fixture
def part_read_store(store):
    """Return a record whose last day, 9 January, is read to 06:00, with a jump in `erratic`."""
    times = pd.date_range("2024-01-01", "2024-01-09 05:00", freq="h", tz="UTC")
    noise = np.random.default_rng(0).normal(0, 1, (2, len(times)))
    kwh = pd.DataFrame({"noisy": 100 + 10 * noise[0], "erratic": 100 + noise[1]}, times)
    kwh.loc["2024-01-09", "erratic"] += 12
    settings = {"preset": "compact", "gate": "12:00", "portfolio": "all"}
    wattcast.backtest(book.to_long(kwh), store=store, **settings)
    return store


@pytest.mark.long
def test_a_part_read_day_shows_its_whole_order_and_shares_that_add_up(part_read_store):
    sql = "SELECT sum(ordered) FROM orders WHERE meter = 'all' AND day = '2024-01-09'"
    [(ordered_kwh,)] = query(part_read_store, sql)
    with running_desk(part_read_store) as desk:
        past = desk.get("past", meter="all", first="2024-01-08")
    day = past["days"][-1]
    assert (day["day"], day["cost_status"], day["n"], day["provisional"]) == (
        "2024-01-09",
        "incomplete",
        6,
        18,
    )
    assert day["ordered"] == pytest.approx(ordered_kwh)
    shared_cost = sum(member["cost"] for member in past["members"])
    assert shared_cost == pytest.approx(sum(day["cost"] for day in past["days"]))


@pytest.mark.long
def test_meters_are_ranked_by_their_newest_finished_day(part_read_store):
    sql = "SELECT meter, cost FROM daily_costs WHERE day = '2024-01-08' ORDER BY cost DESC"
    with running_desk(part_read_store) as desk:
        listed = desk.get("meters")["meters"]
    assert [(row["meter"], row["daily_cost"]) for row in listed] == query(part_read_store, sql)
    assert {row["day"] for row in listed} == {"2024-01-08"}
