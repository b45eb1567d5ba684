"""Present a finished run's results in the terminal: the headline, and tables for each group.

A group has two tables, so that no row mixes periods: one of every scored interval, and one of the
intervals that were compared with the baselines. Where an error can earn money, the net cost comes
first, and the *losses*, which leave out such errors, have columns of their own.
"""

from collections.abc import Iterator
from typing import Any

from rich.table import Table

from stream.core.tallies import SCHEDULE
from stream.core.wording import format_count
from wattcast.evaluation.challengers import challenger_rows
from wattcast.evaluation.headline import write_headline
from wattcast.evaluation.periods import Period
from wattcast.evaluation.position_wording import describe_positions
from wattcast.evaluation.results import (
    EvaluatedRun,
    errors_can_earn,
    format_confidence_interval,
    has_example_prices,
    warm_up_remarks,
)
from wattcast.evaluation.savings import CONFIDENCE, DailyCosts, Estimate
from wattcast.evaluation.scoreboard import ScoreTotals, label_lead
from wattcast.evaluation.subject import select_subject
from wattcast.output.terminal import build_table, format_amount, format_money, format_percent

_COSTLIEST_METERS_SHOWN = 10
_MINUTES_PER_HOUR = 60

Row = dict[str, Any]  # A table's cells, by column heading.


def build_result_tables(run: EvaluatedRun) -> Iterator[Table | str]:
    """Yield the headline, each group's tables, the costliest of several meters, and caveats."""
    meters = run.findings.scoreboard.meters()
    if not meters:
        yield "Nothing was scored: no forecast's interval had an actual reading in the scored span."
        return
    if subject := select_subject(run):
        yield write_headline(subject).to_text()
        yield ""
    for group in run.findings.scoreboard.groups():
        yield from _build_group_tables(run, group)
    yield from _build_gate_tables(run)
    single_meters = [meter for meter in meters if not meter.is_portfolio]
    if len(single_meters) > 1:
        yield from _build_costliest_table(run, single_meters)
    for title, cells in describe_challengers(run):
        yield _build_table_from_rows(title, [cells])
    if run.findings.daily_costs:
        yield (
            "The baseline is the best of last week's load, the mean of the last four like days, and"
            " your forecast (--against), each as it is or with a margin from its own errors."
        )
    yield from warm_up_remarks(run)
    if has_example_prices(run):
        yield (
            "Costs are at a paper's example prices, 80 and 600; give your own with --over-price"
            " and --under-price, or --prices."
        )


def _build_group_tables(run: EvaluatedRun, group: ScoreTotals) -> Iterator[Table]:
    """Yield a group's table of every scored interval, and then that of the comparison."""
    name = group.name
    if len(group.members) > 1:
        name = f"{format_count(len(group.members), 'meter')} of {group.name}, per meter"
    leads = [lead for lead in run.traces.traced_leads(group.spec) if group.period(lead).n > 0]
    if not leads:
        return
    compared = {lead: costs for lead in leads if (costs := run.findings.costs_of(group, lead))}
    can_earn = errors_can_earn(run, group.spec, *compared.values())

    period = Period.combine(map(group.period, leads))
    rows = [
        {"Lead": score["lead"]} | _format_score(score, can_earn=can_earn)
        for score in group.scores(leads)
    ]
    yield _build_table_from_rows(f"Mean daily cost: {name}, {period.describe_days()}", rows)

    if compared:
        period = Period.combine(costs.period for costs in compared.values())
        format_costs = _format_cash_and_losses if can_earn else _format_costs
        rows = [
            {"Lead": label_lead(lead)} | _format_notice(group, lead, costs) | format_costs(costs)
            for lead, costs in compared.items()
        ]
        yield _build_table_from_rows(
            f"Against the baselines, a day: {name}, {period.describe_days()}", rows
        )


def _build_gate_tables(run: EvaluatedRun) -> Iterator[Table | str]:
    """Yield what each gate gained and what the final position cost, for the costliest books."""
    for section in describe_positions(run.findings.positions.values()):
        yield build_table(section.title, section.header, section.rows)
        yield from section.sentences
        yield ""


def _build_costliest_table(run: EvaluatedRun, meters: list[ScoreTotals]) -> Iterator[Table]:
    """Yield the table of the meters with the highest mean daily cost, if any was scored.

    Each meter is ranked by its schedule, or else by its furthest traced lead that has a score.
    """
    scored = []
    for meter in meters:
        leads = [lead for lead in run.traces.traced_leads(meter.spec) if meter.period(lead).n > 0]
        scored += [(score, meter, leads[-1]) for score in meter.scores(leads[-1:])]
    scored.sort(key=lambda entry: -entry[0]["mdc"])
    shown = scored[:_COSTLIEST_METERS_SHOWN]
    if not shown:
        return
    can_earn = any(
        errors_can_earn(run, meter.spec, run.findings.costs_of(meter, lead))
        for _, meter, lead in shown
    )
    rows = [
        {"Meter": meter.name, "Lead": score["lead"]} | _format_score(score, can_earn=can_earn)
        for score, meter, _ in shown
    ]
    period = Period.combine(meter.period(lead) for _, meter, lead in shown)
    yield _build_table_from_rows(f"Costliest meters, {period.describe_days()}", rows)


def describe_challengers(run: EvaluatedRun) -> Iterator[tuple[str, Row]]:
    """Yield the title and the cells of a table of each group's challenger beside its champion."""
    for row in challenger_rows(run.findings):
        saving = Estimate(row["saving"], row["saving_low"], row["saving_high"])
        cells = {
            "Lead": row["lead"],
            "Intervals": f"{row['n']:,}",
            "Champion": format_money(row["champion_mdc"]),
            "Challenger": format_money(row["challenger_mdc"]),
            "Losses avoided": format_percent(saving.value),
            f"{CONFIDENCE:.0%} interval": format_confidence_interval(saving, format_percent),
        }
        name = row["name"]
        if row["meters"] > 1:
            name = f"{format_count(row['meters'], 'meter')} of {name}, per meter"
        title = f"With {row['settings']}, a day: {name}, {row['first_date']} to {row['last_date']}"
        yield title, cells


def _format_score(score: dict[str, Any], *, can_earn: bool) -> Row:
    """Format a row of `ScoreTotals.scores`. Cells that do not apply are left out."""
    row: Row = {"Intervals": f"{score['n']:,}"}
    if score["provisional"]:
        row["Provisional"] = f"{score['provisional']:,}"
    if can_earn:
        row["Net a day"] = format_money(score["mdc"])
        row["Losses a day"] = format_money(score["losses"])
    else:
        row["Cost a day"] = format_money(score["mdc"])
    if score["mdc_without_overrides"] != score["mdc"]:
        row["Without overrides"] = format_money(score["mdc_without_overrides"])
    row["Over-share"] = format_percent(score["over_share"])
    row["MAPE"] = format_percent(score["mape"] / 100)
    if "crps" in score:
        row["CRPS"] = format_amount(score["crps"])
    return row


def _format_notice(group: ScoreTotals, lead: int, costs: DailyCosts) -> Row:
    """Format how long before delivery a lead's orders were issued, if readings came late."""
    hours_ahead = costs.notice.hours_ahead
    if lead == SCHEDULE or hours_ahead >= lead * group.spec.interval / _MINUTES_PER_HOUR - 1e-9:
        return {}
    return {"Hours ahead": f"{hours_ahead:.1f}"}


def _format_costs(costs: DailyCosts) -> Row:
    """Format the order's mean daily cost beside the baselines', where no error earns money."""
    baseline = costs.baselines[0]
    share = costs.share_of_losses_saved(baseline)
    return {
        "Order": format_money(costs.mdc("order")),
        **_format_user_forecast(costs, "Your forecast"),
        "Baseline": format_money(costs.mdc(baseline)),
        "Saving": format_percent(share.value),
        f"{CONFIDENCE:.0%} interval": format_confidence_interval(share, format_percent),
        "Expected": format_money(costs.mdc("expected")),
        "Last week": format_money(costs.mdc("last_week")),
    }


def _format_cash_and_losses(costs: DailyCosts) -> Row:
    """Format the order's net cost beside the baseline's, and then the losses of both."""
    baseline = costs.baselines[0]
    cash = costs.cash_saved(baseline)
    return {
        "Net": format_money(costs.mdc("order")),
        **_format_user_forecast(costs, "Your forecast, net"),
        "Baseline, net": format_money(costs.mdc(baseline)),
        "Cash saved in all": format_money(cash.value),
        f"{CONFIDENCE:.0%} interval": format_confidence_interval(cash, format_money),
        "Losses": format_money(costs.losses_per_day("order")),
        "Baseline's losses": format_money(costs.losses_per_day(baseline)),
        "Losses avoided": format_percent(costs.share_of_losses_saved(baseline).value),
    }


def _format_user_forecast(costs: DailyCosts, heading: str) -> Row:
    """Format the mean daily cost of the user's forecast, with a margin if that loses less."""
    if "against" not in costs.net:
        return {}
    better = min(("against", "against_with_margin"), key=costs.losses_per_day)
    return {heading: format_money(costs.mdc(better))}


def _build_table_from_rows(title: str, rows: list[Row]) -> Table:
    """Build a table with every column that some row has, in the order of the fullest row."""
    fullest_first = sorted(rows, key=len, reverse=True)
    header = list(dict.fromkeys(heading for row in fullest_first for heading in row))
    return build_table(title, header, ([row.get(name, "–") for name in header] for row in rows))
