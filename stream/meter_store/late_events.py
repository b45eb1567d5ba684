"""Find the readings that were learned before an event that covers them was reported.

An *event* here is an announced shutdown or demand response, whose readings are scored but not
learned. A meter's *window* is its last 28 days of readings, and shows which of them are excluded
already. Nothing else has to be stored, so an event takes effect once, however often it is given.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.meter_store.meter import Meter
from stream.reference.announcements import Announcement, Announcements


class LateEvents:
    """Watches the events of one engine's meters for those that cover learned readings."""

    def __init__(self, meters: Mapping[str, Meter], events: Announcements) -> None:
        """Watch the live mapping of `meters`. The first search looks at all their events."""
        self._meters = meters
        self._events = events
        # Caches, which spare looking at the same events again. No collection has the revision -1.
        self._revision = -1
        self._seen: dict[str, dict[str, Announcement]] = {}

    def look_again_at(self, name: str) -> None:
        """Have the next search look at all the events of a meter, which is new or was restored."""
        if name in self._events.by_meter:
            self._seen.pop(name, None)
            self._revision = -1

    def search(self) -> Iterator[tuple[Meter, Array]]:
        """Yield each meter with the indices of its learned readings that a new event covers."""
        if self._revision == self._events.revision:
            return
        self._revision = self._events.revision
        previous = self._seen
        self._seen = {}
        for name in sorted(self._events.by_meter.keys() & self._meters.keys()):
            self._seen[name] = dict(self._events.by_meter[name])
            if self._seen[name] != previous.get(name) and (meter := self._meters.get(name)):
                indices = self._learned_in_events(meter)
                if len(indices):
                    yield meter, indices

    def _learned_in_events(self, meter: Meter) -> Array:
        """Return the intervals of a meter's window whose readings an event has yet to exclude."""
        model = meter.model
        indices = np.arange(model.window_start_index, model.last_index + 1)
        starts = meter.calendar.phase + meter.calendar.step * indices
        is_covered = np.zeros(len(indices), bool)
        for _, is_inside in self._events.covering(meter.name, starts, zones.LATEST_EPOCH_S):
            is_covered |= is_inside
        readings = model.readings_at(indices)
        is_left_out = np.isnan(readings.values) | readings.is_impossible | readings.is_in_event
        return np.asarray(indices[is_covered & ~is_left_out])
