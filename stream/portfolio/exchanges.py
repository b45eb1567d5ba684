"""Recognise a meter exchange that nobody has declared, so that the site is not bought for twice.

When a site's meter is exchanged, the old id falls silent as a new one starts. In a portfolio whose
members match a pattern, the new id joins at once, and the old one counts with estimated loads for
another `leave_after_days`. The portfolio's *owner*, the partition that adds up and forecasts its
load, therefore pairs a newcomer with a silent member if:

- the other members have reported for some time beyond the silent member's newest reading;
- the two have reported side by side for at most two days, and for less long than that; and
- the newcomer's first loads are from half to twice what the silent member had, or was expected to
  have, in the same intervals.

While a pair holds, the old id's estimated loads are taken out of the sums from the new id's first
reading on. The portfolio's past keeps the old id's load: the restatement for the newcomer is taken
back, and so is the old id's when it leaves. If the old id reports again, all of this is undone. A
member whose dates the book states stays in the schedule for those dates, so its pair is only
reported.

A *restatement* shifts the portfolio's past load as if a member had always, or never, been there. A
*day profile* is a member's usual load by type of day and time of day. A *note* is what a member's
partition tells the owner about it: that it is new, is silent, or has left. The *book* is the table
of memberships, in which an exchange can be declared.
"""

from collections.abc import Callable, Iterable, Set
from heapq import nsmallest
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stream.checks.exchanges import LikelyExchange
from stream.core import zones
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.core.limits import WINDOW_DAYS
from stream.messages.member_notes import MAX_NOTED_MEMBERS, Leaver, Newcomer, SilentMember
from stream.messages.portfolio import MembershipChange, PartialAggregate
from stream.meters.calendar import Calendar
from stream.portfolio.contributions import add_stand_ins
from stream.portfolio.day_profiles import change_of_profile, fold, on_grid, profile_from_stored
from stream.portfolio.membership import WeightStep

MAX_OVERLAP_S = 2 * zones.SECONDS_PER_DAY  # For which both ids may have readings.
MAX_SILENCE_S = 14 * zones.SECONDS_PER_DAY  # A member that is silent for longer is not paired.
# A newcomer waits this long for a partner: the longest overlap, a silence as long, and a day more.
_CANDIDATE_S = 2 * MAX_OVERLAP_S + zones.SECONDS_PER_DAY
_DECLARED_S = WINDOW_DAYS * zones.SECONDS_PER_DAY  # A declared pair waits this long to be closed.
_MAX_MISMATCH = 0.5  # Of the larger of the two ids' energies.
# Loads under this share of the old id's mean load, such as a plant's at night, count as alike.
_IDLE_SHARE = 0.05

NoteT = TypeVar("NoteT", SilentMember, Newcomer, Leaver)


class _Pair(NamedTuple):
    """A newcomer's likely predecessor, and the corrections made for that exchange."""

    old: SilentMember  # The newest note about the old id.
    taken_back: Array  # The day profile by which the newcomer's restatement has been taken back.
    is_declared: bool = False  # Whether the book has since confirmed the exchange.
    is_old_counted: bool = True  # Whether the sums still have the old id's estimated loads.


class Exchanges:
    """The likely exchanges of one portfolio, as its owner follows them."""

    def __init__(self, wait_minutes: int) -> None:
        """Start with none. A member is not silent until the portfolio's `wait_minutes` are over."""
        self._min_silence_s = min(max(60 * wait_minutes, 3600), zones.SECONDS_PER_DAY)
        self._silent: dict[int, list[SilentMember]] = {}  # By partition.
        self._newcomers: dict[str, Newcomer] = {}
        self._pairs: dict[str, _Pair] = {}  # By the new id.
        self._leavers: dict[str, Leaver] = {}  # Of the tick that is being taken.

    @property
    def likely(self) -> list[LikelyExchange]:
        """Return the exchanges that the book has not declared, in the order of their new ids."""
        return [
            LikelyExchange(
                old=pair.old.meter,
                new=name,
                since_epoch_s=self._newcomers[name].since,
                daily_mwh=pair.old.daily_mwh,
                is_applied=pair.old.by_pattern,
            )
            for name, pair in sorted(self._pairs.items())
            if not pair.is_declared
        ]

    @property
    def earliest_epoch_s(self) -> int | None:
        """Return the time from which `update` may change the sums, or None if it cannot."""
        return min((newcomer.since for newcomer in self._newcomers.values()), default=None)

    @property
    def has_newcomers(self) -> bool:
        """Return whether any new member is paired, or may still be."""
        return bool(self._newcomers)

    def next_change_epoch_s(self, silent_since_epoch_s: list[int], read_until_epoch_s: int) -> int:
        """Return how far the others must be read before time alone can change a pair.

        `silent_since_epoch_s` has the end of each silent member's readings. The result holds for as
        long as the same members count and are silent.
        """
        times = [since_epoch_s + self._min_silence_s for since_epoch_s in silent_since_epoch_s]
        times += [since_epoch_s + MAX_SILENCE_S + 1 for since_epoch_s in silent_since_epoch_s]
        for newcomer in self._newcomers.values():
            times += [2 * since_epoch_s - newcomer.since for since_epoch_s in silent_since_epoch_s]
            times += [newcomer.since + _CANDIDATE_S + 1, newcomer.since + _DECLARED_S]
        coming = (epoch_s for epoch_s in times if epoch_s > read_until_epoch_s)
        return min(coming, default=zones.LATEST_EPOCH_S)

    def may_change_at_any_tick(
        self, in_first_day: Set[str], silent_since_epoch_s: list[int]
    ) -> bool:
        """Return whether the members `in_first_day`, whose notes still grow, can change a pair.

        They can if any member is silent, or if not all of them have room among the candidates.
        """
        is_crowded = len(in_first_day | self._newcomers.keys()) > MAX_NOTED_MEMBERS
        return bool(in_first_day) and (bool(silent_since_epoch_s) or is_crowded)

    def to_stored(self) -> dict[str, Any]:
        """Return the notes as JSON, and each newcomer's pair or None. The keys are a format."""
        return {
            "silent": [
                [partition, [note.model_dump_json() for note in notes]]
                for partition, notes in self._silent.items()
            ],
            "newcomers": [
                [newcomer.model_dump_json(), _pair_to_stored(self._pairs.get(name))]
                for name, newcomer in self._newcomers.items()
            ],
        }

    def restore(self, stored: dict[str, Any]) -> None:
        """Continue from what `to_stored` gave."""
        for partition, texts in stored["silent"]:
            self._silent[partition] = list(map(SilentMember.model_validate_json, texts))
        for text, pair in stored["newcomers"]:
            newcomer = Newcomer.model_validate_json(text)
            self._newcomers[newcomer.meter] = newcomer
            if pair:
                old, taken_back, *flags = pair
                self._pairs[newcomer.meter] = _Pair(
                    SilentMember.model_validate_json(old), profile_from_stored(taken_back), *flags
                )

    def take_notes(self, messages: list[PartialAggregate], founders_until_epoch_s: int) -> None:
        """Store the notes that the partitions sent at one clock tick. `update` then applies them.

        Meters that start before `founders_until_epoch_s` are the portfolio's first members, and
        replace no other.
        """
        for message in messages:
            if message.sums:
                self._silent.pop(message.partition, None)
        notes = [(message.partition, message.notes) for message in messages if message.notes]
        for partition, note in notes:
            if note.silent:
                self._silent.setdefault(partition, []).extend(note.silent)
        leavers = _largest(leaver for _, note in notes for leaver in note.leavers)
        self._leavers = {leaver.meter: leaver for leaver in leavers}
        for newcomer in _largest(newcomer for _, note in notes for newcomer in note.newcomers):
            if newcomer.since >= founders_until_epoch_s:
                self._newcomers[newcomer.meter] = newcomer

    def update(
        self, calendar: Calendar, read_until_epoch_s: int, is_declared: Callable[[str, str], bool]
    ) -> list[MembershipChange]:
        """Pair the newcomers again, and return the corrections to the portfolio's past load.

        Parameters
        ----------
        calendar : Calendar
            The portfolio's calendar.
        read_until_epoch_s : int
            The end of the newest reading of any member.
        is_declared : callable
            Says whether the book has an old id succeeded by a new id.
        """
        if not self._newcomers:
            return []
        noted = {note.meter: note for notes in self._silent.values() for note in notes}
        cutoff_epoch_s = read_until_epoch_s - self._min_silence_s
        unpaired = _largest(note for note in noted.values() if note.since <= cutoff_epoch_s)
        changes = []
        for newcomer in sorted(self._newcomers.values(), key=_largest_first):
            name = newcomer.meter
            pair = self._pairs.pop(name, None)
            age_s = read_until_epoch_s - newcomer.since
            is_confirmed = pair is not None and is_declared(pair.old.meter, name)
            if pair and (leaver := self._closing_note(pair, name, is_confirmed=is_confirmed)):
                profile = fold(leaver.usual, calendar)
                changes.append(_restate(newcomer, profile, calendar, shifts_later_loads=True))
                del self._newcomers[name]
            elif pair and pair.old.by_pattern and is_confirmed and age_s < _DECLARED_S:
                old = noted.get(pair.old.meter)
                self._pairs[name] = _Pair(old or pair.old, pair.taken_back, True, old is not None)
            else:
                old = _best_partner(newcomer, unpaired, calendar.grid, read_until_epoch_s)
                unpaired = [note for note in unpaired if note is not old]
                changes += self._set_partner(newcomer, pair, old, calendar)
                if old is None and age_s > _CANDIDATE_S:
                    del self._newcomers[name]
        self._drop_smallest_candidates()
        return changes

    def _closing_note(self, pair: _Pair, new: str, *, is_confirmed: bool) -> Leaver | None:
        """Return the note of a leaver whose restatement must be undone to end a pair, if any.

        The old id's partition takes that id out of the portfolio's past when it has been silent for
        too long. The new id's partition takes the new id out when the book confirms the exchange.
        While the two are paired, either would leave the past with neither id's load.
        """
        if not pair.old.by_pattern:
            return None
        return self._leavers.get(pair.old.meter) or (
            self._leavers.get(new) if is_confirmed else None
        )

    def _set_partner(
        self, newcomer: Newcomer, pair: _Pair | None, old: SilentMember | None, calendar: Calendar
    ) -> list[MembershipChange]:
        """Pair a newcomer with `old` or with nobody, in place of `pair`, and return any change."""
        if pair is None and old is None:
            return []
        taken_back = fold(newcomer.usual, calendar)
        if old is None or not old.by_pattern:
            taken_back[:] = 0.0
        if old:
            self._pairs[newcomer.meter] = _Pair(old, taken_back)
        difference = (pair.taken_back if pair else 0.0) - taken_back
        if not difference.any():
            return []
        return [_restate(newcomer, difference, calendar, shifts_later_loads=False)]

    def _drop_smallest_candidates(self) -> None:
        """Keep the newcomers that are paired, and the largest of the others."""
        candidates = (note for name, note in self._newcomers.items() if name not in self._pairs)
        kept = {*self._pairs, *(note.meter for note in _largest(candidates))}
        self._newcomers = {name: note for name, note in self._newcomers.items() if name in kept}

    def remove_old_ids(self, totals: Array, first_index: int, grid: Grid) -> None:
        """Subtract the old ids' estimated loads from `totals`, which starts at `first_index`."""
        for name, pair in self._pairs.items():
            if not (pair.old.by_pattern and pair.is_old_counted):
                continue
            indices, energies_mwh = on_grid(pair.old.loads, grid)
            since_epoch_s = max(pair.old.since, self._newcomers[name].since)
            begin = max(grid.first_index_from(since_epoch_s), indices.start, first_index)
            end = min(indices.stop, first_index + len(totals))
            if begin < end:
                stand_ins_mwh = energies_mwh[begin - indices.start : end - indices.start]
                rows = totals[begin - first_index : end - first_index]
                add_stand_ins(rows, stand_ins_mwh, member_count=-1)


def _largest_first(note: SilentMember | Newcomer | Leaver) -> tuple[float, str]:
    """Return the key that sorts notes by their members' size, and then by id."""
    return -note.daily_mwh, note.meter


def _largest(notes: Iterable[NoteT]) -> list[NoteT]:
    """Return the notes of the `MAX_NOTED_MEMBERS` largest members."""
    return nsmallest(MAX_NOTED_MEMBERS, notes, key=_largest_first)


def _pair_to_stored(pair: _Pair | None) -> list[Any] | None:
    """Return a pair as plain data."""
    if pair is None:
        return None
    old = pair.old.model_dump_json()
    return [old, pair.taken_back.tobytes(), pair.is_declared, pair.is_old_counted]


def _restate(
    newcomer: Newcomer, profile: Array, calendar: Calendar, *, shifts_later_loads: bool
) -> MembershipChange:
    """Return the change that adds a day profile to the past before a newcomer's first reading.

    A leaver's restatement has shifted the loads since then too, so to take it back needs
    `shifts_later_loads`.
    """
    step = WeightStep(newcomer.since, weight=1.0)
    return change_of_profile(
        profile, step, calendar, is_stated=False, shifts_later_loads=shifts_later_loads
    )


def _best_partner(
    newcomer: Newcomer, silent: list[SilentMember], grid: Grid, read_until_epoch_s: int
) -> SilentMember | None:
    """Return the silent member that a newcomer fits best, or None if it fits none.

    The best is the one that stopped closest to the newcomer's start, in whole days, and then the
    one whose load is most alike.
    """
    ranked = []
    for position, old in enumerate(silent):
        overlap_s = old.since - newcomer.since
        if old.meter != newcomer.meter and overlap_s <= read_until_epoch_s - old.since:
            mismatch = _mismatch(newcomer, old, grid)
            if mismatch <= _MAX_MISMATCH:
                ranked.append((abs(overlap_s) // zones.SECONDS_PER_DAY, mismatch, position))
    return silent[min(ranked)[-1]] if ranked else None


def _mismatch(newcomer: Newcomer, old: SilentMember, grid: Grid) -> float:
    """Return the relative difference between the two ids' energies in the newcomer's first day.

    The result is infinite if the old id's note does not reach back to the start of that day.
    """
    indices, new_energies_mwh = on_grid(newcomer.first_loads, grid)
    old_indices, old_energies_mwh = on_grid(old.loads, grid)
    begin = indices.start - old_indices.start
    count = min(len(indices), len(old_indices) - begin)
    if begin < 0 or count <= 0:
        return np.inf
    new_mwh = new_energies_mwh[:count].sum()
    old_mwh = old_energies_mwh[begin : begin + count].sum()
    idle_mwh = _IDLE_SHARE * old.daily_mwh * count * grid.step / zones.SECONDS_PER_DAY
    size_mwh = max(abs(new_mwh), abs(old_mwh), idle_mwh / _MAX_MISMATCH)
    return float(abs(new_mwh - old_mwh) / size_mwh) if size_mwh else 0.0
