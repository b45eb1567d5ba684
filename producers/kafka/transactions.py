"""A transactional producer that fails for good as soon as its transaction is in doubt.

Left alone, kafka-python tries to carry on. After a refused send it takes a new epoch, which drops
the transaction and can fence the partition's rightful owner. After a lost connection it can wait
for ever. Our cure for any doubt is a new producer and a restore, so it only has to give up.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from threading import Thread
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaConnectionError, KafkaError, KafkaTimeoutError

from producers.kafka.connection import Connection


class Transactions:
    """Making one fences the last producer with its id, and aborts what that left open."""

    def __init__(self, connection: Connection, transactional_id: str) -> None:
        self._patience = 3 * connection.connect_seconds
        self._cut_off: Future[None] = Future()
        self.producer = connection.open(
            KafkaProducer,
            transactional_id=transactional_id,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            batch_size=400_000,
            linger_ms=50,  # A commit flushes, so this delays nothing.
            max_block_ms=int(1000 * self._patience),
        )
        try:
            self.producer._transaction_manager._supports_epoch_bump = lambda: False
            self._watch_connections()
            self.await_call(self.producer.init_transactions)
        except BaseException:
            self.close()
            raise

    def _watch_connections(self) -> None:
        """Stop at a lost connection to a cluster of one broker. With more, carry on.

        A lone broker may come back without writes that it confirmed. noida-db also comes back
        without its transactions: it aborts them, and then confirms their commits.
        """
        network = self.producer._sender._client._manager
        connect = network.get_connection

        def lost(_: Exception) -> None:
            if len(network.cluster.brokers()) <= 1 and not self._cut_off.done():
                error = KafkaConnectionError("the connection to the only broker was lost")
                self.producer._transaction_manager.transition_to_fatal_error(error)
                self._cut_off.set_exception(error)

        def watched(node: Any, **options: Any) -> Any:
            known = network._conns.get(node)
            if (made := connect(node, **options)) is not known:
                made.close_future.add_errback(lost)
            return made

        network.get_connection = watched
        for made in list(network._conns.values()):
            made.close_future.add_errback(lost)

    def await_call(self, call: Callable[[], object]) -> None:
        """Make a call that waits for the broker. If this raises, it may still have taken effect."""
        outcome: Future[None] = Future()

        def attempt() -> None:
            try:
                call()
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        Thread(target=attempt, daemon=True).start()
        if not wait([outcome, self._cut_off], self._patience, FIRST_COMPLETED).done:
            raise KafkaTimeoutError(f"the broker did not answer in {self._patience:g} seconds")
        (self._cut_off if self._cut_off.done() else outcome).result()

    def close(self) -> None:
        """Let go at once. An open transaction is aborted by the next producer with this id."""
        with suppress(KafkaError):
            self.producer.close(timeout=0)
        self.producer._sender.force_close()  # `close` stops short of this if sends are pending.
