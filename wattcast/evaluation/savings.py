"""Add up costs by day, and estimate how much the order saves against each baseline.

A *policy* is the order or a baseline. Its *net* cost sums all its errors' costs, which is the cash
that it pays. Its *losses* sum only those that lost money. The two differ where an error can earn
money, as at imbalance prices. Cash is then mostly chance, and the losses show the skill, so a
saving is given in both: in cash, and as a share of the baseline's losses.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stream.core.compiled import Array
from wattcast.evaluation.baselines import BASELINE_LABELS
from wattcast.evaluation.notice import Notice
from wattcast.evaluation.periods import Period

CONFIDENCE = 0.95

# The bootstrap draws whole weeks, because one day's errors resemble the next day's.
_BLOCK_DAYS = 7
_MIN_BLOCKS = 3  # With fewer weeks, no confidence interval is given.
_RESAMPLES = 1000
_BOOTSTRAP_SEED = 0  # Fixed, so that the same costs always give the same interval.


class Estimate(NamedTuple):
    """A saving with its confidence interval. A negative saving means that the order did worse."""

    value: float | None  # None for a share of losses if the baseline lost nothing.
    low: float | None = None  # None too if there are too few days.
    high: float | None = None

    @property
    def may_be_chance(self) -> bool:
        """Return whether the interval includes zero, or there is no interval."""
        return self.low is None or self.high is None or self.low <= 0 <= self.high


@dataclass(frozen=True)
class DailyCosts:
    """Each policy's costs on the same intervals, day by day, for one meter or for several."""

    days: Array  # The local days that have a scored interval, in days since 1970.
    scored_days: float  # The intervals, in days of 24 hours, summed over the meters.
    net: dict[str, Array]  # By policy.
    losses: dict[str, Array]  # By policy.
    period: Period
    notice: Notice  # Of Wattcast's orders.

    @classmethod
    def from_intervals(
        cls,
        days: Array,
        costs: dict[str, Array],
        intervals_per_day: int,
        period: Period,
        notice: Notice,
    ) -> "DailyCosts":
        """Sum one meter's costs by day, given each interval's local day in ascending order."""
        day_starts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
        return cls(
            days=days[day_starts].astype(int),
            scored_days=len(days) / intervals_per_day,
            net={policy: np.add.reduceat(cost, day_starts) for policy, cost in costs.items()},
            losses={
                policy: np.add.reduceat(np.maximum(cost, 0.0), day_starts)
                for policy, cost in costs.items()
            },
            period=period,
            notice=notice,
        )

    @classmethod
    def combine(cls, meters: Iterable["DailyCosts"]) -> "DailyCosts":
        """Sum several meters' costs by day.

        If some meters have a user's forecast, only those count, so that every policy is summed
        over the same meters.
        """
        meters = list(meters)
        meters = [costs for costs in meters if "against" in costs.net] or meters
        all_days = np.concatenate([costs.days for costs in meters])
        days, day_positions = np.unique(all_days, return_inverse=True)

        def sum_by_day(values_by_meter: list[Array]) -> Array:
            """Sum one array of each meter into one value for each of `days`."""
            return np.bincount(day_positions, np.concatenate(values_by_meter))

        policies = meters[0].net
        return cls(
            days=days,
            scored_days=sum(costs.scored_days for costs in meters),
            net={name: sum_by_day([costs.net[name] for costs in meters]) for name in policies},
            losses={
                name: sum_by_day([costs.losses[name] for costs in meters]) for name in policies
            },
            period=Period.combine(costs.period for costs in meters),
            notice=Notice.combine(costs.notice for costs in meters),
        )

    @property
    def baselines(self) -> list[str]:
        """List the baselines that have costs, starting with the one that headlines quote.

        That is the one with the lowest losses, of those that do not need Wattcast's forecast.
        """
        best = min(self.independent_baselines, key=lambda name: self.losses[name].sum())
        return [best, *(name for name in BASELINE_LABELS if name in self.net and name != best)]

    @property
    def independent_baselines(self) -> list[str]:
        """List the baselines that have costs, and that a buyer could order without Wattcast."""
        return [name for name in BASELINE_LABELS if name in self.net and name != "expected"]

    @property
    def has_gains(self) -> bool:
        """Return whether any policy's error earned money, so that cash and losses differ."""
        return any((self.net[name] != self.losses[name]).any() for name in self.net)

    def mdc(self, policy: str) -> float:
        """Return a policy's mean daily cost, net of any gains, for an average meter."""
        return float(self.net[policy].sum() / self.scored_days)

    def losses_per_day(self, policy: str) -> float:
        """Return a policy's mean daily losses, for an average meter."""
        return float(self.losses[policy].sum() / self.scored_days)

    def cash_saved(self, baseline: str) -> Estimate:
        """Estimate a baseline's net cost less the order's, over all days and meters."""
        return estimate_total(self.net[baseline] - self.net["order"])

    def share_of_losses_saved(self, baseline: str) -> Estimate:
        """Estimate the share of a baseline's losses that the order avoids."""
        return estimate_share_saved(self.losses["order"], self.losses[baseline])

    def savings_rows(self) -> list[dict[str, Any]]:
        """Return one row of the savings table for each baseline, the headline's first."""
        rows = []
        for baseline in self.baselines:
            cash = self.cash_saved(baseline)
            share = self.share_of_losses_saved(baseline)
            rows.append(
                {
                    "baseline": baseline,
                    "days": len(self.days),
                    "mdc": self.mdc("order"),
                    "losses": self.losses_per_day("order"),
                    "cash_saved": cash.value,
                    "losses_saved": float((self.losses[baseline] - self.losses["order"]).sum()),
                    "baseline_mdc": self.mdc(baseline),
                    "baseline_losses": self.losses_per_day(baseline),
                    "saving": share.value,
                    "saving_low": share.low,
                    "saving_high": share.high,
                    "cash_saved_low": cash.low,
                    "cash_saved_high": cash.high,
                    "cost": float(self.net["order"].sum()),
                    "total_losses": float(self.losses["order"].sum()),
                    "baseline_cost": float(self.net[baseline].sum()),
                    "scored_days": self.scored_days,
                    **self.period.to_plain(),
                    "hours_ahead": self.notice.hours_ahead,
                    "issued_too_late": self.notice.late_count,
                }
            )
        return rows


def estimate_total(by_day: Array) -> Estimate:
    """Return the total of some daily amounts, with its confidence interval if it has one."""
    resampled = _resample_totals(by_day)
    if resampled is None:
        return Estimate(float(by_day.sum()))
    return Estimate(float(by_day.sum()), *_confidence_interval(resampled))


def estimate_share_saved(order_losses: Array, baseline_losses: Array) -> Estimate:
    """Estimate the share of a baseline's losses that an order avoids, given each one's by day.

    The estimate has no value if the baseline has no losses, and no confidence interval if there are
    too few days.
    """
    if baseline_losses.sum() <= 0:
        return Estimate(None)
    share = float(1 - order_losses.sum() / baseline_losses.sum())
    order_totals = _resample_totals(order_losses)
    baseline_totals = _resample_totals(baseline_losses)
    if order_totals is None or baseline_totals is None:
        return Estimate(share)
    has_losses = baseline_totals > 0
    shares = 1 - order_totals[has_losses] / baseline_totals[has_losses]
    return Estimate(share, *_confidence_interval(shares))


def _resample_totals(by_day: Array) -> Array | None:
    """Return the totals of many resamples of daily amounts, or None if there are too few days.

    This is a circular block bootstrap. Arrays of the same length get the same draws of days.
    """
    day_count = len(by_day)
    block_count = day_count // _BLOCK_DAYS
    if block_count < _MIN_BLOCKS:
        return None
    # A block starts on each day, and wraps around the end.
    blocks = (np.arange(day_count)[:, None] + np.arange(_BLOCK_DAYS)) % day_count
    generator = np.random.default_rng(_BOOTSTRAP_SEED)
    drawn_blocks = generator.integers(day_count, size=(_RESAMPLES, block_count))
    totals = by_day[blocks].sum(axis=1)[drawn_blocks].sum(axis=1)
    # Whole weeks may be a few days short of the period.
    return np.asarray(totals * day_count / (block_count * _BLOCK_DAYS))


def _confidence_interval(resampled: Array) -> list[float]:
    """Return the two ends of the central `CONFIDENCE` of some resampled values."""
    return list(np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist())
