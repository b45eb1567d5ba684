"""The command line: `main` runs one command, and turns its errors into exit codes.

Each command imports what it needs when it runs, so that `--help` and usage errors are quick.
"""

import atexit
import gc
import io
import logging
import os
import signal
import sys
import threading
from difflib import get_close_matches
from typing import Annotated

import typer

import wattcast
from stream.core.errors import WattcastError
from stream.core.wording import escape_control_characters
from wattcast.cli import commands, exit_status
from wattcast.output.progress import show_progress

# Allocations between two garbage collections. Imports and batches make many objects but few cycles.
_GC_THRESHOLD = 100_000


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status.

    An error that the user can put right is printed as one line, with no traceback.

    Parameters
    ----------
    arguments
        The words after `wattcast`. By default, those that the process was started with.
    """
    _configure_process()
    if arguments is None:
        arguments = sys.argv[1:]
        _exit_cleanly_on_sigterm()
        # At its exit, Python would search numba's half a million objects for cycles several times.
        atexit.register(gc.freeze)
    try:
        status = _run_command(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # As in `wattcast read FILE | head`.
        # Python flushes standard output again at exit, which must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = exit_status.FAILURE
    except (WattcastError, OSError) as error:
        _print_error(error)
        status = exit_status.FAILURE
    except typer.TyperException as error:
        _print_error(f"{error.format_message()} See --help.")
        status = exit_status.USAGE
    except (KeyboardInterrupt, typer.Abort):
        status = exit_status.INTERRUPTED
    sys.exit(status or exit_status.SUCCESS)


def _configure_process() -> None:
    """Set up the garbage collector, logging to standard error, and standard output's encoding."""
    gc.set_threshold(_GC_THRESHOLD)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logger = logging.getLogger("wattcast")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A meter's id may not fit the encoding.
        sys.stdout.reconfigure(errors="backslashreplace")


def _exit_cleanly_on_sigterm() -> None:
    """Turn SIGTERM into `SystemExit`, so that temporary files and child processes are removed."""
    if threading.current_thread() is threading.main_thread():  # No other may set a handler.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(exit_status.TERMINATED))


def _run_command(arguments: list[str]) -> int | None:
    """Run the command that the arguments name, and return its exit status if it has one."""
    name = _find_command_name(arguments)
    if name and name not in commands.COMMANDS:
        # typer would report this too, but only after a slow import of its value checks.
        close_matches = get_close_matches(name, commands.COMMANDS, n=1)
        suggestion = f" Did you mean {close_matches[0]!r}?" if close_matches else ""
        _print_error(f"No such command {name!r}.{suggestion} See --help.")
        return exit_status.USAGE
    app = _app_for(arguments)
    with show_progress():
        status: int | None = app(arguments, prog_name="wattcast", standalone_mode=False)
    return status


def _find_command_name(arguments: list[str]) -> str | None:
    """Return the first argument that is not a flag, or None if all are flags."""
    return next((word for word in arguments if not word.startswith("-")), None)


def _app_for(arguments: list[str]) -> typer.Typer:
    """Build the typer app for some arguments. Only the command that they name is imported."""
    name = _find_command_name(arguments)
    # To check a top-level flag typer imports pydantic, which would slow a usage error. So the app
    # has `--help` and `--version` only if the arguments do not start with a command.
    needs_top_level_flags = arguments[:1] != [name]
    app = typer.Typer(
        add_help_option=needs_top_level_flags,
        help="Load forecasts and the cheapest electricity order, from Kafka or from files.",
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich" if name else None,  # The list of commands needs no panels.
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    callback = _print_version_or_help if needs_top_level_flags else lambda: None
    app.callback(invoke_without_command=True)(callback)
    commands.register(app, name)
    return app


def _print_version_or_help(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Print the version or the list of commands, if no command was named."""
    if context.invoked_subcommand is None:
        print(f"wattcast {wattcast.__version__}" if version else context.get_help())


def _print_error(cause: object) -> None:
    """Print the one line that says why a command failed, to standard error."""
    print(escape_control_characters(f"wattcast: {cause}"), file=sys.stderr)
