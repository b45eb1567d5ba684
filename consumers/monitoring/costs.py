"""The cost of a worker's forecast errors, as Prometheus metrics.

An *engine*, which forecasts the meters of one partition, keeps one *group tally* for all meters
that share their *spec*, or settings: the lifetime cost of their errors, and how many intervals were
scored and *covered* (had no shortfall). The metrics add these up by group, lead and policy, in two
ways:

- Gauges *to date* are the lifetime sums of the meters that the worker holds. They move with their
  partition, so they add up over workers.
- Counters hold what was added *since the start* of this process. A counter must never fall, so a
  commit that lowers a cost, as when errors earn money at negative prices, adds to a counter of
  its own.

A *lead* is how many intervals after the newest reading a forecast is for. The *order* is the amount
to buy that is expected to cost least. The daily *schedule*, the orders for one delivery day, is
scored under the lead `schedule`. Only a meter with a *gate*, a daily deadline for its orders, has
schedules. A *policy* is a way to choose the amount to buy: the order, the expected load, or last
week's reading. In the metrics' names, `mdc` is the mean daily cost, and `over_share` is the share
of covered intervals.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from stream.core.compiled import Array
from stream.core.tallies import POLICIES, SCHEDULE
from stream.core.zones import SECONDS_PER_DAY
from stream.meters.spec import MeterSpec
from stream.reference.error_prices import tariff_level

_LABEL_NAMES = ["group", "lead", "policy"]

# A cost table is a group tally with its intervals converted to days, so that meters with different
# intervals add up. Its axes are `[tally row, policy, column]`, and these are its columns.
_COST = 0
_SCORED_DAYS = 1
_COVERED_DAYS = 2
_COLUMN_COUNT = 3
_CostTables = dict[MeterSpec, Array]
_RowsByLabels = dict[tuple[str, str, str], Array]  # The columns, by the values of `_LABEL_NAMES`.


class _SumMetric(NamedTuple):
    """A column of the cost tables that is exported both as a gauge and as a counter."""

    name: str
    description: str
    column: int
    factor: int  # Multiplies the column's value to give the metric's unit.


# Prometheus's convention is seconds. The names with days stay, since release 1.0 had them.
_SUM_METRICS = (
    _SumMetric("cost", "Cost of the errors", _COST, 1),
    _SumMetric("scored_seconds", "Scored intervals", _SCORED_DAYS, SECONDS_PER_DAY),
    _SumMetric(
        "covered_seconds", "Scored intervals with no shortfall", _COVERED_DAYS, SECONDS_PER_DAY
    ),
    _SumMetric("scored_days", "Scored intervals, in days", _SCORED_DAYS, 1),
    _SumMetric("covered_days", "Scored intervals with no shortfall, in days", _COVERED_DAYS, 1),
)


class CostTotals(NamedTuple):
    """A worker's costs at one moment. They are immutable, so a scrape reads them with no lock."""

    to_date: dict[int, _CostTables]  # By partition, as of its last commit.
    increases: _CostTables  # The sum of all rises since the start.
    decreases: _CostTables  # The sum of all falls since the start, as positive numbers.

    def with_partition(self, number: int, group_tallies: Mapping[MeterSpec, Array]) -> "CostTotals":
        """Return the totals with a restored partition added to the gauges, but not the counters."""
        return self._replace(to_date=self.to_date | {number: _to_cost_tables(group_tallies)})

    def without_partition(self, number: int) -> "CostTotals":
        """Return the totals with a partition taken out of the gauges."""
        to_date = dict(self.to_date)
        to_date.pop(number, None)
        return self._replace(to_date=to_date)

    def after_commit(self, number: int, group_tallies: Mapping[MeterSpec, Array]) -> "CostTotals":
        """Return the totals with a partition's new tallies, and their changes in the counters."""
        before = self.to_date[number]
        after = _to_cost_tables(group_tallies)
        increases = dict(self.increases)
        decreases = dict(self.decreases)
        for spec, table in after.items():
            change = table - before.get(spec, 0)
            increases[spec] = increases.get(spec, 0) + change.clip(min=0)
            decreases[spec] = decreases.get(spec, 0) + (-change).clip(min=0)
        return CostTotals(self.to_date | {number: after}, increases, decreases)

    def metric_families(self) -> Iterator[Metric]:
        """Yield all cost metrics: the sums, the means that follow from them, and the targets."""
        held_tables = [item for tables in self.to_date.values() for item in tables.items()]
        to_date = _sum_by_labels(held_tables)
        yield from _sum_families(to_date, _sum_by_labels(self.increases.items()))
        yield _earnings_family(_sum_by_labels(self.decreases.items()))
        yield from _mean_families(to_date)
        yield _target_family(spec for spec, _ in held_tables)


def label_lead(lead: int) -> str:
    """Return the value of the label `lead` for a row of a tally."""
    return "schedule" if lead == SCHEDULE else str(lead)


def _to_cost_tables(group_tallies: Mapping[MeterSpec, Array]) -> _CostTables:
    """Convert group tallies to cost tables.

    A tally's stored field `n` counts the scored intervals, and `over` counts the covered ones.
    """
    tables = {}
    for spec, tally in group_tallies.items():
        scored_days = tally["n"] / spec.intervals_per_day
        covered_days = tally["over"] / spec.intervals_per_day
        tables[spec] = np.stack([tally["cost"], scored_days, covered_days], axis=-1)
    return tables


def _sum_by_labels(tables: Iterable[tuple[MeterSpec, Array]]) -> _RowsByLabels:
    """Add up cost tables by group, lead and policy."""
    sums: _RowsByLabels = defaultdict(lambda: np.zeros(_COLUMN_COUNT))
    for spec, table in tables:
        for lead, rows_by_policy in enumerate(table):
            if lead == SCHEDULE and not spec.has_gates:  # These meters place no schedules.
                continue
            for policy, row in zip(POLICIES, rows_by_policy, strict=True):
                sums[spec.group, label_lead(lead), policy] += row
    return sums


def _sum_families(to_date: _RowsByLabels, since_start: _RowsByLabels) -> Iterator[Metric]:
    """Yield a gauge and a counter for each of `_SUM_METRICS`."""
    for name, description, column, factor in _SUM_METRICS:
        gauge = GaugeMetricFamily(
            f"wattcast_{name}_to_date",
            f"{description}, of the meters held now, over their lives with the warm-up",
            labels=_LABEL_NAMES,
        )
        for labels, row in to_date.items():
            gauge.add_metric(labels, factor * row[column])
        yield gauge
        counter = CounterMetricFamily(
            f"wattcast_{name}", f"{description}, since the worker started", labels=_LABEL_NAMES
        )
        for labels, row in since_start.items():
            counter.add_metric(labels, factor * row[column])
        yield counter


def _earnings_family(decreases: _RowsByLabels) -> Metric:
    """Return the counter of how much the cost has fallen since the start."""
    earned = CounterMetricFamily(
        "wattcast_earned", "What errors earned at negative prices", labels=_LABEL_NAMES
    )
    for labels, row in decreases.items():
        earned.add_metric(labels, row[_COST])
    return earned


def _mean_families(to_date: _RowsByLabels) -> Iterator[Metric]:
    """Yield the gauges of the mean daily cost and of the share of covered intervals."""
    mdc = GaugeMetricFamily(
        "wattcast_mdc",
        "Mean daily cost of an average meter at one lead, over its life with the warm-up",
        labels=_LABEL_NAMES,
    )
    over_share = GaugeMetricFamily(
        "wattcast_over_share",
        "Share of the scored intervals with no shortfall, to date and with the warm-up",
        labels=_LABEL_NAMES,
    )
    for labels, (cost, scored_days, covered_days) in to_date.items():
        if scored_days:
            mdc.add_metric(labels, cost / scored_days)
            over_share.add_metric(labels, covered_days / scored_days)
    yield mdc
    yield over_share


def _target_family(specs: Iterable[MeterSpec]) -> Metric:
    """Return the gauge of the share of covered intervals that is cheapest at a group's tariff."""
    target = GaugeMetricFamily(
        "wattcast_over_share_target",
        "The over-share that costs least at the group's tariff",
        labels=["group"],
    )
    spec_by_group = {spec.group: spec for spec in specs}
    for group, spec in spec_by_group.items():
        target.add_metric([group], tariff_level(spec))
    return target
