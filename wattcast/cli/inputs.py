"""Read a command's input files, and print what was understood of them to standard error.

The readings make a dataset. The reference inputs are all other files: prices, weather, and the
book's tables of members, losses, overrides and events. Flags name those, or they are in an *inbox*,
which is a folder with files of several kinds: see `wattcast.daily.folders`.
"""

import gc
from collections.abc import Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from stream.core.errors import SettingsError
from wattcast.output.terminal import print_message

if TYPE_CHECKING:
    from producers.feeds.book_entries import Hedge
    from producers.feeds.reference_inputs import ReferenceInputs
    from producers.files.loads import Dataset
    from stream.messages.incoming import Prices
    from stream.meters.fleet import SeriesMetadata
    from wattcast.settings import Settings


class Inputs(NamedTuple):
    """All that a command has read.

    Attributes
    ----------
    dataset, reference_inputs
        The readings, and the other inputs.
    hedges
        Those of an inbox, or None if the command was given none.
    """

    dataset: "Dataset"
    reference_inputs: "ReferenceInputs"
    hedges: "list[Hedge] | None"


def read_inputs(
    paths: list[Path],
    settings: "Settings",
    *outputs: Path | None,
    weather: list[Path] | None,
    against: str | None = None,
    state: Path | None = None,
) -> Inputs:
    """Read the readings and the reference inputs, from an inbox or from the files that are named.

    Parameters
    ----------
    paths
        Files or folders. `-` is standard input.
    settings
        The command's settings.
    *outputs
        The files that the command will write, or None for each that was not asked for.
    weather
        The files of `--weather`.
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
        If a file cannot be read or understood, or no file has an input that the settings name.
    """
    from producers.feeds.reference_inputs import check_inputs
    from wattcast.daily.folders import read_paths

    _refuse_overwriting(paths, outputs)
    dataset, reference_inputs, hedges, _ = read_paths(
        paths,
        settings,
        weather=weather or (),
        against=against,
        state=state,
        intervals=_stored_intervals(state),
    )
    print_message(*dataset.summary)
    dataset.require_supported_intervals()
    if reference_inputs is None:
        reference_inputs = read_reference_files(settings, dataset, weather, state)
    else:
        _print_assumed_issue_times(reference_inputs.prices)
        print_message(*settings.calendar_remarks)
        print_message(*check_inputs(dataset.loads, settings.fleet, reference_inputs))
    return Inputs(dataset, reference_inputs, hedges)


def importing_run_modules(settings: "Settings") -> AbstractContextManager[None]:
    """Return a context in which a run's modules are imported while other processes read files."""
    from producers.processes import while_waiting

    def import_modules() -> None:
        """Import those that take longest: the engine, the kernels' BLAS, and SQLAlchemy."""
        import_module("wattcast.runs.factory")
        import_module("scipy.linalg")
        if settings.record.store:
            import_module("wattcast.runs.recording")
        gc.freeze()  # Their objects all stay, so later collections need not go through them.

    return while_waiting(import_modules)


def read_dataset(paths: list[Path], settings: "Settings") -> "Dataset":
    """Read only the readings in some files or folders, at any interval. See `read_inputs`."""
    from wattcast.daily.folders import read_paths

    dataset = read_paths(paths, settings, only_readings=True).dataset
    print_message(*dataset.summary)
    return dataset


def read_dataset_and_members(
    paths: list[Path], settings: "Settings", *outputs: Path | None
) -> "tuple[Dataset, ReferenceInputs]":
    """Read the readings, and the table of members if there is one. See `read_inputs`."""
    from producers.feeds.reference_inputs import ReferenceInputs
    from wattcast.daily.folders import read_paths

    _refuse_overwriting(paths, outputs)
    dataset, reference_inputs, *_ = read_paths(paths, settings)
    print_message(*dataset.summary)
    dataset.require_supported_intervals()
    if reference_inputs is None and settings.members:
        reference_inputs = read_reference_files(settings, dataset, None)
    return dataset, reference_inputs or ReferenceInputs()


def _refuse_overwriting(paths: list[Path], outputs: Sequence[Path | None]) -> None:
    """Raise `SettingsError` if a file that the command will write is one of its inputs."""
    input_paths = {path.resolve() for path in paths if str(path) != "-"}
    for output in outputs:
        if output and output.resolve() in input_paths:
            raise SettingsError(f"{output} is an input, so it cannot also be an output")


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
