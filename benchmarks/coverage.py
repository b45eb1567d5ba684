"""Measure how far the coverage of rolling forecasts' quantiles is from their levels.

Each meter is replayed for its first year, and scored from its third month at every lead of a day.
A reading that equals a quantile, as a plant's zero does, may count as covered or not: a quantile
misses only by how far its level lies outside the range of those two counts. `schedules` has the
coverage of schedules.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import harness
from stream.core.compiled import Array
from stream.core.forecast_codes import P10
from stream.meters.spec import MeterSpec
from wattcast.research.offline.datasets import read_named_histories
from wattcast.research.offline.engine_forecasts import compute_engine_forecasts, select_lead
from wattcast.research.offline.history import History

_PRESETS = ("precise", "compact")
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)  # Besides p10 and p90, which every forecast has.
_UNCALIBRATED_DAYS = 60
_DAYS = 365
_MAX_MISS_POINTS = 2.0
_PLANT = {"unit": "MW", "kind": "generation", "capacity": 1}


class Group(NamedTuple):
    """Some meters of one data set."""

    data_set: str
    meters: slice
    settings: dict[str, Any]


GROUPS = {
    "Victoria": Group("vic_elec", slice(1), {}),
    "A utility's zones": Group("gefcom2012_utility", slice(4), {"unit": "kW"}),
    "A substation": Group("wpd_substation", slice(2), {}),
    "The steel works": Group("steel_works_2018", slice(1), {"unit": "kWh"}),
    "Buildings": Group("cambridge_buildings", slice(1, None, 4), {"unit": "kWh"}),
    # The prior was trained on these homes, and so is off.
    "Homes in Sydney": Group("sgsc_households", slice(30, 36), {"unit": "kWh", "prior": False}),
    "Homes in California": Group("citylearn_homes", slice(4, 10), {"unit": "kWh"}),
    "Wind farms": Group("gefcom2014_wind", slice(None), _PLANT),
    "Solar plants": Group("gefcom2014_solar", slice(None), _PLANT),
}


def _first_year(history: History) -> History:
    """Return a history's first year."""
    first_date = np.datetime64(int(history.times_epoch_s[0]), "s").astype("datetime64[D]")
    return history.between(str(first_date), str(first_date + np.timedelta64(_DAYS, "D")))


def measure_misses(history: History, preset: str) -> Array:
    """Return the percentage points by which each quantile misses its level, by lead and level."""
    settings = {name: getattr(history.spec, name) for name in MeterSpec.model_fields}
    spec = MeterSpec(**settings | {"preset": preset, "quantiles": _QUANTILES})
    forecasts = compute_engine_forecasts(replace(history, spec=spec))
    loads = history.loads.astype(forecasts.dtype)
    misses = []
    for lead in range(1, spec.leads + 1):
        quantiles = select_lead(forecasts, lead)[P10:]
        is_scored = ~np.isnan(loads + quantiles[0]) & (history.day_numbers >= _UNCALIBRATED_DAYS)
        below = (loads < quantiles)[:, is_scored].mean(axis=1)
        at_or_below = (loads <= quantiles)[:, is_scored].mean(axis=1)
        misses.append(100 * np.abs(np.clip(spec.levels, below, at_or_below) - spec.levels))
    return np.array(misses)


def report_coverage(data: Path) -> None:
    """Print each group's worst misses under each preset, and the share within two points."""
    rows = []
    for title, group in GROUPS.items():
        histories = read_named_histories(data, group.data_set, **group.settings)[group.meters]
        for preset in _PRESETS:
            misses = np.array([measure_misses(_first_year(each), preset) for each in histories])
            worst = (misses[:, 0].max(), misses[:, -1].max(), misses.max())
            share_within = f"{np.mean(misses <= _MAX_MISS_POINTS):.1%}"
            rows.append([title, len(histories), preset, *(f"{m:.1f}" for m in worst), share_within])
    header = ("", "Meters", "Preset", "Next interval", "A day ahead", "Any lead", "Within 2")
    harness.print_table("The worst coverage of seven quantiles, in points off", header, rows)


def main() -> None:
    """Measure every group."""
    report_coverage(harness.start_benchmark(__doc__).data)


if __name__ == "__main__":
    main()
