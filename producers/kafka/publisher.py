"""Publish one partition's results, state and offset, all or nothing."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from kafka import OffsetAndMetadata, TopicPartition

from producers.kafka.connection import Connection
from producers.kafka.topics import partition_of
from producers.kafka.transactions import Transactions
from stream.messages import outgoing
from stream.messages.outbox import Outbox


class Record(NamedTuple):
    """A message to send. With no partition, it goes where its key belongs."""

    topic: str  # The short name.
    key: str | None
    value: bytes | None
    partition: int | None = None


def results_of(outbox: Outbox) -> Iterator[Record]:
    """The messages for all that an engine has to tell."""
    for forecasts in outbox.forecasts:
        for message in outgoing.encode_forecasts(forecasts):
            yield Record("forecasts", forecasts.meter, message)
    for score in outbox.scores:
        yield Record("scores", score.meter, outgoing.encode_score(score))
    for schedule in outbox.schedules:
        yield Record("schedules", schedule.meter, outgoing.encode_schedule(schedule))
    for part in outbox.parts:
        yield Record("readings", part.part_of, part.model_dump_json(exclude_defaults=True).encode())


class Publisher:
    """The one writer of an input partition. Making a new one fences the one before."""

    def __init__(self, connection: Connection, partition: int, counts: dict[str, int]) -> None:
        self._connection, self._partition, self._counts = connection, partition, counts
        self._topics = {name: connection.topic(name) for name in counts}
        self._sent: list[Any] = []
        self._transactions = Transactions(connection, connection.topic(f"partition-{partition}"))
        self._producer = self._transactions.producer

    def stage(self, records: Iterable[Record]) -> None:
        """Open a transaction, and start sending."""
        self._producer.begin_transaction()
        send, self._sent = self._producer.send, []
        for topic, key, value, partition in records:
            if partition is None:
                count = self._counts[topic]
                partition = self._partition % count if key is None else partition_of(key, count)
            keyed = None if key is None else key.encode()
            self._sent.append(send(self._topics[topic], value, keyed, partition=partition))

    def commit(self, next_offset: int | None) -> None:
        """Make it all visible at once, with the offset of the next reading.

        If this raises, the partition's next restore settles whether it committed.
        """
        self._transactions.await_call(lambda: self._commit(next_offset))

    def _commit(self, next_offset: int | None) -> None:
        self._producer.flush()
        for future in self._sent:
            if not future.succeeded():  # A flush returns whether or not the sends worked.
                future.get(timeout=30)
        if next_offset is not None:
            # The group goes by name alone. Fencing already keeps out a former owner, and a check
            # of the generation would also fail the rightful one whenever another worker joins.
            source = TopicPartition(self._topics["readings"], self._partition)
            offsets = {source: OffsetAndMetadata(next_offset, "", -1)}
            self._producer.send_offsets_to_transaction(offsets, self._connection.topic("workers"))
        self._producer.commit_transaction()

    def close(self) -> None:
        """Let go at once. An open transaction is aborted by the partition's next writer."""
        self._transactions.close()
