"""Files as the messages that a live feed would have sent, in order of time."""

from collections.abc import Iterator
from itertools import pairwise
from math import isnan
from typing import Any

import numpy as np
import orjson

from producers.feeds.timetable import Announced, Outlooks, final_tick
from producers.feeds.weather_messages import weather_records
from producers.files.loads import Load, in_time_order, windows
from producers.kafka.publisher import Record
from stream.basics import zones
from stream.basics.compiled import Array
from stream.meters.fleet import Fleet
from stream.meters.spec import WEATHER_INPUTS


def _reading(load: Load, time: int, value: float, beside: Array) -> Record:
    message: dict[str, Any] = {
        "meter": load.meter,
        "time": zones.iso(time, load.timezone),
        "value": value,
    }
    for name, column in load.beside.items():
        if name == "estimated" and beside[column] > 0:
            message["quality"] = "estimated"
        elif name not in ("holiday", "estimated") and not isnan(beside[column]):
            (message if name in WEATHER_INPUTS else message.setdefault("inputs", {}))[name] = (
                beside[column]
            )
    if load.unit:
        message["unit"] = load.unit
    message |= {"interval_minutes": load.interval, "timezone": load.timezone}
    return Record("readings", load.meter, orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY))


def feed(
    loads: list[Load], fleet: Fleet, announced: Announced, partitions: int, ticking: bool
) -> Iterator[tuple[int, list[Record]]]:
    """Groups of messages, each with the time at which it is due.

    Weather and prices come in groups of their own, before the readings that need them. If
    `ticking`, each interval's readings are followed by a tick for each partition. The last tick
    always comes, and has the days that are still open scored.
    """

    def ticks(second: int, **more: bool) -> list[Record]:
        message = orjson.dumps({"tick": zones.iso(second), **more})
        return [Record("readings", None, message, partition) for partition in range(partitions)]

    outlooks, start = Outlooks(loads, fleet, announced), min(load.first for load in loads)
    quotes = (price.model_dump_json(exclude_none=True).encode() for price in announced.prices)
    yield start, [Record("prices", "prices", quote) for quote in quotes]
    for station in announced.weather:
        yield start, list(weather_records(station))
    for window in windows(loads):
        ends, owners, rows = in_time_order(window)
        yield (
            int(ends[0]),
            [record for due in outlooks.due(int(ends[-1])) for record in weather_records(due)],
        )
        cuts = np.flatnonzero(np.diff(ends)) + 1
        for begin, end in pairwise([0, *cuts.tolist(), len(ends)]):
            readings = [
                _reading(window[owner][0], time, value, beside)
                for owner, (time, value, beside) in zip(
                    owners[begin:end].tolist(), rows[begin:end].tolist(), strict=True
                )
            ]
            yield int(ends[begin]), readings + (ticks(int(ends[begin])) if ticking else [])
    yield int(ends[-1]), ticks(final_tick(loads, fleet), last=True)
