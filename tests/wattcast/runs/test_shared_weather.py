"""A replay in which one meter takes its weather from the columns of other meters."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.synthetic import DAY, load

DAYS = 21


def forecast_with_station(station):
    """Return the orders of `c`, whose load follows a temperature that only `a` and `b` report."""
    times = pd.date_range("2024-01-01", periods=DAYS * DAY, freq="30min", tz="UTC")
    celsius = np.random.default_rng(0).uniform(0, 15, DAYS).repeat(DAY)
    columns = {"time": times, "value": load(DAYS) + 15 - celsius}
    frame = pd.concat(
        pd.DataFrame({"meter": meter, **columns, "temperature": temperature})
        for meter, temperature in {"a": celsius, "b": celsius, "c": np.nan}.items()
    )
    groups = {"borrowers": {"meters": ["c"], "station": station}}
    forecasts = wattcast.backtest(frame, preset="compact", leads=[DAY], groups=groups).forecasts
    return forecasts.query("meter == 'c'")["order"].to_numpy()


@pytest.mark.long
def test_joined_stations_that_are_meters_serve_their_weather_as_one_of_them_does():
    assert forecast_with_station("a+b") == pytest.approx(forecast_with_station("a"))
    assert forecast_with_station("a") != pytest.approx(forecast_with_station("c"))
