"""`/api/overview`, on records whose volumes are known in advance."""

import csv
from contextlib import closing

import pytest
import sqlalchemy as sa

from consumers.record.store import RecordStore
from tests.support.record import running_desk
from tests.support.trading_day import (
    FRIDAY_MORNING_EPOCH_S,
    HOUR_S,
    SDAC_ON_WEEKDAYS,
    WARNING,
    WEEKEND_AND_MONDAY,
    epoch_s,
    record_friday_morning,
    run_at,
)
from wattcast.desk.book_tree import choose_parents
from wattcast.desk.overview import build_overview
from wattcast.desk.overview_facts import read_overview_facts
from wattcast.trading.options import TradingOptions

SATURDAY_EPOCH_S = epoch_s("2024-04-06T00:00+02:00")


@pytest.fixture
def path(tmp_path):
    """Return the address of a new record on SQLite."""
    return str(tmp_path / "record.db")


@pytest.fixture
def friday_desk(path):
    """Yield a client of a desk on the five books of `record_friday_morning`."""
    record_friday_morning(path)
    with running_desk(path) as desk:
        yield desk


def read_books(desk, **parameters):
    """Return the overview's books by their names, in its order."""
    return {book["meter"]: book for book in desk.get("overview", **parameters)["books"]}


def read_gates(store, time, book="m"):
    """Return the gates that the overview lists of a book at a time."""
    now_epoch_s = epoch_s(time)
    with closing(RecordStore(store)) as record, record.read_transaction() as connection:
        facts = read_overview_facts(connection, now_epoch_s, book, limit=1)
    [described] = build_overview(facts, now_epoch_s, TradingOptions()).books
    return described.gates


def test_books_form_a_tree_with_what_needs_attention_first(store):
    record_friday_morning(store)
    with running_desk(store) as desk:
        books = read_books(desk).values()
    assert [(book["meter"], book["parent"], book["gates"][0]["attention"]) for book in books] == [
        ("Solar", None, "closing"),
        ("Retail", None, None),  # It closes after the café, but has a part with a warning.
        ("North", "Retail", "needs_a_look"),
        ("Mill", "North", None),
        ("Café", None, None),
    ]


def test_each_book_has_its_own_next_deadline(friday_desk):
    closes = {name: book["gates"][0]["closes"] for name, book in read_books(friday_desk).items()}
    assert closes["Solar"] == epoch_s("2024-04-05T10:00+02:00")
    assert closes["Café"] == epoch_s("2024-04-05T09:50+01:00")
    assert closes["Retail"] == epoch_s("2024-04-05T12:00+02:00")


def test_a_fridays_gate_adds_up_three_days_and_their_findings(friday_desk):
    [gate] = read_books(friday_desk)["North"]["gates"]
    bids = gate["bids"]
    assert gate["days"] == list(WEEKEND_AND_MONDAY)
    assert (bids["buy_mwh"], bids["sell_mwh"], bids["peak_mw"]) == pytest.approx((4 * 72, 0, 4))
    assert (bids["warnings"], bids["notices"], bids["finding"]) == (1, 3, WARNING["message"])


def test_a_generator_sells_its_order_and_buys_back_what_it_has_oversold(friday_desk):
    solar = read_books(friday_desk)["Solar"]
    intraday, day_ahead = (gate["bids"] for gate in solar["gates"])
    assert solar["kind"] == "generation"
    assert (day_ahead["buy_mwh"], day_ahead["sell_mwh"]) == pytest.approx((0, 6 * 24))
    assert day_ahead["profile_mw"] == pytest.approx([-6] * 24)
    assert (intraday["buy_mwh"], intraday["sell_mwh"]) == pytest.approx(((5 - 4) * 12, 0))
    assert intraday["order_mwh"] == pytest.approx(4 * 12)


def test_a_gate_is_submitted_once_all_its_days_are_and_changed_after_an_override(friday_desk):
    def read_state():
        """Return how North's gate stands."""
        [gate] = read_books(friday_desk)["North"]["gates"]
        return gate["bids"]["submission"], gate["attention"]

    states = []
    for day in WEEKEND_AND_MONDAY:
        assert friday_desk.submit(meter="North", day=day, version=1).status == 201
        states.append(read_state())
    assert states == [("part", "needs_a_look"), ("part", "needs_a_look"), ("all", None)]

    period = {"since": SATURDAY_EPOCH_S, "until": SATURDAY_EPOCH_S + HOUR_S}
    assert friday_desk.enter_override(meter="North", action="add", amount=1, **period).status == 201
    assert read_state() == ("changed", "changed")


@pytest.mark.long
def test_an_override_counts_for_its_book_and_those_above_until_it_is_withdrawn(friday_desk):
    def read_counts():
        """Return the overrides of each book that has any."""
        books = read_books(friday_desk)
        counts = {name: book["gates"][0]["bids"]["overrides"] for name, book in books.items()}
        return {name: count for name, count in counts.items() if count}

    period = {"since": SATURDAY_EPOCH_S, "until": SATURDAY_EPOCH_S + 2 * HOUR_S}
    entered = friday_desk.enter_override(meter="North", action="add", amount=1, **period)
    assert read_counts() == {"North": 1, "Retail": 1}
    assert read_books(friday_desk)["North"]["gates"][0]["bids"]["buy_mwh"] == pytest.approx(290)
    friday_desk.withdraw_override(entered.json()["id"])
    assert read_counts() == {}


@pytest.mark.long
def test_the_bids_follow_the_file_of_hedges_and_outlast_a_fault_in_it(path, tmp_path):
    record_friday_morning(path)
    hedges = tmp_path / "hedges.csv"
    with running_desk(path, hedges=hedges) as desk:

        def read_after(row):
            """Write one hedge, and return the café's MWh to buy and to sell, and any problem."""
            hedges.write_text(f"meter,from,until,mw\n{row}\n", "utf-8")
            overview = desk.get("overview", q="cafe")
            bids = overview["books"][0]["gates"][0]["bids"]
            return bids["buy_mwh"], bids["sell_mwh"], overview["hedge_problem"]

        assert read_after("Café,2024-04-01,2024-05-01,0.5") == (12, 0, None)
        assert read_after("Café,2024-04-01,2024-05-01,3") == (0, 48, None)
        buy_mwh, _, problem = read_after("Nobody,2024-04-01,2024-05-01,3")
    assert buy_mwh == pytest.approx(24)
    assert "Nobody" in problem


@pytest.mark.parametrize(
    ("ready_minutes", "time", "expected"),
    [
        (120, "2024-04-04T11:30", [("04-04", True, "closing")]),
        (120, "2024-04-04T12:01", [("04-05", False, None), ("04-04", True, None)]),
        (120, "2024-04-05T10:01", [("04-05", False, None), ("04-04", True, None)]),
        (120, "2024-04-05T10:30", [("04-05", False, "no_schedule"), ("04-04", True, None)]),
        (0, "2024-04-05T10:30", [("04-05", False, None), ("04-04", True, None)]),
        (0, "2024-04-05T11:30", [("04-05", False, "no_schedule"), ("04-04", True, None)]),
        (120, "2024-04-20T08:00", [("04-20", False, None), ("04-19", False, "no_schedule")]),
    ],
    ids=["open", "closed", "just due", "overdue", "early for a run", "no run", "stopped"],
)
def test_a_book_whose_schedules_stop_shows_its_last_and_then_asks_for_attention(
    path, ready_minutes, time, expected
):
    with run_at(path, epoch_s("2024-04-04T10:00+02:00")) as run:
        run.schedule(
            "m", [{"name": "sdac", "ready_minutes": ready_minutes}], "sdac", "2024-04-05", 1
        )
    listed = [
        (gate.closes, gate.bids is not None, gate.attention)
        for gate in read_gates(path, f"{time}+02:00")
    ]
    assert listed == [(epoch_s(f"2024-{day}T12:00+02:00"), *rest) for day, *rest in expected]


def test_a_rolling_gate_shows_its_next_product_and_does_not_hide_the_auction(path):
    gates = ["sdac", {"name": "continuous", "minutes_before": 30, "product_minutes": 60}]
    with run_at(path, epoch_s("2024-04-04T10:00+02:00")) as run:
        run.schedule("m", gates, "sdac", "2024-04-05", 5)
    with run_at(path, epoch_s("2024-04-05T09:00+02:00")) as run:
        run.schedule("m", gates, "continuous", "2024-04-05", 3, product=10)
        run.schedule("m", gates, "sdac", "2024-04-06", 5)
    rolling, auction = read_gates(path, "2024-04-05T09:00+02:00")
    assert rolling.start == epoch_s("2024-04-05T10:00+02:00")
    assert rolling.bids.sell_mwh == pytest.approx(2)
    assert auction.bids.buy_mwh == pytest.approx(120)


def test_a_friday_that_lacks_one_days_schedule_needs_attention(path):
    with run_at(path, FRIDAY_MORNING_EPOCH_S) as run:
        run.schedule("m", SDAC_ON_WEEKDAYS, "sdac", "2024-04-08", 1)
    [gate] = read_gates(path, "2024-04-05T09:28+02:00")
    assert gate.attention == "no_schedule"


def test_a_search_ignores_accents_and_says_how_many_books_there_are(friday_desk):
    overview = friday_desk.get("overview", q="CAFE")
    assert (overview["total"], overview["matching"]) == (5, 1)
    assert overview["books"][0]["meter"] == "Café"
    assert [match["meter"] for match in friday_desk.get("meters", q="cafe")["meters"]] == ["Café"]


def test_sixty_books_take_as_many_queries_as_two_and_a_limit_keeps_those_in_doubt(path):
    with run_at(path, FRIDAY_MORNING_EPOCH_S) as run:
        for number in range(59):
            run.schedule(f"site {number}", ["sdac"], "sdac", "2024-04-06", 1)
        run.schedule("zinc works", ["sdac"], "sdac", "2024-04-06", 1, status="stale")

    statements = []
    with closing(RecordStore(path)) as record, record.read_transaction() as connection:
        sa.event.listen(connection, "before_execute", lambda *event: statements.append(event))
        few = read_overview_facts(connection, FRIDAY_MORNING_EPOCH_S, "", limit=2)
        count_for_few = len(statements)
        many = read_overview_facts(connection, FRIDAY_MORNING_EPOCH_S, "", limit=500)
    assert list(few.books) == ["zinc works", "site 0"]
    assert len(many.books) == 60
    assert 0 < count_for_few == len(statements) - count_for_few


def test_two_books_that_are_recorded_inside_each_other_still_form_a_tree():
    assert choose_parents({"a": ["b"], "b": ["a"]}) == {"a": "b", "b": None}


@pytest.mark.long
@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_a_daily_runs_overview_has_the_volume_of_its_bids(desk):
    [gate] = read_books(desk)["all"]["gates"]
    rows = desk.request("api/schedule/file", meter="all", format="bids.csv").data.decode()
    volumes_mw = [float(row["mw"]) for row in csv.DictReader(rows.splitlines())]
    assert gate["closes"] == epoch_s("2024-03-30T12:00+00:00")
    assert gate["bids"]["buy_mwh"] == pytest.approx(sum(volumes_mw) / 2)
    assert gate["bids"]["peak_mw"] == pytest.approx(max(volumes_mw))
