"""Look up the weather, and the user's other covariates, in the tables that a model takes.

A *covariate* is an input that is known ahead, such as sunshine. An *origin* is a reading from which
a forecast is made. With each reading, a model takes the weather forecast for the intervals that lie
whole days ahead, and remembers it. The weather of the intervals in between is therefore already
known to the model. It is passed again only when a forecast has been reissued, as *weather updates*.
"""

from collections.abc import Container, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream.core import limits, wind_context
from stream.core.compiled import Array
from stream.meters.price_inputs import is_rank, rank_lookup_name, rank_name
from stream.meters.spec import GENERATION_INPUTS, WIND_DIRECTION
from stream.model.meter_model import MeterModel
from stream.reference.data import (
    EarlierIssues,
    ReferenceData,
    Source,
    WeatherColumn,
    WeatherColumns,
    joined_station_inputs,
)
from stream.reference.outside_forecasts import column_name
from stream.reference.timeline import ForecastOrigins

NO_OBSERVATIONS = np.zeros((0, 2), np.float32)
_HOUR_S = 3600
_WIND_CONTEXT_COLUMNS: WeatherColumns = (
    *(("wind", hours * _HOUR_S) for hours in wind_context.SPEED_OFFSETS_HOURS),
    *((WIND_DIRECTION, hours * _HOUR_S) for hours in wind_context.DIRECTION_OFFSETS_HOURS),
    (EarlierIssues("wind"), 0),
)


class WeatherCursor(NamedTuple):
    """How far a model has been given the weather updates."""

    version: object  # `ReferenceData.weather_version` of the station at the last update.
    valid_until_epoch_s: int  # When the next forecast is issued, which makes an update due.


UNKNOWN_WEATHER = WeatherCursor(None, 0)


class CovariateColumns(NamedTuple):
    """The columns of a model's weather tables.

    Attributes
    ----------
    observed : tuple
        The name of each column of observations: temperature, the holiday flag, and then the
        model's covariates. None marks a column that the settings no longer use, and a price's
        rank, which is only ever forecast.
    forecast : WeatherColumns
        The name and time offset in seconds of each column of forecasts: the observed columns at
        offset 0, followed by each covariate an hour later, and then by the outside forecasts. For a
        wind farm, the columns of `stream.core.wind_context` come last.
    addable : tuple of str
        The covariates that the settings allow, and that the model has not met yet.
    """

    observed: tuple[str | None, ...]
    forecast: WeatherColumns
    addable: tuple[str, ...]


def covariate_columns(model: MeterModel) -> CovariateColumns:
    """Work out the columns of a model's weather tables from its settings and covariates."""
    spec = model.spec
    allowed = ["temperature"] if model.has_temperature_covariate else []
    allowed += ["irradiance", "wind", *spec.inputs]
    if spec.kind == "generation":
        allowed += GENERATION_INPUTS
        allowed += joined_station_inputs(spec.station or "", "wind")
    allowed += joined_station_inputs(spec.station or "", "temperature")
    allowed += map(rank_name, spec.ranked_inputs)

    in_use = [name if name in allowed else None for name in model.covariates]
    holiday = None if spec.holidays else "holiday"  # A holiday calendar takes the flag's place.
    measurable = [None if name and is_rank(name) else name for name in in_use]
    observed = ("temperature", holiday, *measurable)
    lookups = [_lookup_name(model, name) if name else None for name in in_use]
    forecast: list[WeatherColumn] = [(name, 0) for name in ("temperature", holiday, *lookups)]
    forecast += [(name, _HOUR_S) for name in lookups]
    forecast += [
        (column_name(name) if name in spec.blend else None, 0) for name in model.outside_forecasts
    ]
    if model.has_wind_context:
        forecast += _WIND_CONTEXT_COLUMNS
    addable = [name for name in dict.fromkeys(allowed) if name not in model.covariates]
    return _intern(CovariateColumns(observed, tuple(forecast), tuple(addable)))


def _lookup_name(model: MeterModel, covariate: str) -> str:
    """Return the name under which the reference data has a covariate's forecasts."""
    for price in model.spec.ranked_inputs:
        if covariate == rank_name(price):
            return rank_lookup_name(price, model.spec.trading_zone)
    return covariate


@lru_cache(maxsize=256)
def _intern(columns: CovariateColumns) -> CovariateColumns:
    """Return one shared object for all equal columns, to save a fleet's memory."""
    return columns


def offered_covariates(
    model: MeterModel,
    columns: CovariateColumns,
    station: str,
    observed: Container[str],
    reference: ReferenceData,
) -> list[str]:
    """Return the covariates that a model could add, from those `observed` and at its station.

    The list is cut to the number of covariates that the model still has room for.
    """
    served = reference.covariates_serving(station)
    offered = [name for name in columns.addable if name in served or name in observed]
    for price in model.spec.ranked_inputs:
        if price in served and rank_name(price) in columns.addable:
            offered.append(rank_name(price))
    return offered[: limits.MAX_COVARIATES - len(model.covariates)] if offered else offered


def have_forecasts(
    model: MeterModel,
    station: str,
    names: list[str],
    origins: ForecastOrigins,
    count: int,
    reference: ReferenceData,
) -> Array:
    """Return a mask `[origin, name]` of which of `count` origins know a forecast of a covariate."""
    columns = [(_lookup_name(model, name), 0) for name in names]
    ahead = reference.weather_days_ahead(station, columns, origins, count, model.spec.reach_days)
    if not len(ahead):
        return np.zeros((count, len(names)), bool)
    return np.asarray(~np.isnan(ahead).all(axis=1))


def observation_table(columns: CovariateColumns, observed: Mapping[str, Array], gap: int) -> Array:
    """Return observed covariates as `[interval, column]`, after `gap` intervals of NaN.

    If the covariates are `[meter, interval]`, the table has the rows of one meter after another.
    """
    if not observed:
        return NO_OBSERVATIONS
    *meter_axis, count = next(iter(observed.values())).shape
    table = np.empty((*meter_axis, gap + count, len(columns.observed)), np.float32)
    table.fill(np.nan)
    for column, name in enumerate(columns.observed):
        if name and name in observed:
            table[..., gap:, column] = observed[name]
    return table.reshape(-1, len(columns.observed))


def updates_unknown_to(
    model: MeterModel,
    columns: CovariateColumns,
    station: Source,
    origins: ForecastOrigins,
    count: int,
    reference: ReferenceData,
) -> Array:
    """Return the weather updates that bring one model fully up to date from the first origin on."""
    updates = reference.weather_updates(
        station, columns.forecast, origins, count, model.max_lead, True
    )
    return model.drop_known_updates(updates, model.calendar.index_at(origins.start_epoch_s))
