"""Settlement runs exist only in the record, so a backup must keep them."""

import pytest

import wattcast
from tests.support import settled_book as book
from tests.support.commands import run
from tests.support.record import read_all_rows

FINAL = book.to_long(book.on_days(book.FINAL_KWH, book.LONG_DAY))


@pytest.fixture
def archive(book_store, tmp_path):
    """Settle a day of the book, and return the path of a backup from after that."""
    wattcast.settle(FINAL, store=book_store, name="Invoice 1")
    path = tmp_path / "backup.zip"
    result = run("backup", path, "--only", "record", "--store", book_store)
    assert result.status == 0, result.err
    return path


@pytest.mark.long
def test_a_restored_record_has_every_row_of_the_runs(book_store, archive, tmp_path):
    restored = str(tmp_path / "restored.db")
    assert run("restore", archive, "--store", restored).status == 0
    assert read_all_rows(restored) == read_all_rows(book_store)


@pytest.mark.parametrize("replayed_book", ["sqlite"], indirect=True)
def test_a_record_that_lacks_a_run_of_the_backup_is_not_kept(replayed_book, archive, tmp_path):
    (tmp_path / "older").mkdir()
    older = replayed_book.copy(tmp_path / "older")
    assert "lacks 1 row of the backup's ledger" in run("restore", archive, "--store", older).refusal
