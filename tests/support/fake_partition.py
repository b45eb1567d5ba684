"""A worker's partition with no broker: its records are made here, and its commits are kept."""

import json
from typing import NamedTuple

from consumers.worker.partition import Partition
from consumers.worker.schema_registry import SchemaRegistry
from consumers.worker.steps import run_to_completion
from producers.kafka.connection import Connection
from stream.storage.partition_loader import PartitionLoader
from tests.support.synthetic import new_engine

METER_LIMIT = 100
NO_REGISTRY = SchemaRegistry(Connection())


class KafkaRecord(NamedTuple):
    """The fields of a fetched record that a partition uses."""

    offset: int
    key: bytes | None
    value: bytes
    topic: str = "wattcast.readings"
    partition: int = 0
    headers: tuple = ()


class RecordingPublisher:
    """Keeps the records of each transaction, instead of publishing them."""

    def __init__(self):
        """Start with no transactions."""
        self.transactions = []

    def publish(self, records, *_):
        """Keep one transaction's records."""
        self.transactions.append(list(records))

    def close(self):
        """Do nothing, as there is no connection."""

    def messages(self, topic):
        """Return, for each transaction, its messages to one topic."""
        return [
            [json.loads(record.value) for record in records if record.topic == topic]
            for records in self.transactions
        ]


def restore_partition(messages, publisher, **settings):
    """Return a cluster's only partition as the publisher has stored it, with all messages fetched.

    A message is a dict to send as JSON with its meter as the key, or bytes to send with no key.
    """
    stored = {}
    for transaction in publisher.transactions:
        stored |= {record.key: record.value for record in transaction if record.topic == "state"}
    pieces = {key: value for key, value in stored.items() if value is not None}
    loader = PartitionLoader(new_engine((0, 1), horizon=2, **settings), 1, accept_loss=False)
    checkpoints = run_to_completion(loader.load_in_steps(pieces))
    partition = Partition(0, "wattcast.readings", checkpoints, publisher, loader.outbox)
    records = []
    for offset, message in enumerate(messages):
        if isinstance(message, bytes):
            records.append(KafkaRecord(offset, None, message))
        else:
            key = message.get("meter", "").encode() or None
            records.append(KafkaRecord(offset, key, json.dumps(message).encode()))
    partition.receive(records, len(records))
    return partition


def process_and_commit_all(partition):
    """Process and commit one batch after another, until the backlog is empty."""
    while partition.can_process:
        partition.process_batch(NO_REGISTRY, METER_LIMIT)
        partition.start_commit()
        partition.finish_commit()
