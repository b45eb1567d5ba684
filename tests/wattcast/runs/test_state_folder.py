"""`--state` carries meters from one replay to the next, and is never left half written."""

import signal
import subprocess
from typing import NamedTuple

import pytest

from tests.support.cluster import wait_for
from tests.support.commands import WATTCAST, read_csv, run
from tests.support.synthetic import DAY, load, write_csv

COMPACT = ("--preset", "compact")
METERS = {"a": load(12), "=1+1": load(12, 1)}


class Replayed(NamedTuple):
    """The results of a replay at one lead."""

    scored_counts: dict  # By meter.
    forecast_rows: list


@pytest.fixture
def readings(tmp_path):
    """Return the path of a file with the readings of `METERS`."""
    return write_csv(tmp_path / "in.csv", METERS)


def replay(path, out, *flags):
    """Replay a file at lead 3, writing its forecasts to `out`."""
    scores = run("replay", path, *COMPACT, *flags, "--json", "--leads", 3, "--out", out).json
    return Replayed({score["meter"]: score["n"] for score in scores["scores"]}, read_csv(out))


@pytest.mark.long
@pytest.mark.parametrize(
    "flags", [[], ["--portfolio", "all", "--gate", "12:00"]], ids=["meters", "desk"]
)
def test_two_replays_through_a_state_equal_one_replay(readings, tmp_path, flags):
    beginning = {meter: values[:250] for meter, values in METERS.items()}
    first_file = write_csv(tmp_path / "first.csv", beginning)
    with_state = [*flags, "--state", tmp_path / "state"]

    whole = replay(readings, tmp_path / "whole.csv", *flags)
    first = replay(first_file, tmp_path / "1.csv", *with_state)
    second = replay(readings, tmp_path / "2.csv", *with_state)  # It repeats the first's readings.

    both_rows = first.forecast_rows + second.forecast_rows
    assert sorted(map(str, both_rows)) == sorted(map(str, whole.forecast_rows))
    both_counts = {
        meter: count + second.scored_counts[meter] for meter, count in first.scored_counts.items()
    }
    assert both_counts == whole.scored_counts


@pytest.mark.long
def test_a_killed_replay_leaves_the_state_as_it_was(readings, tmp_path):
    state = tmp_path / "state"
    out = tmp_path / "out.csv"
    assert run("replay", readings, "--state", state).status == 0
    saved = (state / "state.wcst").read_bytes()
    long_file = write_csv(tmp_path / "long.csv", {"a": load(500)})

    def has_partial_output():
        """Return whether the replay has begun to write its forecasts."""
        return any(path.stat().st_size for path in tmp_path.glob(".out.csv*"))

    command = [*WATTCAST, "replay", long_file, "--state", state, "--out", out]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for(has_partial_output, "some output")
        process.kill()

    assert process.returncode == -signal.SIGKILL
    assert (state / "state.wcst").read_bytes() == saved
    assert not out.exists()
    outcomes = run("replay", readings, "--state", state, "--json").json["readings"]
    assert outcomes["repeated"] == 24 * DAY


def test_a_state_with_another_preset_is_refused(readings, tmp_path):
    run("replay", readings, *COMPACT, "--state", tmp_path / "state")
    result = run("replay", readings, "--preset", "precise", "--state", tmp_path / "state")
    assert "learned with preset compact" in result.refusal
    assert result.refusal.rstrip().endswith("learn the whole history again, into a new state")


def test_a_damaged_state_is_refused_and_left_alone(readings, tmp_path):
    state = tmp_path / "state"
    run("replay", readings, *COMPACT, "--state", state)
    truncated = (state / "state.wcst").read_bytes()[:-9]
    (state / "state.wcst").write_bytes(truncated)
    assert "cut short" in run("replay", readings, *COMPACT, "--state", state).refusal
    assert (state / "state.wcst").read_bytes() == truncated


def test_a_state_folder_that_cannot_be_written_is_refused_before_the_replay(readings):
    assert "as a state folder" in run("replay", readings, "--state", "/proc", "--out", "-").refusal
