"""Forked processes give their results in order, and no way in which they end hangs the caller."""

import os
import signal
import sys
import tempfile
import threading
import tracemalloc

import pytest

from producers.processes import (
    ProcessLostError,
    ProcessStartError,
    map_on_every_core,
    receive,
    running_in_background,
    while_waiting,
)
from stream.core.errors import InputError
from tests.support.cluster import wait_for
from tests.support.processes import ignoring_child_exits, list_children, refuse_to_fork

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

LARGE_BYTES = 4_000_000  # Far more than a pipe holds.


@pytest.fixture(autouse=True)
def two_cores(tmp_path_factory, monkeypatch):
    """Use two cores, and check afterwards that no process or temporary file is left."""
    monkeypatch.setenv("WATTCAST_CORES", "2")
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    earlier_children = list_children()
    yield
    assert list_children() <= earlier_children
    assert not list(folder.iterdir())


def test_each_task_runs_once_and_results_come_in_order(tmp_path):
    def note_and_square(number):
        with (tmp_path / "log").open("a") as log:
            log.write(f"{number}\n")
        return number**2

    assert list(map_on_every_core(note_and_square, 200)) == [number**2 for number in range(200)]
    assert sorted(map(int, (tmp_path / "log").read_text().split())) == list(range(200))


def test_the_caller_does_its_waiting_work_while_the_tasks_run(tmp_path):
    done = tmp_path / "done"

    def wait_for_the_caller(number):
        wait_for(done.exists, "the waiting work")
        return number

    with while_waiting(done.touch):
        assert list(map_on_every_core(wait_for_the_caller, 2)) == [0, 1]


def test_closing_ends_processes_that_are_busy_or_sending_large_results():
    results = map_on_every_core(
        lambda number: threading.Event().wait() if number == 3 else bytes(LARGE_BYTES), 20
    )
    assert len(next(results)) == LARGE_BYTES
    results.close()


def test_results_that_wait_for_a_slow_caller_are_not_in_its_memory(tmp_path):
    def make_large_result(number):
        (tmp_path / str(number)).touch()
        return bytes(LARGE_BYTES)

    tracemalloc.start()
    try:
        for _ in map_on_every_core(make_large_result, 10):
            wait_for((tmp_path / "9").exists, "the last task")
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 4 * LARGE_BYTES


def test_the_first_error_is_raised_after_the_results_before_it():
    def fail_from_third(number):
        if number >= 2:
            raise InputError(f"task {number}")
        return number

    results = map_on_every_core(fail_from_third, 6)
    assert [next(results), next(results)] == [0, 1]
    with pytest.raises(InputError, match="task 2") as caught:
        next(results)
    assert "fail_from_third" in str(caught.value.__cause__)


def test_an_error_that_cannot_be_pickled_is_described():
    class LocalError(Exception):
        pass

    def fail(_):
        raise LocalError("no luck")

    with pytest.raises(RuntimeError, match="LocalError: no luck"):
        list(map_on_every_core(fail, 2))


def test_a_process_that_is_killed_half_way_through_its_result_is_reported():
    class Fatal:
        def __reduce__(self):
            signal.raise_signal(signal.SIGKILL)

    with pytest.raises(ProcessLostError, match="was killed"):
        list(map_on_every_core(lambda number: [bytes(LARGE_BYTES), number == 1 and Fatal()], 4))


def test_a_process_that_ends_half_way_through_a_message_is_reported():
    def send_half(connection):
        os.write(connection.fileno(), (100).to_bytes(4, "big") + bytes(50))

    with running_in_background(send_half) as connection, pytest.raises(ProcessLostError):
        receive(connection)


def test_tasks_run_where_child_exits_are_ignored():
    with ignoring_child_exits():
        assert list(map_on_every_core(str, 3)) == ["0", "1", "2"]


def test_one_process_runs_every_task_if_a_second_cannot_start(monkeypatch):
    forks = iter([os.fork, refuse_to_fork])
    monkeypatch.setattr(os, "fork", lambda: next(forks)())
    assert list(map_on_every_core(str, 3)) == ["0", "1", "2"]


def test_a_process_with_no_room_for_its_thread_counts_as_not_started(monkeypatch):
    def refuse_to_start(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse_to_start)
    with pytest.raises(ProcessStartError):
        next(map_on_every_core(str, 3))
