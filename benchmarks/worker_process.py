"""Start Apache Kafka and `wattcast serve` on loopback, and watch a worker from outside."""

import json
import signal
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.harness import WATTCAST_COMMAND, read_processor_seconds, read_resident_mb
from producers.kafka.connection import Connection
from tests.support.apache_kafka import ApacheKafka
from wattcast.demo.broker import free_port, stop_process

_POLL_PERIOD_S = 0.1
_REST_WINDOW_S = 3
_MAX_RESTING_LOAD = 0.1  # The share of a core below which a worker counts as resting.


def wait_until(condition: Callable[[], object]) -> float:
    """Poll a condition until it holds, and return `time.perf_counter()` then.

    An `OSError`, as from a server that is not up yet, counts as false.
    """
    while True:
        with suppress(OSError):
            if condition():
                return time.perf_counter()
        time.sleep(_POLL_PERIOD_S)


@contextmanager
def start_cluster(broker_count: int = 1) -> Iterator[ApacheKafka]:
    """Run a Kafka cluster in a temporary folder, with a JVM that is set up for throughput."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ApacheKafka(folder, broker_count, light=False) as cluster,
    ):
        yield cluster


class WorkerProcess:
    """A running `wattcast serve`, seen through its HTTP server and the operating system."""

    def __init__(self, connection: Connection, flags: Sequence[str], source: Path) -> None:
        """Start the worker of a source on a connection's topics, with some more flags."""
        self._http_address = f"127.0.0.1:{free_port()}"
        command = [
            *WATTCAST_COMMAND,
            "serve",
            f"--brokers={connection.brokers}",
            f"--topic-prefix={connection.topic_prefix}",
            f"--partitions={connection.partitions}",
            f"--http={self._http_address}",
            *flags,
        ]
        self.process = subprocess.Popen(command, cwd=source, stderr=subprocess.DEVNULL)

    def fetch(self, path: str) -> bytes:
        """Return the body of the worker's reply to a GET request."""
        assert self.process.poll() is None, "the worker has stopped"
        with urllib.request.urlopen(f"http://{self._http_address}{path}") as reply:
            return bytes(reply.read())

    def count_partitions(self) -> int:
        """Return how many partitions the worker has restored."""
        return len(json.loads(self.fetch("/healthz"))["partitions"])

    def fetch_metrics(self) -> list[tuple[str, float]]:
        """Return the name and the value of each of the worker's Prometheus series."""
        families = text_string_to_metric_families(self.fetch("/metrics").decode())
        return [(sample.name, sample.value) for family in families for sample in family.samples]

    def read_processor_seconds(self) -> float:
        """Return the processor time that the worker has used so far."""
        return read_processor_seconds(self.process.pid)

    def read_resident_mb(self) -> float:
        """Return the worker's resident memory."""
        return read_resident_mb(self.process.pid)

    def read_peak_mb(self) -> float:
        """Return the greatest resident memory that the worker has had."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        peak_kib = int(status.partition("VmHWM:")[2].split()[0])
        return peak_kib * 1024 / 1e6

    def is_at_rest(self) -> bool:
        """Watch the worker for three seconds, and return whether it idled and has no backlog."""
        before_s = self.read_processor_seconds()
        time.sleep(_REST_WINDOW_S)
        is_idle = self.read_processor_seconds() - before_s < _MAX_RESTING_LOAD * _REST_WINDOW_S
        return is_idle and not json.loads(self.fetch("/healthz"))["lag"]

    def close(self) -> None:
        """Stop the worker, and wait for it to end."""
        stop_process(self.process)


@contextmanager
def pause_workers(workers: Sequence[WorkerProcess]) -> Iterator[None]:
    """Suspend some workers' processes, so that a backlog can be sent before they start on it."""
    for worker in workers:
        worker.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for worker in workers:
            worker.process.send_signal(signal.SIGCONT)
