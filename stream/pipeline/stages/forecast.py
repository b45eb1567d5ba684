"""Stages 3 and 4 put together: the forecast for every lead from the newest reading."""

from typing import NamedTuple

import numpy as np

from stream.basics.compiled import Array, compiled, inlined, kernel
from stream.maths.cost import order_level
from stream.meters.calendar import Page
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
from stream.pipeline.stages import base, correction, margin


class Scratch(NamedTuple):
    """Working space, so that a reading allocates nothing."""

    inputs: Array
    margin_inputs: Array
    origin_terms: Array


@compiled
def new_scratch(shape: Shape) -> Scratch:
    """Working space for meters of one shape."""
    inputs = np.empty(shape.layers.shape[2] + base.INPUTS + correction.INPUTS)
    return Scratch(inputs, np.empty(margin.INPUTS), np.empty(len(shape.anchors)))


@inlined
def prices_of(page: Page, index: int, quoted: Array, row: int) -> tuple[float, float]:
    """An interval's over- and under-price: the quoted one, or else the tariff's."""
    tariff = page.rows[index - page.first]
    over, under = tariff.over_price, tariff.under_price
    if row < len(quoted):
        over = over if np.isnan(quoted[row, 0]) else quoted[row, 0]
        under = under if np.isnan(quoted[row, 1]) else quoted[row, 1]
    return over, under


@inlined
def _band(
    m: State, anchor: int, c: Record, expected: float, latest: float, x: Array
) -> tuple[float, float, float, float]:
    """An anchor's lower edge of the error, the width to its upper one, and the pulls on that."""
    spread, by_slot, trust = m.spread[anchor], m.slot_spread[anchor, c.slot], m.trust[anchor]
    low = margin.band_edge(m.margin_weights[anchor, 0], spread, by_slot, x)
    high = margin.band_edge(m.margin_weights[anchor, 1], spread, by_slot, x)
    to_peak = 0.0 if np.isnan(m.peaks[c.slot]) else m.peaks[c.slot] - expected - high
    high += trust[0].share * to_peak
    to_latest = max(latest - expected - high, 0.0)
    high += trust[1].share * to_latest
    width = max(high - low, 0.5 * min(spread.slow, by_slot.absolute))
    return 0.5 * (low + high - width), width, to_peak, to_latest


@kernel
def forecast(
    m: State, shape: Shape, page: Page, quoted: Array, scratch: Scratch, issue: bool, out: Array
) -> None:
    """Write leads from 1 on to the columns of `out`. Row `lead` of `quoted` has a lead's prices.

    If `issue`, also keep the forecast of every anchor, however far ahead, to learn from.
    """
    head, x, z = m.head[0], scratch.inputs, scratch.margin_inputs
    origin, wanted = head.last, out.shape[1]
    newest, origin_base = at(m.window, origin).load, at(m.window, origin).base
    reported = newest if at(m.window, origin).status == GAP else at(m.window, origin).value
    part = correction.origin_terms(m, shape, origin, x, scratch.origin_terms)
    last_prices, below, above_share = (np.nan, np.nan), 0, 0.0
    for lead in range(1, len(shape.placing)):
        anchor = int(shape.placing[lead])
        share = shape.placing[lead] - anchor
        if lead > wanted and not (issue and share == 0.0):
            continue
        c = correction.target_of(m, shape.per_day, origin, lead)
        correction.target_inputs(c, origin_base, x)
        expected = float(c.base)
        for a in range(anchor, anchor + 1 + (share > 0.0)):
            term = correction.anchor_correction(m.lead_weights[a, part], scratch.origin_terms[a], x)
            expected += (1.0 - share if a == anchor else share) * term
        expected = max(expected, head.floor)

        prices = prices_of(page, origin + lead, quoted, lead)
        if prices[0] != last_prices[0] or prices[1] != last_prices[1]:
            last_prices = prices
            below, above_share = margin.rung(order_level(prices[0], prices[1]))
        special, heat = margin.is_special(c), margin.heat(c)
        waves = shape.waves[c.slot]
        latest = margin.latest_like(newest, c.day_load, lead, shape.per_day)
        as_reported = margin.latest_like(reported, c.day_load, lead, shape.per_day)
        margin.target_inputs(head, waves, expected, latest, c.base, c.usual, special, heat, z)
        order = p10 = p90 = expected
        for a in range(anchor, anchor + 1 + (share > 0.0)):
            low, width, to_peak, to_latest = _band(m, a, c, expected, as_reported, z)
            ladder, weight = m.ladder[a], 1.0 - share if a == anchor else share
            place = ladder[below] + above_share * (ladder[below + 1] - ladder[below])
            order += weight * (low + width * place)
            p10 += weight * (low + width * ladder[margin.RUNG_P10])
            p90 += weight * (low + width * ladder[margin.RUNG_P90])
            if issue and share == 0.0:
                put(m.issued[a], origin + lead, expected)
                band = at(m.bands[a], origin + lead)
                band.low, band.width = expected + low, width
                band.to_peak, band.to_latest = to_peak, to_latest
        if lead <= wanted:
            out[EXPECTED, lead - 1], out[ORDER, lead - 1] = expected, max(order, head.floor)
            out[P10, lead - 1] = max(min(p10, p90), head.floor)
            out[P90, lead - 1] = max(p90, head.floor)


@compiled
def look_ahead(m: State, shape: Shape, page: Page, quoted: Array, leads: int) -> Array:
    """The forecast from the newest reading, changing nothing."""
    out = np.empty((4, leads), np.float32)
    forecast(m, shape, page, quoted, new_scratch(shape), leads < 0, out)
    return out
