"""Add up the daily scores that the engine publishes, by meter and by group.

A day's score is a tally: sums of errors and costs, by lead and policy (see `stream.core.tallies`).
Row `SCHEDULE` of a tally scores the daily schedule. docs/reference/figures.md defines the figures.

A run's totals are those of the days that it has scored or restated, each as it stands at the end.
The one exception is a day that the previous run left unfinished. Unless this run restates the
intervals that were reported then, it counts only those that it adds.

A *policy* is a way to choose the amount to buy, such as the order or last week's load. A day is
*open* until its last interval has been read, and is *restated* when a late reading or price changes
its score.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stream.core.compiled import Array
from stream.core.tallies import ORDER_POLICY, POLICIES, SCHEDULE
from stream.figures.measures import (
    EXPECTED_POLICY,
    LAST_WEEK_POLICY,
    Figures,
    figures_by_row,
    intervals_in_day,
    mdc_without_overrides,
    measures,
    quantile_measures,
)
from stream.figures.tallying import FIELDS, TOTALS, sum_tallies
from stream.meters.calendar import build_calendar_rows, to_date
from stream.meters.fleet import PORTFOLIO_GROUP
from stream.meters.spec import MeterSpec
from stream.model.meter_model import MeterModel
from stream.model.reports import DayScore
from wattcast.evaluation.periods import WARM_UP_DAYS, Period

SCHEDULE_LABEL = "schedule"  # What results show in place of a lead for the daily schedule.
DAILY_SCORE_COLUMNS = (
    "meter",
    "date",
    "lead",
    "n",
    "provisional",
    "mdc",
    "losses",
    "expected_mdc",
    "last_week_mdc",
    "over_share",
    "mae",
    "mdc_without_overrides",
    "cost",
    "total_losses",
    "order_mae",
    "includes_warm_up",
)
_NEVER = 2**31  # A day after every real one. Its negative is before them all.


def label_lead(lead: int) -> int | str:
    """Return a lead as results show it: its number, or `SCHEDULE_LABEL`."""
    return SCHEDULE_LABEL if lead == SCHEDULE else lead


class ScoreTotals(NamedTuple):
    """The summed tallies of a meter, or of a group of meters."""

    name: str
    spec: MeterSpec  # For a group, that of its first meter.
    members: tuple[str, ...]  # The meters that were summed.
    totals: Array  # [lead, policy], of dtype `TOTALS`.
    first_days: Array  # [lead]: the first day with an order, or `_NEVER`.
    last_days: Array  # [lead]: the last such day, or minus `_NEVER`.
    has_warm_up: Array  # [lead]: whether any such day is in its meter's warm-up.

    @property
    def is_portfolio(self) -> bool:
        """Return whether this is a portfolio, whose cost replaces its members' and is not added."""
        return self.spec.group.startswith(PORTFOLIO_GROUP)

    def period(self, lead: int) -> Period:
        """Return the intervals that the figures at a lead are about."""
        counts = self.totals[lead, ORDER_POLICY]
        return Period(
            first_day=int(self.first_days[lead]),
            last_day=int(self.last_days[lead]),
            n=round(counts["n"]),
            provisional=max(round(counts["provisional"]), 0),
            includes_warm_up=bool(self.has_warm_up[lead]),
        )

    def scores(self, leads: Iterable[int]) -> Iterator[dict[str, Any]]:
        """Yield the figures and the period at each of the leads that has a scored interval."""
        scored_counts = self.totals["n"][:, ORDER_POLICY]
        scored_leads = [
            lead for lead in leads if lead < len(scored_counts) and scored_counts[lead] > 0
        ]
        rows = _score_rows(self.totals, self.spec, self.spec.intervals_per_day, scored_leads)
        for lead, row in zip(scored_leads, rows, strict=True):
            yield row | self.period(lead).to_plain()


def combine_figures(rows: list[tuple[ScoreTotals, int]]) -> tuple[Figures, Period]:
    """Return the figures of an average meter among several, and the period that they cover.

    `rows` has each meter's totals with the lead to take from them. Each of those leads must have a
    scored interval.
    """
    tally = sum_tallies(np.stack([totals.totals[lead] for totals, lead in rows]))
    period = Period.combine(totals.period(lead) for totals, lead in rows)
    scored_days = sum(
        totals.period(lead).n / totals.spec.intervals_per_day for totals, lead in rows
    )
    return figures_by_row(tally[None], period.n / scored_days)[0], period


class _ReportedPart(NamedTuple):
    """The score of the first intervals of a meter's open day, which an earlier run has reported."""

    score: DayScore
    indices: Array  # The intervals that had been read, of which the day's are the last.
    outcomes: bytes  # The loads and the prices that they had been scored with.


class Scoreboard:
    """The running totals of each meter's daily scores.

    Parameters
    ----------
    first_day
        The first local day to count, in days since 1970.
    keeps_daily_scores
        Whether to keep the newest score of each meter and day as well.

    Attributes
    ----------
    first_reading_days
        The local day of each meter's first reading, from which its warm-up counts.
    """

    def __init__(self, first_day: int, *, keeps_daily_scores: bool = False) -> None:
        """Start with no scores."""
        self.first_day = first_day
        self.first_reading_days: dict[str, int] = {}
        self._keeps_daily_scores = keeps_daily_scores
        self._totals_by_meter: dict[str, ScoreTotals] = {}
        self._counted_days: dict[str, set[int]] = defaultdict(set)  # By meter.
        self._reported_parts: dict[str, _ReportedPart] = {}  # By meter.
        self._daily_scores: dict[tuple[str, int], DayScore] = {}  # By meter and day.

    # Counting

    def note_restored(self, models: Iterable[MeterModel]) -> None:
        """Remember each restored meter's first day, and the reported part of its open day."""
        for model in models:
            if not model.spec.publishes or model.last_index < 0:
                continue
            first_epoch_s = np.array([model.calendar.start_of(model.first_index)])
            first_day = build_calendar_rows(model.spec, first_epoch_s)["day"][0]
            self.first_reading_days[model.name] = int(first_day)
            score = model.score_open_day()
            if score.tally["n"].any():
                indices = model.last_index - np.arange(2 * model.spec.intervals_per_day)
                outcomes = _outcomes_of_day(model, score.day, indices)
                self._reported_parts[model.name] = _ReportedPart(score, indices, outcomes)

    def add_published(self, scores: list[DayScore]) -> None:
        """Add the daily scores that the engine has published to the totals.

        A day counts when it ends, or when it is restated. An early score of a day that has not
        ended is left out, because its final score will follow.
        """
        self.add([score for score in scores if score.is_final or score.previous_tally is not None])

    def add_open_days(self, models: Iterable[MeterModel]) -> None:
        """Add the scores of the meters' open days to the totals. Call this last."""
        for model in models:
            score = model.score_open_day()
            if score.tally["n"].any():
                self.add([score])
            reported = self._reported_parts.pop(model.name, None)
            if reported and reported.score.day in self._counted_days[model.name]:
                self._subtract_reported_part(reported, model)

    def _subtract_reported_part(self, reported: _ReportedPart, model: MeterModel) -> None:
        """Subtract an earlier run's part of a day from the totals, unless it was restated."""
        outcomes = _outcomes_of_day(model, reported.score.day, reported.indices)
        # Intervals that are no longer retained can show no change.
        if outcomes and outcomes != reported.outcomes:
            return
        tally = reported.score.tally.copy()
        tally["provisional"] = 0  # Intervals that are still provisional count for this run too.
        self._add_to_totals(model.name, tally[None], sign=-1)

    def add(self, scores: list[DayScore]) -> None:
        """Add daily scores from `first_day` on. A restated one replaces this run's earlier one."""
        scores_by_meter = defaultdict(list)
        for score in scores:
            if score.day >= self.first_day:
                scores_by_meter[score.meter].append(score)
                if self._keeps_daily_scores:
                    self._daily_scores[score.meter, score.day] = score
        for meter, meter_scores in scores_by_meter.items():
            self._add_days(meter, meter_scores)

    def _add_days(self, meter: str, scores: list[DayScore]) -> None:
        """Add some of a meter's scores to its totals, and extend its periods to their days."""
        counted_days = self._counted_days[meter]
        replaced_tallies = []
        for score in scores:
            if score.previous_tally is not None and score.day in counted_days:
                replaced_tallies.append(score.previous_tally)
            counted_days.add(score.day)

        tallies = _stack([score.tally for score in scores])
        if meter not in self._totals_by_meter:
            self._totals_by_meter[meter] = _empty_totals(meter, scores[0].spec)
        self._add_to_totals(meter, tallies, sign=1)
        if replaced_tallies:
            self._add_to_totals(meter, _stack(replaced_tallies), sign=-1)

        totals = self._totals_by_meter[meter]
        days = np.array([score.day for score in scores])[:, None]
        has_orders = _has_orders(tallies[:, :, ORDER_POLICY])
        totals.first_days[:] = totals.first_days.clip(max=np.where(has_orders, days, _NEVER).min(0))
        totals.last_days[:] = totals.last_days.clip(min=np.where(has_orders, days, -_NEVER).max(0))

    def _add_to_totals(self, meter: str, tallies: Array, sign: int) -> None:
        """Add `sign` times each of some `[day, lead, policy]` tallies to a meter's totals."""
        sums = sum_tallies(tallies)
        totals = self._totals_by_meter[meter].totals
        for name in FIELDS:
            totals[name] += sign * sums[name]

    # Sharing the work among processes

    def continue_from(self, other: "Scoreboard", meters: Iterable[str]) -> None:
        """Copy some meters' counted days from the scoreboard that this one will be merged into."""
        for meter in meters:
            self._counted_days[meter] = set(other._counted_days.get(meter, ()))
            if meter in other.first_reading_days:
                self.first_reading_days[meter] = other.first_reading_days[meter]

    def merge(self, other: "Scoreboard") -> None:
        """Add the totals of a scoreboard that was started from this one with `continue_from`."""
        self.first_reading_days |= other.first_reading_days
        self._counted_days.update(other._counted_days)
        self._daily_scores |= other._daily_scores
        for meter, added in other._totals_by_meter.items():
            existing = self._totals_by_meter.get(meter)
            self._totals_by_meter[meter] = (
                _sum_totals(meter, [existing, added]) if existing else added
            )

    # Results

    def warm_up_end_day(self, meter: str) -> int:
        """Return the first local day after a meter's warm-up."""
        return self.first_reading_days.get(meter, -_NEVER) + WARM_UP_DAYS

    def meters(self) -> list[ScoreTotals]:
        """Return the totals of each meter that has a scored interval, in order of name."""
        return [
            totals._replace(has_warm_up=totals.first_days < self.warm_up_end_day(meter))
            for meter, totals in sorted(self._totals_by_meter.items())
            if totals.totals["n"].any()
        ]

    def groups(self) -> list[ScoreTotals]:
        """Sum the totals of the meters that share a group, an interval and a horizon.

        A group's MDC is that of an average meter. A group of one meter has that meter's name.
        """
        members_by_group = defaultdict(list)
        for meter in self.meters():
            members_by_group[meter.spec.group, meter.spec.interval, meter.spec.leads].append(meter)
        return [
            _sum_totals(members[0].name if len(members) == 1 else group, members)
            for (group, _, _), members in sorted(members_by_group.items())
        ]

    def daily_rows(self, leads_for: Callable[[MeterSpec], list[int]]) -> Iterator[dict[str, Any]]:
        """Yield a row of `DAILY_SCORE_COLUMNS` for each meter, day and lead that had orders.

        `leads_for` gives the leads to show for a meter's settings. A day that has only estimates
        or gaps has its count of provisional intervals, and NaN for its figures.
        """
        for (meter, day), score in sorted(self._daily_scores.items()):
            spec = score.spec
            tally = sum_tallies(score.tally[None])
            leads = [lead for lead in leads_for(spec) if _has_orders(tally[lead, ORDER_POLICY])]
            interval_count = intervals_in_day(spec.timezone, spec.interval, day)
            labels = {
                "meter": meter,
                "date": to_date(day).isoformat(),
                "includes_warm_up": day < self.warm_up_end_day(meter),
            }
            for figures in _score_rows(tally, spec, interval_count, leads):
                row = figures | labels
                yield {name: row[name] for name in DAILY_SCORE_COLUMNS}


def _score_rows(
    tally: Array, spec: MeterSpec, intervals_per_day: int, leads: list[int]
) -> Iterator[dict[str, Any]]:
    """Yield the order's figures at some leads of a tally, with those of the other policies."""
    figures = figures_by_row(tally, intervals_per_day)
    measured = measures(tally, intervals_per_day)
    mdcs = measured["mdc"].tolist()
    quantile_scores = quantile_measures(tally) if spec.quantiles else {}
    unadjusted_schedule_mdc = mdc_without_overrides(tally, intervals_per_day)
    for lead in leads:
        unadjusted_mdc = figures[lead].mdc
        if lead == SCHEDULE and unadjusted_schedule_mdc is not None:
            unadjusted_mdc = unadjusted_schedule_mdc
        yield {
            "lead": label_lead(lead),
            **figures[lead]._asdict(),
            "expected_mdc": mdcs[lead][EXPECTED_POLICY],
            "last_week_mdc": mdcs[lead][LAST_WEEK_POLICY],
            "expected_losses": float(measured["losses"][lead, EXPECTED_POLICY]),
            "mdc_without_overrides": unadjusted_mdc,
            **{name: float(by_lead[lead]) for name, by_lead in quantile_scores.items()},
        }


def _has_orders(cells: Array) -> Array:
    """Return a mask of the tally cells that count at least one scored or provisional interval."""
    return np.asarray((cells["n"] > 0) | (cells["provisional"] > 0))


def _stack(tallies: list[Array]) -> Array:
    """Stack tallies of one shape. `np.stack` is far slower, because it compares their dtypes."""
    joined = b"".join([tally.tobytes() for tally in tallies])
    return np.frombuffer(joined, tallies[0].dtype).reshape(-1, *tallies[0].shape)


def _empty_totals(meter: str, spec: MeterSpec) -> ScoreTotals:
    """Return the totals of a meter that has no score yet."""
    row_count = spec.leads + 1
    return ScoreTotals(
        name=meter,
        spec=spec,
        members=(meter,),
        totals=np.zeros((row_count, len(POLICIES)), TOTALS),
        first_days=np.full(row_count, _NEVER),
        last_days=np.full(row_count, -_NEVER),
        has_warm_up=np.zeros(row_count, bool),
    )


def _sum_totals(name: str, parts: list[ScoreTotals]) -> ScoreTotals:
    """Add up totals of the same shape, under a name."""
    return ScoreTotals(
        name=name,
        spec=parts[0].spec,
        members=tuple(dict.fromkeys(member for part in parts for member in part.members)),
        totals=sum_tallies(np.stack([part.totals for part in parts])),
        first_days=np.min([part.first_days for part in parts], axis=0),
        last_days=np.max([part.last_days for part in parts], axis=0),
        has_warm_up=np.any([part.has_warm_up for part in parts], axis=0),
    )


def _outcomes_of_day(model: MeterModel, day: int, indices: Array) -> bytes:
    """Return, as bytes to compare, the loads and prices that scored a day's part of `indices`."""
    outcomes = model.scored_outcomes(indices)
    of_day = outcomes[outcomes["day"] == day]
    return b"".join(of_day[name].tobytes() for name in ("value", "over_price", "under_price"))
