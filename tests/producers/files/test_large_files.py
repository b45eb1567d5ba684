"""The quick ways to read large files and folders give what the plain ways give."""

import csv
import errno
import multiprocessing
import os
import signal
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from producers.files import sources
from producers.files.containers import delimited
from producers.files.containers.cell_grid import split_plain_lines
from producers.files.options import FileOptions
from producers.files.reader import read_files
from stream.core.errors import InputError
from stream.meters.fleet import Fleet
from tests.support.processes import refuse_to_fork
from tests.support.synthetic import iso

PLAIN_CELLS = st.text("01.aé電-", max_size=5) | st.sampled_from(["x y", "ü" * 4, "9" * 9, "z" * 70])
ANY_CELLS = PLAIN_CELLS | st.text('a ,;"\0', max_size=3)


def grids_of(cells):
    """Return a strategy for rows of equal width."""
    return st.integers(2, 4).flatmap(
        lambda width: st.lists(st.lists(cells, min_size=width, max_size=width), min_size=1)
    )


@pytest.mark.long
@settings(max_examples=60, derandomize=True, deadline=None)
@given(grids_of(PLAIN_CELLS), st.sampled_from(",;\t"))
def test_plain_lines_give_their_cells_by_row_and_by_column(rows, delimiter):
    grid = split_plain_lines([delimiter.join(row) + "\n" for row in rows], delimiter)
    assert list(grid) == rows
    assert list(map(tuple, grid.to_columns())) == list(zip(*rows, strict=True))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(grids_of(ANY_CELLS), st.sampled_from(["\n", ""]))
def test_other_lines_are_split_as_csv_splits_them_or_not_at_all(rows, last_line_end):
    lines = [",".join(row) + "\n" for row in rows]
    lines[-1] = lines[-1][:-1] + last_line_end
    grid = split_plain_lines(lines, ",")
    assert grid is None or list(grid) == list(csv.reader(lines, skipinitialspace=True))


def test_a_short_row_does_not_make_up_for_a_long_one():
    assert split_plain_lines(["a,b\n", "c,d,e\n", "f\n"], ",") is None


def read(path):
    """Return all that the reader makes of a path, or else its error."""
    try:
        dataset = read_files([path], FileOptions(), Fleet())
    except InputError as error:
        return str(error)
    return dataset.summary, {load.meter: load.rows().tobytes() for load in dataset.loads}


def export_lines(meters, count, status="A"):
    """Return the lines of an export in time order, with a gap and an empty cell."""
    return ["meter,time,kWh,temperature,status\n"] + [
        f"{meter},{iso(i)},{'' if i == 30 else i * 7 % 11 / 4},{20 + i % 3},{status}\n"
        for i in range(count)
        for meter in meters
        if not 40 <= i < 44
    ]


@pytest.mark.parametrize(
    "odd_line",
    [
        "",
        "Total,,9,,\n",
        f"a,{iso(900)},3.5,20,E\n",
        f"a,{iso(901)},1..2,20,A\n",
        "a,2024-13-45T00:00Z,1,2,A\n",
    ],
    ids=["none", "total", "revision", "bad number", "bad time"],
)
def test_a_long_file_is_read_as_it_is_without_array_operations(tmp_path, monkeypatch, odd_line):
    lines = export_lines(["a", "a-meter-with-a-long-id"], 1000)
    lines.insert(1500, odd_line)
    path = tmp_path / "in.csv"
    path.write_text("".join(lines))
    with_arrays = read(path)
    monkeypatch.setattr(delimited, "MIN_LINES", 10**9)
    assert with_arrays == read(path)
    assert ("line 1501" in with_arrays) == ("1..2" in odd_line or "13-45" in odd_line)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Return a folder of five files that are each a task. Later ones revise earlier ones."""
    monkeypatch.setattr(sources, "_BYTES_PER_TASK", 1)
    for number, meters in enumerate(["a", "b", "ac", "d", "b"]):
        lines = export_lines(meters, 60 + number, status=f"odd{number}")
        lines.insert(20, "Total,,9,,\n" if number else "")
        (tmp_path / f"{number}.csv").write_text("".join(lines).replace(",0.25,", f",{number},"))
    return tmp_path


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("fault", ["none", "many notes", "bad cell", "large file"])
def test_a_folder_is_read_on_several_cores_as_it_is_on_one(folder, monkeypatch, fault):
    if fault == "many notes":
        for name in "23":
            rows = (f"e{name},{iso(i)},1,20,odd-{name}-{i}\n" for i in range(15))
            with (folder / f"{name}.csv").open("a") as file:
                file.writelines(rows)
    elif fault == "bad cell":
        (folder / "2.csv").write_text("".join(export_lines("c", 60)) + f"c,{iso(70)},1..2,1,A\n")
        (folder / "4.csv").write_text("")
    elif fault == "large file":
        monkeypatch.setattr(sources, "_MAX_TASK_BYTES", (folder / "2.csv").stat().st_size - 1)
    monkeypatch.setattr(sources, "count_forkable_cores", lambda: 2)
    on_two_cores = read(folder)
    monkeypatch.setattr(sources, "count_forkable_cores", lambda: 1)
    assert on_two_cores == read(folder)
    assert ("2.csv line 58" in on_two_cores) == (fault == "bad cell")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("fault", ["no fork", "killed", "full disk"])
def test_a_folder_is_read_whole_though_its_processes_fail(folder, monkeypatch, fault):
    monkeypatch.setenv("WATTCAST_CORES", "1")
    on_one_core = read(folder)
    read_task = sources._read_task

    def fail_at_third_task(tasks, options, raw, number):
        if number == 2:
            if fault == "killed":
                signal.raise_signal(signal.SIGKILL)
            raise OSError(errno.ENOSPC, "No space left on device")
        return read_task(tasks, options, raw, number)

    monkeypatch.setenv("WATTCAST_CORES", "2")
    monkeypatch.setattr(sources, "_read_task", fail_at_third_task)
    if fault == "no fork":
        monkeypatch.setattr(os, "fork", refuse_to_fork)
    assert read(folder) == on_one_core


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_worker_of_the_users_own_pool_can_read_a_folder(folder):
    context = multiprocessing.get_context("fork")
    meters = context.SimpleQueue()
    worker = context.Process(target=lambda: meters.put(sorted(read(folder)[1])), daemon=True)
    worker.start()
    worker.join()
    assert worker.exitcode == 0
    assert meters.get() == ["a", "b", "c", "d"]
