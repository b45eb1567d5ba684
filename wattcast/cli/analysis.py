"""The commands that analyse whole load histories: `outlook`, `compare` and `reproduce`.

The numerical code is imported inside the commands, so that their `--help` starts quickly. A
command's docstring is its help text.
"""

from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Option

from producers.progress import track
from stream.core.errors import InputError, SettingsError
from stream.core.threads import limit_blas_to_one_thread
from stream.core.wording import format_count
from wattcast.cli import flags
from wattcast.cli.inputs import read_dataset_and_members
from wattcast.output import terminal
from wattcast.output.atomic_files import replace_atomically
from wattcast.output.terminal import format_money, format_percent
from wattcast.warm_up import compile_once

if TYPE_CHECKING:
    from producers.feeds.reference_inputs import ReferenceInputs
    from producers.files.loads import Dataset
    from wattcast.research.compare.ranking import MethodScore
    from wattcast.research.offline.history import History
    from wattcast.research.outlook.result import Outlook
    from wattcast.research.reproduce.findings import Experiment
    from wattcast.settings import Settings

PAPERS = ("wu", "jiang", "duan", "sangrody", "dung")  # The modules of `research.reproduce`.
_DEFAULT_OUTLOOK_DAYS = 7

Only = Annotated[list[str] | None, Option(metavar="METER", help="Just this meter or portfolio.")]
Result = TypeVar("Result")


def _iterate_histories(
    settings: "Settings", inputs: "tuple[Dataset, ReferenceInputs]", only: list[str] | None
) -> "Iterator[History]":
    """Return the histories of the wanted meters and portfolios, given the readings and members."""
    from stream.reference.book import Book
    from wattcast.research.offline.datasets import iterate_histories

    dataset, reference_inputs = inputs
    fleet = reference_inputs.add_portfolios_to(settings.fleet)
    book = Book()
    for membership in reference_inputs.members or ():
        book.add(membership, fleet)
    return iterate_histories(dataset.loads, fleet, book, only or ())


def _analyse_meters(
    settings: "Settings",
    inputs: "tuple[Dataset, ReferenceInputs]",
    only: list[str] | None,
    analyse: "Callable[[History], Result]",
) -> list[Result]:
    """Apply `analyse` to each wanted meter and portfolio, and return the results.

    A meter that cannot be analysed, such as a generator, is reported and left out.

    Raises
    ------
    InputError
        If every meter is left out. It is the first meter's error.
    """
    dataset, _ = inputs
    if any(load.unit is None for load in dataset.loads):
        terminal.print_message("The unit is not stated, so kWh is assumed; pass --unit.")
    results = []
    errors = []
    with limit_blas_to_one_thread():
        for history in _iterate_histories(settings, inputs, only):
            if history.spec.kind == "generation":
                errors.append(InputError(f"{history.meter} is generation, and this is for loads"))
                continue
            try:
                results.append(analyse(history))
            except InputError as error:
                errors.append(error)
    if not results:
        raise errors[0]
    terminal.print_message(*(f"Left out: {error}." for error in errors))
    return results


@flags.with_settings(
    *flags.GRID, *flags.COSTS, "min_value", "max_value", "portfolio", "members", *flags.FILES
)
def outlook(
    settings: "Settings",
    files: flags.Files,
    days: Annotated[
        int | None, Option(min=1, max=31, help="How many days to look ahead. By default 7.")
    ] = None,
    daily: Annotated[
        bool, Option("--daily", help="Forecast each day's energy, and not each interval.")
    ] = False,
    months: Annotated[
        int | None, Option(min=1, max=12, help="Forecast the energy of this many months.")
    ] = None,
    weather: Annotated[
        list[Path] | None, Option(help="The coming weather. By default, the history's normals.")
    ] = None,
    out: Annotated[Path | None, Option(help="Write the outlook, as CSV or xlsx.")] = None,
    chart: Annotated[Path | None, Option(help="Write a chart, as one HTML file.")] = None,
    only: Only = None,
    json: flags.Json = False,
) -> None:
    """Forecast days or months ahead."""
    if months and (daily or days):
        raise SettingsError("--months cannot go with --days or --daily")

    from producers.files.series.weather import read_weather
    from wattcast.evaluation.results import has_tariff
    from wattcast.research.outlook.daily import forecast_days
    from wattcast.research.outlook.intervals import forecast_intervals
    from wattcast.research.outlook.monthly import forecast_months
    from wattcast.research.outlook.result import add_price_note, clip_to_limits
    from wattcast.research.outlook.weather import select_forecast

    def make_outlook(history: "History") -> "Outlook":
        """Make one meter's outlook, at the resolution that the flags ask for."""
        history = _set_aside_doubtful_readings(history)
        weather_forecast = None
        if weather:
            # Times without a zone are local to the meter, so the files are read for each.
            file_options = settings.files.for_prices_and_weather()
            stations = read_weather(weather, file_options, history.spec.timezone).stations
            weather_forecast = select_forecast(history, stations)
        if months:
            result = forecast_months(history, months, weather_forecast)
        elif daily:
            result = forecast_days(history, days or _DEFAULT_OUTLOOK_DAYS, weather_forecast)
        else:
            result = forecast_intervals(history, days or _DEFAULT_OUTLOOK_DAYS, weather_forecast)
        has_example_prices = not has_tariff(settings.fleet)
        return add_price_note(clip_to_limits(result), has_example_prices=has_example_prices)

    compile_once("compact")
    inputs = read_dataset_and_members(files, settings, out, chart)
    outlooks = _analyse_meters(settings, inputs, only, make_outlook)
    _deliver_outlooks(outlooks, out, chart, as_json=json)


def _set_aside_doubtful_readings(history: "History") -> "History":
    """Drop the readings that the engine finds impossible or suspect, and print their number."""
    from wattcast.research.offline.engine_forecasts import drop_doubtful_readings

    cleaned = drop_doubtful_readings(history)
    dropped_count = history.reading_count - cleaned.reading_count
    if dropped_count:
        terminal.print_message(
            f"{history.meter}: set aside {format_count(dropped_count, 'doubtful reading')}."
        )
    return cleaned


def _deliver_outlooks(
    outlooks: "list[Outlook]", out: Path | None, chart: Path | None, *, as_json: bool
) -> None:
    """Write the requested files, and print JSON, or tables unless `out` is standard output."""
    from wattcast.report.outlook_page import render_outlook_page
    from wattcast.research.outlook import output

    if out:
        output.write_outlooks(out, outlooks)
    if chart:
        with replace_atomically(chart) as page:
            page.write(render_outlook_page(outlooks).encode())
    if as_json:
        terminal.print_json({"outlooks": [output.to_json_object(result) for result in outlooks]})
    elif str(out) != "-":
        tables = (table for result in outlooks for table in output.build_tables(result))
        terminal.print_results(*tables)


@flags.with_settings(*flags.GRID, *flags.COSTS, "preset", "horizon", *flags.FILES)
def compare(
    settings: "Settings",
    files: flags.Files,
    leads: Annotated[
        str | None, Option(help="The leads to score, as 1,6,48. By default the furthest.")
    ] = None,
    days: Annotated[
        int | None, Option(min=1, help="The days to score. By default a third, up to 112.")
    ] = None,
    only: Only = None,
    json: flags.Json = False,
) -> None:
    """Rank every method by cost on your own data, in a rolling backtest."""
    from wattcast.research.compare.ranking import count_method_runs, rank_methods

    chosen_leads = flags.parse_leads(leads)

    def rank_meter(history: "History") -> "list[MethodScore]":
        """Score every method on one meter, behind a progress bar."""
        if history.has_input("temperature"):
            terminal.print_message(
                "Observed temperature stands in for its forecast, for every method alike."
            )
        meter_leads = chosen_leads or [history.spec.leads]
        with track("Comparing", count_method_runs(history, meter_leads)) as advance:
            return list(rank_methods(history, meter_leads, days, advance))

    inputs = read_dataset_and_members(files, settings)
    rankings = _analyse_meters(settings, inputs, only, rank_meter)
    scores = [score for ranking in rankings for score in ranking]
    if json:
        terminal.print_json({"ranking": [score._asdict() for score in scores]})
    else:
        _print_rankings(scores)


def _print_rankings(scores: "list[MethodScore]") -> None:
    """Print a table of methods for each meter and lead."""
    header = ("Method", "Settings", "MDC", "Over-share", "MAPE", "Seconds")
    text_columns = 2
    for (meter, lead, interval_count), ranking in groupby(scores, attrgetter("meter", "lead", "n")):
        rows = [
            (
                score.method,
                score.settings,
                "diverged" if score.mdc is None else format_money(score.mdc),
                format_percent(score.over_share),
                format_percent(None if score.mape is None else score.mape / 100),
                f"{score.seconds:.1f}",
            )
            for score in ranking
        ]
        title = f"{meter}, lead {lead}, last {interval_count:,} intervals"
        terminal.print_results(terminal.build_table(title, header, rows, text_columns))


def reproduce(
    data: Annotated[Path, Option(metavar="DIR", help="A folder with series/ and asysvr-paper/.")],
    paper: Annotated[list[str] | None, Option(help=f"Just one of {', '.join(PAPERS)}.")] = None,
    json: flags.Json = False,
) -> None:
    """Rerun the papers' experiments, and set our figures beside theirs."""
    unknown_papers = set(paper or []) - set(PAPERS)
    if unknown_papers:
        raise SettingsError(f"--paper {min(unknown_papers)}: choose from {', '.join(PAPERS)}")
    experiments = []
    not_run = []
    for name in paper or PAPERS:
        try:
            with limit_blas_to_one_thread():
                experiment = import_module(f"wattcast.research.reproduce.{name}").run(data)
        except InputError as error:
            not_run.append(f"{name} was not run: {error}")
            continue
        experiments.append(_describe_experiment(name, experiment))
        if not json:
            _print_experiment(experiment)
    if not experiments:
        raise InputError(not_run[0])
    terminal.print_message(*not_run)
    if json:
        terminal.print_json({"experiments": experiments, "not_run": not_run})


def _describe_experiment(paper: str, experiment: "Experiment") -> dict[str, Any]:
    """Return the object that `wattcast reproduce --json` prints for one paper."""
    return {
        "paper": paper,
        "title": experiment.title,
        "data": experiment.data,
        "findings": [
            finding._asdict() | {"verdict": finding.verdict} for finding in experiment.findings
        ],
    }


def _print_experiment(experiment: "Experiment") -> None:
    """Print a table of our figures beside the paper's, and a line on the data that was used."""
    rows = [
        (
            finding.name,
            f"{finding.ours:,.2f}",
            f"{finding.published:,.2f}" if finding.published else "–",
            finding.verdict,
        )
        for finding in experiment.findings
    ]
    table = terminal.build_table(experiment.title, ("Figure", "Ours", "Published", ""), rows)
    terminal.print_results(table, f"Data: {experiment.data}", "")
