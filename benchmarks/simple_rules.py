"""The rules by which a buyer who has no model orders a day ahead, as peers.

Each uses only loads that are at least a day old, and needs no more than two days of history.
"""

import numpy as np

from benchmarks.boosting import compute_rolling_margin
from benchmarks.costs import lag_values
from stream.core.compiled import Array
from wattcast.research.offline.history import History

_QUANTILE_DAYS = 28


def compute_orders(history: History) -> Array:
    """Return the order of each rule for each interval, indexed in that order.

    The rules are the time-of-day quantile, the load a day before, and the load a week before. The
    last two add a margin, and the last uses the day before wherever it lacks the week before.
    """
    per_day = history.spec.intervals_per_day
    day_before = lag_values(history.loads, per_day)
    week_before = lag_values(history.loads, 7 * per_day)
    week_before = np.where(np.isnan(week_before), day_before, week_before)
    orders = [compute_time_of_day_quantile(history)]
    for forecast in (day_before, week_before):
        errors = history.loads - forecast
        margins = compute_rolling_margin(errors, history.order_level, per_day, per_day)
        orders.append(forecast + margins)
    return np.array(orders)


def compute_time_of_day_quantile(history: History) -> Array:
    """Return the quantile that the prices ask for, of the last 28 days at each time of day."""
    count = len(history.loads)
    lags = history.spec.intervals_per_day * np.arange(1, _QUANTILE_DAYS + 1)
    lagged_loads = [lag_values(history.loads, lag) for lag in lags]
    ranked = np.sort(lagged_loads, axis=0)  # NaN comes last. This is far faster than nanquantile.
    top_rank = np.maximum(np.count_nonzero(~np.isnan(ranked), axis=0) - 1, 0)
    lower_rank, fraction = np.divmod(top_rank * history.order_level, 1)
    lower_rank = lower_rank.astype(int)
    lower = ranked[lower_rank, np.arange(count)]
    upper = ranked[np.minimum(lower_rank + 1, top_rank), np.arange(count)]
    return lower + fraction * (upper - lower)
