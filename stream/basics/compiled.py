"""The decorators that compile the numerical code, with a cache that cannot go stale.

numba is imported by the first of them that is used: much of the code wants only `Array` from here.
"""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy.typing as npt

Array = npt.NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])
_SOURCES = ("basics/compiled.py", "basics/late_linking.py", "maths/*.py", "pipeline/*/*.py")


@cache
def cache_directory() -> Path:
    """Where the compiled code of exactly this source is kept."""
    # numba checks only the file that defines a function, not the files of those that it calls.
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for source in sorted(path for pattern in _SOURCES for path in package.glob(pattern)):
        digest.update(source.read_bytes())
    name = f"kernels-{digest.hexdigest()[:12]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return _writable(Path(chosen) / name)
    if os.access(package, os.W_OK):
        return package / "__pycache__" / name
    return _writable(Path.home() / ".cache" / "wattcast" / name)


def _writable(directory: Path) -> Path:
    """The directory itself, or else a copy: numba will not read a cache that it cannot write."""
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
        return directory
    copy = Path(tempfile.mkdtemp(prefix="wattcast-")) / directory.name
    atexit.register(shutil.rmtree, copy.parent, ignore_errors=True)
    if directory.is_dir():
        shutil.copytree(directory, copy, dirs_exist_ok=True, copy_function=shutil.copyfile)
        for folder in (copy, *copy.iterdir()):
            folder.chmod(0o700)
    return copy


# Sums may be reordered so that they vectorise. NaN keeps its meaning: it marks "unknown".
_OPTIONS = {
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


def _compile(function: F, **options: Any) -> F:
    import numba

    from stream.basics.late_linking import LateLinking

    jit = numba.njit(cache=True, pipeline_class=LateLinking, **_OPTIONS, **options)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_directory())
    try:
        return cast(F, jit(function))
    finally:
        numba.config.CACHE_DIR = previous


def _inside(function: F, **options: Any) -> F:
    import numba

    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays and may be called from Python."""
    return _compile(function, nogil=True, _nrt=True)


def kernel(function: F) -> F:
    """Compile a part of the per-reading path: it allocates nothing and counts no references."""
    return _compile(function, _nrt=False)


def inner(function: F) -> F:
    """Compile a kernel that only compiled code calls, and so needs no way in from Python."""
    return _inside(function, _nrt=False)


def allocating(function: F) -> F:
    """The same, for a function that allocates arrays."""
    return _inside(function, _nrt=True)


def inlined(function: F) -> F:
    """Compile a small helper that only compiled code calls, into the body of its caller."""
    return _inside(function, _nrt=False, forceinline=True)


def plain(function: F) -> F:
    """Leave a function as Python for Python, and let compiled code call it too."""
    from numba.extending import register_jitable

    return cast(F, register_jitable(error_model="numpy", no_rewrites=True)(function))


def entry(function: F) -> F:
    """Compile a function that only Python calls, always with arguments of the very same types.

    numba then checks those types on the first call alone. For a meter's state, that check takes
    longer than learning a reading. It also keeps the GIL, which is slower to win back.
    """
    import numba

    dispatcher: Any = _compile(function, _nrt=True)
    known: list[Callable[..., Any]] = []

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not known:
            known.append(dispatcher.compile(tuple(map(numba.typeof, arguments))))
        return known[0](*arguments)

    return cast(F, call)
