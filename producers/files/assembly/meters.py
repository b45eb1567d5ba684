"""Decide which channels belong to which meter, where files do not name their meter.

A *channel* is one quantity of one meter, such as its import. Its *origin* is the source table or
document. `raw` holds each channel's *raw rows*, which are its readings as parsed, with `clock` as
the time that the file shows.
"""

from collections import defaultdict
from itertools import combinations

import numpy as np

from producers.files.raw_data import Channel, RawData
from stream.core import limits
from stream.core.compiled import Array
from stream.core.spellings import Spellings

_MAX_CHANNELS_COMPARED = 12  # Every pair of these is read from disk.
# Two files disagree if they differ in more than this share of the shorter, and in this many rows.
_DISAGREEING_SHARE = 0.25
_DISAGREEING_ROWS = 24
_DATE_CHARACTERS = "0123456789-_ .()"


def group_channels_by_meter(raw: RawData, default_meter: str | None) -> dict[str, list[Channel]]:
    """Return each meter's channels.

    Channels that name no meter belong to `default_meter`, if that is given, or else to the meter
    that `raw.name_meter` gives. Otherwise they are one meter: the only named one, or one called
    after their files. But if several meters are named, or the files disagree about the same times,
    each file is a meter of its own.

    An id with two spellings in Unicode gets that of the stored state, or else the first one met.
    """
    spellings = Spellings(raw.intervals)
    channels_by_meter: dict[str, list[Channel]] = defaultdict(list)
    unnamed = []
    for channel in raw.channels:
        meter = channel.meter or default_meter
        if not meter and raw.name_meter:
            meter = raw.name_meter(channel.origin)
        if meter:
            channels_by_meter[spellings.resolve_or_add(meter)].append(channel)
        else:
            unnamed.append(channel)
    if not unnamed:
        return channels_by_meter

    named = [channel for channels in channels_by_meter.values() for channel in channels]
    if len(channels_by_meter) > 1 or _any_disagree(unnamed + named, raw):
        raw.add_note("each file that names no meter is a meter of its own; --meter joins them")
        meters = [channel.origin.stem for channel in unnamed]
    else:
        shared_meter = next(iter(channels_by_meter), None) or _name_after_files(unnamed)
        meters = [shared_meter for _ in unnamed]
    for meter, channel in zip(meters, unnamed, strict=True):
        name = spellings.resolve_or_add(meter[: limits.MAX_ID_LENGTH] or "meter")
        channels_by_meter[name].append(channel)
    return channels_by_meter


def _any_disagree(channels: list[Channel], raw: RawData) -> bool:
    """Return whether two channels of the same name disagree. Only the first few are compared."""
    return any(
        first.name == second.name and _disagree(raw.read_channel(first), raw.read_channel(second))
        for first, second in combinations(channels[:_MAX_CHANNELS_COMPARED], 2)
    )


def _disagree(first: Array, second: Array) -> bool:
    """Return whether two channels' raw rows have different values for many of the same times."""
    _, in_first, in_second = np.intersect1d(first["clock"], second["clock"], return_indices=True)
    differences = first["value"][in_first] - second["value"][in_second]
    differing_count = np.count_nonzero(np.abs(differences) > 0)  # NaN does not count.
    threshold = max(_DISAGREEING_SHARE * min(len(first), len(second)), _DISAGREEING_ROWS)
    return bool(differing_count > threshold)


def _name_after_files(channels: list[Channel]) -> str:
    """Name a meter after its files: `usage` for `usage-01` and `usage-02`, or else the first."""
    stems = sorted({channel.origin.stem for channel in channels})
    undated_stems = {stem.rstrip(_DATE_CHARACTERS) for stem in stems}
    if len(stems) > 1 and len(undated_stems) == 1:
        return undated_stems.pop() or stems[0]
    return stems[0]
