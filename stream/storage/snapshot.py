"""Convert a meter's whole state to one sealed record, its snapshot, and back.

A *sealed* record is compressed, and has a format number and a checksum. The *journal* logs the
changes to meters since their snapshots.

The meter's model, its `FeedState` (the state of its incoming readings) and its `GateState` (its
gates' progress and schedules) each give their own fields. This module only assembles them. The
stored key "notes" holds the small values of all three. The key "waiting" holds the issued schedules
and the readings that are held back from learning, packed as changes of the journal. The key
"challenger" holds the meter's second model, if it has one, and its comparison with the first.
`stream.storage.outlines` describes the record's label.
"""

from typing import Any, NamedTuple

from stream.engine.state import MeterState
from stream.messages.changes import HeldReadings, IssuedSchedule, SubIntervalReadings
from stream.messages.outbox import Outbox
from stream.meter_store.comparison import Comparison
from stream.meter_store.meter import FeedState, Meter
from stream.model.meter_model import MeterModel
from stream.scheduling.gate_state import GateState
from stream.storage.change_checks import check_change
from stream.storage.envelope import Sealed, format_of, require, seal, unsealed
from stream.storage.journal import pack_change, unpack_change
from stream.storage.migrations import migrate_change
from stream.storage.outlines import pack_label
from stream.storage.shapes import ComparisonShape, NotesShape, SnapshotShape


class Snapshot(NamedTuple):
    """A meter as it was stored."""

    state: MeterState
    journal_sequence: int  # The snapshot includes all journal records up to this number.


def pack_meter(state: MeterState, journal_sequence: int = 0) -> bytes:
    """Return the snapshot of a meter that includes the journal up to `journal_sequence`."""
    model = state.meter.model.to_stored()
    feed_notes, held = state.meter.feed.to_stored()
    gate_notes, schedules = state.gates.to_stored()
    return seal(
        {
            "meter": state.name,
            "sequence": journal_sequence,
            **model,
            "notes": feed_notes | model["notes"] | gate_notes,
            "waiting": [pack_change(change) for change in (*schedules, *held)],
            **_pack_challenger(state.meter),
        },
        label=pack_label(state, journal_sequence),
    )


def _pack_challenger(meter: Meter) -> dict[str, Any]:
    """Return the field of a snapshot that holds a meter's challenger, if it has one."""
    if meter.challenger is None or meter.comparison is None:
        return {}
    model = meter.challenger.model.to_stored()
    return {"challenger": {**model, "comparison": meter.comparison.to_stored()}}


def _unpack_challenger(meter: Meter, snapshot: dict[str, Any], state_format: int) -> None:
    """Give a meter the challenger in its snapshot, if its settings have one."""
    if meter.spec.challenger is None:
        return
    stored = snapshot["challenger"] | {name: snapshot[name] for name in ("meter", "phase")}
    NotesShape.check(stored["notes"])
    ComparisonShape.check(stored["comparison"])
    model = MeterModel.from_stored(stored, state_format)
    is_in_step = model.spec == meter.spec.challenger and model.last_index == meter.model.last_index
    require(is_in_step, "its challenger")
    meter.set_challenger(model, Comparison.from_stored(stored["comparison"]))


def unpack_meter(record: Sealed) -> Snapshot:
    """Read a snapshot of any state format. The meter has the settings that it was stored with.

    Raises
    ------
    StateError
        If the record is damaged, or a later release wrote it.
    """
    with unsealed(record) as data:
        state_format = format_of(record)
        SnapshotShape.check(data)
        notes = data["notes"] if state_format >= 3 else data  # Earlier formats did not nest them.
        NotesShape.check(notes)
        model = MeterModel.from_stored(data, state_format)
        meter = Meter(model, FeedState.from_stored(notes))
        _unpack_challenger(meter, data, state_format)
        waiting = data["waiting"] if state_format >= 2 else [data["held"]]
        changes = [unpack_change(migrate_change(packed, model.spec)[0]) for packed in waiting]
        for change in changes:
            can_wait = isinstance(change, IssuedSchedule | HeldReadings | SubIntervalReadings)
            require(can_wait, "a waiting change")
            check_change(change, meter)

        schedules = [change for change in changes if isinstance(change, IssuedSchedule)]
        state = MeterState(meter, GateState.from_stored(notes, schedules))
        for change in changes:
            if not isinstance(change, IssuedSchedule):  # The model's arrays hold the schedules.
                state.apply(change, Outbox())
        return Snapshot(state, int(data["sequence"]))
