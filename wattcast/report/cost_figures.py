"""Build the figures of a report that come from the policies' daily costs.

A *policy* is Wattcast's order or a baseline. Its *net* cost sums all its errors' costs, and its
*losses* only those that lost money. The *subject* is the meters that the report is about. A chart's
data is a list that holds its x values and then the y values of each of `Subject.charted_policies`.
Where an error can earn money, a table gives the cash first, and names the losses as such.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.tallies import SCHEDULE
from stream.core.wording import format_count
from wattcast.evaluation.baselines import BASELINE_LABELS
from wattcast.evaluation.results import format_confidence_interval, warm_up_remarks
from wattcast.evaluation.savings import CONFIDENCE, DailyCosts
from wattcast.evaluation.subject import Subject
from wattcast.output.terminal import format_money, format_percent
from wattcast.report.formatting import format_day
from wattcast.runs.run import Run

_DAYS_LISTED = 8
_METERS_LISTED = 15
_INTERVAL_HEADING = f"{CONFIDENCE:.0%} interval"


class ReportTable(NamedTuple):
    """A table's headings and rows. The template formats each cell that is a float."""

    header: list[str]
    rows: list[list[Any]]


def format_baseline_title(baseline: str) -> str:
    """Return a baseline's label with a capital, for the start of a row or of a legend entry."""
    label = BASELINE_LABELS[baseline]
    return label[0].upper() + label[1:]


def build_cash_table(costs: DailyCosts) -> ReportTable:
    """Return each policy's net cost a day, and the cash that the order saves over it in all."""
    rows: list[list[Any]] = [["Wattcast's order", costs.mdc("order"), "", ""]]
    for baseline in costs.baselines:
        cash = costs.cash_saved(baseline)
        interval = format_confidence_interval(cash, format_money)
        rows.append([format_baseline_title(baseline), costs.mdc(baseline), cash.value, interval])
    return ReportTable(["Way to order", "Net a day", "Cash saved in all", _INTERVAL_HEADING], rows)


def build_losses_table(subject: Subject) -> ReportTable:
    """Return each policy's losses a day, and the share of them that the order avoids.

    Where no error can earn money, the losses are the cost, and the headings say so.
    """
    costs = subject.costs
    rows: list[list[Any]] = [["Wattcast's order", costs.losses_per_day("order"), "", ""]]
    for baseline in costs.baselines:
        share = costs.share_of_losses_saved(baseline)
        rows.append(
            [
                format_baseline_title(baseline),
                costs.losses_per_day(baseline),
                format_percent(share.value),
                format_confidence_interval(share, format_percent),
            ]
        )
    headings = ["Cost a day", "Wattcast saves"]
    if subject.errors_can_earn:
        headings = ["Losses a day", "Losses avoided"]
    return ReportTable(["Way to order", *headings, _INTERVAL_HEADING], rows)


def build_cumulative_chart(subject: Subject, amounts_by_policy: dict[str, Array]) -> list[Any]:
    """Return the days as epoch seconds at midnight UTC, and each policy's cumulative amounts.

    `amounts_by_policy` is the `net` or the `losses` of the subject's costs.
    """
    days_epoch_s = subject.costs.days.astype(int) * zones.SECONDS_PER_DAY
    lines = [amounts_by_policy[policy].cumsum() for policy in subject.charted_policies]
    return [days_epoch_s, *lines]


def build_lead_chart(backtest: Run, subject: Subject) -> list[Any]:
    """Return the mean hours from issue to delivery, and each policy's mean daily losses at each.

    Meters may have different intervals, so only the leads that all were scored at are drawn.
    """
    costs_by_minutes: dict[int, list[DailyCosts]] = defaultdict(list)
    for meter in subject.meters:
        for lead in backtest.traces.traced_leads(meter.spec):
            costs = backtest.findings.daily_costs.get((meter.name, lead))
            if lead != SCHEDULE and costs is not None:
                costs_by_minutes[lead * meter.spec.interval].append(costs)
    points = [
        DailyCosts.combine(meter_costs)
        for meter_costs in costs_by_minutes.values()
        if len(meter_costs) == len(subject.meters)
    ]
    points.sort(key=lambda costs: costs.notice.hours_ahead)
    lines = [
        [costs.losses_per_day(policy) for costs in points] for policy in subject.charted_policies
    ]
    return [[costs.notice.hours_ahead for costs in points], *lines]


def find_costliest_days(costs: DailyCosts) -> list[int]:
    """Return the eight days, since 1970, on which the order cost most, with the worst first."""
    worst_first = np.argsort(-costs.net["order"])
    return [int(day) for day in costs.days[worst_first[:_DAYS_LISTED]]]


def build_day_table(subject: Subject, days: list[int]) -> ReportTable:
    """Return a row for each of some scored days: its date, and each charted policy's net cost."""
    costs = subject.costs
    rows = []
    for day, position in zip(days, np.searchsorted(costs.days, days), strict=True):
        amounts = [float(costs.net[policy][position]) for policy in subject.charted_policies]
        rows.append([format_day(day), *amounts])
    return ReportTable(["Date", "Order", "Expected", "Baseline"], rows)


def build_meter_table(subject: Subject) -> ReportTable:
    """Return a row for each of the 15 costliest meters.

    A row has the meter's name, the MDC of its order, of its own best baseline and of its expected
    load, and the share of that baseline's losses that the order avoids.
    """
    rows = []
    for meter in subject.meters[:_METERS_LISTED]:
        costs = meter.costs
        baseline = costs.baselines[0]
        mdcs = [costs.mdc(policy) for policy in ("order", baseline, "expected")]
        share = costs.share_of_losses_saved(baseline)
        rows.append([meter.name, *mdcs, format_percent(share.value)])
    last_heading = "Losses avoided" if subject.errors_can_earn else "Saving"
    return ReportTable(["Meter", "Order", "Baseline", "Expected", last_heading], rows)


def describe_warm_up(backtest: Run, subject: Subject) -> str:
    """Return sentences on whether the savings include the first days, and what those cost."""
    sentences = list(warm_up_remarks(backtest))
    warm_up_costs = backtest.findings.warm_up_costs
    keys = [(meter.name, meter.headline_lead) for meter in subject.meters]
    meter_costs = [warm_up_costs[key] for key in keys if key in warm_up_costs]
    if meter_costs:
        costs = DailyCosts.combine(meter_costs)
        labels = {"order": "the order", "against": BASELINE_LABELS["against"]}
        amounts = " and ".join(
            f"{format_money(costs.mdc(policy))} for {label}"
            for policy, label in labels.items()
            if policy in costs.net
        )
        days = format_count(len(costs.days), "day")
        sentences.append(f"In the {days} left out, the mean daily cost was {amounts}.")
    return " ".join(sentences)
