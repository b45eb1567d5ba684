"""`PartitionMembers`: follow one portfolio's members on one partition, and report their sums.

The reports go to the portfolio's *owner*, the partition that adds up and forecasts its load. A
meter is a member either *by pattern*, because its id matches a pattern in the settings, or by a
*dated row*, a membership message that lists its days. The *book* combines both sources, and gives
each member *terms*: ranges of days, each with a weight.

A *stand-in* is the estimate that is summed for a member where it has no usable reading. A *grid* is
the length and alignment of intervals. A meter's *window* is the last 28 days of readings, which the
meter retains. A *tick* is an event that tells the engine the time. At each tick the partition sends
the owner *partial aggregates*, the messages with its sums.

When a member joins or leaves, the owner *restates* the portfolio's past: it shifts the past load as
if the member had always, or never, been there. In a *succession*, a meter replaces its
*predecessor*, and the past stays as it is. A *note* tells the owner about one member that is new,
is silent, has left or is being replaced. A *shape* is the usual daily pattern of members of one
*likeness*, which is a kind and a group. The owner needs shapes to estimate members that have no
readings.

In a replay, a member may have learned *ahead* of the clock. It is then summed from its log, and
nothing else looks at it: see `stream.engine.long_runs`.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import islice
from typing import Any, NamedTuple
from zlib import crc32

from stream.core import zones
from stream.core.grids import Grid
from stream.core.limits import WINDOW_DAYS
from stream.messages.member_notes import MAX_NOTED_MEMBERS
from stream.messages.portfolio import ScheduleAdjustment
from stream.meter_store.admission import HOLD_DAYS
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet
from stream.portfolio.change_corrections import ChangeCorrections
from stream.portfolio.contributions import CountedMeter, sum_members, sum_override_effects
from stream.portfolio.exchanges import MAX_OVERLAP_S, MAX_SILENCE_S
from stream.portfolio.logged_sums import LoggedSums
from stream.portfolio.member_shapes import Likeness, wanted_shapes
from stream.portfolio.membership import (
    MembershipPeriod,
    WeightStep,
    earliest_step_epoch_s,
    notice_s_of,
    period_of,
    periods_within_notice,
    steps_in_force,
    transfer_of,
    weight_changes,
    with_losses,
)
from stream.portfolio.membership_changes import ChangeCollector
from stream.portfolio.note_taking import NoteCollector, NotedMember
from stream.reference.book import Handover, MembershipTerm
from stream.reference.data import ReferenceData
from stream.reference.losses import loss_spans

MessageFields = dict[str, Any]  # Fields of one `PartialAggregate`, other than those of its tick.

_MAX_INTERVALS_PER_MESSAGE = 4000
_MAX_NAMES_PER_MESSAGE = 200  # So many of the longest ids, fully escaped, still fit one message.
# The first sums wait this long, so that a member with short intervals does not set the grid alone.
_FIRST_SUMS_WAIT_S = 1800
_MANY_MEMBERS = MAX_NOTED_MEMBERS + 1
_HOUR_S = 3600
_HOURS = Grid(step=_HOUR_S, phase=0)
_WINDOW_S = WINDOW_DAYS * zones.SECONDS_PER_DAY


class Member(NamedTuple):
    """One meter of a portfolio. It is stored as a plain tuple.

    Attributes
    ----------
    first_epoch_s : int
        The start of its first reading.
    absences : tuple
        The start and end, in epoch seconds, of each silence so long that it no longer counted as a
        member by pattern. A silence that goes on ends at `LATEST_EPOCH_S`.
    periods : tuple of MembershipPeriod
        When the meter counts in the portfolio, as the owner was last told.
    flat_mwh_per_hour : float or None
        The constant load that stands for a new member's past until the meter has a day of
        readings. None once the meter's own shape is used.
    transfers : tuple of MembershipPeriod
        Periods that count in no sum, but cancel the restatements that a succession would otherwise
        cause. See `membership.transfer_of`.
    """

    first_epoch_s: int
    absences: tuple[tuple[int, int], ...] = ()
    periods: tuple[MembershipPeriod, ...] = ()
    flat_mwh_per_hour: float | None = None
    transfers: tuple[MembershipPeriod, ...] = ()

    @classmethod
    def from_stored(cls, stored: Sequence[Any]) -> "Member":
        """Read a member that was stored as a tuple. Those of release 3.0 end before `transfers`."""
        first_epoch_s, absences, periods, flat_mwh_per_hour, *rest = stored
        return cls(
            first_epoch_s,
            tuple((since, until) for since, until in absences),
            tuple(map(MembershipPeriod.from_stored, periods)),
            flat_mwh_per_hour,
            tuple(map(MembershipPeriod.from_stored, rest[0] if rest else ())),
        )

    @property
    def restated_periods(self) -> tuple[MembershipPeriod, ...]:
        """Return the periods whose starts and ends have restated the portfolio's past."""
        return (*self.periods, *self.transfers)

    @property
    def is_absent(self) -> bool:
        """Return whether the member's latest absence goes on."""
        return bool(self.absences) and self.absences[-1][1] == zones.LATEST_EPOCH_S

    @property
    def present_from_epoch_s(self) -> int:
        """Return the end of the member's latest absence, or else the start of its first reading."""
        return self.absences[-1][1] if self.absences else self.first_epoch_s

    def with_readings(self, start_epoch_s: int, end_epoch_s: int) -> "Member":
        """Return the member after readings between two times, which end any absence they reach.

        Absences that ended two windows (56 days) or more before `start_epoch_s` are forgotten.
        """
        absences = []
        for since_epoch_s, until_epoch_s in self.absences:
            if since_epoch_s < end_epoch_s:
                until_epoch_s = min(until_epoch_s, max(start_epoch_s, since_epoch_s))
            is_recent = until_epoch_s > start_epoch_s - 2 * _WINDOW_S
            if since_epoch_s < until_epoch_s and is_recent:
                absences.append((since_epoch_s, until_epoch_s))
        first_epoch_s = min(self.first_epoch_s, start_epoch_s)
        return self._replace(first_epoch_s=first_epoch_s, absences=tuple(absences))

    def presences(self) -> list[tuple[int, int]]:
        """Return the start and end of each stretch between the member's absences."""
        starts = [self.first_epoch_s, *(until for _, until in self.absences)]
        ends = [*(since for since, _ in self.absences), zones.LATEST_EPOCH_S]
        return list(zip(starts, ends, strict=True))


class _Report(NamedTuple):
    """What one tick's report is made for, and what it collects apart from the sums."""

    grid: Grid
    # The tick's time, rounded down to the hour so that the frequency of ticks does not matter.
    hour_epoch_s: int
    newest_epoch_s: int  # See `_newest_plausible_epoch_s`.
    changes: ChangeCollector
    notes: NoteCollector


class PartitionMembers:
    """Follows which of a partition's meters are in one portfolio, and reports their sums."""

    def __init__(
        self, portfolio: str, fleet: Fleet, meters: Mapping[str, Meter], reference: ReferenceData
    ) -> None:
        """Create an empty set of members, which reads the partition's live mapping of `meters`."""
        self._portfolio = portfolio
        self._fleet = fleet
        self._meters = meters
        self._reference = reference
        self._notice_s = notice_s_of(fleet, portfolio)

        self._members: dict[str, Member] = {}
        self.has_unstored_members = False
        self._grid: Grid | None = None  # The grid of the sums, which the first report fixes.
        self._unreported_from_epoch_s: int | None = None  # From when the owner lacks the sums.
        self._unreported_received_epoch_s = 0  # When the newest of those readings came.
        self._overrides_checksum = 0  # Identifies the last reported effect of overrides, or is 0.
        self._shapes_checksum = 0  # Identifies the day and the likenesses of the last shapes sent.
        self.corrections = ChangeCorrections(meters, reference)

        # The state of a replay's long run. It is never stored, since it ends with the run.
        self.logged = LoggedSums()
        self._first_quiet_epoch_s = 0  # The first of the ticks that the next report stands for.
        self._has_skipped_corrections = False
        # The result of `_describe`, which is reused for as long as any member is ahead.
        self._description: MessageFields | None = None

        # Caches, which are valid for one revision of the book. No book has the revision -1.
        self._book_revision = -1
        self._non_members: set[str] = set()
        self._unchanged_until_epoch_s: dict[str, int] = {}
        self._has_a_day_epoch_s: dict[str, int] = {}  # For the members that are waiting for that.
        self._wanted_shapes: list[Likeness] = []

    @property
    def members(self) -> Mapping[str, Member]:
        """Return the members by their ids, including those that have left."""
        return self._members

    @property
    def grid(self) -> Grid | None:
        """Return the grid of the sums, or None before the first report."""
        return self._grid

    # What a replay has to foresee: see `stream.engine.stops`. Each holds just after a report.

    @property
    def awaiting_a_day(self) -> Set[str]:
        """Return the members that count in another way once they have a day of readings."""
        return self._has_a_day_epoch_s.keys()

    @property
    def reports_shapes(self) -> bool:
        """Return whether the first report of each UTC day has the shapes of like members."""
        return bool(self._wanted_shapes)

    @property
    def reports_overrides(self) -> bool:
        """Return whether a report can change the effect of the members' overrides."""
        overridden = self._reference.overrides.by_meter
        return bool(self._overrides_checksum) or not self._members.keys().isdisjoint(overridden)

    def has_met(self, name: str) -> bool:
        """Return whether it has been decided if a meter is a member."""
        return name in self._members or name in self._non_members

    def next_review_epoch_s(self, now_epoch_s: int) -> int:
        """Return the earliest time at which a report can change how a member counts."""
        with_meters = self.with_meters()
        hour_epoch_s = min(
            (self._unchanged_until_epoch_s.get(meter.name, 0) for meter, _ in with_meters),
            default=zones.LATEST_EPOCH_S,
        )
        heard_epoch_s = min(
            (meter.last_heard_epoch_s for meter, member in with_meters if not member.is_absent),
            default=zones.LATEST_EPOCH_S,
        )
        leaving_epoch_s = heard_epoch_s + 1 + now_epoch_s - self._silence_cutoff(now_epoch_s)
        dates_epoch_s = (*self._has_a_day_epoch_s.values(), *self.corrections.dates_epoch_s)
        coming_epoch_s = [epoch_s for epoch_s in dates_epoch_s if epoch_s > now_epoch_s]
        return min([_HOURS.round_up(min(hour_epoch_s, leaving_epoch_s)), *coming_epoch_s])

    def with_meters(self) -> list[tuple[Meter, Member]]:
        """Return a pair of the meter and its `Member` for each member whose meter is still here."""
        pairs = zip(map(self._meters.get, self._members), self._members.values(), strict=True)
        return [(meter, member) for meter, member in pairs if meter]

    # Stored state

    def progress_to_stored(self) -> list[Any]:
        """Return what changes at every tick, as plain data."""
        return [
            self._unreported_from_epoch_s,
            self._unreported_received_epoch_s,
            self._grid,
            self._overrides_checksum,
            {"shapes": self._shapes_checksum, "corrections": self.corrections.to_stored()},
        ]

    def members_to_stored(self) -> dict[str, Member]:
        """Clear `has_unstored_members`, and return the live dict of members, not a copy."""
        self.has_unstored_members = False
        return self._members

    def restore(self, progress: list[Any] | None, members: dict[str, Any]) -> None:
        """Continue from stored data. Members that the partition no longer has are dropped."""
        if progress:
            unreported_from, unreported_received, grid, self._overrides_checksum = progress[:4]
            self._unreported_from_epoch_s = unreported_from
            self._unreported_received_epoch_s = unreported_received
            self._grid = Grid(*grid) if grid else None
            for further in progress[4:]:  # Release 3.0 stored no more.
                self._shapes_checksum = further["shapes"]
                self.corrections.restore(further["corrections"])
        for name, stored in members.items():
            if name in self._meters:
                self._members[name] = Member.from_stored(stored)

    # Following readings

    def note_readings(
        self, meter: Meter, start_epoch_s: int, end_epoch_s: int, changed_from_epoch_s: int
    ) -> None:
        """Mark a meter's new readings, so that the next report includes their sums.

        A meter that has terms in this portfolio, or a successor there, becomes a member at its
        first readings. Any other meter is ignored.

        Parameters
        ----------
        meter : Meter
            The meter.
        start_epoch_s, end_epoch_s : int
            The start of the first reading, and the end of the last.
        changed_from_epoch_s : int
            The time from which the readings may also have changed the meter's stand-ins. With 0,
            the sums are reported from `start_epoch_s`.
        """
        name = meter.name
        if name in self.logged.ahead:
            return
        member = self._members.get(name)
        if member is None:
            if name in self._non_members:
                return
            if not (self._terms_of(name) or self._handovers_of(name)):
                self._non_members.add(name)
                return
            self._update(name, Member(start_epoch_s))
        elif start_epoch_s < member.first_epoch_s or member.absences:
            self._update(name, member.with_readings(start_epoch_s, end_epoch_s))
        has_changed_stand_ins = member is not None and changed_from_epoch_s
        self._report_from(changed_from_epoch_s if has_changed_stand_ins else start_epoch_s)
        self._unreported_received_epoch_s = max(
            self._unreported_received_epoch_s, meter.last_heard_epoch_s
        )

    def note_logged_readings(self, first_epoch_s: int, last_epoch_s: int) -> None:
        """Make the next report include the logged readings of all ticks from one time to another.

        Both times are those of ticks, in epoch seconds, and both ticks are included.
        """
        self._first_quiet_epoch_s = first_epoch_s
        if (changed_from_epoch_s := self.logged.changed_from_epoch_s(first_epoch_s)) is not None:
            self._report_from(changed_from_epoch_s)
        received_epoch_s = self.logged.first_reading_epoch_s(first_epoch_s)
        if received_epoch_s and received_epoch_s <= last_epoch_s:
            self._unreported_received_epoch_s = received_epoch_s

    def note_exclusion(self, name: str, start_epoch_s: int) -> None:
        """Have the sums sent again from the time of readings that a meter has unlearned."""
        if name in self._members:
            self._report_from(start_epoch_s)

    def _terms_of(self, name: str) -> list[MembershipTerm]:
        """Return a meter's terms in this portfolio, from both patterns and dated rows."""
        return self._reference.book.terms(self._fleet, self._portfolio, name)

    def _handovers_of(self, name: str) -> list[Handover]:
        """Return the successions in this portfolio that a meter takes part in."""
        return self._reference.book.handovers(self._fleet, self._portfolio, name)

    def _report_from(self, epoch_s: int) -> None:
        """Make the next report include the sums from a time on."""
        if self._unreported_from_epoch_s is None or epoch_s < self._unreported_from_epoch_s:
            self._unreported_from_epoch_s = epoch_s

    def _update(self, name: str, member: Member) -> None:
        """Replace a member, and have it stored and looked at again if it has changed."""
        if member != self._members.get(name):
            self._members[name] = member
            self.has_unstored_members = True
            self._unchanged_until_epoch_s.pop(name, None)

    def _follow_book(self) -> None:
        """After the book changes, add meters with dated rows, and mark all members for review."""
        book = self._reference.book
        if self._book_revision == book.revision:
            return
        self._book_revision = book.revision
        self._non_members = set()
        self._unchanged_until_epoch_s = {}
        self._wanted_shapes = wanted_shapes(self._fleet, book, self._portfolio)
        in_successions = filter(self._handovers_of, book.meters_in_successions)
        for name in (*book.listed_meters(self._fleet, self._portfolio), *in_successions):
            if name not in self._members and name in self._meters:
                self._update(name, Member(_first_reading_epoch_s(self._meters[name])))

    def rewind(self, epoch_s: int) -> None:
        """Cancel absences caused by a clock that ran ahead; `epoch_s` is the corrected time.

        Under that clock, members looked silent for long enough to have left. The next report
        includes all the sums again.
        """
        silent_before_epoch_s = self._silence_cutoff(epoch_s)
        for name, member in self._members.items():
            meter = self._meters.get(name)
            if meter and member.is_absent and meter.last_heard_epoch_s >= silent_before_epoch_s:
                self._update(name, member._replace(absences=member.absences[:-1]))
        self._unchanged_until_epoch_s = {}
        self._report_from(0)

    def _silence_cutoff(self, now_epoch_s: int) -> int:
        """Return the time since which a member must have been heard, or else has left."""
        leave_after_days = self._fleet.portfolios[self._portfolio].leave_after_days
        return now_epoch_s - leave_after_days * zones.SECONDS_PER_DAY

    # Reporting to the owner

    def report(
        self, clock_epoch_s: int, *, is_only_partition: bool, notes_silence: bool = True
    ) -> list[MessageFields]:
        """Return the contents of the partial aggregates to send at a tick, and mark them as sent.

        The messages hold changes of membership, the sums that are new or have changed, notes about
        single members, and the effect of the members' overrides. With nothing to report, the result
        is one empty message, because the owner waits to hear from every partition.

        Parameters
        ----------
        clock_epoch_s : int
            The time of the tick.
        is_only_partition : bool
            Whether all the members are here. The sums then stop at the newest reading. Otherwise
            another partition may have newer readings, so the sums go on to the tick's time with
            forecasts as stand-ins.
        notes_silence : bool
            Whether to send the notes about silent members, which the owner needs only while it has
            a new member to pair with them.
        """
        self._follow_book()
        shapes_are_due = self._take_turn_for_shapes(clock_epoch_s)
        ahead = self.logged.ahead
        meters = self._find_meters(name for name in self._members if name not in ahead)
        if not ahead:
            self._description = None
            if not meters:
                return [{}]
        if self._grid is None:
            if clock_epoch_s < min(map(_first_reading_epoch_s, meters)) + _FIRST_SUMS_WAIT_S:
                return [{}]
            self._grid = _choose_grid(meters, self._stated_interval_minutes)
        grid = self._grid

        newest_epoch_s = _newest_plausible_epoch_s(
            meters, self.logged.newest_epoch_s(clock_epoch_s), clock_epoch_s
        )
        report = _Report(
            grid=grid,
            hour_epoch_s=clock_epoch_s // _HOUR_S * _HOUR_S,
            newest_epoch_s=newest_epoch_s,
            changes=ChangeCollector(grid, self._reference),
            notes=NoteCollector(grid, self._reference),
        )
        messages = self._report_membership(meters, report)
        counted = [(meter, self._members[meter.name].periods) for meter in meters]

        since_epoch_s = max(self._unreported_from_epoch_s or 0, newest_epoch_s - _WINDOW_S)
        # A start so far ahead can only come from a wrong tick or a wrongly stamped reading.
        if since_epoch_s > clock_epoch_s + _WINDOW_S:
            since_epoch_s = newest_epoch_s - _WINDOW_S
        first_index = grid.index_at(since_epoch_s)
        end_index = grid.index_at(min(clock_epoch_s, newest_epoch_s + _WINDOW_S))
        lead_in = 0
        if is_only_partition:
            end_index = min(end_index, grid.first_index_from(newest_epoch_s))
        elif not self._stated_interval_minutes:
            # The owner's intervals may be up to an hour long, and the owner takes only whole
            # intervals. Enough unchanged rows are therefore sent first to complete one.
            lead_in = _HOUR_S // grid.step - 1
        messages += self._report_sums(counted, grid, range(first_index, end_index), lead_in)

        has_sums = first_index < end_index
        if has_sums and notes_silence:
            self._note_silent_members(meters, grid.start_of(end_index), report)
        if shapes_are_due:
            self._note_shapes(meters, report)
        messages += [{"notes": notes} for notes in report.notes.messages(has_sums=has_sums)]

        # Only a schedule uses the overrides, and no member is ahead at a gate if there are any.
        overrides = {} if ahead else self._report_overrides(counted, grid, clock_epoch_s)
        if not messages:
            return [overrides]
        messages[-1] |= overrides
        self._description = self._description or self._describe(grid)
        shared = self._description | {"received": self._unreported_received_epoch_s}
        self._unreported_from_epoch_s = grid.start_of(max(first_index, end_index))
        self._unreported_received_epoch_s = 0
        return [shared | message for message in messages]

    def _find_meters(self, names: Iterable[str]) -> list[Meter]:
        """Return the meters of those members that the partition still has."""
        return list(filter(None, map(self._meters.get, names)))

    @property
    def _stated_interval_minutes(self) -> int | None:
        """Return the portfolio's interval if the settings give it."""
        return self._fleet.explicit_settings_for(self._portfolio).get("interval")

    def _describe(self, grid: Grid) -> MessageFields:
        """Return the wire fields that describe the members in every message of a report.

        `station` is the first by name of the members' stations that have weather. `grid` has the
        first member's id and unit, the interval of the sums in minutes, and that member's zone.
        """
        meters = self._find_meters(self._members)
        first = min(meters, key=lambda meter: meter.name)
        stations = sorted({meter.station for meter in meters})
        return {
            "station": next(filter(self._reference.has_station, stations), None),
            "grid": (first.name, first.spec.unit, grid.step // 60, first.spec.timezone),
        }

    def _report_sums(
        self, counted: Sequence[CountedMeter], grid: Grid, indices: range, lead_in: int
    ) -> list[MessageFields]:
        """Return the sums of some intervals, each message with `lead_in` unchanged ones first."""
        messages = []
        for begin in indices[::_MAX_INTERVALS_PER_MESSAGE]:
            end = min(begin + _MAX_INTERVALS_PER_MESSAGE, indices.stop)
            sums = sum_members(counted, grid, begin - lead_in, end, self._reference)
            self.logged.add_to(sums, grid, begin - lead_in, self._first_quiet_epoch_s)
            start_epoch_s = grid.start_of(begin - lead_in)
            messages.append({"start": start_epoch_s, "lead_in": lead_in, "sums": sums.tobytes()})
        return messages

    def _report_overrides(
        self, counted: Sequence[CountedMeter], grid: Grid, clock_epoch_s: int
    ) -> MessageFields:
        """Return the effect of the members' overrides, and remember it as reported.

        The result is empty if the owner already has that effect. Once the overrides no longer
        change anything, an adjustment with no energies tells the owner to drop the last one. The
        key "coming" is the wire name for the list of adjustments.
        """
        adjustment = None
        if with_overrides := self._reference.overrides.by_meter:
            overridden = [entry for entry in counted if entry[0].name in with_overrides]
            adjustment = sum_override_effects(
                overridden, grid, clock_epoch_s, self._notice_s, self._reference
            )
        checksum = crc32(adjustment.energies, adjustment.start % 2**32) if adjustment else 0
        if checksum == self._overrides_checksum:
            return {}
        self._overrides_checksum = checksum
        return {"coming": [adjustment or ScheduleAdjustment(start=0, step=grid.step, energies=b"")]}

    # Notes about single members

    def _take_turn_for_shapes(self, clock_epoch_s: int) -> bool:
        """Return whether the shapes of like members are due, and count them as sent.

        They are due once a day while the book states any volume, and when it needs other shapes.
        That holds for a partition with no members too, so that all partitions keep the same turns.
        """
        previous_checksum = self._shapes_checksum
        self._shapes_checksum = 0
        if self._wanted_shapes:
            day = clock_epoch_s // zones.SECONDS_PER_DAY
            self._shapes_checksum = crc32(json.dumps([day, self._wanted_shapes]).encode())
        return self._shapes_checksum != previous_checksum

    def _note_shapes(self, meters: list[Meter], report: _Report) -> None:
        """Report each wanted shape, from the current members that have a day of readings."""
        shaped = []
        for meter in meters:
            member = self._members[meter.name]
            has_a_day = member.flat_mwh_per_hour is None
            if has_a_day and steps_in_force(member.periods, report.hour_epoch_s):
                shaped.append(meter)
        for likeness in self._wanted_shapes:
            alike = (meter for meter in shaped if likeness.includes(meter.spec))
            report.notes.add_shape(likeness, alike, report.hour_epoch_s)

    def _note_silent_members(self, meters: list[Meter], end_epoch_s: int, report: _Report) -> None:
        """Add notes about the members whose readings stop before the end of the sums.

        A member whose readings end before another's on this partition is silent. The members with
        the newest readings may still be behind those of another partition. They get notes too,
        unless they are many, which shows that their whole feed is late. No member gets a note after
        a silence of more than `MAX_SILENCE_S`.
        """
        behind: list[Meter] = []
        most_advanced: list[Meter] = []
        for meter in meters:
            newest_epoch_s = meter.model.newest_epoch_s
            if end_epoch_s - MAX_SILENCE_S <= newest_epoch_s < end_epoch_s:
                is_behind = newest_epoch_s < report.newest_epoch_s
                (behind if is_behind else most_advanced).append(meter)
        if behind:
            report.notes.add_silent(self._counting_at(behind, end_epoch_s - 1), end_epoch_s)
        counting = list(islice(self._counting_at(most_advanced, end_epoch_s - 1), _MANY_MEMBERS))
        if 0 < len(counting) < _MANY_MEMBERS:
            report.notes.add_silent(counting, end_epoch_s)

    def _counting_at(self, meters: list[Meter], epoch_s: int) -> Iterator[NotedMember]:
        """Yield the meters among `meters` that are members of the portfolio at a time."""
        for meter in meters:
            periods = self._members[meter.name].periods
            if steps := steps_in_force(periods, epoch_s):
                yield NotedMember(
                    meter, steps, by_pattern=all(period.by_pattern for period in periods)
                )

    # Changes of membership

    def _report_membership(self, meters: list[Meter], report: _Report) -> list[MessageFields]:
        """Bring the members' periods up to date, and return the changes.

        A member that has been silent for `leave_after_days` starts an absence. The wire field
        `move` carries a change of members, and `met` names members whose readings replace a stated
        volume or a predecessor's profile.
        """
        if self._unreported_received_epoch_s:  # Some member has been read since the last report.
            self._correct_changes(report)
        silent_before_epoch_s = self._silence_cutoff(report.hour_epoch_s)
        now_metered = []
        for meter in meters:
            member = self._members[meter.name]
            if meter.last_heard_epoch_s < silent_before_epoch_s and not member.is_absent:
                # It starts on the date that the owner is told, so that a rewind cancels it exactly.
                earliest_epoch_s = earliest_step_epoch_s(report.newest_epoch_s)
                absence = max(meter.newest_epoch_s, earliest_epoch_s), zones.LATEST_EPOCH_S
                self._update(meter.name, member._replace(absences=(*member.absences, absence)))
            is_due = self._unchanged_until_epoch_s.get(meter.name, 0) <= report.hour_epoch_s
            is_due |= meter.name in self._has_a_day_epoch_s
            if is_due and self._update_periods(meter, report):
                now_metered.append(meter.name)

        messages: list[MessageFields] = [{"move": change} for change in report.changes.messages()]
        for begin in range(0, len(now_metered), _MAX_NAMES_PER_MESSAGE):
            messages.append({"met": now_metered[begin : begin + _MAX_NAMES_PER_MESSAGE]})
        return messages

    def _correct_changes(self, report: _Report) -> None:
        """Add to a report what the newest readings correct in the changes that were sent.

        No correction is made while any corrected member is ahead. The next one then equals the sum
        of those that were skipped. A long run stops before any that would change earlier sums.
        """
        if self.logged.ahead and not self.logged.ahead.keys().isdisjoint(self.corrections.meters):
            self._has_skipped_corrections = True
            return
        corrected_epoch_s = self.corrections.correct(
            report.grid, report.hour_epoch_s, report.changes
        )
        if corrected_epoch_s is not None and not self._has_skipped_corrections:
            self._report_from(corrected_epoch_s)
        self._has_skipped_corrections = False

    def _update_periods(self, meter: Meter, report: _Report) -> bool:
        """Update when a member counts, and add to a report what differs from what was told before.

        The owner learns of a period's start or end only within the *notice*: the few days before
        that date, which `membership.notice_s_of` gives.

        Returns whether the owner has had to count the member by a stated volume or by its
        predecessor, which the member's readings now replace.
        """
        name = meter.name
        old = self._members[name]
        terms = self._terms_of(name)
        handovers = self._handovers_of(name)
        first_epoch_s = old.first_epoch_s if old.periods else _first_reading_epoch_s(meter)
        has_a_day_epoch_s = first_epoch_s + zones.SECONDS_PER_DAY
        has_a_day = meter.newest_epoch_s >= has_a_day_epoch_s
        is_successor = self._reference.book.is_successor(self._fleet, self._portfolio, name)
        has_substitute = is_successor or any(term.annual_volume for term in terms)
        if has_substitute and not has_a_day and not old.periods:
            self._unchanged_until_epoch_s[name] = zones.LATEST_EPOCH_S
            self._has_a_day_epoch_s[name] = has_a_day_epoch_s
            return False  # The substitute counts until the meter has a day of readings.

        periods, periods_until_epoch_s = periods_within_notice(
            self._periods_by_the_book(meter, old, terms, is_successor=is_successor),
            report.hour_epoch_s,
            self._notice_s,
        )
        transfers, transfers_until_epoch_s = periods_within_notice(
            self._transfers_by_the_book(meter, handovers), report.hour_epoch_s, self._notice_s
        )
        if not set(transfers) <= set(old.transfers):
            for handover in handovers:
                if handover.predecessor == name:
                    report.notes.add_predecessor(meter, handover.successor)
        new = old._replace(periods=periods, transfers=transfers)
        if periods and not old.periods and not has_a_day:
            mwh_per_hour = meter.spec.mwh_per_value * 60 / meter.spec.interval
            new = new._replace(flat_mwh_per_hour=mwh_per_hour * meter.model.mean_load)

        self._report_steps(meter, old, new, report)
        if new.flat_mwh_per_hour is not None and has_a_day:
            for step in weight_changes((), new.restated_periods, report.newest_epoch_s):
                is_dated = _is_dated(step, meter, old, new)
                report.changes.add_rebase(meter, step, new.flat_mwh_per_hour, is_dated=is_dated)
            new = new._replace(flat_mwh_per_hour=None)
        if not is_successor and (old.flat_mwh_per_hour is not None or not old.periods):
            _note_if_new(meter, new, report)

        self._update(name, new)
        self._unchanged_until_epoch_s[name] = min(periods_until_epoch_s, transfers_until_epoch_s)
        if new.flat_mwh_per_hour is None:
            self._has_a_day_epoch_s.pop(name, None)
        else:
            first_epoch_s = new.first_epoch_s if new.periods else first_epoch_s
            self._has_a_day_epoch_s[name] = first_epoch_s + zones.SECONDS_PER_DAY
        return has_substitute

    def _report_steps(self, meter: Meter, old: Member, new: Member, report: _Report) -> None:
        """Add to a report the restatements and the sums that a member's new periods call for."""
        steps = weight_changes(old.restated_periods, new.restated_periods, report.newest_epoch_s)
        for step in (*steps, *weight_changes(old.periods, new.periods, report.newest_epoch_s)):
            self._report_from(step.since_epoch_s)
        for step in steps:
            is_dated = _is_dated(step, meter, old, new)
            report.changes.add_step(meter, step, new.flat_mwh_per_hour, is_dated=is_dated)
            if new.flat_mwh_per_hour is None:
                self.corrections.follow(meter, step, report.grid)

        past = [step for step in steps if step.since_epoch_s <= meter.newest_epoch_s]
        if old.periods and old.periods[-1].weight * sum(step.weight for step in past) < 0:
            taken_out = [step._replace(weight=-step.weight) for step in past]
            report.notes.add_leaver(NotedMember(meter, taken_out, new.flat_mwh_per_hour))

    def _periods_by_the_book(
        self, meter: Meter, member: Member, terms: list[MembershipTerm], *, is_successor: bool
    ) -> list[MembershipPeriod]:
        """Return all the periods in which a member counts, given its terms and its readings.

        The terms come from both patterns and dated rows. A member by pattern counts while it
        reports, and a member with a dated row from its first reading. Either counts from the start
        of its term if it is a successor, or if the row states a volume.
        """
        if not terms:
            # No pattern or row names the meter any more. A membership by pattern ends after the
            # meter's newest reading, and a dated membership is withdrawn altogether.
            by_pattern = (period for period in member.periods if period.by_pattern)
            return [period.clip(0, meter.newest_epoch_s) for period in by_pattern]
        if is_successor:
            member = member._replace(first_epoch_s=0)
        periods = []
        for term in terms:
            period = period_of(term, self._fleet, self._portfolio, meter.spec)
            if term.by_pattern:
                periods += [period.clip(since, until) for since, until in member.presences()]
            else:
                since_epoch_s = 0 if term.annual_volume else member.first_epoch_s
                periods.append(period.clip(since_epoch_s, zones.LATEST_EPOCH_S))
        bands = self._reference.book.losses.of(meter.name)
        return with_losses(periods, loss_spans(bands, meter.spec.timezone)) if bands else periods

    def _transfers_by_the_book(
        self, meter: Meter, handovers: list[Handover]
    ) -> Iterator[MembershipPeriod]:
        """Yield the transfer of each of a member's successions, negated if it is the successor."""
        book = self._reference.book
        for handover in handovers:
            transfer = transfer_of(handover, self._fleet, book, self._portfolio, meter.spec)
            sign = -1 if handover.successor == meter.name else 1
            yield transfer._replace(weight=sign * transfer.weight)


def _is_dated(step: WeightStep, meter: Meter, old: Member, new: Member) -> bool:
    """Return whether the book gives a step's date, and not the start or end of the readings."""
    by_pattern = any(period.by_pattern for period in (*old.periods, *new.periods))
    return not by_pattern or step.since_epoch_s > meter.newest_epoch_s


def _note_if_new(meter: Meter, member: Member, report: _Report) -> None:
    """Add a newcomer's note if a member counts `MAX_OVERLAP_S` after its meter's first reading."""
    since_epoch_s = _first_reading_epoch_s(meter)
    if steps := steps_in_force(member.periods, since_epoch_s + MAX_OVERLAP_S):
        report.notes.add_newcomer(NotedMember(meter, steps, member.flat_mwh_per_hour))


def _newest_plausible_epoch_s(meters: list[Meter], logged_epoch_s: int, clock_epoch_s: int) -> int:
    """Return the end of the members' newest reading, leaving out members far ahead of the clock.

    A meter more than `HOLD_DAYS` ahead has a wrong timestamp, and must not move the range of
    intervals that is summed. If every member is that far ahead, the result is `clock_epoch_s`.
    `logged_epoch_s` is the newest reading of any further members, or 0.
    """
    latest_epoch_s = clock_epoch_s + HOLD_DAYS * zones.SECONDS_PER_DAY
    times = (meter.model.newest_epoch_s for meter in meters)
    plausible = (epoch_s for epoch_s in times if epoch_s <= latest_epoch_s)
    return max(max(plausible, default=0), logged_epoch_s) or clock_epoch_s


def _choose_grid(meters: list[Meter], stated_minutes: int | None) -> Grid:
    """Return the grid of the member with the longest interval, unless another interval is stated.

    A stated interval is aligned with that member's local clock.
    """
    meter = max(meters, key=lambda candidate: candidate.calendar.step)
    if not stated_minutes or stated_minutes == meter.spec.interval:
        return Grid(meter.calendar.step, meter.calendar.phase)
    step_s = 60 * stated_minutes
    return Grid(step_s, -zones.utc_offset_at(meter.spec.timezone, meter.newest_epoch_s) % step_s)


def _first_reading_epoch_s(meter: Meter) -> int:
    """Return the start of the first reading since the last gap longer than the 28-day window."""
    return meter.calendar.start_of(meter.model.first_index)
