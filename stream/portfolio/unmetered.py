"""Members that count in a portfolio although they have no readings yet.

The *book*, the table of memberships, allows two kinds. A member with a *stated* yearly energy
counts with that volume, in a shape that `stream.portfolio.member_shapes` chooses. A *successor*
counts with the usual load of its *predecessor*, the meter that it replaces. Either does so until it
has a day of readings of its own, and is then *metered*.

Such members are on no partition, so the portfolio's *owner*, the partition that forecasts it, adds
them to the sums. A *day profile* is an array `[day type, time of day]` of usual load, and a *shape*
is one whose mean is 1. A *period* is a stretch of time in which a member counts with one weight.

To *restate* a portfolio's past is to shift its past load as if a member had always, or never, been
there. A *transfer* is a period that counts in no sum. It cancels the restatement for a successor,
because the past already has the predecessor's load.
"""

from collections import defaultdict
from collections.abc import Iterable, Set
from typing import Any, NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.units import mwh_per_value
from stream.messages.portfolio import MembershipChange, PartialAggregate
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet
from stream.meters.spec import Kind
from stream.portfolio.contributions import add_stand_ins
from stream.portfolio.day_profiles import change_of_profile, fold, profile_from_stored, unfold
from stream.portfolio.member_shapes import Likeness, MemberShapes, flat_shape, own_shape
from stream.portfolio.membership import (
    MembershipPeriod,
    notice_s_of,
    periods_within_notice,
    weight_changes,
    weights_at,
    with_losses,
)
from stream.reference.book import MembershipTerm
from stream.reference.data import ReferenceData
from stream.reference.losses import loss_spans

_YEAR_S = 365.25 * zones.SECONDS_PER_DAY
# Each new shape restates the portfolio's past, so one is taken only if it differs this much from
# the shape in use, on average.
_MIN_CHANGE_OF_SHAPE = 0.02


class _Source(NamedTuple):
    """Where some members' day profile comes from. It is stored as a plain tuple.

    For stated volumes, that is the members' kind, group and weather station. For a successor, it is
    its id. A source with no field set has the volumes that release 3.0 stored.
    """

    kind: Kind | None = None
    group: str | None = None
    station: str | None = None
    successor: str | None = None

    @property
    def likeness(self) -> Likeness:
        """Return the kind and the group of the members with stated volumes."""
        return Likeness(self.kind or "load", self.group)


class _Counted(NamedTuple):
    """How the members of one source count: as their periods' weights times a day profile."""

    periods: tuple[MembershipPeriod, ...] = ()
    transfers: tuple[MembershipPeriod, ...] = ()
    # A predecessor's profile in MWh, or a shape, whose weights are then the mean MWh an interval.
    # None stands for the portfolio's own shape.
    profile: Array | None = None

    def profile_in(self, portfolio: Meter) -> Array:
        """Return the day profile."""
        profile = own_shape(portfolio) if self.profile is None else self.profile
        return flat_shape(portfolio) if profile is None else profile


class UnmeteredMembers:
    """The unmetered members of one portfolio, as its owner follows them."""

    def __init__(self, fleet: Fleet, reference: ReferenceData) -> None:
        """Start with no such member."""
        self._fleet = fleet
        self._book = reference.book
        self._metered: set[str] = set()  # Members whose own readings have taken over.
        self._shapes = MemberShapes(reference)
        self._predecessors: dict[str, Array] = {}  # Their day profiles, by the successor's id.
        self._counted: dict[_Source, _Counted] = {}
        # The periods by the book are computed again when the version changes, or at the time below.
        # The version is the book's revision and the number of metered members. No book has the
        # revision -1.
        self._by_the_book: dict[_Source, _Counted] = {}
        self._version = -1, 0
        self._unchanged_until_epoch_s = 0

    @property
    def metered(self) -> Set[str]:
        """Return the members whose own readings have taken over."""
        return self._metered

    @property
    def unchanged_until_epoch_s(self) -> int:
        """Return the time at which the book has to be read again, unless it changes before."""
        return self._unchanged_until_epoch_s

    @property
    def may_change_at_any_tick(self) -> bool:
        """Return whether any member's shape follows the portfolio's own, or the sun."""
        return not all(
            source.successor or self._shapes.is_from_members(source.likeness)
            for source in self._by_the_book
        )

    def to_stored(self) -> dict[str, Any]:
        """Return the state as plain data. The keys are part of the state format.

        "met" has the ids that are now metered. "stated" has the periods of release 3.0, for as long
        as the book has not been followed since.
        """
        return {
            "met": sorted(self._metered),
            "stated": self._counted.get(_Source(), _Counted()).periods,
            "unmetered": [
                [source, periods, transfers, profile.tobytes()]
                for source, (periods, transfers, profile) in self._counted.items()
                if profile is not None
            ],
            "shapes": self._shapes.to_stored(),
            "predecessors": {name: usual.tobytes() for name, usual in self._predecessors.items()},
        }

    def restore(self, stored: dict[str, Any]) -> None:
        """Continue from the fields that `to_stored` gave. Release 3.0 stored only the first two."""
        self._metered = set(stored["met"])
        if stored["stated"]:
            self._counted[_Source()] = _Counted(_periods_from_stored(stored["stated"]))
        for source, periods, transfers, profile in stored.get("unmetered", ()):
            self._counted[_Source(*source)] = _Counted(
                _periods_from_stored(periods),
                _periods_from_stored(transfers),
                profile_from_stored(profile),
            )
        self._shapes.restore(stored.get("shapes", []))
        for name, profile in stored.get("predecessors", {}).items():
            self._predecessors[name] = profile_from_stored(profile)

    def take_notes(self, message: PartialAggregate, portfolio: Meter | None) -> None:
        """Take from a message who is now metered, and the profiles that the others count with.

        A portfolio that has no meter yet has no calendar for profiles, and ignores them.
        """
        self._metered.update(message.met)
        for name in message.met:
            self._predecessors.pop(name, None)
        if portfolio is None or message.notes is None:
            return
        for shape in message.notes.shapes:
            self._shapes.take(shape, message.partition, portfolio)
        for note in message.notes.predecessors:
            if note.successor not in self._metered:
                self._predecessors[note.successor] = fold(note.usual, portfolio.calendar)

    def follow_book(self, portfolio: Meter, now_epoch_s: int) -> list[MembershipChange]:
        """Bring the members up to date with the book, and return the changes that result."""
        version = self._book.revision, len(self._metered)
        if version != self._version or now_epoch_s >= self._unchanged_until_epoch_s:
            self._version = version
            self._read_book(portfolio, now_epoch_s)

        previous = self._counted
        self._counted = {}
        for source, counted in self._by_the_book.items():
            in_use = previous.get(source, _Counted()).profile
            profile = self._choose_profile(source, in_use, portfolio, now_epoch_s)
            if profile is not None:
                self._counted[source] = counted._replace(profile=profile)
        changes = []
        for source in previous | self._counted:
            old = previous.get(source, _Counted())
            changes += _changes_between(old, self._counted.get(source, _Counted()), portfolio)
        return changes

    def _choose_profile(
        self, source: _Source, in_use: Array | None, portfolio: Meter, now_epoch_s: int
    ) -> Array | None:
        """Return a source's day profile, which is `in_use` itself unless it has to be replaced.

        The result is None for a successor whose predecessor no partition has reported.
        """
        if source.successor:
            return self._predecessors.get(source.successor) if in_use is None else in_use
        shape = self._shapes.shape_for(source.likeness, source.station, portfolio, now_epoch_s)
        if in_use is None:
            return flat_shape(portfolio) if shape is None else shape
        has_changed = shape is not None and np.abs(shape - in_use).mean() > _MIN_CHANGE_OF_SHAPE
        return shape if has_changed else in_use

    def _read_book(self, portfolio: Meter, now_epoch_s: int) -> None:
        """Work out the periods of the members that have no readings, within the notice."""
        self._by_the_book = {}
        self._unchanged_until_epoch_s = zones.LATEST_EPOCH_S
        notice_s = notice_s_of(self._fleet, portfolio.name)
        for source, all_periods in self._periods_by_the_book(portfolio).items():
            periods, next_change_epoch_s = periods_within_notice(all_periods, now_epoch_s, notice_s)
            self._unchanged_until_epoch_s = min(self._unchanged_until_epoch_s, next_change_epoch_s)
            transfers: tuple[MembershipPeriod, ...] = ()
            if periods and source.successor:  # The portfolio's past has the predecessor's load.
                first = periods[0]
                transfers = (
                    first._replace(until_epoch_s=zones.LATEST_EPOCH_S, weight=-first.weight),
                )
            if periods:
                self._by_the_book[source] = _Counted(periods, transfers)

    def _periods_by_the_book(self, portfolio: Meter) -> dict[_Source, list[MembershipPeriod]]:
        """Return all the periods of the members that have no readings, by source."""
        fleet = self._fleet
        book = self._book
        spec = portfolio.spec
        interval_mwh_per_annual_unit = (
            mwh_per_value(spec.unit, 60) * portfolio.calendar.step / _YEAR_S
        )
        by_source: dict[_Source, list[MembershipPeriod]] = defaultdict(list)

        def add(source: _Source, name: str, term: MembershipTerm, factor: float) -> None:
            """Add a member's term, with its weight times `factor`, its sign and its losses."""
            signed = factor * spec.sign * fleet.sign_of(name)
            period = MembershipPeriod.from_term(term, spec.timezone, signed)
            by_source[source] += with_losses(
                [period], loss_spans(book.losses.of(name), spec.timezone)
            )

        names = {*book.listed_meters(fleet, portfolio.name), *book.meters_in_successions}
        for name in sorted(names - self._metered):
            for handover in book.handovers(fleet, portfolio.name, name):
                if handover.successor == name:
                    add(_Source(successor=name), name, handover.term, 1.0)
            for term in book.terms(fleet, portfolio.name, name):
                if term.annual_volume:
                    station = fleet.explicit_settings_for(name).get("station")
                    source = _Source(*Likeness.of(name, fleet), station)
                    add(source, name, term, interval_mwh_per_annual_unit * term.annual_volume)
        return by_source

    def add_to(self, totals: Array, portfolio: Meter | None, first_index: int) -> Array:
        """Return a table of sums with these members added, leaving `totals` unchanged.

        `totals` is `[interval, column]` from `first_index` on. The members count as not having
        reported, and their energy counts as guessed.
        """
        if not self._counted or portfolio is None:
            return totals
        totals = totals.copy()
        calendar = portfolio.calendar
        indices = range(first_index, first_index + len(totals))
        starts = calendar.start_of(first_index) + calendar.step * np.arange(len(totals))
        for counted in self._counted.values():
            profile = unfold(counted.profile_in(portfolio), calendar, indices)
            for period in counted.periods:
                rows = slice(*np.searchsorted(starts, [period.since_epoch_s, period.until_epoch_s]))
                energies_mwh = weights_at([period], starts[rows]) * profile[rows]
                add_stand_ins(totals[rows], energies_mwh, member_count=1)
        return totals


def _periods_from_stored(stored: Iterable[Any]) -> tuple[MembershipPeriod, ...]:
    """Read some stored periods."""
    return tuple(map(MembershipPeriod.from_stored, stored))


def _changes_between(old: _Counted, new: _Counted, portfolio: Meter) -> list[MembershipChange]:
    """Return the changes that restate a portfolio's past from one way of counting to another."""
    old_periods = (*old.periods, *old.transfers)
    new_periods = (*new.periods, *new.transfers)
    if old.profile is not new.profile:
        parts = [(old, old_periods, ()), (new, (), new_periods)]
    elif old_periods != new_periods:
        parts = [(old, old_periods, new_periods)]
    else:
        return []
    return [
        change_of_profile(counted.profile_in(portfolio), step, portfolio.calendar, is_stated=True)
        for counted, before, after in parts
        for step in weight_changes(before, after, portfolio.newest_epoch_s)
    ]
