"""The volumes and the prices that a settlement run is given, as the file reader has read them.

A *book* is a meter or a portfolio that has a gate. A member's *factor* is what its energy is
multiplied by in its portfolio.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from consumers.record.settlement.day_settings import DayGrid
from producers.files.loads import Load
from stream.core import limits, zones
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.grids import Grid
from stream.core.units import mwh_per_value
from stream.messages.incoming import Prices
from stream.messages.member_volumes import FactorSteps, factors_at
from stream.reference.market import Market

# A factor of 1 that has applied since before the day began.
_WHOLE_DAY: FactorSteps = [(-zones.SECONDS_PER_DAY, 1.0)]


class GivenFiles:
    """A settlement run's volumes and prices, with a note of which volumes have been used.

    Parameters
    ----------
    loads
        Each meter's volumes. Of several versions of one, the newest counts.
    units
        The unit of each meter's volumes, by id.
    prices
        The prices. Of several versions of one, the newest counts.

    Attributes
    ----------
    loads
        The volumes, by the meter's id.
    market
        The prices.

    Raises
    ------
    InputError
        If a meter's intervals are longer than any that a book can have.
    """

    def __init__(
        self, loads: Sequence[Load], units: Mapping[str, str], prices: Sequence[Prices]
    ) -> None:
        """Check the intervals, and index the prices."""
        for load in loads:
            if load.interval_minutes > max(limits.INTERVAL_MINUTES):
                raise InputError(
                    f"{load.meter} has a volume every {load.interval_minutes} minutes, and"
                    " settlement needs one for each interval; if they are single intervals, pass"
                    " --interval"
                )
        self.loads = {load.meter: load for load in loads}
        self.market = Market()
        for message in prices:
            self.market.add(message)
        self._units = units
        self._prices = prices
        self._used_spans: dict[str, list[tuple[int, int]]] = defaultdict(list)

    @property
    def period(self) -> tuple[int, int]:
        """Return the epoch seconds at which the first volume or price starts and the last ends."""
        spans = [(load.first_epoch_s, end_epoch_s(load)) for load in self.loads.values()]
        for message in self._prices:
            start_epoch_s = int(message.time.timestamp())
            spans.append((start_epoch_s, start_epoch_s + 60 * message.interval_minutes))
        return min(start for start, _ in spans), max(end for _, end in spans)

    def compute_checksum(self) -> str:
        """Return a hash of the content, which the names and the order of the files do not alter."""
        digest = hashlib.sha256()
        for name, load in sorted(self.loads.items()):
            rows = load.rows()
            digest.update(
                repr((name, self._units[name], load.interval_minutes, len(rows))).encode()
            )
            digest.update(rows["time"].astype("<i8").tobytes())
            digest.update(rows["value"].astype("<f8").tobytes())
        for text in sorted(message.model_dump_json(exclude_none=True) for message in self._prices):
            digest.update(text.encode())
        return digest.hexdigest()

    def take_volumes(self, name: str, grid: DayGrid, factors: FactorSteps = _WHOLE_DAY) -> Array:
        """Return a meter's energy in MWh in each of a day's intervals, and note it as used.

        The energy is multiplied by the meter's factor before it is added up or split to fit the
        day's intervals. The result is NaN for an interval that the files do not cover in full.
        """
        load = self.loads.get(name)
        if load is None or not overlaps(load, grid):
            return grid.blank()
        step_s = 60 * load.interval_minutes
        starts_epoch_s = grid.overlapping_starts(Grid(step_s, load.first_epoch_s % step_s))
        factor = factors_at(factors, starts_epoch_s - grid.start_epoch_s)
        counted_epoch_s = starts_epoch_s[factor != 0]
        if len(counted_epoch_s):
            self._used_spans[name].append((int(counted_epoch_s[0]), int(counted_epoch_s[-1])))

        values = _read_values(load, starts_epoch_s)
        energy_mwh = values * mwh_per_value(self._units[name], load.interval_minutes)
        counted_mwh = np.where(factor == 0, 0.0, factor * energy_mwh)
        return np.asarray(grid.resample(counted_mwh[None], int(starts_epoch_s[0]), step_s)[0])

    def list_unused(self) -> Iterator[tuple[Load, Array]]:
        """Yield each meter with volumes that no book has used, and those volumes' start times."""
        for name, load in self.loads.items():
            starts_epoch_s = load.rows()["time"]
            is_used = np.zeros(len(starts_epoch_s), bool)
            for first_epoch_s, last_epoch_s in self._used_spans.get(name, ()):
                begin, end = np.searchsorted(starts_epoch_s, [first_epoch_s, last_epoch_s + 1])
                is_used[begin:end] = True
            if not is_used.all():
                yield load, starts_epoch_s[~is_used]


def end_epoch_s(load: Load) -> int:
    """Return the end of a meter's last interval."""
    return load.last_epoch_s + 60 * load.interval_minutes


def overlaps(load: Load, grid: DayGrid) -> bool:
    """Return whether any of a day lies between a meter's first volume and its last."""
    return load.first_epoch_s < grid.end_epoch_s and grid.start_epoch_s < end_epoch_s(load)


def _read_values(load: Load, starts_epoch_s: Array) -> Array:
    """Return a meter's values in consecutive intervals, with NaN where it has none.

    A gap has no row, so an interval's row number is less than its interval number by at most the
    number of gaps. Only that range of rows is read.
    """
    step_s = 60 * load.interval_minutes
    gap_count = (end_epoch_s(load) - load.first_epoch_s) // step_s - load.count
    first_number = (int(starts_epoch_s[0]) - load.first_epoch_s) // step_s
    skipped = max(first_number - gap_count, 0)
    rows = load.rows(skipped, first_number + len(starts_epoch_s) - skipped)
    positions = (rows["time"] - starts_epoch_s[0]) // step_s
    is_inside = (positions >= 0) & (positions < len(starts_epoch_s))
    values = np.full(len(starts_epoch_s), np.nan)
    values[positions[is_inside]] = rows["value"][is_inside]
    return values
