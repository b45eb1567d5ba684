"""Stage 1: the running mean load per day type and time of day."""

from stream.basics.compiled import Array, inlined
from stream.pipeline.arrays.state import Record
from stream.pipeline.inputs.day_types import DAY_TYPES, day_type

MEMORY_DAYS = 10  # Of one type. Until it has seen so many, the profile is a plain mean.


@inlined
def usual_load(profile: Array, interval: Record) -> float:
    """The profile's load for an interval."""
    return float(profile[day_type(interval), interval.slot].mean)


@inlined
def learn_profile(profile: Array, interval: Record, load: float) -> None:
    """Move the profile towards a reading. Day types not yet seen follow the one that is."""
    cell = profile[day_type(interval), interval.slot]
    cell.count = min(cell.count + 1, MEMORY_DAYS)
    cell.mean += (load - cell.mean) / cell.count
    for other in range(DAY_TYPES):
        if profile[other, interval.slot].count == 0:
            profile[other, interval.slot].mean = cell.mean
