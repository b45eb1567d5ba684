"""The front of the engine: it takes readings, ticks and parts, and keeps the desk's own state."""

from collections import deque
from math import inf
from typing import Any

from stream.basics import zones
from stream.basics.errors import RejectedError
from stream.desk.members import Member, Roster
from stream.desk.owner import Owner
from stream.engine.engine import Engine
from stream.messages.incoming import Part, Share
from stream.meters.series import Series

_HOUR = 3600  # A day waits at least this long for its last readings before a tick scores it.


class Desk:
    """One partition's gates and portfolios. With none, readings pass straight through."""

    def __init__(self, engine: Engine, partition: int = 0, partitions: int = 1) -> None:
        self.engine, self._partition, self._partitions = engine, partition, partitions
        self.tick_source: str | None = None
        self._scored_until = 0
        self._rosters = {name: Roster() for name in engine.fleet.portfolios}
        self._owners: dict[str, Owner] = {}

    def take(self, series: Series) -> None:
        """Learn readings, and enrol their meter in its portfolios."""
        engine = self.engine
        if not self._rosters:
            engine.take(series)
            return
        if series.meter in self._rosters:
            raise RejectedError("mismatch", "this is a portfolio's name, so no meter can have it")
        before = engine.meters.get(series.meter)
        engine.take(series)
        meter = engine.meters[series.meter]
        for name, roster in self._rosters.items():
            if meter is before and (meter.name in roster.members or meter.held.first):
                continue
            first = meter.calendar.index_at(series.start)
            if engine.fleet.portfolios[name].holds(meter.name):
                enrolled = roster.enrol(meter, first, engine)
                engine.outbox.outcomes["left_out"] += not enrolled

    def tick(
        self, second: int, source: str = "feed", last: bool = False, most: float = inf
    ) -> bool:
        """Move the clock on: close the gates and days that are due, and report to portfolios.

        False if it stopped after about `most` messages. The same tick then has to come again.
        """
        engine, fleet = self.engine, self.engine.fleet
        moves = fleet.needs_ticks and second > (engine.clock or 0)
        if moves and engine.clock and second - engine.clock > fleet.max_gap_days * zones.DAY:
            newest = max((meter.newest for meter in engine.meters.values()), default=second)
            if second - newest > fleet.max_gap_days * zones.DAY:
                detail = f"a tick more than {fleet.max_gap_days} days after the one before"
                raise RejectedError("too_far_ahead", detail)
        settled = zones.LATEST if last else (second // _HOUR - 1) * _HOUR
        scores = last or settled > self._scored_until
        outbox = engine.outbox
        most += len(outbox.schedules) + len(outbox.scores)
        for meter in engine.meters.values() if moves or scores else ():
            if len(outbox.schedules) + len(outbox.scores) >= most:
                return False
            if moves and meter.spec.gate is not None and meter.name not in self._rosters:
                engine.close_gates(meter, second)
            if scores:
                engine.score_early(meter, settled)
        self._scored_until = self._scored_until if last else settled
        if moves:
            engine.clock, self.tick_source = second, source
            for name, roster in self._rosters.items():
                part = roster.report(name, fleet.portfolios[name], engine, self._partition)
                engine.outbox.parts.append(part)
        return True

    def receive(self, part: Part) -> None:
        """Take a part for a portfolio that this partition owns."""
        if part.part_of not in self._rosters or part.partition >= self._partitions:
            raise RejectedError(
                "mismatch", f"this worker's settings have no portfolio {part.part_of!r}"
            )
        if part.part_of not in self._owners:
            queues: list[deque[Part]] = [deque() for _ in range(self._partitions)]
            self._owners[part.part_of] = Owner(queues, [0] * self._partitions)
        self._owners[part.part_of].receive(part, self.engine)

    def loop_back(self) -> None:
        """Receive this desk's own parts, where it is the only one."""
        parts, self.engine.outbox.parts = self.engine.outbox.parts, []
        for part in parts:
            self.receive(part)

    def progress(self) -> dict[str, Any]:
        """What changes at each tick, as plain data."""
        owners = {
            name: {
                "queues": [[p.model_dump_json() for p in q] for q in owner.queues],
                "through": list(owner.through),
                "open": [s.model_dump_json() for shares in owner.open.values() for s in shares],
                "grid": owner.grid,
                "founded": owner.founded,
            }
            for name, owner in self._owners.items()
        }
        through = {name: roster.through for name, roster in self._rosters.items()}
        clock = {"clock": self.engine.clock, "tick_source": self.tick_source}
        return clock | {"through": through, "owners": owners}

    def membership(self, only_if_changed: bool = False) -> dict[str, Any] | None:
        """Who is in which portfolio, as plain data."""
        if only_if_changed and not any(roster.changed for roster in self._rosters.values()):
            return None
        for roster in self._rosters.values():
            roster.changed = False
        return {name: roster.members for name, roster in self._rosters.items()}

    def restore(self, progress: dict[str, Any], membership: dict[str, Any]) -> None:
        """Go on from stored data. A portfolio that the settings no longer have is dropped."""
        self.engine.clock, self.tick_source = progress["clock"], progress["tick_source"]
        for name, roster in self._rosters.items():
            roster.through = progress["through"].get(name, progress["clock"] or 0)
            roster.members = {
                meter: Member(*member)
                for meter, member in membership.get(name, {}).items()
                if meter in self.engine.meters
            }
            stored = progress["owners"].get(name)
            if stored and len(stored["queues"]) == self._partitions:
                queues = [deque(Part.model_validate_json(p) for p in q) for q in stored["queues"]]
                grid = stored["grid"] and tuple(stored["grid"])
                owner = self._owners[name] = Owner(
                    queues, stored["through"], {}, grid, stored["founded"]
                )
                for share in map(Share.model_validate_json, stored["open"]):
                    owner.open.setdefault(share.start, []).append(share)
