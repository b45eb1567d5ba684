"""The readings that a meter's model learns, together with all that was known when they came.

These types are the input of `MeterModel`. They are also journalled, so that replaying them
rebuilds a model exactly. Compiled code reads them, so each array must have the stated type and be
contiguous. An array with no rows means that nothing of its kind is known.

An interval's index is its number since 1970, and a lead is a number of intervals after a reading.
The over and under prices are the costs of ordering too much and too little.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.core.sum_columns import USUAL_MWH

# Columns of `ReadingRun.weather_updates`.
UPDATE_ORIGIN = 0  # The position in the run of the first reading that knows of the update.
UPDATE_LEAD = 1  # The lead, from that reading, of the interval that the update is for.
UPDATE_VALUES = 2  # The first of the weather columns.


def rows_of_meter(table: Array, position: int, interval_count: int) -> Array:
    """Return the rows of a batch's `covariates` or `weather` for the meter at a position."""
    if len(table) <= interval_count:
        return table
    return table[position * interval_count : (position + 1) * interval_count]


class ReadingRun(NamedTuple):
    """New readings of consecutive intervals.

    In a run for a batch of meters, `covariates` and `weather` each have either one row for each
    interval, which the meters share, or the rows of one meter after another.

    Attributes
    ----------
    first_index : int
        The index of the first interval.
    published_from_index : int
        The first interval whose forecast is published and scored. Earlier ones are only learned.
    received_epoch_s : int
        When the readings became known, or 0 if each was known at the end of its interval.
    has_stated_receipt : bool
        Whether the readings themselves stated when they were received.
    values : Array
        float64 `[interval]`, in the meter's unit. NaN is a gap. A run for a batch of meters has
        the shape `[meter, interval]`.
    quality : Array
        int8 `[interval]`: codes of `stream.core.quality`.
    actual : Array
        float64 `[interval]`: the loads to score against, where they differ from `values`.
    covariates : Array
        float32 `[interval, column]`: the weather and other inputs that were observed.
    weather : Array
        float32 `[interval, days ahead, column]`: their forecasts whole days after each interval.
    weather_updates : Array
        float32 `[update, column]`: forecasts that were reissued for leads between whole days.
    prices : Array
        float32 `[interval, lead, over or under]`, per MWh. Lead 0 has the prices to score the
        interval at, and the other leads have the prices to order at.
    """

    first_index: int
    published_from_index: int
    received_epoch_s: int
    has_stated_receipt: bool
    values: Array
    quality: Array
    actual: Array
    covariates: Array
    weather: Array
    weather_updates: Array
    prices: Array

    def split_by_meter(self) -> Iterator["ReadingRun"]:
        """Yield the run of each meter of a batch."""
        for position, values in enumerate(self.values):
            yield self._replace(
                values=values,
                covariates=rows_of_meter(self.covariates, position, len(values)),
                weather=rows_of_meter(self.weather, position, len(values)),
            )

    def slice_intervals(self, begin: int, end: int) -> "ReadingRun":
        """Return the positions from `begin` to before `end`, as a run that publishes nothing."""
        origins = self.weather_updates[:, UPDATE_ORIGIN]
        updates = self.weather_updates[(origins >= begin) & (origins < end)]
        updates[:, UPDATE_ORIGIN] -= begin
        return self._replace(
            first_index=self.first_index + begin,
            published_from_index=self.first_index + end,
            values=self.values[begin:end],
            quality=self.quality[begin:end],
            actual=self.actual[begin:end],
            covariates=self.covariates[begin:end],
            weather=self.weather[begin:end],
            weather_updates=updates,
            prices=self.prices[begin:end],
        )


class Revision(NamedTuple):
    """Late or revised readings of consecutive intervals that the model has already passed.

    The attributes are those of `ReadingRun`, except that `quality` always has rows, and that a NaN
    in `values` leaves its interval as it is.
    """

    first_index: int
    received_epoch_s: int
    values: Array
    quality: Array
    actual: Array


class LoadLog(NamedTuple):
    """What some meters would have added to a portfolio after each reading of a run.

    A later reading can change a meter's earlier loads, for example by showing that they were the
    start of a flat run. A meter that learns ahead of the clock therefore logs its loads on the way.
    An *origin* is an interval as of which they are logged. That happens just before the meter takes
    the next interval, so nothing is logged as of its last reading.

    Attributes
    ----------
    first_origin_index : int
        The first origin. The others follow it without a gap.
    first_indices : Array
        int64 `[origin]`: the first of the consecutive intervals whose loads are wanted.
    first_rows : Array
        int64 `[origin + 1]`: the row of `loads` at which each origin's intervals start, and last
        the number of rows.
    loads : Array
        float64 `[meter, row, column]`, with the columns of `stream.core.sum_columns` up to the
        usual load. The loads are in the meter's unit. A row that was not logged has zeros.
    ends_with_lone_gap : Array
        bool `[meter, origin]`: whether the origin alone lacked a believed reading, so that the next
        reading changes its load.
    """

    first_origin_index: int
    first_indices: Array
    first_rows: Array
    loads: Array
    ends_with_lone_gap: Array

    @classmethod
    def allocate(
        cls, meter_count: int, first_origin_index: int, first_indices: Array, end_indices: Array
    ) -> "LoadLog":
        """Return an empty log for the intervals from each first index to before its end index."""
        first_rows = np.concatenate([[0], np.cumsum(end_indices - first_indices)]).astype(np.int64)
        return cls(
            first_origin_index,
            np.array(first_indices, np.int64),
            first_rows,
            np.zeros((meter_count, first_rows[-1], USUAL_MWH + 1)),
            np.zeros((meter_count, len(first_indices)), bool),
        )


NO_LOAD_LOG = LoadLog.allocate(0, 0, np.zeros(0, np.int64), np.zeros(0, np.int64))
