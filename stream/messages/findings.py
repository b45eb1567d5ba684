"""`Finding`: what one check has found about a schedule, and the rule for when it needs a look.

A *schedule* is the amount to buy for each interval of one delivery day, or of a part of it. The
engine runs every *check* on every schedule, and `stream.checks` has their rules. The findings
travel with the schedule, so files, frames, Kafka and the SQL database all show the same ones. A
finding is a *warning* if a person should look at the schedule before submitting it, and otherwise a
*notice*.
"""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from stream.core import limits
from stream.messages.base import Id

MAX_NAMED_METERS = 5  # A finding names this many of the meters that it concerns, largest first.
# The longest message names that many meters and a replacement for each, beside its own sentences.
_MAX_MESSAGE_LENGTH = 2000 + 2 * MAX_NAMED_METERS * limits.MAX_ID_LENGTH
_MAX_CODE_LENGTH = 50

Severity = Literal["warning", "notice"]


class Finding(BaseModel):
    """What one check has found about a schedule."""

    model_config = ConfigDict(frozen=True)

    code: str = Field(
        max_length=_MAX_CODE_LENGTH,
        description="The kind of finding, such as `weather_missing`. A code keeps its meaning, and"
        " later releases may add others.",
    )
    severity: Severity = Field(
        description="`warning` if the schedule needs a look before it is submitted. `notice` if"
        " too little is at stake for that."
    )
    message: str = Field(
        max_length=_MAX_MESSAGE_LENGTH,
        description="The cause and what is at stake, in complete sentences.",
    )
    volume: float = Field(
        ge=0,
        allow_inf_nan=False,
        description="The energy at stake over the delivery day, in `unit`.",
    )
    unit: Literal["Wh", "kWh", "MWh", "GWh"] = Field(
        description="The unit of `volume`: the schedule's own, or for a power its energy unit."
    )
    meters: tuple[Id, ...] = Field(
        default=(),
        max_length=MAX_NAMED_METERS,
        description="The largest of the members or other meters concerned, largest first.",
    )
    meter_count: int = Field(default=0, ge=0, description="How many meters are concerned in all.")

    @property
    def is_warning(self) -> bool:
        """Return whether the finding calls for a look at its schedule."""
        return self.severity == "warning"


def needs_a_look(findings: Iterable[Finding]) -> bool:
    """Return whether a schedule with these findings must be looked at before it is submitted."""
    return any(finding.is_warning for finding in findings)


def warning_codes(findings: Iterable[Finding]) -> str:
    """Return the codes of the warnings with spaces between them, as a table's cell has them."""
    return " ".join(finding.code for finding in findings if finding.is_warning)


def findings_to_plain(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """Return findings as plain data, in the form that JSON and stored state have."""
    return [finding.model_dump(mode="json") for finding in findings]


def findings_from_plain(plain: Iterable[Any]) -> tuple[Finding, ...]:
    """Read what `findings_to_plain` gave. Raises `ValueError` if a finding is malformed."""
    return tuple(map(Finding.model_validate, plain))
