"""Meters in one file: what `replay --state` keeps, and what `state export` writes.

It is a row of sealed records, each after its length: a header, then one snapshot per meter.
"""

import struct
from collections.abc import Collection
from itertools import chain
from pathlib import Path
from typing import IO, Any

from stream.basics.errors import InputError, NewerFormatError, StateError
from stream.desk.desk import Desk
from stream.engine.meter import Meter
from stream.messages.outbox import Outbox
from stream.storage.envelope import opened, seal
from stream.storage.snapshot import pack_meter, settings_change, unpack_meter
from wattcast.output.saving import replacing

FILE_NAME = "state.wcst"  # Inside a state folder.
_LENGTH = struct.Struct("<I")
_LONGEST = 1 << 30


def save_meters(path: Path, meters: Collection[Meter], desk: dict[str, Any] | None = None) -> None:
    """Replace the file in one step."""
    with replacing(path / FILE_NAME if path.is_dir() else path) as file:
        header = seal({"meters": len(meters), "desk": desk})
        for record in chain([header], map(pack_meter, meters)):
            file.write(_LENGTH.pack(len(record)) + record)


def save_desk(path: Path, desk: Desk) -> None:
    """Save an engine's meters, with its clock and its portfolios."""
    meters = [desk.engine.meters[name] for name in sorted(desk.engine.meters)]
    save_meters(path, meters, {"progress": desk.progress(), "members": desk.membership()})


def _record(file: IO[bytes]) -> bytes:
    prefix = file.read(_LENGTH.size)
    length = _LENGTH.unpack(prefix)[0] if len(prefix) == _LENGTH.size else _LONGEST
    if length >= _LONGEST or len(record := file.read(length)) < length:
        raise StateError("is damaged or cut short, or is no Wattcast state file")
    return record


def load_meters(path: Path) -> tuple[list[Meter], dict[str, Any] | None]:
    """The meters as they were stored, and the desk's data if there is any."""
    path = path / FILE_NAME if path.is_dir() else path
    try:
        with path.open("rb") as file:
            with opened(_record(file)) as header:
                count, desk = int(header["meters"]), header["desk"]
            return [unpack_meter(_record(file))[0] for _ in range(count)], desk
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or '').lower()}") from None
    except StateError as error:
        advice = (
            ""
            if isinstance(error, NewerFormatError)
            else "; restore a copy, or move it away to start afresh"
        )
        raise type(error)(f"{path} {error}{advice}") from None


def restore_desk(path: Path, desk: Desk) -> None:
    """Fill an empty desk, under its own settings."""
    meters, stored = load_meters(path)
    for meter in meters:
        try:
            clock = stored["progress"]["clock"] if stored else None
            if change := settings_change(meter, desk.engine.fleet, clock):
                meter.apply(change, Outbox())
            desk.engine.adopt(meter)
        except StateError as error:
            raise StateError(
                f"{path}: meter {meter.name!r} {error}, or start it afresh with `wattcast state"
                " forget`"
            ) from None
    if stored:
        desk.restore(stored["progress"], stored["members"])
