"""Compile a function together with its callees, optimising them once.

numba links each function with all of its callees, optimises the whole twice, and makes machine code
of it. A helper is therefore copied and optimised again at every level of calls above it. Here a
callee stays as LLVM's intermediate code, and only the outermost function is linked and built.

A *library* is numba's container for one function's code, and a *module* is the LLVM module in it.
To *build* a function is to link it, optimise it and emit its machine code.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from stream.core.garbage_collection import garbage_collection_paused
from stream.core.numba_internals.processor import OPTIMISATION_LEVEL, target_machine
from stream.core.numba_internals.shortcuts import SHORTCUTS, Method

_ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"  # Starts the name of a function's link to Python objects.

_is_patched = ContextVar("is_patched", default=False)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """Holds a function's intermediate code, and links its callees only on demand."""

    _final_module: Any
    _shared_module: Any

    def __init__(self, codegen: Any, name: str) -> None:
        """Create an empty library."""
        super().__init__(codegen, name)
        self.separate_calls: dict[str, Any] = {}  # This function's own: see `separate_calls`.

    def _optimize_functions(self, module: Any) -> None:
        """Set a new module's data layout, and leave its functions as they are."""
        module.data_layout = self._codegen._data_layout

    def with_callees(self) -> list[Any]:
        """Return this library and those of all its direct and indirect callees, each once."""
        libraries = [self]
        seen = {self}
        for library in libraries:  # The list grows during the loop.
            if isinstance(library, _Library):
                for callee in library._linking_libraries:
                    if callee not in seen:
                        seen.add(callee)
                        libraries.append(callee)
        return libraries

    def _link_with_callees(self) -> Any:
        """Return a new module with this function and all that it calls."""
        libraries = self.with_callees()
        modules = [item._final_module.clone() for item in libraries if isinstance(item, _Library)]
        # Each link reads all of its destination, so linking in pairs avoids quadratic time.
        while len(modules) > 1:
            for destination, source in zip(modules[::2], modules[1::2], strict=False):
                destination.link_in(source)
            modules = modules[::2]
        for library in libraries:
            self._reload_init.update(library._reload_init)
            if not isinstance(library, _Library):
                modules[0].link_in(library._get_module_for_linking(), preserve=True)
        return modules[0]


class _CalleeLibrary(_Library):
    """Holds a function that gets machine code only inside its callers."""

    def finalize(self) -> None:
        """Mark the library as complete, without linking, optimising or building it."""
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Return the function with its callees, for a caller that numba's own pipeline compiles."""
        if self._shared_module is None:
            self._shared_module = self._link_with_callees()
            for function in self._shared_module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
        return self._shared_module

    def get_pointer_to_function(self, name: str) -> int:
        """Return a null address, since there is no machine code."""
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Return this library in place of the code generator, so that its `set_env` is called."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Do nothing, where the code generator would look for machine code."""


class _OutermostLibrary(_Library):
    """Holds a function that gets machine code of its own, which includes its callees."""

    def finalize(self) -> None:
        """Link the callees, optimise the whole, make its machine code, and load that."""
        self._codegen._check_llvm_bugs()
        self._exported_names = [
            symbol.name
            for symbol in _defined_symbols(self._final_module)
            if symbol.linkage in (llvm.Linkage.external, llvm.Linkage.common)
        ]
        module = self._link_with_callees()
        for symbol in _defined_symbols(module):
            if symbol.name not in self._exported_names:
                # Either linkage lets LLVM drop what is unused. numba looks up the environments.
                is_environment = symbol.name.startswith(_ENVIRONMENT_PREFIX)
                symbol.linkage = "linkonce_odr" if is_environment else "internal"
        _optimise(module)
        module.verify()

        self._final_module = module
        self._machine_code = target_machine().emit_object(module)
        self.enable_object_caching()
        self._set_compiled_object(self._machine_code)
        self._finalize_final_module()

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """Return the machine code, and a module that only lists the symbols to look up in it.

        numba would store all the intermediate code too, for later callers to inline, and parse it
        at every start. This function has no such callers.
        """
        names = {*self._exported_names}
        names.update(
            variable.name
            for variable in self._final_module.global_variables
            if variable.name.startswith(_ENVIRONMENT_PREFIX)
        )
        symbols = llvm.parse_assembly("\n".join(f'@"{name}" = global i8 0' for name in names))
        return self.name, "object", (self._machine_code, symbols.as_bitcode())


def _defined_symbols(module: Any) -> list[Any]:
    """Return the functions and variables that a module defines."""
    symbols = (*module.functions, *module.global_variables)
    return [symbol for symbol in symbols if not symbol.is_declaration]


def _optimise(module: Any) -> None:
    """Run LLVM's standard optimisations on a module, and drop reference counts that cancel out."""
    options = llvm.create_pipeline_tuning_options(speed_level=OPTIMISATION_LEVEL)
    options.loop_vectorization = True
    options.slp_vectorization = False
    builder = llvm.create_pass_builder(target_machine(), options)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


class CalleeCompiler(Compiler):  # type: ignore[misc]
    """A numba pipeline that leaves a function and its callees unbuilt."""

    _library_class: type[_Library] = _CalleeLibrary

    def compile_extra(self, function: Any) -> Any:
        """Compile a function. Its callees include numba's own implementations of NumPy."""
        self.state.library = self._library_class(self.state.targetctx.codegen(), function.__name__)
        if _is_patched.get():  # A caller is being compiled.
            return super().compile_extra(function)
        with _numba_patched(), garbage_collection_paused():
            return super().compile_extra(function)


class OutermostCompiler(CalleeCompiler):
    """A numba pipeline that builds a function, with all of its callees in it."""

    _library_class = _OutermostLibrary


def _leave_callees_unbuilt(run_pass: Method) -> Method:
    """Return a lowering pass that gives numba's own functions a callee's library too."""

    def lower_unbuilt(lowering: Any, state: Any) -> Any:
        """Lower a function, into a callee's library if Python cannot call it."""
        if state.flags.no_cpython_wrapper and not isinstance(state.library, _Library):
            state.library = _CalleeLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
            state.flags.no_cfunc_wrapper = True
        return run_pass(lowering, state)

    return lower_unbuilt


@contextmanager
def _numba_patched() -> Iterator[None]:
    """Replace some of numba's methods during a block.

    numba holds its global compiler lock meanwhile, so no other compilation sees the replacements.
    """
    patches = [(NativeLowering, "run_pass", _leave_callees_unbuilt), *SHORTCUTS]
    with ExitStack() as stack:
        stack.callback(_is_patched.reset, _is_patched.set(True))
        for owner, name, replace in patches:
            method = getattr(owner, name)
            stack.callback(setattr, owner, name, method)
            setattr(owner, name, replace(method))
        yield
