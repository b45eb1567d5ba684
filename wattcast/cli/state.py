"""The `state` commands, which work on stored meters.

The meters are those in the state folder or the export that `--state` names, or else in the daily
job's folder, or else in Kafka's state topic.

The *book* is the portfolios' members, the overrides and the events.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from stream.core.wording import format_count
from wattcast.cli import flags
from wattcast.output import terminal

if TYPE_CHECKING:
    from wattcast.runs.state_stores import CopyCounts, StateStore
    from wattcast.settings import Settings

app = typer.Typer(help="List, inspect, export, import and forget meters.")

StatePath = Annotated[
    Path | None, Option("--state", help="A replay's folder or an export, in place of Kafka.")
]
MeterNames = Annotated[list[str] | None, Argument(help="The meters' ids. By default, all meters.")]
WithBook = Annotated[
    bool | None,
    Option(
        "--book/--no-book",
        help="Whether the whole book goes too. By default it does, unless meters are named.",
    ),
]

_LIST_TEXT_COLUMNS = ("meter", "status", "group", "preset", "newest")
_LIST_COLUMNS = (*_LIST_TEXT_COLUMNS, "readings")


def _open_store(
    settings: "Settings", path: Path | None, *, require_complete: bool = False
) -> "StateStore":
    """Return the store at `path`, or else the daily job's folder, or else the state topic.

    With `require_complete`, reading the topic fails if a partition has lost any of its state.
    """
    from wattcast.runs.state_stores import FileStore, TopicStore

    if path := settings.state_folder(path):
        return FileStore(path)
    return TopicStore(settings.connection, require_complete=require_complete)


@app.command("list", cls=flags.DescribedCommand)
@flags.with_settings(*flags.KAFKA)
def list_meters(settings: "Settings", folder: StatePath = None, json: flags.Json = False) -> None:
    """Show every meter, with its newest reading."""
    from wattcast.runs.state_stores import summarize_meter

    stored = _open_store(settings, folder).read(names=())
    rows = sorted(map(summarize_meter, stored), key=lambda row: row["meter"])
    if json:
        terminal.print_json({"meters": rows})
        return
    title = format_count(len(rows), "meter")
    header = [name.title() for name in _LIST_COLUMNS]
    cells = ([row.get(name, "") for name in _LIST_COLUMNS] for row in rows)
    terminal.print_results(terminal.build_table(title, header, cells, len(_LIST_TEXT_COLUMNS)))


@app.command(cls=flags.DescribedCommand)
@flags.with_settings(*flags.KAFKA)
def inspect(
    settings: "Settings",
    meter: Annotated[str, Argument(help="The meter's id.")],
    folder: StatePath = None,
) -> None:
    """Print one meter's settings, costs and size, as JSON."""
    from wattcast.runs.state_stores import describe_meter, find_meters

    found = find_meters(_open_store(settings, folder), [meter])
    terminal.print_json(describe_meter(found[0]))


@app.command(cls=flags.DescribedCommand)
@flags.with_settings(*flags.KAFKA, "accept_loss")
def export(
    settings: "Settings",
    file: Annotated[Path, Argument(help="The file to write, as meters.wcst.")],
    meters: MeterNames = None,
    folder: StatePath = None,
    book: WithBook = None,
) -> None:
    """Write meters and their book to a file."""
    from wattcast.runs.state_stores import export_meters

    store = _open_store(settings, folder, require_complete=not settings.accept_loss)
    counts = export_meters(store, file, meters or [], with_book=_takes_book(book, meters))
    terminal.print_message(f"Exported {_describe_counts(counts)} to {file}.")


@app.command("import", cls=flags.DescribedCommand)
@flags.with_settings(*flags.KAFKA)
def import_meters(
    settings: "Settings",
    source: Annotated[Path, Argument(help="An export, or the folder of `replay --state`.")],
    meters: MeterNames = None,
    replace: Annotated[
        bool, Option("--replace", help="Overwrite meters and entries of the book that are there.")
    ] = False,
    folder: StatePath = None,
    book: WithBook = None,
) -> None:
    """Add trained meters and their book, so that production does not start cold."""
    from wattcast.runs.state_stores import FileStore, copy_meters

    target = _open_store(settings, folder)
    counts = copy_meters(
        FileStore(source),
        target,
        meters or [],
        with_book=_takes_book(book, meters),
        replace=replace,
    )
    terminal.print_message(f"Imported {_describe_counts(counts)}.")


def _takes_book(flag: bool | None, meters: list[str] | None) -> bool:
    """Return whether to copy the book: as `--book` says, or else only if no meter is named."""
    return not meters if flag is None else flag


def _describe_counts(counts: "CopyCounts") -> str:
    """Return a phrase with the numbers of meters and of book entries that were copied."""
    text = format_count(counts.meters, "meter")
    if counts.book_entries:
        text += f" and {format_count(counts.book_entries, 'row')} of the book"
    return text


@app.command(cls=flags.DescribedCommand)
@flags.with_settings(*flags.KAFKA)
def forget(
    settings: "Settings",
    meters: Annotated[list[str], Argument(help="The meters' ids.")],
    folder: StatePath = None,
) -> None:
    """Delete all that meters have learned. A later reading starts one afresh."""
    from wattcast.runs.state_stores import forget_meters

    count = forget_meters(_open_store(settings, folder), meters)
    terminal.print_message(f"Forgot {format_count(count, 'meter')}.")
