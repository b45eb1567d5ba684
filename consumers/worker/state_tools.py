"""Look at and change the meters in the state topic, while workers run or not."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from consumers.worker.recovery import finish, stored_pieces, take_over
from producers.kafka.connection import Connection
from producers.kafka.topics import ensure_topics, partition_counts, partition_of
from stream.basics.errors import BrokerError
from stream.desk.desk import Desk
from stream.engine.books import Books
from stream.engine.engine import Engine
from stream.engine.meter import Meter
from stream.meters.fleet import Fleet
from stream.storage.rebuilding import Rebuilding

log = logging.getLogger("wattcast")
_ATTEMPTS = 5


def stored_engines(connection: Connection, only: Iterable[str] = ()) -> Iterator[Engine]:
    """Each partition as last committed, or those of some meters. This disturbs no worker."""
    with closing(connection.open(KafkaAdminClient)) as admin, connection.explaining("read from"):
        count = partition_counts(admin, connection).get("state")
    if not count:
        raise BrokerError(f"there is no topic {connection.topic('state')}; check --topic-prefix")
    wanted = set(only)
    for number in sorted({partition_of(meter, count) for meter in wanted}) or range(count):
        with connection.explaining("read from"):
            pieces = finish(stored_pieces(connection, number))
        engine = Engine(Fleet(), Books())
        rebuilding = Rebuilding(Desk(engine, number, count), None, accept_loss=True)
        finish(rebuilding.steps(pieces, adapt=False))
        for loss in rebuilding.losses:
            log.warning("partition %d: %s", number, loss)
        yield engine


def _edit(
    connection: Connection, counts: dict[str, int], number: int, edit: Callable[[Engine], None]
) -> None:
    """Take the partition from its worker for one commit. The worker then restores it."""
    for attempt in range(_ATTEMPTS):
        with connection.explaining("write to"):
            try:
                engine = Engine(Fleet(), Books())
                with closing(
                    finish(take_over(connection, counts, number, engine, adapt=False))
                ) as partition:
                    edit(engine)
                    partition.stage()
                    partition.commit()
                return
            except KafkaError:  # A busy worker may take the partition back first.
                if attempt == _ATTEMPTS - 1:
                    raise
                time.sleep(0.5)


def _by_partition(names: Iterable[str], count: int) -> dict[int, list[str]]:
    homes = defaultdict(list)
    for name in names:
        homes[partition_of(name, count)].append(name)
    return homes


def write_meters(connection: Connection, meters: dict[str, Meter | None]) -> None:
    """Store meters in place of any with their ids. None forgets one."""
    counts = ensure_topics(connection, schedules=False)
    for number, names in sorted(_by_partition(meters, counts["state"]).items()):

        def replace(engine: Engine, names: list[str] = names) -> None:
            for name in names:
                engine.meters.pop(name, None)
                engine.set_aside.pop(name, None)
                engine.outbox.rewritten.add(name)
                if meter := meters[name]:
                    engine.adopt(meter)

        _edit(connection, counts, number, replace)
