"""Watch the topics from a background thread: end offsets, partition counts and replication."""

import logging
import threading
import time

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition

from producers.kafka import failures, topic_creation, topics
from producers.kafka.background import run_in_background
from producers.kafka.connection import Connection

log = logging.getLogger("wattcast")

_WATCH_INTERVAL_S = 1.0
_REPLICATION_CHECK_INTERVAL_S = 60.0
_REQUEST_TIMEOUT_MS = 5000
_OFFSETS_TIMEOUT_MS = 3000


class TopicWatcher:
    """Asks the broker about the topics every second, so that the worker's loop never has to wait.

    Two threads use the attributes without a lock, so each is replaced whole and never changed.

    Attributes
    ----------
    watched_partitions
        The partitions of the readings whose end offsets to ask for. The worker sets this.
    end_offsets
        The committed end offset of each watched partition that has a leader.
    last_answer_monotonic_s
        When the broker last answered with a leader for every watched partition.
    replication
        The replication of each topic, by its full name.
    """

    def __init__(self, connection: Connection, partition_counts: dict[str, int]) -> None:
        """Connect and start the thread. `partition_counts` are those that the worker began with."""
        self._connection = connection
        self._initial_counts = partition_counts
        self._admin = connection.open(KafkaAdminClient, request_timeout_ms=_REQUEST_TIMEOUT_MS)
        self._closed = threading.Event()
        self.watched_partitions: frozenset[int] = frozenset()
        self.end_offsets: dict[int, int] = {}
        self.last_answer_monotonic_s = time.monotonic()
        self.replication: dict[str, topics.TopicReplication] = {}
        self._watch_outcome = run_in_background(self._watch)

    def raise_if_failed(self) -> None:
        """Raise the error that ended the thread, if any. Transient errors never end it."""
        if self._watch_outcome.done():
            self._watch_outcome.result()

    def check_partition_counts(self) -> None:
        """Ask the broker at once, and raise `PermanentBrokerError` if partitions were added.

        This works until `close`, even after the thread has failed.
        """
        self._require_unchanged(topics.partition_counts(self._admin, self._connection))

    def close(self) -> None:
        """Stop the thread, and disconnect once it has ended."""
        self._closed.set()
        self._watch_outcome.add_done_callback(lambda _: self._admin.close())

    def _watch(self) -> None:
        """Refresh the attributes until the watcher is closed, or meets a permanent error."""
        replication_due_monotonic_s = 0.0
        while not self._closed.is_set():
            try:
                self._refresh_partitions()
                if time.monotonic() > replication_due_monotonic_s:
                    self._refresh_replication()
                    replication_due_monotonic_s = time.monotonic() + _REPLICATION_CHECK_INTERVAL_S
            except failures.TRANSIENT_ERRORS as error:
                if failures.as_permanent_error(error):
                    raise
            self._closed.wait(_WATCH_INTERVAL_S)

    def _require_unchanged(self, counts: dict[str, int]) -> None:
        """Raise `PermanentBrokerError` if the readings or the state have a new partition count."""
        current_counts = self._initial_counts | counts
        topics.check_partition_counts(self._connection, current_counts, self._initial_counts)

    def _refresh_partitions(self) -> None:
        """Check the partition counts, and fetch the watched partitions' end offsets."""
        described = topics.describe_partitions(self._admin, self._connection)
        self._require_unchanged({name: len(partitions) for name, partitions in described.items()})
        with_leader = {
            partition["partition_index"]
            for partition in described.get("readings", [])
            if partition["leader_id"] >= 0
        }
        self.end_offsets = self._fetch_end_offsets(with_leader & self.watched_partitions)
        if self.watched_partitions <= with_leader:
            self.last_answer_monotonic_s = time.monotonic()

    def _fetch_end_offsets(self, numbers: set[int]) -> dict[int, int]:
        """Ask the broker for the committed end offsets of some partitions of the readings."""
        if not numbers:
            return {}
        topic = self._connection.topic("readings")
        request = {TopicPartition(topic, number): OffsetSpec.LATEST for number in numbers}
        ends = self._admin.list_partition_offsets(request, "read_committed", _OFFSETS_TIMEOUT_MS)
        return {source.partition: int(end.offset) for source, end in ends.items()}

    def _refresh_replication(self) -> None:
        """Fetch the topics' replication. Warn of unsafe topics at first, and after a change."""
        replication = topics.describe_replication(self._admin, self._connection)
        unsafe_topics = sorted(topic for topic in replication if not replication[topic].is_safe)
        if unsafe_topics and replication != self.replication:
            log.warning(
                "%s: fewer than %d replicas, or min.insync.replicas under %d. A broker's outage can"
                " stall them, and lose readings or repeat forecasts; see `Add replicas` in"
                " docs/reference/kafka.md",
                ", ".join(unsafe_topics),
                topic_creation.SAFE_REPLICAS,
                topic_creation.SAFE_IN_SYNC_REPLICAS,
            )
        self.replication = replication
