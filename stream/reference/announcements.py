"""What a trader announces about a meter's coming days: overrides and events.

An *override* changes the meter's schedule for a span of time. An *event*, such as a shutdown, marks
a span whose readings are scored but not learned. Both have the form of an `Announcement`.

A *schedule* is the amount to buy for each interval of one delivery day, or of a part of it. The
*book topic* is the Kafka topic that carries memberships, loss factors, overrides and events.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stream.core import limits
from stream.core.compiled import Array
from stream.core.errors import RejectedError
from stream.messages.book import Event, Override
from stream.reference.timeline import ALWAYS_KNOWN


class Announcement(NamedTuple):
    """An override or an event. It is stored as a list, so the order of its fields is a format.

    Attributes
    ----------
    since, until : int
        It covers the intervals that start at or after `since` and before `until`, in epoch seconds.
    issued : int
        The epoch second at which it became known.
    scale, add : float
        An override replaces each value with `scale * value + add`, in the meter's unit.
    """

    since: int
    until: int
    issued: int = ALWAYS_KNOWN
    scale: float = 1.0
    add: float = 0.0

    @classmethod
    def from_message(cls, message: Override | Event) -> "Announcement":
        """Convert a message of the book topic."""
        span = cls(since=int(message.since.timestamp()), until=int(message.until.timestamp()))
        if isinstance(message, Event):
            return span
        if message.issued:
            span = span._replace(issued=int(message.issued.timestamp()))
        if message.set is not None:
            return span._replace(scale=0.0, add=message.set)
        if message.scale is not None:
            return span._replace(scale=message.scale)
        return span._replace(add=message.add or 0.0)


class Announcements:
    """The announcements of one kind, either overrides or events, for all meters.

    Attributes
    ----------
    by_meter : dict
        Each meter's announcements, by their keys on the book topic. A key is made of the kind, the
        meter and the start, so an announcement replaces an earlier one with the same start.
    revision : int
        A counter that rises with every change, for callers that cache what they derive.
    """

    def __init__(self) -> None:
        """Create an empty collection."""
        self.by_meter: dict[str, dict[str, Announcement]] = {}
        self.revision = 0
        self._count = 0

    def add(self, message: Override | Event) -> None:
        """Add an announcement, in place of any that has the same key.

        Raises
        ------
        RejectedError
            If the key is new, and the meter or all meters together have too many already.
        """
        announcement = Announcement.from_message(message)
        if message.key not in self.by_meter.get(message.meter, ()):
            self._check_room(message)
            self._count += 1
        self.by_meter.setdefault(message.meter, {})[message.key] = announcement
        self.revision += 1

    def _check_room(self, message: Override | Event) -> None:
        """Raise `RejectedError` if one more announcement would exceed a limit."""
        if len(self.by_meter.get(message.meter, ())) >= limits.MAX_ANNOUNCEMENTS_PER_METER:
            problem = f"{message.meter!r} has {limits.MAX_ANNOUNCEMENTS_PER_METER:,}"
        elif self._count >= limits.MAX_ANNOUNCEMENTS:
            problem = f"all meters together have {limits.MAX_ANNOUNCEMENTS:,}"
        else:
            return
        raise RejectedError(
            "too_many", f"{problem} {message.kind}s, which is the limit; withdraw the past ones"
        )

    def withdraw(self, key: str) -> None:
        """Remove the announcement that has a key, if there is one."""
        for by_key in self.by_meter.values():
            if key in by_key:
                del by_key[key]
                self._count -= 1
                self.revision += 1

    def clear(self) -> None:
        """Remove every announcement."""
        self.by_meter.clear()
        self._count = 0
        self.revision += 1

    def covering(
        self, meter: str, starts_epoch_s: Array, as_of_epoch_s: int
    ) -> Iterator[tuple[Announcement, Array]]:
        """Yield a meter's announcements that overlap some intervals, in the order of their starts.

        Parameters
        ----------
        meter : str
            The id of a meter or a portfolio.
        starts_epoch_s : ndarray
            The start of each interval, in rising order. There must be at least one.
        as_of_epoch_s : int
            Announcements that were issued after this time are left out.

        Yields
        ------
        announcement : Announcement
        is_covered : ndarray of bool
            For each interval, whether the announcement covers it.
        """
        if meter not in self.by_meter:
            return
        first_epoch_s = int(starts_epoch_s[0])
        last_epoch_s = int(starts_epoch_s[-1])
        overlapping = (
            announcement
            for announcement in self.by_meter[meter].values()
            if announcement.since <= last_epoch_s and first_epoch_s < announcement.until
        )
        for announcement in sorted(overlapping):
            if announcement.issued <= as_of_epoch_s:
                has_begun = starts_epoch_s >= announcement.since
                yield announcement, has_begun & (starts_epoch_s < announcement.until)

    def apply_overrides(
        self, meter: str, starts_epoch_s: Array, values: Array, as_of_epoch_s: int
    ) -> Array:
        """Return a meter's values with the overrides that were known at a time applied to them.

        The last axis of `values` matches `starts_epoch_s`. Overrides that overlap are applied one
        after another, in the order of their starts. `values` is never changed, and is itself
        returned if no override applies.
        """
        limit = limits.MAX_ABS_OVERRIDDEN_VALUE
        for override, is_covered in self.covering(meter, starts_epoch_s, as_of_epoch_s):
            overridden = np.where(is_covered, override.scale * values + override.add, values)
            values = overridden.clip(-limit, limit).astype(values.dtype)
        return values

    def compute_change(
        self,
        meter: str,
        starts_epoch_s: Array,
        values: Array,
        bounds: tuple[float, float],
        as_of_epoch_s: int,
    ) -> Array:
        """Return what `apply_overrides` adds to a meter's values, within the meter's bounds."""
        overridden = self.apply_overrides(meter, starts_epoch_s, values, as_of_epoch_s)
        # Clipping alone is no override.
        return np.where(overridden == values, 0.0, overridden.clip(*bounds) - values)

    def to_stored(self, since_epoch_s: int) -> dict[str, Any]:
        """Return the announcements that end after a time, as plain data for `restore`."""
        return {
            meter: {
                key: announcement
                for key, announcement in by_key.items()
                if announcement.until > since_epoch_s
            }
            for meter, by_key in self.by_meter.items()
        }

    def restore(self, stored: dict[str, Any]) -> None:
        """Load the result of `to_stored`, in place of the announcements of the meters in it."""
        for meter, by_key in stored.items():
            self.by_meter[meter] = {key: Announcement(*fields) for key, fields in by_key.items()}
        self._count = sum(map(len, self.by_meter.values()))
        self.revision += 1
