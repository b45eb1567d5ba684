"""A fleet of warmed meters on Apache Kafka, which real worker processes restore and are fed from.

Warming thousands of meters would take hours. So a few homes learn 60 days each, and the fleet is
made of their clones, which are written straight to the state topic. Each clone is then sent its
home's later readings.
"""

import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import orjson
from kafka import KafkaAdminClient, OffsetSpec, TopicPartition

from benchmarks.harness import CHECKOUT, HALF_HOURS_PER_DAY, read_homes_of_2013
from benchmarks.worker_process import WorkerProcess, pause_workers, wait_until
from consumers.worker.state_tools import write_meters
from consumers.worker.state_topic import fetch_offset
from producers.feeds.sender import Sender
from producers.kafka.connection import Connection
from producers.kafka.topics import ensure_topics
from stream.core import zones
from stream.engine.engine import Engine
from stream.engine.state import MeterState
from stream.messages.outgoing import OutgoingRecord
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.meters.series import Series
from stream.reference.data import ReferenceData
from stream.scheduling.gate_state import GateState
from wattcast.research.offline.history import History

_HOME_COUNT = 10
_MESSAGES_PER_SEND = 20_000  # This bounds the memory that sending takes.
_WARM_UP_LENGTH = 60 * HALF_HOURS_PER_DAY

# This runs inside release 2.0 or 3.0, and so uses their names. Their `WarmFleet` stores clones as
# this module does, given homes with the attributes `times` and `loads`. In 2.0, all are `compact`.
_REFERENCE_SEEDING_SCRIPT = """
import pickle, sys
from benchmarks.fleet import Connection, WarmFleet
homes, size, connection_settings, preset = pickle.load(sys.stdin.buffer)
options = {} if preset == "compact" else {"preset": preset}
WarmFleet(homes, size, Connection(**connection_settings), **options).close()
"""


def read_fleet_homes(data: Path) -> list[History]:
    """Return the ten homes, with no gap in 2013, of which fleets are cloned."""
    return read_homes_of_2013(data)[:_HOME_COUNT]


def _name_clone(number: int) -> str:
    """Return the meter name of a fleet's clone."""
    return f"m{number}"


def _warm_meter(home: History, preset: str) -> Meter:
    """Return a meter that has learned a home's first 60 days."""
    engine = Engine(Fleet.model_validate({"preset": preset}), ReferenceData())
    series = Series(
        "m",
        int(home.times_epoch_s[0]),
        home.loads[:_WARM_UP_LENGTH],
        covariates={},
        metadata=SeriesMetadata(),
        is_separate_messages=True,
    )
    engine.process([series])
    return engine.meters["m"]


def _clone_meter(original: Meter, number: int) -> MeterState:
    """Return a copy of a meter under a clone's name, which also sets when it does its maintenance.

    The clones of one home therefore do not all make their daily update in the same interval.
    """
    model = original.model.copy(name=_name_clone(number))
    return MeterState(Meter(model, replace(original.feed)), GateState())


def _store_clones(homes: list[History], size: int, connection: Connection, preset: str) -> None:
    """Write `size` clones of the warmed homes to the state topic."""
    warmed = [_warm_meter(home, preset) for home in homes]
    clones = (_clone_meter(warmed[number % len(warmed)], number) for number in range(size))
    write_meters(connection, {clone.name: clone for clone in clones})


def _store_clones_with_release(
    source: Path, homes: list[History], size: int, connection: Connection, preset: str
) -> None:
    """Have the reference release in `source` store the clones, in its own format."""
    home_arrays = [SimpleNamespace(times=home.times_epoch_s, loads=home.loads) for home in homes]
    connection_settings = connection.model_dump(include={"brokers", "topic_prefix", "partitions"})
    subprocess.run(
        [sys.executable, "-c", _REFERENCE_SEEDING_SCRIPT],
        cwd=source,
        input=pickle.dumps((home_arrays, size, connection_settings, preset)),
        check=True,
    )


class WarmFleet(ExitStack):
    """Warmed meters in a state topic, with their feed. Closing it stops its workers.

    Parameters
    ----------
    homes
        The histories to clone. They share their times, and have no gaps.
    size
        The number of meters.
    connection
        The cluster, and a topic prefix that is not yet in use.
    source
        The checkout or the reference release. Its code stores the meters and runs the workers.
    preset
        The meters' preset.
    """

    def __init__(
        self,
        homes: list[History],
        size: int,
        connection: Connection,
        source: Path = CHECKOUT,
        preset: str = "compact",
    ) -> None:
        """Create the topics, and store the meters."""
        super().__init__()
        self.size = size
        self.connection = connection
        self._homes = homes
        self._source = source
        self._preset = preset
        self._next_position = _WARM_UP_LENGTH  # In the homes, of the first reading not yet sent.
        if source == CHECKOUT:
            _store_clones(homes, size, connection, preset)
        else:
            _store_clones_with_release(source, homes, size, connection, preset)
        partition_counts = ensure_topics(connection, schedules=False)
        self.sender = self.enter_context(closing(Sender(connection, partition_counts)))

    @property
    def now_epoch_s(self) -> int:
        """Return the end of the newest readings that have been taken for sending."""
        return int(self._homes[0].times_epoch_s[self._next_position])

    def take_readings(
        self, interval_count: int = 1, *, as_runs: bool = False
    ) -> Iterator[OutgoingRecord]:
        """Yield the messages for every meter's next intervals, one meter after another.

        With `as_runs`, a meter's readings share one message. The fleet's time moves on when the
        first message is taken.
        """
        span = slice(self._next_position, self._next_position + interval_count)
        self._next_position = span.stop
        times = [zones.format_iso(start) for start in self._homes[0].times_epoch_s[span].tolist()]
        loads_by_home = [home.loads[span].tolist() for home in self._homes]
        for number in range(self.size):
            meter = _name_clone(number)
            loads = loads_by_home[number % len(loads_by_home)]
            if as_runs:
                messages = [{"meter": meter, "time": times[0], "values": loads}]
            else:
                messages = [
                    {"meter": meter, "time": start, "value": load}
                    for start, load in zip(times, loads, strict=True)
                ]
            for message in messages:
                yield OutgoingRecord("readings", meter, orjson.dumps(message))

    def launch_worker(self, *flags: str) -> WorkerProcess:
        """Start a worker's process, and return at once."""
        all_flags = ("--preset", self._preset, *flags)
        return self.enter_context(closing(WorkerProcess(self.connection, all_flags, self._source)))

    def send_readings(self, interval_count: int = 1, *, as_runs: bool = False) -> None:
        """Send the messages of `take_readings`, without waiting for the broker to confirm them."""
        readings = self.take_readings(interval_count, as_runs=as_runs)
        while messages := list(islice(readings, _MESSAGES_PER_SEND)):
            self.sender.send(messages)

    def start_workers(self, count: int, *flags: str) -> list[WorkerProcess]:
        """Start workers, and wait until they have shared out and restored the partitions."""
        workers = [self.launch_worker(*flags) for _ in range(count)]
        share = self.connection.partitions // count
        wait_until(lambda: all(worker.count_partitions() == share for worker in workers))
        return workers

    def wait_until_committed(self) -> float:
        """Wait until all that has been sent is committed, and return `time.perf_counter()` then."""
        group = self.connection.topic("workers")
        topic = self.connection.topic("readings")
        sources = [TopicPartition(topic, number) for number in range(self.connection.partitions)]
        with closing(self.connection.open(KafkaAdminClient)) as admin:
            end_offsets = sum(fetch_offset(admin, source, OffsetSpec.LATEST) for source in sources)
            return wait_until(lambda: _sum_committed_offsets(admin, group) >= end_offsets)

    def measure_rate(
        self,
        workers: list[WorkerProcess],
        interval_count: int,
        on_poll: Callable[[], object] = lambda: None,
        *,
        is_meter_by_meter: bool = False,
    ) -> float:
        """Return the readings per second at which the workers commit a backlog.

        The backlog has `interval_count` readings of every meter, in time order unless it
        `is_meter_by_meter`, and is sent while the workers are paused. `on_poll` is called about ten
        times a second while they work.
        """
        group = self.connection.topic("workers")
        reading_count = interval_count * self.size
        with closing(self.connection.open(KafkaAdminClient)) as admin:
            with pause_workers(workers):
                target_offsets = _sum_committed_offsets(admin, group) + reading_count
                if is_meter_by_meter:
                    self.send_readings(interval_count)
                else:
                    for _ in range(interval_count):
                        self.send_readings()
                self.sender.confirm()

            def is_backlog_committed() -> bool:
                """Call `on_poll`, and return whether the workers have finished."""
                on_poll()
                return _sum_committed_offsets(admin, group) >= target_offsets

            started_s = time.perf_counter()
            return reading_count / (wait_until(is_backlog_committed) - started_s)


def _sum_committed_offsets(admin: Any, group: str) -> int:
    """Return the sum of a consumer group's committed offsets, over all its partitions."""
    return sum(position.offset for position in admin.list_group_offsets(group)[group].values())
