"""Split a forecast into parts that add up to its order.

The base load is worked out for an ordinary day, and then again as each group of inputs is given its
true values. What the base leaves of the expected load is due to recent readings.
"""

import numpy as np

from stream.basics.compiled import Array
from stream.engine.meter import Meter
from stream.pipeline.arrays.state import EXPECTED, ORDER, Record
from stream.pipeline.inputs import base as base_inputs
from stream.pipeline.inputs import drivers as driver_inputs
from stream.pipeline.stages.base import write_inputs, write_nodes

PARTS = ("usual", "calendar", "temperature", "sun", "wind", "inputs", "recent", "margin")
_PART_OF_DRIVER = {"temperature": "temperature", "irradiance": "sun", "wind": "wind"}


def explain(meter: Meter, rows: Array, leads: range | None = None) -> dict[str, Array]:
    """Each part at each lead, or at some. `rows` is the meter's newest forecast."""
    state, per_day, head = meter.state, meter.spec.per_day, meter.state.head[0]
    places, leads = _places(meter), leads or range(1, rows.shape[1] + 1)
    parts = {name: np.zeros(len(leads)) for name in PARTS}
    for column, lead in enumerate(leads):
        depth, place = (lead - 1) // per_day, (meter.last + lead) % state.plans.shape[1]
        planned, drivers = state.plans[depth, place], state.drivers[depth, place]
        true = _inputs(meter, planned, drivers)
        x = _inputs(
            meter, _ordinary(meter, state.plans[depth, place : place + 1]), np.zeros_like(drivers)
        )
        parts["usual"][column] = head["factor"] * planned["usual"] + state.offsets[planned["slot"]]
        before = 0.0
        for name, own in places.items():
            x[own] = true[own]
            departure = head["factor"] * head["scale"] * _departure(meter, x, int(planned["slot"]))
            parts[name][column], before = departure - before, departure
    expected, order = (
        rows[curve, np.array(leads) - 1].astype(float) for curve in (EXPECTED, ORDER)
    )
    parts["recent"], parts["margin"] = expected - sum(parts.values()), order - expected
    return parts


def _places(meter: Meter) -> dict[str, list[int]]:
    """The inputs behind each part, in the order in which they are switched on."""
    places = {
        "calendar": base_inputs.INPUTS.places("calendar"),
        "temperature": base_inputs.INPUTS.places("temperature"),
    }
    for number, name in enumerate(meter.layout.drivers):
        first = base_inputs.SIZE + number * driver_inputs.SIZE
        places.setdefault(_PART_OF_DRIVER.get(name, "inputs"), []).extend(
            range(first, first + driver_inputs.SIZE)
        )
    return places


def _ordinary(meter: Meter, plan: Array) -> Record:
    """The same interval after ordinary days, in the weather of the last weeks."""
    planned, usual = plan.copy()[0], meter.state.usual_temperature
    planned["day_load"] = planned["week_load"] = planned["usual"]
    planned["day_mean"] = planned["day_departure"] = 0
    if not np.isnan(usual).any():
        for name in ("temperature", "warmth", "day_temperature", "day_warmth"):
            planned[name] = usual[planned["slot"]]
        planned["slow_warmth"] = usual.mean()
    return planned


def _inputs(meter: Meter, planned: Record, drivers: Array) -> Array:
    x = np.empty(base_inputs.SIZE + len(drivers) * driver_inputs.SIZE)
    write_inputs(meter.state.head[0], meter.shape.waves, planned, drivers, x)
    return x


def _departure(meter: Meter, x: Array, slot: int) -> float:
    """The base load less the profile, in the meter's own scale."""
    state, shape = meter.state, meter.shape
    design, members = np.append(np.empty(shape.layers.shape[2]), x), []
    for layer, driver_layers, weights in zip(
        shape.layers, shape.driver_layers, state.base_weights, strict=True
    ):
        write_nodes(layer, driver_layers, x, design)
        members.append(weights @ design)
    ensemble, bins = sum(members) / len(members), len(state.slot_weights)
    return float(
        (ensemble + state.slot_weights[slot * bins // shape.per_day] @ x) / 2 if bins else ensemble
    )
