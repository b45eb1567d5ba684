"""The share of a plant that runs in each interval, which scales its readings and its forecasts.

The other stages learn and forecast a plant's *full output*: what it gives when all of it runs. A
reading is therefore divided by its interval's share before it is learned, and a forecast is
multiplied by the share before it is published. The share is the product of three factors:

availability
    What the inputs say of the capacity, whether that is declared or learned: see `output_limits`.
curtailment
    Whether an input, such as a price, has passed a threshold at which the plant holds back.
undeclared
    The change of capacity that only the readings show: see `capacity_tracking`.

A reading at a small share says little about the full output. It is then not learned, and the
potential output (see `potential_output`) stands in for it as an input of later forecasts. So an
outage or a curtailment leaves the power curve as it was.

The window is the meter's last four weeks of readings. A lead is a number of intervals ahead.

Arrays
------
plant_history
    A ring with a record for each interval of the window, whose fields are described below.
input_history
    `[ring, covariate]`: the value of each input in those intervals, or NaN.

Both are empty for a meter that measures a load.
"""

import numpy as np

from stream.core.compiled import Array, entry, inlined, inner, optional
from stream.core.limits import WINDOW_DAYS
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    PLANT_COVARIATES,
    WHOLE_ARRAY,
    ArrayDeclaration,
    ring_axis,
)
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.state import ModelConstants, State
from stream.model.reading_status import ACCEPTED, RESCALED
from stream.model.stages import capacity_tracking, output_limits
from stream.model.stages.output_limits import InputFactors, apply_limit
from stream.model.stages.potential_output import full_output, potential_at
from stream.model.stages.power_curve import is_plant
from stream.model.stages.weather_forecast import FIRST_COVARIATE_COLUMN

# A reading is not divided by a share below these. The limit for an estimated share is higher,
# because that share may be inaccurate.
_MIN_DECLARED_SHARE = 0.02
_MIN_ESTIMATED_SHARE = 0.25
# A share is taken to be wrong if the reading divided by it exceeds this multiple of full output.
_MAX_FULL_OUTPUTS = 1.25
_DAYS_TO_KNOW_FULL_OUTPUT = 14
_MAX_TRACKED_AGE_DAYS = 3  # An older reading that comes late says little of the capacity now.
_MAX_RETRACKED_AGE_DAYS = 8  # Nor does a revision of a reading that is older than this.

_WINDOW_RING = ring_axis(lambda layout: WINDOW_DAYS * layout.per_day if layout.is_plant else 0)

ARRAYS = (
    ArrayDeclaration(
        "plant_history",
        [
            ("share", "f4"),  # The share that the reading is divided by.
            ("input_share", "f4"),  # The part of it that the inputs give.
            ("declared_share", "f4"),  # The part of that which is declared.
            ("potential", "f4"),  # The potential output at full capacity, or NaN.
            ("is_small", "?"),  # Whether the share is too small to divide by.
            ("is_tracked", "?"),  # Whether `capacity_tracking` has had the reading.
            ("is_in_doubt", "?"),  # See `capacity_tracking.is_in_doubt`.
        ],
        (_WINDOW_RING,),
        initial={"share": 1.0, "input_share": 1.0, "declared_share": 1.0, "potential": np.nan},
        reset_after_gap=True,
    ),
    ArrayDeclaration(
        "input_history",
        "f4",
        (_WINDOW_RING, PLANT_COVARIATES),
        initial={WHOLE_ARRAY: np.nan},
        reset_after_gap=True,
    ),
)


@inlined
def _forecast_value(state: State, days_ahead: int, index: int, number: int) -> float:
    """Return a covariate's value for an interval as it was forecast some days ahead, or NaN."""
    covariate = state.covariates[days_ahead, ring_position(state.features[0], index), number]
    return float(np.float64(covariate.value)) if covariate.is_known else np.nan


@inlined
def _undeclared_share(state: State) -> float:
    """Return the capacity that the readings show, as a share of the one first learned."""
    tracker = state.capacity_tracker[0]
    return float(tracker.settled_share * tracker.followed_share)


@inner
def _forecast_factors(state: State, constants: ModelConstants, lead: int) -> InputFactors:
    """Return what the inputs, as they are forecast, multiply a plant's output by at a lead."""
    index = state.progress[0].newest_index + lead
    factors = InputFactors(1.0, 1.0, 1.0, 1.0)
    for number in range(len(state.output_limits)):
        value = _forecast_value(state, (lead - 1) // constants.per_day, index, number)
        factors = apply_limit(factors, state.output_limits[number], constants, value)
    return factors


@inlined
def forecast_share(state: State, constants: ModelConstants, lead: int) -> float:
    """Return the share of a plant that is expected to run at a lead."""
    factors = _forecast_factors(state, constants, lead)
    available = factors.declared_share * factors.learned_share * _undeclared_share(state)
    return available * factors.declared_stop * factors.learned_step


@inlined
def has_declared_stop(state: State, constants: ModelConstants, lead: int) -> bool:
    """Return whether a plant is declared to be wholly unavailable or curtailed at a lead."""
    factors = _forecast_factors(state, constants, lead)
    return factors.declared_share * factors.declared_stop == 0.0


@inlined
def had_declared_stop(state: State, index: int) -> bool:
    """Return whether the meter is a plant that had a declared stop in an interval of the window."""
    return bool(is_plant(state) and ring_get(state.plant_history, index).declared_share == 0.0)


@inlined
def prepare(state: State, days_ahead: int, index: int) -> None:
    """Settle the unit of each declared input from its forecast: see `output_limits.note_value`."""
    for number in range(len(state.output_limits)):
        output_limits.note_value(state, number, _forecast_value(state, days_ahead, index, number))


@inlined
def _set_undeclared_share(state: State, record: Record, estimated_share: float) -> None:
    """Complete a record of `plant_history` with the capacity that the readings show.

    `estimated_share` is the part of the record's `input_share` that is learned, and not declared.
    """
    estimated_share *= state.capacity_tracker[0].followed_share
    is_declared_small = record.declared_share < _MIN_DECLARED_SHARE
    record.share = record.input_share * _undeclared_share(state)
    record.is_small = is_declared_small or estimated_share < _MIN_ESTIMATED_SHARE
    record.is_in_doubt = capacity_tracking.is_in_doubt(state)


@optional
def _open_interval(state: State, constants: ModelConstants, index: int, observed: Array) -> None:
    """Store the newest interval's inputs, share and potential output."""
    within_a_day = int(np.int64(0))  # A literal 0 would compile the callees a second time.
    values = state.input_history[ring_position(state.input_history, index)]
    factors = InputFactors(1.0, 1.0, 1.0, 1.0)
    for number in range(len(values)):
        values[number] = observed[FIRST_COVARIATE_COLUMN + number] if len(observed) else np.nan
        if np.isnan(values[number]):
            values[number] = _forecast_value(state, within_a_day, index, number)
        value = float(np.float64(values[number]))
        output_limits.note_value(state, number, value)
        factors = apply_limit(factors, state.output_limits[number], constants, value)

    declared = factors.declared_share * factors.declared_stop
    estimated = factors.learned_share * factors.learned_step
    record = ring_get(state.plant_history, index)
    record.declared_share = declared
    record.input_share = declared * estimated
    record.potential = potential_at(state, within_a_day, index)
    record.is_tracked = False
    _set_undeclared_share(state, record, estimated)


@inlined
def open_interval(
    state: State, constants: ModelConstants, index: int, observed_table: Array, position: int
) -> None:
    """Work out a plant's share in the newest interval, before its reading is classified.

    Row `position` of `observed_table`, which may have no rows, has the inputs as they turned out.
    Those that it lacks count as they were last forecast.
    """
    if is_plant(state):
        observed = observed_table[position] if len(observed_table) else state.loads[:0]
        _open_interval(state, constants, index, observed)


@inlined
def share_at(state: State, index: int) -> float:
    """Return the share of a meter that ran in an interval of the window. For a load, it is 1."""
    return float(ring_get(state.plant_history, index).share) if is_plant(state) else 1.0


@inlined
def was_in_doubt(state: State, index: int) -> bool:
    """Return whether a plant's capacity was in doubt in an interval of the window."""
    return bool(ring_get(state.plant_history, index).is_in_doubt)


@inlined
def _is_divisible(state: State, constants: ModelConstants, index: int, output: float) -> bool:
    """Return whether a reading divided by its interval's share is a credible full output."""
    record = ring_get(state.plant_history, index)
    if record.is_small:
        return False
    if record.share >= 1.0 or state.load_level[0].age_days < _DAYS_TO_KNOW_FULL_OUTPUT:
        return True
    return bool(output <= _MAX_FULL_OUTPUTS * record.share * full_output(state, constants))


@inlined
def _usual_potential(state: State, record: Record) -> float:
    """Return what a record of `plant_history` could have given at the usual capacity."""
    return float(record.input_share * state.capacity_tracker[0].settled_share * record.potential)


@inner
def _retrack(state: State, per_day: int, revised_index: int, revised_output: float) -> None:
    """Run the filter of `capacity_tracking` again, from before a revised reading up to the newest.

    The window still has the old reading, so `revised_output` is used in its place. The revised
    interval's share is recomputed on the way, and the other intervals keep theirs.
    """
    newest_index = state.progress[0].newest_index
    oldest_index = newest_index + 1 - len(state.plant_history)
    start_index = capacity_tracking.rewind(state, per_day, revised_index, oldest_index)
    for index in range(start_index, newest_index + 1):
        record = ring_get(state.plant_history, index)
        output = float(np.float64(ring_get(state.window, index).value))
        if index == revised_index:
            output = revised_output
            _set_undeclared_share(state, record, record.input_share / record.declared_share)
        if record.is_tracked:
            potential = _usual_potential(state, record)
            capacity_tracking.track_again(state, per_day, index, output, potential)


@optional
def _judge_reading(
    state: State, constants: ModelConstants, index: int, output: float, status: int
) -> int:
    """Track a plant's capacity on a reading, and return the reading's final status."""
    record = ring_get(state.plant_history, index)
    per_day = constants.per_day
    newest_index = state.progress[0].newest_index
    age_intervals = newest_index - index
    is_telling = record.input_share >= _MIN_ESTIMATED_SHARE and not np.isnan(record.potential)
    if record.is_tracked:
        record.is_tracked = status == ACCEPTED
        is_changed = (
            not record.is_tracked or np.float32(output) != ring_get(state.window, index).value
        )
        if is_changed and age_intervals <= _MAX_RETRACKED_AGE_DAYS * per_day:
            _retrack(state, per_day, index, output)
    elif status == ACCEPTED and is_telling and age_intervals <= _MAX_TRACKED_AGE_DAYS * per_day:
        record.is_tracked = True
        potential = _usual_potential(state, record)
        capacity_tracking.track(state, per_day, newest_index, output, potential)
        record.is_in_doubt |= capacity_tracking.is_in_doubt(state)
    if status == ACCEPTED and not _is_divisible(state, constants, index, output):
        return RESCALED
    return status


@inlined
def judge_reading(
    state: State, constants: ModelConstants, index: int, value: float, status: int
) -> int:
    """Return a new, late or revised reading's status, given the one that validation has found.

    A plant's accepted reading becomes `RESCALED`, and so is not learned, if it does not show the
    full output.
    """
    return _judge_reading(state, constants, index, value, status) if is_plant(state) else status


@optional
def _full_output_of(state: State, constants: ModelConstants, index: int, output: float) -> float:
    """Return a plant's reading divided by its interval's share, if that is a credible full output.

    Otherwise the potential output stands in, or without one the load of the day before. A stand-in
    is raised to the least full output that the reading proves.
    """
    record = ring_get(state.plant_history, index)
    if _is_divisible(state, constants, index, output):
        return float(output / record.share)
    stand_in = float(np.float64(record.potential))
    if np.isnan(stand_in):
        stand_in = float(np.float64(ring_get(state.loads, index - constants.per_day)))
    return max(stand_in, output / max(record.share, 1.0))


@inlined
def to_full_output(state: State, constants: ModelConstants, index: int, load: float) -> float:
    """Return the load that the models see for a believed reading. A load's stays as it is."""
    return _full_output_of(state, constants, index, load) if is_plant(state) else load


@entry
def _convert_in_place(
    state: State, constants: ModelConstants, indices: Array, loads: Array, has_stand_in: Array
) -> None:
    """Apply `to_full_output` to some past intervals' `loads`, and mark those with a stand-in."""
    for i in range(len(indices) if is_plant(state) else 0):
        has_stand_in[i] = not _is_divisible(state, constants, indices[i], loads[i])
        loads[i] = _full_output_of(state, constants, indices[i], loads[i])


def restate_at_full_output(
    state: State, constants: ModelConstants, indices: Array, readings: Array
) -> tuple[Array, Array]:
    """Return some past readings at full capacity, and a mask of those that only have a stand-in."""
    loads = readings.astype(np.float64)
    has_stand_in = np.zeros(len(indices), bool)
    _convert_in_place(state, constants, indices.astype(np.int64), loads, has_stand_in)
    return loads, has_stand_in
