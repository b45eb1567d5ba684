"""Run a backtest and render its report, which says what ordering with Wattcast would have saved.

The other modules of this package build the report's figures. This one gathers them for the template
`report.html`. docs/reference/figures.md defines them, and the two periods that they are about.
"""

from typing import Any

from stream.meters.calendar import to_date
from stream.reference.error_prices import tariff_level
from wattcast.evaluation.baselines import MARGIN_DAYS
from wattcast.evaluation.headline import describe_timing, name_subject, write_headline
from wattcast.evaluation.position_wording import describe_positions
from wattcast.evaluation.results import EXAMPLE_PRICES_NOTE, has_example_prices
from wattcast.evaluation.subject import Subject, select_subject
from wattcast.evaluation.tables import describe_challengers
from wattcast.report import cost_figures
from wattcast.report.attribution_table import build_attribution_table
from wattcast.report.data_quality import list_longest_gaps, list_longest_suspect_periods
from wattcast.report.explanations import MeterJournals
from wattcast.report.interval_figures import IntervalBreakdown, build_forecast_chart
from wattcast.report.rendering import render_template
from wattcast.runs.run import Run, RunOutputs


def run_backtest_for_report(backtest: Run, sheets: RunOutputs, assumed: list[str]) -> str:
    """Run a backtest, and return the HTML of its report.

    Parameters
    ----------
    backtest
        A run whose `with` block has been entered, and which has not been executed yet.
    sheets
        The tables for the run's forecasts and schedules.
    assumed
        Sentences on what the run assumes, such as its prices, for the report's last section.
    """
    journals = MeterJournals(backtest.engine)
    backtest.execute(sheets, [journals.record])

    subject = select_subject(backtest)
    scored_sections: dict[str, Any] = {"headline": None}
    if subject is not None:
        scored_sections = _build_scored_sections(backtest, subject, journals)
    units = sorted({meter.spec.unit for meter in backtest.engine.meters.values()})
    # One remark refers the reader to `--report`, which would be odd in the report itself.
    remarks = [remark for remark in backtest.remarks() if "--report" not in remark]
    return render_template(
        "report.html",
        **scored_sections,
        example_prices_note=EXAMPLE_PRICES_NOTE if has_example_prices(backtest) else None,
        gaps=list_longest_gaps(backtest.dataset.loads),
        suspect_periods=list_longest_suspect_periods(backtest),
        assumptions=[*assumed, f"Readings are in {' and '.join(units)}.", *remarks],
        reader_notes=_select_reader_notes(backtest.dataset.summary),
    )


def _build_scored_sections(
    backtest: Run, subject: Subject, journals: MeterJournals
) -> dict[str, Any]:
    """Return the template's values for the sections that exist only if something was scored."""
    costs = subject.costs
    breakdown = IntervalBreakdown(backtest, subject)
    meter = subject.costliest_meter
    costliest_days = cost_figures.find_costliest_days(costs)
    scored_figures, scored_period = subject.scored_figures()
    dates = f"{to_date(costs.days[0])} to {to_date(costs.days[-1])}"
    return {
        "headline": write_headline(subject),
        "subject": subject,
        "subtitle": f"{name_subject(subject)}, {dates}",
        "order_timing": describe_timing(subject),
        "scored_figures": scored_figures,
        "scored_period": scored_period,
        "margin_days": MARGIN_DAYS,
        "warm_up_note": cost_figures.describe_warm_up(backtest, subject),
        "baseline_title": cost_figures.format_baseline_title(subject.baseline),
        "cash_table": cost_figures.build_cash_table(costs),
        "losses_table": cost_figures.build_losses_table(subject),
        "cumulative_cash_chart": cost_figures.build_cumulative_chart(subject, costs.net),
        "cumulative_losses_chart": cost_figures.build_cumulative_chart(subject, costs.losses),
        "lead_chart": cost_figures.build_lead_chart(backtest, subject),
        "hour_chart": breakdown.build_hour_chart(),
        "forecast_chart": build_forecast_chart(backtest, meter),
        "order_level": None if backtest.market else tariff_level(meter.spec),
        "calibration_table": breakdown.build_calibration_table(),
        "day_table": cost_figures.build_day_table(subject, costliest_days),
        "attribution": build_attribution_table(backtest, journals, meter, costliest_days),
        "gate_sections": describe_positions(backtest.findings.positions.values()),
        "challengers": list(describe_challengers(backtest)),
        "meter_table": cost_figures.build_meter_table(subject),
    }


def _select_reader_notes(summary: list[str]) -> list[str]:
    """Return the file reader's lines on the meters and on irregular rows, and its warnings."""
    warnings = [line for line in summary if line.startswith("Warning")]
    return [*summary[1:3], *warnings]  # The first line only names the files.
