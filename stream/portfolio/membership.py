"""When, and with what weight, a meter counts in a portfolio.

The *book* says which meters are in which portfolio. It gives each member *terms*: ranges of local
days, each with a weight. A term comes from a dated row, or from a pattern of ids in the settings.
This module turns terms into membership *periods* in epoch seconds, which all summing uses. A
period also has the member's loss factors, so a term is split wherever those change.

The *notice* is how long before its date a change of membership is acted on. It leaves time for that
day's *gate*, the deadline for placing its purchases. A portfolio's *window* is its last 28 days of
readings. A *loss factor* scales metered energy up for the network's losses.

In a *succession*, one meter, the *successor*, replaces another, its *predecessor*. A `Handover` is
a succession as it applies to one portfolio. To *restate* a portfolio's past is to shift its past
load as if a member had always, or never, been there.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.limits import WINDOW_DAYS
from stream.meters.fleet import Fleet
from stream.meters.spec import MeterSpec
from stream.reference.book import Book, Handover, MembershipTerm
from stream.reference.days import midnight_epoch_s
from stream.reference.losses import LossProfile, LossSpan, loss_spans

# Changes older than this lie before a portfolio's window, where their exact date does not matter.
_HORIZON_S = (WINDOW_DAYS + 2) * zones.SECONDS_PER_DAY
_NEGLIGIBLE_WEIGHT = 1e-15


class MembershipPeriod(NamedTuple):
    """A stretch of time in which a meter counts in a portfolio. It is stored as a plain tuple."""

    since_epoch_s: int
    until_epoch_s: int  # The first second at which it no longer counts.
    weight: float  # Negative for generation in a portfolio of loads.
    by_pattern: bool = False  # Whether a pattern of ids made it a member, and not a dated row.
    losses: LossProfile | None = None  # The loss factors by which the weight is multiplied.

    @classmethod
    def from_stored(cls, stored: Sequence[Any]) -> "MembershipPeriod":
        """Read a period that was stored as a tuple. Those of release 3.0 end before `losses`."""
        since_epoch_s, until_epoch_s, weight, by_pattern, *rest = stored
        losses = LossProfile.from_stored(rest[0] if rest else None)
        return cls(since_epoch_s, until_epoch_s, weight, by_pattern, losses)

    @classmethod
    def from_term(cls, term: MembershipTerm, timezone: str, factor: float) -> "MembershipPeriod":
        """Return a term of the book on the clock of a zone, with its weight times `factor`."""
        since_epoch_s = midnight_epoch_s(timezone, term.since)
        until_epoch_s = midnight_epoch_s(timezone, term.until)
        return cls(since_epoch_s, until_epoch_s, term.weight * factor, term.by_pattern)

    def clip(self, since_epoch_s: int, until_epoch_s: int) -> "MembershipPeriod":
        """Return the part of the period between two times, which may be empty."""
        return MembershipPeriod(
            max(self.since_epoch_s, since_epoch_s),
            min(self.until_epoch_s, until_epoch_s),
            self.weight,
            self.by_pattern,
            self.losses,
        )


class WeightStep(NamedTuple):
    """A change in how a meter counts: from a time on, it adds `weight` times its loss factors."""

    since_epoch_s: int
    weight: float
    losses: LossProfile | None = None

    @property
    def for_all_time(self) -> MembershipPeriod:
        """Return the period in which the meter would count if the step had always applied."""
        return MembershipPeriod(
            zones.EARLIEST_EPOCH_S, zones.LATEST_EPOCH_S, self.weight, losses=self.losses
        )


def period_of(
    term: MembershipTerm, fleet: Fleet, portfolio: str, spec: MeterSpec
) -> MembershipPeriod:
    """Return the period of one of a member's terms, on the portfolio's clock and with its sign."""
    timezone = fleet.explicit_settings_for(portfolio).get("timezone", spec.timezone)
    return MembershipPeriod.from_term(term, timezone, spec.sign * fleet.sign_of(portfolio))


def with_losses(
    periods: Iterable[MembershipPeriod], spans: Sequence[LossSpan]
) -> list[MembershipPeriod]:
    """Split periods wherever a meter's loss factors change, and give each part its factors."""
    parts = (
        period.clip(span.since_epoch_s, span.until_epoch_s)._replace(losses=span.profile)
        for period in periods
        for span in spans
    )
    return [part for part in parts if part.since_epoch_s < part.until_epoch_s]


def transfer_of(
    handover: Handover, fleet: Fleet, book: Book, portfolio: str, spec: MeterSpec
) -> MembershipPeriod:
    """Return the *transfer* of a succession, given the settings of either of its two meters.

    That is a period from the day of the succession on, with the weight and the loss factors that
    the successor starts with. It never counts in a sum. It is added to the predecessor's periods,
    and taken from the successor's, when their `weight_changes` are worked out. So the portfolio's
    past is restated as if the predecessor had stayed, and the successor had never joined.
    """
    period = period_of(handover.term, fleet, portfolio, spec)
    spans = loss_spans(book.losses.of(handover.successor), spec.timezone)
    return with_losses([period], spans)[0]._replace(until_epoch_s=zones.LATEST_EPOCH_S)


def weights_at(periods: Iterable[MembershipPeriod], starts: Array) -> Array:
    """Return what a meter's energy is multiplied by in each interval, given the intervals' starts.

    That is the total of its periods' weights, each times its loss factor.
    """
    weights = np.zeros(len(starts))
    for period in periods:
        is_inside = (starts >= period.since_epoch_s) & (starts < period.until_epoch_s)
        factors = period.losses.factors_at(starts) if period.losses else 1.0
        weights += period.weight * factors * is_inside
    return weights


def weight_at(periods: Iterable[MembershipPeriod], start_epoch_s: int) -> float:
    """Return what a meter's energy is multiplied by in one interval, faster than `weights_at`."""
    total = 0.0
    for since_epoch_s, until_epoch_s, weight, _, losses in periods:
        if since_epoch_s <= start_epoch_s < until_epoch_s:
            factor = float(losses.factors_at(np.array([start_epoch_s]))[0]) if losses else 1.0
            total += weight * factor
    return total


def steps_in_force(periods: Iterable[MembershipPeriod], epoch_s: int) -> list[WeightStep]:
    """Return the weight and the loss factors of each period that includes a time."""
    return [
        WeightStep(period.since_epoch_s, period.weight, period.losses)
        for period in periods
        if period.since_epoch_s <= epoch_s < period.until_epoch_s
    ]


def member_weights(
    fleet: Fleet, book: Book, portfolio: str, meter: str, spec: MeterSpec, starts: Array
) -> Array:
    """Return the weight with which a meter's energy counts in a portfolio, in each interval.

    This follows the settings' patterns, the book's dated rows and successions, and any
    sub-portfolios. It includes the meter's loss factors.

    Parameters
    ----------
    fleet, book
        The settings, and the book that combines their patterns with the dated rows.
    portfolio, meter : str
        The portfolio's name and the meter's id.
    spec : MeterSpec
        The meter's settings, which give its sign, and the clock of its loss factors.
    starts : Array
        The starts of the intervals, in epoch seconds.

    Returns
    -------
    Array
        The weights: 0 where the meter is no member, and negative for generation among loads.
    """
    terms = book.terms(fleet, portfolio, meter)
    periods = (period_of(term, fleet, portfolio, spec) for term in terms)
    spans = loss_spans(book.losses.of(meter), spec.timezone)
    return weights_at(with_losses(periods, spans), starts)


def notice_s_of(fleet: Fleet, portfolio: str) -> int:
    """Return the *notice*: the seconds before its date at which a change of members is acted on.

    The notice is long enough for the first gate that buys the date. It is two days for a day-ahead
    gate, and longer for a gate that buys over a weekend.
    """
    days_ahead = max((gate.days_ahead for gate in fleet.gates_for(portfolio)), default=1)
    return (days_ahead + 1) * zones.SECONDS_PER_DAY


def periods_within_notice(
    periods: Iterable[MembershipPeriod], now_epoch_s: int, notice_s: int
) -> tuple[tuple[MembershipPeriod, ...], int]:
    """Return periods as they are to be acted on now, and the time at which that next changes.

    A period that starts more than `notice_s` ahead is left out. A period that ends more than
    `notice_s` ahead is returned as if it had no end. Empty periods are left out too.
    """
    notice_epoch_s = now_epoch_s + notice_s
    current = []
    next_edge_epoch_s = zones.LATEST_EPOCH_S
    for period in periods:
        if period.since_epoch_s >= period.until_epoch_s:
            continue
        if period.since_epoch_s > notice_epoch_s:
            next_edge_epoch_s = min(next_edge_epoch_s, period.since_epoch_s)
        elif period.until_epoch_s > notice_epoch_s:
            next_edge_epoch_s = min(next_edge_epoch_s, period.until_epoch_s)
            current.append(period._replace(until_epoch_s=zones.LATEST_EPOCH_S))
        else:
            current.append(period)
    return tuple(current), next_edge_epoch_s - notice_s


def earliest_step_epoch_s(newest_epoch_s: int) -> int:
    """Return the earliest date that a step can have, given the end of the newest reading."""
    return newest_epoch_s - _HORIZON_S


def weight_changes(
    old: Iterable[MembershipPeriod], new: Iterable[MembershipPeriod], newest_epoch_s: int
) -> list[WeightStep]:
    """Return the steps that turn `old` periods into `new`, in order of time.

    `newest_epoch_s` is the end of the newest reading. Steps more than `_HORIZON_S` before it are
    moved forward to that limit. Steps that cancel out are left out.
    """
    earliest_epoch_s = earliest_step_epoch_s(newest_epoch_s)
    weights: dict[tuple[int, LossProfile | None], float] = defaultdict(float)
    for sign, periods in ((-1, old), (1, new)):
        for since_epoch_s, until_epoch_s, weight, _, losses in periods:
            weights[max(since_epoch_s, earliest_epoch_s), losses] += sign * weight
            weights[max(until_epoch_s, earliest_epoch_s), losses] -= sign * weight
    steps = (
        WeightStep(epoch_s, weight, losses)
        for (epoch_s, losses), weight in weights.items()
        if abs(weight) > _NEGLIGIBLE_WEIGHT and epoch_s < zones.LATEST_EPOCH_S
    )
    return sorted(steps, key=lambda step: step.since_epoch_s)
