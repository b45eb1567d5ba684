"""Shortcuts through numba's compiler, which is written in Python. None changes what code does.

Each function here takes one of numba's methods, and returns a quicker one. They are in force only
while one of Wattcast's functions is being compiled: see `pipeline`.
"""

from collections.abc import Callable
from types import CodeType
from typing import Any

from numba.core.base import BaseContext
from numba.core.compiler import Flags
from numba.core.lowering import Lower
from numba.core.types.functions import BaseFunction
from numba.core.untyped_passes import InlineClosureLikes

Method = Callable[..., Any]

_call_types: dict[tuple[Any, ...], Any] = {}  # Signatures, by function and types of arguments.
_sizes_bytes: dict[str, int] = {}  # By the name of LLVM's type.


def _remember_call_types(get_call_type: Method) -> Method:
    """Type an operator once for each set of argument types, and not once for each use."""

    def remembering(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        """Return a call's signature."""
        if keywords:
            return get_call_type(function, context, arguments, keywords)
        key = (function, *arguments)
        if signature := _call_types.get(key):
            function._impl_keys[signature.args] = function.typing_key
            return signature
        signature = get_call_type(function, context, arguments, keywords)
        # Any other key is that of compiled code, which depends on the caller's options too.
        if function._impl_keys[signature.args] is function.typing_key:
            _call_types[key] = signature
        return signature

    return remembering


def _remember_sizes(get_abi_sizeof: Method) -> Method:
    """Ask LLVM once for the size of each type, since each question parses a module."""

    def remembering(context: Any, llvm_type: Any) -> int:
        """Return a type's size in bytes."""
        name = str(llvm_type)
        if name not in _sizes_bytes:
            _sizes_bytes[name] = get_abi_sizeof(context, llvm_type)
        return _sizes_bytes[name]

    return remembering


def _skip_array_conversions(get_function: Method) -> Method:
    """Refuse at once to convert an array to an array, which numba tries at every use of one."""

    def refusing(context: Any, function: Any, signature: Any, *others: Any, **more: Any) -> Any:
        """Return what emits a function's instructions."""
        is_conversion = isinstance(function, str) and function == "__array__"
        if is_conversion and signature.args[0] == signature.return_type:
            raise NotImplementedError
        return get_function(context, function, signature, *others, **more)

    return refusing


def _skip_search_for_closures(run_pass: Method) -> Method:
    """Skip the pass that inlines nested functions, for a function of Wattcast's that has none."""

    def skipping(compiler_pass: Any, state: Any) -> Any:
        """Run the pass if it is needed, and return whether it may have changed the function."""
        has_nested_code = any(isinstance(item, CodeType) for item in state.func_id.code.co_consts)
        if state.flags.no_rewrites and not has_nested_code:
            return False
        return run_pass(compiler_pass, state)

    return skipping


def _skip_needless_releases(delvar: Method) -> Method:
    """Emit nothing after a variable's last use, in a function that counts no references."""

    def skipping(lowering: Any, name: str) -> None:
        """Release a variable, if that has any effect."""
        if lowering.context.enable_nrt:
            delvar(lowering, name)

    return skipping


def _list_flags_at_once(values: Method) -> Method:
    """List the compiler's flags without a call for each, since numba compares them very often."""
    defaults = values(Flags())
    return lambda flags: defaults | flags._values


# Each class, the name of its method, and what makes the replacement of that method.
SHORTCUTS: tuple[tuple[type, str, Callable[[Method], Method]], ...] = (
    (BaseFunction, "get_call_type", _remember_call_types),
    (BaseContext, "get_abi_sizeof", _remember_sizes),
    (BaseContext, "get_function", _skip_array_conversions),
    (InlineClosureLikes, "run_pass", _skip_search_for_closures),
    (Lower, "delvar", _skip_needless_releases),
    (Flags, "values", _list_flags_at_once),
)
