"""Store a meter's outline beside its snapshot, and bring it up to date from the journal.

An *outline* is what is known of a restored meter until it is unpacked: see
`stream.meter_store.meter_table`. It is stored as the *label* of the meter's snapshot, which can be
read without decompressing the snapshot. The order of a label's fields is part of the state format.

A meter needs no outline. One that has none is simply unpacked during the restore.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from stream.engine.state import MeterState
from stream.meter_store.meter import NOTHING_HELD
from stream.meter_store.meter_table import MeterOutline
from stream.meters.calendar import calendar_for
from stream.meters.closures import ScheduleKey
from stream.meters.stored_spec import spec_from_json, spec_to_json
from stream.storage.change_checks import is_index, is_schedule_key, is_time
from stream.storage.envelope import Sealed, label_of, malformed_as_damage
from stream.storage.journal import JournalEntry
from stream.storage.shapes import check_label

# The tags of the journal's changes that leave an outline as it is.
_UNSEEN_CHANGES = frozenset(
    ("Challenger", "Exclusion", "NewDriver", "Parts", "Repriced", "Restatement", "Schedule")
)


class SnapshotLabel(NamedTuple):
    """What a snapshot's label says."""

    meter: str
    journal_sequence: int  # The snapshot includes all journal records up to this number.
    outline: MeterOutline


def outline_of(state: MeterState) -> MeterOutline:
    """Return the outline of an unpacked meter."""
    meter = state.meter
    return MeterOutline(
        spec=meter.spec,
        calendar=meter.calendar,
        last_index=meter.model.last_index,
        received_epoch_s=meter.feed.received_epoch_s,
        has_early_score=meter.model.has_early_score,
        closed={name: gate.closed for name, gate in state.gates.progress.items() if gate.closed},
    )


def pack_label(state: MeterState, journal_sequence: int) -> list[Any] | None:
    """Return a snapshot's label as plain data.

    A meter that holds readings back gets none, because any tick may release them.
    """
    if state.meter.feed.held is not NOTHING_HELD:
        return None
    outline = outline_of(state)
    return [
        state.name,
        journal_sequence,
        spec_to_json(outline.spec),
        outline.calendar.phase,
        outline.last_index,
        outline.received_epoch_s,
        outline.has_early_score,
        list(outline.closed.values()),
    ]


def read_label(snapshot: Sealed) -> SnapshotLabel | None:
    """Verify a snapshot's checksum, and return its label, or None if it has none.

    Raises
    ------
    StateError
        If the record is damaged, or a later release wrote it.
    """
    label = label_of(snapshot)
    if label is None:
        return None
    check_label(label)
    name, sequence, spec_json, phase_s, last_index, received_epoch_s, has_early_score, keys = label
    with malformed_as_damage():
        spec = spec_from_json(spec_json)
        calendar = calendar_for(spec, phase_s)
    closed = {key[0]: ScheduleKey(*key) for key in keys}
    outline = MeterOutline(spec, calendar, last_index, received_epoch_s, has_early_score, closed)
    return SnapshotLabel(name, sequence, outline)


def follow_entry(outlines: Iterable[MeterOutline], entry: JournalEntry) -> bool:
    """Apply a journal entry to its meters' outlines, and return whether that was possible.

    The result is False for a rare kind of change, such as one of settings, and for a malformed one.
    The outlines are then out of date, and the meters must be unpacked.
    """
    match entry.packed:
        case ["Readings", int(), _, bytes(), *_]:
            last_index, received_epoch_s = entry.end_of_run()
            if not (is_index(last_index) and is_time(received_epoch_s)):
                return False
            for outline in outlines:
                outline.last_index = last_index
                outline.has_early_score = False
                if received_epoch_s > outline.received_epoch_s:
                    outline.received_epoch_s = received_epoch_s
        case ["Amendment", _, received_epoch_s, *_] if is_time(received_epoch_s):
            for outline in outlines:
                outline.received_epoch_s = max(outline.received_epoch_s, received_epoch_s)
        case ["EarlyScore", through_index]:
            for outline in outlines:
                outline.has_early_score = through_index == outline.last_index
        case ["GateClosed", day, _, gate_name, product_epoch_s]:
            key = ScheduleKey(gate_name, day, product_epoch_s)
            if not is_schedule_key(key):
                return False
            for outline in outlines:
                outline.closed[gate_name] = key
        case [str(tag), *_]:
            return tag in _UNSEEN_CHANGES
        case _:
            return False
    return True
