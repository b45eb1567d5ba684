"""`MemberSurvey`: what a partition tells a portfolio's owner about its members, for the checks.

A portfolio's members may be on any partition, and its *owner* is the partition that issues its
schedules. A *schedule* is the amount to buy for each interval of one delivery day, or of a part of
it, and the *checks* test it for signs that it may be wrong. When a schedule is due, each partition
sends the owner a *survey*, a summary of its members' condition, together with the sums of their
loads. A survey counts meters and adds up their volumes, but names only the largest few, so its size
does not grow with the number of members. Surveys merge to the same result however the meters are
spread.

Times are epoch seconds. A meter's *volume* is its usual absolute energy on the delivery day, in MWh
and times its weight in the portfolio. A *roll call* is a bitmap of which listed members a partition
has, from which the owner finds those that no partition has. The *book* is the table of portfolios'
members. A member has *left by silence*, or is *gone*, if it has sent no reading for so long that it
no longer counts.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from heapq import nsmallest
from typing import Annotated, Self

import numpy as np
from pydantic import ConfigDict, Field

from stream.core import zones
from stream.core.compiled import Array
from stream.messages.base import Id, Message
from stream.messages.findings import MAX_NAMED_METERS

MAX_COHORTS = 40
# Roll calls are taken of at most this many ids. Their bits then fit a message even uncompressed.
MAX_ROLL_CALL_LENGTH = 2_000_000
_MAX_ROLL_CALL_BYTES = MAX_ROLL_CALL_LENGTH // 8 + 1000  # zlib adds a few bytes to random bits.

_EpochSeconds = Annotated[int, Field(ge=0, le=2 * zones.LATEST_EPOCH_S)]
_Count = Annotated[int, Field(ge=0, le=2**40)]
_Volume = Annotated[float, Field(ge=0, le=1e60, allow_inf_nan=False)]


class SurveyedMeter(Message):
    """One of the meters that a survey names."""

    name: Id = Field(description="The meter's id.")
    mwh: _Volume = Field(description="Its volume.")
    newest: _EpochSeconds = Field(description="The end of its newest reading.")


class MeterTally(Message):
    """How many meters are in some condition, with their total volume and the largest of them."""

    count: _Count = Field(default=0, description="How many meters there are.")
    mwh: _Volume = Field(default=0.0, description="Their total volume.")
    largest: list[SurveyedMeter] = Field(
        default=[], max_length=MAX_NAMED_METERS, description="The largest of them, by volume."
    )

    @classmethod
    def merge(cls, tallies: Iterable["MeterTally"]) -> "MeterTally":
        """Return the tally of all the meters in some tallies."""
        parts = list(tallies)
        named = (meter for part in parts for meter in part.largest)
        return MeterTally(
            count=sum(part.count for part in parts),
            mwh=float(sum(part.mwh for part in parts)),
            largest=nsmallest(MAX_NAMED_METERS, named, key=lambda meter: (-meter.mwh, meter.name)),
        )


class Cohort(Message):
    """The members that last reported within one span of time."""

    start: _EpochSeconds = Field(description="The start of the span, which identifies the cohort.")
    heard: _EpochSeconds = Field(description="When any of these members last reported.")
    members: MeterTally = Field(description="The members, even those that count as gone.")
    left_count: _Count = Field(
        default=0, description="How many have been silent for so long that they count as gone."
    )


class RollCall(Message):
    """Which of the ids that the book lists for a portfolio are meters on the sender's partition."""

    model_config = ConfigDict(strict=True, ser_json_bytes="base64", val_json_bytes="base64")

    checksum: int = Field(description="The CRC-32 of the sorted ids, which identifies the list.")
    present: bytes = Field(
        max_length=_MAX_ROLL_CALL_BYTES, description="A bit for each id, compressed by zlib."
    )

    @staticmethod
    def checksum_of(listed: Sequence[str]) -> int:
        """Return the checksum of a sorted list of ids."""
        return zlib.crc32("\0".join(listed).encode(errors="replace"))

    @classmethod
    def of(cls, listed: Sequence[str], is_present: Array) -> Self:
        """Return the roll call of a sorted list of ids, given a boolean for each."""
        bits = np.packbits(is_present).tobytes()
        return cls(checksum=cls.checksum_of(listed), present=zlib.compress(bits))

    def is_present(self, count: int) -> Array:
        """Return a boolean for each of `count` ids. Any that malformed bits lack is false."""
        try:
            bits = zlib.decompressobj().decompress(self.present, count // 8 + 1)
        except zlib.error:
            bits = b""
        padded = bits.ljust(count // 8 + 1, b"\0")
        return np.unpackbits(np.frombuffer(padded, np.uint8), count=count).astype(bool)


class MemberSurvey(Message):
    """The condition of some members of a portfolio, and of the meters that are in no portfolio."""

    cohorts: list[Cohort] = Field(
        default=[],
        max_length=MAX_COHORTS,
        description="All members that count on the delivery day, or have lately left by silence.",
    )
    doubtful: MeterTally = Field(
        default=MeterTally(),
        description="Members whose newest readings are in doubt. Each counts with the share of its"
        " volume that the doubt concerns.",
    )
    new: MeterTally = Field(
        default=MeterTally(),
        description="Members whose size rests on their first few days of readings alone.",
    )
    unassigned: MeterTally = Field(
        default=MeterTally(), description="Meters that report, but that no schedule buys for."
    )
    roll_call: RollCall | None = Field(
        default=None, description="Null if the sender has none of the ids that the book lists."
    )


def merge_cohorts(cohorts: Iterable[Cohort]) -> list[Cohort]:
    """Join the cohorts that have the same span of time, and return them oldest first."""
    by_start: dict[int, list[Cohort]] = defaultdict(list)
    for cohort in cohorts:
        by_start[cohort.start].append(cohort)
    return [
        Cohort(
            start=start_epoch_s,
            heard=max(part.heard for part in parts),
            members=MeterTally.merge(part.members for part in parts),
            left_count=sum(part.left_count for part in parts),
        )
        for start_epoch_s, parts in sorted(by_start.items())
    ]
