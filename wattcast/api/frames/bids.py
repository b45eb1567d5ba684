"""`wattcast.bids`: the open position at the next gate, as a data frame."""

import inspect
from functools import partial
from os import PathLike
from typing import Any

from producers.feeds.book_entries import Hedge
from wattcast.api.arguments import errors_name_arguments, merge_config, select_settings, warn_caller
from wattcast.api.frames.functions import create_frame_run, forecast
from wattcast.api.frames.inputs import RunInputs, choose_weather, open_book_table, read_run_inputs
from wattcast.api.frames.writing import sheet_to_frame
from wattcast.output.sheets import MemorySheet
from wattcast.runs.next_bids import (
    check_next_bids,
    describe_bid_faults,
    find_gate_zones,
    make_next_bids,
)
from wattcast.runs.plan import NEXT_GATE
from wattcast.runs.run import Run, RunOutputs
from wattcast.settings import from_arguments
from wattcast.trading.bids import BID_COLUMNS, write_bids
from wattcast.trading.files import parse_hedges_of_books
from wattcast.trading.options import TradingOptions
from wattcast.trading.remarks import describe_missed_gates

# The parameters of `forecast` that `bids` does not accept among its `**settings`.
_OWN_ARGUMENTS = ("frame", "future", "explain", "unknown")


@errors_name_arguments
def bids(
    frame: Any,
    future: Any = None,
    *,
    hedges: Any = None,
    product_minutes: int | None = None,
    lot_mw: float | None = None,
    config: str | PathLike[str] | None = None,
    **settings: Any,
) -> Any:
    """Learn a frame's readings, and return what is to be traded at the next gate.

    That is the order, less the hedges and what the day's earlier gates have traded, in whole lots.
    With `store=`, those gates count with what was submitted there. Without it, each counts with its
    own bids. A gate that buys several days, as on a Friday, gives them all.

    Parameters
    ----------
    frame, future
        The readings, and the weather for the coming intervals, as for `forecast`.
    hedges
        The volumes that have been traded outside the gates: a frame or a path, with the columns
        `from`, `until` and `mw`, and `meter` if several have a gate.
    product_minutes, lot_mw
        The product's length and the smallest volume in MW, for a gate that states none.
    config
        A TOML file of settings. Arguments override it.
    **settings
        Any other keyword argument of `forecast`, such as `weather`, `gates`, `as_of` or `store`.

    Returns
    -------
    frame
        A frame of the same library as the readings, with a row for each product and the columns of
        `wattcast forecast --bids`. A load buys where `mw` is above zero, and generation sells.

    Raises
    ------
    SettingsError
        If an argument is unknown or invalid, or no meter has a gate.
    InputError
        If a frame or a file cannot be understood, or no reading can be used.
    StateError
        If the state is damaged, in use, or was learned with incompatible settings.

    Examples
    --------
    >>> import pandas as pd, wattcast
    >>> times = pd.date_range("2024-01-01", periods=14 * 24, freq="h", tz="Europe/Paris")
    >>> frame = pd.DataFrame({"meter": "mill", "time": times, "value": 10.0 + times.hour})
    >>> rows = wattcast.bids(frame, unit="MW", preset="compact", gates=["sdac"])
    >>> len(rows), set(rows["gate"]), set(rows["side"]), set(rows["lot_mw"])
    (96, {'sdac'}, {'buy'}, {0.1})
    """
    names = inspect.signature(forecast).parameters.keys() - set(_OWN_ARGUMENTS)
    arguments = {name: settings.pop(name, None) for name in names} | {
        "frame": frame,
        "hedges": hedges,
        "product_minutes": product_minutes,
        "lot_mw": lot_mw,
        "config": config,
        "unknown": settings,
    }
    merged = merge_config(arguments)
    options = from_arguments(
        TradingOptions, **select_settings(merged | {"hedges": None}, TradingOptions)
    )
    inputs = read_run_inputs(arguments, weather=choose_weather(arguments["weather"], future))
    hedged: list[Hedge] = []
    with create_frame_run(
        inputs,
        until=NEXT_GATE,
        for_gate=arguments["for_gate"],
        skips_closed_gate=True,
        as_of=arguments["as_of"],
        forces_time=bool(arguments["force_time"]),
    ) as run:

        def check() -> None:
            """Read the hedges, so that a mistake in them leaves the state and the record alone."""
            hedged.extend(_read_hedges(merged["hedges"], inputs, run))
            check_next_bids(run, hedged)

        run.final_checks.append(check)
        run.execute(RunOutputs())
        all_bids = make_next_bids(run, options, hedged)
    for sentence in (
        *describe_bid_faults(run, all_bids, options),
        *describe_missed_gates(all_bids),
    ):
        warn_caller(sentence)
    sheet = MemorySheet(BID_COLUMNS)
    write_bids(sheet, all_bids)
    return sheet_to_frame(sheet, inputs.frame)


def _read_hedges(argument: Any, inputs: RunInputs, run: Run) -> list[Hedge]:
    """Read the frame or the file of hedges, if there is one, for a finished run's books."""
    if argument is None:
        return []
    remarks: list[str] = []
    open_tables = partial(open_book_table, argument, "hedges", inputs.file_options)
    hedges = parse_hedges_of_books(open_tables, find_gate_zones(run), run.engine.meters, remarks)
    for remark in remarks:
        warn_caller(remark)
    return hedges
