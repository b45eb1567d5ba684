"""The prices at which a day is costed: the recorded ones, overridden by any final ones.

A *book* is a meter or a portfolio that has a gate. *Quoted* prices state the cost of a surplus and
of a shortfall directly. *Settlement* prices are the day-ahead and imbalance prices, and *final*
prices are those that a settlement run has given. `stream.reference.market` has the rules. An
interval is *unpriced* if the book settles at imbalance prices and the interval has none yet. It is
then costed at the prices that were expected for it, as the engine scores it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record.settlement.day_settings import DaySettings
from consumers.record.tables import prices
from consumers.record.upserts import Row
from stream.core.compiled import Array
from stream.core.zones import SECONDS_PER_DAY
from stream.figures.cost import ErrorPrices
from stream.messages.incoming import PRICE_NAMES
from stream.reference.error_prices import scoring_prices
from stream.reference.imbalance import REMEMBERED_DAYS
from stream.reference.market import QUOTED_NAMES, SETTLEMENT_NAMES, Market

# The rows of a day's table of prices, which has a column for each interval. They are stored.
OVER = 0
UNDER = 1
DAY_AHEAD = 2
IMBALANCE_LONG = 3
IMBALANCE_SHORT = 4
PRICE_ROWS = 5

_MAX_PRICE_LENGTH_S = SECONDS_PER_DAY
# The expected prices of a local day go back from the start of the UTC day before it.
_HISTORY_S = (REMEMBERED_DAYS + 2) * SECONDS_PER_DAY
# A settlement price has no effect on a day that starts more than this long after it.
SETTLEMENT_REACH_S = _MAX_PRICE_LENGTH_S + _HISTORY_S


class DayPrices(NamedTuple):
    """A day's `[row, interval]` table of prices, and whether each interval is unpriced."""

    table: Array
    is_unpriced: Array

    @property
    def errors(self) -> ErrorPrices:
        """Return the prices per MWh of a surplus and of a shortfall."""
        return ErrorPrices(self.table[OVER], self.table[UNDER])

    def overlaid(self, final: Array) -> "DayPrices":
        """Return these prices, replaced by those of the table `final` wherever that is not NaN."""
        is_final = ~np.isnan(final)
        has_final_errors = is_final[OVER] & is_final[UNDER]
        return DayPrices(
            np.where(is_final, final, self.table), self.is_unpriced & ~has_final_errors
        )


class RecordedPrices:
    """The prices that the record has for a period. One instance serves any number of books."""

    def __init__(self, connection: sa.Connection, start_epoch_s: int, end_epoch_s: int) -> None:
        """Read the period's prices. Earlier ones are read only when an interval is unpriced."""
        self._connection = connection
        self._start_epoch_s = start_epoch_s - _MAX_PRICE_LENGTH_S
        self._rows = _read_rows(connection, self._start_epoch_s, end_epoch_s)
        self._market = _build_market(self._rows)
        self._quotes = _build_market(row for row in self._rows if row.name in QUOTED_NAMES)
        self._has_history = False

    def for_day(self, settings: DaySettings) -> DayPrices:
        """Return the prices of a day within the period.

        A day with no settlement price, either of its own or in the `SETTLEMENT_REACH_S` before it,
        is costed at quoted prices or at the tariff.
        """
        _, spec, grid = settings
        span = spec, grid.start_epoch_s, grid.interval_count
        is_fully_priced = (
            self._market.settles_at_imbalance(spec) and self._market.are_priced(*span).all()
        )
        if not is_fully_priced:
            self._read_history()
        settles_at_imbalance = is_fully_priced or self._has_earlier_settlement_price(settings)
        market = self._market if settles_at_imbalance else self._quotes
        errors = scoring_prices(spec, market, grid.starts_epoch_s)
        table = np.vstack([*errors, market.settlement_prices(*span).T])
        is_unpriced = ~market.are_priced(*span) & market.settles_at_imbalance(spec)
        return DayPrices(_to_decimal(table), is_unpriced)

    def _read_history(self) -> None:
        """Add the earlier settlement prices, from which the expected ones are learned."""
        if not self._has_history:
            self._has_history = True
            history = _read_rows(
                self._connection,
                self._start_epoch_s - _HISTORY_S,
                self._start_epoch_s,
                prices.c.name.not_in(QUOTED_NAMES),
            )
            self._rows = [*history, *self._rows]
            if history:
                self._market = _build_market(self._rows)

    def _has_earlier_settlement_price(self, settings: DaySettings) -> bool:
        """Return whether a book has a settlement price for a day, or within reach before it."""
        if not self._market.settles_at_imbalance(settings.spec):
            return False
        earliest_epoch_s = settings.grid.start_epoch_s - SETTLEMENT_REACH_S
        return any(
            earliest_epoch_s <= row.time < settings.grid.end_epoch_s
            and row.name not in QUOTED_NAMES
            and row.meter_group in ("", settings.spec.group)
            for row in self._rows
        )


def correct_prices(current: DayPrices, given: Market, settings: DaySettings) -> Array:
    """Return the table of final prices that a run gives a day, with NaN wherever it gives none.

    A run may give only some of an interval's settlement prices, and the others then stay as they
    are. If neither the run nor the record has one of them, the interval gets no final settlement
    price. The run's quoted prices take precedence over those that follow from settlement prices.

    Parameters
    ----------
    current
        The day's prices before the run.
    given
        The prices of the run's files.
    settings
        The book's settings, and the day's intervals.
    """
    _, spec, grid = settings
    span = spec, grid.start_epoch_s, grid.interval_count
    given_settlement = _to_decimal(given.settlement_prices(*span).T)
    is_given = ~np.isnan(given_settlement)
    settlement = np.where(is_given, given_settlement, current.table[DAY_AHEAD:])
    settlement[:, ~is_given.any(axis=0) | np.isnan(settlement).any(axis=0)] = np.nan
    settled_errors = np.array(ErrorPrices.from_settlement(*settlement).for_kind(spec.kind))
    quoted_errors = _to_decimal(given.quoted_prices(*span).T)
    errors = np.where(np.isnan(quoted_errors), settled_errors, quoted_errors)
    return np.vstack([errors, settlement])


def find_changed_prices(connection: sa.Connection, rows: Sequence[Row]) -> list[Row]:
    """Return the rows of `prices` that are new to the record, or differ from the stored ones.

    A daily run is given the whole file of prices each morning, and that must not make the record
    compute every day's costs again.
    """
    if not rows:
        return []
    times_epoch_s = [row["time"] for row in rows]
    stored = set(map(tuple, _read_rows(connection, min(times_epoch_s), max(times_epoch_s) + 1)))
    columns = prices.c.keys()
    return [row for row in rows if tuple(row[name] for name in columns) not in stored]


def _read_rows(
    connection: sa.Connection,
    start_epoch_s: int,
    end_epoch_s: int,
    *conditions: sa.ColumnElement[bool],
) -> Sequence[sa.Row[Any]]:
    """Read the rows of `prices` that start within a period, and that meet some conditions."""
    in_period = prices.c.time.between(start_epoch_s, end_epoch_s - 1)
    return connection.execute(sa.select(prices).where(in_period, *conditions)).all()


def _build_market(rows: Iterable[sa.Row[Any]]) -> Market:
    """Build a `Market`, the engine's price lookup, from some rows of `prices`."""
    series: dict[tuple[str, str], list[sa.Row[Any]]] = defaultdict(list)
    for row in rows:
        series[row.meter_group, row.name].append(row)
    market = Market()
    # A single imbalance price goes in first, so that a price for one side replaces it.
    names = sorted(PRICE_NAMES, key=lambda name: name in SETTLEMENT_NAMES)
    for group, name in sorted(series, key=lambda key: names.index(key[1])):
        entries = [
            (row.time, row.minutes, row.issued or None, row.price) for row in series[group, name]
        ]
        market.add_series(group, name, entries)
    return market


def _to_decimal(table: Array) -> Array:
    """Undo a market's rounding to float32, so that a price of 80.37 is stored as 80.37."""
    single = table.astype(np.float32)
    distinct, positions = np.unique(single, return_inverse=True)  # Printing a number is slow.
    decimals = distinct.astype(str).astype(float)[positions].reshape(table.shape)
    return np.where(single == table, decimals, table)
