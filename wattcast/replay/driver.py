"""Drive the engine from files, with the same results as `send` and a worker."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from producers.feeds.timetable import Announced, Outlooks, final_tick
from producers.files.loads import Load, in_time_order, windows
from stream.basics import zones
from stream.basics.compiled import Array
from stream.basics.errors import RejectedError
from stream.desk.desk import Desk
from stream.engine import gate
from stream.engine.admission import HOLD_DAYS
from stream.messages.outbox import Outbox
from stream.meters.series import ALL_ACTUAL, Series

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
            values, *others = np.full((1 + len(load.beside), places[-1] + 1), np.nan)
            values[places] = rows["value"]
            for name, other in zip(load.beside, others, strict=True):
                other[places] = load.column(rows, name)
            yield (
                _series(load, start, values, dict(zip(load.beside, others, strict=True)), True),
                len(rows),
            )


def _series(
    load: Load, start: int, values: Array, beside: dict[str, Array], separate: bool
) -> Series:
    estimated = beside["estimated"] > 0 if "estimated" in beside else ALL_ACTUAL
    observed = {name: beside[name] for name in load.inputs}
    return Series(load.meter, start, values, observed, load.hints, separate, estimated)


class Driver:
    """Yields what the engine has to tell, with the number of readings that it was just given."""

    def __init__(self, desk: Desk, loads: list[Load], announced: Announced) -> None:
        self._announced = announced
        for message in announced.prices:
            desk.engine.reference.note(message)
        for station, times, issued, runs in announced.weather:
            desk.engine.reference.note_weather(station, times, runs, issued)
        self._desk, self._engine, self._loads = desk, desk.engine, loads
        self.refused: Counter[str] = Counter()  # Readings, by reason.
        self.examples: dict[str, str] = {}
        self.frees_weather = True  # Whether a meter's own weather goes once its readings are done.

    @property
    def is_by_meter(self) -> bool:
        """Whether the meters are independent, and so can be run in any order."""
        return not self._engine.fleet.portfolios

    def run(self, some: list[Load] | None = None) -> Iterator[tuple[Outbox, int]]:
        """Go through every reading, or through those of some independent meters."""
        return self._by_meter(some or self._loads) if self.is_by_meter else self._by_time()

    def finish(self) -> Outbox:
        """Move the clock to the end of the files."""
        return self.tick(final_tick(self._loads, self._engine.fleet))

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

    def _by_meter(self, loads: list[Load]) -> Iterator[tuple[Outbox, int]]:
        """Meters do not affect one another, so each can be run in long stretches."""
        fleet, stations = self._engine.fleet, self._engine.reference.stations
        shared = {fleet.given_for(load.meter).get("station") for load in self._loads}
        public = [
            x for x in self._loads if x.meter in shared or fleet.given_for(x.meter).get("station")
        ]
        self._note_weather(Outlooks(public, fleet, self._announced), zones.LATEST)
        for load in loads:
            if is_private := load.meter not in shared and not fleet.given_for(load.meter).get(
                "station"
            ):
                self._note_weather(Outlooks([load], fleet, self._announced), zones.LATEST)
            for series, count in _stretches(load):
                self._take(series, count)
                yield self._drain(), count
            if is_private and self.frees_weather:
                stations.pop(load.meter, None)

    def _by_time(self) -> Iterator[tuple[Outbox, int]]:
        """A portfolio needs its members side by side, with a tick after each interval."""
        outlooks = Outlooks(self._loads, self._engine.fleet, self._announced)
        for window in windows(self._loads, longest=5 * zones.DAY):
            ends, owners, rows = in_time_order(window)
            self._note_weather(outlooks, int(ends[-1]))
            values, beside = rows["value"].copy(), rows["beside"]
            starts, loads = rows["time"].tolist(), [window[owner][0] for owner in owners.tolist()]
            for begin, end in pairwise(
                [0, *(np.flatnonzero(np.diff(ends)) + 1).tolist(), len(ends)]
            ):
                for i in range(begin, end):
                    one, load = slice(i, i + 1), loads[i]
                    others = {name: beside[one, column] for name, column in load.beside.items()}
                    self._take(_series(load, starts[i], values[one], others, False), 1)
                self._tick(int(ends[begin]))
            yield self._drain(), len(rows)

    def _note_weather(self, outlooks: Outlooks, now: int) -> None:
        for station, times, _, runs in outlooks.due(now):
            flags = {"holiday": np.ceil(runs["holiday"])} if "holiday" in runs else {}
            self._engine.reference.note_weather(station, times, runs | flags)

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
