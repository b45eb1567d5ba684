"""Work out which columns hold load, and whose load it is."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from producers.files import numbers, vocabulary
from producers.files.formats import Format
from producers.files.heading import Heading
from producers.files.inputs import InputColumn, input_columns
from producers.files.table import Table
from producers.files.timing import Timing
from stream.basics.errors import InputError
from stream.basics.units import Unit


class LoadColumn(NamedTuple):
    """One column of load, with what its name says."""

    column: int
    unit: Unit | None = None
    meter: str | None = None
    channel: str = ""


@dataclass
class Columns:
    """The roles of a table's columns, time aside."""

    loads: list[LoadColumn]
    meter: int | None
    channel: int | None
    unit: int | None
    inputs: dict[str, InputColumn]
    holiday: int | None


def _meter_column(heading: Heading, free: list[int]) -> int | None:
    if (named := heading.find(vocabulary.METER)) in free:
        return named
    # With no such name, the meter is what tells apart rows that have the same time.
    timed = [column for column in range(len(heading.names)) if column not in free]
    times = [tuple(row[column] for column in timed) for row in heading.sample]
    texts = [c for c in free if heading.cells(c) and not heading.mostly(c, numbers.is_number)]
    for column in texts:
        pairs = set(zip(times, (row[column] for row in heading.sample), strict=True))
        told_apart = len(pairs) > 1.5 * len(set(times))
        if told_apart or (column == 0 and not heading.names[column]):
            return column
    return None


def _chosen(table: Table, heading: Heading, wanted: str) -> int:
    exact = [i for i, name in enumerate(heading.names) if name == wanted]
    alike = [
        i
        for i, name in enumerate(heading.names)
        if vocabulary.key(name) == vocabulary.key(wanted) != ""
    ]
    partly = [i for i, name in enumerate(heading.names) if wanted.casefold() in name.casefold()]
    numbered = (
        [int(wanted) - 1] if wanted.isdecimal() and 0 < int(wanted) <= len(heading.names) else []
    )
    for found in (exact, alike, numbered, partly):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{table.name} has no single column {wanted!r}; pass --column with one of:"
        f" {_listed(heading, list(range(len(heading.names))))}"
    )


def _listed(heading: Heading, columns: list[int]) -> str:
    return ", ".join(
        repr(heading.names[c][:60]) if heading.names[c] else str(c + 1) for c in columns[:12]
    )


def _described(
    heading: Heading, column: int, channel: str = "", meter: str | None = None
) -> LoadColumn:
    name = heading.names[column]
    written = next(filter(None, map(numbers.unit_in, heading.cells(column)[:5])), "")
    return LoadColumn(
        column, vocabulary.unit_of(name) or vocabulary.unit_of(written), meter, channel
    )


def _single(heading: Heading, column: int, known: Format) -> LoadColumn:
    """A lone column of load. Only a known format's header is trusted to name the meter."""
    name = heading.names[column]
    area = re.search(r"\] - (.+)$", name) or re.fullmatch(r"([A-Za-z]+)_MW", name, re.IGNORECASE)
    return _described(heading, column, meter=area[1] if area and known.name else None)


def _load_columns(
    table: Table, heading: Heading, known: Format, free: list[int], has_meter: bool
) -> list[LoadColumn]:
    names = heading.names
    if known.value:
        pattern = re.compile(known.value)
        found = [c for c, name in enumerate(names) if pattern.fullmatch(vocabulary.key(name))]
        if found:
            return [_single(heading, column, known) for column in found]
    numeric = [c for c in free if heading.mostly(c, numbers.is_number)]
    # A meter may have nothing but gaps in the first rows.
    blank = [
        c
        for c in free
        if names[c]
        and not any(len(cell) > 4 for cell in heading.cells(c))
        and all(map(numbers.is_placeholder, heading.cells(c)))
    ]
    if any(names):
        numeric = [column for column in numeric if names[column]] or numeric
    likely = [c for c in numeric if not vocabulary.NOT_LOAD.name(names[c])]
    blank = [c for c in blank if not vocabulary.NOT_LOAD.name(names[c])]
    exports = [c for c in likely + blank if vocabulary.EXPORT.name(names[c])]
    imports = [c for c in likely if c not in exports and vocabulary.IMPORT.name(names[c])]
    loads = [c for c in likely if vocabulary.LOAD.name(names[c]) and c not in exports]
    if len(exports) == 1 and len(imports or loads) == 1 and (imports or len(likely) <= 2):
        return [_described(heading, c, names[c]) for c in (*(imports or loads), *exports)]
    plain = [column for column in loads if not vocabulary.meter_in(names[column])]
    for found in (likely, plain, loads if has_meter or len(likely) <= 3 else []):
        if len(found) == 1 and (
            found is not likely or plain or has_meter or not _are_meters(heading, likely + blank)
        ):
            return [_single(heading, found[0], known)]
    if not has_meter and not plain and _are_meters(heading, likely + blank):
        return [
            _described(heading, c, meter=vocabulary.meter_in(names[c]))
            for c in sorted(likely + blank)
        ]
    if late := [column for column in blank if not likely and vocabulary.LOAD.name(names[column])]:
        return [_single(heading, late[0], known)]
    if not numeric:
        raise InputError(f"{table.name} has no column of numbers beside its times")
    raise InputError(
        f"{table.name}: it is not clear which column is the load; pass --column with one of:"
        f" {_listed(heading, likely or numeric)}"
    )


def _are_meters(heading: Heading, columns: list[int]) -> bool:
    """Whether columns have different names of their own, and so can be a meter each."""
    meters = {vocabulary.meter_in(heading.names[column]) for column in columns}
    return len(meters) == len(columns) > 1 and "" not in meters


def columns_of(
    table: Table,
    heading: Heading,
    known: Format,
    timing: Timing,
    wanted: str | None,
    own: tuple[str, ...],
) -> Columns:
    """Raises `InputError` if the load's column cannot be told."""
    free = [column for column in range(len(heading.names)) if column not in timing.used]
    chosen = None if wanted is None or timing.across else _chosen(table, heading, wanted)

    def take(column: int | None) -> int | None:
        if column is None or column not in free or column == chosen:
            return None
        free.remove(column)
        return column

    def take_all(terms: vocabulary.Terms) -> int | None:
        taken = [take(column) for column in list(free) if terms.name(heading.names[column])]
        return next((column for column in taken if column is not None), None)

    unit, channel = take(heading.find(vocabulary.UNIT)), take(heading.find(vocabulary.CHANNEL))
    inputs = input_columns(heading.names, [c for c in free if c != chosen], own)
    for each in inputs.values():
        take(each.column)
    take_all(vocabulary.TEMPERATURE)
    holiday = take_all(vocabulary.HOLIDAY)
    meter = take(_meter_column(heading, free))
    for name in vocabulary.METER:
        take(heading.find((name,)))
    if timing.across:
        loads = [_described(heading, column) for column in timing.across]
    elif chosen is not None:
        loads = [_single(heading, chosen, known)]
    else:
        loads = _load_columns(table, heading, known, free, meter is not None)
    return Columns(loads, meter, channel, unit, inputs, holiday)
