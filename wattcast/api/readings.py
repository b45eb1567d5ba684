"""Read meter files into arrays: `wattcast.read`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

from producers.files.loads import Load
from producers.files.options import FileOptions
from stream.core.compiled import Array
from stream.meters.fleet import Fleet
from wattcast.api.arguments import errors_name_arguments, merge_config, select_settings, warn_caller
from wattcast.daily.folders import read_readings
from wattcast.daily_options import DailyOptions
from wattcast.output.readings_frame import FrameLibrary, build_readings_frame
from wattcast.settings import from_arguments


@dataclass(frozen=True)
class Readings:
    """The readings of one meter, in order of time, as `wattcast.read` returns them.

    All arrays have one entry for each reading. An interval with no reading has no entry.

    Attributes
    ----------
    meter
        The meter's id.
    unit
        The unit of `values`, or None if neither the files nor the caller stated it.
    interval
        The length of an interval, in minutes.
    timezone
        The time zone of the meter's calendar.
    times
        The start of each interval, as `datetime64[s]` in UTC.
    values
        The newest version of each reading.
    temperatures
        The temperature in °C, or NaN where there is none.
    summary
        What was understood of the files, as `wattcast read` prints it.
    inputs
        The weather and the user's own inputs, by name.
    estimated
        Whether each value is an estimate. None if the files mark none.
    received
        When each value was received, as `datetime64[s]` in UTC. None if the files do not say.

    Examples
    --------
    >>> import pathlib, tempfile, wattcast
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shop.csv")
    ...     _ = path.write_text("time,kWh\\n2024-03-01T00:00Z,2.5\\n2024-03-01T00:30Z,2.0\\n")
    ...     [readings] = wattcast.read(path)
    >>> str(readings.times[1]), float(readings.values[1])
    ('2024-03-01T00:30:00', 2.0)
    """

    meter: str
    unit: str | None
    interval: int
    timezone: str
    times: Array
    values: Array
    temperatures: Array
    summary: str
    inputs: dict[str, Array] = field(default_factory=dict)
    estimated: Array | None = None
    received: Array | None = None

    def to_frame(self, library: FrameLibrary = "pandas") -> Any:
        """Return the readings as a frame that `backtest` and `forecast` take.

        Parameters
        ----------
        library
            Whose frame to return: `"pandas"` or `"polars"`. That library must be installed.

        Returns
        -------
        DataFrame
            The columns `meter`, `time` and `value`, with the times in the meter's zone. Where the
            files have them, also `unit`, the weather and the inputs, `quality` and `received`.

        Raises
        ------
        SettingsError
            If the library is unknown or not installed, or cannot hold the meter's zone.

        Examples
        --------
        >>> import pathlib, tempfile, wattcast
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "shop.csv")
        ...     _ = path.write_text("time,kWh\\n2024-03-01 00:00,2.5\\n2024-03-01 00:30,2.0\\n")
        ...     [readings] = wattcast.read(path, timezone="Europe/Paris")
        >>> str(readings.to_frame()["time"][0])
        '2024-03-01 00:00:00+01:00'
        """
        columns: dict[str, Any] = {
            "meter": [self.meter] * len(self.values),
            "time": self.times,
            "value": self.values,
        }
        if self.unit:
            columns["unit"] = [self.unit] * len(self.values)
        columns.update(self.inputs)
        if self.estimated is not None:
            columns["quality"] = ["estimated" if flag else "actual" for flag in self.estimated]
        if self.received is not None:
            columns["received"] = self.received
        return build_readings_frame(columns, self.timezone, library)


@errors_name_arguments
def read(
    *paths: str | PathLike[str],
    config: str | PathLike[str] | None = None,
    timezone: str | None = None,
    unit: str | None = None,
    interval: int | None = None,
    inputs: Sequence[str] = (),
    column: str | None = None,
    stamp: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    channel: str | None = None,
    meter: str | None = None,
    cumulative: bool | None = None,
    block: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    file_timezone: str | None = None,
    area: str | None = None,
    price: str | None = None,
    price_column: str | None = None,
    delay: str | timedelta | None = None,
    mapping: str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None = None,
    mappings: Mapping[str, Mapping[str, Any]] | None = None,
    **unknown: Any,
) -> list[Readings]:
    """Read meter files, as the command `wattcast read` does.

    The reader works out a file's format by itself. Where a file is ambiguous, the error names the
    argument that settles it.

    Parameters
    ----------
    *paths
        Files or folders. Of a daily job's inbox, only the files of readings are read.
    config
        A TOML file of settings, such as a desk's `wattcast.toml`. Arguments override it.
    timezone
        The meters' time zone, such as `"Europe/Paris"`. Times with no UTC offset are read in it.
    unit
        The unit of the values: Wh, kWh, MWh, GWh, W, kW, MW or GW.
    interval
        The length of an interval, in minutes. Finer readings are combined into it.
    inputs
        The names of the columns to read as the user's own inputs. Weather needs no naming.
    column
        The column that has the load, by its name or by its number from 1.
    stamp
        Whether a time marks the `"start"` or the `"end"` of its interval.
    date_order
        How to read a date such as 03/04/24: `"dmy"`, `"mdy"` or `"ymd"`.
    decimal
        The decimal mark: `"point"` or `"comma"`.
    channel
        `"net"`, which is the default, `"import"`, `"export"`, or a channel's own name.
    meter
        The id for a file that names no meter.
    cumulative
        Whether the values are a register's running total.
    block
        Which of several unlabelled blocks to read, from 1.
    sheet
        The worksheet to read.
    encoding
        A legacy code page, such as `"cp1250"`.
    file_timezone
        The time zone of the file's times, if it is not the meters'.
    area, price, price_column
        The bidding zone, the kind of price (`"day-ahead"` or `"imbalance"`) and the column to read
        from a file of prices. They have no effect on readings.
    delay
        How long after its end a reading with no `received` time came, such as `"36h"`.
    mapping
        What a file's columns hold, such as `{"time": "Day", "period": 2, "load": "E"}`. It may also
        be the text that a refusal prints, a name from `mappings`, or a list of those.
    mappings
        Mappings by name. One that has `files` applies to those files by itself.
    **unknown
        Any other keyword raises `SettingsError`.

    Returns
    -------
    list of Readings
        One for each meter, in order of id.

    Raises
    ------
    SettingsError
        If an argument is unknown or invalid.
    InputError
        If a file cannot be read or understood.

    Examples
    --------
    >>> import pathlib, tempfile, wattcast
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "shop.csv")
    ...     _ = path.write_text("time,kWh\\n2024-03-01 00:00,2.5\\n2024-03-01 00:30,2.0\\n")
    ...     [readings] = wattcast.read(path, timezone="Europe/Paris")
    >>> readings.meter, readings.unit, readings.interval, readings.values.tolist()
    ('shop', 'kWh', 30, [2.5, 2.0])
    """
    arguments = merge_config(locals() | {"inputs": tuple(inputs) or None})
    fleet = from_arguments(Fleet, **select_settings(arguments, Fleet))
    options = from_arguments(FileOptions, **select_settings(arguments, FileOptions), **unknown)
    daily = from_arguments(DailyOptions, **arguments["daily"]) if arguments.get("daily") else None
    contents = read_readings([Path(path) for path in paths], options, fleet, daily)
    for problem in contents.problems:
        warn_caller(problem)
    dataset = contents.dataset
    summary = "\n".join(dataset.summary)
    return [_to_readings(load, summary) for load in dataset.loads]


def _to_readings(load: Load, summary: str) -> Readings:
    """Copy a meter's rows from the reader's temporary file into arrays of their own."""
    rows = load.rows()
    estimated = None
    if "estimated" in load.covariate_columns:
        estimated = load.covariate_values(rows, "estimated") > 0
    received = None
    if load.version_rows is not None:
        received = rows["received"].astype("datetime64[s]")
    return Readings(
        meter=load.meter,
        unit=load.unit,
        interval=load.interval_minutes,
        timezone=load.timezone,
        times=rows["time"].astype("datetime64[s]"),
        values=rows["value"].copy(),
        temperatures=load.covariate_values(rows, "temperature").copy(),
        summary=summary,
        inputs={name: load.covariate_values(rows, name).copy() for name in load.input_names},
        estimated=estimated,
        received=received,
    )
