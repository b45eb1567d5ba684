"""Store meters in one file: the one that `--state` keeps, and that `wattcast state export` writes.

The file is a sequence of *sealed* records, which are compressed and have a format number and a
checksum. Each is preceded by its length. The first is a header, and one snapshot for each meter
follows. The header has the number of meters, and their intervals, units and time zones. In a state
folder's file it also has the *shared state*, which belongs to no meter: the clock, the portfolios,
the weather and prices that are still needed, and the daily job's *memory of its inbox*, which says
what it has read of its input files.

Where a function takes a path, that may be the file itself or the state folder that holds it.
"""

import os
import stat
import struct
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import filelock

from stream.core import zones
from stream.core.errors import InputError, NewerFormatError, StateError
from stream.engine.engine import Engine
from stream.engine.state import MeterState, SharedState
from stream.meters.fleet import SeriesMetadata
from stream.meters.spec import MeterSpec
from stream.storage.envelope import malformed_as_damage, seal, unsealed
from stream.storage.restore import ChangedSettingError, restore
from stream.storage.shapes import FileHeaderShape, ReferenceShape, check_shared_state
from stream.storage.snapshot import pack_meter, unpack_meter
from wattcast.output.atomic_files import replace_atomically

FILE_NAME = "state.wcst"  # The file's name inside a state folder.
_SHARED_STATE_KEY = "desk"  # The header's key for the shared state.
_INBOX_KEY = "inbox"  # The shared state's key for the memory of the inbox.
_LENGTH_PREFIX = struct.Struct("<I")
_MAX_RECORD_BYTES = 1 << 30  # A longer length can only be damage.
_ADVICE_AFTER_DAMAGE = "restore a copy, or move it away to start afresh"
_MAX_SILENCE_S = 45 * zones.SECONDS_PER_DAY  # As long as the weather topic keeps its messages.


class StateSummary(NamedTuple):
    """What the start of a state file tells, without the cost of restoring its meters.

    Attributes
    ----------
    intervals
        The interval in minutes of each meter and portfolio, by name.
    first_spec, first_newest_epoch_s
        The settings of the first meter, and the end of its newest reading.
    inbox
        The daily job's memory of its inbox as plain data, or None if that job has never run.
    """

    intervals: dict[str, int]
    first_spec: MeterSpec
    first_newest_epoch_s: int
    inbox: Any


@contextmanager
def lock_state_folder(folder: Path) -> Iterator[None]:
    """Hold a state folder exclusively, in order to write to it. It is created if it is missing.

    Raises
    ------
    StateError
        If another run holds it.
    InputError
        If it cannot be created or written to.
    """
    lock = filelock.FileLock(folder / f".{FILE_NAME}.lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # Fail now, and not after the whole run.
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise StateError(
            f"another run is using the state in {folder}; wait for it to end"
        ) from None
    except OSError as error:
        raise InputError(f"cannot use {folder} as a state folder: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def save_engine(path: Path, engine: Engine, inbox: Any = None) -> None:
    """Save all that an engine needs to go on: its meters and its shared state.

    `inbox` is the daily job's memory of its inbox, as plain data. It goes in the same file, so that
    what has been read and what has been learned are replaced in one step.
    """
    shared_state = {
        "progress": engine.progress_to_stored(),
        "members": engine.members_to_stored(),
        "sums": list(engine.sums_to_stored()),
        "reference": engine.reference.to_stored(_reference_needed_since_epoch_s(engine)),
    }
    if inbox is not None:
        shared_state[_INBOX_KEY] = inbox
    save_meters(path, [engine.meter_state(name) for name in sorted(engine.meters)], shared_state)


def _reference_needed_since_epoch_s(engine: Engine) -> int:
    """Return the time from which weather and prices must be kept in the state.

    That is the end of the newest reading of the meter that is furthest behind, but at most
    `_MAX_SILENCE_S` before that of the meter that is furthest ahead.
    """
    ends_epoch_s = [meter.newest_epoch_s for meter in engine.meters.values()] or [0]
    return max(min(ends_epoch_s), max(ends_epoch_s) - _MAX_SILENCE_S)


def restore_engine(path: Path, engine: Engine) -> list[str]:
    """Fill an empty engine and its reference data from a file. Meters take the engine's settings.

    Returns
    -------
    list of str
        The meters whose challengers those settings have promoted.

    Raises
    ------
    InputError
        If the file cannot be read.
    StateError
        If it is damaged or too new, or a meter cannot go on under the engine's settings.
    """
    meters, stored = load_meters(path)
    shared_state = None
    if stored:  # Earlier state formats have no sums and no reference data.
        shared_state = SharedState(stored["progress"], stored["members"], stored.get("sums", ()))
    try:
        promoted = restore(engine, meters, shared_state)
    except ChangedSettingError as error:
        advice = "learn the whole history again, into a new state"
        raise ChangedSettingError(f"{path}: {error}").with_advice(advice) from None
    except StateError as error:
        raise StateError(f"{path}: {error}") from None
    if stored and "reference" in stored:
        try:
            with malformed_as_damage():
                engine.reference.restore(stored["reference"])
        except StateError as error:
            raise StateError(f"{path} {error}; {_ADVICE_AFTER_DAMAGE}") from None
    return promoted


def save_meters(
    path: Path, meters: Collection[MeterState], shared_state: dict[str, Any] | None = None
) -> None:
    """Write meters, and any shared state, replacing the file in one step."""
    header = {
        "meters": len(meters),
        _SHARED_STATE_KEY: shared_state,
        "intervals": {state.name: state.meter.spec.interval for state in meters},
        "units": {state.name: state.meter.spec.unit for state in meters},
        "timezones": {state.name: state.meter.spec.timezone for state in meters},
    }
    with replace_atomically(_resolve_file(path)) as file:
        for record in chain([seal(header)], map(pack_meter, meters)):
            file.write(_LENGTH_PREFIX.pack(len(record)) + record)


def load_meters(path: Path) -> tuple[list[MeterState], dict[str, Any] | None]:
    """Return a file's meters with the settings that they were stored with, and any shared state.

    Raises
    ------
    InputError
        If the file cannot be read.
    StateError
        If it is damaged, or is in the format of a newer release.
    """
    with _open_state_file(path) as (header, file):
        shared_state = header[_SHARED_STATE_KEY]
        if shared_state:
            with malformed_as_damage():
                check_shared_state(shared_state)
                if "reference" in shared_state:
                    ReferenceShape.check(shared_state["reference"])
        meters = [unpack_meter(_read_record(file)).state for _ in range(header["meters"])]
    return meters, shared_state


def summarize_state(folder: Path) -> StateSummary | None:
    """Return the summary of a state folder, or None if it has no meter. Raises as `load_meters`."""
    if not (folder / FILE_NAME).exists():
        return None
    with _open_state_file(folder) as (header, file):
        if not header["meters"]:
            return None
        first = unpack_meter(_read_record(file)).state.meter
    # The earliest files do not list their meters' intervals.
    intervals = header.get("intervals") or {
        state.name: state.meter.spec.interval for state in load_meters(folder)[0]
    }
    inbox = (header[_SHARED_STATE_KEY] or {}).get(_INBOX_KEY)
    return StateSummary(intervals, first.spec, first.newest_epoch_s, inbox)


@contextmanager
def _open_state_file(path: Path) -> Iterator[tuple[dict[str, Any], IO[bytes]]]:
    """Yield a file's header, and the file at its first meter. Errors gain the file's name."""
    path = _resolve_file(path)
    try:
        with path.open("rb") as file:
            with unsealed(_read_record(file)) as header:
                FileHeaderShape.check(header)
            yield header, file
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or '').lower()}") from None
    except NewerFormatError as error:
        raise NewerFormatError(f"{path} {error}") from None
    except StateError as error:
        raise type(error)(f"{path} {error}; {_ADVICE_AFTER_DAMAGE}") from None


def read_stored_intervals(folder: Path) -> dict[str, int]:
    """Return the interval in minutes of each meter in a state folder, reading only the header.

    A missing or damaged file gives no meters. `load_meters` reports any damage later.
    """
    try:
        with _open_state_file(folder / FILE_NAME) as (header, _):
            return dict(header.get("intervals", {}))
    except (InputError, StateError):
        return {}


def read_stored_metadata(folder: Path | None) -> dict[str, SeriesMetadata]:
    """Return the unit, interval and zone of each meter in a state folder.

    Only the header is read, unless an earlier release wrote the file. No folder, or a missing or
    damaged file, gives no meters. `load_meters` reports any damage later.
    """
    if folder is None:
        return {}
    try:
        with _open_state_file(folder / FILE_NAME) as (header, _), malformed_as_damage():
            if "units" in header:
                return {
                    name: SeriesMetadata(unit, header["intervals"][name], header["timezones"][name])
                    for name, unit in header["units"].items()
                }
        meters, _ = load_meters(folder / FILE_NAME)
    except (InputError, StateError):
        return {}
    return {state.name: SeriesMetadata.from_spec(state.meter.spec) for state in meters}


def _resolve_file(path: Path) -> Path:
    """Return the state file inside a folder, or the path itself if it is not a folder."""
    return path / FILE_NAME if path.is_dir() else path


def _read_record(file: IO[bytes]) -> bytes:
    """Read the next record. Raise `StateError` if the file ends first, or the length is absurd."""
    prefix = file.read(_LENGTH_PREFIX.size)
    if len(prefix) == _LENGTH_PREFIX.size:
        [length] = _LENGTH_PREFIX.unpack(prefix)
        status = os.fstat(file.fileno())
        # Reading allocates the whole length first. Only a pipe has no size to compare it with.
        could_be_there = length <= status.st_size or not stat.S_ISREG(status.st_mode)
        if length < _MAX_RECORD_BYTES and could_be_there:
            record = file.read(length)
            if len(record) == length:
                return record
    raise StateError("is damaged or cut short, or is no Wattcast state file")
