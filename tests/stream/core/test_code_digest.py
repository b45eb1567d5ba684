"""The digest of the code that a compiled function can see."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from stream.core import code_digest
from stream.core.code_digest import CodeDigests
from stream.core.kernel_store import PACKAGE, KernelStore, kernel_store
from tests.support.commands import ROOT

KERNEL = '''"""A kernel."""
from importlib import import_module
from package.helpers import double
from . import sibling

STAGES = [import_module(f"package.stages.{name}") for name in ["first"]]

def run(value):
    """Run."""
    return double(value)
'''
SOURCES = {
    "__init__.py": "",
    "kernel.py": KERNEL,
    "helpers.py": "def double(value):\n    import package.constants\n    return 2 * value\n",
    "constants.py": "RATE = 0.5\n",
    "sibling.py": "SIZE = 3\n",
    "stages/first.py": "ORDER = 1\n",
    "unrelated.py": "from package.kernel import run\n",
}


@pytest.fixture
def package(tmp_path):
    """Give the folder of a small package, whose `kernel.py` imports in every way."""
    for name, text in SOURCES.items():
        path = tmp_path / "package" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    return tmp_path / "package"


def digest_of(package):
    """Return the kernel's digest as a new process would find it, with a store beside the package."""
    store = KernelStore(package / "shipped", [package.parent / "store"])
    return CodeDigests(package, store).digest(package / "kernel.py")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"""A kernel."""', '"""A kernel.\n\nIt has more lines now.\n"""'),
        ('    """Run."""\n', ""),
        ("def run", "# A comment.\n\n\ndef run"),
        ("double(value)", "double(\n        value,\n    )"),
    ],
)
def test_comments_docstrings_and_formatting_leave_the_digest(package, old, new):
    before = digest_of(package)
    assert old in KERNEL
    (package / "kernel.py").write_text(KERNEL.replace(old, new))
    assert digest_of(package) == before


@pytest.mark.parametrize("name", SOURCES)
def test_code_changes_the_digest_only_in_a_file_that_the_kernel_can_see(package, name):
    before = digest_of(package)
    (package / name).write_text(SOURCES[name] + "EXTRA = 'text'\n")
    assert (digest_of(package) == before) == (name == "unrelated.py")


def test_an_edit_that_keeps_a_files_size_and_time_changes_the_digest(package):
    before = digest_of(package)
    path = package / "constants.py"
    status = path.stat()
    path.write_text("RATE = 0.6\n")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert digest_of(package) != before


def test_an_import_of_a_computed_name_makes_every_file_visible(package):
    (package / "sibling.py").write_text("import importlib\nimportlib.import_module(input())\n")
    before = digest_of(package)
    (package / "unrelated.py").write_text("CHANGED = True\n")
    assert digest_of(package) != before


def test_a_copy_at_another_path_with_other_file_times_has_the_same_digest(package, tmp_path):
    copy = shutil.copytree(package, tmp_path / "other" / "package", copy_function=shutil.copyfile)
    os.utime(copy / "kernel.py", (0, 0))
    assert digest_of(copy) == digest_of(package)


def running_process(package):
    """Return the digests of a process that has just imported the package."""
    digests = CodeDigests(package, KernelStore(package, [package.parent / "store"]), time.time_ns())
    time.sleep(0.02)  # A file's times follow a coarser clock.
    return digests


@pytest.mark.parametrize("has_digested_before", [False, True])
def test_a_process_that_is_upgraded_shares_no_digest_with_either_version(
    package, has_digested_before
):
    old = digest_of(package)
    running = running_process(package)
    if has_digested_before:
        assert running.digest(package / "kernel.py") == old
    (package / "constants.py").write_text("RATE = 0.6\n")
    os.utime(package / "constants.py", (0, 0))
    assert running.digest(package / "kernel.py") not in (old, digest_of(package))


def test_a_file_that_is_unrelated_or_dated_in_the_future_leaves_a_processes_digest(package):
    os.utime(package / "constants.py", (time.time() + 3600,) * 2)
    running = running_process(package)
    (package / "unrelated.py").write_text("CHANGED = True\n")
    assert running.digest(package / "kernel.py") == digest_of(package)


def test_a_later_start_parses_nothing(package, monkeypatch):
    before = digest_of(package)
    monkeypatch.setattr(code_digest, "ast", None)
    assert digest_of(package) == before


@pytest.mark.long
@pytest.mark.parametrize("module", ["stream.model.precompile", "stream.reference.timeline"])
def test_the_digest_covers_every_module_that_python_loads_for_compiled_code(module):
    code = f"import sys, {module}; print(*(getattr(m, '__file__', '') for m in list(sys.modules.values())), sep='\\n')"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    loaded = {line for line in output.splitlines() if line.startswith(str(PACKAGE))}
    source = ROOT / f"{module.replace('.', '/')}.py"
    visible = set(map(str, CodeDigests(PACKAGE, kernel_store()).visible_files(source)))
    assert str(PACKAGE / "core" / "compiled.py") in loaded
    assert loaded <= visible
    assert str(PACKAGE / "engine" / "engine.py") not in visible
