"""Decide, for each cell of load in a table, to which channel's bucket it belongs.

That depends on the cell's column, and on its row's *labels*: the cells that give the meter, the
channel and the unit. Rows share few combinations of labels, so each is decided only once.

A *channel* is one quantity of one meter, such as its import. A *bucket* is the numbered store on
disk of one channel's rows. `RawData` holds the buckets of all files, and an *origin* describes the
source table. *Title rows* are any rows above the column names. A *block* is a batch of consecutive
rows.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from producers.files.cells import vocabulary
from producers.files.cells.vocabulary import StatedUnit
from producers.files.containers.cell_grid import CodedColumn
from producers.files.containers.table import Table, clean_label
from producers.files.publishers import naming
from producers.files.publishers.profiles import PublisherProfile
from producers.files.raw_data import Channel, Origin, RawData
from producers.files.tables.cached_parser import CachedParser
from producers.files.tables.column_roles import ColumnRoles, LoadColumn
from producers.files.tables.header import TableHeader
from producers.files.tables.row_times import TimedBlock
from stream.core.compiled import Array

# In place of a bucket's number, for a cell that is not read.
OTHER_QUANTITY = -1
NO_METER = -2

# An apostrophe keeps a spreadsheet from running an id as a formula, or from rounding it.
_PROTECTIVE_APOSTROPHE = re.compile(r"^'(?=[-=+@]|\d{12})")


class _LabelGroups(NamedTuple):
    """The distinct combinations of labels in a block, and which of them each row has."""

    labels: list[tuple[str, ...]]  # Each is a meter, a channel and a unit, empty where absent.
    group_of_row: Array
    example_rows: list[int]  # For each combination, a row that has it, for an error to name.


class ChannelRouter:
    """Assigns one table's cells of load to buckets, and registers each new channel in `RawData`.

    Attributes
    ----------
    factor_by_bucket
        What to multiply a bucket's values by, where the file's unit is a multiple of ours.
    """

    def __init__(
        self,
        table: Table,
        header: TableHeader,
        profile: PublisherProfile,
        roles: ColumnRoles,
        origin: Origin,
        raw: RawData,
    ) -> None:
        """Find the meter and the unit that apply where rows and columns state none."""
        self._header = header
        self._roles = roles
        self._origin = origin
        self._raw = raw
        self._default_meter = header.find_title_value(vocabulary.TITLE_METER_KEYS) or profile.meter
        self._default_unit = _unit_in_titles(header)
        if not self._default_unit and profile.unit:
            self._default_unit = StatedUnit(profile.unit, is_guess=True)
        self._buckets = CachedParser(table, self._find_bucket, "i4")
        self.factor_by_bucket: dict[int, float] = {}

    def route(self, loads: list[LoadColumn], timed: TimedBlock) -> Iterator[Array]:
        """Yield, for each column of load, each row's bucket, or `OTHER_QUANTITY` or `NO_METER`."""
        groups_by_unit_column: dict[int | None, _LabelGroups] = {}  # Many loads may share one.
        for load in loads:
            if load.unit_column not in groups_by_unit_column:
                columns = (self._roles.meter, self._roles.channel, load.unit_column)
                groups_by_unit_column[load.unit_column] = _group_by_labels(timed.cells, columns)
            groups = groups_by_unit_column[load.unit_column]
            keys = [(load, *labels) for labels in groups.labels]
            lines = timed.lines[groups.example_rows]
            yield self._buckets.parse_column(keys, lines)[groups.group_of_row]

    def _find_bucket(self, key: tuple[LoadColumn, str, str, str]) -> int:
        """Return the bucket for a column of load under a row's meter, channel and unit cells."""
        load = key[0]
        meter_label, channel_label, unit_label = map(clean_label, key[1:])
        meter_column = self._roles.meter
        if meter_column is not None and not meter_label and self._header.sample_cells(meter_column):
            return NO_METER
        if load.direction:
            channel_name = f"{load.channel} {channel_label}".strip()
            direction = load.direction if vocabulary.channel_direction(channel_label) else 0
        else:
            channel_name = load.channel or channel_label
            direction = vocabulary.channel_direction(channel_name)
        if load.has_given_unit:
            row_unit = None
            has_foreign_unit = vocabulary.is_other_quantity(unit_label)
        else:
            row_unit = vocabulary.stated_unit(unit_label)
            has_foreign_unit = bool(unit_label) and not row_unit
        if not direction or has_foreign_unit or naming.is_non_load_sensor(meter_label):
            return OTHER_QUANTITY
        stated = (
            row_unit or load.unit or vocabulary.stated_unit(channel_label) or self._default_unit
        )
        channel = Channel(
            self._origin,
            meter=_PROTECTIVE_APOSTROPHE.sub("", meter_label) or load.meter or self._default_meter,
            name=channel_name,
            direction=direction,
            unit=stated.unit if stated else None,
            unit_is_guess=stated.is_guess if stated else False,
        )
        bucket = self._raw.bucket_for(channel)
        if stated and stated.factor != 1:
            self.factor_by_bucket[bucket] = stated.factor
        self._record_column_name(bucket, direction, self._header.names[load.column])
        return bucket

    def _record_column_name(self, bucket: int, direction: int, name: str) -> None:
        """Record in `RawData` if a bucket's column is named as generation or a running total."""
        if direction > 0 and vocabulary.is_export(name) and not vocabulary.is_import(name):
            self._raw.generation_headers[bucket] = name
        if vocabulary.CUMULATIVE.found_in(name):
            self._raw.register_buckets.add(bucket)


def _unit_in_titles(header: TableHeader) -> StatedUnit | None:
    """Return the unit that the title rows state, or else, as a guess, the only one they mention."""
    if stated := header.find_title_value(vocabulary.UNIT_KEYS):
        return vocabulary.stated_unit(stated)
    mentioned = (vocabulary.stated_unit(cell) for row in header.title_rows for cell in row)
    # A lone W in a title is more often part of an address than a unit.
    units = {unit for unit in mentioned if unit and not unit.is_guess}
    return units.pop()._replace(is_guess=True) if len(units) == 1 else None


def _group_by_labels(cells: list[Sequence[str]], columns: Sequence[int | None]) -> _LabelGroups:
    """Group a block's rows by their cells in some columns, of which any may be absent."""
    row_count = len(cells[0])
    present = [cells[column] for column in columns if column is not None]
    row_keys: Sequence[object]
    key_of_row = np.arange(row_count)
    if not present:
        row_keys = [""]
        key_of_row = np.zeros(row_count, np.intp)
    elif len(present) > 1:
        row_keys = list(zip(*present, strict=True))
    elif isinstance(present[0], CodedColumn):  # The usual case, which needs no step for each row.
        row_keys = present[0].values
        key_of_row = present[0].codes
    else:
        row_keys = present[0]
    group_by_key = {key: group for group, key in enumerate(dict.fromkeys(row_keys))}
    group_of_row = np.fromiter(map(group_by_key.__getitem__, row_keys), np.intp)[key_of_row]
    last_rows = np.zeros(len(group_by_key), np.intp)
    np.maximum.at(last_rows, group_of_row, np.arange(row_count))
    example_rows = last_rows.tolist()
    labels = [
        tuple("" if column is None else cells[column][row] for column in columns)
        for row in example_rows
    ]
    return _LabelGroups(labels, group_of_row, example_rows)
