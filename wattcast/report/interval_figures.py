"""Build the figures of a report that need each interval's forecast, as it was issued.

A *policy* is Wattcast's order or a baseline, and its *losses* are the cost of those errors that
lost money. The *band* runs from p10 to p90. A meter's *headline lead* is the one that the report
judges it at: its schedule, or else its furthest scored lead.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.forecast_codes import EXPECTED, ORDER, P10, P90
from stream.core.tallies import SCHEDULE
from wattcast.evaluation.baselines import Baselines
from wattcast.evaluation.subject import Subject, SubjectMeter
from wattcast.output.terminal import format_percent
from wattcast.runs.run import Run

_HOURS_PER_DAY = 24
_MAX_INTERVALS_DRAWN = 60_000  # The latest ones are kept. This bounds the size of the page.
_FIRST_VIEW_DAYS = 14
_CHART_HEIGHT_PX = 320


@dataclass
class _CoverageCounts:
    """How many intervals were scored at one lead, and where their loads fell among the curves."""

    scored: int = 0
    covered_by_order: int = 0
    below_p10: int = 0
    above_p90: int = 0

    def add(self, loads: Array, curves: Array) -> None:
        """Count some intervals. `curves` is indexed by curve and by interval."""
        self.scored += len(loads)
        self.covered_by_order += int(np.count_nonzero(loads <= curves[ORDER]))
        self.below_p10 += int(np.count_nonzero(loads < curves[P10]))
        self.above_p90 += int(np.count_nonzero(loads > curves[P90]))


class IntervalBreakdown:
    """The scored intervals of a report's meters, summed by hour of the day and by lead."""

    def __init__(self, backtest: Run, subject: Subject) -> None:
        """Add up the losses and the coverage of each meter that the report is about."""
        self._subject = subject
        self._hourly_losses: dict[str, Array] = defaultdict(lambda: np.zeros(_HOURS_PER_DAY))
        self._coverage_by_lead: dict[int, _CoverageCounts] = defaultdict(_CoverageCounts)
        for meter in subject.meters:
            self._add_meter(backtest, meter)

    def _add_meter(self, backtest: Run, meter: SubjectMeter) -> None:
        """Add a meter's coverage at each lead, and its hourly losses at its headline lead.

        Intervals count from the first day of the meter's headline costs.
        """
        traces = backtest.traces
        readings = traces.readings(meter.name)
        user_forecast = None
        if backtest.plan.against:
            user_forecast = backtest.plan.against.values_on_grid(
                meter.name, meter.spec, readings.times
            )
        baselines = Baselines(meter.spec, readings, backtest.engine.reference.market, user_forecast)
        first_day = int(meter.costs.days[0])
        for lead in traces.traced_leads(meter.spec):
            curves, issued_epoch_s = traces.curves(meter.name, lead, readings.times)
            scored, policy_costs = baselines.interval_costs(lead, curves, issued_epoch_s, first_day)
            if len(scored):
                self._coverage_by_lead[lead].add(readings.loads[scored], curves[:, scored])
            if lead == meter.headline_lead:
                slots = baselines.calendar["slot"][scored].astype(int)
                hours = slots * _HOURS_PER_DAY // meter.spec.intervals_per_day
                for policy, costs in policy_costs.items():
                    self._hourly_losses[policy] += np.bincount(hours, costs.clip(0), _HOURS_PER_DAY)

    def build_hour_chart(self) -> list[Array]:
        """Return the local hours, and what each adds to a day's losses, for each charted policy."""
        scored_days = self._subject.costs.scored_days
        policies = self._subject.charted_policies
        lines = [self._hourly_losses[policy] / scored_days for policy in policies]
        return [np.arange(_HOURS_PER_DAY), *lines]

    def build_calibration_table(self) -> list[list[Any]]:
        """Return by lead the share of loads under the order, and below, in and above the band."""
        rows = []
        for lead, counts in sorted(self._coverage_by_lead.items()):
            in_band = counts.scored - counts.below_p10 - counts.above_p90
            cells = (counts.covered_by_order, counts.below_p10, in_band, counts.above_p90)
            label = "schedule" if lead == SCHEDULE else lead
            rows.append([label, *(format_percent(count / counts.scored) for count in cells)])
        return rows


def build_forecast_chart(backtest: Run, meter: SubjectMeter) -> dict[str, Any]:
    """Return the options with which `charts.js` draws a meter's load and headline forecasts.

    The curves are left open where the load has a gap, and the first view is the last two weeks.
    """
    readings = backtest.traces.readings(meter.name)
    times_epoch_s = readings.times[-_MAX_INTERVALS_DRAWN:]
    loads = readings.loads[-_MAX_INTERVALS_DRAWN:]
    curves, _ = backtest.traces.curves(meter.name, meter.headline_lead, times_epoch_s)
    curve_rows = [P10, P90, EXPECTED, ORDER]  # The order that the script expects.
    drawn_curves = np.where(np.isnan(loads), np.nan, curves[curve_rows])
    last_epoch_s = int(times_epoch_s[-1])
    view_start_epoch_s = last_epoch_s - _FIRST_VIEW_DAYS * zones.SECONDS_PER_DAY
    return {
        "data": [times_epoch_s, *drawn_curves, loads.astype(np.float32)],
        "zone": zones.canonical_name(meter.spec.timezone),
        "yLabel": meter.spec.unit,
        "view": [max(int(times_epoch_s[0]), view_start_epoch_s), last_epoch_s],
        "height": _CHART_HEIGHT_PX,
    }
