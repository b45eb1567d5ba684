"""What the engine has to tell after a batch."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from stream.basics.compiled import Array
from stream.basics.errors import RejectedError
from stream.messages.changes import Change
from stream.messages.incoming import Part
from stream.meters.spec import MeterSpec


class Forecasts(NamedTuple):
    """The forecasts from consecutive readings of one meter."""

    meter: str
    spec: MeterSpec
    issued: int  # When the first was issued: the end of its reading, and the start of its lead 1.
    readings: Array  # [interval]
    rows: Array  # [interval, curve, lead], with the curves of `spec.curves`
    statuses: Array  # [interval]: a place in `STATUSES`, or `NO_FORECAST`
    completeness: float | None = None  # For a portfolio: the share of members that reported.


class DayScore(NamedTuple):
    """The errors of one meter over one local day."""

    meter: str
    spec: MeterSpec
    day: int
    tally: Array  # [0 for the schedule or a lead, policy]
    final: bool = True  # If not, more of the day's readings may come, and another score with them.
    repeat: bool = False  # Whether the same figures went out before they were final.


class Schedule(NamedTuple):
    """The order for every interval of one local day."""

    meter: str
    spec: MeterSpec
    day: int
    issued: int
    start: int
    newest: int  # The end of the newest reading that it knew.
    rows: Array  # [curve, interval]
    status: str


class Retraction(NamedTuple):
    """Readings that came in earlier, and have now turned out to be unusable."""

    meter: str
    start: int
    values: Array
    error: RejectedError


@dataclass
class Outbox:
    """Results to publish, and changes to store with them."""

    forecasts: list[Forecasts] = field(default_factory=list)
    scores: list[DayScore] = field(default_factory=list)
    schedules: list[Schedule] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    retractions: list[Retraction] = field(default_factory=list)
    journal: list[tuple[str, Change]] = field(default_factory=list)
    rewritten: set[str] = field(default_factory=set)  # Meters whose heavy state has changed.
    outcomes: Counter[str] = field(default_factory=Counter)
    drifts: Counter[str] = field(default_factory=Counter)  # By group.
    dropped: Counter[str] = field(
        default_factory=Counter
    )  # Wrong values beside readings, by input.
    chunk_seconds: list[float] = field(default_factory=list)
    refit_seconds: list[float] = field(default_factory=list)
