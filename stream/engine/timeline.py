"""Values that are announced ahead and revised, with the time at which each became known."""

import threading

import numpy as np

from stream.basics.compiled import Array, inlined, kernel

ALWAYS = -(2**62)  # The `issued` of an entry that does not say.
ENTRY = np.dtype([("time", "i8"), ("issued", "i8"), ("length", "i4"), ("values", "f4", 2)])
BRIDGE = 3 * 3600  # Temperatures this far apart, at most, are joined by a line.
_MERGING = threading.Lock()  # The live page looks up prices too.


class Timeline:
    """Entries in order of time. Of two with the same time and issue, the later to arrive holds."""

    def __init__(self) -> None:
        self._store = np.zeros(0, ENTRY)
        self._entries = self._store
        self._arrived: list[Array] = []
        self.longest = 0

    def add(self, entries: Array) -> None:
        """Take entries in any order."""
        with _MERGING:
            self._arrived.append(entries)
            self.longest = max(self.longest, int(entries["length"].max()))
            if len(self._arrived) > 1024:
                self._merge()

    def forget_before(self, second: int) -> None:
        """Drop what no meter can ask for again."""
        entries = self.entries
        if (old := int(np.searchsorted(entries["time"], second))) > len(entries) // 4:
            self._store = self._entries = entries[old:].copy()

    @property
    def entries(self) -> Array:
        """All entries, sorted by time, then by issue."""
        with _MERGING:
            if self._arrived:
                self._merge()
            return self._entries

    def _merge(self) -> None:
        arrived, self._arrived = np.concatenate(self._arrived), []
        kept = int(_first_after(self._entries, int(arrived["time"].min()) - 1))
        tail = np.concatenate([self._entries[kept:], arrived])
        tail = tail[np.lexsort((tail["issued"], tail["time"]))]
        stays = np.append(np.diff(tail["time"]) | np.diff(tail["issued"]) != 0, True)
        for at in np.flatnonzero(~stays & np.roll(np.isnan(tail["values"]).any(axis=1), -1)):
            newer = tail["values"][at + 1]  # A value that it leaves out stays as it was.
            np.copyto(newer, tail["values"][at], where=np.isnan(newer))
        end = kept + int(stays.sum())
        if end > len(self._store):
            self._store = np.concatenate([self._store[:kept], np.zeros(end * 5 // 4 - kept, ENTRY)])
        self._store[kept:end] = tail[stays]
        self._entries = self._store[:end]


@kernel
def _first_after(entries: Array, second: int) -> int:
    low, high = 0, len(entries)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if entries[middle].time <= second else (low, middle)
    return low


@inlined
def _is_known(entries: Array, i: int, column: int, now: int) -> bool:
    return bool(entries[i].issued <= now and not np.isnan(entries[i]["values"][column]))


@inlined
def _interpolate(entries: Array, column: int, second: int, now: int) -> float:
    after = _first_after(entries, second)
    left, right = after - 1, -1
    while left >= 0 and entries[left].time > second - BRIDGE:
        if _is_known(entries, left, column, now):
            break
        left -= 1
    if left < 0 or entries[left].time <= second - BRIDGE:
        return np.nan
    start, value = entries[left].time, entries[left]["values"][column]
    if start == second:
        return float(value)
    for i in range(after, len(entries)):
        if entries[i].time > (start + BRIDGE if right < 0 else entries[right].time):
            break
        if _is_known(entries, i, column, now):
            right = i
    if right < 0:
        return np.nan
    share = (second - start) / (entries[right].time - start)
    return float(value + share * (entries[right]["values"][column] - value))


@kernel
def read_weather(entries: Array, start: int, step: int, columns: int, cap: int, out: Array) -> None:
    """Fill `out[interval, day]` with what was known, at each interval's end, of the days after."""
    for i in range(out.shape[0]):
        second = start + i * step
        for day in range(out.shape[1]):
            for column in range(2):
                out[i, day, column] = np.nan
                if column < columns:
                    target, now = second + (day + 1) * 86_400, max(second + step, cap)
                    out[i, day, column] = _interpolate(entries, column, target, now)


@kernel
def read_prices(entries: Array, longest: int, start: int, step: int, now: int, out: Array) -> None:
    """Write over `out[i]` the latest prices issued by `now` for the interval `i` after `start`."""
    after = _first_after(entries, start)
    for i in range(len(out)):
        second = start + i * step
        while after < len(entries) and entries[after].time <= second:
            after += 1
        for column in range(2):
            newest, j = ALWAYS - 1, after - 1
            while j >= 0 and entries[j].time > second - longest:
                entry = entries[j]
                covers = second < entry.time + entry.length
                if covers and entry.issued > newest and _is_known(entries, j, column, now):
                    newest, out[i, column] = entry.issued, entry["values"][column]
                j -= 1
