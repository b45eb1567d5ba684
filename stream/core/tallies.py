"""The record types of tallies, which are running sums of forecast errors and of their cost.

A tally is a structured array of shape `[row, policy]`. Row `SCHEDULE` scores the daily schedule,
and every other row scores the lead of the same number. A policy is a way to choose the amount to
buy: the order, the expected load, or last week's reading.

The field names are part of the state format. A lead is a number of intervals ahead. The order is
the quantile of the load that costs least to buy, a schedule is a delivery day's orders, and an
override is a user's change to them.
"""

import numpy as np

from stream.core.compiled import Array

SCHEDULE = 0
POLICIES = ("order", "expected", "last_week")
ORDER_POLICY = POLICIES.index("order")

# One meter's errors over one local day. Errors are in the meter's unit.
DAY_TALLY = np.dtype(
    [
        ("n", "i2"),  # Intervals that were scored.
        ("over", "i2"),  # Scored intervals in which the amount was not short.
        ("nonzero", "i2"),  # Scored intervals with a load other than zero, which MAPE needs.
        ("provisional", "i2"),  # Forecast intervals whose load is missing or partly guessed.
        ("cost", "f4"),  # Net cost of the errors. At imbalance prices an error can be a gain.
        ("loss", "f4"),  # Cost of only those errors that lost money.
        ("absolute", "f4"),  # Sum of absolute errors.
        ("squared", "f4"),  # Sum of squared errors.
        ("relative", "f4"),  # Sum of absolute errors, each divided by its load.
        ("pinball", "f4"),  # Sum of the mean pinball loss of the quantiles.
        ("crps", "f4"),  # Sum of the continuous ranked probability score.
        ("overrides", "f4"),  # The part of `cost` that overrides have added.
    ]
)

# The lifetime errors of all meters that share their settings.
GROUP_TALLY = np.dtype([("n", "i8"), ("over", "i8"), ("cost", "f8")])


def new_group_tally(leads: int) -> Array:
    """Return an empty `GROUP_TALLY` array for meters that publish `leads` leads."""
    return np.zeros((leads + 1, len(POLICIES)), GROUP_TALLY)


def add_group_tally(total: Array, other: Array) -> None:
    """Add one `GROUP_TALLY` array to another of the same shape, in place."""
    for field in GROUP_TALLY.names or ():
        total[field] += other[field]
