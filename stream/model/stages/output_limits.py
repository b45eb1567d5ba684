"""What a plant's inputs say of the share of it that runs: declared limits, and learned ones.

A *limit* turns the value of one input into a factor of the output. Two are declared:

- The input `availability` is a share of the plant, and `available_capacity` an amount of it.
- With the setting `curtail_below`, the plant stops while the input `price` is below that.

Any other input of the user's may gain a learned limit: see `maintenance.limit_fitting`. A value
that is missing or impossible limits nothing.

Arrays
------
output_limits
    `[covariate]`: each input's limit. It is empty for a meter that measures a load.
"""

from typing import Any, NamedTuple

import numpy as np

from stream.core.compiled import Array, inlined, jitable
from stream.meters.spec import AVAILABILITY, AVAILABLE_CAPACITY, PRICE, WIND_DIRECTION
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    PLANT_COVARIATES,
    WHOLE_ARRAY,
    ArrayDeclaration,
    ModelPosition,
)
from stream.model.arrays.layout import Layout
from stream.model.arrays.state import ModelConstants, State
from stream.model.stages import covariates

# The forms of a learned limit. The numbers are part of the state format.
NO_LIMIT = 0
LINEAR = 1  # The factor is `1 + effect × (value − pivot)`.
BELOW = 2  # The factor is `1 + effect` where the value is below the pivot, and else 1.
ABOVE = 3  # The same, where the value is above the pivot.

_WEATHER_INPUTS = ("cloud", "humidity", WIND_DIRECTION)  # These limit nothing.
_MAX_FACTOR = 10.0  # A plant may grow to this multiple of its whole. More is a fault of the input.
_MIN_FIRST_SHARE = 0.01  # A first value below this share of the whole is in some other unit.

_DTYPE = np.dtype(
    [
        ("is_declared", "?"),  # Whether the input is `availability` or `available_capacity`.
        ("is_price", "?"),
        ("has_whole", "?"),  # Whether a first positive value has confirmed or replaced `whole`.
        ("form", "i1"),
        ("whole", "f8"),  # The value of a declared input that stands for the whole plant.
        ("pivot", "f8"),
        ("effect", "f8"),
        ("evidence", "f8"),  # How much a learned limit has explained: see `limit_fitting`.
    ]
)


def _initial_limits(position: ModelPosition) -> Array:
    """Return each covariate's first record of `output_limits`, from its name."""
    layout = position.layout
    wholes = {AVAILABILITY: 1.0, AVAILABLE_CAPACITY: layout.spec.capacity or 0.0}
    limits = np.zeros(len(layout.covariates), _DTYPE)
    limits["is_declared"] = [name in wholes for name in layout.covariates]
    limits["whole"] = [wholes.get(name, 0.0) for name in layout.covariates]
    limits["is_price"] = [name == PRICE for name in layout.covariates]
    return limits


ARRAYS = (
    ArrayDeclaration(
        "output_limits", _DTYPE, (PLANT_COVARIATES,), initial={WHOLE_ARRAY: _initial_limits}
    ),
)


class InputFactors(NamedTuple):
    """What the inputs of one interval multiply the output by."""

    declared_share: float  # The share of the plant that is declared to be available.
    learned_share: float  # The product of the learned linear limits' factors.
    declared_stop: float  # 0 while the price is below `curtail_below`, and else 1.
    learned_step: float  # The product of the learned step limits' factors.


@jitable
def learned_factor(form: int, pivot: float, effect: float, value: Any) -> Any:
    """Return the factor of a learned limit at a known value, or at each of an array of them."""
    term = (form == LINEAR) * (value - pivot)
    term = term + (form == BELOW) * (value < pivot) + (form == ABOVE) * (value > pivot)
    return np.minimum(np.maximum(1.0 + effect * term, 0.0), _MAX_FACTOR)


@inlined
def note_value(state: State, number: int, value: float) -> None:
    """Settle the unit of a declared input at its first positive value.

    A value above 10 times the expected whole or below a hundredth of it must be in another unit,
    such as percent, and is taken to be the whole plant. Whatever that first value is, the load
    model stops using the input, since that model learns the full output.
    """
    limit = state.output_limits[number]
    if limit.is_declared and not limit.has_whole and 0.0 < value < np.inf:
        if not _MIN_FIRST_SHARE * limit.whole <= value <= _MAX_FACTOR * limit.whole:
            limit.whole = value
        limit.has_whole = True
        covariates.set_muted(state.covariate_scales[number], True)


@inlined
def apply_limit(
    factors: InputFactors, limit: Record, constants: ModelConstants, value: float
) -> InputFactors:
    """Return `factors` with one more input's limit applied at its value, which may be NaN."""
    declared_share, learned_share, declared_stop, learned_step = factors
    if np.isnan(value):
        return factors
    if limit.is_declared:
        share = value / limit.whole if value != 0.0 else 0.0
        # The two declared inputs say the same thing, so only one of them counts.
        if declared_share == 1.0 and 0.0 <= share <= _MAX_FACTOR:
            declared_share = share
    elif limit.is_price and constants.curtail_below > -np.inf:
        # Inputs are stored in single precision, and a price at the limit must not fall below it.
        declared_stop = 0.0 if value < np.float32(constants.curtail_below) else 1.0
    elif limit.form == LINEAR:
        learned_share *= learned_factor(limit.form, limit.pivot, limit.effect, value)
    else:
        learned_step *= learned_factor(limit.form, limit.pivot, limit.effect, value)
    return InputFactors(declared_share, learned_share, declared_stop, learned_step)


def learnable_inputs(state: State, layout: Layout) -> list[int]:
    """Return the numbers of a plant's covariates that may have a learned limit."""
    spec = layout.spec
    return [
        number
        for number, name in enumerate(layout.covariates if layout.is_plant else ())
        if name in spec.inputs
        and name not in _WEATHER_INPUTS
        and not state.output_limits[number]["is_declared"]
        and not (name == PRICE and spec.curtail_below is not None)
    ]


def remove_all(state: State) -> None:
    """Take away every limit, declared or learned, from a copy of a state that only forecasts."""
    state.output_limits[...] = np.zeros((), _DTYPE)


def set_learned(
    state: State, number: int, form: int, pivot: float, effect: float, evidence: float
) -> None:
    """Give an input a learned limit, or with `NO_LIMIT` take it away.

    The load model stops using an input with a linear limit, since the limit is all that it says.
    """
    limit = state.output_limits[number]
    if (form == LINEAR) != (limit["form"] == LINEAR):
        covariates.set_muted(state.covariate_scales[number], form == LINEAR)
    limit["form"] = form
    limit["pivot"] = pivot
    limit["effect"] = effect
    limit["evidence"] = evidence
