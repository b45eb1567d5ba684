"""What people who work in Python expect: pickling, scikit-learn's interface, and holiday codes."""

import pickle
from datetime import date

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import wattcast
from stream.core.holiday_calendar import holiday_calendar
from tests.support.synthetic import DAY, iso, load


@pytest.mark.long
def test_forecasters_results_and_errors_cross_processes(tmp_path):
    times = pd.date_range("2024-01-01", periods=2 * DAY, freq="30min", tz="UTC")
    frame = pd.DataFrame({"meter": "7", "time": times, "value": load(2)})
    frame.loc[5, "value"] = np.nan
    forecaster = wattcast.Forecaster(preset="compact")
    forecaster.update("m", iso(0), 1.0)
    jobs = [
        joblib.delayed(wattcast.backtest)(frame, preset="compact"),
        joblib.delayed(forecaster.update)("m", iso(1), 2.0),
    ]

    with joblib.Parallel(2, "multiprocessing") as pool:
        result, forecast = pool(jobs)
        with pytest.raises(wattcast.RejectedError) as caught:
            pool([joblib.delayed(forecaster.update)("m", iso(1), np.inf)])

    assert caught.value.reason == "not_finite"
    assert forecast.order.tolist() == forecaster.update("m", iso(1), 2.0).order.tolist()
    pickle.loads(pickle.dumps(result)).report(tmp_path / "report.html")
    assert "Wattcast report" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings(
    "ignore:.*does not inherit from", "ignore::sklearn.exceptions.SkipTestWarning"
)
@pytest.mark.parametrize(
    "estimator", [wattcast.ESVR, wattcast.AsySVR, wattcast.QuantileRegression, wattcast.MMCCSVR]
)
def test_estimators_pass_scikit_learns_checks_and_refuse_reordered_columns(estimator):
    check_estimator(estimator())
    check_dataframe_column_names_consistency(estimator.__name__, estimator())
    rows = pd.DataFrame({"a": [0.0, 1, 2], "b": [1.0, 0, 1]})
    with pytest.raises(wattcast.InputError, match="same order"):
        estimator().fit(rows, [0, 1, 2]).predict(rows[["b", "a"]])


@pytest.mark.parametrize(
    ("code", "holiday", "other_day"),
    [
        ("DE-Augsburg", "2024-08-08", "2024-08-09"),
        ("de-by", "2024-01-06", "2024-08-08"),
        ("GB", "2024-04-01", "2024-01-02"),
        ("GB", "2024-08-26", "2024-08-05"),
        ("GB-SCT", "2024-08-05", "2024-08-26"),
        ("SE", "2024-06-21", "2024-06-09"),
        ("SE", "2024-12-24", "2024-12-23"),
    ],
)
def test_holidays_are_the_days_on_which_people_stop_work(code, holiday, other_day):
    calendar = holiday_calendar(code)
    assert date.fromisoformat(holiday) in calendar
    assert date.fromisoformat(other_day) not in calendar
