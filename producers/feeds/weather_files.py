"""Read the temperatures that an outlook should expect."""

from pathlib import Path

import numpy as np

from producers.feeds.timed_tables import timed_tables
from producers.files import vocabulary
from producers.files.options import FileOptions
from stream.basics import limits
from stream.basics.compiled import Array
from stream.basics.errors import InputError


def read_weather(path: Path, options: FileOptions, zone: str) -> tuple[Array, Array]:
    """Epoch seconds in order, and °C. One row a day gives that day's maximum."""
    found = []
    for rows in timed_tables(path, options, zone):
        names = rows.heading.names
        named = [c for c, name in enumerate(names) if vocabulary.TEMPERATURE.name(name)]
        named.sort(key=lambda column: "max" not in names[column].lower())
        if not named:
            raise InputError(f"{rows.table.name} needs a column of times and one named temperature")
        degrees = rows.numbers(named[0])
        if vocabulary.FAHRENHEIT.name(names[named[0]]):
            degrees = (degrees - 32) / 1.8
        if (wild := np.abs(degrees) > limits.TEMPERATURE).any():
            raise rows.table.error(
                rows.lines[int(wild.argmax())], "the temperature is past ±100 °C"
            )
        found.append(
            np.column_stack([rows.times(rows.heading.dates[0]), degrees])[~np.isnan(degrees)]
        )
    times, first = np.unique((both := np.concatenate(found))[:, 0], return_index=True)
    return times.astype(np.int64), both[first, 1]
