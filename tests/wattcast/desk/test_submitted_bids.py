"""The bids that a trader is shown, those that are downloaded and those that are booked are equal."""

import pytest

from tests.support.commands import run
from tests.support.gated_book import GatedBook
from tests.support.record import query, running_desk

DAY = "2024-02-07"
WHOLE_DAY = "2024-02-07 00:00,2024-02-08 00:00"

pytestmark = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


@pytest.fixture
def hedges(tmp_path):
    """Return the path of a file of hedges."""
    return tmp_path / "hedges.csv"


@pytest.fixture
def book(store, hedges):
    """Return a book that bought 20 MW at `sdac` with 10 hedged, and now orders 32 with 15 hedged."""
    book = GatedBook(store)
    book.issue("sdac", 30)
    hedges.write_text(f"from,until,mw\n{WHOLE_DAY},10\n")
    assert book.bids_mw("sdac", hedges=hedges) == {20}
    hedges.write_text(f"from,until,mw\n{WHOLE_DAY},15\n")
    book.issue("ida1", 32)
    return book


@pytest.fixture
def desk(book, store, hedges):
    """Yield a desk whose settings name the file of hedges."""
    with running_desk(store, hedges=hedges) as client:
        yield client


@pytest.fixture
def submit(store, tmp_path):
    """Return a function that runs `wattcast submit`, with a file of trades if given its text."""

    def run_submit(gate_name, *flags, traded=None):
        """Run the command for a gate, and return its result."""
        if traded:
            (tmp_path / "trades.csv").write_text(traded)
            flags += ("--traded", tmp_path / "trades.csv")
        flags += ("--gate", gate_name, "--day", DAY, "--author", "Desk 1", "--reason", "A test")
        return run("submit", "--store", store, *flags)

    return run_submit


def read_shown_mw(desk, name, gate="ida1"):
    """Return the distinct values of the screen's bids, or of another of its columns."""
    position = desk.get("schedule/position", meter="all", day=DAY, gate=gate)
    return {round(mw, 6) for mw in position[name]}


def read_turnover_mw(store, gate_name="ida1"):
    """Return the distinct volumes that the ledger has as traded at a gate."""
    sql = f"SELECT turnover FROM gate_positions WHERE gate_name = '{gate_name}'"
    return {round(mw, 6) for (mw,) in query(store, sql)}


@pytest.mark.parametrize("interface", ["api", "command"])
def test_bids_that_were_never_downloaded_are_booked_on_the_present_hedges(
    book, desk, submit, hedges, store, interface
):
    assert read_shown_mw(desk, "bid_mw") == {-3}
    if interface == "api":
        assert desk.submit(meter="all", day=DAY, version=2).status == 201
    else:
        assert submit("ida1", "--hedges", hedges).status == 0
    assert read_turnover_mw(store) == {3}
    assert read_shown_mw(desk, "position_mw") == {32}
    book.issue("ida2", 32)
    assert book.bids_mw("ida2", hedges=hedges) == {0}


@pytest.mark.long
def test_a_submission_is_refused_if_its_bids_have_changed_since_they_were_shown(desk, hedges):
    shown_mw = desk.get("schedule/position", meter="all", gate="ida1")["bids"]["mw"]
    hedges.write_text(f"from,until,mw\n{WHOLE_DAY},16.5\n")
    refusal = desk.submit(meter="all", day=DAY, version=2, bids_mw=shown_mw)
    assert (refusal.status, "have changed" in refusal.json()["error"]) == (409, True)
    assert desk.get("submissions/log") == []
    assert desk.submit(meter="all", day=DAY, version=2, bids_mw=[-4.5] * 96).status == 201


def test_a_submitted_position_includes_the_present_hedges(book, desk, hedges):
    assert desk.submit(meter="all", day=DAY, gate="ida1", volumes=[32] * 24).status == 201
    assert read_shown_mw(desk, "position_mw") == {32}
    book.issue("ida2", 32)
    assert book.bids_mw("ida2", hedges=hedges) == {0}


def test_a_gate_with_no_lot_of_its_own_books_the_lots_that_were_shown(store):
    book = GatedBook(store, gates=["sdac", {"name": "evening", "closes": "18:00"}])
    book.issue("sdac", 10)
    book.issue("evening", 10.25)
    with running_desk(store, lot_mw=1) as desk:
        assert read_shown_mw(desk, "bid_mw", "evening") == {0, 1}
        assert desk.submit(meter="all", day=DAY, version=2).status == 201
    assert read_turnover_mw(store, "evening") == {0, 1}


@pytest.mark.parametrize("ending", ["submitted", "closed"])
def test_a_gates_first_bids_are_its_trade_after_an_earlier_gate_is_corrected(store, submit, ending):
    book = GatedBook(store)
    book.issue("sdac", 10)
    book.issue("ida1", 12)
    if ending == "submitted":
        assert submit("ida1").status == 0
    else:
        book.pass_gate("ida1")
    assert submit("sdac", traded=f"from,until,mw\n{WHOLE_DAY},9\n").status == 0
    with running_desk(store) as desk:
        assert read_shown_mw(desk, "bid_mw") == {2}
    assert book.bids_mw("ida1", version=2) == read_turnover_mw(store) == {2}


def test_a_closed_gates_first_bids_have_the_hedges_that_it_was_booked_with(book, hedges, store):
    book.pass_gate("ida1")
    assert book.bids_mw("ida1", hedges=hedges) == read_turnover_mw(store) == {2}


def test_fills_of_one_bid_count_its_hedges_once(book, submit):
    fills = f"from,until,mw,hedged_mw\n{WHOLE_DAY},-1,15\n{WHOLE_DAY},-2,15\n"
    assert submit("ida1", traded=fills).status == 0
    assert book.position_mw() == [32] * 24


def test_fills_that_disagree_on_the_hedges_are_refused(book, submit):
    fills = f"from,until,mw,hedged_mw\n{WHOLE_DAY},-1,15\n{WHOLE_DAY},-2,14\n"
    assert "another `hedged_mw`" in submit("ida1", traded=fills).refusal


def test_an_import_that_moves_volume_from_trades_to_hedges_is_a_correction(book, submit, store):
    for traded_mw, hedged_mw in ((20, 10), (15, 15), (15, 15)):
        text = f"from,until,mw,hedged_mw\n{WHOLE_DAY},{traded_mw},{hedged_mw}\n"
        assert submit("sdac", traded=text).status == 0
    assert read_turnover_mw(store, "sdac") == {15}
    assert query(store, "SELECT count(*) FROM submission_log") == [(2,)]


@pytest.mark.parametrize("book_filter", [{}, {"meter": "all"}])
def test_the_log_refuses_a_misspelt_gate(desk, book_filter):
    refusal = desk.request("api/submissions/log", gate="idal", **book_filter)
    assert (refusal.status, "ida1" in refusal.json()["error"]) == (404, True)
    assert desk.get("submissions/log", gate="ida3", **book_filter) == []
