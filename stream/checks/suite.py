"""Run every check on a schedule, and derive its status from what they find.

A schedule's *status* is one word, which programs written for earlier releases read. It has the same
values as it had then, and it is "ok" only if no finding is a warning.

A *schedule* is the amount to buy for each interval of one delivery day, or of a part of it. Its
*gate* is the deadline for placing it. A *finding* is the result of a check: a warning, which needs
a look, or a notice. A forecast's *band* is the range from its 10% to its 90% quantile.
"""

from collections.abc import Iterator
from typing import NamedTuple

from stream.checks import readings
from stream.checks.blend import check_blend
from stream.checks.members import MemberCensus, check_members
from stream.checks.plant import check_plant
from stream.checks.subject import Subject
from stream.checks.unusual import check_against_like_days
from stream.checks.weather import check_weather
from stream.core.compiled import Array
from stream.messages.findings import Finding
from stream.meters.check_settings import FindingCode
from stream.reference.data import ReferenceData

# A warning with one of these codes means that data has not come, which the status calls "stale".
_CODES_OF_ABSENT_DATA = frozenset(
    {
        FindingCode.WEATHER_MISSING,
        FindingCode.WEATHER_OLD,
        FindingCode.BLEND_MISSING,
        FindingCode.MEMBERS_MISSING,
        FindingCode.MEMBERS_NEVER_REPORTED,
    }
)


class GateTiming(NamedTuple):
    """A schedule's deadline, whether it is late, and the age of its newest reading."""

    deadline_epoch_s: int
    is_late: bool  # Whether the schedule comes too late to be submitted.
    reading_age_s: int  # From the end of the newest reading to when the schedule is due.
    usual_reading_age_s: float  # The usual value of that age at the meter's recent gates.


class Verdict(NamedTuple):
    """The outcome of all the checks of one schedule."""

    findings: tuple[Finding, ...]  # The warnings first, and then the greatest volume first.
    status: str
    rows: Array  # The model's `[curve, interval]` forecast, with a wider band if it lacks weather.


def check_schedule(
    subject: Subject,
    timing: GateTiming,
    reference: ReferenceData,
    census: MemberCensus | None,
) -> Verdict:
    """Run every check on a schedule.

    Parameters
    ----------
    subject : Subject
        The schedule, and the meter that it is for.
    timing : GateTiming
        The schedule's deadline, whether it is late, and the age of its newest reading.
    reference : ReferenceData
        The weather and the outside forecasts. Only what was issued by the schedule's time is used.
    census : MemberCensus or None
        The condition of a portfolio's members. With None, no member is checked.
    """
    weather = check_weather(subject, reference)
    findings = [
        *_check_deadline(subject, timing),
        *readings.check_age(subject, timing.reading_age_s, timing.usual_reading_age_s),
        *readings.check_model(subject),
        *weather.findings,
        *check_blend(subject, reference),
        *(check_members(subject, census) if census else ()),
        *check_plant(subject),
        *check_against_like_days(subject),
    ]
    findings.sort(key=lambda finding: (not finding.is_warning, -finding.volume))
    return Verdict(tuple(findings), _status(findings, subject.meter.model.status), weather.rows)


def _check_deadline(subject: Subject, timing: GateTiming) -> Iterator[Finding]:
    """Yield a finding if the schedule has missed its gate."""
    if timing.is_late:
        message = (
            f"The gate closed at {subject.format_time(timing.deadline_epoch_s)}, before this"
            f" schedule was made, so the {subject.format_energy(subject.volume)} that it expects"
            " cannot be traded there."
        )
        yield subject.finding(FindingCode.LATE, message, subject.volume, is_warning=True)


def _status(findings: list[Finding], model_status: str) -> str:
    """Return a schedule's status, given its findings and the status of its model."""
    codes = {finding.code for finding in findings}
    warning_codes = {finding.code for finding in findings if finding.is_warning}
    if FindingCode.LATE in codes:
        return "late"
    if FindingCode.STALE in codes:
        return "stale"
    if model_status != "ok" or not warning_codes:
        return model_status
    return "stale" if warning_codes & _CODES_OF_ABSENT_DATA else "suspect"
