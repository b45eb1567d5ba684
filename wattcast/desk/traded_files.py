"""Import a file of what was really traded at some gates, and book each gate's trade.

A *book* is a meter or a portfolio that has a gate. To *book* trades is to make them count. A *slot*
is one gate of a book's day.

The file has trades in MW, or is a file of bids with the results in its column `mw`. The position
after a gate is its trades, plus the earlier gates', plus the hedges: those in the file's column
`hedged_mw`, or else those of the settings, or else those of the day's last bids.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache
from math import gcd
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record.overrides import DeskWrite
from consumers.record.revisions import RevisionHead, read_newest_head
from consumers.record.submissions import Submission
from producers.feeds.book_entries import Hedge
from producers.feeds.book_tables import open_book_tables
from producers.feeds.trades import Trade, parse_trades
from stream.core import zones
from stream.core.errors import InputError
from stream.figures.trades import Periods, Power
from stream.meters.calendar import to_date
from stream.meters.spec import MeterSpec
from wattcast.desk import submission_commands
from wattcast.desk.downloads import read_book_hedges
from wattcast.desk.schedule_queries import read_book_names
from wattcast.desk.submission_commands import TradingSlot
from wattcast.settings import Settings
from wattcast.trading.bids import sum_mean_power_mw
from wattcast.trading.open_positions import to_hedges
from wattcast.trading.recorded_bids import read_recorded_hedges


class ImportRequest(NamedTuple):
    """A file of trades, and what of it is to be imported.

    Attributes
    ----------
    path
        The file, as `parse_trades` describes it. Times with no UTC offset are in the zone of the
        book's first gate.
    meter
        The only book to import. Rows that name no book belong to it. None imports every book.
    day
        The only delivery day that the file may have. Intervals with no row count as not traded.
        With None, the file must cover the whole delivery period of each gate and day that it has.
    gate_name
        The only gate to import. Rows that name no gate belong to it. None imports every gate.
    """

    path: Path
    meter: str | None = None
    day: date | None = None
    gate_name: str | None = None


def import_trades(
    connection: sa.Connection,
    request: ImportRequest,
    settings: Settings,
    write: DeskWrite,
    remarks: list[str],
) -> list[Submission]:
    """Book the trades in a file, with one submission for each book, delivery day and gate.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    request
        The file, and what of it to import.
    settings
        The hedges, and how the file's dates and numbers are written.
    write
        Who imports the file, when by the desk's clock, and why.
    remarks
        A list to which a line is appended for each thing that was assumed or left out.

    Raises
    ------
    InputError
        If the file cannot be read, has no trade, or does not fit the gates and the days.
    NotFoundError
        If it names a gate that a book does not have.
    """
    path = request.path
    book_names = read_book_names(connection)
    meter = request.meter or (book_names[0] if len(book_names) == 1 else None)
    trades_by_zone: dict[str, list[Trade]] = {}

    def read_trades(zone: str) -> list[Trade]:
        """Return the file's trades, with naive times in `zone`. Only one read adds remarks."""
        if zone not in trades_by_zone:
            tables = open_book_tables(path, settings.files, zone, "trades")
            new_remarks = [] if trades_by_zone else remarks
            trades_by_zone[zone] = [
                trade
                for trade in parse_trades(tables, book_names, new_remarks)
                if request.gate_name is None or trade.gate_name in (None, request.gate_name)
            ]
        return trades_by_zone[zone]

    at_gate = f" at the gate {request.gate_name}" if request.gate_name else ""
    submitted = []
    traded_books = [meter] if meter else _list_named_books(read_trades("UTC"))
    for name in traded_books:
        head = submission_commands.require_newest_head(connection, name)
        trades = [
            trade.signed_for(head.spec.kind)
            for trade in read_trades(head.spec.gate_zone)
            if trade.meter in (None, name)
        ]
        if not trades:
            raise InputError(f"{path.name} has no trade of {name}{at_gate}")
        hedges = _find_stated_hedges(connection, head, trades, settings, remarks)
        slots = _sort_into_slots(connection, head, trades, request, write.time_epoch_s)
        for slot, of_slot in sorted(slots, key=lambda item: (item[0].day, item[0].rank)):
            _check_coverage(of_slot, slot, head.spec.gate_zone, remarks if request.day else None)
            slot_hedges = _list_hedges_in_file(of_slot, slot) if _have_hedges(of_slot) else hedges
            if slot_hedges is None:
                slot_hedges = _read_last_hedges(connection, slot, remarks)
            periods = _list_periods(slot)
            traded_mw = sum_mean_power_mw([trade.volume for trade in of_slot], periods)
            traded = Power(periods.start_epoch_s, periods.minutes, traded_mw)
            hedged_mw = sum_mean_power_mw(slot_hedges, periods)
            submitted.append(
                submission_commands.submit_trades(
                    connection, slot, traded, hedged_mw, path.name, write
                )
            )
    if not submitted:
        raise InputError(f"{path.name} has no trade{at_gate}")
    return submitted


def _list_named_books(trades: Sequence[Trade]) -> list[str]:
    """Return the books that some trades name. Raises `InputError` if one names none."""
    for trade in trades:
        if trade.meter is None:
            raise InputError(
                f"{trade.place}: several books have a gate, so name the trade's `meter`"
            )
    return sorted({trade.meter for trade in trades if trade.meter})


def _have_hedges(trades: Sequence[Trade]) -> bool:
    """Return whether any of some trades' rows has a `hedged_mw`."""
    return any(trade.hedged_mw is not None for trade in trades)


def _list_hedges_in_file(trades: Sequence[Trade], slot: TradingSlot) -> list[Hedge]:
    """Return the hedges that some trades' rows state for a slot.

    A row's `hedged_mw` is all the hedges of its period, so it counts once however many fills of one
    bid repeat it. Raises `InputError` if rows that overlap state different ones, other than 0.
    """
    intervals = slot.grid.intervals
    minutes = Periods(intervals.start_epoch_s, 1, intervals.length * intervals.minutes)
    starts_epoch_s = minutes.starts_epoch_s
    hedged_mw = np.zeros(minutes.length)
    for trade in trades:
        if trade.hedged_mw:
            in_row = (starts_epoch_s >= trade.start_epoch_s) & (starts_epoch_s < trade.end_epoch_s)
            if not np.isin(hedged_mw[in_row], (0.0, trade.hedged_mw)).all():
                raise InputError(
                    f"{trade.place}: an earlier row has another `hedged_mw` for the same time; give"
                    " all the hedges of a period on each of its rows"
                )
            hedged_mw[in_row] = trade.hedged_mw
    return to_hedges(Power(minutes.start_epoch_s, 1, hedged_mw))


def _find_stated_hedges(
    connection: sa.Connection,
    head: RevisionHead,
    trades: Sequence[Trade],
    settings: Settings,
    remarks: list[str],
) -> list[Hedge] | None:
    """Return a book's hedges from the file that the settings name.

    The result is None if the settings name no file, or if any of the trades has a `hedged_mw`.
    """
    if not settings.hedges or _have_hedges(trades):
        return None
    hedges = read_book_hedges(connection, head, settings)
    of_book = [hedge for hedge in hedges if hedge.meter in (None, head.meter)]
    if of_book:
        remarks.append(f"The hedges in {settings.hedges} are added to the trades of {head.meter}.")
    return of_book


def _read_last_hedges(
    connection: sa.Connection, slot: TradingSlot, remarks: list[str]
) -> list[Hedge]:
    """Return the hedges in a slot's or an earlier gate's latest bids, with a remark if any."""
    hedges = read_recorded_hedges(connection, slot.meter, slot.day, slot.rank)
    remark = f"The hedges of the bids of {slot.meter} for {slot.day} are added to its trades."
    if hedges and remark not in remarks:
        remarks.append(remark)
    return hedges


def _sort_into_slots(
    connection: sa.Connection,
    head: RevisionHead,
    trades: Sequence[Trade],
    request: ImportRequest,
    now_epoch_s: int,
) -> Iterator[tuple[TradingSlot, list[Trade]]]:
    """Group a book's trades by slot, and yield each slot with the trades that deliver in it.

    `head` is the head of the book's newest revision. Raises `InputError` for a trade that reaches
    outside its gate's delivery period, or that names no gate while others of its day do.
    """

    @cache
    def find_spec(gate_name: str | None) -> MeterSpec:
        """Return the book's last settings with a gate. A removed one may have had another day."""
        if gate_name is None or gate_name in head.gate_names:
            return head.spec
        return (read_newest_head(connection, head.meter, gate_name) or head).spec

    trades_by_gate = defaultdict(list)
    for trade in trades:
        gate_name = trade.gate_name or request.gate_name
        for day in _list_days(trade, find_spec(gate_name).trading_zone, request.day):
            trades_by_gate[day, gate_name].append(trade)
    for (day, gate_name), of_gate in trades_by_gate.items():
        if gate_name is None and any(name and other == day for other, name in trades_by_gate):
            raise InputError(f"{of_gate[0].place}: other trades name their `gate`, so name it here")
        slots = submission_commands.list_slots(connection, head.meter, day, gate_name, now_epoch_s)
        _require_within_delivery(of_gate, slots, find_spec(gate_name))
        for slot in slots:
            if of_slot := [trade for trade in of_gate if _overlaps(trade, slot)]:
                yield slot, of_slot


def _list_days(trade: Trade, trading_zone: str, only_day: date | None) -> list[date]:
    """Return the delivery days of a trade. Raises `InputError` for one other than `only_day`."""
    first_day, last_day = (
        (epoch_s + zones.utc_offset_at(trading_zone, epoch_s)) // zones.SECONDS_PER_DAY
        for epoch_s in (trade.start_epoch_s, trade.end_epoch_s - 1)
    )
    days = [to_date(day) for day in range(first_day, last_day + 1)]
    for day in days:
        if only_day not in (None, day):
            raise InputError(f"{trade.place}: it delivers on {day}, and not only on {only_day}")
    return days


def _overlaps(trade: Trade, slot: TradingSlot) -> bool:
    """Return whether a trade delivers in any of a slot's intervals."""
    grid = slot.grid
    return trade.start_epoch_s < grid.end_epoch_s and grid.start_epoch_s < trade.end_epoch_s


def _require_within_delivery(
    trades: Sequence[Trade], slots: Sequence[TradingSlot], spec: MeterSpec
) -> None:
    """Raise `InputError` if a trade has power in a part of its day that its gate does not buy."""
    day = (slots[0].day - to_date(0)).days
    day_start_epoch_s = zones.local_time_to_epoch_s(spec.trading_zone, day, 0)
    day_end_epoch_s = zones.local_time_to_epoch_s(spec.trading_zone, day + 1, 0)
    start_epoch_s = slots[0].grid.start_epoch_s
    end_epoch_s = slots[-1].grid.end_epoch_s
    # A meter's first interval of a day can start up to one interval after midnight.
    margin_s = 60 * slots[0].grid.interval_minutes
    for trade in trades:
        is_early = max(trade.start_epoch_s, day_start_epoch_s) + margin_s <= start_epoch_s
        is_late = min(trade.end_epoch_s, day_end_epoch_s) > end_epoch_s
        if trade.volume.mw and (is_early or is_late):
            raise InputError(
                f"{trade.place}: the gate {slots[0].gate.name} delivers only"
                f" {_describe_delivery(slots, spec.gate_zone)}"
            )


def _describe_delivery(slots: Sequence[TradingSlot], zone: str) -> str:
    """Return the period that one gate's slots deliver, in a zone, as ``from ... until ...``."""
    start = zones.format_iso(slots[0].grid.start_epoch_s, zone)
    end = zones.format_iso(slots[-1].grid.end_epoch_s, zone)
    return f"from {start} until {end}"


def _list_periods(slot: TradingSlot) -> Periods:
    """Split a slot's delivery into the longest periods that divide its intervals and products."""
    intervals = slot.grid.intervals
    minutes = gcd(intervals.minutes, slot.product_minutes or intervals.minutes)
    return Periods(
        intervals.start_epoch_s, minutes, intervals.length * intervals.minutes // minutes
    )


def _check_coverage(
    trades: Sequence[Trade], slot: TradingSlot, zone: str, remarks: list[str] | None
) -> None:
    """Append a remark if some of a slot's intervals have no trade, or raise `InputError` instead.

    It raises if `remarks` is None. Partial coverage is an error by default, because times that are
    read in the wrong zone spill into a second day, and would replace that day's whole position.
    The message gives the slot's period in `zone`, in which the file's times are read.
    """
    intervals = slot.grid.intervals
    spans = [trade.volume.model_copy(update={"mw": 1.0}) for trade in trades]
    covered_count = int(np.count_nonzero(sum_mean_power_mw(spans, intervals)))
    if covered_count == intervals.length:
        return
    problem = (
        f"trades cover {covered_count} of the {intervals.length} intervals of {slot.meter} on"
        f" {slot.day} at the gate {slot.gate.name}, which delivers"
        f" {_describe_delivery([slot], zone)}"
    )
    if remarks is None:
        raise InputError(
            f"the {problem}; check the zone of their times, or name the day with --day if nothing"
            " was traded for the others"
        )
    remarks.append(f"The {problem}. Nothing counts as traded for the others.")
