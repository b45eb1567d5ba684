"""The source of release 1.0, taken from git, to test the promises and to measure against."""

import io
import os
import subprocess
import sys
import tarfile

from tests.support.commands import ROOT

COMMIT = "565a671"


def missing():
    """Why that release cannot be had, or None."""
    try:
        subprocess.run(["git", "cat-file", "-e", COMMIT], cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return f"git does not have commit {COMMIT} here"
    return None


def unpack(folder):
    """Put the release in a folder, and give the folder."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def python(folder, *arguments):
    """Run Python on the release in a folder, and give what it printed."""
    command, environment = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": "."}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
