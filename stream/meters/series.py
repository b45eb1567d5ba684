"""Consecutive readings of one meter: what the engine takes in."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array
from stream.meters.fleet import Hints

NOTHING_OBSERVED: Mapping[str, Array] = MappingProxyType({})
ALL_ACTUAL = np.zeros(0, bool)


class Series(NamedTuple):
    """One reading, a run that arrived as one message, or a stretch of a file."""

    meter: str
    start: int  # The epoch second at which the first interval starts.
    values: Array  # float64; NaN is a gap.
    observed: Mapping[str, Array]  # Weather and other inputs, by name. NaN is unknown.
    hints: Hints
    separate: bool  # Whether each value stands for a message, and so yields a forecast.
    estimated: Array = ALL_ACTUAL  # A flag for each value, or none at all.

    def cut(self, begin: int, end: int, step: int) -> "Series":
        """Some of the intervals, each `step` seconds long."""
        return self._replace(
            start=self.start + begin * step,
            values=self.values[begin:end],
            observed={name: values[begin:end] for name, values in self.observed.items()},
            estimated=self.estimated[begin:end],
        )
