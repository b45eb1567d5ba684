"""Time the README's job, a book's year from a folder of exports to the record, beside a release.

Each command runs as a whole process on every core, into a new SQLite record. The exports are the
year 2013 of the Sydney homes, one file for each home. The large book has ten copies of each home,
each with its loads scaled by another factor.
"""

import csv
import gzip
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks import harness

_YEAR_START = "2013-01-01"
_YEAR_END = "2014-01-01"
_QUARTER_END = "2013-04-01"
_SMALL_BOOK_HOMES = 5
_LARGE_BOOK_COPIES = 10
_SCALE_STEP = 0.07  # What each further copy of a home adds to the factor of its loads.
_EXPORT_HEADER = ("meter", "time", "value", "temperature", "holiday")
_README_FLAGS = ("--portfolio", "all", "--gate", "12:00")
_MEMBER_SETTINGS = 'preset = "member"\n\n[portfolios.all]\ngate = "12:00"\n'

_RowsByHome = dict[str, list[list[str]]]


def read_rows_by_home(data: Path, end: str = _YEAR_END) -> _RowsByHome:
    """Return each home's rows, as text, from the start of 2013 until a local date."""
    rows_by_home = defaultdict(list)
    with gzip.open(data / harness.HOMES_FILE, "rt", newline="") as file:
        for home, time, *cells in csv.reader(file):
            if _YEAR_START <= time < end:
                rows_by_home[home].append([time, *cells])
    return dict(rows_by_home)


def write_exports(folder: Path, rows_by_home: _RowsByHome, copies: int = 1) -> Path:
    """Write one CSV file for each copy of each home into a new folder, and return the folder."""
    folder.mkdir(parents=True)
    for home, rows in rows_by_home.items():
        for copy in range(copies):
            meter = f"{home}-{copy}" if copy else home
            factor = 1 + copy * _SCALE_STEP
            with (folder / f"{meter}.csv").open("w", newline="") as file:
                writer = csv.writer(file)
                writer.writerow(_EXPORT_HEADER)
                writer.writerows(
                    (meter, time, round(float(load) * factor, 3), *weather)
                    for time, load, *weather in rows
                )
    return folder


def select_small_book(rows_by_home: _RowsByHome) -> _RowsByHome:
    """Return the first five homes that have a reading for every half hour of the year."""
    whole = [home for home, rows in rows_by_home.items() if len(rows) == harness.HALF_HOURS_IN_2013]
    return {home: rows_by_home[home] for home in whole[:_SMALL_BOOK_HOMES]}


def measure_forecast(
    exports: Path, flags: tuple[object, ...], source: Path = harness.CHECKOUT
) -> harness.ProcessUsage:
    """Run `wattcast forecast` on a folder into a new record, and return what the process used."""
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "desk.db")
        return harness.measure_command("forecast", exports, *flags, "--store", store, source=source)


def _compare(label: str, usage: harness.ProcessUsage, other: harness.ProcessUsage) -> list[object]:
    """Return a table row with a run's usage, and its wall time over that of another run."""
    ratio = f"{usage.elapsed_s / other.elapsed_s:.2f}"
    return [label, usage.elapsed_s, usage.processor_s, usage.peak_mb, other.elapsed_s, ratio]


def main() -> None:
    """Time the book of members and the README's command under both versions, and the large book."""
    switches = {"--quarter": "compare the large book with the 77 homes on a quarter, not a year"}
    arguments = harness.start_benchmark(__doc__, switches)
    reference_source = harness.prepare_reference_release()
    rows_by_home = read_rows_by_home(arguments.data)
    usage_header = ("Seconds", "Processor, s", "MB")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings_path = folder / "members.toml"
        settings_path.write_text(_MEMBER_SETTINGS)
        member_flags = ("--config", settings_path)

        book = write_exports(folder / "book", rows_by_home)
        book_usage = measure_forecast(book, member_flags)
        small_book = write_exports(folder / "small", select_small_book(rows_by_home))
        rows = [
            _compare(
                f"{len(rows_by_home)} homes, `member`",
                book_usage,
                measure_forecast(book, member_flags, reference_source),
            ),
            _compare(
                f"{_SMALL_BOOK_HOMES} homes, the README's command",
                measure_forecast(small_book, _README_FLAGS),
                measure_forecast(small_book, _README_FLAGS, reference_source),
            ),
        ]
        reference_heading = f"Release {harness.REFERENCE_RELEASE}, s"
        header = ("Book", *usage_header, reference_heading, "Ratio")
        harness.print_table("A book's year, with a record", header, rows)

        if arguments.quarter:
            rows_by_home = read_rows_by_home(arguments.data, _QUARTER_END)
            book = write_exports(folder / "quarter", rows_by_home)
            book_usage = measure_forecast(book, member_flags)
        large_book = write_exports(folder / "large", rows_by_home, _LARGE_BOOK_COPIES)
        label = f"{_LARGE_BOOK_COPIES * len(rows_by_home)} homes, `member`"
        row = _compare(label, measure_forecast(large_book, member_flags), book_usage)
        header = ("Book", *usage_header, f"{len(rows_by_home)} homes, s", "Ratio")
        period = "a quarter" if arguments.quarter else "a year"
        harness.print_table(f"Ten times the members, for {period}", header, [row])


if __name__ == "__main__":
    main()
