"""The list of commands. A command's module is imported only to run it, and never by `--help`."""

from importlib import import_module
from typing import NamedTuple

import typer

from wattcast.cli.flags import DescribedCommand


class CommandEntry(NamedTuple):
    """Where a command is defined, and how `wattcast --help` lists it."""

    module: str  # Inside `wattcast.cli`. It has a function with the command's name.
    summary: str
    has_subcommands: bool = False  # If so, the module has a typer `app` in place of the function.


COMMANDS = {
    "init": CommandEntry("daily", "Write a desk's wattcast.toml from a folder of exports."),
    "run": CommandEntry("daily", "Do the daily job, and say if the schedule is safe to submit."),
    "demo": CommandEntry("streaming", "Stream three example books to the desk's overview."),
    "sample": CommandEntry("trying_out", "Write the bundled sample of 17 homes to a CSV file."),
    "broker": CommandEntry("trying_out", "Run a small local broker to try the service on."),
    "replay": CommandEntry("replay", "Backtest files, and print what the orders would have cost."),
    "forecast": CommandEntry(
        "forecast", "Print the order for the intervals that follow some files."
    ),
    "explain": CommandEntry("forecast", "Split the coming orders into components that add up."),
    "desk": CommandEntry("desk", "Serve the desk's page from the record."),
    "submit": CommandEntry("submit", "Mark a schedule as submitted, or import what was traded."),
    "record": CommandEntry("desk", "Fill the SQL record from the topics."),
    "settle": CommandEntry("settle", "Cost the position at final volumes and prices."),
    "serve": CommandEntry("streaming", "Run a worker on Kafka."),
    "send": CommandEntry("streaming", "Replay files into Kafka."),
    "weather": CommandEntry("weather", "Fetch weather forecasts from Open-Meteo."),
    "read": CommandEntry("read", "Print loads, prices or weather as they were understood."),
    "outlook": CommandEntry("analysis", "Forecast days or months ahead."),
    "compare": CommandEntry("analysis", "Rank every method by cost on your own data."),
    "reproduce": CommandEntry("analysis", "Rerun the papers' experiments."),
    "state": CommandEntry(
        "state", "List, inspect, export, import and forget meters.", has_subcommands=True
    ),
    "backup": CommandEntry("backup", "Write the state, the book and the record to one archive."),
    "restore": CommandEntry("backup", "Bring back the state and the record from a backup."),
}


def register(app: typer.Typer, requested: str | None) -> None:
    """Add the requested command to an app, and a stub for each other so that help lists it."""
    for name, entry in COMMANDS.items():
        if name != requested:
            app.command(name, help=entry.summary)(lambda: None)
            continue
        module = import_module(f"wattcast.cli.{entry.module}")
        if entry.has_subcommands:
            app.add_typer(module.app, name=name)
        else:
            app.command(name, cls=DescribedCommand)(getattr(module, name))
