"""`PortfolioAggregator`: add up the partitions' sums into readings for a portfolio's own model.

Each partition reports *sums*: its members' counts and energies for each interval, in the columns of
`stream.core.sum_columns`. To *release* an interval is to hand its total over all partitions to the
portfolio's meter as a reading. An interval is released once every member has reported it, or once
`wait_minutes` have passed since the first member did. A total that lacks at most the share
`max_missing` of its energy is marked as provisional, and one that lacks more as an estimate. When
the missing members report, the total is revised as any other reading is.

When members join or leave, the portfolio's past is *restated*: shifted as if the new set of members
had always applied. A *grid* is the length and alignment of intervals, and an *index* numbers the
intervals of the portfolio's grid. A *tick* is an event that tells the engine the time. A meter's
*window* is its last 28 days of readings. A *schedule* is the amount to buy for every interval of
one delivery day.

The *book* is the table of which meters are in which portfolio on which days. A member's *stated
volume* is the yearly energy that the book gives it until it has readings. In a meter *exchange*, a
new id replaces a site's old one. Of the sums, `ACTUAL_MWH` is scored. `BELIEVED_MWH` is learned,
and has estimates in place of doubtful readings. The *outbox* collects the engine's results and
changes of state, for the caller to publish and store.
"""

from collections import Counter, deque
from collections.abc import Iterator, Mapping, Set
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from stream.checks.exchanges import LikelyExchange
from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import RejectedError
from stream.core.grids import Grid
from stream.core.limits import WINDOW_DAYS
from stream.core.sum_columns import (
    ACTUAL_MWH,
    ACTUALS,
    BELIEVED_MWH,
    COLUMNS,
    COUNT_COLUMNS,
    MEMBERS,
    REPORTED,
)
from stream.core.units import mwh_per_value
from stream.messages.changes import Restatement
from stream.messages.outbox import Outbox, Retraction
from stream.messages.portfolio import MembershipChange, PartialAggregate
from stream.meter_store.learning import MeterBatch, learn_readings
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.meters.series import NO_COVARIATES, Series
from stream.portfolio.adjustments import Adjustments
from stream.portfolio.allocation_requests import SettlementTracker
from stream.portfolio.census import ReceivedSurveys
from stream.portfolio.exchanges import Exchanges
from stream.portfolio.membership_changes import merge_changes, resample_change
from stream.portfolio.sums_table import SumsTable, quality_of_totals
from stream.portfolio.tick_barrier import TickBarrier
from stream.portfolio.unmetered import UnmeteredMembers
from stream.reference.data import ReferenceData

# What the portfolio's meter is to take: readings, or a shift of its past for a change of members.
PortfolioUpdate = Series | Restatement

# Sums further ahead of the clock than this are refused. A longer gap between sums is skipped, and
# sums that are this much older than the newest are dropped.
_MAX_SPAN_DAYS = 3 * WINDOW_DAYS
_BYTES_PER_ROW = 8 * COLUMNS
_HOUR_S = 3600


class PortfolioGrid(NamedTuple):
    """The unit, interval and zone that a portfolio has taken from its first members."""

    unit: str
    interval_minutes: int
    timezone: str
    phase_s: int  # The start of any interval in epoch seconds, modulo the interval's length.


class FirstReport(NamedTuple):
    """The time at which the intervals up to an index were first reported by any member."""

    through_index: int
    epoch_s: int


class _PartitionSums(NamedTuple):
    """The sums that one message reports, on the portfolio's grid."""

    partition: int
    first_index: int
    rows: Array  # [interval, column], with the columns of `stream.core.sum_columns`.

    @property
    def end_index(self) -> int:
        """Return the interval after the last row."""
        return self.first_index + len(self.rows)


class PortfolioAggregator:
    """The state that the partition which owns a portfolio keeps about it.

    The aggregator never changes the portfolio's meter. Its generators yield updates for that meter,
    and the caller must apply each update before it asks for the next.

    Attributes
    ----------
    name : str
        The portfolio's name.
    clock_epoch_s : int
        The portfolio's own time: the latest tick that every partition and sub-portfolio has sent.
    station : str or None
        The weather station that the portfolio inherits: the first by name of its members' stations.
    barrier : TickBarrier
        The messages that wait until every sender has reached their tick.
    adjustments : Adjustments
        What members' overrides and sub-portfolios change in the portfolio's schedules.
    settlements : SettlementTracker
        Which days' costs have been sent out to be allocated to the members.
    surveys : ReceivedSurveys
        What the partitions have said of their members' condition, for the checks.
    unmetered : UnmeteredMembers
        The members that count although they have no readings yet.
    exchanges : Exchanges
        The new members that seem to replace silent ones.
    """

    def __init__(
        self,
        name: str,
        fleet: Fleet,
        reference: ReferenceData,
        meters: Mapping[str, Meter],
        partition_count: int,
    ) -> None:
        """Create the aggregator of a portfolio that has had no sum yet."""
        self.name = name
        self.clock_epoch_s = 0
        self.station: str | None = None
        self.barrier = TickBarrier(partition_count + len(fleet.sub_portfolios[name]))
        self.adjustments = Adjustments()
        self.settlements = SettlementTracker()
        self.surveys = ReceivedSurveys()

        self._fleet = fleet
        self._settings = fleet.portfolios[name]
        self._reference = reference
        self._meters = meters
        self._partition_count = partition_count
        self.unmetered = UnmeteredMembers(fleet, reference)
        self.exchanges = Exchanges(self._settings.wait_minutes)
        self._sums = SumsTable(partition_count, 1)  # It is replaced when the grid is known.
        self._portfolio_grid: PortfolioGrid | None = None
        self._first_released_index: int | None = None
        self._next_index: int | None = None  # The first interval that has not been released.
        self._first_reports: list[FirstReport] = []  # For the intervals not yet released.
        self._pending_changes: list[MembershipChange] = []  # Their dates are not released yet.

    @property
    def meter(self) -> Meter | None:
        """Return the portfolio's own meter, which exists once it has taken a sum."""
        return self._meters.get(self.name)

    @property
    def has_had_members(self) -> bool:
        """Return whether any partition has ever reported a member."""
        return self._portfolio_grid is not None

    @property
    def metered_members(self) -> Set[str]:
        """Return the members with a stated annual volume whose own readings have taken over."""
        return self.unmetered.metered

    @property
    def likely_exchanges(self) -> list[LikelyExchange]:
        """Return the members that seem to have replaced others, without the book saying so."""
        return self.exchanges.likely

    @property
    def grid(self) -> Grid | None:
        """Return the grid of the portfolio's intervals, or None if it has had no member."""
        return self._grid if self._portfolio_grid else None

    @property
    def wait_s(self) -> int:
        """Return how long a sum waits for its missing members."""
        return 60 * self._settings.wait_minutes

    @property
    def skips_gap_from_epoch_s(self) -> int:
        """Return the time from which new sums are so late that the gap before them is skipped."""
        if self._next_index is None:
            return 0
        return self._grid.start_of(self._next_index + self._max_span)

    def _set_grid(self, grid: PortfolioGrid) -> None:
        """Fix the portfolio's grid, and derive the values that depend on it."""
        self._portfolio_grid = grid
        unit = self._fleet.explicit_settings_for(self.name).get("unit", grid.unit)
        self._metadata = SeriesMetadata(unit, grid.interval_minutes, grid.timezone)
        self._mwh_per_value = mwh_per_value(unit, grid.interval_minutes)
        self._grid = Grid(60 * grid.interval_minutes, grid.phase_s)
        self._per_day = zones.SECONDS_PER_DAY // self._grid.step
        self._sums = SumsTable(self._partition_count, self._per_day)

    # Stored state

    def to_stored(self) -> dict[str, Any]:
        """Return everything but the sums as plain data. The keys are part of the state format."""
        return {
            "clock": self.clock_epoch_s,
            "station": self.station,
            "founded": self._first_released_index,
            "next": self._next_index,
            "grid": self._portfolio_grid,
            "heard": list(self._first_reports),  # When the waiting intervals were first reported.
            "queues": self.barrier.to_stored(),
            "moves": [change.model_dump_json() for change in self._pending_changes],
            "heard_of": self.adjustments.to_stored(),
            "settled": self.settlements.to_stored(),
            "surveys": self.surveys.to_stored(),
            "exchanges": self.exchanges.to_stored(),
            **self.unmetered.to_stored(),
        }

    def can_restore(self, stored: dict[str, Any]) -> bool:
        """Return whether stored data is for as many partitions and sub-portfolios as there are."""
        return len(stored["queues"]) == self.barrier.sender_count

    def restore(self, stored: dict[str, Any]) -> None:
        """Continue from what `to_stored` gave."""
        self.clock_epoch_s = stored["clock"]
        self.station = stored["station"]
        self._first_released_index = stored["founded"]
        self._next_index = stored["next"]
        if stored["grid"]:
            self._set_grid(PortfolioGrid(*stored["grid"]))
        self._first_reports = [FirstReport(*report) for report in stored["heard"]]
        self.barrier.restore(stored["queues"])
        self._pending_changes = list(map(MembershipChange.model_validate_json, stored["moves"]))
        self.adjustments.restore(stored["heard_of"])
        self.settlements.restore(stored["settled"])
        self.surveys.restore(stored.get("surveys", []))  # Release 3.0 stored none.
        self.unmetered.restore(stored)
        if "exchanges" in stored:  # Release 3.0 stored none.
            self.exchanges.restore(stored["exchanges"])

    @property
    def sums(self) -> SumsTable:
        """Return the table of the partitions' sums, which is stored by day."""
        return self._sums

    # Taking in a tick's messages

    def start_tick(self, messages: list[PartialAggregate]) -> None:
        """Move the portfolio's clock to a tick, and take its messages' adjustments and surveys.

        The wire field `coming` holds the adjustments, and `of` names an adjustment's sub-portfolio.
        Adjustments from unknown sub-portfolios, or with non-finite energies, are silently ignored.
        """
        self.clock_epoch_s = messages[-1].clock
        # A partition whose ticks come a little later has its survey for this time in the next one.
        ahead = self.barrier.next_ticks_of_the_others(messages)
        self.surveys.take([*messages, *ahead], self.clock_epoch_s)
        for message in messages:
            for adjustment in message.coming:
                is_known = adjustment.of in (None, *self._fleet.sub_portfolios[self.name])
                if is_known and np.isfinite(np.frombuffer(adjustment.energies)).all():
                    self.adjustments.add(adjustment, message.partition)

    def rewind(self, epoch_s: int) -> None:
        """Move any first report that is later than `epoch_s` back to that time.

        The clock was wrongly ahead, and the waiting sums would otherwise wait until it got there.
        """
        self._first_reports = [
            FirstReport(report.through_index, min(report.epoch_s, epoch_s))
            for report in self._first_reports
        ]

    def has_sums_after(self, epoch_s: int) -> bool:
        """Return whether any member's reading from after a time has been summed."""
        if self._next_index is None:
            return False
        return self._grid.start_of(self._newest_reported_index) > epoch_s

    def discard_sums(self) -> None:
        """Forget all sums and waiting changes, so that the next sums start the portfolio anew."""
        self._sums.forget_before(self._grid.index_at(2 * zones.LATEST_EPOCH_S))
        self._first_released_index = None
        self._next_index = None
        self._first_reports = []
        self._pending_changes = []
        self.exchanges = Exchanges(self._settings.wait_minutes)

    def take_membership(
        self, messages: list[PartialAggregate], outbox: Outbox
    ) -> list[PartialAggregate]:
        """Take the grid, station and member changes from messages, and return the valid messages.

        The wire field `move` carries a change of members, and `met` names members whose readings
        replace a stated volume. Invalid messages are reported in `outbox`.
        """
        messages = [message for message in messages if self._accepts(message, outbox)]
        if self._portfolio_grid is None and messages:
            self._set_grid(_founding_grid(messages))
        stations = [self.station, *(message.station for message in messages)]
        self.station = min(filter(None, stations), default=None)
        changes = []
        for message in messages:
            self.unmetered.take_notes(message, self.meter)
            if message.move:
                changes.append(resample_change(message.move, _step_s(message), self._grid))
        self._queue_changes(changes)
        self.exchanges.take_notes(messages, self._founders_until_epoch_s)
        self.follow_unmetered_members()
        return messages

    @property
    def _founders_until_epoch_s(self) -> int:
        """Return the end of the portfolio's first day, or the end of time if that has not begun."""
        if self._first_released_index is None:
            return zones.LATEST_EPOCH_S
        return self._grid.start_of(self._first_released_index + self._per_day)

    def _accepts(self, message: PartialAggregate, outbox: Outbox) -> bool:
        """Return whether a message can be used, reporting one that is malformed or far ahead.

        A message with neither sums nor a change of members cannot fix the portfolio's grid, so it
        is silently left out until the grid is known.
        """
        start_epoch_s = message.move.start if message.move else message.start
        is_ahead = start_epoch_s > self.clock_epoch_s + _MAX_SPAN_DAYS * zones.SECONDS_PER_DAY
        if is_ahead or not _has_valid_arrays(message):
            error = RejectedError("mismatch", "these are no sums of a portfolio")
            self.report_refusal(start_epoch_s, error, outbox)
            return False
        return bool(message.sums or message.move or self._portfolio_grid)

    def report_refusal(self, start_epoch_s: int, error: RejectedError, outbox: Outbox) -> None:
        """Report a problem with the portfolio's sums, as a retraction that has no values."""
        outbox.retractions.append(Retraction(self.name, start_epoch_s, np.zeros(0), error))

    def follow_unmetered_members(self) -> None:
        """Queue changes of membership for members with no readings, as of the last full hour."""
        if meter := self.meter:
            hour_epoch_s = self.clock_epoch_s // _HOUR_S * _HOUR_S
            self._queue_changes(self.unmetered.follow_book(meter, hour_epoch_s))

    def _queue_changes(self, changes: list[MembershipChange]) -> None:
        """Add changes of members to those that wait for the sums to reach their dates."""
        if changes:
            self._pending_changes = merge_changes([*self._pending_changes, *changes])

    def take_sums(
        self, messages: list[PartialAggregate], received_epoch_s: int, *, spans_ticks: bool = False
    ) -> Iterator[PortfolioUpdate]:
        """Enter the sums of valid messages, and yield revisions of intervals already released.

        `received_epoch_s` is when the sums came, which starts the wait of newly reported intervals.
        If the messages stand for several ticks of a replay, as `spans_ticks` says, that is the time
        of the first, and each later interval came at its own end. If the sums follow a gap of more
        than `_MAX_SPAN_DAYS`, all the intervals that still wait are released and yielded first.
        """
        reported = [self._sums_of(message) for message in messages]
        reported = self._drop_ancient([sums for sums in reported if len(sums.rows)])
        if not reported:
            return
        first_index = min(sums.first_index for sums in reported)
        end_index = max(sums.end_index for sums in reported)
        if self._next_index is not None and first_index > self._next_index + self._max_span:
            yield from self.release(zones.LATEST_EPOCH_S, 0, self.clock_epoch_s)
            self._next_index = max(self._next_index, first_index)  # Skip the gap.
        meter = self.meter
        if self._next_index is None or (meter is None and first_index < self._next_index):
            self._next_index = meter.model.last_index + 1 if meter else first_index

        if (exchanges_epoch_s := self.exchanges.earliest_epoch_s) is not None:
            oldest_index = self._next_index - WINDOW_DAYS * self._per_day
            first_index = min(
                first_index, max(self._grid.index_at(exchanges_epoch_s), oldest_index)
            )
            end_index = max(end_index, min(self._next_index, end_index + self._max_span))

        old_totals = self._totals(first_index, end_index)
        for sums in reported:
            self._sums.replace(sums.partition, sums.first_index, sums.rows)

        with_readings = np.flatnonzero(self._sums.totals(first_index, end_index)[:, REPORTED])
        for index in (first_index + with_readings[0 if spans_ticks else -1 :]).tolist():
            if index > self._newest_reported_index:
                end_epoch_s = self._grid.start_of(index + 1) if spans_ticks else 0
                self._first_reports.append(FirstReport(index, max(received_epoch_s, end_epoch_s)))
        if meter and (changes := self._follow_exchanges(meter)):
            self._queue_changes(changes)
            # Those changes shift the loads only by a member's usual load. Revising every sum makes
            # them exact again.
            old_totals[:, BELIEVED_MWH] = np.nan
        if meter and first_index < self._next_index:
            count = self._next_index - first_index
            new_totals = self._totals(first_index, end_index)
            yield from self._revise(
                meter, first_index, old_totals[:count], new_totals[:count], received_epoch_s
            )

    def _totals(self, first_index: int, end_index: int) -> Array:
        """Return the partitions' sums added up, without the meters that seem to be exchanged."""
        totals = self._sums.totals(first_index, end_index)
        self.exchanges.remove_old_ids(totals, first_index, self._grid)
        return totals

    def _follow_exchanges(self, meter: Meter) -> list[MembershipChange]:
        """Pair new members with silent ones anew, and return the changes that result."""

        def is_declared(old: str, new: str) -> bool:
            """Return whether the book says that the meter `new` replaces the meter `old`."""
            handovers = self._reference.book.handovers(self._fleet, self.name, new)
            return any(handover.predecessor == old for handover in handovers)

        read_until_epoch_s = self._grid.start_of(self._newest_reported_index + 1)
        return self.exchanges.update(meter.calendar, read_until_epoch_s, is_declared)

    @property
    def _max_span(self) -> int:
        """Return `_MAX_SPAN_DAYS` in intervals."""
        return _MAX_SPAN_DAYS * self._per_day

    def _drop_ancient(self, reported: list[_PartitionSums]) -> list[_PartitionSums]:
        """Return a tick's sums, leaving out any more than `_MAX_SPAN_DAYS` before the newest."""
        newest_index = max([self._next_index or 0, *(sums.first_index for sums in reported)])
        return [sums for sums in reported if sums.end_index >= newest_index - self._max_span]

    @property
    def _newest_reported_index(self) -> int:
        """Return the newest interval that any member has reported."""
        if self._first_reports:
            return self._first_reports[-1].through_index
        return (self._next_index or 0) - 1

    def _sums_of(self, message: PartialAggregate) -> _PartitionSums:
        """Return a message's sums on the portfolio's grid.

        The message's first `lead_in` rows are unchanged, and serve only to complete a longer
        interval of the portfolio. Intervals that lie wholly within those rows are left out.
        """
        step_s = _step_s(message)
        table = np.frombuffer(message.sums).reshape(-1, COLUMNS)
        resampled_index, rows = self._grid.resample(table, message.start, step_s, COUNT_COLUMNS)
        changed_index = self._grid.index_at(message.start + message.lead_in * step_s)
        first_index = max(changed_index, resampled_index)
        return _PartitionSums(message.partition, first_index, rows[first_index - resampled_index :])

    def _revise(
        self,
        meter: Meter,
        first_index: int,
        old_totals: Array,
        new_totals: Array,
        received_epoch_s: int,
    ) -> Iterator[PortfolioUpdate]:
        """Yield the updates for released intervals whose totals have changed.

        Sums from before the portfolio's first reading are left out. They come when a member sends
        its earlier history, and lack the members that have none.
        """
        model = meter.model
        indices = first_index + np.arange(len(new_totals))
        is_in_window = indices >= max(model.window_start_index, model.first_index)
        learned_mwh = model.readings_at(indices).values * self._mwh_per_value

        # After an upgrade or a change of partitions, the meter has intervals that this aggregator
        # never summed. The meter's readings of those intervals are kept, restatements included, and
        # the table of sums is corrected to match them.
        is_inherited = (old_totals[:, MEMBERS] == 0) & ~np.isnan(learned_mwh)
        is_inherited &= is_in_window & (indices <= model.last_index)
        if is_inherited.any():
            difference_mwh = learned_mwh - new_totals[:, BELIEVED_MWH]
            self._sums.restate(first_index, np.where(is_inherited, difference_mwh, 0.0))
        yield from self._apply_changes_through(model.last_index)

        compared = [MEMBERS, ACTUALS, ACTUAL_MWH, BELIEVED_MWH]
        has_changed = (old_totals[:, compared] != new_totals[:, compared]).any(axis=1)
        totals = self._totals(first_index, first_index + len(new_totals))
        # Rows that need no revision are marked as unreported, which makes them gaps in the series.
        totals[~(has_changed & is_in_window & ~is_inherited), REPORTED] = 0
        yield self._to_series(first_index, totals, received_epoch_s)

    # Releasing sums

    def release(
        self,
        until_epoch_s: int,
        received_epoch_s: int,
        latest_receipt_epoch_s: int = zones.LATEST_EPOCH_S,
    ) -> Iterator[PortfolioUpdate]:
        """Yield the waiting sums, in order, that are complete or whose wait is over by a time.

        Each sum is released only once. A change of members whose date is reached is yielded as a
        restatement before the sums of that date. Sums older than the meter's window are forgotten.

        Parameters
        ----------
        until_epoch_s : int
            The time by which a sum must be due.
        received_epoch_s : int
            When the newest sums came, or 0. No sum counts as received before then.
        latest_receipt_epoch_s : int
            No sum counts as received after this time, even if its wait would have been longer.
        """
        if not self._first_reports:
            return
        assert self._next_index is not None
        first_index = self._next_index
        totals = self._totals(first_index, self._newest_reported_index + 1)
        due_times = self._due_times(first_index, totals, until_epoch_s, received_epoch_s)
        receipt_times = [min(epoch_s, latest_receipt_epoch_s) for epoch_s in due_times]

        next_index = first_index + len(receipt_times)
        self._next_index = next_index
        self._first_reports = [r for r in self._first_reports if r.through_index >= next_index]
        for series in self._split_into_series(first_index, totals, receipt_times):
            index = self._grid.index_at(series.start)
            self._first_released_index = self._first_released_index or index
            yield from self._apply_changes_through(index)
            yield series
        self._sums.forget_before(next_index - (WINDOW_DAYS + 1) * self._per_day)

    def coming_releases(self) -> list[tuple[int, int]]:
        """Return the start of each waiting interval, and when it is due if no more is reported."""
        first_index = self._next_index or 0
        totals = self._totals(first_index, self._newest_reported_index + 1)
        due_times = self._due_times(first_index, totals, zones.LATEST_EPOCH_S, 0)
        return [
            (self._grid.start_of(index), due) for index, due in enumerate(due_times, first_index)
        ]

    def _due_times(
        self, first_index: int, totals: Array, until_epoch_s: int, earliest_epoch_s: int
    ) -> list[int]:
        """Return when each waiting sum is due, for as many as are due by `until_epoch_s`."""
        is_complete = (totals[:, REPORTED] == totals[:, MEMBERS]) & (totals[:, MEMBERS] > 0)
        waits_s = np.where(is_complete, 0, self.wait_s).tolist()
        due_times: list[int] = []
        due_epoch_s = earliest_epoch_s
        for report in self._first_reports:
            while first_index + len(due_times) <= report.through_index:
                due_epoch_s = max(due_epoch_s, report.epoch_s + waits_s[len(due_times)])
                if due_epoch_s > until_epoch_s:
                    return due_times
                due_times.append(due_epoch_s)
        return due_times

    def _split_into_series(
        self, first_index: int, totals: Array, receipt_times: list[int]
    ) -> Iterator[Series]:
        """Yield totals as series, split where the time of receipt, completeness or members change.

        `receipt_times` says when each interval counts as received, in epoch seconds. Rows of
        `totals` beyond the end of that list are left out. Intervals that were each received
        equally long after their own end stay together, and their series states that delay.
        """
        if not receipt_times:
            return
        completeness = (totals[:, ACTUALS] / np.maximum(totals[:, MEMBERS], 1)).tolist()
        change_indices = [self._index_of(change) for change in self._pending_changes]
        is_reported = (totals[:, REPORTED] > 0).tolist()
        receipt_counts = Counter(receipt_times)

        def key(row: int) -> tuple[float, int, int | None, int]:
            """Return what a series' rows share. That is their delay, or else their receipt."""
            time = receipt_times[row]
            delay_s = time - self._grid.start_of(first_index + row + 1)
            change_count = sum(index <= first_index + row for index in change_indices)
            if receipt_counts[time] == 1 and delay_s >= 0 and is_reported[row]:
                return completeness[row], delay_s, None, change_count
            return completeness[row], 0, time, change_count

        begin = 0
        whole = self._to_series(first_index, totals[: len(receipt_times)], received_epoch_s=0)
        for (share, delay_s, _, _), rows in groupby(range(len(receipt_times)), key):
            end = begin + len(list(rows))
            yield whole.slice_intervals(begin, end, self._grid.step)._replace(
                received=receipt_times[begin],
                completeness=share,
                delay_s=delay_s if end > begin + 1 else 0,
            )
            begin = end

    def _to_series(self, first_index: int, totals: Array, received_epoch_s: int) -> Series:
        """Return totals as the portfolio's readings, with a gap wherever no member has reported.

        Members that have no readings yet are added first. The series' `values` are the
        loads to learn, and its `actual` the loads to score.
        """
        totals = self.unmetered.add_to(totals, self.meter, first_index)
        believed = totals[:, BELIEVED_MWH] / self._mwh_per_value
        return Series(
            meter=self.name,
            start=self._grid.start_of(first_index),
            values=np.where(totals[:, REPORTED] > 0, believed, np.nan),
            covariates=NO_COVARIATES,
            metadata=self._metadata,
            is_separate_messages=True,
            quality=quality_of_totals(totals, self._settings.max_missing),
            received=received_epoch_s,
            actual=totals[:, ACTUAL_MWH] / self._mwh_per_value,
        )

    # Changes of members

    def _index_of(self, change: MembershipChange) -> int:
        """Return the first interval to which a change of members applies."""
        return self._grid.first_index_from(change.since)

    def _apply_changes_through(self, index: int) -> Iterator[Restatement]:
        """Yield the restatements for changes up to an interval, and restate the sums to match.

        A portfolio that has no meter yet has no past to restate, so its changes are dropped.
        """
        due = [change for change in self._pending_changes if self._index_of(change) <= index]
        self._pending_changes = self._pending_changes[len(due) :]
        meter = self.meter
        if meter is None:
            return
        for change in due:
            if restatement := self._restatement_for(meter, change):
                yield restatement
                past_mwh = np.frombuffer(change.loads)[
                    : self._index_of(change) - restatement.first_index
                ]
                self._sums.restate(restatement.first_index, past_mwh)

    def _restatement_for(self, meter: Meter, change: MembershipChange) -> Restatement | None:
        """Return the shift of the portfolio's past for a change of members, or None if none is due.

        A *founder* is a metered member that joins within a day of the first released interval. Two
        changes of founders are skipped. One is a *rebase*, which replaces a new member's flat
        assumed past by its own shape: the portfolio has learned that shape on the same first day.
        The other is any change to a portfolio whose meter is older than this aggregator, because
        the restored history already includes the founders.
        """
        founded_index = self._first_released_index or meter.model.last_index + 1
        is_founder = self._index_of(change) < founded_index + self._per_day and not change.is_stated
        has_earlier_past = meter.model.first_index < founded_index - self._per_day
        if is_founder and (change.is_rebase or has_earlier_past):
            return None
        return Restatement(
            self._grid.index_at(change.start),
            np.frombuffer(change.loads) / self._mwh_per_value,
            np.frombuffer(change.usual) / self._mwh_per_value,
        )

    # Reading for a schedule

    def provisional_meter(self, meter: Meter, now_epoch_s: int, delivery: range) -> Meter:
        """Return the portfolio's meter as a schedule for the `delivery` intervals should see it.

        The result has learned every sum that is still waiting, as if received at `now_epoch_s`. It
        is also restated for the members that the portfolio will have in the middle of the delivery.
        A member that has only stopped reporting stays in until other members have reported later
        intervals. The result is a copy, or `meter` itself if there is nothing to apply.
        """
        middle_index = delivery[len(delivery) // 2]
        read_index = self._newest_reported_index if self._first_reports else meter.model.last_index
        changes = deque(
            change
            for change in self._pending_changes
            if self._index_of(change) <= (middle_index if change.is_dated else read_index)
        )
        if not self._first_reports and not changes:
            return meter
        copy = meter.copy()
        discarded = Outbox()

        def apply_changes_through(index: int) -> None:
            """Restate the copy for the changes up to an interval."""
            while changes and self._index_of(changes[0]) <= index:
                if restatement := self._restatement_for(copy, changes.popleft()):
                    copy.apply(restatement, discarded)

        first_index = self._next_index or 0
        totals = self._totals(first_index, self._newest_reported_index + 1)
        for series in self._split_into_series(first_index, totals, [now_epoch_s] * len(totals)):
            apply_changes_through(self._grid.index_at(series.start))
            present = np.flatnonzero(~np.isnan(series.values)).tolist()
            if present:
                batch = MeterBatch.of_one(copy, series).slice_intervals(present[0], present[-1] + 1)
                learn_readings(batch, now_epoch_s, self._reference, discarded)
        apply_changes_through(middle_index)
        return copy

    def completeness(self, first_index: int, end_index: int) -> tuple[float, int]:
        """Return some intervals' share of actual readings, and the last interval's member count."""
        totals = self._totals(first_index, end_index)
        share = totals[:, ACTUALS].sum() / max(totals[:, MEMBERS].sum(), 1)
        return float(share), round(totals[-1, MEMBERS])


def _has_valid_arrays(message: PartialAggregate) -> bool:
    """Return whether a message has whole rows of sums, and only finite numbers."""
    arrays = [message.sums]
    if message.move:
        arrays += [message.move.loads, message.move.usual]
    has_whole_rows = len(message.sums) % _BYTES_PER_ROW == 0
    return has_whole_rows and all(np.isfinite(np.frombuffer(data)).all() for data in arrays)


def _step_s(message: PartialAggregate) -> int:
    """Return the length of the intervals in a message that has a grid."""
    assert message.grid
    _, _, interval_minutes, _ = message.grid
    return 60 * interval_minutes


def _founding_grid(messages: list[PartialAggregate]) -> PortfolioGrid:
    """Return the unit and zone of the first member by name, with the longest of the intervals."""
    _, unit, _, timezone = min(message.grid for message in messages if message.grid)
    step_s, start_epoch_s = max(
        (_step_s(message), message.move.start if message.move else message.start)
        for message in messages
    )
    return PortfolioGrid(unit, step_s // 60, timezone, start_epoch_s % step_s)
