"""What is compiled when, and what a later process loads, on a small module of its own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.commands import ROOT

pytestmark = pytest.mark.long

MODULE = '''
from stream.core.compiled import kernel, long_entry, optional, optional_allocating, separate

FACTOR = 2.0

@kernel
def shared(value):
    return FACTOR * value

@separate
def usual(value: float, offset: int) -> float:
    return shared(value) + offset

@optional
def deeper(value: float) -> tuple[int, bool]:
    return int(value), value > 150

@optional_allocating
def rare(value: float) -> float:
    if value > 1000:
        raise ValueError("too large")
    count, is_large = deeper(value)
    return count + is_large

@long_entry
def run(value):
    """Run."""
    return rare(value) if value > 100 else usual(value, 1) + usual(value, offset=2)
'''


class Folder:
    """A folder with the module, and a cache."""

    def __init__(self, path):
        self.path = path

    def start(self, code, **variables):
        """Start some code in a new process, with the module's names."""
        defaults = {"NUMBA_BOUNDSCHECK": "0", "PYTHONDONTWRITEBYTECODE": "1"}
        paths = {"NUMBA_CACHE_DIR": str(self.path / "cache"), "PYTHONPATH": str(ROOT)}
        return subprocess.Popen(
            [sys.executable, "-c", f"from small import *\n{code}"],
            cwd=self.path,
            env=os.environ | defaults | paths | variables,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, code, **variables):
        """Run some code, and return its output and the functions that it has compiled, sorted."""
        before = self._kernel_files()
        process = self.start(code, **variables)
        output, _ = process.communicate()
        assert process.returncode == 0
        written = self._kernel_files() - before
        return output.strip(), sorted(path.name.split("-")[0].split(".")[1] for path, _ in written)

    def edit(self, old, new):
        """Replace some of the module's text."""
        assert old in MODULE
        (self.path / "small.py").write_text(MODULE.replace(old, new))

    def _kernel_files(self):
        """Return each file of machine code with its inode, which changes if it is written again."""
        paths = [*self.path.rglob("*.kernel"), *self.path.rglob("*.nbc")]
        return {(path, path.stat().st_ino) for path in paths}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Give a folder, and the result of the first run in it."""
    folder = Folder(tmp_path_factory.mktemp("kernels"))
    (folder.path / "small.py").write_text(MODULE)
    return folder, folder.run("print(run(5.0))")


@pytest.fixture
def folder(first_run, tmp_path):
    """Give a copy, at another path, of the folder after the first run."""
    return Folder(shutil.copytree(first_run[0].path, tmp_path / "copy"))


def test_a_first_run_compiles_what_it_reaches_once_and_nothing_else(first_run):
    assert first_run[1] == ("23.0", ["run", "usual"])


def test_another_path_and_other_comments_compile_nothing(folder):
    folder.edit('    """Run."""\n', '    """Run it.\n\n    And more.\n    """\n    # A comment.\n')
    assert folder.run("print(run(5.0))") == ("23.0", [])


def test_a_changed_constant_compiles_again(folder):
    folder.edit("FACTOR = 2.0", "FACTOR = 3.0")
    assert folder.run("print(run(5.0))") == ("33.0", ["run", "usual"])


def test_code_for_another_processor_is_not_loaded(folder):
    assert folder.run("print(run(5.0))", NUMBA_CPU_FEATURES="-fma") == ("23.0", ["run", "usual"])


def test_threads_compile_an_optional_function_when_they_reach_it_and_get_its_errors(folder):
    code = """
from concurrent.futures import ThreadPoolExecutor
calls = [ThreadPoolExecutor().submit(run, value) for value in (120.0, 200.0, 2000.0, 5.0)]
print(*(call.exception() or call.result() for call in calls))
"""
    assert folder.run(code) == ("120.0 201.0 too large 23.0", ["deeper", "rare"])


def test_every_function_that_a_kernel_can_reach_can_be_compiled_ahead(folder):
    code = """
from stream.core.compiled import compile_separate_calls
run(5.0)
compile_separate_calls(includes_optional=True)
"""
    assert folder.run(code) == ("", ["deeper", "rare"])


def test_two_processes_never_compile_the_same_function(folder):
    code = """
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    run(200.0)
print(*(item.data["dispatcher"].__name__ for _, item in recorder.buffer if item.is_start))
"""
    processes = [folder.start(code) for _ in range(2)]
    names = [name for process in processes for name in process.communicate()[0].split()]
    assert (names.count("rare"), names.count("deeper")) == (1, 1)


def test_bounds_checks_compile_code_of_their_own(folder):
    assert folder.run("print(run(5.0))", NUMBA_BOUNDSCHECK="1") == ("23.0", ["run", "usual"])


def test_a_separate_function_reports_a_bad_index_under_bounds_checks(folder):
    folder.edit("shared(value) + offset", "TABLE[offset]\n\nimport numpy\nTABLE = numpy.ones(2)")
    code = "try:\n    run(5.0)\nexcept IndexError:\n    print('refused')"
    assert folder.run(code, NUMBA_BOUNDSCHECK="1")[0] == "refused"


def test_without_numbas_private_parts_there_is_another_cache_that_comments_do_not_touch(folder):
    public = {"WATTCAST_NUMBA_INTERNALS": "0"}
    assert folder.run("print(run(5.0))", **public) == ("23.0", ["run", "shared"])
    folder.edit("FACTOR = 2.0", "# A comment.\nFACTOR = 2.0")
    assert folder.run("print(run(5.0))", **public) == ("23.0", [])
