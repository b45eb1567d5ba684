"""Join a batch's consecutive readings of one meter, which the engine learns several times as fast.

A backlog has many of them. Joining changes no result, since batch boundaries never do.
"""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from stream.engine.engine import Engine
from stream.engine.meter import Meter
from stream.messages.incoming import Reading
from stream.meters.series import ALL_ACTUAL, Series

_kind = attrgetter("values", "quality", "unit", "interval_minutes", "timezone")


class Arrival(NamedTuple):
    """A reading, with its `start()` and its `beside()`, and the record that it came in."""

    reading: Reading
    start: int
    beside: dict[str, float]
    record: Any = None


def _joinable(meter: Meter | None, arrivals: list[Arrival], first: int) -> int:
    """How many readings from `first` on are single, follow on, and would share their fate."""
    if meter is None or not meter.confirmed or meter.held.first or meter.spec.gate is not None:
        return 0
    model, names = arrivals[first].reading, arrivals[first].beside.keys()
    if (
        meter.parts.minutes
        or model.values
        or model.interval_minutes not in (None, meter.spec.interval)
    ):
        return 0
    kind, expected, step, count = _kind(model), meter.newest, meter.calendar.step, 0
    for reading, start, beside, _ in arrivals[first : first + meter.spec.per_day]:
        if start != expected or _kind(reading) != kind or beside.keys() != names:
            break
        expected, count = expected + step, count + 1
    return count


def _series_of(arrivals: list[Arrival]) -> Series:
    model, start, names, _ = arrivals[0]
    return Series(
        model.meter,
        start,
        np.array([each.reading.value for each in arrivals], float),
        {name: np.array([each.beside[name] for each in arrivals], np.float32) for name in names},
        model.hints(),
        True,
        np.ones(len(arrivals), bool) if model.quality == "estimated" else ALL_ACTUAL,
    )


def joined(engine: Engine, arrivals: list[Arrival]) -> Iterator[tuple[Series, list[Arrival]]]:
    """One meter's readings as fewer series, each with the readings that it stands for.

    Give each to the engine before asking for the next.
    """
    at = 0
    while at < len(arrivals):
        (reading, start, beside, _), count = arrivals[at], 1
        if at + 1 < len(arrivals):
            count = max(_joinable(engine.meters.get(reading.meter), arrivals, at), 1)
        part = arrivals[at : at + count]
        yield _series_of(part) if count > 1 else reading.series_with(start, beside), part
        at += count
