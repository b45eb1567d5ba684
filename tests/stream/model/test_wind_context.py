"""A wind farm learns from the neighbouring hours, from earlier issues and from other sites."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.plants import (
    PLANT,
    during,
    lasting_noise,
    readings_of,
    schedules_of,
    turbine_output,
    wind_farm,
)

DAYS = 70
FARM = wind_farm(DAYS)
READINGS = readings_of(FARM).drop(columns="wind")
IS_SCORED = during(FARM, 40, DAYS)


def noisy_wind(seed):
    """Return a forecast of the farm's wind, with errors of its own that last for hours."""
    errors = 1.5 * lasting_noise(np.random.default_rng(seed), len(FARM), 10)
    return (FARM["wind"] + errors).clip(0)


def mean_error(weather, **settings):
    """Return the mean absolute error of the expected output, with some weather."""
    schedules = schedules_of(READINGS, weather=weather, preset="compact", **settings)
    return np.abs(schedules["expected"] - FARM["free"])[IS_SCORED].mean()


@pytest.mark.parametrize("hours_late", [-3, 3, 6])
def test_a_forecast_that_is_always_early_or_late_is_read_at_the_right_hour(hours_late):
    shifted = FARM["wind"].shift(hours_late).bfill().ffill()
    error_as_given = np.abs(turbine_output(shifted) - FARM["free"])[IS_SCORED].mean()
    assert mean_error(FARM[["time"]].assign(wind=shifted)) < 0.5 * error_as_given


@pytest.mark.long
def test_earlier_issues_average_out_the_errors_of_the_newest():
    midnights = FARM["time"].dt.floor("D")
    issues = [
        FARM[["time"]].assign(wind=noisy_wind(days), issued=midnights - pd.Timedelta(days=days))
        for days in (2, 3, 4, 5)
    ]
    assert mean_error(pd.concat(issues)) < 0.8 * mean_error(issues[0])


@pytest.mark.long
def test_other_sites_average_out_the_errors_of_the_first():
    weather = pd.concat(
        FARM[["time"]].assign(wind=noisy_wind(seed), station=station)
        for seed, station in enumerate("abc")
    )
    assert mean_error(weather, station="a+b+c") < 0.8 * mean_error(weather, station="a")


def orders_of(rows):
    """Return the orders in some rows of schedules, by time."""
    return {pd.Timestamp(row["time"]): np.float32(row["order"]) for row in rows}


def test_every_interface_gives_a_wind_farm_the_same_schedules(cluster, tmp_path):
    random = np.random.default_rng(0)
    farm = FARM[: 9 * 24]
    readings = READINGS[: 6 * 24]
    weather = pd.concat(
        farm.loc[first : first + random.integers(30, 70), ["time", "wind"]].assign(
            issued=farm["time"][first],
            wind=lambda rows: (rows["wind"] + random.uniform(0, 2)).round(1),
            wind_direction=random.integers(360),
            availability=random.choice([0.5, 1]),
            price=lambda rows: random.integers(-20, 90, len(rows)),
        )
        for first in range(0, len(readings), 7)
    )
    settings = PLANT | {"inputs": ["price"], "curtail_below": 0, "interval": 60}
    flags = ["--kind", "generation", "--unit", "kW", "--gate", "12:00", "--publish", "gate"]
    flags += [
        "--inputs",
        "price",
        "--curtail-below",
        "0",
        "--interval",
        "60",
        "--preset",
        "precise",
    ]
    readings.to_csv(tmp_path / "in.csv", index=False)
    weather.to_csv(tmp_path / "weather.csv", index=False)
    files = [tmp_path / "in.csv", "--weather", tmp_path / "weather.csv"]
    assert run("replay", *files, *flags, "--schedules", tmp_path / "out.csv").status == 0
    orders = orders_of(read_csv(tmp_path / "out.csv"))
    assert 10 < sum(order == 0 for order in orders.values()) < len(orders) - 10

    from_frames = wattcast.backtest(readings, weather=weather, **settings).schedules
    assert orders_of(from_frames.to_dict("records")) == orders

    forecaster = wattcast.Forecaster(**settings)
    schedules = []
    for reading in readings.itertuples():
        now = reading.time + pd.Timedelta(hours=1)
        is_new = weather["issued"].le(now) & (
            weather["issued"].gt(reading.time) | (not reading.Index)
        )
        for row in weather[is_new].to_dict("records"):
            standard = {name: row.pop(name) for name in ("time", "wind", "issued")}
            forecaster.weather("*", **standard, inputs=row)
        forecaster.update("m", reading.time, reading.value)
        schedules += forecaster.tick(now)
    assert orders == orders_of(
        {"time": time, "order": order}
        for schedule in schedules
        for time, order in zip(schedule.times, schedule.order, strict=True)
    )

    cluster.worker(*flags, batch_size=7).ready(2)
    cluster.send(*files, "--kind", "generation", "--inputs", "price")
    messages = cluster.messages("schedules", len(schedules))
    published = np.concatenate([message["order"] for message in messages], dtype=np.float32)
    assert published.tolist() == list(orders.values())
