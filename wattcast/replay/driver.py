"""Drive the engine from files, with the same results as `send` and a worker."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from producers.feeds.timetable import Outlooks, final_tick
from producers.files.loads import Load, in_time_order, windows
from stream.basics import zones
from stream.basics.compiled import Array
from stream.basics.errors import RejectedError
from stream.desk.desk import Desk
from stream.engine import gate
from stream.engine.admission import HOLD_DAYS
from stream.messages.outbox import Outbox
from stream.meters.series import NO_VALUES, Series

_STRETCH = 4096


def _stretches(load: Load) -> Iterator[tuple[Series, int]]:
    """A load as runs with no long gap, each with its number of readings."""
    step = 60 * load.interval
    for skip in range(0, load.count, _STRETCH):
        block = load.rows(skip, _STRETCH)
        for rows in np.split(
            block, np.flatnonzero(np.diff(block["time"]) > HOLD_DAYS * zones.DAY) + 1
        ):
            start = int(rows["time"][0])
            places = (rows["time"] - start) // step
            values, heat = np.full(places[-1] + 1, np.nan), np.full(places[-1] + 1, np.nan, "f4")
            values[places], heat[places] = rows["value"], rows["temperature"]
            temperatures = heat if load.has_temperature else NO_VALUES
            yield Series(load.meter, start, values, temperatures, load.hints, True), len(rows)


class Driver:
    """Yields what the engine has to tell, with the number of readings that it was just given."""

    def __init__(self, desk: Desk, loads: list[Load]) -> None:
        self._desk, self._engine, self._loads = desk, desk.engine, loads
        self.refused: Counter[str] = Counter()  # Readings, by reason.
        self.examples: dict[str, str] = {}

    def run(self) -> Iterator[tuple[Outbox, int]]:
        """Go through every reading."""
        yield from self._by_time() if self._engine.fleet.portfolios else self._by_meter()
        yield self.tick(final_tick(self._loads, self._engine.fleet)), 0

    def tick(self, second: int) -> Outbox:
        """Move the clock on."""
        self._tick(second)
        return self._drain()

    def next_gate(self) -> int:
        """When every meter that has a gate will have had one more."""
        gated = [meter for meter in self._engine.meters.values() if meter.scheduled_day is not None]
        newest = max((meter.newest for meter in gated), default=0)
        return max(
            (
                gate.closing_time(
                    m.spec, int(gate.days_closed(m.spec, np.array([newest - 1]))[0]) + 1
                )
                for m in gated
            ),
            default=0,
        )

    def _by_meter(self) -> Iterator[tuple[Outbox, int]]:
        """Meters do not affect one another, so each can be run in long stretches."""
        fleet, stations = self._engine.fleet, self._engine.reference.stations
        shared = {fleet.given_for(load.meter).get("station") for load in self._loads}
        public = [
            load
            for load in self._loads
            if load.meter in shared or fleet.given_for(load.meter).get("station")
        ]
        self._note_weather(Outlooks(public, fleet), zones.LATEST)
        for load in self._loads:
            if load.meter not in stations:
                self._note_weather(Outlooks([load], fleet), zones.LATEST)
            for series, count in _stretches(load):
                self._take(series, count)
                yield self._drain(), count
            if load.meter not in shared:
                stations.pop(load.meter, None)

    def _by_time(self) -> Iterator[tuple[Outbox, int]]:
        """A portfolio needs its members side by side, with a tick after each interval."""
        outlooks = Outlooks(self._loads, self._engine.fleet)
        for window in windows(self._loads, longest=5 * zones.DAY):
            ends, owners, rows = in_time_order(window)
            self._note_weather(outlooks, int(ends[-1]))
            values, heat = rows["value"].copy(), rows["temperature"].copy()
            starts, loads = rows["time"].tolist(), [window[owner][0] for owner in owners.tolist()]
            for begin, end in pairwise(
                [0, *(np.flatnonzero(np.diff(ends)) + 1).tolist(), len(ends)]
            ):
                for i in range(begin, end):
                    one, load = slice(i, i + 1), loads[i]
                    self._take(
                        Series(load.meter, starts[i], values[one], heat[one], load.hints, False), 1
                    )
                self._tick(int(ends[begin]))
            yield self._drain(), len(rows)

    def _note_weather(self, outlooks: Outlooks, now: int) -> None:
        for station, _, rows in outlooks.due(now):
            holidays: Array = np.ceil(rows["holiday"])
            self._engine.reference.note_weather(
                station, rows["time"], rows["temperature"], holidays
            )

    def _take(self, series: Series, count: int) -> None:
        try:
            self._desk.take(series)
        except RejectedError as error:
            self._refuse(series.meter, series.start, error, count)

    def _tick(self, second: int) -> None:
        try:
            self._desk.tick(second)
        except RejectedError as error:
            self._refuse("the clock", second, error, 0)
        self._desk.loop_back()

    def _refuse(self, meter: str, start: int, error: RejectedError, count: int) -> None:
        self.refused[error.reason] += count
        self.examples.setdefault(error.reason, f"{meter} at {zones.iso(start)}: {error}")

    def _drain(self) -> Outbox:
        outbox = self._engine.drain()
        for meter, start, values, error in outbox.retractions:
            self._refuse(meter, start, error, int(np.count_nonzero(~np.isnan(values))))
        return outbox
