"""The changes between two snapshots, as plain data. Arrays are little-endian bytes."""

from functools import lru_cache
from typing import Any

import numpy as np

from stream.basics.compiled import Array
from stream.engine.meter import NOTHING_HELD
from stream.messages.changes import (
    Change,
    EarlyScore,
    Hold,
    IssuedSchedule,
    NewDriver,
    NewPrices,
    NewSettings,
    Parts,
    Revision,
    Shift,
)
from stream.meters.series import ALL_ACTUAL
from stream.meters.spec import MeterSpec
from stream.pipeline.stages.step import Run

_VALUES, _COLUMNS = 3, 8  # Places in packed readings. Between them lie the tables, as bytes.
_EMPTY = {2: np.zeros((0, 2), np.float32), 3: np.zeros((0, 0, 2), np.float32)}


@lru_cache(maxsize=256)
def spec_text(spec: MeterSpec) -> str:
    """A meter's settings, as JSON."""
    return spec.model_dump_json(exclude_none=True)


spec_of = lru_cache(maxsize=256)(MeterSpec.model_validate_json)


def _bytes(array: Array, dtype: str) -> bytes:
    return np.ascontiguousarray(array, dtype).tobytes()


def pack_change(change: Change) -> list[Any]:
    """The kind of a change, then its fields."""
    match change:
        case Run():
            first, published_from, values, estimated, observed, weather, prices = change
            packed = ["Readings", first, published_from - first, values.tobytes()]
            if len(estimated) or len(observed) or len(weather) or len(prices):
                tables = (observed.tobytes(), weather.tobytes(), prices.tobytes())
                packed += [estimated.tobytes(), *tables, weather.shape[2]]
            return packed
        case Hold(first, values, observed, estimated):
            by_name = {name: _bytes(each, "<f4") for name, each in observed.items()}
            return ["Held", first, _bytes(values, "<f8"), by_name, estimated.tobytes()]
        case NewSettings(spec, scheduled_day):
            return ["NewSettings", spec_text(spec), scheduled_day]
    fields = [field.tobytes() if isinstance(field, np.ndarray) else field for field in change]
    return [type(change).__name__, *fields]


def extend(earlier: list[Any], later: list[Any]) -> bool:
    """Append packed readings to those that they follow on from, if they have the same tables.

    The engine learns them faster as one run, and with the same result.
    """
    if not (earlier[0] == later[0] == "Readings" and len(earlier) == len(later)):
        return False
    count, more = len(earlier[_VALUES]) // 8, len(later[_VALUES]) // 8
    if later[1:_VALUES] != [earlier[1] + count, 0] or earlier[_COLUMNS:] != later[_COLUMNS:]:
        return False
    tables = range(_VALUES, min(len(later), _COLUMNS))
    if any(len(earlier[at]) * more != len(later[at]) * count for at in tables):
        return False
    for at in tables:
        earlier[at] += later[at]
    return True


def _array(data: bytes, dtype: str) -> Array:
    return np.frombuffer(data, dtype).copy()


def _table(data: bytes, *shape: int) -> Array:
    """With no data it has no rows, but as many dimensions."""
    return _array(data, "<f4").reshape(shape) if data else _EMPTY[len(shape)]


def _run(
    first: int,
    delay: int,
    values: bytes,
    estimated: bytes = b"",
    observed: bytes = b"",
    weather: bytes = b"",
    prices: bytes = b"",
    columns: int = 2,
) -> Run:
    count = len(values) // 8
    tables = (
        _table(observed, count, -1),
        _table(weather, count, -1, columns),
        _table(prices, count, -1, 2),
    )
    flags = _array(estimated, "?") if estimated else ALL_ACTUAL
    return Run(first, first + delay, _array(values, "<f8"), flags, *tables)


def unpack_change(packed: list[Any]) -> Change:
    """The inverse of `pack_change`, for every format."""
    match packed:
        case ["Readings", *fields]:
            return _run(*fields)
        case ["Revision", first, values, *estimated]:
            return Revision(first, _array(values, "<f8"), *estimated)
        case ["Held" | "Hold", 0, *_]:
            return NOTHING_HELD
        case ["Held", first, values, observed, estimated]:
            by_name = {name: _array(each, "<f4") for name, each in observed.items()}
            return Hold(first, _array(values, "<f8"), by_name, _array(estimated, "?"))
        case ["IssuedSchedule" | "Pledge", day, first, expected, order]:
            return IssuedSchedule(day, first, _array(expected, "<f4"), _array(order, "<f4"))
        case ["Shift", change]:
            return Shift(_array(change, "<f4"))
        case ["NewSettings", spec, scheduled_day]:
            return NewSettings(spec_of(spec), scheduled_day)
        case ["NewDriver", name]:
            return NewDriver(name)
        case ["NewPrices", indices, prices]:
            return NewPrices(_array(indices, "<i8"), _array(prices, "<f4").reshape(-1, 2))
        case ["Parts", minutes, starts, values]:
            return Parts(minutes, tuple(starts), tuple(values))
        case ["EarlyScore", through]:
            return EarlyScore(through)
        # Format 1 knew of no input but temperature.
        case ["Run", first, published_from, values, temperatures, weather, prices]:
            observed = np.repeat(_array(temperatures, "<f4"), 2).tobytes()
            return _run(first, published_from - first, values, b"", observed, weather, prices)
        case ["Hold", first, values, temperatures]:
            by_name = {"temperature": _array(temperatures, "<f4")} if temperatures else {}
            return Hold(first, _array(values, "<f8"), by_name)
    raise ValueError(f"unknown change {packed[0]!r}")
