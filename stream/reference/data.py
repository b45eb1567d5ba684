"""The one holder of all reference data, and the lookup of weather in it.

"Weather" here is any covariate that is known ahead, including the user's own inputs. It is kept by
*station*, as a timeline for each covariate. A meter is served by its own station first, and by the
station "*" wherever its own has no value. A *joined* station such as "a+b" has the weather of "a",
and the temperature and the wind of "b" as further covariates.

A *timeline* holds every *issue*, or published version, of one quantity. An *origin* is an interval
after whose reading a forecast is made, and a *lead* counts intervals on from it. An origin sees
only what was issued by its *cutoff*, which is normally the end of its interval. The *book* says
which meters are in which portfolio. The Kafka topic of that name also carries loss factors and
*announcements*, which are traders' overrides of schedules and events such as shutdowns. The *desk's
log* is the numbered list of traders' actions in the SQL database.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stream.core import limits, zones
from stream.core.compiled import Array
from stream.core.errors import RejectedError
from stream.messages.book import BookEntry, Event, Losses, Membership, Override
from stream.messages.incoming import Prices, Weather
from stream.messages.outside_forecasts import OutsideForecast
from stream.meters.fleet import Fleet
from stream.meters.price_inputs import parse_rank_lookup
from stream.meters.spec import STATION_SEPARATOR
from stream.reference.announcements import Announcements
from stream.reference.book import Book
from stream.reference.imbalance import REMEMBERED_DAYS
from stream.reference.market import Market
from stream.reference.outside_forecasts import BlendTarget, OutsideForecasts, OutsideSeries
from stream.reference.price_ranks import DailyRanks
from stream.reference.timeline import (
    ALWAYS_KNOWN,
    NEVER,
    ForecastOrigins,
    Timeline,
    fill_days_ahead,
    fill_updates,
    mark_updated_leads,
)

EVERY_STATION = "*"
# The empty results of `weather_days_ahead` and `weather_updates`.
NO_WEATHER = np.zeros((0, 0, 2), np.float32)
NO_WEATHER_UPDATES = np.zeros((0, 2), np.float32)


@dataclass(frozen=True)
class EarlierIssues:
    """A lookup of a covariate's mean over up to three issues before its newest one."""

    name: str


# What to look up for each column of a result: a covariate, a `rank_lookup_name`, or `None` to leave
# the column NaN, and the seconds after an interval's start at which to read it.
WeatherColumn = tuple[str | EarlierIssues | None, int]
WeatherColumns = Sequence[WeatherColumn]

_JOINED_QUANTITIES = ("temperature", "wind")  # What each further station of a joined one adds.
# A lookup for a short run of readings is made for this many origins, or for this many such runs if
# that is more. A run that is longer than the first number is looked up by itself.
_PREFETCHED_ORIGINS = 48
_PREFETCHED_RUNS = 6
_MAX_COVARIATES_PER_STATION = 100
# The columns of `weather_updates`.
_ORIGIN_COLUMN = 0
_LEAD_COLUMN = 1
_FIRST_VALUE_COLUMN = 2


class BlendedStation(NamedTuple):
    """A meter's weather station, together with the outside forecasts that the meter blends."""

    station: str
    target: BlendTarget


Source = str | BlendedStation  # Where a meter's weather tables are looked up.


class _PrefetchedWeather(NamedTuple):
    """A result of `weather_days_ahead`, kept for a station's next live readings."""

    query: object  # All that the table depends on, apart from its origins.
    start_epoch_s: int  # Of the first origin.
    table: Array


class _Sources(NamedTuple):
    """The weather that serves a station."""

    timelines: list[dict[str, Timeline]]  # See `ReferenceData.timelines_serving`.
    covariates: frozenset[str]  # The names in any of them.
    version: tuple[str, int, int]  # See `ReferenceData.weather_version`.


_NOTHING_PREFETCHED = _PrefetchedWeather(query=None, start_epoch_s=0, table=NO_WEATHER)


def joined_station_inputs(station: str, quantity: str) -> dict[str, str]:
    """Map each covariate that a joined station adds for a quantity to its own station.

    Examples
    --------
    >>> joined_station_inputs("oslo+bergen", "temperature")
    {'temperature@bergen': 'bergen'}
    """
    return {f"{quantity}@{other}": other for other in station.split(STATION_SEPARATOR)[1:]}


class ReferenceData:
    """The weather, the market, the book and the announcements that an engine's meters share.

    Attributes
    ----------
    stations : dict
        The timeline of each covariate, by station and then by name.
    outside_forecasts : OutsideForecasts
    market : Market
    book : Book
    overrides, events : Announcements
    desk_entry : int
        The number of the newest entry in the desk's log that a daily run has applied.
    """

    def __init__(self) -> None:
        """Create empty reference data."""
        self.stations: dict[str, dict[str, Timeline]] = {}
        self.outside_forecasts = OutsideForecasts()
        self.market = Market()
        self.book = Book()
        self.overrides = Announcements()
        self.events = Announcements()
        self.desk_entry = 0
        self._prefetched: dict[Source, _PrefetchedWeather] = {}  # By station.
        self._sources: dict[str, _Sources] = {}  # By station, until any weather changes.
        self._station_revisions = Counter[str]()
        self._times_cleared = 0

    def add(
        self, message: Weather | OutsideForecast | Prices | BookEntry, fleet: Fleet | None = None
    ) -> None:
        """Add a message of the weather, prices or book topic.

        A membership is checked against the portfolios of `fleet`. See `Book.add`.

        Raises
        ------
        RejectedError
            If the message would exceed a limit, put a portfolio inside itself, or give a portfolio
            loss factors.
        """
        match message:
            case Membership():
                self.book.add(message, fleet)
            case Losses():
                self.book.losses.add(message, fleet.portfolios if fleet else ())
            case Override():
                self.overrides.add(message)
            case Event():
                self.events.add(message)
            case Prices():
                self.market.add(message)
            case OutsideForecast():
                self.outside_forecasts.add(OutsideSeries.from_message(message))
            case Weather():
                self._add_weather_message(message)

    def _add_weather_message(self, message: Weather) -> None:
        """Add a message's runs of values, which are evenly spaced and all of one length."""
        covariates = {name: np.array(run, float) for name, run in message.runs().items()}
        run_length = len(next(iter(covariates.values())))
        step_s = 60 * message.interval_minutes
        times_epoch_s = int(message.time.timestamp()) + step_s * np.arange(run_length)
        issued_epoch_s = ALWAYS_KNOWN if message.issued is None else int(message.issued.timestamp())
        self.add_weather(message.station, times_epoch_s, covariates, issued_epoch_s)

    def add_weather(
        self,
        station: str,
        times_epoch_s: Array,
        covariates: Mapping[str, Array],
        issued_epoch_s: Array | int = ALWAYS_KNOWN,
    ) -> None:
        """Add the values of some covariates at a station.

        Parameters
        ----------
        station : str
        times_epoch_s : ndarray
            The times that the values are about.
        covariates : mapping of str to ndarray
            Each covariate's value at each of the times, by name. NaN is unknown.
        issued_epoch_s : ndarray or int
            When the values for each time, or all of them, became known.

        Raises
        ------
        RejectedError
            If there would be too many stations, or too many covariates at this one.
        """
        timelines = self.stations.get(station, {})
        if not timelines and len(self.stations) >= limits.MAX_STATIONS:
            raise RejectedError("too_many", f"more than {limits.MAX_STATIONS} stations")
        if len(timelines.keys() | covariates.keys()) > _MAX_COVARIATES_PER_STATION:
            raise RejectedError(
                "too_many", f"more than {_MAX_COVARIATES_PER_STATION} inputs at one station"
            )
        self._note_change(station)
        for name, values in covariates.items():
            if not np.isnan(values).all():
                self.stations[station] = timelines
                timelines.setdefault(name, Timeline()).add(times_epoch_s, issued_epoch_s, values)

    def withdraw(self, key: str) -> None:
        """Remove the entry that has a key on the book topic."""
        self.book.withdraw(key)
        self.book.losses.withdraw(key)
        self.overrides.withdraw(key)
        self.events.withdraw(key)

    def forget_station(self, station: str) -> None:
        """Free the weather of a station that no meter will ask for again, if there is any."""
        self._prefetched.pop(station, None)
        if self.stations.pop(station, None):
            self._note_change(station)

    def mark_desk_entry_applied(self, entry_number: int) -> None:
        """Remember that the desk's log of overrides has been applied up to an entry."""
        self.desk_entry = entry_number

    def clear(self) -> None:
        """Remove all weather, outside forecasts, prices and entries of the book."""
        self.stations.clear()
        self.outside_forecasts.clear()
        self.market.clear()
        self.book.clear()
        self.book.losses.clear()
        self.overrides.clear()
        self.events.clear()
        self._prefetched.clear()
        self._sources.clear()
        self._station_revisions.clear()
        self._times_cleared += 1

    def _note_change(self, station: str) -> None:
        """Outdate all that was worked out from a station's weather."""
        self._station_revisions[station] += 1
        self._sources.clear()

    def _station_timelines(self, station: str) -> dict[str, Timeline] | None:
        """Return a station's timelines by covariate, without the fallback station "*"."""
        if STATION_SEPARATOR not in station:
            return self.stations.get(station)
        first_station = station.partition(STATION_SEPARATOR)[0]
        timelines = dict(self.stations.get(first_station, {}))
        for quantity in _JOINED_QUANTITIES:
            for name, other_station in joined_station_inputs(station, quantity).items():
                if timeline := self.stations.get(other_station, {}).get(quantity):
                    timelines[name] = timeline
        # Weather may also have been sent under the joined name itself.
        return timelines | self.stations.get(station, {})

    def has_station(self, station: str) -> bool:
        """Return whether a station has any weather, without the fallback station "*"."""
        return bool(self._station_timelines(station))

    def timelines_serving(self, station: Source) -> list[dict[str, Timeline]]:
        """Return the sources of a station's weather that are not empty: its own, then "*".

        Each source has a timeline for each covariate, by name.
        """
        return self._find_sources(station).timelines

    def covariates_serving(self, station: str) -> frozenset[str]:
        """Return the names of the covariates that a station has, or gets from the station "*"."""
        return self._find_sources(station).covariates

    def _find_sources(self, station: Source) -> _Sources:
        """Return the weather that serves a station. Each reading asks often, so it is cached.

        All stations with no weather of their own share the entry of "*", which bounds the cache.
        """
        if isinstance(station, BlendedStation):
            return self._with_outside_forecasts(self._find_sources(station.station), station.target)
        if known := self._sources.get(station):
            return known
        own_timelines = self._station_timelines(station)
        if not own_timelines and station != EVERY_STATION:
            return self._find_sources(EVERY_STATION)
        timelines = [own_timelines] if own_timelines else []
        if station != EVERY_STATION and (shared_timelines := self.stations.get(EVERY_STATION)):
            timelines.append(shared_timelines)
        contributors = (station, EVERY_STATION, *station.split(STATION_SEPARATOR))
        revisions = sum(self._station_revisions[contributor] for contributor in contributors)
        version = station, self._times_cleared, revisions
        self._sources[station] = _Sources(timelines, frozenset().union(*timelines), version)
        return self._sources[station]

    def _with_outside_forecasts(self, weather: _Sources, target: BlendTarget) -> _Sources:
        """Return a station's weather with a meter's outside forecasts as one more source."""
        views = self.outside_forecasts.views(target)
        if not views:
            return weather
        station, times_cleared, revisions = weather.version
        revisions += self.outside_forecasts.revision(target.meter)
        version = station, times_cleared, revisions
        return _Sources([views, *weather.timelines], weather.covariates, version)

    def weather_days_ahead(
        self,
        station: Source,
        columns: WeatherColumns,
        origins: ForecastOrigins,
        count: int,
        days: int,
    ) -> Array:
        """Return the weather 1, 2 and more whole days after each origin, as that origin knew it.

        Parameters
        ----------
        station : str or BlendedStation
        columns : WeatherColumns
            The covariates to look up.
        origins : ForecastOrigins
        count : int
            The number of origins.
        days : int
            The number of days to look ahead.

        Returns
        -------
        ndarray of float32, of shape (count, days, columns)
            NaN is unknown. If nothing serves the station, the result is empty. It may be cached, so
            the caller must not change it.
        """
        start_epoch_s, step_s, earliest_epoch_s, latest_epoch_s, delay_s = origins
        is_late = delay_s or earliest_epoch_s > start_epoch_s + step_s
        if count > _PREFETCHED_ORIGINS or is_late or latest_epoch_s != NEVER:
            return self._read_days_ahead(station, columns, origins, count, days)

        # These are a few readings, each with the end of its interval as its cutoff. The readings
        # after them, and the station's other meters, will ask too, so one lookup serves many.
        query = (columns, step_s, days, self.weather_version(station))
        prefetched = self._prefetched.get(station, _NOTHING_PREFETCHED)
        is_same_query = prefetched.query == query
        row, off_grid_s = divmod(start_epoch_s - prefetched.start_epoch_s, step_s)
        if is_same_query and not off_grid_s and 0 <= row <= len(prefetched.table) - count:
            return prefetched.table[row : row + count]
        # While the weather changes between readings, any further origin would be wasted.
        origin_count = count
        if is_same_query:
            origin_count = max(_PREFETCHED_ORIGINS, _PREFETCHED_RUNS * count)
        live_origins = ForecastOrigins(start_epoch_s, step_s)
        table = self._read_days_ahead(station, columns, live_origins, origin_count, days)
        self._prefetched[station] = _PrefetchedWeather(query, start_epoch_s, table)
        return table[:count]

    def _read_days_ahead(
        self,
        station: Source,
        columns: WeatherColumns,
        origins: ForecastOrigins,
        count: int,
        days: int,
    ) -> Array:
        """Compute the result of `weather_days_ahead` from the timelines, with no cache."""
        sources = self.timelines_serving(station)
        if not sources:
            return NO_WEATHER
        table = np.empty((count, days, len(columns)), np.float32)
        table.fill(np.nan)
        for column, offset_s, is_earlier, timeline in _column_timelines(sources, columns):
            fill_days_ahead(timeline.entries, origins, offset_s, is_earlier, column, table)
        return table

    def weather_updates(
        self,
        station: Source,
        columns: WeatherColumns,
        origins: ForecastOrigins,
        count: int,
        reach: int,
        afresh: bool,
    ) -> Array:
        """Return the weather at the leads that a new issue may have changed, for each origin.

        Parameters
        ----------
        station : str or BlendedStation
        columns : WeatherColumns
            The covariates to look up.
        origins : ForecastOrigins
        count : int
            The number of origins.
        reach : int
            The furthest lead of interest.
        afresh : bool
            Whether to give every lead of the first origin. If not, that origin has no rows.

        Returns
        -------
        ndarray of float32, of shape (rows, 2 + columns)
            Each row has an origin's number, a lead, and the values for that lead as the origin knew
            them, with NaN for unknown. The rows are sorted by origin and then by lead.
        """
        column_timelines = list(_column_timelines(self.timelines_serving(station), columns))
        # Each origin's first and last updated lead. A span is empty until it is widened.
        lead_spans = np.tile([reach + 1, 0], (count, 1))
        if afresh:
            lead_spans[0] = (1, reach)
        if count > 1:
            offsets_s: dict[Timeline | DailyRanks, list[int]] = {}
            for _, offset_s, _, timeline in column_timelines:
                offsets_s.setdefault(timeline, []).append(offset_s)
            for timeline, offsets in offsets_s.items():
                offset_range_s = (min(offsets), max(offsets))
                mark_updated_leads(timeline.entries, origins, offset_range_s, reach, lead_spans)

        updates = _blank_updates(lead_spans, len(columns))
        if len(updates):
            for column, offset_s, is_earlier, timeline in column_timelines:
                value_column = _FIRST_VALUE_COLUMN + column
                fill_updates(timeline.entries, origins, offset_s, is_earlier, value_column, updates)
        return updates

    def newest_values(self, station: str, name: str) -> tuple[Array, Array]:
        """Return a covariate's times in epoch seconds, in order, and the newest value for each.

        The station "*" adds only times outside the span of the station's own values.
        """
        times_epoch_s = np.zeros(0, np.int64)
        values = np.zeros(0)
        for *_, timeline in _column_timelines(self.timelines_serving(station), [(name, 0)]):
            is_newest_issue = np.append(np.diff(timeline.entries["time"]) != 0, True)
            entries = timeline.entries[is_newest_issue]
            if len(times_epoch_s):
                is_before = entries["time"] < times_epoch_s.min()
                is_after = entries["time"] > times_epoch_s.max()
                entries = entries[is_before | is_after]
            times_epoch_s = np.append(times_epoch_s, entries["time"])
            values = np.append(values, entries["value"])
        order = np.argsort(times_epoch_s)
        return times_epoch_s[order], values[order]

    def weather_version(self, station: Source) -> tuple[str, int, int]:
        """Return a token that changes whenever the weather that serves a station does.

        For a `BlendedStation`, it changes with the outside forecasts too. Tokens are only for
        comparing. All stations with no weather of their own share one.
        """
        return self._find_sources(station).version

    def next_issue_epoch_s(self, station: Source, after_epoch_s: int) -> int:
        """Return the first time of issue after a given time in a station's weather, or `NEVER`."""
        issues_epoch_s = (
            timeline.next_issue_epoch_s(after_epoch_s)
            for source in self.timelines_serving(station)
            for timeline in source.values()
        )
        return min(issues_epoch_s, default=NEVER)

    def to_stored(self, since_epoch_s: int) -> dict[str, Any]:
        """Return all that meters can still need, as plain data for `restore`.

        `since_epoch_s` is how far the meter that is furthest behind has been read. The keys of the
        result are a stored format.
        """
        # A late reading can reopen any of the last 28 days, and needs that day's announcements and
        # prices. The expected imbalance costs of that day go back further still.
        window_start_epoch_s = since_epoch_s - limits.WINDOW_DAYS * zones.SECONDS_PER_DAY
        prices_start_epoch_s = window_start_epoch_s - REMEMBERED_DAYS * zones.SECONDS_PER_DAY
        return {
            "book": self.book.to_stored(),
            "losses": self.book.losses.to_stored(),
            "desk_entry": self.desk_entry,
            "overrides": self.overrides.to_stored(window_start_epoch_s),
            "events": self.events.to_stored(window_start_epoch_s),
            "weather": _store_timelines(
                self.stations, since_epoch_s - zones.SECONDS_PER_DAY, window_start_epoch_s
            ),
            "outside_forecasts": self.outside_forecasts.to_stored(
                since_epoch_s - zones.SECONDS_PER_DAY
            ),
            "prices": _store_timelines(self.market.groups, prices_start_epoch_s),
        }

    def restore(self, stored: dict[str, Any]) -> None:
        """Add the result of `to_stored` to what is already here."""
        for station, name, entries in stored["weather"]:
            self.stations.setdefault(station, {}).setdefault(name, Timeline()).restore(entries)
            self._note_change(station)
        self.outside_forecasts.restore(stored.get("outside_forecasts", []))
        for group, name, entries in stored["prices"]:
            self.market.restore(group, name, entries)
        self.desk_entry = stored["desk_entry"]
        self.book.restore(stored["book"])
        self.book.losses.restore(stored.get("losses", {}))  # Release 3.0 stored none.
        self.overrides.restore(stored["overrides"])
        self.events.restore(stored["events"])


def _column_timelines(
    sources: list[dict[str, Timeline]], columns: WeatherColumns
) -> Iterator[tuple[int, int, bool, Timeline | DailyRanks]]:
    """Yield each column's number, offset in seconds and timeline, from every source that has one.

    The third item says whether the column is of `EarlierIssues`. The timelines come in the order of
    `sources`, so a later one fills only what is still NaN.
    """
    for source in sources:
        for column, (wanted, offset_s) in enumerate(columns):
            name = wanted.name if isinstance(wanted, EarlierIssues) else wanted
            if name and (rank := parse_rank_lookup(name)):
                price, zone = rank
                if price in source:
                    yield column, offset_s, False, source[price].ranks(zone)
            elif name in source:
                yield column, offset_s, name is not wanted, source[name]


def _blank_updates(lead_spans: Array, column_count: int) -> Array:
    """Return a row of weather updates, with NaN values, for each lead in each origin's span."""
    first_leads, last_leads = lead_spans.T
    row_counts = (last_leads + 1 - first_leads).clip(0)
    first_rows = row_counts.cumsum() - row_counts
    updates = np.full((row_counts.sum(), _FIRST_VALUE_COLUMN + column_count), np.nan, np.float32)
    updates[:, _ORIGIN_COLUMN] = np.repeat(np.arange(len(lead_spans)), row_counts)
    row_numbers = np.arange(len(updates))
    updates[:, _LEAD_COLUMN] = row_numbers + np.repeat(first_leads - first_rows, row_counts)
    return updates


def _store_timelines(
    timelines_by_source: dict[str, dict[str, Timeline]],
    since_epoch_s: int,
    stopped_since_epoch_s: int = NEVER,
) -> list[list[Any]]:
    """Return `[station or group, name, entries]` for each timeline with entries from a time on.

    A timeline that ends before then keeps its last value, if that is for `stopped_since_epoch_s` or
    later. The checks need it to tell a feed that has just stopped from one that has long been gone.
    """
    stored = []
    for source, timelines in timelines_by_source.items():
        for name, timeline in timelines.items():
            first_epoch_s = since_epoch_s
            times_epoch_s = timeline.entries["time"]
            if len(times_epoch_s) and stopped_since_epoch_s <= times_epoch_s[-1] < since_epoch_s:
                first_epoch_s = int(times_epoch_s[-1])
            if entries := timeline.to_stored(first_epoch_s):
                stored.append([source, name, entries])
    return stored
