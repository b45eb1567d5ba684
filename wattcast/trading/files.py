"""Read the file of hedges, and encode the file of bids."""

import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from producers.feeds.book_entries import Hedge, parse_hedges
from producers.feeds.book_tables import BookTable, open_book_tables
from producers.files.options import FileOptions
from stream.core.errors import SettingsError
from wattcast.output.sheets import Sheet, open_sheet
from wattcast.output.terminal import print_message
from wattcast.trading.bids import BID_COLUMNS, Bids, write_bids
from wattcast.trading.options import TradingOptions
from wattcast.trading.schedule_document import encode_schedule_document, read_identity

# Each is also the ending of a download's name. `xml` is a schedule document.
BidsFormat = Literal["bids.csv", "bids.xlsx", "xml"]
_FORMAT_BY_SUFFIX: dict[str, BidsFormat] = {".xlsx": "bids.xlsx", ".xml": "xml"}
_MAX_DOCUMENT_BYTES = 1_000_000  # Far above a day of the shortest products.


def read_hedges(
    options: TradingOptions,
    file_options: FileOptions,
    *,
    gate_zone_by_book: Mapping[str, str],
    meter_names: Collection[str],
) -> list[Hedge]:
    """Return the volumes already traded, from the file that the options name, if they name one.

    Remarks on how its columns were read go to standard error.

    Parameters
    ----------
    options
        The trading settings, of which `hedges` names the file.
    file_options
        How the file's dates and numbers are written.
    gate_zone_by_book
        The time zone of each book's first gate. A hedge need not name the only book.
    meter_names
        The meters and portfolios that a hedge may name.

    Raises
    ------
    InputError
        If the file cannot be read, or a hedge is invalid or names an unknown meter.
    SettingsError
        If a hedge names no meter, and several have a gate.
    """
    if not options.hedges:
        return []
    open_tables = partial(open_book_tables, options.hedges, file_options, of="hedges")
    remarks: list[str] = []
    hedges = parse_hedges_of_books(open_tables, gate_zone_by_book, meter_names, remarks)
    print_message(*remarks)
    require_hedged_meters(hedges, gated_meter_count=len(gate_zone_by_book))
    return hedges


def parse_hedges_of_books(
    open_tables: Callable[[str], Iterable[BookTable]],
    gate_zone_by_book: Mapping[str, str],
    meter_names: Collection[str],
    remarks: list[str],
) -> list[Hedge]:
    """Return the hedges in some tables, each on the clock of its own book's first gate.

    Parameters
    ----------
    open_tables
        Opens the tables, given the zone of times that have no offset. It is called for each zone.
    gate_zone_by_book
        The time zone of each book's first gate. A hedge that names no book gets the first of these.
    meter_names
        The meters and portfolios that a hedge may name.
    remarks
        Gains a line for the user on each thing that was assumed or left out.

    Raises
    ------
    InputError
        If a row is invalid, or names an unknown meter.
    """
    gate_zones = list(dict.fromkeys(gate_zone_by_book.values())) or ["UTC"]
    first_zone = gate_zones[0]
    hedges = []
    for zone in gate_zones:
        # Every zone gives the same remarks, so only the first one's are kept.
        new_remarks = remarks if zone == first_zone else []
        for hedge in parse_hedges(open_tables(zone), meter_names, new_remarks):
            if gate_zone_by_book.get(hedge.meter or "", first_zone) == zone:
                hedges.append(hedge)
    return hedges


def require_hedged_meters(hedges: Sequence[Hedge], *, gated_meter_count: int) -> None:
    """Raise `SettingsError` if a hedge names no meter, although several meters have a gate."""
    if gated_meter_count > 1 and any(hedge.meter is None for hedge in hedges):
        raise SettingsError("several meters have a gate, so each hedge needs its `meter`")


def choose_bids_format(path: Path) -> BidsFormat:
    """Return the format that a path's ending asks for. Any unknown ending gives CSV."""
    return _FORMAT_BY_SUFFIX.get(path.suffix.lower(), "bids.csv")


def encode_bids(all_bids: Sequence[Bids], file_format: BidsFormat) -> bytes:
    """Return the bytes of a file of bids: a sheet, or a schedule document.

    Raises `SettingsError` if the bids do not allow a schedule document.
    """
    if file_format == "xml":
        return encode_schedule_document(all_bids)
    return encode_sheet(file_format, BID_COLUMNS, lambda sheet: write_bids(sheet, all_bids))


def encode_sheet(ending: str, header: Sequence[str], write_rows: Callable[[Sheet], None]) -> bytes:
    """Return a table as the bytes of a CSV or xlsx file, as the file name's `ending` says."""
    with tempfile.TemporaryDirectory(prefix="wattcast-") as folder:
        path = Path(folder, f"sheet.{ending}")
        with open_sheet(path, header) as sheet:
            write_rows(sheet)
        return path.read_bytes()


def continue_revisions(document: bytes, bids: Bids, path: Path) -> bytes:
    """Return a schedule document with a revision number that follows the one in a file.

    Without a record, the file that a document replaces is the only trace of earlier revisions. The
    number stays if that file has the same content, and otherwise rises above the file's.
    """
    if not path.is_file() or path.stat().st_size > _MAX_DOCUMENT_BYTES:
        return document
    try:
        earlier = path.read_bytes()
    except OSError:
        return document
    identity = read_identity(document)
    earlier_identity = read_identity(earlier)
    if not identity or not earlier_identity or identity[0] != earlier_identity[0]:
        return document

    def renumber(version: int) -> bytes:
        """Encode the same bids under another revision number."""
        schedule = bids.schedule._replace(version=version)
        return encode_schedule_document([bids._replace(schedule=schedule)])

    _, earlier_version = earlier_identity
    if renumber(earlier_version) == earlier:
        return earlier
    return renumber(max(bids.schedule.version, earlier_version + 1))
