"""The bodies of the requests and responses of the desk's API.

Times are epoch seconds, days are dates on the meter's own clock, and costs are in the currency of
the prices. The names of the classes and of their fields are those of the OpenAPI description, so
clients depend on them.
"""

import re
from collections.abc import Collection
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, field_validator

from consumers.record.bookings import Basis, Booking
from consumers.record.overrides import OverrideAction, StoredOverride
from consumers.record.revisions import Origin
from consumers.record.submissions import Submission
from stream.core import zones
from stream.core.units import energy_unit_and_factor
from stream.messages.base import Id, Value
from stream.messages.findings import Finding
from stream.meters.spec import Kind

Reason = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]
Author = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)]
OptionalReason = Annotated[str, StringConstraints(strip_whitespace=True, max_length=1000)]
RefuseWarnings = Annotated[
    bool, Field(description="Whether to refuse it, with 409, if its preview would have warnings.")
]
EPOCH_S_LIMIT = 2**32  # In 2106.
# The bounds keep a day, with a margin on either side, inside the years that `zones` covers.
FIRST_DAY = date(1971, 1, 1)
LAST_DAY = date(2199, 1, 1)


class Error(BaseModel):
    """The body of every response that refuses a request."""

    error: str = Field(description="The cause, in words.")


class Recorder(BaseModel):
    """How well the recorder keeps up, for a record that is filled from Kafka."""

    silent_seconds: int = Field(
        description="The time since the recorder last reported, other than to say that it waits."
    )
    lag: int | None = Field(
        description="How many offsets it is behind the ends of the topics. Null if it waits and"
        " cannot tell."
    )
    is_waiting: bool = Field(description="Whether an outage holds it up.")
    rejected: int = Field(
        description="How many messages it has published to the rejected topic, in all."
    )
    workers: int | None = Field(
        description="How many workers were running when it last reported. Null if it cannot tell."
    )


class Status(BaseModel):
    """The desk's clock, and how fresh the record is."""

    role: Literal["desk"] = "desk"
    now: int = Field(description="The time by the desk's clock.")
    is_history: bool = Field(
        description="Whether the record ends over a week ago. `now` then stands at its end."
    )
    currency: str | None = Field(description="That of the prices, if the desk has been told it.")
    recorder: Recorder | None = Field(description="Null if no recorder has filled this record.")
    unacknowledged: int = Field(
        description="How many entries of the desk's log no worker or run has confirmed yet. Those"
        " whose overrides have ended are left out."
    )


class Head(BaseModel):
    """A summary of one revision of a day's schedule. `version` is its number."""

    meter: str
    day: date
    version: int
    issued: int
    gate: int = Field(description="When its gate closes.")
    gate_name: str
    product_start: int | None = Field(description="The product's start, if the gate is rolling.")
    status: str
    unit: str
    interval_minutes: int
    timezone: str
    newest_reading: int = Field(description="The end of the newest reading that it used.")
    completeness: float | None = Field(
        description="The share of actual readings in the day up to `newest_reading`."
    )
    members: int | None = Field(description="How many members a portfolio had in that day.")
    expert_weights: dict[str, float] | None = Field(
        description="The mean weight of each forecast that it mixes, by name. Null if it has one."
    )
    energy: float = Field(description="The order for all of the schedule, in `energy_unit`.")
    energy_unit: str
    by_desk: bool = Field(
        description="Whether a write at the desk made it, which no worker or run has confirmed yet."
    )
    origin: Origin = Field(
        description="What made it: a new `forecast`, a change of an `override`, or other `terms` of"
        " trading, such as hedges."
    )
    made: int | None = Field(description="When the record numbered it. Null from before 4.0.")
    is_in_time: bool = Field(description="Whether it came in time to count as bought.")
    needs_a_look: bool = Field(description="Whether a check has found cause for a warning.")


class Booked(BaseModel):
    """What counts as bought for a day."""

    version: int | None = Field(
        description="The revision that counts. For imported trades it is the one that stood then,"
        " if any."
    )
    basis: Basis = Field(
        description="Why it counts: it stands at the `gate`, was `submitted`, was `imported`, is a"
        " `backtest`'s, or was `migrated` from an earlier release."
    )

    @classmethod
    def from_booking(cls, booking: Booking | None) -> Self | None:
        """Describe a booking of the record, or return None if there is none."""
        return cls(version=booking.version, basis=booking.basis) if booking else None


class Submitted(BaseModel):
    """One entry of the log of submissions."""

    entry: int = Field(description="Its number, from 1.")
    meter: str
    timezone: str
    day: date
    gate_name: str
    product_start: int | None = Field(description="The product's start, if the gate is rolling.")
    version: int | None = Field(
        description="The revision that was submitted. With a `source`, the one that stood, if any."
    )
    source: str | None = Field(description="Where its own volumes came from, if it has any.")
    energy: float = Field(description="The position that it left over its gate's delivery period.")
    energy_unit: str
    time: int = Field(description="When it was entered, by the desk's clock.")
    author: str
    address: str = Field(description="The network address that the request came from.")
    reason: str
    is_correction: bool = Field(
        description="Whether it replaced a submission, or the revision that stood at the gate."
    )

    @classmethod
    def from_stored(cls, submission: Submission, timezone: str) -> Self:
        """Describe a submission of the record."""
        volumes = submission.volumes
        write = submission.write
        energy_unit, per_value = energy_unit_and_factor(volumes.unit, volumes.interval_minutes)
        return cls(
            entry=submission.entry_number,
            meter=submission.meter,
            timezone=zones.canonical_name(timezone),
            day=submission.day,
            gate_name=submission.gate.name,
            product_start=submission.gate.product_epoch_s or None,
            version=submission.version,
            source=submission.source,
            energy=per_value * sum(volumes.values),
            energy_unit=energy_unit,
            time=write.time_epoch_s,
            author=write.author,
            address=write.client_address,
            reason=write.reason,
            is_correction=submission.is_correction,
        )


class Book(BaseModel):
    """A portfolio or a meter that has a gate."""

    meter: str
    is_portfolio: bool
    tomorrow: date
    schedule: Head | None = Field(description="Tomorrow's schedule, or else the newest.")
    booked: Booked | None = Field(description="What counts for that schedule's day, if anything.")


class Books(BaseModel):
    """The books, with the portfolios first, and otherwise by name."""

    total: int = Field(description="How many books there are, listed or not.")
    books: list[Book]


class OverrideShown(BaseModel):
    """An override, whether it came from a file, from the book topic or from the desk."""

    id: str
    meter: str
    since: int
    until: int
    action: OverrideAction
    amount: float = Field(description="In the meter's unit, or a factor for `scale`.")
    unit: str | None = Field(description="The meter's unit, if the record has it.")
    reason: str
    author: str | None = Field(
        description="Only an override from the desk has an author, and can be withdrawn there."
    )
    issued: int | None
    is_withdrawn: bool
    is_acknowledged: bool | None = Field(
        description="Whether a worker or a run has confirmed its entry, and its withdrawal if any."
        " Null unless it is the desk's."
    )

    @classmethod
    def from_stored(
        cls, override: StoredOverride, unit: str | None, unacknowledged_ids: Collection[str]
    ) -> Self:
        """Describe an override, given its meter's unit and the ids that wait for a confirmation."""
        return cls(
            id=override.id,
            meter=override.meter,
            is_acknowledged=override.id not in unacknowledged_ids if override.author else None,
            since=override.since_epoch_s,
            until=override.until_epoch_s,
            action=override.action,
            amount=override.amount,
            unit=unit,
            reason=override.reason,
            author=override.author,
            issued=override.issued_epoch_s,
            is_withdrawn=override.is_withdrawn,
        )


class Change(BaseModel):
    """How a version of a schedule differs from the version before it."""

    since_version: int = Field(description="The number of the version before.")
    order: list[float] = Field(description="The order of the version before.")
    energy: float = Field(description="The change in the day's energy.")
    parts: dict[str, float] = Field(description="That change, by the component that caused it.")
    new_readings_until: int | None = Field(
        description="The end of the newest reading, if the version before did not have it."
    )


class GateShown(BaseModel):
    """One of a delivery day's gates, or one product of a rolling gate."""

    gate_name: str
    product_start: int | None = Field(description="The product's start, if the gate is rolling.")
    gate: int = Field(description="When it closes.")
    is_open: bool
    version: int | None = Field(description="Its current revision. Null if it has no schedule.")
    is_booked: bool = Field(description="Whether anything counts as traded there.")
    is_submitted: bool = Field(description="Whether that was submitted or imported.")


class ScheduleShown(Head):
    """One version of a gate's schedule for a day, in full."""

    kind: Kind
    tomorrow: date = Field(description="On the book's clock.")
    gates: list[GateShown] = Field(description="All the day's gates, in the order of closing.")
    mw_per_value: float = Field(description="What converts a value in `unit` to its mean MW.")
    energy_per_value: float = Field(description="What converts a value to `energy_unit`.")
    times: list[int] = Field(description="The start of each interval.")
    curves: dict[str, list[float]] = Field(
        description="The expected load, the order and the quantiles, for each of `times`."
    )
    actual: list[float | None] = Field(description="The reading for each of `times`, if known.")
    is_overridden: list[bool] = Field(
        description="For each of `times`, whether an override of the book or a member changed it."
    )
    parts: dict[str, float] = Field(description="The energy of each component of the day's order.")
    checks: list[Finding] = Field(description="What the checks have found, warnings first.")
    versions: list[Head] = Field(description="All versions of the gate and day, oldest first.")
    booked: Booked | None = Field(description="Null if nothing counts as bought at the gate.")
    submissions: list[Submitted] = Field(description="The gate's submissions, newest first.")
    change: Change | None = Field(description="Null for the gate's first version.")
    overrides: list[OverrideShown] = Field(
        description="Those that overlap the day. The newest schedule also lists all later ones."
    )
    member_overrides: list[OverrideShown] = Field(description="The same of a portfolio's members.")
    member_units: dict[str, str] = Field(
        description="The unit of each member that can be overridden, by its id; 1,000 at most."
    )
    earlier_day: date | None = Field(description="The nearest earlier day that has a schedule.")
    later_day: date | None = Field(description="The nearest later day that has a schedule.")


class Withdrawal(BaseModel):
    """A request to withdraw an override: who asks, and why."""

    model_config = ConfigDict(extra="forbid", strict=True)

    author: Author
    reason: Reason
    accept_repeat: bool = Field(
        default=False, description="Whether to answer with success if it is withdrawn already."
    )


class ProposedOverride(BaseModel):
    """A change to each interval that starts from `since` to before `until`."""

    # Unless validation is strict, an amount of `true` is taken for 1.
    model_config = ConfigDict(extra="forbid", strict=True)

    meter: Id
    since: int = Field(ge=0, lt=EPOCH_S_LIMIT)
    until: int = Field(ge=0, lt=EPOCH_S_LIMIT)
    action: OverrideAction
    amount: Value = Field(description="In the meter's unit, or a factor for `scale`.")
    accept_repeat: bool = Field(
        default=False,
        description="Whether to answer with success, and change nothing, if the same override has"
        " been entered already. By default it is refused, because it overlaps itself.",
    )


class NewOverride(ProposedOverride):
    """A request to enter an override: the change, who asks for it, and why."""

    author: Author
    reason: Reason
    refuse_warnings: RefuseWarnings = False


class Submitter(BaseModel):
    """Who says what was submitted, and why."""

    model_config = ConfigDict(extra="forbid", strict=True)

    author: Author
    reason: OptionalReason = Field(default="", description="A correction after the gate needs one.")


class NewSubmission(Submitter):
    """A request to book a revision as submitted, or else the volumes that were really traded."""

    meter: Id
    day: date = Field(ge=FIRST_DAY, le=LAST_DAY, strict=False)
    gate: Id | None = Field(
        default=None,
        description="The gate's name. A `version` implies it, and so does a book with one gate.",
    )
    product: int | None = Field(
        default=None, ge=0, lt=EPOCH_S_LIMIT, description="With a rolling gate, a product's start."
    )
    version: int | None = Field(default=None, description="The revision that was submitted.")
    volumes: list[Value] | None = Field(
        default=None,
        description="In place of `version`: the whole position, with the hedges, for each interval"
        " of the day, in the meter's unit.",
    )
    bids_mw: list[Value] | None = Field(
        default=None,
        description="With `version`: the `bids.mw` that `/api/schedule/position` gave for it. The"
        " submission is refused if its bids are now different.",
    )
    refuse_warnings: RefuseWarnings = False

    @field_validator("day", mode="before")
    @classmethod
    def _require_text(cls, day: object) -> object:
        """Refuse a number, which would be taken for epoch seconds."""
        if not isinstance(day, str) or not re.fullmatch(r"\d{4}-\d\d-\d\d", day):
            raise ValueError("write the day as 2024-03-31")
        return day


class Written(BaseModel):
    """The answer to a write: the override that it entered or withdrew."""

    id: str


class Logged(BaseModel):
    """One write in the desk's log."""

    entry: int = Field(description="Its number: microseconds since 1970, by the wall clock.")
    action: Literal["enter", "withdraw"]
    author: str
    address: str = Field(description="The network address that the request came from.")
    reason: str
    meter: str
    timezone: str | None
    override: OverrideShown
