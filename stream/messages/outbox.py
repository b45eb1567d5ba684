"""The outbox: everything that the engine produces from a sequence of events.

The outbox holds results to publish, changes of state to store with them, and counts for monitoring.
Times are epoch seconds, days are local dates counted from 1970, and loads are in the meter's unit.

The *order* is the amount to buy for an interval, and a delivery day's *gate* is the time by which
its orders must be placed. A *curve* is one row of a forecast: the expected load, the order or a
quantile. A *lead* counts intervals after the newest reading. The *record* is the SQL database of
`consumers.record`. A portfolio's *owner* is the partition that adds up and forecasts its load. At
each *tick*, an event that tells the engine the time, every partition sends the owner a *partial
aggregate*: the sums of its own members. When a day is scored, the owner sends back a *settlement*,
from which each partition works out what its members cost.

A *snapshot* is one meter's whole stored state, and the *journal* holds the changes since. A *batch*
is meters that learn readings of the same intervals in one call. An *override* is a trader's change
to some intervals of a schedule. The *desk* is the trader's web page and API. A member's *planned*
energy is its part of the portfolio's order, and its *factor* is what its energy is multiplied by in
the portfolio.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.core.errors import RejectedError, failure_as_rejection
from stream.messages.changes import Change
from stream.messages.comparisons import DayComparison
from stream.messages.desk import Acknowledgement, MemberForecast
from stream.messages.findings import Finding
from stream.messages.member_volumes import MemberVolumes
from stream.messages.portfolio import PartialAggregate, Settlement
from stream.meters.closures import GateClosure
from stream.meters.spec import MeterSpec
from stream.model.reports import ModelReport
from stream.model.runs import ReadingRun

# The errors and volumes of this many members take about as many bytes as one schedule.
_MEMBERS_PER_MESSAGE_UNIT = 8


class Forecasts(NamedTuple):
    """The forecasts that followed consecutive readings of one meter, one for each interval.

    Attributes
    ----------
    meter, spec
        The meter's id and its settings.
    start_epoch_s : int
        The end of the first reading, which is where lead 1 of the first forecast starts.
    readings : Array
        The reading that each forecast followed.
    curves : Array
        `[interval, curve, lead]`, with the curves that `spec.curves` names.
    statuses : Array
        Each forecast's status code from `stream.core.forecast_codes`, or `NO_FORECAST` where no
        forecast is to be published.
    received_epoch_s : int
        When the readings arrived, or 0 if each arrived at the end of its interval. A forecast
        counts as issued at this time, or at its own start if that is later.
    completeness : float or None
        For a portfolio, the share of its members that had an actual reading. None for a meter.
    """

    meter: str
    spec: MeterSpec
    start_epoch_s: int
    readings: Array
    curves: Array
    statuses: Array
    received_epoch_s: int = 0
    completeness: float | None = None


class AcceptedReadings(NamedTuple):
    """Consecutive readings, new or late, as their meter scores them."""

    meter: str
    spec: MeterSpec
    start_epoch_s: int  # The start of the first interval.
    values: Array  # NaN where there is no reading.
    quality: Array  # Codes of `stream.core.quality`. An impossible reading is `MISSING`.
    received_epoch_s: int  # The time of arrival, or 0 if each came at its interval's end.


class ScheduleAttribution(NamedTuple):
    """What the record keeps with a schedule, to explain how the schedule came about.

    Attributes
    ----------
    completeness : float or None
        The share of actual readings in the 24 hours up to the newest reading that was used.
    members : int or None
        For a portfolio, the number of members at that newest reading. None for a meter.
    components : dict of str to Array
        The terms that add up to the order in each interval, by their names in `ORDER_COMPONENTS`.
        Terms that are zero throughout are left out.
    before_overrides : Array or None
        The schedule's curves before a trader's overrides of this meter, or None if the overrides
        changed nothing.
    revision : int or None
        The schedule's number in the record, if the record has made it and the engine adopted it.
    expert_weights : dict of str to float, or None
        Each expert's mean weight in the schedule, by name, if the meter has several experts.
    """

    completeness: float | None
    members: int | None
    components: dict[str, Array]
    before_overrides: Array | None
    revision: int | None = None
    expert_weights: dict[str, float] | None = None


class Schedule(NamedTuple):
    """The order for every interval that one gate buys of one delivery day, as it is published.

    Attributes
    ----------
    meter, spec
        The meter's id and its settings.
    day : int
        The delivery day.
    issued_epoch_s : int
        The time as of which the schedule was made.
    start_epoch_s : int
        The start of the first interval.
    newest_reading_end_epoch_s : int
        The end of the newest reading that the schedule used.
    curves : Array
        `[curve, interval]`, with the curves that `spec.curves` names.
    status : str
        "late", "stale", or one of `stream.core.forecast_codes.STATUSES`. It is never "ok" if one of
        `checks` is a warning.
    version : int
        1 for the day's first schedule, and one more for each later one, whatever its gate.
    attribution : ScheduleAttribution or None
        None unless `OptionalOutputs.for_record` is set.
    checks : tuple of Finding
        What the checks have found, with the warnings first.
    closure : GateClosure or None
        The gate with its name, product and lot, its deadline, and the delivery period. None if the
        meter has no gate, and this is its newest forecast in the form of a schedule.
    superseded_epoch_s : tuple of range
        The times in which another gate's order is scored instead, as of this schedule's issue.
    """

    meter: str
    spec: MeterSpec
    day: int
    issued_epoch_s: int
    start_epoch_s: int
    newest_reading_end_epoch_s: int
    curves: Array
    status: str
    version: int = 1
    attribution: ScheduleAttribution | None = None
    checks: tuple[Finding, ...] = ()
    closure: GateClosure | None = None
    superseded_epoch_s: tuple[range, ...] = ()

    @property
    def gate_name(self) -> str:
        """Return the name of the schedule's gate, or an empty text if it has none."""
        return self.closure.gate.name if self.closure else ""


class MemberErrors(NamedTuple):
    """What the members on one partition contributed to a portfolio's cost on one day.

    `stream.portfolio.cost_allocation` turns the errors from all partitions into each member's
    share.

    Attributes
    ----------
    portfolio, day
        The portfolio's name, and the delivery day.
    cost : float
        The whole portfolio's cost on that day, in the currency of the prices.
    partition : int
        The partition that holds these members.
    members : dict of str to (float, float)
        For each member's id, the cost of its departure from its planned energy, and the sum of that
        energy's absolute values in MWh. Only the members of a scored interval are listed.
    volumes : MemberVolumes or None
        Each member's factor and energies, from which the record costs the day itself.
    is_scored : bool
        Whether any of the day's intervals was scored. If not, there is no cost to share.
    """

    portfolio: str
    day: int
    cost: float
    partition: int
    members: dict[str, tuple[float, float]]
    volumes: MemberVolumes | None = None
    is_scored: bool = True


class OptionalOutputs(NamedTuple):
    """The outputs that an engine produces only on request, because they take time.

    Attributes
    ----------
    accepted_readings : bool
        Whether to fill `Outbox.readings` for every meter whose settings publish results.
    for_record : bool
        Whether to fill `Outbox.readings` for the meters that the record keeps, and to give every
        schedule its attribution.
    member_errors : bool
        Whether to send settlements. Partitions answer them with `Outbox.member_errors`, from which
        the members' shares of a portfolio's cost follow.
    """

    accepted_readings: bool = False
    for_record: bool = False
    member_errors: bool = False


class Retraction(NamedTuple):
    """Readings that are unusable, although their message was not refused as a whole.

    The readings were either taken earlier and have turned out to be stamped wrongly, or are the
    refused part of a longer message. A retraction with empty `values` has a second use: it reports
    a problem of a meter or portfolio that no message can be blamed for.
    """

    meter: str
    start_epoch_s: int  # The start of the first interval.
    values: Array
    error: RejectedError

    @classmethod
    def of_failure(cls, meter: str, epoch_s: int, error: Exception) -> "Retraction":
        """Return the report of an unexpected error that a meter or portfolio met at a time."""
        return cls(meter, epoch_s, np.zeros(0), failure_as_rejection(error))


class Refusal(NamedTuple):
    """An input that the engine has refused as a whole."""

    source: Any  # The event, or for a decoded reading the source that it was given with.
    error: RejectedError


@dataclass
class Outbox(ModelReport):
    """All that the engine has produced. `ModelReport` contributes the scores and the snapshots due.

    Attributes
    ----------
    forecasts, schedules
        Results to publish.
    comparisons
        What each meter that has a challenger, and that challenger, cost on a day.
    promotions
        The meters whose challenger has taken their model's place, because of new settings.
    readings, member_errors
        Results that `OptionalOutputs` asks for.
    desk_details
        What the record needs for a trader's overrides: members' forecasts, and acknowledgements.
    partial_aggregates
        Messages for the partitions that own portfolios.
    settlements
        Messages for the partitions that hold a portfolio's members, each with its partition.
    refusals, retractions
        Inputs that were refused as a whole, and readings that were refused in part or later.
    journal
        Changes of state, in order. An entry names one meter, or the meters of a batch. A batch's
        change is a `ReadingRun` with a row of values for each of its meters.
    outcomes
        Numbers of readings by what became of them, such as "learned" or "late".
    is_interrupted
        Whether the latest call to `Engine.process` stopped early, at its limit of messages.
    """

    forecasts: list[Forecasts] = field(default_factory=list)
    schedules: list[Schedule] = field(default_factory=list)
    comparisons: list[DayComparison] = field(default_factory=list)
    promotions: list[str] = field(default_factory=list)
    readings: list[AcceptedReadings] = field(default_factory=list)
    member_errors: list[MemberErrors] = field(default_factory=list)
    desk_details: list[MemberForecast | Acknowledgement] = field(default_factory=list)
    partial_aggregates: list[PartialAggregate] = field(default_factory=list)
    settlements: list[tuple[int, Settlement]] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    retractions: list[Retraction] = field(default_factory=list)
    journal: list[tuple[str | list[str], Change]] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
    is_interrupted: bool = False

    def changes(self) -> Iterator[tuple[str, Change]]:
        """Yield the journal's changes with their meters, splitting a batch's entry by meter."""
        for names, change in self.journal:
            if isinstance(names, str):
                yield names, change
            elif isinstance(change, ReadingRun):
                yield from zip(names, change.split_by_meter(), strict=True)

    def split_results(self) -> Iterator[tuple[str, "Outbox"]]:
        """Yield each result to publish in an outbox of its own, with its meter or portfolio."""
        for readings in self.readings:
            yield readings.meter, Outbox(readings=[readings])
        for forecasts in self.forecasts:
            yield forecasts.meter, Outbox(forecasts=[forecasts])
        for errors in self.member_errors:
            yield errors.portfolio, Outbox(member_errors=[errors])
        for detail in self.desk_details:
            yield detail.meter, Outbox(desk_details=[detail])
        for score in self.scores:
            yield score.meter, Outbox(day_scores=[score])
        for comparison in self.comparisons:
            yield comparison.meter, Outbox(comparisons=[comparison])
        for schedule in self.schedules:
            yield schedule.meter, Outbox(schedules=[schedule])
        for partition, settlement in self.settlements:
            yield settlement.settles, Outbox(settlements=[(partition, settlement)])
        for aggregate in self.partial_aggregates:
            yield aggregate.part_of, Outbox(partial_aggregates=[aggregate])

    @property
    def daily_count(self) -> int:
        """Return how many large messages, of the kinds that are sent once a day, the outbox has.

        Each schedule, score and detail for the desk counts as one. Members' errors count as one for
        every whole `_MEMBERS_PER_MESSAGE_UNIT` members. The engine interrupts a tick when the
        count reaches its limit, which bounds the size of a transaction.
        """
        errors = sum(len(e.members) // _MEMBERS_PER_MESSAGE_UNIT for e in self.member_errors)
        scores = len(self.day_scores) + len(self.restated_scores)
        return len(self.schedules) + len(self.desk_details) + scores + errors
