"""Keep a forecast from being learned as readings, where only its times show what it is.

No meter can be read ahead of time. So a file that had values for times that were still to come when
it arrived holds a forecast, or has a wrong clock. That stays true once those times have passed.

A run with `--as-of` may be about the past, and its inbox may then rightly have later readings. Such
an inbox also has the readings of the run's own time. A forecast for tomorrow comes without those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from producers.files.loads import Dataset, Load
from stream.core import zones
from stream.core.wording import list_first_few
from wattcast.daily.changes import Change, Receipts
from wattcast.daily_options import READINGS, DailyOptions

# Fewer minutes of values may come from a mistyped date, or from a clock that is an hour off.
_MIN_MINUTES_AHEAD = 180
_NANOSECONDS_PER_SECOND = 10**9


class _Span(NamedTuple):
    """The times that a file's values cover."""

    change: Change
    start_epoch_s: int
    end_epoch_s: int
    timezone: str


class FutureValueScreen:
    """Finds the files of readings that may hold forecasts. Call `inspect` on each, then `select`.

    Parameters
    ----------
    receipts
        The log in which such files are entered. Its memory keeps when each was first seen.
    daily
        The options of the inbox. A file that a pattern calls readings is never doubted.
    """

    def __init__(self, receipts: Receipts, daily: DailyOptions) -> None:
        """Start with no file."""
        self._receipts = receipts
        self._daily = daily
        self._spans: list[_Span] = []
        self._left_out_names: set[str] = set()
        self._seen_epoch_s: dict[bytes, int] = {}  # Of the files that are left out, by digest.

    def inspect(self, change: Change, dataset: Dataset) -> None:
        """Take the readings of one file, and leave it out if they reach beyond its arrival."""
        if change.file.stated_kind or self._daily.matches(READINGS, change.file.name):
            return
        loads = dataset.loads
        span = _Span(
            change,
            start_epoch_s=min(load.first_epoch_s for load in loads),
            end_epoch_s=max(load.last_epoch_s + 60 * load.interval_minutes for load in loads),
            timezone=loads[0].timezone,
        )
        arrived_epoch_s = self._find_arrival_epoch_s(change)
        if 2 * sum(_is_ahead(load, arrived_epoch_s) for load in loads) > len(loads):
            self._leave_out(span, arrived_epoch_s)
        else:
            self._spans.append(span)

    def select(self, changes: Sequence[Change]) -> list[Change]:
        """Return those of some files that are to be read as readings, and remember the others.

        A new file that begins after the time of the run is left out too, unless other readings
        reach through that time.
        """
        now_epoch_s = self._receipts.now_epoch_s
        new_spans = [span for span in self._spans if span.change.earlier is None]
        if not self._has_readings_of_run_time():
            for span in new_spans:
                if span.start_epoch_s > now_epoch_s:
                    self._leave_out(span, now_epoch_s)
        self._receipts.memory.doubted_files = self._seen_epoch_s

        waiting = [
            span.change.file.name
            for span in new_spans
            if span.end_epoch_s > now_epoch_s + 60 * _MIN_MINUTES_AHEAD
            and span.change.file.name not in self._left_out_names
        ]
        if waiting:
            self._receipts.notes.append(
                f"Later runs will learn the values from after this run in {list_first_few(waiting)}"
                " as readings. If those are a forecast, put `forecast` in the file's name."
            )
        return [change for change in changes if change.file.name not in self._left_out_names]

    def _find_arrival_epoch_s(self, change: Change) -> int:
        """Return the earliest time at which a file is known to have had its present content."""
        signature = change.file.signature
        written_ns = max(signature.modified_ns, signature.changed_ns)
        written_epoch_s = written_ns // _NANOSECONDS_PER_SECOND
        seen_epoch_s = self._receipts.memory.doubted_files.get(change.digest, written_epoch_s)
        return min(written_epoch_s, seen_epoch_s)

    def _has_readings_of_run_time(self) -> bool:
        """Return whether the inbox's readings go on through the time of the run."""
        now_epoch_s = self._receipts.now_epoch_s
        read_files = self._receipts.memory.files.values()
        return any(
            span.start_epoch_s <= now_epoch_s < span.end_epoch_s for span in self._spans
        ) or any(read.kind == READINGS and read.next_epoch_s for read in read_files)

    def _leave_out(self, span: _Span, seen_epoch_s: int) -> None:
        """Report a file that had later values at some time, and remember that time."""
        self._left_out_names.add(span.change.file.name)
        self._seen_epoch_s[span.change.digest] = seen_epoch_s
        self._receipts.leave_out(
            span.change.file,
            f"it may hold a forecast, because at {zones.format_iso(seen_epoch_s, span.timezone)} it"
            f" already had values up to {zones.format_iso(span.end_epoch_s, span.timezone)}. If it"
            " does, put it in the subfolder `forecasts`, and set `blend`. If it holds readings,"
            " check its times, or list it under `readings` in [daily.files]",
        )


def _is_ahead(load: Load, epoch_s: int) -> bool:
    """Return whether a meter has only values after a time, or hours of them.

    Zeros do not count, because some exports fill the rest of the day or the month with those.
    """
    if load.last_epoch_s <= epoch_s:
        return False
    if load.first_epoch_s > epoch_s:
        return True
    rows = load.rows()
    count = np.count_nonzero(rows["value"][rows["time"] > epoch_s])
    return bool(count * load.interval_minutes >= _MIN_MINUTES_AHEAD)
