"""Shortcuts through numba's compiler, which is written in Python. None changes what code does.

Each function here takes one of numba's methods, and returns a quicker one. They are in force only
while one of Wattcast's functions is being compiled: see `pipeline`.
"""

import operator
from collections.abc import Callable
from types import CodeType
from typing import Any

from numba import extending, types
from numba.core.base import BaseContext
from numba.core.compiler import Flags
from numba.core.lowering import Lower
from numba.core.types.functions import BaseFunction
from numba.core.untyped_passes import InlineClosureLikes
from numba.cpython.builtins import do_minmax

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


def _register_choice(comparison: Callable[..., Any]) -> Method:
    """Return a key under which numba emits `min` or `max` of numbers in place, by a comparison."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the comparisons and the choices, as numba's own function has them."""
        return do_minmax(context, builder, signature.args, arguments, comparison)

    extending.lower_builtin(emit, types.VarArg(types.Number))(emit)
    return emit


_CHOICE_KEYS = {min: _register_choice(operator.lt), max: _register_choice(operator.gt)}


def _emit_choices_in_place(get_call_type: Method) -> Method:
    """Spare `min` and `max` of numbers the function that numba compiles for each set of types."""

    def choosing(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        """Return a call's signature."""
        key = _CHOICE_KEYS.get(function.typing_key)
        are_numbers = key and all(isinstance(argument, types.Number) for argument in arguments)
        if not are_numbers or len(arguments) < 2 or keywords:
            return get_call_type(function, context, arguments, keywords)
        plain_types = tuple(map(types.unliteral, arguments))
        function._impl_keys[plain_types] = key
        return context.unify_types(*plain_types)(*plain_types)

    return choosing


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
    (BaseFunction, "get_call_type", _emit_choices_in_place),
    (BaseContext, "get_abi_sizeof", _remember_sizes),
    (BaseContext, "get_function", _skip_array_conversions),
    (InlineClosureLikes, "run_pass", _skip_search_for_closures),
    (Lower, "delvar", _skip_needless_releases),
    (Flags, "values", _list_flags_at_once),
)
