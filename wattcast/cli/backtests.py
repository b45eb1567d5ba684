"""`read`, `replay`, `forecast` and `explain`."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from stream.basics.errors import SettingsError
from wattcast.cli import flags
from wattcast.cli.inputs import announced_for, dataset_of
from wattcast.output import terminal
from wattcast.output.saving import replacing
from wattcast.warm_up import compiling

if TYPE_CHECKING:
    from wattcast.output.sheets import Sheet
    from wattcast.replay.backtest import Backtest
    from wattcast.settings import Settings

Out = Annotated[Path | None, Option(help="Write the rows, as CSV or xlsx.")]
State = Annotated[Path | None, Option(metavar="DIR", help="Go on from the last run.")]
Leads = Annotated[str | None, Option(help="The leads to show and write, as 1,6,48.")]


@flags.with_settings(*flags.GRID, *flags.FILES)
def read(settings: "Settings", files: flags.Files) -> None:
    """Print files as they were understood, as CSV: meter by meter, in order of time."""
    import numpy as np

    from wattcast.output.sheets import Times, writing

    loads = dataset_of(files, settings, to_learn=False).loads
    names = dict.fromkeys(name for load in loads for name in load.inputs)
    quality = ["quality"] * any("estimated" in load.beside for load in loads)
    with writing(Path("-"), ["meter", "time", "value", "unit", *names, *quality]) as sheet:
        for load in loads:
            rows = load.rows()
            beside = [load.column(rows, name) for name in names]
            beside += [
                np.where(load.column(rows, "estimated") > 0, "estimated", "actual") for _ in quality
            ]
            sheet.add(
                load.meter,
                Times(rows["time"], load.timezone),
                rows["value"],
                load.unit or "",
                *beside,
            )


def _parse_until(text: str | None, zone: str) -> int | Literal["next-gate"] | None:
    from stream.basics import zones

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
    settings: "Settings",
    files: flags.Files,
    out: Annotated[Path | None, Option(help="Write every forecast, as CSV or xlsx.")] = None,
    leads: Leads = None,
    score_from: Annotated[
        str | None, Option(metavar="DATE", help="The first day to score.")
    ] = None,
    json: flags.Json = False,
    state: State = None,
    report: Annotated[Path | None, Option(help="Write a report, as one HTML file.")] = None,
    schedules: Annotated[
        Path | None, Option(help="Write the gate's schedules, as CSV or xlsx.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="Run the clock on to a time, or to next-gate.")
    ] = None,
    weather: flags.Weather = None,
    against: Annotated[
        str | None, Option(metavar="COLUMN|FILE", help="Your present forecast, to compare with.")
    ] = None,
) -> None:
    """Run files through the engine with no broker, and print what the orders would have cost."""
    from wattcast.output.sheets import writing
    from wattcast.settings import parse_day

    chosen, first_day = flags.parse_leads(leads), parse_day("--score-from", score_from)
    column = None if against and Path(against).is_file() else against
    with compiling(settings.preset):
        dataset = dataset_of(files, settings, out, report, schedules, against=column)

    from wattcast.replay import results
    from wattcast.replay.against import Against
    from wattcast.replay.backtest import Backtest, Plan, Sheets

    rival = Against(dataset.loads, settings.fleet, column) if column else None
    if against and not column:
        rival = Against.from_file(Path(against), dataset.loads, settings.files, settings.fleet)
    plan = Plan(chosen, first_day, state, _parse_until(until, dataset.loads[0].timezone), rival)
    backtest = Backtest(dataset, settings.fleet, announced_for(settings, dataset, weather), plan)
    if schedules and all(spec.gate is None for spec in backtest.specs):
        raise SettingsError("there are no schedules without a gate; pass --gate, as --gate 12:00")
    assumed = results.assumptions(backtest, bool(weather))
    terminal.tell(*assumed)
    if settings.gate and not schedules:
        terminal.tell("The gate's schedules are scored; --schedules FILE also writes them.")
    with ExitStack() as stack:  # Each file appears whole when the run ends, or not at all.
        sheets = Sheets(
            stack.enter_context(writing(out, backtest.columns.forecasts)) if out else None,
            stack.enter_context(writing(schedules, backtest.columns.schedules))
            if schedules
            else None,
        )
        advance = stack.enter_context(_progress(backtest))
        if report:
            from wattcast.report.page import run_for_report

            page = stack.enter_context(replacing(report))
            page.write(run_for_report(backtest, sheets, advance, assumed).encode())
        else:
            backtest.run(sheets, advance)
    backtest.save()
    terminal.tell(*backtest.remarks())
    if json:
        counts = {"readings": +backtest.findings.outcomes, "rejected": backtest.driver.refused}
        terminal.print_json(results.as_json(backtest) | counts | {"assumptions": assumed})
    elif "-" not in (str(out), str(schedules)):
        terminal.show(*results.as_tables(backtest))


def _progress(backtest: "Backtest") -> AbstractContextManager[Callable[[int], None]]:
    return terminal.progress("Replaying", sum(load.count for load in backtest.dataset.loads))


def _learned(
    settings: "Settings",
    files: list[Path],
    weather: Path | None,
    out: Path | None,
    state: Path | None,
    leads: list[int] | None = None,
) -> "Backtest":
    """The meters of some files, up to their newest readings."""
    with compiling(settings.preset):
        dataset = dataset_of(files, settings, out)

    from wattcast.replay.backtest import Backtest, Plan, Sheets
    from wattcast.replay.coming import known_now
    from wattcast.replay.results import assumptions

    announced = known_now(announced_for(settings, dataset, weather), dataset)
    backtest = Backtest(dataset, settings.fleet, announced, Plan(leads, state=state))
    backtest.driver.frees_weather = False
    terminal.tell(*assumptions(backtest, has_forecasts=True))
    if not weather and any(load.weather for load in dataset.loads):
        terminal.tell(
            "The coming weather is not known; `wattcast weather` fetches a file for --weather."
        )
    with _progress(backtest) as advance:
        backtest.run(Sheets(), advance)
    backtest.save()
    terminal.tell(*backtest.remarks())
    return backtest


def _deliver(
    title: str, header: Sequence[str], fill: "Callable[[Sheet], None]", out: Path | None, json: bool
) -> None:
    from wattcast.output.sheets import Collected, writing

    if out:
        with writing(out, header) as sheet:
            fill(sheet)
    fill(collected := Collected(header))
    if json:
        terminal.print_json(
            {title.lower(): [dict(zip(header, row, strict=True)) for row in collected.rows()]}
        )
    elif not out:
        cells = (
            [terminal.amount(c) if isinstance(c, float) else c for c in row]
            for row in collected.rows()
        )
        terminal.show(terminal.table(title, header, cells))


@flags.with_settings(*flags.ENGINE, "prices", *flags.FILES)
def forecast(
    settings: "Settings",
    files: flags.Files,
    weather: flags.Weather = None,
    out: Out = None,
    state: State = None,
    json: flags.Json = False,
) -> None:
    """Learn from files, and print the order for the intervals that follow them."""
    backtest = _learned(settings, files, weather, out, state)

    from wattcast.replay.coming import coming

    columns, schedules = backtest.columns, list(coming(backtest))
    _deliver(
        "Forecasts",
        columns.schedules,
        lambda sheet: columns.write_schedules(sheet, schedules),
        out,
        json,
    )


@flags.with_settings(*flags.ENGINE, "prices", *flags.FILES)
def explain(
    settings: "Settings",
    files: flags.Files,
    weather: flags.Weather = None,
    leads: Leads = None,
    out: Out = None,
    state: State = None,
    json: flags.Json = False,
) -> None:
    """Learn from files, and split the coming orders into parts that add up."""
    backtest = _learned(settings, files, weather, out, state, flags.parse_leads(leads))

    from wattcast.replay.coming import EXPLANATION_COLUMNS, write_explanations

    _deliver(
        "Explanations",
        EXPLANATION_COLUMNS,
        lambda sheet: write_explanations(sheet, backtest),
        out,
        json,
    )
