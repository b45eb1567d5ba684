"""Carry on at the learned interval when a meter starts to report at another."""

from collections.abc import Iterator

import numpy as np

from stream.basics import limits
from stream.basics.units import is_energy
from stream.engine.meter import NO_PARTS, Meter
from stream.messages.changes import Parts
from stream.messages.outbox import Outbox
from stream.meters.series import Series

_OPEN_PARTS = 48  # That may wait for the rest of their intervals. Older ones leave a gap.


def own_minutes(meter: Meter, series: Series) -> int | None:
    """The interval of a series, if that is another than the meter's and fits its grid."""
    learned, (unit, minutes, _) = meter.spec.interval, series.hints
    index, offset = divmod(series.start - meter.calendar.phase, meter.calendar.step)
    if minutes is None:
        minutes = meter.parts.minutes
        is_second_part = (
            index == meter.last and offset // 60 in limits.INTERVALS and not offset % 60
        )
        if not minutes and is_second_part and len(series.values) == 1:
            minutes = offset // 60
    if not minutes or minutes == learned or unit not in (None, meter.spec.unit):
        return None
    shorter, longer = sorted((minutes, learned))
    return minutes if not longer % shorter and not offset % (60 * shorter) else None


def regridded(meter: Meter, series: Series, minutes: int, outbox: Outbox) -> Iterator[Series]:
    """The whole intervals that a series makes. Give each to the engine before the next."""
    whole = series._replace(hints=series.hints._replace(interval=meter.spec.interval))
    if minutes < meter.spec.interval:
        yield from _added_up(meter, whole, minutes, series.hints.interval is None, outbox)
        return
    count = minutes // meter.spec.interval
    yield whole._replace(
        values=np.repeat(series.values, count) / (count if is_energy(meter.spec.unit) else 1),
        observed={name: np.repeat(values, count) for name, values in series.observed.items()},
        estimated=np.repeat(series.estimated, count),
    )


def _added_up(
    meter: Meter, series: Series, minutes: int, inferred: bool, outbox: Outbox
) -> Iterator[Series]:
    calendar, step, count = meter.calendar, 60 * minutes, meter.spec.interval // minutes
    parts = dict(zip(meter.parts.starts, meter.parts.values, strict=True))
    first = calendar.index_at(series.start)
    start = calendar.start_of(first)
    if inferred and not meter.parts.minutes:  # The first part has passed for a whole reading.
        parts[start] = float(meter.state.window["value"][first % len(meter.state.window)])
    elif inferred and series.start == start and max(parts, default=0) == start - calendar.step:
        # No second part came, so the meter is back at its old interval, or has lost that part.
        meter.change(NO_PARTS, outbox)
        lone = np.array([parts[start - calendar.step]])
        yield Series(
            meter.name, start - calendar.step, lone, {}, series.hints, False, np.ones(1, bool)
        )
        yield series
        return
    before = (series.start - start) // step
    grid = np.full(-(-(before + len(series.values)) // count) * count, np.nan)
    grid[before : before + len(series.values)] = series.values
    for second in [
        s for s in parts if 0 <= s - start < len(grid) * step and not (s - start) % step
    ]:
        earlier, place = parts.pop(second), (second - start) // step
        grid[place] = earlier if np.isnan(grid[place]) else grid[place]
    values = grid.reshape(-1, count).sum(axis=1) / (1 if is_energy(meter.spec.unit) else count)
    for place in np.flatnonzero(np.repeat(np.isnan(values), count) & ~np.isnan(grid)).tolist():
        parts[start + place * step] = float(grid[place])
    kept = sorted(parts)[-_OPEN_PARTS:]
    meter.change(Parts(minutes, tuple(kept), tuple(parts[second] for second in kept)), outbox)
    outbox.outcomes["added_up"] += int(
        np.count_nonzero(~np.isnan(series.values)) - np.count_nonzero(~np.isnan(values))
    )
    if not np.isnan(values).all():
        ends = (np.arange(1, len(values) + 1) * count - 1 - before).clip(0, len(series.values) - 1)
        observed = {name: each[ends] for name, each in series.observed.items()}
        estimated = series.estimated[ends] if len(series.estimated) else series.estimated
        yield series._replace(start=start, values=values, observed=observed, estimated=estimated)
