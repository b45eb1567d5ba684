"""Write a partition's notes about single members, for a portfolio's owner.

The *owner* is the partition that adds up and forecasts a portfolio's load. Sums do not say whose
energy they hold, so a *note* is a message with the details of one member that is new, is silent,
has left or is being replaced, or with the summed profile of similar members. The owner uses notes
to recognise replaced meters and to estimate members that have no readings, in
`stream.portfolio.exchanges` and `stream.portfolio.unmetered`. The owner looks only at the largest
members of each kind, so each partition reports its own largest, and the owner's choice does not
depend on which partition a member is on.

A meter's *profile* is its mean load for the type of day and the time of day. To *restate* a
portfolio's past is to shift its past load as if a member had always, or never, been there. A *step*
is a change in a member's weight on a date, such as +1 when it joins. A *grid* is the length and
alignment of intervals.
"""

from collections.abc import Iterable, Iterator, Sequence
from heapq import nsmallest
from typing import NamedTuple

import numpy as np

from stream.core import sum_columns, zones
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.core.limits import WINDOW_DAYS
from stream.messages.base import Message
from stream.messages.member_notes import (
    MAX_NOTED_MEMBERS,
    EnergyRun,
    GroupShape,
    Leaver,
    MemberNotes,
    Newcomer,
    Predecessor,
    SilentMember,
)
from stream.meter_store.meter import Meter
from stream.portfolio.contributions import CountedMeter, sum_members
from stream.portfolio.day_profiles import week_before
from stream.portfolio.exchanges import MAX_OVERLAP_S
from stream.portfolio.member_shapes import Likeness
from stream.portfolio.membership import WeightStep
from stream.portfolio.membership_changes import flat_energies
from stream.reference.data import ReferenceData

_UNWEIGHTED = WeightStep(since_epoch_s=0, weight=1.0).for_all_time


class NotedMember(NamedTuple):
    """A member that may get a note.

    Attributes
    ----------
    meter : Meter
        The member's meter.
    steps : sequence of WeightStep
        The weights and loss factors with which it counts, or has counted. Their dates are ignored.
    flat_mwh_per_hour : float or None
        The constant load that stands for its profile, if it has less than a day of readings.
    by_pattern : bool
        Whether it is a member only because its id matches a pattern, and so leaves if it stays
        silent.
    """

    meter: Meter
    steps: Sequence[WeightStep]
    flat_mwh_per_hour: float | None = None
    by_pattern: bool = False

    @property
    def daily_mwh(self) -> float:
        """Return the member's size: the absolute energy that it adds to a mean day."""
        spec = self.meter.spec
        weight = sum(step.weight for step in self.steps)
        return (
            abs(weight * self.meter.model.mean_load) * spec.mwh_per_value * spec.intervals_per_day
        )


class NoteCollector:
    """Collects one partition's notes for one portfolio at one tick."""

    def __init__(self, grid: Grid, reference: ReferenceData) -> None:
        """Create a collector whose energies are on the grid of the partition's sums."""
        self._grid = grid
        self._reference = reference
        self._newcomers: list[NotedMember] = []
        self._leavers: list[NotedMember] = []
        self._silent: list[SilentMember] = []
        self._predecessors: list[Predecessor] = []
        self._shapes: list[GroupShape] = []

    def add_newcomer(self, member: NotedMember) -> None:
        """Add a note about a new meter that is being added to the portfolio's past."""
        self._newcomers.append(member)

    def add_leaver(self, member: NotedMember) -> None:
        """Add a note about a member that is being taken out of the portfolio's past."""
        self._leavers.append(member)

    def add_predecessor(self, meter: Meter, successor: str) -> None:
        """Add a note with the profile of a meter that `successor` replaces, or soon will."""
        usual = self._usual_week([(meter, [_UNWEIGHTED])], meter.newest_epoch_s)
        self._predecessors.append(Predecessor(successor=successor, usual=usual))

    def add_shape(self, likeness: Likeness, meters: Iterable[Meter], now_epoch_s: int) -> None:
        """Add a note with the summed profiles of some meters of the same kind and group."""
        # Any week has the same profile. One that is long past needs no forecasts to be summed.
        end_epoch_s = now_epoch_s - WINDOW_DAYS * zones.SECONDS_PER_DAY
        usual = self._usual_week([(meter, [_UNWEIGHTED]) for meter in meters], end_epoch_s)
        self._shapes.append(GroupShape(kind=likeness.kind, group=likeness.group, usual=usual))

    def add_silent(self, members: Iterable[NotedMember], end_epoch_s: int) -> None:
        """Add notes about the largest of `members`, whose readings stop before `end_epoch_s`.

        That time is the end of the partition's sums.
        """
        for member in _largest(members):
            since_epoch_s = member.meter.newest_epoch_s
            note = SilentMember(
                meter=member.meter.name,
                daily_mwh=member.daily_mwh,
                since=since_epoch_s,
                by_pattern=member.by_pattern,
                loads=self._loads(member, since_epoch_s - MAX_OVERLAP_S, end_epoch_s),
            )
            self._silent.append(note)

    def messages(self, *, has_sums: bool) -> Iterator[MemberNotes]:
        """Yield the notes, in as many messages as their limits need.

        Newcomers and leavers are noted only if the report `has_sums`, since they go with readings.
        """
        newcomers = _largest(self._newcomers) if has_sums and self._newcomers else []
        leavers = _largest(self._leavers) if has_sums and self._leavers else []
        lists: dict[str, Sequence[Message]] = {
            "silent": self._silent,
            "newcomers": list(map(self._newcomer, newcomers)),
            "leavers": list(map(self._leaver, leavers)),
            "predecessors": self._predecessors,
            "shapes": self._shapes,
        }
        for name, notes in lists.items():
            for begin in range(0, len(notes), MAX_NOTED_MEMBERS):
                yield MemberNotes.model_validate({name: notes[begin : begin + MAX_NOTED_MEMBERS]})

    def _newcomer(self, member: NotedMember) -> Newcomer:
        """Return the note about a newcomer."""
        meter = member.meter
        since_epoch_s = meter.calendar.start_of(meter.model.first_index)
        end_epoch_s = min(meter.newest_epoch_s, since_epoch_s + zones.SECONDS_PER_DAY)
        return Newcomer(
            meter=meter.name,
            daily_mwh=member.daily_mwh,
            since=since_epoch_s,
            first_loads=self._loads(member, since_epoch_s, end_epoch_s),
            usual=self._restated_week(member),
        )

    def _leaver(self, member: NotedMember) -> Leaver:
        """Return the note about a leaver."""
        usual = self._restated_week(member)
        return Leaver(meter=member.meter.name, daily_mwh=member.daily_mwh, usual=usual)

    def _loads(self, member: NotedMember, start_epoch_s: int, end_epoch_s: int) -> EnergyRun:
        """Return what a member adds to the whole intervals between two times."""
        grid = self._grid
        indices = range(grid.first_index_from(start_epoch_s), grid.index_at(end_epoch_s))
        return self._run([_counted(member)], indices, sum_columns.BELIEVED_MWH)

    def _restated_week(self, member: NotedMember) -> EnergyRun:
        """Return a week of the profile with which a member's steps restate the portfolio's past."""
        end_epoch_s = member.meter.newest_epoch_s
        if member.flat_mwh_per_hour is None:
            return self._usual_week([_counted(member)], end_epoch_s)
        indices = week_before(end_epoch_s, self._grid)
        energies_mwh = np.zeros(len(indices))
        for step in member.steps:
            energies_mwh += flat_energies(step, member.flat_mwh_per_hour, self._grid, indices)
        return self._to_run(indices, energies_mwh)

    def _usual_week(self, counted: Sequence[CountedMeter], end_epoch_s: int) -> EnergyRun:
        """Return the sum of some members' profiles in the week before a time."""
        return self._run(counted, week_before(end_epoch_s, self._grid), sum_columns.USUAL_MWH)

    def _run(self, counted: Sequence[CountedMeter], indices: range, column: int) -> EnergyRun:
        """Return one column of some members' sums."""
        sums = sum_members(counted, self._grid, indices.start, indices.stop, self._reference)
        return self._to_run(indices, sums[:, column])

    def _to_run(self, indices: range, energies_mwh: Array) -> EnergyRun:
        """Return the energies of some intervals as a message."""
        return EnergyRun(
            start=self._grid.start_of(indices.start),
            interval_minutes=self._grid.step // 60,
            energies=energies_mwh.tobytes(),
        )


def _counted(member: NotedMember) -> CountedMeter:
    """Return a member as if its steps had always applied."""
    return member.meter, [step.for_all_time for step in member.steps]


def _largest(members: Iterable[NotedMember]) -> list[NotedMember]:
    """Return the `MAX_NOTED_MEMBERS` largest of some members. Their ids break a tie."""
    return nsmallest(
        MAX_NOTED_MEMBERS, members, key=lambda member: (-member.daily_mwh, member.meter.name)
    )
