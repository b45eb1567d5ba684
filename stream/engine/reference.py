"""What all meters look things up in: forecasts of the weather and of other inputs, and prices."""

from collections.abc import Mapping, Sequence

import numpy as np

from stream.basics import limits
from stream.basics.compiled import Array
from stream.basics.errors import RejectedError
from stream.engine.market import Market
from stream.engine.timeline import ALWAYS, Timeline, read_ahead
from stream.messages.incoming import Prices, Weather
from stream.meters.spec import MeterSpec

EVERY_STATION = "*"
NO_WEATHER = np.zeros((0, 0, 2), np.float32)
_MOST_NAMES = 100  # At one station.


class ReferenceData:
    """Inputs by station and name, and the market."""

    def __init__(self) -> None:
        self.stations: dict[str, dict[str, Timeline]] = {}
        self.market = Market()

    def note(self, message: Weather | Prices) -> None:
        """Enter a message."""
        if isinstance(message, Prices):
            self.market.note(message)
            return
        runs = {name: np.array(run, float) for name, run in message.runs().items()}
        steps = np.arange(len(next(iter(runs.values()))))
        times = int(message.time.timestamp()) + 60 * message.interval_minutes * steps
        issued = ALWAYS if message.issued is None else int(message.issued.timestamp())
        self.note_weather(message.station, times, runs, issued)

    def note_weather(
        self, station: str, times: Array, runs: Mapping[str, Array], issued: Array | int = ALWAYS
    ) -> None:
        """Enter the values of some inputs at many times. NaN is unknown."""
        known = self.stations.get(station, {})
        if not known and len(self.stations) >= limits.STATIONS:
            raise RejectedError("too_many", f"more than {limits.STATIONS} stations")
        if len(known.keys() | runs.keys()) > _MOST_NAMES:
            raise RejectedError("too_many", f"more than {_MOST_NAMES} inputs at one station")
        for name, values in runs.items():
            if not np.isnan(values).all():
                self.stations.setdefault(station, known).setdefault(name, Timeline()).add(
                    times, issued, values
                )

    def clear(self) -> None:
        """Drop everything."""
        self.stations.clear()
        self.market.clear()

    def serving(self, station: str) -> list[dict[str, Timeline]]:
        """A station's own inputs, and then those for everyone."""
        return [found for name in (station, EVERY_STATION) if (found := self.stations.get(name))]

    def ahead(
        self,
        spec: MeterSpec,
        station: str,
        names: Sequence[str | None],
        start: int,
        count: int,
        now: int = ALWAYS,
        again_later: int = 0,
    ) -> Array:
        """`[interval, days ahead, name]`, as known at each interval's end, or at `now` if later.

        The last `again_later` names are then repeated, with their values of an hour later.
        """
        if not self.stations or not (sources := self.serving(station)):
            return NO_WEATHER
        out = np.full((count, spec.reach_days, len(names) + again_later), np.nan, np.float32)
        for source in sources:
            for column, name in enumerate((*names, *names[len(names) - again_later :])):
                if name and (timeline := source.get(name)):
                    later = 3600 * (column >= len(names))
                    read_ahead(timeline.entries, start, 60 * spec.interval, later, now, column, out)
        return out
