"""`PortfolioReplay`: the portfolios' part in a replay in long runs.

A *tick* is an event that tells the engine the time. A *long run* is the ticks up to a *stop*, which
is a tick that looks at the state of every member. The ticks before it are *quiet*. During them,
members *run ahead*: they learn their readings up to the stop at once, and are summed from a log.
`stream.engine.long_runs` describes the whole method.

A member is *corrected* while its change of membership is being brought up to date with its
readings: see `stream.portfolio.change_corrections`.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from stream.meter_store.meter import Meter
from stream.meters.series import Series
from stream.model.runs import LoadLog
from stream.portfolio.aggregator import PortfolioAggregator
from stream.portfolio.change_corrections import first_change_of_past_epoch_s
from stream.portfolio.logged_sums import LoggedMember, LoggedSums
from stream.portfolio.partition_members import PartitionMembers
from stream.portfolio.stops import HeardBy, RunLimits, StopFinder
from stream.reference.data import ReferenceData


class PortfolioReplay:
    """The interface through which a long run plans for and sums a standalone engine's portfolios.

    The state of a long run is dropped at its stop, so none of it has to be stored.
    """

    def __init__(
        self,
        members: Mapping[str, PartitionMembers],
        aggregators: Mapping[str, PortfolioAggregator],
        meters: Mapping[str, Meter],
        reference: ReferenceData,
    ) -> None:
        """Keep the live mappings of the portfolios' members and aggregators, and of the meters."""
        self._members = members
        self._aggregators = aggregators
        self._meters = meters
        self._reference = reference
        self._quiet_epoch_s: tuple[int, int] | None = None  # See `quiet_ticks`.

    # Planning a long run. Nothing here changes any state.

    def add_run_limits(self, limits: RunLimits, heard_by: HeardBy, *, is_settled: bool) -> None:
        """Narrow the limits of a long run to what every portfolio allows: see `StopFinder`."""
        for name, members in self._members.items():
            finder = StopFinder(members, self._aggregators[name], limits)
            finder.add_limits(heard_by, is_settled=is_settled)

    def has_met(self, name: str) -> bool:
        """Return whether every portfolio has decided if a meter is one of its members.

        The result is False if `name` is a portfolio's.
        """
        is_known = all(members.has_met(name) for members in self._members.values())
        return is_known and name not in self._members

    def changes_membership(self, name: str, start_epoch_s: int) -> bool:
        """Return whether a meter's readings from a time on would change when it is a member."""
        memberships = (members.members.get(name) for members in self._members.values())
        return any(start_epoch_s < member.present_from_epoch_s for member in memberships if member)

    def corrected_members(self) -> set[str]:
        """Return the members whose changes are being corrected, in any portfolio."""
        return set().union(*(members.corrections.meters for members in self._members.values()))

    def next_correction_epoch_s(self, series: Series) -> int:
        """Return when a corrected member's coming readings first change sums that have been sent.

        `series` has those readings. If none of them does, the result is the end of the last one.
        """
        name = series.meter
        corrections = (members.corrections for members in self._members.values())
        dates_epoch_s = [date for followed in corrections for date in followed.dates_of(name)]
        return first_change_of_past_epoch_s(
            self._meters[name], series, dates_epoch_s, self._reference
        )

    def can_log(self, meter: Meter) -> bool:
        """Return whether a meter can be summed from a log.

        For that, its intervals must divide those of every portfolio that it is in.
        """
        step_s, phase_s = meter.model.calendar.grid
        for members in self._members.values():
            grid = members.grid if meter.name in members.members else None
            if grid and (grid.step % step_s or (grid.phase - phase_s) % step_s):
                return False
        return True

    # The course of a long run

    @contextmanager
    def running_ahead(self, meters: Sequence[Meter], log: LoadLog) -> Iterator[None]:
        """Count meters as ahead of the clock, and sum their log after the `with` block.

        Parameters
        ----------
        meters : sequence of Meter
            The meters that learn inside the block. They have the same grid and newest interval.
        log : LoadLog
            The log that they write inside the block, in the order of `meters`.
        """
        grid = meters[0].calendar.grid
        first_index = meters[0].model.last_index + 1
        logged: dict[str, list[LoggedMember]] = defaultdict(list)
        for name, members in self._members.items():
            for row, meter in enumerate(meters):
                if member := members.members.get(meter.name):
                    members.logged.start(meter.name, grid)
                    logged[name].append(LoggedMember(meter, member.periods, row))
        yield
        for name, logged_members in logged.items():
            self._members[name].logged.add(logged_members, log, grid, first_index)

    def catch_up_with(self, meters: Sequence[Meter]) -> None:
        """Stop summing meters from the log, because the clock has reached their newest readings."""
        for members in self._members.values():
            for meter in meters:
                if meter.name in members.logged.ahead:
                    members.logged.finish(meter.name)
                    end_epoch_s = meter.model.newest_epoch_s
                    members.note_readings(meter, end_epoch_s - meter.calendar.step, end_epoch_s, 0)

    def changes_earlier_sums(self, epoch_s: int) -> bool:
        """Return whether a reading that was learned ahead changes an earlier sum at a tick."""
        logs = (members.logged for members in self._members.values())
        return any(logged.changed_from_epoch_s(epoch_s) for logged in logs)

    @contextmanager
    def quiet_ticks(self, first_epoch_s: int, last_epoch_s: int) -> Iterator[None]:
        """Make the tick inside a `with` block stand for all the quiet ticks between two times.

        The ticks at both times are included.
        """
        for members in self._members.values():
            members.note_logged_readings(first_epoch_s, last_epoch_s)
        self._quiet_epoch_s = first_epoch_s, last_epoch_s
        yield
        self._quiet_epoch_s = None

    @property
    def is_quiet(self) -> bool:
        """Return whether the present tick is a quiet one, at which no settlement is due."""
        return self._quiet_epoch_s is not None

    @property
    def spans_ticks(self) -> bool:
        """Return whether the present tick stands for several quiet ticks."""
        return self._quiet_epoch_s is not None and len(set(self._quiet_epoch_s)) > 1

    def end_long_run(self, stop_epoch_s: int) -> None:
        """Note the last readings that were learned ahead, and drop the logs."""
        for members in self._members.values():
            members.note_logged_readings(stop_epoch_s, stop_epoch_s)
            members.logged = LoggedSums()
