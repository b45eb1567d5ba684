"""`RecordedFeed`: the readings and ticks that a live feed would have sent, known in advance.

A *tick* is an event that tells the engine the time. A reading is *punctual* if it arrives at the
very end of its interval, and nothing else of its meter arrives with it. Most readings of most files
are, so a feed holds each meter's consecutive punctual readings as one series.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

from stream.messages.events import ReadingBatch
from stream.meters.series import Series


class PunctualReadings(NamedTuple):
    """One meter's consecutive punctual readings. The feed has a tick at the end of each."""

    series: Series  # It has no gap. If it states `received`, that is the first reading's.
    step_s: int

    @property
    def end_epoch_s(self) -> int:
        """Return the time at which the last reading arrives."""
        return self.series.start + len(self.series.values) * self.step_s

    def split_at(self, epoch_s: int) -> "tuple[Series, PunctualReadings | None]":
        """Return the readings that have arrived by a time, and the others if there are any."""
        series, step_s = self
        arrived_count = (epoch_s - series.start) // step_s
        if arrived_count >= len(series.values):
            return series, None
        later = series.slice_intervals(arrived_count, len(series.values), step_s)
        if series.received:
            later = later._replace(received=later.start + step_s)
        return series.slice_intervals(0, arrived_count, step_s), PunctualReadings(later, step_s)


class FeedTick(NamedTuple):
    """A tick, and the readings that arrive just before it.

    Attributes
    ----------
    epoch_s : int
        The time of the tick.
    punctual : list of PunctualReadings
        The runs of punctual readings whose first one arrives at this time.
    others : list of Series or ReadingBatch
        The readings that arrive at this time and are not punctual, such as late and revised ones.
    reading_count : int
        The number of all readings that arrive at this time.
    changes_reference : bool
        Whether reference data comes with this tick that no earlier tick may see. The caller of
        the engine adds that data once this tick is the next, and the engine takes the tick alone.
    """

    epoch_s: int
    punctual: list[PunctualReadings]
    others: list[Series | ReadingBatch]
    reading_count: int = 0
    changes_reference: bool = False


class RecordedFeed:
    """A queue of ticks, which reads only as far ahead in its source as it is asked to look.

    Attributes
    ----------
    last_epoch_s : int or None
        The time of the last tick that was taken, or None before the first.
    taken_reading_count : int
        The number of readings that had arrived by the last tick that was taken.
    """

    def __init__(self, ticks: Iterable[FeedTick]) -> None:
        """Start before the first of some ticks, which are in order of time."""
        self._source = iter(ticks)
        self._queue: deque[FeedTick] = deque()
        self.last_epoch_s: int | None = None
        self.taken_reading_count = 0

    def __bool__(self) -> bool:
        """Return whether any tick is left."""
        return next(self.look_ahead(), None) is not None

    def look_ahead(self) -> Iterator[FeedTick]:
        """Yield the coming ticks without taking them."""
        for position in count():
            if position == len(self._queue):
                tick = next(self._source, None)
                if tick is None:
                    return
                self._queue.append(tick)
            yield self._queue[position]

    def take(self) -> FeedTick:
        """Remove the next tick, and return it. There must be one."""
        tick = next(self.look_ahead())
        self._queue.popleft()
        self.last_epoch_s = tick.epoch_s
        self.taken_reading_count += tick.reading_count
        return tick

    def put_back(self, runs: Iterable[PunctualReadings]) -> None:
        """Return readings that have not arrived yet to the tick of the first one in each run."""
        ticks: dict[int, FeedTick] = {}
        coming = self.look_ahead()
        for run in runs:
            first_epoch_s = run.series.start + run.step_s
            while first_epoch_s not in ticks:
                tick = next(coming)
                ticks[tick.epoch_s] = tick
            ticks[first_epoch_s].punctual.append(run)

    def meters_heard_by(self, epoch_s: int) -> set[str]:
        """Return the meters of which any coming reading arrives by a time."""
        names: set[str] = set()
        for tick in self.look_ahead():
            if tick.epoch_s > epoch_s:
                break
            names.update(run.series.meter for run in tick.punctual)
            for event in tick.others:
                names.update(event.meters if isinstance(event, ReadingBatch) else [event.meter])
        return names
