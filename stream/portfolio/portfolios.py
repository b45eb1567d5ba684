"""`Portfolios`: one engine's part in every portfolio, as a holder of members and as an owner.

A portfolio's *owner* is the partition that adds up and forecasts its load. At each tick, every
partition sends the owner a *partial aggregate* with the sums of its own members. A *sub-portfolio*
is a portfolio that is a member of other portfolios, its *parents*, and sends them its schedules.
A *tick* is an event that tells the engine the time. A *schedule* is the amount to buy for every
interval of one delivery day. Its *gate* is the deadline for placing it. A *survey* is one
partition's summary of which members are missing, doubtful or new, and a *census* merges all the
surveys.

In a partial aggregate, the wire field `part_of` names the portfolio, `coming` holds adjustments to
its schedules, and `more` says that the sender has further messages for the same tick.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from stream.checks.members import MemberCensus
from stream.core.compiled import Array
from stream.core.errors import RejectedError
from stream.core.zones import SECONDS_PER_DAY
from stream.messages.changes import IssuedSchedule
from stream.messages.desk import MemberForecast
from stream.messages.outbox import MemberErrors
from stream.messages.portfolio import PartialAggregate, ScheduleAdjustment, Settlement
from stream.messages.survey import MemberSurvey
from stream.meter_store.meter import Meter
from stream.meters.closures import GateClosure, trading_noon_epoch_s
from stream.meters.fleet import Fleet
from stream.portfolio.adjustments import adjustment_for_parents
from stream.portfolio.aggregator import PortfolioAggregator
from stream.portfolio.census import take_census
from stream.portfolio.member_days import MemberDayReporter, OwnerView
from stream.portfolio.member_forecasts import forecast_members, weigh_sub_portfolios
from stream.portfolio.member_survey import MemberSurveyor, midday_to_survey, surveyed_midday_epoch_s
from stream.portfolio.partition_members import PartitionMembers
from stream.portfolio.replaying import PortfolioReplay
from stream.reference.data import ReferenceData


class Partitioning(NamedTuple):
    """Which share of the fleet an engine has."""

    partition: int
    partition_count: int
    is_standalone: bool  # Whether it delivers its messages to itself, and not through a topic.


class TickFields(NamedTuple):
    """The fields of a `PartialAggregate` that describe its tick, under their names on the wire."""

    clock: int  # In epoch seconds.
    source: str  # A value of `TickSource`.
    last: bool  # Whether the feed ends here.
    reissue: bool  # Whether the next schedules are wanted now.


class StoredSums(NamedTuple):
    """One day of one portfolio's sums. A day that has been dropped has no bytes."""

    portfolio: str
    day: int  # An interval's index divided by the intervals per day, so not a local date.
    rows: bytes  # The day's block of a `SumsTable`, as float64.


class Portfolios:
    """The `PartitionMembers` of every portfolio, and the aggregators of those that are owned here.

    The class reads the engine's meters, and never changes them.

    Attributes
    ----------
    replay : PortfolioReplay
        What the portfolios do for a replay in long runs.
    """

    def __init__(
        self,
        fleet: Fleet,
        reference: ReferenceData,
        meters: Mapping[str, Meter],
        partitioning: Partitioning,
    ) -> None:
        """Create empty state for each portfolio of a fleet, over a live mapping of `meters`."""
        self._fleet = fleet
        self._reference = reference
        self._meters = meters
        self._partitioning = partitioning
        self._members = {
            name: PartitionMembers(name, fleet, meters, reference) for name in fleet.portfolios
        }
        members = {name: local.members for name, local in self._members.items()}
        self._surveyor = MemberSurveyor(fleet, reference.book, meters, members)
        self._aggregators: dict[str, PortfolioAggregator] = {}
        # Each sub-portfolio's schedules, until the end of its tick takes them to its parents.
        self._unsent_schedules: dict[str, list[ScheduleAdjustment]] = {}
        self.replay = PortfolioReplay(self._members, self._aggregators, meters, reference)

    @property
    def aggregators(self) -> Mapping[str, PortfolioAggregator]:
        """Return the aggregators of the portfolios that this engine owns, by name."""
        return self._aggregators

    def has_members(self, portfolio: str, after_epoch_s: int | None = None) -> bool:
        """Return whether any meter on this partition has ever been a member of a portfolio.

        With `after_epoch_s`, a dated membership that ends by that time does not count. A membership
        by a pattern of ids always counts.
        """
        return any(
            after_epoch_s is None or period.by_pattern or period.until_epoch_s > after_epoch_s
            for member in self._members[portfolio].members.values()
            for period in member.periods
        )

    # The side of the members

    def note_readings(
        self,
        meters: Sequence[Meter],
        start_epoch_s: int,
        end_epoch_s: int,
        changed_from_epoch_s: Sequence[int],
    ) -> None:
        """Mark some meters' new readings, so that each portfolio's next report has their sums.

        `PartitionMembers.note_readings` describes the times.
        """
        for members in self._members.values():
            for meter, changed_from in zip(meters, changed_from_epoch_s, strict=True):
                members.note_readings(meter, start_epoch_s, end_epoch_s, changed_from)

    def note_exclusion(self, name: str, start_epoch_s: int) -> None:
        """Have the sums sent again from the time of readings that a meter has unlearned."""
        for members in self._members.values():
            members.note_exclusion(name, start_epoch_s)

    def rewind(self, epoch_s: int) -> None:
        """Readmit members that seemed silent under a fast clock. `epoch_s` is the true time."""
        for members in self._members.values():
            members.rewind(epoch_s)

    def report(self, name: str, tick: TickFields, previous_epoch_s: int) -> list[PartialAggregate]:
        """Return the partial aggregates for a portfolio's owner at a tick, and mark them sent.

        If a schedule has fallen due since the tick at `previous_epoch_s`, the last of them has a
        survey of the members.
        """
        partition, partition_count, _ = self._partitioning
        timing = tick._asdict()
        notes_silence = (
            not self.replay.is_summed_from_logs or self._aggregators[name].exchanges.has_newcomers
        )
        messages = self._members[name].report(
            tick.clock, is_only_partition=partition_count == 1, notes_silence=notes_silence
        )
        if survey := self._survey_if_due(name, tick, previous_epoch_s):
            messages = [*filter(None, messages), {"survey": survey}]
        return [
            PartialAggregate(
                part_of=name, partition=partition, more=number < len(messages), **timing, **fields
            )
            for number, fields in enumerate(messages, 1)
        ]

    def _survey_if_due(
        self, name: str, tick: TickFields, previous_epoch_s: int
    ) -> MemberSurvey | None:
        """Return a survey of a portfolio's members here, if its owner needs one at a tick.

        A standalone engine sends none, because it can look at all the members when it needs to.
        """
        if self._partitioning.is_standalone or not self._has_gate(name):
            return None
        if not self._meters:  # No meter shows the gate's time zone, and there is nothing to say.
            return MemberSurvey()
        midday_epoch_s = self._find_midday_due(name, tick, previous_epoch_s)
        if midday_epoch_s is None:
            return None
        return self._surveyor.survey(name, tick.clock, midday_epoch_s)

    def _has_gate(self, name: str) -> bool:
        """Return whether the settings give a portfolio a gate."""
        return bool(self._fleet.gates_for(name))

    def _find_midday_due(self, name: str, tick: TickFields, previous_epoch_s: int) -> int | None:
        """Return the middle of the day whose schedule has fallen due since a time, if one has."""
        return midday_to_survey(
            self._fleet, name, self._meters, previous_epoch_s, tick.clock, is_reissue=tick.reissue
        )

    def is_schedule_due(self, name: str, tick: TickFields, previous_epoch_s: int) -> bool:
        """Return whether a portfolio's schedule falls due at a tick. It is False with no meter."""
        if not (self._has_gate(name) and self._meters):
            return False
        return self._find_midday_due(name, tick, previous_epoch_s) is not None

    def forecast_members(self, name: str, now_epoch_s: int) -> list[MemberForecast]:
        """Return the forecasts of a portfolio's members on this partition."""
        members = self._members[name].members
        return list(
            forecast_members(name, members, self._meters, self._fleet, self._reference, now_epoch_s)
        )

    def weigh_sub_portfolios(self, name: str, now_epoch_s: int) -> list[MemberForecast]:
        """Return the weights of the sub-portfolios of a portfolio here. A meter has none."""
        if name not in self._fleet.portfolios:
            return []
        portfolio = self._meters[name]
        return list(weigh_sub_portfolios(portfolio, self._fleet, self._reference.book, now_epoch_s))

    def errors_for(self, settlement: Settlement) -> MemberErrors | None:
        """Return what this partition's members contributed to a day's cost, if that is known.

        Raises
        ------
        RejectedError
            If the settlement's `day` is more than one day from the UTC date of its `start`.
        """
        if abs(settlement.day - settlement.start // SECONDS_PER_DAY) > 1:
            raise RejectedError("invalid", "the settlement's `start` is not on its `day`")
        members = self._members.get(settlement.settles)
        if members is None or not settlement.prices:
            return None
        counted = [
            (self._meters[name], member.periods)
            for name, member in sorted(members.members.items())
            if name in self._meters
        ]
        owner = None
        aggregator = self._aggregators.get(settlement.settles)
        if aggregator and aggregator.meter:
            owner = OwnerView(aggregator.meter.spec.timezone, aggregator.metered_members)
        day = MemberDayReporter(settlement, self._fleet, self._reference).report(counted, owner)
        if day is None:
            return None
        return MemberErrors(
            portfolio=settlement.settles,
            day=settlement.day,
            cost=settlement.cost,
            partition=self._partitioning.partition,
            members=day.errors,
            volumes=day.volumes,
            is_scored=any(price is not None for price in settlement.prices),
        )

    # The side of the owner

    def aggregator_for(self, message: PartialAggregate) -> PortfolioAggregator:
        """Return the aggregator that a message is for, creating it on first use.

        Raises
        ------
        RejectedError
            If the settings have no such portfolio, or the portfolio has no such sender.
        """
        name = message.part_of
        sub_portfolios = self._fleet.sub_portfolios.get(name, ())
        sender_count = self._partitioning.partition_count + len(sub_portfolios)
        if name not in self._members or message.partition >= sender_count:
            raise RejectedError("mismatch", f"this worker's settings have no portfolio {name!r}")
        return self._get_or_create_aggregator(name)

    def _get_or_create_aggregator(self, name: str) -> PortfolioAggregator:
        """Return a portfolio's aggregator, creating it on first use."""
        if name not in self._aggregators:
            self._aggregators[name] = self._new_aggregator(name)
        return self._aggregators[name]

    def _new_aggregator(self, name: str) -> PortfolioAggregator:
        """Return an aggregator that has had no message."""
        partition_count = self._partitioning.partition_count
        return PortfolioAggregator(
            name, self._fleet, self._reference, self._meters, partition_count
        )

    def _parents_of(self, name: str) -> list[str]:
        """Return the portfolios that consist of sub-portfolios, and have this one among them."""
        return [parent for parent, names in self._fleet.sub_portfolios.items() if name in names]

    def forward_tick(self, name: str, tick: TickFields) -> Iterator[PartialAggregate]:
        """Yield the messages that tell a sub-portfolio's parents that it has passed a tick.

        They carry the schedules that it has issued since its last tick. A parent numbers its
        sub-portfolios as senders after the partitions.
        """
        schedules = self._unsent_schedules.pop(name, [])
        for parent in self._parents_of(name):
            position = self._fleet.sub_portfolios[parent].index(name)
            sender = self._partitioning.partition_count + position
            yield PartialAggregate(
                part_of=parent, partition=sender, coming=schedules, **tick._asdict()
            )

    # What the gate scheduler needs. See `stream.scheduling.drafting.PortfolioView`.

    def provisional_meter(self, meter: Meter, now_epoch_s: int, delivery: range) -> Meter:
        """Return the meter to forecast a schedule from. An ordinary meter is returned as it is.

        For a portfolio, the result has also learned the sums that still wait for late members, and
        its past load is shifted to match the members of the `delivery` intervals.
        """
        aggregator = self._aggregators.get(meter.name)
        return aggregator.provisional_meter(meter, now_epoch_s, delivery) if aggregator else meter

    def adjusted_rows(self, meter: Meter, schedule: IssuedSchedule) -> Array:
        """Return a schedule's rows after the adjustments of members and sub-portfolios, if any."""
        aggregator = self._aggregators.get(meter.name)
        if aggregator is None:
            return schedule.curves
        return aggregator.adjustments.apply(meter, schedule, self._fleet, self._reference.book)

    def completeness(self, name: str, first_index: int, end_index: int) -> tuple[float, int] | None:
        """Return a portfolio's share of actual readings and member count; None for a meter."""
        aggregator = self._aggregators.get(name)
        return aggregator.completeness(first_index, end_index) if aggregator else None

    def census(self, meter: Meter, as_of_epoch_s: int, closure: GateClosure) -> MemberCensus | None:
        """Return the condition of a portfolio's members for a schedule, or None for a meter.

        A schedule that is caught up more than a day after its time has none either, because the
        members' present condition says nothing about it.
        """
        aggregator = self._aggregators.get(meter.name)
        if aggregator is None or as_of_epoch_s <= aggregator.clock_epoch_s - SECONDS_PER_DAY:
            return None
        midday_epoch_s = trading_noon_epoch_s(closure)
        surveys = aggregator.surveys.surveys
        if self._partitioning.is_standalone:
            now_epoch_s = max(aggregator.clock_epoch_s, as_of_epoch_s)
            surveyed_epoch_s = surveyed_midday_epoch_s(meter.spec.all_gates, closure.issue_epoch_s)
            noted = self.replay.noted_conditions(now_epoch_s, surveyed_epoch_s)
            surveys = [self._surveyor.survey(meter.name, now_epoch_s, surveyed_epoch_s, noted)]
        partition_count = self._partitioning.partition_count
        book = self._reference.book
        census = take_census(meter, surveys, partition_count, self._fleet, book, midday_epoch_s)
        return census._replace(exchanges=aggregator.likely_exchanges)

    def note_schedule(self, meter: Meter, schedule: IssuedSchedule) -> None:
        """Keep a sub-portfolio's schedule for the portfolios that contain it."""
        parents = self._parents_of(meter.name) if meter.name in self._aggregators else []
        if not parents:
            return
        adjustment = adjustment_for_parents(meter, schedule)
        self._unsent_schedules.setdefault(meter.name, []).append(adjustment)
        if self._partitioning.is_standalone:  # A daily run issues its schedules between ticks.
            for parent in parents:
                self._get_or_create_aggregator(parent).adjustments.add(adjustment)

    # Stored state. It has three parts, because they change at different rates.

    def progress_to_stored(self) -> dict[str, Any]:
        """Return what changes at every tick. The keys are part of the state format.

        "untold" has this partition's progress in reporting to each portfolio's owner. "owners" has
        the state of each aggregator here.
        """
        return {
            "untold": {name: local.progress_to_stored() for name, local in self._members.items()},
            "owners": {name: owner.to_stored() for name, owner in self._aggregators.items()},
        }

    @property
    def has_unstored_members(self) -> bool:
        """Return whether any member has changed since `members_to_stored` was last called."""
        return any(members.has_unstored_members for members in self._members.values())

    def members_to_stored(self) -> dict[str, Any]:
        """Return each portfolio's live dict of members here, and mark the members as stored."""
        return {name: members.members_to_stored() for name, members in self._members.items()}

    def sums_to_stored(self, *, only_changed: bool) -> Iterator[StoredSums]:
        """Yield the owned portfolios' sums by day, and mark the days as stored.

        With `only_changed`, the result has only the days changed or dropped since the last call.
        """
        for name, aggregator in self._aggregators.items():
            for day, rows in aggregator.sums.to_stored(only_changed=only_changed):
                yield StoredSums(name, day, rows)

    def restore(
        self,
        progress: dict[str, Any],
        members: dict[str, Any],
        sums: Iterable[Sequence[Any]],
        *,
        is_migrated: bool,
    ) -> None:
        """Continue from the three stored parts. Portfolios that the settings lack are dropped.

        An aggregator that was stored for another number of partitions or sub-portfolios is dropped.
        Members that were migrated from an earlier state format are marked to be stored again.
        """
        for name, local in self._members.items():
            local.restore(progress["untold"].get(name), members.get(name, {}))
            local.has_unstored_members = is_migrated
            aggregator = self._new_aggregator(name)
            stored = progress["owners"].get(name)
            if stored and aggregator.can_restore(stored):
                aggregator.restore(stored)
                self._aggregators[name] = aggregator
        for name, day, rows in sums:
            if name in self._aggregators:
                self._aggregators[name].sums.restore_day(day, rows)
