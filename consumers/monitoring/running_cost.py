"""What a meter's orders have cost over its life, counting each interval once.

The *order* is the amount to buy for an interval. A *lead* is how many intervals after the newest
reading a forecast is for. The errors are scored separately for each lead. That gives a day's cost
only if a forecast follows every reading. If a day's readings come as one message, one forecast
follows them, and each lead is scored at a single time of day. The *running cost* is therefore that
of the orders which a buyer would have had:

- the schedules, for a meter that has a gate;
- otherwise the furthest lead, together with as many nearer ones as fill the time from one forecast
  to the next. That time, in intervals, is the *spacing*.

A *policy* is a way to choose the amount to buy: the order, the expected load, or last week's
reading. A *gate* is a recurring deadline by which a *schedule*, the amounts to buy for a single
delivery day, must be placed. `mdc` is the mean daily cost, and `over_share` is the share of
intervals in which the order was not short. docs/reference/figures.md defines the figures.
"""

from typing import Any

import numpy as np

from stream.core.forecast_codes import ORDER
from stream.core.tallies import POLICIES, SCHEDULE
from stream.model.meter_model import MeterModel


def describe_running_cost(model: MeterModel) -> dict[str, Any]:
    """Return a meter's running cost, as `describe_costs` does, with its `first_lead` too.

    If the forecasts are further apart than they reach, some times of day are never scored. The
    result then has None for each `mdc`, because the rest of a day's cost is unknown.
    """
    if model.spec.has_gates and model.lifetime_score(SCHEDULE).intervals:
        return {"first_lead": SCHEDULE, **describe_costs(model, SCHEDULE)}
    last_lead = model.spec.leads
    spacing = _find_spacing(model)
    first_lead = max(last_lead - spacing + 1, 1)
    costs = describe_costs(model, last_lead, first_lead)
    if spacing > last_lead:
        costs["mdc"] = dict.fromkeys(POLICIES)
    return {"first_lead": first_lead, **costs}


def find_daily_cost(model: MeterModel) -> float | None:
    """Return the order's `mdc` in `describe_running_cost`, quickly enough to rank a fleet by it."""
    if not model.spec.has_gates and _find_spacing(model) == 1:
        return model.mdc(model.spec.leads)
    mdc: float | None = describe_running_cost(model)["mdc"]["order"]
    return mdc


def describe_costs(model: MeterModel, lead: int, first_lead: int | None = None) -> dict[str, Any]:
    """Return a meter's lifetime figures at a lead, or over the leads from `first_lead` to that one.

    `n` counts the scored intervals, and `days` is their length in days. `cost` and `mdc` have a
    value for each policy. A mean is None if nothing has been scored.
    """
    leads = range(lead if first_lead is None else first_lead, lead + 1)
    order_scores = [model.lifetime_score(each) for each in leads]
    scored_count = sum(score.intervals for score in order_scores)
    covered_count = sum(score.intervals_over for score in order_scores)
    scored_days = scored_count / model.spec.intervals_per_day
    costs = {
        policy: sum(model.lifetime_score(each, policy).cost for each in leads)
        for policy in POLICIES
    }
    return {
        "lead": lead,
        "n": scored_count,
        "days": scored_days,
        "over_share": covered_count / scored_count if scored_count else None,
        "cost": costs,
        "mdc": {name: cost / scored_days if scored_count else None for name, cost in costs.items()},
    }


def _find_spacing(model: MeterModel) -> int:
    """Return the number of intervals from one of a meter's forecasts to the next.

    That is the lesser of the mean over its life and the time between its last two forecasts. A
    live meter therefore keeps a spacing of 1 even if its history came with many readings to a
    message, or if one recent message had many.
    """
    if not model.spec.publish_every:
        return 1
    forecast_count = model.lifetime_score(1).intervals + 1  # The newest has not been scored.
    mean_spacing = round(model.reading_count / forecast_count)
    if mean_spacing <= 1:
        return 1
    # A forecast's furthest lead is still ahead for each of the last `leads` readings.
    last_lead = model.spec.leads
    ahead = model.last_index + 1 + np.arange(last_lead)
    published = np.flatnonzero(~np.isnan(model.issued_forecasts(last_lead, ahead)[ORDER]))
    if len(published) < 2:
        return mean_spacing
    return min(mean_spacing, int(published[-1] - published[-2]))
