"""Stage 2: the base load, by II-ESVR, computed once per interval a whole number of days ahead.

It predicts the load minus the profile. Past one day, the day before is itself a base load.
"""

import numpy as np

from stream.basics.compiled import Array, entry, inlined, inner, kernel
from stream.maths.hidden import finish_nodes, sum_inputs
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import SEEN, Record, Shape, State, at, clip, dot, place_in
from stream.pipeline.inputs import base as inputs
from stream.pipeline.inputs import drivers as driver_inputs
from stream.pipeline.inputs.day_types import day_type
from stream.pipeline.inputs.margin import note_conditions
from stream.pipeline.stages.profile import usual_load
from stream.pipeline.stages.weather import HOLIDAY

RECENT_BIAS_DAYS, BIAS_DAYS = 10 / 3, 10.0
_LARGEST_TARGET = 12.0  # In the meter's own scale.


@inlined
def slot_bin(slot: int, bins: int, per_day: int) -> int:
    """Which of `bins` equal parts of the day a slot is in."""
    return slot * bins // per_day


@inlined
def _same_clock_time(calendar: CalendarRows, per_day: int, index: int, days: int) -> int:
    """The interval some days earlier by the local clock, which may have changed since."""
    rows, earlier = calendar.rows, index - days * per_day
    shift = rows[index - calendar.first].slot - rows[earlier - calendar.first].slot
    return int(earlier + (shift + per_day // 2) % per_day - per_day // 2)


@inlined
def note_calendar(
    plans: Array, per_day: int, calendar: CalendarRows, now: int, ahead: Array
) -> None:
    """Start the plans of the interval a day after `now`, two days after, and so on."""
    for depth in range(len(plans)):
        index = now + (depth + 1) * per_day
        planned, before = at(plans[depth], index), at(plans[max(depth - 1, 0)], index - per_day)
        row = calendar.rows[index - calendar.first]
        planned.slot, planned.year_day, planned.weekday = row.slot, row.year_day, row.weekday
        planned.holiday = row.holiday or (len(ahead) > 0 and ahead[depth, HOLIDAY] > 0.0)
        planned.holiday_before, planned.off_before = before.holiday, day_type(before) > 0


@inlined
def _note_lags(
    history: Array, plans: Array, per_day: int, calendar: CalendarRows, now: int, depth: int
) -> None:
    index = now + (depth + 1) * per_day
    planned, total = at(plans[depth], index), 0.0
    day = min(_same_clock_time(calendar, per_day, index, 1), index - per_day)
    week = at(history, min(_same_clock_time(calendar, per_day, index, 7), now))
    latest = at(history, day - depth * per_day)
    planned.week_load, planned.week_residual = week.load, week.load - week.base
    planned.day_residual = latest.load - latest.base
    if depth == 0:
        planned.day_load, planned.day_departure = latest.load, latest.load - latest.usual
        newest = now % len(history)
        for place in range(newest - per_day + 1, newest + 1):  # A negative one counts from the end.
            total += history[place].load - history[place].usual
    else:
        ring = plans[depth - 1]
        nearer, newest = at(ring, day), (index - per_day) % len(ring)
        planned.day_load, planned.day_departure = nearer.base, nearer.base - nearer.usual
        for place in range(newest - per_day + 1, newest + 1):
            total += ring[place].base - ring[place].usual
    planned.day_mean = total / per_day


@kernel
def write_inputs(head: Record, waves: Array, planned: Record, drivers: Array, x: Array) -> None:
    """Write an interval's own inputs to `x`, and then each driver's."""
    inputs.write(head, waves, planned, x)
    for number in range(len(drivers)):
        driver_inputs.write(drivers[number], x, x[inputs.SIZE + number * driver_inputs.SIZE :])


@kernel
def write_nodes(layer: Array, driver_layers: Array, x: Array, nodes: Array) -> None:
    """Write one member's hidden nodes to the start of `nodes`."""
    sum_inputs(layer, x, nodes)
    for number in range((len(x) - inputs.SIZE) // driver_inputs.SIZE):
        for i in range(driver_inputs.HIDDEN):
            value = x[inputs.SIZE + number * driver_inputs.SIZE + i]
            for node in range(layer.shape[1]):
                nodes[node] += value * driver_layers[number, i, node]
    finish_nodes(nodes[: layer.shape[1]], True)


@inlined
def _by_bin(weights: Array, slot: int, per_day: int, x: Array, otherwise: float) -> float:
    return dot(weights[slot_bin(slot, len(weights), per_day)], x) if len(weights) else otherwise


@inner
def plan_base(state: State, shape: Shape, calendar: CalendarRows, now: int, design: Array) -> None:
    """Finish the plans of the interval a day after `now`, two days after, and so on.

    `design` is working space, as long as a member's weights.
    """
    head, per_day, members = state.head[0], shape.per_day, len(shape.layers)
    x = design[shape.layers.shape[2] :]
    for depth in range(len(state.plans)):
        index = now + (depth + 1) * per_day
        planned, drivers = (
            at(state.plans[depth], index),
            state.drivers[depth, place_in(state.plans[0], index)],
        )
        _note_lags(state.history, state.plans, per_day, calendar, now, depth)
        bias, planned.usual = state.slot_bias[planned.slot], usual_load(state.profile, planned)
        planned.bias = bias.off if day_type(planned) else bias.working
        planned.recent_bias = bias.recent
        write_inputs(head, shape.waves, planned, drivers, x)
        ensemble = 0.0
        for member in range(members):
            write_nodes(shape.layers[member], shape.driver_layers[member], x, design)
            ensemble += dot(state.base_weights[member], design) / members
        slotwise = _by_bin(state.slot_weights, planned.slot, per_day, x, ensemble)
        departure = 0.5 * (ensemble + slotwise)
        quick = _by_bin(state.quick_weights, planned.slot, per_day, x, departure)
        planned.base = planned.usual + head.scale * departure
        planned.slotwise = planned.usual + head.scale * slotwise
        planned.quick = planned.usual + head.scale * quick
        note_conditions(head, drivers, state.driver_scales, planned)


@inlined
def learn_slot_bias(bias: Record, off: bool, residual: float) -> None:
    """Smooth the base's residual at one time of day."""
    bias.recent += (residual - bias.recent) / RECENT_BIAS_DAYS
    if off:
        bias.off += (residual - bias.off) / BIAS_DAYS
    else:
        bias.working += (residual - bias.working) / BIAS_DAYS


@entry
def base_rows(
    state: State, shape: Shape, first: int, last: int
) -> tuple[Array, Array, Array, Array]:
    """A chunk's design matrix for each member, its scaled targets, residuals and slots."""
    members, width = state.base_weights.shape
    size, count, nodes, head = last - first + 1, 0, shape.layers.shape[2], state.head[0]
    design, targets = np.empty((members, size, width)), np.empty(size)
    residuals, slots = np.empty(size), np.empty(size, np.int64)
    for index in range(first, last + 1):
        past, planned = at(state.history, index), at(state.plans[0], index)
        if at(state.window, index).status == SEEN:
            for member in range(members):
                row = design[member, count]
                write_inputs(
                    head,
                    shape.waves,
                    planned,
                    state.drivers[0, place_in(state.plans[0], index)],
                    row[nodes:],
                )
                write_nodes(shape.layers[member], shape.driver_layers[member], row[nodes:], row)
            targets[count] = clip((past.load - planned.usual) / head.scale, _LARGEST_TARGET)
            residuals[count], slots[count] = past.load - past.base, planned.slot
            count += 1
    return design, targets[:count], residuals[:count], slots[:count]
