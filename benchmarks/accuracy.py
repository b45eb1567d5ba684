"""Measure what Wattcast's orders cost on real series, against Chronos-2, LightGBM and baselines.

A cost is a mean daily cost (MDC), and a ratio is Wattcast's cost over the peer's.
"""

import time
from pathlib import Path

import numpy as np

import wattcast
from benchmarks import boosting, chronos, harness, simple_rules
from benchmarks.costs import change_settings, compute_mdc, geometric_mean
from stream.core.compiled import Array
from stream.core.festivals import LUNAR_NEW_YEAR
from stream.core.forecast_codes import ORDER, P10, P90
from training.sources import TRAINED_ON
from wattcast.research.offline.datasets import read_named_histories
from wattcast.research.offline.engine_forecasts import compute_engine_forecasts, select_lead
from wattcast.research.offline.history import History
from wattcast.research.reproduce.dung import forecast_month_ahead

# Three years of each older grid: the first date, and the date after the last.
OLDER_GRIDS = {
    "vic_elec": ("2012-01-01", "2015-01-01"),
    "nsw_2006_2010": ("2008-01-01", "2011-01-01"),
}
_GRID_WARM_UP_DAYS = 366
_HOME_WARM_UP_DAYS = 60
_HOME_MIN_READINGS = 17_000  # Of the year's 17,520.


def report_recent_series(data: Path, *, with_lightgbm: bool) -> None:
    """Print the cost over Chronos-2's, mature and after a cold start, and over LightGBM's."""
    rows = []
    ratios = []
    for name, case in chronos.CASES.items():
        history = chronos.read_case(data, name)
        started_s = time.process_time()
        forecasts = compute_engine_forecasts(history)
        engine_seconds = time.process_time() - started_s

        first_scored = len(history.between(case.first_date, case.first_scored_date).loads)
        lead = history.spec.intervals_per_day
        cost = compute_mdc(history, select_lead(forecasts, lead)[ORDER], slice(first_scored, None))
        lightgbm_cost = lightgbm_seconds = np.nan
        if with_lightgbm:
            lightgbm_cost, lightgbm_seconds = _score_lightgbm(history, lead, first_scored)
        cold_start_forecasts = chronos.forecast_after_cold_starts(history, first_scored)
        series_ratios = [
            chronos.compute_cost_ratio(data, name, history, forecasts),
            chronos.compute_cost_ratio(data, name, history, cold_start_forecasts),
            cost / lightgbm_cost,
        ]
        ratios.append(series_ratios)
        rows.append([name, *series_ratios, engine_seconds, lightgbm_seconds])
    rows.append(["geometric mean", *geometric_mean(ratios, axis=0)])
    header = (
        "Series",
        "Chronos-2",
        "…after a cold start",
        "LightGBM",
        "Seconds, all leads",
        "LightGBM's, one lead",
    )
    harness.print_table("The order's cost over a peer's", header, rows)


def _score_lightgbm(history: History, lead: int, first_scored: int) -> tuple[float, float]:
    """Return the cost of the cheaper of the two LightGBM variants, and its processor seconds."""
    scored = slice(first_scored, None)
    variants = boosting.forecast_orders(history, lead, first_scored)
    return min((compute_mdc(history, orders, scored), seconds) for orders, seconds in variants)


def report_older_grids(data: Path) -> None:
    """Print the cost and the calibration on three years of two grids, after the first year."""
    cost_rows = []
    calibration_rows = []
    for name, dates in OLDER_GRIDS.items():
        history = read_named_histories(data, name, prior=name not in TRAINED_ON)[0].between(*dates)
        forecasts = compute_engine_forecasts(history)
        scored = slice(_GRID_WARM_UP_DAYS * history.spec.intervals_per_day, None)
        calibration_rows.append([name, *_describe_calibration(history, forecasts, scored)])
        for lead in (1, 6, 48):
            orders = select_lead(forecasts, lead)[ORDER]
            cost_rows.append([name, lead, compute_mdc(history, orders, scored)])
    harness.print_table("Older grids", ("Series", "Lead", "MDC"), cost_rows)
    header = ("Series", "Over-share", "Within p10 to p90")
    harness.print_table("Calibration, over all leads", header, calibration_rows)


def _describe_calibration(history: History, forecasts: Array, scored: slice) -> list[str]:
    """Return the range over all leads of the order's over-share, and of the share in the band."""
    loads = history.loads[scored]
    over_shares = []
    band_shares = []
    for lead in range(1, history.spec.leads + 1):
        curves = select_lead(forecasts, lead)[:, scored]
        over_shares.append(wattcast.over_share(loads, curves[ORDER]))
        band_shares.append(
            wattcast.over_share(loads, curves[P90]) - wattcast.over_share(loads, curves[P10])
        )
    return [f"{min(shares):.1%} to {max(shares):.1%}" for shares in (over_shares, band_shares)]


def report_homes(data: Path) -> None:
    """Print the homes' cost in 2013 over that of a time-of-day quantile, after 60 days.

    The prior was trained on these homes, and so is off.
    """
    leads = (1, harness.HALF_HOURS_PER_DAY)
    costs_by_lead: dict[int, list[float]] = {lead: [] for lead in leads}
    baseline_costs = []
    for home in harness.read_homes_of_2013(data, _HOME_MIN_READINGS):
        forecasts = compute_engine_forecasts(change_settings(home, prior=False))
        orders_by_lead = {lead: select_lead(forecasts, lead)[ORDER] for lead in leads}
        baseline = simple_rules.compute_time_of_day_quantile(home)
        has_all_orders = ~np.isnan(sum(orders_by_lead.values()) + baseline)
        scored = has_all_orders & (home.day_numbers >= _HOME_WARM_UP_DAYS)
        baseline_costs.append(compute_mdc(home, baseline, scored))
        for lead, orders in orders_by_lead.items():
            costs_by_lead[lead].append(compute_mdc(home, orders, scored))
    rows = [
        [lead, sum(costs) / sum(baseline_costs), float(np.divide(costs, baseline_costs).max())]
        for lead, costs in costs_by_lead.items()
    ]
    harness.print_table(
        f"`compact` on {len(baseline_costs)} homes, as a share of the time-of-day quantile's cost",
        ("Lead", "All homes", "The worst home"),
        rows,
    )


def report_month_outlooks(data: Path) -> None:
    """Print how the 30-day outlook does against the last week repeated, over the last two years."""
    victoria = read_named_histories(data, "vic_elec", holidays="AU-VIC")
    china = read_named_histories(data, "china_two_areas_2009_2015")
    rows = []
    for history in victoria:
        _, errors = _score_month_outlooks(history)
        rows.append([history.meter, "all", *_compare_errors(errors)])
    for history in china:
        origin_days, errors = _score_month_outlooks(history)
        # From 30 days before the festival to 20 days after it.
        is_near_festival = np.abs(LUNAR_NEW_YEAR.offsets_of(origin_days) + 5) <= 25
        rows.append([history.meter, "all", *_compare_errors(errors)])
        rows.append(
            [history.meter, "by Lunar New Year", *_compare_errors(errors[is_near_festival])]
        )
    header = ("Series", "Origins", "Wins", "MAE ratio")
    harness.print_table("The 30-day outlook against the last week repeated", header, rows)


def _score_month_outlooks(history: History) -> tuple[Array, Array]:
    """Return the days of origins 37 days apart, and at each the outlook's and last week's MAE."""
    days_back = np.arange(30, 760, 37)
    origins = history.past_length - days_back * history.spec.intervals_per_day
    errors = []
    for origin in origins.tolist():
        month = forecast_month_ahead(history, origin)
        forecasts = np.array([month.outlook, month.last_week])
        errors.append(np.nanmean(np.abs(forecasts - month.actual), axis=1))
    return history.calendar["day"][origins], np.array(errors)


def _compare_errors(errors: Array) -> list[object]:
    """Return how often the first column of errors is lower than the second, and their ratio."""
    outlook_errors, last_week_errors = errors.T
    wins = np.count_nonzero(outlook_errors < last_week_errors)
    return [f"{wins} of {len(errors)}", float(outlook_errors.sum() / last_week_errors.sum())]


def main() -> None:
    """Run every comparison."""
    arguments = harness.start_benchmark(
        __doc__, {"--no-peer": "skip LightGBM, which takes minutes"}
    )
    report_recent_series(arguments.data, with_lightgbm=not arguments.no_peer)
    report_older_grids(arguments.data)
    report_homes(arguments.data)
    report_month_outlooks(arguments.data)


if __name__ == "__main__":
    main()
