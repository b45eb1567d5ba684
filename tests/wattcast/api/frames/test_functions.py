"""`wattcast.backtest` and `wattcast.forecast` on pandas and polars frames."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, load, write_csv

ZONE = "Europe/Paris"


def readings_frame(values, meter="a", zone=ZONE):
    """Return half-hourly readings that start at midnight UTC on 1 January 2024."""
    times = pd.date_range("2024-01-01", periods=len(values), freq="30min", tz="UTC")
    return pd.DataFrame({"meter": meter, "time": times.tz_convert(zone), "value": values})


def next_orders(frame):
    """Return the orders that follow a frame's readings, as a list."""
    return wattcast.forecast(frame, preset="compact")["order"].to_list()


# Two days with one missing value, and the same values as decimals.
SHORT_FRAME = readings_frame(np.where(np.arange(2 * DAY) == 5, np.nan, load(2)), "7", "UTC")
DECIMALS = [None if np.isnan(value) else Decimal(str(value)) for value in SHORT_FRAME["value"]]


@pytest.mark.parametrize("frame_type", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("renames", [{}, {"meter": "unique_id", "time": "ds", "value": "y"}])
def test_a_frame_gives_a_files_forecasts_in_its_own_library_and_zone(frame_type, renames, tmp_path):
    values = load(12)
    path = write_csv(tmp_path / "in.csv", {"a": values}, ZONE)
    flags = ["--preset", "compact", "--timezone", ZONE, "--leads", 48, "--quantiles", "0.05,0.5"]
    [score] = run("replay", path, *flags, "--out", tmp_path / "out.csv", "--json").json["scores"]
    frame = readings_frame(values).rename(columns=renames)
    if frame_type is pl.DataFrame:
        frame = pl.from_pandas(frame)

    result = wattcast.backtest(frame, leads=[48], quantiles=[0.05, 0.5], preset="compact")

    rows = read_csv(tmp_path / "out.csv")
    assert isinstance(result.forecasts, frame_type)
    assert list(result.forecasts.columns) == list(rows[0])
    assert result.forecasts["time"][0].isoformat() == rows[0]["time"]
    for name in ("order", "p5", "p50"):
        assert list(result.forecasts[name]) == pytest.approx([float(row[name]) for row in rows])
    assert result.scores["mdc"][0] == pytest.approx(score["mdc"])
    assert 0 < result.scores["pinball"][0] < result.scores["crps"][0]


def test_a_portfolio_with_a_gate_gets_the_next_days_schedule():
    frame = pd.concat([readings_frame(load(12, seed), meter) for seed, meter in enumerate("ab")])
    schedules = wattcast.forecast(frame, portfolio="all", gate="12:00", preset="compact")
    portfolio = schedules[schedules["meter"] == "all"]
    assert len(portfolio) == DAY
    assert portfolio["time"].iloc[0].isoformat() == "2024-01-14T00:00:00+01:00"
    assert portfolio["expected"].mean() == pytest.approx(18, rel=0.15)


@pytest.mark.long
def test_forecast_sunshine_lowers_the_order_of_a_meter_with_solar_panels():
    clear_day = 800 * np.maximum(-np.cos(2 * np.pi * np.arange(DAY) / DAY), 0)
    daily_clearness = np.append(np.random.default_rng(0).uniform(size=60), 1.0)
    irradiance = np.outer(daily_clearness, clear_day).ravel()
    frame = readings_frame(load(61) - irradiance / 200).assign(irradiance=irradiance)
    past = frame[:-DAY]
    future = frame[-DAY:][["time", "irradiance"]]

    sunny = wattcast.forecast(past, future)
    overcast = wattcast.forecast(past, future.assign(irradiance=0.0))
    explanation = wattcast.forecast(past, future, explain=True)

    noon = DAY // 2
    assert overcast["order"][noon] - sunny["order"][noon] == pytest.approx(4, abs=1)
    assert explanation["order"].tolist() == pytest.approx(sunny["order"].tolist(), abs=1e-3)
    assert explanation["sun"][noon] < -1
    assert not explanation["wind"].any()


def test_a_frame_with_no_time_column_is_refused():
    with pytest.raises(wattcast.InputError, match="time"):
        wattcast.backtest(pd.DataFrame({"value": [1.0, 2.0]}))


@pytest.mark.parametrize("status", ["E", "Estimated", "invalid"])
def test_readings_with_a_files_word_for_poor_quality_are_not_scored(status):
    frame = readings_frame(load(3)).assign(quality=["A"] * 134 + [status] * 10)
    assert wattcast.backtest(frame, leads=[1], preset="compact").scores["n"].tolist() == [133]


def test_each_meter_keeps_its_own_unit():
    frame = pd.concat([readings_frame(load(2), unit).assign(unit=unit) for unit in ("MW", "kWh")])
    forecasts = wattcast.forecast(frame, preset="compact")
    assert forecasts["unit"].tolist() == forecasts["meter"].tolist()


def test_an_unknown_unit_is_refused():
    with pytest.raises(wattcast.InputError, match="the unit 'therms'"):
        wattcast.forecast(SHORT_FRAME.assign(unit="therms"))


@pytest.mark.parametrize(
    "frame",
    [
        SHORT_FRAME.assign(meter=7),
        SHORT_FRAME.set_index(["meter", "time"]),
        SHORT_FRAME.set_index(["time", "meter"]).rename_axis([None, None])["value"],
        SHORT_FRAME.assign(value=DECIMALS),
        SHORT_FRAME.assign(value=[pd.NA if value is None else float(value) for value in DECIMALS]),
        SHORT_FRAME.convert_dtypes(),
        pl.from_pandas(SHORT_FRAME).with_columns(pl.Series("value", DECIMALS), meter=7),
    ],
)
def test_other_indexes_and_dtypes_give_the_same_orders(frame):
    assert next_orders(frame) == next_orders(SHORT_FRAME)


def test_a_series_indexed_by_time_is_one_meter():
    series = SHORT_FRAME.set_index("time")["value"].rename("kWh")
    assert next_orders(series) == next_orders(SHORT_FRAME.assign(meter="meter"))


def test_integer_ids_come_back_as_integers():
    assert set(wattcast.forecast(SHORT_FRAME.assign(meter=7), preset="compact")["meter"]) == {7}


@pytest.mark.parametrize(
    "ids",
    [["a"] * 95 + [None], [7] * 95 + [np.nan], pd.array([7] * 95 + [pd.NA]), ["a"] * 95 + [""]],
)
def test_a_missing_id_is_refused_with_its_row(ids):
    with pytest.raises(wattcast.InputError, match="no meter in row 95"):
        next_orders(SHORT_FRAME.assign(meter=ids))


def test_an_error_names_the_argument_and_not_the_flag():
    naive_texts = SHORT_FRAME["time"].dt.strftime("%Y-%m-%d %H:%M")
    with pytest.raises(wattcast.InputError, match="pass timezone=") as caught:
        next_orders(SHORT_FRAME.assign(time=naive_texts))
    assert "--" not in str(caught.value)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(UserWarning, match="taken as UTC") as caught:
        next_orders(SHORT_FRAME.assign(time=SHORT_FRAME["time"].dt.tz_localize(None)))
    assert caught.pop(UserWarning).filename == __file__
