"""Keep the books up to date with the weather and prices topics. Every worker reads all of both."""

from collections import deque
from typing import Any

from kafka import TopicPartition

from consumers.worker.logs import LogReader
from producers.kafka.connection import Connection
from stream.basics.errors import RejectedError
from stream.engine.books import Books
from stream.messages.incoming import Prices, Weather, parse


class Reference:
    """The books hold what the topics retain, so a new worker knows what an old one knew."""

    def __init__(self, connection: Connection, counts: dict[str, int]) -> None:
        self.books = Books()
        # The owner of partition 0 reports these, so that each is reported once.
        self.refused: deque[tuple[Any, RejectedError]] = deque(maxlen=100_000)
        self._connection, self._weather = connection, connection.topic("weather")
        self._partitions = [
            TopicPartition(connection.topic(name), partition)
            for name in ("weather", "prices")
            for partition in range(counts[name])
        ]
        self._log = LogReader(connection, self._partitions)
        self._beginnings = self._log.beginnings()

    def catch_up(self) -> None:
        """Enter all that has been published."""
        for records in self._log.to_end():
            for record in records:
                try:
                    is_weather = record.topic == self._weather
                    self.books.note(
                        parse(Weather, record.value) if is_weather else parse(Prices, record.value)
                    )
                except RejectedError as error:
                    self.refused.append((record, error))

    def shed_expired(self) -> None:
        """Start the books again if the broker has deleted old messages, to bound their size."""
        if (beginnings := self._log.beginnings()) != self._beginnings:
            fresh = LogReader(self._connection, self._partitions)
            self._log.close()
            self._log, self._beginnings = fresh, beginnings
            self.books.clear()
            self.refused.clear()

    def close(self) -> None:
        """Disconnect."""
        self._log.close()
