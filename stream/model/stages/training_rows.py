"""Which intervals the ridge models have learned, and which each chunk has to learn.

A chunk is a meter's day of readings. It also takes in the readings that have come late or been
revised since the chunk before, so each interval is in the sufficient statistics once, at its newest
value. An interval is retained while its features and forecasts are kept.

The ridge models are those of `base`, `correction`, `long_memory` and `potential_output`. A row is
one interval's training example. A reading is accepted if it has passed validation as a measured
value that may be learned. A ring is a circular buffer over consecutive intervals.

Arrays
------
training_rows
    A ring with a record for each interval that can still be learned.
"""

from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, compiled, inlined
from stream.model.arrays.declaration import ArrayDeclaration, ScalingRule, ring_axis
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import State
from stream.model.reading_status import ACCEPTED
from stream.model.stages import load_level

ARRAYS = (
    ArrayDeclaration(
        "training_rows",
        [
            ("learned_load", "f4"),  # The load that the statistics hold, or NaN for none.
            ("is_retained", "?"),  # Whether the interval's features and forecasts were kept.
            ("needs_relearning", "?"),  # Whether its reading has changed since its chunk ended.
        ],
        (ring_axis(lambda layout: layout.per_day + layout.retained_intervals),),
        initial={"learned_load": np.nan},
        reset_after_gap=True,
        units={"learned_load": ScalingRule.LOAD},
    ),
)


class Chunk(NamedTuple):
    """The intervals to learn, oldest first."""

    indices: Array  # Each interval's number since 1970.
    loads: Array  # The load to learn. NaN withdraws a learned interval that is no longer accepted.
    previous_loads: Array  # The load that was learned before, or NaN for a new interval.


@inlined
def open_row(state: State, index: int) -> None:
    """Start the row of a new interval, which no chunk has learned."""
    row = ring_get(state.training_rows, index)
    row.learned_load = np.nan
    row.is_retained = index >= state.progress[0].first_index
    row.needs_relearning = False


@inlined
def is_retained(state: State, index: int) -> bool:
    """Return whether a past interval's features and forecasts are still there to learn from."""
    is_in_ring = index > state.progress[0].newest_index - len(state.training_rows)
    return bool(is_in_ring and ring_get(state.training_rows, index).is_retained)


@inlined
def mark_for_relearning(state: State, index: int) -> None:
    """Have the next chunk learn a retained interval again."""
    ring_get(state.training_rows, index).needs_relearning = True


def mark_all_for_relearning(state: State, indices: Array) -> None:
    """Have the next chunk learn again each interval in `indices` that is retained.

    An interval whose reading is no longer accepted is withdrawn from the statistics instead.
    """
    rows = state.training_rows
    positions = indices[indices > state.progress["newest_index"][0] - len(rows)] % len(rows)
    rows["needs_relearning"][positions] |= rows["is_retained"][positions]


@compiled
def take_chunk(state: State, per_day: int) -> Chunk:
    """Gather the chunk that ends at the newest interval, and count its rows as learned.

    This also updates `load_level`. The chunk is empty if it has no new reading, or if its new
    readings all equal their day-ahead forecasts.
    """
    newest_index = state.progress[0].newest_index
    first_new_index = max(state.load_level[0].learned_index, newest_index - per_day) + 1
    capacity = len(state.training_rows)
    indices = np.empty(capacity, np.int64)
    loads = np.empty(capacity)
    previous_loads = np.empty(capacity)
    count = 0
    for index in range(newest_index + 1 - capacity, newest_index + 1):
        row = ring_get(state.training_rows, index)
        is_accepted = ring_get(state.window, index).status == ACCEPTED
        is_due = index >= first_new_index or row.needs_relearning
        if is_due and (is_accepted or not np.isnan(row.learned_load)):
            indices[count] = index
            loads[count] = ring_get(state.loads, index) if is_accepted else np.nan
            previous_loads[count] = row.learned_load
            count += 1

    if not load_level.learn_chunk(state, per_day, indices[:count], previous_loads[:count]):
        count = 0
    for i in range(count):
        row = ring_get(state.training_rows, indices[i])
        row.learned_load = loads[i]
        row.needs_relearning = False
    return Chunk(indices[:count], loads[:count], previous_loads[:count])


def shift_learned_loads(state: State, indices: Array, changes: Array) -> None:
    """Add `changes` to the learned loads of consecutive intervals up to the newest.

    This goes with `window.shift_loads`, whose change is no reason to learn those intervals again.
    """
    length = len(state.training_rows)
    state.training_rows["learned_load"][indices[-length:] % length] += changes[-length:]
