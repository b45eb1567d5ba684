"""Turn the load model's forecast of a generating plant into the forecast that is published.

The other stages first forecast a plant at full capacity, as if it were a load. That result is
called the load model's forecast here, and this stage adjusts it in three steps.

1. The expected output is moved towards the potential output, which is what the weather alone says
   (see `potential_output`). The gap is the potential output minus the load model's forecast, and a
   residual is an output minus its potential output. The load model's past errors are fitted by
   least squares on the gap, whose weight is kept from 0 to 1, and on the newest residual and the
   mean residual of the last days.
2. A plant's errors are skewed near zero output and near its capacity, so the error model for loads
   (see `band`) does not fit them. Its quantiles are instead read from a histogram of its past
   errors at a similar expected output. Outputs and errors are binned as shares of the capacity, in
   bins that are evenly spaced in the square root of the share. Each quantile is read at a
   corrected level: see `coverage_correction`.
3. Every row is multiplied by the share of the plant that will run: see `availability`.

A lead is how many intervals ahead a forecast is for. Weights and histograms are learned only at a
few leads, called anchors, and are interpolated for the other leads. All sums fade, so that old
readings count less.

The order is the amount to trade for an interval: the quantile of the output that costs least.

Arrays
------
power_curve_regression
    `[0, anchor]`: the sums of products that step 1 is fitted from, and two of its weights.
generation_errors
    `[output row, anchor, error bin]`: counts of errors. The row is that of the expected output.
potential_residuals
    `[0, ring]`: each interval's residual, and the mean residual up to that interval.

All three are empty for a meter that measures a load.
"""

import numpy as np

from stream.core.compiled import Array, inlined, inner, optional
from stream.core.forecast_codes import EXPECTED, ORDER, P10
from stream.model.arrays.arithmetic import clip_magnitude, smoothing_rate
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    ANCHORS,
    FEATURE_RING,
    ArrayDeclaration,
    numbered_axis,
    plant_axis,
)
from stream.model.arrays.rings import ring_get
from stream.model.arrays.stack import stack_array
from stream.model.arrays.state import WARM_UP_DAYS, ModelConstants, State
from stream.model.stages import availability, coverage_correction, training_rows
from stream.model.stages.observation import Observation, RevisedObservation
from stream.model.stages.plant_inputs import weather_at
from stream.model.stages.potential_output import full_output, potential_at
from stream.model.stages.power_curve import interpolation_weight, is_plant

# The fit of the load model's errors.
_MEAN_RESIDUAL_HOURS = 140.0  # The time constant of the mean residual.
# The ridge penalty on the two residuals' weights is the square of this share of the capacity.
_RIDGE_CAPACITY_SHARE = 1.0

# The histograms.
_OUTPUT_ROW_COUNT = 20
_ERROR_BIN_COUNT = 41
_ZERO_ERROR_BIN = _ERROR_BIN_COUNT // 2
_MIN_ERROR_COUNT = 12.0  # A histogram with fewer errors than this is not used.
_JUST_BELOW_ONE = 0.99999  # Caps a share, so that interpolation stays inside its table.

_MEMORY_READINGS = 2000.0  # The time constant with which every sum and count fades.
# Up to this age, each error is weighted by the square of the plant's age on its day, since the
# early errors were made by a model that had learned less.
_MATURE_AGE_DAYS = 180

# Recognising the night of a solar plant: see `_is_dark`.
_DARK_DAYS = 7  # How many past days' outputs at the same time of day are checked.
_DARK_OUTPUT_SHARE = 0.02  # Outputs up to this share of the capacity count as standby noise.
# The probability that the next output is no higher than the highest of those days'. At night, the
# quantiles from this level up are set to that highest output, and the others to 0.
_MIN_STANDBY_LEVEL = _DARK_DAYS / (_DARK_DAYS + 1)

ARRAYS = (
    ArrayDeclaration(
        "power_curve_regression",
        [
            ("product", "f8"),  # The gap times the load model's error.
            ("square", "f8"),  # The gap squared.
            ("newest_product", "f8"),  # The same two sums for the newest residual.
            ("newest_square", "f8"),
            ("mean_product", "f8"),  # The same two sums for the mean residual.
            ("mean_square", "f8"),
            ("gap_by_newest", "f8"),  # The products of the three inputs with one another.
            ("gap_by_mean", "f8"),
            ("newest_by_mean", "f8"),
            ("newest_weight", "f8"),
            ("mean_weight", "f8"),
        ],
        (plant_axis(1), ANCHORS),
    ),
    ArrayDeclaration(
        "generation_errors",
        "f4",
        (plant_axis(_OUTPUT_ROW_COUNT), ANCHORS, numbered_axis(_ERROR_BIN_COUNT)),
    ),
    ArrayDeclaration(
        "potential_residuals",
        [("newest", "f4"), ("mean", "f4")],
        (plant_axis(1), FEATURE_RING),
        reset_after_gap=True,
    ),
)


@inlined
def _capacity(state: State, constants: ModelConstants) -> float:
    """Return the stated capacity, or else the highest output of the last months."""
    if constants.ceiling < np.inf:
        return float(constants.ceiling)
    return float(max(state.fences[0].highest, 1e-30))


@optional
def _store_residual(state: State, per_day: int, index: int) -> None:
    """Store an interval's residual, which is 0 if it has no potential output, and their mean."""
    within_a_day = int(np.int64(0))  # A literal 0 would compile the callee a second time.
    residual = ring_get(state.loads, index) - potential_at(state, within_a_day, index)
    if np.isnan(residual):
        residual = 0.0
    previous_mean = ring_get(state.potential_residuals[0], index - 1).mean
    stored = ring_get(state.potential_residuals[0], index)
    stored.newest = residual
    # A change of capacity is for `availability` to follow, and must not linger in the mean.
    is_typical = not availability.was_in_doubt(state, index)
    rate = smoothing_rate(_MEAN_RESIDUAL_HOURS, per_day) if is_typical else 0.0
    stored.mean = previous_mean + rate * (residual - previous_mean)


@inlined
def observe(state: State, per_day: int, index: int) -> None:
    """Store the newest interval's residual once its load is known, if the meter is a plant."""
    if is_plant(state):
        _store_residual(state, per_day, index)


@inlined
def _gap_weight(sums: Record) -> float:
    """Return the gap's least-squares weight from 0 to 1, given the two residuals' weights."""
    unexplained = sums.product - sums.newest_weight * sums.gap_by_newest
    unexplained -= sums.mean_weight * sums.gap_by_mean
    return float(min(max(unexplained / sums.square, 0.0), 1.0)) if sums.square > 0.0 else 0.0


@inlined
def _blend(sums: Record, expected: float, potential: float, residuals: Record) -> float:
    """Return the load model's forecast `expected` after step 1, by one anchor's `sums`.

    `residuals` is the origin's record in `potential_residuals`. If `potential` is NaN, the forecast
    stays as it is. The result is never negative.
    """
    if not np.isnan(potential):
        expected += _gap_weight(sums) * (potential - expected)
        expected += sums.newest_weight * residuals.newest + sums.mean_weight * residuals.mean
    return float(max(expected, 0.0))


@inlined
def _fit_blend(
    sums: Record, gap: float, residuals: Record, error: float, sign: float, capacity: float
) -> None:
    """Add one of the load model's errors to an anchor's `sums`, and solve for its weights again.

    A `sign` of −1 takes the error out again. The sums change slowly, so one Gauss-Seidel sweep for
    each reading keeps the weights close to the exact solution.
    """
    newest = float(residuals.newest)
    mean = float(residuals.mean)
    sums.product += sign * (gap * error - sums.product / _MEMORY_READINGS)
    sums.square += sign * (gap * gap - sums.square / _MEMORY_READINGS)
    sums.newest_product += sign * (newest * error - sums.newest_product / _MEMORY_READINGS)
    sums.newest_square += sign * (newest * newest - sums.newest_square / _MEMORY_READINGS)
    sums.mean_product += sign * (mean * error - sums.mean_product / _MEMORY_READINGS)
    sums.mean_square += sign * (mean * mean - sums.mean_square / _MEMORY_READINGS)
    sums.gap_by_newest += sign * (gap * newest - sums.gap_by_newest / _MEMORY_READINGS)
    sums.gap_by_mean += sign * (gap * mean - sums.gap_by_mean / _MEMORY_READINGS)
    sums.newest_by_mean += sign * (newest * mean - sums.newest_by_mean / _MEMORY_READINGS)

    ridge = (_RIDGE_CAPACITY_SHARE * capacity) ** 2
    gap_weight = _gap_weight(sums)
    unexplained = sums.newest_product - gap_weight * sums.gap_by_newest
    unexplained -= sums.mean_weight * sums.newest_by_mean
    sums.newest_weight = clip_magnitude(unexplained / (abs(sums.newest_square) + ridge), 1.0)
    unexplained = sums.mean_product - gap_weight * sums.gap_by_mean
    unexplained -= sums.newest_weight * sums.newest_by_mean
    sums.mean_weight = clip_magnitude(unexplained / (abs(sums.mean_square) + ridge), 1.0)


@inlined
def _output_row(capacity_share: float) -> float:
    """Return the fractional row of `generation_errors` for an expected share of the capacity."""
    if not capacity_share > 0.0:  # This includes NaN, which must never become an index.
        return 0.0
    return float(min(np.sqrt(capacity_share), _JUST_BELOW_ONE) * (_OUTPUT_ROW_COUNT - 1))


@inner
def _write_error_counts(
    state: State, constants: ModelConstants, lead: int, capacity_share: float, out: Array
) -> None:
    """Write the running sums of the histogram of errors at a lead and an expected output to `out`.

    The histogram is interpolated between two anchors and two output rows.
    """
    output_row = _output_row(capacity_share)
    anchor_position = constants.anchor_positions[lead]
    for i in range(_ERROR_BIN_COUNT):
        out[i] = 0.0
    for anchor_step in range(2):
        anchor = min(int(anchor_position) + anchor_step, len(constants.anchors) - 1)
        anchor_weight = interpolation_weight(anchor_position, anchor_step)
        for row_step in range(2):
            counts = state.generation_errors[int(output_row) + row_step, anchor]
            weight = anchor_weight * interpolation_weight(output_row, row_step)
            for i in range(_ERROR_BIN_COUNT):
                out[i] += weight * counts[i]
    for i in range(1, _ERROR_BIN_COUNT):
        out[i] += out[i - 1]


@inlined
def _error_quantile(running_counts: Array, probability: float) -> float:
    """Return a quantile of the error, as a share of the capacity.

    `running_counts` is a cumulative histogram from `_write_error_counts`. The result is NaN if that
    has fewer than `_MIN_ERROR_COUNT` errors.
    """
    total = running_counts[_ERROR_BIN_COUNT - 1]
    if total < _MIN_ERROR_COUNT:
        return np.nan
    count_to_pass = probability * total
    passed_bins = 0
    for i in range(_ERROR_BIN_COUNT - 1):
        passed_bins += running_counts[i] < count_to_pass
    passed_count = running_counts[passed_bins - 1] if passed_bins else 0.0
    share_of_bin = (count_to_pass - passed_count) / (running_counts[passed_bins] - passed_count)
    signed_root = (passed_bins - 0.5 + share_of_bin) / _ZERO_ERROR_BIN - 1.0
    return float(signed_root * abs(signed_root))


@inlined
def _covering_level(running_counts: Array, error_bin: float) -> float:
    """Return the share of a cumulative histogram's errors that lie below a given error.

    `error_bin` is that error's fractional position among the bins. This inverts `_error_quantile`.
    """
    whole_bins = min(int(error_bin + 0.5), _ERROR_BIN_COUNT - 1)
    passed_count = running_counts[whole_bins - 1] if whole_bins else 0.0
    passed_count += (error_bin + 0.5 - whole_bins) * (running_counts[whole_bins] - passed_count)
    return float(passed_count / running_counts[_ERROR_BIN_COUNT - 1])


@inlined
def _highest_recent_output(state: State, per_day: int, index: int, lead: int) -> float:
    """Return the highest output at an interval's time of day over `_DARK_DAYS` earlier days.

    They are the newest days on which that time had been read `lead` intervals before the interval.
    """
    days_back = (lead + per_day - 1) // per_day
    newest_same_time = index - days_back * per_day
    highest = 0.0
    for day in range(_DARK_DAYS):
        highest = max(highest, ring_get(state.loads, newest_same_time - day * per_day))
    return highest


@inlined
def _is_dark(state: State, per_day: int, index: int, lead: int, capacity: float) -> bool:
    """Return whether an interval is taken, at a lead, to be night, when a plant produces nothing.

    The test uses the forecast irradiance, and the highest output at the same time of day over the
    last `_DARK_DAYS` days:

    - With a positive irradiance, the interval is never dark, whatever the past output.
    - With an irradiance of zero or less, it is dark if that output was at most `_DARK_OUTPUT_SHARE`
      of the capacity.
    - With an unknown irradiance (NaN), it is dark only if there was no output at all.
    """
    irradiance = weather_at(state, (lead - 1) // per_day, index).irradiance_w_per_m2
    highest = _highest_recent_output(state, per_day, index, lead)
    if np.isnan(irradiance):
        return highest <= 0.0
    return irradiance <= 0.0 and highest <= _DARK_OUTPUT_SHARE * capacity


@optional
def _learn_errors(
    state: State, constants: ModelConstants, index: int, output: float, sign: float
) -> None:
    """Add each anchor's error in an interval to its regression, histograms and corrections.

    `output` is the output of interval `index` at full capacity. `sign` is 1 to learn it, or −1 to
    unlearn it. Anchors that issued no forecast for the interval are skipped, and so is an interval
    so old that its forecasts are no longer kept.
    """
    if not training_rows.is_retained(state, index):
        return
    capacity = _capacity(state, constants)
    is_typical = not availability.was_in_doubt(state, index)
    running_counts = stack_array(_ERROR_BIN_COUNT)
    for anchor in range(len(constants.anchors)):
        issued = ring_get(state.anchor_forecasts[anchor], index)
        if np.isnan(issued):
            continue
        lead = constants.anchors[anchor]
        potential = potential_at(state, (lead - 1) // constants.per_day, index)
        residuals = ring_get(state.potential_residuals[0], index - lead)
        expected = min(issued, full_output(state, constants))
        sums = state.power_curve_regression[0, anchor]
        blended = _blend(sums, expected, potential, residuals)
        if is_typical and not np.isnan(potential):
            _fit_blend(sums, potential - expected, residuals, output - expected, sign, capacity)

        error = min(max((output - blended) / capacity, -1.0), _JUST_BELOW_ONE)
        error_bin = (np.sign(error) * np.sqrt(abs(error)) + 1.0) * _ZERO_ERROR_BIN
        if not _is_dark(state, constants.per_day, index, lead, capacity):
            _write_error_counts(state, constants, lead, blended / capacity, running_counts)
            if running_counts[_ERROR_BIN_COUNT - 1] >= _MIN_ERROR_COUNT:
                level = _covering_level(running_counts, error_bin)
                coverage_correction.learn_level(state, constants, anchor, index, level, sign)

        output_row = _output_row(blended / capacity)
        for row_step in range(2):
            counts = state.generation_errors[int(output_row) + row_step, anchor]
            weight = sign * interpolation_weight(output_row, row_step)
            # The error is split between its two nearest bins, and every bin fades.
            for i in range(_ERROR_BIN_COUNT):
                change = max(1.0 - abs(error_bin - i), 0.0) - counts[i] / _MEMORY_READINGS
                counts[i] = max(counts[i] + weight * change, 0.0)


@inlined
def update(state: State, constants: ModelConstants, observation: Observation) -> None:
    """Learn an interval's errors, if the meter is a plant."""
    if is_plant(state):
        _learn_errors(state, constants, observation.interval_index, observation.load, 1.0)


@inlined
def revise(state: State, constants: ModelConstants, revised: RevisedObservation) -> None:
    """Unlearn an interval's previous errors and learn its new ones, if the meter is a plant."""
    if is_plant(state):
        previous_output = float(np.float64(revised.previous_load))
        _learn_errors(state, constants, revised.interval_index, previous_output, -1.0)
        _learn_errors(state, constants, revised.interval_index, revised.load, 1.0)


@optional
def fade_early_errors(state: State) -> None:
    """Fade a young plant's histograms at the end of a chunk, which is a day of readings."""
    age_days = state.load_level[0].age_days
    if WARM_UP_DAYS <= age_days < _MATURE_AGE_DAYS:
        counts = state.generation_errors
        for row in range(counts.shape[0]):
            for anchor in range(counts.shape[1]):
                for i in range(_ERROR_BIN_COUNT):
                    counts[row, anchor, i] *= (age_days / (age_days + 1.0)) ** 2


@inlined
def observe_late(state: State, per_day: int, index: int) -> None:
    """Store the residual of a late or revised reading, if the meter is a plant."""
    if is_plant(state) and training_rows.is_retained(state, index):
        _store_residual(state, per_day, index)


@inner
def is_stopped(state: State, constants: ModelConstants, lead: int) -> bool:
    """Return whether a plant is known to produce nothing at a lead: at night, or as declared."""
    index = state.progress[0].newest_index + lead
    is_dark = _is_dark(state, constants.per_day, index, lead, _capacity(state, constants))
    return is_dark or availability.has_declared_stop(state, constants, lead)


@inlined
def _expected_output(state: State, constants: ModelConstants, lead: int, expected: float) -> float:
    """Return the load model's forecast after step 1, interpolated between two anchors."""
    origin_index = state.progress[0].newest_index
    potential = potential_at(state, (lead - 1) // constants.per_day, origin_index + lead)
    residuals = ring_get(state.potential_residuals[0], origin_index)
    position = constants.anchor_positions[lead]
    near = int(position)
    far = min(near + 1, len(constants.anchors) - 1)
    by_near = _blend(state.power_curve_regression[0, near], expected, potential, residuals)
    by_far = _blend(state.power_curve_regression[0, far], expected, potential, residuals)
    return float(by_near + (position - near) * (by_far - by_near))


@optional
def apply_generation_forecast(
    state: State, constants: ModelConstants, lead: int, order_probability: float, forecast: Array
) -> None:
    """Overwrite one lead of the load model's forecast with the forecast for a plant.

    If the interval is dark, every row is set to zero, but for the highest quantiles, which cover
    the last days' standby readings. Otherwise the module's three steps apply.
    While the histograms have too few errors, the order and the quantiles keep their distances from
    the load model's expected output.

    Parameters
    ----------
    lead
        How many intervals after the newest reading the forecast is for, from 1.
    order_probability
        The quantile, from 0 to 1, at which the order costs least at this lead's prices.
    forecast
        `[row, lead − 1]`, changed in place. The rows are the expected output, the order and the
        quantiles: see `stream.core.forecast_codes`.
    """
    column = lead - 1
    index = state.progress[0].newest_index + lead
    capacity = _capacity(state, constants)
    share = availability.forecast_share(state, constants, lead)
    if _is_dark(state, constants.per_day, index, lead, capacity):
        standby = share * _highest_recent_output(state, constants.per_day, index, lead)
        forecast[EXPECTED, column] = 0.0
        forecast[ORDER, column] = 0.0
        for number, level in enumerate(constants.quantile_levels):
            forecast[P10 + number, column] = standby if level >= _MIN_STANDBY_LEVEL else 0.0
        return

    # The full output is capped before the share applies, so half a plant gives at most half of it.
    # Without a stated capacity, the cap is infinite.
    limit = max(constants.ceiling, state.fences[0].highest)
    expected = min(forecast[EXPECTED, column], full_output(state, constants))
    blended = _expected_output(state, constants, lead, expected)
    forecast[EXPECTED, column] = share * min(blended, limit)

    running_counts = stack_array(_ERROR_BIN_COUNT)
    _write_error_counts(state, constants, lead, blended / capacity, running_counts)
    for forecast_row in range(ORDER, len(forecast)):
        probability = (
            order_probability
            if forecast_row == ORDER
            else constants.quantile_levels[forecast_row - P10]
        )
        probability = coverage_correction.corrected_level(state, constants, lead, probability)
        error = capacity * _error_quantile(running_counts, probability)
        if np.isnan(error):
            error = forecast[forecast_row, column] - expected
        forecast[forecast_row, column] = share * min(max(0.0, blended + error), limit)
