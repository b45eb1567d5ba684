"""Write and read the bookings: what counts as traded at each gate of a book's day.

A *book* is a meter or a portfolio that has a gate. A *booking* has the trade of one gate for one
delivery day, the *position* that this leaves, and the reason why it counts. An interval's final
position is the one after its last gate, which `consumers.record.positions` reads. Every change of a
position is made here.

A *revision* is one numbered version of a day's schedule. A *submission* is a trader's statement of
what was traded.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from enum import StrEnum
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
_DELETE_VOLUMES_IN_PERIOD = tables.gate_volumes.delete().where(
    tables.matches(tables.gate_volumes, "meter", "day"),
    tables.gate_volumes.c.time >= sa.bindparam("start"),
    tables.gate_volumes.c.time < sa.bindparam("end"),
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


def read_bookings(connection: sa.Connection, meter: str, day: date) -> list[Booking]:
    """Return the bookings of a book's day, in the order in which their gates close."""
    rows = connection.execute(_BOOKINGS_OF_DAY, {"meter": meter, "day": day})
    return _in_order(map(Booking.from_row, rows))


def find_booking(connection: sa.Connection, meter: str, day: date, gate: GateKey) -> Booking | None:
    """Return the booking of a gate, or None if nothing counts as traded there."""
    query = sa.select(tables.gate_bookings).filter_by(meter=meter, day=day, **gate.to_columns())
    row = connection.execute(query).first()
    return Booking.from_row(row) if row else None


def list_earlier_trades(bookings: Iterable[Booking], rank: GateRank) -> list[GateTrade]:
    """Return the trades of the gates that close before a given gate, in order of closing.

    Parameters
    ----------
    bookings
        All the bookings of one book's day, in any order.
    rank
        The given gate's deadline and key. Its own booking is left out, even if that was made under
        an earlier deadline.
    """
    _, gate = rank
    earlier = (booking for booking in bookings if booking.gate != gate and booking.rank < rank)
    return [booking.trade for booking in _in_order(earlier)]


def book(connection: sa.Connection, booking: Booking) -> None:
    """Store a gate's booking in place of any earlier one, and cost the new position.

    A booking with no submission behind it never replaces one that has been submitted or imported.
    The later gates keep their trades, so their positions move with this one.
    """
    bookings = read_bookings(connection, booking.meter, booking.day)
    replaced = next((other for other in bookings if other.gate == booking.gate), None)
    if replaced and replaced.submission is not None and booking.submission is None:
        return
    upsert(connection, tables.gate_bookings, [booking.to_row()])
    kept = _in_order([booking, *(other for other in bookings if other is not replaced)])
    if replaced is None or replaced.trade.to_plain() != booking.trade.to_plain():
        kept = _move_later_positions(connection, kept, booking)
    _write_volumes(connection, kept, [booking, replaced] if replaced else [booking])


def cancel_booking(connection: sa.Connection, booking: Booking) -> None:
    """Delete a booking, so that nothing counts as traded at its gate."""
    key = {"meter": booking.meter, "day": booking.day, **booking.gate.to_columns()}
    connection.execute(tables.gate_bookings.delete().filter_by(**key))
    kept = read_bookings(connection, booking.meter, booking.day)
    _write_volumes(connection, _move_later_positions(connection, kept, booking), [booking])


def _in_order(bookings: Iterable[Booking]) -> list[Booking]:
    """Sort some bookings of one day into the order in which their gates close."""
    return sorted(bookings, key=lambda booking: booking.rank)


def _move_later_positions(
    connection: sa.Connection, bookings: list[Booking], changed: Booking
) -> list[Booking]:
    """Recompute and store the positions of the gates that follow a changed or cancelled booking.

    `bookings` are the day's bookings after the change, in order. The result is the same list with
    the new positions. No trade changes.
    """
    if all(booking.rank <= changed.rank for booking in bookings):
        return bookings
    position = Position()
    moved = []
    for booking in bookings:
        position.add(booking.trade)
        if booking.rank > changed.rank:
            moved.append(booking._replace(position=booking.position.with_position(position)))
    upsert(connection, tables.gate_bookings, [booking.to_row() for booking in moved])
    return [*bookings[: -len(moved)], *moved]


def _write_volumes(
    connection: sa.Connection, bookings: Sequence[Booking], changed: Sequence[Booking]
) -> None:
    """Rewrite the rows of `gate_volumes` in the changed bookings' periods, and restate the costs.

    `bookings` are all the day's bookings after the change, in order.
    """
    start_epoch_s = min(booking.position.start_epoch_s for booking in changed)
    end_epoch_s = max(booking.position.end_epoch_s for booking in changed)
    meter = changed[0].meter
    period = {"meter": meter, "day": changed[0].day, "start": start_epoch_s, "end": end_epoch_s}
    connection.execute(_DELETE_VOLUMES_IN_PERIOD, period)
    overlapping = [
        booking
        for booking in bookings
        if booking.position.start_epoch_s < end_epoch_s
        and start_epoch_s < booking.position.end_epoch_s
    ]
    for columns in _build_volume_columns(overlapping):
        first, end = (bisect_left(columns["time"], time) for time in (start_epoch_s, end_epoch_s))
        in_period = {name: values[first:end] for name, values in columns.items()}
        insert_columns(connection, tables.gate_volumes, in_period)
    restate_costs(connection, meter, start_epoch_s, end_epoch_s)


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
