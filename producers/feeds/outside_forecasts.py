"""Gather the outside forecasts that a run or `wattcast send` is given, and encode them as messages.

An *outside forecast* is what a vendor, an operator or the user expects a meter's load to be. It may
be a column of the readings, or a table of its own. Whichever it is, this module decides whose it is
and when it was known, so that files, frames, the inbox and the topic all agree.

An *undated* value is one whose file does not say when it was issued. It counts as known a stated
time, the *notice*, before the start of its local day.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import orjson

from producers.files.loads import Load
from producers.files.series.load_forecasts import UNNAMED_METER
from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.grids import Grid
from stream.core.spellings import Spellings
from stream.core.wording import list_first_few
from stream.messages.outgoing import OutgoingRecord
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.meters.spec import MeterSpec
from stream.portfolio.membership import member_weights
from stream.reference.book import Book
from stream.reference.outside_forecasts import (
    OutsideSeries,
    distinct_issues,
    newest_values,
    to_entries,
    to_grid,
    to_megawatts,
)
from stream.reference.timeline import ALWAYS_KNOWN, TIMELINE_ENTRY

_MAX_VALUES_PER_MESSAGE = 8000  # Keeps a message inside its limits of size and of length.


class GivenForecast(NamedTuple):
    """Values of an outside forecast, each with a time of issue."""

    series: OutsideSeries
    # The notice that was assumed for undated values, or None if the values state their issue.
    assumed_notice: timedelta | None = None

    def known_by(self, epoch_s: int) -> "GivenForecast":
        """Return the forecast without the values that were issued after a time."""
        entries = self.series.entries
        return self._with_entries(entries[entries["issued"] <= epoch_s])

    def in_hand_at(self, epoch_s: int) -> "GivenForecast":
        """Return the forecast with its assumed times of issue capped at a time.

        A run that already holds an undated value can use it, however far ahead its day is.
        """
        if self.assumed_notice is None:
            return self
        entries = self.series.entries.copy()
        entries["issued"] = entries["issued"].clip(max=epoch_s)
        return self._with_entries(entries)

    def _with_entries(self, entries: Array) -> "GivenForecast":
        """Return the same forecast with other entries."""
        return self._replace(series=self.series._replace(entries=entries))


class ForecastSubjects:
    """The meters and portfolios that outside forecasts can be about.

    Parameters
    ----------
    fleet
        The settings, with every portfolio.
    book
        The members of the portfolios, and their loss factors.
    metadata_by_meter
        Each known meter, with what its readings say about it.
    """

    def __init__(
        self, fleet: Fleet, book: Book, metadata_by_meter: Mapping[str, SeriesMetadata]
    ) -> None:
        """Resolve the settings of every meter and portfolio."""
        self._fleet = fleet
        self._book = book
        first_metadata = next(iter(metadata_by_meter.values()), SeriesMetadata())
        self._specs = {
            name: fleet.spec_for(name, metadata_by_meter.get(name, first_metadata))
            for name in (*metadata_by_meter, *fleet.portfolios)
        }

    def assign(self, found: Sequence[OutsideSeries], source: str) -> list[OutsideSeries]:
        """Return the series of a table, giving a meter or a portfolio to each that names none.

        Raises
        ------
        InputError
            If it is not clear whose a series is, or none is of a known meter or portfolio. The
            message calls the table `source`.
        """
        spellings = Spellings(self._specs)
        assigned = [
            series._replace(meter=self._only_subject(series.name, source))
            if series.meter == UNNAMED_METER
            else series._replace(meter=spellings.resolve(series.meter))
            for series in found
        ]
        if assigned and not any(series.meter in self._specs for series in assigned):
            raise InputError(
                f"{source} forecasts {list_first_few(series.meter for series in assigned)}, and"
                " there is no such meter or portfolio"
            )
        return assigned

    def _only_subject(self, name: str, source: str) -> str:
        """Return the only portfolio that blends a forecast, or else the only such meter."""
        blending = [meter for meter, spec in self._specs.items() if _blends(spec, name)]
        candidates = [meter for meter in blending if meter in self._fleet.portfolios] or blending
        if not candidates:
            raise InputError(f"{source} has the forecast {name}, which no meter here blends")
        if len(candidates) > 1:
            raise InputError(
                f"{source} does not say whose forecast it is: {list_first_few(candidates)}; add a"
                " column `meter`"
            )
        return candidates[0]

    def complete(self, found: Sequence[OutsideSeries], notice: timedelta) -> list[GivenForecast]:
        """Date the undated values of some series, and add the sums for portfolios that have none.

        An undated value counts as issued `notice` before the start of its local day. After the sums
        have been made, a series is dropped if its meter is known and does not blend it.
        """
        given = [part for series in found for part in self._dated(series, notice)]
        sums = [
            total
            for portfolio in self._fleet.portfolios
            for name in self._fleet.all_blends
            if _blends(self._specs[portfolio], name)
            and (total := self._sum_for(portfolio, name, given))
        ]
        return [
            forecast
            for forecast in (*given, *sums)
            if forecast.series.meter not in self._specs
            or _blends(self._specs[forecast.series.meter], forecast.series.name)
        ]

    def _dated(self, series: OutsideSeries, notice: timedelta) -> Iterator[GivenForecast]:
        """Yield a series' undated values with an assumed time of issue, and its other values."""
        is_undated = series.entries["issued"] == ALWAYS_KNOWN
        if is_undated.any():
            zone = self._specs.get(series.meter, next(iter(self._specs.values()))).timezone
            entries = series.entries[is_undated]
            entries["issued"] = _local_midnights(entries["time"], zone) - notice.total_seconds()
            yield GivenForecast(series._replace(entries=entries), notice)
        if not is_undated.all():
            yield GivenForecast(series._replace(entries=series.entries[~is_undated]))

    def _sum_for(
        self, portfolio: str, name: str, given: list[GivenForecast]
    ) -> GivenForecast | None:
        """Return the sum of the forecasts of a portfolio's members, unless it has one of its own.

        An interval has a value from the time at which every member that counts in it has one.
        """
        parts = [forecast for forecast in given if forecast.series.name == name]
        if any(part.series.meter == portfolio for part in parts):
            return None
        meters = self._specs.keys() - self._fleet.portfolios.keys()
        parts = [part for part in parts if part.series.meter in meters]
        if not parts:
            return None

        entries = np.concatenate([part.series.entries for part in parts])
        longest = entries[entries["length"].argmax()]
        grid = Grid(int(longest["length"]), int(longest["time"] % longest["length"]))
        in_megawatts: dict[str, list[Array]] = {}
        for (meter, _, unit, values), _ in parts:
            converted = to_megawatts(values, unit or self._specs[meter].unit)
            in_megawatts.setdefault(meter, []).append(converted)
        on_grid = {
            meter: to_grid(np.concatenate(pieces), grid) for meter, pieces in in_megawatts.items()
        }
        entries = np.concatenate(list(on_grid.values()))
        total = distinct_issues(entries["time"], entries["issued"], grid.step)
        has_member = np.zeros(len(total), bool)
        for meter in sorted(meters):
            spec = self._specs[meter]
            weights = member_weights(self._fleet, self._book, portfolio, meter, spec, total["time"])
            counts = weights != 0
            has_member |= counts
            values = np.full(len(total), np.nan)
            if len(on_grid.get(meter, ())):
                values = newest_values(on_grid[meter], total["time"], total["issued"])
            total["value"][counts] += (weights * values)[counts]
        total = total[has_member & ~np.isnan(total["value"])]
        if not len(total):
            return None
        notices = [part.assumed_notice for part in parts]
        series = OutsideSeries(portfolio, name, "MW", total.astype(TIMELINE_ENTRY))
        return GivenForecast(series, None if None in notices else notices[0])


def _blends(spec: MeterSpec, name: str) -> bool:
    """Return whether a meter or its challenger blends a forecast."""
    return name in spec.blend or (spec.challenger is not None and name in spec.challenger.blend)


def _local_midnights(times_epoch_s: Array, zone: str) -> Array:
    """Return the start of the local day of each time."""
    days = (times_epoch_s + zones.utc_offsets(zone, times_epoch_s)) // zones.SECONDS_PER_DAY
    distinct_days, positions = np.unique(days, return_inverse=True)
    midnights = [zones.local_time_to_epoch_s(zone, day, 0) for day in distinct_days.tolist()]
    return np.asarray(np.array(midnights)[positions])


def series_in_columns(loads: Sequence[Load], names: Sequence[str]) -> Iterator[OutsideSeries]:
    """Yield the undated forecasts that some meters' readings have as columns."""
    for load in loads:
        for name in names:
            if name in load.covariate_columns:
                rows = load.rows()
                values = load.covariate_values(rows, name)
                entries = to_entries(rows["time"], ALWAYS_KNOWN, 60 * load.interval_minutes, values)
                yield OutsideSeries(load.meter, name, load.unit, entries)
            if len(load.unread_forecasts.get(name, ())):
                yield OutsideSeries(load.meter, name, load.unit, load.unread_forecasts[name])


def describe_assumed_notice(forecasts: Sequence[GivenForecast]) -> list[str]:
    """Return a sentence on when the undated forecasts count as known, if there are any."""
    undated = [forecast for forecast in forecasts if forecast.assumed_notice is not None]
    if not undated:
        return []
    hours = (undated[0].assumed_notice or timedelta()).total_seconds() / 3600
    names = list_first_few(forecast.series.name for forecast in undated)
    return [
        f"With no `issued`, a day's values of {names} are taken as known {hours:g} hours before"
        " that day begins. If they came later, that flatters the result: pass --blend-notice."
    ]


def forecast_records(series: OutsideSeries) -> Iterator[OutgoingRecord]:
    """Yield a series as messages of the weather topic, one for each unbroken run of one issue."""
    entries = series.entries[np.lexsort((series.entries["time"], series.entries["issued"]))]
    is_cut = (np.diff(entries["issued"]) != 0) | (np.diff(entries["length"]) != 0)
    is_cut |= np.diff(entries["time"]) != entries["length"][:-1]
    is_cut[_MAX_VALUES_PER_MESSAGE - 1 :: _MAX_VALUES_PER_MESSAGE] = True
    for begin, end in pairwise([0, *(np.flatnonzero(is_cut) + 1).tolist(), len(entries)]):
        message = {
            "kind": "forecast",
            "meter": series.meter,
            "forecast": series.name,
            "time": zones.format_iso(int(entries["time"][begin])),
            "issued": zones.format_iso(int(entries["issued"][begin])),
            "interval_minutes": int(entries["length"][begin]) // 60,
            "unit": series.unit,
            "values": np.ascontiguousarray(entries["value"][begin:end]),
        }
        payload = orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)
        yield OutgoingRecord("weather", series.meter, payload)
