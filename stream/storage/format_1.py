"""Open a snapshot of format 1. What this says of that format must never change."""

from typing import Any

import numpy as np

from stream.basics.compiled import Array
from stream.engine.meter import Meter
from stream.maths.ridge import narrowed
from stream.meters.spec import MeterSpec
from stream.pipeline.arrays.state import OK, SEEN, WARM_DAYS, WARMING_UP, State, bands_of, reach_of
from stream.pipeline.upkeep.layout import Layout, Widths, learned_leads
from stream.pipeline.upkeep.resize import rering
from stream.pipeline.upkeep.survey import NEVER

WIDTHS = Widths(base=38, driver=0, origin=26, target=9, margin=17)
_DAY_NOISE_SHARE = 0.6  # A first guess at a day's mean residual, from an interval's.


def _record(*groups: tuple[str, str]) -> np.dtype[Any]:
    return np.dtype([(name, kind) for kind, names in groups for name in names.split()])


_HEAD = _record(
    ("<i8", "last first learned readings chunks stagger day missing doubts drifts"),
    ("<f8", "centre scale noise low_fence high_fence floor upper_level"),
)
_WINDOW = _record(
    ("<f4", "value load base usual"), ("i1", "status"), ("?", "special"), ("i1", "heat")
)
_TRACK = _record(
    ("<f4", "base slotwise usual bias recent_bias"),
    ("<f4", "day_load week_load day_mean day_departure day_residual week_residual"),
    ("<f4", "temperature warmth slow_warmth day_temperature day_warmth"),
    ("<i2", "slot year_day"),
    ("i1", "weekday"),
    ("?", "holiday holiday_before off_before"),
)
_SPREAD = _record(("<f8", "fast slow size count"))
_BAND = _record(("<f4", "low width to_peak to_latest"))
_TODAY = _record(("<i2", "n over nonzero"), ("<f4", "cost absolute squared relative"))
_RENAMED = {"slot_bias": "habit", "blend": "trust", "scheduled": "pledged"}
_UNCHANGED = (
    *("trend", "profile", "slot_bias", "peaks", "base_weights", "slot_weights", "lead_weights"),
    *("slot_spread", "margin_weights", "blend", "ladder", "pending", "scheduled"),
    *("lifetime", "base_statistics", "slot_statistics"),
)


def _copy_fields(old: Array, new: Array) -> None:
    for name in set(old.dtype.names or ()) & set(new.dtype.names or ()):
        new[name] = old[name].reshape(new.shape)


def meter_of(data: dict[str, Any], spec: MeterSpec) -> Meter:
    """Its arrays have today's fields, and format 1's inputs."""
    meter, stored = Meter(data["meter"], Layout(spec, widths=WIDTHS), data["phase"]), data["arrays"]
    state, per_day = meter.state, spec.per_day
    arrays = {name: array for part in meter.arrays for name, array in part.named().items()}
    for name in _UNCHANGED:
        arrays[name].reshape(-1).view(np.uint8).data[:] = stored[_RENAMED.get(name, name)]
    window = np.frombuffer(stored["window"], _WINDOW)
    for old, new in (
        (np.frombuffer(stored["head"], _HEAD), state.head),
        (window, state.window),
        (np.frombuffer(stored["track"], _TRACK), state.plans),
        (np.frombuffer(stored["spread"], _SPREAD), state.spread),
        (np.frombuffer(stored["today"], _TODAY), meter.accounts.today),
    ):
        _copy_fields(old, new)
    last, reach = int(state.head[0]["last"]), reach_of(state)
    rering(window, last, recent := np.zeros(len(state.history), _WINDOW), last, per_day)
    _copy_fields(recent, state.history)
    issued = np.frombuffer(stored["issued"], "<f4").reshape(len(state.issued), -1)
    for old, new in zip(issued, state.issued, strict=True):
        rering(old, last + reach, new, last + reach, per_day)
    bands = np.frombuffer(stored["bands"], _BAND).reshape(len(issued), reach)
    for anchor, old in enumerate(bands):
        new = bands_of(state, anchor)
        rering(old, last + len(new), new, last + len(new), per_day)
    packed = meter.statistics.lead_statistics
    packed[...] = narrowed(
        np.frombuffer(stored["lead_statistics"], "<f4").reshape(*packed.shape[:2], -1),
        learned_leads(spec, WIDTHS),
        WIDTHS.origin + WIDTHS.target,
    )
    meter.accounts.today["loss"] = meter.accounts.today["cost"].clip(0)
    _fill_in(state)
    return meter


def _fill_in(state: State) -> None:
    """Start what format 1 did not keep."""
    head, plans = state.head[0], state.plans
    believed = state.window["value"][state.window["status"] == SEEN]
    head["lowest"], head["highest"] = (believed.min(), believed.max()) if len(believed) else (0, 0)
    head["factor"], head["flat_after"], head["has_zeros"] = 1.0, NEVER, (believed == 0).any()
    head["day_noise"] = _DAY_NOISE_SHARE * head["noise"]
    head["status"] = OK if head["chunks"] >= WARM_DAYS else WARMING_UP
    state.ladder.sort(axis=1)
    plans["quick"] = plans["base"]
    year_end = (plans["year_day"] > 355) | (plans["year_day"] < 5)
    plans["special"] = plans["holiday"] | plans["holiday_before"] | year_end
    plans["heat"] = np.nan_to_num(4 * (plans["temperature"] - 20)).clip(0, 120)
