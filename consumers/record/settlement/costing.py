"""Recompute and store the daily costs of a book whenever their inputs change.

A *book* is a meter or a portfolio that has a gate, and its *position* is the volume that counts as
bought. A day's *facts* are the inputs of its cost: the position, the metered volumes, the prices,
the members and the *tariff*, which is the fixed prices of errors in the book's settings. A *share*
is the part of a portfolio's cost that is allocated to one member.

To *restate* a day is to compute its costs again, and to replace its rows of `costed_days`,
`costed_intervals`, `costed_gates`, `shares` and `segment_shares`. It never changes a position or a
settlement run.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from itertools import groupby

import sqlalchemy as sa

from consumers.record.settlement import ranking, tables
from consumers.record.settlement.book_days import NO_QUALITY, BookDayReader
from consumers.record.settlement.day_costs import DayCosts, sum_segments
from consumers.record.settlement.day_settings import (
    local_days,
    read_day_settings,
    read_nearest_settings_row,
    to_day_settings,
    write_day_settings,
)
from consumers.record.tables import matches, readings, scores
from consumers.record.upserts import Row, insert_columns, insert_rows, upsert, with_key
from stream.core.tallies import SCHEDULE
from stream.core.zones import SECONDS_PER_DAY
from stream.meters.calendar import to_date
from stream.portfolio.cost_allocation import NOT_METERED, allocate_cost

_STALE_DAYS_KEY = "wattcast_stale_days"  # In a connection's `info`.

_HAS_READINGS = sa.exists().where(
    matches(readings, "meter"),
    readings.c.time >= sa.bindparam("start"),
    readings.c.time < sa.bindparam("end"),
)
_WHAT_IS_KNOWN_OF_PERIOD = sa.select(
    _HAS_READINGS,
    sa.exists().where(
        matches(tables.day_settings, "meter"),
        tables.day_settings.c.day.between(sa.bindparam("first_day"), sa.bindparam("last_day")),
    ),
)
_DELETE_INTERVALS = tables.costed_intervals.delete().where(
    matches(tables.costed_intervals, "meter", "day")
)
_DELETE_GATES = tables.costed_gates.delete().where(matches(tables.costed_gates, "meter", "day"))
_DELETE_SHARES = tables.shares.delete().where(matches(tables.shares, "portfolio", "day"))
_DELETE_SEGMENT_SHARES = tables.segment_shares.delete().where(
    matches(tables.segment_shares, "portfolio", "day")
)


def restate_costs(
    connection: sa.Connection, meter: str, start_epoch_s: int, end_epoch_s: int
) -> None:
    """Restate a book's days after its position has changed between two times.

    A day that release 3.0 recorded has no tariff of its own, and takes that of the nearest day. If
    the book has none at all, the day keeps the cost that the engine published for it. Inside
    `deferring_restatements`, the days are only marked.
    """
    first_day = to_date(start_epoch_s // SECONDS_PER_DAY - 1)
    last_day = to_date(end_epoch_s // SECONDS_PER_DAY + 1)
    period = {
        "meter": meter,
        "start": start_epoch_s,
        "end": end_epoch_s,
        "first_day": first_day,
        "last_day": last_day,
    }
    is_read, is_near_known_day = connection.execute(_WHAT_IS_KNOWN_OF_PERIOD, period).one()
    if not is_read and not is_near_known_day:
        return  # A position usually changes before delivery.
    nearest = read_nearest_settings_row(connection, meter, first_day)
    if nearest is None:
        return
    days = local_days(nearest["timezone"], start_epoch_s, end_epoch_s)
    if is_read:
        _lend_settings(connection, nearest, days)
    if (stale_days := connection.info.get(_STALE_DAYS_KEY)) is not None:
        stale_days.setdefault(meter, set()).update(days)
        return
    restate_days(connection, BookDayReader(connection), meter, days)
    ranking.update_ranking(connection, [meter])


def _lend_settings(connection: sa.Connection, nearest: Row, days: list[date]) -> None:
    """Copy the `day_settings` row `nearest` to each of `days` that has readings but no such row.

    A day without readings is left to get the tariff with which it is first read.
    """
    meter = nearest["meter"]
    known_days = read_day_settings(connection, meter, days[0], days[-1])
    for row in (nearest | {"day": day} for day in days if day not in known_days):
        grid = to_day_settings(row).grid
        period = {"meter": meter, "start": grid.start_epoch_s, "end": grid.end_epoch_s}
        if connection.scalar(sa.select(_HAS_READINGS), period):
            write_day_settings(connection, [row])


@contextmanager
def deferring_restatements(
    connection: sa.Connection, stale_days: dict[str, set[date]]
) -> Iterator[None]:
    """Make `restate_costs` add its days to `stale_days`, by book, instead of restating them.

    The caller must restate those days and rank their books before its transaction commits.
    """
    info = connection.info  # Read now, because this attribute raises once the connection is lost.
    info[_STALE_DAYS_KEY] = stale_days
    try:
        yield
    finally:
        del info[_STALE_DAYS_KEY]


def restate_days(
    connection: sa.Connection, reader: BookDayReader, meter: str, days: Iterable[date]
) -> None:
    """Restate some of a book's days. A day with no stored tariff in `day_settings` is skipped."""
    for days_of_month in split_by_month(days):
        settings = read_day_settings(connection, meter, days_of_month[0], days_of_month[-1])
        known_days = [settings[day] for day in days_of_month if day in settings]
        for facts in reader.read(meter, known_days):
            store_costs(connection, DayCosts(facts))


def split_by_month(days: Iterable[date]) -> Iterator[list[date]]:
    """Yield the distinct days of each calendar month, in order."""
    for _, days_of_month in groupby(sorted(set(days)), key=lambda day: (day.year, day.month)):
        yield list(days_of_month)


def store_costs(connection: sa.Connection, costs: DayCosts) -> None:
    """Replace the stored costs of a book's day, and its members' shares.

    Nothing is written for a day that has no volume and has not been costed before. Nor is anything
    written for a day that has volumes, but neither a position nor the score of a schedule.
    """
    facts = costs.facts
    key = {"meter": facts.meter, "day": facts.settings.day}
    if (costs.volumes.quality == NO_QUALITY).all():
        if not connection.execute(sa.select(tables.costed_days.c.n).filter_by(**key)).first():
            return
    elif not facts.has_position.any():
        was_scheduled = sa.select(scores.c.lead).filter_by(**key, lead=SCHEDULE)
        if not connection.execute(was_scheduled).first():
            return

    upsert(connection, tables.costed_days, [key | costs.day_row()])
    connection.execute(_DELETE_INTERVALS, key)
    insert_columns(connection, tables.costed_intervals, with_key(key, costs.interval_columns()))
    connection.execute(_DELETE_GATES, key)
    insert_rows(connection, tables.costed_gates, (key | row for row in costs.gate_rows()))
    if facts.is_portfolio:
        _store_shares(connection, costs)


def _store_shares(connection: sa.Connection, costs: DayCosts) -> None:
    """Replace the shares of a portfolio's day, so that they add up to its cost."""
    facts = costs.facts
    key = {"portfolio": facts.meter, "day": facts.settings.day}
    shares = costs.share_columns(facts.members) if facts.members else {}
    connection.execute(_DELETE_SEGMENT_SHARES, key)
    if facts.members or costs.cost is None:
        connection.execute(_DELETE_SHARES, key)
    insert_columns(connection, tables.shares, with_key(key, shares))
    insert_rows(connection, tables.segment_shares, (key | row for row in sum_segments(shares)))
    if not shares and costs.cost is not None:
        share_by_stored_errors(connection, facts.meter, facts.settings.day, costs.cost)


def share_by_stored_errors(
    connection: sa.Connection, portfolio: str, day: date, cost: float
) -> None:
    """Allocate a day's cost among members by the error costs that the engine has published.

    This is the fallback when the record lacks the members' volumes. With no such error costs
    either, the whole cost is stored under the id `NOT_METERED`.
    """
    key = {"portfolio": portfolio, "day": day}
    connection.execute(tables.shares.delete().filter_by(**key, meter=NOT_METERED))
    members = connection.execute(sa.select(tables.shares).filter_by(**key))
    costs = allocate_cost(cost, {row.meter: (row.own_cost, row.size) for row in members})
    rows = (key | {"meter": member, "cost": share} for member, share in costs.items())
    upsert(connection, tables.shares, rows)
