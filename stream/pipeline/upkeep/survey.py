"""A meter's habits, from its window: which readings are believed, and which runs usual."""

import numpy as np

from stream.basics.compiled import Array
from stream.pipeline.arrays.state import (
    IMPOSSIBLE,
    SEEN,
    SUSPECT,
    WARM_DAYS,
    Record,
    State,
)
from stream.pipeline.stages.validation import is_sentinel

NEVER = 2**40
_TAIL = 40  # The usual range leaves out one reading in so many at each end.
_WIDTHS_BELOW, _WIDTHS_ABOVE = 0.6, 2.0  # From the usual range to its fences.
_STEADY_ROOM, _BURSTY_ROOM = 0.25, 2.0  # From the extremes to the fences, as a share of them.
_STEADY_NOISE = 0.1  # Of the level.
_EXTREME_DAYS = 200.0  # Time constant with which an extreme is forgotten.
_HABIT_EPISODES, _IMPOSSIBLE_EPISODES = 3, 8
_SHORTEST_FLAT_HOURS = 2
_EVERY_DAYS = 4


def survey(state: State, per_day: int) -> None:
    """At the end of a chunk. A settled meter needs it only every few days."""
    head = state.head[0]
    last, chunks = int(head["last"]), int(head["chunks"])
    is_settled = chunks > 2 * WARM_DAYS and last - head["doubted_at"] > per_day
    if chunks < WARM_DAYS or (is_settled and last // per_day % _EVERY_DAYS):
        return
    oldest = (last + 1) % len(state.window)
    values, statuses = (
        np.concatenate([each[oldest:], each[:oldest]])
        for each in (state.window["value"], state.window["status"])
    )
    _note_flat_habits(head, values, statuses, per_day)
    if last - head["doubted_at"] < len(values) and not head["regime_from"]:
        _believe_habits(head, values, statuses)
    believed = np.sort(values[statuses == SEEN])
    if len(believed) >= per_day:
        _set_fences(head, believed, _EVERY_DAYS if is_settled else 1)


def _runs(starts_one: Array) -> tuple[Array, Array]:
    """Where each run starts, and its length."""
    starts = np.flatnonzero(starts_one)
    return starts, np.append(starts[1:], len(starts_one)) - starts


def _note_flat_habits(head: Record, values: Array, statuses: Array, per_day: int) -> None:
    """One long run of equal readings is a fault. A second makes them a habit."""
    shortest = max(_SHORTEST_FLAT_HOURS * per_day // 24, 3)
    starts, lengths = _runs(np.append(True, values[1:] != values[:-1]))
    is_zero, lengths = values[starts] == 0, np.where(statuses[starts] == IMPOSSIBLE, 1, lengths)
    long_zeros = np.count_nonzero(is_zero & (lengths >= shortest))
    believed_zeros = np.count_nonzero((values == 0) & (statuses == SEEN))
    head["has_zeros"] = long_zeros >= _HABIT_EPISODES or believed_zeros > len(values) // 200
    if head["repeats"] < head["flat_after"] and len(lengths) > 1:
        second = int(np.partition(lengths, -2)[-2])
        head["flat_after"] = max(shortest, 2 * second + 2, int(head["repeats"]) + 1)


def _believe_habits(head: Record, values: Array, statuses: Array) -> None:
    """Readings that keep passing a fence for a while are load, such as a new car's or a roof's."""
    changing = np.append(False, values[1:] != values[:-1])
    doubtful = (statuses == SUSPECT) | ((statuses == IMPOSSIBLE) & changing)
    for side, name in (
        (values > head["high_fence"], "highest"),
        (values < head["low_fence"], "lowest"),
    ):
        beyond = side & doubtful & (values != 0)
        starts, lengths = _runs(np.append(True, beyond[1:] != beyond[:-1]))
        episodes = [
            s for s in starts[beyond[starts] & (lengths > 1)] if not is_sentinel(float(values[s]))
        ]
        possible = sum(statuses[start] == SUSPECT for start in episodes)
        if possible >= _HABIT_EPISODES or len(episodes) >= _IMPOSSIBLE_EPISODES:
            head[name] = np.median(values[beyond])
    if head["has_zeros"]:
        head["lowest"] = min(head["lowest"], 0.0)


def _set_fences(head: Record, believed: Array, days: int) -> None:
    low, high = (
        float(believed[at]) for at in (len(believed) // _TAIL, -1 - len(believed) // _TAIL)
    )
    level, fading = abs(float(head["centre"])), days / _EXTREME_DAYS
    width = max(high - low, 0.1 * level)
    head["is_steady"] = is_steady = head["noise"] < _STEADY_NOISE * level
    lowest, highest = float(head["lowest"]), float(head["highest"])
    head["lowest"] = lowest = lowest + fading * max(float(believed[0]) - lowest, 0.0)
    head["highest"] = highest = highest - fading * max(highest - float(believed[-1]), 0.0)
    room = _STEADY_ROOM if is_steady else _BURSTY_ROOM
    below = lowest - (room if lowest < 0 else _STEADY_ROOM) * abs(lowest)
    head["low_fence"] = min(low - _WIDTHS_BELOW * width, below)
    head["high_fence"] = max(high + _WIDTHS_ABOVE * width, highest + room * abs(highest))
