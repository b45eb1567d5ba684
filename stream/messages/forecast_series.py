"""Join the forecasts in an outbox, which is the engine's output, into one series for each meter.

An outbox has one block of forecasts for each run of consecutive readings. Code that works on whole
arrays is much faster with one block for each meter.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.core.forecast_codes import NO_FORECAST
from stream.messages.outbox import Forecasts
from stream.meters.spec import MeterSpec


class ForecastSeries(NamedTuple):
    """The forecasts that one meter has published, in order of publication."""

    meter: str
    spec: MeterSpec
    starts_epoch_s: Array  # [forecast]: when its lead 1 starts.
    issued_epoch_s: Array  # [forecast]
    curves: Array  # [forecast, curve, lead]
    statuses: Array  # [forecast]: a position in `STATUSES`.


def join_forecasts(forecasts: list[Forecasts]) -> Iterator[ForecastSeries]:
    """Yield each meter's forecasts as one series, without the readings that published none.

    A meter that has been forgotten, and has come back with other settings, has two series.
    """
    blocks_by_meter = defaultdict(list)
    for block in forecasts:
        blocks_by_meter[block.meter, id(block.spec)].append(block)
    for (meter, _), blocks in blocks_by_meter.items():
        spec = blocks[0].spec
        step_s = 60 * spec.interval
        starts = [block.start_epoch_s + step_s * np.arange(len(block.curves)) for block in blocks]
        issued = [
            np.maximum(block_starts, block.received_epoch_s)
            for block_starts, block in zip(starts, blocks, strict=True)
        ]
        statuses = _concatenate([block.statuses for block in blocks])
        is_published = statuses != NO_FORECAST
        kept = slice(None) if is_published.all() else is_published  # A slice copies nothing.
        yield ForecastSeries(
            meter,
            spec,
            starts_epoch_s=_concatenate(starts)[kept],
            issued_epoch_s=_concatenate(issued)[kept],
            curves=_concatenate([block.curves for block in blocks])[kept],
            statuses=statuses[kept],
        )


def _concatenate(arrays: list[Array]) -> Array:
    """Concatenate arrays, but return a single array without copying it."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
