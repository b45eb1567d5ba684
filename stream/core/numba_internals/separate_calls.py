"""Let compiled code call a function that has machine code of its own, and is compiled on first use.

The caller holds only a pointer, which starts as null. The first call that finds it so asks Python
for the callee's address, which loads or compiles the callee. Three things follow:

- A stage that a meter's settings never reach is never compiled.
- A function that several entry points call is compiled once.
- Two processes can compile the parts of one entry point side by side.

The caller's machine code is the same whichever callees exist, so no result depends on which do.
"""

import inspect
import sys
from collections.abc import Callable
from typing import Any, get_args, get_origin

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from stream.core.code_digest import short_digest
from stream.core.numba_internals.dispatchers import SeparateCall, StoredDispatcher, known_calls

_NUMBA_TYPES = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}


def separate_function(dispatcher: StoredDispatcher, *, is_optional: bool) -> Any:
    """Return what compiled code calls, in order to reach a dispatcher's kernel through a pointer.

    The caller is typed before the callee is, so the result has the type that is annotated.
    """
    function = dispatcher.py_func
    python_signature = inspect.signature(function)
    return_type = _annotated_type(python_signature.return_annotation, function)

    def type_call(_typing_context: Any, *arguments: Any, **keywords: Any) -> Any:
        """Return a call's signature, and the function that emits its instructions."""
        argument_types = python_signature.bind(*arguments, **keywords).args
        signature = return_type(*map(types.unliteral, argument_types))
        call = SeparateCall(function.__module__, function.__name__, signature, is_optional)
        return signature, lambda context, builder, _, values: _emit_call(
            context, builder, call, values
        )

    context_parameter = inspect.Parameter("_typing_context", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [context_parameter, *python_signature.parameters.values()]
    type_call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    type_call.__name__ = function.__name__
    intrinsic = extending.intrinsic(type_call)
    intrinsic.dispatcher = dispatcher
    return intrinsic


def compile_separate_calls(*, includes_optional: bool) -> None:
    """Load or compile the callees of every kernel in use, and theirs in turn.

    A callee that another process is compiling is left until last.
    """
    finished: set[str] = set()
    while waiting := [
        (name, call)
        for name, call in list(known_calls.items())
        if name not in finished and (includes_optional or not call.is_optional)
    ]:
        for name, call in waiting:
            if _dispatcher_of(call).compile_unless_reserved(call.signature):
                finished.add(name)
        if not any(name in finished for name, _ in waiting):
            name, call = waiting[0]
            _dispatcher_of(call).compile(call.signature)
            finished.add(name)


def _annotated_type(annotation: Any, function: Callable[..., Any]) -> Any:
    """Return the numba type of a function's annotated result."""
    if get_origin(annotation) is tuple:
        return types.Tuple([_annotated_type(item, function) for item in get_args(annotation)])
    if annotation not in _NUMBA_TYPES:
        raise TypeError(
            f"{function.__qualname__} is compiled separately, so it must be annotated to return"
            " None, a bool, an int, a float, or a tuple of those"
        )
    return _NUMBA_TYPES[annotation]


def _dispatcher_of(call: SeparateCall) -> StoredDispatcher:
    """Return the dispatcher of a call's function."""
    dispatcher: StoredDispatcher = getattr(sys.modules[call.module], call.function).dispatcher
    return dispatcher


def _find_address(name: str) -> int:
    """Return the address of a known call's machine code. Compiled code calls this."""
    call = known_calls[name]
    dispatcher = _dispatcher_of(call)
    if not dispatcher.compile_unless_reserved(call.signature):
        compile_separate_calls(includes_optional=False)  # Compile others instead of only waiting.
        dispatcher.compile(call.signature)
    result = dispatcher.overloads[call.signature.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _emit_call(context: Any, builder: Any, call: SeparateCall, values: Any) -> Any:
    """Emit a call through a pointer, which is looked up if it is still null."""
    signature = call.signature
    name = f"{call.module}.{call.function}-{short_digest(*map(str, signature.args))}"
    known_calls[name] = call
    # A library of numba's own pipeline has no such list, and is not stored here.
    getattr(context.active_code_library, "separate_calls", {})[name] = call

    function_type = context.call_conv.get_function_type(signature.return_type, signature.args)
    pointer = builder.module.globals.get(name)
    if pointer is None:
        pointer = ir.GlobalVariable(builder.module, function_type.as_pointer(), name)
        pointer.linkage = "internal"
        pointer.initializer = pointer.value_type(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(pointer))):
        address = _emit_lookup(context, builder, name)
        builder.store(builder.bitcast(address, pointer.value_type), pointer)

    status, result = context.call_conv.call_function(
        builder, builder.load(pointer), signature.return_type, signature.args, values
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


def _emit_lookup(context: Any, builder: Any, name: str) -> Any:
    """Emit a call of `_find_address`, with the GIL held. If that raises, so does the caller."""
    python = context.get_python_api(builder)
    gil_state = python.gil_ensure()
    finder = python.unserialize(python.serialize_object(_find_address))
    argument = python.unserialize(python.serialize_object(name))
    found = python.call_function_objargs(finder, [argument])
    python.decref(argument)
    python.decref(finder)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
        python.gil_release(gil_state)
        context.call_conv.return_exc(builder)
    address = python.long_as_voidptr(found)
    python.decref(found)
    python.gil_release(gil_state)
    return address
