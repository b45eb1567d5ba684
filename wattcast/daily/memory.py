"""What the daily job remembers of its inbox from one run to the next.

The memory is stored inside the state file. What has been read and what has been learned from it
therefore change in one step, and a run that is killed leaves both as they were. The names of the
fields are a stored format.
"""

from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from producers.files.options import DateOrder
from stream.core import limits, zones
from stream.core.errors import StateError, describe_validation_error
from wattcast.daily.problems import Problem

# Nothing that ended longer ago than this can still change what a meter has learned.
RELEVANT_S = 2 * limits.WINDOW_DAYS * zones.SECONDS_PER_DAY


class Signature(NamedTuple):
    """A file's size and timestamps. While they are unchanged, its content is assumed to be."""

    size_bytes: int
    modified_ns: int
    changed_ns: int  # Unlike `modified_ns`, a copy that keeps a file's times cannot set this.


class ReadFile(NamedTuple):
    """A file in the inbox that has been read.

    Attributes
    ----------
    signature, digest
        Its size and timestamps, and the hash of its content.
    values_digest
        The hash of the values that were read from it, or None if it could not be read alone.
    kind
        What it holds, such as "readings".
    read_until_epoch_s
        Its rows that had been received by this time have been given to a run.
    next_epoch_s
        When the first of its other rows was received, or None if it has no others.
    """

    signature: Signature
    digest: bytes
    values_digest: bytes | None
    kind: str
    read_until_epoch_s: int
    next_epoch_s: int | None


class FormerFile(NamedTuple):
    """A file that has been removed or replaced. It is remembered in case a copy of it turns up."""

    name: str
    read: ReadFile
    gone_epoch_s: int  # The time of the run that found it gone.


class BookRows(NamedTuple):
    """The rows of one of the book's tables that share a key, and the file that they came from."""

    file: str
    rows: list[str]  # As JSON.
    until_epoch_s: int | None  # When they end, or None if they are kept for good.


class Deliveries(NamedTuple):
    """The times of the first and of the last run that found something new of one kind."""

    first_epoch_s: int
    last_epoch_s: int


class InboxMemory(BaseModel):
    """All that the daily job remembers.

    Attributes
    ----------
    files
        The files that have been read, by their names in the inbox.
    former_files
        The files that have lately been removed or replaced, by their digests.
    doubted_files
        When each file that may hold a forecast was first seen, in epoch seconds, by its digest.
    book
        The rows of the book's tables, by the kind of table and then by their keys.
    date_order
        The order of day and month in the last files of readings that needed one.
    deliveries
        When readings and weather have come, by kind.
    recent_problems
        Problems that only one run could detect, each with that run's time, so that a repeat of the
        run reports them again.
    last_run_epoch_s
        The time of the last run, or 0 if there has been none.
    """

    model_config = ConfigDict(defer_build=True)

    files: dict[str, ReadFile] = Field(default_factory=dict)
    former_files: dict[bytes, FormerFile] = Field(default_factory=dict)
    doubted_files: dict[bytes, int] = Field(default_factory=dict)
    book: dict[str, dict[str, BookRows]] = Field(default_factory=dict)
    date_order: DateOrder | None = None
    deliveries: dict[str, Deliveries] = Field(default_factory=dict)
    recent_problems: list[tuple[int, Problem]] = Field(default_factory=list)
    last_run_epoch_s: int = 0

    @classmethod
    def from_stored(cls, stored: Any) -> Self:
        """Read what `to_stored` gave. None gives an empty memory.

        Raises
        ------
        StateError
            If the data is malformed.
        """
        try:
            return cls.model_validate(stored or {})
        except ValidationError as error:
            problem = describe_validation_error(error)
            raise StateError(f"the state's memory of the inbox is damaged ({problem})") from None

    def to_stored(self) -> dict[str, Any]:
        """Return the memory as plain data."""
        return self.model_dump()

    def remember(self, name: str, read: ReadFile, now_epoch_s: int) -> None:
        """Remember a file as read. Any other content that it had becomes a former file."""
        if name in self.files and self.files[name].digest != read.digest:
            self.retire(name, now_epoch_s)
        self.files[name] = read

    def retire(self, name: str, now_epoch_s: int) -> None:
        """Move a file that has been removed or replaced to `former_files`."""
        read = self.files.pop(name)
        self.former_files[read.digest] = FormerFile(name, read, now_epoch_s)

    def forget_old_files(self, now_epoch_s: int) -> None:
        """Drop the former files that have been gone for so long that a copy could do no harm."""
        self.former_files = {
            digest: former
            for digest, former in self.former_files.items()
            if former.gone_epoch_s > now_epoch_s - RELEVANT_S
        }
