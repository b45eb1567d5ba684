"""The messages about portfolios that workers send to each other, through the readings topic.

A *portfolio* is a sum of meters, its *members*, that is forecast as a meter of its own. Its members
may be on any partition. Its *owner* is the partition that the portfolio's name hashes to. At each
*tick*, a message that tells the time, every partition sends the owner a partial aggregate: the sums
of its own members, and what has changed about them. When a day has been scored, the owner sends
every partition a settlement, from which that partition works out what each of its members cost.

The *order* is the amount to buy for an interval, and a *schedule* is the order for each interval of
one delivery day, or of a part of it. A *gate* is the time by which a schedule must be placed, and
an *override* is a trader's change to one. The *book* holds the dated memberships of portfolios. To
*restate* a portfolio's history is to shift it as if a member had always, or never, been there. A
*grid* is the times at which intervals start. The field `move` holds a `MembershipChange`, and
`coming` holds `ScheduleAdjustment`s. Times are epoch seconds, and energy is in MWh. An array is the
bytes of float64 values, which JSON carries as base64.

Anyone who can write readings can also write these messages, so they are checked like any other. The
models bound each time and each list. `check_limits` has the further limits of a message that is
read from the topic, which an engine's messages to itself and its stored messages need not pass.
"""

from typing import Annotated, ClassVar, Self

from pydantic import ConfigDict, Field, model_validator

from stream.core import limits, zones
from stream.core.errors import RejectedError
from stream.messages.base import Id, Message
from stream.messages.member_notes import MemberNotes
from stream.messages.survey import MemberSurvey
from stream.meters.setting_types import ZoneName
from stream.meters.spec import Minutes, UnitName

PARTIAL_AGGREGATE_BYTES = 900_000  # Just inside the 1 MB that a broker accepts by default.
_FLOAT64_BYTES = 8
_MAX_INTERVALS_PER_DAY = 600  # Twice the five-minute intervals in a day of 25 hours.
# A membership change covers nine weeks, which is the longest span of any array here.
_MAX_SPAN_DAYS = 70
_MAX_SPAN_S = _MAX_SPAN_DAYS * zones.SECONDS_PER_DAY
_MAX_COLUMN_BYTES = _MAX_SPAN_S // (60 * min(limits.INTERVAL_MINUTES)) * _FLOAT64_BYTES
_MAX_LIST_LENGTH = 10_000
_MAX_SENDERS = 1_000_000  # Far more than a topic's partitions and a portfolio's sub-portfolios.
_MAX_SOURCE_LENGTH = 20
_MAX_STATION_LENGTH = limits.MAX_JOINED_STATIONS * (limits.MAX_ID_LENGTH + 1)
_MAX_ABS_MARGINAL_PRICE = 2 * limits.MAX_ABS_PRICE_PER_MWH  # It can be a difference of two prices.
# Every zone's offset since 1970 is a multiple of this. To resample from any other grid would take
# a row for each second.
_GRID_RESOLUTION_S = 30

# An array around a date near either end of the range of times reaches past that end.
_EARLIEST_EPOCH_S = zones.EARLIEST_EPOCH_S - 2 * _MAX_SPAN_S
_LATEST_EPOCH_S = zones.LATEST_EPOCH_S + 2 * _MAX_SPAN_S
_EpochSeconds = Annotated[int, Field(ge=_EARLIEST_EPOCH_S, le=_LATEST_EPOCH_S)]
_MarginalPrice = Annotated[float, Field(ge=-_MAX_ABS_MARGINAL_PRICE, le=_MAX_ABS_MARGINAL_PRICE)]

_BYTES_AS_BASE64 = ConfigDict(strict=True, ser_json_bytes="base64", val_json_bytes="base64")


def _check_on_grid(field: str, start_epoch_s: int) -> None:
    """Raise `RejectedError` if no meter's interval could start at a time."""
    if start_epoch_s % _GRID_RESOLUTION_S:
        raise RejectedError("off_grid", f"`{field}` does not start an interval")


def _check_length(field: str, text: str | None, max_length: int = limits.MAX_ID_LENGTH) -> None:
    """Raise `RejectedError` if a field's text is too long."""
    if text and len(text) > max_length:
        raise RejectedError("too_large", f"`{field}` has more than {max_length} characters")


class MembershipChange(Message):
    """Members that join or leave a portfolio at one time, with their load in the weeks around it.

    The owner restates the portfolio's history with it, so that the model does not take the step
    in the sum for a change in demand. The arrays are weighted, and leavers count negatively.
    """

    model_config = _BYTES_AS_BASE64

    since: _EpochSeconds = Field(description="When the change takes effect.")
    is_rebase: bool = Field(
        default=False,
        description="Whether this corrects an earlier change. New members count as a flat load"
        " until they have a day of readings, and a rebase replaces that with their own shape.",
    )
    is_dated: bool = Field(
        default=False,
        description="Whether the date comes from the book. If not, the members match a pattern in"
        " the settings, and the date is when their readings started or stopped.",
    )
    is_stated: bool = Field(
        default=False,
        description="Whether the members have no readings yet, and count at the annual volume"
        " that the book states.",
    )
    start: _EpochSeconds = Field(
        description="The start of the first interval in `loads` and `usual`."
    )
    loads: bytes = Field(
        max_length=_MAX_COLUMN_BYTES,
        description="What the members add to the portfolio's load, in MWh for each interval.",
    )
    usual: bytes = Field(
        description="What the members add to the portfolio's profile, which is its usual load, in"
        " MWh for each interval."
    )

    @model_validator(mode="after")
    def _check_arrays(self) -> Self:
        """Require that `loads` and `usual` hold the same number of float64 values, and some."""
        if not self.loads or len(self.loads) % _FLOAT64_BYTES or len(self.loads) != len(self.usual):
            raise ValueError("`loads` and `usual` must be as many float64")
        return self

    def check_limits(self, step_s: int) -> None:
        """Raise `RejectedError` unless the arrays start on a grid, and span 1 to 70 days.

        Those days must include `since`. `step_s` is the length of an interval, in seconds.
        """
        _check_on_grid("move.start", self.start)
        span_s = len(self.loads) // _FLOAT64_BYTES * step_s
        if not zones.SECONDS_PER_DAY <= span_s <= _MAX_SPAN_S:
            raise RejectedError("invalid", f"`move` must cover 1 to {_MAX_SPAN_DAYS} days")
        if not self.start <= self.since < self.start + span_s:
            raise RejectedError("invalid", "`move.since` is outside the days that `move` covers")


class ScheduleAdjustment(Message):
    """Something that changes a portfolio's coming schedules.

    It is either the schedule of a sub-portfolio, or the combined effect of the overrides on one
    partition's members.
    """

    model_config = _BYTES_AS_BASE64

    of: str | None = Field(
        default=None,
        description="The sub-portfolio whose schedule this is. Null for the members' overrides.",
    )
    issued: _EpochSeconds = Field(
        default=0,
        description="When the sub-portfolio's schedule was issued. No schedule from before then"
        " uses it.",
    )
    deadline: _EpochSeconds = Field(
        default=0, description="When the gate of the sub-portfolio's schedule closes."
    )
    start: _EpochSeconds = Field(description="The start of the first interval in `energies`.")
    step: int = Field(gt=0, description="The length of an interval, in seconds.")
    energies: bytes = Field(
        max_length=2 * _MAX_COLUMN_BYTES,
        description="Two values in MWh for each interval: the expected load, which is zero for the"
        " members' overrides, and what overrides add to the order. Empty once the members'"
        " overrides no longer change anything.",
    )

    @model_validator(mode="after")
    def _check_energies(self) -> Self:
        """Require pairs of values, a supported interval, and a start on a whole minute."""
        has_pairs = len(self.energies) % (2 * _FLOAT64_BYTES) == 0
        minutes, seconds = divmod(self.step, 60)
        is_on_grid = minutes in limits.INTERVAL_MINUTES and seconds == 0 and self.start % 60 == 0
        if not (has_pairs and is_on_grid):
            raise ValueError("`energies` must be pairs of float64, on a grid of whole minutes")
        return self


class PartialAggregate(Message):
    """What a partition, or the owner of a sub-portfolio, sends to a portfolio's owner at a tick.

    Each sender sends at least one for every tick, even with nothing to report, because the owner
    processes a tick only when it has heard from them all.
    """

    model_config = _BYTES_AS_BASE64

    max_payload_bytes: ClassVar[int] = PARTIAL_AGGREGATE_BYTES

    part_of: Id = Field(description="The portfolio.")
    partition: int = Field(
        ge=0,
        lt=_MAX_SENDERS,
        description="The sender: a partition's number, or the number of partitions plus a"
        " sub-portfolio's position among the portfolio's sub-portfolios.",
    )
    clock: int = Field(
        ge=zones.EARLIEST_EPOCH_S, lt=zones.LATEST_EPOCH_S, description="The time of the tick."
    )
    source: str = Field(
        default="feed",
        max_length=_MAX_SOURCE_LENGTH,
        description="Who sent the tick, as in `Tick.source`.",
    )
    last: bool = Field(default=False, description="Whether the tick ends the feed.")
    reissue: bool = Field(
        default=False, description="Whether the tick asks for the next schedule ahead of its gate."
    )
    more: bool = Field(
        default=False, description="Whether the same sender has another message for this tick."
    )
    received: _EpochSeconds = Field(
        default=0,
        description="When the newest reading arrived that the owner has not had yet, or 0 if there"
        " is none.",
    )
    start: int = Field(
        default=0,
        ge=zones.EARLIEST_EPOCH_S,
        lt=zones.LATEST_EPOCH_S,
        description="The start of the first interval in `sums`.",
    )
    sums: bytes = Field(
        default=b"",
        description="A row for each interval, which replaces the sender's earlier one. It has three"
        " counts: of members, of those with any reading, and of those with an actual reading. Five"
        " energies follow: the load as reported, with guesses for what is missing; the same with"
        " doubtful readings guessed too; the usual load; the absolute load that is not actual; and"
        " the absolute load of all.",
    )
    lead_in: int = Field(
        default=0,
        ge=0,
        description="How many rows at the start of `sums` have not changed. They let an owner"
        " with longer intervals make up a whole one.",
    )
    move: MembershipChange | None = Field(
        default=None, description="Members that join or leave at one time, if any do."
    )
    coming: list[ScheduleAdjustment] = Field(
        default_factory=list,
        max_length=_MAX_LIST_LENGTH,
        description="New schedules of a sub-portfolio, or new effects of overrides.",
    )
    met: list[str] = Field(
        default_factory=list,
        max_length=_MAX_LIST_LENGTH,
        description="Members that count by their own readings from now on, in place of the annual"
        " volume that the book states, or of their predecessor's load.",
    )
    notes: MemberNotes | None = Field(
        default=None,
        description="What the owner needs to know of single members: to recognise a meter exchange,"
        " and to count a member that has no readings yet.",
    )
    survey: MemberSurvey | None = Field(
        default=None,
        description="The condition of the sender's members, if the tick makes a schedule due.",
    )
    station: str | None = Field(
        default=None,
        description="The first by name of the members' stations that have weather. A portfolio"
        " with no station of its own borrows one.",
    )
    grid: tuple[str, UnitName, Minutes, ZoneName] | None = Field(
        default=None,
        description="The sender's first member by name, that member's unit, the minutes in an"
        " interval of `sums` and `move`, and that member's time zone. Null if the sender has"
        " no sums or membership changes to report at this tick.",
    )

    def check_limits(self) -> None:
        """Raise `RejectedError` if a name is too long, or an array is on no meter's grid."""
        _check_on_grid("start", self.start)
        if self.lead_in > _MAX_INTERVALS_PER_DAY:
            raise RejectedError("too_large", f"`lead_in` is more than {_MAX_INTERVALS_PER_DAY}")
        _check_length("station", self.station, _MAX_STATION_LENGTH)
        for name in self.met:
            _check_length("met", name)
        for adjustment in self.coming:
            _check_length("coming.of", adjustment.of)
        if self.grid:  # Without a grid, the owner ignores `move`.
            first_member, _, interval_minutes, _ = self.grid
            _check_length("grid", first_member)
            if self.move:
                self.move.check_limits(60 * interval_minutes)


class Settlement(Message):
    """What a portfolio's owner sends to each partition when a day has a new score or new sums."""

    settles: Id = Field(description="The portfolio.")
    day: int = Field(
        ge=_EARLIEST_EPOCH_S // zones.SECONDS_PER_DAY,
        le=_LATEST_EPOCH_S // zones.SECONDS_PER_DAY,
        description="The local day, in days since 1970.",
    )
    cost: float = Field(
        allow_inf_nan=False,
        description="What the errors of the portfolio's schedule cost that day.",
    )
    start: int = Field(
        ge=zones.EARLIEST_EPOCH_S,
        lt=zones.LATEST_EPOCH_S,
        description="The start of the day's first interval.",
    )
    interval_minutes: Minutes = Field(description="The length of the portfolio's intervals.")
    prices: list[_MarginalPrice | None] = Field(
        max_length=_MAX_INTERVALS_PER_DAY,
        description="What one more MWh of load would have cost in each interval: the under price"
        " where the order was short, and otherwise minus the over price. Null where the interval"
        " was not scored.",
    )
    gates: list[_EpochSeconds] = Field(
        default_factory=list,
        max_length=_MAX_INTERVALS_PER_DAY,
        description="When each interval's last gate closed. A member's override from later than"
        " that was not in the order. Without this list, every override counts.",
    )

    def check_limits(self) -> None:
        """Raise `RejectedError` if the prices are on no meter's grid."""
        _check_on_grid("start", self.start)
