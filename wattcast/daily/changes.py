"""Find the files of the inbox that have something new, and log which of them were read.

The *memory* is what the daily job stores about its inbox between runs, and a row is *taken* once a
run has been given it. A file's *signature* is its size and its timestamps. A file with an unchanged
signature is not opened, which is why old files cost next to nothing. Any other is hashed. It is new
unless it has the content that it had before, as when it was only touched, or has a new name and the
content of a file that was read, as a copy does.

A spreadsheet that saves a file again changes its bytes, but not its values. So once a file has been
parsed, its values are hashed and compared too.
"""

import hashlib
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.wording import format_count, list_first_few
from stream.reference.timeline import ALWAYS_KNOWN
from wattcast.daily.listing import InboxFile, signature_of
from wattcast.daily.memory import InboxMemory, ReadFile
from wattcast.daily.problems import Problem, ProblemCode, describe_error
from wattcast.daily_options import READINGS

_DIGEST_BYTES = 16
_BYTES_PER_READ = 1 << 20
_MAX_DESCRIBED_FILES = 3  # Of one kind. A first run may read hundreds.


class Change(NamedTuple):
    """A file that has rows which have not been taken yet.

    Attributes
    ----------
    file, digest, kind
        The file, the hash of its content, and what it holds.
    earlier
        How far an earlier run read it, if it is unchanged since then or has only grown.
    values_digest
        The hash of its values, once they are known.
    """

    file: InboxFile
    digest: bytes
    kind: str
    earlier: ReadFile | None
    values_digest: bytes | None = None

    @property
    def has_grown(self) -> bool:
        """Return whether the file has been added to since an earlier run read it."""
        return self.earlier is not None and self.earlier.digest != self.digest

    @property
    def has_same_values(self) -> bool:
        """Return whether an earlier run read the file with all the values that it has now."""
        return self.earlier is not None and not self.has_grown

    @property
    def resumes_after_epoch_s(self) -> int:
        """Return the time up to which all its rows have been taken, which may precede any row."""
        if self.earlier is None or self.has_grown:
            return ALWAYS_KNOWN - 1
        return self.earlier.read_until_epoch_s

    def copy_earlier_content(self, scratch: Path) -> Path:
        """Return a path with the file's content as last read: a copy in `scratch` if it has grown.

        A copy keeps the names of the file and of its folder, which may be those of its meter.
        """
        path = self.file.path
        if self.earlier is None or not self.has_grown:
            return path
        copy = scratch / path.parent.name / path.name
        copy.parent.mkdir(parents=True)
        shutil.copyfile(path, copy)
        os.truncate(copy, self.earlier.signature.size_bytes)
        return copy

    def require_unchanged(self) -> None:
        """Raise `InputError` if the file has been written to since it was listed."""
        if signature_of(self.file.path.stat()) != self.file.signature:
            raise InputError("it is still being written")


def digest_of(path: Path, size_bytes: int) -> bytes:
    """Return the hash of a file's first `size_bytes` bytes."""
    digest = hashlib.blake2b(digest_size=_DIGEST_BYTES)
    with path.open("rb") as file:
        while block := file.read(min(size_bytes, _BYTES_PER_READ)):
            digest.update(block)
            size_bytes -= len(block)
    return digest.digest()


def digest_of_values(values: Iterable[str | Array]) -> bytes:
    """Return the hash of some texts and arrays.

    Fractions count in single precision, because a spreadsheet keeps only 15 digits of them.
    """
    digest = hashlib.blake2b(digest_size=_DIGEST_BYTES)
    for value in values:
        if isinstance(value, str):
            content = value.encode(errors="backslashreplace")
        elif value.dtype.kind == "f":
            with np.errstate(over="ignore"):
                content = value.astype("<f4").tobytes()
        else:
            content = value.astype("<i8").tobytes()
        digest.update(len(content).to_bytes(8) + content)
    return digest.digest()


class Receipts:
    """The log of one run's reading of the inbox: the files accepted, the problems and notes.

    Attributes
    ----------
    memory
        The memory of the inbox, which gains each file that is accepted.
    now_epoch_s
        The time of the run. Only rows that had been received by then are taken.
    problems
        Problems that the next run will find again, such as an unreadable file.
    passing_problems
        Problems that only this run can detect, such as a file that was removed too early.
    failures
        The error of each file that could not be read, for a command that stops at one.
    notes
        Lines for the user on how the files were understood.
    """

    def __init__(self, memory: InboxMemory, now_epoch_s: int) -> None:
        """Start an empty log. Accepting a file updates `memory` in place."""
        self.memory = memory
        self.now_epoch_s = now_epoch_s
        self.problems: list[Problem] = []
        self.passing_problems: list[Problem] = []
        self.failures: list[str] = []
        self.notes: list[str] = []
        self._described_counts = Counter[str]()

    def recognize(self, change: Change, values_digest: bytes) -> Change:
        """Return a change with the hash of its values, marked as already read if they are known.

        Its rows then count as taken, so that they cannot undo what later files have said.
        """
        change = change._replace(values_digest=values_digest)
        same = None if change.earlier else self._find_same_values(change)
        if same is None:
            return change
        self.describe(change, [f"{change.file.location} has only values that were read before."])
        return change._replace(earlier=same._replace(digest=change.digest))

    def _find_same_values(self, change: Change) -> ReadFile | None:
        """Return the remembered file that has the same values as a changed file, or None.

        That is the file's own earlier version or, for a new file of readings, any file.
        """
        read = self.memory.files.get(change.file.name)
        if read is None and change.kind == READINGS:
            read = self._files_by_values.get(change.values_digest)
        return read if read and read.values_digest == change.values_digest else None

    @cached_property
    def _files_by_values(self) -> dict[bytes | None, ReadFile]:
        """Return the files that have been read, with those lately removed, by their values."""
        former = (former.read for former in self.memory.former_files.values())
        return {read.values_digest: read for read in (*former, *self.memory.files.values())}

    def accept(self, change: Change, next_epoch_s: int | None = None) -> None:
        """Remember that a file's rows have been taken, except any from `next_epoch_s` on."""
        read = ReadFile(
            signature=change.file.signature,
            digest=change.digest,
            values_digest=change.values_digest,
            kind=change.kind,
            read_until_epoch_s=self.now_epoch_s,
            next_epoch_s=next_epoch_s,
        )
        self.memory.remember(change.file.name, read, self.now_epoch_s)

    def describe(self, change: Change, lines: Sequence[str]) -> None:
        """Add the lines on how a file was understood, unless it is one of many of its kind."""
        self._described_counts[change.kind] += 1
        if self._described_counts[change.kind] <= _MAX_DESCRIBED_FILES:
            self.notes += lines
        elif self._described_counts[change.kind] == _MAX_DESCRIBED_FILES + 1:
            self.notes.append(f"More files of {change.kind} were read.")

    @contextmanager
    def refusing_on_error(self, change: Change) -> Iterator[None]:
        """Catch any error in the block and report the file as unreadable, so the job goes on."""
        try:
            yield
        except Exception as error:
            self.refuse(change.file, error, change.kind)

    def refuse(self, file: InboxFile, error: Exception, kind: str | None = None) -> None:
        """Report a file that could not be read. It is not remembered, so it is tried again."""
        cause = describe_error(error).removeprefix(f"{file.location}: ")
        cause = cause.replace(f"{file.location} line ", "line ")
        if isinstance(error, OSError) and error.strerror:  # Its own text repeats the path.
            cause = error.strerror.lower()
        as_kind = f" as {kind}" if kind else ""
        message = f"{file.location} could not be read{as_kind}, and will be tried again: {cause}."
        self.problems.append(Problem(ProblemCode.UNREADABLE, message))
        self.failures.append(f"{file.location} could not be read{as_kind}: {cause}")

    def leave_out(self, file: InboxFile, reason: str) -> None:
        """Report a file that may be readable, but is not used. Each run looks at it again."""
        message = f"{file.location} is left out: {reason}."
        self.problems.append(Problem(ProblemCode.LEFT_OUT, message))


class ChangeFinder:
    """Compares the watched files with the memory of them.

    Parameters
    ----------
    receipts
        Holds the memory and the time of the run, and logs any file that cannot be opened.
    kind_of
        A function that says what a new file holds.
    are_different_meters
        A function that says whether two files' names are those of different meters. Two idle sites
        can send equal files, and neither is then a copy.
    """

    def __init__(
        self,
        receipts: Receipts,
        kind_of: Callable[[InboxFile], str],
        are_different_meters: Callable[[str, str], bool],
    ) -> None:
        """Prepare a comparison. No file is opened yet."""
        self._receipts = receipts
        self._memory = receipts.memory
        self._kind_of = kind_of
        self._are_different_meters = are_different_meters
        self._originals: dict[bytes, tuple[str, ReadFile]] = {}  # Each known content, by digest.
        self._copies: list[str] = []

    def find(self, files: Sequence[InboxFile]) -> list[Change]:
        """Return the files that have something to read, and update the memory of the others.

        A file whose remaining rows were all received after the time of the run is left out.
        """
        memory = self._memory
        now_epoch_s = self._receipts.now_epoch_s
        removed_names = sorted(memory.files.keys() - {file.name for file in files})
        removed = {name: memory.files[name] for name in removed_names}
        for name in removed:
            memory.retire(name, now_epoch_s)
        memory.forget_old_files(now_epoch_s)
        self._originals = {
            digest: (former.name, former.read) for digest, former in memory.former_files.items()
        }
        self._originals |= {read.digest: (name, read) for name, read in memory.files.items()}

        changes = []
        for file in files:
            try:
                if change := self._change_in(file):
                    changes.append(change)
            except OSError as error:
                self._receipts.refuse(file, error)
        if self._copies:
            counted = format_count(len(self._copies), "file")
            self._receipts.notes.append(f"Read before: {counted} ({list_first_few(self._copies)}).")
        self._report_unfinished(removed)
        return changes

    def _change_in(self, file: InboxFile) -> Change | None:
        """Return what there is to read in a file, or None if there is nothing."""
        now_epoch_s = self._receipts.now_epoch_s
        read = self._memory.files.get(file.name)
        if read is None or read.signature != file.signature:
            digest = digest_of(file.path, file.signature.size_bytes)
            same = read if read and read.digest == digest else self._find_original(file, digest)
            if same is None:
                earlier = read if read and _has_only_grown(file, read) else None
                return Change(file, digest, self._kind_of(file), earlier)
            read = same._replace(signature=file.signature)
            self._memory.remember(file.name, read, now_epoch_s)
        if read.next_epoch_s is not None and read.next_epoch_s <= now_epoch_s:
            return Change(file, read.digest, read.kind, read, read.values_digest)
        return None

    def _find_original(self, file: InboxFile, digest: bytes) -> ReadFile | None:
        """Return how far a file's content has been read, if the file is a copy or has been moved.

        A file that is replaced is new, even by an earlier version of itself. Only readings can
        replace a file and yet be a copy, as when `today.csv` becomes `yesterday.csv`.
        """
        if digest not in self._originals:
            return None
        name, read = self._originals[digest]
        is_replaced = file.name in self._memory.files
        if is_replaced and (name == file.name or read.kind != READINGS):
            return None
        if self._are_different_meters(name, file.name):
            return None
        self._copies.append(file.name)
        # Rows that are still to be taken stay with the original, for as long as that is there.
        original_now = self._memory.files.get(name)
        if original_now and original_now.digest == digest and not is_replaced:
            return read._replace(next_epoch_s=None)
        self._originals[digest] = (file.name, read)
        return read

    def _report_unfinished(self, removed: dict[str, ReadFile]) -> None:
        """Add a problem for each file that was removed before all its readings were taken."""
        unfinished = {
            name: read.digest
            for name, read in removed.items()
            if read.kind == READINGS and read.next_epoch_s is not None
        }
        if not unfinished:
            return
        awaited = {read.digest for read in self._memory.files.values() if read.next_epoch_s}
        for name, digest in unfinished.items():
            if digest not in awaited:
                message = (
                    f"{name} has been removed from the inbox, but it had readings from after the"
                    " last run. Put it back to have them learned."
                )
                self._receipts.passing_problems.append(Problem(ProblemCode.REMOVED_EARLY, message))


def _has_only_grown(file: InboxFile, read: ReadFile) -> bool:
    """Return whether a file still starts with all that it held when it was read."""
    old_size_bytes = read.signature.size_bytes
    is_longer = file.signature.size_bytes > old_size_bytes
    return is_longer and digest_of(file.path, old_size_bytes) == read.digest
