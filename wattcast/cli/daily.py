"""The commands `wattcast init` and `wattcast run`, which set up and do a desk's daily job.

Heavy modules are imported only when a command runs, so that the command line starts quickly.
"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from stream.core.errors import SettingsError
from stream.core.wording import escape_control_characters, format_count
from wattcast.cli import exit_status, flags
from wattcast.output import terminal
from wattcast.output.atomic_files import replace_atomically
from wattcast.warm_up import compile_once


@flags.with_setting_flags(
    *flags.ENGINE,
    *flags.REFERENCE_FILES,
    *flags.REFERENCE_OPTIONS,
    *flags.TRADING,
    *flags.RECORD,
    *flags.FILES,
    "currency",
)
def init(
    setting_flags: dict[str, Any],
    folder: Annotated[Path, Argument(help="The folder of exports, which becomes the inbox.")],
    force: Annotated[bool, Option("--force", help="Replace a wattcast.toml that is here.")] = False,
) -> None:
    """Read a folder of exports, and write the wattcast.toml from which `run` works."""
    from wattcast.daily.settings_file import format_settings_file
    from wattcast.daily.survey import survey_folder
    from wattcast.settings import DESK_FILE, expand_blend_flag

    can_ask = _is_terminal()
    file_exists = DESK_FILE.exists() or DESK_FILE.is_symlink()
    if file_exists and not force:
        question = f"{DESK_FILE} is here already. Replace it?"
        if not (can_ask and typer.confirm(question, err=True)):
            raise SettingsError(f"{DESK_FILE} is here already; edit it, or replace it with --force")

    setting_flags |= expand_blend_flag(setting_flags)
    survey = survey_folder(folder, setting_flags, _ask if can_ask else None)
    terminal.print_message(*survey.notes)
    with replace_atomically(DESK_FILE) as file:
        file.write(format_settings_file(survey).encode())

    lines = [f"Wrote {DESK_FILE}, for a book of {format_count(survey.meter_count, 'meter')}."]
    if survey.assumptions:
        lines.append("Check these assumptions, and correct them there before the first run:")
        lines += [f"  {name}: {sentence}" for name, sentence in survey.assumptions.items()]
    lines.append(f"Each morning, put the new files in {folder}, and run `wattcast run`.")
    _print_lines(lines)


def run(
    as_of: Annotated[
        str | None,
        Option(metavar="TIME", help="Use only what had been received by a time. By default, now."),
    ] = None,
    json: flags.Json = False,
    for_gate: flags.ForGate = None,
    force_time: flags.ForceTime = False,
    config: flags.Config = None,
) -> None:
    """Learn what is new in the inbox, and write the next gate's schedules, the bids and the record.

    The exit status is 0 if all is well, 3 if the schedules need a look, and 1 if there are none.
    """
    from wattcast.daily.job import DailyJob
    from wattcast.daily.outcome import failure_to_plain
    from wattcast.settings import load_settings

    try:
        settings = load_settings(config, {})
        if settings.daily:
            compile_once()
        job = DailyJob(
            settings=settings,
            as_of=as_of,
            for_gate=for_gate,
            forces_time=force_time,
            say=terminal.print_message,
        )
        outcome = job.run()
    except Exception as error:
        if json:
            terminal.print_json(failure_to_plain(error))
        raise
    if json:
        terminal.print_json(outcome.to_plain())
    else:
        _print_lines(outcome.to_lines())
    if outcome.needs_a_look:
        raise typer.Exit(exit_status.NEEDS_A_LOOK)


def _is_terminal() -> bool:
    """Return whether somebody is there to see a question and to answer it."""
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def _ask(question: str, default: str) -> str:
    """Ask a question on the terminal. Enter alone accepts `default`, which may be empty."""
    *context, last_line = question.split("\n")
    terminal.print_message(*context)
    prompt = escape_control_characters(last_line)
    return str(
        typer.prompt(prompt, default, show_default=bool(default), prompt_suffix=" ", err=True)
    )


def _print_lines(lines: list[str]) -> None:
    """Print lines to standard output, each whole, so that a log of them can be searched."""
    for line in lines:
        print(escape_control_characters(line))
