"""Have a forked process stage a run's messages for the record, on a core that the run leaves idle.

`consumers.record.staging` says what staging is. The process follows the *spool*, which is the
temporary file in which the messages wait. Staging only saves time: if the process fails or is
killed, the run writes all its messages itself. It does so too if the disk runs short of room, since
the staged rows must not take the room that the run needs.
"""

import ctypes
import multiprocessing
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from consumers.record.staging import StagedRows, stage_messages
from producers.processes import ProcessLostError, receive, running_in_background
from stream.messages.outgoing import OutgoingRecord
from wattcast.runs.spool import Spool

_POLL_PERIOD_S = 0.02
# Staging goes on only while the disk has this much room for the run's other temporary files.
_RESERVED_BYTES = 256 << 20
# The record may be on the same disk, and takes each staged row twice: in its log, and in its file.
_RECORD_BYTES_PER_STAGED_BYTE = 2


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
        self._staging = ExitStack()  # Closing it ends that process.

    def add(self, *arguments: Any) -> None:
        """Store some messages, and let the forked process know of them."""
        if self._connection is not None and not self._has_room():
            self._abandon_staging()
        super().add(*arguments)
        self._shared.spooled_bytes = self.size_bytes

    def start_staging(self, now_epoch_s: int, resources: ExitStack) -> None:
        """Fork the process, given the time of the run. Closing `resources` ends it."""
        self._shared = multiprocessing.RawValue(_SharedState)
        self._shared.spooled_bytes = self.size_bytes
        resources.enter_context(self._staging)
        self._connection = self._staging.enter_context(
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
        with suppress(ProcessLostError):
            staged: StagedRows = receive(self._connection)
            if self._has_room():
                return staged
        self._abandon_staging()
        return None

    def _has_room(self) -> bool:
        """Return whether the disk can keep the staged rows beside what the run has yet to write."""
        needed_bytes = _RESERVED_BYTES
        with suppress(FileNotFoundError):
            needed_bytes += _RECORD_BYTES_PER_STAGED_BYTE * self._scratch_path.stat().st_size
        return shutil.disk_usage(self._scratch_path.parent).free >= needed_bytes

    def _abandon_staging(self) -> None:
        """End the forked process, and delete the scratch record and its journal."""
        self._staging.close()
        self._connection = None
        for path in self._scratch_path.parent.glob(f"{self._scratch_path.name}*"):
            path.unlink()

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
