"""What a partition tells a portfolio's owner about single members, beside their sums.

The *owner* is the partition that adds up and forecasts a portfolio's load. At each *tick* of the
clock, every partition sends it the sums of its own members. Sums do not say whose energy they hold.
That matters in an *exchange*, where a site's meter is replaced by one with a new id, and the two
are usually on different partitions. A *note* is a small report on one member, or on a group of
similar members. The notes give the owner what it needs to pair the two meters, and to count a
member that has no readings yet.

A member's *profile* is its mean load for the type of day and the time of day, and the fields named
`usual` hold profiles. A *stand-in* is the value that a member counts with where it has no reading.
To *restate* a portfolio's past is to shift it as if a member had always, or never, been there. The
*book* holds dated memberships, and can declare an exchange as a *succession*, which comes *within
notice* some days before its date. A member *by pattern* belongs to the portfolio because its id
matches a pattern in the settings. Times are epoch seconds. Energy is in MWh, times the member's
weight and loss factors.
"""

from typing import Annotated, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from stream.core import limits, zones
from stream.messages.base import Id, Message
from stream.meters.spec import MINUTES_PER_DAY, Kind, Minutes

MAX_NOTED_MEMBERS = 8  # A search for exchanges looks at so many members of each kind: the largest.
MAX_RUN_DAYS = 17
_FLOAT64_BYTES = 8
_MAX_RUN_BYTES = MAX_RUN_DAYS * MINUTES_PER_DAY // min(limits.INTERVAL_MINUTES) * _FLOAT64_BYTES
_MAX_ABS_MWH = 1e30  # Far above any real energy, and far below what overflows a sum.
_GRID_RESOLUTION_S = 30  # Every zone's offset since 1970 is a multiple of this.
_MARGIN_S = 2 * limits.WINDOW_DAYS * zones.SECONDS_PER_DAY  # A week of a profile may lie earlier.

_EpochSeconds = Annotated[
    int, Field(ge=zones.EARLIEST_EPOCH_S - _MARGIN_S, le=zones.LATEST_EPOCH_S + _MARGIN_S)
]
_Energy = Annotated[float, Field(ge=-_MAX_ABS_MWH, le=_MAX_ABS_MWH)]


class EnergyRun(Message):
    """The energy of consecutive intervals."""

    model_config = ConfigDict(strict=True, ser_json_bytes="base64", val_json_bytes="base64")

    start: _EpochSeconds = Field(
        multiple_of=_GRID_RESOLUTION_S, description="The start of the first interval."
    )
    interval_minutes: Minutes = Field(description="The length of an interval.")
    energies: bytes = Field(max_length=_MAX_RUN_BYTES, description="A float64 for each interval.")

    @model_validator(mode="after")
    def _check_energies(self) -> Self:
        """Require finite values for a limited number of days."""
        count, rest = divmod(len(self.energies), _FLOAT64_BYTES)
        if rest or 60 * self.interval_minutes * count > MAX_RUN_DAYS * zones.SECONDS_PER_DAY:
            raise ValueError(f"`energies` must be float64, for at most {MAX_RUN_DAYS} days")
        if not (np.abs(np.frombuffer(self.energies)) <= _MAX_ABS_MWH).all():
            raise ValueError("`energies` must be finite")
        return self


class _MemberNote(Message):
    """What all notes about a possible exchange have."""

    meter: Id = Field(description="The member.")
    daily_mwh: _Energy = Field(description="The member's size: its absolute energy in a mean day.")


class SilentMember(_MemberNote):
    """A member that counts with stand-ins in the newest sums, because its readings have stopped."""

    since: _EpochSeconds = Field(description="The end of its newest reading.")
    by_pattern: bool = Field(description="Whether it leaves the portfolio if it stays silent.")
    loads: EnergyRun = Field(
        description="What it adds to the sums, from a little before `since` to their end."
    )


class Newcomer(_MemberNote):
    """A member whose meter is new. The note replaces any earlier one about the same member."""

    since: _EpochSeconds = Field(description="The start of its first reading.")
    first_loads: EnergyRun = Field(description="Its loads from then on, for at most a day.")
    usual: EnergyRun = Field(
        description="A week of the profile that the portfolio's past has been restated with."
    )


class Leaver(_MemberNote):
    """A member that has just been taken out of the portfolio's past."""

    usual: EnergyRun = Field(description="A week of the profile that was taken out.")


class Predecessor(Message):
    """A meter that the book says is succeeded by another."""

    successor: Id = Field(description="The meter that succeeds it.")
    usual: EnergyRun = Field(
        description="A week of its profile, without weight or losses. It stands in for the"
        " successor until that has readings."
    )


class GroupShape(Message):
    """The profile of all the sender's members that are alike."""

    kind: Kind = Field(description="Whether they are loads or generation.")
    group: Id | None = Field(description="Their group in the settings, or null for all groups.")
    usual: EnergyRun = Field(description="A week of their profiles' sum. Generation is positive.")


class MemberNotes(Message):
    """Some of the notes of one partition at one tick. Longer lists take several messages."""

    silent: list[SilentMember] = Field(
        default_factory=list,
        max_length=MAX_NOTED_MEMBERS,
        description="With every tick's sums, these replace the sender's earlier silent members.",
    )
    newcomers: list[Newcomer] = Field(
        default_factory=list,
        max_length=MAX_NOTED_MEMBERS,
        description="The largest of the members whose meters are new.",
    )
    leavers: list[Leaver] = Field(
        default_factory=list,
        max_length=MAX_NOTED_MEMBERS,
        description="The largest of the members that have just left.",
    )
    predecessors: list[Predecessor] = Field(
        default_factory=list,
        max_length=MAX_NOTED_MEMBERS,
        description="The meters whose succession has just come within notice.",
    )
    shapes: list[GroupShape] = Field(
        default_factory=list,
        max_length=MAX_NOTED_MEMBERS,
        description="Each replaces the sender's earlier shape of the same kind and group.",
    )
