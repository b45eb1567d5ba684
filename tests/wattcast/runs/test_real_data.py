"""The papers' published figures and Wattcast's cost targets, on real data."""

import numpy as np
import pytest

import wattcast
from stream.core.forecast_codes import EXPECTED
from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY
from wattcast.research.offline.datasets import read_named_histories
from wattcast.research.offline.engine_forecasts import compute_engine_forecasts, select_lead
from wattcast.research.reproduce import duan, dung, wu

# The MDC of AsySVR in each row of the paper's table 3, when its problem is solved exactly.
EXACT_ASYSVR_MDC = [267_680.11, 679_853.98, 1_060_030.04, 299_907.62, 772_611.80, 1_190_610.79]
PUBLISHED_ASYSVR_MDC_BY_LEAD = {1: 267_883.97, 3: 682_822.22, 5: 1_045_906.07}
LIGHTGBM_MDC_BY_LEAD = {1: 88_674, 6: 320_281, 48: 493_985}  # For Victoria.


def test_table_3_of_the_asysvr_paper_is_reproduced(data):
    findings = wu.run(data).findings
    for finding in findings:
        if "least" in finding.name:
            assert finding.ours == pytest.approx(finding.published, abs=0.01), finding
        elif ", SVR" in finding.name:
            # The paper used libsvm, which stops before the exact optimum.
            tolerance = 0.001 if "libsvm" in finding.name else 0.004
            assert finding.ours == pytest.approx(finding.published, rel=tolerance), finding
    assert sum("libsvm" in finding.name for finding in findings) == 6
    asysvr_mdc = [finding.ours for finding in findings if "AsySVR" in finding.name]
    assert asysvr_mdc == pytest.approx(EXACT_ASYSVR_MDC, rel=0.001)


def test_reproduce_names_the_data_that_stands_in_for_a_papers(data):
    result = run("reproduce", "--data", data, "--paper", "sangrody")
    assert "Stand-in: isone_2003_2014" in result.out


def test_a_figure_worse_than_the_papers_is_a_miss():
    assert wu.Finding("MAPE", 2.5, 1.32).verdict == "MISS"


def test_reproduce_fails_without_the_data(tmp_path):
    assert "was not run: cannot read" in run("reproduce", "--data", tmp_path).refusal


def test_from_a_cold_start_the_order_costs_a_quarter_less_than_the_papers(data, tmp_path):
    files = sorted((data / "asysvr-paper").iterdir())
    assert run("replay", *files, "--leads", "1,3,5", "--out", tmp_path / "out.csv").status == 0
    rows = read_csv(tmp_path / "out.csv")
    loads = wattcast.read(*files)[0].values
    for lead, published_mdc in PUBLISHED_ASYSVR_MDC_BY_LEAD.items():
        orders = [float(row["order"]) for row in rows if row["lead"] == str(lead)]
        first_scored = 29 * DAY - 1 + lead
        mdc = wattcast.mdc(loads[first_scored:], orders[first_scored - lead : -lead], unit="MW")
        assert mdc < 0.75 * published_mdc


def test_victoria_costs_less_than_lightgbm_and_is_calibrated_at_every_lead(data):
    [history] = read_named_histories(data, "vic_elec")
    forecasts = compute_engine_forecasts(history)
    after_first_year = slice(366 * DAY, None)
    loads = history.loads[after_first_year]
    mdc_by_lead = {}
    for lead in range(1, DAY + 1):
        _, orders, p10, p90 = select_lead(forecasts, lead)[:, after_first_year]
        mdc_by_lead[lead] = wattcast.mdc(loads, orders, unit="MW")
        assert wattcast.over_share(loads, orders) == pytest.approx(0.882, abs=0.015)
        assert np.mean((p10 <= loads) & (loads <= p90)) == pytest.approx(0.8, abs=0.03)

    assert all(mdc_by_lead[lead] < mdc for lead, mdc in LIGHTGBM_MDC_BY_LEAD.items())
    costs = np.array(list(mdc_by_lead.values()))
    assert (np.diff(costs) > -0.005 * costs[1:]).all()  # A longer lead is not noticeably cheaper.


def test_with_outliers_in_training_mmccsvr_beats_the_same_model_unweighted(data):
    [history] = read_named_histories(data, "vic_elec")
    weighted_mape = duan.next_day_mape(history, weighted=True, outliers=0.05)
    unweighted_mape = duan.next_day_mape(history, weighted=False, outliers=0.05)
    assert weighted_mape < 0.8 * unweighted_mape


def test_the_30_day_outlook_beats_the_last_week_across_lunar_new_year(data):
    history = read_named_histories(data, "china_two_areas_2009_2015", interval=60)[1]
    origin = int(np.searchsorted(history.calendar["day"], np.datetime64("2013-01-28").astype(int)))
    loads, outlook, repeated_week = dung.forecast_month_ahead(history, origin)
    assert wattcast.mae(loads, outlook) < 0.5 * wattcast.mae(loads, repeated_week)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["compact", "precise"])
def test_all_77_homes_replay_with_finite_scores(data, preset):
    path = data / "series/sgsc_households.csv.gz"
    scores = run("replay", path, "--preset", preset, "--json").json["scores"]
    assert len(scores) == 77 * DAY
    assert np.isfinite([[score["mdc"], score["mae"], score["rmse"]] for score in scores]).all()


def test_victorias_night_timers_do_not_move_its_morning_ramp_after_a_clock_change(data):
    errors = {}
    for load_clock in ("local", "learned"):
        [history] = read_named_histories(data, "vic_elec", load_clock=load_clock)
        history = history.between("2012-03-01", "2012-10-15")  # The clocks change on 7 October.
        expected = select_lead(compute_engine_forecasts(history), 1)[EXPECTED]
        errors[load_clock] = np.abs(history.loads - expected)[-8 * DAY :].mean()
    assert errors["learned"] < 1.1 * errors["local"]
