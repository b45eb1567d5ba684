"""One input partition in the hands of one worker: take records, then commit all that follows."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from producers.publisher import Publisher, Record, results_of
from producers.topics import partition_of
from stream import published
from stream.errors import RejectedError
from stream.messages import Part, Reading, parse_input
from stream.outbox import Outbox
from stream.storage.checkpoints import Checkpoints


class Partition:
    """If a commit fails, this object is ahead of the stored state, and has to be dropped."""

    def __init__(
        self, number: int, topic: str, checkpoints: Checkpoints, publisher: Publisher
    ) -> None:
        self.number, self.head, self.desk = number, checkpoints.head, checkpoints.desk
        self.engine = self.desk.engine
        self.fed_at = -float("inf")  # When the feed last sent a tick, on the monotonic clock.
        self.reasons: Counter[str] = Counter()  # Of the refusals in the commit under way.
        self.state_bytes = 0  # Likewise.
        self._topic, self._checkpoints, self._publisher = topic, checkpoints, publisher
        self._rejected: list[Record] = []

    @property
    def next_offset(self) -> int:
        """Where the readings go on."""
        return self.head.next_offset or 0

    def take(self, records: list[Any], position: int) -> None:
        """Learn records. `position` is the offset after them and after any markers that follow."""
        due = self.next_offset
        for record in records:
            if record.offset >= due:
                try:
                    self._take(record)
                except RejectedError as error:
                    self.reject(record, error)
        self.head.next_offset = max(due, position)

    def _take(self, record: Any) -> None:
        message = parse_input(record.value)
        if isinstance(message, Reading):
            self._check_key(message.meter, record.key)
            self.desk.take(message.series())
        elif isinstance(message, Part):
            self._check_key(message.part_of, record.key)
            self.desk.receive(message)
        else:
            self.desk.tick(int(message.tick.timestamp()), message.source)
            self.fed_at = time.monotonic() if message.source == "feed" else self.fed_at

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
        self.reasons[error.reason] += 1
        name = None if key is None else key[:1000].decode(errors="replace")
        self._rejected.append(
            Record("rejected", name, published.encode_rejected(error, source, key, value))
        )

    def stage(self) -> Outbox:
        """Start to send the results, the refusals and the state, in one transaction."""
        outbox = self.engine.drain()
        for retraction in outbox.retractions:
            key, value = retraction.meter.encode(), published.rebuild(retraction)
            self._reject(retraction.error, (self._topic, self.number, None), key, value)
        self._publisher.stage(self._records(outbox))
        return outbox

    def _records(self, outbox: Outbox) -> Iterator[Record]:
        yield from results_of(outbox)
        rejected, self._rejected, self.state_bytes = self._rejected, [], 0
        yield from rejected
        for key, value in self._checkpoints.records(outbox):
            self.state_bytes += len(key) + len(value or b"")
            yield Record("state", key, value, self.number)

    def commit(self) -> None:
        """Add the input offset to the transaction, and commit it."""
        self._publisher.commit(self.head.next_offset)

    def close(self) -> None:
        """Let go of the partition."""
        self._publisher.close()
