"""Report what a partition's members planned and used on one of a portfolio's days.

A member's *planned* energy is its *profile*, its mean load for the type and time of day, as changed
by traders' manual overrides. Its *error* is its actual energy minus that, and its *size* is the sum
of its planned energy's absolute values. Its *factor* is what its energy is multiplied by in the
portfolio: its weight, its loss factor and its sign. A *grid* is the length and alignment of
intervals.

A portfolio's *owner* is the partition that adds up and forecasts its load. It asks for the report
with a `Settlement`, so that the day's cost can be shared among the members. A *successor* is a
meter that replaces another. A *gate* is the deadline for placing a day's purchases.
"""

from collections.abc import Hashable, Iterable, Sequence, Set
from typing import NamedTuple

import numpy as np

from stream.core import sum_columns, zones
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.core.limits import WINDOW_DAYS
from stream.messages.member_volumes import (
    ACTUAL,
    ENERGY_TYPE,
    PLANNED,
    ROWS_PER_MEMBER,
    DayMember,
    FactorSteps,
    MemberVolumes,
    factors_at,
    to_factor_steps,
)
from stream.messages.portfolio import Settlement
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet
from stream.meters.spec import MeterSpec
from stream.portfolio.contributions import CountedMeter, sum_members
from stream.portfolio.cost_allocation import price_member_errors
from stream.portfolio.membership import MembershipPeriod, member_weights, period_of, weights_at
from stream.reference.data import ReferenceData


class MemberDay(NamedTuple):
    """What some members contributed to a portfolio's day.

    Attributes
    ----------
    errors
        For each member that counted in a scored interval, the cost of its error and its size in
        MWh.
    volumes
        The energies and the factor of each member that counted in any interval.
    """

    errors: dict[str, tuple[float, float]]
    volumes: MemberVolumes


class OwnerView(NamedTuple):
    """What a portfolio's owner needs to report the members that have no meter on any partition.

    Attributes
    ----------
    timezone
        The portfolio's zone.
    metered
        The members with a stated annual volume whose own readings have taken over.
    """

    timezone: str
    metered: Set[str]


class MemberDayReporter:
    """Works out the members' part in the day that one `Settlement` is about."""

    def __init__(self, settlement: Settlement, fleet: Fleet, reference: ReferenceData) -> None:
        """Derive the day's intervals from the message."""
        self._settlement = settlement
        self._fleet = fleet
        self._reference = reference
        step_s = 60 * settlement.interval_minutes
        self._grid = Grid(step_s, settlement.start % step_s)
        self._count = len(settlement.prices)
        self._first_index = self._grid.index_at(settlement.start)
        self._end_epoch_s = settlement.start + step_s * self._count
        self._children = reference.book.sub_portfolio_terms(fleet, settlement.settles)
        # By a grid and the periods within the day, which are the same for most members.
        self._known_steps: dict[Hashable, FactorSteps] = {}

    def report(self, counted: Iterable[CountedMeter], owner: OwnerView | None) -> MemberDay | None:
        """Return the errors and the volumes of a partition's members.

        Parameters
        ----------
        counted
            The portfolio's meters on this partition, each with the periods in which it counts.
        owner
            Given if this partition is the portfolio's owner, which also reports the members that
            have only a stated volume, and the sub-portfolios.

        Returns
        -------
        MemberDay or None
            None if any member no longer keeps the day's readings, so that the day cannot be
            allocated.
        """
        members = []
        tables = []
        for meter, periods in counted:
            age_s = meter.newest_epoch_s - self._settlement.start
            if age_s > (WINDOW_DAYS + 1) * zones.SECONDS_PER_DAY:
                return None
            if steps := self._factor_steps(periods, meter.calendar.grid):
                segment = self._find_segment(meter.name)
                spec = meter.spec
                members.append(DayMember(meter.name, segment, spec.unit, spec.interval, steps))
                tables.append(self._sum_member(meter, periods, steps))
        sums = np.array(tables).reshape(len(members), self._count, sum_columns.COLUMNS)
        errors = self._price_errors(members, sums)

        sub_portfolios = {}
        if owner:
            known = owner.metered | {member.meter for member in members}
            members += self._list_unmetered(owner._replace(metered=known))
            sub_portfolios = self._list_sub_portfolios(owner)
        return MemberDay(errors, self._pack(members, sums, sub_portfolios))

    def _list_unmetered(self, owner: OwnerView) -> list[DayMember]:
        """List the day's members with no readings yet: successors, and those of stated volume."""
        book = self._reference.book
        portfolio = self._settlement.settles
        starts_epoch_s = self._starts_on(self._grid)
        members = []
        names = {*book.listed_meters(self._fleet, portfolio), *book.meters_in_successions}
        for name in sorted(names - owner.metered):
            has_volume = any(
                term.annual_volume for term in book.terms(self._fleet, portfolio, name)
            )
            if has_volume or book.is_successor(self._fleet, portfolio, name):
                spec = self._sketch_spec(name, owner)
                factors = member_weights(self._fleet, book, portfolio, name, spec, starts_epoch_s)
                if steps := to_factor_steps(starts_epoch_s - self._settlement.start, factors):
                    members.append(DayMember(name, self._find_segment(name), None, None, steps))
        return members

    def _list_sub_portfolios(self, owner: OwnerView) -> dict[str, FactorSteps]:
        """Return the factor of each of the day's sub-portfolios, if there is no other member."""
        book = self._reference.book
        portfolio = self._settlement.settles
        names = self._fleet.sub_portfolios[portfolio]
        if not names or book.rows.get(portfolio, {}).keys() - set(names):
            return {}
        steps_by_name = {}
        for name, terms in book.sub_portfolio_terms(self._fleet, portfolio).items():
            spec = self._sketch_spec(name, owner)
            periods = [period_of(term, self._fleet, portfolio, spec) for term in terms]
            if steps := self._factor_steps(periods, self._grid):
                steps_by_name[name] = steps
        return steps_by_name

    def _sketch_spec(self, name: str, owner: OwnerView) -> MeterSpec:
        """Return the two settings that a factor depends on, for a member with no meter here."""
        settings = self._fleet.explicit_settings_for(name)
        timezone = settings.get("timezone", owner.timezone)
        return MeterSpec(kind=settings.get("kind", "load"), timezone=timezone)

    def _starts_on(self, grid: Grid) -> Array:
        """Return the starts of the intervals of any grid that overlap the day."""
        first_index = grid.index_at(self._settlement.start)
        indices = np.arange(first_index, grid.first_index_from(self._end_epoch_s))
        return grid.phase + grid.step * indices

    def _factor_steps(self, periods: Iterable[MembershipPeriod], grid: Grid) -> FactorSteps:
        """Return a member's factor through the day, as steps on the member's own grid.

        The result is empty if the member does not count on the day.
        """
        start_epoch_s = grid.start_of(grid.index_at(self._settlement.start))
        end_epoch_s = self._end_epoch_s
        in_day = [
            (max(since_epoch_s, start_epoch_s), min(until_epoch_s, end_epoch_s), weight, losses)
            for since_epoch_s, until_epoch_s, weight, _, losses in periods
            if since_epoch_s < end_epoch_s and start_epoch_s < until_epoch_s
        ]
        key = grid, *in_day
        if key not in self._known_steps:
            starts_epoch_s = self._starts_on(grid)
            seconds_in_day = starts_epoch_s - self._settlement.start
            factors = weights_at(periods, starts_epoch_s)
            self._known_steps[key] = to_factor_steps(seconds_in_day, factors)
        return self._known_steps[key]

    def _find_segment(self, name: str) -> str:
        """Return the name of the first sub-portfolio that the meter `name` is in on the day.

        With none, the result is the name of the meter's group, or else an empty text.
        """
        book = self._reference.book
        day = self._settlement.day
        for child, child_terms in self._children.items():
            for term in book.terms(self._fleet, child, name):
                spans = (term.within(child_term) for child_term in child_terms)
                if any(span.since <= day < span.until for span in spans):
                    return child
        for group_name, group in self._fleet.groups.items():
            if group.includes(name):
                return group_name
        return ""

    def _sum_member(
        self, meter: Meter, periods: Iterable[MembershipPeriod], steps: FactorSteps
    ) -> Array:
        """Return one member's sums for the day, with its planned energy in place of its profile."""
        end_index = self._first_index + self._count
        counted = [(meter, periods)]
        sums = sum_members(counted, self._grid, self._first_index, end_index, self._reference)
        if meter.name in self._reference.overrides.by_meter:
            sums[:, sum_columns.USUAL_MWH] += self._override_effect_mwh(meter, periods, steps)
        return sums

    def _override_effect_mwh(
        self, meter: Meter, periods: Iterable[MembershipPeriod], steps: FactorSteps
    ) -> Array:
        """Return by how much a member's overrides change its profile, as the portfolio counts it.

        An override counts in an interval only if it had been issued by that interval's gate.
        """
        grid = meter.calendar.grid
        starts_epoch_s = self._starts_on(grid)
        seconds_in_day = starts_epoch_s - self._settlement.start
        first_index = grid.index_at(int(starts_epoch_s[0]))
        end_index = first_index + len(starts_epoch_s)
        sums = sum_members([(meter, periods)], grid, first_index, end_index, self._reference)
        mwh_per_value = meter.spec.mwh_per_value * factors_at(steps, seconds_in_day)
        profile = sums[:, sum_columns.USUAL_MWH] / np.where(mwh_per_value, mwh_per_value, 1.0)

        gates_epoch_s = np.array(self._settlement.gates or [zones.LATEST_EPOCH_S])
        positions = (seconds_in_day // self._grid.step).clip(0, len(gates_epoch_s) - 1)
        planned = profile
        for gate_epoch_s in set(gates_epoch_s.tolist()):
            overridden = self._reference.overrides.apply_overrides(
                meter.name, starts_epoch_s, profile, gate_epoch_s
            )
            is_changed = (gates_epoch_s[positions] == gate_epoch_s) & (overridden != profile)
            planned = np.where(is_changed, overridden.clip(*meter.spec.bounds), planned)

        effect_mwh = (planned - profile) * mwh_per_value
        index, rows = self._grid.resample(effect_mwh[:, None], int(starts_epoch_s[0]), grid.step)
        return rows[self._first_index - index :, 0][: self._count]

    def _price_errors(
        self, members: Sequence[DayMember], sums: Array
    ) -> dict[str, tuple[float, float]]:
        """Return the priced errors of the members that count in a scored interval."""
        prices = np.array(self._settlement.prices, float)
        error_costs, sizes_mwh = price_member_errors(
            sums[:, :, sum_columns.USUAL_MWH], sums[:, :, sum_columns.ACTUAL_MWH], prices
        )
        does_count = sums[:, ~np.isnan(prices), sum_columns.MEMBERS].any(axis=1)
        return {
            members[position].meter: (float(error_costs[position]), float(sizes_mwh[position]))
            for position in np.flatnonzero(does_count).tolist()
        }

    def _pack(
        self,
        members: list[DayMember],
        sums: Array,
        sub_portfolios: dict[str, FactorSteps],
    ) -> MemberVolumes:
        """Return the members' volumes. Those beyond the end of `sums` have no readings."""
        energies_mwh = np.full((len(members), ROWS_PER_MEMBER, self._count), np.nan, ENERGY_TYPE)
        energies_mwh[: len(sums), PLANNED] = sums[:, :, sum_columns.USUAL_MWH]
        energies_mwh[: len(sums), ACTUAL] = sums[:, :, sum_columns.ACTUAL_MWH]
        is_actual = np.zeros((len(members), self._count), bool)
        is_actual[: len(sums)] = sums[:, :, sum_columns.ACTUALS] >= sums[:, :, sum_columns.MEMBERS]
        return MemberVolumes.model_construct(
            start=self._settlement.start,
            interval_minutes=self._settlement.interval_minutes,
            interval_count=self._count,
            members=members,
            energies=energies_mwh.tobytes(),
            has_actual=np.packbits(is_actual, axis=1).tobytes(),
            sub_portfolios=sub_portfolios,
        )
