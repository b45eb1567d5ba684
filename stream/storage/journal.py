"""The changes between two snapshots, as plain data. Arrays are little-endian bytes."""

from functools import lru_cache
from typing import Any

import numpy as np

from stream.basics.compiled import Array
from stream.engine.reference import NOTHING
from stream.messages.changes import (
    Change,
    EarlyScore,
    Hold,
    IssuedSchedule,
    NewSettings,
    Revision,
    Shift,
)
from stream.meters.spec import MeterSpec
from stream.pipeline.stages.step import Run


@lru_cache(maxsize=256)
def spec_text(spec: MeterSpec) -> str:
    """A meter's settings, as JSON."""
    return spec.model_dump_json()


spec_of = lru_cache(maxsize=256)(MeterSpec.model_validate_json)


def pack_change(change: Change) -> list[Any]:
    """The kind of a change, then its fields."""
    if isinstance(change, NewSettings):
        return ["NewSettings", spec_text(change.spec), change.scheduled_day]
    fields = [field.tobytes() if isinstance(field, np.ndarray) else field for field in change]
    return [type(change).__name__, *fields]


def _array(data: bytes, dtype: str) -> Array:
    return np.frombuffer(data, dtype).copy()


def unpack_hold(packed: list[Any]) -> Hold:
    """The readings that a meter holds."""
    _, first, values, temperatures = packed
    return Hold(first, _array(values, "<f8"), _array(temperatures, "<f4"))


def unpack_change(packed: list[Any]) -> Change:
    """The inverse of `pack_change`."""
    match packed:
        case ["Run", first, published_from, values, temperatures, *tables]:
            count = len(values) // 8
            weather, prices = (
                _array(t, "<f4").reshape(count, -1, 2) if t else NOTHING for t in tables
            )
            observed = _array(temperatures, "<f4")
            return Run(first, published_from, _array(values, "<f8"), observed, weather, prices)
        case ["Revision", first, values]:
            return Revision(first, _array(values, "<f8"))
        case ["Hold", *_]:
            return unpack_hold(packed)
        case ["IssuedSchedule" | "Pledge", day, first, expected, order]:
            return IssuedSchedule(day, first, _array(expected, "<f4"), _array(order, "<f4"))
        case ["Shift", change]:
            return Shift(_array(change, "<f4"))
        case ["NewSettings", spec, scheduled_day]:
            return NewSettings(spec_of(spec), scheduled_day)
        case ["EarlyScore", through]:
            return EarlyScore(through)
    raise ValueError(f"unknown change {packed[0]!r}")
