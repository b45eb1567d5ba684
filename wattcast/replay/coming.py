"""The intervals that follow the readings: each meter's newest forecast, or its next schedule."""

from collections.abc import Iterator

import numpy as np

from producers.feeds.timetable import Announced
from producers.files.loads import Dataset
from stream.engine import gate
from stream.engine.explanation import PARTS, explain
from stream.engine.meter import Meter
from stream.engine.timeline import ALWAYS
from stream.messages.outbox import Schedule
from wattcast.output.sheets import Sheet, Times
from wattcast.replay.backtest import Backtest

EXPLANATION_COLUMNS = ("meter", "time", "lead", *PARTS, "order")


def known_now(announced: Announced, dataset: Dataset) -> Announced:
    """A forecast is made now, so whatever the weather file says of the future is known."""
    end = max(load.last for load in dataset.loads)
    weather = [
        each._replace(issued=np.where(each.times > end, ALWAYS, each.issued))
        for each in announced.weather
    ]
    return Announced(announced.prices, weather, is_backtest=False)


def _meters(backtest: Backtest) -> list[Meter]:
    return [meter for _, meter in sorted(backtest.engine.meters.items())]


def coming(backtest: Backtest) -> Iterator[Schedule]:
    """With a gate, the day that is next to be bought."""
    for meter in _meters(backtest):
        spec, start = meter.spec, meter.newest
        if spec.gate is None:
            yield Schedule(
                meter.name,
                spec,
                0,
                start,
                start,
                start,
                backtest.engine.newest_forecast(meter),
                meter.status,
            )
        else:
            day = int(gate.days_closed(spec, np.array([start - 1]))[0]) + 1
            yield gate.draw_up(meter, day, backtest.engine.reference)[0]


def write_explanations(sheet: Sheet, backtest: Backtest) -> None:
    """The parts of each meter's newest order."""
    for meter in _meters(backtest):
        parts = explain(meter, backtest.engine.newest_forecast(meter))
        leads = np.array(
            [
                n
                for n in backtest.plan.leads or range(1, meter.spec.leads + 1)
                if n <= meter.spec.leads
            ],
            int,
        )
        times = Times(meter.newest + meter.calendar.step * (leads - 1), meter.spec.timezone)
        columns = [
            each[leads - 1].astype("f4")
            for each in (*parts.values(), np.sum(list(parts.values()), axis=0))
        ]
        sheet.add(meter.name, times, leads, *columns)
