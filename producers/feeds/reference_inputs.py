"""The inputs other than readings that a command is given: prices, weather and the book.

The book holds the members of portfolios, their loss factors, a trader's overrides, and events such
as shutdowns. Each price, forecast and override is known from its own `issued` time on.

A *portfolio* is a sum of meters, its *members*, that is forecast as a meter of its own. A `Load`
holds one meter's readings from the files. A *covariate* is an input to the forecast other than the
load, such as the weather. The *fleet* is the settings of all meters and portfolios. A *run* is one
execution of a command, but the `runs` of a `StationWeather` are each covariate's series of values.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from producers.feeds.book_entries import parse_announcements, parse_losses, parse_memberships
from producers.feeds.book_headings import TableKind
from producers.feeds.book_tables import BookTable
from producers.feeds.outside_forecasts import ForecastSubjects, GivenForecast, series_in_columns
from producers.files.containers.table import Table
from producers.files.loads import Load
from producers.files.options import FileOptions
from producers.files.series.load_forecasts import read_outside_forecasts
from producers.files.series.series_table import TableSource
from producers.files.series.weather import StationWeather
from stream.core.errors import InputError
from stream.core.spellings import Spellings
from stream.messages.book import BookEntry, Event, Losses, Membership, Override
from stream.messages.incoming import Prices
from stream.meters.fleet import Fleet, Portfolio, SeriesMetadata
from stream.meters.spec import GENERATION_INPUTS, STATION_SEPARATOR
from stream.reference.data import EVERY_STATION, ReferenceData
from stream.reference.outside_forecasts import OutsideSeries

BOOK_TABLES: tuple[TableKind, ...] = ("members", "losses", "overrides", "events")


class ReferenceInputs(NamedTuple):
    """The prices, weather, outside forecasts and book that files or data frames give."""

    prices: Sequence[Prices] = ()
    weather: Sequence[StationWeather] = ()
    forecasts: Sequence[GivenForecast] = ()  # The outside forecasts to blend.
    # In a backtest with weather forecasts, observed weather is never used ahead of its time.
    # Otherwise it is used in place of the forecasts until they begin.
    is_backtest: bool = True
    # Each table of the book is complete, and replaces the one that an earlier run was given. With
    # None, the earlier run's table is kept.
    members: Sequence[Membership] | None = None
    losses: Sequence[Losses] | None = None
    overrides: Sequence[Override] | None = None
    events: Sequence[Event] | None = None
    # What was assumed or left out in reading those tables, for the user.
    remarks: Sequence[str] = ()

    @property
    def book_entries(self) -> list[BookEntry]:
        """Return the messages for the book topic: the entries of all the tables."""
        return [entry for table in BOOK_TABLES for entry in getattr(self, table) or ()]

    def check_prices(self) -> None:
        """Raise `InputError` if there are day-ahead prices and no imbalance prices, or the reverse.

        An error's cost is the gap between the two, so one of them alone says nothing.
        """
        has_day_ahead = any(message.day_ahead is not None for message in self.prices)
        has_imbalance = any(message.is_settlement for message in self.prices)
        if has_day_ahead != has_imbalance:
            missing = "imbalance" if has_day_ahead else "day_ahead"
            raise InputError(
                f"the prices have no {missing} price at all; give those with --prices too"
            )

    def add_portfolios_to(self, fleet: Fleet) -> Fleet:
        """Return settings that also have each portfolio that only the table of members names.

        A portfolio whose listed members are all portfolios gets them as its sub-portfolios, unless
        the settings already give it `meters`.
        """
        members_by_portfolio: dict[str, set[str]] = defaultdict(set)
        for membership in self.members or ():
            members_by_portfolio[membership.portfolio].add(membership.meter)
        if not members_by_portfolio:
            return fleet

        portfolio_names = members_by_portfolio.keys() | fleet.portfolios.keys()
        portfolios = dict(fleet.portfolios)
        for name, members in members_by_portfolio.items():
            portfolio = fleet.portfolios.get(name, Portfolio())
            if members <= portfolio_names and "meters" not in portfolio.model_fields_set:
                portfolio = portfolio.model_copy(update={"meters": tuple(sorted(members))})
            portfolios[name] = portfolio

        # A new `Fleet`, unlike a copy, is validated, and has none of the old one's cached values.
        settings: dict[str, Any] = {name: getattr(fleet, name) for name in Fleet.model_fields}
        settings["portfolios"] = portfolios
        return Fleet(**settings)

    def known_by(self, epoch_s: int) -> "ReferenceInputs":
        """Return these inputs without the weather and outside forecasts issued after a time."""
        weather = []
        for station, times, issued, runs in self.weather:
            is_known = issued <= epoch_s
            if is_known.any():
                known_runs = {name: values[is_known] for name, values in runs.items()}
                weather.append(
                    StationWeather(station, times[is_known], issued[is_known], known_runs)
                )
        forecasts = [forecast.known_by(epoch_s) for forecast in self.forecasts]
        return self._replace(weather=weather, forecasts=forecasts)

    def forecast_subjects(
        self, fleet: Fleet, metadata_by_meter: Mapping[str, SeriesMetadata]
    ) -> ForecastSubjects:
        """Return some meters, and the portfolios of the settings and of these inputs' book."""
        fleet = self.add_portfolios_to(fleet)
        reference = ReferenceData()
        for entry in self._replace(overrides=None, events=None).book_entries:
            reference.add(entry, fleet)
        return ForecastSubjects(fleet, reference.book, metadata_by_meter)

    def missing_blends(self, fleet: Fleet) -> list[str]:
        """Return the forecasts that the settings blend, and that these inputs have no value of."""
        given = {forecast.series.name for forecast in self.forecasts}
        return [name for name in fleet.all_blends if name not in given]


def add_book_tables(
    inputs: ReferenceInputs,
    tables: Mapping[TableKind, Iterable[BookTable]],
    fleet: Fleet,
    meters: set[str],
) -> ReferenceInputs:
    """Return reference inputs with the entries of a book's tables, and the remarks on them.

    Parameters
    ----------
    inputs
        The inputs to add to.
    tables
        The tables that the user gave, by kind. A kind that is absent is left as it is in `inputs`.
    fleet
        The settings.
    meters
        The meters that have readings or stored state.

    Raises
    ------
    InputError
        If a row is invalid, or names an unknown meter.
    """
    remarks = list(inputs.remarks)
    if "members" in tables:
        members = parse_memberships(tables["members"], fleet, meters, remarks)
        inputs = inputs._replace(members=members)
    portfolios = inputs.add_portfolios_to(fleet).portfolios.keys()
    names = meters | portfolios
    if "losses" in tables:
        listed = {membership.meter for membership in inputs.members or ()}
        losses = parse_losses(tables["losses"], (meters | listed) - portfolios, remarks)
        inputs = inputs._replace(losses=losses)
    if "overrides" in tables:
        overrides = parse_announcements(Override, tables["overrides"], names, remarks)
        inputs = inputs._replace(overrides=overrides)
    if "events" in tables:
        events = parse_announcements(Event, tables["events"], names, remarks)
        inputs = inputs._replace(events=events)
    return inputs._replace(remarks=remarks)


def add_forecast_tables(
    inputs: ReferenceInputs,
    sources: Sequence[TableSource],
    loads: list[Load],
    fleet: Fleet,
    options: FileOptions,
    *,
    notice: timedelta,
    stored_metadata: Mapping[str, SeriesMetadata],
) -> tuple[ReferenceInputs, list[str]]:
    """Read tables of outside forecasts, and return the inputs with those, and a summary of them.

    Parameters
    ----------
    inputs
        The inputs to add to. They must have their book's tables already.
    sources
        The files and frames of forecasts. There may be none.
    loads
        The readings, which may have forecasts as columns.
    fleet, options
        The settings, and the reader's options.
    notice
        How long before its day a value with no time of issue was known.
    stored_metadata
        The unit, interval and zone of each meter that has stored state.

    Raises
    ------
    InputError
        If a file cannot be understood, or the settings blend nothing that it could hold.
    """
    if not fleet.all_blends:
        if sources:
            raise InputError("--blend-from needs --blend, with the name of the forecast to mix in")
        return inputs, []
    summary: list[str] = []

    def read_sources(subjects: ForecastSubjects) -> Iterator[OutsideSeries]:
        """Yield the series of each table, and add to the summary."""
        for source in sources:
            zone = fleet.timezone or loads[0].timezone
            forecast_set = read_outside_forecasts([source], options, zone, fleet.all_blends)
            label = source.name if isinstance(source, Table) else str(source)
            yield from subjects.assign(forecast_set.series, label)
            summary.extend(forecast_set.summary)

    completed = add_outside_forecasts(
        inputs, read_sources, loads, fleet, notice=notice, stored_metadata=stored_metadata
    )
    return completed, summary


def add_outside_forecasts(
    inputs: ReferenceInputs,
    read_series: Callable[[ForecastSubjects], Iterable[OutsideSeries]],
    loads: list[Load],
    fleet: Fleet,
    *,
    notice: timedelta,
    stored_metadata: Mapping[str, SeriesMetadata],
) -> ReferenceInputs:
    """Return reference inputs with the outside forecasts to blend, dated and added up.

    Parameters
    ----------
    read_series
        A function that is given the known meters and portfolios, and returns their forecasts other
        than those in the columns of `loads`.
    inputs, loads, fleet, notice, stored_metadata
        As for `add_forecast_tables`.
    """
    metadata_by_meter = {**stored_metadata, **{load.meter: load.metadata for load in loads}}
    subjects = inputs.forecast_subjects(fleet, metadata_by_meter)
    found = [*series_in_columns(loads, fleet.all_blends), *read_series(subjects)]
    return inputs._replace(forecasts=subjects.complete(found, notice))


def check_inputs(loads: list[Load], fleet: Fleet, inputs: ReferenceInputs) -> list[str]:
    """Check that the files have the covariates and the weather stations that the settings need.

    Returns
    -------
    list of str
        Remarks for the user: those on the book's tables, one for each blended forecast that no
        file has, and one if some meters get none of the weather forecasts, or lack an input that is
        given for a station that no meter uses.

    Raises
    ------
    InputError
        If the setting `inputs` names a covariate that no file has.
    """
    available = {name for load in loads for name in load.covariate_columns}
    available |= {name for weather in inputs.weather for name in weather.runs}
    for name in fleet.all_inputs:
        if name not in available:
            raise InputError(f"no file has a column {name!r}, which --inputs names")
    blend_remarks = [
        f"No file has the forecast {name}, which --blend names; give it as a column of the"
        " readings, or with --blend-from."
        for name in inputs.missing_blends(fleet)
    ]
    station_remarks = _remark_on_stations(loads, fleet, inputs)
    station_remarks = station_remarks or _remark_on_unused_station(loads, fleet, inputs)
    return [*inputs.remarks, *blend_remarks, *station_remarks]


def _remark_on_stations(loads: list[Load], fleet: Fleet, inputs: ReferenceInputs) -> list[str]:
    """Return a remark if there are weather forecasts and some meters get none, or else nothing."""
    stations = {weather.station for weather in inputs.weather}
    if not stations or EVERY_STATION in stations:
        return []
    station_by_meter = {load.meter: station_for(load.meter, fleet) for load in loads}
    unserved = [
        meter
        for meter, station in station_by_meter.items()
        if station not in stations and not stations.issuperset(station.split(STATION_SEPARATOR))
    ]
    if not unserved:
        return []
    return [
        f"The weather has no station for {len(unserved):,} of the meters, as for"
        f" {unserved[0]}; set `station` to one that it has, as {min(stations)}."
    ]


def _remark_on_unused_station(
    loads: list[Load], fleet: Fleet, inputs: ReferenceInputs
) -> list[str]:
    """Return a remark if a meter lacks an input that is given for a station that no meter uses.

    That station's name is probably misspelt. The meter still gets the weather of the station `*`,
    so nothing else would show that it misses, for example, a declared outage.
    """
    names_by_station: dict[str, set[str]] = defaultdict(set)
    for weather in inputs.weather:
        names_by_station[weather.station].update(weather.runs)
    if not names_by_station.keys() - {EVERY_STATION}:
        return []
    stations_by_meter = {}
    for meter in (*(load.meter for load in loads), *inputs.add_portfolios_to(fleet).portfolios):
        station = station_for(meter, fleet)
        stations_by_meter[meter] = {EVERY_STATION, station, *station.split(STATION_SEPARATOR)}
    unused = sorted(set(names_by_station).difference(*stations_by_meter.values()))
    unused_station_by_name = {
        name: station for station in reversed(unused) for name in names_by_station[station]
    }
    for load in loads:
        lacking = unused_station_by_name.keys() - load.covariate_columns.keys()
        for station in stations_by_meter[load.meter]:
            lacking -= names_by_station.get(station, set())
        if lacking and fleet.explicit_settings_for(load.meter).get("kind") != "generation":
            lacking -= set(GENERATION_INPUTS)
        if lacking:
            name = min(lacking)
            return [
                f"The meter {load.meter} gets no {name}. That is given for the station"
                f" {unused_station_by_name[name]}, which no meter in these files uses; name the"
                f" station {station_for(load.meter, fleet)} there, or set `station`."
            ]
    return []


def named_stations(fleet: Fleet) -> set[str]:
    """Return every station that the settings name, with `north+south` split into two."""
    levels = (fleet, *fleet.groups.values(), *fleet.portfolios.values())
    return {
        station
        for level in levels
        if level.station
        for station in level.station.split(STATION_SEPARATOR)
    }


def respell_stations(
    weather: Iterable[StationWeather], meters: Iterable[str], fleet: Fleet
) -> list[StationWeather]:
    """Return weather whose stations are spelled in Unicode as the meters and the settings are."""
    spellings = Spellings([*meters, *fleet.portfolios, *named_stations(fleet)])
    return [each._replace(station=spellings.resolve(each.station)) for each in weather]


def station_for(meter: str, fleet: Fleet) -> str:
    """Return the weather station that a meter uses: its setting `station`, or else its own id."""
    return fleet.explicit_settings_for(meter).get("station") or meter
