"""Compute what a partition's members add to a portfolio: to its sums, and to its schedules.

A member adds its energy, times its weight and its loss factors, to the portfolio's *sums*. That is
a table with a row for each interval and the columns of `stream.core.sum_columns`. Its *overrides*,
which are a trader's manual changes to its load, add to the portfolio's schedules. A *grid* is the
length and alignment of intervals.

A membership *period* is a stretch of time in which a meter counts with one weight. A *loss factor*
scales metered energy up for the network's losses. A *schedule* is the amount to buy for every
interval of one delivery day.
"""

from collections.abc import Iterable

import numpy as np

from stream.core import sum_columns, zones
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.messages.portfolio import ScheduleAdjustment
from stream.meter_store.forecasting import expected_ahead
from stream.meter_store.meter import Meter
from stream.portfolio.membership import MembershipPeriod, weights_at
from stream.reference.data import ReferenceData

CountedMeter = tuple[Meter, Iterable[MembershipPeriod]]  # A meter, and when it counts.

_NO_LOADS = np.zeros(0, np.float32)


def _add_meter(
    meter: Meter, weight: float, table: Array, first_index: int, reference: ReferenceData
) -> None:
    """Add a meter to `table` in place, with its forecast for the intervals not yet read.

    `table` holds sums on the meter's own grid, and its first row is the interval `first_index`.
    """
    unread_count = first_index + len(table) - 1 - meter.model.last_index
    expected = expected_ahead(meter, unread_count, reference) if unread_count > 0 else _NO_LOADS
    meter.model.add_to_sums(table, first_index, weight, expected)


def _add_period(
    meter: Meter, period: MembershipPeriod, table: Array, first_index: int, reference: ReferenceData
) -> None:
    """Add a meter to all of `table` as `_add_meter` does, with a period's weight and losses."""
    if period.losses is None:
        _add_meter(meter, period.weight, table, first_index, reference)
        return
    own = np.zeros_like(table)
    _add_meter(meter, period.weight, own, first_index, reference)
    starts = meter.calendar.start_of(first_index) + meter.calendar.step * np.arange(len(table))
    energies_mwh = own[:, sum_columns.COUNT_COLUMNS :]
    energies_mwh[:] = round_energies(energies_mwh * period.losses.factors_at(starts)[:, None])
    table += own


def add_stand_ins(sums: Array, energies_mwh: Array, *, member_count: int) -> None:
    """Add estimated energies to `sums` in place, for a member that has no readings.

    The member counts as not having reported. With a `member_count` of −1, it is taken out instead.
    """
    signed_columns = [sum_columns.ACTUAL_MWH, sum_columns.BELIEVED_MWH]
    absolute_columns = [sum_columns.GUESSED_MWH, sum_columns.ABSOLUTE_MWH]
    sums[:, sum_columns.MEMBERS] += member_count
    sums[:, signed_columns] += member_count * energies_mwh[:, None]
    sums[:, absolute_columns] += member_count * np.abs(energies_mwh)[:, None]


def round_energies(energies_mwh: Array) -> Array:
    """Round energies as `sum_columns.round_mwh` does, so that their sums are exact."""
    return np.asarray(np.rint(energies_mwh * sum_columns.STEPS_PER_MWH) / sum_columns.STEPS_PER_MWH)


def sum_members(
    members: Iterable[CountedMeter],
    grid: Grid,
    first_index: int,
    end_index: int,
    reference: ReferenceData,
) -> Array:
    """Return the sums of some members, each within its periods, as `[interval, column]`.

    The rows are the intervals of `grid` from `first_index` to before `end_index`, and the columns
    are those of `stream.core.sum_columns`. Members on other grids are resampled.
    """
    total = np.zeros((max(end_index - first_index, 0), sum_columns.COLUMNS))
    if not len(total):
        return total
    start_epoch_s = grid.start_of(first_index)
    end_epoch_s = grid.start_of(end_index)

    # The first interval and the sums of the members on each grid.
    by_grid = {grid: (first_index, total)}
    for meter, periods in members:
        own_grid = meter.model.calendar.grid
        if own_grid not in by_grid:
            begin = own_grid.index_at(start_epoch_s)
            count = own_grid.first_index_from(end_epoch_s) - begin
            by_grid[own_grid] = begin, np.zeros((count, sum_columns.COLUMNS))
        begin, table = by_grid[own_grid]
        for period in periods:
            since_epoch_s = period.since_epoch_s
            until_epoch_s = period.until_epoch_s
            if since_epoch_s <= start_epoch_s and end_epoch_s <= until_epoch_s:
                _add_period(meter, period, table, begin, reference)
            elif since_epoch_s < end_epoch_s and start_epoch_s < until_epoch_s:
                from_index = max(own_grid.first_index_from(since_epoch_s), begin)
                until_index = own_grid.first_index_from(until_epoch_s)
                rows = table[from_index - begin : until_index - begin]
                if len(rows):
                    _add_period(meter, period, rows, from_index, reference)

    del by_grid[grid]
    for own_grid, (begin, table) in by_grid.items():
        resampled_index, rows = grid.resample(
            table, own_grid.start_of(begin), own_grid.step, sum_columns.COUNT_COLUMNS
        )
        total += rows[first_index - resampled_index : end_index - resampled_index]
    return total


def override_span_s(notice_s: int) -> int:
    """Return the seconds from the start of the UTC day for which overrides' effects are summed.

    The span covers the rest of today, and every delivery day that starts within `notice_s`, which
    `stream.portfolio.membership.notice_s_of` gives.
    """
    return notice_s + 2 * zones.SECONDS_PER_DAY


def sum_override_effects(
    members: Iterable[CountedMeter],
    grid: Grid,
    now_epoch_s: int,
    notice_s: int,
    reference: ReferenceData,
) -> ScheduleAdjustment | None:
    """Return by how much some members' overrides change the coming days, or None if not at all."""
    first_index = grid.index_at(now_epoch_s // zones.SECONDS_PER_DAY * zones.SECONDS_PER_DAY)
    count = override_span_s(notice_s) // grid.step
    start_epoch_s = grid.start_of(first_index)
    end_epoch_s = grid.start_of(first_index + count)
    change_mwh = np.zeros(count)
    for meter, periods in members:
        own_grid = Grid(meter.calendar.step, meter.calendar.phase)
        indices = np.arange(
            own_grid.index_at(start_epoch_s), own_grid.first_index_from(end_epoch_s)
        )
        starts = own_grid.phase + own_grid.step * indices
        if next(reference.overrides.covering(meter.name, starts, now_epoch_s), None):
            effect_mwh = _override_effect_mwh(meter, periods, starts, now_epoch_s, reference)
            resampled_index, rows = grid.resample(
                effect_mwh[:, None], int(starts[0]), own_grid.step
            )
            change_mwh += rows[first_index - resampled_index :, 0][:count]
    if not change_mwh.any():
        return None
    energies = np.column_stack([np.zeros(count), change_mwh])  # The expected load is zero.
    return ScheduleAdjustment(start=start_epoch_s, step=grid.step, energies=energies.tobytes())


def _override_effect_mwh(
    meter: Meter,
    periods: Iterable[MembershipPeriod],
    starts: Array,
    now_epoch_s: int,
    reference: ReferenceData,
) -> Array:
    """Return the weighted change that a member's overrides make to its expected energy.

    `starts` has the start of each of the meter's intervals in epoch seconds, and the result has a
    value in MWh for each. Overrides that were issued after `now_epoch_s` are left out.
    """
    spec = meter.spec
    expected = expected_load(meter, starts, reference)
    change = reference.overrides.compute_change(
        meter.name, starts, expected, spec.bounds, now_epoch_s
    )
    return np.asarray(weights_at(periods, starts) * spec.mwh_per_value * change)


def expected_load(meter: Meter, starts: Array, reference: ReferenceData) -> Array:
    """Return a meter's load in its own unit, without overrides.

    That is its trusted readings, and the model's estimate or forecast for every other interval.
    `starts` has the start of each of some consecutive intervals of the meter, in epoch seconds.
    """
    table = np.zeros((len(starts), sum_columns.COLUMNS))
    _add_meter(meter, 1.0, table, meter.calendar.index_at(int(starts[0])), reference)
    return np.asarray(table[:, sum_columns.BELIEVED_MWH] / meter.spec.mwh_per_value)
