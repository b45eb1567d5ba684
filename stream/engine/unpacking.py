"""Unpack the meters that an event concerns, before the engine processes the event.

A restored meter is *packed* until it is first used, and only its *outline* is known meanwhile: see
`stream.meter_store.meter_table`. Any look-up would unpack it. Unpacking ahead of the event lets
many meters replay their journals together, and lets an event that needs all of them be interrupted.

A *tick* is an event that tells the engine the time. A *gate* is a recurring deadline for a meter's
schedule. A day's score is *early* if it is published before the day has been read to its end.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from stream.core import zones
from stream.engine.clock import Clock
from stream.messages import events
from stream.messages.events import Event, TickSource
from stream.messages.portfolio import Settlement
from stream.meter_store.meter_table import MeterOutline, MeterTable
from stream.meters.closures import first_after
from stream.meters.fleet import Fleet
from stream.meters.series import Series
from stream.meters.spec import MeterSpec
from stream.model.meter_model import MeterModel

# A step is the meters that are unpacked between two chances to stop, and has about this size. That
# is some 230 `compact` meters or 6 `precise` ones, which take about a tenth of a second.
STEP_BYTES = 16 << 20


def unpack_for(
    event: Event, meters: MeterTable, fleet: Fleet, clock: Clock, *, can_stop: bool
) -> bool:
    """Unpack the meters that an event needs, and return whether that is finished.

    Parameters
    ----------
    event : Event
        The event that the engine is about to process.
    meters, fleet, clock
        The engine's meters, settings and clock.
    can_stop : bool
        Whether to stop after one step of meters, at an event that concerns the whole fleet.
        The caller must then pass the event again.
    """
    match event:
        case events.DecodedReadings():
            meters.unpack(event.by_meter)
        case events.ReadingBatch() | events.UnpackMeters():
            meters.unpack(event.meters)
        case events.ConcurrentReadings():
            for readings in event.readings:
                unpack_for(readings, meters, fleet, clock, can_stop=False)
        case Series() | events.IssueSchedule() | events.RetireMeter() | events.AssumeReadingAge():
            meters.unpack([event.meter])
        case events.AdoptRevision():
            meters.unpack([event.revision.meter])
        case Settlement():
            return _unpack_step(meters, iter(meters.packed), can_stop=can_stop)
        case _ if isinstance(event, events.AnyTick):
            needed = _needed_at(event, meters, fleet, clock)
            return _unpack_step(meters, needed, can_stop=can_stop)
    return True


def _unpack_step(meters: MeterTable, names: Iterator[str], *, can_stop: bool) -> bool:
    """Unpack some meters, or only one step's worth, and return whether none of them is left."""
    step = take_step(names, meters) if can_stop else list(names)
    is_last_step = next(names, None) is None
    meters.unpack(step)
    return is_last_step


def take_step(names: Iterable[str], meters: MeterTable) -> list[str]:
    """Take ids from `names` until the packed meters among them fill one step, and return those."""
    packed = meters.packed
    step: dict[str, None] = {}
    size_bytes = 0
    for name in names:
        if name in packed and name not in step:
            step[name] = None
            size_bytes += _size_bytes(packed[name].spec)
            if size_bytes >= STEP_BYTES:
                break
    return list(step)


@lru_cache(maxsize=256)
def _size_bytes(spec: MeterSpec) -> int:
    """Return about how large a meter with some settings is, together with its challenger."""
    return sum(map(MeterModel.initial_size_bytes, filter(None, (spec, spec.challenger))))


def _needed_at(
    tick: events.AnyTick, meters: MeterTable, fleet: Fleet, clock: Clock
) -> Iterator[str]:
    """Return an iterator over the ids of the packed meters that a tick may change or read.

    A tick that ends a feed, reissues schedules or may set the clock back concerns every meter. So
    does one at which the partition reports to its portfolios, since their sums need every member.
    """
    if not isinstance(tick, events.ClockTick):
        return iter(meters.packed)
    epoch_s = tick.epoch_s
    may_rewind = epoch_s < clock.now_epoch_s - events.REVERSIBLE_JUMP_S
    is_repeat = epoch_s <= clock.now_epoch_s and tick.source == TickSource.WORKER
    if may_rewind or (fleet.portfolios and not is_repeat):
        return iter(meters.packed)
    return (name for name, outline in meters.packed.items() if _may_be_due(outline, epoch_s))


def _may_be_due(outline: MeterOutline, epoch_s: int) -> bool:
    """Return whether an ordinary tick may have work for a meter, or its outline is unusable."""
    try:
        return _has_work(outline, epoch_s)
    except (ArithmeticError, OSError, ValueError):  # A damaged outline names an impossible date.
        return True


def _has_work(outline: MeterOutline, epoch_s: int) -> bool:
    """Return whether an ordinary tick may close a gate of a meter, score it, or rewind it."""
    spec = outline.spec
    if not spec.publishes:
        return False
    if outline.received_epoch_s > epoch_s + events.REVERSIBLE_JUMP_S:
        return True
    for gate in spec.all_gates:
        closed = outline.closed.get(gate.name)
        if closed and first_after(gate, closed).issue_epoch_s <= epoch_s:
            return True
    newest_day = _local_day(spec.timezone, outline.calendar.start_of(outline.last_index))
    open_day = _local_day(spec.timezone, outline.calendar.start_of(outline.last_index + 1))
    has_unfinished_day = newest_day == open_day < _local_day(spec.timezone, epoch_s)
    return has_unfinished_day and not outline.has_early_score


@lru_cache(maxsize=1024)
def _local_day(timezone: str, epoch_s: int) -> int:
    """Return the local date of a time, in days since 1970."""
    return (epoch_s + zones.utc_offset_at(timezone, epoch_s)) // zones.SECONDS_PER_DAY
