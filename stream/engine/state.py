"""The two kinds of state that an engine exports and is restored from.

`MeterState` is everything about one meter. `SharedState` is everything else: the clock and the
portfolios. `stream.storage` turns both into records.

A meter's *gates* are the recurring deadlines for its schedules. A *tick* is an event that tells the
engine the time.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from stream.messages.changes import Change, GateClosed, IssuedSchedule, NewSettings
from stream.messages.outbox import Outbox
from stream.meter_store import challengers
from stream.meter_store.meter import Meter
from stream.scheduling.gate_state import GateState


class MeterState(NamedTuple):
    """All that the engine's components keep about one meter."""

    meter: Meter
    gates: GateState

    @property
    def name(self) -> str:
        """Return the meter's id."""
        return self.meter.name

    def copy(self) -> "MeterState":
        """Return an independent copy of the meter and its gates, without any challenger."""
        return MeterState(self.meter.copy(), GateState.from_stored(*self.gates.to_stored()))

    def apply(self, change: Change, outbox: Outbox) -> None:
        """Replay one logged change to the meter, and add any resulting scores to `outbox`."""
        if isinstance(change, IssuedSchedule | GateClosed):
            self.gates.apply(change, self.meter)
        elif isinstance(change, NewSettings):
            challengers.change_settings(self.meter, change.spec, outbox)
            self.gates.change_gates(change.spec.all_gates, change.closed)
        else:
            self.meter.apply(change, outbox)


class SharedState(NamedTuple):
    """An engine's state apart from its meters, as plain data in the current state format.

    Attributes
    ----------
    progress : dict
        The clock, and the portfolios' state that changes at every tick.
    members : dict
        The partition's members of each portfolio.
    sums : iterable
        The members' summed loads, for the portfolios that this engine aggregates. Each entry is a
        portfolio's name, a day's number, and that day's `SumsTable` rows as bytes.
    is_migrated : bool
        Whether the state was stored in an earlier format.
    """

    progress: dict[str, Any]
    members: dict[str, Any]
    sums: Iterable[Sequence[Any]] = ()
    is_migrated: bool = False
