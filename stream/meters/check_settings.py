"""The thresholds of the checks that run on every schedule, and the codes of their findings.

A *schedule* is the amounts to buy for one delivery day. A *finding* is what one check has found
about a schedule. It is a *warning* if the schedule needs a look before it is submitted, and
otherwise a *notice*. `stream.checks` has the rules.
"""

from enum import StrEnum

from pydantic import Field

from stream.meters.setting_types import FrozenSettings


class FindingCode(StrEnum):
    """The codes that this release gives its findings. docs/reference/checks.md explains each."""

    LATE = "late"
    STALE = "stale"
    WARMING_UP = "warming_up"
    DOUBTFUL_READINGS = "doubtful_readings"
    WEATHER_MISSING = "weather_missing"
    WEATHER_OLD = "weather_old"
    BLEND_MISSING = "blend_missing"
    MEMBERS_MISSING = "members_missing"
    MEMBERS_NEVER_REPORTED = "members_never_reported"
    MEMBERS_DOUBTFUL = "members_doubtful"
    MEMBERS_NEW = "members_new"
    MEMBERS_UNCHECKED = "members_unchecked"
    METERS_UNASSIGNED = "meters_unassigned"
    METER_EXCHANGE = "meter_exchange"
    CAPACITY_CHANGED = "capacity_changed"
    OUTPUT_LIMITED = "output_limited"
    UNUSUAL_TOTAL = "unusual_total"
    UNUSUAL_SHAPE = "unusual_shape"


class CheckSettings(FrozenSettings):
    """The table `checks` of the settings, for all meters or for a group or a portfolio."""

    max_share: float = Field(
        default=0.05,
        ge=0,
        le=1,
        description="The share of a day's volume that may be at stake without a warning.",
    )
    stale_hours: float = Field(
        default=3,
        ge=0,
        le=24 * 28,
        description="How many hours older than is usual at the gate the newest reading may be.",
    )
    member_silence_hours: float = Field(
        default=20,
        ge=3,
        le=24 * 28,
        description="For how many hours other members may go on reporting before a silent one"
        " counts as missing.",
    )
    weather_age_hours: float = Field(
        default=36,
        ge=1,
        le=24 * 28,
        description="How many hours old the newest weather forecast for the delivery day may be.",
    )
    unusual_spreads: float = Field(
        default=4,
        ge=1,
        le=1000,
        description="How far a schedule may be from like days, in multiples of their usual spread.",
    )
    ignore: tuple[FindingCode, ...] = Field(
        default=(), description="The codes of findings that are never more than a notice."
    )

    def is_stale(self, reading_age_s: float, usual_age_s: float) -> bool:
        """Return whether a newest reading is more than `stale_hours` older than is usual."""
        return reading_age_s > usual_age_s + 3600 * self.stale_hours
