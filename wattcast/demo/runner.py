"""Run the demo: start every service in one process, stream the sample, and show the results.

The services are a local broker, a worker with its live page, the recorder that fills the SQL
record, and the desk that serves that record. The feed, the worker and the recorder each run on a
thread.
"""

import logging
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import orjson
from kafka import TopicPartition
from rich.console import Console
from rich.live import Live

from consumers.monitoring.http import serve_http
from consumers.monitoring.monitor import WorkerMonitor
from consumers.monitoring.views import Views, ViewTimeoutError
from consumers.record.bookings import GateKey, find_booking
from consumers.record.recorder import Recorder
from consumers.record.store import RecordStore
from consumers.worker.log_reader import LogReader
from consumers.worker.worker import Worker
from producers.kafka.connection import Connection
from stream.core import zones
from stream.core.errors import SettingsError
from stream.core.threads import limit_blas_to_one_thread
from stream.meters.calendar import to_date
from wattcast.demo.broker import LocalBroker
from wattcast.demo.homes import TIMEZONE
from wattcast.demo.sample import BOOK, BOOKS, CREDIT, FLEET, SampleFeed, list_last_closures
from wattcast.demo.stop_signals import collect_stop_signals
from wattcast.demo.tables import build_desk_tables, build_live_screen
from wattcast.desk import cost_queries
from wattcast.desk.errors import NotFoundError
from wattcast.desk.server import serve_desk
from wattcast.output import terminal
from wattcast.settings import Settings, from_arguments

_POLL_S = 0.25
_TERMINATED_EXIT_STATUS = 143  # What a shell reports after SIGTERM: 128 plus its number.


@dataclass
class _Services:
    """The demo's running services."""

    connection: Connection
    store: RecordStore
    views: Views  # Of the worker's meters.
    desk_address: str
    end_epoch_s: int  # The end of the last reading that the feed will send.
    threads: list[Future[None]]

    def raise_if_failed(self) -> None:
        """Raise the error of any thread that has failed."""
        for thread in self.threads:
            if thread.done():
                thread.result()


def run_demo(
    *, days: int, speed: float | None, http: str, stay: bool, record_path: Path | None
) -> None:
    """Run the demo. Everything that it starts has stopped when it returns.

    Parameters
    ----------
    days
        How many days of the sample to send at full speed.
    speed
        The multiple of real time at which the rest of the sample follows, or None to send no more.
    http
        The `HOST:PORT` of the worker's live page. Port 0 picks a free one.
    stay
        Whether to keep the pages up after the feed has ended, until a signal comes. With a `speed`
        they always stay.
    record_path
        A new SQLite file to leave the record in. By default, it is temporary.

    Raises
    ------
    SettingsError
        If `record_path` exists.
    SystemExit
        With status 143, after SIGTERM or SIGHUP. Ctrl-C is the usual way to end, and no error.
    """
    if record_path and record_path.exists():
        raise SettingsError(f"{record_path} exists; the demo needs a record of its own")
    settings = from_arguments(Settings, http=http, desk_http="127.0.0.1:0", currency="USD")
    # The worker would warn that each topic has only one replica.
    logging.getLogger("wattcast").setLevel(logging.ERROR)
    signals = collect_stop_signals()

    with _start_services(settings, days, speed, record_path) as services:

        def may_continue() -> bool:
            """Return whether no stop signal has come. Raise if a service has failed."""
            services.raise_if_failed()
            return not signals

        _show_forecasts_while(services, lambda: may_continue() and not _is_all_recorded(services))
        if not signals:
            terminal.print_results(*build_desk_tables(services.store, services.end_epoch_s))
        if (speed or stay) and not signals:
            terminal.print_message(
                f"The overview is on the desk's page until Ctrl-C: {services.desk_address}"
            )
            while may_continue():
                time.sleep(_POLL_S)

    if signals and signals[0] != signal.SIGINT:
        sys.exit(_TERMINATED_EXIT_STATUS)
    if record_path:
        hint = f"`wattcast desk --store {record_path}` opens the overview"
    else:
        hint = "--stay keeps the pages up"
    terminal.print_message(f"All stopped. {hint}.")


@contextmanager
def _start_services(
    settings: Settings, days: int, speed: float | None, record_path: Path | None
) -> Iterator[_Services]:
    """Start the services and print their addresses. Stop them in reverse order after the block."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wattcast-demo-")))
        broker = stack.enter_context(LocalBroker(folder))
        connection = Connection(brokers=broker.address, partitions=1)
        store = stack.enter_context(closing(RecordStore(str(record_path or folder / "record.db"))))

        monitor = WorkerMonitor(FLEET, settings.worker)
        live_address = stack.enter_context(serve_http(settings.http, monitor))
        desk_address = stack.enter_context(serve_desk(store, settings))
        worker = Worker(connection, FLEET, settings.worker, monitor)
        feed = SampleFeed(connection, days, speed, folder)
        recorder = Recorder(connection, store, settings.record)
        terminal.print_message(CREDIT, f"Broker: {connection.brokers}. Live page: {live_address}")
        terminal.print_message(f"The desk: {desk_address}")

        stack.enter_context(limit_blas_to_one_thread())
        threaded = (feed, worker, recorder)
        pool = stack.enter_context(ThreadPoolExecutor(len(threaded)))
        for service in reversed(threaded):  # Each is asked to stop before the pool waits for it.
            stack.callback(service.stopping.set)
        yield _Services(
            connection=connection,
            store=store,
            views=monitor.views,
            desk_address=desk_address,
            end_epoch_s=feed.end_epoch_s,
            threads=[pool.submit(service.run) for service in threaded],
        )


def _show_forecasts_while(services: _Services, condition: Callable[[], bool]) -> None:
    """Redraw the book's newest forecast while a condition holds, and once more after that."""
    forecasts_topic = TopicPartition(services.connection.topic("forecasts"), 0)
    book_key = BOOK.encode()
    forecast_count = 0
    undrawn_forecast = None
    with (
        closing(LogReader(services.connection, [forecasts_topic])) as reader,
        Live(console=Console(), auto_refresh=False) as display,
    ):
        while True:
            is_last_round = not condition()
            book_records = [
                record
                for records in reader.read_to_end()
                for record in records
                if record.key == book_key
            ]
            forecast_count += len(book_records)
            if book_records:
                undrawn_forecast = orjson.loads(book_records[-1].value)
            with suppress(ViewTimeoutError):  # The worker is busy. The next round tries again.
                if undrawn_forecast and (meter_view := services.views.describe_meter(BOOK)):
                    screen = build_live_screen(undrawn_forecast, forecast_count, meter_view)
                    display.update(screen, refresh=True)
                    undrawn_forecast = None
            if is_last_round:
                return
            time.sleep(_POLL_S)


def _is_all_recorded(services: _Services) -> bool:
    """Return whether the SQL record has every result of the feed's readings.

    The members' shares of the cost of the feed's last day are the last thing that the worker sends.
    The schedules are on another topic, which the recorder may read later.
    """
    end_epoch_s = services.end_epoch_s
    local_end_s = end_epoch_s + zones.utc_offset_at(TIMEZONE, end_epoch_s)
    last_day = to_date((local_end_s - 1) // zones.SECONDS_PER_DAY)
    with services.store.read_transaction() as connection:
        try:
            costs = cost_queries.describe_past_days(
                connection, BOOK, last_day, last_day, end_epoch_s
            )
        except NotFoundError:
            return False
        # Until the members' volumes have come, the day has one share, with no name.
        return any(member.meter for member in costs.members) and all(
            find_booking(connection, book, to_date(closure.day), GateKey.of(closure))
            for book in BOOKS
            for closure in list_last_closures(book, end_epoch_s)
        )
