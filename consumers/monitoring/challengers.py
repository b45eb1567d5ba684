"""What challengers have cost beside their champions, as Prometheus metrics.

A *challenger* is a second model of a meter, under other settings, whose orders are only scored. The
model whose orders count is then the *champion*. Both are summed over the same intervals, from the
challenger's start. A meter's sums follow its partition from one worker to another, so the gauges
that end in `_to_date` can be added up over workers.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily, Metric

from stream.core.zones import SECONDS_PER_DAY
from stream.messages.comparisons import PairedCosts
from stream.meters.spec import MeterSpec


class MeterComparison(NamedTuple):
    """One meter's settings, and both its models' costs since its challenger started."""

    spec: MeterSpec
    costs: PairedCosts


def challenger_families(comparisons: Iterable[MeterComparison]) -> Iterator[Metric]:
    """Yield the gauges of the compared time by group, and of the costs by group and model."""
    by_group = defaultdict(list)
    for comparison in comparisons:
        by_group[comparison.spec.group].append(comparison)

    labels = ["group", "model"]
    seconds = GaugeMetricFamily(
        "wattcast_compared_seconds_to_date",
        "Length of the intervals scored for both a champion and its challenger",
        labels=["group"],
    )
    cost = GaugeMetricFamily(
        "wattcast_compared_cost_to_date",
        "Cost of the compared errors, without overrides",
        labels=labels,
    )
    losses = GaugeMetricFamily(
        "wattcast_compared_losses_to_date",
        "Cost of the compared errors that lost money",
        labels=labels,
    )
    mdc = GaugeMetricFamily(
        "wattcast_compared_mdc",
        "Mean daily cost of an average meter on the compared intervals",
        labels=labels,
    )
    for group, members in sorted(by_group.items()):
        total = PairedCosts.total(costs for _, costs in members)
        scored_days = sum(costs.n / spec.intervals_per_day for spec, costs in members)
        seconds.add_metric([group], SECONDS_PER_DAY * scored_days)
        for model, model_cost, model_losses in (
            ("champion", total.champion_cost, total.champion_losses),
            ("challenger", total.challenger_cost, total.challenger_losses),
        ):
            cost.add_metric([group, model], model_cost)
            losses.add_metric([group, model], model_losses)
            if scored_days:
                mdc.add_metric([group, model], model_cost / scored_days)
    yield from (seconds, cost, losses, mdc)
