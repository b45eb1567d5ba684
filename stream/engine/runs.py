"""Gather all that the pipeline needs to know about some new readings."""

import numpy as np

from stream.basics import limits
from stream.basics.compiled import Array
from stream.engine.market import NO_PRICES
from stream.engine.meter import Meter
from stream.engine.reference import ReferenceData
from stream.engine.timeline import ALWAYS
from stream.meters.series import ALL_ACTUAL, Series
from stream.pipeline.arrays.presets import PRESETS
from stream.pipeline.stages.step import Run
from stream.pipeline.upkeep.layout import lead_in

NO_OBSERVATIONS = np.zeros((0, 2), np.float32)


def gap_before(meter: Meter, first: int) -> int:
    """Intervals to run empty before `first`: the gap, unless the window has to start afresh."""
    gap = first - meter.last - 1
    return gap if 0 <= gap < len(meter.state.window) else lead_in(meter.spec)


def _columns(meter: Meter) -> tuple[str | None, ...]:
    """In the order of `stages.weather`. An input that the settings no longer name is left out."""
    spec = meter.spec
    drivers = (name if name in _possible_drivers(meter) else None for name in meter.layout.drivers)
    return ("temperature", None if spec.holidays else "holiday", *drivers)


def _possible_drivers(meter: Meter) -> tuple[str, ...]:
    with_temperature = PRESETS[meter.spec.preset].learns_temperature_profile
    return ("temperature",) * with_temperature + ("irradiance", "wind", *meter.spec.inputs)


def first_new_drivers(
    meter: Meter, series: Series, reference: ReferenceData, station: str
) -> tuple[int, list[str]]:
    """The first reading that knows of inputs which the meter has never had, and their names."""
    sources = [series.observed, *reference.serving(station)]
    room = limits.DRIVERS - len(meter.layout.drivers)
    new = [
        name
        for name in _possible_drivers(meter)
        if name not in meter.layout.drivers and any(name in source for source in sources)
    ][:room]
    if not new:
        return 0, []
    known = np.zeros((len(series.values), len(new)), bool)
    if len(ahead := reference.ahead(meter.spec, station, new, series.start, len(known))):
        known |= ~np.isnan(ahead).all(axis=1)
    for column, name in enumerate(new):
        if name in series.observed:
            known[:, column] |= ~np.isnan(series.observed[name])
    known[np.isnan(series.values)] = False
    at = int(known.any(axis=1).argmax())
    return at, [name for name, is_known in zip(new, known[at], strict=True) if is_known]


def _observed(meter: Meter, series: Series, gap: int) -> Array:
    columns = _columns(meter)
    observed = np.full((gap + len(series.values), len(columns)), np.nan, np.float32)
    for column, name in enumerate(columns):
        if name and name in series.observed:
            observed[gap:, column] = series.observed[name]
    return observed


def run_for(
    meter: Meter, series: Series, first: int, reference: ReferenceData, station: str, publish: bool
) -> Run:
    """The series, which starts at interval `first`, with its gap, its weather and its prices."""
    values, estimated = series.values, series.estimated
    end, gap = first + len(values), 0
    if first != meter.last + 1:
        gap = gap_before(meter, first)
        values = np.concatenate([np.full(gap, np.nan), values])
        estimated = (
            np.concatenate([np.zeros(gap, bool), estimated]) if len(estimated) else estimated
        )
    spec, start = meter.spec, series.start - gap * meter.calendar.step
    columns = _columns(meter) if reference.stations else ()
    return Run(
        first - gap,
        first if series.separate else end - publish,
        np.ascontiguousarray(values, np.float64),  # Compiled code counts on these types.
        np.ascontiguousarray(estimated, bool),
        _observed(meter, series, gap) if series.observed else NO_OBSERVATIONS,
        reference.ahead(
            spec, station, columns, start, len(values), ALWAYS, len(meter.layout.drivers)
        ),
        reference.market.for_run(spec, start, len(values)),
    )


def silence(meter: Meter, until: int, reference: ReferenceData, station: str, now: int) -> Run:
    """The gap up to an interval, with the weather as known at the second `now`."""
    gap = gap_before(meter, until)
    start = meter.calendar.start_of(until - gap)
    weather = reference.ahead(
        meter.spec, station, _columns(meter), start, gap + 1, now, len(meter.layout.drivers)
    )
    values = np.full(gap + 1, np.nan)
    return Run(until - gap, until + 1, values, ALL_ACTUAL, NO_OBSERVATIONS, weather, NO_PRICES)
