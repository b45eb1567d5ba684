"""Values that are announced ahead and revised, with the time at which each became known."""

import threading
from bisect import bisect_left

import numpy as np

from stream.basics.compiled import Array, inlined, kernel

ALWAYS = -(2**62)  # The `issued` of an entry that does not say.
ENTRY = np.dtype([("time", "i8"), ("issued", "i8"), ("length", "i4"), ("value", "f4")])
BRIDGE = 3 * 3600  # Points this far apart, at most, are joined by a line.
_MERGING = threading.Lock()  # The live page looks up prices too.


class Timeline:
    """Entries in order of time. Of two with the same time and issue, the later to arrive holds."""

    def __init__(self) -> None:
        self._store = np.zeros(0, ENTRY)
        self._entries = self._store
        self._arrived: list[Array] = []
        self.longest = 0

    def add(self, times: Array, issued: Array | int, values: Array, length: int = 0) -> None:
        """Take values in any order, each for `length` seconds from its time. NaN says nothing."""
        entries = np.zeros(len(times), ENTRY)
        entries["time"], entries["issued"], entries["length"], entries["value"] = (
            times,
            issued,
            length,
            values,
        )
        if not len(entries := entries[~np.isnan(entries["value"])]):
            return
        with _MERGING:
            self._arrived.append(entries)
            self.longest = max(self.longest, length)
            if len(self._arrived) > 1024:
                self._merge()

    @property
    def entries(self) -> Array:
        """All entries, sorted by time, then by issue."""
        with _MERGING:
            if self._arrived:
                self._merge()
            return self._entries

    def _merge(self) -> None:
        arrived, self._arrived = np.concatenate(self._arrived), []
        kept = int(bisect_left(self._entries["time"], int(arrived["time"].min())))
        tail = np.concatenate([self._entries[kept:], arrived])
        tail = tail[np.lexsort((tail["issued"], tail["time"]))]
        stays = np.append(np.diff(tail["time"]) | np.diff(tail["issued"]) != 0, True)
        end = kept + int(stays.sum())
        if end > len(self._store):
            self._store = np.concatenate([self._store[:kept], np.zeros(end * 5 // 4 - kept, ENTRY)])
        self._store[kept:end] = tail[stays]
        self._entries = self._store[:end]


@inlined
def _first_after(entries: Array, second: int) -> int:
    low, high = 0, len(entries)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if entries[middle].time <= second else (low, middle)
    return low


@inlined
def _interpolate(entries: Array, second: int, now: int) -> float:
    after = _first_after(entries, second)
    left, right = after - 1, -1
    while left >= 0 and entries[left].time > second - BRIDGE:
        if entries[left].issued <= now:
            break
        left -= 1
    if left < 0 or entries[left].time <= second - BRIDGE:
        return np.nan
    start, value = entries[left].time, entries[left].value
    if start == second:
        return float(value)
    for i in range(after, len(entries)):
        if entries[i].time > (start + BRIDGE if right < 0 else entries[right].time):
            break
        if entries[i].issued <= now:
            right = i
    if right < 0:
        return np.nan
    share = (second - start) / (entries[right].time - start)
    return float(value + share * (entries[right].value - value))


@kernel
def read_ahead(
    entries: Array, start: int, step: int, later: int, cap: int, column: int, out: Array
) -> None:
    """Fill the gaps of `out[interval, day, column]` with what was known at each interval's end."""
    for i in range(out.shape[0]):
        second = start + i * step
        for day in range(out.shape[1]):
            if np.isnan(out[i, day, column]):
                target, now = second + (day + 1) * 86_400 + later, max(second + step, cap)
                out[i, day, column] = _interpolate(entries, target, now)


@kernel
def read_prices(
    entries: Array, longest: int, start: int, step: int, now: int, column: int, out: Array
) -> None:
    """Write over `out[origin, lead, column]` the latest price that each origin knew.

    Origin 0 knows what was issued by `now`, and its lead 0 is the interval from `start`.
    """
    for origin in range(len(out)):
        after = _first_after(entries, start + origin * step)
        for lead in range(out.shape[1]):
            second = start + (origin + lead) * step
            while after < len(entries) and entries[after].time <= second:
                after += 1
            newest, j = ALWAYS - 1, after - 1
            while j >= 0 and entries[j].time > second - longest:
                entry = entries[j]
                if (
                    second < entry.time + entry.length
                    and newest < entry.issued <= now + origin * step
                ):
                    newest, out[origin, lead, column] = entry.issued, entry.value
                j -= 1
