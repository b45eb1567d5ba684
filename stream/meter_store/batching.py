"""Group readings so that they can be learned with few compiled calls.

Three things are grouped. A meter's consecutive messages are joined into one series. Meters in the
same state, with readings for the same intervals, form a batch that shares one verdict, one lookup
of weather and prices, and one entry in the log of changes. Batches and lone readings of different
meters form a *round*, which shares compiled calls and threads. None of this changes any result.

A message's *header* is all that it states apart from its meter and its values, such as its time and
unit. A *verdict* says what readings are to their meter, such as new or late.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stream.messages.events import ReadingBatch
from stream.messages.readings import (
    DecodedReading,
    ReadingHeader,
    ReadingValues,
    count_joinable,
    join_into_series,
)
from stream.meter_store.admission import is_plainly_new
from stream.meter_store.learning import MeterBatch, batch_key
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet
from stream.meters.series import Series
from stream.reference.data import ReferenceData


class LoneReadings(NamedTuple):
    """Readings that are admitted for their meter alone, because they fit in no batch."""

    series: Series
    sources: Sequence[Any]  # The inputs to name in `Outbox.refusals` if they are refused.


Round = list[MeterBatch | LoneReadings]  # No meter is in it twice.


class _Messages(NamedTuple):
    """One meter's messages, without the headers that it shares with other meters."""

    meter: str
    values: Sequence[ReadingValues]
    sources: Sequence[Any]


class Batcher:
    """Forms batches from the readings of a store's meters.

    Its methods are generators that look at the meters as they are at that moment. The caller must
    therefore take each round before it asks for the next.
    """

    def __init__(self, meters: Mapping[str, Meter], fleet: Fleet, reference: ReferenceData) -> None:
        """Create a batcher that reads a live mapping of meters."""
        self._meters = meters
        self._fleet = fleet
        self._reference = reference

    def form_rounds(self, readings: Sequence[Series | ReadingBatch]) -> Iterator[Round]:
        """Yield readings in as few rounds as keep each meter's own in their order."""
        by_round: list[list[Series | ReadingBatch]] = []
        round_counts: dict[str, int] = {}  # By meter: the first round that can take its next event.
        for event in readings:
            if isinstance(event, Series):
                number = round_counts.get(event.meter, 0)
                round_counts[event.meter] = number + 1
            else:
                number = max((round_counts.get(name, 0) for name in event.meters), default=0)
                round_counts |= dict.fromkeys(event.meters, number + 1)
            if number == len(by_round):
                by_round.append([])
            by_round[number].append(event)

        for round_events in by_round:
            groups: Round = []
            for event in round_events:
                if isinstance(event, Series):
                    groups.append(LoneReadings(event, (event,)))
                else:
                    groups += self._split(event)
            yield groups

    def _split(self, event: ReadingBatch) -> Iterator[MeterBatch | LoneReadings]:
        """Yield the batches among meters whose readings are for the same intervals."""
        for positions in self._group_by_state(event.meters, event.own_covariates):
            yield from self._batch_or_split(event.select(positions))

    def join_messages(self, by_meter: Mapping[str, Sequence[DecodedReading]]) -> Iterator[Round]:
        """Yield many meters' messages, joined and batched, with each meter's in their order."""
        by_headers: dict[tuple[ReadingHeader, ...], list[_Messages]] = defaultdict(list)
        for name, readings in by_meter.items():
            headers, values, sources = zip(*readings, strict=True)
            by_headers[headers].append(_Messages(name, values, sources))

        # Each entry has some headers, the position of the next, and the meters that are there.
        pending = [(headers, 0, messages) for headers, messages in by_headers.items()]
        while pending:
            groups: Round = []
            unfinished = []
            for headers, begin, messages in pending:
                for positions in self._group_by_state([entry.meter for entry in messages]):
                    group = [messages[position] for position in positions]
                    end = self._end_of_join(group[0].meter, headers, begin)
                    groups += self._join(group, headers, begin, end)
                    if end < len(headers):
                        unfinished.append((headers, end, group))
            yield groups
            pending = unfinished

    def _end_of_join(self, name: str, headers: Sequence[ReadingHeader], begin: int) -> int:
        """Return the position after the last message that can be joined to the one at `begin`."""
        meter = self._meters.get(name)
        if begin + 1 == len(headers) or meter is None or not meter.feed.is_settled:
            return begin + 1
        spec = meter.spec
        candidates = headers[begin : begin + spec.intervals_per_day]
        return begin + max(count_joinable(candidates, meter.newest_epoch_s, spec.interval), 1)

    def _join(
        self, group: list[_Messages], headers: Sequence[ReadingHeader], begin: int, end: int
    ) -> Iterator[MeterBatch | LoneReadings]:
        """Yield the messages from `begin` to before `end` of meters that are in the same state."""
        leader = group[0]
        series = join_into_series(leader.meter, headers[begin:end], leader.values[begin:end])
        if len(group) == 1:
            yield LoneReadings(series, leader.sources[begin:end])
            return
        values = np.array([entry.values[begin:end] for entry in group], float)
        names = [entry.meter for entry in group]
        sources = {entry.meter: entry.sources for entry in group}
        readings = ReadingBatch(names, series, values.reshape(len(group), -1))
        for result in self._batch_or_split(readings):
            if isinstance(result, LoneReadings):
                yield result._replace(sources=sources[result.series.meter][begin:end])
            else:
                yield result

    def _group_by_state(
        self, names: Sequence[str], own_covariates: Collection[str] = ()
    ) -> list[list[int]]:
        """Return the positions of the meters, in groups that look up and learn the same things.

        A meter is in a group of its own if it is new, is a portfolio, has announced events such as
        a shutdown, or has a feed whose time or interval is in doubt. `own_covariates` names the
        covariates of which each meter's readings bring their own values.
        """
        if len(names) == 1:
            return [[0]]
        reference = self._reference
        with_events = reference.events.by_meter
        portfolios = self._fleet.portfolios
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for position, name in enumerate(names):
            meter = self._meters.get(name)
            key: Hashable = position  # A key that no other meter shares.
            if meter and meter.feed.is_settled and not (name in with_events or name in portfolios):
                key = batch_key(meter, reference, own_covariates)
            groups[key].append(position)
        return list(groups.values())

    def _batch_or_split(self, readings: ReadingBatch) -> Iterator[MeterBatch | LoneReadings]:
        """Yield meters in the same state as one batch if they share a verdict, and else alone.

        They share one if the readings follow on from their newest interval, and have no gap.
        """
        is_batched = np.asarray(~np.isnan(readings.values).any(axis=1))
        batched = np.flatnonzero(is_batched).tolist()
        batch = self._with_meters(readings.select(batched)) if len(batched) > 1 else None
        if batch and is_plainly_new(batch.series, batch.meters[0]):
            yield batch
        else:
            is_batched[:] = False
        for position in np.flatnonzero(~is_batched).tolist():
            lone = readings.series_of(position)
            yield LoneReadings(lone, (lone,))

    def _with_meters(self, readings: ReadingBatch) -> MeterBatch:
        """Return some readings together with their meters, all of which must exist."""
        return MeterBatch.of_many([self._meters[name] for name in readings.meters], readings)
