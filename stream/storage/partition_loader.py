"""`PartitionLoader`: rebuild an engine from a partition's records, or say what that would lose.

A *snapshot* is one meter's whole stored state, and the *journal* logs the changes to meters since
their snapshots. The *head* record says which records belong to the last commit. Each record is
stored in *pieces*, as `stream.storage.records` describes. A meter that is *set aside* has its
readings refused. Error messages call a snapshot a "checkpoint", and call the stored clock and
portfolios "the desk's record".

The loader leaves most meters *packed*: it reads only their *outlines*, and the engine unpacks each
when it is first used. See `stream.storage.packed_meters`.
"""

from collections.abc import Collection, Generator, Iterator
from contextlib import contextmanager
from typing import Any

from stream.core.errors import NewerFormatError, StateError
from stream.engine.engine import Engine
from stream.engine.state import SharedState
from stream.messages.outbox import Outbox
from stream.meter_store.meter_table import MeterOutline
from stream.storage import records
from stream.storage.checkpoints import Checkpoints
from stream.storage.envelope import Sealed, checksum_of, malformed_as_damage, require, unsealed
from stream.storage.journal import read_entry
from stream.storage.packed_meters import PackedMeters, StoredMeter, describe_damaged_snapshot
from stream.storage.records import Head, join_pieces
from stream.storage.restore import restore_in_steps, with_current_settings
from stream.storage.shapes import HeadShape, check_shared_state

_HOW_TO_ACCEPT_LOSS = "to go on without it, start a worker once with --accept-loss"
_MAX_QUOTED_NAME_LENGTH = 60
# After a loss, a commit goes through the number of every journal record that the head names.
_MAX_MISSING_JOURNAL_RECORDS = 1_000_000


class PartitionLoader:
    """Loads one partition's stored state into an empty engine, once.

    A damaged snapshot, or a change that does not fit its meter, sets only that meter aside.
    Anything else that is damaged or missing is a loss, which stops the load unless losses are
    accepted. If they are, such a change is a loss too, and all meters are unpacked to find it.

    Attributes
    ----------
    losses : list of str
        A description of each loss that was accepted.
    outbox : Outbox
        The changes that loading has made, for new settings. They belong in the first commit.
    """

    def __init__(self, engine: Engine, partition_count: int | None, *, accept_loss: bool) -> None:
        """Prepare to load. If `partition_count` is given, the state must be for that many."""
        self.losses: list[str] = []
        self.outbox = Outbox()
        self._engine = engine
        self._partition_count = partition_count
        self._accept_loss = accept_loss
        self._head = Head(partition_count or 0)
        self._piece_counts: dict[str, int] = {}
        self._meters: dict[str, StoredMeter] = {}
        self._checksums: dict[str, int] = {}
        self._other_records: dict[str, Sealed] = {}

    def report_loss(self, description: str) -> None:
        """Add a loss to `losses` if losses are accepted, and otherwise raise a `StateError`."""
        if not self._accept_loss:
            raise StateError(f"{description}; {_HOW_TO_ACCEPT_LOSS}")
        self.losses.append(description)

    def load_in_steps(
        self,
        pieces: dict[str, Sealed],
        *,
        applies_settings: bool = True,
        meters_to_read: Collection[str] = (),
    ) -> Generator[bool, None, Checkpoints]:
        """Rebuild the engine as of the last commit, yielding often so that the caller can stop.

        Parameters
        ----------
        pieces : dict
            The latest value of each key in the partition of the state topic. It is emptied.
        applies_settings : bool
            Whether meters get the engine's settings. Without that, the returned checkpoints also
            leave the records of the clock and the portfolios alone.
        meters_to_read : collection of str
            The ids of meters to unpack at once. If losses are accepted, every meter is unpacked
            unless this names some, in which case the others stay packed.

        Returns
        -------
        Checkpoints
            The writer of the partition's further state.

        Raises
        ------
        StateError
            If something is lost, a later release wrote the state, or it does not fit the settings.
        """
        # 1. Read the snapshots' outlines, and the head record.
        for name, value, piece_count in join_pieces(pieces):
            self._piece_counts[name] = piece_count
            if name.startswith(records.METER_PREFIX):
                self._read_meter(name.removeprefix(records.METER_PREFIX), value)
                yield True
            else:
                self._other_records[name] = bytes(value)  # A view would keep a large buffer alive.
        self._open_head()
        has_right_digest = self._head.digest in (None, sum(self._checksums.values()))
        checkpoints = Checkpoints(
            self._engine,
            self._head,
            self._piece_counts,
            self._checksums,
            writes_shared_state=applies_settings,
        )

        # 2. Give each meter its changes in the journal.
        packed = PackedMeters(self._meters, checkpoints)
        for sequence in range(self._head.oldest, self._head.sequence + 1):
            if not self._read_journal_record(sequence, packed):
                break  # The later records build on the lost one, so the meters see a gap instead.
            yield True

        # 3. Put the meters in the engine, with the clock and the portfolios.
        shared, portfolio_by_record = self._open_shared_state()
        outlines = {}
        # If the digest is wrong, all meters are unpacked to find a damaged one that explains it.
        if has_right_digest or self._engine.set_aside:
            outlines = self._outlines_to_keep(meters_to_read, applies_settings=applies_settings)
        self._engine.restore_packed(outlines, packed.unpack_into_engine)
        states = packed.unpack(
            sorted(self._meters.keys() - outlines.keys()),
            self.report_loss if self._accept_loss else None,
        )
        for _ in restore_in_steps(
            self._engine, states, shared, self.outbox, applies_settings=applies_settings
        ):
            yield True
        if not (has_right_digest or self._engine.set_aside):  # A digest may leave out such meters.
            self.report_loss("some meters' checkpoints are not those of the last commit")
        checkpoints.delete_later(
            name
            for name, portfolio in portfolio_by_record.items()
            if not self._engine.owns(portfolio)
        )
        if self.losses:
            checkpoints.owe_all_snapshots()
        return checkpoints

    @contextmanager
    def _damage_as_loss(self, subject: str) -> Iterator[None]:
        """Report damage to the record named by `subject` as a loss. A newer format is fatal."""
        try:
            yield
        except NewerFormatError as error:
            raise NewerFormatError(f"{subject} {error}") from None
        except StateError as error:
            self.report_loss(f"{subject} {error}")

    def _read_meter(self, name: str, record: Sealed) -> None:
        """Keep a meter's record to unpack later, or set the meter aside if that is damaged."""
        try:
            self._meters[name] = StoredMeter.from_record(name, record)
            self._checksums[name] = checksum_of(record)
        except NewerFormatError as error:
            raise NewerFormatError(f"the checkpoint of meter {name!r} {error}") from None
        except StateError as error:
            self._engine.restore_as_set_aside(name, describe_damaged_snapshot(name, error))

    def _open_head(self) -> None:
        """Read the head record, and check that the other records are those of its commit."""
        self._check_record_names()
        if records.HEAD in self._other_records:
            head = self._other_records[records.HEAD]
            with self._damage_as_loss("the head record"), unsealed(head) as data:
                HeadShape.check(data)
                stored = Head(**data)
                max_length = len(self._other_records) + _MAX_MISSING_JOURNAL_RECORDS
                require(stored.sequence - stored.oldest < max_length, "the length of its journal")
                self._head = stored
        elif self._piece_counts:
            self.report_loss("the head record, which holds the input offset, is missing")

        if self._partition_count and self._head.partitions != self._partition_count:
            raise StateError(
                f"the state was written for {self._head.partitions} partitions, and there are now"
                f" {self._partition_count}; see `Change the partition count` in"
                " docs/how-to/manage-state.md"
            )
        sequences = (meter.journal_sequence for meter in self._meters.values())
        newest_sequence = max(sequences, default=0)
        if newest_sequence > self._head.sequence:  # After a loss, new records must count as newer.
            self._head.oldest = newest_sequence + 1
            self._head.sequence = newest_sequence
        missing_count = self._head.meters - len(self._meters) - len(self._engine.set_aside)
        if missing_count > 0:
            self.report_loss(
                f"the checkpoints of {missing_count} of {self._head.meters} meters are missing"
            )
            self._head.digest = None

    def _check_record_names(self) -> None:
        """Report a loss if a record has a name that Wattcast never writes."""
        for name in self._other_records:
            is_numbered = name.startswith((records.JOURNAL_PREFIX, records.SUMS_PREFIX))
            if not is_numbered and name not in (records.HEAD, records.PROGRESS, records.MEMBERS):
                quoted = repr(name[:_MAX_QUOTED_NAME_LENGTH])
                self.report_loss(f"the record {quoted} is damaged: Wattcast writes no such key")
                return

    def _read_journal_record(self, sequence: int, packed: PackedMeters) -> bool:
        """Give the packed meters their changes in a journal record. Return False if it is lost."""
        with self._damage_as_loss(f"journal record {sequence}"):
            value = self._other_records.pop(f"{records.JOURNAL_PREFIX}{sequence}", None)
            if value is None:
                raise StateError("is missing")
            with unsealed(value) as entries:
                packed.add_journal_record(sequence, list(map(read_entry, entries)))
            return True
        return False

    def _outlines_to_keep(
        self, meters_to_read: Collection[str], *, applies_settings: bool
    ) -> dict[str, MeterOutline]:
        """Return the outlines of the meters that can stay packed, in order of id.

        Portfolios, meters with no outline and those whose settings change are unpacked at once.
        """
        if self._accept_loss and not meters_to_read:
            return {}
        fleet = self._engine.fleet
        outlines = {
            name: meter.outline
            for name, meter in sorted(self._meters.items())
            if meter.outline and name not in meters_to_read and name not in fleet.portfolios
        }
        if not applies_settings:
            return outlines
        specs = {name: outline.spec for name, outline in outlines.items()}
        return {name: outlines[name] for name in with_current_settings(specs, fleet)}

    def _open_shared_state(self) -> tuple[SharedState | None, dict[str, str]]:
        """Return the stored clock and portfolios, and the portfolio of each record of sums."""
        opened: dict[str, Any] = {}
        for name, value in self._other_records.items():
            if name in (records.PROGRESS, records.MEMBERS) or name.startswith(records.SUMS_PREFIX):
                with self._damage_as_loss("the desk's record"), unsealed(value) as data:
                    opened[name] = data
        progress = opened.pop(records.PROGRESS, None)
        members = opened.pop(records.MEMBERS, {})
        sums = list(opened.values())
        with self._damage_as_loss("the desk's record"), malformed_as_damage():
            if progress is not None:
                check_shared_state({"progress": progress, "members": members, "sums": sums})
            portfolio_by_record = {name: str(day[0]) for name, day in opened.items()}
            shared = SharedState(progress, members, sums) if progress else None
            return shared, portfolio_by_record
        return None, dict.fromkeys(opened, "")  # No portfolio has that name, so they are deleted.
