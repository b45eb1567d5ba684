"""Read the inbox's new tables of the book, and merge them with those of earlier mornings.

The *book* is the tables of members, loss factors, overrides, events and hedges. The *memory* is
what the daily job stores about its inbox between runs, and it includes those tables. Each row has a
*key*: for a member its portfolio and its id, for a loss factor its meter, and for any other row its
meter and its time. A file's rows replace those that any earlier file had under the same keys. A
file that is replaced also withdraws those of its rows that it no longer has. A file that is removed
withdraws nothing, so that an inbox can be emptied.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

from producers.feeds.book_entries import Hedge
from producers.feeds.book_headings import TableKind
from producers.feeds.book_tables import open_book_tables
from producers.feeds.reference_inputs import BOOK_TABLES, ReferenceInputs, add_book_tables
from stream.messages.book import BookEntry, Event, Override, parse_book_entry
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.reference.data import ReferenceData
from wattcast.daily.changes import Change, Receipts, digest_of_values
from wattcast.daily.memory import RELEVANT_S, BookRows, InboxMemory
from wattcast.daily_options import TABLE_KINDS
from wattcast.settings import Settings
from wattcast.trading.files import parse_hedges_of_books

_HEDGES = "hedges"
_MEMBERS = "members"


def take_book_tables(
    changes: Sequence[Change],
    receipts: Receipts,
    settings: Settings,
    zone: str,
    interval_by_meter: Mapping[str, int],
) -> set[str]:
    """Merge some files into the memory's book, and return the kinds of table that have changed.

    Parameters
    ----------
    changes
        Files of any kind. Only the book's tables are read.
    receipts
        Holds the memory, and logs each file as accepted or refused.
    settings
        The reader's options, and the portfolios.
    zone
        The desk's time zone. Times that have no offset are in it, except that a hedge's are on the
        clock of its book's first gate.
    interval_by_meter
        The interval, in minutes, of each meter that has readings or stored state.
    """
    book = receipts.memory.book
    changed_kinds: set[str] = set()
    # The members come first, because the other tables may name their portfolios.
    for kind in sorted(TABLE_KINDS, key=lambda kind: kind != _MEMBERS):
        for found in (change for change in changes if change.kind == kind):
            with receipts.refusing_on_error(found):
                fleet = remembered_tables(receipts.memory).add_portfolios_to(settings.fleet)
                entries, remarks = _parse_file(
                    found, kind, settings, fleet, zone, interval_by_meter
                )
                found.require_unchanged()
                change = receipts.recognize(found, digest_of_values(map(_to_row, entries)))
                if not change.has_same_values:
                    table = _merge(book.get(kind, {}), change.file.name, entries)
                    _require_consistent(kind, table, settings)
                    book[kind] = table
                    changed_kinds.add(kind)
                receipts.accept(change)
                receipts.describe(change, [f"{change.file.location}: {kind}", *remarks])
    return changed_kinds


def remembered_tables(memory: InboxMemory, changed_kinds: Collection[str] = ()) -> ReferenceInputs:
    """Return the tables that a run must be given: those that have changed, and the members.

    The state keeps the others. It keeps the members too, but the run needs their portfolios first.
    """
    tables: dict[str, Any] = {
        kind: _entries_of(memory.book[kind])
        for kind in BOOK_TABLES
        if kind in memory.book and (kind == _MEMBERS or kind in changed_kinds)
    }
    return ReferenceInputs(**tables)


def remembered_hedges(memory: InboxMemory, now_epoch_s: int) -> list[Hedge]:
    """Return the hedges that have not ended by a time."""
    hedges = [
        Hedge.model_validate_json(row)
        for keyed in memory.book.get(_HEDGES, {}).values()
        for row in keyed.rows
    ]
    return [hedge for hedge in hedges if hedge.until.timestamp() > now_epoch_s]


def forget_old_rows(memory: InboxMemory, now_epoch_s: int) -> None:
    """Drop the rows that ended too long ago to matter, so that the memory does not grow."""
    for table in memory.book.values():
        for key, keyed in list(table.items()):
            if keyed.until_epoch_s is not None and keyed.until_epoch_s < now_epoch_s - RELEVANT_S:
                del table[key]


def _parse_file(
    change: Change,
    kind: TableKind,
    settings: Settings,
    fleet: Fleet,
    zone: str,
    interval_by_meter: Mapping[str, int],
) -> tuple[Sequence[BookEntry | Hedge], Sequence[str]]:
    """Return a file's entries, and the remarks on how it was read.

    `fleet` has the portfolios of the settings and those of the table of members.
    """
    names = {*interval_by_meter, *fleet.portfolios}
    open_tables = partial(open_book_tables, change.file.path, settings.files, of=kind)
    if kind == _HEDGES:
        remarks: list[str] = []
        gate_zones = _find_gate_zones(fleet, zone, interval_by_meter)
        return parse_hedges_of_books(open_tables, gate_zones, names, remarks), remarks
    parsed = add_book_tables(ReferenceInputs(), {kind: open_tables(zone)}, settings.fleet, names)
    return parsed.book_entries, parsed.remarks


def _find_gate_zones(
    fleet: Fleet, zone: str, interval_by_meter: Mapping[str, int]
) -> dict[str, str]:
    """Return the time zone of the first gate of each book, before the run has made its meters."""
    # A portfolio that has no state yet is given the shortest interval, which fits the most gates.
    shortest_minutes = min(interval_by_meter.values(), default=None)
    gate_zones = {}
    for name in sorted({*interval_by_meter, *fleet.portfolios}):
        minutes = interval_by_meter.get(name, shortest_minutes)
        spec = fleet.spec_for(name, SeriesMetadata(interval=minutes, timezone=zone))
        if spec.has_gates:
            gate_zones[name] = spec.gate_zone
    return gate_zones


def _merge(
    table: dict[str, BookRows], file_name: str, entries: Sequence[BookEntry | Hedge]
) -> dict[str, BookRows]:
    """Return a table in which a file's earlier rows are replaced by its current entries."""
    entries_by_key = defaultdict(list)
    for entry in entries:
        entries_by_key[_key_of(entry)].append(entry)
    merged = {key: keyed for key, keyed in table.items() if keyed.file != file_name}
    for key, with_key in entries_by_key.items():
        rows = list(map(_to_row, with_key))
        merged[key] = BookRows(file_name, rows, _until_epoch_s(with_key[0]))
    return merged


def _to_row(entry: BookEntry | Hedge) -> str:
    """Return an entry as the JSON that the memory keeps."""
    return entry.model_dump_json(exclude_none=True, by_alias=True)


def _key_of(entry: BookEntry | Hedge) -> str:
    """Return an entry's key. The hedges of one file may share a key, and then add up."""
    if isinstance(entry, Hedge):
        return f"{entry.meter or ''}/{entry.since.timestamp()}/{entry.until.timestamp()}"
    return entry.key


def _until_epoch_s(entry: BookEntry | Hedge) -> int | None:
    """Return when an entry ends, or None if it is of a kind that never expires."""
    return int(entry.until.timestamp()) if isinstance(entry, Override | Event | Hedge) else None


def _entries_of(table: dict[str, BookRows]) -> list[BookEntry]:
    """Return the entries of a table other than the hedges."""
    return [parse_book_entry(row.encode()) for keyed in table.values() for row in keyed.rows]


def _require_consistent(kind: TableKind, table: dict[str, BookRows], settings: Settings) -> None:
    """Raise if the engine would refuse a merged table, as for portfolios inside one another."""
    if kind == _HEDGES:
        return
    tables: dict[str, Any] = {kind: _entries_of(table)}
    fleet = ReferenceInputs(**tables).add_portfolios_to(settings.fleet)
    reference = ReferenceData()
    for entry in tables[kind]:
        reference.add(entry, fleet)
