"""Sum up what a run's challengers cost beside their champions.

A *challenger* is a second model of a meter, under other settings, whose orders are only scored. The
model whose orders count is then the *champion*. A meter's *warm-up* is its first days, in which
both start cold.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from stream.messages.comparisons import DayComparison, PairedCosts
from stream.meters.calendar import to_date
from wattcast.evaluation.findings import Findings
from wattcast.evaluation.savings import estimate_share_saved, estimate_total
from wattcast.evaluation.scoreboard import label_lead


def challenger_rows(findings: Findings) -> list[dict[str, Any]]:
    """Return a row for each group of meters that has a challenger, about the days of this run.

    The days of each meter's warm-up are left out, unless the group has no others. `saving` is the
    share of the champion's losses that the challenger would have avoided.
    """
    scoreboard = findings.scoreboard
    by_group = defaultdict(list)
    for _, day in sorted(findings.comparisons.items()):
        if day.day >= scoreboard.first_day:
            by_group[day.spec.group].append(day)
    rows = []
    for _, days in sorted(by_group.items()):
        warm_days = [day for day in days if day.day >= scoreboard.warm_up_end_day(day.meter)]
        rows.append(_summarise(warm_days or days) | {"includes_warm_up": not warm_days})
    return rows


def _summarise(days: list[DayComparison]) -> dict[str, Any]:
    """Return the row of one group, given the comparison of each of its meters on each day."""
    costs_by_day = defaultdict(list)
    for day in days:
        costs_by_day[day.day].append(day.costs)
    daily_totals = [PairedCosts.total(costs) for _, costs in sorted(costs_by_day.items())]
    by_day = dict(zip(PairedCosts._fields, np.array(daily_totals).T, strict=True))
    cash = estimate_total(by_day["champion_cost"] - by_day["challenger_cost"])
    share = estimate_share_saved(by_day["challenger_losses"], by_day["champion_losses"])

    total = PairedCosts.total(daily_totals)
    scored_days = sum(day.costs.n / day.spec.intervals_per_day for day in days)
    meters = {day.meter for day in days}
    spec = days[0].spec
    return {
        "group": spec.group,
        "name": min(meters) if len(meters) == 1 else spec.group,
        "meters": len(meters),
        "settings": _format_settings(spec.describe_challenger()),
        "lead": label_lead(max(day.lead for day in days)),
        "first_date": to_date(min(costs_by_day)).isoformat(),
        "last_date": to_date(max(costs_by_day)).isoformat(),
        "days": len(costs_by_day),
        **total._asdict(),
        "champion_mdc": total.champion_cost / scored_days,
        "challenger_mdc": total.challenger_cost / scored_days,
        "cash_saved": cash.value,
        "cash_saved_low": cash.low,
        "cash_saved_high": cash.high,
        "saving": share.value,
        "saving_low": share.low,
        "saving_high": share.high,
    }


def _format_settings(settings: dict[str, Any]) -> str:
    """Format settings as `--challenger` takes them, such as `preset=compact blend=a,b`.

    Calendars are given by their names alone, since their dates may fill many lines.
    """
    if "calendars" in settings:
        settings = settings | {"calendars": [name for name, _ in settings["calendars"]]}
    texts = {
        name: ",".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in settings.items()
    }
    return " ".join(f"{name}={text}" for name, text in texts.items())
