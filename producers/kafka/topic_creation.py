"""Create one topic, with as many of the settings that Wattcast wants as the cluster allows.

Managed clusters refuse some topic settings, and none says which in a form that code can read. So
this module tries combinations, from the best to the barest, until one is accepted.

A topic's *short name*, such as `state`, lacks the prefix that its full name has.
"""

import logging
from itertools import product
from typing import Any

from kafka import errors

from stream.core.errors import PermanentBrokerError

log = logging.getLogger("wattcast")

# With these, one broker can fail and no confirmed write is lost.
SAFE_REPLICAS = 3
SAFE_IN_SYNC_REPLICAS = 2

_MS_PER_DAY = 86_400_000

# Without compaction these topics would lose data. Every other setting can be done without.
_COMPACTED_TOPICS = ("state", "book")
_RETENTION_DAYS = {
    "weather": 45,
    "rejected": 90,
    "prices": 400,
    "schedules": 400,
    "scores": 400,
    "details": 400,
}
_FALLBACK_RETENTION_DAYS = (90, 7)  # The longest that the tiers of Azure Event Hubs allow.
# Kafka compacts only closed segments, and a restore has to read all that is not yet compacted.
_STATE_TOPIC_TUNING = {
    "segment.bytes": 128 << 20,
    "segment.ms": _MS_PER_DAY // 4,
    "min.cleanable.dirty.ratio": 0.3,
}

# The errors with which a cluster refuses a setting, so that other settings may succeed.
_REFUSED_SETTING_ERRORS = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
)


class TopicRefusedError(PermanentBrokerError):
    """The cluster refuses to create a topic with any settings that would be safe."""


def create_topic(admin: Any, topic: str, short_name: str, partitions: int, replicas: int) -> None:
    """Create a topic, unless it exists, and log a warning for settings that it has to go without.

    Parameters
    ----------
    admin
        A `KafkaAdminClient`.
    topic
        The topic's full name.
    short_name
        Its name without the prefix, which decides its settings.
    partitions
        The number of partitions.
    replicas
        The replication factor. If it is not positive, the topic gets `SAFE_REPLICAS`, or as many
        as the cluster has brokers.

    Raises
    ------
    TopicRefusedError
        If the cluster refuses every combination of settings.
    KafkaError
        If it refuses for another reason, such as a missing right or too few brokers.
    """
    replica_counts = [replicas] if replicas > 0 else list(range(SAFE_REPLICAS, 0, -1))
    for replica_count in replica_counts:
        try:
            _create_with_best_configs(admin, topic, short_name, partitions, replica_count)
        except errors.InvalidReplicationFactorError:
            if replica_count == replica_counts[-1]:
                raise
        else:
            return


def _create_with_best_configs(
    admin: Any, topic: str, short_name: str, partitions: int, replicas: int
) -> None:
    """Create a topic with the first combination of settings that the cluster accepts.

    It warns if that is not the preferred one, and raises `TopicRefusedError` if there is none.
    """
    candidates = _candidate_configs(short_name, replicas)
    reasons: list[str] = []
    for configs in candidates:
        refusal = _request_topic(admin, topic, partitions, replicas, configs)
        if refusal is None:
            _warn_of_refused_configs(topic, wanted=candidates[0], accepted=configs, reasons=reasons)
            return
        if not isinstance(refusal, _REFUSED_SETTING_ERRORS):
            raise refusal
        reasons.append(" ".join(refusal.args[0].split()))

    refused = topic
    if short_name in _COMPACTED_TOPICS:
        refused += " with cleanup.policy=compact, which it needs"
    raise TopicRefusedError(
        f"the cluster refuses {refused}: {reasons[-1]}; see `Managed clusters` in"
        " docs/reference/kafka.md"
    )


def _candidate_configs(short_name: str, replicas: int) -> list[dict[str, str]]:
    """Return every combination of settings to try for a topic, the best first.

    Each optional setting takes its preferred values in turn, and is then left out.
    """
    preferences: dict[str, list[float]] = {}
    if replicas >= SAFE_REPLICAS:
        preferences["min.insync.replicas"] = [SAFE_IN_SYNC_REPLICAS]
    if wanted_days := _RETENTION_DAYS.get(short_name):
        preferences["retention.ms"] = [
            days * _MS_PER_DAY
            for days in (wanted_days, *_FALLBACK_RETENTION_DAYS)
            if days <= wanted_days
        ]
    if short_name == "state":
        preferences |= {name: [value] for name, value in _STATE_TOPIC_TUNING.items()}

    required = {"cleanup.policy": "compact"} if short_name in _COMPACTED_TOPICS else {}
    candidates = []
    for combination in product(*([*values, None] for values in preferences.values())):
        chosen = zip(preferences, combination, strict=True)
        optional = {name: str(value) for name, value in chosen if value is not None}
        candidates.append(required | optional)
    return candidates


def _request_topic(
    admin: Any, topic: str, partitions: int, replicas: int, configs: dict[str, str]
) -> Any:
    """Ask the cluster for a topic. Return its refusal as a `KafkaError`, or None on success.

    A topic that already exists counts as success, because workers race to create it.
    """
    request = {"configs": configs, "num_partitions": partitions, "replication_factor": replicas}
    [answer] = admin.create_topics({topic: request}, raise_errors=False)["topics"]
    error_type = errors.for_code(answer["error_code"])
    if error_type in (errors.NoError, errors.TopicAlreadyExistsError):
        return None
    return error_type(answer.get("error_message") or error_type.description)


def _warn_of_refused_configs(
    topic: str, *, wanted: dict[str, str], accepted: dict[str, str], reasons: list[str]
) -> None:
    """Log any settings that a topic got in place of those wanted, and the cluster's reasons."""
    changes = [
        f"{name}={accepted.get(name, 'its default')}"
        for name, value in wanted.items()
        if accepted.get(name) != value
    ]
    if changes:
        log.warning(
            "%s was created with %s, since the cluster says: %s",
            topic,
            ", ".join(changes),
            "; ".join(dict.fromkeys(reasons)),
        )
