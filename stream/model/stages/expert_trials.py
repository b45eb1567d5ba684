"""Trials of the experts: unpublished forecasts of every lead, kept until their readings come.

Twice a day, a meter stores its own forecast and each further expert's, exactly as it could have
published them. `aggregation` learns from trials alone. What it learns therefore does not depend on
which forecasts are published, and rests only on what was known when each trial was issued.

Such a *full trial* gives only one error at each lead. That is too few to calibrate the first hours,
where each anchor (a lead that has its own weights) serves only one or two leads. The meter
therefore also stores about four *short trials* a day, each of which covers about six hours.

An expert is one of several forecasts of the same interval. A lead is a number of intervals ahead,
and the reach is the furthest lead. A ring is a circular buffer over consecutive intervals.

Arrays
------
Both are empty for a meter whose own forecast is its only expert.

own_trials
    `[trial, ring]`: the own forecast, at the level at which readings are reported. Its quantiles
    are not clipped.
expert_trials
    `[trial, ring, expert, column]`: each further expert's row. See `expert_residuals`.
"""

import numpy as np

from stream.core.compiled import Array, inlined, inner
from stream.core.forecast_codes import EXPECTED, ORDER, P10, P90
from stream.model.arrays.declaration import (
    WHOLE_ARRAY,
    ArrayDeclaration,
    ScalingRule,
    numbered_axis,
    ring_axis,
)
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.state import ModelConstants, State
from stream.model.stages.expert_residuals import COLUMN_COUNT, GAP

TRIALS_PER_DAY = 2
_SHORT_TRIALS_PER_DAY = 4
NO_TRIAL = -1
SHORT_TRIAL = 0  # All short trials share this position, since each ends before the next starts.
# The positions of the experts besides the own forecast. Position 0 is reserved for the long-memory
# expert, even in a meter that has only outside forecasts.
LONG_MEMORY_EXPERT = 0
FIRST_OUTSIDE_EXPERT = 1
EXPERTS = numbered_axis(lambda layout: layout.expert_count)


def _trial_count(layout: Layout) -> int:
    """Return how many trials are stored at once: a short one, and two for each day of the reach."""
    return 1 + TRIALS_PER_DAY * layout.spec.reach_days if layout.expert_count else 0


_TRIALS = numbered_axis(_trial_count)
_RING = ring_axis(
    lambda layout: layout.reach + layout.retained_trial_intervals, ahead=lambda layout: layout.reach
)
_QUANTILE_FIELDS = ("to_p10", "to_p50", "to_p90")  # Each quantile less the expected load.

ARRAYS = (
    ArrayDeclaration(
        "own_trials",
        [
            ("lead", "i4"),  # 0 if this trial has not forecast the interval.
            ("expected", "f4"),
            *((name, "f4") for name in _QUANTILE_FIELDS),
        ],
        (_TRIALS, _RING),
        reset_after_gap=True,
        units={
            "expected": ScalingRule.LOAD,
            **dict.fromkeys(_QUANTILE_FIELDS, ScalingRule.DIFFERENCE),
        },
    ),
    ArrayDeclaration(
        "expert_trials",
        "f4",
        (_TRIALS, _RING, EXPERTS, numbered_axis(COLUMN_COUNT)),
        initial={WHOLE_ARRAY: np.nan},
        reset_after_gap=True,
        units={WHOLE_ARRAY: ScalingRule.DIFFERENCE},
    ),
)


@inlined
def has_experts(state: State) -> bool:
    """Return whether the meter has any expert besides its own forecast."""
    return len(state.own_trials) > 0


@inlined
def trial_spacing(per_day: int) -> int:
    """Return the number of intervals from one full trial to the next.

    That is half a day plus one interval, so that the trials go through every time of day.
    """
    return per_day // TRIALS_PER_DAY + 1


@inlined
def due_trial(index: int, per_day: int, trial_count: int) -> int:
    """Return where to store the full trial that starts at an interval, or `NO_TRIAL` if none does.

    Successive trials take the positions from 0 to `trial_count − 1` in turn.
    """
    spacing = trial_spacing(per_day)
    if trial_count and index % spacing == 0:
        return int(index // spacing % trial_count)
    return NO_TRIAL


@inlined
def short_trial_length(per_day: int) -> int:
    """Return a short trial's number of leads, which is also the spacing of short trials."""
    return per_day // _SHORT_TRIALS_PER_DAY + 1


@inlined
def due_expert_trial(state: State, per_day: int) -> int:
    """Return the row of `own_trials` for the trial that starts at the newest interval.

    The result is `NO_TRIAL` if none starts. If a full and a short trial are both due, only the full
    one is made.
    """
    if not has_experts(state):
        return NO_TRIAL
    index = state.progress[0].newest_index
    trial_number = due_trial(index, per_day, len(state.own_trials) - 1)
    if trial_number != NO_TRIAL:
        return SHORT_TRIAL + 1 + trial_number
    return SHORT_TRIAL if index % short_trial_length(per_day) == 0 else NO_TRIAL


@inlined
def trial_weight(lead: int, per_day: int) -> float:
    """Return a trial's weight at a lead.

    Short trials add errors at the first leads, so each error there weighs less. A day's errors then
    have the same total weight at every lead.
    """
    if lead > short_trial_length(per_day):
        return 1.0
    return TRIALS_PER_DAY / (TRIALS_PER_DAY + _SHORT_TRIALS_PER_DAY)


@inner
def store(state: State, trial_number: int, curves: Array, expert_rows: Array) -> None:
    """Store a trial from the newest interval.

    Parameters
    ----------
    curves
        `[curve, lead − 1]`: the own forecast at equal prices, at which its order is the median.
    expert_rows
        `[lead − 1, expert, column]`: the further experts' rows.
    """
    trials = state.own_trials[trial_number]
    for column in range(curves.shape[1]):
        position = ring_position(trials, state.progress[0].newest_index + column + 1)
        trial = trials[position]
        trial.lead = column + 1
        trial.expected = curves[EXPECTED, column]
        trial.to_p10 = curves[P10, column] - trial.expected
        trial.to_p50 = curves[ORDER, column] - trial.expected
        trial.to_p90 = curves[P90, column] - trial.expected
        stored_rows = state.expert_trials[trial_number, position]
        for expert in range(len(stored_rows)):
            row = expert_rows[column, expert]
            for i in range(COLUMN_COUNT):  # The rest of a sleeping expert's row is not defined.
                stored_rows[expert, i] = np.nan if np.isnan(row[GAP]) else row[i]


@inlined
def is_kept(state: State, constants: ModelConstants, index: int) -> bool:
    """Return whether the trials of a past interval are still there, for its late reading."""
    oldest_index = state.progress[0].newest_index + constants.reach + 1 - state.own_trials.shape[1]
    return bool(has_experts(state) and index >= oldest_index)


@inlined
def open_interval(state: State, index: int) -> None:
    """Clear the ring position of an interval that comes within reach, erasing older trials."""
    for trial_number in range(len(state.own_trials)):
        ring_get(state.own_trials[trial_number], index).lead = 0


def discard_all(state: State) -> None:
    """Discard every trial, so that none of them is learned."""
    state.own_trials["lead"] = 0
