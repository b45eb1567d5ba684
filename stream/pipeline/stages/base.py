"""Stage 2: the base load, by II-ESVR, computed once per interval a whole number of days ahead.

It predicts the load minus the profile. Past one day, the day before is itself a base load.
"""

import numpy as np

from stream.basics.compiled import Array, entry, inlined, kernel
from stream.maths.hidden import activate
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import SEEN, Record, Shape, State, at, clip, dot, rate_for
from stream.pipeline.inputs import base as inputs
from stream.pipeline.inputs.day_types import day_type
from stream.pipeline.stages.profile import usual_load

_WARMTH_HOURS, _SLOW_WARMTH_HOURS = 3.0, 20.0  # Time constants, as of a building.
_RECENT_BIAS_DAYS, _BIAS_DAYS = 10 / 3, 10.0
_LARGEST_TARGET = 12.0  # In the meter's own scale.


@inlined
def slot_bin(slot: int, bins: int, per_day: int) -> int:
    """Which of `bins` equal parts of the day a slot is in."""
    return slot * bins // per_day


@inlined
def _same_clock_time(calendar: CalendarRows, per_day: int, index: int, days: int) -> int:
    """The interval some days earlier by the local clock, which may have changed since."""
    earlier = index - days * per_day
    shift = (
        calendar.rows[index - calendar.first].slot - calendar.rows[earlier - calendar.first].slot
    )
    return int(earlier + (shift + per_day // 2) % per_day - per_day // 2)


@inlined
def _note_calendar(
    calendar: CalendarRows, index: int, holiday: float, day_before: Record, planned: Record
) -> None:
    row = calendar.rows[index - calendar.first]
    planned.slot, planned.year_day, planned.weekday = row.slot, row.year_day, row.weekday
    planned.holiday = row.holiday or holiday > 0.0
    planned.holiday_before, planned.off_before = day_before.holiday, day_type(day_before) > 0


@inlined
def _note_weather(
    per_day: int, forecast: float, day_before: float, previous: Record, planned: Record
) -> None:
    planned.day_temperature = day_before
    planned.temperature = day_before if np.isnan(forecast) else forecast
    if np.isnan(planned.temperature):
        planned.temperature = previous.temperature
    if np.isnan(previous.warmth):
        planned.warmth = planned.slow_warmth = planned.temperature
    else:
        planned.warmth = previous.warmth + rate_for(_WARMTH_HOURS, per_day) * (
            planned.temperature - previous.warmth
        )
        planned.slow_warmth = previous.slow_warmth + rate_for(_SLOW_WARMTH_HOURS, per_day) * (
            planned.temperature - previous.slow_warmth
        )


@inlined
def _note_lags(
    state: State, per_day: int, calendar: CalendarRows, now: int, depth: int, planned: Record
) -> None:
    index = now + (depth + 1) * per_day
    day = min(_same_clock_time(calendar, per_day, index, 1), index - per_day)
    week = at(state.window, min(_same_clock_time(calendar, per_day, index, 7), now))
    latest = at(state.window, day - depth * per_day)
    planned.week_load, planned.week_residual = week.load, week.load - week.base
    planned.day_residual = latest.load - latest.base
    if depth == 0:
        planned.day_load, planned.day_departure = latest.load, latest.load - latest.usual
    else:
        nearer = at(state.plans[depth - 1], day)
        planned.day_load, planned.day_departure = nearer.base, nearer.base - nearer.usual
    total = 0.0
    for back in range(per_day):
        if depth == 0:
            total += at(state.window, now - back).load - at(state.window, now - back).usual
        else:
            nearer = at(state.plans[depth - 1], index - per_day - back)
            total += nearer.base - nearer.usual
    planned.day_mean = total / per_day


@kernel
def plan_base(
    state: State,
    shape: Shape,
    calendar: CalendarRows,
    now: int,
    observed: float,
    weather: Array,
    scratch: Array,
) -> None:
    """Compute the base load of the interval a day after `now`, two days after, and so on.

    `observed` is the temperature at `now`. `weather` has a temperature and a holiday flag for
    each day ahead, or no rows.
    """
    head, per_day = state.head[0], shape.per_day
    nodes = shape.layers.shape[2]
    x = scratch[nodes : nodes + inputs.SIZE]
    for depth in range(len(state.plans)):
        index = now + (depth + 1) * per_day
        planned, before = (
            at(state.plans[depth], index),
            at(state.plans[max(depth - 1, 0)], index - per_day),
        )
        temperature = observed if depth == 0 and not np.isnan(observed) else before.temperature
        forecast, holiday = (weather[depth, 0], weather[depth, 1]) if len(weather) else (np.nan, 0)
        _note_calendar(calendar, index, holiday, before, planned)
        _note_weather(per_day, forecast, temperature, at(state.plans[depth], index - 1), planned)
        _note_lags(state, per_day, calendar, now, depth, planned)
        planned.day_warmth, planned.usual = before.warmth, usual_load(state.profile, planned)
        bias = state.slot_bias[planned.slot]
        planned.bias, planned.recent_bias = (
            bias.off if day_type(planned) else bias.working,
            bias.recent,
        )

        inputs.write(head, shape.waves, planned, x)
        departure = 0.0
        for member in range(len(shape.layers)):
            activate(shape.layers[member], x, True, scratch)
            departure += dot(state.base_weights[member], scratch[: nodes + inputs.SIZE]) / len(
                shape.layers
            )
        slotwise = departure
        if len(state.slot_weights):
            slotwise = dot(
                state.slot_weights[slot_bin(planned.slot, len(state.slot_weights), per_day)], x
            )
        planned.slotwise = planned.usual + head.scale * slotwise
        planned.base = planned.usual + head.scale * 0.5 * (departure + slotwise)


@inlined
def learn_slot_bias(bias: Record, off: bool, residual: float) -> None:
    """Smooth the base's residual at one time of day."""
    bias.recent += (residual - bias.recent) / _RECENT_BIAS_DAYS
    if off:
        bias.off += (residual - bias.off) / _BIAS_DAYS
    else:
        bias.working += (residual - bias.working) / _BIAS_DAYS


@entry
def base_rows(
    state: State, shape: Shape, first: int, last: int
) -> tuple[Array, Array, Array, Array]:
    """A chunk's inputs, scaled targets, residuals and slots."""
    size, count = last - first + 1, 0
    rows, targets = np.empty((size, inputs.SIZE)), np.empty(size)
    residuals, slots = np.empty(size), np.empty(size, np.int64)
    for index in range(first, last + 1):
        past, planned = at(state.window, index), at(state.plans[0], index)
        if past.status == SEEN:
            inputs.write(state.head[0], shape.waves, planned, rows[count])
            targets[count] = clip(
                (past.load - planned.usual) / state.head[0].scale, _LARGEST_TARGET
            )
            residuals[count], slots[count] = past.load - past.base, planned.slot
            count += 1
    return rows[:count], targets[:count], residuals[:count], slots[:count]
