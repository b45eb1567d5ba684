"""The desk's queries about cost: which meters cost most, and what one meter's past days cost.

A *book* is a meter or a portfolio that has a gate. A *share* is the part of a portfolio's cost that
is allocated to one member. It is negative, and the member is *credited*, if the member's errors
reduced the portfolio's imbalance.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple, TypeVar

import numpy as np
import sqlalchemy as sa

from consumers.pages.search import normalize_for_search
from consumers.record.settlement.day_settings import (
    local_midnight_epoch_s,
    read_days_in_other_units,
)
from consumers.record.settlement.tables import (
    costed_days,
    costed_gates,
    costed_intervals,
    daily_costs,
    shares,
)
from consumers.record.tables import actuals, forecasts, meters, positions, scores
from stream.core import zones
from stream.core.errors import InputError
from stream.core.units import energy_unit_and_factor, mwh_per_value
from stream.meters.calendar import to_date
from wattcast.desk import cost_models
from wattcast.desk.errors import NotFoundError

_DEFAULT_PERIOD_DAYS = 7
_MAX_PERIOD_DAYS = 92  # The longest quarter.
COSTLIEST_MEMBERS_LISTED = 20
_CREDITED_MEMBERS_LISTED = 5
_FALLBACK_INTERVAL_MINUTES = 60  # For a meter of which the record has no readings or schedules.
_SCORED_QUALITIES = ("actual", "provisional")
_SHARE_TOLERANCE = 1e-5  # The engine's scores are in float32.
_SUMMED_GATE_COLUMNS = (
    "traded_mwh",
    "corrected_mwh",
    "cost_before",
    "cost",
    "trading_cost",
    "gain",
)

MemberT = TypeVar("MemberT", cost_models.Share, cost_models.CostGroup)


class Period(NamedTuple):
    """A run of local days, with both ends included."""

    first: date
    last: date


class _Intervals(NamedTuple):
    """A meter's orders and readings on a regular grid. None is a value that the record lacks."""

    starts_epoch_s: list[int]
    ordered: list[float | None]
    actual: list[float | None]


def search_meters(connection: sa.Connection, words: str, limit: int) -> cost_models.Found:
    """Find the meters and portfolios whose names contain every one of some words.

    Case and accents do not count. Up to `limit` are listed, with the highest cost of the
    newest finished day first.
    """
    conditions = [
        meters.c.search.contains(word, autoescape=True)
        for word in normalize_for_search(words).split()
    ]
    count_query = sa.select(
        sa.func.count(),
        sa.func.count().filter(meters.c.is_portfolio),
        sa.func.count().filter(sa.and_(sa.true(), *conditions)),
    ).select_from(meters)
    total, portfolio_count, match_count = connection.execute(count_query).one()

    match_query = (
        sa.select(meters)
        .where(*conditions)
        .order_by(meters.c.scored_cost.desc().nulls_last(), meters.c.meter)
        .limit(limit)
    )
    matches = [
        cost_models.Listed(
            meter=row.meter,
            is_portfolio=bool(row.is_portfolio),
            day=row.scored_day,
            daily_cost=row.scored_cost,
        )
        for row in connection.execute(match_query)
    ]
    return cost_models.Found(
        total=total, portfolios=portfolio_count, matching=match_count, meters=matches
    )


def describe_past_days(
    connection: sa.Connection, meter: str, first: date | None, last: date | None, now_epoch_s: int
) -> cost_models.Past:
    """Describe a meter's orders, readings and costs over some days, and who caused the cost.

    Parameters
    ----------
    meter
        The name of a meter or a portfolio.
    first
        The first local day. None gives the week that ends with `last`.
    last
        The last local day. None is the newest that has a cost, or else today.
    now_epoch_s
        The time by the desk's clock.

    Raises
    ------
    NotFoundError
        If the record has no such meter or portfolio.
    InputError
        If the days are in the wrong order, or too many.
    """
    meter_row = connection.execute(sa.select(meters).filter_by(meter=meter)).first()
    if meter_row is None:
        raise NotFoundError(f"the record has no meter or portfolio {meter}")
    period = choose_period(connection, meter, first, last, now_epoch_s, _DEFAULT_PERIOD_DAYS)
    if (period.last - period.first).days >= _MAX_PERIOD_DAYS:
        raise InputError(f"choose from 1 to {_MAX_PERIOD_DAYS} days")
    timezone = meter_row.timezone or "UTC"
    interval_minutes = meter_row.interval_minutes or _FALLBACK_INTERVAL_MINUTES
    energy_unit = None
    energy_per_value = 1.0
    if meter_row.unit:
        energy_unit, energy_per_value = energy_unit_and_factor(meter_row.unit, interval_minutes)

    intervals = _read_intervals(connection, meter_row, period, timezone, interval_minutes)
    days = _read_daily_costs(connection, meter, period)
    _fill_in_energies(days, intervals, timezone, energy_per_value)
    gate_rows = _read_gate_rows(connection, meter, period)
    _fill_in_gate_gains(days, gate_rows)
    member_shares = _sum_shares(connection, period, shares.c.portfolio == meter)
    listed_shares, unlisted_cost = pick_members_to_list(member_shares)
    return cost_models.Past(
        meter=meter,
        is_portfolio=bool(meter_row.is_portfolio),
        has_gate=bool(meter_row.has_gate),
        unit=meter_row.unit,
        energy_unit=energy_unit,
        timezone=zones.canonical_name(timezone),
        first=period.first,
        last=period.last,
        days=days,
        gates=_sum_gates(gate_rows),
        times=intervals.starts_epoch_s,
        ordered=intervals.ordered,
        actual=intervals.actual,
        members=listed_shares,
        member_count=len(member_shares),
        unlisted_cost=unlisted_cost,
        unshared_cost=_find_unshared_cost(days, member_shares),
        shares=_sum_shares(connection, period, shares.c.meter == meter),
    )


def choose_period(
    connection: sa.Connection,
    meter: str,
    first: date | None,
    last: date | None,
    now_epoch_s: int,
    default_days: int,
) -> Period:
    """Return a period with defaults: `default_days` long, ending on the newest costed day.

    Raises `InputError` if the days are in the wrong order.
    """
    if last is None:
        utc_today = to_date(now_epoch_s // zones.SECONDS_PER_DAY)
        last = _find_newest_costed_day(connection, meter) or utc_today
    if first is None:
        first = last - timedelta(days=default_days - 1)
    if last < first:
        raise InputError("the first day is after the last")
    return Period(first, last)


def _find_newest_costed_day(connection: sa.Connection, meter: str) -> date | None:
    """Return a meter's newest day with a cost of its own, or else with a share, or else None."""
    of_costs, of_scores, of_shares = (
        connection.scalar(sa.select(sa.func.max(table.c.day)).filter_by(meter=meter))
        for table in (costed_days, scores, shares)
    )
    newest_day: date | None = max(filter(None, (of_costs, of_scores)), default=of_shares)
    return newest_day


def _read_daily_costs(
    connection: sa.Connection, meter: str, period: Period
) -> list[cost_models.Day]:
    """Return a meter's rows of `daily_costs` in a period, oldest first, without their energies."""
    query = (
        sa.select(daily_costs)
        .filter_by(meter=meter)
        .where(daily_costs.c.day.between(period.first, period.last))
        .order_by("day")
    )
    return [cost_models.Day(**row) for row in connection.execute(query).mappings()]


def _read_gate_rows(connection: sa.Connection, meter: str, period: Period) -> Sequence[sa.Row[Any]]:
    """Return a book's rows of `costed_gates` in a period: the newest day's first, as they close."""
    query = (
        sa.select(costed_gates)
        .filter_by(meter=meter)
        .where(costed_gates.c.day.between(period.first, period.last))
        .order_by(costed_gates.c.day.desc(), costed_gates.c.gate, costed_gates.c.gate_name)
    )
    return connection.execute(query).all()


def _fill_in_gate_gains(days: Sequence[cost_models.Day], gate_rows: Sequence[sa.Row[Any]]) -> None:
    """Give each day the gains of its gates that corrected an earlier one."""
    for day in days:
        corrections = (row for row in gate_rows if row.day == day.day and row.corrected_mwh)
        day.gate_gains = {row.gate_name: row.gain for row in corrections}


def _sum_gates(gate_rows: Sequence[sa.Row[Any]]) -> list[cost_models.GateGain]:
    """Add up each gate's rows of `costed_gates`, in the order in which the gates first appear."""
    rows_by_gate = defaultdict(list)
    for row in gate_rows:
        rows_by_gate[row.gate_name].append(row._asdict())
    return [
        cost_models.GateGain(
            gate_name=gate_name,
            days=len(rows),
            **{name: math.fsum(row[name] for row in rows) for name in _SUMMED_GATE_COLUMNS},
        )
        for gate_name, rows in rows_by_gate.items()
    ]


def _read_intervals(
    connection: sa.Connection,
    meter_row: sa.Row[Any],
    period: Period,
    timezone: str,
    interval_minutes: int,
) -> _Intervals:
    """Read a period's orders and readings, from the first interval that has either to the last."""
    start_epoch_s = local_midnight_epoch_s(timezone, period.first)
    end_epoch_s = local_midnight_epoch_s(timezone, period.last + timedelta(days=1))
    meter = meter_row.meter
    actual = read_actual_loads(connection, meter, meter_row.unit, start_epoch_s, end_epoch_s)
    if meter_row.has_gate:
        mwh_per_load = mwh_per_value(meter_row.unit, interval_minutes)
        actual |= _read_costed_volumes(connection, meter, period, mwh_per_load)
        ordered = _read_scheduled_orders(
            connection, meter, meter_row.unit, start_epoch_s, end_epoch_s
        )
    else:
        ordered = _read_furthest_orders(connection, meter, start_epoch_s, end_epoch_s)

    known_epoch_s = ordered.keys() | actual.keys()
    if not known_epoch_s:
        return _Intervals(starts_epoch_s=[], ordered=[], actual=[])
    starts_epoch_s = list(range(min(known_epoch_s), max(known_epoch_s) + 1, 60 * interval_minutes))
    return _Intervals(
        starts_epoch_s=starts_epoch_s,
        ordered=[ordered.get(epoch_s) for epoch_s in starts_epoch_s],
        actual=[actual.get(epoch_s) for epoch_s in starts_epoch_s],
    )


def _read_costed_volumes(
    connection: sa.Connection, meter: str, period: Period, mwh_per_load: float
) -> dict[int, float]:
    """Return the volumes that a book was costed at, in its unit, on the days that a run settled."""
    intervals = costed_intervals.c
    settled_days = sa.select(costed_days.c.day).where(
        costed_days.c.meter == meter,
        costed_days.c.day.between(period.first, period.last),
        costed_days.c.run.is_not(None),
    )
    query = sa.select(intervals.time, intervals.volume_mwh / mwh_per_load).where(
        intervals.meter == meter, intervals.day.in_(settled_days), intervals.cost.is_not(None)
    )
    return dict(connection.execute(query).all())


def read_actual_loads(
    connection: sa.Connection, meter: str, unit: str, start_epoch_s: int, end_epoch_s: int
) -> dict[int, float]:
    """Return the readings that count in a score, in `unit`, by the start of their interval.

    They are those whose newest version is actual or provisional, and whose interval starts from
    `start_epoch_s` to before `end_epoch_s`.
    """
    query = sa.select(actuals.c.time, actuals.c.value).where(
        actuals.c.meter == meter,
        actuals.c.quality.in_(_SCORED_QUALITIES),
        actuals.c.time.between(start_epoch_s, end_epoch_s - 1),
    )
    loads: dict[int, float] = dict(connection.execute(query).all())
    for day in read_days_in_other_units(connection, meter, unit, start_epoch_s, end_epoch_s):
        factor = day.spec.mwh_per_value / mwh_per_value(unit, day.spec.interval)
        for epoch_s in loads.keys() & day.grid.starts_epoch_s.tolist():
            loads[epoch_s] *= factor
    return loads


def _read_scheduled_orders(
    connection: sa.Connection, meter: str, unit: str, start_epoch_s: int, end_epoch_s: int
) -> dict[int, float]:
    """Return each interval's order that counts as bought, in `unit`, by its start.

    A position keeps the unit in which it was bought, which the book may no longer have.
    """
    # The days follow from the times, but naming them lets the database use the primary key.
    first_day = to_date(start_epoch_s // zones.SECONDS_PER_DAY - 1)
    last_day = to_date(end_epoch_s // zones.SECONDS_PER_DAY + 1)
    query = sa.select(*positions.c["time", "volume", "unit", "interval_minutes"]).where(
        positions.c.meter == meter,
        positions.c.time.between(start_epoch_s, end_epoch_s - 1),
        positions.c.day.between(first_day, last_day),
    )
    return {
        epoch_s: volume * (mwh_per_value(bought_unit, minutes) / mwh_per_value(unit, minutes))
        for epoch_s, volume, bought_unit, minutes in connection.execute(query)
        if volume is not None
    }


def _read_furthest_orders(
    connection: sa.Connection, meter: str, start_epoch_s: int, end_epoch_s: int
) -> dict[int, float]:
    """Return each interval's order at the furthest lead that was recorded, by its start."""
    query = (
        sa.select(forecasts.c.time, forecasts.c.ordered)
        .where(forecasts.c.meter == meter, forecasts.c.time.between(start_epoch_s, end_epoch_s - 1))
        .order_by("lead")  # In the dictionary, each lead replaces the nearer ones.
    )
    return dict(connection.execute(query).all())


def _fill_in_energies(
    days: Sequence[cost_models.Day], intervals: _Intervals, timezone: str, energy_per_value: float
) -> None:
    """Set each day's ordered energy, and its volume and imbalance where there are readings."""
    starts_epoch_s = np.array(intervals.starts_epoch_s, np.int64)
    local_clock_s = starts_epoch_s + zones.utc_offsets(timezone, starts_epoch_s)
    local_days = local_clock_s // zones.SECONDS_PER_DAY
    ordered = energy_per_value * np.array(intervals.ordered, float)
    actual = energy_per_value * np.array(intervals.actual, float)
    for day in days:
        is_ordered = (local_days == (day.day - to_date(0)).days) & ~np.isnan(ordered)
        is_scored = is_ordered & ~np.isnan(actual)
        if is_ordered.any():
            day.ordered = float(ordered[is_ordered].sum())
        if is_scored.any():
            day.actual = float(actual[is_scored].sum())
            day.imbalance = float((actual - ordered)[is_scored].sum())


def _sum_shares(
    connection: sa.Connection, period: Period, condition: sa.ColumnElement[bool]
) -> list[cost_models.Share]:
    """Sum a period's shares that meet a condition, by portfolio and member, highest first."""
    total_cost = sa.func.sum(shares.c.cost).label("cost")
    query = (
        sa.select(shares.c.portfolio, shares.c.meter, total_cost)
        .where(condition, shares.c.day.between(period.first, period.last))
        .group_by(shares.c.portfolio, shares.c.meter)
        .order_by(total_cost.desc(), "meter")
    )
    return [cost_models.Share(**row) for row in connection.execute(query).mappings()]


def pick_members_to_list(
    costliest_first: list[MemberT], limit: int = COSTLIEST_MEMBERS_LISTED
) -> tuple[list[MemberT], float]:
    """Return the costliest members and the few that were credited most, and the others' cost."""
    costliest = costliest_first[:limit]
    others = costliest_first[limit:]
    credited = [member for member in others[-_CREDITED_MEMBERS_LISTED:] if member.cost < 0]
    unlisted = others[: len(others) - len(credited)]
    return costliest + credited, math.fsum(member.cost for member in unlisted)


def _find_unshared_cost(days: Sequence[cost_models.Day], members: list[cost_models.Share]) -> float:
    """Return by how much some days' cost exceeds their members' shares, beyond rounding."""
    costs = [day.cost or 0.0 for day in days]
    difference = math.fsum(costs) - math.fsum(member.cost for member in members)
    is_rounding = abs(difference) <= _SHARE_TOLERANCE * math.fsum(map(abs, costs))
    return 0.0 if is_rounding or not members else difference
