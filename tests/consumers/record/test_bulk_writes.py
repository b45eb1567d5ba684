"""Writing in bulk stores what writing one row and one message at a time stores."""

from contextlib import closing

import numpy as np
import pytest

from consumers.record import run_writer, tables
from consumers.record.errors import RowRefusedError
from consumers.record.store import RecordStore
from consumers.record.upserts import insert_columns, upsert, write_row_by_row
from consumers.record.writer import RecordWriter
from tests.support.commands import run
from tests.support.record import query, read_all_rows
from tests.support.synthetic import DAY, iso, load
from wattcast.runs import recording

SYDNEY_REPEATED_HOUR_EPOCH_S = 1_712_415_600  # The first 02:00 of 7 April 2024.


def reading_row(time, value):
    """Return a row of `readings`."""
    return {"meter": "a\0", "time": time, "received": 0, "value": value, "quality": "actual"}


def test_an_upsert_keeps_the_last_row_of_a_key_and_takes_any_mix_of_numbers(store, monkeypatch):
    monkeypatch.setenv("PGTZ", "Australia/Sydney")
    first, second, third = (SYDNEY_REPEATED_HOUR_EPOCH_S + 3600 * hour for hour in range(3))
    with closing(RecordStore(store)) as record, record.write_transaction() as connection:
        upsert(connection, tables.readings, [reading_row(first, 9.0)])
        rows = [(first, 1), (second, 7.0), (third, None), (second, np.float64(0.1))]
        upsert(connection, tables.readings, [reading_row(*row) for row in rows])
    stored = {(row["meter"], row["time"]): row["value"] for row in read_all_rows(store)["readings"]}
    assert stored == {("a␀", first): 1.0, ("a␀", second): 0.1, ("a␀", third): None}


def test_a_value_that_cannot_be_converted_is_a_refusal_and_nothing_is_written(store):
    columns = {"meter": ["a", "a"], "time": [0, 10**15], "received": [0, 0]}
    with closing(RecordStore(store)) as record, pytest.raises(RowRefusedError):  # noqa: SIM117
        with record.write_transaction() as connection:
            insert_columns(connection, tables.readings, columns)
    assert query(store, "SELECT count(*) FROM readings") == [(0,)]


@pytest.fixture(scope="module")
def run_messages(tmp_path_factory):
    """Return the messages and the facts of a book's run with two gates.

    Its readings have a gap, a late day and a revision, and one member joins midway.
    """
    folder = tmp_path_factory.mktemp("run")
    rows = ["meter,time,kWh,received"]
    for meter, first in (("a", 0), ("b", 2 * DAY)):
        values = load(6, seed=first)
        for index in range(first, len(values)):
            delay = DAY if meter == "a" and index // DAY == 3 else 0
            if not 100 <= index < 105:
                rows.append(f"{meter},{iso(index)},{values[index]:.3f},{iso(index + 1 + delay)}")
    rows.append(f"a,{iso(130)},20,{iso(5 * DAY)}")
    (folder / "in.csv").write_text("\n".join(rows) + "\n")

    captured = []

    def capture(store, send_messages, facts, staged):
        messages = []
        send_messages(lambda *sent: messages.extend(sent))
        captured.append((messages, facts))

    flags = ("--preset", "compact", "--portfolio", "all", "--gates", "sdac,ida2", "--horizon", "2")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recording, "write_run", capture)
        result = run("replay", folder / "in.csv", *flags, "--store", folder / "unused.db")
    assert result.status == 0, result.err
    return captured[0]


@pytest.fixture(scope="module")
def rows_written_singly(run_messages, tmp_path_factory):
    """Return the record's rows after writing row by row, and costing after every schedule."""
    messages, facts = run_messages
    store = str(tmp_path_factory.mktemp("singly") / "record.db")
    with closing(RecordStore(store)) as record, record.write_transaction() as connection:
        write_row_by_row(connection)
        writer = RecordWriter(connection, facts.now_epoch_s)
        for message in messages:
            writer.add_message(message.topic, message.key or "", message.value)
            if message.topic == "schedules":
                writer.write_buffered_rows()
        writer.flush()
    return read_all_rows(store)


@pytest.mark.long
def test_a_run_in_bulk_stores_the_same_rows(store, run_messages, rows_written_singly):
    messages, facts = run_messages
    with closing(RecordStore(store)) as record:
        run_writer.write_run(record, lambda write: write(*messages), facts)
    assert {row["gate_name"] for row in rows_written_singly["costed_gates"]} == {"sdac", "ida2"}
    assert {row["meter"] for row in rows_written_singly["shares"]} >= {"a", "b"}
    assert read_all_rows(store) == rows_written_singly
