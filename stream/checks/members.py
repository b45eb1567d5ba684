"""Check a portfolio's members: who is missing, doubtful or new, and who is left out.

Members count by *volume*, which is their usual absolute energy on the delivery day, and not by
number. A finding is a warning if its volume is more than `max_share` of that of all the members.

A member is *missing* if other members have gone on reporting without it. Members are compared by
when their readings came, and not by what time those readings are about, so a portfolio can mix
feeds that have different delays. A portfolio that is silent as a whole gets the finding `stale`
instead.

The *subject* is the schedule being checked, which is the amount to buy for each interval of one
delivery day, or of a part of it. A *finding* is the result of a check: a warning, which needs a
look, or a notice. The *book* is the table of which meters are in which portfolio on which days. A
*survey* is one partition's summary of its members. In it, a *tally* has the count, the total volume
and the largest few of some meters, and a *cohort* is the members that last reported at about the
same time.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stream.checks.exchanges import LikelyExchange, check_exchanges
from stream.checks.subject import Subject
from stream.core.wording import format_count
from stream.messages.findings import MAX_NAMED_METERS, Finding
from stream.messages.survey import Cohort, MeterTally
from stream.meters.check_settings import FindingCode


class UnreportedMember(NamedTuple):
    """A meter that the book has in a portfolio on the delivery day, but that has no readings."""

    name: str
    stated_mwh: float | None  # A day's share of its annual volume, if the book states one.
    is_overdue: bool  # Whether it has been a member for long enough to have reported.
    is_successor: bool = False  # Whether it counts with the load of the meter that it replaces.


class MemberCensus(NamedTuple):
    """The surveys of all partitions, merged. `stream.messages.survey` describes the tallies."""

    cohorts: list[Cohort]  # Oldest first.
    doubtful: MeterTally
    new: MeterTally
    unassigned: MeterTally
    unreported: list[UnreportedMember]
    unsurveyed_partition_count: int
    exchanges: Sequence[LikelyExchange] = ()


def check_members(subject: Subject, census: MemberCensus) -> Iterator[Finding]:
    """Yield the findings about a portfolio's members."""
    checker = _MemberChecker(subject, census)
    yield from checker.check_missing()
    yield from check_exchanges(subject, census.exchanges, checker.total_mwh)
    yield from checker.check_unreported()
    yield from checker.check_doubtful()
    if not subject.meter.model.is_warming_up:  # Otherwise all its members may be new.
        yield from checker.check_new()
    yield from checker.check_unassigned()
    yield from checker.check_coverage()


class _MemberChecker:
    """The checks of one schedule's members, which share the wording of volumes and names."""

    def __init__(self, subject: Subject, census: MemberCensus) -> None:
        """Add up the members' volumes."""
        self._subject = subject
        self._census = census
        self._members = MeterTally.merge(cohort.members for cohort in census.cohorts)
        stated_mwh = sum(member.stated_mwh or 0.0 for member in census.unreported)
        self.total_mwh = self._members.mwh + stated_mwh

    def check_missing(self) -> Iterator[Finding]:
        """Yield a finding if some members have been silent while others have reported."""
        cohorts = self._census.cohorts
        heard_epoch_s = max((cohort.heard for cohort in cohorts), default=0)
        cutoff_epoch_s = heard_epoch_s - 3600 * self._subject.settings.member_silence_hours
        silent = [cohort for cohort in cohorts if cohort.heard <= cutoff_epoch_s]
        if not silent:
            return
        missing = MeterTally.merge(cohort.members for cohort in silent)
        named = [
            f"{meter.name} ({self._format_mwh(meter.mwh)}, read until"
            f" {self._subject.format_time(meter.newest)})"
            for meter in missing.largest
        ]
        message = (
            f"Readings are missing from {missing.count:,} of"
            f" {format_count(self._members.count, 'member')}, {self._describe_volume(missing.mwh)}:"
            f" {_join(named, missing.count)}."
        )
        if left_count := sum(cohort.left_count for cohort in silent):
            message += (
                f" The schedule no longer includes {left_count:,} of them, after a silence of more"
                " than leave_after_days."
            )
        yield self._finding(FindingCode.MEMBERS_MISSING, message, missing)

    def check_unreported(self) -> Iterator[Finding]:
        """Yield a finding if the book has members that have never reported.

        A member with no stated volume is taken to be as large as the mean member. One that has just
        joined with a stated volume is not expected to have reported yet, and never calls for a
        warning.
        """
        mean_mwh = self._members.mwh / max(self._members.count, 1)
        volumes_mwh = {
            member.name: mean_mwh if member.stated_mwh is None else member.stated_mwh
            for member in self._census.unreported
        }
        if not volumes_mwh:
            return
        unplanned_mwh = sum(
            volumes_mwh[member.name]
            for member in self._census.unreported
            if member.is_overdue or member.stated_mwh is None
        )
        names = sorted(volumes_mwh, key=lambda name: -volumes_mwh[name])[:MAX_NAMED_METERS]
        volume_mwh = sum(volumes_mwh.values())
        message = (
            f"No reading has ever come from {format_count(len(volumes_mwh), 'member')}, with about"
            f" {self._format_mwh(volume_mwh)} a day: {_join(names, len(volumes_mwh))}."
        )
        successor_count = sum(member.is_successor for member in self._census.unreported)
        unsized_count = sum(member.stated_mwh is None for member in self._census.unreported)
        if unstated_count := unsized_count - successor_count:
            message += (
                f" The schedule has nothing for {unstated_count:,} of them, whose size is guessed"
                " here from the mean member's. Check the ids, or state an annual_volume."
            )
        elif successor_count < len(volumes_mwh):
            message += " The schedule counts the stated annual volume."
        if successor_count:
            message += " A successor counts with the usual load of the meter that it succeeds."
        yield self._subject.finding(
            FindingCode.MEMBERS_NEVER_REPORTED,
            message,
            self._subject.energy_from_mwh(volume_mwh),
            is_warning=self._is_material(unplanned_mwh),
            meters=names,
            meter_count=len(volumes_mwh),
        )

    def check_doubtful(self) -> Iterator[Finding]:
        """Yield a finding if members' newest readings are unlikely, stuck, estimated or shifted."""
        doubtful = self._census.doubtful
        if doubtful.count:
            message = (
                f"The newest readings of {format_count(doubtful.count, 'member')} are unlikely,"
                " stuck, only estimated or at a new level,"
                f" {self._describe_volume(doubtful.mwh)} in doubt: {self._list(doubtful)}."
            )
            yield self._finding(FindingCode.MEMBERS_DOUBTFUL, message, doubtful)

    def check_new(self) -> Iterator[Finding]:
        """Yield a finding if the schedule rests on some members' very first readings."""
        new = self._census.new
        if new.count:
            message = (
                f"The schedule includes {format_count(new.count, 'new member')}"
                f" {self._describe_volume(new.mwh)}, judged by the first readings alone:"
                f" {self._list(new)}. Check that those are right, and in the right unit."
            )
            yield self._finding(FindingCode.MEMBERS_NEW, message, new)

    def check_unassigned(self) -> Iterator[Finding]:
        """Yield a finding if some meters report, but have no portfolio and no schedule."""
        unassigned = self._census.unassigned
        if unassigned.count:
            message = (
                f"Readings have come from {format_count(unassigned.count, 'meter')} in no"
                f" portfolio, so no schedule has the {self._format_mwh(unassigned.mwh)} a day of"
                f" {self._list(unassigned)}."
            )
            yield self._finding(FindingCode.METERS_UNASSIGNED, message, unassigned)

    def check_coverage(self) -> Iterator[Finding]:
        """Yield a finding if some partitions have not said what condition their members are in."""
        if count := self._census.unsurveyed_partition_count:
            subject = self._subject
            message = (
                f"The members on {format_count(count, 'partition')} could not be checked, so any of"
                f" the {subject.format_energy(subject.volume)} may lack readings. Give the"
                " portfolio a timezone, and run all workers on one release with the same settings."
            )
            code = FindingCode.MEMBERS_UNCHECKED
            yield subject.finding(code, message, subject.volume, is_warning=True)

    def _is_material(self, volume_mwh: float) -> bool:
        """Return whether a volume is more than `max_share` of all the members'."""
        return volume_mwh > self._subject.settings.max_share * self.total_mwh

    def _finding(self, code: FindingCode, message: str, tally: MeterTally) -> Finding:
        """Return the finding about the meters of a tally, whose whole volume is at stake."""
        return self._subject.finding(
            code,
            message,
            self._subject.energy_from_mwh(tally.mwh),
            is_warning=self._is_material(tally.mwh),
            meters=[meter.name for meter in tally.largest],
            meter_count=tally.count,
        )

    def _format_mwh(self, volume_mwh: float) -> str:
        """Format a volume in the portfolio's own energy unit."""
        return self._subject.format_energy(self._subject.energy_from_mwh(volume_mwh))

    def _describe_volume(self, volume_mwh: float) -> str:
        """Return a phrase such as "with 950 kWh (95% of the volume)"."""
        share = volume_mwh / self.total_mwh if self.total_mwh else 0.0
        percent = "under 1%" if share < 0.01 else f"{share:.0%}"
        return f"with {self._format_mwh(volume_mwh)} ({percent} of the volume)"

    def _list(self, tally: MeterTally) -> str:
        """List a tally's largest meters, each with its volume if there are several."""
        if tally.count == 1:
            return _join([meter.name for meter in tally.largest], 1)
        named = [f"{meter.name} ({self._format_mwh(meter.mwh)})" for meter in tally.largest]
        return _join(named, tally.count)


def _join(named: list[str], count: int) -> str:
    """Join the named ones of `count` meters, and say how many more there are."""
    listed = ", ".join(named)
    return f"{listed} and {count - len(named):,} more" if count > len(named) else listed
