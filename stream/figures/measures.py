"""Turn tallies of errors into the figures that docs/reference/figures.md defines.

A tally holds sums of errors and of their cost: see `stream.core.tallies`. `cost` and `total_losses`
are sums of money, and are never scaled. `mdc`, the mean daily cost, and `losses` are the same two
for a day's worth of scored intervals.

A *position* is the volume that was bought for an interval, or sold for a generator. The *order* is
the amount to buy for an interval, and a *schedule* is the order for every interval of one delivery
day. A *policy* is a way to choose the amount to buy: the order, the expected load, or last week's
reading. A tally has a column for each policy. Its row `SCHEDULE` scores the schedule, and each
other row scores one *lead*: the forecasts made that many intervals ahead. An *override* is a
trader's change to some intervals of a schedule.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.tallies import ORDER_POLICY, POLICIES, SCHEDULE
from stream.figures.cost import ErrorPrices
from stream.figures.tallying import tally_errors

EXPECTED_POLICY = POLICIES.index("expected")
LAST_WEEK_POLICY = POLICIES.index("last_week")

# Overrides whose cost is below this share of the day's losses are float32 rounding, not a change.
_OVERRIDE_COST_TOLERANCE = 1e-6


class Figures(NamedTuple):
    """The figures of a position over some intervals. All but the counts are NaN if none was scored.

    Attributes
    ----------
    n
        The intervals that were scored, because they had a position and an actual volume.
    provisional
        The intervals with a position whose actual volume is absent, or may still change.
    scored_days
        The scored intervals, in days.
    cost, total_losses
        What the errors cost in all, and what only those that lost money cost.
    mdc, losses
        The same two, divided by `scored_days`.
    over_share
        The share of the scored intervals in which the position was at least the actual volume.
    mae, rmse, mape
        The errors of the expected load: in the meter's unit, and the last in percent.
    order_mae
        The mean absolute error of the position, in the meter's unit.
    """

    n: int
    provisional: int
    scored_days: float
    cost: float
    total_losses: float
    mdc: float
    losses: float
    over_share: float
    mae: float
    rmse: float
    mape: float
    order_mae: float

    def to_plain(self) -> dict[str, int | float | None]:
        """Return the figures by name, with None in place of NaN."""
        by_name = self._asdict()
        return {name: None if math.isnan(value) else value for name, value in by_name.items()}


def compute_figures(
    position: Array,
    actual: Array,
    prices: ErrorPrices,
    *,
    mwh_per_value: float,
    intervals_per_day: int,
    expected: Array | None = None,
    is_provisional: Array | None = None,
) -> Figures:
    """Compute the figures of a position, from its volumes, the actual ones and the prices.

    Parameters
    ----------
    position
        The volume for each interval, in the meter's unit. An interval with NaN is left out.
    actual
        The actual volumes, in the same unit. An interval with NaN is provisional, and not scored.
    prices
        The prices of errors, per MWh.
    mwh_per_value
        The factor from the meter's unit to the MWh of an interval.
    intervals_per_day
        The intervals in 24 hours or, for the figures of one local day, its `intervals_in_day`.
    expected
        The expected load in each interval. Without it, `mae`, `rmse` and `mape` are NaN.
    is_provisional
        Marks the actual volumes that may still change. They are scored like any other.

    Examples
    --------
    >>> figures = compute_figures(
    ...     position=np.array([12.0, 9.0, 10.0]),
    ...     actual=np.array([10.0, 10.0, np.nan]),
    ...     prices=ErrorPrices(over=80.0, under=600.0),
    ...     mwh_per_value=1.0,
    ...     intervals_per_day=24,
    ... )
    >>> figures.n, figures.provisional, figures.cost, figures.over_share
    (2, 1, 760.0, 0.5)
    """
    if expected is None:
        expected = np.full(len(position), np.nan)
    expected = np.where(np.isnan(position), np.nan, expected)
    cells = [
        tally_errors(volumes, actual, prices, mwh_per_value, is_provisional)
        for volumes in (position, expected)
    ]
    return figures_by_row(np.array([cells]), intervals_per_day)[0]


def figures_by_row(tally: Array, intervals_per_day: float) -> list[Figures]:
    """Return the order's figures for each row of a `[row, policy]` tally.

    Only the columns of the order and of the expected load are read.
    """
    measured = measures(tally, intervals_per_day)
    counts = tally[:, ORDER_POLICY]
    order = {name: table[:, ORDER_POLICY] for name, table in measured.items()}
    expected = {name: table[:, EXPECTED_POLICY] for name, table in measured.items()}
    columns = {
        "n": counts["n"].astype(int),
        "provisional": counts["provisional"].astype(int).clip(0),
        "scored_days": counts["n"] / intervals_per_day,
        **{name: order[name] for name in ("cost", "total_losses", "mdc", "losses", "over_share")},
        **{name: expected[name] for name in ("mae", "rmse", "mape")},
        "order_mae": order["mae"],
    }
    rows = zip(*(columns[name].tolist() for name in Figures._fields), strict=True)
    return [Figures(*row) for row in rows]


def measures(tally: Array, intervals_per_day: float) -> dict[str, Array]:
    """Compute the measures of each cell of a tally, whichever policy the cell is about.

    Parameters
    ----------
    tally
        A day's tally, a sum of such tallies, or a slice of either.
    intervals_per_day
        The intervals in 24 hours or, for the tally of one local day, its `intervals_in_day`.

    Returns
    -------
    dict
        `mdc`, `losses`, `over_share`, `mae`, `rmse`, `mape` (in percent, leaving out loads of
        zero), `cost` and `total_losses`. Each has the shape of `tally`, and is NaN where nothing
        was scored.
    """
    scored_count = _nan_unless_positive(tally["n"])
    nonzero_count = _nan_unless_positive(tally["nonzero"])
    is_scored = tally["n"] > 0
    # Taking a revised interval out again can leave a sum of positive terms just below zero.
    total_losses = tally["loss"].clip(0)
    return {
        "mdc": mean_daily(tally["cost"], scored_count, intervals_per_day),
        "losses": mean_daily(total_losses, scored_count, intervals_per_day),
        "over_share": tally["over"] / scored_count,
        "mae": tally["absolute"] / scored_count,
        "rmse": np.sqrt(tally["squared"].clip(0) / scored_count),
        "mape": 100.0 * tally["relative"] / nonzero_count,
        "cost": np.where(is_scored, tally["cost"], np.nan),
        "total_losses": np.where(is_scored, total_losses, np.nan),
    }


def mean_daily(total: Array, scored_count: Array, intervals_per_day: float) -> Array:
    """Convert sums of money over `scored_count` intervals to the mean of a day's worth of them."""
    return np.asarray(total * (intervals_per_day / scored_count))


def mdc_without_overrides(tally: Array, intervals_per_day: float) -> float | None:
    """Return the MDC that a tally's schedules would have had without their overrides.

    The result is None if no override has changed the cost. `intervals_per_day` is as in `measures`.
    """
    cell = tally[SCHEDULE, ORDER_POLICY]
    if cell["n"] > 0 and abs(cell["overrides"]) > _OVERRIDE_COST_TOLERANCE * abs(cell["loss"]):
        return float(mean_daily(cell["cost"] - cell["overrides"], cell["n"], intervals_per_day))
    return None


def quantile_measures(tally: Array) -> dict[str, Array]:
    """Compute the mean `pinball` loss and the `crps` for each row of a tally, in the load's unit.

    Both are NaN where nothing was scored, and for the schedule, whose quantiles are not scored.
    """
    scored_count = _nan_unless_positive(tally["n"][:, ORDER_POLICY])
    scored_count[SCHEDULE] = np.nan
    return {
        name: (tally[name][:, ORDER_POLICY] / scored_count).astype(np.float32)
        for name in ("pinball", "crps")
    }


@lru_cache(maxsize=4096)
def intervals_in_day(timezone: str, interval_minutes: int, day: int) -> int:
    """Count the intervals of a local day, which has 23 or 25 hours when the clocks change.

    Parameters
    ----------
    timezone
        The name of the meter's zone.
    interval_minutes
        The length of its intervals.
    day
        The local date, in days since 1970.

    Examples
    --------
    >>> intervals_in_day("Europe/London", 30, day=20023)  # 27 October 2024.
    50
    """
    start_epoch_s = zones.local_time_to_epoch_s(timezone, day, 0)
    end_epoch_s = zones.local_time_to_epoch_s(timezone, day + 1, 0)
    return max(round((end_epoch_s - start_epoch_s) / (60 * interval_minutes)), 1)


def _nan_unless_positive(counts: Array) -> Array:
    """Return counts as divisors, with NaN in place of zero, so that an empty mean is NaN."""
    return np.where(counts > 0, counts, np.nan)
