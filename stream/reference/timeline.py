"""Values that are published ahead of time and then revised, such as weather forecasts and prices.

Each *entry* of a `Timeline` has two times: the `time` that its value is about, and the time at
which it was `issued`. An *origin* is an interval after whose reading a forecast is made, and a
*lead* counts intervals on from the origin. The compiled functions here look up values for many
origins at once. An origin sees only the entries that were issued by its *knowledge cutoff*.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, entry, inlined, jitable, kernel
from stream.core.zones import SECONDS_PER_DAY
from stream.reference.price_ranks import DailyRanks

ALWAYS_KNOWN = -(2**62)  # Before any real time: the time of issue of a value that states none.
NEVER = -ALWAYS_KNOWN  # After any real time.
MAX_INTERPOLATION_GAP_S = 3 * 3600  # Weather is interpolated between points at most this far apart.
_EARLIER_ISSUE_COUNT = 3  # The most issues before the newest that are averaged.
_MAX_UNMERGED_BATCHES = 1024  # Bounds the memory of a timeline that is written but never read.

# Entries are stored as raw bytes in this layout, so it is a format.
TIMELINE_ENTRY = np.dtype(
    [
        ("time", "i8"),  # The epoch second that the value is about.
        ("issued", "i8"),  # The epoch second at which it became known.
        ("length", "i4"),  # The seconds for which a price or a load applies. It is 0 for weather.
        ("value", "f4"),
    ]
)
# NumPy copies records field by field, which is several times slower than copying their bytes.
_ENTRY_BYTES = np.dtype((np.void, TIMELINE_ENTRY.itemsize))


class ForecastOrigins(NamedTuple):
    """Consecutive origins, numbered from 0, and what each of them may know.

    An origin's knowledge cutoff is `delay_s` after the end of its interval, clipped to `earliest`
    and `latest`.

    Attributes
    ----------
    start_epoch_s : int
        The epoch second at which the first origin's interval starts.
    step_s : int
        The length of an interval, in seconds.
    earliest : int
        The earliest cutoff, in epoch seconds: for example, when late readings were received.
    latest : int
        The latest cutoff, in epoch seconds. If it equals `earliest`, all origins share one cutoff.
    delay_s : int
        How long after its end each origin's reading came.
    """

    start_epoch_s: int
    step_s: int
    earliest: int = ALWAYS_KNOWN
    latest: int = NEVER
    delay_s: int = 0


@jitable
def knowledge_cutoff_epoch_s(origins: ForecastOrigins, origin: int) -> int:
    """Return the latest time of issue that the origin with this number may use."""
    end_epoch_s = origins.start_epoch_s + (origin + 1) * origins.step_s
    return min(max(end_epoch_s + origins.delay_s, origins.earliest), origins.latest)


class Timeline:
    """Every version of one quantity, such as a station's temperature or the day-ahead price.

    Of two entries with the same time and the same time of issue, the one added later wins. New
    entries are sorted in only when the timeline is next read, so adding many batches is cheap. Even
    reading therefore changes the object, and only one thread may use it.

    Attributes
    ----------
    max_length_s : int
        The greatest `length` of any entry, which bounds how far back a search for prices goes.
    """

    def __init__(self) -> None:
        """Create an empty timeline."""
        self._buffer = np.zeros(0, TIMELINE_ENTRY)  # The merged entries, then room to grow.
        self._merged = self._buffer
        self._unmerged: list[Array] = []
        self._issues_epoch_s: list[int] = []  # The distinct times of issue, in order.
        self._ranks_by_zone: dict[str, DailyRanks] = {}
        self.max_length_s = 0

    def add(
        self,
        times_epoch_s: Array,
        issued_epoch_s: Array | int,
        values: Array,
        length_s: Array | int = 0,
    ) -> None:
        """Add values, in any order. A NaN is ignored, and so does not hide an earlier issue.

        Parameters
        ----------
        times_epoch_s : ndarray
            The time that each value is about.
        issued_epoch_s : ndarray or int
            When each value, or all of them, became known.
        values : ndarray
        length_s : ndarray or int
            For prices, how long each applies from its time.
        """
        entries = np.zeros(len(times_epoch_s), TIMELINE_ENTRY)
        entries["time"] = times_epoch_s
        entries["issued"] = issued_epoch_s
        entries["length"] = length_s
        entries["value"] = values
        entries = entries.compress(~np.isnan(entries["value"]))
        if not len(entries):
            return
        self._unmerged.append(entries)
        self.max_length_s = max(self.max_length_s, int(entries["length"].max()))
        self._record_issues(entries["issued"])
        for ranks in self._ranks_by_zone.values():
            ranks.note_change(int(entries["time"].min()))
        if len(self._unmerged) > _MAX_UNMERGED_BATCHES:
            self._merge()

    def _record_issues(self, issues_epoch_s: Array) -> None:
        """Insert those times of issue that are new into the sorted list of them."""
        is_first_of_run = np.append(True, issues_epoch_s[1:] != issues_epoch_s[:-1])
        for issue_epoch_s in sorted(set(issues_epoch_s[is_first_of_run].tolist())):
            position = bisect_left(self._issues_epoch_s, issue_epoch_s)
            if self._issues_epoch_s[position : position + 1] != [issue_epoch_s]:
                self._issues_epoch_s.insert(position, issue_epoch_s)

    def next_issue_epoch_s(self, after_epoch_s: int) -> int:
        """Return the first time of issue that is later than a given time, or `NEVER`."""
        position = bisect_right(self._issues_epoch_s, after_epoch_s)
        return self._issues_epoch_s[position] if position < len(self._issues_epoch_s) else NEVER

    @property
    def entries(self) -> Array:
        """Return all the entries, sorted by time and then by time of issue."""
        if self._unmerged:
            self._merge()
        return self._merged

    def ranks(self, zone: str) -> DailyRanks:
        """Return each value's rank within its day in a time zone. They follow later additions."""
        if zone not in self._ranks_by_zone:
            self._ranks_by_zone[zone] = DailyRanks(self, zone)
        return self._ranks_by_zone[zone]

    def _merge(self) -> None:
        """Sort the new entries in. Only the tail from the earliest new time on is sorted again."""
        tail = _join_entries(self._unmerged)
        head_length = int(bisect_left(self._merged["time"], int(tail["time"].min())))
        if head_length < len(self._merged) or (np.diff(tail["time"]) <= 0).any():
            tail = _sort_entries(_join_entries([self._merged[head_length:], tail]))

        length = head_length + len(tail)
        if length > len(self._buffer):
            capacity = length * 5 // 4  # Spare room, so that most merges do not copy the head.
            room = np.zeros(capacity - head_length, TIMELINE_ENTRY)
            self._buffer = _join_entries([self._buffer[:head_length], room])
        self._buffer.view(_ENTRY_BYTES)[head_length:length] = tail.view(_ENTRY_BYTES)
        self._merged = self._buffer[:length]
        self._unmerged = []

    def to_stored(self, since_epoch_s: int) -> bytes:
        """Serialise the entries whose time is `since_epoch_s` or later."""
        entries = self.entries
        return entries[bisect_left(entries["time"], since_epoch_s) :].tobytes()

    def restore(self, stored: bytes) -> None:
        """Add the entries that `to_stored` serialised, or raise `ValueError` for malformed ones."""
        entries = np.frombuffer(stored, TIMELINE_ENTRY)
        for field in ("time", "issued"):  # Compiled code adds to these, which must not overflow.
            if ((entries[field] < ALWAYS_KNOWN) | (entries[field] > NEVER)).any():
                raise ValueError(f"an entry's `{field}` is out of range")
        self.add(entries["time"], entries["issued"], entries["value"], entries["length"])


def _join_entries(batches: list[Array]) -> Array:
    """Return some arrays of entries, end to end, as a new array."""
    return np.concatenate([batch.view(_ENTRY_BYTES) for batch in batches]).view(TIMELINE_ENTRY)


def _sort_entries(entries: Array) -> Array:
    """Return entries sorted by time and then by time of issue, with the last of any duplicates."""
    entries = entries.take(np.lexsort((entries["issued"], entries["time"])))  # The sort is stable.
    differs_from_next = (np.diff(entries["time"]) != 0) | (np.diff(entries["issued"]) != 0)
    return entries.compress(np.append(differs_from_next, True))


@inlined
def _first_after(entries: Array, epoch_s: int) -> int:
    """Return the position of the first entry whose time is later than `epoch_s`, by bisection."""
    low = 0
    high = len(entries)
    while low < high:
        middle = (low + high) // 2
        if entries[middle].time <= epoch_s:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _value_at(entries: Array, position: int, is_earlier: bool) -> float:
    """Return the value of the entry at a position, or the mean of its earlier issues.

    With `is_earlier`, the result is the mean of up to `_EARLIER_ISSUE_COUNT` preceding issues for
    the same time. If there are none, it is the entry's own value.
    """
    total = 0.0
    count = 0
    while is_earlier and count < min(_EARLIER_ISSUE_COUNT, position):
        earlier = entries[position - count - 1]
        if earlier.time != entries[position].time:
            break
        total += earlier.value
        count += 1
    return np.float32(total / count) if count else entries[position].value  # type: ignore[return-value]


@inlined
def _interpolate(
    entries: Array, first_later: int, target_epoch_s: int, cutoff_epoch_s: int, is_earlier: bool
) -> float:
    """Return the value at a time, from the newest issues by a cutoff, or NaN if there is none.

    Between two points at most `MAX_INTERPOLATION_GAP_S` apart, the value is interpolated linearly.
    With `is_earlier`, each point is the mean of its issues before that newest one. `first_later` is
    the position of the first entry whose time is later than the target.
    """
    # The left point is the last known entry at or before the target.
    too_old_epoch_s = target_epoch_s - MAX_INTERPOLATION_GAP_S
    left = first_later - 1
    while left >= 0 and entries[left].time > too_old_epoch_s:
        if entries[left].issued <= cutoff_epoch_s:
            break
        left -= 1
    if left < 0 or entries[left].time <= too_old_epoch_s:
        return np.nan
    left_epoch_s = entries[left].time
    left_value = _value_at(entries, left, is_earlier)
    if left_epoch_s == target_epoch_s:
        return float(left_value)
    if entries[left].length:  # The value is for its own interval, and says nothing of a gap.
        return np.nan

    # The right point is the newest known issue of the first later time that has one.
    right = -1
    search_until_epoch_s = left_epoch_s + MAX_INTERPOLATION_GAP_S
    for i in range(first_later, len(entries)):
        if entries[i].time > search_until_epoch_s:
            break
        if entries[i].issued <= cutoff_epoch_s:
            right = i
            search_until_epoch_s = entries[i].time
    if right < 0:
        return np.nan
    share = (target_epoch_s - left_epoch_s) / (entries[right].time - left_epoch_s)
    return float(left_value + share * (_value_at(entries, right, is_earlier) - left_value))


@entry
def fill_days_ahead(
    entries: Array,
    origins: ForecastOrigins,
    offset_s: int,
    is_earlier: bool,
    column: int,
    out: Array,
) -> None:
    """Fill the NaNs of `out[origin, day, column]` with the values that each origin knew.

    The value is the one for `day + 1` whole days, plus `offset_s`, after the origin's start. For
    `is_earlier`, see `_interpolate`.
    """
    for day in range(out.shape[1]):
        first_target_epoch_s = origins.start_epoch_s + offset_s + (day + 1) * SECONDS_PER_DAY
        first_later = _first_after(entries, first_target_epoch_s)
        for origin in range(out.shape[0]):
            target_epoch_s = first_target_epoch_s + origin * origins.step_s
            while first_later < len(entries) and entries[first_later].time <= target_epoch_s:
                first_later += 1
            if np.isnan(out[origin, day, column]):
                cutoff_epoch_s = knowledge_cutoff_epoch_s(origins, origin)
                out[origin, day, column] = _interpolate(
                    entries, first_later, target_epoch_s, cutoff_epoch_s, is_earlier
                )


@kernel
def mark_updated_leads(
    entries: Array,
    origins: ForecastOrigins,
    offset_range_s: tuple[int, int],
    max_lead: int,
    lead_spans: Array,
) -> None:
    """Widen each origin's span to cover the leads that newly issued entries may have changed.

    An entry is new to the first origin that knows it. Origin 0 is never marked.

    Parameters
    ----------
    entries : ndarray of TIMELINE_ENTRY
    origins : ForecastOrigins
    offset_range_s : pair of int
        The least and the most seconds after an interval's start at which the entries are read.
    max_lead : int
        The furthest lead to mark. The nearest is 1.
    lead_spans : ndarray of shape (origins, 2)
        Each origin's first and last updated lead, which are changed in place.
    """
    start_epoch_s = origins.start_epoch_s
    step_s = origins.step_s
    count = len(lead_spans)
    first_cutoff_epoch_s = knowledge_cutoff_epoch_s(origins, 0)
    last_cutoff_epoch_s = knowledge_cutoff_epoch_s(origins, count - 1)
    # Through interpolation, an entry affects intervals that start this long before or after it.
    before_s = MAX_INTERPOLATION_GAP_S + offset_range_s[1]
    after_s = MAX_INTERPOLATION_GAP_S - offset_range_s[0]

    begin = _first_after(entries, start_epoch_s - after_s)
    end = _first_after(entries, start_epoch_s + (count + max_lead) * step_s + before_s)
    for point in entries[begin:end]:
        if first_cutoff_epoch_s < point.issued <= last_cutoff_epoch_s:
            origin = (point.issued - origins.delay_s - start_epoch_s - 1) // step_s
            ahead_s = point.time - start_epoch_s - origin * step_s
            first_lead = max((ahead_s - before_s) // step_s, 1)
            last_lead = min((ahead_s + after_s) // step_s, max_lead)
            if first_lead <= last_lead:
                lead_spans[origin, 0] = min(lead_spans[origin, 0], first_lead)
                lead_spans[origin, 1] = max(lead_spans[origin, 1], last_lead)


@kernel
def fill_updates(
    entries: Array,
    origins: ForecastOrigins,
    offset_s: int,
    is_earlier: bool,
    column: int,
    updates: Array,
) -> None:
    """Fill the NaNs in a column of `updates`, whose rows each start with an origin and a lead.

    The value is the one for `offset_s` after the start of that lead, as that origin knew it. For
    `is_earlier`, see `_interpolate`.
    """
    for row in updates:
        if np.isnan(row[column]):
            origin = int(row[0])
            lead = int(row[1])
            target_epoch_s = origins.start_epoch_s + (origin + lead) * origins.step_s + offset_s
            cutoff_epoch_s = knowledge_cutoff_epoch_s(origins, origin)
            first_later = _first_after(entries, target_epoch_s)
            row[column] = _interpolate(
                entries, first_later, target_epoch_s, cutoff_epoch_s, is_earlier
            )


@inlined
def _price_in_force(
    entries: Array,
    first_later: int,
    max_length_s: int,
    epoch_s: int,
    until_epoch_s: int,
    cutoff_epoch_s: int,
) -> tuple[bool, float, int]:
    """Find the price that applies at `epoch_s` and was issued last by the cutoff.

    `first_later` is the position of the first entry that starts after `epoch_s`. Returns whether
    there is such a price, the price, and the time at which it may next change. That time is
    `until_epoch_s`, unless an entry starts or ends sooner.
    """
    if first_later < len(entries):
        until_epoch_s = min(entries[first_later].time, until_epoch_s)
    newest_issue_epoch_s = ALWAYS_KNOWN - 1
    price = 0.0
    i = first_later - 1
    while i >= 0 and entries[i].time > epoch_s - max_length_s:
        candidate = entries[i]
        end_epoch_s = candidate.time + candidate.length
        if epoch_s < end_epoch_s:
            until_epoch_s = min(until_epoch_s, end_epoch_s)
            if newest_issue_epoch_s < candidate.issued <= cutoff_epoch_s:
                newest_issue_epoch_s = candidate.issued
                price = candidate.value
        i -= 1
    return newest_issue_epoch_s >= ALWAYS_KNOWN, price, until_epoch_s


@kernel
def write_prices(
    entries: Array, max_length_s: int, origins: ForecastOrigins, column: int, out: Array
) -> None:
    """Overwrite `out[origin, lead, column]` with the newest price that each origin knew.

    Lead 0 is the origin's own interval. Where several prices apply in turn within an interval, the
    result is their mean, weighted by time. Where none applies, `out` is left as it is.
    `max_length_s` is the greatest `length` among the entries.
    """
    for origin in range(len(out)):
        cutoff_epoch_s = knowledge_cutoff_epoch_s(origins, origin)
        first_later = _first_after(entries, origins.start_epoch_s + origin * origins.step_s)
        for lead in range(out.shape[1]):
            epoch_s = origins.start_epoch_s + (origin + lead) * origins.step_s
            end_epoch_s = epoch_s + origins.step_s
            price_seconds = 0.0
            priced_s = 0
            while epoch_s < end_epoch_s:  # One pass for each stretch with a constant price.
                while first_later < len(entries) and entries[first_later].time <= epoch_s:
                    first_later += 1
                has_price, price, until_epoch_s = _price_in_force(
                    entries, first_later, max_length_s, epoch_s, end_epoch_s, cutoff_epoch_s
                )
                if has_price:
                    price_seconds += price * (until_epoch_s - epoch_s)
                    priced_s += until_epoch_s - epoch_s
                epoch_s = until_epoch_s
            if priced_s:
                out[origin, lead, column] = price_seconds / priced_s
