"""Gate closure: once a day, the order for every interval of the next local day."""

from functools import lru_cache

import numpy as np

from stream.basics import zones
from stream.basics.compiled import Array
from stream.engine.meter import Meter
from stream.engine.reference import ReferenceData
from stream.engine.runs import silence
from stream.messages.changes import IssuedSchedule
from stream.messages.outbox import Outbox, Schedule
from stream.meters.fleet import PORTFOLIO_GROUP
from stream.meters.spec import MeterSpec
from stream.pipeline.arrays.state import EXPECTED, ORDER

STALE_AFTER = 3 * 3600  # Seconds without a reading before the gate.


@lru_cache(maxsize=4096)
def _instant(zone: str, day: int, second: int) -> int:
    """When a local clock time comes: the first time if it is repeated, late if it is skipped."""
    return int(zones.to_utc(zone, np.array([day * zones.DAY + second]))[0][0])


def closing_time(spec: MeterSpec, day: int) -> int:
    """The epoch second at which the gate for a local day closes, on the day before."""
    assert spec.gate is not None
    return _instant(spec.timezone, day - 1, 3600 * spec.gate.hour + 60 * spec.gate.minute)


def days_closed(spec: MeterSpec, seconds: Array) -> Array:
    """For each time, the last local day whose gate has closed by then."""
    first, last = int(seconds.min()) // zones.DAY - 2, int(seconds.max()) // zones.DAY + 3
    closings = [closing_time(spec, day) for day in range(first, last + 1)]
    return first + np.searchsorted(closings, seconds, side="right") - 1


def first_day_closed(spec: MeterSpec, newest: int, clock: int | None) -> int:
    """The last day that is too late to schedule for a meter that has only now got a gate."""
    if spec.group.startswith(PORTFOLIO_GROUP):
        clock = None  # Its time comes with its parts, which can be far behind the partition's.
    return int(days_closed(spec, np.array([max(newest - 1, clock or 0)]))[0])


def days_due(meter: Meter, until: int, max_gap_days: int) -> range:
    """The days whose gates close by `until`. A meter silent past the longest gap gets no more."""
    if meter.scheduled_day is None or closing_time(meter.spec, meter.scheduled_day + 1) > until:
        return range(0)
    until = min(until, meter.newest + max_gap_days * zones.DAY)
    return range(meter.scheduled_day + 1, int(days_closed(meter.spec, np.array([until]))[0]) + 1)


def draw_up(meter: Meter, day: int, reference: ReferenceData) -> tuple[Schedule, IssuedSchedule]:
    """A day's schedule, from what was known at its gate."""
    spec, calendar, issued = meter.spec, meter.calendar, closing_time(meter.spec, day)
    first, end = (calendar.index_at(_instant(spec.timezone, d, 0) - 1) + 1 for d in (day, day + 1))
    source = _within_reach(meter, end - 1, reference, issued)
    leads = end - 1 - source.last
    quoted = reference.market.quoted(spec, calendar.start_of(source.last), leads + 1, issued)
    rows = np.ascontiguousarray(source.look_ahead(leads, quoted)[:, first - end :])
    status = "stale" if issued - meter.newest > STALE_AFTER else meter.status
    start = calendar.start_of(first)
    schedule = Schedule(meter.name, spec, day, issued, start, meter.newest, rows, status)
    return schedule, IssuedSchedule(day, first, rows[EXPECTED], rows[ORDER])


def _within_reach(meter: Meter, target: int, reference: ReferenceData, now: int) -> Meter:
    """The meter, or a copy that has been run through its silence until it can see `target`."""
    spec = meter.spec
    origin = target - spec.reach_days * spec.per_day
    if origin <= meter.last:
        return meter
    copy = meter.clone()
    copy.learn(silence(meter, origin, reference, meter.station, now), Outbox())
    return copy
