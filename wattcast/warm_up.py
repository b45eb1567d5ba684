"""Compile the engine ahead of its use: `python -m wattcast.warm_up`.

The compiled code is cached, so no later run waits for it. The engine is imported inside these
functions, so that a command which does not need it starts quickly.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from producers.progress import track

_START = datetime(2024, 1, 1, tzinfo=UTC)
_METER = "meter"
# The made-up load has so many days of half-hours, and triples on one of them to start a new regime.
_INTERVALS_PER_DAY = 48
_LOAD_DAYS = 24
_STEP_DAY = 18


@contextmanager
def _compile_maintenance_elsewhere(preset: str, cache: Path) -> Iterator[Callable[[], object]]:
    """Compile the model's daily steps in a second process, and yield a function that waits for it.

    With one core there is no second process. If there is none, or if it fails, this process
    compiles those steps when it first needs them.
    """
    if (os.cpu_count() or 1) == 1:
        yield lambda: None
        return
    with subprocess.Popen(
        [sys.executable, "-m", "stream.model.precompile", preset],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache.parent)},
        stdin=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process.wait
        finally:
            process.kill()


@contextmanager
def compiling(preset: str | None = None) -> Iterator[None]:
    """Compile what every run needs, unless that is cached, around a block of other work.

    A second process starts to compile during the block, and this one joins in after it. `preset` is
    the one that the second process exercises, by default `precise`.
    """
    from stream.core.compiled import cache_directory

    ready_marker = cache_directory() / f"ready-{sys.implementation.cache_tag}"
    if ready_marker.exists():
        yield
        return
    cache = ready_marker.parent.resolve()
    with _compile_maintenance_elsewhere(preset or "precise", cache) as wait_for_other_process:
        yield
        with track("Compiling, on first use only", None):
            from stream.core.threads import limit_blas_to_one_thread
            from wattcast.api.forecaster import Forecaster

            forecaster = Forecaster()
            forecaster.weather(_METER, _START, 20.0)
            forecaster.update(_METER, _START, 1.0)
            with limit_blas_to_one_thread():  # This loads BLAS, for which there is time to spare.
                wait_for_other_process()
    ready_marker.touch()


def compile_once(preset: str | None = None) -> None:
    """Compile what every run needs, unless that is cached. See `compiling`."""
    with compiling(preset):
        pass


def warm_up() -> None:
    """Compile every path that a worker uses, by taking a made-up meter through each."""
    compile_once()
    for preset in ("precise", "compact"):
        _exercise(preset)


def _exercise(preset: str) -> None:
    """Run each of the engine's operations once under a preset, so that all are compiled."""
    import numpy as np

    from wattcast.api.forecaster import Forecaster

    loads = 2 + np.sin(np.arange(_LOAD_DAYS * _INTERVALS_PER_DAY) / 7)
    loads[_STEP_DAY * _INTERVALS_PER_DAY :] *= 3
    end = _START + timedelta(days=_LOAD_DAYS)
    last_day = end - timedelta(days=1)

    forecaster = Forecaster(preset=preset, portfolios={"all": {}})
    forecaster.weather(_METER, _START, 20.0)
    forecaster.prices(_START, 80.0, 600.0)
    forecaster.update(_METER, _START, loads)
    forecaster.update(_METER, last_day, 1.0)
    forecaster.weather(_METER, end + timedelta(hours=1), 25.0)
    forecaster.prices(last_day, 80.0, 500.0)
    forecaster.explain(_METER)
    forecaster.tick(end)
    with tempfile.TemporaryDirectory() as folder:
        forecaster.save(Path(folder, "state"))
        Forecaster.load(Path(folder, "state"), preset=preset)


if __name__ == "__main__":
    warm_up()
