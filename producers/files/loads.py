"""The result of reading: each meter's rows, kept on disk until they are asked for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from producers.files.row_file import RowFile
from stream.basics.compiled import Array
from stream.basics.units import Unit
from stream.meters.fleet import Hints
from stream.meters.spec import WEATHER_INPUTS

_WINDOW_ROWS = 100_000


@dataclass(frozen=True)
class Load:
    """One meter's readings. Rows are of `tidy.row_type`, in order of time, and gaps have none."""

    meter: str
    unit: Unit | None
    interval: int  # Minutes.
    timezone: str
    count: int
    first: int  # The epoch seconds at which the first and the last interval start.
    last: int
    beside: dict[str, int]  # What it has beside the load, each with its column in a row.
    row_file: RowFile
    place: int

    @property
    def hints(self) -> Hints:
        """What the file says, for settings that are not given."""
        return Hints(self.unit, self.interval, self.timezone)

    @property
    def weather(self) -> list[str]:
        """The kinds of weather that it has."""
        return [name for name in WEATHER_INPUTS if name in self.beside]

    @property
    def inputs(self) -> list[str]:
        """Its weather, and the user's own inputs."""
        return [name for name in self.beside if name not in ("holiday", "estimated")]

    def column(self, rows: Array, name: str) -> Array:
        """One of the values beside the load, in some of its rows. NaN where there is none."""
        return (
            rows["beside"][:, self.beside[name]]
            if name in self.beside
            else np.full(len(rows), np.nan, "f4")
        )

    def rows(self, skip: int = 0, most: int | None = None) -> Array:
        """All rows, or some."""
        return self.row_file.read(self.place + skip, min(self.count - skip, most or self.count))


@dataclass(frozen=True)
class Dataset:
    """Every meter of some files, by name, and what was understood of them."""

    loads: list[Load]
    summary: list[str]


def windows(loads: list[Load], longest: int = 30 * 86_400) -> Iterator[list[tuple[Load, Array]]]:
    """Successive stretches of time, each with every meter's rows in it. Memory stays flat."""
    seconds = _WINDOW_ROWS / sum(1 / (60 * load.interval) for load in loads)
    width = max(min(int(seconds), longest) // 3600, 1) * 3600
    done, upcoming = [0] * len(loads), [float(load.first) for load in loads]
    while (start := min(upcoming)) < np.inf:
        window, end = [], (start // width + 1) * width
        for i, load in enumerate(loads):
            if upcoming[i] < end:
                rows = load.rows(done[i], width // (60 * load.interval) + 2)
                count = int(np.searchsorted(rows["time"], end))
                done[i], upcoming[i] = (
                    done[i] + count,
                    rows["time"][count] if count < len(rows) else np.inf,
                )
                window.append((load, rows[:count]))
        yield window


def in_time_order(window: list[tuple[Load, Array]]) -> tuple[Array, Array, Array]:
    """A window's rows by the end of their intervals: those ends, whose each is, and the rows."""
    ends = np.concatenate([rows["time"] + 60 * load.interval for load, rows in window])
    owners = np.repeat(np.arange(len(window)), [len(rows) for _, rows in window])
    order = np.argsort(ends, kind="stable")
    return ends[order], owners[order], np.concatenate([rows for _, rows in window])[order]
