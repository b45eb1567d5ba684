"""Keep, on disk, the forecasts that baselines are compared with and that a report draws on."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from producers.files.row_file import Buckets
from stream.basics.compiled import Array
from stream.messages.outbox import Outbox
from stream.meters.spec import MeterSpec
from stream.pipeline.arrays.state import CURVES, NO_FORECAST, UNSCORED
from stream.pipeline.stages.scoring import SCHEDULE
from wattcast.replay.exports import joined

_FORECAST = np.dtype([("time", "i8"), ("curves", "f4", CURVES)])
_READING = np.dtype([("time", "i8"), ("load", "f8"), ("status", "i1")])


def usual_leads(spec: MeterSpec) -> list[int]:
    """The next interval, three hours, half a day, and the furthest."""
    leads = {1, spec.per_day // 8, spec.per_day // 2, spec.per_day, spec.leads}
    return sorted(lead for lead in leads if lead <= spec.leads)


class Readings(NamedTuple):
    """One meter on a full grid."""

    times: Array
    loads: Array  # NaN where nothing was scored.
    statuses: Array  # Of the forecast that followed each.


class Traces:
    """By meter: the forecasts at a few leads, the schedules, and the loads that came."""

    def __init__(self, leads: list[int] | None) -> None:
        self._leads, self._forecasts, self._readings = leads, Buckets(_FORECAST), Buckets(_READING)
        self._numbers: dict[tuple[str, int | None], int] = defaultdict(lambda: len(self._numbers))
        self.specs: dict[str, MeterSpec] = {}

    def leads_of(self, spec: MeterSpec) -> list[int]:
        """Those that are kept, with the schedule's last."""
        leads = [lead for lead in self._leads or usual_leads(spec) if lead <= spec.leads]
        return leads + [SCHEDULE] * (spec.gate is not None)

    def add(self, outbox: Outbox) -> None:
        """Take what the engine has published."""
        for (meter, spec, *_), issued, readings, rows, statuses in joined(outbox.forecasts):
            step, made, self.specs[meter] = 60 * spec.interval, statuses != NO_FORECAST, spec
            past = np.empty(len(issued), _READING)
            past["time"], past["load"], past["status"] = issued - step, readings, statuses
            self._readings.add(np.full(len(past), self._numbers[meter, None]), past)
            for lead in filter(None, self.leads_of(spec)):
                self._keep(
                    meter, lead, issued[made] + (lead - 1) * step, rows[:, :CURVES, lead - 1][made]
                )
        for each in outbox.schedules:
            times = each.start + 60 * each.spec.interval * np.arange(each.rows.shape[1])
            self._keep(each.meter, SCHEDULE, times, each.rows[:CURVES].T)

    def _keep(self, meter: str, lead: int, times: Array, curves: Array) -> None:
        rows = np.empty(len(times), _FORECAST)
        rows["time"], rows["curves"] = times, curves
        self._forecasts.add(np.full(len(rows), self._numbers[meter, lead]), rows)

    def readings(self, meter: str) -> Readings:
        """From its first reading to its last."""
        rows, step = (
            self._readings.bucket(self._numbers[meter, None]),
            60 * self.specs[meter].interval,
        )
        times = np.arange(rows["time"].min(), rows["time"].max() + 1, step)
        places = (rows["time"] - times[0]) // step
        loads, statuses = np.full(len(times), np.nan), np.full(len(times), NO_FORECAST, np.int8)
        loads[places], statuses[places] = (
            np.where(rows["status"] == UNSCORED, np.nan, rows["load"]),
            rows["status"],
        )
        return Readings(times, loads, statuses)

    def curves(self, meter: str, lead: int, times: Array) -> Array:
        """`[curve, time]` on the grid of its readings, as forecast at a lead, or NaN."""
        made = self._forecasts.bucket(self._numbers[meter, lead])
        places = (made["time"] - times[0]) // (60 * self.specs[meter].interval)
        curves, inside = (
            np.full((CURVES, len(times)), np.nan, np.float32),
            (places >= 0) & (places < len(times)),
        )
        curves[:, places[inside]] = made["curves"][inside].T
        return curves
