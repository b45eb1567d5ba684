"""Damage stored records as a fuzzer's bytes say, and seal them again with a right checksum.

Changing the bytes of a sealed record at random would hardly ever get past its checksum, its
compression and its MessagePack. So an input here is a list of edits, most of which change one value
in a record's data, or one number in a meter's arrays.
"""

import random
import struct
import zlib
from math import inf, nan, prod

import crc32c
import lz4.block
import msgpack
import numpy as np

HEADER = struct.Struct("<4sHI")
MAX_EDITS = 4
MIN_PLANAR_ITEMS = 100  # A longer array is stored as all its first bytes, then all its second.
INTEGERS = (0, 1, -1, 2, 7, 100, 127, 3000, -3000, 10**5, 2**25, 2**31 - 1, -(2**31), 2**40, 2**62)
FLOATS = (0.0, -1.0, 0.5, 1e-40, 1e9, -1e9, 3e38, inf, -inf, nan)
OTHER_VALUES = (None, True, "", "x", "O", "<f8", b"", b"1234", b"12345678", [], [[]], {}, 2**64 - 1)
STEPS = (1, -1, 2, 48, -48, 1344, -1344, 20_000, -20_000)


class Choices:
    """The choices that a fuzzer's bytes stand for. After the last byte, each is the first option."""

    def __init__(self, data):
        """Start at the first byte."""
        self._data = data
        self._position = 0

    @property
    def are_left(self):
        """Return whether any byte is unused."""
        return self._position < len(self._data)

    def take(self, count):
        """Return the next bytes, or fewer at the end."""
        taken = self._data[self._position : self._position + count]
        self._position += count
        return taken

    def below(self, limit):
        """Return a number from 0 to before `limit`, or 0 if there is none."""
        byte_count = 1 if limit <= 32 else 3
        return int.from_bytes(self.take(byte_count), "little") % max(limit, 1)

    def pick(self, options):
        """Return one of some options."""
        return options[self.below(len(options))]


def seed_inputs(example_count, count=40):
    """Return an input with no edit for each example, and some with the same edits every time."""
    generator = random.Random(0)
    unedited = [bytes([number]) for number in range(example_count)]
    return unedited + [generator.randbytes(generator.randint(8, 30)) for _ in range(count)]


def open_record(record):
    """Return a sealed record's state format and its data."""
    _, state_format, _ = HEADER.unpack_from(record)
    return state_format, msgpack.unpackb(lz4.block.decompress(split_label(record)[1]))


def split_label(record):
    """Return the start of a sealed record's body that holds its label, if any, and the rest."""
    body = record[HEADER.size :]
    end = 8 + int.from_bytes(body[4:8], "little") if body.startswith(bytes(4)) else 0
    return body[:end], body[end:]


def seal_body(body, state_format):
    """Return any bytes as the body of a sealed record."""
    return HEADER.pack(b"WCST", state_format, crc32c.crc32c(body, state_format)) + body


def seal_data(data, state_format):
    """Return plain data as a sealed record of any state format."""
    return seal_body(lz4.block.compress(msgpack.packb(data)), state_format)


def damage(record, choices):
    """Return a sealed record with one edit, in any of its layers."""
    try:
        state_format, data = open_record(record)
        kind = choices.below(16)
        if kind == 0:
            return seal_body(edit_start_or_anywhere(record[HEADER.size :], choices), state_format)
        if kind == 1:
            packed = edit_start_or_anywhere(msgpack.packb(data), choices)
            return seal_body(lz4.block.compress(packed), state_format)
        if kind == 2:
            return seal_data(data, choices.below(5))
        is_snapshot = isinstance(data, dict) and "schema" in data
        if is_snapshot and kind < 9:
            edit_array(data, choices)
        elif is_snapshot and kind < 11:
            data["schema"] = msgpack.packb(edit_tree(stored_schema(data), choices))
        else:
            data = edit_tree(data, choices)
        label, _ = split_label(record)  # With it, the damage shows only when a meter is unpacked.
        return seal_body(label + lz4.block.compress(msgpack.packb(data)), state_format)
    except Exception:  # An earlier edit has left nothing that this one could edit.
        return record


def edit_start_or_anywhere(data, choices):
    """Return bytes with some overwritten, often among the first, which state sizes."""
    position = choices.below(choices.pick((8, len(data))))
    new = choices.take(1 + choices.below(4))
    return data[:position] + new + data[position + len(new) :]


def edit_tree(data, choices):
    """Return plain data in which one value at any depth is changed, removed or repeated."""
    root = [data]
    parent = root
    key = 0
    while isinstance(parent[key], list | dict) and parent[key] and choices.below(8):
        parent = parent[key]
        key = choices.pick(list(parent) if isinstance(parent, dict) else range(len(parent)))
    action = choices.below(8)
    if action == 0 and parent is not root:
        del parent[key]
    elif action == 1 and isinstance(parent, list):
        parent.insert(key, parent[key])
    elif action == 2:
        parent[key] = choices.pick(OTHER_VALUES + INTEGERS + FLOATS)
    else:
        parent[key] = edit_value(parent[key], choices)
    return root[0]


def edit_value(value, choices):
    """Return another value of the same type."""
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value + choices.pick(STEPS) if choices.below(2) else choices.pick(INTEGERS)
    if isinstance(value, str):
        return edit_start_or_anywhere(value.encode(), choices).decode(errors="ignore")
    if isinstance(value, bytes):
        return edit_table(value, choices)
    if isinstance(value, list):
        return value * choices.pick((0, 2, 20))
    return choices.pick(FLOATS if isinstance(value, float) else INTEGERS)


def edit_table(data, choices):
    """Return the bytes of an array with another length, or with one number changed."""
    if choices.below(2):
        return choices.pick((b"", data[:-1], data[:-8], data[: len(data) // 2], data * 2, data[:8]))
    dtype = np.dtype(choices.pick(("<f4", "<f8", "<i8")))
    position = choices.below(len(data) // dtype.itemsize) * dtype.itemsize
    number = np.array(choices.pick(FLOATS if dtype.kind == "f" else INTEGERS)).astype(dtype)
    return data[:position] + number.tobytes() + data[position + dtype.itemsize :]


def stored_schema(snapshot):
    """Return a snapshot's schema, which is deflated from format 4 on."""
    packed = snapshot["schema"]
    return msgpack.unpackb(zlib.decompress(packed) if packed[:1] == b"x" else packed)


def stored_fields(snapshot):
    """Yield the names of each array and field of a snapshot, and where its bytes lie."""
    for block, arrays in enumerate(stored_schema(snapshot)):
        offset = 0
        for name, description, shape in arrays:
            dtype = np.dtype(
                description if isinstance(description, str) else [*map(tuple, description)]
            )
            count = prod(shape)
            if count:
                for field in dtype.names or (None,):
                    yield name, field, (block, offset, count, dtype)
            size = count * dtype.itemsize
            offset += size + -size % 8


def change_field(snapshot, field, place, change):
    """Let a function change, in place, all the numbers of one of `stored_fields`."""
    block, offset, count, dtype = place
    buffer = np.frombuffer(snapshot["arrays"][block], np.uint8).copy()
    stored = buffer[offset : offset + count * dtype.itemsize]
    if count >= MIN_PLANAR_ITEMS:
        by_item = stored.reshape(dtype.itemsize, count).T
    else:
        by_item = stored.reshape(count, dtype.itemsize)
    items = by_item.copy()
    array = items.reshape(-1).view(dtype)
    change(array[field] if field else array)
    by_item[...] = items
    snapshot["arrays"][block] = buffer.tobytes()


def edit_array(snapshot, choices):
    """Change one number, or all, in one field of a snapshot's arrays."""
    _, field, place = choices.pick(list(stored_fields(snapshot)))

    def change(numbers):
        """Set the numbers to an unusual value, or move them."""
        chosen = slice(None) if choices.below(4) else choices.below(len(numbers))
        if numbers.dtype.kind == "f":
            numbers[chosen] = choices.pick(FLOATS)
        elif numbers.dtype.kind == "i" and choices.below(2):
            numbers[chosen] += np.array(choices.pick(STEPS)).astype(numbers.dtype)
        else:
            numbers[chosen] = np.array(choices.pick(INTEGERS)).astype(numbers.dtype)

    with np.errstate(all="ignore"):
        change_field(snapshot, field, place, change)
