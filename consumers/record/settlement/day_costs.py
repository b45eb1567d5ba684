"""Compute what a book's day cost, and each member's share of that. Nothing here does any I/O.

A *book* is a meter or a portfolio that has a gate, and its *position* is the volume that counts as
bought. A volume or a price is *final* if a settlement run has given it. A *segment* is a member's
sub-portfolio, or else its group.

Every figure comes from `stream.figures`, and every share from `stream.portfolio.cost_allocation`.
An interval is *costed* if it has a position, and a volume that is not an estimate.
"""

import math
from collections import defaultdict
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from consumers.record.settlement.book_days import NO_QUALITY, BookDay
from consumers.record.settlement.day_members import DayMembers
from consumers.record.settlement.day_prices import DAY_AHEAD, IMBALANCE_LONG, IMBALANCE_SHORT
from consumers.record.settlement.day_settings import CACHED_DAYS, DaySettings
from consumers.record.upserts import Columns, Row
from stream.core.compiled import Array
from stream.figures.cost import error_costs
from stream.figures.gate_gains import compute_gate_gain
from stream.figures.measures import compute_figures
from stream.meters.calendar import SATURDAY, SUNDAY, build_calendar_rows
from stream.portfolio.cost_allocation import allocate_cost, marginal_prices, price_member_errors
from stream.reference.imbalance import local_hours

# The qualities of a volume, beside those of a reading.
SETTLED = "settled"
_ACTUAL = "actual"
_ESTIMATED = "estimated"
_PROVISIONAL = "provisional"

DAY_TYPES = ("working", "saturday", "sunday", "holiday")

_SEGMENT_SUMS = ("cost", "volume_mwh", "error_mwh", "absolute_error_mwh")


class DayVolumes(NamedTuple):
    """A day's newest volumes: the book's, their quality, and the members' `[member, interval]`."""

    book_mwh: Array
    quality: Array
    member_mwh: Array


def resolve_volumes(facts: BookDay) -> DayVolumes:
    """Return a day's newest volumes: the final ones, and elsewhere the readings.

    Where only some members are final, the book's reading is corrected by the difference between
    their final volumes and their readings. A book's reading that is not actual is replaced by the
    members' sum, if at least one member is final and all the others are final or actual.
    """
    book_mwh, quality, _ = facts.readings
    member_mwh = facts.settings.grid.blank(0)
    if members := facts.members:
        final_mwh = facts.finals.member_table(members.names)
        is_final = ~np.isnan(final_mwh) & members.does_count
        member_mwh = np.where(is_final, final_mwh, members.read_mwh)
        book_mwh = book_mwh + np.nansum(member_mwh - members.read_mwh, axis=0)
        is_known = is_final | members.is_actual | ~members.does_count
        is_completed = is_final.any(axis=0) & is_known.all(axis=0) & (quality != _ACTUAL)
        book_mwh = np.where(is_completed, np.nansum(member_mwh, axis=0), book_mwh)
        quality = np.where(is_completed, _ACTUAL, quality)
    is_settled = ~np.isnan(facts.finals.volume_mwh)
    return DayVolumes(
        book_mwh=np.where(is_settled, facts.finals.volume_mwh, book_mwh),
        quality=np.where(is_settled, SETTLED, quality),
        member_mwh=member_mwh,
    )


class DayCosts:
    """The costs of one book's day, as rows of the record without their keys.

    Attributes
    ----------
    facts, volumes, prices
        The inputs of the day's cost, and its newest volumes and prices.
    cost
        What the costed intervals cost, or None if there is none.
    """

    def __init__(self, facts: BookDay) -> None:
        """Cost each interval of a day."""
        self.facts = facts
        self.volumes = resolve_volumes(facts)
        self.prices = facts.prices.overlaid(facts.finals.prices)
        self._position_mwh = facts.position.volume_mwh
        self._is_estimate = facts.has_position & (self.volumes.quality == _ESTIMATED)
        is_left_out = self._is_estimate | ~facts.has_position
        self._costed_mwh = np.where(is_left_out, np.nan, self.volumes.book_mwh)
        self._is_costed = ~np.isnan(self._costed_mwh)
        self._costs = self._cost_of(self._position_mwh)
        self.cost = self._total(self._costs)

    def _cost_of(self, position_mwh: Array) -> Array:
        """Return what some position would have cost in each costed interval."""
        return error_costs(position_mwh, self._costed_mwh, self.prices.errors)

    def _total(self, values: Array) -> float | None:
        """Add up the costed intervals' values. Return None if there is none, or if any is NaN."""
        return _to_cell(math.fsum(values[self._is_costed])) if self._is_costed.any() else None

    def _price_imbalance(self) -> tuple[Array, Array]:
        """Return each interval's imbalance price per MWh, and the charge at that price.

        The charge is negative where the book is paid. Both are NaN unless the interval is costed.
        """
        shortfall_mwh = self.facts.settings.spec.sign * (self._costed_mwh - self._position_mwh)
        table = self.prices.table
        price_per_mwh = np.where(shortfall_mwh > 0, table[IMBALANCE_SHORT], table[IMBALANCE_LONG])
        return np.where(self._is_costed, price_per_mwh, np.nan), shortfall_mwh * price_per_mwh

    def _find_status(self) -> str:
        """Return the day's `cost_status`, by its least certain interval that has a position.

        From least to most certain, it is `incomplete`, `estimated`, `read` or `settled`. A day with
        no such interval is `no_position`.
        """
        qualities = set(self.volumes.quality[self.facts.has_position].tolist())
        if not qualities:
            return "no_position"
        if NO_QUALITY in qualities:
            return "incomplete"
        if _ESTIMATED in qualities:
            return "estimated"
        return "settled" if qualities == {SETTLED} else "read"

    def sum_volumes_mwh(self) -> float | None:
        """Return the book's volume wherever it has a position, with any estimates."""
        return _sum_known(self.volumes.book_mwh[self.facts.has_position])

    def sum_member_volumes_mwh(self) -> dict[str, float]:
        """Return each member's total volume in the intervals that have a position, by id."""
        names = self.facts.members.names if self.facts.members else []
        table_mwh = self.volumes.member_mwh[:, self.facts.has_position]
        totals_mwh = zip(names, np.nansum(table_mwh, axis=1).tolist(), strict=True)
        return dict(compress(totals_mwh, np.count_nonzero(~np.isnan(table_mwh), axis=1)))

    def day_row(self) -> Row:
        """Return the day's columns of `costed_days`."""
        facts = self.facts
        quality = self.volumes.quality
        figures = compute_figures(
            self._position_mwh,
            self._costed_mwh,
            self.prices.errors,
            mwh_per_value=1.0,
            intervals_per_day=facts.settings.grid.interval_count,
            expected=facts.position.expected_mwh,
            is_provisional=quality == _PROVISIONAL,
        )
        mwh_per_value = facts.settings.spec.mwh_per_value
        expected_mwh = facts.position.expected_mwh
        last_week_mwh = facts.readings.last_week_mwh
        last_week_mwh = np.where(np.isnan(last_week_mwh), expected_mwh, last_week_mwh)
        with_estimates = error_costs(self._position_mwh, self.volumes.book_mwh, self.prices.errors)
        imbalance_mwh = self._costed_mwh - self._position_mwh
        _, charges = self._price_imbalance()
        return {
            "day_type": _find_day_type(facts.settings),
            "cost_status": self._find_status(),
            "run": facts.finals.run,
            "n": figures.n,
            "provisional": figures.provisional,
            "estimated": int(self._is_estimate.sum()),
            "settled": int((facts.has_position & (quality == SETTLED)).sum()),
            "unpriced": int((self._is_costed & self.prices.is_unpriced).sum()),
            "cost": self.cost,
            "losses": _to_cell(figures.total_losses),
            "cost_with_estimates": _sum_known(with_estimates),
            "expected_cost": self._total(self._cost_of(expected_mwh)),
            "last_week_cost": self._total(self._cost_of(last_week_mwh)),
            "cost_without_overrides": self._total(
                self._cost_of(facts.position.without_overrides_mwh)
            ),
            "over_share": _to_cell(figures.over_share),
            "mae": _to_cell(figures.mae / mwh_per_value),
            "order_mae": _to_cell(figures.order_mae / mwh_per_value),
            "position_mwh": _sum_known(self._position_mwh),
            "volume_mwh": self._total(self._costed_mwh),
            "imbalance_mwh": self._total(imbalance_mwh),
            "absolute_error_mwh": self._total(np.abs(imbalance_mwh)),
            "imbalance_charge": self._total(charges),
        }

    def interval_columns(self) -> Columns:
        """Return the columns of `costed_intervals` for each interval that has a position."""
        grid = self.facts.settings.grid
        imbalance_prices, charges = self._price_imbalance()
        numbers = {
            "position_mwh": self._position_mwh,
            "volume_mwh": self.volumes.book_mwh,
            "over_price": self.prices.errors.over,
            "under_price": self.prices.errors.under,
            "day_ahead": self.prices.table[DAY_AHEAD],
            "imbalance_price": imbalance_prices,
            "imbalance_charge": charges,
            "cost": self._costs,
        }
        columns = {
            "time": grid.starts_epoch_s,
            "hour": _list_local_hours(self.facts.settings),
            "quality": _with_nulls(self.volumes.quality, self.volumes.quality == NO_QUALITY),
            **{name: _with_nulls(values, np.isnan(values)) for name, values in numbers.items()},
        }
        has_position = self.facts.has_position
        return {name: cells[has_position].tolist() for name, cells in columns.items()}

    def gate_rows(self) -> list[Row]:
        """Return the columns of `costed_gates` for each gate that traded a costed interval."""
        trading_cost_per_mwh = self.facts.settings.spec.trading_cost
        rows = []
        for gate in self.facts.gates:
            gain = compute_gate_gain(
                gate.volumes, self._costed_mwh, self.prices.errors, trading_cost_per_mwh
            )
            if gain.n:
                figures = {name: _to_cell(value) for name, value in gain._asdict().items()}
                rows.append({"gate_name": gate.name, "gate": gate.gate_epoch_s} | figures)
        return rows

    def share_columns(self, members: DayMembers) -> Columns:
        """Return the columns of `shares` for each member with a volume in a costed interval."""
        is_included = members.does_count & self._is_costed & ~np.isnan(self.volumes.member_mwh)
        chosen = np.flatnonzero(is_included.any(axis=1))
        if self.cost is None or not len(chosen):
            return {}
        actual_mwh = np.where(is_included, self.volumes.member_mwh, 0.0)[chosen]
        planned_mwh = np.where(is_included, members.planned_mwh, 0.0)[chosen]
        # A member that had no readings at the time has no profile, and so no error of its own.
        planned_mwh = np.where(np.isnan(planned_mwh), actual_mwh, planned_mwh)
        marginal = marginal_prices(self._position_mwh, self._costed_mwh, self.prices.errors)
        own_costs, sizes_mwh = price_member_errors(planned_mwh, actual_mwh, marginal)

        names = np.array(members.names, object)[chosen]
        errors = zip(own_costs.tolist(), sizes_mwh.tolist(), strict=True)
        costs = allocate_cost(self.cost, dict(zip(names, errors, strict=True)))
        columns = {
            "meter": names,
            "segment": np.array([member.segment for member in members.members], object)[chosen],
            "own_cost": own_costs,
            "size": sizes_mwh,
            "cost": np.array(list(costs.values())),
            "volume_mwh": actual_mwh.sum(axis=1),
            "error_mwh": (actual_mwh - planned_mwh).sum(axis=1),
            "absolute_error_mwh": np.abs(actual_mwh - planned_mwh).sum(axis=1),
        }
        return {name: cells.tolist() for name, cells in columns.items()}


@lru_cache(maxsize=CACHED_DAYS)
def _find_day_type(settings: DaySettings) -> str:
    """Return which of `DAY_TYPES` a day is. A holiday is one on any day of the week."""
    [row] = build_calendar_rows(settings.spec, np.array([settings.grid.start_epoch_s]))
    if row["holiday"]:
        return "holiday"
    return {SATURDAY: "saturday", SUNDAY: "sunday"}.get(int(row["weekday"]), "working")


@lru_cache(maxsize=CACHED_DAYS)
def _list_local_hours(settings: DaySettings) -> Array:
    """Return the hour on a book's clock in which each interval of a day starts."""
    return local_hours(settings.spec, settings.grid.starts_epoch_s)


def sum_segments(shares: Columns) -> list[Row]:
    """Add up a day's columns of `shares` by segment, into rows of `segment_shares`."""
    positions_by_segment: dict[str, list[int]] = defaultdict(list)
    for position, segment in enumerate(shares.get("segment", ())):
        positions_by_segment[segment].append(position)
    return [
        {"segment": segment, "members": len(positions)}
        | {name: math.fsum(map(shares[name].__getitem__, positions)) for name in _SEGMENT_SUMS}
        for segment, positions in positions_by_segment.items()
    ]


def _to_cell(value: float) -> float | None:
    """Convert NaN to the database's null."""
    return None if math.isnan(value) else value


def _sum_known(values: Array) -> float | None:
    """Add up the values that are not NaN, or return None if all are."""
    known = values[~np.isnan(values)]
    return math.fsum(known) if len(known) else None


def _with_nulls(values: Any, is_null: Array) -> Array:
    """Return values as Python objects, with None wherever `is_null` is true."""
    cells: Array = np.asarray(values).astype(object)
    cells[is_null] = None
    return cells
