"""Consecutive readings of one meter, in the form in which the engine takes them in.

A portfolio is a set of meters, its members, whose sum is forecast as a meter of its own.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.meters.fleet import SeriesMetadata

# Empty placeholders for the fields that most series do not need.
NO_COVARIATES: Mapping[str, Array] = MappingProxyType({})
ALL_ACTUAL = np.zeros(0, np.int8)  # As `quality`: every reading is an actual one.
SCORE_AGAINST_VALUES = np.zeros(0)  # As `actual`: there is no other version of the readings.


class Series(NamedTuple):
    """Consecutive readings of one meter: a single one, those of a message, or a part of a file.

    Attributes
    ----------
    meter : str
        The id of the meter or portfolio.
    start : int
        The epoch second at which the first interval starts.
    values : ndarray of float64
        The reading of each interval. NaN is a gap.
    covariates : mapping of str to ndarray
        The weather and other inputs that came with the readings, by name, with a value for each
        interval. NaN is unknown.
    metadata : SeriesMetadata
        What the source says about the unit, the interval and the time zone.
    is_separate_messages : bool
        Whether each value stands for a message of its own, and so yields a forecast.
    quality : ndarray of int8
        A code from `stream.core.quality` for each value, or `ALL_ACTUAL`.
    received : int
        The epoch second at which the readings became known, or 0 if the source does not say.
    actual : ndarray
        For a portfolio: the sums as its members reported them, which are scored. `values` then has
        the sums to learn, in which doubtful readings are replaced. For a meter, this field is
        `SCORE_AGAINST_VALUES`.
    completeness : float or None
        For a portfolio: how complete the sums are, from 0 to 1.
    delay_s : int
        For a portfolio's sums that have each waited equally long for missing members: the seconds
        from an interval's end to when its sum became known. `received` is then the first one's.
    """

    meter: str
    start: int
    values: Array
    covariates: Mapping[str, Array]
    metadata: SeriesMetadata
    is_separate_messages: bool
    quality: Array = ALL_ACTUAL
    received: int = 0
    actual: Array = SCORE_AGAINST_VALUES
    completeness: float | None = None
    delay_s: int = 0

    def slice_intervals(self, begin: int, end: int, step_s: int) -> "Series":
        """Return the series of `values[begin:end]`, given the length of an interval in seconds."""
        return Series(  # A replay slices every meter's readings often, and `_replace` is slow.
            self.meter,
            self.start + begin * step_s,
            self.values[begin:end],
            {name: values[begin:end] for name, values in self.covariates.items()},
            self.metadata,
            self.is_separate_messages,
            self.quality[begin:end],
            self.received,
            self.actual[begin:end],
            self.completeness,
            self.delay_s,
        )
