"""Turn the arguments of `backtest` and `forecast` into the inputs of a run."""

from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from consumers.options import RecordOptions
from producers.feeds.book_headings import TableKind
from producers.feeds.book_tables import BookTable, open_book_tables
from producers.feeds.calendar_tables import parse_calendars
from producers.feeds.options import BlendOptions
from producers.feeds.reference_inputs import (
    BOOK_TABLES,
    ReferenceInputs,
    add_book_tables,
    add_forecast_tables,
    check_inputs,
    respell_stations,
)
from producers.files.loads import Dataset
from producers.files.options import DateOrder, FileOptions
from producers.files.series.prices import read_prices
from producers.files.series.series_table import TableSource
from producers.files.series.weather import read_weather
from stream.core.errors import SettingsError
from stream.meters.fleet import Fleet
from wattcast.api.arguments import merge_config, select_fleet_settings, select_settings, warn_caller
from wattcast.api.frames.dataset import ReadingsFrame, build_dataset
from wattcast.api.frames.frame import Frame
from wattcast.runs.state_file import read_stored_intervals, read_stored_metadata
from wattcast.settings import change_every_level, from_arguments


class RunInputs(NamedTuple):
    """The validated settings and the data of a run on a frame."""

    frame: ReadingsFrame
    dataset: Dataset
    reference_inputs: ReferenceInputs
    fleet: Fleet
    file_options: FileOptions
    record: RecordOptions
    state: Path | None


def read_run_inputs(
    arguments: Mapping[str, Any], *, weather: Any, against: str | None = None
) -> RunInputs:
    """Validate the settings of a call, and read its frames and files.

    Parameters
    ----------
    arguments
        The `locals()` of `backtest` or `forecast`. Those two have the same names for the frame,
        the prices, the book's tables, the state folder, `config`, every setting and the `unknown`
        keywords.
    weather
        The weather forecasts, for which `forecast` has two names.
    against
        The name of a column with the user's own forecast.

    Raises
    ------
    SettingsError
        If a setting is unknown or invalid.
    InputError
        If a frame or a file cannot be understood.
    """
    arguments = merge_config(arguments)
    record_settings = select_settings(arguments, RecordOptions)
    record = from_arguments(  # As text, since `store` may be a path.
        RecordOptions, **{name: str(value) for name, value in record_settings.items() if value}
    )
    read_calendars = partial(_read_calendar_frame, date_order=arguments["date_order"])
    arguments = change_every_level(arguments, read_calendars)
    # Any unknown keyword is reported as a misspelt setting of the meters.
    fleet = from_arguments(Fleet, **select_fleet_settings(arguments), **arguments["unknown"])
    file_options = from_arguments(FileOptions, **select_settings(arguments, FileOptions))
    state = None if arguments["state"] is None else Path(arguments["state"])
    stored_intervals = read_stored_intervals(state) if state else {}

    frame = ReadingsFrame(arguments["frame"])
    dataset = build_dataset(
        frame, fleet, file_options, against=against, stored_intervals=stored_intervals
    )
    zone = dataset.loads[0].timezone
    reference_inputs = _read_weather_and_prices(
        weather, arguments["prices"], fleet, file_options.for_prices_and_weather(), zone
    )

    book_tables = {
        name: open_book_table(arguments[name], name, file_options, zone)
        for name in BOOK_TABLES
        if arguments[name] is not None
    }
    meters = {*stored_intervals, *(load.meter for load in dataset.loads)}
    stations = respell_stations(reference_inputs.weather, meters, fleet)
    reference_inputs = reference_inputs._replace(weather=stations)
    reference_inputs = add_book_tables(reference_inputs, book_tables, fleet, meters)
    blend_options = from_arguments(BlendOptions, **select_settings(arguments, BlendOptions))
    blend_from = arguments["blend_from"]
    reference_inputs, _ = add_forecast_tables(
        reference_inputs,
        [] if blend_from is None else to_table_sources(blend_from, "the forecast to blend", zone),
        dataset.loads,
        fleet,
        file_options,
        notice=blend_options.blend_notice,
        stored_metadata=read_stored_metadata(state) if fleet.all_blends else {},
    )
    for remark in check_inputs(dataset.loads, fleet, reference_inputs):
        warn_caller(remark)
    return RunInputs(frame, dataset, reference_inputs, fleet, file_options, record, state)


def choose_weather(weather: Any, future: Any) -> Any:
    """Return the weather, by whichever of its two names it was given. Refuse it by both."""
    if weather is not None and future is not None:
        raise SettingsError("`future` is another name for `weather`; give only one of them")
    return future if weather is None else weather


def _read_calendar_frame(level: Mapping[str, Any], date_order: DateOrder | None) -> dict[str, Any]:
    """Return one level of the settings, with the dates of `calendars` if that is a frame."""
    if not hasattr(level.get("calendars"), "columns"):
        return dict(level)
    table = Frame(level["calendars"], "the calendars").to_book_table(date_order)
    remarks: list[str] = []
    calendars = parse_calendars([table], remarks)
    for remark in remarks:
        warn_caller(remark)
    return {**level, "calendars": calendars}


def _read_weather_and_prices(
    weather: Any, prices: Any, fleet: Fleet, options: FileOptions, zone: str
) -> ReferenceInputs:
    """Read the weather and the prices, each of which may be None. Naive times are in `zone`."""
    reference_inputs = ReferenceInputs()
    if weather is not None:
        sources = to_table_sources(weather, "the weather", zone)
        # An impossible value is an error in a file, as on the command line. In a frame it is not.
        is_strict = isinstance(sources[0], Path)
        weather_set = read_weather(sources, options, zone, fleet.readable_inputs, is_strict)
        if "an impossible" in weather_set.summary[-1]:
            warn_caller(weather_set.summary[-1])
        reference_inputs = reference_inputs._replace(weather=weather_set.stations)
    if prices is not None:
        price_set = read_prices(to_table_sources(prices, "the prices", zone), options, zone)
        reference_inputs = reference_inputs._replace(prices=price_set.prices)
    return reference_inputs


def to_table_sources(argument: Any, label: str, zone: str) -> list[TableSource]:
    """Convert a frame, a path, or a list of those into sources for the file reader."""
    items = argument if isinstance(argument, list | tuple) else [argument]
    return [
        Path(item) if isinstance(item, str | PathLike) else Frame(item, label, zone).to_text_table()
        for item in items
    ]


def open_book_table(
    argument: Any, name: TableKind, options: FileOptions, zone: str
) -> Iterable[BookTable]:
    """Open the frame or the file that was passed as one of the book's tables."""
    if isinstance(argument, str | PathLike):
        return open_book_tables(Path(argument), options, zone, name)
    return [Frame(argument, f"the {name}", zone).to_book_table(options.date_order)]
