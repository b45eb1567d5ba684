"""Consecutive readings of one meter: what the engine takes in."""

from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array
from stream.meters.fleet import Hints

NO_VALUES = np.zeros(0, np.float32)


class Series(NamedTuple):
    """One reading, a run that arrived as one message, or a stretch of a file."""

    meter: str
    start: int  # The epoch second at which the first interval starts.
    values: Array  # float64; NaN is a gap.
    temperatures: Array  # float32, observed; empty if there are none.
    hints: Hints
    separate: bool  # Whether each value stands for a message, and so yields a forecast.

    def cut(self, begin: int, end: int, step: int) -> "Series":
        """Some of the intervals, each `step` seconds long."""
        values, temperatures = self.values[begin:end], self.temperatures[begin:end]
        start = self.start + begin * step
        return Series(self.meter, start, values, temperatures, self.hints, self.separate)
