"""The types and ranges of the plain data in stored records, which is checked before it is used.

A checksum shows that a record is as it was written, but not that Wattcast wrote it. Every range
here is wider than anything that a release has stored. The names are the stored keys, and the
models serve only to check: the components read the plain data themselves.

A *shape* here is the schema of some stored data. A *snapshot* is one meter's whole stored state.
Its "notes" are its small scalar and list fields, and its "layout" gives the sizes of the model's
arrays. An *owner* is the state of the partition that adds up a portfolio's load.
"""

from functools import cache
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    Json,
    StrictBool,
    StrictBytes,
    StrictStr,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from stream.core import limits
from stream.core.errors import StateError, describe_validation_error
from stream.core.units import Unit
from stream.messages.book import LossDays
from stream.messages.member_notes import Newcomer, SilentMember
from stream.messages.portfolio import MembershipChange, PartialAggregate, ScheduleAdjustment
from stream.messages.survey import MemberSurvey
from stream.meters.setting_types import ZoneName
from stream.meters.spec import MINUTES_PER_DAY, Kind, Minutes

MAX_INDEX = 1 << 25  # Five-minute intervals since 1970 reach it in 2289.
MAX_EPOCH_S = 3600 * MAX_INDEX
MAX_DAY = MAX_INDEX // 24
_MAX_COUNT = 1 << 62
_MAX_WAITING_INTERVALS = 1_000_000  # Nine years of five-minute sums, which take 64 MB.
_MAX_QUOTED_PROBLEM_LENGTH = 200

_Integer = Annotated[int, Field(strict=True, ge=-_MAX_COUNT, le=_MAX_COUNT)]
_Count = Annotated[int, Field(strict=True, ge=0, le=_MAX_COUNT)]
_Index = Annotated[int, Field(strict=True, ge=-MAX_INDEX, le=MAX_INDEX)]
_EpochSeconds = Annotated[int, Field(strict=True, ge=-MAX_EPOCH_S, le=MAX_EPOCH_S)]
_Day = Annotated[int, Field(strict=True, ge=-MAX_DAY, le=MAX_DAY)]
_Number = Annotated[float, Field(strict=True)]
_Minutes = Annotated[Minutes, Field(strict=True)]
_PhaseSeconds = Annotated[int, Field(strict=True, ge=0, lt=60 * max(limits.INTERVAL_MINUTES))]
_StepSeconds = Annotated[
    int,
    Field(
        strict=True,
        ge=60 * min(limits.INTERVAL_MINUTES),
        le=60 * max(limits.INTERVAL_MINUTES),
        multiple_of=60,
    ),
]
_MinuteOfDay = Annotated[int, Field(strict=True, ge=0, lt=MINUTES_PER_DAY)]
_LossBand = tuple[_MinuteOfDay, _MinuteOfDay, LossDays, _Number]
_LossProfile = tuple[ZoneName, list[_LossBand]]
# In each of the unions of tuples here, the shorter tuple is that of release 3.0.
_MembershipPeriod = (
    tuple[_EpochSeconds, _EpochSeconds, _Number, StrictBool, _LossProfile | None]
    | tuple[_EpochSeconds, _EpochSeconds, _Number, StrictBool]
)
_Timelines = list[tuple[StrictStr, StrictStr, StrictBytes]]
_Announcement = tuple[_EpochSeconds, _EpochSeconds, _Integer, _Number, _Number]
_MembershipTerm = (
    tuple[_Day, _Day, _Number, _Number | None, StrictBool, StrictStr | None]
    | tuple[_Day, _Day, _Number, _Number | None, StrictBool]
)
_UnmeteredSource = tuple[Kind | None, StrictStr | None, StrictStr | None, StrictStr | None]
_ExchangePair = tuple[Json[SilentMember], StrictBytes, StrictBool, StrictBool]
_FollowedStep = tuple[StrictStr, _Number, _LossProfile | None, StrictBool]


class _Shape(BaseModel):
    """The form of some stored data. Keys that it does not name are allowed."""

    model_config = ConfigDict(defer_build=True)

    @classmethod
    def check(cls, data: Any) -> None:
        """Raise `StateError` unless some data has this form."""
        try:
            cls.model_validate(data)
        except ValidationError as error:
            raise _as_damage(error) from None


def _as_damage(error: ValidationError) -> StateError:
    """Return the error to raise for stored data that has the wrong form."""
    problem = describe_validation_error(error)[:_MAX_QUOTED_PROBLEM_LENGTH]
    return StateError(f"is damaged: its content is malformed ({problem})")


@cache
def _label_shape() -> TypeAdapter[Any]:
    """Return the form of a snapshot's label, whose fields `outlines.pack_label` lists."""
    keys = list[tuple[StrictStr, _Day, _EpochSeconds]]
    return TypeAdapter(
        tuple[StrictStr, _Count, StrictStr, _PhaseSeconds, _Index, _EpochSeconds, StrictBool, keys]
    )


def check_label(label: Any) -> None:
    """Raise `StateError` unless some data has the form of a snapshot's label."""
    try:
        _label_shape().validate_python(label)
    except ValidationError as error:
        raise _as_damage(error) from None


class SnapshotShape(_Shape):
    """A snapshot's fields that are not the model's layout or arrays, in any state format."""

    meter: StrictStr
    sequence: _Count
    phase: _PhaseSeconds


class SetAsideShape(_Shape):
    """The record of a meter that was set aside with a journal. See `packed_meters`."""

    sequence: _Count
    snapshot: StrictBytes
    journal: list[list[Any]]


class NotesShape(_Shape):
    """A snapshot's notes. Earlier state formats lack some of them.

    The `to_stored` methods of `FeedState`, `MeterModel` and `GateState` map the keys to attributes.
    """

    confirmed: StrictBool = False
    jump: tuple[_Integer, _Integer] | None = None
    received: _EpochSeconds = 0
    irregular_at: _Integer = 0
    is_quoted: StrictBool = False
    scored_through: _Integer = 0
    # By the gate's name: its last closure's day and product, its reading ages, and its last index.
    gates: dict[StrictStr, tuple[tuple[_Day, _EpochSeconds] | None, list[_Integer], _Integer]] = (
        Field(default_factory=dict)
    )
    # Up to format 3, these three held the progress of a meter's only gate.
    scheduled_day: _Day | None = None
    ages: list[_Integer] = Field(default_factory=list)
    last_at_gate: _Integer = 0


_PairedCosts = tuple[_Count, _Number, _Number, _Number, _Number]


class ComparisonShape(_Shape):
    """A meter's comparison with its challenger. See `Comparison.to_stored`."""

    first_day: _Day
    recent: list[tuple[_Day, _PairedCosts]]
    earlier: tuple[_Count, _PairedCosts]


class HeadShape(_Shape):
    """A partition's head record. See `stream.storage.records.Head`."""

    partitions: _Count
    next_offset: _Count | None = None
    oldest: _Count = 1
    sequence: _Count = 0
    meters: _Count = 0
    digest: _Integer | None = None
    reported: dict[StrictStr, _Integer] = {}


class FileHeaderShape(_Shape):
    """The first record of a state file."""

    meters: _Count
    desk: dict[str, Any] | None  # The shared state: clock, portfolios and reference data.
    intervals: dict[StrictStr, _Minutes] = {}
    units: dict[StrictStr, Unit] = {}
    timezones: dict[StrictStr, StrictStr] = {}


class _ClockShape(_Shape):
    """The engine's clock. `Clock.to_stored` maps the keys to its attributes."""

    now: _EpochSeconds
    source: StrictStr | None
    has_ended: StrictBool
    refused: _EpochSeconds
    left: _EpochSeconds  # The time from which the clock jumped.
    landed: _EpochSeconds  # The time to which the clock jumped.


class _ExchangesShape(_Shape):
    """A portfolio's likely meter exchanges. See `Exchanges.to_stored`."""

    silent: list[tuple[_Count, list[Json[SilentMember]]]]
    newcomers: list[tuple[Json[Newcomer], _ExchangePair | None]]


class _OwnerShape(_Shape):
    """A portfolio's aggregator, apart from the sums. See `PortfolioAggregator.to_stored`."""

    clock: _EpochSeconds
    station: StrictStr | None
    founded: _Index | None  # The first interval that was released to the portfolio's meter.
    next: _Index | None  # The first interval that has not been released.
    grid: tuple[Unit, _Minutes, ZoneName, _PhaseSeconds] | None
    heard: list[tuple[_Index, _EpochSeconds]]  # When the waiting intervals were first reported.
    queues: list[list[Json[PartialAggregate]]]  # Each sender's messages that wait for their tick.
    moves: list[Json[MembershipChange]]  # Changes of members that have yet to be applied.
    heard_of: list[tuple[_Count, Json[ScheduleAdjustment]]]  # Adjustments, each with its partition.
    settled: list[tuple[_Day, list[_Number]]]  # Each day's score and sums, as they were sent.
    surveys: list[tuple[_Count, _EpochSeconds, Json[MemberSurvey]]] = []  # By partition and tick.
    met: list[StrictStr]  # Members whose readings have replaced their stated volume.
    stated: list[_MembershipPeriod]  # The periods of members that have only a stated volume.
    # `UnmeteredMembers.to_stored` describes the next three.
    unmetered: list[
        tuple[_UnmeteredSource, list[_MembershipPeriod], list[_MembershipPeriod], StrictBytes]
    ] = []
    shapes: list[tuple[Kind, StrictStr | None, _Count, StrictBytes]] = []
    predecessors: dict[StrictStr, StrictBytes] = {}
    exchanges: _ExchangesShape = _ExchangesShape.model_construct(silent=[], newcomers=[])

    @model_validator(mode="after")
    def _check_waiting_sums(self) -> Self:
        """Require that the sums which wait lie near the next one to release."""
        for through_index, _ in self.heard:
            if self.next is None or through_index - self.next > _MAX_WAITING_INTERVALS:
                raise ValueError("`heard` is far from `next`")
        return self


class _ReportingShape(_Shape):
    """What a partition remembers of its notes and changes. See `PartitionMembers`."""

    shapes: _Integer
    corrections: list[tuple[_EpochSeconds, list[_FollowedStep], StrictBytes]]


_Grid = tuple[_StepSeconds, _PhaseSeconds]


class _ProgressShape(_Shape):
    """`SharedState.progress`. `Portfolios.progress_to_stored` describes `untold` and `owners`."""

    time: _ClockShape
    untold: dict[
        StrictStr,
        tuple[_EpochSeconds | None, _EpochSeconds, _Grid | None, _Integer, _ReportingShape]
        | tuple[_EpochSeconds | None, _EpochSeconds, _Grid | None, _Integer],
    ]
    owners: dict[StrictStr, _OwnerShape]


_Absences = list[tuple[_EpochSeconds, _EpochSeconds]]
_Periods = list[_MembershipPeriod]
_Member = (
    tuple[_EpochSeconds, _Absences, _Periods, _Number | None, _Periods]
    | tuple[_EpochSeconds, _Absences, _Periods, _Number | None]
)


class _SharedStateShape(_Shape):
    """`SharedState` in today's state format."""

    progress: _ProgressShape
    members: dict[StrictStr, dict[StrictStr, _Member]]
    sums: list[tuple[StrictStr, _Day, StrictBytes]] = []


class _EarlyProgressShape(_Shape):
    """What is still read of `SharedState.progress` in formats 1 and 2."""

    clock: _EpochSeconds | None
    tick_source: StrictStr | None


class _EarlySharedStateShape(_SharedStateShape):
    """`SharedState` in formats 1 and 2."""

    progress: _EarlyProgressShape  # type: ignore[assignment]
    members: dict[StrictStr, dict[StrictStr, tuple[_Index, _Number | None]]]  # type: ignore[assignment]


class ReferenceShape(_Shape):
    """The reference data in a state file. A timeline checks its own entries."""

    book: dict[StrictStr, dict[StrictStr, list[_MembershipTerm]]]
    losses: dict[StrictStr, list[tuple[_Day, _Day, _LossBand]]] = {}
    desk_entry: _Integer
    overrides: dict[StrictStr, dict[StrictStr, _Announcement]]
    events: dict[StrictStr, dict[StrictStr, _Announcement]]
    weather: _Timelines
    outside_forecasts: list[tuple[StrictStr, StrictStr, Unit | None, StrictBytes]] = []
    prices: _Timelines


def check_shared_state(data: dict[str, Any]) -> None:
    """Raise `StateError` unless data has `progress`, `members` and any `sums`, of some format."""
    progress = data.get("progress")
    is_early = isinstance(progress, dict) and "time" not in progress
    shape = _EarlySharedStateShape if is_early else _SharedStateShape
    shape.check(data)
