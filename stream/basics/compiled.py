"""The decorators that compile the numerical code, with a cache that cannot go stale."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy.typing as npt
from numba.extending import register_jitable

Array = npt.NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])


def _cache_directory() -> str:
    # numba checks only the file that defines a function, not the files of those that it calls.
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    digest.update(Path(__file__).read_bytes())
    for source in sorted([*package.glob("maths/*.py"), *package.glob("pipeline/*/*.py")]):
        digest.update(source.read_bytes())
    if numba.config.CACHE_DIR:
        root = Path(numba.config.CACHE_DIR)
    elif os.access(package, os.W_OK):
        root = package / "__pycache__"
    elif os.access(Path.home(), os.W_OK):
        root = Path.home() / ".cache" / "wattcast"
    else:
        root = Path(tempfile.mkdtemp(prefix="wattcast-"))
    return str(root / f"kernels-{digest.hexdigest()[:12]}")


_CACHE = _cache_directory()


def _compile(function: F, **options: Any) -> F:
    # Sums may be reordered so that they vectorise. NaN keeps its meaning: it marks "unknown".
    jit = numba.njit(
        cache=True,
        no_cfunc_wrapper=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"},
        **options,
    )
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
    try:
        return cast(F, jit(function))
    finally:
        numba.config.CACHE_DIR = previous


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays and may be called from Python."""
    return _compile(function, nogil=True, _nrt=True)


def kernel(function: F) -> F:
    """Compile a part of the per-reading path: it allocates nothing and counts no references."""
    return _compile(function, _nrt=False)


def inner(function: F) -> F:
    """Compile a kernel that only compiled code calls, and so needs no way in from Python."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: F) -> F:
    """Compile a small helper that only compiled code calls, into the body of its caller."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def plain(function: F) -> F:
    """Leave a function as Python for Python, and let compiled code call it too."""
    return cast(F, register_jitable(error_model="numpy")(function))


def entry(function: F) -> F:
    """Compile a function that only Python calls, always with arguments of the very same types.

    numba then checks those types on the first call alone. For a meter's state, that check takes
    longer than learning a reading. It also keeps the GIL, which is slower to win back.
    """
    dispatcher: Any = _compile(function, _nrt=True)
    known: list[Callable[..., Any]] = []

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not known:
            known.append(dispatcher.compile(tuple(map(numba.typeof, arguments))))
        return known[0](*arguments)

    return cast(F, call)
