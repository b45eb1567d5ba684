"""Set a doubtful spell aside, follow a new regime, return from it, or adopt it for good.

`stages.validation` tells how a regime is followed. Here the past is put right when one begins or
ends, since that is only known afterwards.
"""

import numpy as np

from stream.basics.compiled import Array
from stream.meters.calendar import CalendarRows
from stream.pipeline.arrays.state import (
    ESTIMATED,
    FLAT,
    GAP,
    IMPOSSIBLE,
    RESTATED,
    SEEN,
    SUSPECT,
    Shape,
    State,
    reach_of,
)
from stream.pipeline.inputs.day_types import day_type_of
from stream.pipeline.stages import validation
from stream.pipeline.stages.base import BIAS_DAYS, RECENT_BIAS_DAYS
from stream.pipeline.stages.step import SMALLEST_CHANGE, SURPRISE, replan
from stream.pipeline.upkeep.changes import LOOKED_AT_DAYS, SETTLED_DAYS, Recent, find_change
from stream.pipeline.upkeep.rebase import ring_indices, scale_level, shift_level

ADOPTED_AFTER_DAYS = 15  # Longer than most holidays. A later return is a change like any other.
_SHRINKAGE_READINGS = 4  # How far a time of day's error leans on that of all times.


class Regimes:
    """The upkeep of one meter's regime."""

    def __init__(self, state: State, shape: Shape, calendar: CalendarRows) -> None:
        self._state, self._shape, self._calendar = state, shape, calendar
        self._head, self._last = state.head[0], int(state.head[0]["last"])

    def set_flat_aside(self) -> None:
        """The first readings of a flat run were believed."""
        indices = self._since(self._last + 1 - int(self._head["repeats"]))
        history = self._state.history[indices % len(self._state.history)]
        self._rewrite(indices, history["usual"], FLAT)

    def follow_any_change(self, long_too: bool) -> bool:
        """Start to follow a lasting change, if there is one."""
        state, head, per_day = self._state, self._head, self._shape.per_day
        oldest = max(self._last + 1 - int(LOOKED_AT_DAYS * per_day), int(head["regime_from"]))
        indices = self._since(oldest)
        window, history = (
            state.window[indices % len(state.window)],
            state.history[indices % len(state.history)],
        )
        loads, statuses = self._restated(indices), window["status"]
        stuck = (statuses == IMPOSSIBLE) & (window["value"] == np.roll(window["value"], 1))
        loads[stuck | (statuses == FLAT) | ((statuses == SUSPECT) & (window["value"] == 0))] = (
            np.nan
        )
        recent = Recent(
            loads,
            (statuses == SUSPECT) | (statuses == IMPOSSIBLE),
            history["base"].astype(float),
            history["usual"].astype(float),
            self._slots(indices),
            history["special"],
        )
        if not (change := find_change(recent, head, per_day, long_too)):
            return False
        spell = indices[-change.length :]
        if (
            not self._shape.min_value
            <= np.nanmedian(window["value"][-change.length :])
            <= self._shape.max_value
        ):
            return False
        state.offsets[:] += head["factor"] * change.offsets
        head["factor"] *= change.factor
        head["regime_from"], head["evidence"], head["doubts"], head["missing"] = spell[0], 0.0, 0, 0
        if np.nanmin(window["value"][-change.length :]) < 0:
            head["floor"] = -np.inf
        self._take_again(spell)
        return True

    def take_back(self) -> None:
        """The last readings of a regime that has ended were already the old one's."""
        self._take_again(self._since(int(self._head["return_from"]))[:-1])

    def end_day(self) -> tuple[bool, bool]:
        """At the end of a chunk: whether to learn it, and whether a regime was adopted."""
        head, per_day = self._head, self._shape.per_day
        trend = self._state.trend[self._last % len(self._state.trend)]
        past = self._state.history[self._last % len(self._state.history)]
        level = max(abs(head["centre"]), head["scale"])
        departure = self._state.plans[0, (self._last + per_day) % self._state.plans.shape[1]][
            "day_mean"
        ]
        limit = max(SMALLEST_CHANGE * level, 0.5 * SURPRISE * head["day_noise"])
        if abs(departure) > limit or self._last - head["doubted_at"] < per_day:
            self.follow_any_change(long_too=True)
        if head["regime_from"] and np.ptp(self._state.offsets):
            self._refine_shape()
        if head["regime_from"] and self._last - head["regime_from"] >= ADOPTED_AFTER_DAYS * per_day:
            self._adopt()
            return False, True
        is_surprise = abs(trend["medium"]) > max(
            SMALLEST_CHANGE * level, SURPRISE * head["day_noise"]
        )
        is_known = head["is_steady"] and head["chunks"] >= SETTLED_DAYS
        return bool(past["special"] or not (is_surprise and is_known)), False

    def _refine_shape(self) -> None:
        """A new shape is first fitted to three days. Each later day goes into its mean."""
        state, head, per_day = self._state, self._head, self._shape.per_day
        spell = self._since(int(head["regime_from"]))
        spell = spell[state.window["status"][spell % len(state.window)] == RESTATED]
        past, slots = state.history[spell % len(state.history)], self._slots(spell)
        sums = np.bincount(slots, past["load"] - past["usual"], per_day)
        state.offsets[:] += head["factor"] * sums / np.maximum(np.bincount(slots, None, per_day), 1)
        self._take_again(spell)

    def revise(self, first: int, values: Array, estimated: bool) -> None:
        """Correct the window with late or revised readings. NaN leaves one as it is."""
        given = np.flatnonzero(~np.isnan(values))
        window, places = self._state.window, (first + given) % len(self._state.window)
        window["value"][places] = values[given]
        self._take_again(first + given, estimated)

    def _since(self, first: int) -> Array:
        oldest = max(first, self._last + 1 - len(self._state.history), int(self._head["first"]))
        return np.arange(oldest, self._last + 1)

    def _slots(self, indices: Array) -> Array:
        return np.asarray(self._calendar.rows["slot"][indices - self._calendar.first], int)

    def _restated(self, indices: Array) -> Array:
        values = self._state.window["value"][indices % len(self._state.window)].astype(float)
        if not (start := self._head["regime_from"]):
            return np.asarray(values)
        restated = (values - self._state.offsets[self._slots(indices)]) / self._head["factor"]
        return np.asarray(np.where(indices >= start, restated, values))

    def _take_again(self, indices: Array, estimated: bool = False) -> None:
        """Judge readings anew, by their size alone, and put them in the history."""
        state, head, shape = self._state, self._head, self._shape
        values = state.window["value"][indices % len(state.window)].astype(float)
        indices, values = indices[~np.isnan(values)], values[~np.isnan(values)]
        loads, limits = self._restated(indices), validation.limits_of(shape)
        statuses = np.array(
            [
                validation.by_range(head, limits, *pair)
                for pair in zip(values.tolist(), loads.tolist(), strict=True)
            ],
            int,
        )
        usual = state.history["usual"][indices % len(state.history)]
        loads = np.where(statuses == SEEN, loads, usual)
        in_regime = (indices >= head["regime_from"]) & (head["regime_from"] > 0)
        statuses = np.where(
            statuses == SEEN,
            ESTIMATED if estimated else np.where(in_regime, RESTATED, SEEN),
            statuses,
        )
        self._rewrite(indices, loads, statuses)

    def _rewrite(self, indices: Array, loads: Array, statuses: Array | int) -> None:
        """Replace past loads, take the old ones out of the running means, and plan again."""
        state, places = self._state, indices % len(self._state.window)
        was = state.window["status"][places]
        state.window["status"][places] = np.where(
            np.isnan(state.window["value"][places]), GAP, statuses
        )
        recent = indices > self._last - len(state.history)
        if not recent.any():
            return
        indices, loads, learned = indices[recent], loads[recent], was[recent] == SEEN
        change = loads - state.history["load"][indices % len(state.history)]
        state.history["load"][indices % len(state.history)] = loads
        if np.abs(change).max() <= 1e-3 * self._head["noise"]:
            return
        self._unlearn(indices[learned], change[learned])
        if np.abs(change[learned]).sum() > self._shape.per_day * self._head["noise"]:
            self._forget_errors(int(indices[0]))
        replan(state, self._shape, self._calendar, int(indices[0]))

    def _unlearn(self, indices: Array, change: Array) -> None:
        state, rows = self._state, self._calendar.rows[indices - self._calendar.first]
        kinds, slots, days = (
            day_type_of(rows),
            rows["slot"],
            (self._last - indices) // self._shape.per_day,
        )
        counts = np.maximum(state.profile["count"][kinds, slots], 1)
        np.add.at(
            state.profile["mean"],
            (kinds, slots),
            change / counts * (1 - 1 / counts) ** np.where(kinds, 0, days),
        )
        for name, memory, chosen in (
            ("recent", RECENT_BIAS_DAYS, kinds >= 0),
            ("working", BIAS_DAYS, kinds == 0),
            ("off", BIAS_DAYS, kinds > 0),
        ):
            share = (1 - 1 / memory) ** days / memory
            np.add.at(state.slot_bias[name], slots[chosen], (share * change)[chosen])

    def _forget_errors(self, onset: int) -> None:
        """Errors since an onset say nothing about those to come. Size them by the ones before."""
        state, per_day, issued = self._state, self._shape.per_day, self._state.issued
        issued[:, ring_indices(issued.shape[1], self._last + reach_of(state)) >= onset] = np.nan
        indices = self._since(0)
        errors = (
            state.history["load"][indices % len(state.history)]
            - issued[:, indices % issued.shape[1]]
        )
        believed = state.window["status"][indices % len(state.window)] == SEEN
        for anchor, known in enumerate(~np.isnan(errors) & believed):
            if np.count_nonzero(known) >= per_day:
                error, slots = errors[anchor, known], self._slots(indices[known])
                counts = np.bincount(slots, None, per_day) + _SHRINKAGE_READINGS
                state.spread[["fast", "slow", "size"]][anchor] = np.abs(error).mean()
                state.spread[["bias", "upside"]][anchor] = error.mean(), error.clip(0).mean()
                for field, size in (("absolute", np.abs(error)), ("upside", error.clip(0))):
                    sums = np.bincount(slots, size, per_day) + _SHRINKAGE_READINGS * size.mean()
                    state.slot_spread[field][anchor] = sums / counts

    def _adopt(self) -> None:
        state, head, per_day = self._state, self._head, self._shape.per_day
        since = ring_indices(len(state.window), self._last) >= head["regime_from"]
        values, offsets = state.window["value"].copy(), state.offsets.copy()
        scale_level(state, float(head["factor"]))
        coming = self._last + 1 + np.arange(per_day)
        change = np.empty(per_day, np.float32)
        change[coming % per_day] = offsets[self._slots(coming)]
        shift_level(state, self._calendar, change)
        state.window["value"][since] = values[since]
        restated = state.window["status"] == RESTATED
        state.window["status"][restated] = np.where(since[restated], SEEN, SUSPECT)
        state.offsets[:], head["factor"], head["regime_from"], head["evidence"] = 0, 1.0, 0, 0.0
        head["drifts"] += 1
