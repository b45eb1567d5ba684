"""The prior: a small network, trained on other meters, that adjusts a meter's forecast.

The network is a multilayer perceptron with ReLU nodes. Its outputs weigh the candidates of
`inputs.prior`, and the weighted sums adjust the expected load, p10 and p90. All other quantiles
keep their positions in the band.

Only a share of the adjustment is used. Twice a day, a trial stores a day's orders with and without
the prior. Five shares from 0 to 1 are each scored on the trials by the pinball loss, and the share
in use is their mean, weighted by how little each has lately cost. Trials are scored once, at the
first reading of their interval, and are not revised.

A curve is one row of a forecast: the expected load, the order, or a quantile such as p10 (10%). The
band here is the range from p10 to p90. The order is the amount to buy, and a lead is a number of
intervals ahead. A candidate is a possible adjustment, in the load's unit, such as an earlier day's
load minus the expected load. A tile is a fixed number of consecutive leads that go through the
network together, and a segment is a part of a tile whose leads share the inputs that describe their
day.

The day inputs are those shared inputs. The typical error is the mean absolute error a day ahead. A
layout is the settings that size a meter's arrays. A ring is a circular buffer over consecutive
intervals.

Arrays
------
prior_trials
    `[trial, ring of the coming day]`. Empty without a prior.
prior_share_costs
    The fading cost of each of the five shares.
prior_mix
    One record: the share in use, and the fading number of days that the costs rest on.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, inlined, inner, separate
from stream.core.forecast_codes import EXPECTED, ORDER, P10, P90
from stream.meters.calendar import CalendarRows
from stream.model.arrays import vectors
from stream.model.arrays.declaration import (
    SINGLE,
    WHOLE_ARRAY,
    ArrayDeclaration,
    ScalingRule,
    numbered_axis,
    ring_axis,
)
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import ModelConstants, State
from stream.model.arrays.vectors import VECTOR_LENGTH
from stream.model.inputs import prior as prior_inputs
from stream.model.inputs.prior import (
    BAND_WIDTH,
    PER_CURVE_CANDIDATES,
    TILE_COLUMNS,
    TILE_LEADS,
    InputTile,
)
from stream.model.inputs.similar_days import compare_days, day_ahead_error
from stream.model.stages.expert_trials import TRIALS_PER_DAY

WEIGHTS_PATH = Path(__file__).with_name("prior.npz")
# The network's outputs are each of these curves' own weights, and then the weights that they share.
ADJUSTED_CURVES = (EXPECTED, P10, P90)
# The widths and weights of a meter that has no prior.
NO_NETWORK = np.zeros(2, np.int64), np.zeros(0, np.float32)

_MIN_WIDTH_SHARE = 0.1  # The prior never narrows the band below this share of the meter's own.
_MIN_ERROR = 1e-15  # Inputs are divided by the typical error, so the prior is skipped below this.
_COST_HALF_LIFE_DAYS = 21.0
_SHARES = np.linspace(0.0, 1.0, 5)
_LOG_ODDS_PER_DAY = 5.0  # Against a share, for a day on which it costs twice the best.
# A new meter's log odds for using the whole prior against using none. As the meter ages, they move
# to their negative, with the time constant `_COLD_START_DAYS`.
_COLD_START_LOG_ODDS = 3.0
_COLD_START_DAYS = 90.0
float32 = np.float32

ARRAYS = (
    ArrayDeclaration(
        "prior_trials",
        [
            ("order", "f4"),  # Without the prior. NaN if the interval has no trial.
            ("adjustment", "f4"),  # What the whole prior adds to that order.
            ("order_level", "f4"),  # The probability of the quantile that the order is.
        ],
        (
            numbered_axis(lambda layout: TRIALS_PER_DAY if layout.has_prior else 0),
            ring_axis(lambda layout: layout.per_day, ahead=lambda layout: layout.per_day),
        ),
        initial={"order": np.nan},
        reset_after_gap=True,
        units={"order": ScalingRule.LOAD, "adjustment": ScalingRule.DIFFERENCE},
    ),
    ArrayDeclaration(
        "prior_share_costs",
        "f8",
        (numbered_axis(len(_SHARES)),),
        units={WHOLE_ARRAY: ScalingRule.DIFFERENCE},
    ),
    ArrayDeclaration(
        "prior_mix", [("share", "f8"), ("evidence_days", "f8")], (SINGLE,), initial={"share": 1.0}
    ),
)


class PriorWorkspace(NamedTuple):
    """Working arrays for one tile of leads."""

    tile: InputTile
    nodes: Array  # [buffer, node, lead]. Successive layers alternate between the two buffers.
    adjustments: Array  # [curve of `ADJUSTED_CURVES`, lead]
    day_terms: Array  # [node]: what a segment's day inputs add to some nodes of the first layer.


@cache
def load_network(preset: str) -> tuple[Array, Array]:
    """Return a preset's layer widths, and all its weights end to end.

    Each layer has its weights as `[node, input]`, and then its biases. The first width counts only
    the inputs by lead: the first layer's weights for the day inputs come after everything else.
    """
    with np.load(WEIGHTS_PATH) as stored:
        return stored[f"{preset}_widths"].astype(np.int64), stored[f"{preset}_weights"]


def arrange_day_weights(widths: Array, weights: Array) -> Array:
    """Return the weights of a network's day inputs as vectors: `[vector, input, node in it]`."""
    node_count = widths[1]
    day_weights = weights[((widths[:-1] + 1) * widths[1:]).sum() :]
    by_node = day_weights.reshape(node_count, len(day_weights) // max(node_count, 1))
    padded = np.pad(by_node, [(0, -node_count % VECTOR_LENGTH), (0, 0)])
    by_vector = padded.reshape(len(padded) // VECTOR_LENGTH, VECTOR_LENGTH, padded.shape[1])
    return np.ascontiguousarray(by_vector.swapaxes(1, 2))


@allocating
def new_workspace(state: State, constants: ModelConstants) -> PriorWorkspace:
    """Allocate the working arrays, which serve any meter of this layout."""
    widest = 0
    for width in constants.prior_widths:  # NumPy's `max` takes half a second to compile.
        widest = max(widest, width)
    return PriorWorkspace(
        prior_inputs.new_tile(state, constants),
        np.zeros((2, widest, TILE_COLUMNS), float32),
        np.empty((len(ADJUSTED_CURVES), TILE_LEADS), float32),
        np.empty(VECTOR_LENGTH, float32),
    )


@inner
def _apply_layer(weights: Array, inputs: Array, nodes: Array, floor: float) -> None:
    """Add the weighted `inputs[input, lead]` to `nodes[node, lead]`, which hold the biases.

    Results below `floor` are raised to it: 0 gives a ReLU layer, and −∞ a linear one.
    """
    for node in range(len(nodes)):
        node_weights = weights[node * len(inputs) :]
        sums = vectors.load(nodes[node])
        for i in range(len(inputs)):
            sums += node_weights[i] * vectors.load(inputs[i])
        vectors.store(nodes[node], max(sums, floor))


@inlined
def _start_first_layer(
    constants: ModelConstants, first_column: int, workspace: PriorWorkspace
) -> None:
    """Set one segment's first-layer nodes to their biases plus the weighted day inputs."""
    day_inputs = workspace.tile.day_inputs
    node_count = constants.prior_widths[1]
    biases = constants.prior_weights[node_count * constants.prior_widths[0] :]
    for number in range(len(constants.prior_day_weights)):
        terms = vectors.zeros()
        for i in range(len(day_inputs)):
            terms += day_inputs[i] * vectors.load(constants.prior_day_weights[number, i])
        vectors.store(workspace.day_terms, terms)
        first_node = number * VECTOR_LENGTH
        for node in range(first_node, min(first_node + VECTOR_LENGTH, node_count)):
            total = biases[node] + workspace.day_terms[node - first_node]
            vectors.store(workspace.nodes[0, node, first_column:], total)


@inlined
def _run_network(constants: ModelConstants, workspace: PriorWorkspace) -> int:
    """Run the network on a tile, and return which buffer of `workspace.nodes` has the outputs.

    `_start_first_layer` must have been called for each of the tile's segments.
    """
    widths = constants.prior_widths
    weights = constants.prior_weights
    inputs = workspace.tile.lead_inputs
    for layer in range(1, len(widths)):
        nodes = workspace.nodes[(layer - 1) % 2, : widths[layer]]
        biases = weights[widths[layer] * len(inputs) :]
        if layer > 1:
            for node in range(len(nodes)):
                vectors.store(nodes[node], biases[node])
        is_hidden = layer + 1 < len(widths)
        _apply_layer(weights, inputs, nodes, 0.0 if is_hidden else -np.inf)
        inputs = nodes
        weights = biases[len(nodes) :]
    return len(widths) % 2


@inner
def _compute_adjustments(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    curves: Array,
    first_lead: int,
    workspace: PriorWorkspace,
) -> None:
    """Fill `workspace.adjustments` with what the whole prior adds, for the tile from a lead on."""
    tile = workspace.tile
    lead_count = min(TILE_LEADS, curves.shape[1] + 1 - first_lead)
    column = 0
    while column < lead_count:
        lead = first_lead + column
        length = prior_inputs.segment_length(state, constants, calendar, lead)
        length = min(length, lead_count - column)
        prior_inputs.write_segment(state, constants, calendar, curves, lead, column, length, tile)
        _start_first_layer(constants, column, workspace)
        column += length
    prior_inputs.scale_candidates(day_ahead_error(state, constants), tile)
    outputs = workspace.nodes[_run_network(constants, workspace)]

    candidates = tile.candidates
    shared_weights = outputs[(len(ADJUSTED_CURVES) - 1) * PER_CURVE_CANDIDATES :]  # By candidate.
    shared_sum = vectors.zeros()
    for row in range(PER_CURVE_CANDIDATES, len(candidates)):
        shared_sum += vectors.load(shared_weights[row]) * vectors.load(candidates[row])
    for curve in range(len(ADJUSTED_CURVES)):
        total = shared_sum
        for row in range(PER_CURVE_CANDIDATES):
            weights = vectors.load(outputs[curve * PER_CURVE_CANDIDATES + row])
            total += weights * vectors.load(candidates[row])
        vectors.store(workspace.adjustments[curve], total)


@separate
def adjust_curves(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    share: float,
    workspace: PriorWorkspace,
    curves: Array,
) -> None:
    """Move the newest forecast, `curves[curve, lead − 1]`, by a share of the prior's adjustment.

    Every quantile shifts as p10 does, and its distance from p10 stretches as the band does.

    `curves` is changed in place. Nothing happens if the meter has no prior, if `share` is 0, or if
    the meter's typical error is next to zero.
    """
    has_prior = len(state.prior_trials) > 0
    if not (has_prior and share > 0.0 and day_ahead_error(state, constants) > _MIN_ERROR):
        return
    tile = workspace.tile
    compare_days(state, constants, calendar, tile.neutral_loads, tile.days)
    for first_lead in range(1, curves.shape[1] + 1, TILE_LEADS):
        _compute_adjustments(state, constants, calendar, curves, first_lead, workspace)
        expected_shift = workspace.adjustments[0]
        p10_shift = workspace.adjustments[1]
        p90_shift = workspace.adjustments[2]
        width = tile.candidates[BAND_WIDTH]
        expected = curves[EXPECTED, first_lead - 1 :]
        p10 = curves[P10, first_lead - 1 :]
        lead_count = min(TILE_LEADS, len(p10))

        # These two reuse rows of the adjustments, each once its own value has been read.
        stretch = p90_shift
        old_p10 = expected_shift
        for i in range(lead_count):
            expected[i] += float32(share) * expected_shift[i]
            relative_widening = (p90_shift[i] - p10_shift[i]) / width[i]
            stretch[i] = max(relative_widening, float32(_MIN_WIDTH_SHARE - 1.0))
            old_p10[i] = p10[i]
        for curve in range(ORDER, len(curves)):
            row = curves[curve, first_lead - 1 :]
            for i in range(lead_count):
                row[i] += float32(share) * (p10_shift[i] + stretch[i] * (row[i] - old_p10[i]))


@inner
def choose_share(state: State) -> None:
    """Set the share in use to the mean of the five shares, each weighted by its odds."""
    costs = state.prior_share_costs
    mix = state.prior_mix[0]
    least_cost = np.inf
    for cost in costs:
        least_cost = min(least_cost, max(cost, 1e-300))
    newness = 2.0 * np.exp(-state.load_level[0].age_days / _COLD_START_DAYS) - 1.0  # From 1 to −1.
    log_odds_for_prior = _COLD_START_LOG_ODDS * newness

    total_odds = 0.0
    weighted_shares = 0.0
    for i in range(len(costs)):
        evidence_against = _LOG_ODDS_PER_DAY * mix.evidence_days * (costs[i] / least_cost - 1.0)
        odds = np.exp(log_odds_for_prior * _SHARES[i] - evidence_against)
        total_odds += odds
        weighted_shares += odds * _SHARES[i]
    mix.share = weighted_shares / total_odds


@inner
def score_trials(state: State, per_day: int, index: int, load: float) -> None:
    """Add the pinball loss of the newest interval's trials to the cost of each share."""
    trials_per_day = per_day * TRIALS_PER_DAY
    decay = 1.0 - np.log(2.0) / (_COST_HALF_LIFE_DAYS * per_day * TRIALS_PER_DAY)
    mix = state.prior_mix[0]
    for number in range(len(state.prior_trials)):
        trial = ring_get(state.prior_trials[number], index)
        if np.isnan(trial.order):
            continue
        mix.evidence_days = decay * mix.evidence_days + 1.0 / trials_per_day
        for i in range(len(_SHARES)):
            shortfall = load - trial.order - _SHARES[i] * trial.adjustment
            loss = shortfall * (trial.order_level - (shortfall < 0.0))
            state.prior_share_costs[i] = decay * state.prior_share_costs[i] + loss


@inlined
def close_trials(state: State, index: int) -> None:
    """Free the trials' records of an interval that has passed."""
    for number in range(len(state.prior_trials)):
        ring_get(state.prior_trials[number], index).order = np.nan
