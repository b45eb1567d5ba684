"""Reclassify a model's past readings, once more is known about them.

That a regime has begun or ended, or that a run of readings is flat, is known only some time later.
The readings concerned then get other statuses and other loads, and the running means and features
that depend on them are corrected.

A reading is the value as reported, and a load is what the models use in its place. A regime is a
lasting level or shape of the load. The learned level is that of the regime that the models were
trained on: see `stages.regime`. Intervals are given by their indices, counted since 1970.

The window is the meter's last 28 days of readings. A reading is believed if the models use its
value as an input. The profile load is the running mean load for a day type and time of day. An
anchor is a lead (a number of intervals ahead) that has its own weights.
"""

import numpy as np

from stream.core import quality
from stream.core.compiled import Array
from stream.meters.calendar import CalendarRows, day_type_of
from stream.model.arrays.layout import Layout
from stream.model.arrays.state import ModelConstants, State
from stream.model.lookahead import recompute_from
from stream.model.reading_status import ACCEPTED, ESTIMATED, EXCLUDED, GAP, RESCALED
from stream.model.stages import (
    availability,
    correction,
    error_scale,
    fences,
    interval_features,
    known_effects,
    long_memory,
    profile,
    window,
)

_NEGLIGIBLE_CHANGE_SCALES = 1e-3  # Of the residual's scale.


class PastEditor:
    """Reads and edits one meter's past, as of its newest interval."""

    def __init__(
        self, state: State, layout: Layout, constants: ModelConstants, calendar: CalendarRows
    ) -> None:
        """Take the meter's arrays. The editor is valid until the meter reads another interval."""
        self.state = state
        self.layout = layout
        self.constants = constants
        self.calendar = calendar
        self.newest_index = window.newest_index_of(state)

    def indices_since(self, first_index: int) -> Array:
        """Return the indices from `first_index` to the newest interval, both included.

        The range never starts before the meter's first reading, or more than
        `layout.refit_intervals` intervals back.
        """
        history_start = self.newest_index + 1 - self.layout.refit_intervals
        window_start = int(self.state.progress[0]["first_index"])
        return np.arange(max(first_index, history_start, window_start), self.newest_index + 1)

    def features_at(self, indices: Array) -> Array:
        """Return a copy of the `past_features` of some intervals."""
        past_features = self.state.past_features
        return np.asarray(past_features.take(indices % len(past_features)))

    def slots_at(self, indices: Array) -> Array:
        """Return the local time of day of some intervals."""
        return np.asarray(self.calendar.rows["slot"][indices - self.calendar.first], int)

    def readings_at_learned_level(self, indices: Array) -> Array:
        """Return some intervals' readings at the learned level, and less their known effects."""
        values = window.readings_at(self.state, indices)["value"].astype(float)
        regime = self.state.regime[0]
        if regime["start_index"]:
            offsets = self.state.regime_offsets[self.slots_at(indices)]
            converted = (values - offsets) / regime["factor"]
            values = np.where(indices >= regime["start_index"], converted, values)
        return known_effects.to_ordinary_loads(self.state, indices, values)

    def overwrite_readings(self, first_index: int, values: Array, reading_quality: int) -> None:
        """Put consecutive readings in the window from `first_index` on, without scoring them.

        A value of NaN leaves its interval unchanged. The recent ones among the new readings are
        then classified, which updates the models' loads.
        """
        positions = np.flatnonzero(~np.isnan(values))
        indices = first_index + positions
        window.overwrite_readings(
            self.state, indices, value=values[positions], quality=reading_quality
        )
        self.reclassify(np.intersect1d(indices, self.indices_since(0)))

    def reclassify(self, indices: Array) -> None:
        """Classify some intervals' readings anew, by size alone, and update the models' loads.

        A reading that is not believed is replaced by its profile load. One that fell in an event
        stays excluded.
        """
        state = self.state
        readings = window.readings_at(state, indices)
        indices = indices[~np.isnan(readings["value"]) & (readings["status"] != EXCLUDED)]
        readings = window.readings_at(state, indices)
        loads = self.readings_at_learned_level(indices)
        fence_record = state.fences[0]
        age_days = int(state.load_level[0]["age_days"])
        limits = fences.reading_limits(self.constants)
        statuses = np.array(
            [
                fences.classify_by_size(fence_record, age_days, limits, value, load)
                for value, load in zip(readings["value"].tolist(), loads.tolist(), strict=True)
            ],
            int,
        )

        regime_start = state.regime[0]["start_index"]
        believed_statuses = np.where(
            (regime_start > 0) & (indices >= regime_start), RESCALED, ACCEPTED
        )
        believed_statuses[readings["quality"] == quality.ESTIMATED] = ESTIMATED
        loads, has_stand_in = availability.restate_at_full_output(
            state, self.constants, indices, loads
        )
        believed_statuses[has_stand_in & (believed_statuses == ACCEPTED)] = RESCALED
        is_believed = statuses == ACCEPTED
        self.replace_loads(
            indices,
            np.where(is_believed, loads, self.features_at(indices)["profile_load"]),
            np.where(is_believed, believed_statuses, statuses),
        )

    def replace_loads(self, indices: Array, loads: Array, statuses: Array | int) -> None:
        """Set some intervals' loads and statuses, and correct what was computed from the old loads.

        `indices` must rise. An interval with no reading keeps the status `GAP`. Unless the changes
        are negligible, the running means are corrected and the features are recomputed. After a
        large change of learned loads, the forecast errors since the first interval are also
        forgotten.
        """
        state = self.state
        readings = window.readings_at(state, indices)
        previous_loads = window.loads_at(state, indices).astype(float)
        changes = loads - previous_loads
        statuses = np.where(np.isnan(readings["value"]), GAP, statuses)
        window.overwrite_readings(state, indices, status=statuses)
        window.overwrite_loads(state, indices, loads)

        residual_scale = state.load_level[0]["residual_scale"]
        if np.abs(changes).max(initial=0) <= _NEGLIGIBLE_CHANGE_SCALES * residual_scale:
            return
        was_learned = readings["status"] == ACCEPTED
        self._revise_running_means(indices[was_learned], changes[was_learned])
        long_memory.replace_loads(
            state,
            self.layout.per_day,
            indices[was_learned].astype(np.int64),
            previous_loads[was_learned],
            (previous_loads + changes)[was_learned],
        )
        if np.abs(changes[was_learned]).sum() > self.layout.per_day * residual_scale:
            self._forget_errors_from(int(indices[0]))
        recompute_from(
            state, self.constants, self.calendar, int(indices[0]), keeps_past_profiles=False
        )

    def _revise_running_means(self, indices: Array, changes: Array) -> None:
        """Apply the changes of some learned loads to the profile and to the bias by time of day."""
        rows = self.calendar.rows[indices - self.calendar.first]
        ages_days = (self.newest_index - indices) // self.layout.per_day
        means = self.state.profile
        biases = self.state.slot_bias
        columns = (day_type_of(rows), rows["slot"], ages_days, changes)
        for day_type, slot, age_days, change in zip(*(c.tolist() for c in columns), strict=True):
            profile.apply_change(means, day_type, slot, age_days, change)
            interval_features.apply_bias_change(biases[slot], day_type, age_days, change)

    def _forget_errors_from(self, onset_index: int) -> None:
        """Discard the errors since an onset, and reset each anchor's error scale from earlier ones.

        The errors since the onset say nothing about those to come.
        """
        state = self.state
        forecasts = state.anchor_forecasts
        past_forecast_count = forecasts.shape[1] - self.layout.reach
        indices = self.indices_since(0)[-past_forecast_count:]
        correction.discard_forecasts_from(state, self.constants, onset_index)
        errors = window.loads_at(state, indices) - forecasts[:, indices % forecasts.shape[1]]
        is_accepted = window.readings_at(state, indices)["status"] == ACCEPTED
        for anchor, is_usable in enumerate(~np.isnan(errors) & is_accepted):
            if np.count_nonzero(is_usable) >= self.layout.per_day:
                slots = self.slots_at(indices[is_usable])
                error_scale.reset_from(state, anchor, errors[anchor, is_usable], slots)
