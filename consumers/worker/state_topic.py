"""Read one partition of the compacted state topic, as it stood at one commit.

Each stored record is written in one or more *pieces*, each under a key of its own. This module only
collects the newest value of every key. `stream.storage` knows what they mean.

The functions that return `Steps` are generators, so that their caller can pause or cancel them.
They yield True after a step that did work, and False after one that only waited.
"""

import time
from contextlib import closing
from typing import Any

from kafka import OffsetSpec, TopicPartition

from consumers.worker.log_reader import LogReader
from consumers.worker.steps import Steps
from producers.kafka.connection import Connection
from stream.core.errors import BrokerError
from stream.storage.envelope import Sealed
from stream.storage.slabs import Slabs

# During a long read, compaction can delete a record in favour of one past the end that is being
# read to. So reading goes on to the new end, until a pass is too short for that to have happened.
_MAX_PASSES = 4
SHORT_PASS_S = 2.0
# A transaction that is open for this many times `connect_seconds` is taken to be hanging.
_HANGING_AFTER_CONNECT_TIMEOUTS = 3
_POLL_INTERVAL_S = 0.05
# A smaller fetch holds only one batch of snapshots. A larger one is no quicker, and the C allocator
# keeps several times its size for each restore's thread.
_FETCH_BYTES = 2 << 20


def read_pieces(connection: Connection, admin: Any, number: int) -> Steps[dict[str, Sealed]]:
    """Read the newest value of each key in a partition of the state, as of one commit.

    That commit is no older than this call, even while a worker writes more.

    Raises
    ------
    BrokerError
        If a transaction hangs in the partition.
    """
    source = TopicPartition(connection.topic("state"), number)
    yield from wait_for_open_transactions(connection, admin, source)
    pieces: dict[str, Sealed] = {}
    slabs = Slabs()
    with closing(LogReader(connection, [source], fetch_bytes=_FETCH_BYTES)) as reader:
        for _ in range(_MAX_PASSES):
            started_monotonic_s = time.monotonic()
            for records in reader.read_to_end():
                for record in records:
                    key = (record.key or b"").decode(errors="replace")
                    if record.value is None:
                        pieces.pop(key, None)
                    else:
                        pieces[key] = slabs.keep(record.value)
                yield bool(records)
            if time.monotonic() - started_monotonic_s < SHORT_PASS_S:
                break
    return pieces


def fetch_offset(
    admin: Any, source: TopicPartition, which: Any, isolation: str = "read_uncommitted"
) -> int:
    """Ask the broker for a partition's offset that `which`, an `OffsetSpec`, names."""
    return int(admin.list_partition_offsets({source: which}, isolation)[source].offset)


def wait_for_open_transactions(
    connection: Connection, admin: Any, source: TopicPartition
) -> Steps[None]:
    """Wait until each transaction that is open in a partition has committed or aborted.

    An open transaction hides all that was committed after it began, which a read would miss.
    """
    deadline = time.monotonic() + _HANGING_AFTER_CONNECT_TIMEOUTS * connection.connect_seconds
    end_offset = fetch_offset(admin, source, OffsetSpec.LATEST)
    while True:
        stable_offset = fetch_offset(admin, source, OffsetSpec.LATEST, "read_committed")
        if stable_offset >= end_offset:
            return
        if time.monotonic() > deadline:
            raise BrokerError(
                f"a transaction hangs at offset {stable_offset} of"
                f" {source.topic}-{source.partition};"
                " see `A hanging transaction` in docs/how-to/troubleshoot.md"
            )
        time.sleep(_POLL_INTERVAL_S)
        yield False
