"""Convert a model's layout and arrays to the plain data of a snapshot, and back.

A snapshot is one meter's stored state. From format 3 on, it includes a schema that describes its
arrays. So when a stage gains an array or a field, older snapshots still open with no migration, and
the new array or field takes its initial value. The keys used here are part of the state format.

A layout is the settings that size a meter's arrays, and a block is a buffer that holds many of
those arrays. Stored names can differ from the code's: see `names`.

A block is stored as byte planes, which is a byte shuffle that compresses well: see `planes`.
From format 4 on, the schema is stored deflated. It is text, which the snapshot's own fast
compression hardly shrinks, and all meters of a layout share the work of deflating it.
"""

import zlib
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import msgpack
import numpy as np

from stream.core.compiled import Array
from stream.meters.stored_spec import spec_from_json, spec_to_json, update_spec
from stream.model import allocation
from stream.model.allocation import ModelArrays
from stream.model.arrays.block import ArrayDescription, BlockSchema
from stream.model.arrays.declaration import ModelPosition
from stream.model.arrays.layout import InputCounts, Layout
from stream.model.arrays.state import Scores, State, Statistics
from stream.model.retention import days_to_retain
from stream.model.stored import checks, format_1, format_2
from stream.model.stored.names import stored_dtype, stored_name, with_code_names, with_stored_names
from stream.model.stored.planes import arrays_from_planes, from_planes, to_planes

_ZLIB_MARK = b"\x78"  # The first byte of a deflated schema. No MessagePack list starts with it.
_MAX_SCHEMA_BYTES = 1 << 17  # Over ten times the length of any layout's schema.


class DecodedModel(NamedTuple):
    """A stored model in today's arrays.

    `notes` has the model's values that are in no array, under these stored keys:

    irregular_at
        The index of the newest interval at which the feed was irregular (see `retention`), or 0.
    is_quoted
        Whether the meter has met prices for single intervals.
    scored_through
        If a day's score was published before the day had ended, the index of the newest interval
        that it covered. Otherwise 0.

    From format 3 on, `notes` also has the keys of `FeedState` and `GateState`, which the model
    ignores.
    """

    layout: Layout
    arrays: ModelArrays
    notes: dict[str, Any]


def encode_layout(layout: Layout) -> dict[str, Any]:
    """Return the fields of a snapshot that hold a model's settings and layout."""
    return {
        "spec": spec_to_json(layout.spec),
        "layout": (
            layout.input_counts,
            layout.covariates,
            layout.retained_days,
            *layout.outside_forecasts,
        ),
    }


def encode_arrays(layout: Layout, arrays: ModelArrays) -> dict[str, Any]:
    """Return the fields of a snapshot that hold a model's arrays and their schema."""
    schema = _deflate_schema(_packed_schema(layout))
    return {"schema": schema, "arrays": [to_planes(block) for block in arrays]}


def decode_model(snapshot: dict[str, Any], state_format: int) -> DecodedModel:
    """Read a model from a snapshot of any state format.

    A size or an index that is out of range raises `ValueError`. Other malformed data raises
    whatever reading it does, such as `KeyError` for a missing key, or `TypeError`. The snapshot's
    reader reports these errors as damage.
    """
    if state_format < 3:
        model = _decode_format_1_or_2(snapshot, state_format)
    else:
        model = _decode_format_3(snapshot)
    checks.check_indices(model.arrays, model.layout)
    return model


def _decode_format_3(snapshot: dict[str, Any]) -> DecodedModel:
    """Read a model from a snapshot that describes its own arrays."""
    input_counts, covariates, retained_days, *outside_forecasts = snapshot["layout"]
    checks.check_layout_fields(input_counts, covariates, retained_days)
    checks.check_outside_forecasts(outside_forecasts)
    stored_layout, layout = _stored_and_current_layout(
        snapshot["spec"],
        InputCounts(*input_counts),
        tuple(covariates),
        retained_days,
        tuple(outside_forecasts),
    )
    stored_bytes = sum(map(len, snapshot["arrays"]))
    checks.check_stored_size(layout.spec, layout.retained_intervals, stored_bytes)
    schema = _inflate_schema(snapshot["schema"])
    if schema == _packed_schema(layout):
        state_bytes, scores_bytes, statistics_bytes = snapshot["arrays"]
        state_schema, scores_schema, statistics_schema = allocation.block_schemas(layout)
        arrays = ModelArrays(
            from_planes(state_bytes, state_schema, State),
            from_planes(scores_bytes, scores_schema, Scores),
            from_planes(statistics_bytes, statistics_schema, Statistics),
        )
    else:
        stored = arrays_from_planes(snapshot["arrays"], _unpack_schema(schema))
        arrays = _carry_over(stored, stored_layout, layout, snapshot["meter"])
    return DecodedModel(layout, arrays, snapshot["notes"])


@lru_cache(maxsize=64)
def _packed_schema(layout: Layout) -> bytes:
    """Return the stored name, type and shape of each array in each block, as MessagePack.

    Empty arrays are left out, so that a stage which a meter does not use adds nothing to its size.
    """
    blocks = []
    for schema in allocation.block_schemas(layout):
        arrays = []
        for name, span in schema.spans.items():
            if 0 in span.shape:
                continue
            dtype = stored_dtype(name, span.dtype)
            arrays.append(
                (stored_name(name), dtype.descr if dtype.names else dtype.str, span.shape)
            )
        blocks.append(arrays)
    return msgpack.packb(blocks)


@lru_cache(maxsize=64)
def _deflate_schema(packed: bytes) -> bytes:
    """Return a packed schema as it is stored."""
    return zlib.compress(packed, zlib.Z_BEST_COMPRESSION)


@lru_cache(maxsize=64)
def _inflate_schema(stored: bytes) -> bytes:
    """Return a stored schema as MessagePack. Raises `ValueError` if it is damaged or too long."""
    if stored[:1] != _ZLIB_MARK:
        return stored
    inflater = zlib.decompressobj()
    try:
        packed = inflater.decompress(stored, _MAX_SCHEMA_BYTES)
    except zlib.error:
        raise ValueError("the schema cannot be decompressed") from None
    if not inflater.eof:
        raise ValueError("the schema is cut short, or too long")
    return packed


@lru_cache(maxsize=64)
def _unpack_schema(packed: bytes) -> list[BlockSchema]:
    """Return the schema of each block that a snapshot describes, under the stored names."""
    return [
        BlockSchema(_parse_array(*array) for array in arrays)
        for arrays in msgpack.unpackb(packed, use_list=False)
    ]


def _parse_array(name: str, description: Any, shape: tuple[int, ...]) -> ArrayDescription:
    """Return the name, NumPy type and shape that one entry of a stored schema describes.

    Raises `ValueError` if the type is not numeric or the shape is out of range. NumPy raises
    `TypeError` for a type that it does not know.
    """
    try:
        dtype = np.dtype(description if isinstance(description, str) else list(description))
    except SyntaxError:  # NumPy parses parts of a type's text as Python.
        raise ValueError("an array has no valid type") from None
    checks.check_array_description(dtype, shape)
    return name, dtype, shape


@lru_cache(maxsize=256)
def _stored_and_current_layout(
    spec_json: str,
    input_counts: InputCounts,
    covariates: tuple[str, ...],
    retained_days: int,
    outside_forecasts: tuple[str, ...],
) -> tuple[Layout, Layout]:
    """Return a layout as it was stored, and the same with today's numbers of inputs."""
    spec = spec_from_json(spec_json)
    stored = Layout(spec, input_counts, covariates, retained_days, outside_forecasts)
    return stored, replace(stored, input_counts=allocation.INPUT_COUNTS)


def _carry_over(
    stored: dict[str, Array], old_layout: Layout, layout: Layout, meter: str
) -> ModelArrays:
    """Copy a snapshot's arrays, given by their stored names, into new arrays of `layout`.

    `old_layout` is the layout that they were stored with, and `meter` is the meter's id.
    """
    old = with_code_names(stored)
    position = ModelPosition(
        old_layout,
        newest_index=int(old["progress"]["newest_index"][0]),
        open_day=int(old["open_day"][0]),
        load_guess=float(old["profile"]["mean"].mean()),
        meter=meter,
    )
    return allocation.carry_over(old, position, layout)


def _decode_format_1_or_2(snapshot: dict[str, Any], state_format: int) -> DecodedModel:
    """Read a model from a snapshot of release 1.0 or 2.0."""
    spec = spec_from_json(snapshot["spec"])
    if state_format == 1:
        has_interval_prices = False
        checks.check_stored_size(spec, 0, sum(map(len, snapshot["arrays"].values())))
        stored_layout = Layout(spec, format_1.INPUT_COUNTS)
        old = format_1.read_as_format_2(snapshot["arrays"], stored_layout)
    else:
        covariates, has_interval_prices, input_counts = snapshot["layout"]
        checks.check_layout_fields(input_counts, covariates, retained_days=0)
        checks.check_stored_size(spec, 0, sum(map(len, snapshot["arrays"])))
        stored_layout = Layout(spec, InputCounts(*input_counts), tuple(covariates))
        old = format_2.read_arrays(
            snapshot["arrays"], stored_layout, has_interval_prices=has_interval_prices
        )

    # Formats 1 and 2 had no prior, the pretrained network that adjusts forecasts. It stays off
    # while the journal (the changes since this snapshot) is replayed, and the meter then gains it
    # with today's settings.
    # `restate_days` is for how many past days late readings and prices still count. Those formats
    # stored a default for it, but kept no past days without prices for single intervals. For such a
    # meter the setting is cleared, so that `days_to_retain` decides.
    restate_days = spec.restate_days if has_interval_prices else None
    spec = update_spec(spec, prior=False, restate_days=restate_days)
    days = days_to_retain(spec, is_irregular=False, has_interval_prices=has_interval_prices)
    layout = Layout(spec, allocation.INPUT_COUNTS, stored_layout.covariates, days)

    arrays = _carry_over(format_2.to_format_3(old), stored_layout, layout, snapshot["meter"])
    if len(old["priced"]):  # The snapshot kept past intervals, to score them again at late prices.
        new = with_stored_names(arrays.by_name())
        format_2.copy_retained_scores(old, new, layout.retained_intervals)
    notes = {
        "irregular_at": 0,
        "is_quoted": has_interval_prices,
        "scored_through": snapshot.get("scored_through", 0),
    }
    return DecodedModel(layout, arrays, notes)
