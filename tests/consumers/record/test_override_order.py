"""The record keeps the override that the workers keep, however the desk and a producer interleave.

The workers follow the book topic, on which the last message with a key counts. A write at the desk
is in the record at once, but reaches that topic only when it is relayed.
"""

from contextlib import closing
from datetime import UTC, datetime

import pytest

from consumers.record import ledger, overrides
from consumers.record.clock import advance_record_time, read_record_time
from consumers.record.store import RecordStore
from consumers.record.writer import RecordWriter
from stream.messages.book import Override
from tests.support.gated_book import GatedBook
from tests.support.record import query

FORECAST_MW = 10
ADDED_MW = {"first": 1, "second": 2, "other": 4}  # By the reason of each override.


class ContestedHour:
    """The first hour of a book's day, which the desk and another producer both override."""

    def __init__(self, store, record):
        """Issue the book's schedule, and stop the record's clock before its gate."""
        self.book = GatedBook(store, gates=["sdac"])
        self.book.issue("sdac", FORECAST_MW)
        self._record = record
        self._now_epoch_s = self.book.closure("sdac").deadline_epoch_s - 300
        self._write = overrides.DeskWrite("Desk 1", "127.0.0.1", self._now_epoch_s, "test")
        self._last_entered = None
        self._last_relayed = 0
        with record.write_transaction() as connection:
            advance_record_time(connection, self._now_epoch_s)

    def play(self, steps):
        """Take some steps. Each is a method's name, and then any argument."""
        for step in steps.split(", "):
            name, *arguments = step.split()
            with self._record.write_transaction() as connection:
                getattr(self, name)(connection, *arguments)

    def enter(self, connection, reason):
        """Enter an override at the desk."""
        self._last_entered = overrides.enter_at_desk(connection, self._build(reason), self._write)
        ledger.revise(connection, "all", read_record_time(connection), self._last_entered)

    def withdraw(self, connection):
        """Withdraw the desk's last override at the desk."""
        entry_number = overrides.withdraw_at_desk(connection, str(self._last_entered), self._write)
        ledger.revise(connection, "all", read_record_time(connection), entry_number)

    def relay(self, connection):
        """Read the desk's oldest write that is still on its way back from the topic."""
        entry = overrides.read_log_after(connection, self._last_relayed)[0]
        self._last_relayed = entry.entry_number
        override = entry.override if entry.action == overrides.ENTER else None
        self._read_from_topic(connection, override, entry.origin)

    def produce(self, connection):
        """Read the other producer's override."""
        self._read_from_topic(connection, self._build("other"))

    def delete(self, connection):
        """Read the other producer's tombstone."""
        self._read_from_topic(connection, None)

    def _read_from_topic(self, connection, override, origin=None):
        """Record an override, or a tombstone for None, as the recorder does."""
        value = override.model_dump_json(exclude_none=True).encode() if override else None
        writer = RecordWriter(connection)
        writer.add_message("book", self._build("other").key, value, origin)
        writer.flush()

    def _build(self, reason):
        """Return the override that has a reason."""
        start_epoch_s = self.book.closure("sdac").start_epoch_s
        fields = {
            "meter": "all",
            "since": datetime.fromtimestamp(start_epoch_s, UTC),
            "until": datetime.fromtimestamp(start_epoch_s + 3600, UTC),
            "add": ADDED_MW[reason],
            "reason": reason,
        }
        return Override.model_validate(fields)


@pytest.fixture
def hour(store):
    """Yield the hour, with no override yet."""
    with closing(RecordStore(store)) as record:
        yield ContestedHour(store, record)


@pytest.mark.parametrize(
    ("steps", "last_on_topic"),
    [
        ("enter first, produce, relay", ["first"]),
        ("enter first, relay, produce", ["other"]),
        ("enter first, delete, relay", ["first"]),
        ("enter first, produce, relay, withdraw, relay", []),
        ("enter first, relay, withdraw, produce, relay", []),
        ("enter first, delete, enter second, relay, relay", ["second"]),
    ],
)
def test_the_last_message_on_the_topic_decides_the_override_and_the_position(
    hour, store, steps, last_on_topic
):
    hour.play(steps)
    in_force = query(store, "SELECT reason FROM overrides WHERE NOT is_withdrawn")
    assert [reason for (reason,) in in_force] == last_on_topic
    assert hour.book.position_mw()[0] == FORECAST_MW + sum(map(ADDED_MW.get, last_on_topic))


def test_the_desks_own_writes_make_no_revision_when_they_come_back(hour, store):
    hour.play("enter first, withdraw, enter second, relay, relay, relay")
    totals = query(store, "SELECT total FROM schedules ORDER BY version")
    assert [total - 24 * FORECAST_MW for (total,) in totals] == [0, 1, 0, 2]
