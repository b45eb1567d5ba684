"""Read a command's input files, and print what was understood of them to standard error.

The readings make a dataset. The reference inputs are all other files: prices, weather, and the
book's tables of members, losses, overrides and events.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stream.core.errors import SettingsError
from wattcast.output.terminal import print_message

if TYPE_CHECKING:
    from producers.feeds.reference_inputs import ReferenceInputs
    from producers.files.loads import Dataset
    from stream.messages.incoming import Prices
    from stream.meters.fleet import SeriesMetadata
    from wattcast.settings import Settings


def read_dataset(
    paths: list[Path],
    settings: "Settings",
    *outputs: Path | None,
    to_learn: bool = True,
    against: str | None = None,
    state: Path | None = None,
) -> "Dataset":
    """Read the meters' readings from files.

    Parameters
    ----------
    paths
        Files or folders. `-` is standard input.
    settings
        The command's settings.
    *outputs
        The files that the command will write, or None for each that was not asked for.
    to_learn
        Whether the readings are for a model, which supports only some interval lengths.
    against
        The name of a column with the user's own forecast, to read as well.
    state
        A state folder. Its meters' intervals are used where a file cannot show them, as when it
        holds only a few revisions.

    Raises
    ------
    SettingsError
        If an output would overwrite an input, or a meter's interval cannot be learned.
    InputError
        If a file cannot be read or understood.
    """
    from producers.files.reader import read_files

    input_paths = {path.resolve() for path in paths if str(path) != "-"}
    for output in outputs:
        if output and output.resolve() in input_paths:
            raise SettingsError(f"{output} is an input, so it cannot also be an output")
    dataset = read_files(
        paths, settings.files, settings.fleet, against, intervals=_stored_intervals(state)
    )
    print_message(*dataset.summary)
    if to_learn:
        dataset.require_supported_intervals()
    return dataset


def read_reference_files(
    settings: "Settings", dataset: "Dataset", weather: list[Path] | None, state: Path | None = None
) -> "ReferenceInputs":
    """Read the files of prices, weather, outside forecasts, members, losses, overrides and events.

    Parameters
    ----------
    settings
        The command's settings, which name all of those files but the weather's.
    dataset
        The readings. Unless `timezone` is set, a time with no UTC offset is read in the zone of
        their first meter.
    weather
        The files of `--weather`.
    state
        A state folder. The book's tables may name its meters as well as the dataset's.

    Raises
    ------
    InputError
        If a file cannot be understood, or no file has an input that the settings name.
    """
    from producers.feeds.book_tables import open_book_tables
    from producers.feeds.reference_inputs import (
        BOOK_TABLES,
        ReferenceInputs,
        add_book_tables,
        add_forecast_tables,
        check_inputs,
        respell_stations,
    )
    from producers.files.series.prices import read_prices
    from producers.files.series.weather import read_weather

    zone = settings.timezone or dataset.loads[0].timezone
    options = settings.files.for_prices_and_weather()
    meters = {*_stored_intervals(state), *(load.meter for load in dataset.loads)}
    reference_inputs = ReferenceInputs()
    if settings.prices:
        price_set = read_prices(settings.prices, options, zone)
        print_message(*price_set.summary)
        _print_assumed_issue_times(price_set.prices)
        reference_inputs = reference_inputs._replace(prices=price_set.prices)
    if weather:
        weather_set = read_weather(weather, options, zone, settings.fleet.readable_inputs)
        print_message(*weather_set.summary)
        stations = respell_stations(weather_set.stations, meters, settings.fleet)
        reference_inputs = reference_inputs._replace(weather=stations)

    tables = {
        name: open_book_tables(getattr(settings, name), settings.files, zone, name)
        for name in BOOK_TABLES
        if getattr(settings, name)
    }
    reference_inputs = add_book_tables(reference_inputs, tables, settings.fleet, meters)
    reference_inputs, summary = add_forecast_tables(
        reference_inputs,
        settings.blend_from,
        dataset.loads,
        settings.fleet,
        settings.files,
        notice=settings.blend_notice,
        stored_metadata=_stored_metadata(state) if settings.fleet.all_blends else {},
    )
    print_message(*summary, *settings.calendar_remarks)
    print_message(*check_inputs(dataset.loads, settings.fleet, reference_inputs))
    return reference_inputs


def _print_assumed_issue_times(prices: "Sequence[Prices]") -> None:
    """Say when the prices that have no `issued` time are taken to have become known."""
    undated = [price for price in prices if price.issued is None]
    if any(price.is_settlement for price in undated):
        print_message("Imbalance prices count as known a day later.")
    elif undated:
        print_message("Prices with no `issued` are taken as known in advance.")


def _stored_intervals(state: Path | None) -> dict[str, int]:
    """Return the interval in minutes of each meter in a state folder, if there is a folder."""
    if state is None:
        return {}
    from wattcast.runs.state_file import read_stored_intervals  # It imports the engine.

    return read_stored_intervals(state)


def _stored_metadata(state: Path | None) -> "dict[str, SeriesMetadata]":
    """Return the unit, interval and zone of each meter in a state folder, if there is a folder."""
    from wattcast.runs.state_file import read_stored_metadata  # It imports the engine.

    return read_stored_metadata(state)
