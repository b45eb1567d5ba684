"""The book that an engine holds is turned back into the entries that it was built from."""

import json
from typing import get_args

import pytest

from stream.messages.book import BookEntry, LossPeriod, Membership, Period, parse_book_entry
from stream.meters.fleet import Fleet
from stream.reference.data import ReferenceData
from stream.reference.entries import list_book_entries

SPAN = {"meter": "mill", "from": "2024-01-09T00:00:00Z", "until": "2024-01-10T00:00:00Z"}
DAYS = {"from": "2024-01-05", "until": "2024-02-01"}
FULL_PERIOD = DAYS | {"weight": -0.5, "annual_volume": 9.0, "succeeds": "old-mill"}
FULL_LOSS_PERIOD = DAYS | {"factor": 1.04, "start": "23:00", "end": "06:30", "days": "weekdays"}
MESSAGES = [
    {"portfolio": "all", "meter": "mill"},
    {"portfolio": "all", "meter": "mill", "periods": []},
    {"portfolio": "all", "meter": "mill", "periods": [{"until": "2024-01-02"}, FULL_PERIOD]},
    {"kind": "losses", "meter": "mill", "periods": [{"factor": 1.02}, FULL_LOSS_PERIOD]},
    {"kind": "override", "set": 0.0, "issued": "2024-01-07T08:00:00Z"} | SPAN,
    {"kind": "override", "add": -3.0} | SPAN,
    {"kind": "override", "scale": 1.5} | SPAN,
    {"kind": "event"} | SPAN,
]


def parse(message):
    """Return the entry of the book that a dict describes."""
    return parse_book_entry(json.dumps(message).encode())


@pytest.mark.parametrize("message", MESSAGES)
def test_an_entry_comes_back_from_stored_reference_data(message):
    original = ReferenceData()
    original.add(parse(message))
    restored = ReferenceData()
    restored.restore(original.to_stored(0))
    assert list(list_book_entries(restored)) == [parse(message)]


def test_the_examples_have_every_kind_of_entry_and_every_field_of_a_period():
    assert {type(parse(message)) for message in MESSAGES} == set(get_args(BookEntry))
    for model, period in ((Period, FULL_PERIOD), (LossPeriod, FULL_LOSS_PERIOD)):
        parsed = model.model_validate_json(json.dumps(period))
        assert parsed.model_fields_set == model.model_fields.keys()


def test_a_portfolio_whose_last_row_is_withdrawn_is_as_one_read_from_the_compacted_topic():
    fleet = Fleet(portfolios={"book": {}})
    row = Membership(portfolio="book", meter="shop", periods=[])
    live = ReferenceData()
    live.add(row, fleet)
    assert live.book.terms(fleet, "book", "home") == []
    live.withdraw(row.key)
    assert live.book.terms(fleet, "book", "home") == ReferenceData().book.terms(
        fleet, "book", "home"
    )
