"""The commands `wattcast backup` and `wattcast restore`.

Heavy modules are imported only when a command runs, so that the command line starts quickly.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from producers.progress import track
from wattcast.cli import flags
from wattcast.output import terminal

if TYPE_CHECKING:
    from wattcast.settings import Settings

StateFolder = Annotated[
    Path | None,
    Option("--state", metavar="DIR", help="A state folder. By default the daily job's, or Kafka."),
]
OnlyPart = Annotated[
    Literal["state", "record"] | None,
    Option(help="Only the state with the book, or only the record."),
]


@flags.with_settings("store", *flags.KAFKA, "accept_loss")
def backup(
    settings: "Settings",
    file: Annotated[Path, Argument(help="The archive to write, as backup.zip.")],
    folder: StateFolder = None,
    only: OnlyPart = None,
) -> None:
    """Write the state, the book and the record to one archive. Nothing has to be stopped."""
    from wattcast.backup.procedures import back_up

    with track("Backing up", None):
        sentences = back_up(file, settings, folder, only)
    terminal.print_message(*sentences)


@flags.with_settings("store", "brokers", "topic_prefix")
def restore(
    settings: "Settings",
    file: Annotated[Path, Argument(help="An archive that `wattcast backup` wrote.")],
    folder: StateFolder = None,
    only: OnlyPart = None,
    replace: Annotated[
        bool, Option("--replace", help="Overwrite a state folder. A record is never overwritten.")
    ] = False,
    check: Annotated[bool, Option("--check", help="Only check that the archive is whole.")] = False,
) -> None:
    """Bring back the state, the book and the record from a backup."""
    from wattcast.backup.procedures import check_backup, restore_backup

    if check:
        sentences = check_backup(file)
    else:
        with track("Restoring", None):
            sentences = restore_backup(file, settings, folder, only, replace=replace)
    terminal.print_message(*sentences)
