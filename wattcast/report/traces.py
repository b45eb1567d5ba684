"""Keep, on disk, the forecasts that a report draws on."""

from collections import defaultdict

import numpy as np

from producers.files.row_file import Buckets
from stream.basics.compiled import Array
from stream.messages.outbox import Outbox
from stream.pipeline.stages.scoring import SCHEDULE
from wattcast.replay.exports import joined
from wattcast.replay.results import usual_leads

TRACE = np.dtype([("time", "i8"), ("curves", "f4", 4)])


class Traces:
    """By meter and lead: the forecasts at a few leads, the schedules, and the loads that came."""

    def __init__(self) -> None:
        self._buckets = Buckets(TRACE)
        self._numbers: dict[tuple[str, int | None], int] = defaultdict(lambda: len(self._numbers))

    def add(self, outbox: Outbox) -> None:
        """Take what the engine has published."""
        for (meter, spec, *_), issued, readings, rows in joined(outbox.forecasts):
            step = 60 * spec.interval
            self._keep(meter, None, issued - step, readings[:, None])
            for lead in usual_leads(spec):
                self._keep(meter, lead, issued + (lead - 1) * step, rows[:, :, lead - 1])
        for each in outbox.schedules:
            times = each.start + 60 * each.spec.interval * np.arange(each.rows.shape[1])
            self._keep(each.meter, SCHEDULE, times, each.rows.T)

    def _keep(self, meter: str, lead: int | None, times: Array, curves: Array) -> None:
        rows = np.empty(len(times), TRACE)
        rows["time"], rows["curves"] = times, curves
        self._buckets.add(np.full(len(rows), self._numbers[meter, lead]), rows)

    def aligned(self, meter: str, lead: int) -> tuple[Array, Array, Array]:
        """The times that have a reading, their loads, and `[curve, time]` as forecast, or NaN."""
        loads, made = (self._buckets.bucket(self._numbers[meter, key]) for key in (None, lead))
        times, first = np.unique(loads["time"], return_index=True)
        _, here, there = np.intersect1d(times, made["time"], return_indices=True)
        curves = np.full((4, len(times)), np.nan, np.float32)
        curves[:, here] = made["curves"][there].T
        return times, loads["curves"][first, 0], curves
