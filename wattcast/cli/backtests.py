"""`read` and `replay`."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from stream.basics import zones
from stream.basics.errors import SettingsError
from wattcast.cli import flags
from wattcast.cli.inputs import dataset_of, prices_of
from wattcast.output import terminal
from wattcast.output.saving import replacing
from wattcast.output.sheets import Times, writing
from wattcast.settings import Settings


@flags.with_settings(*flags.GRID, *flags.FILES)
def read(settings: Settings, files: flags.Files) -> None:
    """Print files as they were understood, as CSV: meter by meter, in order of time."""
    loads = dataset_of(files, settings, to_learn=False).loads
    heat = ["temperature"] * any(load.has_temperature for load in loads)
    with writing(Path("-"), ["meter", "time", "value", "unit", *heat]) as sheet:
        for load in loads:
            rows = load.rows()
            times = Times(rows["time"], load.timezone)
            sheet.add(
                load.meter, times, rows["value"], load.unit or "", *(rows[name] for name in heat)
            )


def _parse_until(text: str | None, zone: str) -> int | Literal["next-gate"] | None:
    if text is None:
        return None
    if text == "next-gate":
        return "next-gate"
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise SettingsError("--until takes next-gate, or a time such as 2024-03-01T12:00") from None
    return int(time.replace(tzinfo=time.tzinfo or zones.zone(zone)).timestamp())


@flags.with_settings(*flags.ENGINE, "prices", *flags.FILES)
def replay(
    settings: Settings,
    files: flags.Files,
    out: Annotated[Path | None, Option(help="Write every forecast, as CSV or xlsx.")] = None,
    leads: Annotated[str | None, Option(help="The leads to show and write, as 1,6,48.")] = None,
    score_from: Annotated[
        str | None, Option(metavar="DATE", help="The first day to score.")
    ] = None,
    json: flags.Json = False,
    state: Annotated[Path | None, Option(metavar="DIR", help="Go on from the last run.")] = None,
    report: Annotated[Path | None, Option(help="Write a report, as one HTML file.")] = None,
    schedules: Annotated[
        Path | None, Option(help="Write the gate's schedules, as CSV or xlsx.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="Run the clock on to a time, or to next-gate.")
    ] = None,
) -> None:
    """Run files through the engine with no broker, and print what the orders would have cost."""
    chosen, first_day = flags.parse_leads(leads), flags.parse_day("--score-from", score_from)
    dataset = dataset_of(files, settings, out, report, schedules)

    from wattcast.replay import results
    from wattcast.replay.backtest import Backtest, Plan

    plan = Plan(
        chosen, first_day, out, schedules, state, _parse_until(until, dataset.loads[0].timezone)
    )
    backtest = Backtest(dataset, settings.fleet, prices_of(settings, dataset), plan)
    assumed = results.assumptions(dataset.loads, settings)
    terminal.tell(*assumed)
    if settings.gate and not schedules:
        terminal.tell("The gate's schedules are scored; --schedules FILE also writes them.")
    with ExitStack() as stack:
        advance = stack.enter_context(
            terminal.progress("Replaying", sum(x.count for x in dataset.loads))
        )
        if report:
            from wattcast.report.page import render_report
            from wattcast.report.traces import Traces

            page, traces = stack.enter_context(replacing(report)), Traces()
            backtest.run(advance, traces.add)
            page.write(render_report(dataset, backtest, traces, assumed).encode())
        else:
            backtest.run(advance)
    backtest.save()
    terminal.tell(*backtest.remarks())
    if json:
        counts = {"readings": backtest.outcomes, "rejected": backtest.driver.refused}
        terminal.print_json(
            results.as_json(backtest.board, chosen) | counts | {"assumptions": assumed}
        )
    else:
        terminal.show(*results.as_tables(backtest.board, chosen))
