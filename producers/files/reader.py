"""Read files of meter readings into a `Dataset`.

1. `containers` unpacks folders, pipes and archives, and `opening` opens each file as tables of
   text. On the way, `formats` converts market messages and `publishers` converts special formats.
   Each table is joined with its mapping, if the user or `publishers` has one for it.
2. `tables` works out what each column is, and adds the rows to a `RawData`. `cells` parses each
   time, number and name. NEM12 and Green Button XML have readers of their own in `formats`.
   `sources` takes each file through these steps, and spreads a large folder over every core.
3. `assembly` builds each meter's load from its channels, checks it, and writes the summary.

A *mapping* is a setting that says what a table's columns hold. If a step fails on an ambiguity that
a mapping can resolve, `mapping_advice` adds a suggested one to the error.

`RawData`, passed as `raw`, collects the parsed rows of all files, with the counts and the remarks
(*notes*) for the summary that the user is shown. A *raw row* is one such parsed reading. A
*channel* is one quantity of one meter, such as its import. A *covariate* is a value that comes with
a reading, such as the temperature.
"""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from producers.files.assembly.load_builder import LoadBuilder
from producers.files.assembly.plausibility import plausibility_warnings
from producers.files.assembly.summary import summarise_loads
from producers.files.cells.cell_cache import CellCaches
from producers.files.containers.unpacking import unpack
from producers.files.loads import Dataset
from producers.files.mapping_advice import MappingAdvice
from producers.files.options import DateOrder, FileOptions
from producers.files.raw_data import Origin, RawData
from producers.files.sources import read_sources
from producers.files.tables.column_roles import guess_load_keys
from stream.core.errors import InputError
from stream.core.garbage_collection import garbage_collection_paused
from stream.meters.fleet import Fleet

_PATHS_NAMED_IN_ERRORS = 3


def read_files(
    paths: Sequence[str | Path],
    options: FileOptions,
    fleet: Fleet,
    against: str | None = None,
    is_forecast: bool = False,
    intervals: Mapping[str, int] | None = None,
    *,
    keeps_order: bool = False,
    name_meter: Callable[[Origin], str | None] | None = None,
    usual_date_order: DateOrder | None = None,
    cell_caches: CellCaches | None = None,
) -> Dataset:
    """Read every meter in some files.

    Parameters
    ----------
    paths
        Files, folders, archives, or `-` for standard input. By default they are read in order of
        name. Where two give a reading different values, the later one holds.
    options
        The user's reading options, such as the date order, for what the files do not state.
    fleet
        The meters' settings, which may give a zone, a unit, an interval and inputs to read.
    against
        The name of a column with a baseline forecast, to be read as a covariate.
    is_forecast
        Whether forecasts are allowed as the load: a column named as one, or an ENTSO-E forecast.
    intervals
        The interval in minutes of each meter that is already known from stored state.
    keeps_order
        Whether to read the paths in the order in which they are given.
    name_meter
        A function that gives the meter of a table that names none, or None to leave that open.
    usual_date_order
        The order of day and month in earlier files, for a file whose own dates cannot show it.
    cell_caches
        A dict that keeps parsed cells from one call to the next, for files that share their times.

    Raises
    ------
    InputError
        If a file cannot be read, or leaves open a question that `options` does not answer.
    """
    raw = new_raw_data(fleet, against)
    raw.is_forecast = is_forecast
    raw.intervals = intervals or {}
    raw.name_meter = name_meter
    raw.usual_date_order = usual_date_order
    if cell_caches is not None:
        raw.cell_caches = cell_caches
    if is_forecast:  # A mapping without `files` describes the metered readings, not forecasts.
        for_files = [mapping for mapping in options.mappings_in_use if mapping.files]
        options = options.model_copy(update={"mapping": tuple(for_files)})
    name = ", ".join(map(str, paths[:_PATHS_NAMED_IN_ERRORS]))
    with (
        tempfile.TemporaryDirectory(prefix="wattcast-") as scratch,
        MappingAdvice("load", options, guess_load_keys) as advice,
    ):
        with garbage_collection_paused():
            sources = unpack(paths, Path(scratch), keeps_order=keeps_order)
            read_sources(map(advice.remember, sources), options, raw)
        return assemble_dataset(raw, options, fleet, name)


def new_raw_data(fleet: Fleet, against: str | None) -> RawData:
    """Return an empty `RawData` with room for the fleet's inputs and for columns of forecasts."""
    forecasts = tuple(dict.fromkeys([*fleet.all_blends, *([against] if against else [])]))
    names = tuple(dict.fromkeys([*fleet.readable_inputs, *forecasts]))
    return RawData(fleet.max_meters, custom_inputs=names, forecast_inputs=forecasts)


def assemble_dataset(raw: RawData, options: FileOptions, fleet: Fleet, name: str) -> Dataset:
    """Build each meter's load from the raw rows that have been read, and write the summary.

    Parameters
    ----------
    raw
        The channels of all files or frames.
    options, fleet
        As for `read_files`.
    name
        What an error message calls the input as a whole.

    Raises
    ------
    InputError
        If there is no usable reading, there are too many meters, or a meter's rows make no series.
    """
    builder = LoadBuilder(raw, options, fleet)
    loads = list(builder.build_loads())
    if len(loads) > fleet.max_meters:
        raise InputError(f"more than {fleet.max_meters} meters; raise max_meters")
    if not loads:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in raw.counts.items() if count)
        raise InputError(f"{name} has no usable readings: {reasons or 'no rows'}")
    summary = summarise_loads(raw, loads) + plausibility_warnings(loads)
    date_orders = frozenset(origin.date_order for origin in raw.origins if origin.date_order)
    return Dataset(loads, summary, builder.locate_reading, date_orders)
