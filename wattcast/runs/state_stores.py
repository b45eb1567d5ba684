"""List, copy and delete stored meters, for the `wattcast state` commands.

A *store* is a place where meters and their book are kept: a state file, or Kafka's topics. The
*book* is the portfolios' members, the overrides and the events. A worker *sets aside* a meter whose
checkpoint it cannot use, and goes on with the others.
"""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from consumers.worker import state_tools
from producers.kafka.connection import Connection
from producers.kafka.topics import ensure_topics
from stream.core import zones
from stream.core.errors import InputError, StateError
from stream.core.tallies import POLICIES, SCHEDULE
from stream.engine.state import MeterState
from stream.meter_store.challengers import describe_comparison
from stream.storage.envelope import FORMAT
from stream.storage.snapshot import pack_meter
from wattcast.evaluation.scoreboard import label_lead
from wattcast.runs import stored_books
from wattcast.runs.state_file import FILE_NAME, load_meters, lock_state_folder, save_meters
from wattcast.runs.stored_books import BookMessages


class SetAsideMeter(NamedTuple):
    """A meter whose checkpoint cannot be used, and why."""

    name: str
    problem: str


class CopyCounts(NamedTuple):
    """How many meters, and how many entries of the book, have been exported or imported."""

    meters: int
    book_entries: int


class StateStore(Protocol):
    """A place where meters are kept by id."""

    def create_if_missing(self) -> None:
        """Create the store, empty, unless it exists."""

    def read(self, names: Collection[str]) -> Iterator[MeterState | SetAsideMeter]:
        """Yield at least the named meters that it has, or all of them if none is named."""

    def write(self, meters: dict[str, MeterState | None]) -> None:
        """Store each meter under its id, and delete each whose value is None."""

    def read_book(self) -> BookMessages:
        """Return the entries of the book."""

    def extend_book(self, book: BookMessages) -> None:
        """Store entries of the book, in place of any that have the same keys."""

    def read_run_state(self) -> dict[str, Any] | None:
        """Return the clock, the portfolios and the reference data, if a run has stored them."""

    def take_over(
        self, meters: list[MeterState], run_state: dict[str, Any], *, replace: bool
    ) -> bool:
        """Replace all that is stored by a run's meters and `run_state`, unless that loses any.

        `replace` allows stored meters with the same ids to be overwritten. Returns whether the
        store was replaced.
        """


@dataclass
class FileStore:
    """A state folder, or a file that `wattcast state export` wrote.

    All that is read comes from the file as it was at the first read, whatever replaces it later.
    """

    path: Path

    @cached_property
    def _contents(self) -> tuple[list[MeterState], dict[str, Any] | None]:
        """Return the file's meters and its shared state."""
        return load_meters(self.path)

    def create_if_missing(self) -> None:
        """Create a state folder with no meters, unless the path is or has a state file."""
        if not self.path.is_file() and not (self.path / FILE_NAME).exists():
            self.path.mkdir(parents=True, exist_ok=True)
            save_meters(self.path, [])

    def read(self, names: Collection[str]) -> Iterator[MeterState | SetAsideMeter]:
        """Yield every meter of the file, whichever are named."""
        meters, _ = self._contents
        yield from meters

    def write(self, meters: dict[str, MeterState | None]) -> None:
        """Rewrite the file with some meters stored or deleted. All else in it is kept."""
        with self._lock():
            stored, shared_state = load_meters(self.path)
            merged = {meter.name: meter for meter in stored} | meters
            kept = [meter for _, meter in sorted(merged.items()) if meter is not None]
            save_meters(self.path, kept, shared_state)

    def read_book(self) -> BookMessages:
        """Return the entries of the file's book. An export of an early release has none."""
        _, shared_state = self._contents
        return stored_books.read_file_book(shared_state)

    def extend_book(self, book: BookMessages) -> None:
        """Rewrite the file with more entries in its book. All else in it is kept."""
        with self._lock():
            meters, shared_state = load_meters(self.path)
            save_meters(self.path, meters, stored_books.add_to_file_book(shared_state, book))

    def read_run_state(self) -> dict[str, Any] | None:
        """Return the file's shared state, unless that has no more than a book."""
        _, shared_state = self._contents
        return shared_state if stored_books.is_from_a_run(shared_state) else None

    def take_over(
        self, meters: list[MeterState], run_state: dict[str, Any], *, replace: bool
    ) -> bool:
        """Replace the file by a run's whole state, if nothing is lost. Return whether it did.

        The file must be empty or, with `replace`, have only meters that are being replaced.
        """
        with self._lock():
            stored, shared_state = load_meters(self.path)
            if replace:
                may_take_over = {meter.name for meter in stored} <= {meter.name for meter in meters}
            else:
                may_take_over = not stored and not shared_state
            if may_take_over:
                save_meters(self.path, meters, run_state)
        return may_take_over

    def _lock(self) -> AbstractContextManager[None]:
        """Return the lock that keeps runs out of a state folder. An export needs none."""
        return lock_state_folder(self.path) if self.path.is_dir() else nullcontext()


@dataclass
class TopicStore:
    """Kafka's state topic."""

    connection: Connection
    require_complete: bool = False  # Whether it is an error if a partition has lost any state.

    def create_if_missing(self) -> None:
        """Create those of Wattcast's topics that do not exist."""
        ensure_topics(self.connection, schedules=False)

    def read(self, names: Collection[str]) -> Iterator[MeterState | SetAsideMeter]:
        """Yield the named meters, or all if none is named. Some others may come with them."""
        engines = state_tools.read_stored_engines(self.connection, names, self.require_complete)
        for engine in engines:
            yield from (engine.meter_state(meter.name) for meter in engine.meters.unpacked())
            for name, problem in engine.set_aside.items():
                yield SetAsideMeter(name, problem)

    def write(self, meters: dict[str, MeterState | None]) -> None:
        """Write each meter's snapshot to the topic, or delete the meter if its value is None."""
        state_tools.write_meters(self.connection, meters)

    def read_book(self) -> BookMessages:
        """Return the current entries of the book topic."""
        return stored_books.read_topic_book(self.connection)

    def extend_book(self, book: BookMessages) -> None:
        """Send entries to the book topic."""
        stored_books.add_to_topic_book(self.connection, book)

    def read_run_state(self) -> None:
        """Return None, since each partition has a clock and portfolios of its own."""

    def take_over(
        self, meters: list[MeterState], run_state: dict[str, Any], *, replace: bool
    ) -> bool:
        """Return False, since a run's clock and portfolios cannot be split among partitions."""
        return False


def find_meters(store: StateStore, names: Collection[str]) -> list[MeterState | SetAsideMeter]:
    """Return the named meters, or all if none is named. Raise `InputError` if one is missing."""
    wanted = set(names)
    found = [meter for meter in store.read(wanted) if not wanted or meter.name in wanted]
    if missing := wanted - {meter.name for meter in found}:
        raise InputError(f"there is no meter {min(missing)!r}; `wattcast state list` shows them")
    return found


def _find_usable_meters(store: StateStore, names: Collection[str]) -> list[MeterState]:
    """Return the named meters, sorted by name. Raise `StateError` if one of them is set aside."""
    usable = []
    for meter in find_meters(store, names):
        if isinstance(meter, SetAsideMeter):
            raise StateError(meter.problem)
        usable.append(meter)
    return sorted(usable, key=lambda meter: meter.name)


def export_meters(
    store: StateStore, file: Path, names: Collection[str], *, with_book: bool
) -> CopyCounts:
    """Write the named meters, or all if none is named, to a file.

    With `with_book`, the file gets the book too. From a state folder it then also gets the clock,
    the portfolios and the reference data, so that a run can resume from it exactly.
    """
    meters = _find_usable_meters(store, names)
    book = store.read_book() if with_book else {}
    shared_state = store.read_run_state() if with_book else None
    if book and not shared_state:
        shared_state = stored_books.add_to_file_book(None, book)
    save_meters(file, meters, shared_state)
    return CopyCounts(len(meters), len(book))


def copy_meters(
    source: StateStore,
    target: StateStore,
    names: Collection[str],
    *,
    with_book: bool,
    replace: bool,
) -> CopyCounts:
    """Copy the named meters, or all if none is named.

    With `with_book`, the target gets the entries of the book that it lacks, or with `replace` all
    of them. A state folder that is left with no meter of its own takes a run's whole state.

    Raises
    ------
    StateError
        If the target already has a usable meter of the same id, unless `replace` allows that.
    """
    meters = _find_usable_meters(source, names)
    book = source.read_book() if with_book else {}
    run_state = source.read_run_state() if with_book else None
    target.create_if_missing()
    if run_state and target.take_over(meters, run_state, replace=replace):
        return CopyCounts(len(meters), len(book))

    by_name: dict[str, MeterState | None] = {meter.name: meter for meter in meters}
    if not replace:
        for existing in target.read(by_name):
            if existing.name in by_name and not isinstance(existing, SetAsideMeter):
                raise StateError(
                    f"meter {existing.name!r} is there already; pass --replace to overwrite it"
                )
    if book and not replace:
        existing_keys = target.read_book().keys()
        book = {key: message for key, message in book.items() if key not in existing_keys}
    if book:  # It goes first, so that no worker has the meters without it.
        target.extend_book(book)
    target.write(by_name)
    return CopyCounts(len(meters), len(book))


def forget_meters(store: StateStore, names: Collection[str]) -> int:
    """Delete meters and return their number. If one is missing, raise and delete none."""
    find_meters(store, names)
    store.write(dict.fromkeys(names))
    return len(set(names))


def summarize_meter(stored: MeterState | SetAsideMeter) -> dict[str, Any]:
    """Return a meter's row in `wattcast state list`."""
    if isinstance(stored, SetAsideMeter):
        return {"meter": stored.name, "status": "set_aside", "problem": stored.problem}
    model = stored.meter.model
    return {
        "meter": stored.name,
        "status": model.status,
        "group": model.spec.group,
        "preset": model.spec.preset,
        "newest": zones.format_iso(model.newest_epoch_s, model.spec.timezone),
        "readings": model.reading_count,
    }


def describe_meter(stored: MeterState | SetAsideMeter) -> dict[str, Any]:
    """Return what `wattcast state inspect` prints: a meter's summary, settings, size and costs."""
    if isinstance(stored, SetAsideMeter):
        return summarize_meter(stored)
    model = stored.meter.model
    leads = [1, model.spec.leads]
    if model.spec.has_gates:
        leads.append(SCHEDULE)
    return summarize_meter(stored) | {
        "days_learned": model.chunk_count,
        "drifts": model.drift_count,
        "format": FORMAT,
        "bytes": len(pack_meter(stored)),
        "settings": model.spec.model_dump(mode="json"),
        "challenger": describe_comparison(stored.meter),
        "mdc": {
            str(label_lead(lead)): {policy: model.mdc(lead, policy) for policy in POLICIES}
            for lead in leads
        },
    }
