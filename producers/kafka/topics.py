"""Create the topics, and refuse those that would lose data."""

import time
from contextlib import closing, suppress
from functools import lru_cache
from typing import Any

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import TopicAlreadyExistsError
from kafka.partitioner import murmur2

from producers.kafka.connection import TOPICS, Connection
from stream.basics.errors import BrokerError

_DAY_MS = 86_400_000
_CONFIGS = {
    "weather": {"retention.ms": str(45 * _DAY_MS)},
    "prices": {"retention.ms": str(400 * _DAY_MS)},
    "rejected": {"retention.ms": str(90 * _DAY_MS)},
    # Only closed segments are compacted, and a restore reads all that is not.
    "state": {
        "cleanup.policy": "compact",
        "segment.bytes": str(128 << 20),
        "segment.ms": str(_DAY_MS // 4),
        "min.cleanable.dirty.ratio": "0.3",
    },
}
_READ_WHOLE = ("weather", "prices")  # One partition keeps a revision after what it revises.


@lru_cache(maxsize=1 << 18)
def partition_of(meter: str, partitions: int) -> int:
    """Where Kafka's default partitioner puts a key."""
    return int(murmur2(meter.encode()) & 0x7FFFFFFF) % partitions


def partition_counts(admin: Any, connection: Connection) -> dict[str, int]:
    """The partitions of each of our topics that exists, by its short name."""
    existing = set(admin.list_topics())
    short = {connection.topic(name): name for name in TOPICS if connection.topic(name) in existing}
    described = admin.describe_topics(list(short)) if short else []
    return {short[t["name"]]: len(t["partitions"]) for t in described if t["partitions"]}


def ensure_topics(connection: Connection, schedules: bool) -> dict[str, int]:
    """Create what is missing, and return each topic's number of partitions.

    Only a desk creates the schedules topic, so that it also tells a sender that ticks are wanted.
    """
    admin = connection.open(KafkaAdminClient)
    with closing(admin), connection.explaining("set up the topics on"):
        counts = partition_counts(admin, connection)
        for name in TOPICS:  # The readings come first, and the others follow their count.
            if name not in counts and (schedules or name != "schedules"):
                wanted = 1 if name in _READ_WHOLE else counts.get("readings", connection.partitions)
                counts = _create(admin, connection, name, wanted)
        _check_state_topic(admin, connection, counts)
        return counts


def _create(admin: Any, connection: Connection, name: str, partitions: int) -> dict[str, int]:
    settings = {
        "num_partitions": partitions,
        "replication_factor": connection.replication_factor,
        "configs": _CONFIGS.get(name, {}),
    }
    with suppress(TopicAlreadyExistsError):  # Workers that start together race to create it.
        admin.create_topics({connection.topic(name): settings})
    deadline = time.monotonic() + connection.connect_seconds
    while name not in (counts := partition_counts(admin, connection)):
        if time.monotonic() > deadline:
            raise BrokerError(f"{connection.topic(name)} was created, but has not appeared")
        time.sleep(0.1)
    return counts


def _check_state_topic(admin: Any, connection: Connection, counts: dict[str, int]) -> None:
    state, readings = connection.topic("state"), connection.topic("readings")
    described = admin.describe_configs([ConfigResource("topic", state)], config_filter="all")
    policy = described["topic"][state].get("cleanup.policy", {}).get("value", "delete")
    if policy != "compact":
        raise BrokerError(
            f"{state} has cleanup.policy={policy}, so the broker would delete what the meters have"
            " learned; set cleanup.policy=compact on it"
        )
    if counts["state"] != counts["readings"]:
        raise BrokerError(
            f"{readings} has {counts['readings']} partitions and {state} has {counts['state']}. A"
            " changed partition count parts meters from their state; see `Change the partition"
            " count` in docs/operations.md"
        )
