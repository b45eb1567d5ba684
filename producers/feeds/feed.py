"""Files as the messages that a live feed would have sent, in order of time."""

from collections.abc import Iterator
from itertools import pairwise
from math import isnan

import numpy as np
import orjson

from producers.feeds.timetable import Outlooks, final_tick
from producers.files.loads import Load, in_time_order, windows
from producers.kafka.publisher import Record
from stream.basics import zones
from stream.basics.compiled import Array
from stream.messages.incoming import Prices
from stream.meters.fleet import Fleet


def _weather(station: str, load: Load, rows: Array) -> Record:
    places = (rows["time"] - rows["time"][0]) // (60 * load.interval)
    run = np.full((2, places[-1] + 1), np.nan, np.float32)
    run[:, places] = rows["temperature"], rows["holiday"]
    message = {
        "station": station,
        "time": zones.iso(int(rows["time"][0]), load.timezone),
        "interval_minutes": load.interval,
        "temperatures": run[0],
    }
    if load.has_holidays:
        message["holidays"] = [None if isnan(flag) else flag > 0 for flag in run[1].tolist()]
    return Record("weather", station, orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY))


def _reading(load: Load, time: int, value: float, temperature: float) -> Record:
    message = {"meter": load.meter, "time": zones.iso(time, load.timezone), "value": value}
    if not isnan(temperature):
        message["temperature"] = np.float32(temperature)
    if load.unit:
        message["unit"] = load.unit
    message |= {"interval_minutes": load.interval, "timezone": load.timezone}
    return Record("readings", load.meter, orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY))


def feed(
    loads: list[Load], fleet: Fleet, prices: list[Prices], partitions: int, ticking: bool
) -> Iterator[tuple[int, list[Record]]]:
    """Groups of messages, each with the time at which it is due.

    Weather and prices come in groups of their own, before the readings that need them. If
    `ticking`, each interval's readings are followed by a tick for each partition. The last tick
    always comes, and has the days that are still open scored.
    """

    def ticks(second: int, **more: bool) -> list[Record]:
        message = orjson.dumps({"tick": zones.iso(second), **more})
        return [Record("readings", None, message, partition) for partition in range(partitions)]

    outlooks, start = Outlooks(loads, fleet), min(load.first for load in loads)
    quotes = (price.model_dump_json(exclude_none=True).encode() for price in prices)
    yield start, [Record("prices", "prices", quote) for quote in quotes]
    for window in windows(loads):
        ends, owners, rows = in_time_order(window)
        yield int(ends[0]), [_weather(*due) for due in outlooks.due(int(ends[-1]))]
        cuts = np.flatnonzero(np.diff(ends)) + 1
        for begin, end in pairwise([0, *cuts.tolist(), len(ends)]):
            readings = [
                _reading(window[owner][0], time, value, temperature)
                for owner, (time, value, temperature, _) in zip(
                    owners[begin:end].tolist(), rows[begin:end].tolist(), strict=True
                )
            ]
            yield int(ends[begin]), readings + (ticks(int(ends[begin])) if ticking else [])
    yield int(ends[-1]), ticks(final_tick(loads, fleet), last=True)
