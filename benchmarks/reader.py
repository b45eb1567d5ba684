"""The reader against the replay that it feeds, and both at ten times the size. It takes 20 minutes."""

import gzip
import tempfile
import time
from datetime import datetime
from pathlib import Path

from benchmarks import harness
from producers.files.options import FileOptions
from producers.files.reader import read_files
from stream.fleet import Fleet
from wattcast.demo.broker import LocalBroker


def _in_time_order(source: Path, target: Path, copies: int) -> Path:
    with gzip.open(source, "rt") as file:
        header, *lines = file
    lines.sort(key=lambda line: datetime.fromisoformat(line.split(",")[1]))
    with target.open("w") as file:
        file.write(header)
        file.writelines(f"{copy}-{line}" for line in lines for copy in range(copies))
    return target


def _reading_seconds(path: Path) -> float:
    started = time.perf_counter()
    read_files([path], FileOptions(), Fleet())
    return time.perf_counter() - started


def main() -> None:
    """Ten times the size is ten times the meters."""
    homes, rows = harness.start() / harness.HOMES, []
    with tempfile.TemporaryDirectory() as folder:
        for label, copies in (
            ("as it is", 0),
            ("in time order", 1),
            ("ten times, in time order", 10),
        ):
            path = _in_time_order(homes, Path(folder, "homes.csv"), copies) if copies else homes
            reading, replay = (
                _reading_seconds(path),
                harness.measure("replay", path, "--preset", "compact"),
            )
            rows.append([label, reading, replay.seconds, reading / replay.seconds, replay.peak_mb])
            if copies:
                with LocalBroker(Path(folder, f"broker-{copies}")) as broker:
                    rows[-1] += harness.measure("send", path, "--brokers", broker.address)
    harness.report(
        "The homes",
        ("File", "Read, s", "Replay, s", "Share", "Replay, MB", "Send, s", "Send, MB"),
        rows,
    )


if __name__ == "__main__":
    main()
