"""Convert the reader's rows into the engine's reading events.

A row is one version of one interval's reading. It has the interval's start as `time`, its `value`,
the time at which it was `received`, and its covariates. A *delivery* is the rows of all meters that
were received at one time, and a *tick* is an event that tells the engine the time. A reading is
*punctual* if it arrives alone, at the end of its interval.

A `Load` holds one meter's rows, and a `Series` is the event for a run of consecutive intervals.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterator
from itertools import pairwise

import numpy as np

from producers.feeds.timetable import (
    Delivery,
    deliveries_of,
    find_punctual,
    idle_ticks,
    tick_step_s,
)
from producers.files.loads import Load, arrival_windows
from producers.files.row_file import COVARIATES_FIELD
from stream.core import quality, zones
from stream.core.compiled import Array
from stream.messages.events import ReadingBatch
from stream.messages.recorded_feed import FeedTick, PunctualReadings
from stream.meter_store.admission import HOLD_DAYS
from stream.meters.series import ALL_ACTUAL, Series

_AT_INTERVAL_END = 0  # The `received` time of readings that each came at the end of their interval.


def meter_events(load: Load, rows: Array) -> Iterator[Series]:
    """Yield one meter's rows, which are in order of arrival, in as few series as possible.

    A series ends before a gap so long that the engine holds the next reading until its time is
    confirmed. If the load says when its readings were received, it also ends with each delivery.
    """
    is_cut = np.diff(rows["time"]) > HOLD_DAYS * zones.SECONDS_PER_DAY
    if load.version_rows:
        is_cut |= np.diff(rows["received"]) != 0
    for piece in np.split(rows, np.flatnonzero(is_cut) + 1):
        yield _rows_to_series(load, piece)


def feed_ticks(loads: list[Load], after_epoch_s: int) -> Iterator[FeedTick]:
    """Yield the ticks of a live feed of some loads, each with the readings that arrive then.

    `after_epoch_s` is the time of the engine's last tick, or 0 if it has had none.
    """
    step_s = tick_step_s(loads)
    for window in arrival_windows(loads):
        for tick in _ticks_with_readings(window):
            for idle_epoch_s in idle_ticks(after_epoch_s, tick.epoch_s, step_s):
                yield FeedTick(idle_epoch_s, [], [])
            after_epoch_s = max(after_epoch_s, tick.epoch_s)
            yield tick


def _ticks_with_readings(window: list[tuple[Load, Array]]) -> Iterator[FeedTick]:
    """Yield a tick for each delivery of some loads' rows, in order of time."""
    runs: dict[int, list[PunctualReadings]] = defaultdict(list)  # By when the first one arrives.
    punctual_times = []
    others = []
    for (load, rows), is_punctual in zip(window, find_punctual(window), strict=True):
        for run in _punctual_runs(load, rows, is_punctual):
            runs[run.first_arrival_epoch_s].append(run)
        punctual_times.append(rows["received"][is_punctual])
        if not is_punctual.all():
            others.append((load, rows[~is_punctual]))
    times_epoch_s, counts = np.unique(np.concatenate(punctual_times), return_counts=True)
    waiting = deque(zip(times_epoch_s.tolist(), counts.tolist(), strict=True))

    deliveries = deliveries_of(others) if others else ()
    for delivery in deliveries:
        while waiting and waiting[0][0] < delivery.epoch_s:
            epoch_s, count = waiting.popleft()
            yield FeedTick(epoch_s, runs.pop(epoch_s, []), [], count)
        count = len(delivery.rows)
        if waiting and waiting[0][0] == delivery.epoch_s:
            count += waiting.popleft()[1]
        events = list(delivery_events(delivery))
        yield FeedTick(delivery.epoch_s, runs.pop(delivery.epoch_s, []), events, count)
    for epoch_s, count in waiting:
        yield FeedTick(epoch_s, runs.pop(epoch_s, []), [], count)


def _punctual_runs(load: Load, rows: Array, is_punctual: Array) -> Iterator[PunctualReadings]:
    """Yield a meter's punctual rows in runs, each of which ends at a gap or at any other row."""
    step_s = 60 * load.interval_minutes
    goes_on = is_punctual[:-1] & is_punctual[1:] & (np.diff(rows["time"]) == step_s)
    for begin, end in pairwise([0, *(np.flatnonzero(~goes_on) + 1).tolist(), len(rows)]):
        if is_punctual[begin]:
            yield PunctualReadings.of(_rows_to_series(load, rows[begin:end]), step_s)


def delivery_events(delivery: Delivery) -> Iterator[Series | ReadingBatch]:
    """Yield a delivery's readings. Those that differ only in meter and value are one event."""
    received_epoch_s, row_loads, rows = delivery
    # Slicing a column is far quicker than slicing structured rows.
    starts_epoch_s = rows["time"].tolist()
    values = rows["value"].copy()
    covariates = rows[COVARIATES_FIELD]

    for positions in _group_rows(row_loads, starts_epoch_s):
        first = positions[0]
        load = row_loads[first]
        is_one_meter = row_loads[positions[-1]] is load
        if is_one_meter and len(positions) > 1:
            yield from meter_events(load, rows[positions])
            continue
        series = _build_series(
            load,
            starts_epoch_s[first],
            values[first : first + 1],
            covariates[first : first + 1],
            received_epoch_s,
        )
        if is_one_meter:
            yield series
        else:
            meters = [row_loads[position].meter for position in positions]
            yield ReadingBatch(meters, series, values[positions, None])


def _group_rows(row_loads: list[Load], starts_epoch_s: list[int]) -> Iterator[list[int]]:
    """Yield the positions of a delivery's rows in groups, given each row's load and start.

    A group is either all the rows of one meter, or the only rows of several meters. In the second
    case the rows have no covariates, and are for the same interval on the same grid.
    """
    positions_by_meter = defaultdict(list)
    for position, load in enumerate(row_loads):
        positions_by_meter[load.meter].append(position)
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for meter, positions in positions_by_meter.items():
        load = row_loads[positions[0]]
        if len(positions) > 1 or load.covariate_columns:
            groups[meter] = positions
        else:
            grid = load.unit, load.interval_minutes, load.timezone
            groups[starts_epoch_s[positions[0]], grid, load.version_rows is None] += positions
    yield from groups.values()


def _rows_to_series(load: Load, rows: Array) -> Series:
    """Convert rows in order of time to a series with NaN for each gap."""
    start_epoch_s = int(rows["time"][0])
    received_epoch_s = int(rows["received"][0])
    if len(rows) == 1:  # A live feed has mostly these, and they need no filling.
        values = rows["value"].copy()
        return _build_series(load, start_epoch_s, values, rows[COVARIATES_FIELD], received_epoch_s)
    positions = (rows["time"] - start_epoch_s) // (60 * load.interval_minutes)
    values = np.full(positions[-1] + 1, np.nan)
    values[positions] = rows["value"]
    covariates = np.full((len(values), rows[COVARIATES_FIELD].shape[1]), np.nan, np.float32)
    covariates[positions] = rows[COVARIATES_FIELD]
    return _build_series(load, start_epoch_s, values, covariates, received_epoch_s)


def _build_series(
    load: Load, start_epoch_s: int, values: Array, covariates: Array, received_epoch_s: int
) -> Series:
    """Build a series of consecutive intervals, each of which counts as a message of its own.

    `covariates` is `[interval, column]`. `received_epoch_s` is used only if the load says when its
    readings were received.
    """
    columns = load.covariate_columns
    qualities = ALL_ACTUAL
    if "estimated" in columns:
        qualities = np.int8(quality.ESTIMATED) * (covariates[:, columns["estimated"]] > 0)
    return Series(
        load.meter,
        start_epoch_s,
        values,
        covariates={name: covariates[:, columns[name]] for name in load.input_names},
        metadata=load.metadata,
        is_separate_messages=True,
        quality=qualities,
        received=received_epoch_s if load.version_rows else _AT_INTERVAL_END,
    )
