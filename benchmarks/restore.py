"""Measure what 20,000 stored meters add to a worker's time to its first forecasts.

Each partition has a reading of one stored meter waiting, and behind it one of a *probe*: a meter
that publishes forecasts whatever the fleet's preset is. The clock runs from the start of the
worker's process until the probes' forecasts are committed. All other meters are then sent a reading
too, which shows the work that a worker has put off. A fleet of 40 meters gives the time that any
worker takes, and that is subtracted.

The *restore* is from snapshots alone. The *failover* follows 12 readings of every meter, so it also
has a journal, and snapshots that are not yet compacted away.
"""

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import NamedTuple

import orjson
from kafka import KafkaAdminClient, TopicPartition

from benchmarks import harness
from benchmarks.fleet import WarmFleet, read_fleet_homes
from benchmarks.worker_process import WorkerProcess, start_cluster, wait_until
from consumers.worker.log_reader import LogReader
from producers.kafka.connection import Connection
from producers.kafka.topics import partition_of
from stream.core import zones
from stream.messages.outgoing import OutgoingRecord
from wattcast.research.offline.history import History

METER_COUNT = 20_000
_BASELINE_METER_COUNT = 40
_JOURNAL_INTERVALS = 12
_PRESETS = ("compact", "member")
_PROBE_PREFIX = "probe-"
_WORKER_CONFIG = f"""
[groups.probes]
meters = ["{_PROBE_PREFIX}*"]
preset = "compact"
"""


class StartTimes(NamedTuple):
    """The seconds from the start of a worker's process until it had done certain things."""

    first_partition_s: float  # It had committed a probe's forecast.
    every_partition_s: float  # It had committed one on every partition.
    every_meter_s: float  # It had committed a reading of every meter.
    processor_s: float  # The processor time that it had used at `every_partition_s`.
    every_meter_processor_s: float

    def minus(self, baseline: "StartTimes") -> "StartTimes":
        """Return by how much these times exceed those of a baseline."""
        return StartTimes(*(own - base for own, base in zip(self, baseline, strict=True)))


class Start(NamedTuple):
    """One start of a worker."""

    times: StartTimes
    peak_mb: float  # Its greatest resident memory, until every meter had been served.


def _probe_readings(fleet: WarmFleet) -> Iterator[OutgoingRecord]:
    """Yield a reading of each partition's probe, at the fleet's time."""
    partition_count = fleet.connection.partitions
    start = zones.format_iso(fleet.now_epoch_s)
    for number in range(partition_count):
        names = (f"{_PROBE_PREFIX}{suffix}" for suffix in count())
        name = next(name for name in names if partition_of(name, partition_count) == number)
        message = {"meter": name, "time": start, "value": 1.0}
        yield OutgoingRecord("readings", name, orjson.dumps(message))


def _start_worker(fleet: WarmFleet, config_path: Path) -> tuple[WorkerProcess, Start]:
    """Start a worker, have it serve one reading of every meter, and return it with its times."""
    connection = fleet.connection
    numbers = range(connection.partitions)
    readings = list(fleet.take_readings())
    leading = {partition_of(record.key or "", len(numbers)): record for record in readings}
    others = [record for record in readings if record not in leading.values()]
    fleet.sender.send([*leading.values(), *_probe_readings(fleet)])
    fleet.sender.confirm()

    sources = [TopicPartition(connection.topic("forecasts"), number) for number in numbers]
    with closing(LogReader(connection, sources)) as forecasts:
        forecasts.seek(forecasts.end_offsets())
        answered: set[bytes] = set()

        def count_answered_probes() -> int:
            """Read the new forecasts, and return how many probes have had one."""
            keys = (record.key for records in forecasts.read_to_end() for record in records)
            answered.update(key for key in keys if key.startswith(_PROBE_PREFIX.encode()))
            return len(answered)

        started_s = time.perf_counter()
        worker = fleet.launch_worker("--config", str(config_path))
        first_s = wait_until(count_answered_probes) - started_s
        every_s = wait_until(lambda: count_answered_probes() == len(numbers)) - started_s
    processor_s = worker.read_processor_seconds()

    fleet.sender.send(others)
    fleet.sender.confirm()
    served_s = fleet.wait_until_committed() - started_s
    times = StartTimes(first_s, every_s, served_s, processor_s, worker.read_processor_seconds())
    return worker, Start(times, worker.read_peak_mb())


def measure_starts(
    homes: list[History], size: int, brokers: str, source: Path, preset: str
) -> dict[str, Start]:
    """Return a fleet's restore and its failover. Its topics are deleted afterwards."""
    prefix = f"{'checkout' if source == harness.CHECKOUT else 'release'}-{preset}-{size}"
    connection = Connection(brokers=brokers, topic_prefix=prefix)
    with (
        tempfile.TemporaryDirectory() as folder,
        WarmFleet(homes, size, connection, source, preset) as fleet,
    ):
        config_path = Path(folder, "worker.toml")
        config_path.write_text(_WORKER_CONFIG)
        worker, restore = _start_worker(fleet, config_path)
        fleet.measure_rate([worker], _JOURNAL_INTERVALS - 1)
        worker.close()
        _, failover = _start_worker(fleet, config_path)
    with closing(connection.open(KafkaAdminClient)) as admin:
        admin.delete_topics([name for name in admin.list_topics() if name.startswith(f"{prefix}.")])
    return {"restore": restore, "failover": failover}


def compare_sources(
    homes: list[History], brokers: str, release: Path, preset: str, size: int = METER_COUNT
) -> Iterator[list[object]]:
    """Yield the table's rows for one preset: each source's added times, and their ratios."""
    added: dict[tuple[str, Path], Start] = {}
    for source in (release, harness.CHECKOUT):
        # The small fleet's second start is the baseline, because a first one may fill caches.
        baseline = measure_starts(homes, _BASELINE_METER_COUNT, brokers, source, preset)["failover"]
        for kind, start in measure_starts(homes, size, brokers, source, preset).items():
            added[kind, source] = start._replace(times=start.times.minus(baseline.times))
    for kind in ("restore", "failover"):
        old = added[kind, release]
        new = added[kind, harness.CHECKOUT]
        yield [preset, kind, harness.name_source(release), *old.times, old.peak_mb]
        yield [preset, kind, harness.name_source(harness.CHECKOUT), *new.times, new.peak_mb]
        pairs = zip((*new.times, new.peak_mb), (*old.times, old.peak_mb), strict=True)
        yield [preset, kind, "ratio", *(own / other for own, other in pairs)]


def main() -> None:
    """Measure both presets under the reference release and under this checkout."""
    homes = read_fleet_homes(harness.start_benchmark(__doc__).data)
    release = harness.prepare_reference_release()
    with start_cluster() as cluster:
        rows = [
            row
            for preset in _PRESETS
            for row in compare_sources(homes, cluster.address, release, preset)
        ]
    header = (
        "Preset",
        "Start",
        "Source",
        "First forecast, s",
        "On every partition, s",
        "Every meter served, s",
        "Processor, every partition, s",
        "Processor, every meter, s",
        "Peak MB",
    )
    harness.print_table(f"What {METER_COUNT:,} stored meters add to a start", header, rows)


if __name__ == "__main__":
    main()
