"""Find the message that has made a partition raise an unexpected error.

After such an error the partition is discarded, and restored from its last commit. The same records
then come again, and the search treats them with more care in two ways:

1. Each message of readings is first *rehearsed*: it is processed on a copy of its meter. One that
   raises there is rejected, and the real meter never sees it. Its meter is rehearsed from then on,
   so that a meter that fails again and again costs only one restore.
2. Transactions get smaller with every error, until the one that fails holds a single record. That
   record is rejected when it next comes. This finds the faults that a rehearsal does not, such as
   a fault in a tick, the message that tells the engine the time.

An error that does not happen again, such as a passing lack of memory, rejects nothing.
"""

from collections.abc import Set
from math import inf
from typing import NamedTuple

from stream.core.errors import RejectedError, failure_as_rejection
from stream.engine.engine import Engine
from stream.messages.events import DecodedReadings
from stream.messages.readings import DecodedReading
from stream.storage.journal import pack_change
from stream.storage.snapshot import pack_meter, unpack_meter

# Restores are slow and commits are quick, so each error shrinks the transactions by this factor,
# and not by half. A full batch is narrowed down to one record in three steps.
_SHRINK_FACTOR = 32


class RecordSpan(NamedTuple):
    """The fetched Kafka records that one transaction has taken in."""

    record_count: int
    last_offset: int  # -1 if there is none.


class FaultSearch:
    """What a worker knows about one partition's faults. It outlasts the partition's restores."""

    def __init__(self) -> None:
        """Start with no known fault."""
        self._last_suspect_offset = -1
        self._max_messages = inf
        self._failed_meters: set[str] = set()
        self._rejection_by_offset: dict[int, RejectedError] = {}

    def record_failure(self, error: Exception, span: RecordSpan) -> bool:
        """Narrow the search after a transaction has failed. Return False if no record is at fault.

        No record is at fault if the transaction took none, or only one that it rejected unread.
        """
        if span.record_count == 0 or (
            span.record_count == 1 and span.last_offset in self._rejection_by_offset
        ):
            return False
        if span.record_count == 1 and self._is_searching_at(span.last_offset):
            self._rejection_by_offset[span.last_offset] = failure_as_rejection(error)
        self._max_messages = max(span.record_count // _SHRINK_FACTOR, 1)
        self._last_suspect_offset = span.last_offset
        return True

    def max_messages(self, next_offset: int) -> float:
        """Return how many messages a transaction may hold, given the next offset to process."""
        return self._max_messages if self._is_searching_at(next_offset) else inf

    def rejection_of(self, offset: int) -> RejectedError | None:
        """Return why the record at an offset must be rejected unread, if it must."""
        return self._rejection_by_offset.get(offset)

    def suspects(self, meters: Set[str], next_offset: int) -> Set[str]:
        """Return the meters of a batch whose messages must be rehearsed.

        Within the transaction that failed last, that is all of them. After it, it is only those
        that have failed a rehearsal before.
        """
        return meters if self._is_searching_at(next_offset) else self._failed_meters & meters

    def rehearse(self, engine: Engine, meter: str, reading: DecodedReading) -> None:
        """Process a message on a copy of its meter, and serialise what that changes.

        Raises
        ------
        RejectedError
            With the reason "failed", if either step raises an unexpected error. The meter is then
            remembered, so that its later messages are rehearsed too.
        """
        try:
            rehearsal = engine.without_meters()
            if meter in engine.meters:
                rehearsal.restore_meter(unpack_meter(pack_meter(engine.meter_state(meter))).state)
            outbox = rehearsal.process([DecodedReadings({meter: [reading]})])
            for _, change in outbox.journal:
                pack_change(change)
            if meter in rehearsal.meters:
                pack_meter(rehearsal.meter_state(meter))
        except Exception as error:
            self._failed_meters.add(meter)
            raise failure_as_rejection(error) from error

    def _is_searching_at(self, offset: int) -> bool:
        """Return whether an offset lies within the transaction that failed last."""
        return offset <= self._last_suspect_offset
