"""Vectors of float32 numbers that compiled code keeps in the processor's registers.

A vector is `VECTOR_LENGTH` numbers, which LLVM spreads over as many registers as the processor
needs. The compiler can vectorise a loop by itself, but for a few dozen numbers the checks before
such a loop and the remainder after it take longer than the loop does. It also vectorises only an
innermost loop, and leaves the sums of an outer one in memory. Vectors have neither cost.

The operators `+`, `-`, `*`, `/` and `+=`, and `abs`, `min`, `max` and `np.sqrt`, work on vectors
place by place. Either operand may be a number, which is rounded to float32. As in Python, `min` and
`max` return their first argument if either is NaN. So one function can serve numbers and vectors.

Only compiled code can use vectors. This module uses numba's public interface for extensions: an
`intrinsic` returns its signature, and a function that emits its LLVM instructions.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

Numbers = Any  # A number or a vector, in the annotations of functions that take either.

VECTOR_LENGTH = 48  # Three registers of 512 bits, six of 256, or twelve of 128.
# LLVM takes a vector apart between blocks of code unless its length is a power of two. So a vector
# is held in pieces of this length.
_PIECE_LENGTH = 16
_PIECE_COUNT = VECTOR_LENGTH // _PIECE_LENGTH
_FLOAT32_BYTES = 4
_LLVM_PIECE = ir.VectorType(ir.FloatType(), _PIECE_LENGTH)
_LLVM_VECTOR = ir.ArrayType(_LLVM_PIECE, _PIECE_COUNT)
_MAY_FUSE = ("contract",)  # Lets a multiplication and an addition become one instruction.


class _VectorType(types.Type):  # type: ignore[misc]
    """The numba type of a vector."""


_VECTOR = _VectorType("Float32Vector")


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    """How a vector is held in compiled code."""

    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        """Declare the vector as one LLVM value."""
        super().__init__(manager, vector_type, _LLVM_VECTOR)


def _is_row(row_type: Any) -> bool:
    """Return whether a numba type is that of a contiguous row of float32 numbers."""
    return bool(row_type.dtype == types.float32 and row_type.ndim == 1 and row_type.layout == "C")


def _emit_pointers(context: Any, builder: Any, row_type: Any, row: Any) -> list[Any]:
    """Emit a pointer to each piece of a row."""
    data = context.make_array(row_type)(context, builder, row).data
    first = builder.bitcast(data, _LLVM_PIECE.as_pointer())
    return [builder.gep(first, [ir.IntType(32)(number)]) for number in range(_PIECE_COUNT)]


def _emit_pieces(context: Any, builder: Any, value_type: Any, value: Any) -> list[Any]:
    """Emit the pieces of a vector, or of the vector that has one number in every place."""
    if value_type == _VECTOR:
        return [builder.extract_value(value, number) for number in range(_PIECE_COUNT)]
    int32 = ir.IntType(32)
    undefined = _LLVM_PIECE(ir.Undefined)
    number = context.cast(builder, value, value_type, types.float32)
    in_first_place = builder.insert_element(undefined, number, int32(0))
    from_first_place = ir.VectorType(int32, _PIECE_LENGTH)(None)
    return [builder.shuffle_vector(in_first_place, undefined, from_first_place)] * _PIECE_COUNT


def _emit_vector(builder: Any, pieces: Iterable[Any]) -> Any:
    """Emit the vector that consists of some pieces."""
    vector = _LLVM_VECTOR(ir.Undefined)
    for number, piece in enumerate(pieces):
        vector = builder.insert_value(vector, piece, number)
    return vector


def _piece_by_piece(emit_piece: Callable[..., Any]) -> Callable[..., Any]:
    """Return a numba code generator that applies an operation to vectors, one piece at a time.

    `emit_piece(builder, *pieces)` emits the operation for the same piece of each operand.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the operation for each piece."""
        operands = map(partial(_emit_pieces, context, builder), signature.args, arguments)
        return _emit_vector(builder, map(partial(emit_piece, builder), *operands))

    return generate


@extending.intrinsic  # type: ignore[untyped-decorator]
def load(_typing_context: Any, row_type: Any) -> Any:
    """Return the first `VECTOR_LENGTH` numbers of a contiguous float32 row, as a vector.

    The row's length is not checked. The caller must know that its array has that many numbers from
    the row's start on, even if the row is a shorter slice.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit the load."""
        pointers = _emit_pointers(context, builder, row_type, arguments[0])
        return _emit_vector(builder, [builder.load(one, align=_FLOAT32_BYTES) for one in pointers])

    return (_VECTOR(row_type), generate) if _is_row(row_type) else None


@extending.intrinsic  # type: ignore[untyped-decorator]
def store(_typing_context: Any, row_type: Any, value_type: Any) -> Any:
    """Overwrite the first `VECTOR_LENGTH` numbers of a contiguous float32 row.

    The value is a vector, or one number for every place. As in `load`, no length is checked.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit the store."""
        pointers = _emit_pointers(context, builder, row_type, arguments[0])
        pieces = _emit_pieces(context, builder, value_type, arguments[1])
        for piece, pointer in zip(pieces, pointers, strict=True):
            builder.store(piece, pointer, align=_FLOAT32_BYTES)
        return context.get_dummy_value()

    return (types.void(row_type, value_type), generate) if _is_row(row_type) else None


@extending.intrinsic  # type: ignore[untyped-decorator]
def zeros(_typing_context: Any) -> Any:
    """Return the vector that has 0 in every place."""
    return _VECTOR(), lambda *_: _LLVM_VECTOR(None)


@extending.intrinsic  # type: ignore[untyped-decorator]
def zero_if_nan(_typing_context: Any, _vector_type: Any) -> Any:
    """Return a vector with 0 in place of each NaN."""

    def emit_piece(builder: Any, piece: Any) -> Any:
        """Emit the comparison and the choice."""
        return builder.select(builder.fcmp_ordered("ord", piece, piece), piece, _LLVM_PIECE(None))

    return _VECTOR(_VECTOR), _piece_by_piece(emit_piece)


@extending.intrinsic  # type: ignore[untyped-decorator]
def if_greater(_typing_context: Any, _first: Any, _second: Any, _then: Any, _else: Any) -> Any:
    """Return the third vector where the first is greater than the second, and else the fourth."""

    def emit_piece(builder: Any, first: Any, second: Any, *choices: Any) -> Any:
        """Emit the comparison and the choice."""
        return builder.select(builder.fcmp_ordered(">", first, second), *choices)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR), _piece_by_piece(emit_piece)


def _emit_choice(comparison: str, builder: Any, first: Any, second: Any) -> Any:
    """Emit a choice of `second` where `second <comparison> first` holds, and else of `first`."""
    return builder.select(builder.fcmp_ordered(comparison, second, first), second, first)


def _emit_llvm_function(name: str, builder: Any, piece: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name`, such as `sqrt`, on one piece of a vector."""
    signature = ir.FunctionType(_LLVM_PIECE, [_LLVM_PIECE])
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{_PIECE_LENGTH}f32", (), signature)
    return builder.call(function, [piece])


def _extend_unary(function: Callable[..., Any], emit_piece: Callable[..., Any]) -> None:
    """Let compiled code call a function of one number with a vector."""
    extending.type_callable(function)(lambda _: lambda value: value if value == _VECTOR else None)
    extending.lower_builtin(function, _VECTOR)(_piece_by_piece(emit_piece))


def _extend_binary(function: Callable[..., Any], emit_piece: Callable[..., Any]) -> None:
    """Let compiled code call a function of two numbers with a vector in place of either or both."""

    def result_type(first: Any, second: Any) -> Any:
        """Return the type of a vector if an operand is one, and else leave the call to numba."""
        return _VECTOR if _VECTOR in (first, second) else None

    extending.type_callable(function)(lambda _: result_type)
    for operands in ((_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR)):
        extending.lower_builtin(function, *operands)(_piece_by_piece(emit_piece))


_extend_binary(operator.add, partial(ir.IRBuilder.fadd, flags=_MAY_FUSE))
_extend_binary(operator.iadd, partial(ir.IRBuilder.fadd, flags=_MAY_FUSE))
_extend_binary(operator.sub, partial(ir.IRBuilder.fsub, flags=_MAY_FUSE))
_extend_binary(operator.mul, partial(ir.IRBuilder.fmul, flags=_MAY_FUSE))
_extend_binary(operator.truediv, ir.IRBuilder.fdiv)
_extend_binary(min, partial(_emit_choice, "<"))
_extend_binary(max, partial(_emit_choice, ">"))
_extend_unary(abs, partial(_emit_llvm_function, "fabs"))
_extend_unary(np.sqrt, partial(_emit_llvm_function, "sqrt"))
