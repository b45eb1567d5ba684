"""Stage 2: the base load, by II-ESVR, computed once per interval a whole number of days ahead.

It predicts the load minus the profile. Past one day, the day before is itself a base load.
"""

import numpy as np

from stream.basics.compiled import Array, entry, inlined, kernel
from stream.maths.hidden import activate
from stream.meters.calendar import SATURDAY, Page
from stream.pipeline.arrays.state import SEEN, Record, Shape, State, at, clip, dot
from stream.pipeline.stages.profile import day_type, usual_load

HIDDEN_INPUTS = 22  # The first inputs feed the hidden layer. All go straight to the output.
INPUTS = 38
_MILD = 18.0  # °C. It stands in while no temperature is known.


@inlined
def year_end(year_day: int) -> float:
    """1 from Christmas Eve to New Year's Day, fading over the days on either side."""
    if year_day > 180:
        return min(max((year_day - 353) / 4.0, 0.0), 1.0)
    return min(max((10 - year_day) / 10.0, 0.0), 1.0)


@inlined
def degrees(celsius: float) -> float:
    """A temperature at about unit size."""
    return 0.0 if np.isnan(celsius) else (celsius - _MILD) / 8.0


@kernel
def base_inputs(head: Record, waves: Array, c: Record, x: Array) -> None:
    """Write the inputs of one interval to `x`."""
    per_load = 1.0 / head.scale if head.scale > 0.0 else 0.0
    season = 2.0 * np.pi * c.year_day / 365.25
    off = day_type(c) > 0
    now, warmth, slow = degrees(c.temperature), degrees(c.warmth), degrees(c.slow_warmth)
    before, warmth_before = degrees(c.day_temperature), degrees(c.day_warmth)
    for i in range(4):
        x[i] = waves[c.slot, i] * (1.5 if i < 2 else 1.0)
    x[4], x[5] = np.sin(season), np.cos(season)
    x[6], x[7], x[8] = 1.5 * off, c.off_before, c.holiday
    x[9], x[10] = c.weekday == SATURDAY, year_end(c.year_day)
    x[11] = clip((c.day_load - head.centre) * per_load, 6.0) * 0.5
    x[12] = clip((c.week_load - c.usual) * per_load, 6.0) * 0.3
    x[13] = clip(c.day_mean * per_load, 6.0) * 0.7
    x[14] = clip((c.usual - head.centre) * per_load, 6.0) * 0.5
    x[15] = clip(c.day_departure * per_load, 6.0) * 0.7
    x[16], x[17], x[18], x[19], x[20] = now, warmth, slow, 0.5 * before, warmth_before
    x[21] = 0.5 * (c.weekday == 4)
    x[22], x[23], x[24] = 1.0, c.weekday == 0, c.holiday_before
    x[25], x[26] = x[15] * (off != c.off_before), x[10] * (not off)
    x[27], x[28] = max(now, 0.0), max(now - 0.75, 0.0)
    x[29], x[30], x[31] = max(warmth, 0.0), max(warmth - 0.75, 0.0), max(-warmth - 0.75, 0.0)
    x[32], x[33] = max(slow, 0.0), max(before, 0.0)
    x[34], x[35] = max(warmth_before, 0.0), max(warmth_before - 0.75, 0.0)
    x[36], x[37] = np.sin(2.0 * season), np.cos(2.0 * season)


@inlined
def slot_bin(slot: int, bins: int, per_day: int) -> int:
    """Which of `bins` equal parts of the day a slot is in."""
    return slot * bins // per_day


@inlined
def _same_clock_time(page: Page, per_day: int, index: int, days: int) -> int:
    """The interval some days earlier by the local clock, which may have changed since."""
    earlier = index - days * per_day
    shift = page.rows[index - page.first].slot - page.rows[earlier - page.first].slot
    return int(earlier + (shift + per_day // 2) % per_day - per_day // 2)


@inlined
def _note_calendar(page: Page, index: int, holiday: float, day_before: Record, c: Record) -> None:
    row = page.rows[index - page.first]
    c.slot, c.year_day, c.weekday = row.slot, row.year_day, row.weekday
    c.holiday = row.holiday or holiday > 0.0
    c.holiday_before, c.off_before = day_before.holiday, day_type(day_before) > 0


@inlined
def _note_weather(
    per_day: int, forecast: float, day_before: float, previous: Record, c: Record
) -> None:
    c.day_temperature = day_before
    c.temperature = day_before if np.isnan(forecast) else forecast
    if np.isnan(c.temperature):
        c.temperature = previous.temperature
    if np.isnan(previous.warmth):
        c.warmth = c.slow_warmth = c.temperature
    else:
        c.warmth = previous.warmth + 8.0 / per_day * (c.temperature - previous.warmth)
        c.slow_warmth = previous.slow_warmth + 1.2 / per_day * (
            c.temperature - previous.slow_warmth
        )


@inlined
def _note_lags(m: State, per_day: int, page: Page, now: int, depth: int, c: Record) -> None:
    index = now + (depth + 1) * per_day
    day = min(_same_clock_time(page, per_day, index, 1), index - per_day)
    week = at(m.window, min(_same_clock_time(page, per_day, index, 7), now))
    latest = at(m.window, day - depth * per_day)
    c.week_load, c.week_residual = week.load, week.load - week.base
    c.day_residual = latest.load - latest.base
    if depth == 0:
        c.day_load, c.day_departure = latest.load, latest.load - latest.usual
    else:
        nearer = at(m.track[depth - 1], day)
        c.day_load, c.day_departure = nearer.base, nearer.base - nearer.usual
    total = 0.0
    for back in range(per_day):
        if depth == 0:
            total += at(m.window, now - back).load - at(m.window, now - back).usual
        else:
            nearer = at(m.track[depth - 1], index - per_day - back)
            total += nearer.base - nearer.usual
    c.day_mean = total / per_day


@kernel
def plan_base(
    m: State, shape: Shape, page: Page, now: int, observed: float, weather: Array, scratch: Array
) -> None:
    """Compute the base load of the interval a day after `now`, two days after, and so on.

    `observed` is the temperature at `now`. `weather` has a temperature and a holiday flag for
    each day ahead, or no rows.
    """
    head, per_day = m.head[0], shape.per_day
    nodes = shape.layers.shape[2]
    x = scratch[nodes : nodes + INPUTS]
    for depth in range(len(m.track)):
        index = now + (depth + 1) * per_day
        c, before = at(m.track[depth], index), at(m.track[max(depth - 1, 0)], index - per_day)
        temperature = observed if depth == 0 and not np.isnan(observed) else before.temperature
        forecast, holiday = (weather[depth, 0], weather[depth, 1]) if len(weather) else (np.nan, 0)
        _note_calendar(page, index, holiday, before, c)
        _note_weather(per_day, forecast, temperature, at(m.track[depth], index - 1), c)
        _note_lags(m, per_day, page, now, depth, c)
        c.day_warmth, c.usual = before.warmth, usual_load(m.profile, c)
        habit = m.habit[c.slot]
        c.habit, c.recent = habit.off if day_type(c) else habit.working, habit.recent

        base_inputs(head, shape.waves, c, x)
        departure = 0.0
        for member in range(len(shape.layers)):
            activate(shape.layers[member], x, True, scratch)
            departure += dot(m.base_weights[member], scratch[: nodes + INPUTS]) / len(shape.layers)
        slotwise = departure
        if len(m.slot_weights):
            slotwise = dot(m.slot_weights[slot_bin(c.slot, len(m.slot_weights), per_day)], x)
        c.slotwise = c.usual + head.scale * slotwise
        c.base = c.usual + head.scale * 0.5 * (departure + slotwise)


@inlined
def learn_habit(habit: Record, off: bool, residual: float) -> None:
    """Smooth the base's residual at one time of day."""
    habit.recent += 0.3 * (residual - habit.recent)
    if off:
        habit.off += 0.1 * (residual - habit.off)
    else:
        habit.working += 0.1 * (residual - habit.working)


@entry
def base_rows(m: State, shape: Shape, first: int, last: int) -> tuple[Array, Array, Array, Array]:
    """A chunk's inputs, scaled targets, residuals and slots."""
    size, count = last - first + 1, 0
    rows, targets = np.empty((size, INPUTS)), np.empty(size)
    residuals, slots = np.empty(size), np.empty(size, np.int64)
    for index in range(first, last + 1):
        past, c = at(m.window, index), at(m.track[0], index)
        if past.status == SEEN:
            base_inputs(m.head[0], shape.waves, c, rows[count])
            targets[count] = clip((past.load - c.usual) / m.head[0].scale, 12.0)
            residuals[count], slots[count] = past.load - past.base, c.slot
            count += 1
    return rows[:count], targets[:count], residuals[:count], slots[:count]
