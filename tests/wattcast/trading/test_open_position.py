"""Submitted trades, hedges and the open position add up to the order, within half a lot a day.

Each seed draws gates with their products and lots, an interval, a day on which the clocks may
change, hedges, and a new order at every gate. The sums are taken from the files of bids alone.
"""

import csv
import io
from datetime import date, datetime

import numpy as np
import pytest

from producers.feeds.book_entries import Hedge
from stream.core.forecast_codes import ORDER
from stream.core.zones import format_iso
from stream.figures.trades import round_to_lots
from tests.support.commands import run
from tests.support.gated_book import GatedBook
from wattcast.trading.bids import build_day_bids
from wattcast.trading.files import encode_bids
from wattcast.trading.options import TradingOptions

DAYS = (date(2024, 3, 31), date(2024, 10, 27), date(2024, 2, 7))  # Of 23, 25 and 24 hours.
LOTS_MW = (0.001, 0.1, 0.5, 1.0)
FLOAT32_TOLERANCE_MWH = 1e-4


def draw_book(random, store, day, *, rolling_share):
    """Return a book with two to five gates, each with a product and a lot of its own."""
    interval = int(random.choice([15, 30, 60]))

    def draw_rules(shortest_minutes=15):
        """Return a gate's product and lot."""
        products = [minutes for minutes in (15, 30, 60) if minutes >= shortest_minutes]
        return {"product_minutes": int(random.choice(products)), "lot_mw": random.choice(LOTS_MW)}

    later = random.choice(["ida1", "ida2", "ida3"], random.integers(1, 4), replace=False)
    gates = [{"name": name} | draw_rules() for name in ("sdac", *later.tolist())]
    if random.random() < rolling_share:
        rolling = {"name": "continuous", "minutes_before": 60, "delivery_start": "20:00"}
        gates.append(rolling | draw_rules(interval))
    kind = str(random.choice(["load", "generation"]))
    return GatedBook(store, day, gates=gates, interval=interval, kind=kind)


def draw_hedge(random, book):
    """Return a hedge's start, end and MW. It starts on a quarter of an hour within the day."""
    start_epoch_s = book.closures[0].start_epoch_s + 900 * int(random.integers(-8, 80))
    return start_epoch_s, start_epoch_s + 900 * int(random.integers(1, 60)), random.uniform(-2, 6)


def draw_order(random, book, closure):
    """Return a gate's order in MW, for each of its intervals."""
    count = (closure.end_epoch_s - closure.start_epoch_s) // (60 * book.spec.interval)
    return random.uniform(2, 20, count).astype(np.float32)


class DayByMinute:
    """The test's own books: the newest order, the hedges and the trades in each minute of a day."""

    def __init__(self, book):
        """Start with nothing ordered or traded."""
        whole_day = book.closures[0]
        self._start_epoch_s = whole_day.start_epoch_s
        minute_count = (whole_day.end_epoch_s - whole_day.start_epoch_s) // 60
        self.order_mw = np.zeros(minute_count)
        self.hedged_mw = np.zeros(minute_count)
        self.traded_mw = np.zeros(minute_count)
        self.half_lot_mwh = 0.0  # The largest of any gate so far.

    def minutes(self, start_epoch_s, end_epoch_s):
        """Return the slice of the day's minutes within a period."""
        first, end = (
            (epoch_s - self._start_epoch_s) // 60 for epoch_s in (start_epoch_s, end_epoch_s)
        )
        return slice(max(first, 0), max(end, 0))

    def note_order(self, closure, order_mw, interval_minutes, hedges):
        """Note a gate's order, and the hedges that its intervals have."""
        delivery = self.minutes(closure.start_epoch_s, closure.end_epoch_s)
        self.order_mw[delivery] = np.repeat(order_mw, interval_minutes)
        hedged_mw = np.zeros(len(self.hedged_mw))
        for start_epoch_s, end_epoch_s, mw in hedges:
            hedged_mw[self.minutes(start_epoch_s, end_epoch_s)] += mw
        self.hedged_mw[delivery] = hedged_mw[delivery]
        gate = closure.gate
        self.half_lot_mwh = max(self.half_lot_mwh, gate.lot_mw * gate.product_minutes / 60 / 2)

    def spread(self, rows):
        """Return the MW of some rows of bids in each minute."""
        by_minute = np.zeros(len(self.traded_mw))
        for row in rows:
            start_epoch_s = int(datetime.fromisoformat(row["time"]).timestamp())
            end_epoch_s = start_epoch_s + 60 * int(row["minutes"])
            by_minute[self.minutes(start_epoch_s, end_epoch_s)] += float(row["mw"])
        return by_minute

    def shortfall_mwh(self, open_mw, until_epoch_s):
        """Return the order less the trades, the hedges and an open position, up to a time."""
        shortfall_mw = self.order_mw - self.traded_mw - self.hedged_mw - open_mw
        return shortfall_mw[self.minutes(self._start_epoch_s, until_epoch_s)].sum() / 60


def check_bids(rows, closure, kind, day):
    """Assert that a gate's bids are whole lots on their side, and that they complete the order."""
    gate = closure.gate
    assert len(rows) * 60 * gate.product_minutes == closure.end_epoch_s - closure.start_epoch_s
    for row in rows:
        mw = float(row["mw"])
        assert mw == pytest.approx(int(row["lots"]) * gate.lot_mw)
        bought_mw = -mw if kind == "generation" else mw
        assert row["side"] == {1: "buy", 0: "none", -1: "sell"}[np.sign(bought_mw)]
        assert row["gate"] == gate.name
    # Only a rolling gate's products end before the day does.
    shortfall_mwh = day.shortfall_mwh(day.spread(rows), closure.end_epoch_s)
    assert abs(shortfall_mwh) <= day.half_lot_mwh + FLOAT32_TOLERANCE_MWH


@pytest.mark.parametrize("seed", range(60))
def test_with_no_record_each_gates_bids_complete_the_order(seed):
    random = np.random.default_rng(seed)
    book = draw_book(random, None, DAYS[seed % len(DAYS)], rolling_share=0.5)
    hedges = [draw_hedge(random, book) for _ in range(random.integers(0, 4))]
    parsed = [
        Hedge.model_validate(
            {"from": format_iso(start), "until": format_iso(end), "mw": mw}, strict=False
        )
        for start, end, mw in hedges
    ]
    schedules = [
        book.build_schedule(item, draw_order(random, book, item)) for item in book.closures
    ]

    day = DayByMinute(book)
    for bids in build_day_bids(schedules, TradingOptions(), parsed):
        closure = bids.schedule.closure
        rows = list(csv.DictReader(io.StringIO(encode_bids([bids], "bids.csv").decode())))
        day.note_order(closure, bids.schedule.curves[ORDER], book.spec.interval, hedges)
        check_bids(rows, closure, book.spec.kind, day)
        day.traded_mw += day.spread(rows)


@pytest.mark.long
@pytest.mark.parametrize(
    ("store", "seed"),
    [*(("sqlite", seed) for seed in range(6)), ("postgresql", 6)],
    indirect=["store"],
)
def test_in_the_record_submitted_trades_hedges_and_the_open_position_add_up(store, seed, tmp_path):
    random = np.random.default_rng(seed)
    book = draw_book(random, store, DAYS[seed % len(DAYS)], rolling_share=0.2)
    hedges_path = tmp_path / "hedges.csv"
    hedges = []
    day = DayByMinute(book)
    for closure in book.closures:
        name = closure.gate.name
        hedges.append(draw_hedge(random, book))
        lines = [f"{format_iso(start)},{format_iso(end)},{mw}" for start, end, mw in hedges]
        hedges_path.write_text("\n".join(["from,until,mw", *lines]))
        order_mw = draw_order(random, book, closure)
        book.issue(closure, order_mw)
        rows = book.bids(name, hedges=hedges_path)
        day.note_order(closure, order_mw, book.spec.interval, hedges)
        check_bids(rows, closure, book.spec.kind, day)

        action = random.choice(["default", "submit", "import"])
        flags = ("submit", "--store", store, "--gate", name, "--author", "Desk 1")
        if action == "submit":
            assert run(*flags).status == 0
            book.issue(closure, order_mw + 5, closure.deadline_epoch_s)  # It must not count.
        elif action == "import":
            # A later gate that delivers all the same products makes up for a half-filled one.
            later = [
                item for item in book.closures if item.deadline_epoch_s > closure.deadline_epoch_s
            ]
            if any(item.start_epoch_s == closure.start_epoch_s for item in later[:1]):
                rows[0] |= {"mw": float(rows[0]["mw"]) / 2}
            with (tmp_path / "results.csv").open("w", newline="") as file:
                writer = csv.DictWriter(file, rows[0].keys())
                writer.writeheader()
                writer.writerows(rows)
            assert run(*flags, "--traded", tmp_path / "results.csv").status == 0
        day.traded_mw += day.spread(rows)

    position_mwh = sum(book.position_mw()) * book.spec.interval / 60
    assert position_mwh == pytest.approx((day.traded_mw + day.hedged_mw).sum() / 60, abs=1e-6)
    tolerance_mwh = day.half_lot_mwh + FLOAT32_TOLERANCE_MWH
    assert position_mwh == pytest.approx(day.order_mw.sum() / 60, abs=tolerance_mwh)


@pytest.mark.parametrize("seed", range(10))
def test_an_order_that_has_not_changed_trades_nothing_at_the_later_gates(seed):
    book = GatedBook(None, DAYS[seed % len(DAYS)], interval=15)
    order_mw = draw_order(np.random.default_rng(seed), book, book.closures[0])
    schedules = [
        book.build_schedule(
            closure, order_mw[(closure.start_epoch_s - closure.end_epoch_s) // 900 :]
        )
        for closure in book.closures
    ]
    _, *later = build_day_bids(schedules, TradingOptions(), [])
    assert [np.count_nonzero(bids.open_mw) for bids in later] == [0, 0, 0]


def test_an_order_halfway_between_two_lots_is_not_traded_back_and_forth():
    book = GatedBook(None)
    schedules = [book.build_schedule(closure, 8.25) for closure in book.closures]
    _, *later = build_day_bids(schedules, TradingOptions(), [])
    assert [np.count_nonzero(bids.open_mw) for bids in later] == [0, 0, 0]


def test_a_shortfall_in_the_morning_does_not_disturb_whole_lots_in_the_afternoon():
    assert round_to_lots(np.full(48, 8.5), lot_mw=0.1, carried_mw=400).tolist() == [8.5] * 48
