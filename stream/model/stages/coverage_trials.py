"""Score the quantiles of unpublished forecasts, for `coverage_correction` to learn from.

A trial is an unpublished forecast that a meter stores about twice a day, so what is learned does
not depend on which forecasts are published. A load with further experts has their trials, which
reach as far as its forecasts and also serve late readings: see `expert_trials`. Any other load
keeps a trial's band here, which is that of the prior's trial if it has a prior.

A trial stores only a few quantiles. The others are rebuilt from their positions in the band, which
is the range from p10 to p90. A lead is a number of intervals ahead, and a ring is a circular buffer
over consecutive intervals.

Arrays
------
trial_bands
    A ring of the coming day: one trial's band for each interval, before the correction. It is
    empty for a plant, and for a meter that has further experts or is not calibrated.
"""

import numpy as np

from stream.core.compiled import Array, inlined, inner, separate
from stream.core.forecast_codes import P10, P90
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import ArrayDeclaration, ScalingRule, ring_axis
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.stack import stack_array
from stream.model.arrays.state import ModelConstants, State
from stream.model.stages import coverage_correction, expert_trials, known_effects, mixing
from stream.model.stages.aggregation import MAX_EXPERTS, failing_experts
from stream.model.stages.coverage_correction import (
    LEVEL_COUNT,
    LEVEL_INDICES,
    MIN_BAND_POSITIONS,
    P10_NUMBER,
    P50_NUMBER,
    P90_NUMBER,
)
from stream.model.stages.fences import forecast_limits
from stream.model.stages.mix_calibration import shift_quantile
from stream.model.stages.observation import Observation, RevisedObservation
from stream.model.stages.power_curve import is_plant
from stream.model.stages.quantile_calibration import normal_score
from stream.model.stages.regime import to_reported_level

# Leads in the first eighth of a day have so few errors that the ring always keeps their trial.
_SHORT_LEAD_DAYS = 0.125


def _ring_length(layout: Layout) -> int:
    """Return the length of `trial_bands`."""
    is_needed = layout.is_calibrated and not (layout.is_plant or layout.expert_count)
    return layout.per_day if is_needed else 0


ARRAYS = (
    ArrayDeclaration(
        "trial_bands",
        [("lower", "f4"), ("width", "f4")],  # The width is 0 if the interval has no trial.
        (ring_axis(_ring_length, ahead=lambda layout: layout.per_day),),
        reset_after_gap=True,
        units={"lower": ScalingRule.LOAD, "width": ScalingRule.DIFFERENCE},
    ),
)


@inlined
def _kept_lead(index: int, per_day: int) -> int:
    """Return the lead of the trial whose band `trial_bands` keeps for an interval.

    Two trials forecast nearly every interval, and the ring has room for one. The older is kept for
    an odd index and the newer for an even one, but the newer always is if its lead is short.
    """
    spacing = expert_trials.trial_spacing(per_day)
    lead = (index - 1) % spacing + 1
    is_older_kept = index % 2 == 1 and _SHORT_LEAD_DAYS * per_day < lead <= per_day - spacing
    return lead + spacing if is_older_kept else lead


@inlined
def is_due(state: State, per_day: int) -> bool:
    """Return whether a trial for `trial_bands` starts at the newest interval."""
    index = state.progress[0].newest_index
    return bool(len(state.trial_bands) > 0 and index % expert_trials.trial_spacing(per_day) == 0)


@inner
def add_to_bands(state: State, per_day: int, curves: Array, share: float) -> None:
    """Add a share of a day's band, `curves[curve, lead − 1]`, to the trial that starts now.

    A meter with a prior calls this twice: for its forecast without the prior, and for that with the
    whole prior. The two shares add up to 1, so the sum is its band at the prior's share in use. Any
    other meter calls this once, with a `share` of 1.
    """
    origin_index = state.progress[0].newest_index
    for lead in range(1, len(state.trial_bands) + 1):
        if _kept_lead(origin_index + lead, per_day) == lead:
            band = ring_get(state.trial_bands, origin_index + lead)
            is_new = band.width == 0.0
            band.lower = (0.0 if is_new else band.lower) + share * curves[P10, lead - 1]
            band.width += share * (curves[P90, lead - 1] - curves[P10, lead - 1])


@inlined
def close_interval(state: State, index: int) -> None:
    """Free the record of an interval that has passed."""
    if len(state.trial_bands):
        ring_get(state.trial_bands, index).width = 0.0


@separate
def _score_band(state: State, constants: ModelConstants, index: int, load: float) -> None:
    """Learn from the band that `trial_bands` holds for the newest interval, if it has one."""
    band = ring_get(state.trial_bands, index)
    lead = _kept_lead(index, constants.per_day)
    lower, upper = coverage_correction.plain_band_positions(state, constants, lead)
    if band.width > 0.0 and upper - lower > MIN_BAND_POSITIONS:
        margins = stack_array(LEVEL_COUNT)
        coverage_correction.write_positions(state, constants, lead, margins)
        for i in range(LEVEL_COUNT):
            margins[i] = band.lower + band.width * (margins[i] - lower) / (upper - lower) - load
        coverage_correction.learn_trial(state, constants, index, lead, load, margins, 1.0)


@inlined
def _write_own_distances(
    state: State, constants: ModelConstants, trial: Record, out: Array
) -> bool:
    """Write each corrected level's quantile in an own trial, less its expected load, to `out`.

    Returns False if the trial's band is too narrow to rebuild them from.
    """
    coverage_correction.write_positions(state, constants, int(np.int64(trial.lead)), out)
    width = trial.to_p90 - trial.to_p10
    band_positions = out[P90_NUMBER] - out[P10_NUMBER]
    if not (width > 0.0 and band_positions > MIN_BAND_POSITIONS):
        return False
    median_position = out[P50_NUMBER]
    for i in range(LEVEL_COUNT):
        out[i] = trial.to_p50 + width * (out[i] - median_position) / band_positions
    return True


@separate
def _score_mixes(
    state: State, constants: ModelConstants, index: int, slot: int, load: float, sign: float
) -> None:
    """Learn from the experts' mix in each trial of an interval. A `sign` of −1 undoes that."""
    value = to_reported_level(state, slot, known_effects.from_ordinary(state, index, load))
    failing = failing_experts(state)
    floor = forecast_limits(state, constants)[0]
    position = ring_position(state.own_trials[0], index)
    margins = stack_array(LEVEL_COUNT)
    weights = stack_array(MAX_EXPERTS)
    effects = stack_array(MAX_EXPERTS)
    for trial_number in range(len(state.own_trials)):
        trial = state.own_trials[trial_number, position]
        lead = int(np.int64(trial.lead))
        if not 0 < lead <= constants.reach:
            continue
        if not _write_own_distances(state, constants, trial, margins):
            continue
        rows = state.expert_trials[trial_number, position]
        mix = mixing.mix_at_lead(state, constants, failing, lead, rows, weights, effects)
        for i in range(LEVEL_COUNT):
            score = normal_score(LEVEL_INDICES[i])
            margins[i] = mixing.distance_in_mix(mix, margins[i], score, trial.expected - floor)
        lower = margins[P10_NUMBER]
        width = margins[P90_NUMBER] - lower
        error = value - trial.expected - mix.effect
        for i in range(LEVEL_COUNT):
            margins[i] = shift_quantile(margins[i], lower, width, mix.shifts) - error
        # A correction moves only the own forecast's share of the mix's quantiles.
        weight = sign * mix.own_share * expert_trials.trial_weight(lead, constants.per_day)
        coverage_correction.learn_trial(state, constants, index, lead, load, margins, weight)


@inlined
def _has_expert_trials(state: State, constants: ModelConstants, index: int) -> bool:
    """Return whether the meter is a load that still keeps the experts' trials of an interval."""
    is_newest = index > state.progress[0].prepared_index
    is_kept = is_newest or expert_trials.is_kept(state, constants, index)
    return bool(expert_trials.has_experts(state) and is_kept and not is_plant(state))


@inlined
def update(state: State, constants: ModelConstants, observation: Observation) -> None:
    """Learn from the trials of an interval. Those in `trial_bands` serve only its first reading."""
    index = observation.interval_index
    if _has_expert_trials(state, constants, index):
        _score_mixes(state, constants, index, observation.slot, observation.load, 1.0)
    elif len(state.trial_bands) and index > state.progress[0].prepared_index:
        _score_band(state, constants, index, observation.load)


@inlined
def revise(state: State, constants: ModelConstants, revised: RevisedObservation) -> None:
    """Take back what the experts' trials learned from an interval's load, and learn its new one."""
    index = revised.interval_index
    if _has_expert_trials(state, constants, index):
        previous_load = np.float64(revised.previous_load)
        _score_mixes(state, constants, index, revised.slot, previous_load, -1.0)
        _score_mixes(state, constants, index, revised.slot, revised.load, 1.0)
