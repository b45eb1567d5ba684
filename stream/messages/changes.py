"""Every way in which a meter's state can change. A journal of these rebuilds it exactly."""

from collections.abc import Mapping
from typing import NamedTuple

from stream.basics.compiled import Array
from stream.meters.series import ALL_ACTUAL, NOTHING_OBSERVED
from stream.meters.spec import MeterSpec
from stream.pipeline.stages.step import Run


class Revision(NamedTuple):
    """Late or revised values for intervals in the window. NaN leaves one as it is."""

    first: int
    values: Array
    estimated: bool = False


class Hold(NamedTuple):
    """Readings far ahead, kept until the next one shows whether their time is right."""

    first: int
    values: Array  # None are held if it is empty.
    observed: Mapping[str, Array] = NOTHING_OBSERVED
    estimated: Array = ALL_ACTUAL


class IssuedSchedule(NamedTuple):
    """The schedule of a local day, kept to be scored as it was issued."""

    day: int
    first: int
    expected: Array
    order: Array


class Shift(NamedTuple):
    """A change of level by time of day that is known not to be a change in demand."""

    change: Array


class NewSettings(NamedTuple):
    """Other settings, under which the learning is kept."""

    spec: MeterSpec
    scheduled_day: int | None


class EarlyScore(NamedTuple):
    """The open day's score has been published, as it stood at an interval."""

    through: int


class NewDriver(NamedTuple):
    """An input that the meter has met for the first time."""

    name: str


class NewPrices(NamedTuple):
    """Late or revised prices of intervals that have been scored."""

    indices: Array
    prices: Array  # [interval, over or under]


class Parts(NamedTuple):
    """Readings of a finer interval than the meter's, kept until they make a whole one."""

    minutes: int  # Their length, or 0 while readings are whole.
    starts: tuple[int, ...] = ()
    values: tuple[float, ...] = ()


Change = (
    NewDriver
    | NewPrices
    | Parts
    | Run
    | Revision
    | Hold
    | IssuedSchedule
    | Shift
    | NewSettings
    | EarlyScore
)
