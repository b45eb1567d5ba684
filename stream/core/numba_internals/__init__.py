"""Every use of numba's private parts. They buy speed alone, and change no result beyond rounding.

| Module | Job |
|---|---|
| `pipeline` | Optimises a function and its callees once, and not again at every level of calls |
| `shortcuts` | Spares numba's compiler work that it repeats, or that has no effect here |
| `processor` | Chooses the instructions that machine code may use |
| `dispatchers` | Stores machine code, and shares the work of compiling among processes |
| `separate_calls` | Calls a function that has its own machine code, compiling it on first use |
| `extensions` | Adds arrays on the stack, and one typing rule for all attributes of a type |

Nothing imports this package but `compiled.load_numba_internals`. That leaves it out with
`WATTCAST_NUMBA_INTERNALS=0`, and under another release of numba.
"""

from stream.core.numba_internals.dispatchers import callee_dispatcher, stored_dispatcher
from stream.core.numba_internals.extensions import register_fields_as_attributes, stack_allocator
from stream.core.numba_internals.processor import target_processor
from stream.core.numba_internals.separate_calls import compile_separate_calls, separate_function

__all__ = [
    "callee_dispatcher",
    "compile_separate_calls",
    "register_fields_as_attributes",
    "separate_function",
    "stack_allocator",
    "stored_dispatcher",
    "target_processor",
]
