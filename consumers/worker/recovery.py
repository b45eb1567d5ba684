"""Take over a partition: fence its last writer, and restore what that writer committed.

*Fencing* is Kafka's way to shut out a former owner. All writers of a partition use the same
transactional id, and once a new producer has claimed it, the old one's commits fail.

A restore runs on a background thread. It fills an engine that no other thread has yet, and reads
none of the shared reference data, so it needs no lock.

The *engine* holds and forecasts the partition's meters. The *reference data* are its other inputs,
such as weather and prices. A *state tool* is a `wattcast state` command, which edits stored meters
in place of a worker. The *pieces* are the newest value of each key in the partition of the state
topic. A *loss* is stored state or readings that are missing.
"""

import logging
from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition

from consumers.worker import partition_lock
from consumers.worker.partition import Partition
from consumers.worker.state_topic import fetch_offset, read_pieces
from consumers.worker.steps import Steps, call_before_each_step
from producers.kafka.connection import Connection
from producers.kafka.publisher import Publisher
from stream.core.errors import StateError
from stream.engine.engine import Engine
from stream.meter_store.challengers import describe_promotions
from stream.storage.checkpoints import Checkpoints
from stream.storage.partition_loader import PartitionLoader
from stream.storage.records import Head

log = logging.getLogger("wattcast")


def take_over(
    connection: Connection,
    partition_counts: dict[str, int],
    engine: Engine,
    *,
    accept_loss: bool = False,
    as_state_tool: bool = False,
) -> Steps[Partition]:
    """Fence a partition and restore it, in steps that the caller can pause or cancel.

    Parameters
    ----------
    connection
        The broker, and the prefix of the topics.
    partition_counts
        The number of partitions of each topic, by its short name.
    engine
        An empty engine for the partition, which is filled with the stored state.
    accept_loss
        Whether to go on, with a warning, if readings or state have been lost.
    as_state_tool
        Whether to lock the partition against its worker, and to leave the meters' stored settings
        as they are. The caller must release the lock with its last commit.

    Returns
    -------
    Steps
        A generator of the steps, which returns the restored partition when it ends.

    Raises
    ------
    StateError
        If going on would lose readings or learning, or the state does not fit the settings.
    """
    number = engine.partitioning.partition
    readings = TopicPartition(connection.topic("readings"), number)
    loader = PartitionLoader(engine, partition_counts["readings"], accept_loss=accept_loss)

    def restore(admin: Any) -> Steps[Checkpoints]:
        """Read the partition's state, and rebuild the engine from it."""
        pieces = yield from read_pieces(connection, admin, number)
        return (yield from loader.load_in_steps(pieces, applies_settings=not as_state_tool))

    with closing(connection.open(KafkaAdminClient)) as admin:
        # 1. Fence. From here on, nobody else can commit to this partition's state.
        yield from partition_lock.wait_until_unlocked(admin, connection, number)
        publisher = Publisher(connection, number, partition_counts)
        try:
            # 2. Restore the engine.
            group_offset = partition_lock.fetch_group_offset(admin, connection, number).offset
            steps = restore(admin)
            if as_state_tool:
                lock = partition_lock.PartitionLock(publisher, group_offset)
                steps = call_before_each_step(lock.renew_if_due, steps)
            checkpoints = yield from steps
            # 3. Make sure that the readings go on where the state ends.
            _settle_next_offset(admin, readings, group_offset, checkpoints.head, loader)
        except StateError as error:
            publisher.close()
            place = f"partition {number} of {connection.topic('state')}"
            raise type(error)(f"{place}: {error}") from None
        except BaseException:  # This includes the `GeneratorExit` of a cancelled restore.
            publisher.close()
            raise
    for problem in (*loader.losses, *engine.set_aside.values()):
        log.warning("partition %d: %s", number, problem)
    for sentence in describe_promotions(loader.outbox.promotions):
        log.info("partition %d: %s", number, sentence)
    return Partition(number, readings.topic, checkpoints, publisher, loader.outbox)


def _settle_next_offset(
    admin: Any, readings: TopicPartition, group_offset: int, head: Head, loader: PartitionLoader
) -> None:
    """Set `head.next_offset`, and report a loss if the readings do not follow the state.

    `head` is the stored record that says where the readings go on. `group_offset` is the consumer
    group's committed offset, which is used only if `head` has no offset. Reporting a loss raises
    `StateError`, unless the loader accepts losses.
    """
    oldest = fetch_offset(admin, readings, OffsetSpec.EARLIEST)
    end = fetch_offset(admin, readings, OffsetSpec.LATEST)
    if head.next_offset is None:
        if group_offset > 0:
            loader.report_loss(
                f"the state is missing, but readings were learned to offset {group_offset}"
            )
        head.next_offset = max(oldest, min(group_offset, end))
    elif head.next_offset < oldest:
        loader.report_loss(
            f"offsets {head.next_offset} to {oldest - 1} of {readings.topic} left retention before"
            " they were learned; raise retention.ms, and send them again if you can"
        )
        head.next_offset = oldest
    elif head.next_offset > end:
        loader.report_loss(
            f"the state is at offset {head.next_offset}, but {readings.topic} ends at {end}, so it"
            " was recreated or cut short"
        )
        head.next_offset = oldest
