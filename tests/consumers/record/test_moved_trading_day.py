"""What an earlier gate has bought counts as held, even if it was bought for another trading day."""

import re
from datetime import date

import pytest

from tests.support.commands import run
from tests.support.gated_book import GatedBook
from tests.support.record import query, running_desk
from tests.support.trader import EIC_CODES

on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)
OLD_DAY = date(2024, 2, 6)
NEW_DAY = date(2024, 2, 7)


@pytest.fixture
def old(store):
    """Return a London book that has bought 10 MW at noon for a day that ends at midnight."""
    book = GatedBook(store, OLD_DAY, timezone="Europe/London", gates=(), gate="12:00")
    book.issue("day-ahead", 10)
    return book


@pytest.fixture
def new(store, old):
    """Return the same book under the British gates, whose next day starts at 23:00."""
    gates = ["n2ex", "epex-gb-half-hour"]
    return GatedBook(store, NEW_DAY, timezone="Europe/London", gates=gates)


def list_bids_mw(book, gate_name, **settings):
    """Return a gate's bid for each product."""
    return [float(row["mw"]) for row in book.bids(gate_name, **settings)]


def test_the_first_new_gate_buys_only_what_the_old_one_left_open(new, store):
    new.issue("n2ex", 12)
    assert list_bids_mw(new, "n2ex") == [2] + [12] * 23
    volumes = query(store, "SELECT volume FROM positions ORDER BY time")
    assert volumes == [(10,)] * 23 + [(12,)] * 24


@on_sqlite
def test_a_later_gate_of_the_new_day_counts_both_purchases(new):
    new.issue("n2ex", 12)
    new.issue("epex-gb-half-hour", 12)
    assert new.bids_mw("epex-gb-half-hour") == {0}


@on_sqlite
def test_a_gate_that_keeps_its_name_counts_its_own_purchase_for_the_day_before(old, store):
    new = GatedBook(store, NEW_DAY, timezone="Europe/London", gates=(), gate="12:00", market="gb")
    new.issue("day-ahead", 12)
    assert list_bids_mw(new, "day-ahead") == [2] + [12] * 23


@on_sqlite
def test_the_overview_shows_the_same_bids(new, store):
    new.issue("n2ex", 12)
    with running_desk(store) as desk:
        [book] = desk.get("overview")["books"]
    assert book["gates"][0]["bids"]["buy_mwh"] == 2 + 12 * 23


@on_sqlite
def test_the_document_is_still_a_day_ahead_one_and_has_the_whole_position(new):
    new.issue("n2ex", 12)
    document = new.download("n2ex", "xml", **EIC_CODES).decode()
    assert re.findall("<process.processType>(.*)<", document) == ["A01"]
    assert re.findall("<quantity>(.*)<", document)[:24] == ["12"] * 24


@on_sqlite
@pytest.mark.parametrize(("has_closed", "shared_hour_mw"), [(False, 12), (True, 9)])
def test_correcting_the_old_gate_changes_the_new_bid_or_else_the_position(
    new, store, tmp_path, has_closed, shared_hour_mw
):
    new.issue("n2ex", 12)
    if has_closed:
        new.pass_gate("n2ex")
    trades = tmp_path / "trades.csv"
    trades.write_text("from,until,mw\n2024-02-06 00:00,2024-02-07 00:00,7\n")
    flags = ("--gate", "day-ahead", "--traded", trades, "--reason", "Partly filled")
    result = run("submit", "--store", store, "--author", "Desk 1", *flags)
    assert result.status == 0, result
    volumes = query(store, "SELECT volume FROM positions ORDER BY time")
    assert volumes == [(7,)] * 23 + [(shared_hour_mw,)] + [(12,)] * 23


@on_sqlite
def test_the_old_gates_hedges_do_not_count_twice_or_hide_those_of_the_new_day(old, new, tmp_path):
    hedges = tmp_path / "hedges.csv"
    hedges.write_text("from,until,mw\n2024-02-06 00:00,2024-02-08 00:00,4\n")
    assert old.bids_mw("day-ahead", hedges=hedges) == {6}
    new.issue("n2ex", 12)
    new.issue("epex-gb-half-hour", 12)
    assert new.bids_mw("epex-gb-half-hour", hedges=hedges) == {0}
    assert list_bids_mw(new, "n2ex", hedges=hedges) == [2] + [8] * 23
