"""Flag a meter exchange that the table of memberships does not declare.

A *meter exchange* is the replacement of a site's meter: the old id falls silent as a new one
starts. `stream.portfolio.exchanges` finds the members that seem to have replaced one another.

The *subject* is the schedule being checked, which is the amount to buy for each interval of one
delivery day, or of a part of it. A *finding* is the result of a check: a warning, which needs a
look, or a notice.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stream.checks.subject import Subject
from stream.messages.findings import MAX_NAMED_METERS, Finding
from stream.meters.check_settings import FindingCode


class LikelyExchange(NamedTuple):
    """A silent member, and the newcomer that seems to have replaced it.

    Attributes
    ----------
    old, new : str
        The two ids.
    since_epoch_s : int
        The start of the new id's first reading.
    daily_mwh : float
        The old id's absolute energy in a mean day.
    is_applied : bool
        Whether the schedule already leaves out the old id. It does not if the table of memberships
        gives that id explicit dates, and the schedule then includes both ids.
    """

    old: str
    new: str
    since_epoch_s: int
    daily_mwh: float
    is_applied: bool


def check_exchanges(
    subject: Subject, exchanges: Sequence[LikelyExchange], members_mwh: float
) -> Iterator[Finding]:
    """Yield one finding for all of a portfolio's likely exchanges, if it has any.

    It is a warning if the old ids have more than `max_share` of `members_mwh`, which is the daily
    volume of all the members.
    """
    if not exchanges:
        return
    largest = sorted(exchanges, key=lambda exchange: -exchange.daily_mwh)[:MAX_NAMED_METERS]
    sentences = [_describe(subject, exchange) for exchange in largest]
    if unnamed_count := len(exchanges) - len(largest):
        sentences.append(f"Smaller meters show {unnamed_count:,} more such exchanges.")
    sentences.append(
        "To confirm an exchange, name the old meter under `succeeds` in the new meter's row of the"
        " members."
    )
    volume_mwh = sum(exchange.daily_mwh for exchange in exchanges)
    yield subject.finding(
        FindingCode.METER_EXCHANGE,
        " ".join(sentences),
        subject.energy_from_mwh(volume_mwh),
        is_warning=volume_mwh > subject.settings.max_share * members_mwh,
        meters=[exchange.old for exchange in largest],
        meter_count=len(exchanges),
    )


def _describe(subject: Subject, exchange: LikelyExchange) -> str:
    """Return a sentence that names an exchange, and says what the schedule does about it."""
    energy = subject.format_energy(subject.energy_from_mwh(exchange.daily_mwh))
    outcome = "only the new meter" if exchange.is_applied else "both, as the old one's row says"
    return (
        f"It seems that {exchange.new} replaced {exchange.old} ({energy} a day) at"
        f" {subject.format_time(exchange.since_epoch_s)}, and the schedule includes {outcome}."
    )
