"""Workarounds for faults of kafka-python 3.0, most of which reach into its private parts.

No setting turns these off, because each prevents a hang, a crash or a misleading error. The largest
measured benefit is that of `retry_unreachable_coordinator`. When one of three brokers is killed,
the bare client's commit hangs for ever. With the workaround it only pauses, for as long as
`docs/benchmarks.md` reports.

`tests/producers/kafka/client_internals/test_fixes.py` shows each fault on the bare client. When one
of those tests fails under a newer kafka-python, the fault is mended, and its function here can go.
"""

import logging
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.errors import KafkaConnectionError, KafkaError, KafkaTimeoutError
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
from kafka.structs import MemberState

# After this long, the client looks for the coordinator again, which may by then be another broker.
_COORDINATOR_CONNECT_MS = 2000
_FIRST_OFFSETS_TIMEOUT_MS = 250
# The client reads 4 KB at a time, and after each read it has to win back Python's global lock.
_SOCKET_READ_BYTES = 1 << 18

# The client's own versions of the methods that this module replaces for the whole process.
original_contains_abort_marker = Fetcher.PartitionRecords._contains_abort_marker
original_sock_recv = KafkaTCPTransport._sock_recv


def retry_unreachable_coordinator(producer: Any) -> None:
    """Make a transactional producer retry a request whose coordinator cannot be reached.

    The client's sender would retry if `await_ready` returned false, but that method raises
    instead. The sender then drops the request, and a commit waits for ever.
    """
    client = producer._sender._client
    original_await_ready = client.await_ready

    def await_ready(node: Any, timeout_ms: int) -> bool:
        """Wait a short while for a connection to a broker, and return whether there is one."""
        try:
            return bool(original_await_ready(node, min(timeout_ms, _COORDINATOR_CONNECT_MS)))
        except KafkaConnectionError:
            return False

    client.await_ready = await_ready


def disable_epoch_bump(producer: Any) -> None:
    """Make a transactional producer stay fenced once a newer one has taken its transactional id.

    After a refused send, the client asks for a new epoch, which can fence the rightful owner.
    """
    producer._transaction_manager._supports_epoch_bump = lambda: False


def abandon_producer(producer: Any) -> None:
    """Close a producer at once, and drop whatever it has not sent.

    With sends pending, the client's `close` raises before it has stopped its thread. It would raise
    again, with a traceback, when the producer is garbage collected.
    """
    with suppress(KafkaError):
        producer.close(timeout=0)
    producer._sender.force_close()
    producer._closed = True


def tolerate_empty_control_batches() -> None:
    """Make every consumer in the process read past a control batch that has no record.

    A control batch marks the end of a transaction. Compaction can remove its one record, and the
    client then crashes when it looks whether that record is an abort marker.
    """
    Fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker


def _contains_abort_marker(partition_records: Any, batch: Any) -> bool:
    """Return whether a batch marks an aborted transaction. An empty batch does not."""
    try:
        return bool(original_contains_abort_marker(partition_records, batch))
    except StopIteration:
        return False


def keep_reply_before_disconnect() -> None:
    """Make every client in the process handle a reply that arrives with the end of its connection.

    The client drops data that it reads together with the end of the stream. A broker that refuses
    a login sends its reason and closes the connection, so the reason would often be lost.
    """
    KafkaTCPTransport._sock_recv = _receive_available
    KafkaSSLTransport._sock_recv = _receive_available


def _receive_available(transport: Any) -> tuple[bytes, Exception | None]:
    """Read all that a non-blocking socket has, and return either that or the connection's error.

    If there is both data and an error, only the data is returned. The next read meets the end of
    the connection again.
    """
    pieces: list[bytes] = []
    try:
        while piece := transport._sock.recv(_SOCKET_READ_BYTES):
            pieces.append(piece)
        disconnection = KafkaConnectionError("socket disconnected")
    except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        return b"".join(pieces), None
    except OSError as error:
        disconnection = KafkaConnectionError(error)
    if pieces:
        return b"".join(pieces), None
    return b"", disconnection


def resume_rebalance(consumer: Any) -> bool:
    """Make the next poll go on with a rebalance that is under way, and return whether one is.

    Call it before every poll. The client loses a rebalance that ends between two polls.
    """
    if consumer.group_metadata().state != MemberState.REBALANCING:
        return False
    consumer._coordinator.request_rejoin()
    return True


def fetch_offsets(ask: Any, partitions: list[Any], seconds: float) -> dict[Any, int]:
    """Fetch the first or the last offsets of some partitions, even if their leaders have moved.

    Left alone, the client asks a former leader over and over, and never looks for the new one. It
    also raises `KeyError` if one partition answers later than the others.

    Parameters
    ----------
    ask
        A consumer's bound method `beginning_offsets` or `end_offsets`.
    partitions
        The `TopicPartition` of each partition.
    seconds
        How long to keep trying.

    Raises
    ------
    KafkaTimeoutError
        If some partition has not answered by then.
    """
    deadline = time.monotonic() + seconds
    timeout_ms = _FIRST_OFFSETS_TIMEOUT_MS
    while True:
        try:
            return dict(ask(partitions, timeout_ms))
        except (KeyError, KafkaTimeoutError):
            consumer = ask.__self__
            consumer._manager.cluster.request_update()
            remaining_s = deadline - time.monotonic()
            if remaining_s <= 0:
                raise KafkaTimeoutError(f"no leader of {partitions[0].topic} answers") from None
            longest_timeout_ms = max(int(1000 * remaining_s), _FIRST_OFFSETS_TIMEOUT_MS)
            timeout_ms = min(2 * timeout_ms, longest_timeout_ms)


@contextmanager
def collect_connection_failures() -> Iterator[list[Exception]]:
    """Yield a list that fills with the reasons why connections fail inside the block.

    A client's constructor only logs such a reason, even a wrong password, and raises a timeout.
    """
    collector = _ExceptionCollector()
    client_log = logging.getLogger("kafka.net.manager")
    client_log.addHandler(collector)
    try:
        yield collector.exceptions
    finally:
        client_log.removeHandler(collector)


class _ExceptionCollector(logging.Handler):
    """A log handler that keeps the exceptions among the arguments of log messages."""

    def __init__(self) -> None:
        """Start with no exceptions."""
        super().__init__()
        self.exceptions: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        """Keep each argument of a log message that is an exception."""
        for argument in record.args or ():
            if isinstance(argument, Exception):
                self.exceptions.append(argument)
