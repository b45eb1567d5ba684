"""The bundled sample, as a CSV file or a frame: a year of hourly readings of 17 homes.

`CREDIT.md` gives the source of the readings.
"""

import csv
import gzip
import io
from collections.abc import Iterable
from datetime import date, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stream.core.errors import SettingsError
from wattcast.output.atomic_files import replace_atomically
from wattcast.output.readings_frame import FrameLibrary, build_readings_frame

SAMPLE = files("wattcast.demo") / "homes.csv.gz"
SOURCE = "the CityLearn Challenge 2022"
TIMEZONE = "-07:00"

_HOME_COUNT = 17
_FIRST_DAY = date(2016, 8, 1)
_LAST_DAY = date(2017, 7, 31)


class SampleRow(NamedTuple):
    """One reading of the sample, as its file writes it."""

    meter: str
    time: str
    kwh: str


def select_rows(
    homes: Iterable[int] | None, first_day: str | date | None, last_day: str | date | None
) -> list[SampleRow]:
    """Return the sample's readings of some homes and days. See `load_sample` for the arguments."""
    meters = _name_meters(homes)
    first = _parse_day("first", first_day or _FIRST_DAY)
    last = _parse_day("last", last_day or _LAST_DAY)
    if first > last:
        raise SettingsError(f"the first day, {first}, is after the last day, {last}")
    with SAMPLE.open("rb") as packed, gzip.open(packed, "rt", encoding="utf-8") as file:
        rows = map(SampleRow._make, csv.reader(file))
        # ISO dates sort as text. The header names no home, so it is left out too.
        return [
            row
            for row in rows
            if row.meter in meters and first <= row.time.partition("T")[0] <= last
        ]


def write_rows(rows: list[SampleRow], path: Path) -> None:
    """Write readings as a CSV file, and create its folder if needed. `-` is standard output."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("meter", "time", "kWh"))
    writer.writerows(rows)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replace_atomically(path) as file:
        file.write(text.getvalue().encode())


def load_sample(
    homes: Iterable[int] | None = None,
    *,
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    library: FrameLibrary = "pandas",
) -> Any:
    """Return the bundled sample as a frame that `backtest` and `forecast` take.

    The sample has the hourly load of 17 homes in Fontana, California, from 2016-08-01 to
    2017-07-31. It is the data set of the CityLearn Challenge 2022. `wattcast sample` writes the
    same readings to a file.

    Parameters
    ----------
    homes
        The numbers of the homes, from 1 to 17. By default, all of them.
    first_day, last_day
        The first and the last local day to include. By default, those of the sample.
    library
        Whose frame to return. That library must be installed.

    Returns
    -------
    DataFrame
        A row for each home and hour, with the columns `meter`, `time` (the start of the hour, at
        UTC−7), `value` and `unit`, which is always `kWh`.

    Raises
    ------
    SettingsError
        If the sample lacks a home or a day, or if the library is unknown or not installed.

    Examples
    --------
    >>> import wattcast
    >>> frame = wattcast.load_sample([1, 2], last_day="2016-08-07")
    >>> len(frame), list(frame.columns)
    (336, ['meter', 'time', 'value', 'unit'])
    """
    rows = select_rows(homes, first_day, last_day)
    starts_epoch_s = [int(datetime.fromisoformat(row.time).timestamp()) for row in rows]
    columns = {
        "meter": [row.meter for row in rows],
        "time": np.array(starts_epoch_s, "datetime64[s]"),
        "value": [float(row.kwh) for row in rows],
        "unit": ["kWh"] * len(rows),
    }
    return build_readings_frame(columns, TIMEZONE, library)


def _name_meters(homes: Iterable[int] | None) -> set[str]:
    """Return the meter ids of some homes' numbers, or of all homes. Refuse unknown numbers."""
    all_numbers = range(1, _HOME_COUNT + 1)
    try:
        numbers = list(all_numbers if homes is None else homes)
    except TypeError:
        numbers = []
    if not numbers or any(number not in all_numbers for number in numbers):
        raise SettingsError(f"the homes must be a list of numbers from 1 to {_HOME_COUNT}")
    return {f"Home {int(number)}" for number in numbers}


def _parse_day(which: str, day: str | date) -> str:
    """Return a day of the sample as ISO text. `which` names it in an error: first or last."""
    try:
        parsed = date.fromisoformat(str(day))
    except ValueError:
        raise SettingsError(f"the {which} day must be a date such as {_FIRST_DAY}") from None
    if not _FIRST_DAY <= parsed <= _LAST_DAY:
        raise SettingsError(
            f"the {which} day, {parsed}, is outside the sample: {_FIRST_DAY} to {_LAST_DAY}"
        )
    return parsed.isoformat()
