"""Score a meter's final position in a backtest, and what each of its gates gained.

The *final position* is what all the gates together have traded, in their products and lots. The
*trading cost* is charged on each MWh with which a gate corrects an earlier one.
`stream.figures.gate_gains` defines a gate's *gain*, and docs/reference/figures.md each figure.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.figures.cost import ErrorPrices, error_costs
from stream.figures.gate_gains import GateGain, compute_gate_gain, compute_interval_gains
from stream.meters.spec import MeterSpec
from wattcast.evaluation.gate_orders import ReplayedGate, ReplayedPosition
from wattcast.evaluation.periods import Period
from wattcast.evaluation.savings import Estimate, estimate_total

_SECONDS_PER_HOUR = 3600


class Outturn(NamedTuple):
    """The actual energy, the prices of errors and the local day of each of a meter's intervals."""

    actual_mwh: Array  # NaN for an interval that is not scored.
    prices: ErrorPrices
    days: Array  # The local day, in days since 1970.

    def cost_of(self, position_mwh: Array) -> float:
        """Return what a position's errors cost, in the scored intervals in which it is not NaN."""
        costs = error_costs(position_mwh, self.actual_mwh, self.prices)
        return math.fsum(costs[~np.isnan(costs)])


class GateScore(NamedTuple):
    """One gate's figures, over the scored intervals that it delivers.

    Attributes
    ----------
    name
        The gate's name.
    figures
        What it traded, what the position cost before and after it, and its gain.
    gain
        That gain, with its confidence interval.
    order_cost
        What the errors of its order cost, before any rounding to products and lots.
    first_order_cost
        What the errors of each interval's first order cost, on the intervals of this gate.
    reading_age_hours
        The median age of the newest reading when the gate's orders were issued.
    """

    name: str
    figures: GateGain
    gain: Estimate
    order_cost: float
    first_order_cost: float
    reading_age_hours: float

    @property
    def break_even_per_mwh(self) -> float | None:
        """Return the trading cost per MWh that cancels the gain, or None with no correction."""
        figures = self.figures
        if not figures.corrected_mwh:
            return None
        return (figures.cost_before - figures.cost) / figures.corrected_mwh


class PositionScore(NamedTuple):
    """What a meter's final position cost over a period.

    Attributes
    ----------
    meter, spec, period
        The meter, its settings, and the scored intervals.
    gates
        The figures of each gate, in the order in which they close.
    error_cost
        What the final position's errors cost.
    first_gate_cost
        What the errors would have cost if each interval's first gate had been its only one.
    last_order_cost
        What the errors of the last gate's order cost, before any rounding or dead band.
    """

    meter: str
    spec: MeterSpec
    period: Period
    gates: list[GateScore]
    error_cost: float
    first_gate_cost: float
    last_order_cost: float

    @property
    def trading_cost(self) -> float:
        """Return what all the corrections cost to trade."""
        return math.fsum(gate.figures.trading_cost for gate in self.gates)

    @property
    def cost(self) -> float:
        """Return the cost of the final position: that of its errors, plus the trading cost."""
        return self.error_cost + self.trading_cost

    @property
    def scored_days(self) -> float:
        """Return the scored intervals, in days of 24 hours."""
        return self.period.n / self.spec.intervals_per_day

    def to_row(self) -> dict[str, Any]:
        """Return the meter's row of `positions` in the results."""
        return {
            "meter": self.meter,
            "cost": self.cost,
            "mdc": self.cost / self.scored_days,
            "error_cost": self.error_cost,
            "trading_cost": self.trading_cost,
            "first_gate_cost": self.first_gate_cost,
            "gain": self.first_gate_cost - self.cost,
            "last_order_cost": self.last_order_cost,
            "trading_cost_per_mwh": self.spec.trading_cost,
            "dead_band_mw": self.spec.dead_band_mw,
            "period": "compared",
            **self.period.to_plain(),
        }

    def list_gate_rows(self) -> list[dict[str, Any]]:
        """Return the meter's rows of `gates` in the results. Each has its own gate's `n`."""
        return [
            {"meter": self.meter, "gate": gate.name}
            | gate.figures._asdict()
            | {
                "gain_low": gate.gain.low,
                "gain_high": gate.gain.high,
                "trading_cost_per_mwh": self.spec.trading_cost,
                "break_even_per_mwh": gate.break_even_per_mwh,
                "order_cost": gate.order_cost,
                "first_order_cost": gate.first_order_cost,
                "reading_age_hours": gate.reading_age_hours,
                "period": "compared",
            }
            | self.period._replace(n=gate.figures.n).to_plain()
            for gate in self.gates
        ]


def score_position(
    meter: str, spec: MeterSpec, replayed: ReplayedPosition, outturn: Outturn, period: Period
) -> PositionScore:
    """Score a meter's replayed position, and each of its gates that delivers a scored interval.

    Parameters
    ----------
    meter, spec
        The meter and its settings, which give the trading cost.
    replayed
        The position that `GateOrders.replay` has given.
    outturn
        The actual energy and the prices, on the same intervals as `replayed`.
    period
        The days and the number of the scored intervals.
    """
    return PositionScore(
        meter=meter,
        spec=spec,
        period=period,
        gates=[
            _score_gate(gate, replayed.first_order_mwh, outturn, spec.trading_cost)
            for gate in replayed.gates
            if not np.isnan(gate.volumes.after_mwh + outturn.actual_mwh).all()
        ],
        error_cost=outturn.cost_of(replayed.final_mwh),
        first_gate_cost=outturn.cost_of(replayed.first_mwh),
        last_order_cost=outturn.cost_of(replayed.last_order_mwh),
    )


def _score_gate(
    gate: ReplayedGate, first_order_mwh: Array, outturn: Outturn, trading_cost_per_mwh: float
) -> GateScore:
    """Score one gate, which must deliver a scored interval."""
    actual_mwh, prices, days = outturn
    is_scored = ~np.isnan(gate.volumes.after_mwh + actual_mwh)
    gains = compute_interval_gains(gate.volumes, actual_mwh, prices, trading_cost_per_mwh)
    _, day_numbers = np.unique(days[is_scored], return_inverse=True)
    return GateScore(
        name=gate.gate.name,
        figures=compute_gate_gain(gate.volumes, actual_mwh, prices, trading_cost_per_mwh),
        gain=estimate_total(np.bincount(day_numbers, gains[is_scored])),
        order_cost=outturn.cost_of(gate.order_mwh),
        first_order_cost=outturn.cost_of(np.where(is_scored, first_order_mwh, np.nan)),
        reading_age_hours=float(np.median(gate.reading_age_s[is_scored])) / _SECONDS_PER_HOUR,
    )
