"""The command `wattcast submit`, which tells the record what was submitted at a gate.

Heavy modules are imported only when the command runs, so that the command line starts quickly.

A *book* is a meter or a portfolio that has a gate, and the *record* is the SQL database.
"""

import getpass
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from stream.core.errors import SettingsError
from wattcast.cli import flags
from wattcast.cli.desk import open_store
from wattcast.output import terminal

if TYPE_CHECKING:
    import sqlalchemy as sa

    from wattcast.desk.api_models import Submitted, Submitter
    from wattcast.settings import Settings

_ADDRESS = "command line"  # What the log has in place of a request's network address.


@flags.with_settings("store", "hedges", "date_order", "decimal")
def submit(
    settings: "Settings",
    book: Annotated[
        str | None, Argument(help="The portfolio or meter. It is needed if several have a gate.")
    ] = None,
    gate: Annotated[
        str | None, Option(metavar="NAME", help="The gate. It is needed if the book has several.")
    ] = None,
    day: Annotated[
        str | None,
        Option(metavar="DATE", help="The delivery day. By default each that the gate now buys."),
    ] = None,
    version: Annotated[
        int | None,
        Option(
            "--version",
            "--revision",
            help="The number on the bids that were sent. By default the newest before the gate.",
        ),
    ] = None,
    traded: Annotated[
        Path | None,
        Option(metavar="FILE", help="Book the MW that were really traded, in place of a revision."),
    ] = None,
    author: Annotated[
        str | None, Option(metavar="NAME", help="Who submitted it. By default your user name.")
    ] = None,
    reason: Annotated[
        str, Option(metavar="TEXT", help="The reason, which a correction after the gate needs.")
    ] = "",
    json: flags.Json = False,
) -> None:
    """Mark a revision of a schedule as submitted, or import what was really traded."""
    from consumers.record.overrides import DeskWrite
    from wattcast.desk import submission_commands
    from wattcast.desk.clock import read_now_epoch_s
    from wattcast.desk.schedule_queries import GateChoice
    from wattcast.desk.traded_files import ImportRequest, import_trades

    if traded and version is not None:
        raise SettingsError("give --version or --traded, and not both")
    delivery_day = _parse_day(day) if day else None
    submitter = _validate_submitter(author, reason)
    remarks: list[str] = []
    with (
        closing(open_store(settings, must_exist=True)) as store,
        store.write_transaction() as connection,
    ):
        now_epoch_s = read_now_epoch_s(connection)
        write = DeskWrite(submitter.author, _ADDRESS, now_epoch_s, submitter.reason)
        if traded:
            request = ImportRequest(traded, book, delivery_day, gate)
            entries = import_trades(connection, request, settings, write, remarks)
        else:
            name = book or _find_only_book(connection)
            entries = submission_commands.submit_closure(
                connection, name, delivery_day, version, write, settings, GateChoice(gate)
            )
        submitted = submission_commands.describe_submissions(connection, entries)
    terminal.print_message(*remarks)
    if json:
        terminal.print_json({"submissions": [entry.model_dump(mode="json") for entry in submitted]})
    else:
        terminal.print_results(*map(_describe_submission, submitted))


def _parse_day(text: str) -> date:
    """Parse `--day`, or raise `SettingsError`."""
    from wattcast.desk.api_models import FIRST_DAY, LAST_DAY

    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise SettingsError(f"--day takes a date, as 2024-03-31, and not {text!r}") from None
    if not FIRST_DAY <= day <= LAST_DAY:
        raise SettingsError(f"--day must be from {FIRST_DAY} to {LAST_DAY}")
    return day


def _validate_submitter(author: str | None, reason: str) -> "Submitter":
    """Check the author and the reason as the API does, or raise `SettingsError`."""
    from pydantic import ValidationError

    from stream.core.errors import describe_validation_error
    from wattcast.desk.api_models import Submitter

    try:
        return Submitter(author=getpass.getuser() if author is None else author, reason=reason)
    except ValidationError as error:
        raise SettingsError(f"--{describe_validation_error(error)}") from None
    except (KeyError, OSError):  # The user has no name, as in some containers.
        raise SettingsError("say who submitted it, with --author") from None


def _find_only_book(connection: "sa.Connection") -> str:
    """Return the name of the record's only book. Raise `SettingsError` for none or several."""
    from wattcast.desk.schedule_queries import read_book_names

    names = sorted(read_book_names(connection))
    if not names:
        raise SettingsError("the record has no schedule yet, so there is nothing to submit")
    if len(names) > 1:
        raise SettingsError(f"{len(names):,} books have a gate; name one, as `submit {names[0]}`")
    return names[0]


def _describe_submission(entry: "Submitted") -> str:
    """Return a sentence on a submission: what counts as bought, who submitted it, and when."""
    from stream.core import zones
    from stream.meters.gates import DAY_AHEAD

    what = f"the trades in {entry.source}" if entry.source else f"version {entry.version}"
    kind = "Corrected" if entry.is_correction else "Submitted"
    at_gate = "" if entry.gate_name == DAY_AHEAD else f" at {entry.gate_name}"
    return (
        f"{kind}: {entry.meter} for {entry.day}{at_gate}, {what}, a position of"
        f" {terminal.format_amount(entry.energy)} {entry.energy_unit}, by {entry.author} at"
        f" {zones.format_iso(entry.time, entry.timezone)}."
    )
