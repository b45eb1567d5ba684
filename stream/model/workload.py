"""Cut the meters that learn at the same time into shards, each of which one thread can take.

A *shard* is some meters of one layout, which share their compiled calls. The cut depends only on
the meters' settings and their numbers of readings, and never on the number of threads. So neither a
result, nor the order of results, nor the rounding of a sum over meters depends on the machine.
"""

from collections.abc import Sequence
from math import log2
from typing import NamedTuple, TypeVar

from stream.meters.spec import MeterSpec

Item = TypeVar("Item")


class _Cost(NamedTuple):
    """About how many microseconds of compiled code a reading takes, with its share of a chunk."""

    learning_us: float
    forecast_us: float


# Measured on half-hourly homes. Only the sizes of shards depend on these, so rough figures serve.
_COSTS = {"precise": _Cost(100.0, 30.0), "compact": _Cost(4.0, 8.0), "member": _Cost(1.1, 4.0)}
# A shard takes about this long, so that handing it to a thread costs a small share of its time.
_SHARD_US = 1300.0
_MAX_SHARDS = 32  # Of one layout. More would share fewer calls, and keep no more threads busy.
# A shard that is shorter than this spends its time in Python, where threads only wait for another.
MIN_THREADED_US = 300.0
MIN_TOTAL_THREADED_US = 2 * _SHARD_US  # With less work in all, starting threads does not pay.


def estimate_us(spec: MeterSpec, reading_count: int) -> float:
    """Return about how many microseconds of compiled code it takes to learn some readings."""
    cost = _COSTS[spec.preset]
    forecast_us = cost.forecast_us / spec.publish_every if spec.publish_every else 0.0
    return reading_count * (cost.learning_us + forecast_us)


def cut_into_shards(meters: Sequence[Item], work_us: float) -> list[Sequence[Item]]:
    """Return some meters, in order, as shards of nearly equal size, given their total work."""
    if work_us < _SHARD_US:
        return [meters]
    # A power of two divides evenly among the cores of most machines.
    count = min(2 ** round(log2(work_us / _SHARD_US)), _MAX_SHARDS, len(meters))
    return [
        meters[number * len(meters) // count : (number + 1) * len(meters) // count]
        for number in range(count)
    ]
