"""The `forecast` and `explain` commands, which are about the orders that follow the readings.

Both make a daily run up to the next gate. `forecast` prints the orders, and `explain` prints their
attribution: the components that add up to each order.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from wattcast.cli import flags
from wattcast.cli.inputs import importing_run_modules, read_inputs
from wattcast.output import terminal
from wattcast.warm_up import compiling

if TYPE_CHECKING:
    from wattcast.output.sheets import Sheet
    from wattcast.runs.run import Run
    from wattcast.settings import Settings

OutFile = Annotated[Path | None, Option(help="Write the rows, as CSV or xlsx.")]


@flags.with_settings(
    *flags.ENGINE,
    *flags.REFERENCE_FILES,
    *flags.REFERENCE_OPTIONS,
    *flags.TRADING,
    *flags.RECORD,
    *flags.FILES,
    uses_desk_record=False,
)
def forecast(
    settings: "Settings",
    files: flags.Files,
    weather: flags.Weather = None,
    out: OutFile = None,
    state: flags.StateFolder = None,
    json: flags.Json = False,
    as_of: flags.AsOf = None,
    bids: flags.BidsFile = None,
    for_gate: flags.ForGate = None,
    force_time: flags.ForceTime = False,
) -> None:
    """Learn from files, and print the order for the intervals that follow them."""
    run = _run_to_next_gate(
        settings,
        files,
        weather=weather,
        out=out,
        state=state,
        as_of=as_of,
        for_gate=for_gate,
        force_time=force_time,
        bids=bids,
    )

    from wattcast.runs.next_forecasts import next_schedules

    write_rows = partial(run.columns.write_schedules, schedules=list(next_schedules(run)))
    header = run.columns.schedule_header
    print_rows = partial(_print_forecasts, header)
    _output_rows("forecasts", header, write_rows, print_rows, out=out, as_json=json)


@flags.with_settings(
    *flags.ENGINE,
    *flags.REFERENCE_FILES,
    *flags.REFERENCE_OPTIONS,
    *flags.RECORD,
    *flags.FILES,
    uses_desk_record=False,
)
def explain(
    settings: "Settings",
    files: flags.Files,
    weather: flags.Weather = None,
    leads: flags.Leads = None,
    out: OutFile = None,
    state: flags.StateFolder = None,
    json: flags.Json = False,
    as_of: flags.AsOf = None,
    for_gate: flags.ForGate = None,
    force_time: flags.ForceTime = False,
) -> None:
    """Learn from files, and split the coming orders into components that add up."""
    chosen_leads = flags.parse_leads(leads)
    run = _run_to_next_gate(
        settings,
        files,
        weather=weather,
        out=out,
        state=state,
        as_of=as_of,
        for_gate=for_gate,
        force_time=force_time,
        leads=chosen_leads,
    )

    from wattcast.output.explanations import print_explanations
    from wattcast.runs.next_forecasts import attribution_columns, write_attributions

    write_rows = partial(write_attributions, run=run)
    header = attribution_columns(run)
    _output_rows("explanations", header, write_rows, print_explanations, out=out, as_json=json)


def _run_to_next_gate(
    settings: "Settings",
    files: list[Path],
    *,
    weather: list[Path] | None,
    out: Path | None,
    state: Path | None,
    as_of: str | None,
    for_gate: str | None,
    force_time: bool,
    leads: list[int] | None = None,
    bids: Path | None = None,
) -> "Run":
    """Learn some files, issue the next gate's schedules, and return the finished run.

    The bids are written here, so that the state is not saved if they fail. `out` is only checked:
    it must not be one of the inputs.
    """
    with compiling(settings.preset), importing_run_modules(settings):
        dataset, reference_inputs, hedges = read_inputs(
            files, settings, out, bids, weather=weather, state=state
        )

    from wattcast.runs.assumptions import list_assumptions
    from wattcast.runs.factory import create_run
    from wattcast.runs.next_bids import prepare_next_bids
    from wattcast.runs.next_forecasts import describe_warnings, require_next_schedules
    from wattcast.runs.plan import NEXT_GATE, build_plan
    from wattcast.runs.run import RunOutputs

    plan = build_plan(
        dataset,
        reference_inputs,
        settings.fleet,
        settings.files,
        settings.record,
        leads=leads,
        state=state,
        until=NEXT_GATE,
        for_gate=for_gate,
        skips_closed_gate=True,
        compares_costs=False,
        as_of=as_of,
        forces_time=force_time,
    )
    with create_run(plan) as run:
        # No score is shown, so it does not matter if observed weather flatters the scores.
        terminal.print_message(*list_assumptions(run, has_weather_forecasts=True))
        if not reference_inputs.weather and any(load.weather_names for load in dataset.loads):
            terminal.print_message(
                "The coming weather is not known; `wattcast weather` fetches a file for --weather."
            )
        if as_of is None and any(spec.has_gates for spec in run.specs):
            terminal.print_message(
                "This is for the first gate after the readings; --as-of now is for today's."
            )
        run.final_checks.append(lambda: require_next_schedules(run))
        write_bids = prepare_next_bids(bids, run, settings, hedges) if bids else None
        run.execute(RunOutputs())
        if write_bids:
            write_bids()
    terminal.print_message(*run.remarks(), *describe_warnings(run))
    return run


def _output_rows(
    key: str,
    header: Sequence[str],
    write_rows: "Callable[[Sheet], None]",
    print_rows: Callable[[list[dict[str, Any]]], None],
    *,
    out: Path | None,
    as_json: bool,
) -> None:
    """Write rows to the file `out` and print them as JSON, as asked. With neither, print a table.

    `write_rows` adds the rows to a sheet. `print_rows` prints them for a terminal, and `key` is
    their key in JSON.
    """
    from wattcast.output.sheets import MemorySheet, open_sheet

    if out:
        with open_sheet(out, header) as file_sheet:
            write_rows(file_sheet)
        if not as_json:
            return
    sheet = MemorySheet(header)
    write_rows(sheet)
    rows = [dict(zip(header, row, strict=True)) for row in sheet.rows()]
    if as_json:
        terminal.print_json({key: rows})
    else:
        print_rows(rows)


def _print_forecasts(header: Sequence[str], rows: list[dict[str, Any]]) -> None:
    """Print the rows of schedules or forecasts as one table."""
    cells = (
        [terminal.format_amount(cell) if isinstance(cell, float) else cell for cell in row.values()]
        for row in rows
    )
    terminal.print_results(terminal.build_table("Forecasts", header, cells))
