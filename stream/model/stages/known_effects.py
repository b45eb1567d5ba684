"""Take the effects that are known ahead out of each reading, and add them to each forecast.

A *known effect* is what the date does to a load beyond its day type: one of the user's calendars or
day flags (`calendar_effects`), a festival (`festival_effects`), or a change of the clock
(`clock_change`). A reading less its known effects is its *ordinary load*. All other stages learn
and forecast the ordinary load, so a shutdown spoils neither their weights nor the week after it.

An interval's effects amount to `load = offset + gain × ordinary load`. The gain makes errors, and
so the quantiles' distances, shrink or grow with the load. A load that is nearly shut down is
*closed*: it says nothing about the ordinary load, which is then imputed as in an announced event.
A reading that disagrees with its calendar, but is of a normal size, is treated in the same way.

The base load is the day-ahead forecast of the ordinary load. A slot is a local time of day. A ring
is a circular buffer over consecutive intervals. Loads here are at the level that was learned: see
`regime`.

Arrays
------
past_effects
    A ring of each past interval's effects. It is empty if the meter can have none.
"""

from typing import NamedTuple, cast

import numpy as np

from stream.core.compiled import Array, entry, inlined, inner, separate
from stream.meters.calendar import CalendarRows
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import ArrayDeclaration, ScalingRule, ring_axis
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import ModelConstants, State
from stream.model.inputs.day_types import WORKING_DAY, day_type
from stream.model.stages import calendar_effects, clock_change, festival_effects
from stream.model.stages.calendar_effects import CONFIRMED, HELD_BACK, IGNORED, NO_TABLE
from stream.model.stages.load_level import DEVIATIONS_PER_MEAN_ERROR

_CLOSED_FACTOR = 0.3  # Below this share of its ordinary load, a load is closed.
_MAX_GAIN = 4.0
# A calendar's share is relative to the base load, but to at least this many standard deviations of
# the load, so that it stays finite where the base load is near zero.
_MIN_UNIT_SCALES = 0.25
_MIN_ERROR_SHARE = 0.3  # Of the residuals' scale: the least error that a time of day is given.
_WITHIN_A_DAY = cast(int, np.int64(0))  # A literal 0 would compile its callee a second time.
_NO_READING = -1  # As an interval's outcome: no reading of it has been learned.
_TINY = 1e-12  # Keeps a divisor above zero.

ARRAYS = (
    ArrayDeclaration(
        "past_effects",
        [
            ("offset", "f4"),
            ("gain", "f4"),
            ("is_closed", "?"),
            # These two say which cell a late reading teaches: see `calendar_effects`.
            ("table", "i1"),
            ("day_type", "i1"),
            ("outcome", "i1"),  # Of `calendar_effects.learn`, or `_NO_READING`.
        ],
        (ring_axis(lambda layout: layout.past_intervals if layout.has_known_effects else 0),),
        initial={"gain": 1.0, "table": NO_TABLE, "outcome": _NO_READING},
        reset_after_gap=True,
        units={"offset": ScalingRule.DIFFERENCE},
    ),
)


class Effect(NamedTuple):
    """The known effects of one interval."""

    offset: float  # The load is `offset + gain × ordinary load`.
    gain: float
    is_closed: bool  # Whether a calendar or a day flag has nearly shut the load down.


@inlined
def _day_ahead_error(state: State, slot: int) -> float:
    """Return the standard deviation of the day-ahead errors at a time of day, which is above 0."""
    at_slot = DEVIATIONS_PER_MEAN_ERROR * state.slot_error_scale[-1, slot].absolute
    return float(max(at_slot, _MIN_ERROR_SHARE * state.load_level[0].residual_scale, _TINY))


@inlined
def _share_unit(state: State, base: float) -> float:
    """Return the load that a share of 1 stands for, which is above 0."""
    return float(max(abs(base), _MIN_UNIT_SCALES * state.load_level[0].scale, _TINY))


@inlined
def _clock_effect(state: State, calendar: CalendarRows, index: int, of_day_type: int) -> float:
    """Return what a recent change of the clock adds to an interval's load."""
    shift = clock_change.pending_shift(state, calendar, index)
    if shift == 0:
        return 0.0
    slot = int(np.int64(calendar.rows[index - calendar.first].slot))
    return clock_change.effect(state, shift, of_day_type, slot)


@inner
def _combine(
    state: State, calendar: CalendarRows, index: int, table: int, of_day_type: int, base: float
) -> Effect:
    """Return an interval's effects, from what has been learned so far.

    The effect of a change of the clock is added to the interval's `base` load first. The result is
    then changed by the calendar or day flag whose learned shares are in `table`, or by any festival
    if that is `NO_TABLE`.
    """
    row = calendar.rows[index - calendar.first]
    load = base + _clock_effect(state, calendar, index, of_day_type)
    if table == NO_TABLE:
        factor = festival_effects.factor_at(state, row)
        load *= factor
    else:
        slot = int(np.int64(row.slot))
        unit = _share_unit(state, load)
        error = _day_ahead_error(state, slot)
        share = calendar_effects.share_of(state, table, of_day_type, slot, unit, error)
        load += share * unit
        can_export = state.fences[0].forecast_floor < 0.0
        factor = 1.0 if can_export else 1.0 + share  # A net load's errors do not follow its size.
    gain = min(max(factor, _CLOSED_FACTOR), _MAX_GAIN)
    return Effect(load - gain * base, gain, table != NO_TABLE and factor < _CLOSED_FACTOR)


@inlined
def _is_kept(state: State, index: int) -> bool:
    """Return whether `past_effects` holds an interval that is not after the newest."""
    return bool(state.progress[0].newest_index - index < len(state.past_effects))


@separate
def _store(state: State, calendar: CalendarRows, index: int, base: float) -> None:
    """Compute a past interval's effects, and store them in `past_effects`."""
    past = ring_get(state.past_effects, index)
    table = int(np.int64(past.table))
    effect = _combine(state, calendar, index, table, int(np.int64(past.day_type)), base)
    past.offset = effect.offset
    past.gain = effect.gain
    past.is_closed = effect.is_closed


@inlined
def open_interval(state: State, calendar: CalendarRows, index: int, features: Record) -> None:
    """Store the expected effects of the newest interval, before its reading is classified."""
    row = calendar.rows[index - calendar.first]
    if len(state.calendar_patterns) and index >= state.progress[0].first_index:
        calendar_effects.observe_marks(state, row, index)
    past = ring_get(state.past_effects, index)
    past.table = calendar_effects.table_at(state, row, _WITHIN_A_DAY, index)
    past.day_type = day_type(features)
    past.outcome = _NO_READING
    _store(state, calendar, index, np.float64(features.base))


@inlined
def _lasting_bias(state: State, of_day_type: int, slot: int) -> float:
    """Return the base load's lasting bias. The forecast corrects it, so it is no effect."""
    biases = state.slot_bias[slot]
    return float(biases.working if of_day_type == WORKING_DAY else biases.day_off)


@inlined
def _teach_clock_change(
    state: State, index: int, shift: int, slot: int, load: float, base: float
) -> None:
    """Learn what a pending change of the clock does, from a load that is not closed.

    The clock went forward by `shift` slots. The change that is learned is the load's distance from
    its `base` load, less the other known effects, the base's lasting bias and its recent trend.
    """
    past = ring_get(state.past_effects, index)
    of_day_type = int(np.int64(past.day_type))
    unexplained = (load - past.offset) / past.gain - base - _lasting_bias(state, of_day_type, slot)
    trend = ring_get(state.residual_trend, state.progress[0].newest_index - 1).medium
    change = unexplained - trend + clock_change.effect(state, shift, of_day_type, slot)
    error = _day_ahead_error(state, slot) / min(past.gain, 1.0)
    clock_change.learn(state, shift, of_day_type, slot, change, error)


@inlined
def _teach_calendar(
    state: State, calendar: CalendarRows, index: int, value: float, load: float, base: float
) -> bool:
    """Update the table of the calendar or day flag that marks an interval, from its reading.

    Returns True if the reading disagrees with the table but does not look like a fault, so that the
    effect may have changed. For example, a load of ordinary size on a day of shutdown suggests that
    the shutdown no longer happens. For the parameters, see `learn`.
    """
    past = ring_get(state.past_effects, index)
    slot = int(np.int64(calendar.rows[index - calendar.first].slot))
    fences = state.fences[0]
    is_dropout = value == 0.0 and fences.has_zeros == 0 and not past.is_closed
    is_too_high = (load - past.offset) / past.gain > fences.upper
    of_day_type = int(np.int64(past.day_type))
    expected = base + _clock_effect(state, calendar, index, of_day_type)
    past.outcome = calendar_effects.learn(
        state,
        index,
        int(np.int64(past.table)),
        of_day_type,
        slot,
        load - expected - past.gain * _lasting_bias(state, of_day_type, slot),
        _share_unit(state, expected),
        _day_ahead_error(state, slot),
        is_dropout or is_too_high,
    )
    is_doubtful = past.outcome == HELD_BACK or past.outcome == CONFIRMED
    looks_faulty = is_dropout or (is_too_high and load > fences.upper)
    return bool(is_doubtful and not looks_faulty)


@inlined
def _withdraw(state: State, calendar: CalendarRows, index: int, base: float) -> bool:
    """Unlearn the reading that the window holds for an interval, before its revision is learned.

    Returns False, and changes nothing, if the record of what the reading taught is no longer kept.
    """
    row = calendar.rows[index - calendar.first]
    past = ring_get(state.past_effects, index)
    if past.table == NO_TABLE:
        festival_effects.withdraw_reading(state, row, ring_get(state.window, index).value)
    elif calendar_effects.unlearn(state, index, past.table, past.day_type, row.slot, past.outcome):
        _store(state, calendar, index, base)
    else:
        return False
    past.outcome = _NO_READING
    return True


@separate
def learn(
    state: State, calendar: CalendarRows, index: int, value: float, load: float, base: float
) -> None:
    """Learn the effects from an interval's reading, and recompute that interval's effects.

    This runs before validation, so that a first shutdown is not taken for a fault. A calendar holds
    back a doubtful reading by itself: see `calendar_effects`. A revised reading replaces the one in
    the window, except in what a change of the clock has learned.

    Parameters
    ----------
    value, load
        The reading as it was reported, and at the level that was learned. Both are NaN if the
        reading is no measurement.
    base
        The interval's base load.
    """
    if not _is_kept(state, index):
        return
    past = ring_get(state.past_effects, index)
    is_revision = past.outcome != _NO_READING
    if is_revision:
        is_unchanged = np.float32(value) == ring_get(state.window, index).value
        if is_unchanged or not _withdraw(state, calendar, index, base):
            return
    if np.isnan(value):
        return

    past.outcome = IGNORED
    row = calendar.rows[index - calendar.first]
    if past.table == NO_TABLE:
        festival_effects.record_reading(state, row, value)
    shift = 0 if is_revision else clock_change.pending_shift(state, calendar, index)
    if past.table == NO_TABLE and shift == 0:
        return

    slot = int(np.int64(row.slot))
    if shift != 0 and not past.is_closed:
        _teach_clock_change(state, index, shift, slot, load, base)
    is_in_doubt = past.table != NO_TABLE and _teach_calendar(
        state, calendar, index, value, load, base
    )
    _store(state, calendar, index, base)
    if is_in_doubt:
        # The effect may be changing. As a suspect, the reading would count towards a new regime.
        past.is_closed = True


@inlined
def is_closed(state: State, index: int) -> bool:
    """Return whether a past interval's load was nearly shut down, or its effects are in doubt."""
    return bool(_is_kept(state, index) and ring_get(state.past_effects, index).is_closed)


@inlined
def to_ordinary(state: State, index: int, load: float) -> float:
    """Return a past interval's load less its known effects."""
    if not _is_kept(state, index):
        return load
    past = ring_get(state.past_effects, index)
    return float((load - past.offset) / past.gain)


@inlined
def from_ordinary(state: State, index: int, ordinary_load: float) -> float:
    """Return a past interval's ordinary load with its known effects."""
    if not _is_kept(state, index):
        return ordinary_load
    past = ring_get(state.past_effects, index)
    return float(past.offset + past.gain * ordinary_load)


@inner
def effect_at_lead(state: State, per_day: int, calendar: CalendarRows, lead: int) -> Effect:
    """Return the effects of the interval that lies `lead` intervals after the newest."""
    if not len(state.past_effects):
        return Effect(0.0, 1.0, False)
    index = state.progress[0].newest_index + lead
    days_ahead = (lead - 1) // per_day
    row = calendar.rows[index - calendar.first]
    table = calendar_effects.table_at(state, row, days_ahead, index)
    features = ring_get(state.features[days_ahead], index)
    return _combine(state, calendar, index, table, day_type(features), np.float64(features.base))


@inner
def apply_to_forecast(
    state: State, constants: ModelConstants, calendar: CalendarRows, curves: Array
) -> None:
    """Add the known effects, in place, to the ordinary forecast `curves[curve, lead − 1]`."""
    if not len(state.past_effects):
        return
    origin_index = state.progress[0].newest_index
    has_tables = len(state.calendar_patterns) > 0
    for lead in range(1, curves.shape[1] + 1):
        row = calendar.rows[origin_index + lead - calendar.first]
        if has_tables or row.clock_shift or festival_effects.is_in_dip(state, row):
            effect = effect_at_lead(state, constants.per_day, calendar, lead)
            for curve in range(len(curves)):
                curves[curve, lead - 1] = effect.offset + effect.gain * curves[curve, lead - 1]


@entry
def write_changes(
    state: State, per_day: int, calendar: CalendarRows, first_lead: int, out: Array
) -> None:
    """Write to `out` what the effects add to the base load, at consecutive leads."""
    for i in range(len(out)):
        lead = first_lead + i
        effect = effect_at_lead(state, per_day, calendar, lead)
        index = state.progress[0].newest_index + lead
        base = ring_get(state.features[(lead - 1) // per_day], index).base
        out[i] = effect.offset + (effect.gain - 1.0) * base


def to_ordinary_loads(state: State, indices: Array, loads: Array) -> Array:
    """Return the loads of some past intervals with their known effects removed.

    The intervals must be among the newest `layout.past_intervals`, which is not checked.
    """
    if not len(state.past_effects):
        return loads
    past = state.past_effects[indices % len(state.past_effects)]
    return np.asarray((loads - past["offset"]) / past["gain"])


def forget_tables(state: State) -> None:
    """Clear the past intervals' table numbers, which a change of settings has made invalid."""
    state.past_effects["table"] = NO_TABLE


def hand_over(state: State, indices: Array, changes: Array) -> None:
    """Move `changes` from past intervals' effects into their ordinary loads.

    The caller has added `changes` to the ordinary loads. This lowers the offsets to match, so each
    interval's total load stays the same. `indices` are consecutive, and end at the newest interval.
    """
    length = len(state.past_effects)
    positions = indices[-length:] % length
    gains = state.past_effects["gain"][positions]
    state.past_effects["offset"][positions] -= gains * changes[-length:]
