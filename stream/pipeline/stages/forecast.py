"""Stages 3 and 4 put together: the forecast for every lead from the newest reading."""

from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array, allocating, inlined, inner
from stream.maths.cost import order_level
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import (
    EXPECTED,
    ORDER,
    P10,
    Record,
    Shape,
    State,
    at,
    band_at,
    intervals_in,
    put,
)
from stream.pipeline.inputs import correction as correction_inputs
from stream.pipeline.inputs import margin as margin_inputs
from stream.pipeline.stages import correction, margin
from stream.pipeline.stages.validation import LASTING_HOURS, could_be_drawn

_DOUBTS_TO_FOLLOW = 3
_FOLLOWED_SHARE = 0.25  # A spell is expected to go on for this share of the time it has lasted.


class Scratch(NamedTuple):
    """Working space, so that a reading allocates nothing."""

    design: Array
    correction_inputs: Array
    margin_inputs: Array
    origin_terms: Array
    places: Array  # [anchor, curve]: where it falls in the band. For `EXPECTED`, its lift.
    rungs: Array  # [curve]: the ladder's rung below its level, plus its share of the way up


@inlined
def prices_of(calendar: CalendarRows, index: int, quoted: Array, row: int) -> tuple[float, float]:
    """An interval's over- and under-price: the quoted one, or else the tariff's."""
    tariff = calendar.rows[index - calendar.first]
    over, under = tariff.over_price, tariff.under_price
    if row < len(quoted):
        over = over if np.isnan(quoted[row, 0]) else quoted[row, 0]
        under = under if np.isnan(quoted[row, 1]) else quoted[row, 1]
    return over, under


@inlined
def _band(
    state: State, anchor: int, slot: int, centre: float, latest: float, x: Array
) -> tuple[float, float, float, float]:
    """An anchor's lower edge of the error, the width to its upper one, and the pulls on that."""
    spread, by_slot, blend = (
        state.spread[anchor],
        state.slot_spread[anchor, slot],
        state.blend[anchor],
    )
    margin_inputs.write_sizes(spread, by_slot, x)
    low, high = margin.band_edges(state.margin_weights[anchor], spread.size, x)
    to_peak = 0.0 if np.isnan(state.peaks[slot]) else state.peaks[slot] - centre - high
    high += blend[0].share * to_peak
    to_latest = max(latest - centre - high, 0.0)
    high += blend[1].share * to_latest
    width = max(high - low, 0.5 * min(spread.slow, by_slot.absolute))
    return 0.5 * (low + high - width), width, to_peak, to_latest


@inlined
def _followed_leads(head: Record, shape: Shape) -> float:
    """Over how many leads a forecast lets go of readings in doubt. 0 if it does not follow them."""
    if head.doubts < _DOUBTS_TO_FOLLOW and head.repeats < head.flat_after:
        return 0.0
    if not could_be_drawn(head, shape, head.newest):
        return 0.0
    if head.repeats >= max(head.flat_after, intervals_in(LASTING_HOURS, shape.per_day)):
        return np.inf
    return float(_FOLLOWED_SHARE * max(head.doubts, head.repeats))


@inner
def _as_published(state: State, shape: Shape, wanted: int, out: Array) -> None:
    """Bring the curves to today's regime, and within the meter's limits."""
    head, origin = state.head[0], at(state.plans[0], state.head[0].last)
    followed, floor = _followed_leads(head, shape), max(head.floor, shape.min_value)
    stand_in = head.factor * at(state.history, head.last).load + state.offsets[origin.slot]
    factor, ceiling, is_flat = head.factor, shape.max_value, head.repeats >= head.flat_after
    for lead in range(1, wanted + 1):
        share = np.exp(-lead / followed) if followed else 0.0
        offset = state.offsets[correction.target_of(state, shape.per_day, head.last, lead).slot]
        for curve in range(len(out)):
            load = factor * out[curve, lead - 1] + offset
            if share > 0.0:
                load += share * (head.newest - (load if is_flat else stand_in))
            out[curve, lead - 1] = min(max(load, floor), ceiling)


@inlined
def _place_curves(state: State, rungs: Array, places: Array) -> None:
    for anchor in range(len(places)):
        places[anchor, EXPECTED] = margin.lift_to_mean(state.spread[anchor])
        for curve in range(ORDER, len(rungs)):
            places[anchor, curve] = margin.place_in_band(state.ladder[anchor], rungs[curve])


@inner
def forecast(
    state: State,
    shape: Shape,
    calendar: CalendarRows,
    quoted: Array,
    scratch: Scratch,
    issue: bool,
    wanted: int,
    out: Array,
) -> None:
    """Write `wanted` leads to the columns of `out`. Row `lead` of `quoted` has a lead's prices.

    If `issue`, also keep the forecast of every anchor, however far ahead, to learn from.
    """
    head, x, z, rungs = (
        state.head[0],
        scratch.correction_inputs,
        scratch.margin_inputs,
        scratch.rungs,
    )
    origin, per_day, last_prices = head.last, shape.per_day, (np.nan, np.nan)
    newest = at(state.history, origin)
    part = correction.origin_terms(state, shape, origin, x, scratch.origin_terms)
    for lead in range(1, len(shape.placing)):
        anchor = int(shape.placing[lead])
        share = shape.placing[lead] - anchor
        if lead > wanted and not (issue and share == 0.0):
            continue
        planned, anchors = correction.target_of(state, per_day, origin, lead), 1 + (share > 0.0)
        correction_inputs.write_target(state, origin, planned, x)
        centre = float(planned.base)
        for a in range(anchor, anchor + anchors):
            term = correction.anchor_correction(
                state.lead_weights[a, part], scratch.origin_terms[a], x
            )
            centre += (1.0 - share if a == anchor else share) * term
        centre = max(centre, head.floor)

        latest = margin_inputs.latest_like(newest.load, planned.day_load, lead, per_day)
        modifiers = z[margin_inputs.SIZE_COUNT :]
        margin_inputs.write_modifiers(
            head, shape.waves[planned.slot], planned, centre, latest, modifiers
        )
        if lead <= wanted:
            prices = prices_of(calendar, origin + lead, quoted, lead)
            if prices[0] != last_prices[0] or prices[1] != last_prices[1]:
                last_prices, rungs[ORDER] = prices, margin.rung(order_level(prices[0], prices[1]))
                _place_curves(state, rungs, scratch.places)
            for curve in range(len(out)):
                out[curve, lead - 1] = centre
        for a in range(anchor, anchor + anchors):
            low, width, to_peak, to_latest = _band(state, a, planned.slot, centre, latest, z)
            if issue and share == 0.0:
                put(state.issued[a], origin + lead, centre)
                band = band_at(state, a, origin + lead)
                band.low, band.width = centre + low, width
                band.to_peak, band.to_latest = to_peak, to_latest
            if lead <= wanted:
                weight, by_slot = (
                    1.0 - share if a == anchor else share,
                    state.slot_spread[a, planned.slot],
                )
                out[EXPECTED, lead - 1] += weight * scratch.places[a, EXPECTED] * by_slot.upside
                for curve in range(ORDER, len(out)):
                    out[curve, lead - 1] += weight * (low + width * scratch.places[a, curve])
    _as_published(state, shape, wanted, out)


@allocating
def new_scratch(state: State, shape: Shape) -> Scratch:
    """Working space for one meter."""
    rungs = np.empty(P10 + len(shape.levels))
    for i in range(len(shape.levels)):
        rungs[P10 + i] = margin.rung(shape.levels[i])
    return Scratch(
        np.empty(state.base_weights.shape[1]),
        np.empty(correction_inputs.SIZE),
        np.empty(margin_inputs.SIZE),
        np.empty(len(shape.anchors)),
        np.empty((len(shape.anchors), len(rungs))),
        rungs,
    )
