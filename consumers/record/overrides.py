"""Store and read the overrides of schedules, and the log of those that the desk has written.

An override comes from a file, from Kafka's book topic, or from the *desk*, which is the trader's
web page and API. Only the desk's have an author, and the id of one is the number of the log entry
that entered it. The id of any other is a hash of its content, so recording it twice gives one row.
An override is never deleted: a withdrawal marks its row.

A *key* is a meter and a start. The workers keep the book topic's last message with each key, and so
does the record. A write at the desk counts at once, and again as its *echo*, which is the message
that comes back from the topic after the write was relayed. The echo replaces whatever other
producers have sent with that key in between, as it does for the workers.
"""

import time
from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any, Literal, NamedTuple, Self

import sqlalchemy as sa

from consumers.record.tables import desk_log, overrides
from consumers.record.upserts import Row, build_insert, write_rows
from stream.messages.book import Override

# What an override does with its amount. Each is also the field of `Override` that holds it.
OverrideAction = Literal["set", "add", "scale"]
_OVERRIDE_ACTIONS: tuple[OverrideAction, ...] = ("set", "add", "scale")

# The actions of the desk's log.
ENTER = "enter"
WITHDRAW = "withdraw"

_HASH_ID_LENGTH = 20  # Hexadecimal digits.
_MAX_ENTRY_DIGITS = 18  # A number with more could overflow the log's key.
_MAX_EPOCH_S_DIGITS = 10  # A number with more could overflow a datetime.

_OVERLAPPING = (
    sa.select(overrides)
    .where(
        overrides.c.meter == sa.bindparam("meter"),
        overrides.c.until > sa.bindparam("start"),
        overrides.c.since < sa.bindparam("end"),
    )
    .order_by("since", "id")
)


class StoredOverride(NamedTuple):
    """A row of `overrides`."""

    id: str
    meter: str
    action: OverrideAction
    amount: float  # In the meter's unit, or a factor for `scale`.
    reason: str
    author: str | None  # None unless it was entered at the desk.
    since_epoch_s: int
    until_epoch_s: int
    issued_epoch_s: int | None  # None if it counts as always known.
    is_withdrawn: bool
    withdrawn_epoch_s: int | None  # Known only if it was withdrawn at the desk.

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> Self:
        """Build an override from a row that has the columns of `overrides`."""
        return cls(
            id=row.id,
            meter=row.meter,
            action=row.action,
            amount=row.amount,
            reason=row.reason,
            author=row.author,
            since_epoch_s=row.since,
            until_epoch_s=row.until,
            issued_epoch_s=row.issued,
            is_withdrawn=row.is_withdrawn,
            withdrawn_epoch_s=row.withdrawn,
        )

    def to_message(self) -> Override:
        """Return the override as a message of the book topic."""
        fields = {
            "meter": self.meter,
            "since": datetime.fromtimestamp(self.since_epoch_s, UTC),
            "until": datetime.fromtimestamp(self.until_epoch_s, UTC),
            "reason": self.reason,
            self.action: self.amount,
        }
        if self.issued_epoch_s is not None:
            fields["issued"] = datetime.fromtimestamp(self.issued_epoch_s, UTC)
        return Override.model_validate(fields)

    def is_in_force(self, as_of_epoch_s: int) -> bool:
        """Return whether the override had been issued, and not withdrawn, by a time.

        An issue or a withdrawal whose time is unknown counts as before any time.
        """
        was_issued = (self.issued_epoch_s or 0) <= as_of_epoch_s
        was_withdrawn = self.is_withdrawn and (self.withdrawn_epoch_s or 0) <= as_of_epoch_s
        return was_issued and not was_withdrawn


class _Key(NamedTuple):
    """The columns of `overrides` that make up an override's key on the book topic."""

    meter: str
    since: int


class DeskOrigin(NamedTuple):
    """Which of the desk's overrides a message or a log entry is about, and who entered it."""

    override_id: str
    author: str


class DeskWrite(NamedTuple):
    """The audit details of a write at the desk: its author, address, time and reason."""

    author: str
    client_address: str
    time_epoch_s: int  # By the desk's clock.
    reason: str


class LogEntry(NamedTuple):
    """One write in the desk's log, with the override that it was about."""

    entry_number: int
    time_epoch_s: int  # By the desk's clock.
    action: str  # `ENTER` or `WITHDRAW`.
    origin: DeskOrigin
    override: Override


def add_override(connection: sa.Connection, override: Override, origin: DeskOrigin | None) -> bool:
    """Store an override, and withdraw the meter's others that start at the same time.

    Storing one again puts it back in force, unless it was withdrawn at the desk. An echo is ignored
    if the desk has written to its key again since.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    override
        The override, as a message of the book topic.
    origin
        The override's id and author if it was entered at the desk, and otherwise None.

    Returns
    -------
    bool
        Whether the overrides in force have changed.
    """
    content = _build_content_row(override)
    key = _Key(content["meter"], content["since"])
    if origin and _is_superseded_at_desk(connection, key, origin, ENTER):
        return False
    replaced_ids = _withdraw_key(connection, key)

    override_id = origin.override_id if origin else _hash_content(content)
    author = origin.author if origin else None
    row = content | {"id": override_id, "author": author, "is_withdrawn": False}
    was_withdrawn_at_desk = overrides.c.withdrawn.is_not(None)
    statement = build_insert(connection, overrides).on_conflict_do_update(
        index_elements=["id"], set_={"is_withdrawn": was_withdrawn_at_desk}
    )
    write_rows(connection, statement, [row])
    return replaced_ids != [override_id]


def _is_superseded_at_desk(
    connection: sa.Connection, key: _Key, origin: DeskOrigin, action: str
) -> bool:
    """Return whether the log has a later write to a key than the one that a message echoes.

    That write follows on the topic, so applying the echo would only undo it for a moment. A message
    whose own write is not in the log, as in a rebuilt record, is never superseded.
    """
    own_entry = sa.select(desk_log.c.entry).filter_by(override=origin.override_id, action=action)
    entry_number = connection.scalar(own_entry)
    if entry_number is None:
        return False
    later_entries = (
        sa.select(desk_log.c.entry)
        .join(overrides, overrides.c.id == desk_log.c.override)
        .filter_by(**key._asdict())
        .where(desk_log.c.entry > entry_number)
    )
    return connection.scalar(later_entries.limit(1)) is not None


def _withdraw_key(connection: sa.Connection, key: _Key) -> list[str]:
    """Withdraw the overrides that have a key, and return the ids of those that were in force."""
    in_force = key._asdict() | {"is_withdrawn": False}
    override_ids = list(connection.scalars(sa.select(overrides.c.id).filter_by(**in_force)))
    connection.execute(overrides.update().filter_by(**in_force).values(is_withdrawn=True))
    return override_ids


def _build_content_row(override: Override) -> Row:
    """Return the columns of `overrides` that a message gives."""
    action = next(name for name in _OVERRIDE_ACTIONS if getattr(override, name) is not None)
    return {
        "meter": override.meter,
        "action": action,
        "amount": getattr(override, action),
        "reason": override.reason,
        "since": int(override.since.timestamp()),
        "until": int(override.until.timestamp()),
        "issued": int(override.issued.timestamp()) if override.issued else None,
    }


def _hash_content(content: Row) -> str:
    """Return the id of an override that is not the desk's. It is stored, so it must not change."""
    return sha256(repr(sorted(content.items())).encode()).hexdigest()[:_HASH_ID_LENGTH]


def apply_tombstone(connection: sa.Connection, key: str, origin: DeskOrigin | None) -> str | None:
    """Withdraw the override that a tombstone of the book topic deletes.

    Returns the meter that the key names, or None if nothing was withdrawn.

    Parameters
    ----------
    key
        The message's key. Any that is not `override/METER/SINCE_EPOCH_S` is ignored.
    origin
        Given if the desk sent the message. It is then ignored if the desk has written to the same
        key again since.
    """
    kind, _, meter_and_since = key.partition("/")
    meter, _, since = meter_and_since.rpartition("/")
    if kind != "override" or not since.isdecimal() or len(since) > _MAX_EPOCH_S_DIGITS:
        return None
    override_key = _Key(meter, int(since))
    if origin and _is_superseded_at_desk(connection, override_key, origin, WITHDRAW):
        return None
    return meter if _withdraw_key(connection, override_key) else None


def enter_at_desk(connection: sa.Connection, override: Override, write: DeskWrite) -> int:
    """Store and log an override that a trader has entered, and return the entry's number."""
    entry_number = _next_entry_number(connection)
    override_id = str(entry_number)
    _append_to_log(connection, entry_number, ENTER, override_id, write)
    add_override(connection, override, DeskOrigin(override_id, write.author))
    return entry_number


def withdraw_at_desk(connection: sa.Connection, override_id: str, write: DeskWrite) -> int:
    """Mark an override as withdrawn by a trader, log that, and return the entry's number."""
    entry_number = _next_entry_number(connection)
    _append_to_log(connection, entry_number, WITHDRAW, override_id, write)
    update = overrides.update().filter_by(id=override_id)
    connection.execute(update.values(is_withdrawn=True, withdrawn=write.time_epoch_s))
    return entry_number


def _next_entry_number(connection: sa.Connection) -> int:
    """Return the wall clock in microseconds, raised if need be above the log's last entry."""
    last_entry_number = connection.scalar(sa.select(sa.func.max(desk_log.c.entry))) or 0
    return max(time.time_ns() // 1000, last_entry_number + 1)


def _append_to_log(
    connection: sa.Connection, entry_number: int, action: str, override_id: str, write: DeskWrite
) -> None:
    """Insert one row of the desk's log."""
    row = {
        "entry": entry_number,
        "time": write.time_epoch_s,
        "action": action,
        "override": override_id,
        "author": write.author,
        "address": write.client_address,
        "reason": write.reason,
        "is_acknowledged": False,
    }
    connection.execute(desk_log.insert(), row)


def acknowledge(connection: sa.Connection, entry_numbers: Collection[int]) -> None:
    """Mark entries of the log as applied by a worker or a run. Unknown numbers are ignored.

    Acknowledging a withdrawal also acknowledges the entry that created the override, which may
    never have been sent to the workers.
    """
    for entry_number in entry_numbers:
        query = sa.select(desk_log.c.override).filter_by(entry=entry_number)
        if override_id := connection.scalar(query):
            update = desk_log.update().filter_by(override=override_id)
            update = update.where(desk_log.c.entry <= entry_number)
            connection.execute(update.values(is_acknowledged=True))


def read_unacknowledged(connection: sa.Connection) -> dict[int, str]:
    """Return the override's id for each entry of the log that no worker or run has confirmed."""
    query = sa.select(desk_log.c.entry, desk_log.c.override).where(~desk_log.c.is_acknowledged)
    return dict(connection.execute(query).all())


def count_unacknowledged(connection: sa.Connection, now_epoch_s: int) -> int:
    """Count the unconfirmed entries of the log whose overrides have not ended by a time."""
    query = (
        sa.select(sa.func.count())
        .select_from(desk_log.join(overrides, overrides.c.id == desk_log.c.override))
        .where(~desk_log.c.is_acknowledged, overrides.c.until > now_epoch_s)
    )
    return connection.scalar(query) or 0


def has_log_entries(connection: sa.Connection) -> bool:
    """Return whether the desk has ever written an override."""
    return connection.scalar(sa.select(desk_log.c.entry).limit(1)) is not None


def is_any_in_log(connection: sa.Connection, stored: Iterable[StoredOverride]) -> bool:
    """Return whether any of some overrides was entered at this record's desk.

    A record that was rebuilt from the topics has the desk's overrides, but not its log.
    """
    entry_numbers = [
        int(override.id)
        for override in stored
        if override.author and override.id.isdecimal() and len(override.id) <= _MAX_ENTRY_DIGITS
    ]
    if not entry_numbers:
        return False
    query = sa.select(desk_log.c.entry).where(desk_log.c.entry.in_(entry_numbers))
    return connection.scalar(query.limit(1)) is not None


def find_override(connection: sa.Connection, override_id: str) -> StoredOverride | None:
    """Return the override with an id, or None if there is none."""
    row = connection.execute(sa.select(overrides).filter_by(id=override_id)).first()
    return StoredOverride.from_row(row) if row else None


def read_overlapping(
    connection: sa.Connection, meter: str, start_epoch_s: int, end_epoch_s: int
) -> list[StoredOverride]:
    """Return a meter's overrides, withdrawn ones too, that overlap a period, by their start.

    The period includes its start and excludes its end.
    """
    period = {"meter": meter, "start": start_epoch_s, "end": end_epoch_s}
    return [StoredOverride.from_row(row) for row in connection.execute(_OVERLAPPING, period)]


def read_desk_overrides_in_force(
    connection: sa.Connection, start_epoch_s: int, as_of_epoch_s: int
) -> list[Override]:
    """Return the desk's overrides of all meters that were in force at a time, in order of entry.

    Those that had ended by `start_epoch_s` are left out.
    """
    query = (
        sa.select(overrides)
        .where(overrides.c.author.is_not(None), overrides.c.until > start_epoch_s)
        .order_by("id")
    )
    stored = map(StoredOverride.from_row, connection.execute(query))
    return [override.to_message() for override in stored if override.is_in_force(as_of_epoch_s)]


def read_log_after(connection: sa.Connection, entry_number: int) -> list[LogEntry]:
    """Return the entries of the desk's log that come after one, oldest first. 0 gives them all."""
    return _read_log(connection, desk_log.c.entry > entry_number)


def read_entry_numbers_after(connection: sa.Connection, entry_number: int) -> list[int]:
    """Return the numbers of the log's entries that come after one, oldest first."""
    query = sa.select(desk_log.c.entry).where(desk_log.c.entry > entry_number)
    return list(connection.scalars(query.order_by(desk_log.c.entry)))


def read_log_entry(connection: sa.Connection, entry_number: int) -> LogEntry:
    """Return one entry of the desk's log. Raises `LookupError` if its override is missing."""
    entries = _read_log(connection, desk_log.c.entry == entry_number)
    if not entries:
        raise LookupError("its override is not in the record")
    return entries[0]


def _read_log(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> list[LogEntry]:
    """Return the entries of the desk's log that meet a condition, oldest first."""
    log_action = desk_log.c.action.label("log_action")  # `overrides` has an `action` too.
    query = (
        sa.select(desk_log.c.entry, desk_log.c.time, log_action, overrides)
        .join(overrides, overrides.c.id == desk_log.c.override)
        .where(condition)
        .order_by(desk_log.c.entry)
    )
    return [
        LogEntry(
            entry_number=row.entry,
            time_epoch_s=row.time,
            action=row.log_action,
            origin=DeskOrigin(row.id, row.author),
            override=StoredOverride.from_row(row).to_message(),
        )
        for row in connection.execute(query)
    ]
