"""Vectors of float32 numbers that compiled code keeps in the processor's registers.

The compiler vectorises only an innermost loop, and leaves its sums in memory. A product of small
matrices is several times as fast if its sums stay in registers while an outer loop adds to them. A
vector here is such a value: `VECTOR_LENGTH` numbers, which LLVM spreads over as many registers as
the processor needs.

Only compiled code can call these functions. Each returns its signature, and a function that emits
its LLVM instructions. They use numba's public interface for extensions.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types

Vector = Any  # A vector, in the annotations of compiled functions.

VECTOR_LENGTH = 48  # Three registers of 512 bits, six of 256, or twelve of 128.
# LLVM takes a vector apart between blocks of code unless its length is a power of two. So a vector
# is held in pieces of this length.
_PIECE_LENGTH = 16
_PIECE_COUNT = VECTOR_LENGTH // _PIECE_LENGTH
_FLOAT32_BYTES = 4
_LLVM_PIECE = ir.VectorType(ir.FloatType(), _PIECE_LENGTH)
_LLVM_VECTOR = ir.ArrayType(_LLVM_PIECE, _PIECE_COUNT)
_ROW = types.Array(types.float32, 1, "C")


class _VectorType(types.Type):  # type: ignore[misc]
    """The numba type of a vector."""


_VECTOR = _VectorType("Float32Vector")


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    """How a vector is held in compiled code."""

    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        """Declare the vector as one LLVM value."""
        super().__init__(manager, vector_type, _LLVM_VECTOR)


def _emit_pointers(context: Any, builder: Any, row: Any) -> list[Any]:
    """Emit a pointer to each piece of a row."""
    data = context.make_array(_ROW)(context, builder, row).data
    first = builder.bitcast(data, _LLVM_PIECE.as_pointer())
    return [builder.gep(first, [ir.IntType(32)(number)]) for number in range(_PIECE_COUNT)]


def _emit_vector(builder: Any, pieces: Iterable[Any]) -> Any:
    """Emit the vector that consists of some pieces."""
    vector = _LLVM_VECTOR(ir.Undefined)
    for number, piece in enumerate(pieces):
        vector = builder.insert_value(vector, piece, number)
    return vector


def _piece_by_piece(emit_piece: Callable[..., Any]) -> Callable[..., Any]:
    """Return what emits an operation on vectors, given what emits it for one piece of each."""

    def generate(_context: Any, builder: Any, _signature: Any, vectors: Any) -> Any:
        """Emit the operation for each piece."""
        pieces = (
            emit_piece(builder, *(builder.extract_value(vector, number) for vector in vectors))
            for number in range(_PIECE_COUNT)
        )
        return _emit_vector(builder, pieces)

    return generate


@extending.intrinsic  # type: ignore[untyped-decorator]
def load(_typing_context: Any, _row_type: Any) -> Any:
    """Return the numbers of a contiguous float32 row, which must have `VECTOR_LENGTH` of them."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit the load."""
        pointers = _emit_pointers(context, builder, arguments[0])
        return _emit_vector(builder, [builder.load(one, align=_FLOAT32_BYTES) for one in pointers])

    return _VECTOR(_ROW), generate


@extending.intrinsic  # type: ignore[untyped-decorator]
def store(_typing_context: Any, _row_type: Any, _vector_type: Any) -> Any:
    """Write a vector to a contiguous float32 row, which must have `VECTOR_LENGTH` numbers."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit the store."""
        row, vector = arguments
        for number, pointer in enumerate(_emit_pointers(context, builder, row)):
            builder.store(builder.extract_value(vector, number), pointer, align=_FLOAT32_BYTES)
        return context.get_dummy_value()

    return types.void(_ROW, _VECTOR), generate


@extending.intrinsic  # type: ignore[untyped-decorator]
def broadcast(_typing_context: Any, _number_type: Any) -> Any:
    """Return the vector that has one number in every place."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit the number's insertion in the first place, and its copy to all the others."""
        int32 = ir.IntType(32)
        undefined = _LLVM_PIECE(ir.Undefined)
        in_first_place = builder.insert_element(undefined, arguments[0], int32(0))
        from_first_place = ir.VectorType(int32, _PIECE_LENGTH)([0] * _PIECE_LENGTH)
        piece = builder.shuffle_vector(in_first_place, undefined, from_first_place)
        return _emit_vector(builder, [piece] * _PIECE_COUNT)

    return _VECTOR(types.float32), generate


@extending.intrinsic  # type: ignore[untyped-decorator]
def add(_typing_context: Any, _first_type: Any, _second_type: Any) -> Any:
    """Return the sum of two vectors, place by place."""
    return _VECTOR(_VECTOR, _VECTOR), _piece_by_piece(ir.IRBuilder.fadd)


@extending.intrinsic  # type: ignore[untyped-decorator]
def multiply(_typing_context: Any, _first_type: Any, _second_type: Any) -> Any:
    """Return the product of two vectors, place by place."""
    return _VECTOR(_VECTOR, _VECTOR), _piece_by_piece(ir.IRBuilder.fmul)


@extending.intrinsic  # type: ignore[untyped-decorator]
def divide(_typing_context: Any, _first_type: Any, _second_type: Any) -> Any:
    """Return the quotient of two vectors, place by place."""
    return _VECTOR(_VECTOR, _VECTOR), _piece_by_piece(ir.IRBuilder.fdiv)


@extending.intrinsic  # type: ignore[untyped-decorator]
def absolute(_typing_context: Any, _vector_type: Any) -> Any:
    """Return the size of each number of a vector."""

    def emit_piece(builder: Any, piece: Any) -> Any:
        """Emit the choice between a number and its negative."""
        negated = builder.fneg(piece)
        return builder.select(builder.fcmp_ordered("<", piece, negated), negated, piece)

    return _VECTOR(_VECTOR), _piece_by_piece(emit_piece)


@extending.intrinsic  # type: ignore[untyped-decorator]
def add_product(_typing_context: Any, _total_type: Any, _first_type: Any, _second_type: Any) -> Any:
    """Return a vector plus the product of two others, place by place."""

    def emit_piece(builder: Any, total: Any, first: Any, second: Any) -> Any:
        """Emit a multiplication and an addition, which the processor may fuse."""
        product = builder.fmul(first, second, flags=("contract",))
        return builder.fadd(total, product, flags=("contract",))

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), _piece_by_piece(emit_piece)


@extending.intrinsic  # type: ignore[untyped-decorator]
def at_least(_typing_context: Any, _vector_type: Any, _floor_type: Any) -> Any:
    """Return a vector whose numbers are raised to those of another. NaN stays NaN."""

    def emit_piece(builder: Any, piece: Any, floor: Any) -> Any:
        """Emit the comparison and the choice."""
        return builder.select(builder.fcmp_ordered("<", piece, floor), floor, piece)

    return _VECTOR(_VECTOR, _VECTOR), _piece_by_piece(emit_piece)
