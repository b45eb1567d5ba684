"""Keep a run's readings and some of its forecasts, for the baselines and the report.

A meter's *trace* holds every version of its readings, the status of each forecast, and the
forecasts at a few *traced* leads, with the daily schedule as lead `SCHEDULE`. Traces are kept in
temporary files, so memory does not grow with the length of the history.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from producers.files.row_file import Buckets
from stream.core import limits, quality, zones
from stream.core.compiled import Array
from stream.core.forecast_codes import (
    EXPECTED,
    NO_FORECAST,
    ORDER,
    STANDARD_CURVES,
    STATUS_UNSCORED,
)
from stream.core.tallies import SCHEDULE
from stream.messages.forecast_series import ForecastSeries, join_forecasts
from stream.messages.outbox import AcceptedReadings, Outbox, Schedule
from stream.meter_store.meter import Meter
from stream.meters.closures import last_gate_times
from stream.meters.spec import MeterSpec
from wattcast.evaluation.gate_orders import GateOrders

# Rows of the temporary files. `time` is an interval's start, and all times are epoch seconds.
_FORECAST_ROW = np.dtype([("time", "i8"), ("issued", "i8"), ("curves", "f4", STANDARD_CURVES)])
_READING_ROW = np.dtype([("time", "i8"), ("received", "i8"), ("load", "f8"), ("quality", "i1")])
_STATUS_ROW = np.dtype([("time", "i8"), ("status", "i1")])
_FROM_EARLIER_RUN = 0  # The `received` time of a reading that came with a restored meter.


class TracedReadings(NamedTuple):
    """One meter's readings, on a grid with no gaps from its first reading to its last."""

    times: Array  # Each interval's start, in epoch seconds.
    loads: Array  # The newest version of each reading, or NaN if that was not scored.
    is_actual: Array  # Whether the load was scored, and is not a portfolio's provisional sum.
    statuses: Array  # The status of the forecast that followed each, or `NO_FORECAST`.
    received_epoch_s: Array  # When the newest version came.
    is_new: Array  # False where an earlier run already had a reading to score.
    versions: Array  # Every `_READING_ROW`, by time and then in order of arrival.
    has_late_readings: bool  # Whether any version came after the end of its interval.

    def loads_known_by(self, times: Array, deadlines_epoch_s: Array) -> Array:
        """Return each interval's newest load that had come by its deadline, or NaN if none had."""
        loads = np.full(len(times), np.nan)
        cursors = np.searchsorted(self.versions["time"], times, "left")
        ends = np.searchsorted(self.versions["time"], times, "right")
        # Each pass looks at the next version of every interval that has one.
        while len(pending := np.flatnonzero(cursors < ends)):
            versions = self.versions[cursors[pending]]
            is_known = versions["received"] <= deadlines_epoch_s[pending]
            is_known &= versions["quality"] != quality.MISSING
            loads[pending[is_known]] = versions["load"][is_known]
            cursors += 1
        return loads


class Traces:
    """The traces of every meter that publishes forecasts or schedules.

    Attributes
    ----------
    chosen_leads
        The leads that the user asked for, or None for the default ones.
    specs
        The settings of each meter that has had a reading in this run.
    gate_orders
        The order of each gate, from which the final position follows.
    """

    def __init__(self, chosen_leads: list[int] | None, *, traces_leads: bool = True) -> None:
        """Start with no traces. Without `traces_leads`, no lead is traced or later compared."""
        self._traces_leads = traces_leads
        self.chosen_leads = chosen_leads
        self.specs: dict[str, MeterSpec] = {}
        self.gate_orders = GateOrders()
        self._forecasts = Buckets(_FORECAST_ROW)
        self._readings = Buckets(_READING_ROW)
        self._statuses = Buckets(_STATUS_ROW)
        self._bucket_numbers: dict[tuple[str, int | None], int] = {}

    def traced_leads(self, spec: MeterSpec) -> list[int]:
        """List a meter's traced leads in ascending order, and then `SCHEDULE` if it has a gate.

        By default they are the next interval, three hours, half a day, a day, and the furthest.
        """
        if not self._traces_leads:
            return []
        per_day = spec.intervals_per_day
        wanted = self.chosen_leads or sorted({1, per_day // 8, per_day // 2, per_day, spec.leads})
        leads = [lead for lead in wanted if lead <= spec.leads]
        if spec.has_gates:
            leads.append(SCHEDULE)
        return leads

    def add(self, outbox: Outbox) -> None:
        """Trace the readings, forecasts and schedules in one batch of the engine's output."""
        readings_by_meter = defaultdict(list)
        for accepted in outbox.readings:
            if accepted.spec.publishes:
                readings_by_meter[accepted.meter].append(accepted)
        for meter, blocks in readings_by_meter.items():
            self.specs[meter] = blocks[0].spec
            self._store_readings(meter, _to_reading_rows(blocks))
        for series in join_forecasts(outbox.forecasts):
            self._add_forecasts(series)
        for schedule in outbox.schedules:
            self._add_schedule(schedule)
            self.gate_orders.add(schedule)

    def _add_forecasts(self, series: ForecastSeries) -> None:
        """Trace one meter's statuses, and its forecasts at each traced lead."""
        step_s = 60 * series.spec.interval
        statuses = np.empty(len(series.statuses), _STATUS_ROW)
        statuses["time"] = series.starts_epoch_s - step_s  # That of the reading before it.
        statuses["status"] = series.statuses
        self._append(self._statuses, statuses, series.meter)
        for lead in self.traced_leads(series.spec):
            if lead != SCHEDULE:
                times = series.starts_epoch_s + (lead - 1) * step_s
                curves = series.curves[:, :STANDARD_CURVES, lead - 1]
                self._store_forecasts(series.meter, lead, times, series.issued_epoch_s, curves)

    def _add_schedule(self, schedule: Schedule) -> None:
        """Trace a schedule, without the intervals in which another gate's order is scored.

        If another schedule for an interval is traced afterwards, that one counts.
        """
        times = schedule.start_epoch_s + 60 * schedule.spec.interval * np.arange(
            schedule.curves.shape[1]
        )
        is_scored = np.ones(len(times), bool)
        for span in schedule.superseded_epoch_s:
            is_scored &= (times < span.start) | (times >= span.stop)
        if is_scored.any():
            curves = schedule.curves[:STANDARD_CURVES, is_scored].T
            self._store_forecasts(
                schedule.meter, SCHEDULE, times[is_scored], schedule.issued_epoch_s, curves
            )

    def add_restored_meter(self, meter: Meter) -> None:
        """Trace a restored meter's last 28 days of readings, and the orders that it has issued.

        The baselines need those readings, and this run's readings are scored against those orders.
        """
        spec = meter.spec
        if not spec.publishes:
            return
        # The window, and as many intervals after it, for which orders may have been issued.
        window_length = limits.WINDOW_DAYS * spec.intervals_per_day
        indices = meter.model.last_index + 1 + np.arange(-window_length, window_length)
        times = meter.calendar.step * indices + meter.calendar.phase

        remembered = meter.model.readings_at(indices[:window_length])
        rows = np.empty(window_length, _READING_ROW)
        rows["time"] = times[:window_length]
        rows["received"] = _FROM_EARLIER_RUN
        rows["load"] = remembered.values
        rows["quality"] = remembered.quality % quality.IN_EVENT
        rows["quality"][remembered.is_impossible] = quality.MISSING
        self._store_readings(meter.name, rows)

        for lead in self.traced_leads(spec):
            curves = np.full((len(indices), STANDARD_CURVES), np.nan, np.float32)
            curves[:, [EXPECTED, ORDER]] = meter.model.issued_forecasts(lead, indices).T
            issued_epoch_s = _nominal_issue_times(spec, lead, times)
            is_issued = ~np.isnan(curves[:, EXPECTED])
            self._store_forecasts(
                meter.name, lead, times[is_issued], issued_epoch_s[is_issued], curves[is_issued]
            )

    def _store_readings(self, meter: str, rows: Array) -> None:
        """Append those of some `_READING_ROW`s that have a load."""
        self._append(self._readings, rows.compress(~np.isnan(rows["load"])), meter)

    def _store_forecasts(
        self, meter: str, lead: int, times: Array, issued_epoch_s: Array | int, curves: Array
    ) -> None:
        """Append the `[interval, curve]` forecasts of some intervals at one lead."""
        rows = np.empty(len(times), _FORECAST_ROW)
        rows["time"] = times
        rows["issued"] = issued_epoch_s
        rows["curves"] = curves
        self._append(self._forecasts, rows, meter, lead)

    def _append(self, buckets: Buckets, rows: Array, meter: str, lead: int | None = None) -> None:
        """Append rows to a temporary file, in the bucket for a meter or for one of its leads."""
        buckets.add(np.full(len(rows), self._bucket_number(meter, lead)), rows)

    def _bucket_number(self, meter: str, lead: int | None = None) -> int:
        """Return the number of the bucket of a meter or of its lead, assigning one on first use."""
        return self._bucket_numbers.setdefault((meter, lead), len(self._bucket_numbers))

    def readings(self, meter: str) -> TracedReadings:
        """Return the readings of one of the meters in `specs`, each in its newest version."""
        step_s = 60 * self.specs[meter].interval
        versions = self._readings.bucket(self._bucket_number(meter))
        versions = versions.take(np.argsort(versions["time"], kind="stable"))
        times = np.arange(versions["time"][0], versions["time"][-1] + 1, step_s)
        positions = (versions["time"] - times[0]) // step_s
        is_scored = np.isin(versions["quality"], (quality.ACTUAL, quality.PROVISIONAL))

        # Where a position repeats, the last value is assigned, and that is the newest version.
        loads = np.full(len(times), np.nan)
        loads[positions] = np.where(is_scored, versions["load"], np.nan)
        received_epoch_s = np.zeros(len(times), np.int64)
        received_epoch_s[positions] = versions["received"]
        is_new = np.ones(len(times), bool)
        is_new[positions[is_scored & (versions["received"] == _FROM_EARLIER_RUN)]] = False

        statuses = self._statuses_on_grid(meter, times, step_s)
        # A status is about a reading's first version, so it says nothing of a revised reading.
        has_one_version = np.bincount(positions) == 1
        loads[(statuses == STATUS_UNSCORED) & has_one_version] = np.nan
        has_late_readings = bool((versions["received"] > versions["time"] + step_s).any())
        is_actual = np.zeros(len(times), bool)
        is_actual[positions] = versions["quality"] == quality.ACTUAL
        return TracedReadings(
            times=times,
            loads=loads,
            is_actual=is_actual & ~np.isnan(loads),
            statuses=statuses,
            received_epoch_s=received_epoch_s,
            is_new=is_new,
            versions=versions,
            has_late_readings=has_late_readings,
        )

    def _statuses_on_grid(self, meter: str, times: Array, step_s: int) -> Array:
        """Return the status of the forecast after each of a meter's intervals, or `NO_FORECAST`."""
        rows = self._statuses.bucket(self._bucket_number(meter))
        rows = rows.compress((rows["time"] >= times[0]) & (rows["time"] <= times[-1]))
        statuses = np.full(len(times), NO_FORECAST, np.int8)
        statuses[(rows["time"] - times[0]) // step_s] = rows["status"]
        return statuses

    def curves(self, meter: str, lead: int, times: Array) -> tuple[Array, Array]:
        """Return a meter's forecasts at a traced lead, for consecutive intervals.

        Parameters
        ----------
        meter, lead
            The meter, and one of its traced leads.
        times
            The starts of the intervals, in epoch seconds.

        Returns
        -------
        curves : Array
            The standard curves as `[curve, interval]`, with NaN where there was no forecast.
        issued_epoch_s : Array
            When each was issued, or `LATEST_EPOCH_S` where there was none.
        """
        rows = self._forecasts.bucket(self._bucket_number(meter, lead))
        positions = (rows["time"] - times[0]) // (60 * self.specs[meter].interval)
        is_inside = (positions >= 0) & (positions < len(times))
        rows = rows.compress(is_inside)  # Indexing copies records slowly.
        positions = positions[is_inside]
        curves = np.full((STANDARD_CURVES, len(times)), np.nan, np.float32)
        for curve, values in zip(curves, rows["curves"].T, strict=True):
            curve[positions] = values
        issued_epoch_s = np.full(len(times), zones.LATEST_EPOCH_S)
        issued_epoch_s[positions] = rows["issued"]
        return curves, issued_epoch_s


def _to_reading_rows(blocks: list[AcceptedReadings]) -> Array:
    """Convert blocks of one meter's consecutive readings into one array of `_READING_ROW`s."""
    step_s = 60 * blocks[0].spec.interval
    lengths = np.array([len(block.values) for block in blocks])
    first_rows = lengths.cumsum() - lengths
    rows = np.empty(lengths.sum(), _READING_ROW)
    offsets_in_block = np.arange(len(rows)) - np.repeat(first_rows, lengths)
    rows["time"] = (
        np.repeat([block.start_epoch_s for block in blocks], lengths) + step_s * offsets_in_block
    )
    received_epoch_s = np.repeat([block.received_epoch_s for block in blocks], lengths)
    rows["received"] = np.maximum(received_epoch_s, rows["time"] + step_s)
    rows["load"] = np.concatenate([block.values for block in blocks])
    rows["quality"] = np.concatenate([block.quality for block in blocks]) % quality.IN_EVENT
    return rows


def _nominal_issue_times(spec: MeterSpec, lead: int, times: Array) -> Array:
    """Return when each interval's forecast at a lead is issued, if nothing is delayed."""
    if lead != SCHEDULE:
        return times - (lead - 1) * 60 * spec.interval
    issues_epoch_s, _ = last_gate_times(spec.all_gates, times)
    return issues_epoch_s
