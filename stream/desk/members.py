"""A partition's side of a portfolio: sum its own members, and tell the owner at each tick."""

from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from stream.basics import zones
from stream.basics.compiled import Array
from stream.engine.engine import Engine
from stream.engine.meter import Meter
from stream.messages.incoming import NWH_PER_MWH, Part, Share
from stream.meters.fleet import Hints, Portfolio
from stream.pipeline.arrays.state import EXPECTED, FLAT, GAP, IMPOSSIBLE, SUSPECT, WINDOW_DAYS
from stream.pipeline.inputs.day_types import day_type_of
from stream.pipeline.stages import validation

_DOUBTFUL = (SUSPECT, FLAT, IMPOSSIBLE)


class Member(NamedTuple):
    """Since which interval a meter counts, and its first reading there in MWh, once known."""

    since: int
    opening: float | None = None


def _whole(mwh: float) -> int:
    return round(mwh * NWH_PER_MWH)


def usual_day(meter: Meter, index: int) -> Array:
    """The profile for the day from an interval on, with interval `t` at `t % per_day`."""
    calendar, per_day = meter.calendar.around(index), meter.spec.per_day
    rows = calendar.rows[index - calendar.first :][:per_day]
    loads = meter.state.profile["mean"][day_type_of(rows), rows["slot"]]
    loads = meter.state.head[0]["factor"] * loads + meter.state.offsets[rows["slot"]]
    return np.asarray(np.roll(loads.astype(float), index % per_day))


def reading_of(meter: Meter, index: int) -> float | None:
    """What a meter has reported for an interval."""
    window, held = meter.state.window, meter.held
    if meter.last - len(window) < index <= meter.last:
        past = window[index % len(window)]
        return None if past["status"] == GAP else float(past["value"])
    if 0 <= index - held.first < len(held.values) and not np.isnan(held.values[index - held.first]):
        return float(np.float32(held.values[index - held.first]))
    return None


def is_in_doubt(meter: Meter, index: int, reading: float) -> bool:
    """Whether a reading was set aside, or is held and would be."""
    if index > meter.last:
        head = meter.state.head[0]
        load = reading / head["factor"]
        return (
            validation.by_range(head, validation.limits_of(meter.shape), reading, load) in _DOUBTFUL
        )
    return meter.state.window[index % len(meter.state.window)]["status"] in _DOUBTFUL


def expected_of(meter: Meter, index: int) -> float:
    """The load to count for an interval that a meter has not reported, or is not believed in."""
    state, lead = meter.state, index - meter.last
    if -len(state.history) < lead <= 0:
        head, past = state.head[0], state.window[index % len(state.window)]
        lasting = validation.LASTING_HOURS * meter.spec.per_day / 24
        if past["status"] == FLAT and head["repeats"] + lead >= lasting:
            return float(meter.look_ahead(1)[EXPECTED, 0])
        calendar = meter.calendar_rows
        offset = state.offsets[calendar.rows["slot"][index - calendar.first]]
        return float(head["factor"] * state.history[index % len(state.history)]["load"] + offset)
    if 0 < lead <= meter.spec.per_day:
        return float(meter.look_ahead(lead)[EXPECTED, -1])
    return float(usual_day(meter, index)[index % meter.spec.per_day])


@dataclass
class Roster:
    """The members of one portfolio that one partition holds."""

    members: dict[str, Member] = field(default_factory=dict)
    through: int = 0  # Every interval that ends by this second has been sent.
    changed: bool = False

    def enrol(self, meter: Meter, first: int, engine: Engine) -> bool:
        """Count a meter from the first interval that has not yet ended. False if it cannot be."""
        for name in self.members:
            if other := engine.meters.get(name):
                grids = [(m.calendar.step, m.calendar.phase) for m in (meter, other)]
                if grids[0] != grids[1]:
                    return False
                break
        since = max(first, meter.calendar.index_at(engine.clock or 0))
        self.members[meter.name], self.changed = Member(since), True
        return True

    def report(self, name: str, rules: Portfolio, engine: Engine, partition: int) -> Part:
        """Close each interval that all members have reported, or for which the wait is over."""
        clock = engine.clock or 0
        meters = [meter for member in self.members if (meter := engine.meters.get(member))]
        if not meters:
            self.through = clock
            return Part(part_of=name, partition=partition, clock=clock, through=clock)
        calendar, shares = meters[0].calendar, []
        oldest = calendar.index_at(max(self.through, clock - WINDOW_DAYS * zones.DAY))
        index = max(oldest, min(self.members[meter.name].since for meter in meters))
        while (end := calendar.start_of(index + 1)) <= clock:
            due = [
                m for m in meters if m.name in self.members and self.members[m.name].since <= index
            ]
            readings = [reading_of(meter, index) for meter in due]
            if None in readings and clock < end + 60 * rules.wait_minutes:
                break
            share = Share(start=calendar.start_of(index), members=0, reported=0, total=0)
            for meter, reading in zip(due, readings, strict=True):
                self._count(share, meter, index, reading, rules, engine)
            shares.append(share)
            index += 1
        self.through = clock if end > clock else calendar.start_of(index)
        first = min(meters, key=lambda meter: meter.name)
        grid = (first.name, *Hints.of(first.spec)) if shares else None
        return Part.model_construct(
            part_of=name,
            partition=partition,
            clock=clock,
            through=self.through,
            shares=shares,
            grid=grid,
        )

    def _count(
        self,
        share: Share,
        meter: Meter,
        index: int,
        reading: float | None,
        rules: Portfolio,
        engine: Engine,
    ) -> None:
        member, spec = self.members[meter.name], meter.spec
        silent = reading is None and index - meter.last > rules.leave_after_days * spec.per_day
        if silent or not rules.holds(meter.name):
            if member.opening is not None:
                usual = map(_whole, (usual_day(meter, index) * spec.mwh).tolist())
                share.leaving = [a + b for a, b in zip_longest(usual, share.leaving, fillvalue=0)]
            del self.members[meter.name]
            self.changed = True
            return
        reading = None if reading is None or is_in_doubt(meter, index, reading) else reading
        energy = spec.mwh * (expected_of(meter, index) if reading is None else reading)
        share.members += 1
        share.total += _whole(energy)
        if member.opening is None:
            self.members[meter.name], self.changed = Member(index, energy), True
            share.joining += _whole(energy)
        elif index < member.since + spec.per_day:
            share.settling += _whole(energy - member.opening)
        if reading is not None:
            share.reported += 1
            station = meter.station
            if station in engine.reference.stations and station < (share.station or station + "~"):
                share.station = station
