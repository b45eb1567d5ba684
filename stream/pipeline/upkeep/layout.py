"""Size and start the arrays of a meter."""

import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream.basics import limits
from stream.basics.compiled import Array
from stream.maths.cost import order_level
from stream.maths.hidden import random_layer
from stream.maths.ridge import statistics_size
from stream.meters.spec import MeterSpec
from stream.pipeline.arrays import state as s
from stream.pipeline.arrays.presets import PRESETS
from stream.pipeline.inputs import base, correction, drivers
from stream.pipeline.inputs import margin as margin_inputs
from stream.pipeline.inputs.day_types import DAY_TYPES
from stream.pipeline.stages import margin
from stream.pipeline.stages.correction import persistence
from stream.pipeline.stages.validation import is_sentinel
from stream.pipeline.upkeep.survey import NEVER

_SEED, _DRIVER_SEED = 2016, 2026
LAG_MARGIN = 4  # Intervals behind an origin that its inputs use.
_FIRST_ERROR = 0.15  # Of the first reading, at six hours ahead or more.
# The size of a notable departure, and where the bend is. Other drivers learn theirs.
_DRIVER_SCALES = {"irradiance": (300.0, 0.0), "wind": (4.0, 5.0), "temperature": (6.0, 20.0)}


class Widths(NamedTuple):
    """How many inputs each declaration has. It is stored, so that a later release can add some."""

    base: int = base.SIZE
    driver: int = drivers.SIZE
    origin: int = correction.ORIGIN_SIZE
    target: int = correction.TARGET_SIZE
    margin: int = margin_inputs.SIZE


class Layout(NamedTuple):
    """All that decides the sizes of a meter's arrays."""

    spec: MeterSpec
    drivers: tuple[str, ...] = ()
    keeps_errors: bool = False  # Whether it has met quoted prices, which can be revised.
    widths: Widths = Widths()


class Arrays(NamedTuple):
    """All that a meter keeps."""

    state: s.State
    accounts: s.Accounts
    statistics: s.Statistics


def _anchors(spec: MeterSpec) -> list[int]:
    """The leads with weights of their own. A longer reach only adds to the end of the list."""
    preset, per_day = PRESETS[spec.preset], spec.per_day
    by_hour = (max(round(hours * per_day / 24), 1) for hours in preset.anchor_hours)
    leads = sorted({*preset.anchor_leads, *by_hour, per_day})
    for day in range(1, spec.reach_days):  # Each day ahead has its own base, so its own ends.
        leads += [day * per_day + 1, (day + 1) * per_day]
    return leads


def learned_leads(spec: MeterSpec, widths: Widths) -> Array:
    """The places of the correction's inputs that a preset learns."""
    inputs = correction.ORIGIN.all[: widths.origin] + correction.TARGET.all[: widths.target]
    return np.flatnonzero([each.compact or spec.preset != "compact" for each in inputs])


@lru_cache(maxsize=256)
def shape_of(spec: MeterSpec) -> s.Shape:
    """The constants of meters with these settings."""
    preset, anchors = PRESETS[spec.preset], np.array(_anchors(spec))
    leads = np.maximum(np.arange(anchors[-1] + 1), 1)
    placing = np.interp(np.log(leads), np.log(anchors), np.arange(len(anchors)))
    placing[anchors] = np.arange(len(anchors))
    angle = 2 * np.pi * np.arange(spec.per_day) / spec.per_day
    waves = np.column_stack([np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)])
    layers = [
        random_layer(base.INPUTS.hidden, preset.nodes, _SEED + member, preset.gain)
        for member in range(preset.members)
    ]
    sizes = limits.DRIVERS, preset.members, drivers.HIDDEN, preset.nodes
    driver_layers = np.random.RandomState(_DRIVER_SEED).normal(
        0, preset.gain / np.sqrt(base.INPUTS.hidden), sizes
    )
    far = np.append(correction.ORIGIN.priors, correction.TARGET.priors)
    near = np.append(correction.ORIGIN.near_priors, correction.TARGET.near_priors)
    nearness = np.array([persistence(lead, spec.per_day) for lead in anchors])
    learned = learned_leads(spec, Widths())
    return s.Shape(
        per_day=spec.per_day,
        leads=spec.leads,
        mwh=float(spec.mwh),
        publish_every=spec.publish_every,
        min_value=-np.inf if spec.min_value is None else spec.min_value,
        max_value=np.inf if spec.max_value is None else spec.max_value,
        calibration_rate=preset.calibration_rate * 48 / spec.per_day,
        blend_rate=preset.blend_rate * 48 / spec.per_day,
        anchors=anchors,
        placing=placing,
        layers=np.array(layers),
        driver_layers=np.ascontiguousarray(driver_layers.swapaxes(0, 1)),
        waves=waves.view(s.WAVES).ravel(),
        lead_inputs=learned,
        lead_priors=(far + nearness[:, None] * near)[:, learned],
        levels=np.array(spec.levels),
        level_widths=_level_widths(spec.levels),
    )


def _level_widths(levels: tuple[float, ...]) -> Array:
    """The trapezoid rule, with no loss at the levels 0 and 1."""
    order = np.argsort(levels)
    padded, widths = np.concatenate([[0], np.array(levels)[order], [1]]), np.empty(len(levels))
    widths[order] = (padded[2:] - padded[:-2]) / 2
    return widths


def allocate(layout: Layout) -> Arrays:
    """Empty arrays of the right sizes."""
    state, accounts, statistics = blank(layout)
    return Arrays(state.copy(), accounts.copy(), statistics.copy())


@lru_cache(maxsize=64)
def blank(layout: Layout) -> Arrays:
    """The same, shared and so not to be changed."""
    spec, widths, count = layout.spec, layout.widths, len(layout.drivers)
    preset, per_day, days = PRESETS[spec.preset], spec.per_day, spec.reach_days
    anchors, reach = len(shape_of(spec).anchors), days * per_day
    history = min(preset.history_days + days - 1, s.WINDOW_DAYS) * per_day
    planned = 2 * reach + per_day + LAG_MARGIN
    slot_bins, quick_bins, lead_bins = (
        min(bins, per_day) for bins in (preset.slot_bins, preset.quick_bins, preset.lead_bins)
    )
    inputs, lead_inputs = widths.base + count * widths.driver, widths.origin + widths.target
    state = s.State(
        head=np.zeros(1, s.HEAD),
        window=np.zeros(s.WINDOW_DAYS * per_day, s.WINDOW),
        history=np.zeros(history, s.HISTORY),
        plans=np.zeros((days, planned), s.PLAN),
        trend=np.zeros(reach + per_day + LAG_MARGIN, s.TREND),
        profile=np.zeros((DAY_TYPES, per_day), s.PROFILE),
        slot_bias=np.zeros(per_day, s.SLOT_BIAS),
        peaks=np.zeros(per_day, "f4"),
        offsets=np.zeros(per_day, "f4"),
        usual_temperature=np.full(per_day, np.nan, "f4"),
        thermometers=np.zeros(days + 1, s.THERMOMETER),
        drivers=np.zeros((days, planned, count), s.DRIVER),
        drivers_now=np.zeros(count, s.DRIVER),
        driver_profiles=np.zeros((count, DAY_TYPES, per_day), s.DRIVER_PROFILE),
        driver_scales=_driver_scales(layout.drivers),
        base_weights=np.zeros((preset.members, preset.nodes + inputs)),
        slot_weights=np.zeros((slot_bins, inputs), "f4"),
        quick_weights=np.zeros((quick_bins, inputs), "f4"),
        lead_weights=np.zeros((anchors, lead_bins, lead_inputs), "f4"),
        issued=np.zeros((anchors, history + reach), "f4"),
        bands=np.zeros(sum(_anchors(spec)), s.BAND),
        band_starts=np.cumsum([0, *_anchors(spec)]),
        spread=np.zeros(anchors, s.SPREAD),
        slot_spread=np.zeros((anchors, per_day), s.SLOT_SPREAD),
        margin_weights=np.zeros((anchors, 2, widths.margin), "f4"),
        blend=np.zeros((anchors, 2), s.BLEND),
        ladder=np.zeros((anchors, len(margin.LEVELS))),
    )
    state.thermometers["last"] = np.nan
    statistics = s.Statistics(
        base_statistics=np.zeros(
            (preset.members, statistics_size(preset.nodes + inputs)), preset.base_precision
        ),
        slot_statistics=np.zeros((slot_bins, statistics_size(inputs)), "f4"),
        quick_statistics=np.zeros((quick_bins, statistics_size(inputs)), "f4"),
        lead_statistics=np.zeros(
            (anchors, lead_bins, statistics_size(len(learned_leads(spec, widths)))), "f4"
        ),
    )
    return Arrays(state, _accounts(layout), statistics)


def _driver_scales(names: tuple[str, ...]) -> Array:
    scales = np.zeros(len(names), s.DRIVER_SCALE)
    for scale, name in zip(scales, names, strict=True):
        scale["size"], scale["mean"] = _DRIVER_SCALES.get(name, (0.0, 0.0))
        scale["is_fixed"], scale["is_sun"] = name in _DRIVER_SCALES, name == "irradiance"
        scale["is_temperature"] = name == "temperature"
    return scales


def _accounts(layout: Layout) -> s.Accounts:
    spec = layout.spec
    tallies, past_days = (spec.leads + 1, len(s.POLICIES)), spec.restate_days * layout.keeps_errors
    pending = spec.leads * (spec.leads + 1) // 2 if spec.publish_every else 0
    accounts = s.Accounts(
        pending=np.zeros(pending, s.PENDING),
        pending_quantiles=np.zeros((pending, len(spec.levels) if spec.quantiles else 0), "f4"),
        scheduled=np.zeros(
            0 if spec.gate is None else (spec.reach_days + 2) * spec.per_day, s.SCHEDULED
        ),
        today=np.zeros(tallies, s.DAY_TALLY),
        lifetime=np.zeros(tallies, s.LIFE_TALLY),
        priced=np.zeros(past_days * spec.per_day, s.PRICED),
        errors=np.full((past_days * spec.per_day, *tallies), np.nan, "f4"),
        past_days=np.zeros((past_days and past_days + 2, *tallies), s.DAY_TALLY),
    )
    accounts.pending["order"] = np.nan
    return accounts


@lru_cache(maxsize=256)
def shapes(layout: Layout) -> tuple[tuple[int, ...], ...]:
    """The shape of each array."""
    return tuple(place.shape for block in blank(layout) for place in block.places.of.values())


@lru_cache(maxsize=256)
def size_bytes(layout: Layout) -> int:
    """The size of all the arrays."""
    return sum(block.places.size for block in blank(layout))


def new_ledger(spec: MeterSpec) -> Array:
    """An empty tally for a group of meters."""
    return np.zeros((spec.leads + 1, len(s.POLICIES)), s.GROUP_TALLY)


def begin(state: s.State, spec: MeterSpec, name: str, value: float) -> None:
    """Give a new meter its first guesses, all from its first value."""
    head, shape = state.head[0], shape_of(spec)
    if is_sentinel(value) or not shape.min_value <= value <= shape.max_value:
        value = 0.0
    head["stagger"] = zlib.crc32(name.encode()) % (7 * spec.per_day)
    head["low_fence"], head["high_fence"], head["flat_after"] = -np.inf, np.inf, NEVER
    head["lowest"] = head["highest"] = value
    head["factor"], head["status"], head["floor"] = (
        1.0,
        s.WARMING_UP,
        0.0 if value >= 0 else -np.inf,
    )
    head["upper_level"] = level = np.clip(
        order_level(spec.over_price, spec.under_price), 0.75, 0.95
    )
    state.profile["mean"], state.peaks[:] = value, np.nan
    state.margin_weights[:], state.ladder[:] = (
        margin.first_weights(level),
        margin.first_ladder(level),
    )
    guess = _FIRST_ERROR * abs(value) * np.sqrt(np.minimum(4 * shape.anchors / spec.per_day, 1))
    state.spread["fast"] = state.spread["slow"] = state.spread["size"] = guess
    state.slot_spread["absolute"], state.slot_spread["upside"] = guess[:, None], guess[:, None] / 2


def lead_in(spec: MeterSpec) -> int:
    """How many intervals before a first reading are run as a gap, to plan the day after it."""
    return spec.per_day + LAG_MARGIN


def restart(arrays: Arrays, spec: MeterSpec, first: int, day: int) -> None:
    """Empty the rings for a reading at interval `first`. All that was learned is kept."""
    state, accounts, _ = arrays
    head, level = state.head[0], state.profile["mean"].mean()
    head["first"], head["day"], head["missing"] = first, day, 10 * spec.per_day
    head["last"] = head["learned"] = first - lead_in(spec) - 1
    head["doubts"] = head["doubted_at"] = head["repeats"] = 0
    head["regime_from"] = first if head["regime_from"] else 0
    for ring in (
        state.window,
        state.history,
        state.plans,
        state.trend,
        state.drivers,
        state.drivers_now,
        accounts.priced,
        accounts.scheduled,
    ):
        ring[...] = 0
    for ring in (state.history, state.plans):
        ring["base"] = ring["usual"] = level
    state.history["load"] = state.plans["quick"] = level
    state.window["value"] = state.issued[:] = accounts.pending["order"] = np.nan
    state.plans["temperature"] = state.plans["warmth"] = state.usual_temperature[:] = np.nan
    state.thermometers["last"], state.thermometers["doubts"] = np.nan, 0
