"""A site whose meter is exchanged is bought for once, whether or not the book says so."""

import numpy as np
import pytest

from stream.core.errors import RejectedError
from stream.reference.data import ReferenceData
from tests.support.member_feed import Mornings, during, fleet_of, row
from tests.support.synthetic import DAY, load

pytestmark = pytest.mark.long

DAYS = 30
EXCHANGE_DAY = 16
FIRST_FLAGGED_DAY = EXCHANGE_DAY + 3  # Its gate follows the night of the new id's first readings.
AROUND = range(EXCHANGE_DAY - 1, DAYS)
OTHERS = {"a": load(DAYS, 0, 12.0), "b": load(DAYS, 1, 9.0)}
SITE = load(DAYS, 2, 9.0)  # Three tenths of the book.
TRUTH = sum(OTHERS.values()) + SITE
EXCHANGED = OTHERS | {"old": during(SITE, until=EXCHANGE_DAY), "new": during(SITE, EXCHANGE_DAY)}
SUCCESSION = row("new", since=EXCHANGE_DAY, succeeds="old")
DATED_ROWS = [row("a"), row("b"), row("old")]


@pytest.fixture(scope="module")
def undeclared():
    """Return the mornings of a book of all meters, to which nobody reports the exchange."""
    return Mornings(EXCHANGED)


def test_an_undeclared_exchange_is_not_bought_twice(undeclared):
    assert np.abs(undeclared.errors(TRUTH, AROUND)).max() < 0.05


def test_an_undeclared_exchange_is_flagged_once_the_new_meter_has_reported(undeclared):
    assert "meter_exchange" not in undeclared.findings(FIRST_FLAGGED_DAY - 1)
    finding = undeclared.findings(FIRST_FLAGGED_DAY)["meter_exchange"]
    assert finding.is_warning
    assert finding.meters == ("old",)
    assert finding.volume == pytest.approx(SITE.mean() * DAY, rel=0.1)
    assert "new replaced old" in finding.message
    assert "only the new meter" in finding.message


@pytest.mark.parametrize("options", [{"count": 1}, {"count": 3}, {"restores": True}])
def test_neither_partitions_nor_restores_change_what_is_bought(undeclared, options):
    other = Mornings(EXCHANGED, **options)
    for day in AROUND:
        assert other.expected(day) == pytest.approx(undeclared.expected(day), rel=1e-4)
        assert other.findings(day).keys() == undeclared.findings(day).keys()


@pytest.mark.parametrize("rows", [[], DATED_ROWS], ids=["by pattern", "dated"])
def test_a_declared_successor_keeps_the_history_and_needs_no_look(rows):
    mornings = Mornings(EXCHANGED, {0: [*rows, SUCCESSION]}, restores=True)
    assert np.abs(mornings.errors(TRUTH, AROUND)).max() < 0.05
    assert [day for day in AROUND if mornings.findings(day)] == []


@pytest.mark.parametrize("days_late", [1, 4, 10])
def test_an_exchange_that_is_declared_late_stays_right_and_is_no_longer_flagged(days_late):
    mornings = Mornings(EXCHANGED, {EXCHANGE_DAY + days_late: [SUCCESSION]})
    assert np.abs(mornings.errors(TRUTH, AROUND)).max() < 0.05
    assert mornings.findings(EXCHANGE_DAY + days_late + 1) == {}


def test_a_successor_that_never_reports_counts_as_its_predecessor_and_is_flagged():
    loads = OTHERS | {"old": EXCHANGED["old"]}
    mornings = Mornings(loads, {0: [SUCCESSION]})
    assert np.abs(mornings.errors(TRUTH, AROUND)).max() < 0.05
    finding = mornings.findings(DAYS - 1)["members_never_reported"]
    assert finding.meters == ("new",)
    assert "the meter that it succeeds" in finding.message


def test_a_member_with_a_dated_row_is_bought_as_the_row_says_and_flagged():
    mornings = Mornings(EXCHANGED, {0: [*DATED_ROWS, row("new")]})
    assert "both" in mornings.findings(FIRST_FLAGGED_DAY)["meter_exchange"].message
    assert mornings.errors(TRUTH + SITE, [FIRST_FLAGGED_DAY + 1]) == pytest.approx(0, abs=0.1)


def test_a_newcomer_of_another_size_replaces_nobody():
    loads = EXCHANGED | {"new": EXCHANGED["new"] / 5}
    assert "meter_exchange" not in Mornings(loads).findings(FIRST_FLAGGED_DAY)


def test_an_old_meter_that_reports_again_is_bought_for_again():
    silent = SITE.copy()
    silent[EXCHANGE_DAY * DAY : (EXCHANGE_DAY + 3) * DAY] = np.nan
    mornings = Mornings(EXCHANGED | {"old": silent})
    after = range(FIRST_FLAGGED_DAY + 3, DAYS)
    assert "meter_exchange" in mornings.findings(FIRST_FLAGGED_DAY)
    assert "meter_exchange" not in mornings.findings(after[0])
    assert np.abs(mornings.errors(TRUTH + SITE, after)).max() < 0.1  # The site is 23% of that.


def test_a_portfolio_cannot_be_succeeded():
    entry = row("new", since=EXCHANGE_DAY, succeeds="other")
    with pytest.raises(RejectedError, match="other is a portfolio"):
        ReferenceData().add(entry, fleet_of(("book", "other")))
