"""Read the inbox's new readings, so that a bad file affects no other and no row counts twice.

The files are read together, because one meter may be spread over several. A file that was read
before, and has grown or had rows that were not yet received, is read whole again. The rows that
were *taken* then, which means given to a run, are left out, since they would undo any correction
that has come in between.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from producers.files.cells.cell_cache import CellCaches
from producers.files.loads import Dataset, Load
from producers.files.reader import read_files
from producers.progress import report_to, track
from stream.core.compiled import Array
from stream.core.errors import WattcastError
from wattcast.daily.changes import Change, Receipts, digest_of_values
from wattcast.daily.future_values import FutureValueScreen
from wattcast.daily.meter_names import MeterNamer
from wattcast.settings import Settings

NO_READINGS = Dataset([], [], locate_reading=lambda meter, epoch_s: "the state")
# What tells one version of a reading from any other, within one meter.
_VERSION = np.dtype([("time", "i8"), ("received", "i8"), ("value", "f8"), ("is_estimate", "?")])


class NewReadings:
    """The readings in one run's changed files. Call `read`, and then `take`.

    Parameters
    ----------
    settings
        The settings of the reader and of the meters.
    receipts
        The log in which each file is entered as accepted or refused.
    namer
        Names the meters of files that name none.
    stored_intervals
        The interval in minutes of each meter in the state.
    screen
        Finds the files whose times show that they may hold forecasts.
    against
        The name of a column with the user's own forecast, to read as well.
    """

    def __init__(
        self,
        settings: Settings,
        receipts: Receipts,
        namer: MeterNamer,
        stored_intervals: Mapping[str, int],
        screen: FutureValueScreen,
        against: str | None = None,
    ) -> None:
        """Start with no file."""
        self._settings = settings
        self._receipts = receipts
        self._namer = namer
        self._stored_intervals = stored_intervals
        self._screen = screen
        self._against = against
        self._changes: list[Change] = []  # Those that could be read.
        self._dataset = NO_READINGS  # All their rows.
        self._last_read: tuple[list[Path], Dataset] = ([], NO_READINGS)
        self._cell_caches: CellCaches = {}  # Each file is read alone, and then with the others.

    def read(self, changes: Sequence[Change]) -> Dataset:
        """Read some files, refuse those that cannot be, and return all rows of the others."""
        self._namer.expect(change.file.location for change in changes)
        # Of two values for one reading the later holds, so what was seen before goes first.
        ordered = []
        # One bar stands for all the files, in place of one for each.
        with track("Looking at new files", len(changes)) as advance, report_to(None):
            for change in changes:
                ordered.append(self._recognize(change))
                advance(1)
        ordered = self._screen.select(ordered)
        ordered.sort(key=lambda change: change.earlier is None)
        if ordered and self._try_adding(ordered):
            self._add_most_of([change for change in ordered if self._is_readable_alone(change)])
        if len(self._dataset.date_orders) == 1:
            [self._receipts.memory.date_order] = self._dataset.date_orders
        self._receipts.notes += self._dataset.summary
        return self._dataset

    def take(self) -> Dataset:
        """Accept the files, and return their rows that are new and had been received by now."""
        now_epoch_s = self._receipts.now_epoch_s
        has_later_rows = _next_arrival_epoch_s(self._dataset, now_epoch_s) is not None
        for change in self._changes:
            next_epoch_s = self._next_arrival_in(change) if has_later_rows else None
            self._receipts.accept(change, next_epoch_s)

        taken_before = self._versions_taken_before()
        loads = [
            _without_versions(load, taken_before.get(load.meter, []))
            for load in self._dataset.loads
        ]
        received = (load.known_by(now_epoch_s) for load in loads if load)
        return replace(self._dataset, loads=[load for load in received if load])

    def _recognize(self, change: Change) -> Change:
        """Hash a changed file's values, and mark it as already read if it was only saved again."""
        if change.has_same_values:
            return change
        try:
            dataset = self._read_paths([change.file.path])
        except Exception:  # It may be readable beside others. If not, it is refused later.
            return change
        change = self._receipts.recognize(change, digest_of_values(_values_of(dataset)))
        if not change.has_same_values:
            self._screen.inspect(change, dataset)
        return change

    def _read_paths(self, paths: list[Path]) -> Dataset:
        """Read some files in order, with the intervals and date order known from earlier runs."""
        last_paths, last_dataset = self._last_read
        if paths == last_paths:  # A morning's only file is then read once.
            return last_dataset
        dataset = read_files(
            paths,
            self._settings.files,
            self._settings.fleet,
            self._against,
            intervals=self._stored_intervals,
            keeps_order=True,
            name_meter=self._namer.name_meter,
            usual_date_order=self._receipts.memory.date_order,
            cell_caches=self._cell_caches,
        )
        dataset.require_supported_intervals()
        for load in dataset.loads:  # This raises if a meter's interval does not fit its settings.
            self._settings.fleet.spec_for(load.meter, load.metadata)
        self._last_read = (paths, dataset)
        return dataset

    def _read_changes(self, changes: Sequence[Change]) -> Dataset:
        """Read some changed files. Raise `InputError` if one of them is still being written."""
        try:
            return self._read_paths([change.file.path for change in changes])
        finally:
            for change in changes:
                change.require_unchanged()

    def _try_adding(self, changes: Sequence[Change]) -> Exception | None:
        """Read some files together with those added so far. Return the error if that fails."""
        try:
            self._dataset = self._read_changes([*self._changes, *changes])
        except Exception as error:  # A bad file must not stop the schedule from being issued.
            return error
        self._changes += changes
        return None

    def _is_readable_alone(self, change: Change) -> bool:
        """Return whether a file can be read with no other, and refuse it if not."""
        with self._receipts.refusing_on_error(change):
            self._read_changes([change])
            return True
        return False

    def _add_most_of(self, changes: Sequence[Change]) -> None:
        """Add files that are each readable, bisecting to refuse any that contradicts the others."""
        error = self._try_adding(changes) if changes else None
        if error is None:
            return
        if len(changes) == 1:
            self._receipts.refuse(changes[0].file, error, changes[0].kind)
            return
        middle = len(changes) // 2
        self._add_most_of(changes[:middle])
        self._add_most_of(changes[middle:])

    def _next_arrival_in(self, change: Change) -> int | None:
        """Return when a file's first row after now was received, or None if it has no such row."""
        now_epoch_s = self._receipts.now_epoch_s
        if len(self._changes) > 1:
            with suppress(WattcastError, OSError):  # Then the next arrival in any file must do.
                return _next_arrival_epoch_s(self._read_paths([change.file.path]), now_epoch_s)
        return _next_arrival_epoch_s(self._dataset, now_epoch_s)

    def _versions_taken_before(self) -> dict[str, list[Array]]:
        """Return each meter's versions that earlier runs took from these same files."""
        changes_by_time = defaultdict(list)
        for change in self._changes:
            if change.earlier:
                changes_by_time[change.earlier.read_until_epoch_s].append(change)
        versions = defaultdict(list)
        for read_until_epoch_s, changes in changes_by_time.items():
            for load in self._read_as_they_were(changes).loads:
                arrivals = load.arrivals()
                taken = arrivals[arrivals["received"] <= read_until_epoch_s]
                versions[load.meter].append(_versions(load, taken))
        return versions

    def _read_as_they_were(self, changes: Sequence[Change]) -> Dataset:
        """Read files as they were before they grew. If that fails, no row counts as taken."""
        if changes == self._changes and not any(change.has_grown for change in changes):
            return self._dataset
        with tempfile.TemporaryDirectory(prefix="wattcast-") as scratch:
            try:
                return self._read_paths(
                    [
                        change.copy_earlier_content(Path(scratch, str(number)))
                        for number, change in enumerate(changes)
                    ]
                )
            except (WattcastError, OSError):
                return NO_READINGS


def _values_of(dataset: Dataset) -> Iterator[str | Array]:
    """Yield a dataset's metadata and arrays, to be hashed."""
    for load in dataset.loads:
        arrivals = load.arrivals()
        yield f"{load.meter} {load.unit} {load.interval_minutes}"
        yield from (arrivals[name] for name in ("time", "received", "value"))
        yield from (load.covariate_values(arrivals, name) for name in load.covariate_columns)


def _next_arrival_epoch_s(dataset: Dataset, after_epoch_s: int) -> int | None:
    """Return the first time after a given one at which a reading was received, or None."""
    times_epoch_s = []
    for load in dataset.loads:
        if load.last_arrival_epoch_s > after_epoch_s:
            received = load.arrivals()["received"]
            times_epoch_s.append(int(received[received > after_epoch_s].min()))
    return min(times_epoch_s, default=None)


def _versions(load: Load, arrivals: Array) -> Array:
    """Return one opaque value for each of a meter's arrivals, equal only for the same version."""
    versions = np.zeros(len(arrivals), _VERSION)
    for name in ("time", "received", "value"):
        versions[name] = arrivals[name]
    versions["is_estimate"] = load.covariate_values(arrivals, "estimated") > 0
    return versions.view(f"V{_VERSION.itemsize}")


def _without_versions(load: Load, versions: Sequence[Array]) -> Load | None:
    """Return a meter without some of its versions, or None if it has no others."""
    if not versions:
        return load
    arrivals = load.arrivals()
    is_new = ~np.isin(_versions(load, arrivals), np.concatenate(versions))
    return load.with_arrivals(arrivals[is_new])
