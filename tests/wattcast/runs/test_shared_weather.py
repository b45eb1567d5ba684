"""A replay in which one meter takes its weather from the columns of other meters."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.synthetic import DAY, load

DAYS = 45


@pytest.mark.long
@pytest.mark.parametrize("station", ["a", "a+b"])
def test_a_meter_learns_from_the_temperature_of_a_station_that_is_another_meter(station):
    times = pd.date_range("2024-01-01", periods=DAYS * DAY, freq="30min", tz="UTC")
    celsius = np.random.default_rng(0).uniform(0, 15, DAYS).repeat(DAY)
    columns = {"time": times, "value": load(DAYS) + 15 - celsius}
    temperatures = {"a": celsius, "b": celsius, "borrower": np.nan, "blind": np.nan}
    frame = pd.concat(
        pd.DataFrame({"meter": meter, **columns, "temperature": temperature})
        for meter, temperature in temperatures.items()
    )
    groups = {"borrowers": {"meters": ["borrower"], "station": station}}

    scores = wattcast.backtest(frame, preset="compact", leads=[DAY], groups=groups).scores

    mdc = scores.set_index("meter")["mdc"]
    assert mdc["borrower"] < 0.7 * mdc["blind"]
