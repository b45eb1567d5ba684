"""Carry what a meter has learned over to other arrays: another horizon, or more inputs."""

import numpy as np

from stream.basics.compiled import Array
from stream.maths.ridge import widened
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.presets import PRESETS
from stream.pipeline.arrays.state import Accounts, State, bands_of, reach_of
from stream.pipeline.upkeep.layout import Arrays, Layout, allocate, learned_leads
from stream.pipeline.upkeep.rebase import ring_indices

_AS_THEY_ARE = ("head", "window", "profile", "slot_bias", "peaks", "offsets", "usual_temperature")
_BY_DRIVER = ("drivers_now", "driver_profiles", "driver_scales")
_BY_ANCHOR = ("spread", "slot_spread", "blend", "ladder")


def rering(old: Array, old_newest: int, new: Array, new_newest: int, per_day: int) -> Array:
    """Copy a ring into one of another length. Days that the old one lacks repeat its nearest."""
    indices = ring_indices(len(new), new_newest)
    source = indices - per_day * -(-np.maximum(indices - old_newest, 0) // per_day)
    oldest = old_newest - len(old) + 1
    source += per_day * -(-np.maximum(oldest - source, 0) // per_day)
    new[:] = old[source % len(old)]
    return indices


def carried_over(old: Arrays, before: Layout, after: Layout, calendar: CalendarRows) -> Arrays:
    """A new anchor starts as a copy of the furthest old one, and a new input with no weight."""
    new = allocate(after)
    _carry_accounts(old.accounts, new.accounts, int(old.state.head[0]["last"]))
    if old.state.places.of == new.state.places.of:
        return old._replace(accounts=new.accounts)
    anchors = np.minimum(np.arange(len(new.state.spread)), len(old.state.spread) - 1)
    for name in _AS_THEY_ARE:
        getattr(new.state, name)[...] = getattr(old.state, name)
    for name in _BY_DRIVER:
        getattr(new.state, name)[: len(before.drivers)] = getattr(old.state, name)
    for name in _BY_ANCHOR:
        getattr(new.state, name)[...] = getattr(old.state, name)[anchors]
    _carry_weights(old, before, new, after, anchors)
    _carry_rings(old.state, new.state, anchors, calendar)
    return new


def _carry_weights(old: Arrays, before: Layout, new: Arrays, after: Layout, anchors: Array) -> None:
    was, now, nodes = before.widths, after.widths, PRESETS[after.spec.preset].nodes
    starts = now.base + now.driver * np.arange(len(before.drivers))
    inputs = np.append(np.arange(was.base), starts[:, None] + np.arange(was.driver))
    leads = np.append(np.arange(was.origin), now.origin + np.arange(was.target))
    learned = learned_leads(after.spec, now)
    for name, places in (
        ("base", np.append(np.arange(nodes), nodes + inputs)),
        ("slot", inputs),
        ("quick", inputs),
    ):
        weights = getattr(new.state, f"{name}_weights")
        weights[..., places] = getattr(old.state, f"{name}_weights")
        packed = getattr(old.statistics, f"{name}_statistics")
        getattr(new.statistics, f"{name}_statistics")[...] = widened(
            packed, places, weights.shape[-1]
        )
    new.state.lead_weights[..., leads] = old.state.lead_weights[anchors]
    places = np.searchsorted(learned, leads[learned_leads(before.spec, was)])
    new.statistics.lead_statistics[...] = widened(
        old.statistics.lead_statistics[anchors], places, len(learned)
    )
    new.state.margin_weights[..., : was.margin] = old.state.margin_weights[anchors]


def _carry_rings(old: State, new: State, anchors: Array, calendar: CalendarRows) -> None:
    last, per_day = int(old.head[0]["last"]), len(old.peaks)
    old_reach, reach = reach_of(old), reach_of(new)
    rering(old.history, last, new.history, last, per_day)
    rering(old.trend, last, new.trend, last, per_day)
    new.thermometers[:] = old.thermometers[np.arange(len(new.thermometers)).clip(0, len(old.plans))]
    for depth, ring in enumerate(new.plans):
        source = min(depth, len(old.plans) - 1)
        newest, old_newest = last + (depth + 1) * per_day, last + (source + 1) * per_day
        kept_drivers = new.drivers[depth, :, : len(old.drivers_now)]
        rering(old.drivers[source], old_newest, kept_drivers, newest, per_day)
        rows = calendar.rows[
            rering(old.plans[source], old_newest, ring, newest, per_day) - calendar.first
        ]
        for field in ("slot", "year_day", "weekday"):
            ring[field] = rows[field]
    for anchor, source in enumerate(anchors):
        if anchor == source:
            bands_of(new, anchor)[:] = bands_of(old, anchor)
        issued = new.issued[anchor]
        indices = rering(old.issued[source], last + old_reach, issued, last + reach, per_day)
        unknown = (indices > last + old_reach) | (indices <= last - len(old.history))
        issued[unknown | (anchor != source)] = np.nan


def _carry_accounts(old: Accounts, new: Accounts, last: int) -> None:
    same_quantiles = old.pending_quantiles.shape[1] == new.pending_quantiles.shape[1]
    for name in ("pending", "today", "lifetime", *["pending_quantiles"] * same_quantiles):
        shared = min(len(getattr(old, name)), len(getattr(new, name)))
        getattr(new, name)[:shared] = getattr(old, name)[:shared]
    if not same_quantiles:  # Until new ones are issued, the expected load stands in.
        new.pending_quantiles[:] = new.pending["expected"][:, None]
    if len(new.scheduled):
        owed = old.scheduled[old.scheduled["index"] > last]
        new.scheduled[owed["index"] % len(new.scheduled)] = owed
    if old.errors.shape == new.errors.shape:
        new.priced[:], new.errors[:], new.past_days[:] = old.priced, old.errors, old.past_days
