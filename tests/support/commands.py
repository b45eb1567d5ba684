"""Run the command line: as a process of its own, or more quickly inside this one."""

import contextlib
import csv
import io
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from wattcast.cli import main

ROOT = Path(__file__).parents[2]
WATTCAST = [sys.executable, "-m", "wattcast"]


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def rows(self):
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))

    @property
    def refusal(self):
        """The one line that says why it stopped."""
        assert self.status != 0
        assert "Traceback" not in self.err
        assert self.err.splitlines()[-1].startswith("wattcast: ")
        return self.err.splitlines()[-1]


def spawn(*arguments, **options):
    command = [*WATTCAST, *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=300, check=False, **options
    )
    return Result(done.returncode, done.stdout, done.stderr)


def run(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", newline=""), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(list(map(str, arguments)))
        except SystemExit as end:
            status = end.code
    out.seek(0)
    return Result(status, out.read(), err.getvalue())


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
