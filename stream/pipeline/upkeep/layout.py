"""Size and start the arrays of a meter."""

import zlib
from functools import lru_cache

import numpy as np

from stream.basics.compiled import Array
from stream.maths.cost import order_level
from stream.maths.hidden import random_layer
from stream.maths.ridge import statistics_size
from stream.meters.spec import MeterSpec
from stream.pipeline.arrays import state as s
from stream.pipeline.arrays.presets import PRESETS
from stream.pipeline.inputs import base, correction
from stream.pipeline.inputs import margin as margin_inputs
from stream.pipeline.inputs.day_types import DAY_TYPES
from stream.pipeline.stages import margin
from stream.pipeline.stages.step import YOUNG_FENCE

_SEED = 2016
LAG_MARGIN = 4  # Intervals behind an origin that its inputs use.


def _anchors(spec: MeterSpec) -> list[int]:
    """The leads with weights of their own. A longer reach only adds to the end of the list."""
    preset, per_day = PRESETS[spec.preset], spec.per_day
    by_hour = (max(round(hours * per_day / 24), 1) for hours in preset.anchor_hours)
    leads = sorted({*preset.anchor_leads, *by_hour, per_day})
    for day in range(1, spec.reach_days):  # Each day ahead has its own base, so its own ends.
        leads += [day * per_day + 1, (day + 1) * per_day]
    return leads


@lru_cache(maxsize=256)
def shape_of(spec: MeterSpec) -> s.Shape:
    """The constants of meters with these settings."""
    preset, anchors = PRESETS[spec.preset], np.array(_anchors(spec))
    leads = np.maximum(np.arange(anchors[-1] + 1), 1)
    placing = np.interp(np.log(leads), np.log(anchors), np.arange(len(anchors)))
    placing[anchors] = np.arange(len(anchors))
    angle = 2 * np.pi * np.arange(spec.per_day) / spec.per_day
    layers = [
        random_layer(base.INPUTS.hidden, preset.nodes, _SEED + member, preset.gain)
        for member in range(preset.members)
    ]
    return s.Shape(
        per_day=spec.per_day,
        leads=spec.leads,
        mwh=spec.mwh,
        calibration_rate=preset.calibration_rate * 48 / spec.per_day,
        blend_rate=preset.blend_rate * 48 / spec.per_day,
        anchors=anchors,
        placing=placing,
        layers=np.array(layers),
        waves=np.column_stack([np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)])
        .view(s.WAVES)
        .ravel(),
    )


def allocate(spec: MeterSpec) -> tuple[s.State, s.Statistics]:
    """Zeroed arrays of the right sizes."""
    preset, per_day, days = PRESETS[spec.preset], spec.per_day, spec.reach_days
    anchors, reach = len(shape_of(spec).anchors), days * per_day
    window = s.WINDOW_DAYS * per_day
    slot_bins, lead_bins = min(preset.slot_bins, per_day), min(preset.lead_bins, per_day)
    base_size, tallies = preset.nodes + base.SIZE, (spec.leads + 1, len(s.POLICIES))
    state = s.State(
        head=np.zeros(1, s.HEAD),
        window=np.zeros(window, s.WINDOW),
        plans=np.zeros((days, 2 * reach + per_day + LAG_MARGIN), s.PLAN),
        trend=np.zeros(reach + per_day + LAG_MARGIN, s.TREND),
        profile=np.zeros((DAY_TYPES, per_day), s.PROFILE),
        slot_bias=np.zeros(per_day, s.SLOT_BIAS),
        peaks=np.zeros(per_day, "f4"),
        base_weights=np.zeros((preset.members, base_size)),
        slot_weights=np.zeros((slot_bins, base.SIZE), "f4"),
        lead_weights=np.zeros((anchors, lead_bins, correction.SIZE), "f4"),
        issued=np.zeros((anchors, window + reach), "f4"),
        bands=np.zeros((anchors, reach), s.BAND),
        spread=np.zeros(anchors, s.SPREAD),
        slot_spread=np.zeros((anchors, per_day), s.SLOT_SPREAD),
        margin_weights=np.zeros((anchors, 2, margin_inputs.SIZE), "f4"),
        blend=np.zeros((anchors, 2), s.BLEND),
        ladder=np.zeros((anchors, len(margin.LEVELS))),
        pending=np.zeros(spec.leads * (spec.leads + 1) // 2, s.PENDING),
        scheduled=np.zeros(0 if spec.gate is None else (days + 2) * per_day, s.SCHEDULED),
        today=np.zeros(tallies, s.DAY_TALLY),
        lifetime=np.zeros(tallies, s.LIFE_TALLY),
    )
    statistics = s.Statistics(
        np.zeros((preset.members, statistics_size(base_size)), preset.base_precision),
        np.zeros((slot_bins, statistics_size(base.SIZE)), "f4"),
        np.zeros((anchors, lead_bins, statistics_size(correction.SIZE)), "f4"),
    )
    return state, statistics


@lru_cache(maxsize=256)
def size_bytes(spec: MeterSpec) -> int:
    """The size of all the arrays of a meter with these settings."""
    return sum(array.nbytes for arrays in allocate(spec) for array in arrays)


def sizes_differ(one: MeterSpec, other: MeterSpec) -> bool:
    """Whether meters of one grid and preset have other arrays under these settings."""
    return (one.leads, one.gate is None) != (other.leads, other.gate is None)


def new_ledger(spec: MeterSpec) -> Array:
    """An empty tally for a group of meters."""
    return np.zeros((spec.leads + 1, len(s.POLICIES)), s.GROUP_TALLY)


def begin(state: s.State, spec: MeterSpec, name: str, value: float) -> None:
    """Give a new meter its first guesses, all from its first value."""
    head = state.head[0]
    head["stagger"] = zlib.crc32(name.encode()) % (7 * spec.per_day)
    head["low_fence"], head["high_fence"] = -np.inf, YOUNG_FENCE * abs(value)
    head["floor"] = 0.0 if value >= 0 else -np.inf
    head["upper_level"] = level = np.clip(
        order_level(spec.over_price, spec.under_price), 0.75, 0.95
    )
    state.profile["mean"], state.peaks[:] = value, np.nan
    state.margin_weights[:], state.ladder[:] = (
        margin.first_weights(level),
        margin.first_ladder(level),
    )
    guess = 0.15 * abs(value) * np.sqrt(np.minimum(4 * shape_of(spec).anchors / spec.per_day, 1))
    state.spread["fast"] = state.spread["slow"] = state.spread["size"] = guess
    state.slot_spread["absolute"], state.slot_spread["upside"] = guess[:, None], guess[:, None] / 2


def lead_in(spec: MeterSpec) -> int:
    """How many intervals before a first reading are run as a gap, to plan the day after it."""
    return spec.per_day + LAG_MARGIN


def restart(state: s.State, spec: MeterSpec, first: int, day: int) -> None:
    """Empty the rings for a reading at interval `first`. All that was learned is kept."""
    head = state.head[0]
    head["first"] = first
    head["last"] = head["learned"] = first - lead_in(spec) - 1
    head["day"], head["missing"], head["suspects"] = day, 10 * spec.per_day, 0
    level = state.profile["mean"].mean()
    for ring in (state.window, state.plans, state.trend):
        ring[...] = 0
    for ring in (state.window, state.plans):
        ring["base"] = ring["usual"] = level
    state.window["load"], state.window["value"] = level, np.nan
    state.plans["temperature"] = state.plans["warmth"] = state.issued[:] = state.pending[
        "order"
    ] = np.nan
