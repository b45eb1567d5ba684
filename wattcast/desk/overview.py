"""Work out the desk's overview: each book's coming gates, their bids, and what needs attention.

A *closure* is one occurrence of a gate for one trading day. A *deadline* here is all the closures
of one gate that close together: on a Friday, those for three days. A *book* is a meter or a
portfolio that has a gate. A *revision* is one numbered version of a gate's schedule, and its *head*
is its metadata. A *booking* is what counts as traded at one gate.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from consumers.record.bookings import Basis, Booking, DayBookings, GateKey
from consumers.record.day_gates import list_day_gates
from consumers.record.revisions import RevisionHead, ScheduleRevision
from producers.feeds.book_entries import Hedge
from stream.core import zones
from stream.core.compiled import Array
from stream.figures.trades import GateTrade, name_side
from stream.meters.calendar import to_date
from stream.meters.closures import GateClosure, closing_with, closures_from, last_issued_before
from stream.meters.gates import Gate
from wattcast.desk.book_tree import arrange_by_urgency, choose_parents
from wattcast.desk.overview_facts import BookFacts, OverviewFacts
from wattcast.desk.overview_models import (
    Attention,
    BookOverview,
    GateBids,
    GateOverview,
    Overview,
    SubmissionState,
)
from wattcast.trading.open_positions import find_open_position
from wattcast.trading.options import TradingOptions

_CLOSING_SOON_S = 3600  # The page marks a countdown from the same time on.
# Workers tick once a minute, and the recorder then needs a moment.
_SCHEDULE_GRACE_S = 180
_MAX_PROFILE_POINTS = 24
_VOLUME_DECIMALS = 6  # A watt, which is the smallest lot that the settings allow.

HedgeLookup = Callable[[RevisionHead], Sequence[Hedge]]


class _DayBids(NamedTuple):
    """What a gate trades for one day."""

    head: RevisionHead  # Of the current revision.
    booking: Booking
    trade: GateTrade
    is_overtaken: bool  # Whether the gate is open, with a newer revision than was submitted.


def build_overview(
    facts: OverviewFacts,
    now_epoch_s: int,
    options: TradingOptions,
    find_hedges: HedgeLookup | None = None,
) -> Overview:
    """Describe some books' coming gates, and arrange the books as a tree.

    Parameters
    ----------
    facts
        What the record has of the books.
    now_epoch_s
        The time by the desk's clock.
    options
        The product and the lot of a gate that states none.
    find_hedges
        A function that returns the current hedges of a revision's book. They apply to each gate
        that is open and not submitted. By default, the hedges in the record's bookings are used.
    """
    parents = choose_parents({name: book.containers for name, book in facts.books.items()})
    describer = _GateDescriber(now_epoch_s, options, find_hedges)
    books = [
        BookOverview(
            meter=name,
            kind=book.newest_head.spec.kind,
            is_portfolio=book.is_portfolio,
            parent=parents[name],
            gates=describer.describe_gates(book),
        )
        for name, book in facts.books.items()
    ]
    return Overview(total=facts.total, matching=facts.matching, books=arrange_by_urgency(books))


class _GateDescriber:
    """Describes books' gates as they stand at one time."""

    def __init__(
        self, now_epoch_s: int, options: TradingOptions, find_hedges: HedgeLookup | None
    ) -> None:
        """Keep the time, and the terms on which open gates trade."""
        self._now_epoch_s = now_epoch_s
        self._options = options
        self._find_hedges = find_hedges
        self._next_deadline = cache(self._find_next_deadline)  # Most books share their gates.

    def describe_gates(self, book: BookFacts) -> list[GateOverview]:
        """Describe a book's next deadline, and each later one that has bids or needs attention.

        If none of those has bids, the deadline that closed last is added at the end.
        """
        gates = book.newest_head.spec.all_gates
        coming = [self._describe(book, self._next_deadline(gate)) for gate in gates]
        first, *later = sorted(coming, key=lambda gate: gate.closes)
        listed = [first, *(gate for gate in later if gate.bids or gate.attention)]
        if not any(gate.bids for gate in listed) and (closed := self._find_last_deadline(book)):
            listed.append(self._describe(book, closed))
        return listed

    def _find_next_deadline(self, gate: Gate) -> list[GateClosure]:
        """Return the closures of a gate's next deadline."""
        return closing_with(next(closures_from(gate, self._now_epoch_s)))

    def _find_last_deadline(self, book: BookFacts) -> list[GateClosure]:
        """Return the closures of the book's deadline that passed last, even if it had no schedule.

        The list is empty if the book has never had a schedule at a gate that is now closed.
        """
        closed = [head for head in book.all_heads if head.gate_epoch_s < self._now_epoch_s]
        if not closed:
            return []
        last = max(closed, key=lambda head: (head.gate_epoch_s, head.version))
        passed = (
            last_issued_before(gate, self._now_epoch_s - 60 * gate.ready_minutes)
            for gate in book.newest_head.spec.all_gates
        )
        latest = max(passed, key=lambda closure: closure.deadline_epoch_s)
        if latest.deadline_epoch_s > last.gate_epoch_s:
            return closing_with(latest)
        by_day = {head.day: head.closure for head in closed if head.gate == last.gate}
        return [by_day[day] for day in sorted(by_day)]

    def _describe(self, book: BookFacts, closures: Sequence[GateClosure]) -> GateOverview:
        """Describe one deadline of a book."""
        first = closures[0]
        gate = first.gate
        days = [day for closure in closures if (day := self._find_day_bids(book, closure))]
        bids = _add_up(book, days, len(closures)) if days else None
        return GateOverview(
            gate=gate.name,
            closes=first.deadline_epoch_s,
            is_open=first.deadline_epoch_s >= self._now_epoch_s,
            due=first.issue_epoch_s,
            timezone=zones.canonical_name(gate.timezone),
            trading_timezone=zones.canonical_name(gate.trading_timezone),
            days=[to_date(closure.day) for closure in closures],
            start=first.start_epoch_s,
            end=closures[-1].end_epoch_s,
            is_whole_day=gate.delivery_span_s == (0, zones.SECONDS_PER_DAY) and not gate.is_rolling,
            is_rolling=gate.is_rolling,
            bids=bids,
            attention=self._find_attention(first, bids, lacks_a_day=len(days) < len(closures)),
        )

    def _find_day_bids(self, book: BookFacts, closure: GateClosure) -> _DayBids | None:
        """Return what a closure trades, or None if it has no revision that counts."""
        day = to_date(closure.day)
        key = GateKey.of(closure)
        bookings = book.bookings.get(day, [])
        heads = [head for head in book.heads.get(day, ()) if head.gate == key]
        gate = next(iter(list_day_gates(heads, bookings)), None)
        if gate is None or gate.booking is None:
            return None
        head = gate.choose_current(self._now_epoch_s)
        booking = gate.booking
        is_open = gate.is_open(self._now_epoch_s)
        trade = booking.trade
        if order := book.orders.get((day, head.version)):
            # The booking does not know of hedges or lots that have come since the last bids.
            curves = dict.fromkeys(head.spec.curves, np.array(order))  # Only the order is used.
            revision = ScheduleRevision(head, curves, components={}, checks=())
            hedges = self._find_hedges(head) if self._find_hedges else None
            of_day = DayBookings.select(chain(*book.bookings.values()), day, head.intervals)
            trade = find_open_position(revision, of_day, self._options, hedges).bids.trade
        is_overtaken = is_open and gate.is_submitted and booking.version != head.version
        return _DayBids(head, booking, trade, is_overtaken)

    def _find_attention(
        self, closure: GateClosure, bids: GateBids | None, *, lacks_a_day: bool
    ) -> Attention | None:
        """Return the most pressing reason why a deadline needs attention, if it has any."""
        left_s = closure.deadline_epoch_s - self._now_epoch_s
        if lacks_a_day and (bids or self._is_overdue(closure)):
            return Attention.NO_SCHEDULE
        if bids is None or left_s < 0:
            return None
        if bids.submission is SubmissionState.CHANGED:
            return Attention.CHANGED
        if bids.submission in (SubmissionState.ALL, SubmissionState.IMPORTED):
            return None
        if bids.warnings:
            return Attention.NEEDS_A_LOOK
        return Attention.CLOSING if bids.peak_mw and left_s <= _CLOSING_SOON_S else None

    def _is_overdue(self, closure: GateClosure) -> bool:
        """Return whether a closure should have had its schedule by now.

        Without `ready_minutes` the engine issues a daily gate's schedule only at the deadline. A
        trader then depends on a run, which is taken to be overdue once the gate closes soon.
        """
        if closure.gate.ready_minutes or closure.gate.is_rolling:
            return self._now_epoch_s > closure.issue_epoch_s + _SCHEDULE_GRACE_S
        return self._now_epoch_s >= closure.deadline_epoch_s - _CLOSING_SOON_S


def _add_up(book: BookFacts, days: Sequence[_DayBids], day_count: int) -> GateBids:
    """Add up the bids of some of the `day_count` days of one deadline."""
    sign = 1 if name_side(1, days[0].head.spec.kind) == "buy" else -1
    bought_mw = sign * np.concatenate([day.trade.mw for day in days])
    hours = np.concatenate(
        [np.full(len(day.trade.mw), day.trade.product_minutes / 60) for day in days]
    )
    findings = [
        finding
        for day in days
        for finding in book.findings.get((day.head.day, day.head.version), ())
    ]
    warnings = [finding for finding in findings if finding.severity == "warning"]
    order_mw = np.concatenate([day.trade.order_mw for day in days])
    return GateBids(
        first_day_to_check=min(days, key=_rank_for_checking).head.day,
        order_mwh=round(order_mw @ hours, _VOLUME_DECIMALS),
        buy_mwh=round(bought_mw.clip(min=0) @ hours, _VOLUME_DECIMALS),
        sell_mwh=round((-bought_mw).clip(min=0) @ hours, _VOLUME_DECIMALS),
        peak_mw=round(np.abs(bought_mw).max(initial=0), _VOLUME_DECIMALS),
        profile_mw=_condense(bought_mw),
        warnings=len(warnings),
        notices=len(findings) - len(warnings),
        finding=(warnings or findings)[0].message if findings else None,
        overrides=_count_overrides(book, [day.head for day in days]),
        submission=_find_submission_state(days, day_count),
    )


def _rank_for_checking(day: _DayBids) -> tuple[bool, bool, bool]:
    """Return a sort key that puts overtaken days first, then unsubmitted, then flagged ones."""
    return not day.is_overtaken, day.booking.submission is not None, not day.head.warning_codes


def _condense(volumes_mw: Array) -> list[float]:
    """Downsample volumes to at most `_MAX_PROFILE_POINTS` means, for the overview's profile."""
    point_count = min(len(volumes_mw), _MAX_PROFILE_POINTS)
    runs = np.arange(len(volumes_mw)) * point_count // max(len(volumes_mw), 1)
    means_mw = np.bincount(runs, volumes_mw) / np.bincount(runs)
    profile_mw: list[float] = (means_mw.round(_VOLUME_DECIMALS) + 0.0).tolist()
    return profile_mw


def _count_overrides(book: BookFacts, heads: Sequence[RevisionHead]) -> int:
    """Count the overrides that overlap any of some revisions, and were known by its deadline."""
    return sum(
        any(
            override.since_epoch_s < head.end_epoch_s
            and override.until_epoch_s > head.start_epoch_s
            and (override.issued_epoch_s or 0) <= head.gate_epoch_s
            for head in heads
        )
        for override in book.overrides
    )


def _find_submission_state(days: Sequence[_DayBids], day_count: int) -> SubmissionState:
    """Return how much of a deadline's `day_count` days has been submitted."""
    submitted = [day for day in days if day.booking.submission is not None]
    if any(day.is_overtaken for day in submitted):
        return SubmissionState.CHANGED
    if len(submitted) < day_count:
        return SubmissionState.PART if submitted else SubmissionState.NONE
    is_imported = any(day.booking.basis is Basis.IMPORTED for day in submitted)
    return SubmissionState.IMPORTED if is_imported else SubmissionState.ALL
