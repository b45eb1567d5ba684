"""Describe a run's main result, in the same sentences for the terminal and for the report.

The headline is about cash: the net cost of the errors. Where an error can earn money, a policy can
have lower losses than another and still pay more, so the losses are given after it, by that name.

The *subject* is the meters that the headline is about.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from stream.core.tallies import SCHEDULE
from stream.core.wording import format_count
from wattcast.evaluation.baselines import BASELINE_LABELS
from wattcast.evaluation.savings import CONFIDENCE, DailyCosts, Estimate
from wattcast.evaluation.subject import Subject
from wattcast.output.terminal import format_money, format_percent

# `saving` means that the orders were in time, cost less, and are unlikely to have done so by
# chance.
Verdict = Literal["saving", "loss", "unsure"]

_TOO_FEW_DAYS = "There are too few days to say how sure that is."
_MAY_BE_CHANCE = ", so the difference may be chance"


class Headline(NamedTuple):
    """A run's main result in words. Its first sentence is `opening`, `result` and `closing`.

    Attributes
    ----------
    opening, result, closing
        The three parts of the first sentence. `result` is the figure, such as "12.5% less".
    verdict
        The kind of result, which sets the colour of `result`.
    uncertainty
        A sentence with the result's confidence interval.
    losses
        A sentence on the losses alone, or None if they are the same as the cost.
    comparison
        Sentences that compare the order with the user's own forecast or earlier schedules, or None
        if there are none, or the first sentence does just that.
    cautions
        Caveats without which the first sentence would mislead.
    coverage
        A sentence on the meters, days and intervals that all of this is about.
    """

    opening: str
    result: str
    closing: str
    verdict: Verdict
    uncertainty: str
    losses: str | None
    comparison: str | None
    cautions: list[str]
    coverage: str

    def to_text(self) -> str:
        """Return all the sentences as one paragraph."""
        first = f"{self.opening} {self.result} {self.closing}"
        sentences = [first, self.uncertainty, self.losses, self.comparison, *self.cautions]
        return " ".join(filter(None, [*sentences, self.coverage]))


def write_headline(subject: Subject) -> Headline:
    """Compare the order with the best baseline, over all the subject's meters and days."""
    costs = subject.costs
    cash = costs.cash_saved(subject.baseline)
    share = costs.share_of_losses_saved(subject.baseline)
    saved = cash.value or 0.0
    losses = None
    if subject.errors_can_earn:
        shown = cash
        result = f"{_describe_amount(saved)} in cash"
        uncertainty = _describe_cash_interval(cash)
        losses = _describe_losses(share)
    else:
        shown = share
        result = "more" if share.value is None else _describe_share(share.value, "less", "more")
        uncertainty = _describe_share_interval(share)

    verdict: Verdict = "saving"
    if saved < 0:
        verdict = "loss"
    elif shown.may_be_chance or costs.notice.late_count:
        verdict = "unsure"
    period = costs.period
    return Headline(
        opening=f"Ordering with Wattcast {describe_timing(subject)} would have cost",
        result=result if saved else "the same",
        closing=f"{'than' if saved else 'as'} ordering {BASELINE_LABELS[subject.baseline]}.",
        verdict=verdict,
        uncertainty=uncertainty,
        losses=losses,
        comparison=_compare_with_user_forecast(subject),
        cautions=[*_warn_of_late_orders(costs), *_warn_of_cheaper_baseline(subject)],
        coverage=(
            f"That is for {name_subject(subject)}, {period.describe_days()}:"
            f" {period.describe_intervals()}."
        ),
    )


def _compare_with_user_forecast(subject: Subject) -> str | None:
    """Compare the order with the user's forecast as it is, which for a schedule is what was bought.

    The headline's baseline is the best one, which may be another, or this one with a margin added.
    """
    costs = subject.costs
    if "against" not in costs.net or subject.baseline == "against":
        return None
    cash = costs.cash_saved("against")
    share = costs.share_of_losses_saved("against")
    opening = f"Beside {BASELINE_LABELS['against']}, the order would have cost"
    if not cash.value:
        return f"{opening} the same."
    if subject.errors_can_earn or share.value is None:
        return f"{opening} {_describe_amount(cash.value)} in cash. {_describe_cash_interval(cash)}"
    result = _describe_share(share.value, "less", "more")
    return f"{opening} {result}. {_describe_share_interval(share)}"


def name_subject(subject: Subject) -> str:
    """Return the name of a subject's only meter, or the number of its meters."""
    if len(subject.meters) == 1:
        return subject.costliest_meter.name
    noun = "portfolio" if subject.costliest_meter.totals.is_portfolio else "meter"
    return format_count(len(subject.meters), noun)


def describe_timing(subject: Subject) -> str:
    """Say when a subject's orders were issued, as in "at 12:00 the day before"."""
    if any(meter.headline_lead != SCHEDULE for meter in subject.meters):
        return subject.costs.notice.describe()
    if any(len(meter.spec.all_gates) > 1 for meter in subject.meters):
        return "at each interval's last gate"
    gates = {meter.spec.all_gates[0] for meter in subject.meters}
    timings = {gate.describe_closing() for gate in gates}
    return timings.pop() if len(timings) == 1 else "at each gate"


def _describe_amount(saved: float) -> str:
    """Describe an amount of money saved, as in "1,200 less" or "35.00 more"."""
    return f"{format_money(abs(saved))} {'less' if saved >= 0 else 'more'}"


def _describe_share(saved: float, if_positive: str, if_negative: str) -> str:
    """Describe a share saved as a percentage, followed by the word that suits its sign."""
    return f"{format_percent(abs(saved))} {if_positive if saved >= 0 else if_negative}"


def _describe_cash_interval(cash: Estimate) -> str:
    """Return a sentence with the confidence interval of a saving in cash."""
    if cash.low is None or cash.high is None:
        return _TOO_FEW_DAYS
    return (
        f"With {CONFIDENCE:.0%} confidence, it is between {_describe_amount(cash.low)} and"
        f" {_describe_amount(cash.high)}{_MAY_BE_CHANCE if cash.may_be_chance else ''}."
    )


def _describe_share_interval(share: Estimate) -> str:
    """Return a sentence with the confidence interval of a saving in percent."""
    if share.value is None:
        return "That baseline's errors cost nothing."
    if share.low is None:
        return _TOO_FEW_DAYS
    return (
        f"With {CONFIDENCE:.0%} confidence, the saving is between {format_percent(share.low)} and"
        f" {format_percent(share.high)}{_MAY_BE_CHANCE if share.may_be_chance else ''}."
    )


def _describe_losses(share: Estimate) -> str | None:
    """Return a sentence that compares the losses alone, or None if the baseline had none."""
    if share.value is None:
        return None
    sentence = (
        "Its losses, which leave out the errors that happened to earn money, were"
        f" {_describe_share(share.value, 'lower', 'higher')}"
    )
    if share.low is None or share.high is None:
        return f"{sentence}."
    low, high = (_describe_share(end, "lower", "higher") for end in (share.low, share.high))
    return f"{sentence} (between {low} and {high})."


def _warn_of_late_orders(costs: DailyCosts) -> Iterator[str]:
    """Yield a sentence if some orders were issued after their intervals had begun."""
    notice = costs.notice
    if not notice.late_count:
        return
    how_many = "All"
    if notice.late_count < notice.order_count:
        how_many = f"{notice.late_count:,} of"
    yield (
        f"{how_many} these {notice.order_count:,} orders were issued after delivery had begun,"
        " because the readings came late, and could not have been placed. To order in time, pass"
        " --gate, or a longer --horizon."
    )


def _warn_of_cheaper_baseline(subject: Subject) -> Iterator[str]:
    """Yield a sentence if some baseline cost less than the order and the headline's baseline."""
    costs = subject.costs
    cheapest = min([subject.baseline, "order", *costs.independent_baselines], key=costs.mdc)
    if cheapest not in (subject.baseline, "order"):
        extra = -(costs.cash_saved(cheapest).value or 0.0)
        yield (
            f"In cash, {BASELINE_LABELS[cheapest]} did best: it would have cost"
            f" {format_money(extra)} less than Wattcast's order."
        )
