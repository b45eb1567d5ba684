"""Fetch weather forecasts from Open-Meteo: the current ones, and past ones for a backtest.

This is the only code in Wattcast that calls a service whose address the user has not given.
Open-Meteo's free tier is for non-commercial use, and limits the calls in a minute, an hour and a
day. A variable is Open-Meteo's name for a kind of weather, such as `temperature_2m`. A *covariate*
is Wattcast's name for it, such as `temperature`. A *station* is a named place to fetch forecasts
for. A *model run* is one execution of a weather model, and Open-Meteo's *previous runs* are its
past forecasts. The `runs` of a `StationWeather` are another thing: each covariate's series of
values.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from http import HTTPStatus
from typing import Any, NamedTuple

import numpy as np
import orjson
import urllib3

from producers.feeds.options import Station, WeatherOptions
from producers.files.series.weather import PERIOD_BEFORE, StationWeather, period_means_to_instants
from producers.http_client import HttpClient, UnreachableError
from stream.core import limits, zones
from stream.core.compiled import Array
from stream.core.errors import InputError, SettingsError

# Open-Meteo's variable for each of Wattcast's covariates.
_STANDARD_VARIABLES = {
    "temperature": "temperature_2m",
    "irradiance": "shortwave_radiation",
    "wind": "wind_speed_10m",
}
# These are fetched only if the setting `inputs` names them.
_OPTIONAL_VARIABLES = {"cloud": "cloud_cover", "humidity": "relative_humidity_2m"}
# The factor from each unit that a reply may state to Wattcast's unit.
_UNIT_FACTORS = {"%": 1.0, "°C": 1.0, "W/m²": 1.0, "m/s": 1.0, "km/h": 1 / 3.6}
_DECIMALS = 2

_STATIONS_PER_CALL = 50
_DAYS_PER_CALL = 92
_MAX_FORECAST_DAYS = 16  # Open-Meteo's limit. It counts the days of UTC, and today is the first.
# Beside the days that are asked for: today, and one that covers the last day in any time zone.
_EXTRA_FORECAST_DAYS = 2
# A weather model's run is available at most this long after the time that it starts from.
_PUBLICATION_DELAY_S = 6 * 3600

_TIMEOUT_S = 30
_RETRIES = 3
_RETRIED_STATUSES = (429, 500, 502, 503, 504)
_REFUSED_KEY_STATUSES = (400, 401, 402, 403)
_MAX_QUOTED_REASON_LENGTH = 300
_MAX_NAMED_STATIONS = 5


class WeatherServiceError(InputError):
    """The weather service has not given a usable forecast."""


class _StationReply(NamedTuple):
    """The part of a reply that is about one station."""

    station: str
    hourly: dict[str, Any]  # A list of `time`, and a list of values for each variable.
    units: dict[str, str]  # By variable.


def describe_shortfall(days: int) -> str | None:
    """Return a sentence if Open-Meteo does not reach so many whole days after today, else None."""
    if days + _EXTRA_FORECAST_DAYS <= _MAX_FORECAST_DAYS:
        return None
    return (
        f"Open-Meteo's {_MAX_FORECAST_DAYS} days include today, so its forecasts end"
        f" {_MAX_FORECAST_DAYS - 1} days after today in UTC. Only --days"
        f" {_MAX_FORECAST_DAYS - _EXTRA_FORECAST_DAYS} or fewer are whole in every time zone."
    )


class WeatherService:
    """A client of Open-Meteo, or of a server that answers as it does.

    Its methods yield each station's forecasts as they arrive. They raise `SettingsError` if there
    are no stations, and `WeatherServiceError` if a call fails or a station has only nulls.
    """

    def __init__(self, options: WeatherOptions, inputs: Sequence[str] = ()) -> None:
        """Take the stations and the server, and the names in the setting `inputs`."""
        self._options = options
        self._variables = _STANDARD_VARIABLES | {
            name: variable for name, variable in _OPTIONAL_VARIABLES.items() if name in inputs
        }

    def fetch_forecasts(self, days: int, now_epoch_s: int) -> Iterator[StationWeather]:
        """Yield the current forecasts for today and `days` more, marked as issued now."""
        span = {"forecast_days": min(days + _EXTRA_FORECAST_DAYS, _MAX_FORECAST_DAYS)}
        for reply in self._fetch_stations("api", span, suffixes=[""]):
            times_epoch_s, runs = self._read_runs(reply, suffix="")
            issued_epoch_s = np.full(len(times_epoch_s), now_epoch_s)
            yield StationWeather(reply.station, times_epoch_s, issued_epoch_s, runs)

    def fetch_previous_runs(
        self, first: date, last: date, days_ahead: int
    ) -> Iterator[StationWeather]:
        """Yield each past hour as it was forecast one day before, two days before, and so on.

        Parameters
        ----------
        first, last
            The first and the last day to fetch.
        days_ahead
            How many days ahead the backtest forecasts. One more is fetched, because energy is
            ordered partway through a day, and the order must cover the whole of the last day.
        """
        for days_in in range(0, (last - first).days + 1, _DAYS_PER_CALL):
            start = first + timedelta(days_in)
            end = min(start + timedelta(_DAYS_PER_CALL - 1), last)
            try:
                yield from self._fetch_past_span(start, end, max_age_days=days_ahead + 1)
            except WeatherServiceError as error:
                raise WeatherServiceError(f"{error}. The rest is --from {start}") from None

    def _fetch_past_span(
        self, start: date, end: date, max_age_days: int
    ) -> Iterator[StationWeather]:
        """Yield the past forecasts for a span of days that fits in one call, at each age."""
        suffix_by_age = {age: f"_previous_day{age}" for age in range(1, max_age_days + 1)}
        span = {"start_date": start, "end_date": end}
        for reply in self._fetch_stations("previous-runs-api", span, list(suffix_by_age.values())):
            for age_days, suffix in suffix_by_age.items():
                times_epoch_s, runs = self._read_runs(reply, suffix)
                run_start_epoch_s = times_epoch_s - age_days * zones.SECONDS_PER_DAY
                issued_epoch_s = run_start_epoch_s + _PUBLICATION_DELAY_S
                yield StationWeather(reply.station, times_epoch_s, issued_epoch_s, runs)

    def _fetch_stations(
        self, subdomain: str, span: dict[str, Any], suffixes: list[str]
    ) -> Iterator[_StationReply]:
        """Yield the reply for each station. Raise at the end if some had only nulls.

        Parameters
        ----------
        subdomain
            Which of Open-Meteo's services to call.
        span
            The query parameters that choose the days.
        suffixes
            Each variable is asked for once with each of these after its name.
        """
        stations = list(self._options.stations.items())
        if not stations:
            raise SettingsError(
                "there are no stations; give --latitude and --longitude, or [stations.NAME]"
                " tables in --config"
            )
        url = self._url(subdomain)
        variables = [name + suffix for suffix in suffixes for name in self._variables.values()]
        query = span | {
            "hourly": ",".join(variables),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
        }
        if self._options.weather_key:
            query["apikey"] = self._options.weather_key.get_secret_value()

        without_data: list[str] = []
        for first in range(0, len(stations), _STATIONS_PER_CALL):
            called = dict(stations[first : first + _STATIONS_PER_CALL])
            body = _get_json(url, _position_parameters(called) | query)
            try:
                replies = _split_by_station(body, list(called))
                without_data += [
                    reply.station for reply in replies if _has_only_nulls(reply, variables)
                ]
            except (KeyError, TypeError, ValueError, AttributeError):
                raise WeatherServiceError(
                    f"{url} gave no hourly forecast for each station"
                ) from None
            yield from (reply for reply in replies if reply.station not in without_data)
        if without_data:
            names = ", ".join(without_data[:_MAX_NAMED_STATIONS])
            raise WeatherServiceError(f"{url} gave only nulls for {names}")

    def _url(self, subdomain: str) -> str:
        """Return the address to call: the setting `weather_url`, or one of Open-Meteo's own."""
        if self._options.weather_url:
            url = self._options.weather_url
        elif self._options.weather_key:
            url = f"https://customer-{subdomain}.open-meteo.com"
        else:
            url = f"https://{subdomain}.open-meteo.com"
        if urllib3.util.parse_url(url).path in (None, "/"):
            return url.rstrip("/") + "/v1/forecast"
        return url

    def _read_runs(self, reply: _StationReply, suffix: str) -> tuple[Array, dict[str, Array]]:
        """Return a reply's times in epoch seconds, and each covariate's values in Wattcast's units.

        The values are those of the variables whose names end in `suffix`. Irradiance is
        clipped to its possible range, and converted from hourly means to values at the given times.
        """
        runs = {}
        try:
            times_epoch_s = np.array(reply.hourly["time"]).astype("datetime64[s]").astype(np.int64)
            for name, variable in self._variables.items():
                values = np.array(reply.hourly[variable + suffix], float)
                # With no unit stated, the values are taken as they are.
                factor = _UNIT_FACTORS[reply.units.get(variable + suffix, "m/s")]
                runs[name] = factor * values.reshape(len(times_epoch_s))
        except (KeyError, TypeError, ValueError) as error:
            raise WeatherServiceError(
                f"the forecast for {reply.station} cannot be read: {error!r}"
            ) from None

        # Open-Meteo's irradiance is the mean of the hour before its time.
        hourly_means = runs["irradiance"].clip(*limits.IRRADIANCE_RANGE_W_PER_M2)
        runs["irradiance"] = period_means_to_instants(times_epoch_s, hourly_means, PERIOD_BEFORE)
        rounded = {name: run.round(_DECIMALS).astype(np.float32) for name, run in runs.items()}
        return times_epoch_s, rounded


def _position_parameters(stations: dict[str, Station]) -> dict[str, str]:
    """Return the query parameters that list the positions of some stations."""
    return {
        "latitude": ",".join(str(station.latitude) for station in stations.values()),
        "longitude": ",".join(str(station.longitude) for station in stations.values()),
    }


def _split_by_station(body: Any, stations: list[str]) -> list[_StationReply]:
    """Split a reply, which is an object for one station and a list of objects for several."""
    locations = body if isinstance(body, list) else [body]
    return [
        _StationReply(station, location["hourly"], location.get("hourly_units", {}))
        for station, location in zip(stations, locations, strict=True)
    ]


def _has_only_nulls(reply: _StationReply, variables: list[str]) -> bool:
    """Return whether a reply has each of some variables, but no value for any of them."""
    return all(name in reply.hourly and set(reply.hourly[name]) <= {None} for name in variables)


def _get_json(url: str, query: dict[str, Any]) -> Any:
    """Return the JSON that a GET request gives, or raise `WeatherServiceError` with the cause."""
    retries = urllib3.Retry(
        total=_RETRIES,
        backoff_factor=1,
        status_forcelist=_RETRIED_STATUSES,
        raise_on_status=False,
    )
    try:
        with HttpClient(url, timeout_s=_TIMEOUT_S, retries=retries) as client:
            response = client.request("GET", query=query)
    except UnreachableError as error:
        raise WeatherServiceError(f"{error}; check weather_url") from None

    try:
        body = orjson.loads(response.content)
    except orjson.JSONDecodeError:
        raise WeatherServiceError(f"{url} answered {response.status}, and not with JSON") from None

    fields = body if isinstance(body, dict) else {}
    if response.status != HTTPStatus.OK or fields.get("error"):
        reason = str(fields.get("reason", "no reason"))[:_MAX_QUOTED_REASON_LENGTH]
        message = f"{url} answered {response.status}: {reason}"
        if response.status == HTTPStatus.TOO_MANY_REQUESTS:
            message += "; fetch less often, or set weather_key"
        elif response.status in _REFUSED_KEY_STATUSES and {"apikey", "start_date"} <= query.keys():
            message += "; with a key, previous runs need Open-Meteo's Professional plan"
        raise WeatherServiceError(message)
    return body
