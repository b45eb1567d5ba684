"""The result of reading: each meter's readings, kept on disk until they are asked for.

A *covariate* is a value that comes with a reading: weather, a custom input, or the flag `holiday`
or `estimated`. An interval can have several *versions*, its first reading and its revisions. An
*arrival* is one version together with the time at which it was received.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from producers.files.options import DateOrder
from producers.files.row_file import COVARIATES_FIELD, RowFile
from stream.core import limits
from stream.core.compiled import Array
from stream.core.errors import SettingsError
from stream.core.units import Unit
from stream.core.zones import SECONDS_PER_DAY
from stream.meters.fleet import SeriesMetadata
from stream.meters.spec import WEATHER_INPUTS

_ROWS_PER_WINDOW = 100_000  # About how many rows, of all meters, `arrival_windows` holds at once.
_FLAGS = ("holiday", "estimated")


def load_row_type(covariate_count: int) -> np.dtype[Any]:
    """Return the dtype of a `Load`'s rows."""
    return np.dtype(
        [
            ("time", "i8"),  # Epoch seconds at which the interval starts.
            ("received", "i8"),  # Epoch seconds, or 0 if the file does not say.
            ("value", "f8"),
            (COVARIATES_FIELD, "f4", covariate_count),  # NaN where unknown.
        ]
    )


@dataclass(frozen=True)
class Load:
    """One meter's readings, as rows of `load_row_type`.

    `rows` gives each interval's newest version, in order of time. A gap has no row. `arrivals`
    gives every version, in order of arrival.

    Attributes
    ----------
    meter
        The meter's id.
    unit
        The unit of the values, or None if neither the file nor the settings state it.
    interval_minutes
        The length of each interval.
    timezone
        The zone of the meter's calendar.
    count
        The number of intervals that have a reading.
    first_epoch_s, last_epoch_s
        The starts of the first and of the last interval.
    covariate_columns
        The covariates that the meter has, each with its column in a row's covariates.
    row_file
        The file that holds the rows, which several meters share.
    first_row
        The row number in `row_file` of the first interval's newest version.
    version_rows
        The row numbers in `row_file` of all versions, or None if arrival times are unknown.
    unread_forecasts
        By the name of each column of forecasts, its values in the rows that have no reading, as
        entries of a timeline in the meter's unit.
    """

    meter: str
    unit: Unit | None
    interval_minutes: int
    timezone: str
    count: int
    first_epoch_s: int
    last_epoch_s: int
    covariate_columns: dict[str, int]
    row_file: RowFile
    first_row: int
    version_rows: range | None = None
    unread_forecasts: dict[str, Array] = field(default_factory=dict)

    @property
    def metadata(self) -> SeriesMetadata:
        """Return the file's unit, interval and zone, as defaults for the meter's settings."""
        return SeriesMetadata(self.unit, self.interval_minutes, self.timezone)

    @property
    def weather_names(self) -> list[str]:
        """Return the names of the kinds of weather that the meter has."""
        return [name for name in WEATHER_INPUTS if name in self.covariate_columns]

    @property
    def input_names(self) -> list[str]:
        """Return the names of the meter's weather and custom inputs, leaving out the flags."""
        return [name for name in self.covariate_columns if name not in _FLAGS]

    @property
    def arrival_count(self) -> int:
        """Return the number of readings that arrived, revisions included."""
        return self.count if self.version_rows is None else len(self.version_rows)

    @property
    def last_arrival_epoch_s(self) -> int:
        """Return the time at which the last reading arrived."""
        return int(self.arrivals(self.arrival_count - 1)["received"][0])

    def rows(self, skip: int = 0, most: int | None = None) -> Array:
        """Return each interval's newest version, skipping the first `skip`, and up to `most`."""
        count = min(self.count - skip, most or self.count)
        return self.row_file.read(self.first_row + skip, count)

    def arrivals(self, skip: int = 0, most: int | None = None) -> Array:
        """Return versions in order of `received`, skipping the first `skip`, and up to `most`.

        If arrival times are unknown, each reading counts as received at the end of its interval.
        """
        if self.version_rows is not None:
            row_numbers = self.version_rows[skip:][:most]
            return self.row_file.read(row_numbers.start, len(row_numbers))
        rows = self.rows(skip, most)
        rows["received"] = rows["time"] + 60 * self.interval_minutes
        return rows

    def covariate_values(self, rows: Array, name: str) -> Array:
        """Return one covariate from some of this meter's rows, with NaN where it is unknown."""
        if name in self.covariate_columns:
            return rows[COVARIATES_FIELD][:, self.covariate_columns[name]]
        return np.full(len(rows), np.nan, "f4")

    def with_rows(
        self, rows: Array, versions: Array | None, covariate_names: Sequence[str] = ()
    ) -> "Load":
        """Return the same meter with other readings, which are appended to its row file.

        Parameters
        ----------
        rows
            Each interval's newest version, in order of time. There must be at least one.
        versions
            Every version in order of arrival, or None if arrival times are unknown.
        covariate_names
            The name of each column of the rows' covariates. Columns with no value are dropped.
            By default, the meter keeps the covariates that it has.
        """
        first_row = self.row_file.write(rows)
        version_rows = None
        if versions is not None:
            first_version_row = self.row_file.write(versions)
            version_rows = range(first_version_row, first_version_row + len(versions))
        covariates = (rows if versions is None else versions)[COVARIATES_FIELD]
        covariate_columns = {
            name: column
            for column, name in enumerate(covariate_names)
            if not np.isnan(covariates[:, column]).all()
        }
        return replace(
            self,
            count=len(rows),
            first_epoch_s=int(rows["time"][0]),
            last_epoch_s=int(rows["time"][-1]),
            covariate_columns=covariate_columns or self.covariate_columns,
            first_row=first_row,
            version_rows=version_rows,
        )

    def known_by(self, as_of_epoch_s: int, all_at_once: bool = False) -> "Load | None":
        """Return the meter with only the readings that had arrived by a time.

        Parameters
        ----------
        as_of_epoch_s
            The latest arrival time to keep.
        all_at_once
            If the file gives no arrival times, mark the kept readings as all received at
            `as_of_epoch_s`, and not each at the end of its interval.

        Returns
        -------
        Load or None
            None if nothing had arrived.
        """
        overrides_arrival = all_at_once and self.version_rows is None
        if self.last_arrival_epoch_s <= as_of_epoch_s and not overrides_arrival:
            return self
        arrived = self.arrivals()
        arrived = arrived[arrived["received"] <= as_of_epoch_s]
        if overrides_arrival:
            arrived["received"] = as_of_epoch_s
        return self.with_arrivals(arrived, states_arrival_times=overrides_arrival)

    def with_arrivals(self, arrived: Array, *, states_arrival_times: bool = False) -> "Load | None":
        """Return the meter with only some rows of `arrivals`, or None if there are no rows.

        With `states_arrival_times`, their `received` times count even if the file gave none.
        """
        if not len(arrived):
            return None
        newest_first = arrived[::-1]
        _, newest_positions = np.unique(newest_first["time"], return_index=True)
        has_arrival_times = states_arrival_times or self.version_rows is not None
        return self.with_rows(
            newest_first[newest_positions], arrived if has_arrival_times else None
        )


@dataclass(frozen=True)
class Dataset:
    """Every meter of some files in order of id, and lines that say how the files were read."""

    loads: list[Load]
    summary: list[str]
    locate_reading: Callable[[str, int], str]  # Gives the file and line of a meter's interval.
    date_orders: frozenset[DateOrder] = frozenset()  # Of the files whose dates needed an order.

    def require_supported_intervals(self) -> None:
        """Raise `SettingsError` if a meter has an interval length that no model supports."""
        for load in self.loads:
            if load.interval_minutes not in limits.INTERVAL_MINUTES:
                raise SettingsError(
                    f"{load.meter} has a reading every {load.interval_minutes} minutes; pass"
                    f" --interval with one of {', '.join(map(str, limits.INTERVAL_MINUTES))}"
                )


def arrival_windows(
    loads: list[Load], max_window_s: int = 30 * SECONDS_PER_DAY
) -> Iterator[list[tuple[Load, Array]]]:
    """Go through the arrivals of many meters in order of time, with bounded memory.

    Time is cut into windows of equal length, in whole hours, sized to hold about 100,000 rows.

    Parameters
    ----------
    loads
        The meters.
    max_window_s
        The longest that a window may be.

    Yields
    ------
    list of (Load, Array)
        For each window that has arrivals, the meters that have some, each with those rows.
    """
    rows_per_second = sum(1 / (60 * load.interval_minutes) for load in loads)
    window_hours = min(int(_ROWS_PER_WINDOW / rows_per_second), max_window_s) // 3600
    window_s = max(window_hours, 1) * 3600
    consumed = [0] * len(loads)
    next_arrivals = [float(load.arrivals(0, 1)["received"][0]) for load in loads]
    while (earliest := min(next_arrivals)) < np.inf:
        end_epoch_s = (earliest // window_s + 1) * window_s
        window = []
        for position, load in enumerate(loads):
            if next_arrivals[position] >= end_epoch_s:
                continue
            rows = _read_arrivals_past(load, consumed[position], end_epoch_s, window_s)
            count = int(np.searchsorted(rows["received"], end_epoch_s))
            consumed[position] += count
            next_arrivals[position] = rows["received"][count] if count < len(rows) else np.inf
            window.append((load, rows[:count]))
        yield window


def _read_arrivals_past(load: Load, skip: int, end_epoch_s: float, window_s: int) -> Array:
    """Read the arrivals after the first `skip`, until one reaches `end_epoch_s` or none is left."""
    count = window_s // (60 * load.interval_minutes) + 2  # Enough, unless readings come in bursts.
    while True:
        rows = load.arrivals(skip, count)
        if len(rows) < count or rows["received"][-1] >= end_epoch_s:
            return rows
        count *= 4
