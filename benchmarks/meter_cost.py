"""Measure the processor time and stored size of each kind of meter, beside the reference release.

Each case is one whole `wattcast replay`, start-up included. The two versions take turns on one
core, so that both meet the same noise. The size is that of the run's state file, for each meter.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks import harness

_GATE_ONLY = ("--gate=12:00", "--publish=gate")
_PLANT = ("--unit=MW", "--kind=generation", "--capacity=1")


class Case(NamedTuple):
    """A replay of the first meters of a data set."""

    data_set: str
    meter_count: int
    flags: tuple[str, ...]


CASES = {
    "precise, rolling forecasts": Case("vic_elec", 1, ("--unit=MW",)),
    "precise, only a gate": Case("vic_elec", 1, ("--unit=MW", *_GATE_ONLY)),
    "precise, a wind farm with only a gate": Case("gefcom2014_wind", 1, (*_PLANT, *_GATE_ONLY)),
    "precise, a solar plant with only a gate": Case("gefcom2014_solar", 1, (*_PLANT, *_GATE_ONLY)),
    "compact, 20 homes": Case("sgsc_households", 20, ("--preset=compact",)),
    "member, 20 homes": Case("sgsc_households", 20, ("--preset=member",)),
}


def _write_readings(data: Path, case: Case, path: Path) -> None:
    """Write the readings of a case's meters to a CSV file."""
    table = pd.read_csv(data / f"series/{case.data_set}.csv.gz", dtype=str)
    meters = table["meter"].unique()[: case.meter_count]
    table[table["meter"].isin(meters)].to_csv(path, index=False)


def _replay(readings_path: Path, case: Case, source: Path) -> tuple[float, float]:
    """Return the processor seconds of a case's replay by one version, and the KB of each meter."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ("replay", readings_path, f"--state={folder}", *case.flags)
        usage = harness.measure_command(*arguments, source=source)
        stored_bytes = sum(path.stat().st_size for path in Path(folder).iterdir())
    return usage.processor_s, stored_bytes / 1000 / case.meter_count


def report_costs(data: Path, reference_source: Path) -> None:
    """Print each case's processor time and stored size, and their ratios to the release's."""
    rows = []
    for title, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            readings_path = Path(folder, "readings.csv")
            _write_readings(data, case, readings_path)
            with harness.pin_to_one_core(), ThreadPoolExecutor() as pool:
                checkout_run = pool.submit(_replay, readings_path, case, harness.CHECKOUT)
                reference_run = pool.submit(_replay, readings_path, case, reference_source)
        seconds, kilobytes = checkout_run.result()
        reference_seconds, reference_kilobytes = reference_run.result()
        time_ratio = f"{seconds / reference_seconds:.2f}"
        size_ratio = f"{kilobytes / reference_kilobytes:.3f}"
        rows.append([title, seconds, time_ratio, kilobytes, size_ratio])
    over_release = f"Over {harness.name_source(reference_source)}'s"
    header = ("", "Processor seconds", over_release, "Stored KB of a meter", over_release)
    harness.print_table("The cost of a meter", header, rows)


def main() -> None:
    """Run every case."""
    data = harness.start_benchmark(__doc__).data
    report_costs(data, harness.prepare_reference_release())


if __name__ == "__main__":
    main()
