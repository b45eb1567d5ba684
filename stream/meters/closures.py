"""Compute when a gate closes, and which time it buys.

A *closure* is one occurrence of a gate. It has a *deadline*, and buys one stretch of one trading
day, for which there is one schedule. The schedule's *issue time* is `ready_minutes` before the
deadline. A daily gate has one closure for each trading day, and a rolling gate one for each
product. Days are local dates in the gate's `trading_timezone`, counted from 1970.

A gate closes only on its working days. A gate that closes before the trading day moves back to the
last working day, so Friday's deadline is that of three closures: Saturday's, Sunday's and Monday's.
A gate that closes on the trading day itself, or is rolling, has no closure on a day off.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.core.holiday_calendar import holiday_calendar
from stream.meters.gates import EVERY_DAY, WEEKDAYS, Gate, second_of_day

_EPOCH_DATE = date(1970, 1, 1)
_SATURDAY = 5
# Zones differ by at most 26 hours, so a closure's trading day is at most this many days before the
# UTC date of its deadline.
_ZONE_MARGIN_DAYS = 2


class ScheduleKey(NamedTuple):
    """What identifies one of a meter's schedules. One gate's keys sort in order of time."""

    gate_name: str
    day: int
    product_epoch_s: int = 0  # The start of the product for a rolling gate, and otherwise 0.


class GateClosure(NamedTuple):
    """One occurrence of a gate.

    Attributes
    ----------
    gate : Gate
        The gate, with its name, product and lot.
    day : int
        The trading day that it buys for, in days since 1970.
    start_epoch_s, end_epoch_s : int
        The delivery period, which lies within that day.
    deadline_epoch_s : int
        When the gate closes.
    """

    gate: Gate
    day: int
    start_epoch_s: int
    end_epoch_s: int
    deadline_epoch_s: int

    @property
    def issue_epoch_s(self) -> int:
        """Return the time at which the schedule is issued."""
        return self.deadline_epoch_s - 60 * self.gate.ready_minutes

    @property
    def key(self) -> ScheduleKey:
        """Return what identifies the closure's schedule among those of its meter."""
        product_epoch_s = self.start_epoch_s if self.gate.is_rolling else 0
        return ScheduleKey(self.gate.name, self.day, product_epoch_s)

    def reading_age_s(self, newest_epoch_s: int, as_of_epoch_s: int) -> int:
        """Return the age of a meter's newest reading at the closure's issue time, in seconds.

        If a daily gate's schedule is made some days early, those days are taken off the age.
        Readings that are not due yet then do not count as missing.

        Parameters
        ----------
        newest_epoch_s
            The end of the newest reading's interval.
        as_of_epoch_s
            When the schedule is made.
        """
        age_s = self.issue_epoch_s - newest_epoch_s
        if self.gate.is_rolling:
            return age_s
        zone = self.gate.timezone
        days_early = local_day(zone, self.issue_epoch_s) - local_day(zone, as_of_epoch_s)
        return age_s - max(days_early, 0) * zones.SECONDS_PER_DAY

    def intervals(self, grid: Grid) -> range:
        """Return the indices of a meter's intervals that start within the delivery period."""
        return range(
            grid.first_index_from(self.start_epoch_s), grid.first_index_from(self.end_epoch_s)
        )


def local_day(zone: str, epoch_s: int) -> int:
    """Return the local date of a time, in days since 1970."""
    return (epoch_s + zones.utc_offset_at(zone, epoch_s)) // zones.SECONDS_PER_DAY


def is_working_day(gate: Gate, day: int) -> bool:
    """Return whether a gate can close on a local date, in days since 1970."""
    if gate.working_days == EVERY_DAY:
        return True
    local_date = _EPOCH_DATE + timedelta(days=day)
    if local_date.weekday() >= _SATURDAY:
        return False
    return gate.working_days == WEEKDAYS or local_date not in holiday_calendar(gate.working_days)


@lru_cache(maxsize=4096)
def closures_of_day(gate: Gate, day: int) -> tuple[GateClosure, ...]:
    """Return a gate's closures for one trading day, in order of time.

    `day` is in days since 1970. The result is empty for an intraday gate on a day off.

    Examples
    --------
    >>> from stream.meters.spec import MeterSpec
    >>> [ida3] = MeterSpec(gates=["ida3"]).all_gates
    >>> [closure] = closures_of_day(ida3, 20_000)
    >>> zones.format_iso(closure.deadline_epoch_s), zones.format_iso(closure.start_epoch_s)
    ('2024-10-04T08:00:00+00:00', '2024-10-04T10:00:00+00:00')
    """
    start_epoch_s, end_epoch_s = (
        zones.local_time_to_epoch_s(gate.trading_timezone, day, second)
        for second in gate.delivery_span_s
    )
    # A short delivery period can lie in the hour that the clocks skip.
    if start_epoch_s >= end_epoch_s or (gate.is_intraday and not is_working_day(gate, day)):
        return ()
    if gate.closes is None:
        product_s = 60 * (gate.product_minutes or 0)
        notice_s = 60 * (gate.minutes_before or 0)
        return tuple(
            GateClosure(gate, day, start, min(start + product_s, end_epoch_s), start - notice_s)
            for start in range(start_epoch_s, end_epoch_s, product_s)
        )
    closing_day = day - gate.days_before
    while not is_working_day(gate, closing_day):
        closing_day -= 1
    closes_s = second_of_day(gate.closes)
    deadline_epoch_s = zones.local_time_to_epoch_s(gate.timezone, closing_day, closes_s)
    return (GateClosure(gate, day, start_epoch_s, end_epoch_s, deadline_epoch_s),)


def closures_for_day(gates: Sequence[Gate], day: int) -> list[GateClosure]:
    """Return the closures of several gates for one trading day, in order of deadline.

    Closures that share a deadline are in order of their gates' names, as they are traded.
    """
    closures = [closure for gate in gates for closure in closures_of_day(gate, day)]
    return sorted(closures, key=lambda closure: (closure.deadline_epoch_s, closure.key))


def find_closure(gate: Gate, day: int, start_epoch_s: int = 0) -> GateClosure | None:
    """Return a gate's closure for a trading day, or None if it has none.

    A rolling gate has many closures a day. The result is then the one whose product contains the
    time `start_epoch_s`, which a daily gate ignores.
    """
    for closure in closures_of_day(gate, day):
        if not gate.is_rolling or closure.start_epoch_s <= start_epoch_s < closure.end_epoch_s:
            return closure
    return None


def closure_of(gates: Sequence[Gate], key: ScheduleKey) -> GateClosure | None:
    """Return the closure that a key names, or None if the gates have no such closure."""
    for gate in gates:
        if gate.name == key.gate_name:
            closure = find_closure(gate, key.day, key.product_epoch_s)
            return closure if closure and closure.key == key else None
    return None


def closures_after(gate: Gate, key: ScheduleKey) -> Iterator[GateClosure]:
    """Yield all of a gate's closures that follow the one that `key` names. This never ends."""
    for closure in closures_of_day(gate, key.day):
        if gate.is_rolling and closure.start_epoch_s > key.product_epoch_s:
            yield closure
    for day in count(key.day + 1):
        yield from closures_of_day(gate, day)


@lru_cache(maxsize=1024)
def first_after(gate: Gate, key: ScheduleKey) -> GateClosure:
    """Return the first of a gate's closures that follows the one that `key` names."""
    return next(closures_after(gate, key))


def issued_by(epoch_s: int, closures: Iterable[GateClosure]) -> Iterator[GateClosure]:
    """Yield closures up to the first whose issue time is after `epoch_s`. They must be in order."""
    return takewhile(lambda closure: closure.issue_epoch_s <= epoch_s, closures)


def closures_from(gate: Gate, epoch_s: int) -> Iterator[GateClosure]:
    """Yield all of a gate's closures with a deadline at `epoch_s` or later. This never ends."""
    for day in count(epoch_s // zones.SECONDS_PER_DAY - _ZONE_MARGIN_DAYS):
        closures = closures_of_day(gate, day)
        if closures and closures[-1].deadline_epoch_s >= epoch_s:
            yield from (closure for closure in closures if closure.deadline_epoch_s >= epoch_s)


def next_to_issue(gate: Gate, epoch_s: int) -> GateClosure:
    """Return a gate's first closure whose schedule is issued at `epoch_s` or later."""
    return next(closures_from(gate, epoch_s + 60 * gate.ready_minutes))


@lru_cache(maxsize=1024)
def next_issue_epoch_s(gates: tuple[Gate, ...], epoch_s: int) -> int:
    """Return the first time, at `epoch_s` or later, at which any of the gates issues a schedule."""
    return min(next_to_issue(gate, epoch_s).issue_epoch_s for gate in gates)


def last_issued_before(gate: Gate, epoch_s: int) -> GateClosure:
    """Return a gate's last closure whose schedule is issued before `epoch_s`."""
    day = next_to_issue(gate, epoch_s).day
    while True:
        for closure in reversed(closures_of_day(gate, day)):
            if closure.issue_epoch_s < epoch_s:
                return closure
        day -= 1


def closing_with(closure: GateClosure) -> list[GateClosure]:
    """Return all of a gate's closures that share one closure's deadline, including that one.

    For a gate that does not close at weekends, Friday's deadline gives the closures for Saturday,
    Sunday and Monday, in that order.
    """
    deadline_epoch_s = closure.deadline_epoch_s
    later = closures_from(closure.gate, deadline_epoch_s)
    return list(takewhile(lambda other: other.deadline_epoch_s == deadline_epoch_s, later))


def next_closures(gates: Sequence[Gate], epoch_s: int) -> list[GateClosure]:
    """Return the closures that have the first deadline at `epoch_s` or later.

    There are several if one gate buys several days, or if several gates close together. The result
    is empty if `gates` is.
    """
    firsts = [next(closures_from(gate, epoch_s)) for gate in gates]
    deadline_epoch_s = min((first.deadline_epoch_s for first in firsts), default=0)
    return [
        closure
        for first in sorted(firsts, key=lambda closure: closure.key)
        if first.deadline_epoch_s == deadline_epoch_s
        for closure in closing_with(first)
    ]


def last_gate_times(gates: Sequence[Gate], starts_epoch_s: Array) -> tuple[Array, Array]:
    """Return the issue time and the deadline of the last gate that buys each given interval.

    Parameters
    ----------
    gates
        A meter's gates. There must be at least one.
    starts_epoch_s
        The intervals' starts, in any order.

    Returns
    -------
    issues_epoch_s, deadlines_epoch_s : Array
        One time for each interval. An interval that no gate buys gets its own start as both.
    """
    starts, positions = np.unique(starts_epoch_s, return_inverse=True)
    issues_epoch_s = starts.copy()
    deadlines_epoch_s = starts.copy()
    clock_s = starts + zones.utc_offsets(gates[0].trading_timezone, starts)
    for day in np.unique(clock_s // zones.SECONDS_PER_DAY).tolist():
        for closure in closures_for_day(gates, day):
            bought = slice(*starts.searchsorted([closure.start_epoch_s, closure.end_epoch_s]))
            issues_epoch_s[bought] = closure.issue_epoch_s
            deadlines_epoch_s[bought] = closure.deadline_epoch_s
    return issues_epoch_s[positions], deadlines_epoch_s[positions]


def trading_noon_epoch_s(closure: GateClosure) -> int:
    """Return 12:00 on a closure's trading day."""
    zone = closure.gate.trading_timezone
    return zones.local_time_to_epoch_s(zone, closure.day, zones.SECONDS_PER_DAY // 2)
