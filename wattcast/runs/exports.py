"""Write a run's forecasts, schedules, daily scores and cost allocations as rows of a sheet.

A *curve* is one series of a forecast: the expected load, the order, or a quantile.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.core.forecast_codes import STANDARD_CURVES
from stream.messages.findings import warning_codes
from stream.messages.forecast_series import join_forecasts
from stream.messages.outbox import Forecasts, Schedule
from stream.meters.calendar import to_date
from stream.meters.spec import MeterSpec
from wattcast.output.sheets import Sheet, TimeColumn

ALLOCATION_COLUMNS = ("portfolio", "date", "meter", "cost")

# Each member's share of a portfolio's cost, by portfolio and local day, and then by member.
Allocations = dict[tuple[str, int], dict[str, float]]


class CurveColumns(NamedTuple):
    """The curves that a sheet has columns for. A meter that lacks one leaves its cells empty."""

    curves: tuple[str, ...]

    @classmethod
    def for_specs(cls, specs: Iterable[MeterSpec]) -> "CurveColumns":
        """Return the standard curves, and then all the meters' chosen quantiles, lowest first."""
        names = list(dict.fromkeys(name for spec in specs for name in spec.curves))
        quantiles = sorted(names[STANDARD_CURVES:], key=lambda name: float(name.removeprefix("p")))
        return cls((*names[:STANDARD_CURVES], *quantiles))

    @property
    def forecast_header(self) -> tuple[str, ...]:
        """Return the header of a sheet of forecasts."""
        return ("meter", "issued", "time", "lead", *self.curves)

    @property
    def schedule_header(self) -> tuple[str, ...]:
        """Return the header of a sheet of schedules."""
        return (*self.forecast_header, "unit", "status", "version", "checks", "gate")

    def write_forecasts(
        self, sheet: Sheet, forecasts: list[Forecasts], leads: list[int] | None
    ) -> None:
        """Write a row for each forecast and each of `leads`, or each lead if none is chosen."""
        for series in join_forecasts(forecasts):
            spec = series.spec
            wanted_leads = leads or range(1, spec.leads + 1)
            written_leads = np.array([lead for lead in wanted_leads if lead <= spec.leads], int)
            lead_column = np.tile(written_leads, len(series.curves))
            issued_epoch_s = np.repeat(series.issued_epoch_s, len(written_leads))
            first_starts_epoch_s = np.repeat(series.starts_epoch_s, len(written_leads))
            starts_epoch_s = first_starts_epoch_s + (lead_column - 1) * 60 * spec.interval
            # From `[forecast, curve, lead]` to `[curve, row]`.
            values = series.curves[:, :, written_leads - 1].transpose(1, 0, 2)
            sheet.add(
                series.meter,
                TimeColumn(issued_epoch_s, spec.timezone),
                TimeColumn(starts_epoch_s, spec.timezone),
                lead_column,
                *self._align_curves(spec, values.reshape(len(spec.curves), -1)),
            )

    def write_schedules(self, sheet: Sheet, schedules: list[Schedule]) -> None:
        """Write a row for each interval of each schedule, with its warnings' codes and its gate."""
        for schedule in schedules:
            spec = schedule.spec
            starts_epoch_s, leads = schedule_times_and_leads(schedule)
            sheet.add(
                schedule.meter,
                TimeColumn(np.full(len(leads), schedule.issued_epoch_s), spec.timezone),
                TimeColumn(starts_epoch_s, spec.timezone),
                leads,
                *self._align_curves(spec, schedule.curves),
                spec.unit,
                schedule.status,
                np.full(len(leads), schedule.version),
                warning_codes(schedule.checks),
                schedule.gate_name,
            )

    def _align_curves(self, spec: MeterSpec, values: Array) -> list[Array]:
        """Arrange a meter's `[curve, row]` values by column, with NaN for a curve that it lacks."""
        by_name = dict(zip(spec.curves, values, strict=True))
        return [
            by_name[name] if name in by_name else np.full(values.shape[1], np.nan, np.float32)
            for name in self.curves
        ]


def schedule_times_and_leads(schedule: Schedule) -> tuple[Array, Array]:
    """Return the start of each interval of a schedule, in epoch seconds, and its lead.

    A lead counts from the newest reading that was known when the schedule was issued.
    """
    step_s = 60 * schedule.spec.interval
    starts_epoch_s = schedule.start_epoch_s + step_s * np.arange(schedule.curves.shape[1])
    return starts_epoch_s, (starts_epoch_s - schedule.newest_reading_end_epoch_s) // step_s + 1


def write_daily_scores(sheet: Sheet, rows: Iterable[dict[str, Any]]) -> None:
    """Write the rows of `Scoreboard.daily_rows`, one meter's at a time."""
    for meter, meter_rows in groupby(rows, itemgetter("meter")):
        _, dates, leads, *measures = zip(*(row.values() for row in meter_rows), strict=True)
        number_columns = [
            np.array(column, np.float32 if isinstance(column[0], float) else int)
            for column in measures
        ]
        sheet.add(meter, np.array(dates, "datetime64[D]"), np.array(leads, str), *number_columns)


def write_allocations(sheet: Sheet, allocations: Allocations) -> None:
    """Write the rows of `allocation_rows`."""
    for row in allocation_rows(allocations):
        dates = np.array([row["date"]], "datetime64[D]")
        sheet.add(row["portfolio"], dates, row["meter"], np.array([row["cost"]]))


def allocation_rows(allocations: Allocations) -> Iterator[dict[str, Any]]:
    """Yield a row of `ALLOCATION_COLUMNS` for each portfolio, day and member."""
    for (portfolio, day), costs in sorted(allocations.items()):
        date = to_date(day).isoformat()
        for meter, cost in costs.items():
            yield {"portfolio": portfolio, "date": date, "meter": meter, "cost": cost}
