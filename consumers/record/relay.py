"""Pass the desk's overrides on to the workers, so that the desk itself needs no Kafka.

The *desk* is the trader's web page and API, and it logs each override that is entered or withdrawn.
Each entry of that log becomes a message of the book topic. Its headers name the override and its
author, so that the recorder knows the message when it reads it back. An entry may also have
produced a *revision*, which is a new version of a schedule. That is sent to the worker that owns
the meter or portfolio, which publishes it unchanged.
"""

from collections.abc import Mapping
from typing import Any

from kafka import errors as kafka_errors

from consumers.record import overrides, progress, unsent_revisions
from consumers.record.errors import is_outage
from consumers.record.overrides import ENTER, DeskOrigin, LogEntry
from consumers.record.rejections import Rejection, RejectionPublisher
from consumers.record.revisions import RevisionKey, read_head, read_revision
from consumers.record.sender import KafkaMessage, Sender
from consumers.record.store import RecordStore
from producers.kafka.connection import Connection
from stream.core.errors import BrokerError, describe_failure
from stream.messages.desk import DeskNotice

_OVERRIDE_ID_HEADER = "wattcast-override"
_AUTHOR_HEADER = "wattcast-author"
# With these, a broker refuses one message, and would take the next.
_MESSAGE_REFUSALS = (
    kafka_errors.MessageSizeTooLargeError,
    kafka_errors.RecordListTooLargeError,
    kafka_errors.InvalidRecordError,
)


def read_desk_origin(message: Any) -> DeskOrigin | None:
    """Return the origin in a consumed message's headers, or None if the desk did not send it."""
    headers = {
        name: (value or b"").decode(errors="replace") for name, value in message.headers or ()
    }
    if _OVERRIDE_ID_HEADER not in headers:
        return None
    return DeskOrigin(headers[_OVERRIDE_ID_HEADER], headers.get(_AUTHOR_HEADER, ""))


class Relay:
    """Sends new log entries and their revisions to Kafka, and rejects those that cannot be sent.

    Each is marked as relayed only after it has been sent. A crash in between sends it twice, which
    does no harm.
    """

    def __init__(
        self,
        store: RecordStore,
        sender: Sender,
        rejections: RejectionPublisher,
        connection: Connection,
    ) -> None:
        """Keep the store and the Kafka clients. `connection` gives the topics' full names."""
        self._store = store
        self._sender = sender
        self._rejections = rejections
        self._book_topic = connection.topic("book")
        self._readings_topic = connection.topic("readings")

    def relay_new_writes(self, partition_counts: Mapping[str, int]) -> None:
        """Send the queued revisions, and then the log entries that have not been sent yet.

        The revisions come first, so a worker that acknowledges an entry has adopted its revision.

        Parameters
        ----------
        partition_counts
            The number of partitions of each topic that exists, by its name without the prefix.

        Raises
        ------
        BrokerError
            If there is no book topic, or no broker answers.
        kafka.errors.KafkaError
            If a message is not confirmed in time.
        RecordError
            In an outage of the database.
        """
        with self._store.read_transaction() as database:
            last_relayed = progress.read_counters(database).get(progress.LAST_RELAYED_ENTRY, 0)
            entry_numbers = overrides.read_entry_numbers_after(database, last_relayed)
            revisions = unsent_revisions.read_all(database)
        for revision in revisions:
            self._relay_revision(revision)
        if entry_numbers and "book" not in partition_counts:
            raise BrokerError(f"the desk's overrides wait for a topic {self._book_topic}")
        for entry_number in entry_numbers:
            self._mark_relayed(entry_number, self._relay_entry(entry_number))

    def _relay_revision(self, unsent: RevisionKey) -> None:
        """Send a revision to the worker that owns its meter, and take it off the queue.

        A revision that cannot be read or encoded, or that the broker refuses, is rejected instead.
        """
        rejection = None
        message = None
        try:
            with self._store.read_transaction() as database:
                revision = read_revision(database, read_head(database, unsent)).to_message()
            message = _encode_notice(DeskNotice(notice_for=unsent.meter, revision=revision))
        except Exception as error:
            if is_outage(error):
                raise
            rejection = self._build_revision_rejection(unsent, error)
        if message:
            try:
                self._sender.send(message)
            except _MESSAGE_REFUSALS as error:
                rejection = self._build_revision_rejection(unsent, error)
        if rejection:
            self._sender.connect()  # First, since the desk cannot write during the transaction.
        with self._store.write_transaction() as database:
            unsent_revisions.remove(database, unsent)
            if rejection:
                self._rejections.publish(database, rejection)

    def _build_revision_rejection(self, unsent: RevisionKey, error: Exception) -> Rejection:
        """Return the rejection of a revision that cannot be relayed, without publishing it."""
        detail = (
            f"version {unsent.version} of {unsent.meter!r} for {unsent.day} cannot be relayed:"
            f" {describe_failure(error)}"
        )
        key = unsent.meter.encode()
        return Rejection(
            detail, self._readings_topic, partition=0, offset=None, key=key, value=None
        )

    def _relay_entry(self, entry_number: int) -> Rejection | None:
        """Send an entry, and then ask the worker that has its meter to acknowledge it.

        Returns the entry's rejection if it cannot be read or encoded, or the broker refuses it.
        """
        try:
            with self._store.read_transaction() as database:
                entry = overrides.read_log_entry(database, entry_number)
            message = _encode_book_message(entry)
            notice = _encode_notice(DeskNotice(notice_for=entry.override.meter, entry=entry_number))
        except Exception as error:
            if is_outage(error):
                raise
            return self._build_entry_rejection(entry_number, error, key=None, value=None)
        try:
            self._sender.send(message)
        except _MESSAGE_REFUSALS as error:
            return self._build_entry_rejection(
                entry_number, error, key=message.key, value=message.value
            )
        self._sender.send(notice)
        return None

    def _build_entry_rejection(
        self, entry_number: int, error: Exception, *, key: bytes | None, value: bytes | None
    ) -> Rejection:
        """Return the rejection of a log entry. `key` and `value` are None if encoding it failed."""
        detail = (
            f"entry {entry_number} of the desk's log cannot be relayed: {describe_failure(error)}"
        )
        return Rejection(detail, self._book_topic, partition=0, offset=None, key=key, value=value)

    def _mark_relayed(self, entry_number: int, rejection: Rejection | None) -> None:
        """Mark an entry as sent and publish any rejection, unless another recorder has done so."""
        if rejection:
            self._sender.connect()  # First, since the desk cannot write during the transaction.
        with self._store.write_transaction() as database:
            if progress.read_counters(database).get(progress.LAST_RELAYED_ENTRY, 0) >= entry_number:
                return
            progress.write_counters(database, {progress.LAST_RELAYED_ENTRY: entry_number})
            if rejection:
                self._rejections.publish(database, rejection)


def _encode_book_message(entry: LogEntry) -> KafkaMessage:
    """Encode an entry's override, or a tombstone if it was withdrawn."""
    value = None
    if entry.action == ENTER:
        value = entry.override.model_dump_json(exclude_none=True).encode()
    headers = [
        (_OVERRIDE_ID_HEADER, entry.origin.override_id.encode()),
        (_AUTHOR_HEADER, entry.origin.author.encode()),
    ]
    return KafkaMessage("book", entry.override.key.encode(), value, headers=headers)


def _encode_notice(notice: DeskNotice) -> KafkaMessage:
    """Encode a notice to a worker as a message of the readings topic, keyed by its meter."""
    value = notice.model_dump_json(exclude_none=True).encode()
    return KafkaMessage("readings", notice.notice_for.encode(), value)
