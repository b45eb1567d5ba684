"""Which partitions a worker has, and how it gains and drops them.

The consumer group *assigns* a partition. The worker then *restores* it in the background, by
rebuilding its meters from the state topic, and *owns* it once that is done. Every failure of a
partition has the same cure: the worker drops it, and restores it again from its last commit.

An *engine* holds and forecasts the meters of one partition. The *reference data* are the weather,
the prices, the portfolios' members, and traders' overrides and events. The *fleet* is the settings
of all meters and portfolios.
"""

import gc
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from consumers.monitoring.monitor import WorkerMonitor
from consumers.options import WorkerOptions
from consumers.worker.background_restore import BackgroundRestore
from consumers.worker.fault_search import FaultSearch
from consumers.worker.partition import Partition
from consumers.worker.recovery import take_over
from consumers.worker.transient_errors import raise_if_permanent
from producers.kafka import failures
from producers.kafka.connection import Connection
from stream.core.errors import describe_failure
from stream.engine.engine import Engine
from stream.engine.unpacking import take_step
from stream.messages.outbox import OptionalOutputs
from stream.meters.fleet import Fleet
from stream.reference.data import ReferenceData

log = logging.getLogger("wattcast")

# The wait before a failed partition is restored. Another writer may have taken the partition over,
# and an immediate restore would take it straight back.
_RETRY_DELAY_S = 1.0


class PartitionOwnership:
    """The partitions that a worker is assigned, is restoring, and owns.

    Attributes
    ----------
    assigned
        The numbers of the partitions that the consumer group has given to this worker.
    owned
        The restored partitions, by number. Only this class adds and removes them.
    restores
        The running restores, by partition number.
    """

    def __init__(
        self,
        connection: Connection,
        partition_counts: dict[str, int],
        fleet: Fleet,
        options: WorkerOptions,
        reference: ReferenceData,
        monitor: WorkerMonitor,
    ) -> None:
        """Start with no partitions. The engines of all partitions will share `reference`."""
        self.assigned: set[int] = set()
        self.owned: dict[int, Partition] = {}
        self.restores: dict[int, BackgroundRestore] = {}
        self._connection = connection
        self._partition_counts = partition_counts
        self._fleet = fleet
        self._options = options
        self._reference = reference
        self._monitor = monitor
        self._failed: set[int] = set()  # Dropped after an error, and not yet restored.
        self._loss_no_longer_accepted: set[int] = set()
        self._fault_searches: dict[int, FaultSearch] = defaultdict(FaultSearch)  # By partition.
        self._has_garbage = False

    @property
    def not_yet_owned(self) -> set[int]:
        """Return the numbers of the partitions that are assigned, and still have to be restored."""
        return self.assigned - self.owned.keys()

    def assign(self, numbers: set[int]) -> None:
        """Take a new assignment, and drop every partition that is not in it."""
        self.assigned = numbers
        for number in {*self.owned, *self.restores} - numbers:
            self.drop(number)

    def start_restore(self, number: int) -> None:
        """Start to restore a partition in the background."""
        is_recorded = "details" in self._partition_counts  # That topic feeds the SQL record.
        engine = Engine(
            self._fleet,
            self._reference,
            partition=(number, self._partition_counts["readings"]),
            outputs=OptionalOutputs(for_record=is_recorded, member_errors=is_recorded),
        )
        accept_loss = self._options.accept_loss and number not in self._loss_no_longer_accepted
        steps = take_over(self._connection, self._partition_counts, engine, accept_loss=accept_loss)
        delay_s = _RETRY_DELAY_S if number in self._failed else 0.0
        self.restores[number] = BackgroundRestore(steps, delay_s, self.restores.values())

    def finish_restores(self) -> list[Partition]:
        """Take ownership of each partition whose restore has ended, and return those partitions.

        A restore that met a transient error is left to be started again. Other errors are raised.
        """
        restored = []
        for number, restore in list(self.restores.items()):
            if restore.outcome.done():
                del self.restores[number]
                with self.dropping_on_error(number):
                    partition = restore.outcome.result()
                    self._own(partition)
                    restored.append(partition)
        return restored

    def stop_accepting_loss(self, number: int) -> None:
        """End `--accept-loss` for a partition, so that losing more data stops the worker."""
        self._loss_no_longer_accepted.add(number)

    def drop(self, number: int) -> None:
        """Cancel a partition's restore, or close the partition and discard what is uncommitted."""
        if restore := self.restores.pop(number, None):
            restore.cancel()
        if partition := self.owned.pop(number, None):
            self._monitor.remove_partition(number)
            self._has_garbage = True
            partition.close()

    @contextmanager
    def dropping_on_error(self, number: int) -> Iterator[None]:
        """Drop a partition if a `with` block raises a transient error, and suppress that error."""
        try:
            yield
        except failures.TRANSIENT_ERRORS as error:
            raise_if_permanent(error)
            cause = failures.summarize_error(error)
            log.warning("partition %d goes back to its last commit: %s", number, cause)
            self._monitor.metrics.record_recovery()
            self._failed.add(number)
            self.drop(number)

    def drop_after_fault(self, partition: Partition, error: Exception) -> None:
        """Drop a partition that has raised an unexpected error, to search for the record at fault.

        The error is raised again if no record can be at fault, since skipping one would not help.
        """
        if not partition.fault_search.record_failure(error, partition.open_span):
            raise error
        log.warning(
            "partition %d goes back to its last commit, to find the message that caused %s",
            partition.number,
            describe_failure(error),
        )
        self._monitor.metrics.record_recovery()
        self.drop(partition.number)

    def collect_garbage(self) -> None:
        """Free the memory of dropped partitions, which can be gigabytes.

        Python's own full collections are too rare for that.
        """
        if self._has_garbage:
            self._has_garbage = False
            gc.collect()

    def _own(self, partition: Partition) -> None:
        """Add a restored partition to the owned ones, and show it in the monitor."""
        number = partition.number
        partition.batch_size = self._options.batch_size
        partition.fault_search = self._fault_searches[number]
        self.owned[number] = partition
        self._failed.discard(number)
        meters = partition.engine.meters
        first_step = take_step(meters.packed, meters)
        if len(first_step) == len(meters.packed):  # For so few, the monitor need not wait.
            meters.unpack(first_step)
        self._monitor.add_partition(number, partition.engine, partition.take_statistics())
        log.info(
            "partition %d: %d meters, from offset %d",
            number,
            len(partition.engine.meters),
            partition.next_offset,
        )
