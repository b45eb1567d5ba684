"""`RecordedFeed`: the readings and ticks that a live feed would have sent, known in advance.

A *tick* is an event that tells the engine the time. A reading is *punctual* if it arrives at the
very end of its interval, and nothing else of its meter arrives with it. Most readings of most files
are, so a feed holds each meter's consecutive punctual readings as one series.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.messages.events import ReadingBatch
from stream.meters.series import Series


class PunctualReadings(NamedTuple):
    """One meter's consecutive punctual readings. The feed has a tick at the end of each.

    A replay splits every meter's readings several times a day. The parts therefore share the
    series that they come from, whose arrays are sliced only when the readings are to be learned.

    Attributes
    ----------
    source : Series
        These readings, and any around them. It has no gap. If it states `received`, that is the end
        of its first interval.
    step_s : int
        The length of an interval, in seconds.
    start_epoch_s, end_epoch_s : int
        The start of the first reading, and the end of the last, which is when that one arrives.
    """

    source: Series
    step_s: int
    start_epoch_s: int
    end_epoch_s: int

    @classmethod
    def of(cls, series: Series, step_s: int) -> "PunctualReadings":
        """Return all the readings of a series, given the length of its intervals in seconds."""
        return cls(series, step_s, series.start, series.start + len(series.values) * step_s)

    @property
    def first_arrival_epoch_s(self) -> int:
        """Return the time at which the first reading arrives."""
        return self.start_epoch_s + self.step_s

    @property
    def positions(self) -> slice:
        """Return where the readings lie in the arrays of `source`."""
        source, step_s, start_epoch_s, end_epoch_s = self
        return slice(
            (start_epoch_s - source.start) // step_s, (end_epoch_s - source.start) // step_s
        )

    def split_at(self, epoch_s: int) -> "tuple[PunctualReadings, PunctualReadings | None]":
        """Return the readings that have arrived by a time, and the others if there are any."""
        source, step_s, start_epoch_s, end_epoch_s = self
        if epoch_s >= end_epoch_s:
            return self, None
        cut_epoch_s = epoch_s - (epoch_s - start_epoch_s) % step_s
        return (
            PunctualReadings(source, step_s, start_epoch_s, cut_epoch_s),
            PunctualReadings(source, step_s, cut_epoch_s, end_epoch_s),
        )

    def to_series(self) -> Series:
        """Return the readings as an event."""
        positions = self.positions
        series = self.source.slice_intervals(positions.start, positions.stop, self.step_s)
        return series._replace(received=self.first_arrival_epoch_s) if series.received else series


def to_events(runs: Iterable[PunctualReadings]) -> list[Series | ReadingBatch]:
    """Return different meters' readings as events, with a batch for those that are alike.

    Readings are alike if they differ only in their values and in the values of their covariates.
    """
    groups: dict[Hashable, list[PunctualReadings]] = defaultdict(list)
    for run in runs:
        source = run.source
        quality = source.quality[run.positions].tobytes() if len(source.quality) else b""
        header = source.metadata, bool(source.received), quality, *source.covariates
        groups[run.start_epoch_s, run.end_epoch_s, header].append(run)
    return [_to_batch(group) if group[1:] else group[0].to_series() for group in groups.values()]


def _to_batch(runs: Sequence[PunctualReadings]) -> ReadingBatch:
    """Return readings that are alike as one batch."""
    parts = [(run.source, run.positions) for run in runs]
    shared = runs[0].to_series()

    def stack(rows: list[Array]) -> Array:
        """Return what `np.stack` does, in a third of the time."""
        return np.concatenate(rows).reshape(len(rows), -1)

    return ReadingBatch(
        meters=[source.meter for source, _ in parts],
        series=shared,
        values=stack([source.values[positions] for source, positions in parts]),
        own_covariates={
            name: stack([source.covariates[name][positions] for source, positions in parts])
            for name in shared.covariates
        },
    )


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
            first_epoch_s = run.first_arrival_epoch_s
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
            names.update(run.source.meter for run in tick.punctual)
            for event in tick.others:
                names.update(event.meters if isinstance(event, ReadingBatch) else [event.meter])
        return names
