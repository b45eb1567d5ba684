"""The commands that stream through Kafka: `demo`, `serve` and `send`.

Slow libraries are imported inside the commands, so that help and usage errors come at once. A
command's docstring is its help text.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from producers.progress import track
from stream.core.wording import format_count
from wattcast.cli import flags
from wattcast.cli.inputs import read_inputs
from wattcast.output import terminal
from wattcast.warm_up import warm_up

if TYPE_CHECKING:
    from wattcast.settings import Settings


def demo(
    watch: Annotated[
        bool, Option("--watch", help="Keep sending at a pace to watch, until Ctrl-C.")
    ] = False,
    days: Annotated[
        int, Option(min=2, max=365, help="The days of the sample to send at full speed.")
    ] = 30,
    speed: Annotated[
        float, Option(min=1, help="The pace of --watch, as a multiple of real time.")
    ] = 3600,
    http: Annotated[
        str, Option(metavar="HOST:PORT", help="Where to serve the worker's page. Port 0 is any.")
    ] = "127.0.0.1:0",
    stay: Annotated[bool, Option("--stay", help="Keep the pages up, until Ctrl-C.")] = False,
    store: Annotated[Path | None, Option(help="Leave the record in a new file.")] = None,
) -> None:
    """Stream real homes and a simulated solar farm through Kafka, to the desk's overview."""
    from wattcast.demo.runner import run_demo

    warm_up()
    run_demo(days=days, speed=speed if watch else None, http=http, stay=stay, record_path=store)


@flags.with_settings(
    *flags.ENGINE, *flags.KAFKA, "http", "instance_id", "accept_loss", "wall_clock", "currency"
)
def serve(settings: "Settings") -> None:
    """Run a worker: learn the readings topic, and publish forecasts, scores and metrics."""
    from consumers import service

    # A settings file that other commands share may name files, which a worker does not read.
    for name in flags.REFERENCE_FILES:
        if getattr(settings, name):
            flag = name.replace("_", "-")
            terminal.print_message(
                f"A worker takes {name} from their topic; `wattcast send --{flag}` fills it."
            )
    terminal.print_message(*settings.calendar_remarks)
    warm_up()  # A worker must never stop to compile, whatever meters and events come.
    service.serve(settings.connection, settings.fleet, settings.worker)


@flags.with_settings(
    *flags.ENGINE, *flags.REFERENCE_FILES, *flags.REFERENCE_OPTIONS, *flags.FILES, *flags.KAFKA
)
def send(
    settings: "Settings",
    files: flags.Files,
    speed: Annotated[
        float | None,
        Option(min=0.001, help="The pace, as a multiple of real time. By default, full speed."),
    ] = None,
    weather: flags.Weather = None,
    runs: Annotated[bool, Option("--runs", help="Send each meter's day as one message.")] = False,
) -> None:
    """Replay files into Kafka, as a live feed would send them.

    Readings go in order of arrival, with one message for each. With --runs, a meter's day is one
    message, and its weather goes only to the weather topic.
    """
    from producers.feeds.outside_forecasts import describe_assumed_notice
    from producers.feeds.send_files import create_pacer, send_loads

    dataset, reference_inputs, _ = read_inputs(files, settings, weather=weather)
    has_observed_weather = any(
        load.weather_names and load.version_rows is None for load in dataset.loads
    )
    if has_observed_weather and not reference_inputs.weather:
        terminal.print_message("Observed weather is published ahead, in place of its forecast.")
    terminal.print_message(*describe_assumed_notice(reference_inputs.forecasts))

    reading_count = sum(load.arrival_count for load in dataset.loads)
    with track("Sending", reading_count) as advance:
        send_loads(
            settings.connection,
            dataset.loads,
            settings.fleet,
            reference_inputs,
            pace=create_pacer(speed) if speed else None,
            progress=advance,
            in_runs=runs,
        )
    topic = settings.connection.topic("readings")
    terminal.print_results(f"Sent {format_count(reading_count, 'reading')} to {topic}.")
