"""Declare a model's inputs by name. Their positions and the sizes of its arrays follow."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numba.extending import intrinsic

InputGroup = Literal["calendar", "recent", "temperature", "covariate", "errors"]


class Input(NamedTuple):
    """One input of a model."""

    name: str
    group: InputGroup  # A forecast's explanation adds up the effects of each group's inputs.
    scale: float = 1.0  # What the value is multiplied by.
    feeds_hidden: bool = False  # Whether it also feeds the hidden layer. Those that do come first.
    default_weight: float = 0.0  # Its weight until the meter's own data says otherwise.
    short_lead_weight: float = 0.0  # Added to the default weight, less so further ahead.
    # Whether `stages.correction` learns this input under the `compact` preset. Stored state relies
    # on this flag, so it must not change.
    in_compact: bool = True


class InputList:
    """A model's inputs in order. Add new ones at the end, and stored weights still fit."""

    def __init__(self, *inputs: Input, number_type: str = "f8") -> None:
        """Gather the inputs' properties into arrays, which compiled code can read.

        `number_type` is the NumPy type of the vector that the inputs are written to.
        """
        self.inputs = inputs
        self.count = len(inputs)
        self.hidden_count = sum(item.feeds_hidden for item in inputs)
        assert all(item.feeds_hidden for item in inputs[: self.hidden_count])
        self.dtype = np.dtype([(item.name, number_type) for item in inputs])  # For `as_record`.
        self.scales = np.array([item.scale for item in inputs], number_type)
        self.default_weights = np.array([item.default_weight for item in inputs])
        self.short_lead_weights = np.array([item.short_lead_weight for item in inputs])

    def positions_of(self, group: InputGroup) -> list[int]:
        """Return the positions of a group's inputs in the input vector."""
        return [position for position, item in enumerate(self.inputs) if item.group == group]


@intrinsic  # type: ignore[untyped-decorator]
def as_record(_typing_context: Any, vector: Any, dtype: Any) -> Any:
    """View the start of a contiguous vector as one record, so that inputs are set by name.

    Only compiled code can call this. Every field of `dtype` must be a number of the vector's
    element type, or a row of such numbers.
    """
    assert all(getattr(field, "dtype", field) == vector.dtype for _, field in dtype.dtype.members)
    assert vector.layout == "C"

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        """Emit a cast of the vector's data pointer."""
        data = context.make_array(vector)(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(dtype.dtype))

    return dtype.dtype(vector, dtype), generate
