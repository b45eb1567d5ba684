"""Convert a meter's changes to the plain data of the journal, and back.

A packed change is a list: a tag, and then the change's fields, with arrays as little-endian bytes.
The tags and the order of the fields are part of the state format, and this module is the one place
that maps them to the types in `stream.messages.changes`. Some tags differ from their type's name:
"Amendment" is a `Revision`, "Parts" are `SubIntervalReadings`, and "NewDriver" is a `NewCovariate`.

The *journal* holds the changes to meters since their snapshots. A *run* is a `ReadingRun`:
consecutive readings of one meter.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, assert_never

import numpy as np

from stream.core.compiled import Array
from stream.messages.changes import (
    ChallengerChange,
    ChallengerSchedule,
    ChallengersOwnChange,
    Change,
    EarlyScore,
    Exclusion,
    GateClosed,
    HeldReadings,
    IssuedSchedule,
    NewCovariate,
    NewSettings,
    Overwrite,
    Repricing,
    Restatement,
    SubIntervalReadings,
)
from stream.messages.findings import findings_from_plain, findings_to_plain
from stream.meter_store.meter import NOTHING_HELD
from stream.meters.closures import ScheduleKey
from stream.meters.gates import DAY_AHEAD
from stream.meters.stored_spec import spec_from_json, spec_to_json
from stream.model.runs import UPDATE_VALUES, ReadingRun, Revision

PackedChange = list[Any]

# Positions in a packed `ReadingRun`. The list leaves out trailing groups of fields that are empty.
_FIRST_INDEX = 1
_PUBLISHING_DELAY = 2  # The number of intervals before the first one whose forecast is published.
_VALUES = 3  # This and the next four are the tables that have a row for each interval.
_WEATHER_COLUMNS = 8
_RECEIVED = 9
_ACTUAL = 11  # It is followed by the weather updates.
_BYTES_PER_VALUE = 8

_EMPTY_TABLES = {2: np.zeros((0, 2), np.float32), 3: np.zeros((0, 0, 2), np.float32)}


def _to_bytes(array: Array, dtype: str) -> bytes:
    """Return an array's values in a given type, as bytes."""
    return np.ascontiguousarray(array, dtype).tobytes()


def _to_array(data: bytes, dtype: str) -> Array:
    """Return bytes as a writable one-dimensional array."""
    return np.frombuffer(data, dtype).copy()


def _to_table(data: bytes, *shape: int) -> Array:
    """Return bytes as a float32 table. No bytes give an empty table of `len(shape)` dimensions."""
    return _to_array(data, "<f4").reshape(shape) if data else _EMPTY_TABLES[len(shape)]


def pack_change(change: Change) -> PackedChange:
    """Return a change as plain data."""
    match change:
        case ReadingRun():
            return _pack_run(change)
        case Revision(first_index, received_epoch_s, values, quality, actual):
            tables = values.tobytes(), quality.tobytes(), actual.tobytes()
            return ["Amendment", first_index, received_epoch_s, *tables]
        case Overwrite(first_index, values, quality_code):
            return ["Overwrite", first_index, values.tobytes(), quality_code]
        case HeldReadings(first_index, values, covariates, quality, received_epoch_s):
            by_name = {name: _to_bytes(column, "<f4") for name, column in covariates.items()}
            tables_of_held = _to_bytes(values, "<f8"), by_name, _to_bytes(quality, "i1")
            return ["Held", first_index, *tables_of_held, received_epoch_s]
        case SubIntervalReadings(minutes, starts, sub_interval_values):
            return ["Parts", minutes, starts, sub_interval_values]
        case Restatement(first_index, loads, usual):
            return ["Restatement", first_index, loads.tobytes(), usual.tobytes()]
        case Exclusion(indices):
            return ["Exclusion", _to_bytes(indices, "<i8")]
        case EarlyScore(through_index):
            return ["EarlyScore", through_index]
        case NewCovariate(name):
            return ["NewDriver", name]
        case Repricing(indices, prices):
            return ["Repriced", _to_bytes(indices, "<i8"), _to_bytes(prices, "<f8")]
        case ChallengerSchedule(first_index, curves):
            return ["ChallengerSchedule", first_index, len(curves), _to_bytes(curves, "<f4")]
        case ChallengerChange(inner):
            return ["Challenger", pack_change(inner)]
        case NewSettings(spec, closed):
            return ["NewSettings", spec_to_json(spec), [list(key) for key in closed]]
        case IssuedSchedule():
            return _pack_schedule(change)
        case GateClosed(key, age_s):
            return ["GateClosed", key.day, age_s, key.gate_name, key.product_epoch_s]
        case _:
            assert_never(change)


def _pack_schedule(schedule: IssuedSchedule) -> PackedChange:
    """Return a schedule as plain data."""
    unadjusted = schedule.unadjusted
    return [
        "Schedule",
        schedule.day,
        schedule.first_index,
        len(schedule.curves),
        _to_bytes(schedule.curves, "<f4"),
        None if unadjusted is None else _to_bytes(unadjusted, "<f4"),
        schedule.issued_epoch_s,
        schedule.newest_reading_end_epoch_s,
        schedule.status,
        schedule.version,
        findings_to_plain(schedule.checks),
        schedule.gate_name,
        schedule.product_epoch_s,
    ]


def _unpack_schedule(
    day: int,
    first_index: int,
    curve_count: int,
    curves: bytes,
    unadjusted: bytes | None,
    issued_epoch_s: int = 0,
    newest_reading_end_epoch_s: int = 0,
    status: str = "ok",
    version: int = 1,
    checks: Iterable[Any] = (),
    gate_name: str = DAY_AHEAD,
    product_epoch_s: int = 0,
) -> IssuedSchedule:
    """Return the schedule whose packed fields are the arguments."""
    return IssuedSchedule(
        day=day,
        first_index=first_index,
        curves=_to_table(curves, curve_count, -1),
        issued_epoch_s=issued_epoch_s,
        newest_reading_end_epoch_s=newest_reading_end_epoch_s,
        status=status,
        version=version,
        unadjusted=_to_array(unadjusted, "<f4") if unadjusted else None,
        checks=findings_from_plain(checks),
        gate_name=gate_name,
        product_epoch_s=product_epoch_s,
    )


def _unpack_closed_gate(
    day: int, reading_age_s: int | None = None, gate_name: str = DAY_AHEAD, product_epoch_s: int = 0
) -> GateClosed:
    """Return the closing of a gate whose packed fields are the arguments."""
    return GateClosed(ScheduleKey(gate_name, day, product_epoch_s), reading_age_s)


def _pack_run(run: ReadingRun) -> PackedChange:
    """Return a run as plain data, without its trailing groups of fields that are all empty."""
    publishing_delay = run.published_from_index - run.first_index
    packed = ["Readings", run.first_index, publishing_delay, run.values.tobytes()]
    tables = run.quality, run.covariates, run.weather, run.prices
    extras = [
        run.received_epoch_s,
        run.has_stated_receipt,
        run.actual.tobytes(),
        run.weather_updates.tobytes(),
    ]
    has_extras = any(extras)
    if has_extras or any(map(len, tables)):
        packed += [table.tobytes() for table in tables]
        packed.append(run.weather.shape[2])
    if has_extras:
        packed += extras
    return packed


def _unpack_run(
    first_index: int,
    publishing_delay: int,
    values: bytes,
    quality: bytes = b"",
    covariates: bytes = b"",
    weather: bytes = b"",
    prices: bytes = b"",
    weather_columns: int = 2,
    received_epoch_s: int = 0,
    has_stated_receipt: bool = False,
    actual: bytes = b"",
    weather_updates: bytes = b"",
) -> ReadingRun:
    """Return the run whose packed fields are the arguments."""
    count = len(values) // _BYTES_PER_VALUE
    return ReadingRun(
        first_index=first_index,
        published_from_index=first_index + publishing_delay,
        received_epoch_s=received_epoch_s,
        has_stated_receipt=has_stated_receipt,
        values=_to_array(values, "<f8"),
        quality=_to_array(quality, "i1"),
        actual=_to_array(actual, "<f8"),
        covariates=_to_table(covariates, count, -1),
        weather=_to_table(weather, count, -1, weather_columns),
        weather_updates=_to_table(weather_updates, -1, UPDATE_VALUES + weather_columns),
        prices=_to_table(prices, count, -1, 2),
    )


def unpack_change(packed: PackedChange) -> Change:
    """Return the change that `pack_change` was given. Raises `ValueError` for an unknown one."""
    match packed:
        case ["Readings", *fields]:
            return _unpack_run(*fields)
        case ["Amendment", first_index, received_epoch_s, values, quality, actual]:
            tables = _to_array(values, "<f8"), _to_array(quality, "i1"), _to_array(actual, "<f8")
            return Revision(first_index, received_epoch_s, *tables)
        case ["Overwrite", first_index, values, quality_code]:
            return Overwrite(first_index, _to_array(values, "<f8"), quality_code)
        case ["Held", 0, *_]:
            return NOTHING_HELD
        case ["Held", first_index, values, covariates, quality, *received]:
            by_name = {name: _to_array(column, "<f4") for name, column in covariates.items()}
            return HeldReadings(
                first_index, _to_array(values, "<f8"), by_name, _to_array(quality, "i1"), *received
            )
        case ["Parts", minutes, starts, values]:
            return SubIntervalReadings(minutes, tuple(starts), tuple(values))
        case ["Restatement", first_index, loads, usual]:
            return Restatement(first_index, _to_array(loads, "<f8"), _to_array(usual, "<f8"))
        case ["Exclusion", indices]:
            return Exclusion(_to_array(indices, "<i8"))
        case ["EarlyScore", through_index]:
            return EarlyScore(through_index)
        case ["NewDriver", name]:
            return NewCovariate(name)
        case ["Repriced", indices, prices]:
            return Repricing(_to_array(indices, "<i8"), _to_array(prices, "<f8").reshape(-1, 2))
        case ["ChallengerSchedule", first_index, curve_count, curves]:
            return ChallengerSchedule(first_index, _to_table(curves, curve_count, -1))
        case ["Challenger", [tag, *fields]] if tag != "Challenger":
            inner = unpack_change([tag, *fields])
            if isinstance(inner, ChallengersOwnChange):
                return ChallengerChange(inner)
        case ["NewSettings", spec, closed]:
            return NewSettings(spec_from_json(spec), tuple(ScheduleKey(*key) for key in closed))
        case ["Schedule", *fields]:
            return _unpack_schedule(*fields)
        case ["GateClosed", *fields]:
            return _unpack_closed_gate(*fields)
    raise ValueError(f"unknown change {packed[:1]!r}")


class JournalEntry(NamedTuple):
    """One packed change of one meter, or a packed run with the values of several meters in turn.

    All the other fields of such a run are shared by its meters. A batch whose meters have their own
    covariates or weather, which only a replay makes, therefore cannot be stored as one entry.
    """

    packed: PackedChange
    meter_count: int = 1

    def change_of(self, position: int) -> PackedChange:
        """Return a new list with the change of the meter at a position among the entry's meters."""
        packed = self.packed.copy()
        if self.meter_count > 1:
            size = len(packed[_VALUES]) // self.meter_count
            packed[_VALUES] = packed[_VALUES][position * size : (position + 1) * size]
        return packed

    def end_of_run(self) -> tuple[int, Any]:
        """Return the last interval of a packed run, and when it says that its readings came."""
        packed = self.packed
        count = len(packed[_VALUES]) // (_BYTES_PER_VALUE * self.meter_count)
        received_epoch_s = packed[_RECEIVED] if len(packed) > _RECEIVED else 0
        return packed[_FIRST_INDEX] + count - 1, received_epoch_s


def read_entry(stored: list[Any]) -> tuple[list[str], JournalEntry]:
    """Return the meters of one of a journal record's entries, and the entry.

    An entry is stored as a meter's id or a batch's ids, followed by the packed change. Raises
    `ValueError`, or another sign of malformed data, if a batch's values do not fit its meters.
    """
    names, *packed = stored
    if isinstance(names, str):
        return [names], JournalEntry(packed)
    if set(map(type, names)) != {str}:
        raise ValueError("a batch has no ids of meters")
    if not isinstance(packed[_VALUES], bytes) or len(packed[_VALUES]) % len(names):
        raise ValueError("a batch has not as many values for each of its meters")
    return names, JournalEntry(packed, len(names))


def split_values(run: PackedChange) -> tuple[bytes, tuple[Any, ...]]:
    """Return the values of a packed run, and all its other fields."""
    return run[_VALUES], (*run[:_VALUES], *run[_VALUES + 1 :])


def try_to_extend(earlier: PackedChange, later: PackedChange) -> bool:
    """Append the run `later` to `earlier` in place if it follows on, and return whether it did.

    A restore learns one long run faster than many short ones, and with the same result. The runs
    must have the same tables, and neither a portfolio's sums nor weather updates.
    """
    if not (earlier[:1] == later[:1] == ["Readings"] and len(earlier) == len(later)):
        return False
    try:
        if not _can_be_joined(earlier, later):
            return False
    except (TypeError, IndexError):  # A malformed run is reported when it is unpacked.
        return False
    for position in _table_positions(later):
        earlier[position] += later[position]
    return True


def _table_positions(run: PackedChange) -> range:
    """Return the positions in a packed run of the tables that have a row for each interval."""
    return range(_VALUES, min(len(run), _WEATHER_COLUMNS))


def _can_be_joined(earlier: PackedChange, later: PackedChange) -> bool:
    """Return whether a packed run follows on from one with as many fields, in all its tables."""
    earlier_count = len(earlier[_VALUES]) // _BYTES_PER_VALUE
    later_count = len(later[_VALUES]) // _BYTES_PER_VALUE
    follows_on = later[_FIRST_INDEX] == earlier[_FIRST_INDEX] + earlier_count
    if not follows_on or later[_PUBLISHING_DELAY] != 0:
        return False
    if earlier[_WEATHER_COLUMNS:] != later[_WEATHER_COLUMNS:] or any(later[_ACTUAL:]):
        return False
    for position in _table_positions(later):
        if not type(earlier[position]) is type(later[position]) is bytes:
            return False
        if len(earlier[position]) * later_count != len(later[position]) * earlier_count:
            return False
    return True
