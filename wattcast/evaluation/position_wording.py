"""Put what each gate gained into a table and sentences, for the terminal and the report alike.

The *final position* is what all of a book's gates together have traded, in their products and lots.
A gate's *gain* is the cost that its correction has avoided, less the trading cost.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from stream.core.wording import format_count
from stream.figures.gate_gains import LATE_READINGS_NOTE
from wattcast.evaluation.position_scores import GateScore, PositionScore
from wattcast.evaluation.results import format_confidence_interval
from wattcast.evaluation.savings import CONFIDENCE
from wattcast.output.terminal import format_amount, format_money

_BOOKS_SHOWN = 5
_NOT_APPLICABLE = "–"
# The cost that products, lots and the dead band add is mentioned above this share of the order's.
_NOTABLE_ROUNDING_SHARE = 0.05
_HEADER = (
    "Gate",
    "Intervals",
    "Readings' age",
    "Traded, MWh",
    "Cost before",
    "Cost after",
    "Trading cost",
    "Gain",
    f"{CONFIDENCE:.0%} interval",
    "Break-even",
)


class GateSection(NamedTuple):
    """One book's table of gates, and the sentences below it. The first sentence is the result."""

    title: str
    header: tuple[str, ...]
    rows: list[list[str]]
    sentences: list[str]


def describe_positions(scores: Iterable[PositionScore]) -> list[GateSection]:
    """Return a section for each of the books whose final positions cost the most, costliest first.

    There are at most `_BOOKS_SHOWN`. The last section also has the notes that apply to them all.
    """
    costliest_first = sorted(scores, key=lambda score: (-score.cost, score.meter))
    sections = [
        GateSection(
            title=f"What each gate gained, in all: {score.meter}, {score.period.describe_days()}",
            header=_HEADER,
            rows=[_format_gate(gate) for gate in score.gates],
            sentences=list(_describe_position(score)),
        )
        for score in costliest_first[:_BOOKS_SHOWN]
    ]
    if any(len(score.gates) > 1 for score in costliest_first):
        sections[-1].sentences.append(
            "A correction is taken to trade at the day-ahead price. The break-even is the trading"
            f" cost per MWh at which a gate would gain nothing. {LATE_READINGS_NOTE}"
        )
    if len(costliest_first) > _BOOKS_SHOWN:
        others = format_count(len(costliest_first) - _BOOKS_SHOWN, "other book")
        sections[-1].sentences.append(f"--json also has the gates of {others}.")
    return sections


def _format_gate(gate: GateScore) -> list[str]:
    """Format a gate's row. A gate that traded but corrected no earlier gate shows no gain."""
    figures = gate.figures
    start = [
        gate.name,
        f"{figures.n:,}",
        f"{gate.reading_age_hours:.1f} h",
        format_amount(figures.traded_mwh),
    ]
    if figures.traded_mwh and not figures.corrected_mwh:
        return [*start, _NOT_APPLICABLE, format_money(figures.cost), *[_NOT_APPLICABLE] * 4]
    return [
        *start,
        *map(format_money, (figures.cost_before, figures.cost, figures.trading_cost, figures.gain)),
        format_confidence_interval(gate.gain, format_money),
        format_money(gate.break_even_per_mwh),
    ]


def _describe_position(score: PositionScore) -> Iterator[str]:
    """Yield a sentence on what the final position cost, and one on rounding if that cost much."""

    def format_per_day(cost: float) -> str:
        """Format a cost of the whole period as a mean for one day."""
        return format_money(cost / score.scored_days)

    result = f"The final position of {score.meter} cost {format_per_day(score.cost)} a day"
    if len(score.gates) == 1:
        yield f"{result}, in the products and lots of {score.gates[0].name}."
    else:
        advice = "" if score.spec.trading_cost else " (--trading-cost gives yours)"
        yield (
            f"{result}, after a trading cost of {score.spec.trading_cost:g} per MWh{advice}. With"
            f" only the first gate it would have cost {format_per_day(score.first_gate_cost)}."
        )
    rounding_cost = score.error_cost - score.last_order_cost
    if rounding_cost > _NOTABLE_ROUNDING_SHARE * abs(score.last_order_cost):
        causes = (
            "Products, lots and the dead band" if score.spec.dead_band_mw else "Products and lots"
        )
        yield (
            f"{causes} account for {format_per_day(rounding_cost)} of that. Every other figure is"
            " of the last gate's order as it is, which cost"
            f" {format_per_day(score.last_order_cost)} a day."
        )
