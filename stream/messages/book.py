"""The messages of the book topic: members, their loss factors, and what a trader knows ahead.

The topic is compacted. Each message has a `key`, and replaces the last one with that key.

The *book* is what a trading desk knows apart from readings. A *portfolio* is a sum of meters, its
*members*, that is forecast as a meter of its own. A *schedule* is the amount to buy for each
interval of one delivery day, or of a part of it. A *succession* is one meter's replacement by
another, and an *announcement* is an override or an event. A period includes its *first day in*, and
excludes its *first day out*.
"""

from datetime import date, time
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from stream.core import limits
from stream.messages.base import Id, Message, Time, Value, parse
from stream.meters.setting_types import ClockTime

Day = Annotated[date, Field(ge=date(1971, 1, 1), le=date(9999, 12, 31))]
LossDays = Literal["all", "weekdays", "weekends"]

# Limits on input, each far above real use.
_MAX_PERIODS = 1000
_MAX_FACTOR = 1000  # For a member's weight and an override's scale.
_MAX_REASON_LENGTH = 1000
# A number outside this range is more likely a percentage, or the share that is lost.
_MIN_LOSS_FACTOR = 0.5
_MAX_LOSS_FACTOR = 1.5

# The wire field `from` is a Python keyword, so the attribute is `since`. Both names are accepted.
_ALIASED = ConfigDict(validate_by_name=True, serialize_by_alias=True)


class _Days(Message):
    """A stretch of local days."""

    model_config = _ALIASED

    since: Day | None = Field(
        default=None, alias="from", description="The first day in. By default, it has no start."
    )
    until: Day | None = Field(
        default=None, description="The first day out. By default, it has no end."
    )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        """Require that the period ends after it starts."""
        if self.since and self.until and self.until <= self.since:
            raise ValueError("`until` is the first day out, so it must be after `from`")
        return self


class Period(_Days):
    """A stretch of the portfolio's local days in which a meter is a member."""

    weight: float = Field(
        default=1.0,
        ge=-_MAX_FACTOR,
        le=_MAX_FACTOR,
        description="The share of the member's load that counts in the portfolio.",
    )
    annual_volume: float | None = Field(
        default=None,
        gt=0,
        le=limits.MAX_ABS_VALUE,
        description="The yearly energy at which the member counts until it has readings, in the"
        " portfolio's unit of energy.",
    )
    succeeds: Id | None = Field(
        default=None,
        description="The meter that this one replaces on the period's first day. That meter stops"
        " counting then, and the portfolio keeps its history for this one.",
    )

    @model_validator(mode="after")
    def _check_succession(self) -> Self:
        """Require that a succession has a date."""
        if self.succeeds and not self.since:
            raise ValueError("`succeeds` needs `from`, the first day that the new meter counts")
        return self


class Membership(Message):
    """All the periods in which one meter or sub-portfolio belongs to a portfolio.

    It replaces the last message for the same portfolio and member.
    """

    kind: Literal["membership"] = Field(
        default="membership", description="The type of book entry. This is the default type."
    )
    portfolio: Id = Field(description="The portfolio's name.")
    meter: Id = Field(description="The member: a meter, or another portfolio.")
    periods: list[Period] = Field(
        default_factory=lambda: [Period()],
        max_length=_MAX_PERIODS,
        description="When it is a member; periods must not overlap. By default always, and with"
        " an empty list never.",
    )

    @model_validator(mode="after")
    def _check_no_overlap(self) -> Self:
        """Require that no two periods share a day."""
        periods = sorted(self.periods, key=lambda period: period.since or date.min)
        for earlier, later in pairwise(periods):
            if (later.since or date.min) < (earlier.until or date.max):
                raise ValueError(f"two periods of {self.meter} in {self.portfolio} overlap")
        return self

    @model_validator(mode="after")
    def _check_predecessors(self) -> Self:
        """Require that the member does not succeed itself."""
        if any(period.succeeds == self.meter for period in self.periods):
            raise ValueError(f"{self.meter} cannot succeed itself")
        return self

    @property
    def key(self) -> str:
        """Return the message's key on the book topic."""
        return f"membership/{self.portfolio}/{self.meter}"


class LossPeriod(_Days):
    """A meter's loss factor for some hours of some days, on the meter's own clock."""

    factor: float = Field(
        description="What the meter's energy is multiplied by in its portfolios, such as 1.035.",
        json_schema_extra={"minimum": _MIN_LOSS_FACTOR, "maximum": _MAX_LOSS_FACTOR},
    )
    start: ClockTime = Field(
        default=time(0), description="The time of day from which the factor applies."
    )
    end: ClockTime = Field(
        default=time(0),
        description="The time of day at which it ends, which may be past midnight. If that is"
        " `start`, it applies all day.",
    )
    days: LossDays = Field(
        default="all", description="The days of the week on which it applies. Holidays are ignored."
    )

    @model_validator(mode="after")
    def _check_factor(self) -> Self:
        """Require a factor that is near 1."""
        if not _MIN_LOSS_FACTOR <= self.factor <= _MAX_LOSS_FACTOR:
            raise ValueError(
                f"`factor` must be from {_MIN_LOSS_FACTOR} to {_MAX_LOSS_FACTOR}; write losses of"
                " 3.5% as 1.035"
            )
        return self


class Losses(Message):
    """All of one meter's loss factors. It replaces the last message for the same meter."""

    kind: Literal["losses"] = Field(default="losses", description="The type of book entry.")
    meter: Id = Field(description="The meter.")
    periods: list[LossPeriod] = Field(
        max_length=_MAX_PERIODS,
        description="Where periods overlap, the one with the latest `from` applies, and among those"
        " the last in the list. Where there is none, the factor is 1.",
    )

    @model_validator(mode="after")
    def _check_no_repeat(self) -> Self:
        """Require that no period hides another from its first day, at exactly the same times."""
        times = {(period.since, period.start, period.end, period.days) for period in self.periods}
        if len(times) < len(self.periods):
            raise ValueError(
                f"two loss factors of {self.meter} have the same `from`, `start`, `end` and `days`"
            )
        return self

    @property
    def key(self) -> str:
        """Return the message's key on the book topic."""
        return f"losses/{self.meter}"


class _Announcement(Message):
    """What overrides and events share: each applies to one meter for a stretch of time."""

    model_config = _ALIASED

    kind: str = Field(description="The type of book entry.")
    meter: Id = Field(description="The meter or portfolio that it applies to.")
    since: Time = Field(alias="from", description="The start of its first interval.")
    until: Time = Field(description="The end of its last interval.")
    reason: str = Field(
        default="", max_length=_MAX_REASON_LENGTH, description="Why it was entered, as free text."
    )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        """Require that the announcement ends after it starts."""
        if self.until <= self.since:
            raise ValueError("`until` must be after `from`")
        return self

    @property
    def key(self) -> str:
        """Return the message's key on the book topic."""
        return f"{self.kind}/{self.meter}/{int(self.since.timestamp())}"


class Override(_Announcement):
    """A trader's change to some intervals of a meter's schedules.

    Give one of `set`, `add` and `scale`. It replaces the meter's last override with the same
    `from`.
    """

    kind: Literal["override"] = Field(default="override", description="The type of book entry.")
    set: Value | None = Field(
        default=None, description="The value to put in each interval, in the meter's unit."
    )
    add: Value | None = Field(
        default=None, description="The amount to add to each interval, in the meter's unit."
    )
    scale: float | None = Field(
        default=None, ge=0, le=_MAX_FACTOR, description="The factor to multiply each interval by."
    )
    issued: Time | None = Field(
        default=None, description="When it was entered. No schedule from before then has it."
    )

    @model_validator(mode="after")
    def _check_one_operation(self) -> Self:
        """Require exactly one of `set`, `add` and `scale`."""
        if sum(operand is not None for operand in (self.set, self.add, self.scale)) != 1:
            raise ValueError("give one of `set`, `add` and `scale`")
        return self


class Event(_Announcement):
    """A shutdown or a demand response, whose readings are scored but not learned.

    It replaces the meter's last event with the same `from`.
    """

    kind: Literal["event"] = Field(default="event", description="The type of book entry.")


BookEntry = Membership | Losses | Override | Event


class _EntryKind(Message):
    """The one field of a book entry that says which model the rest must fit."""

    kind: Literal["membership", "losses", "override", "event"] = Field(
        default="membership", description="The type of book entry."
    )


def parse_book_entry(payload: bytes) -> BookEntry:
    """Parse a message of the book topic. Raise `RejectedError` if it is not valid."""
    match parse(_EntryKind, payload).kind:
        case "losses":
            return parse(Losses, payload)
        case "override":
            return parse(Override, payload)
        case "event":
            return parse(Event, payload)
        case _:
            return parse(Membership, payload)
