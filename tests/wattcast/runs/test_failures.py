"""Kills, full disks and absurd values end in one clear line, and leave nothing behind."""

import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.cluster import wait_for
from tests.support.commands import WATTCAST, run, spawn
from tests.support.processes import refuse_to_fork
from tests.support.synthetic import load, write_csv
from wattcast.runs import parallel


def wait_for_children(process):
    """Wait until a process has forked at least two others, and return their ids."""

    def find_children():
        """Return the children's ids, or None if there are not yet two."""
        lists = Path(f"/proc/{process.pid}/task").glob("*/children")
        pids = [int(pid) for path in lists for pid in path.read_text().split()]
        return pids if len(pids) > 1 else None

    return wait_for(find_children, "child processes")


def is_running(pid):
    """Return whether a process exists and is no zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.fixture(scope="module")
def long_history(tmp_path_factory):
    """Return the path of a file that is long enough to be replayed in several processes."""
    if not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2:
        pytest.skip("a replay runs on one core here")
    meters = {meter: load(1100) for meter in "abc"}
    return write_csv(tmp_path_factory.mktemp("long") / "in.csv", meters)


@pytest.mark.long
@pytest.mark.parametrize(
    ("victim", "signal_number", "status", "files_left"),
    [
        ("parent", signal.SIGTERM, 143, 0),
        ("parent", signal.SIGKILL, -9, 1),
        ("child", signal.SIGKILL, 1, 0),
    ],
)
def test_a_killed_parallel_replay_leaves_no_process_running(
    long_history, tmp_path, victim, signal_number, status, files_left
):
    command = [*WATTCAST, "replay", long_history, "--out", tmp_path / "out.csv"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        children = wait_for_children(process)
        os.kill(children[0] if victim == "child" else process.pid, signal_number)
        errors = process.communicate(timeout=60)[1]
    wait_for(lambda: not any(map(is_running, children)), "the child processes to end")
    assert "Traceback" not in errors
    assert ("was killed" in errors) == (victim == "child")
    assert process.returncode == status
    assert len(list(tmp_path.iterdir())) == files_left

    # The next run removes any partial file.
    short_history = write_csv(tmp_path / "in.csv", {"a": load(1)})
    assert run("replay", short_history, "--out", tmp_path / "out.csv").status == 0
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_replay_that_cannot_fork_gives_the_same_forecasts(tmp_path, monkeypatch):
    monkeypatch.setenv("WATTCAST_CORES", "2")
    monkeypatch.setattr(parallel, "_READINGS_PER_TASK", 1)
    path = write_csv(tmp_path / "in.csv", {"a": load(2), "b": load(2, seed=1)})
    assert run("replay", path, "--out", tmp_path / "forked.csv").status == 0
    monkeypatch.setattr(os, "fork", refuse_to_fork)
    assert run("replay", path, "--out", tmp_path / "alone.csv").status == 0
    assert (tmp_path / "alone.csv").read_text() == (tmp_path / "forked.csv").read_text()


@pytest.mark.long
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.parametrize("name", ["out.xlsx", "out.csv"])
def test_a_full_disk_is_named(tmp_path, name):
    (tmp_path / name).symlink_to("/dev/full")
    path = write_csv(tmp_path / "in.csv", {"a": load(2)})
    assert "no space left" in spawn("replay", path, "--out", tmp_path / name).refusal


def test_a_replaced_output_keeps_its_permissions(tmp_path):
    out = tmp_path / "out.csv"
    out.touch(0o600)
    assert run("replay", write_csv(tmp_path / "in.csv", {"a": load(1)}), "--out", out).status == 0
    assert stat.S_IMODE(out.stat().st_mode) == 0o600
    assert out.stat().st_size > 0


@pytest.mark.long
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-300, 1e-320, 1e-40])
@pytest.mark.parametrize("command", ["replay", "forecast", "outlook", "compare"])
def test_values_next_to_zero_give_a_result_or_a_one_line_error(tmp_path, command, scale):
    path = write_csv(tmp_path / "in.csv", {"a": scale * load(60, per_day=24)}, step=3600)
    flags = []
    if command == "replay":
        flags = ["--report", tmp_path / "report.html", "--portfolio", "all"]
    result = run(command, path, *flags)
    if result.status == 0:
        assert result.out
    else:
        assert result.refusal
