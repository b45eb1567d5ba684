"""Report how far a long step has come, to whatever display the caller has chosen.

Code that may take long wraps its work in `track`, and needs no argument for that. Nothing is shown
unless a caller further out has entered `report_to`, as the command line does. A *step* is one such
piece of work, and a step may have others inside it.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar

# Adds to the work that a step has done, in the unit of its total.
Advance = Callable[[int], None]
# Shows a step while a block runs, given its label and its total.
Display = Callable[[str, int | None], AbstractContextManager[Advance]]

_POLL_PERIOD_S = 0.5
_MAX_POLLED_SHARE = 0.99

_display: ContextVar[Display | None] = ContextVar("progress_display", default=None)

if hasattr(os, "register_at_fork"):  # A forked process must not draw over its parent's display.
    os.register_at_fork(after_in_child=lambda: _display.set(None))


def track(label: str, total: int | None) -> AbstractContextManager[Advance]:
    """Return a context manager that reports a step's progress while its block runs.

    Parameters
    ----------
    label
        What is being done, as "Reading files".
    total
        How much work the step has, in any unit that is about proportional to time. With None, the
        display can show only the time so far.

    Examples
    --------
    >>> with track("Sending", 3) as advance:
    ...     for _ in range(3):
    ...         advance(1)
    """
    display = _display.get()
    return display(label, total) if display else nullcontext(ignore_progress)


def ignore_progress(amount: int) -> None:
    """Do nothing, in place of an `Advance` whose step is not shown."""


class Position:
    """Converts absolute positions, such as offsets in a file, to the increments of an `Advance`.

    Parameters
    ----------
    end
        The last position. The first is 0.
    advance
        The function that is given the increments. They never add up to more than `end`.
    """

    def __init__(self, end: int, advance: Advance) -> None:
        """Start at position 0."""
        self._end = end
        self._advance = advance
        self._reached = 0

    def reach(self, position: float) -> None:
        """Advance to a position, which may be an estimate. One already passed is ignored."""
        amount = min(int(position), self._end) - self._reached
        if amount > 0:
            self._reached += amount
            self._advance(amount)

    def finish(self) -> None:
        """Advance to the end."""
        self.reach(self._end)


@contextmanager
def track_by_polling(label: str, total: int, measure: Callable[[], int]) -> Iterator[None]:
    """Report the progress of a step that cannot do so itself, from a thread that measures it.

    `label` and `total` are as for `track`, and `measure` returns the work done so far. The total
    may be an estimate, so the step is never shown as complete. Without a display, no thread starts.
    """
    if _display.get() is None:
        yield
        return
    has_ended = threading.Event()
    with track(label, total) as advance:
        position = Position(int(_MAX_POLLED_SHARE * total), advance)

        def poll() -> None:
            """Measure the work until the step ends."""
            while not has_ended.wait(_POLL_PERIOD_S):
                with suppress(OSError):  # A file may be renamed while it is measured.
                    position.reach(measure())

        thread = threading.Thread(target=poll, name="wattcast-progress", daemon=True)
        thread.start()
        try:
            yield
        finally:
            has_ended.set()
            thread.join()


@contextmanager
def report_to(display: Display | None) -> Iterator[None]:
    """Show the steps that this thread starts within a block on a display. None hides them."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
