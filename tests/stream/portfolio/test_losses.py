"""Loss factors multiply a member's energy in its portfolios, by date and time of day."""

from datetime import UTC, date, datetime, time

import numpy as np
import pytest
from pydantic import ValidationError

from stream.core.errors import RejectedError
from stream.messages.book import Losses, LossPeriod
from stream.meters.spec import MeterSpec
from stream.portfolio.membership import member_weights
from stream.reference.data import ReferenceData
from tests.support.member_feed import Mornings, date_of, fleet_of
from tests.support.synthetic import DAY, load

DAYS = 22
START_DAY = 16
LOADS = {"a": load(DAYS), "b": load(DAYS, 1)}
HOURS = np.arange(DAY) / 2
DAYTIME = LossPeriod(since=date_of(START_DAY), factor=1.3, start=time(7), end=time(19))
ENTRY = Losses(meter="b", periods=[DAYTIME])
DAYTIME_LOSSES = 0.3 * ((HOURS >= 7) & (HOURS < 19))


@pytest.fixture(scope="module")
def lossless():
    """Return the mornings of the book with no loss factor."""
    return Mornings(LOADS)


def assert_has_the_losses(mornings, lossless, days):
    """Assert that some days' schedules have the daytime losses of the member b added."""
    for day in days:
        losses = DAYTIME_LOSSES * LOADS["b"][day * DAY : (day + 1) * DAY]
        assert mornings.expected(day) == pytest.approx(lossless.expected(day) + losses, rel=0.04)


@pytest.mark.long
@pytest.mark.parametrize("restores", [False, True])
def test_losses_count_from_their_start_date_and_change_nothing_before_it(lossless, restores):
    mornings = Mornings(LOADS, {0: [ENTRY]}, restores=restores)
    for day in range(3, START_DAY):
        assert (
            mornings.schedules["book", day].curves == lossless.schedules["book", day].curves
        ).all()
    assert_has_the_losses(mornings, lossless, range(START_DAY, DAYS))


@pytest.mark.long
def test_losses_that_are_entered_after_their_start_count_from_the_next_schedule(lossless):
    mornings = Mornings(LOADS, {START_DAY + 3: [ENTRY]})
    assert_has_the_losses(mornings, lossless, range(START_DAY + 4, DAYS))


def factors_at(periods, *times, timezone="UTC"):
    """Return a member's weights at some times, which are in UTC."""
    reference = ReferenceData()
    reference.add(Losses(meter="b", periods=periods))
    starts = [int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()) for text in times]
    spec = MeterSpec(timezone=timezone)
    return member_weights(fleet_of(), reference.book, "book", "b", spec, np.array(starts)).tolist()


def test_a_band_wraps_around_midnight_on_the_meters_own_clock():
    night = [LossPeriod(factor=1.02, start=time(23), end=time(7))]
    winter = ["2024-01-10T21:30", "2024-01-10T22:00", "2024-01-11T05:30", "2024-01-11T06:00"]
    assert factors_at(night, *winter, timezone="Europe/Berlin") == [1, 1.02, 1.02, 1]
    summer = ["2024-07-10T21:00", "2024-07-11T05:00"]
    assert factors_at(night, *summer, timezone="Europe/Berlin") == [1.02, 1]


def test_the_band_with_the_latest_start_date_wins_on_its_days():
    periods = [
        LossPeriod(factor=1.08, since=date(2024, 2, 1), until=date(2024, 3, 1), days="weekdays"),
        LossPeriod(factor=1.04),
    ]
    days = ["2024-01-31", "2024-02-01", "2024-02-03", "2024-03-01"]  # The third is a Saturday.
    assert factors_at(periods, *days) == [1.04, 1.08, 1.04, 1.04]


@pytest.mark.parametrize("factor", [3.5, 0.035, float("nan")])
def test_a_percentage_or_a_share_is_no_loss_factor(factor):
    with pytest.raises(ValidationError, match=r"as 1\.035"):
        LossPeriod(factor=factor)


def test_a_portfolio_has_no_loss_factors_of_its_own():
    with pytest.raises(RejectedError, match="book is a portfolio"):
        ReferenceData().add(Losses(meter="book", periods=[DAYTIME]), fleet_of())


def test_withdrawn_losses_no_longer_count():
    reference = ReferenceData()
    reference.add(ENTRY)
    reference.withdraw("losses/b")
    assert reference.book.losses.of("b") == ()
