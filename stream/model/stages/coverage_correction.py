"""Correct the quantiles' coverage after the prior and the mix of experts have moved them.

`quantile_calibration` gives each quantile its coverage at the anchors, in the band that the meter's
own models issue. The prior, the mix and the interpolation between anchors and between levels then
move those quantiles. That matters where errors bunch, as at a home's base load or in a works that
is on or off: a slight move then carries a quantile across many loads.

This stage therefore reads each quantile from the calibration at a corrected level. If the median
covers too little, the quantile at 55% may be published in its place. A step in level changes the
coverage by the same amount however the errors bunch, and cannot make two quantiles cross. This is
adaptive conformal inference, for each of sixteen levels.

A correction is learned from trials, which are unpublished forecasts: see `coverage_trials`. Trials
are few, and a day of high loads would move every correction up. So a trial's coverage is compared
with that of the band which the anchors issued for the same interval, whose long-run coverage is
known to be right. That *control variate* cancels much of the noise:

    correction += rate · (τ − [y ≤ trial's quantile] + c · ([y ≤ anchors' quantile] − τ))

A plant's quantiles come from histograms of its errors, which lag behind the seasons. They are read
at corrected levels too, which every reading teaches: see `generation`.

In that formula, `y` is the load, a bracket is 1 if it holds and else 0, and `c` is the weight of
the control variate. A *plain* position is one that the calibration gives, with no correction.

A level `τ` is a quantile's probability. A level index is its fractional index in
`quantile_calibration.LEVELS`, and a position is a place in the band. A lead is a number of
intervals ahead, and an anchor is a lead that has its own weights. Corrections are kept at *nodes*:
each anchor, and evenly spaced points between two. Other leads are interpolated. A node alone has
too few errors, and a miss of coverage is much the same at nearby leads and levels, so each trial's
step is spread over those: see `coverage_steps`, which also sets `c`.

Arrays
------
level_corrections
    `[node, corrected level]`: what is added to the level index, in units of `1 / _STEPS_PER_INDEX`.
    It is empty for a load that publishes nothing under the preset `member`, and has no further
    experts.
"""

from itertools import pairwise

import numpy as np

from stream.core.compiled import Array, inlined, inner, separate
from stream.core.forecast_codes import ORDER, P10, P90
from stream.model.arrays.arithmetic import clip_magnitude
from stream.model.arrays.declaration import ArrayDeclaration, Axis, ModelPosition, numbered_axis
from stream.model.arrays.layout import Layout
from stream.model.arrays.stack import stack_array
from stream.model.arrays.state import ModelConstants, State
from stream.model.stages import coverage_steps, quantile_calibration
from stream.model.stages.quantile_calibration import LEVELS, position_in_band

# The calibration's levels without 1% and 99%, and with four more that it only interpolates.
CORRECTED_LEVELS = np.union1d(LEVELS[1:-1], [0.25, 0.4, 0.6, 0.75])
LEVEL_COUNT = len(CORRECTED_LEVELS)
LEVEL_INDICES = np.interp(CORRECTED_LEVELS, LEVELS, np.arange(len(LEVELS)))
P10_NUMBER = CORRECTED_LEVELS.tolist().index(0.1)
P50_NUMBER = CORRECTED_LEVELS.tolist().index(0.5)
P90_NUMBER = CORRECTED_LEVELS.tolist().index(0.9)

# Corrections are 16-bit integers, since a `compact` meter has no room for more.
_STEPS_PER_INDEX = 4096.0
_MAX_STEPS = 30000.0
_GOLDEN_RATIO = 0.6180339887498949  # Its multiples spread evenly, with no random state to keep.
_MEDIAN_RATE = 0.04  # The median's step in level for a whole trial.
# Each level's step, in the unit of `level_corrections`. It is smaller in the tails, where noise
# costs more.
_RATES = (
    _MEDIAN_RATE
    * (4.0 * CORRECTED_LEVELS * (1.0 - CORRECTED_LEVELS)) ** 0.8
    * _STEPS_PER_INDEX
    / np.interp(CORRECTED_LEVELS, LEVELS, np.gradient(LEVELS))
)
_SMOOTHING_WEIGHTS = coverage_steps.smoothing_weights(CORRECTED_LEVELS)
# A correction lies at most this far below that of the level before, which keeps levels in order.
_MAX_FALLS = (0.95 * _STEPS_PER_INDEX * np.diff(LEVEL_INDICES, prepend=0.0)).astype(np.int64)
_TRIALS_PER_DAY_OF_READINGS = 0.5  # What a plant's day of readings counts for at an anchor.
# Where errors bunch, the calibration's lowest levels can all have one position. So that a
# correction can still lower a quantile, each level index below them is so many more positions down.
_POSITIONS_PER_OUTER_INDEX = 0.15
_MIN_TAIL = 1e-4  # A corrected level lies at least this far from 0 and from 1.
MIN_BAND_POSITIONS = 1e-6  # A band from p10 to p90 that spans fewer positions says nothing.

# The first two rows of the table of `correct_curves`. Each curve has the row after its number.
_PLAIN_P10 = 0
_PLAIN_P90 = 1


def _node_labels(position: ModelPosition) -> list[int]:
    """Label each node that has corrections with its lead, in hundredths of an interval.

    A load without further experts has them only for the first day, which is all that its trials
    cover. If it is not calibrated either, it has none.
    """
    layout = position.layout
    learns_all_leads = layout.is_plant or layout.expert_count > 0
    if not (learns_all_leads or layout.is_calibrated):
        return []
    last_lead = layout.reach if learns_all_leads else layout.per_day
    anchors = [lead for lead in layout.anchors if lead <= last_lead]
    count = layout.preset.nodes_per_anchor
    leads = [
        near * (far / near) ** (step / count)
        for near, far in pairwise(anchors)
        for step in range(count)
    ]
    return [round(100 * lead) for lead in (*leads, anchors[-1])]


ARRAYS = (
    ArrayDeclaration(
        "level_corrections", "i2", (Axis(_node_labels, extends=True), numbered_axis(LEVEL_COUNT))
    ),
)


def node_anchor_positions(layout: Layout) -> Array:
    """Return each node's fractional position among the anchors, from the first to the last."""
    count = layout.preset.nodes_per_anchor
    return np.arange(count * (len(layout.anchors) - 1) + 1) / count


@inlined
def node_count(constants: ModelConstants) -> int:
    """Return the number of nodes from the first anchor to the last."""
    return len(constants.node_anchor_positions)


@inlined
def _nodes_around(constants: ModelConstants, lead: int) -> tuple[int, int, float]:
    """Return the nodes at or below a lead and above it, and the share of the way to the second."""
    coordinate = constants.nodes_per_anchor * constants.anchor_positions[lead]
    near = int(coordinate)
    return near, min(near + 1, node_count(constants) - 1), float(coordinate - near)


@inlined
def _row_of(state: State, node: int) -> int:
    """Return a node's row of `level_corrections`. The last row also serves any node beyond it."""
    return min(node, len(state.level_corrections) - 1)


@inlined
def _plain_position(
    state: State, constants: ModelConstants, node: int, level_index: float
) -> float:
    """Return the calibration's position of a level at a node, with no correction."""
    coordinate = constants.node_anchor_positions[node]
    anchor = int(coordinate)
    position = position_in_band(state.quantile_positions[anchor], level_index)
    if coordinate > anchor:
        next_position = position_in_band(state.quantile_positions[anchor + 1], level_index)
        position += (coordinate - anchor) * (next_position - position)
    return position


@inlined
def _corrected_position(
    state: State, constants: ModelConstants, node: int, level_index: float, steps: float
) -> float:
    """Return the position of a level at a node, after a correction of `steps`.

    `steps` is in the unit of `level_corrections`. A correction that goes below the calibration's
    lowest level lowers the position further, by `_POSITIONS_PER_OUTER_INDEX`.
    """
    corrected_index = level_index + steps / _STEPS_PER_INDEX
    position = _plain_position(state, constants, node, corrected_index)
    below_lowest = min(corrected_index - min(level_index, 0.0), 0.0)
    return position + _POSITIONS_PER_OUTER_INDEX * below_lowest


@inlined
def _level_number(level_index: float) -> tuple[int, float]:
    """Locate a level index among `CORRECTED_LEVELS`, for interpolating between two corrections.

    Returns the number of the level at or below it, and its share of the way to the next, from 0
    to 1.
    """
    below = 0
    while below < LEVEL_COUNT - 2 and LEVEL_INDICES[below + 1] <= level_index:
        below += 1
    share = (level_index - LEVEL_INDICES[below]) / (LEVEL_INDICES[below + 1] - LEVEL_INDICES[below])
    return below, float(min(max(share, 0.0), 1.0))


@inlined
def _write_by_node(
    state: State, constants: ModelConstants, level_index: float, first: int, last: int, out: Array
) -> None:
    """Write one level's corrected position at each node from `first` to `last` to `out[node]`."""
    below, share = _level_number(level_index)
    for node in range(first, last + 1):
        corrections = state.level_corrections[_row_of(state, node)]
        steps = (1.0 - share) * corrections[below] + share * corrections[below + 1]
        out[node] = _corrected_position(state, constants, node, level_index, steps)


@inlined
def _between(by_node: Array, near: int, far: int, far_share: float) -> float:
    """Interpolate between the values of two nodes."""
    return float(by_node[near] + far_share * (by_node[far] - by_node[near]))


@separate
def correct_curves(
    state: State,
    constants: ModelConstants,
    level_indices: Array,
    order_level_indices: Array,
    table: Array,
    curves: Array,
) -> None:
    """Move the order and each quantile of a forecast to its corrected level, in place.

    Parameters
    ----------
    level_indices, order_level_indices
        The level index of each curve that is a quantile, and of the order at each lead.
    table
        Working space, with a row more than `curves` and a column for each node.
    curves
        `[curve, lead − 1]`: the forecast as the prior has left it, before any clipping.
    """
    last_node = _nodes_around(constants, curves.shape[1])[1]
    for node in range(last_node + 1):
        table[_PLAIN_P10, node] = _plain_position(state, constants, node, LEVEL_INDICES[P10_NUMBER])
        table[_PLAIN_P90, node] = _plain_position(state, constants, node, LEVEL_INDICES[P90_NUMBER])
    for curve in range(P10, len(curves)):
        _write_by_node(state, constants, level_indices[curve], 0, last_node, table[curve + 1])

    # The order's level depends on the prices, and is looked up again only when they change.
    order_index = np.nan
    order_last_node = 0
    for column in range(curves.shape[1]):
        near, far, far_share = _nodes_around(constants, column + 1)
        if order_level_indices[column] != order_index or far > order_last_node:
            order_index = order_level_indices[column]
            order_last_node = far
            _write_by_node(state, constants, order_index, near, far, table[ORDER + 1])
        plain_p10 = _between(table[_PLAIN_P10], near, far, far_share)
        band_positions = _between(table[_PLAIN_P90], near, far, far_share) - plain_p10
        if band_positions > MIN_BAND_POSITIONS:
            lower = float(curves[P10, column])
            load_per_position = (curves[P90, column] - lower) / band_positions
            for curve in range(ORDER, len(curves)):
                position = _between(table[curve + 1], near, far, far_share)
                curves[curve, column] = lower + load_per_position * (position - plain_p10)


@inlined
def plain_band_positions(state: State, constants: ModelConstants, lead: int) -> tuple[float, float]:
    """Return the positions of p10 and p90 at a lead, with no correction."""
    near, far, far_share = _nodes_around(constants, lead)
    lower = 0.0
    upper = 0.0
    for node, share in ((near, 1.0 - far_share), (far, far_share)):
        lower += share * _plain_position(state, constants, node, LEVEL_INDICES[P10_NUMBER])
        upper += share * _plain_position(state, constants, node, LEVEL_INDICES[P90_NUMBER])
    return lower, upper


@inner
def write_positions(state: State, constants: ModelConstants, lead: int, out: Array) -> None:
    """Write the corrected position of each of `CORRECTED_LEVELS` at a lead to `out`."""
    near, far, far_share = _nodes_around(constants, lead)
    for i in range(LEVEL_COUNT):
        out[i] = 0.0
    for node, share in ((near, 1.0 - far_share), (far, far_share)):
        corrections = state.level_corrections[_row_of(state, node)]
        for i in range(LEVEL_COUNT):
            steps = np.float64(corrections[i])
            out[i] += share * _corrected_position(state, constants, node, LEVEL_INDICES[i], steps)


@inlined
def _add_control_variate(
    state: State, constants: ModelConstants, index: int, lead: int, load: float, gradients: Array
) -> None:
    """Add the control variate, `c · ([y ≤ anchors' quantile] − τ)`, to each level's gradient.

    The term is interpolated between the two anchors around `lead`. An anchor whose band for
    interval `index` is no longer kept adds nothing.
    """
    coordinate = constants.anchor_positions[lead]
    weight = constants.trial_rules[lead].control
    for anchor in range(int(coordinate), min(int(coordinate) + 2, len(constants.anchors))):
        load_position = quantile_calibration.issued_position(state, constants, anchor, index, load)
        if np.isnan(load_position):
            continue
        share = weight * (1.0 - abs(coordinate - anchor))
        # This is the index in `LEVELS` of the anchor's lowest quantile that covers the load.
        first_covering = 0
        for i in range(len(LEVELS)):
            first_covering += load_position > state.quantile_positions[anchor, i]
        for i in range(LEVEL_COUNT):
            coverage = min(max(LEVEL_INDICES[i] + 1.0 - first_covering, 0.0), 1.0)
            gradients[i] += share * (coverage - CORRECTED_LEVELS[i])


@inner
def _take_step(state: State, node: int, index: int, evidence: float, gradients: Array) -> None:
    """Move each of a node's corrections along its gradient, and keep the levels in order.

    `evidence` scales the step, and is 1 for a whole trial. The interval `index` only sets the
    dither with which the result is rounded to an integer.
    """
    corrections = state.level_corrections[node]
    rounding = index * _GOLDEN_RATIO % 1.0  # Small steps then add up, instead of rounding to 0.
    for i in range(LEVEL_COUNT):
        steps = np.floor(corrections[i] + evidence * _RATES[i] * gradients[i] + rounding)
        corrections[i] = np.int32(clip_magnitude(steps, _MAX_STEPS))
    # Where two levels would cross, the outer one gives way.
    for i in range(P50_NUMBER + 1, LEVEL_COUNT):
        if corrections[i] < corrections[i - 1] - _MAX_FALLS[i]:
            corrections[i] = corrections[i - 1] - _MAX_FALLS[i]
    for i in range(P50_NUMBER, 0, -1):
        if corrections[i - 1] > corrections[i] + _MAX_FALLS[i]:
            corrections[i - 1] = corrections[i] + _MAX_FALLS[i]


@inner
def learn_trial(
    state: State,
    constants: ModelConstants,
    index: int,
    lead: int,
    load: float,
    margins: Array,
    weight: float,
) -> None:
    """Move the corrections around a lead by how one trial's quantiles covered an interval's load.

    Parameters
    ----------
    index, load
        The interval, and its load as the stages learn it.
    margins
        For each of `CORRECTED_LEVELS`, the trial's quantile less the load.
    weight
        What the trial counts for. A negative weight takes an earlier step back.
    """
    rule = constants.trial_rules[lead]
    gradients = stack_array(LEVEL_COUNT)
    steps = stack_array(LEVEL_COUNT)
    for i in range(LEVEL_COUNT):
        gradients[i] = CORRECTED_LEVELS[i] - (margins[i] >= 0.0)
    _add_control_variate(state, constants, index, lead, load, gradients)

    for i in range(LEVEL_COUNT):
        steps[i] = (1.0 - rule.smoothing) * gradients[i]
    for j in range(LEVEL_COUNT):
        for i in range(LEVEL_COUNT):
            steps[i] += rule.smoothing * gradients[j] * _SMOOTHING_WEIGHTS[j, i]
    for i in range(LEVEL_COUNT):
        steps[i] *= constants.trial_speeds[i]

    coordinate = constants.nodes_per_anchor * constants.anchor_positions[lead]
    coordinate = min(coordinate, len(state.level_corrections) - 1)
    evidence = weight * rule.evidence
    for node in range(len(state.level_corrections)):
        share = (1.0 - abs(node - coordinate) / rule.spread_nodes) / rule.spread_nodes
        if share > 0.0:
            node_evidence = share * evidence * constants.node_speeds[node]
            _take_step(state, node, index, node_evidence, steps)


@inlined
def _level_at(level_index: float) -> float:
    """Return the level that a level index stands for."""
    return min(max(position_in_band(LEVELS, level_index), _MIN_TAIL), 1.0 - _MIN_TAIL)


@inner
def corrected_level(state: State, constants: ModelConstants, lead: int, level: float) -> float:
    """Return the level at which to read a plant's quantile, for it to cover as `level` says."""
    level_index = quantile_calibration.level_index(level)
    below, share = _level_number(level_index)
    near, far, far_share = _nodes_around(constants, lead)
    for node, weight in ((near, 1.0 - far_share), (far, far_share)):
        corrections = state.level_corrections[node]
        steps = (1.0 - share) * corrections[below] + share * corrections[below + 1]
        level_index += weight * steps / _STEPS_PER_INDEX
    return _level_at(level_index)


@inner
def learn_level(
    state: State,
    constants: ModelConstants,
    anchor: int,
    index: int,
    covering_level: float,
    sign: float,
) -> None:
    """Move the corrections at and beside an anchor by a plant's reading. A `sign` of −1 undoes it.

    `covering_level` is the lowest level whose uncorrected quantile covered the reading.
    """
    nodes = constants.nodes_per_anchor
    own_node = nodes * anchor
    gradients = stack_array(LEVEL_COUNT)
    for i in range(LEVEL_COUNT):
        steps = state.level_corrections[own_node, i]
        level = _level_at(LEVEL_INDICES[i] + steps / _STEPS_PER_INDEX)
        gradients[i] = CORRECTED_LEVELS[i] - (covering_level <= level)
    for node in range(max(own_node - nodes + 1, 0), min(own_node + nodes, node_count(constants))):
        share = 1.0 - abs(node - own_node) / nodes
        evidence = sign * share * _TRIALS_PER_DAY_OF_READINGS / constants.per_day
        _take_step(state, node, index, evidence, gradients)
