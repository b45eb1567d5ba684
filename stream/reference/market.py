"""What errors cost according to the market, where it has prices that replace a meter's tariff.

There are two kinds of prices, both per MWh:

- *Quoted* prices, `over_price` and `under_price`, state the cost of an error directly.
- *Settlement* prices are the day-ahead price that the order paid, and the imbalance prices at which
  a surplus is then sold (`imbalance_long`) or a shortfall bought (`imbalance_short`). Until an
  interval has settled, its cost is estimated by `stream.reference.imbalance`.

A quoted price takes precedence over settlement, and a group's price over one for all meters. The
*tariff* is the pair of prices in a meter's own settings.

An *order*, the amount to buy for an interval, is made at *ordering prices*, which use only what was
known at the time. It is scored at *scoring prices*, which use everything known now. Both come as
float32 arrays whose last axis is the price of an order that is over the reading, and then of one
that is under it. NaN means that the tariff applies. An *origin* is an interval after whose reading
a forecast is made, and a *lead* counts intervals on from it. An origin knows only the prices issued
by its *knowledge cutoff*. A *run* is consecutive readings of one meter.
"""

from collections.abc import Sequence

import numpy as np

from stream.core import limits, zones
from stream.core.compiled import Array
from stream.core.errors import RejectedError
from stream.figures.cost import ErrorPrices
from stream.messages.incoming import PRICE_NAMES, Prices
from stream.meters.spec import MeterSpec
from stream.reference.imbalance import REMEMBERED_DAYS, expected_losses_by_hour, local_hours
from stream.reference.timeline import ALWAYS_KNOWN, NEVER, ForecastOrigins, Timeline, write_prices

NO_PRICES = np.zeros((0, 0, 2), np.float32)  # Stands for a run in which only the tariff applies.

_SURPLUS = 0
_SHORTFALL = 1
_ALL_METERS = ""  # The group of prices that name none.
_IMBALANCE_NAMES = ("imbalance_long", "imbalance_short")
QUOTED_NAMES = ("over_price", "under_price")
SETTLEMENT_NAMES = ("day_ahead", *_IMBALANCE_NAMES)
# From the end of an interval until its imbalance price is known, if the message does not say.
_SETTLEMENT_DELAY_S = zones.SECONDS_PER_DAY

_MAX_CACHE_ENTRIES = 2000
_MAX_CACHED_INTERVALS = 2000  # A longer run of scoring prices is not cached.
_ORIGINS_PER_BLOCK = 2000  # Bounds the size of a temporary table of origins by leads.


class Market:
    """The prices for all meters and for single groups, in every version that was issued.

    A market is false while it has no prices. The arrays that it returns may be cached, so callers
    must not change them.

    Attributes
    ----------
    groups : dict
        The timeline of each price, by group and then by the price's name.
    revision : int
        A counter that rises with every change, for callers that must reprice past days.
    """

    def __init__(self) -> None:
        """Create a market with no prices."""
        self.groups: dict[str, dict[str, Timeline]] = {}
        self.revision = 0
        self._cache: dict[tuple[object, ...], Array] = {}

    def __bool__(self) -> bool:
        """Return whether there are any prices."""
        return bool(self.groups)

    def add(self, message: Prices, as_of_epoch_s: int = NEVER) -> None:
        """Add the prices in a message, leaving out any that were not yet known at a time.

        An imbalance price is never known before its interval ends. If the message has no time of
        issue, it is known a day after that, and the other prices have always been known.

        Raises
        ------
        RejectedError
            If the message is for a new group, and there are too many groups.
        """
        group = message.group or _ALL_METERS
        if group not in self.groups and len(self.groups) >= limits.MAX_STATIONS:
            raise RejectedError("too_many", f"more than {limits.MAX_STATIONS} groups")

        start_epoch_s = int(message.time.timestamp())
        length_s = 60 * message.interval_minutes
        issued_epoch_s = None if message.issued is None else int(message.issued.timestamp())
        for name, price in _prices_in(message).items():
            known_epoch_s = _known_epoch_s(name, start_epoch_s + length_s, issued_epoch_s)
            if known_epoch_s <= as_of_epoch_s:
                timeline = self.groups.setdefault(group, {}).setdefault(name, Timeline())
                timeline.add(np.array([start_epoch_s]), known_epoch_s, np.array([price]), length_s)
        self._mark_changed()

    def add_series(
        self, group: str, name: str, entries: Sequence[tuple[int, int, int | None, float]]
    ) -> None:
        """Add many values of one price at once, as `add` would from a message for each.

        Parameters
        ----------
        group : str
            The group of meters that they are for, or "" if they are for all.
        name : str
            The field of `Prices`. `imbalance` gives both sides, so add it before those for one.
        entries : sequence of (int, int, int or None, float)
            Each value's start in epoch seconds, its length in minutes, its time of issue if it has
            one, and the price per MWh.
        """
        starts_epoch_s, minutes, _, prices = map(np.array, zip(*entries, strict=True))
        sides = _IMBALANCE_NAMES if name == "imbalance" else (name,)
        for side in sides:
            known_epoch_s = [
                _known_epoch_s(side, start + 60 * length, issued)
                for start, length, issued, _ in entries
            ]
            timeline = self.groups.setdefault(group, {}).setdefault(side, Timeline())
            timeline.add(starts_epoch_s, np.array(known_epoch_s), prices, 60 * minutes)
        self._mark_changed()

    def restore(self, group: str, name: str, stored: bytes) -> None:
        """Add the stored entries of one price's timeline."""
        self.groups.setdefault(group, {}).setdefault(name, Timeline()).restore(stored)
        self._mark_changed()

    def clear(self) -> None:
        """Remove every price."""
        self.groups.clear()
        self._mark_changed()

    def settles_at_imbalance(self, spec: MeterSpec) -> bool:
        """Return whether any day-ahead or imbalance price has been given for a meter."""
        return any(self._timelines(spec, name) for name in SETTLEMENT_NAMES)

    def prices_for_run(
        self,
        spec: MeterSpec,
        start_epoch_s: int,
        count: int,
        received_epoch_s: int,
        delay_s: int = 0,
    ) -> Array:
        """Return the prices that the model needs to score a run of readings and forecast from each.

        Parameters
        ----------
        spec : MeterSpec
        start_epoch_s : int
            The start of the run's first interval.
        count : int
            The number of intervals in the run.
        received_epoch_s : int
            When the run arrived. Each reading's forecast is as of then, or as of the end of its
            interval if that is later.
        delay_s : int
            How long after the end of its interval each reading came at the earliest.

        Returns
        -------
        ndarray of shape (count, spec.leads + 1, 2)
            For each reading, its own scoring prices at lead 0, and the ordering prices at the other
            leads. If the market has nothing for the meter, the result is `NO_PRICES`.
        """
        if _ALL_METERS not in self.groups and spec.group not in self.groups:
            return NO_PRICES
        key = ("run", spec, start_epoch_s, count, received_epoch_s, delay_s)
        if key in self._cache:
            return self._cache[key]
        origins = ForecastOrigins(
            start_epoch_s, 60 * spec.interval, received_epoch_s, delay_s=delay_s
        )
        prices = self._ordering_table(spec, origins, count, spec.leads + 1)
        prices[:, 0] = self.scoring_prices(spec, start_epoch_s, count)
        if count == 1:  # A live reading: other meters with the same spec will ask for it too.
            self._remember(key, prices)
        return prices

    def ordering_prices(
        self, spec: MeterSpec, start_epoch_s: int, count: int, as_of_epoch_s: int
    ) -> Array:
        """Return the ordering prices of `count` consecutive intervals, as known at one time."""
        origins = _origins_as_of(spec, start_epoch_s, as_of_epoch_s)
        return np.asarray(self._ordering_table(spec, origins, origin_count=1, lead_count=count)[0])

    def ordering_prices_at_lead(
        self, spec: MeterSpec, start_epoch_s: int, count: int, lead: int
    ) -> Array:
        """Return `count` intervals' ordering prices, each as known `lead` intervals earlier."""
        step_s = 60 * spec.interval
        blocks = []
        for first in range(0, count, _ORIGINS_PER_BLOCK):
            origins = ForecastOrigins(start_epoch_s + (first - lead) * step_s, step_s)
            origin_count = min(_ORIGINS_PER_BLOCK, count - first)
            blocks.append(self._ordering_table(spec, origins, origin_count, lead + 1)[:, lead])
        return np.concatenate(blocks)

    def scoring_prices(self, spec: MeterSpec, start_epoch_s: int, count: int) -> Array:
        """Return the scoring prices of `count` consecutive intervals.

        An interval that has yet to settle is scored at the cost that was expected when it began.
        """
        key = ("scoring", spec, start_epoch_s, count)
        if key in self._cache:
            return self._cache[key]
        hindsight = _origins_as_of(spec, start_epoch_s, NEVER)
        if self.settles_at_imbalance(spec):
            preceding = ForecastOrigins(start_epoch_s - hindsight.step_s, hindsight.step_s)
            table = self._expected_costs(spec, preceding, count, lead_count=2)[:, 1:].copy()
            settled = self._settled_costs(spec, start_epoch_s, count, NEVER)
            np.copyto(table[:, 0], settled, where=~np.isnan(settled))
        else:
            table = _unpriced_table(count, lead_count=1)
        prices = self._overlay_quotes(spec, hindsight, table)[:, 0]
        if count <= _MAX_CACHED_INTERVALS:
            self._remember(key, prices)
        return prices

    def quoted_prices(self, spec: MeterSpec, start_epoch_s: int, count: int) -> Array:
        """Return the newest quoted prices of `count` consecutive intervals, with NaN for none."""
        hindsight = _origins_as_of(spec, start_epoch_s, NEVER)
        return self._overlay_quotes(spec, hindsight, _unpriced_table(count, lead_count=1))[:, 0]

    def settlement_prices(
        self, spec: MeterSpec, start_epoch_s: int, count: int, as_of_epoch_s: int = NEVER
    ) -> Array:
        """Return `[interval, price]` for `SETTLEMENT_NAMES`, with NaN where one was not known."""
        origins = _origins_as_of(spec, start_epoch_s, as_of_epoch_s)
        prices = np.full((1, count, len(SETTLEMENT_NAMES)), np.nan, np.float32)
        for column, name in enumerate(SETTLEMENT_NAMES):
            self._write_price(spec, name, origins, column, prices)
        return np.asarray(prices[0])

    def are_priced(self, spec: MeterSpec, start_epoch_s: int, count: int) -> Array:
        """Return whether the market has given each of `count` consecutive intervals its price.

        Under imbalance settlement, each side must have settled or been quoted. Otherwise a quote
        for one side is enough, because the tariff gives the other.
        """
        is_quoted = ~np.isnan(self.quoted_prices(spec, start_epoch_s, count))
        if not self.settles_at_imbalance(spec):
            return np.asarray(is_quoted.any(axis=1))
        is_settled = ~np.isnan(self._settled_costs(spec, start_epoch_s, count, NEVER))
        return np.asarray((is_quoted | is_settled).all(axis=1))

    def _mark_changed(self) -> None:
        """Drop the cached results, and raise the revision."""
        self._cache = {}
        self.revision += 1

    def _remember(self, key: tuple[object, ...], result: Array) -> None:
        """Cache a result. A cache that is full is emptied first."""
        if len(self._cache) > _MAX_CACHE_ENTRIES:
            self._cache = {}
        self._cache[key] = result

    def _timelines(self, spec: MeterSpec, name: str) -> list[Timeline]:
        """Return a price's timeline for all meters, then for the meter's group, where present."""
        timelines = (self.groups.get(group, {}).get(name) for group in (_ALL_METERS, spec.group))
        return [timeline for timeline in timelines if timeline is not None]

    def _write_price(
        self, spec: MeterSpec, name: str, origins: ForecastOrigins, column: int, out: Array
    ) -> None:
        """Write a price to `out[origin, lead, column]`, wherever the origin knew one."""
        for timeline in self._timelines(spec, name):
            write_prices(timeline.entries, timeline.max_length_s, origins, column, out)

    def _ordering_table(
        self, spec: MeterSpec, origins: ForecastOrigins, origin_count: int, lead_count: int
    ) -> Array:
        """Return the ordering prices by origin and lead. Lead 0 is the origin's own interval."""
        if self.settles_at_imbalance(spec):
            table = self._expected_costs(spec, origins, origin_count, lead_count)
        else:
            table = _unpriced_table(origin_count, lead_count)
        return self._overlay_quotes(spec, origins, table)

    def _overlay_quotes(self, spec: MeterSpec, origins: ForecastOrigins, costs: Array) -> Array:
        """Overwrite `costs` (surplus, shortfall) in place with quoted prices, and return the table.

        For generation the two sides are then swapped, as in the meter's calendar: a seller is short
        when its order is over the reading.
        """
        self._write_price(spec, "over_price", origins, _SURPLUS, costs)
        self._write_price(spec, "under_price", origins, _SHORTFALL, costs)
        if spec.kind == "generation":
            return np.ascontiguousarray(costs[:, :, ::-1])
        return np.ascontiguousarray(costs)

    def _settled_costs(
        self, spec: MeterSpec, start_epoch_s: int, count: int, as_of_epoch_s: int
    ) -> Array:
        """Return what a surplus and a shortfall cost in each interval that had settled by a time.

        Either cost can be negative, which is a gain.
        """
        prices = self.settlement_prices(spec, start_epoch_s, count, as_of_epoch_s)
        return np.column_stack(ErrorPrices.from_settlement(*prices.T))

    def _expected_costs(
        self, spec: MeterSpec, origins: ForecastOrigins, origin_count: int, lead_count: int
    ) -> Array:
        """Return the expected costs of a surplus and a shortfall, by origin and lead.

        An origin uses what had settled when the UTC day of its knowledge cutoff began.
        """
        start_epoch_s, step_s, earliest_epoch_s, latest_epoch_s, delay_s = origins
        known_epoch_s = start_epoch_s + delay_s + step_s * np.arange(1, origin_count + 1)
        cutoff_days = known_epoch_s.clip(earliest_epoch_s, latest_epoch_s) // zones.SECONDS_PER_DAY
        days, day_positions = np.unique(cutoff_days, return_inverse=True)
        phase_s = start_epoch_s % step_s
        by_day_and_hour = np.array(
            [self._losses_by_hour(spec, day, phase_s) for day in days.tolist()]
        )
        hours = local_hours(spec, start_epoch_s + step_s * np.arange(origin_count + lead_count))
        target_intervals = np.arange(origin_count)[:, None] + np.arange(lead_count)
        return np.asarray(by_day_and_hour[day_positions[:, None], hours[target_intervals]])

    def _losses_by_hour(self, spec: MeterSpec, day: int, phase_s: int) -> Array:
        """Return the expected losses by local hour, from what had settled when a UTC day began."""
        key = ("by hour", spec, day, phase_s)
        if key in self._cache:
            return self._cache[key]
        start_epoch_s = (day - REMEMBERED_DAYS) * zones.SECONDS_PER_DAY + phase_s
        count = REMEMBERED_DAYS * spec.intervals_per_day
        settled = self._settled_costs(spec, start_epoch_s, count, day * zones.SECONDS_PER_DAY)
        losses = expected_losses_by_hour(spec, start_epoch_s, settled)
        self._remember(key, losses)
        return losses


def _known_epoch_s(name: str, end_epoch_s: int, issued_epoch_s: int | None) -> int:
    """Return when a price became known, given its interval's end and any time of issue."""
    if name not in _IMBALANCE_NAMES:
        return ALWAYS_KNOWN if issued_epoch_s is None else issued_epoch_s
    if issued_epoch_s is None:
        return end_epoch_s + _SETTLEMENT_DELAY_S
    return max(issued_epoch_s, end_epoch_s)


def _prices_in(message: Prices) -> dict[str, float]:
    """Return a message's prices by name. A single `imbalance` fills in for a side not given."""
    prices = {name: getattr(message, name) for name in PRICE_NAMES}
    single_imbalance_price = prices.pop("imbalance")
    for name in _IMBALANCE_NAMES:
        if prices[name] is None:
            prices[name] = single_imbalance_price
    return {name: price for name, price in prices.items() if price is not None}


def _origins_as_of(spec: MeterSpec, start_epoch_s: int, as_of_epoch_s: int) -> ForecastOrigins:
    """Return origins on a meter's grid that all have the same knowledge cutoff."""
    return ForecastOrigins(
        start_epoch_s, 60 * spec.interval, earliest=as_of_epoch_s, latest=as_of_epoch_s
    )


def _unpriced_table(origin_count: int, lead_count: int) -> Array:
    """Return a table of prices by origin and lead, in which the tariff applies everywhere."""
    return np.full((origin_count, lead_count, 2), np.nan, np.float32)
