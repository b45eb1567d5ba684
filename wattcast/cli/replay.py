"""The `replay` command: play files through the engine, and score the orders against baselines.

With `--state` or `--until` it is a daily run, and otherwise a backtest. See `wattcast.runs`.
"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Option

from stream.core.errors import SettingsError
from wattcast.cli import flags
from wattcast.cli.inputs import importing_run_modules, read_inputs
from wattcast.output import terminal
from wattcast.output.atomic_files import replace_atomically
from wattcast.warm_up import compiling

if TYPE_CHECKING:
    from producers.feeds.book_entries import Hedge
    from wattcast.runs.run import Run
    from wattcast.settings import Settings


class _OutputPaths(NamedTuple):
    """The files that `replay` was asked to write. `-` is standard output."""

    forecasts: Path | None
    report: Path | None
    schedules: Path | None
    scores: Path | None
    allocation: Path | None
    bids: Path | None

    @property
    def use_standard_output(self) -> bool:
        """Return whether some rows go to standard output, which leaves no room for tables."""
        paths = (self.forecasts, self.schedules, self.scores, self.allocation, self.bids)
        return any(str(path) == "-" for path in paths)


@flags.with_settings(
    *flags.ENGINE,
    *flags.REFERENCE_FILES,
    *flags.REFERENCE_OPTIONS,
    *flags.TRADING,
    *flags.RECORD,
    *flags.FILES,
    uses_desk_record=False,
)
def replay(
    settings: "Settings",
    files: flags.Files,
    out: Annotated[Path | None, Option(help="Write every forecast, as CSV or xlsx.")] = None,
    leads: flags.Leads = None,
    score_from: Annotated[
        str | None, Option(metavar="DATE", help="The first local day to score. All are learned.")
    ] = None,
    json: flags.Json = False,
    state: flags.StateFolder = None,
    report: Annotated[Path | None, Option(help="Write a report, as one HTML file.")] = None,
    schedules: Annotated[
        Path | None, Option(help="Write the gate's schedules, as CSV or xlsx.")
    ] = None,
    until: Annotated[
        str | None,
        Option(metavar="TIME", help="Also issue the schedules up to a time, or next-gate."),
    ] = None,
    weather: flags.Weather = None,
    against: Annotated[
        str | None,
        Option(
            metavar="COLUMN|FILE",
            help="Your present forecast, or earlier schedules, to compare with.",
        ),
    ] = None,
    as_of: flags.AsOf = None,
    scores: Annotated[Path | None, Option(help="Write each day's scores, as CSV or xlsx.")] = None,
    allocation: Annotated[
        Path | None, Option(help="Write each member's share of its portfolio's daily cost.")
    ] = None,
    bids: flags.BidsFile = None,
    force_time: flags.ForceTime = False,
) -> None:
    """Run files through the engine with no broker, and print what the orders would have cost."""
    from wattcast.settings import parse_day

    paths = _OutputPaths(out, report, schedules, scores, allocation, bids)
    chosen_leads = flags.parse_leads(leads)
    first_day = parse_day("--score-from", score_from)
    against_file = _find_against_file(against, settings)
    against_column = None if against_file else against
    with compiling(settings.preset), importing_run_modules(settings):
        inputs = read_inputs(
            files, settings, *paths, weather=weather, against=against_column, state=state
        )

    from wattcast.runs.assumptions import list_assumptions
    from wattcast.runs.factory import create_run
    from wattcast.runs.next_forecasts import describe_warnings
    from wattcast.runs.plan import NEXT_GATE, build_plan

    if not until:
        until = NEXT_GATE if bids else None
    plan = build_plan(
        inputs.dataset,
        inputs.reference_inputs,
        settings.fleet,
        settings.files,
        settings.record,
        leads=chosen_leads,
        first_day=first_day,
        state=state,
        until=until,
        as_of=as_of,
        against=against_file or against_column,
        keeps_daily_scores=bool(scores),
        allocates_costs=bool(allocation),
        forces_time=force_time,
    )
    with create_run(plan) as run:
        _require_gates_for_outputs(run, paths)
        has_weather = bool(inputs.reference_inputs.weather)
        assumptions = list_assumptions(run, has_weather_forecasts=has_weather)
        terminal.print_message(*assumptions)
        if (settings.gate or settings.gates) and not (schedules or settings.store):
            terminal.print_message(
                "The gate's schedules are scored; --schedules FILE also writes them."
            )
        _execute_and_write(run, paths, settings, assumptions, inputs.hedges)
    terminal.print_message(*run.remarks())
    if plan.until:
        terminal.print_message(*describe_warnings(run))
    if json:
        _print_json(run, assumptions)
    elif not paths.use_standard_output:
        _print_tables(run)


def _find_against_file(against: str | None, settings: "Settings") -> Path | None:
    """Return the file or the folder of schedules that `--against` names, or None for a column."""
    from producers.files.series.load_forecasts import is_schedule_table

    if not against:
        return None
    path = Path(against)
    is_source = path.is_file() or (path.is_dir() and is_schedule_table(path, settings.files))
    return path if is_source else None


def _require_gates_for_outputs(run: "Run", paths: _OutputPaths) -> None:
    """Raise `SettingsError` if an output was asked for that would be empty for lack of a gate."""
    if paths.schedules and all(not spec.has_gates for spec in run.specs):
        raise SettingsError("there are no schedules without a gate; pass --gate, as --gate 12:00")
    has_gated_portfolio = any(run.fleet.gates_for(name) for name in run.fleet.portfolios)
    if paths.allocation and not has_gated_portfolio:
        raise SettingsError("--allocation needs a portfolio with a gate")


def _execute_and_write(
    run: "Run",
    paths: _OutputPaths,
    settings: "Settings",
    assumptions: list[str],
    hedges: "list[Hedge] | None",
) -> None:
    """Execute a run, and write its files. Each file appears whole at the end, or not at all."""
    from wattcast.evaluation.scoreboard import DAILY_SCORE_COLUMNS
    from wattcast.output.sheets import open_sheet
    from wattcast.runs import exports
    from wattcast.runs.next_bids import prepare_next_bids
    from wattcast.runs.run import RunOutputs

    write_bids = prepare_next_bids(paths.bids, run, settings, hedges) if paths.bids else None
    with ExitStack() as stack:
        outputs = RunOutputs()
        if paths.forecasts:
            sheet = stack.enter_context(open_sheet(paths.forecasts, run.columns.forecast_header))
            outputs = outputs._replace(forecasts=sheet)
        if paths.schedules:
            sheet = stack.enter_context(open_sheet(paths.schedules, run.columns.schedule_header))
            outputs = outputs._replace(schedules=sheet)

        if paths.report:
            from wattcast.report.page import run_backtest_for_report

            page = stack.enter_context(replace_atomically(paths.report))
            page.write(run_backtest_for_report(run, outputs, assumptions).encode())
        else:
            run.execute(outputs)

        if paths.scores and not _would_lose_rows(run, paths.scores):
            sheet = stack.enter_context(open_sheet(paths.scores, DAILY_SCORE_COLUMNS))
            exports.write_daily_scores(sheet, run.daily_score_rows())
        if paths.allocation and not _would_lose_rows(run, paths.allocation):
            sheet = stack.enter_context(open_sheet(paths.allocation, exports.ALLOCATION_COLUMNS))
            exports.write_allocations(sheet, run.allocations)
        if write_bids:
            write_bids()


def _would_lose_rows(run: "Run", path: Path) -> bool:
    """Return whether rewriting a file of daily results would lose rows, and if so, print a note.

    A run that repeats the previous one scores no day again, so it would empty the file.
    """
    if run.plan.state is None or run.has_scored or not path.is_file():
        return False
    terminal.print_message(f"This run scored nothing new, so {path} is left as it is.")
    return True


def _print_json(run: "Run", assumptions: list[str]) -> None:
    """Print a finished run's scores, counts of readings and assumptions as one JSON object."""
    from wattcast.evaluation.results import build_json_results

    outcomes = {name: count for name, count in run.findings.outcomes.items() if count > 0}
    terminal.print_json(
        {
            **build_json_results(run),
            "readings": outcomes,
            "rejected": run.rejections.counts,
            "assumptions": assumptions,
        }
    )


def _print_tables(run: "Run") -> None:
    """Print a finished run's scores as tables."""
    from wattcast.evaluation.tables import build_result_tables

    terminal.print_results(*build_result_tables(run))
