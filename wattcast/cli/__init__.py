"""The command line. Each command imports what it needs when it runs, so that start-up is quick."""

import io
import logging
import os
import sys
from typing import Annotated

import typer

import wattcast
from stream.basics.errors import WattcastError
from stream.basics.wording import printable
from wattcast.cli import commands


def _begin(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if context.invoked_subcommand is None:
        print(f"wattcast {wattcast.__version__}" if version else context.get_help())


def _app_for(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        help="Load forecasts and the cheapest electricity order, from Kafka or from files.",
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(invoke_without_command=True)(_begin)
    commands.register(app, next((word for word in arguments if not word.startswith("-")), None))
    return app


def _complain(cause: object) -> None:
    print(printable(f"wattcast: {cause}"), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Whatever a person can put right gets one line, and no traceback."""
    log = logging.getLogger("wattcast")
    log.handlers = [handler := logging.StreamHandler()]
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # An id may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app = _app_for(sys.argv[1:] if arguments is None else arguments)
        status = app(arguments, prog_name="wattcast", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:  # As in `wattcast read FILE | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (WattcastError, OSError) as error:
        _complain(error)
        status = 1
    except typer.TyperException as error:
        _complain(f"{error.format_message()} See --help.")
        status = 2
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    sys.exit(status or 0)
