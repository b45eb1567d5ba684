"""Collect the partitions' surveys at a portfolio's owner, and merge them for the checks.

The *owner* is the partition that issues a portfolio's schedules. A *survey* is one partition's
summary of its members: when they last reported, and which are doubtful or new. Its *roll call* says
which of the ids listed in the portfolio are meters on that partition. A *census* is the surveys of
all partitions together. The *book* says which meters are in which portfolio.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stream.checks.members import MemberCensus, UnreportedMember
from stream.core import zones
from stream.messages.portfolio import PartialAggregate
from stream.messages.survey import MemberSurvey, MeterTally, RollCall, merge_cohorts
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet
from stream.portfolio.member_survey import listed_ids, stated_daily_mwh
from stream.portfolio.membership import period_of
from stream.portfolio.meter_conditions import USUAL_DELAY_LIMIT_S
from stream.reference.book import Book

# A survey serves for this long. Partitions tick at slightly different times, so one request for a
# new schedule can reach the owner several times, each time with one partition's survey.
_SURVEY_LIFE_S = 3600


class ReceivedSurveys:
    """The newest survey of each partition, for as long as a schedule may need it."""

    def __init__(self) -> None:
        """Start with no survey."""
        self._by_partition: dict[int, tuple[int, MemberSurvey]] = {}  # Each with its tick's time.

    @property
    def surveys(self) -> list[MemberSurvey]:
        """Return the surveys, in the order of their partitions."""
        return [self._by_partition[number][1] for number in sorted(self._by_partition)]

    def take(self, messages: Iterable[PartialAggregate], now_epoch_s: int) -> None:
        """Keep the surveys in some messages, and drop those that have expired by a time."""
        for message in messages:
            if message.survey:
                self._by_partition[message.partition] = message.clock, message.survey
        self._by_partition = {
            number: (epoch_s, survey)
            for number, (epoch_s, survey) in self._by_partition.items()
            if epoch_s >= now_epoch_s - _SURVEY_LIFE_S
        }

    def to_stored(self) -> list[list[Any]]:
        """Return each survey's partition, the time of its tick, and its JSON."""
        return [
            [number, epoch_s, survey.model_dump_json(exclude_defaults=True)]
            for number, (epoch_s, survey) in self._by_partition.items()
        ]

    def restore(self, stored: list[list[Any]]) -> None:
        """Continue from what `to_stored` gave."""
        self._by_partition = {
            number: (epoch_s, MemberSurvey.model_validate_json(text))
            for number, epoch_s, text in stored
        }


def take_census(
    portfolio: Meter,
    surveys: Sequence[MemberSurvey],
    partition_count: int,
    fleet: Fleet,
    book: Book,
    midday_epoch_s: int,
) -> MemberCensus:
    """Merge the surveys of a portfolio's members for the delivery day at `midday_epoch_s`."""
    unsurveyed_count = max(partition_count - len(surveys), 0)
    unreported = []
    if not unsurveyed_count:
        roll_calls = [survey.roll_call for survey in surveys if survey.roll_call]
        listed = listed_ids(fleet, book, portfolio.name)
        checksum = RollCall.checksum_of(listed)
        # A worker that has not yet read the newest rows of the book has checked other ids.
        unsurveyed_count = sum(roll_call.checksum != checksum for roll_call in roll_calls)
        if not unsurveyed_count:
            absent = _absent_ids(listed, roll_calls)
            unreported = _unreported_members(portfolio, absent, fleet, book, midday_epoch_s)
    return MemberCensus(
        cohorts=merge_cohorts(cohort for survey in surveys for cohort in survey.cohorts),
        doubtful=MeterTally.merge(survey.doubtful for survey in surveys),
        new=MeterTally.merge(survey.new for survey in surveys),
        unassigned=MeterTally.merge(survey.unassigned for survey in surveys),
        unreported=unreported,
        unsurveyed_partition_count=unsurveyed_count,
    )


def _absent_ids(listed: list[str], roll_calls: list[RollCall]) -> list[str]:
    """Return the listed ids that no partition has as a meter."""
    is_present = np.zeros(len(listed), bool)
    for roll_call in roll_calls:
        is_present |= roll_call.is_present(len(listed))
    return [listed[position] for position in np.flatnonzero(~is_present)]


def _unreported_members(
    portfolio: Meter, ids: list[str], fleet: Fleet, book: Book, midday_epoch_s: int
) -> list[UnreportedMember]:
    """Return the meters among `ids`, which have no readings, that are members on the day.

    A meter that replaces another is left out until its readings are overdue, because the replaced
    meter's usual load is counted for it.
    """
    members = []
    for name in ids:
        is_successor = book.is_successor(fleet, portfolio.name, name)
        for term in book.terms(fleet, portfolio.name, name):
            period = period_of(term, fleet, portfolio.name, portfolio.spec)
            if term.weight and period.since_epoch_s <= midday_epoch_s < period.until_epoch_s:
                stated_mwh = None
                if term.annual_volume is not None:
                    stated_mwh = stated_daily_mwh(term, portfolio.spec.unit)
                # The schedule is made a day before the middle of its delivery.
                member_for_s = midday_epoch_s - zones.SECONDS_PER_DAY - period.since_epoch_s
                is_overdue = member_for_s > USUAL_DELAY_LIMIT_S
                if is_overdue or not is_successor:
                    members.append(UnreportedMember(name, stated_mwh, is_overdue, is_successor))
                break
    return members
