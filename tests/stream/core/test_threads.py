"""The number of cores, the threads that run on them, and the limit on BLAS threads."""

import os
import subprocess
import sys
import threading

import pytest

from producers import processes
from stream.core import threads
from stream.core.errors import SettingsError
from tests.support.synthetic import new_engine

PROGRAM = """
from stream.core.threads import limit_blas_to_one_thread
import threadpoolctl, wattcast
with limit_blas_to_one_thread():
    wattcast.QuantileRegression().fit([[0], [1], [2]], [0, 1, 2])
    print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""


@pytest.mark.long
def test_the_limit_covers_the_blas_that_compiled_code_loads_later():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True)
    assert output == "{1}\n"


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/pod/app", {"pod/cpu.max": "50000 100000", "pod/app/cpu.max": "400000 100000"}, 1),
        (
            "5:memory:/a\n4:cpu,cpuacct:/docker/1f",
            {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"},
            3,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        (None, {}, None),
    ],
    ids=["version 2", "no quota", "a parent's", "version 1", "no quota in version 1", "not Linux"],
)
def test_a_containers_cpu_limit_is_read_from_its_control_group(groups, files, cores, tmp_path):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if groups:
        texts["proc/self/cgroup"] = groups
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads.read_cpu_limit(tmp_path) == cores


def test_the_cpu_limit_bounds_the_cores_unless_the_setting_gives_their_number(monkeypatch):
    monkeypatch.setattr(threads, "read_cpu_limit", lambda: 1)
    monkeypatch.delenv("WATTCAST_CORES", raising=False)
    assert threads.count_cores() == 1
    monkeypatch.setenv("WATTCAST_CORES", "5")
    assert threads.count_cores() == 5


@pytest.mark.parametrize("text", ["0", "-2", "1.5", "all", "5000"])
def test_a_wrong_number_of_cores_is_refused_before_any_reading(text, monkeypatch):
    monkeypatch.setenv("WATTCAST_CORES", text)
    with pytest.raises(SettingsError, match="WATTCAST_CORES must be a whole number from 1 to"):
        new_engine()


def test_calls_run_at_the_same_time_and_leave_no_thread_behind(monkeypatch):
    monkeypatch.setenv("WATTCAST_CORES", "3")
    all_have_started = threading.Barrier(3, timeout=30)
    workers = set()

    def meet_the_others(_):
        workers.add(threading.current_thread())
        all_have_started.wait()

    threads.run_on_every_core(meet_the_others, range(6))

    assert [worker.is_alive() for worker in workers] == [False] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_forked_process_keeps_to_one_core_and_its_parent_does_not(monkeypatch):
    monkeypatch.setenv("WATTCAST_CORES", "2")
    assert list(processes.map_on_every_core(lambda _: threads.count_cores(), 2)) == [1, 1]
    assert threads.count_cores() == 2
