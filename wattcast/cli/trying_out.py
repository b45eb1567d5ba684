"""The commands that give a newcomer something to try Wattcast on: `sample` and `broker`.

Slow libraries are imported inside the commands, so that help and usage errors come at once. A
command's docstring is its help text.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stream.core.errors import SettingsError
from stream.core.wording import format_count
from wattcast.output import terminal

_KAFKA_PORT = 9092  # That of the setting `brokers`, so that the other commands need no flag.


def sample(
    file: Annotated[Path, Argument(help="The CSV file to create, or - for standard output.")],
    homes: Annotated[
        str | None, Option(metavar="1,2,3", help="The homes, from 1 to 17. By default, all.")
    ] = None,
    first_day: Annotated[
        str | None, Option(metavar="DATE", help="By default, the sample's first: 2016-08-01.")
    ] = None,
    last_day: Annotated[
        str | None, Option(metavar="DATE", help="By default, the sample's last: 2017-07-31.")
    ] = None,
) -> None:
    """Write the bundled sample, a year of hourly readings of 17 homes, to a new CSV file."""
    from wattcast.demo.homes import SOURCE, select_rows, write_rows

    if file.is_file() or file.is_dir():
        raise SettingsError(f"{file} exists; name a new file for the sample")
    try:
        numbers = None if homes is None else [int(word) for word in homes.split(",")]
    except ValueError:
        raise SettingsError("--homes takes numbers with commas between them, as 1,2,3") from None
    rows = select_rows(numbers, first_day, last_day)
    write_rows(rows, file)
    home_count = format_count(len({row.meter for row in rows}), "home")
    reading_count = format_count(len(rows), "reading")
    terminal.print_message(f"Wrote {reading_count} of {home_count}, from {SOURCE}, to {file}.")


def broker(
    port: Annotated[
        int, Option(min=1, max=65535, help="The port on 127.0.0.1 to listen on.")
    ] = _KAFKA_PORT,
) -> None:
    """Run a small Kafka-compatible broker to try the service on, until Ctrl-C. It keeps nothing."""
    from wattcast.demo.broker import serve_broker

    serve_broker(port)
