"""The figures of a report, from the forecasts as they were issued."""

from collections import defaultdict
from typing import Any

import numpy as np

from producers.files.loads import Load
from stream.basics import zones
from stream.basics.compiled import Array
from stream.engine.reference import ReferenceData
from stream.meters.calendar import describe
from stream.meters.spec import MeterSpec
from stream.pipeline.arrays.state import EXPECTED, ORDER, P10, P90
from wattcast.replay.scoreboard import Tally
from wattcast.report.traces import Traces

_DRAWN = 60_000  # The most intervals in the chart that zooms.


def _prices(
    spec: MeterSpec, reference: ReferenceData, times: Array, rows: Array
) -> tuple[Array, Array]:
    places = (times - times[0]) // (60 * spec.interval)
    quoted = reference.quoted(spec, int(times[0]), int(places[-1]) + 1, zones.LATEST)[places]
    over, under = np.where(np.isnan(quoted).T, (rows["over_price"], rows["under_price"]), quoted.T)
    return over, under


class Breakdown:
    """Costs of the three policies by day and by hour, and how often each curve was exceeded."""

    def __init__(self, traces: Traces, reference: ReferenceData, first_day: int) -> None:
        self._traces, self._reference, self._first_day = traces, reference, first_day
        self.by_day: dict[int, Array] = defaultdict(lambda: np.zeros(3))
        self.by_hour = np.zeros((3, 24))
        self.counts: dict[int, Array] = defaultdict(lambda: np.zeros(4))  # All, over, low, high.

    def _scored(self, tally: Tally, lead: int) -> tuple[Array, Array, Array, Array, Array]:
        times, loads, curves = self._traces.aligned(tally.name, lead)
        rows = describe(tally.spec, times)
        return (
            times,
            loads,
            curves,
            rows,
            ~np.isnan(curves[ORDER]) & (rows["day"] >= self._first_day),
        )

    def add_costs(self, tally: Tally, lead: int) -> None:
        """Count one meter's costs."""
        times, loads, curves, rows, scored = self._scored(tally, lead)
        if not scored.any():
            return
        before = np.searchsorted(times, times - 7 * zones.DAY)
        last_week = np.where(
            times[before] == times - 7 * zones.DAY, loads[before], curves[EXPECTED]
        )
        short = (
            loads - np.array([curves[ORDER], curves[EXPECTED], last_week], float)
        ) * tally.spec.mwh
        over, under = _prices(tally.spec, self._reference, times, rows)
        costs, rows = (short * np.where(short > 0, under, -over))[:, scored], rows[scored]
        days, places = np.unique(rows["day"], return_inverse=True)
        for day, sums in zip(
            days.tolist(), np.array([np.bincount(places, c) for c in costs]).T, strict=True
        ):
            self.by_day[day] += sums
        self.by_hour += [
            np.bincount(rows["slot"].astype(int) * 24 // tally.spec.per_day, c, 24) for c in costs
        ]

    def add_calibration(self, tally: Tally, lead: int) -> None:
        """Count where one meter's loads fell."""
        _, loads, curves, _, scored = self._scored(tally, lead)
        if scored.any():
            tests = (scored, loads <= curves[ORDER], loads < curves[P10], loads > curves[P90])
            self.counts[lead] += [np.count_nonzero(test & scored) for test in tests]

    def chart(self, tally: Tally, lead: int) -> dict[str, Any]:
        """One meter's load and forecasts, with its gaps left open, showing the last two weeks."""
        times, loads, curves = self._traces.aligned(tally.name, lead)
        step = 60 * tally.spec.interval
        grid = np.arange(max(times[0], times[-1] - _DRAWN * step), times[-1] + 1, step)
        data, shown = np.full((5, len(grid)), np.nan, np.float32), times >= grid[0]
        data[:, (times[shown] - grid[0]) // step] = np.vstack(
            [curves[[P10, P90, EXPECTED, ORDER]], loads]
        )[:, shown]
        return {
            "data": [grid, *data],
            "zone": zones.canonical(tally.spec.timezone),
            "yLabel": tally.spec.unit,
            "view": [int(max(grid[0], grid[-1] - 14 * zones.DAY)), int(grid[-1])],
            "height": 320,
        }


def longest_gaps(loads: list[Load], most: int) -> tuple[list[tuple[str, str, str]], int]:
    """The meter, start and hours of the longest gaps, and the number of all gaps."""
    found, count = [], 0
    for load in loads:
        times, step = load.rows()["time"], 60 * load.interval
        missing = np.diff(times) - step
        count += int(np.count_nonzero(missing))
        found += [
            (int(missing[i]), load, int(times[i]) + step)
            for i in np.argsort(-missing)[:most]
            if missing[i]
        ]
    found.sort(key=lambda gap: -gap[0])
    return [
        (
            load.meter,
            zones.iso(start, load.timezone)[:16].replace("T", " "),
            f"{seconds / 3600:,.4g}" if seconds < 3.6e6 else f"{seconds / 3600:,.0f}",
        )
        for seconds, load, start in found[:most]
    ], count
