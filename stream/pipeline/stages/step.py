"""The per-reading path: validate, score, learn, plan a day ahead, and forecast."""

from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array, entry, inlined, inner
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import (
    CHANGING,
    ESTIMATED,
    FLAT,
    GAP,
    GONE_FLAT,
    IMPOSSIBLE,
    IN_DOUBT,
    NO_FORECAST,
    OK,
    RESTATED,
    SEEN,
    UNSCORED,
    WARM_DAYS,
    WARMING_UP,
    Accounts,
    Record,
    Shape,
    State,
    at,
    band_at,
    intervals_in,
    put,
)
from stream.pipeline.inputs.day_types import day_type
from stream.pipeline.stages import base, correction, margin, profile, scoring, validation
from stream.pipeline.stages.forecast import forecast, issue, new_scratch, prices_of
from stream.pipeline.stages.weather import note_weather

# Why `advance` stops. After any but the first, it has to be called again.
DONE, CHUNK_ENDED, DAY_ENDED, WENT_FLAT, MAY_HAVE_CHANGED, RETURNED = range(6)
SMALLEST_CHANGE = 0.13  # Of the level. Smaller ones are weather, or are simply learned.
SURPRISE = 4.5  # A first day's mean residual, in typical ones.
_REVIEW_HOURS = 1.0
_REPLANNED_HOURS = 47.0  # A plan looks back six days more, and an hour if the clocks have changed.


class Run(NamedTuple):
    """Consecutive intervals, with all that was known at each. The last four may have no rows."""

    first: int
    published_from: int  # Forecasts from earlier intervals are learned from, but not scored.
    values: Array  # [interval]: NaN is a gap
    estimated: Array  # [interval]
    observed: Array  # [interval, column of `weather`]
    weather: Array  # [interval, days ahead, column]
    prices: Array  # [interval, 0 for the interval itself or a lead, over or under]


@inlined
def _fill(state: State, per_day: int, planned: Record) -> float:
    """A stand-in load: the lead 1 forecast, then the base, fading into the profile within days."""
    head = state.head[0]
    head.missing += 1
    before, expected = at(state.history, head.last - 1), at(state.issued[0], head.last)
    if head.missing == 1 and not np.isnan(expected):
        return float(expected)
    share = np.exp(-head.missing / per_day)
    return float(share * (planned.base + before.load - before.base) + (1.0 - share) * planned.usual)


@inlined
def _learn(state: State, shape: Shape, planned: Record, load: float) -> None:
    """All that needs no chunk."""
    head = state.head[0]
    head.lowest, head.highest = min(head.lowest, load), max(head.highest, load)
    if head.chunks < WARM_DAYS and max(head.highest, -head.lowest) > 0.0:
        head.high_fence = validation.YOUNG_FENCE * max(head.highest, -head.lowest)
        head.low_fence = -head.high_fence
    profile.learn_profile(state.profile, planned, load)
    base.learn_slot_bias(state.slot_bias[planned.slot], day_type(planned) > 0, load - planned.base)
    for anchor in range(len(shape.anchors)):
        error = load - at(state.issued[anchor], head.last)
        if not np.isnan(error):
            margin.learn_spread(
                state.spread[anchor], state.slot_spread[anchor], planned.slot, error
            )
            band = band_at(state, anchor, head.last)
            margin.learn_ladder(state.ladder[anchor], band, load, shape.calibration_rate)
            slope = shape.blend_rate * (head.upper_level - (load <= band.low + band.width))
            margin.learn_blend(state.blend[anchor], band, slope, state.spread[anchor].size)


@inner
def _take(state: State, shape: Shape, value: float, status: int) -> None:
    """Put a reading, or a gap, in the window and the history."""
    head = state.head[0]
    past, planned = at(state.history, head.last), at(state.plans[0], head.last)
    at(state.window, head.last).value, at(state.window, head.last).status = value, status
    past.base, past.usual = planned.base, planned.usual
    past.special, past.heat, past.sun = planned.special, planned.heat, planned.sun
    past.odd_weather, past.dissent = planned.odd_weather, planned.dissent
    if status in (SEEN, ESTIMATED, RESTATED):
        load = validation.restated(state, planned.slot, value)
        if head.missing == 1:  # A lone stand-in is better placed now that both its sides are known.
            before, earlier = at(state.history, head.last - 1), at(state.history, head.last - 2)
            residual = 0.5 * (load - planned.base + earlier.load - earlier.base)
            before.load = 0.5 * (before.load + before.base + residual)
        past.load, head.missing = load, 0
        if value < 0.0:
            head.floor = -np.inf
        if status == SEEN:
            _learn(state, shape, planned, load)
    else:
        past.load = _fill(state, shape.per_day, planned)
    correction.learn_trend(state.trend, shape.per_day, head.last, past.load - past.base)


@inlined
def _may_have_changed(state: State, per_day: int) -> bool:
    """A cheap test of the last day, to spare `upkeep.regimes` the ordinary ones."""
    head = state.head[0]
    if head.chunks < WARM_DAYS or head.last % intervals_in(_REVIEW_HOURS, per_day):
        return False
    if head.last - head.doubted_at < per_day // 4:
        return bool(head.repeats < head.flat_after)
    step = abs(at(state.trend, head.last).medium)
    return bool(
        head.is_steady
        and step > 0.7 * max(SMALLEST_CHANGE * abs(head.centre), SURPRISE * head.day_noise)
    )


@inlined
def _read(
    state: State,
    accounts: Accounts,
    shape: Shape,
    calendar: CalendarRows,
    value: float,
    estimated: bool,
    quoted: Array,
    ledger: Array,
) -> int:
    """Validate, score and learn the newest interval. Say if the regime needs a look."""
    head, status, stop = state.head[0], GAP, DONE
    planned = at(state.plans[0], head.last)
    if not np.isnan(value):
        head.readings += 1
        if head.regime_from and not estimated and validation.has_returned(state, planned, value):
            head.regime_from, head.factor, head.doubts, stop = 0, 1.0, 0, RETURNED
            for slot in range(len(state.offsets)):
                state.offsets[slot] = 0.0
        status = validation.judge(state, shape, planned, value, estimated)
        if status != IMPOSSIBLE:
            week = at(state.window, head.last - 7 * shape.per_day)
            last_week = np.nan if week.status == IMPOSSIBLE else week.value
            prices = prices_of(calendar, head.last, quoted, 0)
            scoring.score(accounts, shape, head, value, last_week, prices, ledger)
    _take(state, shape, value, status)
    if stop or status == GAP:
        return stop
    if status == FLAT and head.repeats == head.flat_after:
        return WENT_FLAT
    return MAY_HAVE_CHANGED if _may_have_changed(state, shape.per_day) else DONE


@inlined
def _status(head: Record, reading: int) -> int:
    if reading == IMPOSSIBLE:
        return UNSCORED
    if head.repeats >= head.flat_after:
        return GONE_FLAT
    if head.doubts:
        return IN_DOUBT
    return CHANGING if head.regime_from else OK if head.chunks >= WARM_DAYS else WARMING_UP


@entry
def advance(
    state: State,
    accounts: Accounts,
    shape: Shape,
    calendar: CalendarRows,
    run: Run,
    ledger: Array,
    out: Array,
    statuses: Array,
) -> int:
    """Go on through a run until it is done, or something else is due. Say which.

    `out` and `statuses` have a row for each interval from `published_from` on, and at least one.
    """
    head, scratch, per_day = state.head[0], new_scratch(state, shape), shape.per_day
    no_rows, no_row, count = np.empty((0, 2), np.float32), np.empty(0, np.float32), len(run.values)
    for i in range(head.last + 1 - head.half_done - run.first, count + 1):
        index = run.first + i
        if calendar.rows[index - calendar.first].day > head.day:
            return DAY_ENDED
        if i == count:
            break
        head.last, value = index, run.values[i]
        quoted = run.prices[i] if len(run.prices) else no_rows
        if not head.half_done:
            estimated = len(run.estimated) > 0 and run.estimated[i]
            stop = _read(state, accounts, shape, calendar, value, estimated, quoted, ledger)
            if stop:
                head.half_done = 1
                return stop
        head.half_done, head.status = 0, _status(head, at(state.window, index).status)

        ahead = run.weather[i] if len(run.weather) else no_rows
        observed = run.observed[i] if len(run.observed) else no_row
        base.note_calendar(state.plans, per_day, calendar, index, ahead)
        note_weather(state, per_day, index, observed, ahead, at(state.window, index).status == SEEN)
        base.plan_base(state, shape, calendar, index, scratch.design)

        row, slot = (
            max(index - run.published_from, 0),
            calendar.rows[index + 1 - calendar.first].slot,
        )
        is_due = shape.publish_every > 0 and slot % shape.publish_every == 0
        is_reading = not np.isnan(value)
        published = is_due and is_reading and index >= run.published_from
        if not is_reading:
            for anchor in range(len(shape.anchors)):
                put(state.issued[anchor], index + shape.anchors[anchor], np.nan)
        else:
            part = correction.origin_terms(state, shape, scratch.origin_terms)
            issue(state, shape, part, scratch.origin_terms)
            if published:
                forecast(state, shape, calendar, quoted, scratch, part, out[row])
        statuses[row] = head.status if published else NO_FORECAST
        scoring.await_readings(accounts, shape.leads, index, published, out[row])
        if (index + head.stagger) % per_day == 0:
            return CHUNK_ENDED
    return DONE


@entry
def look_ahead(
    state: State, shape: Shape, calendar: CalendarRows, quoted: Array, out: Array
) -> None:
    """Fill `out` with the forecast from the newest reading. Nothing else changes."""
    scratch = new_scratch(state, shape)
    part = correction.origin_terms(state, shape, scratch.origin_terms)
    forecast(state, shape, calendar, quoted, scratch, part, out)


@entry
def replan(state: State, shape: Shape, calendar: CalendarRows, changed_from: int) -> None:
    """After past loads have been changed, work out again what was computed from them."""
    head, design = state.head[0], np.empty(state.base_weights.shape[1])
    done = head.last - head.half_done
    oldest = head.last - intervals_in(_REPLANNED_HOURS, shape.per_day) + 1
    for now in range(max(changed_from, oldest), head.last + 1):
        past = at(state.history, now)
        if now > head.last - shape.per_day:
            past.base = at(state.plans[0], now).base
        correction.learn_trend(state.trend, shape.per_day, now, past.load - past.base)
        if now <= done:
            base.plan_base(state, shape, calendar, now, design)
