"""Look up the weather once for each station, and the prices once for each group of meters.

A *run* is consecutive readings with all that was known when they came. An *origin* is a reading
from which a forecast is made. A *round* is readings of different meters that are learned together.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from stream.core.compiled import Array
from stream.meters.spec import MeterSpec
from stream.reference.data import BlendedStation, ReferenceData, Source, WeatherColumns
from stream.reference.market import NO_PRICES
from stream.reference.timeline import ForecastOrigins


class RunLookups:
    """A cache of the tables of weather and prices that the runs of one round look up.

    The tables are those of the `ReferenceData` and `Market` methods of the same names. Runs share
    them, so callers must not change them. The reference data must not change while this object is
    in use.
    """

    __slots__ = ("_tables", "reference")

    def __init__(self, reference: ReferenceData) -> None:
        """Start with nothing looked up."""
        self.reference = reference
        self._tables: dict[Hashable, Array] = {}

    def _identify(self, station: Source) -> Hashable:
        """Return a key that is equal for the stations that the same weather serves."""
        if isinstance(station, BlendedStation):
            return station
        return self.reference.weather_version(station)

    def _remember(self, key: Hashable, look_up: Callable[..., Array], *arguments: object) -> Array:
        """Return `look_up(*arguments)`, which is called only for the first use of a key."""
        if (table := self._tables.get(key)) is None:
            table = look_up(*arguments)
            self._tables[key] = table
        return table

    def weather_days_ahead(
        self,
        station: Source,
        columns: WeatherColumns,
        origins: ForecastOrigins,
        count: int,
        days: int,
    ) -> Array:
        """Return the weather 1, 2 and more whole days after each of `count` origins."""
        query = columns, origins, count, days
        if count == 1 and not origins.earliest:  # The reference data caches this case itself.
            return self.reference.weather_days_ahead(station, *query)
        key = "days ahead", self._identify(station), query
        return self._remember(key, self.reference.weather_days_ahead, station, *query)

    def weather_days_ahead_of_each(
        self,
        stations: Sequence[Source],
        columns: WeatherColumns,
        origins: ForecastOrigins,
        count: int,
        days: int,
    ) -> Array:
        """Return the tables of `weather_days_ahead` for some stations, one after another."""
        identities = list(map(self._identify, stations))
        tables = {
            identity: self.reference.weather_days_ahead(station, columns, origins, count, days)
            for identity, station in dict(zip(identities, stations, strict=True)).items()
        }
        return np.concatenate([tables[identity] for identity in identities])

    def weather_updates(
        self,
        station: Source,
        columns: WeatherColumns,
        origins: ForecastOrigins,
        count: int,
        reach: int,
        *,
        afresh: bool,
    ) -> Array:
        """Return the weather at the leads that a new issue may have changed, for each origin."""
        query = columns, origins, count, reach, afresh
        key = "updates", self._identify(station), query
        return self._remember(key, self.reference.weather_updates, station, *query)

    def prices_for_run(self, spec: MeterSpec, origins: ForecastOrigins, count: int) -> Array:
        """Return the prices to score a run of readings at, and to order at after each."""
        if not self.reference.market.groups:
            return NO_PRICES
        query = spec, origins.start_epoch_s, count, origins.earliest, origins.delay_s
        return self._remember(("prices", query), self.reference.market.prices_for_run, *query)
