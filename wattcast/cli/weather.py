"""The command `wattcast weather`, which fetches forecasts into a file or the weather topic.

Slow libraries are imported inside the functions, so that help and usage errors come at once.
"""

import logging
import time
from collections.abc import Iterable
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from stream.core.errors import BrokerError, PermanentBrokerError, SettingsError
from wattcast.cli import flags
from wattcast.output import terminal

if TYPE_CHECKING:
    from producers.feeds.open_meteo import WeatherService
    from producers.files.series.weather import StationWeather
    from producers.kafka.connection import Connection
    from wattcast.settings import Settings

log = logging.getLogger("wattcast")

_MAX_PAST_DAYS_AHEAD = 3  # How far ahead past forecasts are fetched: as far as a gate needs them.


@flags.with_settings("weather_url", "inputs", *flags.KAFKA)
def weather(
    settings: "Settings",
    out: Annotated[Path | None, Option(help="Write a file, and not the weather topic.")] = None,
    every: Annotated[
        float | None,
        Option(min=0.01, metavar="MINUTES", help="Fetch again at this interval, until Ctrl-C."),
    ] = None,
    days: Annotated[
        int,
        Option(
            min=1,
            max=16,
            help="Whole days after today. Open-Meteo has 14, and with --from at most 3.",
        ),
    ] = 8,
    start: Annotated[
        str | None, Option("--from", metavar="DATE", help="Fetch past forecasts, for a backtest.")
    ] = None,
    end: Annotated[
        str | None,
        Option("--to", metavar="DATE", help="The last day for --from. By default, yesterday."),
    ] = None,
    latitude: Annotated[
        float | None, Option(min=-90, max=90, help="The latitude of one place for all meters.")
    ] = None,
    longitude: Annotated[
        float | None, Option(min=-180, max=180, help="The longitude of that place.")
    ] = None,
) -> None:
    """Fetch weather forecasts from Open-Meteo, whose free tier is not for commercial use."""
    from producers.feeds.open_meteo import describe_shortfall

    service = _create_service(settings, latitude, longitude)
    if (start and every) or (end and not start):
        raise SettingsError("--to needs --from, and neither can go with --every")

    if not start and (shortfall := describe_shortfall(days)):
        terminal.print_message(shortfall)
    if start:
        first, last = _parse_span(start, end)
        past_forecasts = service.fetch_previous_runs(first, last, min(days, _MAX_PAST_DAYS_AHEAD))
        _fetch_and_write(past_forecasts, settings.connection, out)
    elif every:
        _fetch_repeatedly(service, days, every, settings.connection, out)
    else:
        _fetch_and_write(service.fetch_forecasts(days, int(time.time())), settings.connection, out)


def _create_service(
    settings: "Settings", latitude: float | None, longitude: float | None
) -> "WeatherService":
    """Return a client for the settings' stations, or for one place that serves every meter."""
    from producers.feeds.open_meteo import WeatherService
    from producers.feeds.options import Station
    from stream.reference.data import EVERY_STATION

    options = settings.weather
    if latitude is not None and longitude is not None:
        station = Station(latitude=latitude, longitude=longitude)
        options = options.model_copy(update={"stations": {EVERY_STATION: station}})
    elif latitude is not None or longitude is not None:
        raise SettingsError("give both --latitude and --longitude")
    return WeatherService(options, settings.fleet.all_inputs)


def _parse_span(start: str, end: str | None) -> tuple[date, date]:
    """Return the dates of `--from` and `--to`. The second is by default yesterday in UTC."""
    from stream.meters.calendar import to_date
    from wattcast.settings import parse_day

    yesterday = (datetime.now(UTC) - timedelta(days=1)).date()
    first = to_date(parse_day("--from", start))
    last = to_date(parse_day("--to", end or yesterday.isoformat()))
    if first > last:
        raise SettingsError("--from is after --to")
    return first, last


def _fetch_repeatedly(
    service: "WeatherService",
    days: int,
    pause_minutes: float,
    connection: "Connection",
    out: Path | None,
) -> None:
    """Fetch and write the current forecasts for ever.

    An error of the weather service, or a temporary one of the broker, is logged, and the fetch is
    tried again after the pause. A permanent error of the broker is raised.
    """
    from producers.feeds.open_meteo import WeatherServiceError

    while True:
        try:
            _fetch_and_write(service.fetch_forecasts(days, int(time.time())), connection, out)
        except PermanentBrokerError:
            raise
        except (WeatherServiceError, BrokerError) as error:
            log.warning("%s; trying again in %g minutes", error, pause_minutes)
        time.sleep(60 * pause_minutes)


def _fetch_and_write(
    fetching: "Iterable[StationWeather]", connection: "Connection", out: Path | None
) -> None:
    """Fetch forecasts and write them. If a request fails, write those before it, and raise."""
    from producers.feeds.open_meteo import WeatherServiceError

    forecasts: list[StationWeather] = []
    try:
        for forecast in fetching:
            forecasts.append(forecast)
    except WeatherServiceError:
        if forecasts:
            _write(forecasts, connection, out)
        raise
    _write(forecasts, connection, out)


def _write(forecasts: "list[StationWeather]", connection: "Connection", out: Path | None) -> None:
    """Write forecasts to the file `out`, or else to the weather topic, and credit their source."""
    if out:
        _write_file(forecasts, out)
    else:
        _send_to_topic(forecasts, connection)
    hours = sum(len(forecast.times) for forecast in forecasts)
    terminal.print_message(
        f"Wrote {hours:,} hours of forecasts from Open-Meteo.com (CC BY 4.0) to"
        f" {out or connection.topic('weather')}."
    )


def _write_file(forecasts: "list[StationWeather]", path: Path) -> None:
    """Write forecasts as a table that `--weather` reads, with a row for each hour of each issue."""
    from wattcast.output.sheets import TimeColumn, open_sheet

    with open_sheet(path, ["station", "time", "issued", *forecasts[0].runs]) as sheet:
        for station, times, issued, runs in forecasts:
            sheet.add(station, TimeColumn(times, "UTC"), TimeColumn(issued, "UTC"), *runs.values())


def _send_to_topic(forecasts: "list[StationWeather]", connection: "Connection") -> None:
    """Send forecasts to the weather topic, and wait until the broker has confirmed them."""
    from producers.feeds.sender import Sender
    from producers.feeds.weather_messages import weather_records
    from producers.kafka.topics import ensure_topics

    counts = ensure_topics(connection, schedules=False)
    with closing(Sender(connection, counts)) as sender, connection.translate_errors("send to"):
        for forecast in forecasts:
            sender.send(list(weather_records(forecast)))
        sender.confirm()
