"""The baselines that the order is compared with, including the user's own forecast."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.commands import run
from tests.support.synthetic import DAY, iso, load, write_csv

DAYS = 45
SETTINGS = {"preset": "compact", "horizon": 1, "unit": "MWh", "over_price": 10, "under_price": 10}


def frame_with_forecast(loads, errors=None):
    """Return meters' readings with a column `mine`, which is each load plus its meter's error."""
    times = pd.date_range("2024-01-01", periods=DAYS * DAY, freq="30min", tz="UTC")
    errors = errors or {}
    return pd.concat(
        pd.DataFrame(
            {"meter": meter, "time": times, "value": values, "mine": values + errors.get(meter, 0)}
        )
        for meter, values in loads.items()
    )


def user_forecast_mdc(frame, members, **settings):
    """Return the MDC of the column `mine` after the warm-up, for each portfolio by name."""
    savings = wattcast.backtest(
        frame, leads=[1], against="mine", members=pd.DataFrame(members), **SETTINGS, **settings
    ).savings
    rows = savings[(savings["baseline"] == "against") & savings["group"].str.contains(":")]
    return dict(
        zip(rows["group"].str.removeprefix("portfolio:"), rows["baseline_mdc"], strict=True)
    )


def mdc_of_constant_error(error_mwh):
    """Return what the same error in every interval costs in a day, at the prices of `SETTINGS`."""
    return pytest.approx(DAY * 10 * error_mwh, abs=0.01)


@pytest.mark.long
def test_a_baseline_uses_only_readings_that_had_been_received(tmp_path):
    values = np.tile(load(7), 6)  # Last week is a perfect forecast, for those who have it.
    path = write_csv(tmp_path / "in.csv", {"a": values})
    flags = ["--preset", "compact", "--gate", "12:00", "--score-from", "2024-01-25", "--json"]
    [prompt] = run("replay", path, *flags, "--delay", "1d").json["schedules"]
    [late] = run("replay", path, *flags, "--delay", "8d").json["schedules"]
    assert prompt["last_week_with_margin_mdc"] == 0
    assert late["last_week_with_margin_mdc"] == pytest.approx(late["mdc"])


def test_a_better_forecast_from_the_user_is_the_headline_and_shows_a_negative_saving(tmp_path):
    values = load(60)
    user_forecast = values + np.random.default_rng(1).normal(0, 0.01, len(values))
    rows = (f"{iso(i)},{values[i]},{user_forecast[i]:.4f}\n" for i in range(len(values)))
    path = tmp_path / "in.csv"
    path.write_text("time,value,mine\n" + "".join(rows))
    flags = ["--preset", "compact", "--against", "mine", "--leads", 48, "--json"]
    headline = run("replay", path, *flags).json["savings"][0]
    assert "against" in headline["baseline"]
    assert headline["saving_low"] < headline["saving"] < headline["saving_high"] < 0


@pytest.mark.long
def test_a_portfolios_user_forecast_sums_only_its_members_at_their_weights():
    loads = {"a": load(DAYS), "b": load(DAYS, 1), "c": load(DAYS, 2)}
    frame = frame_with_forecast(loads, errors={"a": 1.0, "b": 2.0, "c": 4.0})
    members = {"portfolio": ["north", "north", "south"], "meter": [*"abc"], "weight": [1, 0.25, 1]}
    assert user_forecast_mdc(frame, members) == {
        "north": mdc_of_constant_error(1.0 + 0.25 * 2.0),
        "south": mdc_of_constant_error(4.0),
    }


@pytest.mark.long
def test_a_portfolios_user_forecast_follows_the_dates_of_membership():
    frame = frame_with_forecast({"a": load(DAYS), "b": load(DAYS, 1)})
    members = {"portfolio": "book", "meter": ["a", "b"], "from": [None, "2024-02-05"]}
    assert user_forecast_mdc(frame, members) == {"book": mdc_of_constant_error(0.0)}


def test_a_portfolios_user_forecast_subtracts_generation():
    frame = frame_with_forecast({"site": load(DAYS), "farm": load(DAYS, 1) / 2})
    members = {"portfolio": "book", "meter": ["site", "farm"]}
    groups = {"plants": {"meters": ["farm"], "kind": "generation"}}
    assert user_forecast_mdc(frame, members, groups=groups) == {"book": mdc_of_constant_error(0.0)}


@pytest.mark.long
def test_a_portfolios_user_forecast_adds_up_a_members_shorter_intervals():
    frame = frame_with_forecast({"halves": load(DAYS), "hours": load(DAYS, 1)}, {"halves": 1.0})
    frame = frame[(frame["meter"] == "halves") | (frame["time"].dt.minute == 0)]
    members = {"portfolio": "book", "meter": ["halves", "hours"]}
    assert user_forecast_mdc(frame, members) == {"book": mdc_of_constant_error(1.0)}


@pytest.mark.long
def test_a_file_that_forecasts_sub_portfolios_is_summed_for_their_parent(tmp_path):
    loads = {"a": load(DAYS), "b": load(DAYS, 1)}
    readings = write_csv(tmp_path / "in.csv", loads)
    forecasts = write_csv(tmp_path / "mine.csv", {"north": loads["a"] + 1, "south": loads["b"] + 2})
    members = tmp_path / "members.csv"
    members.write_text("portfolio,meter\nnorth,a\nsouth,b\nall,north\nall,south\n")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]

    result = run("replay", readings, *flags, "--members", members, "--against", forecasts, "--json")

    mdc_by_meter = {row["meter"]: row.get("against_mdc") for row in result.json["scores"]}
    assert mdc_by_meter["north"] == mdc_of_constant_error(1.0)
    assert mdc_by_meter["all"] == mdc_of_constant_error(3.0)


@pytest.mark.long
def test_a_margin_at_a_gate_days_ahead_knows_no_error_from_after_the_gate():
    loads = np.tile(load(7), 7)[: DAYS * DAY]
    loads[-5 * DAY :] += 5  # Last week was a perfect forecast until the last day's gate had closed.
    gates = [{"name": "early", "closes": "12:00", "days_before": 5}]
    frame = frame_with_forecast({"a": loads}).drop(columns="mine")
    savings = wattcast.backtest(frame, preset="compact", gates=gates, over_price=1).savings
    mdc = savings.query("lead == 0").set_index("baseline")["baseline_mdc"]
    assert mdc["last_week"] > 0
    assert mdc["last_week_with_margin"] == pytest.approx(mdc["last_week"])
