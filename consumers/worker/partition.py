"""One input partition in the hands of one worker: take records, then commit all that follows."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

from producers.kafka.publisher import Publisher, Record, results_of
from producers.kafka.topics import partition_of
from stream.basics.compiled import Array
from stream.basics.errors import RejectedError
from stream.engine.joining import joined
from stream.messages import outgoing
from stream.messages.incoming import Part, Reading, parse_input
from stream.messages.outbox import Outbox
from stream.meters.series import Series
from stream.meters.spec import MeterSpec
from stream.storage.checkpoints import Checkpoints

Waiting = dict[str, tuple[list[Series], list[Any]]]  # By meter: readings, and their records.


class Batch(NamedTuple):
    """What one transaction holds."""

    outbox: Outbox
    rejections: Counter[str]  # By reason.
    ledgers: dict[MeterSpec, Array]
    state_bytes: int
    next_offset: int
    learning_seconds: float
    staged_at: float


class Partition:
    """If a commit fails, this object is ahead of the stored state, and has to be dropped."""

    def __init__(
        self, number: int, topic: str, checkpoints: Checkpoints, publisher: Publisher
    ) -> None:
        self.number, self.head, self.desk = number, checkpoints.head, checkpoints.desk
        self.engine = self.desk.engine
        self.fed_at = -float("inf")  # When the feed last sent a tick, on the monotonic clock.
        self.staged: Batch | None = None
        self._reasons: Counter[str] = Counter()
        self._learning = 0.0
        self._topic, self._checkpoints, self._publisher = topic, checkpoints, publisher
        self._rejected: list[Record] = []

    @property
    def next_offset(self) -> int:
        """Where the readings go on."""
        return self.head.next_offset or 0

    def take(self, records: list[Any], position: int) -> None:
        """Learn records. `position` is the offset after them and after any markers that follow."""
        due, started = self.next_offset, time.perf_counter()
        waiting: Waiting = defaultdict(lambda: ([], []))
        for record in records:
            if record.offset >= due:
                try:
                    self._sort(record, waiting)
                except RejectedError as error:
                    self.reject(record, error)
        self._learn(waiting)
        self.head.next_offset = max(due, position)
        self._learning += time.perf_counter() - started

    def _sort(self, record: Any, waiting: Waiting) -> None:
        """Put a reading with its meter's others. Anything else waits for the readings before it."""
        message = parse_input(record.value)
        if isinstance(message, Reading):
            self._check_key(message.meter, record.key)
            series, (readings, sources) = message.series(), waiting[message.meter]
            readings.append(series)
            sources.append(record)
            return
        self._learn(waiting)
        if isinstance(message, Part):
            self._check_key(message.part_of, record.key)
            self.desk.receive(message)
        else:
            self.desk.tick(int(message.tick.timestamp()), message.source)
            self.fed_at = time.monotonic() if message.source == "feed" else self.fed_at

    def _learn(self, waiting: Waiting) -> None:
        for readings, sources in waiting.values():
            for series, span in joined(self.engine, readings):
                try:
                    self.desk.take(series)
                except RejectedError as error:
                    for record in sources[span]:
                        self.reject(record, error)
        waiting.clear()

    def _check_key(self, meter: str, key: bytes | None) -> None:
        if key != meter.encode():
            raise RejectedError("wrong_key", f"the message's key must be its meter, {meter!r}")
        if (home := partition_of(meter, self.head.partitions)) != self.number:
            raise RejectedError(
                "wrong_partition",
                f"meter {meter!r} belongs on partition {home}; use the murmur2 partitioner"
                " (in librdkafka, partitioner=murmur2_random)",
            )

    def reject(self, record: Any, error: RejectedError) -> None:
        """Publish a refused record with the next commit."""
        source = (record.topic, record.partition, record.offset)
        self._reject(error, source, record.key, record.value)

    def report(self, refused: Iterable[tuple[Any, RejectedError]]) -> bool:
        """Reject the weather and prices that no commit has yet. True if there were any."""
        for record, error in refused:
            place = f"{record.topic}:{record.partition}"
            if record.offset > self.head.reported.get(place, -1):
                self.head.reported[place] = record.offset
                self.reject(record, error)
        return bool(self._rejected)

    def _reject(
        self,
        error: RejectedError,
        source: tuple[str, int, int | None],
        key: bytes | None,
        value: bytes | None,
    ) -> None:
        self._reasons[error.reason] += 1
        name = None if key is None else key[:1000].decode(errors="replace")
        self._rejected.append(
            Record("rejected", name, outgoing.encode_rejected(error, source, key, value))
        )

    def stage(self) -> None:
        """Start to send the results, the refusals and the state, in one transaction."""
        outbox, staged_at = self.engine.drain(), time.perf_counter()
        for retraction in outbox.retractions:
            key, value = retraction.meter.encode(), outgoing.rebuild(retraction)
            self._reject(retraction.error, (self._topic, self.number, None), key, value)
        state = [
            Record("state", *stored, self.number) for stored in self._checkpoints.records(outbox)
        ]
        self._publisher.stage(chain(results_of(outbox), self._rejected, state))
        self.staged = Batch(
            outbox,
            self._reasons,
            {spec: ledger.copy() for spec, ledger in self.engine.ledgers.items()},
            sum(len(record.key or "") + len(record.value or b"") for record in state),
            self.next_offset,
            self._learning,
            staged_at,
        )
        self._rejected, self._reasons, self._learning = [], Counter(), 0.0

    def commit(self) -> Batch:
        """Add the staged batch's input offset to its transaction, and commit that."""
        batch, self.staged = self.staged, None
        assert batch
        self._publisher.commit(batch.next_offset)
        return batch

    def close(self) -> None:
        """Let go of the partition."""
        self._publisher.close()
