"""Named arrays that lie side by side in one buffer, for Python and for compiled code alike.

Apart, a meter's forty arrays would be forty objects to allocate, check, copy and store, and
hundreds of arguments to each compiled function. A block is one object, and two addresses.
"""

from typing import Any, NamedTuple, Self, dataclass_transform

import numba
import numpy as np
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array

from stream.basics.compiled import Array

_ALIGNMENT = 8  # Bytes.
_ROW = 5  # Numbers in a row of the table: an offset, and up to four lengths.


class Place(NamedTuple):
    """Where one array lies. With no shape, it is a single number."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int


class Places:
    """Where each array of a block lies. All copies of a block share this."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.of: dict[str, Place] = {}
        self.table, self.size = np.zeros((len(arrays), _ROW), np.intp), 0
        for row, (name, array) in zip(self.table, arrays.items(), strict=True):
            self.of[name] = Place(array.shape, array.dtype, self.size)
            row[: 1 + array.ndim] = self.size, *array.shape
            self.size += -(-array.nbytes // _ALIGNMENT) * _ALIGNMENT


class _Field:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, block: "Block", _: type) -> Any:
        shape, dtype, offset = block.places.of[self._name]
        view = np.ndarray(shape, dtype, block.buffer, offset)
        return view if shape else view.item()


@dataclass_transform(kw_only_default=True)
class Block:
    """A subclass declares its arrays as a dataclass does. Reading one gives a view of it."""

    __slots__ = ("address", "buffer", "places", "table_address")

    def __init_subclass__(cls) -> None:
        for name in cls.__annotations__:
            setattr(cls, name, _Field(name))

    def __init__(self, **given: Any) -> None:
        arrays = {name: np.asarray(given[name]) for name in type(self).__annotations__}
        places = Places(arrays)
        self.__setstate__((places, np.zeros(places.size, np.uint8)))
        for name, (shape, dtype, offset) in places.of.items():
            np.ndarray(shape, dtype, self.buffer, offset)[...] = arrays[name]

    def __getstate__(self) -> tuple[Places, Array]:
        return self.places, self.buffer

    def __setstate__(self, state: tuple[Places, Array]) -> None:
        self.places, self.buffer = state
        self.address, self.table_address = self.buffer.ctypes.data, self.places.table.ctypes.data

    def over(self, buffer: Array) -> Self:
        """A block of the same arrays, which lie in these bytes."""
        if len(buffer) != self.places.size:
            raise ValueError(f"{len(buffer)} bytes, where {self.places.size} were expected")
        other = object.__new__(type(self))
        other.places, other.table_address = self.places, self.table_address
        other.buffer, other.address = buffer, buffer.ctypes.data
        return other

    def copy(self) -> Self:
        """A block of its own, with the same values."""
        return self.over(self.buffer.copy())

    def named(self) -> dict[str, Array]:
        """Every array, by name."""
        return {name: getattr(self, name) for name in self.places.of}


# What follows teaches numba to read the same fields.


class _BlockType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        super().__init__(name)
        self.fields = fields

    @property
    def key(self) -> Any:
        return self.name, *self.fields.items()

    def __hash__(self) -> int:
        return hash(self.name)


@extending.typeof_impl.register(Block)  # type: ignore[untyped-decorator]
def _type_of(block: Block, _: Any) -> _BlockType:
    fields = {name: numba.typeof(value) for name, value in block.named().items()}
    return _BlockType(type(block).__name__, fields)


@extending.register_model(_BlockType)
class _Model(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _BlockType) -> None:
        members = [("address", types.voidptr), ("table_address", types.CPointer(types.intp))]
        super().__init__(manager, kind, members)


@extending.unbox(_BlockType)  # type: ignore[untyped-decorator]
def _unbox(kind: _BlockType, block: Any, c: Any) -> Any:
    native = c.context.make_helper(c.builder, kind)
    for name in ("address", "table_address"):
        number = c.pyapi.object_getattr_string(block, name)
        address = c.pyapi.long_as_voidptr(number)
        setattr(native, name, c.builder.bitcast(address, getattr(native, name).type))
        c.pyapi.decref(number)
    return extending.NativeValue(native._getvalue())


@extending.infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _BlockType

    def generic_resolve(self, kind: _BlockType, name: str) -> Any:
        return kind.fields.get(name)


@extending.lower_getattr_generic(_BlockType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: _BlockType, block: Any, name: str) -> Any:
    field, row = kind.fields[name], _ROW * list(kind.fields).index(name)
    address, table = (builder.extract_value(block, member) for member in range(2))

    def constant(number: int) -> Any:
        return context.get_constant(types.intp, number)

    def from_table(column: int) -> Any:
        number = builder.load(builder.gep(table, [constant(row + column)]))
        number.set_metadata("invariant.load", builder.module.add_metadata([]))
        return number

    start = builder.gep(address, [from_table(0)])
    if not isinstance(field, types.Array):
        return builder.load(builder.bitcast(start, context.get_data_type(field).as_pointer()))
    array = context.make_array(field)(context, builder)
    shape: list[Any] = []
    strides = [constant(context.get_abi_sizeof(context.get_data_type(field.dtype)))]
    for axis in reversed(range(field.ndim)):
        shape.insert(0, from_table(1 + axis))
        strides.insert(0, builder.mul(shape[0], strides[0]))
    data = builder.bitcast(start, array.data.type)
    return populate_array(array, data, shape, strides[1:], strides[-1], None)._getvalue()
