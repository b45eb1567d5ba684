"""Attribute a forecast's order to its causes, as components that add up to the order.

The base model is first evaluated for an ordinary day. It is then evaluated again each time that a
group of inputs is given its true values, and the change is that group's component. Two components
are remainders: `recent` is what the base model and the prior leave of the expected load, and
`margin` is the order less the expected load. A plant's components are those of its full output, so
an outage or a curtailment is in `inputs` if an input shows it, and otherwise in `recent`.

What outside forecasts move the expected load by counts under `inputs`, since the user gives them.
The long-memory expert tempers what recent readings say, and so is a part of `recent`.

The order is the amount to buy, and the base model is the day-ahead model: see `stages.base`. A
design row is that model's hidden nodes followed by its inputs. A `cell` is an interval's place in
`state.features`, as whole days ahead and an offset in the ring.

The prior is a small network, trained on other meters, that adjusts a forecast. A layout is the
settings that size a meter's arrays. A lead is a number of intervals ahead, and a curve is one row
of a forecast, such as the order.
"""

from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, entry
from stream.core.forecast_codes import EXPECTED, MODEL_COMPONENTS, ORDER
from stream.meters.calendar import CalendarRows
from stream.model.arrays.layout import Layout
from stream.model.arrays.state import ModelConstants, State
from stream.model.inputs import base as base_inputs
from stream.model.inputs import covariates as covariate_inputs
from stream.model.stages import known_effects, window
from stream.model.stages.base import predict, write_inputs
from stream.model.stages.expert_trials import FIRST_OUTSIDE_EXPERT, LONG_MEMORY_EXPERT
from stream.model.stages.mixing import EFFECT, WEIGHT

_COMPONENT_OF_COVARIATE = {"temperature": "temperature", "irradiance": "sun", "wind": "wind"}


class _Intervals(NamedTuple):
    """Some future intervals' entries in the state's arrays of the same names."""

    features: Array
    temperatures: Array
    covariates: Array


def attribute_order(
    state: State,
    layout: Layout,
    constants: ModelConstants,
    calendar: CalendarRows,
    rows: Array,
    first_lead: int,
    prior_effect: Array,
    contributions: Array,
    limits_effect: Array,
) -> dict[str, Array]:
    """Return each of `MODEL_COMPONENTS` for each lead of a forecast, in the meter's unit.

    Parameters
    ----------
    state, layout, constants, calendar
        The model that made the forecast from its newest interval.
    rows : Array
        The forecast, as `[curve, lead − first_lead]`.
    first_lead : int
        The lead of the first column of `rows`.
    prior_effect : Array
        By how much the prior has moved the expected load at each of those leads.
    contributions : Array
        What each further expert contributes at those leads: see `mixing.MixWorkspace`.
    limits_effect : Array
        By how much the inputs that limit a plant have moved it. This counts in `inputs`.
    """
    components = {name: np.zeros(rows.shape[1]) for name in MODEL_COMPONENTS}
    components |= _attribute_base_load(state, layout, constants, first_lead, rows.shape[1])
    expected = rows[EXPECTED].astype(float)
    components["calendar"] += _known_effects(state, constants, calendar, first_lead, len(expected))
    components["prior"] = prior_effect
    components["inputs"] += contributions[EFFECT, FIRST_OUTSIDE_EXPERT:].sum(axis=0)
    components["inputs"] += limits_effect
    components["recent"] = expected - sum(components.values())
    components["margin"] = rows[ORDER].astype(float) - expected
    return components


def name_expert_weights(layout: Layout, contributions: Array) -> dict[str, Array]:
    """Return the weights of a forecast's experts by name, from what the further ones contribute."""
    first_expert = LONG_MEMORY_EXPERT if layout.has_long_memory else FIRST_OUTSIDE_EXPERT
    further_weights = contributions[WEIGHT, first_expert:]
    own_weights = (1.0 - further_weights.sum(axis=0)).clip(0.0, 1.0)
    return dict(zip(layout.experts, (own_weights, *further_weights), strict=True))


def _known_effects(
    state: State, constants: ModelConstants, calendar: CalendarRows, first_lead: int, count: int
) -> Array:
    """Return what calendars, festivals and clock changes add to the base load at some leads."""
    changes = np.zeros(count)
    if len(state.past_effects):
        known_effects.write_changes(state, constants.per_day, calendar, int(first_lead), changes)
    return np.asarray(state.regime[0]["factor"] * changes)


def _input_positions(layout: Layout) -> dict[str, list[int]]:
    """Return, by component, where its inputs lie in the base model's input vector.

    The components are in the order in which their inputs are given their true values.
    """
    positions = {
        "calendar": base_inputs.INPUTS.positions_of("calendar"),
        "temperature": base_inputs.INPUTS.positions_of("temperature"),
    }
    for number, covariate in enumerate(layout.covariates):
        quantity, _, _station = covariate.partition("@")
        component = _COMPONENT_OF_COVARIATE.get(quantity, "inputs")
        first = base_inputs.COUNT + number * covariate_inputs.COUNT
        positions.setdefault(component, []).extend(range(first, first + covariate_inputs.COUNT))
    return positions


def _attribute_base_load(
    state: State, layout: Layout, constants: ModelConstants, first_lead: int, lead_count: int
) -> dict[str, Array]:
    """Return the usual load at some leads, and what each group of inputs adds to the base load."""
    leads = first_lead + np.arange(lead_count)
    ring_positions = (window.newest_index_of(state) + leads) % state.features.shape[1]
    cells = (leads - 1) // constants.per_day, ring_positions
    features = state.features[cells]
    temperatures = state.temperatures[cells]
    covariates = state.covariates[cells]
    true_inputs = _Intervals(features, temperatures, covariates)

    positions = _input_positions(layout)
    input_count = state.base_weights.shape[1] - constants.hidden_layers.shape[2]
    is_in_group = np.zeros((len(positions), input_count), bool)
    for group, inputs in enumerate(positions.values()):
        is_in_group[group, inputs] = True
    anomalies = np.zeros((len(positions), lead_count))
    _predict_by_group(
        state, constants, _make_ordinary(state, true_inputs), true_inputs, is_in_group, anomalies
    )

    regime_factor = state.regime[0]["factor"]
    scale = regime_factor * state.load_level[0]["scale"]
    changes = np.diff(scale * anomalies, axis=0, prepend=0.0)
    usual = regime_factor * features["profile_load"] + state.regime_offsets[features["slot"]]
    return {"usual": usual, **dict(zip(positions, changes, strict=True))}


def _make_ordinary(state: State, intervals: _Intervals) -> _Intervals:
    """Return a copy of some future intervals, with their lagged loads and weather set to usual.

    The lagged loads become the meter's mean load for the day type and time of day. The temperatures
    become their means for the time of day, and every covariate's anomaly becomes 0.
    """
    features = intervals.features.copy()
    features["day_lag"] = features["profile_load"]
    features["week_lag"] = features["profile_load"]
    features["day_mean_anomaly"] = 0
    features["day_lag_anomaly"] = 0
    temperatures = intervals.temperatures.copy()
    usual_temperature = state.temperature_profile
    if not np.isnan(usual_temperature).any():
        for name in ("celsius", "fast", "day_lag", "day_lag_fast"):
            temperatures[name] = usual_temperature[features["slot"]]
        temperatures["slow"] = usual_temperature.mean()
    return _Intervals(features, temperatures, np.zeros_like(intervals.covariates))


@entry
def _predict_by_group(
    state: State,
    constants: ModelConstants,
    ordinary: _Intervals,
    true: _Intervals,
    is_in_group: Array,
    anomalies: Array,
) -> None:
    """Write the base model's anomalies, as one group of inputs after another gets its true values.

    `is_in_group` is `[group, input]`, and `anomalies` is `[group, interval]`.
    """
    load_level = state.load_level[0]
    design_row = np.zeros(state.base_weights.shape[1])
    inputs = design_row[constants.hidden_layers.shape[2] :]
    true_inputs = np.zeros(len(inputs))
    for i in range(anomalies.shape[1]):
        for intervals, out in ((ordinary, inputs), (true, true_inputs)):
            out.fill(0.0)
            write_inputs(
                load_level,
                constants.day_harmonics,
                intervals.features[i],
                intervals.temperatures[i],
                intervals.covariates[i],
                out,
            )
        slot = true.features[i].slot
        for group in range(len(is_in_group)):
            for position in range(len(inputs)):
                if is_in_group[group, position]:
                    inputs[position] = true_inputs[position]
            anomalies[group, i] = predict(state, constants, slot, design_row)[0]
