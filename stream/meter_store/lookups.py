"""Look up the weather once for each station, and the prices once for each group of meters.

A *run* is consecutive readings with all that was known when they came. An *origin* is a reading
from which a forecast is made. A *round* is readings of different meters that are learned together.
"""

from collections.abc import Hashable

from stream.core.compiled import Array
from stream.meters.spec import MeterSpec
from stream.reference.data import BlendedStation, ReferenceData, Source, WeatherColumns
from stream.reference.timeline import ForecastOrigins


class RunLookups:
    """A cache of the tables of weather and prices that the runs of one round look up.

    Each method returns what the `ReferenceData` or `Market` method of the same name does. Runs
    share the tables, so callers must not change them. The reference data must not change while this
    object is in use.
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

    def weather_days_ahead(
        self,
        station: Source,
        columns: WeatherColumns,
        origins: ForecastOrigins,
        count: int,
        days: int,
    ) -> Array:
        """Return the weather 1, 2 and more whole days after each of `count` origins."""
        if count == 1 and not origins.earliest:  # The reference data caches this case itself.
            return self.reference.weather_days_ahead(station, columns, origins, count, days)
        key = "days ahead", self._identify(station), columns, origins, count, days
        if (table := self._tables.get(key)) is None:
            table = self.reference.weather_days_ahead(station, columns, origins, count, days)
            self._tables[key] = table
        return table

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
        key = "updates", self._identify(station), columns, origins, count, reach, afresh
        if (table := self._tables.get(key)) is None:
            table = self.reference.weather_updates(station, columns, origins, count, reach, afresh)
            self._tables[key] = table
        return table

    def prices_for_run(self, spec: MeterSpec, origins: ForecastOrigins, count: int) -> Array:
        """Return the prices to score a run of readings at, and to order at after each."""
        key = "prices", spec, origins, count
        if (table := self._tables.get(key)) is None:
            table = self.reference.market.prices_for_run(
                spec, origins.start_epoch_s, count, origins.earliest, origins.delay_s
            )
            self._tables[key] = table
        return table
