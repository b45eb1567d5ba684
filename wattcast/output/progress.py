"""Show the progress of long steps on standard error: as bars on a terminal, and else as lines.

`producers.progress` says how a step reports. The library `rich` is imported only once a bar is
needed.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING

from producers.progress import Advance, report_to
from stream.core.errors import SettingsError

if TYPE_CHECKING:
    from rich.progress import Progress

_LINE_SECONDS = 60.0  # A step that is done within a minute adds nothing to a log or to cron's mail.
_REFRESHES_PER_SECOND = 4
_SECONDS_PER_MINUTE = 60
_MINUTES_PER_HOUR = 60
_MAX_SHOWN_COUNT = 90  # More seconds than this are given in minutes, and more minutes in hours.


def show_progress(line_seconds: float = _LINE_SECONDS) -> AbstractContextManager[None]:
    """Return a context manager in which Wattcast's long steps show their progress.

    The steps are those that the commands show, such as reading files, replaying readings and
    writing the record. On a terminal each has a bar with the time left, which is erased at its end.
    Elsewhere, as in a log or a notebook, a step that goes on prints a plain line now and then.
    All of it goes to standard error. The variable `WATTCAST_PROGRESS=0` turns it off.

    Parameters
    ----------
    line_seconds
        Where there is no terminal, the seconds before a step's first line, and between its lines.

    Returns
    -------
    context manager
        The steps inside its `with` block show their progress on standard error.

    Raises
    ------
    SettingsError
        If `line_seconds` is negative.

    Examples
    --------
    >>> import wattcast
    >>> with wattcast.show_progress():
    ...     result = wattcast.backtest(readings, gate="12:00")  # doctest: +SKIP
    """
    if not line_seconds >= 0:
        raise SettingsError(f"line_seconds must be 0 or more, and not {line_seconds}")
    if os.environ.get("WATTCAST_PROGRESS") == "0" or sys.stderr is None:
        return report_to(None)
    if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
        return report_to(ProgressBars())
    return report_to(ProgressLines(line_seconds))


class ProgressBars:
    """A display that draws a bar for each step that is under way, and leaves nothing behind."""

    def __init__(self) -> None:
        """Start with no step."""
        self._bars: Progress | None = None

    @contextmanager
    def __call__(self, label: str, total: int | None) -> Iterator[Advance]:
        """Draw a step's bar while a block runs, below those of the steps around it."""
        with self._drawing() as bars:
            task = bars.add_task(label, total=total)
            try:
                yield lambda amount: bars.advance(task, amount)
            finally:
                bars.remove_task(task)

    @contextmanager
    def _drawing(self) -> "Iterator[Progress]":
        """Yield the bars. The outermost step starts their drawing, and stops it."""
        if self._bars is not None:
            yield self._bars
            return
        self._bars = _create_bars()
        try:
            with self._bars:
                yield self._bars
        finally:
            self._bars = None


def _create_bars() -> "Progress":
    """Create the bars. Messages that are printed while those are drawn appear above them."""
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        ProgressColumn,
        Task,
        TaskProgressColumn,
        TextColumn,
    )
    from rich.text import Text

    class TimeColumn(ProgressColumn):
        """The time that a step has left, or its time so far while there is no estimate."""

        def render(self, task: Task) -> Text:
            """Return the text for one step."""
            return Text(_describe_time(task.completed, task.total, task.elapsed or 0.0))

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=_REFRESHES_PER_SECOND,
    )


class ProgressLines:
    """A display that prints a plain line about a step from time to time, for a log.

    Parameters
    ----------
    line_seconds
        The seconds before a step's first line, and between its lines.
    clock
        A function that gives a rising time in seconds.
    """

    def __init__(self, line_seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        """Keep the period and the clock."""
        self._line_seconds = line_seconds
        self._clock = clock

    @contextmanager
    def __call__(self, label: str, total: int | None) -> Iterator[Advance]:
        """Print a line whenever the step advances and one is due."""
        started_s = self._clock()
        due_s = started_s + self._line_seconds
        done = 0

        def advance(amount: int) -> None:
            """Count some work as done, and print a line if one is due."""
            nonlocal done, due_s
            done += amount
            now_s = self._clock()
            if now_s < due_s:
                return
            due_s = now_s + self._line_seconds
            share = f"{100 * min(done, total) // total}%, " if total else ""
            line = f"{label}: {share}{_describe_time(done, total, now_s - started_s)}."
            with suppress(OSError):  # A log that has closed or is full must not fail the job.
                print(line, file=sys.stderr, flush=True)

        yield advance


def _describe_time(done: float, total: float | None, elapsed_s: float) -> str:
    """Say how long a step has left at its mean speed, or else how long it has taken so far."""
    if total and 0 < done < total:
        return f"about {_format_duration(elapsed_s * (total - done) / done)} left"
    return f"{_format_duration(elapsed_s)} so far"


def _format_duration(seconds: float) -> str:
    """Format a duration as roughly as an estimate deserves: as "40 s", "3 min" or "2.5 h"."""
    minutes = seconds / _SECONDS_PER_MINUTE
    if seconds <= _MAX_SHOWN_COUNT:
        return f"{seconds:.0f} s"
    if minutes <= _MAX_SHOWN_COUNT:
        return f"{minutes:.0f} min"
    return f"{minutes / _MINUTES_PER_HOUR:.1f} h"
