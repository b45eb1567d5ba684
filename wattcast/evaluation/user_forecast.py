"""The user's own forecast, which `--against` compares the order with.

It is a column of the readings, a file with the same layout as readings, or Wattcast's own
schedules, of which the last order for each interval counts. A portfolio that has no forecast of its
own gets the sum of its members', by the same rule of membership as its readings.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from producers.files.containers.table import Table
from producers.files.loads import Load, load_row_type
from producers.files.options import FileOptions
from producers.files.reader import read_files
from producers.files.row_file import RowFile
from producers.files.series.load_forecasts import is_schedule_table, read_orders
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.grids import Grid
from stream.core.spellings import Spellings
from stream.core.units import mwh_per_value
from stream.meters.fleet import Fleet
from stream.meters.spec import MeterSpec
from stream.portfolio.membership import member_weights, period_of, weights_at
from stream.reference.book import Book
from stream.reference.outside_forecasts import OutsideSeries, to_grid, to_megawatts

_ROUNDING_ERROR = 1e-12  # All that may be left of a weight from which an equal one is subtracted.


@dataclass(frozen=True)
class UserForecast:
    """The user's forecasts of some meters and portfolios. Build one with a `from_` method."""

    loads: dict[str, Load]  # By the meter or portfolio that each is about.
    column: str | None  # The covariate that holds the forecast, or None if the values do.
    fleet: Fleet
    book: Book = field(default_factory=Book)

    @classmethod
    def from_column(cls, column: str, readings: list[Load], fleet: Fleet) -> "UserForecast":
        """Take the forecast from a column of the readings.

        Raises
        ------
        InputError
            If no meter has that column.
        """
        loads = {load.meter: load for load in readings if column in load.covariate_columns}
        if not loads:
            raise InputError(
                f"--against {column}: there is no such file, and no such column of numbers"
            )
        return cls(loads, column, fleet)

    @classmethod
    def from_file(
        cls, path: Path | Table, readings: list[Load], options: FileOptions, fleet: Fleet
    ) -> "UserForecast":
        """Read the forecast from a file, on the grid of the first meter's readings.

        A file of one series that names no known meter is about the only portfolio or, if there is
        no portfolio, about the only meter.

        Raises
        ------
        InputError
            If the file cannot be read, or it is unclear which meter it is about.
        """
        zone = fleet.timezone or readings[0].timezone
        options = options.model_copy(update={"column": None})  # It names a column of the readings.
        meters = [load.meter for load in readings]
        spellings = Spellings([*meters, *fleet.portfolios])
        if is_schedule_table(path, options):
            found = [
                _to_load(orders._replace(meter=spellings.resolve(orders.meter)), readings, fleet)
                for orders in read_orders(path, options, zone)
            ]
        elif isinstance(path, Table):
            raise InputError(
                "a frame to compare with must hold Wattcast's schedules; name a column"
            )
        else:
            grid = Fleet(timezone=zone, interval=readings[0].interval_minutes)
            found = read_files([path], options, grid, is_forecast=True).loads
        loads = {spellings.resolve(load.meter): load for load in found}
        label = path.name if isinstance(path, Table) else path
        if not loads:
            raise InputError(f"{label} has no order to compare with")

        if loads.keys().isdisjoint([*meters, *fleet.portfolios]):
            candidates = list(fleet.portfolios) or meters
            if len(loads) > 1 or len(candidates) > 1:
                raise InputError(
                    f"{label} forecasts {min(loads)}, and the readings have no such meter"
                )
            loads = {candidates[0]: found[0]}
        return cls(loads, column=None, fleet=fleet)

    def with_book(self, book: Book) -> "UserForecast":
        """Return the same forecasts, with the book that says who is in each portfolio."""
        return replace(self, book=book)

    def values_on_grid(self, meter: str, spec: MeterSpec, times: Array) -> Array | None:
        """Return the forecast of a meter or a portfolio, in its unit, or None if there is none.

        Parameters
        ----------
        meter
            The id of the meter or the portfolio.
        spec
            Its settings.
        times
            The starts of some of its intervals, in epoch seconds and in ascending order.

        Returns
        -------
        Array or None
            A value for each time. It is NaN where the forecast, or that of a member, has a gap.
        """
        if meter in self.loads:
            return self._read_values(self.loads[meter], spec, times)
        if meter not in self.fleet.portfolios:
            return None
        total = None
        for name, weights in self._weighted_summands(meter, times):
            values = self._read_values(self.loads[name], spec, times)
            # A member's forecast may have gaps while it is not in the portfolio.
            summand = np.where(weights != 0, weights * values, 0.0)
            total = summand if total is None else total + summand
        return total

    def _weighted_summands(self, portfolio: str, times: Array) -> Iterator[tuple[str, Array]]:
        """Yield each forecast that counts in a portfolio's sum, with its weight in each interval.

        A sub-portfolio that has a forecast of its own counts in place of its members.
        """
        sub_portfolio_weights = {}
        for name, terms in self.book.sub_portfolio_terms(self.fleet, portfolio).items():
            if name in self.loads:
                spec = self._spec_of(name)
                periods = (period_of(term, self.fleet, portfolio, spec) for term in terms)
                sub_portfolio_weights[name] = weights_at(periods, times)
        yield from sub_portfolio_weights.items()

        for meter in self.loads:
            if meter in self.fleet.portfolios:
                continue
            weights = self._member_weights(portfolio, meter, times)
            for name, outer_weights in sub_portfolio_weights.items():
                weights -= outer_weights * self._member_weights(name, meter, times)
            weights[np.abs(weights) < _ROUNDING_ERROR] = 0.0
            if weights.any():
                yield meter, weights

    def _member_weights(self, portfolio: str, meter: str, times: Array) -> Array:
        """Return a meter's signed weight in a portfolio in each interval, by the engine's rule."""
        return member_weights(self.fleet, self.book, portfolio, meter, self._spec_of(meter), times)

    def _spec_of(self, name: str) -> MeterSpec:
        """Return the settings of a meter or a portfolio that has a forecast."""
        return self.fleet.spec_for(name, self.loads[name].metadata)

    def _read_values(self, load: Load, spec: MeterSpec, times: Array) -> Array:
        """Return one series' forecast of the intervals of `spec` that start at some times.

        The result is in the unit of `spec`, and is NaN where the series has a gap. If the series
        has other intervals, as a portfolio's member may, its energy is added up or split evenly.
        """
        step_s = 60 * spec.interval
        grid = Grid(step_s, int(times[0]) % step_s)
        own_step_s = 60 * load.interval_minutes
        own_grid = Grid(own_step_s, load.first_epoch_s % own_step_s)
        start_epoch_s = own_grid.start_of(own_grid.index_at(int(times[0])))
        own_times = np.arange(start_epoch_s, times[-1] + step_s, own_step_s)

        rows = load.rows()
        series = load.covariate_values(rows, self.column) if self.column else rows["value"]
        _, positions, row_numbers = np.intersect1d(
            own_times, rows["time"], assume_unique=True, return_indices=True
        )
        values = np.full(len(own_times), np.nan)
        values[positions] = series[row_numbers]
        values_mwh = values * mwh_per_value(load.unit or spec.unit, load.interval_minutes)

        first_index, table_mwh = grid.resample(values_mwh[:, None], start_epoch_s, own_step_s)
        wanted_rows = (times - grid.start_of(first_index)) // step_s
        return np.asarray(table_mwh[wanted_rows, 0] / spec.mwh_per_value)


def _to_load(orders: OutsideSeries, readings: list[Load], fleet: Fleet) -> Load:
    """Convert a book's past orders to a series in MW, on the grid that the book has in this run."""
    own = [load for load in readings if load.meter == orders.meter]
    # A portfolio has the longest interval of its members.
    like = max(own or readings, key=lambda load: load.interval_minutes)
    step_s = 60 * like.interval_minutes
    unit = orders.unit or fleet.spec_for(orders.meter, like.metadata).unit
    entries = to_megawatts(orders.entries, unit)
    entries["issued"] = 0  # Each interval has only its last order.
    entries = to_grid(entries, Grid(step_s, like.first_epoch_s % step_s))
    if not len(entries):
        raise InputError(f"the orders of {orders.meter} cover none of its intervals wholly")
    rows = np.zeros(len(entries), load_row_type(0))
    rows["time"] = entries["time"]
    rows["value"] = entries["value"]
    empty = replace(
        like, meter=orders.meter, unit="MW", covariate_columns={}, row_file=RowFile(rows.dtype)
    )
    return empty.with_rows(rows, versions=None)
