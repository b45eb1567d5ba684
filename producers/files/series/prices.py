"""Read day-ahead and imbalance prices from files or frames, as their publishers write them.

A price's *role* is its field in a `Prices` message, such as `day_ahead`. Prices of several roles,
from any of the files, make one message if they are for the same *slot*: the same interval, issue
time and group of meters.

An *area* is the bidding zone or node that a price is for. The *issue time* is when a price became
known. A *raw row* is one reading as parsed from a file, held as a record of a NumPy structured
array. `raw` collects the counts of skipped rows and the remarks (*notes*) for the summary that the
user is shown.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from producers.files.assembly import clocks
from producers.files.options import FileOptions
from producers.files.raw_data import RawData, sortable_times
from producers.files.series.price_areas import select_area
from producers.files.series.price_checks import refuse_senseless_prices
from producers.files.series.price_columns import PriceColumn, find_price_columns, guess_price_keys
from producers.files.series.series_table import (
    SeriesTable,
    TableSource,
    display_zone,
    open_series_tables,
    summarise_series,
)
from producers.files.tables.column_names import heading_key
from stream.core import limits, zones
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.messages.incoming import Prices
from stream.reference.timeline import ALWAYS_KNOWN

_STEADY_STEPS = 4  # This many equal steps in a row show the interval, and are not gaps.
_DECIMALS = 9  # Further digits of a converted price are rounding error.
_LONG = "imbalance_long"
_SHORT = "imbalance_short"


class PriceSet(NamedTuple):
    """The prices of some files."""

    prices: list[Prices]  # In order of time.
    zone: str  # In which to show their times.
    summary: list[str]


class _Slot(NamedTuple):
    """What one `Prices` message is about."""

    start_epoch_s: int
    interval_minutes: int
    issued_epoch_s: int  # Or `ALWAYS_KNOWN`.
    group: str  # Empty for all meters.


_PricesBySlot = dict[_Slot, dict[str, float]]  # Each slot's prices, by role.


def read_prices(
    sources: Sequence[TableSource],
    options: FileOptions,
    zone: str | None,
    column: str | None = None,
) -> PriceSet:
    """Read prices, and convert them to their currency's main unit, such as euros, per MWh.

    Parameters
    ----------
    sources
        Paths and frames.
    options
        The user's reading options, such as `area` and `price`.
    zone
        The zone of times that have no offset, unless a file fixes its own.
    column
        The column to read, in place of `options.price_column`. Among several sources, it applies
        only to those that have such a column.

    Raises
    ------
    InputError
        If a file is unclear or has no prices, or the prices conflict or are in several currencies.
    """
    raw = RawData(max_meters=1)
    prices_by_slot: _PricesBySlot = defaultdict(dict)
    file_by_currency: dict[str, str] = {}
    with open_series_tables(sources, "prices", options, zone, raw, guess_price_keys) as tables:
        for series in tables:
            wanted_column = column or options.price_column
            if wanted_column and len(sources) > 1 and not _has_column_like(series, wanted_column):
                raw.add_note(f"{series.table.name} has no column {wanted_column!r}")
                wanted_column = None
            price_columns = find_price_columns(series, wanted_column)
            _add_prices(prices_by_slot, series, price_columns, raw)
            for price_column in price_columns:
                if price_column.currency:
                    file_by_currency[price_column.currency] = series.table.name
    if len(file_by_currency) > 1:
        files = " and ".join(f"{name} in {currency}" for currency, name in file_by_currency.items())
        raise InputError(f"the prices are in several currencies: {files}")
    if not prices_by_slot:
        raise InputError(f"{raw.origins[0].name} has no prices: each cell is empty")
    _refuse_parallel_auctions(prices_by_slot, raw.origins[-1].name)
    _merge_equal_sides(prices_by_slot)
    shown_zone = display_zone(raw, zone)
    currency = next(iter(file_by_currency), "an unstated currency")
    contents = f"prices in {currency} per MWh: {_describe_coverage(prices_by_slot, shown_zone)}"
    messages = [_to_message(slot, prices) for slot, prices in sorted(prices_by_slot.items())]
    return PriceSet(messages, shown_zone, summarise_series(raw, contents))


def _has_column_like(series: SeriesTable, name: str) -> bool:
    """Return whether a name is part of any of a table's column names, ignoring punctuation."""
    return any(heading_key(name) in heading_key(other) for other in series.header.names)


def _add_prices(
    prices_by_slot: _PricesBySlot,
    series: SeriesTable,
    price_columns: list[PriceColumn],
    raw: RawData,
) -> None:
    """Add a table's prices for one area. Raise `InputError` if one differs from an earlier one."""
    is_in_area = select_area(series, price_columns[0].area, raw)
    # Each column of prices gets a matrix, with a column for each interval that a row covers.
    if interval_columns := series.time_columns.interval_columns:
        matrices = [np.column_stack(series.parse_numbers(list(interval_columns)))]
    else:
        parsed = series.parse_numbers([price_column.column for price_column in price_columns])
        matrices = [cells[:, np.newaxis] for cells in parsed]
    for price_column, cells in zip(price_columns, matrices, strict=True):
        role = price_column.role
        series.origin.description += (
            f", {role} from {series.header.display_name(price_column.column)}"
        )
        is_read = is_in_area & series.select_rows(price_column.row_filter)
        if not is_read.any():
            raise InputError(f"{series.table.name} has no row that the `where` of {role} allows")
        refuse_senseless_prices(series, price_column, cells[is_read].ravel())
        prices_per_mwh = (price_column.factor * cells).round(_DECIMALS)
        for slot, price, line in _place_prices(series, role, is_read, prices_per_mwh):
            if prices_by_slot[slot].setdefault(role, price) != price:
                raise series.table.question(
                    f"{zones.format_iso(slot.start_epoch_s, series.zone or 'UTC')} already has"
                    f" another {role}; give one area's prices, or `issued` for a revision",
                    line,
                )


def _place_prices(
    series: SeriesTable, role: str, is_in_area: Array, prices_per_mwh: Array
) -> Iterator[tuple[_Slot, float, int]]:
    """Yield each price of the area's rows, with its slot and its line.

    `prices_per_mwh` has a row for each row of the table, and one column, or a column for each
    interval if a row of the table covers a whole day. Raises `InputError` if a price is past the
    limit.
    """
    table_rows, rows = _one_row_per_price(series, is_in_area)
    prices = prices_per_mwh[is_in_area].ravel()
    is_too_large = np.abs(prices) > limits.MAX_ABS_PRICE_PER_MWH
    if is_too_large.any():
        problem = f"{role} is past the limit of {limits.MAX_ABS_PRICE_PER_MWH:g}"
        raise series.table.error(rows["line"][is_too_large][0], problem)
    has_length_cell = rows["length"] > 0
    _fill_lengths(
        rows, series.stated_lengths_s()[table_rows], are_ends=series.origin.stamp == "end"
    )
    groups = series.labels(series.header.find_column(("group",)))[table_rows]
    issued_epoch_s = series.issued_epoch_s[table_rows]

    for group in dict.fromkeys(groups.tolist()):
        positions = np.flatnonzero(groups == group)
        positions = positions[np.argsort(issued_epoch_s[positions], kind="stable")]
        has_price = ~np.isnan(prices[positions])
        positions, utc_rows = series.convert_to_utc(rows[positions], positions, has_price)
        # Only a length from a column of its own may run past the next price's start.
        until_next_s = np.minimum(utc_rows["length"], _time_to_next_start(utc_rows["clock"]))
        lengths_s = np.where(has_length_cell[positions], utc_rows["length"], until_next_s)
        for start, minutes, issued, price, line in zip(
            utc_rows["clock"].tolist(),
            np.maximum(lengths_s // 60, 1).tolist(),
            issued_epoch_s[positions].tolist(),
            prices[positions].tolist(),
            utc_rows["line"].tolist(),
            strict=True,
        ):
            yield _Slot(start, minutes, issued, group), price, line


def _one_row_per_price(series: SeriesTable, is_in_area: Array) -> tuple[Array, Array]:
    """Return, for each price of the area, the number of its row in the table and a raw row."""
    seconds_into_day = list(series.time_columns.interval_columns.values()) or [0]
    table_rows = np.repeat(np.flatnonzero(is_in_area), len(seconds_into_day))
    rows = series.rows[table_rows]
    rows[series.time_columns.time_of_day_field] += np.resize(seconds_into_day, len(rows))
    return table_rows, rows


def _fill_lengths(rows: Array, stated_s: Array, *, are_ends: bool) -> None:
    """Give a length, in place, to rows that have none: the stated one, or else their usual step.

    A stated length is used only if it is whole minutes, and no longer than an hour or the usual
    step. So a gap never makes a price longer.
    """
    steps_s = clocks.infer_lengths_s(
        sortable_times(rows), are_ends=are_ends, steady_steps=_STEADY_STEPS
    )
    usual_s = np.minimum(steps_s, zones.SECONDS_PER_DAY)
    is_credible = (stated_s > 0) & (stated_s % 60 == 0) & (stated_s <= np.maximum(usual_s, 3600))
    inferred_s = np.where(is_credible, stated_s, usual_s)
    rows["length"] = np.where(rows["length"] > 0, rows["length"], inferred_s)


def _time_to_next_start(starts_epoch_s: Array) -> Array:
    """Return the seconds from each start to the next later one, or a day for the last."""
    distinct = np.unique(starts_epoch_s)
    steps_s = np.append(np.diff(distinct), zones.SECONDS_PER_DAY)
    return np.asarray(steps_s[np.searchsorted(distinct, starts_epoch_s)])


def _refuse_parallel_auctions(prices_by_slot: _PricesBySlot, file_name: str) -> None:
    """Raise `InputError` if two prices of one role start together but differ in length.

    Germany had an auction of hours and one of quarters side by side.
    """
    minutes_by_start: dict[tuple[int, int, str, str], int] = {}
    for (start, minutes, issued, group), prices in prices_by_slot.items():
        for role in prices:
            first_minutes = minutes_by_start.setdefault((start, issued, group, role), minutes)
            if first_minutes != minutes:
                raise InputError(
                    f"{file_name}: {zones.format_iso(start)} has a {role} for {first_minutes}"
                    f" minutes and one for {minutes}"
                )


def _merge_equal_sides(prices_by_slot: _PricesBySlot) -> None:
    """Replace the long and short prices by one imbalance price, in place, if they never differ."""
    if any(prices.get(_LONG) != prices.get(_SHORT) for prices in prices_by_slot.values()):
        return
    for prices in prices_by_slot.values():
        if _LONG in prices:
            prices["imbalance"] = prices.pop(_LONG)
            del prices[_SHORT]


def _to_message(slot: _Slot, prices: dict[str, float]) -> Prices:
    """Return the message of one slot's prices."""
    issued = None
    if slot.issued_epoch_s != ALWAYS_KNOWN:
        issued = datetime.fromtimestamp(slot.issued_epoch_s, UTC)
    return Prices(
        time=datetime.fromtimestamp(slot.start_epoch_s, UTC),
        interval_minutes=slot.interval_minutes,
        issued=issued,
        group=slot.group or None,
        **prices,
    )


def _describe_coverage(prices_by_slot: _PricesBySlot, zone: str) -> str:
    """Say for each role how many prices there are, over what span, and with how long in gaps."""
    intervals_by_role: dict[str, set[tuple[int, int]]] = defaultdict(set)
    for (start, minutes, _, _), prices in prices_by_slot.items():
        for role in prices:
            intervals_by_role[role].add((start, start + 60 * minutes))
    phrases = []
    for role, intervals in intervals_by_role.items():
        starts, ends = np.array(sorted(intervals)).T
        covered_until = np.maximum.accumulate(ends)
        gap_hours = (starts[1:] - covered_until[:-1]).clip(0).sum() / 3600
        phrases.append(
            f"{len(intervals):,} of {role} from {zones.format_iso(int(starts[0]), zone)} to"
            f" {zones.format_iso(int(ends.max()), zone)}, with {gap_hours:,.10g} hours of gaps"
        )
    return "; ".join(phrases)
