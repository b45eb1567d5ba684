"""A run spends no attribution on the days that its record is about to delete."""

import pytest

from stream.scheduling import scheduler
from tests.support.commands import run
from tests.support.record import read_all_rows
from tests.support.synthetic import load, write_csv
from wattcast.runs.recording import Recording


@pytest.mark.long
def test_expired_days_are_not_attributed_and_the_record_is_the_same(tmp_path, monkeypatch):
    path = write_csv(tmp_path / "in.csv", {"a": load(45)})
    attributed_days = []
    attribute = scheduler.attribute_schedule

    def attribute_and_note(draft):
        attributed_days.append(draft.schedule.day)
        return attribute(draft)

    def count_and_record(name):
        attributed_days.clear()
        store = str(tmp_path / name)
        flags = ("--preset", "compact", "--horizon", "2", "--gates", "n2ex", "--retain-days", "35")
        result = run("forecast", path, *flags, "--store", store)
        assert result.status == 0, result.err
        return len(attributed_days), read_all_rows(store)

    monkeypatch.setattr(scheduler, "attribute_schedule", attribute_and_note)
    count, rows = count_and_record("lean.db")
    monkeypatch.setattr(Recording, "announce_expired_days", lambda *_: None)
    full_count, full_rows = count_and_record("full.db")
    assert count == len(rows["schedules"]) + 1 < full_count
    assert rows == full_rows
