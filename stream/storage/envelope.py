"""The envelope of every stored record: a magic number, the state format, a checksum and a body.

The body is MessagePack, compressed as one LZ4 block. To seal data is to put it in an envelope.
From format 4 on, the body may start with a *label*: a little data that is not compressed, and so
is quick to read. The checksum covers it too.

The error messages here start with a verb, as in "is damaged". The caller puts the name of the
record in front of them.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import crc32c
import lz4.block
import msgpack

from stream.core.errors import NewerFormatError, StateError

FORMAT = 4  # The state format that this release writes. It reads all earlier ones too.
Sealed = bytes | memoryview

_MAGIC = b"WCST"
_HEADER = struct.Struct("<4sHI")  # The magic number, the format, and the checksum.
_STATED_SIZE_BYTES = 4  # An LZ4 block starts with its decompressed size.
# A label is marked by a stated size of zero, which no MessagePack has. Its own length follows.
_LABEL_HEADER = struct.Struct("<II")
_LABEL_MARK = bytes(_STATED_SIZE_BYTES)
_MAX_LZ4_RATIO = 255  # One byte of LZ4 stands for at most so many.
# What code raises when it takes data apart that has another form than it expects.
_SIGNS_OF_MALFORMED_DATA = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
    lz4.block.LZ4BlockError,
)
_MAX_QUOTED_ERROR_LENGTH = 200


def _checksum(state_format: int, body: bytes | memoryview) -> int:
    """Return the CRC-32C of a body, seeded with the format number to cover that number too."""
    # The global interpreter lock is kept, because regaining it takes longer than the checksum does.
    return crc32c.crc32c(body, state_format, gil_release_mode=0)


def format_of(record: Sealed) -> int:
    """Return the state format that a sealed record states."""
    _, state_format, _ = _HEADER.unpack_from(record)
    return int(state_format)


def checksum_of(record: Sealed) -> int:
    """Return the checksum that a sealed record states."""
    _, _, checksum = _HEADER.unpack_from(record)
    return int(checksum)


def seal(data: Any, label: Any = None) -> bytes:
    """Return plain data as a sealed record of today's state format, with a label if given one."""
    body: bytes = lz4.block.compress(msgpack.packb(data))
    if label is not None:
        packed_label = msgpack.packb(label)
        body = _LABEL_HEADER.pack(0, len(packed_label)) + packed_label + body
    return _HEADER.pack(_MAGIC, FORMAT, _checksum(FORMAT, body)) + body


def _verify_and_split(record: Sealed) -> tuple[memoryview | None, memoryview]:
    """Check a record's envelope, and return its packed label, if any, and its LZ4 block."""
    if len(record) < _HEADER.size or record[: len(_MAGIC)] != _MAGIC:
        raise StateError("is damaged: it does not start as a Wattcast checkpoint does")
    _, state_format, checksum = _HEADER.unpack_from(record)
    body = memoryview(record)[_HEADER.size :]
    if checksum != _checksum(state_format, body):
        raise StateError("is damaged: its checksum does not match")
    if state_format > FORMAT:
        raise NewerFormatError(
            f"has format {state_format}, and this release reads up to {FORMAT}; upgrade Wattcast"
        )
    require(state_format >= 1, "its format")
    if len(body) < _LABEL_HEADER.size or body[:_STATED_SIZE_BYTES] != _LABEL_MARK:
        return None, body
    _, label_bytes = _LABEL_HEADER.unpack_from(body)
    label_end = _LABEL_HEADER.size + label_bytes
    return body[_LABEL_HEADER.size : label_end], body[label_end:]


def label_of(record: Sealed) -> Any:
    """Return a record's label, or None if it has none. Raises as `unsealed` does."""
    label, _ = _verify_and_split(record)
    if label is None:
        return None
    with malformed_as_damage():
        return msgpack.unpackb(label)


@contextmanager
def unsealed(record: Sealed) -> Iterator[Any]:
    """Give the `with` block a record's data, and report any failure to use that data as damage.

    Raises
    ------
    NewerFormatError
        If a later release wrote the record.
    StateError
        If the record is damaged, or the block finds its data malformed.
    """
    _, block = _verify_and_split(record)
    with malformed_as_damage():
        # LZ4 allocates the stated size before it looks at the data.
        stated_size = int.from_bytes(block[:_STATED_SIZE_BYTES], "little")
        require(stated_size <= _MAX_LZ4_RATIO * len(block), "its stated size")
        yield msgpack.unpackb(lz4.block.decompress(block))


def require(condition: object, subject: str) -> None:
    """Raise `StateError`, naming `subject` as damaged, if a condition on stored data is false."""
    if not condition:
        raise StateError(f"is damaged: {subject} cannot be right")


@contextmanager
def malformed_as_damage() -> Iterator[None]:
    """Turn the errors of code that takes a record's data apart into a `StateError`."""
    try:
        yield
    except _SIGNS_OF_MALFORMED_DATA as error:
        cause = str(error)[:_MAX_QUOTED_ERROR_LENGTH]
        raise StateError(f"is damaged: its content is malformed ({cause})") from None
