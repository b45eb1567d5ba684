"""Quantile calibration: where in the band each quantile really falls, learned online.

The quantile at level `τ` is `q = lower + pτ · width`. Each load `y` takes one step of gradient
descent on its pinball loss, `pτ += η · (τ − [y ≤ q])`. Levels between those in `LEVELS` are
interpolated, so an order can follow any prices with no refit.

Bursty loads are not linear in the band's inputs. So the upper edge is also blended, by weights that
are learned on its pinball loss, with two alternatives. One is the peak, a high quantile of the last
weeks' readings at that time of day (see `peaks`). The other is the recent load, where that is above
the edge. An alternative's gap is its value minus the edge.

The band is a fitted lower and upper quantile of the load, called its edges: see `band`. A "level"
here is a quantile's probability, and a "position" is a place in the band. An anchor is a lead (a
number of intervals ahead) that has its own weights.

The order is the amount to buy. The typical error is an anchor's mean absolute error. A ring is a
circular buffer over consecutive intervals.

Arrays
------
quantile_positions
    `[anchor, level]`: each `pτ`, which is 0 at the band's lower edge and 1 at its upper.
edge_blend
    `[anchor, alternative]`: the alternative's weight, and the mean square of its gap to the edge.
issued_bands
    A ring for each anchor, end to end: the bands as they were issued, to learn from.
"""

from statistics import NormalDist

import numpy as np

from stream.core.compiled import Array, inlined
from stream.model.arrays.arithmetic import HALF_HOURS_PER_DAY
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    ANCHORS,
    WHOLE_ARRAY,
    ArrayDeclaration,
    ModelPosition,
    ScalingRule,
    numbered_axis,
    rings_by_lead_axis,
)
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import ModelConstants, State
from stream.model.stages import training_rows
from stream.model.stages.band import LOWER_LEVEL
from stream.model.stages.correction import stored_forecast
from stream.model.stages.observation import Observation, RevisedObservation

LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.86, 0.9, 0.95, 0.975, 0.99])
PEAK_ALTERNATIVE, RECENT_ALTERNATIVE, _ALTERNATIVE_COUNT = range(3)

_NORMAL_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
# A level learns faster where errors are sparse, by the normal density at 90% over its own.
_MAX_RATE_FACTOR = 3.0
_RATE_FACTORS = np.minimum(
    np.exp(0.5 * (_NORMAL_SCORES**2 - NormalDist().inv_cdf(0.9) ** 2)), _MAX_RATE_FACTOR
)
# In the first day, the levels at which orders seldom lie have at least this step per half-hour.
# Their noise costs less than their lag. Further ahead, errors last so long that it costs more.
_FIRST_DAY_RATES = np.where((LEVELS >= 0.8) & (LEVELS <= 0.9), 0.0, 0.003)
# A short lead has more independent errors in a day, and so can learn faster with the same noise.
# Its step grows with this power of the number of times that it fits into a day.
_SHORT_LEAD_POWER = 0.5
# Where errors have two humps, the central levels lie far from where normal errors would put them.
# So that they get there within weeks, a new meter's step per half-hour is at least this. That least
# step has halved at the age of `_EARLY_DAYS`.
_EARLY_RATES = np.where((LEVELS >= 0.2) & (LEVELS <= 0.8), 0.002, 0.0)
_EARLY_DAYS = 30.0
_GAP_MEMORY_READINGS = 100.0
# In squared typical errors. This damps the step of an alternative whose gaps are small.
_BLEND_RIDGE = 0.1


def _normal_positions(position: ModelPosition) -> Array:
    """Return where each level would fall in the band if errors were normal."""
    lower = NormalDist().inv_cdf(LOWER_LEVEL)
    upper = NormalDist().inv_cdf(position.layout.upper_level)
    return np.asarray((_NORMAL_SCORES - lower) / (upper - lower))


def step_sizes(layout: Layout) -> Array:
    """Return the step of each position for one interval, as `[anchor, level]`."""
    leads = np.array(layout.anchors)[:, None]
    least_rates = np.where(leads <= layout.per_day, _FIRST_DAY_RATES, 0.0)
    rates = np.maximum(layout.preset.calibration_rate, least_rates) * _RATE_FACTORS
    rates *= np.maximum(layout.per_day / leads, 1.0) ** _SHORT_LEAD_POWER
    return np.asarray(rates * HALF_HOURS_PER_DAY / layout.per_day)


ARRAYS = (
    ArrayDeclaration(
        "quantile_positions",
        "f4",
        (ANCHORS, numbered_axis(len(LEVELS))),
        initial={WHOLE_ARRAY: _normal_positions},
    ),
    ArrayDeclaration(
        "edge_blend",
        [("weight", "f8"), ("mean_square_gap", "f8")],
        (ANCHORS, numbered_axis(_ALTERNATIVE_COUNT)),
        units={"mean_square_gap": ScalingRule.SQUARE},
    ),
    ArrayDeclaration(
        "issued_bands",
        [
            ("lower", "f4"),
            ("width", "f4"),
            ("gap_to_peak", "f4"),  # Each alternative less the upper edge, before it is blended in.
            ("gap_to_recent", "f4"),
        ],
        (rings_by_lead_axis(lambda layout: layout.anchors),),
        units={
            "lower": ScalingRule.LOAD,
            **dict.fromkeys(("width", "gap_to_peak", "gap_to_recent"), ScalingRule.DIFFERENCE),
        },
    ),
)


@inlined
def issued_band(state: State, constants: ModelConstants, anchor: int, index: int) -> Record:
    """Return the record of the band that an anchor issued for an interval."""
    starts = constants.band_starts
    return ring_get(state.issued_bands[starts[anchor] : starts[anchor + 1]], index)


@inlined
def store_band(
    state: State,
    constants: ModelConstants,
    anchor: int,
    index: int,
    fields: tuple[float, float, float, float],
) -> None:
    """Store the band that an anchor has issued for an interval, as the fields of `issued_bands`.

    `fields` is the lower edge, the width, the gap to the peak, and the gap to the recent load.
    """
    band = issued_band(state, constants, anchor, index)
    band.lower, band.width, band.gap_to_peak, band.gap_to_recent = fields


@inlined
def level_index(level: float) -> float:
    """Return a quantile level's fractional index in `LEVELS`."""
    below = 0
    while below < len(LEVELS) - 2 and LEVELS[below + 1] <= level:
        below += 1
    return float(below + (level - LEVELS[below]) / (LEVELS[below + 1] - LEVELS[below]))


@inlined
def position_in_band(positions: Array, fractional_index: float) -> float:
    """Interpolate one anchor's `quantile_positions` at a result of `level_index`."""
    below = min(max(int(fractional_index), 0), len(LEVELS) - 2)
    step = positions[below + 1] - positions[below]
    return float(positions[below] + (fractional_index - below) * step)


@inlined
def normal_score(fractional_index: float) -> float:
    """Return the standard normal quantile at a result of `level_index`."""
    return position_in_band(_NORMAL_SCORES, fractional_index)


@inlined
def _step_positions(
    positions: Array, band: Record, load: float, sign: float, rates: Array, early_share: float
) -> None:
    """Take one gradient step on each level's pinball loss, and sort the levels if they cross.

    `rates` has each level's step, and `early_share` is what `_EARLY_RATES` are multiplied by.
    """
    if band.width > 0.0:
        load_position = (load - band.lower) / band.width
        for i in range(len(LEVELS)):
            step = max(rates[i], early_share * _EARLY_RATES[i])
            positions[i] += sign * step * (LEVELS[i] - (load_position <= positions[i]))
        for i in range(1, len(LEVELS)):  # An insertion sort, since they are nearly in order.
            j = i
            while j > 0 and positions[j] < positions[j - 1]:
                positions[j - 1], positions[j] = positions[j], positions[j - 1]
                j -= 1


@inlined
def _step_blend(blend: Array, band: Record, gradient: float, typical_error: float) -> None:
    """Take one normalised gradient step on the weight of each alternative to the upper edge.

    `blend` is one anchor's row of `edge_blend`, and `band` its record in `issued_bands`. `gradient`
    includes the step size, and is positive if the upper edge should rise. Weights stay from 0 to 1.
    """
    for alternative, gap in enumerate((band.gap_to_peak, band.gap_to_recent)):
        record = blend[alternative]
        record.mean_square_gap += (gap * gap - record.mean_square_gap) / _GAP_MEMORY_READINGS
        if gap != 0.0:
            normaliser = record.mean_square_gap + _BLEND_RIDGE * typical_error * typical_error
            step = gradient * gap * typical_error / normaliser
            record.weight = min(max(record.weight + step, 0.0), 1.0)


@inlined
def _has_issued_bands(state: State, constants: ModelConstants, index: int) -> bool:
    """Return whether the meter is calibrated, and still keeps the bands of a past interval."""
    progress = state.progress[0]
    is_in_ring = index > progress.newest_index - constants.retained_intervals
    is_retained = is_in_ring and training_rows.is_retained(state, index)
    is_newest = index > progress.prepared_index
    return bool(constants.is_calibrated and (is_newest or is_retained))


@inlined
def issued_position(
    state: State, constants: ModelConstants, anchor: int, index: int, load: float
) -> float:
    """Return a past load's position in the band that an anchor issued, or NaN if none is kept."""
    if not _has_issued_bands(state, constants, index):
        return np.nan
    band = issued_band(state, constants, anchor, index)
    is_issued = band.width > 0.0 and not np.isnan(stored_forecast(state, constants, anchor, index))
    return float((load - band.lower) / band.width) if is_issued else np.nan


@inlined
def _calibrate(
    state: State, constants: ModelConstants, index: int, load: float, sign: float
) -> None:
    """Update the positions and the blend of each anchor that issued a band for an interval.

    `sign` is 1 to learn `load`, or −1 to undo that approximately. Nothing happens if the meter is
    not calibrated, or if the interval is so old that its bands are no longer kept.
    """
    if not _has_issued_bands(state, constants, index):
        return
    early_share = _EARLY_DAYS / (_EARLY_DAYS + state.load_level[0].age_days)
    early_share *= HALF_HOURS_PER_DAY / constants.per_day
    for anchor in range(len(constants.anchors)):
        if np.isnan(stored_forecast(state, constants, anchor, index)):
            continue
        band = issued_band(state, constants, anchor, index)
        positions = state.quantile_positions[anchor]
        _step_positions(
            positions, band, load, sign, constants.calibration_rates[anchor], early_share
        )
        is_covered = load <= band.lower + band.width
        gradient = sign * constants.blend_rate * (constants.upper_level - is_covered)
        _step_blend(state.edge_blend[anchor], band, gradient, state.error_scale[anchor].typical)


@inlined
def update(state: State, constants: ModelConstants, observation: Observation) -> None:
    """Update the quantiles' positions and the upper edge's blend with an interval's load."""
    _calibrate(state, constants, observation.interval_index, observation.load, 1.0)


@inlined
def revise(state: State, constants: ModelConstants, revised: RevisedObservation) -> None:
    """Take back the step of an interval's previous load, and calibrate by its new one."""
    _calibrate(state, constants, revised.interval_index, revised.previous_load, -1.0)
    _calibrate(state, constants, revised.interval_index, revised.load, 1.0)
