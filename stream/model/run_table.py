"""Join the runs of many meters in one table, so that one compiled call can go through them all.

A run is the readings of consecutive intervals, with all that was known when they came: see `runs`.
Handing an array to compiled code takes longer than a small meter needs to learn a reading. So each
kind of array is laid end to end for all the runs, and a row of numbers says where each run's part
lies. An array that several runs share, such as a station's weather, is included once.
"""

from collections.abc import Sequence
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, jitable
from stream.meters.spec import MeterSpec
from stream.model.reports import BatchForecasts
from stream.model.runs import ReadingRun, rows_of_meter

# The first columns of `RunTable.spans`. The start and the end of the run's part of each array from
# `quality` to `prices` follow them.
(
    _FIRST_INDEX,
    _PUBLISHED_FROM_INDEX,
    _RECEIVED_EPOCH_S,
    _HAS_STATED_RECEIPT,
    _INTERVAL_COUNT,
    _FIRST_VALUE,
    _FORECAST_COUNT,  # For each of the run's meters.
    _FIRST_FORECAST,
    _BOUNDS,
) = range(9)
_SHARED_FIELDS = ReadingRun._fields[ReadingRun._fields.index("quality") :]
_shared_arrays_of = attrgetter(*_SHARED_FIELDS)
# The bounds of a run that has the table to itself. A slice may end past its array's end.
_WHOLE_ARRAYS = (0, 2**62) * len(_SHARED_FIELDS)
_SPAN_COLUMNS = _BOUNDS + len(_WHOLE_ARRAYS)
_rows_of_meter = jitable(rows_of_meter)


class RunTable(NamedTuple):
    """Runs for models of one layout, and room for the forecasts that follow their readings.

    Attributes
    ----------
    spans : Array
        For each run, end to end: its numbers, and where its parts of the other arrays lie.
    forecasts : Array
        float32 `[forecast, curve, lead − 1]`. Each meter of each run has one for every interval
        from `published_from_index` on, or a single one if the run publishes nothing.
    statuses : Array
        int8 `[forecast]`: each forecast's status code, or `NO_FORECAST`.
    values, quality, actual, covariates, weather, weather_updates, prices : Array
        The runs' arrays of those names, end to end.
    """

    spans: Array
    forecasts: Array
    statuses: Array
    values: Array
    quality: Array
    actual: Array
    covariates: Array
    weather: Array
    weather_updates: Array
    prices: Array


def table_shapes(run: ReadingRun) -> tuple[object, ...]:
    """Return a key that is equal for runs whose arrays can be laid end to end."""
    return run.covariates.shape[1], run.weather.shape[1:], run.prices.shape[1]


def join_runs(runs: Sequence[ReadingRun], spec: MeterSpec) -> tuple[RunTable, list[BatchForecasts]]:
    """Return runs with equal `table_shapes` as one table, and the place of each one's forecasts.

    Those places are views of the table, which have their values once the runs are learned.
    """
    values = np.concatenate([run.values for run in runs], axis=None)
    arrays, bounds = _join_shared_arrays(runs)
    spans: list[int] = []
    places = []
    first_value = 0
    first_forecast = 0
    for run, run_bounds in zip(runs, bounds, strict=True):
        meter_count, forecast_count = _forecast_counts(run, spec)
        spans += _span(run, first_value, forecast_count, first_forecast, run_bounds)
        end_forecast = first_forecast + meter_count * forecast_count
        places.append((slice(first_forecast, end_forecast), meter_count, forecast_count))
        first_value += run.values.size
        first_forecast = end_forecast

    curve_count = len(spec.curves)
    forecasts = np.empty((first_forecast, curve_count, spec.leads), np.float32)
    statuses = np.empty(first_forecast, np.int8)
    return RunTable(np.array(spans, np.int64), forecasts, statuses, values, *arrays), [
        BatchForecasts(
            forecasts[place].reshape(meter_count, forecast_count, curve_count, spec.leads),
            statuses[place].reshape(meter_count, forecast_count),
        )
        for place, meter_count, forecast_count in places
    ]


def table_of_one_meter(run: ReadingRun, spec: MeterSpec) -> tuple[RunTable, BatchForecasts]:
    """Return what `join_runs` does for a single meter's run, without copying any of its arrays."""
    _, forecast_count = _forecast_counts(run, spec)
    spans = np.array(_span(run, 0, forecast_count, 0, _WHOLE_ARRAYS), np.int64)
    forecasts = np.empty((forecast_count, len(spec.curves), spec.leads), np.float32)
    statuses = np.empty(forecast_count, np.int8)
    table = RunTable(spans, forecasts, statuses, run.values.ravel(), *_shared_arrays_of(run))
    return table, BatchForecasts(forecasts[None], statuses[None])


def _forecast_counts(run: ReadingRun, spec: MeterSpec) -> tuple[int, int]:
    """Return the number of a run's meters, and the number of forecasts that each has room for."""
    values = run.values
    meter_count = len(values) if values.ndim > 1 else 1
    published_count = run.first_index + values.shape[-1] - run.published_from_index
    return meter_count, published_count if spec.publish_every and published_count > 0 else 1


def _span(
    run: ReadingRun,
    first_value: int,
    forecast_count: int,
    first_forecast: int,
    bounds: Sequence[int],
) -> tuple[int, ...]:
    """Return a run's numbers in `RunTable.spans`."""
    return (
        run.first_index,
        run.published_from_index,
        run.received_epoch_s,
        run.has_stated_receipt,
        run.values.shape[-1],
        first_value,
        forecast_count,
        first_forecast,
        *bounds,
    )


def _join_shared_arrays(runs: Sequence[ReadingRun]) -> tuple[list[Array], list[tuple[int, ...]]]:
    """Return the runs' arrays from `quality` on, end to end, and each run's bounds in them."""
    joined = []
    columns: list[Sequence[int]] = []  # For each kind of array, the runs' starts and their ends.
    for arrays in zip(*map(_shared_arrays_of, runs), strict=True):
        if not any(map(len, arrays)):
            joined.append(arrays[0])
            columns += [[0] * len(runs)] * 2
            continue
        distinct = {id(array): array for array in arrays}
        ends_by_id = dict(zip(distinct, accumulate(map(len, distinct.values())), strict=True))
        ends = [ends_by_id[id(array)] for array in arrays]
        joined.append(np.concatenate([array for array in distinct.values() if len(array)]))
        columns += [[end - len(array) for end, array in zip(ends, arrays, strict=True)], ends]
    return joined, list(zip(*columns, strict=True))


@allocating
def read_run(table: RunTable, run_number: int, position: int) -> tuple[ReadingRun, Array, Array]:
    """Return the run of the meter at a position in a run's batch, and its forecasts and statuses.

    All the arrays are views of the table.
    """
    span = table.spans[run_number * _SPAN_COLUMNS :]
    bounds = span[_BOUNDS:]
    interval_count = span[_INTERVAL_COUNT]
    first_value = span[_FIRST_VALUE] + position * interval_count
    run = ReadingRun(
        span[_FIRST_INDEX],
        span[_PUBLISHED_FROM_INDEX],
        span[_RECEIVED_EPOCH_S],
        span[_HAS_STATED_RECEIPT] != 0,
        table.values[first_value : first_value + interval_count],
        table.quality[bounds[0] : bounds[1]],
        table.actual[bounds[2] : bounds[3]],
        _rows_of_meter(table.covariates[bounds[4] : bounds[5]], position, interval_count),
        _rows_of_meter(table.weather[bounds[6] : bounds[7]], position, interval_count),
        table.weather_updates[bounds[8] : bounds[9]],
        table.prices[bounds[10] : bounds[11]],
    )
    first = span[_FIRST_FORECAST] + position * span[_FORECAST_COUNT]
    end = first + span[_FORECAST_COUNT]
    return run, table.forecasts[first:end], table.statuses[first:end]
