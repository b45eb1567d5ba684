"""Where readings fall on their meter's grid, and which of them are new. Nothing here changes it."""

from collections.abc import Iterator
from itertools import pairwise
from math import isnan

import numpy as np

from stream.basics import zones
from stream.basics.errors import RejectedError
from stream.engine import gate
from stream.engine.meter import Meter
from stream.meters.series import Series
from stream.meters.spec import MeterSpec

HOLD_DAYS = 2  # A reading further ahead than this waits for the next one to bear it out.
_WRONG_CLOCK_DAYS = 7  # A meter that has kept a new time for longer is right about it.
_STRETCH = 4096  # Intervals of a long series that are learned at a time.


def phase_of(spec: MeterSpec, start: int) -> int:
    """A new meter's grid is UTC's, or else the local clock's: hours in India start at :30 UTC."""
    step = 60 * spec.interval
    local = -zones.offset_at(spec.timezone, start) % step
    return local if start % step == local else 0


def first_interval(meter: Meter, series: Series) -> int:
    """The first interval of a series, if it fits the meter."""
    spec, (unit, interval, _) = meter.spec, series.hints
    if (unit or spec.unit) != spec.unit or (interval or spec.interval) != spec.interval:
        raise RejectedError(
            "mismatch",
            f"the reading is in {unit or spec.unit} per {interval or spec.interval} minutes,"
            f" but the meter is in {spec.unit} per {spec.interval} minutes",
        )
    first, rest = divmod(series.start - meter.calendar.phase, meter.calendar.step)
    if rest:
        time = zones.iso(series.start, spec.timezone)
        raise RejectedError("off_grid", f"{time} does not start a {spec.interval}-minute interval")
    return first


def clock_has_come_back(meter: Meter, first: int) -> bool:
    """Whether a reading goes on where the meter would be, if its last jump was a wrong clock.

    Readings that fill a real gap start at the gap's own start.
    """
    if meter.jump is None:
        return False
    (left, landed), per_day = meter.jump, meter.spec.per_day
    since, is_too_old = meter.last + 1 - landed, first <= meter.last - len(meter.state.window)
    early, late = (since, HOLD_DAYS * per_day) if is_too_old else (0, 0)
    return (
        since <= _WRONG_CLOCK_DAYS * per_day
        and -early <= first - (left + since + 1) <= late
        and first < landed
    )


def is_plain(meter: Meter, series: Series) -> bool:
    """Whether a series needs no cutting."""
    if len(series.values) == 1:
        return not isnan(series.values[0])
    short = 0 < len(series.values) <= _STRETCH
    return short and meter.spec.gate is None and not isnan(series.values.sum())


def pieces(meter: Meter, series: Series) -> Iterator[Series]:
    """Cut a series at gates and long gaps. Each piece starts and ends with a reading."""
    seen, step = np.flatnonzero(~np.isnan(series.values)), meter.calendar.step
    if not len(seen):
        return
    cuts = np.diff(seen) > HOLD_DAYS * meter.spec.per_day
    cuts |= np.diff(seen // _STRETCH) > 0
    if meter.spec.gate is not None:
        cuts |= np.diff(gate.days_closed(meter.spec, series.start + (seen + 1) * step - 1)) > 0
    for begin, end in pairwise([0, *(np.flatnonzero(cuts) + 1).tolist(), len(seen)]):
        yield series.cut(int(seen[begin]), int(seen[end - 1]) + 1, step)
