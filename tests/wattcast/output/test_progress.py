"""The progress of long steps: bars on a terminal, lines in a log, and nothing unless asked for."""

import contextlib
import io
import re
import threading

import pytest

import wattcast
from producers import progress
from producers.progress import report_to, track
from tests.support.commands import run
from wattcast.output.progress import ProgressLines


class Terminal(io.StringIO):
    """A stream that says that it is a terminal."""

    def isatty(self):
        return True


@pytest.fixture
def export(tmp_path):
    """Return a folder with three days of two meters' hourly readings."""
    folder = tmp_path / "exports"
    folder.mkdir()
    for meter in "ab":
        rows = (
            f"2024-03-0{1 + hour // 24}T{hour % 24:02}:00Z,{1 + hour % 5}\n" for hour in range(72)
        )
        (folder / f"{meter}.csv").write_text("time,kWh\n" + "".join(rows))
    return folder


def lines_of_step(total, amounts_by_second, capsys):
    """Return the lines that a step prints, if it does some amounts of work at some times."""
    clock = iter([0, *amounts_by_second]).__next__
    with report_to(ProgressLines(60, clock)), track("Replaying", total) as advance:
        for amount in amounts_by_second.values():
            advance(amount)
    captured = capsys.readouterr()
    assert captured.out == ""
    return captured.err.splitlines()


def test_a_step_that_ends_within_a_minute_prints_no_line(capsys):
    assert lines_of_step(100, {20: 50, 59: 50}, capsys) == []


def test_a_long_step_prints_a_line_a_minute_with_the_time_left(capsys):
    lines = lines_of_step(100, {30: 10, 60: 10, 90: 20, 120: 35}, capsys)
    assert lines == ["Replaying: 20%, about 4 min left.", "Replaying: 75%, about 40 s left."]


def test_a_step_of_unknown_length_prints_its_time_so_far(capsys):
    assert lines_of_step(None, {9000: 1}, capsys) == ["Replaying: 2.5 h so far."]


def test_a_log_that_cannot_be_written_does_not_fail_the_step():
    class FullLog(io.StringIO):
        attempt_count = 0

        def write(self, text):
            self.attempt_count += 1
            raise OSError("no space left")

    log = FullLog()
    with contextlib.redirect_stderr(log), wattcast.show_progress(0), track("Sending", 2) as advance:
        advance(1)
    assert log.attempt_count == 1


def test_a_terminal_gets_a_bar_for_each_step_and_its_cursor_back(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    terminal = Terminal()
    with contextlib.redirect_stderr(terminal), wattcast.show_progress():  # noqa: SIM117
        with track("Replaying", 4) as advance:
            advance(1)
            with track("Writing the record", None):
                pass
    shown = re.sub(r"\x1b\[[\d;]*m", "", terminal.getvalue())
    assert re.search(r"Replaying .* 25% about \d+ s left", shown)
    assert re.search(r"Writing the record .* \d+ s so far", shown)
    assert shown.rfind("\x1b[?25h") > shown.rfind("\x1b[?25l")


def test_a_step_that_cannot_report_is_measured_and_never_shown_as_complete(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_POLL_PERIOD_S", 0.001)
    sizes = [250, 40]
    is_measured = threading.Event()

    def measure():
        if not sizes:
            is_measured.set()
            raise FileNotFoundError
        return sizes.pop()

    with wattcast.show_progress(0), progress.track_by_polling("Compiling", 100, measure):
        assert is_measured.wait(60)
    assert re.findall(r"Compiling: (\d+)%", capsys.readouterr().err) == ["40", "99"]


def test_python_callers_see_progress_only_if_they_ask(export, capsys):
    wattcast.read(export)
    assert capsys.readouterr().err == ""
    with wattcast.show_progress(line_seconds=0):
        wattcast.read(export)
    assert "Reading files: " in capsys.readouterr().err


def test_a_variable_turns_progress_off(capsys, monkeypatch):
    monkeypatch.setenv("WATTCAST_PROGRESS", "0")
    with wattcast.show_progress(line_seconds=0), track("Sending", 2) as advance:
        advance(1)
    assert capsys.readouterr().err == ""


@pytest.mark.long
def test_each_step_of_a_command_reaches_its_total(export, tmp_path, monkeypatch):
    shares_done = {}

    @contextlib.contextmanager
    def display(label, total):
        amounts = []
        yield amounts.append
        if total:
            shares_done[label] = sum(amounts) / total

    monkeypatch.setattr("wattcast.cli.show_progress", lambda: report_to(display))
    result = run("forecast", export, "--gate", "12:00", "--json", "--store", tmp_path / "desk.db")
    assert result.json["forecasts"]
    for label in ("Reading files", "Replaying", "Writing the record"):
        assert shares_done[label] == 1
