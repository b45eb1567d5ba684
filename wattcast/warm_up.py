"""Compile the engine ahead of its use: `python -m wattcast.warm_up`.

Compiled code is cached, so no later run waits for it. A command that runs on files compiles what
its preset needs with `compiling`, and anything else when it first meets it. A worker must never
stop to compile, so it calls `warm_up`, which compiles everything.

Code is compiled by running it on a made-up meter. On a second core, an assistant process does the
same in another order, and each of the two loads what the other has compiled.

The *usual steps* are the compiled functions that nearly every meter needs: those that learn a
reading, and the *maintenance* steps that update the model each day and week. The *rare steps*
follow suspect readings, a change of the clock, or a changed past.

The engine is imported inside these functions, so that a command which does not need it starts
quickly.
"""

import atexit
import gc
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

from producers.progress import track, track_by_polling

_DEFAULT_PRESET = "precise"  # It takes every step that any other preset does.
_PROGRESS_LABEL = "Compiling, on first use only"
# About what the usual steps add to an empty store. It serves only to estimate the time left.
_USUAL_STEPS_BYTES = 1_800_000
_START = datetime(2024, 1, 1, tzinfo=UTC)
_METER = "meter"
_INTERVALS_PER_DAY = 48
_FIRST_DAYS = 3  # After so many days of readings, a meter has taken all of its usual steps.
# The longer made-up load triples on one of its days, to start a new regime.
_LOAD_DAYS = 24
_STEP_DAY = 18


@contextmanager
def compiling(preset: str | None = None) -> Iterator[None]:
    """Compile what a run with some preset needs, unless that is cached, around other work.

    The assistant starts to compile while the block runs. When the block ends, this process compiles
    too, and the `with` statement returns once the preset's usual steps are ready.
    """
    from stream.core.kernel_store import kernel_store

    _record_use_at_exit()
    preset = preset or _DEFAULT_PRESET
    if any(kernel_store().read(_ready_marker(name)) for name in (preset, _DEFAULT_PRESET)):
        yield
        return
    with _assistant(preset, includes_optional=False):
        yield
        with _tracking_compiled_bytes(), _without_garbage_collection():
            _compile_usual_steps(preset)
    _prune_cache()
    _write_marker(_ready_marker(preset))


def compile_once(preset: str | None = None) -> None:
    """Compile what a run with some preset needs, unless that is cached. See `compiling`."""
    with compiling(preset):
        pass


def warm_up() -> None:
    """Compile everything that a worker can use, unless that is cached."""
    from stream.core.kernel_store import kernel_store

    _record_use_at_exit()
    if not kernel_store().read(_complete_marker()):
        with _assistant(_DEFAULT_PRESET, includes_optional=True), track(_PROGRESS_LABEL, None):
            load_everything()
        _prune_cache()


def load_everything() -> None:
    """Load everything that a worker can use into this process, compiling what is not cached."""
    from stream.core.compiled import compile_separate_calls
    from stream.model.precompile import compile_rare_steps

    _compile_usual_steps(_DEFAULT_PRESET)
    for preset in (_DEFAULT_PRESET, "compact"):
        _exercise(preset)
    compile_rare_steps()
    compile_separate_calls(includes_optional=True)
    _write_marker(_ready_marker(_DEFAULT_PRESET))
    _write_marker(_complete_marker())


@cache
def _record_use_at_exit() -> None:
    """Arrange for the files that this process uses to be dated, so that no other prunes them."""
    from stream.core.kernel_pruning import record_use
    from stream.core.kernel_store import kernel_store

    atexit.register(record_use, kernel_store().used_files)


def _prune_cache() -> None:
    """Delete what is long unused from the cache, which has just grown."""
    from stream.core.kernel_pruning import prune
    from stream.core.kernel_store import kernel_store

    prune(kernel_store().writable_folder(), in_use=kernel_store().used_files)


def _write_marker(name: str) -> None:
    """Store a file that says that some code has been compiled, unless numba compiles nothing."""
    import numba

    from stream.core.kernel_store import kernel_store

    if not numba.config.DISABLE_JIT:
        kernel_store().write(name, b"ready")


def _tracking_compiled_bytes() -> AbstractContextManager[None]:
    """Return a context that shows the progress of compiling, by the bytes that are newly stored."""
    from stream.core.kernel_store import kernel_store

    folder = kernel_store().writable_folder()
    earlier_files = set(folder.iterdir())

    def count_new_bytes() -> int:
        """Add up the sizes of the files that either process has stored since."""
        return sum(path.stat().st_size for path in set(folder.iterdir()) - earlier_files)

    return track_by_polling(_PROGRESS_LABEL, _USUAL_STEPS_BYTES, count_new_bytes)


def _ready_marker(preset: str) -> str:
    """Return the name of the file that says that a preset's usual steps have been compiled."""
    from stream.core.compiled import cache_key
    from stream.core.kernel_pruning import MARKER_SUFFIX
    from stream.core.kernel_store import PACKAGE

    return f"{preset}-{cache_key(PACKAGE / 'model' / 'precompile.py')}{MARKER_SUFFIX}"


def _complete_marker() -> str:
    """Return the name of the file that says that everything has been compiled."""
    from stream.core.compiled import cache_key
    from stream.core.kernel_pruning import MARKER_SUFFIX
    from stream.core.kernel_store import PACKAGE

    return f"everything-{cache_key(*PACKAGE.rglob('*.py'))}{MARKER_SUFFIX}"


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector during a block, and then freeze all objects that exist.

    Compiling makes millions of long-lived objects, which each later collection would traverse.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def _assistant(preset: str, *, includes_optional: bool) -> Iterator[None]:
    """Run `assist` in a second process during a block, if there is a second core.

    The second process is killed when the block ends. This process compiles whatever is missing.
    """
    from stream.core.kernel_store import kernel_store
    from stream.core.threads import count_cores

    if count_cores() == 1 or not sys.executable:  # An embedded Python may have no executable.
        yield
        return
    code = f"from wattcast.warm_up import assist; assist({preset!r}, {includes_optional})"
    with ExitStack() as resources:
        with suppress(OSError):  # The system may have no room for another process.
            process = subprocess.Popen(
                [sys.executable, "-c", code],
                cwd=Path(__file__).parents[1],
                env=os.environ | {"NUMBA_CACHE_DIR": str(kernel_store().writable_folder().parent)},
                stdin=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            resources.enter_context(process)
            resources.callback(process.kill)
        yield


def assist(preset: str, includes_optional: bool) -> None:
    """Compile a preset's code in the assistant process, and store it for the process that needs it.

    That process starts with a meter's first readings, so this one starts with the maintenance
    steps. With `includes_optional`, it also compiles the optional features and the rare steps.
    """
    gc.disable()  # Compiling makes millions of objects, and this process ends straight after.
    from stream.core.compiled import compile_separate_calls, load_numba_internals
    from stream.model.precompile import compile_maintenance, compile_rare_steps

    compile_maintenance(preset)
    if not load_numba_internals():
        return  # numba's own cache has no locks, so both processes would compile all the rest.
    compile_separate_calls(includes_optional=False)
    _learn_first_days(preset)
    compile_separate_calls(includes_optional=includes_optional)
    if includes_optional:
        compile_rare_steps()


def _compile_usual_steps(preset: str) -> None:
    """Compile the steps that nearly every meter with some preset takes."""
    from stream.model.precompile import compile_maintenance

    _learn_first_days(preset)
    compile_maintenance(preset)


def _learn_first_days(preset: str) -> None:
    """Take a made-up meter through its first days."""
    import numpy as np

    from wattcast.api.forecaster import Forecaster

    forecaster = Forecaster(preset=preset)
    forecaster.weather(_METER, _START, 20.0)
    forecaster.update(_METER, _START, 2 + np.sin(np.arange(_FIRST_DAYS * _INTERVALS_PER_DAY)))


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
    reissued = _START + timedelta(hours=1)
    forecaster.weather(_METER, reissued + timedelta(hours=1), 21.0, issued=reissued)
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
