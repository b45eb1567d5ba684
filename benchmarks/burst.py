"""Time a book's schedule when a whole day of its members' readings arrives in one burst.

The day waits in the topic, meter by meter, followed by the clock tick that closes the gate. It is
sent once as a message for each reading, and once as a message for each meter.

With `--no-gate`, there is no book and no gate. A day of one reading a message is then timed until
it is committed, beside release 2.0, with every forecast published and with none.
"""

import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import orjson
from kafka import TopicPartition

from benchmarks import harness
from benchmarks.fleet import WarmFleet, read_fleet_homes
from benchmarks.worker_process import WorkerProcess, pause_workers, start_cluster, wait_until
from consumers.worker.log_reader import LogReader
from producers.kafka.connection import Connection
from producers.kafka.topics import partition_of
from stream.core import zones
from stream.messages.outgoing import OutgoingRecord
from tests.support import release
from wattcast.research.offline.history import History

MEMBER_COUNT = 20_000
_GATE_DELAY_S = 3 * 3600  # From the end of a day's readings to the gate.
_UNGATED_METER_COUNT = 5_000
_UNGATED_RELEASE = "2.0"
_WORKER_CONFIG = """
publish = "none"
wall_clock = false
[portfolios.book]
preset = "precise"
gate = "{gate}"
"""


class BurstTimes(NamedTuple):
    """How long a worker took over one burst."""

    until_schedule_s: float  # Until the book's schedule was committed.
    until_rest_processor_s: float  # This includes the snapshots and the members' shares of cost.


def _send_day_and_tick(fleet: WarmFleet, *, as_runs: bool) -> str:
    """Send the next day, then the gate's tick to every partition, and return the tick's time."""
    fleet.send_readings(harness.HALF_HOURS_PER_DAY, as_runs=as_runs)
    gate_time = zones.format_iso(fleet.now_epoch_s + _GATE_DELAY_S)
    tick = orjson.dumps({"tick": gate_time})
    partitions = range(fleet.connection.partitions)
    fleet.sender.send([OutgoingRecord("readings", None, tick, number) for number in partitions])
    fleet.sender.confirm()
    return gate_time


def _time_burst(
    fleet: WarmFleet, worker: WorkerProcess, schedules: LogReader, *, as_runs: bool
) -> BurstTimes:
    """Send a day while the worker is paused, and time the worker from when it goes on."""
    with pause_workers([worker]):
        gate_time = _send_day_and_tick(fleet, as_runs=as_runs)
    started_s = time.perf_counter()
    processor_before_s = worker.read_processor_seconds()

    def has_schedule_come() -> bool:
        """Return whether the new schedules include this gate's, made with the day's readings."""
        new_schedules = [
            orjson.loads(record.value) for records in schedules.read_to_end() for record in records
        ]
        return any(
            schedule["issued"] == gate_time and schedule["status"] != "stale"
            for schedule in new_schedules
        )

    until_schedule_s = wait_until(has_schedule_come) - started_s
    wait_until(worker.is_at_rest)
    return BurstTimes(until_schedule_s, worker.read_processor_seconds() - processor_before_s)


def measure_bursts(
    homes: list[History], source: Path, preset: str, member_count: int = MEMBER_COUNT
) -> list[object]:
    """Return a table row with the times of both kinds of burst, for one source and preset."""
    with start_cluster() as cluster, tempfile.TemporaryDirectory() as folder:
        connection = Connection(brokers=cluster.address)
        with WarmFleet(homes, member_count, connection, source, preset) as fleet:
            gate_clock = time.strftime("%H:%M", time.gmtime(fleet.now_epoch_s + _GATE_DELAY_S))
            config_path = Path(folder, "worker.toml")
            config_path.write_text(_WORKER_CONFIG.format(gate=gate_clock))
            [worker] = fleet.start_workers(1, "--config", str(config_path))
            book_partition = TopicPartition(
                connection.topic("schedules"), partition_of("book", connection.partitions)
            )
            with closing(LogReader(connection, [book_partition])) as schedules:
                _time_burst(fleet, worker, schedules, as_runs=True)  # This one founds the book.
                by_reading = _time_burst(fleet, worker, schedules, as_runs=False)
                by_day = _time_burst(fleet, worker, schedules, as_runs=True)
            memory_mb = worker.read_resident_mb()
    return [harness.name_source(source), preset, *by_reading, *by_day, memory_mb]


def measure_ungated_burst(
    homes: list[History], connection: Connection, source: Path, publish: str, meter_count: int
) -> tuple[float, float]:
    """Return the elapsed and the processor seconds until a day of `compact` meters is committed."""
    with WarmFleet(homes, meter_count, connection, source) as fleet:
        [worker] = fleet.start_workers(1, f"--publish={publish}")
        wait_until(worker.is_at_rest)
        processor_before_s = worker.read_processor_seconds()
        rate = fleet.measure_rate([worker], harness.HALF_HOURS_PER_DAY, is_meter_by_meter=True)
        processor_s = worker.read_processor_seconds() - processor_before_s
    return meter_count * harness.HALF_HOURS_PER_DAY / rate, processor_s


def report_without_gate(
    homes: list[History], release_source: Path, meter_count: int = _UNGATED_METER_COUNT
) -> None:
    """Print the times of a burst that no gate follows, under a release and under this code."""
    rows = []
    with start_cluster() as cluster:
        for publish in ("all", "none"):
            times_s = []
            for number, source in enumerate((harness.CHECKOUT, release_source)):
                connection = Connection(brokers=cluster.address, topic_prefix=f"{publish}{number}")
                times_s.append(
                    measure_ungated_burst(homes, connection, source, publish, meter_count)
                )
            for clock, ours_s, theirs_s in zip(("elapsed", "processor"), *times_s, strict=True):
                rows.append([publish, clock, ours_s, theirs_s, f"{ours_s / theirs_s:.2f}"])
    header = ("Published", "Time", "This checkout, s", f"Release {_UNGATED_RELEASE}, s", "Ratio")
    harness.print_table(f"{meter_count:,} compact meters, without a gate", header, rows)


def main() -> None:
    """Measure `compact` members under the reference release, and two presets under this code."""
    switches = {"--no-gate": f"time a burst with no gate, beside release {_UNGATED_RELEASE}"}
    arguments = harness.start_benchmark(__doc__, switches)
    homes = read_fleet_homes(arguments.data)
    if arguments.no_gate:
        report_without_gate(homes, release.prepare(release.COMMITS[_UNGATED_RELEASE]))
        return
    rows = [
        measure_bursts(homes, harness.prepare_reference_release(), "compact"),
        measure_bursts(homes, harness.CHECKOUT, "compact"),
        measure_bursts(homes, harness.CHECKOUT, "member"),
    ]
    header = (
        "Source",
        "Members",
        "A reading a message, s",
        "…until at rest",
        "A day a message, s",
        "…until at rest",
        "MB at the end",
    )
    harness.print_table(f"{MEMBER_COUNT:,} members", header, rows)


if __name__ == "__main__":
    main()
