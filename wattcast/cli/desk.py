"""The commands `wattcast record` and `wattcast desk`.

A command's name and help are those of its function. Heavy modules are imported only when a command
runs, so that the command line starts quickly.
"""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from stream.core.errors import SettingsError
from wattcast.cli import flags
from wattcast.output import terminal

if TYPE_CHECKING:
    from consumers.record.store import RecordStore
    from wattcast.settings import Settings

# On Windows before Python 3.14, Ctrl-C does not interrupt a wait, and is handled only after it.
_SIGNAL_POLL_S = 0.2


@flags.with_settings(*flags.RECORD, *flags.KAFKA)
def record(
    settings: "Settings",
    rebuild: Annotated[
        bool, Option("--rebuild", help="Read the topics again from their start.")
    ] = False,
    once: Annotated[bool, Option("--once", help="Stop when it has caught up.")] = False,
    heartbeat: Annotated[
        Path | None, Option(help="A file to touch while it works, for a probe.")
    ] = None,
    http: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where to serve /metrics. By default nowhere.")
    ] = None,
) -> None:
    """Fill the SQL record from the topics, and pass the desk's overrides on to the workers."""
    from consumers.options import WorkerOptions
    from consumers.record.metrics import serve_metrics
    from consumers.record.recorder import Recorder
    from wattcast.settings import from_arguments

    with closing(open_store(settings, must_exist=False)) as store, ExitStack() as servers:
        recorder = Recorder(settings.connection, store, settings.record)
        if http:
            # Only the flag counts. The setting `http` is the address of a worker.
            validated_address = from_arguments(WorkerOptions, http=http).http
            servers.enter_context(serve_metrics(validated_address, recorder.health))
        if heartbeat:
            recorder.on_heartbeat = heartbeat.touch
        if rebuild:
            recorder.rewind()
        if not once:
            _stop_on_signals(recorder.stopping.set)
        terminal.print_message(f"Recording {settings.connection.topic('*')} in {store.name}.")
        recorder.run(once=once)


@flags.with_settings("store", "desk_url", "currency", *flags.TRADING)
def desk(
    settings: "Settings",
    http: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Where to serve the desk. By default 127.0.0.1:9465."),
    ] = None,
) -> None:
    """Serve the desk's page and its API from the record, until Ctrl-C."""
    from consumers.options import DeskOptions
    from wattcast.desk.server import serve_desk
    from wattcast.settings import from_arguments

    if http:
        # The setting `http` is the worker's address. Here the flag of that name sets `desk_http`.
        validated_address = from_arguments(DeskOptions, desk_http=http).desk_http
        settings = settings.model_copy(update={"desk_http": validated_address})
    stopping = threading.Event()
    _stop_on_signals(stopping.set)
    _wait_for_record(settings, stopping)
    if stopping.is_set():
        return
    with (
        closing(open_store(settings, must_exist=True)) as store,
        serve_desk(store, settings) as url,
    ):
        terminal.print_message(f"The desk is at {url}")
        while not stopping.wait(_SIGNAL_POLL_S):
            pass


def _wait_for_record(settings: "Settings", stopping: threading.Event) -> None:
    """Wait until a SQLite record exists or `stopping` is set, since its writer may start later.

    The desk never creates the file, so that a mistyped path does not show an empty desk. In a
    folder that does not exist nothing can create it, so there is no wait.
    """
    with closing(open_store(settings, must_exist=False, migrates=False)) as store:
        path = store.sqlite_path
    if path is None or path.exists() or not path.parent.is_dir():
        return
    terminal.print_message(
        f"There is no record at {path} yet. Waiting for `wattcast record` or a run to make it."
    )
    while not (path.exists() or stopping.wait(_SIGNAL_POLL_S)):
        pass


def open_store(settings: "Settings", *, must_exist: bool, migrates: bool = True) -> "RecordStore":
    """Open the record that the settings name, or raise `SettingsError` if they name none."""
    from consumers.record.store import RecordStore

    if not settings.store:
        raise SettingsError("say where the record is: --store PATH, or --store postgresql://...")
    return RecordStore(settings.store, must_exist=must_exist, migrates=migrates)


def _stop_on_signals(stop: Callable[[], None]) -> None:
    """Call `stop` on SIGTERM or Ctrl-C. Off the main thread, Python allows no such handler."""
    if threading.current_thread() is threading.main_thread():
        for signal_number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(signal_number, lambda *_: stop())
