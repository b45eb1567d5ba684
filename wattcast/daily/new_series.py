"""Read the inbox's new weather, prices and outside forecasts, one file at a time.

The state keeps the values that its meters can still need, so no file is read for a second time
unless it had values that were not yet known. Of two files with a value for the same time and the
same issue, the one read later holds.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from producers.feeds.outside_forecasts import ForecastSubjects
from producers.feeds.reference_inputs import named_stations, respell_stations
from producers.files.containers.unpacking import file_stem
from producers.files.series.load_forecasts import read_outside_forecasts
from producers.files.series.prices import read_prices
from producers.files.series.weather import StationWeather, read_weather
from stream.core.compiled import Array
from stream.core.text_matching import matching_key
from stream.messages.incoming import Prices
from stream.reference.data import EVERY_STATION
from stream.reference.market import Market
from stream.reference.outside_forecasts import OutsideSeries
from wattcast.daily.changes import Change, Receipts, digest_of_values
from wattcast.daily.meter_names import base_name
from wattcast.daily_options import WEATHER
from wattcast.settings import Settings


def take_weather(
    changes: Sequence[Change],
    receipts: Receipts,
    settings: Settings,
    zone: str,
    meters: Collection[str],
) -> list[StationWeather]:
    """Return the weather in some files that is new, and had been issued by the time of the run.

    Parameters
    ----------
    changes
        The files.
    receipts
        The log in which each file is entered as accepted or refused.
    settings
        The reader's options, the user's own inputs and the stations.
    zone
        The zone of times that have no offset.
    meters
        The known meters. Like a station, each can be named by a file that has no column for that.
    """
    options = settings.files.for_prices_and_weather()
    stations = {matching_key(name): name for name in (*meters, *named_stations(settings.fleet))}
    stations.pop("", None)  # A name in another script has no key.
    taken = []
    for found in changes:
        with receipts.refusing_on_error(found):
            inputs = settings.fleet.readable_inputs
            weather_set = read_weather([found.file.path], options, zone, inputs)
            found.require_unchanged()
            change = receipts.recognize(found, digest_of_values(_values_of(weather_set.stations)))
            named_station = stations.get(_station_key(change.file.name), EVERY_STATION)
            for station, times, issued, runs in weather_set.stations:
                is_new = _is_new(issued, change, receipts)
                if is_new.any():
                    name = named_station if station == EVERY_STATION else station
                    new_runs = {input_name: run[is_new] for input_name, run in runs.items()}
                    taken.append(StationWeather(name, times[is_new], issued[is_new], new_runs))
            issues = np.concatenate([weather.issued for weather in weather_set.stations])
            receipts.accept(change, _next_issue_epoch_s(issues, receipts))
            receipts.describe(change, weather_set.summary)
    return respell_stations(taken, meters, settings.fleet)


def take_prices(
    changes: Sequence[Change], receipts: Receipts, settings: Settings, zone: str
) -> list[Prices]:
    """Return the messages in some files that have a new price, known by the time of the run.

    The parameters are those of `take_weather`.
    """
    options = settings.files.for_prices_and_weather()
    taken = []
    for found in changes:
        with receipts.refusing_on_error(found):
            price_set = read_prices([found.file.path], options, zone)
            found.require_unchanged()
            messages = (message.model_dump_json() for message in price_set.prices)
            change = receipts.recognize(found, digest_of_values(messages))
            entries = _price_entries(price_set.prices)
            is_new = _is_new(entries["issued"], change, receipts)
            new_starts = set(entries["time"][is_new].tolist())
            taken += [item for item in price_set.prices if item.time.timestamp() in new_starts]
            receipts.accept(change, _next_issue_epoch_s(entries["issued"], receipts))
            receipts.describe(change, price_set.summary)
    return taken


def take_forecasts(
    changes: Sequence[Change],
    receipts: Receipts,
    settings: Settings,
    zone: str,
    subjects: ForecastSubjects,
) -> list[OutsideSeries]:
    """Return the outside forecasts in some files that are new, and were issued by the run's time.

    `subjects` are the known meters and portfolios. The other parameters are as in `take_weather`.
    """
    names = settings.fleet.all_blends
    taken = []
    for found in changes:
        with receipts.refusing_on_error(found):
            forecast_set = read_outside_forecasts([found.file.path], settings.files, zone, names)
            found.require_unchanged()
            assigned = subjects.assign(forecast_set.series, found.file.name)
            change = receipts.recognize(found, digest_of_values(_fields_of(assigned)))
            for series in assigned:
                is_new = _is_new(series.entries["issued"], change, receipts)
                if is_new.any():
                    taken.append(series._replace(entries=series.entries[is_new]))
            issues = np.concatenate([series.entries["issued"] for series in assigned])
            receipts.accept(change, _next_issue_epoch_s(issues, receipts))
            receipts.describe(change, forecast_set.summary)
    return taken


def _fields_of(forecasts: Sequence[OutsideSeries]) -> Iterator[str | Array]:
    """Yield some outside forecasts' meters, names, units and entries, to be hashed."""
    for meter, name, unit, entries in forecasts:
        yield from (meter, name, unit or "")
        yield from (entries[field] for field in ("time", "issued", "length", "value"))


def _values_of(stations: Sequence[StationWeather]) -> Iterator[str | Array]:
    """Yield some stations' names, input names and arrays, to be hashed."""
    for station, times, issued, runs in stations:
        yield station
        yield from runs
        yield from (times, issued, *runs.values())


def _is_new(issued_epoch_s: Array, change: Change, receipts: Receipts) -> Array:
    """Return which of a file's values are known by now, and were not taken by an earlier run."""
    is_known = issued_epoch_s <= receipts.now_epoch_s
    return np.asarray(is_known & (issued_epoch_s > change.resumes_after_epoch_s))


def _next_issue_epoch_s(issued_epoch_s: Array, receipts: Receipts) -> int | None:
    """Return the first time of issue after the time of the run, or None if there is none."""
    later = issued_epoch_s[issued_epoch_s > receipts.now_epoch_s]
    return int(later.min()) if len(later) else None


def _price_entries(messages: Sequence[Prices]) -> Array:
    """Return the `time` of each price in some messages, and as `issued` when it became known."""
    market = Market()
    for message in messages:
        market.add(message)
    timelines = (timeline for group in market.groups.values() for timeline in group.values())
    return np.concatenate([timeline.entries for timeline in timelines])


def _station_key(file_name: str) -> str:
    """Return the normalized station name in a file's name, such as `oslo` for `weather-oslo`."""
    return matching_key(base_name(file_stem(file_name))).replace(WEATHER, "")
