"""The public functions on data frames: `wattcast.backtest` and `wattcast.forecast`.

Each has a keyword argument for every setting. They hand their `locals()` to `read_run_inputs`,
which picks the settings out by the fields of the models that declare them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from producers.files.options import FileOptions
from producers.files.series.load_forecasts import is_schedule_table
from stream.core.errors import SettingsError
from wattcast.api.arguments import errors_name_arguments, merge_config, name_arguments
from wattcast.api.frames.inputs import RunInputs, choose_weather, read_run_inputs, to_table_sources
from wattcast.api.frames.writing import rows_to_frame, sheet_to_frame
from wattcast.evaluation.results import build_json_results
from wattcast.output.atomic_files import replace_atomically
from wattcast.output.sheets import MemorySheet
from wattcast.runs.assumptions import list_assumptions
from wattcast.runs.exports import allocation_rows
from wattcast.runs.factory import create_run
from wattcast.runs.next_forecasts import (
    attribution_columns,
    next_schedules,
    require_next_schedules,
    write_attributions,
)
from wattcast.runs.plan import NEXT_GATE, build_plan
from wattcast.runs.run import Run, RunOutputs
from wattcast.settings import parse_day


@dataclass(frozen=True)
class BacktestResult:
    """The results of `wattcast.backtest`, as frames of the same library as the readings.

    In `scores`, `savings` and `days`, lead 0 is the daily schedule. Costs are in the currency of
    the prices. See docs/reference/figures.md for the columns of the figures.

    Attributes
    ----------
    forecasts
        The forecast after each reading: `meter`, `issued`, `time`, `lead`, `expected`, `order` and
        the quantiles.
    schedules
        Every schedule, with the columns that `forecast` returns. It is empty without a gate.
    scores
        The mean daily cost (`mdc`) and the error measures, by meter and lead.
    savings
        The saving against each baseline, by group and lead, with 95% confidence intervals.
    notes
        What was understood of the frame, what was assumed, and which readings were not learned in
        the usual way.
    days
        The newest score of each meter, day and lead.
    allocation
        Each member's share of its portfolio's daily cost, if the portfolio has a gate.
    positions
        What each meter's final position cost, in its gates' lots and with the trading cost. It is
        empty unless a meter has several gates, a gate with a product or a lot, or a dead band.
    gates
        What each gate of those meters traded, and what it gained after the trading cost.
    challengers
        What each challenger cost beside its champion, by group, with a 95% confidence interval.
        It is empty unless a challenger differs from its champion.

    Examples
    --------
    >>> import pandas as pd, wattcast
    >>> times = pd.date_range("2024-01-01", periods=3 * 48, freq="30min", tz="UTC")
    >>> frame = pd.DataFrame({"time": times, "value": 10.0 + times.hour})
    >>> result = wattcast.backtest(frame, leads=[1], preset="compact")
    >>> result.days[["date", "n"]].values.tolist()
    [['2024-01-01', 47], ['2024-01-02', 48], ['2024-01-03', 48]]
    """

    forecasts: Any
    schedules: Any
    scores: Any
    savings: Any
    notes: list[str]
    _again: Any = field(repr=False, compare=False)  # Repeats the backtest. None if it had a state.
    days: Any = None
    allocation: Any = None
    positions: Any = None
    gates: Any = None
    challengers: Any = None

    def report(self, path: str | PathLike[str]) -> None:
        """Write the backtest's report to `path`, as one HTML file.

        This runs the backtest again. Passing `report=` to `backtest` saves that time.

        Parameters
        ----------
        path
            The file to write.

        Raises
        ------
        SettingsError
            If the backtest had a `state` folder, which it has changed, so that it cannot be
            repeated.

        Examples
        --------
        >>> import pandas as pd, pathlib, tempfile, wattcast
        >>> times = pd.date_range("2024-01-01", periods=3 * 48, freq="30min", tz="UTC")
        >>> frame = pd.DataFrame({"time": times, "value": 10.0 + times.hour})
        >>> result = wattcast.backtest(frame, leads=[1], preset="compact")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "report.html")
        ...     result.report(path)
        ...     path.is_file()
        True
        """
        if self._again is None:
            raise SettingsError("a backtest with `state` cannot be run again; pass report= to it")
        self._again(report=path)


@errors_name_arguments
def backtest(
    frame: Any,
    leads: Iterable[int] | None = None,
    *,
    weather: Any = None,
    prices: Any = None,
    against: Any = None,
    score_from: str | date | None = None,
    report: str | PathLike[str] | None = None,
    as_of: str | datetime | None = None,
    force_time: bool = False,
    until: str | datetime | None = None,
    config: str | PathLike[str] | None = None,
    state: str | PathLike[str] | None = None,
    portfolio: str | None = None,
    members: Any = None,
    losses: Any = None,
    overrides: Any = None,
    events: Any = None,
    store: str | PathLike[str] | None = None,
    retain_days: int | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
    calendars: Any = None,
    load_clock: str | None = None,
    unit: str | None = None,
    interval: int | None = None,
    horizon: int | None = None,
    preset: str | None = None,
    prior: bool | None = None,
    over_price: float | None = None,
    under_price: float | None = None,
    price_bands: Sequence[Mapping[str, Any]] | None = None,
    station: str | None = None,
    gate: str | time | None = None,
    inputs: Sequence[str] | None = None,
    price_inputs: Sequence[str] | None = None,
    blend: str | Sequence[str] | None = None,
    blend_from: Any = None,
    blend_notice: str | timedelta | None = None,
    challenger: Mapping[str, Any] | None = None,
    quantiles: Sequence[float] | None = None,
    min_value: float | None = None,
    max_value: float | None = None,
    min_level: float | None = None,
    max_level: float | None = None,
    restate_days: int | None = None,
    publish: str | None = None,
    kind: str | None = None,
    capacity: float | None = None,
    curtail_below: float | None = None,
    market: str | None = None,
    ready_minutes: int | None = None,
    gates: str | Sequence[str | Mapping[str, Any]] | None = None,
    working_days: str | None = None,
    dead_band_mw: float | None = None,
    trading_cost: float | None = None,
    groups: Mapping[str, Mapping[str, Any]] | None = None,
    portfolios: Mapping[str, Mapping[str, Any]] | None = None,
    max_gap_days: int | None = None,
    max_meters: int | None = None,
    record_meters: Sequence[str] | None = None,
    record_leads: Sequence[int] | None = None,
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
    checks: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> BacktestResult:
    """Play a frame's readings through the engine and score the orders, as `wattcast replay` does.

    Parameters
    ----------
    frame
        A pandas or polars frame with the columns `meter, time, value` or `unique_id, ds, y`. The
        meter's column is optional. It may also have weather, `holiday`, the user's own inputs,
        `unit`, `quality`, and `received`, which says when each reading came.
    leads
        The leads to return and to compare with baselines, from 1. By default all are returned,
        and a few are compared.
    weather
        Weather forecasts: a frame, a path, or a list of those. Each row is known from its `issued`
        time, or always if it has none.
    prices
        Prices per MWh for each interval: a frame, a path, or a list of those.
    blend
        The names of outside forecasts to mix in: columns of `frame`, or those in `blend_from`.
    blend_from
        Outside forecasts, each known from its `issued` time: a frame, a path, or a list of those.
    blend_notice
        How long before its day an outside forecast with no `issued` was known. By default `"24h"`.
    challenger
        Settings to try beside these, as for `Forecaster`.
    against
        What to compare with: the name of a column with the user's own forecast, or Wattcast's own
        schedules, as a frame or as the path of a file or a folder.
    score_from
        The first local day to score.
    report
        A path to write the report to, as one HTML file.
    as_of
        A time, or `"now"`. Only what had been received by then is used.
    force_time
        Whether to insist on a time of the run that is in the future, far past the readings, or
        before the state's time.
    until
        A time, or `"next-gate"`. The schedules of the gates up to then are issued too.
    config
        A TOML file of settings, such as a desk's `wattcast.toml`. Arguments override it. Its
        table `[daily]` is not used, so the desk's state and record are left alone.
    state
        A folder that keeps the meters from one call to the next.
    portfolio
        A name under which to forecast the sum of all meters as well.
    members, losses, overrides, events
        The tables of the book, each a frame or a path: who is in which portfolio, the members'
        loss factors, changes to schedules, and times not to learn from.
    store
        The SQL record to write the results to: a SQLite file, or a `postgresql://` URL.
    retain_days
        How long the record keeps a day.
    timezone, holidays, unit, interval, horizon, preset, prior, station, inputs, quantiles
        Meter settings, as for `Forecaster`.
    calendars, load_clock, price_inputs
        What is known ahead, as for `Forecaster`. `calendars` may also be a frame.
    over_price, under_price, price_bands, min_level, max_level, gate, market, ready_minutes
        Settings of the prices and the gate, as for `Forecaster`.
    gates, working_days, dead_band_mw, trading_cost
        Several gates, and how to trade at them, as for `Forecaster`.
    min_value, max_value, restate_days, publish, kind, capacity, curtail_below, groups, portfolios
        More meter settings, as for `Forecaster`.
    max_gap_days, max_meters, record_meters, record_leads, checks
        Limits, what the record keeps, and the thresholds of the checks, as for `Forecaster`.
    column, stamp, channel, meter, cumulative, block, sheet, encoding, file_timezone, delay
        Options of the reader, as for `read`.
    date_order, decimal, area, price, price_column
        Options of the reader that also apply to the weather and the prices.
    mapping, mappings
        What the columns of the weather and of the prices hold, in the forms that `read` takes.
    **unknown
        Any other keyword raises `SettingsError`.

    Returns
    -------
    BacktestResult
        The forecasts, schedules, scores and savings.

    Raises
    ------
    SettingsError
        If an argument is unknown or invalid.
    InputError
        If a frame or a file cannot be understood, or no reading can be used.
    StateError
        If the state is damaged, in use, or was learned with incompatible settings.

    Examples
    --------
    >>> import pandas as pd, wattcast
    >>> times = pd.date_range("2024-01-01", periods=14 * 48, freq="30min", tz="Europe/Paris")
    >>> frame = pd.DataFrame({"meter": "shop", "time": times, "value": 10.0 + times.hour})
    >>> result = wattcast.backtest(frame, leads=[1, 48], preset="compact", under_price=400)
    >>> result.scores[["meter", "lead", "n"]].values.tolist()
    [['shop', 1, 671], ['shop', 48, 624]]
    """
    arguments = dict(locals())
    chosen_leads = _validate_leads(leads)
    is_column = isinstance(against, str) and not _names_schedules(against)
    run_inputs = read_run_inputs(arguments, weather=weather, against=against if is_column else None)
    if against is not None and not is_column:
        (against,) = to_table_sources(
            against, "the schedules", run_inputs.dataset.loads[0].timezone
        )
    run = create_frame_run(
        run_inputs,
        leads=chosen_leads,
        first_day=parse_day("score_from", str(score_from) if score_from else None),
        until=until,
        as_of=as_of,
        forces_time=force_time,
        against=against,
        keeps_daily_scores=True,
        allocates_costs=True,
    )
    with run:
        forecast_sheet = MemorySheet(run.columns.forecast_header)
        schedule_sheet = MemorySheet(run.columns.schedule_header)
        assumptions = list_assumptions(run, has_weather_forecasts=weather is not None)
        _execute(run, RunOutputs(forecast_sheet, schedule_sheet), report, assumptions)

    readings = run_inputs.frame
    results = build_json_results(run)
    notes = [*run_inputs.dataset.summary[1:], *assumptions, *run.remarks()]
    return BacktestResult(
        forecasts=sheet_to_frame(forecast_sheet, readings),
        schedules=sheet_to_frame(schedule_sheet, readings),
        scores=rows_to_frame(results["scores"] + results["schedules"], readings),
        savings=rows_to_frame(results["savings"], readings),
        notes=[name_arguments(note) for note in notes],
        _again=None if state else _bind_repeat(arguments, chosen_leads),
        days=rows_to_frame(list(run.daily_score_rows()), readings),
        allocation=rows_to_frame(list(allocation_rows(run.allocations)), readings),
        positions=rows_to_frame(results["positions"], readings),
        gates=rows_to_frame(results["gates"], readings),
        challengers=rows_to_frame(results["challengers"], readings),
    )


@errors_name_arguments
def forecast(
    frame: Any,
    future: Any = None,
    *,
    weather: Any = None,
    prices: Any = None,
    explain: bool = False,
    for_gate: str | None = None,
    as_of: str | datetime | None = None,
    force_time: bool = False,
    config: str | PathLike[str] | None = None,
    state: str | PathLike[str] | None = None,
    portfolio: str | None = None,
    members: Any = None,
    losses: Any = None,
    overrides: Any = None,
    events: Any = None,
    store: str | PathLike[str] | None = None,
    retain_days: int | None = None,
    timezone: str | None = None,
    holidays: str | None = None,
    calendars: Any = None,
    load_clock: str | None = None,
    unit: str | None = None,
    interval: int | None = None,
    horizon: int | None = None,
    preset: str | None = None,
    prior: bool | None = None,
    over_price: float | None = None,
    under_price: float | None = None,
    price_bands: Sequence[Mapping[str, Any]] | None = None,
    station: str | None = None,
    gate: str | time | None = None,
    inputs: Sequence[str] | None = None,
    price_inputs: Sequence[str] | None = None,
    blend: str | Sequence[str] | None = None,
    blend_from: Any = None,
    blend_notice: str | timedelta | None = None,
    challenger: Mapping[str, Any] | None = None,
    quantiles: Sequence[float] | None = None,
    min_value: float | None = None,
    max_value: float | None = None,
    min_level: float | None = None,
    max_level: float | None = None,
    restate_days: int | None = None,
    publish: str | None = None,
    kind: str | None = None,
    capacity: float | None = None,
    curtail_below: float | None = None,
    market: str | None = None,
    ready_minutes: int | None = None,
    gates: str | Sequence[str | Mapping[str, Any]] | None = None,
    working_days: str | None = None,
    dead_band_mw: float | None = None,
    trading_cost: float | None = None,
    groups: Mapping[str, Mapping[str, Any]] | None = None,
    portfolios: Mapping[str, Mapping[str, Any]] | None = None,
    max_gap_days: int | None = None,
    max_meters: int | None = None,
    record_meters: Sequence[str] | None = None,
    record_leads: Sequence[int] | None = None,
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
    checks: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> Any:
    """Learn a frame's readings, and forecast the intervals that follow them.

    A meter with gates gets the schedule of each day that its next gate buys.

    Parameters
    ----------
    frame
        The readings, as for `backtest`.
    weather
        Forecasts of the weather and of the user's own inputs, as for `backtest`. They should reach
        to the end of the intervals to forecast.
    future
        Another name for `weather`, which can be given by position.
    prices
        Prices per MWh for each interval: a frame, a path, or a list of those.
    blend, blend_from, blend_notice, challenger
        Outside forecasts to mix in, and settings to try beside these, as for `backtest`.
    explain
        Whether to return each order's components, as `Forecaster.explain` names them, in place of
        the forecast's curves.
    for_gate
        The name of the gate to buy at. By default, the next to close.
    as_of
        A time, or `"now"`. Only what had been received by then is used.
    force_time
        Whether to insist on a time of the run that is in the future, far past the readings, or
        before the state's time.
    config
        A TOML file of settings, such as a desk's `wattcast.toml`. Arguments override it. Its
        table `[daily]` is not used, so the desk's state and record are left alone.
    state
        A folder that keeps the meters from one call to the next.
    portfolio, members, losses, overrides, events, store, retain_days
        The book and the record, as for `backtest`.
    timezone, holidays, unit, interval, horizon, preset, prior, station, inputs, quantiles
        Meter settings, as for `Forecaster`.
    calendars, load_clock, price_inputs
        What is known ahead, as for `Forecaster`. `calendars` may also be a frame.
    over_price, under_price, price_bands, min_level, max_level, gate, market, ready_minutes
        Settings of the prices and the gate, as for `Forecaster`.
    gates, working_days, dead_band_mw, trading_cost
        Several gates, and how to trade at them, as for `Forecaster`.
    min_value, max_value, restate_days, publish, kind, capacity, curtail_below, groups, portfolios
        More meter settings, as for `Forecaster`.
    max_gap_days, max_meters, record_meters, record_leads, checks
        Limits, what the record keeps, and the thresholds of the checks, as for `Forecaster`.
    column, stamp, channel, meter, cumulative, block, sheet, encoding, file_timezone, delay
        Options of the reader, as for `read`.
    date_order, decimal, area, price, price_column
        Options of the reader that also apply to the weather and the prices.
    mapping, mappings
        What the columns of the weather and of the prices hold, in the forms that `read` takes.
    **unknown
        Any other keyword raises `SettingsError`.

    Returns
    -------
    frame
        A frame of the same library as the readings, with a row for each meter and interval. Its
        columns are `meter`, `issued`, `time`, `lead`, `expected`, `order`, the quantiles, `unit`,
        `status`, `version`, `checks`, which has the codes of the schedule's warnings, and `gate`.
        With `explain`, they are `meter`, `time`, `lead`, the components, `order` and `gate`, and
        then `weight_NAME` for each expert, if any meter has several.

    Raises
    ------
    SettingsError
        If an argument is unknown or invalid.
    InputError
        If a frame or a file cannot be understood, or no reading can be used.
    StateError
        If the state is damaged, in use, or was learned with incompatible settings.

    Examples
    --------
    >>> import pandas as pd, wattcast
    >>> times = pd.date_range("2024-01-01", periods=14 * 48, freq="30min", tz="Europe/Paris")
    >>> frame = pd.DataFrame({"meter": "shop", "time": times, "value": 10.0 + times.hour})
    >>> orders = wattcast.forecast(frame, preset="compact", gate="12:00")
    >>> len(orders), orders["time"].iloc[0].isoformat()
    (48, '2024-01-16T00:00:00+01:00')
    """
    run_inputs = read_run_inputs(locals(), weather=choose_weather(weather, future))
    with create_frame_run(
        run_inputs,
        until=NEXT_GATE,
        for_gate=for_gate,
        skips_closed_gate=True,
        as_of=as_of,
        forces_time=force_time,
    ) as run:
        run.final_checks.append(lambda: require_next_schedules(run))
        run.execute(RunOutputs())
    if explain:
        output = MemorySheet(attribution_columns(run))
        write_attributions(output, run)
    else:
        output = MemorySheet(run.columns.schedule_header)
        run.columns.write_schedules(output, list(next_schedules(run)))
    return sheet_to_frame(output, run_inputs.frame)


def _names_schedules(text: str) -> bool:
    """Return whether a text is the path of a file or a folder of Wattcast's schedules."""
    return bool(text) and Path(text).exists() and is_schedule_table(Path(text), FileOptions())


def _validate_leads(leads: Iterable[int] | None) -> list[int] | None:
    """Return the distinct leads in order. Raise `SettingsError` for none, or for one below 1."""
    if leads is None:
        return None
    chosen = sorted({int(lead) for lead in leads})
    if not chosen or chosen[0] < 1:
        raise SettingsError("leads takes whole numbers from 1, as [1, 6, 48]")
    return chosen


def create_frame_run(inputs: RunInputs, **requests: Any) -> Run:
    """Create the run on some inputs. `requests` are keyword arguments of `build_plan`."""
    plan = build_plan(
        inputs.dataset,
        inputs.reference_inputs,
        inputs.fleet,
        inputs.file_options,
        inputs.record,
        state=inputs.state,
        errors_name_flags=False,
        **requests,
    )
    return create_run(plan)


def _execute(
    run: Run, outputs: RunOutputs, report: str | PathLike[str] | None, assumptions: list[str]
) -> None:
    """Execute a run, and write its report if there is a path for one."""
    if not report:
        run.execute(outputs)
        return
    from wattcast.report.page import run_backtest_for_report  # Its templates are slow to import.

    with replace_atomically(Path(report)) as page:
        page.write(run_backtest_for_report(run, outputs, assumptions).encode())


def _bind_repeat(arguments: dict[str, Any], leads: list[int] | None) -> partial[BacktestResult]:
    """Bind `backtest` to the arguments of a call, so that it repeats it but writes nothing.

    `leads` replaces the argument of that name, which may have been an iterator that is used up.
    """
    left_out = ("config", "leads", "report", "store", "unknown")
    merged = merge_config(arguments)  # The file may name a record too.
    repeated = {name: merged[name] for name in arguments if name not in left_out}
    return partial(backtest, leads=leads, **repeated)
