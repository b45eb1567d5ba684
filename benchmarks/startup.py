"""Time the first replay after an install, beside the reference release, and the start of commands.

The replay is of a year of Victoria's load, on two cores. Each version is installed by pip into a
new folder, and has an empty cache. This checkout is installed twice: from source, which compiles at
first use, and from the platform wheel, which brings its compiled code.
"""

import gzip
import os
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

from benchmarks import harness
from tests.support import release

_CORES = 2
# The most that this checkout's first replay may take, as a share of the reference release's.
_TARGET_FROM_SOURCE = 0.6
_TARGET_FROM_WHEEL = 0.2
_USAGE_ERROR_STATUS = 2
# By label: the arguments of a command that does no work, and the status with which it ends.
_QUICK_COMMANDS = {
    "--help": (("--help",), 0),
    "an unknown command": (("nope",), _USAGE_ERROR_STATUS),
    "an unknown flag": (("replay", "--nope"), _USAGE_ERROR_STATUS),
}


def write_year(data: Path, folder: Path) -> Path:
    """Write the first year of Victoria's load to a file in a folder, and return the file."""
    path = folder / "year.csv"
    with gzip.open(data / "series/vic_elec.csv.gz") as file:
        path.write_bytes(b"".join(islice(file, 1 + 365 * harness.HALF_HOURS_PER_DAY)))
    return path


def install(project: Path, folder: Path) -> Path:
    """Install a source folder or a wheel into a new folder, without its dependencies."""
    options = [
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        str(folder),
    ]
    command = [sys.executable, "-m", "pip", "install", *options, str(project)]
    subprocess.run(command, check=True, capture_output=True)
    return folder


def build_platform_wheel(folder: Path) -> Path:
    """Build this checkout's wheel with the compiled kernels in a folder, and return its path."""
    command = [sys.executable, "-m", "tools.wheel", str(folder)]
    return Path(subprocess.check_output(command, cwd=harness.CHECKOUT, text=True).strip())


def time_replay(installed: Path, year: Path) -> harness.ProcessUsage:
    """Replay a file with the version in a folder, whose cache lies in that folder too."""
    return harness.measure_command("replay", year, "--unit", "MW", source=installed)


def print_first_replays(data: Path, folder: Path) -> None:
    """Install each version in a scratch folder, and print the times of its first two replays."""
    year = write_year(data, folder)
    reference = release.unpack(release.COMMITS[harness.REFERENCE_RELEASE], folder / "reference")
    versions = [
        (harness.name_source(reference), reference, None),
        ("this checkout, from source", harness.CHECKOUT, _TARGET_FROM_SOURCE),
        ("this checkout, from the wheel", build_platform_wheel(folder), _TARGET_FROM_WHEEL),
    ]
    os.environ.pop("NUMBA_CACHE_DIR", None)
    rows: list[list[object]] = []
    reference_s = None
    for number, (label, project, target) in enumerate(versions):
        installed = install(project, folder / f"install-{number}")
        first = time_replay(installed, year)
        second = time_replay(installed, year)
        reference_s = reference_s or first.elapsed_s
        ratio = f"{first.elapsed_s / reference_s:.2f}"
        limit = f"{target:.2f}" if target else ""
        rows.append([label, first.elapsed_s, ratio, limit, first.processor_s, second.elapsed_s])
    header = ("", "First", "Ratio", "Target", "First, CPU", "Second")
    harness.print_table("Seconds to replay a year after an install", header, rows)


def print_quick_commands() -> None:
    """Print the seconds of each of `_QUICK_COMMANDS`, as the best of three runs."""
    rows = []
    for label, (arguments, status) in _QUICK_COMMANDS.items():
        runs = [harness.measure_command(*arguments, expected_status=status) for _ in range(3)]
        rows.append([label, min(run.elapsed_s for run in runs)])
    harness.print_table("Seconds of a command that does no work", ("", "Seconds"), rows)


def main() -> None:
    """Print all the times."""
    data = harness.start_benchmark(__doc__).data
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:_CORES])
    with tempfile.TemporaryDirectory() as folder:
        print_first_replays(data, Path(folder))
    print_quick_commands()


if __name__ == "__main__":
    main()
