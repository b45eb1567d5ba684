"""List the files that the daily job watches, without opening any.

They are the data files in the inbox and its subfolders, and those that a setting such as `members`
or `prices` names.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from producers.files.containers.unpacking import is_data_file, reading_order
from wattcast.daily.memory import Signature
from wattcast.daily.problems import Problem, ProblemCode
from wattcast.daily_options import FORECASTS, IGNORE, PRICES, TABLE_KINDS, DailyOptions
from wattcast.settings import Settings


class InboxFile(NamedTuple):
    """A file that the daily job watches.

    Attributes
    ----------
    name
        Its path inside the inbox, with forward slashes. For a file outside the inbox, the setting
        that names it, a colon, and its name.
    location
        Its path, as the operating system takes it.
    signature
        Its size and timestamps when it was listed.
    stated_kind
        The kind of its content, if a setting such as `prices` names it, and otherwise None.
    """

    name: str
    location: str
    signature: Signature
    stated_kind: str | None = None

    @property
    def path(self) -> Path:
        """Return the file's path."""
        return Path(self.location)


def signature_of(status: os.stat_result) -> Signature:
    """Return a file's size and timestamps, by which a change to it is detected."""
    return Signature(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def list_files(
    settings: Settings,
    daily: DailyOptions,
    problems: list[Problem],
    named: Sequence[tuple[str, Path]] = (),
) -> list[InboxFile]:
    """Return the watched files in reading order. A path that cannot be listed adds a problem.

    `named` has any further files or folders, each after the kind of its content.
    """
    outputs = [folder for folder in (daily.state, daily.schedules, daily.bids) if folder]
    files = {
        file.name: file
        for file in _Walk(outputs, problems).files_in(str(daily.inbox), prefix="")
        if not daily.matches(IGNORE, file.name)
    }
    outside_names: set[str] = set()
    for kind, path in (*_named_paths(settings), *named):
        name = _name_in_inbox(path, daily.inbox) or f"{kind}:{path.name}"
        while name in outside_names:  # Two paths in different folders may end alike.
            name += "+"
        if name.startswith(f"{kind}:"):
            outside_names.add(name)
        for file in _Walk(outputs, problems).file_or_folder(path, name):
            files[file.name] = file._replace(stated_kind=kind)
    return [files[name] for name in sorted(files, key=reading_order)]


def _named_paths(settings: Settings) -> Iterator[tuple[str, Path]]:
    """Yield the kind of content and the path of each file or folder that a setting names."""
    for path in settings.prices:
        yield PRICES, path
    for path in settings.blend_from:
        yield FORECASTS, path
    for kind in TABLE_KINDS:
        if path := getattr(settings, kind):
            yield kind, path


def _name_in_inbox(path: Path, inbox: Path) -> str | None:
    """Return a path relative to the inbox, or None if it lies outside."""
    resolved = path.parent.resolve() / path.name
    if not resolved.is_relative_to(inbox.resolve()):
        return None
    return _storable(resolved.relative_to(inbox.resolve()).as_posix())


def _storable(name: str) -> str:
    """Return a file's name with any bytes that are not valid text written as escapes."""
    return name.encode(errors="backslashreplace").decode()


class _Walk:
    """One pass through some folders. It follows links, but enters no folder twice."""

    def __init__(self, skipped_folders: list[Path], problems: list[Problem]) -> None:
        """Start a pass that leaves out some folders, and adds what it cannot list to `problems`."""
        self._problems = problems
        self._entered: set[tuple[int, int]] = set()
        for folder in skipped_folders:
            with suppress(OSError):
                self._enter(str(folder))

    def file_or_folder(self, path: Path, name: str) -> Iterator[InboxFile]:
        """Yield one file as `name`, or a folder's files with `name/` before their names."""
        if path.is_dir():
            yield from self.files_in(str(path), prefix=f"{name}/")
            return
        try:
            yield InboxFile(name, str(path), signature_of(path.stat()))
        except OSError as error:
            self._report(str(path), error)

    def files_in(self, folder: str, prefix: str) -> Iterator[InboxFile]:
        """Yield the data files in a folder and its subfolders, with `prefix` before their names."""
        try:
            if not self._enter(folder):
                return
            with os.scandir(folder) as listing:
                entries = [entry for entry in listing if not entry.name.startswith(".")]
        except OSError as error:
            self._report(folder, error)
            return
        for entry in entries:
            name = prefix + _storable(entry.name)
            try:
                if entry.is_dir():
                    yield from self.files_in(entry.path, prefix=f"{name}/")
                elif is_data_file(name) and (entry.is_file() or entry.is_symlink()):
                    yield InboxFile(name, entry.path, signature_of(entry.stat()))
            except OSError as error:
                self._report(entry.path, error)

    def _enter(self, folder: str) -> bool:
        """Note that a folder has been entered, and return whether that is for the first time."""
        status = Path(folder).stat()
        identity = (status.st_dev, status.st_ino)
        is_first_time = identity not in self._entered
        self._entered.add(identity)
        return is_first_time

    def _report(self, location: str, error: OSError) -> None:
        """Add the problem of a path that cannot be listed."""
        cause = (error.strerror or str(error)).lower()
        message = f"{_storable(location)} cannot be read: {cause}."
        self._problems.append(Problem(ProblemCode.UNREADABLE, message))
