"""The band of a mix of experts, calibrated on the errors of that mix.

A quantile of the mix is built in three steps.

1. The experts' distances from their expected load to that quantile are averaged with the experts'
   weights. An outside forecast's distance is that of a normal distribution with the size of its
   recent errors. The long-memory expert uses the own forecast's distance.
2. Errors partly cancel in a mix, so the distance is multiplied by the *error ratio*: the mix's mean
   absolute error, divided by the weighted mean of its experts' mean absolute errors.
3. The band's two edges and its middle are each shifted by a share of its width, and the shifts of
   other quantiles are interpolated or extrapolated from those. The three shifts are learned by
   gradient descent on the pinball loss of p10, the median and p90, which corrects their coverage.
   Only a subset with an outside forecast learns shifts. Any other's band is that of the own
   forecast, and `coverage_correction` corrects it with less noise.

The band is the range from p10 to p90. A subset is a set of experts that are awake together, and an
anchor is a lead that has its own weights: see `aggregation`.

Arrays
------
mix_bands
    `[subset, anchor]`: the fading sums of the two absolute errors, and the three shifts.
"""

from statistics import NormalDist

from stream.core.compiled import inlined
from stream.model.arrays.arithmetic import clip_magnitude
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import ANCHORS, ArrayDeclaration, numbered_axis

SUBSETS = numbered_axis(lambda layout: 2**layout.expert_count if layout.expert_count else 0)

_EDGE_LEVEL = 0.9
_EDGE_SCORE = NormalDist().inv_cdf(_EDGE_LEVEL)
_PRIOR_ERROR_TRIALS = 2.0  # The ratio of errors starts at 1, with the weight of so many trials.
_MAX_ERROR_DEVIATIONS = 6.0  # A larger error counts as this one, so that no shock sets the ratio.
_EDGE_RATE = 0.007  # The step of an edge's shift for one trial, in widths of the band.
_MIDDLE_RATE = 0.012  # Larger, since errors are densest there, and a shift that lags misses most.
_MAX_SHIFT = 0.22  # Below a quarter of the width, shifts cannot make two quantiles cross.

ARRAYS = (
    ArrayDeclaration(
        "mix_bands",
        [
            ("mixed_errors", "f8"),  # Both sums are in the own forecast's standard errors.
            ("separate_errors", "f8"),
            ("lower_shift", "f8"),
            ("middle_shift", "f8"),
            ("upper_shift", "f8"),
        ],
        (SUBSETS, ANCHORS),
    ),
)


@inlined
def error_ratio(band: Record) -> float:
    """Return the mix's mean absolute error, divided by the weighted mean of its experts' errors."""
    mixed_errors = band.mixed_errors + _PRIOR_ERROR_TRIALS
    return float(mixed_errors / (band.separate_errors + _PRIOR_ERROR_TRIALS))


@inlined
def mixed_distance(
    own_distance: float, normal_score: float, own_share: float, outside_spread: float
) -> float:
    """Return the experts' weighted mean distance from the expected load to one quantile.

    Parameters
    ----------
    own_distance
        The own forecast's quantile less its expected load.
    normal_score
        The same quantile of the standard normal distribution.
    own_share
        The total weight of the experts that have the own forecast's quantiles.
    outside_spread
        The sum of each outside forecast's weight times the standard deviation of its errors.
    """
    return own_share * own_distance + normal_score * outside_spread


@inlined
def shift_quantile(
    quantile: float, lower: float, width: float, shifts: tuple[float, float, float]
) -> float:
    """Return a quantile after the piecewise linear shift of its band.

    `lower` is the band's lower edge and `width` its width, both in the quantile's unit. `shifts`
    has the shifts of the lower edge, the middle and the upper edge, as shares of the width.
    """
    above_middle = quantile - lower - 0.5 * width
    slope = shifts[2] - shifts[1] if above_middle > 0.0 else shifts[1] - shifts[0]
    return quantile + shifts[1] * width + 2.0 * slope * above_middle


@inlined
def fade_errors(band: Record, decay: float) -> None:
    """Multiply the two sums of absolute errors by `decay`."""
    band.mixed_errors *= decay
    band.separate_errors *= decay


@inlined
def learn_errors(band: Record, mixed_error: float, separate_error: float, evidence: float) -> None:
    """Add a trial's absolute errors, in the own forecast's standard errors, to the two sums.

    `evidence` is the weight to add, in trials. A negative one takes an earlier error back.
    """
    mixed_error = min(mixed_error, _MAX_ERROR_DEVIATIONS)
    separate_error = min(separate_error, _MAX_ERROR_DEVIATIONS)
    band.mixed_errors = max(band.mixed_errors + evidence * mixed_error, 0.0)
    band.separate_errors = max(band.separate_errors + evidence * separate_error, 0.0)


@inlined
def learn_shifts(
    band: Record,
    trial: Record,
    error: float,
    own_share: float,
    outside_spread: float,
    evidence: float,
) -> None:
    """Take a gradient step on the pinball loss of a trial's p10, median and p90.

    `trial` is a record of `own_trials`, and `error` the reading less the mix's expected load. For
    `own_share` and `outside_spread`, see `mixed_distance`, and for `evidence`, `learn_errors`.
    """
    ratio = error_ratio(band)
    lower = ratio * mixed_distance(trial.to_p10, -_EDGE_SCORE, own_share, outside_spread)
    median = ratio * mixed_distance(trial.to_p50, 0.0, own_share, outside_spread)
    upper = ratio * mixed_distance(trial.to_p90, _EDGE_SCORE, own_share, outside_spread)
    width = upper - lower
    if width > 0.0:
        shifts = (band.lower_shift, band.middle_shift, band.upper_shift)
        lower_gradient = 1.0 - _EDGE_LEVEL - (error <= shift_quantile(lower, lower, width, shifts))
        middle_gradient = 0.5 - (error <= shift_quantile(median, lower, width, shifts))
        upper_gradient = _EDGE_LEVEL - (error <= shift_quantile(upper, lower, width, shifts))
        lower_shift = shifts[0] + evidence * _EDGE_RATE * lower_gradient
        middle_shift = shifts[1] + evidence * _MIDDLE_RATE * middle_gradient
        upper_shift = shifts[2] + evidence * _EDGE_RATE * upper_gradient
        band.lower_shift = clip_magnitude(lower_shift, _MAX_SHIFT)
        band.middle_shift = clip_magnitude(middle_shift, _MAX_SHIFT)
        band.upper_shift = clip_magnitude(upper_shift, _MAX_SHIFT)
