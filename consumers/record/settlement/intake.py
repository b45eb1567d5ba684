"""Track what is written to the record, and recompute the daily costs that it changes.

To *restate* a day is to compute and store its costs again. A *book* is a meter or a portfolio that
has a gate. These costs are provisional until a settlement run gives final volumes. The order in
which readings, prices, members and positions arrive does not change what a day costs.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import AbstractContextManager
from datetime import date, timedelta

import sqlalchemy as sa

from consumers.record.settlement import costing, ranking, tables
from consumers.record.settlement.book_days import BookDayReader
from consumers.record.settlement.day_members import add_member_volumes
from consumers.record.settlement.day_prices import SETTLEMENT_REACH_S, find_changed_prices
from consumers.record.settlement.day_settings import (
    build_settings_row,
    local_days,
    write_day_settings,
)
from consumers.record.tables import meters
from consumers.record.upserts import Row, upsert
from stream.core.tallies import SCHEDULE
from stream.core.zones import SECONDS_PER_DAY
from stream.messages.details import MemberShares, TakenReadings
from stream.meters.calendar import to_date
from stream.reference.market import QUOTED_NAMES

_WEEK = timedelta(days=7)


class CostIntake:
    """Collects the days whose cost inputs change in one write transaction, and restates them."""

    def __init__(self, connection: sa.Connection) -> None:
        """Start with no day to restate."""
        self._connection = connection
        self._stale_days: dict[str, set[date]] = defaultdict(set)
        self._pending_settings: dict[tuple[str, date], Row] = {}
        self._changed_prices: list[Row] = []
        self._scored_meters: set[str] = set()
        # By portfolio and day, the engine's costs of the days that the record does not cost itself.
        self._engine_costs: dict[tuple[str, date], float] = {}

    def deferring_restatements(self) -> AbstractContextManager[None]:
        """Return a context in which a changed position only marks its days to be restated."""
        return costing.deferring_restatements(self._connection, self._stale_days)

    def note_readings(self, message: TakenReadings) -> None:
        """Mark the days of a book's readings to be restated. Other meters' readings are ignored."""
        if message.tariff is None or not message.values:
            return
        row = build_settings_row(message, message.tariff)
        last_epoch_s = message.start + 60 * message.interval_minutes * (len(message.values) - 1)
        for day in local_days(message.timezone, message.start, last_epoch_s + 1):
            self._pending_settings[message.meter, day] = row | {"day": day}
            # The same day of the next week is compared with these readings.
            self._stale_days[message.meter].update((day, day + _WEEK))

    def note_score(self, row: Row) -> None:
        """Mark a scored meter to be ranked again, and a scored schedule's day to be restated."""
        self._scored_meters.add(row["meter"])
        if row["lead"] == SCHEDULE:
            self._stale_days[row["meter"]].add(row["day"])

    def note_prices(self, rows: Sequence[Row]) -> None:
        """Remember which rows of `prices` are changes. Call this before they are written."""
        self._changed_prices += find_changed_prices(self._connection, rows)

    def add_members(self, message: MemberShares) -> None:
        """Store one partition's members of a portfolio's day, and mark the day to be restated.

        If the message has no volumes, or the day has no tariff, the record cannot price the
        members' errors itself. The engine's costs of those errors are then stored.
        """
        self._stale_days[message.portfolio].add(message.date)
        if message.volumes:
            add_member_volumes(self._connection, message, message.volumes)
        if not (message.volumes and self._has_settings(message.portfolio, message.date)):
            self._add_priced_errors(message)

    def _has_settings(self, meter: str, day: date) -> bool:
        """Return whether a day has a stored tariff, without which the record cannot cost it."""
        if (meter, day) in self._pending_settings:
            return True
        query = sa.select(tables.day_settings.c.day).filter_by(meter=meter, day=day)
        return bool(self._connection.scalar(query))

    def _add_priced_errors(self, message: MemberShares) -> None:
        """Store a partition's errors as the engine priced them, in place of its earlier ones."""
        key = {"portfolio": message.portfolio, "day": message.date, "part": message.partition}
        if not message.goes_on:
            self._connection.execute(tables.shares.delete().filter_by(**key))
        rows = (
            key | {"meter": member, "own_cost": error_cost, "size": size_mwh}
            for member, (error_cost, size_mwh) in message.members.items()
        )
        upsert(self._connection, tables.shares, rows)
        if message.members or message.cost:
            self._engine_costs[message.portfolio, message.date] = message.cost

    def flush(self) -> None:
        """Restate the noted days. All the rows that were noted must have been written by now."""
        connection = self._connection
        write_day_settings(connection, self._pending_settings.values())
        for (portfolio, day), cost in self._engine_costs.items():
            costing.share_by_stored_errors(connection, portfolio, day, cost)
        self._note_repriced_days()
        reader = BookDayReader(connection)
        for meter, days in self._stale_days.items():
            costing.restate_days(connection, reader, meter, days)
        ranking.update_ranking(connection, sorted(self._scored_meters | self._stale_days.keys()))

        self._stale_days.clear()
        self._pending_settings.clear()
        self._changed_prices.clear()
        self._scored_meters.clear()
        self._engine_costs.clear()

    def _note_repriced_days(self) -> None:
        """Mark for restating the days of the changed prices, and later days that lack prices.

        An interval with no imbalance price is costed at one that is expected from earlier
        settlement prices. So such a price also changes the later days that lack their own, and a
        book's first one takes those days off its tariff.
        """
        if not self._changed_prices:
            return
        utc_days = {row["time"] // SECONDS_PER_DAY for row in self._changed_prices}
        # A price lasts up to a day, and a local date is within a day of the UTC date.
        priced_days = {to_date(day + shift) for day in utc_days for shift in (-1, 0, 1, 2)}
        days = tables.costed_days
        # A day at the tariff has no imbalance charge. Estimates count in neither that nor
        # `unpriced`, although they have a cost.
        may_lack_prices = sa.or_(
            days.c.estimated > 0, days.c.unpriced > 0, days.c.imbalance_charge.is_(None)
        )
        query = sa.select(days.c.meter, days.c.day, may_lack_prices).where(
            days.c.meter.in_(sa.select(meters.c.meter).where(meters.c.has_gate)),
            days.c.day >= min(priced_days),
        )
        reached_days = _find_days_reached(self._changed_prices)
        for meter, day, lacks_prices in self._connection.execute(query):
            if day in priced_days or (lacks_prices and day in reached_days):
                self._stale_days[meter].add(day)


def _find_days_reached(price_rows: Sequence[Row]) -> set[date]:
    """Return the local days, in any zone, whose expected prices some price rows may change."""
    starts_epoch_s = [row["time"] for row in price_rows if row["name"] not in QUOTED_NAMES]
    if not starts_epoch_s:
        return set()
    first_day = min(starts_epoch_s) // SECONDS_PER_DAY
    last_day = (max(starts_epoch_s) + SETTLEMENT_REACH_S) // SECONDS_PER_DAY + 1
    return {to_date(day) for day in range(first_day, last_day + 1)}
