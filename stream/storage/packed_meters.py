"""`PackedMeters`: a partition's stored meters, from when they are read until they are unpacked.

A *snapshot* is one meter's whole stored state, and the *journal* logs the changes to meters since
their snapshots. To *unpack* a meter is to decompress its snapshot and replay its changes. Until
then only its *outline* is known: see `stream.meter_store.meter_table`.

Checksums are verified when the records are read. Content that cannot be right shows only when a
meter is unpacked. The meter is then *set aside*, which means that its readings are refused. Its
snapshot and its changes are stored together as one *set-aside record*, so that the journal can be
deleted, nothing of the meter is lost, and every later restore meets the same damage.

A meter is also set aside if unpacking it raises an unexpected error twice. That error is the stored
meter's, so it must not reach the caller, which would blame the message that it was processing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from stream.core.errors import StateError, describe_failure
from stream.engine.state import MeterState
from stream.engine.unpacking import STEP_BYTES
from stream.meter_store.meter_table import MeterOutline
from stream.storage.checkpoints import Checkpoints
from stream.storage.envelope import Sealed, require, seal, unsealed
from stream.storage.journal import JournalEntry, PackedChange
from stream.storage.journal_replay import replay_journals
from stream.storage.outlines import follow_entry, read_label
from stream.storage.shapes import SetAsideShape, SnapshotShape
from stream.storage.snapshot import unpack_meter

_ADVICE = (
    "bring it back with `wattcast state import`, or start it afresh with `wattcast state forget`"
)
_ADVICE_FOR_FAILURE = f"restart the worker to try again, or {_ADVICE}"
_ADVICE_FOR_JOURNAL = "to go on without the rest, start a worker once with --accept-loss"


@dataclass(slots=True)
class StoredMeter:
    """One meter's stored records.

    Attributes
    ----------
    name : str
        The meter's id.
    snapshot : Sealed
        Its snapshot, of any state format.
    journal_sequence : int
        The number of the last journal record that the meter's own record includes.
    outline : MeterOutline or None
        Its outline after all of `entries`, if that is known.
    entries, positions : list
        The journal's entries that follow the snapshot, and the meter's position in each.
    """

    name: str
    snapshot: Sealed
    journal_sequence: int
    outline: MeterOutline | None = None
    entries: list[JournalEntry] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)

    @classmethod
    def from_record(cls, name: str, record: Sealed) -> "StoredMeter":
        """Read a snapshot of any state format or a set-aside record, without unpacking it.

        Raises
        ------
        StateError
            If the record is damaged or is another meter's, or a later release wrote it.
        """
        if label := read_label(record):
            require(label.meter == name, "its meter's id")
            return cls(name, record, label.journal_sequence, label.outline)
        with unsealed(record) as data:
            if "journal" not in data:
                SnapshotShape.check(data)
                return cls(name, record, data["sequence"])
            SetAsideShape.check(data)
            entries = list(map(JournalEntry, data["journal"]))
            return cls(name, data["snapshot"], data["sequence"], None, entries, [0] * len(entries))

    def changes(self) -> Iterator[PackedChange]:
        """Return an iterator over copies of the changes that follow the snapshot."""
        return map(JournalEntry.change_of, self.entries, self.positions)

    def open_snapshot(self) -> MeterState:
        """Return the meter as of its snapshot. Raises `StateError` if that is damaged."""
        state = unpack_meter(self.snapshot).state
        require(state.name == self.name, "its meter's id")
        require(self.outline is None or self.outline.spec == state.meter.spec, "its label")
        return state

    def to_set_aside_record(self, journal_sequence: int) -> bytes:
        """Return one record with the snapshot and the changes up to a record of the journal."""
        return seal(
            {
                "sequence": journal_sequence,
                "snapshot": self.snapshot,
                "journal": list(self.changes()),
            }
        )


def describe_damaged_snapshot(name: str, error: StateError) -> str:
    """Return why a meter with a damaged snapshot is set aside, and what to do about it."""
    return f"the checkpoint of meter {name!r} {error}; {_ADVICE}"


class PackedMeters:
    """The stored meters of one partition that have not been unpacked yet."""

    def __init__(self, meters: dict[str, StoredMeter], checkpoints: Checkpoints) -> None:
        """Take over `meters`, by id. They are to go into the engine that `checkpoints` stores."""
        self._meters = meters
        self._checkpoints = checkpoints

    def add_journal_record(
        self, sequence: int, entries: list[tuple[list[str], JournalEntry]]
    ) -> None:
        """Give each meter its changes in a journal record, unless its snapshot includes them."""
        changed: list[str] = []
        for names, entry in entries:
            meters = []
            for position, name in enumerate(names):
                meter = self._meters.get(name)
                if meter and meter.journal_sequence < sequence:
                    meter.entries.append(entry)
                    meter.positions.append(position)
                    meters.append(meter)
                    changed.append(name)
            if not follow_entry([meter.outline for meter in meters if meter.outline], entry):
                for meter in meters:
                    meter.outline = None
        self._checkpoints.pin(sequence, changed)

    def unpack_into_engine(self, names: list[str]) -> None:
        """Unpack some meters whose settings have not changed, and add them to the engine."""
        for state in self.unpack(names):
            self._checkpoints.engine.restore_meter(state)

    def unpack(
        self, names: list[str], report_loss: Callable[[str], None] | None = None
    ) -> Iterator[MeterState]:
        """Yield some meters as of the last commit, and set aside those that cannot be unpacked.

        With `report_loss`, a damaged change is reported to that function instead, and its meter
        goes on from the change before.
        """
        for batch in self._pop_batches(names):
            try:
                states = [meter.open_snapshot() for meter in batch]
                outbox = replay_journals(zip(states, map(StoredMeter.changes, batch), strict=True))
                self._checkpoints.defer_snapshots(outbox.snapshots_deferred)
            except Exception:
                alone = (self._retry(meter, report_loss) for meter in batch)
                states = list(filter(None, alone))
            yield from states

    def _pop_batches(self, names: list[str]) -> Iterator[list[StoredMeter]]:
        """Remove some stored meters, and yield them in batches of about `STEP_BYTES` each."""
        batch = []
        size_bytes = 0
        for name in names:
            batch.append(self._meters.pop(name))
            size_bytes += len(batch[-1].snapshot)
            if size_bytes >= STEP_BYTES:
                yield batch
                batch = []
                size_bytes = 0
        if batch:
            yield batch

    def _retry(
        self, meter: StoredMeter, report_loss: Callable[[str], None] | None
    ) -> MeterState | None:
        """Unpack one meter of a batch that has failed, and set it aside on an unexpected error."""
        try:
            return self._unpack_alone(meter, report_loss)
        except MemoryError:  # That says nothing about the meter.
            raise
        except Exception as error:
            problem = f"the stored meter {meter.name!r} could not be unpacked"
            self._set_aside(meter, f"{problem} ({describe_failure(error)}); {_ADVICE_FOR_FAILURE}")
            return None

    def _unpack_alone(
        self, meter: StoredMeter, report_loss: Callable[[str], None] | None
    ) -> MeterState | None:
        """Return one meter as `unpack` does, or None if it has been set aside."""
        try:
            state = meter.open_snapshot()
        except StateError as error:
            self._set_aside(meter, describe_damaged_snapshot(meter.name, error))
            return None
        try:
            outbox = replay_journals([(state, meter.changes())])
            self._checkpoints.defer_snapshots(outbox.snapshots_deferred)
        except StateError as error:
            problem = f"the journal of meter {meter.name!r} {error}"
            if report_loss is None:
                self._set_aside(meter, f"{problem}; {_ADVICE}; {_ADVICE_FOR_JOURNAL}")
                return None
            report_loss(problem)
        return state

    def _set_aside(self, meter: StoredMeter, reason: str) -> None:
        """Have a meter's readings refused, and its changes kept with its snapshot."""
        checkpoints = self._checkpoints
        checkpoints.engine.restore_as_set_aside(meter.name, reason)
        if checkpoints.is_pinning(meter.name):
            record = meter.to_set_aside_record(checkpoints.head.sequence)
            checkpoints.store_set_aside(meter.name, record)
