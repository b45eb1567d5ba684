"""Short-lived working arrays for compiled code.

`stack_array(length)` returns uninitialised float64 values that last until the calling function
returns, and `stack_array_float32` does the same in single precision. `length` must be a global
constant of the caller's module. The array is on the stack if numba's private parts are in use, and
otherwise on the heap.
"""

from collections.abc import Callable

import numpy as np

from stream.core.compiled import Array, inlined, load_numba_internals


@inlined
def _float64_on_heap(length: int) -> Array:
    """Return an ordinary uninitialised array."""
    return np.empty(length)


@inlined
def _float32_on_heap(length: int) -> Array:
    """Return an ordinary uninitialised array in single precision."""
    return np.empty(length, np.float32)


_internals = load_numba_internals()
stack_array: Callable[[int], Array] = (
    _internals.stack_allocator(np.float64) if _internals else _float64_on_heap
)
stack_array_float32: Callable[[int], Array] = (
    _internals.stack_allocator(np.float32) if _internals else _float32_on_heap
)
