"""A run whose rows another process writes ahead leaves the record that it would have left alone."""

import os
import shutil
import sys
from contextlib import ExitStack

import pytest

from consumers.record import run_writer
from tests.support.cluster import wait_for
from tests.support.commands import run
from tests.support.processes import ignoring_child_exits, list_children, refuse_to_fork
from tests.support.record import query, read_all_rows
from tests.support.refusals import REFUSAL_TEXT, add_refusing_trigger, execute
from tests.support.synthetic import DAY, iso, load
from wattcast.runs import background_staging, recording
from wattcast.runs.daily_run import DailyRun

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks"),
]

FLAGS = ("--preset", "compact", "--portfolio", "all", "--gate", "12:00", "--horizon", "2")


@pytest.fixture(scope="module")
def readings_path(tmp_path_factory):
    """Write four days of a book, with a gap, a revision, and a member that joins on the second."""
    rows = ["meter,time,kWh,received"]
    for meter, first in (("a", 0), ("b", DAY)):
        values = load(4, seed=first)
        indices = (index for index in range(first, len(values)) if not 100 <= index < 105)
        rows += (f"{meter},{iso(index)},{values[index]:.3f},{iso(index + 1)}" for index in indices)
    rows.append(f"a,{iso(70)},20,{iso(3 * DAY)}")
    path = tmp_path_factory.mktemp("staging") / "in.csv"
    path.write_text("\n".join(rows) + "\n")
    return path


@pytest.fixture(scope="module")
def plain_store(readings_path):
    """Return the record of a run that is too short to be staged."""
    store = str(readings_path.with_name("plain.db"))
    assert run("forecast", readings_path, *FLAGS, "--store", store).status == 0
    return store


@pytest.fixture
def copies(plain_store, monkeypatch):
    """Stage every run, and return a list that gets whether each copy of staged rows took place."""
    monkeypatch.setenv("WATTCAST_CORES", "2")
    monkeypatch.setattr(recording, "_MIN_STAGED_READINGS", 0)
    outcomes = []
    copy = run_writer.copy_staged_rows

    def copy_and_note(connection, staged, now_epoch_s):
        assert staged.message_count > 10
        outcomes.append(copy(connection, staged, now_epoch_s))
        return outcomes[-1]

    monkeypatch.setattr(run_writer, "copy_staged_rows", copy_and_note)
    earlier_children = list_children()
    yield outcomes
    assert list_children() <= earlier_children


@pytest.fixture
def store(tmp_path):
    """Return the address of a record that does not exist yet."""
    return str(tmp_path / "record.db")


def test_staged_rows_are_those_of_a_plain_run(readings_path, plain_store, store, copies):
    assert run("forecast", readings_path, *FLAGS, "--store", store).status == 0
    assert copies == [True]
    assert read_all_rows(store) == read_all_rows(plain_store)
    assert query(store, "SELECT * FROM progress") == query(plain_store, "SELECT * FROM progress")


def test_a_run_writes_its_own_rows_if_staging_fails(
    readings_path, plain_store, store, copies, monkeypatch
):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(background_staging, "stage_messages", fail)
    assert run("forecast", readings_path, *FLAGS, "--store", store).status == 0
    assert copies == []
    assert read_all_rows(store) == read_all_rows(plain_store)


def test_rows_are_staged_where_child_exits_are_ignored(readings_path, plain_store, store, copies):
    with ignoring_child_exits():
        assert run("forecast", readings_path, *FLAGS, "--store", store).status == 0
    assert copies == [True]
    assert read_all_rows(store) == read_all_rows(plain_store)


def test_a_run_writes_its_own_rows_if_it_cannot_fork(
    readings_path, plain_store, store, copies, monkeypatch
):
    monkeypatch.setattr(os, "fork", refuse_to_fork)
    assert run("forecast", readings_path, *FLAGS, "--store", store).status == 0
    assert copies == []
    assert read_all_rows(store) == read_all_rows(plain_store)


@pytest.mark.parametrize("next_step", ["add", "finish"])
def test_staged_rows_give_up_their_room_on_a_disk_that_fills(tmp_path, monkeypatch, next_step):
    spool = background_staging.StagingSpool(tmp_path)
    nearly_full = shutil.disk_usage(tmp_path)._replace(free=1_000_000)
    with ExitStack() as resources:
        spool.start_staging(0, resources)
        wait_for((tmp_path / "staged.db").exists, "the scratch record")
        monkeypatch.setattr(shutil, "disk_usage", lambda _: nearly_full)
        if next_step == "add":
            spool.add("a message")
            assert [path.name for path in tmp_path.iterdir()] == ["messages"]
        assert spool.finish_staging(lambda _: None) is None
        assert not list(tmp_path.glob("staged*"))


def test_a_record_that_is_written_to_during_the_run_takes_no_staged_rows(
    readings_path, plain_store, store, copies, monkeypatch
):
    finish = DailyRun._finish

    def write_and_finish(self):
        execute(store, "INSERT INTO progress VALUES ('recorder/lag', 3)")
        finish(self)

    monkeypatch.setattr(DailyRun, "_finish", write_and_finish)
    assert run("forecast", readings_path, *FLAGS, "--store", store).status == 0
    assert copies == [False]
    assert read_all_rows(store) == read_all_rows(plain_store)


def test_a_refused_staged_row_is_named_and_nothing_is_written(readings_path, store, copies):
    execute(store, "CREATE UNIQUE INDEX no_revisions ON readings (meter, time) WHERE meter = 'a'")
    refusal = run("forecast", readings_path, *FLAGS, "--store", store).refusal
    assert copies == [False]
    assert "the row of readings with meter 'a', time 2024-01-02T11:00:00+00:00" in refusal
    assert not any(read_all_rows(store).values())


def test_a_failure_after_the_copy_leaves_the_record_empty(readings_path, store, copies):
    execute(store, "CREATE UNIQUE INDEX one_member ON member_forecasts (portfolio)")
    refusal = run("forecast", readings_path, *FLAGS, "--store", store).refusal
    assert copies == [True]
    assert "the row of member_forecasts with portfolio 'all', meter 'b'" in refusal
    assert not any(read_all_rows(store).values())


def test_a_record_with_a_trigger_is_not_staged(readings_path, store, copies):
    add_refusing_trigger(store, "readings", "NEW.meter = 'b'")
    assert REFUSAL_TEXT in run("forecast", readings_path, *FLAGS, "--store", store).refusal
    assert copies == []
