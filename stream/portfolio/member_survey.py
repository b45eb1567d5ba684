"""Survey a partition's members of a portfolio, for the checks of one of its schedules.

A *survey* summarises when the members last reported, which are doubtful or new, and which meters
are in no portfolio. It looks at every member, so it is taken only when a schedule is due.
`stream.messages.survey` describes its contents. The *book* says which meters are in which
portfolio, and a *gate* is the time by which a schedule must be placed.

In a survey, a *tally* has the count, the total volume and the largest few of some meters. A
*cohort* is the members that last reported at about the same time. A *roll call* says which of the
ids listed in the portfolio are meters on this partition. A *dated row* of the book gives one
member's *terms*, its ranges of days with their weights. A *successor* is a meter that replaces
another, its *predecessor*. A portfolio's *owner* is the partition that adds up and forecasts its
load. A *tick* is an event that tells the engine the time.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from heapq import nsmallest
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from stream.core import sum_columns, zones
from stream.core.units import mwh_per_value
from stream.messages.findings import MAX_NAMED_METERS
from stream.messages.survey import (
    MAX_ROLL_CALL_LENGTH,
    Cohort,
    MemberSurvey,
    MeterTally,
    RollCall,
    SurveyedMeter,
)
from stream.meter_store.meter import Meter
from stream.meters import closures
from stream.meters.fleet import Fleet
from stream.meters.gates import Gate
from stream.portfolio.membership import period_of, weight_at
from stream.portfolio.meter_conditions import MeterCondition, describe_meters
from stream.portfolio.partition_members import Member
from stream.reference.book import Book, MembershipTerm
from stream.reference.nesting import descendants

_DAY_S = zones.SECONDS_PER_DAY
# A cohort spans three hours if its members reported in the last three days, and a day in the week
# before. All earlier members form one cohort. That makes fewer than `MAX_COHORTS`.
_COHORT_SPANS_S = ((3 * _DAY_S, 3 * 3600), (10 * _DAY_S, _DAY_S))  # (greatest age, span)
_UNASSIGNED_SILENCE_S = 7 * _DAY_S  # A meter that has been silent for longer no longer reports.
# A new member's first days may differ from a mean day of its stated annual volume by this factor.
_MAX_STATED_RATIO = 3.0
_DAYS_PER_YEAR = 365.25


class _Entry(NamedTuple):
    """A meter in a tally, with its volume in MWh."""

    meter: MeterCondition
    mwh: float


class _Surveyed(NamedTuple):
    """A member that counts on the surveyed day, or would if it had not lately left by silence."""

    meter: Meter
    weight: float
    flat_mwh_per_hour: float | None  # See `Member`.
    has_left: bool


def midday_to_survey(
    fleet: Fleet,
    portfolio: str,
    meters: Mapping[str, Meter],
    previous_epoch_s: int,
    now_epoch_s: int,
    *,
    is_reissue: bool,
) -> int | None:
    """Return the middle of the day whose schedule a tick makes due, or None if it makes none due.

    If several days are due together, the last is surveyed. A portfolio whose settings give no
    time zone takes one from its members, and only its owner knows which. The zone of each meter on
    this partition is then tried.

    Parameters
    ----------
    fleet, portfolio
        The settings, and the name of a portfolio that has a gate.
    meters : mapping of str to Meter
        The partition's meters.
    previous_epoch_s, now_epoch_s : int
        The times of the tick before, and of this one.
    is_reissue : bool
        Whether the tick asks for the schedule of the next deadline now.
    """
    settings = fleet.explicit_settings_for(portfolio)
    if "timezone" in settings:
        timezones = [settings["timezone"]]
    else:
        timezones = sorted({meter.model.spec.timezone for meter in meters.values()})
    for timezone in timezones:
        gates = fleet.gates_for(portfolio, timezone)
        if is_reissue:
            coming = closures.next_closures(gates, now_epoch_s)
            last = closure_to_survey(gates, max(closure.issue_epoch_s for closure in coming))
            return closures.trading_noon_epoch_s(last)
        last = closure_to_survey(gates, now_epoch_s)
        if last.issue_epoch_s > previous_epoch_s:
            return closures.trading_noon_epoch_s(last)
    return None


def closure_to_survey(gates: Sequence[Gate], epoch_s: int) -> closures.GateClosure:
    """Return the closure whose day is surveyed for the last schedules that are issued by a time.

    A partition sends one survey for all the schedules that are issued together, whatever their
    gates. It is that of the last day that any of them buys.
    """
    issued = (closures.last_issued_before(gate, epoch_s + 1) for gate in gates)
    return max(issued, key=lambda closure: (closure.issue_epoch_s, closure.day))


def surveyed_midday_epoch_s(gates: Sequence[Gate], issue_epoch_s: int) -> int:
    """Return the middle of the day that is surveyed for the schedules issued at a time."""
    return closures.trading_noon_epoch_s(closure_to_survey(gates, issue_epoch_s))


def listed_ids(fleet: Fleet, book: Book, portfolio: str) -> list[str]:
    """Return the sorted ids that dated rows or `meters` settings name in a portfolio, at any depth.

    The list is empty if it would be too long for a roll call.
    """
    ids = set(book.listed_meters(fleet, portfolio))
    nesting = {name: book.sub_portfolio_terms(fleet, name) for name in fleet.portfolios}
    for name in descendants(nesting, portfolio):
        ids.update(fleet.portfolios[name].literal_ids)
    ids -= fleet.portfolios.keys()
    return sorted(ids) if len(ids) <= MAX_ROLL_CALL_LENGTH else []


class MemberSurveyor:
    """Takes the surveys of one partition. It reads the live mappings that it is given."""

    def __init__(
        self,
        fleet: Fleet,
        book: Book,
        meters: Mapping[str, Meter],
        members: Mapping[str, Mapping[str, Member]],
    ) -> None:
        """Prepare to survey `members`, which has the partition's members of each portfolio."""
        self._fleet = fleet
        self._book = book
        self._meters = meters
        self._members = members

    def survey(
        self,
        portfolio: str,
        now_epoch_s: int,
        midday_epoch_s: int,
        noted: Mapping[str, MeterCondition] = MappingProxyType({}),
    ) -> MemberSurvey:
        """Return the condition of a portfolio's members now, for the day at `midday_epoch_s`.

        In a replay, some meters may already have learned readings from after `now_epoch_s`. `noted`
        has their condition as it was at that time, which is used in place of their state.
        """
        surveyed = list(self._find_surveyed(portfolio, midday_epoch_s))
        unassigned = self._find_unassigned(now_epoch_s)
        meters = (*(member.meter for member in surveyed), *unassigned)
        unnoted = [meter for meter in meters if meter.name not in noted]
        conditions = {**noted, **describe_meters(unnoted, midday_epoch_s)}

        by_cohort: dict[int, list[_Entry]] = defaultdict(list)
        left_counts: dict[int, int] = defaultdict(int)
        last_heard_epoch_s: dict[int, int] = defaultdict(int)
        doubtful = []
        new = []
        for meter, weight, flat_mwh_per_hour, has_left in surveyed:
            condition = conditions[meter.name]
            # The portfolio may still count a new member at the level of its very first readings.
            flat_mwh = abs(24 * weight * (flat_mwh_per_hour or 0.0))
            mwh = sum_columns.round_mwh(max(abs(weight) * condition.usual_mwh, flat_mwh))
            heard_epoch_s = max(min(condition.heard_epoch_s, now_epoch_s), 0)
            cohort = _cohort_start(heard_epoch_s, now_epoch_s)
            last_heard_epoch_s[cohort] = max(last_heard_epoch_s[cohort], heard_epoch_s)
            by_cohort[cohort].append(_Entry(condition, mwh))
            left_counts[cohort] += has_left
            if has_left:
                continue
            if share := condition.doubtful_share:
                doubtful.append(_Entry(condition, sum_columns.round_mwh(share * mwh)))
            if condition.is_new and not self._is_as_stated(portfolio, meter, mwh):
                new.append(_Entry(condition, mwh))

        cohorts = [
            Cohort(
                start=start_epoch_s,
                heard=last_heard_epoch_s[start_epoch_s],
                members=_tally(entries),
                left_count=left_counts[start_epoch_s],
            )
            for start_epoch_s, entries in sorted(by_cohort.items())
        ]
        outside = (conditions[meter.name] for meter in unassigned)
        return MemberSurvey(
            cohorts=cohorts,
            doubtful=_tally(doubtful),
            new=_tally(new),
            unassigned=_tally([_Entry(condition, condition.usual_mwh) for condition in outside]),
            roll_call=self._roll_call(portfolio),
        )

    def _find_surveyed(self, portfolio: str, midday_epoch_s: int) -> Iterator[_Surveyed]:
        """Yield the members that a survey for the day at `midday_epoch_s` covers."""
        for name, member in self._members[portfolio].items():
            meter = self._meters.get(name)
            if meter is None:
                continue
            if weight := weight_at(member.periods, midday_epoch_s):
                yield _Surveyed(meter, weight, member.flat_mwh_per_hour, has_left=False)
            elif self._has_lately_left(portfolio, meter, midday_epoch_s):
                weight = member.periods[-1].weight
                yield _Surveyed(meter, weight, member.flat_mwh_per_hour, has_left=True)

    def _has_lately_left(self, portfolio: str, meter: Meter, midday_epoch_s: int) -> bool:
        """Return whether a meter has lately ceased to be a member, only because it fell silent.

        Such a member is no longer bought for. It is reported for as long again as it was waited
        for, because a feed that has failed looks just like a customer that has gone.
        """
        member = self._members[portfolio][meter.name]
        if not (member.is_absent and member.periods and member.periods[-1].by_pattern):
            return False
        reported_s = 2 * self._fleet.portfolios[portfolio].leave_after_days * _DAY_S
        if midday_epoch_s - _DAY_S > meter.last_heard_epoch_s + reported_s:
            return False
        terms = self._book.terms(self._fleet, portfolio, meter.name)
        periods = (period_of(term, self._fleet, portfolio, meter.spec) for term in terms)
        return bool(weight_at(periods, midday_epoch_s))

    def _is_as_stated(self, portfolio: str, meter: Meter, mwh: float) -> bool:
        """Return whether a new member's volume is near an annual volume that the book states.

        A successor passes too. The portfolio's past has its predecessor's load, so a successor of
        another size shows as an unusual total.
        """
        if self._book.is_successor(self._fleet, portfolio, meter.name):
            return True
        for term in self._book.terms(self._fleet, portfolio, meter.name):
            if term.annual_volume:
                unit = self._fleet.explicit_settings_for(portfolio).get("unit", meter.spec.unit)
                stated_mwh = stated_daily_mwh(term, unit)
                if max(mwh, stated_mwh) <= _MAX_STATED_RATIO * min(mwh, stated_mwh):
                    return True
        return False

    def _find_unassigned(self, now_epoch_s: int) -> list[Meter]:
        """Return the meters that report, have no gate, and of which no portfolio knows.

        A meter with a dated row is known even if the row has ended or keeps it out.
        """
        names = self._meters.keys() - self._fleet.portfolios.keys()
        for known in (*self._members.values(), *self._book.rows.values()):
            names = {name for name in names if name not in known}
        return [
            meter
            for meter in (self._meters[name] for name in names)
            if not meter.spec.has_gates
            and meter.last_heard_epoch_s >= now_epoch_s - _UNASSIGNED_SILENCE_S
        ]

    def _roll_call(self, portfolio: str) -> RollCall | None:
        """Return which of the portfolio's listed ids are meters here, or None if none is."""
        listed = listed_ids(self._fleet, self._book, portfolio)
        is_present = np.array([name in self._meters for name in listed], bool)
        return RollCall.of(listed, is_present) if is_present.any() else None


def stated_daily_mwh(term: MembershipTerm, portfolio_unit: str) -> float:
    """Return a mean day's absolute share of the annual volume that a term states, in MWh."""
    annual_mwh = term.weight * (term.annual_volume or 0.0) * mwh_per_value(portfolio_unit, 60)
    return abs(annual_mwh) / _DAYS_PER_YEAR


def _cohort_start(heard_epoch_s: int, now_epoch_s: int) -> int:
    """Return the start of the span of time in whose cohort a member is.

    Ages count from the start of the UTC day, so that partitions with slightly different clocks
    draw the same spans.
    """
    age_s = now_epoch_s // _DAY_S * _DAY_S + _DAY_S - heard_epoch_s
    for max_age_s, span_s in _COHORT_SPANS_S:
        if age_s <= max_age_s:
            return heard_epoch_s // span_s * span_s
    return 0


def _tally(entries: Sequence[_Entry]) -> MeterTally:
    """Count some meters, add up their volumes, and name the largest."""
    largest = nsmallest(MAX_NAMED_METERS, entries, key=lambda entry: (-entry.mwh, entry.meter.name))
    return MeterTally(
        count=len(entries),
        mwh=float(sum(entry.mwh for entry in entries)),
        largest=[
            SurveyedMeter(name=meter.name, mwh=mwh, newest=max(meter.newest_epoch_s, 0))
            for meter, mwh in largest
        ],
    )
