"""Stages 3 and 4 put together: the forecast for every lead from the newest reading."""

from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array, compiled, inlined, kernel
from stream.maths.cost import order_level
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import (
    EXPECTED,
    GAP,
    ORDER,
    P10,
    P90,
    Record,
    Shape,
    State,
    at,
    put,
)
from stream.pipeline.inputs import base as base_inputs
from stream.pipeline.inputs import correction as correction_inputs
from stream.pipeline.inputs import margin as margin_inputs
from stream.pipeline.inputs.day_types import is_special
from stream.pipeline.stages import correction, margin


class Scratch(NamedTuple):
    """Working space, so that a reading allocates nothing."""

    inputs: Array
    margin_inputs: Array
    origin_terms: Array


@compiled
def new_scratch(shape: Shape) -> Scratch:
    """Working space for meters of one shape."""
    inputs = np.empty(shape.layers.shape[2] + base_inputs.SIZE + correction_inputs.SIZE)
    return Scratch(inputs, np.empty(margin_inputs.SIZE), np.empty(len(shape.anchors)))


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
    state: State, anchor: int, planned: Record, expected: float, latest: float, x: Array
) -> tuple[float, float, float, float]:
    """An anchor's lower edge of the error, the width to its upper one, and the pulls on that."""
    spread, by_slot, blend = (
        state.spread[anchor],
        state.slot_spread[anchor, planned.slot],
        state.blend[anchor],
    )
    margin_inputs.write_sizes(spread, by_slot, x)
    low = margin.band_edge(state.margin_weights[anchor, 0], spread.size, x)
    high = margin.band_edge(state.margin_weights[anchor, 1], spread.size, x)
    to_peak = (
        0.0 if np.isnan(state.peaks[planned.slot]) else state.peaks[planned.slot] - expected - high
    )
    high += blend[0].share * to_peak
    to_latest = max(latest - expected - high, 0.0)
    high += blend[1].share * to_latest
    width = max(high - low, 0.5 * min(spread.slow, by_slot.absolute))
    return 0.5 * (low + high - width), width, to_peak, to_latest


@kernel
def forecast(
    state: State,
    shape: Shape,
    calendar: CalendarRows,
    quoted: Array,
    scratch: Scratch,
    issue: bool,
    out: Array,
) -> None:
    """Write leads from 1 on to the columns of `out`. Row `lead` of `quoted` has a lead's prices.

    If `issue`, also keep the forecast of every anchor, however far ahead, to learn from.
    """
    head, x, z = state.head[0], scratch.inputs, scratch.margin_inputs
    origin, wanted = head.last, out.shape[1]
    newest, origin_base = at(state.window, origin).load, at(state.window, origin).base
    reported = newest if at(state.window, origin).status == GAP else at(state.window, origin).value
    part = correction.origin_terms(state, shape, origin, x, scratch.origin_terms)
    last_prices, below, above_share = (np.nan, np.nan), 0, 0.0
    for lead in range(1, len(shape.placing)):
        anchor = int(shape.placing[lead])
        share = shape.placing[lead] - anchor
        if lead > wanted and not (issue and share == 0.0):
            continue
        planned = correction.target_of(state, shape.per_day, origin, lead)
        correction_inputs.write_target(planned, origin_base, x)
        expected = float(planned.base)
        for a in range(anchor, anchor + 1 + (share > 0.0)):
            term = correction.anchor_correction(
                state.lead_weights[a, part], scratch.origin_terms[a], x
            )
            expected += (1.0 - share if a == anchor else share) * term
        expected = max(expected, head.floor)

        prices = prices_of(calendar, origin + lead, quoted, lead)
        if prices[0] != last_prices[0] or prices[1] != last_prices[1]:
            last_prices = prices
            below, above_share = margin.rung(order_level(prices[0], prices[1]))
        special, heat = is_special(planned), margin_inputs.heat_steps(planned)
        waves = shape.waves[planned.slot]
        latest = margin_inputs.latest_like(newest, planned.day_load, lead, shape.per_day)
        as_reported = margin_inputs.latest_like(reported, planned.day_load, lead, shape.per_day)
        modifiers = z[margin_inputs.SIZE_COUNT :]
        margin_inputs.write_modifiers(
            head, waves, planned, special, heat, expected, latest, modifiers
        )
        order = p10 = p90 = expected
        for a in range(anchor, anchor + 1 + (share > 0.0)):
            low, width, to_peak, to_latest = _band(state, a, planned, expected, as_reported, z)
            ladder, weight = state.ladder[a], 1.0 - share if a == anchor else share
            place = ladder[below] + above_share * (ladder[below + 1] - ladder[below])
            order += weight * (low + width * place)
            p10 += weight * (low + width * ladder[margin.RUNG_P10])
            p90 += weight * (low + width * ladder[margin.RUNG_P90])
            if issue and share == 0.0:
                put(state.issued[a], origin + lead, expected)
                band = at(state.bands[a], origin + lead)
                band.low, band.width = expected + low, width
                band.to_peak, band.to_latest = to_peak, to_latest
        if lead <= wanted:
            out[EXPECTED, lead - 1], out[ORDER, lead - 1] = expected, max(order, head.floor)
            out[P10, lead - 1] = max(min(p10, p90), head.floor)
            out[P90, lead - 1] = max(p90, head.floor)


def look_ahead(
    state: State, shape: Shape, calendar: CalendarRows, quoted: Array, leads: int
) -> Array:
    """The forecast from the newest reading, changing nothing."""
    out = np.empty((4, leads), np.float32)
    forecast(state, shape, calendar, quoted, new_scratch(shape), False, out)
    return out
