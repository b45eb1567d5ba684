"""`PortfolioReplay`: the portfolios' part in a replay in long runs.

A *tick* is an event that tells the engine the time. A *long run* is the ticks up to a *stop*, which
is a tick that looks at the state of every member. The ticks before it are *quiet*. During them,
members *run ahead*: they learn their readings up to the stop at once, and are summed from a log.
`stream.engine.long_runs` describes the whole method.

A member is *corrected* while its change of membership is being brought up to date with its
readings: see `stream.portfolio.change_corrections`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from stream.meter_store.meter import Meter
from stream.meters.series import Series
from stream.model.meter_model import MeterModel
from stream.model.runs import LoadLog
from stream.portfolio.aggregator import PortfolioAggregator
from stream.portfolio.change_corrections import first_change_of_past_epoch_s
from stream.portfolio.logged_sums import LoggedSums
from stream.portfolio.meter_conditions import MeterCondition, describe_meters
from stream.portfolio.partition_members import PartitionMembers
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
        self._merged_epoch_s: tuple[int, int] | None = None  # See `quiet_ticks`.
        self._is_stop = False  # Whether the last of the merged ticks is a stop.
        self._is_running_ahead = False
        # By the time of a quiet tick that closes gates, and the middle of a day that it surveys.
        self._noted: dict[tuple[int, int], dict[str, MeterCondition]] = {}

    # What `stream.engine.stops` asks. Nothing here changes any state.

    def each_portfolio(self) -> list[tuple[PartitionMembers, PortfolioAggregator]]:
        """Return the members and the aggregator of each portfolio. All must have had a tick."""
        return [(members, self._aggregators[name]) for name, members in self._members.items()]

    def has_met(self, name: str) -> bool:
        """Return whether every portfolio has decided if a meter is one of its members.

        The result is False if `name` is a portfolio's.
        """
        for members in self._members.values():
            if not members.has_met(name):
                return False
        return name not in self._members

    def changes_membership(self, name: str, start_epoch_s: int) -> bool:
        """Return whether a meter's readings from a time on would change when it is a member."""
        memberships = (members.members.get(name) for members in self._members.values())
        return any(start_epoch_s < member.present_from_epoch_s for member in memberships if member)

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
        names = {meter.name for meter in meters}
        for members in self._members.values():
            members.logged.start(members.members.keys() & names, grid)
        self._is_running_ahead = True
        yield
        self._is_running_ahead = False
        for members in self._members.values():
            by_name = members.members
            logged = [
                (row, meter, by_name[meter.name].periods)
                for row, meter in enumerate(meters)
                if meter.name in by_name
            ]
            if logged:
                members.logged.add(logged, log, grid, first_index)

    @property
    def is_running_ahead(self) -> bool:
        """Return whether the readings that are being learned go into a log."""
        return self._is_running_ahead

    def expect_surveys(self, tick_epoch_s: int, middays_epoch_s: Iterable[int]) -> None:
        """Prepare to note the members' condition for a quiet tick that closes portfolios' gates.

        A *survey* summarises that condition for the checks of one delivery day's schedule.
        `middays_epoch_s` has the middle of each day that is surveyed at the tick.
        """
        self._noted = {(tick_epoch_s, midday_epoch_s): {} for midday_epoch_s in middays_epoch_s}

    def note_conditions(self, models: Sequence[MeterModel]) -> None:
        """Note the condition of meters that have learned up to the tick of the expected surveys.

        Several threads may call this at once, for different meters.
        """
        meters = [self._meters[model.name] for model in models]
        for (_, midday_epoch_s), conditions in self._noted.items():
            conditions.update(describe_meters(meters, midday_epoch_s))

    def noted_conditions(self, now_epoch_s: int, midday_epoch_s: int) -> dict[str, MeterCondition]:
        """Return the condition, as of a survey's time, of each meter that has run past that time.

        `midday_epoch_s` is the middle of the surveyed day. The result is by the meters' ids.
        """
        return self._noted.get((now_epoch_s, midday_epoch_s), {})

    def catch_up_with(self, meters: Sequence[Meter]) -> None:
        """Stop summing meters from the log, because the clock has reached their newest readings."""
        for conditions in self._noted.values():
            for meter in meters:
                conditions.pop(meter.name, None)
        for members in self._members.values():
            for meter in meters:
                if grid := members.logged.finish(meter.name):
                    end_epoch_s = meter.model.newest_epoch_s
                    members.note_readings(meter, end_epoch_s - grid.step, end_epoch_s, 0)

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
        self._merged_epoch_s = first_epoch_s, last_epoch_s
        yield
        self._merged_epoch_s = None

    @contextmanager
    def merged_stop(self, first_epoch_s: int, stop_epoch_s: int) -> Iterator[None]:
        """Make the tick inside a `with` block stand for the ticks from one time to the stop.

        The members that are ahead must have been read to the stop. The block ends the long run.
        """
        for members in self._members.values():
            ahead = members.logged.ahead
            counted = ((self._meters[name], members.members[name].periods) for name in ahead)
            members.logged.add_last_origin(counted, self._reference)
        self._is_stop = True
        with self.quiet_ticks(first_epoch_s, stop_epoch_s):
            yield
        self._is_stop = False
        self._drop_logs()

    @property
    def is_summed_from_logs(self) -> bool:
        """Return whether the present tick stands for quiet ticks, or for a stop merged with any."""
        return self._merged_epoch_s is not None

    @property
    def is_quiet(self) -> bool:
        """Return whether the present tick is a quiet one, at which no settlement is due."""
        return self.is_summed_from_logs and not self._is_stop

    @property
    def spans_ticks(self) -> bool:
        """Return whether the present tick stands for several ticks."""
        return self._merged_epoch_s is not None and len(set(self._merged_epoch_s)) > 1

    def end_long_run(self, stop_epoch_s: int) -> None:
        """Note the last readings that were learned ahead, and drop the logs."""
        for members in self._members.values():
            members.note_logged_readings(stop_epoch_s, stop_epoch_s)
        self._drop_logs()

    def _drop_logs(self) -> None:
        """Forget all that was logged or noted during a long run."""
        self._noted = {}
        for members in self._members.values():
            members.logged = LoggedSums()
