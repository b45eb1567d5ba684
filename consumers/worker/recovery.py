"""Take over a partition: fence its last writer, then rebuild what that writer committed."""

import logging
import time
from collections.abc import Generator
from contextlib import closing
from typing import Any, TypeVar

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition

from consumers.worker.logs import LogReader
from consumers.worker.partition import Partition
from producers.kafka.connection import Connection
from producers.kafka.publisher import Publisher
from stream.basics.errors import BrokerError, StateError
from stream.desk.desk import Desk
from stream.engine.engine import Engine
from stream.storage.checkpoints import Checkpoints
from stream.storage.rebuilding import Rebuilding

log = logging.getLogger("wattcast")
T = TypeVar("T")
Steps = Generator[None, None, T]  # Work that yields often, and then returns its result.


def finish(steps: Steps[T]) -> T:
    """Do all the steps at once."""
    while True:
        try:
            next(steps)
        except StopIteration as done:
            result: T = done.value
            return result


def stored_pieces(connection: Connection, number: int) -> Steps[dict[str, bytes]]:
    """The latest committed value of each key in one partition of the state topic."""
    pieces: dict[str, bytes] = {}
    with closing(
        LogReader(connection, [TopicPartition(connection.topic("state"), number)])
    ) as state:
        for records in state.to_end():
            for record in records:
                key = (record.key or b"").decode(errors="replace")
                if record.value is None:
                    pieces.pop(key, None)
                else:
                    pieces[key] = record.value
            yield
    return pieces


def take_over(
    connection: Connection,
    counts: dict[str, int],
    number: int,
    engine: Engine,
    accept_loss: bool = False,
    adapt: bool = True,
) -> Steps[Partition]:
    """Raises `StateError` where going on would silently lose readings or learning."""
    # 1. Fence. From here on, nothing more can be committed to this partition's state.
    publisher = Publisher(connection, number, counts)
    try:
        # 2. Read the state to its end, and rebuild the meters.
        yield from _await_stable_state(connection, number)
        rebuilding = Rebuilding(
            Desk(engine, number, counts["readings"]), counts["readings"], accept_loss
        )
        pieces = yield from stored_pieces(connection, number)
        checkpoints = yield from rebuilding.steps(pieces, adapt)
        # 3. Make sure that the readings go on where the state ends.
        _check_offsets(connection, number, checkpoints, rebuilding)
    except BaseException as error:
        publisher.close()
        if isinstance(error, StateError):
            raise type(error)(
                f"partition {number} of {connection.topic('state')}: {error}"
            ) from None
        raise
    for problem in (*rebuilding.losses, *engine.set_aside.values()):
        log.warning("partition %d: %s", number, problem)
    return Partition(number, connection.topic("readings"), checkpoints, publisher)


def _await_stable_state(connection: Connection, number: int) -> Steps[None]:
    """A transaction that outlives the fence hides later commits, which would then be repeated."""
    state = TopicPartition(connection.topic("state"), number)
    deadline = time.monotonic() + 3 * connection.connect_seconds
    with closing(connection.open(KafkaAdminClient)) as admin:
        end = _offset(admin, state, OffsetSpec.LATEST)
        while (stable := _offset(admin, state, OffsetSpec.LATEST, "read_committed")) < end:
            if time.monotonic() > deadline:
                raise BrokerError(
                    f"a transaction hangs at offset {stable} of {state.topic}-{number};"
                    " see `A hanging transaction` in docs/operations.md"
                )
            time.sleep(0.05)
            yield


def _offset(
    admin: Any, partition: TopicPartition, which: Any, isolation: str = "read_uncommitted"
) -> int:
    return int(admin.list_partition_offsets({partition: which}, isolation)[partition].offset)


def _check_offsets(
    connection: Connection, number: int, checkpoints: Checkpoints, rebuilding: Rebuilding
) -> None:
    head, group = checkpoints.head, connection.topic("workers")
    readings = TopicPartition(connection.topic("readings"), number)
    with closing(connection.open(KafkaAdminClient)) as admin:
        oldest, end = (
            _offset(admin, readings, at) for at in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        committed = admin.list_group_offsets(group)[group].get(readings)
    if head.next_offset is None:
        if committed and committed.offset > 0:
            rebuilding.lose(
                f"the state is missing, but readings were learned to offset {committed.offset}"
            )
        head.next_offset = max(oldest, min(committed.offset, end) if committed else 0)
    elif head.next_offset < oldest:
        rebuilding.lose(
            f"offsets {head.next_offset} to {oldest - 1} of {readings.topic} left retention before"
            " they were learned; raise retention.ms, and send them again if you can"
        )
        head.next_offset = oldest
    elif head.next_offset > end:
        rebuilding.lose(
            f"the state is at offset {head.next_offset}, but {readings.topic} ends at {end}, so it"
            " was recreated or cut short"
        )
        head.next_offset = oldest
