"""What a stage's `update` and `revise` are given, after the meter's state and constants.

A stage is one module of the model. An accepted reading is one that has passed validation.
"""

from typing import NamedTuple


class Observation(NamedTuple):
    """An accepted reading that is learned for the first time. It may have come late."""

    interval_index: int  # The interval's number since 1970.
    day_type: int  # Working day, Saturday, or Sunday or holiday: see `inputs.day_types`.
    slot: int  # The local time of day, in intervals.
    # The reading as the models see it, in the meter's unit: at the learned level (see `regime`),
    # less its `known_effects`, and for a plant at full capacity (see `availability`).
    load: float


class RevisedObservation(NamedTuple):
    """A new load for an interval that has been learned. The first fields are `Observation`'s."""

    interval_index: int
    day_type: int
    slot: int
    load: float
    previous_load: float  # The load that was learned for the interval before this revision.
    age_intervals: int  # How far the interval lies before the newest.
