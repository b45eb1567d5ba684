"""The command `wattcast settle`.

Heavy modules are imported only when the command runs, so that the command line starts quickly.

A *book* is a meter or a portfolio that has a gate.
"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from stream.core.wording import format_count
from wattcast.cli import exit_status, flags
from wattcast.output import terminal

if TYPE_CHECKING:
    from consumers.record.settlement.run_reading import SettledPeriod
    from consumers.record.settlement.runs import SettlementResult
    from producers.files.loads import Dataset
    from stream.meters.fleet import Fleet
    from wattcast.settings import Settings

_MONEY_DECIMALS = 2
_MWH_DECIMALS = 3


@flags.with_settings(
    "store",
    *flags.GRID,
    *flags.COSTS,
    *(name for name in flags.FILES if name != "delay"),
    *flags.PRICE_FILES,
)
def settle(
    settings: "Settings",
    files: Annotated[
        list[Path] | None,
        Argument(
            help="Final volumes of members or of books: files or folders.", show_default=False
        ),
    ] = None,
    prices: Annotated[
        list[Path] | None, Option(help="Final or corrected prices. Repeat it for more.")
    ] = None,
    name: Annotated[
        str | None, Option(help="What to call the run, as the number of an invoice.")
    ] = None,
    author: Annotated[str | None, Option(help="Who settles. By default, your login name.")] = None,
    again: Annotated[
        bool, Option("--again", help="Settle even from files that have been settled before.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the result, and store nothing.")
    ] = False,
    json: flags.Json = False,
) -> None:
    """Settle final volumes and prices against the submitted position, and keep that as a run.

    It exits with 3 if anything was left unsettled or unused, and with 1 if nothing was settled.
    """
    from wattcast.daily.folders import read_readings
    from wattcast.settlement import SettlementInputs, SettlementOptions, settle_record

    def read_volumes(fleet: "Fleet", intervals: dict[str, int]) -> "Dataset":
        """Read the files of volumes."""
        return read_readings(files or (), settings.files, fleet, settings.daily, intervals).dataset

    inputs = SettlementInputs(
        read_volumes=read_volumes if files else None,
        open_prices=(lambda _zone: prices) if prices else None,
        sources=[path.name for path in (*(files or ()), *(prices or ()))],
    )
    options = SettlementOptions(name=name, author=author, again=again, dry_run=dry_run)
    result = settle_record(settings, inputs, options, terminal.print_message)
    if json:
        terminal.print_json(asdict(result) | {"needs_a_look": result.needs_a_look})
    else:
        _print_result(result, is_dry_run=dry_run)
    if result.needs_a_look:
        raise typer.Exit(exit_status.NEEDS_A_LOOK)


def _print_result(result: "SettlementResult", *, is_dry_run: bool) -> None:
    """Print whether the settlement run was stored, a table for each book, and the remarks."""
    if not result.is_new:
        outcome = (
            f"Nothing was added: run {result.run} has settled these files, as follows. To make them"
            " the newest again, pass --again."
        )
    elif is_dry_run:
        outcome = f"Nothing was stored. Without --dry-run, this would be run {result.run}."
    else:
        outcome = f"Stored as settlement run {result.run}."
    terminal.print_results(outcome)
    for book in result.books:
        heading = (
            f"Book {book.book}, {book.first} to {book.last}: {book.settled_days:,} of"
            f" {format_count(book.days, 'day')} at final volumes"
        )
        table = terminal.build_table("", ["", "Before", "After", "Change"], _list_rows(book))
        terminal.print_results(heading, table)
    for remark in result.remarks:
        terminal.print_results(f"{'Look' if remark.needs_a_look else 'Note'}: {remark.message}")


def _list_rows(book: "SettledPeriod") -> list[list[str]]:
    """Return the rows of a book's table. Amounts have fixed decimals, as on an invoice."""
    volume_change_mwh = (book.volume_mwh or 0.0) - (book.volume_before_mwh or 0.0)
    cost_change = book.volume_effect + book.price_effect
    energies_mwh = {
        "Position, MWh": (None, book.position_mwh, None),
        "Volume, MWh": (book.volume_before_mwh, book.volume_mwh, volume_change_mwh),
        "Imbalance, MWh": (None, book.imbalance_mwh, None),
    }
    money = {
        "Imbalance charge": (None, book.imbalance_charge, None),
        "Cost of the errors": (book.cost_before, book.cost, cost_change),
        "  from volumes": (None, None, book.volume_effect),
        "  from prices": (None, None, book.price_effect),
    }
    rows = []
    for decimals, figures in ((_MWH_DECIMALS, energies_mwh), (_MONEY_DECIMALS, money)):
        for label, values in figures.items():
            cells = ["" if value is None else f"{value:z,.{decimals}f}" for value in values]
            if any(cells):
                rows.append([label, *cells])
    return rows
