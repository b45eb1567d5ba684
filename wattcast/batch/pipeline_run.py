"""The live pipeline over a whole history, with its forecasts as arrays."""

import numpy as np

from stream.basics.compiled import Array
from stream.engine.engine import Engine
from stream.engine.reference import ReferenceData
from stream.meters.fleet import Fleet, Hints, MeterSettings
from stream.meters.series import Series
from stream.pipeline.arrays.state import NO_FORECAST
from wattcast.batch.history import MAX_YEARS, History


def forecasts_of(history: History) -> Array:
    """`[interval, curve, lead]`: what was issued after each interval, or NaN."""
    spec, start, step = history.spec, int(history.times[0]), 60 * history.spec.interval
    given = {
        name: getattr(spec, name)
        for name in MeterSettings.model_fields
        if name not in ("gate", "station")
    }
    engine = Engine(Fleet(**given, max_gap_days=366 * MAX_YEARS), ReferenceData())
    holidays = history.calendar["holiday"].astype(float)
    observed = {name: each for name, each in history.inputs.items() if not np.isnan(each).all()}
    engine.reference.note_weather(history.meter, history.times, observed | {"holiday": holidays})
    engine.take(Series(history.meter, start, history.loads, observed, Hints(), True))
    issued = np.full((len(history.times), len(spec.curves), spec.leads), np.nan, np.float32)
    for each in engine.drain().forecasts:
        made = np.flatnonzero(each.statuses != NO_FORECAST)
        issued[(each.issued - start) // step - 1 + made] = each.rows[made]
    return issued


def at_lead(forecasts: Array, lead: int) -> Array:
    """`[curve, interval]`: each interval's forecast at one lead."""
    return np.vstack(
        [np.full((lead, forecasts.shape[1]), np.nan), forecasts[:-lead, :, lead - 1]]
    ).T
