"""Score each published forecast against its interval's newest reading.

A forecast's origin is the newest interval when it is issued, and a lead is a number of intervals
after the origin. An order is the amount to buy for an interval. A schedule is the orders for one
delivery day, and the gate is the local time by which it must be placed. An override is a user's
change to a schedule's orders.

A tally is a table of sums of errors and costs: see `stream.core.tallies`. Row 0 scores the
schedule, and each other row a lead. The columns are the policies that are compared: buying the
order, the expected load, or last week's reading. The field `over` counts the intervals in which the
amount bought was at least the load. `group_tally` is a tally that several meters share, and is
updated in place.

An interval that was forecast counts as provisional in two cases:

- Its value is NaN, as for a gap, an estimate or an impossible reading. It is not scored.
- It has a value whose quality is not `ACTUAL`, such as a portfolio's nearly complete sum. It is
  scored like any other interval.

An interval is retained while its forecasts are kept. During that time, a late reading, a revision
or a new price takes the interval's old score out of every tally, and puts the new score in.

A layout is the settings that size a meter's arrays. A ring is a circular buffer over consecutive
intervals. A label is an integer that says what a place in an array stands for, so that its value is
kept when the array is resized. CRPS is the continuous ranked probability score.

Arrays
------
published_forecasts, published_quantiles
    A ring for each lead, end to end: what was published for each interval, or NaN.
published_schedule
    A ring of the scheduled intervals.
outcomes
    A ring of what each retained interval was scored against.
open_day, open_day_tally
    The local day that is being scored, and its tally.
past_day_tallies
    A ring of the tallies of the retained days.
lifetime_tally
    The scored intervals (`n`), `over` and the cost, summed over the meter's life.

All are in the `Scores` block.
"""

from collections.abc import Iterator

import numpy as np

from stream.core.compiled import Array, entry, inlined, inner, jitable
from stream.core.forecast_codes import EXPECTED, ORDER, P10
from stream.core.quality import ACTUAL
from stream.core.tallies import DAY_TALLY, ORDER_POLICY, POLICIES, SCHEDULE
from stream.maths.cost import error_cost
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    SINGLE,
    WHOLE_ARRAY,
    ArrayDeclaration,
    Axis,
    ModelPosition,
    numbered_axis,
    ring_axis,
    rings_by_lead_axis,
)
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_get, ring_indices
from stream.model.arrays.state import ModelConstants, Scores

_POLICY_COUNT = len(POLICIES)
_MIN_NONZERO_LOAD = 1e-12  # A smaller load has no relative error.
_LABELS_PER_LEVEL = 1e4  # A quantile's label is its level in hundredths of a percent.
_SPARE_DAY_TALLIES = 3  # The retained intervals reach into so many more local days.


def _published_leads(layout: Layout) -> range:
    """Return the leads that are published, which may be none."""
    return range(1, layout.spec.leads + 1) if layout.spec.publish_every else range(0)


def _quantile_labels(position: ModelPosition) -> list[int]:
    """Label the quantiles that are scored.

    If the meter's settings list any `quantiles`, all its published quantiles are scored, including
    p10 and p90. Otherwise no quantile is scored.
    """
    spec = position.layout.spec
    return [round(_LABELS_PER_LEVEL * level) for level in spec.levels] if spec.quantiles else []


def _schedule_reach(layout: Layout) -> int:
    """Return how many intervals past the newest reading a schedule may lie, or 0 without a gate.

    Gates follow the clock. So when a meter's readings come late, its schedules lie further past its
    newest reading. The result allows for a delay as long as the retained intervals.
    """
    if not layout.spec.has_gates:
        return 0
    return layout.reach + 2 * layout.per_day + layout.retained_intervals


def _schedule_length(layout: Layout) -> int:
    """Return the length of the ring of scheduled intervals, which is 0 without a gate."""
    if not layout.spec.has_gates:
        return 0
    return _schedule_reach(layout) + layout.retained_intervals


def _past_day_labels(position: ModelPosition) -> Array:
    """List the day at each position of the ring of past days."""
    retained_days = position.layout.retained_days
    length = retained_days + _SPARE_DAY_TALLIES if retained_days else 0
    return ring_indices(length, position.open_day)


_FORECAST_RINGS = rings_by_lead_axis(_published_leads)
_TALLY_AXES = (numbered_axis(lambda layout: layout.spec.leads + 1), numbered_axis(_POLICY_COUNT))

ARRAYS = (
    ArrayDeclaration(
        "published_forecasts",
        [("expected", "f4"), ("order", "f4")],
        (_FORECAST_RINGS,),
        initial={"expected": np.nan, "order": np.nan},
        reset_after_gap=True,
        block=Scores,
    ),
    ArrayDeclaration(
        "published_quantiles",
        "f4",
        (_FORECAST_RINGS, Axis(_quantile_labels)),
        initial={WHOLE_ARRAY: np.nan},
        block=Scores,
    ),
    ArrayDeclaration(
        "published_schedule",
        [
            ("index", "i4"),
            ("expected", "f4"),
            ("order", "f4"),
            ("override", "f4"),  # The part of the order that overrides have added.
        ],
        (ring_axis(_schedule_length, ahead=_schedule_reach),),
        block=Scores,
        index_field="index",
    ),
    ArrayDeclaration(
        "outcomes",
        [
            ("value", "f8"),  # The load that was scored, or NaN if there is none yet.
            ("over_price", "f8"),  # Per MWh.
            ("under_price", "f8"),
            ("last_week", "f4"),  # The reading a week before, which is a baseline.
            ("index", "i4"),
            ("day", "i4"),  # The local day whose tally has its score.
            ("quality", "i1"),  # See `stream.core.quality`.
        ],
        (ring_axis(lambda layout: layout.retained_intervals),),
        reset_after_gap=True,
        block=Scores,
    ),
    ArrayDeclaration(
        "open_day",
        "i8",
        (SINGLE,),
        initial={WHOLE_ARRAY: lambda position: position.open_day},
        reset_after_gap=True,
        block=Scores,
    ),
    ArrayDeclaration("open_day_tally", DAY_TALLY, _TALLY_AXES, block=Scores),
    ArrayDeclaration(
        "past_day_tallies", DAY_TALLY, (Axis(_past_day_labels), *_TALLY_AXES), block=Scores
    ),
    ArrayDeclaration(
        "lifetime_tally", [("n", "i4"), ("over", "i4"), ("cost", "f8")], _TALLY_AXES, block=Scores
    ),
)


@entry
def add_lifetime_to_group(scores: Scores, group_tally: Array) -> None:
    """Add a meter's lifetime tally to its group's."""
    for row in range(group_tally.shape[0]):
        for policy in range(group_tally.shape[1]):
            lifetime = scores.lifetime_tally[row, policy]
            total = group_tally[row, policy]
            total.n += lifetime.n
            total.over += lifetime.over
            total.cost += lifetime.cost


@jitable
def forecast_ring_start(retained_intervals: int, lead: int) -> int:
    """Return where a lead's ring starts in `published_forecasts`. It has `lead + retained` rows."""
    return lead * (lead - 1) // 2 + (lead - 1) * retained_intervals


@inlined
def _forecast_position(retained_intervals: int, lead: int, index: int) -> int:
    """Return where `published_forecasts` holds the forecast of an interval at a lead."""
    position_in_ring = np.int64(np.uint32(index) % np.uint32(lead + retained_intervals))
    return int(forecast_ring_start(retained_intervals, lead) + position_in_ring)


@inner
def store_forecast(
    scores: Scores, constants: ModelConstants, origin_index: int, is_published: bool, curves: Array
) -> None:
    """Store the forecast `curves[curve, lead − 1]` from an origin, to score it later.

    The curves are the expected load, the order and the quantiles. If `is_published` is false, NaN
    is stored as the expected load and the order, so that this origin's forecast is not scored.
    """
    forecasts = scores.published_forecasts
    quantiles = scores.published_quantiles
    retained_intervals = constants.retained_intervals
    if len(forecasts) == 0:
        return
    for lead in range(1, constants.leads + 1):
        position = _forecast_position(retained_intervals, lead, origin_index + lead)
        if is_published:
            forecasts[position].expected = curves[EXPECTED, lead - 1]
            forecasts[position].order = curves[ORDER, lead - 1]
            for i in range(quantiles.shape[1]):
                quantiles[position, i] = curves[P10 + i, lead - 1]
        else:
            forecasts[position].expected = np.nan
            forecasts[position].order = np.nan


def store_schedule(
    scores: Scores, first_index: int, expected: Array, order: Array, order_before_overrides: Array
) -> None:
    """Store a schedule of consecutive intervals, in place of any earlier version."""
    schedule = scores.published_schedule
    indices = first_index + np.arange(len(order))
    positions = indices % len(schedule)
    schedule["index"][positions] = indices
    schedule["expected"][positions] = expected
    schedule["order"][positions] = order
    schedule["override"][positions] = order - order_before_overrides


@inlined
def _add_cost(cell: Record, sign: int, cost: float, is_covered: bool) -> None:
    """Add one interval's count, cost and coverage to a tally's cell. A `sign` of −1 removes them.

    `is_covered` says whether the amount bought was at least the load.
    """
    cell.n += sign
    cell.cost += sign * cost
    cell.over += sign * is_covered


@inlined
def _add_quantile_scores(
    constants: ModelConstants,
    quantiles: Array,
    expected: float,
    value: float,
    sign: int,
    cell: Record,
) -> None:
    """Add a forecast's mean pinball loss and its CRPS, which is twice that loss's integral.

    A quantile that was not yet chosen when the forecast was issued counts as the expected load.
    """
    for i in range(len(quantiles)):
        quantile = expected if np.isnan(quantiles[i]) else quantiles[i]
        level = constants.quantile_levels[i]
        pinball_loss = sign * error_cost(value - quantile, 1.0 - level, level)
        cell.pinball += pinball_loss / len(quantiles)
        cell.crps += 2.0 * constants.crps_weights[i] * pinball_loss


@inner
def _tally_interval(
    scores: Scores,
    constants: ModelConstants,
    index: int,
    outcome: tuple[float, int, float],
    prices: tuple[float, float],
    sign: int,
    day_tally: Array,
    group_tally: Array,
) -> None:
    """Add an interval's errors to its day's, the lifetime's and the group's tally, or remove them.

    Parameters
    ----------
    outcome
        The load to score or NaN, its quality, and the reading a week before or NaN.
    prices
        The over-price and the under-price, per MWh.
    sign
        1 to add, and −1 to remove.
    """
    value, quality, last_week = outcome
    over_price, under_price = prices
    is_provisional = np.isnan(value) or quality != ACTUAL
    inverse_load = 1.0 / abs(value) if abs(value) > _MIN_NONZERO_LOAD else 0.0
    forecasts = scores.published_forecasts
    schedule = scores.published_schedule
    retained_intervals = constants.retained_intervals
    row_count = constants.leads + 1 if len(forecasts) else 1
    for row in range(row_count):
        order = np.float32(np.nan)
        expected = np.float32(np.nan)
        position = _forecast_position(retained_intervals, max(row, 1), index)
        if row != SCHEDULE:
            order = forecasts[position].order
            expected = forecasts[position].expected
        elif len(schedule) and ring_get(schedule, index).index == index:
            order = ring_get(schedule, index).order
            expected = ring_get(schedule, index).expected
        if np.isnan(order):
            continue
        order_cell = day_tally[row, ORDER_POLICY]
        order_cell.provisional += sign * is_provisional
        if np.isnan(value):
            continue

        # With no reading a week ago, that baseline is given the expected load.
        amounts = (order, expected, expected if np.isnan(last_week) else np.float32(last_week))
        for policy in range(_POLICY_COUNT):
            error = value - float(amounts[policy])
            cost = error_cost(error * constants.mwh_per_value, over_price, under_price)
            cell = day_tally[row, policy]
            _add_cost(cell, sign, cost, error <= 0.0)
            _add_cost(scores.lifetime_tally[row, policy], sign, cost, error <= 0.0)
            _add_cost(group_tally[row, policy], sign, cost, error <= 0.0)
            cell.loss += sign * max(cost, 0.0)
            cell.absolute += sign * abs(error)
            cell.squared += sign * error * error
            cell.relative += sign * abs(error) * inverse_load
            cell.nonzero += sign * (inverse_load > 0.0)

        if row == SCHEDULE:
            shortfall_mwh = (value - float(order)) * constants.mwh_per_value
            override_mwh = ring_get(schedule, index).override * constants.mwh_per_value
            cost_without = error_cost(shortfall_mwh + override_mwh, over_price, under_price)
            cost = error_cost(shortfall_mwh, over_price, under_price)
            order_cell.overrides += sign * (cost - cost_without)
        elif scores.published_quantiles.shape[1]:
            quantiles = scores.published_quantiles[position]
            _add_quantile_scores(constants, quantiles, float(expected), value, sign, order_cell)


@inlined
def score_newest(
    scores: Scores,
    constants: ModelConstants,
    index: int,
    value: float,
    quality: int,
    last_week: float,
    prices: tuple[float, float],
    group_tally: Array,
) -> None:
    """Tally the forecasts of the newest interval, and retain what they were scored against.

    `value` is NaN if the interval has no load to score. `last_week` is the reading a week before.
    `prices` are those of ordering too much and too little, per MWh.
    """
    actual = (value, quality, last_week)
    _tally_interval(scores, constants, index, actual, prices, 1, scores.open_day_tally, group_tally)
    if constants.retained_intervals:
        outcome = ring_get(scores.outcomes, index)
        outcome.index = index
        outcome.day = scores.open_day[0]
        outcome.value = value
        outcome.quality = quality
        outcome.last_week = last_week
        outcome.over_price, outcome.under_price = prices


@inner
def _tally_outcome(
    scores: Scores, constants: ModelConstants, outcome: Record, sign: int, group_tally: Array
) -> None:
    """Add a retained outcome to the tallies, or with a `sign` of −1 remove it."""
    if outcome.day == scores.open_day[0]:
        day_tally = scores.open_day_tally
    else:
        day_tally = scores.past_day_tallies[outcome.day % len(scores.past_day_tallies)]
    # These are widened to the types of `score_newest`, so that the callee is compiled once.
    index = int(np.int64(outcome.index))
    actual = (outcome.value, int(np.int64(outcome.quality)), np.float64(outcome.last_week))
    prices = (outcome.over_price, outcome.under_price)
    _tally_interval(scores, constants, index, actual, prices, sign, day_tally, group_tally)


@inlined
def score_revision(
    scores: Scores,
    constants: ModelConstants,
    index: int,
    value: float,
    quality: int,
    group_tally: Array,
) -> None:
    """Score a past interval against another reading, if its forecasts are still retained."""
    if constants.retained_intervals and ring_get(scores.outcomes, index).index == index:
        outcome = ring_get(scores.outcomes, index)
        _tally_outcome(scores, constants, outcome, -1, group_tally)
        outcome.value = value
        outcome.quality = quality
        _tally_outcome(scores, constants, outcome, 1, group_tally)


@entry
def reprice(
    scores: Scores, constants: ModelConstants, indices: Array, prices: Array, group_tally: Array
) -> None:
    """Score past intervals again at new prices. Intervals that are no longer retained are skipped.

    `prices[i]` has the prices per MWh of ordering too much and too little in interval `indices[i]`.
    """
    if not constants.retained_intervals:
        return
    for i in range(len(indices)):
        outcome = ring_get(scores.outcomes, indices[i])
        if outcome.index == indices[i]:
            _tally_outcome(scores, constants, outcome, -1, group_tally)
            outcome.over_price = prices[i, 0]
            outcome.under_price = prices[i, 1]
            _tally_outcome(scores, constants, outcome, 1, group_tally)


def outcomes_at(scores: Scores, indices: Array) -> Array:
    """Return a copy of the `outcomes` record of each interval in `indices` that is still retained.

    Other intervals are left out, so the result can be shorter than `indices`.
    """
    outcomes = scores.outcomes
    if not len(outcomes):
        return np.asarray(outcomes)
    found = outcomes[indices % len(outcomes)]
    return np.asarray(found[found["index"] == indices])


def forecasts_at(
    scores: Scores, constants: ModelConstants, newest_index: int, row: int, indices: Array
) -> Array:
    """Return the expected loads and the orders that were published for the intervals `indices`.

    The result has two rows, `EXPECTED` and `ORDER`, and a column for each interval.

    `row` is a lead, or `SCHEDULE` for the schedule. An interval whose forecast was not published,
    or is no longer kept, has NaN.
    """
    result = np.full((2, len(indices)), np.nan, np.float32)
    retained_intervals = constants.retained_intervals
    if row == SCHEDULE and len(scores.published_schedule):
        records = scores.published_schedule[indices % len(scores.published_schedule)]
        is_stored = records["index"] == indices
    elif row != SCHEDULE and len(scores.published_forecasts):
        ring = scores.published_forecasts[forecast_ring_start(retained_intervals, row) :]
        records = ring[indices % (row + retained_intervals)]
        is_stored = (indices > newest_index - retained_intervals) & (indices <= newest_index + row)
    else:
        return result
    result[EXPECTED, is_stored] = records["expected"][is_stored]
    result[ORDER, is_stored] = records["order"][is_stored]
    return result


def copy_day_tally(scores: Scores, day: int) -> Array:
    """Return a copy of the open day's tally, or of a retained day's."""
    if day == scores.open_day[0]:
        tally = scores.open_day_tally
    else:
        tally = scores.past_day_tallies[day % len(scores.past_day_tallies)]
    return np.asarray(tally.view(np.uint8).copy().view(DAY_TALLY))  # Bytes copy far faster.


def schedule_costs(scores: Scores, days: range) -> Iterator[tuple[int, list[float]]]:
    """Yield `(day, [scored intervals, cost])` for the schedule of each of `days`.

    Each day must be the open day or a retained one.
    """
    open_day = int(scores.open_day[0])
    past_cells = scores.past_day_tallies[:, SCHEDULE, ORDER_POLICY][["n", "cost"]].tolist()
    open_cell = scores.open_day_tally[SCHEDULE][["n", "cost"]].item(ORDER_POLICY)
    return (
        (day, list(open_cell if day == open_day else past_cells[day % len(past_cells)]))
        for day in days
    )


@entry
def close_day(scores: Scores, out: Array) -> tuple[int, bool]:
    """Move the open day's tally to `out` and to the retained days, and open the next day.

    `out` must be zeros, with one row more than a tally: the open day's cells are reset from that
    row. Returns the day that was closed, and whether anything was forecast for it.
    """
    day = scores.open_day[0]
    open_tally = scores.open_day_tally
    past_tallies = scores.past_day_tallies
    has_forecasts = False
    for row in range(open_tally.shape[0]):
        for policy in range(open_tally.shape[1]):
            cell = open_tally[row, policy]
            has_forecasts |= cell.n != 0 or cell.provisional != 0
            if len(past_tallies):
                past_tallies[day % len(past_tallies), row, policy] = cell
            out[row, policy] = cell
            open_tally[row, policy] = out[-1, policy]
    scores.open_day[0] = day + 1
    return day, has_forecasts
