"""Add a settlement run to the record. A run is written whole or not at all, and never changes.

A *settlement run* stores final volumes and prices, with what each book's position cost at them. A
*book* is a meter or a portfolio that has a gate, and its *position* is the volume that counts as
bought. A run's *head* is its row of metadata.
"""

import math
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record.settlement import costing, ranking, tables
from consumers.record.settlement.book_days import BookDayReader
from consumers.record.settlement.day_costs import DayCosts
from consumers.record.settlement.day_settings import (
    local_days,
    read_day_settings,
    read_nearest_settings_row,
    to_day_settings,
    write_day_settings,
)
from consumers.record.settlement.finalizing import DayFinalizer
from consumers.record.settlement.finals import Finals, write_finals
from consumers.record.settlement.given import GivenFiles, end_epoch_s
from consumers.record.settlement.remarks import Remark, Remarks
from consumers.record.settlement.run_reading import SettledPeriod, read_settled_periods
from consumers.record.tables import gate_bookings, meters, schedules, scores
from consumers.record.upserts import Row, insert_columns, insert_rows, with_key
from producers.progress import track
from stream.core import zones
from stream.core.errors import InputError, SettingsError
from stream.messages.details import Tariff
from stream.meters.calendar import to_date
from stream.meters.fleet import PORTFOLIO_GROUP, Fleet

# A score of release 3.0 was summed in float32.
_SCORE_TOLERANCE = 1e-3
_PRICE_SETTINGS = {"over_price", "under_price", "price_bands"}


class RunRequest(NamedTuple):
    """What a settlement run is asked to do, beside its volumes and prices.

    Attributes
    ----------
    name, author
        What the run is called, such as an invoice's number, and who makes it. Either may be empty.
    sources
        The names of its files.
    now_epoch_s
        The time by the wall clock.
    fleet
        The settings, for the tariff of a book that only release 3.0 has recorded.
    is_repeat_wanted
        Whether to settle a day again from files that have settled it before.
    """

    name: str
    author: str
    sources: list[str]
    now_epoch_s: int
    fleet: Fleet
    is_repeat_wanted: bool = False


@dataclass(frozen=True)
class SettlementResult:
    """The outcome of `wattcast.settle`.

    Attributes
    ----------
    run
        The number of the settlement run.
    is_new
        False if nothing was added, because the run with that number had the same files.
    books
        What the run settled of each book, and by how much it changed the cost. Each item has the
        `book`, its `first` and `last` day, `position_mwh`, `volume_mwh`, `imbalance_mwh`, the
        invoice's `imbalance_charge`, and the errors' `cost` beside their `cost_before`.
    days
        What the run settled and changed, for each day of each book, in the same form.
    remarks
        All that could not be settled, or had to be assumed, each with a `code` and a `message`.

    Examples
    --------
    >>> SettlementResult(run=1, is_new=True, books=[], days=[], remarks=[]).needs_a_look
    False
    """

    run: int
    is_new: bool
    books: list[SettledPeriod]
    days: list[SettledPeriod]
    remarks: list[Remark]

    @property
    def needs_a_look(self) -> bool:
        """Return whether anything was left unsettled or unused."""
        return any(remark.needs_a_look for remark in self.remarks)


def add_run(connection: sa.Connection, given: GivenFiles, request: RunRequest) -> SettlementResult:
    """Settle each book's days from some final volumes and prices, and store that as a run.

    Parameters
    ----------
    connection
        The connection of a write transaction, which must not commit if this raises.
    given
        The volumes and the prices.
    request
        The run's name, and its other details.

    Raises
    ------
    InputError
        If a volume is for the future, or if no day of any book can be settled.
    SettingsError
        If neither the record nor the settings have a book's tariff.
    """
    for load in given.loads.values():
        if end_epoch_s(load) > request.now_epoch_s:
            time = zones.format_iso(load.last_epoch_s, load.timezone)
            raise InputError(f"{load.meter} has a volume for {time}, which has not been delivered")
    return _RunWriter(connection, given, request).write()


class _RunWriter:
    """Writes one settlement run."""

    def __init__(self, connection: sa.Connection, given: GivenFiles, request: RunRequest) -> None:
        """Choose the run's number, and find the earlier runs of the same files."""
        self._connection = connection
        self._given = given
        self._request = request
        self._reader = BookDayReader(connection)
        self._remarks = Remarks()
        self._checksum = given.compute_checksum()
        self._period = given.period
        heads = tables.run_heads
        self._run = (connection.scalar(sa.select(sa.func.max(heads.c.run))) or 0) + 1
        self._same_runs = list(
            connection.scalars(sa.select(heads.c.run).filter_by(checksum=self._checksum))
        )
        self._settled_books: set[str] = set()
        self._has_skipped_days = False

    def write(self) -> SettlementResult:
        """Settle every book, and store the run's head if any day was new."""
        connection = self._connection
        books = sa.select(meters).where(meters.c.has_gate).order_by(meters.c.meter)
        months = [
            (book, days)
            for book in map(dict, connection.execute(books).mappings().all())
            for days in costing.split_by_month(self._list_days(book))
        ]
        with track("Settling", sum(len(days) for _, days in months)) as advance:
            for book, days in months:
                self._settle_days(book, days)
                advance(len(days))
        self._remark_on_files()
        remarks = self._remarks.to_list()

        if self._settled_books:
            run = self._run
            self._write_head(remarks)
            ranking.update_ranking(connection, sorted(self._settled_books))
        elif self._has_skipped_days:
            run = max(self._same_runs)
        else:
            causes = [remark.message for remark in remarks if remark.needs_a_look]
            cause = " ".join(causes) or "No book has a position and a volume at those times."
            raise InputError(f"nothing could be settled. {cause}")
        return SettlementResult(
            run=run,
            is_new=bool(self._settled_books),
            books=read_settled_periods(connection, run=run),
            days=read_settled_periods(connection, run=run, by_day=True),
            remarks=remarks,
        )

    def _list_days(self, book: Row) -> list[date]:
        """List the local days that the files span, within a day of the book's booked period."""
        booked_days = sa.select(sa.func.min(gate_bookings.c.day), sa.func.max(gate_bookings.c.day))
        first, last = self._connection.execute(booked_days.filter_by(meter=book["meter"])).one()
        if first is None:
            return []
        # A market's delivery day can begin on the local day before.
        return [
            day
            for day in local_days(book["timezone"] or "UTC", *self._period)
            if (first - day).days <= 1 and (day - last).days <= 1
        ]

    def _settle_days(self, book: Row, days: list[date]) -> None:
        """Apply the files to some of a book's days of one month, and store each day they settle.

        A day with no stored settings borrows those of the book's nearest day, or else the user's.
        A day that the same files have settled before is skipped, unless a repeat is wanted.
        """
        connection = self._connection
        meter = book["meter"]
        settings = read_day_settings(connection, meter, days[0], days[-1])
        borrowed_rows = {}
        uses_users_tariff = False
        for day in set(days) - settings.keys():
            row = read_nearest_settings_row(connection, meter, day)
            uses_users_tariff = row is None
            borrowed_rows[day] = (row or self._build_settings_row(book)) | {"day": day}
            settings[day] = to_day_settings(borrowed_rows[day])

        done_days = set() if self._request.is_repeat_wanted else self._find_done_days(meter)
        for facts in self._reader.read(meter, [settings[day] for day in days]):
            day = facts.settings.day
            before = DayCosts(facts)
            finals = DayFinalizer(before, self._given, self._remarks).finalize(self._run)
            if finals is None:
                continue
            after = before if day in done_days else DayCosts(replace(facts, finals=finals))
            if (after.prices.is_unpriced & facts.has_position).any():
                self._remarks.add("unpriced", meter, [day])
            if day in done_days:
                self._has_skipped_days = True
                continue
            if uses_users_tariff:
                self._check_tariff_of_settings(before)
            if day in borrowed_rows:
                write_day_settings(connection, [borrowed_rows[day]])
            self._write_day(before, after, finals)

    def _find_done_days(self, meter: str) -> set[date]:
        """Return the days of a book that the same files have settled before."""
        days = tables.run_days
        query = sa.select(days.c.day).where(days.c.meter == meter, days.c.run.in_(self._same_runs))
        return set(self._connection.scalars(query))

    def _build_settings_row(self, book: Row) -> Row:
        """Build a row of `day_settings` from the user's settings, for a book that has none."""
        meter = book["meter"]
        newest_first = sa.select(schedules).filter_by(meter=meter).order_by(schedules.c.day.desc())
        schedule = self._connection.execute(newest_first.limit(1)).one()
        settings = dict(self._request.fleet.explicit_settings_for(meter))
        settings["kind"] = schedule.more["settings"].get("kind", "load")
        if book["is_portfolio"]:
            settings["group"] = PORTFOLIO_GROUP + meter
        return {
            "meter": meter,
            "timezone": book["timezone"] or "UTC",
            "unit": schedule.unit,
            "interval_minutes": schedule.interval_minutes,
            "phase_seconds": schedule.start % (60 * schedule.interval_minutes),
            "tariff": Tariff.from_settings(settings).model_dump(mode="json"),
        }

    def _check_tariff_of_settings(self, before: DayCosts) -> None:
        """Remark that a day's tariff comes from the user's settings, and check a default one.

        Raises `SettingsError` if the settings name no price, and the default tariff does not give
        the cost that release 3.0 recorded for the day.
        """
        meter = before.facts.meter
        day = before.facts.settings.day
        self._remarks.add("tariff_from_settings", meter, [day])
        if _PRICE_SETTINGS & self._request.fleet.explicit_settings_for(meter).keys():
            return
        recorded_cost = self._connection.scalar(
            sa.select(scores.c.cost).filter_by(meter=meter, day=day)
        )
        if recorded_cost is None or before.cost is None:
            return
        if not math.isclose(before.cost, recorded_cost, rel_tol=_SCORE_TOLERANCE):
            raise SettingsError(
                f"an earlier release recorded {meter} without its tariff, and the default one does"
                f" not give its cost of {day}; pass --config, or --over-price and --under-price"
            )

    def _write_day(self, before: DayCosts, after: DayCosts, finals: Finals) -> None:
        """Store a day's final values and its change in cost, and update its current costs."""
        connection = self._connection
        meter = before.facts.meter
        day, _, grid = before.facts.settings
        self._settled_books.add(meter)
        write_finals(connection, meter, day, grid, finals)
        key = {"meter": meter, "day": day, "run": self._run}
        insert_rows(connection, tables.run_days, [key | _compare_day(before, after)])
        insert_columns(connection, tables.run_intervals, with_key(key, after.interval_columns()))

        costs_before = self._read_shares(meter, day)
        costing.store_costs(connection, after)
        columns = {
            "volume_mwh": after.sum_member_volumes_mwh(),
            "volume_before_mwh": before.sum_member_volumes_mwh(),
            "cost": self._read_shares(meter, day),
            "cost_before": costs_before,
        }
        rows = [
            {"meter": name} | {column: by_name.get(name) for column, by_name in columns.items()}
            for name in set().union(*columns.values())
        ]
        share_key = {"portfolio": meter, "day": day, "run": self._run}
        insert_rows(connection, tables.run_shares, (share_key | row for row in rows))

    def _read_shares(self, portfolio: str, day: date) -> dict[str, float]:
        """Return each member's stored share of a day's cost."""
        query = sa.select(tables.shares.c.meter, tables.shares.c.cost)
        return dict(self._connection.execute(query.filter_by(portfolio=portfolio, day=day)).all())

    def _remark_on_files(self) -> None:
        """Remark on the volumes that no book has taken, and on those that are estimates."""
        known_meters = set(self._connection.scalars(sa.select(meters.c.meter)))
        for load, starts_epoch_s in self._given.list_unused():
            clock_s = starts_epoch_s + zones.utc_offsets(load.timezone, starts_epoch_s)
            days = map(to_date, np.unique(clock_s // zones.SECONDS_PER_DAY))
            code = "unused_volumes" if load.meter in known_meters else "unknown_meters"
            self._remarks.add(code, None, days, [load.meter])
        for load in self._given.loads.values():
            if (load.covariate_values(load.rows(), "estimated") > 0).any():
                self._remarks.add("estimates", None, meters=[load.meter])

    def _write_head(self, remarks: list[Remark]) -> None:
        """Store who made the run and when, from which files, and its remarks in words."""
        request = self._request
        row = {
            "run": self._run,
            "created": request.now_epoch_s,
            "name": request.name,
            "author": request.author,
            "checksum": self._checksum,
            "sources": request.sources,
            "remarks": [
                {
                    name: getattr(remark, name)
                    for name in ("code", "needs_a_look", "book", "message")
                }
                for remark in remarks
            ],
        }
        insert_rows(self._connection, tables.run_heads, [row])


def _compare_day(before: DayCosts, after: DayCosts) -> Row:
    """Return a day's columns of `run_days`: its figures, and the causes of its change in cost.

    A day with no costed interval counts as costing 0.
    """
    finals_at_old_prices = after.facts.finals._replace(prices=before.facts.finals.prices)
    cost_at_old_prices = DayCosts(replace(after.facts, finals=finals_at_old_prices)).cost or 0.0
    figures = {name: value for name, value in after.day_row().items() if name in tables.run_days.c}
    return figures | {
        "previous_run": before.facts.finals.run,
        "volume_mwh": after.sum_volumes_mwh(),
        "volume_before_mwh": before.sum_volumes_mwh(),
        "cost_before": before.cost,
        "volume_effect": cost_at_old_prices - (before.cost or 0.0),
        "price_effect": (after.cost or 0.0) - cost_at_old_prices,
    }
