"""Turn a gate's schedule into bids: its open position, in MW and whole lots for each product.

A *product* is a period of delivery that the market trades as one: 15, 30 or 60 minutes. A *hedge*
is a volume that has been traded outside the gates, and a *lot* is the smallest step of a volume.
The *open position* is the order, less the hedges and what the earlier gates have traded.
`stream.figures.trades` has that arithmetic.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from producers.feeds.book_entries import Hedge
from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER
from stream.figures.trades import (
    MW_DECIMALS,
    BidTerms,
    GateTrade,
    Periods,
    Position,
    Power,
    TradingRules,
    compute_trade,
    name_side,
)
from stream.messages.outbox import Schedule
from stream.meters.closures import GateClosure
from wattcast.output.sheets import Sheet, TimeColumn
from wattcast.trading.options import TradingOptions

# A file's columns keep their positions between releases, so new ones come last.
BID_COLUMNS = (
    "meter",
    "time",
    "minutes",
    "order_mw",
    "hedged_mw",
    "mw",
    "status",
    "version",
    "gate",
    "side",
    "lots",
    "lot_mw",
    "submitted_mw",
)

PRODUCT_MINUTES = (15, 30, 60)


class Parties(NamedTuple):
    """The Energy Identification Codes that a schedule document names."""

    sender_eic: str
    receiver_eic: str
    area_eic: str

    @classmethod
    def from_options(cls, options: TradingOptions) -> "Parties | None":
        """Return the codes in the settings, or None unless those have all three."""
        if options.sender_eic and options.receiver_eic and options.area_eic:
            return cls(options.sender_eic, options.receiver_eic, options.area_eic)
        return None


class TradingTerms(NamedTuple):
    """The inputs of a schedule's bids other than the schedule."""

    volumes: BidTerms
    parties: Parties | None

    def to_plain(self) -> dict[str, Any]:
        """Return the terms as the record stores them."""
        return self.volumes._asdict() | {"parties": self.parties}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "TradingTerms":
        """Build terms from what `to_plain` has returned."""
        parties = Parties(*plain["parties"]) if plain["parties"] else None
        return cls(BidTerms.from_plain(plain), parties)


class Bids(NamedTuple):
    """One schedule's volumes, with a value for each product.

    A positive volume is bought if the meter is a load, and sold if it is generation.

    Attributes
    ----------
    schedule, terms
        What the bids are made from.
    trade
        The order and the bids in MW.
    earlier_trades
        The trades of the day's own earlier gates, in order of closing.
    replayed_gates
        The names of the earlier gates whose trades come from a backtest, and were never placed.
    adjoining_trades
        The trades of other days' earlier gates that deliver part of this day, in order of closing.
        There are none unless a change of settings has moved the trading day.
    """

    schedule: Schedule
    terms: TradingTerms
    trade: GateTrade
    earlier_trades: Sequence[GateTrade]
    replayed_gates: Sequence[str] = ()
    adjoining_trades: Sequence[GateTrade] = ()

    @property
    def hedged_mw(self) -> Array:
        """Return the hedged MW in each product."""
        return np.array(self.terms.volumes.hedged_mw)

    @property
    def submitted_mw(self) -> Array:
        """Return the MW that earlier gates have traded in each product, submitted or not."""
        return np.array(self.terms.volumes.traded_mw)

    @property
    def has_earlier_position(self) -> bool:
        """Return whether an earlier gate of the same day has traded any product, even 0 MW."""
        return Position(self.earlier_trades).covers_any(self.trade.products)

    @property
    def open_mw(self) -> Array:
        """Return the MW to trade in each product at this gate, rounded to whole lots."""
        return self.trade.mw

    @property
    def lot_mw(self) -> float:
        """Return the smallest volume that is traded."""
        assert self.terms.volumes.lot_mw is not None
        return self.terms.volumes.lot_mw

    @property
    def sides(self) -> Array:
        """Return "buy", "sell" or "none" for each product."""
        return np.array([name_side(mw, self.schedule.spec.kind) for mw in self.open_mw.tolist()])

    def sum_mwh(self, side: str) -> float:
        """Return the total MWh of the bids on one side, "buy" or "sell", as a positive number."""
        total_mw = float(np.abs(self.open_mw)[self.sides == side].sum())
        return round(total_mw * self.trade.product_minutes / 60, MW_DECIMALS)


def require_closure(schedule: Schedule) -> GateClosure:
    """Return the occurrence of a gate that a schedule is for. Its meter must have gates."""
    assert schedule.closure is not None
    return schedule.closure


def rank_schedule(schedule: Schedule) -> tuple[Any, ...]:
    """Return the key by which schedules sort into the order in which they are traded."""
    closure = require_closure(schedule)
    return closure.deadline_epoch_s, closure.key


def order_of(schedule: Schedule) -> Power:
    """Return a schedule's order in MW."""
    spec = schedule.spec
    values = schedule.curves[ORDER]
    return Power.from_values(schedule.start_epoch_s, spec.interval, spec.unit, values)


def decide_terms(
    schedule: Schedule,
    options: TradingOptions,
    hedges: Sequence[Hedge],
    earlier_trades: Sequence[GateTrade] = (),
) -> TradingTerms:
    """Return the terms that now apply to a schedule's bids.

    Parameters
    ----------
    schedule
        One gate's schedule for one delivery day.
    options
        The product and the lot of a gate that states none. The default product is the shortest
        that is at least as long as the meter's interval. A product that does not divide the
        gate's delivery period gives way to the longest that does.
    hedges
        The hedges of all books. A hedge counts if it names this meter, or names no meter.
    earlier_trades
        The trades of the earlier gates, in order of closing.
    """
    own = TradingRules.of(require_closure(schedule).gate, schedule.spec)
    shortest = min(minutes for minutes in PRODUCT_MINUTES if minutes >= schedule.spec.interval)
    wanted_minutes = own.product_minutes or options.product_minutes or shortest
    fitting = filter(require_closure(schedule).gate.has_whole_products, PRODUCT_MINUTES)
    product_minutes = min(wanted_minutes, max(fitting))
    rules = own._replace(product_minutes=product_minutes, lot_mw=own.lot_mw or options.lot_mw)
    order = order_of(schedule)
    meter_hedges = [hedge for hedge in hedges if hedge.meter in (None, schedule.meter)]
    hedged_mw = sum_mean_power_mw(meter_hedges, order.resample(product_minutes).periods)
    volumes = Position(earlier_trades).find_terms(order, rules, hedged_mw)
    return TradingTerms(volumes, Parties.from_options(options))


def build_bids(
    schedule: Schedule, terms: TradingTerms, earlier_trades: Sequence[GateTrade] = ()
) -> Bids:
    """Convert a schedule's order to bids, on the terms that `decide_terms` has given."""
    return Bids(schedule, terms, compute_trade(order_of(schedule), terms.volumes), earlier_trades)


def build_day_bids(
    schedules: Iterable[Schedule], options: TradingOptions, hedges: Sequence[Hedge]
) -> list[Bids]:
    """Return the bids of all of one book's schedules for a day, in the order of their gates.

    This serves a book that has no record of its trades. Each gate is assumed to have traded its own
    bids, unless its schedule was late, and to have known the present hedges. `decide_terms`
    describes `options` and `hedges`.
    """
    all_bids = []
    trades: list[GateTrade] = []
    for schedule in sorted(schedules, key=rank_schedule):
        bids = build_bids(schedule, decide_terms(schedule, options, hedges, trades), trades)
        all_bids.append(bids)
        if schedule.status != "late":
            trades = [*trades, bids.trade]
    return all_bids


def sum_mean_power_mw(hedges: Sequence[Hedge], periods: Periods) -> Array:
    """Return the hedges' total mean MW in each period. A partial overlap counts pro rata."""
    period_s = 60 * periods.minutes
    starts_epoch_s = periods.starts_epoch_s
    hedged_mw = np.zeros(periods.length)
    for hedge in hedges:
        overlap_starts_epoch_s = np.maximum(starts_epoch_s, hedge.since.timestamp())
        overlap_ends_epoch_s = np.minimum(starts_epoch_s + period_s, hedge.until.timestamp())
        covered_s = (overlap_ends_epoch_s - overlap_starts_epoch_s).clip(0)
        hedged_mw += hedge.mw * covered_s / period_s
    return hedged_mw


def write_bids(sheet: Sheet, all_bids: Iterable[Bids]) -> None:
    """Add a row of `BID_COLUMNS` to a sheet for each product, with times on the gate's clock."""
    for bids in all_bids:
        schedule = bids.schedule
        products = bids.trade.products
        sheet.add(
            schedule.meter,
            TimeColumn(products.starts_epoch_s, require_closure(schedule).gate.timezone),
            np.full(products.length, products.minutes),
            bids.trade.order_mw.round(MW_DECIMALS),
            bids.hedged_mw,
            bids.open_mw,
            schedule.status,
            np.full(products.length, schedule.version),
            schedule.gate_name,
            bids.sides,
            np.rint(bids.open_mw / bids.lot_mw).astype(np.int64),
            np.full(products.length, bids.lot_mw),
            bids.submitted_mw,
        )
