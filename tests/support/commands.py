"""Run the `wattcast` command line from a test, in this process or in a subprocess."""

import contextlib
import csv
import io
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from wattcast.cli import exit_status, main

ROOT = Path(__file__).parents[2]  # The top folder of the repository.
WATTCAST = [sys.executable, "-m", "wattcast"]
_SUBPROCESS_TIMEOUT_S = 300


class Result(NamedTuple):
    """The exit status, standard output and standard error of a finished command."""

    status: int
    out: str
    err: str

    @property
    def json(self):
        """Assert that the command succeeded, and return its output parsed as JSON."""
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def rows(self):
        """Assert that the command succeeded, and return its CSV output as a dict per row."""
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))

    @property
    def refusal(self):
        """Assert that the command failed with no traceback, and return the line that says why."""
        assert self.status != 0
        assert "Traceback" not in self.err
        last_line = self.err.splitlines()[-1]
        assert last_line.startswith("wattcast: ")
        return last_line


def spawn(*arguments, **options):
    """Run a command in a subprocess, and return its `Result`. `options` go to `subprocess.run`."""
    process = subprocess.run(
        [*WATTCAST, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=_SUBPROCESS_TIMEOUT_S,
        check=False,
        **options,
    )
    return Result(process.returncode, process.stdout, process.stderr)


def run(*arguments):
    """Run a command in this process, which is quicker than `spawn`, and return its `Result`."""
    stdout = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    stderr = io.StringIO()
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        try:
            main(list(map(str, arguments)))
        except SystemExit as system_exit:
            status = system_exit.code
    # The command catches Ctrl-C. Left at that, this test would fail and the others would go on.
    if status == exit_status.INTERRUPTED:
        raise KeyboardInterrupt
    stdout.seek(0)
    return Result(status, stdout.read(), stderr.getvalue())


def read_csv(path):
    """Return the rows of a CSV file, each as a dict by column name."""
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
