"""Read what the overview is made from, with the same few queries for one book or a thousand.

A *book* is a meter or a portfolio that has a gate. A *revision* is one numbered version of a gate's
schedule, and its *head* is its metadata. A *booking* is what counts as traded at one gate.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from consumers.pages.search import normalize_for_search
from consumers.record import tables
from consumers.record.bookings import Booking
from consumers.record.overrides import StoredOverride
from consumers.record.revisions import RevisionHead
from consumers.record.tables import member_forecasts, meters, schedules
from stream.core.zones import SECONDS_PER_DAY
from stream.messages.findings import Finding
from stream.meters.calendar import to_date


@dataclass
class BookFacts:
    """The record's data on one book's open gates, and on its gate that closed last.

    Attributes
    ----------
    heads
        The heads of the gates' revisions, by delivery day, oldest first.
    bookings
        The bookings of every gate on those days and on the day before each, by day.
    findings
        The findings of each revision, by its day and version, warnings first.
    orders
        The order of each open gate that has no submission, by its revision's day and version.
    overrides
        The overrides of the book and of its members that are not withdrawn, and may reach into
        those days.
    containers
        The names of the listed books that this one is a part of, at any depth.
    """

    name: str
    is_portfolio: bool
    heads: dict[date, list[RevisionHead]] = field(default_factory=lambda: defaultdict(list))
    bookings: dict[date, list[Booking]] = field(default_factory=lambda: defaultdict(list))
    findings: dict[tuple[date, int], list[Finding]] = field(
        default_factory=lambda: defaultdict(list)
    )
    orders: dict[tuple[date, int], list[float]] = field(default_factory=lambda: defaultdict(list))
    overrides: list[StoredOverride] = field(default_factory=list)
    containers: set[str] = field(default_factory=set)

    @property
    def all_heads(self) -> list[RevisionHead]:
        """Return the heads of all the days."""
        return [head for heads in self.heads.values() for head in heads]

    @property
    def newest_head(self) -> RevisionHead:
        """Return the head that was issued last, which has the book's present settings."""
        return max(self.all_heads, key=lambda head: (head.issued_epoch_s, head.day, head.version))

    @property
    def end_epoch_s(self) -> int:
        """Return the end of the last delivery that has a revision."""
        return max(head.end_epoch_s for head in self.all_heads)


class OverviewFacts(NamedTuple):
    """How many books there are, how many match a search, and the listed ones by their names."""

    total: int
    matching: int
    books: dict[str, BookFacts]


def read_overview_facts(
    connection: sa.Connection, now_epoch_s: int, words: str, limit: int
) -> OverviewFacts:
    """Read up to `limit` of the books whose names contain every one of some words.

    Where the limit leaves some out, portfolios are kept first, and then books with an open schedule
    whose status is not `ok`. A book whose schedules have all expired is not counted.
    """
    # A trading day that an open gate buys is at most one day before the date in UTC.
    first_open_day = to_date(now_epoch_s // SECONDS_PER_DAY - 1)
    is_book = sa.and_(meters.c.has_gate, sa.exists().where(schedules.c.meter == meters.c.meter))
    is_match = sa.and_(
        sa.true(),
        *(
            meters.c.search.contains(word, autoescape=True)
            for word in normalize_for_search(words).split()
        ),
    )
    counts = sa.select(sa.func.count(), sa.func.count().filter(is_match)).select_from(meters)
    total, matching = connection.execute(counts.where(is_book)).one()

    is_portfolio = sa.func.coalesce(meters.c.is_portfolio, False)
    is_in_doubt = sa.exists().where(
        schedules.c.meter == meters.c.meter,
        schedules.c.day >= first_open_day,
        schedules.c.gate >= now_epoch_s,
        schedules.c.status != "ok",
    )
    listed = (
        sa.select(meters.c.meter, is_portfolio)
        .where(is_book, is_match)
        .order_by(is_portfolio.desc(), is_in_doubt.desc(), meters.c.meter)
        .limit(limit)
    )
    books = {name: BookFacts(name, flag) for name, flag in connection.execute(listed)}
    if books:
        _add_heads(connection, books, first_open_day, now_epoch_s)
        _add_bookings_and_findings(connection, books)
        _add_orders(connection, books, now_epoch_s)
        _add_overrides(connection, books)
        _add_containers(connection, books)
    return OverviewFacts(total, matching, books)


def _add_heads(
    connection: sa.Connection, books: dict[str, BookFacts], first_open_day: date, now_epoch_s: int
) -> None:
    """Add each book's heads, from its last closed deadline on. Every book gets at least one.

    Only recent days are searched, or a book's last day if that is older, so the length of the
    record does not matter.
    """
    every_day = schedules.alias()
    last_day = (
        sa.select(sa.func.max(every_day.c.day))
        .where(every_day.c.meter == meters.c.meter)
        .correlate(meters)
        .scalar_subquery()
    )
    first_day = sa.case((last_day < first_open_day, last_day), else_=first_open_day)
    recent = schedules.alias()
    last_deadline = (
        sa.select(sa.func.max(recent.c.gate))
        .where(
            recent.c.meter == meters.c.meter,
            recent.c.day >= first_day,
            recent.c.gate < now_epoch_s,
        )
        .correlate(meters)
        .scalar_subquery()
    )
    # The limit removes no row. It stops the database from flattening this subquery into the join,
    # so each book's bounds are computed only once.
    bounds = (
        sa.select(meters.c.meter, first_day.label("day"), last_deadline.label("gate"))
        .where(meters.c.meter.in_(books))
        .limit(len(books))
        .subquery()
    )
    is_wanted = sa.and_(
        schedules.c.meter == bounds.c.meter,
        schedules.c.day >= bounds.c.day,
        sa.or_(bounds.c.gate.is_(None), schedules.c.gate >= bounds.c.gate),
    )
    query = sa.select(schedules).join_from(bounds, schedules, is_wanted)
    for row in connection.execute(query.order_by(schedules.c.version)):
        books[row.meter].heads[row.day].append(RevisionHead.from_row(row))


def _list_days(books: dict[str, BookFacts]) -> list[date]:
    """Return the days for which any of some books has a head."""
    return sorted({day for book in books.values() for day in book.heads})


def _add_bookings_and_findings(connection: sa.Connection, books: dict[str, BookFacts]) -> None:
    """Give each book the bookings and the findings of the days of its heads.

    It also gets the bookings of the day before each, which overlap it if the trading day has moved.
    """
    head_days = _list_days(books)
    one_day = timedelta(days=1)
    booked_days = sorted({*head_days, *(day - one_day for day in head_days)})

    def select_days(table: sa.Table, days: list[date]) -> sa.Select[tuple[object, ...]]:
        """Select a table's rows of any of the books on any of the days."""
        return sa.select(table).where(table.c.meter.in_(books), table.c.day.in_(days))

    for row in connection.execute(select_days(tables.gate_bookings, booked_days)):
        heads = books[row.meter].heads
        if row.day in heads or row.day + one_day in heads:
            books[row.meter].bookings[row.day].append(Booking.from_row(row))
    findings = select_days(tables.schedule_findings, head_days).order_by("number")
    for row in connection.execute(findings):
        if row.day in books[row.meter].heads:
            finding = Finding.model_validate(row._asdict())
            books[row.meter].findings[row.day, row.version].append(finding)


def _add_orders(connection: sa.Connection, books: dict[str, BookFacts], now_epoch_s: int) -> None:
    """Give each book the orders of its open gates that have no submission."""
    bookings = tables.gate_bookings
    intervals = tables.schedule_intervals
    key = ("meter", "day", "version")
    is_booked = sa.and_(*(intervals.c[name] == bookings.c[name] for name in key))
    query = (
        sa.select(*intervals.c[(*key, "ordered")])
        .join_from(bookings, intervals, is_booked)
        .where(
            bookings.c.meter.in_(books),
            bookings.c.day.in_(_list_days(books)),
            bookings.c.gate >= now_epoch_s,
            bookings.c.submission.is_(None),
        )
        .order_by(intervals.c.time)
    )
    for meter, day, version, value in connection.execute(query):
        books[meter].orders[day, version].append(value)


def _add_overrides(connection: sa.Connection, books: dict[str, BookFacts]) -> None:
    """Give each book its own overrides, and those of its present members."""
    overrides = tables.overrides
    start_epoch_s = min(head.start_epoch_s for book in books.values() for head in book.all_heads)
    in_force = sa.select(overrides).where(
        overrides.c.until > start_epoch_s, sa.not_(overrides.c.is_withdrawn)
    )
    for row in connection.execute(in_force.where(overrides.c.meter.in_(books))):
        books[row.meter].overrides.append(StoredOverride.from_row(row))

    of_members = (
        in_force.add_columns(member_forecasts.c.portfolio, member_forecasts.c.until.label("reach"))
        .join(member_forecasts, member_forecasts.c.meter == overrides.c.meter)
        .where(member_forecasts.c.portfolio.in_(books))
    )
    for row in connection.execute(of_members):
        if _is_present_member(books[row.portfolio], row.reach):
            books[row.portfolio].overrides.append(StoredOverride.from_row(row))


def _add_containers(connection: sa.Connection, books: dict[str, BookFacts]) -> None:
    """Give each book the names of the other books in which it has a weight."""
    portfolios = [book.name for book in books.values() if book.is_portfolio]
    query = sa.select(
        member_forecasts.c.portfolio,
        member_forecasts.c.meter,
        member_forecasts.c.until,
        member_forecasts.c.forecast["weights"],
    ).where(member_forecasts.c.portfolio.in_(portfolios), member_forecasts.c.meter.in_(books))
    for portfolio, member, reach_epoch_s, weights in connection.execute(query):
        has_weight = any(weight for _, weight in weights)
        if has_weight and _is_present_member(books[portfolio], reach_epoch_s):
            books[member].containers.add(portfolio)


def _is_present_member(portfolio: BookFacts, reach_epoch_s: int) -> bool:
    """Return whether a meter is still a member, given the time at which its forecast ends.

    The engine sends its members' forecasts with each of a portfolio's schedules. A forecast that
    ends before the last scheduled delivery does is therefore left over from a former member.
    """
    return reach_epoch_s >= portfolio.end_epoch_s
