"""The report of a replay."""

from typing import Any

import numpy as np

from producers.files.loads import Dataset
from producers.files.summary import counted
from stream.basics import zones
from stream.messages.scores import tariff_level
from stream.meters.calendar import to_date
from stream.pipeline.stages.scoring import SCHEDULE
from wattcast.output.terminal import percent, saving
from wattcast.replay.backtest import Backtest
from wattcast.replay.results import usual_leads
from wattcast.replay.scoreboard import Tally
from wattcast.report.figures import Breakdown, longest_gaps
from wattcast.report.rendering import render
from wattcast.report.traces import Traces

_LISTED = 8


def _headline_lead(tally: Tally) -> int | None:
    """The schedule if there is one, and else the furthest of the usual leads that has a score."""
    leads = [SCHEDULE, *reversed(usual_leads(tally.spec))]
    return next((lead for lead in leads if tally.totals["n"][lead, 0] >= 1), None)


def _when(tally: Tally, lead: int) -> str:
    if lead == SCHEDULE:
        return f"at {tally.spec.gate:%H:%M} the day before"
    minutes = lead * tally.spec.interval
    span = counted(minutes, "minute") if minutes % 60 else counted(minutes // 60, "hour")
    return f"{span} ahead"


def _by_lead(tallies: list[Tally]) -> list[Any]:
    """Hours ahead, and each policy's mean daily cost. Meters on other grids join where they can."""
    sums: dict[int, Any] = {}
    for tally in tallies:
        for lead, row in enumerate(tally.totals[1:], 1):
            days = row["n"][0] / tally.spec.per_day
            sums[lead * tally.spec.interval] = sums.get(lead * tally.spec.interval, 0) + np.append(
                row["cost"], [days, 1]
            )
    shared = sorted(minutes for minutes, row in sums.items() if row[3] and row[4] == len(tallies))
    return [
        [minutes / 60 for minutes in shared],
        *([sums[m][i] / sums[m][3] for m in shared] for i in range(3)),
    ]


def _meter_row(tally: Tally, lead: int) -> list[Any]:
    score = next(tally.scores([lead]))
    costs = [score[name] for name in ("mdc", "expected_mdc", "last_week_mdc")]
    return [tally.name, *costs, percent(saving(*costs[:2])), percent(score["over_share"])]


def _findings(backtest: Backtest, traces: Traces) -> dict[str, Any]:
    scored = backtest.board.meters()
    tallies = [tally for tally in scored if tally.is_portfolio] or scored
    leads = {tally.name: lead for tally in tallies if (lead := _headline_lead(tally)) is not None}
    tallies = [tally for tally in tallies if tally.name in leads]
    breakdown = Breakdown(traces, backtest.engine.reference, backtest.board.first_day)
    for tally in tallies:
        breakdown.add_costs(tally, leads[tally.name])
        for lead in (*usual_leads(tally.spec), SCHEDULE):
            breakdown.add_calibration(tally, lead)
    if not breakdown.by_day:
        return {"costs": None}
    rows = sorted(
        (_meter_row(tally, leads[tally.name]) for tally in tallies), key=lambda row: -row[1]
    )
    focus = next(tally for tally in tallies if tally.name == rows[0][0])
    days = sorted(breakdown.by_day)
    daily = np.array([breakdown.by_day[day] for day in days])
    return {
        "subject": focus.name if len(tallies) == 1 else counted(len(tallies), "meter"),
        "when": _when(focus, leads[focus.name]),
        "first_day": to_date(days[0]),
        "last_day": to_date(days[-1]),
        "days": len(days),
        "costs": daily.sum(axis=0).tolist(),
        "cumulative": [np.array(days) * zones.DAY, *daily.cumsum(axis=0).T],
        "by_lead": _by_lead(tallies),
        "by_hour": [np.arange(24), *breakdown.by_hour / len(days)],
        "focus": {"meter": focus.name, "chart": breakdown.chart(focus, leads[focus.name])},
        "target": tariff_level(focus.spec),
        "calibration": [
            [
                lead or "schedule",
                *map(percent, np.array([over, low, count - low - high, high]) / count),
            ]
            for lead, (count, over, low, high) in sorted(breakdown.counts.items())
        ],
        "costliest_days": [
            [f"{to_date(days[i]):%a %Y-%m-%d}", *daily[i].tolist()]
            for i in np.argsort(-daily[:, 0])[:_LISTED]
        ],
        "meters": rows,
    }


def render_report(dataset: Dataset, backtest: Backtest, traces: Traces, assumed: list[str]) -> str:
    """A portfolio, where there is one, is reported in place of its members."""
    gaps, gap_count = longest_gaps(dataset.loads, _LISTED)
    units = sorted({meter.spec.unit for meter in backtest.engine.meters.values()})
    return render(
        "report.html",
        **_findings(backtest, traces),
        gaps=gaps,
        gap_count=f"{gap_count:,}",
        assumed=[*assumed, f"Readings are in {' and '.join(units)}.", *backtest.remarks()],
        understood=dataset.summary[1:3],
    )
