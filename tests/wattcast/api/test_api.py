import numpy as np
import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.synthetic import iso, load, write_csv


def test_every_public_name_can_be_imported():
    assert all(getattr(wattcast, name).__doc__ for name in wattcast.__all__)


def test_a_forecaster_gives_replays_forecasts_across_a_save(tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(4)}, "Asia/Kolkata")
    scores = run("replay", path, "--unit", "kW", "--json", "--out", tmp_path / "out.csv").json[
        "scores"
    ]
    [readings], settings = wattcast.read(path), {"unit": "kW", "timezone": "Asia/Kolkata"}
    forecaster = wattcast.Forecaster(**settings)
    for count, (time, value) in enumerate(zip(readings.times, readings.values, strict=True)):
        if count == 100:
            forecaster.save(tmp_path / "saved")
            forecaster = wattcast.Forecaster.load(tmp_path / "saved", **settings)
        forecast = forecaster.update("a", time, value)
    last = read_csv(tmp_path / "out.csv")[-48:]
    assert [time.isoformat() for time in forecast.times] == [row["time"] for row in last]
    assert forecast.order.tolist() == [np.float32(row["order"]) for row in last]
    assert forecaster.mdc("a", 48) == pytest.approx(scores[-1]["mdc"], rel=1e-5)


def test_a_forecaster_explains_what_it_refuses():
    forecaster = wattcast.Forecaster()
    assert forecaster.update("a", iso(0), [1, np.nan, 2]).start.isoformat() == iso(3)
    assert forecaster.update("a", iso(2), 2) is None
    with pytest.raises(wattcast.RejectedError, match="timezone"):
        forecaster.update("a", "2024-01-01T02:00", 1)
    with pytest.raises(wattcast.SettingsError, match="timezon: there is no such setting"):
        wattcast.Forecaster(timezon="UTC")
