"""What the incremental ridge models share: robust row weights, forgetting, and revised rows.

A model keeps only its sufficient statistics, `S ← λS + XᵀWX` and `s ← λs + XᵀWy` (Jiang et al.'s
IESVR). `λ` is a day's forgetting, and `W` has each row's mixture-correntropy weight (Duan et al.).
A model with weights by time of day keeps statistics for each "bin" of the day.

A row is one interval's inputs and target, which is the value to predict. A chunk is a day of rows.
A revised row is one that was learned before, with another reading.

IESVR is incremental extreme support vector regression. A correntropy weight falls from 1 towards 0
as a row's error grows, so that outliers count for little. A reading is accepted if it has passed
validation, and a meter's age is the number of days that it has learned.
"""

from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, inlined, jitable, separate_allocating
from stream.maths import ridge
from stream.maths.correntropy import correntropy_weights
from stream.model.arrays.arithmetic import HALF_HOURS_PER_DAY
from stream.model.arrays.presets import RidgeSettings

# The two Gaussian kernels, in typical errors. An ordinary error keeps nearly its whole weight, and
# a fault next to none.
_NARROW_KERNEL_WIDTH = 4.0
_WIDE_KERNEL_WIDTH = 12.0
_NARROW_KERNEL_SHARE = 0.7
_POOLING_DAYS = 500  # A meter younger than this borrows much more from all times of day.
_AGE_DAYS_PER_SKIPPED_SOLVE = 40  # One more day of rows hardly moves an old meter's weights.
_MAX_DAYS_BETWEEN_SOLVES = 4


class WeightedRows(NamedTuple):
    """What a chunk's rows add to one model's statistics, apart from their inputs."""

    targets: Array  # The value to predict in each row.
    weights: Array  # The weight to add for each row, beyond any that an earlier version has.
    # For a revised row, the change of target times the weight that it was learned with. It is 0 for
    # a new row.
    target_changes: Array
    ages_days: Array  # How many whole days old each row is.


@inlined
def bin_of_slot(slot: int, bin_count: int, per_day: int) -> int:
    """Return which of `bin_count` equal spans of the day a time of day is in."""
    return slot * bin_count // per_day


@allocating
def _robust_weights(errors: Array, typical_error: float, per_day: int) -> Array:
    """Return each error's correntropy weight, or 0 for NaN.

    The weights are scaled so that a day of rows counts the same against the ridge on any grid.
    """
    narrow_width = _NARROW_KERNEL_WIDTH * typical_error
    wide_width = _WIDE_KERNEL_WIDTH * typical_error
    weights = correntropy_weights(errors, narrow_width, wide_width, _NARROW_KERNEL_SHARE)
    for i in range(len(weights)):
        weights[i] = 0.0 if np.isnan(errors[i]) else weights[i] * (HALF_HOURS_PER_DAY / per_day)
    return weights


@allocating
def weigh_rows(
    errors: Array, previous_errors: Array, typical_error: float, per_day: int
) -> tuple[Array, Array]:
    """Return the `weights` and the `target_changes` of a chunk's rows.

    Weight that a revised row loses stays in the statistics, with the fitted value as its target, so
    that it moves nothing.

    Parameters
    ----------
    errors
        Each row's error at its newest load, or NaN if that is not accepted.
    previous_errors
        Each row's error at the load that was learned, or NaN for a new row.
    typical_error
        The unit of the kernels' widths.
    """
    weights = _robust_weights(errors, typical_error, per_day)
    previous_weights = _robust_weights(previous_errors, typical_error, per_day)
    target_changes = np.zeros(len(errors))
    for i in range(len(errors)):
        if previous_weights[i] > 0.0:
            remaining_weight = min(weights[i], previous_weights[i])
            weighted_error = remaining_weight * errors[i] if remaining_weight > 0.0 else 0.0
            target_changes[i] = weighted_error - previous_weights[i] * previous_errors[i]
            weights[i] -= remaining_weight
    return weights, target_changes


@jitable
def ridge_penalty(settings: RidgeSettings, age_days: int) -> float:
    """Return the ridge penalty, which is larger while a meter has few rows."""
    return settings.penalty + settings.cold_start_penalty / age_days


@jitable
def days_between_solves(age_days: int) -> int:
    """Return how often the weights are solved for: daily at first, and less often with age."""
    return min(1 + age_days // _AGE_DAYS_PER_SKIPPED_SOLVE, _MAX_DAYS_BETWEEN_SOLVES)


@separate_allocating
def add_chunk(
    statistics: Array, half_life_days: float, bins: Array, inputs: Array, rows: WeightedRows
) -> None:
    """Fade `statistics[bin]` by a day, and add each of a chunk's rows to its bin in `bins`.

    A late row is faded by its age. Forgetting fades the data, and never the ridge penalty.
    """
    daily_decay = 0.5 ** (1.0 / half_life_days)
    for day_bin in range(len(statistics)):
        for i in range(statistics.shape[1]):
            statistics[day_bin, i] *= daily_decay
    weights = np.empty(len(bins))
    target_changes = np.empty(len(bins))
    for i in range(len(bins)):
        decay = daily_decay ** rows.ages_days[i]
        weights[i] = decay * rows.weights[i]
        target_changes[i] = decay * rows.target_changes[i]
    ridge.add_rows_binned(statistics, bins, inputs, rows.targets, weights)
    ridge.revise_targets(statistics, bins, inputs, target_changes)


@separate_allocating
def solve_by_bin(
    statistics: Array,
    settings: RidgeSettings,
    age_days: int,
    penalty_share: float,
    default_weights: Array,
    out: Array,
) -> None:
    """Solve for each bin's weights, and write them to `out[bin]`.

    Parameters
    ----------
    statistics
        The sufficient statistics of each bin.
    age_days
        The days that the meter has learned. A younger meter has a larger penalty, and its bins
        borrow more from one another.
    penalty_share
        What the ridge penalty is multiplied by.
    default_weights
        What the penalty pulls the first weights towards. Any further weights are pulled towards 0.
    """
    penalty = penalty_share * ridge_penalty(settings, age_days)
    all_bins_weight = settings.all_bins_weight * (1.0 + _POOLING_DAYS / age_days)
    ridge.solve_binned(
        statistics, penalty, settings.adjacent_bins_weight, all_bins_weight, default_weights, out
    )
