"""When the contents of files fall due. `send` and `replay` both keep to it, and so agree."""

from collections.abc import Iterator

import numpy as np

from producers.files.loads import Load
from stream.basics import limits, zones
from stream.basics.compiled import Array
from stream.meters.fleet import Fleet, Portfolio

_WEATHER_AHEAD = (limits.HORIZON_DAYS + 1) * zones.DAY
_WEATHER_RUN = 2000


class Outlooks:
    """Hands out each meter's temperatures and holidays, some days ahead of its readings."""

    def __init__(self, loads: list[Load], fleet: Fleet) -> None:
        self._loads = [load for load in loads if load.has_temperature or load.has_holidays]
        self._stations = [
            fleet.given_for(load.meter).get("station") or load.meter for load in self._loads
        ]
        self._done = [0] * len(self._loads)
        self._upcoming = [float(load.first) for load in self._loads]

    def due(self, now: int) -> Iterator[tuple[str, Load, Array]]:
        """The station and the rows of each meter that a forecast made at `now` could need."""
        for i, load in enumerate(self._loads):
            while self._upcoming[i] <= now + _WEATHER_AHEAD:
                rows = load.rows(self._done[i], _WEATHER_RUN + 1)
                end = rows["time"][0] + _WEATHER_RUN * 60 * load.interval
                count = int(np.searchsorted(rows["time"], end))
                self._done[i] += count
                self._upcoming[i] = rows["time"][count] if count < len(rows) else np.inf
                yield self._stations[i], load, rows[:count]


def final_tick(loads: list[Load], fleet: Fleet) -> int:
    """When the last interval has ended, and every portfolio's wait for it is over."""
    # A sender may not have the workers' settings, so the default wait always counts.
    wait = max(portfolio.wait_minutes for portfolio in (Portfolio(), *fleet.portfolios.values()))
    return max(load.last + 60 * load.interval for load in loads) + 60 * wait
