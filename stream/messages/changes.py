"""Every way in which a meter's state can change. A journal of these rebuilds it exactly."""

from typing import NamedTuple

from stream.basics.compiled import Array
from stream.pipeline.stages.step import Run


class Revision(NamedTuple):
    """Late or revised values for intervals in the window. NaN leaves one as it is."""

    first: int
    values: Array


class Hold(NamedTuple):
    """Readings far ahead, kept until the next one shows whether their time is right."""

    first: int
    values: Array  # None are held if it is empty.
    temperatures: Array


class Pledge(NamedTuple):
    """The schedule of a local day, kept to be scored as it was issued."""

    day: int
    first: int
    expected: Array
    order: Array


class Shift(NamedTuple):
    """A change of level by time of day that is known not to be a change in demand."""

    change: Array


Change = Run | Revision | Hold | Pledge | Shift
