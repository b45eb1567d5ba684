"""The experts' weights reach the command `explain`, Python and the published schedule alike."""

import json

import numpy as np
import pandas as pd
import pytest

import wattcast
from stream.messages.events import ClockTick
from stream.messages.outbox import OptionalOutputs
from stream.messages.outgoing import encode_schedule
from stream.messages.results import ScheduleMessage
from tests.support.commands import run
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    iso,
    load,
    new_engine,
    process,
    series,
    write_csv,
)

DAYS = 40
LOADS = load(DAYS)
NOON = DAYS * DAY + DAY // 2  # The position of the gate that follows the readings.


def published_schedule(**settings):
    """Return the message of the schedule that follows the readings."""
    engine = new_engine(outputs=OptionalOutputs(for_record=True), gate="12:00", **settings)
    outbox = process(engine, series(LOADS), ClockTick(START + NOON * STEP))
    return json.loads(encode_schedule(outbox.schedules[-1]))


@pytest.fixture(scope="module")
def forecaster():
    forecaster = wattcast.Forecaster(gate="12:00")
    forecaster.update("m", iso(0), LOADS)
    return forecaster


@pytest.fixture(scope="module")
def long_memory_weights(forecaster):
    return forecaster.explain("m", weights=True)["weight_long_memory"]


def test_the_weights_add_up_to_one_and_the_expert_has_some(forecaster, long_memory_weights):
    own_weights = forecaster.explain("m", weights=True)["weight_own"]
    assert own_weights + long_memory_weights == pytest.approx(np.ones(DAY))
    assert long_memory_weights.min() > 0.05


def test_without_the_weights_an_explanation_adds_up_to_the_order(forecaster):
    total = sum(forecaster.explain("m").values())
    assert total == pytest.approx(forecaster.schedule("m").order, abs=1e-4)


def test_the_command_gives_the_same_weights_in_its_last_columns(tmp_path, long_memory_weights):
    path = write_csv(tmp_path / "load.csv", {"m": LOADS})
    run("explain", path, "--gate=12:00", "--out", tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table.columns[-3:]) == ["gate", "weight_own", "weight_long_memory"]
    assert table["weight_long_memory"].to_numpy() == pytest.approx(long_memory_weights, abs=1e-3)


def test_a_terminal_gets_each_interval_on_one_line_of_each_table(tmp_path, long_memory_weights):
    path = write_csv(tmp_path / "load.csv", {"m": LOADS})
    components, weights = run("explain", path, "--gate=12:00").out.split("Weights: m")
    rows = [line.split() for line in weights.splitlines() if "%" in line]
    shown = [float(row[2].rstrip("%")) / 100 for row in rows]
    assert shown == pytest.approx(long_memory_weights, abs=2e-3)
    assert all(row[0] in components for row in rows)
    assert "overrides" not in components


def test_a_meter_that_lacks_another_meters_expert_gives_it_no_weight(tmp_path):
    path = write_csv(tmp_path / "load.csv", {"home": LOADS[:DAY], "plant": LOADS[:DAY]})
    groups = {"homes": {"meters": ["home"], "preset": "compact"}}
    table = wattcast.forecast(pd.read_csv(path), explain=True, groups=groups)
    weights = table.loc[table["meter"] == "home", ["weight_own", "weight_long_memory"]]
    assert weights.drop_duplicates().to_numpy().tolist() == [[1.0, 0.0]]


def test_a_schedule_is_published_with_its_mean_weights(long_memory_weights):
    message = ScheduleMessage.model_validate(published_schedule(preset="precise"))
    mean = long_memory_weights.mean()
    assert message.expert_weights == pytest.approx({"own": 1 - mean, "long_memory": mean}, abs=1e-3)


def test_a_schedule_of_one_expert_has_no_weights():
    assert "expert_weights" not in published_schedule(preset="compact")
