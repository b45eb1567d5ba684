"""Teach numba to read a `Block`, and to find any block by its row number.

In compiled code a block is two pointers: to its bytes, and to its schema's table of offsets and
shapes. Its numba type holds only the arrays' names and element types. So one compilation serves all
meters, whatever the sizes of their arrays.

The functions marked `intrinsic` can be called only from compiled code. Each returns its signature
and a function that emits its LLVM instructions.

A block is a buffer of named arrays (see `block`), and its buffer is one numbered row of a page of
memory (see `pages`).
"""

from functools import cache, reduce
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.np import numpy_support

from stream.core.code_digest import short_digest
from stream.core.compiled import Array, allocating, inlined, load_numba_internals
from stream.model.arrays.block import OFFSET_TABLE_COLUMNS, Block
from stream.model.arrays.pages import (
    CACHE_LINE_BYTES,
    MAX_ROWS_PER_PAGE,
    PAGE_ADDRESS,
    PAGE_ROW_BYTES,
    PAGE_ROWS,
)

_BYTES_POINTER, _TABLE_POINTER = range(2)  # The members of a block in compiled code.
_PREFETCH_FOR_READING = 0  # The last three arguments of `llvm.prefetch`.
_PREFETCH_LOCALITY = 2  # Keep in the second-level cache.
_PREFETCH_AS_DATA = 1


class _BlockType(types.Type):  # type: ignore[misc]
    """The numba type of a block."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        """Take the block's class name, and the numba type of each of its arrays, in order."""
        # Stored kernels are told apart by the names of their arguments' types.
        super().__init__(f"{name}_{short_digest(*map(str, fields.items()))}")
        self.fields = fields

    @property
    def key(self) -> Any:
        """Return what numba compares to tell whether two types are equal."""
        return self.name, *self.fields.items()

    def __hash__(self) -> int:
        """Hash the name alone, since hashing every field would slow compiling down."""
        return hash(self.name)


@extending.typeof_impl.register(Block)  # type: ignore[untyped-decorator]
def _type_of_block(block: Block, _context: Any) -> Any:
    """Return a block's numba type, working it out once for each schema."""
    schema = block.schema
    if schema.numba_type is None:
        fields = {name: numba.typeof(value) for name, value in block.arrays_by_name().items()}
        if not load_numba_internals():
            for name in fields:
                _register_attribute(name)
        schema.numba_type = _BlockType(type(block).__name__, fields)
    return schema.numba_type


@extending.register_model(_BlockType)
class _BlockModel(extending.models.StructModel):  # type: ignore[misc]
    """How a block is held in compiled code."""

    def __init__(self, manager: Any, block_type: _BlockType) -> None:
        """Declare the two pointers."""
        members = [("address", types.voidptr), ("table_address", types.CPointer(types.intp))]
        super().__init__(manager, block_type, members)


@extending.unbox(_BlockType)  # type: ignore[untyped-decorator]
def _unbox_block(block_type: _BlockType, block: Any, unboxing: Any) -> Any:
    """Emit the code that reads the two pointers from a Python block."""
    native = unboxing.context.make_helper(unboxing.builder, block_type)
    for name in ("address", "table_address"):
        python_integer = unboxing.pyapi.object_getattr_string(block, name)
        address = unboxing.pyapi.long_as_voidptr(python_integer)
        setattr(native, name, unboxing.builder.bitcast(address, getattr(native, name).type))
        unboxing.pyapi.decref(python_integer)
    return extending.NativeValue(native._getvalue())


def _emit_field_read(
    context: Any, builder: Any, block_type: _BlockType, block: Any, name: str
) -> Any:
    """Emit the code that gives a block's named array as a view, or its named number."""
    field_type = block_type.fields[name]
    table_row_start = OFFSET_TABLE_COLUMNS * list(block_type.fields).index(name)
    table = builder.extract_value(block, _TABLE_POINTER)

    def load_constant(pointer: Any) -> Any:
        """Emit a load that is marked as never changing, so that no store makes it happen again."""
        number = builder.load(pointer)
        number.set_metadata("invariant.load", builder.module.add_metadata([]))
        return number

    def load_from_table(column: int) -> Any:
        """Emit a load from the field's row of the offset table."""
        position = context.get_constant(types.intp, table_row_start + column)
        return load_constant(builder.gep(table, [position]))

    start = builder.gep(builder.extract_value(block, _BYTES_POINTER), [load_from_table(0)])
    if not isinstance(field_type, types.Array):  # Nothing can assign to a single number.
        return load_constant(builder.bitcast(start, context.get_data_type(field_type).as_pointer()))

    item_size = numpy_support.as_dtype(field_type.dtype).itemsize
    item_bytes = context.get_constant(types.intp, item_size)
    shape = [load_from_table(1 + axis) for axis in range(field_type.ndim)]
    strides = [item_bytes]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(length, strides[0]))
    # `context.populate_array` would build the view in memory, with twice as many instructions.
    model = context.data_model_manager[field_type]
    array = model.get_value_type()(None)
    members = {
        "data": builder.bitcast(start, context.get_data_type(field_type.dtype).as_pointer()),
        "itemsize": item_bytes,
        "nitems": reduce(builder.mul, shape),
    }
    for member, value in members.items():
        array = builder.insert_value(array, value, model.get_field_position(member))
    for member, values in (("shape", shape), ("strides", strides)):
        for axis, value in enumerate(values):
            array = builder.insert_value(array, value, [model.get_field_position(member), axis])
    return array


@cache
def _register_attribute(name: str) -> None:
    """Let compiled code read one field of any block, through numba's public interface."""

    @extending.intrinsic  # type: ignore[untyped-decorator]
    def read_field(_typing_context: Any, block_type: _BlockType) -> Any:
        """Return the field of a block."""

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            """Emit the read."""
            return _emit_field_read(context, builder, block_type, arguments[0], name)

        return block_type.fields[name](block_type), generate

    extending.overload_attribute(_BlockType, name)(lambda block: lambda block: read_field(block))


if _internals := load_numba_internals():
    _internals.register_fields_as_attributes(_BlockType, _emit_field_read)


@extending.intrinsic  # type: ignore[untyped-decorator]
def _byte_pointer(_typing_context: Any, address_type: Any) -> Any:
    """Convert an integer address to a pointer to bytes."""
    pointer_type = types.CPointer(types.uint8)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit the conversion."""
        return builder.inttoptr(arguments[0], context.get_value_type(pointer_type))

    return pointer_type(address_type), generate


@allocating
def row_bytes(page_table: Array, row_number: int) -> Array:
    """Return the row with a given number, from `pages.page_table()`.

    Under `NUMBA_BOUNDSCHECK`, a page or a row that does not exist raises `IndexError`.
    """
    entry = page_table[row_number // MAX_ROWS_PER_PAGE]
    shape = (entry[PAGE_ROWS], entry[PAGE_ROW_BYTES])
    page = numba.carray(_byte_pointer(entry[PAGE_ADDRESS]), shape)
    row: Array = page[row_number % MAX_ROWS_PER_PAGE]
    return row


@extending.intrinsic  # type: ignore[untyped-decorator]
def block_in_row(_typing_context: Any, block_type: _BlockType, row_type: Any) -> Any:
    """Return the block that lies in a row of bytes, given any block with the same schema."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit a copy of the block whose data pointer points at the row."""
        row = context.make_array(row_type)(context, builder, arguments[1])
        return builder.insert_value(arguments[0], row.data, _BYTES_POINTER)

    return block_type(block_type, row_type), generate


@extending.intrinsic  # type: ignore[untyped-decorator]
def shift_views(_typing_context: Any, views_type: Any, _offset_type: Any) -> Any:
    """Return the same views of another block of the schema, which lies some bytes further on.

    The views are a tuple of arrays, or of such tuples. This serves where the element types of a
    block's arrays differ between layouts, so that the block itself would be compiled for each.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit a copy of the views with other data pointers."""
        return _emit_shift(context, builder, views_type, *arguments)

    return views_type(views_type, types.intp), generate


def _emit_shift(context: Any, builder: Any, views_type: Any, views: Any, offset: Any) -> Any:
    """Emit a copy of an array, or of a tuple's arrays, whose data is `offset` bytes further on."""
    if isinstance(views_type, types.BaseTuple):
        for position, item_type in enumerate(views_type):
            item = builder.extract_value(views, position)
            shifted = _emit_shift(context, builder, item_type, item, offset)
            views = builder.insert_value(views, shifted, position)
        return views
    array = context.make_array(views_type)(context, builder, views)
    address = builder.add(builder.ptrtoint(array.data, offset.type), offset)
    array.data = builder.inttoptr(address, array.data.type)
    # The copy owns nothing, so no reference to it is counted.
    array.meminfo = array.meminfo.type(None)
    array.parent = array.parent.type(None)
    return array._getvalue()


@extending.intrinsic  # type: ignore[untyped-decorator]
def _prefetch_line(_typing_context: Any, row_type: Any, offset_type: Any) -> Any:
    """Ask the processor to load the cache line at an offset in a row of bytes."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit a call of `llvm.prefetch`."""
        row = context.make_array(row_type)(context, builder, arguments[0])
        address = builder.gep(row.data, [arguments[1]])
        int32 = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], signature)
        hints = (_PREFETCH_FOR_READING, _PREFETCH_LOCALITY, _PREFETCH_AS_DATA)
        builder.call(function, [address, *map(int32, hints)])
        return context.get_dummy_value()

    return types.void(row_type, offset_type), generate


@inlined
def prefetch(row: Array) -> None:
    """Load a row into the processor's cache. Doing so in order is far quicker than on demand."""
    for offset in range(0, len(row), CACHE_LINE_BYTES):
        _prefetch_line(row, offset)
