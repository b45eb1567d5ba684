"""Describe and create Wattcast's topics, and refuse those that would lose data.

A topic's short name, such as `readings`, lacks the prefix that its full name has.

A *gate* is a recurring deadline by which a delivery day's schedule must be placed. A *tick* is a
message that tells the engine the time. A *sender* is a program that sends readings to Kafka, such
as `wattcast send`. The *state* topic stores what the meters have learned. The *book* topic holds
the members of portfolios, and traders' overrides and events. The *details* topic feeds the SQL
database, which is called the *record*.
"""

import logging
import time
from contextlib import closing
from functools import lru_cache
from typing import Any, NamedTuple

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import ClusterAuthorizationFailedError, TopicAuthorizationFailedError
from kafka.partitioner import murmur2

from producers.kafka.connection import TOPICS, Connection
from producers.kafka.topic_creation import (
    SAFE_IN_SYNC_REPLICAS,
    SAFE_REPLICAS,
    TopicRefusedError,
    create_topic,
)
from stream.core.errors import BrokerError, PermanentBrokerError

log = logging.getLogger("wattcast")

# Every worker reads these whole. With one partition, a revision always follows what it revises.
_SINGLE_PARTITION_TOPICS = ("weather", "prices", "book")
# Wattcast runs without these if it may not create them.
_OPTIONAL_TOPICS = ("book", "details")
_NOT_ALLOWED_ERRORS = (
    TopicAuthorizationFailedError,
    ClusterAuthorizationFailedError,
    TopicRefusedError,
)

# A new topic, and then its settings, take a moment to reach the broker that is asked about them.
_TOPIC_POLL_S = 0.05
_CONFIG_POLL_S = 0.1
_CONFIG_WAIT_S = 2.0

_CACHED_KEYS = 1 << 18  # Above the default limit of 200,000 meters.
_WITHOUT_SIGN_BIT = 0x7FFFFFFF


class TopicReplication(NamedTuple):
    """How well a topic is guarded against the loss of a broker."""

    replicas: int  # The lowest number of replicas among the topic's partitions.
    min_in_sync: int | None  # Its `min.insync.replicas`, or None without the right to ask.

    @property
    def is_safe(self) -> bool:
        """Return whether one broker can fail with no write lost and no partition left leaderless.

        An unknown `min.insync.replicas` is assumed to be safe.
        """
        has_safe_minimum = self.min_in_sync is None or self.min_in_sync >= SAFE_IN_SYNC_REPLICAS
        return self.replicas >= SAFE_REPLICAS and has_safe_minimum


@lru_cache(maxsize=_CACHED_KEYS)
def partition_of(meter: str, partitions: int) -> int:
    """Return the partition to which Kafka's default partitioner sends the key `meter`."""
    return int(murmur2(meter.encode()) & _WITHOUT_SIGN_BIT) % partitions


def describe_partitions(admin: Any, connection: Connection) -> dict[str, list[dict[str, Any]]]:
    """Return kafka-python's description of each partition of the existing topics, by short name."""
    short_names = {connection.topic(name): name for name in TOPICS}
    return {
        short_names[topic["name"]]: topic["partitions"]
        for topic in admin.describe_topics(list(short_names))
        if topic["partitions"]
    }


def partition_counts(admin: Any, connection: Connection) -> dict[str, int]:
    """Return the number of partitions of each existing topic, by its short name."""
    described = describe_partitions(admin, connection)
    return {name: len(partitions) for name, partitions in described.items()}


def describe_replication(admin: Any, connection: Connection) -> dict[str, TopicReplication]:
    """Return the replication of each existing topic, by its full name."""
    partitions_by_topic = {
        connection.topic(name): partitions
        for name, partitions in describe_partitions(admin, connection).items()
    }
    minimums = _read_config(admin, list(partitions_by_topic), "min.insync.replicas")
    return {
        topic: TopicReplication(
            replicas=min(len(partition["replica_nodes"]) for partition in partitions),
            min_in_sync=int(minimums[topic] or 0) or None,
        )
        for topic, partitions in partitions_by_topic.items()
    }


def ensure_topics(connection: Connection, schedules: bool, details: bool = False) -> dict[str, int]:
    """Create the topics that are missing, and check that the state is safe in those that exist.

    Parameters
    ----------
    connection
        How to reach Kafka, and the size of new topics.
    schedules
        True asks for the schedules topic and the details topic. False leaves them as they are.
        Callers pass True only if the settings have a gate or a portfolio, so the existence of the
        schedules topic also tells a sender that it should send ticks.
    details
        True asks for the details topic, which feeds the SQL record, even if `schedules` is False.

    Returns
    -------
    dict
        The number of partitions of each topic that now exists, by its short name. The book and
        the details may be absent if the cluster does not allow their creation.

    Raises
    ------
    BrokerError
        If the topics cannot be set up. It is a `PermanentBrokerError` if a right is missing, if
        the state topic is not compacted, or if its partitions do not match those of the readings.
    """
    is_wanted = {"schedules": schedules, "details": schedules or details}
    wanted_topics = [name for name in TOPICS if is_wanted.get(name, True)]
    admin = connection.open(KafkaAdminClient)

    def create_and_check() -> dict[str, int]:
        """Make one attempt to set up the topics, and return their partition counts."""
        counts = _create_missing_topics(admin, connection, wanted_topics)
        _check_compaction(admin, connection.topic("state"))
        check_partition_counts(connection, counts)
        return counts

    with closing(admin), connection.translate_errors("set up the topics on"):
        return connection.call_with_retries(create_and_check)


def check_partition_counts(
    connection: Connection, counts: dict[str, int], before: dict[str, int] | None = None
) -> None:
    """Check that each meter's readings still go to the partition that has its state.

    Parameters
    ----------
    connection
        The settings that name the topics.
    counts
        The number of partitions of each topic now, by its short name.
    before
        The numbers at an earlier check, if there was one.

    Raises
    ------
    PermanentBrokerError
        If the readings and the state differ in their number of partitions, or if it has changed.
    """
    expected_count = (before or counts)["readings"]
    if counts["readings"] == counts["state"] == expected_count:
        return
    finding = (
        f"{connection.topic('readings')} has {counts['readings']} partitions and"
        f" {connection.topic('state')} has {counts['state']}"
    )
    if before:
        finding += f", where both had {before['readings']}"
    raise PermanentBrokerError(
        f"{finding}. A changed partition count separates meters from their state; see `Change the"
        " partition count` in docs/how-to/manage-state.md"
    )


def _create_missing_topics(admin: Any, connection: Connection, names: list[str]) -> dict[str, int]:
    """Create each topic in `names` that is missing, and return every topic's partition count.

    The readings must be first in `names`, because other topics follow their partition count. An
    optional topic that the cluster does not allow is left out without an error.
    """
    counts = partition_counts(admin, connection)
    for name in names:
        if name in counts:
            continue
        if name in _SINGLE_PARTITION_TOPICS:
            partitions = 1
        else:
            partitions = counts.get("readings", connection.partitions)
        try:
            topic = connection.topic(name)
            create_topic(admin, topic, name, partitions, connection.replication_factor)
            counts = _wait_for_topic(admin, connection, name)
        except _NOT_ALLOWED_ERRORS:
            if name not in _OPTIONAL_TOPICS:
                raise
    return counts


def _wait_for_topic(admin: Any, connection: Connection, name: str) -> dict[str, int]:
    """Wait until a new topic can be described, and return every topic's partition count."""
    deadline = time.monotonic() + connection.connect_seconds
    while name not in (counts := partition_counts(admin, connection)):
        if time.monotonic() > deadline:
            raise BrokerError(f"{connection.topic(name)} was created, but has not appeared")
        time.sleep(_TOPIC_POLL_S)
    return counts


def _check_compaction(admin: Any, state_topic: str) -> None:
    """Raise if the broker would delete old state. Only warn if it will not say whether it would."""
    deadline = time.monotonic() + _CONFIG_WAIT_S
    while (policy := _read_config(admin, [state_topic], "cleanup.policy")[state_topic]) is None:
        if time.monotonic() > deadline:
            log.warning(
                "cannot check that %s has cleanup.policy=compact, without which the broker deletes"
                " what the meters have learned; grant DescribeConfigs on it",
                state_topic,
            )
            return
        time.sleep(_CONFIG_POLL_S)
    if policy != "compact":
        raise PermanentBrokerError(
            f"{state_topic} has cleanup.policy={policy}, so the broker would delete what the meters"
            " have learned; set cleanup.policy=compact on it"
        )


def _read_config(admin: Any, topics: list[str], setting: str) -> dict[str, str | None]:
    """Return one setting's value for each of some topics, by full name.

    The value is None where the broker does not give it. kafka-python does not pass on the reason.
    """
    resources = [ConfigResource("topic", topic) for topic in topics]
    configs = admin.describe_configs(resources, config_filter="all").get("topic", {})
    return {topic: configs.get(topic, {}).get(setting, {}).get("value") for topic in topics}
