"""The public function `wattcast.settle`."""

from os import PathLike
from pathlib import Path
from typing import Any

from consumers.record.settlement.runs import SettlementResult
from producers.files.loads import Dataset
from stream.meters.fleet import Fleet
from wattcast.api.arguments import errors_name_arguments, warn_caller
from wattcast.api.frames.dataset import ReadingsFrame, build_dataset
from wattcast.api.frames.inputs import to_table_sources
from wattcast.daily.folders import read_readings
from wattcast.settings import load_settings
from wattcast.settlement import SettlementInputs, SettlementOptions, settle_record


@errors_name_arguments
def settle(
    volumes: Any = None,
    *,
    prices: Any = None,
    store: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
    name: str | None = None,
    author: str | None = None,
    again: bool = False,
    dry_run: bool = False,
    **settings: Any,
) -> SettlementResult:
    """Cost the submitted positions at final volumes and prices, and store a settlement run.

    A *book* is a meter or a portfolio that has a gate, and its *position* is the volume that counts
    as bought. The SQL record knows each day's members, so a portfolio's volume is their weighted
    sum. A settlement run never changes, and the view `daily_costs` gives the newest. Whatever is
    left unsettled or unused is in the result's remarks, and is also issued as a warning.

    Parameters
    ----------
    volumes
        The final volumes of members or of books: a frame with the columns that `backtest` takes, a
        path, or a list of paths. They may be of any age that the record still keeps.
    prices
        Final or corrected prices per MWh: a frame, a path, or a list of those. Without `volumes`,
        the costs are restated at these prices.
    store
        The record: a SQLite file, or `postgresql://...`. By default, that of the settings file.
    config
        A TOML file of settings. By default, the one that `wattcast init` wrote in this folder.
    name
        A name for the settlement run, such as the number of an invoice.
    author
        Who settles. By default, the login name.
    again
        Whether to settle even from volumes and prices that have been settled before.
    dry_run
        Whether to return the result, and store nothing.
    **settings
        The options of the reader, as for `read`, such as `timezone`, `unit` and `meter`.

    Returns
    -------
    SettlementResult
        The run's number, what it changed for each book and each day, and its remarks.

    Raises
    ------
    SettingsError
        If an argument is unknown or invalid, or no record is named.
    InputError
        If a frame or a file cannot be understood, or nothing in it can be settled.

    Examples
    --------
    >>> import tempfile, pandas as pd, wattcast
    >>> folder = tempfile.TemporaryDirectory()
    >>> store = f"{folder.name}/record.db"
    >>> times = pd.date_range("2024-01-01", periods=5 * 24, freq="h", tz="UTC")
    >>> readings = pd.DataFrame({"meter": "mill", "time": times, "value": 10.0})
    >>> _ = wattcast.backtest(readings, unit="MWh", gate="12:00", store=store)
    >>> final = readings.tail(24).assign(value=11.0)
    >>> [mill] = wattcast.settle(final, store=store, name="January").books
    >>> mill.volume_before_mwh, mill.volume_mwh
    (240.0, 264.0)
    >>> folder.cleanup()
    """
    flags = settings | {"store": None if store is None else str(store)}
    loaded = load_settings(None if config is None else Path(config), flags)
    paths = _list_paths(volumes)
    inbox_problems: list[str] = []

    def read_volumes(fleet: Fleet, intervals: dict[str, int]) -> Dataset:
        """Read the files of volumes, or the frame."""
        if paths:
            contents = read_readings(paths, loaded.files, fleet, loaded.daily, intervals)
            inbox_problems.extend(contents.problems)
            return contents.dataset
        frame = ReadingsFrame(volumes)
        return build_dataset(frame, fleet, loaded.files, against=None, stored_intervals=intervals)

    inputs = SettlementInputs(
        read_volumes=None if volumes is None else read_volumes,
        open_prices=None
        if prices is None
        else lambda zone: to_table_sources(prices, "the prices", zone),
        sources=[path.name for path in (*paths, *_list_paths(prices))],
    )
    options = SettlementOptions(name=name, author=author, again=again, dry_run=dry_run)
    result = settle_record(loaded, inputs, options, tell=lambda *_lines: None)
    for problem in inbox_problems:
        warn_caller(problem)
    for remark in result.remarks:
        if remark.needs_a_look:
            warn_caller(remark.message)
    return result


def _list_paths(argument: Any) -> list[Path]:
    """Return the paths in an argument, which may be a frame, a path, or a list of those."""
    items = argument if isinstance(argument, list | tuple) else [argument]
    return [Path(item) for item in items if isinstance(item, str | PathLike)]
