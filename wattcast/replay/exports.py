"""A replay's forecasts and schedules, as rows."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stream.basics.compiled import Array
from stream.messages.outbox import Forecasts, Schedule
from stream.messages.outgoing import ROWS
from wattcast.output.sheets import Sheet, Times

FORECAST_COLUMNS = ("meter", "issued", "time", "lead", *ROWS)
SCHEDULE_COLUMNS = (*FORECAST_COLUMNS, "unit", "status")


def joined(forecasts: list[Forecasts]) -> Iterator[tuple[Forecasts, Array, Array, Array]]:
    """For each meter: one of its items, then each forecast's issue, reading and rows."""
    by_meter = defaultdict(list)
    for each in forecasts:
        by_meter[each.meter].append(each)
    for items in by_meter.values():
        step = 60 * items[0].spec.interval
        issued = np.concatenate([each.issued + step * np.arange(len(each.rows)) for each in items])
        made = ~np.isnan(readings := np.concatenate([each.readings for each in items]))
        yield (
            items[0],
            issued[made],
            readings[made],
            np.concatenate([each.rows for each in items])[made],
        )


def write_forecasts(sheet: Sheet, forecasts: list[Forecasts], leads: list[int] | None) -> None:
    """A row for each forecast and lead."""
    for (meter, spec, *_), issued, _, rows in joined(forecasts):
        chosen = np.array([n for n in leads or range(1, spec.leads + 1) if n <= spec.leads], int)
        origins, lead = np.repeat(issued, len(chosen)), np.tile(chosen, len(issued))
        times = Times(origins + (lead - 1) * 60 * spec.interval, spec.timezone)
        values = rows[:, :, chosen - 1].transpose(1, 0, 2).reshape(len(ROWS), -1)
        sheet.add(meter, Times(origins, spec.timezone), times, lead, *values)


def write_schedules(sheet: Sheet, schedules: list[Schedule]) -> None:
    """A row for each interval. Its lead counts from the newest reading that the gate knew."""
    for meter, spec, _, issued, start, newest, rows, status in schedules:
        step, zone = 60 * spec.interval, spec.timezone
        times = start + step * np.arange(rows.shape[1])
        gate, lead = Times(np.full(len(times), issued), zone), (times - newest) // step + 1
        sheet.add(meter, gate, Times(times, zone), lead, *rows, spec.unit, status)
