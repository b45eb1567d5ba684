"""Fill the backlogs of a worker's partitions from the readings topic, with no gap and no repeat.

Only owned partitions are fetched, each from the offset that the partition itself has reached. A
partition is paused while it is being restored, and while its backlog holds a full batch.

A partition's *backlog* is its records that are fetched and not yet processed. A partition is
*owned* once the consumer group has assigned it to this worker, and the worker has *restored* its
meters from the state topic. To *drop* a partition is to discard its uncommitted work. It is
restored again if it is still assigned. The *reference topics* hold the inputs other than readings,
such as weather and prices.
"""

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from consumers.options import WorkerOptions
from consumers.worker.group_consumer import GroupConsumer
from consumers.worker.ownership import PartitionOwnership
from consumers.worker.partition import Partition
from producers.kafka import failures
from producers.kafka.connection import Connection

log = logging.getLogger("wattcast")


class Fetcher:
    """Drives the worker's group consumer, and passes on its assignments and its records.

    Attributes
    ----------
    has_new_records
        Set whenever a partition's input advances. The worker clears it once it has caught up with
        the reference topics.
    """

    def __init__(
        self, connection: Connection, options: WorkerOptions, partitions: PartitionOwnership
    ) -> None:
        """Connect a consumer to the broker."""
        self.has_new_records = False
        self._connection = connection
        self._options = options
        self._partitions = partitions
        self._consumer = GroupConsumer(connection, options)
        self._paused_when_full: set[int] = set()
        self._starved_checks: dict[int, int] = {}  # By partition. See `count_starved_checks`.

    def poll(self, timeout_ms: int) -> None:
        """Poll once. Add the records to their backlogs, or act on a rebalance if there was one."""
        records_by_partition = self._consumer.poll(timeout_ms)
        if self._consumer.pending_assignments:
            # The client has gone back to the group's offsets, so these records may not follow on.
            self._follow_rebalance()
            return
        if sum(map(len, records_by_partition.values())) >= self._options.batch_size:
            self._starved_checks = dict.fromkeys(self._starved_checks, 0)
        for number, records in records_by_partition.items():
            if partition := self._partitions.owned.get(number):
                self._receive(partition, records, records[-1].offset + 1)

    def pause_unowned(self) -> None:
        """Stop fetching the partitions that are assigned, but not yet restored."""
        with suppress(*failures.TRANSIENT_ERRORS):  # The next rebalance has begun.
            self._consumer.pause(self._partitions.not_yet_owned)

    def seek(self, partition: Partition) -> None:
        """Fetch a partition from the end of what it has received."""
        number = partition.number
        self._paused_when_full.discard(number)
        self._starved_checks[number] = 0
        with self._partitions.dropping_on_error(number):
            self._consumer.read_from(number, partition.fetched_offset)

    def resume_if_room(self, partition: Partition) -> None:
        """Fetch a partition again if it was paused for a full backlog, and that has shrunk."""
        number = partition.number
        is_owned = number in self._partitions.owned
        if is_owned and number in self._paused_when_full and not self._is_full(partition):
            self._paused_when_full.discard(number)
            with self._partitions.dropping_on_error(number):
                self._consumer.resume(number)

    def skip_transaction_markers(self) -> None:
        """Advance each partition past the transaction markers that follow its last record.

        A marker takes an offset but comes as no record. If the stored offset stayed before it, that
        offset could expire from the topic, and the next restore would report lost readings.
        """
        for partition in list(self._partitions.owned.values()):
            position = self._consumer.position(partition.number)
            if position > partition.fetched_offset:
                self._receive(partition, [], position)

    def count_starved_checks(self, end_offsets: Mapping[int, int]) -> int:
        """Update each partition's count of consecutive starved checks, and return the highest.

        A partition is starved if its backlog is empty although the broker has more for it. A
        partition that is missing from `end_offsets` is not starved. Any record resets its count.

        A full poll resets every count. The client hands over all that it has fetched for one
        partition before it turns to the next, so under a lag a partition may wait for many polls.
        """
        owned = self._partitions.owned
        for number, partition in owned.items():
            if end_offsets.get(number, 0) > partition.fetched_offset and not partition.backlog:
                self._starved_checks[number] += 1
            else:
                self._starved_checks[number] = 0
        return max((self._starved_checks[number] for number in owned), default=0)

    def rejoin_group(self) -> None:
        """Replace a consumer that has stopped fetching, and drop all partitions.

        The two consumers may overlap safely, because Kafka lets only a partition's newest
        transactional producer commit.
        """
        log.warning("readings are waiting, but none arrive; joining the group again")
        stuck_consumer = self._consumer
        self._consumer = GroupConsumer(self._connection, self._options)
        with suppress(*failures.TRANSIENT_ERRORS):
            stuck_consumer.close()
        self._partitions.assign(set())

    def close(self) -> None:
        """Disconnect the consumer."""
        self._consumer.close()

    def _follow_rebalance(self) -> None:
        """Apply each new assignment, and put the consumer back where each partition has got to."""
        while self._consumer.pending_assignments:
            self._partitions.assign(self._consumer.pending_assignments.popleft())
        self.pause_unowned()
        for partition in list(self._partitions.owned.values()):
            self.seek(partition)

    def _receive(self, partition: Partition, records: list[Any], position: int) -> None:
        """Add records to a partition's backlog, unless readings before them have been lost.

        `position` is the offset after the records, and after any markers that follow them. If
        readings have been lost, the partition is dropped. If the broker cannot say whether they
        have, the records are fetched again. A partition whose backlog becomes full is paused.
        """
        number = partition.number
        first_offset = records[0].offset if records else position
        if first_offset != partition.fetched_offset:
            # Transaction markers leave a harmless gap. But the client also skips without a word
            # when its offset has left retention, or the topic has been recreated.
            try:
                is_in_range = self._consumer.is_offset_in_range(number, partition.fetched_offset)
            except failures.TRANSIENT_ERRORS:
                self.seek(partition)
                return
            if not is_in_range:
                self._partitions.drop(number)  # Its restore will say what is wrong.
                return
        partition.receive(records, position)
        self._starved_checks[number] = 0
        self.has_new_records = True
        if self._is_full(partition):
            self._consumer.pause([number])
            self._paused_when_full.add(number)

    def _is_full(self, partition: Partition) -> bool:
        """Return whether a partition's backlog holds a whole batch."""
        return len(partition.backlog) >= self._options.batch_size
