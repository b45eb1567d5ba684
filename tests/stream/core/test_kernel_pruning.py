"""Deleting the compiled code that nothing has used for weeks."""

import os
import time

import pytest

from stream.core.kernel_pruning import prune, record_use


@pytest.fixture
def cache(tmp_path):
    """Give the path of a cache folder."""
    return tmp_path / "wattcast-kernels"


def store(path, days_unused):
    """Create a file that was last used some days ago, and return its path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    os.utime(path, (time.time() - days_unused * 86400,) * 2)
    return path


def test_only_what_has_been_unused_for_six_weeks_is_deleted(cache):
    for name, days in {"a.kernel": 43, "b.kernel": 41, "old/c.nbi": 43, "new/d.nbi": 1}.items():
        store(cache / name, days)
    loaded = store(cache / "loaded.kernel", 100)
    prune(cache, in_use={loaded})
    assert sorted(os.listdir(cache)) == ["b.kernel", "loaded.kernel", "new"]


@pytest.mark.parametrize(("days_unused", "is_kept"), [(1, True), (100, False)])
def test_a_marker_goes_when_a_kernel_that_it_may_stand_for_does(cache, days_unused, is_kept):
    marker = store(cache / "everything.ready", 1)
    store(cache / "rare.kernel", days_unused)
    prune(cache, in_use=())
    assert marker.exists() == is_kept


def test_a_recorded_use_keeps_an_old_kernel_and_leaves_a_wheels_files_alone(cache, tmp_path):
    kernel = store(cache / "a.kernel", 100)
    shipped = store(tmp_path / "kernels" / "b.kernel", 100)
    before = shipped.stat().st_mtime
    record_use([kernel, shipped, cache / "gone.kernel"])
    prune(cache, in_use=())
    assert kernel.exists()
    assert shipped.stat().st_mtime == before
