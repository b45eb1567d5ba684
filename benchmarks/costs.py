"""Forecast and price the orders of a history, at the prices that all benchmarks use.

Those are Wattcast's defaults: 80 per MWh of surplus and 600 per MWh of shortfall.
"""

from dataclasses import replace
from typing import Any

import numpy as np

import wattcast
from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER
from stream.figures.cost import ErrorPrices, shortfall_costs
from wattcast.research.offline.engine_forecasts import compute_engine_forecasts, select_lead
from wattcast.research.offline.history import History

OVER_PRICE_PER_MWH = 80
UNDER_PRICE_PER_MWH = 600


def price_errors(shortfalls: Array, under_price: Array | float = UNDER_PRICE_PER_MWH) -> Array:
    """Return the cost of each load less its order, in price times the unit of the load."""
    return shortfall_costs(shortfalls, ErrorPrices(OVER_PRICE_PER_MWH, under_price))


def compute_mdc(history: History, orders: Array, scored: slice | Array) -> float:
    """Return the mean daily cost of orders for each interval of a history, over those `scored`."""
    spec = history.spec
    return wattcast.mdc(
        history.loads[scored], orders[scored], unit=spec.unit, interval=spec.interval
    )


def compute_day_ahead_mdc(history: History, scored: slice) -> float:
    """Run the engine over a history, and return the mean daily cost of its orders a day ahead."""
    forecasts = compute_engine_forecasts(history)
    orders = select_lead(forecasts, history.spec.intervals_per_day)[ORDER]
    return compute_mdc(history, orders, scored)


def compute_daily_costs(history: History) -> Array:
    """Run the engine over a history, and return each day's cost, summed over a day of leads.

    Days are counted from the history's first interval.
    """
    orders = compute_engine_forecasts(history)[:, ORDER]  # By origin and lead less one.
    per_day = history.spec.intervals_per_day
    costs = np.zeros(len(history.loads))
    for lead in range(1, per_day + 1):
        shortfalls = history.loads[lead:] - orders[:-lead, lead - 1]
        costs[lead:] += np.nan_to_num(price_errors(shortfalls))
    return np.bincount(np.arange(len(costs)) // per_day, costs)


def lag_values(values: Array, steps: int) -> Array:
    """Return the value `steps` positions before each, or NaN before the first."""
    return np.append(np.full(steps, np.nan), values)[: len(values)]


def change_settings(history: History, **changes: Any) -> History:
    """Return a history whose meter has other settings, such as `prior=False`."""
    spec = history.spec.model_validate(history.spec.model_dump() | changes)
    return replace(history, spec=spec)


def geometric_mean(values: Any, axis: int | None = None) -> Any:
    """Return the geometric mean of some ratios, as a float or, along an axis, as a list."""
    return np.exp(np.log(values).mean(axis=axis)).tolist()
