"""`python -m wattcast.warm_up` compiles the engine, so that no later run waits for that."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from stream.basics import compiled
from wattcast.output import terminal

_START = np.datetime64("2024-01-01T00:00")


@contextmanager
def _second_core(preset: str) -> Iterator[None]:
    """Meanwhile, another process compiles the daily steps into the cache."""
    if (os.cpu_count() or 1) == 1:
        yield
        return
    shared = {"NUMBA_CACHE_DIR": str(compiled.cache_directory().parent)}
    with subprocess.Popen(  # If it fails, this process compiles those steps when it needs them.
        [sys.executable, "-m", "stream.engine.rehearsal", preset],
        cwd=Path(compiled.__file__).parents[2],
        env=os.environ | shared,
        stderr=subprocess.DEVNULL,
    ):
        yield


def compile_once(preset: str | None = None) -> None:
    """On first use, compile what every run needs, on two cores and behind a bar."""
    done = compiled.cache_directory() / f"ready-{sys.implementation.cache_tag}"
    if done.exists():
        return
    with terminal.progress("Compiling, on first use only", None), _second_core(preset or "precise"):
        from wattcast.api.forecaster import Forecaster

        Forecaster().update("meter", _START, 1.0)
    done.touch()


def warm_up() -> None:
    """Take both presets through every path that a worker uses."""
    compile_once()

    from wattcast.api.forecaster import Forecaster

    load = 2 + np.sin(np.arange(24 * 48) / 7)
    load[18 * 48 :] *= 3
    for preset in ("precise", "compact"):
        forecaster = Forecaster(preset=preset)
        forecaster.weather("meter", _START, 20.0)
        forecaster.prices(_START, 80.0, 600.0)
        forecaster.update("meter", _START, load)
        forecaster.update("meter", _START, 1.0)
        forecaster.explain("meter")


if __name__ == "__main__":
    warm_up()
