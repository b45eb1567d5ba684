"""The backup's archive: it is whole or absent, and any damage is found."""

import json
import random
import stat
import zipfile

import pytest

from stream.core.errors import NewerFormatError, StateError
from tests.support.commands import run
from wattcast.backup.archive import extract_archive, write_archive

MANIFEST = "wattcast-backup.json"
FILES = {"record.db": random.Random(0).randbytes(200), "state/state.wcst": b"abc" * 100}


@pytest.fixture
def small_archive(tmp_path):
    """Return the path of an archive of `FILES`."""
    for name, content in FILES.items():
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).write_bytes(content)
    write_archive(tmp_path / "in", tmp_path / "small.zip", None)
    return tmp_path / "small.zip"


def rewrite(path, change):
    """Write a valid ZIP file again, after `change` has edited its `{name: content}`."""
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    change(contents)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def test_no_changed_byte_gives_other_files(small_archive, tmp_path):
    whole = small_archive.read_bytes()
    refused_count = 0
    for position in range(len(whole)):
        damaged = bytearray(whole)
        damaged[position] ^= 1 << position % 8
        small_archive.write_bytes(damaged)
        try:
            manifest = extract_archive(small_archive, tmp_path / "out")
        except StateError:
            refused_count += 1
        else:  # The byte is one that means nothing to a restore, such as a file's time.
            assert {
                name: (tmp_path / "out" / name).read_bytes() for name in manifest.files
            } == FILES
    assert refused_count > len(whole) / 2


def test_an_archive_that_is_cut_short_anywhere_is_refused(small_archive, tmp_path):
    whole = small_archive.read_bytes()
    for length in range(0, len(whole), 7):
        small_archive.write_bytes(whole[:length])
        with pytest.raises(StateError, match="is damaged"):
            extract_archive(small_archive, tmp_path / "out")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda contents: contents.update({"record.db": bytes(200)}), "does not match"),
        (lambda contents: contents.update({"record.db": bytes(201)}), "too large"),
        (lambda contents: contents.pop("record.db"), "record.db"),
        (lambda contents: contents.pop(MANIFEST), "is no Wattcast backup"),
    ],
)
def test_a_valid_zip_file_with_other_contents_is_refused(small_archive, tmp_path, change, cause):
    rewrite(small_archive, change)
    with pytest.raises(StateError, match=cause):
        extract_archive(small_archive, tmp_path / "out")


def test_a_name_that_leads_out_of_the_folder_is_refused(small_archive, tmp_path):
    def rename(contents):
        """Move a file up by one folder, in the manifest too."""
        contents["../outside"] = contents.pop("record.db")
        contents[MANIFEST] = contents[MANIFEST].replace(b"record.db", b"../outside")

    rewrite(small_archive, rename)
    with pytest.raises(StateError, match="a path inside the backup"):
        extract_archive(small_archive, tmp_path / "out")
    assert not (tmp_path / "outside").exists()


def test_a_later_format_is_refused(small_archive, tmp_path):
    rewrite(small_archive, lambda contents: contents.update({MANIFEST: json.dumps({"format": 2})}))
    with pytest.raises(NewerFormatError, match="upgrade"):
        extract_archive(small_archive, tmp_path / "out")


def test_a_new_archive_is_for_its_owner_alone(small_archive):
    assert stat.S_IMODE(small_archive.stat().st_mode) == 0o600


def test_a_failed_write_leaves_the_earlier_archive(small_archive, tmp_path, monkeypatch):
    earlier = small_archive.read_bytes()

    def interrupt(*_):
        """Stop the writing just before the manifest."""
        raise KeyboardInterrupt

    monkeypatch.setattr(zipfile.ZipFile, "writestr", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_archive(tmp_path / "in", small_archive, None)
    assert small_archive.read_bytes() == earlier
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "small.zip"]


@pytest.mark.long
def test_a_damaged_backup_restores_nothing(archive, new_folder):
    rewrite(archive, lambda contents: contents.update({"state/state.wcst": b"other"}))
    assert "is damaged" in run("restore", archive).refusal
    assert list(new_folder.iterdir()) == []


def test_a_check_says_what_a_backup_has_and_restores_nothing(archive, new_folder):
    result = run("restore", archive, "--check")
    assert "a state folder with 4 meters and the record" in " ".join(result.err.split())
    assert list(new_folder.iterdir()) == []
