"""The owner's side of a portfolio: add up the partitions' parts, and learn the sum as a meter."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from stream.basics import zones
from stream.basics.errors import RejectedError
from stream.basics.units import mwh_per_value
from stream.engine.engine import Engine
from stream.engine.meter import Meter
from stream.messages.changes import Shift
from stream.messages.incoming import NWH_PER_MWH, Part, Share
from stream.messages.outbox import Retraction
from stream.meters.fleet import Hints
from stream.meters.series import NOTHING_OBSERVED, Series


@dataclass
class Owner:
    """Parts are taken in order of their ticks, so their order of arrival changes nothing."""

    queues: list[deque[Part]]  # By partition.
    through: list[int]
    open: dict[int, list[Share]] = field(default_factory=dict)  # By start, until all have sent it.
    grid: tuple[str, str, int, str] | None = None
    founded: int | None = None  # The start of the first interval that had members.

    def receive(self, part: Part, engine: Engine) -> None:
        """Queue a part, and go through each tick that every partition has now passed."""
        self.queues[part.partition].append(part)
        while all(self.queues):
            clock = min(queue[0].clock for queue in self.queues)
            due = [queue.popleft() for queue in self.queues if queue[0].clock == clock]
            if grids := [each.grid for each in due if each.grid]:
                self.grid = self.grid or min(grids)
            for each in due:
                self._enter(each, engine)
            self._close(part.part_of, engine)
            if (meter := engine.meters.get(part.part_of)) and meter.spec.gate is not None:
                engine.close_gates(meter, clock)

    def _enter(self, part: Part, engine: Engine) -> None:
        self.through[part.partition] = part.through
        if part.grid and self.grid and part.grid[2] != self.grid[2]:
            detail = f"member {part.grid[0]} is not on the portfolio's {self.grid[2]}-minute grid"
            for share in part.shares:
                self._refuse(part.part_of, share.start, RejectedError("mismatch", detail), engine)
            return
        for share in part.shares:
            self.open.setdefault(share.start, []).append(share)

    def _close(self, name: str, engine: Engine) -> None:
        if self.grid is None:
            return
        _, unit, interval, timezone = self.grid
        hints = Hints(engine.fleet.given_for(name).get("unit", unit), interval, timezone)
        for start in sorted(s for s in self.open if s + 60 * interval <= min(self.through)):
            shares, self.founded = self.open.pop(start), self.founded or start
            try:
                if (meter := engine.meters.get(name)) and start > self.founded:
                    _restate(meter, start, shares, start >= self.founded + zones.DAY, engine)
                _learn_sum(name, start, shares, hints, engine)
            except RejectedError as error:
                self._refuse(name, start, error, engine)

    @staticmethod
    def _refuse(name: str, start: int, error: RejectedError, engine: Engine) -> None:
        engine.outbox.retractions.append(Retraction(name, start, np.zeros(0), error))


def _learn_sum(name: str, start: int, shares: list[Share], hints: Hints, engine: Engine) -> None:
    if not (reported := sum(share.reported for share in shares)):
        return
    assert hints.unit
    assert hints.interval
    mwh = sum(share.total for share in shares) / NWH_PER_MWH
    values = np.array([mwh / mwh_per_value(hints.unit, hints.interval)])
    station = min((share.station for share in shares if share.station), default=None)
    forecasts, known = engine.outbox.forecasts, len(engine.outbox.forecasts)
    engine.take(Series(name, start, values, NOTHING_OBSERVED, hints, False), station)
    if len(forecasts) > known:
        completeness = reported / sum(share.members for share in shares)
        forecasts[-1] = forecasts[-1]._replace(completeness=completeness)


def _restate(meter: Meter, start: int, shares: list[Share], settle: bool, engine: Engine) -> None:
    """Rewrite the portfolio's past as if today's members had always been in it.

    A newcomer is taken to be flat at its first reading, and its first day then gives it a shape.
    """
    index, per_day = meter.calendar.index_at(start), meter.spec.per_day
    change = [sum(share.joining for share in shares)] * per_day
    if settle:  # The founders' first day is the portfolio's.
        change[index % per_day] += sum(share.settling for share in shares)
    for share in shares:
        if len(share.leaving) == per_day:
            change = [total - gone for total, gone in zip(change, share.leaving, strict=True)]
    if any(change):
        loads = np.array(change, float) / NWH_PER_MWH / meter.spec.mwh
        engine.change(meter, Shift(loads.astype(np.float32)))
