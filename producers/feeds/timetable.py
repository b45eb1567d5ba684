"""When the contents of files would have arrived on a live feed.

`wattcast send` and the backtest both keep to this timetable, which is why their results agree. A
delivery is the readings that arrive at one time. A tick of the clock follows each delivery, and
ticks go on between deliveries. Covariates are handed out some days ahead of their readings.

A *tick* is a message that tells the engine the time. A *gate* is a recurring deadline by which a
delivery day's schedule must be placed. A *covariate* is an input that is known ahead, such as the
weather. A `Load` holds one meter's readings from the files. Its `version_rows` is None unless the
files say when each reading was received. A `StationWeather` carries covariates, with a series of
values for each in its `runs`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, groupby, pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from producers.feeds.reference_inputs import (
    ReferenceInputs,
    station_for,
)
from producers.files.loads import Load, arrival_windows
from producers.files.series.weather import StationWeather
from stream.core import limits, zones
from stream.core.compiled import Array
from stream.meters.fleet import Fleet
from stream.reference.timeline import ALWAYS_KNOWN

# Covariates are handed out a day further ahead than any forecast reaches.
_COVARIATE_LOOKAHEAD_S = (limits.MAX_HORIZON_DAYS + 1) * zones.SECONDS_PER_DAY
_COVARIATE_BLOCK_INTERVALS = 1500  # How many intervals of one meter are handed out at a time.
# A long backlog that arrives at once is delivered in stretches of this length. A portfolio's sums
# are taken at the tick after each, because its members keep only four weeks of readings.
_BACKLOG_STRETCH_S = 14 * zones.SECONDS_PER_DAY
# After this long with no reading, the clock stops until the next one.
_MAX_IDLE_S = limits.WINDOW_DAYS * zones.SECONDS_PER_DAY
_DEFAULT_TICK_MINUTES = 60  # With no loads to take an interval from.


@dataclass(slots=True)
class _CovariateCursor:
    """How far one load's covariates have been handed out."""

    load: Load
    station: str  # The name under which they are handed out.
    next_row: int
    next_epoch_s: float  # The start of that row's interval, or infinity after the last row.


class CovariateFeed:
    """The covariates in load files, handed out as forecasts some days ahead of their readings.

    Observed weather is used as a perfect forecast. If real forecasts are given, a backtest uses no
    observed weather, and any other run uses it only up to the first time that they cover. A load
    that says when its readings were received hands out nothing, since none of it was known before.
    """

    def __init__(self, loads: list[Load], fleet: Fleet, inputs: ReferenceInputs) -> None:
        """Start before the first row of each load that has covariates to hand out."""
        if not inputs.weather:
            self._observed_until_epoch_s = zones.LATEST_EPOCH_S
        elif inputs.is_backtest:
            self._observed_until_epoch_s = zones.EARLIEST_EPOCH_S
        else:
            self._observed_until_epoch_s = min(
                int(weather.times.min()) for weather in inputs.weather
            )
        self._cursors = [
            _CovariateCursor(
                load, station_for(load.meter, fleet), next_row=0, next_epoch_s=load.first_epoch_s
            )
            for load in loads
            if load.version_rows is None and load.covariate_columns.keys() - {"estimated"}
        ]
        self._next_epoch_s = 0.0  # The earliest `next_epoch_s` of any cursor, to save a scan.

    def take_due(self, now_epoch_s: int) -> Iterator[StationWeather]:
        """Yield the covariates not yet handed out that a forecast made at a time could need.

        Iterating advances the cursors, so each block is yielded only once.
        """
        horizon_epoch_s = now_epoch_s + _COVARIATE_LOOKAHEAD_S
        if horizon_epoch_s < self._next_epoch_s:
            return
        for cursor in self._cursors:
            while cursor.next_epoch_s <= horizon_epoch_s:
                yield self._take_block(cursor)
        self._next_epoch_s = min((cursor.next_epoch_s for cursor in self._cursors), default=inf)

    def _take_block(self, cursor: _CovariateCursor) -> StationWeather:
        """Return the covariates of a load's next block of intervals, and advance its cursor."""
        load = cursor.load
        # Gaps have no rows, so the block may have fewer. One more shows where the next one starts.
        rows = load.rows(cursor.next_row, _COVARIATE_BLOCK_INTERVALS + 1)
        end_epoch_s = rows["time"][0] + _COVARIATE_BLOCK_INTERVALS * 60 * load.interval_minutes
        count = int(np.searchsorted(rows["time"], end_epoch_s))
        cursor.next_row += count
        cursor.next_epoch_s = rows["time"][count] if count < len(rows) else inf

        block = rows[:count]
        runs = {
            name: load.covariate_values(block, name)
            for name in load.covariate_columns
            if name != "estimated"
        }
        may_use_observed = block["time"] < self._observed_until_epoch_s
        for name in load.weather_names:
            runs[name] = np.where(may_use_observed, runs[name], np.nan)
        return StationWeather(cursor.station, block["time"], np.full(count, ALWAYS_KNOWN), runs)


class Delivery(NamedTuple):
    """Readings that arrive at one time, in order of the times of their intervals."""

    epoch_s: int  # When they arrive.
    loads: list[Load]  # The load that each row belongs to.
    rows: Array


def iter_deliveries(loads: list[Load]) -> Iterator[Delivery]:
    """Yield all readings of all loads, revisions included, in order of arrival."""
    for window in arrival_windows(loads):
        yield from deliveries_of(window)


def deliveries_of(window: list[tuple[Load, Array]]) -> Iterator[Delivery]:
    """Yield the rows of some loads in order of arrival. There must be at least one row."""
    rows = np.concatenate([load_rows for _, load_rows in window])
    row_counts = [len(load_rows) for _, load_rows in window]
    load_positions = np.repeat(np.arange(len(window)), row_counts)

    order = np.lexsort((rows["time"], rows["received"]))
    rows = rows[order]
    row_loads = [window[position][0] for position in load_positions[order].tolist()]

    cuts = np.flatnonzero(np.diff(rows["received"]) | np.diff(_backlog_stretches(rows))) + 1
    for begin, end in pairwise([0, *cuts.tolist(), len(rows)]):
        yield Delivery(int(rows["received"][begin]), row_loads[begin:end], rows[begin:end])


def _backlog_stretches(rows: Array) -> Array:
    """Return each row's delay from its interval's start, in whole `_BACKLOG_STRETCH_S`."""
    return np.asarray((rows["received"] - rows["time"]) // _BACKLOG_STRETCH_S)


def find_punctual(window: list[tuple[Load, Array]]) -> list[Array]:
    """Return for each load a mask of its punctual rows. The rows are in order of arrival.

    A reading is *punctual* if it arrives at the very end of its interval, with no other reading of
    its meter, and at a time that has only one delivery.
    """
    backlogs = [rows["received"][_backlog_stretches(rows) != 0] for _, rows in window]
    backlog_times_epoch_s = np.unique(np.concatenate(backlogs))
    masks = []
    for load, rows in window:
        received_epoch_s = rows["received"]
        is_punctual = received_epoch_s == rows["time"] + 60 * load.interval_minutes
        is_punctual &= ~np.isnan(rows["value"])
        comes_apart = np.diff(received_epoch_s) != 0
        is_punctual[1:] &= comes_apart
        is_punctual[:-1] &= comes_apart
        if len(backlog_times_epoch_s):
            is_punctual &= ~np.isin(received_epoch_s, backlog_times_epoch_s)
        masks.append(is_punctual)
    return masks


def iter_daily_deliveries(loads: list[Load]) -> Iterator[Delivery]:
    """Yield each local day's readings as one delivery, at the time when the last of them arrives.

    The days are those of the first load's time zone. If any load says when its readings were
    received, those times hold, and the deliveries are those of `iter_deliveries`.
    """
    if any(load.version_rows is not None for load in loads):
        yield from iter_deliveries(loads)
        return

    def local_day(delivery: Delivery) -> int:
        """Return the day of a delivery. One at midnight belongs to the day that ends then."""
        epoch_s = delivery.epoch_s - 1
        return (epoch_s + zones.utc_offset_at(loads[0].timezone, epoch_s)) // zones.SECONDS_PER_DAY

    for _, same_day in groupby(iter_deliveries(loads), local_day):
        times_epoch_s, row_loads, rows = zip(*same_day, strict=True)
        yield Delivery(times_epoch_s[-1], list(chain(*row_loads)), np.concatenate(rows))


def idle_ticks(after_epoch_s: int, before_epoch_s: int, step_s: int) -> range:
    """Return the times of the ticks between two deliveries, which make sure no gate is missed.

    The ticks stop `_MAX_IDLE_S` after the earlier delivery.

    Parameters
    ----------
    after_epoch_s
        The time of the earlier delivery, or 0 if there has been none. There are then no ticks.
    before_epoch_s
        The time of the later delivery.
    step_s
        The seconds between ticks. Each tick's time is a multiple of it.
    """
    if not after_epoch_s:
        return range(0)
    first_epoch_s = (after_epoch_s // step_s + 1) * step_s
    return range(first_epoch_s, min(before_epoch_s, after_epoch_s + _MAX_IDLE_S), step_s)


def tick_step_s(loads: list[Load]) -> int:
    """Return the seconds between idle ticks: the shortest interval of any load."""
    return 60 * min((load.interval_minutes for load in loads), default=_DEFAULT_TICK_MINUTES)
