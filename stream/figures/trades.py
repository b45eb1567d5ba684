"""Compute what a gate trades, and add up the trades of a delivery day's gates to its position.

A *product* is a period of delivery that a market trades as one, and a *lot* is the smallest step of
a volume. A *hedge* is a volume that was traded outside the gates. The *position* is the hedges plus
everything that the gates have traded so far. The *open position* is the order less the position,
and a gate's *trade* is the open position in whole lots.

All volumes are mean power in MW. One above zero is bought for a load, and sold for generation.
Backtests, files of bids, the record and the desk all take their volumes from this module.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from stream.core.compiled import Array
from stream.core.units import mwh_per_value
from stream.meters.gates import Gate
from stream.meters.spec import MeterSpec

MW_DECIMALS = 9  # Rounding to these removes the noise of floating point, and nothing else.

_MINUTE_S = 60  # Every interval and every product is a whole number of minutes.
_MINUTES_PER_HOUR = 60
_MAX_POSITION_MINUTES = 7 * 1440  # Far more than the gates of one delivery day can span.
_VALUE_DIGITS = 12  # Significant digits of a volume that has been converted back from MW.
_LOT_DECIMALS = 6  # So that floating point does not turn a remainder of half a lot into a trade.
# A larger carried error is cut to this many lots. With exactly half a lot, rounding half to even
# would turn volumes that are whole lots alternately up and down.
_NEARLY_HALF_A_LOT = 0.499


class Periods(NamedTuple):
    """Consecutive periods of equal length: a gate's products, or a meter's intervals."""

    start_epoch_s: int
    minutes: int
    length: int  # How many periods there are.

    @property
    def end_epoch_s(self) -> int:
        """Return the end of the last period."""
        return self.start_epoch_s + _MINUTE_S * self.minutes * self.length

    @property
    def starts_epoch_s(self) -> Array:
        """Return the start of each period."""
        return np.arange(self.start_epoch_s, self.end_epoch_s, _MINUTE_S * self.minutes)


class Power(NamedTuple):
    """The mean power in each of some consecutive periods."""

    start_epoch_s: int
    minutes: int
    mw: Array

    @classmethod
    def from_values(
        cls, start_epoch_s: int, minutes: int, unit: str, values: Array | Sequence[float]
    ) -> Self:
        """Convert a meter's values, which are in `unit` and for intervals of `minutes`, to MW."""
        return cls(start_epoch_s, minutes, _mw_per_value(unit, minutes) * np.asarray(values, float))

    @property
    def periods(self) -> Periods:
        """Return the periods that the values are for."""
        return Periods(self.start_epoch_s, self.minutes, len(self.mw))

    def to_values(self, unit: str) -> list[float]:
        """Convert the power to a meter's unit, without the noise of floating point."""
        values = self.mw / _mw_per_value(unit, self.minutes) + 0.0
        return [float(f"{value:.{_VALUE_DIGITS}g}") for value in values]

    def resample(self, minutes: int) -> "Power":
        """Return the mean power in periods of another length. An incomplete last one is left out.

        Examples
        --------
        >>> Power(0, 30, np.array([1.0, 2.0, 5.0, 5.0])).resample(60).mw.tolist()
        [1.5, 5.0]
        """
        if minutes == self.minutes:
            return self
        by_minute = np.repeat(self.mw, self.minutes)
        whole_minutes = len(by_minute) // minutes * minutes
        return Power(self.start_epoch_s, minutes, _average(by_minute[:whole_minutes], minutes))


class TradingRules(NamedTuple):
    """How a gate trades.

    Attributes
    ----------
    product_minutes
        The length of a product. None is the length of the order's own intervals.
    lot_mw
        The smallest step of a volume. With None, volumes are not rounded.
    dead_band_mw
        Nothing is traded for a product whose open position is smaller than this.
    """

    product_minutes: int | None = None
    lot_mw: float | None = None
    dead_band_mw: float = 0.0

    @classmethod
    def of(cls, gate: Gate, spec: MeterSpec) -> Self:
        """Return a gate's own product and lot, with its meter's dead band.

        The trading settings `product_minutes` and `lot_mw` are not filled in here.
        """
        return cls(gate.product_minutes, gate.lot_mw, spec.dead_band_mw)


class BidTerms(NamedTuple):
    """Everything but the order that a gate's bids depend on. The field names are stored.

    Attributes
    ----------
    product_minutes, lot_mw, dead_band_mw
        As in `TradingRules`.
    hedged_mw
        The hedges in each product. If they are not known, this is None and `traded_mw` has them.
    traded_mw
        What earlier gates have traded for each product.
    carried_mw
        The order less the position, summed over the day before this gate's first product, and
        stated as MW for one product. `round_to_lots` adds up to half a lot of it to that product.
    """

    product_minutes: int
    lot_mw: float | None
    dead_band_mw: float
    hedged_mw: list[float] | None
    traded_mw: list[float]
    carried_mw: float

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """Pick the terms out of stored data, which may have other keys too."""
        return cls(**{name: plain[name] for name in cls._fields})


class GateTrade(NamedTuple):
    """What one gate trades for one delivery day, with a value for each product.

    Attributes
    ----------
    start_epoch_s, product_minutes
        The start of the first product, and the length of each.
    order_mw
        The position that the gate aimed at.
    hedged_mw
        All the hedges as they were at the gate. None if they were not known.
    mw
        The volume that the gate trades. A first gate that did not know the hedges counts its whole
        order here, including any part that was hedged.
    """

    start_epoch_s: int
    product_minutes: int
    order_mw: Array
    hedged_mw: Array | None
    mw: Array

    @property
    def products(self) -> Periods:
        """Return the products that the values are for."""
        return Periods(self.start_epoch_s, self.product_minutes, len(self.mw))

    def turnover_over(self, intervals: Periods) -> Power:
        """Return the MW bought plus the MW sold, as a mean over each of the given intervals.

        The intervals must start with the first product, and must not end before the last.
        """
        by_minute = np.abs(np.repeat(self.mw, self.product_minutes))
        # An incomplete last product is not traded.
        missing_minutes = intervals.minutes * intervals.length - len(by_minute)
        by_minute = _extend(by_minute, 0, missing_minutes, 0.0)
        return Power(self.start_epoch_s, intervals.minutes, _average(by_minute, intervals.minutes))

    def to_plain(self) -> dict[str, Any]:
        """Return the trade as plain data, to store or to compare."""
        return {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in self._asdict().items()
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """Build a trade from what `to_plain` has returned."""
        fields: dict[str, Any] = {
            name: np.array(value, float) if isinstance(value, list) else value
            for name, value in plain.items()
        }
        return cls(**fields)


def compute_trade(order: Power, terms: BidTerms) -> GateTrade:
    """Compute what a gate trades: its open position in whole lots, outside the dead band.

    Parameters
    ----------
    order
        The gate's order, on the meter's intervals.
    terms
        The terms that `Position.find_terms` has given for that order.

    Examples
    --------
    >>> order = Power(0, 60, np.array([10.26, 7.0]))
    >>> terms = BidTerms(60, 0.1, 0.0, hedged_mw=[5.0, 5.0], traded_mw=[4.0, 4.0], carried_mw=0.0)
    >>> compute_trade(order, terms).mw.tolist()
    [1.3, -2.0]
    """
    order_mw = order.resample(terms.product_minutes).mw
    hedged_mw = None if terms.hedged_mw is None else np.array(terms.hedged_mw, float)
    open_mw = order_mw - terms.traded_mw
    if hedged_mw is not None:
        open_mw = open_mw - hedged_mw
    open_mw = np.where(np.abs(open_mw).round(MW_DECIMALS) < terms.dead_band_mw, 0.0, open_mw)
    if terms.lot_mw is not None:
        open_mw = round_to_lots(open_mw, terms.lot_mw, terms.carried_mw)
    return GateTrade(order.start_epoch_s, terms.product_minutes, order_mw, hedged_mw, open_mw)


def round_to_lots(volumes_mw: Array, lot_mw: float, carried_mw: float = 0.0) -> Array:
    """Round volumes to whole lots, so that their running sum is never out by over half a lot.

    The rounding error of each product is added to the next one. `carried_mw` is the error to add to
    the first, and is limited to half a lot. A volume of zero stays zero.

    Examples
    --------
    >>> round_to_lots(np.array([0.14, 0.14, 0.0, 0.14]), lot_mw=0.1).tolist()
    [0.1, 0.2, 0.0, 0.1]
    """
    carried_lots = round(carried_mw / lot_mw, _LOT_DECIMALS)
    if abs(carried_lots) > 0.5:
        carried_lots = math.copysign(_NEARLY_HALF_A_LOT, carried_lots)
    running_lots = np.rint((carried_lots + np.cumsum(volumes_mw) / lot_mw).round(_LOT_DECIMALS))
    rounded_mw = (np.diff(running_lots, prepend=0) * lot_mw).round(MW_DECIMALS)
    return np.asarray(rounded_mw + 0.0)  # Adding zero turns -0.0 into 0.0.


class Position:
    """The position of one book for one delivery day, as its gates' trades are added in turn.

    The gates may have different products and delivery periods, so the position has a value for each
    minute. Its methods raise `ValueError` for periods that would make it span more than a week.

    Parameters
    ----------
    trades
        The trades so far, in the order in which their gates close.

    Examples
    --------
    >>> position = Position()
    >>> rules = TradingRules(product_minutes=60, lot_mw=0.1)
    >>> position.trade(Power(0, 60, np.array([10.0, 12.0])), rules).mw.tolist()
    [10.0, 12.0]
    >>> position.trade(Power(3600, 60, np.array([11.5])), rules).mw.tolist()
    [-0.5]
    >>> position.over(Periods(0, 60, 2)).mw.tolist()
    [10.0, 11.5]
    """

    def __init__(self, trades: Iterable[GateTrade] = ()) -> None:
        """Start with nothing traded, and add any trades."""
        self._first_minute = 0  # In minutes since 1970.
        # Each has a value for every minute. The order is NaN where no gate has traded yet, and the
        # hedges are NaN where no gate has known them.
        self._order_mw = np.zeros(0)
        self._hedged_mw = np.zeros(0)
        self._traded_mw = np.zeros(0)
        for trade in trades:
            self.add(trade)

    def add(self, trade: GateTrade) -> None:
        """Add the trade of a gate that closes after all those that have been added."""
        minutes = self._select(trade.products)
        if trade.hedged_mw is not None:
            hedged_mw = np.repeat(trade.hedged_mw, trade.product_minutes)
            self._traded_mw[minutes] = self._traded_without(hedged_mw, minutes)
            self._hedged_mw[minutes] = hedged_mw
        self._traded_mw[minutes] += np.repeat(trade.mw, trade.product_minutes)
        self._order_mw[minutes] = np.repeat(trade.order_mw, trade.product_minutes)

    def trade(self, order: Power, rules: TradingRules, hedged_mw: Array | None = None) -> GateTrade:
        """Compute the next gate's trade, add it, and return it. `find_terms` has the parameters."""
        trade = compute_trade(order, self.find_terms(order, rules, hedged_mw))
        self.add(trade)
        return trade

    def find_terms(
        self, order: Power, rules: TradingRules, hedged_mw: Array | None = None
    ) -> BidTerms:
        """Return the terms on which the next gate trades. Equal inputs give equal terms.

        Parameters
        ----------
        order
            The gate's order, on the meter's intervals.
        rules
            The gate's product, lot and dead band.
        hedged_mw
            All the hedges in each of the gate's products. With None, they stay as they were.
        """
        products = order.resample(rules.product_minutes or order.minutes).periods
        minutes = self._select(products)
        if hedged_mw is None:
            traded_mw = self._traded_mw[minutes]
            known_mw = self._hedged_mw[minutes]
            if not np.isnan(known_mw).all():
                hedged_mw = _average(np.nan_to_num(known_mw), products.minutes)
        else:
            traded_mw = self._traded_without(np.repeat(hedged_mw, products.minutes), minutes)
        earlier = slice(minutes.start)
        shortfall_mw_minutes = np.nansum(self._order_mw[earlier] - self._total_mw(earlier))
        return BidTerms(
            product_minutes=products.minutes,
            lot_mw=rules.lot_mw,
            dead_band_mw=rules.dead_band_mw,
            hedged_mw=None if hedged_mw is None else _to_list(hedged_mw),
            traded_mw=_to_list(_average(traded_mw, products.minutes)),
            carried_mw=round(float(shortfall_mw_minutes) / products.minutes, MW_DECIMALS),
        )

    def over(self, periods: Periods) -> Power:
        """Return the mean position, with the hedges, in each of the given periods.

        A period is NaN if no gate has traded some part of it.
        """
        by_minute = self._total_mw(self._select(periods))
        return Power(periods.start_epoch_s, periods.minutes, _average(by_minute, periods.minutes))

    def covers_any(self, periods: Periods) -> bool:
        """Return whether a gate has traded any part of the periods. A trade of 0 MW counts."""
        minutes = self._select(periods)
        return not np.isnan(self._order_mw[minutes]).all()

    @property
    def hedges(self) -> Power:
        """Return the hedges in each minute, as the last gate knew them. Unknown hedges are 0."""
        return Power(_MINUTE_S * self._first_minute, 1, np.nan_to_num(self._hedged_mw))

    def _total_mw(self, minutes: slice) -> Array:
        """Return the trades plus the hedges in some minutes, or NaN where no gate has traded."""
        total_mw = self._traded_mw[minutes] + np.nan_to_num(self._hedged_mw[minutes])
        return np.where(np.isnan(self._order_mw[minutes]), np.nan, total_mw)

    def _traded_without(self, hedged_mw: Array, minutes: slice) -> Array:
        """Return what the gates have traded in a slice of minutes, excluding the hedges.

        A gate that did not know the hedges has counted its whole order as traded. In those minutes,
        `hedged_mw` is subtracted, so that the hedges do not count twice.
        """
        includes_hedges = np.isnan(self._hedged_mw[minutes]) & ~np.isnan(self._order_mw[minutes])
        return np.asarray(self._traded_mw[minutes] - np.where(includes_hedges, hedged_mw, 0.0))

    def _select(self, periods: Periods) -> slice:
        """Return the slice of the arrays that has some periods, extending the arrays if needed."""
        first_minute = periods.start_epoch_s // _MINUTE_S
        end_minute = periods.end_epoch_s // _MINUTE_S
        if not len(self._order_mw):
            self._first_minute = first_minute
        before = max(self._first_minute - first_minute, 0)
        after = max(end_minute - self._first_minute - len(self._order_mw), 0)
        if before + len(self._order_mw) + after > _MAX_POSITION_MINUTES:
            raise ValueError("the schedules of one delivery day span more than a week")
        if before or after:
            self._order_mw = _extend(self._order_mw, before, after, np.nan)
            self._hedged_mw = _extend(self._hedged_mw, before, after, np.nan)
            self._traded_mw = _extend(self._traded_mw, before, after, 0.0)
            self._first_minute -= before
        return slice(first_minute - self._first_minute, end_minute - self._first_minute)


def name_side(volume: float, kind: str) -> str:
    """Return the side of a trade: "buy", "sell", or "none" for a volume of zero.

    `kind` is the meter's setting of that name, "load" or "generation".

    Examples
    --------
    >>> name_side(2.5, "load"), name_side(2.5, "generation"), name_side(0.0, "load")
    ('buy', 'sell', 'none')
    """
    if volume == 0:
        return "none"
    return "sell" if (volume > 0) == (kind == "generation") else "buy"


def _mw_per_value(unit: str, minutes: int) -> float:
    """Return the factor that converts a value in a meter's unit to its interval's mean MW."""
    return mwh_per_value(unit, minutes) * _MINUTES_PER_HOUR / minutes


def _average(by_minute: Array, minutes: int) -> Array:
    """Return the mean of each consecutive run of `minutes` values."""
    return np.asarray(by_minute.reshape(-1, minutes).mean(axis=1))


def _extend(values: Array, before: int, after: int, filling: float) -> Array:
    """Pad values with `filling`: `before` times at the front, and `after` times at the end."""
    return np.concatenate([np.full(before, filling), values, np.full(after, filling)])


def _to_list(volumes_mw: Array) -> list[float]:
    """Round volumes, so that equal ones compare equal however they were computed."""
    rounded: list[float] = (volumes_mw.round(MW_DECIMALS) + 0.0).tolist()
    return rounded
