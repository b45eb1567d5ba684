"""Decorators that compile the numerical code with numba, and cache its machine code.

| Decorator | Called from | May allocate arrays | Cached on disk |
|---|---|---|---|
| `entry`, `long_entry` | Python, always with the same types | Yes | Yes |
| `compiled` | Python or compiled code | Yes | Yes |
| `kernel` | Python or compiled code | No | Yes |
| `separate`, `optional` | Compiled code | No | Yes |
| `separate_allocating`, `optional_allocating` | Compiled code | Yes | Yes |
| `allocating` | Compiled code | Yes | Inside its callers |
| `inner`, `inlined` | Compiled code | No | Inside its callers |
| `jitable` | Python, uncompiled, or compiled code | Yes | Inside its callers |

A function that may not allocate also may not return an array, not even a view. `kernel_store` lists
the folders of the cache, and `cache_key` says what makes a function compile again.

Two environment variables are read when a function is decorated:

- `WATTCAST_NUMBA_INTERNALS=0` turns off the speed-ups of `numba_internals`.
- `WATTCAST_CHECK_TYPES=1` makes `entry` functions check their arguments' types on every call.

The first decorator that is used imports numba, since much of the code needs only `Array` from here.
"""

import inspect
import os
import sysconfig
import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
import numpy.typing as npt

from stream import IMPORTED_EPOCH_NS
from stream.core.code_digest import CodeDigests, short_digest
from stream.core.kernel_store import PACKAGE, kernel_store

Array = npt.NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN keeps its meaning: it marks "unknown".
_ARITHMETIC_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_INTERNALS_FIT_VERSION = "0.68."  # The releases of numba that `numba_internals` is written for.


@cache
def load_numba_internals() -> ModuleType | None:
    """Return the module `numba_internals`, or None if numba's private parts are not to be used.

    They are not used if the environment turns them off, or under a release of numba that they do
    not fit. The second case gives a warning.
    """
    import numba

    if os.environ.get("WATTCAST_NUMBA_INTERNALS") == "0":
        return None
    if numba.__version__.startswith(_INTERNALS_FIT_VERSION):
        with suppress(ImportError):
            return import_module("stream.core.numba_internals")
    warnings.warn(
        f"Wattcast's speed-ups do not fit numba {numba.__version__}, so it compiles and runs more"
        f" slowly, with the same results; numba {_INTERNALS_FIT_VERSION}x has them",
        stacklevel=2,
    )
    return None


@cache
def _code_digests() -> CodeDigests:
    """Return this process's digests of the source."""
    return CodeDigests(PACKAGE, kernel_store(), IMPORTED_EPOCH_NS)


@cache
def cache_key(*sources: Path) -> str:
    """Return a digest of all that the machine code of some source files' functions depends on.

    That is the code that the files can see, the compiler, its settings, and the processor.
    """
    import llvmlite
    import numba

    internals = load_numba_internals()
    return short_digest(
        _code_digests().digest(*sources),
        sysconfig.get_config_var("EXT_SUFFIX"),  # Python's version and binary interface.
        numba.__version__,
        llvmlite.__version__,
        bool(numba.config.BOUNDSCHECK),
        internals.target_processor() if internals else None,  # Else numba's cache checks it.
    )


def compile_separate_calls(*, includes_optional: bool) -> None:
    """Compile the `separate` functions that any function compiled so far can reach.

    With `includes_optional`, that includes the `optional` ones, so that none is left to compile.
    """
    if internals := load_numba_internals():
        internals.compile_separate_calls(includes_optional=includes_optional)


class CacheLocator:
    """Tells numba's own cache where to keep a function, when its private parts are not used."""

    def __init__(self, source: Path) -> None:
        """Take the file that defines the function."""
        self._source = source

    @classmethod
    def from_function(cls, _function: object, source: str) -> "CacheLocator":
        """Return the locator of a function."""
        return cls(Path(source))

    def get_cache_path(self) -> str:
        """Return a folder whose name changes with whatever the machine code depends on."""
        return str(kernel_store().writable_folder() / cache_key(self._source))

    def ensure_cache_path(self) -> None:
        """Create the folder."""
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> str:
        """Return what numba compares to tell that a file is unchanged."""
        return cache_key(self._source)

    def get_disambiguator(self) -> str:
        """Return a constant in place of the function's line number, which a comment can move."""
        return "0"


def _jit_enabled_internals() -> ModuleType | None:
    """Return `load_numba_internals()`, or None if numba is set to leave functions uncompiled."""
    import numba

    return None if numba.config.DISABLE_JIT else load_numba_internals()


def _callee(function: Function, *, allocates: bool, **options: Any) -> Function:
    """Wrap a function in a numba dispatcher, whose code is cached only inside its callers."""
    import numba

    options |= _ARITHMETIC_OPTIONS
    if internals := _jit_enabled_internals():
        return cast(Function, internals.callee_dispatcher(function, allocates=allocates, **options))
    return cast(Function, numba.njit(**options)(function))


def _cached(function: Function, *, allocates: bool, **options: Any) -> Function:
    """Wrap a function in a numba dispatcher that Python can call, and that is cached on disk."""
    import numba

    options |= _ARITHMETIC_OPTIONS
    if internals := _jit_enabled_internals():
        dispatcher = internals.stored_dispatcher(
            function, _file_stem(function), allocates=allocates, python_calls_it=True, **options
        )
        return cast(Function, dispatcher)

    previous_locators = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{CacheLocator.__name__}"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = previous_locators


def _separate(function: Function, *, allocates: bool, is_optional: bool) -> Function:
    """Give a function its own machine code, or without `numba_internals` make it a plain callee."""
    internals = _jit_enabled_internals()
    if not internals:
        return _callee(function, allocates=allocates)
    dispatcher = internals.stored_dispatcher(
        function,
        _file_stem(function),
        allocates=allocates,
        python_calls_it=False,
        **_ARITHMETIC_OPTIONS,
    )
    return cast(Function, internals.separate_function(dispatcher, is_optional=is_optional))


def _file_stem(function: Callable[..., Any]) -> str:
    """Return the start of the names of a function's files.

    The key is computed when the function is decorated, and not when it is compiled. So an edit of
    the source between those two times cannot store the old code's kernels under the new key.
    """
    source = Path(function.__code__.co_filename)
    return f"{source.stem}.{function.__name__}-{cache_key(source)}"


def compiled(function: Function) -> Function:
    """Compile a function that may allocate arrays and that Python may call. It releases the GIL."""
    return _cached(function, allocates=True, nogil=True)


def kernel(function: Function) -> Function:
    """Compile a function that Python may call, and that allocates no arrays."""
    return _cached(function, allocates=False)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that allocates no arrays."""
    return _callee(function, allocates=False)


def allocating(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that may allocate arrays."""
    return _callee(function, allocates=True)


def inlined(function: Function) -> Function:
    """Compile a function that allocates no arrays into the body of each compiled caller."""
    return _callee(function, allocates=False, forceinline=True)


def separate(function: Function) -> Function:
    """Compile a large function that only compiled code calls, apart from its callers.

    It is compiled once for all of them: at its first call, or earlier by a process that is idle.
    It cannot be inlined. It must be defined at the top level of its module, and be annotated to
    return None, a bool, an int, a float, or a tuple of those.
    """
    return _separate(function, allocates=False, is_optional=False)


def separate_allocating(function: Function) -> Function:
    """Compile a function as `separate` does, but let it allocate arrays."""
    return _separate(function, allocates=True, is_optional=False)


def optional(function: Function) -> Function:
    """Compile a function as `separate` does, but only at its first call or in a full warm-up.

    This is for a feature that most meters lack. The caller checks whether the meter has it.
    """
    return _separate(function, allocates=False, is_optional=True)


def optional_allocating(function: Function) -> Function:
    """Compile a function as `optional` does, but let it allocate arrays."""
    return _separate(function, allocates=True, is_optional=True)


def jitable(function: Function) -> Function:
    """Let compiled code call a function, which stays ordinary Python for Python callers."""
    from numba.extending import register_jitable

    return cast(Function, register_jitable(error_model="numpy")(function))


def kernel_array(values: Any, dtype: npt.DTypeLike) -> Array:
    """Return values as an array of the one numba type that an `entry` function has for a dtype.

    That array is contiguous, aligned and writable. To numba, a read-only array, such as pandas
    gives, is of another type. An array that already has the right type is not copied.
    """
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.behaved else array.copy()


def entry(function: Function) -> Function:
    """Compile a short function that only Python calls, always with arguments of the same types.

    The first call fixes the types, and later calls skip numba's check of them: for a meter's
    state, that check takes longer than learning a reading. A later call with other types, such as
    a float32 array in place of a float64 one, therefore reads garbage. With
    `WATTCAST_CHECK_TYPES=1` it raises `TypeError`.

    The call keeps the GIL, since winning it back takes longer than a short call does.
    """
    return _with_fixed_types(function, releases_gil=False)


def long_entry(function: Function) -> Function:
    """Compile a function as `entry` does, but let other threads run during its calls."""
    return _with_fixed_types(function, releases_gil=True)


def _with_fixed_types(function: Function, *, releases_gil: bool) -> Function:
    """Return a wrapper that compiles a function for its first call's types, and then reuses it."""
    import numba

    dispatcher: Any = _cached(function, allocates=True, nogil=releases_gil)
    parameter_names = tuple(inspect.signature(function).parameters)
    checks_types = os.environ.get("WATTCAST_CHECK_TYPES") == "1"
    machine_code: Callable[..., Any] | None = None

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        """Call the machine code, compiling or loading it on first use."""
        nonlocal machine_code
        if keywords:
            arguments += tuple(keywords[name] for name in parameter_names[len(arguments) :])
        if machine_code is None:
            argument_types = tuple(map(numba.typeof, arguments))
            unchecked = dispatcher.compile(argument_types)
            if checks_types:
                machine_code = _add_type_check(unchecked, function, argument_types)
            else:
                machine_code = unchecked
        return machine_code(*arguments)

    return cast(Function, call)


def _add_type_check(
    machine_code: Callable[..., Any], function: Callable[..., Any], compiled_types: tuple[Any, ...]
) -> Callable[..., Any]:
    """Wrap a function's machine code, to raise `TypeError` for types that it was not built for."""
    import numba

    parameter_names = tuple(inspect.signature(function).parameters)
    accepted_fingerprints: set[Hashable] = set()

    def check_and_call(*arguments: Any) -> Any:
        """Compare the arguments' numba types, unless their fingerprint has passed before."""
        fingerprint = _type_fingerprint(arguments, numba.typeof)
        if fingerprint not in accepted_fingerprints:
            for name, value, wanted in zip(parameter_names, arguments, compiled_types, strict=True):
                given = numba.typeof(value)
                if given != wanted:
                    # Two types can share a name.
                    other = "another " if str(given) == str(wanted) else ""
                    raise TypeError(
                        f"{function.__module__}.{function.__qualname__} was compiled for `{name}`"
                        f" of type {wanted}, and is now called with {other}{given}"
                    )
            accepted_fingerprints.add(fingerprint)
        return machine_code(*arguments)

    return check_and_call


def _type_fingerprint(value: Any, typeof: Callable[[Any], Hashable]) -> object:
    """Return a key that is quick to compute, and differs between values of different numba types.

    `typeof` is `numba.typeof`, which is slower, and serves for all other kinds of value.
    """
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *[_type_fingerprint(item, typeof) for item in value]
    if isinstance(value, int | float):
        return type(value).__name__
    return typeof(value)
