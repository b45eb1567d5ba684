"""`Checkpoints`: work out which records bring a partition's stored state up to date at a commit.

A meter's snapshot is written when its weights change, which is about once a day. The changes in
between go to the journal, as one record for each commit. A journal record is deleted once every
meter in it has a newer snapshot; until then, each meter without one *pins* the record. The snapshot
of a meter that publishes nothing is deferred until the partition is idle, so that a day's burst of
readings reaches its schedule sooner.

A *snapshot* is one meter's whole stored state, and the *journal* logs the changes to meters since
their snapshots. A *chunk* is a day's worth of a meter's readings, at whose end its weights change.
A record is written in *pieces* small enough for the broker. The *head* record says which records
belong to the last commit. An *outbox* holds the engine's results and changes of state. A snapshot
is *owed* if lost records mean that its meter could not be rebuilt without it. A restored meter
is *packed* until it is first used, and a commit leaves it so. `stream.storage.packed_meters`
describes the record of a meter that is *set aside* because it is damaged.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import chain
from math import inf
from typing import Any, NamedTuple

from stream.engine.engine import Engine
from stream.messages.outbox import Outbox
from stream.meter_store.meter import Meter
from stream.storage import records
from stream.storage.envelope import checksum_of, seal
from stream.storage.journal import pack_change
from stream.storage.records import PIECE_BYTES, Head, StatePiece
from stream.storage.snapshot import pack_meter

# A silent meter gets a snapshot once it pins more changes than the first number times the count of
# meters, plus the second number.
_MAX_PINNED_CHANGES_PER_METER = 300
_MAX_PINNED_CHANGES_BASE = 1000
_MAX_DEFERRED_CHUNKS = 3  # A restore has to learn each deferred chunk again, so few are allowed.


class _Pin(NamedTuple):
    """The oldest journal record that a meter needs on top of its snapshot."""

    sequence: int
    changes_before: int  # How many changes of all meters had been journalled before that record.


class Checkpoints:
    """What is known about a partition's stored records, and the writer of new ones.

    Attributes
    ----------
    engine : Engine
        The engine whose state is stored.
    head : Head
        The head record, which is written at every commit.
    """

    def __init__(
        self,
        engine: Engine,
        head: Head,
        piece_counts: dict[str, int],
        checksums: dict[str, int],
        *,
        writes_shared_state: bool = True,
    ) -> None:
        """Continue from stored records.

        Parameters
        ----------
        engine, head
            The restored engine, and the stored head record.
        piece_counts : dict
            The number of pieces of each stored record, by its name.
        checksums : dict
            The checksum of each meter's stored snapshot.
        writes_shared_state : bool
            Whether to store the clock and the portfolios. A tool that edits meters has no settings
            for the portfolios, and leaves their records alone.
        """
        self.engine = engine
        self.head = head
        head.digest = sum(checksums.values())
        self._piece_counts = piece_counts
        self._checksums = checksums
        self._writes_shared_state = writes_shared_state
        self._owed: set[str] = set()  # Meters that the stored records would not rebuild.
        self._deferred_chunks: Counter[str] = Counter()
        self._pins: dict[str, _Pin] = {}  # By meter, with the oldest first.
        self._change_count = 0
        self._obsolete_records: list[str] = []
        self._set_aside_records: dict[str, bytes] = {}  # By meter, until they are written.
        self._stored_progress: dict[str, Any] | None = None

    @property
    def owes_snapshots(self) -> bool:
        """Return whether snapshots must be written before the stored state is whole again."""
        return bool(self._owed)

    @property
    def has_deferred_snapshots(self) -> bool:
        """Return whether any snapshot is waiting for the partition to be idle."""
        return bool(self._deferred_chunks)

    def deferrable_chunks(self, meter: Meter) -> int:
        """Return how many more chunks a meter can end without getting a snapshot."""
        if meter.spec.publishes:
            return 0
        return _MAX_DEFERRED_CHUNKS - 1 - self._deferred_chunks.get(meter.name, 0)

    def pin(self, sequence: int, meters: list[str]) -> None:
        """Keep journal record `sequence` for `meters`, which has a meter's id for each change."""
        pin = _Pin(sequence, self._change_count)
        for meter in meters:
            self._pins.setdefault(meter, pin)
        self._change_count += len(meters)

    def is_pinning(self, meter: str) -> bool:
        """Return whether the journal has changes of a meter that its own record lacks."""
        return meter in self._pins

    def store_set_aside(self, meter: str, record: bytes) -> None:
        """Have the next commit replace a damaged meter's snapshot by a record with its changes."""
        self._set_aside_records[meter] = record

    def defer_snapshots(self, meters: Iterable[str]) -> None:
        """Count chunks that no snapshot has yet. `meters` has a meter's id for each chunk."""
        self._deferred_chunks.update(meters)

    def owe_all_snapshots(self) -> None:
        """After a loss, have every snapshot written again, and keep the journal until then."""
        self._owed = set(self.engine.meters)
        self._pins = dict.fromkeys(self._owed, _Pin(self.head.oldest, self._change_count))

    def delete_later(self, names: Iterable[str]) -> None:
        """Have the next commit delete some records of shared state."""
        self._obsolete_records += names

    def records(
        self, outbox: Outbox, spare_bytes: float = inf, *, is_idle: bool = False
    ) -> Iterator[StatePiece]:
        """Yield the pieces to write in the same transaction as an outbox's results.

        Iterating updates `head` and counts the pieces as stored, so the caller must write them all.

        Parameters
        ----------
        outbox : Outbox
            All that the engine has produced since the last commit.
        spare_bytes : float
            About how much room the transaction has for snapshots that could also wait.
        is_idle : bool
            Whether there are no readings to learn, so that deferred snapshots are written too.
        """
        yield from self._write_set_aside_records()
        self.defer_snapshots(outbox.snapshots_deferred)
        due = outbox.snapshots_due | set(self._overdue_snapshots(spare_bytes, is_idle))
        for name in outbox.snapshots_deferred:
            if self._deferred_chunks[name] >= _MAX_DEFERRED_CHUNKS:
                due.add(name)
        self._owed -= due

        yield from self._journal_record(outbox, due)
        for name in sorted(due):
            yield from self._snapshot_record(name)
        yield from self._delete_unpinned_journal()
        engine = self.engine
        if self._writes_shared_state and (engine.now_epoch_s or engine.fleet.portfolios):
            yield from self._shared_records()
        self.head.meters = len(engine.meters) + len(engine.set_aside)
        yield from self._write(records.HEAD, seal(asdict(self.head)))

    def _overdue_snapshots(self, spare_bytes: float, is_idle: bool) -> Iterator[str]:
        """Yield meters whose snapshot is owed, pins too much or is deferred, as room allows."""
        meters = self.engine.meters
        deferred = self._deferred_chunks if is_idle else ()
        for name in chain(self._owed, self._meters_pinning_too_much(), deferred):
            if name in meters.packed:  # It can wait until the worker has unpacked it.
                continue
            yield name
            if name in meters:
                spare_bytes -= meters[name].size_bytes
            if spare_bytes <= 0:
                return

    def _meters_pinning_too_much(self) -> Iterator[str]:
        """Yield the meters that keep too long a journal from being deleted, the oldest first."""
        allowed = _MAX_PINNED_CHANGES_PER_METER * len(self.engine.meters) + _MAX_PINNED_CHANGES_BASE
        for name, pin in self._pins.items():
            if self._change_count - pin.changes_before <= allowed:
                return
            yield name

    def _journal_record(self, outbox: Outbox, with_snapshot: set[str]) -> Iterator[StatePiece]:
        """Yield a journal record with the changes that this commit's snapshots do not include."""
        entries = []
        changed: list[str] = []
        for names, change in outbox.journal:
            meters = [names] if isinstance(names, str) else names
            if not with_snapshot.issuperset(meters):
                entries.append([names, *pack_change(change)])
                changed += meters
        if entries:
            self.head.sequence += 1
            self.pin(self.head.sequence, changed)
            yield from self._write(f"{records.JOURNAL_PREFIX}{self.head.sequence}", seal(entries))

    def _snapshot_record(self, name: str) -> Iterator[StatePiece]:
        """Yield a meter's snapshot, or its deletion if the engine has forgotten the meter."""
        if name in self.engine.meters:
            snapshot = pack_meter(self.engine.meter_state(name), self.head.sequence)
            yield from self._replace_meter_record(name, snapshot)
        elif name not in self.engine.set_aside:
            yield from self._replace_meter_record(name, b"")

    def _write_set_aside_records(self) -> Iterator[StatePiece]:
        """Yield the records of meters that have just been set aside, and not replaced since."""
        while self._set_aside_records:
            name, record = self._set_aside_records.popitem()
            if name in self.engine.set_aside:
                yield from self._replace_meter_record(name, record)

    def _replace_meter_record(self, name: str, record: bytes) -> Iterator[StatePiece]:
        """Yield a record that has all of a meter's changes, or a deletion if `record` is empty."""
        self._pins.pop(name, None)
        self._deferred_chunks.pop(name, None)
        digest = (self.head.digest or 0) - self._checksums.pop(name, 0)
        if record:
            self._checksums[name] = checksum_of(record)
            digest += self._checksums[name]
        self.head.digest = digest
        yield from self._write(records.METER_PREFIX + name, record)

    def _delete_unpinned_journal(self) -> Iterator[StatePiece]:
        """Yield the deletion of the journal records that no meter needs any more."""
        oldest_pin = next(iter(self._pins.values()), None)
        first_needed = oldest_pin.sequence if oldest_pin else self.head.sequence + 1
        for sequence in range(self.head.oldest, first_needed):
            yield from self._write(f"{records.JOURNAL_PREFIX}{sequence}", b"")
        self.head.oldest = first_needed

    def _shared_records(self) -> Iterator[StatePiece]:
        """Yield those records of the clock and the portfolios that have changed."""
        progress = self.engine.progress_to_stored()
        if progress != self._stored_progress:
            self._stored_progress = progress
            yield from self._write(records.PROGRESS, seal(progress))
        members = self.engine.members_to_stored(only_changed=True)
        if members is not None:
            yield from self._write(records.MEMBERS, seal(members))
        for sums in self.engine.sums_to_stored(only_changed=True):
            name = f"{records.SUMS_PREFIX}{sums.day}/{sums.portfolio}"
            yield from self._write(name, seal(sums) if sums.rows else b"")
        while self._obsolete_records:
            yield from self._write(self._obsolete_records.pop(), b"")

    def _write(self, name: str, value: bytes) -> Iterator[StatePiece]:
        """Yield a record's pieces, and a deletion for each piece that the record no longer fills.

        An empty `value` deletes the whole record.
        """
        count = -(-len(value) // PIECE_BYTES)
        previous_count = self._piece_counts.pop(name, 0)
        for number in range(max(count, previous_count)):
            piece = value[number * PIECE_BYTES : (number + 1) * PIECE_BYTES]
            yield f"{number}:{name}", piece or None
        if count:
            self._piece_counts[name] = count
