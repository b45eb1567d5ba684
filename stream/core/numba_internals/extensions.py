"""Two additions to the language that numba compiles: stack arrays, and fields as attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import extending, from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array


def stack_allocator(number_type: Any) -> Any:
    """Return a function that gives uninitialised arrays which last until its caller returns.

    `number_type` is the NumPy type of their elements. Only compiled code can call the function, and
    its `length` must be a global constant of the caller's module. The compiler knows that such an
    array overlaps no other. So it can keep a short one in registers, and vectorise a loop that
    writes to nothing else.
    """
    array_type = types.Array(from_dtype(np.dtype(number_type)), 1, "C")

    def generate(context: Any, builder: Any, signature: Any, _arguments: Any) -> Any:
        """Emit the stack allocation, and wrap it as an array."""
        length = signature.args[0].literal_value
        item_type = context.get_data_type(array_type.dtype)
        item_count = context.get_constant(types.intp, length)
        item_bytes = context.get_constant(types.intp, context.get_abi_sizeof(item_type))
        data = cgutils.alloca_once(builder, item_type, size=length)
        array = context.make_array(array_type)(context, builder)
        return populate_array(array, data, [item_count], [item_bytes], item_bytes, None)._getvalue()

    def allocate_on_stack(_typing_context: Any, length: Any) -> Any:
        """Return the call's signature and `generate`, if the length is a constant."""
        return (array_type(length), generate) if isinstance(length, types.IntegerLiteral) else None

    return extending.intrinsic(prefer_literal=True)(allocate_on_stack)


def register_fields_as_attributes(type_class: type, emit_read: Callable[..., Any]) -> None:
    """Let compiled code read each field of a numba type as an attribute.

    Parameters
    ----------
    type_class
        A class of numba types, whose instances map names to numba types in `fields`.
    emit_read
        Emits the code that reads a field, given `(context, builder, type, value, name)`.
    """

    @extending.infer_getattr
    class FieldTyping(AttributeTemplate):  # type: ignore[misc]
        """Tells numba the type of any field."""

        key = type_class

        def generic_resolve(self, owner_type: Any, name: str) -> Any:
            """Return a field's numba type, or None if there is no such field."""
            return owner_type.fields.get(name)

    extending.lower_getattr_generic(type_class)(emit_read)
