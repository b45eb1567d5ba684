"""Connect a run to the SQL record: take the desk's overrides from it, and write the results to it.

The desk logs each override that a trader enters or withdraws, and the record makes a revision of
the schedule at once. With no worker to hear of those, the next run reads the log, and its engine
*adopts* the revisions as its own schedules. The record gets the messages that Kafka would carry.
It numbers the run's schedules, and the engine adopts them again under those numbers.

A *revision* is one numbered version of a day's schedule, and its *head* is its metadata, without
the curves. The *spool* is a temporary file in which messages wait for the commit.
"""

import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel

from consumers.options import RecordOptions
from consumers.record import overrides
from consumers.record.bookings import Basis, GateKey, find_booking
from consumers.record.clock import read_record_time
from consumers.record.day_gates import DayGate, read_day_gate
from consumers.record.derived_versions import store_derived_versions
from consumers.record.revisions import RevisionHead, read_revision
from consumers.record.run_writer import RunFacts, write_run
from consumers.record.staging import can_take_staged_rows
from consumers.record.store import RecordStore
from producers.feeds.reference_inputs import ReferenceInputs
from producers.processes import ProcessStartError, count_forkable_cores
from producers.progress import Position, track
from stream.core import zones
from stream.core.forecast_codes import ORDER
from stream.core.limits import WINDOW_DAYS
from stream.engine.engine import Engine
from stream.messages.book import Override
from stream.messages.changes import IssuedSchedule
from stream.messages.events import AdoptRevision, DaysExpired
from stream.messages.outbox import Outbox, ScheduleAttribution
from stream.messages.outgoing import OutgoingRecord, encode_for_recorder
from stream.meter_store.meter import Meter
from stream.meters.calendar import to_date
from stream.scheduling.drafting import to_published
from wattcast.runs.background_staging import StagingSpool
from wattcast.trading.bids import rank_schedule, require_closure

# A run that goes on from a state needs no override that ended longer ago than this.
_OVERRIDE_LOOKBACK_S = 2 * WINDOW_DAYS * zones.SECONDS_PER_DAY
_MIN_STAGED_READINGS = 10_000  # A smaller run saves less time than a scratch record costs.


class Recording:
    """An open record. Messages wait in `spool` until `commit`, so it gets all of a run or none."""

    def __init__(self, options: RecordOptions) -> None:
        """Open the store that the options name, and a temporary folder for the spool."""
        self._retain_days = options.retain_days
        self._resources = ExitStack()
        self.store = RecordStore(options.store or "")
        self._resources.callback(self.store.close)
        self._is_committed = False
        # Sentences for the user, after `commit`, on schedules that do not count as bought.
        self.closed_gate_remarks: list[str] = []
        self.submission_remarks: list[str] = []
        folder = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="wattcast-"))
        self.spool = StagingSpool(Path(folder))

    def close(self) -> None:
        """Close the store, and discard any message that has not been committed."""
        self._resources.close()

    def announce_expired_days(self, engine: Engine, now_epoch_s: int) -> None:
        """Tell the engine which days the commit will delete, for a run that issues ahead.

        Only such a run moves the record's clock to its own time, by which the days expire.
        """
        if now_epoch_s <= time.time():
            # A market's delivery day can reach into the next local day, whose cost is kept.
            first_kept_day = now_epoch_s // zones.SECONDS_PER_DAY - self._retain_days - 1
            engine.process([DaysExpired(first_kept_day)])

    def start_staging(self, reading_count: int, now_epoch_s: int) -> None:
        """Start staging the rows on another core, if the run is long and the record is empty."""
        if reading_count < _MIN_STAGED_READINGS or count_forkable_cores() == 1:
            return
        with self.store.read_transaction() as connection:
            is_wanted = can_take_staged_rows(connection)
        if is_wanted:
            # The system may have no room for another process, or for the memory that it shares.
            with suppress(ProcessStartError, OSError):
                self.spool.start_staging(now_epoch_s, self._resources)

    def synchronize(
        self,
        engine: Engine,
        reference_inputs: ReferenceInputs,
        now_epoch_s: int,
        as_of_epoch_s: int | None,
    ) -> ReferenceInputs:
        """Apply the desk's new overrides to the engine, and spool the files' prices and overrides.

        Parameters
        ----------
        engine
            The engine, after its state has been restored.
        reference_inputs
            What the run's files say.
        now_epoch_s
            The time of the run.
        as_of_epoch_s
            If given, later entries of the log are left for a later run.

        Returns
        -------
        ReferenceInputs
            The same inputs. A file of overrides replaces all that the engine has, so if there is
            one, the desk's overrides are added to it.
        """
        store_derived_versions(self.store)
        known_by_epoch_s = as_of_epoch_s or zones.LATEST_EPOCH_S
        since_epoch_s = now_epoch_s - _OVERRIDE_LOOKBACK_S if engine.meters else 0
        with self.store.read_transaction() as connection:
            log = overrides.read_log_after(connection, engine.reference.desk_entry)
            desk_overrides = overrides.read_desk_overrides_in_force(
                connection, since_epoch_s, known_by_epoch_s
            )
            self._reconcile_stored_schedules(connection, engine, now_epoch_s)
        for entry in log:
            if entry.time_epoch_s > known_by_epoch_s:
                break
            _apply_log_entry(engine, entry)

        self.spool.add(
            *(OutgoingRecord("prices", None, _encode(price)) for price in reference_inputs.prices)
        )
        file_overrides = reference_inputs.overrides
        if file_overrides is None:
            return reference_inputs
        merged: dict[str, Override] = {
            item.key: item for item in (*desk_overrides, *file_overrides)
        }
        # An override that has not ended, and is in neither list, was deleted from the file.
        for keys in engine.reference.overrides.to_stored(now_epoch_s).values():
            self.spool.add(
                *(OutgoingRecord("book", key, None) for key in keys if key not in merged)
            )
        self.spool.add(
            *(OutgoingRecord("book", item.key, _encode(item)) for item in file_overrides)
        )
        return reference_inputs._replace(overrides=list(merged.values()))

    def _reconcile_stored_schedules(
        self, connection: sa.Connection, engine: Engine, now_epoch_s: int
    ) -> None:
        """Have the restored engine adopt the record's revisions, and spool those that it lacks.

        The record lacks a schedule if it is new, or if an earlier run used the state without it.
        """
        record_epoch_s = read_record_time(connection, now_epoch_s).epoch_s
        for meter, issued in _list_current_schedules(engine):
            if gate := _read_gate_of(connection, meter, issued):
                head = gate.choose_current(record_epoch_s)
                # A number that the engine has given out without the record is not used again.
                _adopt(connection, engine, head, min_version=issued.version)
            else:
                self.spool.add(*_encode_stored_schedule(meter, issued))

    def commit(self, engine: Engine, now_epoch_s: int, *, issues_ahead: bool) -> None:
        """Write every spooled message and delete expired rows, in one transaction.

        Afterwards the engine's schedules are the record's revisions, under the record's numbers. A
        later call writes nothing, and only takes in any revisions that have been made since.

        Parameters
        ----------
        engine
            The engine, at the end of its run.
        now_epoch_s
            The time of the run.
        issues_ahead
            Whether the run has issued schedules ahead of their gates, for a desk to trade on.

        Raises
        ------
        RecordError
            If nothing could be written. The error names a row that the database has refused.
        """

        def send_messages(position: Position, write: Callable[..., None]) -> None:
            """Write the spool's messages."""
            for messages, end in self.spool.read_calls(0, self.spool.size_bytes):
                write(*messages)
                position.reach(end)

        if not self._is_committed:
            desk_entry = engine.reference.desk_entry if issues_ahead else None
            member_forecasts: list[OutgoingRecord] = []
            if issues_ahead:
                outbox = Outbox(desk_details=list(engine.forecast_members(now_epoch_s)))
                member_forecasts += encode_for_recorder(outbox, engine.fleet)
            facts = RunFacts(now_epoch_s, self._retain_days, desk_entry, member_forecasts)
            with track("Writing the record", self.spool.size_bytes) as advance:
                position = Position(self.spool.size_bytes, advance)
                staged = self.spool.finish_staging(position.reach)
                write_run(self.store, partial(send_messages, position), facts, staged)
            self._is_committed = True
        if issues_ahead:
            self._adopt_recorded_revisions(engine, now_epoch_s)

    def _adopt_recorded_revisions(self, engine: Engine, now_epoch_s: int) -> None:
        """Have the engine adopt the revisions that the record has made of its schedules.

        A schedule that was made after its gate gives way to the revision that counts, as it does in
        an engine that has made both. The remarks name the other schedules that do not count.
        """
        heads: list[RevisionHead] = []
        with self.store.read_transaction() as connection:
            record_epoch_s = read_record_time(connection, now_epoch_s).epoch_s
            for meter, issued in _list_current_schedules(engine):
                gate = _read_gate_of(connection, meter, issued)
                if gate and (head := _find_revision_of(connection, gate, issued, record_epoch_s)):
                    # The engine may refuse the earlier revision, so its own gets its number first.
                    _adopt(connection, engine, head)
                    current = gate.choose_current(record_epoch_s)
                    if head.status == "late" and current.is_in_time:
                        _adopt(connection, engine, current)
                    heads.append(head)
            self.submission_remarks = list(_describe_submissions(connection, heads, record_epoch_s))
        # A schedule with the status `late` says so itself.
        last_heads = {head.meter: head for head in heads}.values()
        too_late = [head for head in last_heads if not head.is_in_time and head.status != "late"]
        self.closed_gate_remarks = []
        if too_late:
            others = f" and {len(too_late) - 1:,} more" if len(too_late) > 1 else ""
            self.closed_gate_remarks.append(
                f"The schedule for {too_late[0].day} of {too_late[0].meter}{others} has reached the"
                " record after its gate, so it does not count as bought."
            )


def _list_current_schedules(engine: Engine) -> list[tuple[Meter, IssuedSchedule]]:
    """Return each gated meter's current schedules, with the meter, in order of deadline.

    Sub-portfolios come first, because their schedules add up to their parents'.
    """
    gated = [meter for meter in engine.meters.values() if meter.spec.has_gates]
    gated.sort(key=lambda meter: engine.fleet.depth_of(meter.name))
    return [
        (meter, issued)
        for meter in gated
        for issued in sorted(
            engine.gates_of(meter.name).schedules.values(),
            key=lambda issued: rank_schedule(to_published(meter, issued)),
        )
    ]


def _read_gate_of(
    connection: sa.Connection, meter: Meter, issued: IssuedSchedule
) -> DayGate | None:
    """Return the record's revisions for the gate and day of one of the engine's schedules."""
    key = GateKey.of(require_closure(to_published(meter, issued)))
    return read_day_gate(connection, meter.name, to_date(issued.day), key)


def _find_revision_of(
    connection: sa.Connection, gate: DayGate, issued: IssuedSchedule, now_epoch_s: int
) -> RevisionHead | None:
    """Return the revision that one of the engine's schedules has become, if the record has it.

    While the gate is open that is the newest, which may have overrides that came during the run.
    """
    current = gate.choose_current(now_epoch_s)
    if current.is_in_time and current.gate_epoch_s >= now_epoch_s:
        return current
    for head in (current, *reversed(gate.heads)):
        order = read_revision(connection, head).curves["order"].astype(np.float32)
        if head.status == issued.status and np.array_equal(order, issued.curves[ORDER]):
            return head
    return None


def _describe_submissions(
    connection: sa.Connection, heads: Iterable[RevisionHead], now_epoch_s: int
) -> Iterator[str]:
    """Yield a sentence for each revision whose gate is open, and already has a submission."""
    for head in heads:
        if not head.is_in_time or head.gate_epoch_s < now_epoch_s:
            continue
        booking = find_booking(connection, head.meter, head.day, head.gate)
        if booking is None or booking.basis != Basis.SUBMITTED:
            continue
        if booking.version == head.version:
            yield (
                f"Version {head.version} of {head.meter} for {head.day} is already submitted, so do"
                " not send it again."
            )
        else:
            yield (
                f"Version {booking.version} of {head.meter} for {head.day} has been submitted, and"
                f" still counts as bought. If you send version {head.version}, say so with"
                " `wattcast submit`."
            )


def _adopt(
    connection: sa.Connection, engine: Engine, head: RevisionHead, min_version: int = 1
) -> None:
    """Make a revision the engine's schedule, with a version number of at least `min_version`.

    The engine silently refuses a revision that does not fit, as one made under other settings.
    """
    revision = read_revision(connection, head).with_head(version=max(head.version, min_version))
    engine.process([AdoptRevision(revision.to_message())])


def _encode_stored_schedule(meter: Meter, issued: IssuedSchedule) -> Iterator[OutgoingRecord]:
    """Encode a schedule of a stored state for the record.

    Of its attribution, the state has kept only what overrides have added to the order.
    """
    added = issued.curves[ORDER] - issued.order_before_overrides
    attribution = ScheduleAttribution(
        completeness=None,
        members=None,
        components={"overrides": added} if added.any() else {},
        before_overrides=issued.curves - added if added.any() else None,
    )
    published = to_published(meter, issued)._replace(attribution=attribution)
    return encode_for_recorder(Outbox(schedules=[published]), fleet=None)


def _apply_log_entry(engine: Engine, entry: overrides.LogEntry) -> None:
    """Enter or withdraw an override, for the schedules that the engine issues from now on."""
    if entry.action == overrides.ENTER:
        engine.reference.add(entry.override)
    else:
        engine.reference.withdraw(entry.override.key)
    engine.reference.mark_desk_entry_applied(entry.entry_number)


def _encode(message: BaseModel) -> bytes:
    """Encode a message as the JSON that its topic would carry."""
    return message.model_dump_json(exclude_none=True).encode()
