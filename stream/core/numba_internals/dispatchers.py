"""Dispatchers, which compile a function for each set of argument types, and keep the results.

A kernel is the machine code of one function for one set of argument types. Each is a file of the
`kernel_store`. Processes that share the store never compile the same kernel at once: one compiles
it, and the others do other compiling or wait.
"""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from numba import types
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from stream.core.code_digest import short_digest
from stream.core.kernel_store import kernel_store
from stream.core.numba_internals.pipeline import CalleeCompiler, OutermostCompiler

# Longer than any kernel takes to compile. After that, the process that holds the lock is taken to
# be suspended, and the kernel is compiled a second time.
_MAX_LOCK_WAIT_S = 120.0


class SeparateCall(NamedTuple):
    """A kernel that another kernel calls through a pointer: see `separate_calls`."""

    module: str
    function: str
    signature: Any
    is_optional: bool


# By name, the separate calls of every kernel that this process has compiled or loaded.
known_calls: dict[str, SeparateCall] = {}


def callee_dispatcher(function: Any, *, allocates: bool, **options: Any) -> Any:
    """Return a dispatcher that only compiled code calls, and that is built inside its callers.

    A function that does not allocate arrays needs no reference counts. `options` are `njit`'s.
    """
    options = _with_private_options(options, allocates=allocates, python_calls_it=False)
    return _CalleeDispatcher(function, targetoptions=options, pipeline_class=CalleeCompiler)


def stored_dispatcher(
    function: Any, file_stem: str, *, allocates: bool, python_calls_it: bool, **options: Any
) -> "StoredDispatcher":
    """Return a dispatcher whose kernels are stored under names that start with `file_stem`."""
    dispatcher = StoredDispatcher(
        function,
        targetoptions=_with_private_options(
            options, allocates=allocates, python_calls_it=python_calls_it
        ),
        pipeline_class=OutermostCompiler,
    )
    dispatcher._cache = _KernelCache(file_stem)
    options.pop("nogil", None)  # Only a wrapper for Python releases the GIL.
    dispatcher.as_callee = callee_dispatcher(function, allocates=allocates, **options)
    # numba looks a global up here before it asks for `_numba_type_`.
    dispatcher.typingctx._remove_global(dispatcher)
    return dispatcher


def _with_private_options(
    options: dict[str, Any], *, allocates: bool, python_calls_it: bool
) -> dict[str, Any]:
    """Add the options that leave out unused wrappers, array rewrites and reference counts."""
    return options | {
        "nopython": True,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": not python_calls_it,
        "no_rewrites": True,
        "_nrt": allocates,
    }


class _CalleeDispatcher(CPUDispatcher):  # type: ignore[misc]
    """Compiles a function for its callers, once for all constant values of its arguments."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Type a call with its literal types widened, so that numba compiles it only once."""
        plain_keywords = {name: types.unliteral(value) for name, value in dict(kws).items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain_keywords)


class StoredDispatcher(CPUDispatcher):  # type: ignore[misc]
    """Loads a function's kernels from the store, or compiles and stores them."""

    as_callee: Any  # The dispatcher that compiled callers get in place of this one.

    @property
    def _numba_type_(self) -> Any:
        """Return the type of `as_callee`, so that compiled callers link unoptimised code."""
        return self.as_callee._numba_type_

    def compile(self, sig: Any) -> Any:
        """Return a kernel's entry point, waiting for any other process that is compiling it."""
        with global_compiler_lock, self._reserve(sig, _MAX_LOCK_WAIT_S):
            return super().compile(sig)

    def compile_unless_reserved(self, signature: Any) -> bool:
        """Load or compile a kernel and return True, or return False if another process locks it."""
        with global_compiler_lock, self._reserve(signature, 0.0) as is_ours:
            if is_ours:
                super().compile(signature)
            return is_ours

    @contextmanager
    def _reserve(self, signature: Any, timeout_s: float) -> Iterator[bool]:
        """Lock a kernel that is not stored yet, and yield False if another process holds it."""
        name = self._cache.file_name(signature)
        if kernel_store().has(name):
            yield True
            return
        import filelock  # Only a run that compiles needs it.

        is_ours = True
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # Some file systems have no locks.
                try:
                    lock = filelock.FileLock(kernel_store().writable_folder() / f"{name}.lock")
                    stack.enter_context(lock.acquire(timeout_s))
                except filelock.Timeout:
                    is_ours = False
            yield is_ours


class _KernelCache(NullCache):  # type: ignore[misc]
    """Keeps one function's kernels in the store, in place of numba's cache.

    numba's cache must be writable to be read, accepts only code for the host's exact model of
    processor, and has an index for each function, which two processes can overwrite at once.
    """

    def __init__(self, file_stem: str) -> None:
        """Take the start of the files' names."""
        self._file_stem = file_stem

    def file_name(self, signature: Any) -> str:
        """Return the name of the file with the kernel for some argument types."""
        argument_types, _ = sigutils.normalize_signature(signature)
        return f"{self._file_stem}-{short_digest(*map(str, argument_types))}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return a stored kernel, loaded into the process, or None if there is none."""
        stored = kernel_store().read(self.file_name(sig))
        if stored is None:
            return None
        argument_types, calls, result = pickle.loads(stored)
        if argument_types != tuple(sigutils.normalize_signature(sig)[0]):
            return None  # Two types can share a name.
        target_context.refresh()
        known_calls.update(calls)
        return CompileResult._rebuild(target_context, *result)

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store a kernel that has just been compiled, with the list of its separate calls."""
        calls: dict[str, SeparateCall] = {}
        for library in cres.library.with_callees():
            calls |= getattr(library, "separate_calls", {})
        if cres.library.has_dynamic_globals:
            raise TypeError(f"{cres.fndesc.qualname} uses an address, so it cannot be stored")
        result = cres._replace(type_annotation="")._reduce()
        stored = serialize.dumps((tuple(cres.signature.args), calls, result))
        kernel_store().write(self.file_name(sig), stored)
