"""When the contents of files fall due. `send` and `replay` both keep to it, and so agree."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from producers.feeds.weather_files import StationWeather
from producers.files.loads import Load
from stream.basics import limits, zones
from stream.basics.errors import InputError
from stream.engine.reference import EVERY_STATION
from stream.engine.timeline import ALWAYS
from stream.messages.incoming import Prices
from stream.meters.fleet import Fleet, Portfolio

_WEATHER_AHEAD = (limits.HORIZON_DAYS + 1) * zones.DAY
_WEATHER_RUN = 1500


class Announced(NamedTuple):
    """What files other than the readings say: each value is known from its own `issued` time."""

    prices: Sequence[Prices] = ()
    weather: Sequence[StationWeather] = ()
    is_backtest: bool = True  # If not, observed weather stands in until the forecasts begin.


class Outlooks:
    """Hands out what the files have beside the load, some days ahead of its readings.

    Observed weather stands in for its forecast, unless real forecasts are announced.
    """

    def __init__(self, loads: list[Load], fleet: Fleet, announced: Announced) -> None:
        self._observed_until = min(
            (int(each.times.min()) for each in announced.weather), default=zones.LATEST
        )
        if announced.weather and announced.is_backtest:
            self._observed_until = zones.EARLIEST
        self._loads = [load for load in loads if load.beside.keys() - {"estimated"}]
        self._stations = [
            fleet.given_for(load.meter).get("station") or load.meter for load in self._loads
        ]
        self._done = [0] * len(self._loads)
        self._upcoming = [float(load.first) for load in self._loads]

    def due(self, now: int) -> Iterator[StationWeather]:
        """What a forecast made at `now` could need."""
        for i, load in enumerate(self._loads):
            while self._upcoming[i] <= now + _WEATHER_AHEAD:
                rows = load.rows(self._done[i], _WEATHER_RUN + 1)
                end = rows["time"][0] + _WEATHER_RUN * 60 * load.interval
                count = int(np.searchsorted(rows["time"], end))
                self._done[i] += count
                self._upcoming[i] = rows["time"][count] if count < len(rows) else np.inf
                runs = {
                    name: load.column(rows[:count], name)
                    for name in load.beside
                    if name != "estimated"
                }
                times = rows["time"][:count]
                for name in load.weather:
                    runs[name] = np.where(times < self._observed_until, runs[name], np.nan)
                yield StationWeather(self._stations[i], times, np.full(count, ALWAYS), runs)


def final_tick(loads: list[Load], fleet: Fleet) -> int:
    """When the last interval has ended, and every portfolio's wait for it is over."""
    # A sender may not have the workers' settings, so the default wait always counts.
    wait = max(portfolio.wait_minutes for portfolio in (Portfolio(), *fleet.portfolios.values()))
    return max(load.last + 60 * load.interval for load in loads) + 60 * wait


def check_inputs(loads: list[Load], fleet: Fleet, announced: Announced) -> list[str]:
    """Refuse an input that nothing gives. Returns remarks on meters that have no station."""
    given = {name for load in loads for name in load.beside}
    given |= {name for station in announced.weather for name in station.runs}
    if missing := [name for name in fleet.all_inputs if name not in given]:
        raise InputError(f"no file has a column {missing[0]!r}, which --inputs names")
    stations = {station.station for station in announced.weather}
    if not stations or EVERY_STATION in stations:
        return []
    unserved = [
        x.meter
        for x in loads
        if (fleet.given_for(x.meter).get("station") or x.meter) not in stations
    ]
    return (
        [
            f"The weather has no station for {len(unserved):,} of the meters, as for"
            f" {unserved[0]}; set"
            f" `station` to one that it has, as {min(stations)}."
        ]
        if unserved
        else []
    )
