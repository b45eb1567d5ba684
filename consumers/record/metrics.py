"""The recorder's health, and the server that shows it to Prometheus.

The server belongs to the recorder's own process, so it answers while the database is down.

The *recorder* is the process that copies the Kafka topics into the SQL record.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from prometheus_client import CollectorRegistry, Metric, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from stream.core.errors import SettingsError


@dataclass(eq=False)  # A registry needs to hash its collectors.
class RecorderHealth(Collector):
    """The recorder's lag and error state, which its thread writes and any thread may read.

    Attributes
    ----------
    lag
        How many offsets the recorder was behind the ends of the topics when it last looked. It is
        None until the first look, and during an outage that began when the lag was 0.
    is_waiting
        Whether an outage has delayed messages that the recorder has still not recorded.
    rejected_count
        How many messages recorders have rejected since the record was made. None until the record
        has been read.
    last_progress_monotonic_s
        When the recorder last reported its health outside an outage, or else when it started.
    """

    lag: int | None = None
    is_waiting: bool = False
    rejected_count: int | None = None
    last_progress_monotonic_s: float = field(default_factory=time.monotonic)

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics, for one scrape."""
        lag = self.lag
        yield GaugeMetricFamily(
            "wattcast_recorder_lag",
            "Offsets not yet recorded, or NaN if that is unknown",
            math.nan if lag is None else lag,
        )
        yield GaugeMetricFamily(
            "wattcast_recorder_waiting",
            "1 from an outage until the messages that it held up are recorded, and else 0",
            int(self.is_waiting),
        )
        yield GaugeMetricFamily(
            "wattcast_recorder_seconds_since_progress",
            "Time since the recorder last worked without waiting",
            time.monotonic() - self.last_progress_monotonic_s,
        )
        if self.rejected_count is not None:
            yield CounterMetricFamily(
                "wattcast_recorder_rejected",
                "Messages that could not be recorded or relayed, since the record was made",
                self.rejected_count,
            )


@contextmanager
def serve_metrics(address: str, health: RecorderHealth) -> Iterator[str]:
    """Serve the metrics at `HOST:PORT` for the length of a `with` block, and yield their URL.

    An empty host means loopback. Raises `SettingsError` if the address cannot be listened on.
    """
    host, _, port = address.rpartition(":")
    host = host or "127.0.0.1"
    registry = CollectorRegistry()
    registry.register(health)
    try:
        server, _thread = start_http_server(int(port), host.strip("[]"), registry)
    except OSError as error:
        raise SettingsError(
            f"cannot listen on {address}: {error.strerror}; change --http"
        ) from None
    with server:
        try:
            yield f"http://{host}:{server.server_port}/metrics"
        finally:
            server.shutdown()
