"""The command line. Each command imports what it needs when it runs, so that start-up is quick."""

import io
import logging
import os
import sys
from typing import Annotated

import typer

import wattcast
from stream.basics.errors import WattcastError
from wattcast.cli import analysis, backtests, state, streaming, weather
from wattcast.output.terminal import tell

app = typer.Typer(
    help="Load forecasts and the cheapest electricity order, from Kafka or from files.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    streaming.demo,
    backtests.replay,
    backtests.forecast,
    backtests.explain,
    streaming.serve,
    streaming.send,
    weather.weather,
    backtests.read,
    analysis.outlook,
    analysis.compare,
    analysis.reproduce,
):
    app.command()(command)
app.add_typer(state.app, name="state")


@app.callback(invoke_without_command=True)
def _begin(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if context.invoked_subcommand is None:
        print(f"wattcast {wattcast.__version__}" if version else context.get_help())


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Whatever a person can put right gets one line, and no traceback."""
    log = logging.getLogger("wattcast")
    log.handlers = [handler := logging.StreamHandler()]
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # An id may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = app(arguments, prog_name="wattcast", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:  # As in `wattcast read FILE | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (WattcastError, OSError) as error:
        tell(f"wattcast: {error}")
        status = 1
    except typer.TyperException as error:
        tell(f"wattcast: {error.format_message()} See --help.")
        status = 2
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    sys.exit(status or 0)
