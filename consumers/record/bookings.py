"""Write and read the bookings: what counts as traded at each gate of a book's day.

A *book* is a meter or a portfolio that has a gate. A *booking* has the trade of one gate for one
delivery day, the *position* that this leaves, and the reason why it counts. An interval's final
position is the one after its last gate, which `consumers.record.positions` reads. Every change of a
position is made here.

What an earlier gate has traded for an interval counts as held, whatever that gate was called and
whichever day it traded. Two days share intervals only after a change of settings has moved the
trading day. `DayBookings` has that rule, and is the only source of a gate's earlier trades.

A *revision* is one numbered version of a day's schedule. A *submission* is a trader's statement of
what was traded.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import sqlalchemy as sa

from consumers.record import tables
from consumers.record.settlement.costing import restate_costs
from consumers.record.upserts import Columns, Row, insert_columns, upsert, with_key
from stream.figures.trades import BidTerms, GateTrade, Periods, Position, Power, TradingRules
from stream.meters.closures import GateClosure

_BOOKINGS_OF_DAY = sa.select(tables.gate_bookings).where(
    tables.matches(tables.gate_bookings, "meter", "day")
)
_OPEN_GATES_AROUND_DAY = sa.select(
    *tables.gate_bookings.c["day", "gate_name", "product_start"]
).where(
    tables.matches(tables.gate_bookings, "meter"),
    tables.gate_bookings.c.day.between(sa.bindparam("day_before"), sa.bindparam("day_after")),
    tables.gate_bookings.c.gate >= sa.bindparam("now"),
)
_IS_VOLUME_IN_PERIOD = sa.and_(
    tables.gate_volumes.c.time >= sa.bindparam("start"),
    tables.gate_volumes.c.time < sa.bindparam("end"),
)
_DELETE_VOLUMES_IN_PERIOD = tables.gate_volumes.delete().where(
    tables.matches(tables.gate_volumes, "meter", "day"), _IS_VOLUME_IN_PERIOD
)
_ADJOINING_DAYS_IN_PERIOD = (
    sa.select(tables.gate_volumes.c.day)
    .distinct()
    .where(
        tables.matches(tables.gate_volumes, "meter"),
        tables.gate_volumes.c.day.in_([sa.bindparam("day_before"), sa.bindparam("day_after")]),
        _IS_VOLUME_IN_PERIOD,
    )
)


class Basis(StrEnum):
    """Why a booking counts. The values are stored."""

    GATE = "gate"  # Its revision is the newest that was made before the gate closed.
    SUBMITTED = "submitted"  # Someone has marked its revision as submitted.
    IMPORTED = "imported"  # Its volumes come from a file of what was traded.
    BACKTEST = "backtest"  # It is history that was replayed before the book was traded.
    MIGRATED = "migrated"  # It was the day's order when the record had no bookings yet.


class GateKey(NamedTuple):
    """The key of one gate within a book's day. Each product of a rolling gate has its own key."""

    name: str
    product_epoch_s: int = 0  # The start of the product for a rolling gate, and otherwise 0.

    @classmethod
    def of(cls, closure: GateClosure) -> Self:
        """Return the key of one occurrence of a gate."""
        return cls(closure.gate.name, closure.key.product_epoch_s)

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> Self:
        """Read the key from a row that has the columns `gate_name` and `product_start`."""
        return cls(row.gate_name, row.product_start)

    def to_columns(self) -> Row:
        """Return the key as the columns `gate_name` and `product_start`."""
        return {"gate_name": self.name, "product_start": self.product_epoch_s}


# A gate's deadline and key, by which a day's gates sort into the order in which they trade.
GateRank = tuple[int, GateKey]


class Volumes(NamedTuple):
    """A value for each of some consecutive intervals of a delivery day, in the meter's unit."""

    start_epoch_s: int
    interval_minutes: int
    unit: str
    values: Sequence[float]

    @property
    def end_epoch_s(self) -> int:
        """Return the end of the last interval."""
        return self.intervals.end_epoch_s

    @property
    def interval_starts_epoch_s(self) -> range:
        """Return the start of each interval."""
        return range(self.start_epoch_s, self.end_epoch_s, 60 * self.interval_minutes)

    @property
    def intervals(self) -> Periods:
        """Return the intervals that the values are for."""
        return Periods(self.start_epoch_s, self.interval_minutes, len(self.values))

    def to_power(self) -> Power:
        """Convert the values to MW."""
        return Power.from_values(self.start_epoch_s, self.interval_minutes, self.unit, self.values)

    def with_position(self, position: Position) -> Self:
        """Return the same intervals with a position's values, and 0 where no gate has traded."""
        power = position.over(self.intervals)
        return self._replace(values=power._replace(mw=np.nan_to_num(power.mw)).to_values(self.unit))


class Booking(NamedTuple):
    """A row of `gate_bookings`."""

    meter: str
    day: date
    gate: GateKey
    gate_epoch_s: int  # When the gate closes.
    version: int | None  # None for an import at a gate that has no revision in time.
    basis: Basis
    trade: GateTrade
    position: Volumes  # After the gate, with the hedges, in the intervals that the gate delivers.
    submission: int | None = None  # Its entry of `submissions`, or None if it counts by default.
    terms: BidTerms | None = None  # Those of its trade. None if that was imported or migrated.

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> Self:
        """Build a booking from a row of `gate_bookings`."""
        trade = dict(row.trade)
        terms = trade.pop("terms", None)
        return cls(
            meter=row.meter,
            day=row.day,
            gate=GateKey.from_row(row),
            gate_epoch_s=row.gate,
            version=row.version,
            basis=Basis(row.basis),
            trade=GateTrade.from_plain(trade),
            position=Volumes(row.start, row.interval_minutes, row.unit, row.volumes),
            submission=row.submission,
            terms=BidTerms.from_plain(terms) if terms else None,
        )

    def to_row(self) -> Row:
        """Return the booking as a row of `gate_bookings`."""
        terms = {"terms": self.terms._asdict()} if self.terms else {}
        return {
            "meter": self.meter,
            "day": self.day,
            **self.gate.to_columns(),
            "gate": self.gate_epoch_s,
            "start": self.position.start_epoch_s,
            "version": self.version,
            "submission": self.submission,
            "basis": self.basis.value,
            "unit": self.position.unit,
            "interval_minutes": self.position.interval_minutes,
            "trade": self.trade.to_plain() | terms,
            "volumes": list(self.position.values),
        }

    @property
    def rank(self) -> GateRank:
        """Return the sort key that puts a day's bookings in the order in which they trade."""
        return self.gate_epoch_s, self.gate

    def overlaps(self, start_epoch_s: int, end_epoch_s: int) -> bool:
        """Return whether the booking's gate delivers any part of a period."""
        position = self.position
        return position.start_epoch_s < end_epoch_s and start_epoch_s < position.end_epoch_s


class DayBookings(NamedTuple):
    """All the bookings that make up the position of a book's day.

    Attributes
    ----------
    own
        The bookings of the day's own gates, in order of closing.
    adjoining
        The bookings of other days that deliver some of the same time, in order of closing. There
        are none unless the trading day has moved.
    """

    own: list[Booking]
    adjoining: list[Booking]

    @classmethod
    def select(cls, bookings: Iterable[Booking], day: date, intervals: Periods) -> Self:
        """Pick a day's bookings from some of one book's, for a gate that delivers `intervals`."""
        ordered = _in_order(bookings)
        own = [booking for booking in ordered if booking.day == day]
        span = _find_span_epoch_s(own, intervals)
        return cls(own, [other for other in ordered if other.day != day and other.overlaps(*span)])

    @property
    def in_order(self) -> list[Booking]:
        """Return the own and the adjoining bookings together, in order of closing."""
        return _in_order([*self.adjoining, *self.own])

    def find(self, gate: GateKey) -> Booking | None:
        """Return the booking of one of the day's own gates, or None if it has none."""
        return next((booking for booking in self.own if booking.gate == gate), None)

    def before(self, rank: GateRank) -> Self:
        """Return the bookings of the gates that close before one of the day's own.

        `rank` is that gate's deadline and key. Its own booking is left out, even if that was made
        under an earlier deadline.
        """
        _, gate = rank
        return self._replace(
            own=[booking for booking in self.own if booking.gate != gate and booking.rank < rank],
            adjoining=[booking for booking in self.adjoining if booking.rank < rank],
        )

    @property
    def trades(self) -> list[GateTrade]:
        """Return the trades of all the bookings, in order of closing."""
        return [booking.trade for booking in self.in_order]


def read_day_bookings(
    connection: sa.Connection, meter: str, day: date, intervals: Periods
) -> DayBookings:
    """Return the bookings that bear on a book's day, for a gate that delivers `intervals`."""
    bookings = read_bookings(connection, meter, day)
    start_epoch_s, end_epoch_s = _find_span_epoch_s(bookings, intervals)
    around_day = {
        "meter": meter,
        "day_before": day - timedelta(days=1),
        "day_after": day + timedelta(days=1),
        "start": start_epoch_s,
        "end": end_epoch_s,
    }
    for other_day in connection.scalars(_ADJOINING_DAYS_IN_PERIOD, around_day).all():
        bookings += read_bookings(connection, meter, other_day)
    return DayBookings.select(bookings, day, intervals)


def _find_span_epoch_s(bookings: Iterable[Booking], intervals: Periods) -> tuple[int, int]:
    """Return the start and the end of the shortest period that covers bookings and intervals."""
    covered = [intervals, *(booking.position.intervals for booking in bookings)]
    start_epoch_s = min(periods.start_epoch_s for periods in covered)
    return start_epoch_s, max(periods.end_epoch_s for periods in covered)


def read_bookings(connection: sa.Connection, meter: str, day: date) -> list[Booking]:
    """Return the bookings of one day's own gates, in the order in which they close."""
    rows = connection.execute(_BOOKINGS_OF_DAY, {"meter": meter, "day": day})
    return _in_order(map(Booking.from_row, rows))


def has_other_open_booking(connection: sa.Connection, booking: Booking, now_epoch_s: int) -> bool:
    """Return whether another gate of a booking's day, or of a day beside it, is booked and open."""
    one_day = timedelta(days=1)
    around_day = {
        "meter": booking.meter,
        "day_before": booking.day - one_day,
        "day_after": booking.day + one_day,
        "now": now_epoch_s,
    }
    rows = connection.execute(_OPEN_GATES_AROUND_DAY, around_day).all()
    return any((row.day, GateKey.from_row(row)) != (booking.day, booking.gate) for row in rows)


def find_booking(connection: sa.Connection, meter: str, day: date, gate: GateKey) -> Booking | None:
    """Return the booking of a gate, or None if nothing counts as traded there."""
    query = sa.select(tables.gate_bookings).filter_by(meter=meter, day=day, **gate.to_columns())
    row = connection.execute(query).first()
    return Booking.from_row(row) if row else None


def book(connection: sa.Connection, booking: Booking) -> None:
    """Store a gate's booking in place of any earlier one, and cost the new position.

    A booking with no submission behind it never replaces one that has been submitted or imported.
    The later gates keep their trades, so their positions move with this one.
    """
    replaced = find_booking(connection, booking.meter, booking.day, booking.gate)
    if replaced and replaced.submission is not None and booking.submission is None:
        return
    upsert(connection, tables.gate_bookings, [booking.to_row()])
    has_new_trade = replaced is None or replaced.trade.to_plain() != booking.trade.to_plain()
    changed = [booking, replaced] if replaced else [booking]
    _update_positions(connection, changed, has_new_trade=has_new_trade)


def cancel_booking(connection: sa.Connection, booking: Booking) -> None:
    """Delete a booking, so that nothing counts as traded at its gate."""
    key = {"meter": booking.meter, "day": booking.day, **booking.gate.to_columns()}
    connection.execute(tables.gate_bookings.delete().filter_by(**key))
    _update_positions(connection, [booking], has_new_trade=True)


def _in_order(bookings: Iterable[Booking]) -> list[Booking]:
    """Sort some bookings of one book into the order in which their gates close."""
    return sorted(bookings, key=lambda booking: (booking.rank, booking.day))


def _update_positions(
    connection: sa.Connection, changed: Sequence[Booking], *, has_new_trade: bool
) -> None:
    """Bring the later gates' positions, `gate_volumes` and the costs in line with a gate's change.

    `changed` has the booking that has just been stored or deleted, and then any that it replaced.
    With `has_new_trade`, the later gates' positions are recomputed.
    """
    first = changed[0]
    start_epoch_s, end_epoch_s = _find_span_epoch_s(changed, first.position.intervals)
    minutes = Periods(start_epoch_s, 1, (end_epoch_s - start_epoch_s) // 60)
    read_day = partial(read_day_bookings, connection, first.meter, intervals=minutes)

    bookings = read_day(first.day)
    if has_new_trade:
        bookings = _move_later_positions(connection, bookings, first.rank)
    _write_volumes(connection, bookings, first, minutes)

    # An adjoining day finds this one through `gate_volumes`, so it can be updated only now.
    later_days = {other.day for other in bookings.adjoining if other.rank > first.rank}
    if has_new_trade and later_days:
        for day in sorted(later_days):
            _move_later_positions(connection, read_day(day), first.rank)
        _write_volumes(connection, read_day(first.day), first, minutes)


def _move_later_positions(
    connection: sa.Connection, bookings: DayBookings, changed: GateRank
) -> DayBookings:
    """Recompute and store the positions of a day's own gates that close after a changed one.

    `bookings` are the day's bookings after the change. The result has the same bookings with the
    new positions. No trade changes.
    """
    kept = [booking for booking in bookings.own if booking.rank <= changed]
    if len(kept) == len(bookings.own):
        return bookings
    day = bookings.own[0].day
    position = Position()
    moved = []
    for booking in bookings.in_order:
        position.add(booking.trade)
        if booking.day == day and booking.rank > changed:
            moved.append(booking._replace(position=booking.position.with_position(position)))
    upsert(connection, tables.gate_bookings, [booking.to_row() for booking in moved])
    return bookings._replace(own=[*kept, *moved])


def _write_volumes(
    connection: sa.Connection, bookings: DayBookings, changed: Booking, period: Periods
) -> None:
    """Rewrite the rows of `gate_volumes` in a period, and restate its costs.

    `bookings` are those of the day of the booking `changed`, as they are after the change.
    """
    start_epoch_s = period.start_epoch_s
    end_epoch_s = period.end_epoch_s
    overlapping = [
        booking for booking in bookings.in_order if booking.overlaps(start_epoch_s, end_epoch_s)
    ]
    for day in {changed.day, *(booking.day for booking in overlapping)}:
        rows = {"meter": changed.meter, "day": day, "start": start_epoch_s, "end": end_epoch_s}
        connection.execute(_DELETE_VOLUMES_IN_PERIOD, rows)
    for columns in _build_volume_columns(overlapping):
        first, end = (bisect_left(columns["time"], time) for time in (start_epoch_s, end_epoch_s))
        in_period = {name: values[first:end] for name, values in columns.items()}
        insert_columns(connection, tables.gate_volumes, in_period)
    restate_costs(connection, changed.meter, start_epoch_s, end_epoch_s)


def _build_volume_columns(bookings: Sequence[Booking]) -> Iterator[Columns]:
    """Yield the columns of `gate_volumes` for each of some bookings, which are in order."""
    # This follows each booking's stored position, and not its trade. They differ for a first gate
    # that counts with its unrounded order.
    counted = Position()
    for number, booking in enumerate(bookings, start=1):
        position = booking.position
        volumes_before: Sequence[float] = [math.nan] * len(position.values)
        if number > 1:
            volumes_before = counted.over(position.intervals).to_values(position.unit)
        if number < len(bookings):
            counted.trade(position.to_power(), TradingRules())
        turnovers = booking.trade.turnover_over(position.intervals).to_values(position.unit)
        later_periods = [
            range(later.position.start_epoch_s, later.position.end_epoch_s)
            for later in bookings[number:]
        ]
        key = {"meter": booking.meter, "day": booking.day, **booking.gate.to_columns()}
        starts_epoch_s = position.interval_starts_epoch_s
        is_last = [True] * len(starts_epoch_s)
        if later_periods:
            is_last = [
                all(start not in later for later in later_periods) for start in starts_epoch_s
            ]
        columns: Columns = {
            "time": starts_epoch_s,
            "volume": position.values,
            "volume_before": [None if math.isnan(volume) else volume for volume in volumes_before],
            "turnover": turnovers,
            "is_last": is_last,
        }
        yield with_key(key, columns)
