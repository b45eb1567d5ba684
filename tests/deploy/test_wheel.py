"""The platform wheel, installed outside the checkout. It takes its kernels from the cache."""

import os
import re
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.support.commands import ROOT

pytestmark = pytest.mark.long

# Compiled functions that only the training of the prior calls, which no worker does.
TRAINING_ENTRIES = {"training_interface.gather_prior_inputs"}
UNCHECKED = {"NUMBA_BOUNDSCHECK": "0"}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Give the path of a wheel that has just been built."""
    command = [sys.executable, "-m", "tools.wheel", tmp_path_factory.mktemp("dist")]
    output = subprocess.check_output(command, cwd=ROOT, env=os.environ | UNCHECKED, text=True)
    return output.strip()


@pytest.fixture(scope="module")
def site_packages(wheel, tmp_path_factory):
    """Give the folder that pip has installed the wheel in, without its dependencies."""
    folder = tmp_path_factory.mktemp("site-packages")
    options = ["--quiet", "--no-deps", "--no-index", "--no-compile", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, wheel], check=True)
    return folder


@pytest.fixture
def run_installed(site_packages, tmp_path):
    """Give a function that runs Python on the installed wheel, with `tmp_path/cache` as its cache."""

    def run(*arguments, **variables):
        paths = {"PYTHONPATH": str(site_packages), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        process = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | UNCHECKED | paths | variables,
            capture_output=True,
            text=True,
        )
        assert process.returncode == 0, process.stderr
        return process.stdout

    return run


def test_the_wheels_tag_names_this_python_and_this_platform(wheel):
    python = f"cp{sys.version_info.major}{sys.version_info.minor}"
    architecture = sysconfig.get_platform().rpartition("-")[2]
    assert re.search(rf"-{python}-{python}t?-\w+_{architecture}\.whl$", wheel)


def test_the_wheel_has_a_kernel_for_every_entry_point_and_separate_function(wheel):
    decorated = re.compile(
        r"^@(?:entry|long_entry|separate\w*|optional\w*)\ndef (\w+)", re.MULTILINE
    )
    expected = {
        f"{path.stem}.{name}"
        for path in (ROOT / "stream").rglob("*.py")
        for name in decorated.findall(path.read_text(encoding="utf-8"))
    }
    with zipfile.ZipFile(wheel) as archive:
        shipped = re.findall(r"stream/kernels/([\w.]+)-\S+\.kernel", " ".join(archive.namelist()))
    assert "step.learn_batch" in expected
    # If this fails, make `wattcast.warm_up` call the function, or a worker would stop to compile it.
    assert expected - set(shipped) == TRAINING_ENTRIES


def test_the_daily_job_runs_from_the_wheel_and_compiles_nothing(run_installed, tmp_path):
    (tmp_path / "exports").mkdir()
    sample = ["exports/homes.csv", "--homes", "1,2", "--last-day", "2016-09-11"]
    run_installed("-m", "wattcast", "sample", *sample)
    run_installed("-m", "wattcast", "init", "exports", "--timezone", "-07:00", "--gate", "12:00")
    run_installed("-m", "wattcast", "run", "--as-of", "2016-09-12T09:00-07:00")
    assert list(tmp_path.rglob("*2016-09-13*.csv"))
    assert not (tmp_path / "cache").exists()


def test_a_worker_from_the_wheel_compiles_nothing_and_needs_no_writable_folder(
    run_installed, site_packages, tmp_path
):
    code = "import stream, wattcast.warm_up as module; module.warm_up(); print(stream.__file__)"
    assert run_installed("-c", code).startswith(str(site_packages))
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize(
    ("preamble", "variables", "is_compiled"),
    [
        ("", {}, False),
        ("", {"NUMBA_CPU_FEATURES": "-fma"}, True),
        ("", {"NUMBA_BOUNDSCHECK": "1"}, True),
        ("import numba; numba.__version__ += '.post1'", {}, True),
    ],
    ids=["as built", "another processor", "bounds checks", "another numba"],
)
def test_an_install_that_differs_from_the_wheels_kernels_compiles_its_own(
    run_installed, tmp_path, preamble, variables, is_compiled
):
    code = f"""{preamble}
from stream.model import precompile, step
meter = precompile._make_up_meter("compact")
print(step.read_progress(meter.arrays.state, meter.arrays.scores, 48)[0] % 48)
"""
    assert run_installed("-c", code, **variables).strip() == "0"
    assert bool(list(tmp_path.rglob("step.read_progress-*"))) == is_compiled


def test_a_plain_build_is_pure_python_and_has_no_kernels(tmp_path):
    (path,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    assert path.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(path) as archive:
        assert not [name for name in archive.namelist() if "kernels/" in name]
