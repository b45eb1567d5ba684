"""`MeterTable`: an engine's meters by id, of which some may still be packed.

A restored meter is *packed* while only its stored records are in memory: its compressed snapshot,
and its changes in the journal. To *unpack* it is to rebuild it from those. Its *outline* is the
little that is known of it until then.
"""

from collections.abc import (
    Callable,
    ItemsView,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    MutableMapping,
    ValuesView,
)
from dataclasses import dataclass
from itertools import chain
from typing import Any, cast

from stream.meter_store.meter import Meter
from stream.meters.calendar import Calendar
from stream.meters.closures import ScheduleKey
from stream.meters.spec import MeterSpec

# A function that is given the ids of packed meters. For each id, it must store a `Meter` in the
# table, or delete the id from the table.
Unpack = Callable[[list[str]], None]


@dataclass(slots=True)
class MeterOutline:
    """What is known of a packed meter. It is enough to tell whether a tick concerns the meter.

    Attributes
    ----------
    spec, calendar
        The meter's settings, and the calendar of its intervals.
    last_index : int
        The newest interval that has been read.
    received_epoch_s : int
        When the latest readings came, as in `FeedState`.
    has_early_score : bool
        Whether the open day's score has been published since the newest reading.
    closed : dict
        The key of each gate's latest closure, by the gate's name.
    """

    spec: MeterSpec
    calendar: Calendar
    last_index: int
    received_epoch_s: int
    has_early_score: bool
    closed: dict[str, ScheduleKey]

    @property
    def last_heard_epoch_s(self) -> int:
        """Return the time at which the meter last delivered a reading."""
        return max(self.calendar.start_of(self.last_index + 1), self.received_epoch_s)


class MeterTable(MutableMapping[str, Meter]):
    """A mapping of ids to meters, which unpacks a meter when it is first looked up.

    Counting the meters, listing their ids and testing for an id unpack nothing. `values` and
    `items` unpack every meter. A packed meter that turns out to be damaged leaves the table.
    """

    def __init__(self) -> None:
        """Create an empty table."""
        self._meters: dict[str, Meter | None] = {}  # A packed meter keeps its place with None.
        self._outlines: dict[str, MeterOutline] = {}
        self._unpack: Unpack | None = None
        self._newly_unpacked: list[str] = []

    def __getitem__(self, name: str) -> Meter:
        """Return a meter, unpacking it if need be."""
        meter = self._meters[name]
        if meter is None:
            self.unpack([name])
            return self[name]
        return meter

    def get(self, name: str, default: Any = None) -> Meter | None:  # type: ignore[override]
        """Return a meter, unpacking it if need be, or `default` if there is none."""
        if name in self._outlines:
            self.unpack([name])
        return self._meters.get(name, default)

    def __setitem__(self, name: str, meter: Meter) -> None:
        """Store a meter, in place of any packed or unpacked one with its id."""
        self._meters[name] = meter
        self._outlines.pop(name, None)

    def __delitem__(self, name: str) -> None:
        """Drop a meter without unpacking it."""
        del self._meters[name]
        self._outlines.pop(name, None)

    def __contains__(self, name: object) -> bool:
        """Return whether the table has a meter with this id, packed or not."""
        return name in self._meters

    def __iter__(self) -> Iterator[str]:
        """Return an iterator over the ids. Unpacking a damaged meter does not disturb it."""
        return iter(list(self._meters) if self._outlines else self._meters)

    def __len__(self) -> int:
        """Return the number of packed and unpacked meters."""
        return len(self._meters)

    def keys(self) -> KeysView[str]:
        """Return a live view of the ids."""
        return self._meters.keys()

    def values(self) -> ValuesView[Meter]:
        """Unpack every meter, and return a live view of the meters."""
        return self._all_unpacked().values()

    def items(self) -> ItemsView[str, Meter]:
        """Unpack every meter, and return a live view of the ids with their meters."""
        return self._all_unpacked().items()

    def _all_unpacked(self) -> dict[str, Meter]:
        """Unpack every meter, and return the table's own dictionary."""
        self.unpack(self._outlines)
        return cast("dict[str, Meter]", self._meters)

    @property
    def packed(self) -> Mapping[str, MeterOutline]:
        """Return the live mapping of the packed meters' outlines, by id."""
        return self._outlines

    def unpacked(self) -> Iterator[Meter]:
        """Return an iterator over the meters that are not packed."""
        return filter(None, self._meters.values())

    def last_heard_times_epoch_s(self) -> Iterator[int]:
        """Yield when each meter last delivered a reading. This unpacks nothing."""
        known: Iterable[Meter | MeterOutline] = chain(self.unpacked(), self._outlines.values())
        return (meter.last_heard_epoch_s for meter in known)

    def add_packed(self, outlines: Mapping[str, MeterOutline], unpack: Unpack) -> None:
        """Take in a restore's packed meters, with the function that unpacks them."""
        self._meters.update(dict.fromkeys(outlines))
        self._outlines.update(outlines)
        self._unpack = unpack if outlines else None

    def unpack(self, names: Iterable[str]) -> None:
        """Unpack some meters together, ignoring any id that is unknown or is not packed."""
        packed = [name for name in dict.fromkeys(names) if name in self._outlines]
        if packed and self._unpack:
            self._unpack(packed)
            self._newly_unpacked += packed
        if not self._outlines:
            self._unpack = None  # It refers to the engine, and that cycle would delay freeing both.

    def drop_packed(self) -> None:
        """Drop the packed meters with their stored records, before the table is discarded."""
        for name in list(self._outlines):
            del self[name]
        self._unpack = None

    def take_newly_unpacked(self) -> list[Meter]:
        """Return the meters that have been unpacked since the last call."""
        names = self._newly_unpacked
        self._newly_unpacked = []
        return list(filter(None, map(self._meters.get, names)))
