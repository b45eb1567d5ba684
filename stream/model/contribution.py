"""Add one meter's readings, or imputed loads in their place, to a portfolio's sums.

A portfolio is a set of meters whose total is forecast. Its sums have a row for each interval, and
`stream.core.sum_columns` defines the columns. Each meter adds three loads. The `actual` load is its
measured reading, and is scored. The `believed` load is the reading if the model trusts it, and is
learned. An imputed load replaces either where there is no such reading. The `usual` load is the
meter's mean for the day type and time of day.

`to_reported_level` applies any recent step change of the load that the model has not yet learned.
"""

import numpy as np

from stream.core import quality
from stream.core.compiled import Array, entry, inlined, inner
from stream.core.sum_columns import (
    ABSOLUTE_MWH,
    ACTUAL_MWH,
    ACTUALS,
    BELIEVED_MWH,
    GUESSED_MWH,
    MEMBERS,
    REPORTED,
    STEPS_PER_MWH,
    USUAL_MWH,
)
from stream.meters.calendar import CalendarRows
from stream.model.arrays.arithmetic import intervals_in
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import ModelConstants, State
from stream.model.reading_status import BELIEVED, EXCLUDED, FLAT, IMPOSSIBLE
from stream.model.runs import LoadLog
from stream.model.stages import known_effects
from stream.model.stages.profile import profile_load
from stream.model.stages.regime import to_reported_level
from stream.model.stages.validation import LASTING_HOURS


@inlined
def _round_mwh(energy_mwh: float) -> float:
    """Round an energy as `sum_columns.round_mwh` does, in compiled code."""
    return float(np.rint(energy_mwh * STEPS_PER_MWH) / STEPS_PER_MWH)


@inlined
def _has_long_been_flat(state: State, constants: ModelConstants, index: int) -> bool:
    """Return whether a reading has repeated for so long that it is true, as in a vacant home."""
    value = ring_get(state.window, index).value
    for lag in range(1, intervals_in(LASTING_HOURS, constants.per_day)):
        if ring_get(state.window, index - lag).value != value:
            return False
    return True


@inner
def _loads_of_interval(
    state: State, constants: ModelConstants, calendar: CalendarRows, index: int, expected: float
) -> tuple[bool, bool, float, float, float]:
    """Return whether an interval has a reading, whether that is actual, and its three loads.

    The loads are the actual, the believed and the usual one, in the meter's unit. An interval with
    no usable reading gets an imputed load. That is the forecast `expected`, unless it is NaN. In
    the recent past, it is the load that the model has filled in. Anywhere else, it is the meter's
    profile, which is its mean load for the day type and time of day.
    """
    last_index = state.progress[0].newest_index
    filled_after = max(last_index - constants.refit_intervals, state.progress[0].first_index - 1)
    interval = calendar.rows[index - calendar.first]
    usual = to_reported_level(state, interval.slot, profile_load(state.profile, interval))
    believed = usual
    if not np.isnan(expected):
        believed = expected
    elif filled_after < index <= last_index:
        load = known_effects.from_ordinary(state, index, ring_get(state.loads, index))
        believed = to_reported_level(state, interval.slot, load)

    reading = ring_get(state.window, index)
    if not last_index - len(state.window) < index <= last_index or np.isnan(reading.value):
        return False, False, believed, believed, usual
    value = float(np.float64(reading.value))
    is_truly_flat = reading.status == FLAT and _has_long_been_flat(state, constants, index)
    is_truly_closed = reading.status == EXCLUDED and known_effects.is_closed(state, index)
    if is_truly_flat or is_truly_closed or reading.status in BELIEVED:
        believed = value
    is_actual = bool(reading.status != IMPOSSIBLE and reading.quality == quality.ACTUAL)
    return True, is_actual, value if is_actual else believed, believed, usual


@entry
def add_to_sums(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    first_index: int,
    mwh_per_value: float,
    expected_ahead: Array,
    sums: Array,
) -> None:
    """Add a meter's loads, times `mwh_per_value`, to `sums[interval from first_index, column]`.

    The intervals after the newest reading take the forecast `expected_ahead`, as far as it reaches.
    """
    for position in range(len(sums)):
        index = first_index + position
        lead = index - state.progress[0].newest_index
        expected = np.nan
        if 0 < lead <= len(expected_ahead):
            expected = float(np.float64(expected_ahead[lead - 1]))
        is_reported, is_actual, actual, believed, usual = _loads_of_interval(
            state, constants, calendar, index, expected
        )
        actual_mwh = _round_mwh(mwh_per_value * actual)
        sums[position, MEMBERS] += 1.0
        sums[position, REPORTED] += is_reported
        sums[position, ACTUALS] += is_actual
        sums[position, ACTUAL_MWH] += actual_mwh
        sums[position, BELIEVED_MWH] += _round_mwh(mwh_per_value * believed)
        sums[position, USUAL_MWH] += _round_mwh(mwh_per_value * usual)
        sums[position, GUESSED_MWH] += 0.0 if is_actual else abs(actual_mwh)
        sums[position, ABSOLUTE_MWH] += abs(actual_mwh)


@inner
def log_loads(
    state: State, constants: ModelConstants, calendar: CalendarRows, log: LoadLog, member: int
) -> None:
    """Write a meter's loads, as of its newest interval, to its part of a log.

    `member` is the meter's position in the log. Nothing is written if the log does not ask for the
    loads as of that interval.
    """
    origin = state.progress[0].newest_index - log.first_origin_index
    if not 0 <= origin < len(log.first_indices):
        return
    log.ends_with_lone_gap[member, origin] = state.progress[0].missing_count == 1
    first_row = log.first_rows[origin]
    for row in range(first_row, log.first_rows[origin + 1]):
        index = log.first_indices[origin] + row - first_row
        is_reported, is_actual, actual, believed, usual = _loads_of_interval(
            state, constants, calendar, index, np.nan
        )
        log.loads[member, row, MEMBERS] = 1.0
        log.loads[member, row, REPORTED] = is_reported
        log.loads[member, row, ACTUALS] = is_actual
        log.loads[member, row, ACTUAL_MWH] = actual
        log.loads[member, row, BELIEVED_MWH] = believed
        log.loads[member, row, USUAL_MWH] = usual
