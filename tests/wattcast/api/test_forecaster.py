"""`Forecaster` and `RiverForecaster`, which take one reading at a time."""

import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np
import pytest
from river import evaluate, metrics
from river.time_series import SNARIMAX

import wattcast
from stream.core.errors import ProcessingError
from stream.model.meter_model import MeterModel
from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, iso, load, write_csv


def test_forecasts_equal_those_of_replay_across_a_save_and_load(tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(4)}, "Asia/Kolkata")
    replay = run("replay", path, "--unit", "kW", "--json", "--out", tmp_path / "out.csv")
    [readings] = wattcast.read(path)
    settings = {"unit": "kW", "timezone": "Asia/Kolkata"}

    forecaster = wattcast.Forecaster(**settings)
    for count, (time, value) in enumerate(zip(readings.times, readings.values, strict=True)):
        if count == 100:
            forecaster.save(tmp_path / "saved")
            forecaster = wattcast.Forecaster.load(tmp_path / "saved", **settings)
        forecast = forecaster.update("a", time, value)

    last_rows = read_csv(tmp_path / "out.csv")[-DAY:]
    assert [time.isoformat() for time in forecast.times] == [row["time"] for row in last_rows]
    assert forecast.order.tolist() == [np.float32(row["order"]) for row in last_rows]
    assert forecaster.mdc("a", DAY) == pytest.approx(replay.json["scores"][-1]["mdc"], rel=1e-5)


def test_a_run_with_a_gap_gives_one_forecast_and_a_repeat_gives_none():
    forecaster = wattcast.Forecaster()
    assert forecaster.update("a", iso(0), [1, np.nan, 2]).start.isoformat() == iso(3)
    assert forecaster.update("a", iso(2), 2) is None


def test_a_time_with_no_offset_is_rejected():
    with pytest.raises(wattcast.RejectedError, match="timezone"):
        wattcast.Forecaster().update("a", "2024-01-01T02:00", 1)


def test_a_reading_that_the_engine_rejects_raises_and_changes_nothing():
    forecaster = wattcast.Forecaster(preset="compact")
    before = forecaster.update("a", iso(0), load(1))
    with pytest.raises(wattcast.RejectedError) as caught:
        forecaster.update("a", "2024-01-02T01:07Z", 1.0)
    assert caught.value.reason == "off_grid"
    assert forecaster.forecast("a").order.tolist() == before.order.tolist()


def test_threads_that_share_a_forecaster_each_get_their_own_forecasts():
    forecaster = wattcast.Forecaster(preset="compact")

    def meters_forecast_for(meter):
        """Feed one meter, and return the ids of the forecasts that came back."""
        return {forecaster.update(meter, iso(i), value).meter for i, value in enumerate(load(4))}

    switch_interval_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(meters_forecast_for, "abcd")) == [{"a"}, {"b"}, {"c"}, {"d"}]
    finally:
        sys.setswitchinterval(switch_interval_s)


def test_a_forecast_as_of_a_time_uses_only_the_weather_issued_by_then():
    forecaster = wattcast.Forecaster(preset="compact")
    published = forecaster.update("a", iso(0), load(9))
    issued_index = 9 * DAY + 2
    for index in range(9 * DAY, 10 * DAY):
        forecaster.weather("a", iso(index), 30.0, issued=iso(issued_index))

    assert (forecaster.forecast("a", iso(issued_index - 1)).order == published.order).all()
    assert (forecaster.forecast("a", iso(issued_index)).order != published.order).any()


def test_a_forecast_as_of_a_time_that_was_already_learned_is_refused():
    forecaster = wattcast.Forecaster(preset="compact")
    forecaster.update("a", iso(0), load(9))
    with pytest.raises(wattcast.SettingsError, match="learned already"):
        forecaster.forecast("a", iso(DAY))


def test_river_takes_the_interval_from_a_settings_file(tmp_path):
    (tmp_path / "desk.toml").write_text('preset = "compact"\ninterval = 60')
    forecasts = []
    for settings in ({"config": tmp_path / "desk.toml"}, {"preset": "compact", "interval": 60}):
        model = wattcast.RiverForecaster(settings=settings)
        for value in (2.0, 3.0, 4.0):
            model.learn_one(value)
        forecasts.append(model.forecast(4))
    assert forecasts[0] == pytest.approx(forecasts[1])


def test_river_uses_the_weather_in_its_features_whatever_the_station():
    forecasts = []
    for settings in ({}, {"station": "airport"}):
        model = wattcast.RiverForecaster(settings={"preset": "compact", "interval": 60, **settings})
        for celsius in np.random.default_rng(0).uniform(0, 15, 14).repeat(24):
            model.learn_one(20 - celsius, {"temperature": celsius})
        forecasts.append(model.forecast(12, [{"temperature": 14.0}] * 12))
    assert forecasts[1] == pytest.approx(forecasts[0])


def test_river_evaluates_the_forecaster_as_more_accurate_than_snarimax():
    loads = load(40, per_day=24)
    timed_rows = [
        ({"time": datetime.fromisoformat(iso(hour, step=3600))}, value)
        for hour, value in enumerate(loads)
    ]
    untimed_rows = [({}, value) for value in loads]
    model = wattcast.RiverForecaster(settings={"preset": "compact", "interval": 60, "horizon": 30})
    snarimax = SNARIMAX(p=2, d=0, q=0, m=24, sp=1, sd=1)

    errors = evaluate.evaluate(timed_rows, model.clone(), metrics.MAE(), horizon=12).get()
    snarimax_errors = evaluate.evaluate(untimed_rows, snarimax, metrics.MAE(), horizon=12).get()

    assert np.mean(errors) < min(0.5, np.mean(snarimax_errors))


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(ZeroDivisionError, ProcessingError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_a_half_updated_forecaster_is_neither_used_nor_saved(tmp_path, monkeypatch, fault, raised):
    def fail(*_):
        raise fault

    forecaster = wattcast.Forecaster(preset="compact")
    forecaster.update("a", iso(0), 2.5)
    forecaster.save(tmp_path / "saved")
    with monkeypatch.context() as patch:
        patch.setattr(MeterModel, "_end_day", fail)
        with pytest.raises(raised):
            forecaster.update("a", iso(1), load(2))

    with pytest.raises(wattcast.StateError, match="half updated"):
        forecaster.forecast("a")
    with pytest.raises(wattcast.StateError, match="half updated"):
        forecaster.save(tmp_path / "saved")
    restored = wattcast.Forecaster.load(tmp_path / "saved", preset="compact")
    assert restored.forecast("a").start == datetime.fromisoformat(iso(1))
