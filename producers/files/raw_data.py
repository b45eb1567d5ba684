"""Collect the readings parsed from files of every kind, before they are built into loads.

An *origin* is one source table or document. A *channel* is one quantity of one meter in one
origin, such as its import or its export. A *raw row* is one reading as it was parsed, with its time
on the file's own clock, held as a record of `raw_row_type`. A *bucket* holds one channel's raw rows
on disk. `assembly` turns all this into loads.

A *covariate* is a value that comes with a reading, such as the temperature. A *mapping* is a
setting that says what a table's columns hold. The *summary* tells the user how the files were read,
and a *note* is one remark in it.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from producers.files.cells.cell_cache import CellCaches
from producers.files.cells.timestamps import NO_OFFSET
from producers.files.containers.table import quote_cell
from producers.files.options import DateOrder, Stamp
from producers.files.row_file import COVARIATES_FIELD, Buckets
from stream.core import limits
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.units import Unit

# The first columns of a row's covariates. The user's custom inputs follow them.
STANDARD_COVARIATES = ("temperature", "irradiance", "wind", "holiday", "estimated")
ESTIMATED_COLUMN = STANDARD_COVARIATES.index("estimated")
HOLIDAY_COLUMN = STANDARD_COVARIATES.index("holiday")
# Reading stops early at this many channels for each meter allowed. Meters are counted at the end.
_CHANNELS_PER_METER = 4


def raw_row_type(covariate_count: int) -> np.dtype[Any]:
    """Return the dtype of a raw row. All its times and durations are in seconds."""
    return np.dtype(
        [
            # The time as written, counted from 1970 on the file's clock. Once the row has been
            # through `clocks.convert_to_utc`, it is the interval's start in epoch seconds.
            ("clock", "i8"),
            ("value", "f8"),  # NaN where the cell has no value.
            ("received", "i8"),  # On the clock of `received_offset`. 0 if the row does not say.
            ("offset", "i4"),  # The UTC offset of `clock`, or `NO_OFFSET` for local time.
            ("received_offset", "i4"),
            ("elapsed", "i4"),  # Real time to add once `clock` is in UTC, for numbered periods.
            ("length", "i4"),  # Of the interval. 0 if the row does not say.
            ("line", "i4"),  # In the file, for messages.
            (COVARIATES_FIELD, "f4", covariate_count),  # NaN where unknown.
        ]
    )


def sortable_times(rows: Array) -> Array:
    """Return seconds that put raw rows in order of time, without needing their zone.

    They are epoch seconds for rows that have an offset, and local clock time for the others.
    """
    offsets = np.where(rows["offset"] == NO_OFFSET, 0, rows["offset"])
    return np.asarray(rows["clock"] - offsets + rows["elapsed"])


@dataclass(eq=False)
class Origin:
    """One table or document that was read, and the conventions of its times.

    Attributes
    ----------
    name
        What messages call it.
    stem
        The meter id to use if it names no meter, which is its file's name without suffixes.
    description
        Its format and the roles of its columns, for the summary.
    zone
        The zone of its times that have no offset, if the file or its format states one.
    zone_is_fixed
        Whether `zone` takes precedence over the meter's `timezone` setting.
    calendar_zone
        The zone in which its meters are, if that is known.
    stamp
        Which end of its interval a time marks. None until something shows it.
    fills_missing_hour
        Whether it is known to have values in the hour that the clocks skip in spring.
    may_be_register
        Whether its values could be a running total.
    is_register
        Whether its values are a running total, if its mapping says. That settles the question.
    block
        Which series to read, counted from 1, if it has several unlabelled ones for the same hours
        and its mapping chooses one.
    is_load
        False for prices and weather.
    clock_range
        The earliest and the latest `clock` of its rows.
    zone_used
        The zone in which its times without an offset were finally read, if it has any.
    date_order
        The order in which its dates were read, if they needed one.
    """

    name: str
    stem: str
    description: str
    zone: str | None = None
    zone_is_fixed: bool = True
    calendar_zone: str | None = None
    stamp: Stamp | None = None
    fills_missing_hour: bool = False
    may_be_register: bool = True
    is_register: bool | None = None
    block: int | None = None
    is_load: bool = True
    clock_range: tuple[int, int] | None = None
    zone_used: str | None = None
    date_order: DateOrder | None = None

    def choose_zone(self, file_timezone: str | None, meter_timezone: str | None) -> str | None:
        """Return the zone in which to read times that have no offset, or None if none is known.

        In order of precedence: the option `file_timezone`, a zone that the file fixes, the
        meter's zone, and a zone that the file only suggests.
        """
        fixed_zone = self.zone if self.zone_is_fixed else None
        return file_timezone or fixed_zone or meter_timezone or self.zone


class Channel(NamedTuple):
    """One quantity of one meter in one origin."""

    origin: Origin
    meter: str | None  # None if the origin names no meter.
    name: str
    direction: int  # 1 for import and -1 for export.
    unit: Unit | None
    unit_is_guess: bool = False  # If so, `--unit` overrides it.


class RawPart(NamedTuple):
    """What some files add to a `RawData`, in a form that a forked process can send back.

    `rows` has the raw rows of each channel, in the order of their buckets. The other fields are as
    in `RawData`. Their bucket numbers are the part's own, which are the positions in `rows`.
    """

    origins: list[Origin]
    rows: dict[Channel, Array]
    counts: Counter[str]
    first_skipped: dict[str, str]
    register_buckets: set[int]
    generation_headers: dict[int, str]
    notes: dict[str, None]


@dataclass
class RawData:
    """The channels of all files read so far, with counts and notes for the summary.

    Attributes
    ----------
    max_meters
        How many meters the settings allow.
    custom_inputs
        The names of further columns to read as covariates.
    forecast_inputs
        The custom inputs that are forecasts of the load, and so are converted and summed as it is.
    is_forecast
        Whether forecasts are allowed as the load: a column named as one, or an ENTSO-E forecast.
    intervals
        The interval in minutes of each meter that is already known from stored state.
    name_meter
        A function that gives the meter of an origin that names none, or None to leave that open.
    usual_date_order
        The order of day and month in earlier files, for an origin whose own dates cannot show it.
    follows_others
        Whether earlier files were read into another `RawData`. A skipped row's location then always
        names its file.
    origins
        Every table or document that was read.
    channels
        Each channel, with the number of its bucket in `buckets`.
    counts
        How many rows were skipped for each reason, and the numbers of `duplicates`, `conflicts`
        and `incomplete` intervals.
    first_skipped
        For each reason to skip a row, where that first happened.
    cell_caches
        The parsed cells, which all tables share because the files of a folder repeat their times.
    register_buckets
        The buckets whose column is named as a running total.
    generation_headers
        The buckets read as load whose column is named as generation, each with that name.
    notes
        Remarks for the summary, as an ordered set.
    covariate_names
        The name of each column of a row's covariates.
    """

    max_meters: int
    custom_inputs: tuple[str, ...] = ()
    forecast_inputs: tuple[str, ...] = ()
    is_forecast: bool = False
    intervals: Mapping[str, int] = field(default_factory=dict)
    name_meter: Callable[[Origin], str | None] | None = None
    usual_date_order: DateOrder | None = None
    follows_others: bool = False
    origins: list[Origin] = field(default_factory=list)
    channels: dict[Channel, int] = field(default_factory=dict)
    buckets: Buckets = field(init=False)
    counts: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)
    register_buckets: set[int] = field(default_factory=set)
    generation_headers: dict[int, str] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    cell_caches: CellCaches = field(default_factory=dict)
    covariate_names: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        """Build the dtype of a row, with a column per covariate, and create the empty buckets."""
        self.covariate_names = (*STANDARD_COVARIATES, *self.custom_inputs)
        self._row_type = raw_row_type(len(self.covariate_names))
        self.buckets = Buckets(self._row_type)

    def new_rows(self, count: int) -> Array:
        """Return raw rows to be filled in: zeros, with no offset and with unknown covariates."""
        rows = np.zeros(count, self._row_type)
        rows["offset"] = NO_OFFSET
        rows[COVARIATES_FIELD] = np.nan
        return rows

    def bucket_for(self, channel: Channel) -> int:
        """Return the number of a channel's bucket, registering the channel on first use.

        Raises
        ------
        InputError
            If the meter's id is too long, or there are far more channels than meters allowed.
        """
        meter = channel.meter or ""
        if len(meter) > limits.MAX_ID_LENGTH:
            raise InputError(
                f"{channel.origin.name}: the meter id {quote_cell(meter)} is longer than"
                f" {limits.MAX_ID_LENGTH} characters, the limit"
            )
        if len(self.channels) > _CHANNELS_PER_METER * self.max_meters:
            raise InputError(f"more than {self.max_meters} meters; raise max_meters")
        return self.channels.setdefault(channel, len(self.channels))

    def start_part(self) -> "RawData":
        """Return an empty `RawData` with the same settings and caches, for some later files."""
        return RawData(
            max_meters=self.max_meters,
            custom_inputs=self.custom_inputs,
            forecast_inputs=self.forecast_inputs,
            is_forecast=self.is_forecast,
            intervals=self.intervals,
            usual_date_order=self.usual_date_order,
            follows_others=True,
            cell_caches=self.cell_caches,
        )

    def to_part(self) -> RawPart:
        """Return all that has been read, for `add_part`."""
        return RawPart(
            origins=self.origins,
            rows={channel: self.read_channel(channel) for channel in self.channels},
            counts=self.counts,
            first_skipped=self.first_skipped,
            register_buckets=self.register_buckets,
            generation_headers=self.generation_headers,
            notes=self.notes,
        )

    def add_part(self, part: RawPart) -> None:
        """Merge in the result of `to_part` for later files. Raise `InputError` past a limit."""
        self.origins += part.origins
        buckets = [self.bucket_for(channel) for channel in part.rows]
        for bucket, rows in zip(buckets, part.rows.values(), strict=True):
            self.buckets.add(np.full(len(rows), bucket, np.int32), rows)
        self.counts.update(part.counts)
        for reason, location in part.first_skipped.items():
            self.first_skipped.setdefault(reason, location)
        self.register_buckets.update(buckets[own] for own in part.register_buckets)
        for own, header in part.generation_headers.items():
            self.generation_headers[buckets[own]] = header
        self.notes |= part.notes

    def read_channel(self, channel: Channel) -> Array:
        """Return a copy of a channel's raw rows, in the order in which they were read."""
        return self.buckets.bucket(self.channels[channel])

    def count_skipped(self, reason: str, origin: Origin, lines: Array) -> None:
        """Count the rows on some lines as skipped. `reason` completes the phrase "12 rows ..."."""
        if len(lines):
            self.counts[reason] += len(lines)
            file = f"{origin.name} " if self.follows_others or len(self.origins) > 1 else ""
            self.first_skipped.setdefault(reason, f"{file}line {lines.min()}")

    def describe_skipped(self) -> list[str]:
        """Return a phrase for each reason to skip rows, as "12 without a date (from line 7)"."""
        return [
            f"{self.counts[reason]:,} {reason} (from {location})"
            for reason, location in self.first_skipped.items()
        ]

    def add_note(self, remark: str) -> None:
        """Add a remark to the summary, unless it is already there."""
        self.notes[remark] = None
