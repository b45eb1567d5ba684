"""Have a forked process stage a run's messages for the record, on a core that the run leaves idle.

`consumers.record.staging` says what staging is. The process follows the *spool*, which is the
temporary file in which the messages wait. Staging only saves time: if the process fails or is
killed, the run writes all its messages itself.
"""

import ctypes
import multiprocessing
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from consumers.record.staging import StagedRows, stage_messages
from producers.processes import ProcessLostError, receive, running_in_background
from stream.messages.outgoing import OutgoingRecord
from wattcast.runs.spool import Spool

_POLL_PERIOD_S = 0.02


class _SharedState(ctypes.Structure):
    """The memory that the run shares with the forked process.

    The run writes the first two fields, and the forked process the third, so no lock is needed.
    """

    _fields_ = (
        ("spooled_bytes", ctypes.c_int64),  # Up to here, the spool has only whole messages.
        ("is_spool_complete", ctypes.c_bool),
        ("read_bytes", ctypes.c_int64),
    )


class StagingSpool(Spool):
    """A spool of messages for the record, which a forked process can stage while it fills."""

    def __init__(self, folder: Path) -> None:
        """Keep the messages, and any scratch record, in a temporary folder."""
        super().__init__(folder / "messages")
        self._scratch_path = folder / "staged.db"
        self._shared = _SharedState()
        self._connection: Connection | None = None  # To the forked process.

    def add(self, *arguments: Any) -> None:
        """Store some messages, and let the forked process know of them."""
        super().add(*arguments)
        self._shared.spooled_bytes = self.size_bytes

    def start_staging(self, now_epoch_s: int, resources: ExitStack) -> None:
        """Fork the process, given the time of the run. Closing `resources` ends it."""
        self._shared = multiprocessing.RawValue(_SharedState)
        self._shared.spooled_bytes = self.size_bytes
        self._connection = resources.enter_context(
            running_in_background(lambda connection: self._stage(now_epoch_s, connection))
        )

    def finish_staging(self, reach: Callable[[int], None]) -> StagedRows | None:
        """Wait for the forked process, and return its rows, or None if there is none or it failed.

        Meanwhile `reach` is called with how many of the spool's bytes it has read.
        """
        if self._connection is None:
            return None
        self._shared.is_spool_complete = True
        has_ended = False
        while not has_ended:
            has_ended = self._connection.poll(_POLL_PERIOD_S)
            reach(self._shared.read_bytes)
        try:
            staged: StagedRows = receive(self._connection)
        except ProcessLostError:
            return None
        return staged

    def _stage(self, now_epoch_s: int, connection: Connection) -> None:
        """Stage the messages in the forked process, and tell the run where their rows are."""
        connection.send(stage_messages(self._scratch_path, self._follow(), now_epoch_s))

    def _follow(self) -> Iterator[OutgoingRecord]:
        """Yield the messages as they are spooled, until the spool is complete."""
        shared = self._shared
        while True:
            is_complete = shared.is_spool_complete  # Read first, so that no message is missed.
            for messages, end in self.read_calls(shared.read_bytes, shared.spooled_bytes):
                yield from messages
                shared.read_bytes = end
            if is_complete:
                return
            time.sleep(_POLL_PERIOD_S)
