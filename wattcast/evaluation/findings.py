"""Gather what a run finds out: its scores, its costs beside the baselines', and suspect readings.

A meter's *warm-up* is its first days, in which the model starts cold and the baselines lack the
past weeks that they need. Those days are kept apart from the savings.

A *policy* is a way to choose the amount to buy: Wattcast's order, or a baseline. A *trace* is a
meter's readings and forecasts, as the run has kept them for this comparison.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.core.forecast_codes import NO_FORECAST, ORDER, STATUS_SUSPECT, STATUSES
from stream.core.tallies import SCHEDULE
from stream.messages.comparisons import DayComparison
from stream.messages.outbox import Outbox
from stream.meters.calendar import build_calendar_rows
from stream.meters.spec import MeterSpec
from stream.reference.market import Market
from wattcast.evaluation.baselines import Baselines
from wattcast.evaluation.notice import Notice
from wattcast.evaluation.periods import WARM_UP_DAYS, Period
from wattcast.evaluation.position_scores import Outturn, PositionScore, score_position
from wattcast.evaluation.savings import DailyCosts
from wattcast.evaluation.scoreboard import Scoreboard, ScoreTotals
from wattcast.evaluation.traces import TracedReadings, Traces
from wattcast.evaluation.user_forecast import UserForecast

_DAYS_PER_WEEK = 7


class SuspectPeriod(NamedTuple):
    """Consecutive readings of one meter that its model flagged as suspect."""

    meter: str
    start_epoch_s: int
    end_epoch_s: int
    status: str  # The status of the forecast after the last of those readings.


@dataclass
class Findings:
    """The results of a run. They are small enough to send from one process to another.

    Attributes
    ----------
    scoreboard
        The totals of the engine's daily scores.
    outcomes
        Counts by what happened to a reading, such as `learned` or `late`. It also counts `drifts`,
        dropped weather values (`odd_weather`), and intervals that lack prices (`unsettled` and
        `unquoted`). The keys are those of `readings` in the JSON results.
    daily_costs
        Every policy's costs after the warm-up, by meter and lead.
    warm_up_costs
        Every policy's costs during the warm-up, by meter and lead.
    positions
        What the final position cost and each gate gained, for each meter whose position can differ
        from its order.
    cold_start_meters
        The meters whose history is so short that `daily_costs` includes some of their warm-up.
    comparisons
        What each meter and its challenger cost, by meter and day.
    suspect_periods
        The periods whose readings the models flagged as suspect.
    """

    scoreboard: Scoreboard
    outcomes: Counter[str] = field(default_factory=Counter)
    daily_costs: dict[tuple[str, int], DailyCosts] = field(default_factory=dict)
    warm_up_costs: dict[tuple[str, int], DailyCosts] = field(default_factory=dict)
    positions: dict[str, PositionScore] = field(default_factory=dict)
    cold_start_meters: set[str] = field(default_factory=set)
    comparisons: dict[tuple[str, int], DayComparison] = field(default_factory=dict)
    suspect_periods: list[SuspectPeriod] = field(default_factory=list)

    def add(self, outbox: Outbox) -> None:
        """Add the scores and the counts of outcomes from one batch of the engine's output."""
        self.scoreboard.add_published(outbox.scores)
        self.comparisons |= {(day.meter, day.day): day for day in outbox.comparisons}
        self.outcomes.update(
            outbox.outcomes,
            drifts=outbox.drifts.total(),
            odd_weather=outbox.dropped_inputs.total(),
        )

    def compare_with_baselines(
        self, traces: Traces, market: Market, user_forecast: UserForecast | None
    ) -> None:
        """Compute every policy's daily costs for each traced meter, after its last reading."""
        for meter, spec in traces.specs.items():
            readings = traces.readings(meter)
            user_values = None
            if user_forecast:
                user_values = user_forecast.values_on_grid(meter, spec, readings.times)
            baselines = Baselines(spec, readings, market, user_values)
            if market:
                is_unpriced = ~np.isnan(readings.loads) & readings.is_new & ~baselines.is_priced
                outcome = "unsettled" if market.settles_at_imbalance(spec) else "unquoted"
                self.outcomes[outcome] += int(np.count_nonzero(is_unpriced))
            self.suspect_periods += _find_suspect_periods(meter, readings, 60 * spec.interval)

            first_day = int(baselines.calendar["day"][0])
            self.scoreboard.first_reading_days.setdefault(meter, first_day)
            for lead in traces.traced_leads(spec):
                self._compare_at_lead(traces, meter, lead, readings, baselines)

    def _compare_at_lead(
        self, traces: Traces, meter: str, lead: int, readings: TracedReadings, baselines: Baselines
    ) -> None:
        """Store a meter's daily costs at one lead, keeping those of its warm-up separate."""
        spec = traces.specs[meter]
        # The intervals after the newest reading can be provisional, to beyond the end of its day.
        read_count = len(readings.times)
        step_s = 60 * spec.interval
        times = readings.times[0] + step_s * np.arange(read_count + 2 * spec.intervals_per_day)
        curves, issued_epoch_s = traces.curves(meter, lead, times)
        positions, costs = baselines.interval_costs(
            lead, curves[:, :read_count], issued_epoch_s[:read_count], self.scoreboard.first_day
        )
        if not len(positions):
            return
        days = baselines.calendar["day"][positions]
        provisional_days = _list_provisional_days(spec, times, curves[ORDER], readings)

        def sum_by_day(span: slice) -> DailyCosts:
            """Sum the costs of the scored intervals in a span of them."""
            chosen_days = days[span]
            chosen = positions[span]
            is_within = (provisional_days >= chosen_days[0]) & (provisional_days <= chosen_days[-1])
            period = Period(
                first_day=int(chosen_days[0]),
                last_day=int(chosen_days[-1]),
                n=len(chosen),
                provisional=int(np.count_nonzero(is_within)),
                includes_warm_up=bool(chosen_days[0] < self.scoreboard.warm_up_end_day(meter)),
            )
            return DailyCosts.from_intervals(
                chosen_days,
                {policy: by_interval[span] for policy, by_interval in costs.items()},
                spec.intervals_per_day,
                period,
                Notice.of_orders(issued_epoch_s[chosen], readings.times[chosen], step_s),
            )

        ages_days = days - self.scoreboard.first_reading_days[meter]
        left_out_count = int(np.count_nonzero(ages_days < _days_to_leave_out(ages_days)))
        self.daily_costs[meter, lead] = sum_by_day(slice(left_out_count, None))
        if self.daily_costs[meter, lead].period.includes_warm_up:
            self.cold_start_meters.add(meter)
        if left_out_count:
            self.warm_up_costs[meter, lead] = sum_by_day(slice(left_out_count))
        if lead == SCHEDULE:
            self._score_position(traces, meter, readings, baselines, positions[left_out_count:])

    def _score_position(
        self,
        traces: Traces,
        meter: str,
        readings: TracedReadings,
        baselines: Baselines,
        compared: Array,
    ) -> None:
        """Store the score of a meter's final position: what all its gates together have traded.

        `compared` has the indices, among `readings`, of the intervals on which its schedule was
        compared with the baselines. Nothing is stored if the position is always just the order.
        """
        spec = traces.specs[meter]
        replayed = traces.gate_orders.replay(meter, spec, readings.times)
        if replayed is None:
            return
        scored = compared[~np.isnan(replayed.final_mwh[compared])]
        if not len(scored):
            return
        actual_mwh = np.full(len(readings.loads), np.nan)
        actual_mwh[scored] = spec.mwh_per_value * readings.loads[scored]
        days = baselines.calendar["day"]
        period = self.daily_costs[meter, SCHEDULE].period._replace(
            first_day=int(days[scored[0]]), last_day=int(days[scored[-1]]), n=len(scored)
        )
        outturn = Outturn(actual_mwh, baselines.error_prices, days)
        self.positions[meter] = score_position(meter, spec, replayed, outturn, period)

    def merge(self, other: "Findings") -> None:
        """Add the findings of another process, which are about other meters."""
        self.scoreboard.merge(other.scoreboard)
        self.outcomes.update(other.outcomes)
        self.daily_costs |= other.daily_costs
        self.warm_up_costs |= other.warm_up_costs
        self.positions |= other.positions
        self.cold_start_meters |= other.cold_start_meters
        self.comparisons |= other.comparisons
        self.suspect_periods += other.suspect_periods

    def costs_of(
        self, totals: ScoreTotals, lead: int, *, with_warm_up: bool = False
    ) -> DailyCosts | None:
        """Return a meter's or a group's costs at a lead, or None if that lead was not compared."""
        tables = [self.daily_costs]
        if with_warm_up:
            tables.append(self.warm_up_costs)
        found = [
            table[meter, lead]
            for table in tables
            for meter in totals.members
            if (meter, lead) in table
        ]
        return DailyCosts.combine(found) if found else None


def _days_to_leave_out(ages_days: Array) -> int:
    """Return how many of a meter's first days to keep out of the savings.

    That is its warm-up. If that would leave less than a week, it is only the first week. If that
    too would leave nothing, it is no day. `ages_days` has the meter's age at each scored interval.
    """
    has_week_after_warm_up = ages_days[-1] >= WARM_UP_DAYS + _DAYS_PER_WEEK - 1
    if ages_days[0] >= WARM_UP_DAYS or has_week_after_warm_up:
        return WARM_UP_DAYS
    return _DAYS_PER_WEEK if ages_days[-1] >= _DAYS_PER_WEEK else 0


def _list_provisional_days(
    spec: MeterSpec, times: Array, orders: Array, readings: TracedReadings
) -> Array:
    """Return the local day of each interval that has an order, and no actual reading.

    `times` and `orders` start with the readings' intervals, and may go on past them.
    """
    lacks_actual = np.ones(len(times), bool)
    lacks_actual[: len(readings.times)] = ~readings.is_actual
    provisional_times = times[lacks_actual & ~np.isnan(orders)]
    return np.asarray(build_calendar_rows(spec, provisional_times)["day"])


def _find_suspect_periods(
    meter: str, readings: TracedReadings, step_s: int
) -> Iterator[SuspectPeriod]:
    """Yield each run of readings whose forecasts were published with a doubtful status."""
    is_published = readings.statuses != NO_FORECAST
    times = readings.times[is_published]
    statuses = readings.statuses[is_published]
    is_suspect = statuses >= STATUS_SUSPECT
    edges = np.flatnonzero(np.diff(is_suspect, prepend=False, append=False))
    for begin, end in edges.reshape(-1, 2).tolist():
        yield SuspectPeriod(
            meter,
            start_epoch_s=int(times[begin]),
            end_epoch_s=int(times[end - 1]) + step_s,
            status=STATUSES[statuses[end - 1]],
        )
