"""The command `read`, which prints files of load, prices or weather as the reader understood them.

NumPy and the reader are imported inside the functions, so that `--help` starts quickly.
"""

from enum import StrEnum
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from wattcast.cli import flags
from wattcast.cli.inputs import read_dataset
from wattcast.output import terminal

if TYPE_CHECKING:
    from stream.messages.incoming import Prices
    from wattcast.output.sheets import Column
    from wattcast.settings import Settings

_STANDARD_OUTPUT = Path("-")
_WEATHER_DECIMALS = 4


class FileKind(StrEnum):
    """What the files hold."""

    LOAD = "load"
    GENERATION = "generation"
    PRICES = "prices"
    WEATHER = "weather"


@flags.with_settings(*flags.GRID, "inputs", *flags.FILES, *flags.PRICE_FILES)
def read(
    settings: "Settings",
    files: flags.Files,
    kind: Annotated[FileKind | None, Option(help="What the files hold. By default, load.")] = None,
) -> None:
    """Print files as they were understood, as CSV. Readings are in order of arrival."""
    if kind is FileKind.PRICES:
        _print_prices(settings, files)
    elif kind is FileKind.WEATHER:
        _print_weather(settings, files)
    elif kind is None:
        _print_loads(settings, files)
    else:
        _print_loads(settings.model_copy(update={"kind": kind.value}), files)


def _print_loads(settings: "Settings", files: list[Path]) -> None:
    """Print every version of each meter's readings, with any optional columns that some have."""
    import numpy as np

    from wattcast.output.sheets import TimeColumn, open_sheet

    loads = read_dataset(files, settings).loads
    input_names = list(dict.fromkeys(name for load in loads for name in load.input_names))
    has_estimates = any("estimated" in load.covariate_columns for load in loads)
    has_arrival_times = any(load.version_rows is not None for load in loads)
    header = ["meter", "time", "value", "unit", *input_names]
    if has_estimates:
        header.append("quality")
    if has_arrival_times:
        header.append("received")
    with open_sheet(_STANDARD_OUTPUT, header) as sheet:
        for load in loads:
            rows = load.arrivals()
            times = TimeColumn(rows["time"], load.timezone)
            columns: list[Column] = [load.meter, times, rows["value"], load.unit or ""]
            columns.extend(load.covariate_values(rows, name) for name in input_names)
            if has_estimates:
                is_estimate = load.covariate_values(rows, "estimated") > 0
                columns.append(np.where(is_estimate, "estimated", "actual"))
            if has_arrival_times:
                columns.append(TimeColumn(rows["received"], load.timezone))
            sheet.add(*columns)


def _print_prices(settings: "Settings", files: list[Path]) -> None:
    """Print prices per MWh, with their issue times and groups if any has one."""
    import numpy as np

    from producers.files.series.prices import read_prices
    from wattcast.output.sheets import TimeColumn, open_sheet

    prices, zone, summary = read_prices(files, settings.files, settings.timezone, settings.column)
    terminal.print_message(*summary)
    fields = _fields_in_use(prices)
    price_names = _price_column_names(fields)
    label_names = [name for name in ("issued", "group") if name in fields]
    with open_sheet(_STANDARD_OUTPUT, ["time", "minutes", *price_names, *label_names]) as sheet:
        for (issued, group), run in groupby(prices, lambda price: (price.issued, price.group)):
            rows = list(run)
            labels = {"issued": issued.isoformat() if issued else "", "group": group or ""}
            sheet.add(
                TimeColumn(np.array([int(row.time.timestamp()) for row in rows]), zone),
                np.array([row.interval_minutes for row in rows]),
                *(np.array([getattr(row, name) for row in rows], float) for name in price_names),
                *(labels[name] for name in label_names),
            )


def _fields_in_use(prices: "list[Prices]") -> set[str]:
    """Return the names of the fields that have a value in any of the messages."""
    return {name for message in prices for name, value in message if value is not None}


def _price_column_names(fields: set[str]) -> list[str]:
    """Return the prices to print: always day-ahead and some form of imbalance, and any others."""
    sides = ["imbalance_long", "imbalance_short"]
    has_sides = not fields.isdisjoint(sides)
    names = ["day_ahead"]
    if "imbalance" in fields or not has_sides:
        names.append("imbalance")
    if has_sides:
        names.extend(sides)
    names.extend(name for name in ("over_price", "under_price") if name in fields)
    return names


def _print_weather(settings: "Settings", files: list[Path]) -> None:
    """Print weather and custom inputs, with issue times and stations if the files have those."""
    import numpy as np

    from producers.files.series.weather import read_weather
    from stream.meters.spec import WEATHER_INPUTS
    from stream.reference.data import EVERY_STATION
    from stream.reference.timeline import ALWAYS_KNOWN
    from wattcast.output.sheets import TimeColumn, open_sheet

    custom_inputs = settings.fleet.readable_inputs
    stations, zone, summary = read_weather(files, settings.files, settings.timezone, custom_inputs)
    terminal.print_message(*summary)
    names_in_files = [name for weather in stations for name in weather.runs]
    input_names = list(dict.fromkeys([*WEATHER_INPUTS, *names_in_files]))
    has_issue_times = any(weather.issued.max() > 0 for weather in stations)
    has_named_stations = stations[-1].station != EVERY_STATION
    header = ["time", *input_names]
    if has_issue_times:
        header.append("issued")
    if has_named_stations:
        header.append("station")
    with open_sheet(_STANDARD_OUTPUT, header) as sheet:
        for station, times, issued, runs in stations:
            unknown = np.full(len(times), np.nan, "f4")
            values = np.array([runs.get(name, unknown) for name in input_names])
            values = values.round(_WEATHER_DECIMALS)
            # Rows with no issue time are written first, with an empty cell for it.
            sections: list[tuple[np.ndarray, Column]] = [
                (issued == ALWAYS_KNOWN, ""),
                (issued > 0, TimeColumn(issued[issued > 0], zone)),
            ]
            for is_in_section, issue_times in sections:
                columns: list[Column] = [TimeColumn(times[is_in_section], zone)]
                columns.extend(values[:, is_in_section])
                if has_issue_times:
                    columns.append(issue_times)
                if has_named_stations:
                    columns.append(station)
                sheet.add(*columns)
