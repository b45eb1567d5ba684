"""Read and change the meters in the state topic, whether or not workers are running.

These functions serve the `wattcast state` commands, which this package calls *state tools*.

Each partition of the state topic has one writer at a time, usually a worker. Reading leaves that
worker alone. Writing *fences* it, which means that the broker refuses the worker's further
transactions, and holds the lock of `consumers.worker.partition_lock` until the change is done.

An *engine* holds and forecasts the meters of one partition. To *restore* a partition is to rebuild
its meters from the state topic. A *loss* is stored state or readings that are missing. A restored
meter is *packed* while only its stored records are in memory.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import closing
from typing import Any, NamedTuple

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from consumers.worker import partition_lock
from consumers.worker.partition import Partition
from consumers.worker.recovery import take_over
from consumers.worker.state_topic import read_pieces
from consumers.worker.steps import run_to_completion
from producers.kafka import failures
from producers.kafka.connection import Connection
from producers.kafka.topics import ensure_topics, partition_counts, partition_of
from stream.core.errors import BrokerError, StateError
from stream.engine.engine import Engine
from stream.engine.state import MeterState
from stream.meters.fleet import Fleet
from stream.reference.data import ReferenceData
from stream.storage.envelope import Sealed
from stream.storage.partition_loader import PartitionLoader
from stream.storage.records import Head

log = logging.getLogger("wattcast")

_MAX_WRITE_ATTEMPTS = 5
_RETRY_DELAY_S = 0.5
_RELEASE_LOCK_TOKEN = ""  # A commit with an empty lock token releases the partition's lock.


class StoredPartition(NamedTuple):
    """A partition of the state topic, restored outside a worker."""

    engine: Engine
    head: Head  # The stored record that has the offset of the next reading.
    losses: list[str]  # A description of each part of the state that is missing.


def require_state_topic(admin: Any, connection: Connection) -> dict[str, int]:
    """Return each topic's partition count, by its name without the prefix.

    Raises `BrokerError` if there is no state topic.
    """
    counts = partition_counts(admin, connection)
    if "state" not in counts:
        raise BrokerError(f"there is no topic {connection.topic('state')}; check --topic-prefix")
    return counts


def load_partition(
    pieces: dict[str, Sealed], number: int, partition_count: int, meter_ids: Collection[str] = ()
) -> StoredPartition:
    """Restore the partition `number` from the newest value of each of its keys.

    The meters keep their stored settings. `pieces` is emptied. If `meter_ids` names any meters, the
    others are left packed, so the losses leave out what only unpacking them would show.
    """
    engine = Engine(Fleet(), ReferenceData(), (number, partition_count))
    loader = PartitionLoader(engine, None, accept_loss=True)
    steps = loader.load_in_steps(pieces, applies_settings=False, meters_to_read=meter_ids)
    checkpoints = run_to_completion(steps)
    return StoredPartition(engine, checkpoints.head, loader.losses)


def read_stored_engines(
    connection: Connection, meter_ids: Collection[str] = (), require_complete: bool = False
) -> Iterator[Engine]:
    """Yield an engine for each partition, as of its last commit. This disturbs no worker.

    Parameters
    ----------
    connection
        The broker, and the prefix of the topics.
    meter_ids
        If this names any meters, only their partitions are read. The other meters of those
        partitions are left packed. By default, every partition is read.
    require_complete
        Whether missing state is an error. Otherwise it is logged as a warning.

    Raises
    ------
    BrokerError
        If the broker cannot be read, or has no state topic.
    StateError
        If `require_complete` is set, and part of a partition's state is missing.
    """
    with (
        closing(connection.open(KafkaAdminClient)) as admin,
        connection.translate_errors("read from"),
    ):
        count = require_state_topic(admin, connection)["state"]
        numbers = sorted({partition_of(meter, count) for meter in meter_ids}) or range(count)
        for number in numbers:
            engine, _, losses = _read_partition(connection, admin, number, count, meter_ids)
            # The broker may have compacted records away during the read. A second read then finds
            # the newer records that replaced them.
            if losses:
                engine, _, losses = _read_partition(connection, admin, number, count, meter_ids)
            if losses and require_complete:
                raise StateError(
                    f"partition {number}: {losses[0]}; pass --accept-loss to export what is left"
                )
            for loss in losses:
                log.warning("partition %d: %s", number, loss)
            yield engine


def write_meters(connection: Connection, meters: dict[str, MeterState | None]) -> None:
    """Store meters by name, in place of any that have the same name. None forgets a meter.

    Missing topics are created. Each partition is taken from its worker for the time of the change,
    and the worker then restores the partition from the state topic.

    Raises
    ------
    BrokerError
        If the broker cannot be written to. Some of the meters may have been stored.
    StateError
        If a partition's state cannot be restored without a loss.
    """
    counts = ensure_topics(connection, schedules=False)
    meters_by_partition: dict[int, dict[str, MeterState | None]] = defaultdict(dict)
    for name, state in meters.items():
        meters_by_partition[partition_of(name, counts["state"])][name] = state
    for number in sorted(meters_by_partition):
        with connection.translate_errors("write to"):
            _write_partition(connection, counts, number, meters_by_partition[number])


def _read_partition(
    connection: Connection,
    admin: Any,
    number: int,
    partition_count: int,
    meter_ids: Collection[str],
) -> StoredPartition:
    """Restore the partition `number` without fencing its worker."""
    pieces = run_to_completion(read_pieces(connection, admin, number))
    return load_partition(pieces, number, partition_count, meter_ids)


def _write_partition(
    connection: Connection,
    counts: dict[str, int],
    number: int,
    unwritten: dict[str, MeterState | None],
) -> None:
    """Take over a partition and store meters in it, trying again after a passing Kafka error.

    The usual such error is that the partition's worker has taken the partition back.

    Parameters
    ----------
    connection
        The broker, and the prefix of the topics.
    counts
        The number of partitions of each topic, by names such as "readings".
    number
        The partition.
    unwritten
        The meters to store, with None for one to forget. Each is removed once it is committed, so
        that another attempt writes only the rest.
    """
    for attempt in range(1, _MAX_WRITE_ATTEMPTS + 1):
        try:
            engine = Engine(Fleet(), ReferenceData(), (number, counts["readings"]))
            steps = take_over(connection, counts, engine, as_state_tool=True)
            with closing(run_to_completion(steps)) as partition:
                _commit_meters(partition, unwritten)
            return
        except KafkaError as error:  # The worker can fence this tool before it has the lock.
            if attempt == _MAX_WRITE_ATTEMPTS or failures.as_permanent_error(error):
                raise
            time.sleep(_RETRY_DELAY_S)


def _commit_meters(partition: Partition, unwritten: dict[str, MeterState | None]) -> None:
    """Store meters in transactions of bounded size, and remove each from `unwritten` when done.

    The last transaction releases the lock on the partition, and the others renew it.
    """
    while unwritten:
        names = _fill_transaction(partition, unwritten)
        is_last = len(names) == len(unwritten)
        lock_token = _RELEASE_LOCK_TOKEN if is_last else partition_lock.new_token()
        partition.start_commit(lock_token=lock_token)
        partition.finish_commit()
        for name in names:
            del unwritten[name]


def _fill_transaction(partition: Partition, meters: dict[str, MeterState | None]) -> list[str]:
    """Put meters into a partition's engine until its transaction is full. Return their names."""
    names = []
    for name, state in meters.items():
        partition.replace_meter(name, state)
        names.append(name)
        if partition.budget.remaining_bytes <= 0:
            break
    return names
