"""`wattcast backup` and `restore` of a daily job's folder."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from consumers.record import tables
from consumers.record.store import RecordStore
from tests.support.commands import run
from tests.support.desk_folder import SETTINGS, create_desk_folder, run_morning
from tests.support.record import query, read_all_rows
from wattcast.backup import record_copy
from wattcast.runs.state_file import lock_state_folder

REVISIONS_SQL = "SELECT day, version, total FROM schedules ORDER BY day, version"


def succeed(*arguments):
    """Run a command that must succeed, and return what it said on one line."""
    result = run(*arguments)
    assert result.status == 0, result.err
    return " ".join(result.err.split())


def read_rows(path):
    """Return all rows of the record in a SQLite file."""
    return read_all_rows(str(path))


def add_log_entry(store, number):
    """Add an entry to a record's log, as a write at the desk would."""
    with closing(RecordStore(str(store))) as record, record.write_transaction() as connection:
        connection.execute(tables.desk_log.insert().values(entry=number, action="enter"))


@pytest.mark.long
def test_a_desk_restored_in_an_empty_folder_goes_on_as_the_original(desk, archive, new_folder):
    succeed("restore", archive)

    orders = run_morning(new_folder, 8)
    assert orders == run_morning(desk, 8)
    assert max(orders) < 30  # The book holds: only the shop is bought for.
    assert query("record.db", REVISIONS_SQL) == query(str(desk / "record.db"), REVISIONS_SQL)


@pytest.mark.long
def test_every_row_of_the_record_comes_back_on_either_database(desk, archive, store):
    add_log_entry(desk / "record.db", 7)
    with closing(RecordStore("record.db")) as record, record.write_transaction() as connection:
        served = {"meter": "all", "version": 1, "format": "xlsx", "content": bytes(range(256))}
        day = connection.scalar(tables.schedules.select().with_only_columns(tables.schedules.c.day))
        connection.execute(tables.documents.insert().values(day=day, served=1, **served))
    succeed("backup", archive)

    succeed("restore", archive, "--only", "record", "--store", store)
    succeed("backup", "second.zip", "--only", "record", "--store", store)
    succeed("restore", "second.zip", "--store", "third.db")

    original = read_rows("record.db")
    assert original["schedule_intervals"] != []
    assert read_all_rows(store) == original
    assert read_rows("third.db") == original
    assert query("third.db", "SELECT * FROM orders") == query("record.db", "SELECT * FROM orders")


def test_commits_that_are_only_in_the_write_ahead_log_are_taken(desk, tmp_path):
    with closing(sqlite3.connect("record.db")) as holder:
        holder.execute("SELECT count(*) FROM desk_log").fetchall()  # This keeps the log in use.
        add_log_entry("record.db", 7)
        plain_copy = shutil.copy("record.db", tmp_path / "plain.db")
        succeed("backup", tmp_path / "open.zip")

    succeed("restore", tmp_path / "open.zip", "--only", "record", "--store", tmp_path / "new.db")
    assert query(str(plain_copy), "SELECT entry FROM desk_log") == []
    assert query(str(tmp_path / "new.db"), "SELECT entry FROM desk_log") == [(7,)]


@pytest.mark.long
def test_a_write_during_the_backup_is_wholly_left_out(archive, store, monkeypatch):
    succeed("restore", archive, "--only", "record", "--store", store)
    before = read_all_rows(store)
    read_format = RecordStore.read_format

    def read_format_and_write(record, connection):
        """Commit a write from outside, just after the backup's first query."""
        stored_format = read_format(record, connection)
        monkeypatch.setattr(RecordStore, "read_format", read_format)
        add_log_entry(store, 7)
        return stored_format

    monkeypatch.setattr(RecordStore, "read_format", read_format_and_write)
    succeed("backup", "busy.zip", "--only", "record", "--store", store)

    succeed("restore", "busy.zip", "--store", "new.db")
    assert read_rows("new.db") == before != read_all_rows(store)


def test_a_record_of_an_earlier_format_is_backed_up_without_being_migrated(desk, store):
    with closing(RecordStore(store, migrates=False)) as record:
        record.migrate("1")
        with record.write_transaction() as connection:
            connection.exec_driver_sql("INSERT INTO meters (meter, unit) VALUES ('old', 'kWh')")
        succeed("backup", "old.zip", "--only", "record", "--store", store)
        with record.read_transaction() as connection:
            assert record.read_format(connection) == "1"

    succeed("restore", "old.zip", "--store", "new.db")
    assert query("new.db", "SELECT meter, unit FROM meters") == [("old", "kWh")]


def test_a_newer_state_is_overwritten_only_with_replace(desk, archive):
    backed_up = (desk / "state/state.wcst").read_bytes()
    run_morning(desk, 8)
    newer = (desk / "state/state.wcst").read_bytes()

    assert "pass --replace" in run("restore", archive).refusal
    assert (desk / "state/state.wcst").read_bytes() == newer
    succeed("restore", archive, "--replace")
    assert (desk / "state/state.wcst").read_bytes() == backed_up


@pytest.mark.long
def test_a_newer_record_keeps_every_revision_and_its_number(archive, store, tmp_path):
    desk = create_desk_folder(tmp_path / "other", store)
    settings = ("--config", desk / "wattcast.toml")
    succeed("backup", archive, *settings)
    run_morning(desk, 8, store=store)
    newer_rows = read_all_rows(store)
    revisions = query(store, REVISIONS_SQL)

    assert "Kept the record" in succeed("restore", archive, "--replace", *settings)
    assert read_all_rows(store) == newer_rows
    run_morning(desk, 9, store=store)
    assert set(revisions) < set(query(store, REVISIONS_SQL))


def test_a_record_that_lacks_entries_of_the_backup_stops_the_whole_restore(desk, archive):
    shutil.copy("record.db", "other.db")
    add_log_entry("other.db", 8)
    add_log_entry("record.db", 7)
    succeed("backup", archive)
    rows = read_rows("other.db")

    refusal = run(
        "restore", archive, "--store", "other.db", "--state", "other", "--replace"
    ).refusal
    assert "lacks 1 row of the backup's ledger" in refusal
    assert read_rows("other.db") == rows
    assert not (desk / "other/state.wcst").exists()


def test_revisions_that_have_expired_since_do_not_count_as_lacking(desk, archive, monkeypatch):
    monkeypatch.setenv("WATTCAST_RETAIN_DAYS", "35")
    with closing(sqlite3.connect("record.db")) as connection, connection:
        connection.execute("UPDATE progress SET value = value + 86400 * 60 WHERE name = 'clock'")
        connection.execute("DELETE FROM schedules")
    assert "Kept the record" in succeed("restore", archive)


@pytest.mark.long
def test_a_restore_that_failed_while_filling_the_record_can_be_repeated(
    desk, archive, new_folder, monkeypatch
):
    copy_rows = record_copy._copy_rows

    def copy_some_rows(source, target, copied):
        """Copy half of the tables, and fail as a full disk would."""
        copy_rows(source, target, copied[: len(copied) // 2])
        raise OSError("no space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(record_copy, "_copy_rows", copy_some_rows)
        assert "no space" in run("restore", archive).refusal
    assert not (new_folder / "state/state.wcst").exists()

    succeed("restore", archive)
    assert read_rows("record.db") == read_rows(desk / "record.db")


def test_other_files_of_the_state_folder_and_the_settings_files_come_back(
    desk, archive, new_folder
):
    (desk / "state/notes").mkdir()
    (desk / "state/notes/a.txt").write_text("kept")
    (desk / "state/.state.wcst.1.partial").write_text("a killed run's draft")
    (desk / "wattcast.toml").write_text('members = "members.csv"\n' + SETTINGS)
    succeed("backup", archive, "--config", desk / "wattcast.toml")

    succeed("restore", archive)
    assert (new_folder / "state/notes/a.txt").read_text() == "kept"
    assert not (new_folder / "state/.state.wcst.1.partial").exists()
    assert (new_folder / "members.csv").read_text() == (desk / "members.csv").read_text()


def test_a_record_inside_the_state_folder_is_not_copied_as_a_plain_file(desk, archive):
    shutil.move("record.db", "state/record.db")
    succeed("backup", archive, "--store", "state/record.db")
    succeed("restore", archive, "--only", "state", "--state", "other")
    assert sorted(path.name for path in (desk / "other").glob("[!.]*")) == ["state.wcst"]


def test_a_backups_record_needs_a_destination(archive, new_folder):
    assert "with --store" in run("restore", archive, "--state", "state").refusal


def test_a_missing_record_is_not_silently_left_out(desk, tmp_path):
    (desk / "record.db").unlink()
    assert "there is no record" in run("backup", tmp_path / "b.zip").refusal


def test_a_damaged_state_is_not_backed_up_over_a_good_backup(desk, archive):
    good = archive.read_bytes()
    state_file = desk / "state/state.wcst"
    state_file.write_bytes(state_file.read_bytes()[:-9])
    assert "state/state.wcst is damaged" in run("backup", archive).refusal
    assert archive.read_bytes() == good


@pytest.mark.parametrize("command", ["backup", "restore"])
def test_a_state_folder_that_a_run_is_using_is_left_alone(desk, archive, command):
    with lock_state_folder(desk / "state"):
        assert "another run is using" in run(command, archive).refusal


@pytest.mark.parametrize(
    ("name", "cause"),
    [("record.db", "is no Wattcast backup"), ("state/b.zip", "inside the state folder")],
)
def test_a_backup_is_not_written_where_it_would_do_harm(desk, name, cause):
    assert cause in run("backup", name).refusal
