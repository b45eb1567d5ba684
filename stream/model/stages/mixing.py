"""Mix the experts' forecasts into the one that is published. This module has no arrays.

The own forecast is made first, with all its curves. Each further expert is then described by a row
for each lead (see `expert_residuals`), and the curves are moved to the mix, by the weights of
`aggregation` and the band of `mix_calibration`.

A curve is one row of a forecast: the expected load, the order or a quantile. A lead is a number of
intervals ahead, and an anchor is a lead that has its own weights. The learned level is that of the
loads which the meter's models know, and the reported level is that of its readings: see `regime`.
"""

from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, inlined, inner
from stream.core.forecast_codes import EXPECTED, ORDER, P10, P90
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import ModelConstants, State
from stream.model.stages import expert_residuals, generation, mix_calibration, outside_forecasts
from stream.model.stages.aggregation import corrected_gap, failing_experts
from stream.model.stages.error_scale import reported_deviation
from stream.model.stages.expert_residuals import COLUMN_COUNT, FIRST_TERM, GAP, SPREAD
from stream.model.stages.expert_trials import FIRST_OUTSIDE_EXPERT, LONG_MEMORY_EXPERT
from stream.model.stages.fences import forecast_limits
from stream.model.stages.interval_features import target_features
from stream.model.stages.load_level import DEVIATIONS_PER_MEAN_ERROR
from stream.model.stages.power_curve import is_plant

# The positions along the first axis of `MixWorkspace.contributions`.
WEIGHT = 0
EFFECT = 1  # By how much the expert has moved the expected load.
_CONTRIBUTION_COUNT = 2


class MixWorkspace(NamedTuple):
    """Working arrays for one forecast. They are empty for a meter with no further expert."""

    rows: Array  # [lead − 1, expert, column]
    contributions: Array  # [`WEIGHT` or `EFFECT`, expert, lead − 1]: a result of `mix_curves`.
    order_scores: Array  # [lead − 1]: the standard normal quantile at the order's level.
    quantile_scores: Array  # [curve]: the standard normal quantile at each curve's level.


class LeadMix(NamedTuple):
    """How the experts that are awake change the own forecast at one lead."""

    effect: float  # By how much they move the expected load.
    own_share: float  # 1 minus the weights of the outside forecasts.
    outside_spread: float  # The weighted sum of the standard deviations of their errors.
    error_ratio: float  # What the band's width is multiplied by: see `mix_calibration`.
    shifts: tuple[float, float, float]  # Of the band's lower edge, middle and upper edge.


@allocating
def new_workspace(state: State, constants: ModelConstants) -> MixWorkspace:
    """Allocate the working arrays, which serve any meter of this layout."""
    expert_count = len(state.term_weights)
    lead_count = constants.reach if expert_count else 0
    return MixWorkspace(
        np.empty((lead_count, expert_count, COLUMN_COUNT), np.float32),
        np.zeros((_CONTRIBUTION_COUNT, expert_count, lead_count)),
        np.empty(lead_count),
        np.empty(P10 + len(constants.quantile_levels)),
    )


@inner
def gather_long_memory(state: State, per_day: int, curves: Array, rows: Array) -> None:
    """Write the long-memory expert's row for each lead, or mark it as sleeping if there is none.

    `curves` is the own forecast at the learned level, before known effects are added. The column
    `SPREAD` temporarily holds the width of the own band, which `_convert_long_memory` needs.
    """
    if len(state.long_memory_level) == 0:
        for column in range(curves.shape[1]):
            rows[column, LONG_MEMORY_EXPERT, GAP] = np.nan
        return
    origin_index = state.progress[0].newest_index
    overall = state.long_memory_residuals[0]
    fresh_shares = expert_residuals.freshness(overall, per_day, origin_index)
    for column in range(curves.shape[1]):
        forecasts = state.long_memory_forecasts[column // per_day]
        forecast = ring_get(forecasts, origin_index + column + 1)
        slot = target_features(state, per_day, origin_index, column + 1).slot
        row = rows[column, LONG_MEMORY_EXPERT]
        row[GAP] = forecast - curves[EXPECTED, column]
        row[SPREAD] = curves[P90, column] - curves[P10, column]
        by_slot = state.long_memory_slot_residuals[slot]
        expert_residuals.write_terms(overall, by_slot, fresh_shares, forecast, row)


@inlined
def _convert_long_memory(state: State, curves: Array, rows: Array) -> None:
    """Bring the long-memory expert's rows to the reported level, as the own `curves` have been.

    The expert knows nothing of known effects, a new level or a stuck meter. Its gap and its terms
    are therefore multiplied by the factor by which the own band's width has changed since
    `gather_long_memory`, but by no more than the regime's factor.
    """
    factor = state.regime[0].factor
    for column in range(curves.shape[1]):
        row = rows[column, LONG_MEMORY_EXPERT]
        if np.isnan(row[GAP]):
            continue
        width = curves[P90, column] - curves[P10, column]
        stretch = min(width / row[SPREAD], factor) if row[SPREAD] > 0.0 else 0.0
        row[GAP] *= stretch
        for term in range(FIRST_TERM, COLUMN_COUNT):
            row[term] *= stretch


@inner
def gather_reported(state: State, constants: ModelConstants, curves: Array, rows: Array) -> None:
    """Convert the long-memory expert's rows, and write those of the outside forecasts.

    `curves` is the finished own forecast, at the reported level. An outside forecast sleeps where
    a plant is known to be stopped, so that the mix cannot sell what will not be produced.
    """
    _convert_long_memory(state, curves, rows)
    per_day = constants.per_day
    origin_index = state.progress[0].newest_index
    for number in range(len(state.outside_residuals)):
        overall = state.outside_residuals[number]
        fresh_shares = expert_residuals.freshness(overall, per_day, origin_index)
        # A poor forecast gains weight only after bias correction, so its raw errors overstate its
        # spread. The spread is therefore scaled down to that of the own forecast.
        deviation = DEVIATIONS_PER_MEAN_ERROR * overall.size
        own_deviation = reported_deviation(state, -1)
        spread_share = own_deviation / deviation if deviation > own_deviation else 1.0
        for column in range(curves.shape[1]):
            index = origin_index + column + 1
            forecast = outside_forecasts.usable_value(state, constants, number, index)
            slot = target_features(state, per_day, origin_index, column + 1).slot
            by_slot = state.outside_slot_residuals[number, slot]
            size = expert_residuals.likely_size(overall, by_slot)
            row = rows[column, FIRST_OUTSIDE_EXPERT + number]
            row[GAP] = forecast - curves[EXPECTED, column]
            row[SPREAD] = spread_share * DEVIATIONS_PER_MEAN_ERROR * size
            expert_residuals.write_terms(overall, by_slot, fresh_shares, forecast, row)
            if row[GAP] == 0.0 and curves[P10, column] == curves[P90, column]:
                row[GAP] = np.nan  # It only confirms what is certain.
            if is_plant(state) and generation.is_stopped(state, constants, column + 1):
                row[GAP] = np.nan


@inlined
def _between(near_value: float, far_value: float, far_share: float) -> float:
    """Interpolate between the values of two anchors."""
    return near_value + far_share * (far_value - near_value)


@inlined
def mix_at_lead(
    state: State,
    constants: ModelConstants,
    failing: int,
    lead: int,
    rows: Array,
    weights: Array,
    effects: Array,
) -> LeadMix:
    """Return the mix of the experts that are awake and not failing at one lead.

    Parameters
    ----------
    failing
        The result of `aggregation.failing_experts`.
    rows
        `[expert, column]`: each further expert's row for the lead.
    weights, effects
        Receive, for each expert in the mix, its weight and how far it moves the expected load.
        The entries of the other experts are left as they are.
    """
    subset = 0
    for expert in range(len(rows)):
        if not np.isnan(rows[expert, GAP]):
            subset |= 1 << expert
    subset &= ~failing
    near = int(constants.anchor_positions[lead])
    far = min(near + 1, len(constants.anchors) - 1)
    far_share = constants.anchor_positions[lead] - near
    by_anchor = state.expert_weights[subset]
    effect = 0.0
    own_share = 1.0
    outside_spread = 0.0
    for expert in range(len(rows)):
        if subset >> expert & 1:
            row = rows[expert]
            weight = _between(by_anchor[near, expert], by_anchor[far, expert], far_share)
            near_gap = corrected_gap(state, expert, near, row)
            gap = _between(near_gap, corrected_gap(state, expert, far, row), far_share)
            weights[expert] = weight
            effects[expert] = weight * gap
            effect += weight * gap
            if expert >= FIRST_OUTSIDE_EXPERT:
                own_share -= weight
                outside_spread += weight * row[SPREAD]

    near_band = state.mix_bands[subset, near]
    far_band = state.mix_bands[subset, far]
    near_ratio = mix_calibration.error_ratio(near_band)
    ratio = _between(near_ratio, mix_calibration.error_ratio(far_band), far_share)
    shifts = (
        _between(near_band.lower_shift, far_band.lower_shift, far_share),
        _between(near_band.middle_shift, far_band.middle_shift, far_share),
        _between(near_band.upper_shift, far_band.upper_shift, far_share),
    )
    return LeadMix(effect, own_share, outside_spread, ratio, shifts)


@inlined
def distance_in_mix(
    mix: LeadMix, own_distance: float, normal_score: float, headroom: float
) -> float:
    """Return a quantile of a mix less its expected load, before the shift of the band.

    The floor is the lowest possible forecast. A load that can fall to its floor can still do so
    when the mix expects more. So unless an outside forecast has weight, a quantile below the
    expected load rises only in proportion to its height above the floor.

    Parameters
    ----------
    own_distance
        The same quantile less the expected load, in the own forecast.
    normal_score
        The same quantile of the standard normal distribution.
    headroom
        The own expected load less the lowest possible forecast. It may be infinite.
    """
    distance = mix.error_ratio * mix_calibration.mixed_distance(
        own_distance, normal_score, mix.own_share, mix.outside_spread
    )
    rise = mix.effect + distance - own_distance
    if rise > 0.0 and own_distance < 0.0 and mix.outside_spread == 0.0:
        distance -= rise * (-own_distance / max(headroom, -own_distance))
    return distance


@inner
def mix_curves(
    state: State, constants: ModelConstants, workspace: MixWorkspace, curves: Array
) -> None:
    """Move the own forecast, `curves[curve, lead − 1]`, to the mix of the experts that are awake.

    The workspace's rows and normal scores must have been written.
    """
    failing = failing_experts(state)
    floor = forecast_limits(state, constants)[0]
    scores = workspace.quantile_scores
    for column in range(curves.shape[1]):
        weights = workspace.contributions[WEIGHT, :, column]
        effects = workspace.contributions[EFFECT, :, column]
        rows = workspace.rows[column]
        mix = mix_at_lead(state, constants, failing, column + 1, rows, weights, effects)
        scores[ORDER] = workspace.order_scores[column]
        own_expected = float(curves[EXPECTED, column])
        expected = own_expected + mix.effect
        curves[EXPECTED, column] = expected
        for curve in range(ORDER, len(curves)):
            own_distance = curves[curve, column] - own_expected
            distance = distance_in_mix(mix, own_distance, scores[curve], own_expected - floor)
            curves[curve, column] = expected + distance
        lower = curves[P10, column]
        width = curves[P90, column] - lower
        for curve in range(ORDER, len(curves)):
            quantile = curves[curve, column]
            curves[curve, column] = mix_calibration.shift_quantile(
                quantile, lower, width, mix.shifts
            )
